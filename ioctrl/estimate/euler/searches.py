"""Tsurumi's (1971) two searches for kappa, in the equation of `moments`.

The scan estimates gamma by IV at each kappa of a grid, and takes the least residual variance. That
is least squares in kappa, whose regressor y(t+1) is correlated with the error, so it is
inconsistent. The iteration alternates IV for gamma given kappa, and for kappa given gamma.
"""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._core.checks import AxesLike, as_array, as_count, as_number
from ..._core.plotting import control_plot, new_axes, side_legend
from ..._fitting.estimates import CHI2_95
from ..covariance import Covariance
from ..gmm import GMMEstimate
from ..results import normal_interval
from .moments import EulerEquation

_FLAT_WIDTH = 0.25  # of kappa: a range this wide leaves the discount rate all but unknown


def scan(
    euler: EulerEquation, covariance: Covariance, grid: ArrayLike | None = None
) -> tuple[float, pd.DataFrame, list[str]]:
    """Return the kappa of least residual variance, the table of all kappas, and any doubts."""
    kappas = np.arange(1, 200) / 200 if grid is None else np.unique(as_array(grid, "grid"))
    if len(kappas) < 3:
        raise ValueError("grid must hold at least three different values of kappa.")
    table = pd.DataFrame(
        [_row(euler.given(kappa, covariance)) for kappa in kappas], pd.Index(kappas, name="kappa")
    )
    variance = table["variance"].to_numpy()
    best, doubts = float(kappas[variance.argmin()]), []
    if best in (kappas[0], kappas[-1]):
        doubts.append(
            f"The scan's minimum is on the edge of the grid, at kappa = {best:g}, so the "
            "variance may fall further outside it."
        )
    # These are the values that a likelihood ratio could not tell from the best.
    low, high = kappas[variance <= variance.min() * np.exp(CHI2_95 / len(euler.basis))][[0, -1]]
    if high - low >= min(_FLAT_WIDTH, kappas[-1] - kappas[0]):
        doubts.append(
            f"The scan's profile is flat: every kappa from {low:g} to {high:g} fits about as well."
        )
    return best, table, doubts


def _row(fit: GMMEstimate) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for name, value, error in zip(fit.names, fit.params, np.sqrt(np.diag(fit.cov)), strict=True):
        row |= {name: value, f"{name}_bse": error}
    return row | {
        "variance": fit.resid @ fit.resid / fit.df_resid,
        "rsquared_adj": fit.rsquared_adj,
        "durbin_watson": fit.durbin_watson,
    }


def iterate(
    euler: EulerEquation, start: float = 0.9, tol: float = 1e-11, maxiter: int = 200_000
) -> tuple[float, list[str]]:
    """Return kappa, and any doubts. Each regressor's instrument is its own fitted value."""
    kappa, tol = as_number(start, "start"), as_number(tol, "tol", above=0)
    maxiter = as_count(maxiter, "maxiter")
    moments = euler.moments(np.eye(euler.basis.shape[1]))
    # Products of y, its lead f, a and b. Collinear data need many steps, so each is scalar.
    (_, yf, ya, yb), (_, ff, fa, fb), (_, _, aa, ab), (*_, bb) = (moments.T @ moments).tolist()
    for _ in range(maxiter):
        last = kappa
        gamma = (ya + kappa * (yb - fa - kappa * fb)) / (aa + kappa * (2 * ab + kappa * bb))
        kappa = (yf + gamma * (yb - fa - gamma * ab)) / (ff + gamma * (2 * fb + gamma * bb))
        if abs(kappa - last) <= tol * abs(last):
            return kappa, []
    return kappa, [
        f"The iteration did not converge in {maxiter} steps: kappa still moved by "
        f"{abs(kappa - last):.2g}. Raise maxiter, or use method='gmm'."
    ]


def plot_scan(table: pd.DataFrame, kappa: float, title: str, ax: AxesLike | None) -> ct.ControlPlot:
    """Draw the residual variance, and gamma with its interval, against kappa."""
    axes = new_axes(2, title=title, ax=ax)
    variance, gamma = axes[:, 0]
    limits = normal_interval(table["gamma"], table["gamma_bse"], 0.05)
    variance.plot(table.index, table["variance"], label="variance")
    variance.set(ylabel="residual variance")
    if table["variance"].max() > 20 * table["variance"].min() > 0:
        variance.set(yscale="log")
    gamma.plot(table.index, table["gamma"], label="estimate")
    gamma.fill_between(
        table.index, limits["lower"], limits["upper"], alpha=0.25, label="95%, kappa known"
    )
    gamma.set(ylabel="gamma")
    for panel in axes.flat:
        panel.axvline(kappa, color="C3", linestyle="--", label=f"minimum, {kappa:g}")
        panel.set(xlabel="kappa")
        side_legend(panel)
    return control_plot(axes)
