"""Cut a sheet into the tables that are stacked on it, whatever their labels are."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import groupby, pairwise

from ..._core.errors import listing
from ..errors import NoTableError
from ..formats.grid import HEADER_ROWS, LABEL_COLUMNS, Grid
from ..formats.numerals import is_number, is_word, number
from ..labels import is_year, pair_labels, selected
from ..terms import is_account, is_code, is_output, is_primary_input
from .block import Layout, first_column
from .headings import is_counter

_WINDOW = 16  # cells after the labels that are enough to tell a header from numbers
_TITLE_ROWS = HEADER_ROWS // 2


class Outline:
    """Which rows of a grid are `headers` and which are `data`, and where the numbers start."""

    def __init__(self, grid: Grid) -> None:
        self.grid, first = grid, first_column(grid)
        self._rows = [grid.row(i, first + LABEL_COLUMNS + _WINDOW) for i in range(len(grid))]
        self.left = self._find_left(first)
        self.stubs = [[row[j] for row in self._rows] for j in range(first, self.left)]
        self.headers: list[int] = []
        self.data: list[int] = []
        for i, row in enumerate(self._rows):
            cells = row[self.left :] if any(row[self.left :]) else grid.row(i)[self.left :]
            names, values = set(filter(is_word, cells)), list(filter(is_number, cells))
            if (
                len(names) > max(1, len(values))
                or len(names & {*cells[:2]}) == 2
                or self._has_codes(i)
            ):
                self.headers.append(i)
            elif len(values) > len(names) and (not names or any(number(v, ".") for v in values)):
                self.data.append(i)

    def layout(self, block: str | None = None, *, with_empty: bool = False) -> Layout:
        """Return all the numbers, or the cells `block`, as a layout whose lines are not paired.

        `with_empty` keeps the rows that have only a label, as a product that nobody uses may.
        """
        grid, top = self.grid, next(iter(self.headers), -1)
        rows, columns = [i for i in self.data if i > top], list(range(self.left, grid.width))
        if with_empty and rows:
            start = max(self.header_over(rows[0]), default=rows[0] - 1) + 1
            others = set(range(start, len(grid))) - {*rows}
            rows = sorted(rows + [i for i in others if not any(grid.row(i)[self.left :])])
        rows, columns = (rows, columns) if block is None else grid.span(block)
        if not rows or not columns:
            raise NoTableError(f"{grid.name} holds no table of numbers.")
        labels = self.labels(rows)
        left = min(self.left, columns[0])
        return Layout(
            grid, rows, columns, rows[0], left, labels, [""] * grid.width, block is not None
        )

    def labels(self, rows: list[int]) -> list[str]:
        """Return the column of labels that best tells these rows apart."""
        blank = [""] * len(self.grid)
        return max(self.stubs, key=lambda stub: len({stub[i] for i in rows} - {""}), default=blank)

    def header_over(self, i: int) -> list[int]:
        """Return the header rows between row i and the data before it."""
        first, stop = (bisect_left(self.headers, row) for row in (self.after_data(i), i))
        return self.headers[first:stop]

    def after_data(self, i: int) -> int:
        """Return the row that follows the last data before row i."""
        return self.data[k - 1] + 1 if (k := bisect_left(self.data, i)) else 0

    def spellings(self, rows: list[int]) -> list[list[str]]:
        """Return each way in which these rows are labelled."""
        return [[stub[i] for i in rows] for stub in self.stubs]

    def headings(self, header: list[int]) -> list[list[str]]:
        """Return each way in which these header rows label the columns."""
        return [self.grid.row(i)[self.left :] for i in header]

    def _find_left(self, first: int) -> int:
        """Return the column after the last one of names, and after any of codes or years."""
        rows = [row for row in self._rows[:400] if sum(map(is_number, row[first + 1 :])) > 1]
        columns = list(zip(*rows, strict=True))
        is_text = [4 * len({*filter(is_word, c)}) > max(4, len({*c} - {""})) for c in columns]
        has_numbers = [not text and any(c) for text, c in zip(is_text, columns, strict=True)]
        edge = range(first, min(first + LABEL_COLUMNS, len(columns)))
        left = 1 + max((j for j in edge if is_text[j] and sum(has_numbers[j:]) > 1), default=first)
        while left + 2 < len(columns):
            cells = [cell for cell in columns[left] if cell.isdecimal()][:8]
            is_counted = len(set(cells)) == len(cells) > 2 and is_counter(cells)
            is_headed = any(is_code(row[left]) for row in self._rows[:HEADER_ROWS])
            if not (is_counted or is_headed or all(map(is_year, cells or [""]))):
                break
            left += 1
        return min(left, self.grid.width)

    def _has_codes(self, i: int) -> bool:
        """Say whether a row's numbers are the codes of the rows below it, or running numbers."""
        cells = self._rows[i][self.left : self.left + 3]
        if len(cells) < 2 or not all(map(str.isdecimal, cells[:2])) or cells[0] == cells[1]:
            return False
        label = " ".join(stub[i] for stub in self.stubs).strip()
        if is_code(label) or (not label and is_counter(cells)):
            return True
        codes = cells[0].lstrip("0"), cells[1].lstrip("0")
        below = ([code.lstrip("0") for code in stub[i + 1 : i + 7]] for stub in self.stubs)
        is_first = not self.data or self.data[-1] < i - 1 or not any(map(is_number, label.split()))
        return is_first and any(codes in pairwise(stub) for stub in below)


