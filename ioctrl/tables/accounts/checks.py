"""Check a table against its own totals. Each check raises, or returns what is merely doubtful."""

import numpy as np
import pandas as pd

from ..._core.checks import Array
from ..._core.errors import listing
from ...leontief.balance import DOUBTFUL, WRONG
from ..errors import USE_TABLE, ChoiceError, LabelError, OtherTableError
from ..labels import resemble
from ..layout.table import Table, writes_zeros
from ..sums import adds_up, agree, mostly_adds_up
from ..terms import (
    compensation_rows,
    investment_columns,
    is_consumption,
    is_final_use,
    is_income,
    is_intermediate,
    is_primary_input,
)
from .gross_output import Balance, second_output
from .quadrants import Parts, Quadrant

_SECTOR_GAP = 0.25  # how far a sector's sales may be from its inputs, with a cell mistyped
_EDGE = 40  # lines next to the block, among which a sector with no pair is looked for
LEFT_OUT = "look like a sector outside the block"


def check_total(
    table: Table,
    side: Quadrant,
    total: Array,
    sum_: Array,
    what: str,
    parts: str,
    is_mild: bool = False,
) -> list[str]:
    """Compare a line of totals with the sums that it should equal. A mild fault only warns."""
    if not (is_off := ~agree(total, sum_, side.terms, side.unit, DOUBTFUL)).any():
        return []
    is_wrong = ~agree(total, sum_, side.terms, side.unit, WRONG) & (not is_mild)
    k = np.argmax(np.abs(total - sum_) * (is_wrong if is_wrong.any() else is_off))
    fault = (
        f"{table.name} does not add up: for sector {str(table.sectors.index[k])!r}, {what} is "
        f"{total[k]:.7g}, but {parts} {sum_[k]:.7g}."
    )
    if is_wrong.any() and is_off.sum() > max(2, len(total) / 2):
        raise OtherTableError(
            f"{fault} {is_off.sum()} of {len(total)} sectors differ, so a line is missing, or this "
            f"is a use table. {USE_TABLE}"
        )
    if writes_zeros(table) and len({*table.block.shape}) == 1:
        for i, j in np.argwhere(np.isnan(table.block) & (is_off | is_off[:, None])):
            raise table.missing(i, j)
    if is_wrong.any():
        raise ValueError(f"{fault} A cell is wrong or missing, or this is a use table.")
    return [fault]


def check_inputs(
    table: Table, costs: Quadrant, names: list[str], output: Array, *, is_checked: bool
) -> list[str]:
    """Compare output with primary inputs that do not add up to it. They may be just a few.

    `is_checked` says that sales do add up, so that a row left out is the likelier cause.
    """
    inputs = costs.sum(dict.fromkeys(names, 1.0))
    is_whole = adds_up(output.sum(keepdims=True), inputs.sum(keepdims=True), 1, costs.unit)
    is_near = mostly_adds_up(output, inputs, costs.terms, costs.unit)
    # In a use table the industries make other amounts than the products of their names sell for.
    is_over = (inputs > output) & ~agree(output, inputs, costs.terms, costs.unit, WRONG)
    is_complete = costs.stating(inputs) or any(map(is_income, names))
    if is_whole or is_near or (is_complete and is_over.any() and not is_over.all()):
        what = (output, inputs, "output", "its inputs add up to")
        return check_total(table, costs, *what, is_mild=is_checked and is_near)
    if not is_checked and any(map(is_income, names)):
        return [
            f"{table.name}: inputs and value added sum to {inputs.sum():.7g}, but output to "
            f"{output.sum():.7g}. Check that no row or column is missing."
        ]
    return []


def refuse_two_outputs(table: Table, balance: Balance, sales: Quadrant, costs: Quadrant) -> None:
    """Refuse a table that balances with either of two outputs, as at two kinds of prices."""
    if other := second_output(balance, sales, costs):
        raise ChoiceError(
            f"{table.name} balances in two ways: with an output of {balance.output.sum():.7g} in "
            f"all, and with one of {other.output.sum():.7g}.",
            "output",
            *([*one.rows, *one.columns][0] for one in (balance, other)),
        )


def one_final_demand(
    table: Table, sales: Quadrant, output: Array, parts: Parts, consumed: list[str]
) -> Parts:
    """Return final demand. If other columns would balance too, those `consumed` must decide."""
    parts = sales.without_cancelling(parts, output)
    if (both := sales.alternatives(output, parts)) is None:
        return parts
    ours, theirs = both
    if {*consumed} & {*ours}:
        return parts
    if {*consumed} & {*theirs}:
        return {n: sign for n, sign in parts.items() if n not in ours} | dict.fromkeys(theirs, 1.0)
    choices = [", ".join(filter(is_consumption, names)) for names in both]
    if not any(map(investment_columns, both)) and not all(choices):
        return parts  # two splits of a kind of demand that a model takes whole
    fault = (
        f"{table.name} balances in two ways: with the columns {listing(ours)} in final demand, and "
        f"with {listing(theirs)}."
    )
    if all(choices):
        raise ChoiceError(fault, "consumption", *choices)
    raise ValueError(f"{fault} Delete those that are not meant.")


