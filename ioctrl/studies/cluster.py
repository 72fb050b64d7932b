"""The result of a sweep: a cluster of optimal paths."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from math import ceil
from typing import Any, NamedTuple

import control as ct
import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize

from .._core.checks import Array, AxesLike, frozen
from .._core.display import html_table
from .._core.errors import listing
from .._core.plotting import control_plot, new_axes, plain
from .._fitting.plots import draw_observed, label_axes
from ..optimal.problem import data_of
from .cases import coordinates
from .scenario import Study, as_observed, require_signals
from .sensitivity import main_effects, rank_parameters

_COLORS = ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 256)))  # without the palest


class CaseResult(NamedTuple):
    """One case: its paths and its single figures by name, or else why it failed."""

    signals: dict[str, Array]
    figures: dict[str, float]
    failure: str = ""
    doubt: str = ""


class SweepResult:
    """The optimal paths of many cases, as `sweep` returns them.

    In its tables, a parameter that shares its name with another column is `param_<name>`.

    Attributes
    ----------
    cases : DataFrame
        One row for each case: its parameters, `welfare`, `steady_<state>` for the saddle that it
        approaches, and `failure`, which is the reason or else empty. There is no
        `steady_<state>` if no case approaches one. If any path is doubtful, `doubts` says why.

    See Also
    --------
    sweep : Returns this.
    """

    def __init__(self, scenario: Study, params: pd.DataFrame, outcomes: list[CaseResult]) -> None:
        self._times, self._params = frozen(scenario.times), params
        self._figures = pd.DataFrame([outcome.figures for outcome in outcomes], params.index)
        self._figures["failure"] = [outcome.failure for outcome in outcomes]
        if any(outcome.doubt for outcome in outcomes):
            self._figures["doubts"] = [outcome.doubt for outcome in outcomes]
        missing = np.full(len(self._times), np.nan)
        self._paths = {
            name: frozen(np.array([outcome.signals.get(name, missing) for outcome in outcomes]))
            for name in dict.fromkeys(name for outcome in outcomes for name in outcome.signals)
        }
        plant = data_of(scenario.problem).plant
        omitted = data_of(scenario.problem).costate_labels
        if plant.outfcn is None:  # its outputs are its states again
            omitted = [*omitted, *plant.output_labels]
        shown = [*plant.state_labels, *(name for name in self._paths if name not in omitted)]
        self._shown = list(dict.fromkeys(shown))

    @property
    def cases(self) -> pd.DataFrame:
        return self._labeled_params().join(self._figures)

    def to_pandas(self) -> pd.DataFrame:
        """Return one row for each case and time: `case`, the parameters, `time` and the signals.

        The signals of a case that failed are NaN.
        """
        params = self._labeled_params().reset_index()
        rows = params.loc[params.index.repeat(len(self._times))].reset_index(drop=True)
        time = pd.Series(np.tile(self._times, len(params)), name="time")
        signals = pd.DataFrame({name: paths.ravel() for name, paths in self._paths.items()})
        return pd.concat([rows, time, signals], axis=1)

    def sensitivity(self, signals: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Rank the parameters that vary by how broad a cluster each makes, the broadest first.

        Parameters
        ----------
        signals : str or list of str, optional
            By default, all but the costates. Each counts equally, relative to its own size.

        Returns
        -------
        DataFrame
            `spread` is the standard deviation that a parameter's values cause in the path, as a
            share of the path's size. `elasticity` divides that by the parameter's own relative
            spread: the percent by which the path moves when the parameter moves by one percent.

        Examples
        --------
        >>> import ioctrl as ioc
        >>> runs = ioc.sweep(ioc.models.ramsey(), range(9), 1, {"alpha": [0.3, 0.35]})
        >>> list(runs.sensitivity())
        ['spread', 'elasticity']
        """
        names, solved = self._chosen(signals, self._shown), self._solved
        return rank_parameters(self._params[solved], [self._paths[name][solved] for name in names])

    def plot(
        self,
        signals: str | Sequence[str] | None = None,
        *,
        data: Any = None,
        color: str | None = None,
        title: str | None = None,
        ax: AxesLike | None = None,
    ) -> ct.ControlPlot:
        """Plot the cluster of each signal, with observed data on top.

        Parameters
        ----------
        signals : str or list of str, optional
            By default those in `data`, or else the first twelve other than the costates.
        data : DataFrame, optional
            A column for each observed signal, indexed by time.
        color : str, optional
            The parameter whose value colors the paths. By default, the one that the
            plotted signals are the most sensitive to.
        title : str, optional
        ax : array of Axes, optional
            One for each signal.

        Returns
        -------
        ct.ControlPlot

        Examples
        --------
        >>> import ioctrl as ioc
        >>> runs = ioc.sweep(ioc.models.ramsey(), range(9), 1, {"alpha": [0.3, 0.35]})
        >>> runs.plot("capital").axes.shape
        (1, 1)
        """
        observed = pd.DataFrame() if data is None else as_observed(data, "data")
        require_signals(observed.columns, self._paths, "data")
        names = self._chosen(signals, list(observed.columns) or self._shown[:12])
        if color is not None and color not in self._params:
            raise ValueError(f"color must be one of {listing(self._params, 20)}, not {color!r}.")
        paths = {name: self._paths[name][self._solved] for name in names}
        if title is None:
            failed = (~self._solved).sum()
            title = f"Optimal paths over {listing(self._params)}".replace("'", "")
            title += f" ({failed} of {len(self._params)} cases failed)" if failed else ""
        params = self._params[self._solved]
        return _plot_cluster(self._times, paths, params, color, observed, title, ax)

    def __repr__(self) -> str:
        return (
            f"<SweepResult: {len(self._params)} cases over {listing(self._params)}, "
            f"{(~self._solved).sum()} failed; time {self._times[0]:g} to {self._times[-1]:g}>"
        )

    def _repr_html_(self) -> str:
        return html_table(repr(self).strip("<>"), self.cases)

    @property
    def _solved(self) -> np.ndarray:
        return (self._figures["failure"] == "").to_numpy()

    def _chosen(self, signals: str | Sequence[str] | None, default: list[str]) -> list[str]:
        names = default if signals is None else [signals] if isinstance(signals, str) else signals
        if len(names) == 0:
            raise ValueError("signals is empty.")
        require_signals(names, self._paths, "signals")
        return list(names)

    def _labeled_params(self) -> pd.DataFrame:
        taken: set[Hashable] = {"case", "time", *self._paths, *self._figures}
        return self._params.rename(columns=lambda name: f"param_{name}" if name in taken else name)


