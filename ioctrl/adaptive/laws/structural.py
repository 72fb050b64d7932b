"""Adapt A and B in the balance x(t) = A(t) x(t) + B(t+1) x(t+1) - B(t) x(t) + h(t) itself.

The aim is that of Miyata and Yamamura (1987), and the law is ioctrl's own. Its target is
x(t+1) = r(t+1) + (1 - speed) (x(t) - r(t)). `minimum_norm` finds the least change that balances
it, and `feasibility` the nearest output if the limits allow none.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._core.checks import Array, as_matrix, as_number
from ..._core.errors import listing
from ...leontief.arrays import Arrays
from .feasibility import Projection
from .forecast import extrapolate
from .law import BreakdownError, Law, Period, Step
from .minimum_norm import TOLERANCE, Limits, Update, minimum_norm_update, no_update, supply_of

_ROUNDING = 0.005  # of an output, in a published table
_HORIZON = 10  # periods over which the targets are checked for feasibility
_ON_TARGET = 1e-9  # a relative distance that is rounding
_MOST_SWEEPS = 1000  # of the fixed-point iteration in `admissible`


class StructuralLaw(Law):
    """Close a share of the gap each period, by a minimum-norm update of the state [A(t-1) B(t)]."""

    def __init__(
        self,
        economy: Arrays,
        speed: float = 0.5,
        max_change: float | None = None,
        freeze_A: ArrayLike = False,
        freeze_B: ArrayLike = False,
    ) -> None:
        super().__init__(economy)
        self.initial = np.hstack([self.A, self.B])
        self._speed = as_number(speed, "speed", above=0, at_most=1)
        if max_change is not None:
            max_change = as_number(max_change, "max_change", at_least=0)
        masks = {"freeze_A": freeze_A, "freeze_B": freeze_B}
        frozen = [_cells(mask, name, self.sectors) for name, mask in masks.items()]
        self.restricted = max_change is not None or bool(np.any(frozen))
        self._limits = Limits(self.initial, np.hstack(frozen), max_change)

    def step(self, state: Array, period: Period) -> Step:
        """Take the target if the economy can reach it and go on from it, or else the nearest."""
        target = period.target(self._speed)
        projection = Projection(self._limits, state, period, self._speed)
        change, unbalanced = no_update(state), period.output < 0
        if not unbalanced.any():
            guess, move, unbalanced = self._toward(target, state, period)
            if not unbalanced.any():
                unbalanced = self._infeasible_later(guess, period)
            if not unbalanced.any():
                return Step(target, guess, move)
            if plan := projection.best(guess, _growth_factors(period)):
                technology, move, _ = plan.change
                return Step(plan.output, technology, move, limited=plan.distance > _ON_TARGET)
            if plan := projection.myopic(guess):
                change = plan.change
        # No path stays non-negative. What is left is the economy's own motion, which balances.
        if (drift := projection.open_loop(change.technology)) is None:
            raise BreakdownError(
                f"From the output of period {period.time:g}, no technology within the limits keeps "
                f"{listing(self.sectors[unbalanced])} in balance. Check the start and the "
                "reference against demand, loosen the limits, or use law='stocks'."
            )
        return Step(drift, change.technology, change.move, True)

    def technologies(self, states: Iterable[Array]) -> Iterator[tuple[Array, Array]]:
        """Yield A(t - 1) and B(t) for consecutive states."""
        n = len(self.A)
        return ((state[:, :n], state[:, n:]) for state in states)

    def admissible(self, state: Array, output: Array, demand: Array) -> Array:
        """Move the output of each good that is not capital into the range that can be used.

        This is for the rounding of a published table, so a larger move is not made.
        """
        if (output < 0).any():
            return output
        static, n = ~self.B.any(axis=1), len(output)
        low, high = (edge[static, :n] for edge in self._limits.box(state))
        slack = TOLERANCE * supply_of(state, output, demand)[1][static]
        given, output, final = output, output.copy(), demand[static]
        for _ in range(_MOST_SWEEPS):
            usable = np.clip(output[static], final + low @ output, final + high @ output)
            if (np.abs(usable - output[static]) <= slack).all():
                break
            output[static] = usable
        return output if np.allclose(output, given, rtol=_ROUNDING, atol=0) else given

    def _toward(self, target: Array, state: Array, period: Period) -> Update:
        return minimum_norm_update(self._limits, state, period.output, target, period.demand[0])

    def _infeasible_later(self, state: Array, period: Period) -> np.ndarray:
        """Follow the targets until output could grow on steadily. Return the goods that fail."""
        for _ in range(_HORIZON):
            factors = _growth_factors(period)
            period = _following(period, period.target(self._speed))
            for factor in factors:
                unbalanced = self._toward(factor * period.output, state, period).unbalanced
                if not unbalanced.any():
                    return unbalanced
            state, _, failed = self._toward(period.target(self._speed), state, period)
            if failed.any():
                return failed
        return unbalanced


def _following(period: Period, output: Array) -> Period:
    """Return the next period, as far as it can be foreseen."""
    demand = np.outer([1, _demand_growth(period)], period.demand[1])
    reference = extrapolate(period.reference, 1)[1:]
    return Period(period.elapsed + 1, period.time + 1, output, demand, reference)


def _growth_factors(period: Period) -> list[Array]:
    """Return growth factors at which output might go on for good: the reference's, and demand's."""
    _, now, later = period.reference
    of_reference = np.divide(later, now, out=np.ones_like(now), where=now > 0)
    return [np.maximum(of_reference, 0), np.full_like(now, _demand_growth(period))]


def _demand_growth(period: Period) -> float:
    now, later = period.demand[:, period.demand[0] != 0]
    return max(float(np.median(later / now)), 0.0) if len(now) else 1.0


def _cells(frozen: ArrayLike, name: str, sectors: pd.Index) -> np.ndarray:
    """Return a mask from True, False or a matrix of them."""
    if isinstance(frozen, bool | np.bool_):
        return np.full((len(sectors), len(sectors)), frozen)
    mask = as_matrix(frozen, name, sectors, sectors)
    if not np.isin(mask, (0, 1)).all():
        raise ValueError(f"{name} must be True, False, or a matrix that is True for frozen cells.")
    return mask == 1
