"""Newton's method on the Karush-Kuhn-Tucker conditions of a path, in current value.

    gradient + J' y + prices = 0,    rows = 0,    slack * price = barrier  for each limit

This is the predictor and corrector of Mehrotra (1992). Each point has a barrier in proportion to
its weight, and each condition must hold by itself, where IPOPT leaves loose whatever the discount
or a short interval makes light. So every path is finished here.

It makes no search for an ascent. From a cold start it goes on only while its steps pass the
curvature test of Chiang and Zavala (2016), as all do in a concave problem. The rest is IPOPT's.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs

from ..._core.checks import TINY, Array
from ..._numerics.backtracking import Backtracking
from .transcription import Point, Transcription

NEAR, FAR, ROUGH, COLD = 1e-8, 1e-5, 1e-3, 1e-2  # the first barrier, by how good the guess is

_LAST_BARRIER = 1e-16  # its root is the slack that is left where a limit barely binds
# Each row yields by this much for each unit of its multiplier. Where limits are redundant, as
# once a stock is exhausted, that picks the smallest multipliers, which are the shadow prices.
_GIVE = 1e-12
_PROXIMITY = 1e-13  # holds in place an unknown that nothing depends on
_RESIDUAL = 1e-9  # of each condition, in units in which its terms are of order one
_CANCELLING = 1e-4  # of an equation's terms: where they are far larger, they are its unit
_INFEASIBLE = 1e-7  # the most that a row may have yielded
# The most that the last step may have moved a payoff, and the least slope that an unknown is taken
# to have. Residuals are also small where a payoff creeps up for ever, or a scale is too small.
_SETTLED, _IDLE = 1e-6, 1e-4
_DAMPING = Backtracking(divisor=4, shortest=1e-4)
_MOST_STEPS = 60
_STALLED, _NEW_LOW = 12, 0.9  # so many steps leave the residual above this share of its lowest
_TO_BOUNDARY = 0.99, 1 - 1e-6  # of the way to a limit: the longest step, at first and at last
_WORSE, _HARMLESS = 3.0, 0.1  # a step may multiply the residual by the first, or raise it to this
_AHEAD = 1e-2  # of the squared residual: a barrier that falls further leaves the central path


def polish(
    program: Transcription,
    start: Point,
    barrier: float,
    enough: Callable[[Array], bool] | None = None,
) -> Point | None:
    """Return the point that meets the conditions, if Newton's method reaches one from `start`.

    It stops sooner at unknowns that are good `enough`.
    """
    system = _NewtonSystem(program)
    point = system.evaluated(system.interior(*start, barrier))
    lowest, stalled, settled = np.inf, 0, False
    for _ in range(_MOST_STEPS):
        if point is None or stalled > _STALLED:
            break
        gap = point.products.max(initial=0)
        if point.residual <= _RESIDUAL and gap <= 10 * _LAST_BARRIER and settled:
            yielded = system.give * np.abs(point.iterate.y)
            feasible = (
                yielded <= _INFEASIBLE * np.where(program.is_inequality, 1, program.pace)
            ).all()
            return system.solution(point.iterate) if feasible else None
        stalled = 0 if point.residual + gap < _NEW_LOW * lowest else stalled + 1
        lowest = min(lowest, point.residual + gap)
        step = system.step(point)
        if barrier >= COLD and system.heads_downhill(point, step):
            break
        length = min(
            1.0, point.iterate.room(step) * max(_TO_BOUNDARY[0], _TO_BOUNDARY[1] - gap**0.5)
        )
        moves = np.abs(program.durations * step.z)
        settled = (moves * np.maximum(np.abs(point.gradient), _IDLE)).max(initial=0) <= _SETTLED
        point, _ = _DAMPING.search(partial(system.advanced, point, step), length)
        if point and enough and enough(point.iterate.z):
            return system.solution(point.iterate)
    return None


class _Iterate(NamedTuple):
    """The unknowns, the rows' multipliers, and each bound's and inequality's slack and price."""

    z: Array
    y: Array
    slacks: Array
    prices: Array

    def plus(self, step: "_Iterate", length: float) -> "_Iterate":
        return _Iterate(*[now + length * change for now, change in zip(self, step, strict=True)])

    def room(self, step: "_Iterate") -> float:
        """Return the length of step at which a slack or a price reaches zero."""
        falls = np.minimum(step.slacks / self.slacks, step.prices / self.prices)
        return -1 / falls.min(initial=-TINY)


