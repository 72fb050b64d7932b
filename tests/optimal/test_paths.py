import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm, sqrtm
from scipy.optimize import brentq, lsq_linear

import ioctrl as ioc
from ioctrl._core.errors import ConvergenceError
from ioctrl.optimal import solution
from ioctrl.optimal.indirect import skiba
from ioctrl.optimal.indirect.continuation import solve_path
from ioctrl.optimal.problem import autonomous_of
from ioctrl.optimal.solution import solve
from ioctrl.optimal.steady.states import saddles


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("dt", [0, 0.25])
def test_discounted_lqr_and_dlqr(quadratic, seed, dt):
    rng = np.random.default_rng(seed)
    A, B, start = rng.normal(size=(4, 4)) / 2, rng.normal(size=(4, 2)), rng.normal(size=4)
    R, times = np.array([[1, 0.6], [0.6, 2]]), 7 + 0.25 * np.arange(30)
    if dt:
        K, P, _ = ct.dlqr(A / 1.05**0.5, B / 1.05**0.5, np.eye(4), R)
        flows = [np.linalg.matrix_power(A - B @ K, t) for t in range(30)]
    else:
        K, P, _ = ct.lqr(A - 0.025 * np.eye(4), B, np.eye(4), R)
        flows = [expm((A - B @ K) * (t - 7)) for t in times]
    states = (flows @ start).T
    response = ioc.optimal_response(quadratic(A, B, R=R, dt=dt)[0], times, start)
    for found, expected in (
        (response.states, states),
        (response.inputs, -K @ states),
        (response.costates, -2 * P @ states),
    ):
        assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())
    assert response.welfare == pytest.approx(-start @ P @ start, rel=1e-9)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
@pytest.mark.parametrize("start", [1e-5, 30])
def test_brock_mirman(brock_mirman, unit, start):
    beta, saving, k = 1 / 1.05, 0.3 / 1.05, [start]
    for _ in range(600):
        k.append(saving * k[-1] ** 0.3)
    k = np.array(k)
    response = ioc.optimal_response(brock_mirman(unit, 0.25), np.arange(601) / 4, unit * start)
    assert_allclose(response.states[0], unit * k, rtol=1e-6)
    assert_allclose(response.costates[0], 0.3 / (1 - saving) / (unit * k), rtol=1e-6)
    payoffs = np.log(unit * (1 - saving) * k**0.3)
    assert response.welfare == pytest.approx(beta ** np.arange(601) @ payoffs, rel=1e-9)


@pytest.mark.parametrize("unit", [1e-6, 1e9])
@pytest.mark.parametrize("start", [1e-4, 1, 1e3])
@pytest.mark.parametrize("tol", [1e-6, 1e-9])
def test_ramsey_with_sigma_equal_to_alpha(unit, start, tol):
    # Consumption is then a fixed share of capital, and k**0.7 follows a linear equation.
    times, share = np.r_[0, np.geomspace(1e-3, 1e6, 60)], 0.12 / 0.3 - 0.08
    k = (2.5 + (start**0.7 - 2.5) * np.exp(-0.7 * 0.4 * times)) ** (1 / 0.7)
    problem = ioc.models.ramsey(sigma=0.3, A=unit**0.7)
    response = ioc.optimal_response(problem, times, unit * start, tol=tol)
    misses = np.abs(np.r_[response.x, response.u / share] / (unit * k) - 1)
    assert misses.max() <= 2 * response.error <= 2 * tol


def test_units_that_differ_between_states(two_sector):
    units = np.array([1e9, 1e-6])
    base, payoff = two_sector.plant, two_sector.payoff
    plant = ct.nlsys(
        lambda t, x, u, p: units * base.updfcn(t, x / units, u, p),
        states=2,
        inputs=2,
        params=base.params,
    )
    problem = ioc.InfiniteHorizonProblem(
        plant, lambda x, u, p: 1e6 * payoff(x / units, u, p), 0.03, two_sector.input_bounds
    )
    response = ioc.optimal_response(problem, [0, 5], units)
    assert_allclose(response.states[:, 1] / units, [2.975561, 1.490263], atol=1e-6)
    assert_allclose(response.steady_state.eigenvalues[:2], [-0.257432, -0.111434], atol=1e-6)
    assert response.welfare == pytest.approx(30.342756e6, abs=1)


