"""A fit's states and outputs at any times, with 95% bands.

Given the params, the variance is the Kalman smoother's, on the model linearized along the fitted
path. With no process noise that is the variance which the estimated start leaves. The variance that
the params add is by the delta method.
"""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ...._core.checks import Array
from ...._core.errors import listing, warn
from ...._fitting.estimates import NORMAL_DOF
from ...records import WHOLE, Record, as_record, as_times, interpolates
from ..likelihood.base import Precision
from ..likelihood.kalman import linearized
from ..search.candidate import FitCandidate
from ..simulation.recursion import Path, propagate

_SAME = 1e-9  # the relative difference within which times or inputs are those of the record


class _Belief(NamedTuple):
    """By time: a path, its states' covariances given the params, and their slopes by the params."""

    times: Array
    path: Path
    covariances: Array
    slopes: Array


@dataclass(frozen=True, eq=False)
class Bands:
    """The `best` fit, the `precision` that was reported, and the user's `times` of each record."""

    best: FitCandidate
    precision: Precision
    times: list[Array]

    def states(self, k: int) -> pd.DataFrame:
        """Return the states of experiment k at its own times."""
        belief = self._smoothed(k, self.best.experiments.records[k])
        variances = belief.covariances.diagonal(axis1=1, axis2=2) + self._by_params(belief.slopes)
        labels, dof = self.best.experiments.dynamics.state_labels, self._dof.min()
        table = _table(belief.times, labels, belief.path.states, variances, dof)
        return table[np.isin(belief.times, self.times[k])]

    def outputs(self, k: int, timepts: Any, inputs: Any) -> pd.DataFrame:
        """Return new measurements of experiment k."""
        experiments = self.best.experiments
        record = experiments.records[k]
        asked = self._asked(record, timepts, inputs)
        inside = asked.times <= record.times[-1]
        recorded = record.inputs_at(asked.times, experiments.samples.interpolate)
        scale = np.abs(record.inputs).max(axis=1, keepdims=True)
        follows = (np.abs(asked.inputs - recorded) <= _SAME * scale)[:, inside].all()
        if follows:  # the record leads up to its end, and the given inputs from there
            known, later = asked.times[inside], asked.times > record.times[-1]
            ahead = _unmeasured(record, record.times[-1:], record.inputs[:, -1:])
        else:
            known, later = asked.times[:1], asked.times > asked.times[0]
            ahead = _unmeasured(record, asked.times[:1], asked.inputs[:, :1])
        rows = record.with_rows(known, recorded[:, : len(known)])
        beliefs = [self._smoothed(k, rows)]
        ahead = ahead.with_rows(asked.times[later], asked.inputs[:, later])
        if later.any() or not follows:
            ahead = _every_step(ahead, record, bool(experiments.dynamics.dt))
            beliefs.append(self._forecast(beliefs[0], ahead))
        table = pd.concat([self._measured(record, belief) for belief in beliefs[not follows :]])
        return table[~table.index.duplicated(keep="last")].loc[asked.times]

    @property
    def _dof(self) -> Array:
        measured = self.best.experiments.seen.any(axis=0)
        dof = self.precision.noise_dof.clip(1, NORMAL_DOF)
        return np.where(measured, dof, dof[measured].min())

    def _asked(self, record: Record, timepts: Any, inputs: Any) -> Record:
        """Return the times and inputs of a prediction. A time very near a row's is that row's."""
        experiments, dynamics = self.best.experiments, self.best.experiments.dynamics
        times = as_times(timepts, 0, repeats=True)
        rows = np.rint(np.interp(times, record.times, range(len(record.times))))
        nearest = record.times[rows.astype(int)]
        times = np.where(np.abs(times - nearest) <= _SAME * np.ptp(record.times), nearest, times)
        if times[0] < record.times[0]:
            raise ValueError(
                f"timepts begins before the record, which starts at {record.times[0]:g}."
            )
        if dynamics.dt:
            periods = (times - record.times[0]) / (period := _longest_step(record))
            for time in times[~np.isclose(periods, np.rint(periods), 0, WHOLE)][:1]:
                raise ValueError(
                    f"The model is discrete, and time {time:g} is not a whole number of periods "
                    f"of {period:g} after the record's start."
                )
        if inputs is None and dynamics.input_labels:
            if times[-1] > record.times[-1]:
                raise ValueError(
                    f"The record ends at time {record.times[-1]:g}. To predict beyond it, "
                    "give `inputs` at each of timepts."
                )
            inputs = record.inputs_at(times, experiments.samples.interpolate)
        blank = np.full((len(record.outputs), len(times)), np.nan)
        labels = dynamics.output_labels, dynamics.input_labels
        return as_record(times, blank, inputs, *labels, repeats=True)

    def _smoothed(self, k: int, record: Record) -> _Belief:
        """Return the belief along experiment k, whose record now has further rows."""
        best, q = self.best, len(self.best.params)
        if unknown := list(compress(best.experiments.dynamics.parameters, self.precision.unknown)):
            warn(f"The data say nothing of {listing(unknown)}, and the band leaves that doubt out.")
        records = [record if j == k else other for j, other in enumerate(best.experiments.records)]
        if len(record.times) > len(best.experiments.records[k].times):
            best = best.on(replace(best.experiments, records=records))
        likelihood, experiments, noise = best.likelihood, best.experiments, self.precision.noise
        rows = experiments.samples.owners == k
        alone = experiments.only([k])
        path = alone.through(best.params, likelihood.path(best.values).states[rows])
        disturbances = likelihood.disturbances(best.values, noise)[rows]
        kalman, filtered = linearized(alone, path, disturbances, noise, likelihood.diffuse[[k]])
        slopes = kalman.smoothed(filtered.states, filtered.innovations)[..., :q]
        return _Belief(record.times, path, kalman.smoothed_covariances(filtered), slopes)

    def _forecast(self, past: _Belief, ahead: Record) -> _Belief:
        """Return the belief along a record with no outputs, which begins at a `past` time."""
        best, q = self.best, len(self.best.params)
        row, own = np.flatnonzero(past.times == ahead.times[0])[-1], best.experiments
        interpolate = own.interpolate
        if not own.inputs_move and len(ahead.times) > 1:
            interpolate = interpolates(own.interpolation, [ahead])
        start = past.path.states[[row]]
        future = replace(own, records=[ahead], starts=start, interpolate=interpolate)
        path = future.path(best.params)
        if not np.isfinite(path.outputs).all():
            warn("The model overflows or is undefined on the way, and from there on is NaN.")
        future.dynamics.check(ahead.times, path.states, ahead.inputs.T, best.params)
        steps, _ = path.jacobians
        forcing, added = steps[..., :q].copy(), best.likelihood.process_noise(best.values, future)
        forcing[0], added[0] = past.slopes[row], past.covariances[row]
        for t in range(1, len(added)):
            added[t] += steps[t, :, q:] @ added[t - 1] @ steps[t, :, q:].T
        return _Belief(ahead.times, path, added, propagate(steps[..., q:], forcing))

    def _measured(self, record: Record, belief: _Belief) -> pd.DataFrame:
        q, outputs = len(self.best.params), belief.path.jacobians[1]
        C, noise = outputs[..., q:], self.precision.noise
        if record.noise is not None:
            noise = record.noise_at(belief.times).T
        variances = np.sum(C @ belief.covariances * C, axis=2) + np.nan_to_num(noise) ** 2
        variances += self._by_params(outputs[..., :q] + C @ belief.slopes)
        labels = self.best.experiments.dynamics.output_labels
        return _table(belief.times, labels, belief.path.outputs, variances, self._dof)

    def _by_params(self, slopes: Array) -> Array:
        return np.sum((slopes @ self.precision.root[: slopes.shape[2]]) ** 2, axis=2)


