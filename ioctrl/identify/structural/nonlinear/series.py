"""The response of a nonlinear model, order by order, in any arithmetic.

In continuous time, x(t) = x_0 + x_1 t + x_2 t^2 + ... solves dx/dt = f(x, u, p) if

    (k + 1) x_(k+1) = the coefficient of t^k in f(x(t), u(t), p),

and that needs only x_0 to x_k. Each gate that is not a polynomial acts as a further state, with a
polynomial equation of its own:

    w = 1/a:  w a = 1        w = exp a:  w' = w a'        w = log a:  w' = a' (1/a).

The outputs' coefficients are the nonlinear Markov parameters (Sedoglavic, 2002). In discrete time
the outputs of successive periods take their place.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import count
from typing import Any

from ...algebra.circuits import Arithmetic, Gate, depending_on, in_order, value_of


@dataclass(frozen=True, eq=False)
class Circuit:
    """A model's equations: x' = update and y = outputs, in the symbols that stand before them."""

    params: dict[str, Gate]  # those that are unknown
    states: list[Gate]
    inputs: list[Gate]
    time: Gate
    update: list[Gate]
    outputs: list[Gate]
    start: list[Gate | None]  # None where it is unknown
    dt: Fraction

    @cached_property
    def gates(self) -> list[Gate]:
        return in_order([*filter(None, self.start), *self.outputs, *self.update])

    @cached_property
    def unknowns(self) -> list[Gate]:
        """The params, and then the states whose start is unknown."""
        unknown = (x for x, start in zip(self.states, self.start, strict=True) if start is None)
        return [*self.params.values(), *unknown]

    @cached_property
    def moving(self) -> set[Gate]:
        """The gates that change in time."""
        return depending_on([*self.states, *self.inputs, self.time], self.gates)

    @cached_property
    def transcendental(self) -> set[Gate]:
        return {gate for gate in self.gates if gate.op in ("exp", "log")}

    @property
    def rounded(self) -> list[Gate]:
        """The constants that are no simple fractions."""
        return [gate for gate in self.gates if gate.op == "rounded"]

    @property
    def is_rational(self) -> bool:
        """Whether exp and log are taken of constants alone."""
        varying = self.moving | depending_on(self.params.values(), self.gates)
        return self.transcendental.isdisjoint(varying)


class Series:
    """Yields, for each order or period in turn, the coefficients of the states and the outputs."""

    def __init__(self, circuit: Circuit, arithmetic: Arithmetic) -> None:
        self._circuit, self._arithmetic = circuit, arithmetic
        self.coefficients: dict[Gate, list[Any]] = defaultdict(list)  # one, if it does not move
        self._rates: dict[Gate, list[Any]] = defaultdict(list)  # the series of an operand's a'
        self._zero = arithmetic.number(0)

    def __iter__(self) -> Iterator[tuple[list[Any], list[Any]]]:
        circuit, arithmetic, series = self._circuit, self._arithmetic, self.coefficients
        self._extend([gate for gate in circuit.gates if gate not in circuit.moving], 0)
        moving = [gate for gate in circuit.gates if gate in circuit.moving and gate.operands]
        seen = set(in_order(circuit.outputs))
        state = [
            arithmetic.symbol(x) if start is None else series[start][0]
            for x, start in zip(circuit.states, circuit.start, strict=True)
        ]
        for k in count():
            signals = [*state, *(arithmetic.symbol(u, k) for u in circuit.inputs), self._time(k)]
            symbols = [*circuit.states, *circuit.inputs, circuit.time]
            for gate, value in zip(symbols, signals, strict=True):
                series[gate].append(value)
            order = 0 if circuit.dt else k
            self._extend([gate for gate in moving if gate in seen], order)
            yield state, [self._latest(y, order) for y in circuit.outputs]
            self._extend([gate for gate in moving if gate not in seen], order)
            state = [self._latest(f, order) for f in circuit.update]
            if order:
                state = [self._times(Fraction(1, k + 1), rate) for rate in state]

    def _time(self, k: int) -> Any:
        """A start that is given belongs to time zero. One that is unknown belongs to any time."""
        circuit, arithmetic = self._circuit, self._arithmetic
        if k and not circuit.dt:
            return arithmetic.number(int(k == 1))
        origin = self._zero if any(circuit.start) else arithmetic.symbol(circuit.time)
        return arithmetic.add(origin, arithmetic.number(k * circuit.dt))

    def _latest(self, gate: Gate, order: int) -> Any:
        is_still = order and gate not in self._circuit.moving
        return self._zero if is_still else self.coefficients[gate][-1]

    def _extend(self, gates: list[Gate], order: int) -> None:
        for gate in gates:
            if order and gate.op != "+":
                value = self._coefficient(gate, order)
            else:
                operands = [self._latest(below, order) for below in gate.operands]
                value = value_of(gate, operands, self._arithmetic)
            self.coefficients[gate].append(value)

    def _coefficient(self, gate: Gate, k: int) -> Any:
        """Return the coefficient of t^k, from the gate's equation."""
        dot, own = self._arithmetic.dot, self.coefficients[gate]
        a, b = self.coefficients[gate.operands[0]], self.coefficients[gate.operands[-1]]
        if gate.op == "*":
            return dot(a, b[::-1]) if len(a) == len(b) else dot(a[-1:], b[-1:])
        if gate.op == "inverse":
            return self._times(Fraction(-1), dot(own[:1], [dot(a[1:], own[::-1])]))
        self._rates[gate].append(self._times(Fraction(k), a[k]))
        slope = own if gate.op == "exp" else b[:k]
        return self._times(Fraction(1, k), dot(self._rates[gate], slope[::-1]))

    def _times(self, factor: Fraction, value: Any) -> Any:
        return self._arithmetic.dot([self._arithmetic.number(factor)], [value])
