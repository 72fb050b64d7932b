import casadi
import control as ct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc

CO2 = np.array([10.0, 90, 20])


def assert_feasible(plan, table, further=0.0, floor=0.0, trade=np.inf):
    """Check a plan against the table's own numbers."""
    x, k, v = plan.y, plan.capacity[:, :-1], np.diff(plan.capacity)
    trend = (1 + plan.growth_rate) ** np.arange(x.shape[1])
    size = np.outer(np.where(table.x > 0, table.x, np.inf), trend)
    assert_allclose(table.A @ x + table.R @ k + table.B @ v + plan.demand, x, 1e-9, 1e-9 * x.max())
    u = plan.trade + plan.substitution
    bought = np.outer(table.c, plan.consumption) + further + u
    assert_allclose(plan.demand, bought, atol=1e-9 * x.max())
    assert (x >= 0).all() and (x <= k).all()
    assert (table.wages @ (x / size) <= table.wages.sum() * (1 + 1e-8)).all()
    assert (table.R[..., None] * k + table.B[..., None] * v).min() >= -1e-12 * x.max()
    assert np.abs(u / size).max() <= trade + 1e-6
    assert_allclose(plan.prices @ u / x.sum(axis=0), 0, atol=1e-7)
    assert (plan.consumption / trend).min() >= floor - 1e-8


def test_the_plan_of_a_real_table_is_feasible_smooth_and_converges(us):
    plan = ioc.plan_response(us.economy(), range(30), progress=False)
    assert_feasible(plan, us)
    growth, pike = plan.y[:, 1:] / plan.y[:, :-1] - 1, ioc.turnpike(us.economy())
    assert growth.min() > -0.15 and growth.max() < 0.3
    gap = np.abs(plan.y / plan.y.sum(axis=0) - pike.ray.to_numpy()[:, None]).sum(axis=0)
    assert gap[0] > 0.02 and gap[15:].max() < 0.01 and plan.growth_rate == pike.growth_rate


def by_ipopt(table, periods, growth_rate, initial_state, demand, limits, **given):
    """Solve the problem as the manual writes it, in the table's units."""
    A, B, R, x0, c, wages = table.A, table.B, table.R, table.x, table.c, table.wages
    n, g, (exports, imports), (tonnes, ceiling) = len(x0), growth_rate, table.trade, limits["CO2"]
    prices = np.linalg.solve((np.eye(n) - A - R - ((1 + g) * 1.03 - 1) * B).T, wages / x0)
    prices *= c.sum() / (prices @ c)
    ray = np.linalg.solve(np.eye(n) - A - R - g * B, c)
    level, weights = wages.sum() / (wages / x0 @ ray), x0 / x0.sum() + 0.1 / n
    e = {"trade": 2, "final": 0.5, "intermediate": 0.1} | given.get("elasticities", {})
    D = e["trade"] * (exports + imports) + e["final"] * (c - exports + imports).clip(0)
    D = D + e["intermediate"] * (A @ x0)
    stiffness = given.get("adjustment_cost", 2) * (B.sum(axis=0) * x0 + wages)
    labor, P = given.get("labor", np.ones(periods)), given.get("abatement", {}).get("CO2")

    opti, welfare, net = casadi.Opti(), 0, []
    T = periods if "terminal" in given else periods + 30
    x, k, C, a = opti.variable(n, T), opti.variable(n, T + 1), opti.variable(T), opti.variable(T)
    opti.subject_to(k[:, 0] == initial_state)
    if "terminal" in given:
        opti.subject_to(k[:, -1] >= given["terminal"] * level * ray * (1 + g) ** T)
    else:
        left = casadi.dot(prices @ B, k[:, -1]) / (level * c.sum())
        welfare += left / ((1 + g) * 1.03) ** (T - 1)
    for t in range(T):
        trend, v, held = (1 + g) ** t, k[:, t + 1] - k[:, t], min(t, periods - 1)
        u = x[:, t] - A @ x[:, t] - R @ k[:, t] - B @ v - c * C[t] - demand[:, held] * (t < periods)
        opti.subject_to([x[:, t] >= 0, x[:, t] <= k[:, t], casadi.dot(prices, u) == 0])
        opti.subject_to(casadi.dot(wages / x0, x[:, t]) <= wages.sum() * trend * labor[held])
        opti.subject_to([R[i] * k[:, t] + B[i] * v >= 0 for i in range(n) if B[i].any()])
        opti.subject_to(C[t] >= given.get("floor", 0) * trend * (t < periods))
        opti.subject_to(casadi.dot(tonnes / x0, x[:, t]) - (a[t] if P else 0) <= ceiling[held])
        if "trade" in given:
            opti.subject_to(opti.bounded(-given["trade"], u / (x0 * trend), given["trade"]))
        uneven = ((k[:, t + 1] / (1 + g) - k[:, t]) / (x0 * trend)) ** 2
        lost = casadi.dot(prices / (D * trend), u**2) + casadi.dot(stiffness * trend, uneven)
        lost = (lost + (P or 1) * a[t] ** 2 / (tonnes.sum() * trend)) / 2
        usual = (1 + g) * x[:, t - 1] if t else np.minimum(initial_state, x0)
        rough = casadi.dot(weights, uneven + ((x[:, t] - usual) / (x0 * trend)) ** 2)
        lost += given.get("smoothness", 0) / 0.01**2 * rough * level * c.sum() * trend
        z = C[t] / (level * trend) - 1
        welfare += (np.log(level) + z - z**2 / 2 - lost / (level * c.sum() * trend)) / 1.03**t
        net.append(C[t] * c.sum() - lost)
    opti.minimize(-welfare)
    quiet = {"print_level": 0, "sb": "yes", "tol": 1e-12, "bound_relax_factor": 0}
    opti.solver("ipopt", {"print_time": False, "expand": True}, quiet)
    found = x[:, :periods], k[:, : periods + 1], C[:periods], casadi.vcat(net[:periods]), welfare
    return list(map(opti.solve().value, found))


