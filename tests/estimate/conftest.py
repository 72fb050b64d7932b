import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter


def draw(nobs=200, seed=1, kappa=0.85, gamma=2.0, const=0.0, strength=1.0, labor=False, u=None):
    """Solve (2-24) backward, period by period, with regressors that depend on the error."""
    rng, n = np.random.default_rng(seed), nobs + 121
    z = rng.normal(size=(n, 4))
    z[:, 0], z[:, 2] = lfilter([1], [1, -0.8], z[:, 0]), lfilter([1], [1, -0.6], z[:, 2])
    u = rng.normal(size=n) if u is None else u(rng, n)
    past = strength * np.roll(z, 1, axis=0)
    early = 3 * np.roll(past[:, 2], 1) - 2 * past[:, 2]
    M = 8 + past[:, 0] + 2 * past[:, 1] + early + 0.5 * u + 0.3 * rng.normal(size=n)
    G = 6 + 0.5 * past[:, 2] + past[:, 3] + 0.2 * u + 0.3 * rng.normal(size=n)
    x = M[1:] - G[1:] if labor else M[1:] - G[:-1] + kappa * G[1:]
    y = np.full(n, (gamma * x.mean() + const) / (1 - kappa))
    for t in reversed(range(n - 1)):
        y[t] = kappa * y[t + 1] + gamma * x[t] + const
    table = pd.DataFrame(np.column_stack([y + u, M, G, z]), columns=list("yMGabcd"))
    return table.iloc[20 : nobs + 21].set_axis(pd.RangeIndex(1800, 1801 + nobs, name="year"))


def equation(table, labor=False, instruments="abcd", **options):
    import ioctrl as ioc

    kind = ioc.LaborEquation if labor else ioc.InvestmentEquation
    return kind("y", "M", "G", list(instruments), data=table, **options)


def dense(table):
    """Return y, its lead, M(t+1) - G(t), G(t+1), and the instruments with a constant."""
    y, M, G = table[["y", "M", "G"]].to_numpy().T
    Z = np.column_stack([np.ones(len(y)), table[list("abcd")]])[:-1]
    return y[:-1], y[1:], M[1:] - G[:-1], G[1:], Z


def band(n, coefficient):
    """The T x T matrix (3-3), without its scale."""
    return (1 + coefficient**2) * np.eye(n) + coefficient * (np.eye(n, k=1) + np.eye(n, k=-1))


@pytest.fixture(name="draw", scope="session")
def draw_fixture():
    return draw


@pytest.fixture(name="equation", scope="session")
def equation_fixture():
    return equation


@pytest.fixture(name="dense", scope="session")
def dense_fixture():
    return dense


@pytest.fixture(name="band", scope="session")
def band_fixture():
    return band


@pytest.fixture
def table():
    return draw()


@pytest.fixture
def D():
    """The first example of the manual."""
    w, z1, z2, u = np.random.default_rng(0).normal(size=(4, 300))
    x = z1 + z2 + u
    y = 1 + 0.5 * w + 2 * x + np.convolve(u, [1, 0.6])[:300]
    return pd.DataFrame({"y": y, "w": w, "x": x, "z1": z1, "z2": z2})


@pytest.fixture
def P(D):
    """The same rows, as 30 firms over ten years."""
    levels = [range(30), range(2001, 2011)]
    return D.set_axis(pd.MultiIndex.from_product(levels, names=["firm", "year"]))
