"""From a table's numbers to an economy, checked against the table's own totals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._checks import Array
from .._errors import listing
from ..leontief import Economy
from .categories import (
    compensation_rows,
    is_imports,
    is_intermediate,
    is_primary_input,
    is_value_added,
)
from .labels import resemble
from .margins import Margin
from .sums import adds_up, agree, mostly_adds_up, rounding_unit
from .table import MISMATCH, Table

_SYMMETRIC = "It must first be turned into a symmetric input-output table."


@dataclass(frozen=True)
class Accounts:
    """What a table says of an economy. Without output, the block holds coefficients."""

    table: Table
    block: Array
    output: Array | None = None
    final_demand: pd.DataFrame | None = None
    primary_inputs: pd.DataFrame | None = None
    is_checked: bool = False  # two of the table's own sums agree
    doubts: tuple[str, ...] = ()

    def economy(self) -> Economy:
        """Build the economy, and name the file in any error."""
        sectors = self.table.sectors.index
        try:
            if self.output is None:
                return Economy(self.block, sectors=sectors)
            return Economy.from_flows(
                self.block,
                self.output,
                final_demand=self.final_demand,
                primary_inputs=self.primary_inputs,
                sectors=sectors,
            )
        except ValueError as error:
            raise ValueError(f"{self.table.name}: {error}") from None


def settle(table: Table, output: Array | None = None, kind: str | None = None) -> Accounts:
    """Find output, final demand and primary inputs, and check them against each other."""
    block = np.nan_to_num(table.block)
    margins = np.c_[table.columns, table.rows]
    unit = min(rounding_unit(block), rounding_unit(margins))
    sales = Margin(table.columns, block.sum(axis=1), unit, sales=True)
    costs = Margin(table.rows, block.sum(axis=0), unit, sales=False)
    _refuse_transposed(table, sales, costs)
    stated = output if output is not None else _stated_output(sales, costs)
    _refuse_make(table, block, stated, sales, costs)

    if (kind or _kind(table, block, stated, sales, costs)) == "coefficients":
        _refuse_strays(table, sales, costs, sales.categories, costs.categories)
        doubts = check_gaps(table)
        if stated is not None and np.allclose(stated[stated != 0], 1, atol=0.01):
            return Accounts(table, block, doubts=doubts)
        if stated is None and sales.categories:
            demand = sales.sum(sales.categories) - sales.base
            stated = Accounts(table, block).economy().leontief_inverse().to_numpy() @ demand
        if stated is None:
            return Accounts(table, block, doubts=doubts)
        block, unit = block * stated, 0.0
        sales = Margin(table.columns, block.sum(axis=1), unit, sales=True)
        costs = Margin(table.rows, block.sum(axis=0), unit, sales=False)
        return _flows(table, block, stated, sales, costs, doubts)
    return _flows(table, block, stated, sales, costs)


def check_gaps(table: Table) -> tuple[str, ...]:
    """Judge empty cells that no total vouches for. Offices leave zeros empty, but pandas NaN."""
    gaps = np.argwhere(np.isnan(table.block))
    if not len(gaps):
        return ()
    if len(gaps) == 1 or (table.block == 0).any():
        raise table.missing(*gaps[0])
    return (f"{table.name}: {len(gaps)} empty cells were read as zero, with no totals to check.",)


def _flows(
    table: Table,
    block: Array,
    stated: Array | None,
    sales: Margin,
    costs: Margin,
    doubts: tuple[str, ...] | None = None,
) -> Accounts:
    output = _summed_output(table, block, sales, costs) if stated is None else stated
    final, primary = sales.adding_up_to(output), costs.adding_up_to(output)
    final_demand = sales.lines[sales.before_output() if final is None else final]
    if final is None and (imports := _imports_in_supply(output, sales, costs)) is not None:
        final, final_demand = list(imports), imports
    primary_inputs = costs.lines[costs.before_output() if primary is None else primary]
    _refuse_strays(table, sales, costs, list(final_demand), list(primary_inputs))

    # Output that was summed from one side checks only the other.
    is_checked = bool(final and primary) if stated is None else bool(final or primary)
    doubts = doubts or ()
    if not is_checked:
        doubts += _check_sums(table, output, sales, costs, primary_inputs, stated is None)
    return Accounts(
        table,
        block,
        output,
        None if final_demand.empty else final_demand,
        None if primary_inputs.empty else primary_inputs.T,
        is_checked,
        doubts,
    )


def _stated_output(sales: Margin, costs: Margin) -> Array | None:
    """Return the table's own output. A column of total use may include imports, so rows lead."""
    lines = [(costs, costs.output), (sales, sales.output), (sales, sales.total)]
    for margin, name in [*lines, *([] if sales.categories else [(costs, costs.total)])]:
        if name is not None:
            return margin[name]
    return None


