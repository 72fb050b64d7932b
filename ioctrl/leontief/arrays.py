"""An economy's numbers as plain arrays, which is how the rest of the library reads them."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd
from numpy.typing import ArrayLike

from .._core.checks import Array
from .flows import as_output
from .inverse import LeontiefInverse
from .labels import select_categories
from .realization import Realization
from .trade import Trade


class Households(NamedTuple):
    """What closes an economy: the table's basket of consumption, and each sector's wages."""

    consumption: Array
    compensation: Array


class Roles(NamedTuple):
    """The rows of primary inputs, and then the columns of final demand, that have each role."""

    wages: list[Any]
    imported_inputs: list[Any]
    value_added: list[Any]
    imports: list[Any]
    investment: list[Any]
    inventories: list[Any]
    consumption: list[Any]

    def in_words(self) -> dict[str, list[Any]]:
        """Return the lines of each role, under the words by which users name it."""
        return {role.replace("_", " "): lines for role, lines in self._asdict().items()}


_NO_ROLES = Roles([], [], [], [], [], [], [])


@dataclass(frozen=True, eq=False)
class Arrays:
    """The numbers of an `Economy`. They are shared and not copied, so never write to them."""

    sectors: pd.Index
    A: Array  # current inputs, plus replacement and households if the economy has them
    current_inputs: Array
    B: Array | None
    demand: Array  # without `investment`, and without the households' consumption
    output: Array | None
    investment: Array  # what `with_capital` took out of demand
    R: Array | None = None
    households: Households | None = None
    trade: Trade | None = None
    final_demand: pd.DataFrame | None = None
    primary_inputs: pd.DataFrame | None = None
    satellites: pd.DataFrame | None = None
    roles: Roles = _NO_ROLES  # known only to an economy that was read from a file

    @cached_property
    def inverse(self) -> LeontiefInverse:
        return LeontiefInverse(self.A)

    @cached_property
    def realization(self) -> Realization:
        return Realization(self.A, self.require_capital(), self.inverse, self.sectors)

    def require_capital(self) -> Array:
        if self.B is None or not self.B.any():
            raise ValueError("This economy has no capital matrix B. Add one with with_capital().")
        return self.B

    def require_output(self, purpose: str) -> Array:
        if self.output is None:
            raise ValueError(f"{purpose} needs actual output. Give the economy its output=.")
        return self.output

    def first_output(self, initial_state: ArrayLike | None) -> Array:
        """Return where a response starts: at `initial_state`, or else at actual output."""
        if initial_state is None:
            initial_state = self.require_output("A response with no initial_state")
        return as_output(initial_state, self.sectors, "initial_state")

    def totals(self, given: Any, name: str) -> Array:
        """Return an amount for each sector: `given` itself, or the sum of the rows it names."""
        tables = [table.T for table in (self.primary_inputs, self.satellites) if table is not None]
        if len(tables) == 2:  # a row may be in both
            tables[1] = tables[1].drop(columns=tables[0].columns, errors="ignore")
        rows = pd.concat(tables, axis=1) if tables else None
        return self.select(given, name, rows).to_numpy().sum(axis=1)

    def select(self, given: Any, name: str, table: pd.DataFrame | None) -> pd.DataFrame:
        """Return the columns of `table` that `given` names, by label or role, or else `given`."""
        names = given if isinstance(given, list) else [given]
        if table is not None and all(isinstance(n, str) for n in names):
            roles = {k: lines for k, lines in self.roles.in_words().items() if {*lines} <= {*table}}
            given = [
                line
                for n in names
                for line in ([n] if n in table else roles.get(n.casefold()) or [n])
            ]
        return select_categories(given, name, table, self.sectors)

    def lines_of(self, role: str, name: str) -> list[Any]:
        """Return the lines that have a role, in place of the absent argument `name`."""
        if not (lines := getattr(self.roles, role)):
            raise ValueError(f"This economy has no lines that are known as {role}. Give {name}.")
        return lines

    def series(self, values: Array, name: str) -> pd.Series:
        """Return a copy of one value for each sector, under the sectors' labels."""
        return pd.Series(values, self.sectors.copy(), name=name, copy=True)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}
