"""Buchberger's (1965) algorithm modulo a prime, which can be stopped at any step.

It is our own because SymPy's is far slower on these systems, and neither it nor FLINT's can be
stopped without a signal, to keep to a limit of work.
"""

from collections.abc import Iterable
from copy import copy
from heapq import heapify, heappop, heappush
from typing import TypeAlias

from .modular import Row
from .polynomials import Ring

Pair: TypeAlias = tuple[int, int, int]  # two leading monomials, after their least common multiple


class Ideal:
    """A system of polynomial equations, held as a Groebner basis by leading monomial."""

    def __init__(self, ring: Ring) -> None:
        self.ring = ring
        self.basis: dict[int, Row] = {}

    @property
    def has_solutions(self) -> bool:
        return 0 not in self.basis

    @property
    def is_linear(self) -> bool:
        return all(self.ring.degree(lead) <= 1 for lead in self.basis)

    def with_equation(self, equation: Row) -> "Ideal":
        larger = copy(self)
        larger.basis = dict(self.basis)
        larger.extend([equation])
        return larger

    def extend(self, equations: Iterable[Row]) -> None:
        """Add equations. If the work is stopped, `basis` still holds only consequences of them."""
        waiting = sorted((row for row in equations if row), key=max, reverse=True)
        ring, members = self.ring, dict(self.basis)  # pairs may refer to former members
        pairs: list[Pair] = []
        while (waiting or pairs) and self.has_solutions:
            if waiting and (not pairs or max(waiting[-1]) <= pairs[0][0]):
                candidate = waiting.pop()
            else:
                lcm, first, second = heappop(pairs)
                candidate = {}
                ring.field.add_multiple(candidate, 1, members[first], lcm - first)
                ring.field.add_multiple(candidate, -1, members[second], lcm - second)
            if remainder := self.remainder(candidate):
                new = max(remainder)
                pairs = self._pairs_after(new, pairs)
                self.basis = {k: row for k, row in self.basis.items() if not ring.divides(new, k)}
                self.basis[new] = members[new] = ring.field.monic(remainder)
        for lead, row in self.basis.items():
            tail = {monomial: value for monomial, value in row.items() if monomial != lead}
            self.basis[lead] = {lead: 1} | self.remainder(tail)

    def remainder(self, polynomial: Row) -> Row:
        """Return the normal form, which is empty exactly if the polynomial is in the ideal."""
        ring, prime, leads = self.ring, self.ring.field.prime, list(self.basis)
        terms, remainder = dict(polynomial), {}
        queue = [-monomial for monomial in terms]
        heapify(queue)
        while queue:
            monomial = -heappop(queue)
            if not (coefficient := terms[monomial] % prime):
                continue
            lead = ring.divisor(monomial, leads)
            ring.field.tick(1 if lead is None else len(self.basis[lead]), len(leads))
            if lead is None:
                remainder[monomial] = coefficient
                continue
            shift = monomial - lead
            for term, value in self.basis[lead].items():
                term += shift
                if term in terms:
                    terms[term] -= coefficient * value
                else:
                    terms[term] = -coefficient * value
                    heappush(queue, -term)
        return remainder

    def standard_monomials(self) -> list[int]:
        """Return a basis of the quotient: as many monomials as there are solutions, if finite."""
        leads = list(self.basis)
        found = [0] if self.has_solutions else []
        seen = set(found)
        for monomial in found:
            for variable in self.ring.variables:
                self.ring.field.tick(comparisons=len(leads))
                if (larger := monomial + variable) not in seen:
                    seen.add(larger)
                    if self.ring.divisor(larger, leads) is None:
                        found.append(larger)
        return found

    def bounds(self, variable: int) -> bool:
        """Say whether a power of the variable leads. If all do, the solutions are finite."""
        return any(lead == self.ring.degree(lead) * variable for lead in self.basis)

    def _pairs_after(self, new: int, pairs: list[Pair]) -> list[Pair]:
        """Return the pairs to examine once `new` leads, pruned as by Gebauer and Moeller (1988)."""
        ring, kept = self.ring, []
        for lcm, a, b in pairs:
            ring.field.tick()
            if not ring.divides(new, lcm) or lcm in (ring.lcm(a, new), ring.lcm(b, new)):
                kept.append((lcm, a, b))
        minimal: list[int] = []
        for lcm, lead in sorted((ring.lcm(lead, new), lead) for lead in self.basis):
            ring.field.tick(comparisons=len(minimal))
            if lcm != lead + new and ring.divisor(lcm, minimal) is None:
                minimal.append(lcm)
                kept.append((lcm, lead, new))
        heapify(kept)
        return kept
