"""The generalized method of moments (GMM) for E[z(t) e(t)] = 0, and two-stage least squares.

The estimate minimizes |W Z'e|, where the instruments come as an orthonormal basis Z, so that
nothing depends on their units. Two-stage least squares has W = I. Two-step GMM (Hansen, 1982) takes
the W that whitens the moments of a first estimate. Either way the estimate's error is about H'e.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core.checks import Array, frozen
from .._core.errors import listing
from .._numerics.scaling import unit_columns
from .covariance import Covariance, Errors, IndefiniteError, Sandwich
from .panel import ROUNDING, Panel

_SINGULAR = 1e-15  # of the largest eigenvalue or singular value: a smaller one is rounding
_LEAST_DF = 3  # rows beyond the instruments and effects, to leave the errors something to fit


@dataclass(frozen=True, eq=False)
class GMMEstimate:
    """What an estimator found. The parameters that it held fixed are not among `names`."""

    panel: Panel
    names: list[str]
    params: Array
    endog: Array
    resid: Array
    basis: Array
    regressors: Array  # minus the derivative of the residuals in the parameters
    weight: Array  # W
    sensitivity: Array  # H
    errors: Errors
    first: GMMEstimate | None = None  # the step that chose W, with the H of both steps together

    @cached_property
    def cov(self) -> Array:
        """The sandwich covariance of the parameters."""
        estimate = self.first or self
        return estimate.errors.cov(estimate.sensitivity)

    @cached_property
    def criterion(self) -> float:
        """The value of |W Z'e|^2, which under efficient weights is Hansen's J."""
        return float(np.sum((self.weight @ (self.basis.T @ self.resid)) ** 2))

    def under(self, covariance: Covariance, kappa: float = np.nan) -> GMMEstimate:
        """Return the same estimate with another model of its errors."""
        first = self.first.under(covariance) if self.first and covariance.windmeijer else None
        errors = covariance.errors(self.resid, len(self.names), kappa)
        return replace(self, errors=errors, first=first)

    @property
    def is_exact(self) -> bool:
        """Whether the residuals are rounding errors."""
        return bool(np.linalg.norm(self.resid) <= ROUNDING * np.linalg.norm(self.endog))

    @property
    def df_resid(self) -> int:
        return len(self.resid) - len(self.names) - self.panel.absorbed

    @property
    def rsquared(self) -> float:
        """The share of the variance about the mean, or about the effects, that is explained."""
        total = float(np.sum(self.panel.centered(self.endog) ** 2))
        return 1 - float(self.resid @ self.resid) / total if total else np.nan

    @property
    def rsquared_adj(self) -> float:
        df_total = len(self.resid) - max(self.panel.absorbed, 1)
        return 1 - (1 - self.rsquared) * df_total / self.df_resid

    @property
    def durbin_watson(self) -> float:
        """The Durbin-Watson statistic, with no difference taken between two firms."""
        changes = self.panel.difference(self.resid)
        return np.nan if self.is_exact else float(changes @ changes / (self.resid @ self.resid))


def two_stage(
    y: Array, X: Array, Z: Array, names: list[str], covariance: Covariance, kappa: float = np.nan
) -> GMMEstimate:
    """Return two-stage least squares, which is Tsurumi's estimator."""
    require_enough(Z, names, covariance.panel)
    require_identified(Z, X, names)
    return _weighted(y, X, Z, names, covariance, kappa, np.eye(Z.shape[1]))


def two_step(first: GMMEstimate, covariance: Covariance, kappa: float = np.nan) -> GMMEstimate:
    """Return efficient GMM, weighted by the errors of a first estimate."""
    y, X, Z = first.endog, first.regressors, first.basis
    weight = whitener(Z, first.errors, y)
    if Z.shape[1] == len(first.names):  # every moment is met, whatever the weights
        return replace(first, weight=weight)
    return windmeijer(first, _weighted(y, X, Z, first.names, covariance, kappa, weight))


def windmeijer(first: GMMEstimate, second: GMMEstimate) -> GMMEstimate:
    """Count the error of the first step, which reaches the second through its weights.

    With D the derivative of the second estimate in the first, the error is (H2 + H1 D')'e. Its
    sandwich at the first residuals is Windmeijer's (2005) V2 + D V2 + V2 D' + D V1 D'.
    """
    errors, H, X = first.errors, second.sensitivity, first.regressors
    if not isinstance(errors, Sandwich) or not errors.covariance.windmeijer:
        return second
    weighted, e = second.basis @ second.weight.T, first.resid[:, None]
    unmet = weighted @ (weighted.T @ second.resid[:, None])
    correlated = errors.covariance.correlated
    D = errors.correction * (H * correlated(unmet * e) + correlated(H * e) * unmet).T @ X
    return replace(second, first=replace(first, sensitivity=H + first.sensitivity @ D.T))


