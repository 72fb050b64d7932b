"""Problems that only direct transcription solves.

A value comes from the closed form beside it, or else from IPOPT on a long and fine mesh, by hand.
"""

import itertools
import pickle
import signal
from concurrent.futures import ThreadPoolExecutor

import control as ct
import control.optimal as obc
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp
from scipy.optimize import LinearConstraint, NonlinearConstraint, brentq
from scipy.special import xlogy

import ioctrl as ioc
from ioctrl import FiniteHorizonProblem as Finite
from ioctrl import InfiniteHorizonProblem as Infinite
from ioctrl import optimal_response
from ioctrl._tracing.differentiable import Differentiable
from ioctrl.optimal.direct import ipopt
from ioctrl.optimal.direct.receding import receding_program, solve_locally

TIMES, RATE, STEADY, POSITIVE = np.arange(61.0), 1 / 0.95 - 1, 9.57583816, (0, None)


def plant(update, dt=0, states="x", **params):
    """Make a plant with the input u from `update(*states, u, **params)`."""
    return ct.nlsys(
        lambda t, x, u, p: update(*x, u[0], **p), states=states, inputs="u", dt=dt, params=params
    )


def payoff(function):
    return lambda x, u, params: function(*x, u[0])


LOG, INVERSE = payoff(lambda x, c: np.log(c)), payoff(lambda x, c: -1 / c)
RAMSEY = plant(lambda k, c, A: A * k**0.3 - 0.1 * k - c, A=1.0)
YEARLY = plant(lambda k, c, A: A * k**0.33 + 0.98 * k - c, dt=1, A=1.0)
SAVER = plant(lambda a, c: 0.02 * a + 1 - c)
MINE, CART = plant(lambda x, q: -q), plant(lambda x, v, u: [v, u], states=["x", "v"])
FISH = plant(lambda x, h: 0.71 * x * (1 - x / 80.5) - h)
CATCH = payoff(lambda x, h: (1 - 17.5 / x) * h)
EFFORT = payoff(lambda *z: -(z[-1] ** 2))


def check(response, welfare, states=None):
    assert response.welfare == pytest.approx(welfare, rel=3e-6)
    for time, state in (states or {}).items():
        assert response.states[0, list(response.time).index(time)] == pytest.approx(state, 1e-6)
    assert response.error <= 1e-5


# Foreseen paths


def test_news_in_discrete_time():
    news = {"A": pd.Series({10: 1.1})}
    response = optimal_response(Infinite(YEARLY, INVERSE, RATE), TIMES, STEADY, paths=news)
    check(response, -9.8046865, {10: 8.890445})
    assert response.inputs[0, 0] == pytest.approx(1.965703, abs=1e-6)
    assert_allclose(response.steady_state.states, STEADY * 1.1 ** (1 / 0.67))


@pytest.mark.parametrize("path", [pd.Series({2030: 1.1}), lambda t: 1.1 if t >= 2030 else 1])
def test_news_in_continuous_time(path):
    problem = Infinite(RAMSEY, LOG, 0.05)
    response = optimal_response(problem, 2020 + TIMES, 2.69180039, paths={"A": path})
    check(response, 2.931777, {2030: 2.545194})
    assert response.optimality == "certified"


def test_a_plant_may_read_the_time():
    def update(t, k, c, params):
        return (0.5 if 2026 <= t <= 2028 else 1) * k**0.33 + 0.98 * k - c

    problem = Infinite(ct.nlsys(update, states=1, inputs=1, dt=1), INVERSE, RATE)
    response = optimal_response(problem, 2020 + TIMES, STEADY)
    check(response, -11.098061, {2026: 10.315426, 2029: 7.670842})


@pytest.mark.parametrize(
    ("income", "worth"),
    [
        (pd.Series({3: 2.0, 7.5: 0.0}), 40 * (np.exp(-0.15) - np.exp(-0.375))),
        (lambda t: 9.0 * (33.3 < t < 33.4), 180 * (np.exp(-1.665) - np.exp(-1.67))),
        (lambda t: np.exp(-((10 * t - 330) ** 2)), 0.1 * np.pi**0.5 * np.exp(-1.65 + 6.25e-6)),
        (lambda t: 900 * (83.2 < t < 83.21), 18000 * (np.exp(-4.16) - np.exp(-4.1605))),
        (lambda t: 1.0 * (t > 150), 20 * np.exp(-7.5)),
        (np.sin, 1 / 1.0025),
    ],
)
def test_a_saver_consumes_the_interest_on_foreseen_income(income, worth):
    account = ct.ss(0.05, [[1, -1]], 1, 0, inputs=["income", "spending"])
    problem = Infinite(account, lambda a, u, _: np.log(u[1]), 0.05, disturbances=["income"])
    response = optimal_response(problem, TIMES, 10, paths={"income": income})
    assert_allclose(response.inputs[1], 0.05 * (10 + worth), rtol=2e-6)
    assert response.inputs[0, 5] == (income(5.0) if callable(income) else 2)


