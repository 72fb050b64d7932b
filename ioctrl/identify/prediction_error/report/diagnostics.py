"""The doubts that a fit to records can raise, each as the text of a warning."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from ...._core.errors import listing
from ...._fitting.estimates import Optimum
from ...._fitting.least_squares import share_to_gain
from ...._fitting.multistart import as_good
from ...._fitting.whiteness import LEVEL
from ...records import Record
from ..likelihood.output_error import LEAST_DOF, OutputError
from ..likelihood.process_noise import KalmanLikelihood
from ..search.candidate import FitCandidate
from ..search.stationarity import are_many
from .postestimation import RecordPostestimation

_NEAR = 0.1  # standard errors, over which a linear model of the residuals holds
_STALLED = 0.1  # the fall in deviance that a finished search may leave
_SKIPPED = 1.5  # times the usual step: a longer one has skipped a sample
_TEST_STEPS, _TEST_FTOL = 20, 1e-5  # a likelihood ratio needs only a digit or two
_CORRELATION_LEVEL = 0.01  # above that of a misfit, since the cure costs little
_TOO_SHORT = 2 / 3  # of the profile's interval, at which that side of a 95% interval is one of 80%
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
    other = as_good(
        [FitCandidate(full, start).descended(_TEST_STEPS, _TEST_FTOL) for start in starts]
    )[0]
    if (pvalue := chdtrc(more, max(best.deviance - other.deviance, 0))) < _CORRELATION_LEVEL:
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


def short_intervals(optimum: Optimum, after: RecordPostestimation) -> Iterator[str]:
    """Yield a warning if intervals are much too short, as a disturbed plant's short record gives.

    The profile may level off, where one noise takes another's place. So it is tried at the end
    of the longer interval, and not extrapolated from the usual one.
    """
    if not isinstance(after.best.likelihood, KalmanLikelihood):
        return
    quantiles = optimum.quantiles(0.05) / _TOO_SHORT
    names = [
        optimum.names[k]
        for k in np.flatnonzero(np.isfinite(optimum.bse)).tolist()
        if min(after.profile.reach(k, quantiles[k]), default=1) < _TOO_SHORT
    ]
    if names:
        yield (
            f"The likelihood of {listing(names)} is far from quadratic, and the usual "
            'intervals are too short. Use conf_int(method="profile").'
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
            found += list(
                record.times[:-1][(steps > _SKIPPED) & np.diff(record.inputs).any(axis=0)]
            )
    return found