def _weighted(
    y: Array,
    X: Array,
    Z: Array,
    names: list[str],
    covariance: Covariance,
    kappa: float,
    weight: Array,
) -> GMMEstimate:
    H = sensitivity(Z, X, weight)
    params = H.T @ y
    params += H.T @ (y - X @ params)  # restores the digits that large means cost
    resid = y - X @ params
    errors = covariance.errors(resid, len(names), kappa)
    return GMMEstimate(covariance.panel, names, params, y, resid, Z, X, weight, H, errors)


def whitener(basis: Array, errors: Errors, endog: Array) -> Array:
    """Return W such that the moments W Z'e have unit covariance, even for an exact fit."""
    variances, axes = np.linalg.eigh(errors.cov(basis))
    least = max(ROUNDING**2 * np.mean(endog**2), _SINGULAR * variances[-1])
    if variances[0] < -max(least, ROUNDING * variances[-1]):
        raise IndefiniteError(
            "The Hansen-Hodrick covariance has a negative variance on these data. Use "
            "cov_type='hac' without ma_order, or cov_type='ma'."
        )
    return (axes / np.sqrt(np.maximum(variances, least))).T


def sensitivity(basis: Array, regressors: Array, weight: Array) -> Array:
    """Return H such that H'y minimizes |W Z'(y - X b)|, so that b's error is H'e."""
    slopes, lengths = unit_columns(weight @ (basis.T @ regressors))
    return basis @ (np.linalg.lstsq(slopes, weight, _SINGULAR)[0] / lengths[:, None]).T


def instrument_basis(
    instruments: Array,
    names: Sequence[str],
    constant: bool = True,
    root: Array | float = 1.0,
    absorbed: int = 0,
) -> Array:
    """Return an orthonormal basis of the instruments, and of a `constant`, which comes first."""
    nobs, count = instruments.shape
    if nobs < (least := count + absorbed + _LEAST_DF):
        raise ValueError(
            f"There are too few observations: {nobs}, where {count} instruments"
            f"{f' and {absorbed} effects' if absorbed else ''} need at least {least}."
        )
    columns = np.column_stack([np.ones((nobs, int(constant))), instruments])
    columns, _ = unit_columns(columns * np.reshape(root, (-1, 1)))
    basis, triangle = np.linalg.qr(columns)
    redundant = np.abs(np.diag(triangle)) < ROUNDING
    if redundant.any():
        # The instruments may hold a constant already: by itself, or as a full set of dummies.
        collinear = redundant_columns(columns[:, int(constant) :], names) or [
            names[j] for j in range(count) if redundant[j + 1] and len(set(instruments[:, j])) > 2
        ]
        if collinear:
            raise ValueError(
                f"The instruments are collinear: the others{' and the constant' * constant}"
                f"{' and the effects' * bool(absorbed)} already span {listing(collinear)}."
            )
        basis, _ = np.linalg.qr(columns[:, ~redundant])
    return frozen(basis)


def require_enough(basis: Array, names: Sequence[str], panel: Panel) -> None:
    """Refuse fewer instruments than parameters."""
    if basis.shape[1] < len(names):
        count = count_instruments(basis, panel)
        raise ValueError(
            f"There are too few instruments: {count}{',' * (',' in count)} for the {len(names)} "
            f"parameters {listing(names)}."
        )


def count_instruments(basis: Array, panel: Panel) -> str:
    """Say how many instruments there are, and whether they span a constant."""
    has_constant = np.sum((panel.root @ basis) ** 2) > (1 - ROUNDING) * np.sum(panel.root**2)
    return f"{basis.shape[1]}{', the constant included' * bool(has_constant)}"


def require_identified(basis: Array, regressors: Array, names: Sequence[str]) -> None:
    """Refuse regressors that the instruments cannot tell apart."""
    if collinear := redundant_columns(basis.T @ unit_columns(regressors)[0], names):
        raise ValueError(
            f"The data do not identify {listing(collinear)}: as the instruments predict them, "
            "the regressors are collinear or zero."
        )


def redundant_columns(columns: Array, names: Sequence[str]) -> list[str]:
    """Name the columns that earlier ones span."""
    pivots = np.abs(np.diag(np.linalg.qr(columns, mode="r")))
    return [name for name, pivot in zip(names, pivots, strict=True) if pivot < ROUNDING]
