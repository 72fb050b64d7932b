"""Learn a saddle's stable manifold over a box, from optimal paths that cross it.

    adjoints(x) = tangent at the saddle + a polyharmonic spline through the paths' residuals

Each round solves paths from new starts, measures on them what the fit so far would lose, and adds
them to the fit. The loss is the discounted shortfall of the Hamiltonian from its maximum.
"""

from itertools import product

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from ..._core.checks import TINY, Array
from ..._core.errors import ConvergenceError, warn
from ...optimal.hamiltonian import show
from ...optimal.indirect.continuation import solve_path
from ...optimal.indirect.saddle_path import SaddlePath
from ...optimal.sampling import even_points
from ...optimal.steady.saddle import StablePlane

_GOAL = 3e-4  # the share of the plane's loss at which fitting stops
_DOUBTFUL = 1e-2  # and the share from which it warns
_NEAREST = 0.02  # of the way from the saddle to a face: where the closest start lies
_STALLED = 0.7  # of the last round's loss: a round that leaves more ends the fit
_PATH_TOL = 1e-6
_NOISE = 3 * _PATH_TOL  # of an input's scale: a smaller miss cannot be told from a path's error
_NEGLIGIBLE = 1e6  # times the loss from that noise: a fit that misses by a thousandth of the inputs
_NUDGE = 0.3  # of its distance from the saddle: how far a new start lies from a bad one
_MAGNIFIED = 0.1  # of the box: the surroundings of the saddle that get more centers
_MOST_ROUNDS = 7
_MOST_STARTS = 80  # in a round, unless the spline's quadratic part needs more
_MOST_CORNER_STATES = 5  # with more, the box has too many corners to start from each
_MOST_CENTERS = 2000  # the spline's fit takes the cube of their number


class Manifold:
    """Adjoints as a function of the states: their tangent at the saddle, plus a spline.

    States and adjoints that keep their sign are taken in logarithms, in which most economic models
    are nearly linear. Outside the box, the tangent goes on and the spline is held.
    """

    def __init__(
        self, plane: StablePlane, low: Array, high: Array, paths: list[SaddlePath]
    ) -> None:
        n = len(low)
        self.plane, self.low, self.high = plane, low, high
        self.widths = np.abs(_logs(high, plane.sign_definite) - _logs(low, plane.sign_definite))
        y = np.vstack([plane.y, *(path.y[:1] for path in paths), *(path.y for path in paths)])
        self.logarithmic = plane.sign_definite & (y[:, n:] * plane.y[n:] > 0).all(axis=0)
        units = np.where(plane.sign_definite, plane.states, 1.0) * self.widths
        self.slopes = (
            plane.adjoint_slopes * units / np.where(self.logarithmic, plane.y[n:], 1)[:, None]
        )
        self.spline = None
        if paths:
            places = self.places(y[:, :n])
            rest = _logs(y[:, n:], self.logarithmic) - self._tangent(places)
            points = _magnified(places)
            centers = _thinned(points, min(n, 1.7) * len(paths) ** (-1 / n))
            self.spline = RBFInterpolator(points[centers], rest[centers], kernel="quintic")

    def places(self, x: Array) -> Array:
        """Return the coordinates in which the saddle is at zero, and the box has unit sides."""
        singular = self.plane.sign_definite
        return (_logs(x, singular) - _logs(self.plane.states, singular)) / self.widths

    def states(self, places: Array) -> Array:
        """Undo `places`."""
        steps, steady = places * self.widths, self.plane.states
        return np.where(self.plane.sign_definite, steady * np.exp(steps), steady + steps)

    def adjoints(self, x: Array) -> Array:
        """Return the adjoints at rows of x."""
        fitted = self._tangent(self.places(x))
        if self.spline is not None:
            fitted += self.spline(_magnified(self.places(x.clip(self.low, self.high))))
        signs = np.sign(self.plane.y[len(self.low) :])
        return np.where(self.logarithmic, signs * np.exp(fitted), fitted)

    def _tangent(self, places: Array) -> Array:
        return _logs(self.plane.y[len(self.low) :], self.logarithmic) + places @ self.slopes.T


