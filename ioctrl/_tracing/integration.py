"""Carry a model across the intervals between samples, with the sensitivities of each.

The model is x' = f(t, x, u, p), where x' is a rate of change or the next state. In continuous time
the inputs are linear within an interval, and S = dx / d(p, x(0)) follows the variational equation

    dS/dt = (df/dx) S + [df/dp, 0],        S(0) = [0, I].

White noise of intensity W adds the covariance Q, where dQ/dt = (df/dx) Q + Q (df/dx)' + W. Their
errors are controlled too, since a plant that rests gives no other sign of a step that is too long.
"""

from collections.abc import Callable
from enum import Enum, auto
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .._core.checks import Array
from .flow import NEAR_ZERO, finite, flow, patience, symbol_kind
from .runner import Runner
from .steps import ORDER, dormand_prince

_SHORT = 0.5  # a step times the model's poles, below which that step gives S to six digits
_LOOSER = 10  # the tolerance of a path's Jacobians, which only set a direction, over its own
_SPARE_STEPS = 1000  # beyond one for each interval, before the tolerance asks for more


class _Method(Enum):
    """How to cross an interval. Each is built only when it is needed."""

    UPDATE = auto()  # a discrete model's own
    ONE_STEP = auto()  # explicit, which spans an interval of a dense record
    EXPLICIT = auto()  # adaptive steps, which give up if the model is stiff
    STIFF = auto()  # adaptive steps that go on linearly implicitly


_ADAPTIVE = _Method.EXPLICIT, _Method.STIFF
_CHEAPEST_FIRST = _Method.ONE_STEP, *_ADAPTIVE


def intervals(times: Array, inputs: Array, interpolate: bool) -> Array:
    """Return a row for each interval: its time, its length, its inputs and their rates.

    `inputs` are (m, T). They are held, unless `interpolate`.
    """
    lengths, rises = np.diff(times)[:, None], interpolate * np.diff(inputs).T
    rates = np.divide(rises, lengths, out=np.zeros(rises.shape), where=lengths > 0)
    return np.c_[times[:-1], lengths, inputs.T[:-1], rates]


class Accuracy(NamedTuple):
    """The tolerance of a step, relative to each state, and the longest step."""

    tolerance: float = 1e-8
    longest: float = np.inf


class Simulation(NamedTuple):
    """The (K, n) states at the ends of K intervals, and their sensitivities on demand.

    `jacobians()` gives the (K, n, q + n) derivatives of each end, by the params and by its start.
    From where the model escapes or is undefined, all are NaN until the next restart.
    """

    ends: Array
    jacobians: Callable[[], Array]


