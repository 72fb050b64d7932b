"""`ioctrl table`: show how a file was read, and each sector's multipliers and linkages."""

import os
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from .._core.errors import listing, warn
from .._core.signals import label_text
from ..leontief.economy import Economy, arrays_of
from ..leontief.linkages import linkages
from ..tables.accounts.capital import find_investment
from ..tables.accounts.roles import Line
from ..tables.labels import find_abbreviated, find_labels
from ..tables.layout.sector_files import read_column
from ..tables.reader import Reading
from ..tables.sums import NEAR
from ..tables.terms import is_employment
from .model import Model, aggregated, as_read, dialect, groups_of, read
from .text import amount, columns, footnote, paragraphs
from .writing import write_files

_MOST_SHOWN = 150  # sectors in the report; the file has all
_CORRECT = (
    "If a role is wrong, name the right line with --output, --imports, --wages, --consumption or "
    "--investment. `ioctrl plan` and `ioctrl turnpike` take the same flags."
)


def run(options: Namespace) -> str:
    """Return the report. What the reader doubts goes out as warnings."""
    reading = read(options)
    output, sectors = reading.economy.output, list(map(label_text, reading.economy.sectors))
    model = as_read(reading, options)
    jobs, groups = _employment(model, options), groups_of(model, options)
    model = aggregated(model, groups, options)
    jobs = jobs if jobs is None or groups is None else jobs.groupby(groups, sort=False).sum()
    results, meaning = _multipliers(model.economy, jobs)
    head = {
        "File": reading.accounts.table.name,
        "Kind": reading.accounts.kind,
        "Block": reading.accounts.table.cells,
        "Sectors": f"{len(sectors)}, from {sectors[0]!r} to {sectors[-1]!r}",
        "Merged": f"into {len(results)}, as in {options.aggregate}" if options.aggregate else "",
        "Output": "none given" if output is None else f"{amount(output.sum())} in all",
    }
    notes = [
        *(
            {"Checked": check}
            for check in reading.accounts.checks or ["Nothing in the file checks it."]
        ),
        *({"Assumed": doubt} for doubt in reading.doubts),
        {"Flags": _CORRECT},
    ]
    parts = [
        paragraphs(head),
        _lines(_with_investment(reading, options)),
        "\n".join(map(paragraphs, notes)),
        f"{_shown(results, model)}\n{footnote(meaning)}",
    ]
    if options.out is not None:
        files = {"multipliers.csv": results.rename_axis("sector")}
        jobs_file = [Path(options.employment)] if os.path.isfile(options.employment or "") else []
        parts.append(write_files(options.out, files, None, [*model.sources, *jobs_file]))
    return "\n\n".join(filter(None, parts))


def _employment(model: Model, options: Namespace) -> pd.Series | None:
    """Return each sector's employment, from the row or the file that holds it."""
    arrays, given = arrays_of(model.economy), options.employment
    rows = [] if arrays.satellites is None else list(arrays.satellites.index)
    if given is None:
        sizes = {
            row: arrays.totals(row, "--employment").sum() for row in rows if is_employment(row)
        }
        names = sorted(sizes, key=lambda row: -sizes[row])[:1]
        if len(sizes) > 1 and not np.isclose(sum(sizes.values()), 2 * sizes[names[0]], rtol=NEAR):
            warn(
                f"Of the rows {listing(sizes)}, the largest was taken as employment. Name another "
                "with --employment, or several with + between them."
            )
    elif os.path.isfile(given):
        jobs = read_column(given, model.sectors, dialect(options), is_employment)
        return jobs.rename(Path(given).name)
    else:
        rows += [] if arrays.primary_inputs is None else list(arrays.primary_inputs.index)
        rows = list(dict.fromkeys(rows))
        found = find_labels(given, rows)
        found = found or [find_abbreviated(given, [rows, rows], "--employment", "row or file")]
        names = [rows[k] for k in found]
    return arrays.series(arrays.totals(names, "--employment"), " + ".join(names)) if names else None


def _multipliers(economy: Economy, jobs: pd.Series | None) -> tuple[pd.DataFrame, str]:
    """Return each sector's multipliers and linkages, and what they mean."""
    results = {"output multiplier": economy.multipliers()}
    words = ["A multiplier is what one unit of final demand for a sector calls for in all sectors."]
    if (output := economy.output) is None:
        words.append("The others, and forward linkages, need gross output: give --output.")
        return pd.DataFrame(results).join(linkages(economy)), " ".join(words)
    ratios = {}
    arrays = arrays_of(economy)
    name = ", ".join(map(str, wages := arrays.roles.wages))
    income = arrays.series(arrays.totals(wages, "--wages"), name) if wages else None
    for kind, totals, flag in (("income", income, "--wages"), ("employment", jobs, "--employment")):
        if totals is None:
            words.append(f"For {kind}, name its row with {flag}.")
            continue
        results[f"{kind} multiplier"] = effect = economy.multipliers(totals * (output > 0))
        ratios[f"type I {kind} ratio"] = effect * output / totals.where(totals > 0)
        words.append(f"{kind.capitalize()} is {totals.name!r}.")
    words.append(
        "A linkage above 1 is stronger than the average sector's: backward to its suppliers, "
        "forward to its buyers."
    )
    table = pd.DataFrame({"output": output, **results}).join(linkages(economy))
    return table.assign(**ratios), " ".join(words)


def _shown(results: pd.DataFrame, model: Model) -> str:
    """Return the results as columns, without the ratios, which are for the file."""
    results = results.loc[:, ~results.columns.str.endswith("ratio")]
    sizes = results.abs().max()
    header = [name.split()[0] if name != "output" else "gross output" for name in results]
    rows = [
        [model.name(sector), *map(amount, row, sizes)]
        for sector, row in results.iloc[:_MOST_SHOWN].iterrows()
    ]
    if (more := len(results) - len(rows)) > 0:
        rows.append([f"and {more} more, which --out writes", *[""] * len(header)])
    return columns(["Multipliers and linkages", *header], rows)


def _with_investment(reading: Reading, options: Namespace) -> list[Line]:
    """Return the lines, with the roles that --investment gives them in the other commands."""
    if options.investment is None:
        return reading.accounts.report
    named = find_investment(
        reading.economy, reading.accounts.sectors, options.investment, dialect(options)
    )

    def role(line: Line) -> str:
        if line.axis == "column" and isinstance(named, list) and line.name in named:
            return "investment"
        return "final demand" if line.role == "investment" else line.role

    return [replace(line, role=role(line)) for line in reading.accounts.report]


def _lines(lines: list[Line]) -> str:
    totals = [abs(line.total) for line in lines if np.isfinite(line.total)]
    rows = [
        [
            f"{line.axis} {line.place}",
            label_text(line.name),
            line.role,
            amount(line.total, max(totals)) if np.isfinite(line.total) else "",
        ]
        for line in lines
    ]
    return columns(["Line", "name", "role", "total"], rows, words=3) if rows else ""