def _summed_output(table: Table, block: Array, sales: Margin, costs: Margin) -> Array:
    if sales.categories:
        output = sales.sum(sales.categories)
    elif any(map(is_value_added, costs.categories)):
        output = costs.sum(costs.categories)
    else:
        raise ValueError(
            f"{table.name} holds flows, but neither final demand nor gross output. Give output=, "
            "a file or values with each sector's gross output."
        )
    # The uses and imports of a good that is not made at home cancel, but for rounding.
    is_idle = ~block.any(axis=0) & agree(output, 0 * output, sales.terms, sales.unit, rtol=1e-6)
    return np.where(is_idle & (output < 0), 0.0, output)


def _kind(table: Table, block: Array, stated: Array | None, sales: Margin, costs: Margin) -> str:
    """Tell coefficients from flows, which may be small numbers too."""
    if stated is None and not sales.categories and _is_inverse(block):
        raise ValueError(
            f"{table.name} looks like a Leontief inverse, with a diagonal of 1 or more. Give the "
            "table of flows or of input coefficients. If these are flows, give output=."
        )
    if np.abs(block).max() > 2 or np.median(costs.base) > 1.5:
        return "flows"
    if stated is None and not sales.categories:
        return "coefficients"
    output = sales.sum(sales.categories) if stated is None else stated
    if not sales.categories and np.allclose(output[output != 0], 1, atol=0.01):
        return "coefficients"
    is_balanced = costs.adding_up_to(output) or (stated is not None and sales.adding_up_to(output))
    if is_balanced or np.abs(block).max() > 1:
        return "flows"
    if block.sum() < 0.1 * output.sum():  # as flows, the sectors would hardly trade at all
        return "coefficients"
    raise ValueError(
        f"{table.name}: the numbers are small enough to be coefficients, but could be flows. "
        "Give kind='flows' or kind='coefficients'."
    )


def _is_inverse(block: Array) -> bool:
    """Say whether the block is (I - A)^-1 for some productive A, in units or in thousandths."""
    diagonal = np.diag(block)
    unit = 1000 if diagonal.min() >= 999 else 1
    is_near_one = 0.999 * unit <= diagonal.min() and np.median(diagonal) < 2 * unit
    return bool(len(block) > 1 and is_near_one and (block <= diagonal[:, None]).mean() > 0.99)


def _imports_in_supply(output: Array, sales: Margin, costs: Margin) -> pd.DataFrame | None:
    """Return final demand net of imports, where uses add up to output plus a row of imports."""
    for name in filter(is_imports, costs.lines):
        if final := sales.adding_up_to(output + costs[name]):
            imports = 0.0 - costs.lines[name].rename(f"{name} (less)" if name in final else name)
            return pd.concat([sales.lines[final], imports], axis=1)
    return None


