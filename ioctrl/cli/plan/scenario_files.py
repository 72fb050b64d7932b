"""The files of a scenario: demand, losses, ceilings and totals, by sector and by year."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd

from ..._core.checks import Array
from ..._core.errors import listing, warn
from ...tables.errors import NoTableError
from ...tables.formats.files import Dialect
from ...tables.formats.grid import Grid
from ...tables.formats.numerals import is_number
from ...tables.labels import find_abbreviated
from ...tables.layout.entries import Entries, check_sum
from ...tables.layout.headings import Sectors
from ...tables.layout.sector_files import from_one_sheet, read_column
from ...tables.terms import Term, is_account, is_total
from ..model import Model

Position = Callable[[str, str], int]  # of a label, or else an error that names the source

_is_time = Term("(year|period)s?$")
_is_corner = Term("^((year|period|sector|product|good|code|name)s?|industr(y|ies))$")
_CALENDAR = range(1900, 2201)  # numbers that may head a column, beside the plan's own years
_MOST_NAMED = 5  # empty cells in one message
_MISSPELT = 0.75  # how like a sector's name a label must be, to be taken for no heading


class ScenarioFiles:
    """Reads a scenario's files for a model and its years, and notes which were `opened`."""

    def __init__(self, model: Model, years: np.ndarray, dialect: Dialect) -> None:
        self.model, self.years, self.dialect = model, years, dialect
        self.names = model.spellings
        self.opened: list[Path] = []

    def demand(self, file: str) -> Array:
        """Return further demand, sector by year. One column with no year holds for all years."""
        found, headings, values = self._read(file, self._sector, "no further demand")
        is_constant = len(headings) == 1 and not headings[0].isdecimal()
        years = slice(None) if is_constant else year_positions(headings, self.years, file)
        demand = np.zeros((len(self.names[0]), len(self.years)))
        for sector, row in zip(found.known.values(), np.nan_to_num(values), strict=True):
            demand[sector, years] += row
        return demand

    def losses(self, file: str) -> Array:
        """Return the share of each sector's capacity that is lost."""
        found, values = self._column(file, self._sector, "no loss", of_shares=True)
        lost = np.zeros(len(self.names[0]))
        np.add.at(lost, [*found.known.values()], np.nan_to_num(values))
        return lost

    def ceilings(self, file: str) -> Array:
        """Return the ceiling in each year, which is infinite where the file gives none."""
        return self._path(file, "ceiling", np.inf)

    def labor(self, file: str) -> Array:
        """Return labor in each year as a multiple of its trend, and 1 where the file gives none."""
        return self._path(file, "change in labor", 1.0, of_shares=True)

    def totals(self, file: str) -> Array:
        """Return each sector's total of something, such as emissions, merged as the sectors are."""
        if self.model.parts is not None:
            parts, groups = self.model.parts
            with suppress(ValueError):  # the file may be by group already
                return self._by_sector(file, parts).groupby(groups, sort=False).sum().to_numpy()
        return self.rates(file)

    def rates(self, file: str) -> Array:
        """Return a value for each sector that is not summed, such as an elasticity."""
        return self._by_sector(file, self.model.sectors).to_numpy()

    def _by_sector(self, file: str, sectors: Sectors) -> pd.Series:
        self.opened.append(Path(file))
        return read_column(file, sectors, self.dialect)

    def _path(self, file: str, what: str, absent: float, of_shares: bool = False) -> Array:
        """Return a value for each year, which is `absent` where the file gives none."""
        found, values = self._column(file, self._year, f"no {what}", of_shares)
        path = np.full(len(self.years), absent)
        path[[*found.known.values()]] = np.where(np.isnan(values), absent, values)
        return path

    def _column(
        self, file: str, position: Position, empty: str, of_shares: bool = False
    ) -> tuple[Entries, Array]:
        found, headings, values = self._read(file, position, empty, of_shares)
        if len(headings) != 1:
            raise ValueError(f"{file} must have one column of numbers, not {listing(headings)}.")
        return found, values[:, 0]

    def _read(
        self, file: str, position: Position, empty: str, of_shares: bool = False
    ) -> tuple[Entries, list[str], Array]:
        """Return the entries whose labels have a `position`, their headings and their numbers.

        An empty cell is NaN, with a warning that it means `empty`.
        """

        def read(grid: Grid) -> tuple[Entries, list[str], Array]:
            found = self._entries(grid, position)
            for label in found.unknown:
                position(label, grid.name)  # which raises, with the nearest names
            return _numbers(found, of_shares)

        self.opened.append(Path(file))
        found, headings, values = from_one_sheet(file, read, self.dialect)
        if cells := _empty_cells(found, values):
            warn(f"{found.grid.name}: {cells}. That was read as {empty}.")
        return found, headings, values

    def _entries(self, grid: Grid, position: Position) -> Entries:
        """Find the labels: down the left side, across the top, or at the right of one column."""

        def find(labels: list[str]) -> dict[int, int]:
            known = {}
            for i, label in enumerate(labels):
                with suppress(ValueError):
                    known[i] = position(label, "")
            return known

        def best(grid: Grid) -> Entries:
            first, *later = Entries.each(grid, find, self._is_heading)
            return max([first, *(e for e in later if e.has_names)], key=lambda e: e.fit)

        found, turned = best(grid), best(grid.transposed())
        if position == self._year:
            is_across = turned.fit > found.fit
        elif found.has_names or turned.has_names:
            is_across = turned.has_names and (not found.has_names or turned.fit > found.fit)
        else:
            is_across = self._codes_run_across(found, turned)
        found = turned if is_across else found
        if not found.has_names and grid.width == 2:
            right = best(grid.mirrored())
            return right if right.has_names or _is_time(_corner(right)) else found
        return found

    def _codes_run_across(self, down: Entries, across: Entries) -> bool:
        """Tell sectors from years where both are numbers: by what fits, or else by the corner."""

        def years(found: Entries) -> list[str]:
            """Return the headings, if they are all years and the labels all sectors."""
            headings = [
                row[j].removesuffix(".0") for row in found.header[-1:] for j in found.columns
            ]
            is_timed = all(text in map(str, self.years) or is_total(text) for text in headings)
            return headings if is_timed and found.known and not found.unknown else []

        if not (side := years(across)):
            return False
        corner = _corner(down)
        if not years(down):  # if the first label is a sector, a later one is mistyped
            return _is_time(corner) or side[0] not in (down.labels[i] for i in down.known)
        if _is_time(corner) or not _is_corner(corner):
            warn(
                f"{down.grid.name}: the labels on both sides could be sectors or years. Those down "
                f"the side were read as {'years' if _is_time(corner) else 'sectors'}. To leave no "
                "doubt, write the sectors down the side, under the heading 'sector'."
            )
        return _is_time(corner)

    def _sector(self, label: str, source: str) -> int:
        """Return a sector's position. "Total" and "sector" are no short forms of names."""
        if (is_account(label) or _is_corner(label)) and not self.model.sectors.find([label]):
            raise ValueError(f"{source}: there is no sector {label!r}.")
        return find_abbreviated(label, self.names, source, "sector")

    def _year(self, label: str, source: str) -> int:
        return year_positions([label], self.years, source)[0]

    def _is_heading(self, rows: list[list[str]]) -> bool:
        """Say whether the last of these rows, the first with numbers, holds years and no entry."""
        label, *cells = rows[-1]
        headed = any(row[0] and any(row[1:]) for row in rows[:-1])
        years = [cell.removesuffix(".0") for cell in cells if is_number(cell)]
        is_exact = any(label in names for names in self.names)
        if not (years and all(map(str.isdecimal, years))) or label.isdecimal() or is_exact:
            return False
        if headed or _is_corner(label):  # below other headings, only the corner can say so
            return _is_corner(label)
        if len(years) > 1:
            return True
        with suppress(ValueError):
            self._sector(label, "")
            return False
        is_year = int(years[0]) in self.years or int(years[0]) in _CALENDAR
        return is_year and not get_close_matches(label, self.names[1], cutoff=_MISSPELT)


