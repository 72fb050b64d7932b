"""From the arguments of `plan_response` and `capacity_planner` to a problem and a request."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.checks import Array, as_array, as_number, as_path, require_unique
from .._core.errors import listing
from ..leontief.economy import Economy, arrays_of
from ..leontief.flows import per_unit
from .problem import OWN_NAMES, PlanningProblem, Preferences, Request

_MOST_SECTORS, _MOST_PERIODS = 600, 1000
_MOST_CELLS = 4e7  # sectors² times periods: the factorization holds 32 bytes for each
_MOST_DIGITS = 100  # by which the trend may grow or shrink, so that its square is still a float


class WhatIf(NamedTuple):
    """The arguments of `plan_response` that say what a plan starts from and must meet."""

    initial_state: ArrayLike | None
    growth_rate: float | None
    demand: Any
    limits: Any
    labor: Any
    floor: float | None
    trade: float | None
    terminal: float | None


def require_plannable(n_sectors: int, n_periods: int) -> None:
    """Refuse a plan that would take too much time or memory, before any of either is spent."""
    if n_sectors > _MOST_SECTORS:
        raise ValueError(
            f"A plan can have at most {_MOST_SECTORS} sectors, and this economy has {n_sectors}. "
            "Merge sectors with Economy.aggregate."
        )
    if n_periods > (most := min(_MOST_PERIODS, int(_MOST_CELLS / n_sectors**2))):
        raise ValueError(
            f"A plan of {n_sectors} sectors can have at most {most} periods, not {n_periods}."
            + (" For more, merge sectors with Economy.aggregate." if most < _MOST_PERIODS else "")
        )


def pose(
    economy: Economy, times: Array, what_if: WhatIf, preferences: Preferences
) -> tuple[PlanningProblem, Request]:
    """Check the arguments of `plan_response`, and return what they ask."""
    arrays = arrays_of(economy)
    capacity = arrays.first_output(what_if.initial_state)
    table_output = capacity if arrays.output is None else arrays.output
    limits = {} if what_if.limits is None else what_if.limits
    counted, ceilings = _limits(economy, table_output, limits, times)
    preferences = preferences._replace(abatement=_abatement(preferences.abatement, ceilings))
    problem = PlanningProblem(economy, table_output, counted, what_if.growth_rate, preferences)
    if abs(np.log10(1 + problem.growth_rate)) * len(times) > _MOST_DIGITS:
        raise ValueError(f"Growth of {problem.growth_rate:.2%} overflows in {len(times)} periods.")
    labor = _by_period(1 if what_if.labor is None else what_if.labor, "labor", times, absent=1)
    if (labor < 0).any():
        raise ValueError("labor must be a multiple of its trend, such as 0.95, and not negative.")
    bounds = {name: getattr(what_if, name) for name in ("floor", "trade", "terminal")}
    floor, trade, terminal = (
        None if value is None else as_number(value, name, at_least=0)
        for name, value in bounds.items()
    )
    last_output = np.minimum(capacity, table_output) / (1 + problem.growth_rate)
    demand = further_demand(what_if.demand, arrays.sectors, times)
    return problem, Request(
        capacity, last_output, demand, labor, ceilings, floor, trade, terminal, len(times)
    )


def _abatement(prices: Any, ceilings: Mapping[Hashable, Array]) -> dict[Hashable, float]:
    prices = {} if prices is None else prices
    if not isinstance(prices, Mapping):
        raise ValueError('abatement must map the name of a limit to a price, as in {"CO2": 550}.')
    for name in prices:
        if name not in ceilings:
            known = f"The limits are {listing(ceilings)}." if ceilings else "There are no limits."
            raise ValueError(f"abatement names {name!r}, which has no ceiling. {known}")
        if (ceilings[name] < 0).any():
            raise ValueError(f"The ceiling on {name!r} is negative, and abatement ends at zero.")
    return {name: as_number(P, f"abatement[{name!r}]", above=0) for name, P in prices.items()}


def further_demand(demand: Any, sectors: pd.Index, times: Array) -> Array:
    if isinstance(demand, Mapping):
        paths = {key: _by_period(path, f"demand[{key!r}]", times) for key, path in demand.items()}
        demand = pd.DataFrame(list(paths.values()), list(paths), times) if paths else None
    if demand is None:
        return np.zeros((len(sectors), len(times)))
    if isinstance(demand, pd.Series | pd.DataFrame):
        demand = _padded(demand, "demand", sectors, "sectors")
    if isinstance(demand, pd.DataFrame) and (demand.shape[1] > 1 or _has_periods(demand.columns)):
        demand = _padded(demand.T.rename(index=_period), "demand", pd.Index(times), "periods").T
    return as_path(demand, "demand", sectors, len(times))


def lasting(demand: Any, sectors: pd.Index) -> Any:
    """Return the part of `demand` that is one number for a sector, and not a path."""
    if isinstance(demand, Mapping):
        return {key: value for key, value in demand.items() if np.ndim(value) == 0}
    if isinstance(demand, pd.DataFrame):
        return None if demand.shape[1] > 1 or _has_periods(demand.columns) else demand
    return demand if isinstance(demand, pd.Series) or np.size(demand) == len(sectors) else None


def _has_periods(labels: pd.Index) -> bool:
    """Say whether labels are numbers of periods, and not merely pandas's default."""
    is_default = isinstance(labels, pd.RangeIndex) and labels.start == 0
    return not is_default and pd.api.types.is_numeric_dtype(labels.map(_period))