class Integrator:
    """Integrates f(t, x, u, p) explicitly, or by the stiff method if that takes too many steps.

    >>> t, x, u, p = (ca.SX.sym(name) for name in "txup")
    >>> decay = Integrator(ca.Function("f", [t, x, u, p], [u - p * x]), discrete=False)
    >>> rows = intervals(np.array([0.0, 1.0]), np.zeros((1, 2)), interpolate=False)
    >>> run = decay.simulate(np.ones(1), rows, np.log([2]))
    >>> run.ends.round(6), run.jacobians().round(5)
    (array([[0.5]]), array([[[-0.5,  0.5]]]))
    """

    def __init__(self, f: ca.Function, discrete: bool) -> None:
        self._f, self._discrete = f, discrete
        self._n, self._m, self._q = (f.numel_in(k) for k in (1, 2, 3))
        self._size = self._n * (1 + self._q + self._n)  # of x and S together
        self._runners: dict[tuple[Any, ...], Runner] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Integrator, (self._f, self._discrete)

    def simulate(
        self,
        start: Array,
        rows: Array,
        params: Array,
        accuracy: Accuracy = Accuracy(),  # noqa: B008 (it is immutable)
    ) -> Simulation:
        """Run across `intervals` from `start`.

        For multiple shooting `start` has a row for each interval, which is NaN where the interval
        carries on from the last.
        """
        n, restarts = self._n, np.full((len(rows), self._n), np.nan)
        restarts[: len(start) if start.ndim == 2 else 1] = start
        attempts = _attempts(accuracy.tolerance, len(rows))
        sizes = NEAR_ZERO * np.fmax.reduce(np.abs(restarts), initial=0)
        first, data = np.r_[np.full(n, np.nan), sizes, np.inf, attempts], np.c_[restarts, rows]
        for method in self._in_turn(*_ADAPTIVE):
            runner = self._runner(self._carry, method)
            (carried,) = runner.scan(first, data, np.append(params, accuracy))
            if np.isfinite(ends := carried[:, :n]).all():
                break
        starts = np.where(np.isnan(restarts), np.vstack([first[:n], ends])[:-1], restarts)
        sizes = carried[-1:, n : 2 * n].sum(axis=0) / NEAR_ZERO
        settings = np.r_[_LOOSER * accuracy.tolerance, accuracy.longest, attempts]
        methods = (method,) if method is _Method.STIFF else self._in_turn(*_CHEAPEST_FIRST)
        jacobians = partial(self._jacobians, starts, ends, rows, (sizes, params, settings), methods)
        return Simulation(ends, jacobians)

    def transition(
        self, x: Array, row: Array, sizes: Array, params: Array, tolerance: float, *shocks: Array
    ) -> list[Array] | None:
        """Return x, S and Q after one of the `intervals`, until this thread's next call.

        `sizes` are those of x's errors that matter, and `shocks` the roots of a diagonal W. Without
        them there is no Q. If the model escapes or is undefined there is nothing.
        """
        for method in self._in_turn(
            *(_ADAPTIVE if shocks else _CHEAPEST_FIRST)
        ):  # one step has no Q
            runner = self._runner(self._linearized, method, bool(shocks))
            if results := runner(x, row, sizes, params, _settings(tolerance), *shocks):
                break
        return results

    def end(self, x: ca.MX, row: Any, params: ca.MX, accuracy: Accuracy, slopes: bool) -> ca.MX:
        """Return the end of an interval on symbols, or its S if `slopes`, stiff or not."""
        n, attempts = self._n, _attempts(accuracy.tolerance)
        if slopes:
            linearized = self._runner(self._linearized, _Method.STIFF, False).function
            return linearized(x, row, 0, params, [*accuracy, attempts])[1].reshape((-1, n)).T
        first, carry = (
            [*[0] * 2 * n, np.inf, attempts],
            self._runner(self._carry, _Method.STIFF).function,
        )
        return carry(first, ca.vertcat(x, row), ca.vertcat(params, accuracy))[:n]

    def _in_turn(self, *methods: _Method) -> tuple[_Method, ...]:
        return (_Method.UPDATE,) if self._discrete else methods

    def _jacobians(
        self, starts: Array, ends: Array, rows: Array, settings: Any, methods: tuple[_Method, ...]
    ) -> Array:
        result = np.full((len(rows), self._n, self._q + self._n), np.nan)
        pending = np.isfinite(ends).all(axis=1)
        for method in methods:
            if pending.any():
                runner = self._runner(self._linearized, method, False)
                result[pending] = runner.rows(starts[pending], rows[pending], *settings)[1]
                pending &= np.isnan(result).any(axis=(1, 2))
        return result

    def _runner(self, build: Callable[..., Runner], *options: Any) -> Runner:
        if (key := (build.__name__, *options)) not in self._runners:
            self._runners[key] = build(*options)
        return self._runners[key]

    def _flow(self, rates: ca.Function, method: _Method) -> ca.Function:
        return flow(rates, patience(self._size) if method is _Method.EXPLICIT else None)

    def _carry(self, method: _Method) -> Runner:
        """Return (x, sizes and effort; restart and row; params and accuracy) -> the first."""
        n, kind = self._n, symbol_kind(self._f) if self._discrete else ca.MX
        last, sizes, effort, restart, p, accuracy = map(
            kind.sym, "xserpa", (n, n, 2, n, self._q, 2)
        )
        t, length, u, rates = row = self._row(kind)
        x = ca.if_else(restart < np.inf, restart, last)
        if self._discrete:
            after = [self._f(t, x, u, p), sizes, effort]
        else:
            data = ca.vertcat(t, u, rates, p)
            after = self._flow(self._rates, method).call(
                [x, sizes, effort, length, data, accuracy], True
            )
        arguments = (last, sizes, effort), (restart, *row), (p, accuracy)
        return Runner(ca.Function("carry", list(map(ca.vcat, arguments)), [ca.vcat(after)]))

    def _linearized(self, method: _Method, shaken: bool) -> Runner:
        """Return (x, row, sizes, params, accuracy and attempts[, shocks]) -> (x, S[, Q]), after."""
        n, q = self._n, self._q
        kind = symbol_kind(self._f) if method in (_Method.UPDATE, _Method.ONE_STEP) else ca.MX
        x, sizes, p, settings, shocks = map(kind.sym, "xspaw", (n, n, q, 3, n * shaken))
        t, length, u, rates = row = self._row(kind)
        data = ca.vertcat(t, u, rates, p)
        if method is _Method.UPDATE:
            end = self._f(t, x, u, p)
            results = [end, finite(ca.jacobian(end, ca.vertcat(p, x)))]
        elif method is _Method.ONE_STEP:
            end, error = dormand_prince(lambda s, z: length * self._rates(s * length, z, data), x)
            S = ca.jacobian(end, ca.vertcat(p, x))
            moved = S[:, q:] - ca.DM.eye(n)  # the trace of its square sums the poles' squares
            excess = ca.fabs(error) - settings[0] * (ca.fabs(end) + sizes)
            good = (ca.mmax(excess) <= 0) * (length <= settings[1])
            good *= ca.sum1(ca.sum2(ca.fabs(moved * moved.T))) <= _SHORT**2
            results = [result + ca.if_else(good, 0, np.nan) for result in (end, S)]
        else:
            own = sizes + ca.fabs(x) + (shocks * ca.sqrt(length) if shaken else 0)
            units = ca.vertcat(ca.fabs(p), own)
            units += units == 0
            first = ca.veccat(x, np.eye(q + n)[q:], ca.DM.zeros(n, n * shaken))
            floors = [sizes, units[q:] @ (1 / units).T, *[units[q:] @ units[q:].T] * shaken]
            after = self._flow(self._variational(shaken), method)(
                *(first, ca.veccat(*floors), ca.vertcat(np.inf, settings[2]), length),
                *(ca.vertcat(data, shocks), settings[:2]),
            )
            results = self._matrices(after[0])[: 2 + shaken]
        arguments = [x, ca.vcat(row), sizes, p, settings, shocks][: 5 + shaken]
        rows = [ca.vec(ca.densify(result).T) for result in results]
        function = ca.Function("linearized", arguments, rows, {"cse": kind is ca.SX})
        return Runner(function, [(n,), (n, q + n), (n, n)][: 2 + shaken])

    def _matrices(self, packed: Any) -> list[Any]:
        """Split a vector into x, S and Q, which may be empty."""
        columns = packed.reshape((self._n, packed.numel() // self._n))
        return list(ca.horzsplit(columns, [0, 1, 1 + self._q + self._n, columns.size2()]))

    def _row(self, kind: Any) -> list[Any]:
        return list(map(kind.sym, "tlur", (1, 1, self._m, self._m)))

    @cached_property
    def _rates(self) -> ca.Function:
        """(time elapsed, x, data) -> dx/dt, where the data are t, u, its rates and p."""
        kind = symbol_kind(self._f)
        (t, s, u, rates), x, p = self._row(kind), kind.sym("x", self._n), kind.sym("p", self._q)
        rate = self._f(t + s, x, u + s * rates, p)
        return ca.Function("rates", [s, x, ca.vertcat(t, u, rates, p)], [rate])

    def _variational(self, shaken: bool) -> ca.Function:
        """Return the rates of x, S and, if `shaken`, Q, with the shocks as further data."""
        n, q, width = self._n, self._q, self._rates.numel_in(2)
        s, x, data = map(symbol_kind(self._f).sym, "sxd", (1, n, width))
        rate = self._rates(s, x, data)
        slopes = finite(ca.jacobian(rate, x)), finite(ca.jacobian(rate, data)[:, width - q :])
        linearized = ca.Function("slopes", [s, x, data], [rate, *slopes])

        kind = symbol_kind(self._f, size := self._size + shaken * n * n)
        s, packed, data, shocks = map(kind.sym, "sxdw", (1, size, width, n * shaken))
        x, S, Q = self._matrices(packed)
        rate, F, by_params = linearized(s, x, data)
        rates = [rate, F @ S + ca.horzcat(by_params, kind(n, n))]
        rates += [F @ Q + (F @ Q).T + ca.diag(shocks**2)] if shaken else []
        arguments = [s, packed, ca.vertcat(data, shocks)]
        return ca.Function("variational", arguments, [ca.densify(ca.veccat(*rates))])


def _attempts(tolerance: float, intervals: int = 0) -> float:
    """Return how many steps a path may try. Their length goes with the tolerance's fifth root."""
    return float((_SPARE_STEPS + intervals) / tolerance ** (1 / ORDER))


@cache
def _settings(tolerance: float) -> Array:
    return np.array([tolerance, np.inf, _attempts(tolerance)])
