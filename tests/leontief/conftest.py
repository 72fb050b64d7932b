import control as ct
import numpy as np
import pytest

import ioctrl as ioc


@pytest.fixture
def paper():
    """Miyata and Yamamura (1987): growth 0.1, ray (1, 1), stationary (22, 18), poles 1.1, 6."""
    return ioc.models.miyata_yamamura_economy()


@pytest.fixture
def random_economy():
    def build(n=6, rank=3, seed=0):
        rng = np.random.default_rng(seed)
        A = rng.random((n, n)) / n
        B = rng.random((n, rank)) ** 3 @ rng.random((rank, n)) ** 3 * 60 / (n * rank)
        demand = 1 + rng.random(n)
        output = np.linalg.solve(np.eye(n) - A, demand * (1.3 + 0.05 * rng.random(n)))
        return ioc.Economy(A, B, demand, output)

    return build


@pytest.fixture
def in_units():
    """The same economy, with sector i measured in a unit `units[i]` times smaller."""

    def convert(economy, units):
        ratio = units[:, None] / units
        return ioc.Economy(
            economy.A * ratio, economy.B * ratio, economy.demand * units, economy.output * units
        )

    return convert


@pytest.fixture
def imbalance():
    """The largest error in x = A x + B dx + h, relative to the period's largest output."""

    def measure(economy, x, h):
        x, h = np.asarray(x), np.asarray(h)
        uses = economy.A.to_numpy() @ x[:, :-1] + economy.B.to_numpy() @ np.diff(x) + h[:, :-1]
        return (np.abs(x[:, :-1] - uses).max(axis=0) / np.abs(x[:, :-1]).max(axis=0)).max()

    return measure


@pytest.fixture
def close_loop():
    """Wire a feedback to the plant by name, and return the paths of output and demand."""

    def run(economy, feedback, output, periods):
        plant, n = economy.to_ss(), len(economy.sectors)
        signals = plant.output_labels[:n] + feedback.output_labels
        loop = ct.interconnect([plant, feedback], inplist=[], outlist=signals)
        response = ct.input_output_response(loop, np.arange(periods), 0, economy.capital(output))
        return np.vsplit(response.y, 2)

    return run
