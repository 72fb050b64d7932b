"""From supply and use tables, which are product by industry, to a symmetric table.

With supply V, use U, product output q = V 1 and industry output g = V' 1:

    by industry   Z = V' diag(q)^-1 U     each product has fixed sales (Eurostat's model D)
    by product    Z = U diag(g)^-1 V'     each industry has one technology (model B)

Neither gives a negative flow, and neither needs as many products as industries. See Eurostat
(2008), Manual of Supply, Use and Input-Output Tables, chapter 11.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.checks import Array, as_array, as_choice, as_matrix, require_unique
from .._core.errors import listing
from .balance import check_sales
from .flows import as_output, per_unit
from .labels import by_category, rows_by_category

NOT_MADE = "Imports of products not made at home"


def symmetric_table(
    supply: ArrayLike,
    use: ArrayLike,
    final_demand: ArrayLike | None,
    rows: dict[str, ArrayLike | None],
    by: str,
) -> dict[str, Any]:
    """Return the arguments of `Economy.from_flows`. `rows` are those that are by industry."""
    as_choice(by, "by", ("industry", "product"))
    products, industries = _labels(supply, use)
    V, U = (
        as_matrix(M, name, products, industries) for M, name in ((supply, "supply"), (use, "use"))
    )
    q = as_output(V.sum(axis=1), products, "supply")
    g = as_output(V.sum(axis=0), industries, "supply")
    if U.sum() > V.sum():
        raise ValueError(
            f"The industries use {U.sum():.7g} but make only {V.sum():.7g}. Give supply first and "
            "use second, in the same units."
        )
    if final_demand is None:
        final_demand = q - U.sum(axis=1)
    final = by_category(final_demand, "final_demand", products)
    check_sales(U, final.to_numpy(), q, products, _UNBALANCED)
    tables = {k: rows_by_category(v, k, industries) for k, v in rows.items() if v is not None}

    if by == "product":
        shares = pd.DataFrame(per_unit(V, g, industries, "supply").T, industries, products)
        per_unit(U, g, industries, "inputs")
        tables = {name: table @ shares for name, table in tables.items()}
        flows = U @ shares.to_numpy()
        return dict(flows=flows, output=q, final_demand=final, sectors=products, **tables)

    shares = pd.DataFrame(per_unit(V.T, q, products, "supply"), industries, products)
    if "primary_inputs" in tables and U[q == 0].any():
        tables["primary_inputs"].loc[NOT_MADE] = U[q == 0].sum(axis=0)
    flows = shares.to_numpy() @ U
    return dict(flows=flows, output=g, final_demand=shares @ final, sectors=industries, **tables)


def at_basic_prices(uses: Array, margins: Array, taxes: Array) -> tuple[Array, Array]:
    """Revalue uses (product by buyer) from purchasers' prices, and return each buyer's taxes too.

    Every buyer of a product is assumed to pay the same rates. Each column of `margins` is
    positive for the products that bear a margin, and negative for those that supply it.
    """

    def shares_of(amounts: Array) -> Array:
        total = amounts.sum(axis=1, keepdims=True)
        return np.divide(amounts, total, out=np.zeros_like(amounts), where=total != 0)

    borne, supplied = np.maximum(margins, 0), np.maximum(-margins, 0)
    paid = (borne / borne.sum(axis=0)).T @ shares_of(uses)  # each buyer's share of each margin
    gross = uses + supplied @ paid
    # The tax on a product that is hardly sold but as a margin falls on those who pay the margin.
    payers = shares_of(np.where((uses.sum(axis=1) > np.abs(taxes))[:, None], uses, gross))
    basic = gross - borne.sum(axis=1)[:, None] * shares_of(uses) - taxes[:, None] * payers
    return basic, taxes @ payers


_UNBALANCED = (
    "Use must be at basic prices, and not at purchasers' prices. If it includes imports, give "
    "them as a negative column of final_demand. A make table must be transposed."
)


def _labels(supply: ArrayLike, use: ArrayLike) -> tuple[pd.Index, pd.Index]:
    """Return the products and the industries, from whichever table has labels."""
    shapes = [as_array(M, name).shape for M, name in ((supply, "supply"), (use, "use"))]
    if len(shapes[0]) != 2 or shapes[0] != shapes[1] or 0 in shapes[0]:
        hint = " A make table must be transposed." if shapes[0] == shapes[1][::-1] else ""
        raise ValueError(
            "supply and use must both be product by industry, but have the shapes "
            f"{listing(map(str, shapes))}.{hint}"
        )
    frames = [M for M in (supply, use) if isinstance(M, pd.DataFrame)]
    labels = []
    for axis, size in enumerate(shapes[0]):
        unlabelled = pd.RangeIndex(size)
        named = (frame.axes[axis] for frame in frames if not frame.axes[axis].equals(unlabelled))
        labels.append(next(named, unlabelled).copy())
        require_unique(labels[-1], "supply")
    return labels[0], labels[1]
