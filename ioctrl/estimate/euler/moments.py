"""The form that the Euler equations take, and its joint GMM estimate (Hansen and Singleton, 1982).

    y(t) - kappa y(t+1) = gamma (a(t) + kappa b(t)) + const + e(t),    E[z(t) e(t)] = 0

Given kappa it is linear. So gamma can be profiled out, and every local minimum of the criterion is
a root of a polynomial in kappa. No starting value is needed.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial as poly

from ..._core.checks import Array
from ..._fitting.estimates import CHI2_95
from ..covariance import Covariance
from ..gmm import (
    GMMEstimate,
    require_enough,
    require_identified,
    sensitivity,
    two_stage,
    two_step,
    whitener,
    windmeijer,
)
from ..panel import ROUNDING

_SOLVED = 1e-8  # a criterion this small, beside J's mean of 1 for each restriction, is zero
_NEGLIGIBLE = 1e-15  # of the largest coefficient: a leading one this small would give a false root


@dataclass(frozen=True, eq=False)
class EulerEquation:
    """The equation's series, and an orthonormal basis of its instruments."""

    columns: Array  # y(t), y(t+1), a(t), b(t)
    basis: Array
    level: Array | None = None  # what the constant multiplies, if there is one

    @property
    def constant(self) -> bool:
        return self.level is not None

    @property
    def linear_names(self) -> list[str]:
        """The parameters that enter linearly once kappa is known."""
        return ["gamma", "const"] if self.constant else ["gamma"]

    def sides(self, kappa: float) -> tuple[Array, Array]:
        """Return both sides of y(t) - kappa y(t+1) = gamma (a + kappa b) + constant."""
        y, lead, a, b = self.columns.T
        level = [] if self.level is None else [self.level]
        return y - kappa * lead, np.column_stack([a + kappa * b, *level])

    def given(self, kappa: float, covariance: Covariance) -> GMMEstimate:
        """Estimate gamma by two-stage least squares, as if kappa were known."""
        return two_stage(*self.sides(kappa), self.basis, self.linear_names, covariance, kappa)

    def moments(self, weight: Array) -> Array:
        """Return W Z' times the four columns, less what the constant would absorb."""
        moments = weight @ (self.basis.T @ self.columns)
        if self.constant:
            level = weight[:, 0] / np.linalg.norm(weight[:, 0])  # Z's first column is constant
            moments -= np.outer(level, level @ moments)
        return moments


def contradictions(kappa: float, gamma: float) -> list[str]:
    """Say which of these values the model cannot produce."""
    faults = {
        f"kappa = {kappa:.4g} is outside (0, 1), so it is no discount factor": not 0 < kappa < 1,
        f"gamma = {gamma:.4g} is negative, so adjustment has a negative cost": gamma <= 0,
    }
    return [f"{fault}: the estimate contradicts the model." for fault in faults if faults[fault]]


def gmm_given(euler: EulerEquation, kappa: float, covariance: Covariance) -> GMMEstimate:
    """Return the efficient estimate with kappa held fixed, which is linear."""
    return two_step(euler.given(kappa, covariance), covariance, kappa)


def joint_gmm(euler: EulerEquation, covariance: Covariance) -> tuple[GMMEstimate, list[str]]:
    """Return the efficient estimate, and a doubt if a second one fits as well."""
    Z, y = euler.basis, euler.columns[:, 0]
    require_enough(Z, ["kappa", *euler.linear_names], covariance.panel)
    weight = np.eye(Z.shape[1])
    fits = _local_fits(euler, weight, covariance)
    first = _near_best(fits, CHI2_95 * float(np.mean(fits[0].resid ** 2)))[0]
    fits = _local_fits(euler, whitener(Z, first.errors, y), covariance)
    best, *others = _near_best(fits, CHI2_95)
    if Z.shape[1] == len(best.names) and best.criterion > _SOLVED:
        raise ValueError(
            "With as many instruments as parameters, the moment conditions are a quadratic, and "
            "on these data it has no real root. Add an instrument, or fix kappa."
        )
    require_identified(Z, best.regressors, best.names)
    return windmeijer(first, best), [
        f"A second solution, kappa = {other.params[0]:.4g} and gamma = {other.params[1]:.4g}, "
        "fits about as well. More instruments may tell the two apart."
        for other in others
    ]


