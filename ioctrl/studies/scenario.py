"""The optimal path as a function of its parameters and its start, and series observed of it."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._core.checks import Array, as_array, as_number, require_unique
from .._core.errors import listing
from ..optimal.exogenous import Paths, as_paths
from ..optimal.optimal_path import OptimalPath
from ..optimal.problem import Problem, data_of, require_known, restated
from ..optimal.response import OptimalResponse
from ..optimal.solution import solve

Measure: TypeAlias = Callable[[OptimalResponse, Mapping[str, Any]], Mapping[str, Any]]


@dataclass(frozen=True, eq=False)
class Study:
    """All that a study holds fixed. A case overrides some of its `defaults`, by name."""

    problem: Problem
    times: Array
    start: Array
    measure: Measure | None
    tol: float
    paths: Paths | None = None

    def __post_init__(self) -> None:
        as_number(self.tol, "tol", at_least=1e-11, at_most=1e-2)
        as_paths(self.paths, data_of(self.problem).own_values)
        if self.measure is not None and not callable(self.measure):
            raise ValueError("measure must be a function, measure(response, params).")

    @property
    def initial_names(self) -> list[str]:
        """What a case calls the initial states. A param of the same name is set along with it."""
        return [f"initial_{label}" for label in data_of(self.problem).plant.state_labels]

    @property
    def defaults(self) -> dict[str, Any]:
        initial = dict(zip(self.initial_names, self.start.tolist(), strict=True))
        return {**self.problem.params, "discount": self.problem.discount, **initial}

    def require_known(self, names: Iterable[str]) -> None:
        """Refuse a name that is neither a param, the discount nor an initial state."""
        require_known(dict.fromkeys(names), self.defaults)

    def solve(
        self, case: Mapping[str, Any], near: OptimalPath | None = None, local: bool = False
    ) -> OptimalPath:
        """Solve a case. The neighbor `near` saves work, but is never the reason for a failure.

        A `local` solve follows the neighbor's optimum, and seeks no other.
        Doubts stay in the solution: a worker's warnings would be lost, and a search's are many.
        """
        known = self.problem.params
        changes = {key: value for key, value in case.items() if key in known or key == "discount"}
        pairs = zip(self.initial_names, self.start, strict=True)
        start = np.array([as_number(case.get(name, default), name) for name, default in pairs])
        try:
            # The neighbor's problem differs only in these params, and is traced already.
            problem, times = restated(near.problem if near else self.problem, changes), self.times
            return solve(
                problem,
                start,
                self.tol,
                near,
                times=times,
                paths=self.paths,
                quiet=True,
                local=local,
            )
        except ValueError:
            if near is None:
                raise
        return self.solve(case)

    @np.errstate(all="ignore")
    def signals(self, solution: OptimalPath) -> dict[str, Array]:
        """Return the outputs, inputs, states and costates by name, and what `measure` adds."""
        problem, signals = solution.problem, solution.signals(self.times)
        if self.measure is None:
            return signals
        response = OptimalResponse(solution, self.times)
        measured = self.measure(response, {**problem.params, "discount": problem.discount})
        return signals | self._checked(measured)

    def _checked(self, measured: Any) -> dict[str, Array]:
        if not hasattr(measured, "items"):
            raise ValueError(
                f"measure must return a dict of series by name, not {type(measured).__name__}."
            )
        series = {}
        for name, values in measured.items():
            path = as_array(values, f"The measure {name!r}", finite=False)
            if path.size != len(self.times) and path.ndim:
                raise ValueError(
                    f"The measure {name!r} must have one value for each of {len(self.times)} "
                    f"times, but has shape {path.shape}."
                )
            series[name] = np.resize(path, len(self.times))
        return series


def reason(error: Exception) -> str:
    """Say why a case failed. An error from the user's own functions keeps its kind."""
    plain = isinstance(error, ValueError) and str(error)
    return plain or f"{type(error).__name__}: {error}"


def as_observed(data: Any, name: str) -> pd.DataFrame:
    """Return a new table of floats in order of time, which is its `time` column or its index."""
    if isinstance(data, pd.Series) and data.name is not None:
        data = data.to_frame()
    elif isinstance(data, Mapping):
        try:
            data = pd.DataFrame(dict(data))
        except ValueError as error:
            raise ValueError(f"The series in {name} do not line up: {error}.") from None
    if not isinstance(data, pd.DataFrame):
        raise ValueError(
            f"{name} must name its signals: give a DataFrame, a dict of series or a named Series."
        )
    require_unique(data.columns, name)
    table = data.set_index("time") if "time" in data.columns else data
    if table.empty:
        raise ValueError(f"{name} is empty.")
    try:
        times = as_array(table.index.to_numpy(), "time").reshape(len(table))
    except ValueError:
        raise ValueError(
            f"The times of {name} must be numbers in the model's unit of time, such as years, but "
            f"are {listing(table.index, 3)}. Give them as the index, or in a column 'time'."
        ) from None
    require_unique(table.index, f"The time index of {name}")
    values = as_array(table, name, finite=False)
    as_array(np.where(np.isnan(values), 0, values), name, *table.axes)
    return pd.DataFrame(values, pd.Index(times, name="time"), table.columns).sort_index()


def require_signals(names: Iterable[Hashable], signals: Collection[str], what: str) -> None:
    """Refuse a name that is not one of the model's signals."""
    if unknown := [name for name in names if name not in signals]:
        raise ValueError(
            f"{what} has {listing(unknown)}, but the model's signals are {listing(signals, 20)}. "
            "Rename or drop it, or compute it with `measure`."
        )
