import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import ioctrl as ioc


def test_the_papers_turnpike(paper):
    pike = pickle.loads(pickle.dumps(ioc.turnpike(paper)))
    assert pike.growth_rate == pytest.approx(0.1)
    assert_allclose(pike.ray, [0.5, 0.5])
    assert_allclose(pike.stationary, [22, 18])
    assert_allclose(pike.eigenvalues, [1.1, 6])
    assert not pike.relatively_stable


def test_distance_is_the_perpendicular(paper):
    pike = ioc.turnpike(paper)
    assert_allclose(pike.project([31, 19]), [27, 23])
    assert pike.distance(pd.Series({"sector 2": 19, "sector 1": 31})) == pytest.approx(32**0.5)
    assert_allclose(pike.distance([[31, 32, 22], [19, 28, 20]]), [32**0.5, 0, 2**0.5], atol=1e-12)


def test_relative_stability():
    # The roots of L B are 4 and -2, so the poles are 1.25 and 0.5.
    assert ioc.turnpike(ioc.Economy(np.zeros((2, 2)), [[1, 3], [3, 1]])).relatively_stable


@pytest.mark.parametrize(
    ("kind", "rates"),
    [
        ("bare", (0.466572, 0.758216)),
        ("replacement", (0.391613, 0.672456)),
        ("closed", (0.029973, 0.029860)),
    ],
)
def test_us_growth_rates(us1997, kind, rates):
    found = [ioc.turnpike(us1997(n, kind)).growth_rate for n in (17, 63)]
    assert found == pytest.approx(rates, abs=5e-7)


@pytest.mark.parametrize("n", [6, 150, 1000])
def test_a_positive_ray_and_its_prices_balance_at_every_size(random_economy, n):
    # By Perron's theorem, only the Frobenius root has a positive vector.
    economy = random_economy(n, rank=4)
    pike = ioc.turnpike(economy)
    needs = economy.A + pike.growth_rate * economy.B
    assert (pike.ray > 0).all() and (pike.prices > 0).all()
    assert_allclose(needs @ pike.ray, pike.ray, rtol=1e-11)
    assert_allclose(pike.prices @ needs, pike.prices, rtol=1e-11)
    assert_allclose(economy.A @ pike.stationary + economy.demand, pike.stationary, rtol=1e-12)
    assert pike.prices @ pike.ray == pytest.approx(1)


def test_a_large_economy_on_the_edge_of_productivity_keeps_its_accuracy():
    economy = ioc.Economy(np.full((1000, 1000), (1 - 1e-7) / 1000))
    assert_allclose(economy.multipliers(), 1e7, rtol=1e-6)


def test_the_spectrum_waits_until_it_is_asked_for(random_economy, monkeypatch):
    economy = random_economy(150)
    for name in ("eig", "eigvals", "svd"):
        monkeypatch.setattr(np.linalg, name, None)
    pike = ioc.turnpike(economy)
    monkeypatch.undo()
    assert np.abs(pike.eigenvalues - 1 - pike.growth_rate).min() < 1e-10


@pytest.mark.parametrize("n", [6, 150])
def test_growth_does_not_depend_on_units(random_economy, in_units, n):
    economy, units = random_economy(n), np.logspace(-4, 4, n)
    first, second = ioc.turnpike(economy), ioc.turnpike(in_units(economy, units))
    assert second.growth_rate == pytest.approx(first.growth_rate, rel=1e-9)
    assert_allclose(second.ray, first.ray * units / (first.ray @ units), rtol=1e-7)


def test_a_cyclic_economy_takes_the_positive_root():
    pike = ioc.turnpike(ioc.Economy(np.zeros((120, 120)), 5 * np.roll(np.eye(120), 1, axis=0)))
    assert pike.growth_rate == pytest.approx(0.2)


def test_the_slowest_of_separate_groups_governs():
    economy = ioc.Economy(0.5 * np.eye(3), np.diag([1, 5, 2]), sectors=list("abc"))
    with pytest.warns(ioc.IoctrlWarning, match="reducible.*leaves out 'a', 'c'"):
        pike = ioc.turnpike(economy)
    assert pike.growth_rate == pytest.approx(0.1)
    assert pike.ray.tolist() == [0, 1, 0]


def test_suppliers_of_the_slowest_group_grow_with_it():
    pike = ioc.turnpike(ioc.Economy([[0.5, 0.2], [0, 0.5]], np.diag([1, 5])))
    assert_allclose(pike.ray, [1 / 3, 2 / 3])
    assert_allclose(pike.prices, [0, 1.5])


def test_a_chain_of_equal_roots_is_exact():
    economy = ioc.Economy(0.5 * np.eye(8) + 0.1 * np.eye(8, k=-1), 5 * np.eye(8))
    with pytest.warns(ioc.IoctrlWarning, match="reducible"):
        pike = ioc.turnpike(economy)
    assert pike.growth_rate == pytest.approx(0.1, rel=1e-14)
    assert pike.ray.tolist() == [0] * 7 + [1]


def test_twin_economies_have_many_rays(paper):
    twins = ioc.Economy(block_diag(paper.A, paper.A), block_diag(paper.B, paper.B))
    with pytest.warns(ioc.IoctrlWarning, match="not unique"):
        assert_allclose(ioc.turnpike(twins).ray, 0.25)


def test_a_sector_with_no_output_is_off_the_ray(paper):
    pike = ioc.turnpike(ioc.Economy(block_diag(paper.A, 0), block_diag(paper.B, 0)))
    assert_allclose(pike.ray, [0.5, 0.5, 0])


def test_negative_cells_that_turn_the_ray_negative_warn():
    with pytest.warns(ioc.IoctrlWarning, match="negative in sector '1'"):
        ioc.turnpike(ioc.Economy([[0.5, 0], [-0.1, 0]], [[1, 0], [0, 0]]))


@pytest.mark.parametrize(
    ("B", "message"),
    [(None, "no capital matrix"), ([[0, 1], [0, 0]], "nothing limits"), (-np.eye(2), "positive")],
)
def test_no_turnpike(B, message):
    with pytest.raises(ValueError, match=message):
        ioc.turnpike(ioc.Economy(0.1 * np.eye(2), B))


def test_a_long_ring_of_suppliers_on_which_iteration_stalls():
    """Each sector's capital comes from the next, so all roots have the modulus 1 / g = 4."""
    pike = ioc.turnpike(ioc.Economy(0.5 * np.eye(150), 2 * ring_weights(150)))
    assert_allclose(pike.growth_rate, 0.25)


def ring_weights(n):
    units = np.random.default_rng(0).uniform(1, 2, n)
    return np.roll(np.eye(n), 1, axis=0) * units / units[:, None]
