"""The quadrants of final demand and of primary inputs: which lines add up to a given total."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._core.checks import Array
from ...leontief.balance import rounding_unit
from ..layout.table import Table
from ..sums import (
    CLOSE,
    EXACT,
    MOST_LINES,
    NOTHING,
    adds_up,
    agree,
    find_sums,
    is_distinctive,
    is_searchable,
    mostly_adds_up,
    signed_sum,
    tolerance,
)
from ..terms import (
    Term,
    is_account,
    is_aggregate,
    is_deduction,
    is_final_use,
    is_imports,
    is_intermediate,
    is_memo,
    is_output,
    is_primary_input,
    is_satellite,
    is_tax,
    is_total,
)

Parts = dict[str, float]  # lines, each with its sign in a sum
BLOCK = ""  # among the parts of a subtotal, the block's own sums
_SIDES = {
    "sales": ("column", is_final_use),
    "costs": ("row", is_primary_input),
    "supply": ("column", Term("{imports}|{margins}|{taxes}")),
}

# What a line is worth to a sum. The sum with the most worth has the finest named categories.
_NAMED, _UNNAMED, _SUBTRACTED, _NOTE = 1.0, 0.05, 0.01, -0.1
_LATER = 1e-3  # taken off the last line's worth: of two that would serve, the earlier does
# Tables have a few totals and a few lines of imports. Trying no more of each bounds the time.
MOST_TRIED, _MOST_DOUBTED = 8, 6


class Quadrant:
    """Final demand or primary inputs, with the totals that the table has among them.

    Names only suggest which lines are totals: "Exports total" may be the only line of exports. The
    numbers decide.

    `lines` is sector by line, `base` the block's own sums and `unit` the table's rounding. The
    `side` is "sales" for the columns beside the block, "costs" for the rows below it, or "supply"
    for the columns of a supply table. `imports` are those that the user names. Lines `as_printed`
    keep their sign, though their names suggest that they are taken off.
    """

    def __init__(
        self,
        lines: pd.DataFrame,
        base: Array,
        unit: float,
        *,
        side: str,
        imports: Sequence[str],
        as_printed: Sequence[str] = (),
    ) -> None:
        self.base, self.unit, self.terms = base, unit, len(base) + lines.shape[1]
        self.axis, is_category = _SIDES[side]
        self.is_category = lambda name: name not in as_printed and is_category(name)
        self._is_sales = sales = side == "sales"
        self._given = imports
        self.gaps = [*lines.columns[np.isnan(lines.to_numpy(float)[base != 0]).any(axis=0)]]
        values = dict(zip(lines, np.nan_to_num(lines.to_numpy(float).T), strict=True))
        believed = dict.fromkeys(name for name in lines if name not in as_printed)
        self.imports = {n: None for n in believed if n in imports or is_imports(n)}.keys()
        self.negated = []  # on the word of their names alone
        for name in believed:
            is_taken_off = is_deduction(name) or (sales and name in self.imports)
            if is_taken_off and values[name].min() >= 0 and values[name].any():
                values[name] = 0.0 - values[name]
                self.negated += [name] * (name not in imports)
        stacked = np.reshape([*values.values()], (-1, len(base)))
        self.lines = lines = pd.DataFrame(stacked.T, lines.index, lines.columns)
        self._values = {BLOCK: base, **values}

        notes = {n for n in lines if is_memo(n) or (sales and is_satellite(n))}
        notes |= {name for name in self.gaps if self.is_grand(name)}
        outputs = {n: self.adds_up(self[n], base) for n in lines if is_output(n) and n not in notes}
        self.block_totals = [name for name, is_block in outputs.items() if is_block]
        self.outputs = [name for name, is_block in outputs.items() if not is_block]
        self.names = [name for name in lines if name not in outputs and name not in notes]

        self._stack = np.vstack([base, lines[self.names].to_numpy().T])
        keys = [BLOCK, *self.names]
        found = find_sums(self._stack, self._is_sum, near=0.5)
        self.sums = {keys[k]: [keys[p] for p in sorted(parts)] for k, parts in found.items()}
        self.checks_block = any(BLOCK in parts for parts in self.sums.values())
        rest = [name for name in self.names if name not in self.sums]
        self.categories = [name for name in rest if not self.is_grand(name)]
        self.grand_totals = [
            name for name in rest if self.is_grand(name) and not is_intermediate(name)
        ]
        self.sums |= {n: [BLOCK] for n in rest if self.is_grand(n) and is_intermediate(n)}

    def __getitem__(self, name: str) -> Array:
        return self._values[name]

    def signed(self, parts: Parts) -> pd.DataFrame:
        """Return these lines with their signs."""
        return self.lines[list(parts)] * list(parts.values()) + 0.0

    def sum(self, parts: Parts) -> Array:
        """Return the block's sums plus these lines."""
        return self.base + np.sum([sign * self[name] for name, sign in parts.items()], axis=0)

    def adds_up(self, total: Array, sum_: Array) -> bool:
        """Say whether two lines agree, to within the table's rounding."""
        return adds_up(total, sum_, self.terms, self.unit)

    @cached_property
    def totals(self) -> list[str]:
        """The lines that could be output: not named as a part of it, and above the block."""
        names = [n for n in self.names if not self.is_category(n) and not is_intermediate(n)]
        large = [
            name
            for name in names
            if self[name].sum() > self.base.sum()
            and self[name].min() >= -self.terms * self.unit - NOTHING * self[name].max()
            and not self.adds_up(self[name], self.base)
        ]
        likeliest = sorted(large, key=lambda n: (n in self.sums or is_total(n), self[n].sum()))
        kept = set(likeliest[-MOST_TRIED:])
        return self.outputs[:MOST_TRIED] + [name for name in large if name in kept]

    def stating(self, total: Array) -> list[str]:
        """Return the lines that are this total."""
        return [name for name in self.totals if self.adds_up(total, self[name])]

    def until(self, total: Array | None = None) -> list[str]:
        """Return the categories up to the line of this total. Later ones are notes."""
        stated = [] if total is None else self.stating(total)
        order = list(self.lines)
        ends = [] if total is None else [*stated, *self.outputs, *self.grand_totals[-1:]]
        free = dict.fromkeys(name for name in self.categories if name not in stated)
        stop = order.index(ends[0]) if ends else None
        return [name for name in order[:stop] if name in free] or list(free)

    def before(self, total: Array | None = None) -> Parts:
        """Return the sum that a total usually is: of the categories up to it, but for jobs."""
        return {name: 1.0 for name in self.until(total) if not is_satellite(name)}

    def parts(self, total: Array) -> Parts | None:
        """Return the most lines whose signed sum with the block is a total, if there are such."""
        stated, usual = self.stating(total), self.before(total)
        if self.adds_up(total, self.sum(usual)):
            # A column of ratios is too small to spoil the sum, and yet no part of it.
            named = {name: sign for name, sign in usual.items() if self.is_category(name)}
            is_finer = not self.fits(total, usual) and self.fits(total, named)
            return named if is_finer else usual or None
        # A line may equal others by chance, so the sums that have no such name get a try too.
        categories = set(self.categories)
        unnamed = [n for n in self.names if n in categories or not is_aggregate(n)]
        pools = dict.fromkeys(map(tuple, (self.categories, unnamed)))
        found = (self._search(total, [n for n in pool if n not in stated], usual) for pool in pools)

        def worth(parts: Parts) -> tuple[bool, float]:
            return bool(parts), sum(self._worth(n, usual) * sign for n, sign in parts.items())

        return max(found, key=worth) or None

    def fits(self, total: Array, parts: Parts | None) -> bool:
        """Say whether some lines add up to a total with no gap but the table's rounding."""
        return bool(parts and agree(total, self.sum(parts), self.terms, self.unit, EXACT).all())

    def alternatives(self, total: Array, parts: Parts) -> tuple[list[str], list[str]] | None:
        """Return some of a total's parts and other lines that would serve as well, if any.

        They serve as well if they have the same sum, and as many of them are named as categories.
        """
        used = {name: sign * self[name] for name, sign in parts.items() if self[name].any()}
        others = [n for n in self.before(total) if n not in parts and self.is_category(n)]
        if not 1 < len(others) <= MOST_LINES:
            return None
        spare = {
            name: -self[name]
            for name in others
            if self[name].any() and not any(self.adds_up(self[name], one) for one in used.values())
        }
        names, lines = zip(*(used | spare).items(), strict=True)
        swapped = [names[k] for k in self._cancelling(np.array(lines), total)]
        ours, theirs = ([n for n in swapped if n in side] for side in (used, spare))
        is_even = len(theirs) >= sum(map(self.is_category, ours))
        return (ours, theirs) if is_even and min(len(ours), len(theirs)) > 1 else None

    def nearest(self, total: Array) -> Parts:
        """Return the lines that come nearest to a total which none add up to in every sector."""
        usual = self.before(total)
        parts, gap = dict(usual), total - self.sum(usual)
        for name in [name for name in reversed(usual) if self._worth_deducted(name, usual) > 0]:
            if np.median(np.abs(gap + 2 * self[name])) < np.median(np.abs(gap)):
                parts[name], gap = -1.0, gap + 2 * self[name]
        if mostly_adds_up(total, self.sum(parts), self.terms, self.unit) or len(total) < 6:
            return parts
        # Where lines overlap, each third of the sectors is left out in turn, and so is the fault.
        stated = self.stating(total)
        pool = [name for name in self.categories if name not in stated]
        thirds = (np.arange(len(total)) * 3 // len(total) != k for k in range(3))
        found = (self._search(total, pool, usual, sectors) for sectors in thirds)
        return next(filter(None, found), parts)

    def is_grand(self, name: str) -> bool:
        """Say whether a name is that of a total which includes the block."""
        is_sum = is_total(name) or is_intermediate(name)
        return is_sum and is_account(name) and not is_output(name) and not self.is_category(name)

    def _search(self, total: Array, pool: list[str], usual: Parts, among: Any = ...) -> Parts:
        lines, rest = np.array([self[n][among] for n in pool]), (total - self.base)[among]
        if not is_searchable(lines):
            return {}
        added = np.array([self._worth(n, usual) for n in pool])
        added -= _LATER * np.linspace(0, 1, len(pool))
        subtracted = np.array([self._worth_deducted(n, usual) for n in pool])
        # Small whole numbers fit within their rounding by chance, so an exact sum gets a try too.
        for unit, rtol in ((self.unit, CLOSE), (0.0, EXACT)):
            slack = tolerance(total, self.terms, unit, rtol)[among]
            if (signs := signed_sum(lines, rest, slack, added, subtracted)) is None:
                break
            parts = {name: float(sign) for name, sign in zip(pool, signs, strict=True) if sign}
            if self.adds_up(total[among], self.sum(parts)[among]):
                return self.without_cancelling(parts, total)
        return {}

    def without_cancelling(self, parts: Parts, total: Array) -> Parts:
        """Leave out lines that only cancel, as sums on the side do with their own total.

        Lines that are all named as categories stay, as exports that equal imports do.
        """
        names = [name for name in parts if self[name].any() and name not in self._given]
        lines = np.array([parts[name] * self[name] for name in names])
        if all(map(self.is_category, names)) or (lines.sum(axis=1) > 0).all():
            return parts
        idle = {names[k] for k in self._cancelling(lines, total)}
        if all(map(self.is_category, idle)):
            return parts
        return {name: sign for name, sign in parts.items() if name not in idle}

    def _cancelling(self, lines: Array, total: Array) -> list[int]:
        """Return the most lines whose sum is zero, to within the rounding of a total."""
        slack, ones = tolerance(total, len(lines), self.unit, EXACT), np.ones(len(lines))
        if (signs := signed_sum(lines, 0 * total, slack, ones, np.nan * ones)) is None:
            return []
        added, taken = (np.maximum(sign * lines[signs > 0], 0).sum(axis=0) for sign in (1, -1))
        return np.flatnonzero(signs).tolist() if self.adds_up(added, taken) else []

    def _worth(self, name: str, usual: Parts) -> float:
        if self.is_category(name) and not is_satellite(name):
            return _NAMED
        return _UNNAMED if name in usual else _NOTE

    def _worth_deducted(self, name: str, usual: Parts) -> float:
        """Return NaN for a line that is never taken off. Two splits of imports would cancel."""
        if name in self.imports and not is_tax(name):
            return _SUBTRACTED if self._is_sales and self[name].sum() > 0 else np.nan
        if is_deduction(name) or is_tax(name) or (name in usual and not self.is_category(name)):
            return _SUBTRACTED
        return _NOTE if self._is_sales and not self.is_category(name) else np.nan

    def _is_sum(self, k: int, parts: list[int]) -> bool:
        if k == 0:
            return False
        name, line, sum_ = self.names[k - 1], self._stack[k], self._stack[parts].sum(axis=0)
        is_category = self.is_category(name) and not is_intermediate(name)
        if 0 in parts and is_category and not (is_distinctive(line) and is_total(name)):
            return False
        terms = self.terms if 0 in parts else len(parts)
        if is_aggregate(name) or is_intermediate(name):
            return mostly_adds_up(line, sum_, terms, self.unit)
        is_long = len(parts) > 1 or (parts == [0] and len({*line}) > 2)
        is_likely = is_distinctive(line) or (is_long and not is_category)
        return is_likely and adds_up(line, sum_, terms, self.unit)


def deduct(final: pd.DataFrame, name: str, imports: pd.Series) -> None:
    """Add imports to final demand, as a negative column."""
    final[f"{name} (less)" if name in final else name] = 0.0 - imports


def quadrants_of(
    table: Table, block: Array, imports: Sequence[str] = ()
) -> tuple[Quadrant, Quadrant]:
    """Return a table's sales, which are the columns beside its block, and its costs."""
    around = np.concatenate([table.columns.to_numpy().ravel(), table.rows.to_numpy().ravel()])
    unit = min(rounding_unit(block), rounding_unit(around))
    return (
        Quadrant(table.columns, block.sum(axis=1), unit, side="sales", imports=imports),
        Quadrant(table.rows, block.sum(axis=0), unit, side="costs", imports=imports),
    )


def other_signs(table: Table, sales: Quadrant, imports: Sequence[str]) -> Iterator[Quadrant]:
    """Yield the sales with one of the columns that were negated left as printed, or with all.

    "Residents' spending abroad (imports)" is added, and "Use less imports" is output.
    """
    singles = [(name,) for name in sales.negated if len(sales.negated) <= _MOST_DOUBTED]
    for names in dict.fromkeys([*singles, sum(singles, ())]) if singles else ():
        yield Quadrant(
            table.columns, sales.base, sales.unit, side="sales", imports=imports, as_printed=names
        )
