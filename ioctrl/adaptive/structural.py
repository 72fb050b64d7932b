"""Adapt A and B in the balance x(t) = A(t) x(t) + B(t+1) x(t+1) - B(t) x(t) + h(t) itself."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._checks import Array, as_matrix, as_number
from .._errors import listing
from ..leontief import Economy
from .law import BreakdownError, Law, Period, Step
from .least_change import TOLERANCE, least_change, no_change, supply_of
from .limits import Limits
from .reach import Reach

_ROUNDING = 0.005


class StructuralLaw(Law):
    """Close a share of the gap in each period, by the least change of the state [A(t-1) B(t)]."""

    def __init__(
        self,
        economy: Economy,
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
        frozen = (
            _cells(freeze_A, "freeze_A", self.sectors),
            _cells(freeze_B, "freeze_B", self.sectors),
        )
        self._restricted = max_change is not None or np.any(frozen)
        self._limits = Limits(self.initial, np.hstack(frozen), max_change)

    def step(self, state: Array, period: Period) -> Step:
        """Take the target if this period and the next can balance, and else the nearest output."""
        limits, output = self._limits, period.output
        target = period.target(self._speed)
        trend = np.maximum(2 * period.next_reference - period.reference, 0)
        after = np.maximum(trend + (1 - self._speed) * (target - period.next_reference), 0)
        reach = Reach(limits, state, output, (period.demand, period.next_demand), (target, after))
        change, stuck = no_change(state), output < 0
        if not stuck.any():
            now = least_change(limits, state, output, target, period.demand)
            then = least_change(limits, now.technology, target, after, period.next_demand)
            if not (stuck := now.unbalanced | then.unbalanced).any():
                return Step(target, now.technology, now.move)
            if found := reach.adapting(now.technology):
                nearest, change = found
                limited = not np.allclose(nearest, target, rtol=1e-9, atol=0)
                return Step(nearest, change.technology, change.move, limited)
            if found := reach.adapting(now.technology, then=False):
                change = found[1]
        # No path stays non-negative. What is left is the economy's own motion, which balances.
        if (drift := reach.holding(change.technology)) is None:
            raise BreakdownError(
                f"From the output of period {period.time:g}, no technology within the limits keeps "
                f"{listing(self.sectors[stuck])} in balance. Check the start and the reference "
                "against demand, loosen the limits, or use law='stocks'."
            )
        return Step(drift, change.technology, change.move, True)

    def other_start(self, period: Period) -> Array | None:
        """Return the nearest first output that the user's limits can balance and steer."""
        if not self._restricted:
            return None
        demand, targets = (
            (period.demand, period.demand),
            (period.output, period.target(self._speed)),
        )
        reach = Reach(self._limits, self.initial, period.output, demand, targets)
        found = reach.adapting(self.initial, now=False)
        return found[0] if found else None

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
        given, output = output, output.copy()
        for _ in range(1000):
            usable = demand[static] + np.clip(
                (output - demand)[static], low @ output, high @ output
            )
            if (np.abs(usable - output[static]) <= slack).all():
                break
            output[static] = usable
        return output if np.allclose(output, given, rtol=_ROUNDING, atol=0) else given


def _cells(frozen: ArrayLike, name: str, sectors: pd.Index) -> np.ndarray:
    """Return a mask from True, False or a matrix of them."""
    if isinstance(frozen, bool | np.bool_):
        return np.full((len(sectors), len(sectors)), frozen)
    mask = as_matrix(frozen, name, sectors, sectors)
    if not np.isin(mask, (0, 1)).all():
        raise ValueError(f"{name} must be True, False, or a matrix that is True for frozen cells.")
    return mask == 1
