import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigvals

import ioctrl as ioc


def test_with_an_invertible_b_the_state_is_output(paper):
    plant = paper.to_ss()
    assert type(plant) is ct.StateSpace and plant.dt == 1
    assert_allclose(np.sort(plant.poles()), [1.1, 6])
    response = ct.forced_response(plant, np.arange(3), np.full((2, 3), 10), [32, 28])
    assert_allclose(response.outputs[:2, -1], [34.1, 30.1])


@pytest.mark.parametrize("seed", range(5))
def test_the_plant_of_a_singular_b_obeys_the_balance(random_economy, imbalance, seed):
    economy = random_economy(seed=seed)
    plant, demand = economy.to_ss(), np.random.default_rng(seed).random((6, 4))
    response = ct.forced_response(plant, np.arange(4), demand, economy.capital())
    assert plant.nstates == 3
    assert imbalance(economy, response.outputs[:6], demand) < 1e-9
    assert_allclose(economy.capital(response.outputs[:6, 0]), economy.capital())
    assert_allclose(ct.dcgain(plant)[:6], economy.leontief_inverse(), atol=1e-9)
    pencil = eigvals(np.eye(6) - economy.A + economy.B, economy.B)
    assert_allclose(np.abs(ioc.turnpike(economy).eigenvalues), np.sort(np.abs(pencil))[:3])


@pytest.mark.parametrize(("n", "states", "pole"), [(17, 9, 325.47), (63, 19, 6683.98)])
def test_the_us_plants(us1997, n, states, pole):
    economy = us1997(n, "replacement")
    plant = economy.to_ss()
    assert plant.nstates == states
    assert np.abs(plant.poles()).max() == pytest.approx(pole, rel=2e-5)
    assert_allclose(ct.dcgain(plant)[:n], economy.leontief_inverse(), atol=1e-6)
    assert np.abs(ct.dlqr(plant, np.eye(states), np.eye(n))[2]).max() < 1


def test_the_rank_does_not_depend_on_units(random_economy, in_units):
    economy = random_economy()
    plant = in_units(economy, np.logspace(-6, 6, 6)).to_ss()
    assert_allclose(np.sort(abs(plant.poles())), np.sort(abs(economy.to_ss().poles())))


def test_an_economy_that_needs_future_demand_says_so():
    # Sector 0 makes capital for sector 1 and needs none; sector 2 makes its own.
    economy = ioc.Economy(0.2 * np.eye(3), [[0, 1, 0], [0, 0, 0], [0, 0, 4]])
    with pytest.raises(ValueError, match=r"no causal.*demand_response"):
        economy.to_ss()
    assert_allclose(ioc.turnpike(economy).eigenvalues, [1.2])


def test_any_labels_give_names_that_wire_and_tables_show_the_originals(close_loop):
    labels = ["Mining n.e.c.", "Mining n e c", "-x", "鉱業", "$"]
    economy = ioc.Economy(np.full((5, 5), 0.1), 3 * np.eye(5), np.ones(5), sectors=labels)
    assert len(set(economy.to_ss().output_labels)) == 10
    x, _ = close_loop(economy, ioc.turnpike_regulator(economy), np.full(5, 8), 2)
    assert_allclose(x[:, 1], 2 + 6 * (1 + 1 / 6))
    assert list(ioc.demand_response(economy, [0, 1]).to_pandas())[1:6] == labels


def test_the_plant_pickles(paper):
    plant = pickle.loads(pickle.dumps(paper.to_ss()))
    response = ct.input_output_response(plant, np.arange(2), np.full((2, 2), 10), [32, 28])
    assert_allclose(response.outputs[:2, 1], [33, 29])
