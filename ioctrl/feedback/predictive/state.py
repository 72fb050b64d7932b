"""A predictive controller's state: its last plan, which is the next solve's warm start."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..._core.checks import Array


class Status(IntEnum):
    NONE = 0
    SOLVED = 1
    SOFTENED = 2
    FAILED = 3


class PlanUnits(NamedTuple):
    """The units of a plan: of (x, u), of each limit's slack, and of a period's payoff."""

    z: Array
    slacks: Array
    payoff: float


@dataclass(frozen=True, eq=False)
class RecedingPlan:
    """A path over the horizon, and all that the next solve starts from. Zeros are no plan."""

    status: Status
    level: int  # of the discretization
    units: PlanUnits
    z: Array  # (x, u) in each period, and at the end
    prices: Array  # of each period's rows, scaled and in current value
    slacks: Array  # the most that each limit gives way
    doubts: tuple[str, ...] = ()  # one in lower case is announced after "At time ..."

    def vector(self) -> Array:
        head = [self.status, self.level, self.units.payoff]
        return np.concatenate([head, *map(np.ravel, self._arrays())])

    def like(self, vector: Array) -> RecedingPlan:
        """Return the plan of a vector, with the shapes of this one."""
        parts, start = [], 3
        for array in self._arrays():
            parts.append(vector[start : (start := start + array.size)].reshape(array.shape))
        units = PlanUnits(parts[0], parts[1], vector[2])
        return RecedingPlan(
            Status(int(vector[0])), int(vector[1]), units, parts[2], parts[3], parts[4]
        )

    def doubting(self, doubt: str) -> RecedingPlan:
        return replace(self, doubts=(*self.doubts, doubt))

    def shifted(self) -> RecedingPlan:
        """Return the plan as it stands a period later. The ending keeps its prices."""
        z = np.concatenate([self.z[1:], self.z[-1:]])
        return replace(self, z=z, prices=np.concatenate([self.prices[1:-1], self.prices[-2:]]))

    def _arrays(self) -> tuple[Array, ...]:
        return self.units.z, self.units.slacks, self.z, self.prices, self.slacks
