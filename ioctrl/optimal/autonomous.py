"""An autonomous problem, in which nothing depends on time, and its canonical equations.

    dx/dt = f(x, u),    dp/dt = discount p - dH/dx,    u = argmax H

These are the necessary conditions of Pontryagin and others (1962), in current value.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from .._core.blocks import Block
from .._core.checks import Array
from .constraints import slacks
from .hamiltonian import Hamiltonian, Maximum
from .problem_data import ProblemData


@dataclass(frozen=True, eq=False)
class AutonomousProblem:
    """A problem that does not change with time, with its Hamiltonian in the inputs that are chosen.

    Disturbances are zero. `cache` keeps what is found once, such as the steady states.
    """

    stated: ProblemData
    hamiltonian: Hamiltonian
    cache: dict[str, Any] = field(default_factory=dict, init=False)

    @property
    def plant(self) -> ct.NonlinearIOSystem:
        return self.stated.plant

    @cached_property
    def region(self) -> tuple[Array, Array]:
        """The problem's region, within its state bounds."""
        return self.stated.likely_states

    @property
    def choices(self) -> np.ndarray:
        """The positions of the chosen inputs among the plant's."""
        return self.stated.functions.choices

    @property
    def choice_labels(self) -> list[str]:
        return self.stated.choice_labels

    @property
    def constrained(self) -> bool:
        return self.stated.constrained

    @property
    def period(self) -> float:
        """The length of a period, or 0 in continuous time."""
        return self.stated.period

    @property
    def costate_labels(self) -> list[str]:
        return self.stated.costate_labels

    @property
    def box(self) -> tuple[Array, Array]:
        """The ends of the region, each followed by the bounds of the inputs."""
        (low, high), hamiltonian = self.region, self.hamiltonian
        return np.append(low, hamiltonian.lower), np.append(high, hamiltonian.upper)

    def slack(self, x: Array, u: Array) -> Array:
        """Return what may not be negative: for the finite state bounds, then the constraints."""
        functions, (lower, upper) = self.stated.functions, self.stated.state_bounds
        gaps = np.append(x - lower, upper - x)[np.isfinite(np.append(lower, upper))]
        limits = slacks(functions.constraints, x, functions.inputs(u), dict(self.plant.params))
        return np.append(gaps, list(limits.values()))

    def restated(self, stated: ProblemData) -> "AutonomousProblem":
        """Return the same problem, with other params, discount or traces."""
        model = stated.trace_autonomous()
        return AutonomousProblem(
            stated, replace(self.hamiltonian, model=model, discount=stated.discount)
        )

    def canonical_system(self, name: str | None) -> Block:
        """Return the system whose states are the plant's and their costates."""
        equations, plant = _CanonicalEquations(self.hamiltonian), self.plant
        states = [*plant.state_labels, *self.costate_labels]
        signals = {"inputs": 0, "states": states, "outputs": [*states, *self.choice_labels]}
        return Block(equations.update, equations.output, dt=plant.dt, name=name, **signals)


def as_autonomous(stated: ProblemData) -> AutonomousProblem:
    """Trace a problem whose plant does not read the time."""
    model, n = stated.trace_autonomous(), stated.plant.nstates
    candidates = np.vstack([model.checked, stated.samples(256)])[:, n:]
    discrete = bool(stated.period)
    hamiltonian = Hamiltonian(model, n, *stated.input_bounds, stated.discount, discrete, candidates)
    return AutonomousProblem(stated, hamiltonian)


@dataclass(frozen=True)
class _CanonicalEquations:
    """The motion of (states, costates), and the inputs that go with it."""

    hamiltonian: Hamiltonian

    def update(self, t: float, point: Array, u: Array, params: Any) -> Array:
        hamiltonian, n = self.hamiltonian, self.hamiltonian.n
        y, maximum = self._solve(point)
        if hamiltonian.discrete:
            return np.r_[maximum.flow[0, :n], y[0, n:] / hamiltonian.beta]
        return np.r_[maximum.flow[0, :n], hamiltonian.discount * y[0, n:] - maximum.flow[0, n:]]

    def output(self, t: float, point: Array, u: Array, params: Any) -> Array:
        return np.r_[point, self._solve(point)[1].inputs[0]]

    def _solve(self, point: Array) -> tuple[Array, Maximum]:
        """Return (x, p) and the maximum there. In discrete time, p solves `dH/dx = costates`."""
        hamiltonian, n = self.hamiltonian, self.hamiltonian.n
        point, guess = np.array(point, float), hamiltonian.candidates[:1]
        y = np.r_[point[:n], hamiltonian.beta * point[n:]][None]

        def costate_equation(y: Array, maximum: Maximum) -> tuple[Array, Array]:
            return maximum.flow[0, n:] - point[n:], maximum.jacobian[0, n:, n:]

        if not hamiltonian.discrete:
            if (maximum := hamiltonian.maximize(y, guess, tries=200)).found[0]:
                return y, maximum
            cause = "the Hamiltonian has no maximum over the inputs"
        elif solved := hamiltonian.solve_adjoints(y, guess, costate_equation):
            return solved
        else:
            cause = "they do not determine the next costates"
        raise ValueError(
            f"The Hamiltonian system is undefined at the states {point[:n]} and costates "
            f"{point[n:]}: {cause}."
        )