def test_a_short_pulse_that_the_plant_dates_is_not_missed():
    def update(t, a, c, params):
        return 0.05 * a + 1 + (500 if params["from"] < t < 2083.21 else 0) - c

    heir = ct.nlsys(update, states=1, inputs=1, params={"from": 2083.2})
    response = optimal_response(Infinite(heir, LOG, 0.05), range(2020, 2030), 0)
    assert_allclose(response.inputs, 1 + 500 * (np.exp(-3.16) - np.exp(-3.1605)), rtol=2e-6)


def test_outputs_follow_the_path_of_a_param():
    system = ct.nlsys(RAMSEY.updfcn, lambda t, k, c, p: p["A"] * k**0.3, states=1, inputs=1)
    system.params = {"A": 1.0}
    paths = {"A": pd.Series({2: 2.0})}
    response = optimal_response(Infinite(system, LOG, 0.05), range(4), 1, paths=paths)
    assert_allclose(response.outputs, [1, 1, 2, 2] * response.states**0.3)


def test_a_path_that_changes_nothing_gives_the_saddle_path():
    # The R&D model rewards spikes in its input on a coarse mesh, and the other has bounds.
    for problem, start, name in (
        (ioc.models.research(), 28, "g"),
        (ioc.models.two_sector(), [1, 1], "b"),
    ):
        same = {name: pd.Series({5: problem.params[name]})}
        direct = optimal_response(problem, TIMES, start, paths=same)
        saddle = optimal_response(problem, TIMES, start, tol=1e-9)
        pd.testing.assert_frame_equal(direct.to_pandas(), saddle.to_pandas(), rtol=1e-5)
        pd.testing.assert_frame_equal(direct.binding, saddle.binding, rtol=1e-5)
        assert direct.multipliers.keys() == saddle.multipliers.keys()
        for limit, price in direct.multipliers.items():
            assert_allclose(price, saddle.multipliers[limit], rtol=1e-5, atol=1e-5)


# Bounds on states, and constraints


@pytest.mark.parametrize(("unit", "pace"), [(1, 1), (1e9, 1e-3), (1e-7, 1e4)])
def test_a_borrowing_limit_in_any_units(unit, pace):
    # Consumption falls at the rate 0.03 until the assets are gone.
    end = brentq(
        lambda s: 5 - 50 * np.expm1(-0.02 * s) + 20 * np.exp(0.03 * s) * np.expm1(-0.05 * s), 1, 99
    )
    saver = plant(lambda a, c: pace * (0.02 * a + unit - c))
    utility = payoff(lambda a, c: pace * np.log(c / unit))
    problem = Infinite(saver, utility, 0.05 * pace, state_bounds=POSITIVE)
    response = optimal_response(problem, TIMES / pace, 5 * unit)
    check(response, 3.531991, {10 / pace: 0.887691 * unit})
    consumption = unit * np.exp(0.03 * (end - TIMES).clip(0))
    assert_allclose(response.inputs[0], consumption, rtol=1e-6)
    assert_allclose(response.costates[0], 1 / consumption, rtol=1e-6)
    assert_allclose(response.multipliers["x", "lower"], (end < TIMES) * 0.03 * pace / unit, 1e-5)
    assert response.binding.values.tolist() == [["x", "lower", pytest.approx(end / pace), np.inf]]
    assert response.steady_state is None


def test_times_long_after_the_discount_has_made_them_light():
    problem = Infinite(plant(lambda x, c: -c), LOG, 0.05, state_bounds=POSITIVE)
    response = optimal_response(problem, t := np.linspace(0, 600, 7), 1)
    assert_allclose(response.inputs[0], 0.05 * np.exp(-0.05 * t), rtol=1e-6)


@pytest.mark.parametrize(
    "limit",
    [
        lambda k, c, params: k**0.33 - c,
        NonlinearConstraint(lambda k, c: c - k**0.33, -np.inf, 0),
        [(NonlinearConstraint, lambda k, c: k**0.33 - c, 0, np.inf)],
    ],
)
def test_irreversible_investment(limit):
    response = optimal_response(Infinite(YEARLY, INVERSE, RATE, constraints=limit), TIMES, 30)
    check(response, -7.4303904, {20: 20.028239, 60: 11.207079})
    (price,) = response.multipliers.values()
    wedge = response.inputs[0, :-1] ** -2 - 0.95 * response.costates[0, 1:]
    assert_allclose(price[:-1], wedge, atol=1e-9)
    assert response.binding.stop.item() == np.count_nonzero(wedge > 1e-9)


def test_python_controls_constraints_agree_with_its_own_solver():
    system = ct.ss([[1, 1], [0, 1]], [[0.5], [1]], np.eye(2), 0, dt=1)
    limits = [
        obc.input_range_constraint(system, -0.5, 0.5),
        obc.output_range_constraint(system, [-9, -0.8], [9, 9]),
        LinearConstraint([[0, 1, 1]], -0.9, 0.9),
    ]
    cost = obc.quadratic_cost(system, np.eye(2), 1)
    theirs = obc.solve_optimal_trajectory(
        system, np.arange(9), [4, 0], cost, limits, print_summary=False
    )
    problem = Finite(system, lambda x, u, _: -x @ x - u @ u, constraints=limits)
    ours = optimal_response(problem, range(9), [4, 0])
    assert_allclose(ours.states, theirs.states, atol=2e-3)
    assert_allclose(problem.input_bounds, [[-0.5], [0.5]])
    assert ours.binding.values.tolist()[0] == ["u[0]", "lower", 0, 1]


