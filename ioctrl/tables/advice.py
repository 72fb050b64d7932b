"""Choose among a file's tables, or tell the user how to, with keywords that were tried."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .._core.errors import listing, silenced
from ..leontief.balance import rounding_unit
from .accounts.audit import DOUBTFUL, LEFT_OUT
from .accounts.kinds import is_concentrated, says_product_by_industry, says_supply, supply_table
from .accounts.symmetric import Accounts
from .faults import USE_TABLE, ChoiceError, LabelError, NoTableError, OtherTableError
from .formats.files import Found
from .formats.grid import Grid
from .formats.workbooks import is_workbook, open_workbook
from .layout.panels import Outline, matching
from .layout.table import Numbers
from .sums import adds_up, find_sums

_LAST_LINES = 40  # of a table, among which its totals are looked for
_FEW, _MOST_CHOICES = 6, 60  # tables that an error lists with every way to pick them, and at all
_MOST_SHEETS = 12  # of a workbook whose sheets are tried as use and supply, each with each

ReadBlock = Callable[[Grid, str], Accounts]


def builds(accounts: Accounts) -> bool:
    """Say whether these accounts give an economy."""
    with silenced(), np.errstate(all="ignore"):
        try:
            accounts.economy()
        except ValueError:
            return False
    return True


def tried(error: ValueError, path: Path, read: Callable[..., object]) -> ValueError:
    """Return an error with only the advice that works. `read` takes any further keywords.

    A supply table can be tried only if it is in the same workbook.
    """

    def fault_with(**keywords: object) -> ValueError | None:
        with silenced(), np.errstate(all="ignore"):
            try:
                read(**keywords)
            except ValueError as fault:
                return fault
        return None

    if isinstance(error, ChoiceError):
        faults = {value: fault_with(**{error.keyword: value}) for value in error.values}
        if good := [value for value, fault in faults.items() if fault is None]:
            return ChoiceError(error.fault, error.keyword, *good)
        rest = (f"With {error.keyword}={value!r}: {fault}" for value, fault in faults.items())
        return ValueError(" ".join([error.fault, *rest]))
    if "supply=" in str(error) and path.is_file() and is_workbook(path):
        is_short = len(open_workbook(path, path.name, None)) <= _MOST_SHEETS
        if is_short and fault_with(supply=path) is None:
            return ValueError(f"{error} This workbook has both, and reads as supply={str(path)!r}.")
    return error


def choose(
    path: Path,
    found: list[Found[Accounts]],
    damaged: list[ValueError],
    read_block: ReadBlock,
    prefix: str = "",
) -> tuple[Accounts, list[str]]:
    """Return the one table that is meant, and any doubt of that.

    A table that balances comes before one that cannot be checked, and that before coefficients,
    which are usually its own. `read_block` tries any block before it is suggested, and `prefix`
    starts the names of the keywords.
    """
    found = found if len(found) == 1 else [t for t in found if builds(t.value)] or found[:1]

    def rank(table: Found[Accounts]) -> tuple[bool, bool]:
        return table.value.is_confirmed, table.value.lines is not None

    best = max(map(rank, found))
    first, *rivals = [table for table in found if rank(table) == best]
    if rivals:
        raise _several(path, [first, *rivals], read_block, prefix)
    others = [
        f"{table.grid.name}, whose output no second line confirms."
        for table in found
        if table is not first
        and table.value.lines is not None
        and table.value.sectors.index.equals(first.value.sectors.index)
    ]
    if not (others := [*map(str, damaged), *others]):
        return first.value, first.grid.doubts
    read = f"Sheet {first.sheet!r}" if first.grid.name.endswith("'") else first.grid.name
    doubt = f"{read} was read, though another may be meant, such as {others[0]}"
    return first.value, [*first.grid.doubts, doubt]


def _several(
    path: Path, tables: list[Found[Accounts]], read_block: ReadBlock, prefix: str
) -> ValueError:
    sheets = list(dict.fromkeys(table.sheet for table in tables))
    if len(sheets) > 1:
        return ValueError(
            f"{path.name} has a table on each of the sheets {listing(sheets, 30)}. Choose one with "
            f"{prefix}sheet=."
        )
    grids = [table.grid for table in tables]
    choices = []
    for table in tables[:_MOST_CHOICES]:
        tags = [year for tag in table.grid.tags for year in re.findall(r"\b[12]\d{3}\b", tag)]
        tags += [tag.split(",")[0] for tag in table.grid.tags]
        terms = [tag for tag in tags if matching(grids, [tag]) == [table.grid] and not prefix]
        cells = table.value.supply_cells if prefix else table.value.table.cells
        ways = [f"select={term!r}" for term in terms[:1]]
        if not (ways and len(tables) > _FEW) and _reads_alike(table, cells, read_block):
            ways.append(f"{prefix}block={cells!r}")
        choices.append(" or ".join(ways) or f"save the table at {cells} as a file of its own")
    choices += [f"or one of {len(tables) - len(choices)} more"] * (len(tables) > len(choices))
    where = f"{path.name}, sheet {sheets[0]!r}" if sheets[0] else path.name
    return ValueError(f"{where} holds more than one table. Choose one: {'; '.join(choices)}.")


def _reads_alike(table: Found[Accounts], cells: str, read_block: ReadBlock) -> bool:
    """Say whether a block gives the same table, as it does not if subtotals lie within it."""
    try:
        again = read_block(table.grid, cells)
    except ValueError:
        return False
    same_size = len(again.sectors.index) == len(table.value.sectors.index)
    return same_size and again.checks == table.value.checks and builds(again)


def explained(grid: Grid, error: LabelError, read: Callable[[str], Accounts]) -> ValueError:
    """Say what a table is whose labels show no square block, or which block would read."""
    try:
        numbers = Numbers.of(Outline(grid).layout())[0]
    except NoTableError:
        return error
    layout, title = numbers.frame.layout, numbers.frame.title()
    values = np.nan_to_num(numbers.values[np.ix_(layout.rows, layout.columns)], posinf=0)
    if values.max() > 2 and _has_main_products(values):
        return supply_table(grid.name)
    n = _count_sectors(values)
    square = grid.address(layout.rows[:n], layout.columns[:n]) if n > 1 else ""
    for cells in filter(None, [error.cells, square]):
        try:
            accounts = read(cells)
        except ValueError:
            continue
        is_checked = accounts.is_confirmed or accounts.checks or cells == error.cells
        if is_checked and not any(LEFT_OUT in d for d in accounts.doubts) and builds(accounts):
            return ValueError(f"{error} The sectors can be read as block={cells!r}.")

    if values.max() > 2 and says_supply(title):
        return supply_table(grid.name)
    if signs := says_product_by_industry(title):
        return OtherTableError(f"{grid.name} looks like a use table, for {signs[0]}. {USE_TABLE}")
    return error if error.cells else type(error)(f"{error} If it is a use table, give supply=.")


def _count_sectors(values: np.ndarray) -> int:
    """Return the size of the largest block along which a row equals a column, as output does."""
    size, unit = min(values.shape), rounding_unit(values)
    rows = np.vstack([values[-_LAST_LINES:, :size], values[:, :size].sum(axis=0)])
    columns = np.vstack([values[:size, -_LAST_LINES:].T, values[:size].sum(axis=1)])
    gaps, rounding = np.abs(rows[:, None] - columns), unit * np.sqrt(size)
    counts = np.arange(1, size + 1)
    # A product's output is often near its industry's, so most sectors must agree exactly.
    is_exact = 2 * (gaps <= rounding + 1e-6 * np.abs(columns)).cumsum(axis=2) > counts
    is_near = (gaps <= rounding + DOUBTFUL * np.abs(columns)).cumprod(axis=2)
    lengths = (is_near * is_exact * (columns != 0) * counts).max(axis=2)
    places = (np.r_[np.arange(count)[-_LAST_LINES:], count] for count in values.shape)
    lengths[lengths > np.minimum.outer(*places)] = 0  # output lies outside the block
    # A smaller block would balance too, with the other sectors taken for final demand and inputs.
    n = lengths.max(initial=0)
    while n > 2 and adds_up(values[n - 1, :n], values[: n - 1, :n].sum(axis=0), n, unit):
        n -= 1  # the totals of the sectors
    return int(n)


def _has_main_products(values: np.ndarray) -> bool:
    """Say whether the first run of columns that has a total looks like the block of supply."""
    unit = rounding_unit(values)

    def longest_run(lines: np.ndarray) -> list[int]:
        def accept(k: int, parts: list[int]) -> bool:
            return len(parts) > 1 and adds_up(lines[k], lines[parts].sum(axis=0), len(parts), unit)

        runs = sorted(find_sums(lines, accept).items())
        return sorted(runs[0][1]) if runs else list(range(len(lines)))

    # Totals may be blank where they cross, so each side's are found in the first half of the other.
    rows, columns = (longest_run(v[:, : max(2, v.shape[1] // 2)]) for v in (values, values.T))
    block = values[np.ix_(rows, columns)]
    is_block = values.shape[1] / 3 < len(columns) < values.shape[1]
    return is_block and (is_concentrated(block) or is_concentrated(block.T))
