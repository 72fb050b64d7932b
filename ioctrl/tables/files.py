"""Open a file of any format, and pick the sheet that holds what is wanted."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from .._errors import listing
from .delimited import read_text
from .grid import Grid
from .labels import pair_labels
from .workbooks import is_workbook, open_workbook

T = TypeVar("T")
FilePath = str | os.PathLike[str]


class NoTableError(ValueError):
    """A sheet holds nothing like the table that is wanted."""


@dataclass(frozen=True)
class Spelling:
    """What to assume where a file leaves its encoding or its decimal mark open."""

    encoding: str | None = None
    decimal: str | None = None


def existing(path: FilePath) -> Path:
    """Return the path of a file or folder that exists."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"Expected the path of a file, not a {type(path).__name__}.")
    full = Path(os.path.expanduser(path))
    if not os.fspath(path) or not os.path.exists(full):
        raise ValueError(f"There is no file or folder {os.fspath(path)!r}.")
    return full


def read_sheets(
    path: FilePath, read: Callable[[Grid], T], spelling: Spelling, sheet: str | int | None = None
) -> dict[str, T]:
    """Return `read` of `sheet`, or of every sheet for which it succeeds, by the sheet's name."""
    sheets = _open(existing(path), spelling)
    if sheet is not None:
        sheet = _sheet_name(sheet, list(sheets), path)
        return {sheet: read(sheets[sheet]())}
    found, faults = {}, []
    for name, load in sheets.items():
        try:
            found[name] = read(load())
        except ValueError as error:
            faults.append(error)
    if found:
        return found
    near = [fault for fault in faults if not isinstance(fault, NoTableError)]
    if len(near) == 1 or len(faults) == 1:
        raise (near or faults)[0] from None
    first = f" For one, {near[0]}" if near else ""
    raise ValueError(
        f"{Path(path).name}: none of the sheets {listing(sheets, 12)} holds a table that can be "
        f"read.{first}"
    )


def _open(path: Path, spelling: Spelling) -> dict[str, Callable[[], Grid]]:
    try:
        if is_workbook(path):
            return open_workbook(path, path.name, spelling.decimal)
        grid = read_text(path, path.name, spelling.encoding, spelling.decimal)
    except OSError as error:
        raise ValueError(f"{path.name} cannot be read: {error.strerror or error}.") from None
    return {"": lambda: grid}


def _sheet_name(sheet: str | int, names: list[str], path: FilePath) -> str:
    if names == [""]:
        raise ValueError(f"{Path(path).name} is a text file and has no sheets. Leave out sheet=.")
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    if not (found := pair_labels([str(sheet)], names, loosely=False)):
        raise ValueError(
            f"{Path(path).name} has no sheet {sheet!r}. For sheet= it has {listing(names, 30)}."
        )
    return names[found[0]]
