"""Initial guesses: from forms of the fit that are linear or nearly so."""

from dataclasses import replace

import numpy as np
from scipy.linalg import convolution_matrix
from scipy.optimize import least_squares

from ..._core.checks import Array
from ..._fitting.least_squares import descend
from ..._numerics.scaling import unit_columns
from ..markov.misfit import MarkovMisfit, envelope, growth_rate

_DAMPING = 1e-14  # rounding, relative to a parameter
_CONVERGED = 1e-11  # the change that a last Newton step makes, relative to the equations' terms
_NEWTON_STEPS, _MATCH_STEPS = 40, 100  # far more than either needs where it converges
_RANK = 1e-13  # exact data of a lower order leave singular values of this relative size
_SIZE_LAGS, _SIZE_STEPS, _SIZE_FTOL = 8, 20, 1e-2  # orders of magnitude need no more
_PULL = 0.05  # of each size toward one, so that a param with no effect stays there
_UNDEFINED = 1e3  # the misfit in logarithms where the model overflows


def direct_solution(balanced: MarkovMisfit, start: Array, free: np.ndarray) -> Array:
    """Solve E X(0) = B and E X(k+1) = A X(k), where X(k) is the measured state's pulse response.

    This is the algorithm of Canto, Coll and Sanchez (2010), for any pattern of known entries. It
    takes one linear solve if the entries are linear in the parameters, and else Newton's method.
    The `free` parameters, which no data can determine, stay at the start.
    """
    model, (outputs, inputs, count) = balanced.model, balanced.data.shape
    sizes = 1 / balanced.weights.reshape(balanced.data.shape)[..., 1:].reshape(outputs, -1)
    units = sizes.max(axis=1, keepdims=True)
    C, state_units = unit_columns(model.known["C"] / units, np.inf)
    reading = np.linalg.pinv(C) / state_units[:, None] / units.T
    after = reading @ balanced.data[..., 1:].reshape(outputs, -1)
    pulse = np.kron(np.eye(inputs), np.eye(1, count - 1))
    before = np.roll(after, 1, axis=1) * (1 - pulse.sum(axis=0))

    values = start.copy()
    for _ in range(_NEWTON_STEPS):
        A, B, _, E, _, dA, dB, _, dE, _ = model.numeric(values, with_derivatives=True)
        scale = np.abs(E) @ np.abs(reading) @ sizes
        errors = ((E @ after - A @ before - B @ pulse) / scale).ravel()
        slopes = (dE @ after - dA @ before - dB @ pulse) / scale
        derivatives = slopes[~free].reshape(-1, errors.size)
        if not (np.isfinite(errors).all() and np.isfinite(derivatives).all()):
            return start
        # The damping keeps a parameter whose effect is below rounding from chasing the rounding.
        damping = np.diag(_DAMPING / np.maximum(np.abs(values[~free]), 1))
        damped, effects = unit_columns(np.vstack([derivatives.T, damping]), np.inf)
        step = np.linalg.lstsq(damped, np.pad(errors, (0, len(effects))), rcond=0)[0] / effects
        values[~free] -= step
        if np.abs(step @ derivatives).max() < _CONVERGED:
            break
    return values


