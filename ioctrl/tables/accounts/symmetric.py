"""From a symmetric table's numbers to an economy, with a record of how they were read."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from ..._core.checks import Array
from ..._core.errors import listing
from ...leontief.economy import Economy, with_roles
from ..errors import USE_TABLE, NoTableError, OtherTableError
from ..layout.headings import Sectors
from ..layout.table import Table, check_gaps
from ..sums import CLOSE, NEAR
from ..terms import is_satellite
from .checks import (
    check_coefficient_edge,
    check_diagonal,
    check_edge,
    check_inputs,
    check_total,
    one_final_demand,
    refuse_two_outputs,
)
from .gross_output import Balance, balance_of, best_signs, subtotal_or_output
from .kinds import (
    is_unit,
    kind_of,
    refuse_coincidence,
    refuse_transposed,
    says_product_by_industry,
    use_table_signs,
)
from .quadrants import Quadrant, deduct, other_signs, quadrants_of
from .roles import Line, Lines, Named, find_lines, sort_lines
from .trade import ImportRows, with_table_trade

_FILLER = 1e-6  # share of all output, below which a sector may be an office's filler for zero
_ROUNDING_UNITS, _ROUNDING_SHARE = (
    2.5,
    1e-3,
)  # inputs that are rounding: in its units, and of all output


@dataclass(frozen=True)
class Accounts:
    """What a table says of an economy, and on what evidence."""

    table: Table
    kind: str
    sectors: Sectors
    build: Callable[[], Economy]
    lines: Lines | None = None  # coefficients alone have none
    checks: list[str] = field(default_factory=list)  # the identities that hold
    doubts: list[str] = field(default_factory=list)
    is_confirmed: bool = False  # both sides of the table agree on output
    supply_cells: str = ""
    import_rows: ImportRows | None = None

    @property
    def report(self) -> list[Line]:
        """The role of each line."""
        return [] if self.lines is None else self.lines.report

    def economy(self) -> Economy:
        """Build the economy, and name the file in any error."""
        try:
            economy = self.build()
        except ValueError as error:
            raise ValueError(f"{self.table.name}: {error}") from None
        if self.lines is None:
            return economy
        economy = with_roles(economy, self.lines.roles)
        return with_table_trade(economy, self.lines, self.import_rows)


def symmetric_accounts(
    table: Table, output: Array | None, kind: str | None, named: Named
) -> Accounts:
    """Read a table's accounts, given its `output` and `kind` or else finding them."""
    imports = find_lines(table, named.imports, "imports", ["column", "row"])
    for name in find_lines(table, named.output, "output", ["row", "column"]):
        line = (table.rows if name in table.rows else table.columns)[name].fillna(0.0).to_numpy()
        output = line if output is None else output + line
    block = np.nan_to_num(table.block)
    sales, costs = quadrants_of(table, block, imports)
    refuse_transposed(table.name, sales, costs)
    sales, balance = best_signs(chain([sales], other_signs(table, sales, imports)), costs, output)
    if balance is not None and not (block.any() or balance.output.any()):
        raise NoTableError(f"{table.name} holds only zeros.")
    if (kind or kind_of(table, block, balance, sales, costs)) == "flows":
        if balance is None:
            raise OtherTableError(
                f"{table.name} holds flows, but neither final demand nor gross output. Give "
                "output=, a file or values with each sector's gross output."
            )
        is_sure = output is not None or balance.is_confirmed
        if not is_sure or len(block) == 1:  # one sector's sums may agree by chance
            refuse_coincidence(table, sales, costs)
        if output is None:
            refuse_two_outputs(table, balance, sales, costs)
        doubts = [] if is_sure else _unconfirmed(table, balance, sales, costs, may_refuse=not kind)
        if output is None and (row := subtotal_or_output(balance, sales, costs)):
            doubts.append(
                f"{table.name}: the rows after {row!r} were read as primary inputs. If they are "
                f"imports by product, give output={row!r}."
            )
        accounts = _from_flows(table, block, balance, (sales, costs), named)
        return replace(accounts, doubts=accounts.doubts + doubts)

    is_whole = bool(costs.parts(np.ones(len(block))))
    check_coefficient_edge(table, sales, costs, whole=is_whole)
    stated = [side[name] for side in (costs, sales) for name in side.outputs]
    stated += [sales[name] for name in sales.grand_totals[-1:]]
    output = next((x for x in stated if not is_unit(x)), None) if output is None else output
    is_vouched = is_whole or costs.checks_block or output is not None
    doubts = [] if is_vouched else check_gaps(table)
    if kind is None and (signs := says_product_by_industry(table.title)):
        doubts.append(f"{table.name} may hold the coefficients of a use table, for {signs[0]}.")
    build = partial(Economy, block, sectors=table.sectors.index)
    alone = Accounts(table, "coefficients", table.sectors, build)
    if output is None and not sales.categories:
        if any(vars(named).values()):
            raise ValueError(f"{table.name} holds coefficients alone, so its lines have no roles.")
        checks = ["Each column of coefficients adds up to 1."] * is_whole
        return replace(alone, checks=checks, doubts=doubts + _check_subtotals(table, costs))
    if output is None:
        demand = sales.lines[sales.categories].to_numpy().sum(axis=1)
        output = alone.economy().leontief_inverse().to_numpy() @ demand
    # Rows of coefficients under the block turn into flows with it.
    are_shares = table.rows.columns.isin(table.corner.index) & (table.rows.abs().max() <= 1 + NEAR)
    scale = np.where(are_shares, output[:, None], 1.0)
    table, flows = replace(table, rows=table.rows * scale), block * output
    sides = quadrants_of(table, flows, imports)
    accounts = _from_flows(table, flows, balance_of(output, *sides), sides, named)
    return replace(accounts, kind="coefficients", doubts=doubts + accounts.doubts)


