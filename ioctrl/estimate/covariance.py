"""Models of the errors e. Each gives the covariance of H'e, in time and memory linear in the rows.

Under a constant variance that is H'VH, for the V of a moving average. Otherwise it is the sandwich
(H e)' K (H e), where K says which rows may be correlated: none (White, 1980), those of a cluster
or of either of two (Cameron, Gelbach and Miller, 2011), or those near in time (Hansen and Hodrick,
1980; Newey and West, 1987).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.ndimage import convolve1d

from .._core.checks import Array, as_array, as_choice, as_count
from .._core.periods import Codes
from .._numerics.scaling import ratio
from .moving_average import autocovariances, maximum_likelihood
from .panel import ROUNDING, Panel

_CONSTANT_VARIANCE = ("model", "ma1", "ma", "nonrobust")
COV_TYPES = (*_CONSTANT_VARIANCE, "HC0", "HC1", "hac", "cluster")
ERROR_OPTIONS = ("cov_type", "maxlags", "ma_order", "groups", "debiased", "windmeijer", "ma")
_MOST_PERSISTENT = 0.97  # Andrews and Monahan's (1992) limit to a score's autocorrelation
_ANDREWS = 1.1447  # Andrews's (1991) constant for the Bartlett kernel


class IndefiniteError(ValueError):
    """The truncated kernel gave some combination of the moments a negative variance."""


@dataclass(frozen=True, eq=False)
class Covariance:
    """The user's choice of error model, which `errors` fits to residuals."""

    panel: Panel
    cov_type: str
    order: int | None  # of the moving average, if one is assumed
    maxlags: int  # of the kernel, which is Bartlett's unless it is truncated at `order`
    coefficients: Array | None = None
    groups: tuple[Codes, ...] = ()  # each row's cluster, in one way or two
    debiased: bool = True
    windmeijer: bool = False
    picks_lags: bool = False  # whether maxlags is left to the data

    @classmethod
    def checked(
        cls,
        panel: Panel,
        cov_type: str,
        choices: tuple[str, ...] = COV_TYPES,
        *,
        ma_order: int | None = None,
        ma: ArrayLike | None = None,
        maxlags: int | None = None,
        groups: tuple[Codes, ...] | None = None,
        debiased: bool = True,
        windmeijer: bool | None = None,
    ) -> Covariance:
        """Check the options of `fit`, and fill in those that they imply."""
        cov_type = as_choice("hac" if cov_type == "HAC" else cov_type, "cov_type", choices)
        for name, value, takers in (
            ("ma", ma, ("ma1", "ma")),
            ("ma_order", ma_order, ("ma1", "ma", "HC0", "HC1", "hac")),
            ("maxlags", maxlags, ("hac",)),
            ("groups", groups, ("cluster",)),
            ("windmeijer", windmeijer or None, ("HC0", "HC1", "hac", "cluster")),
        ):
            if value is not None and cov_type not in takers:
                raise ValueError(
                    f"{name} applies only to cov_type={' or '.join(map(repr, takers))}."
                )
        nobs = len(panel.firm)
        coefficients = None if ma is None else np.atleast_1d(as_array(ma, "ma"))
        order = _order(cov_type, ma_order, coefficients, nobs)
        is_robust, picks_lags = cov_type not in _CONSTANT_VARIANCE, False
        if maxlags is not None:
            if order is not None:
                raise ValueError("Pass maxlags for Newey-West weights or ma_order, but not both.")
            if as_count(maxlags, "maxlags", at_least=0) >= nobs:
                raise ValueError(f"maxlags must be below the {nobs} observations, not {maxlags}.")
        elif order == 0 or (is_robust and order) or cov_type == "cluster":
            maxlags = order or 0
        else:
            maxlags, picks_lags = _fewest_lags(panel, order), cov_type == "hac"
        groups = (groups or (panel.firm,)) if cov_type == "cluster" else ()
        if not all(codes.any() for codes in groups):
            raise ValueError(
                "cov_type='cluster' needs several clusters: pass groups, or index the data by "
                "(firm, time)."
            )
        debiased = bool(debiased) and cov_type != "HC0"
        windmeijer = is_robust and bool(debiased if windmeijer is None else windmeijer)
        settings = coefficients, groups, debiased, windmeijer, picks_lags
        return cls(panel, cov_type, order, int(maxlags), *settings)

    @property
    def is_robust(self) -> bool:
        """Whether the errors' variance may change from row to row."""
        return self.cov_type not in _CONSTANT_VARIANCE

    @property
    def is_truncated(self) -> bool:
        """Whether this is Hansen and Hodrick's kernel, which need not be definite."""
        return self.is_robust and bool(self.order)

    @property
    def fits_ma(self) -> bool:
        """Whether MA coefficients are fitted to the residuals."""
        return self.cov_type in ("ma", "ma1") and self.coefficients is None and bool(self.order)

    @property
    def null_order(self) -> int:
        """The order of MA that the tests start from: the one assumed, and otherwise 1."""
        return 1 if self.order is None else self.order

    @property
    def n_clusters(self) -> float:
        """The number of clusters, in the way that has fewer, or infinity without them."""
        return min((int(codes.max()) + 1 for codes in self.groups), default=np.inf)

    def require_clusters(self, n_moments: int) -> None:
        """Refuse clusters that are too few to weight the moments."""
        if self.n_clusters <= n_moments:
            raise ValueError(
                f"GMM needs more clusters than its {n_moments} moments, but there are "
                f"{self.n_clusters}. Use fewer instruments, or another cov_type."
            )

    def of_any_series(self) -> Covariance:
        """Return the kind of covariance for other series, of which no MA order is known."""
        lags = _fewest_lags(self.panel, self.order)
        hac = Covariance(self.panel, "hac", None, lags, picks_lags=True)
        return hac if self.order else replace(self, debiased=True)

    def with_lags_for(self, scores: Array) -> Covariance:
        """Lengthen a kernel that is left to the data, by Andrews's (1991) rule for an AR(1)."""
        if not self.picks_lags:
            return self
        scores, follows = self._pooled(scores), self.panel.steps == 1
        past = self.panel.lag(scores)
        squares = (np.sum(past**2, axis=0) + np.sum(scores[follows] ** 2, axis=0)) / 2
        rho = np.clip(ratio(np.sum(scores * past, axis=0), squares).max(), 0, _MOST_PERSISTENT)
        lags = int(_ANDREWS * (len(scores) * (2 * rho / (1 - rho**2)) ** 2) ** (1 / 3))
        return replace(self, maxlags=min(lags, len(scores) - 1)) if lags > self.maxlags else self

    def _pooled(self, scores: Array) -> Array:
        """Add up the equations that are stacked on the same rows."""
        return scores.reshape(-1, len(self.panel.firm), scores.shape[1]).sum(axis=0)

    @cached_property
    def _clusters(self) -> list[tuple[float, sparse.csr_array]]:
        """The factors c and the dummies D in K = sum of c D D'."""
        ways = [(1, codes) for codes in self.groups]
        if len(ways) == 2:  # rows that share both clusters would count twice
            both = self.groups[0] * (self.groups[1].max() + 1) + self.groups[1]
            ways.append((-1, np.unique(both, return_inverse=True)[1]))
        rows = np.arange(len(self.panel.firm))
        return [
            (sign * (1 + self.debiased / c.max()), sparse.csr_array((np.ones(len(c)), (rows, c))))
            for sign, c in ways
        ]

    def correlated(self, scores: Array) -> Array:
        """Return K scores: for each row, the weighted sum of those it may be correlated with."""
        sums, lags = self._pooled(scores), self.maxlags
        if self.groups:
            sums = np.sum([c * (D @ (D.T @ sums)) for c, D in self._clusters], axis=0)
        elif lags:
            fading = 0 if self.is_truncated else 1 / (lags + 1)
            kernel = 1 - fading * np.abs(np.arange(-lags, lags + 1.0))
            line = convolve1d(self.panel.spaced(sums, lags), kernel, axis=0, mode="constant")
            sums = line[self.panel.slots(lags)]
        return np.tile(sums, (len(scores) // len(sums), 1))

    def long_run(self, scores: Array) -> Array:
        """Return the covariance of the sum of the scores, whatever their variances."""
        if not self.groups:
            return scores.T @ self.correlated(scores)
        one, *others = (abs(c) ** 0.5 * (D.T @ self._pooled(scores)) for c, D in self._clusters)
        if not others:
            return one.T @ one
        # Two ways less their overlap can leave a negative variance. In such a direction the
        # overlap stays in, which errs on the safe side (Davezies and others, 2021).
        two, both = others
        ways = np.linalg.qr(np.vstack([one, two])).R
        units = np.linalg.norm(ways, axis=0)
        overlap = ratio(both, units) @ np.linalg.pinv(ratio(ways, units), ROUNDING)
        shares, axes = np.linalg.eigh(overlap.T @ overlap)
        root = np.sqrt(1 - shares * (shares < 1))[:, None] * (axes.T @ ways)
        return root.T @ root

    def effective_count(self, H: Array, resid: Array) -> Array:
        """Return how many equal clusters, or stretches of a kernel, would tell as much of each H'e.

        This is the count of Carter, Schnepel and Steigerwald (2017), for errors that have one
        variance before they are weighted, and one correlation inside a cluster.
        """
        H, e = self._pooled(H), self._pooled(resid[:, None])[:, 0]
        H, e, counts = H * self.panel.root[:, None], e / self.panel.root, []
        for codes in self.groups or [self.panel.slots(self.maxlags) // (self.maxlags + 1)]:
            shares = np.transpose([np.bincount(codes, h**2) for h in H.T])
            sizes = np.bincount(codes)
            if self.groups and (pairs := sizes @ (sizes - 1)):
                rho = (np.sum(np.bincount(codes, e) ** 2) / (e @ e) - 1) * len(e) / pairs
                sums = np.transpose([np.bincount(codes, h) for h in H.T])
                shares += np.clip(rho, 0, 1) * (sums**2 - shares)
            counts.append(np.sum(shares, axis=0) ** 2 / np.sum(shares**2, axis=0))
        return np.min(counts, axis=0)

    def errors(self, resid: Array, n_params: float, kappa: float = np.nan) -> Errors:
        """Fit the error model to residuals. The Euler equations' own model needs `kappa`."""
        if len(resid) > len(self.panel.firm):
            return joined(*(self.errors(part, n_params / 2) for part in np.split(resid, 2)))
        if self.is_robust:
            return Sandwich(self, resid, self._correction(n_params))
        coefficients = np.array([-kappa]) if self.cov_type == "model" else self.coefficients
        if coefficients is None:
            coefficients = maximum_likelihood(resid, self.panel, self.order or 0)
        return MovingAverage.of(self, resid, coefficients, n_params * self.debiased)

    def _correction(self, n_params: float) -> float:
        """Return the small-sample factor of a sandwich, as statsmodels and Stata have it."""
        panel, nobs = self.panel, len(self.panel.firm)
        if not self.groups:
            return nobs / (nobs - panel.absorbed - n_params * self.debiased)
        used, inside = n_params + panel.absorbed, np.diff(panel.firm) == 0
        if panel.firm_effects and not all(np.diff(codes)[inside].any() for codes in self.groups):
            used -= len(panel.lengths) - 1  # an effect inside a cluster leaves its sum unchanged
        return (nobs - 1) / (nobs - used) if self.debiased else 1.0


def _fewest_lags(panel: Panel, order: int | None) -> int:
    """Return the lags of Newey and West's (1994) rule of thumb, or twice those of an MA."""
    return max(int(4 * (panel.lengths.max() / 100) ** (2 / 9)), 2 * (order or 0))


def _order(cov_type: str, ma_order: int | None, ma: Array | None, nobs: int) -> int | None:
    """Return the order of MA that the options assume."""
    if ma is not None:
        if ma.ndim != 1 or ma_order not in (None, len(ma)):
            raise ValueError("ma must hold one coefficient for each lag up to ma_order.")
        ma_order = len(ma)
    if ma_order is None:
        return {"nonrobust": 0, "HC0": 0, "HC1": 0, "hac": None, "cluster": None}.get(cov_type, 1)
    if as_count(ma_order, "ma_order", at_least=0) > nobs / 2:
        raise ValueError(f"ma_order must be at most half the {nobs} observations, not {ma_order}.")
    return int(ma_order)


@dataclass(frozen=True, eq=False)
class MovingAverage:
    """e(t) = u(t) + c1 u(t+1) + ... + cq u(t+q), with white u. Tsurumi's has q = 1."""

    covariance: Covariance
    resid: Array
    polynomial: Array  # 1, c1, ..., cq
    variance: float  # of u

    @classmethod
    def of(
        cls, covariance: Covariance, resid: Array, coefficients: ArrayLike, n_params: float = 0
    ) -> MovingAverage:
        """Match the variance of the residuals."""
        panel, polynomial = covariance.panel, np.append(1.0, coefficients)
        left = 1 - n_params / (len(resid) - panel.absorbed)
        expected = left * panel.expected_squares(autocovariances(polynomial))
        return cls(covariance, resid, polynomial, float(resid @ resid) / expected)

    def loadings(self, H: Array) -> Array:
        """Return the weight of each u(t) in H'e."""
        rows = self.covariance.panel.spaced(H, len(self.polynomial) - 1)
        loadings = rows.copy()
        for lag, coefficient in enumerate(self.polynomial[1:], 1):
            loadings[lag:] += coefficient * rows[:-lag]
        return loadings

    def cov(self, H: Array) -> Array:
        """Return H'VH as a Gram matrix, which is definite whatever the coefficients."""
        loadings = self.loadings(H)
        return self.variance * (loadings.T @ loadings)

    def __str__(self) -> str:
        order, values = len(self.polynomial) - 1, self.polynomial[1:]
        if order == 1:
            return f"MA(1), coefficient {values[0]:.4f}"
        shown = ", ".join([f"{value:.3f}" for value in values[:4]] + ["..."] * (order > 4))
        return f"MA({order}), coefficients {shown}" if order else "white"


@dataclass(frozen=True, eq=False)
class Sandwich:
    """Errors of any variance, correlated within a cluster or out to the kernel's last lag."""

    covariance: Covariance
    resid: Array
    correction: float

    def cov(self, H: Array) -> Array:
        """Return the long-run covariance of the scores H(t) e(t)."""
        return self.correction * self.covariance.long_run(H * self.resid[:, None])

    def __str__(self) -> str:
        choice = self.covariance
        if choice.groups:
            return f"clustered, {' and '.join(str(c.max() + 1) for c in choice.groups)} clusters"
        if choice.order is None:
            return f"HAC, Bartlett to lag {choice.maxlags}"
        if choice.order:
            return f"heteroskedastic MA({choice.order}), Hansen-Hodrick"
        return f"heteroskedastic, HC{int(choice.debiased)}"


@dataclass(frozen=True, eq=False)
class MovingAveragePair:
    """The moving averages of two equations on the same rows, whose shocks are correlated."""

    first: MovingAverage
    second: MovingAverage

    def cov(self, H: Array) -> Array:
        """Return the covariance of H1'e1 + H2'e2, where H stacks H1 on H2."""
        width = max(len(self.first.polynomial), len(self.second.polynomial))
        one, two = (
            replace(e, polynomial=np.append(e.polynomial, np.zeros(width - len(e.polynomial))))
            for e in (self.first, self.second)
        )
        H1, H2 = np.split(H, 2)
        cross = _shock_covariance(one, two) * (one.loadings(H1).T @ two.loadings(H2))
        return one.cov(H1) + two.cov(H2) + cross + cross.T

    def __str__(self) -> str:
        return "; ".join(dict.fromkeys([str(self.first), str(self.second)]))


Errors: TypeAlias = MovingAverage | Sandwich | MovingAveragePair


def joined(one: Errors, two: Errors) -> Errors:
    """Return the errors of two single equations on the same rows, one below the other."""
    assert not isinstance(one, MovingAveragePair) and not isinstance(two, MovingAveragePair)
    if isinstance(one, MovingAverage) and isinstance(two, MovingAverage):
        return MovingAveragePair(one, two)
    widest = max(one.covariance, two.covariance, key=lambda c: (-c.n_clusters, c.maxlags))
    correction = one.correction if isinstance(one, Sandwich) else 1.0
    return Sandwich(widest, np.append(one.resid, two.resid), correction)


def _shock_covariance(one: MovingAverage, two: MovingAverage) -> float:
    """Return the covariance of two equations' shocks u that matches that of their residuals."""
    expected, (a, b) = one.covariance.panel.expected_squares, (one.polynomial, two.polynomial)
    sizes = np.linalg.norm(one.resid) * np.linalg.norm(two.resid)
    own = expected(autocovariances(a)) * expected(autocovariances(b))
    most = expected(autocovariances(a, b)) / np.sqrt(own)
    correlation = np.clip(one.resid @ two.resid / (sizes * most), -1, 1) if sizes * most else 0
    return float(correlation * np.sqrt(one.variance * two.variance))