def test_hotellings_mine_is_exhausted():
    problem = Infinite(MINE, payoff(lambda x, q: 10 * q - q**2 / 2), 0.05, POSITIVE, None, POSITIVE)
    response = optimal_response(problem, TIMES, 100)
    end = brentq(lambda s: 10 * s + 200 * np.expm1(-0.05 * s) - 100, 1, 99)
    check(response, 487.609535, {10: 39.145082})
    assert_allclose(response.binding.start, end, rtol=1e-6)
    # The rent rises at the rate of interest, up to the choke price.
    assert_allclose(response.costates[0, :24], 10 * np.exp(0.05 * (TIMES[:24] - end)), rtol=1e-6)
    assert_allclose(response.costates[0, 24:], 10, rtol=3e-4)


def test_the_price_of_a_borrowing_limit_up_to_a_finite_horizon():
    response = optimal_response(Finite(SAVER, LOG, 0.05, state_bounds=POSITIVE), TIMES[:31], 5)
    assert_allclose(response.multipliers["x", "lower"], 0.03 * (TIMES[:31] > 17.6), rtol=1e-5)


def test_reserves_whose_cost_rises():
    profit = payoff(lambda x, q: 10 * q - q**2 / 2 - (8 - 0.05 * x) * q)
    problem = Infinite(MINE, profit, 0.05, POSITIVE, state_bounds=POSITIVE)
    check(optimal_response(problem, TIMES, 100), 185.43585, {10: 63.0541})


@pytest.mark.parametrize(("wall", "cost", "arc"), [(1 / 9, 4, [1 / 3, 2 / 3]), (0.2, 2.24, 0.5)])
def test_a_second_order_state_bound(wall, cost, arc):
    # Bryson and Ho (1975): the cart runs along a near wall, and touches a farther one.
    effort, walls = payoff(lambda x, v, u: -(u**2) / 2), {"x": (None, wall)}
    problem = Finite(CART, effort, state_bounds=walls, terminal_state=[0, -1])
    response = optimal_response(problem, [0, 1], [0, 1])
    check(response, -cost)
    assert_allclose(response.binding[["start", "stop"]].to_numpy()[0], arc, rtol=1e-5)


def test_a_cap_that_is_foreseen_to_drop_is_met_on_the_day():
    # The cheapest way down by 1 in 4 units of time is at a constant speed.
    system, effort = plant(lambda x, u, cap: u, cap=5.0), payoff(lambda x, u: -(u**2))
    problem = Finite(system, effort, constraints=lambda x, u, params: params["cap"] - x)
    response = optimal_response(problem, range(9), 2, paths={"cap": pd.Series({4: 1.0})})
    check(response, -0.25, {2: 1.5, 4: 1, 8: 1})


def test_limits_that_never_bind_leave_the_saddle_path(quadratic):
    A, B = np.diag([0.1, -0.2, 0.3]), np.eye(3)
    for bound in (5, 0.5):
        problem, P = quadratic(A, B, constraints=lambda x, u, _, bound=bound: bound - u @ u)
        response = optimal_response(problem, [0, 9], x := np.array([1, 0.5, 0.5]))
        assert (response.welfare == pytest.approx(-x @ P @ x)) == (bound == 5)
        assert (response.multipliers["constraint[0]", "lower"][0] > 0) == (bound == 0.5)


# Finite horizons


def test_a_terminal_state():
    fund = plant(lambda b, c: 0.05 * b - c)
    problem = Finite(fund, payoff(lambda b, c: -((c - 100) ** 2)), 0.025, terminal_state=0)
    check(optimal_response(problem, range(11), 100), -67075.650, {5: 83.1113})


@pytest.mark.parametrize("seed", range(3))
def test_a_terminal_payoff_gives_the_riccati_recursion(seed):
    rng = np.random.default_rng(seed)
    A, B, x = rng.normal(size=(3, 3)), rng.normal(size=(3, 2)), rng.normal(size=3)
    A[0], B[0], P = [0.9, 0, 0], 0, 5 * np.eye(3)  # the first state is exogenous
    for _ in range(6):
        gain = np.linalg.solve(1.1 * np.eye(2) + B.T @ P @ B, B.T @ P @ A)
        P = np.eye(3) + A.T @ P @ (A - B @ gain) / 1.1
    system = ct.ss(A, B, np.eye(3), 0, dt=0.1)
    problem = Finite(
        system, lambda x, u, _: -x @ x - u @ u, 0.1, terminal_payoff=lambda x, _: -5 * x @ x
    )
    response = optimal_response(problem, 3 + 0.1 * np.arange(7), x)
    check(response, -x @ P @ x)
    assert_allclose(response.costates[:, 0], -2 * P @ x, rtol=1e-7)
    assert_allclose(response.costates[:, -1], -10 * response.states[:, -1], atol=1e-8)


