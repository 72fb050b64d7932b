"""The minimum-norm update: the least relative change of a technology [A B] that balances outputs.

With levels v = (x(t), x(t+1)), the balance reads [A B] v = supply. The change d[i, j], as a share
of the starting coefficient, minimizes the sum of flow[i, j] d[i, j]^2 within the limits. It is

    d[i, j] = clip(rows[i] - columns[j]),

where `rows` are the multipliers of the balance, and `columns` those of the column sums. While no
limit binds, each good's row is scaled as a whole, which also makes the largest change least.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core.checks import Array
from ..._numerics.backtracking import Backtracking
from ..._numerics.scaling import ratio
from .law import Move

TOLERANCE = 2e-11  # of a good's balance, relative to the sum of its terms

_VALUE_ADDED_KEPT = 1e-3  # of a column's distance from 1, so that its sum stays strictly below
_UNCAPPED = 1e6  # a rise by this factor stands for no cap, and keeps every bound finite
_ROW_TOLERANCE = 1e-14  # of a row's balance in the inner solve, well below TOLERANCE
_BRACKET_TOLERANCE = 1e-15  # a bracket this narrow, against its multiplier, is one number
_COLUMN_TOLERANCE = 1e-13  # of a column's sum over its ceiling
_DUAL_ROUNDING = 1e-14  # of the dual's value, against the sum of all terms
_FIRST_DAMPING, _LEAST_DAMPING = 1e-3, 1e-14  # Levenberg-Marquardt, of the columns' Newton step
_LIGHTER = 30  # the factor by which a full step lowers the damping
_STALLED = 1e-3  # after a step this short the damping starts afresh
_MOST_ROW_STEPS, _MOST_COLUMN_STEPS = 200, 100  # safeguards: the balance is checked after them
_BACKTRACKING = Backtracking(shortest=0.5**29)  # the dual has kinks, where only short steps rise


class Box(NamedTuple):
    """The least and the greatest value of each coefficient."""

    low: Array
    high: Array


class Limits:
    """Signs, zeros, frozen cells, a cap on the change in a period, and the column sums of A.

    `weight` is the starting value of each coefficient that may move, and zero for the others.
    `ceiling` bounds each column's sum.
    """

    def __init__(self, technology: Array, frozen: np.ndarray, max_change: float | None) -> None:
        self.weight = np.where(frozen | (technology < 0), 0.0, technology)
        self._max_change = max_change
        self._widest = Box(technology - self.weight, technology + _UNCAPPED * self.weight)
        sums = technology.sum(axis=0)
        bounded = (sums < 1) & (np.arange(len(sums)) < len(technology))
        self.margin = np.where(bounded, _VALUE_ADDED_KEPT * (1 - sums), 0.0)
        self.ceiling = np.where(bounded, 1 - self.margin, np.inf)

    def box(self, technology: Array) -> Box:
        """Return the values that the coefficients can take one period after `technology`."""
        if self._max_change is None:
            return self._widest
        most = self._max_change * np.where(self.weight > 0, technology, 0.0)
        return Box(np.maximum(technology - most, self._widest.low), technology + most)

    def capacity(self, box: Box, goods: np.ndarray) -> Array:
        """Return the most that each column can use of a set of goods, for each row of `goods`."""
        others = box.low.sum(axis=0) - goods @ box.low
        return np.minimum(goods @ box.high, self.ceiling - others)

    def moved(self, rows: Array, columns: Array, active: np.ndarray, technology: Array) -> Array:
        """Return the technology after the relative changes rows[i] - columns[j], clipped."""
        wanted = rows[:, None] * active - columns
        wanted *= self.weight
        wanted += technology
        return np.clip(wanted, *self.box(technology), out=wanted)


class Update(NamedTuple):
    """The best technology within the limits, and the goods that it fails to balance."""

    technology: Array
    move: Move
    unbalanced: np.ndarray


class _Trial(NamedTuple):
    rows: Array
    columns: Array
    technology: Array


def minimum_norm_update(
    limits: Limits, technology: Array, output: Array, next_output: Array, demand: Array
) -> Update:
    """Balance one period, or come as close as the limits allow. Outputs must not be negative."""
    return _Balance(limits, technology, output, next_output, demand).solve()


def no_update(technology: Array) -> Update:
    """Keep the technology as it is."""
    return Update(technology, np.asarray, np.zeros(len(technology), bool))


def supply_of(technology: Array, output: Array, demand: Array) -> tuple[Array, Array]:
    """Return x + B x - h, which is left for inputs and the next stock, and its terms' size."""
    stock = technology[:, len(output) :] @ output
    return output + stock - demand, np.abs(output) + np.abs(stock) + np.abs(demand)


