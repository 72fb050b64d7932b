"""Problems that are not concave, against value iteration that shares no code with the library."""

import warnings

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import solve_banded
from scipy.special import xlogy

import ioctrl as ioc
from ioctrl.optimal import search, solution
from ioctrl.optimal.direct import accuracy
from ioctrl.optimal.direct.local import LocalSolver
from ioctrl.optimal.indirect import saddles
from ioctrl.optimal.optima import LocalOptima

POSITIVE = (0, None)


def logistic(x):
    return (1 + np.tanh(x / 2)) / 2


def household(income, discount, prize=lambda x: 0, idle=0, finite=True):
    """Return x+ = income(t, x) - c with the payoff 2 sqrt(c), beside some `idle` regulators."""

    def update(t, x, u, params):
        return [income(t, x[0]) - u[0], *(0.5 * x[1:] + u[1:])]

    def payoff(x, u, params):
        return 2 * np.sqrt(u[0]) + prize(x[0]) - np.sum(x[1:] ** 2 + u[1:] ** 2)

    plant = ct.nlsys(update, states=1 + idle, inputs=1 + idle, dt=1)
    kind = ioc.FiniteHorizonProblem if finite else ioc.InfiniteHorizonProblem
    bounds = {"input_bounds": {"u[0]": POSITIVE}, "state_bounds": {"x[0]": POSITIVE}}
    return kind(plant, payoff, discount, **bounds)


def value_iteration(income, discount, start, periods, prize=lambda x: 0, points=400):
    """Return the welfare of the best path that keeps to a grid, which is a feasible one."""
    grid, value, last = np.append(start, np.linspace(0, 10, points)), np.zeros(points + 1), None
    for t in reversed(range(periods)):
        if not np.array_equal(last, last := income(t, grid)):
            eaten = last[:, None] - grid
            utility = np.where(eaten >= 0, 2 * np.sqrt(np.abs(eaten)), -np.inf)
        value = (utility + value / (1 + discount)).max(axis=1) + prize(grid)
    return value[0]


def wage(t, x):
    return 1.02 * x + 1


def grant(t, x):
    return wage(t, x) + (t == 17) * 3 * logistic(8 * (x - 4))


def means_test(t, x):
    return 1.03 * x + 0.5 + 0.6 * logistic(10 * (1 - x))


def bonus(t, x):
    return wage(t, x) + np.where(x > 4, 0.3, 0)


def prize(x):
    return 1.5 * np.exp(-10 * (x - 5) ** 2)


# The welfare is that of value iteration on 1,200 points.
SMOOTH = {
    "grant": ((grant, 0.03), 1, 60, 58.691),
    "means test": ((means_test, 0.03), 6, 40, 53.562),
    "prize": ((wage, 0.05, prize), 1, 40, 53.673),
}


@pytest.mark.parametrize("case", SMOOTH)
def test_one_state_gives_the_global_optimum(case):
    model, start, periods, welfare = SMOOTH[case]
    response = ioc.optimal_response(household(*model), range(periods + 1), start)
    assert welfare - 5e-4 < response.welfare < welfare + 0.01
    assert response.solver == "dynamic programming, polished" and not response.diagnostics


@pytest.mark.parametrize("case", SMOOTH)
@pytest.mark.parametrize("idle", [1, 2])
def test_more_states_give_the_global_optimum_or_warn(case, idle):
    model, start, periods, welfare = SMOOTH[case]
    with warnings.catch_warnings(record=True, action="always") as caught:
        problem = household(*model, idle=idle)
        response = ioc.optimal_response(problem, range(periods + 1), [start] + [0] * idle)
    assert response.diagnostics == tuple(str(warning.message) for warning in caught)
    assert response.welfare > welfare - 5e-4 or (idle == 2 and response.optimality == "doubtful")
    assert 1 < response.optima <= response.starts_solved <= response.starts


