"""A structured system's matrices: read as expressions, and evaluated in any arithmetic."""

import random
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._core.checks import Array, aligned, as_vector, frozen, require_unique
from .._core.errors import listing
from .algebra.expressions import (
    Expression,
    as_expression,
    as_fraction,
    combine,
    differentiate,
    evaluate,
    is_affine,
    nodes,
    substituted,
)
from .algebra.modular import Echelon, Field, Row

Entries: TypeAlias = dict[tuple[int, int], Expression]  # those that are not zero
Starts: TypeAlias = tuple[tuple[Expression | None, ...], ...]

_BITS = 100  # of a random value: a polynomial vanishes there with a chance of its degree in 2^100
FEEDTHROUGH_HINT = (
    "The fourth matrix is E, as in E x(k+1) = A x(k) + B u(k). Give a feedthrough as `D=`."
)


@dataclass(frozen=True)
class Cell:
    """An entry that depends on parameters, which are given by their positions."""

    matrix: str
    row: int
    column: int
    expression: Expression
    parameters: frozenset[int]


class Structure:
    """What the library works with behind a `StructuredSystem`, made from tables of expressions.

    The tables are A, B, C, E and D, and x0 if the start is stated. `parameters` come first, in
    the tables or not. Those that are `auxiliary` stand for an unknown start.
    """

    def __init__(
        self,
        tables: Mapping[str, pd.DataFrame],
        parameters: Sequence[str] = (),
        auxiliary: Collection[str] = (),
    ) -> None:
        self.tables, self.auxiliary = dict(tables), frozenset(auxiliary)
        self.entries: dict[str, Entries] = {}
        self.known: dict[str, Array] = {}  # the matrices, with zeros for the cells
        self.index = {name: k for k, name in enumerate(parameters)}
        self._started: dict[tuple[Starts, tuple[bool, ...] | None], Structure] = {}
        self.cells: list[Cell] = []
        for key, table in tables.items():
            self._add(key, table)
        self.parameters = tuple(self.index)
        self.nstates, self.ninputs = tables["B"].shape
        self.noutputs = len(tables["C"])
        self.is_affine = all(is_affine(cell.expression) for cell in self.cells)
        C = [] if self.cells_of("C") else self.exact("C", {}, Field())
        self.measures_state = len(Echelon(Field(), C)) == self.nstates

    def with_starts(self, starts: Starts, inputs: tuple[bool, ...] | None = None) -> "Structure":
        """Return a structure whose Markov parameters hold the response to these starts too.

        A start x0 acts as a pulse through one more column of B, which is E x0. Each entry that is
        None becomes an auxiliary parameter. `inputs` tells which of the model's own are in use.
        """
        if (starts, inputs) not in self._started:
            self._started[starts, inputs] = self._with_starts(starts, inputs)
        return self._started[starts, inputs]

    def _with_starts(self, starts: Starts, inputs: tuple[bool, ...] | None) -> "Structure":
        used = np.array([True] * self.ninputs if inputs is None else inputs, bool)
        B, D = (self.tables[key].to_numpy()[:, used] for key in "BD")
        auxiliary = []
        for k, start in enumerate(starts):
            x0 = [f"x0[{i}, {k}]" if entry is None else entry for i, entry in enumerate(start)]
            auxiliary += [str(x0[i]) for i, entry in enumerate(start) if entry is None]
            terms: list[list[Expression]] = [[Fraction(0)] for _ in x0]
            for (i, j), entry in self.entries["E"].items():
                terms[i] += [combine("*", entry, x0[j])] if x0[j] != 0 else []
            B = np.c_[B, np.array([combine("+", *row) for row in terms], object)]
            D = np.c_[D, np.full(len(D), Fraction(0))]
        tables = {key: self.tables[key] for key in "ABCED"}
        tables |= {"B": pd.DataFrame(B, dtype=object), "D": pd.DataFrame(D, dtype=object)}
        return Structure(tables, [*self.parameters, *auxiliary], auxiliary)

    def with_values(self, values: Mapping[str, float]) -> "Structure":
        """Return the structure with numbers in place of some parameters."""
        if not values:
            return self
        exact = {name: as_fraction(value) for name, value in values.items()}
        try:
            tables = {k: t.map(substituted, values=exact) for k, t in self.tables.items()}
        except ValueError as error:
            raise ValueError(f"Cannot take an entry at the known values: {error}.") from None
        return Structure(tables, [name for name in self.parameters if name not in values])

    def measuring(self, names: Collection[str]) -> "Structure":
        """Return the structure with a further output for each of these parameters, to show it."""
        if not names:
            return self
        C = np.vstack([self.tables["C"], np.full((len(names), self.nstates), Fraction(0))])
        D = np.vstack([self.tables["D"], np.array([[n] * self.ninputs for n in names], object)])
        tables = {"C": pd.DataFrame(C, dtype=object), "D": pd.DataFrame(D, dtype=object)}
        return Structure(self.tables | tables, self.parameters, self.auxiliary)

    @property
    def from_rest(self) -> "Structure":
        """The structure of the response to the inputs alone."""
        return self.with_starts(()) if "x0" in self.tables else self

    def cells_of(self, key: str) -> list[Cell]:
        return [cell for cell in self.cells if cell.matrix == key]

    def values(self, params: Any, name: str = "params") -> Array:
        """Return the values in the order of `parameters`."""
        if isinstance(params, Mapping):
            params = pd.Series({str(key): value for key, value in params.items()})
            if params.empty and self.index:
                raise ValueError(f"{name} lacks {listing(self.parameters)}.")
        return as_vector(params, name, self.parameters)

    def generic_point(self, seed: int = 2010) -> dict[str, Fraction]:
        draw = random.Random(seed).getrandbits
        return {name: Fraction(draw(_BITS)) for name in self.index}

    def exact(self, key: str, point: Mapping[str, Fraction], field: Field) -> list[Row]:
        """Return one matrix at a point, modulo the field's prime."""
        rows: list[Row] = [{} for _ in self.tables[key].index]
        for (i, j), entry in self.entries[key].items():
            if residue := field.residue(evaluate(entry, point, lambda number: number)):
                rows[i][j] = residue
        return rows

    def require_defined(self, point: Mapping[str, Fraction], where: str) -> None:
        for cell in self.cells:
            try:
                evaluate(cell.expression, point, Fraction)
            except ZeroDivisionError:
                at = f"{cell.matrix}[{cell.row}, {cell.column}]"
                raise ValueError(f"{at} divides by zero {where}.") from None
        if (rank := len(Echelon(Field(), self.exact("E", point, Field())))) < self.nstates:
            raise ValueError(
                f"E is singular {where}: it has rank {rank} for {self.nstates} states. Remove the "
                "static equations first, as Economy.to_ss does for a singular capital matrix. "
                + FEEDTHROUGH_HINT
            )

    def numeric(self, values: Array, with_derivatives: bool = False) -> list[Array]:
        """Return A, B, C, E and D. Their derivatives by each parameter may follow."""
        point = dict(zip(self.index, values, strict=True))
        matrices = {key: self.known[key].copy() for key in "ABCED"}
        if not with_derivatives:
            for c in self.cells:
                matrices[c.matrix][c.row, c.column] = evaluate(c.expression, point, float)
            return list(matrices.values())
        derivatives = {key: np.zeros((len(values), *m.shape)) for key, m in matrices.items()}
        for c in self.cells:
            matrices[c.matrix][c.row, c.column], found = differentiate(c.expression, point, float)
            for name, slope in found.items():
                derivatives[c.matrix][self.index[name], c.row, c.column] = slope
        return [*matrices.values(), *derivatives.values()]

    def symbolic(self, key: str) -> Any:
        import sympy

        symbols = {name: sympy.Symbol(name) for name in self.index}
        entries = {at: evaluate(e, symbols, sympy.Rational) for at, e in self.entries[key].items()}
        return sympy.ImmutableMatrix(sympy.SparseMatrix(*self.tables[key].shape, entries))

    def _add(self, key: str, table: pd.DataFrame) -> None:
        self.entries[key] = entries_of(table)
        known = np.zeros(table.shape)
        for (i, j), entry in self.entries[key].items():
            if isinstance(entry, Fraction):
                known[i, j] = entry
            else:
                found = {self.index.setdefault(name, len(self.index)) for name in names_in(entry)}
                self.cells.append(Cell(key, i, j, entry, frozenset(found)))
        self.known[key] = frozen(known)


