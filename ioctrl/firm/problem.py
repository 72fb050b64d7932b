"""One planning problem of a firm (Tsurumi, 1971): its value, and its first-order conditions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core.checks import Array, as_number
from .._tracing.differentiable import Differentiable
from .riccati import Linearization

FACTORS = ("capital", "labor")
_LIMITS: dict[str, dict[str, float]] = {
    "investment_cost": {"above": 0},
    "hiring_cost": {"above": 0},
    "depreciation": {"at_least": 0, "at_most": 1},
    "discount": {"above": -1},
}
SETTINGS = tuple(_LIMITS)
_NEXT_TO_ZERO = 1e-100  # a stock at which sales are at their limit, and whose cube is still a float
_EXACT, _DIFFERENCED = 1e-10, 1e-8  # the residuals that exact and numerical derivatives allow


@dataclass(frozen=True, eq=False)
class FirmTechnology:
    """What stays the same from one plan to the next. Each pair is (capital, labor)."""

    sales: Differentiable  # revenue at a price of 1
    investment_cost: float
    hiring_cost: float
    depreciation: float
    discount: float

    def __post_init__(self) -> None:
        for name, limits in _LIMITS.items():
            object.__setattr__(self, name, as_number(getattr(self, name), name, **limits))

    @cached_property
    def costs(self) -> Array:
        return np.array([self.investment_cost, self.hiring_cost])

    @cached_property
    def survival(self) -> Array:
        return np.array([1 - self.depreciation, 1])

    @property
    def delta(self) -> float:
        return 1 / (1 + self.discount)

    def with_params(self, params: Mapping[str, float]) -> "FirmTechnology":
        """Return the technology with other `SETTINGS`, or other params of production."""
        settings: dict[str, Any] = {name: params[name] for name in SETTINGS if name in params}
        if others := {name: value for name, value in params.items() if name not in SETTINGS}:
            settings["sales"] = self.sales.with_params(others)
        return replace(self, **settings)

    def sales_at(self, x: Array) -> Array:
        """Return the sales of each row of stocks. At a stock of zero, 0 / 0 is its limit."""
        sales = self.sales.values(x)[:, 0]
        if (undefined := np.isnan(sales) & (x.min(axis=1) == 0)).any():
            sales[undefined] = self.sales.values(np.maximum(x[undefined], _NEXT_TO_ZERO))[:, 0]
        return sales


@dataclass(frozen=True, eq=False)
class FirmProblem:
    """A technology, a start and prices. Stocks x = (K, L) are (T + 1, 2), and flows (T, 2).

    Where `floor` is positive, the stock is held at zero. Revenue may have no derivative there, so
    it is differentiated at the floor, which is tiny. With `expansion`, sales are replaced by their
    second-order Taylor expansion about those stocks.
    """

    technology: FirmTechnology
    start: Array
    price: Array
    capital_price: Array
    wage: Array
    floor: Array | float = 0.0
    expansion: Array | None = None

    @property
    def horizon(self) -> int:
        return len(self.price) - 1

    @property
    def tol(self) -> float:
        return _EXACT if self.technology.sales.exact else _DIFFERENCED

    @cached_property
    def purchase(self) -> Array:
        """The price of adding a unit of each factor, (g, 0)."""
        return np.column_stack([self.capital_price, np.zeros_like(self.wage)])

    @cached_property
    def rent(self) -> Array:
        """The price of holding a unit of each factor, (0, w)."""
        return np.column_stack([np.zeros_like(self.wage), self.wage])

    @cached_property
    def held(self) -> np.ndarray:
        """Which stocks are held at zero."""
        return np.broadcast_to(self.floor, (self.horizon + 1, 2)) > 0

    @cached_property
    def typical_flows(self) -> Array:
        """The flows whose cost of adjustment equals their price: a size for a new firm."""
        return (self.purchase + self.rent).max(axis=0) / self.technology.costs

    def guess(self) -> Array:
        """Return stocks that stay where they start, but above zero."""
        level = np.where(self.start > 0, self.start, self.start.max() or 1.0)
        return np.vstack([self.start, np.tile(level, (self.horizon, 1))])

    def flows(self, x: Array) -> Array:
        """Return investment and hiring: K(t+1) - (1 - sigma) K(t) and L(t+1) - L(t)."""
        return x[1:] - self.technology.survival * x[:-1]

    def revenue(self, x: Array) -> Array:
        """Return P F for each period."""
        exact = self.expansion is None
        return self.price[:-1] * (self.technology.sales_at(x[:-1]) if exact else self._sales(x)[0])

    def cash_flow(self, x: Array, flows: Array) -> Array:
        """Return P F - (g + alpha I) I - w L - beta J^2 for each period."""
        outlay = (self.purchase[:-1] + self.technology.costs * flows) * flows
        return self.revenue(x) - (outlay + self.rent[:-1] * x[:-1]).sum(axis=1)

    def present_value(self, cash_flow: Array, x: Array) -> float:
        """Return the discounted cash flow, and the capital that is left at its price."""
        weights = self.technology.delta ** np.arange(self.horizon + 1)
        return float(weights @ np.r_[cash_flow, self.purchase[-1] @ x[-1]])

    def value(self, x: Array) -> float:
        return self.present_value(self.cash_flow(x, self.flows(x)), x)

    def marginal_revenue(self, x: Array) -> tuple[Array, Array]:
        """Return the gradient (T, 2) and Hessian (T, 2, 2) of revenue in the stocks."""
        _, gradient, hessian = self._sales(np.where(self.held, self.floor, x))
        price = self.price[:-1, None]
        gradient, hessian = price * gradient, price[:, None] * hessian
        # No choice depends on period 0's, which are infinite if the firm starts from nothing.
        gradient[0, ~np.isfinite(gradient[0])], hessian[0] = 0, 0
        gradient[self.price[:-1] == 0], hessian[self.price[:-1] == 0] = 0, 0
        return gradient, hessian

    def _sales(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the sales of periods 0 to T - 1, with their gradients and Hessians."""
        about = x if self.expansion is None else self.expansion
        sales, jacobian, hessian = self.technology.sales.derivatives(about[:-1])
        sales, gradient = sales[:, 0], jacobian[:, 0]
        if self.expansion is not None:
            gap = (x - about)[1:-1]
            change = np.matvec(hessian[1:], gap)
            sales[1:] += np.vecdot(gradient[1:] + change / 2, gap)
            gradient[1:] += change
        return sales, gradient, hessian