def _check_sums(
    table: Table,
    output: Array,
    sales: Margin,
    costs: Margin,
    primary_inputs: pd.DataFrame,
    is_summed: bool,
) -> tuple[str, ...]:
    """Say what is wrong with a table that does not balance, or has too few totals to tell."""
    sectors, unit, terms = table.sectors.index, sales.unit, sales.terms
    inputs = costs.sum(list(primary_inputs))
    is_whole = costs.total is not None or adds_up(output.sum(None), inputs.sum(None), terms, unit)
    checks = [
        (margin[name], sum_, f"its {name!r}", "the entries add up to")
        for margin in (sales, costs)
        for name, sum_ in margin.sums.items()
    ]
    if not is_summed and sales.categories:
        checks.append((output, sales.sum(sales.before_output()), "its output", "its sales are"))
    if not primary_inputs.empty and (is_whole or mostly_adds_up(output, inputs, terms, unit)):
        checks.append((output, inputs, "its output", "its inputs add up to"))

    doubts = [] if checks else list(check_gaps(table))
    for total, sum_, stated, found in checks:
        if (is_off := ~agree(total, sum_, terms, unit, rtol=0.002)).any():
            for i, j in np.argwhere(np.isnan(table.block) & (is_off | is_off[:, None]))[:1]:
                if np.isnan(table.block).sum() == 1 or (table.block == 0).any():
                    raise table.missing(i, j)
            k = np.argmax(is_off * np.abs(total - sum_) / (np.abs(total) + np.abs(sum_) + 1e-300))
            fault = (
                f"{table.name} does not add up: for sector {str(sectors[k])!r}, {stated} is "
                f"{total[k]:.7g}, but {found} {sum_[k]:.7g}."
            )
            if not agree(total, sum_, terms, unit, rtol=0.02).all():
                raise ValueError(
                    f"{fault} A cell is wrong, a line is missing, or this is a use table, which "
                    "must first be turned into a symmetric input-output table."
                )
            doubts += [] if found == "its sales are" else [fault]  # from_flows reports those
    return tuple(doubts[:1])


def _refuse_make(
    table: Table, block: Array, output: Array | None, sales: Margin, costs: Margin
) -> None:
    """Refuse a make table: its block lies near the diagonal, and holds the whole of output."""
    if len(block) < 2 or np.trace(block) <= 0.7 * block.sum() or block.max() <= 2:
        return
    if output is None and sales.categories:
        output = sales.sum(sales.categories)
    has_totals = bool(sales.sums or costs.sums) and not _is_inverse(block)
    is_whole = has_totals if output is None else block.sum() > 0.85 * output.sum()
    if is_whole or sales.block_totals or costs.block_totals:
        raise ValueError(
            f"{table.name} looks like a make (supply) table: it shows what each industry makes, "
            f"mostly its own product, and not what it uses. {_SYMMETRIC}"
        )


def _refuse_transposed(table: Table, sales: Margin, costs: Margin) -> None:
    def inputs(margin: Margin) -> list[str]:
        return [*compensation_rows(margin.categories), *filter(is_value_added, margin.categories)]

    if (found := inputs(sales)) and costs.categories and not inputs(costs):
        raise ValueError(
            f"{table.name} seems transposed, for {found[0]!r} is a column. Rows must hold sales, "
            "and columns purchases."
        )


def _refuse_strays(
    table: Table, sales: Margin, costs: Margin, columns: list[str], rows: list[str]
) -> None:
    """Refuse a last sector that was taken for margins because its two labels differ.

    Such a table still balances. But the row sells to final demand as much as the column buys.
    """
    corner = table.corner.fillna(0.0).replace(np.inf, 0.0)
    columns = [name for name in columns if name in corner]
    for row in (name for name in rows if name in corner.index and not is_primary_input(name)):
        to_final = corner.loc[row, columns].to_numpy()
        sold = np.array([costs[row].sum() + to_final.sum()])
        twins = [name for name in columns if resemble(row, name)]
        for name in columns if to_final.any() else []:
            bought = sales[name].sum() + corner.loc[rows, name].sum()
            if adds_up(sold, np.array([bought]), sales.terms, sales.unit):
                twins.append(name)
        is_alone = not any(map(is_primary_input, rows))
        if twins or (is_alone and (to_final.any() or table.block.max() <= 1) and not costs.total):
            column = f"The nearest is {twins[0]!r}. " if twins else ""
            raise ValueError(
                f"{table.name}: the row {row!r} looks like a sector, but no column has that label. "
                f"{column}{MISMATCH}"
            )
    order = list(sales.lines)
    for name in filter(is_intermediate, order):
        strays = [c for c in order[: order.index(name)] if c in columns]
        if strays and not adds_up(sales[name], sales.base, sales.terms, sales.unit):
            raise ValueError(
                f"{table.name}: the column {listing(strays)} counts towards {name!r}, but no "
                f"row has that label. {MISMATCH}"
            )
