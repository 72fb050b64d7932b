"""Confidence sets of Anderson and Rubin (1949), which keep their coverage under weak instruments.

A hypothesis is accepted if its moments g = Z'e have g' S^-1 g below a critical value. S is the
covariance under that hypothesis, so nothing depends on how well the instruments predict (Stock and
Wright, 2000).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import control as ct
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import chdtri, fdtri

from .._core.checks import Array, AxesLike, as_number
from .._core.display import html_table
from .._core.errors import listing
from .._core.plotting import control_plot, new_axes, plain, side_legend
from .covariance import Covariance, MovingAverage
from .first_stage import FirstStage
from .gmm import GMMEstimate
from .moving_average import autocovariances
from .panel import ROUNDING

# Trial values, between which the ends of a set are sought.
NEAR_ESTIMATE = np.linspace(-4, 4, 33)  # standard errors: where a set under strong instruments ends
_ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 25)  # whose tangents cover the whole line
_TURN, _END = 1e-4, 1e-9  # of a gap between trials: how well a turning point and an end are found
_BFGS = {"eps": 1e-5, "gtol": 1e-3}  # coarse, since each value holds an MA fit of about 7 digits


def critical_f(count: int, df: float, alpha: float, polynomial: Array) -> float:
    """Return the critical g' S^-1 g, when S has one variance, with `df` degrees of freedom."""
    # Correlated errors estimate their variance less well (Satterthwaite).
    variance, *rest = autocovariances(polynomial)
    return count * fdtri(count, df / (1 + 2 * np.sum((rest / variance) ** 2)), 1 - alpha)


class AndersonRubinTest:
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
        self._bse = np.sqrt(np.diag(estimate.cov))[stage.endogenous]
        self._is_exact = estimate.is_exact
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
                critical = critical_f(count, self._stage.df, self._alpha, errors.polynomial)
        variances, axes = np.linalg.eigh(S)
        moments = axes.T @ (self._excluded.T @ e)
        return float(moments**2 @ (1 / variances.clip(ROUNDING * variances[-1])) / critical)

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
            found = minimize(
                lambda w: np.log(self._ratio_of(start + others @ w)), zero, options=_BFGS
            )
            return float(np.exp(found.fun))
        return ratio

    def intervals(self, j: int) -> list[tuple[float, float]]:
        """Return the values of coefficient j that are accepted with some value of the others."""
        center = self.estimates[j]
        if self._is_exact:
            return [(center, center)]
        unit = np.linalg.norm(self._resid) / np.linalg.norm(self._X[:, j])
        near = np.arctan(NEAR_ESTIMATE[1::2] * self._bse[j] / unit)
        angles = np.union1d(_ANGLES, near)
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
                options={"xatol": _TURN * (right - left)},
            )
            values[turn.x] = sign * turn.fun
    crossings = [
        brentq(lambda t: np.log(function(t) + ROUNDING), a, b, xtol=_END * (b - a))
        for a, b in pairwise(sorted(values))
        if (values[a] + ROUNDING > 1) != (values[b] + ROUNDING > 1)
    ]
    first, last = ([x] if values[x] + ROUNDING <= 1 else [] for x in grid[[0, -1]])
    return np.array([*first, *crossings, *last])


@dataclass(frozen=True, eq=False, repr=False)
class ConfidenceSet(ABC):
    """What the sets of a linear equation and of an Euler equation share."""

    alpha: float

    @abstractmethod
    def to_pandas(self) -> pd.DataFrame: ...

    @abstractmethod
    def _draw(self, title: str, ax: AxesLike | None) -> ct.ControlPlot: ...

    def plot(self, *, title: str | None = None, ax: AxesLike | None = None) -> ct.ControlPlot:
        """Shade the values that the test accepts, and mark the estimate.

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
        return self._draw(title or self._title, ax)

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
class AndersonRubinSet(ConfidenceSet):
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

    _test: AndersonRubinTest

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

    def _draw(self, title: str, ax: AxesLike | None) -> ct.ControlPlot:
        axes = new_axes(len(self._intervals), title=title, ax=ax)
        for j, (name, pieces) in enumerate(self._intervals.items()):
            _draw_profile(axes[j, 0], self._test, j, pieces)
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


def _draw_profile(
    panel: Axes, test: AndersonRubinTest, j: int, pieces: list[tuple[float, float]]
) -> None:
    """Draw the statistic against coefficient j."""
    marks = np.append(pieces, estimate := test.estimates[j])
    low, high = marks[np.isfinite(marks)].min(), marks[np.isfinite(marks)].max()
    pad = (high - low) / 2 or abs(estimate) or 1.0
    grid = np.linspace(low - pad, high + pad, 81)
    panel.plot(grid, [test.profile(j, b) for b in grid], label="statistic")
    panel.axhline(1, color="0.4", linestyle=":", label="critical value")
    for i, ends in enumerate(np.clip(pieces, grid[0], grid[-1])):
        panel.axvspan(*ends, color="lightsteelblue", label=None if i else "accepted")
    panel.axvline(estimate, color="C3", linestyle="--", label="estimate")
    panel.set(ylabel="statistic / critical value", xlim=grid[[0, -1]], ylim=(0, None))
    side_legend(panel)
