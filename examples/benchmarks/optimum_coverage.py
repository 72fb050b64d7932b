"""How often `optimal_response` finds the global optimum of a problem that is not concave.

Run it as a script. It prints a table of docs/trust.md. A seeded household faces a means test or a
bonus, and perhaps a prize. Independent regulators, mixed into its states and inputs, make the
search harder and add a known welfare. The best that any size finds stands for the optimum.
"""

import argparse
import warnings
from typing import Any

import control as ct
import numpy as np

import ioctrl as ioc

LOW, HIGH = [0.95, 0.4, -0.6, 1, 4, -1, 1, 0.02, 0.2], [1.04, 1, 0.6, 5, 12, 1, 6, 0.1, 6]
TIMES, REGULATED, SHORT = range(26), 1.5, 1e-3  # a regulator's start, and the least shortfall


def solved(seed: int, regulators: int) -> tuple[float, bool]:
    """Return the household's own welfare, and whether the response warns."""
    random = np.random.default_rng(seed)
    gross, base, step, edge, steep, height, place, discount, start = random.uniform(LOW, HIGH)
    dt = int(random.random() < 0.7)
    kind = ioc.FiniteHorizonProblem if random.random() < 0.7 else ioc.InfiniteHorizonProblem
    mix = np.eye(n := 1 + regulators) + 0.6 * np.eye(n, k=-1)
    unmix = np.linalg.inv(mix)

    def update(t: float, y: np.ndarray, v: np.ndarray, params: Any) -> np.ndarray:
        x, u = unmix @ y, unmix @ v
        transfer = abs(step) * (1 + np.tanh(np.sign(step) * steep * (x[0] - edge) / 2)) / 2
        saved = min(gross - 1, discount / 2) * x[0] + base + transfer - u[0]
        return dt * y + mix @ [saved, *(u[1:] - x[1:] / 2)]

    def payoff(y: np.ndarray, v: np.ndarray, params: Any) -> float:
        x, u = unmix @ y, unmix @ v
        prize = max(height, 0) * np.exp(-8 * (x[0] - place) ** 2)
        return 2 * np.sqrt(u[0]) + prize - np.sum(x[1:] ** 2 + u[1:] ** 2)

    plant = ct.nlsys(update, states=n, inputs=n, dt=dt)
    problem = kind(plant, payoff, discount, {"u[0]": (0, None)}, state_bounds={"x[0]": (0, None)})
    with warnings.catch_warnings(action="ignore"):
        path = ioc.optimal_response(problem, TIMES, mix @ [start, *[REGULATED] * regulators])
    regulator = kind(ct.ss(dt - 0.5, 1, 1, 0, dt), lambda x, u, _: -x @ x - u @ u, discount)
    known = regulators * ioc.optimal_response(regulator, TIMES, REGULATED).welfare
    return path.welfare - known, bool(path.diagnostics)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    seeds = range(parser.parse_args().seeds)
    welfare, warned = np.array([[solved(seed, k) for k in range(3)] for seed in seeds]).T
    short = welfare < welfare.max(axis=0) - SHORT
    print("| states | best | warned | second best and silent |\n| --- | --- | --- | --- |")
    for n, (missed, loud) in enumerate(zip(short, warned > 0, strict=True), 1):
        print(f"| {n} | {np.sum(~missed)} | {loud.sum()} | {np.sum(missed & ~loud)} |")


if __name__ == "__main__":
    main()
