"""The tables are those of Miyata and Yamamura (1987)."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc


def printed(section):
    table = pd.read_csv(Path(__file__).with_name(f"miyata_yamamura_{section}.csv"), comment="#")
    parts = {"x": r"^x\d", "xm": "^xm", "A": "^a", "B": "^b", "poles": "^eig"}
    found = {name: table.filter(regex=regex).to_numpy().T for name, regex in parts.items()}
    return found | {name: found[name].reshape(2, 2, -1) for name in "AB"}


def gradient(economy, reference, start, **settings):
    time = range(np.shape(reference)[1])
    return ioc.adaptive_response(economy, time, reference, start, law="gradient", **settings)


def test_tables_5_to_8(paper):
    economy = ioc.Economy(paper.A, paper.B, demand=[100, 100])
    reference = ioc.turnpike_reference(economy, [320, 280], growth_rate=lambda t: 0.1 + 0.001 * t)
    r = ioc.adaptive_response(
        economy, range(22), reference, [320, 280], law="gradient", kc=0.1, kd=0.1
    )
    table = printed("4_2")
    assert_allclose(r.outputs[:, :21], table["x"], rtol=5e-6)  # printed to six digits
    assert_allclose(r.A, table["A"], atol=2e-5, rtol=0)
    assert_allclose(r.B[..., :21], table["B"], atol=2e-5, rtol=0)
    assert_allclose(r.eigenvalues[::-1, :21], table["poles"], atol=2e-5, rtol=0)


def test_tables_1_to_4_from_period_1():
    table = printed("4_1")
    # An economy whose C and D are those of period 1: C(1) = B(1)^-1 (I - A(0) + B(0)).
    B = table["B"][..., 1]
    economy = ioc.Economy(table["A"][..., 0] + B - table["B"][..., 0], B, demand=[10, 10])
    reference = 10 * 1.1 ** np.arange(1, 22) + np.array([[22], [18]])
    r = gradient(economy, reference, table["x"][:, 1], kc=0.01, kd=0.01)
    assert_allclose(r.outputs[:, :20], table["x"][:, 1:], atol=6e-4, rtol=0)
    assert_allclose(r.A, table["A"][..., 1:], atol=1e-4, rtol=0)
    assert_allclose(r.B[..., :20], table["B"][..., 1:], atol=2.5e-5, rtol=0)
    assert_allclose(r.eigenvalues[::-1, :20], table["poles"][:, 1:], atol=2e-4, rtol=0)


def test_section_4_1_with_its_stated_gains(paper, turnpike_path, imbalance):
    r = gradient(paper, turnpike_path, [31, 19], kc=0.1, kd=0.1)
    assert_allclose(r.outputs[:, 1], [33.13381, 28.82050], atol=1e-5)
    assert r.A.min() == pytest.approx(-3.26, abs=0.005)
    assert imbalance(r) < 1e-12


def test_theorem_1_is_the_default(paper, turnpike_path):
    r = gradient(paper, turnpike_path, [31, 19])
    unadapted, k = np.array([53.5, 1.5]), 1 + 31**2 + 19**2 + 200  # equation (28)
    assert_allclose(turnpike_path[:, 1] - r.outputs[:, 1], (turnpike_path[:, 1] - unadapted) / k)


@pytest.mark.parametrize("form", ["array", "function"])
def test_gains_that_differ_by_cell_and_period(paper, turnpike_path, form):
    gains = np.random.default_rng(0).uniform(0.01, 1, (2, 2, 2, 20))
    given = gains if form == "array" else [lambda t, K=K: K[..., int(t)] for K in gains]
    r = gradient(paper, turnpike_path, [31, 19], kc=given[0], kd=given[1])
    D = -np.linalg.inv(np.moveaxis(r.B, -1, 0))
    for t, gap in enumerate((turnpike_path - r.outputs).T[1:]):  # equation (25), with gains
        assert_allclose(D[t + 1] - D[t], gains[1, ..., t] * np.outer(gap, [10, 10]), atol=1e-11)
    assert_allclose(pickle.loads(pickle.dumps(r)).A, r.A)


def test_a_sequence_of_scalar_gains(paper, turnpike_path):
    listed = gradient(paper, turnpike_path, [31, 19], kc=0.1 + 0.01 * np.arange(20))
    called = gradient(paper, turnpike_path, [31, 19], kc=lambda t: np.full((2, 2), 0.1 + 0.01 * t))
    assert_allclose(listed.outputs, called.outputs, rtol=1e-12)


@pytest.mark.parametrize("kc", [1, 0.1, [[0.5, 2], [1, 3]], np.linspace(0.1, 1, 20)])
def test_the_lyapunov_function_falls(paper, turnpike_path, kc):
    economy = ioc.Economy(0.9 * paper.A, paper.B + 0.1 * np.eye(2), paper.demand)
    V = gradient(economy, turnpike_path, [31, 19], kc=kc).lyapunov(paper)
    assert V.shape == (21,)
    assert V[-1] > 0
    assert (np.diff(V) < 1e-12).all()


def test_the_lyapunov_function_of_one_sector():
    economy, model = ioc.Economy([[0.5]], [[1]], [1]), ioc.Economy([[0.5]], [[0.5]], [1])
    V = gradient(economy, [[3, 4]], [2]).lyapunov(model)
    assert V[0] == pytest.approx((1 + 0.5**2 + 1) / (1 - 2**2 / 6))


def test_the_lyapunov_function_warns_outside_the_theorem(paper, turnpike_path):
    with pytest.warns(ioc.IoctrlWarning, match="not a path of this technology"):
        gradient(paper, 1.1 * turnpike_path, [31, 19]).lyapunov(paper)
    with pytest.warns(ioc.IoctrlWarning, match="gains are too small"):
        gradient(paper, turnpike_path, [31, 19], kc=0.01, kd=0.01).lyapunov(paper)


@pytest.mark.filterwarnings("ignore:Output turns negative")
def test_a_law_that_goes_astray_in_small_units_warns(paper, turnpike_path):
    with pytest.warns(ioc.IoctrlWarning, match="gains depend on units"):
        r = gradient(paper, turnpike_path / 1e3, [0.031, 0.019], demand=[0.01] * 2, kc=0.1, kd=0.1)
    assert np.abs(1e3 * r.outputs - turnpike_path)[:, -1].max() == pytest.approx(83, abs=1)


def test_overflow_names_its_period(paper, turnpike_path):
    with pytest.raises(ValueError, match="overflows in period 1"):
        gradient(paper, turnpike_path, [1e200, 1e200])


def test_a_singular_B_points_to_the_structural_law(random_case, steer):
    with pytest.raises(ValueError, match=r"rank is 2 of 6\. Use law='structural'"):
        steer(random_case(0), law="gradient")


def test_a_B_that_is_singular_but_for_rounding_is_refused(paper, turnpike_path):
    economy = ioc.Economy(paper.A, np.outer([1 / 3, 1 / 7], [np.pi, np.e]).round(8))
    with pytest.raises(ValueError, match="rank is 1 of 2"):
        gradient(economy, turnpike_path, [31, 19])


def test_a_B_whose_sectors_differ_in_units_is_not_taken_for_singular(paper):
    units = np.array([1e-4, 1e4])
    A, B = (units[:, None] * M.to_numpy() / units for M in (paper.A, paper.B))
    economy, level = ioc.Economy(A, B, demand=10 * units), np.array([22, 18]) * units
    r = ioc.adaptive_response(economy, range(3), np.tile(level[:, None], 3), level, law="gradient")
    assert_allclose(r.B[..., -1], B, rtol=1e-8)
