"""A model whose unknown params are further states, z = (x, p), and its linearization."""

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from .._core.checks import Array
from .._tracing.flow import symbol_kind
from .._tracing.runner import Runner
from ..identify.dynamics import Dynamics


class AugmentedModel:
    """The equations of z, about its `first` estimate.

    A param at whose zero the model is singular, as in 1 / R, must keep its sign. Its entry of z,
    listed in `logged`, is g (1 + log(p / g)), which agrees with p to first order at the guess g. A
    state of that kind is listed in `sign_definite`. The model is `nonlinear` unless affine in z,
    and has `nonlinear_outputs` unless they are affine in x.
    """

    def __init__(self, dynamics: Dynamics, first: Array) -> None:
        self.dynamics, self._first = dynamics, first
        self.nstates, self.size = len(dynamics.state_labels), len(first)
        self.continuous = not dynamics.dt
        t, x, u, p = dynamics.symbols()
        z, both = ca.vertcat(x, p), ca.vertcat(dynamics.f(t, x, u, p), dynamics.h(t, x, u, p))
        jacobian = ca.jacobian(both, z)
        self.nonlinear = bool(ca.depends_on(jacobian, z))
        self.nonlinear_outputs = bool(ca.depends_on(jacobian[self.nstates :, : self.nstates], x))
        singular = _singular_at_zero(ca.Function("probe", [t, z, u], [both, jacobian]), first)
        self.sign_definite = singular[singular < self.nstates]
        self.logged = singular[singular >= self.nstates]

    def __reduce__(self) -> tuple[Any, ...]:
        return AugmentedModel, (self.dynamics, self._first)

    @cached_property
    def measurement(self) -> Runner:
        """(t, z, u) -> the outputs, and their Jacobian."""
        return _runner(self.equations(of_outputs=True))

    @cached_property
    def motion(self) -> Runner:
        """(t, z, u) -> the next z or its rate, and the Jacobian of that."""
        return _runner(self.equations(of_outputs=False))

    @cached_property
    def hessians(self) -> Runner:
        """(t, z, u) -> the Hessian of each entry of the motion, and then of each output."""
        motion, outputs = self.equations(of_outputs=False), self.equations(of_outputs=True)
        t, z, u = _arguments(motion)
        both = ca.vertcat(motion(t, z, u, []), outputs(t, z, u, []))
        second = ca.jacobian(ca.vec(ca.jacobian(both, z).T), z)
        shape = both.numel(), self.size, self.size
        return Runner(ca.Function("hessians", [t, z, u], [second]), [shape])

    def untraced(self) -> "AugmentedModel":
        """Return a copy, in the same coordinates, that calls the user's own functions."""
        other = object.__new__(AugmentedModel)
        kept = {name: value for name, value in vars(self).items() if not isinstance(value, Runner)}
        vars(other).update(kept, dynamics=self.dynamics.untraced())
        return other

    def natural(self, z: Array) -> tuple[Array, Array]:
        """Return z, or rows of it, with its params in their own units, and the slope of that."""
        logged, values, slopes = self.logged, np.array(z), np.ones_like(z)
        slopes[..., logged] = np.exp(z[..., logged] / self._first[logged] - 1)
        values[..., logged] = (self._first * slopes)[..., logged]
        return values, slopes

    def coordinates(self, values: Array) -> Array:
        """Invert `natural`. A value of the wrong sign, such as a bound, is infinitely far."""
        z, first = np.array(values), self._first[self.logged]
        with np.errstate(divide="ignore"):
            z[self.logged] = first * (1 + np.log(np.maximum(values[self.logged] / first, 0)))
        return z

    def equations(self, *, of_outputs: bool) -> ca.Function:
        """Return the outputs, or else the next z or its rate, as a function of (t, z, u, [])."""
        t, x, u, p = self.dynamics.symbols()
        z, params = ca.vertcat(x, p), type(p)(p)
        for i in self.logged:
            params[i - self.nstates] = self._first[i] * ca.exp(z[i] / self._first[i] - 1)
        if of_outputs:
            values = self.dynamics.h(t, x, u, params)
        else:
            values = ca.vertcat(self.dynamics.f(t, x, u, params), 0 * p if self.continuous else p)
        return ca.Function("equations", [t, z, u, type(p).sym("none", 0)], [ca.densify(values)])


def _arguments(equations: ca.Function) -> list[Any]:
    return [symbol_kind(equations).sym("argument", equations.numel_in(k)) for k in range(3)]


def _runner(equations: ca.Function) -> Runner:
    t, z, u = _arguments(equations)
    values = equations(t, z, u, [])
    linearized = ca.Function("linearized", [t, z, u], [values, ca.jacobian(values, z)])
    return Runner(linearized, [(values.numel(),), (values.numel(), z.numel())])


def _singular_at_zero(linearized: ca.Function, first: Array) -> np.ndarray:
    """Return the entries of z whose zero makes a function of (t, z, u), or its slope, infinite."""
    probe = Runner(linearized)
    typical, entries = np.where(first == 0, 1.0, first), np.arange(len(first))
    candidates = entries[(first != 0) & bool(probe(0.0, typical, 1.0))]
    return np.array([i for i in candidates if not probe(0.0, typical * (entries != i), 1.0)], int)
