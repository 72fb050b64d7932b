"""Starting values for the least-squares fit, taken from the data."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from .._checks import Array
from .arx import unit_columns
from .objective import Objective, envelope


def direct_solution(balanced: Objective, start: Array, free: np.ndarray) -> Array | None:
    """Solve E X(0) = B and E X(k+1) = A X(k), where X(k) is the measured state's pulse response.

    This is the algorithm of Canto, Coll and Sanchez, for any pattern of known entries. It takes
    one linear solve if the entries are linear in the parameters, and Newton's method if not.
    The `free` parameters, which no data can determine, stay at the start.
    """
    model, (outputs, inputs, count) = balanced.model, balanced.data.shape
    if not model._measures_state or balanced.dt:
        return None
    sizes = 1 / balanced.weights.reshape(balanced.data.shape)[..., 1:].reshape(outputs, -1)
    units = sizes.max(axis=1, keepdims=True)
    C, state_units = unit_columns(model._known["C"] / units)
    reading = np.linalg.pinv(C) / state_units[:, None] / units.T
    after = reading @ balanced.data[..., 1:].reshape(outputs, -1)
    pulse = np.kron(np.eye(inputs), np.eye(1, count - 1))
    before = np.roll(after, 1, axis=1) * (1 - pulse.sum(axis=0))

    values = start.copy()
    for _ in range(40):
        A, B, _, E, dA, dB, _, dE = model._numeric(values, slopes=True)
        scale = np.abs(E) @ np.abs(reading) @ sizes
        errors = ((E @ after - A @ before - B @ pulse) / scale).ravel()
        slopes = ((dE @ after - dA @ before - dB @ pulse) / scale)[~free].reshape(-1, errors.size)
        if not (np.isfinite(errors).all() and np.isfinite(slopes).all()):
            return None
        slopes, effects = unit_columns(slopes.T)
        step = np.linalg.lstsq(slopes, errors, rcond=1e-15)[0]
        values[~free] -= step / effects
        if np.abs(slopes @ step).max(initial=0) < 1e-9:
            break
    return values


def random_starts(balanced: Objective, seed: int) -> Iterator[Array]:
    """Yield points around the parameters' likely sizes, ever more widely, and within the bounds."""
    random, sizes = np.random.default_rng(seed), _likely_sizes(balanced)
    lower, upper = (np.broadcast_to(bound, sizes.shape) for bound in balanced.bounds)
    for attempt in range(10**6):
        spread, negative = (0.5, 1, 2)[attempt % 3], (0, 0.5)[attempt % 2]
        draws = sizes * random.lognormal(0, spread, (8, len(sizes)))
        draws *= np.where(random.random(draws.shape) < negative, -1, 1)
        inside = np.where(np.isfinite(lower), lower + np.abs(draws), upper - np.abs(draws))
        between = lower + random.random(draws.shape) * (upper - lower)
        inside = np.where(inside < upper, inside, between)
        yield min(np.where((lower < draws) & (draws < upper), draws, inside), key=balanced.cost)


def _likely_sizes(balanced: Objective) -> Array:
    """Return magnitudes at which the model's response has the size and the growth of the data.

    In logarithms this fit is nearly linear, so it crosses many orders of magnitude.
    """
    shape = balanced.data.shape
    target = -np.log(balanced.weights).reshape(shape)[..., :8]
    short = replace(balanced, data=balanced.data[..., :8])
    size = len(balanced.model.parameters)
    jitter = np.random.default_rng(0).uniform(0.3, 0.7, size)

    def gaps(logs: Array) -> Array:
        markov = short.predict(jitter * np.exp(logs))
        if not np.isfinite(markov).all():
            return np.full(target.size + size, 1e3)
        return np.append(np.log(envelope(markov)) - target, 0.05 * logs)

    logs = least_squares(gaps, np.zeros(size), x_scale=1.0, ftol=1e-2, max_nfev=20).x
    return jitter * np.exp(logs)
