"""Initial guesses of a path, and guesses that continue one to a longer horizon."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from ..._core.checks import Array
from ..model import DynamicModel
from ..scaling import Units
from .mesh import Mesh, resampled
from .refinement import first_mesh
from .trajectory import Ending, Scales, Trajectory

_EXPLOSIVE = 1e3  # times a state's size at the start
_STEADY_GROWTH = 0.1  # growth rates that agree this well, in two windows, will go on
_WINDOWS = np.array([0.4, 0.2, 0.0])  # their ends, as shares of the calm time before the stretch
_LARGEST_LOG = 200  # of a growth factor, which must not overflow


InitialGuess: TypeAlias = Callable[[Array], Array]  # gives a row (x, u) for each of some times


def on_mesh(
    guess: InitialGuess, model: DynamicModel, mesh: Mesh, ending: Ending, units: Units
) -> Trajectory:
    """Return a guess within the domain, in the units of the start unless it outgrows them."""
    times, count = mesh.model_times, len(mesh.times)
    z = _with_exogenous_states(model, guess(times).clip(model.lower, model.upper), times)
    z = np.where(~model.defined(z, times)[:, None] & model.movable, units.point, z)
    scales = Scales(np.maximum(np.abs(z), units.z), np.full(count, units.payoff), units.time)
    prices = np.zeros((count, len(model.on_states)))
    return Trajectory(model, mesh, ending, z, np.zeros((count, model.n)), prices, scales)


def following(times: Array, z: Array) -> InitialGuess:
    """Return the guess that passes through these rows, and then stays at the last."""
    return lambda new: np.column_stack([np.interp(new, times, column) for column in z.T])


def holding(model: DynamicModel, units: Units, u: Array, horizon: float) -> InitialGuess | None:
    """Return the path under constant inputs, unless it leaves its bounds or explodes."""
    times = first_mesh(model, horizon, units.time).model_times
    z = _simulated(model, times, u, units)
    return None if z is None else following(times, z)


def heading_for(
    model: DynamicModel, units: Units, x: Array, u: Array | None = None
) -> InitialGuess:
    """Return the guess that approaches the states x, with inputs that are fitted to its motion."""
    target = np.append(x, units.point[model.n :] if u is None else u)
    return partial(_heading_for, model, target, units)


def _simulated(model: DynamicModel, times: Array, held: Array, units: Units) -> Array | None:
    """Return the path under constant inputs, unless it leaves its bounds or explodes."""
    n, width = model.n, len(model.lower)
    rows = np.hstack([np.tile(np.append(model.start, held), (len(times), 1)), model.data(times)])
    least = np.maximum(model.lower, -_EXPLOSIVE * units.z)[:n]
    most = np.minimum(model.upper, _EXPLOSIVE * units.z)[:n]
    for now, following, step in zip(rows, rows[1:], np.diff(times), strict=False):
        if model.period:
            x = model.stage.values(now[None])[0, 1 : 1 + n]
        else:  # the linearly implicit Euler method
            values, jacobian, _ = model.stage.derivatives(now[None])
            matrix = np.eye(n) - step * np.nan_to_num(
                jacobian[0, 1 : 1 + n, :n], posinf=0, neginf=0
            )
            if np.linalg.det(matrix) <= 0:
                return None
            x = now[:n] + step * np.linalg.solve(matrix, values[0, 1 : 1 + n])
        if not (((least <= x) & (x <= most)) | model.exogenous).all():
            return None
        following[:n] = x
    return rows[:, :width] if model.defined(rows[:, :width], times).all() else None


def _heading_for(model: DynamicModel, target: Array, units: Units, times: Array) -> Array:
    n, horizon = model.n, times[-1]
    pace = min(units.time, horizon / 4) if model.finite else units.time / 2
    z = np.tile(target, (len(times), 1))
    z[:, :n] += np.exp(-times / max(pace, model.period))[:, None] * (model.start - target[:n])
    if (target[:n] == model.start).all():
        return z
    return _with_fitted_inputs(model, _with_exogenous_states(model, z, times), times, units)


def lengthened(path: Trajectory, mesh: Mesh) -> Trajectory:
    """Return a guess with a stretch put in after the last date, where the path rests or grows."""
    model, old, new = path.model, path.mesh.model_times, mesh.model_times
    calm = model.dates[model.dates < path.mesh.times[-1]].max(initial=path.mesh.times[0])
    cut, gap = (calm + old[-1]) / 2, new[-1] - old[-1]
    inserted = (new - cut).clip(0, gap)
    windows = cut - (cut - calm) * _WINDOWS

    def stretched(values: Array) -> Array:
        levels = np.log(np.abs(resampled(old, windows, values)))
        first, second = np.diff(levels, axis=0) / (windows[1] - windows[0])
        steady = np.abs(second - first) < _STEADY_GROWTH * np.abs(second)
        growth = np.outer(inserted, np.where(steady, second, 0.0)).clip(-_LARGEST_LOG, _LARGEST_LOG)
        moved = resampled(old, new - inserted, values)
        moved[-2:] = values[-2:]  # which hold the multipliers of the ending
        return moved * np.exp(growth)

    z = _with_exogenous_states(model, stretched(path.z), mesh.model_times)
    scales = path.scales.through(stretched)
    scales = replace(scales, z=np.maximum(scales.z, np.abs(z)))
    adjoints, multipliers = stretched(path.adjoints), stretched(path.multipliers)
    return Trajectory(model, mesh, path.ending, z, adjoints, multipliers, scales)


def _with_exogenous_states(model: DynamicModel, z: Array, times: Array) -> Array:
    """Simulate, in discrete time, the states that no choice can move."""
    if model.period and model.exogenous.any():
        own, rows = np.flatnonzero(model.exogenous), np.hstack([z, model.data(times)])
        for now, following in pairwise(rows):
            following[own] = model.stage.values(now[None])[0, 1 + own]
        z[:, own] = rows[:, own]
    return z


def _with_fitted_inputs(model: DynamicModel, z: Array, times: Array, units: Units) -> Array:
    """Take Gauss-Newton steps in the inputs, toward the states' own rates of change."""
    n = model.n
    wanted = np.diff(z[:, :n], axis=0, append=z[-1:, :n]) / np.diff(times, append=np.inf)[:, None]
    weights = np.zeros((len(z), len(model.sparsity[0])))
    lower, upper = model.lower[n:], model.upper[n:]
    for _ in range(4):
        values, jacobian, _ = model.derivatives(z, times, weights)
        misses = np.nan_to_num((wanted - model.drift(z, values)) / units.z[:n], posinf=0, neginf=0)
        gains = jacobian[:, 1 : 1 + n, n:] * units.z[n:] / units.z[:n, None] / (model.period or 1)
        step = np.linalg.pinv(np.nan_to_num(gains, posinf=0, neginf=0)) @ misses[:, :, None]
        u, trial = z[:, n:], z.copy()
        trial[:, n:] = (u + step[:, :, 0] * units.z[n:]).clip((u + lower) / 2, (u + upper) / 2)
        z = np.where(model.defined(trial, times)[:, None], trial, z)
    return z