def test_a_path_that_rests_on_a_jump_is_the_grids_own():
    with pytest.warns(ioc.IoctrlWarning, match="could not be polished.*jump"):
        response = ioc.optimal_response(household(bonus, 0.03), range(41), 1)
    (x,), (c,) = response.states, response.inputs[:, :-1]
    assert_allclose(x[1:], bonus(0, x[:-1]) - c, atol=1e-12)
    assert response.welfare == pytest.approx(2 * np.sqrt(c) @ 1.03 ** -np.arange(40))
    assert response.welfare > 51.926 and response.error < 0.01 and x.min() >= 0
    assert (response.optimality, response.solver) == ("doubtful", "dynamic programming")


@pytest.mark.parametrize("times", [[0, 1], range(11)])
def test_a_poverty_trap_is_eaten_up_whatever_the_timepts(times):
    plant = ct.nlsys(lambda t, x, c, _: x**2 / (1 + x**2) - 0.1 * x - c, states=1, inputs=1)
    problem = ioc.InfiniteHorizonProblem(
        plant, lambda x, c, _: 2 * np.sqrt(c), 0.3, POSITIVE, state_bounds=POSITIVE
    )
    assert ioc.optimal_response(problem, times, 0.2).welfare == pytest.approx(1.162, abs=5e-4)


def test_a_poverty_trap_beside_more_states_is_not_parked_in():
    def update(t, x, u, params):
        return [x[0] ** 2 / (1 + x[0] ** 2) - 0.1 * x[0] - u[0], *(u[1:] - x[1:])]

    problem = ioc.InfiniteHorizonProblem(
        ct.nlsys(update, states=3, inputs=3),
        lambda x, u, _: 2 * np.sqrt(u[0]) - x[1:] @ x[1:] - u[1:] @ u[1:],
        0.3,
        {"u[0]": POSITIVE},
        state_bounds={"x[0]": POSITIVE},
    )
    with warnings.catch_warnings(action="ignore"):
        response = ioc.optimal_response(problem, [0, 1], [0.2, 0, 0])
    assert response.welfare == pytest.approx(1.162, abs=5e-4)


def rocket():
    def update(t, x, u, params):
        h, v, m = x
        return [v, (u[0] - 310 * v**2 * np.exp(500 * (1 - h))) / m - 1 / h**2, -2 * u[0]]

    return ioc.FiniteHorizonProblem(
        ct.nlsys(update, states=["h", "v", "m"], inputs="thrust"),
        lambda x, u, _: 0,
        input_bounds=(0, 3.5),
        state_bounds=([1, 0, 0.6], None),
        terminal_payoff=lambda x, _: x[0],
    )


def test_goddards_rocket():
    # Dolan, More and Munson (2004), problem 10.
    response = ioc.optimal_response(rocket(), np.linspace(0, 0.19886, 11), [1, 0, 1])
    assert response.welfare == pytest.approx(1.01283, abs=1e-5)


def random_household(seed):
    """Return an income with a step, up or down and perhaps for one year only, and a prize."""
    rng = np.random.default_rng(seed)
    gross, base, step, edge, steep = rng.uniform([0.95, 0.4, -0.6, 1, 4], [1.04, 1, 0.6, 5, 12])
    height, place, discount, start = rng.uniform([-1, 1, 0.02, 0.2], [1, 6, 0.1, 6])
    year = rng.integers(5, 40)

    def income(t, x):
        once = (t == year) * 6 * abs(step) if year < 15 else abs(step)
        return gross * x + base + once * logistic(np.sign(step) * steep * (x - edge))

    return income, discount, lambda x: max(height, 0) * np.exp(-8 * (x - place) ** 2), start


@pytest.mark.parametrize("seed", range(6))
def test_no_path_on_a_grid_beats_a_random_household(seed):
    income, discount, prize, start = random_household(seed)
    response = ioc.optimal_response(household(income, discount, prize), range(26), start)
    feasible = value_iteration(income, discount, start, 25, prize)
    assert feasible - 1e-4 < response.welfare < feasible + 0.1


