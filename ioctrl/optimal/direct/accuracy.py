"""Make an extremal accurate: lengthen its horizon until it settles, and then refine its mesh."""

from dataclasses import replace

import numpy as np

from ..._core.checks import ROUNDING
from ..local_optimum import LocalOptimum
from .horizon import DeadEnd, on_whole_horizon
from .junctions import Junction, find_junctions
from .local import LocalSolver
from .mesh import Collocation
from .newton import FAR, NEAR
from .refinement import MOST_POINTS, refined
from .result import as_path
from .trajectory import Extremal

_MOST_REFINEMENTS, _MOST_IN_VAIN = 24, 6
_BARRIER = 1e-2  # of a path's error: the first barrier on the next mesh
_RUN_DOWN = 0.02  # of its peak: a stock that ends below this may be meant to end at zero


def accurate(solver: LocalSolver, path: Extremal) -> LocalOptimum:
    """Return the same optimum on the whole horizon, and on a mesh that is fine enough."""
    path, cut_off, until = on_whole_horizon(solver, path)
    _require_exogenous_states_fit(path)
    errors, ran_down = [0.0] * bool(solver.model.period), False
    junctions: list[Junction] = []
    while isinstance(own := path.mesh, Collocation):
        if not ran_down and (stocks := _running_down(solver, path)).any():
            path, ran_down = _with_stocks_used_up(solver, path, stocks), True
        junctions = find_junctions(path, own)
        error, mesh = refined(path, own, junctions, solver.tol, until)
        errors.append(error)
        in_vain = (
            min(errors[-_MOST_IN_VAIN:]) > min(errors[:-_MOST_IN_VAIN], default=np.inf) > solver.tol
        )
        if (
            mesh is None
            or in_vain
            or len(errors) > _MOST_REFINEMENTS
            or len(mesh.times) > MOST_POINTS
        ):
            break
        if (finer := solver.solved(path.on(mesh), np.clip(_BARRIER * error, NEAR, FAR))) is None:
            break
        path = finer
    if errors[-1] > 1:
        solver.too_coarse = True
        raise DeadEnd(
            "No optimal path was found: the states move faster than any mesh that was solved can "
            "follow. Bounds on the states and inputs may help."
        )
    return as_path(solver.model, path, junctions, max(errors[-1], cut_off), until)


def _require_exogenous_states_fit(path: Extremal) -> None:
    """Refuse limits on the states that are simulated, and not solved for, unless they keep them."""
    model, own = path.model, np.flatnonzero(path.model.exogenous)
    if model.period:
        misses = np.abs(path.values[:-1, 1 + own] - path.x[1:, own])
        if (broken := misses > ROUNDING * path.scales.z[1:, own]).any():
            period, state = np.argwhere(broken)[0]
            raise ValueError(
                f"No input moves the state {model.labels[own[state]]!r}, and at time "
                f"{model.origin + path.mesh.times[period + 1]:g} it breaks its bounds or misses "
                "terminal_state."
            )


def _running_down(solver: LocalSolver, path: Extremal) -> np.ndarray:
    """Tell which stocks are free to end near zero, and do, though a slope is infinite there."""
    model, n = path.model, path.model.n
    free = model.finite if model.terminal_state is None else np.isnan(model.terminal_state)
    low = (model.lower[:n] == 0) & (path.x[-1] < _RUN_DOWN * path.x.max(axis=0))
    return free & low & solver.units.sign_definite[:n]


def _with_stocks_used_up(solver: LocalSolver, path: Extremal, stocks: np.ndarray) -> Extremal:
    """End these stocks at zero, if they are worth using up.

    At a collocation point their infinite slope would keep them just above zero, on any mesh.
    """
    model, n = path.model, path.model.n
    given = np.nan if model.terminal_state is None else model.terminal_state
    pinned = replace(model, terminal_state=np.where(stocks, 0.0, given))
    found = solver.polished(replace(path, model=pinned), NEAR)
    if found is None or not (found.costates[-2] > found.jacobian[-1, 0, :n])[stocks].all():
        return path
    return found
