"""Recognize a lag that the user took beforehand, and that the panel or its holes make invalid.

A column z is a lag of x if z(t) = x(t - k) wherever both rows are in one firm and k periods apart.
It was taken by a plain shift of the rows if that also holds across firms, or across holes.
"""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
import pandas as pd

from .._core.checks import Array
from .._core.errors import listing
from .._core.periods import Calendar, Codes
from .._core.series import Columns

_LONGEST = 4  # periods: a year of quarters
_ROWS_COMPARED = 500  # enough to recognize a lag


def invalid_lags(
    tables: Mapping[str, Columns],
    data: pd.DataFrame | None,
    dates: Calendar,
    first: int,
    removes_means: bool,
) -> list[str]:
    """Say what is wrong with lags in `tables`, judged on the rows about `first` and the holes."""
    holes = np.flatnonzero(dates.steps > 1)[:_ROWS_COMPARED]
    at = np.union1d(np.arange(first + _ROWS_COMPARED), np.add.outer(holes, np.r_[-_LONGEST:2]))
    at = at[(at >= 0) & (at < len(dates.order))]
    firm, time, rows = dates.unit[at], (dates.steps.cumsum() - dates.steps)[at], dates.order[at]
    instruments = _varied_columns([tables["instruments"]], rows)
    columns = _varied_columns(list(tables.values()), rows)
    sources = [x for _, x in columns]
    if data is not None:
        others = data.select_dtypes(["integer", "floating"])
        is_no_lead = others.iloc[dates.order[-1]].notna().to_numpy()  # a lead ends empty
        sources += list(others.iloc[rows, is_no_lead].to_numpy(float).T)
    X = np.reshape(sources, (-1, len(rows))).T

    def is_instrument(column: Array) -> bool:
        return any(np.array_equal(column, z, equal_nan=True) for _, z in instruments)

    is_endogenous = np.zeros(len(sources), bool)
    is_endogenous[: len(columns)] = [not is_instrument(x) for _, x in columns]
    crossing, spanning, demeaned = set(), set(), set()
    for k, (name, z) in product(range(1, _LONGEST + 1), columns):
        one_firm = (firm[k:] == firm[:-k])[:, None]
        k_apart = one_firm & (time[k:] - time[:-k] == k)[:, None]
        same = z[k:, None] == X[:-k]
        known = (at[k:] - at[:-k] == k)[:, None] & ~np.isnan(z[k:, None] + X[:-k])
        lags = _holds(same, known & k_apart) & ((z[:, None] == X).mean(axis=0) <= 0.5)
        if (lags & _holds(same, known & ~one_firm)).any():
            crossing.add(name)
        if (lags & _holds(same, known & one_firm & ~k_apart)).any():
            spanning.add(name)
        if removes_means and (lags & is_endogenous).any() and is_instrument(z):
            demeaned.add(name)
    problems = {
        f"The lags in {listing(sorted(crossing))} run from one firm into the next. Take lags "
        "with data.groupby(level=0).shift().": crossing,
        f"The lags in {listing(sorted(spanning))} reach across missing periods. Take them in "
        "the formula, or give each missing period an empty row first.": spanning,
        f"The instruments hold lags of the equation's own series: {listing(sorted(demeaned))}. "
        "Unless those are strictly exogenous, removing the firms' means biases the estimates. "
        "Use entity_effects='forward', under which lags stay valid.": demeaned,
    }
    return [doubt for doubt, names in problems.items() if names]


def _holds(truths: np.ndarray, where: np.ndarray) -> np.ndarray:
    """Mark the columns that have such rows, and are true in all of them."""
    return where.any(axis=0) & (truths | ~where).all(axis=0)


def _varied_columns(tables: Sequence[Columns], rows: Codes) -> list[tuple[str, Array]]:
    """Return the columns but the dummies, which may equal each other's lags by design."""
    columns = [pair for t in tables for pair in zip(t.names, t.values[rows].T, strict=True)]
    return [(name, v) for name, v in columns if len(np.unique(v[~np.isnan(v)])) > 2]