@dataclass(frozen=True, eq=False)
class FirstOrderConditions:
    """First-order conditions, factor by factor. Each coefficient broadcasts to (T, 2).

    x(t+1) = keep x(t) + gain p(t+1) + drift
    p(t) = marginal revenue + curvature x(t) + carry p(t+1) - charge
    """

    problem: FirmProblem
    keep: Array
    gain: Array
    drift: Array
    curvature: Array
    carry: Array
    charge: Array
    terminal: Array

    def flat_path(self) -> Array:
        """Return the path about which the first sweep expands."""
        x = self.problem.guess()
        return np.hstack([x, np.broadcast_to(self.terminal, x.shape)])

    def linearize(self, path: Array) -> Linearization:
        x, p = path[:, :2], path[1:, 2:]
        gradient, hessian = self.problem.marginal_revenue(x)
        held = self.problem.held
        # A held stock is no variable. Its own marginal revenue only enters its multiplier.
        gradient[held[:-1]], hessian[held[:-1]], hessian.mT[held[:-1]] = 0, 0, 0
        stocks = self.keep * x[:-1] + self.gain * p + self.drift
        costates = gradient + self.curvature * x[:-1] + self.carry * p - self.charge
        jacobians, (state, costate) = np.zeros((len(p), 4, 4)), ([0, 1], [2, 3])
        jacobians[:, state, state], jacobians[:, state, costate] = self.keep, self.gain
        jacobians[:, costate, state], jacobians[:, costate, costate] = self.curvature, self.carry
        jacobians[:, 2:, :2] += hessian
        canceled = np.abs(np.hstack([self.drift + held[1:] * x.max(), gradient]))
        values = np.hstack([stocks, costates])
        return Linearization(path, values, jacobians, self.terminal, np.zeros((2, 2)), canceled)


def optimality_conditions(problem: FirmProblem) -> FirstOrderConditions:
    """Return the conditions of the maximizer, with costates p = (lambda, mu) in current value.

    g + 2 alpha I = delta lambda(t+1),    lambda(t) = P F_K + delta (1 - sigma) lambda(t+1)
    2 beta J = delta mu(t+1),             mu(t) = P F_L - w + delta mu(t+1)

    Where a stock is held at zero in period t + 1, its flow is known, and the left equation is put
    into the right one. p(t+1) then lacks the bound's multiplier and the stock's marginal revenue.
    """
    firm, held = problem.technology, problem.held[1:]
    free, purchase = ~held, problem.purchase[:-1]
    return FirstOrderConditions(
        problem,
        keep=free * firm.survival,
        gain=free * firm.delta / (2 * firm.costs),
        drift=free * -purchase / (2 * firm.costs),
        curvature=held * -2 * firm.costs * firm.survival**2,
        carry=free * firm.delta * firm.survival,
        charge=problem.rent[:-1] - held * firm.survival * purchase,
        terminal=problem.purchase[-1],
    )