def stacked_tables(grid: Grid, select: Sequence[str] = (), block: str | None = None) -> list[Grid]:
    """Return a sheet's tables, each under its header, or those that `select` and `block` pick."""
    tables = _split(grid) if grid.has_addresses else [grid]
    if block is not None:
        lines = {grid.line_numbers[i] for i in grid.span(block)[0]}
        tables = [table for table in tables if lines <= set(table.line_numbers)][:1] or [grid]
    if not (chosen := matching(tables, select)):
        tags = dict.fromkeys(tag for table in tables for tag in table.tags)
        known = f"It has {listing(tags, 30)}." if tags else "Leave out select=."
        raise NoTableError(f"{grid.name} has no table for select={','.join(select)!r}. {known}")
    return chosen


def matching(tables: list[Grid], select: Sequence[str]) -> list[Grid]:
    """Return the tables whose tags have every term."""
    for term in select:
        tags = [(table, tag) for table in tables for tag in table.tags]
        tables = list(dict.fromkeys(tags[k][0] for k in selected(term, [tag for _, tag in tags])))
    return tables


def _split(grid: Grid) -> list[Grid]:
    outline = Outline(grid)
    is_data, is_header = set(outline.data), set(outline.headers)
    runs = [(rows[0], run) for rows in _sections(outline) for run in _runs(outline, rows)]

    def above(i: int) -> list[int]:
        start = 0 if i == runs[0][0] else outline.after_data(i)
        return list(range(max(start, i - _TITLE_ROWS), i))

    tables = []
    for first, run in runs:
        head = above(run[0])
        titles = [cell for i in head if i not in is_header for cell in grid.row(i, 40) if cell]
        titles += [stub[i] for i in head if i in is_header for stub in outline.stubs if stub[i]]
        shared = [same[0] for same in outline.spellings(run[:2]) if same[0] and len(set(same)) == 1]
        tags = [*grid.tags, *shared, *titles[-12:]]
        if len(runs) == 1 and first <= _TITLE_ROWS:
            return [grid.part(range(len(grid)), grid.name, tags)]
        if is_header.isdisjoint(head):
            head = [i for i in above(first) if i in is_header] + head
        body = set(run) | (set(range(run[0], run[-1])) - is_data)
        where = f", rows {grid.line_numbers[run[0]]} to {grid.line_numbers[run[-1]]}"
        tables.append(grid.part(sorted({*head, *body}), grid.name + where * (len(runs) > 1), tags))
    return tables or [grid]


def _sections(outline: Outline) -> list[list[int]]:
    """Group the rows of data by the header that they stand under."""
    start = next(iter(outline.headers), -1)
    is_header = set(outline.headers)
    rows = [i for i in sorted(outline.data + outline.headers) if i > start]
    groups = [list(run) for heads, run in groupby(rows, is_header.__contains__) if not heads]
    while len(groups) > 1 and len(groups[0]) < 2:  # a row of years or codes, within the header
        outline.data.remove(groups.pop(0)[0])
    sections = groups[:1]
    for group in groups[1:]:
        if _continues(outline, sections[-1], group):
            sections[-1] = sections[-1] + group
        else:
            sections.append(group)
    return sections


def _continues(outline: Outline, earlier: list[int], rows: list[int]) -> bool:
    """Say whether rows under another header belong to the table above, as jobs by sector do."""
    labels, old_labels = outline.spellings(rows), outline.spellings(earlier)
    header, old_header = (outline.headings(outline.header_over(k[0])) for k in (rows, earlier))
    if len(rows) < 2 or (header and all(cells in old_header for cells in header)):
        return True
    is_turned = _shared(labels, old_header) > 1 and _shared(header, old_labels) > 1
    if is_turned or _shared(labels, old_labels) > 1 or _shared(labels, header) > 1:
        return False
    is_known = any(is_primary_input(label) for spelled in labels for label in spelled)
    return is_known or _shared(labels + header, old_header) > 1


def _runs(outline: Outline, rows: list[int]) -> list[list[int]]:
    """Cut the rows under one header by their years, and wherever their labels start again."""
    for cells in outline.spellings(rows):
        years = list(dict.fromkeys(cells))
        if 1 < len(years) <= len(rows) / 2 and all(map(is_year, years)):
            by_year = ([i for i, c in zip(rows, cells, strict=True) if c == y] for y in years)
            return [run for same in by_year for run in _runs(outline, same)]

    labels, header = outline.labels(rows), outline.headings(outline.header_over(rows[0]))
    pairs = list(pairwise(labels[i] for i in rows))
    starts = [k for k, pair in enumerate(pairs) if pair == pairs[0] and len({*pair} - {""}) == 2]
    has_regions = any(
        cells[0] != cells[1] and (cells[0], cells[1]) in pairwise(cells[2:])
        for cells in header
        if len(cells) > 3 and all(cells[:2])
    )
    if len(starts) < 2 or has_regions:
        return [rows]
    header = header or outline.headings(outline.header_over(outline.data[0]))

    def outer_rows(run: list[int]) -> int:
        return len(run) - _shared(outline.spellings(run), header)

    runs: list[list[int]] = []
    for run in (rows[a:b] for a, b in pairwise([*starts, len(rows)])):
        # Imports by product repeat the sectors too, but they come before the primary inputs.
        ends = [spelled[0] for spelled in outline.spellings(runs[-1][-1:])] if runs else []
        is_open = runs and not any(is_primary_input(end) or is_output(end) for end in ends)
        if is_open and outer_rows(runs[-1]) < min(2, outer_rows(run)):
            runs[-1] += run
        else:
            runs.append(run)
    return runs


def _shared(ours: list[list[str]], theirs: list[list[str]]) -> int:
    """Count the labels that two sets of lines have in common, in the spellings that fit best."""
    return max(
        (sum(not is_account(a[k]) for k in pair_labels(a, b)) for a in ours for b in theirs),
        default=0,
    )
