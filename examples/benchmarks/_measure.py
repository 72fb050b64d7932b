"""The rows that a benchmark yields, and the clock and scales that they share."""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Timed:
    """The best time of several runs, and what the work returned."""

    seconds: float
    value: Any


@dataclass(frozen=True)
class Comparison:
    """Our time against a peer's, with the error of each. The target bounds ours / peer's."""

    work: str
    peer: str
    seconds: float
    peer_seconds: float
    error: float
    peer_error: float
    target: float
    note: str = ""


@dataclass(frozen=True)
class Scaling:
    """Time and peak memory at two sizes."""

    work: str
    sizes: tuple[int, int]
    seconds: tuple[float, float]
    peak_bytes: tuple[int, int]


def timed(work: Callable[[], Any], repeats: int = 5) -> Timed:
    """Run `work` several times, and keep the best wall-clock time."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        value = work()
        best = min(best, time.perf_counter() - start)
    return Timed(best, value)


def peak_bytes(work: Callable[[], Any]) -> int:
    """Return the most memory that `work` holds at once, in Python objects and NumPy arrays."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def scaling(
    work: str, prepare: Callable[[int], Callable[[], Any]], small: int, large: int, repeats: int = 3
) -> Scaling:
    """Measure the job that `prepare(size)` returns, at two sizes."""
    first, second = prepare(small), prepare(large)
    seconds = timed(first, repeats).seconds, timed(second, repeats).seconds
    return Scaling(work, (small, large), seconds, (peak_bytes(first), peak_bytes(second)))
