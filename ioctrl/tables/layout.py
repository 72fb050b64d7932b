"""Find the square block: the rows and the columns that carry the same labels."""

from dataclasses import dataclass

from .._errors import listing
from .categories import is_account
from .files import NoTableError
from .grid import Grid
from .labels import is_wordy, letters, pair_labels, resemble, spellings
from .numerals import is_number

_HEADER_ROWS, _LABEL_COLUMNS = 60, 8  # how far from the corner labels are looked for
_SAMPLE = 400  # cells of a row that are enough to tell whether it is a header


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


def find_layout(grid: Grid, block: str | None = None) -> Layout:
    """Find the block by its labels, or take it from the range of cells `block`."""
    if block is not None:
        return _given(grid, block)
    if layout := _bare(grid) or _labelled(grid) or _labelled(grid.mirrored()):
        return layout
    if not any(is_number(cell) for i in range(len(grid)) for cell in grid.row(i, _SAMPLE)):
        raise NoTableError(f"{grid.name} holds no numbers.")
    header = max((grid.row(i) for i in range(min(len(grid), _HEADER_ROWS))), key=letters)
    stub = max(label_columns(grid).values(), key=letters)
    raise NoTableError(
        f"{grid.name} has no square block whose rows and columns carry the same labels: the rows "
        f"have {listing(filter(None, stub), 3)} and the columns {listing(filter(None, header), 3)}."
        " If they are the same sectors in the same order, give their cells, as in block='B2:D4'. "
        "A make or use table must first be made symmetric."
    )


def label_columns(grid: Grid, stop: int | None = None) -> dict[int, list[str]]:
    """Return the columns at the left edge, which may hold the rows' labels."""
    edge = (grid.row(i, _SAMPLE // 10) for i in range(min(len(grid), _SAMPLE)))
    first = min((j for row in edge for j, cell in enumerate(row) if cell), default=0)
    stop = min(first + _LABEL_COLUMNS, grid.width) if stop is None else stop
    return {j: grid.column(j) for j in range(max(first, stop - _LABEL_COLUMNS), stop)}


def is_name(cell: str) -> bool:
    """Say whether a cell holds text that is no number."""
    return bool(cell) and not is_number(cell)


def _labelled(grid: Grid) -> Layout | None:
    stubs = list(spellings(label_columns(grid), is_name))
    samples = {i: grid.row(i, _SAMPLE) for i in range(min(len(grid) - 1, _HEADER_ROWS))}
    layouts: list[Layout] = []
    for header, sample in spellings(samples, is_name):
        if layouts and header[-1] >= min(_best(layouts).rows) and len(_best(layouts).rows) > 2:
            continue  # a header cannot lie below the first sector
        for stub, labels in stubs:
            top, left = header[-1] + 1, stub[-1] + 1
            if len(stub) != len(header) or not _is_header(sample[left:], labels[top:]):
                continue
            headings = dict(spellings({i: grid.row(i) for i in header}, is_name)).get(header, [])
            pairs = pair_labels(labels[top:], headings[left:])
            rows, columns = [top + i for i in pairs], [left + j for j in pairs.values()]
            if not all(is_account(labels[i]) for i in rows):
                layouts.append(Layout(grid, rows, columns, top, left, labels, headings))
    return _without_running_numbers(_best(layouts), layouts) if layouts else None


def _is_header(cells: list[str], labels: list[str]) -> bool:
    """Say whether a row shares labels with a column, and not just a few numbers by chance."""
    shared = pair_labels(cells, labels[: 5 * _SAMPLE] if len(cells) < _SAMPLE // 2 else labels)
    if any(is_name(cells[j]) for j in shared):
        return True
    run = [cell for cell in cells[min(shared, default=0) : max(shared, default=0) + 1] if cell]
    whole = not any(cells[j].lstrip("-").startswith(("0.", "0,")) for j in shared)
    return whole and len(shared) > max(1, 0.6 * len(run)) and len(set(run)) > 0.9 * len(run)


def _best(layouts: list[Layout]) -> Layout:
    return max(layouts, key=lambda layout: (len(layout.rows), layout.left))


def _without_running_numbers(best: Layout, layouts: list[Layout]) -> Layout:
    """End the block where the names stop agreeing: numbers may run on through the margins."""
    named = max(layouts, key=lambda other: letters([other.row_labels[i] for i in other.rows]))
    same = set(zip(named.rows, named.columns, strict=True))
    pairs = list(zip(best.rows, best.columns, strict=True))
    if named is best or not same <= set(pairs) or len(same) < 2:
        return best
    if not all(best.row_labels[i].strip("()").isdigit() for i in best.rows):
        return best
    last = max(k for k, pair in enumerate(pairs) if pair in same)
    for i, j in pairs[last + 1 :]:
        if not resemble(named.row_labels[i], named.column_labels[j]):
            break
        last += 1
    rows, columns = best.rows[: last + 1], best.columns[: last + 1]
    return Layout(
        best.grid, rows, columns, best.top, best.left, best.row_labels, best.column_labels
    )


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
        raise ValueError(
            f"block={block!r} has {len(rows)} rows and {len(columns)} columns of {grid.name}. It "
            "must be square, and hold the numbers alone, without labels or totals."
        )
    stubs = label_columns(grid, stop=columns[0]).values()
    labels = max(stubs, key=lambda stub: _worth([stub[i] for i in rows]), default=[""] * len(grid))
    above = [grid.row(i) for i in range(min(rows[0], _HEADER_ROWS))]
    headings = [""] * grid.width
    for header in above:  # where the labels do match, the columns may be in any order
        pairs = pair_labels([labels[i] for i in rows], [header[j] for j in columns])
        if len(pairs) == len(rows) and any(is_wordy(labels[i]) for i in rows):
            columns, headings = [columns[j] for j in pairs.values()], header
            break
    return Layout(grid, rows, columns, rows[0], min(columns), labels, headings, is_given=True)


def _worth(labels: list[str]) -> tuple[int, int]:
    return len(set(labels) - {""}), letters(labels)
