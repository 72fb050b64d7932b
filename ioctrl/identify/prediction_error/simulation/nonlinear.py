"""Simulate a nonlinear model on its records, with the derivatives of each step."""

from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from ...._core.checks import Array
from ...._tracing.flow import finite
from ...._tracing.integration import Accuracy, Integrator, Simulation, intervals
from ...._tracing.runner import Runner
from ...dynamics import Dynamics
from .recursion import Path, Samples

_TOLERANCE, _ROUGH_TOLERANCE = 1e-8, 1e-4  # of a step, relative to each state
_SWITCH_STEPS = 500  # to a record, at least, so that no step misses a brief pulse in the model


class NonlinearModel:
    """A model's integrator, and its outputs with their derivatives by (params, state)."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics
        self.integrator = Integrator(dynamics.f, bool(dynamics.dt))
        t, x, u, p = dynamics.symbols()
        y, arguments = dynamics.h(t, x, u, p), [x, ca.vertcat(t, u), p]
        slopes = finite(ca.jacobian(y, ca.vertcat(p, x)))
        self.outputs = Runner(ca.Function("outputs", arguments, [y]))
        self.slopes = Runner(ca.Function("slopes", arguments, [slopes]), [slopes.shape])

    def __reduce__(self) -> tuple[Any, ...]:
        return NonlinearModel, (self.dynamics,)

    def simulation(self, samples: Samples, rough: bool) -> "NonlinearSimulation":
        return NonlinearSimulation(self, samples, rough)


class NonlinearSimulation:
    """A model on its records. Where the model is undefined or escapes, the path is NaN."""

    def __init__(self, model: NonlinearModel, samples: Samples, rough: bool) -> None:
        self._model, self._firsts, self._moves = model, samples.firsts, samples.lengths > 0
        self._signals = np.c_[samples.times, samples.inputs]
        steps = intervals(samples.times, samples.inputs.T, samples.interpolate)
        self._intervals = steps[self._moves[1:]]
        span = samples.lengths.sum() / samples.firsts.sum()
        self._accuracy = Accuracy(
            _ROUGH_TOLERANCE if rough else _TOLERANCE,
            span / _SWITCH_STEPS if model.dynamics.switches_in_time else np.inf,
        )

    def run(self, params: Array, restarts: Array) -> Path:
        """Return the path that carries on at each row where the (T, n) `restarts` are NaN."""
        moves, given = self._moves, ~np.isnan(restarts[:, 0]) | self._firsts
        # At a time that repeats, the state is that of the last row that moved or restarted.
        source = np.maximum.accumulate(np.where(moves | given, np.arange(len(moves)), 0))
        starts, ends, run = np.roll(restarts[source], 1, axis=0)[moves], restarts.copy(), None
        if moves.any():
            run = self._model.integrator.simulate(starts, self._intervals, params, self._accuracy)
            ends[moves] = run.ends
        states = np.where(given[:, None], restarts, ends)[source]
        arrivals = np.where(moves[:, None], ends, np.roll(states, 1, axis=0))
        (outputs,) = self._model.outputs.rows(states, self._signals, params)
        return Path(states, arrivals, outputs, partial(self._jacobians, params, states, run))

    def _jacobians(
        self, params: Array, states: Array, run: Simulation | None
    ) -> tuple[Array, Array]:
        n, q = states.shape[1], len(params)
        steps = np.where(self._firsts[:, None, None], 0, np.eye(n, q + n, q))
        if run:
            steps[self._moves] = run.jacobians()
        (outputs,) = self._model.slopes.rows(states, self._signals, params)
        return steps, outputs
