import control as ct
import numpy as np
import pytest

import ioctrl as ioc

FORMS = ["{0}", "{0}", "{0}**2", "{0}*{1}", "1/{0}", "0.3 - {0}", "{0} + {1}", "{0}/(1 + {1})"]


def compartments(rates):
    """Input and output at compartment 1. `kij` is the rate from j to i, and 0 is the outside."""
    rates = rates.split()
    n = max(int(digit) for rate in rates for digit in rate[1:])
    A = [["0"] * n for _ in range(n)]
    for rate in rates:
        to, source = int(rate[1]) - 1, int(rate[2]) - 1
        A[source][source] += f" - {rate}"
        if to >= 0:
            A[to][source] += f" + {rate}"
    return ioc.StructuredSystem(A, np.eye(n)[0], np.eye(n)[0], dt=0)


def random_matrices(seed, most_states=2, names="pqr"):
    """Sparse A, B, C and E as text, with decimals and with parameters that enter nonlinearly."""
    random = np.random.default_rng(seed)
    n = random.integers(1, most_states + 1) if seed % 4 == 0 else most_states

    def entry(zero, known):
        draw = random.random()
        if draw < zero + known:
            return "0" if draw < zero else str(random.choice([0.1, 0.25, -0.7, 1, 2]))
        return random.choice(FORMS).format(*random.choice(list(names), 2, replace=False))

    def matrix(rows, columns, zero, known):
        return [[entry(zero, known) for _ in range(columns)] for _ in range(rows)]

    A, B = matrix(n, n, 0.3, 0.2), matrix(n, random.choice([1, 1, 2]), 0.3, 0.45)
    C = np.eye(n, dtype=int).astype(str).tolist() if seed % 2 else matrix(1, n, 0.25, 0.5)
    E = np.eye(n, dtype=int).astype(str).tolist()
    if seed % 3 == 0:
        E[0] = [entry(0, 0.2), *(entry(0.5, 0.3) for _ in range(n - 1))]
    return A, B, C, E


@pytest.fixture(name="compartments")
def compartments_fixture():
    return compartments


@pytest.fixture(name="random_matrices")
def random_matrices_fixture():
    return random_matrices


@pytest.fixture
def simulate():
    def outputs(system, inputs, initial_state=0):
        return ct.forced_response(system, None, inputs, initial_state, squeeze=False).outputs

    return outputs
