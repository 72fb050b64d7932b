"""The policy of a stabilizer: estimate the costates from the states, and maximize the Hamiltonian.

    u(x) = argmax over u within bounds of   payoff(x, u) + costates(x) f(x, u)

Near the saddle, `costates(x)` is the tangent of its stable manifold. Tarasyev and Usova (2011) and
Reshmin (1999) take that tangent in the coordinates (state, state times costate). In discrete time
the costates are those of the next state, discounted.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._core.checks import Array
from ..._tracing.differentiable import Differentiable
from ..._tracing.replay import TraceMismatch
from ..._tracing.runner import Runner
from ...optimal.hamiltonian import Maximum
from ...optimal.steady.saddle import StablePlane
from ..signals import Signals
from .manifold import Manifold
from .maximizer import coefficients, crosses_pole

# Where the Hamiltonian has no maximum, these shares of the way from the saddle are tried in turn.
_RETREATS = (1, 0.9, 0.7, 0.5, 0.2, 1e-1, 1e-2, 1e-4)
_MOST_STRIDES = 60  # from the saddle to a state, if one stride would cross a pole
_LENGTHEN = 1.5  # a stride after one that succeeded
_UNDERFLOW = 1e-280  # on its way to zero, a state below this loses the digits that a solve needs
_NO_MAXIMUM = (
    "The state is outside the region where the stabilizer's Hamiltonian has a maximum, so its "
    "inputs are those of a state nearer the steady state. Another method may cover it."
)


class Decision(NamedTuple):
    inputs: Array
    doubt: str = ""  # any reason to warn


@dataclass(frozen=True, eq=False)
class SaddlePolicy:
    """Steers to one saddle, by its manifold if that was fitted, and else by its plane.

    The plane is the papers' in the states that are `sign_definite`, and linear in the others.
    """

    plane: StablePlane
    signals: Signals
    values: Array  # of the signals after the states
    maximizer: Runner | None
    manifold: Manifold | None = None
    affine: bool = False  # the inputs are, as in the linear regulator, but for their bounds

    def __call__(self, x: Array) -> Decision:
        """Return the inputs, after running the user's own functions at them."""
        if found := self._compiled(x):
            u, lowest, highest = found
            own = self._own_values(x, u)
            if all(map(float.__le__, lowest.tolist() + own, own + highest.tolist())):
                return Decision(u.copy())
        decision = Decision(found[0].copy()) if found else self._retreating(x)
        try:
            self.stage.check(np.concatenate([x, decision.inputs, self.data])[None])
        except TraceMismatch as mismatch:
            hamiltonian = self.plane.hamiltonian
            hamiltonian = replace(hamiltonian, model=hamiltonian.model.untraced())
            own_rule = replace(self, plane=replace(self.plane, hamiltonian=hamiltonian))
            doubt = f"{mismatch} The stabilizer was designed on that trace: build it again."
            return Decision(own_rule._retreating(x).inputs, doubt)
        return decision

    def attempt(self, x: Array) -> Array:
        """Return the inputs that the trace gives, or NaN if the Hamiltonian has no maximum."""
        found = self._compiled(x)
        inputs = found[0] if found else self._inputs(x)
        return np.nan * self.plane.maximum.inputs[0] if inputs is None else inputs.copy()

    @cached_property
    def stage(self) -> Differentiable:
        return self.signals.trace("stage")

    @cached_property
    def data(self) -> Array:
        return self.signals.data(self.values, np.zeros(1))[0]

    @cached_property
    def _coefficients(self) -> Array:
        return coefficients(self.plane, self.data)

    @cached_property
    def _arguments(self) -> tuple[float, Array, dict[str, Any]]:
        stated = self.signals.stated
        d, free = np.split(self.data[1:], [len(stated.disturbance_labels)])
        return 0.0, d, stated.plant.params | dict(zip(self.signals.free, free, strict=True))

    def _own_values(self, x: Array, u: Array) -> list[float]:
        try:
            return list(map(float, self.signals.stated.functions.stage(x, u, *self._arguments)))
        except (ArithmeticError, ValueError, Warning):
            return [np.nan] * (1 + len(x))

    def _compiled(self, x: Array) -> list[Array] | None:
        if self.maximizer is None or self.affine:
            return None
        if self.manifold is None:
            return self.maximizer(x, self._coefficients)
        if not self._keeps_signs(x):
            return None
        with np.errstate(all="ignore"):
            adjoints = self.manifold.adjoints(x[None])[0]
        return self.maximizer(x, coefficients(self.plane, self.data, adjoints))

    def _keeps_signs(self, x: Array) -> bool:
        return not (self.plane.sign_definite & (x * self.plane.states <= 0)).any()

    def _retreating(self, x: Array) -> Decision:
        steady = self.plane.states
        for share in _RETREATS:
            if (u := self._inputs(x if share == 1 else steady + share * (x - steady))) is not None:
                return Decision(u, _NO_MAXIMUM * (share < 1))
        return Decision(self.plane.maximum.inputs[0], _NO_MAXIMUM)

    @np.errstate(all="ignore")
    def _inputs(self, x: Array) -> Array | None:
        plane = self.plane
        if self.affine:
            return plane.hamiltonian.clip(plane.maximum.inputs[0] + plane.gain @ (x - plane.states))
        x = np.where((np.abs(x) < _UNDERFLOW) & ~plane.sign_definite, 0.0, x)
        return self._followed(x) if self._keeps_signs(x) else None

    def _followed(self, x: Array) -> Array | None:
        """Follow the maximum out from the saddle, in strides that cross no pole of the payoff."""
        plane, done, stride = self.plane, 0.0, 1.0
        here, u = plane.states, plane.maximum.inputs[0]
        for _ in range(_MOST_STRIDES):
            share = min(done + stride, 1.0)
            there = x if share == 1 else plane.states + share * (x - plane.states)
            guess = plane.hamiltonian.clip(u + plane.gain @ (there - here))
            maximum = self._maximize(there[None], guess[None])
            found = maximum.inputs[0] if maximum is not None and maximum.found[0] else None
            if self._crosses_pole(np.r_[here, u], np.r_[there, guess if found is None else found]):
                stride = (share - done) / 2
            elif found is None or share == 1:
                return found
            else:
                here, u, done, stride = there, found, share, _LENGTHEN * stride
        return None

    def _crosses_pole(self, start: Array, end: Array) -> bool:
        ends, step = np.array([start, end]), end - start
        only_payoff = np.eye(1 + len(self.plane.states))[[0, 0]]
        values, first, second = self.plane.hamiltonian.model.derivatives(ends, only_payoff)
        return bool(crosses_pole(*np.c_[values[:, 0], first[:, 0] @ step, second @ step @ step]))

    def _maximize(self, x: Array, guess: Array) -> Maximum | None:
        plane = self.plane
        hamiltonian, n = plane.hamiltonian, plane.hamiltonian.n
        if self.manifold:
            return hamiltonian.maximize(np.hstack([x, self.manifold.adjoints(x)]), guess)
        if not plane.discrete:
            return hamiltonian.maximize(np.hstack([x, plane.costates(x)[0]]), guess)

        def on_plane_next_period(y: Array, maximum: Maximum) -> tuple[Array, Array]:
            costates, slopes = plane.costates(maximum.flow[:, :n])
            slope = np.eye(n) - plane.beta * slopes[0] @ maximum.jacobian[0, :n, n:]
            return y[0, n:] - plane.beta * costates[0], slope

        # In logarithms, the guess of a state that keeps its sign does so however far out x is.
        steady, logged = plane.states, plane.sign_definite
        gaps = np.where(logged, steady * np.log(x / steady), x - steady) @ plane.closed_loop.T
        later = np.where(logged, steady * np.exp(gaps / steady), steady + gaps)
        y = np.hstack([x, plane.beta * plane.costates(later)[0]])
        solved = hamiltonian.solve_adjoints(y, guess, on_plane_next_period)
        return None if solved is None else solved[1]