def upwind_value(growth, discount, grid, prize=0):
    """Solve Bellman's equation for x' = growth - c and 2 sqrt(c) by the upwind scheme.

    Each node moves to a neighbor at a rate, as in Kushner and Dupuis (2001).
    """
    eaten = np.column_stack([np.tile(np.geomspace(1e-4, 30, 300), (len(grid), 1)), growth.clip(0)])
    drift, nodes = growth[:, None] - eaten, np.arange(len(grid))
    steps = np.diff(grid, prepend=-1, append=grid[-1] + 1)[:, None]
    up, down = drift.clip(0) / steps[1:], (-drift).clip(0) / steps[:-1]
    utility, value = 2 * np.sqrt(eaten) + np.c_[prize], np.sqrt(grid)
    utility[0, down[0] > 0], utility[-1, up[-1] > 0] = -np.inf, -np.inf
    for _ in range(len(grid)):
        gains = np.diff(value, prepend=value[0], append=value[-1])[:, None]
        best = nodes, (utility + up * gains[1:] - down * gains[:-1]).argmax(axis=1)
        bands = [np.roll(-up[best], 1), discount + up[best] + down[best], np.roll(-down[best], -1)]
        if np.allclose(value, value := solve_banded((1, 1), bands, utility[best]), 1e-9, 0):
            break
    return value


@pytest.mark.parametrize("seed", range(6))
def test_a_random_poverty_trap_has_the_value_of_the_upwind_scheme(seed):
    rng = np.random.default_rng(seed)
    wear, discount, start = rng.uniform([0.05, 0.1, 0.05], [0.25, 0.4, 1])

    def growth(x):
        return x**2 / (1 + x**2) - wear * x

    plant = ct.nlsys(lambda t, x, c, _: growth(x) - c, states=1, inputs=1)
    problem = ioc.InfiniteHorizonProblem(
        plant, lambda x, c, _: 2 * np.sqrt(c), discount, POSITIVE, state_bounds=POSITIVE
    )
    grid = 3 * np.linspace(0, 1, 1501) ** 2  # the value has an infinite slope at zero
    value = np.interp(start, grid, upwind_value(growth(grid), discount, grid))
    response = ioc.optimal_response(problem, [0, 1], start, tol=1e-5)
    assert response.welfare == pytest.approx(value, rel=5e-3)


def sheared(kind, dt, seed):
    """Return a random household beside a regulator, in states and inputs that mix the two."""
    low, high = [0.95, 0.4, -0.6, 1, 4, -1, 1, 0.02, 0.2], [1.04, 1, 0.6, 5, 12, 1, 6, 0.1, 6]
    gross, base, step, edge, steep, height, place, discount, start = np.random.default_rng(
        seed
    ).uniform(low, high)
    rate, mix = min(gross - 1, discount / 2), np.array([[1, 0], [0.6, 1]])

    def growth(x):
        return rate * x + base + abs(step) * logistic(np.sign(step) * steep * (x - edge))

    def prize(x):
        return max(height, 0) * np.exp(-8 * (x - place) ** 2)

    def update(t, y, v, params):
        x, u = np.linalg.inv(mix) @ y, np.linalg.inv(mix) @ v
        return dt * y + mix @ [growth(x[0]) - u[0], u[1] - x[1] / 2]

    def payoff(y, v, params):
        x, u = np.linalg.inv(mix) @ y, np.linalg.inv(mix) @ v
        return 2 * np.sqrt(u[0]) + prize(x[0]) - x[1] ** 2 - u[1] ** 2

    plant = ct.nlsys(update, states=2, inputs=2, dt=dt)
    problem = kind(plant, payoff, discount, {"u[0]": POSITIVE}, state_bounds={"x[0]": POSITIVE})
    return problem, mix @ [start, 1.5], growth, prize


