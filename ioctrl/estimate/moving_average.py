"""The coefficients of a moving average, e(t) = u(t) + c1 u(t+1) + ... + cq u(t+q).

The covariance V of such errors is banded, in a panel and across holes too. So its Cholesky factor
gives the exact Gaussian likelihood in linear time (Ansley, 1979). With the variance of u at its
best, the deviance is log(e' V^-1 e) + log(det V) / n.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dpbtrf, dpbtrs, dpttrf, dpttrs
from scipy.optimize import minimize, minimize_scalar

from .._core.checks import Array
from .panel import Panel

_SHORT = 150  # residuals; the likelihood of fewer may have a second peak anywhere
_TOLERANCE = 1e-7  # of an MA(1) coefficient: about the root of the deviance's rounding


def autocovariances(first: Array, second: Array | None = None) -> Array:
    """Return those of an MA polynomial from lag 0 on, or of two, with lags j and -j averaged."""
    products = np.correlate(first, first if second is None else second, "full")
    return (products + products[::-1])[len(first) - 1 :] / 2


def matching_coefficient(autocorrelation: float) -> float:
    """Return the MA(1) coefficient whose first autocorrelation is nearest to this one."""
    r = min(max(autocorrelation, -0.5), 0.5)
    return float(2 * r / (1 + np.sqrt(1 - 4 * r**2)))


def maximum_likelihood(resid: Array, panel: Panel, order: int) -> Array:
    """Return the invertible MA coefficients that maximize the exact Gaussian likelihood."""
    if not order or not resid.any() or panel.steps.min() > (1 if panel.firm_effects else order):
        return np.zeros(order)
    e, width = resid / np.abs(resid).max(), order + 1 + panel.firm_effects
    start = np.array([e @ panel.lag(e, lag) for lag in range(1, order + 1)]) / (e @ e)
    slots = panel.slots(width)
    if panel.firm_effects:
        # Removing a mean distorts a short series. Its differences are an exact MA(q + 1).
        e, slots = panel.difference(e)[panel.steps == 1], slots[panel.steps == 1]
    ahead = np.append(slots, np.full(width, slots[-1] + width))
    lags = np.minimum(ahead[np.arange(len(e))[:, None] + np.arange(width)] - slots[:, None], width)

    polynomial = np.eye(width + 1)[0]  # its last zero gives the covariance of rows far apart

    def deviance(coefficients: ArrayLike) -> float:
        polynomial[1 : order + 1] = coefficients
        c = np.diff(polynomial, prepend=0) if panel.firm_effects else polynomial
        return _deviance(np.correlate(c, c, "full")[width:].take(lags).T, e)

    if order == 1:
        return np.array([_least_in_unit_interval(deviance, start[0], len(e) < _SHORT)])
    # A root and its mirror image in the unit circle give the same autocorrelations.
    roots = np.roots(np.append(1.0, minimize(deviance, start, method="BFGS").x))
    return np.poly(roots / np.maximum(np.abs(roots), 1) ** 2)[1:].real


def _deviance(band: Array, e: Array) -> float:
    """Return it for the V with these lower diagonals."""
    if len(band) == 2:  # LAPACK's tridiagonal routines are several times as fast
        pivots, below, is_singular = dpttrf(band[0], band[1, :-1])
        solution = dpttrs(pivots, below, e)[0]
    else:
        factor, is_singular = dpbtrf(band, lower=1, overwrite_ab=1)
        pivots, solution = factor[0] ** 2, dpbtrs(factor, e, lower=1)[0]
    return np.inf if is_singular else math.log(e @ solution) + float(np.log(pivots).sum()) / len(e)


def _least_in_unit_interval(
    deviance: Callable[[float], float], start: float, is_short: bool
) -> float:
    """Minimize on [-1, 1]: in tenths from the autocorrelation `start`, then by Brent's method."""
    at = cache(lambda tenths: deviance(tenths / 10))

    def downhill(tenths: int) -> int:
        best = min(tenths, max(tenths - 1, -10), min(tenths + 1, 10), key=at)
        return best if best == tenths else downhill(best)

    # The likelihood of a long series may have a second peak at -1 or 1.
    guess = round(10 * matching_coefficient(start))
    best = downhill(min(range(-10, 11) if is_short else (downhill(guess), -10, 10), key=at)) / 10
    bracket = max(best - 0.1, -1), min(best + 0.1, 1)
    return float(minimize_scalar(deviance, bounds=bracket, options={"xatol": _TOLERANCE}).x)
