"""A model's Markov parameters against given ones: residuals, derivatives and least squares."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm, expm_frechet
from scipy.optimize import least_squares

from .._checks import Array
from .markov import markov_sequence
from .structured import StructuredSystem

EXACT = 1e-10  # a fit this close, relative to the envelope of the data, is exact
_FAR = 1e50  # the residual where the model is undefined or overflows


@dataclass(frozen=True)
class Objective:
    """The misfit to `data`, which a continuous model produces when sampled every `dt`, if given.

    `weights` holds one weight for each entry of the flattened data, or is a matrix that whitens it.
    """

    model: StructuredSystem
    data: Array
    weights: Array
    bounds: tuple[Array | float, Array | float] = (-np.inf, np.inf)
    dt: float | None = None

    def predict(self, values: Array) -> Array:
        """Return the model's Markov parameters, which are NaN where it is undefined."""
        try:
            with np.errstate(all="ignore"):
                A, B, C, E = self.model._numeric(values)
                step = np.linalg.solve(E, np.hstack([A, B]))
                if self.dt:
                    step = expm(self._held(step))[: len(A)]
                F, G = np.hsplit(step, [len(A)])
                return markov_sequence(F, G, C, 0, self.data.shape[-1])
        except np.linalg.LinAlgError:
            return np.full(self.data.shape, np.nan)

    def slopes(self, values: Array) -> Array:
        """Return the derivatives of the flattened Markov parameters, a column for each value."""
        A, B, C, E, dA, dB, dC, dE = self.model._numeric(values, slopes=True)
        n, inverse = len(A), np.linalg.inv(E)
        step = inverse @ np.hstack([A, B])
        dstep = inverse @ (np.concatenate([dA, dB], axis=2) - dE @ step)
        if self.dt:
            held = self._held(step)
            dstep = np.array([expm_frechet(held, self._held(d))[1][:n] for d in dstep])
            step = expm(held)[:n]
        F, X, dF, dX = step[:, :n], step[:, n:], dstep[..., :n], dstep[..., n:]
        slopes = np.zeros((len(values), *self.data.shape))
        for k in range(1, self.data.shape[-1]):
            slopes[..., k] = dC @ X + C @ dX
            X, dX = F @ X, dF @ X + F @ dX
        return slopes.reshape(len(values), -1).T

    def weigh(self, flat: Array) -> Array:
        return self.weights @ flat if self.weights.ndim == 2 else (self.weights * flat.T).T

    def residuals(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return _capped(self.weigh((self.predict(values) - self.data).ravel()))

    def jacobian(self, values: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                return _capped(self.weigh(self.slopes(values)))
        except (np.linalg.LinAlgError, ValueError):
            return np.zeros((len(self.weights), len(values)))

    def cost(self, values: Array) -> float:
        return float(np.sum(self.residuals(values) ** 2))

    def minimize(self, start: Array, steps: int = 100) -> Array:
        """Descend from `start`, within the bounds."""
        return descend(self.residuals, self.jacobian, start, self.bounds, steps)

    def _held(self, step: Array) -> Array:
        """Return dt [[F, G], [0, 0]], whose exponential samples with the input held."""
        assert self.dt
        return self.dt * np.vstack([step, np.zeros((self.model.ninputs, step.shape[1]))])


def descend(
    residuals: Callable[[Array], Array],
    jacobian: Callable[[Array], Array],
    start: Array,
    bounds: tuple[Array | float, Array | float],
    steps: int,
) -> Array:
    """Run SciPy's trust-region method in units in which each parameter has the same effect."""
    start = np.clip(start, *bounds)
    with np.errstate(all="ignore"):
        effects = np.linalg.norm(jacobian(start), axis=0)
        units = np.where(effects > 1e-100, 1 / effects, np.abs(start) + (start == 0))
        units = np.minimum(units, np.where(start == 0, np.inf, 1e6 * np.abs(start)))
        result = least_squares(
            lambda z: residuals(z * units),
            start / units,
            lambda z: jacobian(z * units) * units,
            bounds=(bounds[0] / units, bounds[1] / units),
            x_scale="jac",
            ftol=1e-12,
            xtol=1e-15,
            gtol=None,
            max_nfev=steps,
        )
        # The method stays strictly inside, so finish the last short step to a bound that binds.
        values = result.x * units
        pushed_to = np.where(result.grad > 0, *bounds)
        gaps = np.abs(values - pushed_to) / units * np.linalg.norm(result.jac, axis=0)
        binds = (gaps < 1e-5 * np.sqrt(result.cost)) & (result.grad != 0)
    return np.clip(np.where(binds, pushed_to, values), *bounds)


def envelope(markov: Array) -> Array:
    """Return a positive size for each Markov parameter, which follows its units and its growth."""
    sizes = np.abs(markov)
    norms = sizes.max(axis=(0, 1))
    if not len(lags := np.flatnonzero(norms)):
        return np.ones(markov.shape)
    lag = np.arange(len(norms))
    slope = np.polyfit(lags, np.log(norms[lags]), 1)[0] if len(lags) > 1 else 0
    trend = np.exp(np.clip(slope * (lag - lags[0]), -200, 200))
    sizes = np.maximum.accumulate(sizes / trend, axis=-1)
    peaks = sizes[..., -1]
    rows, columns = (peaks.max(axis=k, keepdims=True) / peaks.max() for k in (1, 0))
    typical = np.where(rows, rows, 1) * np.where(columns, columns, 1) * peaks.max()
    peaks = np.where(peaks, np.maximum(peaks, 1e-5 * typical), typical)[..., None]
    return np.maximum(np.where(sizes, sizes, peaks), 1e-3 * peaks) * trend


def _capped(values: Array) -> Array:
    return np.where(np.abs(values) < _FAR, values, _FAR)
