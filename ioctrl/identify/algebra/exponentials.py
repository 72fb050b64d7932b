"""Values modulo a prime for exp and log, that obey the functions' laws and nothing else.

By Risch's (1979) structure theorem, every algebraic relation among exponentials and logarithms
comes from a linear one, with rational weights, among the exponents:

    a = r1 a1 + ... + rn an    exactly if    exp(a) = exp(a1)^r1 ... exp(an)^rn.

So we keep a basis of pairs (a, exp a). A term outside their span is a new unknown, and takes a
random value. Any other takes the value that the law gives it. Then exp(2x) is exp(x)^2,
k^(a - 1) is k^a / k, and sin^2 + cos^2 is 1.

Linear relations show in the values at many random points. Multiplicative ones show in the
logarithmic derivatives along a random direction, so each value comes with its slope.
"""

import math
import random
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import accumulate
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .circuits import IMAGINARY_UNIT, Gate
from .modular import Echelon, Field, Row

# This is 8 q + 1 for a prime q: -1 has a square root, and every odd root exists and is unique.
# The numbers 2 and 5 have every root.
EXPONENTIAL_PRIME = _P = 3**120 + 554888
_Q = _P // 8
_EIGHTH_ROOTS = [pow(3, k * _Q, _P) for k in range(4)]  # of one, up to sign. 3 is no square.
_HALVES = {root * root % _P: pow(root, -1, _P) for root in _EIGHTH_ROOTS}
_NO_SQUARE = 3 * pow(2, 1001, _P) % _P  # and nothing else of note

CONSTANTS = "A root or a logarithm of a constant was taken as unrelated to the other constants."
ROOTS = (
    "The model iterates too many roots for all their identities to be kept. A param that only one "
    "such as sqrt(x)**2 = x hides would pass as identifiable."
)

Dual: TypeAlias = np.ndarray  # two rows: the values at the points, and the slopes
Weights: TypeAlias = dict[int, Fraction]  # by place in the basis


class TooFewPoints(Exception):
    """A term is out of reach with these points. The text says why, if more points do not help."""


class _Generator(NamedTuple):
    log: Dual
    exp: Dual
    is_free: bool = False  # whether it is known to be no square of another term, such as x^2

    @property
    def is_constant(self) -> bool:
        return not self.exp[1].any()


Feature: TypeAlias = Callable[[_Generator], np.ndarray]


class Assignment(dict[Any, int]):
    """The value of each (symbol, order), ("exp", argument) and ("log", argument) at one point."""

    def __init__(self, field: Field, seed: float) -> None:
        self.field, self._random = field, random.Random(seed)

    def __missing__(self, key: Any) -> int:
        return self.setdefault(key, self._random.randrange(1, self.field.prime))


