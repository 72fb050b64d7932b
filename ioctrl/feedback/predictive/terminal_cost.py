"""The terminal cost: what the states at the end of the horizon are worth, if there is no end.

    V(x) = costates (x - x*) + (x - x*)' curvature (x - x*) / 2

This is the saddle's value function to second order. The curvature is the quadratic terminal cost
of Chen and Allgöwer (1998), and the slope makes a short horizon do for an economic payoff (Zanon
and Faulwasser, 2018). Like all payoffs here it is maximized.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm, solve_discrete_are

from ..._core.blocks import Memo
from ..._core.checks import Array
from ...optimal.autonomous import AutonomousProblem
from ...optimal.steady.saddle import StablePlane, SteadyState
from ...optimal.steady.states import steady_states
from ..signals import Signals
from ..targets import MovingTarget, Targets, choose_targets

_OUT_OF_REACH = 1e12  # times the curvature without sampling: only rounding reaches some mode


class TerminalCost(NamedTuple):
    """V around the saddle (`states`, `inputs`), and the linear regulator that earns it."""

    states: Array
    inputs: Array
    costates: Array
    curvature: Array
    gain: Array
    closed_loop: Array
    doubt: str = ""

    def path(self, x: Array, count: int) -> Array:
        """Return so many rows (x, u) of the linearized loop."""
        gaps = [x - self.states]
        for _ in range(count - 1):
            gaps.append(self.closed_loop @ gaps[-1])
        return np.hstack([self.states + gaps, self.inputs + gaps @ self.gain.T])


def terminal_targets(
    autonomous: AutonomousProblem, chosen: SteadyState | ArrayLike | None, only_one: bool
) -> Targets | None:
    """Return the saddles on which a horizon can end, or None if it is to end at rest.

    A saddle beyond a state bound serves too: the loop then comes to rest on that bound.
    """
    if autonomous.hamiltonian.linear_inputs().any():
        return None
    everywhere = np.full((2, autonomous.hamiltonian.n), [[-np.inf], [np.inf]])
    unbounded = AutonomousProblem(
        replace(autonomous.stated, state_bounds=(*everywhere,)), autonomous.hamiltonian
    )
    if not autonomous.constrained or chosen is not None:
        return choose_targets(unbounded if autonomous.constrained else autonomous, chosen, only_one)
    for searched in (autonomous, unbounded):
        try:
            found = steady_states(searched)
        except ValueError:  # there is none
            continue
        if any(found.values()):
            return choose_targets(searched, None, only_one)
    return None


class TerminalCosts:
    """The value function that goes with the signals that a block reads."""

    def __init__(self, targets: Targets, signals: Signals, length: float) -> None:
        self.targets, self.length = targets, length
        self.fixed = [_value(plane, length) for plane in targets.planes]
        self._saddle = MovingTarget(targets.planes[0], signals) if signals.nominal else None
        self._moved = Memo(self._of_values)

    def __call__(self, x: Array, values: Array, heading: Array) -> TerminalCost:
        """Return the value for the start x. An angle goes to the turn nearest to its `heading`."""
        value = self._moved(values) if self._saddle else self.fixed[self.targets.basin(x)]
        return value._replace(states=value.states + self.targets.turns(heading, value.states))

    def _of_values(self, values: Array) -> TerminalCost:
        assert self._saddle is not None
        plane, _, doubt = self._saddle(values)
        value = _value(plane, self.length)
        return value._replace(doubt=doubt or value.doubt)


def _value(plane: StablePlane, length: float) -> TerminalCost:
    """Return a saddle's value. To hold the inputs changes only its curvature."""
    n, hamiltonian, u = len(plane.states), plane.hamiltonian, plane.maximum.inputs
    costates = plane.y[n:] / plane.beta
    value = TerminalCost(plane.states, u[0], costates, plane.slopes, plane.gain, plane.closed_loop)
    if plane.discrete:
        return value
    rates = np.zeros_like(plane.maximum.hessian[0])
    rates[:n] = hamiltonian.expand(plane.y[None], u).model[0, 1:, 1:]
    rates -= hamiltonian.discount / 2 * np.eye(len(rates))
    flow, H = _held(rates, plane.maximum.hessian[0], length)
    free = n + np.flatnonzero(plane.maximum.gain[0].any(axis=1))
    A, B, growth = flow[:n, :n], flow[:n, free], np.exp(hamiltonian.discount * length / 2)
    if not len(free):
        return value._replace(closed_loop=growth * A)
    R, S, gain = H[np.ix_(free, free)], H[:n, free], np.zeros_like(value.gain)
    try:
        G = -solve_discrete_are(A, B, -H[:n, :n], -R, np.eye(n), -S)  # SciPy 1.16 needs e
        gain[free - n] = K = -np.linalg.solve(R + B.T @ G @ B, S.T + B.T @ G @ A)
    except ValueError:
        G = np.full((n, n), np.inf)
    if np.abs(G).max() > _OUT_OF_REACH * (np.abs(plane.slopes).max() or 1.0):
        doubt = f"Inputs that are held for {length:g} cannot steady the plant. Shorten dt."
        return value._replace(gain=0 * gain, closed_loop=0 * A, doubt=doubt)
    return value._replace(curvature=G, gain=gain, closed_loop=growth * (A + B @ K))


def _held(M: Array, H: Array, length: float) -> tuple[Array, Array]:
    """Return exp(M t) at t = length, and the integral of exp(M' t) H exp(M t) up to there.

    Van Loan's (1978) formula overflows on a stiff plant, so it covers a short time, which doubles.
    """
    size, scale = len(M), np.abs(H).max() or 1.0
    doublings = max(int(np.frexp(np.abs(np.linalg.eigvals(M)).max() * length)[1]), 0)
    both = expm(np.block([[-M.T, H / scale], [0 * M, M]]) * length / 2**doublings)
    flow = both[size:, size:]
    integral = scale * flow.T @ both[:size, size:]
    for _ in range(doublings):
        flow, integral = flow @ flow, integral + flow.T @ integral @ flow
    return flow, (integral + integral.T) / 2