@pytest.fixture
def what_if(small):
    """Return all the what-ifs at once, over 12 periods."""
    further = np.outer([12, 0, 0], np.isin(range(12), [3, 4]))
    ceiling = 120 * 1.025 ** np.arange(12) * np.where(np.arange(12) > 5, 0.96, 2)
    return {
        "growth_rate": 0.025,
        "initial_state": small.x * [1.3, 0.9, 1],
        "demand": further,
        "limits": {"CO2": (CO2, ceiling)},
    }


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"abatement": {"CO2": 3.0}, "labor": np.linspace(0.95, 1, 12), "adjustment_cost": 0.5},
        {"elasticities": {"trade": 4, "final": np.array([0, 0.3, 1])}, "floor": 0.97},
        {"smoothness": 0.003, "floor": 0.95, "trade": 0.1, "terminal": 1.0},
    ],
    ids=lambda given: " ".join(given),
)
@pytest.mark.filterwarnings("ignore:The price of")
def test_it_agrees_with_ipopt(small, what_if, given):
    plan = ioc.plan_response(small.economy(), range(12), **what_if, **given)
    expected, further = by_ipopt(small, 12, **what_if, **given), what_if["demand"]
    net = plan.consumption * small.c.sum() - plan.losses.sum(axis=1)
    found = [plan.y, plan.capacity, plan.consumption, net, plan.welfare]
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-6, atol=1e-7)
    assert_feasible(plan, small, further)
    assert plan.binding["CO2"].iloc[6:].any() and not plan.binding["CO2"].iloc[:6].any()


def test_shadow_prices_are_the_slopes_of_welfare(small, what_if):
    def plan(ceiling=0.0, demand=0.0):
        limits = {"CO2": (CO2, what_if["limits"]["CO2"][1] + ceiling)}
        changes = {"limits": limits, "demand": what_if["demand"] + demand}
        return ioc.plan_response(small.economy(), range(12), **what_if | changes)

    base, step = plan(), 1e-3 * (np.arange(12) == 8)
    ray = np.linalg.solve(np.eye(3) - small.A - small.R - 0.025 * small.B, small.c)
    level = base.turnpike[0, 8] / ray[0]  # utility is log consumption, to second order about this
    consumption = level * small.c.sum() / (2 - base.consumption[8] / level)

    def worth(**change):
        less = plan(**{name: -value for name, value in change.items()})
        return (plan(**change).welfare - less.welfare) / 2e-3 * 1.03**8 * consumption

    assert_allclose(base.shadow_prices["CO2"][8], worth(ceiling=step), rtol=2e-3)
    cost = base.shadow_prices["demand"].loc["goods", 8]
    assert_allclose(cost, -worth(demand=np.outer([0, 1, 0], step)), rtol=2e-3)


