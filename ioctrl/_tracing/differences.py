"""Derivatives by central differences, with steps that adapt to each point and variable.

With the central differences d1 to d4 over five points a step h apart,

    f' = (d1 - d3 / 6) / h,        f'' = (d2 - d4 / 12) / h^2.

A step shrinks until d4 is small beside d1 and d2, as it is where f is smooth.
"""

from collections.abc import Callable
from functools import partial
from itertools import combinations

import numpy as np

from .._core.checks import TINY, Array

_STEP = 2e-3  # of a variable's size: the five-point rules then err by about 1e-11
_SMOOTH = 1e-6  # the largest fourth difference, against the first and second, of a good step
_FAIR = 1e-2  # and of a step that is short enough for rounding to be the cause
_ROUNDING = 2e-8  # of a value: with differences this small, its last digit is _SMOOTH of them
_SHRINK, _PLUNGE = 8, 1e3  # the second where the variable itself is far below its typical size
_MOST_SHRINKS = 14


def differences(
    values: Callable[[Array], Array],
    points: Array,
    weights: Array | None,
    typical: Array,
    variables: range,
) -> tuple[Array, Array, Array]:
    """Return the values, their Jacobians and the Hessians of their weighted sums.

    The derivatives cover the columns up to the last of `variables`, and are zero in those before
    the first. Weights (N, k, m) give Hessians (N, d, d, m), and None gives none.
    """
    center = values(points)
    (count, n_outputs), width = center.shape, variables.stop
    if weights is None:
        weights = np.empty((count, n_outputs, 0))
    jacobian = np.zeros((count, n_outputs, width))
    hessian = np.zeros((count, width, width, *weights.shape[2:]))
    valid = np.isfinite(center).all(axis=1)
    jacobian[~valid], hessian[~valid] = np.nan, np.nan
    if not valid.any():
        return center, jacobian, hessian
    z, middle = points[valid], center[valid]
    weighted = partial(np.einsum, "nk...,nk->n...", weights[valid])

    # A variable that passes through zero takes its size from the others of the batch.
    sizes = np.maximum(np.abs(z), np.maximum(typical, np.abs(z).mean(axis=0)))
    steps, second = np.zeros((width, *z.shape)), np.empty((width, *middle.shape))
    for j in variables:
        h, (d1, d2, d3, d4) = _stencil(values, z, middle, j, _STEP * sizes[:, j])
        steps[j, :, j], second[j] = h, d2
        jacobian[valid, :, j] = (d1 - d3 / 6) / h[:, None]
        hessian[valid, j, j] = weighted((d2 - d4 / 12) / h[:, None] ** 2)
    for i, j in combinations(variables if weights.size else (), 2):
        both = steps[i] + steps[j]
        mixed = values(z + both) - 2 * middle + values(z - both) - second[i] - second[j]
        area = 2 * steps[i, :, i] * steps[j, :, j]
        hessian[valid, i, j] = hessian[valid, j, i] = weighted(mixed / area[:, None])
    return center, jacobian, hessian


def _stencil(
    values: Callable[[Array], Array], z: Array, middle: Array, j: int, h: Array
) -> tuple[Array, Array]:
    """Shrink the steps in variable j until the function is smooth over them.

    Return the steps, and the first four central differences.
    """
    best_h, best = h.copy(), np.full((4, *middle.shape), np.nan)
    best_roughness = np.full(len(z), np.inf)
    rows = np.arange(len(z))
    for _ in range(_MOST_SHRINKS):
        shifted = np.tile(z[rows], (4, 1, 1))
        shifted[:, :, j] += np.outer([-2, -1, 1, 2], h)
        a, b, c, d = values(shifted.reshape(-1, z.shape[1])).reshape(4, len(rows), -1)
        a, b, c, d = a - middle[rows], b - middle[rows], c - middle[rows], d - middle[rows]
        found = np.array([(c - b) / 2, b + c, (d - a) / 2 - (c - b), a + d - 4 * (b + c)])
        signal = np.abs(found[0]) + np.abs(found[1]) + _ROUNDING * np.abs(middle[rows]) + TINY
        roughness = (np.abs(found[3]) / signal).max(axis=1)
        better = roughness < best_roughness[rows]
        kept = rows[better]
        best_h[kept], best[:, kept] = h[better], found[:, better]
        best_roughness[kept] = roughness[better]

        # Once a fair step stops improving, rounding has taken over.
        again = (best_roughness[rows] > _SMOOTH) & (better | (best_roughness[rows] > _FAIR))
        if not again.any():
            break
        rows, h = rows[again], h[again]
        own = _STEP * np.abs(z[rows, j])
        h = np.where(own < h / 2, np.maximum(own, h / _PLUNGE), h / _SHRINK)
    return best_h, best
