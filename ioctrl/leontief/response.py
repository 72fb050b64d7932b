"""Paths of output and demand by sector."""

from __future__ import annotations

from collections.abc import Sequence

import control as ct
import numpy as np
import pandas as pd

from .._core.checks import Array, AxesLike
from .._core.errors import warn
from .._core.plotting import plot_panels
from .._core.response import Response
from .._core.signals import label_text, signal_names
from .balance import FLOAT_ERROR


class EconomyResponse(Response):
    """Paths of output and demand by sector. It warns if an output turns negative.

    Attributes
    ----------
    sectors : pandas.Index
        The sectors, in the order of the rows.
    outputs : (n, T) ndarray
        Each sector's output.
    inputs : (n, T) ndarray
        Final demand for each sector's product.
    """

    def __init__(
        self,
        sectors: pd.Index,
        time: Array,
        outputs: Array,
        demand: Array,
        *,
        title: str,
        further: Sequence[str] = (),
    ) -> None:
        # `further` names any other kinds of signal by sector that a subclass adds to its table.
        check_outputs(sectors, time, outputs)
        super().__init__(
            time,
            outputs,
            inputs=demand,
            output_labels=signal_names("output", sectors),
            input_labels=signal_names("demand", sectors),
            captions=sector_captions(sectors, "demand", *further),
            title=title,
        )
        self.sectors = sectors

    def _draw(self, ax: AxesLike | None, title: str | None) -> ct.ControlPlot:
        """Draw output and demand. The largest sectors are named, and the rest are grey."""
        labels = list(self.sectors)
        panels = {"output": (self.y, labels), "demand": (self.u, labels)}
        return plot_panels(self.t, panels, title, ax)


def sector_captions(sectors: pd.Index, *kinds: str) -> dict[str, str]:
    """Map signals to what a table shows: "Mining" for an output, and else "demand: Mining"."""
    return {
        signal: ("" if kind == "output" else f"{kind}: ") + label_text(sector)
        for kind in ("output", *kinds)
        for signal, sector in zip(signal_names(kind, sectors), sectors, strict=True)
    }


def check_outputs(sectors: pd.Index, time: Array, outputs: Array) -> None:
    """Raise at the first period that overflows, and warn at the first with a negative output."""
    if not (finite := np.isfinite(outputs).all(axis=0)).all():
        raise ValueError(f"Output overflows in period {time[np.argmin(finite)]:g}.")
    if found := first_negative(outputs):
        period, sector = found
        warn(
            f"Output turns negative in period {time[period]:g}: sector "
            f"{label_text(sectors[sector])!r} produces {outputs[sector, period]:.4g}."
        )


def first_negative(path: Array) -> tuple[int, int] | None:
    """Return the period and the sector where a path is first below zero by more than rounding."""
    cells = np.argwhere((path < -FLOAT_ERROR * np.abs(path).max(axis=0)).T)
    return (cells[0, 0], cells[0, 1]) if len(cells) else None
