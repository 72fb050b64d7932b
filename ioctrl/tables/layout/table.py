"""Cut a grid into the square block of sectors, the columns beside it and the rows below it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from string import ascii_uppercase, digits

import numpy as np
import pandas as pd

from ..._core.checks import Array
from ..._core.errors import listing
from ...leontief.balance import rounding_unit
from ..errors import LabelError, NoBlockError, NoTableError
from ..formats.numerals import decimal_marks, numbers, unreadable
from ..labels import resemble, unique
from ..sums import adds_up, find_sums, is_distinctive
from ..terms import is_account, is_final_use, is_output, is_primary_input, is_total
from .block import Layout
from .frame import Frame
from .headings import Sectors, name_sectors

_MOST_OUTER = 40  # the most lines of final demand or primary inputs that are taken to pair up


@dataclass(frozen=True)
class Table:
    """The numbers of a table. An empty cell is NaN."""

    name: str
    sectors: Sectors
    buyers: Sectors  # the block's columns: the sectors again, or the industries of a use table
    block: Array
    columns: pd.DataFrame  # sector by the column's name
    rows: pd.DataFrame  # sector by the row's name; in a supply or use table, industry by name
    corner: pd.DataFrame  # where those rows and columns cross; NaN for any text
    is_given: bool  # the user said where the block is
    missing: Callable[[int, int], ValueError]  # the error for an empty cell of the block
    cells: str  # of the block, such as B2:D4
    is_compact: bool  # those cells hold the block alone and in order, so block= gives it again
    title: str
    # By "row" or "column" and a line's name: its number or letter, and then its other labels.
    aliases: dict[tuple[str, str], list[str]]
    is_declared: bool = False  # a folder's files say which lines are output and final demand

    def transposed(self) -> "Table":
        """Return the table with rows for columns."""
        other = {"row": "column", "column": "row"}
        return replace(
            self,
            sectors=self.buyers,
            buyers=self.sectors,
            block=self.block.T,
            columns=self.rows,
            rows=self.columns,
            corner=self.corner.T,
            missing=lambda i, j: self.missing(j, i),
            aliases={(other[axis], name): same for (axis, name), same in self.aliases.items()},
        )

    def labelled_as(self, other: "Table") -> "Table":
        """Return the table with the labels that another one gives to the same block."""
        columns, rows = (
            self.columns.set_axis(other.sectors.index),
            self.rows.set_axis(other.buyers.index),
        )
        return replace(self, sectors=other.sectors, buyers=other.buyers, columns=columns, rows=rows)


class Numbers:
    """All the numbers within a frame, under one decimal mark, from which a block is cut."""

    def __init__(self, frame: Frame, mark: str) -> None:
        self.frame, layout, grid = frame, frame.layout, frame.layout.grid
        self.values = np.full((len(grid), grid.width), np.nan)
        for part in (layout.columns, frame.beside):  # apart, as words in a row slow it down
            self.values[np.ix_(frame.body, part)] = numbers(grid, frame.body, part, mark)

    @classmethod
    def of(cls, layout: Layout) -> list["Numbers"]:
        """Return a layout's numbers, twice if they can be read with either decimal mark."""
        frame = Frame(layout)
        marks = decimal_marks(layout.grid, frame.body, layout.columns, frame.beside)
        return [cls(frame, mark) for mark in marks]

    def lines_around(self, rows: list[int], columns: list[int]) -> tuple[list[int], list[int]]:
        """Return the other rows and columns that have numbers in line with this block."""
        frame, values = self.frame, self.values
        beside = sorted({*frame.layout.columns, *frame.beside} - {*columns})
        beside = [j for j in frame.columns_with_values(beside, rows) if _is_filled(values[rows, j])]
        below = [i for i in sorted({*frame.body} - {*rows}) if _is_filled(values[i, columns])]
        below = [i for i in below if frame.row_names[i] or np.nan_to_num(values[i]).any()]
        return [i for i in below if frame.row_has_values(i, columns)], beside

    def cut(self, rows: list[int], columns: list[int], *, is_square: bool = True) -> Table:
        """Return the table that has this block. In a square one, row k and column k are a pair."""
        frame, values, grid = self.frame, self.values, self.frame.layout.grid
        below, beside = self.lines_around(rows, columns)
        down = [name or f"row {grid.line_numbers[i]}" for i, name in enumerate(frame.row_names)]
        across = [name or f"column {j + 1}" for j, name in enumerate(frame.column_names)]

        def fault(i: int, j: int) -> ValueError:
            return unreadable(grid, i, j, down[i], across[j])

        for lines, cells in ((rows, np.array(columns + beside)), (below, np.array(columns))):
            for i in lines:
                if (is_bad := np.isinf(values[i, cells])).any():
                    j = cells[is_bad.argmax()]
                    is_list = 2 * np.isinf(values[rows, j]).sum() > len(rows)
                    raise NoTableError(str(fault(i, j))) if is_list else fault(i, j)

        labels = frame.row_labels(rows), frame.column_labels(columns)
        if is_square or grid.has_addresses:  # a long file's lines are in no order
            name = grid.name
            below = _outer_lines(name, values[:, columns], below, rows, down, "row", is_square)
            beside = _outer_lines(
                name, values[rows].T, beside, columns, across, "column", is_square
            )
        if is_square:
            sectors = buyers = name_sectors(labels[0] + labels[1])
        else:
            sectors, buyers = (
                name_sectors(labels[0]),
                name_sectors(labels[1] or [[""] * len(columns)]),
            )
        row_names, column_names = (
            unique([down[i] for i in below]),
            unique([across[j] for j in beside]),
        )
        aliases = {
            ("row", name): [
                grid.place(i, 0).lstrip(ascii_uppercase),
                *chain(*frame.row_labels([i])),
            ]
            for i, name in zip(below, row_names, strict=True)
        } | {
            ("column", name): [grid.place(0, j).rstrip(digits), *chain(*frame.column_labels([j]))]
            for j, name in zip(beside, column_names, strict=True)
        }
        corner = values[np.ix_(below, beside)]
        return Table(
            grid.name,
            sectors,
            buyers,
            values[np.ix_(rows, columns)],
            pd.DataFrame(values[np.ix_(rows, beside)], sectors.index, column_names),
            pd.DataFrame(values[np.ix_(below, columns)].T, buyers.index, row_names),
            pd.DataFrame(np.where(np.isinf(corner), np.nan, corner), row_names, column_names),
            frame.layout.is_given,
            lambda i, j: fault(rows[i], columns[j]),
            grid.address(rows, columns),
            grid.has_addresses and all({*np.diff(lines)} <= {1} for lines in (rows, columns)),
            frame.title(),
            aliases,
        )

    def square(self) -> Table:
        """Return the table whose block is the rows and columns that carry the same labels."""
        pairs = _sector_pairs(self.frame, self.values)
        return self.cut(list(pairs), list(pairs.values()))


