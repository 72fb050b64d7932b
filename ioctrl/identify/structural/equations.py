"""The exact equations of all parameter sets that share the Markov parameters of one point.

With the state measured, the Markov parameters are the states' impulse responses X(k), and
E X(0) = B, E X(k+1) = A X(k) are linear in the entries, row by row. Otherwise the transfer
function C (sE - A)^-1 B must agree at enough values of s. Each entry of D must agree by itself.
"""

import random
from collections import defaultdict
from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import cached_property

from ..algebra.expressions import differentiate
from ..algebra.modular import Echelon, Field, Row, transposed
from ..matrices import Structure


class Equations:
    """The model at one point, modulo a prime."""

    def __init__(self, model: Structure, point: Mapping[str, Fraction], field: Field) -> None:
        self.model, self.point, self.field = model, point, field
        self.A, self.B, self.C, self.E = (model.exact(key, point, field) for key in "ABCE")
        self._random = random.Random(0)
        # Each relation weighs the cells' changes from their values at the point, and is zero.
        self.relations = self._row_relations() if model.measures_state else None

    def draw(self) -> int:
        return self._random.randrange(1, self.field.prime)

    @cached_property
    def derivatives(self) -> list[Row]:
        """Each cell's gradient by the parameters."""
        index, residue = self.model.index, self.field.residue
        found = (differentiate(c.expression, self.point, Fraction)[1] for c in self.model.cells)
        return [{index[k]: residue(v) for k, v in slopes.items()} for slopes in found]

    def jacobian(self) -> Echelon:
        """Return the row space of the Markov parameters' derivatives, with a column for each."""
        derivatives = self.derivatives
        if self.relations is not None:
            rows = (self.field.combination(relation, derivatives) for relation in self.relations)
            return Echelon(self.field, rows)
        direct = (derivatives[k] for k, cell in enumerate(self.model.cells) if cell.matrix == "D")
        jacobian, rank = Echelon(self.field, direct), -1
        while rank < len(jacobian) < len(self.point):  # a random s that adds nothing is the last
            rank = len(jacobian)
            for row in self._transfer_derivatives(self.draw()):
                if not jacobian.add(self.field.combination(row, derivatives)):
                    break
        return jacobian

    def states_moved(self, direction: Row) -> list[bool]:
        """Tell which rows of X = (sE - A)^-1 B change as the parameters move in a direction."""
        field, s = self.field, self.draw()
        pencil = self.pencil(s)
        states = field.solve(pencil, self.B)
        pushes: list[Row] = [{} for _ in states]  # dB + (dA - s dE) X
        for cell, derivative in zip(self.model.cells, self.derivatives, strict=True):
            if cell.matrix in "ABE":
                change = field.dot(derivative, direction) * (-s if cell.matrix == "E" else 1)
                signal = {cell.column: 1} if cell.matrix == "B" else states[cell.column]
                field.add_multiple(pushes[cell.row], change, signal)
        return [bool(row) for row in field.solve(pencil, pushes)]

    def pencil(self, s: int) -> list[Row]:
        """Return sE - A."""
        pairs = zip(self.E, self.A, strict=True)
        return [self.field.combination({0: s, 1: -1}, pair) for pair in pairs]

    def transfer(self, s: int) -> list[Row]:
        """Return C (sE - A)^-1 B."""
        states = self.field.solve(self.pencil(s), self.B)
        return [self.field.combination(row, states) for row in self.C]

    def _transfer_derivatives(self, s: int) -> Iterator[Row]:
        """Yield the derivatives, by cell, of random mixtures c'G(s)b of the transfer function."""
        model, field, n = self.model, self.field, self.model.nstates
        pencil = self.pencil(s)
        right = transposed(field.solve(pencil, self.B), model.ninputs)
        left = field.solve(transposed(pencil, n), transposed(self.C, n))
        left = transposed(left, model.noutputs)
        for _ in range(model.ninputs * model.noutputs):
            c, b = ({i: self.draw() for i in range(len(side))} for side in (left, right))
            w, x = field.combination(c, left), field.combination(b, right)
            lefts = {"A": w, "B": w, "C": c, "D": c, "E": w}
            rights = {"A": x, "B": b, "C": x, "D": b, "E": x}
            yield {
                index: (-s if cell.matrix == "E" else 1)
                * lefts[cell.matrix].get(cell.row, 0)
                * rights[cell.matrix].get(cell.column, 0)
                for index, cell in enumerate(model.cells)
            }

    def _row_relations(self) -> list[Row]:
        """Reduce E x' = A x + B u, over all that the system can do, to a basis for each row."""
        motions = self._motions()
        by_row, relations = defaultdict(list), []
        for index, cell in enumerate(self.model.cells):
            if cell.matrix == "D":
                relations.append({index: 1})
            else:
                by_row[cell.row].append((index, (cell.matrix, cell.column)))
        solved: dict[tuple[tuple[str, int], ...], list[Row]] = {}
        for cells in by_row.values():
            indices, pattern = zip(*cells, strict=True)
            if pattern not in solved:
                signals = [motions[matrix][column] for matrix, column in pattern]
                rows = transposed(signals, self.model.nstates + self.model.ninputs)
                solved[pattern] = Echelon(self.field, rows).reduced()
            relations += [{indices[k]: v for k, v in row.items()} for row in solved[pattern]]
        return relations

    def _motions(self) -> dict[str, list[Row]]:
        """Return -x', x and u, one column for each input and each reachable direction."""
        field, n, m = self.field, self.model.nstates, self.model.ninputs
        both = [a | {n + j: v for j, v in b.items()} for a, b in zip(self.A, self.B, strict=True)]
        step = transposed(field.solve(self.E, both), n + m)  # the columns of E^-1 [A B]
        reachable, waiting = Echelon(field), step[n:]
        while waiting and len(reachable) < n:
            if reachable.add(state := waiting.pop(0)):
                waiting.append(field.combination(state, step))
        causes = [{n + j: 1} for j in range(m)] + reachable.reduced()
        effects = [field.combination({j: -v for j, v in cause.items()}, step) for cause in causes]
        signals = transposed(causes, n + m)
        return {"E": transposed(effects, n), "A": signals[:n], "B": signals[n:]}
