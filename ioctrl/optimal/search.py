"""Look for the global optimum where no certificate holds.

With one or two states that choices move, dynamic programming finds it, and direct transcription
polishes its path. A multistart tests its answer for two states, and does what it can with more.
Each search leaves its best path in the `LocalOptima`, and returns its doubts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._core.checks import Array
from .diagnosis import runs_away
from .direct.guesses import following, heading_for
from .direct.horizon import endings, first_horizon
from .direct.trajectory import Ending
from .domain import discontinuities
from .local_optimum import LocalOptimum
from .multistart import ONLY_LOCAL, multistart, sooner_and_later
from .optima import LocalOptima
from .optimality import OptimalityTest
from .programming.bellman import Rollout
from .programming.grid import MOST_STATES, WIDE, GridSolution
from .sampling import even_points
from .scaling import enlarged
from .steady.saddle import SteadyState

_RAYS = 32  # from the start, along which poles are sought
_MOST_CLOSE_GRIDS = 3
# Two states have too few nodes to be even at every distance, so there is a grid for each of these.
_DETOURS = 8.0, 2.0  # sizes
_MOST_PEAKS = 4  # of the value function, to which paths are sought
_HASTE = 10  # they get there in this part of the time, so that the peak holds them
_APART = 0.1  # of a state's range: two of the grid's paths may lead to different optima
# These are in units of welfare.
_GRID_ERROR = 1e-2  # a grid that falls further short of a known path cannot vouch for it
_STEP_ERROR = 2e-3  # what a grid's path may seem to gain from its steps in continuous time
_FEASIBLE, _ROUGHLY = 1e-6, 1e-2  # violations: to replace a polished path, or to stand in for none


@np.errstate(all="ignore")
def search(
    optima: LocalOptima, test: OptimalityTest | None, saddles: Sequence[SteadyState]
) -> list[str]:
    """Search by the method that suits the model. `test` is that of the best path so far."""
    if optima.diverges and optima.best is None:
        return []
    few = np.count_nonzero(~optima.model.exogenous) <= MOST_STATES
    if few and not _has_hidden_poles(optima):
        doubts = _by_dynamic_programming(optima, test, saddles)
        if doubts is not None:
            return doubts
    doubts = multistart(optima, test, saddles)
    if not (few or doubts) and test and test.jumps:
        return [f"{ONLY_LOCAL} the model jumps, which no start can see from one side."]
    return doubts


def _has_hidden_poles(optima: LocalOptima) -> bool:
    """Tell whether a grid would cross a pole of a model that has no trace to show where it is."""
    model, units = optima.model, optima.units
    if model.stage.exact:
        return False
    moves = np.sinh(np.arcsinh(WIDE) * (2 * even_points(_RAYS, len(units.z)) - 1)) * model.movable
    ends = (units.point + moves.clip(-units.reach, units.reach) * units.z).clip(
        model.lower, model.upper
    )
    starts = np.tile(units.point, (_RAYS, 1))

    def values(z: Array) -> Array:
        return model.values(z, np.zeros(len(z)))

    return bool(discontinuities(values, starts, ends, np.abs(values(starts)))[1].any())


def _by_dynamic_programming(
    optima: LocalOptima, test: OptimalityTest | None, saddles: Sequence[SteadyState]
) -> list[str] | None:
    """Return the doubts, or None if the grid cannot vouch for the best path."""
    model, solver, first = optima.model, optima.solver, optima.best
    grid, polished = _wide_grid(optima, test, saddles)
    if not (runaway := grid.runaway(grid.paths[0])):
        grid, polished = _closer(optima, grid, polished, first)
    path, best = grid.paths[0], optima.best
    if not (model.finite or model.discount):  # the grid had a discount, so its welfare is another
        return [] if polished else None
    if best is None:
        solver.runaway = runaway or solver.runaway
        if solver.runaway or (solver.infeasible[-1:] == [True] and np.isfinite(path.violation)):
            return []
        return _with_refined_path(optima, grid) if path.violation <= 10 * _ROUGHLY else None

    if not path.merit > best.welfare - _GRID_ERROR * optima.welfare_size:
        return None
    # Optima that differ only in timing tie closely, and two states make a coarse grid.
    if len(grid.value[0][0].axes) < MOST_STATES:
        sooner_and_later(optima)
    elif (doubts := multistart(optima, test, saddles)) and optima.best is not best:
        return doubts
    return _against_grid(optima, test, grid, polished, runaway)


def _against_grid(
    optima: LocalOptima,
    test: OptimalityTest | None,
    grid: GridSolution,
    polished: bool,
    runaway: tuple[int, float] | None,
) -> list[str] | None:
    """Return no doubt if the best local optimum is as good as the grid's path. Else refine that."""
    model, best, path = optima.model, optima.best, grid.paths[0]
    assert best is not None
    lead = (path.merit - best.welfare) / optima.welfare_size
    ahead = lead > 10 * optima.solver.tol + _error_of_welfare(grid)
    if ahead and runaway:
        told = test and not model.period and test.better_inputs is not None
        return [f"Another path gives more welfare. {runs_away(model, *runaway)}"] * (not told)
    # On the same route through a smooth model, only the error of its steps puts the grid ahead.
    elsewhere = not _follows(grid, grid.paths[:1], best)
    ahead = ahead and bool(elsewhere or model.period or model.stage.has_kinks)
    if ahead or not polished or (elsewhere and test and test.jumps):
        return _with_refined_path(optima, grid)
    return []


