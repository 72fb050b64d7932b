"""The best path that was found, with its verdict, in the names and the calendar of its problem."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.checks import Array, frozen
from .._core.signals import numbered
from .._tracing.systems import output_path
from .exogenous import ExogenousPaths
from .indirect.saddles import TO_SADDLE, SaddlePaths
from .local_optimum import LocalOptimum
from .optimality import OptimalityTest
from .problem import Problem, autonomous_of, data_of
from .scaling import Units
from .steady.saddle import SteadyState
from .steady.states import steady_states

_AT_STEADY_STATE = 1e-2  # how near a path must have come, against how far it or the state is


@dataclass(frozen=True, eq=False)
class OptimalPath:
    """The best path of a problem from one start, and what is known of its optimality."""

    problem: Problem
    exogenous: ExogenousPaths
    path: LocalOptimum
    test: OptimalityTest
    doubts: tuple[str, ...]
    counts: tuple[int, int, int]  # of starts, of those that were solved, and of their optima
    saddles: SaddlePaths | None  # what a similar problem may start from

    @property
    def start(self) -> Array:
        return self.path.model.start

    @property
    def welfare(self) -> float:
        """With no discount it is infinite, unless the payoff tends to zero."""
        final = self.path.final_payoff
        return float(np.copysign(np.inf, final)) if final else self.path.welfare

    @property
    def optimality(self) -> str:
        if self.doubts:
            return "doubtful"
        return "certified" if self.test.certified else "checked"

    @cached_property
    def steady_state(self) -> SteadyState | None:
        """The steady state that the path approaches, if it is one that a search finds."""
        path, model, saddles = self.path, self.path.model, self.saddles
        if saddles and path.solver in TO_SADDLE:
            ends = [each.plane.steady_state for each in saddles.paths]
            return min(ends, key=lambda end: np.abs(end.states - path.x[-1]).max())
        lasting = [arc.limit for arc in path.arcs if arc.stop == np.inf]
        if model.finite or any(k >= 2 * len(model.lower) or model.on_states[k] for k in lasting):
            return None
        x, late = path.x, model.origin + min(path.until, path.times[-1])
        points = late_steady_states(self.problem, self.exogenous, late, self.test.units)
        reach = _AT_STEADY_STATE * np.abs(x).max(axis=0)
        return next((p for p in points if (np.abs(p.states - x[-1]) <= reach).all()), None)

    def sample(self, elapsed: Array) -> tuple[Array, Array, Array]:
        """Return states, chosen inputs and costates, with time last, at times since the start."""
        return self.path.sample(elapsed)

    def along(self, times: Array) -> tuple[Array, Array, Array, Array]:
        """Return outputs, states, all inputs and costates, for a start at `times[0]`."""
        stated, varying = data_of(self.problem), self.exogenous.at(times)
        x, u, costates = self.sample(times - times[0])
        d = np.array([varying.pop(name) for name in stated.disturbance_labels])
        u = stated.functions.inputs(u, d)
        return output_path(stated.plant, times, x, u, varying), x, u, costates

    def signals(self, times: Array) -> dict[str, Array]:
        """Return outputs, inputs, states and costates by name, for a start at `times[0]`."""
        stated, (y, x, u, costates) = data_of(self.problem), self.along(times)
        names = [*(stated.plant.output_labels or numbered(y=len(y))), *stated.plant.input_labels]
        names += [*stated.plant.state_labels, *stated.costate_labels]
        return dict(zip(names, [*y, *u, *x, *costates], strict=True))

    def arcs(self) -> list[tuple[str, str, float, float]]:
        """Return each stretch of calendar time on a limit, as (name, side, start, stop)."""
        names, origin = self._limits, self.path.model.origin
        return [(*names[k], origin + a, origin + b) for k, a, b in self.path.arcs if k in names]

    def multipliers(self, times: Array) -> dict[tuple[str, str], Array]:
        """Return the multiplier of each limit, by its name and side."""
        prices = frozen(self.path.multipliers(times - times[0]))
        return {name: prices[k] for k, name in self._limits.items()}

    @cached_property
    def _limits(self) -> dict[int, tuple[str, str]]:
        return data_of(self.problem).limits(self.exogenous.params)


def late_steady_states(
    problem: Problem, exogenous: ExogenousPaths, time: float, units: Units
) -> tuple[SteadyState, ...]:
    """Return the steady states under the params of a late time, if the problem can have any."""
    stated = data_of(problem)
    if stated.finite or stated.timed:
        return ()
    late = {name: float(path[0]) for name, path in exogenous.at(np.array([time])).items()}
    if np.any([late.pop(name) for name in exogenous.disturbances]):
        return ()
    try:
        return tuple(
            steady_states(autonomous_of(problem.with_params(late) if late else problem), (), units)
        )
    except ValueError:
        return ()