def _near_best(fits: list[GMMEstimate], margin: float) -> list[GMMEstimate]:
    """Keep the fits within `margin` of the best, and of those the admissible ones if any are."""
    close = [fit for fit in fits if fit.criterion <= fits[0].criterion + margin]
    return [fit for fit in close if not contradictions(*fit.params[:2])] or close


def _local_fits(euler: EulerEquation, weight: Array, covariance: Covariance) -> list[GMMEstimate]:
    """Return the estimate at each local minimum of |W Z'e|, the lowest first."""
    fits = [_fit_at(euler, kappa, weight, covariance) for kappa in _minima(euler, weight)]
    return sorted(fits, key=lambda fit: fit.criterion)


def _minima(euler: EulerEquation, weight: Array) -> Array:
    """Return the local minima in kappa of |u - gamma v|^2, with gamma at its best.

    u = y - kappa lead and v = a + kappa b, so this is |u|^2 - (u.v)^2 / |v|^2: a quartic over a
    quadratic, whose stationary points are the roots of a quintic.
    """
    moments = euler.moments(weight)
    sizes = np.linalg.norm(weight @ (euler.basis.T @ euler.columns), axis=0)
    y, lead, a, b = (moments * (np.linalg.norm(moments, axis=0) > ROUNDING * sizes)).T
    if not lead.any() or not (a.any() or b.any()):
        raise _unidentified()
    # Expanding about a rough kappa keeps the digits that y and its lead share.
    center = y @ lead / (lead @ lead)
    u, v = np.array([y - center * lead, -lead]), np.array([a + center * b, b])
    u, v = u / np.linalg.norm(u), v / np.linalg.norm(v)
    uu, uv, vv = _dot(u, u), _dot(u, v), _dot(v, v)
    quartic = np.convolve(uu, vv) - np.convolve(uv, uv)
    quintic = np.convolve(_slope(quartic), vv) - np.convolve(quartic, _slope(vv))
    roots = poly.polyroots(poly.polytrim(quintic, _NEGLIGIBLE * np.abs(quintic).max()))
    real = roots[roots.imag == 0].real
    minima = real[poly.polyval(real, _slope(quintic)) > 0]
    if not len(minima):
        raise _unidentified()
    return center + minima


def _dot(u: Array, v: Array) -> Array:
    """Return the coefficients of (u0 + k u1).(v0 + k v1) in k."""
    (low, first), (second, high) = u @ v.T
    return np.array([low, first + second, high])


def _slope(coefficients: Array) -> Array:
    return coefficients[1:] * np.arange(1, len(coefficients))


def _unidentified() -> ValueError:
    return ValueError(
        "The data do not identify kappa and gamma: as the instruments predict them, the lead and "
        "the margin over the price are collinear or do not vary."
    )


def _fit_at(
    euler: EulerEquation, kappa: float, weight: Array, covariance: Covariance
) -> GMMEstimate:
    Z, (endog, X) = euler.basis, euler.sides(kappa)
    linear = sensitivity(Z, X, weight).T @ endog
    resid = endog - X @ linear
    _, lead, _, b = euler.columns.T
    regressors = np.column_stack([lead + linear[0] * b, X])
    return GMMEstimate(
        panel=covariance.panel,
        names=["kappa", *euler.linear_names],
        params=np.r_[kappa, linear],
        endog=endog,
        resid=resid,
        basis=Z,
        regressors=regressors,
        weight=weight,
        sensitivity=sensitivity(Z, regressors, weight),
        errors=covariance.errors(resid, regressors.shape[1], kappa),
    )
