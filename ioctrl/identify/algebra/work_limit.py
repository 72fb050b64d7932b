"""How much exact algebra may be done: a count of operations, or the seconds that a user gives."""

import math
import time
from dataclasses import dataclass

# An operation is one multiplication and addition modulo a prime of a few machine words.
_OPERATIONS = 2e7  # five to ten seconds of Python
BRIEF = 0.1  # the share of them for work that is a bonus, and that few would wait for


class OutOfReach(Exception):
    """The algebra needs more work than it may do."""


@dataclass
class WorkLimit:
    """How many operations may be done, and the time at which work must stop.

    Every loop that can run long calls `spend`, so stopping needs no signal and no thread. With no
    deadline, work stops at the same step on every machine.
    """

    limit: float = math.inf
    deadline: float = math.inf
    used: float = 0
    is_spent: bool = False

    @classmethod
    def of(cls, budget: float | None = None, share: float = 1) -> "WorkLimit":
        """Return a share of the usual count, or in its place a user's `budget` of seconds."""
        if budget is None:
            return cls(share * _OPERATIONS)
        return cls(deadline=time.monotonic() + budget)

    def spend(self, operations: float) -> None:
        self.used += operations
        is_late = self.deadline < math.inf and time.monotonic() >= self.deadline
        if is_late or self.used > self.limit:
            self.is_spent = True
            raise OutOfReach
