"""What is certified, what is found where nothing is, and what is in doubt."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import ioctrl as ioc
from ioctrl.optimal.indirect.saddles import saddle_paths
from ioctrl.optimal.problem import autonomous_of


def fast(problem, *start):
    return saddle_paths(autonomous_of(problem), np.array(start, float), None, 1e-6)


def verdict(problem, *start):
    response = ioc.optimal_response(problem, [0], start)
    return response.optimality, response.concavity["jointly"]


def ramsey(k, c):
    return k**0.3 - 0.1 * k - c


def two_technologies(k, c):
    return np.maximum(0.4 * k**0.3, 0.6 * np.maximum(k - 2, 0) ** 0.3) - 0.05 * k - c


def pendulum(torque, region=None):
    def update(t, x, u, params):
        return [x[1], np.sin(x[0]) - 0.1 * x[1] + u[0]]

    plant = ct.nlsys(update, states=2, inputs=1)
    return ioc.InfiniteHorizonProblem(
        plant, lambda x, u, _: -x @ x - u @ u, 0.01, (-torque, torque), region
    )


def test_concave_problems_are_certified(quadratic, brock_mirman, two_sector):
    assert verdict(ioc.models.ramsey(), 0.01) == ("certified", True)
    assert verdict(brock_mirman(1e9), 1e7) == ("certified", True)
    assert verdict(quadratic(1, 1, input_bounds=(-3, 3))[0], 2) == ("certified", True)
    # Saving rates multiply output, so only the maximized Hamiltonian is concave.
    assert verdict(two_sector, 1, 1) == ("certified", False)


@pytest.mark.parametrize("region", [None, (2.8, 10)])
def test_a_convex_kink_far_from_the_path_denies_the_certificate(scalar, region):
    # Each technology is concave, and the path never leaves the second.
    problem = scalar(two_technologies, lambda k, c: -1 / c, None, region)
    assert verdict(problem, 3) == ("checked", True)


def test_two_technologies_take_the_better_saddle(scalar):
    # The figures are those of direct transcription with IPOPT, on a long horizon.
    response = ioc.optimal_response(scalar(two_technologies, lambda k, c: -1 / c), [0, 20], 2.2)
    assert_allclose([response.welfare, response.x[0, 1]], [-49.217285, 1.483315], atol=2e-6)
    assert response.threshold == pytest.approx(2.27834, abs=1e-5)
    assert_allclose(response.steady_state.states, 1.2 ** (1 / 0.7))
    assert response.optimality == "checked"


def test_a_saddle_beyond_a_skiba_point_is_no_rival(lake):
    for start in (0.3, 2):
        assert verdict(lake, start)[0] == "checked"


def test_an_upright_pendulum_that_was_not_reached_is_the_first_rival():
    found = fast(pendulum(0.5, (-4, 4)), np.pi, 0)
    assert not found.missed[0].states.any()


@pytest.mark.parametrize("dt", [0, 1])
def test_a_prize_off_the_path_is_collected(dt):
    # Staying at zero meets Pontryagin's conditions, but a prize that fades lies at 2.
    def payoff(x, u, params):
        return 40 * x[0] * np.exp(-5 * (x[1] - 2) ** 2) - x[1] ** 2 - u @ u

    plant = ct.ss(np.diag([0.5, 1] if dt else [-1, 0]), [[0], [1]], np.eye(2), 0, dt)
    problem = ioc.InfiniteHorizonProblem(plant, payoff, 0.05, region=(-6, 6))
    response = ioc.optimal_response(problem, [0, 1], [1, 0])
    # To be at 2 for the next period only, which costs 12 in all, earns 20.
    assert response.welfare > (8 / 1.05 - 0.6 if dt else 1) and response.x[1, 1] > 1.5
    assert response.optimality == "checked"


def test_a_path_goes_round_an_obstacle_and_not_over_it(scalar):
    # By symmetry the straight path meets Pontryagin's conditions.
    def payoff(x, u, params):
        return -x @ x - u @ u - 30 * np.exp(-((x[0] - 2) ** 2) / 0.3 - x[1] ** 2)

    problem = ioc.InfiniteHorizonProblem(
        ct.ss(np.zeros((2, 2)), np.eye(2), np.eye(2), 0), payoff, 0.05
    )
    response = ioc.optimal_response(problem, np.linspace(0, 3, 31), [4, 0])
    assert np.abs(response.x[1]).max() > 0.5

    straight = scalar(lambda x, u: u, lambda x, u: payoff(np.array([x, 0]), np.array([u]), {}))
    assert response.welfare > ioc.optimal_response(straight, [0], 4).welfare + 1


def test_a_pendulum_needs_no_region():
    # The welfare is that of direct transcription with IPOPT.
    response = ioc.optimal_response(pendulum(2), [0], [0.5, 0])
    assert response.welfare == pytest.approx(-0.852617, abs=1e-6)
    assert response.optimality == "certified"


@pytest.mark.parametrize("dt", [0, 1])
def test_a_path_that_leaves_the_region_warns(quadratic, dt):
    # The speed carries the position out of the region before it can be brought back.
    A = np.array([[dt, 1], [0, dt]])
    problem, P = quadratic(A, [[0], [1]], dt=dt, region=(-1, 1))
    with pytest.warns(ioc.IoctrlWarning, match=r"'x\[0\]' leaves the region"):
        response = ioc.optimal_response(problem, [0], [0.95, 0.9])
    assert response.welfare == pytest.approx(-np.array([0.95, 0.9]) @ P @ [0.95, 0.9])
    assert response.optimality == "doubtful"
    assert ioc.optimal_response(problem, [0], [1, 0]).optimality == "certified"


@pytest.mark.parametrize("dt", [0, 1])
def test_stabilizing_a_mode_that_costs_nothing_warns(scalar, dt):
    # Doing nothing gives the welfare zero, which is more.
    with pytest.warns(ioc.IoctrlWarning, match="does not penalize"):
        free = ioc.optimal_response(
            scalar(lambda x, u: 2 * x + u, lambda x, u: -(u**2), dt=dt), [0], 1
        )
    assert free.welfare < 0 and free.optimality == "doubtful"
    costly = scalar(lambda x, u: 2 * x + u, lambda x, u: -(x**4) - u**2, dt=dt)
    assert verdict(costly, 1)[0] == "certified"


@pytest.mark.parametrize(
    "payoff",
    [
        lambda k, c: np.log(np.maximum(c, 1e-10)),
        lambda k, c: np.log(np.clip(c, 1e-3, None)),
        lambda k, c: np.where(c > 0, np.log(c), -1e10),
    ],
)
def test_a_guard_on_the_logarithm_changes_nothing(scalar, payoff):
    plain = ioc.optimal_response(scalar(ramsey, lambda k, c: np.log(c)), [0, 5], 1)
    guarded = ioc.optimal_response(scalar(ramsey, payoff), [0, 5], 1)
    assert_allclose(guarded.to_pandas(), plain.to_pandas(), rtol=1e-6)


def test_a_capped_cost_is_not_taken_for_a_guard(scalar):
    # Beyond the cap, more input costs nothing, and raises the state.
    def payoff(x, u):
        return 0.1 * x - np.minimum(u**2, 1)

    problem = scalar(lambda x, u: u - x, payoff, (-50, 50))
    welfare = 4 / 0.05 - 5 / 1.05  # of the input 50 for ever
    assert ioc.optimal_response(problem, [0], 0).welfare == pytest.approx(welfare, rel=1e-6)


@pytest.mark.parametrize(
    ("update", "payoff", "options", "cause"),
    [
        (lambda x, h: 1 - x - h, lambda x, h: x * h, {"bounds": (0, 1)}, "linear in the input"),
        (lambda x, c: x - c, lambda x, c: -2 / np.sqrt(c), {"dt": 1}, "No steady state was found"),
        (lambda a, c: 1.05 * a + 1 - c, lambda a, c: np.log(c), {"dt": 1}, "continuum"),
        (ramsey, lambda k, c: np.log(c), {"discount": 0}, "payoff is zero at the steady state"),
        (lambda x, u: x + u, lambda x, u: -(x**2) - u**2, {"bounds": (-1, 1)}, "No path was found"),
    ],
)
def test_the_fast_path_says_why_it_does_not_apply(scalar, update, payoff, options, cause):
    found = fast(scalar(update, payoff, **options), 2)
    assert found.best is None and cause in found.failure


def test_no_discount_is_the_plain_regulator(scalar):
    problem = scalar(lambda x, u: u, lambda x, u: -(x**2) - u**2, discount=0)
    response = ioc.optimal_response(problem, [0], 2)
    assert response.welfare == pytest.approx(-4) and response.optimality == "certified"


def test_many_states_follow_the_riccati_equation(quadratic):
    rng = np.random.default_rng(0)
    A, B, start = rng.normal(size=(9, 9)) / 3, rng.normal(size=(9, 4)), rng.normal(size=9)
    problem, P = quadratic(A, B)
    response = ioc.optimal_response(problem, [0, 2], start)
    assert_allclose(response.x[:, 1], expm(2 * (A - B @ B.T @ P)) @ start, atol=1e-6)


def test_many_nonlinear_states_follow_their_closed_form():
    # With sigma equal to alpha, each k**0.7 follows a linear equation.
    plant = ct.nlsys(lambda t, k, c, _: k**0.3 - 0.08 * k - c, states=8, inputs=8)
    problem = ioc.InfiniteHorizonProblem(
        plant, lambda k, c, _: np.sum(c**0.7) / 0.7, 0.04, (0, None), (0.01, 100)
    )
    start, times = np.geomspace(0.05, 50, 8), np.arange(0, 20, 2)
    k = (2.5 + np.outer(start**0.7 - 2.5, np.exp(-0.28 * times))) ** (1 / 0.7)
    assert_allclose(ioc.optimal_response(problem, times, start).x, k, rtol=2e-6)


@pytest.mark.parametrize("model", ["ramsey", "two_sector", "shallow_lake", "research"])
def test_models_ignore_the_default_timebase(monkeypatch, model):
    monkeypatch.setitem(ct.config.defaults, "control.default_dt", True)
    assert getattr(ioc.models, model)().plant.dt == 0


@pytest.mark.parametrize("dt", [0, 1])
def test_a_dated_plant_whose_unstable_mode_pays_is_doubtful(dt):
    # With no input, x grows faster than it is discounted, so welfare has no bound.
    plant = ct.nlsys(lambda t, x, u, _: (1 + dt) * x + u + np.exp(-t), states=1, inputs=1, dt=dt)
    problem = ioc.InfiniteHorizonProblem(plant, lambda x, u, _: x**2 / 2 - u**2, 0.05)
    with pytest.warns(ioc.IoctrlWarning, match="unstable mode"):
        assert ioc.optimal_response(problem, [0, 1], 1).optimality == "doubtful"
