"""Whether a filter's innovations bear out its uncertainty, and which params a record reveals.

The normalized innovations of a consistent filter are white, and the sum of their squares is
chi-squared (Bar-Shalom, Li and Kirubarajan, 2001).
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtri

from .._core.checks import Array
from .._core.errors import warn
from .._fitting.whiteness import LEVEL, whiteness
from .flow import Interval
from .kalman import Gaussian, KalmanFilter

REMEDY = (
    "The model may be wrong, the noise, process_noise or drift too small, or the first estimate "
    "too far off."
)
DETERMINED = 0.5  # of its scale: a param that the signals alone fix no better is undetermined
_ALLOWANCE = 1.25  # few users know their noise better, and bands that are off by less still serve
_UNKNOWN = 100  # times its scale: the uncertainty that stands for none known
_KNOWN = 0.1  # of its scale: a first state that is this certain was given, and not guessed
_FAR = 4  # standard deviations from the filter's estimate, at which a nominal path restarts
_SHORTEST_PATH = 4  # samples for each entry of z. A restart costs what a few of them revealed.


def too_large(squares: float, count: float) -> bool:
    """Tell whether a sum of squares of `count` normalized innovations rejects their unit size."""
    return bool(count > 0 and squares > _ALLOWANCE**2 * chdtri(max(count, 1), LEVEL))


def inconsistency(innovations: Array) -> str:
    """Say how (p, T) normalized innovations contradict the filter, or return "" if they do not."""
    squares, counts = np.nansum(innovations**2, axis=1), (~np.isnan(innovations)).sum(axis=1)
    sizes = np.sqrt(squares / np.maximum(counts, 1))
    if any(map(too_large, squares, counts)):
        return f"they are {sizes.max():.2g} times as large as predicted"
    # Innovations far below the stated noise, as on exact data, are smooth and do no harm.
    return "they are not white" if whiteness(innovations, floor=1) < LEVEL else ""


def warn_unconverged() -> None:
    """Warn that the last revision failed."""
    warn(
        "The estimates did not converge when the samples were filtered again, so the bands may be "
        "too narrow. Give a better guess or initial_state, or bounds, or use fit_system."
    )


def errors_from_signals(
    kalman: KalmanFilter,
    start: Gaussian,
    smoothed: Gaussian,
    intervals: list[Interval],
    measured: Array,
    estimates: Array,
    deviations: Array,
    scale: Array,
) -> Array:
    """Return a root of the params' covariance that the signals alone allow, or a bound if small.

    The filter's own covariance cannot tell. It is linearized at estimates that keep jumping, which
    seems to separate even params that enter only as a product. So the covariance is run again, from
    no knowledge, along paths that the model itself makes with the last params, from the `smoothed`
    first state. A path restarts, with its state unknown, when it strays from the estimates. Time is
    the first axis here.

    Shocks excite a plant too, so a path follows the innovations, as a filter would that knew its
    start and params. That filter's gain counts as unknown, and rides along behind z: the observer
    cannot learn params from the size of the shocks (Ljung, 1979).
    """
    n, N = kalman.model.nstates, len(scale)
    is_state, unbounded = np.arange(N) < n, np.full(N, np.inf)
    plain = replace(kalman, shocks=kalman.shocks * is_state, lower=-unbounded, upper=unbounded)
    sizes = _UNKNOWN * np.maximum(scale, np.abs(estimates).max(axis=0))[:n]
    gains = np.repeat(sizes, len(kalman.noise) + 1 if plain.shocks.any() else 0)
    # At rest, the smoothed first state would add a transient that is only noise.
    moved = (abs(smoothed.mean - estimates[-1]) > _FAR * smoothed.deviations)[:n].any()
    origin = np.where(is_state & moved, kalman.project(*smoothed), estimates[-1])
    first, zeros, age = _first_path(start, origin, scale, n), np.zeros(len(gains)), 0
    path: Gaussian | None = Gaussian(first.mean, np.zeros((N, N)))  # whose errors are the shocks'
    root = block_diag(first.root, np.diag(gains))
    samples = zip(intervals, measured, estimates, _FAR * deviations, strict=True)
    for interval, y, estimate, far in samples:
        is_old = age >= _SHORTEST_PATH * N
        if path is None or (is_old and (abs(path.mean - estimate) > far)[:n].any()):
            path, age = Gaussian(np.where(is_state, estimate, estimates[-1]), np.zeros((N, N))), 0
            root = block_diag(np.diag(sizes), root[:, n:])
        sample, joint = (interval.start, y, interval.first), np.append(path.mean, zeros)
        if not (corrected := plain.correct(Gaussian(joint, root), *sample, path.mean)):
            path = None
            continue
        root, age = corrected[0].root, age + 1
        if (corrected[0].deviations[n:N] < DETERMINED * scale[n:]).all():
            break
        if len(gains) and (followed := plain.correct(path, *sample)):
            jumps, (path, innovation) = (followed[0].mean - path.mean)[:n] / scale[:n], followed
            causes = np.column_stack([jumps, np.tile(np.nan_to_num(innovation), (n, 1))])
            root[:, :n] += np.vecdot(root[:, N:].reshape(len(root), n, -1), causes)
        later = plain.predict(Gaussian(np.append(path.mean, zeros), root), interval, path.mean)
        if later is None:
            path = None
        else:
            root = later.root
            path = plain.predict(path, interval) if len(gains) else later
    return root[:, n:N]


def _first_path(start: Gaussian, origin: Array, scale: Array, n: int) -> Gaussian:
    """Keep what is known of the first state, perhaps by the params. The rest is near `origin`."""
    own = np.diag(start.root)
    known = (np.arange(len(own)) < n) & (own < _KNOWN * scale)
    stated = start.mean + ((origin - start.mean) / own)[n:] @ start.root[n:]
    widening = np.where(known, 1, _UNKNOWN * scale / own)
    return Gaussian(np.where(known, stated, origin), widening[:, None] * start.root)