@pytest.mark.parametrize("seed", [7, 11, 45])
def test_two_states_find_a_large_move_and_its_timing(seed):
    problem, start, growth, prize = sheared(ioc.FiniteHorizonProblem, 1, seed)
    beta, cost = 1 / (1 + problem.discount), 0
    for _ in range(25):  # the regulator's Riccati recursion
        cost = 1 + beta * cost / 4 / (1 + beta * cost)
    own = value_iteration(lambda t, x: x + growth(x), problem.discount, start[0], 25, prize, 1200)
    with warnings.catch_warnings(action="ignore"):
        response = ioc.optimal_response(problem, range(26), start)
    assert 0 < response.welfare - (own - cost * 1.5**2) < 0.01


def test_two_states_find_that_a_stock_is_better_run_down():
    problem, start, growth, prize = sheared(ioc.InfiniteHorizonProblem, 0, 24)
    grid, drift = np.linspace(0, 8, 1201), -(1 + problem.discount) / 2
    own = np.interp(start[0], grid, upwind_value(growth(grid), problem.discount, grid, prize(grid)))
    cost = drift + np.hypot(drift, 1)  # the regulator's Riccati equation
    with warnings.catch_warnings(action="ignore"):
        response = ioc.optimal_response(problem, [0, 1], start)
    assert response.welfare == pytest.approx(own - cost * 1.5**2, rel=1e-3)


def test_one_state_tells_optima_apart_that_differ_by_a_period():
    problem, start, growth, prize = sheared(ioc.FiniteHorizonProblem, 1, 45)
    model = lambda t, x: x + growth(x), problem.discount
    response = ioc.optimal_response(household(*model, prize), range(26), start[0])
    assert 0 < response.welfare - value_iteration(*model, start[0], 25, prize, 1200) < 0.01


def in_units(problem, states, payoff=1.0, inputs=1.0):
    """Return the same problem with its variables and its payoff times these factors."""
    base, n = problem.plant, problem.plant.nstates
    plant = ct.nlsys(
        lambda t, x, u, p: states * np.hstack(base.updfcn(t, x / states, u / inputs, p)),
        states=n,
        inputs=base.ninputs,
        params=base.params,
        dt=base.dt,
    )
    options = {
        "input_bounds": dict(
            zip(plant.input_labels, inputs * np.transpose(problem.input_bounds), strict=True)
        ),
        "state_bounds": tuple(states * np.array(problem.state_bounds)),
    }
    return type(problem)(
        plant,
        lambda x, u, p: payoff * problem.payoff(x / states, u / inputs, p),
        problem.discount,
        **options,
    )


@pytest.mark.parametrize("fund", [1e-9, 1, 1e14])
def test_a_fund_of_any_size_is_spent_alike(fund):
    plant = ct.nlsys(lambda t, x, c, _: 1.04 * x - c, states=1, inputs=1, dt=1)
    problem = ioc.FiniteHorizonProblem(plant, lambda x, c, _: -0.5 / c**2, 0.03, POSITIVE, POSITIVE)
    response = ioc.optimal_response(problem, range(31), fund)
    # Spending grows by the cube root of 1.04 / 1.03, and its present value is the fund.
    first = 1.04 / np.sum(((1.04 / 1.03) ** (1 / 3) / 1.04) ** np.arange(30))
    assert response.inputs[0, 0] / fund == pytest.approx(first, rel=1e-7)
    assert response.optimality == "certified"


@pytest.mark.parametrize(
    ("make", "start"),
    [
        (ioc.models.ramsey, [1]),
        (ioc.models.two_sector, [1, 1]),
        (ioc.models.research, [28]),
        (ioc.models.shallow_lake, [0.85]),
        (lambda: household(means_test, 0.03), [6]),
    ],
)
def test_units_and_the_origin_of_time_do_not_matter(make, start):
    problem, times = make(), np.arange(21)
    own = ioc.optimal_response(problem, times, start)
    for unit, payoff, origin in ((1e-9, 1e12, -1e3), (1e15, 1e-20, 1e9)):
        scaled = in_units(problem, unit, payoff, unit)
        other = ioc.optimal_response(scaled, origin + times, unit * np.array(start))
        assert_allclose(other.states / unit, own.states, rtol=1e-5, atol=1e-7)
        assert other.welfare / payoff == pytest.approx(own.welfare, rel=1e-6)
        assert other.optimality == own.optimality


