"""Solve the boundary-value problem that starts at given states and ends on a stable plane.

    x(0) = start,    p(T) - p* = G (x(T) - x*)

The second is the asymptotic boundary condition of Lentini and Keller (1980). The canonical
equations between them are solved by damped Newton steps (Deuflhard, 2004).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._core.checks import ROUNDING, TINY, Array
from ..._core.errors import ConvergenceError
from ..._numerics.backtracking import Backtracking
from ..steady.saddle import StablePlane
from .collocation import GaussMesh
from .grid import PeriodGrid, TimeGrid
from .saddle_path import SaddlePath, switches

DEADBEAT = 0.05  # a smaller root of discrete time still takes a few periods to die out

_MOST_PASSES = 40  # of refinement
_MOST_STEPS = 30  # of Newton's method, on one grid
_DAMPING = Backtracking(divisor=2.5, shortest=0.02, growth=4)
_LONGER = 1.5  # how much longer than the last a correction may be, and still count as progress
_SMALL = 1e-3  # a relative correction that is taken whatever the last one was
_QUADRATIC = 1e-4  # below this relative correction, convergence is taken to be quadratic
_KINKS_COUNT = 1e-4  # below this tol, a kink inside an element can be the largest error
_LINGERS = 0.7  # three longer horizons leave this share of the gap: the path goes elsewhere
_OVERSHOOT = 1.001  # times the way to the saddle: a longer range is more than interpolation's error
_INNER = 0.02  # the tolerance of the inputs within a step, which leaves its square
_FIRST_GAP = 30.0  # a first grid lasts until the linearized path has shrunk by this over tol
_WORK = 1.2e6  # a whole budget, in points of a small model: about three seconds
_OVERHEAD = 250  # of a Newton step, in the same unit
_FEWEST_STEPS = 150  # that a whole budget allows, on a path of 300 points of any model


class Budget:
    """A bound on the work of finding a path. It counts steps, so it is the same on any machine."""

    def __init__(self, plane: StablePlane, share: float = np.inf) -> None:
        hamiltonian, self.share_left = plane.hamiltonian, share
        self.weight = (1 + hamiltonian.n**2 / 6) * (1 if hamiltonian.model.exact else 10)
        self.whole = max(_WORK, _FEWEST_STEPS * 300 * self.weight)

    @property
    def is_spent(self) -> bool:
        return self.share_left <= 0

    def spend(self, steps: int, grid: TimeGrid) -> None:
        cost = steps * (_OVERHEAD + self.weight * len(grid.times)) / self.whole
        self.share_left = max(self.share_left - cost, 0.0)


def first_grid(plane: StablePlane, tol: float) -> TimeGrid:
    """Return a grid that suits the linearized path, and lasts until it is within `tol` of rest."""
    empty = PeriodGrid(0) if plane.discrete else GaussMesh(np.zeros(1), plane.hamiltonian.discount)
    return empty.extended(plane, _time_to_shrink(plane, _FIRST_GAP / tol))


def _time_to_shrink(plane: StablePlane, factor: float) -> float:
    """Return how long the slowest mode takes to decay by `factor`."""
    roots = plane.modes[0]
    slowest = np.log(max(np.abs(roots).max(), DEADBEAT)) if plane.discrete else roots.real.max()
    return float(np.log(factor) / -slowest)


def solve_from_guess(
    plane: StablePlane, grid: TimeGrid, y: Array, u: Array, start: Array, tol: float, budget: Budget
) -> SaddlePath | None:
    """Solve, refine the grid and lengthen the horizon, until the whole error is below `tol`.

    Return None if Newton's method fails from the guess (y, u), or the budget runs out.
    """
    gaps: list[float] = []
    contraction = _Contraction()
    # A kink among an interval's points can cancel out of the error estimate, so an accurate path
    # gets a pass or two to move an edge there.
    retries = 2 if tol < _KINKS_COUNT else 0
    for _ in range(_MOST_PASSES):
        path = _newton(plane, grid, y, u, start, tol, budget, contraction)
        if path is None or _turns_back(path):
            return None
        errors = grid.errors(plane, path.y, path.maximum, path.scales)
        gap = _last_gap(path)
        error = float(errors.max() + path.error + gap / 4)
        kinks, coarse = switches(path.boundary_arcs()), bool(errors.max() > tol / 2)
        if not coarse and retries and grid.straddles(kinks):
            coarse, retries = True, retries - 1
        if not coarse and gap <= tol:
            return replace(path, error=error)
        if coarse:
            grid = grid.refined(plane, errors / (tol / 2), kinks)
        if gap > tol:
            gaps.append(gap)
            if len(gaps) > 3 and gap > _LINGERS * gaps[-4]:
                return None
            grid = grid.extended(plane, _time_to_shrink(plane, 5 * gap / tol))
        y, u = path.at(grid.times)
    raise ConvergenceError(
        f"The path did not converge to the accuracy {tol:g}: its error stays near {error:.1g}. "
        "The model may not be smooth."
    )


def _last_gap(path: SaddlePath) -> float:
    """Return how far from rest the path ends. The linear tail errs by less than that."""
    plane = path.plane
    gaps = np.append(path.y[-1] - plane.y, path.maximum.inputs[-1] - plane.maximum.inputs)
    return float(np.abs(gaps / path.scales[-1]).max())


def _turns_back(path: SaddlePath) -> bool:
    """Tell whether a lone state turns round in continuous time, which is never optimal."""
    if path.hamiltonian.n > 1 or path.plane.discrete:
        return False
    x = path.y[:, 0]
    return bool(
        np.ptp(x) > _OVERSHOOT * abs(x[0] - path.plane.states[0]) + ROUNDING * np.abs(x).max()
    )


class _Correction(NamedTuple):
    """A full Newton step from a trial path."""

    path: SaddlePath
    of_y: Array
    of_inputs: Array
    largest: float  # relative to each signal's size
    mean: float  # the root mean square of the same, over y


def _correction(
    plane: StablePlane, grid: TimeGrid, y: Array, u: Array, start: Array
) -> _Correction | None:
    """Return Newton's step from y, or None if the Hamiltonian has no maximum somewhere on it."""
    maximum = plane.hamiltonian.maximize(y, u, tol=_INNER, tries=25)
    if not maximum.found.all():
        return None
    path, width = SaddlePath(plane, grid, y, maximum, np.nan), y.shape[1]
    units = np.maximum(np.sqrt(path.scales[0] * path.scales[-1]), TINY**0.5)[:width]
    of_y = grid.newton_step(plane, start, y, maximum, units)
    of_inputs = np.matvec(maximum.gain, of_y)
    moves = np.concatenate([of_y, np.abs(of_inputs) + np.abs(maximum.step)], axis=1) / path.scales
    mean = np.sqrt(np.mean(moves[:, :width] ** 2))
    return _Correction(path, of_y, of_inputs, np.abs(moves).max(), mean)


