"""The problem over a predictive controller's horizon, with its initial guesses and its scaling.

The solver's tolerances are absolute, so each variable is measured in a unit of its own: the range
that it spans in the plan. A plan keeps its units until they no longer fit.
"""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core.checks import Array
from ..._tracing.differentiable import Differentiable
from ...optimal.model import DynamicModel
from ...optimal.scaling import scaled
from ..signals import Signals
from .discretization import DiscretePayoff, Discretization, Period
from .soft_constraints import soft_constraints
from .state import PlanUnits, RecedingPlan, Status
from .terminal_cost import TerminalCost, TerminalCosts

_MISFIT = 30  # a plan needs new units if it spans so many, or one over so many
_LEAST_SPAN = 1e-2  # of a variable's magnitude: its unit, if the plan hardly moves it
_LEAST_UNIT = 1e-8  # of its range, or of one: a start that is nearer to zero may be rounding
_LONGEST_TAIL = 1e4  # periods: the most that a rest at the end of the horizon counts for


class Instance(NamedTuple):
    """What changes from one sample to the next."""

    x: Array
    data: Array  # a row for each period, as `Signals.data` gives it
    cost: TerminalCost | None


class Horizon:
    """A problem over so many `periods` of one `length`.

    An infinite problem with no `terminal_costs` ends at rest, and its last payoff counts `tail`
    times. A plant of `discretize` is sampled afresh from its continuous one, which is much faster.
    """

    def __init__(
        self, signals: Signals, periods: int, length: float, terminal_costs: TerminalCosts | None
    ) -> None:
        self.discrete_payoff = bool(signals.stated.period)  # it is a period's, and not a rate
        self.stated = stated = signals.stated.unsampled or signals.stated
        self.signals = signals = replace(signals, stated=stated)
        self.periods, self.length, self.terminal_costs = periods, length, terminal_costs
        self.stage, n = signals.trace("stage"), stated.plant.nstates
        self.n, self.rate = (
            n,
            stated.discount if stated.period else np.expm1(stated.discount * length),
        )
        rests = terminal_costs is None and not stated.finite
        self.tail = rests * (1 + 1 / max(self.rate, 1 / _LONGEST_TAIL))
        ends = stated.finite or (stated.functions.constraints and not rests)
        self.terminal = signals.trace("terminal") if ends else None
        self.discretization = Discretization(
            self.stage, n, length, stated.discount, periods + rests
        )
        start = terminal_costs.fixed[0].states if terminal_costs else self.stage.checked[0, :n]
        data = signals.data(np.array(list(signals.nominal.values())), np.zeros(1))
        model, self.typical = scaled(self._model(start, data))
        self.lower, self.upper = model.lower, model.upper  # of the inputs, and of the domain
        self.limits = soft_constraints(stated, model, periods, rests)
        low, high = np.hstack([stated.likely_states, stated.input_bounds])
        self.least = _LEAST_UNIT * np.minimum(high - low, self.typical.z if terminal_costs else 1.0)

        d, slacks = len(self.lower), np.zeros(len(self.limits.names))
        z, prices = (np.zeros((periods + 1, k)) for k in (d, n + len(self.limits.slack)))
        units = PlanUnits(np.zeros(d), slacks, 0.0)
        self.no_plan = RecedingPlan(Status.NONE, 0, units, z, prices, slacks)

    def untraced(self) -> Horizon:
        """Return a copy that calls the user's own functions, with numerical derivatives."""
        other = copy(self)
        other.stage = self.stage.untraced()
        other.terminal = self.terminal and self.terminal.untraced()
        other.discretization = copy(self.discretization)
        other.discretization.stage = other.stage
        return other

    def period(self, plan: RecedingPlan) -> Period:
        """Return the function of one period, as finely discretized as the plan asks."""
        if self.stated.period:
            return self.stage
        sample = self.discretization.at(plan.level, plan.units.z)
        return DiscretePayoff(sample, self.stage) if self.discrete_payoff else sample

    def guesses(self, now: Instance, warm: RecedingPlan | None) -> Iterator[RecedingPlan]:
        """Yield the last plan, the linear regulator's path, and the start with typical inputs."""
        if warm:
            z = warm.z.copy()
            z[0, : self.n] = now.x
            yield self.in_units(now, replace(warm, z=z, doubts=()))
        if now.cost:
            yield self.in_units(now, self.cold_guess(now.x, now.cost))
        try:
            units = scaled(self._model(now.x, now.data))[1]
        except ValueError:  # no input is admissible
            return
        z = np.tile(units.point, (self.periods + 1, 1))
        yield self.in_units(now, replace(self.no_plan, z=z), _LEAST_SPAN * units.z)

    def cold_guess(self, x: Array, cost: TerminalCost | None) -> RecedingPlan:
        """Return inputs to apply where nothing better is known: the regulator's, or typical."""
        z = np.tile(self.typical.point, (self.periods + 1, 1))
        z[:, : self.n] = np.where(np.isfinite(x), x, z[0, : self.n])
        if cost and np.isfinite(path := cost.path(x, len(z))).all():
            z = path
        return replace(self.no_plan, z=z.clip(self.lower, self.upper))

    def in_units(
        self, now: Instance, plan: RecedingPlan, least: Array | None = None
    ) -> RecedingPlan:
        """Return the plan, with new units if it has none or they no longer fit."""
        z, old = plan.z, plan.units
        if now.cost:
            z = np.vstack([z, np.append(now.cost.states, now.cost.inputs)])
        spans = np.maximum(np.ptp(z, axis=0), _LEAST_SPAN * np.abs(z).max(axis=0))
        if least is None and self.terminal_costs:
            least = _LEAST_SPAN * self.typical.z
        elif least is None:  # the units shrink together, so that a variable at rest keeps its own
            least = old.z * min((spans / old.z).max(), 1)
        sizes = np.max([spans, least, self.least], axis=0)
        if old.payoff and (sizes <= _MISFIT * old.z).all() and (old.z <= _MISFIT * sizes).all():
            return plan
        level, units = self._units(np.hstack([plan.z, now.data[:-1]]), sizes)
        return replace(plan, level=max(level, plan.level), units=units, prices=0 * plan.prices)

    def _units(self, rows: Array, sizes: Array) -> tuple[int, PlanUnits]:
        """Return the first level of sampling along some rows, and the units that go with sizes."""
        n, limits = self.n, self.limits
        first, terms = _terms(self.stage, rows[:-1], sizes)
        level = (
            0 if self.stated.period else self.discretization.first_level(first[:, 1 : 1 + n, :n])
        )
        payoff = terms[:, 0].mean() * (1 if self.discrete_payoff else self.length)
        if self.terminal is not None:
            payoff += _terms(self.terminal, rows[-1:], sizes)[1][0, 0] / self.periods
        limited = np.concatenate([sizes[:n], sizes[:n], np.median(terms[:, 1 + n :], axis=0)])
        slacks = np.zeros(len(limits.names))
        slacks[limits.slack] = np.abs(limits.matrix) @ limited
        return level, PlanUnits(sizes, np.where(slacks > 0, slacks, 1.0), payoff or 1.0)

    def _model(self, x: Array, data: Array) -> DynamicModel:
        """Return the problem from x as `optimal_response` sees it, to find its units."""
        stated, anywhere = self.stated, np.full(self.n, np.inf)
        return DynamicModel(
            stage=self.stage,
            data=lambda times: np.tile(data[0], (len(times), 1)),
            lower=np.append(-anywhere, stated.input_bounds[0]),
            upper=np.append(anywhere, stated.input_bounds[1]),
            discount=stated.discount,
            period=stated.period,
            start=x,
            times=np.array([0, self.periods * self.length]),
            terminal=self.terminal if stated.finite else None,
        )


def _terms(function: Differentiable, rows: Array, sizes: Array) -> tuple[Array, Array]:
    """Return the Jacobians, and how far each output moves when (x, u) move by their sizes."""
    only_payoff = np.tile(np.eye(1, len(function.sparsity[0])), (len(rows), 1))
    derivatives = function.derivatives(rows, only_payoff)[1:]
    first, second = (np.nan_to_num(each, posinf=0, neginf=0) for each in derivatives)
    terms = np.abs(first) @ sizes
    terms[:, 0] += np.abs(second) @ sizes @ sizes / 2
    return first, terms
