"""Tests of the specification: each says whether the residuals e bear out an assumption.

Hansen's (1982) J tests the instruments, by |W Z'e|^2. Cumby and Huizinga (1992) test that the
autocovariances beyond an MA's order are zero. The others test an imposed MA(1) coefficient, by
Bartlett's formula, and a constant variance.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .._core.checks import Array, as_count
from .._core.display import html_table
from .._numerics.scaling import unit_columns
from .covariance import Covariance, Errors, MovingAverage, MovingAveragePair, joined
from .gmm import GMMEstimate
from .moving_average import autocovariances, matching_coefficient

WARN_AT, NOTE_AT = 0.001, 0.05  # the levels at which a test warns, and is noted in the summary
_LAGS_TESTED = 3  # beyond the order; more would dilute the nearest, where the fault usually is
_BARTLETT_REACH = 4  # times an MA's order: a kernel this long keeps 3/4 of each autocovariance
_STEP = 1e-6  # of a forward difference in the MA coefficient
_FADING = 0.5  # a lag; slower fading is plain to any test, and faster does no harm
_HARMLESS_RATIO = 1.3  # with a variance too small by this factor, a 95% interval still covers 91%
_HARMLESS_WEIGHTS = 1.15  # lower, since effects and serial correlation hide part of that ratio


@dataclass(frozen=True)
class ChiSquareTest:
    """The outcome of a test whose statistic is chi-squared under the null.

    Attributes
    ----------
    statistic : float
    df : int
        Its degrees of freedom.
    pvalue : float
        NaN if there is nothing to test.

    Examples
    --------
    >>> from ioctrl import InvestmentEquation
    >>> InvestmentEquation.simulate(seed=0).fit().j_test().df
    3
    """

    statistic: float
    df: int

    @property
    def pvalue(self) -> float:
        """The chance of a larger statistic under the null."""
        return float(chdtrc(self.df, self.statistic)) if self.df else np.nan

    def __str__(self) -> str:
        if np.isnan(self.pvalue):
            return "nothing to test"
        return f"{self.statistic:.4g} on {self.df} df, p = {self.pvalue:.3f}"

    def __repr__(self) -> str:
        return f"<ChiSquareTest: {self}>"

    def _repr_html_(self) -> str:
        row = {"statistic": self.statistic, "df": self.df, "pvalue": self.pvalue}
        return html_table("Chi-squared test", pd.DataFrame(row, [""]))


def hansen(estimate: GMMEstimate) -> ChiSquareTest:
    """Test the overidentifying restrictions."""
    df = estimate.basis.shape[1] - len(estimate.names)
    return ChiSquareTest(estimate.criterion if df else 0.0, df)


class CumbyHuizinga:
    """The residuals' autocovariances at lags q + 1 to `lags`, which are zero under an MA(q).

    Their covariance allows for the estimated parameters (Cumby and Huizinga, 1992).
    """

    def __init__(
        self, estimate: GMMEstimate, covariance: Covariance, lags: int | None = None
    ) -> None:
        order, nobs = covariance.null_order, len(estimate.resid)
        if lags is None:
            lags = min(order + _LAGS_TESTED, nobs - 2)
        elif as_count(lags, "lags", at_least=order + 1) > nobs - 2:
            raise ValueError(f"lags must be at most {nobs - 2} for {nobs} residuals, not {lags}.")
        self._estimate, panel, (e, X) = estimate, estimate.panel, _without_demeaning(estimate)
        extra = int(panel.firm_effects)  # differences have one more lag, and one row fewer
        rows = (panel.steps == 1 if extra else np.ones(nobs)).astype(float)
        later = range(order + 1 + extra, lags + 1 + extra)
        self._lags = [lag for lag in later if rows @ panel.lag(rows, lag)]
        self.test = ChiSquareTest(np.nan, len(self._lags))
        if self._lags and not estimate.is_exact:
            past = np.transpose([panel.lag(e, lag) * rows for lag in self._lags])
            future = np.transpose([panel.lag(e, -lag) for lag in self._lags])
            # The autocovariances are past'e, less their slopes times the parameters' error.
            H = past - extra * panel.lag(past, -1) - estimate.sensitivity @ (X.T @ (past + future))
            self._sums, self._H, cov = past.T @ e, H, _under_null(estimate.errors).cov(H)
            statistic = self._sums @ np.linalg.pinv(cov, hermitian=True) @ self._sums
            self.test = ChiSquareTest(float(statistic), len(self._lags))

    def fading(self) -> ChiSquareTest:
        """Test against the usual way to be more than MA(q): a positive correlation that fades.

        A fitted MA hides most of that from `test`, which looks in every direction. This is the
        score test in the one direction, and its statistic is zero if the sign is the harmless one.
        """
        if np.isnan(self.test.statistic):
            return ChiSquareTest(np.nan, 1)
        pattern = _FADING ** np.array(self._lags) * (-1 if self._estimate.panel.firm_effects else 1)
        weights = np.linalg.lstsq(self._estimate.errors.cov(self._H), pattern)[0]
        return ChiSquareTest(float(max(weights @ self._sums, 0) ** 2 / (weights @ pattern)), 1)


def _without_demeaning(estimate: GMMEstimate) -> tuple[Array, Array]:
    """Return residuals and regressors, differenced if firms' means have been removed from them."""
    e, X, panel = estimate.resid, estimate.regressors, estimate.panel
    return (panel.difference(e), panel.difference(X)) if panel.firm_effects else (e, X)


