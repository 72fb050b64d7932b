"""A primal-dual interior-point method for a quadratic program in stages.

It is the predictor-corrector of Mehrotra (1992), with each Newton step found by the Riccati
recursion of `stages`. Multipliers are current values, so a period far ahead is solved as accurately
as the first. They are also per unit of each row's size, which weights the central path, so that a
small sector is solved about as accurately as a large one.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._core.checks import Array
from .._core.parallel import progress_bar
from .stages import Gram, Riccati, StageMap

_TOLERANCE = 1e-9  # on each residual, where the variables are of order one
_GRADIENT_SLACK = 100  # the barrier's large weights put this much more rounding in the gradient
_MOST_STEPS = 120
_FIRST_MARGIN = 0.1  # by which the start is moved inside its bounds
_POLISHED = 1e-12  # the error at which a solution is no longer improved
_LEAST_BARRIER = 0.1 * _POLISHED  # a smaller one gains nothing, and spoils the factorization
_TO_BOUNDARY = 0.995  # of the way to a bound, so that the next step has room
# A proximal term on the multipliers. It caps the barrier's weights, so that an equality can be a
# pair of bounds, and it does not move the solution.
_PROXIMAL = 1e-9
_RADIUS = 1e4  # a program with no feasible point this near counts as infeasible
# The cost's curvature over all periods, in a search for the nearest feasible program. It only picks
# one of the many paths that reach the edge, and so must be small beside a unit of relaxation.
_TIE_BREAK = 1e-2
_LOOSER = 100  # such a search must be feasible as exactly, but need only be nearly optimal


@dataclass(frozen=True, eq=False)
class Program:
    """Minimize the sum of beta^t (curvature y(t)² / 2 + slope y(t)), with lower <= y <= upper.

    Here y = stages.apply(z) + offset. The slope, the offset and the bounds have a row for each
    period. The sizes are those to expect of the cost's gradient, in y and in z.
    """

    stages: StageMap
    beta: float
    curvature: Array
    slope: Array
    offset: Array
    lower: Array
    upper: Array
    row_sizes: Array
    variable_sizes: Array


class Solution(NamedTuple):
    z: Array
    y: Array
    multipliers: Array  # positive at an upper bound, negative at a lower one, and else zero
    relaxation: float
    cost: float


def solve(program: Program, progress: bool = False) -> Solution | None:
    """Return the optimum, or None if there is none or it was not found."""
    return _InteriorPoint(program, None).run("Planning", progress)


def least_relaxation(program: Program, relaxed: Program, progress: bool = False) -> Solution | None:
    """Move the bounds toward those of `relaxed`, by nearly the least share that is feasible.

    The multipliers mark the bounds that conflict. The share may exceed 1.
    """
    give = np.subtract(*(np.nan_to_num(_room(p), posinf=0) for p in (relaxed, program)))
    if not (scale := np.abs(give).max()):
        return None
    # The search starts from `relaxed`, since `program` may ask for thousands of times too much.
    curvature = _TIE_BREAK * relaxed.row_sizes * (relaxed.curvature > 0) / len(relaxed.offset)
    nearly_linear = replace(relaxed, beta=1.0, curvature=curvature, slope=0 * relaxed.slope)
    found = _InteriorPoint(nearly_linear, give / scale).run("Seeking what is feasible", progress)
    return None if found is None else found._replace(relaxation=1 + found.relaxation / scale)


class _PrimalDual(NamedTuple):
    """An iterate, or a step from one."""

    z: Array
    relaxation: float
    slack: Array
    dual: Array

    def moved(self, step: "_PrimalDual", length: float) -> "_PrimalDual":
        pairs: Iterable[tuple[Any, Any]] = zip(self, step, strict=True)
        return _PrimalDual(*(own + length * change for own, change in pairs))

    def largest_step(self, step: "_PrimalDual") -> float:
        """Return the length of step at which a slack or a dual comes to zero."""
        return 1 / max((-step.slack / self.slack).max(), (-step.dual / self.dual).max(), _TOLERANCE)


class _InteriorPoint:
    """The finite bounds, as sign * (J z)[cells] + slack = room + relaxation * give."""

    def __init__(self, program: Program, give: Array | None) -> None:
        self.program = program
        room = _room(program)
        finite = np.flatnonzero(np.isfinite(room))
        side, self.cells = np.divmod(finite, program.offset.size)
        self.sign, self.room = 1.0 - 2.0 * side, room[finite]
        self.give = np.zeros(len(finite)) if give is None else give[finite]
        self.relaxing = give is not None
        rows = self.cells % len(program.curvature)
        self.sizes = program.row_sizes[rows]
        self.gain = self.sizes * self.give  # what a unit of each dual makes relaxation worth
        self.gram = Gram(
            program.stages, program.curvature, np.isin(range(len(program.curvature)), rows)
        )
        self.discounts = program.beta ** np.arange(len(program.offset))

    def run(self, description: str, progress: bool) -> Solution | None:
        digits = round(-np.log10(_TOLERANCE))
        bar = progress_bar(description, 100, progress)
        with bar, np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            point = self.start()
            for _ in range(_MOST_STEPS):
                error = self.error(point)
                if not np.isfinite(error) or self.proves_infeasible(point):
                    break
                bar.update(max(0, int(100 * min(1, -np.log10(error) / digits)) - bar.n))
                if error < _TOLERANCE:
                    return self.solution(self.polished(point, error))
                point = self.advance(point)
        return None

    def start(self) -> _PrimalDual:
        """Take one Newton step from a neutral point, and shift it inside the bounds."""
        slack = np.maximum(self.room, 1)  # a bound that is far off must not attract
        z = np.zeros((len(self.discounts), self.program.stages.size))
        neutral = _PrimalDual(z, 0.0, slack, 1 / slack)
        point = neutral.moved(self.newton(neutral)(np.ones(len(slack))), 1.0)
        return point._replace(
            slack=np.abs(point.slack) + _FIRST_MARGIN,
            dual=np.abs(point.dual) + _FIRST_MARGIN / slack,
        )

    def advance(self, point: _PrimalDual) -> _PrimalDual:
        direction, products = self.newton(point), point.slack * point.dual
        predictor = direction(products)
        predicted = point.moved(predictor, min(1, point.largest_step(predictor)))
        centering = (predicted.slack @ predicted.dual / products.sum()) ** 3
        target = max(centering * products.mean(), _LEAST_BARRIER)
        step = direction(products + predictor.slack * predictor.dual - target)
        return point.moved(step, min(1, _TO_BOUNDARY * point.largest_step(step)))

    def polished(self, point: _PrimalDual, error: float) -> _PrimalDual:
        """Go on while it pays: at a bound that barely binds, the path errs by the error's root."""
        with suppress(np.linalg.LinAlgError):
            while (
                error > _POLISHED and (less := self.error(ahead := self.advance(point))) < error / 2
            ):
                point, error = ahead, less
        return point

    def newton(self, point: _PrimalDual) -> Callable[[Array], _PrimalDual]:
        """Factor at `point`. Return the step that lowers slack * dual by a given amount."""
        stages, beta = self.program.stages, self.program.beta
        barrier = 1 / (point.slack / point.dual + _PROXIMAL / max(1, point.dual.max()))
        riccati = Riccati(self.gram, self.by_row(barrier), beta)
        infeasibility, gradient = self.residuals(point)

        def respond(excess: Array, gradient: Array | float) -> tuple[Array, Array]:
            pull = stages.adjoint(self.by_row(self.sign * barrier * excess), beta)
            dz = -riccati.solve(gradient + pull)
            return dz, barrier * (self.bounded(stages.apply(dz)) + excess)

        if self.relaxing:
            z_slope, dual_slope = respond(-self.give, 0.0)

        def direction(surplus: Array) -> _PrimalDual:
            (dz, dual), share = respond(infeasibility - surplus / point.dual, gradient), 0.0
            if self.relaxing:  # a unit of relaxation costs 1, and must be worth as much
                share = float((1 - self.gain @ (point.dual + dual)) / (self.gain @ dual_slope))
                dz, dual = dz + share * z_slope, dual + share * dual_slope
            return _PrimalDual(dz, share, -(surplus + point.slack * dual) / point.dual, dual)

        return direction

    def residuals(self, point: _PrimalDual) -> tuple[Array, Array]:
        """Return the error in the bounds' equations, and the gradient of the Lagrangian."""
        program = self.program
        mapped = program.stages.apply(point.z)
        prices = program.curvature * (mapped + program.offset) + program.slope
        prices += self.by_row(self.sign * point.dual)
        return (
            self.bounded(mapped) + point.slack - self.room - point.relaxation * self.give,
            program.stages.adjoint(prices, program.beta),
        )

    def error(self, point: _PrimalDual) -> float:
        infeasibility, gradient = self.residuals(point)
        gradient = gradient / self.program.variable_sizes
        if self.relaxing:
            gradient = np.append(gradient, 1 - self.gain @ point.dual)
        suboptimality = max(
            np.abs(gradient).max() / (_GRADIENT_SLACK * max(1.0, point.dual.max())),
            (point.slack * point.dual.clip(max=1)).max(),
        )
        return max(
            np.abs(infeasibility / (1 + np.abs(self.room))).max(),
            suboptimality / (_LOOSER if self.relaxing else 1),
        )

    def proves_infeasible(self, point: _PrimalDual) -> bool:
        """Say whether the duals combine the bounds into a contradiction (Farkas's lemma)."""
        program = self.program
        slope = program.stages.adjoint(self.by_row(self.sign * point.dual), program.beta)
        violation = self.discounts @ np.abs(slope).sum(axis=1) + abs(self.gain @ point.dual)
        room = self.discounts @ self.by_row(point.dual * self.room).sum(axis=1)
        return bool(room + _RADIUS * violation < 0)

    def solution(self, point: _PrimalDual) -> Solution:
        program = self.program
        y = program.stages.apply(point.z) + program.offset
        cost = self.discounts @ ((program.curvature * y / 2 + program.slope) * y).sum(axis=1)
        multipliers = self.by_row(self.sign * point.dual * (point.dual > point.slack))
        return Solution(point.z, y, multipliers, point.relaxation, float(cost))

    def bounded(self, rows: Array) -> Array:
        return self.sign * rows.take(self.cells)

    def by_row(self, values: Array) -> np.ndarray:
        """Add up a value for each bound into one for each period and row, times its size."""
        shape = self.program.offset.shape
        return np.bincount(self.cells, self.sizes * values, shape[0] * shape[1]).reshape(shape)


def _room(program: Program) -> Array:
    return np.ravel([program.upper - program.offset, program.offset - program.lower])