class CoefficientMatch:
    """The equation N d* = N* d, between the model's transfer function N/d and the data's N*/d*.

    It is of low degree in the entries, and it shows slow modes that a fast one would hide.
    """

    def __init__(self, balanced: MarkovMisfit) -> None:
        self.n = n = balanced.model.nstates
        outputs, inputs, count = balanced.data.shape
        self.objective = replace(balanced, data=np.zeros((outputs, inputs, n + 1)))
        sizes = 1 / balanced.weights.reshape(-1, count)
        self.rate = growth_rate(sizes[:, None])
        trend = self.rate ** np.arange(max(count, n + 1))
        self.scale = (sizes / trend[:count]).max(axis=1, keepdims=True) * trend
        data = balanced.data.reshape(-1, count) / self.scale[:, :count]
        data[:, 0] *= np.ravel(balanced.model.tables["D"].to_numpy() != 0)

        order = min(n, (count - 1) * len(data) // (len(data) + 1))
        windows = np.lib.stride_tricks.sliding_window_view(data[:, 1:], order + 1, axis=1)
        windows = windows[..., ::-1].reshape(-1, order + 1)
        poles = np.append(1, np.linalg.lstsq(windows[:, 1:], -windows[:, 0], rcond=_RANK)[0])
        self.times_poles = convolution_matrix(poles, n + 1)
        zeros = (np.convolve(poles, channel)[: order + 1] for channel in data)
        self.times_zeros = np.array([convolution_matrix(row, n + 1) for row in zeros])

    def __call__(self, start: Array) -> Array:
        return descend(self._residuals, self._jacobian, start, self.objective.bounds, _MATCH_STEPS)

    def _residuals(self, values: Array) -> Array:
        d = self._denominator(self.objective.matrices(values)[0])[0]
        return self._gap(d, self._markov(values) @ self._times(d))

    def _jacobian(self, values: Array) -> Array:
        F, _, _, _, dF, *_ = self.objective.matrices(values, with_derivatives=True)
        d, adjugate = self._denominator(F)
        dd = -np.einsum("kij,pji->pk", adjugate, dF / self.rate)
        markov, scale = self._markov(values), self.scale[:, : self.n + 1]
        dmarkov = self.objective.derivatives(values).T.reshape(-1, *markov.shape) / scale
        columns = [
            self._gap(dd[k], dmarkov[k] @ self._times(d) + markov @ self._times(dd[k]))
            for k in range(len(values))
        ]
        return np.transpose(columns)

    def _gap(self, denominator: Array, numerators: Array) -> Array:
        return (numerators @ self.times_poles.T - self.times_zeros @ denominator).ravel()

    def _markov(self, values: Array) -> Array:
        return self.objective.predict(values).reshape(-1, self.n + 1) / self.scale[:, : self.n + 1]

    def _times(self, polynomial: Array) -> Array:
        """Return the matrix that multiplies a series by the polynomial, up to degree n."""
        lags = np.arange(self.n + 1)
        return np.triu(polynomial[lags - lags[:, None]])

    def _denominator(self, F: Array) -> tuple[Array, Array]:
        """Return the coefficients of det(zI - F) and of its adjugate, by Faddeev and LeVerrier."""
        d, adjugate = np.ones(self.n + 1), np.zeros((self.n + 1, self.n, self.n))
        product = adjugate[0]
        for k in range(1, self.n + 1):
            adjugate[k] = product + d[k - 1] * np.eye(self.n)
            product = F @ adjugate[k] / self.rate
            d[k] = -np.trace(product) / k
        return d, adjugate


def plain_start(size: int) -> Array:
    """Return values of ordinary size, with no ratio among them that could make a model special."""
    return np.random.default_rng(0).uniform(0.3, 0.7, size)


def likely_sizes(balanced: MarkovMisfit) -> Array:
    """Return magnitudes at which the model's response has the size and the growth of the data.

    In logarithms this fit is nearly linear, so it crosses many orders of magnitude.
    """
    shape = balanced.data.shape
    target = -np.log(balanced.weights).reshape(shape)[..., :_SIZE_LAGS]
    short = replace(balanced, data=balanced.data[..., :_SIZE_LAGS])
    size = len(balanced.model.parameters)
    jitter = plain_start(size)

    def gaps(logs: Array) -> Array:
        markov = short.predict(jitter * np.exp(logs))
        if not np.isfinite(markov).all():
            return np.full(target.size + size, _UNDEFINED)
        return np.append(np.log(envelope(markov)) - target, _PULL * logs)

    logs = least_squares(gaps, np.zeros(size), x_scale=1.0, ftol=_SIZE_FTOL, max_nfev=_SIZE_STEPS).x
    return jitter * np.exp(logs)
