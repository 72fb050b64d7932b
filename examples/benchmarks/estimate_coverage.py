"""How often the 95% intervals of the estimators cover the truth, over many simulated samples.

Run it as a script. It prints the rows that docs/trust.md sums up: the coverage, the share of fits
that warn, and the share that miss the truth with no warning. A fit that fails counts as a miss.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import ioctrl as ioc

Generator = np.random.Generator


def overlapping(
    x: float,
    seed: Generator,
    ma: list[float],
    ar: float = 0,
    spread: float = 0,
    holes: float = 0,
    periods: int = 400,
) -> ioc.LinearIV:
    """Return a series with ARMA errors. With a `spread`, their size moves with an instrument."""
    z = lfilter([0.6], [1, -0.8], seed.normal(size=(2, 450)))
    u = seed.normal(size=450) * np.exp(spread * z[0])
    error = lfilter([1, *ma], [1, -ar], u)
    regressor = z.sum(axis=0) + (u + seed.normal(size=450)) / 2
    data = pd.DataFrame({"y": 1 + x * regressor + error, "x": regressor, "z1": z[0], "z2": z[1]})
    data = data[50:][seed.random(400) >= holes][:periods]
    return ioc.LinearIV("y", "x", ["z1", "z2"], constant=True, data=data, missing="drop")


def by_firm(y: np.ndarray, x: np.ndarray, z: np.ndarray, sizes: Any) -> ioc.LinearIV:
    """Return a regression with a constant, on firms with these numbers of rows."""
    rows = [(firm, time) for firm, size in enumerate(sizes) for time in range(size)]
    index = pd.MultiIndex.from_tuples(rows, names=["firm", "time"])
    return ioc.LinearIV(y, pd.Series(x, index, name="x"), z, constant=True)


def weak_by_firm(x: float, seed: Generator) -> ioc.LinearIV:
    """Return 50 firms of 40 periods, whose instruments and errors hardly vary inside a firm."""
    draws = np.repeat(seed.normal(size=(50, 5)), 40, axis=0) + 0.3 * seed.normal(size=(2000, 5))
    z, v, u = draws[:, :3], draws[:, 3], draws[:, 4]
    regressor = 0.15 * z.sum(axis=1) + v
    return by_firm(x * regressor + 0.9 * v + 0.4 * u, regressor, z, [40] * 50)


def clustered(x: float, seed: Generator, firms: int, count: int, skew: float = 0) -> ioc.LinearIV:
    """Return firms of 6 rows, or of lognormal size, each with its own level of noise."""
    sizes = np.ceil(6 * np.exp(skew * seed.normal(size=firms))).astype(int)
    firm = np.repeat(np.arange(firms), sizes)
    draws = seed.normal(size=(firms, count + 1))[firm] + seed.normal(size=(len(firm), count + 1))
    z, error = draws[:, 1:], draws[:, 0] * np.exp(0.7 * seed.normal(size=firms))[firm]
    regressor = z.sum(axis=1) + error / 2
    return by_firm(x * regressor + error, regressor, z, sizes)


def two_ways(x: float, seed: Generator) -> ioc.LinearIV:
    """Return 30 firms of 30 periods, where every series has a part by firm and one by period."""
    draws = sum(seed.normal(size=(*shape, 3)) for shape in [(30, 1), (1, 30), (30, 30)])
    error, *z = np.reshape(draws, (900, 3)).T
    regressor = sum(z) + error / 2
    return by_firm(x * regressor + error, regressor, np.transpose(z), [30] * 30)


def cross_section(
    x: float, seed: Generator, count: int = 2, strength: float = 200, tilt: float = 0
) -> ioc.LinearIV:
    """Return 500 rows, with a first-stage F near `strength`, and weights of exp(tilt z)."""
    z, (v, u) = seed.normal(size=(500, count)), seed.normal(size=(2, 500))
    regressor = pd.Series(z.sum(axis=1) * np.sqrt(strength / 500) + v, name="x")
    y = x * regressor + 0.8 * v + 0.6 * u
    return ioc.LinearIV(y, regressor, z, constant=True, weights=np.exp(tilt * z[:, 0]))


def unbalanced(columns: dict[str, np.ndarray], seed: Generator) -> pd.DataFrame:
    """Stack (firm, time) arrays, and keep 6 to 12 periods of each firm."""
    firms, periods = next(iter(columns.values())).shape
    index = pd.MultiIndex.from_product([range(firms), range(periods)], names=["firm", "time"])
    first, last = seed.integers(20, 24, (firms, 1)), seed.integers(28, 32, (firms, 1))
    kept = (first <= np.arange(periods)) & (np.arange(periods) <= last)
    return pd.DataFrame({k: v.ravel() for k, v in columns.items()}, index)[kept.ravel()]


def labor_panel(
    kappa: float,
    gamma: float,
    seed: Generator,
    spread: float = 0,
    holes: float = 0,
    is_weighted: bool = False,
    **effects: Any,
) -> ioc.LaborEquation:
    """Return 200 firms that obey the labor equation. With a `spread`, they differ in size."""
    shocks = seed.normal(size=(4, 200, 120))
    size = np.exp(spread * seed.normal(size=(200, 1)))
    slow, fast, u = lfilter([0.6], [1, -0.8], shocks[0]) * size, shocks[1] * size, shocks[2] * size
    margin = np.roll(slow, 1, axis=1) + np.roll(fast, 2, axis=1) + (u + shocks[3]) / 2
    employment = gamma * lfilter([0, 1], [1, -kappa], margin[:, ::-1])[:, ::-1] + u
    if effects:
        employment += 5 * seed.normal(size=(200, 1)) + seed.normal(size=120)
    columns = {"L": employment, "M": 3 + margin, "slow": slow, "fast": fast, "size": size + 0 * u}
    data = unbalanced(columns, seed)
    data = data[seed.random(len(data)) >= holes]
    rows = {"weights": data["size"] ** -2 if is_weighted else None, "missing": "drop"}
    return ioc.LaborEquation("L", "M", 3.0, ["slow", "fast"], data=data, **rows, **effects)


def dynamic_panel(lag: float, seed: Generator, entity_effects: bool | str) -> ioc.LinearIV:
    """Return 200 firms of a first-order autoregression, each about a mean of its own."""
    y = lfilter([1], [1, -lag], seed.normal(size=(200, 40))) + seed.normal(size=(200, 1))
    data = unbalanced({"y": y, "lag": np.roll(y, 1, axis=1), "lag2": np.roll(y, 2, axis=1)}, seed)
    return ioc.LinearIV("y", "lag", ["lag", "lag2"], data=data, entity_effects=entity_effects)


def planning_firm(seed: Generator, **params: float) -> ioc.FirmEquations:
    """Return 200 periods of a firm's plan, whose flows are measured with correlated errors."""
    moves = lfilter([0.05], [1, -0.7], seed.normal(size=(3, 221)))
    price, capital_price, wage = np.exp(moves) * [[1], [1], [0.4]]
    firm = ioc.Firm(lambda K, L: K**0.3 * L**0.5, **params)
    data = firm.plan(3.0, 3.0, price, capital_price, wage).to_pandas()
    sales = price * data["capital"] ** 0.3 * data["labor"] ** 0.5
    data[["investment", "hiring"]] += 0.005 * seed.normal(size=(221, 2)) @ [[1, 0.5], [0, 1]]
    data = data.assign(MK=0.3 * sales / data["capital"], ML=0.5 * sales / data["labor"])
    data = data.assign(g=capital_price, w=wage, P=price)[:204]
    known = data[["P", "g", "w"]]
    instruments = pd.concat([known.shift(-k).add_suffix(str(k)) for k in range(4)], axis=1)
    return ioc.FirmEquations("investment", "hiring", "MK", "ML", "g", "w", instruments, data=data)


