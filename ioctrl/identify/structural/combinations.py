"""Find simple functions of the params that the response fixes, though it does not fix each one.

A function is fixed exactly if it does not change along the Jacobian's null space:

    grad f(p) . v = 0    for each null vector v, at almost every p.

For f = c1 f1 + c2 f2 + ..., with the fi from a list of simple terms, that is linear in the c, and
each random point gives some more equations. Logarithms among the terms give products of powers,
and identifiable params as their factors give exponents such as that of A s^a. The rank says how
many independent functions there are, so the search knows when it is done.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import chain, combinations, combinations_with_replacement, count, islice, product
from typing import Any, NamedTuple, TypeAlias

from ..algebra.circuits import Gate, as_gate, as_written, in_order, to_sympy, values_of
from ..algebra.jets import gradient
from ..algebra.modular import Echelon, Row, clusters
from ..algebra.work_limit import OutOfReach
from .sensitivity import Sensitivity

_MOST_TERMS = 150  # in one list
_MOST_POWER = 3  # to which a product is raised for whole exponents: a^2 b, but A s^0.3
_MOST_TURNED = 12  # terms, for each rotation of their order to be tried
_MOST_SUMMED = 6  # params in a group, for the sum and difference of each pair to be tried


class _Term(NamedTuple):
    """The product of the `powers`, and of the logarithm of `logged` if there is one."""

    powers: tuple[tuple[Gate, int], ...]
    logged: Gate | None = None

    def times(self, factors: Iterable[Gate]) -> "_Term":
        return self._replace(powers=(*self.powers, *((factor, 1) for factor in factors)))


Sum: TypeAlias = dict[_Term, int]
Weights: TypeAlias = dict[int, int]  # by place in a list of terms


@dataclass(frozen=True)
class Combinations:
    """SymPy expressions with independent gradients, and how many more such functions exist."""

    found: tuple[Any, ...] = ()
    n_missing: int | None = 0


def find_combinations(
    params: Mapping[str, Gate],
    roots: Sequence[Gate],
    first: Sensitivity,
    points: Iterator[Sensitivity],
) -> Combinations:
    """Search until all are found, or the limit of work is met. `roots` are the equations."""
    gates = list(params.values())
    rows = [row for row in first.jacobian.reduced() if max(row) < len(gates)]
    ties = [row for row in rows if len(row) > 1]
    fixed = [gates[max(row)] for row in rows if len(row) == 1]
    inner, constants = _subexpressions(roots, gates)
    searches = []
    for group in map(sorted, clusters(ties)):
        own = [gates[k] for k in group]
        held = {*own, *fixed}
        atoms = [gate for gate, read in inner.items() if read <= held and not read <= {*fixed}]
        lists = _term_lists(own, atoms, [*fixed, *constants])
        searches.append(_GroupSearch(group, sum(max(row) in group for row in ties), lists, first))
    seen: list[Sensitivity] = []

    def others() -> Iterator[Sensitivity]:
        for k in count():
            seen.extend(islice(points, k == len(seen)))
            yield seen[k]

    with suppress(OutOfReach):  # simple lists come first for every group
        while unfinished := [search for search in searches if search.is_open]:
            for search in unfinished:
                search.try_next_list(others())
    found = tuple(_formula(total) for search in searches for total in search.found)
    return Combinations(found, len(ties) - len(found))


class _GroupSearch:
    """The search within one group of params. Its `check` point takes no part in finding."""

    def __init__(
        self, group: list[int], wanted: int, lists: Iterator[list[_Term]], check: Sensitivity
    ) -> None:
        self.found: list[Sum] = []
        self._group, self._wanted, self._lists = group, wanted, lists
        self._check, self._field = check, check.jacobian.field
        self._gradients = Echelon(self._field)
        self._terms = next(lists, None)

    @property
    def is_open(self) -> bool:
        return self._terms is not None and len(self.found) < self._wanted

    def try_next_list(self, points: Iterator[Sensitivity]) -> None:
        """Add the equations of one point after another, until one adds nothing."""
        terms, self._terms = (self._terms or [])[::-1], next(self._lists, None)
        equations = Echelon(self._field)  # its pivots, the last terms, are the simplest
        at_check = _Slopes(self._check, self._group, terms)
        for k, point in enumerate(points):
            gained = sum(map(equations.add, _Slopes(point, self._group, terms).along_null_space))
            if k == 0 or not gained:  # one point is enough for most sums and products
                for weights in _simplest_first(equations, len(terms)):
                    self._consider(weights, terms, at_check)
            if not gained or len(self.found) == self._wanted:
                return

    def _consider(self, weights: Weights, terms: list[_Term], at_check: "_Slopes") -> None:
        """Keep a sum that is fixed at the check point, and is no function of those found."""
        field = self._field
        residues = {k: field.residue(weight) for k, weight in weights.items()}
        slope = field.combination(residues, at_check.gradients)
        if not any(field.dot(slope, v) for v in at_check.null_space) and self._gradients.add(slope):
            self.found.append({terms[k]: weights[k] for k in sorted(weights, reverse=True)})


def _simplest_first(equations: Echelon, size: int) -> list[Weights]:
    """Return sparse solutions in whole numbers. Each order of the columns gives other ones."""

    def turned(rows: list[Row], turn: int) -> list[Row]:
        return [{(k + turn) % size: value for k, value in row.items()} for row in rows]

    field, found = equations.field, []
    basis = equations.null_space(reversed(range(size)))
    turns = range(1, size if size <= _MOST_TURNED else 0)
    others = (turned(Echelon(field, turned(basis, k)).reduced(), -k) for k in turns)
    for row in chain(basis, *others):
        with suppress(OverflowError):  # the weights are no fractions
            weights = {k: field.fraction(value) for k, value in row.items()}
            whole = math.lcm(*(weight.denominator for weight in weights.values()))
            found.append({k: int(whole * weight) for k, weight in weights.items()})
    return sorted(found, key=lambda weights: (len(weights), sum(map(abs, weights.values()))))


@dataclass(frozen=True)
class _Slopes:
    """How each term changes with the params of a group, at one point."""

    at: Sensitivity
    group: list[int]
    terms: list[_Term]

    @cached_property
    def null_space(self) -> list[Row]:
        return self.at.jacobian.null_space(self.group)

    @cached_property
    def gradients(self) -> list[Row]:
        field, group = self.at.jacobian.field, set(self.group)
        atoms = {gate for term in self.terms for gate, _ in term.powers}
        atoms |= {term.logged for term in self.terms if term.logged}
        jets, growth = values_of(atoms, self.at.jets), {}
        for atom in atoms:
            scale = field.inverse(jets[atom][0] or 1)  # a formula that is zero has no slope
            growth[atom] = {k: v * scale for k, v in gradient(jets[atom]).items() if k in group}
        rows = []
        for powers, logged in self.terms:
            size = math.prod(pow(jets[gate][0] or 1, k, field.prime) for gate, k in powers)
            row: Row = {}
            for gate, k in [(logged, 1)] if logged else powers:
                field.add_multiple(row, size * k, growth[gate])
            rows.append(row)
        return rows

    @property
    def along_null_space(self) -> Iterator[Row]:
        dot = self.at.jacobian.field.dot
        for v in self.null_space:
            yield {k: slope for k, row in enumerate(self.gradients) if (slope := dot(row, v))}


def _subexpressions(
    roots: Sequence[Gate], params: list[Gate]
) -> tuple[dict[Gate, set[Gate]], list[Gate]]:
    """Return the model's own sums and functions of params alone, and its rounded constants."""
    symbols: dict[Gate, set[Gate]] = {}
    for gate in in_order(roots, as_written):
        own = [{gate}] if gate.op == "symbol" else [symbols[below] for below in as_written(gate)]
        symbols[gate] = set().union(*own)
    unknown = set(params)
    inner = {
        gate: read
        for gate, read in symbols.items()
        if read and read <= unknown and (gate.op == "+" or gate.written)
    }
    return inner, [gate for gate in symbols if gate.op == "rounded"]


