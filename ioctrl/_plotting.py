"""Drawing helpers that keep users' labels as text, and many paths readable."""

from collections.abc import Hashable, Mapping, Sequence

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ._checks import Array
from ._signals import label_text

MOST_NAMED = 6


def plain(label: Hashable, width: int | None = 36) -> str:
    """Return a label that matplotlib draws as it stands, shortened to `width` characters."""
    text = label_text(label)
    if width is not None and len(text) > width:
        text = text[: width - 1].rstrip() + "…"
    # A pair of dollar signs starts mathtext, and a legend drops labels that start with "_".
    text = text.replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def new_axes(rows: int = 1, columns: int = 1, title: str | None = None) -> np.ndarray:
    """Open a figure, and return its (rows, columns) array of axes."""
    size = (2.5 + 5.5 * columns, 1.4 + 2.6 * rows)
    figure, axes = plt.subplots(rows, columns, squeeze=False, figsize=size, layout="constrained")
    if title:
        figure.suptitle(plain(title, None))
    for ax in axes.flat:
        ax.grid(alpha=0.3)
    return axes


def draw_paths(
    ax: Axes,
    time: Array,
    paths: Array,
    labels: Sequence[Hashable],
    importance: Array | None = None,
) -> list[Line2D]:
    """Draw (n, T) paths. The most important (by default the largest) are named, the rest grey."""
    if importance is None:
        importance = np.abs(np.nan_to_num(paths)).max(axis=1)
    named = np.sort(np.argsort(-importance, kind="stable")[:MOST_NAMED])
    rest = np.delete(np.arange(len(paths)), named)
    lines = [ax.plot(time, paths[i], label=plain(labels[i]), zorder=3)[0] for i in named]
    if len(rest):
        grey = ax.plot(time, paths[rest].T, color="0.75", linewidth=0.7)
        grey[0].set_label(f"{len(rest)} more")
        lines += grey
    if np.array_equal(time, np.round(time)):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    side_legend(ax)
    return lines


def side_legend(ax: Axes) -> None:
    """Put the legend beside the axes, where it hides nothing."""
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize="small", frameon=False)


def control_plot(axes: np.ndarray) -> ct.ControlPlot:
    """Wrap a 2-D array of axes in python-control's plot object."""
    lines = np.empty(axes.shape, dtype=object)
    for index, ax in np.ndenumerate(axes):
        lines[index] = list(ax.get_lines())
    return ct.ControlPlot(lines, axes, axes.flat[0].figure)


def plot_panels(
    time: Array, panels: Mapping[str, tuple[Array, Sequence[Hashable]]], title: str | None
) -> ct.ControlPlot:
    """Stack panels of paths, given as {axis label: (paths, labels)}."""
    axes = new_axes(len(panels), title=title)
    for ax, (quantity, (paths, labels)) in zip(axes.flat, panels.items(), strict=True):
        draw_paths(ax, time, paths, labels)
        ax.set(xlabel="time", ylabel=quantity)
    return control_plot(axes)
