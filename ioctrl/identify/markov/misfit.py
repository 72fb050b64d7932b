"""A model's Markov parameters against given ones: residuals, derivatives and least squares.

    minimize |W (V(p) - data)|^2,    V = D, C G, C F G, ...,    [F G] = E^-1 [A B]

A search passes through points that overflow, so callers silence NumPy's floating-point warnings.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from ..._core.checks import Array
from ..._fitting.least_squares import Box, capped, descend
from ..matrices import Structure
from .parameters import markov_sequence

EXACT = 1e-10  # a fit this close, relative to the envelope of the data, is exact
_MOST_WORK = 1e10  # operations in one descent
_FEWEST_STEPS, _STEPS = 5, 100  # of a descent: however large the problem, and as a rule
_LARGEST_LOG = 300  # of the trend over all lags, so that its square is finite
# An envelope's floors, so that no weight is vast: for a channel, of what its units suggest, and for
# a lag, of its channel's peak.
_FAINT_CHANNEL, _FAINT_LAG = 1e-5, 1e-3


@dataclass(frozen=True)
class MarkovMisfit:
    """The misfit to `data`, which a continuous model produces when sampled every `dt`, if given.

    `weights` holds one weight for each entry of the flattened data, or is a matrix that whitens it.
    """

    model: Structure
    data: Array
    weights: Array
    bounds: Box = (-np.inf, np.inf)
    dt: float | None = None

    @property
    def work(self) -> int:
        """Return about how many operations one step of a descent takes."""
        return len(self.model.index) ** 2 * self.data.size

    def matrices(self, values: Array, with_derivatives: bool = False) -> list[Array]:
        """Return F, G, C and D of x' = F x + G u, y = C x + D u, and if asked their derivatives.

        They are NaN where the model is undefined.
        """
        A, B, C, E, D, *derivatives = self.model.numeric(values, with_derivatives)
        n = len(A)
        try:
            inverse = np.linalg.inv(E)
        except np.linalg.LinAlgError:
            inverse = np.full_like(E, np.nan)
        rates = inverse @ np.concatenate([A, B], axis=1)
        step = expm(self._held(rates))[:n] if self.dt else rates
        if not with_derivatives:
            return [step[:, :n], step[:, n:], C, D]
        dA, dB, dC, dE, dD = derivatives
        dstep = inverse @ (np.concatenate([dA, dB], axis=2) - dE @ rates)
        if self.dt:
            held, blank = self._held(rates), np.zeros((rates.shape[1],) * 2)
            blocks = np.array([np.block([[held, self._held(d)], [blank, held]]) for d in dstep])
            dstep = expm(blocks)[:, :n, len(held) :]  # the corner is the exponential's derivative
        return [step[:, :n], step[:, n:], C, D, dstep[..., :n], dstep[..., n:], dC, dD]

    def predict(self, values: Array) -> Array:
        F, G, C, D = self.matrices(values)
        return markov_sequence(F, G, C, D, self.data.shape[-1])

    def derivatives(self, values: Array) -> Array:
        """Return the derivatives of the flattened Markov parameters, a column for each value."""
        F, X, C, _, dF, dX, dC, dD = self.matrices(values, with_derivatives=True)
        derivatives = np.zeros((len(values), *self.data.shape))
        derivatives[..., 0] = dD
        for k in range(1, self.data.shape[-1]):
            derivatives[..., k] = dC @ X + C @ dX
            X, dX = F @ X, dF @ X + F @ dX
        return derivatives.reshape(len(values), -1).T

    def weigh(self, flat: Array) -> Array:
        return self.weights @ flat if self.weights.ndim == 2 else (self.weights * flat.T).T

    def residuals(self, values: Array) -> Array:
        return capped(self.weigh((self.predict(values) - self.data).ravel()))

    def jacobian(self, values: Array) -> Array:
        return capped(self.weigh(self.derivatives(values)))

    def cost(self, values: Array) -> float:
        return float(np.sum(self.residuals(values) ** 2))

    def minimize(self, start: Array, steps: int = _STEPS) -> Array:
        """Descend from `start`, within the bounds. A large problem gets fewer steps."""
        steps = int(np.clip(_MOST_WORK / self.work, _FEWEST_STEPS, steps))
        return descend(self.residuals, self.jacobian, start, self.bounds, steps)

    def _held(self, step: Array) -> Array:
        """Return dt [[F, G], [0, 0]], whose exponential samples with the input held."""
        assert self.dt
        return self.dt * np.vstack([step, np.zeros((self.model.ninputs, step.shape[1]))])


def growth_rate(markov: Array) -> float:
    """Return the factor by which Markov parameters typically grow from one lag to the next."""
    norms = np.abs(markov).max(axis=(0, 1))
    lags = np.flatnonzero(norms)
    slope = np.polyfit(lags, np.log(norms[lags]), 1)[0] if len(lags) > 1 else 0
    return float(np.exp(np.clip(slope, -_LARGEST_LOG / len(norms), _LARGEST_LOG / len(norms))))


def envelope(markov: Array) -> Array:
    """Return a positive size for each Markov parameter, which follows its units and its growth."""
    if not markov.any():
        return np.ones(markov.shape)
    trend = growth_rate(markov) ** np.arange(markov.shape[-1])
    sizes = np.maximum.accumulate(np.abs(markov) / trend, axis=-1)
    peaks = sizes[..., -1]
    rows, columns = (peaks.max(axis=k, keepdims=True) / peaks.max() for k in (1, 0))
    typical = np.where(rows, rows, 1) * np.where(columns, columns, 1) * peaks.max()
    peaks = np.where(peaks, np.maximum(peaks, _FAINT_CHANNEL * typical), typical)[..., None]
    return np.maximum(np.where(sizes, sizes, peaks), _FAINT_LAG * peaks) * trend
