"""How far an economy can do without a good, by trade and by substitution.

When the price of a good rises by the share r, the demand for its home output falls by D r, where

    D = trade (exports + imports) + final (final use at home) + intermediate (use by sectors)

and the three factors are price elasticities. Going without -u of it then loses the area under that
demand curve, p u² / (2 D): Harberger's (1964) triangle.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._core.checks import Array, as_vector
from .._core.errors import listing
from ..leontief.economy import Economy, arrays_of
from .closure import net_exports

# Assumed, not estimated: round numbers of the size that studies of the short run find.
ELASTICITIES = {"trade": 2.0, "final": 0.5, "intermediate": 0.1}


class DemandSlopes(NamedTuple):
    """The two parts of D for each good, and its final use at home, in the table's year."""

    trade: Array
    substitution: Array
    final_use: Array


def demand_slopes(economy: Economy, output: Array, final: Array, elasticities: Any) -> DemandSlopes:
    """Return D, from the table's output and its `final` demand other than investment."""
    arrays, given = arrays_of(economy), {} if elasticities is None else elasticities
    if not isinstance(given, Mapping) or not set(given) <= set(ELASTICITIES):
        raise ValueError(
            f"elasticities must map any of {listing(ELASTICITIES)} to a number, or to one for each "
            'sector, as in {"trade": 4}.'
        )
    uses = {
        "trade": np.clip(arrays.trade or np.zeros((2, len(output))), 0, None).sum(axis=0),
        "final": final - net_exports(economy),
        "intermediate": arrays.current_inputs @ output,
    }
    slopes = {}
    for kind, values in (ELASTICITIES | dict(given)).items():
        name = f"elasticities[{kind!r}]"
        elasticity = as_vector(values, name, arrays.sectors, fill=True)
        if (elasticity < 0).any():
            raise ValueError(f"{name} must be at least 0: give its size, without a sign.")
        slopes[kind] = elasticity * uses[kind].clip(0)
    return DemandSlopes(
        slopes["trade"], slopes["final"] + slopes["intermediate"], uses["final"].clip(0)
    )
