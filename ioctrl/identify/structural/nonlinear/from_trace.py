"""Turn the trace of a user's `ct.nlsys` into a circuit, with exact constants."""

import operator
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from fractions import Fraction
from functools import partial
from typing import Any, Literal

import casadi as ca
import control as ct
import numpy as np

from ...._core.checks import Array, is_number
from ...._core.errors import silenced
from ...._tracing.branches import entries
from ...._tracing.differentiable import Differentiable
from ...._tracing.systems import output, trace_system, update
from ...algebra.circuits import FUNCTIONS, Gate, Term, apply, as_gate
from ...algebra.constants import Constants
from ...algebra.expressions import as_fraction
from ...dynamics import labels_of
from .series import Circuit

_CHECKS = 24  # points near one, and as many of all sizes, at which a trace must equal its function
_SPREAD = 4  # the standard deviation of the logarithms of the latter

_RULES: dict[int, Callable[..., Term]] = {
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_MUL: operator.mul,
    ca.OP_DIV: operator.truediv,
    ca.OP_NEG: operator.neg,
    ca.OP_TWICE: lambda a: 2 * a,
    ca.OP_SQ: lambda a: a * a,
    ca.OP_INV: lambda a: 1 / a,
    ca.OP_POW: partial(apply, "Pow"),
    ca.OP_CONSTPOW: partial(apply, "Pow"),
    ca.OP_EXPM1: lambda a: apply("exp", a) - 1,
    ca.OP_LOG1P: lambda a: apply("log", 1 + a),
    ca.OP_HYPOT: lambda a, b: apply("sqrt", a * a + b * b),
    **{getattr(ca, f"OP_{name.upper()}"): partial(apply, name) for name in FUNCTIONS},
}


def read_model(
    model: ct.NonlinearIOSystem,
    values: Mapping[str, float],
    unknown: Sequence[str],
    start: Array,
    *,
    centered: bool = False,
) -> Circuit:
    """Return the equations, with `values` in place of the model's own. An unknown start is NaN.

    If `centered`, the symbol of an unknown param stands for its distance from its value.
    """
    states, inputs, outputs = labels_of(model)
    model = copy(model)
    model.params = {**model.params, **values}
    constant, time = Constants(), Gate("symbol", label="t")
    params = {name: Gate("symbol", label=name) for name in unknown}
    x, u = ([Gate("symbol", label=name) for name in names] for names in (states, inputs))
    numbers = {key: value for key, value in model.params.items() if is_number(value)}

    def param(name: str) -> Term:
        if name not in params:
            return constant(float(numbers[name]))
        return params[name] + constant(float(numbers[name])) if centered else params[name]

    def equations(part: Literal["update", "output"], count: int) -> list[Gate]:
        trace, names = _trace(model, part, numbers, unknown, start)
        arguments = [time, *x, *u, *map(param, names)]
        try:
            found = read_graph(trace.to_casadi(), arguments, constant)
        except ZeroDivisionError:
            raise ValueError(f"The model's {part} function divides by zero.") from None
        if len(found) != count:
            raise ValueError(f"The model's {part} function gives {len(found)} values, not {count}.")
        return found

    f, h = equations("update", len(x)), equations("output", len(outputs))
    first = [None if np.isnan(value) else as_gate(constant(value)) for value in start.tolist()]
    dt = Fraction(1) if model.dt is True else as_fraction(model.dt or 0)
    return Circuit(params, x, u, time, f, h, first, dt)


