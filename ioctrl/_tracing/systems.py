"""The update and output of any python-control system, on numbers or on symbols.

python-control's own `dynamics` and `output` store the params in the system, which another thread
may be using, and an interconnection copies its signals into arrays of floats.
"""

import dis
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from types import CodeType, FunctionType
from typing import Any, Literal, TypeAlias

import casadi as ca
import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array
from .branches import every_branch
from .differentiable import Differentiable
from .recording import reads_time
from .symbols import column, elements, is_symbolic, symbols

System: TypeAlias = ct.NonlinearIOSystem
Params = dict[str, Any]

_WORTH_TRACING = 30  # times: settling the wires at so many costs as much as a trace
_REPLAYED = 8  # of those times, spread over the path, at which the system itself is run
_ALGEBRAIC_LOOP = "the interconnection has an algebraic loop: an output feeds through to itself"


def update(system: System, t: Any, x: Array, u: Array, params: Params) -> Array:
    """Return the rate of change, or the next state. `params` holds all of the system's own."""
    if isinstance(system, ct.StateSpace):
        return system.A @ x + system.B @ u
    if isinstance(system, ct.InterconnectedSystem):
        inputs, _ = _signals(system, t, x, u, params)
        parts = _parts(system, t, x, inputs, params)
        return _joined([_whole(update, *part) for part in parts if part[0].nstates])
    return _flat(system.updfcn(t, x.copy(), u.copy(), params))


def output(system: System, t: Any, x: Array, u: Array, params: Params) -> Array:
    """Return the outputs. `params` holds all of the system's own."""
    if isinstance(system, ct.StateSpace):
        return system.C @ x + system.D @ u
    if isinstance(system, ct.InterconnectedSystem):
        inputs, outputs = _signals(system, t, x, u, params)
        return system.output_map @ _joined([outputs, inputs])
    if system.outfcn is None:
        return x[: system.noutputs].copy()
    return _flat(system.outfcn(t, x.copy(), u.copy(), params))