LABOR, SLOPE, LAG = {"kappa": 0.9, "gamma": 2.0}, {"x": 2.0}, {"lag": 0.5}
INVESTMENT, EULER = ioc.InvestmentEquation.simulate, {"kappa": 0.85, "gamma": 2.0}
GRID = np.linspace(0.8, 0.95, 31)
FIRM = {"investment_cost": 0.5, "hiring_cost": 0.8, "depreciation": 0.1, "discount": 0.05}
BOTH, CLUSTER = {"entity_effects": True, "time_effects": True}, {"cov_type": "cluster"}
WHITE, HC1, HAC = ({"cov_type": kind} for kind in ("nonrobust", "HC1", "hac"))
RATES = {"fixed": {"depreciation": 0.1, "discount": 0.05}}
DESIGNS: dict[str, tuple[Callable[..., Any], dict[str, float], dict[str, Any]]] = {
    "investment": (INVESTMENT, EULER, {}),
    "investment, `hac`": (INVESTMENT, EULER, HAC),
    "investment, 23 periods": (partial(INVESTMENT, 23), EULER, {}),
    "investment, weak instruments": (partial(INVESTMENT, strength=0.02), EULER, {}),
    "investment, iterate": (INVESTMENT, {"gamma": 2.0}, {"method": "iterate"}),
    "investment, scan": (INVESTMENT, {"gamma": 2.0}, {"method": "scan", "grid": GRID}),
    "panel": (labor_panel, LABOR, {}),
    "panel, both effects": (partial(labor_panel, **BOTH), LABOR, {}),
    "panel, both effects, free MA(1)": (partial(labor_panel, **BOTH), LABOR, {"cov_type": "ma"}),
    "panel, both effects, sizes differ, clustered": (
        partial(labor_panel, spread=0.3, **BOTH),
        LABOR,
        CLUSTER,
    ),
    "panel, both effects, sizes differ": (partial(labor_panel, spread=0.5, **BOTH), LABOR, {}),
    "panel, both effects, sizes differ, weighted": (
        partial(labor_panel, spread=0.5, is_weighted=True, **BOTH),
        LABOR,
        {},
    ),
    "panel, both effects, 15% holes": (partial(labor_panel, holes=0.15, **BOTH), LABOR, {}),
    "dynamic panel, forward": (partial(dynamic_panel, entity_effects="forward"), LAG, WHITE),
    "dynamic panel, means removed": (partial(dynamic_panel, entity_effects=True), LAG, WHITE),
    "MA(3), overlapping": (partial(overlapping, ma=[1, 1, 1]), SLOPE, {"ma_order": 3}),
    "MA(3), mixed signs": (partial(overlapping, ma=[-0.9, 0.4, -0.3]), SLOPE, {"ma_order": 3}),
    "MA(3), heteroskedastic": (
        partial(overlapping, ma=[1, 1, 1], spread=0.4),
        SLOPE,
        {"ma_order": 3},
    ),
    "MA(11), taken for MA(1)": (partial(overlapping, ma=[1] * 11), SLOPE, {}),
    "MA(11), `hac`": (partial(overlapping, ma=[1] * 11), SLOPE, HAC),
    "AR(1) at 0.5, taken for MA(1)": (partial(overlapping, ma=[], ar=0.5), SLOPE, {}),
    "AR(1) at 0.5, 100 periods": (partial(overlapping, ma=[], ar=0.5, periods=100), SLOPE, {}),
    "MA(3), 30% holes": (partial(overlapping, ma=[1, 1, 1], holes=0.3), SLOPE, {"ma_order": 3}),
    "50 clusters, weak instruments": (weak_by_firm, SLOPE, CLUSTER),
    "10 clusters": (partial(clustered, firms=10, count=2), SLOPE, CLUSTER),
    "20 clusters": (partial(clustered, firms=20, count=2), SLOPE, CLUSTER),
    "30 unequal clusters": (partial(clustered, firms=30, count=1, skew=1.2), SLOPE, CLUSTER),
    "28 clusters, 8 instruments": (partial(clustered, firms=28, count=8), SLOPE, CLUSTER),
    "the same, `windmeijer=False`": (
        partial(clustered, firms=28, count=8),
        SLOPE,
        CLUSTER | {"windmeijer": False},
    ),
    "30 by 30 clusters": (two_ways, SLOPE, CLUSTER | {"groups": ["firm", "time"]}),
    "4 instruments, F near 15": (partial(cross_section, count=4, strength=15), SLOPE, HC1),
    "30 instruments, F near 15": (partial(cross_section, count=30, strength=15), SLOPE, HC1),
    "30 instruments, F near 200": (partial(cross_section, count=30), SLOPE, HC1),
    "weights exp(z / 2)": (partial(cross_section, tilt=0.5), SLOPE, HC1),
    "weights exp(2 z)": (partial(cross_section, tilt=2), SLOPE, HC1),
    "weights exp(z), constant variance": (partial(cross_section, tilt=1), SLOPE, WHITE),
    "a firm's plan": (planning_firm, FIRM, {}),
    "a firm's plan, rates fixed": (planning_firm, FIRM, RATES),
}


def fits(name: str, samples: int) -> pd.DataFrame:
    simulate, truth, options = DESIGNS[name]
    return ioc.monte_carlo(simulate, truth, samples, seed=0, progress=False, **options).to_pandas()


def shares(name: str, samples: int) -> tuple[pd.Series, float, float]:
    """Return each estimate's coverage, the share of fits that warn, and the most silent misses."""
    runs, (_, truth, options) = fits(name, samples), DESIGNS[name]
    free, is_quiet = [k for k in truth if k not in options.get("fixed", ())], runs["doubts"] == ""
    hits = pd.DataFrame({k: (runs[k] - truth[k]).abs() <= 1.96 * runs[f"{k}_bse"] for k in free})
    return hits.mean(), 1 - is_quiet.mean(), (~hits[is_quiet]).sum().max() / samples


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--only", default="", help="run the designs whose names hold this text")
    args = parser.parse_args()
    for name in DESIGNS:
        if args.only in name:
            coverage, warned, silent = shares(name, args.samples)
            covered = ", ".join(f"{share:.1%}" for share in coverage)
            print(f"| {name} | {covered} | {warned:.1%} | {silent:.1%} |", flush=True)
