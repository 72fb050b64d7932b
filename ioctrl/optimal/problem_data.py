"""A problem as its user stated it, checked, and its functions in the form that is traced."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import control as ct
import numpy as np

from .._core.checks import Array
from .._tracing.differentiable import Differentiable
from .._tracing.sampled import HeldUpdate
from .._tracing.systems import update
from .constraints import Box, Constraint, slacks
from .exogenous import Curve, Steps
from .plant import own_copy
from .sampling import wide_samples

Params: TypeAlias = dict[str, Any]
Payoff: TypeAlias = Callable[[Array, Array, Params], Any]
TerminalPayoff: TypeAlias = Callable[[Array, Params], Any]

_MAGNITUDES = 1.0, 1e10, 1e-10  # about which a domain is sought


@dataclass(frozen=True, eq=False)
class UserFunctions:
    """The user's functions, of the states x and of the inputs u that are chosen."""

    plant: ct.NonlinearIOSystem
    payoff: Payoff
    constraints: list[Constraint]
    choices: np.ndarray  # their positions among the plant's inputs; the rest are disturbances
    terminal_payoff: TerminalPayoff | None = None

    @cached_property
    def disturbances(self) -> np.ndarray:
        return np.setdiff1d(np.arange(self.plant.ninputs), self.choices)

    def inputs(self, u: Array, d: Array | None = None) -> Array:
        """Return all the plant's inputs in its order. Either argument may have time last."""
        if not len(self.disturbances):
            return u
        d = np.zeros((len(self.disturbances), *u.shape[1:])) if d is None else d
        return np.concatenate([u, d])[np.argsort(np.append(self.choices, self.disturbances))]

    def autonomous(self, x: Array, u: Array, params: Params) -> list[Any]:
        """Return (payoff, *update), at time zero and with no disturbance."""
        return self._payoff_and_update(0.0, x, self.inputs(u), params)

    def stage(self, x: Array, u: Array, t: Any, d: Array, params: Params) -> list[Any]:
        """Return (payoff, *update, *slacks)."""
        u = self.inputs(u, d)
        limits = slacks(self.constraints, x, u, params)
        return [*self._payoff_and_update(t, x, u, params), *limits.values()]

    def terminal(self, x: Array, u: Array, t: Any, d: Array, params: Params) -> list[Any]:
        """Return the like of `stage` for the end of the horizon, where nothing is updated."""
        last = self.terminal_payoff
        payoff = 0.0 if last is None else _one(last(x.copy(), params), "terminal_payoff")
        limits = slacks(self.constraints, x, self.inputs(u, d), params)
        return [payoff, *np.zeros(len(x)), *limits.values()]

    def _payoff_and_update(self, t: Any, x: Array, u: Array, params: Params) -> list[Any]:
        payoff = _one(self.payoff(x.copy(), u.copy(), params), "payoff")
        change = update(self.plant, t, x, u, params)
        if len(change) != len(x):
            raise ValueError(f"the plant has {len(x)} states, but updates {len(change)}")
        return [payoff, *change]