@pytest.mark.parametrize("seed", range(6))
def test_coupled_inputs_with_bounds_match_bounded_least_squares(quadratic, seed):
    rng, T = np.random.default_rng(seed), 60
    A, B, mix = rng.normal(size=(3, 3)), rng.normal(size=(3, 3)), rng.normal(size=(3, 3))
    A *= 0.85 / np.abs(np.linalg.eigvals(A)).max()
    R, start = mix @ mix.T + 0.05 * np.eye(3), 20 * rng.normal(size=3)
    lower, upper = np.array([-0.2, -np.inf, -1]), np.array([0.5, 0.1, np.inf])
    problem, _ = quadratic(A, B, R=R, dt=2, input_bounds=(lower, upper))

    powers, weights = [np.linalg.matrix_power(A, t) for t in range(T)], 1.05 ** (-np.arange(T) / 2)
    reach = np.block([[powers[t - s - 1] @ B * (s < t) for s in range(T)] for t in range(T)])
    rows = np.repeat(weights, 3)
    peer = lsq_linear(
        np.r_[rows[:, None] * reach, np.kron(np.diag(weights), sqrtm(R))],
        np.r_[-rows * (powers @ start).ravel(), np.zeros(3 * T)],
        (np.tile(lower, T), np.tile(upper, T)),
        method="bvls",
        tol=1e-14,
    )
    response = ioc.optimal_response(problem, 2 * np.arange(20), start)
    assert_allclose(response.inputs, peer.x.reshape(T, 3).T[:, :20], atol=1e-5)
    assert response.welfare == pytest.approx(-2 * peer.cost, rel=1e-9)
    assert len(response.binding) > 0
    for name, bound, first, stop in response.binding.itertuples(index=False):
        j = response.input_labels.index(name)
        on_bound = response.u[j] == (lower if bound == "lower" else upper)[j]
        assert on_bound[(first <= response.t) & (response.t < stop)].all()
        assert not on_bound[response.t == stop].any()


@pytest.mark.parametrize("cost", [1, 1e-3, 1e-6])
def test_a_saturated_integrator_leaves_its_bound_on_time(scalar, cost):
    # It falls at the speed 1e5 until the linear law u = -gain (x - target) asks for less.
    gain, target = np.sqrt(0.025**2 + 1 / cost) - 0.025, -3e6
    problem = scalar(lambda x, u: u, lambda x, u: -((x - target) ** 2) - cost * u**2, (-1e5, None))
    response = ioc.optimal_response(problem, [2000, 2010], 0)
    assert response.states[0, 1] == pytest.approx(-1e6)
    ((_, bound, start, stop),) = response.binding.to_numpy()
    assert (bound, start) == ("lower", 2000)
    assert stop == pytest.approx(2030 - 1 / gain, abs=1e-4)


def test_a_far_double_integrator_earns_what_its_inputs_do(quadratic):
    problem, _ = quadratic([[0, 1], [0, 0]], [[0], [1]], R=np.eye(1) / 10, input_bounds=(-1, 1))
    times = np.linspace(0, 50, 20001)
    response = ioc.optimal_response(problem, times, [100, 0])
    replay = ct.forced_response(problem.plant, times[:4001], response.u[:, :4001], [100, 0])
    assert_allclose(replay.states, response.x[:, :4001], atol=1e-6)
    assert list(response.binding.bound[:2]) == ["lower", "upper"]
    assert_allclose(response.u[0], np.clip(5 * response.costates[1], -1, 1), atol=1e-9)
    payoffs = np.exp(-0.05 * times) * ((response.x**2).sum(axis=0) + response.u[0] ** 2 / 10)
    assert response.welfare == pytest.approx(-np.trapezoid(payoffs, times), rel=1e-6)


def test_irreversible_investment_waits_for_depreciation(scalar):
    problem = scalar(lambda k, i: i - 0.1 * k, lambda k, i: np.log(k**0.3 - i), (0, np.inf))
    response = ioc.optimal_response(problem, np.arange(16), 30)
    assert_allclose(response.states[0], 30 * np.exp(-0.1 * np.arange(16)), rtol=1e-6)
    # The bound lets go where the unconstrained policy stops wanting to disinvest.
    free = scalar(lambda k, i: i - 0.1 * k, lambda k, i: np.log(k**0.3 - i))
    k = brentq(lambda k: ioc.optimal_response(free, [0], k).u[0, 0], 3, 30, xtol=1e-7)
    assert response.binding.stop[0] == pytest.approx(10 * np.log(30 / k), rel=1e-5)


@pytest.mark.parametrize("power", [1.5, 2.6])
def test_a_cost_with_no_finite_curvature_at_its_bound(scalar, power):
    problem = scalar(
        lambda x, u: 1 - u - 0.05 * x,
        lambda x, u: -((x - 10) ** 2) / 1000 - u**power,
        (0, 1),
        discount=0.03,
    )
    response = ioc.optimal_response(problem, np.arange(60), -40)
    wanted = (np.maximum(-response.costates, 0) / power) ** (1 / (power - 1))
    assert_allclose(response.inputs, wanted, atol=1e-8)
    assert_allclose(response.x[0, :20], 20 - 60 * np.exp(-0.05 * np.arange(20)), atol=1e-5)


