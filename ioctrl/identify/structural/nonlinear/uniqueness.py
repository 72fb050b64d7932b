"""The polynomial equations of all params and starts that share the response of one point.

The outputs' coefficients are computed as polynomials, each reduced by the equations so far, and set
equal to their values at the point. From an unknown start in continuous time, one order more than
the rank needs gives all the equations: that order is algebraic in the earlier ones, so by implicit
differentiation every later one is rational in them.
"""

from collections.abc import Collection, Sequence
from fractions import Fraction
from itertools import islice

from ...algebra.circuits import Gate
from ...algebra.groebner import Ideal
from ...algebra.jets import Jets
from ...algebra.modular import Echelon, Field
from ...algebra.polynomials import Polynomial, Ring
from ...algebra.work_limit import OutOfReach, WorkLimit
from .rank import SeriesSensitivity
from .series import Circuit, Series


class SeriesSystem:
    """The equations of a rational model, and the `Arithmetic` in which they are made.

    `names` are those of the circuit's unknowns. The `held` ones keep their values at the point.
    """

    def __init__(
        self,
        circuit: Circuit,
        names: Sequence[str],
        at: SeriesSensitivity,
        held: Collection[str],
        work: WorkLimit,
    ) -> None:
        self.names, self._circuit = list(circuit.params), circuit
        self._at, self._point = at, at.jets.point
        self._most_orders = 2 * (at.last_gain + 2 + at.patience)
        divisions = sum(gate.op == "inverse" for gate in circuit.gates)
        capacity = len(names) + divisions * (self._most_orders if circuit.dt else 1)
        self.ring = Ring(Field(self._point.field.prime, work), capacity)
        self.ideal = Ideal(self.ring)
        self.unknowns = {name: self.ring.variable() for name in names if name not in held}
        self._names = dict(zip(circuit.unknowns, names, strict=True))

    def solve(self, wanted: Collection[str]) -> Ideal:
        """Complete `ideal`, or stop once it gives each of the `wanted` one value."""
        at, last_change = self._at, self._at.last_gain
        pairs = zip(Series(self._circuit, self), Series(self._circuit, Jets(self._point, ())))  # noqa: B905
        for order, ((_, outputs), (_, values)) in enumerate(islice(pairs, self._most_orders)):
            gaps = (y - self.number(value[0]) for y, value in zip(outputs, values, strict=True))
            if new := [row for gap in gaps if (row := self.ideal.remainder(gap.terms))]:
                self.ideal.extend([*new, *self.ring.conditions])
                last_change = max(last_change, order if at.patience else 0)
            if all(self._reduced(self.unknowns[name]).is_constant for name in wanted):
                return self.ideal
            if order > last_change + at.patience:
                self.ideal.extend(self.ring.conditions)
                return self.ideal
        self.ring.field.work.is_spent = True
        raise OutOfReach

    def count(self) -> int:
        """Count the values of a random sum of the params, since several starts may share one."""
        field, mixture = self.ring.field, self.number(0)
        for name in filter(self.unknowns.__contains__, self.names):
            mixture = mixture.plus(self._point[name], self.unknowns[name])
        powers, power = Echelon(field), self.number(1)
        while powers.add(power.terms):
            power = self._reduced(power * mixture)
        return len(powers)

    def number(self, value: Fraction | int) -> Polynomial:
        return self.ring.constant(value)

    def symbol(self, gate: Gate, order: int = 0) -> Polynomial:
        return self.unknowns.get(self._names.get(gate, ""), self.number(self._point[gate, order]))

    def add(self, a: Polynomial, b: Polynomial) -> Polynomial:
        return a + b

    def dot(self, a: Sequence[Polynomial], b: Sequence[Polynomial]) -> Polynomial:
        products = (self._reduced(x) * self._reduced(y) for x, y in zip(a, b, strict=True))
        return self._reduced(sum(products, self.number(0)))

    def inverse(self, a: Polynomial) -> Polynomial:
        return self.ring.inverse(self._reduced(a))

    def exp(self, a: Polynomial) -> Polynomial:
        return self.number(self._point["exp", a.terms.get(0, 0)])

    def log(self, a: Polynomial) -> Polynomial:
        return self.number(self._point["log", a.terms.get(0, 0)])

    def _reduced(self, a: Polynomial) -> Polynomial:
        return Polynomial(self.ring, self.ideal.remainder(a.terms))
