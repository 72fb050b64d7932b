"""Look closely at a model's functions of time, for when they jump and when they last change."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._core.checks import Array
from .._tracing.differentiable import Differentiable
from .._tracing.jumps import jump_dates
from .exogenous import Curve
from .model import DynamicModel, TimeVariation

_PROBES = 2001  # times at which a function of time is looked at, in each of two ranges
_FORGOTTEN = 30.0  # in logarithms: nothing that is discounted by more is looked for
_CHANGE = 1e-10  # of a signal's size: less is rounding
_APART = 1e-9  # of the time that is probed: two dates differ


def with_dates(model: DynamicModel, curves: list[Curve], timed: bool) -> DynamicModel:
    """Return the model with what its `curves` do, and its plant if that is `timed` (reads t)."""
    if not (curves or timed):
        return model
    probes, signals = _probes(model, curves, timed), partial(_signals, model, timed)
    levels, dates = signals(probes), model.dates
    changing = (np.abs(levels - levels[-1]) > _CHANGE * np.abs(levels).max(axis=0)).any(axis=1)
    if not model.period:
        found, apart = jump_dates(signals, probes, levels), _APART * probes[-1]
        for date in found[found > apart]:
            if not np.isclose(dates, date, rtol=0, atol=apart).any():
                dates = np.sort(np.append(dates, date))
    last_change = probes[1:][changing[:-1]].max(initial=-np.inf)
    return replace(
        model, dates=dates, variation=TimeVariation(signals, probes, levels, last_change)
    )


def _probes(model: DynamicModel, curves: list[Curve], timed: bool) -> Array:
    last = model.times[-1]
    beyond = _FORGOTTEN / model.rate if model.rate else 20 * (last or 100)
    beyond *= not model.finite
    if model.period:
        count = min(round((last + beyond) / model.period), 10 * _PROBES)
        return model.period * np.arange(count + (not model.finite))
    # The numbers in a function of time may be dates, so they are probed, and one between each two.
    start = np.array([[model.origin]])
    traces = [Differentiable(c.function, [None], start, c.name, quiet=True) for c in curves]
    numbers = np.unique(np.concatenate([t.constants for t in traces + [model.stage] * timed]))
    numbers = numbers[np.isfinite(numbers)] - model.origin
    named = np.append(numbers, (numbers[1:] + numbers[:-1]) / 2)
    even = np.linspace(0, 1, _PROBES)
    probes = np.union1d(last * even, last + beyond * even**2)
    return np.union1d(probes, named[(named > 0) & (named < probes[-1])])


def _signals(model: DynamicModel, timed: bool, times: Array) -> Array:
    """Return the exogenous paths, and the values of a plant that reads t at two fixed points."""
    data = model.data(times)
    if not timed:
        return data[:, 1:]
    points = model.stage.checked[:2, : len(model.lower)]
    try:
        rows = [np.hstack([np.tile(point, (len(times), 1)), data]) for point in points]
        levels = np.hstack([data[:, 1:], *map(model.stage.values, rows)])
    except LookupError as error:
        raise ValueError(
            f"The plant raises {error!r} at some time up to {data[-1, 0]:g}, but must be defined "
            "over the whole horizon. Make what changes a param, and give optimal_response a "
            "Series for it in `paths`: its last value holds for ever."
        ) from error
    return np.nan_to_num(levels, posinf=0, neginf=0)
