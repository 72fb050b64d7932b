"""Files that go with a table: a matrix, a column or a few columns, for sectors already known."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..._core.checks import as_array
from ..._core.errors import listing, warn
from ..._core.signals import label_text
from ..errors import NoTableError
from ..formats.files import Dialect, FilePath, read_sheets
from ..formats.grid import Grid
from ..formats.numerals import ambiguous, is_number
from ..labels import unique
from ..terms import Term, is_total
from .block import find_layout, label_columns
from .entries import Entries, check_sum
from .headings import Sectors, column_names
from .table import Numbers, check_gaps

T = TypeVar("T")
IsMeant = Callable[[str], bool]  # picks among sheets or columns, by name
_none = Term("(?!)")
_is_group = Term("^(group|aggregate)s?$")
_MOST_TURNED = 10**7  # cells; a larger grid is a matrix, and no list that lies on its side


def read_matrix(path: FilePath, sectors: Sectors, dialect: Dialect) -> pd.DataFrame:
    """Read a square matrix, and put its rows and columns in the order of `sectors`."""
    return from_one_sheet(path, partial(matrix, sectors=sectors), dialect)


def from_one_sheet(
    path: FilePath, read: Callable[[Grid], T], dialect: Dialect, is_meant: IsMeant = _none
) -> T:
    """Read the only sheet that fits, or else the only one of those that is named for it."""
    found = {table.sheet: table for table in read_sheets(path, read, dialect)[0]}
    if len(sheets := list(found) if len(found) == 1 else list(filter(is_meant, found))) != 1:
        raise ValueError(
            f"{Path(path).name}: each of the sheets {listing(found)} would fit. Save the one that "
            "is meant as a file of its own."
        )
    for doubt in found[sheets[0]].grid.doubts:
        warn(doubt)
    return found[sheets[0]].value


def matrix(grid: Grid, sectors: Sectors) -> pd.DataFrame:
    """Return the grid's square block, in the order of `sectors`."""
    reading, *others = Numbers.of(find_layout(grid))
    if others:
        raise ambiguous(grid)
    table = reading.square()
    order = positions(grid.name, sectors, table.sectors.aliases, len(table.block))
    block = np.nan_to_num(table.block)
    for lines, values in ((table.columns, block.T), (table.rows, block)):
        for name in lines:
            if not is_total(name):
                raise ValueError(f"{grid.name}: {name!r} is no sector, and no total.")
            check_sum(grid.name, name, lines[name].to_numpy(), values)
    for doubt in check_gaps(table) if table.columns.empty and table.rows.empty else []:
        warn(doubt)
    return pd.DataFrame(block[np.ix_(order, order)], sectors.index, sectors.index)


def columns(grid: Grid, sectors: Sectors) -> pd.DataFrame:
    """Return a sector by category table, whichever way round the grid has it."""
    found = _entries(grid, sectors)
    if not found.columns:
        raise NoTableError(f"{grid.name} has no numbers beside the sectors' labels.")
    names = column_names(found.header or [[""] * found.grid.width], found.columns)
    names = unique([names[j] or "value" for j in found.columns])
    if len(found.known) < len(sectors.index) or found.unknown:
        raise mismatch(grid.name, sectors, found.known.values(), found.unknown)
    values = found.values(names)
    for i, j in np.argwhere(np.isnan(values)) if len(names) == 1 else ():
        raise found.fault(i, j, names[j])
    return pd.DataFrame(values, sectors.index, names)


def column(grid: Grid, sectors: Sectors, is_meant: IsMeant) -> pd.Series:
    """Return the grid's only column of values, or else the only one that is named for it."""
    table = columns(grid, sectors)
    names = list(table) if table.shape[1] == 1 else list(filter(is_meant, table))
    if len(names) != 1 or table.shape[1] == len(table) > 2:  # a matrix, under other headings
        raise ValueError(
            f"{grid.name} must have one value for each sector, but has the columns "
            f"{listing(table)}."
        )
    if (is_empty := table[names[0]].isna()).any():
        raise ValueError(f"{grid.name} has no value for {listing(table.index[is_empty])}.")
    return table[names[0]]


def read_column(
    path: FilePath, sectors: Sectors, dialect: Dialect, is_meant: IsMeant = _none
) -> pd.Series:
    """Read one value for each sector."""
    read = partial(column, sectors=sectors, is_meant=is_meant)
    return from_one_sheet(path, read, dialect, is_meant)


