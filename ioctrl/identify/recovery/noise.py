"""The errors of given Markov parameters, and the weights that whiten them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.checks import Array, as_array
from ..._core.errors import warn
from ..markov.estimation import MarkovEstimate, regression_of

_ROUNDED = 100  # times the errors of an exact regression, which are of rounding and only a guide
_SLIGHT = 1e-8  # the relative asymmetry or negative variance that a computed covariance may have
_RANK = 1e-13  # of the largest variance: a smaller one is rounding, and its direction is left out
_NO_COVARIANCE = "As a covariance, noise must be symmetric and positive semidefinite."


@dataclass(frozen=True)
class Noise:
    """Standard errors, the weights that whiten the errors, and how well their size is known."""

    bse: Array
    weights: Array
    dof: float = np.inf


def as_noise(noise: Any, markov: Any, shape: tuple[int, ...]) -> Noise | None:
    """Return the noise that the caller gave, or else the estimate's own, or else None."""
    size = int(np.prod(shape))
    if noise is None:
        if not isinstance(markov, MarkovEstimate):
            return None
        if (fit := regression_of(markov)) is None:
            warn("This estimate lost its covariance when it was reshaped. Pass it as it came.")
            return None
        if fit.is_exact:  # rounding errors have a size, but no covariance to rely on
            bse = _ROUNDED * markov.bse.reshape(shape)
            return _from_covariance(bse.ravel() ** 2, shape, np.inf)
        return _from_covariance(markov.cov, shape, fit.dof)
    given = as_array(noise, "noise")
    if given.shape == (size, size):
        if not np.allclose(given, given.T, _SLIGHT, 0) or (np.diag(given) < 0).any():
            raise ValueError(_NO_COVARIANCE)
        return _from_covariance(given, shape, np.inf)
    if given.shape == np.shape(markov):
        given = given.reshape(shape)
    broadcasts = all(k in (1, n) for k, n in zip(given.shape, shape, strict=False))
    if given.ndim not in (0, 3) or not broadcasts:
        raise ValueError(
            f"noise must be a standard deviation, an array of them that broadcasts to {shape}, or "
            f"a covariance of shape {(size, size)}, but has shape {given.shape}."
        )
    if (given < 0).any() or not given.any():
        raise ValueError("noise must be positive. For exact data, leave it out.")
    return _from_covariance(np.broadcast_to(given, shape).ravel() ** 2, shape, np.inf)


def _from_covariance(covariance: Array, shape: tuple[int, ...], dof: float) -> Noise:
    """Whiten by a covariance or its diagonal. Entries that were not estimated get no weight."""
    bse = np.sqrt(covariance if covariance.ndim == 1 else np.diag(covariance))
    weights = np.divide(1, bse, out=np.zeros_like(bse), where=bse > 0)
    if covariance.ndim == 2:
        variances, directions = np.linalg.eigh(covariance * np.outer(weights, weights))
        if variances[0] < -_SLIGHT * variances[-1]:
            raise ValueError(_NO_COVARIANCE)
        kept = variances > _RANK * variances[-1]
        weights = (directions[:, kept] / np.sqrt(variances[kept])).T * weights
    return Noise(bse.reshape(shape), weights, dof)