def test_slow_and_fast_modes_together(quadratic):
    A, B = np.diag([-1e3, -1e-2]), np.array([[1e3], [1e-2]])
    problem, P = quadratic(A, B, discount=0.01)
    times = np.r_[0, np.geomspace(1e-4, 1e3, 30)]
    expected = np.array([expm((A - B @ B.T @ P) * t) @ [1, 2] for t in times]).T
    assert_allclose(ioc.optimal_response(problem, times, [1, 2]).states, expected, atol=2e-6)

    # For this problem, the clipped plane is optimal: it too stays on the bound and then is linear.
    bounded, _ = quadratic(A, B, discount=0.01, input_bounds=(-0.2, 0.2))
    response = ioc.optimal_response(bounded, times, [1, 2])
    rule = ct.nlsys(None, lambda t, _, x, p: np.clip(-B.T @ P @ x, -0.2, 0.2), inputs=2, outputs=1)
    assert response.welfare == pytest.approx(ioc.welfare(bounded, rule, [1, 2]), rel=1e-8)


def test_a_start_at_the_steady_state_stays_there(two_sector, quadratic):
    for problem in (two_sector, quadratic(1, 1)[0], quadratic(2, 1, dt=True)[0]):
        (point,) = ioc.find_steady_states(problem)
        response = ioc.optimal_response(problem, [3, 4], point.states)
        assert_allclose(response.states.T, [point.states] * 2, rtol=1e-12)
        assert response.welfare == pytest.approx(point.welfare)
        assert response.binding.empty


def test_the_response_is_labelled(two_sector):
    response = ioc.optimal_response(two_sector, [0], {"l": 2, "k": 1})
    assert isinstance(response, ct.TimeResponseData)
    table = response.to_pandas()
    assert list(table) == ["time", "k", "l", "s", "r", "costate_k", "costate_l"]
    assert (table.k[0], table.l[0]) == (1, 2)


def test_a_discrete_lake_agrees_with_dynamic_programming(scalar):
    def inflow(x):
        return 0.35 * x + x**2 / (1 + x**2)

    grid, value = np.linspace(0.3, 1.7, 701), np.zeros(701)
    payoffs = np.log(np.maximum(grid - inflow(grid)[:, None], 1e-99)) - grid[:, None] ** 2 / 2
    for _ in range(20):
        policy = (payoffs + value / 1.03).argmax(axis=1)
        for _ in range(100):
            value = payoffs[np.arange(701), policy] + value[policy] / 1.03

    problem = scalar(
        lambda x, u: inflow(x) + u, lambda x, u: np.log(u) - x**2 / 2, discount=0.03, dt=1
    )
    for start in (0.7, 1.0):
        response = ioc.optimal_response(problem, [0], start)
        assert response.welfare == pytest.approx(np.interp(start, grid, value), abs=2e-3)
    assert response.threshold == pytest.approx(grid[np.diff(policy).argmax()], abs=4e-3)


@pytest.mark.parametrize("start", [0, 1e-12, -1e-12])
def test_a_start_that_is_all_but_zero(scalar, start):
    problem = scalar(lambda x, u: u, lambda x, u: -((x - 1) ** 2) - u**2)
    gain, times = np.sqrt(0.025**2 + 1) - 0.025, np.arange(1, 5)
    response = ioc.optimal_response(problem, np.arange(5), start)
    assert_allclose(response.x[0, 1:], 1 - np.exp(-gain * times), rtol=1e-6)


def test_a_neighbor_changes_nothing_but_the_work(lake):
    near = solve(lake, np.array([0.8]))
    for c, goal in ((0.51, 0), (0.47, -1)):  # the better saddle changes between these
        warm = solve(lake.with_params(c=c), np.array([0.8]), near=near)
        cold = ioc.models.shallow_lake(c=c)
        assert_allclose(warm.steady_state.states, ioc.find_steady_states(cold)[goal].states)
        assert warm.welfare == pytest.approx(solve(cold, np.array([0.8])).welfare)


def test_a_neighbor_does_not_hide_a_new_saddle():
    lone = ioc.models.shallow_lake(c=2)
    assert len(ioc.find_steady_states(lone)) == 1
    solution = solve(lone.with_params(c=0.5), np.array([0.85]), near=solve(lone, np.array([0.85])))
    assert solution.welfare == pytest.approx(-76.79653, abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([0, 1], [1, -1]), {}, r"initial_state \(1, -1\) is outside the domain"),
        (([0, 1], [0, 1]), {}, "outside the domain"),
        (([0, 1], [1, np.nan]), {}, "initial_state has a missing value"),
        (([0, 1], [1]), {}, "initial_state must have 2 values"),
        (([1, 0], [1, 1]), {}, "timepts must increase"),
        (([0, 1], [1, 1]), {"tol": 0}, "tol must be at least"),
        (([0, 1], [1, 1]), {"method": "shoot"}, "method must be one of"),
        (([0, 1], [1, 1]), {"method": "reverse"}, "needs a problem with one state"),
        (([0, 1], [1, 1]), {"epsilon": 0.1}, "epsilon belongs to"),
    ],
)
def test_bad_calls_name_the_cause(two_sector, arguments, options, message):
    with pytest.raises(ValueError, match=message):
        ioc.optimal_response(two_sector, *arguments, **options)


