"""Pontryagin's conditions in continuous time, by Gauss collocation on an adaptive mesh.

SciPy's `solve_bvp` is of order four, and cannot put an edge where a bound starts to bind. With the
kink on an edge, degree 8 needs a few dozen elements where it needs many hundreds.
"""

import numpy as np
from numpy.polynomial import legendre

from ..._core.checks import Array
from ..._core.errors import ConvergenceError
from ..hamiltonian import Hamiltonian, Maximum
from ..steady.saddle import StablePlane
from .elements import (
    COEFFICIENTS,
    DEGREE,
    GAUSS,
    NODES,
    RIGHT_EDGE,
    SLOPES,
    WEIGHTS,
    by_element,
    solve_elements,
)
from .grid import boundary_conditions

_STIFF = 20  # time constants in one element
_STIRS = 0.01  # time constants: a switch this far from its edge stirs the fastest mode
_UNCHANGED = 0.2  # the share by which an error may move, and count as the same
_MISS = 0.04  # an element's error, for each unit of its half-width times the miss at its edges
_MOST_ELEMENTS = 20_000
# These are distances from an edge, in widths of the element.
_FIRST_NODE = (1 + GAUSS[0]) / 2
_ON_EDGE, _OFF_EDGE, _MOVABLE = 1e-6, 1e-5, 0.2
_MOST_ENTRIES = 6e7  # of all the elements' matrices


class GaussMesh:
    """A `TimeGrid` of polynomials, for `dx/dt = f` and `dp/dt = discount p - dH/dx`."""

    def __init__(
        self,
        edges: Array,
        discount: float,
        layers: tuple[float, ...] = (),
        earlier: tuple[Array, Array] | None = None,
    ) -> None:
        self.edges, self.discount = edges, discount
        self.layers = layers  # the edges that crowd around switches, and move with them
        self.earlier = earlier  # the edges of the mesh that this one refines, and its excess errors
        self.halves = (edges[1:] - edges[:-1])[:, None] / 2
        self.times = np.append(edges[:-1, None] + self.halves * (NODES + 1), edges[-1])

    def newton_step(
        self, plane: StablePlane, start: Array, y: Array, maximum: Maximum, units: Array
    ) -> Array:
        count, size = len(self.halves), y.shape[1]
        if count * (DEGREE * size) ** 2 > _MOST_ENTRIES or count > _MOST_ELEMENTS:
            raise ConvergenceError(
                f"The path needs more than {count - 1} mesh intervals. Its oscillations may be "
                "too lightly damped, or the model too rough for this tol."
            )
        jacobians = by_element(self._jacobians(maximum, units))[:, 1:]
        jacobians *= self.halves[:, :, None, None]
        inside, rates = by_element(y / units), by_element(self._rates(y, maximum) / units)
        residuals = self.halves[:, None] * rates[:, 1:] - SLOPES[1:-1] @ (inside - inside[:, :1])
        jumps = RIGHT_EDGE @ inside - y[DEGREE + 1 :: DEGREE + 1] / units
        conditions = boundary_conditions(plane, start, y, units)
        return solve_elements(jacobians, residuals, jumps, *conditions) * units

    def errors(self, plane: StablePlane, y: Array, maximum: Maximum, scales: Array) -> Array:
        # A polynomial misses the equation most at its edges. Integrated, the miss is its error:
        # about 0.02 width miss for a smooth path, and at most that for a kink outside the nodes.
        inside, size = by_element(y), y.shape[1]
        ends = (DEGREE + 1) * np.add.outer(np.arange(len(inside)), np.arange(2))
        slopes, halves = SLOPES[[0, -1]] @ (inside - inside[:, :1]), self.halves[:, None]
        error = _MISS * (slopes - halves * self._rates(y, maximum)[ends])
        if halves.max() * np.abs(plane.modes[0]).max() > _STIFF:
            # A mode that is fast for its element does not integrate the miss. It divides it by its
            # rate, and the factor i treats growth and decay alike.
            units = scales[0, :size]
            damping = (
                np.eye(size)
                + 1j * _MISS * halves[..., None] * self._jacobians(maximum, units)[ends]
            )
            error = np.linalg.solve(damping, (error / units)[..., None])[..., 0] * units
        error = np.concatenate([error, np.matvec(maximum.gain[ends], error)], axis=2)
        return np.abs(error / scales[ends]).max(axis=(1, 2))

    def straddles(self, switches: Array) -> bool:
        return any(_locate(self.edges, time)[2] > _FIRST_NODE for time in switches)

    def refined(self, plane: StablePlane, excess: Array, switches: Array) -> "GaussMesh":
        fastest = np.abs(plane.modes[0]).max()
        pieces = np.where(excess > 1, np.ceil((2 * excess) ** (1 / (DEGREE + 1))), 1).clip(1, 4)
        pieces[self._upset_by(switches, fastest) & ~self._stalled(excess)] = 1
        marks = np.append(0, pieces.cumsum())
        edges: Array = np.interp(np.arange(marks[-1] + 1), marks, self.edges)
        edges = _with_edges_at(
            edges[~np.isin(edges, self.layers)] if self.layers else edges, switches
        )
        layers = _boundary_layers(edges, switches, fastest)
        return GaussMesh(np.union1d(edges, layers), self.discount, layers, (self.edges, excess))

    def _upset_by(self, switches: Array, fastest: float) -> np.ndarray:
        """Tell which elements show the error of a switch off its edge, which moving it will mend.

        In a fast mode that error does not die out, so it shows in every long element.
        """
        spans, upset = 2 * self.halves[:, 0] * fastest, np.zeros(len(self.halves), bool)
        for time in switches:
            element, nearest, offset = _locate(self.edges, time)
            if offset > _OFF_EDGE:
                upset[element] = True
                upset[max(nearest - 1, 0) : nearest + 1] |= offset < _FIRST_NODE
            if offset * spans[element] > _STIRS:
                upset |= spans > _STIFF
        return upset

    def _stalled(self, excess: Array) -> np.ndarray:
        """Tell which elements kept their error when the edges last moved: it is their own."""
        if self.earlier is None:
            return np.zeros(len(excess), bool)
        edges, errors = self.earlier
        before = errors[np.searchsorted(edges[1:-1], self.edges[:-1] + self.halves[:, 0])]
        return np.abs(excess - before) < _UNCHANGED * before

    def extended(self, plane: StablePlane, duration: float) -> "GaussMesh":
        # An element is short against each mode for as long as that mode is alive.
        roots = np.append(plane.modes[0], -self.discount)
        offsets = [0.0]
        width = 2 * self.halves[-1, 0] if len(self.halves) else 0.25 / np.abs(roots).max()
        while offsets[-1] < duration and len(offsets) < _MOST_ELEMENTS:
            alive = np.exp(roots.real * (self.edges[-1] + offsets[-1]) / (DEGREE + 1))
            width = min(2 * width, 1.5 / (np.abs(roots) * alive).max())
            offsets.append(offsets[-1] + width)
        return GaussMesh(
            np.r_[self.edges[:-1], self.edges[-1] + offsets], self.discount, self.layers
        )

    def interpolate(self, values: Array, times: Array) -> Array:
        element = np.searchsorted(self.edges[1:-1], times, "right")
        place = (times - self.edges[element]) / self.halves[element, 0] - 1
        basis = legendre.legvander(place, DEGREE) @ COEFFICIENTS
        inside = by_element(values)[element]
        return inside[:, 0] + (basis[:, None] @ (inside - inside[:, :1]))[:, 0]

    def weights(self, hamiltonian: Hamiltonian) -> tuple[Array, float]:
        factors = np.exp(-self.discount * self.times)
        return np.append(self.halves * np.r_[0.0, WEIGHTS], 0.0) * factors, float(factors[-1])

    def switch_time(self, before: int, margin: Array) -> float:
        # The margin has a kink at the switch. So go from the nearer point, by its own slope.
        t, after = self.times, before + 1
        near, far = (before, after) if abs(margin[before]) < abs(margin[after]) else (after, before)
        behind = 2 * near - far
        if 0 <= behind < len(t) and abs(margin[near]) < 0.2 * abs(margin[far]):
            slope = (margin[near] - margin[behind]) / (t[near] - t[behind])
            if t[before] <= (time := t[near] - margin[near] / slope) <= t[after]:
                return float(time)
        return float(t[near] + (t[far] - t[near]) * margin[near] / (margin[near] - margin[far]))

    def _rates(self, y: Array, maximum: Maximum) -> Array:
        n = y.shape[1] // 2
        return np.concatenate(
            [maximum.flow[:, :n], self.discount * y[:, n:] - maximum.flow[:, n:]], 1
        )

    def _jacobians(self, maximum: Maximum, units: Array) -> Array:
        n = len(units) // 2
        jacobians = maximum.jacobian * (units / (np.repeat([1, -1], n) * units)[:, None])
        np.einsum("tii->ti", jacobians)[:, n:] += self.discount
        return jacobians


