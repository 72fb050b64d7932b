"""References that are out of reach."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc


def out_of_reach():
    return pytest.warns(ioc.IoctrlWarning, match="out of reach")


def test_a_cap_binds_and_then_lets_go(paper, turnpike_path, imbalance):
    with pytest.warns(
        ioc.IoctrlWarning, match="out of reach in 3 of 20 periods, first in period 1"
    ):
        r = ioc.adaptive_response(paper, range(21), turnpike_path, [31, 19], max_change=0.05)
    for history in (np.dstack([paper.A, r.A]), r.B):
        assert np.abs(history[..., 1:] / history[..., :-1] - 1).max() == pytest.approx(0.05)
    assert imbalance(r) < 1e-9
    assert np.abs(r.gap[:, -1]).max() < 1e-6


def test_one_sector_goes_as_far_as_the_cap_allows():
    economy = ioc.Economy([[0.5]], [[2.0]], demand=[5])
    with out_of_reach():
        r = ioc.adaptive_response(economy, range(3), [1], [10], max_change=0.1, freeze_A=True)
    assert r.outputs[0, 1] == pytest.approx(10 / 1.1)  # the same stock, at B = 2.2


def test_one_sector_goes_no_faster_than_it_can_stop():
    economy = ioc.Economy([[0.5]], [[2.0]], demand=[5])
    with out_of_reach():
        r = ioc.adaptive_response(economy, range(3), [1000], [10], max_change=0.1, freeze_B=True)
    # Growing to y takes A = 0.5 - 0.2 (y - 10), and staying there takes 1 - 5 / y <= 1.1 A.
    assert r.outputs[0, 1] == pytest.approx(np.roots([0.22, -1.75, -5]).max(), abs=0.003)


def test_a_cap_that_the_path_never_meets_changes_nothing(paper, turnpike_path):
    free = ioc.adaptive_response(paper, range(21), turnpike_path, [31, 27], freeze_B=True)
    cap = 1.001 * free.movement["A_step"].max()
    r = ioc.adaptive_response(
        paper, range(21), turnpike_path, [31, 27], freeze_B=True, max_change=cap
    )
    assert_allclose(r.outputs, free.outputs)


def test_a_good_that_no_sector_buys_follows_its_demand(imbalance):
    A, B = [[0.3, 0.3, 0.1], [0.2, 0.2, 0.1], [0, 0, 0]], np.outer([1, 1, 0], [1, 2, 1])
    economy = ioc.Economy(A, B)
    demand = np.outer([10, 10, 4], 1.02 ** np.arange(30))
    with out_of_reach():
        r = ioc.adaptive_response(economy, range(30), [40, 35, 9], [30, 25, 4], demand=demand)
    assert_allclose(r.outputs[2], demand[2], rtol=1e-10)
    assert_allclose(r.outputs[:2, -1], [40, 35], rtol=1e-6)
    assert imbalance(r) < 1e-9


def test_a_reference_below_demand_is_approached_and_left_again(imbalance):
    economy = ioc.Economy([[0.3, 0.3], [0.2, 0.2]], [[0, 0], [1, 1]], demand=[10, 10])
    reference = np.array([[5] * 10 + [22] * 10, [18] * 20])
    with out_of_reach():
        r = ioc.adaptive_response(economy, range(20), reference, [22, 18], speed=1)
    assert_allclose(r.outputs[:, 9], [10, 18], rtol=1e-6)
    assert_allclose(r.outputs[:, -1], [22, 18], rtol=1e-9)
    assert r.A.min() >= 0
    assert imbalance(r) < 1e-9


def test_column_sums_bound_the_output_of_a_good_that_is_not_capital(imbalance):
    economy = ioc.Economy([[0, 0.5], [0, 0]], [[0, 0], [1, 1]], demand=[10, 10])
    with out_of_reach():
        r = ioc.adaptive_response(economy, range(25), [100, 10], [15, 10])
    assert r.A.sum(axis=0).max() < 1
    assert r.outputs[0, -1] == pytest.approx(10 + 0.9995 * r.outputs[1, -1])
    assert imbalance(r) < 1e-9


def test_a_frozen_economy_follows_its_own_motion(paper, turnpike_path):
    with out_of_reach(), pytest.warns(ioc.IoctrlWarning, match="negative in period 2"):
        r = ioc.adaptive_response(paper, range(21), turnpike_path, [31, 19], max_change=0)
    t = np.arange(21)  # the start is the stationary point + 225/49 (1, 1) + 8/49 (27, -22)
    own = np.array([[22], [18]]) + 225 / 49 * 1.1**t + np.outer([27, -22], 8 / 49 * 6.0**t)
    assert_allclose(r.outputs, own, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:The limits put")
@pytest.mark.parametrize("seed", range(15))
def test_every_limit_holds_on_the_way_to_a_distant_reference(random_case, steer, imbalance, seed):
    rng = np.random.default_rng(seed)
    case = random_case(seed, rank=1 + seed % 5, column_sum=rng.uniform(0.5, 0.95), spread=0)
    case.reference = case.reference * rng.uniform(0.5, 2, (6, 1))
    frozen, cap = rng.random((2, 6, 6)) < 0.3, [None, 0.2, 0.01][seed % 3]
    r = steer(case, freeze_A=frozen[0], freeze_B=frozen[1], max_change=cap)
    assert imbalance(r) < 1e-9
    assert r.outputs.min() >= 0
    assert r.A.sum(axis=0).max() < 1
    for history, mask in zip((np.dstack([case.economy.A, r.A]), r.B), frozen, strict=True):
        assert history.min() >= 0
        assert not np.diff(history)[mask | (history[..., 0] == 0)].any()
        assert cap is None or (np.abs(np.diff(history)) <= (cap + 1e-12) * history[..., :-1]).all()
    assert np.linalg.norm(r.gap[:, -1]) < np.linalg.norm(r.gap[:, 0])


def test_a_start_that_the_limits_cannot_balance_is_moved():
    economy = ioc.Economy([[0, 0.5], [0, 0]], [[0, 0], [1, 1]], demand=[10, 10])
    with pytest.warns(ioc.IoctrlWarning, match="start was moved. Sector '0' moved most, from 17"):
        r = ioc.adaptive_response(economy, range(9), [15, 10], [17, 10], max_change=0.1)
    assert r.outputs[0, 0] == pytest.approx(10 + 0.55 * 10, abs=2 / 128)


def test_a_tables_rounding_is_mended():
    economy = ioc.Economy([[0.5, 0.1], [0, 0]], [[1, 1], [0, 0]], demand=[400, 1000])
    with pytest.warns(ioc.IoctrlWarning, match="from 1001 to 1000"):
        r = ioc.adaptive_response(economy, range(3), [1000, 1000], [1000, 1001])
    assert_allclose(r.outputs, 1000)


def test_a_search_that_fails_counts_as_infeasible(paper, turnpike_path, monkeypatch):
    def out_of_iterations(*_):
        raise RuntimeError

    monkeypatch.setattr("ioctrl.adaptive.laws.feasibility.nnls", out_of_iterations)
    with pytest.warns(ioc.IoctrlWarning, match="start was moved"):
        r = ioc.adaptive_response(paper, range(21), turnpike_path, [31, 19], max_change=0)
    assert_allclose(r.outputs, turnpike_path)


@pytest.mark.filterwarnings("ignore:The limits put", "ignore:Output turns negative")
def test_column_sums_hold_if_their_search_is_cut_short(random_case, steer, imbalance, monkeypatch):
    monkeypatch.setattr("ioctrl.adaptive.laws.minimum_norm._MOST_COLUMN_STEPS", 0)
    case = random_case(3, rank=4, column_sum=0.95, spread=0)
    case.reference = case.reference * np.array([2, 0.5, 1, 2, 0.5, 1])[:, None]
    r = steer(case)
    assert imbalance(r) < 1e-9
    assert r.A.sum(axis=0).max() < 1


def test_a_start_below_demand_is_refused():
    economy = ioc.Economy([[0.3, 0.3], [0.2, 0.2]], [[0, 0], [1, 1]], [10, 10], sectors=["a", "b"])
    with pytest.raises(ValueError, match=r"period 0, no technology .* keeps 'a' in balance"):
        ioc.adaptive_response(economy, range(5), [22, 18], [8, 18])


@pytest.mark.filterwarnings("ignore:The limits put")
@pytest.mark.parametrize("sectors", [17, 63])
def test_a_tight_cap_on_the_1997_case(us_case, steer, imbalance, sectors):
    with pytest.warns(ioc.IoctrlWarning, match="start was moved"):
        r = steer(us_case(sectors), max_change=0.01)
    assert r.movement[["A_step", "B_step"]].max().max() <= 0.01 + 1e-12
    assert np.abs(r.gap[:, 10:]).max() < 1e-3
    assert imbalance(r) < 1e-9


def test_a_remade_technology_warns():
    economy = ioc.Economy([[0, 0.01], [0, 0]], [[0, 0], [1, 1]], demand=[10, 10])
    with pytest.warns(ioc.IoctrlWarning, match="good '0' ends at 50 times"):
        ioc.adaptive_response(economy, range(3), [15, 10], [15, 10])


def test_a_negative_reference_warns():
    economy = ioc.Economy([[0.5]], [[2.0]], demand=[0])
    with pytest.warns(ioc.IoctrlWarning, match="reference of '0' turns negative in period 2"):
        r = ioc.adaptive_response(economy, range(3), [2, 1, -1], [2], law="stocks")
    assert_allclose(r.outputs, [[2, 1, 0]])


@pytest.mark.parametrize("seed", range(5))
def test_an_idle_sector_cannot_be_made_to_produce(random_case, steer, imbalance, seed):
    case, live = random_case(seed), np.arange(6) != 3
    cells = np.outer(live, live)
    case.economy = ioc.Economy(case.economy.A * cells, case.economy.B * cells)
    case.start, case.demand = case.start * live, case.demand * live[:, None]
    with out_of_reach():
        r = steer(case)
    assert not r.outputs[3].any()
    assert np.abs(r.gap[live, -1]).max() < 1e-4
    assert imbalance(r) < 1e-9
