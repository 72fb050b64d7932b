"""Make one plan from the signals and the last plan. The same arguments give the same plan.

From the outside in, each method below calls the next:

    plan            falls back on the last plan, if no new one is found
    _replayed       runs the user's own functions along the plan
    _first_success  tries each initial guess
    _penalized      raises the penalty, if that keeps a limit which gave way
    _refined        solves again until the units fit and the discretization is accurate
    _solved         solves once
"""

from __future__ import annotations

import threading
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.blocks import Memo
from ..._core.checks import Array
from ..._tracing.differentiable import Differentiable
from ..._tracing.replay import TraceMismatch
from ...optimal.direct.receding import solve_locally
from ...optimal.direct.transcription import Point, Transcription
from ...optimal.hamiltonian import show
from .horizon import Horizon, Instance
from .program import HorizonProgram
from .sqp import SQP, SQPIterate
from .state import PlanUnits, RecedingPlan, Status

# These are in the units of a plan.
_PENALTY, _HIGH_PENALTY = 1e3, 1e6  # the second is tried if a limit gives way under the first
_KEPT = 0.99  # and is taken if it leaves less than this share of the slacks
_ACCURATE, _ROUGH = 1e-6, 1e-3  # the error over a sample that is sought, and that which warns

_REPLAYED = 4  # periods of each plan. As it recedes, each of its points passes through them.
_MOST_ROUNDS = 12  # of solving again with other units or a finer discretization


class _Failure(Exception):
    """No plan was found, for the reason given."""


class _UndefinedGuess(_Failure):
    """The model is undefined along a guess."""


class Planner:
    """The solvers of a horizon. They are built once, and serve one thread at a time."""

    def __init__(self, horizon: Horizon) -> None:
        self.horizon, self._lock, self._programs = horizon, threading.RLock(), Memo(self._program)
        ones = np.ones(1 + len(horizon.lower) + len(horizon.limits.names))
        self._sqp = SQP(self._programs(ones).transcription)

    def __reduce__(self) -> tuple[Any, ...]:
        return Planner, (self.horizon,)

    @np.errstate(all="ignore")
    def plan(self, t: float, signals: Array, last: RecedingPlan) -> RecedingPlan:
        """Return the plan from these signals, or what is left of the last one if there is none."""
        horizon, n = self.horizon, self.horizon.n
        x, values, cost = signals[:n], signals[n:], None
        warm = last.shifted() if last.units.payoff else None
        try:
            if not np.isfinite(signals).all():
                raise _Failure(f"its inputs {show(signals)} are not finite")
            if horizon.terminal_costs:
                cost = horizon.terminal_costs(x, values, last.z[-1, :n] if warm else x)
            data = horizon.signals.data(values, t + horizon.length * np.arange(horizon.periods + 2))
            with self._lock:
                plan = self._replayed(Instance(x, data, cost), warm)
        except _Failure as failure:
            instead = "It follows its last plan" if warm else "It has no earlier plan, and guesses"
            doubt = f"the predictive controller found no plan: {failure}. {instead}."
            plan = warm or horizon.cold_guess(x, cost)
            return replace(plan, status=Status.FAILED, doubts=(doubt,))
        return plan.doubting(cost.doubt) if cost and cost.doubt else plan

    def _replayed(self, now: Instance, warm: RecedingPlan | None) -> RecedingPlan:
        horizon, plan = self.horizon, self._first_success(now, warm)
        rows = np.hstack([plan.z, now.data[:-1]])
        try:
            horizon.stage.check(rows[: -1 : max((horizon.periods - 1) // (_REPLAYED - 1), 1)])
            if horizon.terminal is not None:
                horizon.terminal.check(rows[-1:])
        except TraceMismatch as mismatch:
            doubt = f"{mismatch} The plan has numerical derivatives. Build the block again."
            return Planner(horizon.untraced())._first_success(now, plan).doubting(doubt)
        return plan

    def _first_success(self, now: Instance, warm: RecedingPlan | None) -> RecedingPlan:
        """Run SQP from each guess in turn. IPOPT is slower and surer, so it comes last."""
        defined = []
        for guess in self.horizon.guesses(now, warm):
            try:
                return self._penalized(now, guess, by_ipopt=False)
            except _UndefinedGuess:
                continue
            except _Failure:
                defined.append(guess)
        if not defined:
            raise _Failure(f"the model or its slope is undefined at or just after {show(now.x)}")
        return self._penalized(now, defined[-1], by_ipopt=True)

    def _penalized(self, now: Instance, guess: RecedingPlan, by_ipopt: bool) -> RecedingPlan:
        plan = self._refined(now, guess, _PENALTY, by_ipopt)
        if plan.status is Status.SOFTENED:
            with suppress(_Failure):
                harder = self._refined(now, plan, _HIGH_PENALTY, by_ipopt)
                if ((harder.slacks - _KEPT * plan.slacks) / plan.units.slacks).sum() < 0:
                    return harder
        return plan

    def _refined(
        self, now: Instance, guess: RecedingPlan, penalty: float, by_ipopt: bool
    ) -> RecedingPlan:
        for _ in range(_MOST_ROUNDS):
            plan, error = self._solved(now, guess, penalty, by_ipopt)
            if (guess := self.horizon.in_units(now, plan)) is not plan:
                continue
            if error <= _ACCURATE or plan.level == self.horizon.discretization.finest:
                doubt = f"the plant is predicted over a sample only to {error:.1g} of its range."
                return plan if error <= _ROUGH else plan.doubting(f"{doubt} Shorten dt.")
            guess = replace(plan, level=plan.level + 1)
        raise _Failure("the plan grows without end, so the payoff may have no maximum")

    def _solved(
        self, now: Instance, guess: RecedingPlan, penalty: float, by_ipopt: bool
    ) -> tuple[RecedingPlan, float]:
        """Return the plan, and the error of its discretization in its own units."""
        units, sqp, period = guess.units, self._sqp, self.horizon.period(guess)
        program = self._programs(np.concatenate([[units.payoff], units.z, units.slacks]))
        unknowns, nlp = program.load(now, guess, period, penalty), program.transcription
        start = sqp.start(nlp, unknowns, guess.prices.ravel() * sqp.row_weights)
        if start is None:
            raise _UndefinedGuess("the plant or the payoff is undefined along it")
        found = self._by_ipopt(nlp, start) if by_ipopt else sqp.solve(nlp, start)
        if found is None or not sqp.is_maximum(nlp, found):
            raise _Failure("the first-order conditions hold only where the payoff has no maximum")
        plan = program.plan(now.x, found.z, found.y / sqp.row_weights, guess.level)
        if isinstance(period, Differentiable):  # the plant is discrete
            return plan, 0.0
        return plan, np.abs(period.errors() / np.append(units.payoff, units.z[: len(now.x)])).max()

    def _by_ipopt(self, nlp: Transcription, start: SQPIterate) -> SQPIterate | None:
        sqp, no_prices = self._sqp, np.zeros((2, len(start.z)))
        point, status = solve_locally(nlp, Point(start.z, 0 * start.y, no_prices), warm=False)
        if status:
            kinks = ", perhaps on a kink of abs or maximum that can be smoothed"
            cause = f"the solver ended with {status.replace('_', ' ').lower()!r}"
            raise _Failure(cause + kinks * self.horizon.stage.has_kinks)
        return sqp.start(nlp, point.z, point.y * sqp.row_weights)

    def _program(self, sizes: Array) -> HorizonProgram:
        d = len(self.horizon.lower)
        return HorizonProgram(self.horizon, PlanUnits(sizes[1 : 1 + d], sizes[1 + d :], sizes[0]))
