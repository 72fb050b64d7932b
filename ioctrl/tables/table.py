"""Cut a grid into the square block of sectors, the columns beside it and the rows below it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._checks import Array
from .._errors import listing
from .categories import is_account, is_final_use, is_output, is_primary_input, is_total
from .headings import Sectors, column_names, is_counter, name_sectors, row_names
from .labels import is_wordy, pair_labels, resemble, unique
from .layout import Layout, is_name, label_columns
from .numerals import decimal_marks, numbers, unreadable
from .sums import adds_up, find_sums, is_telling, rounding_unit

MISMATCH = (
    "If the labels are only spelled differently, give the sectors' cells, as in block='B2:D4'. "
    "A make or use table must first be made symmetric."
)


@dataclass(frozen=True)
class Table:
    """The numbers of a table. An empty cell is NaN."""

    name: str
    sectors: Sectors
    block: Array
    columns: pd.DataFrame  # sector by the column's name
    rows: pd.DataFrame  # sector by the row's name
    corner: pd.DataFrame  # where those rows and columns cross
    missing: Callable[[int, int], ValueError]  # the error for an empty cell of the block


def read_tables(layout: Layout) -> list[Table]:
    """Return the table, or two if its numbers can be read with either decimal mark."""
    frame = _Frame(layout)
    marks = decimal_marks(layout.grid, frame.body, layout.columns, frame.margin)
    return [frame.cut(mark) for mark in marks]


class _Frame:
    """The labels around a table's numbers."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.grid = layout, layout.grid
        rows, columns, grid = layout.rows, layout.columns, layout.grid
        self.stubs = {
            j: stub
            for j, stub in label_columns(grid, stop=min(columns)).items()
            if j < layout.left or _are_labels([stub[i] for i in rows], stub[layout.top - 1])
        }
        names = row_names([*self.stubs.values()] or [layout.row_labels], rows)
        self.row_names = names or layout.row_labels
        above = {i: grid.row(i) for i in range(min(rows[0], layout.top + 60))[-80:]}
        self.header = {i: cells for i, cells in above.items() if self._is_header(i, cells)}
        self.column_names = column_names([*self.header.values()] or [[""] * grid.width], columns)
        self.body = [i for i in range(layout.top, len(grid)) if i not in self.header]
        self.margin = sorted(set(range(layout.left, grid.width)) - {*columns, *self.stubs})
        self.body = self._up_to_repeat(self.body, rows, layout.row_labels, "row")
        self.margin = self._up_to_repeat(self.margin, columns, layout.column_labels, "column")

    def cut(self, mark: str) -> Table:
        layout, grid = self.layout, self.grid
        values = np.full((len(grid), grid.width), np.nan)
        for part in (layout.columns, self.margin):
            values[np.ix_(self.body, part)] = numbers(grid, self.body, part, mark)
        pairs = dict(zip(layout.rows, layout.columns, strict=True))
        subtotals = {} if layout.is_given else self._subtotals(values, pairs)
        if not layout.is_given:
            pairs = self._sectors(values, pairs, subtotals)
        rows, columns = list(pairs), list(pairs.values())

        others = [j for j in sorted([*layout.columns, *self.margin]) if j not in {*columns}]
        beside = [j for j in others if self._holds_values(values[rows, j], rows, [j])]
        others = sorted({*self.body} - {*rows})
        below = [i for i in others if self._holds_values(values[i, columns], [i], columns)]
        beside = self._outside(values[rows].T, beside, columns, self.column_names, "column")
        below = self._outside(values[:, columns], below, rows, self.row_names, "row")

        def fault(i: int, j: int) -> ValueError:
            row, column = self.row_names[i], self.column_names[j] or layout.column_labels[j]
            return unreadable(grid, i, j, row, column)

        for down, across in ((rows, columns + beside), (below, columns)):
            for i in down:
                if (bad := np.isinf(values[i, across])).any():
                    raise fault(i, across[bad.argmax()])
        spellings = [[labels[i] for i in rows] for labels in self._row_spellings()]
        spellings += [[cells[j] for j in columns] for cells in self.header.values()]
        sectors = name_sectors(spellings)
        across_ = unique([self.column_names[j] or f"column {j + 1}" for j in beside])
        down_ = unique([self.row_names[i] or f"row {grid.line_numbers[i]}" for i in below])
        return Table(
            grid.name,
            sectors,
            values[np.ix_(rows, columns)],
            pd.DataFrame(values[np.ix_(rows, beside)], sectors.index, across_),
            pd.DataFrame(values[np.ix_(below, columns)].T, sectors.index, down_),
            pd.DataFrame(values[np.ix_(below, beside)], down_, across_),
            lambda i, j: fault(rows[i], columns[j]),
        )

    def _row_spellings(self) -> list[list[str]]:
        return [self.layout.row_labels, *self.stubs.values()]

    def _is_header(self, i: int, cells: list[str]) -> bool:
        over = [cells[j] for j in sorted(self.layout.columns)]
        if self.layout.is_given or i < self.layout.top:
            is_labels = i < self.layout.top and not self.layout.is_given
            return any(cells[min(self.layout.columns) :]) and (
                is_labels or not any(over) or any(map(is_name, over)) or is_counter(over)
            )
        spelled = [[labels[i] for i in self.layout.rows] for labels in self._row_spellings()]
        is_codes = len(over) > 2 and (is_counter(over) or over in spelled)
        is_text = all(is_name(cell) or not cell.strip("-") for cell in over)
        return is_text or not self.row_names[i] or (is_codes and not is_wordy(self.row_names[i]))

    def _up_to_repeat(
        self, lines: list[int], paired: list[int], labels: list[str], kind: str
    ) -> list[int]:
        """Refuse a second table in these lines, or cut it off if block= is given."""
        sectors = [labels[k] for k in paired if not is_account(labels[k])]
        later = [k for k in lines if k > max(paired)]
        again = pair_labels(sectors, [labels[k] for k in later], loosely=False)
        if len(again) < 2 or 2 * len(again) <= len(sectors):
            return lines
        first = later[min(again.values())]
        if self.layout.is_given:
            return [k for k in lines if k < first]
        rows, columns = self.layout.rows, self.layout.columns
        cells = ":".join(self.grid.place(end(rows), end(columns)) for end in (min, max))
        raise ValueError(
            f"{self.grid.name} holds more than one table: the {kind} {labels[first]!r} and others "
            f"repeat. Give the cells of the sectors to read, such as block='{cells}'."
        )

    def _subtotals(self, values: Array, pairs: dict[int, int]) -> dict[int, list[int]]:
        """Find the pairs whose row and column are both sums of their neighbours."""
        rows, columns = list(pairs), list(pairs.values())
        square = np.nan_to_num(values[np.ix_(rows, columns)], copy=False, posinf=0)
        unit = rounding_unit(square)

        def accept(k: int, parts: list[int]) -> bool:
            lines = (np.r_[values[rows[p]], values[:, columns[p]]][None, :] for p in (k, *parts))
            line = next(lines)[0]
            known = np.isfinite(line)
            sum_ = sum(np.nan_to_num(part[0, known], posinf=0) for part in lines)
            is_likely = is_total(self.row_names[rows[k]]) or (
                len(parts) > 1 and is_telling(line[known])
            )
            return is_likely and adds_up(line[known], np.asarray(sum_), len(parts), unit)

        return {rows[k]: parts for k, parts in find_sums(square, accept).items()}

    def _sectors(
        self, values: Array, pairs: dict[int, int], subtotals: dict[int, list[int]]
    ) -> dict[int, int]:
        """Keep the pairs that are sectors. Totals pair up too, as may imports or households."""
        sectors: dict[int, int] = {}
        has_ended = False
        for i in self.body:
            row, j = self.row_names[i], pairs.get(i)
            column = "" if j is None else self.column_names[j]
            if j is None or i in subtotals or is_account(row) or is_account(column):
                is_numbered = i in subtotals and self.layout.row_labels[i].isdigit()
                has_ended |= is_account(row) or is_numbered or (j is None and is_primary_input(row))
                continue
            signs = (is_primary_input(row), is_final_use(column))
            if sectors and has_ended and (any(signs) or np.isnan(values[i, j])):
                continue
            has_ended = all(signs) and not resemble(row, column)
            if not has_ended:
                sectors[i] = j
        if not sectors:
            raise ValueError(f"{self.grid.name} has totals but no sectors. {MISMATCH}")
        return sectors

    def _holds_values(self, line: Array, rows: list[int], columns: list[int]) -> bool:
        """Say whether a line is data, and not empty, remarks, or the labels written again."""
        if np.isnan(line).all():
            return False
        wanted = np.flatnonzero(~np.isnan(line))[:30]
        cells = [(rows[k % len(rows)], columns[k % len(columns)]) for k in wanted]
        texts = [self.grid.cells(i, j + 1)[j] for i, j in cells]
        if not np.isfinite(line).any():
            return all(str(text).lstrip("-")[:1].isdigit() for text in texts) and not any(
                self._repeats_labels(texts, cells, len(rows) > 1)
            )
        return len(cells) < 3 or not any(self._repeats_labels(texts, cells, len(rows) > 1))

    def _repeats_labels(
        self, texts: list[object], cells: list[tuple[int, int]], is_column: bool
    ) -> list[bool]:
        spellings = self._row_spellings() if is_column else self.header.values()
        own = [str(text).removesuffix(".0").strip() for text in texts]
        return [own == [labels[cell[not is_column]] for cell in cells] for labels in spellings]

    def _outside(
        self, lines: Array, others: list[int], sectors: list[int], names: list[str], kind: str
    ) -> list[int]:
        """Return the margins. Among the sectors, a line must be a subtotal or a known category."""
        last = max(sectors)
        inner = [k for k in others if k < last]
        if not inner:
            return others
        order = sorted([*sectors, *inner])
        square = np.nan_to_num(lines[order], posinf=0)
        unit = rounding_unit(square)

        def accept(k: int, parts: list[int]) -> bool:
            is_sum = adds_up(square[k], square[parts].sum(axis=0), len(parts), unit)
            return order[k] in inner and is_sum and {order[p] for p in parts} <= {*sectors}

        sums = {order[k] for k in find_sums(square, accept)}
        is_known = is_primary_input if kind == "row" else is_final_use
        strays = [
            names[k] or "(no label)"
            for k in inner
            if not (k in sums or is_known(names[k]) or is_output(names[k]) or is_account(names[k]))
        ]
        if strays:
            other = "column" if kind == "row" else "row"
            raise ValueError(
                f"{self.grid.name}: the {kind} {listing(strays)} lies among the sectors, but no "
                f"{other} has that label. {MISMATCH}"
            )
        return [k for k in others if k not in sums]


def _are_labels(cells: list[str], heading: str) -> bool:
    """Say whether a column between the labels and the block holds more labels, or data."""
    if 2 * sum(map(is_name, cells)) >= sum(map(bool, cells)):
        return True
    if is_final_use(heading) or is_account(heading):
        return False
    is_code = all(cell.isdecimal() for cell in cells) and cells == sorted(cells, key=int)
    return is_counter(cells) or (is_code and len(cells) > 5) or "code" in heading.lower()
