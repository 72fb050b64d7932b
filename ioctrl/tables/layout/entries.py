"""Numbers beside labels that are already known, among titles, headings, totals and notes.

Every file that goes with a table has this form: capital, output or emissions by sector, the
demand and the losses of a scenario, ceilings by year. The labels may run down or across.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.checks import Array
from ...leontief.balance import rounding_unit
from ..errors import NoTableError
from ..formats.grid import Grid
from ..formats.numerals import (
    ambiguous,
    decimal_marks,
    is_name,
    is_number,
    is_word,
    numbers,
    unreadable,
)
from ..labels import is_year, spellings
from ..sums import agree
from ..terms import is_account
from .block import first_column, label_columns

Find = Callable[[list[str]], dict[int, int]]  # from a line of labels to {row: what it names}
IsHeading = Callable[[list[list[str]]], bool]  # of the rows down to the first that has numbers

_SAMPLE = 50  # rows that are enough to tell numbers from remarks


@dataclass(frozen=True)
class Entries:
    """The rows of a grid whose known labels are in the column `stub`."""

    grid: Grid
    stub: int
    labels: list[str]  # of every row
    known: dict[int, int]  # the rows that name something known, and its position
    header: list[list[str]]  # the rows above them
    columns: list[int]  # that hold values
    totals: list[int]
    unknown: list[str]  # the labels of other rows that hold numbers

    @classmethod
    def each(
        cls, grid: Grid, find: Find, is_heading: IsHeading | None = None
    ) -> Iterator["Entries"]:
        """Yield the entries for each column at the left, or pair of them, that may hold labels."""
        edge = {j: s for j, s in label_columns(grid).items() if j < max(grid.width - 1, 1)}
        stubs = list(spellings(edge, is_name)) or [((0,), [""] * len(grid))]
        return (cls.at(grid, js[-1], labels, find, is_heading) for js, labels in stubs)

    @classmethod
    def at(
        cls, grid: Grid, stub: int, labels: list[str], find: Find, is_heading: IsHeading | None
    ) -> "Entries":
        """Return the entries whose labels are these, in the column `stub`."""

        def beside(i: int) -> list[str]:
            return grid.row(i)[stub + 1 :]

        rows = range(len(grid))
        start = next((i for i in rows if any(beside(i))), 0)  # after any title
        first = next((i for i in rows if any(map(is_number, beside(i)))), len(grid))
        if is_heading and first < len(grid):
            left = first_column(grid)
            if is_heading([grid.row(i)[left:] for i in rows[: first + 1]]):
                start = first + 1
        known = find([""] * start + labels[start:])
        if start in known and not any(map(any, map(beside, rows[:start]))):
            known = find(labels)  # with no headings, a first entry that is empty is no title
        top = min(known, default=len(grid))
        header = [grid.row(i) for i in range(top) if any(beside(i))]
        last = header[-1] if header else [""] * grid.width
        sample = [grid.row(i) for i in (list(known) or rows[first:])[:_SAMPLE]]
        columns = [
            j
            for j in range(stub + 1, grid.width)
            if is_number(last[j]) or _holds_values(grid, sample, j)
        ]
        totals, unknown = [], []
        for i in (i for i in rows[max(start, first) :] if i not in known):
            row = grid.row(i)
            cells = [row[j] for j in columns if row[j]]
            if not any(map(is_number, cells)) or (i < top and known and all(map(is_year, cells))):
                continue
            if any(map(is_account, row[: columns[0]])) or (i > top and not labels[i]):
                totals.append(i)
            elif labels[i]:
                unknown.append(labels[i])
        return cls(grid, stub, labels, known, header, columns, totals, unknown)

    @property
    def fit(self) -> tuple[int, bool, bool]:
        """How well these labels are the known ones, to choose among readings by."""
        return len(self.known), bool(self.columns), not self.unknown

    @property
    def has_names(self) -> bool:
        """Whether some entry has a name. An amount or a year may be a known code by chance."""
        names = (i for i in self.known if is_name(self.labels[i]))
        return any(not any(map(is_word, self.grid.row(i)[self.stub + 1 :][:1])) for i in names)

    def values(self, names: Sequence[str], *, add_up: bool = True) -> Array:
        """Return the numbers of the known rows, where an empty cell is NaN.

        `names` are those of the columns, for errors. If the numbers `add_up`, as amounts do and
        shares do not, they are checked against any row of totals.
        """
        grid, rows = self.grid, list(self.known)
        if not self.columns:
            raise NoTableError(f"{grid.name} has no numbers beside its labels.")
        if len(mark := decimal_marks(grid, rows, self.columns)) > 1:
            raise ambiguous(grid)
        values = numbers(grid, rows, self.columns, mark)
        for i, j in np.argwhere(np.isinf(values)):
            raise self.fault(i, j, names[j])
        for i in self.totals[-1:] if add_up else ():
            total = numbers(grid, [i], self.columns, mark)[0]
            check_sum(grid.name, self.labels[i] or f"the row at {grid.place(i, 0)}", total, values)
        return values

    def fault(self, i: int, j: int, name: str) -> ValueError:
        """Return the error for an entry, by its place in `values`, that should be a number."""
        row, column = list(self.known)[i], (self.columns or [self.stub + 1])[j]
        return unreadable(self.grid, row, column, self.labels[row], name)


def check_sum(name: str, label: str, total: Array, values: Array) -> None:
    """Check a line of totals, where it is filled in, against the sums of the columns."""
    sums = np.nansum(values, axis=0)
    total = np.where(np.isnan(total), sums, total)
    if not (same := agree(total, sums, len(values), rounding_unit(values))).all():
        k = same.argmin()
        raise ValueError(
            f"{name} does not add up: {label!r} has {total[k]:.7g} where the entries add up to "
            f"{sums[k]:.7g}."
        )


def _holds_values(grid: Grid, sample: list[list[str]], j: int) -> bool:
    """Say whether a column holds values, and not more labels or remarks."""
    cells = [row[j] for row in sample]
    if not any(cells) and len(sample) == _SAMPLE:  # a long list may be filled in for only a few
        cells = list(filter(None, grid.column(j)))
    return any(map(is_number, cells)) and 2 * sum(map(is_name, cells)) <= len(cells)
