"""The horizon as a nonlinear program, in the units of a plan.

    maximize   sum_k beta^k (payoff(x_k, u_k) - penalty s_k) + beta^N terminal(x_N)
    subject to x_k+1 = f(x_k, u_k),   row(x_k, u_k) + s_k >= 0,   s_k >= 0,   u_k within bounds

This is direct multiple shooting (Bock and Plitt, 1984), on the transcription that
`optimal_response` uses. The terminal stage is one more period, so that it has slacks too. It leads
to a fixed state, which is worth nothing.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._core.checks import Array
from ...optimal.direct.receding import receding_program
from .discretization import Period
from .horizon import Horizon, Instance
from .state import PlanUnits, RecedingPlan, Status
from .terminal_cost import TerminalCost

# These are in the units of a plan.
_GIVES_WAY = 1e-6  # a smaller slack is what the solver's tolerance leaves
_ON_BOUND = 1e-8  # an interior-point method leaves an input this near its bound


class HorizonProgram:
    """The program of a horizon in one set of units. It is laid out once, and then only loaded."""

    def __init__(self, horizon: Horizon, units: PlanUnits) -> None:
        self.horizon, self.units = horizon, units
        self._stage = _ScaledStage(horizon, units)
        stage: Any = self._stage  # it has all that the transcription asks of a Differentiable
        lower = np.append(horizon.lower / units.z, 0 * units.slacks)
        upper = np.append(horizon.upper / units.z, np.inf * units.slacks)
        x, u = np.hsplit(np.zeros((horizon.periods + 2, len(lower))), [horizon.n])
        ones = np.ones(len(lower))
        self.transcription = receding_program(
            stage, stage, (lower, upper), horizon.rate, (x, u), x[:, :0], ones, 1.0
        )

    def load(self, now: Instance, guess: RecedingPlan, period: Period, penalty: float) -> Array:
        """Set the program to one sample's problem, and return the unknowns of a guess."""
        horizon, n, sizes = self.horizon, self.horizon.n, self.units.z
        penalties = np.full(len(self.units.slacks), penalty)
        # The last n slacks are those of a rest at the end, whose payoff counts for a long time.
        penalties[len(penalties) - n :] *= max(horizon.tail / horizon.periods, 1)
        idle = now.cost.inputs if now.cost else guess.z[-1, n:]
        self._stage.loaded = _Loaded(period, now.cost, idle, penalties)
        self.transcription.aim(now.x / sizes[:n], now.data)

        points = np.zeros((horizon.periods + 2, self._stage.width))
        points[:-1, : len(sizes)], points[-1, :n] = guess.z / sizes, self._stage.idle[1 : 1 + n]
        return points.reshape(-1)[n : n + len(self.transcription.lower)]

    def plan(self, x: Array, unknowns: Array, prices: Array, level: int) -> RecedingPlan:
        """Return a solution from x as a plan, in the user's units."""
        horizon, units, n, d = self.horizon, self.units, self.horizon.n, len(self.units.z)
        points = np.append(x, unknowns)[: (horizon.periods + 1) * self._stage.width]
        points = points.reshape(-1, self._stage.width)
        z, slacks = points[:, :d] * units.z, points[:, d:].max(axis=0)
        for bound in (horizon.lower, horizon.upper):
            z[:, n:] = np.where(np.abs(z - bound) <= _ON_BOUND * units.z, bound, z)[:, n:]
        z[0, :n], gives = x, slacks > _GIVES_WAY
        status = Status.SOFTENED if gives.any() else Status.SOLVED
        z, prices = z.clip(horizon.lower, horizon.upper), prices.reshape(len(z), -1)
        return RecedingPlan(status, level, units, z, prices, gives * slacks * units.slacks)


class _Loaded(NamedTuple):
    """What changes from one solve to the next, besides the start and the data."""

    period: Period
    cost: TerminalCost | None
    idle_inputs: Array  # where those of the terminal stage are held, unless it is a rest
    penalties: Array  # of each slack


