"""From flows Z and stocks of capital K to coefficients, for gross output x.

    A = Z diag(x)^-1,        B = sum over kinds of capital of  b K' diag(x)^-1,

where b is the make-up of investment in that kind (Miller and Blair 2009, chapters 2 and 13).
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.checks import Array, as_matrix, as_vector
from .._core.errors import listing, warn

# Capital per unit of gross output, outside which its units are in doubt. Economies hold 1 or 2.
_LEAST_CAPITAL, _MOST_CAPITAL = 0.02, 15


def as_output(values: ArrayLike, sectors: pd.Index, name: str = "output") -> Array:
    """Return gross output, which may be zero but not negative."""
    output = as_vector(values, name, sectors)
    if (output < 0).any():
        raise ValueError(f"{name} is negative in sector {listing(sectors[output < 0])}.")
    return output


def per_unit(flows: Array, output: Array, sectors: pd.Index, name: str) -> Array:
    """Divide each column by its sector's output. A sector with no output gets zeros."""
    idle = output == 0
    if (odd := np.atleast_2d(flows)[:, idle].any(axis=0)).any():
        raise ValueError(f"Sector {listing(sectors[idle][odd])} has no output, yet has {name}.")
    return flows / np.where(idle, 1.0, output)


def check_capital_size(
    ratios: Array, output: Array | None, name: str, advice: str, refuse_above: float = np.inf
) -> None:
    """Warn unless the sectors' capital-output `ratios` are of a size that economies have."""
    weights = np.ones(len(ratios)) if output is None else output
    ratio = ratios @ weights / (weights.sum() or 1.0)
    found = f"{name} gives the economy {ratio:.3g} units of capital for each unit of output."
    if ratio > refuse_above:
        raise ValueError(f"{found} {advice}")
    if ratio > _MOST_CAPITAL or 0 < ratio < _LEAST_CAPITAL:
        warn(f"{found} {advice}")


def capital_matrix(
    investment: pd.DataFrame,
    output: Array | None,
    stocks: ArrayLike | None,
    capital_output_ratio: ArrayLike | None,
) -> Array:
    """Return B, from a column of `investment` and a row of stocks or ratios for each kind.

    With only one row there is one kind, whose investment is the sum of the columns.
    """
    sectors = investment.index
    name = "capital_output_ratio" if stocks is None else "stocks"
    given = capital_output_ratio if stocks is None else stocks
    assert given is not None
    if np.ndim(given) == 2 and np.shape(given)[1] > 1:
        held = as_matrix(given, name, investment.columns, sectors)
        goods = investment.to_numpy()
    else:
        held = as_vector(given, name, sectors, fill=stocks is None)[None, :]
        goods = investment.to_numpy().sum(axis=1, keepdims=True)
    if (negative := (held < 0).any(axis=0)).any():
        raise ValueError(f"{name} is negative in sector {listing(sectors[negative])}.")
    if not held.any():
        raise ValueError(f"{name} is zero in every sector, so there is no capital.")

    if stocks is not None:
        if output is None:
            raise ValueError("Capital stocks need the economy's output. Give it, or give ratios.")
        held = per_unit(held, output, sectors, "a capital stock")
        advice = "Stocks must be in the table's units. Give ratios as capital_output_ratio."
        check_capital_size(held.sum(axis=0), output, "`stocks`", advice)
    elif output is not None:
        held = held * (output > 0)

    # A negative entry is a net sale of used assets, and no part of what new capital is made of.
    goods = np.maximum(goods, 0)
    if not goods.any(axis=0).all():
        raise ValueError("investment has no positive entry, so it cannot say what capital is.")
    return (goods / goods.sum(axis=0)) @ held