def test_capital_is_used_up_by_the_end():
    ways = Finite(RAMSEY, LOG, 0.05), Finite(RAMSEY, LOG, 0.05, terminal_state=0)
    free, fixed = (optimal_response(problem, TIMES[:31], 1) for problem in ways)
    check(free, fixed.welfare, {30: 0})

    def canonical(t, y):
        return [y[0] ** 0.3 - 0.1 * y[0] - y[1], y[1] * (0.3 * y[0] ** -0.7 - 0.15)]

    late = solve_ivp(canonical, [25, 29], [free.x[0, 25], free.u[0, 25]], rtol=1e-10).y[:, -1]
    assert_allclose(late, [free.x[0, 29], free.u[0, 29]], rtol=1e-5)


def test_a_plant_is_not_run_at_the_end_of_a_finite_horizon():
    gifts = {2020: 3, 2021: 0, 2022: 0}
    cake = ct.nlsys(lambda t, x, c, _: x - c + gifts[t], states=1, inputs=1, dt=1)
    with pytest.warns(ioc.IoctrlWarning, match="Numerical derivatives"):
        response = optimal_response(Finite(cake, LOG, terminal_state=0), range(2020, 2024), 3)
    assert_allclose(response.inputs, 2)


def test_a_guard_under_the_logarithm_is_no_licence_to_consume_less_than_nothing():
    guarded = payoff(lambda k, c: np.log(np.maximum(c, 1e-10)))
    problem = Infinite(RAMSEY, guarded, 0.05, state_bounds=POSITIVE)
    check(optimal_response(problem, TIMES, 1), -0.5325421)


def test_a_long_finite_horizon_follows_the_turnpike():
    problem = Finite(RAMSEY, LOG, 0.05, terminal_state=1)
    check(optimal_response(problem, [0, 500, 1000], 1), -0.5325421, {500: 2.69180039, 1000: 1})


def test_more_equations_than_unknowns(capfd):
    pair = plant(lambda x, y, u: [x + u, y + u], dt=1, states=2)
    check(optimal_response(Finite(pair, EFFORT, terminal_state=1), [0, 1], [0, 0]), -1)
    check(optimal_response(Finite(pair, EFFORT, terminal_state=1), range(3), [0, 0]), -0.5)
    with pytest.raises(ValueError, match="reaches terminal_state"):
        optimal_response(Finite(pair, EFFORT, terminal_state=[1, 2]), [0, 1], [0, 0])
    assert capfd.readouterr() == ("", "")


def test_a_program_is_aimed_at_another_start_and_target():
    # Three equal steps u, and the miss that is left, cost alike.
    stage, terminal = (
        Differentiable(function, [None] * 3, np.ones((1, 3)), "", n_data=1)
        for function in (lambda x, u, r: [-(u**2), x + u], lambda x, u, r: [-((x - r) ** 2), 0])
    )
    zeros, bounds = np.zeros((4, 1)), (np.array([-np.inf, -2]), np.array([np.inf, 2]))
    program = receding_program(stage, terminal, bounds, 0, (zeros, zeros), zeros, np.ones(2), 1)
    point = program.start()
    for start, target in ((1, 5), (2, 0), (0, 20)):
        program.aim(np.array([start]), zeros + target)
        point, failure = solve_locally(program, point, warm=start != 1)
        assert not failure
        assert_allclose(program.path_at(*point).z[:3, 1], min((target - start) / 4, 2), 1e-7)


# Inputs that enter linearly


def test_clarks_fishery_approaches_its_singular_stock_as_fast_as_it_can():
    response = optimal_response(Infinite(FISH, CATCH, 0.05, (0, 20)), TIMES, 70)
    check(response, 187.142087, {3: 47.216065, 60: 47.216065})
    arrival = quad(lambda x: 1 / (20 - 0.71 * x * (1 - x / 80.5)), 47.216065, 70)[0]
    assert response.binding.values.tolist() == [["u", "upper", 0, pytest.approx(arrival, 1e-5)]]


def test_a_singular_arc_is_left_before_the_end():
    response = optimal_response(Finite(FISH, CATCH, input_bounds=(0, 20)), range(11), 70)

    def final(leaving):
        def rates(t, y):
            x, costate = y
            return [0.71 * x * (1 - x / 80.5) - 20, -350 / x**2 - costate * 0.71 * (1 - x / 40.25)]

        return solve_ivp(rates, [leaving, 10], [49, 1 - 17.5 / 49], rtol=1e-11, atol=1e-12).y[:, -1]

    leaving = brentq(lambda s: final(s)[1], 6, 8)
    check(response, 106.906, {4: 49, 10: final(leaving)[0]})
    assert response.binding.start[1] == pytest.approx(leaving, rel=1e-5)


