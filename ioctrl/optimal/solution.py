"""The one way from a problem to its optimal path: state, scale, solve, check, report.

    state    `model`, `exogenous`, `dates`: the problem from one start
    scale    `scaling`
    solve    `steady` and `indirect`, or else `direct`. Each gives a `local_optimum`, for `optima`.
    check    `optimality`. Without a certificate, `search` turns to `programming` or `multistart`.
    report   `diagnosis` and `optimal_path`, which `response` shows to the user

This is all that studies and models use of the solvers.
"""

from dataclasses import replace

import numpy as np

from .._core.checks import Array
from .._core.errors import ConvergenceError, warn
from .dates import with_dates
from .diagnosis import doubt_of_emptied_stock, doubts_of_path, why_none
from .direct.guesses import InitialGuess, following, heading_for, holding
from .direct.horizon import first_horizon
from .direct.local import LocalSolver
from .exogenous import ExogenousPaths, Paths, as_paths
from .indirect.saddles import SaddlePaths, as_path, saddle_paths
from .local_optimum import LocalOptimum
from .model import model_of
from .optima import LocalOptima
from .optimal_path import OptimalPath, late_steady_states
from .optimality import OptimalityTest
from .problem import Problem, autonomous_of, data_of, replaying
from .scaling import scaled, scaled_like
from .search import search
from .steady.states import doubts_of_search

UNSEARCHED = "No search was made for a better path."  # the doubt of a local solve

_FEW_STATES = 2  # with which limits are likely to bind, and direct transcription is quick
_CLEAR = 1e-3  # of its largest slack: a path is clear of a limit
_MOST_SADDLES = 3  # toward which a search starts


def solve(
    problem: Problem,
    start: Array,
    tol: float = 1e-6,
    near: OptimalPath | None = None,
    *,
    times: Array | None = None,
    paths: Paths | None = None,
    guess: tuple[Array, Array] | None = None,
    quiet: bool = False,
    local: bool = False,
) -> OptimalPath:
    """Return the optimal path from `start` at `times[0]`, and warn of doubts unless `quiet`.

    It holds at least until `times[-1]`. A `guess` is times since the start, and a row (x, u) for
    each. That, and the solution `near` of a similar problem, spare no check. But a `local`
    solve follows the optimum of `near`, and is left doubtful, with no check and no search.
    """
    times = np.zeros(1) if times is None else times
    if local and near:
        guess = near.path.times, near.path.z
    solution = replaying(problem, lambda p: _solve(p, start, times, paths, tol, near, guess, local))
    for doubt in () if quiet else solution.doubts:
        warn(doubt)
    return solution


def _solve(
    problem: Problem,
    start: Array,
    times: Array,
    paths: Paths | None,
    tol: float,
    near: OptimalPath | None,
    guess: tuple[Array, Array] | None,
    local: bool,
) -> OptimalPath:
    # State the problem from its start, and scale it.
    stated = data_of(problem)
    given = {**stated.paths, **as_paths(paths, stated.own_values)}
    exogenous = ExogenousPaths(given, stated.own_values, stated.disturbance_labels, stated.period)
    model = with_dates(model_of(stated, exogenous, start, times), exogenous.curves, stated.timed)
    if continuous := stated.unsampled:
        model, units = scaled_like(model, model_of(continuous, exogenous, start, times))
    else:
        model, units = scaled(model)

    # Solve it: as a path to a saddle if that will do, and else by direct transcription.
    optima = LocalOptima(LocalSolver(model, units, tol))
    saddles = _to_saddles(problem, optima, near.saddles if near else None)
    at_saddle, guesses = optima.best, [following(*guess)] if guess else []
    if not at_saddle:
        optima.solve_from(guesses.pop() if guesses else _first_guess(optima))

    # Check the path, and search for a better one unless it is certified.
    def tested(path: LocalOptimum) -> OptimalityTest:
        return OptimalityTest(path, units, optima.model.lower, at_saddle=path is at_saddle)

    test, doubts = tested(optima.best) if optima.best else None, list[str]()
    if local := local and test is not None:
        doubts = [UNSEARCHED]
    elif not (test and (test.certified or test.may_diverge)):
        for each in guesses:
            optima.solve_from(each)
        late = times[0] + model.dates.max(initial=first_horizon(optima.solver))
        points = saddles.missed if saddles else late_steady_states(problem, exogenous, late, units)
        doubts = search(optima, test, [p for p in points if p.is_saddle][:_MOST_SADDLES])
        doubts += doubts_of_search(autonomous_of(problem)) if at_saddle else []
    if (best := optima.best) is None:
        failure = saddles.failure if saddles and saddles.steady_states else ""
        raise ConvergenceError(f"{failure} {why_none(optima)}".strip())
    if at_saddle and (doubt := doubt_of_emptied_stock(model, best, at_saddle)):
        best, doubts = at_saddle, [doubt]

    # Report it, once the user's own functions agree.
    best.replay()
    if best is at_saddle and model.stage is not stated.trace_autonomous():
        stated.trace_autonomous().check(best.z)
    test = test if test and test.path is best else tested(best)
    doubts += [] if local else doubts_of_path(test, stated.region, tol)
    counts = optima.starts, optima.solved, optima.count
    return OptimalPath(problem, exogenous, best, test, tuple(doubts), counts, saddles)


def _to_saddles(
    problem: Problem, optima: LocalOptima, near: SaddlePaths | None
) -> SaddlePaths | None:
    """Add the paths to the saddles that keep the limits, if the problem can have any."""
    model, constrained = optima.model, data_of(problem).constrained
    if model.finite or model.dated or (constrained and model.n <= _FEW_STATES):
        return None
    found = saddle_paths(autonomous_of(problem), model.start, optima.units, optima.solver.tol, near)
    for path in (as_path(model, each) for each in found.paths):
        if not constrained or _is_clear_of_limits(path):
            optima.add(path)
    if optima.best:  # a state whose region ends at or above zero is a stock: no search passes zero
        stocks = np.flatnonzero((model.region[0] >= 0) & (optima.best.x > 0).all(axis=0))
        lower = model.lower.copy()
        lower[stocks] = lower[stocks].clip(0)
        optima.solver.model = replace(model, lower=lower)
    return found


def _first_guess(optima: LocalOptima) -> InitialGuess:
    """Stay at the start. Several states are simulated if they can be, so that they fit."""
    model, units = optima.model, optima.units
    held = model.n > 1 and holding(
        model, units, units.point[model.n :], first_horizon(optima.solver)
    )
    return held or heading_for(model, units, model.start, units.point[model.n :])


def _is_clear_of_limits(path: LocalOptimum) -> bool:
    """Tell whether a saddle path, which ignores state bounds and constraints, is clear of them."""
    model, n = path.model, path.model.n
    bounds = np.hstack([path.x - model.lower[:n], model.upper[:n] - path.x])
    slacks = np.hstack([bounds, model.values(path.z, path.times)[:, 1 + n :]])
    return bool(((slacks > _CLEAR * slacks.max(axis=0)) | (slacks == np.inf)).all())
