"""How often the 95% intervals of a fit cover the truth, over many simulated records.

Run it as a script. It prints the table of docs/trust.md, in about ten minutes. The records come
from closed forms and plain loops. `fit_system` has one start, from a guess a tenth too small.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import control as ct
import numpy as np
import pandas as pd
from scipy import signal

import ioctrl as ioc

Generator = np.random.Generator
Study = tuple[dict[str, float], dict[str, Any]]  # the true params, and the fit's arguments


def chain(count: int, outputs: int, random: Generator, noise: str = "unknown") -> Study:
    """A dose passes through two compartments. The second is seen, or both, the first precisely."""
    t = np.linspace(0, 7, count + 1)
    x = 10 * np.array([np.exp(-0.5 * t), (np.exp(-0.2 * t) - np.exp(-0.5 * t)) * 5 / 3])
    model = ioc.StructuredSystem(
        [["-a", 0], ["a", "-b"]], None, np.eye(2)[-outputs:], dt=0, x0=[10, 0]
    )
    arguments = measured(x[-outputs:], np.array([0.01, 0.3])[-outputs:], noise, random)
    arguments["outputs"][:, 0] = np.nan
    return {"a": 0.5, "b": 0.2}, {"model": model, "timepts": t, **arguments}


def growth(count: int, outputs: int, random: Generator, noise: str = "unknown") -> Study:
    """Logistic growth from an unknown start. The stock is seen, and perhaps its rate of growth."""

    def rate(t: float, x: np.ndarray, u: np.ndarray, p: dict[str, float]) -> np.ndarray:
        return p["r"] * x * (1 - x / p["K"])

    def signals(t: float, x: np.ndarray, u: np.ndarray, p: dict[str, float]) -> list[Any]:
        return [x[0], rate(t, x, u, p)[0]][:outputs]

    t, true = np.linspace(0, 14, count), {"r": 0.5, "K": 10}
    x = 10 / (1 + 9 * np.exp(-0.5 * t))
    y = np.array([x, 0.5 * x * (1 - x / 10)])[:outputs]
    arguments = measured(y, np.array([0.3, 0.08])[:outputs], noise, random)
    return true, {
        "model": ct.nlsys(rate, signals, states=1, outputs=outputs),
        "timepts": t,
        **arguments,
    }


def measured(y: np.ndarray, sizes: np.ndarray, noise: str, random: Generator) -> dict[str, Any]:
    """Add noise that is constant, or in percent and perhaps known, or correlated across outputs."""
    shocks, deviations = random.normal(size=y.shape), np.outer(sizes, np.ones(y.shape[1]))
    if noise in ("known", "percent"):
        deviations *= 0.1 + y / y.mean(axis=1, keepdims=True)
    if noise == "correlated":
        shocks[1] = 0.8 * shocks[0] + 0.6 * shocks[1]
    return {"outputs": y + deviations * shocks, "noise": deviations if noise == "known" else None}


def chaotic(count: int, random: Generator) -> Study:
    """The logistic map, from an unknown start."""
    x = [random.uniform(0.2, 0.8)]
    for _ in range(count - 1):
        x.append(3.9 * x[-1] * (1 - x[-1]))
    model = ct.nlsys(lambda t, x, u, p: p["r"] * x * (1 - x), states=1, dt=1)
    y = x + 0.01 * random.normal(size=count)
    return {"r": 3.9}, {"model": model, "timepts": range(count), "outputs": y}


def disturbed(count: int, runs: int, random: Generator, noise: float | None = None) -> Study:
    """A stationary autoregression, whose disturbance and noise are both of size one."""
    x = np.zeros((runs, count))
    x[:, 0] = random.normal(size=runs) / 0.6
    for k in range(1, count):
        x[:, k] = 0.8 * x[:, k - 1] + random.normal(size=runs)
    y, model = list(x + random.normal(size=x.shape)), ioc.StructuredSystem("a", None)
    arguments = {"timepts": range(count), "outputs": y, "noise": noise, "process_noise": True}
    return {"a": 0.8}, {"model": model, **arguments}


def unstable(count: int, runs: int, random: Generator) -> Study:
    """An unstable plant under feedback, with noise on its state and on its output."""
    x, (y, u) = 3 * random.normal(size=runs), np.zeros((2, 1, runs, count))
    for k in range(count):
        y[0, :, k] = x + 0.5 * random.normal(size=runs)
        u[0, :, k] = -0.6 * y[0, :, k] + random.normal(size=runs)
        x = 1.2 * x + u[0, :, k] + 0.3 * random.normal(size=runs)
    arguments = {"timepts": range(count), "outputs": y, "inputs": u, "process_noise": True}
    return {"a": 1.2, "b": 1}, {"model": ioc.StructuredSystem("a", "b"), **arguments}


def pair(count: int, correlation: float, fitted: bool | str, random: Generator) -> Study:
    """Two states, both seen, whose disturbances may be correlated."""
    loadings, x = np.linalg.cholesky([[1, correlation], [correlation, 1]]), [np.zeros(2)]
    for _ in range(count + 49):
        x.append([[0.5, 0.4], [0, 0.7]] @ x[-1] + loadings @ random.normal(size=2))
    y = np.transpose(x[50:]) + 0.5 * random.normal(size=(2, count))
    arguments = {"timepts": range(count), "outputs": y, "process_noise": fitted}
    model = ioc.StructuredSystem([["a", "b"], [0, "c"]], None)
    return {"a": 0.5, "b": 0.4, "c": 0.7}, {"model": model, **arguments}


def sectors(count: int, random: Generator) -> Study:
    """Three sectors whose outputs grow with random demands, by way of their Markov parameters."""
    capital = np.array([[8, 1, 0.5], [1, 9, 2], [0.5, 1, 7]])
    P = np.array([[0.2, 0.1, 0.05], [0.15, 0.25, 0.1], [0.1, 0.05, 0.3]])
    u, x = random.normal(size=(3, count)), [np.zeros(3)]
    for demand in u.T[:-1]:
        x.append(x[-1] + np.linalg.solve(capital, x[-1] - P @ x[-1] - demand))
    y = np.transpose(x) + 0.01 * random.normal(size=u.shape)
    model = ioc.leontief_structure(capital, "full", np.eye(3))
    true = dict(zip(model.parameters, P.ravel(), strict=True))
    return true, {"model": model, "markov": ioc.estimate_markov(y, u, 6)}


def income(count: int, random: Generator) -> Study:
    """A second-order plant of which one output is seen, by way of its Markov parameters."""
    u = random.normal(size=count)
    y = signal.lfilter([0, 1], [1, -1.25, 0.5], u) + 0.3 * random.normal(size=count)
    model = ioc.StructuredSystem([[0, 1], ["a", "b"]], [0, 1], [0, 1])
    return {"a": -0.5, "b": 1.25}, {"model": model, "markov": ioc.estimate_markov(y, u, 8)}


# For each kind of record: a study of a given length, a short and a long length, and how many.
CELLS: dict[str, tuple[Callable[..., Study], int, int, int]] = {
    "linear, one output": (lambda n, r: chain(n, 1, r), 7, 100, 100),
    "linear, two outputs": (lambda n, r: chain(n, 2, r), 5, 100, 100),
    "linear, known noise": (lambda n, r: chain(n, 2, r, "known"), 5, 100, 100),
    "nonlinear, one output": (lambda n, r: growth(n, 1, r), 8, 100, 100),
    "nonlinear, two outputs": (lambda n, r: growth(n, 2, r), 6, 100, 100),
    "nonlinear, noise in percent": (lambda n, r: growth(n, 1, r, "percent"), 10, 100, 100),
    "nonlinear, correlated noises": (lambda n, r: growth(n, 2, r, "correlated"), 10, 100, 100),
    "chaotic": (chaotic, 20, 100, 50),
    "process noise": (lambda n, r: disturbed(n, 1, r), 40, 400, 100),
    "process noise, known noise": (lambda n, r: disturbed(n, 1, r, 1.0), 40, 400, 100),
    "process noise, runs of 6": (lambda n, r: disturbed(6, n // 6, r), 48, 384, 100),
    "process noise, unstable": (lambda n, r: unstable(n, 1, r), 30, 200, 100),
    "process noise, unstable runs": (lambda n, r: unstable(6, n // 6, r), 48, 384, 100),
    "process noise, two outputs": (lambda n, r: pair(n, 0, True, r), 40, 300, 100),
    'correlated, "full"': (lambda n, r: pair(n, 0.8, "full", r), 40, 300, 30),
    "correlated, left out": (lambda n, r: pair(n, 0.8, True, r), 40, 300, 20),
    "Markov, one output": (income, 60, 300, 100),
    "Markov, three sectors": (sectors, 60, 200, 100),
}


def outcome(study: Callable[[Generator], Study], seed: int) -> pd.DataFrame:
    """Return, for each param of one fit, whether its interval covers, and the fit's doubts."""
    true, arguments = study(np.random.default_rng(seed))
    guess = {name: 0.9 * value for name, value in true.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ioc.IoctrlWarning)
        if "markov" in arguments:
            fit = ioc.recover_parameters(**arguments)
        else:
            fit = ioc.fit_system(**arguments, guess=guess, starts=1, progress=False)
    interval = fit.conf_int()
    covers = pd.Series(true).between(interval["lower"], interval["upper"])
    doubts = {"warns": bool(fit.diagnostics), "misfit": not fit.consistent}
    return pd.DataFrame({"covers": covers, "or warns": covers | doubts["warns"], **doubts})


def shares(study: Callable[[Generator], Study], records: int) -> pd.Series:
    """Return each share over seeded records, for the param with the lowest."""
    outcomes = pd.concat(outcome(study, seed) for seed in range(records))
    return outcomes.groupby(level=0).mean().min()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, help="for every row, in place of its own number")
    parser.add_argument("--only", default="", help="a part of the rows' names")
    args = parser.parse_args()
    print("| record | records | samples | covers | covers or warns | warns | called a misfit |")
    for name, (study, *counts, usual) in CELLS.items():
        if args.only in name:
            records = args.records or usual
            found = pd.DataFrame([shares(partial(study, n), records) for n in counts])
            cells = [[records], counts, *((100 * found[k]).round().astype(int) for k in found)]
            print(f"| {name} |", *(f"{'/'.join(map(str, c))} |" for c in cells), flush=True)
