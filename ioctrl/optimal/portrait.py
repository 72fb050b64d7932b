"""The phase portrait of a problem, with its stable manifold."""

from __future__ import annotations

from itertools import product

import control as ct
import numpy as np
from matplotlib.axes import Axes

from .._core.checks import Array, AxesLike
from .._core.plotting import control_plot, new_axes, plain, side_legend
from .autonomous import AutonomousProblem
from .indirect.continuation import solve_path
from .indirect.saddles import saddle_paths
from .indirect.skiba import basins
from .problem import InfiniteHorizonProblem, autonomous_of
from .steady.saddle import StablePlane
from .steady.states import covered, saddles, steady_states

_DRAWN = 1e-4  # the accuracy of a path that is only drawn


def saddle_portrait(
    problem: InfiniteHorizonProblem, *, ax: AxesLike | None = None, title: str | None = None
) -> ct.ControlPlot:
    """Draw the phase portrait of a problem with one or two states, over its region.

    With one state, it shows the flow of state and costate, each saddle's stable manifold and
    plane, and any Skiba point (the threshold between two saddles). With two, it shows the optimal
    paths that make up the manifold.

    Parameters
    ----------
    problem : InfiniteHorizonProblem
    ax : matplotlib axes, optional
        Where to draw.
    title : str, optional

    Returns
    -------
    control.ControlPlot

    See Also
    --------
    find_steady_states, optimal_response

    Examples
    --------
    >>> import ioctrl as ioc
    >>> plot = ioc.saddle_portrait(ioc.models.ramsey())
    """
    autonomous = autonomous_of(problem)
    points, planes, labels = (
        steady_states(autonomous),
        saddles(autonomous),
        autonomous.plant.state_labels,
    )
    if len(labels) > 2:
        raise ValueError(f"A phase portrait needs one or two states, not {len(labels)}.")
    low, high = covered(autonomous, planes)
    # A model may be undefined on the very edge of its region.
    low, high = low + (low == 0) * 0.01 * (high - low), high - (high == 0) * 0.01 * (high - low)
    draw = _state_and_costate if len(labels) == 1 else _two_states
    axes = new_axes(title=title or "Phase portrait", ax=ax)
    panel = axes[0, 0]
    if ax is None:
        panel.figure.set_figheight(5)
    with np.errstate(all="ignore"):
        draw(panel, autonomous, planes, low, high)
    for is_saddle, label, fill in ((True, "saddle", "k"), (False, "other steady state", "w")):
        spots = [np.r_[p.states, p.costates][:2] for p in points if p.is_saddle == is_saddle]
        if spots:
            panel.plot(*np.transpose(spots), "ok", markerfacecolor=fill, label=label, zorder=5)
    names = [*labels, f"costate of {labels[0]}"]
    panel.set(xlabel=plain(names[0]), ylabel=plain(names[1]), xlim=(low[0], high[0]))
    side_legend(panel)
    return control_plot(axes)


def _state_and_costate(
    ax: Axes, autonomous: AutonomousProblem, planes: list[StablePlane], low: Array, high: Array
) -> None:
    hamiltonian, curves = planes[0].hamiltonian, []
    for plane in planes:
        curve = np.vstack([_manifold(plane, end) for end in (low, high)])
        curve = curve[curve[:, 0].argsort()]
        ax.plot(*curve.T, color="C0", linewidth=2, label=_once(ax, "stable manifold"), zorder=4)
        tangent = plane.costates(curve[:, :1])[0]
        ax.plot(curve[:, 0], tangent, "--", color="C1", label=_once(ax, "plane"), zorder=3)
        curves.append(curve[:, 1])
    for threshold in basins(autonomous)[1]:
        ax.axvline(threshold, color="C3", linestyle=":", label=_once(ax, "threshold"))

    costates = np.concatenate(curves)
    bottom, top = np.array([costates.min(), costates.max()]) + np.ptp(costates) * np.r_[-0.1, 0.1]
    ax.set_ylim(bottom, top)
    if not hamiltonian.discrete:
        x, p = np.linspace(low[0], high[0], 60), np.linspace(bottom, top, 60)
        y = np.stack(np.meshgrid(x, p), axis=-1).reshape(-1, 2)
        maximum = hamiltonian.maximize(y, np.tile(planes[0].maximum.inputs, (len(y), 1)), tries=25)
        rates = np.array([maximum.flow[:, 0], hamiltonian.discount * y[:, 1] - maximum.flow[:, 1]])
        rates = np.where(maximum.found, rates, np.nan).reshape(2, 60, 60)
        ax.streamplot(
            x, p, rates[0], rates[1], color="0.75", linewidth=0.6, arrowsize=0.8, density=0.9
        )


def _manifold(plane: StablePlane, end: Array) -> Array:
    """Return rows (state, costate) on the stable manifold, from the saddle toward `end`."""
    path = solve_path(plane, end, _DRAWN)
    if not plane.discrete:
        return path.y
    rows = []  # a discrete path hops along the manifold, so many are needed to draw it
    for start in np.linspace(path.start, plane.states, 30):
        path = solve_path(plane, start, 1e-4, path)
        rows.append([path.start[0], path.maximum.flow[0, 1]])
    return np.array(rows)


def _two_states(
    ax: Axes, autonomous: AutonomousProblem, planes: list[StablePlane], low: Array, high: Array
) -> None:
    shares = [pair for pair in product(np.linspace(0, 1, 5), repeat=2) if {0, 1} & set(pair)]
    for start in low + np.array(shares) * (high - low):
        if (path := (found := saddle_paths(autonomous, start, None, _DRAWN)).best) is None:
            ax.plot(*start, "xC3", clip_on=False, label=_once(ax, "no path found"))
            continue
        x = path.y[:, :2]
        contested = bool(found.missed)
        style, label = ("--", "a better path may exist") if contested else ("-", "optimal paths")
        ax.plot(*x.T, style, color="C0", linewidth=1, label=_once(ax, label))
        travel = np.linalg.norm(np.diff(x, axis=0) / (high - low), axis=1).cumsum()
        i = np.searchsorted(travel, 0.3 * travel[-1])
        arrow = {"arrowstyle": "-|>", "color": "C0", "linewidth": 0, "mutation_scale": 14}
        ax.annotate("", x[i + 1], x[i], arrowprops=arrow | {"shrinkA": 0, "shrinkB": 0})


def _once(ax: Axes, label: str) -> str | None:
    """Return a label unless the legend has it already."""
    return None if label in ax.get_legend_handles_labels()[1] else label