def _wide_grid(
    optima: LocalOptima, test: OptimalityTest | None, saddles: Sequence[SteadyState]
) -> tuple[GridSolution, bool]:
    """Solve on a grid that spans the saddles and where the sufficiency condition fails most."""
    units, landmarks = optima.units, [np.append(s.states, s.inputs) for s in saddles]
    for rank, point in enumerate(test.violations[:2] if test else ()):
        if units.is_near(point):
            landmarks.append(point)
        elif not rank and optima.best:  # it would coarsen the grid, so it gets one of its own
            grid = _on_grid(optima, [point], wide=True)
            if grid.paths[0].merit > optima.best.welfare + _STEP_ERROR * grid.bellman.units.welfare:
                optima.solver.units = grid.bellman.units
                return grid, _polish_all(optima, grid)
    two_states = np.count_nonzero(~optima.model.exogenous) == MOST_STATES
    for detour in _DETOURS if two_states else (0.0,):
        grid = _on_grid(optima, landmarks, wide=True, detour=detour)
        polished = _polish_all(optima, grid)
        if two_states:
            _head_for_peaks(optima, grid)
    return grid, polished


def _head_for_peaks(optima: LocalOptima, grid: GridSolution) -> None:
    """Seek a path to each peak of the value function: a coarse grid overrates the way's cost."""
    hasty = replace(optima.units, time=min(optima.units.time, grid.times[-1]) / _HASTE)
    for x in grid.peaks()[:_MOST_PEAKS]:
        optima.solve_from(heading_for(optima.model, hasty, x))


def _closer(
    optima: LocalOptima, grid: GridSolution, polished: bool, first: LocalOptimum | None
) -> tuple[GridSolution, bool]:
    """Solve again around the known paths while that finds better ones. Return the best grid."""
    if (
        optima.best is first
        and len(grid.value[0][0].axes) < MOST_STATES
        and _follows(grid, grid.paths, first)
    ):
        return grid, polished
    landmarks = list(first.z) if first and first.error < _ROUGHLY else []
    for _ in range(_MOST_CLOSE_GRIDS):
        landmarks += [row for path in grid.paths if np.isfinite(path.merit) for row in path.z]
        before, close = optima.best, _on_grid(optima, landmarks, wide=False)
        reached = _polish_all(optima, close)
        if close.paths[0].merit > grid.paths[0].merit:
            grid, polished = close, reached
        if optima.best is before:
            break
    return grid, polished


