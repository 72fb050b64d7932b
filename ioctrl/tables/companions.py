"""Files that go with a table: a matrix, a column or a few columns, for sectors already known."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._checks import Labels, as_array
from .._errors import listing, warn
from .._signals import label_text
from .audit import check_gaps
from .categories import is_account, is_total
from .faults import NoTableError
from .files import FilePath, Spelling, read_sheets
from .grid import Grid
from .headings import Sectors, column_names
from .labels import spellings, unique
from .layout import label_columns
from .numerals import ambiguous, decimal_marks, is_name, is_number, numbers, unreadable
from .sums import agree, rounding_unit
from .table import read_tables

T = TypeVar("T")
_YEAR = re.compile(r"(19|20)\d\d")


def read_matrix(path: FilePath, sectors: Labels) -> pd.DataFrame:
    """Read a square matrix, and put its rows and columns in the order of `sectors`."""
    index = pd.Index(sectors)
    known = Sectors(index, ([label_text(label) for label in index],))
    return from_one_sheet(path, partial(matrix, sectors=known), Spelling(), lambda sheet: False)


def from_one_sheet(
    path: FilePath, read: Callable[[Grid], T], spelling: Spelling, is_meant: Callable[[str], bool]
) -> T:
    """Read the only sheet that fits, or else the only one of those that is named for it."""
    found, _ = read_sheets(path, read, spelling)
    if len(sheets := list(found) if len(found) == 1 else list(filter(is_meant, found))) != 1:
        raise ValueError(
            f"{Path(path).name}: each of the sheets {listing(found)} would fit. Save the one that "
            "is meant as a file of its own."
        )
    return found[sheets[0]]


def matrix(grid: Grid, sectors: Sectors) -> pd.DataFrame:
    """Return the grid's square block, in the order of `sectors`."""
    table, *others = read_tables(grid)
    if others:
        raise ambiguous(grid)
    order = _order(grid.name, sectors, table.sectors.aliases, len(table.block))
    block = np.nan_to_num(table.block)
    is_checked = False
    for margin, sums in ((table.columns, block.sum(axis=1)), (table.rows, block.sum(axis=0))):
        for name in margin:
            if not is_total(name):
                raise ValueError(f"{grid.name}: {name!r} is no sector, and no total.")
            _check_total(grid.name, name, margin[name].fillna(0).to_numpy(), sums, block)
            is_checked = True
    for doubt in () if is_checked else check_gaps(table):
        warn(doubt)
    return pd.DataFrame(block[np.ix_(order, order)], sectors.index, sectors.index)


def columns(grid: Grid, sectors: Sectors) -> pd.DataFrame:
    """Return a sector by category table, whichever way round the grid has it."""
    if len(grid) == 0:
        raise NoTableError(f"{grid.name} holds no numbers.")
    stub, labels, found = _stub(grid, sectors)
    if len(found) < len(sectors.index) and len(grid) * grid.width < 10**7:
        turned = grid.transposed()
        for other in (turned, grid.mirrored()):
            if len((best := _stub(other, sectors))[2]) > len(found):
                grid, (stub, labels, found) = other, best
        if not found and len(turned) > len(grid) and len(grid) <= 2:
            grid = turned
    if not found and grid.width == 1:  # no labels: the values are in the table's order
        stub, labels = -1, [""] * len(grid)
        found = dict(enumerate(i for i, cell in enumerate(grid.column(0)) if is_number(cell)))
        _order(grid.name, sectors, (), len(found))
    rows = list(found.values())
    data = [j for j in range(stub + 1, grid.width) if _is_data(grid, rows or range(len(grid)), j)]
    if not data:
        raise NoTableError(f"{grid.name} has no numbers beside the sectors' labels.")

    others = [i for i in range(len(grid)) if i not in {*rows} and labels[i]]
    others = [i for i in others if any(is_number(grid.row(i)[j]) for j in data)]
    years = [i for i in others[:1] if all(_YEAR.fullmatch(grid.row(i)[j]) for j in data)]
    header = [i for i in range(min(rows, default=0)) if any(grid.row(i)[data[0] :])]
    totals = [i for i in others if any(is_account(cell) for cell in grid.row(i, stub + 2))]
    unknown = [labels[i] for i in others if i not in totals and not (i in header and i in years)]
    if len(found) < len(sectors.index) or unknown:
        raise _mismatch(grid.name, sectors, found, unknown)

    if len(mark := decimal_marks(grid, rows, data)) > 1:
        raise ambiguous(grid)
    names = column_names([grid.row(i) for i in header] or [[""] * grid.width], data)
    values = numbers(grid, rows, data, mark)
    for i, j in np.argwhere(np.isinf(values) if len(data) > 1 else ~np.isfinite(values)):
        raise unreadable(grid, rows[i], data[j], labels[rows[i]], names[data[j]])
    for i in totals[-1:]:
        total, sums = numbers(grid, [i], data, mark)[0], np.nansum(values, axis=0)
        _check_total(grid.name, labels[i], np.where(np.isnan(total), sums, total), sums, values)
    return pd.DataFrame(values, sectors.index, unique([names[j] or "value" for j in data]))


