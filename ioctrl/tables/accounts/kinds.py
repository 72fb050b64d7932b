"""Tell what a block holds: flows, coefficients, or a table of another kind."""

import numpy as np

from ..._core.checks import Array
from ..._core.errors import listing
from ...leontief.balance import WRONG, rounding_unit
from ..errors import ChoiceError, NoTableError, OtherTableError
from ..layout.table import Numbers, Table
from ..sums import CLOSE, NEAR, agree
from ..terms import Term, compensation_rows, is_account, is_income, is_multiplier, is_total
from .gross_output import Balance
from .quadrants import Quadrant

says_supply, says_use = Term("{supply_table}"), Term("{use_table}", unless="{symmetric_table}")
_says_products, _says_industries = (
    Term(kind, unless="{symmetric_table}") for kind in ("{products}", "{industries}")
)
_MAIN_PRODUCT = 0.7  # the least share of all that is made which industries make of their own
# The least share of supply that is made at home, without and with final demand beside it. Inputs
# are rarely so much of output, and as flows they are rarely under a tenth of it.
_DOMESTIC, _DOMESTIC_BESIDE_DEMAND, _LEAST_INPUTS = 0.55, 0.85, 0.1
LARGEST_COEFFICIENT, _LARGEST_SUM = 2, 1.5  # of one cell, and of the median column


def kind_of(
    table: Table, block: Array, balance: Balance | None, sales: Quadrant, costs: Quadrant
) -> str:
    """Return "flows" or "coefficients"."""
    name, output = table.name, None if balance is None else balance.output
    has_multipliers = any(map(is_multiplier, costs.lines))
    if (output is None or has_multipliers) and _is_inverse(block):
        raise OtherTableError(
            f"{name} looks like a Leontief inverse, with a diagonal of 1 or more. Give the table "
            "of flows or of input coefficients. If these are flows, give output=."
        )
    if (largest := max(block.max(), -block.min())) > LARGEST_COEFFICIENT or np.median(
        costs.base
    ) > _LARGEST_SUM:
        if not (balance and balance.is_confirmed) and _is_supply(
            table, block, output, sales, costs
        ):
            raise supply_table(name)
        return "flows"
    if balance is None or (not sales.categories and is_unit(balance.output)):
        return "coefficients"
    # Beside money, coefficients are within the tolerance of any sum.
    is_balanced = balance.primary or (balance.final and (balance.columns or balance.rows))
    if (is_balanced and block.sum() > NEAR * balance.output.sum()) or largest > 1:
        return "flows"
    # As flows, the sectors would hardly trade at all.
    if block.sum() < _LEAST_INPUTS * balance.output.sum():
        return "coefficients"
    fault = f"{name}: the numbers are small enough to be coefficients, but could be flows."
    raise ChoiceError(fault, "kind", "flows", "coefficients")


def is_unit(output: Array) -> bool:
    """Say whether a line of output is the total of coefficients, which is 1."""
    return bool(np.allclose(output[output != 0], 1, atol=NEAR))


def supply_table(name: str) -> OtherTableError:
    """Return the error for a supply table that was given in place of a symmetric one."""
    return OtherTableError(
        f"{name} looks like a make (supply) table: it shows what each industry makes, and not what "
        "it uses. Read the use table, and give this supply table as supply=."
    )


def is_concentrated(block: Array) -> bool:
    """Say whether each product comes mostly from one industry, and not all from the same."""
    is_spread = len(set(block.argmax(axis=1))) >= max(2, 0.6 * min(block.shape))
    return is_spread and block.max(axis=1).sum() > _MAIN_PRODUCT * block.sum() > 0


def says_product_by_industry(title: str) -> list[str]:
    """Return the signs of a use table in a table's title and headings."""
    signs = {
        "its title says so": says_use(title),
        "it is headed by both products and industries": _says_products(title)
        and _says_industries(title),
    }
    return [sign for sign, holds in signs.items() if holds]


def use_table_signs(table: Table, balance: Balance, costs: Quadrant) -> list[str]:
    """Return what suggests that a table whose output is not confirmed is a use table."""
    signs = says_product_by_industry(" ".join([table.title, *balance.columns]))
    if (is_over := costs.base > (1 + WRONG) * balance.output + costs.terms * costs.unit).any():
        sector = str(table.sectors.index[is_over.argmax()])
        signs.append(f"{sector!r} buys more than it sells")
    elif any(map(_says_products, balance.columns)) and not signs:
        signs.append("its total is that of products")
    return signs


