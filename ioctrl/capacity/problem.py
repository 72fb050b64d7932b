"""The planning problem, and the quadratic program that states it.

    maximize    sum of beta^t [log C - losses / consumption on the turnpike]
    subject to  x = A x + R k + B (k(t+1) - k) + C c + d + u,   p'u = 0,   0 <= x <= k,
                labor within its supply, each total less its abatement a within its ceiling,
                and no cell of gross investment negative.

The losses are p u² / (2 D) for going without goods, (adjustment_cost / 2) (capital + wages) times
the square of the change in k over its trend, and P a² / (2 E) for abating a total E. The logarithm
is taken to second order about the turnpike. The capital that is left at the very end counts at its
price p, so a plan that is on the turnpike has no reason to leave it.

A period's variables are k(t+1), x, C and a, and u is what the balance leaves. Each is in units of
the table's own value on trend, so the coefficients are the same in every period.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._core.checks import Array, as_number
from .._core.errors import ConvergenceError
from ..leontief.economy import Economy
from ..leontief.flows import per_unit
from .closure import closure, own_growth_rate
from .elasticities import demand_slopes
from .interior_point import Program, Solution
from .plant import Technology
from .stages import StageMap

TAIL = 30  # periods that are solved after the last one asked for, so that it is not special
_LEAST_WEIGHT = 0.1  # of the average sector's, so that `smoothness` holds for small sectors too
_TIE_BREAK = 1e-4  # the least cost of adjustment, per unit of output: free capacity has no optimum
_RIGID = 1e-9  # a D that is this small beside the good's output is rounding, and counts as none
_BALANCE_TOLERANCE = 1e-6  # of output: a thousand times the solver's, for what clipping moves
_POINT = 0.01  # `smoothness` is the loss from straying this far

BY_SECTOR = ("capacity", "trade", "scrapping", "terminal")
OWN_NAMES = (*BY_SECTOR, "labor", "floor", "demand")
# The rows that users never see. No limit's name can equal one of these.
_Row = Enum("_Row", "OUTPUT UTILITY CAPACITY_GROWTH OUTPUT_GROWTH ABATEMENT TRADE_BALANCE")


class Preferences(NamedTuple):
    """The arguments of `plan_response` that shape the objective."""

    discount: float
    elasticities: Any
    adjustment_cost: float
    abatement: Any
    smoothness: float | None


@dataclass(frozen=True, eq=False)
class Request:
    """What a plan starts from and must meet, in the table's units. Time is the last axis."""

    capacity: Array
    last_output: Array  # of the period before the first
    demand: Array  # further final demand
    labor: Array  # over its trend
    ceilings: Mapping[Hashable, Array]
    floor: float | None
    trade: float | None
    terminal: float | None
    periods: int  # those that are asked for. The paths may go on into the tail.
    elapsed: int = 0  # periods since the table's year
    bias: Array | float = 0.0  # the balance's error, in the table's year; it grows on trend

    def window(self, start: int, periods: int) -> Request:
        """Return the request for some periods and their tail, in which the last values hold."""
        ahead = np.arange(periods + (TAIL if self.terminal is None else 0)).clip(max=periods - 1)
        held = np.minimum(start + ahead, len(self.labor) - 1)
        return replace(
            self,
            demand=self.demand[:, held],
            labor=self.labor[held],
            ceilings={name: ceiling[held] for name, ceiling in self.ceilings.items()},
            periods=periods,
            elapsed=start,
        )


class Paths(NamedTuple):
    """The periods of a plan that were asked for, in the table's units. Time is the last axis."""

    output: Array
    capacity: Array
    consumption: Array
    demand: Array
    trade: Array
    substitution: Array
    abatement: dict[Hashable, Array]
    losses: dict[str, Array]


