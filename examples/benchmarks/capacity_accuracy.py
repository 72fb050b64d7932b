"""How closely the capacity regulator and the planner hold US plants, and how plans fare on data.

The tables are those of 1997 (17 and 63 sectors) and 2017 (64), in the folder IOCTRL_DATA. Each
plant is simulated here from its own equations, with every cell of A, B and R drawn wrong. The
arguments are the parts to run: regulator, planner, losses and backtest. By default all run.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from capacity import Table, economy_of, us_table

import ioctrl as ioc

DATA = Path(os.environ.get("IOCTRL_DATA", ""))
NAMES = "us1997_17", "us1997_63", "us2017_64"
DRAWS = 20
TROUBLES = {
    "none": [{}],
    "1% noise on output": [{"noise": 0.01}],
    "a further period's delay": [{"late": "measurement"}, {"late": "expansion"}],
    "growth off by one point": [{"growth": 0.02}, {"growth": 0.04}],
    "A drifts 0.5% a year": [{"drift": -0.005}, {"drift": 0.005}],
}


def utilization(block, table: Table, error, seed, periods=60, **trouble) -> np.ndarray:
    """Return output over capacity, period by sector. A planner sets demand as well as expansion."""
    rng, (*cells, k, c) = np.random.default_rng(seed), table[:5]
    A, B, R = (M * rng.uniform(1 - error, 1 + error, M.shape) for M in cells)
    n, state, earlier, history = len(k), np.zeros(block.nstates), None, []
    for t in range(periods):
        chosen = block.output(t, state, np.zeros(2 * n))
        v = (earlier[0] if earlier and trouble.get("late") == "expansion" else chosen)[:n]
        h = chosen[n:] if len(chosen) > n else c * (1 + trouble.get("growth", 0.03)) ** t
        x = np.linalg.solve(np.eye(n) - A * (1 + trouble.get("drift", 0)) ** t, R @ k + B @ v + h)
        measured = np.r_[x * (1 + trouble.get("noise", 0) * rng.normal(size=n)), k]
        seen = earlier[1] if earlier and trouble.get("late") == "measurement" else measured
        history.append(x / k)
        state, earlier, k = block.dynamics(t, state, seen), (chosen, measured), k + v
    return np.array(history)


def regulator() -> None:
    """Print the widest gap in any sector, draw and table, with cells off by up to 10%."""
    print("| trouble | from year 25 | from year 45, `trend_gain=0.03` |\n| --- | --- | --- |")
    tables = [us_table(DATA / name) for name in NAMES]

    def widest(cases: list[dict], trend_gain: float, start: int) -> float:
        blocks = (ioc.capacity_regulator(economy_of(t), trend_gain=trend_gain) for t in tables)
        return max(
            np.abs(utilization(block, table, 0.1, seed, **case)[start:] - 1).max()
            for block, table in zip(blocks, tables, strict=True)
            for case in cases
            for seed in range(DRAWS)
        )

    for name, cases in TROUBLES.items():
        print(f"| {name} | {widest(cases, 0, 25):.2%} | {widest(cases, 0.03, 45):.2%} |")
    for name, table in zip(NAMES[:2], tables, strict=False):
        blocks = [ioc.capacity_regulator(economy_of(table), trend_gain=gain) for gain in (0, 0.03)]
        print(f"Disk margins of {name}, dB:", *(f"{b.disk_margin().gain:.1f}" for b in blocks))


def planner() -> None:
    """Print by how much output exceeds capacity in years 5 to 11, with cells off by up to 5%."""
    for name in NAMES:
        table = us_table(DATA / name)
        block = ioc.capacity_planner(economy_of(table))
        most = max(utilization(block, table, 0.05, seed, 12)[5:].max() for seed in range(3))
        print(f"Planner on {name}: output exceeds capacity by {most - 1:.2%}")


def losses() -> None:
    """Print what a sector's loss of 20% costs, over its capital and a year's output, in 2017."""
    table, years = us_table(DATA / NAMES[-1]), range(31)
    economy, (_, B, _, x, *_) = economy_of(table), table
    baseline = ioc.plan_response(economy, years, progress=False)
    costs = [
        ioc.plan_response(economy, years, x * (1 - 0.2 * own), progress=False).cost(baseline).sum()
        for own in np.eye(len(x))
    ]
    ratios = costs / (0.2 * x * (B.sum(axis=0) + 1))
    print(f"A loss of 20% costs {ratios.min():.2f} to {ratios.max():.2f} times what is lost")


def backtest() -> None:
    """Print the error in the sectors' shares of output, at current prices, of a plan from 1997."""
    table = us_table(DATA / NAMES[0])
    history = pd.read_csv(DATA / "us_io_17_1947_2020.csv", index_col=[0, 1])["gross_output"]
    plan = ioc.plan_response(economy_of(table), range(1997, 2018), progress=False)
    for year in (2007, 2017):
        actual = history[year].to_numpy() / history[year].sum()
        guesses = plan.y[:, year - 1997], table[3]
        errors = [np.abs(x / x.sum() - actual).sum() for x in guesses]
        print("Shares in {}: the plan errs by {:.1%}, uniform growth {:.1%}".format(year, *errors))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ioc.IoctrlWarning)
    parts = {part.__name__: part for part in (regulator, planner, losses, backtest)}
    for name in sys.argv[1:] or parts:
        parts[name]()
