"""What every grid does, the grid of discrete time, and the banded solve that all share."""

from typing import Protocol, Self

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs

from ..._core.checks import Array
from ..._core.errors import ConvergenceError
from ..hamiltonian import Hamiltonian, Maximum
from ..steady.saddle import StablePlane

_MOST_ENTRIES = 2e7  # of all the periods' Jacobians


class TimeGrid(Protocol):
    """The times at which a path has its unknowns y = (x, p), and the equations between them.

    A grid starts at 0, and counts in periods if time is discrete.
    """

    times: Array

    def newton_step(
        self, plane: StablePlane, start: Array, y: Array, maximum: Maximum, units: Array
    ) -> Array:
        """Return the change in y that solves the linearized boundary-value problem."""

    def errors(self, plane: StablePlane, y: Array, maximum: Maximum, scales: Array) -> Array:
        """Return the relative error of the discretization in each stretch of the grid."""

    def straddles(self, switches: Array) -> bool:
        """Tell whether a switch lies well inside a stretch of the grid."""

    def refined(self, plane: StablePlane, excess: Array, switches: Array) -> Self:
        """Return a grid for errors `excess` times smaller, which has an edge at each switch."""

    def extended(self, plane: StablePlane, duration: float) -> Self:
        """Return a grid that goes on for at least `duration` more."""

    def interpolate(self, values: Array, times: Array) -> Array:
        """Return values, given at the grid's times, at other times within it."""

    def weights(self, hamiltonian: Hamiltonian) -> tuple[Array, float]:
        """Return the discounted weight of each payoff, and of the value at the last time."""

    def switch_time(self, before: int, margin: Array) -> float:
        """Return when `margin` changes sign, which it does just after the point `before`."""


class PeriodGrid:
    """A `TimeGrid` for `x(t + 1) = f(t)` and `p(t) = beta dH/dx(t + 1)`."""

    def __init__(self, count: int) -> None:
        self.times = np.arange(count + 1.0)

    def newton_step(
        self, plane: StablePlane, start: Array, y: Array, maximum: Maximum, units: Array
    ) -> Array:
        n = len(start)
        jacobian, one = maximum.jacobian * units / units[:, None], np.eye(2 * n)
        now, ahead = -jacobian[:-1], -plane.beta * jacobian[1:]
        now[:, n:], ahead[:, :n] = one[n:], one[:n]
        right = np.concatenate(
            [maximum.flow[:-1, :n] - y[1:, :n], plane.beta * maximum.flow[1:, n:] - y[:-1, n:]],
            axis=1,
        )
        last, ends = boundary_conditions(plane, start, y, units)
        return BandedSystem(now, ahead, last).solve(right / units, ends) * units

    def errors(self, plane: StablePlane, y: Array, maximum: Maximum, scales: Array) -> Array:
        return np.zeros(1)

    def straddles(self, switches: Array) -> bool:
        return False

    def refined(self, plane: StablePlane, excess: Array, switches: Array) -> "PeriodGrid":
        return self

    def extended(self, plane: StablePlane, duration: float) -> "PeriodGrid":
        count = self.times[-1] + np.ceil(duration) + len(plane.states)
        if count * len(plane.y) ** 2 > _MOST_ENTRIES:
            raise ConvergenceError(
                f"The path needs {count:.2g} periods to settle, which is too many to solve. "
                "Use longer periods, or continuous time."
            )
        return PeriodGrid(int(count))

    def interpolate(self, values: Array, times: Array) -> Array:
        return values[np.rint(times).astype(int)]

    def weights(self, hamiltonian: Hamiltonian) -> tuple[Array, float]:
        factors = hamiltonian.beta**self.times
        return np.r_[factors[:-1], 0.0], float(factors[-1])

    def switch_time(self, before: int, margin: Array) -> float:
        return before + 1.0


def boundary_conditions(
    plane: StablePlane, start: Array, y: Array, units: Array
) -> tuple[Array, Array]:
    """Return `last` and `ends` of a `BandedSystem`, for a change d of y in `units`.

    They make y + d start at the states `start`, and end on the stable plane (transversality).
    """
    n = len(start)
    last = np.concatenate([-plane.adjoint_slopes, np.eye(n)], axis=1) * units / units[n:, None]
    return last, np.append((start - y[0, :n]) / units[:n], last @ ((plane.y - y[-1]) / units))


class BandedSystem:
    """The equations `now[i] d[i] + ahead[i] d[i + 1] = right[i]`, factored as one band.

    The first half of d[0], and `last @ d[-1]`, are given. Pivoting across the whole band keeps
    growing and decaying modes alike under control.
    """

    def __init__(self, now: Array, ahead: Array, last: Array) -> None:
        count, size, _ = now.shape
        n = size // 2
        self.side = side = 3 * n - 1
        # In LAPACK's band storage, entry (row, column) sits at [2 side + row - column, column].
        band = np.zeros((count + 1, size, 3 * side + 1))
        row, column = np.arange(size)[:, None], np.arange(size)
        place = 2 * side + n + row - column
        band[0, :n, 2 * side] = 1
        band[:-1, column, place], band[1:, column, place - size] = now, ahead
        band[-1, column, place[:n]] = last
        band = band.reshape(-1, 3 * side + 1).T
        self.factors, self.pivots, self.singular = dgbtrf(band, side, side, overwrite_ab=True)

    def solve(self, right: Array, ends: Array) -> Array:
        """Return the rows d, which are NaN if the equations are singular."""
        n, side = len(ends) // 2, self.side
        column = np.concatenate([ends[:n], right.ravel(), ends[n:]])
        if self.singular:
            return np.full((len(right) + 1, 2 * n), np.nan)
        return dgbtrs(self.factors, side, side, column, self.pivots)[0].reshape(-1, 2 * n)
