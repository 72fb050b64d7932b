"""Decide, in exact arithmetic, how many values each parameter can take.

    response(q) = response(p),    for the unknowns q and a random point p

A parameter is unidentifiable if the null space of the response's Jacobian moves it (Rothenberg,
1971), and global if the Groebner basis of these equations holds q_i - p_i.
"""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol
from weakref import WeakKeyDictionary

from ..algebra.groebner import Ideal
from ..algebra.modular import Echelon, Field, clusters
from ..algebra.polynomials import Polynomial
from ..algebra.work_limit import OutOfReach, WorkLimit
from ..matrices import Structure
from .decomposition import PartSystem, split
from .equations import Equations

GLOBAL, LOCAL, UNIDENTIFIABLE = "global", "local", "unidentifiable"
AT_LEAST_LOCAL, UNDECIDED = "at least local", "undecided"


@dataclass(frozen=True)
class Verdicts:
    """The verdicts, and what the search for other solutions needs."""

    verdicts: dict[str, str]
    entangled: tuple[tuple[str, ...], ...]
    free: tuple[str, ...]  # holding these leaves finitely many solutions
    n_solutions: float | None

    def without(self, names: Collection[str]) -> "Verdicts":
        """Return the decision on all the other parameters."""
        verdicts = {name: verdict for name, verdict in self.verdicts.items() if name not in names}
        groups = (tuple(name for name in group if name in verdicts) for group in self.entangled)
        free = tuple(name for name in self.free if name in verdicts)
        return Verdicts(verdicts, tuple(filter(None, groups)), free, self.n_solutions)


class PolynomialSystem(Protocol):
    """Equations in some of the unknowns, whose solutions give the same response."""

    ideal: Ideal
    unknowns: dict[str, Polynomial]

    @property
    def names(self) -> Sequence[str]: ...

    def solve(self, wanted: Collection[str]) -> Ideal: ...

    def count(self) -> int:
        """Return the number of parameter sets, once the equations are solved."""


_DECISIONS: WeakKeyDictionary[Structure, Verdicts] = WeakKeyDictionary()


def generic_decision(model: Structure) -> Verdicts:
    """Return the verdicts that a fit relies on, which are decided once for each model."""
    if model not in _DECISIONS:
        _DECISIONS[model] = decide_generic(model, WorkLimit.of())
    return _DECISIONS[model]


def decide_generic(model: Structure, work: WorkLimit) -> Verdicts:
    """Decide for a linear model at a random point, which behaves like almost every point."""
    point = model.generic_point()
    equations = Equations(model, point, Field())

    def systems(free: set[str]) -> Iterator[PolynomialSystem]:
        held, field = {name: point[name] for name in free}, Field(work=work)
        return (PartSystem(equations, part, held, field) for part in split(equations))

    return decide(model.parameters, model.auxiliary, equations.jacobian(), systems)


def decide(
    names: Sequence[str],
    auxiliary: Collection[str],
    jacobian: Echelon,
    systems: Callable[[set[str]], Iterable[PolynomialSystem]],
) -> Verdicts:
    """Decide from the Jacobian at a random point, and the equations that hold the given names.

    The Jacobian's null space shows what is unidentifiable. Holding one parameter for each of its
    dimensions leaves finitely many solutions, among which every other parameter still takes all
    its values. One that takes a single value is global.
    """
    rows = [[names[k] for k in sorted(row)] for row in jacobian.reduced()]
    free = set(names) - {row[-1] for row in rows}
    verdicts = dict.fromkeys(names, UNIDENTIFIABLE)
    verdicts |= {row[0]: AT_LEAST_LOCAL for row in rows if len(row) == 1}
    links, count = rows, 1
    for system in systems(free):
        if open_names := [name for name in system.names if verdicts[name] == AT_LEAST_LOCAL]:
            with suppress(OutOfReach):
                system.solve(open_names)
                verdicts |= dict.fromkeys(open_names, LOCAL)
                links += _links(system)
            verdicts |= dict.fromkeys(_pinned(system, open_names), GLOBAL)
            if count and any(verdicts[name] == LOCAL for name in open_names):
                try:
                    count *= system.count()
                except OutOfReach:
                    count = 0
    counted = count and all(verdicts[k] != AT_LEAST_LOCAL for k in names if k not in auxiliary)
    n_solutions = math.inf if free - set(auxiliary) else count if counted else None
    in_order = tuple(name for name in names if name in free)
    return Verdicts(verdicts, _groups(verdicts, links), in_order, n_solutions)


def decide_at(model: Structure, point: Mapping[str, Fraction], work: WorkLimit) -> Verdicts:
    """Decide at a given point, where the Jacobian may mislead: p**2 = 0 has one solution.

    A parameter is unidentifiable if it can take a random value, and global if it can take none
    but its own.
    """
    equations = Equations(model, point, Field())
    regular = len(equations.jacobian()) == len(point)
    verdicts = dict.fromkeys(model.parameters, AT_LEAST_LOCAL if regular else UNDECIDED)
    links = []
    field = Field(work=work)
    for part in split(equations):
        system = PartSystem(equations, part, {}, field)
        with suppress(OutOfReach):
            try:
                system.solve()
            finally:
                pinned = dict.fromkeys(_pinned(system, part.names), GLOBAL)
                verdicts |= pinned
            links += _links(system)
            for name in part.names:
                verdicts[name] = pinned.get(name) or _verdict_at(system, name)
    kinds = {verdict for name, verdict in verdicts.items() if name not in model.auxiliary}
    n_solutions = math.inf if UNIDENTIFIABLE in kinds else 1 if kinds <= {GLOBAL} else None
    return Verdicts(verdicts, _groups(verdicts, links), (), n_solutions)


def _verdict_at(system: PartSystem, name: str) -> str:
    ring, ideal = system.ring, system.ideal
    elsewhere = system.offset(name, system.equations.draw())
    if ideal.is_linear or ideal.with_equation(elsewhere.terms).has_solutions:
        return UNIDENTIFIABLE
    spare = Polynomial(ring, {ring.monomial(len(ring.variables)): 1})
    differs = spare * system.offset(name, system.equations.point[name]) - ring.constant(1)
    return LOCAL if ideal.with_equation(differs.terms).has_solutions else GLOBAL


def _pinned(system: PolynomialSystem, names: list[str]) -> list[str]:
    """Return the parameters for which the basis, complete or not, says `name = value`."""
    rows = {name: system.ideal.basis.get(max(system.unknowns[name].terms)) for name in names}
    return [name for name, row in rows.items() if row and len(row.keys() - {0}) == 1]


def _links(system: PolynomialSystem) -> list[list[str]]:
    """Return the sets of parameters that the basis ties together."""
    ring, names = system.ideal.ring, list(system.unknowns)
    ties = [
        [k for k, x in enumerate(ring.variables) if any(ring.divides(x, term) for term in row)]
        for row in system.ideal.basis.values()
        if len(row.keys() - {0}) > 1 or ring.degree(max(row)) > 1
    ]
    return [[names[k] for k in group if k < len(names)] for group in clusters(ties)]


def _groups(verdicts: Mapping[str, str], links: list[list[str]]) -> tuple[tuple[str, ...], ...]:
    """Return the groups of local or unidentifiable parameters that move together."""
    names = [name for name, verdict in verdicts.items() if verdict in (LOCAL, UNIDENTIFIABLE)]
    order = {name: k for k, name in enumerate(names)}
    tied = ([order[name] for name in link if name in order] for link in links)
    groups = sorted(map(sorted, clusters([*tied, *([k] for k in order.values())])))
    return tuple(tuple(names[k] for k in group) for group in groups)
