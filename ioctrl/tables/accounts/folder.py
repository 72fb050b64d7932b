"""A folder with one file for each part of a table."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from ..._core.errors import listing
from ..formats.files import Dialect
from ..layout.sector_files import columns, from_one_sheet, read_column
from ..layout.table import Table
from ..terms import is_output

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsb", ".xlsm", ".xls", ".ods")


def part(folder: Path, stem: str) -> Path | None:
    """Return the file of this name, in any letter case and format, if a folder has one."""
    if not folder.is_dir():
        return None
    try:
        files = sorted(path for path in folder.iterdir() if path.suffix.lower() in _SUFFIXES)
    except OSError as error:
        raise ValueError(f"{folder.name} cannot be read: {error.strerror}.") from None
    found = [path for path in files if path.stem.lower() == stem.lower()]
    if len(found) > 1:
        names = listing(path.name for path in found)
        raise ValueError(f"The folder {folder.name!r} has {names}. Keep only one of them.")
    return found[0] if found else None


def main_file(folder: Path) -> tuple[Path, str]:
    """Return the file with the square block, and what that holds."""
    for stem, kind in (("A", "coefficients"), ("Z", "flows")):
        if path := part(folder, stem):
            return path, kind
    raise ValueError(
        f"The folder {folder.name!r} has neither A.csv (coefficients) nor Z.csv (flows). To read "
        "a table in it, give that file."
    )


def with_parts(table: Table, folder: Path, dialect: Dialect) -> Table:
    """Return the table with the folder's final demand, primary inputs and output beside it."""

    def read(stem: str) -> pd.DataFrame | None:
        path, lines = part(folder, stem), partial(columns, sectors=table.sectors)
        return None if path is None else from_one_sheet(path, lines, dialect)

    beside, below = map(read, ("final_demand", "primary_inputs"))
    below = table.rows if below is None else below
    if path := part(folder, "x"):
        below = below.drop(columns=list(filter(is_output, below)))
        below = below.assign(output=read_column(path, table.sectors, dialect, is_output))
    is_declared = beside is not None or path is not None
    beside = table.columns if beside is None else beside
    return replace(table, columns=beside, rows=below, is_declared=is_declared)
