"""Gather users' arrays, Series and column names into tables that share one time index."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .checks import Array, as_array, frozen
from .errors import listing
from .frames import as_frame, is_foreign, plain
from .periods import require_consecutive, require_same_periods
from .signals import label_text

_FILL = "Fill it, or use a complete stretch of periods."


@dataclass(frozen=True, eq=False)
class Columns:
    """Named columns, with one row for each period."""

    values: Array
    names: list[str]


def gather(data: pd.DataFrame | None, **arguments: Any) -> tuple[pd.Index, dict[str, Columns]]:
    """Return the time index, and each argument as a table. No row is dropped or moved."""
    index, tables = gather_rows(None if data is None else as_frame(data), **arguments)
    require_consecutive(index)
    for name, table in tables.items():
        require_finite(table, name, index)
    return index, tables


def gather_rows(data: pd.DataFrame | None, **arguments: Any) -> tuple[pd.Index, dict[str, Columns]]:
    """Return what `gather` does, but leave the periods and the missing values to the caller.

    `data` must be plain already.
    """
    parts = {name: _parts(values, name, data) for name, values in arguments.items()}
    index = _time_index({k: part for group in parts.values() for k, part in group.items()})
    return index, {name: _table(group, name, index) for name, group in parts.items()}


def single(table: Columns, name: str) -> Array:
    """Return the only column of a table."""
    if len(table.names) != 1:
        raise ValueError(f"{name} must be one series, but has {len(table.names)} columns.")
    return table.values[:, 0]


def require_finite(
    table: Columns, name: str, index: pd.Index, rows: Any = slice(None), remedy: str = _FILL
) -> None:
    """Refuse a missing or infinite value in `rows`, and say where it is."""
    values = table.values[rows]
    if np.isfinite(values).all():
        return
    row, column = np.argwhere(~np.isfinite(values))[0]
    fault = "a missing value (NaN)" if np.isnan(values[row, column]) else "an infinite value"
    place = "" if table.names[column] == name else f" in column {table.names[column]!r}"
    raise ValueError(
        f"{name} has {fault}{place} at period {label_text(index[rows][row])}. {remedy}"
    )


def _parts(values: Any, name: str, data: pd.DataFrame | None) -> dict[str, Any]:
    """Look up column names, and take a list of columns apart."""
    if isinstance(values, Mapping):
        values = [pd.Series(column, name=key) for key, column in values.items()]
    if isinstance(values, list | tuple | pd.Index):
        if len(values) == 0:
            raise ValueError(f"{name} is empty.")
        first = values[0]
        # There are more periods than columns, so a short list of long items is one of columns.
        is_named = isinstance(first, str | pd.Series) or is_foreign(first)
        if is_named or (np.ndim(first) == 1 and len(first) > len(values)):
            return {f"{name}[{i}]": _looked_up(part, name, data) for i, part in enumerate(values)}
    return {name: _looked_up(values, name, data)}


def _looked_up(values: Any, name: str, data: pd.DataFrame | None) -> Any:
    if isinstance(values, str):
        if data is None:
            raise ValueError(f"{name} names the column {values!r}, so pass a DataFrame as data.")
        if values not in data.columns:
            raise ValueError(f"data has no column {values!r}; it has {listing(data.columns, 10)}.")
        return data[values]
    if isinstance(values, pd.Series | pd.DataFrame):
        return plain(values)
    if is_foreign(values):
        return values
    return as_array(values, name, finite=False)


def _time_index(parts: Mapping[str, Any]) -> pd.Index:
    indexes = {
        k: part.index for k, part in parts.items() if isinstance(part, pd.Series | pd.DataFrame)
    }
    if indexes:
        require_same_periods(indexes)
        return next(iter(indexes.values()))
    lengths = [len(part) for part in parts.values() if is_foreign(part) or part.ndim]
    if not lengths:
        raise ValueError(f"{next(iter(parts))} must be a series, not a single number.")
    return pd.RangeIndex(lengths[0])


def _table(parts: Mapping[str, Any], name: str, index: pd.Index) -> Columns:
    blocks, labels = [], []
    for key, part in parts.items():
        part = plain(part) if is_foreign(part) else part  # only now, since it has no periods
        block = as_array(part, key, finite=False)
        if block.ndim == 0:
            block = np.full(len(index), block)
        if block.ndim > 2 or len(block) != len(index):
            raise ValueError(
                f"The series do not line up: {key} has shape {block.shape}, but needs the same "
                f"length as the others, with one row for each of {len(index)} periods."
            )
        blocks.append(block[:, None] if block.ndim == 1 else block)
        unnamed = [getattr(part, "name", None)] * blocks[-1].shape[1]
        labels += list(getattr(part, "columns", unnamed))
    values = np.hstack(blocks)
    stems = [name] if len(labels) == 1 else [f"{name}[{i}]" for i in range(len(labels))]
    names = [
        s if label in (None, "") else label_text(label)
        for s, label in zip(stems, labels, strict=True)
    ]
    return Columns(frozen(values), names)
