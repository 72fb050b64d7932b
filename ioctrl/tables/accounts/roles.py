"""What each line is for: wages, consumption, investment, imports, or a note below the accounts."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import listing
from ...leontief.arrays import Roles
from ..labels import find_labels, unique
from ..layout.table import Table, writes_zeros
from ..sums import signed_sum, tolerance
from ..terms import (
    Term,
    compensation_rows,
    inventory_columns,
    investment_columns,
    is_account,
    is_aggregate,
    is_consumption,
    is_exports,
    is_income,
    is_memo,
    is_output,
    is_primary_input,
    is_satellite,
    is_tax,
    is_value_added,
)
from .quadrants import BLOCK, Quadrant

TWICE = "Less: counted twice"
_is_tax_on_products = Term("(?=.*(?:{taxes})).*(?:{products})|txs|d ?21")


@dataclass(frozen=True)
class Line:
    """How a "row" or "column" was read. `place` is its number or letter in the file."""

    axis: str
    place: str
    name: str
    role: str
    total: float


@dataclass(frozen=True)
class Named:
    """The lines that the user has named, each as a label or as several."""

    output: Any = None
    imports: Any = None
    wages: Any = None
    consumption: Any = None


@dataclass
class Lines:
    """A table's lines, sorted by what they are for. Each frame is sector by category."""

    final: pd.DataFrame
    primary: pd.DataFrame
    satellites: pd.DataFrame
    roles: Roles
    exports: list[Hashable]  # the columns of `final` that are sales abroad
    report: list[Line]
    doubts: list[str]

    def keywords(self) -> dict[str, pd.DataFrame]:
        """Return the frames that are not empty, as `Economy.from_flows` takes them."""
        rows = {"primary_inputs": self.primary.T, "satellites": self.satellites.T}
        return {k: v for k, v in ({"final_demand": self.final} | rows).items() if not v.empty}


def find_lines(table: Table, given: Any, keyword: str, axes: Sequence[str]) -> list[str]:
    """Return the lines that the user names: by label, code, row number or column letter."""
    if given is None:
        return []
    if isinstance(given, list | tuple):
        return list(
            dict.fromkeys(n for one in given for n in find_lines(table, one, keyword, axes))
        )
    frames = {"row": table.rows, "column": table.columns}
    lines = [(axis, name) for axis in axes for name in frames[axis]]
    labels = [(name, name) for _, name in lines]
    labels += [(alias, line[1]) for line in lines for alias in table.aliases.get(line, [])[1:]]
    labels += [(alias, line[1]) for line in lines for alias in table.aliases.get(line, [])[:1]]
    if found := find_labels(str(given), [label for label, _ in labels]):
        return list(dict.fromkeys(labels[k][1] for k in found))
    kinds = " or ".join(["file"] * (keyword == "output") + [*axes])
    raise ValueError(
        f"{table.name}: {keyword}={given!r} is no {kinds} outside the block. There "
        f"are {listing(dict.fromkeys(name for _, name in lines), 30) or 'none'}."
    )


def sort_lines(
    table: Table,
    sides: tuple[Quadrant, Quadrant],
    kept: tuple[pd.DataFrame, pd.DataFrame],
    outputs: tuple[list[str], list[str]],
    named: Named,
    *,
    is_whole: bool,
) -> Lines:
    """Give every line its role, from those `kept` as final demand and as primary inputs.

    `outputs` are the columns and the rows that state output. `is_whole` says that the primary
    inputs add up to it.
    """
    (sales, costs), (final, primary) = sides, kept
    wanted = find_lines(table, named.wages, "wages", ["row"])
    wages = wanted or _wages(costs, primary)
    consumed = find_lines(table, named.consumption, "consumption", ["column"])
    if lost := _too_large(wanted, costs, primary, is_whole) + _too_large(consumed, sales, final):
        raise ValueError(f"{table.name}: {listing(lost)} is too large to be a part of output.")
    wages = [name for name in wages if not _too_large([name], costs, primary, is_whole)]
    added = sorted(filter(is_value_added, costs.names), key=lambda name: -costs[name].sum())
    value_added = next(filter(None, (_members(costs, name, primary) for name in added)), [])
    for name in wages:
        is_counted = is_whole or bool(value_added or _members(costs, name, primary))
        primary = _with_line(primary, costs, name, is_counted=is_counted)
    consumption: list[str] = []
    for name in consumed:
        consumption += _members(sales, name, final) or [name]
        final = _with_line(final, sales, consumption[-1], is_counted=True)

    def columns(pick: Callable[[list[str]], list[str]]) -> list[Any]:
        """Pick among the columns, and among their subtotals for those with no telling name."""
        parts = {part for name in pick(list(sales.sums)) for part in sales.sums[name]}
        return [name for name in final if name in pick([name]) or name in parts]

    inventories = columns(inventory_columns)
    imported = [name for name in primary if name in costs.imports and not is_tax(name)]
    has_income = is_whole or any(map(is_income, primary))
    incomes = [name for name in primary if not (name in imported or _is_tax_on_products(name))]
    roles = Roles(
        [*wages],
        [*imported],
        [*value_added] or [name for name in incomes if has_income and not is_satellite(name)],
        [name for name in final if _is_deducted(name, final[name], sales)],
        investment_columns(final)
        or [n for n in columns(investment_columns) if n not in inventories],
        inventories,
        [*dict.fromkeys(consumption)] or columns(lambda names: list(filter(is_consumption, names))),
    )

    rows = [name for name in _notes(costs, primary, outputs[1]) if name not in final]
    beside = [name for name in _notes(sales, final, outputs[0]) if is_satellite(name)]
    beside = beside if table.columns.index.equals(table.rows.index) else []
    notes = [costs[name] for name in rows] + [sales[name] for name in beside]
    labels = unique([*primary, *rows, *beside])[primary.shape[1] :]
    satellites = pd.DataFrame(dict(zip(labels, notes, strict=True)), primary.index)
    words = list(roles.in_words().items())
    memos = [n for n in rows if (is_primary_input(n) or is_aggregate(n)) and not is_satellite(n)]
    deducted = [name for name in costs.lines if name in roles.imports and name not in sales.lines]
    below = [*words[:3], ("primary input", list(primary)), ("imports", deducted), ("memo", memos)]
    exports = columns(lambda names: list(filter(is_exports, names)))
    uses = [*words[3:], ("exports", exports), ("final demand", list(final))]
    report = [
        *_report(table, sales, outputs[0], uses, beside),
        *_report(table, costs, outputs[1], below, rows),
    ]
    gaps = [name for name in rows if name in costs.gaps and is_satellite(name)]
    doubts = [f"{table.name}: the empty cells of {listing(gaps)} were read as zero."]
    doubts *= bool(gaps and writes_zeros(table))
    return Lines(final, primary, satellites, roles, exports, report, doubts)


