"""Any mix of layouts gives the clean economy, or an error whose advice gives it."""

import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc

ENGLISH = {
    "total": "Total intermediate",
    "home": "Households",
    "invest": "Gross fixed capital formation",
    "abroad": "Exports",
    "final": "Total final use",
    "use": "Total use",
    "imports": "Imports",
    "output": "Total output",
    "wages": "Compensation of employees",
    "surplus": "Operating surplus",
    "added": "Value added",
    "supply": "Total supply",
    "jobs": "Jobs",
}
INVENTED = [
    "Zuma",
    "Kelo",
    "Bravit",
    "Ulmo",
    "Tesh",
    "Garun",
    "Pilo",
    "Wenda",
    "Orsk",
    "Yelma",
    "Dovu",
    "Hesk",
    "Numi",
]


def economy_of(rng, n):
    """Return flows, three final uses, imports, and output. The last product is never imported."""
    Z = rng.integers(1, 900, (n, n)) * (rng.random((n, n)) < 0.85)
    Y = rng.integers(50, 2000, (3, n))
    imports = rng.integers(20, 700, n) * (np.arange(n) < n - 1)
    Y[0] += Z.sum(axis=0) + imports
    return Z, Y, imports, Z.sum(axis=1) + Y.sum(axis=0) - imports


