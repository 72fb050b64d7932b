"""Try the other signals that the same samples may stand for.

A record says neither how its inputs moved between samples (their intersample behavior), nor whether
it began before its first row. A wrong assumption can leave white residuals, and other params.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.interpolate import make_interp_spline

from ...._core.errors import listing
from ...._fitting.estimates import CHI2_95
from ...._numerics.scaling import ratio
from ...records import Record
from ..experiments import Experiments
from ..search.candidate import FitCandidate

_MATTERS = 0.01  # of an estimate: a smaller shift is not worth a warning, however clear
_CLEAR = 3  # standard errors: the least shift, where the two assumptions fit alike
_PIECES = 4  # chords to a step, which leave a sixteenth of the error of one
_BENT = 0.03  # a smaller `_bend` of the inputs shifts no estimate
_ROUGH = 1.0  # up to this one the samples trace a curve, and nothing suggests that they were held
_DEGREE = 7  # of the spline: a cubic is too far from a sine at the ends of a record
_TRIAL_STEPS, _TRIAL_FTOL = 10, 1e-2  # a shift that matters shows in a rough descent


def sampling_doubts(best: FitCandidate) -> Iterator[str]:
    """Yield a warning for each other assumption that fits as well, and gives other estimates."""
    experiments = best.experiments
    for assumption, claim, remedy in _assumptions(experiments):
        other = best.on(assumption)
        if abs(other.deviance - best.deviance) < 1:  # the assumption makes no difference
            continue
        other = other.descended(_TRIAL_STEPS, _TRIAL_FTOL)
        excess, shifts = other.deviance - best.deviance, np.abs(other.params - best.params)
        moved = shifts > _MATTERS * np.abs(best.params)
        if excess > -CHI2_95:
            moved &= shifts > _CLEAR * best.errors
        if excess <= CHI2_95 and moved.any() and other.passes:
            k = int(moved.argmax())
            yield (
                f"The record is fitted at least as well if {claim}, and then "
                f"{listing([experiments.dynamics.parameters[k]])} is {other.params[k]:.4g}, not "
                f"{best.params[k]:.4g}. {remedy}"
            )


def _assumptions(experiments: Experiments) -> Iterator[tuple[Experiments, str, str]]:
    """Yield each other assumption, what it claims, and how the user can settle the matter."""
    records = experiments.records
    bend = max(map(_bend, records))
    if experiments.inputs_are_open and (bend > _ROUGH or not experiments.interpolate):
        yield (
            replace(experiments, interpolate=not experiments.interpolate),
            f"the inputs are {'held' if experiments.interpolate else 'linear'} between samples",
            'Give `interpolation` as "hold" or "linear".',
        )
    if experiments.inputs_are_open and experiments.interpolate and bend > _BENT:
        yield (
            replace(experiments, records=[_smoothed(record) for record in records]),
            "the inputs curve smoothly between samples",
            "If they do, give them at more times, with NaN for the outputs there. If they are "
            'straight, give interpolation="linear".',
        )
    if not (experiments.dynamics.dt or experiments.unknown.all()) and any(map(_is_late, records)):
        yield (
            replace(experiments, records=[_from_zero(record) for record in records]),
            "the given start is the state at time 0, before the first row",
            "If it is, add a row at time 0 with NaN outputs. If not, start the times at 0.",
        )


def _bend(record: Record) -> float:
    """Return the size of the inputs' second differences, relative to their own variation."""
    if len(record.times) < 3:
        return 0.0
    bends = ratio(np.diff(record.inputs, 2).std(axis=1), record.inputs.std(axis=1))
    return float(bends.max(initial=0))


def _smoothed(record: Record) -> Record:
    """Return the record with further rows, in which the inputs follow a spline."""
    knots, rows = np.unique(record.times, return_index=True)
    times = np.interp(np.arange(_PIECES * (len(knots) - 1)) / _PIECES, range(len(knots)), knots)
    spline = make_interp_spline(knots, record.inputs[:, rows], min(_DEGREE, len(knots) - 1), axis=1)
    return record.with_rows(times, spline(times))


def _is_late(record: Record) -> bool:
    """Tell whether the first row is so soon after time 0 that one at 0 may have been left out."""
    return bool(0 < record.times[0] <= np.diff(record.times).max())


def _from_zero(record: Record) -> Record:
    return record.with_rows(np.zeros(1), record.inputs[:, :1]) if _is_late(record) else record
