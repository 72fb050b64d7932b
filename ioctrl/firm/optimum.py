"""Find the plan that maximizes a firm's value, and check that it does.

`ascent` comes near a maximum, and shows which stocks to hold at zero. Newton's method then solves
the Karush-Kuhn-Tucker (KKT) conditions of `problem` to rounding, and the signs of the multipliers
and the second-order condition are checked. Revenue that is not concave gets three starts.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._core.checks import Array
from .._core.errors import ConvergenceError, warn
from .ascent import Ascent, central_path, convex_periods, path_of
from .plan import FirmPlan, assemble, negative
from .problem import FirmProblem, optimality_conditions
from .riccati import newton

_SMALL_FLOW = 1e-3  # of its stock: below this, a flow has more digits when taken from the costate
_SAME_VALUE = 1e-9  # a relative gap between two values that their residuals could explain
_FAR_START = 1e3  # times the starting stocks, or their inverse: the multistart's other firms
_NEAR_ZERO = 10  # revenue is expanded at a stock this many times smaller, where it is held at zero
_CONSTANT_RETURNS = 1e-6  # curvature this small, beside marginal revenue, is rounding
_MULTIPLIER = 1e-8  # a multiplier this far below zero, beside its terms, is rounding
_WEAK_BARRIER = 1e-4  # a first barrier that is too weak to push the firm to another local maximum


@dataclass(frozen=True, eq=False)
class _KKTPoint:
    """A path that meets the Karush-Kuhn-Tucker conditions."""

    stocks: Array
    costates: Array
    convex: list[int]  # the periods where the second-order condition fails
    best_seen: float = -np.inf  # the best value on any path that is not stationary


@np.errstate(all="ignore")
def best_plan(problem: FirmProblem, periods: pd.Index, sweeps: int | None) -> FirmPlan:
    """Return the maximizer, or with `sweeps` an approximation to it."""
    found = _maximize(problem) if sweeps is None else _approximate(problem, sweeps)
    x, p = found.stocks, found.costates
    # A flow is a difference of stocks, and also of prices. Take the one that keeps more digits.
    firm = problem.technology
    by_price = (firm.delta * p[1:] - problem.purchase[:-1]) / (2 * firm.costs)
    is_small = np.abs(p[1:]) < 2 * _SMALL_FLOW * firm.costs * x[1:]
    flows = np.where(is_small, by_price, problem.flows(x))
    plan = assemble(problem, x, flows, p, problem.cash_flow(x, flows), periods)
    if found.convex:
        warn(
            "The plan is stationary but no maximum: the second-order condition fails in period "
            f"{periods[found.convex[-1]]}, where returns to scale outweigh the costs of adjustment."
        )
    elif _beats(found.best_seen, plan.value):
        warn(
            f"The plan is a local maximum only: it is worth {plan.value:.6g}, and a path that is "
            f"not stationary is worth {found.best_seen:.6g}. Revenue is not concave."
        )
    return plan


def _approximate(problem: FirmProblem, sweeps: int) -> _KKTPoint:
    """Maximize `sweeps` times, with revenue expanded about the last path."""
    conditions = optimality_conditions(problem)
    with suppress(ConvergenceError):
        found = newton(conditions.linearize, conditions.flat_path(), 0, sweeps)
        x, p = np.hsplit(found.path, 2)
        if not negative(x).any():
            return _KKTPoint(np.maximum(x, 0), p, convex_periods(problem, found.U))
    about = problem.guess()
    for _ in range(sweeps):
        bounded = _maximize(replace(problem, expansion=about))
        about = np.where(bounded.stocks > 0, bounded.stocks, about / _NEAR_ZERO)
        about[0] = problem.start
    return replace(bounded, best_seen=-np.inf)


def _maximize(problem: FirmProblem) -> _KKTPoint:
    """Return the best stationary path that is found."""
    guess = problem.guess()
    level = np.maximum(guess[1:], problem.typical_flows)
    typical, large, small = (
        np.vstack([guess[:1], x]) for x in (level, _FAR_START * level, guess[1:] / _FAR_START)
    )
    ends = [Ascent(problem).maximize(guess)]
    concave = all(_is_concave(problem, x) for x in (guess, ends[0][0], large))
    # Increasing returns may reward a much larger firm than the nearest maximum, or none at all.
    starts = [typical] if concave else [guess, large, small]
    ends += [Ascent(problem).maximize(start) for start in starts[1:]]
    unfinished = [problem.value(x) for x, reached in ends if not (reached or concave)]
    best_seen = np.nanmax([-np.inf, *unfinished])
    paths = []
    for start, (x, reached) in zip(starts, ends, strict=True):
        weight = 1 if concave else _WEAK_BARRIER
        found = _solve(problem, x) if reached else _within_bounds(problem, start, weight)
        # Closing down is a local maximum even of an unbounded value, so it must beat the rest.
        must_win = start is small or not reached
        if found and not (must_win and _beats(best_seen, problem.value(found.stocks))):
            paths.append(found)
    # With no maximum, Newton's method may still find a saddle.
    if paths := paths or [*filter(None, [_solve(problem, guess)])]:
        return replace(max(paths, key=lambda path: problem.value(path.stocks)), best_seen=best_seen)
    raise ConvergenceError(
        "Found no maximum. Revenue is not concave, and the value seems unbounded: returns to scale "
        "outweigh the costs of adjustment."
        if not concave
        else "No plan meets the first-order conditions. If revenue has a kink, smooth it: use CES "
        "in place of min(K, L)."
    )


def _beats(value: float, other: float) -> bool:
    return value > other + _SAME_VALUE * abs(other)


def _within_bounds(problem: FirmProblem, start: Array, weight: float) -> _KKTPoint | None:
    """Follow the central path until it shows which stocks to hold at zero."""
    for x, floor in central_path(problem, start, weight):
        if found := _solve(replace(problem, floor=floor), np.where(floor > 0, 0.0, x)):
            return found
    return None


def _solve(problem: FirmProblem, x: Array) -> _KKTPoint | None:
    """Solve the first-order conditions from x. Return None if a stock or multiplier is negative."""
    conditions, held = optimality_conditions(problem), problem.held
    try:
        found = newton(conditions.linearize, path_of(problem, x), problem.tol)
    except ValueError:
        return None
    x, p = np.where(held, 0.0, found.path[:, :2]), found.path[:, 2:]
    if negative(x).any():
        return None
    if held.any():
        costates = path_of(problem, x)[:, 2:]
        revenue = np.vstack([problem.marginal_revenue(x)[0], np.zeros(2)])
        terms = np.abs(costates) + np.abs(revenue) + problem.rent + problem.purchase
        multipliers = costates - p - revenue
        if not ((multipliers >= -_MULTIPLIER * terms)[held].all() and _closes_gap(problem, x)):
            return None
        p = np.where(held, costates, p)
    return _KKTPoint(np.maximum(x, 0), p, convex_periods(problem, found.U))


def _closes_gap(problem: FirmProblem, x: Array) -> bool:
    """Whether revenue's tangent at the floor touches it at x. Their gap is the duality gap."""
    at_floor = np.where(problem.held, problem.floor, x)
    along = np.vecdot(problem.marginal_revenue(x)[0], (x - at_floor)[:-1])
    gaps = np.abs(problem.revenue(at_floor) + along - problem.revenue(x))
    terms = np.abs(problem.cash_flow(x, problem.flows(x))) + np.abs(along)
    rounding = np.finfo(float).eps * problem.technology.costs @ problem.typical_flows**2
    return bool(gaps.max() <= problem.tol * terms.max() + rounding)


def _is_concave(problem: FirmProblem, x: Array) -> bool:
    """Whether revenue is concave along a path, with room for the rounding of constant returns."""
    gradient, hessian = problem.marginal_revenue(x)
    scaled = hessian * x[:-1, :, None] * x[:-1, None, :]
    room = _CONSTANT_RETURNS * np.abs(gradient * x[:-1]).sum(axis=1)
    known = np.isfinite(scaled).all(axis=(1, 2))  # derivatives may overflow next to zero
    return bool((np.linalg.eigvalsh(scaled[known])[:, 1] <= room[known]).all())
