import pickle

import casadi as ca
import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import ioctrl as ioc


def cobb_douglas(K, L):
    return K**0.3 * L**0.6


def linear(K, L):
    return 0.3 * K + 0.6 * L


PRODUCTION = {
    "decreasing": cobb_douglas,
    "constant": lambda K, L: K**0.35 * L**0.65,
    "increasing": lambda K, L: K**0.5 * L**0.7,
    "complements": lambda K, L: (0.4 * K**-9 + 0.6 * L**-9) ** -0.1,
    "substitutes": lambda K, L: (0.4 * K**0.5 + 0.6 * L**0.5) ** 2,
    "linear": linear,
}
FLAT = {"price": 1.0, "capital_price": 1.0, "wage": 0.5}


def prices(horizon):
    t = np.arange(horizon + 1)
    return {
        "price": 1.5 + 0.2 * np.sin(t),
        "capital_price": 0.5 + 0.02 * np.cos(t),
        "wage": 0.5 + 0.002 * t,
    }


def direct(revenue, capital, labor, price, capital_price, wage, alpha=0.5, beta=0.2):
    """Maximize (2-2) over the stocks with IPOPT. Return the value, capital and labor."""
    T = len(price) - 1
    stocks = ca.SX.sym("x", T, 2)
    K, L, value = [capital, *stocks[:, 0].elements()], [labor, *stocks[:, 1].elements()], 0
    for t in range(T):
        invest, hire = K[t + 1] - 0.9 * K[t], L[t + 1] - L[t]
        cost = invest * (alpha * invest + capital_price[t]) + L[t] * wage[t] + beta * hire**2
        value += (revenue(K[t], L[t]) * price[t] - cost) / 1.05**t
    value += K[T] * capital_price[T] / 1.05**T
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-12}}
    solver = ca.nlpsol("direct", "ipopt", {"x": ca.vec(stocks), "f": -value}, options)
    found = solver(x0=5, lbx=1e-7)
    return -float(found["f"]), *found["x"].full().reshape(2, T)


@pytest.mark.parametrize("production", PRODUCTION.values(), ids=PRODUCTION)
@pytest.mark.parametrize(
    ("capital", "labor", "horizon"), [(2, 3, 1), (2, 3, 25), (1e-3, 30, 25), (1e4, 1e-3, 25)]
)
def test_plan_matches_direct_optimization(production, capital, labor, horizon):
    plan = ioc.Firm(production, 0.5, 0.2).plan(capital, labor, **prices(horizon))
    value, K, L = direct(production, capital, labor, **prices(horizon))
    assert plan.value == pytest.approx(value, rel=1e-10)
    assert_allclose([plan.capital, plan.labor], [[capital, *K], [labor, *L]], rtol=1e-6)
    assert_allclose(plan.capital[1:], 0.9 * plan.capital[:-1] + plan.investment, rtol=1e-12)
    assert_allclose(plan.labor[1:], plan.labor[:-1] + plan.hiring, rtol=1e-12)


@pytest.mark.parametrize("demand", [lambda Q: Q**-0.25, lambda Q: 2 - 0.05 * Q])
def test_demand_curve(demand):
    F = PRODUCTION["constant"]
    plan = ioc.Firm(F, 0.5, 0.2, inverse_demand=demand).plan(2, 3, **prices(20))
    value, *_ = direct(lambda K, L: F(K, L) * demand(F(K, L)), 2, 3, **prices(20))
    assert plan.value == pytest.approx(value, rel=1e-10)


@pytest.mark.parametrize("discount", [0.0, 0.05, 0.5])
@pytest.mark.parametrize("start", [1e-4, 1e3])
def test_long_plan_rests_at_the_steady_state(discount, start):
    """There P F_L = w and P F_K = (rho + sigma)(g + 2 alpha sigma K), even where delta^t is 0."""
    firm = ioc.Firm(cobb_douglas, 0.5, 0.05, discount=discount)
    plan = firm.plan(start, start, price=3, capital_price=1, wage=1, horizon=1000)
    K, L = plan.capital[700], plan.labor[700]
    assert 3 * 0.6 * cobb_douglas(K, L) / L == pytest.approx(1)
    assert 3 * 0.3 * cobb_douglas(K, L) / K == pytest.approx((discount + 0.1) * (1 + 0.1 * K))