def test_a_guess_finds_what_no_start_would():
    # A needle of a prize lies at (3, -2, 1), where staying at zero meets the conditions too.
    needle = np.array([3.0, -2.0, 1.0])
    problem = ioc.FiniteHorizonProblem(
        ct.ss(np.zeros((3, 3)), np.eye(3), np.eye(3), 0, dt=1),
        lambda x, u, _: -0.01 * u @ u,
        terminal_payoff=lambda x, _: np.exp(-1e4 * (x - needle) @ (x - needle)),
    )
    found = ioc.optimal_response(problem, [0, 1], [0, 0, 0], guess=(needle, needle))
    assert found.welfare == pytest.approx(1 - 0.14, abs=1e-5)
    again = ioc.optimal_response(problem, [0, 1], [0, 0, 0], guess=found)
    assert again.welfare == pytest.approx(found.welfare)
    with pytest.raises(ValueError, match=r"inputs must have shape \(3, 2\)"):
        ioc.optimal_response(problem, [0, 1], [0, 0, 0], guess=(needle, np.ones((2, 5))))


def test_a_guess_outside_the_domain_is_moved_into_it():
    plant = ct.nlsys(lambda t, x, c, _: x - c, states=1, inputs=1, dt=1)
    problem = ioc.FiniteHorizonProblem(plant, lambda x, c, _: np.log(c), state_bounds=POSITIVE)
    response = ioc.optimal_response(problem, range(5), 8, guess=(8, 0))
    assert_allclose(response.inputs, 2)
    assert response.starts == 1


def test_a_poor_guess_spares_no_search():
    model, start, periods, welfare = SMOOTH["prize"]
    response = ioc.optimal_response(household(*model), range(periods + 1), start, guess=(0, 1))
    assert response.welfare > welfare - 5e-4


@pytest.mark.parametrize("aversion", [2, 3])
def test_no_search_crosses_the_pole_of_a_payoff(aversion):
    # The input is the next stock. Past all the income, the formula of the payoff is finite again.
    def payoff(x, u, params):
        return (means_test(0, x[0]) - u[0]) ** (1 - aversion) / (1 - aversion)

    plant = ct.nlsys(lambda t, x, u, _: u, states=1, inputs=1, dt=1)
    problem = ioc.FiniteHorizonProblem(plant, payoff, 0.03, POSITIVE)
    response = ioc.optimal_response(problem, range(11), 3)
    grid, value = np.linspace(0, 5, 501), np.zeros(501)
    eaten = (means_test(0, grid)[:, None] - grid).clip(1e-9)
    for _ in range(10):
        value = (eaten ** (1 - aversion) / (1 - aversion) + value / 1.03).max(axis=1)
    assert value[300] <= response.welfare < value[300] + 1e-3


@pytest.mark.parametrize("traced", [True, False])
def test_a_start_beside_a_pole_stays_on_its_side(traced):
    # The update cancels to u, as its trace knows and its rounding does not. The last u is zero.
    def income(x):
        return x**0.47 + 0.9 * x + 0.25 * np.tanh(3 * (x - 2)) + 0.25

    def payoff(x, u, params):
        eaten = income(x[0]) - u[0]
        return -1 / (eaten if traced else xlogy(eaten, np.e))

    plant = ct.nlsys(lambda t, x, u, _: x + (u - x), states=1, inputs=1, dt=1)
    with warnings.catch_warnings(action="error" if traced else "ignore"):
        problem = ioc.FiniteHorizonProblem(plant, payoff, 0.05, POSITIVE)
        response = ioc.optimal_response(problem, range(5), 0.1)
    grid, value = np.linspace(0, 8, 801), np.zeros(801)
    for _ in range(4):
        value = (value / 1.05 - 1 / (income(grid)[:, None] - grid).clip(1e-9)).max(axis=1)
    assert value[10] <= response.welfare < value[10] + 0.01


