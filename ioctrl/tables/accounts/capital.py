"""Give an economy the capital that a file or a pandas object describes."""

import os
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._core.checks import as_array
from ..._core.errors import listing
from ...leontief.economy import Economy, arrays_of, with_roles
from ...leontief.flows import as_output, check_capital_size, per_unit
from ..errors import NoTableError
from ..formats.files import Dialect
from ..formats.grid import Grid
from ..labels import find_labels
from ..layout.headings import Sectors
from ..layout.sector_files import column, from_one_sheet, in_order, matrix, read_column
from ..terms import Term, investment_columns

_is_capital = Term(r"capital|kapital|stock|assets|[bk]$")
_is_ratio = Term(r"ratio\b|ratios|per unit|coefficient")
_ABSURD = 100  # years of gross output held as capital; economies hold one or two
_MATRIX = "A matrix must hold coefficients: divide each column of stocks by its sector's output."
_STOCKS = "Stocks must be in the table's units. Head a column of ratios 'capital-output ratio'."


def add_capital(
    economy: Economy, sectors: Sectors, capital: Any, investment: Any, dialect: Dialect
) -> Economy:
    """Return the economy with `capital`, and with investment taken out of its demand."""
    if isinstance(capital, str | os.PathLike):
        name = Path(capital).name
        held = from_one_sheet(capital, partial(_read, sectors=sectors), dialect, _is_capital)
    else:
        name = "capital"
        is_square = np.ndim(capital) == 2 and np.shape(capital)[1] > 1
        held = in_order(capital, name, sectors, square=is_square)
    values, n = as_array(held, name), len(sectors.index)
    goods = find_investment(economy, sectors, investment, dialect)
    if isinstance(goods, list):
        economy = with_roles(economy, arrays_of(economy).roles._replace(investment=goods))
    output = arrays_of(economy).output

    if values.shape == (n, n) and not isinstance(held, pd.Series):
        check_capital_size(values.sum(axis=0), output, name, _MATRIX, _ABSURD)
        return economy.with_capital(values, investment=goods)
    if values.shape not in ((n,), (n, 1)):
        raise ValueError(
            f"{name} must be a square matrix of capital coefficients or one column of capital "
            f"stocks, for {n} sectors, but has shape {values.shape}."
        )
    if goods is None or isinstance(goods, int):
        raise ValueError(
            f"{name} gives capital by sector, and investment must say what goods it is made of. "
            f"{_columns_of(economy)} Give investment=."
        )
    ratios, advice = values.ravel(), "Write a ratio of 250% as 2.5."
    if not _is_ratio(getattr(held, "name", None) or ""):
        if output is None:
            raise ValueError(f"{name} holds capital stocks, which need gross output. Give output=.")
        stocks = as_output(values.ravel(), economy.sectors, name)
        ratios, advice = per_unit(stocks, output, economy.sectors, "a capital stock"), _STOCKS
    check_capital_size(ratios, output, name, advice, _ABSURD)
    return economy.with_capital(investment=goods, capital_output_ratio=ratios)


def _read(grid: Grid, sectors: Sectors) -> pd.DataFrame | pd.Series:
    """Read a matrix if rows and columns share their labels, and else a column."""
    if grid.width == 2:  # two codes beside two stocks look like a matrix too
        with suppress(ValueError):
            return column(grid, sectors, _is_capital)
    try:
        return matrix(grid, sectors)
    except NoTableError:
        return column(grid, sectors, _is_capital)


def find_investment(economy: Economy, sectors: Sectors, given: Any, dialect: Dialect) -> Any:
    """Return the names of the investment columns, or the investment goods themselves."""
    names = [] if economy.final_demand is None else list(economy.final_demand)
    if given is None:
        return arrays_of(economy).roles.investment or None
    if np.ndim(given) == 0 and not isinstance(given, dict) and given in (0, "0"):
        return 0
    if isinstance(given, str):
        if found := find_labels(given, names):
            return [names[k] for k in found]
        if not os.path.isfile(given):
            raise ValueError(f"investment={given!r} is no column or file. {_columns_of(economy)}")
    if isinstance(given, str | os.PathLike):
        return read_column(given, sectors, dialect, lambda name: bool(investment_columns([name])))
    if isinstance(given, list | tuple) and all(isinstance(name, str) for name in given):
        return [n for name in given for n in find_investment(economy, sectors, name, dialect)]
    return in_order(given, "investment", sectors)


def _columns_of(economy: Economy) -> str:
    if economy.final_demand is None:
        return "The table has no final demand."
    return f"The table's final demand has {listing(economy.final_demand, 12)}."
