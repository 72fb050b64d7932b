"""Anderson-Rubin confidence sets, which keep their coverage under weak instruments.

A hypothesis is accepted if its moments g = Z'e have g' S^-1 g below a critical value. S is the
covariance under that hypothesis, so nothing depends on how well the instruments predict.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import control as ct
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.linalg import eigvals
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import chdtri, fdtri

from .._core.checks import Array, AxesLike, as_number
from .._core.display import html_table
from .._core.errors import listing
from .._core.plotting import control_plot, new_axes, plain, side_legend
from .covariance import Covariance, MovingAverage
from .euler import Euler
from .first_stage import FirstStage
from .gmm import GMMEstimate
from .moving_average import autocovariances
from .panel import ROUNDING


def _critical_f(count: int, df: float, alpha: float, polynomial: Array) -> float:
    """Return the critical g' S^-1 g, when S has one variance, with `df` degrees of freedom."""
    # Correlated errors estimate their variance less well (Satterthwaite).
    variance, *rest = autocovariances(polynomial)
    return count * fdtri(count, df / (1 + 2 * np.sum((rest / variance) ** 2)), 1 - alpha)


class LinearTest:
    """The test of the endogenous regressors' coefficients b, with the exogenous ones free."""

    def __init__(
        self, estimate: GMMEstimate, covariance: Covariance, alpha: float, use_f: bool
    ) -> None:
        self._stage = stage = FirstStage(estimate, covariance)
        if not stage.names:
            raise ValueError(
                "Every regressor is its own instrument, so conf_int() is already valid."
            )
        if use_f and covariance.is_robust:
            raise ValueError(
                "use_f needs errors of constant variance: cov_type='ma' or 'nonrobust'."
            )
        self._use_f = use_f
        covariance.require_clusters(stage.excluded.shape[1])
        self._covariance, self._alpha, self._Z = covariance, alpha, estimate.basis
        self.names, self.estimates = stage.names, estimate.params[stage.endogenous]
        self._bse, self._is_exact = (
            np.sqrt(np.diag(estimate.cov))[stage.endogenous],
            estimate.is_exact,
        )
        included, self._excluded = self._Z @ stage.included, self._Z @ stage.excluded
        X = estimate.regressors[:, stage.endogenous]
        self._resid, self._X = (v - included @ (included.T @ v) for v in (estimate.resid, X))

    def ratio(self, b: Array) -> float:
        """Return the statistic over its critical value."""
        if self._is_exact:
            return 0.0 if np.allclose(b, self.estimates, ROUNDING**0.5, 0) else np.inf
        return self._ratio_of(self._resid - self._X @ (b - self.estimates))

    def _ratio_of(self, e: Array) -> float:
        Z, count, e = self._Z, self._excluded.shape[1], e / float(np.linalg.norm(e))
        errors = self._covariance.errors(e, Z.shape[1] - count)
        S, critical = errors.cov(self._excluded), chdtri(count, self._alpha)
        if isinstance(errors, MovingAverage):
            # The variance comes from what the instruments miss, as in a regression of e on them.
            expected = self._covariance.panel.expected_squares(autocovariances(errors.polynomial))
            expected -= float(np.sum(errors.loadings(Z) ** 2))
            S *= max(np.sum((e - Z @ (Z.T @ e)) ** 2), ROUNDING**2) / expected / errors.variance
            if self._use_f:
                critical = _critical_f(count, self._stage.df, self._alpha, errors.polynomial)
        variances, axes = np.linalg.eigh(S)
        moments = axes.T @ (self._excluded.T @ e)
        return float(
            np.sum(moments**2 / np.maximum(variances, ROUNDING * variances[-1])) / critical
        )

    def profile(self, j: int, b: float) -> float:
        """Return the least `ratio` with coefficient j at b, or one that is low enough to accept."""
        if self._is_exact:
            return self.ratio(np.where(np.arange(len(self.names)) == j, b, self.estimates))
        e = self._resid - self._X[:, j] * (b - self.estimates[j])
        # The ratio ignores the scale of e, so search the span of e and the other regressors. With
        # white errors its least value is at the last singular vector (LIML).
        span, _ = np.linalg.qr(np.column_stack([e, np.delete(self._X, j, axis=1)]))
        directions = span @ np.linalg.svd(self._excluded.T @ span)[2].T
        start, others = directions[:, -1], directions[:, :-1]
        ratio = self._ratio_of(start)
        if ratio > 1 and others.size:
            zero = np.zeros(others.shape[1])
            steps = {"eps": 1e-5, "gtol": 1e-3}
            found = minimize(
                lambda w: np.log(self._ratio_of(start + others @ w)), zero, options=steps
            )
            return float(np.exp(found.fun))
        return ratio

    def intervals(self, j: int) -> list[tuple[float, float]]:
        """Return the values of coefficient j that are accepted with some value of the others."""
        center = self.estimates[j]
        if self._is_exact:
            return [(center, center)]
        # An angle covers the whole line, and its ends are infinity.
        unit = np.linalg.norm(self._resid) / np.linalg.norm(self._X[:, j])
        near = np.arctan(np.linspace(-4, 4, 16) * self._bse[j] / unit)
        angles = np.union1d(np.linspace(-np.pi / 2, np.pi / 2, 25), near)
        ends = _below_one(lambda angle: self.profile(j, center + unit * np.tan(angle)), angles)
        limits = np.where(
            np.abs(ends) < np.pi / 2, center + unit * np.tan(ends), np.copysign(np.inf, ends)
        )
        return list(zip(limits[::2], limits[1::2], strict=True))


