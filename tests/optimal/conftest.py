import control as ct
import numpy as np
import pytest
from scipy.linalg import solve_continuous_are, solve_discrete_are

import ioctrl as ioc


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