def _term_lists(own: list[Gate], inner: list[Gate], fixed: list[Gate]) -> Iterator[list[_Term]]:
    """Yield lists of terms, each with its simplest first, and the simplest lists first."""

    def logs(gates: Iterable[Gate]) -> list[_Term]:
        return [_Term((), gate) for gate in gates]

    def monomials(gates: list[Gate], degree: int, signs: tuple[int, ...] = (1,)) -> Iterator[_Term]:
        for size in range(1, degree + 1):
            for factors in combinations_with_replacement(list(product(gates, signs)), size):
                if len(set(factors)) == len({gate for gate, _ in factors}):  # no p / p
                    yield _Term(factors)

    def weighted(terms: Iterable[_Term], degree: int) -> Iterator[_Term]:
        terms = list(islice(terms, _MOST_TERMS + 1))
        for size in range(degree + 1):
            for factors in combinations_with_replacement(fixed, size):
                yield from (term.times(factors) for term in terms)

    linear, both = list(monomials(own, 1)), (1, -1)
    pairs = list(combinations(own, 2)) if len(own) <= _MOST_SUMMED else []
    sums = [as_gate(a + sign * b) for sign in both for a, b in pairs]
    yield from (linear, logs(own))
    for terms in (
        logs(own + inner),
        weighted(linear, 1),
        weighted(logs(own), 1),
        monomials(own + inner, 1),
        monomials(own, 2),
        logs(own + inner + sums),
        weighted(logs(own + inner) + linear, 1),
        monomials(own, 2, both),
        monomials(own, 3),
        weighted(monomials(own, 2), 1),
        monomials(own + inner, 2, both),
        weighted(logs(own) + linear, 2),
        weighted(monomials(own, 2, both), 1),
        monomials(own, 3, both),
        monomials(own, 4),
    ):
        if len(found := list(islice(terms, _MOST_TERMS + 1))) <= _MOST_TERMS:
            yield found


def _formula(total: Sum) -> Any:
    """Return the sum, or its exponential if it holds logarithms."""
    import sympy

    lead, largest = next(iter(total.values())), max(total.values(), key=abs)
    is_product = any(term.logged for term in total)
    scale = Fraction(1, largest if is_product and abs(largest) > _MOST_POWER else lead // abs(lead))
    plain, exponents = sympy.Integer(0), dict[Gate, Any]()
    for (powers, logged), weight in total.items():
        term = sympy.Mul(sympy.Rational(scale * weight), *(to_sympy(g) ** k for g, k in powers))
        if logged:
            exponents[logged] = exponents.get(logged, 0) + term
        else:
            plain += term
    if not is_product:
        return sympy.together(plain)
    return sympy.Mul(sympy.exp(plain), *(to_sympy(g) ** k for g, k in exponents.items()))
