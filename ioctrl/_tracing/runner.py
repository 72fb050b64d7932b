"""Run a CasADi function in NumPy's own memory.

A plain call spends ten times as long on converting its arguments as on a small model.
"""

import math
import threading
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from .._core.checks import Array

# To map a function over rows takes time in proportion to its results, so a few sizes serve all.
_FEW, _SMALL, _LARGE = 2, 16, 96  # rows
_WIDE = 400  # numbers in a row of results, past which only the small batch pays


class Runner:
    """A CasADi function of vectors, at one point or at many.

    A result is a vector if it is a column, and else a matrix, unless `shapes` gives the shapes.

    >>> x = ca.SX.sym("x", 2)
    >>> square = Runner(ca.Function("square", [x], [x**2, ca.jacobian(x**2, x)]))
    >>> [result.tolist() for result in square([1, 3])]
    [[1.0, 9.0], [[2.0, 0.0], [0.0, 6.0]]]
    >>> square.rows(np.array([[1, 3], [2, 4]]))[0].tolist()
    [[1.0, 9.0], [4.0, 16.0]]
    """

    def __init__(self, function: ca.Function, shapes: Sequence[Sequence[int]] | None = None):
        sizes = [function.size_out(k) for k in range(function.n_out())]
        self._shapes = shapes or [size[:1] if size[1] == 1 else size for size in sizes]
        self._widths = [rows * columns for rows, columns in sizes]
        if any(size[1] != 1 or function.nnz_out(k) < size[0] for k, size in enumerate(sizes)):
            arguments = _arguments(function)
            results = [ca.vec(ca.densify(result).T) for result in function.call(arguments)]
            function = ca.Function(function.name(), arguments, results)
        self.function = function
        self._narrow = sum(self._widths) <= _WIDE
        self._cheap = is_expression(function) and not function.find_functions(0)
        self._local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Runner, (self.function, self._shapes)

    def __call__(self, *arguments: Any) -> list[Array] | None:
        """Return the results, which this thread's next call overwrites, or None if not finite."""
        try:
            slots, run, flat, results, _ = self._local.workspace
        except AttributeError:
            slots, run, flat, results, _ = self._local.workspace = self._workspace()
        for slot, argument in zip(slots, arguments, strict=True):
            slot[...] = argument
        run()
        return results if math.isfinite(flat[-1]) else None

    def rows(self, *arguments: Array) -> list[Array]:
        """Return the results at each row of the arguments. A vector serves for all the rows."""
        return self._run(None, arguments)

    def scan(self, first: Array, *arguments: Array) -> list[Array]:
        """Return the same, where each row's first result is the next row's first argument."""
        return self._run(np.array(first, float), arguments)

    def _run(self, carried: Array | None, arguments: Sequence[Array]) -> list[Array]:
        count = next(len(argument) for argument in arguments if argument.ndim == 2)
        results, start = [np.empty((count, width)) for width in self._widths], 0
        while start < count:
            size = self._batch_size(count - start)
            slots, run, outputs, _ = self._batch(size, scan := carried is not None)
            end = min(start + size, count)
            if scan:
                slots[0][:] = results[0][start - 1] if start else carried
            for slot, argument in zip(slots[scan:], arguments, strict=True):
                slot[: end - start] = argument[start:end] if argument.ndim == 2 else argument
            run()
            for result, output in zip(results, outputs, strict=True):
                result[start:end] = output[: end - start]
            start = end
        return [r.reshape(count, *shape) for r, shape in zip(results, self._shapes, strict=True)]

    def _batch_size(self, left: int) -> int:
        """Return how many rows to evaluate next. Only plain arithmetic may run on spare rows."""
        if left >= _LARGE and self._narrow:
            return _LARGE
        return _SMALL if left >= _SMALL or (self._cheap and left > _FEW) else 1

    def _batch(self, size: int, scan: bool) -> tuple[Any, ...]:
        """Return this thread's memory for so many rows, bound to the function mapped over them."""
        batches: dict[Any, Any] = vars(self._local)
        if (size, scan) not in batches:
            repeated = self.function.mapaccum if scan else self.function.map
            batches[size, scan] = _bound(repeated(size) if size > 1 else self.function, size, scan)
        return batches[size, scan]

    def _workspace(self) -> tuple[Any, ...]:
        """Bind memory to a function whose one result ends in a number that any NaN spoils."""
        arguments = _arguments(self.function)
        entries = ca.vcat(self.function.call(arguments))
        function = ca.Function("flat", arguments, [ca.vertcat(entries, ca.sumsqr(entries))])
        slots, run, (flat,), buffer = _bound(function, 1)
        results = list(map(np.reshape, np.split(flat[0], np.cumsum(self._widths)), self._shapes))
        return [slot[0] for slot in slots], run, flat[0], results, buffer


def _bound(function: ca.Function, rows: int, scan: bool = False) -> tuple[Any, ...]:
    """Return the arguments' memory, a call, the results' memory, and what keeps them bound."""
    buffer: Any  # CasADi's stubs ask for a size that its Python interface does not take
    buffer, run = function.buffer()
    heights = [1 if scan and not i else rows for i in range(function.n_in())]
    slots = [np.zeros((h, function.numel_in(i) // h)) for i, h in enumerate(heights)]
    outputs = [np.zeros((rows, function.numel_out(i) // rows)) for i in range(function.n_out())]
    for i, slot in enumerate(slots):
        buffer.set_arg(i, slot.data)
    for i, output in enumerate(outputs):
        buffer.set_res(i, output.data)
    return slots, run, outputs, buffer


def is_expression(function: ca.Function) -> bool:
    """Tell a function of scalar symbols from a graph of calls, such as one that calls back."""
    return bool(function.is_a("SXFunction"))


def _arguments(function: ca.Function) -> list[Any]:
    return list(function.sx_in() if is_expression(function) else function.mx_in())
