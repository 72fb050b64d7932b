"""A calibration's errors as AR(1) series, with shocks that are correlated across them.

A fit absorbs the slow part of its errors, so residuals understate both their size and their
persistence. Restricted maximum likelihood (Patterson and Thompson, 1971) allows for that.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.signal import lfilter

from .._core.checks import TINY, Array
from .objective import FEWEST

_PERSISTENCES = np.tanh(np.arange(-10, 28) / 10)  # from -0.76 to 0.99
_CLEAR = 1e-3  # of its peak: errors can be in proportion to a level that stays above this


@dataclass(frozen=True, eq=False)
class AR1:
    """The errors `scale * a`, where `a(t) = persistence a(t - 1) + shock` is stationary."""

    persistence: float
    scale: Array

    @property
    def log_determinant(self) -> float:
        return float(2 * np.log(self.scale).sum() - np.log(1 - self.persistence**2))

    def shocks(self, errors: Array) -> Array:
        """Return the shocks that give each column of errors."""
        shocks = lfilter([1, -self.persistence], [1], errors / self.scale[:, None], axis=0)
        shocks[0] *= np.sqrt(1 - self.persistence**2)
        return shocks

    def effects(self, weights: Array) -> Array:
        """Return the effect of each shock on the sums of errors under each column of weights."""
        backward = (weights * self.scale[:, None])[::-1]
        effects = lfilter([1], [1, -self.persistence], backward, axis=0)[::-1]
        effects[0] /= np.sqrt(1 - self.persistence**2)
        return effects


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The covariance of the errors' projection on a basis, and how well it is known."""

    covariance: Array
    persistence: Array  # of each series, and NaN where it is too short to tell
    dof: float


def estimate_errors(
    resid: Array, basis: Array, fitted: Array, seen: np.ndarray, floors: Array
) -> ErrorModel:
    """Model the errors behind residuals from which an orthonormal `basis` has been fitted out.

    Arrays are indexed by series, time and basis vector. No series' shocks are below its floor.
    """
    counts, rank = seen.sum(axis=1), basis.shape[2]
    dof, persistence = counts.sum() - rank, np.full(len(seen), np.nan)
    if dof == 0:
        return ErrorModel(np.full((rank, rank), np.nan), persistence, 1)
    pooled = max(np.sqrt(np.sum(resid**2) / dof), floors.min())
    tables = [np.c_[basis[i, rows], resid[i, rows]] for i, rows in enumerate(seen)]
    processes = [AR1(0.0, np.full(count, pooled)) for count in counts]
    grams = np.array([_gram(*pair) for pair in zip(processes, tables, strict=True)])

    long = counts >= max(FEWEST, 2 * rank)
    for _, i in product(range(2), np.flatnonzero(long).tolist()):
        others = np.delete(grams, i, axis=0).sum(axis=0)
        processes[i] = _likeliest(tables[i], np.abs(fitted[i, seen[i]]), others, floors[i])
        grams[i], persistence[i] = _gram(processes[i], tables[i]), processes[i].persistence

    shocks, effects = np.zeros(seen.shape), np.zeros_like(basis)
    for i, (process, table) in enumerate(zip(processes, tables, strict=True)):
        shocks[i, seen[i]] = long[i] * process.shocks(table)[:, -1]
        effects[i, seen[i]] = process.effects(table[:, :-1])
    shocks /= np.linalg.norm(shocks, axis=1, keepdims=True).clip(TINY)
    correlation = shocks @ shocks.T
    np.fill_diagonal(correlation, 1)
    covariance = np.einsum("ij,ita,jtb->ab", correlation, effects, effects, optimize=True)

    # An estimated long-run variance is as uncertain as a plain one from this many observations.
    worth = (counts * (1 - persistence) / (2 * (1 + persistence)))[long]
    return ErrorModel(covariance, persistence, min(dof, max(worth.min(initial=np.inf), 3)))


def _likeliest(table: Array, level: Array, others: Array, floor: float) -> AR1:
    """Choose one series' process, given the Gram matrix of the other series.

    Its errors are either of one size, or in proportion to its level.
    """
    count = len(table)
    scales = [np.ones(count)] + (
        [level / level.mean()] if level.min() > _CLEAR * level.max() else []
    )
    trials = [AR1(rho, scale) for scale, rho in product(scales, _PERSISTENCES)]
    grams = np.array([_gram(trial, table) for trial in trials])
    variances = np.maximum(grams[:, -1, -1] / count, floor**2)
    for _ in range(5):
        own = grams / variances[:, None, None]
        total = own + others
        inverse = np.linalg.inv(total[:, :-1, :-1])
        mix = np.c_[-(inverse @ total[:, :-1, -1:])[..., 0], np.ones(len(trials))]
        deviance = count * np.log(variances) + np.linalg.slogdet(total[:, :-1, :-1])[1]
        deviance += np.einsum("ca,cab,cb->c", mix, total, mix)
        left = count - np.einsum("cab,cba->c", inverse, own[:, :-1, :-1])
        variances = np.maximum(np.einsum("ca,cab,cb->c", mix, grams, mix) / left, floor**2)
    best = np.argmin(deviance + [trial.log_determinant for trial in trials])
    return AR1(trials[best].persistence, trials[best].scale * np.sqrt(variances[best]))


def _gram(process: AR1, table: Array) -> Array:
    shocks = process.shocks(table)
    return shocks.T @ shocks