class RandomPoints:
    """An `Arithmetic` on many random points at once. The symbols in `zeros` are zero at all.

    `doubts` holds what was not exact. A constant, such as log(1 + sqrt 2), may have to be taken as
    a new unknown. With `may_twist`, a term with no square root is first multiplied by a constant.
    """

    def __init__(
        self, field: Field, size: int, seed: int, zeros: Sequence[Gate], may_twist: bool
    ) -> None:
        self.field, self.size, self._may_twist = field, size, may_twist
        self.doubts: set[str] = set()
        self._random = random.Random(seed)
        self._duals: list[Dual] = []
        self._basis: list[_Generator] = []
        # The basis's features in echelon form, with an empty row for each that adds nothing.
        self._spans: dict[Feature, list[Row]] = {self._exponent: [], self._growth: []}
        self._terms: list[tuple[str, Dual, Dual]] = []
        self._symbols = {(gate, 0): self.number(0) for gate in zeros}
        # Both square roots of -1 occur, so that x and i x are linearly independent.
        signs = np.resize(np.array([1, -1], object), size)
        self._symbols[IMAGINARY_UNIT, 0] = self._dual(_EIGHTH_ROOTS[2] * signs, 0)

    def points(self) -> list[Assignment]:
        """Return the points. Some may be copies of others, but for the signs of roots."""
        found = [Assignment(self.field, self._random.random()) for _ in range(self.size)]
        for j, point in enumerate(found):
            point.update({key: dual[0, j] for key, dual in self._symbols.items()})
            point.update({(op, a[0, j]): result[0, j] for op, a, result in self._terms})
        return found

    def number(self, value: Fraction | int) -> Dual:
        return self._dual(self.field.residue(value), 0)

    def symbol(self, gate: Gate, order: int = 0) -> Dual:
        if (gate, order) not in self._symbols:
            self._symbols[gate, order] = self._unknown(with_roots=0.5)
        return self._symbols[gate, order]

    def add(self, a: Dual, b: Dual) -> Dual:
        return self._dual(*(a + b))

    def dot(self, a: Sequence[Dual], b: Sequence[Dual]) -> Dual:
        terms = [[x[0] * y[0], x[0] * y[1] + x[1] * y[0]] for x, y in zip(a, b, strict=True)]
        return self._dual(*np.sum(terms, axis=0))

    def inverse(self, a: Dual) -> Dual:
        values = self._inverses(a[0])
        return self._dual(values, -a[1] * values * values)

    def exp(self, a: Dual) -> Dual:
        return self._remembered("exp", a, self._exp)

    def log(self, a: Dual) -> Dual:
        return self._remembered("log", a, self._log)

    def _remembered(self, op: str, a: Dual, compute: Callable[[Dual], Dual]) -> Dual:
        for kind, argument, result in self._terms:
            if kind == op and argument[0, 0] == a[0, 0] and (argument == a).all():
                return result
        self._terms.append((op, a, result := compute(a)))
        return result

    def _exp(self, a: Dual) -> Dual:
        weights = self._relation(self._exponent, a[0])
        if weights is None:
            self._basis.append(_Generator(a, self._unknown(with_roots=1), is_free=True))
            return self._basis[-1].exp
        for k in weights:
            while weights[k].denominator % 2 == 0:
                self._halve(k)
                weights[k] *= 2
        result = self._power_product(weights)
        self._exchange(weights, a, result)
        return result

    def _log(self, b: Dual) -> Dual:
        weights = self._relation(self._growth, b[1] * self._inverses(b[0]) % _P)
        if weights is None:
            self._basis.append(_Generator(self._unknown(), b))
            return self._basis[-1].log
        # With this power of b, no even root is needed to find the constant factor that is left.
        power = max((r.denominator & -r.denominator for r in weights.values()), default=1)
        rest = self._power_product({k: -power * r for k, r in weights.items()})
        logs = {k: self._basis[k].log for k in weights}
        factor = self._log_of_constant(rest[0] * self._powers(b[0], power) % _P)
        scales = [self.number(r) for r in (Fraction(1, power), *weights.values())]
        result = self.dot(scales, [factor, *logs.values()])
        self._exchange(self._relation(self._exponent, result[0]) or {}, result, b)
        return result

    def _log_of_constant(self, values: np.ndarray) -> Dual:
        """Return the logarithm of a fraction by those of its prime factors."""
        from sympy import Rational, factorrat

        try:
            fraction = self.field.fraction(values[0])
        except OverflowError:
            fraction = Fraction(0)
        if fraction > 0 and (values == values[0]).all():
            factors = [(self.number(int(n)), k) for n, k in factorrat(Rational(fraction)).items()]
        else:
            factors = [(self._dual(values, 0), 1)]
            self.doubts.add(CONSTANTS)
        total = self.number(0)
        for factor, power in factors:
            logarithm = self._remembered("log", factor, self._new_logarithm)
            total = self.add(total, self.dot([self.number(int(power))], [logarithm]))
        return total

    def _new_logarithm(self, constant: Dual) -> Dual:
        self._basis.append(_Generator(self._unknown(), constant))
        return self._basis[-1].log

    def _exponent(self, generator: _Generator) -> np.ndarray:
        return generator.log[0]

    def _growth(self, generator: _Generator) -> np.ndarray:
        return generator.exp[1] * self._inverses(generator.exp[0]) % _P

    def _relation(self, feature: Feature, target: np.ndarray) -> Weights | None:
        """Return the weights that make the target of the basis's features, if there are any."""
        span, rows = Echelon(self.field), self._spans[feature]
        span.rows = {max(row): row for row in rows if row}
        for k in range(len(rows), len(self._basis)):  # a negative column records each one's weight
            row = span.remainder(_row(feature(self._basis[k])) | {~k: _P - 1})
            rows.append(span.rows[max(row)] if max(row) >= 0 and span.add(row) else {})
        rest = span.remainder(_row(target))
        if rest and max(rest) >= 0:
            return None
        try:
            return {~k: self.field.fraction(weight) for k, weight in rest.items()}
        except OverflowError:
            raise TooFewPoints("its exponentials and powers are too many or too nested") from None

    def _power_product(self, weights: Weights) -> Dual:
        """Return the product of the basis's exponentials to these powers, with odd denominators."""
        values, growth = np.ones(self.size, object), np.zeros(self.size, object)
        root = math.lcm(*(r.denominator for r in weights.values()))
        for k, r in weights.items():
            values = values * self._powers(self._basis[k].exp[0], int(root * r)) % _P
            growth = growth + self.field.residue(r) * self._growth(self._basis[k])
        values = self._powers(values, pow(root, -1, _P - 1))
        return self._dual(values, values * growth)

    def _exchange(self, weights: Weights, log: Dual, exp: Dual) -> None:
        """Let a term replace an older one in the basis, if they then generate no less.

        In a model that iterates x^0.3, this keeps the weights from growing as 0.3^k does.
        """
        choices = [(_twos(r), self._basis[k].is_constant, k) for k, r in weights.items()]
        twos, is_constant, k = min(choices, default=(1, False, 0))
        if twos < 0 or (twos == 0 and not is_constant):
            is_free = all(self._basis[j].is_free or self._basis[j].is_constant for j in weights)
            self._basis[k] = _Generator(log, exp, is_free)
            self._forget(k)

    def _forget(self, first: int) -> None:
        """Drop what was worked out from this member of the basis and the later ones."""
        for rows in self._spans.values():
            del rows[first:]

    def _halve(self, k: int) -> None:
        """Replace (a, exp a) by (a / 2, sqrt(exp a)).

        Half of all residues have no square root, and the others have two. So each point with none
        becomes a copy of a point with two, and takes the second.
        """
        old = self._basis[k]
        self.field.tick(_Q.bit_length() * self.size)
        roots = np.array([_square_root(value) for value in old.exp[0]], object)
        lost, kept = np.flatnonzero(roots == 0), np.flatnonzero(roots)
        if not (len(lost) or old.is_free or old.is_constant):
            raise TooFewPoints("it takes the root of a square, which has a kink as abs has")
        if len(lost) and (old.is_constant or self._may_twist):
            roots[lost] = [_square_root(_NO_SQUARE * value % _P) for value in old.exp[0, lost]]
            self.doubts.add(CONSTANTS if old.is_constant else ROOTS)
        elif len(lost):
            if not len(kept):
                raise TooFewPoints("it takes too many roots")
            copied = np.resize(kept, len(lost))
            for dual in self._duals:
                dual[:, lost] = dual[:, copied]
            roots[lost] = -roots[copied]
            self._forget(0)
        half = self.field.inverse(2)
        root = self._dual(roots, roots * self._growth(old) * half)
        self._basis[k] = _Generator(self._dual(*(old.log * half)), root, is_free=True)
        self._forget(k)

    def _unknown(self, with_roots: float = 0) -> Dual:
        """Draw values, of which a share have every root, so that iterating sqrt(x) loses few."""
        draws = [self._random.randrange(1, _P) for _ in range(2 * self.size)]
        values, slopes = np.array(draws, object).reshape(2, -1)
        values[: int(with_roots * self.size)] **= 8
        return self._dual(values, slopes)

    def _dual(self, values: Any, slopes: Any) -> Dual:
        self.field.tick(3 * self.size)
        dual = np.empty((2, self.size), object)
        dual[0], dual[1] = values % _P, slopes % _P
        self._duals.append(dual)
        return dual

    def _inverses(self, values: np.ndarray) -> np.ndarray:
        """Invert the product of all, which costs far more than multiplying, and divide it up."""
        self.field.tick(3 * self.size)
        before = list(accumulate(values, lambda a, b: a * b % _P, initial=1))
        inverses, rest = np.empty(self.size, object), self.field.inverse(before[-1])
        for j in reversed(range(self.size)):
            inverses[j], rest = rest * before[j] % _P, rest * values[j] % _P
        return inverses

    def _powers(self, values: np.ndarray, power: int) -> np.ndarray:
        self.field.tick(power.bit_length() * self.size)
        bases = self._inverses(values) if power < 0 else values
        return np.array([pow(base, abs(power), _P) for base in bases], object)


def _row(values: np.ndarray) -> Row:
    return {j: value for j, value in enumerate(values) if value}


def _twos(r: Fraction) -> int:
    """Return the power of two in a fraction."""
    return (r.numerator & -r.numerator).bit_length() - (r.denominator & -r.denominator).bit_length()


def _square_root(value: int) -> int:
    """Return a square root by the method of Tonelli, or zero if there is none."""
    near = pow(value, _Q // 2, _P)
    return near * value * _HALVES.get(near * near * value % _P, 0) % _P
