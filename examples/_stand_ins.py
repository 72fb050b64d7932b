"""Seeded, simulated stand-ins for the data that ioctrl does not ship, in those files' layouts."""

import control as ct
import numpy as np
import pandas as pd
from scipy.signal import lfilter

import ioctrl as ioc


def swings(rng: np.random.Generator, size: float, *shape: int) -> np.ndarray:
    """Return persistent shocks, with time last."""
    return lfilter([size], [1, -0.8], rng.normal(size=shape))


def growing_country() -> pd.DataFrame:
    """Return an optimal path of the two-sector model, with errors of 2%, in the Penn layout."""
    years = np.arange(70)
    problem = ioc.models.two_sector(mu=0.75, alpha=0.35, beta=0.3, delta=0.06, b=0.12)
    path = ioc.optimal_response(problem, years, [(1 / 0.75) ** (1 / 0.35), 1])
    (capital, efficiency), workers = path.states, np.exp(0.013 * years)
    table = pd.DataFrame(
        {
            "rgdpna": workers * 0.75 * capital**0.35 * efficiency**0.3,
            "rnna": workers * capital,
            "hc": efficiency,
            "csh_i": path.inputs[0],
        }
    )
    table.iloc[1:] *= np.exp(np.random.default_rng(0).normal(0, 0.02, (69, 4)))
    return table.assign(emp=workers, labsh=0.65, delta=0.06)


def neighbors() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return Tsurumi's six series for a country that obeys his equations, and for its neighbor.

    Investment has kappa = 0.85 and gamma = 2, and labor has kappa = 0.95 and gamma = 0.5.
    """
    rng, periods = np.random.default_rng(0), 200
    M, G, N, W = np.array([[0.4], [1], [1.2], [1]]) + swings(rng, 0.05, 4, periods + 100)

    def present_value(flow: np.ndarray, kappa: float) -> np.ndarray:
        return lfilter([0, 1], [1, -kappa], flow[::-1])[::-1]

    investment, labor = 2 * (present_value(M, 0.85) - G), 0.5 * present_value(N - W, 0.95)
    exact = pd.DataFrame({"I": investment, "PQ/K": M, "G": G, "L": labor, "PQ/L": N, "W": W})
    errors = rng.normal(0, 0.01, (2, periods, 6))
    return exact[:periods] + errors[0] * [5, 0, 0, 1, 0, 0], exact[:periods] + errors[1]


def output_and_demand() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return 60 years of the built-in US economy, by sector, as its demand grows and swings."""
    economy = ioc.models.us_economy(closed=False)
    growth = 0.04 + swings(np.random.default_rng(0), 0.01, len(economy.demand), 60)
    demand = pd.DataFrame(np.exp(growth.cumsum(axis=1)), economy.demand.index)
    demand = demand.mul(economy.demand, axis=0)
    return economy.leontief_inverse() @ demand, demand


def dose() -> pd.DataFrame:
    """Return a concentration with ka = 1.5, ke = 0.08 and V = 0.5."""
    time = np.array([0, 0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24])
    exact = 4.02 / 0.5 * 1.5 / (1.5 - 0.08) * (np.exp(-0.08 * time) - np.exp(-1.5 * time))
    errors = np.random.default_rng(0).normal(0, 0.2, len(time))
    return pd.DataFrame({"Time": time, "conc": exact + errors})


def step() -> pd.DataFrame:
    """Return the temperature of a heater with lags of 120 and 30, and a gain of 0.6."""
    time = 10.0 * np.arange(80)
    rise = 50 * ct.step_response(ct.tf(0.6, np.polymul([120, 1], [30, 1])), time).outputs
    rise[1:] += np.random.default_rng(0).normal(0, 0.3, len(time) - 1)
    return pd.DataFrame({"Time": time, "T1": 20 + rise, "Q1": 50.0})


def heating() -> pd.DataFrame:
    """Return five days of a building with Ro = 0.02, Ri = 0.002, Cw = 150 and Ci = 20."""
    rng, days = np.random.default_rng(0), np.arange(241) / 48
    outside = 12 + 4 * np.sin(2 * np.pi * days)
    power = np.resize(np.repeat([0.0, 2000, 0, 1000], [20, 30, 25, 12]), len(days))
    capacities = np.array([[150], [20]])
    A, B = [[-550, 500], [500, -500]] / capacities, [[50, 0, 1], [0, 1, 0]] / capacities
    inputs = [outside, power, rng.normal(0, 300, len(days))]
    inside = ct.forced_response(ct.ss(A, B, [0, 1], 0), days, inputs, [20, 20]).outputs[0]
    inside = inside + rng.normal(0, 0.05, len(days))
    return pd.DataFrame({"Time": 86400 * days, "T_ext": outside, "P_hea": power, "T_int": inside})
