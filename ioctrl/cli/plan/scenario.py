"""From the flags that ask "what if" to the arguments of `plan_response`."""

import os
import re
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.checks import Array
from ..._core.errors import listing
from ..._core.signals import label_text
from ...capacity.elasticities import ELASTICITIES
from ...tables.formats.files import Dialect
from ...tables.labels import find_abbreviated
from ..arguments import share
from ..model import Model, dialect
from ..text import amount, in_years
from .scenario_files import ScenarioFiles, year_positions

_YEARS = re.compile(r"(\d+)(-(\d*))?")
_NEXT_KIND = re.compile(r",\s*(?=\w+=)")
_MOST_LABOR = 2  # a larger multiple is a percentage without its sign
_FORMS = {
    "--demand": "SECTOR=AMOUNT[@YEARS], as in Construction=10%@3-7, or a file",
    "--loss": "SECTOR=SHARE, as in Utilities=20%, or a file",
    "--limit": "WHAT=AMOUNT[@YEARS], as in co2.csv=90%@10-",
    "--labor": "MULTIPLE[@YEARS] of its trend, as in 95%@2-4, or a file",
    "--abatement": "LIMIT=PRICE, as in co2=550",
    "--elasticities": "KIND=NUMBER or KIND=FILE, as in final=0.3,intermediate=0.2",
}


@dataclass(frozen=True)
class Scenario:
    """The what-ifs: as keywords of `plan_response`, in words, and the files that they came from.

    The elasticities hold for the baseline too.
    """

    keywords: dict[str, Any]
    elasticities: dict[str, Any]
    words: str
    sources: tuple[Path, ...]

    @property
    def limits(self) -> dict[str, tuple[Array, Array]]:
        return self.keywords.get("limits", {})

    @property
    def lasts(self) -> bool:
        """Whether any of it goes on after the last year."""
        return bool(
            "growth_rate" in self.keywords
            or np.any(self.keywords.get("demand_after", 0))
            or self.keywords.get("labor_after", 1) != 1
            or any(np.isfinite(ceiling[-1]) for _, ceiling in self.limits.values())
        )


def read_scenario(model: Model, years: np.ndarray, options: Namespace) -> Scenario:
    """Return the scenario that the options describe."""
    reader = _Reader(model, years, dialect(options))
    keywords: dict[str, Any] = {}
    if options.demand:
        demand = np.sum([*map(reader.demand, options.demand)], axis=0)
        keywords |= {"demand": demand[:, :-1], "demand_after": demand[:, -1]}
    if options.loss:
        kept = np.prod([1 - reader.loss(text) for text in options.loss], axis=0)
        keywords["initial_state"] = kept * reader.output
    for name, totals, ceiling in map(reader.limit, options.limit):
        earlier = keywords.setdefault("limits", {}).get(name, (totals, np.inf))
        if not np.array_equal(earlier[0], totals):
            raise ValueError(f"--limit names two different things {name!r}. Rename one file.")
        keywords["limits"][name] = totals, np.minimum(earlier[1], ceiling)
    if options.abatement:
        keywords["abatement"] = dict(
            reader.abatement(text, list(keywords.get("limits", {}))) for text in options.abatement
        )
    if options.labor:
        labor = np.prod([*map(reader.labor, options.labor)], axis=0)
        keywords |= {"labor": labor[:-1], "labor_after": labor[-1]}
    if options.growth_rate is not None:
        keywords["growth_rate"] = options.growth_rate
        reader.sentences.append(
            f"Effective labor grows {options.growth_rate:.2%} a year, and so does the trend."
        )
    given = [part for text in options.elasticities for part in _NEXT_KIND.split(text)]
    elasticities = ELASTICITIES | dict(map(reader.elasticity, given))
    return Scenario(keywords, elasticities, " ".join(reader.sentences), tuple(reader.files.opened))