@dataclass(frozen=True, eq=False)
class ProblemData:
    """A problem with either horizon. The input bounds are those of the choices."""

    plant: ct.NonlinearIOSystem
    functions: UserFunctions
    discount: float
    input_bounds: Box
    state_bounds: Box
    region: Box
    timed: bool  # whether the plant reads t
    finite: bool = False
    terminal_state: Array | None = None  # NaN where it is free
    paths: Mapping[str, Steps | Curve] = field(default_factory=dict)
    traces: dict[tuple[str, ...], Differentiable] = field(default_factory=dict)

    @property
    def period(self) -> float:
        """The length of a period, or 0 in continuous time."""
        return float(self.plant.dt or 0)

    @cached_property
    def unsampled(self) -> "ProblemData | None":
        """The like problem in continuous time, if the plant came from `discretize`."""
        if not isinstance(held := self.plant.updfcn, HeldUpdate):
            return None
        plant, rate = own_copy(held.plant, self.plant.params), np.log1p(self.discount) / held.dt
        functions = replace(self.functions, plant=plant)
        return replace(self, plant=plant, functions=functions, discount=float(rate), traces={})

    @property
    def costate_labels(self) -> list[str]:
        return [f"costate_{label}" for label in self.plant.state_labels]

    @property
    def choice_labels(self) -> list[str]:
        return [self.plant.input_labels[j] for j in self.functions.choices]

    @property
    def disturbance_labels(self) -> list[str]:
        return [self.plant.input_labels[j] for j in self.functions.disturbances]

    @property
    def own_values(self) -> Params:
        """What each param and disturbance is, unless it follows a path."""
        return self.plant.params | dict.fromkeys(self.disturbance_labels, 0.0)

    @property
    def constrained(self) -> bool:
        """Whether there is any limit but the inputs' bounds."""
        return bool(self.functions.constraints) or bool(np.isfinite(self.state_bounds).any())

    @property
    def likely_states(self) -> Box:
        """The region, within the state bounds."""
        low, high = np.clip(self.region, *self.state_bounds)
        return low, high

    def samples(self, count: int, size: float = 1.0) -> Array:
        """Return points (x, u) of every magnitude."""
        low, high = np.hstack([self.likely_states, self.input_bounds])
        return wide_samples(low, high, self.plant.nstates, count, size)

    def with_params(self, changes: Params, discount: float) -> Self:
        plant = own_copy(self.plant, self.plant.params | changes)
        traces = {
            key: trace.with_params(
                {name: plant.params[name] for name in changes if name not in key[1:]}
            )
            for key, trace in list(self.traces.items())
        }
        return replace(self, plant=plant, discount=discount, traces=traces)

    def params_read(self) -> frozenset[str]:
        """Return the params that the update, the payoffs or the constraints use."""
        self.check_functions()
        traces = list(self.traces.values())
        return (
            frozenset().union(*(trace.params_read for trace in traces))
            if traces
            else frozenset(self.plant.params)
        )

    def check_functions(self) -> None:
        """Trace now, so that a fault shows where the problem is stated, unless that needs times."""
        if not self.timed:
            params = self.plant.params
            free = {name: params[name] for name in self.paths if name in params}
            for part in ("stage", "terminal")[: 1 + self.finite]:
                self.trace(part, free, 0.0, np.zeros(len(self.functions.disturbances)))

    def limits(self, free: list[str]) -> dict[int, tuple[str, str]]:
        """Return (name, side) for each finite bound and each constraint, with these params free.

        They are numbered in a row: the lower bounds of (x, u), the upper ones, the constraints.
        """
        labels, functions = [*self.plant.state_labels, *self.choice_labels], self.functions
        names = [(label, side) for side in ("lower", "upper") for label in labels]
        finite = np.isfinite(np.hstack([self.state_bounds, self.input_bounds])).ravel().tolist()
        if functions.constraints:  # they are counted at a point of their domain
            ends = np.cumsum(
                [self.plant.nstates, len(functions.choices), 1, len(functions.disturbances)]
            )
            x, u, _, d, p = np.split(self.traces["stage", *free].checked[0], ends)
            params = self.plant.params | dict(zip(free, p, strict=True))
            names += slacks(functions.constraints, x, functions.inputs(u, d), params)
        finite += [True] * (len(names) - len(finite))
        return {k: name for k, name in enumerate(names) if finite[k]}

    def trace_autonomous(self) -> Differentiable:
        """Return (payoff, *update) as a function of (x, u)."""
        if (key := ("autonomous",)) not in self.traces:
            function, name = self.functions.autonomous, "the plant or the payoff"
            sizes = [self.plant.nstates, len(self.functions.choices)]
            self.traces[key] = self._traced(
                lambda points: Differentiable(function, sizes, points, name, self.plant.params)
            )
        return self.traces[key]

    def trace(
        self,
        part: str,
        free: Mapping[str, float],
        time: float,
        d: Array,
        start: Array | None = None,
    ) -> Differentiable:
        """Return the "stage" or the "terminal" function of (x, u, t, d, free params).

        The values of the last three are typical ones, and so is the state `start`.
        """
        n, params = self.plant.nstates, self.plant.params
        sizes = [n, len(self.functions.choices), None, len(d)]
        name = "the plant or the payoff" if part == "stage" else "terminal_payoff"
        name += " or a constraint" * bool(self.functions.constraints)

        quiet = not all(trace.exact for trace in list(self.traces.values()))  # it has said so

        def traced(points: Array) -> Differentiable:
            if start is not None:
                points[::2, :n] = start
            samples = np.hstack([points, np.tile(np.append(time, d), (len(points), 1))])
            function, n_data = getattr(self.functions, part), 1 + len(d) + len(free)
            return Differentiable(
                function, sizes, samples, name, params, free=free, n_data=n_data, quiet=quiet
            )

        if (key := (part, *free)) not in self.traces:
            self.traces[key] = self._traced(traced)
        return self.traces[key]

    def _traced(self, trace: Callable[[Array], Differentiable]) -> Differentiable:
        try:
            try:
                return trace(self.samples(256))
            except ValueError:  # the domain may be narrow
                return trace(np.vstack([self.samples(4096, size) for size in _MAGNITUDES]))
        except (LookupError, TypeError) as error:
            calls = "The plant's update(t, x, u, params) or payoff(x, u, params)"
            calls += " or constraints(x, u, params)" * bool(self.functions.constraints)
            calls += " or terminal_payoff(x, params)" * bool(self.functions.terminal_payoff)
            raise ValueError(f"{calls} raises {error!r}.") from error


def _one(values: Any, name: str) -> Any:
    values = np.ravel(values)
    if len(values) != 1 or values[0] is None:
        raise ValueError(f"{name} must return one number, not {values}")
    return values[0]