def test_a_long_plan_is_the_infinite_horizon_optimum():
    """The two solvers share no code but the derivatives. The end is 400 periods away."""
    plant = ct.nlsys(lambda t, x, u, _: [0.9, 1] * x + u, states=2, inputs=2, dt=1)

    def cash_flow(x, u, params):
        return 1.5 * cobb_douglas(*x) - (1 + 0.5 * u[0]) * u[0] - 0.5 * x[1] - 0.2 * u[1] ** 2

    problem = ioc.InfiniteHorizonProblem(plant, cash_flow, 0.05, region=(0.1, 1e3))
    optimum = ioc.optimal_response(problem, np.arange(40), [2, 3], tol=1e-10)
    plan = ioc.Firm(cobb_douglas, 0.5, 0.2).plan(2, 3, 1.5, 1, 0.5, horizon=440)
    assert_allclose([plan.capital[:40], plan.labor[:40]], optimum.states, rtol=1e-9)
    assert_allclose(plan.costates[:, :40], optimum.costates, rtol=1e-8)
    assert plan.value == pytest.approx(optimum.welfare, rel=1e-8)


@pytest.mark.parametrize("units", [(1e9, 1e-6, 1e6), (1e-6, 1e9, 1e-6), (1e9, 1e9, 1e9)])
def test_units_do_not_matter(units):
    k, n, money = units
    P, g, w = prices(30).values()
    plan = ioc.Firm(cobb_douglas, 0.5, 0.2).plan(2, 3, P, g, w)
    firm = ioc.Firm(lambda K, L: cobb_douglas(K / k, L / n), 0.5 * money / k**2, 0.2 * money / n**2)
    scaled = firm.plan(2 * k, 3 * n, P * money, g * money / k, w * money / n)
    assert scaled.value == pytest.approx(plan.value * money, rel=1e-12)
    assert_allclose(scaled.investment, plan.investment * k, rtol=1e-9)


def test_small_flows_keep_their_digits_beside_huge_stocks():
    plan = ioc.Firm(linear, 0.5, 0.5).plan(1e12, 1e12, **FLAT, horizon=2)
    assert plan.investment[0] == pytest.approx((0.3 + 0.9 / 1.05) / 1.05 - 1, rel=1e-10)
    assert plan.hiring[0] == pytest.approx(0.1 / 1.05, rel=1e-10)


def test_costates_are_the_slopes_of_the_value():
    firm = ioc.Firm(cobb_douglas, 0.5, 0.2)
    values = [
        firm.plan(*start, **prices(10)).value
        for start in [2, 3] + 1e-5 * np.r_[np.eye(2), -np.eye(2)]
    ]
    slopes = np.subtract(values[:2], values[2:]) / 2e-5
    assert_allclose(firm.plan(2, 3, **prices(10)).costates[:, 0], slopes, rtol=1e-7)


def test_one_sweep_solves_the_taylor_expansion():
    """(2-18) expands F about the start, here (1, 1)."""

    def quadratic(K, L):
        k, n = K - 1, L - 1
        return 1 + 0.3 * k + 0.6 * n - 0.105 * k**2 + 0.18 * k * n - 0.12 * n**2

    plan = ioc.Firm(cobb_douglas, 0.5, 0.2).plan(1, 1, **prices(10), sweeps=1)
    assert_allclose([plan.capital[1:], plan.labor[1:]], direct(quadratic, 1, 1, **prices(10))[1:])


def test_a_firm_may_start_from_nothing():
    plan = ioc.Firm(cobb_douglas, 0.5, 0.2).plan(0, 0, **prices(15))
    assert plan.value == pytest.approx(direct(cobb_douglas, 0, 0, **prices(15))[0], rel=1e-10)


def test_a_monopolist_that_sells_nothing_earns_nothing():
    """At zero output Q * Q**-0.25 is 0 * inf. Its limit is that of Q**0.75."""
    firm = ioc.Firm(cobb_douglas, 0.5, 0.2, inverse_demand=lambda Q: Q**-0.25)
    value = direct(lambda K, L: cobb_douglas(K, L) ** 0.75, 0, 0, **prices(15))[0]
    assert firm.plan(0, 0, **prices(15)).value == pytest.approx(value, rel=1e-10)


def test_a_firm_may_use_no_labor():
    firm = ioc.Firm(lambda K, L: K**0.5, 0.5, 0.2)
    without, idle = (firm.plan(2, labor, 1, 1, 0, horizon=10) for labor in (0, 1))
    assert_allclose(without.labor, 0, atol=1e-12)
    assert_allclose(without.capital, idle.capital)


def test_untraceable_production_warns_once_and_agrees():
    with pytest.warns(ioc.IoctrlWarning, match="Numerical derivatives"):
        firm = ioc.Firm(lambda K, L: np.exp(special.xlogy(0.3, K)) * L**0.6, 0.5, 0.2)
    value = direct(cobb_douglas, 2, 3, **prices(15))[0]
    assert firm.plan(2, 3, **prices(15)).value == pytest.approx(value, rel=1e-10)


