"""The conditions as Tsurumi (1971) prints them: hiring raises the wage to w + beta J."""

import numpy as np
import pandas as pd

from .._core.checks import Array
from .._core.errors import ConvergenceError, warn
from .plan import FirmPlan, assemble, negative
from .problem import FACTORS, FirmProblem, FirstOrderConditions
from .riccati import newton


def paper_conditions(problem: FirmProblem) -> FirstOrderConditions:
    """Return the paper's conditions, with costates (lambda, mu - beta L).

    g + 2 alpha I = lambda(t+1),    lambda(t) = P F_K + delta (1 - sigma) lambda(t+1)
    beta L(t) = mu(t+1),            mu(t) = P F_L - w - beta J + delta mu(t+1)

    Hiring is absent from its own condition, but equals -(mu - beta L)(t+1) / beta. That holds up
    to period T - 2, which must hire to reach beta L(T-1) = mu(T) = w(T).
    """
    T, firm = problem.horizon, problem.technology
    (alpha, beta), delta, last_wage = firm.costs, firm.delta, problem.wage[-1]
    free = np.arange(T) < T - 2

    def pair(capital: float | np.ndarray, early: float, late: float) -> np.ndarray:
        return np.column_stack(np.broadcast_arrays(capital, np.where(free, early, late)))

    return FirstOrderConditions(
        problem,
        keep=pair(firm.survival[0], 1, 0),
        gain=pair(1 / (2 * alpha), -1 / beta, 0),
        drift=pair(-problem.capital_price[:-1] / (2 * alpha), 0, last_wage / beta),
        curvature=pair(0, (delta - 1) * beta, delta * beta),
        carry=pair(delta * firm.survival[0], 1, 0),
        charge=problem.rent[:-1] + pair(0, 0, last_wage),
        terminal=problem.purchase[-1],
    )


@np.errstate(all="ignore")
def paper_plan(problem: FirmProblem, periods: pd.Index, sweeps: int | None) -> FirmPlan:
    """Return the plan that meets the paper's conditions, and warn that it is no maximum."""
    if problem.horizon < 2:
        raise ValueError(
            "The paper's conditions need a horizon of at least 2: they fix labor in the last "
            "period but one, and labor in period 0 is given."
        )
    conditions, firm = paper_conditions(problem), problem.technology
    try:
        path = newton(conditions.linearize, conditions.flat_path(), problem.tol, sweeps).path
    except ConvergenceError as error:
        raise ConvergenceError(
            "Found no plan that meets the paper's conditions. They make labor oscillate about "
            "(P F_L - w) / (beta (1 - delta)) and end at w(T) / beta, which may take it below zero."
        ) from error
    x, p, beta = path[:, :2], path[:, 2:], firm.costs[1]
    _nonnegative(x[:-1], periods)
    p[:, 1] = np.r_[p[0, 1] + beta * x[0, 1], beta * x[:-1, 1]]
    # The last hiring affects nothing but its own period's wage, which the recursion for mu sets.
    margin = problem.marginal_revenue(x)[0][-1, 1] - problem.wage[-2]
    x[-1, 1] = x[-2, 1] + (margin + firm.delta * p[-1, 1] - p[-2, 1]) / beta
    x = _nonnegative(x, periods)
    flows = problem.flows(x)
    hiring = flows[:, 1]
    cash_flow = problem.cash_flow(x, flows) + beta * hiring * (hiring - x[:-1, 1])
    plan = assemble(problem, x, flows, p, cash_flow, periods)
    # The value has a term in L(T) L(T-1) and none in L(T)^2, so its Hessian is always indefinite.
    warn(
        "The plan meets the paper's conditions but is no maximum: with the wage premium the "
        "second-order condition fails, since cutting labor at the end always raises the value."
    )
    return plan


def _nonnegative(x: Array, periods: pd.Index) -> Array:
    """Refuse negative stocks: these conditions maximize nothing, so no bound can be added."""
    if (below := negative(x)).any():
        t = int(np.argmax(below.any(axis=1)))
        factors = " and ".join(name for name, bad in zip(FACTORS, below[t], strict=True) if bad)
        raise ValueError(
            f"The paper's conditions need negative {factors} in period {periods[t]}. "
            'The plan of method="optimal" holds stocks at zero.'
        )
    return np.maximum(x, 0)
