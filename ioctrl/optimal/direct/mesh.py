"""The times at which a path is solved for: Radau collocation points, or whole periods.

Either kind ends with one further point at the horizon, which stands for all that comes after.
With f the plant's update, the dynamics at point i read `f_i = sum_j difference[i, j] x_j`.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple, TypeAlias

import casadi as ca
import numpy as np
from numpy.polynomial import legendre

from ..._core.checks import Array

ORDER = 7  # collocation points in each interval of a path that is to be accurate

_LEFT_LIMIT = 1e-12  # of its width: so far before its end, an interval is clear of a jump there
_MOST_GROWTH = 3.0  # from one point to the next, in logarithms: more is a jump


class Radau(NamedTuple):
    """Radau's rule on the interval from 0 to 1. Its last node is the right end."""

    nodes: Array
    # From values to Legendre coefficients: of an input, and of a state, which has its left end too.
    input_series: Array
    state_series: Array
    slopes: Array  # at the nodes, from a state's values


@cache
def _radau(order: int) -> Radau:
    nodes = np.array(ca.collocation_points(order, "radau"))
    inputs, states = (
        np.linalg.inv(legendre.legvander(2 * at - 1, len(at) - 1))
        for at in (nodes, np.append(0, nodes))
    )
    return Radau(
        nodes, inputs, states, 2 * legendre.legval(2 * nodes - 1, legendre.legder(states)).T
    )


Entries: TypeAlias = tuple[np.ndarray, np.ndarray, Array]  # rows, columns and values


@dataclass(frozen=True, eq=False)
class Collocation:
    """Intervals between `edges`, with a polynomial on each. The model jumps at the `breaks`."""

    edges: Array
    breaks: Array
    order: int = ORDER

    @property
    def rule(self) -> Radau:
        return _radau(self.order)

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def times(self) -> Array:
        inner = self.edges[1:, None] - self.widths[:, None] * (1 - self.rule.nodes)
        return np.append(inner, self.edges[-1])

    @cached_property
    def model_times(self) -> Array:
        """When the model is evaluated. The last point of an interval takes the left limit."""
        times = self.times.copy()
        ends = times[self.order - 1 :: self.order]
        ends -= _LEFT_LIMIT * self.widths + 4 * np.spacing(np.abs(ends))
        return times

    @cached_property
    def quadrature(self) -> Array:
        return np.outer(self.widths, self.rule.input_series[0]).ravel()

    def difference(self) -> Entries:
        """Return the slopes of the polynomials. Column -1 stands for the initial state."""
        rows = np.arange(len(self.widths) * self.order).reshape(-1, self.order, 1)
        columns = rows[:, :1] + np.arange(-1, self.order)
        entries = np.broadcast_arrays(rows, columns, self.rule.slopes / self.widths[:, None, None])
        return entries[0].ravel(), entries[1].ravel(), entries[2].ravel()

    def interval_of(self, times: Array) -> np.ndarray:
        return self.edges[1:-1].searchsorted(times, "right")

    def series(self, values: Array, start: Array | None = None) -> Array:
        """Return Legendre coefficients (interval, degree, signal), continuous from any `start`."""
        pieces = values[: len(self.quadrature)].reshape(-1, self.order, values.shape[1])
        if start is None:
            return self.rule.input_series @ pieces
        lefts = np.vstack([start, pieces[:-1, -1]])[:, None]
        return self.rule.state_series @ np.concatenate([lefts, pieces], axis=1)

    def interpolate(self, values: Array, times: Array, start: Array | None = None) -> Array:
        intervals = self.interval_of(times)
        shares = (times - self.edges[intervals]) / self.widths[intervals]
        series = self.series(values, start)[intervals]
        return np.vecmat(legendre.legvander(2 * shares - 1, series.shape[1] - 1), series)

    def final_spike(self, values: Array) -> Array:
        """Return by how much the last collocation point is off the curve through those before."""
        return self.series(values)[-1, -1] / self.rule.input_series[-1, -1]


@dataclass(frozen=True, eq=False)
class PeriodMesh:
    """Every period from the start to the horizon."""

    times: Array

    @property
    def edges(self) -> Array:
        return self.times

    @property
    def model_times(self) -> Array:
        return self.times

    @property
    def quadrature(self) -> Array:
        return np.ones(len(self.times) - 1)

    def difference(self) -> Entries:
        rows = np.arange(len(self.times) - 1)
        return rows, rows + 1, np.ones(len(rows))

    def interpolate(self, values: Array, times: Array, start: Array | None = None) -> Array:
        periods = np.rint((times - self.times[0]) / (self.times[1] - self.times[0]))
        return values[periods.astype(int).clip(0, len(values) - 1)]


Mesh: TypeAlias = Collocation | PeriodMesh


def resampled(old: Array, new: Array, values: Array) -> Array:
    """Return columns at new times, with no overshoot: by steady growth, or else linearly."""
    i = (np.searchsorted(old, new) - 1).clip(0, len(old) - 2)
    share = ((new - old[i]) / (old[i + 1] - old[i])).clip(0, 1)[:, None]
    before, after = values[i], values[i + 1]
    growth = np.log(after / before)
    steady = np.abs(growth) < _MOST_GROWTH
    return np.where(steady, before * np.exp(share * growth), before + share * (after - before))
