"""Numbers as people write them: 1,234.5 or 1.234,5 or 1 234,5, (12) for -12, a dash for zero.

An empty cell reads as NaN, and one that is no number as infinity. The caller knows which cells
matter, and reports those.
"""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import product
from operator import itemgetter
from typing import Any

import numpy as np

from ..._core.checks import Array
from ..errors import ChoiceError
from .grid import JOINT, Grid, NumberRow, as_text

_DASHES = dict.fromkeys([*range(0x2010, 0x2016), 0x2212, 0x25B2, 0x25B3], "-")  # and triangles
_ZERO = re.compile(r"[$\u20ac\xa3]? ?[-.\xb7]+( [-.])*")
_ABSENT = {"", ":", ": c", ": z", "x", "X", "[x]", "[z]"}
_FLAG = re.compile(r"(?<=[\d)])( ?[*\u2020\u2021]+| ?\[\w{1,2}\]| ?\([a-z]\)| [bepr])$")
_SUPERSCRIPTS = re.compile(r"[\xb9\xb2\xb3\u2070-\u207e]+\)?$")
_CURRENCY = re.compile(r" ?[$\u20ac\xa3\xa5] ?")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(\d*|[1-9]\d{{0,2}}(?P<gap>[ '\u2019{other}])(\d{{2,3}}(?P=gap))*\d{{3}})"
        rf"([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_BATCH = 32  # rows
_COMMON = {"": "nan", "-": "0", "--": "0", "---": "0", ".": "0", "..": "0", "...": "0"}


@lru_cache(maxsize=2**16)
def number(text: str, mark: str) -> float:
    """Return the value of a cell, given the decimal mark.

    >>> number("(1.234,5)", ","), number("1 234.5", "."), number("--", "."), number("1,5", ".")
    (-1234.5, 1234.5, 0.0, inf)
    """
    text = unicodedata.normalize("NFKC", _SUPERSCRIPTS.sub("", text.strip())).translate(_DASHES)
    if text in _ABSENT:
        return np.nan
    if _ZERO.fullmatch(text):
        return 0.0
    text, scale = _CURRENCY.sub("", _FLAG.sub("", text)), 1.0
    if text.endswith("%"):
        text, scale = text[:-1].rstrip(), 0.01
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    if not (found := _NUMBER[mark].fullmatch(text := re.sub("- +", "-", text))):
        return np.inf
    try:
        return scale * float(text.replace(found["gap"] or " ", "").replace(mark, "."))
    except ValueError:
        return np.inf


def is_number(text: str) -> bool:
    """Say whether a cell is a number under either decimal mark."""
    return abs(number(text, ".")) < np.inf or abs(number(text, ",")) < np.inf


def is_name(text: str) -> bool:
    """Say whether a cell holds text that is no number."""
    return bool(text) and not is_number(text)


def is_word(text: str) -> bool:
    """Say whether a cell is a name, and not a mark for a missing number."""
    return is_name(text) and text not in _ABSENT


def decimal_marks(grid: Grid, rows: Sequence[int], *groups: Sequence[int]) -> str:
    """Return the decimal mark of these rows, or both marks if either fits, as in 1.234.

    The first row that only one mark fits decides, in the first group of columns that has one.
    """
    marks = "."
    for columns, i in product(groups, rows):
        if isinstance(grid.packed(i), NumberRow):
            continue
        texts = [cell for cell in _pick(grid, i, columns) if isinstance(cell, str)]
        if not any(mark in "".join(texts) for mark in ".,"):
            continue
        point, comma = (np.array([number(text, mark) for text in texts]) for mark in ".,")
        if lead := np.isinf(comma).sum() - np.isinf(point).sum():
            return "." if lead > 0 else ","
        if not np.array_equal(point, comma, equal_nan=True):
            marks = grid.decimal or ".,"
    return marks


def ambiguous(grid: Grid) -> ValueError:
    """Return the error for numbers that either decimal mark would fit."""
    i, j, text = next(
        (i, j, text)
        for i in range(len(grid))
        for j, text in enumerate(grid.cells(i))
        if isinstance(text, str) and 0 < abs(number(text, ".") - number(text, ",")) < np.inf
    )
    fault = (
        f"{grid.name}: {text!r} in {_cell(grid, i, j)} may have a decimal mark or a thousands "
        "separator, and nothing in the file says which."
    )
    return ChoiceError(fault, "decimal", ".", ",")


def numbers(grid: Grid, rows: Sequence[int], columns: Sequence[int], mark: str) -> Array:
    """Return the values of the cells in these rows and columns."""
    values = np.full((len(rows), len(columns)), np.nan)
    for start in range(0, len(rows) if columns else 0, _BATCH):
        batch = slice(start, start + _BATCH)
        with suppress(TypeError, ValueError):
            values[batch] = _plain_rows([grid.packed(i) for i in rows[batch]], columns, mark)
    for k in np.flatnonzero(~np.isfinite(values).all(axis=1)).tolist():
        cells = _pick(grid, rows[k], columns)
        with suppress(TypeError, ValueError):
            values[k] = _plain_cells(cells, mark)
        rest = np.flatnonzero(~np.isfinite(values[k])).tolist()
        values[k, rest] = [_value(cells[j], mark) for j in rest]
    return values


def unreadable(grid: Grid, i: int, j: int, row: str, column: str) -> ValueError:
    """Return the error for a cell that should hold a number."""
    text = as_text(grid.cells(i)[j]) if j < grid.width else ""
    fault = f"holds {text!r}, which is no number" if text else "is empty, NaN or an error"
    if is_number(text):
        fault = f"holds {text!r}, with another decimal mark than the cells before it"
    return ValueError(
        f"{grid.name}: {_cell(grid, i, j)} [{row!r}, {column!r}] {fault}. "
        "Write its value there, or 0."
    )


def _cell(grid: Grid, i: int, j: int) -> str:
    return f"cell {grid.place(i, j)}" if grid.has_addresses else "a cell"


def _pick(grid: Grid, i: int, columns: Sequence[int]) -> Sequence[Any]:
    cells = grid.cells(i)
    return itemgetter(*columns)(cells) if len(columns) > 1 else [cells[j] for j in columns]


def _plain_rows(rows: list[Any], columns: Sequence[int], mark: str) -> Array:
    """Convert rows of text that hold plain numbers only, or else raise."""
    if all(isinstance(row, NumberRow) for row in rows) and min(columns) >= len(rows[0].labels):
        return np.array([row.values for row in rows])[:, np.subtract(columns, len(rows[0].labels))]
    if not all(isinstance(row, str) for row in rows):
        raise TypeError
    if mark == ",":
        rows = [row.replace(".", "?").replace(",", ".") for row in rows]
    return np.loadtxt(rows, delimiter=JOINT, usecols=columns, comments=None, ndmin=2)


def _plain_cells(cells: Sequence[Any], mark: str) -> Array:
    """Convert a row that holds plain numbers, dashes and empty cells only, or else raise."""
    kinds = set(map(type, cells))
    if kinds <= {float, int}:
        return np.array(cells, float)
    text = "\n".join(map(_COMMON.get, cells, cells) if kinds == {str} else cells)
    if "_" in text or (mark == "," and "." in text):
        raise ValueError
    return np.array(text.replace(mark, ".").split("\n"), float).reshape(len(cells))


def _value(cell: Any, mark: str) -> float:
    if isinstance(cell, str):
        return number(cell, mark) if cell else np.nan
    return cell if type(cell) in (float, int) else np.inf  # a date, or True
