"""Nonlinear least squares within bounds, on SciPy, and the covariance of its solution.

minimize |r(p)|^2,    cov(p) = variance (J'J)^-1,    J = dr/dp
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.optimize import OptimizeResult, least_squares, lsq_linear

from .._core.checks import Array
from .._numerics.scaling import unit_columns

Box: TypeAlias = tuple[Array | float, Array | float]

FAR = 1e50  # the residual where the model is undefined or overflows, which shortens the step
_NO_EFFECT = 1e-100  # a derivative this small gives a parameter no scale
_LARGEST_UNIT = 1e6  # times a parameter's value: one with a faint effect must not leap
_ON_BOUND = 1e-5  # a step onto a bound that moves the residuals by this share of their length
_FTOL, _ROUNDING = 1e-12, 1e-15  # so exact data are fitted to nearly all their digits
_LEAST_PART = 1e-6  # a smaller entry of a null vector is rounding


@np.errstate(all="ignore")
def descend(
    residuals: Callable[[Array], Array],
    jacobian: Callable[[Array], Array],
    start: Array,
    bounds: Box,
    steps: int,
    *,
    ftol: float = _FTOL,
    xtol: float = _ROUNDING,
    units: Array | None = None,
    callback: Callable[[OptimizeResult], None] | None = None,
) -> Array:
    """Return the values that minimize the sum of squared residuals, near `start`.

    By default each parameter is measured in units of its own effect on the residuals, and one
    that presses on a bound ends exactly there. Give `units` for a model that is costly, or
    undefined on its bounds: the first step is then about one unit, and all stay strictly inside.
    A parameter whose bounds are equal is held there.
    """
    start = np.clip(np.nan_to_num(start, posinf=FAR, neginf=-FAR), *bounds)
    lower, upper = (np.broadcast_to(bound, start.shape) for bound in bounds)
    if not (free := lower < upper).any():
        return start
    box, cautious, jacobian = (lower[free], upper[free]), units is not None, _remembering(jacobian)
    if units is None:
        if not (first := capped(jacobian(start))[:, free]).any():
            return start
        scale, origin, offset = _units_of_effect(first, start[free]), 0 * start[free], 0
        unbounded = np.isinf(box).all() and len(first) >= free.sum()
    else:  # SciPy sizes its first region by the starting values, so make them all one
        scale, origin, offset, unbounded = units[free], start[free], 1, False

    def values(z: Array) -> Array:
        whole = start.copy()
        whole[free] = np.clip(origin + (z - offset) * scale, *box)
        return whole

    def scaled(x: Array) -> Array:
        return offset + (x - origin) / scale

    def scaled_residuals(z: Array) -> Array:
        return np.pad(capped(residuals(values(z))), (0, len(z) if cautious else 0))

    def scaled_jacobian(z: Array) -> Array:
        matrix = capped(jacobian(values(z))).compress(free, axis=1) * scale
        return _holding_idle(matrix) if cautious else matrix

    found = least_squares(
        scaled_residuals,
        scaled(start[free]),
        scaled_jacobian,
        bounds=(scaled(box[0]), scaled(box[1])),
        method="lm" if unbounded else "trf",
        x_scale=1.0 if cautious else "jac",
        ftol=ftol,
        xtol=xtol,
        gtol=_ROUNDING if unbounded or cautious else None,
        max_nfev=steps,
        callback=callback,
    )
    end = values(found.x)
    if not cautious:
        end[free] = _onto_bounds(end[free], found, scale, box)
    return end if np.isfinite(end).all() else start


def capped(values: Array) -> Array:
    """Replace what is undefined or huge by a value whose square is still finite."""
    return np.where(np.abs(values) < FAR, values, FAR)


def share_to_gain(resid: Array, jacobian: Array, room: Array, longest: Array) -> float:
    """Return the share of |resid|^2 that `jacobian @ step` can remove, which is zero at a minimum.

    The step stays within the two rows of `room`, and is in no parameter longer than `longest`.
    """
    length, moving = np.linalg.norm(resid), longest > 0
    if not (length and moving.any()):
        return 0.0
    box = tuple((room[:, moving] / longest[moving]).clip(-1, 1))
    step = lsq_linear((jacobian * longest)[:, moving] / length, resid / length, box, method="bvls")
    return float(1 - 2 * step.cost)


def identifiable_subspace(jacobian: Array, accuracy: float) -> tuple[Array, np.ndarray]:
    """Return R with R R' = (J'J)^-1 outside J's null space, and which parameters are in that.

    Singular values below `accuracy` count as zero, once each column has length one. A parameter is
    in the null space if that would dominate its variance, even were they as large as `accuracy`.
    """
    if not jacobian.shape[1]:
        return np.zeros((0, 0)), np.zeros(0, bool)
    columns, lengths = unit_columns(jacobian)
    _, s, Vt = np.linalg.svd(np.linalg.qr(columns, mode="r"))
    s = np.pad(s, (0, len(Vt) - len(s)))
    clear, shares = s > accuracy, (Vt / s.clip(accuracy)[:, None]) ** 2
    in_null_space = shares[~clear].sum(axis=0) > shares[clear].sum(axis=0)
    in_null_space &= np.linalg.norm(Vt[~clear], axis=0) > _LEAST_PART
    return Vt[clear].T / s[clear] / lengths[:, None], in_null_space


def covariance(root: Array, unknown: np.ndarray, errors: Array | float = 1.0) -> Array:
    """Return R V R', where V is the `errors`' variance or covariance. The `unknown` get inf."""
    matrix = np.dot(root, errors) @ root.T
    matrix[unknown] = matrix[:, unknown] = np.nan
    matrix[unknown, unknown] = np.inf
    return matrix


def _remembering(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Keep the last result, since SciPy asks for it again at the first and the last point."""
    last: list[Array] = []

    def remembered(values: Array) -> Array:
        if not last or (np.abs(values - last[0]) > 2 * np.spacing(np.abs(values))).any():
            last[:] = values, function(values)
        return last[1]

    return remembered


def _holding_idle(jacobian: Array) -> Array:
    """Add a row for each parameter, which with a residual of zero holds still one with no effect.

    Without full rank, SciPy stretches each step to the edge of its trust region. The step then
    overshoots, or goes into that parameter in a direction that rounding picks.
    """
    return np.vstack([jacobian, np.diag(~jacobian.any(axis=0) * np.abs(jacobian).max())])


def _units_of_effect(jacobian: Array, start: Array) -> Array:
    effects = np.linalg.norm(jacobian, axis=0)
    units = np.where(effects > _NO_EFFECT, 1 / effects, np.abs(start) + (start == 0))
    return np.minimum(units, np.where(start == 0, np.inf, _LARGEST_UNIT * np.abs(start)))


def _onto_bounds(values: Array, found: OptimizeResult, units: Array, bounds: Box) -> Array:
    """Take the last short step to each bound that binds, since SciPy stays strictly inside."""
    pushed_to = np.where(found.grad > 0, *bounds)
    moves = np.abs(values - pushed_to) / units * np.linalg.norm(found.jac, axis=0)
    binds = (moves < _ON_BOUND * np.sqrt(found.cost)) & (found.grad != 0)
    return np.where(binds, pushed_to, values)