def _below_one(function: Callable[[float], float], grid: Array) -> Array:
    """Return the ends of the intervals on which a smooth function is at most 1."""
    values = {x: function(x) for x in grid}
    for left, x, right in zip(grid, grid[1:], grid[2:], strict=False):
        # A narrow interval, or a narrow hole in one, shows on the grid only as a turning point.
        sign = 1 if values[x] > 1 else -1
        if sign * values[x] <= min(sign * values[left], sign * values[right]):
            turn = minimize_scalar(
                lambda t, sign=sign: sign * function(t),
                bounds=(left, right),
                options={"xatol": 1e-4 * (right - left)},
            )
            values[turn.x] = sign * turn.fun
    crossings = [
        brentq(lambda t: np.log(function(t) + ROUNDING), a, b, xtol=1e-9 * (b - a))
        for a, b in pairwise(sorted(values))
        if (values[a] + ROUNDING > 1) != (values[b] + ROUNDING > 1)
    ]
    first, last = ([x] if values[x] + ROUNDING <= 1 else [] for x in grid[[0, -1]])
    return np.array([*first, *crossings, *last])


class EulerTest:
    """The test of (kappa, gamma). At each kappa, its intervals of gamma are exact."""

    def __init__(self, euler: Euler, covariance: Covariance, alpha: float) -> None:
        D, Z, self._panel = euler.columns, euler.basis, covariance.panel
        self._nobs, self._df = len(Z), len(Z) - Z.shape[1] - self._panel.absorbed
        missed = D - Z @ (Z.T @ D)
        self._missed, self._lag = missed.T @ missed, Z.T @ self._panel.lag(Z)
        self._tested = slice(int(euler.constant), None)  # a constant meets its own moment
        if euler.constant:
            D, Z = self._panel.centered(D), Z[:, 1:]
        # Variances come from products of the columns, which resolve none smaller than this.
        self._alpha, self._least = alpha, 1e-14 * float(np.mean(D[:, 0] ** 2))
        self._moments, self._gram, self._robust = D.T @ Z, D.T @ D, None
        self._is_tied = covariance.cov_type == "model"
        if covariance.cov_type not in ("model", "nonrobust"):
            scores = (D[:, :, None] * Z[:, None, :]).reshape(len(Z), -1)
            self._robust = covariance.long_run(scores).reshape(self._moments.shape * 2)

    def _margin(self, kappa: float, sides: Array) -> Array:
        """Return blocks P[i, j] of critical * S - g g', for the two rows of `sides`."""
        g = sides @ self._moments
        count = g.shape[1]
        if self._robust is not None:
            critical = chdtri(count, self._alpha)
            S = np.einsum("ia,ambn,jb->ijmn", sides, self._robust, sides)
        else:
            polynomial = np.array([1, -kappa * self._is_tied])
            moments = autocovariances(polynomial)
            V = moments[0] * np.eye(len(self._lag)) + moments[1] * (self._lag + self._lag.T)
            expected = self._panel.expected_squares(moments) - V.trace()
            variance = sides @ self._missed @ sides.T / expected
            S = np.multiply.outer(variance, V[self._tested, self._tested])
            critical = _critical_f(count, self._df, self._alpha, polynomial)
        S[0, 0] += self._least * np.eye(count)
        return critical * S - np.einsum("im,jn->ijmn", g, g)

    def gammas(self, kappa: float) -> list[tuple[float, float]]:
        """Return the intervals of gamma that are accepted with this kappa."""
        u, v = np.array([1, -kappa, 0, 0]), np.array([0, 0, 1, kappa])
        size = v @ self._gram @ v
        center = u @ self._gram @ v / size
        u = u - center * v
        unit = np.sqrt(max(u @ self._gram @ u, self._nobs * self._least) / size)
        # With gamma = center + unit s, the margin is P0 + s P1 + s^2 P2. It is positive
        # definite on the set, so it is singular at the ends.
        P = self._margin(kappa, np.array([u, -unit * v]))
        P /= np.abs(P).max()
        P0, P1, P2 = P[0, 0], P[0, 1] + P[1, 0], P[1, 1]
        zero, one = np.zeros_like(P0), np.eye(len(P0))
        roots = eigvals(np.block([[zero, one], [-P0, -P1]]), np.block([[one, zero], [zero, P2]]))
        cuts = np.r_[-np.inf, np.unique(roots[np.isfinite(roots)].real), np.inf]
        s = np.tan((np.arctan(cuts[:-1]) + np.arctan(cuts[1:])) / 2)[:, None, None]
        inside = np.linalg.eigvalsh(P0 + s * P1 + s**2 * P2)[:, 0] > 0
        changes = np.flatnonzero(np.diff(np.r_[False, inside, False]))
        return [(low, high) for low, high in (center + unit * cuts[changes]).reshape(-1, 2)]

    def kappas(self, trials: Array) -> list[tuple[float, float]]:
        """Return the intervals of kappa with some accepted gamma, bisected between `trials`."""
        inside = [bool(self.gammas(kappa)) for kappa in trials]
        ends = [trials[0]] * inside[0]
        for (left, right), (was, now) in zip(pairwise(trials), pairwise(inside), strict=True):
            if was != now:
                ends.append(self._edge(*((left, right) if was else (right, left))))
        ends += [trials[-1]] * inside[-1]
        return list(zip(ends[::2], ends[1::2], strict=True))

    def _edge(self, inside: float, outside: float) -> float:
        for _ in range(20):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self.gammas(middle) else (inside, middle)
        return inside


