"""Solve the boundary-value problem that starts at given states and ends on a stable plane."""

from dataclasses import replace

import numpy as np

from .._checks import Array
from .._errors import ConvergenceError
from .box import times as apply
from .collocation import Mesh
from .grid import Grid
from .hamiltonian import Hamiltonian
from .path import Path, switches
from .periods import Periods
from .saddle import StablePlane

_ROUGH = 1e-3  # the accuracy of the stages of a continuation
_MOST_PASSES = 40
_MOST_STAGES = 150


@np.errstate(all="ignore")
def solve_path(
    hamiltonian: Hamiltonian, plane: StablePlane, start: Array, tol: float, near: Path | None = None
) -> Path:
    """Return the path from `start` to a saddle. A similar path `near` makes a better first guess.

    If the saddle is out of reach, the path starts as close to `start` as it could be continued.
    """
    grid = _first_grid(hamiltonian, plane, start, tol)
    if near is not None and (path := _from_neighbor(hamiltonian, plane, grid, near, start, tol)):
        return path
    x = plane.motion(start, grid.times)
    y, u = plane.linear(x)
    if plane.singular.any():
        later = np.r_[x[1:], x[-1:]] if plane.discrete else x
        y[:, len(start) :] = plane.beta * plane.costates(later)[0]
    path = _refine(_newton(hamiltonian, plane, grid, y, u, start, tol), tol)
    return path or _continue(hamiltonian, plane, grid, start, tol)


def _first_grid(hamiltonian: Hamiltonian, plane: StablePlane, start: Array, tol: float) -> Grid:
    empty = Periods(0) if plane.discrete else Mesh(np.zeros(1), hamiltonian.discount)
    return empty.extended(plane, _time_to_shrink(plane, 30 / tol))


def _time_to_shrink(plane: StablePlane, factor: float) -> float:
    """Return how long the slowest mode takes to decay by `factor`."""
    roots = plane.modes[0]
    slowest = np.log(max(np.abs(roots).max(), 0.05)) if plane.discrete else roots.real.max()
    return float(np.log(factor) / -slowest)


def _from_neighbor(
    hamiltonian: Hamiltonian, plane: StablePlane, grid: Grid, near: Path, start: Array, tol: float
) -> Path | None:
    """Start from the path `near`, with its end moved to this plane's saddle."""
    if 0.7 < len(near.y) / len(grid.times) < 2:  # or else a chain of neighbors would bloat it
        grid = near.grid
    y, u = near.at(grid.times)
    y = y + plane.y - near.plane.y
    return _refine(_newton(hamiltonian, plane, grid, y, u, start, tol), tol)


def _continue(
    hamiltonian: Hamiltonian, plane: StablePlane, grid: Grid, start: Array, tol: float
) -> Path:
    """Move the start out from the saddle in stages, each solved from the last."""
    steady, rough = plane.states, max(tol, _ROUGH)
    y, u = plane.linear(np.tile(steady, (len(grid.times), 1)))
    path = Path(hamiltonian, plane, grid, y, hamiltonian.maximize(y, u), 0.0)
    geometric = plane.singular & (start * steady > 0)
    done, stride = 0.0, 0.25
    for _ in range(_MOST_STAGES):
        share = min(done + stride, 1.0)
        target = np.where(
            geometric, steady * (start / steady) ** share, steady + share * (start - steady)
        )
        target = start if share == 1 else target
        guess = _newton(hamiltonian, plane, path.grid, path.y, path.best.inputs, target, rough)
        if (solved := _refine(guess, tol if share == 1 else rough)) is not None:
            path, done, stride = solved, share, 1.5 * stride
        else:
            stride = (share - done) / 3
        if done == 1 or stride < 1e-3 * done + 1e-12:
            break
    return path


def _refine(path: Path | None, tol: float) -> Path | None:
    """Refine the grid and lengthen the horizon until the whole error is below `tol`."""
    for _ in range(_MOST_PASSES):
        if path is None or _turns_back(path):
            return None
        plane, grid, scales = path.plane, path.grid, path.scales()
        errors = grid.errors(plane, path.y, path.best, scales)
        # The linear tail errs by less than the gap that it starts from.
        gaps = np.append(path.y[-1] - plane.y, path.best.inputs[-1] - plane.best.inputs)
        gap = np.abs(gaps / scales[-1]).max()
        if errors.max() <= tol / 2 and path.error <= tol / 4 and gap <= tol:
            return replace(path, error=float(errors.max() + path.error + gap / 4))
        if errors.max() > tol / 2:
            grid = grid.refined(plane, errors / (tol / 2), switches(path.spells(scales)))
        if gap > tol:
            grid = grid.extended(plane, _time_to_shrink(plane, 5 * gap / tol))
        path = _newton(path.hamiltonian, plane, grid, *path.at(grid.times), path.start, tol)
    raise ConvergenceError(
        f"The path did not reach the accuracy tol={tol:g}: its error stays near "
        f"{max(errors.max(), gap / 4, path.error if path else 0):.1g}. The model may not be smooth."
    )


def _turns_back(path: Path) -> bool:
    """Tell whether a lone state turns round in continuous time, which is never optimal."""
    if path.hamiltonian.n > 1 or path.plane.discrete:
        return False
    x = path.y[:, 0]
    return bool(np.ptp(x) > 1.001 * abs(x[0] - path.plane.states[0]) + 1e-9 * np.abs(x).max())


def _newton(
    hamiltonian: Hamiltonian,
    plane: StablePlane,
    grid: Grid,
    y: Array,
    u: Array,
    start: Array,
    tol: float,
) -> Path | None:
    """Take damped Newton steps from y, until the next is small. That one is the path's error."""
    path, step, change = None, y, u
    damping, longest = 1.0, np.inf
    for _ in range(30):
        best = hamiltonian.maximize(y, u, tol=0.02, tries=25)
        accepted = False
        if best.found.all():
            trial = Path(hamiltonian, plane, grid, y, best, np.nan)
            scales = trial.scales()
            units = np.maximum(np.sqrt(scales[0] * scales[-1]), 1e-150)[: y.shape[1]]
            new_step = grid.newton_step(plane, start, y, best, units)
            new_change = apply(best.gain, new_step)
            moves = np.concatenate([new_step, np.abs(new_change) + np.abs(best.step)], 1) / scales
            size, length = np.abs(moves).max(), np.sqrt(np.mean(moves[:, : y.shape[1]] ** 2))
            if size <= tol / 4:
                y[0, : len(start)] = start
                return replace(trial, error=float(size))
            accepted = length < longest or size < 1e-3
        if accepted:
            path, step, change = trial, new_step, new_change
            damping, longest = min(1.0, 4 * damping), 1.5 * length
        elif path is None or (damping := damping / 2.5) < 0.02:
            return None
        y, u = path.y + damping * step, path.best.inputs + damping * change
    return None
