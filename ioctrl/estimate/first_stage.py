"""How strong the instruments are, judged under the fit's own kind of covariance.

Take the exogenous regressors out, and let Q be an orthonormal basis of the l instruments that
remain. For an endogenous regressor x with first-stage residuals v, let p = Q'x and S = cov(Q'v):

    first-stage F = p' S^-1 p / l        effective F = p'p / trace S

The second is that of Montiel Olea and Pflueger (2013). With several regressors, Kleibergen and
Paap's (2006) rk Wald F is the first, for the combination that is predicted worst, and in the
directions that the others leave. Under white errors it is Cragg and Donald's (1993).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.checks import Array
from .._numerics.scaling import unit_columns
from .covariance import Covariance
from .gmm import GMMEstimate
from .panel import ROUNDING


class Strength(NamedTuple):
    """The F statistics of the combination of regressors that is predicted worst."""

    cragg_donald: float
    kleibergen_paap: float
    effective: float


class FirstStage:
    """The regression of the endogenous regressors, those that the instruments do not span."""

    def __init__(self, estimate: GMMEstimate, covariance: Covariance) -> None:
        self._Z, (X, _) = estimate.basis, unit_columns(estimate.regressors)
        fitted = self._Z.T @ X
        missed = X - self._Z @ fitted
        self.endogenous = np.linalg.norm(missed, axis=0) > ROUNDING
        self.names = [n for n, keep in zip(estimate.names, self.endogenous, strict=True) if keep]
        axes, _ = np.linalg.qr(fitted[:, ~self.endogenous], mode="complete")
        # The exogenous regressors, and the excluded instruments, in the coordinates of Z.
        self.included, self.excluded = np.hsplit(axes, [np.count_nonzero(~self.endogenous)])
        self._explained = self.excluded.T @ fitted[:, self.endogenous]
        self._missed = missed[:, self.endogenous]
        self._covariance, self._count = covariance.of_any_series(), self.excluded.shape[1]
        self.df = len(self._Z) - self._Z.shape[1] - estimate.panel.absorbed

    def table(self) -> pd.DataFrame:
        """Return the partial R squared and F of each endogenous regressor."""
        rows = [
            (p @ p / (p @ p + v @ v), self._fvalues(self.excluded, p, v)[0])
            for p, v in zip(self._explained.T, self._missed.T, strict=True)
        ]
        return pd.DataFrame(rows, self.names, ["partial_rsquared", "fvalue"], float)

    def _fvalues(self, axes: Array, p: Array, v: Array) -> tuple[float, float]:
        """Return the Wald and the effective F. Too few clusters leave the first undefined."""
        Q = self._Z @ axes
        covariance = self._covariance.with_lags_for((Q @ p * v)[:, None])
        variances, axes = np.linalg.eigh(covariance.errors(v, self._Z.shape[1]).cov(Q))
        is_regular = variances[0] > ROUNDING * variances[-1]
        wald = np.sum((axes.T @ p) ** 2 / variances) if is_regular else np.nan
        return float(wald / self._count), float(p @ p / variances.mean() / self._count)

    @cached_property
    def strength(self) -> Strength:
        if not self.names:
            return Strength(np.inf, np.inf, np.inf)
        whole, _ = np.linalg.qr(np.vstack([self._explained, self._missed]))
        left, _, right = np.linalg.svd(whole[: self._count])
        p, v = np.split(whole @ right[-1], [self._count])
        axes = left[:, len(self.names) - 1 :]
        cragg_donald = float(p @ p / (v @ v) * self.df / self._count)
        return Strength(cragg_donald, *self._fvalues(self.excluded @ axes, axes.T @ p, v))


def many_instrument_bias(estimate: GMMEstimate, covariance: Covariance) -> Array:
    """Estimate the bias that comes from fitting the regressors' own errors (Nagar, 1959).

    With G = W Z'X, and N a basis of the weighted instruments that G leaves over, the bias is
    (G'G)^-1 E[X'N N'e]. Only rows that may be correlated contribute to that expectation.
    """
    Z, (X, sizes) = estimate.basis, unit_columns(estimate.regressors)
    fitted = Z.T @ X
    axes, triangle = np.linalg.qr(estimate.weight @ fitted, mode="complete")
    N = Z @ (estimate.weight.T @ axes[:, len(sizes) :])
    inverse = np.linalg.inv(triangle[: len(sizes)])
    shared = np.sum(N * covariance.of_any_series().correlated(N * estimate.resid[:, None]), axis=1)
    return inverse @ (inverse.T @ (shared @ (X - Z @ fitted))) / sizes