def check_diagonal(table: Table) -> None:
    """Refuse an empty cell on the diagonal: it is missed alike in its row and its column."""
    gaps = np.isnan(table.block)
    if gaps.diagonal().any() and writes_zeros(table):
        raise table.missing(*[int(gaps.diagonal().argmax())] * 2)


def check_edge(
    table: Table,
    sales: Quadrant,
    costs: Quadrant,
    columns: list[str],
    rows: list[str],
    balance: Balance,
) -> list[str]:
    """Look for a sector at the block's edge that was taken for an outer line, for lack of its pair.

    Such a table may still balance.
    """
    if table.is_given:
        return _left_out(table, sales, costs, columns, rows)
    whole, signs = bool(balance.primary), balance.final or {}
    columns = [n for n in columns if n in table.corner.columns and signs.get(n, 1) > 0]
    rows = [name for name in rows if name in table.corner.index]
    unknown = [name for name in columns if not is_final_use(name)]
    corner = table.corner.loc[rows, columns]
    buyers = columns if len(columns) > 1 else unknown  # all value added equals all final demand
    near, buyers = unknown[:_EDGE], buyers[:_EDGE]
    for row in [name for name in rows if not is_primary_input(name)][:_EDGE]:
        sells = corner.loc[row].abs().sum() > 0
        sold = np.array([costs[row].sum() + corner.loc[row].sum()])
        partners = [name for name in near if (sells or not whole) and resemble(row, name)] + [
            name  # a sector sells as much as it buys
            for name in (buyers if sells else [])
            if adds_up(sold, sales[name].sum(keepdims=True) + corner[name].sum(), 1, sales.unit)
        ]
        if partners or (not whole and (sells or corner.loc[row, unknown].notna().any())):
            raise _unpaired(table, "row", [row], partners or unknown)

    order = list(sales.lines)
    for name in list(filter(is_intermediate, order))[:_EDGE]:
        before = [column for column in order[: order.index(name)] if column in near]
        if before and not adds_up(sales[name], sales.base, sales.terms, sales.unit):
            raise _unpaired(table, "column", before)
    is_sure = whole and balance.final and balance.rows and balance.columns
    return [] if is_sure else _doubt_edge(table, corner, whole)


def _left_out(
    table: Table, sales: Quadrant, costs: Quadrant, columns: list[str], rows: list[str]
) -> list[str]:
    """Doubt a given block whose next row and column trade with the others, as a sector's do."""
    corner = table.corner.reindex(index=rows, columns=columns).fillna(0.0)
    if min(corner.shape) < 2 or is_primary_input(row := rows[0]) or is_final_use(columns[0]):
        return []
    if not (corner.iloc[0, 1:].any() and corner.iloc[1:, 0].any()):
        return []
    sold, bought = costs[row].sum() + corner.iloc[0].sum(), sales[columns[0]].sum()
    if not np.isclose(sold, bought + corner.iloc[:, 0].sum(), rtol=_SECTOR_GAP):
        return []
    return [
        f"{table.name}: the row {row!r} and the column {columns[0]!r} {LEFT_OUT}, for one sells "
        "about as much as the other buys. They were read as a primary input and as final demand."
    ]


def check_coefficient_edge(table: Table, sales: Quadrant, costs: Quadrant, *, whole: bool) -> None:
    """Refuse unknown lines beside coefficients, which have no balance to show what they are."""
    if table.is_given:
        return
    rows = [n for n in costs.categories if n in table.corner.index and not is_primary_input(n)]
    columns = [n for n in sales.categories if n in table.corner.columns and not is_final_use(n)]
    if rows and not whole:
        raise _unpaired(table, "row", rows, columns)
    if columns:
        raise _unpaired(table, "column", columns)


def _doubt_edge(table: Table, corner: pd.DataFrame, whole: bool) -> list[str]:
    """Doubt a first outer line whose name says nothing, where the later have the usual names."""
    doubts = []
    columns, rows = list(corner.columns), list(corner.index)
    if any(map(is_final_use, columns)) and not is_final_use(name := columns[0]):
        pays = corner.loc[[*compensation_rows(rows), *filter(is_income, rows)], name].any()
        doubts += [("row", name, "final demand")] if pays or not whole else []
    if any(map(is_primary_input, rows)) and not is_primary_input(name := rows[0]):
        doubts += [("column", name, "a primary input")] if corner.loc[name].any() else []
    remedy = f" If not, give block={table.cells!r}." * table.is_compact
    return [
        f"{table.name}: no {kind} is labelled {name!r}, so it was read as {what}. If it is a "
        f"sector, its {kind} is missing.{remedy}"
        for kind, name, what in doubts
    ]


def _unpaired(
    table: Table, kind: str, names: list[str], near: list[str] | None = None
) -> Exception:
    """Return the error for lines that seem to be sectors, but have no pair."""
    other = "column" if kind == "row" else "row"
    nearest = f" (the nearest is {near[0]!r})" if near else ""
    return LabelError(
        f"{table.name}: the {kind} {listing(names)} looks like a sector, but no {other} has that "
        f"label{nearest}."
    )
