import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc
from ioctrl.models.climate import _exogenous


@pytest.fixture(scope="module")
def optimum():
    problem = ioc.models.dice()
    return ioc.optimal_response(problem, range(2015, 2516, 5), problem.params["initial_state"])


def test_dice_has_its_published_optimum(optimum):
    # Nordhaus (2017), the optimal run of DICE-2016R.
    assert optimum.welfare - 10993.704 == pytest.approx(4517.3147, abs=1e-4)
    assert optimum.to_pandas()["warming"].max() == pytest.approx(4.076, abs=5e-4)
    assert optimum.optimality == "checked" and optimum.starts_solved == optimum.starts == 6


def test_the_carbon_price_is_the_social_cost_of_carbon_while_abatement_is_free(optimum):
    # A tonne emitted moves carbon and warming in the next period, and a dollar moves capital.
    capital, air, _, _, warming, _ = optimum.costates[:, 1:]
    harm = air + warming * 0.1005 * 3.6813 / np.log(2) / optimum.states[1, 1:]
    social_cost = -1000 * harm / 3.666 / capital
    assert_allclose(optimum.to_pandas()["carbon_price"][1:20], social_cost[1:20], rtol=1e-7)


def test_dice_in_dollars_and_tonnes_has_the_same_path(optimum):
    model, units = ioc.models.dice(), np.array([1e12, 1e9, 1e9, 1e9, 1e-3, 1e-3])
    plant = ct.nlsys(
        lambda t, x, u, p: units * model.plant.updfcn(t, x / units, u, p),
        states=6,
        inputs=2,
        params=dict(model.params),
        dt=5,
    )
    problem = ioc.FiniteHorizonProblem(
        plant,
        lambda x, u, p: 1e-15 * model.payoff(x / units, u, p),
        model.discount,
        model.input_bounds,
        constraints=model.constraints,
        paths=_exogenous().rename(lambda year: year - 2015),
    )
    other = ioc.optimal_response(problem, range(0, 501, 5), units * model.params["initial_state"])
    assert_allclose(other.states / units[:, None], optimum.states, rtol=1e-6)
    assert other.welfare == pytest.approx(1e-15 * optimum.welfare, rel=1e-9, abs=0)
