"""Long files, with one cell of a table to a line, as Eurostat and the OECD serve them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._core.errors import listing
from ..errors import NoTableError
from ..labels import is_year, pair_labels, selected, words
from ..terms import Term, is_account, is_final_use, is_primary_input
from .grid import MAX_LINES, Grid, NumberRow, as_text, too_large
from .numerals import is_name, is_number, is_word

_MAX_FIELDS = 60
_FLAGS = re.compile(r"^\s*(:.*)?$|(?<=\d) (?!bn)[bcdefnprsuz]{1,3} *$")  # as Eurostat marks values
_is_row, _is_column = Term("{row_axis}"), Term("{column_axis}")
_is_value, _is_flag = Term("{value}"), Term("{flag}")


@dataclass(frozen=True)
class Heading:
    """The row that names a long file's fields, and those that hold values: one, or one a year."""

    row: int
    names: list[str]
    values: list[int]


@dataclass(frozen=True, eq=False)
class _Field:
    """A field of labels, which has `labels[codes[k]]` in line k."""

    name: str
    labels: list[str]
    codes: NDArray[np.integer]

    @classmethod
    def of(cls, name: str, texts: Sequence[str], codes: NDArray[np.integer]) -> "_Field":
        """Keep the labels that occur, in that order, once each however they are spelled."""
        used = codes[:1] if codes.min(initial=0) == codes.max(initial=0) else pd.unique(codes)
        merged = pd.factorize(np.array([words(texts[k]) or texts[k] for k in used], object))[0]
        labels = [texts[k] for k in used[np.unique(merged, return_index=True)[1]]]
        recode = np.zeros(len(texts), np.min_scalar_type(len(labels)))
        recode[used] = merged
        is_same = np.array_equal(merged, used)
        return cls(name, labels, codes if is_same else recode.take(codes))

    def within(self, lines: NDArray[np.bool]) -> "_Field":
        return _Field.of(self.name, self.labels, self.codes[lines])

    def is_like(self, other: "_Field") -> bool:
        """Say whether two fields are one, as its codes and its names are."""
        return len(other.labels) == len(self.labels) and np.array_equal(self.codes, other.codes)


def find_heading(head: list[list[str]]) -> Heading | None:
    """Return the heading of a file whose first rows could be those of a long one."""
    is_wide = [sum(map(bool, row)) > 2 or "\\" in "".join(row[:1]) for row in head]
    if not any(is_wide) or (width := max(map(len, head))) > _MAX_FIELDS:
        return None
    top = is_wide.index(True)
    names, *body = (row + [""] * (width - len(row)) for row in head[top:] if any(row))
    fields = list(zip(*body, strict=True))
    is_named = all(
        name or not any(cells) for name, cells in zip(names[1:], fields[1:], strict=False)
    )
    if len(body) < 4 or not is_named or any(len(pair_labels(names, cells)) > 1 for cells in fields):
        return None
    numeric = [
        j
        for j, cells in enumerate(fields)
        if any(map(is_number, cells))
        and 2 * sum(map(is_word, cells)) < len(cells)
        and not all(map(is_year, cells))
    ]
    values = [j for j, name in enumerate(names) if _is_value(name)][:1]
    values = values or [j for j, name in enumerate(names) if is_year(name)] or numeric[-1:]
    return Heading(top, names, values) if values else None


