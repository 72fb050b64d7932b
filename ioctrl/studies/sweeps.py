"""Solve a problem for many cases, each from a neighbor that is already solved."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.checks import Array, as_timepts, as_vector
from .._core.errors import listing, warn
from .._core.parallel import map_cases
from ..optimal.exogenous import Paths
from ..optimal.optimal_path import OptimalPath
from ..optimal.problem import FiniteHorizonProblem, InfiniteHorizonProblem, autonomous_of, data_of
from .cases import Cases, as_cases, coordinates
from .cluster import CaseResult, SweepResult
from .scenario import Measure, Study, reason

# Groups depend on the cases alone, never on the workers, so that results do not either.
_FEWEST_GROUPS = 16
_LARGEST_GROUP = 32


def sweep(
    problem: InfiniteHorizonProblem | FiniteHorizonProblem,
    timepts: ArrayLike,
    initial_state: ArrayLike,
    params: Cases,
    *,
    paths: Paths | None = None,
    samples: int | None = None,
    seed: int | None = None,
    measure: Measure | None = None,
    tol: float = 1e-6,
    n_jobs: int | None = None,
    progress: bool = True,
) -> SweepResult:
    """Return the optimal paths of a problem over a grid or a sample of its parameters.

    Parameters
    ----------
    problem, timepts, initial_state
        As for `optimal_response`.
    params : dict, list of dict, or DataFrame
        A dict of values by name is a grid of all their combinations. A list of dicts joins their
        grids, and a DataFrame has one case in each row. A name is one of the problem's params,
        "discount", or "initial_<state>".
    paths : dict, optional
        Foreseen paths of params and disturbances, as for `optimal_response`. All cases share them.
    samples : int, optional
        Draw this many cases from a Latin hypercube. `params` then holds a range (lower, upper)
        or a SciPy distribution for each name.
    seed : int, optional
        Of the draw. With a seed, the results are the same for any number of workers.
    measure : callable, optional
        `measure(response, params)` returns further series by name, from one case's optimal
        response and parameters.
    tol : float
        The relative accuracy of each path.
    n_jobs : int, optional
        The number of joblib workers; -1 is all cores.
    progress : bool
        Whether long work shows a progress bar.

    Returns
    -------
    SweepResult
        With `to_pandas()`, `cases`, `sensitivity()` and `plot()`. A case that fails is recorded
        with its reason, and one warning counts them. So is one whose optimality is in doubt. A
        param that the model never reads gives a warning too.

    See Also
    --------
    calibrate : Fits parameters to observed series.

    Examples
    --------
    >>> import ioctrl as ioc
    >>> runs = ioc.sweep(ioc.models.two_sector(), range(50), [1, 1], {"delta": [0.1, 0.2]})
    >>> runs.cases.set_index("delta")["welfare"].round(3).to_dict()
    {0.1: 37.566, 0.2: 30.343}
    """
    stated = data_of(problem)
    times = as_timepts(timepts, stated.period)
    start = as_vector(initial_state, "initial_state", stated.plant.state_labels)
    scenario = Study(problem, times, start, measure, tol, paths)
    table = as_cases(params, scenario, samples, seed)
    if (
        "discount" in table
        and (rates := pd.to_numeric(table["discount"], "coerce")).between(0, 1).all()
    ):
        problem.with_params(discount=rates.min())  # warns if they all look like factors
    outcomes, anchor = _solve_all(scenario, table, n_jobs, progress)

    failures = [outcome.failure for outcome in outcomes if outcome.failure]
    if len(failures) == len(outcomes):
        raise ValueError(f"Every case failed. The first said: {failures[0]}")
    if failures:
        warn(f"{len(failures)} of {len(outcomes)} cases failed. The first said: {failures[0]}")
    if doubts := [outcome.doubt for outcome in outcomes if outcome.doubt]:
        warn(f"{len(doubts)} of {len(outcomes)} cases are in doubt. The first: {doubts[0]}")
    if unread := _unread(scenario, table, outcomes, anchor):
        warn(
            f"Nothing reads {listing(unread)}, so the cases do not differ by it. The plant and the "
            "payoff must take it from their argument `params`, and `paths` must not replace it."
        )
    return SweepResult(scenario, table, outcomes)


def _unread(
    scenario: Study, table: pd.DataFrame, outcomes: list[CaseResult], anchor: OptimalPath | None
) -> list[str]:
    """Return the params that vary, but that the problem does not read, nor an output or measure."""
    problem = scenario.problem if anchor is None else anchor.problem
    if (stated := data_of(problem)).finite or stated.timed or stated.constrained:
        read = stated.params_read()
    else:
        read = autonomous_of(problem).hamiltonian.model.params_read
    read = (read - {*(scenario.paths or ())}) | {"discount", *scenario.initial_names}
    solved = [row for row, outcome in enumerate(outcomes) if not outcome.failure]

    def matters(name: str, row: int) -> bool:
        """Solve a case again with the param's furthest value, since any case may switch it on."""
        cases, values = table.to_dict("records"), coordinates(table[name])
        other = cases[np.abs(values - values[row]).argmax()][name]
        pair = [_solve_case(scenario, cases[row] | new, anchor)[0] for new in ({}, {name: other})]
        before, after = (dict[str, Any](outcome.signals) | outcome.figures for outcome in pair)
        return before.keys() != after.keys() or not all(
            np.array_equal(before[key], after[key], equal_nan=True) for key in before
        )

    suspects = [name for name in table if name not in read and np.ptp(coordinates(table[name]))]
    return [name for name in suspects if not any(matters(name, solved[k]) for k in (0, -1))]


