"""Reverse shooting for one state (Reshmin, 1999): back from near the saddle, then feedback.

The canonical equations are integrated backward from x* + epsilon on the stable plane. In reverse
time the stable manifold attracts, so errors die out.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from ..._core.checks import TINY, Array
from ..._core.errors import ConvergenceError
from ..autonomous import AutonomousProblem
from ..hamiltonian import Maximum
from ..steady.saddle import StablePlane
from ..steady.states import saddles
from .collocation import GaussMesh
from .saddle_path import SaddlePath
from .saddles import require_in_domain
from .skiba import basins

_EPSILON = 1e-4  # of the start's distance from the saddle: the default radius of the feedback
_STALLED = 1e-4  # of the linearized speed at the start: the state has all but stopped
_PER_STEP, _FINEST = 1e-3, 1e-13  # a step's share of tol, and the least that SciPy takes


def solve_in_reverse(
    autonomous: AutonomousProblem, start: Array, epsilon: float | None, tol: float
) -> tuple[SaddlePath, float, float]:
    """Return the path, how long it takes until the feedback takes over, and the error bound."""
    require_in_domain(saddles(autonomous)[0].hamiltonian, start)
    planes, skiba_points = basins(autonomous)
    plane = planes[np.searchsorted(skiba_points, start[0])]
    gap = abs(start[0] - plane.states[0])
    radius = min(_EPSILON * gap if epsilon is None else epsilon, gap)
    with np.errstate(all="ignore"):
        path, handover = _Stages(plane, start[0], radius, tol).path()
    return path, handover, _error_bound(plane, radius, handover)


def _error_bound(plane: StablePlane, radius: float, time: float) -> float:
    """Bound, to first order, how far welfare after `time` is from that of the steady state.

    This is the bound of Reshmin (1999), for any payoff: its slopes in the plane's coordinates
    (x, z), times their ranges.
    """
    hamiltonian, (x, costate), gain = plane.hamiltonian, plane.y, plane.maximum.gain[0]
    slope = plane.slopes[0, 0]
    if plane.sign_definite[0]:  # z = x costate
        gain, slope = gain @ [[1, 0], [-costate / x, 1 / x]], costate + x * slope
    payoff = hamiltonian.expand(plane.y[None], plane.maximum.inputs).model[0, 0, 1:]
    # Each term is bounded on its own, and the inputs' share of them through the chain rule.
    per_time = abs(payoff[0]) + np.abs(payoff[1:]) @ np.abs(gain) @ [1, abs(slope)]
    return float(np.exp(-hamiltonian.discount * time) / hamiltonian.discount * per_time * radius)


class _Stages:
    """The two integrations that start `radius` from the saddle, one each way in time."""

    def __init__(self, plane: StablePlane, start: float, radius: float, tol: float) -> None:
        self.hamiltonian, self.plane, self.start, self.tol = plane.hamiltonian, plane, start, tol
        self.steady, self.rate = plane.states[0], -plane.closed_loop[0, 0]
        self.gap = np.copysign(radius, start - self.steady)
        self.guess = plane.maximum.inputs

    def path(self) -> tuple[SaddlePath, float]:
        """Join the stages on a mesh made of their steps. Return it, and when they meet."""
        hamiltonian, plane = self.hamiltonian, self.plane
        joint = self._on_plane(np.array([self.gap]))[0]
        if not np.isfinite(defect := self._defect(joint)):
            raise ValueError("epsilon is too large: the plane gives no feedback that far out.")
        # Both stages follow gaps from the saddle, so that small ones keep their digits.
        after = self._integrate(lambda gap: self._rates(self._on_plane(gap)[0])[:1], [self.gap], 16)
        before, handover = None, 0.0
        if abs(self.gap) < abs(self.start - self.steady):
            before = self._in_reverse(joint)
            handover = -before.t[-1]

        edges = handover + np.union1d(after.t, [] if before is None else before.t)
        mesh = GaussMesh(edges, hamiltonian.discount)
        times = mesh.times - handover
        y = self._on_plane(after.sol(times.clip(min=0))[0])
        if before is not None:
            y[times < 0] = plane.y + before.sol(times[times < 0]).T
        y[0, 0] = self.start
        maximum = self._maximize(y, plane.linear(y[:, :1])[1])
        path = SaddlePath(plane, mesh, y, maximum, np.nan)

        # The plane's miss of the costate equation is of second order, so it decays twice as fast.
        miss = abs(defect) / (hamiltonian.discount + 3 * self.rate)
        misses = miss * np.abs(np.r_[0, 1, plane.maximum.gain[0, :, 1]]) / path.scales[-1]
        return replace(path, error=float(2 * misses.max() + self.tol / 10)), float(handover)

    def _in_reverse(self, joint: Array) -> Any:
        def arrives(t: float, gaps: Array) -> float:
            return float(self.steady + gaps[0] - self.start)

        def turns(t: float, gaps: Array) -> float:
            return float(self._rates(self.plane.y + gaps)[0] / (self.rate * self.gap) + _STALLED)

        arrives.terminal = turns.terminal = True  # type: ignore[attr-defined]
        stage = self._integrate(
            lambda gaps: self._rates(self.plane.y + gaps),
            joint - self.plane.y,
            -1e4,
            arrives,
            turns,
        )
        if not len(stage.t_events[0]):
            raise ConvergenceError(
                f"In reverse time, the stable manifold of {self.steady:g} goes no further than "
                f"{self.steady + stage.y[0, -1]:g}, and so does not reach {self.start:g}."
            )
        return stage

    def _integrate(
        self, rates: Callable[[Array], Array], gaps: Any, time_constants: float, *events: Any
    ) -> Any:
        sizes = np.abs(gaps) + 0.1 * np.abs(self.plane.y[: len(gaps)]) + TINY
        self.guess = self.plane.maximum.inputs
        stage = solve_ivp(
            lambda t, gaps: rates(gaps),
            (0, time_constants / self.rate),
            gaps,
            "DOP853",
            dense_output=True,
            events=events,
            rtol=max(_PER_STEP * self.tol, _FINEST),
            atol=_PER_STEP * self.tol * sizes,
        )
        if time_constants > 0 and not stage.success:
            raise ValueError("epsilon is too large: the plane's feedback fails that far out.")
        return stage

    def _on_plane(self, gaps: Array) -> Array:
        x = self.steady + gaps[:, None]
        return np.c_[x, self.plane.costates(x)[0]]

    def _defect(self, y: Array) -> float:
        """Return by how much motion on the plane misses the costate equation."""
        rates = self._rates(y)
        return float(rates[1] - self.plane.costates(y[None, :1])[1][0, 0, 0] * rates[0])

    def _rates(self, y: Array) -> Array:
        maximum = self.hamiltonian.maximize(y[None], self.guess)
        if not maximum.found[0]:
            return np.full(2, np.nan)
        self.guess = maximum.inputs
        return np.array([maximum.flow[0, 0], self.hamiltonian.discount * y[1] - maximum.flow[0, 1]])

    def _maximize(self, y: Array, guess: Array) -> Maximum:
        maximum = self.hamiltonian.maximize(y, guess)
        if not maximum.found.all():
            raise ConvergenceError("The Hamiltonian has no maximum at some point of the path.")
        return maximum