def pivot(
    name: str, lines: pd.DataFrame, heading: Heading, select: Sequence[str], decimal: str | None
) -> Grid | None:
    """Return the selected table as a matrix, or None if no two fields are its rows and columns."""
    fields = [
        field
        for j, title in enumerate(heading.names)
        if j not in heading.values and not _is_flag(title)
        for field in _fields(title, lines[j])
    ]
    if (axes := _axes(fields)) is None:
        return None
    years = [heading.names[j] for j in heading.values]
    chosen = [k for k, year in enumerate(years) if any(selected(term, [year]) for term in select)]
    values = lines[heading.values[chosen[0] if chosen else 0]].to_numpy()

    spellings = [[f for f in fields if axis.is_like(f)] for axis in axes]
    others = [field for field in fields if not any(field in same for same in spellings)]
    keep = _selection(name, others, select, len(values))
    for axis in (axis for axis in axes if "" in axis.labels):  # a footnote is no cell
        keep &= axis.codes != axis.labels.index("")
    if not keep.all():
        values, others = values[keep], [field.within(keep) for field in others]
        spellings = [[field.within(keep) for field in same] for same in spellings]
    sign = _orientation(*spellings)
    down, across = spellings[::-1] if sign < 0 else spellings
    shape = len(down[0].labels), len(across[0].labels)
    if max(shape) > MAX_LINES:
        raise too_large(name)

    cells = down[0].codes.astype(np.intp) * shape[1] + across[0].codes
    is_listed = np.zeros(shape, bool)
    is_listed.ravel()[cells] = True
    if (is_repeated := np.count_nonzero(is_listed) < len(cells)) or (
        len(years) > 1 and len(chosen) != 1
    ):
        most = np.count_nonzero(is_listed) if is_repeated else 0  # more would number the cells
        choices = {f.name: f.labels for f in others if 1 < len(f.labels) < most}
        choices |= {"year": years} if len(years) > 1 and len(chosen) != 1 else {}
        k = int(pd.Series(cells).duplicated().argmax())
        raise _repeated(
            name, choices, [axis[0].labels[axis[0].codes[k]] for axis in (down, across)]
        )

    if values.dtype != float:
        codes, texts = pd.factorize(values)
        plain = [_FLAGS.sub("", text) if isinstance(text, str) else text for text in texts]
        values = np.array([*plain, ""], object)[codes]
    matrix = np.full(shape, np.nan if values.dtype == float else "", values.dtype)
    matrix.ravel()[cells] = values
    rows = _rows(matrix, is_listed, *([f.labels for f in a] for a in (down, across)))
    if len(rows) == len(across):
        raise NoTableError(f"{name} has no values{' for ' * bool(select)}{listing(select)}.")
    tags = [field.labels[0] for field in others if len(field.labels) == 1]
    year = years[chosen[0] if chosen else 0]
    grid = Grid(name, rows, decimal=decimal, place=lambda i, j: "", tags=[*tags, year])
    grid.header_rows, grid.label_columns = len(across), len(down)
    if not sign:
        grid.doubts.append(
            f"{name}: {down[0].name!r} was taken for the seller and {across[0].name!r} for the "
            "buyer. To say which is which, name them 'row' and 'column'."
        )
    return grid


def _fields(name: str, column: pd.Series) -> list[_Field]:
    """Return a column as a field. Eurostat's TSV files have several in one, between commas."""
    coded = column.astype("category").array
    texts = [*map(as_text, coded.categories), ""]
    if "\\" not in name:
        return [_Field.of(name, texts, coded.codes)]
    names = name.split("\\")[0].split(",")
    parts = [text.split(",") + [""] * len(names) for text in texts]
    return [_Field.of(name, [p[k] for p in parts], coded.codes) for k, name in enumerate(names)]


def _axes(fields: list[_Field]) -> tuple[_Field, _Field] | None:
    """Return the two fields that share the most labels, or else that are named as axes."""

    def evidence(one: _Field, two: _Field) -> int:
        shared = [one.labels[k] for k in pair_labels(one.labels, two.labels)]
        is_named = _naming(one, two) != 0
        if not (is_named or len(fields) < 5 or sum(map(is_name, shared)) > 1) or one.is_like(two):
            return 0
        is_shared = len(shared) > max(1, 0.2 * min(len(one.labels), len(two.labels)))
        return 2 * len(shared) * is_shared + is_named

    repeating = [field for field in fields if 1 < len(field.labels) <= len(field.codes) / 1.5]
    scores = {pair: evidence(*pair) for pair in combinations(repeating, 2)}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else None


