"""Assemble the result of a fit to records."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from ...._core.checks import Array
from ...._fitting.estimates import Optimum
from ...._fitting.whiteness import uncorrelated
from ...records import Record
from ...results import INCOMPLETE, Findings, ParameterFit, matrix_scales, too_wide
from ...structural.advice import advice
from ...structured import StructuredSystem
from ..experiments import NEGLIGIBLE
from ..likelihood.base import Precision
from ..likelihood.output_error import OutputError
from ..likelihood.process_noise import KalmanLikelihood
from ..search.candidate import FitCandidate
from . import diagnostics
from .postestimation import CORRELATED, UNEVEN, RecordPostestimation
from .sampling import sampling_doubts

_NEAR_ZERO = 0.1  # of a guess: an estimate below this is judged by the guess, and not by itself
_CORRELATION_LEVEL = 0.01  # a robust covariance does little harm where it is not needed


def report(
    model: StructuredSystem | ct.NonlinearIOSystem,
    optima: list[FitCandidate],
    complete: bool,
    chose_start: bool,
    records: list[Record],
    several: bool,
) -> ParameterFit:
    """Return the result, on the `records` as the user gave them.

    The `optima` are `complete` unless the algebra could not list every equivalent one.
    """
    best, *others = optima
    likelihood, experiments = best.likelihood, best.experiments
    dynamics, q = experiments.dynamics, experiments.n_params
    precision, faults = _precision(best)
    optimum = Optimum(
        dynamics.parameters,
        best.params,
        precision.covariance[:q, :q],
        precision.dof[:q],
        (likelihood.lower[:q], likelihood.upper[:q]),
        [other.params for other in others],
    )
    # The progress bar is no part of the result.
    kept = FitCandidate(
        replace(likelihood, experiments=replace(experiments, tick=bool)), best.values
    )
    after = RecordPostestimation(kept, precision, faults, records, several)
    fitted = [path.T for path in after.as_given(best.prediction.outputs)]
    resid: list[Array] = [r.outputs - path for r, path in zip(records, fitted, strict=True)]
    misfit, mismatch = float(np.sqrt(np.mean(best.unexplained**2))), diagnostics.mismatch(best)
    test = "" if np.isnan(best.pvalue) else f"; test that they are noise: p = {best.pvalue:.2g}"
    undetermined = too_wide(optimum, _scales(best, optimum))
    doubts = [
        *([] if complete else [INCOMPLETE]),
        *sampling_doubts(best),
        *diagnostics.correlated_disturbances(best),
        *(diagnostics.incidental_starts(best) if chose_start else ()),
        *diagnostics.unknown_noise(best),
        *(() if mismatch else diagnostics.short_intervals(optimum, after)),
    ]
    findings = Findings(
        headline=f"Parameter fit: residuals are {misfit:.1%} of the outputs' variation{test}",
        fitted=fitted if several else fitted[0],
        resid=resid if several else resid[0],
        misfit=misfit,
        pvalue=best.pvalue,
        mismatch=mismatch,
        undetermined=undetermined,
        doubts=doubts,
        postestimation=after,
        advice=_advice(model, best, precision, undetermined) if undetermined else "",
    )
    return ParameterFit(model, optimum, findings)


def _precision(best: FitCandidate) -> tuple[Precision, list[str]]:
    """Return the precision to report, and the faults of the noise for which it allows."""
    likelihood = best.likelihood
    if isinstance(likelihood, KalmanLikelihood):
        return likelihood.observed(best.values, best.precision), []
    assert isinstance(likelihood, OutputError)
    faults = [UNEVEN] * best.has_uneven_noise
    faults += [CORRELATED] * (uncorrelated(best.innovations) < _CORRELATION_LEVEL)
    if faults and best.passes:
        return likelihood.robust(best.precision), faults
    return best.precision, []


def _advice(
    model: Any, best: FitCandidate, precision: Precision, undetermined: tuple[str, ...]
) -> str:
    """Say whether any record could fix these params, and what this one does fix."""
    experiments = best.experiments
    estimates = dict(zip(experiments.dynamics.parameters, best.params.tolist(), strict=True))
    start = None
    if disturbed := isinstance(best.likelihood, KalmanLikelihood):
        start = np.full(len(experiments.dynamics.state_labels), np.nan)  # they move any state
    elif experiments.starts is not None:
        start = np.where(experiments.unknown, np.nan, experiments.starts).mean(axis=0)
    return advice(model, estimates, undetermined, precision.jacobian, start, disturbed)


def _scales(best: FitCandidate, optimum: Optimum) -> Array:
    """Return what two standard errors may be. A clear zero has no size of its own to go by."""
    dynamics = best.experiments.dynamics
    if dynamics.structure:
        scales = matrix_scales(dynamics.structure, optimum)
    else:
        typical = _NEAR_ZERO * np.where(dynamics.guess == 0, 1, np.abs(dynamics.guess))
        scales = np.maximum(np.abs(optimum.values), typical)
    return np.maximum(scales, NEGLIGIBLE * (not best.noisy.any()))
