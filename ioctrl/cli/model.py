"""From the command's options to an economy, with a record of what was assumed."""

import os
from argparse import Namespace
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import pandas as pd

from .._core.errors import listing
from .._core.signals import label_text
from ..leontief.economy import Economy, arrays_of
from ..leontief.growth import turnpike
from ..leontief.inverse import UnproductiveError
from ..models.economies import us_economy
from ..tables.accounts.folder import part
from ..tables.formats.files import Dialect
from ..tables.layout.headings import Sectors
from ..tables.layout.sector_files import read_groups
from ..tables.reader import Reading, read_table
from .arguments import GROWTH, READER_OPTIONS, flag
from .capital import capital_to_gdp, with_given_capital, with_sustained_capital

_AddCapital = Callable[[Reading, Namespace], tuple[Economy, str]]
_ALL_DEMAND = "all final demand but investment"


@dataclass(frozen=True)
class Model:
    """An economy, and in plain words where it came from."""

    economy: Economy
    title: str
    assumptions: str = ""
    closure: str = ""
    growth_rate: float | None = None  # of the baseline, where that is not the turnpike's
    sources: tuple[Path, ...] = ()
    names: Mapping[Hashable, str] = field(default_factory=dict)
    aliases: tuple[list[str], ...] = ()  # the sectors' other labels in the file, such as codes
    growth_is_assumed: bool = False  # and capital follows from it, and not the other way round
    parts: tuple[Sectors, list[str]] | None = None  # if merged: the table's sectors, their groups

    def name(self, sector: Hashable) -> str:
        """Return a sector's label, with its name if the label is a code."""
        return f"{label_text(sector)} {self.names.get(sector, '')}".strip()

    @property
    def sectors(self) -> Sectors:
        """The sectors, with every spelling by which a file may name them."""
        index = self.economy.sectors
        labels = list(map(label_text, index))
        names = [self.names.get(sector, label_text(sector)) for sector in index]
        return Sectors(index, (labels, names, *self.aliases))

    @property
    def spellings(self) -> list[list[str]]:
        """The sectors as the report shows them, their names, their codes and their labels."""
        labels, names, *codes = self.sectors.aliases
        return [list(map(self.name, self.economy.sectors)), names, *codes, labels]


def build_model(options: Namespace) -> Model:
    """Return the model that the options describe."""
    if options.table is None:
        model = _built_in(options)
    else:
        reading = read(options)
        model = _with_dynamics(as_read(reading, options), reading, options)
    return aggregated(model, groups_of(model, options), options)


def read(options: Namespace) -> Reading:
    """Read the table, with the flags that are keywords of `read_economy`."""
    keywords = {name: getattr(options, name) for name in READER_OPTIONS}
    if options.capital is None and not part(options.table, "B"):
        keywords["investment"] = None  # it serves the estimate of capital instead
    return read_table(options.table, **keywords)


def as_read(reading: Reading, options: Namespace) -> Model:
    """Return a table's economy as it was read, with nothing assumed."""
    files = [options.table, options.capital, options.output, options.investment, options.supply]
    return Model(
        reading.economy,
        options.table.resolve().name,
        sources=tuple(Path(file) for file in files if file and os.path.exists(file)),
        names=_names(options.table / "sectors.csv"),
        aliases=reading.accounts.sectors.aliases,
    )


def groups_of(model: Model, options: Namespace) -> list[str] | None:
    """Return each sector's group, if --aggregate gives a concordance."""
    file = options.aggregate
    return None if file is None else read_groups(file, model.sectors, dialect(options))


def aggregated(model: Model, groups: list[str] | None, options: Namespace) -> Model:
    """Return the model with its sectors merged into any `groups`."""
    if groups is None:
        return model
    file, economy = Path(options.aggregate), model.economy.aggregate(groups)
    return replace(
        model,
        economy=economy,
        title=f"{model.title}, merged as in {file.name}",
        sources=(*model.sources, file),
        names={},
        aliases=(),
        parts=(model.sectors, groups),
    )


def _with_dynamics(model: Model, reading: Reading, options: Namespace) -> Model:
    """Add capital and its replacement, and close the model if the command asks for that."""
    has_data = reading.economy.B is not None or part(options.table, "R")
    is_plan = options.command == "plan"
    is_assumed = is_plan and not has_data and options.capital_output_ratio is None
    ways: list[_AddCapital] = [with_sustained_capital if is_assumed else with_given_capital]
    # If the demand of a year that ran down its stocks is to last, nothing may be left to invest.
    ways += [partial(with_given_capital, keep_inventories=True)] * (is_plan and not is_assumed)
    for with_capital in ways:
        with suppress(UnproductiveError):
            economy, capital = with_capital(reading, options)
            economy, closure, rate = (
                _closed(economy, options) if options.closed else (economy, "", None)
            )
            break
    else:
        ratio = " or --capital-output-ratio" * (reading.economy.B is None and not is_assumed)
        raise ValueError(
            "This economy cannot grow: its investment does not cover the replacement of capital. "
            f"Lower --depreciation{ratio}."
        )
    return replace(
        model,
        economy=economy,
        assumptions=f"{capital} {capital_to_gdp(economy, options)}" if is_plan else capital,
        closure=closure,
        growth_rate=GROWTH if is_assumed else rate,
        growth_is_assumed=is_assumed,
    )


def dialect(options: Namespace) -> Dialect:
    """Return what to assume of a file's encoding and decimal mark."""
    return Dialect(options.encoding, options.decimal)


def _names(file: Path) -> dict[Hashable, str]:
    """Read a folder's list of codes and names, if it has one. The names are only for show."""
    try:
        return pd.read_csv(file, dtype=str, index_col=0)["name"].dropna().to_dict()
    except (OSError, ValueError, KeyError):
        return {}


def _built_in(options: Namespace) -> Model:
    for name in (*READER_OPTIONS, "capital_output_ratio", "depreciation"):
        spells_other_files = options.command == "plan" or options.aggregate
        is_spelling = spells_other_files and name in ("decimal", "encoding")
        if getattr(options, name) is not None and not is_spelling:
            raise ValueError(f"{flag(name)} applies to a TABLE, and none was given.")
    return Model(
        us_economy(),
        "United States (Bureau of Economic Analysis, about 2021)",
        "The capital matrix is an estimate, from assumed stocks of structures, equipment and "
        "intellectual property. Worn capital is replaced, at assumed rates.",
        _closure(_ALL_DEMAND, "wages"),
    )


def _closed(economy: Economy, options: Namespace) -> tuple[Economy, str, float | None]:
    """Tie consumption to wages, or else to value added."""
    if (output := economy.output) is None:
        raise ValueError("Closing the model needs gross output, and there is none. Give --output.")
    roles = (arrays := arrays_of(economy)).roles
    labor, income = roles.wages, "wages"
    if not labor:
        left_over = (1 - arrays.current_inputs.sum(axis=0)) * output
        labor = roles.value_added or left_over.clip(lower=0)
        income = "value added, since no row of wages was found (name one with --wages)"
    # Rounding may leave wages in a sector that has no output.
    labor = arrays.totals(labor, "--wages") * (output > 0)
    whole = economy.with_households(economy.demand, labor)
    if options.consumption is None:
        return whole, _closure(_ALL_DEMAND, income), None
    named = f"the demand in {listing(roles.consumption)}"
    words = f"{_closure(named, income)} Other final demand stays constant."
    return economy.with_households(roles.consumption, labor), words, turnpike(whole).growth_rate


def _closure(consumption: str, income: str) -> str:
    return f"The model is closed: {consumption} grows with {income}."
