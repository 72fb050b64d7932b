"""The extended Kalman-Bucy filter, for measurements that are continuous in time.

    dz/dt = f(z) + P H' R^-1 (y - h(z))          dP/dt = F P + P F' + Q - P H' R^-1 H P

A continuous block cannot keep its samples to linearize them again. It allows for the error e of its
estimate as the Gaussian second-order filter does (Jazwinski, 1970): the term e' f'' e / 2 adds its
mean to f and its covariance to Q, and likewise for h and R. That term is not white, so its density
is its covariance times twice the time that it lasts, which is taken as the model's time constant.

The square of white noise has no finite mean, so the innovation is judged after a low-pass filter at
about the model's own frequency, scaled to give white noise the variance one.

python-control integrates to three digits by default, which would make P indefinite as it falls. So
the state holds the factors of P = S0' L' D L S0, where S0 is the first root, L is unit lower
triangular, and D is diagonal and kept as its logarithm. Any state then stands for a valid
covariance, and zero for the first one.
"""

import numpy as np
from scipy.linalg import solve_triangular

from .._core.checks import Array
from .kalman import Gaussian, KalmanFilter

_LEAST_SHOCK = 1e-8  # of a state's scale. With none, a stable plant's D would fall without end.
_WIDEST = 200  # a bound on log D, which only an integrator's rejected trial step reaches
_FASTEST = 1e100  # a bound on a rate, likewise: the integrator's norms overflow on a larger one


class KalmanBucy:
    """A filter's equations in (mean, log D, L, innovation, age). S0 is lower triangular."""

    def __init__(self, kalman: KalmanFilter, start: Gaussian) -> None:
        self.kalman, self._start = kalman, start
        N = len(start.mean)
        self._first_inverse = solve_triangular(start.root, np.eye(N), lower=True)
        self._below = np.tril_indices(N, -1)
        least = _LEAST_SHOCK * kalman.scale * (np.arange(N) < kalman.model.nstates)
        self._shocks = np.diag(np.hypot(kalman.shocks, least))
        self.sizes = {"mean": N, "log_variance": N, "factor": len(self._below[0])}
        self.sizes |= {"innovation": len(kalman.noise), "age": 1}

    def estimate(self, state: Array) -> Gaussian:
        """Return the estimate that a state stands for."""
        shift, spread, L = self._unpack(state)
        return Gaussian(self._start.mean + shift @ self._start.root, spread * L @ self._start.root)

    def converged(self, state: Array) -> bool:
        """Return True: this filter has no iterations that could fail."""
        return True

    def advance(
        self, t: float, state: Array, measured: Array, inputs: Array
    ) -> tuple[Array, Array] | None:
        """Return the state's rate and the filtered innovation, or None outside the domain."""
        kalman, estimate = self.kalman, self.estimate(state)
        mean, root = estimate
        if not np.isfinite(estimate.variances + mean).all():
            return None
        point = kalman.project(mean, root)
        kalman.check_step(t, point, point, inputs)
        motion = kalman.model.motion(t, point, inputs)
        measurement = kalman.model.measurement(t, point, inputs)
        if motion is None or measurement is None:
            return None
        (f, F), (h, H) = motion, measurement
        noise, shocks, N = kalman.noise, self._shocks, len(mean)
        frequency = np.sqrt(np.abs(F * F.T).sum())  # about the largest pole, in any units
        if kalman.model.nonlinear:
            lasts, size = abs(state[-1]) / (1 + frequency * abs(state[-1])), kalman.scale_at(point)
            most = np.append(size / lasts, np.abs(H) @ size)
            bias, rows = kalman.curvature(t, point, root, inputs, most)
            rows = np.sqrt(2 * lasts) * rows
            f, shocks = f + bias[:N], np.vstack([shocks, rows[:, :N]])
            h, noise = h + bias[N:], np.hypot(noise, np.linalg.norm(rows[:, N:], axis=0))
        innovation = (measured - h - H @ (mean - point)) / noise
        innovation, H = np.nan_to_num(innovation), H * ~np.isnan(innovation[:, None])
        # In the coordinates w, where z = w S, the covariance is the identity.
        inverse = solve_triangular(root, np.eye(len(root)), lower=True, check_finite=False)
        H_w, F_w = H @ root.T / noise[:, None], root @ F.T @ inverse
        gain = H_w @ root
        added = shocks @ inverse
        growth = F_w + F_w.T + added.T @ added - H_w.T @ H_w
        velocity = f + F @ (mean - point) + innovation @ gain
        _, spread, L = self._unpack(state)
        filtered, cutoff = state[-1 - len(noise) : -1], 1 + frequency
        rates = (
            velocity @ self._first_inverse,
            np.diag(growth),
            (np.tril(growth, -1) / spread @ (spread * L))[self._below],
            np.sqrt(2 * cutoff) * innovation - cutoff * filtered,
            [1],
        )
        rate = np.concatenate(rates)
        return (rate, filtered) if np.abs(rate).max() < _FASTEST else None

    def _unpack(self, state: Array) -> tuple[Array, Array, Array]:
        """Return the mean's shift in units of S0, the root of D as a column, and L."""
        N = len(self._shocks)
        L = np.eye(N)
        L[self._below] = state[2 * N : 2 * N + self.sizes["factor"]]
        return state[:N], np.exp(np.clip(state[N : 2 * N, None], -_WIDEST, _WIDEST) / 2), L