def _under_null(errors: Errors) -> Errors:
    """Return the errors as the test of their order takes them."""
    if isinstance(errors, MovingAveragePair):
        return joined(_under_null(errors.first), _under_null(errors.second))
    choice, e = errors.covariance, errors.resid
    if choice.is_truncated:  # the statistic needs a definite covariance
        bartlett = replace(choice, order=None, maxlags=_BARTLETT_REACH * choice.maxlags)
        return replace(errors, covariance=bartlett)
    if choice.is_robust or choice.order != 1 or choice.panel.firm_effects or not e.any():
        return errors
    # The coefficient may have been imposed, so match the first autocorrelation instead.
    coefficient = matching_coefficient(float(e @ choice.panel.lag(e) / (e @ e)))
    return MovingAverage.of(choice, e, coefficient)


def first_autocorrelation(
    estimate: GMMEstimate, coefficient: float
) -> tuple[float, float, ChiSquareTest]:
    """Return the residuals' first autocorrelation, the one of an MA(1) `coefficient`, and a test.

    The test adds the two sources of error as if they were perfectly correlated, so it errs on the
    side of accepting. If kappa is estimated, the coefficient is taken to be minus kappa.
    """
    panel, (e, X) = estimate.panel, _without_demeaning(estimate)

    def correlations(c: float) -> Array:
        polynomial = np.convolve([1, c], [1, -1] if panel.firm_effects else [1, 0])
        return np.append(autocovariances(polynomial) / (polynomial @ polynomial), [0, 0])

    rows = (panel.steps == 1 if panel.firm_effects else np.ones(len(e))).astype(float)
    rho, pairs = correlations(coefficient), rows @ panel.lag(rows)
    if estimate.is_exact or not pairs:
        return np.nan, rho[1], ChiSquareTest(np.nan, 1)
    squares = e @ e * pairs / (rows.sum() - 1)  # each firm or hole costs a pair
    found = float(e @ panel.lag(e) / squares)
    bartlett = rho[2:] + rho[:-2] - 2 * rho[1] * rho[1:-1]
    # Ends of firms and holes add the noise of squares that enter no pair.
    sampling = np.sqrt(bartlett @ bartlett + 2 * (rows.sum() - pairs - 1) / pairs)
    slopes = X.T @ (2 * found * e - panel.lag(e) - panel.lag(e, -1)) / squares
    if estimate.names[0] == "kappa":
        slopes[0] += (correlations(coefficient + _STEP)[1] - rho[1]) / _STEP
    error = sampling / np.sqrt(pairs + 1) + np.sqrt(abs(slopes @ estimate.cov @ slopes))
    return found, rho[1], ChiSquareTest(float(((found - rho[1]) / error) ** 2), 1)


def heteroskedastic(estimate: GMMEstimate, covariance: Covariance, level: float) -> str | None:
    """Name a parameter that rests on rows with larger errors than the rest.

    The ratio of the weighted mean of e squared to the plain one is about a scaled chi-squared.
    The user's own weights are the first suspect, and get Breusch and Pagan's (1979) sharper test.
    """
    if estimate.is_exact:
        return None
    e = estimate.resid / np.sqrt(np.mean(estimate.resid**2))
    weights = unit_columns(estimate.sensitivity)[0] ** 2
    lags = range(1, covariance.null_order + 1)
    overlap = 1 + 2 * sum(np.mean(e * estimate.panel.lag(e, lag)) ** 2 for lag in lags)
    if np.ptp(given := np.resize(covariance.panel.root**2, len(e))):
        given = (given - given.mean()) / given.std()
        slope = np.mean(given * e**2)
        ratios, statistic = 1 + slope * given @ weights, len(e) * slope**2 / np.var(e**2) / overlap
        if ratios.max() > _HARMLESS_WEIGHTS and chdtrc(1, statistic) < level:
            return estimate.names[ratios.argmax()]
    ratios = e**2 @ weights
    if ratios.max() < _HARMLESS_RATIO:
        return None
    worst = ratios.argmax()
    df = 2 / (max(np.var(e**2), 2) * overlap * np.sum((weights[:, worst] - 1 / len(e)) ** 2))
    rejected = chdtrc(df, df * ratios[worst]) * len(ratios) < level
    return estimate.names[worst] if rejected else None
