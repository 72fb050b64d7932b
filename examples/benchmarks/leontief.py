"""The turnpike of a large dense economy, against the one inverse that static analysis needs."""

from collections.abc import Iterator

import numpy as np
from _measure import Comparison, Scaling, peak_bytes, scaling, timed

import ioctrl as ioc


def dense_economy(n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    return rng.random((n, n)) * (1.2 / n), rng.random((n, n)) * (4 / n), 1 + rng.random(n)


def solve(A: np.ndarray, B: np.ndarray, h: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    pike = ioc.turnpike(ioc.Economy(A, B, h))
    return pike.growth_rate, pike.ray.to_numpy(), pike.stationary.to_numpy()


def comparisons() -> Iterator[Comparison]:
    A, B, h = dense_economy(5000)
    ours = timed(lambda: solve(A, B, h), 3)
    peer = timed(lambda: np.linalg.inv(np.eye(len(A)) - A), 3)

    def residual(x: np.ndarray, demand: np.ndarray) -> float:
        return np.abs(x - A @ x - demand).max() / x.max()

    rate, ray, stationary = ours.value
    yield Comparison(
        "Turnpike of 5,000 dense sectors",
        "numpy.linalg.inv(I - A)",
        ours.seconds,
        peer.seconds,
        max(residual(stationary, h), residual(ray, rate * (B @ ray))),
        residual(peer.value @ h, h),
        target=0.6,
        note=f"peak memory {peak_bytes(lambda: solve(A, B, h)) / A.nbytes:.2f} matrices (target 3)",
    )


def scalings() -> Iterator[Scaling]:
    def prepare(n: int):
        matrices = dense_economy(n)
        return lambda: solve(*matrices)

    yield scaling("Turnpike, by sectors", prepare, 500, 5000)
