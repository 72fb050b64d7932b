"""Add advice to an error of reading. A keyword that it suggests has been tried, and works."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..leontief.balance import DOUBTFUL, rounding_unit
from .accounts.checks import LEFT_OUT
from .accounts.kinds import (
    LARGEST_COEFFICIENT,
    is_concentrated,
    says_product_by_industry,
    says_supply,
    supply_table,
)
from .accounts.symmetric import Accounts
from .errors import USE_TABLE, ChoiceError, LabelError, NoTableError, OtherTableError, error_of
from .formats.grid import Grid
from .formats.workbooks import is_workbook, open_workbook
from .layout.stacked import Outline
from .layout.table import Numbers
from .sums import adds_up, find_sums

_LAST_LINES = 40  # of a table, among which its totals are looked for
_MOST_SHEETS = 12  # of a workbook whose sheets are tried as use and supply, each with each
_SAME = 1e-6  # the relative gap between two printings of one number


def with_advice(error: ValueError, path: Path, read: Callable[..., object]) -> ValueError:
    """Return an error with only the advice that works. `read` takes any further keywords.

    A supply table can be tried only if it is in the same workbook.
    """
    if isinstance(error, ChoiceError):
        faults = {value: error_of(read, **{error.keyword: value}) for value in error.values}
        if good := [value for value, fault in faults.items() if fault is None]:
            return ChoiceError(error.fault, error.keyword, *good)
        rest = (f"With {error.keyword}={value!r}: {fault}" for value, fault in faults.items())
        return ValueError(" ".join([error.fault, *rest]))
    if "supply=" in str(error) and path.is_file() and is_workbook(path):
        is_short = len(open_workbook(path, path.name, None)) <= _MOST_SHEETS
        if is_short and error_of(read, supply=path) is None:
            return ValueError(f"{error} This workbook has both, and reads as supply={str(path)!r}.")
    return error


def explain_labels(grid: Grid, error: LabelError, read: Callable[[str], Accounts]) -> ValueError:
    """Say what a table is whose labels show no square block, or which block would read."""
    try:
        numbers = Numbers.of(Outline(grid).layout())[0]
    except NoTableError:
        return error
    layout, title = numbers.frame.layout, numbers.frame.title()
    values = np.nan_to_num(numbers.values[np.ix_(layout.rows, layout.columns)], posinf=0)
    is_money = values.max() > LARGEST_COEFFICIENT
    if is_money and _has_main_products(values):
        return supply_table(grid.name)
    n = _count_sectors(values)
    square = grid.address(layout.rows[:n], layout.columns[:n]) if n > 1 else ""
    for cells in filter(None, [error.cells, square]):
        try:
            accounts = read(cells)
        except ValueError:
            continue
        is_checked = accounts.is_confirmed or accounts.checks or cells == error.cells
        is_whole = not any(LEFT_OUT in doubt for doubt in accounts.doubts)
        if is_checked and is_whole and not error_of(accounts.economy):
            return ValueError(f"{error} The sectors can be read as block={cells!r}.")

    if is_money and says_supply(title):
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
    is_exact = 2 * (gaps <= rounding + _SAME * np.abs(columns)).cumsum(axis=2) > counts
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