class _Reader:
    """Reads one flag at a time. It notes what each says, and which files it opens."""

    def __init__(self, model: Model, years: np.ndarray, dialect: Dialect) -> None:
        self.model, self.years = model, years
        self.sectors, self.output = model.economy.sectors, np.asarray(model.economy.output)
        self.sentences: list[str] = []
        self.files = ScenarioFiles(model, years, dialect)

    def demand(self, text: str) -> Array:
        """Return further demand, sector by year, and in a last column for ever after."""
        demand: Array = np.zeros((len(self.sectors), len(self.years)))
        if os.path.isfile(text):
            demand = self.files.demand(text)
            self.sentences.append(f"Further demand is as in {Path(text).name}.")
            return np.c_[demand, demand[:, -1] * (demand == demand[:, -1:]).all()]
        label, size, when = self.parts(text, "--demand")
        sector = self.sector(label, "--demand")
        path = demand[sector, when] = _glide(size, self.output[sector], len(when), "--demand")
        sizes, span = _sizes(path, self.output[sector], "output"), in_years(self.years[when])
        self.sentences.append(f"Further yearly demand for {self.name(sector)} {sizes} {span}.")
        return np.c_[demand, demand[:, -1] * _is_open_ended(text)]

    def loss(self, text: str) -> Array:
        """Return the share of each sector's capacity that is lost."""
        lost: Array = np.zeros(len(self.sectors))
        if os.path.isfile(text):
            lost = self.files.losses(text)
            sentence = f"Capacity is lost as in {Path(text).name}."
        else:
            if "@" in text.rpartition("=")[2]:
                raise ValueError("--loss happens in the table's year, and takes no @YEARS.")
            label, size, _ = self.parts(text, "--loss")
            is_all = label.lower() == "all"
            sector = None if is_all else self.sector(label, "--loss")
            lost[slice(None) if sector is None else sector] = value = _amount(size, 1, "--loss")
            who = "Every sector" if sector is None else self.name(sector)
            sentence = f"{who} loses {100 * value:g}% of its capacity in year {self.years[0]}."
        if len(odd := lost[(lost < 0) | (lost > 1)]):
            raise ValueError(f"--loss is a share of capacity, such as 0.2 or 20%, not {odd[0]:g}.")
        self.sentences.append(sentence)
        return lost

    def limit(self, text: str) -> tuple[str, Array, Array]:
        """Return a limit's name, its totals by sector, and its ceiling by year."""
        label, size, when = self.parts(text, "--limit")
        name, totals = self.counted(label)
        ceiling = np.full(len(self.years), np.inf)
        if os.path.isfile(size):
            if "@" in text.rpartition("=")[2]:
                raise ValueError(f"--limit takes its years from {size}, and no @YEARS.")
            ceiling = self.files.ceilings(size)
            self.sentences.append(f"The ceiling on {name} is as in {Path(size).name}.")
        else:
            ceiling[when] = _glide(size, totals.sum(), len(when), "--limit")
            sizes = _sizes(ceiling[when], totals.sum(), "total")
            self.sentences.append(f"The ceiling on {name} {sizes} {in_years(self.years[when])}.")
        return name, totals, ceiling

    def abatement(self, text: str, limits: list[str]) -> tuple[str, float]:
        """Return a limit's name, and the price at which all of it is abated."""
        label, _, price = text.rpartition("=")
        if not limits or not (label or len(limits) == 1):
            raise ValueError(
                f"--abatement takes {_FORMS['--abatement']}, for a --limit of that name."
            )
        label = Path(label).stem if os.path.isfile(label) else label or limits[0]
        name = limits[find_abbreviated(label, [limits, limits], "--abatement", "limit")]
        if not (value := _amount(price, 1, "--abatement")) > 0:
            raise ValueError(f"--abatement needs a price above 0, not {price}.")
        self.sentences.append(
            f"Abating {name} costs from nothing to {value:g} a unit, for the last of it."
        )
        return name, value

    def labor(self, text: str) -> Array:
        """Return the labor on offer over its trend, in each year and then for ever after."""
        labor: Array = np.ones(len(self.years))
        if os.path.isfile(text):
            labor = self.files.labor(text)
            self.sentences.append(f"The labor on offer is as in {Path(text).name}.")
        elif Path(text).suffix[1:].isalpha():
            raise ValueError(f"--labor: there is no file {text!r}.")
        else:
            _, size, when = self.parts(f"labor={text}", "--labor")
            labor[when] = _glide(size, 1, len(when), "--labor")
            ends = [f"{100 * end:g}%" for end in dict.fromkeys(labor[when[[0, -1]]])]
            sizes = ("is " if len(ends) == 1 else "goes from ") + " to ".join(ends)
            span = in_years(self.years[when])
            self.sentences.append(f"The labor on offer {sizes} of its trend {span}.")
        if len(odd := labor[(labor < 0) | (labor > _MOST_LABOR)]):
            raise ValueError(
                f"--labor is a multiple of its trend, such as 0.95 or 95%, not {odd[0]:g}."
            )
        return np.r_[labor, labor[-1] if os.path.isfile(text) or _is_open_ended(text) else 1]

    def elasticity(self, text: str) -> tuple[str, Array | float]:
        """Return a kind of elasticity, and its value or each sector's."""
        kind, _, value = text.partition("=")
        if kind not in ELASTICITIES:
            kinds = listing(ELASTICITIES)
            raise ValueError(
                f"--elasticities takes {_FORMS['--elasticities']}. The kinds are {kinds}."
            )
        if os.path.isfile(value):
            return kind, self.files.rates(value)
        return kind, _amount(value, 1, "--elasticities")

    def counted(self, label: str) -> tuple[str, Array]:
        """Return the name and the totals by sector of a row, a file, or a sector's output."""
        economy = self.model.economy
        tables = [t for t in (economy.satellites, economy.primary_inputs) if t is not None]
        rows = {label_text(name): row for table in tables for name, row in table.iterrows()}
        if os.path.isfile(label):
            return Path(label).stem, self.files.totals(label)
        spelled = [[*rows, *names] for names in self.model.spellings]
        found = find_abbreviated(label, spelled, "--limit", "row, sector or file")
        if found < len(rows):
            return spelled[0][found], rows[spelled[0][found]].to_numpy()
        own = np.arange(len(self.sectors)) == found - len(rows)
        return f"output of {self.name(found - len(rows))}", own * self.output

    def parts(self, text: str, flag: str) -> tuple[str, str, np.ndarray]:
        """Split NAME=AMOUNT@YEARS. Return the years as positions."""
        label, _, rest = text.rpartition("=")
        size, at, when = rest.partition("@")
        span = _YEARS.fullmatch(when)
        if not label and Path(text).suffix[1:].isalpha() and flag != "--limit":
            raise ValueError(f"{flag}: there is no file {text!r}.")
        if not (label and size) or (at and not span):
            raise ValueError(f"{flag} takes {_FORMS[flag]}. {rest!r} does not fit that.")
        if span is None:
            return label, size, np.arange(len(self.years))
        ends = [span[1], span[3] or (str(self.years[-1]) if span[2] else span[1])]
        first, last = year_positions(ends, self.years, flag)
        if last < first:
            raise ValueError(f"{flag}: the years {when} run backward.")
        return label, size, np.arange(first, last + 1)

    def sector(self, label: str, source: str) -> int:
        return find_abbreviated(label, self.model.spellings, source, "sector")

    def name(self, sector: int) -> str:
        return self.model.name(self.sectors[sector])


def _is_open_ended(text: str) -> bool:
    """Say whether a flag names no last year."""
    return "@" not in text.rpartition("=")[2] or text.endswith("-")


def _amount(text: str, whole: float, flag: str) -> float:
    try:
        return share(text) * (whole if text.endswith("%") else 1)
    except ValueError:
        raise ValueError(f"{flag} takes {_FORMS[flag]}. {text!r} is no number.") from None


def _glide(text: str, whole: float, count: int, flag: str) -> Array:
    """Return `count` values, from A or A..B. Each is an amount or a percentage of `whole`."""
    first, _, last = text.partition("..")
    if last and count == 1:
        raise ValueError(f"{flag}: {text} needs several years to move in, as in @3-7 or @3-.")
    return np.linspace(_amount(first, whole, flag), _amount(last or first, whole, flag), count)


def _sizes(path: Array, whole: float, what: str) -> str:
    ends = list(dict.fromkeys(path[[0, -1]]))
    text = ("is " if len(ends) == 1 else "goes from ") + " to ".join(map(amount, ends))
    shares = " to ".join(f"{end / (whole or 1):.1%}" for end in ends)
    return f"{text} ({shares} of its {what} in the table)" if whole else text