def test_on_the_turnpike_capacity_earns_its_user_cost_and_labor_the_rest(small):
    plan = ioc.plan_response(small.economy(), range(200))
    interest = (1 + plan.growth_rate) * 1.03 - 1
    costs = np.linalg.solve(
        (np.eye(3) - small.A - small.R - interest * small.B).T, small.wages / small.x
    )
    wage = small.c.sum() / (costs @ small.c)
    assert_allclose(plan.shadow_prices["labor"][100], wage, rtol=1e-4)
    assert_allclose(plan.shadow_prices["demand"][100], wage * costs, rtol=1e-4)
    rents = wage * costs @ (small.R + interest * small.B)
    assert_allclose(plan.shadow_prices["capacity"][100], rents, rtol=1e-4)


def test_the_turnpike_theorem(small):
    """With nothing to leave behind, a plan quits the ray near its end, whatever its length."""
    ray, away = ioc.turnpike(small.economy()).ray.to_numpy(), []
    for periods in (40, 80, 160):
        x = ioc.plan_response(small.economy(), range(periods), terminal=0).y
        is_far = np.abs(x.T / x.sum(axis=0)[:, None] - ray).sum(axis=1) > 0.005
        assert is_far[0] and is_far[-1]
        away.append(is_far.sum())
    assert away[0] / 40 > away[1] / 80 > away[2] / 160 and away[1] == away[2]


def test_its_inputs_replay_on_the_plant(small):
    plan = ioc.plan_response(small.economy(), range(10))
    replay = ct.forced_response(ioc.capacity_plant(small.economy()), plan.t, plan.u, small.x)
    assert_allclose(replay.y, np.vstack([plan.y, plan.x]))


def test_units_and_calendar_years_change_nothing(small):
    plan = ioc.plan_response(small.economy(), range(10), demand={"goods": 5.0})
    small.x, small.c, small.wages = 1e9 * small.x, 1e9 * small.c, 1e9 * small.wages
    small.trade = 1e9 * small.trade
    demand = pd.Series({"goods": 5e9})
    other = ioc.plan_response(small.economy(), range(2020, 2030), demand=demand)
    assert_allclose(other.y, 1e9 * plan.y, rtol=1e-7)


def test_further_demand_may_name_its_sectors_and_years(small):
    demand = pd.DataFrame({2023: [4.0], 2021: [2.0]}, ["goods"])
    plan = ioc.plan_response(small.economy(), range(2020, 2025), demand=demand)
    assert_feasible(plan, small, np.outer([0, 1, 0], [0, 2, 0, 4, 0]))


def test_arcs_say_what_binds_when(small):
    ceiling = np.where(np.isin(range(10), [3, 4, 8]), 112 * 1.03 ** np.arange(10), np.inf)
    plan = ioc.plan_response(small.economy(), range(2020, 2030), limits={"CO2": (CO2, ceiling)})
    arcs = plan.boundary_arcs().query("limit == 'CO2'")
    assert arcs[["first", "last"]].to_numpy().tolist() == [[2023, 2024], [2028, 2028]]
    assert_allclose((CO2 / small.x @ plan.y)[[3, 4, 8]], ceiling[[3, 4, 8]])


@pytest.mark.parametrize("seed", range(8))
def test_odd_but_normal_economies(small, seed):
    """B has rank 1, one sector needs no capital, and one makes nothing and is only imported."""
    rng, n = np.random.default_rng(seed), 6
    x = rng.lognormal(0, 2, n) * [1, 1, 1, 1, 1, 0]
    A = rng.random((n, n)) * np.r_[x[:-1], x.mean()][:, None]
    A *= 0.4 * (x > 0) / A.sum(axis=0)
    B = np.outer(x / x.sum(), rng.uniform(1, 2, n) * [0, 1, 1, 1, 1, 0])
    R = B * rng.choice([0, 0.05])
    c = x - A @ x - (R + 0.02 * B) @ x * rng.uniform(0.8, 1.2, n)
    flows = 0 * x, np.maximum(-c, 0)
    table, trade = type(small)(A, B, R, x, c, 0.3 * x, trade=flows), rng.choice([0.02, 0.25])
    plan = ioc.plan_response(table.economy(), range(25), floor=0.5, trade=trade)
    assert_feasible(plan, table, floor=0.5, trade=trade)
    assert not plan.y[-1].any() and plan.gap[-1] < 0.01


def test_a_plan_can_do_without_trade(small):
    assert_feasible(ioc.plan_response(small.economy(), range(25), trade=0), small, trade=0)


def test_an_open_economy_is_closed_by_value_added(small):
    plan = ioc.plan_response(small.economy(closed=False), range(10))
    small.wages = small.x * (1 - small.A.sum(axis=0))
    assert_allclose(plan.y, ioc.plan_response(small.economy(), range(10)).y)