def _trace(
    model: ct.NonlinearIOSystem,
    part: Literal["update", "output"],
    numbers: Mapping[str, float],
    needed: Sequence[str],
    start: Array,
) -> tuple[Differentiable, Sequence[str]]:
    """Return a smooth trace that has been checked, and the params that are its arguments.

    Known params stay symbols too if they can, so that no float has rounded what is made of them.
    """
    random = np.random.default_rng(0)
    typical = np.r_[1, np.where(np.abs(start) > 0, start, 1), np.ones(model.ninputs or 0)]
    near = typical * random.lognormal(-0.5, 1, (_CHECKS, len(typical)))
    far = typical * np.exp(_SPREAD * random.normal(size=near.shape))
    far[::3] *= random.choice([-1, 1], far[::3].shape)
    points = np.vstack([near, far])
    for names in (list(numbers), list(needed)):
        free = {name: numbers[name] for name in names}
        try:
            with silenced():
                trace = trace_system(model, part, points[:, 1:], points[:, 0], free)
        except KeyError as error:
            raise ValueError(
                f"The model reads the param {error}, which is not in its params. Give ct.nlsys a "
                "typical value for it."
            ) from error
        except IndexError as error:
            raise ValueError(
                f"The model's {part} function reads a signal that it lacks: {error}. Give ct.nlsys "
                "all its `states` and `inputs`."
            ) from error
        except TypeError as error:  # a param may have to be an integer
            failure = str(error)
            continue
        if not (failure := trace.failure) and not trace.has_kinks:
            break
    if failure:
        raise ValueError(
            f"The model's {part} function cannot be traced, as the exact test needs: {failure}. "
            "Write it in NumPy's arithmetic, and name in `known` any param that is a count or a "
            "switch."
        )
    points = np.c_[points, np.tile(list(free.values()), (len(points), 1))]
    trace.check(points[np.isfinite(trace.untraced().values(points)).all(axis=1)])
    return trace, names


def read_graph(
    function: ca.Function, arguments: Sequence[Term], constant: Callable[[float], Term]
) -> list[Gate]:
    """Return the function's results, for the terms that its arguments hold end to end."""
    symbols = function.sx_in()
    roots = entries(ca.cse(ca.densify(function(*symbols))))
    keys = (symbol.element_hash() for symbol in entries(ca.vcat(symbols)))
    terms = dict(zip(keys, arguments, strict=True))
    stack = list(roots)
    while stack:
        node = stack.pop()
        if (key := node.element_hash()) in terms:
            continue
        if node.is_constant():
            terms[key] = constant(float(node))
            continue
        if node.op() not in _RULES:
            raise ValueError(_refusal(node.op()))
        operands = [node.dep(k) for k in range(node.n_dep())]
        if waiting := [below for below in operands if below.element_hash() not in terms]:
            stack += [node, *waiting]
        else:
            terms[key] = _RULES[node.op()](*(terms[below.element_hash()] for below in operands))
    return [as_gate(terms[root.element_hash()]) for root in roots]


def _refusal(op: int) -> str:
    if op in (ca.OP_CALL, -1):  # the code of a call's result
        return "The model holds a sampled plant. Test the loop in continuous time instead."
    if op == ca.OP_ERF:
        return "The model uses erf, which the exact test does not cover. A tanh is much like it."
    return (
        "The model has a kink or a jump, such as abs, maximum, clip, interp or an `if`, and the "
        "exact test needs smooth equations. Test one branch at a time: a param that any branch "
        "reveals is revealed by a record that stays on it for a while."
    )


class _WatchedDefaults(dict[str, Any]):
    """Params that note each name which is asked for with a default, and is not among them."""

    def __init__(self, params: Mapping[str, Any]) -> None:
        super().__init__(params)
        self.absent: dict[str, None] = {}

    def get(self, key: str, default: Any = None) -> Any:
        if key not in self and is_number(default):
            self.absent[key] = None
        return super().get(key, default)


def read_by_default(model: ct.NonlinearIOSystem) -> list[str]:
    """Return the names in calls such as `params.get("m", 1.0)` that the model does not list."""
    params = _WatchedDefaults(model.params)
    for function in (update, output):
        with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
            function(model, 1.0, np.ones(model.nstates), np.ones(model.ninputs or 0), params)
    return list(params.absent)
