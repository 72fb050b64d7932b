"""Open a file of any format, and read those of its tables that hold what is wanted."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Generic, TypeVar

import pandas as pd

from ..._core.errors import listing
from ..errors import NoTableError, OtherTableError
from ..labels import pair_labels
from .delimited import read_text
from .grid import Grid
from .long import find_heading, pivot
from .workbooks import is_workbook, open_workbook

T = TypeVar("T")
FilePath = str | os.PathLike[str]


@dataclass(frozen=True)
class Dialect:
    """What to assume where a file leaves open its encoding, its decimal mark or which table."""

    encoding: str | None = None
    decimal: str | None = None
    select: tuple[str, ...] = ()


@dataclass(frozen=True)
class Found(Generic[T]):
    """What was read from one table of a sheet. A text file is a sheet with no name."""

    sheet: str
    grid: Grid
    value: T


def existing(path: FilePath) -> Path:
    """Return the path of a file or folder that exists."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"Expected the path of a file, not a {type(path).__name__}.")
    full = Path(os.path.expanduser(path))
    if not os.fspath(path) or not os.path.exists(full):
        raise ValueError(f"There is no file or folder {os.fspath(path)!r}.")
    return full


def read_sheets(
    path: FilePath,
    read: Callable[[Grid], T],
    dialect: Dialect,
    sheet: str | int | None = None,
    split: Callable[[Grid], list[Grid]] = lambda grid: [grid],
    keyword: str = "sheet",
) -> tuple[list[Found[T]], list[ValueError]]:
    """Return `read` of each table for which it succeeds, on `sheet` or else on any.

    `split` gives a sheet's tables. With the results come the errors of those that seem to be of
    the wanted kind, but damaged.
    """
    sheets = _open(existing(path), dialect)
    names = list(sheets) if sheet is None else [_sheet_name(sheet, list(sheets), path, keyword)]
    found: list[Found[T]] = []
    faults: list[ValueError] = []
    for name in names:
        try:
            grids = split(sheets[name]())
        except ValueError as error:
            faults.append(error.with_traceback(None))
            continue
        for grid in grids:
            try:
                found.append(Found(name, grid, read(grid)))
            except ValueError as error:
                faults.append(error.with_traceback(None))
    near = [fault for fault in faults if not isinstance(fault, NoTableError)]
    damaged = [fault for fault in near if not isinstance(fault, OtherTableError)]
    if found:
        return found, damaged
    if len(near) == 1 or len(names) == 1:
        raise (damaged or near or faults)[0]
    example = f" For one, {(damaged or near)[0]}" if near else ""
    wanted = f" for select={','.join(dialect.select)!r}" if dialect.select else ""
    raise ValueError(
        f"{Path(path).name}: none of the sheets {listing(sheets, 30)} holds a table that can be "
        f"read{wanted}.{example}"
    )


def _open(path: Path, dialect: Dialect) -> dict[str, Callable[[], Grid]]:
    try:
        if is_workbook(path):
            sheets = open_workbook(path, path.name, dialect.decimal)
            return {name: partial(_as_matrix, load, dialect) for name, load in sheets.items()}
        grid = read_text(path, dialect.encoding, dialect.decimal, dialect.select)
    except OSError as error:
        raise ValueError(f"{path.name} cannot be read: {error.strerror or error}.") from None
    return {"": lambda: grid}


def _as_matrix(load: Callable[[], Grid], dialect: Dialect) -> Grid:
    """Return a workbook's sheet, pivoted if it is long."""
    grid = load()
    if heading := find_heading([grid.row(i, 100) for i in range(min(len(grid), 100))]):
        rows = [grid.cells(i, len(heading.names)) for i in range(heading.row + 1, len(grid))]
        lines = pd.DataFrame(rows, dtype=object)
        return pivot(grid.name, lines, heading, dialect.select, grid.decimal) or grid
    return grid


def _sheet_name(sheet: str | int, names: list[str], path: FilePath, keyword: str) -> str:
    file = Path(path).name
    if names == [""]:
        raise ValueError(f"{file} is a text file and has no sheets. Leave out {keyword}=.")
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    if not (found := pair_labels([str(sheet)], names, loosely=False)):
        raise ValueError(
            f"{file} has no sheet {sheet!r}. For {keyword}= it has {listing(names, 30)}."
        )
    return names[found[0]]