def _is_filled(line: Array) -> bool:
    return not np.isnan(line).all()


def _sector_pairs(frame: Frame, values: Array) -> dict[int, int]:
    """Map each sector's row to its column. Totals pair up too, as may imports or households."""
    layout, pairs = frame.layout, frame.layout.pairs
    if layout.is_given:
        return pairs
    pairs = dict(list(pairs.items())[: _count_numbered(frame, values)])
    subtotals = _subtotals(frame, values)
    sectors: dict[int, int] = {}
    may_have_ended = False
    for i in frame.body:
        row, j = frame.row_names[i], pairs.get(i)
        column = "" if j is None else frame.column_names[j]
        if j is None or i in subtotals or _is_outer(row) or _is_outer(column):
            is_numbered = i in subtotals and layout.row_labels[i].isdigit()
            is_end = is_account(row) or is_numbered or (j is None and is_primary_input(row))
            may_have_ended |= is_end and bool(sectors)
            continue
        signs = (is_primary_input(row), is_final_use(column))
        if may_have_ended and (any(signs) or np.isnan(values[i, j])):
            continue
        may_have_ended = all(signs) and not resemble(row, column)
        if not may_have_ended:
            sectors[i] = j
    if not sectors:
        raise LabelError(f"{layout.grid.name} has totals but no sectors.")
    while len(sectors) > 2 and _ends_in_outer_line(frame, values, sectors, subtotals):
        sectors.popitem()
    return sectors


def _count_numbered(frame: Frame, values: Array) -> int | None:
    """Count the sectors where the outer lines' numbers pair up too, as row 8 does with column 8.

    The sectors end at their total or at an empty corner, if the later lines hardly cross.
    """
    rows, columns = frame.layout.rows, frame.layout.columns
    is_apart = np.nan_to_num(values[rows, columns]) == 0
    for k in range(max(3, len(rows) - _MOST_OUTER), len(rows)):
        is_crossed = 2 * is_apart[k + 1 :].sum() < len(rows) - k - 1
        if is_crossed or not frame.row_names[rows[k]].isdigit():
            continue
        later = [i for i in frame.body if i >= rows[k]], [*columns[k:], *frame.beside]
        block, corner = values[np.ix_(rows[:k], columns[:k])], values[np.ix_(*later)]
        is_blank = corner.size > 1 and np.isnan(corner).all() and not np.isnan(block).any()
        block, below, beside = (
            np.nan_to_num(part, posinf=0)
            for part in (block, values[later[0]][:, columns[:k]], values[rows[:k]][:, later[1]].T)
        )
        agree = partial(adds_up, terms=k, unit=rounding_unit(block))
        lines, bought = np.r_[below[0], beside[0]], block.sum(axis=0)
        # Zeros may be those of sectors that do not trade, unless a row and a column state output.
        outputs = [] if np.nan_to_num(corner).any() else below[(below >= bought).all(axis=1)]
        is_zero = any(row.any() and agree(row, column) for row in outputs for column in beside)
        is_sum = agree(lines, np.r_[bought, block.sum(axis=1)])
        if is_distinctive(lines) and (is_sum or is_blank or is_zero):
            return k
    return None