@dataclass(frozen=True, eq=False, repr=False)
class _ConfidenceSet(ABC):
    alpha: float

    @abstractmethod
    def to_pandas(self) -> pd.DataFrame: ...

    @property
    def is_empty(self) -> bool:
        """Whether the data reject every value that was searched, and so the model."""
        return bool(self.to_pandas().empty)

    @property
    def is_bounded(self) -> bool:
        """Whether the data set limits to the parameters."""
        return bool(np.isfinite(self.to_pandas().to_numpy()).all())

    @property
    def _title(self) -> str:
        return f"{100 * (1 - self.alpha):g}% Anderson-Rubin confidence set"

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {100 * (1 - self.alpha):g}%: {self}>"


@dataclass(frozen=True, eq=False, repr=False)
class AndersonRubinSet(_ConfidenceSet):
    """The coefficients of the endogenous regressors that the Anderson-Rubin test accepts.

    The set can be unbounded, in several pieces, or empty. With several endogenous regressors, the
    intervals are its projections on each, which hold jointly.

    Attributes
    ----------
    alpha : float
        The chance that the set misses the true coefficients.

    Examples
    --------
    >>> import numpy as np
    >>> from ioctrl import LinearIV
    >>> z, u = np.random.default_rng(0).normal(size=(2, 500))
    >>> found = LinearIV(2 * (z + u) + u, z + u, z).fit().anderson_rubin()
    >>> found.contains(2), found.is_bounded
    (True, True)
    """

    _test: LinearTest

    def contains(self, *values: float) -> bool:
        """Return whether the test accepts these values, one for each endogenous regressor.

        Parameters
        ----------
        *values : float
            In the order of the rows of `conf_int`.

        Returns
        -------
        bool

        Examples
        --------
        >>> import numpy as np
        >>> from ioctrl import LinearIV
        >>> z, u = np.random.default_rng(0).normal(size=(2, 500))
        >>> LinearIV(2 * (z + u) + u, z + u, z).fit().anderson_rubin().contains(3)
        False
        """
        if len(values) != len(self._test.names):
            raise ValueError(f"Pass one value for each of {listing(self._test.names, 10)}.")
        return self._test.ratio(np.array([as_number(value, "value") for value in values])) <= 1

    @cached_property
    def _intervals(self) -> dict[str, list[tuple[float, float]]]:
        return {name: self._test.intervals(j) for j, name in enumerate(self._test.names)}

    def to_pandas(self) -> pd.DataFrame:
        """Return the `lower` and `upper` end of every interval, by regressor."""
        names = [name for name, pieces in self._intervals.items() for _ in pieces]
        ends = [piece for pieces in self._intervals.values() for piece in pieces]
        return pd.DataFrame(ends, names, ["lower", "upper"], float)

    def conf_int(self) -> pd.DataFrame:
        """Return the least box around the set: infinite if unbounded, and NaN if empty."""
        box = self.to_pandas().groupby(level=0).agg({"lower": "min", "upper": "max"})
        return box.reindex(self._test.names)

    def plot(self, *, title: str | None = None, ax: AxesLike | None = None) -> ct.ControlPlot:
        """Draw the statistic against each coefficient, and shade the values that it accepts.

        Parameters
        ----------
        title : str, optional
            The figure's title.
        ax : Axes or sequence of Axes, optional
            Where to draw, by default in a new figure.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> import numpy as np
        >>> from ioctrl import LinearIV
        >>> z, u = np.random.default_rng(0).normal(size=(2, 500))
        >>> drawn = LinearIV(2 * (z + u) + u, z + u, z).fit().anderson_rubin().plot()
        """
        axes = new_axes(len(self._intervals), title=title or self._title, ax=ax)
        for j, (name, pieces) in enumerate(self._intervals.items()):
            _draw_profile(
                axes[j, 0], partial(self._test.profile, j), pieces, self._test.estimates[j]
            )
            axes[j, 0].set(xlabel=plain(name))
        return control_plot(axes)

    def __str__(self) -> str:
        if self.is_empty:
            return "empty"
        return ", ".join(
            f"{name} in " + " or ".join(f"[{low:.4g}, {high:.4g}]" for low, high in pieces)
            for name, pieces in self._intervals.items()
        )

    def _repr_html_(self) -> str:
        return html_table(self._title, self.to_pandas())


