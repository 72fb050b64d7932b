"""Simulate a linear model on its records exactly, with the derivatives of each step.

    x' = F x + G u + f,    y = C x + D u + h

In continuous time a step is the exponential of a matrix that moves the inputs too. Its derivatives,
and the covariance that process noise adds, are corners of block exponentials (Van Loan, 1978).
"""

import math
from functools import partial

import casadi as ca
import numpy as np
from scipy.linalg import expm

from ...._core.checks import Array
from ...dynamics import Dynamics
from .recursion import Path, Samples, propagate

_SAME_STEP = 1e-10  # of the median step: times that are evenly spaced differ by rounding
_FEW_STEPS = 30  # beyond this many lengths, one series for all is faster than SciPy's `expm`
_TERMS = 15  # of the exponential series, which reach rounding at a norm of one half


class LinearModel:
    """The matrix [[F, G, f], [C, D, h]], as a `function` of the params."""

    def __init__(self, dynamics: Dynamics) -> None:
        t, x, u, p = dynamics.symbols()
        both, signals = ca.vertcat(dynamics.f(t, x, u, p), dynamics.h(t, x, u, p)), ca.vertcat(x, u)
        matrix = ca.horzcat(ca.jacobian(both, signals), both)
        matrix = ca.substitute(matrix, ca.vertcat(t, signals), ca.SX.zeros(1 + signals.numel()))
        self.nstates, self.dt, self._shape = x.numel(), dynamics.dt, matrix.shape
        self.function = ca.Function("matrix", [p], [matrix])
        self._derivatives = ca.Function("derivatives", [p], [ca.jacobian(ca.vec(matrix.T), p)])

    def matrix(self, params: Array) -> Array:
        return self.function(params).full()

    def derivatives(self, params: Array) -> Array:
        """Return the matrix's derivative by each parameter."""
        return self._derivatives(params).full().T.reshape(len(params), *self._shape)

    def simulation(self, samples: Samples, rough: bool) -> "LinearSimulation":
        return LinearSimulation(self, samples)


