"""A model on its records, as a function of the unknowns: its params and unknown starts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from ..._core.checks import Array
from ..dynamics import Dynamics
from ..records import Record
from .simulation.linear import LinearModel, LinearSimulation
from .simulation.nonlinear import NonlinearModel, NonlinearSimulation
from .simulation.recursion import Path, Samples, propagate

T = TypeVar("T")

_ACCURACY = 1e-7  # of an output's size: simulations and searches cannot tell a smaller noise
NEGLIGIBLE = 1e-5  # of an output: a misfit this small is the error of a simulation
_NEAR_ZERO = 1e-3  # of an output's range: its size, for that purpose, while it is near zero
_ROUNDING = 1e-13  # of an output's root mean square
_LAGS = range(1, 6)  # of the inputs, against which residuals are tested
_FRESH_SEED = 2_718_281_828  # unlikely to be that of a simulated record


def keeps_last(method: Callable[..., T]) -> Callable[..., T]:
    """Keep a method's last result, since the same arrays come several times in a row."""

    def kept(self: Any, *arrays: Array) -> T:
        key, name = b"".join(array.tobytes() for array in arrays), f"last {method.__name__}"
        if (last := vars(self).get(name)) is None or last[0] != key:
            last = vars(self)[name] = key, method(self, *arrays)
        return last[1]

    return kept