def test_sales_of_scrap_stay_in_the_basket(small):
    investment = small.x - small.A @ small.x - small.c - [0, 0, 150]
    final = pd.DataFrame({"c": small.c + np.array([0, 0, 150]), "i": investment})
    table = ioc.Economy.from_flows(small.A * small.x, final_demand=final)
    economy = table.with_capital(small.B, investment="i").with_replacement(small.R)
    assert_allclose(ioc.plan_response(economy, range(5), growth_rate=0.03).basket, small.c)
    unrecorded = ioc.Economy(small.A, small.B, final["c"], small.x).with_replacement(small.R)
    with pytest.warns(ioc.IoctrlWarning, match="far more of '2'"):
        assert_allclose(ioc.plan_response(unrecorded, range(5), growth_rate=0.03).basket, small.c)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"timepts": [0, 2]}, "consecutive"),
        ({"timepts": range(2000)}, "at most 1000 periods"),
        ({"initial_state": [1, -1, 1]}, "negative in sector 'goods'"),
        ({"growth_rate": 0.9}, "growth_rate must be below"),
        ({"discount": 0.9}, "the rate of interest"),
        ({"demand": {"gods": 1}}, "names 'gods'"),
        ({"demand": pd.DataFrame(1, ["goods"], range(1, 6))}, "names '5'"),
        ({"demand": np.ones((5, 3))}, "last axis"),
        ({"limits": {"CO2": CO2}}, "to a pair"),
        ({"limits": {"CO2": (CO2, [1, 2])}}, "each of the 5 periods"),
        ({"limits": {"CO2": (CO2, np.nan)}}, "missing value"),
        ({"limits": {"labor": (CO2, 1)}}, "another name"),
        ({"smoothness": 0}, "smoothness must be above 0"),
        ({"elasticities": 2}, "must map any of 'trade'"),
        ({"elasticities": {"imports": 2}}, "must map any of 'trade'"),
        ({"elasticities": {"final": -0.5}}, "without a sign"),
        ({"elasticities": {"final": [1, 2]}}, "elasticities.'final'."),
        ({"adjustment_cost": -1}, "adjustment_cost must be at least 0"),
        ({"abatement": 550}, "to a price"),
        ({"abatement": {"CO2": 550}}, "'CO2', which has no ceiling"),
        ({"abatement": {"CO2": 0}, "limits": {"CO2": (CO2, 99)}}, "must be above 0"),
        ({"abatement": {"CO2": 1}, "limits": {"CO2": (CO2, -1)}}, "abatement ends at zero"),
        ({"labor": [1, 1]}, "each of the 5 periods"),
        ({"labor": -0.05}, "a multiple of its trend"),
    ],
    ids=str,
)
def test_bad_input_is_named(small, keywords, words):
    with pytest.raises(ValueError, match=words):
        ioc.plan_response(small.economy(), **{"timepts": range(5)} | keywords)


def test_too_many_sectors_are_refused():
    with pytest.raises(ValueError, match=r"at most 600 sectors.*aggregate"):
        ioc.plan_response(ioc.Economy(np.eye(601) / 2, np.eye(601)), range(30))


def test_paths_with_labels_go_to_their_own_years(small):
    years, economy = np.arange(2020, 2026), small.economy()
    programme, ceiling = pd.Series({2023: 4.0, 2022: 2.0}), pd.Series({2024: 1090.0})
    plain = ioc.plan_response(
        economy,
        years,
        demand=np.outer([0, 1, 0], [0, 0, 2, 4, 0, 0]),
        limits={"all": (small.x, np.where(years == 2024, 1090, np.inf))},
    )
    frame = programme.to_frame("goods").T
    for demand in ({"goods": programme}, frame, frame.rename(columns=str)):
        plan = ioc.plan_response(economy, years, demand=demand, limits={"all": (small.x, ceiling)})
        assert_allclose(plan.outputs, plain.outputs)
    with pytest.raises(ValueError, match="not among the plan's periods"):
        ioc.plan_response(economy, [2020, 2021], demand=frame)
    for demand in ({"goods": programme}, frame):
        with pytest.raises(ValueError, match="counts periods from 0"):
            ioc.capacity_planner(economy, demand=demand)


def test_a_path_by_dates_is_taken_in_order(small):
    labor = [1, 0.9, 1]
    demand = pd.DataFrame([[0, 5.0, 0]], ["goods"], pd.date_range("2020", periods=3, freq="YE"))
    dated, plain = (
        ioc.plan_response(small.economy(), range(2020, 2023), demand=given, labor=labor)
        for given in (demand, {"goods": [0, 5, 0]})
    )
    assert_allclose(dated.y, plain.y)
