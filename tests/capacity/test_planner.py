import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc


def run(planner, table, time, start=1.0):
    """Return output, capacity and demand in the loop with the table's plant."""
    plant = ioc.capacity_plant(table.economy(closed=False))
    shown = plant.output_labels + planner.output_labels[len(table.x) :]
    loop = ct.interconnect([plant, planner], inplist=[], outlist=shown)
    return np.split(ct.input_output_response(loop, np.array(time), 0, [start * table.x, 0]).y, 3)


def test_on_its_own_model_a_long_horizon_follows_the_plan(small):
    demand = {"building": [0, 0, 6, 6, 0]}
    x, k, h = run(
        ioc.capacity_planner(small.economy(), 80, demand=demand), small, range(2020, 2026)
    )
    demand = {"building": np.pad(demand["building"], (0, 75))}
    plan = ioc.plan_response(small.economy(), range(80), demand=demand)
    assert_allclose([x, k, h], [plan.y[:, :6], plan.x[:, :6], plan.demand[:, :6]], rtol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_it_holds_a_plant_that_is_not_its_model(small, seed):
    x, k, _ = run(ioc.capacity_planner(small.economy()), small.off_by(0.05, seed), range(12))
    assert (x / k)[:, 5:].max() < 1.01 and (x / k)[:, 5:].min() > 0.9


@pytest.mark.parametrize("us", ["us1997_17", "us1997_63"], indirect=True)
def test_it_holds_a_real_plant_that_is_not_its_model(us):
    x, k, _ = run(ioc.capacity_planner(us.economy(), horizon=10), us.off_by(0.05, 0), range(7))
    assert (x / k)[:, 5:].max() < 1.01


def test_it_keeps_to_a_ceiling(small):
    tonnes = np.array([10.0, 90, 20])
    planner = ioc.capacity_planner(small.economy(), 5, limits={"CO2": (tonnes, 125)}, floor=0.5)
    x, _, _ = run(pickle.loads(pickle.dumps(planner)), small, range(6))
    assert_allclose((tonnes / small.x @ x).max(), 125, rtol=1e-6)


def test_after_an_unforeseen_loss_it_warns_and_goes_on(small):
    with pytest.warns(ioc.IoctrlWarning, match="sets them aside"):
        x, k, _ = run(ioc.capacity_planner(small.economy(), floor=0.95), small, range(5), start=0.7)
    assert (x / k)[:, 1:].max() < 1 + 1e-6
