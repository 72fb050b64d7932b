"""Say why a request has no plan: which limits conflict, when, and what would be feasible.

Each remedy moves some bounds by a share s, and the least s that is feasible is a program of its own
(elastic programming, Chinneck 2008). Its multipliers mark the limits that conflict.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core.checks import Array
from .._core.errors import ConvergenceError, listing
from .interior_point import Program, Solution, least_relaxation, solve
from .problem import BY_SECTOR, PlanningProblem, Request

_MARGIN = 1e-4  # of a remedy's share: the plan must have some room inside its bounds
_MOST_REMEDIES, _MOST_CONFLICTS = 2, 3  # in one message
_SLIGHT = 1e-3  # of the largest multiplier: a limit with less is not named
_WORTH_TRIMMING = 0.98  # of a remedy's share
_LIMITS: dict[Hashable, str] = {
    "capacity": "the capacity of",
    "trade": "the limit on trade in",
    "terminal": "the terminal capacity of",
    "labor": "labor",
    "floor": "the floor on consumption",
}


class _Remedy(NamedTuple):
    """A way to ask for less: `apply` goes a share of the way, and `words` describes that."""

    apply: Callable[[Request, float], Request]
    words: Callable[[float], str]
    most: float = 1.0
    subject: str = ""
    until: Callable[[np.ndarray], Request] | None = None  # the request, held only in marked periods


_Shares = dict[_Remedy, float]


@dataclass(frozen=True)
class _Relaxer:
    """Finds how far remedies must go, to mend one request."""

    problem: PlanningProblem
    request: Request
    progress: bool

    def program(self, shares: _Shares) -> Program:
        request = self.request
        for remedy, share in shares.items():
            request = remedy.apply(request, share)
        return self.problem.program(request)

    def least(self, remedies: list[_Remedy], others: _Shares | None = None) -> Solution | None:
        """Move the remedies by one share, while any others keep theirs."""
        ends = (self.program((others or {}) | dict.fromkeys(remedies, end)) for end in (0.0, 1.0))
        return least_relaxation(next(ends), next(ends), self.progress)

    def together(self, remedies: list[_Remedy]) -> tuple[_Shares, Solution] | None:
        """Take all remedies, drop each that can be spared, and trim those that go too far."""
        best = self.least(remedies)
        for spared in remedies[::-1]:
            if len(fewer := [remedy for remedy in remedies if remedy is not spared]) < 2:
                break
            solution = self.least(fewer)
            if solution is not None and _safely(solution) <= 1:
                remedies, best = fewer, solution
        if best is None:
            return None
        shares = dict.fromkeys(remedies, _safely(best))
        for remedy in remedies[::-1]:
            solution = self.least([remedy], shares)
            if solution is not None and 0 < _safely(solution) < _WORTH_TRIMMING * shares[remedy]:
                trimmed = shares | {remedy: _safely(solution)}
                shares = trimmed if solve(self.program(trimmed), self.progress) else shares
        return shares, best


def explain_failure(
    problem: PlanningProblem, request: Request, start: float, progress: bool
) -> ValueError:
    """Return the error for a request that the solver found no plan for."""
    relaxer, remedies = _Relaxer(problem, request, progress), list(_remedies(problem, request))
    times = start + np.arange(len(request.labor))
    found: list[tuple[_Shares, Solution]] = []
    for remedy in remedies:
        solution = relaxer.least([remedy])
        if solution is not None and _safely(solution) <= remedy.most:
            found.append(({remedy: _safely(solution)}, solution))
        if len(found) == _MOST_REMEDIES:
            break
    if not found and (joint := relaxer.together(remedies)):
        found.append(joint)
    if not found or min(solution.relaxation for _, solution in found) < -_MARGIN:
        return ConvergenceError(
            "The search for a plan did not converge. Look for sectors whose capacity or further "
            "demand is thousands of times their output, or merge them with Economy.aggregate."
        )

    (first, *others), solution = found[0]
    lead = "No plan is feasible."
    if first.until is not None and not others:
        period = _first_failure(problem, first.until, len(times), progress)
        lead = f"No plan is feasible: {first.subject} first fails in period {times[period]:g}"
        lead += "." if period < request.periods else ", up to which its last value holds."
    cures = ", or with ".join(
        " and ".join(remedy.words(share) for remedy, share in shares.items()) for shares, _ in found
    )
    tightest = _conflicts(problem, request, solution, times)
    return ValueError(f"{lead} The tightest {tightest}. There is a plan with {cures}.")


def _remedies(problem: PlanningProblem, request: Request) -> Iterator[_Remedy]:
    """Yield what is asked of the economy first, then the settings, and last what befalls it."""
    for name in request.ceilings:
        yield _higher_ceiling(problem, request, name)
    if request.demand.any():
        yield _Remedy(
            lambda asked, share: replace(asked, demand=max(1 - share, 0) * asked.demand),
            lambda share: f"{_down(100 * (1 - share))}% of the further demand",
            subject="the further demand",
            until=lambda held: replace(request, demand=request.demand * held),
        )
    if request.floor:
        yield _setting("floor", request.floor, 0.0)
    if request.trade is not None:
        yield _setting("trade", request.trade, request.trade + 1)
    if request.terminal:
        yield _setting("terminal", request.terminal, 0.0)
    yield from _smaller_loss(request, "capacity", problem.table_output * problem.trend(request)[0])
    yield from _smaller_loss(request, "labor", 1.0)


def _smaller_loss(request: Request, name: str, usual: Array | float) -> Iterator[_Remedy]:
    left = getattr(request, name)
    if (lost := (usual - left).clip(0)).any():
        yield _Remedy(
            lambda asked, share: replace(asked, **{name: left + share * lost}),
            lambda share: f"{_down(100 * (1 - share))}% of the loss of {name}",
        )


def _setting(name: str, given: float, furthest: float) -> _Remedy:
    def value(share: float) -> Any:
        return given + share * (furthest - given)

    rounded = _up if furthest > given else _down
    return _Remedy(
        lambda asked, share: replace(asked, **{name: value(share)}),
        lambda share: f"{name}={rounded(value(share))}",
    )


def _higher_ceiling(problem: PlanningProblem, request: Request, name: Hashable) -> _Remedy:
    ceiling, unit = request.ceilings[name], problem.units[name]
    rise = max(unit, (unit * problem.trend(request)[:-1] - ceiling).max())  # enough for the trend
    return _Remedy(
        lambda asked, share: replace(
            asked, ceilings={**asked.ceilings, name: ceiling + share * rise}
        ),
        lambda share: (
            f"every ceiling on {listing([name])} higher by {_up(share * rise, 4)} "
            f"({_up(100 * share * rise / unit)}% of the table's total)"
        ),
        most=np.inf,
        subject=f"the ceiling on {listing([name])}",
        until=lambda held: replace(
            request, ceilings={**request.ceilings, name: np.where(held, ceiling, np.inf)}
        ),
    )


def _first_failure(
    problem: PlanningProblem, until: Callable[[np.ndarray], Request], periods: int, progress: bool
) -> int:
    """Return the first period that a what-if cannot be held through, by bisection."""
    holds, fails = -1, periods - 1
    while fails - holds > 1:
        middle = (holds + fails) // 2
        if solve(problem.program(until(np.arange(periods) <= middle)), progress):
            holds = middle
        else:
            fails = middle
    return fails


def _conflicts(problem: PlanningProblem, request: Request, solution: Solution, times: Array) -> str:
    """Name the kinds of limit with the largest multipliers, each where it is tightest."""
    pressure, found = np.abs(solution.multipliers.T), []
    for name in {**problem.units, **_LIMITS}:
        words = _LIMITS.get(name, f"the ceiling on {listing([name])}")
        by_sector = name in BY_SECTOR
        values = problem.by_sector(name, pressure) if by_sector else pressure[problem.rows[name]]
        sector, period = np.unravel_index(values.argmax(), values.shape)
        if name == "trade" and problem.is_rigid[sector]:
            words = "the want of trade or of a substitute for"
        if name == "floor" and not (request.floor and period < request.periods):
            words = "zero consumption"
        if by_sector:
            words += f" {listing([problem.sectors[sector]])}"
        found.append((values.sum(), f"{words} in period {times[period] + (name == 'terminal'):g}"))
    found.sort(reverse=True)
    *others, last = (
        words for size, words in found[:_MOST_CONFLICTS] if size >= _SLIGHT * found[0][0]
    )
    return f"limits are {', '.join(others)} and {last}" if others else f"limit is {last}"


def _safely(solution: Solution) -> float:
    """Return a share a little past the edge of what is feasible, so that a remedy works."""
    return solution.relaxation + _MARGIN * min(1, abs(1 - solution.relaxation))


def _rounded(rounding: str, value: float, digits: int = 3) -> str:
    return f"{Context(digits, rounding).create_decimal_from_float(max(value, 0.0)).normalize():f}"


_up, _down = partial(_rounded, ROUND_CEILING), partial(_rounded, ROUND_FLOOR)