def _wages(costs: Quadrant, primary: pd.DataFrame) -> list[str]:
    """Return the rows of wages: the largest line of that name, and the like of it that add up."""
    names = [name for name in costs.lines if not is_satellite(name)]
    found = compensation_rows(n for n in names if not is_memo(n)) or compensation_rows(names)
    if not found:
        return []
    largest = max(found, key=lambda name: (costs[name].sum(), name in primary))
    return [name for name in found if name in primary] if largest in primary else [largest]


def _is_deducted(name: str, line: pd.Series, sales: Quadrant) -> bool:
    """Say whether a column of final demand is imports: named so, or taken off by the identity."""
    if name in sales.imports or name not in sales.lines:
        return name in sales.imports or bool(name != TWICE and line.sum() <= 0)
    return bool(line.any() and np.array_equal(line, -sales[name]))


def _members(side: Quadrant, name: str, kept: pd.DataFrame) -> list[str]:
    """Return the lines among those kept of which a line is the sum."""
    if name in kept:
        return [name]
    if {*side.sums.get(name, [BLOCK])} <= {*kept}:
        return side.sums[name]
    count, slack = kept.shape[1], tolerance(side[name], kept.shape[1], side.unit)
    signs = signed_sum(kept.to_numpy().T, side[name], slack, np.ones(count), np.full(count, np.nan))
    members = [] if signs is None else list(kept.columns[(signs > 0) & kept.any()])
    return members if side.adds_up(side[name], kept[members].to_numpy().sum(axis=1)) else []


def _too_large(
    names: list[str], side: Quadrant, kept: pd.DataFrame, is_whole: bool = True
) -> list[str]:
    """Return the lines that cannot be a part of those kept, if these are all there are."""
    most = kept.clip(lower=0).to_numpy().sum()
    return [name for name in names if is_whole and name not in kept and side[name].sum() > most]


def _with_line(kept: pd.DataFrame, side: Quadrant, name: str, *, is_counted: bool) -> pd.DataFrame:
    """Add a line to those kept. If they already count it, a last line takes it off again."""
    if name in kept:
        return kept
    twice = {TWICE: kept.get(TWICE, 0.0) - side[name]} if is_counted else {}
    return kept.drop(columns=list(twice), errors="ignore").assign(**{name: side[name]}, **twice)


def _notes(side: Quadrant, kept: pd.DataFrame, outputs: list[str]) -> list[str]:
    """Return the lines that are no part of the accounts, and no total of them."""
    counted = set(kept)
    accounts = {*kept, *outputs, *side.imports}
    return [
        name
        for name in side.lines
        if name not in accounts
        and side[name].any()
        and not (is_output(name) or side.is_grand(name))
        and BLOCK not in side.sums.get(name, [])
        and not (name in side.sums and {*side.sums[name]} <= counted)
        and not is_account(name)
    ]


def _report(
    table: Table,
    side: Quadrant,
    outputs: list[str],
    roles: list[tuple[str, list[Any]]],
    satellites: list[str],
) -> list[Line]:
    totals = [*side.sums, *side.block_totals]
    roles = [("output", outputs), *roles, ("satellite", satellites), ("subtotal", totals)]
    role_of = {name: role for role, names in reversed(roles) for name in names}
    return [
        Line(
            side.axis,
            table.aliases.get((side.axis, name), [""])[0],
            name,
            role_of.get(name, "not used"),
            float(side[name].sum()),
        )
        for name in side.lines
    ]