def single(table: pd.DataFrame, name: str, is_meant: Callable[[str], bool]) -> pd.Series:
    """Return the only column, or else the only one that is named for it."""
    if len(names := list(table) if table.shape[1] == 1 else list(filter(is_meant, table))) != 1:
        raise ValueError(
            f"{name} must have one value for each sector, but has the columns {listing(table)}."
        )
    return table[names[0]].fillna(0.0)


def in_order(values: Any, name: str, sectors: Sectors, *, square: bool = False) -> Any:
    """Align a pandas object's rows, and a square one's columns, by any of the sectors' names."""
    values = pd.Series(values) if isinstance(values, dict) else values
    if not isinstance(values, pd.Series | pd.DataFrame):
        return as_array(values, name)
    for axis, labels in enumerate(values.axes[: 1 + square]):
        is_unlabelled = labels.equals(pd.RangeIndex(len(labels)))
        spelled = () if is_unlabelled else ([label_text(label) for label in labels],)
        values = values.take(_order(name, sectors, spelled, len(labels)), axis=axis)
        values = values.set_axis(sectors.index, axis=axis)
    return values


def _order(name: str, sectors: Sectors, spelled: Sequence[list[str]], count: int) -> list[int]:
    """Return each sector's position among `count` others. Without labels, it is its own."""
    if not spelled or not sectors.aliases:
        if count != len(sectors.index):
            raise ValueError(f"{name} has {count} sectors, but the table has {len(sectors.index)}.")
        return list(range(count))
    found, labels = max(((sectors.find(s), s) for s in spelled), key=lambda both: len(both[0]))
    if not len(found) == len(sectors.index) == count:
        taken = set(found.values())
        raise _mismatch(name, sectors, found, [s for k, s in enumerate(labels) if k not in taken])
    return list(found.values())


def _mismatch(name: str, sectors: Sectors, found: dict[int, int], extra: list[str]) -> ValueError:
    lacking = [label for k, label in enumerate(sectors.index) if k not in found]
    faults = {"lacks": lacking, "has the unknown or repeated": extra}
    fault = " and ".join(f"{verb} {listing(labels)}" for verb, labels in faults.items() if labels)
    return ValueError(f"The labels of {name} do not match the table's sectors: it {fault}.")


def _stub(grid: Grid, sectors: Sectors) -> tuple[int, list[str], dict[int, int]]:
    """Return the column that names the most sectors, its labels, and the sectors' rows."""
    edge = {j: cells for j, cells in label_columns(grid).items() if j < grid.width - 1}
    stubs = [(js[-1], labels, sectors.find(labels)) for js, labels in spellings(edge, is_name)]
    return max(stubs, key=lambda stub: len(stub[2]), default=(0, [""] * len(grid), {}))


def _is_data(grid: Grid, rows: Sequence[int], j: int) -> bool:
    cells = [str(grid.cells(i, j + 1)[j]).strip() for i in rows[:50]]
    return any(is_number(cell) or (cell[:1].isdigit() and " " in cell) for cell in cells) and (
        2 * sum(map(is_name, cells)) <= len(cells) or j == grid.width - 1
    )


def _check_total(name: str, label: str, total: Any, sums: Any, values: Any) -> None:
    if not (same := agree(total, sums, len(values), rounding_unit(values))).all():
        k = same.argmin()
        raise ValueError(
            f"{name} does not add up: {label!r} has {total[k]:.7g} where the entries add up to "
            f"{sums[k]:.7g}."
        )
