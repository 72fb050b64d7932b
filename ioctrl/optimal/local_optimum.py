"""The one type of path, which every solver returns and the test of optimality reads."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.checks import Array
from .model import DynamicModel

_SAME_PAYOFF = 1e-6  # two paths end at one steady state, but for their errors
_ROUNDING = 1e-12  # of a sum of payoffs


class Arc(NamedTuple):
    """A stretch of time on a limit. `DynamicModel` numbers the limits."""

    limit: int
    start: float
    stop: float


@dataclass(frozen=True, eq=False)
class LocalOptimum:
    """A local optimum. Its times count from the start, and its multipliers are current-value.

    Attributes
    ----------
    solver : str
        The method that gave it.
    times, z, sizes, adjoints, prices : arrays
        A row for each point at which it was solved: the states and inputs, their sizes, and the
        multipliers of the dynamics and of the limits. The last is the end of a finite horizon.
    knots : array
        The times between which it is smooth.
    sample, multipliers : callable
        Give (states, inputs, costates), and each limit's multiplier, at times up to `until`.
        Time is their last axis.
    welfare, final_payoff : float
        With an infinite horizon and no discount, welfare is in excess of the payoff at rest.
    rests : bool
        Whether it was solved on the condition that the states come to rest.
    """

    model: DynamicModel
    solver: str
    times: Array
    z: Array
    sizes: Array
    adjoints: Array
    prices: Array
    knots: Array
    arcs: list[Arc]
    sample: Callable[[Array], tuple[Array, Array, Array]]
    multipliers: Callable[[Array], Array]
    welfare: float
    error: float
    rests: bool = False
    final_payoff: float = 0.0
    until: float = np.inf

    @property
    def x(self) -> Array:
        """The states at the points, as far as the cut-off of an infinite horizon leaves them."""
        return self.z[self.times <= self.until, : self.model.n]

    @property
    def weights(self) -> Array:
        """What multiplies the payoff, the update and the constraints in the Lagrangian."""
        constraints = self.prices[:, 2 * self.z.shape[1] :]
        return np.hstack([np.ones((len(self.z), 1)), self.adjoints, constraints])

    def states(self, times: Array) -> Array:
        """Return a row of states for each time."""
        return self.sample(times.clip(max=self.until))[0].T

    def beats(self, other: "LocalOptimum", margin: float) -> bool:
        """Tell whether it gives more welfare by a margin, or with no discount overtakes."""
        if not np.isclose(self.final_payoff, other.final_payoff, rtol=_SAME_PAYOFF, atol=0):
            return self.final_payoff > other.final_payoff
        return self.welfare > other.welfare + margin + _ROUNDING * abs(other.welfare)

    def replay(self) -> None:
        """Run the user's own functions along the path. Raise `TraceMismatch` if they disagree.

        They are run in every period, or in every interval of the mesh.
        """
        model, rows = self.model, self.model.rows(self.z, self.times)
        if model.terminal is not None:
            model.terminal.check(rows[-1:])
            rows = rows[:-1]
        model.stage.check(rows[:: max(len(rows) // len(self.knots), 1)])
