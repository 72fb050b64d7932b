"""
Calibrate a growth model
========================

Fit the two-sector model of Tarasyev and Usova (2011) to the United States, 1950-2019. The model has
no technical progress, and the fit shows what that costs.

Give the path of the Penn World Table 10.01 (Feenstra, Inklaar and Timmer, 2015), as a CSV file with
its own column names. **With no file it fits a simulated country**, which does obey the model, with
mu = 0.75, beta = 0.3, delta = 0.06, b = 0.12 and a discount rate of 0.03.
"""

import warnings

import numpy as np
import pandas as pd
from _common import arguments, save
from _stand_ins import growing_country

import ioctrl as ioc

BOUNDS = {
    "mu": (0.1, 5),
    "beta": (0.01, 0.5),  # a steady state needs alpha + beta < 1, and these data press on that
    "delta": (0.01, 0.3),
    "b": (0.01, 2),
    "discount": (0.005, 0.2),
}


def observed(us):
    """Capital and output per worker are in units of output per worker in the first year."""
    output = us["rgdpna"] / us["emp"]
    return pd.DataFrame(
        {
            "k": us["rnna"] / us["emp"] / output.iloc[0],
            "l": us["hc"] / us["hc"].iloc[0],
            "output": output / output.iloc[0],
            "s": us["csh_i"],
        }
    )


def production(response, params):
    capital, efficiency = response.states
    return {"output": params["mu"] * capital ** params["alpha"] * efficiency ** params["beta"]}


def main():
    args = arguments(__doc__, data="the Penn World Table, as CSV")
    if args.data:
        name, us = "the US", pd.read_csv(args.data).query("isocode == 'USA'").set_index("year")
    else:
        name, us = "a simulated country", growing_country()
    rho = np.polyfit(us.index, np.log(us["emp"]), 1)[0]
    alpha, delta = 1 - us["labsh"].mean(), us["delta"].mean()
    print(f"From the table: employment grows by rho = {rho:.4f}, capital earns alpha = {alpha:.3f}")
    print(f"of income, and depreciation, where the search for delta starts, is {delta:.4f}.\n")

    problem = ioc.models.two_sector(rho=rho, alpha=alpha, delta=delta, mu=0.7, beta=0.4, b=0.1)
    with warnings.catch_warnings(action="ignore", category=ioc.IoctrlWarning):  # they are printed
        fit = ioc.calibrate(problem, observed(us), BOUNDS, measure=production)
    print(fit)
    save(args.out, calibrate_us=fit.plot(title=f"The two-sector model and {name}").figure)


if __name__ == "__main__":
    main()
