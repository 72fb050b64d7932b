"""One sample of a continuous problem, with its inputs held, as the stage of a discrete one.

A plan needs a smooth function with second derivatives, so its steps are fixed. They come in levels,
and a block moves up whenever the error of its plan calls for it: first a few explicit steps, which
are compiled, and then collocation, for a plant that is stiff or cannot be traced.
"""

from functools import partial
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from ..._core.checks import Array
from ..._tracing.differentiable import Differentiable
from ..._tracing.runner import Runner
from ..._tracing.steps import dormand_prince
from .collocation import RadauSample

_STEPS = (1, 2, 4)  # at each explicit level
_ORDERS = ((4, 1), (7, 1), (6, 3), (6, 8))  # (points, pieces) at each of the others
_REACH = 0.7  # time constants of the fastest mode, in an explicit step
_LARGEST = 20_000  # operations times variables, past which a model is not compiled
_PESSIMISM = 10  # an explicit step's estimate is the error of a method of lower order


class Discretization:
    """The levels of one problem and sampling time, for `count` periods."""

    def __init__(
        self, stage: Differentiable, n: int, length: float, discount: float, count: int
    ) -> None:
        self.stage, self.n, self.length, self.discount = stage, n, length, discount
        self.count, self.finest = count, len(_STEPS) + len(_ORDERS) - 1
        self.outputs, self.width = stage.sparsity[0].shape
        self._compiled: dict[int, tuple[Runner, Runner]] = {}

    def first_level(self, jacobians: Array) -> int:
        """Return the level that suits a plant with these Jacobians in its states."""
        if self.stage.exact and self.stage.operations * self.width <= _LARGEST:
            fastest = np.abs(np.linalg.eigvals(jacobians)).max() * self.length
            return int(np.searchsorted(_REACH * np.array(_STEPS), fastest))
        return len(_STEPS)

    def at(self, level: int, sizes: Array) -> "RungeKuttaSample | RadauSample":
        """Return the function for one solve, in which (x, u) have these sizes."""
        if level >= len(_STEPS) or not self.stage.exact:
            order = _ORDERS[max(level - len(_STEPS), 0)]
            return RadauSample(self.stage, sizes, self.n, self.length, self.discount, order)
        if level not in self._compiled:
            self._compiled[level] = self._compile(_STEPS[level])
        return RungeKuttaSample(*self._compiled[level], self.outputs, self.width)

    def _compile(self, steps: int) -> tuple[Runner, Runner]:
        model, n, h = self.stage.to_casadi(), self.n, self.length / steps
        x, u, t, *data = arguments = model.sx_in()

        def change(step: int, share: Any, y: Any) -> Any:
            elapsed = float(h * (step + share))
            values = model(y[1:], u, t + elapsed, *data)
            return h * ca.vertcat(values[0] * ca.exp(-self.discount * elapsed), values[1 : 1 + n])

        y, errors = ca.vertcat(0, x), ca.SX.zeros(1 + n)
        for step in range(steps):
            y, error = dormand_prince(partial(change, step), y)
            errors += ca.fabs(error) / _PESSIMISM
        values, z = ca.vertcat(y, model(*arguments)[1 + n :, 0]), ca.vertcat(x, u)
        row, weights = ca.vcat(arguments), ca.SX.sym("weights", values.numel())
        found = [values, ca.jacobian(values, z), ca.hessian(ca.dot(weights, values), z)[0], errors]
        return self._on_all_rows([row], [values]), self._on_all_rows([row, weights], found)

    def _on_all_rows(self, arguments: list[Any], results: list[Any]) -> Runner:
        """Return a function of all the periods at once, whose memory is bound but once."""
        flat = [ca.vec(ca.densify(result).T) for result in results]
        mapped = ca.Function("sample", arguments, flat, {"cse": True}).map(self.count)
        given = [ca.MX.sym("rows", self.count * one.numel()) for one in arguments]
        found = mapped.call([rows.reshape((-1, self.count)) for rows in given])
        return Runner(ca.Function("samples", given, [ca.vec(result) for result in found]))


class RungeKuttaSample:
    """Maps rows (x, u, t, data) to (payoff, *next state, *constraints), by Runge-Kutta steps."""

    def __init__(self, values: Runner, derivatives: Runner, outputs: int, width: int) -> None:
        self._values, self._derivatives = values, derivatives
        self._shapes = [(outputs,), (outputs, width), (width, width)]
        self._errors: Array = np.zeros(0)

    def values(self, rows: Array) -> Array:
        return self._shaped(self._values(rows.ravel()), len(rows))[0]

    def derivatives(self, rows: Array, weights: Array) -> tuple[Array, Array, Array]:
        if found := self._derivatives(rows.ravel(), weights.ravel()):
            self._errors = found[-1].reshape(len(rows), -1).copy()
        values, first, second = self._shaped(found, len(rows))
        return values, first, second

    def errors(self) -> Array:
        """Estimate those of the payoffs and the next states, in the last call of `derivatives`."""
        return self._errors

    def _shaped(self, found: list[Array] | None, count: int) -> list[Array]:
        if found is None:
            return [np.full((count, *shape), np.nan) for shape in self._shapes]
        return [one.reshape(count, *shape) for one, shape in zip(found, self._shapes, strict=False)]


class DiscretePayoff:
    """The same with the payoff of the sample's start, for a discrete problem on a sampled plant."""

    def __init__(self, sample: RungeKuttaSample | RadauSample, stage: Differentiable) -> None:
        self._sample, self._stage = sample, stage

    def values(self, rows: Array) -> Array:
        return np.hstack([self._stage.values(rows)[:, :1], self._sample.values(rows)[:, 1:]])

    def derivatives(self, rows: Array, weights: Array) -> tuple[Array, Array, Array]:
        of_payoff = weights * np.eye(1, weights.shape[1])
        payoffs, slopes, curvatures = self._stage.derivatives(rows, of_payoff)
        values, first, second = self._sample.derivatives(rows, weights - of_payoff)
        values[:, 0], first[:, 0] = payoffs[:, 0], slopes[:, 0]
        return values, first, second + curvatures

    def errors(self) -> Array:
        errors = self._sample.errors()
        return np.hstack([0 * errors[:, :1], errors[:, 1:]])


Period: TypeAlias = Differentiable | RungeKuttaSample | RadauSample | DiscretePayoff