def entries_of(table: pd.DataFrame) -> Entries:
    return {(i, j): entry for (i, j), entry in np.ndenumerate(table.to_numpy()) if entry != 0}


def names_in(expression: Expression) -> list[str]:
    return [node for node in nodes(expression) if isinstance(node, str)]


def evaluated(table: pd.DataFrame, point: Mapping[str, float], name: str) -> pd.DataFrame:
    """Return a table of expressions in numbers."""
    values = np.zeros(table.shape)
    for (i, j), entry in entries_of(table).items():
        try:
            values[i, j] = evaluate(entry, point, float)
        except (ZeroDivisionError, OverflowError):
            values[i, j] = np.inf
        if not np.isfinite(values[i, j]):
            raise ValueError(f"{name}[{i}, {j}] divides by zero or overflows at these values.")
    return pd.DataFrame(values, table.index, table.columns)


def row_labels(matrix: Any, name: str) -> pd.Index:
    """Return the labels of a matrix's rows, or their numbers if it has none."""
    if isinstance(matrix, pd.DataFrame | pd.Series):
        require_unique(matrix.index, name)
        return matrix.index
    return pd.RangeIndex(len(np.atleast_1d(_grid(matrix, name))))


def identity(labels: pd.Index) -> pd.DataFrame:
    return diagonal([Fraction(1)] * len(labels), labels)


