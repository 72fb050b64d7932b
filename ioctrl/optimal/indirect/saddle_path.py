"""A path on its way to a saddle, and what can be read from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.checks import Array
from ..._core.errors import ConvergenceError
from ..hamiltonian import Hamiltonian, Maximum, show
from ..steady.saddle import StablePlane
from .grid import TimeGrid

_BINDS = 1e-7  # of an input's size: the least that it must press beyond a bound
_ZERO = 1e-12  # of its peak: a steady value this small is rounding
# The least size of a signal: as a share of its next value, of what moves an input, of what drives
# a signal that crosses zero, and of the costate that would move an input by its peak.
_OF_NEXT, _OF_INPUT, _OF_DRIVERS, _OF_EFFECT = 0.1, 1e-2, 1e-3, 1e-9


class BoundaryArc(NamedTuple):
    """A stretch of time in which an input sits on one of its bounds."""

    input: int
    bound: str
    start: float
    stop: float


@dataclass(frozen=True, eq=False)
class SaddlePath:
    """The values of y = (x, p) on a grid. Beyond the grid, the path follows the stable plane."""

    plane: StablePlane
    grid: TimeGrid
    y: Array
    maximum: Maximum
    error: float

    @property
    def hamiltonian(self) -> Hamiltonian:
        return self.plane.hamiltonian

    @property
    def start(self) -> Array:
        return self.y[0, : self.hamiltonian.n]

    @property
    def welfare(self) -> float:
        plane, n = self.plane, self.hamiltonian.n
        weights, last = self.grid.weights(self.hamiltonian)
        beyond = plane.y[n:] / plane.beta @ (self.y[-1, :n] - plane.states)
        return float(
            plane.steady_state.welfare
            + weights @ (self.maximum.payoff - plane.maximum.payoff)
            + last * beyond
        )

    def starts_at(self, states: Array) -> bool:
        return bool((self.start == states).all())

    def sample(self, times: Array) -> tuple[Array, Array, Array]:
        """Return states, inputs and costates, with time last, at times in the grid's unit."""
        (y, guess), n = self.at(times), self.hamiltonian.n
        maximum = self.hamiltonian.maximize(y, guess)
        if not maximum.found.all():
            states = show(y[maximum.found.argmin(), :n])
            raise ConvergenceError(f"The Hamiltonian has no maximum where the path is at {states}.")
        costates = maximum.flow[:, n:] if self.plane.discrete else y[:, n:]
        return y[:, :n].T, maximum.inputs.T, costates.T

    def require_global_maximum(self) -> None:
        """Check at a few times that no other inputs give a higher Hamiltonian."""
        rows = (len(self.y) - 1) * np.array([0, 1, 3, 8]) // 8
        sizes = self.scales[:, self.y.shape[1] :].max(axis=0)
        self.hamiltonian.require_global_maximum(self.y[rows], self.maximum.inputs[rows], sizes)

    def at(self, times: Array) -> tuple[Array, Array]:
        """Return y, and a guess of the inputs, at increasing times."""
        end, n = self.grid.times[-1], self.hamiltonian.n
        within = np.searchsorted(times, end, "right")
        both = np.concatenate([self.y, self.maximum.inputs], axis=1)
        both = self.grid.interpolate(both, times[:within])
        if within < len(times):
            tail = self.plane.linear(self.plane.motion(self.y[-1, :n], times[within:] - end))
            both = np.concatenate([both, np.concatenate(tail, axis=1)])
        return both[:, : 2 * n], both[:, 2 * n :]

    @cached_property
    def scales(self) -> Array:
        """The size of each state, adjoint and input at each time. Errors are relative to it.

        That is its value, if it stays clear of zero. Otherwise it is its peak, or a thousandth
        of what drives it, so that a signal which is only rounding does not count.
        """
        plane, width = self.plane, self.y.shape[1]
        values = np.concatenate([self.y, self.maximum.inputs], axis=1)
        steady, sizes = np.append(plane.y, plane.maximum.inputs), np.abs(values)
        peaks = np.maximum(sizes.max(axis=0), np.abs(steady))
        clear = (values * np.sign(steady) > 0).all(axis=0) & (np.abs(steady) > _ZERO * peaks)
        # A signal may still come all but to zero for a moment, or be a small difference.
        sizes[:-1] = np.maximum(sizes[:-1], _OF_NEXT * sizes[1:])
        sizes[:, width:] = np.maximum(
            sizes[:, width:], _OF_INPUT * np.matvec(np.abs(self.maximum.gain), sizes[:, :width])
        )
        if clear.all():
            return sizes
        rate = 1.0 if plane.discrete else np.abs(plane.modes[0]).max() + self.hamiltonian.discount
        drivers = np.vstack([plane.maximum.jacobian[0] / rate, plane.maximum.gain[0]])
        peaks = np.maximum(peaks, _OF_DRIVERS * np.matvec(np.abs(drivers), peaks[:width]))
        # Nothing drives the costate of a state that does not matter. Judge it by what it moves.
        n, pull = width // 2, np.abs(plane.maximum.gain[0, :, width // 2 :])
        moves = np.where(pull > 0, peaks[width:, None] / np.where(pull > 0, pull, 1), np.inf).min(0)
        peaks[n:width] = np.maximum(peaks[n:width], np.where(moves < np.inf, _OF_EFFECT * moves, 0))
        return np.where(clear, sizes, np.where(peaks > 0, peaks, 1.0))

    def boundary_arcs(self) -> list[BoundaryArc]:
        """Return when each bound binds. An arc in which it barely does is left out."""
        arcs, unprojected, width = [], self.maximum.unprojected, self.y.shape[1]
        for bound, margins in (
            ("lower", self.hamiltonian.lower - unprojected),
            ("upper", unprojected - self.hamiltonian.upper),
        ):
            for j in np.flatnonzero((margins > 0).any(axis=0)):
                margin = margins[:, j]
                changes = np.flatnonzero(np.diff(margin > 0, prepend=False, append=False))
                for first, after in changes.reshape(-1, 2):
                    if (margin / self.scales[:, width + j])[first:after].max() > _BINDS:
                        start = self.grid.switch_time(first - 1, margin) if first else 0.0
                        ends = after < len(margin)
                        stop = self.grid.switch_time(after - 1, margin) if ends else np.inf
                        arcs.append(BoundaryArc(int(j), bound, start, stop))
        return sorted(arcs, key=lambda arc: arc.start)


def switches(arcs: list[BoundaryArc]) -> Array:
    """Return the times at which a bound starts or stops binding."""
    ends = {time for arc in arcs for time in (arc.start, arc.stop)}
    return np.array(sorted(ends - {0.0, np.inf}))