@dataclass
class _Contraction:
    """How much Newton's last full step, of length `after`, shrank the correction.

    A shorter step does at least as well, on this grid or on one that refines it.
    """

    after: float = 0.0
    factor: float = 1.0

    def error_after(self, step: float) -> float:
        return step * self.factor if step < min(self.after, _QUADRATIC) else step


def _newton(
    plane: StablePlane,
    grid: TimeGrid,
    y: Array,
    u: Array,
    start: Array,
    tol: float,
    budget: Budget,
    contraction: _Contraction,
) -> SaddlePath | None:
    """Take damped Newton steps from y, until the error that the last one leaves is small.

    A step is kept if the next correction is not much longer (Deuflhard's monotonicity test).
    """
    last, damping = None, 1.0
    for _ in range(_MOST_STEPS):
        if budget.is_spent:
            break
        new, accepted = _correction(plane, grid, y, u, start), False
        budget.spend(1 if new else 6, grid)  # a maximum that is not found takes many tries
        if new is not None:
            if last is not None:
                contraction.after = last.largest if damping == 1 else 0.0
                contraction.factor = new.largest / last.largest
            if (error := contraction.error_after(new.largest)) <= tol / 4:
                maximum, y = new.path.maximum.moved(y, new.of_y), y + new.of_y
                y[0, : len(start)] = start
                return SaddlePath(plane, grid, y, maximum, float(error))
            accepted = new.mean < (_LONGER * last.mean if last else np.inf) or new.largest < _SMALL
        last, damping = new if accepted else last, float(_DAMPING.next_length(damping, accepted))
        if last is None or damping < _DAMPING.shortest:
            return None
        y = last.path.y + damping * last.of_y
        u = last.path.maximum.inputs + damping * last.of_inputs
    return None
