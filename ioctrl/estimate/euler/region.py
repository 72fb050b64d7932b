"""The Anderson-Rubin confidence region of (kappa, gamma).

At a given kappa the moments g are linear in gamma, and their covariance S is quadratic. A gamma is
accepted where critical * S - g g' is positive definite, so the ends of its intervals are the roots
of a quadratic eigenvalue problem. The ends in kappa are found by bisection.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import control as ct
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.linalg import eigvals
from scipy.special import chdtri

from ..._core.checks import Array, AxesLike, as_number
from ..._core.display import html_table
from ..._core.plotting import control_plot, new_axes, side_legend
from ..anderson_rubin import ConfidenceSet, critical_f
from ..covariance import Covariance
from ..moving_average import autocovariances
from .moments import EulerEquation

SLICES = 101  # values of kappa in a range that is searched, and in each piece of a region
_BISECTIONS = 20  # which find an end in kappa to a millionth of the gap between two trials
_LEAST_VARIANCE = 1e-14  # of the mean of y^2: products of the columns resolve none smaller


class RegionTest:
    """The test of (kappa, gamma). At each kappa, its intervals of gamma are exact."""

    def __init__(self, euler: EulerEquation, covariance: Covariance, alpha: float) -> None:
        D, Z, self._panel = euler.columns, euler.basis, covariance.panel
        self._nobs, self._df = len(Z), len(Z) - Z.shape[1] - self._panel.absorbed
        missed = D - Z @ (Z.T @ D)
        self._missed, self._lag = missed.T @ missed, Z.T @ self._panel.lag(Z)
        self._tested = slice(int(euler.constant), None)  # a constant meets its own moment
        if euler.constant:
            D, Z = self._panel.centered(D), Z[:, 1:]
        self._alpha, self._least = alpha, _LEAST_VARIANCE * float(np.mean(D[:, 0] ** 2))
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
            critical = critical_f(count, self._df, self._alpha, polynomial)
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
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self.gammas(middle) else (inside, middle)
        return inside


@dataclass(frozen=True, eq=False, repr=False)
class AndersonRubinRegion(ConfidenceSet):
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

    _test: RegionTest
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
        spacing = (1 - np.cos(np.linspace(0, np.pi, SLICES))) / 2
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

    def _draw(self, title: str, ax: AxesLike | None) -> ct.ControlPlot:
        axes = new_axes(title=title, ax=ax)
        _draw_region(axes[0, 0], self._slices, self._estimate, self._trials[[0, -1]])
        return control_plot(axes)

    def __str__(self) -> str:
        if self.is_empty:
            return f"empty for kappa in [{self._trials[0]:g}, {self._trials[-1]:g}]"
        limits = self.conf_int().itertuples()
        return ", ".join(f"{name} in [{low:.4g}, {high:.4g}]" for name, low, high in limits)

    def _repr_html_(self) -> str:
        return html_table(self._title, self.conf_int())


def _draw_region(
    panel: Axes, slices: list[Array], estimate: tuple[float, float], searched: Array
) -> None:
    """Shade rows of (kappa, lower, upper). An unbounded set runs off the axes."""
    ends = np.concatenate([[estimate[1]], *(rows[:, 1:].ravel() for rows in slices)])
    low, high = np.quantile(
        ends[np.isfinite(ends)], [0, 1] if np.isfinite(ends).all() else [0.1, 0.9]
    )
    low, high = min(low, estimate[1]), max(high, estimate[1])
    pad = 0.15 * (high - low) or abs(estimate[1]) or 1.0
    low, high = low - pad, high + pad
    shade: dict[str, Any] = {"color": "lightsteelblue", "linewidth": 1.5}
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