def output_path(
    system: System, t: Array, x: Array, u: Array, varying: Mapping[str, Array]
) -> Array:
    """Return the outputs along a path, with time last. The params in `varying` have paths too."""
    if isinstance(system, ct.StateSpace) or system.outfcn is None:
        return output(system, t, x, u, system.params)
    if isinstance(system, ct.InterconnectedSystem) and len(t) > _WORTH_TRACING:
        points, sizes = np.vstack([t, x, u]).T, [None, len(x), len(u)]
        free = {name: path[0] for name, path in varying.items()}
        with suppress(ValueError):  # no output is finite, or the trace is false: run the loop below
            function = partial(output, system)
            traced = Differentiable(
                function, sizes, points, "", system.params, free=free, quiet=True
            )
            rows = np.column_stack([points, *varying.values()])
            traced.check(rows[:: -(len(t) // _REPLAYED)])
            return traced.values(rows).T

    def at(i: int) -> Array:
        params = system.params | {name: path[i] for name, path in varying.items()}
        return output(system, t[i], x[:, i], u[:, i], params)

    return np.array([at(i) for i in range(len(t))], float).T


def trace_system(
    system: System,
    part: Literal["update", "output"],
    points: ArrayLike,
    times: ArrayLike = 0.0,
    free: Mapping[str, float] | None = None,
) -> Differentiable:
    """Return a system's update or output as a function of (t, x, u, p), with its derivatives.

    `points` holds typical rows (x, u), and `times` typical times. p stands for the params that
    `free` names, which also gives their typical values.

    >>> plant = ct.nlsys(lambda t, k, c, params: k**0.5 - params["d"] * k - c, states=1, inputs=1)
    >>> f = trace_system(plant, "update", [[1.0, 0.5]], free={"d": 0.1})
    >>> float(f.to_casadi()(0, 4, 0.5, 0.25)), f.reads_time
    (0.5, False)
    """
    points, times = np.atleast_2d(points), np.ravel(times)
    rows = np.arange(max(len(points), len(times)))
    samples = np.column_stack([times[rows % len(times)], points[rows % len(points)]])
    function = partial(update if part == "update" else output, system)
    sizes = [None, system.nstates, system.ninputs or 0]
    name = f"the system's {part} function"
    return Differentiable(
        function, sizes, samples, name, system.params, free=free or {}, timed=True
    )


def uses_time(system: System, points: Array) -> bool:
    """Tell whether the update reads t: in any branch if it traces, or else at any row (x, u)."""
    if all(map(_never_loads_time, _functions(system, nested=False))):
        return False
    sizes = [None, system.nstates, system.ninputs or 0]
    samples = np.column_stack([np.zeros(len(points)), points])
    return reads_time(partial(update, system), sizes, samples, system.params)


def _functions(system: System, nested: bool) -> Iterator[Any]:
    """Yield the functions that an update calls. Those of a subsystem include its output."""
    if isinstance(system, ct.StateSpace):
        return
    if isinstance(system, ct.InterconnectedSystem):
        for part in system.syslist:
            yield from _functions(part, nested=True)
    else:
        yield from filter(None, [system.nstates and system.updfcn, nested and system.outfcn])


def _never_loads_time(function: Any) -> bool:
    """Tell from its bytecode that a function, or a partial one, never names its first argument."""
    place = 0
    if isinstance(function, partial):
        function, place = function.func, len(function.args)
    if not isinstance(function, FunctionType) or (code := function.__code__).co_argcount <= place:
        return False
    return _never_names(code, code.co_varnames[place])


@lru_cache(256)
def _never_names(code: CodeType, name: str) -> bool:
    mentioned = set(code.co_cellvars)
    for step in dis.get_instructions(code):
        if step.opcode in dis.haslocal:  # some instructions name two variables
            mentioned.update(step.argval if isinstance(step.argval, tuple) else [step.argval])
    by_name = {"eval", "exec", "locals", "vars"} & set(code.co_names)
    return name not in mentioned and not by_name


def _flat(values: Any) -> Array:
    try:
        flat = np.asarray(values).reshape(-1)
    except ValueError:  # a list of numbers and arrays of one number
        flat = np.hstack(values)
    return elements(column(flat)) if is_symbolic(flat) else flat


def _joined(vectors: list[Array]) -> Array:
    return _flat(np.concatenate([np.zeros(0), *vectors]))


def _parts(
    system: ct.InterconnectedSystem, t: Any, x: Array, inputs: Array, params: Params
) -> Iterator[tuple[System, Any, Array, Array, Params]]:
    """Yield each subsystem with its own arguments."""
    for part, i, j in zip(system.syslist, system.state_offset, system.input_offset, strict=True):
        own = params if part.params.keys() <= params.keys() else part.params | params
        yield part, t, x[i : i + part.nstates], inputs[j : j + part.ninputs], own


def _whole(function: Any, part: System, t: Any, x: Array, u: Array, params: Params) -> Array:
    """Call a subsystem. Its branches are joined here, so that those of a loop only add up."""
    if not is_symbolic([x, u]):
        return function(part, t, x, u, params)
    return elements(every_branch(lambda: column(function(part, t, x, u, params))))


def _signals(
    system: ct.InterconnectedSystem, t: Any, x: Array, u: Array, params: Params
) -> tuple[Array, Array]:
    """Return the inputs and the outputs of all the subsystems."""
    settle = _substitute if is_symbolic([x, u]) else _iterate
    return settle(system, t, x, system.input_map @ u, params)


def _substitute(
    system: ct.InterconnectedSystem, t: Any, x: Array, external: Array, params: Params
) -> tuple[Array, Array]:
    """Trace each subsystem once on unknown inputs, and then put the wires in their place."""
    unknown, inputs = symbols("input", len(external))
    outputs = _joined([_whole(output, *part) for part in _parts(system, t, x, inputs, params)])
    wired = resolved = column(system.connect_map @ outputs + external)
    for _ in range(len(external) + 1):
        if not ca.depends_on(resolved, unknown):
            return elements(resolved), elements(ca.substitute(column(outputs), unknown, resolved))
        resolved = ca.substitute(wired, unknown, resolved)
    raise ValueError(_ALGEBRAIC_LOOP)


@np.errstate(all="ignore")
def _iterate(
    system: ct.InterconnectedSystem, t: Any, x: Array, external: Array, params: Params
) -> tuple[Array, Array]:
    """Pass the signals round until they rest. One that is not defined yet counts as zero."""
    inputs = external
    for _ in range(len(external) + 2):
        outputs = np.full(system.connect_map.shape[1], np.nan)
        failure = None
        for part, i in zip(_parts(system, t, x, inputs, params), system.output_offset, strict=True):
            try:
                outputs[i : i + part[0].noutputs] = output(*part)
            except (ArithmeticError, ValueError) as error:
                failure = error
        defined = np.isfinite(outputs)
        last, inputs = inputs, system.connect_map @ np.where(defined, outputs, 0.0) + external
        if np.array_equal(last, inputs, equal_nan=True):
            if failure is not None:
                raise failure
            undefined = (system.connect_map[:, ~defined] != 0).any(axis=1)
            return np.where(undefined, np.nan, inputs), outputs
    raise ValueError(_ALGEBRAIC_LOOP)