def test_a_jump_denies_the_certificate_even_where_it_does_not_pay():
    problem = household(lambda t, x: wage(t, x) - np.where(x > 4, 0.01, 0), 0.05)
    assert ioc.optimal_response(problem, range(11), 1).optimality == "checked"
    assert ioc.optimal_response(household(wage, 0.05), range(11), 1).optimality == "certified"


def test_a_jump_beside_more_states_warns():
    problem = household(lambda t, x: wage(t, x) + np.where(x > 4, 0.3, 0), 0.03, idle=2)
    with pytest.warns(ioc.IoctrlWarning, match="the model jumps"):
        ioc.optimal_response(problem, range(11), [1, 0, 0])


def test_a_jump_that_is_crossed_in_continuous_time_warns():
    # The toll is paid above x = 1, so it is worth crossing later than the costates know.
    plant = ct.ss(np.zeros((3, 3)), np.eye(3), np.eye(3), 0)
    problem = ioc.FiniteHorizonProblem(
        plant, lambda x, u, _: -u @ u - np.where(x[0] > 1, 1.0, 0), terminal_state=[2, 0, 0]
    )
    with pytest.warns(ioc.IoctrlWarning) as caught:
        ioc.optimal_response(problem, [0, 1], [0, 0, 0])
    assert any("crosses a jump" in str(warning.message) for warning in caught)


def test_a_local_optimum_of_a_payoff_with_no_bound_warns():
    plant = ct.nlsys(lambda t, x, u, _: x + u, states=1, inputs=1, dt=1)
    problem = ioc.FiniteHorizonProblem(plant, lambda x, u, _: x**4 / 100 - x**2 - u**2)
    with pytest.warns(ioc.IoctrlWarning, match="no maximum: it rises as"):
        ioc.optimal_response(problem, range(4), 1)


@pytest.mark.parametrize("seed", range(2))
def test_no_path_on_a_grid_beats_a_walk_among_random_hills(seed):
    rng = np.random.default_rng(seed)
    tops, heights = rng.uniform(-3, 3, (4, 2)), rng.uniform(0.5, 3, 4)

    def hills(x, y):
        pairs = zip(heights, tops, strict=True)
        return sum(h * np.exp(-3 * (x - a) ** 2 - 3 * (y - b) ** 2) for h, (a, b) in pairs)

    plant = ct.ss(np.eye(2), np.eye(2), np.eye(2), 0, dt=1)
    problem = ioc.FiniteHorizonProblem(plant, lambda x, u, _: hills(*x) - 2 * u @ u, 0.1)
    axis, value = np.linspace(-4, 4, 81), np.zeros((81, 81))
    cost = 2 * (axis[:, None] - axis) ** 2
    for _ in range(10):  # the cost of a move is a sum, so one state is chosen at a time
        value = (value[:, None] / 1.1 - cost).max(axis=2)
        value = (value.T[:, None] - cost).max(axis=2).T + hills(axis[:, None], axis)
    welfare = ioc.optimal_response(problem, range(11), [0, 0]).welfare
    assert value[40, 40] <= welfare < value[40, 40] + 0.3


