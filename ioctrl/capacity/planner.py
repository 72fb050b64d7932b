"""The plan as offset-free model predictive control (Pannocchia and Rawlings 2003).

The balance's measured error, e = x - A x - R k - B v - h, is taken for a disturbance that grows on
trend. Its estimate, the bias, moves toward each new e, and enters every period of the next plan.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._core.blocks import Block
from .._core.checks import Array, as_array, as_count
from .._core.errors import warn
from ..leontief.economy import Economy, arrays_of
from .arguments import WhatIf, periods_given, pose, require_plannable
from .feasibility import explain_failure
from .interior_point import solve
from .problem import PlanningProblem, Preferences, Request

_OBSERVER_GAIN = 0.5  # the share of each new error that enters the estimate, after the first


@dataclass(frozen=True, eq=False)
class _OffsetFreeMPC:
    """The block's equations. Its state is its move less `first`, the bias, and a count of periods.

    A move is a period's expansion and demand. `request` has the what-ifs from the table's year on.
    """

    problem: PlanningProblem
    request: Request
    horizon: int
    first: Array | float = 0.0

    def move(self, t: float, state: Array, measured: Array, params: Any) -> Array:
        return self.first + state[: len(measured)]

    def update(self, t: float, state: Array, measured: Array, params: Any) -> Array:
        problem, elapsed = self.problem, round(state[-1])
        output, capacity = np.split(as_array(measured, f"The measurement of period {t:g}"), 2)
        expansion, demand = np.split(self.move(t, state, measured, params), 2)
        error = problem.technology.demand(output, capacity, expansion) - demand
        bias, gain = state[len(measured) : -1], _OBSERVER_GAIN if elapsed else 1.0
        bias = bias + gain * (error / (1 + problem.growth_rate) ** elapsed - bias)

        last_output, next_capacity = output.clip(0, capacity), (capacity + expansion).clip(0)
        request = self.request.window(elapsed + 1, self.horizon)
        request = replace(request, capacity=next_capacity, last_output=last_output, bias=bias)
        return np.r_[self.decide(request, t + 1) - self.first, bias, elapsed + 1]

    def decide(self, request: Request, time: float, insist: bool = False) -> Array:
        """Return a plan's first move. Unless it must `insist`, settings give way to find one."""
        solution = solve(self.problem.program(request))
        has_settings = (request.floor, request.trade, request.terminal) != (None, None, None)
        if solution is None and has_settings and not insist:
            warn(
                f"No plan from period {time:g} keeps to floor=, trade= and terminal=, so the "
                "planner sets them aside for that period."
            )
            eased = replace(request, floor=None, trade=None, terminal=request.terminal and 0.0)
            return self.decide(eased, time, insist=True)
        if solution is None:
            raise explain_failure(self.problem, request, time, False)
        paths = self.problem.paths(request, solution)
        return np.r_[paths.capacity[:, 1] - paths.capacity[:, 0], paths.demand[:, 0]]


def capacity_planner(
    economy: Economy,
    horizon: int = 20,
    *,
    initial_state: ArrayLike | None = None,
    growth_rate: float | None = None,
    demand: ArrayLike | Mapping[Hashable, ArrayLike] | None = None,
    limits: Mapping[Hashable, tuple[Any, ArrayLike]] | None = None,
    labor: ArrayLike | None = None,
    elasticities: Mapping[str, ArrayLike] | None = None,
    adjustment_cost: float = 2.0,
    abatement: Mapping[Hashable, float] | None = None,
    discount: float = 0.03,
    smoothness: float | None = None,
    floor: float | None = None,
    trade: float | None = None,
    terminal: float | None = None,
    name: str | None = None,
) -> ct.NonlinearIOSystem:
    """Return `plan_response` as a receding-horizon (MPC) block, which plans again in each period.

    It compares the last period's output with its model's balance, takes the error to last, and
    plans around it. So it holds a plant that is not its model. If a later plan is infeasible, it
    warns, and sets any `floor`, `trade` and `terminal` aside for that period.

    Parameters
    ----------
    economy : Economy
        The model. The plant may differ from it.
    horizon : int
        The number of periods whose demand, ceilings and labor each plan foresees.
    initial_state : (n,) array_like, optional
        The capacity that the first period's move supposes, since nothing is measured before it.
        By default actual output.
    growth_rate, elasticities, adjustment_cost, abatement, discount
        As in `plan_response`.
    smoothness, floor, trade, terminal
        As in `plan_response`.
    demand, limits, labor
        As in `plan_response`, by period from the loop's first. The last value holds for ever.
    name : str, optional

    Returns
    -------
    control.NonlinearIOSystem
        From `output_<sector>` and `capacity_<sector>` to `expansion_<sector>` and
        `demand_<sector>`. Its state starts at zero.

    See Also
    --------
    capacity_plant, capacity_regulator, plan_response

    Examples
    --------
    >>> import control as ct
    >>> import numpy as np
    >>> import ioctrl as ioc
    >>> from ioctrl import capacity_plant, models
    >>> economy = models.us_economy()
    >>> plant, planner = capacity_plant(economy), ioc.capacity_planner(economy, horizon=10)
    >>> loop = ct.interconnect([plant, planner], inplist=[], outlist=plant.output_labels)
    >>> response = ct.input_output_response(loop, np.arange(4), 0, [economy.output, 0])
    >>> output, capacity = np.split(response.outputs, 2)
    >>> print((output <= 1.000001 * capacity).all())
    True
    """
    horizon = as_count(horizon, "horizon")
    require_plannable(len(arrays_of(economy).sectors), horizon)
    times = np.arange(periods_given(demand, limits, labor), dtype=float)
    preferences = Preferences(discount, elasticities, adjustment_cost, abatement, smoothness)
    what_if = WhatIf(initial_state, growth_rate, demand, limits, labor, floor, trade, terminal)
    problem, request = pose(economy, times, what_if, preferences)
    planner = _OffsetFreeMPC(problem, request, horizon)
    planner = replace(planner, first=planner.decide(request.window(0, horizon), 0, insist=True))
    signals = problem.technology.signals
    return Block(
        planner.update,
        planner.move,
        dt=1,
        name=name,
        inputs=signals("output", "capacity"),
        outputs=signals("expansion", "demand"),
        states=[*signals("expansion", "demand", "bias"), "periods"],
    )
