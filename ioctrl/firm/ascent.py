"""Raise the firm's value from any start: Newton's method with a line search and a log barrier.

It maximizes value + barrier * sum of delta^t log x(t) as the barrier fades (Fiacco and McCormick,
1968). Each step is one Riccati sweep. `FiniteHorizonProblem` solves the same problem, but is slower
on most plans that plain sweeps cannot find, and fails on close complements as the firm closes down.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._core.checks import Array
from .._core.errors import ConvergenceError
from .._numerics.backtracking import Backtracking
from .problem import FirmProblem, optimality_conditions
from .riccati import Linearization, riccati_step

_MOST_STEPS = 200  # enough to cross the whole range of stocks below, by _MOST_CHANGE a step
_MOST_CHANGE = 100.0  # the factor by which one step may raise or lower a stock
_NEAR = 1e-5  # a relative step after which plain Newton steps finish the work
_STALLED = 1e-9  # a relative step that is no progress
_VANISHED, _UNBOUNDED = 1e-30, 1e100  # a stock against its start, and in any units
_SINGULAR = 1e-12  # a determinant, against the product of the diagonal
_ROUNDING = 1e-13  # of the value, against its terms
_ARMIJO = 0.1  # the share of the predicted rise that a step must bring
_BARRIERS = 12  # each is smaller than the last by _MOST_CHANGE
_FALLING = 5.0  # a stock that falls by this factor with the barrier is held up by it
_BACKTRACKING = Backtracking(shortest=0.5**59)  # so short, since a step may dwarf a stock near zero


def convex_periods(problem: FirmProblem, U: Array) -> list[int]:
    """Return the periods where the second-order condition fails.

    Given the best choices after it, a period's own have the Hessian -2 diag(costs) - delta U(t+1).
    """
    root = np.sqrt(2 * problem.technology.costs)
    curvature = np.eye(2) + problem.technology.delta * U[1:] / np.outer(root, root)
    free = ~problem.held[1:]
    curvature = np.where(free[:, :, None] & free[:, None], curvature, np.eye(2))
    (a, b), (_, d) = np.moveaxis(curvature, 0, -1)
    return np.flatnonzero(~((a > 0) & (a * d - b * b > -_SINGULAR * a * d))).tolist()


def path_of(problem: FirmProblem, x: Array) -> Array:
    """Return the path whose costates make the firm choose the stocks x."""
    firm = problem.technology
    costates = (problem.purchase[:-1] + 2 * firm.costs * problem.flows(x)) / firm.delta
    return np.hstack([x, np.vstack([np.zeros(2), costates])])


class Ascent:
    """Newton's method on the value plus `barrier` times the logarithm of every stock."""

    def __init__(self, problem: FirmProblem, barrier: float = 0.0) -> None:
        self._problem, self._barrier = problem, barrier
        self._conditions = optimality_conditions(problem)

    def maximize(self, x: Array) -> tuple[Array, bool]:
        """Return the stocks that were reached, and whether they are near a stationary point."""
        least = _VANISHED * x.max(axis=0)
        for _ in range(_MOST_STEPS):
            linear = self._linearize(x)
            try:
                step = self._direction(linear)
            except ConvergenceError:
                break
            if np.abs(step[1:] / x[1:]).max() < _NEAR:
                return x + step, True
            if (higher := self._line_search(linear, step)) is None:
                break
            x, moved = higher, np.abs(higher[1:] / x[1:] - 1).max()
            if moved < _STALLED or (x[1:] < least).any() or x.max() > _UNBOUNDED:
                break
        return x, False

    def _linearize(self, x: Array) -> Linearization:
        linear = self._conditions.linearize(path_of(self._problem, x))
        linear.values[:, :2] = x[1:]  # so by construction, and rounding would swamp a tiny stock
        gradient, curvature = self._barrier / x[1:], -self._barrier / x[1:] / x[1:]
        linear.values[1:, 2:] += gradient[:-1]
        linear.jacobians[1:, [2, 3], [0, 1]] += curvature[:-1]
        terminal = linear.terminal + gradient[-1]
        return replace(linear, terminal=terminal, terminal_jacobian=np.diag(curvature[-1]))

    def _direction(self, linear: Linearization) -> Array:
        """Return Newton's step, or where that may go downhill, the step for concave revenue."""
        with suppress(ConvergenceError):
            step, U = riccati_step(linear)
            if not convex_periods(self._problem, U):
                return step[:, :2]
        if not linear.is_finite:
            raise ConvergenceError
        x, jacobians = linear.path[1:-1, :2], linear.jacobians.copy()
        units = x[:, :, None] * x[:, None, :]
        eigenvalues, axes = np.linalg.eigh(jacobians[1:, 2:, :2] * units)
        jacobians[1:, 2:, :2] = (axes * np.minimum(eigenvalues, 0)[:, None]) @ axes.mT / units
        return riccati_step(replace(linear, jacobians=jacobians))[0][:, :2]

    def _line_search(self, linear: Linearization, step: Array) -> Array | None:
        """Halve the step until the value rises enough."""
        x, gradient = linear.path[:, :2], linear.defects()[1:, 2:]
        weights = self._problem.technology.delta ** np.arange(1, len(x))
        slope = weights @ (gradient * step[1:]).sum(axis=1)
        scale = linear.terms()[1:, 2:] + np.finfo(float).tiny
        before = self._objective(x)
        noise = _ROUNDING * (weights @ (scale * x[1:]).sum(axis=1) + abs(before))

        def attempt(length: float) -> Array | None:
            trial = np.clip(x + length * step, x / _MOST_CHANGE, x * _MOST_CHANGE)
            gain = self._objective(trial) - before
            if slope > noise:
                predicted = weights @ (gradient * (trial - x)[1:]).sum(axis=1)
                good = gain >= _ARMIJO * predicted > 0
            else:
                # Discounting hides distant periods from the value, but not from its gradient.
                after = self._linearize(trial).defects()[1:, 2:]
                good = np.linalg.norm(after / scale) < np.linalg.norm(gradient / scale)
            return trial if good and np.isfinite(gain) else None

        return _BACKTRACKING.search(attempt)[0]

    def _objective(self, x: Array) -> float:
        weights = self._problem.technology.delta ** np.arange(1, len(x))
        return self._problem.value(x) + self._barrier * float(weights @ np.log(x[1:]).sum(axis=1))


def central_path(problem: FirmProblem, x: Array, weight: float) -> Iterator[tuple[Array, Array]]:
    """Yield the maximizers under a fading log barrier, each with a floor for `FirmProblem`.

    A stock whose bound is active falls with the barrier, and the others settle. The first barrier
    is `weight` times the conditions' terms.
    """
    linear = optimality_conditions(problem).linearize(path_of(problem, x))
    first = weight * float((linear.terms()[1:, 2:] * x[1:]).max())
    for count in range(_BARRIERS):
        last = x
        x, reached = Ascent(problem, first / _MOST_CHANGE**count).maximize(x)
        if not reached:
            return
        if count:
            yield x, np.where(x < last / _FALLING, x, 0.0)