def refuse_transposed(name: str, sales: Quadrant, costs: Quadrant) -> None:
    """Refuse a table whose value added is a column, and whose final demand is in rows."""
    across, down = (
        [*compensation_rows(side.categories), *filter(is_income, side.categories)]
        for side in (sales, costs)
    )
    if across and costs.categories and not down:
        raise ValueError(
            f"{name} seems transposed, for {across[0]!r} is a column. Rows must hold sales, and "
            "columns purchases."
        )


def refuse_coincidence(table: Table, sales: Quadrant, costs: Quadrant) -> None:
    """Refuse a few labels that pair up in a long list, where no line has the name of an account."""
    is_known = any(
        side.is_category(name) or is_account(name) or name in side.outputs
        for side in (sales, costs)
        for name in side.lines
    )
    if len(costs.names) > 2 * len(table.block) and not (is_known or table.is_given):
        raise NoTableError(
            f"{table.name} holds no input-output table: only {listing(table.sectors.index)} labels "
            f"both a row and a column, and {len(costs.names)} other rows are no known accounts."
        )


def refuse_social_accounts(numbers: Numbers) -> None:
    """Refuse a square in which every account, the households' too, spends what it receives."""
    frame, layout = numbers.frame, numbers.frame.layout
    is_empty = np.nan_to_num(numbers.values[layout.rows, layout.columns]) == 0
    accounts = [k for k, i in enumerate(layout.rows) if not is_total(frame.row_names[i])]
    if is_empty[accounts].sum() < 2:  # factors and institutions pay nothing to themselves
        return
    rows, columns = ([lines[k] for k in accounts] for lines in (layout.rows, layout.columns))
    square = np.nan_to_num(numbers.values[np.ix_(rows, columns)], posinf=0)
    is_closed = agree(square.sum(axis=1), square.sum(axis=0), 2 * len(rows), rounding_unit(square))
    if not is_closed.all() or square.max() <= LARGEST_COEFFICIENT:
        return
    below, beside = numbers.lines_around(rows, columns)
    around = [*numbers.values[np.ix_(below, columns)], *numbers.values[np.ix_(rows, beside)].T]
    # Such a square may have its totals and checks of them, but no output beyond its own sums.
    totals = np.nan_to_num(np.reshape(around, (-1, len(rows))), posinf=0).sum(axis=1) / square.sum()
    is_total_stated = np.isclose(totals, 1, rtol=NEAR).any() and totals.max() < 1 + NEAR
    is_alone = max(len(below), len(beside)) < 2 or is_total_stated
    if is_alone and not np.allclose(square, square.T):
        raise OtherTableError(
            f"{layout.grid.name} is a social accounting matrix: every account, such as "
            f"{frame.row_names[rows[-1]]!r}, spends what it receives, so none is final demand. Its "
            "activities and commodities make a supply and a use table, for Economy.from_supply_use."
        )


def _is_inverse(block: Array) -> bool:
    """Say whether the block could be (I - A)^-1, in units or in thousandths."""
    diagonal = np.diag(block)
    unit = 1000 if diagonal.min() >= 999 else 1
    is_near_one = diagonal.min() >= (1 - CLOSE) * unit and np.median(diagonal) < 2 * unit
    return bool(len(block) > 1 and is_near_one and (block <= diagonal[:, None]).mean() > 1 - NEAR)


def _is_supply(
    table: Table, block: Array, output: Array | None, sales: Quadrant, costs: Quadrant
) -> bool:
    """Say whether the block lies near its diagonal, and holds most of what its rows add up to."""
    if len(block) < 2 or np.trace(block) <= _MAIN_PRODUCT * block.sum():
        return False
    has_demand = any(sales.is_category(n) and n not in sales.imports for n in sales.categories)
    # However much a region brings in, its supply table has no value added and no final demand.
    is_bare = not has_demand and (sales.checks_block or len(block) > 2)
    if says_supply(table.title) or ((sales.block_totals or is_bare) and not costs.categories):
        return True
    if output is None:
        return bool(sales.sums or costs.sums)
    return bool(block.sum() > (_DOMESTIC_BESIDE_DEMAND if has_demand else _DOMESTIC) * output.sum())
