"""The Kalman filter and smoother of a linear model that may vary in time, from a diffuse start.

    x(t) = Phi(t) x(t-1) + f(t) + w(t),    y(t) = C(t) x(t) + v(t)

The covariances come from statsmodels. The means are linear in (f, y), so several columns of these
run at once. An unknown start adds a column for each of its states, and is then removed from the
innovations by regression, record by record: the augmented filter of de Jong (1991). No step takes
a complex conjugate, so a complex step through the filter gives exact derivatives.

Arrays are as in `recursion`. The smoother is that of Durbin and Koopman (2012), section 4.4.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._core.checks import Array
from ..experiments import Experiments
from ..simulation.recursion import Path, propagate

_DEPENDENT = 1e-9  # the share of a vector, left by its projection, that is put down to rounding
_TINY = 1e-200  # the information on a start that no output shows
_SETTLED = 1e-14  # the relative change of a covariance that has reached its steady state
_FIRST_TRY, _GROWTH = 100, 8  # the samples in which a steady state is sought, and their increase


@dataclass(frozen=True, eq=False)
class Filtered:
    """(T, n, c) predicted states and (T, p, c) standardized innovations, a column for each case.

    The two `start` arrays are the same for the unknown start, in directions of unit variance.
    `log_determinant` is that of the information on the starts.
    """

    states: Array
    innovations: Array
    start_states: Array
    start_innovations: Array
    log_determinant: float


class AugmentedFilter:
    """`disturbances` are the covariances of w, and at the `firsts` those of the start.

    The (T, p) `variances` of v are NaN where nothing is measured.
    """

    def __init__(
        self,
        transitions: Array,
        disturbances: Array,
        designs: Array,
        variances: Array,
        firsts: np.ndarray,
    ) -> None:
        self._firsts, self._owners, self.seen = firsts, firsts.cumsum() - 1, ~np.isnan(variances)
        P = _predicted_covariances(transitions, disturbances, designs, variances)
        C, seen = designs[: len(P)], self.seen[: len(P)]  # P may end early, on its steady state
        F = C @ P @ C.mT + variances[: len(P), :, None] * np.eye(C.shape[1])
        whitening, log_deviations = _whitening(F, seen)
        onward, C = np.roll(transitions, -1, axis=0)[: len(P)], whitening @ C
        gains = onward @ P @ C.mT
        rows = np.arange(len(firsts)).clip(max=len(P) - 1)
        self.covariances, self.log_deviations = P[rows], log_deviations[rows]
        self._whitening, self._designs, self._gains = whitening[rows], C[rows], gains[rows]
        self._closed_loop = (onward - gains @ C)[rows]

    def run(self, forcing: Array, data: Array, diffuse: np.ndarray) -> Filtered:
        """Filter the columns of f and y. `diffuse` marks the unknown states of each start."""
        (count, n, c), p = forcing.shape, data.shape[1]
        shifts = np.eye(n)[:, diffuse.any(axis=0)]
        white = np.zeros((count, p, c + shifts.shape[1]), self._gains.dtype)
        drive = np.zeros((count, n, white.shape[2]), white.dtype)
        white[..., :c] = self._whitening @ np.where(self.seen[..., None], data, 0)
        drive[..., :c], drive[self._firsts, :, c:] = forcing, diffuse[..., None] * shifts
        drive[1:, :, :c] += (self._gains @ white[..., :c])[:-1]
        states = propagate(np.roll(self._closed_loop, 1, axis=0), drive)
        both = np.concatenate([white - self._designs @ states, states], axis=1)
        log_determinant = self._regress(both, p, c)
        own, start = both[..., :c], both[..., c:]
        return Filtered(own[:, p:], own[:, :p], start[:, p:], start[:, :p], log_determinant)

    def smoothed(self, states: Array, innovations: Array) -> Array:
        """Return the columns of the states, given the whole of their record."""
        scores = propagate(self._closed_loop.mT[::-1], (self._designs.mT @ innovations)[::-1])
        return states + self.covariances @ scores[::-1]

    def smoothed_covariances(self, filtered: Filtered) -> Array:
        """Return the (T, n, n) covariances of the smoothed states."""
        N, L, P = self._designs.mT @ self._designs, self._closed_loop, self.covariances
        for t in range(len(N) - 2, -1, -1):
            N[t] += L[t].T @ N[t + 1] @ L[t]
        starts = self.smoothed(filtered.start_states, filtered.start_innovations)
        return P - P @ N @ P + starts @ starts.mT

    def start_part(self, filtered: Filtered, noise: Array) -> Array:
        """Return the part of (T, p) white noise that the unknown starts would explain."""
        basis, starts = filtered.start_innovations, np.flatnonzero(self._firsts)
        weights = np.add.reduceat(np.vecmat(noise, basis), starts)
        return np.matvec(basis, weights[self._owners])

    def conditional_log_deviations(self, filtered: Filtered) -> Array:
        """Return the (T, p) terms of the likelihood given the first outputs that fix each start.

        The diffuse likelihood itself has no maximum where a param can hide a state from the
        outputs. This one differs from it by the Jacobian from the start to those first outputs.
        """
        terms, (_, p, d) = self.log_deviations.copy(), filtered.start_innovations.shape
        if not d:
            return terms
        record, counts = self._owners, self.seen.cumsum(axis=0)
        counts -= (counts - self.seen)[self._firsts][record]
        times, outputs = np.nonzero(self.seen & (counts <= d))  # each output's first d values
        places = np.arange(len(times)) - np.searchsorted(record[times], record[times])
        rows = np.zeros((record[-1] + 1, d * p, d), terms.dtype)
        rows[record[times], places] = filtered.start_innovations[times, outputs]
        least = _DEPENDENT**2 * (rows.real**2).sum(axis=2)
        squares = np.zeros(rows.shape[:2], terms.dtype)
        for k in range(d * p):  # Gram-Schmidt, which passes over a row that tells nothing new
            row = rows[:, k, :, None].copy()
            square = (row**2).sum(axis=(1, 2))
            squares[:, k] = np.where(is_new := square.real > least[:, k], square, 0)
            rows -= rows @ row @ row.mT / np.where(is_new, square, np.inf)[:, None, None]
        used = (squares := squares[record[times], places]) != 0
        terms[times[used], outputs[used]] = -np.log(squares[used]) / 2
        return terms

    def _regress(self, columns: Array, p: int, c: int) -> float:
        """Make the start's columns orthonormal in their first p rows, and project them out.

        A direction that no output shows is projected out of nothing, and gets a vast variance.
        """
        starts, record = np.flatnonzero(self._firsts), self._owners

        def products(a: Array, b: Array) -> Array:
            return np.add.reduceat((a[:, :p] * b[:, :p]).sum(axis=1), starts)

        least, total = _DEPENDENT**2 * products(*[columns[..., c:].real] * 2), 0.0
        for j in reversed(range(c, columns.shape[2])):
            column = columns[..., j : j + 1]
            square, floor = products(column, column)[:, 0], least[:, j - c]
            shown = square.real > floor
            column /= np.sqrt(np.where(shown, square, floor + _TINY))[record, None, None]
            column[~shown[record], :p] = 0
            columns[..., :j] -= column * products(column, columns[..., :j])[record, None]
            total += np.log(square[shown]).sum()
        return total


def linearized(
    experiments: Experiments, path: Path, disturbances: Array, noise: Array, diffuse: np.ndarray
) -> tuple[AugmentedFilter, Filtered]:
    """Filter the departures from a path: a column for a change in each param, and one for none."""
    (steps, outputs), q = path.jacobians, experiments.n_params
    variances = np.where(experiments.seen, experiments.noise_by_sample(noise) ** 2, np.nan)
    firsts = experiments.samples.firsts
    kalman = AugmentedFilter(steps[..., q:], disturbances, outputs[..., q:], variances, firsts)
    forcing = np.dstack([steps[..., :q], path.arrivals - path.states])
    data = np.dstack([-outputs[..., :q], experiments.data - path.outputs])
    return kalman, kalman.run(forcing, data, diffuse)


def _predicted_covariances(
    transitions: Array, disturbances: Array, designs: Array, variances: Array
) -> Array:
    """Return the covariance of each state given the outputs before it, until it stops changing."""
    model, count = (transitions, disturbances, designs, variances), _FIRST_TRY
    if len(variances) > count and all((part[2:] == part[1]).all() for part in model):
        while count < len(variances):
            P = _riccati(*(part[:count] for part in model))
            change, scale = P[-1] - P[-2], np.sqrt(np.outer(*[P[-1].diagonal().real] * 2))
            relative = np.abs(P[-1].imag / np.where(scale > 0, scale, 1)).max()
            if (np.abs([change.real, change.imag / (relative or 1)]) <= _SETTLED * scale).all():
                return P
            count *= _GROWTH
    return _riccati(*model)


class _Covariances:
    """Takes the place of statsmodels' results, which cost more than a short record's filter."""

    def __init__(self, model: Any) -> None: ...

    def update_representation(self, model: Any) -> None: ...

    def update_filter(self, kalman: Any) -> None:
        self.predicted = np.array(kalman.predicted_state_cov).T[:-1]


def _riccati(transitions: Array, disturbances: Array, designs: Array, variances: Array) -> Array:
    from statsmodels.tsa.statespace import kalman_filter

    (_, p, n), seen = designs.shape, ~np.isnan(variances)
    dtype = np.result_type(transitions, disturbances, designs, variances)
    # statsmodels' tests for a zero variance are absolute, so each output gets unit noise.
    designs = designs / np.sqrt(np.where(seen, variances, 1))[..., None]
    if not all(np.isfinite(part).all() for part in (transitions, disturbances, designs)):
        return np.full(transitions.shape, np.nan)
    # Its default, Cholesky's factorization, takes conjugates, which would spoil a complex step.
    inversion = kalman_filter.INVERT_UNIVARIATE | kalman_filter.SOLVE_LU
    kalman = kalman_filter.KalmanFilter(p, n, tolerance=0, dtype=dtype, inversion_method=inversion)
    kalman.results_class = _Covariances
    kalman.bind(np.ascontiguousarray(np.where(seen, 0, np.nan), dtype))
    kalman["obs_cov"], kalman["selection"] = np.eye(p), np.eye(n)
    kalman["design"] = designs.transpose(1, 2, 0)
    kalman["transition"] = np.roll(transitions, -1, axis=0).transpose(1, 2, 0)
    kalman["state_cov"] = np.roll(disturbances, -1, axis=0).transpose(1, 2, 0)
    kalman.initialize_known(np.zeros(n, dtype), disturbances[0].astype(dtype))
    try:
        return kalman.filter(complex_step=dtype.kind == "c").predicted
    except (np.linalg.LinAlgError, NotImplementedError):  # its covariance is no longer definite
        return np.full(transitions.shape, np.nan)


def _whitening(covariances: Array, seen: np.ndarray) -> tuple[Array, Array]:
    """Return the inverse of each Cholesky factor, and the logs of its diagonal, where seen."""
    p = seen.shape[1]
    F = np.where(seen[:, :, None] & seen[:, None], covariances, np.eye(p))
    both = np.concatenate([F, seen[:, :, None] * np.eye(p)], axis=2)
    for i in range(p - 1):
        both[:, i + 1 :] -= both[:, i + 1 :, i, None] / both[:, i, i, None, None] * both[:, None, i]
    variances = both.diagonal(axis1=1, axis2=2)
    deviations = np.sqrt(np.where(variances.real > 0, variances, np.nan))
    return both[..., p:] / deviations[..., None], np.log(deviations)
