"""Give a user's NumPy function first and second derivatives, at many points at once."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from .._core.checks import Array, is_number
from .._core.errors import warn
from .branches import constants, guarded, rounding_scale
from .callbacks import NumericalFunction
from .differences import differences
from .recording import Call, Graph, graphs
from .replay import TraceMismatch, tracing
from .runner import Runner

_MOST_CHECKS = 8
_AGREEMENT = 1e-9  # of a trace with its function, relative to the terms
_ROUNDING = 1e-14  # of each operation, which is all that is left where the terms cancel
# What a function may raise outside its domain. A warning is raised where a filter says so.
_OUTSIDE = (ArithmeticError, ValueError, Warning)


class Differentiable:
    """A function with its derivatives: exact if it can be traced, and numerical if not.

    A point is one row that holds all the arguments, end to end. The function's result is
    flattened to a row of outputs. Outside the function's domain the values are not finite, and
    nothing is raised.

    Parameters
    ----------
    function : callable
        `function(*arguments)`, or `function(*arguments, params)` if `params` is given.
    sizes : sequence of int or None
        The length of each argument, with None for a scalar.
    samples : (N, d) array
        Typical points. The trace is checked at the first few that are in the domain.
    name : str
        What messages call the function.
    params : dict, optional
        Its numbers are traced as symbols where possible, which makes `with_params` cheap.
    free : dict, optional
        Params that become one more argument, the last, with their typical values. The function
        still finds them in `params`, and the samples leave them out.
    timed : bool
        Whether the first argument is time. Numerical derivatives take no step in it.
    n_data : int
        How many of a point's last columns are data. The derivatives leave them out.
    quiet : bool
        Whether the user has been warned already if the function cannot be traced.

    Attributes
    ----------
    exact : bool
        Whether the function was traced. If it was not, construction warns.
    failure : str
        Why it was not.
    checked : (M, d) array
        The samples, all in the domain, at which the trace was checked.

    Examples
    --------
    >>> production = Differentiable(lambda K, L: K**2 * L, [None, None], [[1.0, 2.0]], "production")
    >>> values, jacobians, hessians = production.derivatives(np.array([[3.0, 5.0]]))
    >>> values[0], jacobians[0], hessians[0].tolist()
    (array([45.]), array([[30.,  9.]]), [[10.0, 6.0], [6.0, 0.0]])
    """

    def __init__(
        self,
        function: Callable[..., Any],
        sizes: Sequence[int | None],
        samples: Array,
        name: str,
        params: Mapping[str, Any] | None = None,
        *,
        free: Mapping[str, float] | None = None,
        timed: bool = False,
        n_data: int = 0,
        quiet: bool = False,
    ) -> None:
        self._name, self._quiet, self._samples = name, quiet, np.array(samples, float)
        if free is not None:
            values = np.tile(np.array(list(free.values()), float), (len(self._samples), 1))
            self._samples, params = np.hstack([self._samples, values]), params or {}
        self._call = Call(
            function,
            tuple(sizes),
            None if params is None else dict(params),
            None if free is None else tuple(free),
        )
        self._variables = range(timed, self._samples.shape[1] - n_data)
        self._trace: _Trace | None = None
        self._callbacks: list[NumericalFunction] = []
        self._prepare()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_callbacks": []}

    @property
    def exact(self) -> bool:
        return self._trace is not None

    @property
    def has_kinks(self) -> bool:
        """Whether the trace holds a maximum, an interpolation, a branch or the like."""
        return self._trace is not None and self._trace.has_kinks

    @property
    def operations(self) -> int:
        """How many arithmetic operations the trace takes at a point, or zero if there is none."""
        return 0 if self._trace is None else self._trace.graph.function.n_instructions()

    @property
    def constants(self) -> Array:
        """The numbers that the trace holds, its params among them. There are none without one."""
        if self._trace is None:
            return np.zeros(0)
        function = self._trace.graph.function
        return np.append(constants(function(*function.sx_in())), self._numbers)

    @property
    def reads_time(self) -> bool:
        """Whether the function uses its first argument."""
        if self._trace is not None:
            return self._trace.graph.reads_first()
        return self._call.reads_first(self._samples)

    @property
    def params_read(self) -> frozenset[str]:
        """The params that the function uses: in any branch if it is traced, or else at a sample."""
        if self._trace is not None:
            return self._trace.graph.params_read()
        read: set[str] = set()
        self._values(self._samples, read)
        return frozenset(read)

    @property
    def sparsity(self) -> tuple[np.ndarray, np.ndarray]:
        """Where the Jacobian (k, d) and any Hessian (d, d) may be other than zero."""
        if self._trace is not None:
            jacobian, hessian = (ca.DM.ones(pattern).full() > 0 for pattern in self._trace.sparsity)
            return jacobian, hessian
        width = self._variables.stop
        return np.ones((self._n_outputs, width), bool), np.ones((width, width), bool)

    def with_params(self, params: Mapping[str, Any]) -> "Differentiable":
        """Return a copy with these `params` changed. Only a change to a constant traces again."""
        other = copy(self)
        merged = {**(self._call.params or {}), **params}
        other._call = replace(self._call, params=merged)
        if self._trace is not None:
            keys = self._trace.graph.keys
            if all(key in keys and is_number(value) for key, value in params.items()):
                other._numbers = np.array([merged[key] for key in keys], float)
            else:
                other._prepare()
        return other

    def untraced(self) -> "Differentiable":
        """Return a copy that calls the function itself, and has numerical derivatives."""
        other = copy(self)
        other._trace = None
        return other

    def check(self, points: Array | None = None) -> None:
        """Run the function itself at (N, d) points, and raise `TraceMismatch` if its trace differs.

        With no points it runs where it was traced, which shows a value that has since changed.
        """
        points = self.checked if points is None else np.asarray(points, float)
        if self._trace is None or not len(points):
            return
        if not self._trace.agrees(self._numbers, points, self._values(points)):
            raise TraceMismatch(
                f"{self._name[:1].upper()}{self._name[1:]} gives other values than its trace for "
                "exact derivatives. It may read a global that has changed since it was traced "
                "(keep such values in params), or test the type of a value, or catch an error."
            )

    def values(self, points: Array) -> Array:
        """Return the (N, k) outputs at (N, d) points."""
        if self._trace is not None:
            return self._trace.values.rows(self._numbers, points)[0]
        return self._values(points)

    def derivatives(
        self, points: Array, weights: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """Return outputs (N, k), Jacobians (N, k, d) and Hessians (N, d, d) at (N, d) points.

        Each Hessian is that of the sum of the outputs, under (N, k) `weights` if given.
        """
        if weights is None:
            weights = np.ones((len(points), self._n_outputs))
        if self._trace is None:
            return self._differences(points, weights)
        values, first, second = self._trace.derivatives.rows(self._numbers, points, weights)
        return values, first, second

    def to_casadi(self) -> ca.Function:
        """Return the function with one input for each argument, and its outputs as one column.

        Unless it is `exact`, it calls back into this object, which must outlive it.
        """
        kind: Any = ca.SX if self.exact else ca.MX
        arguments = [kind.sym(f"argument{i}", size) for i, size in enumerate(self._call.widths)]
        point = ca.vcat(arguments)
        if self._trace is not None:
            return ca.Function("traced", arguments, [self._trace.function(self._numbers, point)])
        width, each = point.numel(), np.eye(self._n_outputs)[None]
        data = (0, width - self._variables.stop)
        orders = (
            lambda z: self._values(z[None]),
            lambda z: np.pad(self._differences(z[None], None)[1][0], [(0, 0), data]),
            lambda z: np.pad(self._differences(z[None], each)[2][0].T, [(0, 0), data, data]),
        )
        self._callbacks.append(NumericalFunction(orders, width, self._n_outputs))
        return ca.Function("untraced", arguments, [self._callbacks[-1](point)])

    @np.errstate(all="ignore")
    def _values(self, points: Array, read: set[str] | None = None) -> Array:
        result = np.full((len(points), self._n_outputs), np.nan)
        for row, point in zip(result, points, strict=True):
            try:
                row[:] = self._call.evaluate(point, read)
            except _OUTSIDE:
                continue
        return result

    @np.errstate(all="ignore")
    def _differences(self, points: Array, weights: Array | None) -> tuple[Array, Array, Array]:
        return differences(self._values, points, weights, self._typical, self._variables)

    def _in_domain(self) -> tuple[Array, Array]:
        """Return a few samples where the function is finite, and its values there."""
        found, cause = [], "it is not finite"
        for point in self._samples:
            try:
                if np.isfinite(values := self._call.evaluate(point)).all():
                    found.append((point, values))
            except _OUTSIDE as error:
                cause = f"it raises {type(error).__name__}: {error}"
            if len(found) == _MOST_CHECKS:
                break
        if not found:
            raise ValueError(f"Cannot evaluate {self._name} at any point that was tried: {cause}.")
        return np.array([point for point, _ in found]), np.array([values for _, values in found])

    def _prepare(self) -> None:
        self.failure = failure = self._try_tracing()
        if failure and not self._quiet:
            warn(
                f"{self._name[0].upper()}{self._name[1:]} cannot be traced for exact derivatives: "
                f"{failure}. Numerical derivatives are used, which are slower and less accurate."
            )

    @np.errstate(all="ignore")
    def _try_tracing(self) -> str:
        """Keep the first trace that agrees with the function. If there is none, return why."""
        points, expected = self._in_domain()
        self.checked, self._n_outputs, self._trace = points, expected.shape[1], None
        typical = np.median(np.abs(points), axis=0)
        self._typical = np.where(typical > 0, typical, 1.0)
        if not tracing():
            return ""
        failures: list[str] = []
        for graph in graphs(self._call, failures):
            trace = _Trace(graph, self._variables.stop)
            self._numbers = np.array([(self._call.params or {})[key] for key in graph.keys], float)
            if trace.agrees(self._numbers, points, expected):
                self._trace = trace
                return ""
            failures.append("its trace gives other values than the function itself")
        return failures[len(failures) // 2 - 1]  # the copy's, with constant params


class _Trace:
    """CasADi functions of (numbers, point[, weights]), with derivatives in `width` columns."""

    def __init__(self, graph: Graph, width: int) -> None:
        self.graph, self.function = graph, graph.function
        p, z = graph.function.sx_in()
        g = graph.function(p, z)
        self.has_kinks = not g.is_smooth()
        if self.has_kinks:
            g = guarded(g, z)
            self.function = ca.Function("values", [p, z], [g], {"cse": True})
        w = ca.SX.sym("w", g.numel())
        first, second = ca.jacobian(g, z[:width]), ca.hessian(ca.dot(w, g), z[:width])[0]
        self.sparsity = first.sparsity(), second.sparsity()
        k, outputs = g.numel(), [ca.vec(ca.densify(output)) for output in (g, first.T, second)]
        self.values = Runner(graph.function)
        self.derivatives = Runner(
            ca.Function("derivatives", [p, z, w], outputs, {"cse": True}),
            [(k,), (k, width), (width, width)],
        )

    @cached_property
    def _rounding(self) -> Runner:
        function = self.graph.function
        scale = rounding_scale(function(*function.sx_in()))
        return Runner(ca.Function("rounding", function.sx_in(), [scale]))

    @np.errstate(all="ignore")
    def agrees(self, numbers: Array, points: Array, expected: Array) -> bool:
        """Tell whether the trace gives the expected values, to the rounding of their terms."""
        (values,) = self.values.rows(numbers, points)
        if values.shape != expected.shape:
            return False
        undefined = ~np.isfinite(values).all(axis=1) & ~np.isfinite(expected).all(axis=1)
        excess = np.abs(values - expected) - _AGREEMENT * np.abs(expected)
        if not (
            excess <= 0
        ).all():  # a trace has lost the rounding of terms that cancel: x + (u - x)
            excess -= _ROUNDING * np.median(np.nan_to_num(np.abs(expected), posinf=0), axis=0)
        if not (doubtful := ~undefined & ~(excess <= 0).all(axis=1)).any():
            return True
        points, excess = points[doubtful], excess[doubtful]
        first = self.derivatives.rows(numbers, points, np.ones_like(excess))[1]
        slopes = np.nan_to_num(np.abs(first), posinf=0)
        terms = np.matvec(slopes, np.abs(points[:, : slopes.shape[2]]))
        if ((excess := excess - _AGREEMENT * terms) <= 0).all():
            return True
        return bool((excess <= _ROUNDING * self._rounding.rows(numbers, points)[0]).all())
