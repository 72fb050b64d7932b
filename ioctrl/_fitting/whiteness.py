"""Test whether residuals are white: of mean zero, and uncorrelated from one time to the next."""

from itertools import combinations

import numpy as np
from scipy.special import betainc, chdtrc
from scipy.stats import rankdata

from .._core.checks import Array
from .._numerics.scaling import unit_columns

LEVEL = 1e-3  # of every test that a model fits: a right model fails it once in a thousand
_MOST_LAGS = 10  # further ones would dilute the first, where a misfit shows most
_SAMPLES_PER_LAG = 5  # with fewer, the statistic is far from its chi-squared law


def whiteness(resid: Array, floor: float = 0.0) -> float:
    """Return the p-value of Ljung and Box's (1978) test on (series, times) residuals.

    Correlations are taken about zero, so a bias fails the test too. NaN is a gap, which is closed.
    The p-value is that of the worst series times their number, and NaN if all are too short.
    A series smaller than `floor` is judged as if white noise brought it up to that size.

    >>> whiteness(np.sin(np.arange(50) / 5)) < LEVEL
    True
    """
    pvalues = []
    for row in np.atleast_2d(resid):
        series = row[~np.isnan(row)]
        count = min(_MOST_LAGS, len(series) // _SAMPLES_PER_LAG)
        if count and series.any():
            size = np.abs(series).max()
            series = series / size
            total = max(series @ series, (floor / size) ** 2 * len(series))
            products = np.array([series[k:] @ series[:-k] for k in range(1, count + 1)])
            pvalues.append(ljung_box(products / total, len(series)))
    return bonferroni(np.array(pvalues))


def ljung_box(correlations: Array, count: float) -> float:
    """Return the p-value of (series, lags) autocorrelations of `count` samples, from lag 1."""
    squares = np.atleast_2d(correlations) ** 2
    lags = squares.shape[1]
    statistics = count * (count + 2) * (squares / (count - np.arange(1, lags + 1))).sum(axis=1)
    return bonferroni(chdtrc(lags, statistics))


def independence(resid: Array, causes: Array) -> float:
    """Return the p-value of the test that no row of `causes` explains a row of `resid`.

    It is the Lagrange multiplier test in the form that allows for noise of uneven size:
    one is regressed on the products of residual and causes. NaN is a gap.
    """
    pvalues = []
    for row in resid:
        products = unit_columns((causes * row).T[~np.isnan(row)])[0]
        if products.any() and len(products) >= _SAMPLES_PER_LAG * len(causes):
            weights, _, rank, _ = np.linalg.lstsq(products, np.ones(len(products)))
            pvalues.append(chdtrc(rank, np.sum((products @ weights) ** 2)))
    return bonferroni(np.array(pvalues))


def even_size(resid: Array, levels: Array) -> float:
    """Return the p-value of the test that no row of `resid` grows or shrinks with its `levels`.

    It is Spearman's correlation of their magnitudes, in its normal limit. NaN is a gap.
    """
    pvalues = []
    for row, level in zip(resid, levels, strict=True):
        magnitudes = np.abs([row, level])[:, ~np.isnan(row)]
        if np.ptp(magnitudes, axis=1).all():
            correlation = np.corrcoef(rankdata(magnitudes, axis=1))[0, 1]
            pvalues.append(chdtrc(1, (magnitudes.shape[1] - 1) * correlation**2))
    return bonferroni(np.array(pvalues))


def uncorrelated(resid: Array) -> float:
    """Return the p-value of the t test that no two rows of `resid` move together. NaN is a gap."""
    pvalues = []
    for pair in combinations(resid, 2):
        a, b = np.array(pair)[:, ~np.isnan(pair).any(axis=0)]
        if len(a) > 1 and a.any() and b.any():
            explained = min((a @ b) ** 2 / (a @ a) / (b @ b), 1)
            pvalues.append(betainc((len(a) - 1) / 2, 0.5, 1 - explained))
    return bonferroni(np.array(pvalues))


def bonferroni(pvalues: Array) -> float:
    """Return the p-value of the claim that all of several tests pass. NaN is a test not made."""
    made = pvalues[~np.isnan(pvalues)]
    return float(min(len(made) * made.min(), 1)) if len(made) else np.nan
