import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc

PRICES = ["price", "capital_price", "wage"]


def production(K, L):
    return K**0.3 * L**0.4


@pytest.fixture(scope="module")
def firm():
    return ioc.Firm(production, 0.2, 0.1)


def test_the_firm_is_a_discrete_system(firm):
    assert isinstance(firm, ct.NonlinearIOSystem)
    assert firm.dt == 1
    plan = firm.plan(2, 3, 1, 1, 0.3, horizon=10)
    flows = plan.to_pandas()[firm.input_labels].fillna(0).to_numpy().T
    response = ct.input_output_response(firm, np.arange(11), flows, [2, 3])
    assert_allclose(response.outputs, [plan.capital, plan.labor])


def test_loop_follows_a_price_shock_to_the_new_steady_state(firm):
    controller = pickle.loads(pickle.dumps(ioc.planning_controller(firm, 60)))
    loop = ct.interconnect([firm, controller], inputs=PRICES, outputs=["capital", "labor"])
    time = np.arange(101)
    price = np.where(time < 50, 1.0, 1.3)
    stocks = ct.input_output_response(loop, time, [price, 1, 0.3], [2, 3]).outputs
    # Until the shock, replanning confirms the first plan, and nothing anticipates the shock.
    plan = firm.plan(2, 3, 1, 1, 0.3, horizon=200)
    assert_allclose(stocks[:, :51], [plan.capital[:51], plan.labor[:51]], rtol=1e-5)
    K, L = stocks[:, -1]
    assert 1.3 * 0.4 * production(K, L) / L == pytest.approx(0.3, rel=1e-3)
    assert 1.3 * 0.3 * production(K, L) / K == pytest.approx(0.15 * (1 + 0.04 * K), rel=1e-3)


def test_prices_may_arrive_late_through_another_block(firm):
    def relay(source, target):
        return ct.nlsys(None, lambda t, x, u, p: u, inputs=source, outputs=target, dt=1)

    blocks = [firm, ioc.planning_controller(firm, 20), relay("a", "b"), relay("b", "price")]
    loop = ct.interconnect(blocks, inputs=["a", *PRICES[1:]], outputs=["capital", "labor"])
    plan = firm.plan(2, 3, 1, 1, 0.3, horizon=20)
    assert_allclose(loop.dynamics(0, [2, 3], [1, 1, 0.3]), [plan.capital[1], plan.labor[1]])


def test_two_controllers_keep_their_settings(firm):
    """With one period left, I = (delta - 1) g / (2 alpha) and J = 0."""
    pair = [ioc.planning_controller(firm, h, sweeps=1, name=f"h{h}") for h in (1, 30)]
    both = ct.interconnect(
        pair, connections=False, inplist=pair[0].input_labels, outlist=["h1", "h30"]
    )
    plan = firm.plan(2, 3, 1, 1, 0.3, horizon=30, sweeps=1)
    expected = [(1 / 1.05 - 1) / 0.4, 0, plan.investment[0], plan.hiring[0]]
    assert_allclose(both.output(0, [], [2, 3, 1, 1, 0.3]), expected, atol=1e-12)


def test_block_is_pure_finite_at_zero_and_takes_the_firms_dt():
    block = ioc.planning_controller(ioc.Firm(production, 0.2, 0.1, dt=0.25), 10)
    first = block.output(0, [], [2, 3, 1, 1, 0.3])
    assert_allclose(block.output(0, [], np.zeros(5)), 0)
    # A firm with no sales at zero has no plan there, and the loop's probes must still pass.
    logarithmic = ioc.Firm(lambda K, L: np.log(K) + np.log(L), 0.2, 0.1)
    assert not ioc.planning_controller(logarithmic, 10).output(0, [], [0, 0, 1, 1, 0.3]).any()
    block.output(0, [], [5, 5, 2, 1, 0.3])[:] = 9
    assert (block.output(0, [], [2, 3, 1, 1, 0.3]) == first).all()
    assert block.dt == 0.25


