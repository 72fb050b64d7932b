"""Project a target that is out of reach onto the outputs that are feasible within the limits.

A good that is not capital is balanced by its own period's output alone, so the next output y must
leave the period after it able to balance too. The plan therefore covers y and the output z after
it. In both periods supply lies between the least and the most that the coefficients can use,
which is linear in (y, z). Tying z to y, as steady growth, keeps the plan to outputs at which the
economy can stay. The plant's poles are unstable, so an output that is merely nearer to the
reference may leave no feasible path after it.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ..._core.checks import Array
from ..._numerics.scaling import ratio
from .law import Period
from .minimum_norm import TOLERANCE, Box, Limits, Update, minimum_norm_update, supply_of

_LATER = 0.3  # the weight of a gap in z against one in y
_RESERVE = 0.01  # of the second period's room, whose limits are only known once y is
_SPARE = 0.5  # of that room in B, where it can be had
_SETTLED = 1e-5  # a relative change in y that is not worth another round
_MOST_ROUNDS = 30  # after which the last y that balanced will do, settled or not
_AIM = 0.25  # of the slack: the search uses no more, so that its rounding stays within the whole
_IDLE = 1e-13  # an output below this share of its sector's size is zero
_FAR = 1e9  # a bound this many sizes away would only swamp the others
_ROUNDING = 1e-14  # of a condition of unit norm


class Inequalities(NamedTuple):
    """The inequalities G u >= g - slack."""

    G: Array
    g: Array
    slack: Array


class Plan(NamedTuple):
    """The next output, the change that it needs, and its distance from the target."""

    output: Array
    change: Update
    distance: float


class Projection:
    """One period's search for (y, z) near two targets, with gaps relative to each sector's size."""

    def __init__(self, limits: Limits, technology: Array, period: Period, speed: float) -> None:
        self._limits, self._technology, self._output = limits, technology, period.output
        self._demand, self._next_demand = period.demand
        self._supply, self._terms = supply_of(technology, period.output, self._demand)
        self._target, self._later_target = period.target(speed), period.target(speed, 2)
        size = np.maximum(self._target, np.abs(period.output))
        self._size = np.where(size > 0, size, np.abs(self._next_demand))

    def best(self, guess: Array, factors: list[Array]) -> Plan | None:
        """Return the nearest y of the safest kind that there is, from a guess of the technology.

        That is one that can grow on by one of the growth `factors` with room to spare in B, whose
        changes free goods only once; or else without that room; or else one that has any z.
        """
        for spare in (_SPARE, _RESERVE):
            if plans := [plan for g in factors if (plan := self._plan(guess, spare, g))]:
                return min(plans, key=lambda plan: plan.distance)
        return self._plan(guess, _RESERVE, None)

    def myopic(self, guess: Array) -> Plan | None:
        """Return the nearest y that balances this period, whatever becomes of the next."""
        return self._plan(guess, None, None)

    def _plan(self, guess: Array, spare: float | None, growth: Array | None) -> Plan | None:
        """Solve for y >= 0, with the second period linearized anew until y settles."""
        limits, n = self._limits, len(guess)
        nonnegative = Inequalities(np.eye(2 * n), np.zeros(2 * n), np.zeros(2 * n))
        sets, plan, outputs = np.eye(n), None, np.tile(self._output, 2)
        for _ in range(_MOST_ROUNDS):
            conditions = [nonnegative, self._this_period(limits.box(self._technology), sets)]
            if spare:
                conditions.append(self._next_period_adapted(guess, spare, sets, outputs))
            if (solution := self._nearest(conditions, growth)) is None:
                break
            before, idle = outputs[:n], solution <= _IDLE * np.tile(self._size, 2)
            outputs = np.where(idle, 0.0, solution)
            y, z = np.split(outputs, 2)
            change = minimum_norm_update(limits, self._technology, self._output, y, self._demand)
            guess, failed = change.technology, [change.unbalanced]
            if spare:
                failed += [minimum_norm_update(limits, guess, y, z, self._next_demand).unbalanced]
            if np.any(failed):
                sets = np.vstack([sets, *failed])  # goods that the column sums limit together
                continue
            plan = Plan(y, change, float(np.linalg.norm(ratio(y - self._target, self._size))))
            if (np.abs(y - before) <= _SETTLED * self._size).all():
                break
        return plan

    def open_loop(self, technology: Array) -> Array | None:
        """Return the y, of any sign, that follows if `technology` holds in both periods."""
        fixed, own = Box(technology, technology), np.eye(len(technology))
        outputs = self._nearest(
            [self._this_period(fixed, own), self._next_period(fixed, technology, own)], None
        )
        return None if outputs is None else outputs[: len(own)]

    def _this_period(self, box: Box, sets: Array) -> Inequalities:
        """This period's supply, x + B x - h, can be used by [A B] (x, y)."""
        goods, use = self._sides(box, sets)
        on_x, on_y = np.hsplit(use, 2)
        G = np.hstack([on_y, np.zeros_like(on_y)])
        slack = TOLERANCE * np.abs(goods) @ self._terms
        return Inequalities(G, goods @ self._supply - on_x @ self._output, slack)

    def _next_period(self, box: Box, technology: Array, sets: Array) -> Inequalities:
        """The next period's supply, y + B y - h, can be used by [A B] (y, z)."""
        goods, use = self._sides(box, sets)
        n = len(technology)
        use[:, :n] -= goods + goods @ technology[:, n:]
        return Inequalities(use, -goods @ self._next_demand, TOLERANCE * np.abs(goods) @ self._size)

    def _next_period_adapted(
        self, guess: Array, spare: float, sets: Array, outputs: Array
    ) -> Inequalities:
        """The same, to first order in the change from `guess` that y calls for in this period."""
        limits, n, weight = self._limits, len(guess), self._limits.weight
        unused = np.repeat([_RESERVE, spare], n)
        room, shifted = (
            Box(*(edge + unused * (center - edge) for edge in limits.box(center)))
            for center in (guess, guess + weight)
        )
        G, g, slack = self._next_period(room, guess, sets)
        # Each row is scaled by (supply - guess @ (x, y)) / flows, which moves its room with it.
        flows, stock = weight @ np.append(self._output, outputs[:n]), weight[:, n:] @ outputs[:n]
        low, high = (ratio(moved @ outputs - stock, flows) for moved in np.subtract(shifted, room))
        effect = np.vstack([sets * high, -np.diag(low)])
        G[:, :n] -= effect @ guess[:, n:]
        return Inequalities(G, g - effect @ (self._supply - guess[:, :n] @ self._output), slack)

    def _sides(self, box: Box, sets: Array) -> tuple[Array, Array]:
        """Write "most use >= supply >= least use" as use @ levels >= goods @ supply."""
        goods = np.vstack([sets, -np.eye(len(box.low))])
        return goods, np.vstack([self._limits.capacity(box, sets), -box.low])

    def _nearest(self, conditions: list[Inequalities], growth: Array | None) -> Array | None:
        """Write (y, z) = center + basis @ u, and make u shortest."""
        if growth is None:
            center = np.concatenate([self._target, self._later_target])
            basis = np.diag(np.concatenate([self._size, self._size / _LATER]))
        else:
            center = np.concatenate([self._target, growth * self._target])
            basis = np.vstack([np.diag(self._size), np.diag(growth * self._size)])
        G, g, slack = (np.concatenate(parts) for parts in zip(*conditions, strict=True))
        u = _least_distance(Inequalities(G @ basis, g - G @ center, slack))
        return None if u is None else center + basis @ u


def _least_distance(conditions: Inequalities) -> Array | None:
    """Return the shortest u that meets the conditions, or None if there is none.

    The dual of this least-distance problem is non-negative least squares (Lawson and Hanson, 1974).
    """
    G, g, slack = conditions
    norms = np.linalg.norm(G, axis=1)
    if (g > slack)[norms == 0].any():
        return None
    kept = (norms > 0) & (g > -_FAR * norms)
    G, g, slack = G[kept] / norms[kept, None], g[kept] / norms[kept], slack[kept] / norms[kept]
    try:
        weights = nnls(np.vstack([G.T, g - _AIM * slack]), np.append(np.zeros(G.shape[1]), 1))[0]
    except RuntimeError:
        return None
    # Solving the binding rows afresh keeps the digits that a long u would lose.
    u = np.linalg.lstsq(G[weights > 0], g[weights > 0])[0]
    return u if (G @ u >= g - slack - _ROUNDING * (1 + np.abs(u).max())).all() else None
