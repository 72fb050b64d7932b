"""The zero-order hold of a continuous plant, as an update that takes numbers and symbols alike.

    x(t + dt) = x(t) + the integral of f(s, x(s), u) from t to t + dt

Both integrate the plant's trace. On symbols that is one node of the caller's graph, whose slopes
come from the variational equation. On numbers the plant's own function is run at both ends too.
"""

from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

from .._core.checks import Array, is_number
from .._core.errors import ConvergenceError
from .differentiable import Differentiable
from .integration import Accuracy, Integrator
from .replay import TraceMismatch
from .runner import Runner
from .symbols import column, elements, is_symbolic
from .systems import Params, System, update

_TOLERANCE = 1e-9  # of a step, relative to each state
_SCIPY_TOLERANCE = _TOLERANCE / 100  # LSODA's errors add up over more steps
_SCIPY_FLOOR = _TOLERANCE**1.5  # of a state's reach in a period, so that a decay keeps its digits
_DERIVATIVE_TOLERANCES = 1e-8, 1e-5  # of the first, and of the second, which cost the most
_PULSE_STEPS = 64  # to a period, at least, if the plant may switch in time


class HeldUpdate:
    """update(t, x, u, params) of a continuous plant whose inputs are held for `dt`."""

    def __init__(self, plant: System, dt: float) -> None:
        self.plant, self.dt = plant, dt
        self._step: _Step | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return HeldUpdate, (self.plant, self.dt)

    def __call__(self, t: Any, x: Array, u: Array, params: Params) -> Array:
        params = self.plant.params | dict(params)
        if is_symbolic([t, x, u, *params.values()]):
            return self._on_symbols(t, x, u, params)
        point = np.concatenate([[t], x, u], axis=None, dtype=float)
        if not np.isfinite(point).all():
            return np.full(len(x), np.nan)
        try:
            after = self._current(point, params).after(point, params)
        except TraceMismatch:
            after, self._step = None, _Step(self.plant, self.dt, point, params)
        return self._by_scipy(point, params) if after is None else after

    def _current(self, point: Array, params: Params) -> "_Step":
        if (step := self._step) is None or not step.serves(params):
            step = self._step = _Step(self.plant, self.dt, point, params)
        return step

    def _on_symbols(self, t: Any, x: Array, u: Array, params: Params) -> Array:
        """Use the trace that the last numbers checked, as a function is run before it is traced."""
        typical = {k: self.plant.params.get(k, 1.0) for k, v in params.items() if is_symbolic(v)}
        step = self._step or self._current(np.ones(1 + len(x) + len(u)), params | typical)
        if not (step.rates.exact and step.serves(params)):
            raise TypeError(step.rates.failure or "it needs a param as a plain number")
        point = column([t, *x, *u, *(params[name] for name in step.free)])
        after = step.node(point[step.read])
        # The comparison lets the caller's graph show that the node hides a kink.
        return elements(after * (point[1] < np.inf) if step.rates.has_kinks else after)

    def _by_scipy(self, point: Array, params: Params) -> Array:
        t, (x, u) = point[0], np.split(point[1:], [self.plant.nstates])

        def rates(s: float, state: Array) -> Array:
            if not np.isfinite(rate := update(self.plant, s, state, u, params).astype(float)).all():
                raise _escaped(t)
            return rate

        reach = np.abs(x) + self.dt * np.abs(rates(t, x))
        floors = _SCIPY_FLOOR * np.where(reach > 0, reach, reach.max() or 1.0)
        longest = self.dt / (_PULSE_STEPS if self._step and self._step.reads_time else 1)
        options = {"rtol": _SCIPY_TOLERANCE, "atol": floors, "max_step": longest}
        solution = solve_ivp(rates, (t, t + self.dt), x, "LSODA", **options)
        if not solution.success:
            raise _escaped(t)
        return solution.y[:, -1]


