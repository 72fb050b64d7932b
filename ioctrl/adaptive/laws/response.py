"""The result of an adaptive law: outputs, the gap, and histories that are built when read."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import accumulate, islice
from typing import NamedTuple

import control as ct
import numpy as np
import pandas as pd

from ..._core.checks import Array, AxesLike, as_count, frozen
from ..._core.plotting import MOST_NAMED, plot_panels
from ..._core.signals import label_text, signal_names
from ...leontief.response import EconomyResponse
from .law import Law, Move

GAP_LABEL = "gap from the reference, %"
_DIGITS = 10  # relative changes that agree to so many are those of one row, scaled as a whole


class Run(NamedTuple):
    """What a simulation keeps: paths, and each period's move."""

    law: Law
    time: Array
    outputs: Array
    demand: Array
    reference: Array
    moves: Sequence[Move]
    limited: np.ndarray
    last_state: Array

    def states(self) -> Iterator[Array]:
        """Replay the law's state. Each may be overwritten by the next."""
        start = self.law.initial.copy()
        return accumulate(self.moves, lambda state, move: move(state), initial=start)

    def technologies(self) -> Iterator[tuple[Array, Array]]:
        """Replay A(t - 1) and B(t)."""
        return self.law.technologies(self.states())


class AdaptiveResponse(EconomyResponse):
    """The path of an economy under an adaptive law. Its inputs are the exogenous demand.

    Attributes
    ----------
    outputs, reference, gap : (n, T) arrays
        The gap is output less the reference, as a share of the reference.
    limited : (T,) array of bool
        The periods in which the limits kept output from its target.
    A : (n, n, T - 1) array
    B : (n, n, T) array
        The technology in each period. Each is built when it is first read.
    movement : DataFrame
        By period, the largest relative change of any coefficient since the start (`A`, `B`) and
        since the period before (`A_step`, `B_step`).

    See Also
    --------
    adaptive_response : Returns this.
    """

    def __init__(self, run: Run, title: str) -> None:
        sectors, further = run.law.sectors, ("reference", "stock", "trade")
        super().__init__(sectors, run.time, run.outputs, run.demand, title=title, further=further)
        self.reference, self.limited = frozen(run.reference), frozen(run.limited)
        self._law, self._run = run.law, run

    @property
    def gap(self) -> Array:
        """Output less the reference, as a share of the reference (of output, where that is 0)."""
        return relative(self.y, self.reference)

    @cached_property
    def A(self) -> Array:
        """The input coefficients of each period but the last."""
        later = islice(self._run.technologies(), 1, None)
        return self._stacked((A for A, _ in later), len(self.t) - 1)

    @cached_property
    def B(self) -> Array:
        """The capital coefficients of each period."""
        return self._stacked((B for _, B in self._run.technologies()), len(self.t))

    @property
    def movement(self) -> pd.DataFrame:
        """The largest relative change of any coefficient, by period."""
        columns = ["A", "B", "A_step", "B_step"]
        return pd.DataFrame(self._changes[0], pd.Index(self.t, name="time"), columns, copy=True)

    def largest_changes(self, count: int = 10) -> pd.DataFrame:
        """Return the coefficients that moved most, relative to their starting values.

        Parameters
        ----------
        count : int
            The most rows to return.

        Returns
        -------
        DataFrame
            The columns are `matrix`, `good`, `sector`, the values at the `start` and the `end`,
            the relative `change` between them, and the relative change at its `peak`.

        Examples
        --------
        >>> import ioctrl as ioc
        >>> A, B = [[0.3, 0.3], [0.2, 0.2]], [[1.9, 2.1], [2.6, 3.4]]
        >>> economy = ioc.Economy(A, B, demand=[10, 10])
        >>> reference = ioc.turnpike_reference(economy, [32, 28])
        >>> len(ioc.adaptive_response(economy, range(4), reference, [31, 19]).largest_changes(3))
        3
        """
        cells = self._most_moved(as_count(count, "count"))
        _, peak, end = self._changes
        start = np.array([self._law.A, self._law.B])[cells]
        columns = {
            "matrix": np.array(["A", "B"])[cells[0]],
            "good": list(self.sectors[cells[1]]),
            "sector": list(self.sectors[cells[2]]),
            "start": start,
            "end": end[cells],
            "change": relative(end[cells], start),
            "peak": peak[cells],
        }
        return pd.DataFrame(columns)

    def _draw(self, ax: AxesLike | None, title: str | None) -> ct.ControlPlot:
        """Plot the gap, and the coefficients that moved most."""
        cells = self._most_moved(MOST_NAMED, distinct=True)
        names = [label_text(sector, 15) for sector in self.sectors]
        labels = [f"{'AB'[m]}[{names[i]}, {names[j]}]" for m, i, j in zip(*cells, strict=True)]
        panels = {
            GAP_LABEL: (100 * self.gap, list(self.sectors)),
            "change in coefficient, %": (100 * self._changes_of(cells), labels),
        }
        return plot_panels(self.t, panels, title, ax)

    def _signals(self) -> dict[str, Array]:
        return super()._signals() | by_sector("reference", self.sectors, self.reference)

    def _stacked(self, matrices: Iterator[Array], count: int) -> Array:
        history = np.empty((count, *self._law.A.shape))
        for slot, matrix in zip(history, matrices, strict=True):
            slot[:] = matrix
        return frozen(np.moveaxis(history, 0, -1))

    @cached_property
    def _changes(self) -> tuple[Array, Array, Array]:
        """Return the table of movement, the peak change of each cell, and the last (A, B)."""
        start = before = np.array([self._law.A, self._law.B])
        table, peak = np.zeros((len(self.t), 4)), np.zeros_like(start)
        for t, pair in enumerate(islice(self._run.technologies(), 1, None)):
            now = np.array(pair)
            change = relative(now, start)
            peak = np.where(np.abs(change) > np.abs(peak), change, peak)
            # A(t) and B(t + 1) are chosen together.
            table[[t, t + 1], [0, 1]] = np.abs(change).max(axis=(1, 2))
            table[[t, t + 1], [2, 3]] = np.abs(relative(now, before)).max(axis=(1, 2))
            before = now
        table[-1, [0, 2]] = np.nan
        return table, peak, before

    def _most_moved(self, count: int, *, distinct: bool = False) -> tuple[np.ndarray, ...]:
        """Index the cells of (A, B) by peak change. Among equals, the larger comes first."""
        peak = np.abs(self._changes[1]).round(_DIGITS)
        size = np.abs([self._law.A, self._law.B])
        order = np.lexsort((-size.ravel(), -peak.ravel()))
        if distinct:  # a row that is scaled as a whole counts once
            moves = order // len(self.sectors) + 1j * peak.ravel()[order]
            order = order[np.sort(np.unique(moves, return_index=True)[1])]
        return np.unravel_index(order[:count], peak.shape)

    def _changes_of(self, cells: tuple[np.ndarray, ...]) -> Array:
        """Return the relative change of some cells of (A, B) in each period."""
        values = np.column_stack([np.array(pair)[cells] for pair in self._run.technologies()])
        changes = relative(values, np.array([self._law.A, self._law.B])[cells][:, None])
        of_A = np.column_stack([changes[:, 1:], np.full(len(changes), np.nan)])
        return np.where(cells[0][:, None] == 0, of_A, changes)


def by_sector(kind: str, sectors: pd.Index, paths: Array) -> dict[str, Array]:
    """Return the rows of `paths` under the signal names <kind>_<sector>."""
    return dict(zip(signal_names(kind, sectors), paths, strict=True))


def relative(values: Array, base: Array) -> Array:
    """Return (values - base) / |base|, or as a share of |values| where the base is zero."""
    size = np.abs(np.where(base != 0, base, values))
    return (values - base) / np.where(size > 0, size, 1.0)