def _on_grid(
    optima: LocalOptima, landmarks: list[Array], wide: bool, detour: float = 0.0
) -> GridSolution:
    model, units, best = optima.model, optima.units, optima.best
    best = best if best and best.error < _ROUGHLY else None
    known = units.point[None] if best is None else best.z[best.times <= best.until]
    horizon = model.times[-1] if model.finite else first_horizon(optima.solver)
    if not (model.finite or model.discount):
        model = replace(model, discount=(model.period or 1.0) / horizon)
    if best is not None and not model.finite:
        known = known[: np.searchsorted(best.times, horizon) + 1]
    expected = np.vstack([known[0], *landmarks, known])
    return GridSolution(
        model, enlarged(model, units, expected), expected, horizon, optima.pace, wide, detour
    )


def _follows(grid: GridSolution, rollouts: list[Rollout], path: LocalOptimum | None) -> bool:
    """Tell whether all these paths of a grid follow another."""
    if path is None:
        return False
    x = path.states(grid.times)
    reach = _APART * np.maximum(np.abs(x).max(axis=0), grid.bellman.units.z[: x.shape[1]])
    return all((np.abs(other.x - x) <= reach).all() for other in rollouts)


def _distinct(paths: list[Rollout]) -> Iterator[Rollout]:
    """Yield the first path, and those of its neighbors that go elsewhere."""
    ranges, kept = np.ptp(np.vstack([path.x for path in paths]), axis=0), list[Rollout]()
    for path in paths:
        reach = np.maximum(_APART * ranges, 3 * np.abs(path.x[0] - paths[0].x[0]))
        if not any((np.abs(path.x - other.x) <= reach).all() for other in kept):
            kept.append(path)
            yield path


def _polish_all(optima: LocalOptima, grid: GridSolution) -> bool:
    """Polish each distinct path of a grid. Tell whether that from the start reached an optimum."""
    reached = [_polish(optima, grid.times, path.z) for path in _distinct(grid.paths)]
    return reached[0]


def _polish(optima: LocalOptima, times: Array, z: Array, ending: Ending | None = None) -> bool:
    before, guess = optima.best, following(times, z)
    reached = optima.solve_from(guess, fine=True, ending=ending)
    if optima.best is not None and optima.best is not before:
        optima.best = replace(optima.best, solver="dynamic programming, polished")
    return reached


def _error_of_welfare(grid: GridSolution) -> float:
    """Return how far the welfare of the grid's path may be from what its inputs truly earn."""
    model = grid.model
    beyond = 0.0 if model.finite else _GRID_ERROR * np.exp(-model.rate * grid.times[-1])
    return float(beyond + (0.0 if model.period else _STEP_ERROR))


def _with_refined_path(optima: LocalOptima, grid: GridSolution) -> list[str] | None:
    """Refine the grid's path and polish that. If it is still the better, it is the answer."""
    model, (path, violation) = optima.model, grid.refined()
    for ending in endings(model):
        if optima.best is None or path.beats(optima.best, 0):
            _polish(optima, path.times, path.z, ending)
    margin = optima.margin + (not model.period) * _STEP_ERROR / 4 * optima.welfare_size
    if optima.best is None and not violation <= _ROUGHLY:
        return None
    if optima.best is not None and not (violation <= _FEASIBLE and path.beats(optima.best, margin)):
        return []
    optima.best = path
    cause = (
        "It may rest on a jump or on kinks of the model, such as those of an if, abs or maximum. "
        "For an exact path, smooth them, or split the variable into parts that have bounds."
    ) * (model.stage.has_kinks or not model.stage.exact)
    return [
        "Dynamic programming found a path that could not be polished, so it is the grid's own, "
        f"and accurate only to about {path.error:.1g}. {cause}".strip()
    ]
