"""A problem from one start, as every solver sees it.

A point is a row z = (x, u) of states and chosen inputs. With it goes a row of data: the calendar
time, and the exogenous params and disturbances. The solvers' own time counts from the start. The
limits are numbered in a row: the lower bounds of z, its upper bounds, and then the constraints.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from .._core.checks import ROUNDING, Array
from .._core.errors import listing, warn
from .._tracing.differentiable import Differentiable
from .constraints import Box
from .exogenous import ExogenousPaths
from .problem_data import ProblemData


@dataclass(frozen=True, eq=False)
class TimeVariation:
    """What changes in a model as a function of time, and its levels at many times, the probes."""

    signals: Callable[[Array], Array]
    probes: Array
    levels: Array
    last_change: float


@dataclass(frozen=True, eq=False)
class DynamicModel:
    """Maximize the discounted payoff, from `start` at time zero.

    `stage` maps a point and its data to (payoff, *update, *constraints). `terminal` has the same
    form, and holds at the end of a finite horizon, which is then `times[-1]`.
    """

    stage: Differentiable
    data: Callable[[Array], Array]
    lower: Array
    upper: Array
    discount: float
    period: float  # 0 in continuous time
    start: Array
    times: Array  # at which the path will be reported
    dates: Array = field(default_factory=lambda: np.zeros(0))  # at which the data jump
    terminal: Differentiable | None = None
    terminal_state: Array | None = None  # NaN where it is free
    variation: TimeVariation | None = None
    origin: float = 0.0  # the calendar time of the start
    labels: tuple[str, ...] = ()  # of z
    region: Box = (np.array(-np.inf), np.array(np.inf))  # of likely states
    dated: bool = False  # whether the data matter
    simulates: bool = True  # the states that no choice moves, in place of solving for them

    @property
    def n(self) -> int:
        return len(self.start)

    @property
    def finite(self) -> bool:
        return self.terminal is not None

    @property
    def rate(self) -> float:
        """The discount rate per unit of time, compounded continuously."""
        return float(np.log1p(self.discount) / self.period) if self.period else self.discount

    @cached_property
    def sparsity(self) -> tuple[np.ndarray, np.ndarray]:
        """Where the stage's Jacobian and Hessian may be other than zero."""
        return self.stage.sparsity

    @cached_property
    def is_quick(self) -> bool:
        """Whether the stage is plain arithmetic, with no call to Python or to an integrator."""
        return self.stage.exact and not self.stage.to_casadi().find_functions()

    @property
    def is_bilinear(self) -> bool:
        """Whether some term holds both a state and an input."""
        return bool(self.sparsity[1][: self.n, self.n :].any())

    @cached_property
    def exogenous(self) -> np.ndarray:
        """Which states no choice can move, not even through other states."""
        reads = self.sparsity[0][1 : 1 + self.n]
        moved = np.arange(reads.shape[1]) >= self.n
        for _ in range(self.n):
            moved[: self.n] = (reads & moved).any(axis=1)
        return ~moved[: self.n] & self.simulates

    @property
    def movable(self) -> np.ndarray:
        """Which entries of a point are not exogenous states."""
        return np.append(~self.exogenous, np.ones(len(self.lower) - self.n, bool))

    @cached_property
    def state_constraints(self) -> np.ndarray:
        """Which constraints hold no input."""
        return self.sparsity[0][1 + self.n :, self.n :].sum(axis=1) == 0

    @cached_property
    def on_states(self) -> np.ndarray:
        """Which limits hold no input."""
        return np.append(np.tile(np.arange(len(self.lower)) < self.n, 2), self.state_constraints)

    @cached_property
    def higher_order(self) -> np.ndarray:
        """Which limits hold only states whose update holds no input."""
        reads, n = self.sparsity[0], self.n
        near = np.append(reads[1 : 1 + n, n:].any(axis=1), np.ones(len(self.lower) - n, bool))
        return np.concatenate([~near, ~near, (reads[1 + n :] & near).sum(axis=1) == 0])

    def rows(self, z: Array, times: Array) -> Array:
        """Return the points with their data."""
        return np.concatenate([z, self.data(times)], axis=1)

    def values(self, z: Array, times: Array) -> Array:
        return self.stage.values(self.rows(z, times))

    def derivatives(
        self, z: Array, times: Array, weights: Array | None
    ) -> tuple[Array, Array, Array]:
        return self.stage.derivatives(self.rows(z, times), weights)

    def defined(self, z: Array, times: Array) -> np.ndarray:
        return np.count_nonzero(~np.isfinite(self.values(z, times)), axis=1) == 0

    def drift(self, z: Array, values: Array) -> Array:
        """Return the change in the states per unit of time."""
        update = values[..., 1 : 1 + self.n]
        return (update - z[..., : self.n]) / self.period if self.period else update