def _entries(grid: Grid, sectors: Sectors) -> Entries:
    """Find the sectors' rows, in the table's order. Values with no labels are in that order."""

    def find(labels: list[str]) -> dict[int, int]:
        return {i: k for k, i in sectors.find(labels).items()}

    def ways() -> Iterator[Entries]:
        yield from Entries.each(grid, find)
        if len(grid) * grid.width < _MOST_TURNED:
            yield from Entries.each(grid.transposed(), find)
            yield from Entries.each(grid.mirrored(), find)

    tried = []
    for found in ways():
        if len(found.known) == len(sectors.index) and found.columns:
            return found
        tried.append(found)
    found = max(tried, key=lambda entries: entries.fit)
    if (found.known and found.columns) or 1 not in (len(grid), grid.width):
        return found
    grid = grid if grid.width == 1 else grid.transposed()
    rows = [i for i, cell in enumerate(grid.column(0)) if is_number(cell)]
    known = dict(zip(rows, positions(grid.name, sectors, (), len(rows)), strict=True))
    return Entries.at(grid, -1, [""] * len(grid), lambda _: known, None)


def read_groups(path: FilePath, sectors: Sectors, dialect: Dialect) -> list[str]:
    """Read a concordance, with a column of sectors and one of groups. Return each one's group."""
    return from_one_sheet(path, partial(_groups, sectors=sectors), dialect)


def _groups(grid: Grid, sectors: Sectors) -> list[str]:
    cells, count = label_columns(grid), len(sectors.index)
    pairs = {j: sectors.find(labels) for j, labels in cells.items()}
    if not (stubs := [j for j in cells if len(pairs[j]) == max(map(len, pairs.values())) > 0]):
        raise NoTableError(f"{grid.name} names none of the sectors {listing(sectors.index)}.")
    labels, found = cells[stubs[0]], pairs[stubs[0]]
    others = [j for j in cells if j != stubs[0] and any(cells[j][i] for i in found.values())]
    others = [j for j in others if pairs[j] != found] or others  # names may be beside codes
    top = min(found.values())
    others = [j for j in others if any(map(_is_group, cells[j][:top]))] or others
    if len(others) != 1:
        raise NoTableError(f"{grid.name} must have two columns: each sector, and its group.")
    groups, rows = cells[others[0]], {*found.values()}
    extra = [labels[i] for i in range(top, len(grid)) if groups[i] and i not in rows]
    above = [label for label in labels[:top] if sectors.find([label])]
    if (extra := [label for label in above + extra if not is_total(label)]) or len(found) < count:
        raise mismatch(grid.name, sectors, found, extra)
    for i in (i for i in found.values() if not groups[i]):
        raise ValueError(
            f"{grid.name}: cell {grid.place(i, others[0])} is empty. Write the group of "
            f"{labels[i]!r} there."
        )
    return [groups[i] for i in found.values()]


def in_order(values: Any, name: str, sectors: Sectors, *, square: bool = False) -> Any:
    """Align a pandas object's rows, and a square one's columns, by any of the sectors' names."""
    values = pd.Series(values) if isinstance(values, dict) else values
    if not isinstance(values, pd.Series | pd.DataFrame):
        return as_array(values, name)
    for axis, labels in enumerate(values.axes[: 1 + square]):
        is_unlabelled = labels.equals(pd.RangeIndex(len(labels)))
        spelled = () if is_unlabelled else ([label_text(label) for label in labels],)
        values = values.take(positions(name, sectors, spelled, len(labels)), axis=axis)
        values = values.set_axis(sectors.index, axis=axis)
    return values


def positions(name: str, sectors: Sectors, spelled: Sequence[list[str]], count: int) -> list[int]:
    """Return each sector's position among `count` others. Without labels, it is its own."""
    if not spelled or not sectors.aliases:
        if count != len(sectors.index):
            raise ValueError(f"{name} has {count} sectors, but the table has {len(sectors.index)}.")
        return list(range(count))
    found, labels = max(((sectors.find(s), s) for s in spelled), key=lambda both: len(both[0]))
    if not len(found) == len(sectors.index) == count:
        taken = set(found.values())
        raise mismatch(name, sectors, found, [s for k, s in enumerate(labels) if k not in taken])
    return list(found.values())


def mismatch(name: str, sectors: Sectors, found: Iterable[int], extra: list[str]) -> ValueError:
    """Return the error for labels among which only the sectors in `found` are."""
    lacking = list(sectors.index.delete(list(found)))
    faults = {"lacks": lacking, "has the unknown or repeated": extra}
    fault = " and ".join(f"{verb} {listing(labels)}" for verb, labels in faults.items() if labels)
    return ValueError(f"The labels of {name} do not match the table's sectors: it {fault}.")
