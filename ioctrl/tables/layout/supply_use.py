"""Find the blocks of a use table and a supply table: the lines whose labels both have."""

from collections.abc import Iterator

import numpy as np

from ..._core.checks import Array
from ..._core.errors import listing
from ...leontief.balance import rounding_unit
from ..errors import NoTableError
from ..labels import is_wordy, pair_labels
from ..sums import adds_up, find_sums, is_distinctive, mostly_adds_up
from ..terms import Term, is_account, is_total
from .headings import with_gaps_filled
from .table import Numbers, Table

Pairs = dict[int, int]  # a line of the use table, and that of the supply table
_says_make = Term(r"make\b")


def paired_tables(use: Numbers, supply: Numbers) -> Iterator[tuple[Table, Table]]:
    """Yield the two tables, both product by industry. A make table comes the other way round.

    Where products and industries share their labels, either way may fit, and both are yielded.
    """
    ways = {is_make: _pairs(use, supply, is_make) for is_make in (False, True)}
    sizes = {way: len(products) * len(industries) for way, (products, industries) in ways.items()}
    if (most := max(sizes.values())) < 2:
        ours, theirs = (
            listing(frame.row_names[i] for i in frame.layout.rows)
            for frame in (use.frame, supply.frame)
        )
        raise NoTableError(
            f"{use.frame.layout.grid.name} and {supply.frame.layout.grid.name} do not label their "
            f"products and industries alike: the rows of one are {ours}, and of the other {theirs}."
        )
    for is_make in (True, False) if _says_make(supply.frame.title()) else (False, True):
        if sizes[is_make] == most:
            products, industries = ways[is_make]
            lines = [list(products.values()), list(industries.values())]
            made = supply.cut(*(lines[::-1] if is_make else lines), is_square=False)
            used = use.cut(list(products), list(industries), is_square=False)
            yield used, (made.transposed() if is_make else made).labelled_as(used)


def _pairs(use: Numbers, supply: Numbers, is_make: bool) -> tuple[Pairs, Pairs]:
    """Return the products and the industries, without their totals."""
    ours, theirs = _axes(use), _axes(supply)[:: -1 if is_make else 1]
    is_given = use.frame.layout.is_given and supply.frame.layout.is_given
    same_shape = [len(a[0]) for a in ours] == [len(b[0]) for b in theirs]
    found = []
    for (lines, labels, _), (others, other_labels, _) in zip(ours, theirs, strict=True):
        pairs = _same_labels(labels, other_labels)
        if is_given and same_shape and len(pairs) < len(lines):
            pairs = {k: k for k in range(len(lines))}
        found.append({lines[k]: others[m] for k, m in pairs.items()})
    products, industries = found
    if is_given or not (products and industries):
        return products, industries

    values = supply.values.T if is_make else supply.values
    made = np.nan_to_num(values[np.ix_([*products.values()], [*industries.values()])], posinf=0)
    used = np.nan_to_num(use.values[np.ix_([*products], [*industries])], posinf=0)
    down, across = (
        [names[k] for k in pairs] for pairs, (*_, names) in zip(found, ours, strict=True)
    )
    inner = [k for k, name in enumerate(down) if not is_account(name)]
    columns = _without_totals(made[inner].T, used[inner].T, across)
    rows = _without_totals(made[:, columns], used[:, columns], down)
    return (
        dict(list(products.items())[k] for k in rows),
        dict(list(industries.items())[k] for k in columns),
    )


def _axes(numbers: Numbers) -> list[tuple[list[int], list[list[str]], list[str]]]:
    """Return the rows, each spelling of their labels and all rows' names; and so the columns."""
    frame, layout = numbers.frame, numbers.frame.layout
    return [
        (layout.rows, frame.row_labels(layout.rows), frame.row_names),
        (layout.columns, frame.column_labels(layout.columns), frame.column_names),
    ]


def _same_labels(ours: list[list[str]], theirs: list[list[str]]) -> Pairs:
    """Pair lines in the spellings that fit best, and fill the gaps from the others."""
    found = [(pair_labels(a, b), a) for a in ours for b in theirs]

    def worth(pairs: Pairs, labels: list[str]) -> float:
        """Running numbers go on through the outer lines, so names count for more."""
        return sum(1.0 if is_wordy(labels[k]) else 0.6 for k in pairs)

    return with_gaps_filled(max(found, key=lambda both: worth(*both), default=({}, []))[0], found)


def _without_totals(made: Array, used: Array, names: list[str]) -> list[int]:
    """Return the lines that are no sums of others, and no adjustments or totals after a sum."""
    unit = rounding_unit(made)

    def accept(k: int, parts: list[int]) -> bool:
        is_likely = is_total(names[k]) or (
            len(parts) > 1 and is_distinctive(np.r_[made[k], used[k]])
        )
        return is_likely and adds_up(made[k], made[parts].sum(axis=0), len(parts), unit)

    sums = {*(find_sums(made, accept) if made.size else ())}
    sums |= {k for k, name in enumerate(names) if is_account(name)}
    end = min(sums, default=len(names))

    def is_outer(k: int) -> bool:
        if used[k].sum() < 0 and made[k].sum() > 0 and used[k].max() <= 0:
            return True  # imports, which add to supply and are taken off use
        return k > end and (not made[k].any() or mostly_adds_up(made[end], made[k], 2, unit))

    return [k for k in range(len(names)) if k not in sums and not is_outer(k)]