def test_all_is_invested_until_one_unit_of_time_is_left():
    problem = Finite(plant(lambda x, s: s * x), payoff(lambda x, s: (1 - s) * x), 0, (0, 1))
    response = optimal_response(problem, [0, 2.29, 2.31, 3.3], 1)
    check(response, np.exp(2.3))
    assert response.inputs.tolist() == [[1, 1, 0, 0]]
    assert_allclose(response.binding.stop, [2.3, 3.3], rtol=1e-5)


def test_a_battery_buys_low_and_sells_high():
    battery = plant(lambda x, u, price: x + u, dt=1, price=1.0)
    prices = {"price": pd.Series([1, 2, 5, 4, 1, 1, 3, 6.0])}
    problem = Finite(battery, lambda x, u, p: -p["price"] * u, 0, (-1, 1), (0, 2), paths=prices)
    check(optimal_response(problem, range(9), 0), 13)
    check(optimal_response(problem, range(9), 0, paths={"price": lambda t: t}), 12)


# No isolated steady state


@pytest.mark.parametrize("bounds", [None, POSITIVE])
def test_cake_eating(bounds):
    cake, utility = plant(lambda x, c: x - c, dt=1), payoff(lambda x, c: -2 / np.sqrt(c))
    problem = Infinite(cake, utility, 1 / 0.96 - 1, state_bounds=bounds)
    eaten = 1 - 0.96 ** (2 / 3)
    response = optimal_response(problem, TIMES, 2.5)
    check(response, -2 / np.sqrt(2.5) / eaten**1.5, {60: 2.5 * (1 - eaten) ** 60})


@pytest.mark.parametrize(
    ("utility", "welfare", "growth"),
    [(INVERSE, -1 / 0.07**2, 0.03), (LOG, np.log(0.04) / 0.04 + 0.06 / 0.04**2, 0.06)],
)
def test_endless_growth(utility, welfare, growth):
    problem = Infinite(plant(lambda k, c: 0.1 * k - c), utility, 0.04)
    check(optimal_response(problem, [0, 300], 1), welfare, {300: np.exp(300 * growth)})


def test_an_impatient_saver_borrows_up_to_the_value_of_all_wages():
    response = optimal_response(Infinite(SAVER, LOG, 0.05), TIMES, 5)
    check(response, 20 * np.log(0.05 * 55) - 12, {10: 55 * np.exp(-0.3) - 50})


def test_a_start_that_moves_far_faster_than_the_rest_of_the_path():
    problems = (Infinite(RAMSEY, LOG, 0.05, state_bounds=bounds) for bounds in (POSITIVE, None))
    direct, saddle = (optimal_response(problem, TIMES, 1e-6) for problem in problems)
    check(direct, saddle.welfare, {5: saddle.states[0, 5]})


@pytest.mark.parametrize(
    ("interest", "discount", "aversion", "growth", "assets"),
    [(0.0403, 0.0555, 1, 0, 40.4), (0.05046, 0.03216, 3, 0.01797, 0.1383)],
)
def test_a_limit_that_first_binds_beyond_the_first_horizon(
    interest, discount, aversion, growth, assets
):
    saver = plant(lambda a, c, wage: (1 + interest) * a + wage - c, dt=1, wage=1.0)
    utility = LOG if aversion == 1 else payoff(lambda a, c: c ** (1 - aversion) / (1 - aversion))
    problem = Infinite(saver, utility, discount, state_bounds=POSITIVE)
    paths = {"wage": lambda t: np.exp(growth * t)} if growth else None
    response = optimal_response(problem, range(30 if growth else 50), assets, paths=paths)
    # Consumption follows Euler's equation until the assets are gone, at the date that it is least.
    t, factor = np.arange(1000), ((1 + interest) / (1 + discount)) ** (1 / aversion)
    prices = (1 + interest) ** -(t + 1.0)
    firsts = (assets + np.cumsum(prices * np.exp(growth * t))) / np.cumsum(prices * factor**t)
    assert response.inputs[0, 0] == pytest.approx(firsts.min(), rel=1e-6)
    assert response.optimality == "certified"


def test_consumption_that_dwindles_beside_a_debt_stays_accurate():
    problem = Infinite(plant(lambda a, c, wage: 0.0174 * a + wage - c, wage=1.0), LOG, 0.0679)
    response = optimal_response(problem, range(50), 0.12, paths={"wage": pd.Series({19: 0.55})})
    wealth = 0.12 + (1 - 0.45 * np.exp(-0.0174 * 19)) / 0.0174
    assert_allclose(response.inputs[0], 0.0679 * wealth * np.exp(-0.0505 * response.time), 1e-5)


def test_a_horizon_whose_end_is_discounted_away_is_solved_from_a_short_one():
    growth = plant(lambda k, c: k**0.22 + 0.965 * k - c, dt=1)
    problem = Finite(growth, payoff(lambda k, c: -(c**-7) / 7), 0.416, POSITIVE, POSITIVE)
    response = optimal_response(problem, range(281), 90)
    (k,), (c,) = response.states[:, 1:-1], response.inputs[:, :-1]
    assert_allclose((c[1:] / c[:-1]) ** 8, (0.22 * k**-0.78 + 0.965) / 1.416, 1e-6)


