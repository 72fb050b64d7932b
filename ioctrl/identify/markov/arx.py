"""The regression of outputs on their own past and on the inputs, and its pulse response.

    y(t) = a1 y(t-1) + ... + aL y(t-L) + b0 u(t) + ... + bL u(t-L) + e(t)

Past outputs stand in for the state, so the initial state drops out and the plant may grow (Juang,
Phan, Horta and Longman, 1993).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._core.checks import Array
from ..._numerics.scaling import unit_columns

ROUNDING = 1e-13  # relative to the terms of the regression, a residual this small is no noise
_LEAST_SIZE = 1e-3  # of a channel's scale: what stands in for terms that are all but zero
_DRAWS = 16  # of the coefficients, for the size of the errors of second order
_NULL_STEP, _UNMOVED = 1e-2, 1e-4  # a step in the null space, and a relative effect that is none


@dataclass(frozen=True)
class Traces:
    """Outputs and inputs, each of shape (signals, traces, time)."""

    y: Array
    u: Array
    feedthrough: bool

    def n_rows(self, order: int) -> int:
        return self.y.shape[1] * (self.y.shape[2] - order)

    def n_regressors(self, order: int) -> int:
        return order * (len(self.y) + len(self.u)) + self.feedthrough * len(self.u)

    def regressors(self, order: int) -> Array:
        """Return a row for each usable time: the outputs' lags, then the inputs' lags."""
        past = lagged(self.y, range(1, order + 1))
        return np.hstack([past, lagged(self.u, range(1 - self.feedthrough, order + 1))])

    @cached_property
    def growth(self) -> Array:
        """Return how many times the outputs have grown since the start, by trace and time."""
        peaks = np.maximum.accumulate(np.abs(self.y), axis=-1)
        traces, times = peaks.shape[1:]
        settled = (peaks > 0).argmax(axis=-1) + -(-self.n_regressors(1) // traces)
        start = np.take_along_axis(peaks, np.minimum(settled, times - 1)[..., None], axis=-1)
        start = start.max(axis=1, keepdims=True)
        return np.maximum(peaks / np.where(start, start, 1), 1).max(axis=0)


def lagged(signals: Array, lags: range) -> Array:
    """Return a row for each time at which every lag exists, with the signals at each lag."""
    windows = sliding_window_view(signals, lags.stop, axis=-1)[..., ::-1][..., lags.start :]
    return windows.transpose(1, 2, 3, 0).reshape(-1, len(lags) * len(signals))


class Arx:
    """A fit in which the noise is constant until the outputs grow `knee` times, then grows too."""

    def __init__(self, record: Traces, order: int, knee: float) -> None:
        self.order, self.feedthrough = order, record.feedthrough
        self.n_outputs, self.n_inputs = len(record.y), len(record.u)
        weights = 1 / np.maximum(record.growth[:, order:].reshape(-1, 1) / knee, 1)
        X, x_sizes = unit_columns(record.regressors(order) * weights, np.inf)
        present = lagged(record.y, range(order + 1))[:, : len(record.y)]
        Y, y_sizes = unit_columns(present * weights, np.inf)
        rows, columns = X.shape

        # Noise-free outputs repeat each other, so X may lack rank. Take the smallest solution.
        triangle = np.asarray(np.linalg.qr(np.hstack([X, Y]), mode="r"))
        U, s, Vt = np.linalg.svd(triangle[:, :columns])
        rank = int((s > ROUNDING * s[0]).sum())
        root, projected = Vt[:rank].T / s[:rank], U.T @ triangle[:, columns:]
        solution, errors = root @ projected[:rank], projected[rank:]
        self.dof = rows - rank
        rounding = ROUNDING * (np.sqrt(np.mean(X**2, axis=0)) @ np.abs(solution) + _LEAST_SIZE)
        noise = errors.T @ errors / max(self.dof, 1)
        self.is_exact = self.dof > 1 and bool((np.diag(noise) <= rounding**2).all())
        noise_root = np.linalg.cholesky(noise + np.diag(rounding**2 + ROUNDING * np.diag(noise)))

        self.coefficients = y_sizes[:, None] * solution.T / x_sizes
        self.noise_root = y_sizes[:, None] * noise_root
        self.root = root / x_sizes[:, None]  # root @ root.T is the inverse of X'X
        null_vector = Vt[rank:].T @ np.cos(np.arange(columns - rank))  # any mixture will do
        self._null_step = np.outer(y_sizes, null_vector / x_sizes)
        self._gains = np.outer(y_sizes, 1 / x_sizes[-self.n_inputs :])
        # To compare orders, Akaike's criterion for each row. To compare knees, the restricted
        # likelihood, which gives no credit for fitting a few heavy rows exactly.
        spread, stretch = np.log(np.diag(self.noise_root)).mean(), np.log(weights).sum()
        self.criterion = 2 * (spread - stretch / rows) + rank / max(self.dof, 1)
        self.deviance = self.dof * spread - stretch + np.log(s[:rank]).sum() + np.log(x_sizes).sum()

    def markov(self, count: int, change: Array | float = 0) -> Array:
        """Return the pulse response, with `change` added to the coefficients."""
        coefficients, split = self.coefficients + change, self.order * self.n_outputs
        forcing = coefficients[:, split:].reshape(self.n_outputs, -1, self.n_inputs)
        return self._respond(coefficients[:, :split], forcing, 1 - self.feedthrough, count)

    def is_determined(self) -> bool:
        """Say whether all coefficients that fit equally well give the same pulse response."""
        count = 2 * self.order + 2
        markov = self.markov(count)
        peaks = np.maximum.accumulate(np.abs(markov), axis=-1)
        sizes = peaks + _LEAST_SIZE * self._gains[..., None]
        change = self.markov(count, _NULL_STEP * self._null_step) - markov
        return bool((np.abs(change) < _UNMOVED * sizes).all())

    def covariance_root(self, count: int) -> tuple[Array, Array]:
        """Return R and v such that the flattened pulse response has covariance R R' + diag(v)."""
        markov = self.markov(count)
        pulse = np.zeros((self.n_inputs, self.n_inputs, count))
        pulse[..., 0] = np.eye(self.n_inputs)
        y, u = (np.pad(z, [(0, 0), (0, 0), (self.order, 0)]) for z in (markov, pulse))
        regressors = Traces(y, u, self.feedthrough).regressors(self.order)
        causes = (regressors @ self.root).reshape(self.n_inputs, count, -1)
        past = self.coefficients[:, : self.order * self.n_outputs]
        echoes = self._respond(past, self.noise_root[:, None], 0, count)
        root = np.zeros((*markov.shape, self.n_outputs, causes.shape[-1]))
        for k in range(count):
            terms = np.tensordot(echoes[..., k::-1], causes[:, : k + 1], axes=(2, 1))
            root[:, :, k] = terms.transpose(0, 2, 1, 3)

        # Beyond the order, R R' is singular and the errors of second order are what is left.
        draws = np.random.default_rng(0).standard_normal((_DRAWS, *root.shape[3:]))
        changes = self.noise_root @ draws @ self.root.T
        bends = [(self.markov(count, d) + self.markov(count, -d)) / 2 - markov for d in changes]
        variances = np.mean(np.square(bends), axis=0) + (ROUNDING * markov) ** 2
        return root.reshape(markov.size, -1), variances.ravel()

    def _respond(self, past: Array, forcing: Array, delay: int, count: int) -> Array:
        """Run the recursion from rest, under `forcing` of shape (outputs, lags, experiments)."""
        outputs, lags, width = forcing.shape
        history = np.zeros((self.order + count + lags + 1, outputs, width))
        history[self.order + delay :][:lags] = forcing.transpose(1, 0, 2)
        for k in range(count):
            history[self.order + k] += past @ history[k : self.order + k][::-1].reshape(-1, width)
        return history[self.order :][:count].transpose(1, 2, 0).copy()