class PlanningProblem:
    """An economy, its closure and the planner's preferences: all that requests have in common.

    `rows` says where each kind of constraint or cost stands in the program. Those by sector cover
    the `active` sectors, which have output, except that "trade", which is u, covers every good.
    """

    def __init__(
        self,
        economy: Economy,
        table_output: Array,
        counted: Mapping[Hashable, Array],
        growth_rate: float | None,
        preferences: Preferences,
    ) -> None:
        self.technology = Technology.of(economy)
        self.sectors, self.table_output = self.technology.sectors, table_output
        self.active = np.flatnonzero(table_output > 0)
        if not len(self.active):
            raise ValueError("Output is zero in every sector, so there is nothing to plan.")
        self.size = np.where(table_output > 0, table_output, table_output.mean())

        self.basket, wages, self.constant_demand = closure(economy, table_output)
        self.labor = per_unit(wages, table_output, self.sectors, "compensation")
        self.workforce = float(wages.sum())
        if growth_rate is None:
            growth_rate = own_growth_rate(economy, table_output, self.basket, wages)
        self.growth_rate = as_number(growth_rate, "growth_rate", above=-1)
        self.beta = 1 / (1 + as_number(preferences.discount, "discount", at_least=0))
        self.interest_rate = (1 + self.growth_rate) / self.beta - 1
        self.net_output = self.technology.net_output(self.growth_rate, "growth_rate")
        self.prices = self._prices()
        self.level = self._balanced(self.growth_rate, 0.0, self.workforce)[1]
        self.worth = self.level * self.basket.sum()  # of a unit of utility, on the turnpike

        final = self.basket + self.constant_demand
        slopes = demand_slopes(economy, table_output, final, preferences.elasticities)
        slope = slopes.trade + slopes.substitution
        self.is_rigid = slope <= _RIGID * self.size  # a bound holds these goods' u at zero
        self.demand_slope = np.where(self.is_rigid, np.inf, slope)
        self.traded_share, self.final_use = slopes.trade / self.demand_slope, slopes.final_use

        # Each of these is counted as a share of its total, or for a net amount, of its gross total.
        totals = {"labor": wages, **counted}
        self.units = {name: np.abs(amounts).sum() or 1.0 for name, amounts in totals.items()}
        self.abated = dict(preferences.abatement)
        self.rows: dict[Hashable, slice] = {}
        self.stages = self._stages(totals, remembers_output=preferences.smoothness is not None)
        self.curvature = self._curvature(preferences)

        # What two plans must share, if their difference is to be the cost of a what-if alone.
        A, B, R = self.technology.A, self.technology.B, self.technology.R
        self.premises: dict[str, tuple[Array | float, ...]] = {
            "economy": (A, B, R, table_output, self.basket, wages, self.constant_demand),
            "discount": (self.beta,),
            "elasticities or trade": (slopes.trade, slopes.substitution),
            "adjustment_cost": (preferences.adjustment_cost,),
            "smoothness": (preferences.smoothness or 0,),
        }

    def trend(self, request: Request) -> Array:
        """Return effective labor over the table's, in each period and in one more."""
        return (1 + self.growth_rate) ** (request.elapsed + np.arange(len(request.labor) + 1))

    def turnpike(self, request: Request) -> tuple[Array, Array]:
        """Return the output and the consumption that employ the trend's labor in balance."""
        growing = self._balanced(self.growth_rate, request.bias, self.workforce)
        constant, trend = self._balanced(0.0, self.constant_demand, 0.0), self.trend(request)
        return np.outer(growing[0], trend) + constant[0][:, None], growing[1] * trend + constant[1]

    def program(self, request: Request) -> Program:
        """Return the quadratic program of a request."""
        rows, active, trend = self.rows, self.active, self.trend(request)
        size, (output, consumption) = self.size[active], self.turnpike(request)
        last_output = (1 + self.growth_rate) * request.last_output[active]
        state = np.r_[request.capacity[active] / size, last_output / size] / trend[0]
        nothing = np.zeros((len(request.labor), self.stages.size))
        offset = self.stages.apply(nothing, state[: self.stages.n_states])
        other = self._other_demand(request).T / trend[:-1, None] + request.bias
        offset[:, rows["trade"]] -= other / self.size
        offset[:, rows[_Row.TRADE_BALANCE]] -= (other @ self.prices / self.worth)[:, None]
        # To second order, log(1 + z) is 1/2 - (z - 1)² / 2.
        offset[:, rows[_Row.UTILITY]] -= 1 + (consumption / trend)[:-1, None] / self.level

        lower, upper = np.full(offset.shape, -np.inf), np.full(offset.shape, np.inf)
        upper[:, rows["capacity"]] = lower[:, rows["scrapping"]] = lower[:, rows[_Row.OUTPUT]] = 0
        lower[:, rows[_Row.TRADE_BALANCE]] = upper[:, rows[_Row.TRADE_BALANCE]] = 0
        lower[:, rows["floor"]] = 0
        lower[: request.periods, rows["floor"]] = request.floor or 0
        widest = np.where(self.is_rigid, 0, np.inf)
        if request.trade is not None:
            widest[active] = np.minimum(widest[active], request.trade)
        lower[:, rows["trade"]], upper[:, rows["trade"]] = -widest, widest
        slope = np.zeros(offset.shape)
        if request.terminal is None:
            left = (self.prices @ self.technology.B)[active] * size * (1 + self.growth_rate)
            slope[-1, rows["terminal"]] = -left / self.worth
        else:
            lower[-1, rows["terminal"]] = request.terminal * output[active, -1] / (size * trend[-1])
        upper[:, rows["labor"].start] = request.labor * self.workforce / self.units["labor"]
        for name, ceiling in request.ceilings.items():
            upper[:, rows[name].start] = ceiling / (self.units[name] * trend[:-1])
        return Program(
            self.stages, self.beta, self.curvature, slope, offset, lower, upper, *self._sizes()
        )

    def paths(self, request: Request, solution: Solution) -> Paths:
        """Return a solution in the table's units, with capacity and output exactly in bounds."""
        active, rows, periods = self.active, self.rows, request.periods
        trend, z, y = self.trend(request)[: periods + 1], solution.z[:periods], solution.y[:periods]
        k, x, (level, *cuts) = np.split(z.T, [len(active), 2 * len(active)])
        capacity = np.tile(request.capacity[:, None], len(trend))
        capacity[active, 1:] = self.size[active, None] * k * trend[1:]
        remaining = 1 - self.technology.depreciation
        for t in range(1, len(trend)):
            capacity[:, t] = np.maximum(capacity[:, t], remaining * capacity[:, t - 1])
        trend, output = trend[:-1], np.zeros((len(self.sectors), periods))
        output[active] = self.size[active, None] * x * trend
        output = output.clip(0, capacity[:, :-1])

        demand = self.technology.demand(output, capacity[:, :-1], np.diff(capacity))
        demand -= np.outer(request.bias, trend)
        u = demand - np.outer(self.basket, level * trend) - self._other_demand(request)[:, :periods]
        planned = y[:, rows["trade"]].T
        error = np.abs(u / np.outer(self.size, trend) - planned) / (1 + np.abs(planned))
        if not error.max() <= _BALANCE_TOLERANCE * max(1, np.abs(z).max()):
            raise ConvergenceError(f"The plan's balance is off by {error.max():.1e} of output.")

        lost = (self.curvature * y**2).T / 2 * self.worth * trend
        losses = {
            "trade": self.traded_share @ lost[rows["trade"]],
            "substitution": (1 - self.traded_share) @ lost[rows["trade"]],
            "adjustment": lost[np.r_[rows[_Row.CAPACITY_GROWTH], rows[_Row.OUTPUT_GROWTH]]].sum(0),
            "abatement": lost[rows[_Row.ABATEMENT]].sum(axis=0),
        }
        trade = self.traded_share[:, None] * u
        abatement = {
            name: self.units[name] * cut.clip(0) * trend
            for name, cut in zip(self.abated, cuts, strict=True)
        }
        return Paths(output, capacity, level * trend, demand, trade, u - trade, abatement, losses)

    def welfare(self, solution: Solution) -> float:
        """Return the objective, with the tail's share of it."""
        discounts = self.beta ** np.arange(len(solution.y))
        return float(discounts.sum() * (np.log(self.level) + 0.5) - solution.cost)

    def marginal_utility(self, solution: Solution) -> Array:
        """Return that of consumption in each period, over the turnpike's."""
        return -solution.y[:, self.rows[_Row.UTILITY].start]

    def price_rise(self, solution: Solution) -> Array:
        """Return -u / D: each good's premium over its usual price, with that of any bound on u."""
        premium = -(self.curvature * solution.y + solution.multipliers)[:, self.rows["trade"]]
        return (premium * self.worth / (self._positive_prices() * self.size)).T

    def shadow_prices(self, solution: Solution) -> dict[Hashable, Array]:
        """Return what a unit more of each limit is worth, in that period's consumption."""
        rows, marginal_utility = self.rows, self.marginal_utility(solution)
        values = solution.multipliers.T * self.worth / marginal_utility
        prices = {
            name: np.abs(values[rows[name].start]) / unit for name, unit in self.units.items()
        }
        prices["floor"] = np.abs(values[rows["floor"].start]) / self.basket.sum()
        for name in BY_SECTOR:
            prices[name] = np.abs(self.by_sector(name, values)) / self.size[:, None]
        prices["trade"][self.is_rigid] = 0
        premium = self._positive_prices()[:, None] * self.price_rise(solution) / marginal_utility
        prices["demand"] = premium - np.outer(
            self.prices, values[rows[_Row.TRADE_BALANCE]] / self.worth
        )
        return prices

    def by_sector(self, name: Hashable, values: Array) -> Array:
        """Pick one kind of row from (rows, T) values, with zeros for sectors that have none."""
        picked = np.zeros((len(self.sectors), values.shape[1]))
        picked[slice(None) if name == "trade" else self.active] = values[self.rows[name]]
        return picked

    def _other_demand(self, request: Request) -> Array:
        """Return the uses that the plan does not choose."""
        idle = np.where(self.table_output > 0, 0, request.capacity)
        return request.demand + (self.constant_demand + self.technology.R @ idle)[:, None]

    def _balanced(self, rate: float, demand: Array | float, labor: float) -> tuple[Array, float]:
        """Return the output and the consumption that use `labor`, when all grows at `rate`."""
        net = self.net_output + (self.growth_rate - rate) * self.technology.B
        uses = np.column_stack([self.basket, np.broadcast_to(demand, len(net))])
        for_basket, for_demand = np.linalg.solve(net, uses).T
        level = (labor - self.labor @ for_demand) / (self.labor @ for_basket)
        return level * for_basket + for_demand, level

    def _prices(self) -> Array:
        """Return costs of production at the rate of interest. They value the basket as it stands.

        Trade at any other prices would gain for ever, and hold the plan off the turnpike.
        """
        name = "(1 + growth_rate) (1 + discount) - 1, the rate of interest,"
        net = self.technology.net_output(self.interest_rate, name)
        average = self.workforce / self.basket.sum()  # for goods that nobody makes
        prices = np.linalg.solve(net.T, np.where(self.table_output > 0, self.labor, average))
        if not min(prices @ self.table_output, prices @ self.basket) > 0:
            raise ValueError("The basket of consumption needs no labor, so nothing limits it.")
        return prices * self.basket.sum() / (prices @ self.basket)

    def _positive_prices(self) -> Array:
        """Return the prices that value a loss. A good that takes no labor has the table's own."""
        return np.where(self.prices > _RIGID, self.prices, 1.0)

    def _stages(self, totals: Mapping[Hashable, Array], remembers_output: bool) -> StageMap:
        technology, active, n = self.technology, self.active, len(self.active)
        growth, size = 1 + self.growth_rate, self.size[active]
        widths = [n, n, 1, len(self.abated), n, n * remembers_output]
        variables = sparse.eye_array(sum(widths), format="csr")
        next_k, x, level, cuts, k, last_x = (variables[part] for part in _consecutive(widths))
        remaining = sparse.diags_array(1 - technology.depreciation[active])
        local = {
            "capacity": x - k,
            "scrapping": growth * next_k - remaining @ k,
            "terminal": next_k,
            "floor": level,
            _Row.OUTPUT: x,
            _Row.UTILITY: level / self.level,
            _Row.CAPACITY_GROWTH: next_k - k,
            _Row.OUTPUT_GROWTH: x - last_x if remembers_output else last_x,
            _Row.ABATEMENT: cuts,
        }
        net = (np.eye(len(self.size)) - technology.A)[:, active] * size
        B, R = technology.B[:, active] * size, technology.R[:, active] * size
        u = net @ x - R @ k - B @ (growth * next_k - k) - self.basket[:, None] @ level
        dense: dict[Hashable, Array] = {
            "trade": u / self.size[:, None],
            _Row.TRADE_BALANCE: self.prices[None] @ u / self.worth,
        }
        for name, amounts in totals.items():
            is_own = np.array([[name == other for other in self.abated]], dtype=float)
            dense[name] = amounts[None, active] / self.units[name] @ x - is_own @ cuts
        blocks = local | dense
        heights = [block.shape[0] for block in blocks.values()]
        self.rows = dict(zip(blocks, _consecutive(heights), strict=True))
        sparse_rows = sparse.vstack(list(local.values()), format="csr")
        return StageMap(sparse_rows, np.vstack(list(dense.values())), sum(widths[-2:]))

    def _curvature(self, preferences: Preferences) -> Array:
        rows, active, output = self.rows, self.active, self.table_output
        adjustment = as_number(preferences.adjustment_cost, "adjustment_cost", at_least=0)
        stiffness = np.maximum(adjustment * (self.technology.B.sum(0) + self.labor), _TIE_BREAK)
        losses = np.zeros(max(part.stop for part in rows.values()))
        losses[rows["trade"]] = self._positive_prices() * self.size**2 / self.demand_slope
        losses[rows[_Row.CAPACITY_GROWTH]] = (stiffness * output)[active]
        losses[rows[_Row.ABATEMENT]] = [P * self.units[name] for name, P in self.abated.items()]
        curvature = losses / self.worth
        curvature[rows[_Row.UTILITY]] = 1
        if preferences.smoothness is not None:
            smoothness = as_number(preferences.smoothness, "smoothness", above=0)
            weights = output[active] / output.sum() + _LEAST_WEIGHT / len(active)
            for name in (_Row.CAPACITY_GROWTH, _Row.OUTPUT_GROWTH):
                curvature[rows[name]] += 2 * smoothness / _POINT**2 * weights
        return curvature

    def _sizes(self) -> tuple[Array, Array]:
        """Return what each row and each variable weighs in the objective.

        A sector weighs its share where it is as plentiful as others, and up to 1 where it holds the
        whole economy back. Its size is the geometric mean of the two.
        """
        shares, by_row = np.sqrt(self.size / self.worth), np.ones(len(self.curvature))
        by_row[self.rows["trade"]] = shares
        for name in ("capacity", "scrapping", "terminal", _Row.OUTPUT):
            by_row[self.rows[name]] = shares[self.active]
        return by_row, np.r_[np.tile(shares[self.active], 2), np.ones(1 + len(self.abated))]


def _consecutive(lengths: list[int]) -> list[slice]:
    ends = np.cumsum([0, *lengths]).tolist()
    return list(map(slice, ends[:-1], ends[1:]))