@dataclass(frozen=True, eq=False, repr=False)
class AndersonRubinRegion(_ConfidenceSet):
    """The pairs (kappa, gamma) that the Anderson-Rubin test accepts.

    Attributes
    ----------
    alpha : float
        The chance that the region misses the true pair.

    Examples
    --------
    >>> from ioctrl import InvestmentEquation
    >>> region = InvestmentEquation.simulate(seed=3).fit().anderson_rubin()
    >>> region.contains(0.85, 2.0), region.contains(0.5, 2.0)
    (True, False)
    """

    _test: EulerTest
    _trials: Array  # values of kappa, from the first to the last that are searched
    _estimate: tuple[float, float]

    def contains(self, kappa: float, gamma: float) -> bool:
        """Return whether the test accepts this pair, inside the range searched or not.

        Parameters
        ----------
        kappa, gamma : float
            The hypothesis.

        Returns
        -------
        bool

        Examples
        --------
        >>> from ioctrl import InvestmentEquation
        >>> fit = InvestmentEquation.simulate(kappa=0.85, gamma=2.0, seed=0).fit()
        >>> fit.anderson_rubin().contains(0.5, 2.0)
        False
        """
        kappa, gamma = as_number(kappa, "kappa"), as_number(gamma, "gamma")
        return any(low <= gamma <= high for low, high in self._test.gammas(kappa))

    @cached_property
    def _slices(self) -> list[Array]:
        """Return rows (kappa, lower, upper) for each interval of kappa, denser at its ends."""
        spacing = (1 - np.cos(np.linspace(0, np.pi, 101))) / 2
        grids = (np.unique(a + (b - a) * spacing) for a, b in self._test.kappas(self._trials))
        return [np.array([(k, *ends) for k in g for ends in self._test.gammas(k)]) for g in grids]

    def to_pandas(self) -> pd.DataFrame:
        """Return slices of the set: a `kappa`, and an interval of gamma that goes with it."""
        rows = np.vstack([np.empty((0, 3)), *self._slices])
        return pd.DataFrame(rows, columns=["kappa", "gamma_lower", "gamma_upper"])

    def conf_int(self) -> pd.DataFrame:
        """Return the least box around the set: infinite if unbounded, and NaN if empty."""
        kappa, lower, upper = (column for _, column in self.to_pandas().items())
        box = {"lower": [kappa.min(), lower.min()], "upper": [kappa.max(), upper.max()]}
        return pd.DataFrame(box, ["kappa", "gamma"])

    def plot(self, *, title: str | None = None, ax: AxesLike | None = None) -> ct.ControlPlot:
        """Draw the set in the plane of kappa and gamma, with the estimate.

        Parameters
        ----------
        title : str, optional
            The figure's title.
        ax : Axes or sequence of Axes, optional
            Where to draw, by default in a new figure.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> from ioctrl import InvestmentEquation
        >>> fit = InvestmentEquation.simulate(kappa=0.85, gamma=2.0, seed=0).fit()
        >>> drawn = fit.anderson_rubin().plot()
        """
        searched = self._trials[[0, -1]]
        return _plot_region(self._slices, self._estimate, searched, title or self._title, ax)

    def __str__(self) -> str:
        if self.is_empty:
            return f"empty for kappa in [{self._trials[0]:g}, {self._trials[-1]:g}]"
        limits = self.conf_int().itertuples()
        return ", ".join(f"{name} in [{low:.4g}, {high:.4g}]" for name, low, high in limits)

    def _repr_html_(self) -> str:
        return html_table(self._title, self.conf_int())


