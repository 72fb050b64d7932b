"""Find the path to a saddle from any start, by way of easier problems where need be.

This is continuation (Allgower and Georg, 1990): each problem's path is the guess for the next.
Either the start moves out from the saddle, or a penalty on the inputs is withdrawn.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._core.checks import Array
from ..._numerics.box_qp import diagonal
from ..steady.saddle import StablePlane
from .boundary import DEADBEAT, Budget, first_grid, solve_from_guess
from .saddle_path import SaddlePath

_ROUGH = 1e-3  # the accuracy of the easier problems
_MOST_STAGES = 100
_FIRST_STRIDE, _LONGER = (
    0.25,
    1.5,
)  # of the whole way, and the factor after each stage that is solved
_STUCK = 1e-3, 1e-10  # a stride below this share of the way so far, or of the whole, leads nowhere
_EASIER = 0.9  # a further penalty must cut the saturation to this share
_ALIKE = 0.7, 2.0  # a neighbor's grid is kept if it has about as many points as a new one
_SATURATED = 3  # an input driven this many times as far as its bound calls for a penalty


@np.errstate(all="ignore")
def solve_path(
    plane: StablePlane,
    start: Array,
    tol: float,
    near: SaddlePath | None = None,
    budget: Budget | None = None,
) -> SaddlePath:
    """Return the path from `start` to a saddle. A similar path `near` makes a better first guess.

    If the saddle is out of reach, the path starts as close to `start` as it could be continued.
    """
    budget = budget or Budget(plane)
    return (
        (near and _from_neighbor(plane, start, tol, budget, near))
        or _from_plane(plane, start, tol, budget)
        or _by_penalty_homotopy(plane, start, tol, budget)
        or _from_saddle(plane, start, tol, budget)
    )


def _from_neighbor(
    plane: StablePlane, start: Array, tol: float, budget: Budget, near: SaddlePath
) -> SaddlePath | None:
    """Guess the path `near`, with its end moved to this plane's saddle."""
    grid = first_grid(plane, tol)
    y, u = near.y, near.maximum.inputs
    if (
        _ALIKE[0] < len(y) / len(grid.times) < _ALIKE[1]
    ):  # or else a chain of neighbors would bloat it
        grid = near.grid
    else:
        y, u = near.at(grid.times)
    return solve_from_guess(plane, grid, y + plane.y - near.plane.y, u, start, tol, budget)


def _from_plane(plane: StablePlane, start: Array, tol: float, budget: Budget) -> SaddlePath | None:
    """Guess the linearized path, with adjoints that curve as the papers' plane does."""
    grid = first_grid(plane, tol)
    y, u = plane.linear(x := plane.motion(start, grid.times))
    if plane.sign_definite.any():
        y[:, len(start) :] = plane.adjoints_along(x)
    return solve_from_guess(plane, grid, y, u, start, tol, budget)


def _from_saddle(plane: StablePlane, start: Array, tol: float, budget: Budget) -> SaddlePath:
    """Move the start out from the saddle."""
    grid = first_grid(plane, tol)
    y, u = plane.linear(np.tile(plane.states, (len(grid.times), 1)))
    at_rest = SaddlePath(plane, grid, y, plane.hamiltonian.maximize(y, u), 0.0)
    return _move_start(at_rest, start, tol, budget)


def _move_start(path: SaddlePath, start: Array, tol: float, budget: Budget) -> SaddlePath:
    plane, first = path.plane, path.start
    geometric = plane.sign_definite & (start * first > 0)

    def stage(share: float, accuracy: float, last: SaddlePath) -> SaddlePath | None:
        even, growing = first + share * (start - first), first * (start / first) ** share
        x = start if share == 1 else np.where(geometric, growing, even)
        return solve_from_guess(plane, last.grid, last.y, last.maximum.inputs, x, accuracy, budget)

    return _continue(stage, path, _FIRST_STRIDE, tol, budget)[0]


def _by_penalty_homotopy(
    plane: StablePlane, start: Array, tol: float, budget: Budget
) -> SaddlePath | None:
    """Penalize the inputs for leaving their steady values, and withdraw the penalty.

    Inputs that are driven far beyond their bounds switch almost at once, and Newton's method
    cannot move such a switch. With the penalty they switch gradually, at about the right time.
    """
    hamiltonian, center = plane.hamiltonian, plane.maximum.inputs
    curvature = -diagonal(plane.maximum.hessian)[:, hamiltonian.n :]

    def penalized(factor: float) -> StablePlane | None:
        """Return the plane of the problem whose inputs have `factor` times their curvature."""
        other = replace(hamiltonian, penalty=(center, (factor - 1) * curvature))
        return plane.moved(other, plane.y, other.maximize(plane.y[None], center))

    factor, easiest, saturation = 1.0, plane, _saturation(plane, start)
    while saturation > _SATURATED and (other := penalized(10 * factor)):
        if not (less := _saturation(other, start)) < _EASIER * saturation:
            break
        factor, easiest, saturation = 10 * factor, other, less
    if factor == 1:
        return None
    first = _from_plane(easiest, start, _ROUGH, budget) or _from_saddle(
        easiest, start, _ROUGH, budget
    )
    if not first.starts_at(start):
        return None

    def stage(share: float, accuracy: float, last: SaddlePath) -> SaddlePath | None:
        if (other := plane if share == 1 else penalized(factor ** (1 - share))) is None:
            return None
        return solve_from_guess(
            other, last.grid, last.y, last.maximum.inputs, start, accuracy, budget
        )

    path, done = _continue(stage, first, 1 / np.log(factor), tol, budget)
    return path if done else None


def _saturation(plane: StablePlane, start: Array) -> float:
    """Return how many times further than its bound the linearized path takes any input."""
    roots, center = plane.modes[0], plane.maximum.inputs
    rates = -np.log(np.abs(roots).clip(DEADBEAT)) if plane.discrete else np.abs(roots)
    times = np.outer(1 / rates, [0, 0.5, 1, 2]).ravel()
    moves = (
        plane.linear(plane.motion(start, times.round() if plane.discrete else times))[1] - center
    )
    room = np.where(moves > 0, plane.hamiltonian.upper, plane.hamiltonian.lower) - center
    return float(np.where(room == 0, 0.0, moves / room).max())


def _continue(
    stage: Callable[[float, float, SaddlePath], SaddlePath | None],
    path: SaddlePath,
    stride: float,
    tol: float,
    budget: Budget,
) -> tuple[SaddlePath, bool]:
    """Go from `path`, at share 0, toward share 1. Return the last path, and whether it is there."""
    done = 0.0
    for _ in range(_MOST_STAGES):
        share = min(done + stride, 1.0)
        if solved := stage(share, tol if share == 1 else max(tol, _ROUGH), path):
            path, done, stride = solved, share, _LONGER * stride
        else:
            stride = (share - done) / 3
        if done == 1 or budget.is_spent or stride < _STUCK[0] * done + _STUCK[1]:
            break
    return path, done == 1