def _solve_all(
    scenario: Study, table: pd.DataFrame, n_jobs: int | None, progress: bool
) -> tuple[list[CaseResult], OptimalPath | None]:
    """Solve the central case, and from there each group of neighbors. Return its solution too."""
    cases = table.to_dict("records")
    ranks = pd.DataFrame({name: coordinates(table[name]) for name in table}).rank(pct=True)
    places = (ranks - ranks.mean()).fillna(0).to_numpy()
    center = np.linalg.norm(places, axis=1).argmin()
    _, anchor = _solve_case(scenario, cases[center], None)

    size = min(-(-len(cases) // _FEWEST_GROUPS), _LARGEST_GROUP)
    groups = list(_groups(places, np.arange(len(cases)), size))
    solved = map_cases(
        partial(_solve_group, scenario, anchor),
        [([cases[row] for row in rows], places[rows] - places[center]) for rows in groups],
        n_jobs=n_jobs,
        description="Sweep",
        progress=progress,
        sizes=[len(rows) for rows in groups],
    )
    outcomes = dict(zip(chain(*groups), chain(*solved), strict=True))
    return [outcomes[row] for row in range(len(cases))], anchor


def _groups(places: Array, rows: np.ndarray, size: int) -> Iterator[np.ndarray]:
    """Halve the rows across their widest extent, until each part is small. Keep their order."""
    if len(rows) > size:
        widest = places[rows, np.ptp(places[rows], axis=0).argmax()]
        for half in np.array_split(np.argsort(widest, kind="stable"), 2):
            yield from _groups(places, rows[np.sort(half)], size)
    else:
        yield rows


def _solve_group(
    scenario: Study, anchor: OptimalPath | None, group: tuple[list[dict[str, Any]], Array]
) -> list[CaseResult]:
    """Solve each case from the nearest one before it. The anchor's place is the origin."""
    cases, places = group
    known, solutions, outcomes = [0 * places[0]], [anchor], []
    for case, place in zip(cases, places, strict=True):
        near = solutions[np.linalg.norm(known - place, axis=1).argmin()]
        outcome, solution = _solve_case(scenario, case, near)
        outcomes.append(outcome)
        if solution is not None:
            known.append(place)
            solutions.append(solution)
    return outcomes


def _solve_case(
    scenario: Study, case: dict[str, Any], near: OptimalPath | None
) -> tuple[CaseResult, OptimalPath | None]:
    try:
        solution = scenario.solve(case, near)
        signals = scenario.signals(solution)
    except Exception as error:  # whatever the user's functions make of this case
        return CaseResult({}, {}, reason(error)), None
    figures = {"welfare": solution.welfare}
    if solution.steady_state is not None:
        labels = [f"steady_{label}" for label in data_of(scenario.problem).plant.state_labels]
        figures |= zip(labels, solution.steady_state.states, strict=True)
    return CaseResult(signals, figures, doubt=" ".join(solution.doubts)), solution
