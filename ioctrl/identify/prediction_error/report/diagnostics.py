"""The doubts that a fit to records can raise, each as the text of a warning."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from ...._core.errors import listing
from ...._fitting.estimates import Optimum
from ...._fitting.least_squares import share_to_gain
from ...._fitting.profile import Profile
from ...._fitting.whiteness import LEVEL, uncorrelated
from ...records import Record
from ..likelihood.output_error import LEAST_DOF, OutputError
from ..likelihood.process_noise import KalmanLikelihood
from ..search.candidate import FitCandidate
from ..search.stationarity import FEW_DOF, are_many

_NEAR = 0.1  # standard errors, over which a linear model of the residuals holds
_STALLED = 0.1  # the fall in deviance that a finished search may leave
_SKIPPED = 1.5  # times the usual step: a longer one has skipped a sample
_TEST_STEPS, _TEST_FTOL = 20, 1e-5  # a likelihood ratio needs only a digit or two
_CORRELATION_LEVEL = 0.01  # above that of a misfit, since allowing for it does little harm
_TOO_SHORT = 2 / 3  # of the profile's interval, at which that side of a 95% interval is one of 80%
UNEVEN = "The noise changes with the level of the outputs"
_USE_PROFILE = 'Use conf_int(method="profile").'
_STOPPED = "The search stopped short of the best fit. Give a better guess, or bounds."


def mismatch(best: FitCandidate) -> str:
    """Say what is wrong with the residuals, or that the search stalled. It is empty if neither."""
    stalled = best.is_determined and _remaining_fall(best) > _STALLED
    stop = _STOPPED if stalled else ""
    if not best.pvalue < LEVEL:
        return stop
    faults = " and ".join(fault for fault, p in best.tests.items() if p < LEVEL)
    text = (
        f"The residuals {faults} (p-value {best.pvalue:.1g}), so the model does not fit the data "
        "in full. The estimates may be biased, and their standard errors too small."
    )
    for time in _gaps(best.experiments.records)[:1]:
        text += (
            f" The inputs are unknown in the gap after time {time:g}. If you have them, give every "
            "row, with NaN for a missing output."
        )
    if best.experiments.dynamics.linear and isinstance(best.likelihood, OutputError):
        text += " If the plant is disturbed or unstable, give process_noise=True."
    if best.has_uneven_noise:
        text += " If the errors are a share of the outputs, fit logarithms, with a ct.nlsys."
    return f"{text} {stop}".strip()


def correlated_disturbances(best: FitCandidate) -> Iterator[str]:
    """Yield a warning if correlated disturbances fit clearly better than independent ones."""
    likelihood = best.likelihood
    if not isinstance(likelihood, KalmanLikelihood) or likelihood.correlated:
        return
    full = replace(likelihood, correlated=True)
    if not (more := full.n_estimated - likelihood.n_estimated) or full.dof < 1:
        return
    starts = [np.pad(best.values, (0, more))]
    if not full.process_covariance(starts[0]).diagonal()[full.driven].all():
        starts.append(full.completed(best.params))  # a disturbance of size zero has no correlation
    least = min(FitCandidate(full, v).descended(_TEST_STEPS, _TEST_FTOL).deviance for v in starts)
    if (pvalue := chdtrc(more, max(best.deviance - least, 0))) < _CORRELATION_LEVEL:
        yield (
            f"The disturbances of the states are correlated (p-value {pvalue:.1g}), and the fit "
            'takes them as independent, which can bias the estimates. Give process_noise="full".'
        )


def incidental_starts(best: FitCandidate) -> Iterator[str]:
    """Yield a warning if a stable plant has more diffuse starts than each record has samples.

    Each start biases the estimates, and the bias stays as the records grow in number, while the
    standard errors shrink (Neyman and Scott, 1948).
    """
    likelihood = best.likelihood
    if not (isinstance(likelihood, KalmanLikelihood) and likelihood.diffuse.any()):
        return
    if are_many(best.experiments) and likelihood.is_stable(best.params):
        yield (
            "The records do not start as a stationary plant would, and with so many short ones a "
            "diffuse start can bias the estimates. If you know the starts, give initial_state."
        )


def unknown_noise(best: FitCandidate) -> Iterator[str]:
    """Yield a warning if an output is left with no degrees of freedom."""
    experiments, precision = best.experiments, best.precision
    short = experiments.seen.any(axis=0) & (precision.noise_dof < LEAST_DOF)
    if short.any() and precision.noise_dof.max() >= LEAST_DOF:
        names = np.compress(short, experiments.dynamics.output_labels)
        yield (
            f"The fit leaves too little of {listing(names)} to tell its noise, so it is taken to "
            "be as noisy as the worst other output. Give `noise`."
        )


def noise_faults(best: FitCandidate) -> list[str]:
    """Return the faults of the outputs' noise that call for a robust covariance."""
    if not (isinstance(best.likelihood, OutputError) and best.passes):
        return []
    are_correlated = uncorrelated(best.innovations) < _CORRELATION_LEVEL
    return [UNEVEN] * best.has_uneven_noise + [
        "The outputs' noises are correlated"
    ] * are_correlated


def lost_noise(best: FitCandidate) -> str:
    """Say which noises of a disturbed plant came out as zero, if any did."""
    likelihood = best.likelihood
    if not (isinstance(likelihood, KalmanLikelihood) and (lost := likelihood.lost(best.values))):
        return ""
    return (
        f"The {' and the '.join(lost)} came out as zero, as often happens when a record cannot "
        "tell one noise from another."
    )


def short_intervals(best: FitCandidate, optimum: Optimum, profile: Profile) -> Iterator[str]:
    """Yield a warning if the intervals of a disturbed plant may be much too short.

    A variance of zero is on its bound, where the curvature says little of a short record's
    likelihood. Elsewhere too the profile may level off, where one noise takes another's place. So
    it is tried at the end of the longer interval, and not extrapolated from the usual one.
    """
    if (lost := lost_noise(best)) and best.likelihood.dof < FEW_DOF and best.noisy.any():
        yield f"{lost} The usual intervals may then be far too short. {_USE_PROFILE}"
        return
    quantiles = optimum.quantiles(0.05) / _TOO_SHORT
    names = [
        optimum.names[k]
        for k in np.flatnonzero(np.isfinite(optimum.bse)).tolist()
        if min(profile.reach(k, quantiles[k]), default=1) < _TOO_SHORT
    ]
    if names:
        yield (
            f"The likelihood of {listing(names)} is far from quadratic, and the usual "
            f"intervals are too short. {_USE_PROFILE}"
        )


def _remaining_fall(best: FitCandidate) -> float:
    """Return by how much a Gauss-Newton step within the bounds promises to lower the deviance."""
    if not best.noisy.any() or best.likelihood.dof < 1:
        return 0.0
    resid, jacobian, *_ = best.likelihood.local_model(best.values, best.precision)
    errors = np.nan_to_num(np.sqrt(np.diag(best.precision.covariance)), posinf=0)
    room = np.array(best.likelihood.bounds) - best.values[: len(errors)]
    return float(resid @ resid) * share_to_gain(-resid, jacobian, room, _NEAR * errors)


def _gaps(records: list[Record]) -> list[float]:
    """Return the times after which a mostly even record skips samples, while its inputs change."""
    found = []
    for record in records:
        steps = np.diff(record.times) / np.median(np.diff(np.unique(record.times)))
        if np.isclose(steps, 1).mean() > 0.5:
            skips = (steps > _SKIPPED) & np.diff(record.inputs).any(axis=0)
            found += list(record.times[:-1][skips])
    return found
