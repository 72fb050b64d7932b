"""Levenberg and Marquardt's method within bounds, for a cost that is only locally a sum of squares.

    step = argmin |r + J d|^2 + damping |d|^2,    with each column of J of length one

SciPy's needs the cost to be the sum itself. That of a likelihood has logarithms too, and that of
multiple shooting has states, which are solved for along with each step. Where Gauss and Newton's
curvature is poor, the last step's secant corrects it (Fletcher and Xu, 1987).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from .._core.checks import Array
from .._numerics.scaling import unit_columns
from .least_squares import capped

_LEAST_DAMPING = 1e-12  # of a column's square: it keeps still what has no effect beyond rounding
_MOST_DAMPING = 1e6  # a step is then too short to matter
_BOLDER, _FIRMER = 10, 4  # the factors by which the damping falls and rises
_TRUSTED = 0.25  # the share of its promise that a step must keep, for the next to be bolder
_SHORTER = 0.4  # than a step that did not, is the next
_SLOW = 0.2  # the share of |r|^2 below which a fall shows that the residuals will stay large
_MOST_CORRECTION = 5  # the factor by which a secant may change the curvature


class LocalModel(NamedTuple):
    """Near some values, a step d in the first ones changes the cost by |r + J d|^2 - |r|^2.

    Any further values then move by `follow(d, share)`. At a share of one that gains `further`.
    """

    resid: Array
    jacobian: Array
    further: float = 0.0
    follow: Callable[[Array, float], Array] | None = None


def marquardt(
    cost: Callable[[Array], float],
    model: Callable[[Array], LocalModel],
    values: Array,
    bounds: tuple[Array, Array],
    steps: int,
    ftol: float,
    atol: float,
) -> Array:
    """Descend until a step promises under `ftol` cost + `atol`. The first values have `bounds`."""
    k, least, damping, last = len(bounds[0]), cost(values), _LEAST_DAMPING, None
    for _ in range(steps if least < np.inf else 0):
        local, tol = model(values), ftol * least + atol
        quadratic = _Quadratic(local, np.array(bounds) - values[:k])
        if not quadratic.step(_LEAST_DAMPING)[1] + local.further > tol:
            break
        if last:
            quadratic.correct(*last)
        fall = 0.0
        while not fall > 0:
            (step, promise), share = quadratic.step(damping), 1 / (1 + damping)
            promise += local.further * share * (2 - share)
            if damping > _MOST_DAMPING or (fall and promise < tol):
                return values
            trial = values + np.append(step, local.follow(step, share) if local.follow else [])
            trial[:k] = trial[:k].clip(*bounds)
            fall = least - (reached := cost(trial)) or -np.inf
            is_trusted, bolder = fall > _TRUSTED * promise, max(damping / _BOLDER, _LEAST_DAMPING)
            damping = bolder if is_trusted else quadratic.firmer(damping)
        is_slow = not local.follow and fall < _SLOW * (local.resid @ local.resid)
        values, least, last = trial, reached, (step, quadratic.gradient) if is_slow else None
    return values


class _Quadratic:
    """A local model as |resid + R z|^2, within the two rows of `room`, in columns of length one."""

    def __init__(self, local: LocalModel, room: Array) -> None:
        self._free = free = room[0] < room[1]
        columns, self._lengths = unit_columns(capped(local.jacobian)[:, free])
        reduced = np.asarray(np.linalg.qr(np.c_[columns, capped(local.resid)], "r"))[: free.sum()]
        self._R, self._resid, self._room = reduced[:, :-1], reduced[:, -1], room[:, free]
        self.gradient = self._resid @ self._R * self._lengths
        self._steps: dict[float, tuple[Array, float]] = {}

    def step(self, damping: float) -> tuple[Array, float]:
        """Return the damped step, and the fall that it promises."""
        if damping not in self._steps:
            self._steps[damping] = self._solve(damping)
        return self._steps[damping]

    def _solve(self, damping: float) -> tuple[Array, float]:
        step, z, k = np.zeros(len(self._free)), 0 * self._lengths, len(self._lengths)
        lower, upper = self._room * self._lengths
        if size := np.linalg.norm(self._resid):
            matrix = np.vstack([self._R, np.sqrt(damping) * np.eye(k)])
            z = np.linalg.lstsq(matrix, target := np.append(-self._resid, z))[0]
            if ((z < lower) | (z > upper)).any():
                found = lsq_linear(matrix, target / size, (lower / size, upper / size), "bvls")
                sides = [found.active_mask < 0, found.active_mask > 0]
                z = np.select(sides, [lower, upper], found.x * size)
        inside = np.where(z >= upper, self._room[1], z / self._lengths)
        step[self._free] = np.where(z <= lower, self._room[0], inside)
        return step, float(size**2 - np.sum((self._resid + self._R @ z) ** 2))

    def firmer(self, damping: float) -> float:
        """Return a damping at which the step is clearly shorter."""

        def length(damping: float) -> float:
            return float(np.linalg.norm(self.step(damping)[0][self._free] * self._lengths))

        wanted = _SHORTER * length(damping)
        damping = max(_FIRMER * damping, np.linalg.norm(self._R, -2) ** 2 if self._R.size else 1)
        while damping < 1 and length(damping) > wanted:
            damping *= _FIRMER
        return damping

    def correct(self, step: Array, gradient: Array) -> None:
        """Update R as BFGS does, given the last step and the gradient from which it set out."""
        s, y = step[self._free] * self._lengths, (self.gradient - gradient) / self._lengths
        v = self._R @ s
        if 1 / _MOST_CORRECTION < (ratio := (y @ s) / (v @ v)) < _MOST_CORRECTION:
            v = v * np.sqrt(ratio)
            self._R = self._R + np.outer(v, y - v @ self._R) / (v @ v)
            self._resid = np.linalg.lstsq(self._R.T, self.gradient / self._lengths)[0]
            self._steps.clear()
