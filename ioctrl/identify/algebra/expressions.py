"""Rational expressions in named parameters: read from text or SymPy, and never executed.

The parser is our own because SymPy's runs text through `eval`, and reads names such as `gamma`, `I`
and `lambda` as functions, constants or keywords.

An expression is a small tree, so nothing is expanded until a caller asks, and the same tree can
be evaluated in floats, fractions, polynomials or SymPy.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from itertools import chain, count
from numbers import Rational, Real
from operator import add, mul
from typing import Any, TypeAlias

MAX_DEPTH = 40  # of nesting, well within Python's limit on recursion
MAX_SIZE = 2000  # numbers and names, with a power as a product: no entry may take long to expand
_LONGEST_NUMBER = 400  # digits, and the largest exponent: beyond the range of a float

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)|\*\*|\S"
)
_TOO_LARGE = "it is too large (a power, a number or the whole is too long)"
_TOO_DEEP = f"it is nested more than {MAX_DEPTH} deep"


@dataclass(frozen=True)
class Operation:
    """A sum "+", a product "*", or a whole power "^" of one operand."""

    symbol: str
    operands: tuple["Expression", ...]
    size: int
    exponent: int = 1


Expression: TypeAlias = Fraction | str | Operation


def as_expression(entry: object) -> Expression:
    """Return the tree of a number, a text or a SymPy expression."""
    if isinstance(entry, Operation):
        return entry
    if isinstance(entry, str):
        return _ExpressionParser(entry).whole()
    if isinstance(entry, Real | Decimal):
        return as_fraction(entry)
    if hasattr(entry, "is_Symbol"):
        return _from_sympy(entry, count(), 0)
    raise ValueError("it is not a real number, a text or a SymPy expression")


def as_fraction(number: Any) -> Fraction:
    """Return the short decimal or simple fraction that a number stands for, to rounding.

    >>> print(as_fraction(0.1 + 0.2), as_fraction(1 / 3), as_fraction(2.5e-9))
    3/10 1/3 1/400000000
    """
    if isinstance(number, Rational):
        return _checked(Fraction(int(number.numerator), int(number.denominator)))
    value = float(number)
    if not math.isfinite(value):
        raise ValueError("it is missing (NaN) or infinite")
    exact = Fraction(value)
    for simple in (Fraction(f"{value:.12g}"), exact.limit_denominator(1000)):
        if abs(simple - exact) <= 2 * math.ulp(value):
            return simple
    return Fraction(repr(value))


def combine(symbol: str, *operands: Expression) -> Expression:
    """Return the sum or the product of the operands."""
    size = sum(map(_size, operands))
    if size > MAX_SIZE:
        raise ValueError(_TOO_LARGE)
    if len(operands) == 1:
        return operands[0]
    flat = chain.from_iterable(  # so that a long sum is no deep tree
        x.operands if isinstance(x, Operation) and x.symbol == symbol else [x] for x in operands
    )
    return _folded(Operation(symbol, tuple(flat), size))


def negative(operand: Expression) -> Expression:
    return combine("*", Fraction(-1), operand)


def power(base: Expression, exponent: Expression) -> Expression:
    """Return a whole power. Its size is checked before anything is computed."""
    if not isinstance(exponent, Fraction) or exponent.denominator != 1:
        raise ValueError("a power must be a whole number, so that the entry is rational")
    size = _size(base) * max(abs(int(exponent)), 1)
    if size > MAX_SIZE:
        raise ValueError(_TOO_LARGE)
    if base == 0 and exponent < 0:
        raise ValueError("it divides by zero")
    return _folded(Operation("^", (base,), size, int(exponent)))


def evaluate(
    expression: Expression, values: Mapping[str, Any], number: Callable[[Fraction], Any]
) -> Any:
    """Evaluate in the arithmetic of `values`, into which `number` converts the constants."""
    if isinstance(expression, str):
        return values[expression]
    if not isinstance(expression, Operation):
        return number(expression)
    operands = [evaluate(operand, values, number) for operand in expression.operands]
    if expression.symbol == "^":
        return operands[0] ** expression.exponent
    return reduce(add if expression.symbol == "+" else mul, operands)


def substituted(expression: Expression, values: Mapping[str, Fraction]) -> Expression:
    """Return the expression with numbers in place of some names."""
    if not isinstance(expression, Operation):
        return values.get(expression, expression) if isinstance(expression, str) else expression
    operands = [substituted(operand, values) for operand in expression.operands]
    if expression.symbol == "^":
        return power(operands[0], Fraction(expression.exponent))
    return combine(expression.symbol, *operands)


def differentiate(
    expression: Expression, values: Mapping[str, Any], number: Callable[[Fraction], Any]
) -> tuple[Any, dict[str, Any]]:
    """Return the value and the partial derivatives, in floats or in fractions."""
    if not isinstance(expression, Operation):
        partials = {expression: 1} if isinstance(expression, str) else {}
        return evaluate(expression, values, number), partials
    value, partials = differentiate(expression.operands[0], values, number)
    if expression.symbol == "^":
        k = expression.exponent
        outer = k * value ** (k - 1) if k else 0
        return value**k, {name: outer * partial for name, partial in partials.items()}
    for operand in expression.operands[1:]:
        other, its_partials = differentiate(operand, values, number)
        if expression.symbol == "*":
            partials = {name: other * partial for name, partial in partials.items()}
            value, weight = value * other, value
        else:
            value, weight = value + other, 1
        for name, partial in its_partials.items():
            partials[name] = partials.get(name, 0) + weight * partial
    return value, partials


def nodes(expression: Expression) -> Iterator[Expression]:
    """Yield the expression and everything in it, from left to right."""
    yield expression
    if isinstance(expression, Operation):
        for operand in expression.operands:
            yield from nodes(operand)


def is_affine(expression: Expression) -> bool:
    """Say whether the expression is, as written, a constant plus multiples of parameters."""
    if not isinstance(expression, Operation):
        return True
    varying = [operand for operand in expression.operands if not isinstance(operand, Fraction)]
    linear = expression.symbol == "+" or (len(varying) == 1 and expression.exponent == 1)
    return linear and all(map(is_affine, varying))


def _size(expression: Expression) -> int:
    """Bound the degree, and the length of the exact value in machine words."""
    if isinstance(expression, Fraction):
        return 1 + (expression.numerator.bit_length() + expression.denominator.bit_length()) // 64
    return 1 if isinstance(expression, str) else expression.size


def _folded(operation: Operation) -> Expression:
    if all(isinstance(operand, Fraction) for operand in operation.operands):
        return _checked(evaluate(operation, {}, Fraction))
    return operation


def _checked(number: Fraction) -> Fraction:
    if abs(number.numerator) >> 1023 >= number.denominator or _size(number) > MAX_SIZE:
        raise ValueError(_TOO_LARGE)
    return number


def _from_sympy(node: Any, visits: Iterator[int], depth: int) -> Expression:
    if depth > MAX_DEPTH or next(visits) > 2 * MAX_SIZE:
        raise ValueError(_TOO_DEEP if depth > MAX_DEPTH else _TOO_LARGE)
    if node.is_Symbol:
        return str(node.name)
    if node.is_Rational or node.is_Float:
        return as_fraction(node)
    if not (node.is_Add or node.is_Mul or node.is_Pow):
        raise ValueError(f"SymPy's {type(node).__name__} is not rational in the parameters")
    operands = [_from_sympy(argument, visits, depth + 1) for argument in node.args]
    return power(*operands) if node.is_Pow else combine("+" if node.is_Add else "*", *operands)


class _ExpressionParser:
    """Recursive descent with Python's precedence. A caret is a power too."""

    def __init__(self, text: str) -> None:
        if len(text) > 25 * MAX_SIZE:
            raise ValueError(_TOO_LARGE)
        self.tokens = [(match.lastgroup, match.group()) for match in _TOKEN.finditer(text)][::-1]

    def whole(self) -> Expression:
        expression = self.sum(0)
        if self.tokens:
            raise ValueError(f"expected + - * / or ** but found {self.tokens[-1][1][:20]!r}")
        return expression

    def take(self, *symbols: str) -> str | None:
        return self.tokens.pop()[1] if self.tokens and self.tokens[-1][1] in symbols else None

    def sum(self, depth: int) -> Expression:
        terms = [self.product(depth)]
        while symbol := self.take("+", "-"):
            term = self.product(depth)
            terms.append(term if symbol == "+" else negative(term))
        return combine("+", *terms)

    def product(self, depth: int) -> Expression:
        factors = [self.factor(depth)]
        while symbol := self.take("*", "/"):
            factor = self.factor(depth)
            factors.append(factor if symbol == "*" else power(factor, Fraction(-1)))
        return combine("*", *factors)

    def factor(self, depth: int) -> Expression:
        if depth > MAX_DEPTH:
            raise ValueError(_TOO_DEEP)
        if sign := self.take("+", "-"):
            operand = self.factor(depth + 1)
            return operand if sign == "+" else negative(operand)
        base = self.atom(depth)
        return power(base, self.factor(depth + 1)) if self.take("**", "^") else base

    def atom(self, depth: int) -> Expression:
        if self.take("("):
            inner = self.sum(depth + 1)
            if not self.take(")"):
                raise ValueError("expected an operator or a closing bracket")
            return inner
        kind, text = self.tokens.pop() if self.tokens else (None, "")
        if kind == "number":
            exponent = text.lower().partition("e")[2]
            if len(text) > _LONGEST_NUMBER or abs(int(exponent or 0)) > _LONGEST_NUMBER:
                raise ValueError(_TOO_LARGE)
            return _checked(Fraction(text))
        if kind != "name" or not text.isidentifier():
            raise ValueError(f"expected a number or a name but found {text[:20] or 'nothing'!r}")
        if self.take("("):
            raise ValueError(f"{text[:20]!r} is called, but functions are not rational")
        if text.lower() == "nan":
            raise ValueError("it is missing (NaN)")
        return text
