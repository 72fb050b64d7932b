"""Carry z, its Jacobian and the covariance of its shocks from one sample to the next."""

from typing import Any, NamedTuple

import numpy as np

from .._core.checks import Array
from .._tracing.integration import Integrator
from .augmented import AugmentedModel

_TOLERANCE = 1e-6  # of a step's fourth-order error, relative to z and to its standard deviation
_NO_PARAMS = np.zeros(0)


class Interval(NamedTuple):
    """Two times, and the inputs at each. In continuous time the inputs are linear between them."""

    start: float
    end: float
    first: Array
    last: Array


class Flow:
    """The flow of a continuous model."""

    def __init__(self, model: AugmentedModel) -> None:
        self._model = model
        self._integrator = Integrator(model.equations(of_outputs=False), discrete=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Flow, (self._model,)

    def __call__(
        self, z: Array, interval: Interval, shocks: Array, size: Array
    ) -> tuple[Array, Array, Array] | None:
        """Return where z goes, its Jacobian, and a root of what shocks add. None is failure."""
        start, end, first, last = interval
        row = np.concatenate([(start, end - start), first, (last - first) / (end - start or 1)])
        noise = [shocks] * bool(np.count_nonzero(shocks))
        results = self._integrator.transition(z, row, size, _NO_PARAMS, _TOLERANCE, *noise)
        if results is None:
            return None
        added = covariance_root(results[2]) if noise else np.empty((0, len(z)))
        return results[0].copy(), results[1].copy(), added


def covariance_root(covariance: Array) -> Array:
    """Return S with S' S = covariance, to the same relative accuracy in any units."""
    deviations = np.sqrt(np.maximum(covariance.diagonal(), np.finfo(float).tiny))
    correlations = np.clip(covariance / deviations / deviations[:, None], -1, 1)
    variances, axes = np.linalg.eigh(correlations)
    return (axes * np.sqrt(np.maximum(variances, 0))).T * deviations