def fit_manifold(plane: StablePlane, low: Array, high: Array) -> Manifold:
    """Solve paths in rounds. Each round tests the fit so far, and then joins it."""
    n, paths, shares = len(low), list[SaddlePath](), []
    with np.errstate(all="ignore"):
        manifold = Manifold(plane, low, high, paths)
        ends = np.sort(manifold.places(np.array([low, high])), axis=0)
        count = max(min(10 * n**2, _MOST_STARTS), (n + 1) * (n + 2) // 2)
        starts = _starts(ends, count * _MOST_ROUNDS).reshape(_MOST_ROUNDS, count, n)
        extra = np.array(list(product(*ends.T))) if n <= _MOST_CORNER_STATES else np.empty((0, n))
        for places in starts:
            places = np.vstack([extra, places])
            new = _solve_from(manifold, places, paths)
            ours, planes, noise = np.transpose([_losses(path, manifold) for path in new])
            excess = (ours - noise) / (planes + noise)
            paths += new
            manifold = Manifold(plane, low, high, paths)
            shares.append((ours - noise).sum() / (planes + noise).sum())
            stalled = len(shares) > 2 and shares[-1] > _STALLED * shares[-2]
            if (excess <= _GOAL).all() or stalled:
                break
            # The next round also looks closely at where this one did worst.
            worst = places[np.argsort(-excess)[: count // 3]]
            nudges = _NUDGE * (even_points(len(paths), n)[-len(worst) :] - 0.5)
            extra = (worst + nudges * np.linalg.norm(worst, axis=1)[:, None]).clip(*ends)
    # Where the plane is all but optimal, matching it is good enough.
    if shares[-1] > _DOUBTFUL and ours.sum() > _NEGLIGIBLE * noise.sum():
        warn(
            f"The global stabilizer is rough: on test paths it loses {shares[-1]:.2g} of what the "
            "plane does. A smaller region would fit better."
        )
    return manifold


def _starts(ends: Array, count: int) -> Array:
    """Spread places over the box. A third are on its faces, and a third close in on the saddle."""
    cube = even_points(count, ends.shape[1] + 1)
    offsets = cube[:, 1:] - 0.5
    on_faces, near_saddle = slice(0, None, 3), slice(2, None, 3)  # so each round has all kinds
    if ends.shape[1] > 1:
        offsets[on_faces] /= np.abs(2 * offsets[on_faces]).max(axis=1, keepdims=True)
    places = ends[0] + (offsets + 0.5) * (ends[1] - ends[0])
    places[near_saddle] *= _NEAREST ** cube[near_saddle, :1]
    return places


def _solve_from(manifold: Manifold, places: Array, known: list[SaddlePath]) -> list[SaddlePath]:
    """Return the optimal path from each place, guessed from that of the nearest start."""
    paths = list(known)
    for place in places:
        start, near = manifold.states(place), None
        if paths:
            gaps = manifold.places(np.array([path.start for path in paths])) - place
            near = paths[np.linalg.norm(gaps, axis=1).argmin()]
        path = solve_path(manifold.plane, start, _PATH_TOL, near)
        if not path.starts_at(start):
            raise ConvergenceError(
                f"No optimal path was found from {show(start)}, which is in the region that the "
                "global stabilizer must cover. Give the problem a smaller region."
            )
        if not known:
            path.require_global_maximum()
        paths.append(path)
    return paths[len(known) :]


def _losses(path: SaddlePath, manifold: Manifold) -> tuple[float, float, float]:
    """Estimate the welfare that the fit and the plane lose, and the least that can be resolved.

    A rule loses the discounted shortfall of its Hamiltonian from the maximum.
    """
    hamiltonian, plane, n = path.hamiltonian, path.plane, len(path.start)
    x, u = path.y[:, :n], path.maximum.inputs
    inside = (x == x.clip(manifold.low, manifold.high)).all(axis=1)
    weights = path.grid.weights(hamiltonian)[0] * inside
    H_u, curvature = hamiltonian.expand(path.y, u).gradient[:, n:], -path.maximum.hessian[:, n:, n:]

    def loss(adjoints: Array) -> float:
        maximum = hamiltonian.maximize(np.c_[x, adjoints], u, tries=20)
        miss = np.where(maximum.found[:, None], maximum.inputs - u, u)
        shortfall = np.einsum("ti,tij,tj->t", miss, curvature, miss) / 2 - (H_u * miss).sum(axis=1)
        return float(weights @ shortfall)

    noise = weights @ np.einsum("tii,ti->t", curvature, (_NOISE * path.scales[:, 2 * n :]) ** 2)
    return loss(manifold.adjoints(x)), loss(plane.adjoints_along(x)), noise + TINY


def _magnified(places: Array) -> Array:
    """Stretch the surroundings of the saddle, where the plane is good and so hard to improve on."""
    distances = np.linalg.norm(places, axis=1, keepdims=True) + TINY
    return places * np.arcsinh(distances / _MAGNIFIED) / distances


def _thinned(points: Array, spacing: float) -> np.ndarray:
    """Choose points that are `spacing` apart or more, by preference the first ones."""
    tree = KDTree(points)
    while True:
        free, chosen = np.ones(len(points), bool), []
        for i, point in enumerate(points):
            if free[i]:
                chosen.append(i)
                free[tree.query_ball_point(point, spacing)] = False
        if len(chosen) <= _MOST_CENTERS:
            return np.array(chosen)
        spacing *= 1.2


def _logs(values: Array, where: np.ndarray) -> Array:
    return np.where(where, np.log(np.abs(values)), values)
