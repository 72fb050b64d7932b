"""Tell which lines of a table are sums of others, to within the table's rounding."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, LinearConstraint, milp

from .._core.checks import Array
from ..leontief.balance import most_rounding, sizes

NOTHING = 1e-9  # the relative error of a sum of floats that cancel
EXACT = 1e-5  # of a sum whose terms were printed to six digits
CLOSE = 1e-3  # of an office's total, which is often balanced apart from its cells
NEAR = 0.01  # of two lines in all, if they are the same line
_FAR = 0.1  # of an entry that only agrees because it is about as small as its rounding
_DISTINCT = 4  # different values in a line, which no sum then meets by chance
# Where lines outnumber sectors, the sectors' equations leave the surplus of signs free. With many
# free signs some sum fits by chance, and the search for it takes exponential time.
_MOST_FREE = 16
MOST_LINES, _MOST_NODES = 400, 500  # of one integer program


def tolerance(total: Array, terms: int, unit: float, rtol: float = CLOSE) -> Array:
    """Return how far a stated total may be from a sum of `terms` rounded numbers."""
    return unit * most_rounding(terms) + rtol * sizes(total)


def agree(
    total: Array, sum_: Array, terms: int, unit: float, rtol: float = CLOSE
) -> NDArray[np.bool]:
    """Say where a stated total and a sum of `terms` rounded numbers can be the same."""
    return np.abs(total - sum_) <= tolerance(total, terms, unit, rtol)


def adds_up(total: Array, sum_: Array, terms: int, unit: float) -> bool:
    """Say whether two lines agree everywhere, and not merely because both are small."""
    close = np.abs(total - sum_).sum() <= NEAR * np.abs(total).sum()
    return bool(close and agree(total, sum_, terms, unit).all())


def mostly_adds_up(total: Array, sum_: Array, terms: int, unit: float) -> bool:
    """Say whether two lines agree in half their entries, as they do if a few cells are wrong."""
    same = agree(total, sum_, terms, unit) & (np.abs(total - sum_) < _FAR * np.abs(total))
    return bool(0 < np.count_nonzero(total) <= 2 * same.sum())


def is_distinctive(line: Array) -> bool:
    """Say whether a line has too many different values to be a sum of others by chance."""
    return len(np.unique(line[line != 0])) >= _DISTINCT


def find_sums(
    lines: Array, accept: Callable[[int, list[int]], bool], near: float = 0.05
) -> dict[int, list[int]]:
    """Map each line that is the sum of those just before or after it to those parts.

    Sums may nest. `accept(line, parts)` has the last word on each run that misses the line by
    less than the share `near`.
    """
    starts = np.arange(0, lines.shape[1], 1 + lines.shape[1] // 32)
    sketch = np.add.reduceat(lines, starts, axis=1)
    size = np.abs(sketch).sum(axis=1)
    is_part = np.ones(len(lines), bool)
    sums: dict[int, list[int]] = {}
    while True:
        found = len(sums)
        for step in (1, -1):
            for i in np.flatnonzero(is_part & (size > 0))[::step].tolist():
                others = np.flatnonzero(is_part & (size > 0))
                others = others[others < i][::-1] if step == 1 else others[others > i]
                # Parts may cancel, but a long run that is far larger than the line is no sum of it.
                others = others[: 30 + np.searchsorted(size[others].cumsum(), 2 * size[i])]
                if others.size:
                    miss = np.abs(sketch[others].cumsum(axis=0) - sketch[i]).sum(axis=1)
                    parts = others[: miss.argmin() + 1].tolist()
                    if miss.min() < near * size[i] and accept(i, parts):
                        sums[i], is_part[i] = parts, False
        if len(sums) == found:
            return sums


def is_searchable(lines: Array) -> bool:
    """Say whether lines are few enough, for their length, that a sum of them is evidence."""
    if not 0 < len(lines) <= MOST_LINES:
        return False
    return bool(np.count_nonzero(lines.any(axis=1)) <= lines.shape[1] + _MOST_FREE)


def signed_sum(
    lines: Array, target: Array, slack: Array, added: Array, subtracted: Array
) -> Array | None:
    """Return the signs (1, -1 or 0) under which the lines sum to within `slack` of the target.

    Of those that do, they are the ones of most worth: each line is worth `added` with the sign 1,
    and `subtracted` with -1, where NaN rules that out. This is a small integer program.
    """
    if not (is_searchable(lines) and slack.all()):
        return None
    A, b = lines.T / slack[:, None], target / slack
    if np.mean((A @ np.linalg.lstsq(A, b)[0] - b) ** 2) > 1:  # no weights at all will do
        return None
    worth, one_sign = np.concatenate([added, subtracted]), np.tile(np.eye(len(lines)), 2)
    result = milp(
        -np.nan_to_num(worth),
        integrality=np.ones(len(worth)),
        bounds=Bounds(0, np.isfinite(worth)),
        constraints=[
            LinearConstraint(np.hstack([A, -A]), b - 1, b + 1),
            LinearConstraint(one_sign, 0, 1),
        ],
        options={"mip_rel_gap": 0, "node_limit": _MOST_NODES},
    )
    return None if result.x is None else np.subtract(*result.x.round().reshape(2, -1))
