import control as ct
import numpy as np
import pandas as pd
import pytest

import ioctrl as ioc


@pytest.fixture(scope="session")
def growth():
    """The model of Brock and Mirman. Its plant and payoff are lambdas, as users write them."""
    plant = ct.nlsys(
        lambda t, k, c, params: params["A"] * k ** params["alpha"] - c,
        states="k",
        inputs="c",
        dt=1,
        params={"A": 2.0, "alpha": 0.3, "unused": 1.0},
    )
    return ioc.InfiniteHorizonProblem(plant, lambda k, c, params: np.log(c), 0.05, (0, None))


@pytest.fixture(scope="session")
def closed_form():
    """Its optimal path, on which the share alpha / (1 + discount) of output is saved."""

    def path(count, A=2.0, alpha=0.3, discount=0.05, initial_k=0.01):
        rows, k, saved = [], initial_k, alpha / (1 + discount)
        for _ in range(count):
            rows.append((k, (1 - saved) * A * k**alpha))
            k = saved * A * k**alpha
        return pd.DataFrame(rows, columns=["k", "c"])

    return path


@pytest.fixture(scope="session")
def tracker():
    """The costate is one, so u = a + b c at all times, and x = u + (x0 - u) exp(-t)."""
    params = {"a": 1.0, "b": 1.0, "c": 0.0}
    plant = ct.nlsys(lambda t, x, u, params: u - x, states="x", inputs="u", params=params)

    def payoff(x, u, params):
        return 1.05 * x - u - (u - params["a"] - params["b"] * params["c"]) ** 2

    return ioc.InfiniteHorizonProblem(plant, payoff, 0.05)
