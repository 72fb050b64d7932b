"""Name the rows and columns of a table, whose labels may be spread over several cells."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import pandas as pd

from ..labels import is_wordy, letters, pair_labels, unmarked
from ..terms import (
    Term,
    compensation_rows,
    inventory_columns,
    investment_columns,
    is_aggregate,
    is_final_use,
    is_output,
    is_primary_input,
    is_trade,
)

_is_plain = Term("{plain}")


@dataclass(frozen=True)
class Sectors:
    """The sectors' labels, and their other names in the same table, such as codes."""

    index: pd.Index
    aliases: tuple[list[str], ...] = ()

    def find(self, labels: Sequence[str]) -> dict[int, int]:
        """Map sectors to their positions in `labels`, by the names that fit best."""
        return max((pair_labels(names, labels) for names in self.aliases), key=len, default={})


def name_sectors(spellings: list[list[str]]) -> Sectors:
    """Prefer names to codes, and the earlier spellings to the later."""
    complete = [names for names in spellings if len(set(names) - {""}) == len(names)]
    if not complete:
        return Sectors(pd.RangeIndex(len(spellings[0])))
    names = next((n for n in complete if 2 * sum(map(is_wordy, n)) > len(n)), complete[0])
    plain = [unmarked(name) for name in names]
    marked = sum(name != bare for name, bare in zip(names, plain, strict=True))
    is_footnoted = len(set(plain)) == len(names) > marked
    return Sectors(pd.Index(plain if is_footnoted else names), tuple(complete))


def row_names(stubs: list[list[str]], sector_rows: list[int]) -> list[str]:
    """Name each row by its cell in the column of names, or else by whatever it has."""
    stubs = [stub for stub in stubs if len({stub[i] for i in sector_rows}) != 1] or stubs
    stubs = sorted(stubs, key=lambda stub: -letters([stub[i] for i in sector_rows]))
    return [_name(cells[0], cells[1:]) for cells in zip(*stubs, strict=True)]


def column_names(header: list[list[str]], sector_columns: list[int]) -> list[str]:
    """Name each column by its cells from the row of the sectors' names down.

    A cell above that row heads a group of columns. It is put first where the name says too little,
    as "Private" does under "Gross fixed capital formation".
    """
    main = max(
        range(len(header)), key=lambda k: (_variety([header[k][j] for j in sector_columns]), k)
    )
    own = [" ".join(filter(is_wordy, cells)) for cells in zip(*header[main:], strict=True)]
    names, group = [], ""
    for name, cells in zip(own, zip(*header, strict=True), strict=True):
        above = [cell for cell in cells[:main] if is_wordy(cell)]
        if not name and not above:
            name = next(filter(None, cells[main:]), "")
        group = "" if not name else " ".join(above) or group
        is_repeated = group and own.count(name) > 1
        is_kind = investment_columns([group]) and not (inventory_columns([name]) or _tells(name))
        if is_repeated or is_kind:
            name = f"{group}: {name}"
        names.append(_name(name or " ".join(above), [c for c in cells if not is_wordy(c)]))
    return names


def is_counter(cells: Sequence[str]) -> bool:
    """Say whether some cells are running numbers or one repeated value, such as the year."""
    digits = [cell.strip("()") for cell in cells]
    if not all(cell.isdecimal() for cell in digits):
        return False
    return {int(b) - int(a) for a, b in pairwise(digits)} in ({0}, {1})


def with_gaps_filled(
    best: dict[int, int], others: Iterable[tuple[dict[int, int], list[str]]]
) -> dict[int, int]:
    """Pair by name a line whose codes differ, and by code one whose names differ.

    `others` are the pairs of each dialect, with its labels. Running numbers add no last line.
    """
    for pairs, labels in others:
        if 2 * len(pairs.items() & best.items()) > len(best):
            last = max(best) if is_counter([labels[k] for k in pairs]) else len(labels)
            taken = set(best.values())
            best = {k: m for k, m in pairs.items() if m not in taken and k <= last} | best
    return dict(sorted(best.items()))


def _variety(labels: list[str]) -> tuple[bool, int]:
    return 2 * len(set(labels) - {""}) > len(labels), letters(labels)


def _tells(name: str) -> bool:
    """Say whether a name already says that its column is investment, or that it is not."""
    return bool(investment_columns([name])) or is_trade(name)


def _name(name: str, others: Sequence[str]) -> str:
    """Return a name, with its code in front if only the code says what the line is."""
    name = name or max(others, key=lambda other: (is_wordy(other), len(other)), default="")
    for code in others:
        is_role = investment_columns([code]) or compensation_rows([code])
        if (is_role and not _is_plain(name)) or (is_output(code) and not _says_what(name)):
            return code if code == name else f"{code} {name}"
    return name


def _says_what(name: str) -> bool:
    return any(test(name) for test in (is_output, is_aggregate, is_final_use, is_primary_input))
