"""Split the equations into independent parts, and write each as polynomials."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from ..algebra.expressions import Expression, Operation, evaluate, nodes
from ..algebra.groebner import Ideal
from ..algebra.modular import Echelon, Field, Row, clusters
from ..algebra.polynomials import Polynomial, Ring, bordered_minors
from ..matrices import Cell, Entries
from .equations import Equations


@dataclass
class Part:
    """Parameters, with all the cells, relations and diagonal blocks of E that hold them."""

    names: list[str]
    cells: list[Cell] = field(default_factory=list)
    relations: list[Row] = field(default_factory=list)
    blocks: list[Entries] = field(default_factory=list)


def split(equations: Equations) -> list[Part]:
    """Return parts that share no parameter, the smallest first."""
    model = equations.model
    cells, names, relations = model.cells, model.parameters, equations.relations or []
    in_relations = [{k for i in relation for k in cells[i].parameters} for relation in relations]
    in_blocks: dict[int, set[int]] = defaultdict(set)
    block_of = _blocks(model.entries["E"])
    for cell in model.cells_of("E"):
        in_blocks[block_of[cell.row]] |= cell.parameters
    links = [*in_relations, *in_blocks.values(), *(cell.parameters for cell in cells)]
    links += [{k} for k in range(len(names))]
    groups = clusters([range(len(names))] if equations.relations is None else links)

    parts = [Part([names[k] for k in sorted(group)]) for group in groups]
    home = {k: part for part, group in zip(parts, groups, strict=True) for k in group}
    for cell in cells:
        home[min(cell.parameters)].cells.append(cell)
    for relation, held in zip(relations, in_relations, strict=True):
        home[min(held)].relations.append(relation)
    for block, held in in_blocks.items():
        entries = {at: e for at, e in model.entries["E"].items() if block_of[at[0]] == block}
        home[min(held)].blocks.append(entries)
    return sorted(parts, key=lambda part: len(part.names))


class PartSystem:
    """The polynomial equations of one part, with the `held` parameters at given values."""

    def __init__(
        self, equations: Equations, part: Part, held: Mapping[str, Fraction], field: Field
    ) -> None:
        self.equations, self.part, self.names = equations, part, part.names
        divisions = sum(
            isinstance(node, Operation) and node.exponent < 0
            for cell in part.cells
            for node in nodes(cell.expression)
        )
        self.ring = Ring(field, len(part.names) + divisions + len(part.blocks) + 1)
        self.unknowns = {name: self.ring.variable() for name in part.names if name not in held}
        known = {name: self.ring.constant(held[name]) for name in part.names if name in held}
        self._values = self.unknowns | known
        self.ideal = Ideal(self.ring)

    def solve(self, wanted: Collection[str] = ()) -> Ideal:
        """Complete `ideal`, whatever is `wanted`, and return it."""
        for cell in self.part.cells:
            self._polynomial(cell.expression)  # records its denominators
        if self.equations.relations is None:
            rows = self._transfer_equations()
        else:
            rows = []
            self.ideal.extend([*self._relations(), *self.ring.conditions])
            if self.ideal.is_linear:  # one flat piece, on which E is almost everywhere invertible
                return self.ideal
        for block in self.part.blocks:
            self.ring.inverse(self._determinant(block))
        self.ideal.extend([*rows, *self.ring.conditions])
        return self.ideal

    def count(self) -> int:
        return len(self.ideal.standard_monomials())

    def offset(self, name: str, value: Fraction | int) -> Polynomial:
        """Return the polynomial that vanishes where the parameter has this value."""
        return self.unknowns[name] - self.ring.constant(value)

    def _polynomial(self, expression: Expression) -> Polynomial:
        return evaluate(expression, self._values, self.ring.constant)

    def _change(self, expression: Expression) -> Row:
        """Return an entry less its value at the point."""
        value = evaluate(expression, self.equations.point, Fraction)
        return (self._polynomial(expression) - self.ring.constant(value)).terms

    def _relations(self) -> Iterator[Row]:
        cells, used = self.equations.model.cells, set().union(*self.part.relations)
        changes = {index: self._change(cells[index].expression) for index in used}
        return (self.ring.field.combination(relation, changes) for relation in self.part.relations)

    def _determinant(self, block: Entries) -> Polynomial:
        axes = zip(*block, strict=True)
        rows, columns = ({k: i for i, k in enumerate(set(axis))} for axis in axes)
        matrix: dict[int, dict[int, Polynomial]] = {i: {} for i in rows.values()}
        for (i, j), entry in block.items():
            matrix[rows[i]][columns[j]] = self._polynomial(entry)
        return sum(bordered_minors(self.ring, matrix, len(rows)), self.ring.constant(0))

    def _transfer_equations(self) -> list[Row]:
        """Say that [[A - sE, B], [C, -G(s)]] has no more rank than its leading block, for all s."""
        model, ring, n = self.equations.model, self.ring, self.equations.model.nstates
        entries = {
            key: {at: self._polynomial(entry) for at, entry in model.entries[key].items()}
            for key in "ABCE"
        }
        found, rank = Echelon(ring.field), -1
        while rank < len(found):  # a random s that adds nothing is the last
            rank, s = len(found), self.equations.draw()
            matrix: dict[int, dict[int, Polynomial]] = {i: {} for i in range(n + model.noutputs)}
            for key, down, across in (("A", 0, 0), ("B", 0, n), ("C", n, 0)):
                for (i, j), entry in entries[key].items():
                    matrix[i + down][j + across] = entry
            for (i, j), entry in entries["E"].items():
                matrix[i][j] = matrix[i].get(j, ring.constant(0)).plus(-s, entry)
            for i, row in enumerate(self.equations.transfer(s)):
                matrix[n + i] |= {n + j: ring.constant(-value) for j, value in row.items()}
            for minor in bordered_minors(ring, matrix, n):
                found.add(minor.terms)
        direct = [self._change(cell.expression) for cell in model.cells_of("D")]
        return found.reduced() + direct


def _blocks(entries: Entries) -> dict[int, int]:
    """Number the rows of a matrix by the diagonal block that a reordering would put them in."""
    groups = clusters((i, ~j) for i, j in entries)
    return {i: number for number, group in enumerate(groups) for i in group if i >= 0}