class _Step:
    """The trace of a plant, and its flow as a function of the entries that it will `read`.

    The entries are those of (t, x, u) and of the `free` params. The other params are constants.
    """

    def __init__(self, plant: System, dt: float, point: Array, params: Params) -> None:
        self._dt, self._n, self._params = dt, plant.nstates, params

        sizes, name = [None, plant.nstates, plant.ninputs], "the plant's update function"
        trace = partial(Differentiable, partial(update, plant), sizes, point[None], name, params)

        def traced(names: list[str]) -> Differentiable | None:
            with suppress(TypeError, IndexError):  # a param that is a count is now a float
                found = trace(free={name: params[name] for name in names}, quiet=True)
                return found if found.exact else None
            return None

        self.free = [name for name, value in params.items() if is_number(value)]
        if not (rates := traced(self.free)) and traced([]):
            self.free = [name for name in self.free if traced([name])]
            rates = traced(self.free)
        self.rates = rates or trace(free={}, quiet=True)
        self.free = self.free if rates or not self.rates.exact else []
        self.reads_time = self.rates.reads_time
        if self.rates.exact:
            t, x, u, p = (f := self.rates.to_casadi()).sx_in()
            s, none = ca.SX.sym("s"), ca.SX.sym("none", 0)
            rate, entries = f(t + s, x, u, p), ca.vertsplit(ca.vertcat(t, x, u, p))
            states = range(1, 1 + self._n)
            data = [k for k, z in enumerate(entries) if k not in states and ca.depends_on(rate, z)]
            self.read, held = [*data, *states], ca.vcat([none, *(entries[k] for k in data)])
            self._integrator = Integrator(ca.Function("f", [s, x, none, held], [rate]), False)
            self._point = ca.MX.sym("point", len(self.read))
            self._runner = Runner(ca.Function("held", [self._point], [self._end(_TOLERANCE)]))

    def serves(self, params: Params) -> bool:
        """Tell whether these params differ from those that were traced in the free ones alone."""
        own = self._params
        return params.keys() == own.keys() and all(
            is_number(value) or is_symbolic(value) if name in self.free else _same(value, own[name])
            for name, value in params.items()
        )

    def after(self, point: Array, params: Params) -> Array | None:
        """Return the next state from (t, x, u), or None if the plant does not trace."""
        if not self.rates.exact:
            return None
        ends = np.tile(np.append(point, [params[name] for name in self.free]), (2, 1))
        if results := self._runner(ends[0, self.read]):
            ends[1, 0], ends[1, 1 : 1 + self._n] = point[0] + self._dt, results[0]
        self.rates.check(ends)
        if not results:
            raise _escaped(point[0])
        return results[0].copy()

    @cached_property
    def node(self) -> ca.Function:
        """The flow, for a graph of scalar symbols to call."""
        first, rough = (ca.vec(self._end(each, slopes=True)) for each in _DERIVATIVE_TOLERANCES)
        # The reverse mode would carry NaN out of a rejected step.
        second = ca.jacobian(rough, self._point, {"allow_reverse": False})
        hessian = ca.Function(
            "hessian", [self._point], [ca.densify(second)], {"never_inline": True}
        )
        jacobian = _with_jacobian("slopes", self._point, first, hessian)
        return _with_jacobian("held", self._point, self._end(_TOLERANCE), jacobian)

    def _end(self, tolerance: float, slopes: bool = False) -> ca.MX:
        pulses = self.reads_time and self.rates.has_kinks
        accuracy = Accuracy(tolerance, self._dt / (_PULSE_STEPS if pulses else 1))
        data, x = ca.vertsplit(self._point, [0, len(self.read) - self._n, len(self.read)])
        return self._integrator.end(x, ca.DM([0, self._dt]), data, accuracy, slopes)


def _with_jacobian(name: str, point: ca.MX, values: ca.MX, jacobian: ca.Function) -> ca.Function:
    """Return a function whose derivatives, in any direction, share one call of `jacobian`."""
    k, d = values.numel(), point.numel()
    z, result, direction, weights = map(ca.SX.sym, "zrdw", (d, k, d, k))
    slopes = jacobian(z).reshape((k, d))
    modes = [("fwd1", direction, slopes @ direction), ("adj1", weights, slopes.T @ weights)]
    cache = {
        f"{mode}_{name}": ca.Function(f"{mode}_{name}", [z, result, seed], [product])
        for mode, seed, product in modes
    }
    return ca.Function(name, [point], [values], {"never_inline": True, "cache": cache})


def _same(value: Any, other: Any) -> bool:
    if isinstance(value, dict) and isinstance(other, dict):
        return value.keys() == other.keys() and all(_same(value[k], other[k]) for k in value)
    return value is other or (not is_symbolic(value) and np.array_equal(value, other))


def _escaped(t: float) -> ConvergenceError:
    return ConvergenceError(
        f"The plant cannot be integrated over the period from time {t:g}: its state escapes, "
        "leaves the domain of its update function, or chatters at a switch."
    )