class _ScaledStage:
    """Maps the rows (x, u, s, data) of a whole plan to (payoff, *next x, *limits), all scaled.

    The last row is the problem's `terminal` function with the terminal cost. If `tail` is not zero,
    it is instead a period at rest that counts so many times.
    """

    exact, operations, has_kinks = True, 0, False

    def __init__(self, horizon: Horizon, units: PlanUnits) -> None:
        n, limits = horizon.n, horizon.limits
        self.terminal, self.tail, self.units, self.n = horizon.terminal, horizon.tail, units, n
        self.loaded: _Loaded | None = None
        self.d, self.periods = len(units.z), len(limits.applies) - 1
        self.width, self.outputs = self.d + len(units.slacks), 1 + n + len(limits.slack)
        # Each output is linear in the model's outputs, the states and the slacks.
        rows = limits.matrix / units.slacks[limits.slack, None]
        self.of_model = np.zeros((self.outputs, 1 + rows.shape[1] - n))
        self.of_model[: 1 + n, : 1 + n] = np.diag(1 / np.append(units.payoff, units.z[:n]))
        self.of_model[1 + n :, 1:] = rows[:, n:]
        self.of_point = np.zeros((self.outputs, self.width))
        self.of_point[1 + n :, :n] = rows[:, :n] * units.z[:n]
        self.of_point[1 + n :, self.d :] = np.eye(len(units.slacks))[limits.slack]
        self.offset = np.append(np.zeros(1 + n), limits.offset / units.slacks[limits.slack])
        self.live = np.ones((self.periods + 1, self.outputs), bool)
        self.live[-1, 1 : 1 + n], self.live[:, 1 + n :] = False, limits.applies
        beyond = np.where(horizon.upper[:n] > 0, 1.0, -1.0)  # a last state, off any bound
        self.idle = np.r_[0, beyond, np.ones(len(limits.slack))]  # a limit that is idle has room

    @property
    def sparsity(self) -> tuple[np.ndarray, np.ndarray]:
        in_model = np.arange(self.width) < self.d
        reads = np.outer(self.of_model.any(axis=1), in_model) | (self.of_point != 0)
        reads[0] = True
        return reads, np.outer(in_model, in_model)

    def values(self, rows: Array) -> Array:
        return self._evaluated(rows, None)[0]

    def derivatives(self, rows: Array, weights: Array) -> tuple[Array, Array, Array]:
        return self._evaluated(rows, weights)

    def model_rows(self, rows: Array) -> Array:
        """Return rows (x, u, data) in the user's units."""
        return np.concatenate([rows[:, : self.d] * self.units.z, rows[:, self.width :]], axis=1)

    def _evaluated(self, rows: Array, weights: Array | None) -> tuple[Array, Array, Array]:
        d, count, sizes = self.d, len(rows), self.units.z
        values, first = np.zeros((count, self.outputs)), np.zeros((count, self.outputs, self.width))
        second = np.zeros((count, self.width, self.width))
        if self.loaded is None or count == 1:  # it is being laid out, or this is beyond the end
            return values, first, second
        rows, of_point = rows[:-1], self.of_point.copy()
        of_point[0, d:] = -self.loaded.penalties
        inner = None if weights is None else (weights[:-1] * self.live) @ self.of_model
        own, jacobian, hessian = self._model(self.loaded, self.model_rows(rows), inner)
        own[-1, 1 + self.n :][~self.of_model[self.live[-1], 1 + self.n :].any(axis=0)] = 0
        own = own @ self.of_model.T + rows[:, : self.width] @ of_point.T + self.offset
        values[:-1] = np.where(self.live, own, self.idle)
        if weights is not None:
            first[:-1] = of_point
            first[:-1, :, :d] += self.of_model @ jacobian * sizes
            first[:-1][~self.live] = 0
            second[:-1, :d, :d] = hessian * sizes * sizes[:, None]
        return values, first, second

    def _model(
        self, loaded: _Loaded, rows: Array, weights: Array | None
    ) -> tuple[Array, Array, Array]:
        """Return the outputs of the periods and of the end, with derivatives if weighted."""
        count, outputs, d, n = len(rows), self.of_model.shape[1], self.d, self.n
        own, jacobian = np.zeros((count, outputs)), np.zeros((count, outputs, d))
        found = own, jacobian, (hessian := np.zeros((count, d, d)))

        def fill(function: Period, part: slice) -> None:
            if weights is None:
                own[part] = function.values(rows[part])
            else:
                own[part], jacobian[part], hessian[part] = function.derivatives(
                    rows[part], weights[part]
                )

        if self.tail:
            if weights is not None:
                weights[-1, 0] *= self.tail
            fill(loaded.period, slice(None))
            own[-1, 0], jacobian[-1, 0] = self.tail * own[-1, 0], self.tail * jacobian[-1, 0]
            return found
        fill(loaded.period, slice(-1))
        if self.terminal is not None:
            fill(self.terminal, slice(-1, None))
        slope, curvature = np.zeros(d), np.diag(-self.units.payoff / self.units.z**2)
        gap = rows[-1, :d] - np.append(
            rows[-1, :n] if loaded.cost is None else loaded.cost.states, loaded.idle_inputs
        )
        slope[:n], curvature[:n, :n] = (
            (loaded.cost.costates, loaded.cost.curvature) if loaded.cost else (0, 0)
        )
        own[-1, 0] += (slope + curvature @ gap / 2) @ gap
        jacobian[-1, 0] += slope + curvature @ gap
        hessian[-1] += (0 if weights is None else weights[-1, 0]) * curvature
        return found
