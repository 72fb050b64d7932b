"""The time response that every `*_response` call returns."""

from collections.abc import Mapping, Sequence
from typing import Any

import control as ct
import numpy as np
import pandas as pd

from ._checks import Array, frozen


class Response(ct.TimeResponseData):
    """A `ct.TimeResponseData` whose signals are always (n, T), and show the user's own labels.

    `captions` maps a signal's name to the text that tables and plots show for it. Further
    keywords, such as `state_labels`, `input_labels` and `title`, are python-control's.
    """

    def __init__(
        self,
        time: Array,
        outputs: Array,
        states: Array | None = None,
        inputs: Array | None = None,
        *,
        output_labels: Sequence[str],
        captions: Mapping[str, str] | None = None,
        **keywords: Any,
    ) -> None:
        if states is not None and len(states) == 0:
            states, keywords["state_labels"] = None, None
        super().__init__(
            np.array(time, float),
            outputs,
            states,
            inputs,
            output_labels=list(output_labels),
            issiso=False,
            squeeze=False,
            **keywords,
        )
        self._captions = dict(captions or {})
        for signal in (self.t, self.y, self.x, self.u):
            if signal is not None:
                frozen(signal)

    def _caption(self, names: Sequence[str]) -> list[str]:
        return [self._captions.get(name, name) for name in names]

    def _signals(self) -> dict[str, Array]:
        """Return the columns of `to_pandas`, by signal name. A subclass may add to them."""
        groups = (
            (self.output_labels, self.y),
            (self.input_labels, self.u),
            (self.state_labels, self.x),
        )
        return {
            name: path
            for names, paths in groups
            if paths is not None
            for name, path in zip(names, paths, strict=True)
        }

    def to_pandas(self) -> pd.DataFrame:
        """Return one row for each time, with a `time` column and one column for each signal."""
        signals = self._signals()
        table = np.column_stack([self.t, *signals.values()])
        return pd.DataFrame(table, columns=["time", *self._caption(list(signals))])

    def plot(self, *, title: str | None = None) -> ct.ControlPlot:
        """Plot the outputs and the inputs, on one pair of axes each."""
        from ._plotting import plot_panels

        panels = {"outputs": (self.y, self._caption(self.output_labels))}
        if self.u is not None:
            panels["inputs"] = (self.u, self._caption(self.input_labels))
        return plot_panels(self.t, panels, title or self.title)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} {self.title or self.sysname or ''}: {self.noutputs} outputs, "
            f"{self.ninputs} inputs, {self.nstates} states, time {self.t[0]:g} to {self.t[-1]:g}>"
        )