def test_a_firm_closes_in_a_slump_and_opens_again():
    believed, actual = (ioc.Firm(lambda K, L: K**0.3 * L**0.7, 0.1, 0.1, d) for d in (0.1, 0.15))
    blocks = [actual, ioc.planning_controller(believed, 6)]
    loop = ct.interconnect(blocks, inputs=PRICES, outputs=["capital", "labor"])
    time = np.arange(9)
    stocks = ct.input_output_response(loop, time, [0.1 + (time > 5), 1, 0.3], [1, 1]).outputs
    assert stocks[0].min() < 0  # it sold capital that had already worn out
    assert_allclose(stocks[:, 6], 0, atol=1e-5)
    assert (stocks[:, -1] > 0.5).all()


def test_adapt_plans_as_the_estimated_firm_would():
    def make(A, *settings):
        return ioc.Firm(lambda K, L, p: p["A"] * production(K, L), *settings, params={"A": A})

    block = ioc.planning_controller(make(1, 0.2, 0.1), 9, adapt=["A", "depreciation", "discount"])
    estimates = ["A_hat", "depreciation_hat", "discount_hat"]
    assert block.input_labels == ["capital_hat", "labor_hat", *PRICES, *estimates]
    plan = make(1.5, 0.2, 0.1, 0.2, 0.01).plan(2, 3, 1, 1, 0.3, horizon=9)
    flows = block.output(0, [], [2, 3, 1, 1, 0.3, 1.5, 0.2, 0.01])
    assert_allclose(flows, [plan.investment[0], plan.hiring[0]])
    assert not block.output(0, [], [0, 0, 1, 1, 0.3, 0, 0, 0]).any()


def test_the_loop_learns_a_firm_that_is_not_its_model():
    def make(A, depreciation):
        sales = lambda K, L, p: p["A"] * production(K, L)  # noqa: E731
        return ioc.Firm(sales, 0.2, 0.1, depreciation, params={"A": A})

    actual, believed = make(1.3, 0.15), make(1, 0.08)
    guess = {"A": 1, "depreciation": 0.08}
    observer = ioc.output_observer(believed, guess, initial_state=[2, 3], noise=1e-3)
    blocks = [actual, observer, ioc.planning_controller(believed, 30, adapt=list(guess))]
    loop = ct.interconnect(blocks, inputs=PRICES, outputs=["capital", "labor"])
    start = np.r_[2, 3, np.zeros(observer.nstates)]
    K, L = ct.input_output_response(loop, np.arange(40), [1, 1, 0.3], start).outputs[:, -1]
    assert 1.3 * 0.4 * production(K, L) / L == pytest.approx(0.3, rel=1e-3)
    assert 1.3 * 0.3 * production(K, L) / K == pytest.approx(0.2 * (1 + 0.06 * K), rel=1e-3)


def test_two_firms_in_a_loop_keep_their_depreciation_unless_it_is_set():
    pair = [ioc.Firm(production, 1, 1, rate, name=f"f{i}") for i, rate in enumerate([0.1, 0.3])]
    both = ct.interconnect(pair, connections=False, inplist=["f0", "f1"], outlist=["f0", "f1"])
    assert_allclose(both.dynamics(0, np.ones(4), np.zeros(4)), [0.9, 1, 0.7, 1])
    changed = both.dynamics(0, np.ones(4), np.zeros(4), {"depreciation": 0.5})
    assert_allclose(changed, [0.5, 1, 0.5, 1])


def test_errors(firm):
    block = ioc.planning_controller(ioc.Firm(lambda K, L: K + L, 0.2, 0.1), 10)
    with pytest.raises(ValueError, match=r"from time 7.*wage must be at least 0"):
        block.output(7, [], [2, 3, 1, 1, -5])
    with pytest.raises(ValueError, match=r"adapt must be one of 'depreciation'.*not 'delta'"):
        ioc.planning_controller(firm, 10, adapt=["delta"])
    with pytest.raises(ValueError, match="firm must be a Firm"):
        ioc.planning_controller(production, 10)
    with pytest.raises(ValueError, match="horizon must be a whole number"):
        ioc.planning_controller(firm, 0)