def _with_edges_at(edges: Array, switches: Array) -> Array:
    """Move an edge to each switch, or add one where none is near and free."""
    taken, added = {0, len(edges) - 1}, []
    for time in switches:
        _, nearest, offset = _locate(edges, time)
        if nearest not in taken and offset < _MOVABLE:
            edges[nearest] = time
            taken.add(nearest)
        elif offset > _ON_EDGE:
            added.append(time)
    return np.union1d(edges, added)


def _boundary_layers(edges: Array, switches: Array, fastest: float) -> tuple[float, ...]:
    """Return edges that close in on each switch, which stirs the fast modes on both its sides."""
    layers: list[float] = []
    for time in switches:
        nearest = _locate(edges, time)[1]
        for gap in edges[max(nearest - 1, 0) : nearest + 2] - edges[nearest]:
            if (span := abs(gap) * fastest) > _STIFF:
                steps = 2 * 2.5 ** np.arange(np.log(span / 5) / np.log(2.5)) / fastest
                layers.extend(edges[nearest] + np.sign(gap) * steps)
    return tuple(layers)


def _locate(edges: Array, time: float) -> tuple[int, int, float]:
    """Return a time's element, its nearest edge, and how far that is, in element widths."""
    element = int(np.searchsorted(edges[1:-1], time, "right"))
    share = (time - edges[element]) / (edges[element + 1] - edges[element])
    return element, element + int(share > 0.5), min(share, 1 - share)