def _ends_in_outer_line(
    frame: Frame, values: Array, sectors: dict[int, int], sums: set[int]
) -> bool:
    """Say whether the last pair is a total, output or imports, whose two lines share a name."""
    (*rows, i), (*columns, j) = sectors, sectors.values()
    below = [k for k in frame.body if k not in sectors and _is_filled(values[k, columns])]
    has_gap = i - rows[0] > len(rows) or j - min(columns) > len(columns)
    is_apart = has_gap or bool(np.isnan(values[i, j]))
    block = np.nan_to_num(values[np.ix_(rows, columns)], posinf=0)
    known = np.isfinite(values[i, columns]) & np.isfinite(values[rows, j])
    row, column, unit = values[i, columns][known], values[rows, j][known], rounding_unit(block)
    if not (row.any() and column.any()):
        return False
    is_output = adds_up(row, column, 2, unit) and not np.allclose(block, block.T)
    is_sum = adds_up(row, block.sum(axis=0)[known], len(rows), unit)
    # Where the two lines of output cross, the cell is empty, zero or the output of all.
    is_corner = not values[i, j] or adds_up(values[[i], j], row.sum(keepdims=True), len(row), unit)
    is_grand = is_corner and not is_sum and (row >= block.sum(axis=0)[known]).all()
    if (is_output and (is_apart or is_grand)) or (is_sum and (is_apart or is_distinctive(row))):
        return True
    # A sector buys primary inputs, and a column of imports does not.
    bought = np.nan_to_num(values[[k for k in below if k not in sums], j])
    return has_gap and not np.nan_to_num(values[i, j]) and 2 * (bought != 0).sum() < len(bought)


def _outer_lines(
    name: str,
    lines: Array,
    others: list[int],
    sectors: list[int],
    names: list[str],
    kind: str,
    is_square: bool,
) -> list[int]:
    """Return those of the `others` that are outer lines: totals, final demand or primary inputs.

    A line among the sectors must be their subtotal, which is left out, or a known category.
    """
    first, last = -1 if is_square else min(sectors), max(sectors)
    inner = {k for k in others if first < k < last}
    if not inner:
        return others
    order = sorted([*sectors, *inner])
    values = np.nan_to_num(lines[order], copy=False)
    unit = rounding_unit(values)

    def accept(k: int, parts: list[int]) -> bool:
        is_of_sectors = order[k] in inner and inner.isdisjoint(order[p] for p in parts)
        is_likely = is_of_sectors and (len(parts) > 1 or is_total(names[order[k]]))
        return is_likely and adds_up(values[k], values[parts].sum(axis=0), len(parts), unit)

    sums = {order[k] for k in find_sums(values, accept)}
    tests = (is_primary_input if kind == "row" else is_final_use, is_output, is_account)
    unknown = [k for k in sorted(inner - sums) if not any(test(names[k]) for test in tests)]
    if unknown := [k for k in unknown if k > min(sectors) or not is_total(names[k])]:
        pair = {"row": "column", "column": "row"}[kind] if is_square else "line of the other table"
        raise (NoBlockError if len(unknown) > len(sectors) else LabelError)(
            f"{name}: the {kind} {listing(names[k] for k in unknown)} lies among the sectors, but "
            f"no {pair} has that label."
        )
    return [k for k in others if k not in sums]


def _is_outer(name: str) -> bool:
    """Say whether a name rules out a sector. A small model may have the sector "Intermediate"."""
    return is_account(name) and (is_total(name) or is_output(name) or is_primary_input(name))


def _subtotals(frame: Frame, values: Array) -> set[int]:
    """Return the rows that are sums of their neighbours, as their columns are too."""
    rows, columns = frame.layout.rows, frame.layout.columns
    square = np.nan_to_num(values[np.ix_(rows, columns)], copy=False, posinf=0)
    unit = rounding_unit(square)
    # A row of totals may be empty where it crosses the column of totals, and from there on.
    is_cut = np.isnan(values[rows, columns]) & np.isnan(values[np.ix_(rows, frame.beside)]).all(1)
    square[is_cut, is_cut] = square[is_cut].sum(axis=1)

    def cross(k: int) -> Array:
        return np.concatenate([values[rows[k]], values[:, columns[k]]])

    def accept(k: int, parts: list[int]) -> bool:
        line = cross(k)
        known = np.isfinite(line)
        if not (
            is_total(frame.row_names[rows[k]]) or (len(parts) > 1 and is_distinctive(line[known]))
        ):
            return False
        sum_ = np.nansum([cross(part)[known] for part in parts], axis=0)
        return adds_up(line[known], sum_, len(parts), unit)

    return {rows[k] for k in find_sums(square, accept)}


def check_gaps(table: Table) -> list[str]:
    """Judge empty cells that no total vouches for. Offices leave zeros empty, and pandas NaN."""
    gaps = np.argwhere(np.isnan(table.block))
    if len(gaps) and writes_zeros(table):
        raise table.missing(*gaps[0])
    if count := len(gaps) + int(table.columns.isna().to_numpy().sum()):
        return [f"{table.name}: {count} empty cells were read as zero, with no totals to check by."]
    return []


def writes_zeros(table: Table) -> bool:
    """Say whether empty cells are not this table's way to write zero."""
    return bool(np.isnan(table.block).sum() == 1 or (table.block == 0).any())