def _from_flows(
    table: Table, block: Array, balance: Balance, sides: tuple[Quadrant, Quadrant], named: Named
) -> Accounts:
    (sales, costs), output = sides, balance.output
    consumed = find_lines(table, named.consumption, "consumption", ["column"])
    uses = balance.final and one_final_demand(table, sales, output, balance.final, consumed)
    final = sales.signed(uses or sales.nearest(output))
    primary = costs.signed(balance.primary or costs.before(output))
    doubts = check_edge(table, sales, costs, list(final), list(primary), balance)
    if balance.imports:
        name = balance.imports[0] if len(balance.imports) == 1 else "Imports"
        deduct(final, name, costs.lines[balance.imports].sum(axis=1))

    checks = identities(balance)
    if balance.final is None and not final.empty:
        sold = sales.base + final.to_numpy().sum(axis=1)
        check_total(table, sales, output, sold, "output", "it sells")  # from_flows will warn
    elif balance.primary is None and not primary.empty:
        doubts += check_inputs(table, costs, list(primary), output, is_checked=bool(checks))
    for name in set(costs.outputs[:1]) - set(balance.rows) if named.output is None else ():
        doubts += check_total(table, costs, costs[name], output, repr(name), "output is")
    is_stated = balance.rows or balance.columns
    if not (is_stated or sales.checks_block or costs.checks_block):
        check_diagonal(table)
    if not checks:
        doubts += _check_subtotals(table, sales) + _check_subtotals(table, costs)
        if not (sales.checks_block or costs.checks_block):
            doubts += check_gaps(table)

    stating = balance.columns, balance.rows
    lines = sort_lines(
        table, sides, (final, primary), stating, named, is_whole=bool(balance.primary)
    )
    if not balance.primary:  # with no sum to rule them out, jobs and the like are inputs too
        listed = [n for n in costs.until(output) if n in lines.satellites and is_satellite(n)]
        lines.primary = lines.primary.join(lines.satellites[listed])
    if (is_negligible := _is_negligible(block, output, sales.unit)).any():
        block, output = block * ~is_negligible, output * ~is_negligible
        for rows in (lines.primary, lines.satellites):
            rows.loc[is_negligible] = 0.0
    build = partial(
        Economy.from_flows, block, output, sectors=table.sectors.index, **lines.keywords()
    )
    doubts += lines.doubts
    accounts = Accounts(table, "flows", table.sectors, build, lines, checks, doubts)
    return replace(
        accounts, is_confirmed=balance.is_confirmed, import_rows=ImportRows.of(table, lines)
    )


def _is_negligible(block: Array, output: Array, unit: float) -> NDArray[np.bool]:
    """Say which sectors are a mere trace, with inputs that say nothing of a technology.

    Some offices fill an empty sector with a trace, all of which it buys from itself. And rounding
    may leave a tiny sector with inputs and no output, or with no more output than inputs.
    """
    inputs, whole = np.abs(block).sum(axis=0), output.sum()
    is_filler = (
        (output < _FILLER * whole) & (block.diagonal() >= (1 - CLOSE) * output) & (output > 0)
    )
    is_rounding = (inputs >= output) & (
        inputs <= min(_ROUNDING_UNITS * unit, _ROUNDING_SHARE * whole)
    )
    return is_filler | (is_rounding & (inputs > 0) & (output >= 0))


def identities(balance: Balance) -> list[str]:
    """Say which identities hold. Output that was summed from one side is no check of that side."""
    sides = {
        "The sales of each sector": balance.final,
        "The inputs of each sector": balance.primary,
    }
    lines = [f"row {n!r}" for n in balance.rows[:1]] + [
        f"column {n!r}" for n in balance.columns[:1]
    ]
    if not lines:
        return ["The sales of each sector equal its inputs."] * all(sides.values())
    checks = [f"{side} add up to the {lines[0]}." for side, parts in sides.items() if parts]
    return checks + [f"The {lines[0]} equals the {lines[-1]}."] * (len(lines) == 2)


def _unconfirmed(
    table: Table, balance: Balance, sales: Quadrant, costs: Quadrant, *, may_refuse: bool
) -> list[str]:
    """Say what was assumed of an output that only one side gives, or refuse a use table."""
    signs = use_table_signs(table, balance, costs)
    if len(signs) > 1 and may_refuse:
        raise OtherTableError(f"{table.name} is a use table: {', and '.join(signs)}. {USE_TABLE}")
    is_named = {*balance.columns} & {*sales.outputs} or {*balance.rows} & {*costs.outputs}
    if table.is_declared or (is_named and (balance.final or balance.primary) and not signs):
        return []
    if balance.columns or balance.rows:
        line = (
            f"the column {balance.columns[0]!r}"
            if balance.columns
            else f"the row {balance.rows[0]!r}"
        )
    else:
        side, parts = ("sales", balance.final) if balance.final else ("inputs", balance.primary)
        line = f"the sum of each sector's {side}, with {listing(parts or [], 12)}"
    reason = (
        f"It may be a use table, for {signs[0]}." if signs else "A use table would look the same."
    )
    return [
        f"{table.name}: no second line confirms output. It was assumed to be {line}, and the table "
        f"to be symmetric. {reason}"
    ]


def _check_subtotals(table: Table, side: Quadrant) -> list[str]:
    return [
        doubt
        for name, parts in side.sums.items()
        for sum_ in [np.sum([side[part] for part in parts], axis=0)]
        for doubt in check_total(table, side, side[name], sum_, repr(name), "its parts make")
    ]
