"""Find the square block: the rows and the columns that carry the same labels."""

from dataclasses import dataclass, replace

from ..._core.errors import listing
from ..errors import NoBlockError, NoTableError
from ..formats.grid import HEADER_ROWS, LABEL_COLUMNS, Grid
from ..formats.numerals import is_name, is_number, is_word
from ..labels import is_wordy, letters, pair_labels, resemble, spellings
from ..terms import is_account
from .headings import is_counter, with_gaps_filled

_SAMPLE = 400  # cells of a row that are enough to tell whether it is a header
_MOST = 0.6  # of a row's numbers, which are codes if the rows have them too


@dataclass(frozen=True)
class Layout:
    """Row `rows[k]` and column `columns[k]` of the grid belong to one sector, or to one total."""

    grid: Grid
    rows: list[int]
    columns: list[int]
    top: int  # the first row that may hold numbers
    left: int  # and the first such column
    row_labels: list[str]  # of every row, and
    column_labels: list[str]  # of every column, as they were paired
    is_given: bool = False

    @property
    def pairs(self) -> dict[int, int]:
        """The column of each row."""
        return dict(zip(self.rows, self.columns, strict=True))


def find_layout(grid: Grid, block: str | None = None) -> Layout:
    """Find the block by its labels, or take it from the range of cells `block`."""
    if block is not None:
        return _given(grid, block)
    if layout := _bare(grid) or _labelled(grid) or _labelled(grid.mirrored()):
        return layout
    if not any(is_number(cell) for i in range(len(grid)) for cell in grid.row(i, _SAMPLE)):
        raise NoTableError(f"{grid.name} holds no numbers.")
    top = (grid.row(i, _SAMPLE) for i in range(min(len(grid), HEADER_ROWS)))
    header = max(top, key=lambda row: sum(map(is_name, row)))
    stub = max(label_columns(grid).values(), key=letters, default=[])
    raise NoBlockError(
        f"{grid.name} has no square block whose rows and columns carry the same labels: the rows "
        f"have {listing(filter(None, stub), 3)} and the columns {listing(filter(None, header), 3)}."
    )