def _period(label: Hashable) -> Hashable:
    """Read a year that came from a file's heading."""
    return int(label) if isinstance(label, str) and label.isdecimal() else label


def _padded(values: Any, name: str, wanted: pd.Index, kind: str, fill: float = 0.0) -> Any:
    """Add rows for the sectors or the periods that a pandas object leaves out."""
    given = values.index
    is_known = given.isin(wanted)
    is_positional = isinstance(given, pd.RangeIndex) and given.start == 0 and not is_known.all()
    # Labels such as dates say nothing of the periods, and periods from 0 may stand for any years.
    is_foreign = kind == "periods" and not is_known.any() and len(given) == len(wanted)
    if is_positional or (is_foreign and (wanted[0] == 0 or not _has_periods(given))):
        return values.reset_index(drop=True)
    require_unique(given, name)
    if not is_known.all():
        raise ValueError(f"{name} names {listing(given[~is_known])}, not among the plan's {kind}.")
    return values.reindex(wanted, fill_value=fill)


def _limits(
    economy: Economy, output: Array, limits: Any, times: Array
) -> tuple[dict[Hashable, Array], dict[Hashable, Array]]:
    """Return each limit's totals by sector, and its ceilings by period."""
    arrays, counted, ceilings = arrays_of(economy), {}, {}
    if not isinstance(limits, Mapping) or not all(
        isinstance(pair, tuple | list) and len(pair) == 2 for pair in limits.values()
    ):
        raise ValueError(
            'limits must map each name to a pair, as in {"CO2": (totals by sector, ceiling)}.'
        )
    for name, (totals, ceiling) in limits.items():
        if name in OWN_NAMES:
            raise ValueError(f"The plan has its own {name!r}. Give this limit another name.")
        counted[name] = arrays.totals(totals, f"the totals of {name!r}")
        per_unit(counted[name], output, arrays.sectors, f"a total of {name!r}")
        ceilings[name] = _by_period(ceiling, f"The ceiling on {name!r}", times, absent=np.inf)
    return counted, ceilings


def _by_period(values: Any, name: str, times: Array, absent: float = 0.0) -> Array:
    """Return a value for each period. Those that a Series leaves out have the value `absent`."""
    if isinstance(values, pd.Series) and _has_periods(values.index):
        values = _padded(values.rename(index=_period), name, pd.Index(times), "periods", absent)
    path = as_array(values, name, finite=absent < np.inf)
    if path.shape not in ((), times.shape):
        raise ValueError(
            f"{name} must be one number, or one for each of the {len(times)} periods, but has "
            f"shape {path.shape}."
        )
    if not (path > -np.inf).all():
        raise ValueError(f"{name} has a missing value. Write np.inf where there is no ceiling.")
    return np.broadcast_to(path, times.shape)


def periods_given(demand: Any, limits: Any, labor: Any) -> int:
    """Return the length of the longest path among the what-ifs. `pose` checks their forms."""
    paths = [labor, *(demand.values() if isinstance(demand, Mapping) else [])]
    pairs = limits.values() if isinstance(limits, Mapping) else []
    paths += [pair[-1] for pair in pairs if isinstance(pair, tuple | list) and pair]
    axes = [path.index for path in paths if isinstance(path, pd.Series)]
    for labels in axes + ([demand.columns] if isinstance(demand, pd.DataFrame) else []):
        if _has_periods(labels) and list(map(float, labels)) != list(range(len(labels))):
            raise ValueError(
                "The planner counts periods from 0, and holds a path's last value. Give each path "
                f"for periods 0, 1, 2 and so on, not for {listing(labels, 3)}."
            )
    return max([1, *map(np.size, paths), *np.shape(demand)[1:2]])
