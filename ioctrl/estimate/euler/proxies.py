"""Tsurumi's stand-ins: average products for marginal ones, and fitted values as instruments."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._core.checks import Array
from ..._core.series import Columns, gather_rows, require_finite, single
from ..gmm import instrument_basis


def average_product(
    output: ArrayLike, factor: ArrayLike, *, price: ArrayLike = 1.0, elasticity: ArrayLike = 1.0
) -> pd.Series | Array:
    """Return ``elasticity * price * output / factor``, a proxy for marginal revenue.

    With Cobb-Douglas production and the factor's output elasticity, it is exact. Tsurumi leaves
    the elasticity at 1.

    Parameters
    ----------
    output, factor, price, elasticity : array_like
        Series over the same rows, or numbers. A missing value stays missing.

    Returns
    -------
    Series or ndarray
        A Series if one of the inputs has labels.

    Examples
    --------
    >>> import ioctrl as ioc
    >>> ioc.average_product([10, 12], [5, 4], price=2).tolist()
    [4.0, 6.0]
    """
    index, tables = _gathered(output=output, factor=factor, price=price, elasticity=elasticity)
    Q, X, P, share = (single(table, name) for name, table in tables.items())
    if (X <= 0).any():
        at = int(np.argmax(X <= 0))
        raise ValueError(f"factor must be positive, but is {X[at]:g} at period {index[at]}.")
    proxy = share * P * Q / X
    given = output, factor, price, elasticity
    labelled = any(isinstance(x, pd.Series | pd.DataFrame) for x in given)
    return pd.Series(proxy, index) if labelled else proxy


def fitted_instruments(
    series: ArrayLike, predictors: ArrayLike
) -> pd.Series | pd.DataFrame | Array:
    """Regress each series on a constant and its own predictor, and return the fitted values.

    Tsurumi (1971) makes instruments so, by fitting each Canadian series to its US counterpart.

    Parameters
    ----------
    series, predictors : array_like
        One row for each period. Columns are paired by name if the names agree, and otherwise by
        position. A single series is regressed on all the predictors.

    Returns
    -------
    Series, DataFrame or ndarray
        In the form of `series`, with NaN where a value was missing.

    Examples
    --------
    >>> import ioctrl as ioc
    >>> ioc.fitted_instruments([1, 4, 4, 7], [0, 1, 2, 3]).round(1).tolist()
    [1.3, 3.1, 4.9, 6.7]
    """
    index, tables = _gathered(series=series, predictors=predictors)
    home, abroad = tables.values()
    if len(home.names) == 1:
        pairs = [list(range(len(abroad.names)))]
    elif len(home.names) != len(abroad.names):
        raise ValueError(
            f"predictors must have one column for each of the {len(home.names)} series, but has "
            f"{len(abroad.names)}."
        )
    elif set(home.names) == set(abroad.names) and len(set(home.names)) == len(home.names):
        pairs = [[abroad.names.index(name)] for name in home.names]
    else:
        pairs = [[i] for i in range(len(home.names))]
    fitted = np.full_like(home.values, np.nan)
    for i, own in enumerate(pairs):
        rows = ~np.isnan(home.values[:, i] + abroad.values[:, own].sum(axis=1))
        Z = instrument_basis(abroad.values[rows][:, own], [abroad.names[j] for j in own])
        fitted[rows, i] = Z @ (Z.T @ home.values[rows, i])
    if isinstance(series, pd.DataFrame):
        return pd.DataFrame(fitted, index, series.columns)
    if isinstance(series, pd.Series):
        return pd.Series(fitted[:, 0], index, name=series.name)
    return fitted[:, 0] if len(pairs) == 1 else fitted


def _gathered(**series: Any) -> tuple[pd.Index, dict[str, Columns]]:
    """Line the series up. Gaps and missing values matter only to the equation that takes leads."""
    index, tables = gather_rows(None, **series)
    for name, table in tables.items():
        require_finite(table, name, index, np.isinf(table.values).any(axis=1))
    return index, tables