def _draw_profile(
    panel: Axes,
    profile: Callable[[float], float],
    pieces: list[tuple[float, float]],
    estimate: float,
) -> None:
    marks = np.append(pieces, estimate)
    low, high = marks[np.isfinite(marks)].min(), marks[np.isfinite(marks)].max()
    pad = (high - low) / 2 or abs(estimate) or 1.0
    grid = np.linspace(low - pad, high + pad, 81)
    panel.plot(grid, [profile(b) for b in grid], label="statistic")
    panel.axhline(1, color="0.4", linestyle=":", label="critical value")
    for i, ends in enumerate(np.clip(pieces, grid[0], grid[-1])):
        panel.axvspan(*ends, color="lightsteelblue", label=None if i else "accepted")
    panel.axvline(estimate, color="C3", linestyle="--", label="estimate")
    panel.set(ylabel="statistic / critical value", xlim=grid[[0, -1]], ylim=(0, None))
    side_legend(panel)


def _plot_region(
    slices: list[Array],
    estimate: tuple[float, float],
    searched: Array,
    title: str,
    ax: AxesLike | None,
) -> ct.ControlPlot:
    """Shade rows of (kappa, lower, upper). An unbounded set runs off the axes."""
    axes = new_axes(title=title, ax=ax)
    panel = axes[0, 0]
    ends = np.concatenate([[estimate[1]], *(rows[:, 1:].ravel() for rows in slices)])
    low, high = np.quantile(
        ends[np.isfinite(ends)], [0, 1] if np.isfinite(ends).all() else [0.1, 0.9]
    )
    low, high = min(low, estimate[1]), max(high, estimate[1])
    pad = 0.15 * (high - low) or abs(estimate[1]) or 1.0
    low, high = low - pad, high + pad
    shade = {"color": "lightsteelblue", "linewidth": 1.5}
    for rows in slices:
        kappa, lower, upper = rows[:, 0], *rows[:, 1:].clip(low, high).T
        grid, at = np.unique(kappa, return_inverse=True)
        if len(grid) == len(kappa):
            panel.fill_between(kappa, lower, upper, **shade)
        else:  # the set has holes, so each slice is a bar that reaches halfway to its neighbors
            edges = np.r_[grid[0], (grid[1:] + grid[:-1]) / 2, grid[-1]]
            sides = edges[at], upper - lower, np.diff(edges)[at], lower
            panel.bar(*sides, align="edge", edgecolor=shade["color"], **shade)
    panel.plot([], [], "s", label="accepted" if slices else "nothing accepted", **shade)
    panel.plot(*estimate, "o", color="C3", label="estimate")
    if not slices:
        panel.set_xlim(min(searched[0], estimate[0]) - 0.02, max(searched[1], estimate[0]) + 0.02)
    panel.set(xlabel="kappa", ylabel="gamma", ylim=(low, high))
    side_legend(panel)
    return control_plot(axes)