class _Linearization(NamedTuple):
    """An iterate, with the conditions there and their derivatives."""

    iterate: _Iterate
    gradient: Array
    misses: Array  # of stationarity, and then of the rows
    jacobian: Array
    hessian: Array
    residual: float
    products: Array  # of each slack and its price


class _NewtonSystem:
    """The Newton equations. In order of time they are banded."""

    def __init__(self, program: Transcription) -> None:
        self.program, self.size = program, len(program.lower)
        limits = np.array([program.lower, program.upper])
        self.side, self.bounded = np.nonzero(np.isfinite(limits))
        self.sign, self.limit = 1.0 - 2 * self.side, limits[self.side, self.bounded]
        self.inequalities, self.count = np.flatnonzero(program.is_inequality), len(self.side)
        # The multiplier of a constraint is a rate, so an impulse in a short interval makes it huge.
        self.give = _GIVE * np.where(program.is_inequality, program.row_durations, program.pace**2)
        self.regularization = np.concatenate([np.full(self.size, -_PROXIMITY), self.give])
        # The equation that each limit enters, and with which sign.
        self.limits = np.concatenate([self.bounded, self.size + self.inequalities])
        self.signs = np.concatenate([self.sign, np.full(len(self.inequalities), -1.0)])
        self.is_bound = np.arange(len(self.limits)) < self.count
        rows, columns = program.jacobian_rows, program.jacobian_columns
        self.equations = np.concatenate([columns, self.size + rows])
        self.to_current = np.exp(
            program.log_row_weights[rows] - program.log_weights[program.point_of_unknown[columns]]
        )
        order = np.argsort(np.append(program.point_of_unknown, program.point_of_row), kind="stable")
        self.order, self.rank = order, np.argsort(order)
        diagonal = np.arange(len(order))
        self.rows = np.concatenate([program.hessian_rows, columns, self.size + rows, diagonal])
        others = np.concatenate([program.hessian_columns, self.size + rows, columns, diagonal])
        offsets = self.rank[self.rows] - self.rank[others]
        self.band = int(np.abs(offsets).max())
        self.cells = self.rank[others] * (3 * self.band + 1) + 2 * self.band + offsets

    def interior(self, z: Array, y: Array, bounds: Array, barrier: float) -> _Iterate:
        """Move a guess off its limits, to where no slack times its price is below the barrier."""
        program, z, y = self.program, z.copy(), y.copy()
        slacks = np.append(
            self.sign * (z[self.bounded] - self.limit), program.values(z)[1][self.inequalities]
        )
        prices = np.append(bounds[self.side, self.bounded], y[self.inequalities])
        least, free = np.sqrt(barrier), slacks > prices
        slacks = np.maximum(slacks, np.where(free, least, barrier / prices.clip(least)))
        half = (program.upper - program.lower)[self.bounded] / 2
        gaps = self.sign * (z[self.bounded] - self.limit)
        slacks[: self.count] = np.where(
            slacks[: self.count] > gaps, np.minimum(slacks[: self.count], half), gaps
        )
        np.add.at(z, self.bounded, self.sign * (slacks[: self.count] - gaps))
        prices = np.where(free, barrier / slacks, np.maximum(prices, barrier / slacks))
        y[self.inequalities] = prices[self.count :]
        return _Iterate(z, y, slacks, prices)

    def solution(self, iterate: _Iterate) -> Point:
        bounds = np.zeros((2, self.size))
        bounds[self.side, self.bounded] = iterate.prices[: self.count]
        return Point(iterate.z, iterate.y, bounds)

    def advanced(
        self, point: _Linearization, step: _Iterate, length: float
    ) -> _Linearization | None:
        """Take a step, unless it leaves the model's domain or leads far from a solution."""
        trial = self.evaluated(point.iterate.plus(step, length))
        return (
            trial if trial and trial.residual <= max(_WORSE * point.residual, _HARMLESS) else None
        )

    def evaluated(self, iterate: _Iterate) -> _Linearization | None:
        program, (z, y, slacks, prices) = self.program, iterate
        gradient, rows, jacobian, hessian = program.derivatives(z, 1.0, y)
        pulls = jacobian * self.to_current * y[program.jacobian_rows]
        misses = np.concatenate([gradient, rows + self.give * y])
        misses += self._summed(program.jacobian_columns, pulls)
        misses += self._summed(
            self.limits, self.signs * np.concatenate([prices[: self.count], slacks[self.count :]])
        )
        # In a short interval the terms are large, and cancel only to their rounding.
        terms = self._summed(self.equations, np.abs(np.concatenate([pulls, jacobian])))
        residual = float((np.abs(misses) / (1 + _CANCELLING * terms)).max())
        if not math.isfinite(residual + hessian.sum()):
            return None
        return _Linearization(
            iterate, gradient, misses, jacobian, hessian, residual, slacks * prices
        )

    def heads_downhill(self, point: _Linearization, step: _Iterate) -> bool:
        """Tell whether a step loses welfare along a convex line, as one to a minimum would."""
        program, (_, _, slacks, prices) = self.program, point.iterate
        weights = np.exp(program.log_weights - program.log_weights.max())
        weighted = weights[program.point_of_unknown] * step.z
        bend = (weighted[program.hessian_rows] * point.hessian) @ step.z[program.hessian_columns]
        walls = (weighted * step.z)[self.bounded] @ (prices / slacks)[: self.count]
        return bool(bend > walls and weighted @ point.gradient < 0)

    def step(self, point: _Linearization) -> _Iterate:
        """Return the step to a barrier that a trial step with none shows to be within reach."""
        solve, products, (_, _, slacks, prices) = (
            self._factorized(point),
            point.products,
            point.iterate,
        )
        trial = self._direction(point, solve, -products)
        if not len(products):
            return trial
        length, total = min(1.0, point.iterate.room(trial)), products.sum()
        shrinkage = (slacks + length * trial.slacks) @ (prices + length * trial.prices) / total
        mean = total / len(products)
        barrier = max(
            mean * min(shrinkage**3, 1.0), min(mean, _AHEAD * point.residual**2), _LAST_BARRIER
        )
        second_order = length**2 * trial.slacks * trial.prices
        return self._direction(point, solve, barrier - products - second_order)

    def _factorized(self, point: _Linearization) -> Callable[[Array], Array]:
        stiffness, count = point.iterate.prices / point.iterate.slacks, self.count
        on_diagonal = self.regularization + self._summed(
            self.limits, np.concatenate([-stiffness[:count], 1 / stiffness[count:]])
        )
        entries = np.concatenate(
            [point.hessian, point.jacobian * self.to_current, point.jacobian, on_diagonal]
        )
        sizes, band = self._summed(self.rows, np.abs(entries)), self.band
        banded = np.bincount(self.cells, entries / sizes[self.rows], len(sizes) * (3 * band + 1))
        lu, pivots, _ = dgbtrf(banded.reshape(len(sizes), -1).T, band, band, overwrite_ab=True)

        def solve(right: Array) -> Array:
            return dgbtrs(lu, band, band, (right / sizes)[self.order], pivots)[0][self.rank]

        return solve

    def _direction(
        self, point: _Linearization, solve: Callable[[Array], Array], change: Array
    ) -> _Iterate:
        """Return the step that changes each slack times its price by `change`.

        It solves for the slack of a bound and the price of an inequality. The other follows.
        """
        (_, _, slacks, prices), is_bound = point.iterate, self.is_bound
        own, other = np.where(is_bound, slacks, prices), np.where(is_bound, prices, slacks)
        step = solve(-point.misses - self._summed(self.limits, self.signs * change / own))
        of_own = np.where(is_bound, self.signs, 1.0) * step[self.limits]
        of_other = (change - other * of_own) / own
        of_slacks = np.where(is_bound, of_own, of_other)
        return _Iterate(
            step[: self.size], step[self.size :], of_slacks, np.where(is_bound, of_other, of_own)
        )

    def _summed(self, equations: np.ndarray, values: Array) -> Array:
        sums: Any = np.bincount(equations, values, len(self.order))  # typed as if it only counted
        return sums
