"""The nearest output that the limits allow, where the target is out of reach.

A good that is not capital is balanced by its own period's output alone, so the next output y must
leave the period after it able to balance too. The plan therefore covers y and the output z after
it. In both periods supply lies between the least and the most that the coefficients can use,
which is linear in (y, z).
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from .._checks import Array
from .least_change import TOLERANCE, Change, least_change, no_change, supply_of
from .limits import Box, Limits

_LATER = 0.3  # the weight of a gap in z against one in y
_RESERVE = 0.01  # of the second period's room, whose limits are only known once y is


class Conditions(NamedTuple):
    """The inequalities G u >= g - slack."""

    G: Array
    g: Array
    slack: Array


class Reach:
    """The search for (y, z) near two targets, with each gap relative to its sector's size.

    `output` and `demand` are this period's, and `technology` is the one that it inherits.
    """

    def __init__(
        self,
        limits: Limits,
        technology: Array,
        output: Array,
        demand: tuple[Array, Array],
        targets: tuple[Array, Array],
    ) -> None:
        self._limits, self._technology, self._output = limits, technology, output
        self._demand, self._next_demand = demand
        self._targets = np.concatenate(targets)
        size = np.where(targets[0] > 0, targets[0], np.abs(output))
        self._size = np.where(size > 0, size, np.abs(self._next_demand))

    def adapting(
        self, guess: Array, *, now: bool = True, then: bool = True
    ) -> tuple[Array, Change] | None:
        """Return the nearest y >= 0 that balances the chosen periods, and the change `now`."""
        limits, n = self._limits, len(guess)
        sets, change = np.eye(n), no_change(guess)
        for _ in range(40):
            conditions = [Conditions(np.eye(2 * n), np.zeros(2 * n), np.zeros(2 * n))]
            if now:
                conditions.append(self._now(limits.box(self._technology), sets))
            if then:
                room = Box(*(edge + _RESERVE * (guess - edge) for edge in limits.box(guess)))
                conditions.append(self._then(room, guess, sets))
            if (plan := self._nearest(conditions)) is None:
                break
            y, z = np.split(np.maximum(plan, 0), 2)
            failed = []
            if now:
                change = least_change(limits, self._technology, self._output, y, self._demand)
                guess, failed = change.technology, [change.unbalanced]
            if then:
                failed.append(least_change(limits, guess, y, z, self._next_demand).unbalanced)
            if not np.any(failed):
                return y, change
            sets = np.vstack([sets, *failed])  # goods that the column sums limit together
        return None

    def holding(self, technology: Array) -> Array | None:
        """Return the y, of any sign, that follows if `technology` holds in both periods."""
        fixed, own = Box(technology, technology), np.eye(len(technology))
        plan = self._nearest([self._now(fixed, own), self._then(fixed, technology, own)])
        return None if plan is None else plan[: len(own)]

    def _now(self, box: Box, sets: Array) -> Conditions:
        """This period's supply, x + B x - h, can be used by [A B] (x, y)."""
        goods, use = self._sides(box, sets)
        on_x, on_y = np.hsplit(use, 2)
        supply, size = supply_of(self._technology, self._output, self._demand)
        G = np.hstack([on_y, np.zeros_like(on_y)])
        return Conditions(G, goods @ supply - on_x @ self._output, TOLERANCE * np.abs(goods) @ size)

    def _then(self, box: Box, technology: Array, sets: Array) -> Conditions:
        """The next period's supply, y + B y - h, can be used by [A B] (y, z)."""
        goods, use = self._sides(box, sets)
        n = len(technology)
        use[:, :n] -= goods + goods @ technology[:, n:]
        return Conditions(use, -goods @ self._next_demand, TOLERANCE * np.abs(goods) @ self._size)

    def _sides(self, box: Box, sets: Array) -> tuple[Array, Array]:
        """Write "most use >= supply >= least use" as use @ levels >= goods @ supply."""
        goods = np.vstack([sets, -np.eye(len(box.low))])
        return goods, np.vstack([self._limits.capacity(box, sets), -box.low])

    def _nearest(self, conditions: list[Conditions]) -> Array | None:
        G, g, slack = (np.concatenate(parts) for parts in zip(*conditions, strict=True))
        scale = np.concatenate([self._size, self._size / _LATER])
        shift = _shortest(Conditions(G * scale, g - G @ self._targets, slack))
        return None if shift is None else self._targets + scale * shift


def _shortest(conditions: Conditions) -> Array | None:
    """Return the shortest u that meets the conditions, or None if there is none.

    This is least-distance programming (Lawson and Hanson, 1974, chapter 23).
    """
    G, g, slack = conditions
    norms = np.linalg.norm(G, axis=1)
    if (g > slack)[norms == 0].any():
        return None
    kept = (norms > 0) & (g > -1e9 * norms)  # a bound so far off would only swamp the others
    G, g, slack = G[kept] / norms[kept, None], g[kept] / norms[kept], slack[kept] / norms[kept]
    if (g <= 0).all():
        return np.zeros(G.shape[1])
    try:
        weights = nnls(np.vstack([G.T, g - slack / 4]), np.append(np.zeros(G.shape[1]), 1))[0]
    except RuntimeError:
        return None
    # Solving the binding rows afresh keeps the digits that a long u would lose.
    u = np.linalg.lstsq(G[weights > 0], g[weights > 0])[0]
    return u if (G @ u >= g - slack - 1e-14 * (1 + np.abs(u).max())).all() else None
