"""The discrete filter and its window of samples, laid out as the state of a block."""

import numpy as np
from scipy.linalg import qr

from .._core.checks import Array
from .flow import Interval
from .kalman import Gaussian, KalmanFilter
from .moving_horizon import LONGEST_WINDOW, Window, is_due, revise

_CLOSED = -1  # in place of the number of samples in the window, once it needs no more revising


class DiscreteKalman:
    """A filter whose state is zero at first: its estimate and the arrival, less the first estimate.

    Between them are the number of samples in the window, and whether its last revision failed.
    Then comes a row (t, y, u, x) for each sample. A linear model needs no window.
    """

    def __init__(self, kalman: KalmanFilter, start: Gaussian) -> None:
        self.kalman, self._start = kalman, start
        model, N = kalman.model, len(start.mean)
        self._dt, self._upper = float(model.dynamics.dt), np.triu_indices(N)
        self._first_root = self._triangle(start.root)
        self._columns = np.cumsum([1, len(kalman.noise), len(model.dynamics.input_labels)])
        self.sizes = {"mean": N, "root": len(self._first_root)}
        self._own = sum(self.sizes.values())
        if model.nonlinear:
            row = self._columns[-1] + model.nstates
            self.sizes |= {"window": 2, "arrival": N + N * N, "sample": LONGEST_WINDOW * row}

    def estimate(self, state: Array) -> Gaussian:
        """Return the estimate that a state stands for."""
        N = len(self._start.mean)
        root = np.zeros((N, N))
        root[self._upper] = self._first_root + state[N : self._own]
        return Gaussian(self._start.mean + state[:N], root)

    def converged(self, state: Array) -> bool:
        """Tell whether the last revision converged, if there has been one."""
        return not state[self._own + 1 : self._own + 2].any()

    def advance(self, t: float, state: Array, measured: Array, u: Array) -> tuple[Array, Array]:
        """Return the next state, and the normalized innovation."""
        kalman, later, period = self.kalman, np.array(state, float), Interval(t, t + self._dt, u, u)
        memory = later[self._own :]
        is_open = len(memory) > 0 and memory[0] != _CLOSED
        before = self.estimate(state)
        corrected, predicted, innovation = kalman.step(before, measured, period, is_open)
        kalman.check_step(t, kalman.project(*before), z := kalman.project(*corrected), u)
        if is_open:
            x = z[: kalman.model.nstates]
            predicted = self._add_sample(memory, np.concatenate([[t], measured, u, x]), predicted)
        moved = predicted.mean - self._start.mean, self._triangle(predicted.root) - self._first_root
        later[: self._own] = np.concatenate(moved)
        return later, innovation

    def _add_sample(self, memory: Array, sample: Array, running: Gaussian) -> Gaussian:
        """Add a sample to the window in place, and return the estimate, revised if that is due."""
        N, first = len(running.mean), np.vstack(self._start)
        arrival, rows = memory[2 : 2 + first.size].reshape(-1, N), memory[2 + first.size :]
        rows, count = rows.reshape(LONGEST_WINDOW, -1), round(memory[0]) + 1
        memory[0], rows[count - 1] = count, sample
        if not is_due(count):
            return running
        times, measured, inputs, states = np.hsplit(rows[:count], self._columns)
        periods = [Interval(t, t + self._dt, u, u) for (t,), u in zip(times, inputs, strict=True)]
        mean, *root = first + arrival
        window = Window(Gaussian(mean, np.array(root)), periods, list(measured), list(states))
        estimate, rest, smoothed = revise(self.kalman, window, running, LONGEST_WINDOW)
        memory[:2] = _CLOSED if rest is None else len(rest.states), smoothed is None
        if rest is not None:
            arrival[:], kept = np.vstack(rest.arrival) - first, len(rest.states)
            rows[:kept] = rows[count - kept : count]
            rows[:kept, self._columns[-1] :] = np.reshape(rest.states, (kept, states.shape[1]))
        return estimate

    def _triangle(self, root: Array) -> Array:
        return qr(root, mode="r", check_finite=False)[0][self._upper]
