"""The report of the identifiability test."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..._core.display import html_table
from ..._core.errors import listing
from .combinations import Combinations
from .verdicts import GLOBAL, Verdicts

_STARTS = {
    "zero": "This assumes the start x(0) = 0. For another, give `initial_state`.",
    "known": "This assumes the known start x(0).",
    "partly known": "This assumes the known part of the start x(0), and any values for the rest.",
    "symbolic": "This assumes the symbolic start x(0) that the model's `x0` gives.",
    "unknown": "This assumes an unknown start x(0), with no special relation among its entries.",
}


@dataclass(frozen=True, repr=False, eq=False)
class IdentifiabilityReport:
    """What inputs and outputs without noise can tell about each parameter. It prints as a table.

    Attributes
    ----------
    verdicts : dict
        By name: "global" (one value), "local" (finitely many), "unidentifiable" (infinitely many),
        or "at least local" where the global test did not settle it. At a given point where the
        Jacobian is singular, that leaves "undecided".
    combinations : tuple of SymPy expressions
        Independent functions of the parameters that the response does fix, at least locally. Each
        holds an unidentifiable parameter.
    n_missing : int or None
        How many more such functions there are. Some may hold the start too. None at a singular
        point, where none are sought.
    to_fix : tuple of str
        A smallest set of parameters that, if known, would make the rest at least local.
    observable : dict or None
        By name, whether the response fixes a state's path, at least locally, while the parameters
        are unknown. None at a singular point, or if the verdicts are numerical.
    entangled : tuple of tuples of str
        The groups of parameters that can change together and leave the response alone.
    n_solutions : int, inf or None
        The number of parameter sets, complex ones included. None if they were not counted.
    twins : DataFrame or None
        Two real parameter sets, "first" and "second", with the same response. Only those of a
        linear model are sought.
    start : str
        The start that the verdicts assume: "zero", "known", "partly known", "symbolic" (the
        model's `x0` holds parameters) or "unknown".
    """

    _decision: Verdicts
    _twins: pd.DataFrame | None
    _combinations: Combinations
    _observable: dict[str, bool] | None
    _where: str
    start: str
    _remarks: tuple[str, ...] = ()

    @property
    def verdicts(self) -> dict[str, str]:
        return dict(self._decision.verdicts)

    @property
    def combinations(self) -> tuple[Any, ...]:
        return self._combinations.found

    @property
    def n_missing(self) -> int | None:
        return self._combinations.n_missing

    @property
    def to_fix(self) -> tuple[str, ...]:
        return self._decision.free

    @property
    def observable(self) -> dict[str, bool] | None:
        return None if self._observable is None else dict(self._observable)

    @property
    def entangled(self) -> tuple[tuple[str, ...], ...]:
        return self._decision.entangled

    @property
    def n_solutions(self) -> float | None:
        return self._decision.n_solutions

    @property
    def twins(self) -> pd.DataFrame | None:
        return None if self._twins is None else self._twins.copy()

    def to_pandas(self) -> pd.DataFrame:
        """Return one row for each parameter: its verdict, its group, and the two twins."""
        table = pd.Series(self.verdicts, dtype=object).rename_axis("parameter").to_frame("verdict")
        if self.entangled:
            groups = {name: k + 1 for k, group in enumerate(self.entangled) for name in group}
            table["group"] = pd.Series(groups, dtype="Int64")
        return table if self._twins is None else table.join(self._twins)

    def __repr__(self) -> str:
        table = self._table().to_string(max_rows=40, float_format="{:.6g}".format)
        return "\n".join([self._headline(), *([table] if self.verdicts else []), *self._notes()])

    def _repr_html_(self) -> str:
        return html_table(self._headline(), self._table(), self._notes())

    def _headline(self) -> str:
        counts = Counter(self.verdicts.values())
        tally = ", ".join(f"{count} {verdict}" for verdict, count in counts.items())
        return f"Identifiability {self._where}: {tally or 'no parameters'}"

    def _table(self) -> pd.DataFrame:
        table = self.to_pandas().rename_axis(None)
        if self.entangled:
            table["group"] = table["group"].astype("string").fillna("")
        return table

    def _notes(self) -> list[str]:
        counts = Counter(self.verdicts.values())
        notes = [_STARTS[self.start]]
        if self.combinations:
            notes.append(f"The data do fix {', '.join(map(str, self.combinations))}.")
        if self.n_missing:
            notes.append(f"Combinations that are fixed, but were not found: {self.n_missing}.")
        if hidden := [name for name, seen in (self._observable or {}).items() if not seen]:
            notes.append(f"States that cannot be observed: {listing(hidden, 20)}.")
        elif self._observable and self.start in ("unknown", "partly known"):
            notes.append("Every state can be observed.")
        if self.to_fix:
            notes.append(f"Knowing {listing(self.to_fix, 20)} would make the rest at least local.")
        elif self.n_solutions and counts[GLOBAL] < counts.total() and self.n_solutions < math.inf:
            notes.append(f"{self.n_solutions} sets, real or complex, give the same response.")
        if self._twins is not None:
            same = "Markov parameters" if self.start == "zero" else "response"
            own = ", each from a start of its own" if self.start == "unknown" else ""
            notes.append(f"The first and the second set have the same {same}{own}.")
        return [*notes, *self._remarks]
