"""How often the 95% intervals of `calibrate` cover the truth, over many simulated samples.

Run it as a script. It prints a table of docs/trust.md. The samples are capital and consumption
from `ramsey()` for 40 years, with errors of 2%.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import ioctrl as ioc

TRUTH = pd.Series({"alpha": 0.3, "delta": 0.08, "sigma": 2.0, "initial_capital": 1.0})
BOUNDS = {"alpha": (0.1, 0.6), "delta": (0.01, 0.3), "sigma": (0.2, 10)}
YEARS, BURN_IN = range(40), 50


def errors(random: np.random.Generator, persistence: float, correlation: float) -> np.ndarray:
    """Return two stationary AR(1) series of variance one, as columns."""
    covariance = (1 - persistence**2) * np.array([[1, correlation], [correlation, 1]])
    shocks = random.multivariate_normal([0, 0], covariance, BURN_IN + len(YEARS))
    return lfilter([1], [1, -persistence], shocks, axis=0)[BURN_IN:]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100)
    samples, problem = parser.parse_args().samples, ioc.models.ramsey()
    path = ioc.optimal_response(problem, YEARS, TRUTH["initial_capital"]).to_pandas()
    exact = path.set_index("time")[["capital", "consumption"]]
    print("| errors | covered, by parameter | warned of a misfit |\n| --- | --- | --- |")
    for name, *kind in (("independent", 0, 0), ("AR(1) at 0.8, correlated at 0.5", 0.8, 0.5)):
        random, covered, warned = np.random.default_rng(0), [], []
        for _ in range(samples):
            data = exact * (1 + 0.02 * errors(random, *kind))
            with warnings.catch_warnings(action="ignore"):
                fit = ioc.calibrate(problem, data, BOUNDS, progress=False)
            lower, upper = fit.conf_int().loc[TRUTH.index].to_numpy().T
            covered.append((lower <= TRUTH) & (upper >= TRUTH))
            warned.append(not fit.consistent)
        shares = np.mean(covered, axis=0)
        print(f"| {name} | {shares.min():.0%} to {shares.max():.0%} | {np.mean(warned):.0%} |")


if __name__ == "__main__":
    main()
