"""One GMM fit against linearmodels, and the cost of long samples."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from _measure import Comparison, Scaling, scaling, timed
from linearmodels.iv import IVGMM
from scipy.signal import lfilter

import ioctrl as ioc

KAPPA, GAMMA = 0.85, 2.0
Sample = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def sample(nobs: int, seed: int) -> Sample:
    """Return investment, marginal revenue, the price of capital and six instruments."""
    shocks = np.random.default_rng(seed).normal(size=(9, nobs + 201))
    z = np.array(
        [lfilter([1], [1, -a], s) for a, s in zip([0.9, 0.5, 0] * 2, shocks, strict=False)]
    )
    drive, u = np.roll(z, 1, axis=1), shocks[6]
    revenue = 5 + drive[:3].sum(axis=0) / 2 + (shocks[7] + u) / 2
    price = 10 + drive[3:].sum(axis=0) / 2 + (shocks[8] + u) / 4
    margin = revenue[1:] - price[:-1] + KAPPA * price[1:]
    investment = GAMMA * lfilter([1], [1, -KAPPA], margin[::-1])[::-1] + u[:-1]
    kept = slice(100, 101 + nobs)
    return investment[kept], revenue[kept], price[kept], z.T[kept]


def ours(data: Sample) -> tuple[np.ndarray, np.ndarray]:
    # The diagnostics run and are timed. Among many samples, one may reject by chance.
    with warnings.catch_warnings(action="ignore", category=ioc.IoctrlWarning):
        fit = ioc.InvestmentEquation(*data).fit()
    return fit.params.to_numpy(), fit.bse.to_numpy()


def peer(data: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Fit the equation with kappa * gamma as a third, free coefficient."""
    investment, revenue, price, z = data
    regressors = np.column_stack([investment[1:], revenue[1:] - price[:-1], price[1:]])
    instruments = np.column_stack([np.ones(len(z) - 1), z[:-1]])
    model = IVGMM(investment[:-1], None, regressors, instruments, weight_type="kernel", bandwidth=4)
    fit = model.fit(cov_type="kernel", bandwidth=4)
    return fit.params.to_numpy()[:2], fit.std_errors.to_numpy()[:2]


def comparisons() -> Iterator[Comparison]:
    samples = [sample(200, seed) for seed in range(50)]
    runs = [timed(lambda f=f: [f(data) for data in samples], repeats=3) for f in (ours, peer)]
    errors = [
        float(np.sqrt(np.mean([(params / [KAPPA, GAMMA] - 1) ** 2 for params, _ in run.value])))
        for run in runs
    ]
    yield Comparison(
        "One GMM fit, 200 observations",
        "linearmodels IVGMM, Bartlett weight, linearized equation",
        *(run.seconds / len(samples) for run in runs),
        *errors,
        target=1.0,
    )


def scalings() -> Iterator[Scaling]:
    def prepare(nobs: int) -> Callable[[], Any]:
        data = sample(nobs, seed=0)
        return lambda: ours(data)

    yield scaling("GMM fit, by observations", prepare, 10_000, 100_000)
