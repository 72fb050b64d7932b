"""Find gross output by the accounting identity.

    inputs from the sectors + primary inputs = output = sales to the sectors + final use - imports

Any line may be output, and so may either side's sum. It is the one that both sides confirm.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._core.checks import Array
from ...leontief.balance import SMALL
from ..sums import NOTHING, agree, is_distinctive
from ..terms import is_final_use, is_income, is_intermediate
from .quadrants import BLOCK, MOST_TRIED, Parts, Quadrant


@dataclass(frozen=True)
class Balance:
    """A candidate for output, and what each side of the table says of it."""

    output: Array
    columns: list[str]  # that state it
    rows: list[str]
    final: Parts | None  # the columns that add up to it, with the block
    primary: Parts | None
    imports: list[str]  # rows of imports by product, which `final` has not yet deducted

    @property
    def is_confirmed(self) -> bool:
        """Whether both sales and costs state this output, or add up to it."""
        return bool((self.columns or self.final) and (self.rows or self.primary))


def balance_of(output: Array, sales: Quadrant, costs: Quadrant, is_given: bool = False) -> Balance:
    """Return what the table says of this output, which the user may have given."""
    columns, rows = sales.stating(output), costs.stating(output)
    final, primary = sales.parts(output), costs.parts(output)
    is_known = is_given or any(name in costs.outputs for name in rows)
    for imports in () if final else _import_rows(output, rows, primary or {}, costs, is_known):
        if uses := sales.parts(output + costs.lines[imports].to_numpy().sum(axis=1)):
            return Balance(output, columns, rows, uses, primary, imports)
    return Balance(output, columns, rows, final, primary, [])


def best_signs(
    readings: Iterable[Quadrant], costs: Quadrant, output: Array | None
) -> tuple[Quadrant, Balance | None]:
    """Return the reading of sales under which the accounts hold best, and its balance.

    The first has the signs that names suggest. If those all fit exactly, no other is tried.
    """
    ranked: list[tuple[tuple[int, ...], Quadrant, Balance | None]] = []
    for sales in readings:
        found = (
            find_output(sales, costs) if output is None else balance_of(output, sales, costs, True)
        )
        if found is None or found.output.sum() <= sales.base.sum():
            ranked.append(((), sales, found))
            continue
        final = found.final or {}
        supply = found.output + costs.lines[found.imports].to_numpy().sum(axis=1)
        holds = found.is_confirmed, bool(final), sales.fits(supply, final)
        named = sum(map(is_final_use, final)) * found.is_confirmed
        ranked.append(((*holds, named), sales, found))
        if all(holds) and {*sales.negated} <= {*final, *sales.sums}:
            break
    return max(ranked, key=lambda reading: reading[0])[1:]


def find_output(sales: Quadrant, costs: Quadrant) -> Balance | None:
    """Return the output that both sides confirm, or else the likeliest, if there is any."""
    outputs = [side[name] for side in (costs, sales) for name in side.outputs[:MOST_TRIED]]
    named = [balance_of(output, sales, costs) for output in outputs]
    if confirmed := [balance for balance in named if balance.is_confirmed]:
        return confirmed[0]

    summed = [balance_of(_sum_of_sales(sales, costs), sales, costs)] if sales.before() else []
    columns, rows = ([balance_of(s[n], sales, costs) for n in s.totals] for s in (sales, costs))
    inputs = [balance_of(costs.sum(costs.before()), sales, costs)] if costs.before() else []
    sums = [b for b in summed if b.is_confirmed] + [b for b in inputs if _is_sure(b, sales)]
    sums.sort(key=lambda b: not (sales.fits(b.output, b.final) and costs.fits(b.output, b.primary)))
    confirmed = [balance for balance in [*columns, *rows] if balance.is_confirmed] + sums
    if confirmed:  # total supply balances too, but it is output plus imports
        return max(confirmed, key=lambda b: (bool(b.final or b.primary), bool(b.imports)))

    # With one side only, a column of net sales is likelier than one of total use before it.
    stated = sorted(
        (b for b in reversed(columns) if _is_sure(b, sales)), key=_deducts, reverse=True
    )
    grand = [b for b in reversed(columns) if {*b.columns} & {*sales.grand_totals}]
    by_costs = [b for b in reversed(rows) if b.primary or {*b.rows} & {*costs.grand_totals}]
    by_costs += inputs if any(map(is_income, costs.categories)) else []
    return next(iter([*named, *stated, *grand, *summed, *by_costs]), None)


def second_output(balance: Balance, sales: Quadrant, costs: Quadrant) -> Balance | None:
    """Return another line named as output that sales and inputs both add up to as well."""
    others = (
        balance_of(side[name], sales, costs)
        for side in (costs, sales)
        for name in side.totals
        if name in side.outputs and not side.adds_up(balance.output, side[name])
    )
    whole = (b for b in others if b.final and b.primary and not (b.imports or balance.imports))
    return next(whole, None) if balance.final and balance.primary else None


def subtotal_or_output(balance: Balance, sales: Quadrant, costs: Quadrant) -> str | None:
    """Return a subtotal of costs that may be output, if what follows it is imports by product.

    Sums cannot tell those from value added, and here no name does. But they are usually smaller.
    """
    if {*balance.rows} & {*costs.outputs} or {*balance.columns} & {*sales.outputs}:
        return None
    for name in costs.totals:
        parts = costs.sums.get(name, [])
        rest = [line for line in balance.primary or {} if line not in parts]
        is_smaller = 0 < (balance.output - costs[name]).sum() < (costs[name] - costs.base).sum()
        is_unnamed = rest and not any(map(costs.is_category, rest))
        if BLOCK in parts and is_smaller and is_unnamed:
            return name if balance_of(costs[name], sales, costs, True).final else None
    return None


def _sum_of_sales(sales: Quadrant, costs: Quadrant) -> Array:
    output = sales.sum(sales.before())
    # The uses and imports of a good that is not made at home cancel, but for rounding.
    is_nothing = agree(output, 0 * output, sales.terms, sales.unit, rtol=NOTHING)
    return np.where(is_nothing & (output < 0) & (costs.base == 0), 0.0, output)


def _is_sure(balance: Balance, sales: Quadrant) -> bool:
    """Say whether sales add up in a way that a few round numbers would not by chance."""
    if not balance.final:
        return False
    used, usual = {*balance.final, *balance.columns}, sales.before(balance.output)
    left_out = [name for name in sales.categories if name not in used]
    if any(name in sales.imports for name in left_out):
        return False
    is_named = len(balance.output) > 2 and all(map(is_final_use, balance.final))
    return is_distinctive(balance.output) or not any(
        is_final_use(name) or (name in usual and not is_named) for name in left_out
    )


def _deducts(balance: Balance) -> bool:
    return min((balance.final or {}).values(), default=1) < 0


def _import_rows(
    output: Array, stated: list[str], primary: Parts, costs: Quadrant, is_known: bool
) -> Iterator[list[str]]:
    """Yield the rows that could be imports by product, which with output make up supply.

    After a subtotal of costs comes value added, which every sector has. Imports differ: some
    products have none.
    """
    largest = sorted(costs.imports, key=lambda name: -costs[name].sum())[:MOST_TRIED]
    yield from ([name] for name in costs.imports if name in largest)
    order = list(costs.lines)
    later = order[order.index(stated[0]) + 1 :] if stated else []
    lines, categories = set(costs.names), set(costs.categories)
    later = [n for n in later if n in lines and not costs.is_category(n) and n not in primary]
    together = [name for name in later if name in categories]
    for names in [*([name] for name in later[:MOST_TRIED]), together] if together else []:
        line = costs.lines[names].to_numpy().sum(axis=1)
        has_zeros = ((line == 0) & (output > SMALL * output.mean())).any() and not is_intermediate(
            stated[0]
        )
        if line.any() and (is_known or (has_zeros and line.min() >= 0)):
            yield names
