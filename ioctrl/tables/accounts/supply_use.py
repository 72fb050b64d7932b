"""From a use table and its supply table to an economy, at basic prices."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from ..._core.checks import Array
from ..._core.errors import listing
from ...leontief.balance import WRONG
from ...leontief.economy import Economy
from ...leontief.supply_use import NOT_MADE, at_basic_prices
from ..errors import NoTableError, OtherTableError, those_that_read
from ..layout.supply_use import paired_tables
from ..layout.table import Numbers, Table, check_gaps
from ..sums import agree
from ..terms import is_margin, is_tax, is_total
from .checks import check_inputs, check_total
from .kinds import is_concentrated
from .quadrants import Parts, Quadrant, deduct, other_signs, quadrants_of
from .roles import Line, Named, find_lines, sort_lines
from .symmetric import Accounts

_TAXES = "Taxes less subsidies on products"


def supply_use_accounts(use: Numbers, supply: Numbers, by: str, named: Named) -> Accounts:
    """Read the two tables, with the supply table whichever way round it balances."""
    found = those_that_read(lambda pair: _accounts(*pair, by, named), paired_tables(use, supply))
    return max(found, key=lambda accounts: len(accounts.checks))


def _accounts(use: Table, supply: Table, by: str, named: Named) -> Accounts:
    U, V = np.nan_to_num(use.block), np.nan_to_num(supply.block)
    if not is_concentrated(V) and is_concentrated(U) and U.sum() > V.sum():
        raise OtherTableError(
            f"{use.name} looks like the supply table, and {supply.name} like the use table."
        )
    if V.sum() <= (1 + WRONG) * U.sum():
        raise NoTableError(
            f"{supply.name} is no supply table for {use.name}: its industries make {V.sum():.7g}, "
            f"and use {U.sum():.7g}. Check that both have the same units."
        )
    _refuse_unpaired(use, supply)
    both = replace(
        use, columns=use.columns.join(supply.columns.drop(columns=use.columns, errors="ignore"))
    )
    both = replace(both, aliases=supply.aliases | use.aliases)
    imports = find_lines(both, named.imports, "imports", ["column", "row"])
    sales, costs = quadrants_of(use, U, imports)
    sources = Quadrant(supply.columns, V.sum(axis=1), sales.unit, side="supply", imports=imports)
    products, industries = V.sum(axis=1), V.sum(axis=0)

    checks, doubts = [], []
    sales, uses, supplied = _uses(use, supply, [sales, *other_signs(use, sales, imports)], sources)
    final, inputs = sales.signed(uses), costs.parts(industries)
    primary = costs.signed(inputs or costs.before(industries))
    if uses:
        checks.append("The uses of each product add up to its supply.")
    else:
        doubts.append(
            f"{use.name} has no final demand to check against supply. It was assumed to be at "
            "basic prices."
        )
    buyers = replace(use, sectors=use.buyers)
    if inputs:
        checks.append("The inputs of each industry add up to its output in the supply table.")
    elif not primary.empty:
        doubts += check_inputs(buyers, costs, list(primary), industries, is_checked=bool(uses))
    for name in set(costs.outputs[:1]) - set(costs.stating(industries)):
        doubts += check_total(buyers, costs, costs[name], industries, repr(name), "it makes")
    doubts += [] if checks else check_gaps(use)

    kinds, guessed = _kinds_of_supply(sources, supplied)
    if guessed:
        doubts.append(
            f"{supply.name}: {guessed}. If that is wrong, name the imports with imports=."
        )
    amounts = sources.signed(supplied)
    if kinds["margins"] or kinds["taxes"]:
        margins, taxes = amounts[kinds["margins"]].to_numpy(), amounts[kinds["taxes"]].sum(axis=1)
        basic, paid = at_basic_prices(np.hstack([U, final]), margins, taxes.to_numpy())
        U, final[:] = np.hsplit(basic, [U.shape[1]])
        name = _TAXES if _TAXES not in costs.lines else f"{_TAXES} (revalued)"
        primary.insert(0, name, paid[: U.shape[1]])
        doubts.append(
            f"{use.name} is at purchasers' prices. It was revalued to basic prices by assuming "
            "that all buyers of a product pay the same rates of "
            f"{listing(kinds['margins'] + kinds['taxes'])}."
        )
    for name in kinds["imports"]:
        deduct(final, name, amounts[name])

    stating = sales.stating(products), costs.stating(industries)
    lines = sort_lines(use, (sales, costs), (final, primary), stating, named, is_whole=bool(inputs))
    lines.report += [
        Line(
            "column",
            supply.aliases["column", name][0],
            f"{name} (supply)",
            role,
            amounts[name].sum(),
        )
        for role, names in kinds.items()
        for name in names
    ]
    if by == "industry" and U[products == 0].any() and not lines.primary.empty:
        lines.roles.imported_inputs.append(NOT_MADE)
    build = partial(
        Economy.from_supply_use,
        pd.DataFrame(V, use.sectors.index, use.rows.index),
        U,
        by=by,
        **lines.keywords(),
    )
    return Accounts(
        replace(use, name=f"{use.name} with {supply.name}"),
        f"supply and use, by {by}",
        use.sectors if by == "product" else use.buyers,
        build,
        lines,
        checks,
        doubts + lines.doubts,
        is_confirmed=len(checks) == 2,
        supply_cells=supply.cells,
    )


def _refuse_unpaired(use: Table, supply: Table) -> None:
    """Refuse a row of supply, before any total, that was left out for lack of its row of uses."""
    _, rows = quadrants_of(supply, np.nan_to_num(supply.block))
    for name in [] if supply.is_given else rows.lines:
        if name not in rows.categories or is_total(name):
            return
        if rows[name].any():
            raise ValueError(f"{supply.name} has {name!r}, but {use.name} has no such product.")


def _uses(
    use: Table, supply: Table, readings: list[Quadrant], sources: Quadrant
) -> tuple[Quadrant, Parts, Parts]:
    """Return the reading of sales that balances, its final uses, and what supplies them.

    Those are the columns of supply that make up the excess of uses over output.
    """
    if not readings[0].before():
        return readings[0], {}, {}
    for fit, sales in product((Quadrant.parts, _nearly), readings):
        if uses := fit(sales, sources.base):
            return sales, uses, {}
        for total in [*(sales[name] for name in reversed(sales.totals)), sales.sum(sales.before())]:
            if (uses := fit(sales, total)) and (supplied := fit(sources, total)):
                return sales, uses, supplied
    sales = readings[0]
    stated = [sales[name] for name in reversed(sales.totals)]
    total = next((t for t in stated if sales.parts(t)), sales.sum(sales.before()))
    k = int(np.abs(total - sources.base).argmax())
    is_less = (total < 0.5 * sources.base).any()  # as trade is, once its margins are in other goods
    reason = (
        "is at purchasers' prices" if is_less else "includes imports or is at purchasers' prices"
    )
    raise (OtherTableError if is_concentrated(np.nan_to_num(supply.block)) else NoTableError)(
        f"{use.name} does not match {supply.name}: the uses of {str(use.sectors.index[k])!r} are "
        f"{total[k]:.7g}, its output is {sources.base[k]:.7g}, and no columns of imports, margins "
        f"and taxes in the supply table make up the difference. If the use table {reason}, it "
        "cannot be revalued without them."
    )


def _nearly(side: Quadrant, total: Array) -> Parts | None:
    """Return the lines that add up to a total but for a gap, which the economy will warn of."""
    parts = side.parts(total) or side.nearest(total)
    return parts if agree(total, side.sum(parts), side.terms, side.unit, WRONG).all() else None


def _kinds_of_supply(sources: Quadrant, supplied: Parts) -> tuple[dict[str, list[str]], str]:
    """Sort the columns of supply into imports, margins and taxes, and say what is a guess."""
    amounts = sources.signed(supplied)
    # What traders add to the price of goods is taken off their own product, so margins sum to zero.
    cancels = amounts.sum().abs() < WRONG * amounts.abs().sum()
    margins = [name for name in amounts if cancels[name]]
    taxes = [name for name in amounts if name not in margins and is_tax(name)]
    rest = [name for name in amounts if name not in margins + taxes and amounts[name].any()]
    if unbalanced := [name for name in rest if is_margin(name)]:
        raise OtherTableError(
            f"The supply table's margins {listing(unbalanced)} do not sum to zero, so it does not "
            "show which products supply them. Use the use table at basic prices."
        )
    imports = [name for name in rest if name in sources.imports]
    unknown = [name for name in rest if name not in imports]
    if margins and not taxes:  # purchasers' prices hold taxes too, and those are the smaller
        imports = imports or sorted(unknown, key=lambda name: amounts[name].sum())[-1:]
        taxes = [name for name in unknown if name not in imports]
    else:
        imports = rest
    guess = (
        f"{listing(imports)} was taken for imports"
        + f", and {listing(taxes)} for taxes" * bool(taxes)
    )
    return {"imports": imports, "margins": margins, "taxes": taxes}, guess * bool(unknown)
