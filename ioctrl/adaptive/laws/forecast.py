"""How a law learns the reference of the coming periods: from a list, a block or its own past.

Each kind of forecast has `ahead`, which returns the rows r(t), r(t+1), r(t+2), and its next state.
"""

from typing import Any, TypeAlias

import control as ct
import numpy as np
import pandas as pd

from ..._core.checks import Array, as_array, as_path
from ..._core.signals import signal_names
from ...leontief.arrays import Arrays
from ...leontief.frobenius import balanced_mode

_FASTEST = 1.5  # a change that grows by a larger factor in a period is a jump, and no trend
_CONSTANT = 1e-24  # a squared relative increment this small is rounding


class GivenPath:
    """A path that is given by period, or one vector for all periods."""

    nstates = 0

    def __init__(self, values: Any, name: str, sectors: pd.Index) -> None:
        shape = () if isinstance(values, dict) else as_array(values, name).shape
        by_period = len(shape) == 2 or (len(shape) == 1 and len(sectors) == 1)
        self._count, self._name = shape[-1] if by_period else 1, name
        self._path = extrapolate(as_path(values, name, sectors, self._count).T, 2)

    def rows(self, elapsed: int, count: int) -> Array:
        """Return `count` periods, of which the first must have been given."""
        start = elapsed if self._count > 1 else 0
        if start >= self._count:
            raise ValueError(f"{self._name} runs out after {self._count} periods.")
        return self._path[start : start + count]

    def ahead(self, elapsed: int, t: float, signal: Array, state: Array) -> tuple[Array, Array]:
        """Add the listed changes to the signal."""
        path = self.rows(elapsed, 3)
        return path + (signal - path[0]), state


class ReferenceBlock:
    """A reference block, which runs from the state zero."""

    def __init__(self, block: ct.NonlinearIOSystem, name: str, sectors: pd.Index) -> None:
        if block.ninputs:
            raise ValueError(f"The {name} block has inputs. Simulate it, and pass its outputs.")
        if block.nstates and block.dt not in (1, None):
            raise ValueError(f"The {name} block must have dt=1, not {block.dt}.")
        wanted, labels = signal_names("reference", sectors), block.output_labels
        if set(wanted) <= set(labels):
            self._order = [block.output_index[label] for label in wanted]
        elif len(labels) == len(wanted) and not labels[0].startswith("reference_"):
            self._order = list(range(len(wanted)))
        else:
            raise ValueError(f"The {name} block needs one output reference_<sector> a sector.")
        self._block, self.nstates = block, block.nstates

    def run(self, times: Array, state: Array) -> tuple[Array, list[Array]]:
        """Return a row of outputs for each time, and the states."""
        block, states = self._block, [state]
        for t in times[:-1]:
            states.append(block.dynamics(t, states[-1].copy(), []) if self.nstates else state)
        rows = [block.output(t, x, [])[self._order] for t, x in zip(times, states, strict=True)]
        return np.array(rows), states

    def ahead(self, elapsed: int, t: float, signal: Array, state: Array) -> tuple[Array, Array]:
        """Add the block's changes to the signal."""
        path, states = self.run(t + np.arange(3), state)
        return path + (signal - path[0]), states[1]


class Extrapolation:
    """The signal's own trend. Before the first period it is taken to have been a turnpike."""

    def __init__(self, economy: Arrays) -> None:
        solve = economy.inverse.solve
        self._factor = 1 + balanced_mode(economy.A, economy.require_capital(), solve).growth_rate
        self._stationary = solve(economy.demand)
        self.nstates = 2 * len(self._stationary)

    def ahead(self, elapsed: int, t: float, signal: Array, state: Array) -> tuple[Array, Array]:
        """Continue the last three values. The state holds the two before this one."""
        past = state.reshape(2, -1)
        if elapsed == 0:
            shares = self._factor ** np.array([-2, -1])
            past = self._stationary + np.outer(shares, signal - self._stationary)
        path = extrapolate(np.vstack([past, signal]), 2, fastest=max(self._factor, _FASTEST))
        return path[2:], path[1:3].ravel()


Forecast: TypeAlias = GivenPath | ReferenceBlock | Extrapolation


def forecast_of(economy: Arrays, preview: Any) -> Forecast:
    """Return the forecast that a controller's `preview` calls for."""
    if preview is None:
        return Extrapolation(economy)
    kind = ReferenceBlock if isinstance(preview, ct.NonlinearIOSystem) else GivenPath
    return kind(preview, "preview", economy.sectors)


def reference_path(reference: Any, sectors: pd.Index, times: Array) -> Array:
    """Return the (n, T) reference, from an array or a block."""
    if isinstance(reference, ct.NonlinearIOSystem):
        source = ReferenceBlock(reference, "reference", sectors)
        reference = source.run(times, np.zeros(source.nstates))[0].T
    return as_path(reference, "reference", sectors, len(times))


def extrapolate(path: Array, count: int, fastest: float = np.inf) -> Array:
    """Append `count` rows to a path that has a row for each period.

    The last increment grows as it last did, by a factor of at most `fastest`. That is exact for
    constant + ray * factor^t, which covers a turnpike, balanced growth and a constant.
    """
    increments = np.diff(path[-3:], axis=0) if len(path) > 1 else np.zeros_like(path)
    size = np.abs(path[-3:]).max(axis=0)
    before, last = increments[[0, -1]] / np.where(size > 0, size, 1.0)
    square = before @ before
    factor = np.clip(last @ before / square, 0, fastest) if square > _CONSTANT else 0
    ahead = np.cumsum(factor ** np.arange(1.0, count + 1))
    return np.vstack([path, path[-1] + np.outer(ahead, increments[-1])])
