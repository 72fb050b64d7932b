import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc


@pytest.mark.parametrize("n", [17, 63])
def test_growing_demand_gives_the_balanced_path_where_simulation_explodes(us1997, n):
    economy, time = us1997(n, "replacement"), np.arange(40)
    demand = np.outer(economy.demand, 1.03**time)
    response = ioc.demand_response(economy, time, demand, terminal_growth=0.03)
    balanced = np.linalg.solve(np.eye(n) - economy.A - 0.03 * economy.B, demand)
    assert_allclose(response.outputs, balanced, rtol=1e-10)
    forward = ct.forced_response(economy.to_ss(), time, demand, economy.capital(balanced[:, 0]))
    assert np.abs(forward.outputs).max() > 1e50


def test_any_demand_is_met_and_the_end_is_at_rest(random_economy, imbalance):
    economy = random_economy()
    demand = 10 + np.random.default_rng(1).random((6, 30))
    response = pickle.loads(pickle.dumps(ioc.demand_response(economy, range(30), demand)))
    assert isinstance(response, ct.TimeResponseData)
    assert imbalance(economy, response.outputs, demand) < 1e-12
    assert_allclose(response.outputs[:, -1], economy.leontief_inverse() @ demand[:, -1])


@pytest.mark.parametrize(
    "B", [[[1, 3], [3, 1]], [[0, 1], [1, 0]], [[0, 2], [0, 0]]], ids=["0.5", "0", "not causal"]
)
def test_stable_poles_and_non_causal_economies_stay_bounded(B, imbalance):
    economy = ioc.Economy(np.zeros((2, 2)), B)
    demand = 10 + np.random.default_rng(2).random((2, 200))
    response = ioc.demand_response(economy, range(200), demand)
    assert imbalance(economy, response.outputs, demand) < 1e-12
    assert np.abs(response.outputs - 10.5).max() < 3


def test_the_first_negative_output_is_named():
    economy = ioc.Economy([[0, 0], [0, 0]], [[0, 5], [0, 0]], sectors=["tools", "bread"])
    with pytest.warns(ioc.IoctrlWarning, match="period 2001: sector 'tools' produces -4") as caught:
        ioc.demand_response(economy, range(2000, 2004), [[1, 1, 1, 1], [3, 3, 2, 1]])
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((range(3), [1, 1], 0.1), "turnpike rate 0.1"),
        (([0, 2], [1, 1]), "consecutive"),
        ((range(3), np.ones((3, 2))), "time on the last axis"),
        ((range(2), [[1, 1], [1, np.nan]]), "NaN"),
    ],
)
def test_bad_input_is_named(paper, arguments, message):
    with pytest.raises(ValueError, match=message):
        ioc.demand_response(paper, *arguments)


def test_a_plot_of_many_sectors_has_two_axes_and_a_short_legend(random_economy):
    plot = ioc.demand_response(random_economy(60), range(5)).plot()
    assert isinstance(plot, ct.ControlPlot) and plot.axes.size == 2
    assert len(plot.lines[0, 0]) == 60
    assert len(plot.axes[0, 0].get_legend().texts) == 7