def _longest_step(record: Record) -> float:
    """Return it. In discrete time it is the period, since the record has a row for each."""
    return float(np.diff(record.times).max())


def _every_step(ahead: Record, record: Record, discrete: bool) -> Record:
    """Return a prediction's rows, and warn if its inputs change in a long gap after the record."""
    if discrete:
        return ahead.every_period(_longest_step(record))
    if len(ahead.times) > 1 and ahead.times[0] == record.times[-1]:
        steps = np.diff(ahead.times)
        usual = max(_longest_step(record), steps[1:].max(initial=0))
        if steps[0] > 2 * usual and np.diff(ahead.inputs[:, :2]).any():
            warn(
                f"The inputs change at some time between the record's end, {ahead.times[0]:g}, and "
                f"{ahead.times[1]:g}. To say when, begin timepts at the record's end."
            )
    return ahead


def _unmeasured(record: Record, times: Array, inputs: Array) -> Record:
    return Record(times, np.full((len(record.outputs), len(times)), np.nan), inputs)


def _table(
    times: Array, labels: list[str], means: Array, variances: Array, dof: Array | float
) -> pd.DataFrame:
    half = stdtrit(dof, 0.975) * np.sqrt(variances.clip(0))
    names = [f"{label}{end}" for label in labels for end in ("", "_lower", "_upper")]
    columns = np.dstack([means, means - half, means + half]).reshape(len(times), -1)
    return pd.DataFrame(columns, pd.Index(times, name="time"), names)