def test_a_stock_that_dwindles_for_ever_is_followed_in_shorter_steps():
    trap = plant(lambda x, c: x**2 / (1 + x**2) + 0.7538 * x - c, dt=1)
    problem = Infinite(trap, payoff(lambda x, c: 2 * c**0.5), 0.1372, POSITIVE, None, POSITIVE)
    response = optimal_response(problem, range(25), 0.0632)
    (x,), (c,) = response.states[:, 1:], response.inputs
    assert_allclose((c[1:] / c[:-1]) ** 0.5, (2 * x / (1 + x**2) ** 2 + 0.7538) / 1.1372, 1e-6)


def test_permanent_income():
    problem = Infinite(plant(lambda a, c: 1.05 * a + 1 - c, dt=1), LOG, 0.05)
    check(optimal_response(problem, TIMES, 2), 21 * np.log(1.1), {60: 2})


def test_a_constant_state(quadratic):
    Q = np.array([[1, -1], [-1, 1]])
    problem, P = quadratic(np.diag([1, 0.5]), [[0], [1]], Q, dt=1, discount=1 / 0.9 - 1)
    response = optimal_response(problem, TIMES, [1, 0])
    check(response, -P[0, 0])
    assert_allclose(response.costates, -2 * P @ response.states, rtol=1e-6)


def test_no_discount():
    excess = payoff(lambda k, c: np.log(c / (0.7 * 3 ** (3 / 7))))
    problem = Infinite(RAMSEY, excess, 0, state_bounds=POSITIVE)
    check(optimal_response(problem, TIMES, 1), -4.758411, {5: 2.669071})
    check(optimal_response(Infinite(RAMSEY, LOG, 0), TIMES, 1), np.inf, {5: 2.669071})


# Several local optima

DEPENSATORY = plant(lambda x, h: 0.2 * x * (x / 0.2 - 1) * (1 - x) - h)
SURPLUS = payoff(lambda x, h: h - h**2 / 2)


@pytest.mark.parametrize(("start", "welfare", "end"), [(0.21, 0.176131, 0), (0.22, 0.21621, 0.645)])
def test_a_fishery_is_fished_out_or_rebuilt(start, welfare, end):
    problem = Infinite(DEPENSATORY, SURPLUS, 0.1, POSITIVE, state_bounds=POSITIVE)
    response = optimal_response(problem, TIMES, start)
    assert response.welfare == pytest.approx(welfare, abs=1e-6)
    assert response.states[0, -1] == pytest.approx(end, abs=1e-3)
    assert response.optimality == "checked"


@pytest.mark.parametrize(("seed", "finite"), [(0, False), (1, True), (2, False), (3, False)])
def test_no_policy_on_a_grid_beats_the_path_under_increasing_returns(seed, finite):
    rate, gain, knee, start = np.random.default_rng(seed).uniform(
        [0.04, 0.8, 1, 0.1], [0.25, 2, 3, 2]
    )

    def stock(k):
        return 0.85 * k + 0.3 * k**0.4 + gain * k**4 / (knee**4 + k**4)

    grid = np.append(start, 25 * np.linspace(0, 1, 400) ** 2)
    eaten, value = stock(grid)[:, None] - grid, np.zeros(len(grid))
    utility = np.where(eaten >= 0, np.abs(eaten) ** 0.5, -np.inf)
    for _ in range(20 if finite else 300):
        value = (utility + value / (1 + rate)).max(axis=1)
    economy, root = plant(lambda k, c: stock(k) - c, dt=1), payoff(lambda k, c: c**0.5)
    problem = (Finite if finite else Infinite)(economy, root, rate, state_bounds=POSITIVE)
    assert 1 <= optimal_response(problem, range(21), start).welfare / value[0] < 1.002


def test_a_stock_that_is_better_exhausted_warns_where_only_the_region_says_so():
    problem = Infinite(DEPENSATORY, SURPLUS, 0.1, POSITIVE, region=(0, 1.5))
    with pytest.warns(ioc.IoctrlWarning, match="0.176131 against 0.143265.*state_bounds"):
        assert optimal_response(problem, TIMES, 0.21).optimality == "doubtful"


@pytest.mark.parametrize("start", [0.81, 0.83])
def test_the_direct_method_takes_the_right_side_of_a_skiba_point(lake, start):
    direct = optimal_response(lake, TIMES, start, paths={"b": pd.Series({1: 0.65})})
    check(direct, optimal_response(lake, TIMES, start).welfare)


def test_inputs_that_do_not_maximize_the_hamiltonian_warn():
    # The payoff has a low hill at u = 0, and a higher one at the bound.
    hills = payoff(lambda x, u: u**4 / 100 - u**2 - x**2)
    with pytest.warns(ioc.IoctrlWarning, match="higher Hamiltonian"):
        optimal_response(Finite(plant(lambda x, u: u - x), hills), [0, 1], 1)


JUMPER, CONVEX = plant(lambda x, u: u, dt=1), payoff(lambda x, u: 3 * x**2 - u**2)
SPRING = payoff(lambda x, u: x**2 - u**2)  # on MINE, its conjugate point is at pi / 2


