"""Elementary functions as arithmetic circuits, and their values in any arithmetic.

Five kinds of gate suffice: sum, product, inverse, exp and log. A power is exp(b log a), and with
the imaginary unit, Euler's formula gives the trigonometric functions and their inverses.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Protocol, TypeAlias


@dataclass(frozen=True, eq=False, repr=False)
class Gate:
    """One step of a computation. Arithmetic on gates builds further ones.

    `op` is "+", "*", "inverse", "exp" or "log", or one of these, which have a `label`:

    - "number": a fraction;
    - "symbol": a name;
    - "rounded": a float that is no simple fraction. Its closed form, if known, is its operand.
    """

    op: str
    operands: tuple[Gate, ...] = ()
    label: Any = None
    written: tuple[str, tuple[Gate, ...]] | None = None  # SymPy's function, and its arguments

    def __add__(self, other: Term | int) -> Term:
        return self if other == 0 else Gate("+", (self, as_gate(other)))

    def __mul__(self, other: Term | int) -> Term:
        if other == 0:
            return Fraction(0)
        return self if other == 1 else Gate("*", (self, as_gate(other)))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Term:
        return self * -1

    def __sub__(self, other: Term | int) -> Term:
        return self + -other

    def __rsub__(self, other: Term | int) -> Term:
        return -self + other

    def __truediv__(self, other: Term | int) -> Term:
        return self * (other**-1 if isinstance(other, Gate) else 1 / Fraction(other))

    def __rtruediv__(self, other: Term | int) -> Term:
        return self**-1 * other

    def __pow__(self, exponent: int) -> Term:
        if exponent < 0:
            return Gate("inverse", (self,)) ** -exponent
        if exponent < 2:
            return self if exponent else Fraction(1)
        half = self ** (exponent // 2)
        return half * half * self ** (exponent % 2)


Term: TypeAlias = Gate | Fraction

IMAGINARY_UNIT = _I = Gate("symbol", label="i")


def as_gate(term: Term | int) -> Gate:
    return term if isinstance(term, Gate) else Gate("number", label=Fraction(term))


def _exp(a: Term) -> Term:
    return Fraction(1) if a == 0 else Gate("exp", (as_gate(a),))


def _log(a: Term) -> Term:
    """Return a gate that also holds 1/a, which is its slope."""
    return Fraction(0) if a == 1 else Gate("log", (as_gate(a), as_gate(1 / a)))


def _sqrt(a: Term) -> Term:
    return apply("Pow", a, Fraction(1, 2))


def _cosh(a: Term) -> Term:
    return ((e := _exp(a)) + 1 / e) / 2


def _sinh(a: Term) -> Term:
    return ((e := _exp(a)) - 1 / e) / 2


def _tanh(a: Term) -> Term:
    return 1 - 2 / (_exp(a) ** 2 + 1)


# By SymPy's names.
FUNCTIONS: dict[str, Callable[..., Term]] = {
    "exp": _exp,
    "log": _log,
    "Pow": lambda a, b: _exp(b * _log(a)),
    "sqrt": _sqrt,
    "cosh": _cosh,
    "sinh": _sinh,
    "tanh": _tanh,
    "cos": lambda a: _cosh(_I * a),
    "sin": lambda a: -_I * _sinh(_I * a),
    "tan": lambda a: -_I * _tanh(_I * a),
    "acosh": lambda a: _log(a + _sqrt(a * a - 1)),
    "asinh": lambda a: _log(a + _sqrt(a * a + 1)),
    "atanh": lambda a: _log((1 + a) / (1 - a)) / 2,
    "acos": lambda a: -_I * _log(a + _I * _sqrt(1 - a * a)),
    "asin": lambda a: -_I * _log(_I * a + _sqrt(1 - a * a)),
    "atan": lambda a: -_I * _log((1 + _I * a) / (1 - _I * a)) / 2,
    "atan2": lambda y, x: -_I * _log((x + _I * y) / (x - _I * y)) / 2,
}


def apply(name: str, *arguments: Term) -> Term:
    """Return one of the `FUNCTIONS` of some terms. A whole power stays rational."""
    base, last = arguments[0], arguments[-1]
    if name == "Pow" and isinstance(last, Fraction):
        if last.denominator == 1:
            return base ** int(last)
        if base == 0 and last > 0:
            return base
    result = FUNCTIONS[name](*arguments)
    if isinstance(result, Fraction):
        return result
    return replace(result, written=(name, tuple(map(as_gate, arguments))))


def as_written(gate: Gate) -> tuple[Gate, ...]:
    """Return the operands that the user's own formula has."""
    if gate.op == "rounded":
        return ()
    return gate.written[1] if gate.written else gate.operands


def in_order(
    roots: Iterable[Gate], below: Callable[[Gate], Sequence[Gate]] = lambda gate: gate.operands
) -> list[Gate]:
    """Return the roots and all that they need, each gate after its operands."""
    found: dict[Gate, None] = {}
    stack = list(roots)[::-1]
    while stack:
        if waiting := [gate for gate in below(stack[-1]) if gate not in found]:
            stack += waiting[::-1]
        else:
            found[stack.pop()] = None
    return list(found)


def depending_on(sources: Iterable[Gate], gates: Iterable[Gate]) -> set[Gate]:
    """Return the sources, and those of the ordered gates that depend on one."""
    found = set(sources)
    for gate in gates:
        if not found.isdisjoint(gate.operands):
            found.add(gate)
    return found


class Arithmetic(Protocol):
    """Some kind of number, with the operations that the gates need."""

    def number(self, value: Fraction | int) -> Any: ...

    def symbol(self, gate: Gate, order: int = 0) -> Any:
        """Return a symbol's value. An input has one for each order, or for each period."""

    def add(self, a: Any, b: Any) -> Any: ...

    def dot(self, a: Sequence[Any], b: Sequence[Any]) -> Any:
        """Return the sum of the products."""

    def inverse(self, a: Any) -> Any: ...

    def exp(self, a: Any) -> Any: ...

    def log(self, a: Any) -> Any: ...


def value_of(gate: Gate, operands: Sequence[Any], arithmetic: Arithmetic) -> Any:
    """Return a gate's value, given those of its operands."""
    match gate.op:
        case "number":
            return arithmetic.number(gate.label)
        case "symbol" | "rounded":
            return operands[0] if operands else arithmetic.symbol(gate)
        case "+":
            return arithmetic.add(*operands)
        case "*":
            return arithmetic.dot(operands[:1], operands[1:])
        case "inverse":
            return arithmetic.inverse(operands[0])
    return (arithmetic.exp if gate.op == "exp" else arithmetic.log)(operands[0])


def values_of(roots: Iterable[Gate], arithmetic: Arithmetic) -> dict[Gate, Any]:
    values: dict[Gate, Any] = {}
    for gate in in_order(roots):
        values[gate] = value_of(gate, [values[below] for below in gate.operands], arithmetic)
    return values


def to_sympy(root: Gate) -> Any:
    """Return the formula of a gate, as it was written."""
    import sympy

    leaves = {"number": sympy.Rational, "symbol": sympy.Symbol, "rounded": sympy.Float}
    rational = {"+": sympy.Add, "*": sympy.Mul, "inverse": lambda a: 1 / a}
    formulas: dict[Gate, Any] = {}
    for gate in in_order([root], as_written):
        if gate.op in leaves:
            formulas[gate] = leaves[gate.op](gate.label)
        else:
            function = getattr(sympy, gate.written[0]) if gate.written else rational[gate.op]
            formulas[gate] = function(*(formulas[below] for below in as_written(gate)))
    return formulas[root]
