"""A problem's state bounds, constraints and terminal conditions, as rows that can give way.

    row(x_k, u_k) + s_k >= 0,   s_k >= 0,   at a cost of penalty * s_k

The penalty is exact: the slacks s are zero if they can be, provided that it is above the rows'
multipliers (Kerrigan and Maciejowski, 2000).
"""

from dataclasses import dataclass

import numpy as np

from ..._core.checks import Array
from ...optimal.model import DynamicModel
from ...optimal.problem_data import ProblemData


@dataclass(frozen=True, eq=False)
class SoftConstraints:
    """Rows `matrix (x, next x, constraints) + offset`, which should not be negative."""

    matrix: Array
    offset: Array
    slack: np.ndarray  # of each row: the two sides of a range share one
    applies: np.ndarray  # for each period and the end, and each row
    names: list[str]  # of the slacks


def soft_constraints(
    stated: ProblemData, model: DynamicModel, periods: int, rests: bool
) -> SoftConstraints:
    """Return a problem's limits, less the state bounds at which the model's domain ends anyway."""
    n, labels, (lower, upper) = model.n, stated.plant.state_labels, stated.state_bounds
    lower = np.where(lower > model.lower[:n], lower, -np.inf)
    upper = np.where(upper < model.upper[:n], upper, np.inf)
    reads = model.sparsity[0][1 + n :]  # which variables each constraint holds
    x, following, constraints = np.split(np.eye(2 * n + len(reads)), [n, 2 * n])
    later, at_end = np.arange(periods + 1) > 0, np.arange(periods + 1) == periods
    ranges = [
        (f"the bounds of {label!r}", row, low, high, later)
        for label, row, low, high in zip(labels, x, lower, upper, strict=True)
    ]
    for k, (row, on_inputs) in enumerate(zip(constraints, reads[:, n:].sum(axis=1), strict=True)):
        name = f"constraint {k + 1} of {len(reads)}" if len(reads) > 1 else "the constraint"
        ranges.append((name, row, 0, np.inf, ~at_end | rests if on_inputs else later))
    if stated.terminal_state is not None:
        for label, row, end in zip(labels, x, stated.terminal_state, strict=True):
            ranges.append((f"the terminal state of {label!r}", row, end, end, at_end))
    for label, row in zip(labels * rests, following - x, strict=False):
        ranges.append((f"a rest of {label!r} at the end of the horizon", row, 0, 0, at_end))
    ranges = [one for one in ranges if np.isfinite(one[2:4]).any()]
    sides = [
        (sign * row, -sign * end, slack, applies)
        for slack, (_, row, *ends, applies) in enumerate(ranges)
        for sign, end in zip((1, -1), ends, strict=True)
        if np.isfinite(end)
    ]
    matrix, offset, slack, applies = (np.array([side[k] for side in sides]) for k in range(4))
    return SoftConstraints(
        matrix.reshape(-1, len(x.T)),
        offset,
        slack.astype(int),
        applies.reshape(-1, periods + 1).T.astype(bool),
        [one[0] for one in ranges],
    )
