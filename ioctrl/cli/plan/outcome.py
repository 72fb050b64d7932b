"""A plan in an economist's terms: the national accounts by year, and the CSV files."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ..._core.checks import Array
from ..._core.signals import label_text
from ...capacity.closure import net_exports
from ...capacity.response import PlanResponse
from ...leontief.economy import arrays_of
from ..model import Model
from .causes import causes
from .scenario import Scenario

DEAR = 0.01  # the least rise in a price that is worth a remark
MOST_ROWS = 5
ACCOUNTS = {
    "net output": "net output",
    "home consumption": "consumption",
    "investment": "investment",
}
_ROUNDING = 1e-7  # of a year's consumption: below this a cause is the solver's tolerance
_MINOR = 1e-4  # of the largest cause


@dataclass(frozen=True)
class Outcome:
    """A plan. If a scenario led to it, it has the outcome without that, and its costs by year."""

    model: Model
    plan: PlanResponse
    scenario: Scenario
    baseline: Outcome | None = None
    costs: pd.DataFrame = field(default_factory=pd.DataFrame)
    rough_ends: tuple[str, ...] = ()  # of the range, where the plan has doubts

    @cached_property
    def years(self) -> pd.Index:
        return pd.Index(self.plan.t.astype(int), name="period")

    @cached_property
    def names(self) -> list[str]:
        return list(map(self.model.name, self.plan.sectors))

    @cached_property
    def trend(self) -> Array:
        return (1 + self.plan.growth_rate) ** np.arange(len(self.years))

    @cached_property
    def table_output(self) -> Array:
        return np.asarray(self.model.economy.output)

    @cached_property
    def relative_output(self) -> Array:
        """Output over the table's."""
        return ratio(self.plan.y, self.table_output[:, None])

    @cached_property
    def imports(self) -> Array:
        """Further net imports, over the table's output on trend."""
        return ratio(-self.plan.trade, np.outer(self.table_output, self.trend))

    @cached_property
    def counted(self) -> dict[str, Array]:
        """Each sector's total in the table's year, of each limit and then of each satellite."""
        satellites = self.model.economy.satellites
        rows = [] if satellites is None else satellites.iterrows()
        limits = {name: totals for name, (totals, _) in self.scenario.limits.items()}
        return limits | {label_text(name): row.to_numpy() for name, row in rows} | limits

    @cached_property
    def basket_exports(self) -> float:
        """The net exports in the basket. They are none if they are in the constant demand."""
        constant, exports = arrays_of(self.model.economy).demand, net_exports(self.model.economy)
        is_constant = np.abs(constant - exports).sum() < np.abs(constant).sum()
        return 0.0 if is_constant else float(exports.sum())

    @cached_property
    def summary(self) -> pd.DataFrame:
        """By year: totals at the table's prices, the share of labor in work, and the gap."""
        plan, households = self.plan, arrays_of(self.model.economy).households
        assert households is not None
        wages, exports = households.compensation, self.basket_exports * plan.consumption
        constant_exports = net_exports(self.model.economy).sum() - self.basket_exports
        columns = {
            "gross output": plan.y.sum(axis=0),
            "net output": (plan.demand + plan.investment).sum(axis=0),
            "consumption": plan.consumption * plan.basket.sum(),
            "investment": plan.investment.sum(axis=0),
            "employment": wages @ self.relative_output / (wages.sum() * self.trend),
            "gap": plan.gap,
        }
        for name, totals in self.counted.items():
            columns[f"total: {name}"] = totals @ self.relative_output - plan.abatement.get(name, 0)
            if name in self.scenario.limits:
                ceiling = self.scenario.limits[name][1]
                columns[f"ceiling: {name}"] = np.where(np.isfinite(ceiling), ceiling, np.nan)
        columns["home consumption"] = columns["consumption"] - exports
        columns["net exports"] = exports + constant_exports + plan.trade.sum(axis=0)
        columns["losses"] = plan.losses.sum(axis=1)
        columns |= {f"abated: {name}": cut for name, cut in plan.abatement.items()}
        return pd.DataFrame({name: np.asarray(path) for name, path in columns.items()}, self.years)

    @cached_property
    def causes(self) -> pd.Series:
        """The causes of a scenario's cost that are more than rounding, the largest first."""
        assert self.baseline is not None
        parts = causes(self.model.economy, self.plan, self.baseline.plan)
        least = max(_ROUNDING * self.plan.basket.sum(), _MINOR * parts.abs().max())
        return parts[parts.abs() > least].sort_values(ascending=False)

    @cached_property
    def price_rise(self) -> Array:
        """The share of its usual price by which each good is dearer than in the baseline."""
        return self.plan.price_rise - (
            0 if self.baseline is None else self.baseline.plan.price_rise
        )

    @cached_property
    def landmarks(self) -> pd.Index:
        """The years that the tables show: dense at first, and where a scenario bites most."""
        last = len(self.years) - 1
        periods = {0, 1, 2, 5, *range(10, last, max(10, last // 50 * 10)), last}
        if self.baseline is not None:
            change = (self.summary - self.baseline.summary)[[*ACCOUNTS]].to_numpy()
            periods |= set(np.abs(change / self.baseline.trend[:, None]).argmax(axis=0))
        return self.years[sorted(period for period in periods if period <= last)]

    def files(self) -> dict[str, pd.DataFrame]:
        """Return the tables to write. They have the same names with or without a scenario."""
        plan, summary = self.plan, self.summary
        if self.baseline is not None:
            # Stored files keep their columns in place, so those added since follow the baseline's.
            first = summary.columns[: 6 + 2 * len(self.scenario.limits)]
            baseline = self.baseline.summary.filter(regex="^(?!ceiling: )")
            early = baseline.columns.isin(first)
            parts = [summary[first], baseline.loc[:, early].add_prefix("baseline ")]
            parts += [summary.drop(columns=first), baseline.loc[:, ~early].add_prefix("baseline ")]
            summary = pd.concat([*parts, self.costs], axis=1)
        paths = {
            "output": plan.y,
            "capacity": plan.x,
            "demand": plan.demand,
            "investment": plan.investment,
            "trade": plan.trade,
            "substitution": plan.substitution,
            "price_rise": plan.price_rise,
        }
        prices: dict[Hashable, pd.Series] = {}
        for name, table in plan.shadow_prices.items():
            by_sector = table.iterrows() if table.ndim == 2 else []
            prices |= {f"{name}: {label_text(sector)}": row for sector, row in by_sector}
            prices |= {name: table} if table.ndim == 1 else {}
        return {
            "summary.csv": summary,
            **{
                f"{k}_path.csv": pd.DataFrame(v.T, self.years, plan.sectors)
                for k, v in paths.items()
            },
            "shadow_prices.csv": pd.DataFrame(prices),
            "binding.csv": plan.boundary_arcs().set_index("limit"),
        }


def ratio(part: Array, whole: Array) -> Array:
    """Divide, and give zero where the whole is not positive, as for a sector with no output."""
    return np.divide(part, whole, out=np.zeros(np.broadcast(part, whole).shape), where=whole > 0)
