"""The labels around a table's numbers: which rows and columns they fill, and what they say."""

from ..errors import LabelError
from ..formats.grid import HEADER_ROWS
from ..formats.numerals import is_name
from ..labels import pair_labels
from ..terms import is_account, is_code, is_final_use
from .block import Layout, label_columns
from .headings import column_names, is_counter, row_names


class Frame:
    """Divides a grid into labels (`stubs` at the left, `header` on top) and the rest.

    `body` lists the rows that may hold numbers, and `beside` such columns outside the block.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        rows, columns, grid = layout.rows, layout.columns, layout.grid
        above = {i: grid.row(i) for i in range(min(rows[0], HEADER_ROWS))}
        headings = [_codes([cells[j] for j in columns]) for cells in above.values()]
        self.stubs = {
            j: stub
            for j, stub in label_columns(grid, stop=min(columns)).items()
            if j < layout.left
            or (len(rows) > 1 and _codes([stub[i] for i in rows]) in headings)
            or _are_labels([stub[i] for i in rows], stub[layout.top - 1])
        }
        self.row_names = row_names([*self.stubs.values()] or [layout.row_labels], rows)
        self.header = {i: cells for i, cells in above.items() if self._is_header(i, cells)}
        self.column_names = column_names([*self.header.values()] or [[""] * grid.width], columns)
        body = [i for i in range(layout.top, len(grid)) if i not in self.header]
        beside = sorted(set(range(layout.left, grid.width)) - {*columns, *self.stubs})
        self.body = self._first_table(body, rows, layout.row_labels, "row")
        self.beside = self._first_table(beside, columns, layout.column_labels, "column")

    def row_labels(self, rows: list[int]) -> list[list[str]]:
        """Return each spelling of these rows' labels."""
        spelled = (self.layout.row_labels, *self.stubs.values())
        return [[labels[i] for i in rows] for labels in spelled]

    def column_labels(self, columns: list[int]) -> list[list[str]]:
        """Return each spelling of these columns' labels."""
        return [[cells[j] for j in columns] for cells in self.header.values()]

    def title(self) -> str:
        """Return the text above the block, but for the columns' own labels."""
        grid, columns = self.layout.grid, self.layout.columns
        texts = []
        for row in map(grid.row, range(min(self.layout.rows[0], HEADER_ROWS))):
            has_labels = 2 * len({row[j] for j in columns} - {""}) > max(2, len(columns))
            texts += row[: min(columns)] if has_labels else row
        return " ".join(filter(None, texts))

    def row_has_values(self, i: int, columns: list[int]) -> bool:
        """Say whether a row is data, and not empty, a heading or the header again."""
        row = self.layout.grid.row(i)
        return _are_values([row[j] for j in columns], self.column_labels(columns))

    def columns_with_values(self, columns: list[int], rows: list[int]) -> list[int]:
        """Return the columns that are data, and not empty, remarks or the labels again."""
        rows = rows[:: 1 + len(rows) // 20]
        texts = [self.layout.grid.row(i) for i in rows]
        labels = self.row_labels(rows)
        return [j for j in columns if _are_values([row[j] for row in texts], labels)]

    def _is_header(self, i: int, cells: list[str]) -> bool:
        layout = self.layout
        over = [cells[j] for j in layout.columns]
        is_codes = is_counter([cells[j] for j in sorted(layout.columns)]) or any(
            _codes(over) == _codes(labels) for labels in self.row_labels(layout.rows)
        )
        if i < layout.top:  # above a given block there may be other tables
            is_text = not layout.is_given or not any(over) or any(map(is_name, over)) or is_codes
            return is_text and any(cells[min(layout.columns) :])
        is_text = all(is_name(cell) or not cell.strip("-") for cell in over)
        name = self.row_names[i]
        return is_text or not name or is_code(name) or (is_codes and len(over) > 1)

    def _first_table(
        self, lines: list[int], paired: list[int], labels: list[str], kind: str
    ) -> list[int]:
        """Refuse a second table in these lines, or cut it off if block= says which to read.

        Rows that repeat the sectors before the primary inputs are imports by product.
        """
        layout, start, is_paired = self.layout, min(paired), set(paired)
        sectors = [labels[k] for k in paired if not is_account(labels[k])]
        later = [k for k in lines if k > start and k not in is_paired]
        again = pair_labels(sectors, [labels[k] for k in later], loosely=False)
        if len(again) < 2 or 2 * len(again) <= len(sectors):
            return lines
        repeats = [later[k] for k in again.values()]
        first = min(repeats)
        earlier = {labels[k] or self.row_names[k] for k in lines if kind == "row" and k < first}
        rest = [labels[k] or self.row_names[k] for k in lines if kind == "row" and k > max(repeats)]
        if (
            len(earlier) <= len(sectors) + 2
            and rest
            and len(earlier.intersection(rest)) < len(rest)
        ):
            for i in repeats:
                self.row_names[i] = f"Imports: {self.row_names[i]}"
            return lines
        if layout.is_given:
            return [k for k in lines if k < first]
        raise LabelError(
            f"{layout.grid.name} holds more than one table: the {kind} {labels[first]!r} and "
            "others repeat.",
            layout.grid.address(layout.rows[: len(sectors)], layout.columns[: len(sectors)]),
        )


def _codes(labels: list[str]) -> list[str]:
    return [label.lstrip("0") for label in labels]


def _are_labels(cells: list[str], heading: str) -> bool:
    """Say whether a column between the labels and the block holds more labels, or data."""
    if 2 * sum(map(is_name, cells)) > sum(map(bool, cells)) or not any(cells):
        return True
    if is_final_use(heading) or is_account(heading):
        return False
    is_sorted = all(cell.isdecimal() for cell in cells) and cells == sorted(cells, key=int)
    return is_counter(cells) or (is_sorted and len(set(cells)) > 5) or is_code(heading)


def _are_values(cells: list[str], labels: list[list[str]]) -> bool:
    """Words are no values, but "12 kg" is one, which will get an error."""
    is_words = all(is_name(cell) and not cell.lstrip("-")[0].isdigit() for cell in cells if cell)
    return not (any(cells) and is_words) and not (any(cells) and len(cells) > 2 and cells in labels)
