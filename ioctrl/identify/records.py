"""Read records of measured outputs and inputs. An error names the row, counted from zero."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.checks import Array, aligned, as_array, as_choice, as_vector, frozen
from .._core.errors import listing, warn
from .._core.periods import require_same_periods

WHOLE = 1e-6  # of a period: the rounding that a sample's time may carry
_MOST_PERIODS = 1000  # for each row: more means that the times are in other units than dt


@dataclass(frozen=True, eq=False)
class Record:
    """One experiment: (T,) times, (p, T) outputs with NaN where one is missing, (m, T) inputs.

    `noise` is the standard deviation of each output at each time, if that is known.
    """

    times: Array
    outputs: Array
    inputs: Array
    noise: Array | None = None

    def head(self, count: int) -> Record:
        """Return the first `count` samples."""
        noise = None if self.noise is None else self.noise[:, :count]
        return Record(self.times[:count], self.outputs[:, :count], self.inputs[:, :count], noise)

    def inputs_at(self, times: Array, interpolate: bool) -> Array:
        """Return the inputs at any times. Outside the record they are those at its ends."""
        if interpolate:
            rows = [np.interp(times, self.times, row) for row in self.inputs]
            return np.reshape(rows, (len(rows), len(times)))
        return self.inputs[:, (np.searchsorted(self.times, times, side="right") - 1).clip(0)]

    def noise_at(self, times: Array) -> Array:
        """Return the known noise at any times, on straight lines between its values."""
        assert self.noise is not None
        rows = np.full((len(self.noise), len(times)), np.nan)
        for row, noise in zip(rows, self.noise, strict=True):
            if (given := ~np.isnan(noise)).any():
                row[:] = np.interp(times, self.times[given], noise[given])
        return rows

    def with_rows(self, times: Array, inputs: Array) -> Record:
        """Return the record with rows at these increasing times too, where nothing is measured."""
        new = ~np.isin(times, self.times)
        at = np.searchsorted(self.times, times[new])
        return Record(
            np.insert(self.times, at, times[new]),
            np.insert(self.outputs, at, np.nan, axis=1),
            np.insert(self.inputs, at, inputs[:, new], axis=1),
            None if self.noise is None else np.insert(self.noise, at, np.nan, axis=1),
        )

    def every_period(self, dt: float | bool) -> Record:
        """Return a record with a row for each period that this one skips. The inputs are held."""
        periods = np.rint((self.times - self.times[0]) / (_period(self.times, dt) or np.inf))
        if (np.diff(periods) <= 1).all():
            return self
        unknown = (np.diff(periods) > 1) & np.diff(self.inputs).any(axis=0)
        for row in np.flatnonzero(unknown)[:1]:
            warn(
                f"timepts skips periods after row {row} (time {self.times[row]:g}), and the inputs "
                "changed meanwhile. They are taken as held. If you know them, give every period, "
                "with NaN for the outputs that were not measured."
            )
        times = np.interp(np.setdiff1d(np.arange(periods[-1]), periods), periods, self.times)
        return self.with_rows(times, self.inputs_at(times, interpolate=False))


def as_record(
    timepts: Any,
    outputs: Any,
    inputs: Any,
    output_labels: Sequence[str],
    input_labels: Sequence[str],
    dt: float | bool = 0,
    repeats: bool = False,
) -> Record:
    """Return one experiment. With a sampling time `dt`, the times must be whole periods apart."""
    times = as_times(timepts, dt, repeats)
    if inputs is None and input_labels:
        raise ValueError(f"The model has the inputs {listing(input_labels)}, so give `inputs`.")
    if inputs is not None and not input_labels and np.any(inputs):
        raise ValueError("The model has no input, so leave `inputs` out.")
    y, y_index = _as_signals(outputs, "outputs", output_labels, times)
    u: Array = np.zeros((0, len(times)))
    u_index = None
    if input_labels:
        u, u_index = _as_signals(inputs, "inputs", input_labels, times, constant=True)
    if y_index is not None and u_index is not None:
        require_same_periods({"outputs": y_index, "inputs": u_index})
    _refuse(np.isinf(y), "outputs has an infinite value", output_labels, times)
    _refuse(np.isinf(u), "inputs has an infinite value", input_labels, times)
    remedy = " Only outputs may be missing: fill it, or drop the row."
    _refuse(np.isnan(u), "inputs has a missing value (NaN)", input_labels, times, remedy)
    return Record(frozen(times), frozen(y), frozen(u))


def with_noise(record: Record, noise: Any, labels: Sequence[str]) -> Record:
    """Return the record with its known noise: one for all, for each output, or for each sample."""
    noise = noise[0] if _is_list(noise) and len(noise) == 1 else noise
    if isinstance(noise, Mapping) and not any(map(np.ndim, noise.values())):
        noise = as_vector(pd.Series(noise), "noise", labels, fill=True)
    levels, _ = _as_signals(noise, "noise", labels, record.times, constant=True)
    bad = ~((levels > 0) & np.isfinite(levels)) & ~np.isnan(record.outputs)
    remedy = " For exact data, leave it out."
    _refuse(bad, "noise must be positive and finite, but is not", labels, record.times, remedy)
    return replace(record, noise=frozen(np.where(levels > 0, levels, np.nan)))


def split_noise(noise: Any, count: int, n_outputs: int) -> list[Any]:
    """Return the noise of each of several experiments, which may share it."""
    each = _traces(noise, n_outputs, expected=n_outputs == 1) or [noise] * count
    if len(each) != count:
        raise ValueError(f"noise is given for {len(each)} experiments, but there are {count}.")
    return each


def split_experiments(
    timepts: Any, outputs: Any, inputs: Any, n_outputs: int, n_inputs: int
) -> list[tuple[Any, Any, Any]] | None:
    """Return the times, outputs and inputs of each experiment, or None if there is just one.

    Several come as lists, or as arrays of shape (signals, traces, time). They may share their
    times, and their inputs.
    """
    times = list(timepts) if _is_list(timepts) and np.ndim(timepts[0]) else None
    ys = _traces(outputs, n_outputs, times is not None)
    if ys is None and times is None:
        return None
    us = _traces(inputs, n_inputs, times is not None and len(times) != n_inputs)
    if us is None and _is_list(inputs) and n_inputs == 1 and ys and len(inputs) == len(ys):
        us = list(inputs)  # a constant for each
    counts = {"timepts": times, "outputs": ys or [outputs], "inputs": us}
    if len(set(lengths := [len(v) for v in counts.values() if v is not None])) > 1:
        held = ", ".join(f"{name} has {len(v)}" for name, v in counts.items() if v is not None)
        raise ValueError(f"The numbers of experiments differ: {held}.")
    count = lengths[0]
    parts = times or [timepts] * count, ys or [outputs], us or [inputs] * count
    return list(zip(*parts, strict=True))


def interpolates(interpolation: str | None, records: list[Record]) -> bool:
    """Tell whether inputs are linear between samples. By default steps and switches are held."""
    if interpolation is not None:
        return as_choice(interpolation, "interpolation", ["hold", "linear"]) == "linear"
    inputs = np.hstack([record.inputs for record in records])
    moves = np.hstack([np.diff(record.inputs) != 0 for record in records]).mean(axis=1)
    binary = [len(np.unique(row)) <= 2 for row in inputs]
    return bool(((moves > 0.5) & ~np.array(binary, bool)).any())


def _is_list(values: Any) -> bool:
    return isinstance(values, list | tuple) and len(values) > 0


def _traces(values: Any, n_signals: int, expected: bool) -> list[Any] | None:
    """Return the experiments that `values` holds, unless it reads as the signals of one."""
    if isinstance(values, np.ndarray) and values.ndim == 3:
        return list(values.transpose(1, 0, 2))
    if not _is_list(values):
        return None
    depth = 2 if isinstance(values[0], Mapping) else np.ndim(values[0])
    several = depth == 2 or (depth == 1 and (expected or n_signals == 1 < len(values)))
    # A column of numbers is one signal with time on the wrong axis, and not many experiments.
    return list(values) if several and (expected or depth == 2 or len(values[0]) > 1) else None


def as_times(timepts: Any, dt: float | bool, repeats: bool = False) -> Array:
    """Return increasing times, of which neighbors may be equal if `repeats`."""
    try:
        times = as_array(timepts, "timepts", finite=False)
    except ValueError as error:
        raise ValueError(
            f"{error} Give times in the model's unit: dates as by "
            "`(t - t.min()) / pd.Timedelta('1h')`, and periods by `t.astype('int64')`."
        ) from None
    if times.ndim != 1 or times.size == 0:
        raise ValueError(f"timepts must be a sequence of times, but has shape {times.shape}.")
    for row in np.flatnonzero(~np.isfinite(times))[:1]:
        raise ValueError(f"timepts is missing (NaN) or infinite at row {row}.")
    for row in np.flatnonzero(np.diff(times) < 0 if repeats else np.diff(times) <= 0)[:1] + 1:
        remedy = "" if repeats else ", and keep one for each time and experiment"
        raise ValueError(
            f"timepts must increase, but row {row} is at {times[row]:.12g}, and the row before at "
            f"{times[row - 1]:.12g}. Sort the rows{remedy}."
        )
    if dt:
        periods = (times - times[0]) / (length := _period(times, dt))
        for row in np.flatnonzero(np.abs(periods - np.rint(periods)) > WHOLE * (1 + periods))[:1]:
            raise ValueError(
                f"The model is discrete, so timepts must be whole periods of {length:g} apart, but "
                f"row {row} is at {times[row]:.12g}. Count the times in periods, or give the "
                "model its period as dt: 0.25 for quarters in years, or 0 if it is continuous."
            )
        if periods[-1] > _MOST_PERIODS * len(times):
            raise ValueError(
                f"timepts spans {periods[-1]:g} periods of {length:g}. Check their unit."
            )
    return times


def _period(times: Array, dt: float | bool) -> float:
    return float(np.diff(np.unique(times)).min() if dt is True and np.ptp(times) else dt)


def _as_signals(
    values: Any, name: str, labels: Sequence[str], times: Array, constant: bool = False
) -> tuple[Array, pd.Index | None]:
    """Return a (signals, time) array, and the time index of a pandas object."""
    shape, index = (len(labels), len(times)), None
    if isinstance(values, Mapping):
        try:
            are_series = any(map(np.ndim, values.values()))
            values = pd.DataFrame(dict(values), None if are_series else times)
        except ValueError as error:
            raise ValueError(f"The series in {name} do not line up: {error}.") from None
    if isinstance(values, pd.DataFrame):
        by_row = values.index.isin(labels).any() or values.shape == shape != shape[::-1]
        values = values if by_row else values.T
        if values.index.isin(labels).any():
            values = aligned(values, name, labels)
        index = values.columns
    elif isinstance(values, pd.Series):
        if constant and values.index.isin(labels).any():
            values = aligned(values, name, labels)
        else:
            index = values.index
    if index is not None and index.equals(pd.RangeIndex(len(index))):
        index = None
    array = as_array(values, name, finite=False)
    if constant and array.shape in ((), shape[:1]):
        return np.broadcast_to(array.reshape(-1, 1), shape).copy(), None
    if np.atleast_2d(array).shape != shape:
        raise ValueError(_wrong_shape(name, labels, np.atleast_2d(array).shape, shape))
    return np.ascontiguousarray(array.reshape(shape)), index


def _wrong_shape(
    name: str, labels: Sequence[str], found: tuple[int, ...], shape: tuple[int, int]
) -> str:
    text = f"{name} must have shape {shape}, for {listing(labels)} at each time, but has {found}."
    if found == shape[::-1]:
        return f"{text} Time is the last axis, so pass the transpose."
    if found[:-1] == shape[:-1]:
        lacking = "no time" if found[-1] > shape[-1] else f"no {name}"
        return f"{text} Row {min(found[-1], shape[-1])} has {lacking}."
    return text


def _refuse(
    bad: np.ndarray, fault: str, labels: Sequence[str], times: Array, end: str = ""
) -> None:
    for row, signal in np.argwhere(bad.T)[:1]:
        raise ValueError(f"{fault} in {labels[signal]!r} at row {row} (time {times[row]:g}).{end}")