def test_ces_near_its_limit_is_cobb_douglas():
    """Its values carry rounding errors of 1e-8, which are no sign of a better plan."""
    firm = ioc.Firm(lambda K, L: (K**1e-8 / 4 + 3 * L**1e-8 / 4) ** 0.9e8, 0.5, 0.2)
    value = direct(lambda K, L: K**0.225 * L**0.675, 2, 3, **prices(50))[0]
    assert firm.plan(2, 3, **prices(50)).value == pytest.approx(value, rel=1e-6)


def test_prices_may_be_signals_with_time_last():
    firm, paths = ioc.Firm(cobb_douglas, 0.5, 0.2), prices(5)
    rows = {name: path[None] for name, path in paths.items()}
    assert firm.plan(2, 3, **rows).value == firm.plan(2, 3, **paths).value


def test_a_saddle_warns():
    def production(K, L):
        return (K * L) ** 1.5

    with pytest.warns(ioc.IoctrlWarning, match="no maximum: the second-order condition fails"):
        ioc.Firm(production, 1, 1).plan(1, 1, price=0.3, capital_price=1, wage=0.5, horizon=10)


@pytest.mark.parametrize("curvature", [0.52, 0.53])
def test_second_order_check_is_sharp(curvature):
    """With T = 2 and F = c L^2, J(0) has the Hessian 2 (c / 1.05 - beta), zero at c = 0.525."""
    firm = ioc.Firm(lambda K, L: K + curvature * L**2, 0.5, 0.5)
    if curvature < 0.525:
        assert firm.plan(5, 1, 1, 1, 2 * curvature, horizon=2).labor == pytest.approx(1)
    else:
        with pytest.warns(ioc.IoctrlWarning, match="fails in period 0"):
            firm.plan(5, 1, 1, 1, 2 * curvature, horizon=2)


def test_a_local_maximum_of_an_unbounded_value_warns():
    firm = ioc.Firm(lambda K, L: cobb_douglas(K, L) + 1e-8 * K**4, 0.5, 0.5)
    with pytest.warns(ioc.IoctrlWarning, match="local maximum only"):
        firm.plan(2, 2, **FLAT, horizon=10)


def test_only_the_last_capital_is_held_at_zero_after_a_slump():
    price = np.where(np.arange(31) < 10, 1, 0.1)
    plan = ioc.Firm(lambda K, L: K**0.3 * L**0.5, 0.5, 0.5).plan(5, 3, price, 1, 0.4)
    assert plan.value == pytest.approx(10.6046436, abs=1e-7)  # by IPOPT
    assert np.flatnonzero(plan.capital == 0).tolist() == [30]
    assert (plan.labor > 0).all()


def test_labor_that_never_pays_is_shed_along_the_closed_form():
    """While L > 0, J(t) = delta (J(t+1) - 0.4). It ends in period 5, so the Js sum to -4."""
    plan = ioc.Firm(linear, 0.5, 0.5).plan(5, 4, 1, 1, 1, horizon=20)
    equations = np.vstack([(np.eye(5) - np.eye(5, k=1) / 1.05)[:4], np.ones(5)])
    assert_allclose(plan.hiring[:5], np.linalg.solve(equations, [*[-0.4 / 1.05] * 4, -4]))
    assert not plan.labor[5:].any()


@pytest.mark.parametrize("slump", [0.0, 0.05])
@pytest.mark.parametrize("kind", ["decreasing", "constant", "increasing", "substitutes", "linear"])
def test_a_plan_through_a_slump_matches_direct_optimization(kind, slump):
    paths = prices(24)
    paths["price"][3:15] = slump
    firm = ioc.Firm(PRODUCTION[kind], 0.05, 0.02)
    plan = firm.plan(2, 3, **paths)
    value, K, L = direct(PRODUCTION[kind], 2, 3, **paths, alpha=0.05, beta=0.02)
    assert plan.value == pytest.approx(value, rel=1e-5)  # IPOPT stays above 1e-7
    assert_allclose([plan.capital[1:], plan.labor[1:]], [K, L], rtol=1e-4, atol=1e-4)
    assert_allclose(plan.labor[1:], plan.labor[:-1] + plan.hiring, atol=1e-12)


def test_costates_are_the_slopes_of_the_value_where_bounds_bind():
    firm = ioc.Firm(PRODUCTION["constant"], 0.5, 0.5)
    plan, *others = (
        firm.plan(*start, 1, 1, 3, horizon=30)
        for start in [2, 2] + 1e-5 * np.r_[[[0, 0]], np.eye(2), -np.eye(2)]
    )
    values = [other.value for other in others]
    assert not plan.capital[10:].any()
    assert_allclose(plan.costates[:, 0], np.subtract(values[:2], values[2:]) / 2e-5, rtol=1e-6)


