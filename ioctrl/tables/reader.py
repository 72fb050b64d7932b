"""`read_economy`: from a file or a folder to an economy.

A file's bytes become a `Grid` of cells for each table in it (`formats`). A grid's labels show its
block of sectors, which makes a `Table` (`layout`). The accounting identities then show what the
other lines are, which makes `Accounts` (`accounts`). Of those that read, `choice` picks one.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from .._core.checks import Array, as_choice, as_vector
from .._core.errors import warn
from ..leontief import Economy
from .accounts.capital import add_capital
from .accounts.folder import main_file, part, with_parts
from .accounts.kinds import refuse_social_accounts
from .accounts.roles import Named
from .accounts.supply_use import supply_use_accounts
from .accounts.symmetric import Accounts, symmetric_accounts
from .advice import explain_labels, with_advice
from .choice import choose
from .errors import LabelError, those_that_read
from .formats.files import Dialect, FilePath, Found, existing, read_sheets
from .formats.grid import Grid
from .formats.numerals import ambiguous
from .layout.block import find_layout
from .layout.headings import Sectors
from .layout.sector_files import in_order, read_column
from .layout.stacked import Outline, stacked_tables
from .layout.table import Numbers
from .terms import is_output

T = TypeVar("T")
_CHOICES = {"kind": ("flows", "coefficients"), "decimal": (".", ","), "by": ("industry", "product")}


class Reading(NamedTuple):
    """An economy, the accounts that it came from, and the doubts that were warned of."""

    economy: Economy
    accounts: Accounts
    doubts: list[str]


def read_economy(
    path: FilePath,
    sheet: str | int | None = None,
    capital: Any = None,
    *,
    investment: Any = None,
    output: Any = None,
    block: str | None = None,
    kind: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    select: Any = None,
    imports: str | Sequence[str] | None = None,
    wages: str | Sequence[str] | None = None,
    consumption: str | Sequence[str] | None = None,
    supply: FilePath | None = None,
    supply_sheet: str | int | None = None,
    supply_block: str | None = None,
    by: str | None = "industry",
) -> Economy:
    r"""Read a symmetric input-output table, or a use table with its supply table.

    The block of sectors is found among titles, codes, totals and footnotes. Output is the line
    that both each sector's inputs and its sales add up to, in any language. If only one side gives
    it, a warning says what was assumed. A file that could be read in two ways gets an error that
    names the keyword to give. `ioctrl table FILE` shows how a file is read.

    Parameters
    ----------
    path : str or path
        A CSV, TSV, xlsx, xls or ods file, with a matrix or with one cell to a line. Or a folder
        with A.csv (coefficients) or Z.csv (flows), and any of B.csv, x.csv, final_demand.csv and
        primary_inputs.csv.
    sheet : str or int, optional
        The sheet's name or position, where more than one holds a table.
    capital : path or array_like, optional
        A square matrix of capital coefficients, or one column of capital stocks, aligned by label.
        Fixed investment is then taken out of demand.
    investment : str, list of str, path or array_like, optional
        The columns of fixed investment, if their names do not tell; or its values by sector; or 0
        if demand holds none.
    output : str, path or array_like, optional
        The row or column of gross output; or its values by sector, for a table that lacks it.
    block : str, optional
        The cells of the block, such as "D8:CW105", if its labels do not show them.
    kind : {"flows", "coefficients"}, optional
        What the block holds, if its numbers could be either.
    decimal : {".", ","}, optional
        The decimal mark of any file in which it could be either.
    encoding : str, optional
        The code page, such as "cp1250", of any file that is not in a Unicode encoding.
    select : str, int, list or dict, optional
        The year, country or the like, in a file that holds several tables: 2020, "DE,2020" or
        {"geo": "DE"}.
    imports, wages, consumption : str or list of str, optional
        The lines that have these roles, if their names do not tell: by label, by code, or by the
        row's number or the column's letter.
    supply : path, optional
        The supply table, or the make table, that goes with a use table in `path`.
    supply_sheet, supply_block : optional
        As `sheet` and `block`, for the supply table. Without `supply`, it is in `path` too.
    by : {"industry", "product"}, optional
        The sectors of an economy that is made from supply and use.

    Returns
    -------
    Economy
        With its `final_demand`, `primary_inputs` and `satellites`, which count nothing twice.
        It knows its lines by their roles too, as in `economy.multipliers("wages")`.

    See Also
    --------
    Economy.from_flows, Economy.from_supply_use : The same from arrays.

    Examples
    --------
    >>> from pathlib import Path
    >>> import ioctrl as ioc
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "table.csv")
    ...     rows = [";Goods;Services;Exports", "Goods;30;15;55", "Services;20;10;20", "Pay;50;25"]
    ...     _ = path.write_text("\n".join(rows))
    ...     ioc.read_economy(path).output.to_dict()
    {'Goods': 100.0, 'Services': 50.0}
    """
    return read_table(**locals()).economy


def read_table(path: FilePath, **keywords: Any) -> Reading:
    """Read a file as `read_economy` does, with any of its keywords, and say how."""
    read = partial(_read_table, path := existing(path), **keywords)
    try:
        return read()
    except ValueError as error:
        raise with_advice(error, path, read) from None


def _read_table(path: Path, **keywords: Any) -> Reading:
    given = keywords.get
    kind, output, capital, block = map(given, ("kind", "output", "capital", "block"))
    for name, choices in _CHOICES.items():
        if given(name) is not None:
            as_choice(given(name), f"{name}=", choices)
    dialect = Dialect(given("encoding"), given("decimal"), _terms(given("select")))
    folder, by = path if path.is_dir() else None, given("by") or "industry"
    if folder:
        path, usual = main_file(folder)
        kind, capital = kind or usual, part(folder, "B") if capital is None else capital
    if capital is None and given("investment") is not None:
        raise ValueError("investment= says what capital is made of, so it needs capital= too.")
    is_line = isinstance(output, str) and not os.path.exists(os.path.expanduser(output))
    named = Named(output if is_line else None, *map(given, ("imports", "wages", "consumption")))

    def accounts_of(numbers: Numbers) -> Accounts:
        if output is None and kind is None:
            refuse_social_accounts(numbers)
        table = with_parts(numbers.square(), folder, dialect) if folder else numbers.square()
        values = None if is_line else _output(output, table.sectors, dialect)
        return symmetric_accounts(table, values, kind, named)

    supply, *where = map(given, ("supply", "supply_sheet", "supply_block"))
    if supply is None and where == [None, None]:
        if by != "industry":
            raise ValueError("by= is for a use table, so it needs supply= too.")
        read = partial(_read_symmetric, accounts_of=accounts_of, block=block)
    elif output is not None or kind is not None:
        raise ValueError("A supply table gives output, so leave out output= and kind=.")
    else:
        supply = path if supply is None else existing(supply)
        tables = _supply_tables(supply, where[0], where[1], dialect)
        read = partial(_read_use, supply=supply, tables=tables, block=block, by=by, named=named)

    split = partial(stacked_tables, select=dialect.select, block=block)
    found, damaged = read_sheets(path, read, dialect, given("sheet"), split)
    accounts, doubts = choose(path, found, damaged, lambda grid, cells: read(grid, block=cells))
    economy = accounts.economy()
    for doubt in (doubts := list(dict.fromkeys(doubts + accounts.doubts))):
        warn(doubt)
    if capital is not None:
        economy = add_capital(economy, accounts.sectors, capital, given("investment"), dialect)
    return Reading(economy, accounts, doubts)


def _read_symmetric(
    grid: Grid, accounts_of: Callable[[Numbers], Accounts], block: str | None
) -> Accounts:
    def read(cells: str | None) -> Accounts:
        return _under_either_mark(grid, Numbers.of(find_layout(grid, cells)), accounts_of)

    try:
        return read(block)
    except LabelError as error:
        raise (explain_labels(grid, error, read) if block is None else error) from None


def _supply_tables(
    path: Path, sheet: str | int | None, block: str | None, dialect: Dialect
) -> list[Found[list[Numbers]]]:
    """Return each table in the file that could be the supply table. Its balance will tell."""

    def read(grid: Grid) -> list[Numbers]:
        return Numbers.of(Outline(grid).layout(block))

    return read_sheets(
        path, read, dialect, sheet, partial(stacked_tables, block=block), "supply_sheet"
    )[0]


def _read_use(
    grid: Grid,
    supply: Path,
    tables: list[Found[list[Numbers]]],
    block: str | None,
    by: str,
    named: Named,
) -> Accounts:
    """Read a use table with the one supply table that it balances with."""
    use = Numbers.of(Outline(grid).layout(block, with_empty=True))

    def with_supply(table: Found[list[Numbers]]) -> Found[Accounts]:
        pairs, cells = list(product(use, table.value)), grid if use[1:] else table.grid
        accounts = _under_either_mark(
            cells, pairs, lambda pair: supply_use_accounts(*pair, by, named)
        )
        return Found(table.sheet, table.grid, accounts)

    def with_block(cells: Grid, block: str) -> Accounts:
        return with_supply(Found("", cells, Numbers.of(Outline(cells).layout(block)))).value

    return choose(supply, those_that_read(with_supply, tables), [], with_block, "supply_")[0]


def _under_either_mark(
    grid: Grid, readings: list[T], accounts_of: Callable[[T], Accounts]
) -> Accounts:
    """Return the accounts under the only decimal mark with which they add up."""
    found = those_that_read(accounts_of, readings)
    if len(balanced := [one for one in found if one.checks or len(readings) == 1]) != 1:
        raise ambiguous(grid)
    return balanced[0]


def _terms(select: Any) -> tuple[str, ...]:
    """Return what is selected as terms such as "2020" or "geo=DE"."""
    if isinstance(select, Mapping):
        return tuple(f"{field}={value}" for field, value in select.items())
    if isinstance(select, list | tuple):
        return tuple(term for one in select for term in _terms(one))
    return () if select is None else tuple(filter(None, map(str.strip, str(select).split(","))))


def _output(given: Any, sectors: Sectors, dialect: Dialect) -> Array | None:
    if given is None:
        return None
    if isinstance(given, str | os.PathLike):
        given = read_column(given, sectors, dialect, is_output)
    return as_vector(in_order(given, "output", sectors), "output", sectors.index)
