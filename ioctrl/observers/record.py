"""Run the extended Kalman filter over a record, with its moving-horizon revisions."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._core.checks import Array
from .._core.errors import ConvergenceError
from ..identify.records import Record, interpolates
from .diagnostics import DETERMINED, errors_from_signals, inconsistency
from .flow import Interval
from .kalman import Gaussian, runaway
from .moving_horizon import LONGEST_WINDOW, Window, is_due, revise
from .output import ObserverDesign

_DIVERGED = 1e6  # standard deviations of an innovation, if no revision mends it


class FilterPass(NamedTuple):
    """A filter's pass over a record, with time on the first axis, and how it failed if it did."""

    design: ObserverDesign
    intervals: list[Interval]
    estimates: Array
    deviations: Array
    innovations: Array
    first: Gaussian  # smoothed
    last: Gaussian
    fault: str
    converged: bool


def filter_record(
    design: ObserverDesign, record: Record, interpolation: str | None, traced: bool
) -> FilterPass:
    """Run the filter. Inputs left to it are interpolated the other way if only that fits."""
    design = design if traced else design._replace(kalman=design.kalman.untraced)
    kalman, first = design.kalman, design.start.mean
    linear = len(record.times) > 1 and interpolates(interpolation, [record])
    kalman.check_step(record.times[0], first, first, record.inputs[:, 0])
    run = _run(design, record, linear)
    is_open = interpolation is None and kalman.model.continuous and np.diff(record.inputs).any()
    if run.fault and is_open:
        with suppress(ConvergenceError):
            other = _run(design, record, not linear)
            return run if other.fault else other
    return run


@np.errstate(all="ignore")
def _run(design: ObserverDesign, record: Record, linear: bool) -> FilterPass:
    kalman, predicted, _ = design
    times, u = record.times.tolist(), list(record.inputs.T)
    ends = [*u[1:], u[-1]] if linear else u
    intervals = list(map(Interval, times, [*times[1:], times[-1]], u, ends))
    priors, posteriors, variances = np.empty((3, len(times), kalman.model.size))
    innovations = np.empty_like(record.outputs.T)
    # A discrete model's estimates are its block's, which has room for only so many samples.
    longest = np.inf if kalman.model.continuous else LONGEST_WINDOW
    window = Window(predicted, [], [], []) if kalman.model.nonlinear else None
    first, converged, n = predicted, True, kalman.model.nstates
    for k, (interval, measured) in enumerate(zip(intervals, record.outputs.T, strict=True)):
        before, is_open = predicted, window is not None
        after, predicted, innovations[k] = kalman.step(before, measured, interval, is_open)
        priors[k], posteriors[k] = kalman.project(*before), kalman.project(*after)
        if window is not None:
            window.add(interval, measured, posteriors[k, :n])
            if (last := interval is intervals[-1]) or is_due(len(window.intervals)):
                whole = window.arrival is design.start
                predicted, window, smoothed = revise(kalman, window, predicted, longest)
                first, converged = smoothed if whole and smoothed else first, smoothed is not None
                if not converged and (np.abs(innovations[k]) > _DIVERGED).any():
                    raise runaway(interval.start)
                if last:
                    after, posteriors[k] = predicted, kalman.project(*predicted)
        variances[k] = (after if kalman.model.continuous else before).variances
    kalman.check(record.times, priors, posteriors, record.inputs.T)
    estimates = posteriors if kalman.model.continuous else priors
    paths = intervals, estimates, np.sqrt(variances), innovations
    return FilterPass(design, *paths, first, after, inconsistency(innovations.T), converged)


@np.errstate(all="ignore")
def undetermined_errors(run: FilterPass, record: Record) -> tuple[Array, Array]:
    """Return zeros, but for each undetermined param the least error that may be claimed for it.

    Also return a root of the params' covariance from the signals alone.
    """
    (kalman, start, _), n = run.design, run.design.kalman.model.nstates
    estimates = np.vstack([run.estimates[:-1], kalman.project(*run.last)])
    scale = kalman.scale_at(estimates[-1])
    root = errors_from_signals(
        kalman, start, run.first, run.intervals, record.outputs.T, estimates, run.deviations, scale
    )
    errors = np.maximum(np.append(np.zeros(n), np.linalg.norm(root, axis=0)), run.last.deviations)
    of_guess = np.maximum(start.deviations, np.abs(estimates[-1] - start.mean))
    undetermined = (errors >= DETERMINED * scale) & (np.arange(len(scale)) >= n)
    return undetermined * np.minimum(errors, of_guess), root
