"""A firm's plan: the result, its table and its plot."""

from __future__ import annotations

from dataclasses import dataclass

import control as ct
import numpy as np
import pandas as pd
from matplotlib.dates import ConciseDateFormatter
from matplotlib.ticker import MaxNLocator

from .._core.checks import Array, AxesLike, frozen
from .._core.display import html_table
from .._core.errors import ConvergenceError
from .._core.plotting import control_plot, new_axes, plain
from .problem import FirmProblem

_ROUNDING = 1e-12  # of a stock's largest value


@dataclass(frozen=True, eq=False, repr=False)
class FirmPlan:
    """Investment and hiring over a horizon T, and what they lead to.

    Attributes
    ----------
    capital, labor : arrays of T + 1
    investment, hiring, cash_flow : arrays of T
    value : float
        The present value in the first period, with the final capital at its price.
    costates : (2, T + 1) array
        What one more unit of capital, and of labor, is worth in each period's own money.
        Where a stock is held at zero, this includes the multiplier of its bound.
    periods : pandas.Index
        The T + 1 labels of the price series, or 0 to T.

    See Also
    --------
    Firm.plan : Returns this.

    Examples
    --------
    >>> import ioctrl as ioc
    >>> firm = ioc.Firm(lambda K, L: K**0.3 * L**0.6, investment_cost=0.5, hiring_cost=0.5)
    >>> firm.plan(2, 2, price=1, capital_price=1, wage=0.5, horizon=20).to_pandas().shape
    (21, 7)
    """

    capital: Array
    labor: Array
    investment: Array
    hiring: Array
    cash_flow: Array
    value: float
    costates: Array
    periods: pd.Index

    def to_pandas(self) -> pd.DataFrame:
        """Return one row for each period. The last has stocks, but no flows."""
        columns = {
            "capital": self.capital,
            "labor": self.labor,
            "investment": np.r_[self.investment, np.nan],
            "hiring": np.r_[self.hiring, np.nan],
            "cash_flow": np.r_[self.cash_flow, np.nan],
            "capital_costate": self.costates[0],
            "labor_costate": self.costates[1],
        }
        return pd.DataFrame(columns, self.periods)

    def plot(self, *, title: str | None = None, ax: AxesLike | None = None) -> ct.ControlPlot:
        """Plot capital and labor above investment and hiring.

        Parameters
        ----------
        title : str, optional
        ax : array of matplotlib.axes.Axes, optional
            Four axes to draw on.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> import ioctrl as ioc
        >>> firm = ioc.Firm(lambda K, L: K**0.3 * L**0.5, investment_cost=0.5, hiring_cost=0.5)
        >>> plan = firm.plan(2, 2, price=1, capital_price=1, wage=0.4, horizon=10)
        >>> plan.plot().axes.shape
        (2, 2)
        """
        table = self.to_pandas()
        time = table.index
        time = time.to_timestamp() if isinstance(time, pd.PeriodIndex) else time
        if time.dtype.kind not in "iufM":
            time = pd.RangeIndex(len(table))
        axes = new_axes(2, 2, title or ("The firm's plan" if ax is None else None), ax)
        for panel, name in zip(axes.flat, table.columns, strict=False):
            if ax is None:
                panel.sharex(axes[0, 0])
            panel.plot(time, table[name], marker="." if len(table) <= 60 else None, label=name)
            panel.set(xlabel=plain(time.name or "period"), ylabel=name)
            if time.dtype.kind in "iu":
                panel.xaxis.set_major_locator(MaxNLocator(integer=True))
            elif time.dtype.kind == "M":
                dates = ConciseDateFormatter(panel.xaxis.get_major_locator())
                panel.xaxis.set_major_formatter(dates)
        return control_plot(axes)

    def _repr_html_(self) -> str:
        return html_table(repr(self).strip("<>"), self.to_pandas())

    def __repr__(self) -> str:
        return (
            f"<FirmPlan over {len(self.investment)} periods: value {self.value:.6g}, capital "
            f"{self.capital[0]:.4g} to {self.capital[-1]:.4g}, labor {self.labor[0]:.4g} to "
            f"{self.labor[-1]:.4g}>"
        )


def negative(x: Array) -> np.ndarray:
    """Tell which stocks are below zero by more than rounding."""
    return x < -_ROUNDING * x.max(axis=0).clip(_ROUNDING * x.max())


def assemble(
    problem: FirmProblem, x: Array, flows: Array, p: Array, cash_flow: Array, periods: pd.Index
) -> FirmPlan:
    """Return the plan of these stocks, flows and costates, if the user's own revenue agrees."""
    problem.technology.sales.check(x[:-1])
    value = problem.present_value(cash_flow, x)
    if not np.isfinite(value):
        raise ConvergenceError("The plan leaves the domain of the production function.")
    p = p.copy()
    _, first, _ = problem.technology.sales.derivatives(x[:1])
    p[0] += np.where(np.isfinite(first[0, 0]), 0, first[0, 0])  # left out of the conditions
    capital, labor, investment, hiring = (frozen(row.copy()) for row in (*x.T, *flows.T))
    return FirmPlan(
        capital, labor, investment, hiring, frozen(cash_flow), value, frozen(p.T), periods
    )
