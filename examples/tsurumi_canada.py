"""
A country's investment and labor
================================

Estimate Tsurumi's (1971) two equations for Canada, with US series as instruments. The paper's own
series, for manufacturing, were not printed, so these are for the whole economy.

Give the path of the Penn World Table 10.01 (Feenstra, Inklaar and Timmer, 2015), as a CSV file with
its own column names. **With no file it uses two simulated countries**, in which investment has
kappa = 0.85 and gamma = 2, and labor has kappa = 0.95 and gamma = 0.5.
"""

import warnings

import numpy as np
import pandas as pd
from _common import arguments, save
from _stand_ins import neighbors

import ioctrl as ioc

args = arguments(__doc__, data="Penn World Table 10 as CSV, with its own column names")


def series(country: str) -> pd.DataFrame:
    """Return the paper's six variables in 2017 dollars, with output as the numeraire."""
    pwt = pd.read_csv(args.data).rename(columns={"countrycode": "isocode"})
    table = pwt[pwt["isocode"] == country].set_index("year")
    output, capital, labor = table["rgdpna"], table["rnna"], table["emp"]
    variables = {
        "I": (capital - (1 - table["delta"]) * capital.shift()) / 1e3,  # billions
        "PQ/K": ioc.average_product(output, capital),
        "G": table["pl_i"] / table["pl_gdpo"],
        "L": labor,  # millions
        "PQ/L": ioc.average_product(output, labor) / 1e3,  # thousands
        "W": table["labsh"] * output / labor / 1e3,
    }
    return pd.DataFrame(variables).iloc[1:]  # investment needs the year before


canada, neighbor = (series("CAN"), series("USA")) if args.data else neighbors()
place = "Canada" if args.data else "A simulated country"
fitted = ioc.fitted_instruments(canada, neighbor)  # Appendix B
# The instruments of section III hold leads, so the last year serves only them.
now, lead, canada = fitted.iloc[:-1], fitted.shift(-1).iloc[:-1], canada.iloc[:-1]
z1, z2 = now["PQ/K"] - (now["G"] - lead["G"]), lead["I"] + lead["G"]
equations = {
    "investment": ioc.InvestmentEquation("I", "PQ/K", "G", [z1, z2], data=canada),
    "labor": ioc.LaborEquation(
        "L", "PQ/L", "W", [now["PQ/L"], lead["L"]], constant=True, data=canada
    ),
}

warnings.simplefilter("ignore", ioc.IoctrlWarning)  # the summaries repeat them
fits, figures = {}, {}
for name, equation in equations.items():
    scan = equation.fit("scan", grid=np.arange(100, 201) / 200)  # the paper's range
    gmm, fits[name] = equation.fit(), equation.fit(cov_type="hac")
    methods = {"scan": scan, "iterate": equation.fit("iterate"), "gmm": gmm, "hac": fits[name]}
    print(gmm.summary())
    print(pd.DataFrame({method: fit.params for method, fit in methods.items()}))
    print("HAC standard errors:", fits[name].bse.round(4).to_dict(), end="\n\n")
    figures[f"tsurumi_canada_{name}"] = scan.plot(title=f"{place}: the {name} equation").figure
print(ioc.structural_parameters(**fits))

robust = fits["investment"].anderson_rubin(kappa_range=(0.8, 1.2))
save(args.out, **figures, tsurumi_canada_set=robust.plot(title=place).figure)