class _Balance:
    """One period's quadratic program, solved through its dual."""

    def __init__(
        self, limits: Limits, technology: Array, output: Array, next_output: Array, demand: Array
    ) -> None:
        self.limits, self.start, self.box = limits, technology, limits.box(technology)
        self.levels = levels = np.concatenate([output, next_output])
        self.supply, self.size = supply_of(technology, output, demand)
        self.attainable = np.clip(self.supply, self.box.low @ levels, self.box.high @ levels)

    def solve(self) -> Update:
        """Balance the rows, and then raise the multipliers of any columns over their ceilings."""
        miss, flows = self.attainable - self.start @ self.levels, self.limits.weight @ self.levels
        trial = self._balance_rows(ratio(miss, flows), np.zeros_like(self.levels))
        trial, oversupplied = self._meet_ceilings(trial)
        move = partial(self.limits.moved, trial.rows, trial.columns, self.levels > 0)
        missed = np.abs(self.supply - trial.technology @ self.levels) > TOLERANCE * self.size
        return Update(trial.technology, move, oversupplied if oversupplied.any() else missed)

    def _meet_ceilings(self, trial: _Trial) -> tuple[_Trial, np.ndarray]:
        """Ascend the dual. Also return the goods that the column sums leave no room for."""
        none, damping = np.zeros(len(trial.rows), bool), _FIRST_DAMPING
        for _ in range(_MOST_COLUMN_STEPS):
            if np.abs(self._excess(trial)).max() <= _COLUMN_TOLERANCE:
                return trial, none
            if (oversupplied := self._oversupplied(trial.rows)).any():
                return trial, oversupplied
            trial, length = self._lower_columns(trial, damping)
            lighter = max(damping / _LIGHTER / length**2, _LEAST_DAMPING)
            damping = lighter if length > _STALLED else _FIRST_DAMPING
        violated = self._excess(trial) > self.limits.margin / 2 + _COLUMN_TOLERANCE
        return trial, trial.rows > 0 if violated.any() else none

    def _balance_rows(self, rows: Array, columns: Array) -> _Trial:
        """Find each row's multiplier by Newton's method, kept within a bracket."""
        below, above = np.full_like(rows, -np.inf), np.full_like(rows, np.inf)
        for _ in range(_MOST_ROW_STEPS):
            technology = self.limits.moved(rows, columns, self.levels > 0, self.start)
            miss = self.attainable - technology @ self.levels
            open_bracket = above - below > _BRACKET_TOLERANCE * np.abs(rows)
            unsolved = open_bracket & (np.abs(miss) > _ROW_TOLERANCE * self.size)
            if not unsolved.any():
                break
            below, above = np.where(miss > 0, rows, below), np.where(miss > 0, above, rows)
            newton = rows + ratio(miss, self._movable(technology) @ self.levels)
            doubled = rows + np.sign(miss) * np.maximum(np.abs(rows), 1)
            fallback = np.where(np.isinf(above - below), doubled, (below + above) / 2)
            inside = (below < newton) & (newton < above)
            rows = np.where(unsolved, np.where(inside, newton, fallback), rows)
        return _Trial(rows, columns, technology)

    def _lower_columns(self, trial: _Trial, damping: float) -> tuple[_Trial, float]:
        """Take a damped Newton step on the binding columns' multipliers, and give its length."""
        excess = self._excess(trial)
        binding = (excess != 0) | (trial.columns > 0)
        movable = self._movable(trial.technology)
        cells, levels = movable[:, binding], self.levels[binding]
        coupling = ratio(cells.T, movable @ self.levels) @ (cells * levels)
        diagonal = cells.sum(axis=0) + damping * self.limits.weight[:, binding].sum(axis=0)
        step = np.zeros_like(excess)
        step[binding] = np.linalg.solve(np.diag(diagonal) - coupling, excess[binding])
        least = self._dual(trial) - _DUAL_ROUNDING * self.size.sum()

        def ascend(length: float) -> _Trial | None:
            better = self._balance_rows(trial.rows, np.maximum(trial.columns + length * step, 0))
            return better if self._dual(better) >= least else None

        better, length = _BACKTRACKING.search(ascend)
        return better or trial, length

    def _oversupplied(self, rows: Array) -> np.ndarray:
        """Return a set of goods whose supply the columns cannot take up, if there is one."""
        sets = rows >= rows[:, None]  # such a set, if any, comes to hold the largest multipliers
        surplus = sets @ self.attainable - self.limits.capacity(self.box, sets) @ self.levels
        surplus = ratio(surplus, sets @ self.size)
        return sets[np.argmax(surplus)] & (surplus.max() > TOLERANCE)

    def _excess(self, trial: _Trial) -> Array:
        """Return each column's sum less its ceiling, or zero where the ceiling does not bind."""
        excess = trial.technology.sum(axis=0) - self.limits.ceiling
        return np.where((excess > 0) | (trial.columns > 0), excess, 0.0)

    def _dual(self, trial: _Trial) -> float:
        cost = ratio((trial.technology - self.start) ** 2, self.limits.weight).sum(axis=0) / 2
        return float((cost + trial.columns * self._excess(trial)) @ self.levels)

    def _movable(self, technology: Array) -> Array:
        return self.limits.weight * ((self.box.low < technology) & (technology < self.box.high))