def _naming(one: _Field, two: _Field) -> int:
    """Return 1 if these fields are named as the rows and the columns, and -1 if the other way."""
    return (_is_row(one.name) and _is_column(two.name)) - (
        _is_row(two.name) and _is_column(one.name)
    )


def _orientation(one: list[_Field], two: list[_Field]) -> int:
    """Return over 0 if the first field is the rows, by its name or as it has the primary inputs."""

    def lead(ours: _Field, theirs: _Field) -> int:
        shared = pair_labels(ours.labels, theirs.labels)
        own = [label for k, label in enumerate(ours.labels) if k not in shared]
        return sum(is_primary_input(label) - is_final_use(label) for label in own)

    pairs = [(ours, theirs) for ours in one for theirs in two]
    return sum(_naming(*pair) for pair in pairs) or sum(lead(a, b) - lead(b, a) for a, b in pairs)


def _selection(
    name: str, fields: list[_Field], select: Sequence[str], count: int
) -> NDArray[np.bool]:
    """Say which lines have all that is selected. A term that fits no field is left to others."""
    keep = np.ones(count, bool)
    for term in select:
        key = term.rpartition("=")[0]
        named = [f for f in fields if pair_labels([key], [f.name])] or fields
        hits = {field: found for field in named if (found := selected(term, field.labels))}
        masks = [np.isin(field.codes, found) for field, found in hits.items()]
        if any(not np.array_equal(mask, masks[0]) for mask in masks):
            raise ValueError(
                f"{name}: select={term!r} fits the fields {listing(f.name for f in hits)}. Put the "
                "field's name and an equals sign before it."
            )
        keep &= masks[0] if masks else True
    if not keep.any():
        raise ValueError(f"{name} has no line with all of {listing(select)}.")
    return keep


def _repeated(name: str, choices: dict[str, list[str]], cell: list[str]) -> ValueError:
    if not choices:
        return ValueError(f"{name} has more than one line for the cell {cell}.")
    listed = "; ".join(f"{key} has {listing(labels, 60)}" for key, labels in choices.items())
    return ValueError(
        f"{name} holds more than one table: {listed}. Choose with select=, and put commas between "
        "several values."
    )


def _rows(
    matrix: NDArray[Any],
    is_listed: NDArray[np.bool],
    down: list[list[str]],
    across: list[list[str]],
) -> list[list[Any] | NumberRow]:
    """Lay the cells out with the sectors first. A sector's cell that has no line is zero."""
    pairs = max((pair_labels(ours, theirs) for ours in down for theirs in across), key=len)
    pairs = {i: j for i, j in pairs.items() if not is_account(down[0][i].removeprefix("CPA_"))}
    is_text = matrix.dtype != float
    is_empty = matrix == "" if is_text else np.isnan(matrix)
    is_inner = np.zeros_like(is_listed) if pairs else np.ones_like(is_listed)
    is_inner[list(pairs)] = is_inner[:, list(pairs.values())] = True
    matrix[is_inner & ~is_listed] = "0" if is_text else 0.0

    # A code of the classification that this table does not use has no values at all.
    has_row, has_column = ~is_empty.all(axis=1), ~is_empty.all(axis=0)
    pairs = {i: j for i, j in pairs.items() if has_row[i] or has_column[j]}
    rows = list(dict.fromkeys([*pairs, *np.flatnonzero(has_row).tolist()]))
    columns = list(dict.fromkeys([*pairs.values(), *np.flatnonzero(has_column).tolist()]))
    header = [[""] * len(down) + [labels[j] for j in columns] for labels in across]
    body = zip(
        ([labels[i] for labels in down] for i in rows), matrix[np.ix_(rows, columns)], strict=True
    )
    return [
        *header,
        *(stub + list(line) if is_text else NumberRow(stub, line) for stub, line in body),
    ]
