"""The cells of one sheet or text file, before anything is known of their meaning."""

import re
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from math import isnan
from typing import Any, NamedTuple

from ..._core.checks import Array
from ..errors import TooLargeError

MAX_LINES = 20_000  # rows, and columns, of one table
HEADER_ROWS, LABEL_COLUMNS = 60, 8  # how far from the corner labels are looked for
JOINT = "\x1f"


class NumberRow(NamedTuple):
    """A row whose numbers are already known, after its labels. An empty cell is NaN."""

    labels: list[str]
    values: Array


class Grid:
    """The rows that are not empty. Rows and columns count from zero.

    A row of text is kept as one string, which takes a fifth of the memory of its cells.
    """

    def __init__(
        self,
        name: str,
        rows: Iterable[list[Any] | NumberRow],
        *,
        decimal: str | None = None,
        place: Callable[[int, int], str] | None = None,
        tags: Sequence[str] = (),
    ) -> None:
        self.name = name
        self.tags = tags  # what tells this table from others in its file, such as its year
        self.doubts: list[str] = []  # for whoever uses these cells to warn of
        self.decimal = decimal  # the mark to assume where the numbers allow either
        self.line_numbers: list[int] = []
        self.width = 0
        self.header_rows, self.label_columns = HEADER_ROWS, LABEL_COLUMNS  # at most
        self._place = place
        self._rows: list[str | list[Any] | NumberRow] = []
        for number, row in enumerate(rows, 1):
            if not isinstance(row, NumberRow):
                if not row or (row[-1] == "" and row.count("") == len(row)):
                    continue
                while row and not str(row[-1]).strip():
                    row.pop()
            if row:
                self.line_numbers.append(number)
                self._rows.append(row if isinstance(row, NumberRow) else _packed(row))
                self.width = max(self.width, _width(row))
                if max(self.width, len(self._rows)) > MAX_LINES:
                    raise too_large(name)

    def __len__(self) -> int:
        return len(self._rows)

    def cells(self, i: int, stop: int | None = None) -> list[Any]:
        """Return a row, or its first `stop` cells: text, or a workbook's own numbers."""
        row, stop = self._rows[i], self.width if stop is None else min(stop, self.width)
        if isinstance(row, NumberRow):
            values = row.values[: max(0, stop - len(row.labels))].tolist()
            row = row.labels + ["" if isnan(value) else value for value in values]
        cells = (row.split(JOINT, stop) if isinstance(row, str) else row)[:stop]
        return cells + [""] * (stop - len(cells))

    def packed(self, i: int) -> str | list[Any] | NumberRow:
        """Return a row as it is kept: if it is all text, as one string with JOINT between cells."""
        return self._rows[i]

    def row(self, i: int, stop: int | None = None) -> list[str]:
        """Return a row as text."""
        return [as_text(cell) for cell in self.cells(i, stop)]

    def column(self, j: int) -> list[str]:
        """Return a column as text."""
        return [as_text(self.cells(i, j + 1)[j]) for i in range(len(self))]

    def place(self, i: int, j: int) -> str:
        """Return the name that a spreadsheet gives to a cell, such as B7."""
        if self._place is not None:
            return self._place(i, j)
        letters, j = "", j + 1
        while j:
            j, letter = divmod(j - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return f"{letters}{self.line_numbers[i]}"

    @property
    def has_addresses(self) -> bool:
        """Whether the cells stand as they do in the file, and were not pivoted from a long one."""
        return bool(self._rows and self.place(0, 0))

    def address(self, rows: Sequence[int], columns: Sequence[int]) -> str:
        """Return the range of cells, such as B2:D4, that holds these rows and columns."""
        ends = [self.place(min(rows), min(columns)), self.place(max(rows), max(columns))]
        return ":".join(filter(None, ends))

    def span(self, cells: str) -> tuple[list[int], list[int]]:
        """Return the rows and the columns of a range such as B2:D4."""
        if self._rows and not self.has_addresses:
            raise ValueError(f"{self.name} has one cell to a line, so leave out block=.")
        corner = r"\$?([A-Z]{1,3})\$?(\d+)"
        if not (found := re.fullmatch(f"{corner}:{corner}", str(cells).upper().replace(" ", ""))):
            raise ValueError(f"block= must be a range of cells such as 'C5:F8', not {cells!r}.")
        left, right = (
            sum((ord(letter) - ord("A") + 1) * 26**k for k, letter in enumerate(letters[::-1]))
            for letters in (found[1], found[3])
        )
        top, bottom = int(found[2]), int(found[4])
        rows = [i for i, number in enumerate(self.line_numbers) if top <= number <= bottom]
        return rows, list(range(left - 1, min(right, self.width)))

    def part(self, rows: Sequence[int], name: str, tags: Sequence[str]) -> "Grid":
        """Return some of the rows, which keep their places."""
        grid = copy(self)
        grid.name, grid.tags = name, tags
        grid.line_numbers = [self.line_numbers[i] for i in rows]
        grid._rows = [self._rows[i] for i in rows]
        grid.width = max(map(_width, grid._rows))
        return grid

    def mirrored(self) -> "Grid":
        """Return the grid with its columns in reverse order."""
        rows = (self.cells(i)[::-1] for i in range(len(self)))
        last = self.width - 1
        grid = Grid(
            self.name, rows, decimal=self.decimal, place=lambda i, j: self.place(i, last - j)
        )
        grid.line_numbers = self.line_numbers
        return grid

    def transposed(self) -> "Grid":
        """Return the grid with rows for columns."""
        columns = map(list, zip(*(self.cells(i) for i in range(len(self))), strict=True))
        turned: Grid = Grid(
            self.name,
            columns,
            decimal=self.decimal,
            place=lambda i, j: self.place(j, turned.line_numbers[i] - 1),
        )
        return turned


def as_text(cell: Any) -> str:
    """Return a cell as one line of text. A workbook's code 12.0 is "12"."""
    if isinstance(cell, float):
        return str(int(cell) if cell.is_integer() else cell)
    return " ".join(str(cell).split())


def too_large(name: str) -> ValueError:
    """Return the error for a table over the size limit."""
    return TooLargeError(
        f"{name} is too large: a table may have at most {MAX_LINES:,} rows and as many columns."
    )


def _width(row: str | list[Any] | NumberRow) -> int:
    if isinstance(row, NumberRow):
        return len(row.labels) + len(row.values)
    return row.count(JOINT) + 1 if isinstance(row, str) else len(row)


def _packed(row: list[Any]) -> str | list[Any]:
    try:
        text = JOINT.join(row)
    except TypeError:
        return row
    return text if text.count(JOINT) == len(row) - 1 else row
