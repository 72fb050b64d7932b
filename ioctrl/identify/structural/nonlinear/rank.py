"""The exact Jacobian of the nonlinear Markov parameters, by the params and the unknown start.

Its rank at a random point is its rank almost everywhere, and an unknown is locally identifiable
exactly if its unit vector lies in the row space (Sedoglavic, 2002).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice

from ...algebra.circuits import Gate, values_of
from ...algebra.exponentials import EXPONENTIAL_PRIME, ROOTS, Assignment, RandomPoints, TooFewPoints
from ...algebra.jets import Jet, Jets, gradient
from ...algebra.modular import PRIME, Echelon, Field
from ...algebra.work_limit import WorkLimit
from ..sensitivity import Sensitivity
from .series import Circuit, Series

_FEWEST_POINTS, _MOST_POINTS = 8, 1024  # doubled until they show each relation among exponentials
_MOST_FOR_ROOTS = 128  # points: n roots in each period of a discrete model need about 2^n
_OTHER_SEEDS = 100  # from here on, no seed was used for the first point
_SPARE_ORDERS = 4  # for terms that cancel at a given start


@dataclass(frozen=True)
class SeriesSensitivity(Sensitivity):
    """Also how far the series had to go, and the states' own coefficients up to there."""

    states: list[list[Jet]]
    patience: int  # so many further orders may add nothing before one that does
    is_complete: bool

    def observable(self) -> list[bool]:
        return [
            not any(self.jacobian.remainder(gradient(jet)) for jet in coefficients)
            for coefficients in zip(*self.states, strict=True)
        ]


def sensitivities(
    circuit: Circuit, work: WorkLimit, zeros: Sequence[Gate] = ()
) -> Iterator[SeriesSensitivity]:
    """Yield the Jacobian at one random point after another. The symbols in `zeros` are zero."""
    field = Field(EXPONENTIAL_PRIME if circuit.transcendental else PRIME, work)
    try:
        yield (first := _complete_sensitivity(circuit, field, zeros))
        orders = max(first.last_gain + 1, 1)
        for point, doubts in _points(circuit, field, zeros, orders, seed=_OTHER_SEEDS):
            yield _sensitivity(circuit, point, orders, doubts)
    except ZeroDivisionError:
        raise ValueError(
            "The model divides by zero, or takes a logarithm or a fractional power of zero, so its "
            "response has no power series. If that happens at the start, leave that state unknown."
        ) from None


def _complete_sensitivity(
    circuit: Circuit, field: Field, zeros: Sequence[Gate]
) -> SeriesSensitivity:
    """An exp or log that changes each period is worked out beforehand, for as few as will do."""
    if not (circuit.dt and circuit.transcendental & circuit.moving):
        point, doubts = next(_points(circuit, field, zeros, 1))
        return _sensitivity(circuit, point, None, doubts)

    def over(periods: int) -> SeriesSensitivity:
        point, doubts = next(_points(circuit, field, zeros, periods))
        return _sensitivity(circuit, point, periods, doubts)

    found = over(1 + len(circuit.unknowns) // len(circuit.outputs))
    while not found.is_complete:
        found = over(max(found.last_gain + found.patience + 2, 3 * len(found.states) // 2))
    # What is not exact can only raise the rank. So an exact run that reaches it is complete too.
    shorter = over(max(found.last_gain + 1, 1)) if ROOTS in found.doubts else found
    return shorter if len(shorter.jacobian) == len(found.jacobian) else found


def _points(
    circuit: Circuit, field: Field, zeros: Sequence[Gate], periods: int, seed: int = 0
) -> Iterator[tuple[Assignment, frozenset[str]]]:
    """Yield random points that differ in the params, each with what is not exact in it."""
    seeds, size, seen = count(seed), _FEWEST_POINTS, set()
    while not circuit.transcendental:
        point = Assignment(field, next(seeds))
        point.update({(gate, 0): 0 for gate in zeros})
        yield point, frozenset()
    while True:
        sample = RandomPoints(field, size, next(seeds), zeros, size > _MOST_FOR_ROOTS)
        try:
            # This draws each symbol once a term needs it, and so anew for points that were copied.
            if not any(circuit.start):
                values_of(filter(circuit.transcendental.__contains__, circuit.gates), sample)
            list(islice(Series(circuit, sample), max(periods, 2) if circuit.dt else 2))
        except TooFewPoints as error:
            if (size := 2 * size) > _MOST_POINTS:
                raise ValueError(f"The exact test cannot take this model: {error}.") from None
            continue
        for point in sample.points():
            if (params := tuple(point[p, 0] for p in circuit.params.values())) not in seen:
                seen.add(params)
                yield point, frozenset(sample.doubts)


def _sensitivity(
    circuit: Circuit, point: Assignment, orders: int | None, doubts: frozenset[str]
) -> SeriesSensitivity:
    """Add orders until the rank can rise no more, or up to the given number."""
    jets = Jets(point, circuit.unknowns)
    series, jacobian, states, last_gain = Series(circuit, jets), Echelon(point.field), [], -1
    for order, (state, outputs) in enumerate(islice(series, orders)):
        states.append(state)
        if sum(jacobian.add(gradient(y)) for y in outputs):
            last_gain = order
        patience = _patience(circuit, series)
        if is_complete := len(jacobian) == len(circuit.unknowns) or order > last_gain + patience:
            break
    return SeriesSensitivity(
        jacobian, jets, states, patience, is_complete, last_gain=last_gain, doubts=doubts
    )


def _patience(circuit: Circuit, series: Series) -> int:
    """Return how many orders in a row may add nothing, before one that does.

    From an unknown start there are none, since the derivative of a relation is a relation. A
    discrete model may first lose a dimension in each of n periods. At a given start no useful bound
    is known: x^4 first moves at order 4 if x starts at zero, and x^8 at order 8. But a product
    moves by twice the order at which its factors do, so we wait for twice the latest such order.
    """
    n = len(circuit.states)
    if not any(circuit.start):
        return n if circuit.dt else 0
    if circuit.dt:
        return n + _SPARE_ORDERS
    onsets = (
        next((k for k, jet in enumerate(coefficients) if k and jet[0]), 0)
        for coefficients in series.coefficients.values()
    )
    return n + _SPARE_ORDERS + 2 * max(onsets)
