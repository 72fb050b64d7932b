"""Put users' arrays under the labels of sectors, and of categories such as exports or wages."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.checks import Labels, aligned, as_array, as_matrix, as_vector, require_unique
from .._core.errors import listing

SYMMETRIC = "For a make or use table, see Economy.from_supply_use."


def sectors_of(table: ArrayLike, name: str, sectors: Labels | None, *others: object) -> pd.Index:
    """Return the sectors of a square table: those given, its own, or those of the `others`."""
    shape = np.shape(table if hasattr(table, "shape") else as_array(table, name, finite=False))
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        hint = f" {SYMMETRIC}" if len(shape) == 2 and min(shape) > 1 else ""
        raise ValueError(f"{name} must be a square matrix, but has shape {shape}.{hint}")
    if sectors is None:
        indexes = [v.index for v in (table, *others) if isinstance(v, pd.Series | pd.DataFrame)]
        unlabelled = pd.RangeIndex(shape[0])
        fits = (i for i in indexes if len(i) == shape[0] and not i.equals(unlabelled))
        sectors = next(fits, unlabelled)
    index = sectors.copy() if isinstance(sectors, pd.Index) else pd.Index(sectors)
    require_unique(index, name)
    if len(index) != shape[0]:
        raise ValueError(f"{name} has {shape[0]} sectors, but {len(index)} labels were given.")
    if isinstance(table, pd.DataFrame):
        try:
            aligned(table.columns.to_series(), f"the columns of {name}", table.index)
        except ValueError as error:
            raise ValueError(f"{error} They must be its rows' labels. {SYMMETRIC}") from None
    return index


def by_category(values: ArrayLike, name: str, sectors: pd.Index) -> pd.DataFrame:
    """Return a sector by category table. A vector is one category."""
    if isinstance(values, dict | pd.Series) or np.ndim(values) < 2:
        category = getattr(values, "name", None) or name
        return pd.DataFrame({category: as_vector(values, name, sectors)}, sectors)
    table = pd.DataFrame(values)
    return pd.DataFrame(as_matrix(table, name, sectors, table.columns), sectors, table.columns)


def are_labels(given: Any) -> bool:
    """Say whether an argument names one or more of a table's lines, and is not itself values."""
    names = given if isinstance(given, list) else [given]
    return all(
        isinstance(n, str) or (isinstance(n, tuple) and isinstance(n[0], str)) for n in names
    )


def select_categories(
    given: Any, name: str, table: pd.DataFrame | None, sectors: pd.Index
) -> pd.DataFrame:
    """Return the columns of `table` that `given` names, or else `given` as such a table."""
    names = given if isinstance(given, list) else [given]
    if not are_labels(given):
        zero = np.ndim(given) == 0 and not isinstance(given, dict) and given == 0
        return by_category(np.zeros(len(sectors)) if zero else given, name, sectors)
    if table is None:
        raise ValueError(f"{name}: this economy has no categories to name. Give values.")
    if unknown := [n for n in names if n not in table.columns]:
        known = listing(table.columns, 20)
        raise ValueError(f"{name}: the table has no {listing(unknown)}. It has {known}.")
    return table[list(dict.fromkeys(names))]


def rows_by_category(values: ArrayLike, name: str, sectors: pd.Index) -> pd.DataFrame:
    """Return rows such as primary inputs as a category by sector table, whichever way they came."""
    if not isinstance(values, dict | pd.Series) and np.ndim(values) == 2:
        table = pd.DataFrame(values)
        in_rows = len(table) == len(sectors) and (
            table.shape[1] != len(sectors)
            or table.index.isin(sectors).sum() > table.columns.isin(sectors).sum()
        )
        values = table if in_rows else table.T
    return by_category(values, name, sectors).T
