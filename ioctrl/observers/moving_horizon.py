"""Moving-horizon estimation: filter the recent samples again, linearized with hindsight.

An extended Kalman filter linearizes each sample at the estimate of that time, and only once.
From a poor guess it locks in errors that its covariance does not know of. So the samples are kept,
and each time their number doubles they are filtered again from the estimate that held before them,
the arrival cost of Rao, Rawlings and Mayne (2003). Two steps alternate:

1. Run a linear Kalman filter on the model linearized along a path. It also smooths z0, the z at
   the first sample.
2. Take as the next path E[z(t) | the samples up to t, and z0 as it was smoothed].

With no shocks that path is the smoother's, and this is the Gauss-Newton method for least squares
(Bell, 1994). With shocks it does not foresee them. The smoother's would, which biases the params.
Shocks also spread z about the path, which on a nonlinear model shifts its mean. That bias is added.
And the filter's gain then depends on the params, which the linear filter ignores (Ljung, 1979). The
estimate stays consistent, but its errors are larger than the filter's: see `_with_sandwich`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from .._core.checks import Array
from .._numerics.box_qp import project
from .flow import Interval, covariance_root
from .kalman import Gaussian, KalmanFilter

LONGEST_WINDOW = 256  # samples that a block keeps. It then drops the older half.
_SHORTEST_WINDOW = 8  # samples: fewer leave the estimate too uncertain to be a better point
_MOST_PASSES = 12  # nearly all revisions take two to four
_CONVERGED = 0.2  # standard deviations: a shift that takes half a point off a band's coverage
_LINEAR = 0.02  # a relative error. Its square, the error of linearizing, is a fiftieth of it.
_TAIL = 2  # standard deviations from the arrival, beyond which it pulls less, as Student's t does
_UNBIASED = 0.003  # of a state's error a step: 10,000 steps move a param by a third of its own
_LEAST_SLOPE = 0.5  # the least slope that is believed, since over a wide band its secant is rough
_ROUNDING = 1e-12  # of the largest variance of z0: a direction that is known better is left out


class Window(NamedTuple):
    """The estimate before some samples, and for each its interval, its outputs and a likely x."""

    arrival: Gaussian
    intervals: list[Interval]
    measured: list[Array]
    states: list[Array]

    def add(self, interval: Interval, measured: Array, states: Array) -> None:
        self.intervals.append(interval)
        self.measured.append(measured)
        self.states.append(states)


class Revision(NamedTuple):
    """The estimate after a window, and the window to go on with. None needs no more revising.

    `smoothed` is the estimate of z0, the z at the window's first sample, if the passes converged.
    """

    estimate: Gaussian
    window: Window | None
    smoothed: Gaussian | None


def is_due(count: int) -> bool:
    """Tell whether a window of so many samples is to be filtered again."""
    return count >= _SHORTEST_WINDOW and count.bit_count() == 1


def revise(kalman: KalmanFilter, window: Window, running: Gaussian, longest: float) -> Revision:
    """Return what replaces the `running` estimate, which stands if the passes do not converge."""
    n, N, count = kalman.model.nstates, kalman.model.size, len(window.intervals)
    path = np.hstack([window.states, np.tile(kalman.project(*running)[n:], (count, 1))])
    if (found := _gauss_newton(kalman, window, np.repeat(path, 2, axis=0))) is None:
        fresh = Window(_marginal(running, N), [], [], [])
        return Revision(running, window if count < longest else fresh, None)
    estimates, path, biases = found
    estimate, dropped = _marginal(estimates[-1], N), 0 if count < longest else count // 2
    (mean, root), (z0, spread) = estimates[-1], window.arrival
    smoothed = Gaussian(z0 + mean[N:] @ spread, root[:, N:] @ spread)
    gaps = np.abs(estimate.mean - running.mean) + np.abs(estimate.deviations - running.deviations)
    unbiased = (np.abs(biases) <= _UNBIASED * np.append(estimate.deviations, kalman.noise)).all()
    unchanged = (gaps <= _CONVERGED * running.deviations).all()
    if unbiased and unchanged and _is_linear(kalman, estimate):
        return Revision(estimate, None, smoothed)
    arrival = _marginal(estimates[2 * dropped], N) if dropped else window.arrival
    kept = window.intervals[dropped:], window.measured[dropped:], list(path[1::2, :n])[dropped:]
    return Revision(estimate, Window(arrival, *kept), smoothed)


def _gauss_newton(
    kalman: KalmanFilter, window: Window, path: Array
) -> tuple[list[Gaussian], Array, Array] | None:
    """Return the estimates before and after each sample and at the end, the path, and its biases.

    Each estimate is of (z, w), where z0 is `arrival.mean + w @ arrival.root`.
    """
    (mean, root), N = window.arrival, kalman.model.size
    mean, root = np.append(mean, np.zeros(N)), np.hstack([root, np.eye(N)])
    free = np.full(N, np.inf)
    lower, upper = np.append(kalman.lower, -free), np.append(kalman.upper, free)
    w, step, shift, length = np.zeros(N), np.zeros(N), np.zeros_like(path), 1.0
    biases: Array = np.zeros((len(window.states), N + len(kalman.noise)))
    has_bias = kalman.shocks[: kalman.model.nstates].any() and not kalman.model.dynamics.linear
    for count in range(_MOST_PASSES):
        widths = np.maximum(np.abs(w + length * step) / _TAIL, 1)[:, None]
        trial = path + length * shift
        prior = Gaussian(mean, widths * root)
        if (estimates := _filter(kalman, window, prior, trial, biases)) is None:
            if not count:
                return None
            length /= 2
            continue
        path, w, last = trial, w + length * step, step
        step = project(*estimates[-1], lower, upper)[N:] - w
        if count and (np.abs(step) <= _CONVERGED * estimates[-1].deviations[N:]).all():
            if has_bias:
                estimates[-1] = _with_sandwich(kalman, window, prior, estimates, biases)
            return estimates, path, biases
        means, spreads = _conditional(estimates[:-1], w + step)
        shift = np.clip(means, kalman.lower, kalman.upper) - path
        if has_bias and not count:
            biases = _biases(kalman, window, path + shift, spreads)
        # A step that turns back shows an overshoot, and the secant shows by how much (Aitken).
        turn = last - step
        overshot = count > 1 and last @ step < 0
        length = length * float(last @ turn / (turn @ turn)) if overshot else min(2 * length, 1)
    return None


def _with_sandwich(
    kalman: KalmanFilter, window: Window, prior: Gaussian, estimates: list[Gaussian], biases: Array
) -> Gaussian:
    """Return the last estimate, with the sandwich covariance of the equation that the passes solve.

    If a pass along a path whose params are off by e keeps the part e R of that, the passes turn the
    linear filter's error e into e inv(I - R). R is found by moving the params one deviation.
    """
    (mean, root), n, N = estimates[-1], kalman.model.nstates, kalman.model.size
    to_params = window.arrival.root[:, n:]
    basis, spread = np.linalg.qr(root[:, N:] @ to_params)
    errors, ends = basis.T @ root, []
    for error in (*errors, *-errors):
        path = _conditional(estimates[:-1], (mean + error)[N:])[0]
        found = _filter(kalman, window, prior, np.clip(path, kalman.lower, kalman.upper), biases)
        if found is None:
            return estimates[-1]
        ends.append(found[-1].mean[N:] @ to_params)
    above, below = np.reshape(ends, (2, N - n, N - n))
    kept = (above - below) / 2 @ np.linalg.pinv(spread, 0)
    axes, slopes, _ = np.linalg.svd(np.eye(N - n) - kept)
    growth = 1 / np.clip(slopes, _LEAST_SLOPE, 1) - 1
    return Gaussian(mean, root + basis @ (axes * growth) @ axes.T @ errors)


def _filter(
    kalman: KalmanFilter, window: Window, prior: Gaussian, path: Array, biases: Array
) -> list[Gaussian] | None:
    """Run the linear filter along a path. Return None if that leaves the model's domain."""
    estimates, points, N = [prior], iter(path), kalman.model.size
    for interval, y, bias in zip(window.intervals, window.measured, biases, strict=True):
        t, _, u, _ = interval
        found = kalman.correct(estimates[-1], t, y - bias[N:], u, next(points))
        if not found or not (predicted := kalman.predict(found[0], interval, next(points))):
            return None
        predicted.mean[:N] += bias[:N]
        estimates += found[0], predicted
    return estimates if np.isfinite(estimates[-1].mean + estimates[-1].variances).all() else None


