"""The gradient law against a bare NumPy loop, and how the structural law grows with size."""

from functools import partial

import numpy as np
from _measure import Comparison, scaling, timed

import ioctrl as ioc


def steering_case(n, periods):
    """Return a dense economy, a balanced reference, its demand, and a start up to 5% off."""
    rng = np.random.default_rng(0)
    A, B = rng.random((2, n, n)) / n
    B += np.eye(n)
    h, growth = rng.uniform(5, 10, n), 1.02 ** np.arange(periods)
    level = np.linalg.solve(np.eye(n) - A - 0.02 * B, h)
    start = level * rng.uniform(0.95, 1.05, n)
    return ioc.Economy(A, B), np.outer(level, growth), np.outer(h, growth), start


def bare_loop(A, B, reference, demand, start, gain, precision=float):
    D = -np.linalg.inv(B).astype(precision, copy=False)
    C = -D @ (np.eye(len(A)) - A + B)
    x = np.empty(reference.shape, precision)
    x[:, 0] = start
    for t in range(x.shape[1] - 1):
        now, h = x[:, t], demand[:, t]
        error = (reference[:, t + 1] - C @ now - D @ h) / (1 + gain * (now @ now + h @ h))
        C += np.outer(gain * error, now)
        D += np.outer(gain * error, h)
        x[:, t + 1] = reference[:, t + 1] - error
    return x


def comparisons():
    economy, reference, demand, start = steering_case(400, 50)
    run = partial(ioc.adaptive_response, economy, range(50), reference, start, demand=demand)
    loop = partial(bare_loop, economy.A.to_numpy(), economy.B.to_numpy(), reference, demand, start)
    ours = timed(partial(run, law="gradient", kc=0.1, kd=0.1), 9)
    peer = timed(partial(loop, 0.1), 9)
    exact = loop(0.1, np.longdouble)
    yield Comparison(
        "Gradient law, 400 sectors, 50 periods",
        "a bare NumPy loop",
        ours.seconds,
        peer.seconds,
        float(np.abs(ours.value.y / exact - 1).max()),
        float(np.abs(peer.value / exact - 1).max()),
        target=2,
    )


def scalings():
    def prepare(n):
        economy, reference, demand, start = steering_case(n, 100)
        return partial(ioc.adaptive_response, economy, range(100), reference, start, demand=demand)

    yield scaling("Structural law over 100 periods, by sectors", prepare, 100, 1000, repeats=1)
