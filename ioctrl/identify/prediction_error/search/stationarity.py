"""Choose between a stationary and a diffuse start, under process noise.

A stationary start is a draw from the plant's long-run distribution. Of a diffuse one nothing is
assumed (Durbin and Koopman, 2012, chapter 5). The search begins with that, which suits any plant.
"""

from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.special import chdtrc

from ...._core.checks import Array
from ...._fitting.estimates import CHI2_95
from ...._fitting.multistart import as_good
from ...._fitting.whiteness import LEVEL
from ..experiments import Experiments
from ..likelihood.process_noise import KalmanLikelihood
from .candidate import FitCandidate

FEW_DOF = 100  # degrees of freedom, below which one noise easily passes for another
_FTOL = 1e-10  # of the last descent of a fit


def with_suitable_start(diffuse: FitCandidate, tried: list[Array]) -> FitCandidate:
    """Return the fit from a stationary start, unless the plant is unstable or the data reject that.

    A plant that starts far from its equilibrium, as in a step response, is not stationary. That
    shows in starts that are far out in the stationary distribution, or in params that have bent to
    reach them, and so fit the rest of the record worse. The two chi-squared statistics are added.
    """
    likelihood = diffuse.likelihood
    if not (isinstance(likelihood, KalmanLikelihood) and likelihood.diffuse.any()):
        return diffuse
    stationary = replace(likelihood, stationary=True)
    found = FitCandidate(stationary, diffuse.values).descended()
    # A diffuse fit of short records can end where it has lost one of the noises.
    is_on_bound = (found.values <= stationary.bounds[0]).any()
    if found.deviance == np.inf or likelihood.dof < FEW_DOF or is_on_bound:
        for params in islice(filter(likelihood.is_stable, tried), 1):
            again = FitCandidate(stationary, stationary.completed(params)).descended()
            found = as_good([found, again])[0]
    if found.deviance == np.inf:
        return diffuse
    rise = likelihood.predict(found.values).deviance - diffuse.deviance
    if rise > CHI2_95 and not likelihood.is_stable(diffuse.params):
        return diffuse
    # Inputs that move did so before the record too, so the start may not decide the estimates.
    if rise > 1 and found.experiments.inputs_move and not are_many(found.experiments):
        return diffuse
    shifted = replace(stationary, shifted=True)
    offsets = found.deviance - shifted.concentrated_deviance(found.values)
    pvalue = chdtrc(shifted.diffuse.sum() + likelihood.n_estimated, max(offsets + rise, 0))
    return diffuse if pvalue < LEVEL else found


def exactly_diffuse(found: FitCandidate) -> FitCandidate:
    """Go on to the maximum of the exact diffuse likelihood, if one is within a standard error."""
    likelihood = found.likelihood
    if not (isinstance(likelihood, KalmanLikelihood) and likelihood.diffuse.any()):
        return found
    exact = FitCandidate(replace(likelihood, conditional=False), found.values).descended(ftol=_FTOL)
    return exact if likelihood.predict(exact.values).deviance < found.deviance + 1 else found


def are_many(experiments: Experiments) -> bool:
    """Tell whether there are more records than each has samples."""
    return bool(len(experiments.records) ** 2 > experiments.seen.any(axis=1).sum())
