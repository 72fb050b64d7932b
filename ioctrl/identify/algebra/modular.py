"""Exact sparse linear algebra modulo a large prime."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import TypeAlias, TypeVar

from scipy.cluster.hierarchy import DisjointSet

from .work_limit import WorkLimit

Row: TypeAlias = dict[int, int]  # the nonzero entries, by column
Item = TypeVar("Item", bound=Hashable)

PRIME = 3**80 + 20  # of no special form, so that no model's constant is a multiple of it
_LONG = 400  # bits: from here on, the product of two numbers costs more than Python's overhead
_STEP = 4  # operations that a step of a loop costs, and comparisons that an operation is worth
_EUCLID = 50  # multiplications that the algorithm of Euclid costs


class Field:
    """The integers modulo `prime`, and how much work may be done in them."""

    def __init__(self, prime: int = PRIME, work: WorkLimit | None = None) -> None:
        self.prime, self.work = prime, work or WorkLimit()
        self._cost = 1 + (prime.bit_length() // _LONG) ** 2  # of one multiplication

    def tick(self, multiplications: int = 0, comparisons: int = 0) -> None:
        """Count one step of a loop. Raise `OutOfReach` at the limit of work."""
        self.work.spend(_STEP + multiplications * self._cost + comparisons // _STEP)

    def inverse(self, value: int) -> int:
        if value % self.prime == 0:
            raise ZeroDivisionError
        return pow(value, -1, self.prime)

    def residue(self, value: Fraction | int) -> int:
        return value.numerator * self.inverse(value.denominator) % self.prime

    def fraction(self, residue: int) -> Fraction:
        """Return the small fraction with this residue. Raise OverflowError if there is none."""
        limit = math.isqrt(self.prime) >> 32  # the margin rules out a match by chance
        previous, numerator, before, denominator = self.prime, residue, 0, 1
        while numerator > limit:
            quotient, remainder = divmod(previous, numerator)
            previous, numerator = numerator, remainder
            before, denominator = denominator, before - quotient * denominator
        self.tick(_EUCLID)
        if abs(denominator) > limit:
            raise OverflowError
        return Fraction(numerator, denominator)

    def add_multiple(self, target: Row, factor: int, row: Row, shift: int = 0) -> None:
        """Add `factor` times `row` to `target`, in place, with the columns moved by `shift`."""
        self.work.spend(_STEP + len(row) * self._cost)  # `tick`, in the innermost loop
        prime = self.prime
        for column, value in row.items():
            column += shift
            if total := (target.get(column, 0) + factor * value) % prime:
                target[column] = total
            else:
                target.pop(column, None)

    def monic(self, row: Row) -> Row:
        """Scale a row so that its last entry is one."""
        factor = self.inverse(row[max(row)])
        return {column: value * factor % self.prime for column, value in row.items()}

    def combination(self, weights: Row, rows: Sequence[Row] | Mapping[int, Row]) -> Row:
        """Return the product of a row vector and a matrix."""
        total: Row = {}
        for index, weight in weights.items():
            self.add_multiple(total, weight, rows[index])
        return total

    def dot(self, a: Row, b: Row) -> int:
        self.tick(len(a))
        return sum(value * b.get(column, 0) for column, value in a.items()) % self.prime

    def solve(self, matrix: Sequence[Row], right: Sequence[Row]) -> list[Row]:
        """Return matrix^-1 right. Raise ZeroDivisionError if the matrix is singular."""
        echelon = Echelon(self)
        for row, extra in zip(matrix, right, strict=True):
            echelon.add(row | {~column: value for column, value in extra.items()})
        if any(column not in echelon.rows for column in range(len(matrix))):
            raise ZeroDivisionError
        return [{~k: v for k, v in row.items() if k < 0} for row in echelon.reduced()]


class Echelon:
    """A growing basis of a row space. The pivot of a row is its last entry."""

    def __init__(self, field: Field, rows: Iterable[Row] = ()) -> None:
        self.field = field
        self.rows: dict[int, Row] = {}
        for row in rows:
            self.add(row)

    def __len__(self) -> int:
        return len(self.rows)

    def add(self, row: Row) -> bool:
        """Add a row, and say whether the rank rose."""
        if row := self.remainder(row):
            self.rows[max(row)] = self.field.monic(row)
        return bool(row)

    def remainder(self, row: Row) -> Row:
        """Subtract rows until the last entry is at no pivot. A row in the space leaves nothing."""
        row = dict(row)
        while row and (pivot := max(row)) in self.rows:
            self.field.add_multiple(row, -row[pivot], self.rows[pivot])
        return row

    def null_space(self, columns: Iterable[int]) -> list[Row]:
        """Return a null vector for each column that has no pivot, with its entries in `columns`."""
        vectors = {column: {column: 1} for column in columns}
        for row in self.reduced():
            if vectors.pop(pivot := max(row), None):
                for column in row.keys() - {pivot}:
                    vectors[column][pivot] = self.field.prime - row[column]
        return list(vectors.values())

    def reduced(self) -> list[Row]:
        """Clear each pivot's column, and return the rows in the order of their pivots."""
        pivots = sorted(self.rows)
        for pivot in pivots:
            row = self.rows[pivot]
            for column in [column for column in row if column != pivot and column in self.rows]:
                self.field.add_multiple(row, -row[column], self.rows[column])
        return [self.rows[pivot] for pivot in pivots]


def transposed(rows: Sequence[Row], n_columns: int) -> list[Row]:
    columns: list[Row] = [{} for _ in range(n_columns)]
    for i, row in enumerate(rows):
        for j, value in row.items():
            columns[j][i] = value
    return columns


def clusters(links: Iterable[Iterable[Item]]) -> list[set[Item]]:
    """Merge the sets that share an item, until the rest are disjoint.

    >>> sorted(map(sorted, clusters(["ab", "cd", "be"])))
    [['a', 'b', 'e'], ['c', 'd']]
    """
    sets = DisjointSet()
    for link in map(list, links):
        for item in link:
            sets.add(item)
            sets.merge(link[0], item)
    return sets.subsets()