@pytest.mark.parametrize(
    ("problem", "start"),
    [(Infinite(JUMPER, CONVEX, 0.05), 1), (Finite(JUMPER, CONVEX), 1), (Finite(MINE, SPRING), 0)],
)
def test_a_stationary_path_that_is_no_maximum_is_refused(problem, start):
    with pytest.raises(ValueError, match="maximum"):
        optimal_response(problem, range(4), start)


def test_an_unstable_mode_that_pays_warns():
    # With no input at all, welfare is infinite.
    problem = Infinite(plant(lambda x, u: x + u), payoff(lambda x, u: x**2 / 2 - u**2), 0.05)
    with pytest.warns(ioc.IoctrlWarning, match="lets it diverge"):
        optimal_response(problem, range(4), 1)


def test_a_stationary_guess_gives_way_to_the_maximum():
    check(optimal_response(Finite(JUMPER, CONVEX, input_bounds=(-1, 1)), range(3), 1), 5)
    assert optimal_response(Finite(MINE, SPRING), [0, 1.5], 0).welfare == pytest.approx(0)


def test_an_epidemic_that_outruns_a_coarse_mesh():
    def spread(s, i, lockdown):
        return [-0.3 * (1 - lockdown) * s * i, 0.3 * (1 - lockdown) * s * i - 0.1 * i]

    town, beds = plant(spread, states=["s", "i"]), {"i": (None, 0.05)}
    problem = Finite(town, EFFORT, input_bounds=(0, 1), state_bounds=beds)
    response = optimal_response(problem, range(366), [0.999, 0.001])
    assert response.welfare == pytest.approx(-24.30134, rel=3e-6)
    assert response.states.min() > 0


@pytest.mark.parametrize("dt", [0, 1])
def test_a_household_borrows_against_a_wage_that_grows_for_ever(dt):
    # Interest equals the discount, so it consumes the interest on the wage's present value.
    household = plant(lambda a, c, wage: (dt + 0.05) * a + wage - c, dt=dt, wage=1.0)
    paths = {"wage": lambda t: 1.02**t if dt else np.exp(0.02 * t)}
    response = optimal_response(Infinite(household, LOG, 0.05), range(41), 0, paths=paths)
    assert_allclose(response.inputs, 0.05 / 0.03, rtol=1e-6)
    assert response.optimality == "certified"


def test_assets_may_stay_at_zero_by_choice():
    household = plant(lambda a, c, y: 0.05 * a + y - c, y=1.0)
    problem = Infinite(household, LOG, 0.05)
    response = optimal_response(problem, range(11), 0, paths={"y": lambda t: 1})
    assert_allclose(response.inputs, 1, rtol=1e-6)


def test_capital_is_used_up_at_the_end_of_a_very_long_horizon():
    response = optimal_response(Finite(RAMSEY, LOG, 0.05), [0, 500, 1000], 1)
    assert_allclose(response.states[0], [1, 2 ** (1 / 0.7), 0], rtol=1e-6)


def test_a_slow_machine_gives_the_same_path(monkeypatch):
    problem = Finite(FISH, CATCH, input_bounds=(0, 20))
    usual, ticks = optimal_response(problem, range(11), 70), itertools.count(step=1000)
    for clock in ("thread_time", "process_time", "monotonic", "perf_counter"):
        monkeypatch.setattr(f"time.{clock}", lambda: next(ticks))
    slow = optimal_response(problem, range(11), 70)
    assert (slow.welfare, slow.optimality) == (usual.welfare, usual.optimality)


# Bad input, and problems with no solution

