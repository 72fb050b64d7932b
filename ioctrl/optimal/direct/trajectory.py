"""A path on a mesh, with its multipliers, and the sizes that its errors are measured against."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial
from typing import Self

import numpy as np

from ..._core.checks import Array
from ..model import DynamicModel
from ..scaling import Units
from .mesh import Mesh, resampled

NO_PAYOFF = 1e-6  # of its scale: a payoff this small is a zero that the user rounded

_FASTEST_DECAY = 5.0  # of a scale, in each unit of the model's time
_LEAST_SCALE = 1e-3  # of its unit at the start, for a variable that may stay at zero
_OVERSHOOT = 0.05  # of a straight line's value: a polynomial that is further off rings
_SMALLEST, _LARGEST_LOG = 1e-280, 200  # a size and a discount that leave room before underflow


class Ending(Enum):
    """What holds at the horizon. All but the first stand in for an infinite future."""

    TERMINAL = "the terminal payoff and state"
    AT_REST = "the states come to rest, and the payoff goes on for ever"
    FREE = "nothing"
    NO_PONZI = "no state ends below zero, unless it starts there"


@dataclass(frozen=True, eq=False)
class Scales:
    """The size of each variable and of the payoff at each point, and the model's unit of time."""

    z: Array
    payoff: Array
    time: float

    def through(self, move: Callable[[Array], Array]) -> Self:
        """Return the scales on another mesh, to which `move` takes columns."""
        moved = move(np.column_stack([self.z, self.payoff]))
        return replace(self, z=moved[:, :-1], payoff=moved[:, -1])


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A guess or a solution, with one row for each point of the mesh.

    The limits are the lower bounds of z, its upper bounds, and then the constraints. All the
    multipliers are current-value.
    """

    model: DynamicModel
    mesh: Mesh
    ending: Ending
    z: Array
    adjoints: Array  # of the dynamics: in discrete time, next period's discounted costates
    multipliers: Array  # of the limits
    scales: Scales

    @property
    def x(self) -> Array:
        return self.z[:, : self.model.n]

    def on(self, mesh: Mesh) -> Self:
        """Return the path on a finer mesh. It stays in the model's domain."""
        new = mesh.model_times
        moved = partial(resampled, self.mesh.model_times, new)
        scales = self.scales.through(moved)
        z, adjoints = moved(self.z), moved(self.adjoints)
        # The polynomials are far better, except where they overshoot at a corner.
        for lines, values in ((z, self.z), (adjoints, self.adjoints)):
            curves = self.mesh.interpolate(values, new[:-1])
            fair = np.abs(curves - lines[:-1]) <= _OVERSHOOT * np.abs(lines[:-1])
            lines[:-1] = np.where(fair, curves, lines[:-1])
        multipliers = moved(self.multipliers)
        return replace(
            self, mesh=mesh, z=z, adjoints=adjoints, multipliers=multipliers, scales=scales
        )


@dataclass(frozen=True, eq=False)
class Extremal(Trajectory):
    """A path that meets the first-order conditions on its mesh."""

    values: Array  # of the model
    jacobian: Array
    costates: Array
    active: np.ndarray  # which limits bind
    welfare: float  # with no discount, in excess of staying at the final state

    @property
    def worth(self) -> float:
        """The size of the welfare, were none of its payoffs to cancel."""
        discount = np.exp(-self.model.rate * self.mesh.times[:-1])
        return max(abs(self.welfare), self.mesh.quadrature * discount @ np.abs(self.values[:-1, 0]))

    @property
    def determined(self) -> np.ndarray:
        """Which costates are unique.

        That of a stock is not while limits on the inputs hold it too. And none is on a limit that
        the inputs reach only through other states.
        """
        n, width = self.model.n, self.z.shape[1]
        bounds = self.active[:, :width] | self.active[:, width : 2 * width]
        rows = self.active[:, 2 * width :]
        held = bounds[:, :n] | rows[:, self.model.state_constraints].any(axis=1, keepdims=True)
        others = np.hstack([bounds[:, n:], rows[:, ~self.model.state_constraints]])
        remote = self.active[:, self.model.higher_order].any(axis=1, keepdims=True)
        return ~(held & others.any(axis=1, keepdims=True)) & ~remote


def scales_along(path: Trajectory, jacobian: Array, units: Units) -> Scales:
    """Return scales that follow growth, and decay too where the model is undefined at zero."""
    model, times, definite = path.model, path.mesh.times, units.sign_definite
    decay = _FASTEST_DECAY * times[:, None] / units.time

    def peaks(sizes: Array, least: Array | float) -> Array:
        coming = _envelope(sizes[::-1], -decay[::-1])[::-1]
        return np.maximum(np.maximum.accumulate(coming), least)

    sizes = np.abs(path.z)
    local = _envelope(sizes, decay)
    shrinkage = (local / np.maximum.accumulate(local))[:, definite].min(axis=1, initial=1.0)
    others = np.maximum(local, shrinkage[:, None] * peaks(sizes, _LEAST_SCALE * units.z))
    z = np.where(definite, local, others)

    slopes = np.nan_to_num(np.abs(jacobian[:, 0]), posinf=0)
    terminal = slopes[-1] @ z[-1] * (model.period or 1.0) / units.time if model.finite else 0.0
    slopes[-1] = slopes[-2]
    payoff = (z * np.where(definite, slopes, peaks(slopes, 0.0))).sum(axis=1) + terminal
    least = NO_PAYOFF * units.payoff * np.exp(-(model.rate * times).clip(max=_LARGEST_LOG))
    return Scales(z, np.maximum(payoff, least), units.time)


def _envelope(sizes: Array, decay: Array) -> Array:
    """Return the lowest curve above the sizes whose log falls no faster than `decay` rises."""
    return np.exp(np.maximum.accumulate(np.log(sizes + _SMALLEST) + decay) - decay)