def zeros(rows: pd.Index, columns: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(np.full((len(rows), len(columns)), Fraction(0)), rows, columns, object)


def diagonal(entries: Any, labels: pd.Index) -> pd.DataFrame:
    grid = np.full((len(labels), len(labels)), Fraction(0), dtype=object)
    np.fill_diagonal(grid, entries)
    return pd.DataFrame(grid, labels, labels, dtype=object)


def read_table(
    matrix: Any, name: str, rows: pd.Index | None, columns: pd.Index | None
) -> pd.DataFrame:
    """Read a matrix with the given rows and columns. An axis that is None is the matrix's own.

    A vector is one column where the columns are open, and one row where the rows are.
    """
    if isinstance(matrix, pd.Series):
        matrix = matrix.to_frame().T if rows is None else matrix.to_frame()
    grid = _grid(matrix, name)
    if grid.ndim < 2:
        is_row = rows is None or len(rows) == 1
        grid = grid.reshape((1, -1) if is_row else (-1, 1))
    own = matrix.axes if isinstance(matrix, pd.DataFrame) else map(pd.RangeIndex, grid.shape)
    axes = [mine if axis is None else axis for axis, mine in zip((rows, columns), own, strict=True)]
    if isinstance(matrix, pd.DataFrame):
        grid = _grid(aligned(matrix, name, *axes), name)
    if grid.shape != (shape := tuple(map(len, axes))):
        raise ValueError(f"{name} must have shape {shape}, but has shape {grid.shape}.")
    for (i, j), entry in np.ndenumerate(grid):
        try:
            grid[i, j] = as_expression(entry)
        except ValueError as error:
            shown = f" = {entry[:40]!r}" if isinstance(entry, str) else ""
            raise ValueError(f"Cannot read {name}[{i}, {j}]{shown}: {error}.") from None
    return pd.DataFrame(grid, *axes, dtype=object)


def _grid(matrix: Any, name: str) -> np.ndarray:
    """Return a new array of the entries, as they are."""
    if hasattr(matrix, "toarray"):
        matrix = matrix.toarray()
    elif hasattr(matrix, "tolist"):
        matrix = matrix.tolist()
    grid = np.array(matrix, dtype=object)
    if grid.ndim > 2 or grid.size == 0 or any(isinstance(entry, list) for entry in grid.flat):
        raise ValueError(f"{name} must be a matrix that is not empty, with rows of one length.")
    return grid
