"""Paths of output and demand by sector."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array
from .._errors import warn
from .._response import Response
from .._signals import label_text, signal_names


class EconomyResponse(Response):
    """Outputs and demand (the inputs) by sector. It warns if an output turns negative."""

    def __init__(
        self,
        sectors: pd.Index,
        time: Array,
        outputs: Array,
        demand: Array,
        *,
        captions: Mapping[str, str] | None = None,
        **keywords: Any,
    ) -> None:
        check_outputs(sectors, time, outputs)
        output_names = signal_names("output", sectors)
        super().__init__(
            time,
            outputs,
            inputs=demand,
            output_labels=output_names,
            input_labels=signal_names("demand", sectors),
            captions={
                **dict(zip(output_names, map(label_text, sectors), strict=True)),
                **sector_captions("demand", sectors),
                **(captions or {}),
            },
            **keywords,
        )
        self.sectors = sectors

    def plot(self, *, title: str | None = None) -> Any:
        """Plot output and demand. The largest sectors are named, and the rest are grey."""
        from .._plotting import plot_panels

        labels = list(self.sectors)
        panels = {"output": (self.y, labels), "demand": (self.u, labels)}
        return plot_panels(self.t, panels, title or self.title)


def sector_captions(kind: str, sectors: pd.Index) -> dict[str, str]:
    """Map the signals of one kind to captions such as "demand: Mining n.e.c."."""
    captions = (f"{kind}: {label_text(sector)}" for sector in sectors)
    return dict(zip(signal_names(kind, sectors), captions, strict=True))


def check_outputs(sectors: pd.Index, time: Array, outputs: Array) -> None:
    """Raise at the first period that overflows, and warn at the first with a negative output."""
    if not (finite := np.isfinite(outputs).all(axis=0)).all():
        raise ValueError(f"Output overflows in period {time[np.argmin(finite)]:g}.")
    negative = outputs < -1e-12 * np.abs(outputs).max(axis=0)
    if negative.any():
        period, sector = np.argwhere(negative.T)[0]
        warn(
            f"Output turns negative in period {time[period]:g}: sector "
            f"{label_text(sectors[sector])!r} produces {outputs[sector, period]:.4g}."
        )