class LinearSimulation:
    """x(t) = Phi(t) x(t-1) + Gamma(t) w(t), where w holds the inputs, a one, and their rates.

    Steps of one length are of one kind, and share their matrices. Kind 0 leads to a first sample.
    """

    def __init__(self, model: LinearModel, samples: Samples) -> None:
        self.model, self._n, lengths = model, model.nstates, samples.lengths
        ones = np.ones((len(lengths), 1))
        self.inputs = np.hstack([samples.inputs, ones])
        rates = [samples.rates] if samples.interpolate else []
        self.drive = np.hstack([samples.previous_inputs, ones, *rates])
        unit = _SAME_STEP * np.median(lengths[lengths > 0]) if lengths.any() else 1
        keys = np.where(samples.firsts, -1, np.rint(lengths / unit))
        _, self.kinds, counts = np.unique(keys, return_inverse=True, return_counts=True)
        self.steps = np.bincount(self.kinds, lengths) / counts

    def sampled(self, matrix: Array) -> Array:
        """Return [Phi, Gamma] for each kind of step."""
        sampled = np.zeros((len(self.steps), self._n, self._n + self.drive.shape[1]), matrix.dtype)
        if self.model.dt:
            still = np.eye(*sampled.shape[1:])
            sampled[1:] = np.where(self.steps[1:, None, None], matrix[: self._n], still)
        else:
            sampled[1:] = exponentials(self._generator(matrix, 1), self.steps[1:])[:, : self._n]
        return sampled

    def disturbances(self, matrix: Array, intensity: Array) -> Array:
        """Return the covariance that process noise adds over each kind of step.

        Van Loan's block holds exp(-F t), which overflows for a fast mode. So it gives the
        covariance over a short step, which is then doubled.
        """
        if self.model.dt:
            return self.steps[:, None, None] * intensity
        n, F = self._n, matrix[: self._n, : self._n]
        doublings, size = halvings(F, self.steps), np.abs(intensity).max() or 1.0
        block = np.block([[-F, intensity / size], [np.zeros((n, n)), F.T]])
        corners = exponentials(block, self.steps / 2.0**doublings)
        transition = corners[:, n:, n:].mT
        added = transition @ corners[:, :n, n:]
        for _ in range(doublings):
            added, transition = added + transition @ added @ transition.mT, transition @ transition
        return size * added

    def run(self, params: Array, restarts: Array) -> Path:
        """Return the path that carries on at each row where the (T, n) `restarts` are NaN."""
        n, matrix = self._n, self.model.matrix(params)
        sampled, carries = self.sampled(matrix), np.isnan(restarts[:, :1])
        forcing = np.where(carries, self.each_step(sampled[..., n:], self.drive), restarts)
        transitions = sampled[self.kinds * carries[:, 0], :, :n]
        states = propagate(transitions, forcing[..., None])[..., 0]
        causes = np.hstack([np.roll(states, 1, axis=0), self.drive])
        signals = np.hstack([states, self.inputs])
        differentiate = partial(self._jacobians, params, matrix, sampled, causes, signals)
        return Path(states, self.each_step(sampled, causes), signals @ matrix[n:].T, differentiate)

    def each_step(self, matrices: Array, vectors: Array) -> Array:
        """Multiply each step's vector by the matrix for its kind."""
        if len(matrices) == 2:
            return np.where(self.kinds[:, None], vectors @ matrices[1].T, 0)
        return np.einsum("tij,tj->ti", matrices[self.kinds], vectors)

    def _jacobians(
        self, params: Array, matrix: Array, sampled: Array, causes: Array, signals: Array
    ) -> tuple[Array, Array]:
        n, q, derivatives = self._n, len(params), self.model.derivatives(params)
        steps, outputs = (np.zeros((len(causes), rows, q + n)) for rows in (n, len(matrix) - n))
        for j, derivative in enumerate(derivatives):
            if derivative[:n].any():
                steps[..., j] = self.each_step(self._frechet(matrix, derivative), causes)
        steps[..., q:] = sampled[self.kinds, :, :n]
        outputs[..., :q], outputs[..., q:] = (derivatives[:, n:] @ signals.T).T, matrix[n:, :n]
        return steps, outputs

    def _generator(self, matrix: Array, rates: float) -> Array:
        """Return the matrix that moves (x, w), in which each input moves at its rate."""
        size, width = self._n + self.drive.shape[1], matrix.shape[1]
        generator = np.zeros((size, size), matrix.dtype)
        generator[: self._n, :width] = matrix[: self._n]
        generator[self._n : self._n + size - width, width:] = rates * np.eye(size - width)
        return generator

    def _frechet(self, matrix: Array, derivative: Array) -> Array:
        """Return the derivative of `sampled`: a corner of a block exponential."""
        if self.model.dt:
            return self.steps[:, None, None] * derivative[: self._n]
        generator, direction = self._generator(matrix, 1), self._generator(derivative, 0)
        size, length = len(generator), np.abs(direction).max()
        block = np.zeros((2 * size, 2 * size))
        block[:size, :size] = block[size:, size:] = generator
        block[:size, size:] = direction / length
        return length * exponentials(block, self.steps)[:, : self._n, size:]


def exponentials(matrix: Array, steps: Array) -> Array:
    """Return exp(step * matrix) for each step."""
    if len(steps) <= _FEW_STEPS and np.isfinite(matrix).all():
        return expm(steps[:, None, None] * matrix)
    # Scaling and squaring, of exp - I so that nothing is lost where the scaling is too fine.
    squarings, longest = halvings(matrix, steps), steps.max(initial=0)
    terms = [small := matrix * longest / 2.0**squarings]
    for k in range(2, _TERMS + 1):
        terms.append(terms[-1] @ small / k)
    change = np.tensordot((steps[:, None] / longest) ** np.arange(1, _TERMS + 1), terms, 1)
    for _ in range(squarings):
        change = 2 * change + change @ change
    return change + np.eye(len(matrix))


def halvings(matrix: Array, steps: Array) -> int:
    """Return how often to halve the steps, for step * matrix to have a norm below one half."""
    return max(math.frexp(np.linalg.norm(matrix, 1) * steps.max(initial=0))[1] + 1, 0)
