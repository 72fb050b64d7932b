"""The rank of the Jacobian where it hangs on the last digits of the model's constants.

The exact test takes a float such as pi, or a computed steady state, for just any number. But
sin(pi t) is zero in every period, and nothing moves at a steady state. So the Jacobian is computed
twice in floating point, as in the stochastic arithmetic of Vignes (1993): in many digits, and in
half as many with the constants nudged. An entry that is zero but for rounding, be it of the
constants or of the arithmetic, has quite different sizes in the two.
"""

import random
from collections.abc import Sequence
from fractions import Fraction
from itertools import islice
from typing import Any

import numpy as np

from ...algebra.circuits import IMAGINARY_UNIT, Gate
from ...algebra.jets import Jet
from ...algebra.modular import Echelon, Field
from ...algebra.work_limit import OutOfReach, WorkLimit
from .series import Circuit, Series

_DIGITS = 100  # a long series loses many. A lower rank is confirmed with four times as many.
_NUDGE = 1e-10  # relative: far more than a float's rounding, and far less than a constant
_APART = 100  # times: with the nudge, this finds a constant that is within 1e-12 of a special value
_MOST_EXPONENT = 1e6  # past this, the nudge alone would change an exponential's size
_COST = 5  # of one multiplication, in those modulo a prime


def rounded_jacobian(
    circuit: Circuit, rank: int, orders: int, zeros: Sequence[Gate], work: WorkLimit
) -> Echelon | None:
    """Return ones where the reduced Jacobian is not zero, or None if it has the given rank.

    The symbols in `zeros` are zero. Raise OutOfReach if nothing can be said.
    """
    patterns = []
    for digits in (_DIGITS, 4 * _DIGITS):
        patterns.append(found := _pattern(circuit, rank, orders, zeros, digits, work))
        if len(found) == rank:
            return None
    if patterns[0] != found:  # digits were too few, and may still be
        raise OutOfReach
    return Echelon(Field(), (dict.fromkeys(row, 1) for row in found))


def _pattern(
    circuit: Circuit, rank: int, orders: int, zeros: Sequence[Gate], digits: int, work: WorkLimit
) -> list[list[int]]:
    """Return the columns that each row of the reduced Jacobian holds, once it has this rank."""
    fine = Series(circuit, _FloatJets(circuit, zeros, 2 * digits, 0, work))
    rough = Series(circuit, _FloatJets(circuit, zeros, digits, _NUDGE, work))
    rows: dict[int, np.ndarray] = {}  # by pivot: the row of each computation
    try:
        for (_, first), (_, second) in islice(zip(fine, rough, strict=True), orders):
            for row in np.stack([first, second], axis=1)[:, :, 1:]:
                work.spend(4 * _COST * row.size * len(rows))
                for pivot, other in rows.items():
                    row = row - row[:, [pivot]] * other
                if len(rows) < rank and (columns := _significant(row)):
                    row = row / row[:, columns[-1:]]
                    rows = {k: other - other[:, columns[-1:]] * row for k, other in rows.items()}
                    rows[columns[-1]] = row
            if len(rows) == rank:
                break
    except ZeroDivisionError:
        raise OutOfReach from None
    return [_significant(rows[pivot]) for pivot in sorted(rows)]


def _significant(row: np.ndarray) -> list[int]:
    return [k for k, (a, b) in enumerate(np.abs(row).T) if a < _APART * b and b < _APART * a]


class _FloatJets:
    """An `Arithmetic` of complex values with their gradients, at one random real point."""

    def __init__(
        self, circuit: Circuit, zeros: Sequence[Gate], digits: int, nudge: float, work: WorkLimit
    ) -> None:
        from mpmath import MPContext

        self._circuit, self._zeros, self._nudge, self._work = circuit, zeros, nudge, work
        self._places = {gate: 1 + k for k, gate in enumerate(circuit.unknowns)}
        self._draws: dict[tuple[Gate, int], float] = {}
        self._random, self._mp = random.Random(0), MPContext()
        self._mp.dps = digits

    def number(self, value: Fraction | int) -> Jet:
        return self._constant(self._mp.mpf(value.numerator) / value.denominator)

    def symbol(self, gate: Gate, order: int = 0) -> Jet:
        draw = self._mp.mpf(self._draws.setdefault((gate, order), self._random.uniform(0.2, 0.9)))
        if gate is IMAGINARY_UNIT:
            return self._constant(self._mp.j)
        if gate.op == "rounded":
            return self._constant(gate.label * (1 + self._nudge * (1 + draw)))
        if gate is self._circuit.time and self._circuit.dt:
            return self.number(int(20 * draw) * self._circuit.dt)
        jet = self._constant(draw * (gate not in self._zeros))
        if gate in self._places:
            jet[self._places[gate]] = self._mp.one
        return jet

    def add(self, a: Jet, b: Jet) -> Jet:
        self._work.spend(_COST * len(a))
        return a + b

    def dot(self, a: Sequence[Jet], b: Sequence[Jet]) -> Jet:
        left, right = np.array(a), np.array(b)
        self._work.spend(2 * _COST * left.size)
        factors = [*left[:, 0], *right[:, 0]]
        slopes = (self._mp.fdot(factors, column) for column in np.r_[right, left].T[1:])
        return np.array([self._mp.fdot(left[:, 0], right[:, 0]), *slopes], object)

    def inverse(self, a: Jet) -> Jet:
        return self._chained(1 / a[0], -1 / a[0] ** 2, a)

    def exp(self, a: Jet) -> Jet:
        if abs(a[0].real) > _MOST_EXPONENT or abs(a[0].imag) > 10**_DIGITS:
            raise OutOfReach
        return self._chained(value := self._mp.exp(a[0]), value, a)

    def log(self, a: Jet) -> Jet:
        return self._chained(self._mp.log(a[0]), 1 / a[0], a)

    def _constant(self, value: Any) -> Jet:
        return np.array([value, *[self._mp.zero] * len(self._places)], object)

    def _chained(self, value: Any, slope: Any, a: Jet) -> Jet:
        self._work.spend(_COST * len(a))
        return np.array([value, *(slope * entry for entry in a[1:])], object)
