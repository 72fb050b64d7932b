"""The closure of a plan: what it consumes, what labor it needs, and how fast both grow.

With a basket c and wages w, the economy's own rate g solves (I - A - R - c l' / sum(w)) v = g B v,
where l is wages per unit of output: the model is closed with households.
"""

import numpy as np

from .._core.checks import Array
from .._core.errors import listing, warn
from ..leontief.economy import Economy, arrays_of
from ..leontief.frobenius import balanced_mode
from ..leontief.inverse import UnproductiveError
from .plant import Technology

_LARGE_SHORTAGE = 0.2  # of a sector's output: more than a year's inventories can explain


def closure(economy: Economy, output: Array) -> tuple[Array, Array, Array]:
    """Return the basket of consumption, each sector's labor, and the demand that stays constant.

    An open economy is closed here: its whole demand is the basket, and value added is its labor.
    """
    arrays = arrays_of(economy)
    if arrays.households is not None:
        (basket, wages), constant = arrays.households, arrays.demand
    else:
        value_added = (1 - arrays.current_inputs.sum(axis=0)).clip(0) * output
        basket, wages, constant = arrays.demand, value_added, np.zeros(len(output))
    if not basket.sum() > 0:
        raise ValueError("A plan needs something to consume. Give the economy a positive demand.")
    return basket + _stray_investment(economy, basket + constant), wages, constant


def net_exports(economy: Economy) -> Array:
    """Return the table's exports, less the imports that its final demand deducts.

    A table with rows of imports, beside wages, deducts only those in its columns of imports, and
    those that its capital is made of: its investment, beyond the table's own columns of that.
    """
    arrays = arrays_of(economy)
    if arrays.trade is None:
        return np.zeros(len(arrays.sectors))
    (exports, imports), roles, final = arrays.trade, arrays.roles, arrays.final_demand
    if final is None or not roles.imported_inputs:
        return exports - imports
    columns, made = (final[names].to_numpy() for names in (roles.imports, roles.investment))
    capital = (arrays.investment - made.sum(axis=1)).clip(0) if made.size else 0
    return exports + columns.sum(axis=1) - capital


def own_growth_rate(economy: Economy, output: Array, basket: Array, wages: Array) -> float:
    """Return the rate at which the table's consumption and labor can grow together."""
    if not economy.closed:
        arrays = arrays_of(economy)
        try:
            economy = Economy(arrays.A, arrays.B, basket, output, sectors=arrays.sectors)
            economy = economy.with_households(basket, wages)
        except UnproductiveError:
            raise ValueError(
                "This economy has no growth rate of its own: its demand and the replacement of "
                "capital leave nothing to invest. Take investment out of demand, or give "
                "growth_rate=."
            ) from None
    closed = arrays_of(economy)
    return balanced_mode(closed.A, closed.require_capital(), closed.inverse.solve).growth_rate


def _stray_investment(economy: Economy, demand: Array) -> Array:
    """Return what left demand as investment in goods that no capital holds, such as scrap.

    B cannot account for it, so it belongs in the basket. Where the economy has no record of its
    investment, a large sale of scrap still shows as a table that uses more than it makes.
    """
    arrays, technology = arrays_of(economy), Technology.of(economy)
    not_capital = ~(technology.B.any(axis=1) | technology.R.any(axis=1))
    if arrays.investment.any() or arrays.output is None:
        return arrays.investment * not_capital
    surplus = arrays.output - technology.A @ arrays.output - demand
    short = not_capital & (arrays.output > 0) & (surplus < -_LARGE_SHORTAGE * arrays.output)
    if short.any():
        warn(
            f"The economy uses far more of {listing(arrays.sectors[short])} than its actual "
            "output, as when sales of scrap leave demand along with investment. The plan takes "
            "the difference out of the basket of consumption. To avoid this, keep in demand all "
            "investment in goods that B does not hold."
        )
    return surplus * short