def _corner(found: Entries) -> str:
    return found.header[-1][found.stub] if found.header else ""


def _numbers(found: Entries, of_shares: bool) -> tuple[Entries, list[str], Array]:
    """Return the entries, their headings and their numbers, less any column of totals."""
    grid, name = found.grid, found.grid.name
    if not found.known:
        raise NoTableError(f"{name} must have a column of labels, and numbers beside it.")
    found = replace(found, columns=found.columns or [found.stub + 1][: grid.width - 1])
    above = found.header[-1] if found.header else ["value"] * grid.width
    headings = [above[j].removesuffix(".0") for j in found.columns]
    if not of_shares and any("%" in grid.row(i)[j] for i in found.known for j in found.columns):
        raise ValueError(f"{name} must hold amounts in the table's units, not percentages.")
    for i in (i for i in found.totals if of_shares and not found.labels[i]):
        raise ValueError(f"{name}: the share at {grid.place(i, found.columns[0])} has no sector.")
    values = found.values(headings, add_up=not of_shares)
    if np.isnan(values).all():
        raise NoTableError(f"{name} has no numbers: {_empty_cells(found, values)}.")
    for labels in ([found.labels[i] for i in found.known], headings if found.header else []):
        if repeated := [label for k, label in enumerate(labels) if label in labels[:k]]:
            raise ValueError(f"{name} repeats {listing(dict.fromkeys(repeated))}.")
    kept = [k for k, heading in enumerate(headings) if not is_total(heading)] or [0]
    for k in sorted({*range(len(headings))} - {*kept}):
        check_sum(name, headings[k], values[:, k], values[:, kept].T)
    found = replace(found, columns=[found.columns[k] for k in kept])
    return found, [headings[k] for k in kept], values[:, kept]


def _empty_cells(found: Entries, values: Array) -> str:
    """Name the cells that hold no number, if there are any."""
    rows, grid = list(found.known), found.grid
    cells = [
        f"{grid.place(rows[i], found.columns[j])} of {found.labels[rows[i]]!r}".strip()
        for i, j in np.argwhere(np.isnan(values)).tolist()
    ]
    if len(cells) < 2:
        return "".join(f"the cell {cell} is empty" for cell in cells)
    more = f" and {len(cells) - _MOST_NAMED} more" * (len(cells) > _MOST_NAMED)
    return f"the cells {', '.join(cells[:_MOST_NAMED])}{more} are empty"


def year_positions(labels: Sequence[str], years: np.ndarray, source: str) -> list[int]:
    """Return the positions of some years among the plan's."""
    known = list(map(str, years))
    labels = [label.removesuffix(".0") for label in labels]
    if unknown := [label for label in labels if label not in known]:
        raise ValueError(
            f"{source}: {listing(unknown)} is not among the plan's years, {known[0]} to "
            f"{known[-1]}. Set them with --first-year and --periods."
        )
    return [known.index(label) for label in labels]