YEARLY_CAKE = plant(lambda x, c: x - c, dt=1)
CLOCK = plant(lambda x, t, u: [x + u, t + 1], dt=1, states=["x", "t"])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Finite(CART, EFFORT, 0, (-1, 1), terminal_state=[5, 0]), "reaches terminal_state"),
        (lambda: Infinite(MINE, EFFORT, 0.05, (0.01, 1), None, POSITIVE), "keeps within"),
        (
            lambda: Infinite(plant(lambda k, c: 0.1 * k - c), payoff(lambda k, c: c**0.5), 0.04),
            "inf",
        ),
        (lambda: Finite(MINE, payoff(lambda x, u: u)), "enters linearly needs bounds"),
        (lambda: Finite(MINE, payoff(lambda x, u: u**2)), "convex in 'u'.*minus sign"),
        (lambda: Finite(YEARLY_CAKE, LOG), "rises as '[ux]' .* without limit"),
        (lambda: Finite(MINE, EFFORT, state_bounds=(2, 3)), "outside state_bounds, for 'x'"),
        (lambda: Finite(MINE, EFFORT, constraints=lambda x, u, p: x - 2), "breaks a constraint"),
        (lambda: Finite(MINE, EFFORT, constraints=lambda x, u, p: x > u), "not a comparison"),
        (lambda: Finite(MINE, EFFORT, constraints=lambda x, u: x), r"constraints\(x, u, params\)"),
        (lambda: Finite(MINE, EFFORT, constraints=LinearConstraint([1], 0, 1)), "2 columns"),
        (lambda: Finite(CLOCK, EFFORT, state_bounds=(0, 2.5)), "at time 2 it breaks its bounds"),
        (lambda: Finite(CLOCK, EFFORT, terminal_state={"t": 9}), "misses terminal_state"),
        (lambda: Finite(MINE, EFFORT, terminal_state={"y": 0}), "names 'y'"),
        (lambda: Finite(MINE, EFFORT, 0, None, (0, 2), terminal_state=3), "outside state_bounds"),
        (lambda: Finite(MINE, EFFORT, disturbances=["u"]), "nothing to choose"),
        (lambda: Finite(MINE, EFFORT, disturbances=["w"]), "names 'w'"),
        (lambda: Finite(RAMSEY, LOG, paths={"u": np.sin}), "no param and no disturbance"),
        (lambda: Finite(RAMSEY, LOG, paths={"A": [1, 2]}), "Series indexed by time"),
        (lambda: Finite(RAMSEY, LOG, paths={"A": pd.Series({"a": 1})}), "indexed by numbers"),
        (lambda: Finite(RAMSEY, LOG, paths={"A": pd.Series([1, np.nan])}), "missing value"),
        (lambda: Finite(RAMSEY, LOG, paths={"A": lambda t: [1, 2][int(t)]}), "raises IndexError"),
    ],
)
def test_errors_name_the_cause(make, message):
    with pytest.raises(ValueError, match=message):
        problem = make()
        optimal_response(problem, range(4), np.ones(problem.plant.nstates))


def test_a_path_that_rests_on_a_kink_is_the_grids_own():
    # The stock falls at full speed for a time s, which costs s, and saves 2 (1 - s) (3 - s) ds.
    problem, s = Finite(MINE, payoff(lambda x, u: -(x**2) - abs(u)), 0, (-1, 1)), 2 - 1.5**0.5
    with pytest.warns(ioc.IoctrlWarning, match="kinks"):
        response = optimal_response(problem, range(4), 1)
    assert response.states[0, 1:] == pytest.approx(1 - s, abs=response.error)
    assert response.welfare == pytest.approx(
        ((1 - s) ** 3 - 1) / 3 - s - (3 - s) * (1 - s) ** 2, 1e-3
    )


@pytest.mark.parametrize("call", [1, 4, 9])
def test_an_interrupt_inside_ipopt_ends_the_solve(monkeypatch, capfd, ctrl_c, call):
    # The signal comes where no `try` of the library's is, as IPOPT calls back.
    calls, evaluate = itertools.count(1), ipopt._Callback.eval_buffer

    def interrupted(*arguments):
        if next(calls) == call:
            signal.raise_signal(signal.SIGINT)
        return evaluate(*arguments)

    monkeypatch.setattr(ipopt._Callback, "eval_buffer", interrupted)
    with pytest.raises(KeyboardInterrupt):
        optimal_response(Finite(RAMSEY, LOG, 0.05), range(9), 1)
    assert capfd.readouterr() == ("", "")


def test_likely_slips_warn():
    with pytest.warns(ioc.IoctrlWarning, match=r"discount=1/0.95 - 1"):
        Infinite(YEARLY, LOG, 0.95)
    two = ct.ss(-1, [[1, 1]], 1, 0, inputs=["a", "b"])
    with pytest.warns(ioc.IoctrlWarning, match=r"input_bounds=\{'a': \(0, 1\), 'b': \(2, 5\)\}"):
        assert_allclose(Finite(two, EFFORT, 0, [(0, 1), (2, 5)]).input_bounds, [[0, 1], [2, 5]])
    by_name = Finite(two, EFFORT, 0, {"a": (0, 1), "b": (2, 5)})
    assert_allclose(by_name.input_bounds, [[0, 2], [1, 5]])
    idle = Finite(plant(lambda x, u, a: u, a=1), EFFORT)
    with pytest.warns(ioc.IoctrlWarning, match="'a', but neither"):
        optimal_response(idle, [0, 1], 0, paths={"a": np.sin})


def test_an_untraceable_problem_warns_once_and_is_solved():
    with pytest.warns(ioc.IoctrlWarning, match="Numerical derivatives"):
        problem = Infinite(SAVER, payoff(lambda a, c: xlogy(1, c)), 0.05, state_bounds=POSITIVE)
    check(optimal_response(problem, [0, 10], 5), 3.531991, {10: 0.887691})


def test_solving_is_silent_and_safe_in_threads_and_its_response_pickles(capfd):
    problem = Infinite(SAVER, LOG, 0.05, state_bounds=POSITIVE)
    with ThreadPoolExecutor(3) as pool:
        responses = list(pool.map(lambda _: optimal_response(problem, [0, 20], 5), range(3)))
    for response in pickle.loads(pickle.dumps(responses)):
        check(response, 3.531991)
        assert response.optimality == "certified"
    assert capfd.readouterr() == ("", "")
    assert "lower bound binds" in responses[0].plot().axes[0, 0].get_legend_handles_labels()[1]
