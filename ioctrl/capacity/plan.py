"""`plan_response`: pose the problem, solve it, and report the plan or why there is none."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from .._core.checks import as_number, as_timepts
from .._core.errors import warn
from ..leontief.economy import Economy, arrays_of
from .arguments import WhatIf, further_demand, lasting, pose, require_plannable
from .feasibility import explain_failure
from .interior_point import solve
from .problem import Preferences
from .response import PlanResponse


def plan_response(
    economy: Economy,
    timepts: ArrayLike,
    initial_state: ArrayLike | None = None,
    growth_rate: float | None = None,
    demand: ArrayLike | Mapping[Hashable, ArrayLike] | None = None,
    limits: Mapping[Hashable, tuple[Any, ArrayLike]] | None = None,
    *,
    labor: ArrayLike | None = None,
    demand_after: ArrayLike | Mapping[Hashable, float] | None = None,
    labor_after: float | None = None,
    elasticities: Mapping[str, ArrayLike] | None = None,
    adjustment_cost: float = 2.0,
    abatement: Mapping[Hashable, float] | None = None,
    discount: float = 0.03,
    smoothness: float | None = None,
    floor: float | None = None,
    trade: float | None = None,
    terminal: float | None = None,
    progress: bool = True,
) -> PlanResponse:
    """Return the best feasible path from actual capacity to the turnpike.

    The plan maximizes discounted log consumption, less the losses from trade, substitution, uneven
    growth and abatement, each of which costs more the further it goes. Output stays within
    capacity and labor, and no cell of gross investment is negative. It is a planner's best
    response, not a forecast. The "trend" is the table's value, growing at `growth_rate`.

    Parameters
    ----------
    economy : Economy
        It needs capital. If it is not closed with households, its whole demand is the basket of
        consumption and its value added stands for labor. If it has no `trade`, nothing is traded.
    timepts : array_like
        Consecutive periods, such as years. The first is the table's. The plan looks 30 periods
        beyond them, with the last ceilings, `demand_after` and `labor_after`.
    initial_state : (n,) array_like, optional
        Capacity in the first period, in units of output. By default actual output.
    growth_rate : float, optional
        That of effective labor. By default the rate of the closed economy's turnpike.
    demand : (n, T) array_like or mapping, optional
        Further final demand. A mapping or a pandas object may name only some sectors, and a
        pandas object only some periods.
    limits : mapping, optional
        From a name to (each sector's total in the table's year, a ceiling), as in
        ``{"CO2": (tonnes, ceiling)}``. The totals may be the name of a row of the economy's
        `satellites` or `primary_inputs`. The ceiling is one number or one for each period, and is
        infinite where there is none. A Series may name only some periods.
    labor : float or (T,) array_like, optional
        The labor on offer, as a multiple of its trend. A Series may name only some periods.
    demand_after : (n,) array_like or mapping, optional
        Further demand in every period after the last. By default one number for a sector lasts,
        and a path ends.
    labor_after : float, optional
        Labor in every period after the last. By default the last period's.
    elasticities : mapping, optional
        Price elasticities of each good's "trade" (by default 2), "final" use (0.5) and
        "intermediate" use (0.1). Each is a number, or one for each sector.
    adjustment_cost : float
        Capacity that strays from its trend by the share z in a period loses
        ``adjustment_cost * z**2 / 2`` of the sector's capital and wages.
    abatement : mapping, optional
        From a limit's name to the price, in the table's money, at which the last unit of its total
        is abated. The first is free. Without it, a total falls only with output.
    discount : float
        The rate at which utility is discounted, per period.
    smoothness : float, optional
        A further loss from uneven growth: the share of a period's consumption that is worth giving
        up to keep all output, or all capacity, from straying one percentage point from trend.
    floor : float, optional
        The least consumption, as a share of trend.
    trade : float, optional
        The most that trade and substitution may add to a good's demand or take from it, as a share
        of its output on trend.
    terminal : float, optional
        End the plan with its last period, and leave at least this share of the turnpike's capacity.
    progress : bool
        Whether a long search shows a progress bar.

    Returns
    -------
    PlanResponse

    Raises
    ------
    ValueError
        If no plan is feasible. It names the limits and the period, and says what is feasible.

    Warns
    -----
    IoctrlWarning
        If a price more than doubles, users give up more of a good than they use (unless `trade`
        allows it), or consumption is over half away from the turnpike's. The quadratic terms say
        little that far out.

    See Also
    --------
    capacity_planner : The same plan as a receding-horizon block.

    References
    ----------
    Miyata and Yamamura (1987), section 4.3, for temporary trade on the way to the turnpike.

    Examples
    --------
    The loss of a tenth of US manufacturing's capacity costs about a trillion dollars:

    >>> import ioctrl as ioc
    >>> economy, years = ioc.models.us_economy(), range(2021, 2052)
    >>> capacity = economy.output
    >>> capacity["Manufacturing"] *= 0.9
    >>> plan = ioc.plan_response(economy, years, capacity)
    >>> print(round(plan.cost(ioc.plan_response(economy, years)).sum() / 1e6, 1))
    1.0
    >>> print(economy.sectors[plan.trade[:, 0].argmin()])
    Manufacturing
    """
    times = as_timepts(timepts, dt=1)
    require_plannable(len(arrays_of(economy).sectors), len(times))
    preferences = Preferences(discount, elasticities, adjustment_cost, abatement, smoothness)
    what_if = WhatIf(initial_state, growth_rate, demand, limits, labor, floor, trade, terminal)
    problem, request = pose(economy, times, what_if, preferences)
    request = request.window(0, len(times))
    after = lasting(demand, problem.sectors) if demand_after is None else demand_after
    request.demand[:, len(times) :] = further_demand(after, problem.sectors, times[-1:])
    if labor_after is not None:
        request.labor[len(times) :] = as_number(labor_after, "labor_after", at_least=0)
    solution = solve(problem.program(request), progress)
    if solution is None:
        raise explain_failure(problem, request, times[0], progress)
    plan = PlanResponse(times, problem, request, solution)
    for doubt in plan.diagnostics:
        warn(doubt)
    return plan