def model_of(
    stated: ProblemData, exogenous: ExogenousPaths, start: Array, times: Array
) -> DynamicModel:
    """Return the model of a path from `start`, which is reported at these calendar times."""
    if stated.finite and len(times) < 2:
        raise ValueError("A finite horizon ends at timepts[-1], so give at least two timepts.")
    dated, origin = stated.timed or bool(exogenous.paths), times[0]
    lower, upper = np.hstack([stated.state_bounds, stated.input_bounds])
    data: Callable[[Array], Array]
    if dated or stated.finite or stated.functions.constraints:
        data = partial(_data, exogenous, origin, times[-1] if stated.finite else np.inf)
        stage, terminal = _traces(stated, exogenous, start, times)
    else:
        data, stage, terminal = _no_data, stated.trace_autonomous(), None
    model = DynamicModel(
        stage=stage,
        data=data,
        lower=lower,
        upper=upper,
        discount=stated.discount,
        period=stated.period,
        start=start,
        times=times - origin,
        dates=exogenous.dates - origin,
        terminal=terminal,
        terminal_state=stated.terminal_state,
        origin=origin,
        labels=(*stated.plant.state_labels, *stated.choice_labels),
        region=stated.likely_states,
        dated=dated,
    )
    _require_admissible(model)
    return model


def _traces(
    stated: ProblemData, exogenous: ExogenousPaths, start: Array, times: Array
) -> tuple[Differentiable, Differentiable | None]:
    first = {name: path[0] for name, path in exogenous.at(times[:1]).items()}
    d = np.array([first.pop(name) for name in exogenous.disturbances])
    stage = stated.trace("stage", first, times[0], d, start)
    terminal = stated.trace("terminal", first, times[-1], d, start) if stated.finite else None
    if first and stage.exact:
        read = stage.params_read | (terminal.params_read if terminal else set())
        if unread := [name for name in first if name not in read]:
            warn(
                f"paths gives {listing(unread)}, but neither the plant's update, nor a payoff, nor "
                "a constraint reads it."
            )
    return stage, terminal


def _no_data(times: Array) -> Array:
    return np.empty((len(times), 0))


def _data(exogenous: ExogenousPaths, origin: float, end: float, times: Array) -> Array:
    """Return a row (t, disturbances, params) for each time. The plant is not run at the `end`."""
    calendar, period = origin + times, exogenous.period
    if not period:  # a time just before a date must not be rounded up to it
        calendar = np.where(calendar - origin > times, np.nextafter(calendar, -np.inf), calendar)
    last = end - period if period else np.nextafter(end, -np.inf)
    return np.column_stack([calendar.clip(max=last), *exogenous.at(calendar).values()])


def _require_admissible(model: DynamicModel) -> None:
    n, start = model.n, model.start
    if (outside := (start < model.lower[:n]) | (start > model.upper[:n])).any():
        names = listing(np.array(model.labels[:n])[outside])
        raise ValueError(f"initial_state is outside state_bounds, for {names}.")
    if model.state_constraints.any():
        point = np.append(start, model.stage.checked[0, n : len(model.lower)])[None]
        values, jacobian, _ = model.derivatives(point, np.zeros(1), None)
        rounding = ROUNDING * np.abs(jacobian[0, :, :n]) @ np.abs(start)
        if (values[0] < -rounding)[1 + n :][model.state_constraints].any():
            raise ValueError("initial_state breaks a constraint on the states.")