@pytest.mark.parametrize(
    ("start", "top", "height", "steps"),
    [([0.1, 2.4], [2.3, 0.1], 1.4, 5), ([1, -1.7], [-2.8, 0.1], 2.5, 4)],
)
def test_two_states_cross_a_plain_to_a_hill(start, top, height, steps):
    """Staying is a local optimum with tiny inputs. A straight walk of so many `steps` beats it."""

    def payoff(x, u, params):
        hill = height * np.exp(-1.3 * (x[0] - top[0]) ** 2 - 1.3 * (x[1] - top[1]) ** 2)
        return hill - 0.01 * (x[0] ** 2 + x[1] ** 2) - 1.6 * (u[0] ** 2 + u[1] ** 2)

    t = np.arange(10)
    speed = np.subtract(top, start)[:, None] / steps
    earned = payoff(np.c_[start] + speed * t.clip(max=steps), speed * (t < steps), {})
    walk = earned @ 1.15**-t
    plant = ct.ss(np.eye(2), np.eye(2), np.eye(2), 0, dt=1)
    problem = ioc.FiniteHorizonProblem(plant, payoff, 0.15)
    assert ioc.optimal_response(problem, range(11), start).welfare > walk > -0.1


def test_two_states_reach_a_hill_that_is_several_times_their_start_away():
    rng = np.random.default_rng(7)
    for _ in range(21):
        tops, (heights, steep) = rng.uniform(-4, 4, (4, 2)), rng.uniform(0.5, 3, (2, 4))
        cost, discount, *start = rng.uniform([0.3, 0.08, -3, -3], [2, 0.25, 3, 3])
    start = np.round(start, 1)

    def payoff(x, u, params):
        hills = heights @ np.exp(-steep * np.sum((x - tops) ** 2, axis=1))
        return hills - 0.01 * x @ x - cost * u @ u

    def walk(top, duration):
        speed, times = (top - start) / duration, np.arange(0.01, 10, 0.02)
        flows = [
            payoff(start + speed * min(t, duration), speed * (t < duration), {}) for t in times
        ]
        return 0.02 * np.exp(-discount * times) @ flows

    plant = ct.ss(np.zeros((2, 2)), np.eye(2), np.eye(2), 0)
    response = ioc.optimal_response(
        ioc.FiniteHorizonProblem(plant, payoff, discount), [0, 10], start
    )
    best_walk = max(walk(top, duration) for top in tops for duration in (2, 3, 4))
    assert response.welfare > best_walk > 0.5  # the near hill gives 0.41


def test_a_start_at_zero_does_not_hide_a_prize_from_more_states():
    def payoff(x, u, params):
        return 5 * np.exp(-4 * (x[0] - 3) ** 2) - x @ x / 10 - u @ u / 2

    problem = ioc.FiniteHorizonProblem(ct.ss(np.eye(3), np.eye(3), np.eye(3), 0, dt=1), payoff)
    with warnings.catch_warnings(action="ignore"):
        assert ioc.optimal_response(problem, range(5), [0, 0, 0]).welfare > 7


def test_a_sampled_plant_is_searched_too():
    # With held inputs x' = u is x+ = x + u, and one jump to the prize at 3 is worth most.
    def payoff(x, u, params):
        return 5 * np.exp(-4 * (x[0] - 3) ** 2) - x[0] ** 2 / 10 - u[0] ** 2 / 2

    plants = [
        ct.nlsys(lambda t, x, u, _, dt=dt: dt * x + u, states=1, inputs=1, dt=dt) for dt in (0, 1)
    ]
    sampled, exact = (
        ioc.optimal_response(ioc.FiniteHorizonProblem(plant, payoff), range(5), 0)
        for plant in (ioc.discretize(plants[0], 1), plants[1])
    )
    assert sampled.welfare == pytest.approx(exact.welfare) and exact.welfare > 7


@pytest.mark.parametrize(
    ("welfare", "cause"), [(np.inf, "seemed to give more welfare"), (0, "only 1 of 6 starts")]
)
def test_a_multistart_whose_starts_fail_warns(monkeypatch, welfare, cause):
    maximum = LocalSolver.maximum

    def only_the_first(solver, guess, known):
        solver.unfinished += [(guess.ending, welfare)] * bool(known)
        return None if known else maximum(solver, guess, known)

    monkeypatch.setattr(LocalSolver, "maximum", only_the_first)
    with pytest.warns(ioc.IoctrlWarning, match=cause):
        ioc.optimal_response(household(wage, 0.05, prize, idle=2), range(11), [1, 0, 0])


