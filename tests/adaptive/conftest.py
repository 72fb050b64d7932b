from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import ioctrl as ioc


@pytest.fixture
def paper():
    """The economy of Miyata and Yamamura (1987, section 4)."""
    return ioc.Economy([[0.3, 0.3], [0.2, 0.2]], [[1.9, 2.1], [2.6, 3.4]], demand=[10, 10])


@pytest.fixture
def turnpike_path():
    """Their equation (48), for periods 0 to 20."""
    return 10 * 1.1 ** np.arange(21) + np.array([[22], [18]])


def balanced_case(economy, periods, rate, start):
    """Demand that grows at `rate`, and the balanced path that meets it."""
    A, B, h = economy.A.to_numpy(), economy.B.to_numpy(), economy.demand.to_numpy()
    growth = (1 + rate) ** np.arange(periods)
    level = np.linalg.solve(np.eye(len(h)) - A - rate * B, h)
    return SimpleNamespace(
        economy=economy,
        time=np.arange(periods),
        reference=np.outer(level, growth),
        demand=np.outer(h, growth),
        start=start(level),
    )


@pytest.fixture
def random_case():
    """A sparse economy with a singular B and a good that is not capital, off its reference."""

    def make(seed, n=6, rank=2, column_sum=0.6, spread=0.1):
        rng = np.random.default_rng(seed)
        A = rng.uniform(0.1, 1, (n, n)) * ((rng.random((n, n)) < 0.7) | np.eye(n, dtype=bool))
        B = rng.random((n, rank)) @ rng.random((rank, n)) * 4 / (n * rank)
        B[0] = 0
        economy = ioc.Economy(A * column_sum / A.sum(axis=0), B, rng.uniform(5, 10, n))
        return balanced_case(economy, 15, 0.01, lambda x: x * (1 + rng.uniform(-1, 1, n) * spread))

    return make


@pytest.fixture
def us_case(data):
    """The 1997 steering case: A + R, demand without fixed investment, and 3% growth."""

    def make(sectors, periods=21):
        def read(name):
            return pd.read_csv(data / f"us1997_{sectors}" / f"{name}.csv", index_col=0)

        h = read("final_demand").drop(columns="private_fixed_investment").sum(axis=1)
        economy = ioc.Economy(read("A") + read("R"), read("B"), h, read("x"))
        return balanced_case(economy, periods, 0.03, lambda _: economy.output.to_numpy())

    return make


@pytest.fixture
def steer():
    def run(case, **settings):
        return ioc.adaptive_response(
            case.economy, case.time, case.reference, case.start, demand=case.demand, **settings
        )

    return run


@pytest.fixture
def imbalance():
    """The largest miss of x = A x + B(t+1) x(t+1) - B x + h, relative to each sector's output."""

    def measure(response):
        x, h = response.outputs, response.inputs
        stock = np.einsum("ijt,jt->it", response.B, x)
        used = np.einsum("ijt,jt->it", response.A, x[:, :-1]) + np.diff(stock) + h[:, :-1]
        return (np.abs(x[:, :-1] - used) / np.where(x == 0, 1, np.abs(x))[:, :-1]).max()

    return measure