@dataclass(frozen=True, eq=False)
class Experiments:
    """Arrays over time hold the records end to end, with time first.

    `starts` has a row for each record, with NaN for what is unknown. It is None if the model's x0
    gives the start. A vector of `values` holds the params, and then the unknown starts by row.
    `interpolate` tells whether inputs are linear between samples, and `interpolation` is what the
    user said of that.
    """

    dynamics: Dynamics
    model: LinearModel | NonlinearModel
    records: list[Record]
    starts: Array | None
    interpolate: bool
    interpolation: str | None
    rough: bool = False  # whether a few digits of a simulation will do
    tick: Callable[[], object] = bool  # is called at each simulation, to show progress

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def samples(self) -> Samples:
        return Samples(self.records, bool(self.dynamics.dt), self.interpolate)

    @cached_property
    def simulation(self) -> LinearSimulation | NonlinearSimulation:
        return self.model.simulation(self.samples, self.rough)

    @cached_property
    def data(self) -> Array:
        return np.vstack([record.outputs.T for record in self.records])

    @cached_property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.data)

    @cached_property
    def noise(self) -> Array | None:
        """The standard deviation of each sample's noise, if that is known."""
        if self.records[0].noise is None:
            return None
        given = np.hstack([np.asarray(record.noise) for record in self.records])
        between = np.hstack([record.noise_at(record.times) for record in self.records])
        return np.where(np.isnan(given), between, given).T

    @cached_property
    def fresh_noise(self) -> Array:
        """Standard normal numbers for each sample, which are the same in every fit."""
        return np.random.default_rng(_FRESH_SEED).normal(size=self.data.shape)

    @cached_property
    def past_inputs(self) -> Array:
        """The inputs at each of a few lags, as rows. Feedback may tie present ones to the noise."""
        inputs, rows = self.samples.inputs.T, np.arange(len(self.data))
        ages = rows - rows[self.samples.firsts][self.samples.owners]
        return np.vstack([np.roll(inputs, lag, axis=1) * (ages >= lag) for lag in _LAGS])

    @cached_property
    def sizes(self) -> Array:
        """How much each output varies. For one that grows, it is the median of its magnitude."""
        columns = [column[seen] for column, seen in zip(self.data.T, self.seen.T, strict=True)]
        return np.array([_size(column) for column in columns])

    @cached_property
    def least_noise(self) -> Array:
        """The noise of each output that is told from none."""
        return _ACCURACY * self.sizes + _ROUNDING * np.abs(np.nan_to_num(self.data)).max(axis=0)

    @cached_property
    def negligible(self) -> Array:
        """The error that a simulation may have at each sample."""
        data = np.where(self.seen, self.data, np.fmax.reduce(self.data))
        spread = np.nan_to_num(np.ptp(data, axis=0))
        return NEGLIGIBLE * (self.sizes + np.fmin(np.abs(self.data), spread) + _NEAR_ZERO * spread)

    @cached_property
    def unknown(self) -> np.ndarray:
        """Which states of which records have a start to estimate."""
        shape = len(self.records), len(self.dynamics.state_labels)
        return np.zeros(shape, bool) if self.starts is None else np.isnan(self.starts)

    @property
    def inputs_move(self) -> bool:
        return any(np.diff(record.inputs).any() for record in self.records)

    @property
    def inputs_are_open(self) -> bool:
        """Whether it matters how the inputs move between samples, and the user did not say."""
        return self.interpolation is None and self.inputs_move and not self.dynamics.dt

    @property
    def n_params(self) -> int:
        return len(self.dynamics.parameters)

    @cached_property
    def n_values(self) -> int:
        return self.n_params + int(self.unknown.sum())

    def only(self, kept: Sequence[int]) -> Experiments:
        """Return these experiments alone."""
        starts = None if self.starts is None else self.starts[list(kept)]
        return replace(self, records=[self.records[k] for k in kept], starts=starts)

    def noise_by_sample(self, noise: Array) -> Array:
        """Return the known noise, or else that given for each output."""
        return np.broadcast_to(noise, self.data.shape) if self.noise is None else self.noise

    def root_mean_squares(self, series: Array) -> Array:
        """Return those of (T, p) series, over the samples that were measured."""
        return np.sqrt(np.sum(series**2, axis=0, where=self.seen) / self.seen.sum(axis=0).clip(1))

    def split(self, joined: Array) -> list[Array]:
        """Take an array over time apart, by record."""
        return np.split(joined, np.cumsum([len(record.times) for record in self.records])[:-1])

    def known_starts(self, params: Array) -> Array:
        """Return each record's start as a row, with NaN for what is unknown."""
        if self.starts is not None:
            return self.starts.copy()
        assert self.dynamics.start
        return np.tile(self.dynamics.start(params).full().T, (len(self.records), 1))

    def start_slopes(self, params: Array) -> Array:
        """Return the (n, q) derivatives of the known starts."""
        if self.starts is None:
            return self._start_jacobian(params).full()
        return np.zeros((self.unknown.shape[1], len(params)))

    def initial_states(self, values: Array) -> Array:
        """Return each record's start, as a row."""
        starts = self.known_starts(values[: self.n_params])
        starts[self.unknown] = values[self.n_params :]
        return starts

    def path(self, values: Array) -> Path:
        """Return the simulation of each record from its start."""
        states = np.full((len(self.data), self.unknown.shape[1]), np.nan)
        states[self.samples.firsts] = self.initial_states(values)
        return self.through(values[: self.n_params], states)

    @keeps_last
    def through(self, params: Array, states: Array) -> Path:
        """Return the path that restarts at each row of `states` that is not NaN.

        What is known of the starts overrules them, and counts as the arrival at a first sample.
        """
        self.tick()
        firsts, states = self.samples.firsts, states.copy()
        states[firsts] = np.where(self.unknown, states[firsts], self.known_starts(params))
        path = self.simulation.run(params, states)
        path.arrivals[firsts] = states[firsts]
        jacobians = partial(self._jacobians, params.copy(), path.differentiate)
        return replace(path, differentiate=jacobians)

    def slopes(self, values: Array) -> Array:
        """Return the derivatives of the (T, p) outputs by the params, and by their own start."""
        (steps, outputs), q = self.path(values).jacobians, self.n_params
        shifts = np.eye(steps.shape[1])[:, : self.unknown.nonzero()[1].max(initial=-1) + 1]
        forcing = np.dstack([steps[..., :q], shifts * self.samples.firsts[:, None, None]])
        slopes = outputs[..., q:] @ propagate(steps[..., q:], forcing)
        slopes[..., :q] += outputs[..., :q]
        return slopes

    @keeps_last
    def sensitivities(self, values: Array) -> Array:
        """Return the (T, p, values) derivatives of the outputs, with a column for every start."""
        slopes, q, (records, states) = self.slopes(values), self.n_params, self.unknown.nonzero()
        is_own = self.samples.owners[:, None, None] == records
        return np.dstack([slopes[..., :q], np.where(is_own, slopes[..., q + states], 0)])

    def _jacobians(
        self, params: Array, differentiate: Callable[[], tuple[Array, Array]]
    ) -> tuple[Array, Array]:
        steps, outputs = differentiate()
        steps[self.samples.firsts, :, : len(params)] = self.start_slopes(params)
        return steps, outputs

    @cached_property
    def _start_jacobian(self) -> ca.Function:
        assert self.dynamics.start
        p = self.dynamics.symbols()[-1]
        return ca.Function("start_jacobian", [p], [ca.jacobian(self.dynamics.start(p), p)])


def _size(series: Array) -> float:
    if not series.any():
        return 1.0
    magnitude = float(np.median(np.abs(series[series != 0])))
    return min(float(series.std()), magnitude) if np.ptp(series) else magnitude