def test_a_saddle_that_no_start_reaches_warns(monkeypatch):
    def update(t, x, u, params):
        lake = u[0] - 0.52 * x[0] + x[0] ** 2 / (1 + x[0] ** 2)
        return [lake, *(u[1:] - x[1:])]

    def payoff(x, u, params):
        return np.log(u[0]) - x[0] ** 2 - x[1:] @ x[1:] - u[1:] @ u[1:]

    plant = ct.nlsys(update, states=3, inputs=3)
    problem = ioc.InfiniteHorizonProblem(plant, payoff, 0.03, region=([0, -1, -1], [4, 1, 1]))
    paths_to = saddles._paths_to
    monkeypatch.setattr(saddles, "_paths_to", lambda planes, *more: paths_to(planes[:1], *more))
    monkeypatch.setattr(LocalOptima, "_solve", lambda optima, *_: optima.starts > 2)
    with pytest.warns(ioc.IoctrlWarning, match="no path to the saddle at"):
        assert ioc.optimal_response(problem, [0, 1], [0.4, 0, 0]).optimality == "doubtful"


def test_a_path_that_misses_tol_warns_with_its_error(monkeypatch):
    monkeypatch.setattr(accuracy, "_MOST_REFINEMENTS", 0)
    plant = ct.nlsys(lambda t, x, c, _: 0.02 * x + 1 - c, states=1, inputs=1)
    problem = ioc.InfiniteHorizonProblem(
        plant, lambda x, c, _: np.log(c), 0.05, state_bounds=POSITIVE
    )
    with pytest.warns(ioc.IoctrlWarning, match="accurate only to about"):
        response = ioc.optimal_response(problem, [0, 40], 5)
    assert response.optimality == "doubtful" and response.error > 1e-5


def test_a_path_that_parks_is_no_local_optimum(monkeypatch):
    # Holding the stock where nothing grows meets every condition but transversality.
    def growth(x):
        return x**2 / (1 + x**2) - 0.1 * x

    monkeypatch.setattr(solution, "search", lambda *_: [])
    plant = ct.nlsys(lambda t, x, c, _: growth(x) - c, states=1, inputs=1)
    problem = ioc.InfiniteHorizonProblem(
        plant, lambda x, c, _: 2 * np.sqrt(c), 1, POSITIVE, state_bounds=POSITIVE
    )
    welfare = ioc.optimal_response(problem, [0, 1], 0.2).welfare
    # Bellman's equation is V = 1 / V' + V' growth. It gives the stock that is worth V.
    stock = solve_ivp(
        lambda V, x: (V + np.sqrt(V**2 - 4 * growth(x))) / 2,
        (1e-6, welfare),
        [0],
        rtol=1e-9,
        atol=1e-14,
    )
    assert stock.y[0, -1] == pytest.approx(0.2, rel=1e-5)


@pytest.mark.parametrize("seed", [5, 6])
def test_a_multistart_climbs_where_newtons_method_would_not(monkeypatch, seed):
    # Steps that are taken along convex lines end on the nearest hill, whatever the start.
    rng = np.random.default_rng(seed)
    tops, heights, start = rng.uniform(-3, 3, (4, 2)), rng.uniform(0.5, 3, 4), rng.uniform(-2, 2, 2)

    def payoff(x, u, params):
        return heights @ np.exp(-1.5 * np.sum((x - tops) ** 2, axis=1)) - 2 * u @ u

    problem = ioc.FiniteHorizonProblem(ct.ss(np.eye(2), np.eye(2), np.eye(2), 0, dt=1), payoff, 0.1)
    best = ioc.optimal_response(problem, range(11), start).welfare
    monkeypatch.setattr(search, "MOST_STATES", 0)
    with warnings.catch_warnings(action="ignore"):
        assert ioc.optimal_response(problem, range(11), start).welfare == pytest.approx(best)
