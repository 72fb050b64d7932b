"""Give an economy the capital that a file or a pandas object describes."""

import os
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._core.checks import as_array
from ..._core.errors import listing, warn
from ...leontief.economy import Economy, arrays_of, with_roles
from ..errors import NoTableError
from ..formats.files import Dialect
from ..formats.grid import Grid
from ..labels import find_labels
from ..layout.headings import Sectors
from ..layout.sector_files import column, from_one_sheet, in_order, matrix, read_column
from ..terms import Term, investment_columns

_is_capital = Term(r"capital|kapital|stock|assets|[bk]$")
_is_ratio = Term(r"ratio\b|ratios|per unit|coefficient")
# Whole economies hold capital worth a year or two of gross output.
_LOW, _HIGH, _ABSURD = 0.02, 15, 100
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

    if values.shape == (n, n) and not isinstance(held, pd.Series):
        _check_size(economy, name, values.sum(axis=0), _MATRIX)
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
    if _is_ratio(getattr(held, "name", None) or ""):
        _check_size(economy, name, values.ravel(), "Write a ratio of 250% as 2.5.")
        return economy.with_capital(investment=goods, capital_output_ratio=values.ravel())
    if (output := economy.output) is None:
        raise ValueError(f"{name} holds capital stocks, which need gross output. Give output=.")
    _check_size(economy, name, values.ravel() / output.where(output > 0).to_numpy(), _STOCKS)
    return economy.with_capital(investment=goods, stocks=values.ravel())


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


def _check_size(economy: Economy, name: str, ratios: Any, advice: str) -> None:
    """Check that capital per unit of output is of a size that economies have."""
    weights = np.ones(len(ratios)) if economy.output is None else economy.output.to_numpy()
    ratio = np.nansum(ratios * weights) / (np.sum(weights) or 1.0)
    found = f"{name} gives the economy {ratio:.3g} units of capital for each unit of output."
    if ratio > _ABSURD:
        raise ValueError(f"{found} {advice}")
    if ratio > _HIGH or 0 < ratio < _LOW:
        warn(f"{found} {advice}")
