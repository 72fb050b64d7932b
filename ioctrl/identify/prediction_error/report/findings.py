"""Assemble the result of a fit to records."""

from dataclasses import replace
from typing import Any

import control as ct
import numpy as np
import pandas as pd

from ...._core.checks import Array
from ...._fitting.estimates import Optimum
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
from .postestimation import RecordPostestimation
from .sampling import sampling_doubts

_NEAR_ZERO = 0.1  # of a guess: an estimate below this is judged by the guess, and not by itself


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
    precision, faults, process = best.precision, diagnostics.noise_faults(best), None
    if isinstance(likelihood, KalmanLikelihood):
        precision, states = likelihood.observed(best.values, precision), dynamics.state_labels
        process = pd.DataFrame(likelihood.process_covariance(best.values), states, states)
    elif faults and isinstance(likelihood, OutputError):
        precision = likelihood.robust(precision)
    optimum = Optimum(
        dynamics.parameters,
        best.params,
        precision.covariance[:q, :q],
        precision.dof[:q],
        (likelihood.lower[:q], likelihood.upper[:q]),
        [other.params for other in others],
    )
    # The progress bar is no part of the result.
    quiet = replace(likelihood, experiments=replace(experiments, tick=bool))
    kept = FitCandidate(quiet, best.values)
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
    ]
    if process is not None and not mismatch:
        doubts += diagnostics.short_intervals(best, optimum, after.profile)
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
        initial_state=_initial_state(best, several),
        noise=pd.Series(precision.noise, dynamics.output_labels, name="noise"),
        process_covariance=process,
    )
    return ParameterFit(model, optimum, findings)


def _initial_state(best: FitCandidate, several: bool) -> pd.Series | pd.DataFrame:
    starts = best.experiments.initial_states(best.likelihood.for_simulation(best.values))
    table = pd.DataFrame(starts, columns=best.experiments.dynamics.state_labels)
    return table.rename_axis("experiment") if several else table.iloc[0].rename("initial_state")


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
