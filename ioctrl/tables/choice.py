"""Choose the table that is meant among a file's tables, or say how the user can."""

import re
from collections.abc import Callable
from pathlib import Path

from .._core.errors import listing
from .accounts.symmetric import Accounts
from .errors import error_of
from .formats.files import Found
from .formats.grid import Grid
from .layout.stacked import matching

_FEW, _MOST_CHOICES = 6, 60  # tables that an error lists with every way to pick them, and at all

ReadBlock = Callable[[Grid, str], Accounts]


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
    if len(found) > 1:
        found = [table for table in found if not error_of(table.value.economy)] or found[:1]

    def rank(table: Found[Accounts]) -> tuple[bool, bool]:
        return table.value.is_confirmed, table.value.lines is not None

    best = max(map(rank, found))
    first, *equals = [table for table in found if rank(table) == best]
    if equals:
        raise _several(path, [first, *equals], read_block, prefix)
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
    return same_size and again.checks == table.value.checks and not error_of(again.economy)
