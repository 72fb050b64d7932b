"""A table's capital and its replacement: from data, from a ratio, or else from its investment.

On a path of balanced growth at the rate g, with depreciation d, investment I sustains the stock

    K = I / (g + d),

the steady state of the perpetual inventory method (Harberger 1978). A plan takes the table's year
to be on such a path, so its baseline starts from the table as it is.
"""

from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd

from .._core.checks import as_number
from .._core.errors import listing, warn
from ..leontief.economy import Economy, arrays_of
from ..leontief.flows import per_unit
from ..tables.accounts.capital import find_investment
from ..tables.accounts.folder import part
from ..tables.formats.files import Dialect
from ..tables.layout.sector_files import read_matrix
from ..tables.reader import Reading
from ..tables.terms import is_depreciation, is_public_investment, is_surplus
from .arguments import CAPITAL_OUTPUT_RATIO, DEPRECIATION, GROWTH, PLAN_DEPRECIATION
from .text import amount

_INVESTED = 0.2  # the share of final demand taken as investment, where a table does not say
_PLAUSIBLE = 1.0, 8.0  # K / GDP; this method gives 1.9 to 7.1 on the OECD's 64 tables for 2015


def with_sustained_capital(reading: Reading, options: Namespace) -> tuple[Economy, str]:
    """Give the economy the capital that its investment sustains, and its replacement."""
    economy, arrays = reading.economy, arrays_of(reading.economy)
    growth, wear = _rates(options)
    given, source = _investment(reading, options, with_public=True)
    home = arrays.select(given, "investment", arrays.final_demand).sum(axis=1)
    imported = _imported(reading, given if isinstance(given, list) else [], home)
    # A negative entry is a sale of used assets, which stays with the rest of final demand.
    goods = (home + imported).clip(lower=0)
    if not goods.any():
        raise ValueError(
            f"The investment in {source} has no positive entry, so it sustains no capital. Name "
            "another column with --investment, or give --capital."
        )
    stock = goods.sum() / (growth + wear)
    shares, shared_by = _shares(economy)
    # Demand takes up the table's rounding. Imported capital goods come off it, and so stay imports.
    output = arrays.require_output("A plan")
    economy = economy.with_demand(output - arrays.A @ output)
    ratios = per_unit(np.asarray(stock * shares), output, economy.sectors, "a capital stock")
    economy = economy.with_capital(investment=goods, capital_output_ratio=ratios)
    if imported.any():
        source += f", with {amount(imported.sum())} of it imported"
    elif (rows := reading.accounts.import_rows) and rows.inputs_only:
        source += ", without imported capital goods, which the table does not show"
    return economy.with_replacement(depreciation=wear), (
        f"The capital matrix is an estimate. Investment of {amount(goods.sum())} ({source}) "
        f"sustains a stock of {amount(stock)} at {100 * growth:g}% growth and {100 * wear:g}% "
        f"depreciation. The sectors share it by {shared_by}. Give --capital to use data."
    )


def with_given_capital(
    reading: Reading, options: Namespace, keep_inventories: bool = False
) -> tuple[Economy, str]:
    """Take capital from data or from a ratio. Growth is then what investment supports."""
    if reading.economy.B is None:
        economy, capital = _with_ratio(reading, options)
    elif options.capital_output_ratio is not None:
        raise ValueError("--capital-output-ratio is for a table with no capital data.")
    else:
        source = Path(str(options.capital or part(options.table, "B")))
        economy, capital = reading.economy, f"Capital comes from {source.name}."
    economy, inventories = (economy, "") if keep_inventories else _without_inventories(economy)
    economy, replacement = _with_replacement(economy, reading, options)
    return economy, f"{capital} {replacement} {inventories}".strip()


def capital_to_gdp(economy: Economy, options: Namespace) -> str:
    """State the ratio of capital to GDP, and warn if no economy has such a one."""
    arrays = arrays_of(economy)
    if (output := arrays.output) is None:
        return ""
    abroad = arrays.totals(rows, "imports") if (rows := arrays.roles.imported_inputs) else 0
    gdp = np.sum(output - arrays.current_inputs.sum(axis=0) * output - abroad)
    ratio, (least, most) = (arrays.require_capital() @ output).sum() / gdp, _PLAUSIBLE
    if not least <= ratio <= most:
        given = f"Check {Path(options.capital).name}" if options.capital else "Give --capital"
        warn(
            f"Capital is {ratio:.2f} times GDP, which is implausible: economies hold {least:g} to "
            f"{most:g} times. The costs of a scenario depend on it. {given}, or check the table's "
            "investment with `ioctrl table`."
        )
    return f"K / GDP is {ratio:.2f}."