def first_column(grid: Grid) -> int:
    """Return the first column that is not empty."""
    rows, columns = range(min(len(grid), _SAMPLE)), range(min(grid.width, _SAMPLE // 10))
    return next((j for j in columns if any(grid.row(i, j + 1)[j] for i in rows)), 0)


def label_columns(grid: Grid, stop: int | None = None) -> dict[int, list[str]]:
    """Return the columns at the left edge, which may hold the rows' labels."""
    first = first_column(grid)
    stop = min(first + grid.label_columns, grid.width) if stop is None else stop
    return {j: grid.column(j) for j in range(max(first, stop - LABEL_COLUMNS), stop)}


def _labelled(grid: Grid) -> Layout | None:
    """Try each row near the top against each column near the left."""
    edge = label_columns(grid)
    stubs = list(spellings(edge, is_name))
    samples = {i: grid.row(i, _SAMPLE) for i in range(min(grid.header_rows, len(grid) - 1))}
    layouts: list[Layout] = []
    first_sector = len(grid)
    for header, sample in spellings(samples, is_name):
        for stub, labels in stubs:
            top, left = header[-1] + 1, stub[-1] + 1
            is_inside = (
                sample[left - 1] != "-" and is_number(sample[left - 1]) and stub[0] > min(edge)
            )
            if len(stub) != len(header) or top > first_sector or is_inside:
                continue
            if not _is_header(sample[left:], labels[top:]):
                continue
            headings = dict(spellings({i: grid.row(i) for i in header}, is_name)).get(header, [])
            pairs = pair_labels(labels[top:], headings[left:])
            for i, j in list(pairs.items())[:2]:  # "Code" may head both the rows and the columns
                row = grid.row(top + i, _SAMPLE)
                if not any(map(is_number, row[left:])) and any(map(is_word, row[left + j :][:1])):
                    del pairs[i]
            rows, columns = [top + i for i in pairs], [left + j for j in pairs.values()]
            if not all(is_account(labels[i]) for i in rows):
                layouts.append(Layout(grid, rows, columns, top, left, labels, headings))
                first_sector = min(first_sector, rows[0]) if len(rows) > 2 else first_sector
    if not (layouts := list(filter(_holds_numbers, layouts))):
        return None
    best = _without_running_numbers(max(layouts, key=_size), layouts)
    pairs = with_gaps_filled(best.pairs, ((other.pairs, other.row_labels) for other in layouts))
    return replace(best, rows=list(pairs), columns=list(pairs.values()))


def _is_header(cells: list[str], labels: list[str]) -> bool:
    """Say whether a row shares labels with a column, and not just a few numbers by chance."""
    pairs = pair_labels(cells, labels)
    first = list(pairs.items())[:3]
    is_run = (
        len(first) == 3 and len({i - j for j, i in first}) == 1 == first[2][0] - first[0][0] - 1
    )
    is_most = len(pairs) > max(1, _MOST * sum(map(is_number, cells)))
    return is_run or is_most or any(is_name(cells[j]) for j in pairs)


def _holds_numbers(layout: Layout) -> bool:
    """Say whether a block is no list of codes, whose labels pair up by chance."""
    rows = (layout.grid.row(i, max(layout.columns[:20]) + 1) for i in layout.rows[:20])
    cells = [row[j] for row in rows for j in layout.columns[:20]]
    return 3 * sum(map(is_word, cells)) < len(cells)


def _size(layout: Layout) -> int:
    return sum(not is_account(layout.row_labels[i]) for i in layout.rows)


def _without_running_numbers(best: Layout, layouts: list[Layout]) -> Layout:
    """End the block where the names stop agreeing: numbers may run on through the outer lines."""

    def meaning(layout: Layout) -> tuple[int, bool]:
        labels = [layout.row_labels[i] for i in layout.rows]
        return letters(labels), not is_counter(labels)

    named = max(layouts, key=meaning)
    same, pairs = named.pairs.items(), list(best.pairs.items())
    shared = [k for k, pair in enumerate(pairs) if pair in same]
    if len(shared) < 2 or not is_counter([best.row_labels[i] for i in best.rows]):
        return best
    count = shared[-1] + 1
    for i, j in pairs[count:]:
        if not resemble(named.row_labels[i], named.column_labels[j]):
            break
        count += 1
    return replace(best, rows=best.rows[:count], columns=best.columns[:count])


def _bare(grid: Grid) -> Layout | None:
    """Return the layout of a square of numbers that has labels on one side, or on none."""
    wide = [i for i in range(len(grid)) if grid.width == 1 or any(grid.row(i, 3)[1:])]
    if not wide or abs(len(wide) - grid.width) > 1:
        return None
    first, stub = grid.row(wide[0]), grid.column(0)
    top, left = int(len(wide) > grid.width), int(len(wide) < grid.width)
    rows, columns = wide[top:], list(range(left, grid.width))
    if not rows or not all(map(is_number, [*grid.row(rows[0])[left:], *grid.row(rows[-1])[left:]])):
        return None
    labels = first if top else [stub[i] for i in rows] if left else []
    if not left and not all(is_number(stub[i]) for i in rows):
        return None
    if labels and (not any(map(is_name, labels)) or not all(labels)):
        return None
    if left and not all(is_name(label) and not is_account(label) for label in labels):
        return None
    names = dict(zip(rows, labels, strict=False))
    row_labels = [names.get(i, "") for i in range(len(grid))]
    column_labels = [""] * left + (labels or [""] * len(columns))
    return Layout(grid, rows, columns, rows[0], left, row_labels, column_labels, is_given=True)


def _given(grid: Grid, block: str) -> Layout:
    rows, columns = grid.span(block)
    if not rows or len(rows) != len(columns):
        raise NoTableError(
            f"block={block!r} has {len(rows)} rows and {len(columns)} columns of {grid.name}. It "
            "must be square, and hold the numbers alone, without labels or totals."
        )
    stubs = label_columns(grid, stop=columns[0]).values()
    labels = max(stubs, key=lambda stub: _worth([stub[i] for i in rows]), default=[""] * len(grid))
    above = [grid.row(i) for i in range(min(rows[0], HEADER_ROWS))]
    headings = [""] * grid.width
    for header in above:  # where the labels do match, the columns may be in any order
        pairs = pair_labels([labels[i] for i in rows], [header[j] for j in columns])
        if len(pairs) == len(rows) and any(is_wordy(labels[i]) for i in rows):
            columns, headings = [columns[j] for j in pairs.values()], header
            break
    return Layout(grid, rows, columns, rows[0], min(columns), labels, headings, is_given=True)


def _worth(labels: list[str]) -> tuple[int, int]:
    return len(set(labels) - {""}), letters(labels)
