"""Fit parameters so that the optimal path matches observed series."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from operator import attrgetter
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.checks import Array, aligned, as_count, as_number, as_vector, is_number
from .._core.errors import listing
from .._core.parallel import map_cases, progress_bar
from .._fitting.bounds import as_bounds
from .._fitting.estimates import warn_of
from ..optimal.exogenous import Paths
from ..optimal.problem import FiniteHorizonProblem, InfiniteHorizonProblem, data_of
from .calibrated import CalibrationResult
from .cases import latin_hypercube
from .objective import Descent, Misfit, Tick, approach, confirmed, reweighted
from .plateaus import search
from .scenario import Measure, Study, as_observed, reason

Free: TypeAlias = Mapping[str, tuple[float | None, float | None] | None] | Sequence[str]

_WHOLE = 1e-6  # of a period: a time this far from a whole number of them was only rounded
_INWARD = 0.05  # of a parameter's size or range: how far inside a bound the search starts


def calibrate(
    problem: InfiniteHorizonProblem | FiniteHorizonProblem,
    data: pd.DataFrame | pd.Series | Mapping[str, Any],
    params: Free,
    *,
    initial_state: ArrayLike | None = None,
    paths: Paths | None = None,
    measure: Measure | None = None,
    noise: float | Mapping[str, float] | pd.Series | pd.DataFrame | None = None,
    starts: int = 1,
    seed: int | None = None,
    tol: float = 1e-8,
    n_jobs: int | None = None,
    progress: bool = True,
) -> CalibrationResult:
    """Fit some parameters, within bounds, so that the optimal path matches observed series.

    Parameters
    ----------
    problem : InfiniteHorizonProblem or FiniteHorizonProblem
        The search starts from its params.
    data : DataFrame
        A column for each observed signal, with time as the index or as the column `time`. NaN is
        a gap. The path starts at the first time, and a finite horizon ends at the last.
    params : dict or list
        The names to fit, each with its bounds (lower, upper); None leaves a side open. A name is
        one of the problem's params, "discount", or "initial_<state>".
    initial_state : array, dict or Series, optional
        By default it is fitted too, from each state's first observation.
    paths : dict, optional
        Foreseen paths of params and disturbances, as for `optimal_response`.
    measure : callable, optional
        `measure(response, params)` returns further series by name, for `data` to observe.
    noise : float, dict or DataFrame, optional
        The standard deviation of independent errors: one for all, one for each series, or one for
        each observation. By default the errors' size and persistence are estimated.
    starts : int
        The number of searches. Those after the first start at random within finite bounds.
    seed, n_jobs, progress
        Of those searches, as for `sweep`.
    tol : float
        The relative accuracy of each path.

    Returns
    -------
    CalibrationResult
        It warns of a systematic misfit, and of parameters that the data do not determine.

    See Also
    --------
    sweep : Paths over a grid or a sample of parameters.

    Examples
    --------
    >>> import ioctrl as ioc
    >>> true = ioc.optimal_response(ioc.models.ramsey(alpha=0.36), range(20), 1).to_pandas()
    >>> fit = ioc.calibrate(ioc.models.ramsey(), true[["time", "capital"]], {"alpha": (0.1, 0.6)})
    >>> fit.params.round(4).to_dict()
    {'alpha': 0.36, 'initial_capital': 1.0}
    """
    stated = data_of(problem)
    observed, bounds = _as_data(data, stated.period), _free_parameters(params)
    labels = stated.plant.state_labels
    if initial_state is None:
        start = _first_states(observed, labels)
    else:
        start = as_vector(initial_state, "initial_state", labels)
    tol = as_number(tol, "tol", at_least=1e-11, at_most=1e-5)
    scenario = Study(problem, observed.index.to_numpy(), start, measure, tol, paths)
    if initial_state is None:
        bounds |= {name: (-np.inf, np.inf) for name in scenario.initial_names if name not in bounds}

    objective = _objective_of(scenario, observed, bounds)
    known = None if noise is None else _as_noise(noise, observed)
    attempt = partial(_search, objective, objective.sizes if known is None else known)
    origins = _origins(objective, as_count(starts, "starts"), seed)
    with progress_bar("Calibration", None, progress) as bar:
        if len(origins) == 1:
            ends = [attempt(origins[0], bar.update)]
        else:
            ends = map_cases(
                attempt, origins, n_jobs=n_jobs, description="Starts", progress=progress
            )
        descents = sorted((end for end in ends if isinstance(end, Descent)), key=attrgetter("cost"))
        if not descents:
            raise ValueError(f"The search failed from {_show(objective)}. {ends[0]}")
        best = descents[0]
        if known is None:
            best = confirmed(objective, partial(reweighted, descent=best, tick=bar.update))
    fit = CalibrationResult(objective, best, descents, known is not None)
    warn_of(fit)
    return fit


def _search(
    objective: Misfit, noise: Array, origin: Array, tick: Tick | None = None
) -> Descent | str:
    try:
        # Solved from itself, it has the error of its neighbors, which differences then cancel.
        first = objective.at(origin, objective.at(origin))
        return confirmed(
            objective, lambda way: search(way, approach(way, first, tick), noise, tick)
        )
    except (ArithmeticError, ValueError) as error:
        return reason(error)


def _origins(objective: Misfit, count: int, seed: int | None) -> list[Array]:
    lower, upper = objective.lower, objective.upper
    boxed = np.isfinite(upper - lower)
    if count > 1 and not boxed.any():
        raise ValueError("Further starts are drawn within the bounds, so give finite ones.")
    origins = np.tile(objective.first, (count, 1))
    shares = latin_hypercube(count - 1, int(boxed.sum()), seed)
    origins[1:, boxed] = lower[boxed] + shares * (upper - lower)[boxed]
    return list(origins)


def _show(objective: Misfit) -> str:
    pairs = zip(objective.names, objective.first, strict=True)
    return ", ".join(f"{name}={value:.6g}" for name, value in pairs)


def _as_data(data: Any, period: float) -> pd.DataFrame:
    """Return the observed series. A discrete plant is observed at whole periods."""
    observed = as_observed(data, "data")
    if (empty := observed.isna().all()).any():
        raise ValueError(f"data has no value for {listing(observed.columns[empty])}.")
    periods = (observed.index - observed.index[0]).to_numpy() / (period or np.inf)
    if (between := np.abs(periods - np.rint(periods)) > _WHOLE).any():
        raise ValueError(
            f"The times of data must be whole periods of {period:g} after the first, but "
            f"{observed.index[between][0]:g} is not."
        )
    return observed


def _free_parameters(params: Free) -> dict[str, Any]:
    """Return each name to fit with its bounds, as they were given."""
    if not np.iterable(params):
        raise ValueError("params must be a dict of bounds (lower, upper) by name, or a list.")
    names: Any = [params] if isinstance(params, str) else params
    free = dict(names.items()) if hasattr(names, "items") else dict.fromkeys(names)
    if values := [name for name, given in free.items() if is_number(given)]:
        raise ValueError(
            f"The bounds of {listing(values)} must be a pair (lower, upper). The search starts "
            "from the problem's own value, which `with_params` sets."
        )
    return free


def _first_states(observed: pd.DataFrame, labels: list[str]) -> Array:
    """Return the first observation of each state."""
    if unseen := [label for label in labels if label not in observed]:
        raise ValueError(
            f"data has no column for the state {listing(unseen)}, so give initial_state. To fit "
            f"it from there, add 'initial_{unseen[0]}' to params."
        )
    return observed[labels].bfill().iloc[0].to_numpy()


def _objective_of(scenario: Study, observed: pd.DataFrame, bounds: Mapping[str, Any]) -> Misfit:
    """State the fit. A value that is not inside its bounds starts a little way in."""
    if not bounds:
        raise ValueError("params names nothing to fit.")
    scenario.require_known(bounds)
    defaults = scenario.defaults
    if others := [name for name in bounds if not is_number(defaults[name])]:
        raise ValueError(f"Only a param that is one number can be fitted, not {listing(others)}.")
    if (count := observed.count().sum()) < len(bounds):
        raise ValueError(
            f"data has {count} observations, which is too few to fit {listing(bounds, 20)}."
        )
    lower, upper = _within_state_bounds(scenario, bounds)
    first = np.array([defaults[name] for name in bounds]).clip(lower, upper)
    inward = _INWARD * np.minimum(upper - lower, np.where(first == 0, 1.0, np.abs(first)))
    first = first + inward * (first == lower) - inward * (first == upper)
    return Misfit(scenario, observed, list(bounds), first, lower, upper)


def _within_state_bounds(scenario: Study, bounds: Mapping[str, Any]) -> tuple[Array, Array]:
    """Return the bounds of the fit. Those of an initial state lie within the problem's."""
    limits = np.transpose(data_of(scenario.problem).state_bounds)
    by_name = dict(zip(scenario.initial_names, limits, strict=True))
    least, most = np.transpose([by_name.get(name, (-np.inf, np.inf)) for name in bounds])
    lower, upper = as_bounds(bounds, "params", list(bounds))
    lower, upper = np.maximum(lower, least), np.minimum(upper, most)
    if empty := [name for name, room in zip(bounds, upper - lower, strict=True) if room <= 0]:
        raise ValueError(f"state_bounds leave no room to fit {listing(empty)} within its bounds.")
    return lower, upper


def _as_noise(noise: Any, observed: pd.DataFrame) -> Array:
    """Return the standard deviation of each observation, as (series, times)."""
    if isinstance(noise, pd.DataFrame):
        values = aligned(as_observed(noise, "noise"), "noise", *observed.axes).to_numpy()
        if values.shape != observed.shape:
            raise ValueError(f"noise must have the shape of data, but has {values.shape}.")
    else:
        values = as_vector(noise, "noise", observed.columns, fill=True)
    values = np.where(observed.isna(), 1.0, values)
    if not (values > 0).all():
        raise ValueError("noise must be positive. For exact data, leave it out.")
    return values.T