def _with_ratio(reading: Reading, options: Namespace) -> tuple[Economy, str]:
    """Give every sector the same capital per unit of output, and say so."""
    ratio = options.capital_output_ratio
    ratio = as_number(
        CAPITAL_OUTPUT_RATIO if ratio is None else ratio, "--capital-output-ratio", above=0
    )
    investment, goods = _investment(reading, options)
    return reading.economy.with_capital(investment=investment, capital_output_ratio=ratio), (
        f"The capital matrix is an estimate: every sector is assumed to hold {ratio:g} units of "
        f"capital per unit of output, made of goods in the proportions of {goods}. "
        "Give --capital to use data."
    )


def _with_replacement(
    economy: Economy, reading: Reading, options: Namespace
) -> tuple[Economy, str]:
    rate, file = options.depreciation, part(options.table, "R")
    if rate is None and not options.closed:
        return economy, "No replacement of worn capital is added."
    if rate is None and options.capital is None and file:
        R = read_matrix(file, reading.accounts.sectors, Dialect(options.encoding, options.decimal))
        return economy.with_replacement(R), f"Worn capital is replaced as in {file.name}."
    rate = DEPRECIATION if rate is None else rate
    words = f"Each period {100 * rate:g}% of it is replaced."
    return economy.with_replacement(depreciation=rate), words


def _without_inventories(economy: Economy) -> tuple[Economy, str]:
    final = economy.final_demand
    if final is None or not (columns := arrays_of(economy).roles.inventories):
        return economy, ""
    lasting = economy.demand - final[columns].sum(axis=1)
    return economy.with_demand(lasting), "The year's change in inventories is not lasting demand."


def _rates(options: Namespace) -> tuple[float, float]:
    """Return the growth and the depreciation under which the table's stock was built up."""
    growth, wear = options.baseline_growth, options.depreciation
    if growth is not None and growth >= 1:
        raise ValueError(f"--baseline-growth must be below 100%. Write {growth:g}% with its sign.")
    wear = PLAN_DEPRECIATION if wear is None else wear
    if not 0 <= wear <= 1:
        raise ValueError("--depreciation is a share of capital, between 0 and 1.")
    # A closed economy must be able to grow, even where its baseline does not.
    return growth if growth and growth > 0 else GROWTH, wear


def _investment(
    reading: Reading, options: Namespace, with_public: bool = False
) -> tuple[list[str] | pd.Series, str]:
    """Return the columns of investment or its goods, and words for them.

    Data on capital are usually private, but the stock that investment sustains is public too.
    """
    economy, dialect = reading.economy, Dialect(options.encoding, options.decimal)
    if (final := economy.final_demand) is None:
        raise ValueError("The table has no final demand to estimate capital from. Give --capital.")
    found = find_investment(economy, reading.accounts.sectors, options.investment, dialect)
    if options.investment is None and (found is None or not (final[found] > 0).any(axis=None)):
        words = f"final demand, of which {_INVESTED:.0%} is taken as investment"
        return _INVESTED * economy.demand.clip(lower=0), words
    if with_public and options.investment is None:
        found = [name for name in final if name in found or is_public_investment(name)]
    return found, listing(found) if isinstance(found, list) else options.investment


def _imported(reading: Reading, columns: list[str], home: pd.Series) -> pd.Series:
    """Return the imported capital goods. Those of no stated product are like the ones made here."""
    if (rows := reading.accounts.import_rows) is None or not columns:
        return 0 * home
    made = home.clip(lower=0)
    return rows.final[columns].sum(axis=1) + rows.unspecified[columns].sum() * made / made.sum()


def _shares(economy: Economy) -> tuple[pd.Series, str]:
    """Return each sector's share of all capital, and what that goes by."""
    output = arrays_of(economy).series(arrays_of(economy).require_output("A plan"), "output")
    tables = [rows for rows in (economy.primary_inputs, economy.satellites) if rows is not None]
    for is_measure in (is_depreciation, is_surplus):
        for rows in tables:
            names = [name for name in rows.index if is_measure(name)]
            measure = rows.loc[names].sum()
            if (has_some := (measure > 0) & (output > 0)).any():
                # A sector that makes a loss holds capital all the same.
                average = output * measure[has_some].sum() / output[has_some].sum()
                rest = ", or by output where that is not positive" * bool(average[~has_some].any())
                measure = measure.where(has_some, average)
                return measure / measure.sum(), listing(names) + rest
    return output / output.sum(), "output"
