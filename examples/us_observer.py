"""
Learn an economy's output online
================================

Learn US output year by year, 1947-2020, and compare the one-step errors with a no-change forecast.

The model is x(t+1) = A x(t) + B h(t), with gross output x and final demand h in current dollars.
Every forecast uses only earlier years.

Give the path of a CSV file of input-output flows, with a row for each year and selling sector. Its
columns are year, sector, one for each buying sector, and gross_output. **With no file it uses a
simulated history** of the built-in economy, whose demand grows at random rates.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from _common import arguments, save
from _stand_ins import output_and_demand
from matplotlib.ticker import LogLocator

import ioctrl as ioc

args = arguments(__doc__, data="the table of flows by year and sector, us_io_17_1947_2020.csv")
if args.data:
    table = pd.read_csv(args.data, index_col=["year", "sector"])
    order = table.index.unique("sector")
    x = table["gross_output"].unstack("year").loc[order]
    h = x - table[order].sum(axis=1).unstack("year").loc[order]
else:
    x, h = output_and_demand()
n, sectors, years = len(x), x.index, x.columns
title = f"{'US' if args.data else 'Simulated'} output, {n} sectors"

no_change, own = np.eye(n, 2 * n), np.tile(np.eye(n), 2)
settings = {
    "least squares, every coefficient": {},
    "least squares, own sector only": {"pattern": own, "forgetting": 0.9},
    "normalized gradient": {"method": "gradient", "gain": 0.5},
}
errors, responses = {"no change": x.diff(axis=1)}, {}
for name, keywords in settings.items():
    observer = ioc.adaptive_observer(n, n, initial_guess=no_change, **keywords)
    with warnings.catch_warnings(action="ignore", category=ioc.IoctrlWarning):  # shown below
        responses[name] = ioc.observer_response(observer, years, x, h)
    errors[name] = pd.DataFrame(responses[name].y, sectors, years)

# The classification changes in 1963 and 1997, so those steps are not the economy's.
shares = pd.DataFrame({name: 100 * e.abs().sum() / x.sum() for name, e in errors.items()})
shares.loc[years.isin([years[0], 1963, 1997])] = np.nan
summary = shares.agg(["mean", "median"]).T.round(2)
summary["excitation"] = pd.Series({k: f"{r.excitation[-1]:.1e}" for k, r in responses.items()})
summary["identified"] = pd.Series({k: r.identified for k, r in responses.items()})
print("One-step errors, summed over sectors, in % of total output")
print(summary.to_string(na_rep=""))
print(f"\nLeast mean error: {summary['mean'].idxmin()}")

figure, ax = plt.subplots(figsize=(9, 4.5), layout="constrained")
shares.plot(ax=ax, logy=True, color=["black", "C0", "C1", "C2"], xlabel="year", legend=False)
ax.set(ylabel="one-step error, % of total output", title=title)
ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
ax.yaxis.set_major_formatter("{x:g}")
ax.minorticks_off()
figure.legend(loc="outside lower center", ncols=2, frameon=False)
save(args.out, errors=figure, observer=responses["normalized gradient"].plot(title=title).figure)