class Habits:
    """One office's way to lay out a table."""

    def __init__(self, rng):
        self.rng = rng
        self.n = n = int(rng.integers(3, 12))
        self.sectors = [f"{word}{'abcdefghijk'[k]}" for k, word in enumerate(INVENTED[:n])]
        self.codes = self.pick([f"{k + 1}" for k in range(n)], [f"C{3 * k + 10}" for k in range(n)])
        invented = dict(zip(ENGLISH, (f"{word} ix" for word in INVENTED[::-1]), strict=True))
        self.words = self.pick(
            ENGLISH, invented, {key: str(180 + 9 * k) for k, key in enumerate(ENGLISH)}
        )
        self.has = {
            habit: self.pick(False, True)
            for habit in [
                "codes",
                "subtotals",
                "stub_heading",
                "groups",
                "title",
                "jobs",
                "column",
                "row",
                "negative",
            ]
        }
        self.imports = self.pick("column", "column", "row", "none")

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def margins(self, Z, Y, m, x):
        has, home, added = self.has, Y[0] - m * (self.imports == "none"), x - Z.sum(axis=0)
        final = {"home": home, "invest": Y[1], "abroad": Y[2]}
        total = sum(final.values())
        columns = {"total": Z.sum(axis=1), **final, "final": total} if has["subtotals"] else final
        if self.imports != "none" and (has["subtotals"] or self.imports == "row"):
            columns["use"] = x + m
        if self.imports == "column":
            columns["imports"] = -m if has["negative"] else m
        if has["column"] and self.imports != "row":
            columns["output"] = x
        rows = {"wages": added * 3 // 5, "surplus": added - added * 3 // 5}
        rows = {"total": Z.sum(axis=0), **rows, "added": added} if has["subtotals"] else rows
        if has["row"] or has["jobs"] or self.imports == "row":
            rows["output"] = x
        rows |= {"imports": m, "supply": x + m} if self.imports == "row" else {}
        return columns, rows | ({"jobs": x // 37 + 1} if has["jobs"] else {})

    def table(self, Z, columns, rows, title):
        """Return the header and the body."""
        names = [*self.sectors, *(self.words[key] for key in columns)]
        codes = [*self.codes, *(f"F{k}" for k in range(len(columns)))]
        body = [
            [code, name, *Z[i].tolist(), *(int(line[i]) for line in columns.values())]
            for i, (code, name) in enumerate(zip(self.codes, self.sectors, strict=True))
        ]
        body += [
            [f"V{k}", self.words[key], *line.tolist()] for k, (key, line) in enumerate(rows.items())
        ]
        header = [["", "", *names]]
        if self.has["codes"]:
            header.insert(self.has["negative"], ["", "Code" * self.has["title"], *codes])
        if self.has["groups"]:
            header.insert(0, ["", "", "Buyers", *[""] * (self.n - 1), "Others"])
        if self.has["stub_heading"]:
            header.append(["Code", "Branch"])
        header = [["", title], ["", "Millions"], []] * self.has["title"] + header
        return [[row[not self.has["codes"] :] for row in part] for part in (header, body)]


def published(rng):
    """Return the sheets of a file, and the flows and output of each year in it."""
    habits = Habits(rng)
    stacking = habits.pick(None, None, "headers", "titles", "column", "supply")
    rows, years = [], []
    for year in [2019, 2020, 2021][: 1 if stacking in (None, "supply") else rng.integers(2, 4)]:
        Z, Y, m, x = economy_of(rng, habits.n)
        header, body = habits.table(Z, *habits.margins(Z, Y, m, x), f"Table for {year}")
        if stacking == "supply":
            V = np.diag(x) + Z // 30
            made = habits.table(V, {"imports": m, "supply": V.sum(axis=1) + m}, {}, "Resources")
            rows += [*made[0], *made[1], *([f"Note {k}"] for k in range(habits.pick(1, 70)))]
        if stacking == "column":
            header, body = [["", *row] for row in header], [[year, *row] for row in body]
        rows += header if not years or stacking == "headers" else []
        rows += [[year]] * (stacking == "titles") + body + habits.pick([], [[], ["Source: us"]])
        years.append((Z, x))
    strays = {
        "Notes": [["Read me"], ["Revised in", 2022], ["Unit", 1000]],
        "Codes": [["No.", "Product", "Code", "Industry"]]
        + [[k + 1, f"Good {k}", habits.codes[k // 2], habits.sectors[k // 2]] for k in range(6)],
        "Ranks": [["Sector", "Multiplier", "Rank"]]
        + [[name, 1 + rng.random(), k + 1] for k, name in enumerate(habits.sectors)],
        "Empty": [],
    }
    sheets = {name: cells for name, cells in strays.items() if rng.random() < 0.4}
    return sheets | {"Table": rows}, years, habits


def check(seed, save):
    rng = np.random.default_rng(seed)
    sheets, years, habits = published(rng)
    path = save(sheets, "t.xls") if len(sheets) > 1 else save(sheets["Table"])
    choices = [[{}]]
    if len(years) > 1:
        with pytest.raises(ValueError, match="more than one table") as caught:
            ioc.read_economy(path)
        choices = [
            [{keyword: value} for keyword, value in re.findall(r"(\w+)='(.*?)'", advice)]
            for advice in str(caught.value).split(";")
        ]
    for (Z, x), ways in zip(years, choices, strict=True):
        assert ways
        for keywords in ways:
            with warnings.catch_warnings(action="error"):
                economy = ioc.read_economy(path, **keywords)
            assert list(economy.sectors) == habits.sectors
            assert_allclose(economy.output, x)
            assert_allclose(economy.A, Z / x)
            assert_allclose(economy.primary_inputs.sum(), x - Z.sum(axis=0))
            assert habits.words["invest"] in " ".join(economy.final_demand) or habits.has["codes"]
            assert (economy.satellites is not None) == habits.has["jobs"]


@pytest.mark.parametrize("seed", range(20))
def test_any_mix_of_layouts(save, seed):
    check(seed, save)


def mangle(seed, save):
    rng = np.random.default_rng(seed)
    rows = [list(row) for row in published(rng)[0]["Table"]]
    for _ in range(rng.integers(1, 6)):
        i, j = rng.integers(len(rows)), rng.integers(8)
        match rng.integers(6):
            case 0:
                rows = rows[: i + 1]
            case 1:
                rows = [row[:j] + row[j + 1 :] for row in rows]
            case 2:
                rows.insert(rng.integers(len(rows)), list(rows[i]))
            case 3:
                rows[i][j : j + 1] = [rng.choice(["", "Total", "2020", "1", "x", "Output"])]
            case 4:
                rows = [row[: j + 1] for row in rows]
            case 5:
                rows = rows[i:]
    path = save(rows)
    keywords = [{}, {}, {"block": "B2:D4"}, {"supply": path}, {"select": 2020}][rng.integers(5)]
    try:
        with warnings.catch_warnings(action="ignore", category=ioc.IoctrlWarning):
            economy = ioc.read_economy(path, **keywords)
    except ValueError as error:
        assert "table.csv" in str(error)
    else:
        assert np.isfinite(economy.multipliers()).all()


@pytest.mark.parametrize("seed", range(60))
def test_a_mangled_file_is_read_or_named_in_an_error(save, seed):
    mangle(seed, save)