def _plot_cluster(
    times: Array,
    paths: Mapping[str, Array],
    params: pd.DataFrame,
    color: str | None,
    observed: pd.DataFrame,
    title: str,
    given: AxesLike | None,
) -> ct.ControlPlot:
    """Draw one panel for each signal, and in it each case in the color of one parameter."""
    column = params[_strongest(params, list(paths.values())) if color is None else color]
    values = coordinates(column)
    low, high = float(values.min()), float(values.max())
    scale = ScalarMappable((LogNorm if 0 < 50 * low < high else Normalize)(low, high), _COLORS)
    style = {"linewidth": 1.4} if len(values) <= 30 else {"linewidth": 0.7, "alpha": 0.6}

    columns = ceil(len(paths) / 4) if len(paths) != 4 else 2
    columns = columns if given is None else 1
    axes = new_axes(ceil(len(paths) / columns), columns, title, given)
    bar = axes[0, 0].figure.colorbar(scale, ax=axes, label=plain(column.name), aspect=30)
    if column.dtype.kind not in "iuf":
        codes, first = np.unique(values, return_index=True)
        bar.set_ticks(codes, labels=[plain(column.iloc[row], 20) for row in first])
    for ax, (name, cluster) in zip(axes.flat, paths.items(), strict=False):
        ax.set_prop_cycle(color=scale.to_rgba(values))
        ax.plot(times, cluster.T, marker="o" if len(times) == 1 else "", **style)
        if name in observed:
            draw_observed(ax, observed[name])
            ax.legend(fontsize="small")
        label_axes(ax, name, times)
    for ax in axes.flat[len(paths) :]:
        ax.set_visible(False)
    return control_plot(axes)


def _strongest(params: pd.DataFrame, paths: list[Array]) -> str:
    try:
        return main_effects(params, paths).spread.idxmax()
    except ValueError:  # the cases do not tell, and any color will do
        return params.columns[0]
