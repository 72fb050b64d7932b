"""Skiba points: the states at which the better of two saddles changes, with one state.

There the paths to both give the same welfare (Skiba, 1978). Brent's method finds that root.
"""

import numpy as np
from scipy.optimize import brentq

from ..._core.errors import ConvergenceError, warn
from ..autonomous import AutonomousProblem
from ..steady.saddle import StablePlane
from ..steady.states import doubts_of_search, saddles, steady_states
from .boundary import Budget
from .continuation import solve_path
from .saddle_path import SaddlePath

_TOL = 1e-6  # of the two paths whose welfares are compared
_NEIGHBORS = 4  # the most saddles that are compared, to find the Skiba point nearest to a start
_SHARE = 0.3  # of a budget, for each path


def basins(autonomous: AutonomousProblem) -> tuple[list[StablePlane], list[float]]:
    """Return the saddles that are best from somewhere, and the Skiba points between them."""
    if "basins" not in autonomous.cache:
        for doubt in doubts_of_search(autonomous):
            warn(doubt)
        autonomous.cache["basins"] = _basins(autonomous, saddles(autonomous))
    return autonomous.cache["basins"]


def nearest_skiba_point(autonomous: AutonomousProblem, x: float) -> float | None:
    """Return the Skiba point nearest to the state x, if there is any."""
    planes = saddles(autonomous)
    if len(planes) <= _NEIGHBORS:
        points = basins(autonomous)[1]
    else:
        nearest = sorted(planes, key=lambda plane: abs(plane.states[0] - x))[:_NEIGHBORS]
        points = _basins(autonomous, [plane for plane in planes if plane in nearest])[1]
    return min(points, key=lambda point: abs(point - x), default=None)


def _basins(
    autonomous: AutonomousProblem, planes: list[StablePlane]
) -> tuple[list[StablePlane], list[float]]:
    points = list[float]()
    while (i := len(points)) < len(planes) - 1:
        point = _skiba_point(autonomous, planes[i], planes[i + 1])
        if np.isfinite(point):
            points.append(point)
        elif point > 0:
            del planes[i + 1]
        else:
            del planes[i], points[i - 1 :]
    return planes, points


def _skiba_point(autonomous: AutonomousProblem, low: StablePlane, high: StablePlane) -> float:
    """Return the state above which `high` is better: infinite, if one of them always is."""

    solved: dict[int, list[SaddlePath]] = {id(low): [], id(high): []}

    def toward(plane: StablePlane, x: float) -> SaddlePath:
        """Start from the nearest path that was solved to this saddle."""
        paths = solved[id(plane)]
        near = min(paths, key=lambda path: abs(path.start[0] - x), default=None)
        paths.append(solve_path(plane, np.array([x]), _TOL, near, Budget(plane, _SHARE)))
        return paths[-1]

    down, up = toward(low, high.states[0]), toward(high, low.states[0])
    first, last = up.start[0], down.start[0]
    if first >= last:  # each is reached from its own side of a repelling steady state
        between = [p.states[0] for p in steady_states(autonomous) if last <= p.states[0] <= first]
        return float(between[0] if between else (first + last) / 2)

    def advantage(x: float) -> float:
        """How much more the high saddle gives than the low one."""
        paths = up if x == first else toward(high, x), down if x == last else toward(low, x)
        if any(path.start[0] != x for path in paths):
            raise ConvergenceError(f"The paths from {x:g} to both saddles did not converge.")
        return paths[0].welfare - paths[1].welfare

    if advantage(first) > 0:
        return -np.inf if first == low.states[0] else float(first)
    if advantage(last) < 0:
        return np.inf if last == high.states[0] else float(last)
    return float(brentq(advantage, first, last, xtol=_TOL / 100 * (last - first)))
