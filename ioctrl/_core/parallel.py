"""Run independent cases on joblib, in order, with a progress bar on long work."""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import TypeVar

from joblib import Parallel, delayed
from tqdm.auto import tqdm

Case = TypeVar("Case")
Result = TypeVar("Result")

_QUIET_SECONDS = 2.0


def map_cases(
    work: Callable[[Case], Result],
    cases: Sequence[Case],
    *,
    n_jobs: int | None,
    description: str,
    progress: bool = True,
    sizes: Sequence[int] | None = None,
) -> list[Result]:
    """Return `work(case)` for each case. `n_jobs=None` defers to `joblib.parallel_config`.

    For results that do not depend on `n_jobs`, a case must carry its own seed and start. Where
    a case is itself a batch, `sizes` tells the bar how much each counts for.
    """
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be a count of workers, or -1 for all cores, not {n_jobs!r}.")
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # this backend hands back all its results at once
        parallel = Parallel(n_jobs=n_jobs)
    sizes = [1] * len(cases) if sizes is None else sizes
    results = []
    with progress_bar(description, sum(sizes), progress) as bar:
        for result, size in zip(parallel(map(delayed(work), cases)), sizes, strict=True):
            results.append(result)
            bar.update(size)
    return results


def progress_bar(description: str, total: int | None, progress: bool) -> tqdm:
    """Return a bar that shows only once the work proves long. With no `total`, it counts."""
    hidden = {} if progress else {"disable": True}  # to say False would override TQDM_DISABLE
    return tqdm(None, description, total, delay=_QUIET_SECONDS, **hidden)