def test_complements_close_down_no_earlier_than_they_should():
    """Next to zero this CES overflows, and its slopes read zero."""

    def scaled(K, L):
        return (K + L) * (0.4 * (K / (K + L)) ** -9 + 0.6 * (L / (K + L)) ** -9) ** (-1 / 9)

    paths = prices(12)
    paths["price"][4:] = 0.1
    firm = ioc.Firm(lambda K, L: (0.4 * K**-9 + 0.6 * L**-9) ** (-1 / 9), 0.05, 0.02)
    value = direct(scaled, 2, 3, **paths, alpha=0.05, beta=0.02)[0]
    assert firm.plan(2, 3, **paths).value == pytest.approx(value, rel=1e-6)


def test_sweeps_hold_stocks_at_zero_too():
    firm = ioc.Firm(linear, 0.5, 0.5)
    exact, rough = (firm.plan(5, 4, 1, 1, 1, horizon=20, sweeps=n) for n in (None, 1))
    assert_allclose(rough.to_pandas(), exact.to_pandas(), atol=1e-12)


@pytest.mark.parametrize(
    "index", [pd.RangeIndex(1990, 1996), pd.period_range("2020Q1", periods=6, freq="Q")]
)
def test_labels_plot_and_pickle(index):
    firm = pickle.loads(pickle.dumps(ioc.Firm(cobb_douglas, 0.5, 0.2)))
    price = pd.Series(prices(5)["price"], index)
    plan = pickle.loads(pickle.dumps(firm.plan(2, 3, price, 1, [0.5] * 6)))
    assert plan.value == pytest.approx(
        direct(cobb_douglas, 2, 3, list(price), [1] * 6, [0.5] * 6)[0]
    )
    assert plan.to_pandas().index.equals(index)
    assert_allclose(plan.plot().axes[0, 1].lines[0].get_ydata(), plan.labor)
    assert repr(plan).startswith("<FirmPlan over 5 periods")
    assert "<th>hiring</th>" in plan._repr_html_()
    _, axes = plt.subplots(1, 4)
    plan.plot(ax=axes)
    assert_allclose(axes[3].lines[0].get_ydata()[:-1], plan.hiring)
    assert "hiring_cost=0.2, depreciation=0.1" in repr(firm)


def test_estimation_recovers_the_firm_from_its_plan():
    """The maximizer meets (2-24.a)' with marginal revenue discounted once."""
    paths = prices(40)
    plan = ioc.Firm(cobb_douglas, 0.5, 0.2).plan(2, 3, **paths)
    K, L, P, g = (
        x[:-1] for x in (plan.capital, plan.labor, paths["price"], paths["capital_price"])
    )
    revenue = ioc.average_product(cobb_douglas(K, L), K, price=P, elasticity=0.3) / 1.05
    paid = g + 0.5 * plan.investment
    fit = ioc.InvestmentEquation(plan.investment, revenue, paid, [P, g, K, L]).fit()
    assert_allclose(fit.params, [0.9 / 1.05, 1 / 0.5])


@pytest.mark.parametrize(
    ("firm", "plan", "message"),
    [
        ({"production": 3}, {}, "Cannot call production"),
        ({"production": lambda K, L: [K, L]}, {}, "must return one number"),
        ({"investment_cost": 0}, {}, "investment_cost must be above 0"),
        ({"depreciation": 10}, {}, "depreciation must be at most 1"),
        ({"params": {"discount": 1}}, {}, "The firm itself has 'discount'"),
        ({"params": {"A": 1}}, {}, r"Cannot call production\(K, L, params\)"),
        ({"dt": 0}, {}, "dt must be above 0"),
        ({"production": lambda K, L: np.log(K * L)}, {"capital": 0}, "not finite at capital 0"),
        ({"production": lambda K, L: np.minimum(K, L)}, {}, "kink"),
        ({"production": lambda K, L: K**2 + L**2}, {}, "no maximum.*unbounded"),
        ({}, {"labor": -1}, "labor must be at least 0"),
        ({}, {"horizon": None}, "pass the horizon"),
        ({}, {"price": [1, 1]}, "needs 11 prices, not 2"),
        ({}, {"price": [1]}, "at least two"),
        ({}, {"price": [1] * 11, "wage": [1] * 10}, "do not line up: wage"),
        ({}, {"wage": [1] * 10 + [-1]}, "wage is negative in period 10"),
        ({}, {"wage": [1] * 10 + [None]}, "wage has a missing value .* period 10"),
        ({}, {"price": pd.Series(1, [1, 2, 4])}, "gap between 2 and 4"),
        ({}, {"method": "exact"}, "method must be one of"),
        ({}, {"sweeps": 0}, "sweeps must be a whole number"),
    ],
)
def test_errors(firm, plan, message):
    firm = {"production": cobb_douglas, "investment_cost": 0.5, "hiring_cost": 0.5} | firm
    with pytest.raises(ValueError, match=message):
        ioc.Firm(**firm).plan(**{"capital": 2, "labor": 2, **FLAT, "horizon": 10} | plan)