@pytest.mark.parametrize("method", ["boundary", "reverse"])
def test_a_start_that_the_bounds_cannot_bring_back(quadratic, method):
    problem, _ = quadratic(1, 1, input_bounds=(-1, 1))
    with pytest.raises(ioc.ConvergenceError, match=r"from \(0\.99|no further than 1"):
        ioc.optimal_response(problem, [0, 1], 2, method=method)


def test_reverse_time_respects_bounds_and_saddles(scalar, lake):
    problem = scalar(lambda x, u: u, lambda x, u: -(x**2) - u**2, (-1, 1))
    response = ioc.optimal_response(problem, [0, 1], 3, method="reverse")
    gain = np.sqrt(0.025**2 + 1) - 0.025
    assert response.binding.stop[0] == pytest.approx(3 - 1 / gain, rel=1e-5)
    turbid = ioc.optimal_response(lake, [0], 0.85, method="reverse")
    assert turbid.welfare == pytest.approx(-76.79653, abs=1e-5)


def test_many_switches_are_met_by_moving_edges_and_not_by_splitting(monkeypatch):
    # Each input leaves its bound at a time of its own. Splitting there would outgrow the memory.
    n, shares = 16, np.linspace(1, 2, 16) / 60
    plant = ct.nlsys(lambda t, x, u, _: n * u * np.prod(x**shares) - 0.1 * x, states=n, inputs=n)
    problem = ioc.InfiniteHorizonProblem(
        plant,
        lambda x, u, _: np.log(1 - u).sum() + shares @ np.log(x),
        0.04,
        (0, 0.4 / n),
        (0.1, 100),
    )
    monkeypatch.setattr(solution, "search", lambda *_: [])
    response = ioc.optimal_response(problem, [0, 1], np.ones(n), tol=1e-9)
    assert response.solver == "saddle path" and response.error < 1e-9
    assert len(response._solution.path.knots) < 4 * len(response.binding)


def test_reverse_shooting_warns_where_no_saddle_is_best(scalar):
    # The region hides the saddle on the prize at 3.
    def payoff(x, u):
        return 5 * np.exp(-4 * (x - 3) ** 2) - x**2 / 10 - u**2 / 2

    problem = scalar(lambda x, u: u, payoff, region=(-1, 1))
    with pytest.warns(ioc.IoctrlWarning, match="leaves the region|method='boundary' finds it"):
        response = ioc.optimal_response(problem, [0, 1], 0.5, method="reverse")
    assert response.optimality == "doubtful" and "more welfare" in response.diagnostics[-1]


def test_a_skiba_point_that_is_not_found_warns(monkeypatch):
    def fails(*_):
        raise ConvergenceError("It did not converge.")

    monkeypatch.setattr(skiba, "solve_path", fails)
    with pytest.warns(ioc.IoctrlWarning, match="The Skiba point between the saddles was not"):
        assert ioc.optimal_response(ioc.models.shallow_lake(), [0, 1], 0.4).threshold is None


def test_a_lone_state_that_turns_back_is_no_path_to_a_saddle(lake):
    # Extremals spiral out of the middle steady state, so each start near it has many.
    for plane in saddles(autonomous_of(lake)):
        for start in np.linspace(0.5, 1.4, 7):
            x = solve_path(plane, np.array([start]), 1e-6).y[:, 0]
            assert np.abs(np.diff(x)).sum() == pytest.approx(abs(x[-1] - x[0]), rel=1e-3)


@pytest.mark.parametrize(
    ("neighbor", "case"),
    [((0.351, 0.164, 0.73), (0.347, 0.168, 0.752)), ((0.347, 0.181, 0.709), (0.347, 0.186, 0.743))],
)
def test_a_switch_that_a_neighbors_mesh_straddles_costs_no_accuracy(neighbor, case):
    # From these starts, investment in labor leaves its lower bound within the first months.
    def path(alpha, delta, capital, **options):
        problem = ioc.models.two_sector(alpha=alpha, delta=delta)
        return solve(problem, np.array([capital, 1]), **options)

    warm, fine, time = (
        path(*case, near=path(*neighbor)),
        path(*case, tol=1e-10),
        np.linspace(0, 2, 41),
    )
    assert_allclose(warm.sample(time)[0], fine.sample(time)[0], rtol=1e-6)
