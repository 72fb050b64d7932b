"""A sweep of 200 two-sector paths, against the hand-derived `solve_bvp` in a loop."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from _measure import Comparison, timed
from optimal import TIMES, by_hand

import ioctrl as ioc

GRID = {"alpha": np.linspace(0.29, 0.33, 20), "delta": np.linspace(0.17, 0.23, 10)}


def ours() -> np.ndarray:
    problem = ioc.models.two_sector(region=(0.5, 10))
    table = ioc.sweep(problem, TIMES, [1, 1], GRID, n_jobs=1, progress=False).to_pandas()
    return table[["k", "l"]].to_numpy().reshape(-1, len(TIMES), 2).mT


def in_a_loop(**options: float) -> np.ndarray:
    """Each case starts from the hand-made guess, which is as fast here as the last solution."""
    cases = (dict(zip(GRID, values, strict=True)) for values in product(*GRID.values()))
    return np.array([by_hand(case, **options) for case in cases])


def comparisons() -> Iterator[Comparison]:
    exact = in_a_loop(tol=1e-8)
    mine, theirs = timed(ours, 3), timed(in_a_loop, 3)
    errors = (float(np.abs(run.value / exact - 1).max()) for run in (mine, theirs))
    work = "Sweep of 200 two-sector paths, one core"
    yield Comparison(work, "solve_bvp in a loop", mine.seconds, theirs.seconds, *errors, target=1)