def _conditional(estimates: list[Gaussian], w: Array) -> tuple[Array, Array]:
    """Return the mean and covariance of z given w, under each estimate of (z, w)."""
    N, means = len(w), np.array([estimate.mean for estimate in estimates])
    P = np.array([root.T @ root for _, root in estimates])
    ridge = _ROUNDING * P[:, N:, N:].max(axis=(1, 2), keepdims=True) * np.eye(N)
    slopes = np.linalg.solve(P[:, N:, N:] + ridge, P[:, N:, :N]).mT
    return means[:, :N] + np.matvec(slopes, w - means[:, N:]), P[:, :N, :N] - slopes @ P[:, N:, :N]


def _biases(kalman: KalmanFilter, window: Window, path: Array, spreads: Array) -> Array:
    """Return what the covariances before and after each sample add to the next z and to y."""
    n, N = kalman.model.nstates, kalman.model.size
    biases = np.zeros((len(window.states), N + len(kalman.noise)))
    for k, interval in enumerate(window.intervals):
        (start, end, u, _), (before, after) = interval, spreads[2 * k : 2 * k + 2]
        if kalman.model.continuous:  # whose shocks arrive, on average, halfway
            after = after + np.diag(kalman.shocks**2) * (end - start) / 2
        size = np.diag(np.sqrt(np.abs(after.diagonal())))

        def moved(z: Array, interval: Interval = interval, size: Array = size) -> Array | None:
            return found.mean if (found := kalman.predict(Gaussian(z, size), interval, z)) else None

        def output(z: Array, t: float = start, u: Array = u) -> Array | None:
            return found[0].copy() if (found := kalman.model.measurement(t, z, u)) else None

        biases[k, :N] = _second_difference(moved, path[2 * k + 1], after[:n, :n])
        if kalman.model.nonlinear_outputs:
            biases[k, N:] = _second_difference(output, path[2 * k], before[:n, :n])
    return biases


def _second_difference(
    function: Callable[[Array], Array | None], z: Array, covariance: Array
) -> Array | float:
    """Return E f(z + e) - f(z) for an error e of the states, or zero at the edge of the domain."""
    steps = np.pad(covariance_root(covariance), [(0, 0), (0, len(z) - len(covariance))])
    values = [function(point) for point in (z, *(z + steps), *(z - steps))]
    if any(value is None for value in values):
        return 0.0
    center, *around = np.array(values)
    return (np.array(around) - center).sum(axis=0) / 2


def _marginal(estimate: Gaussian, N: int) -> Gaussian:
    return Gaussian(estimate.mean[:N], qr(estimate.root[:, :N], mode="r")[0][:N])


def _is_linear(kalman: KalmanFilter, estimate: Gaussian) -> bool:
    """Tell whether all that the filter never forgets is known too well for curvature to matter."""
    n, lasting = kalman.model.nstates, kalman.shocks == 0
    lasting[:n] = lasting[:n].all()
    return bool((estimate.deviations <= _LINEAR * kalman.scale_at(estimate.mean))[lasting].all())
