"""
Fit three records
=================

Fit a drug's dose, a heater's step and a building's temperature, each with no starting guess.

Give the path of a folder with the real records: Theoph.csv (Boeckmann, Sheiner and Beal, 1994),
tclab_Model_Data.csv (Kantor) and armadillo_data_H2.csv (LOCIE, from pySIP). **With no folder it
fits simulated records**, whose true parameters are in ``_stand_ins.py``.
"""

import warnings
from pathlib import Path

import pandas as pd
from _common import arguments, save
from _stand_ins import dose, heating, step

import ioctrl as ioc
from ioctrl.results import ParameterFit


def theophylline(folder: Path | None) -> ParameterFit:
    """One dose passes from the gut to the blood, and is sampled at uneven times."""
    data = pd.read_csv(folder / "Theoph.csv").query("Subject == 1") if folder else dose()
    A = [["-ka", 0], ["ka", "-ke"]]
    model = ioc.StructuredSystem(A, None, [0, "1/V"], dt=0, x0=[4.02, 0], outputs=["conc"])
    return ioc.fit_system(model, data["Time"], data["conc"])


def heater(folder: Path | None) -> ParameterFit:
    """A step of power reaches the sensor through two lags, from rest."""
    data = pd.read_csv(folder / "tclab_Model_Data.csv") if folder else step()
    A = [["-1/lag1", 0], ["1/lag2", "-1/lag2"]]
    model = ioc.StructuredSystem(A, ["K/lag1", 0], [0, 1], dt=0, x0=0, outputs=["rise"])
    return ioc.fit_system(model, data["Time"], data["T1"] - data["T1"][0], data["Q1"])


def building(folder: Path | None) -> ParameterFit:
    """Heat passes from the air through the wall, which unmeasured weather disturbs."""
    data = pd.read_csv(folder / "armadillo_data_H2.csv").iloc[:-1] if folder else heating()
    model = ioc.StructuredSystem(
        A=[["-1/Ro - 1/Ri", "1/Ri"], ["1/Ri", "-1/Ri"]],
        B=[["1/Ro", 0], [0, 1]],
        C=[0, 1],
        E=[["Cw", 0], [0, "Ci"]],
        dt=0,
        states=["Tw", "Ti"],
        inputs=["T_ext", "P_hea"],
        outputs=["T_int"],
    )
    days, inputs = data["Time"] / 86400, data[["T_ext", "P_hea"]]
    return ioc.fit_system(model, days, data["T_int"], inputs, process_noise=["Tw"])


if __name__ == "__main__":
    args, figures = arguments(__doc__, data="the folder of the three records"), {}
    warnings.simplefilter("ignore", ioc.IoctrlWarning)  # each summary ends with the same words
    for case in (theophylline, heater, building):
        fit = case(args.data)
        print(case.__doc__, fit.summary(), sep="\n", end="\n\n")
        title = case.__name__.capitalize() + ("" if args.data else ", simulated")
        figures[case.__name__] = fit.plot(title=title).figure
    save(args.out, **figures)
