import os
import signal
from pathlib import Path
from types import SimpleNamespace

# Tests run one process to a core, so threads inside BLAS would only contend.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import solve_continuous_are, solve_discrete_are

import ioctrl as ioc


@pytest.fixture(scope="session")
def data():
    """The folder of real tables, which are not ours to distribute."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("IOCTRL_DATA", default))
    if not folder.is_dir():
        pytest.skip("the real tables are absent: set IOCTRL_DATA to their folder")
    return folder


@pytest.fixture
def ctrl_c():
    """Let SIGINT raise, as in a terminal. A shell's background job ignores it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def us1997(data):
    """Build the 1997 US economy of 17 or 63 sectors: "bare", with "replacement", or "closed"."""

    def build(n, kind="bare"):
        def read(name):
            return pd.read_csv(data / f"us1997_{n}" / f"{name}.csv", index_col=0)

        final = read("final_demand")
        demand = final.drop(columns="private_fixed_investment").sum(axis=1)
        economy = ioc.Economy(read("A"), read("B"), demand, read("x"))
        if kind != "bare":
            economy = economy.with_replacement(read("R"))
        if kind == "closed":
            wages = read("primary_inputs")["compensation"]
            economy = economy.with_households(demand - final["inventory_change"], wages)
        return economy

    return build


@pytest.fixture
def paper():
    """The economy of Miyata and Yamamura (1987, section 4)."""
    return ioc.Economy([[0.3, 0.3], [0.2, 0.2]], [[1.9, 2.1], [2.6, 3.4]], demand=[10, 10])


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


@pytest.fixture(scope="session")
def scalar():
    """Make a problem from `update(x, u)` and `payoff(x, u)` on one state and one input."""

    def make(update, payoff, bounds=None, region=None, discount=0.05, dt=0):
        plant = ct.nlsys(lambda t, x, u, _: update(x[0], u[0]), states="x", inputs="u", dt=dt)
        return ioc.InfiniteHorizonProblem(
            plant, lambda x, u, _: payoff(x[0], u[0]), discount, bounds, region
        )

    return make


@pytest.fixture(scope="session")
def quadratic():
    """Make the problem of minimizing x Q x + u R u, and return it with its Riccati matrix."""

    def make(A, B, Q=None, R=None, dt=0, discount=0.05, **options):
        A, B = np.array(A, float, ndmin=2), np.array(B, float, ndmin=2)
        Q, R = np.eye(len(A)) if Q is None else Q, np.eye(B.shape[1]) if R is None else R
        plant = ct.ss(A, B, np.eye(len(A)), 0, dt)
        problem = ioc.InfiniteHorizonProblem(
            plant, lambda x, u, _: -x @ Q @ x - u @ R @ u, discount, **options
        )
        if dt:
            root = (1 + discount) ** -0.5
            return problem, solve_discrete_are(root * A, root * B, Q, R)
        return problem, solve_continuous_are(A - discount / 2 * np.eye(len(A)), B, Q, R)

    return make


@pytest.fixture(scope="session")
def brock_mirman(scalar):
    """Log utility and full depreciation, in some unit: the policy saves 0.3 / 1.05 of output."""

    def make(unit=1.0, dt=1):
        return scalar(lambda k, u: u, lambda k, u: np.log(unit**0.7 * k**0.3 - u), dt=dt)

    return make


@pytest.fixture(scope="session")
def two_sector():
    return ioc.models.two_sector(region=(0.5, 10))


@pytest.fixture(scope="session")
def lake():
    return ioc.models.shallow_lake()
