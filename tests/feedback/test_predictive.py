"""The predictive controller, beside Riccati's equation, optimal paths and SciPy's own solver."""

import pickle
import signal
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import control as ct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from scipy.integrate import quad_vec, solve_ivp
from scipy.linalg import expm, solve_discrete_are
from scipy.optimize import minimize

import ioctrl as ioc


def first_move(block, signals, t=0):
    return block.output(t, np.zeros(block.nstates), signals)


def run(plant, block, start, steps, inputs=(), signals=0, more=()):
    """Simulate a loop. Its outputs are the plant's and then the block's."""
    outputs = [*plant.output_labels, *block.output_labels]
    loop = ct.interconnect([plant, block, *more], inputs=list(inputs), outputs=outputs)
    state = np.append(start, np.zeros(loop.nstates - np.size(start)))
    return ct.input_output_response(loop, float(block.dt) * np.arange(steps), signals, state)


def cart(**options):
    """Return the problem of a double integrator with a bounded force."""
    names = {"states": ["x", "v"], "outputs": ["x", "v"], "inputs": "u"}
    plant = ct.ss([[1, 1], [0, 1]], [[0.5], [1]], np.eye(2), 0, dt=1, **names)
    return ioc.InfiniteHorizonProblem(plant, lambda x, u, _: -x @ x - u @ u, 0, (-1, 1), **options)


def sampled_gain(A, B, discount, h):
    """Return the regulator of x'x + u'u with held inputs, by the cost's integral over a sample."""
    n, m = B.shape
    M = np.block([[A, B], [np.zeros((m, n + m))]]) - discount / 2 * np.eye(n + m)
    W = quad_vec(lambda t: expm(M * t).T @ expm(M * t), 0, h, epsrel=1e-11)[0]
    F, G = np.hsplit(expm(M * h)[:n], [n])
    P = solve_discrete_are(F, G, W[:n, :n], W[n:, n:], np.eye(n), W[:n, n:])
    return np.linalg.solve(W[n:, n:] + G.T @ P @ G, W[n:, :n] + G.T @ P @ F)


# Optimality


@pytest.mark.parametrize("horizon", [1, 12])
@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_loop_on_another_plant_is_that_of_the_regulator(quadratic, seed, horizon):
    rng = np.random.default_rng(seed)
    A, B = 0.7 * rng.normal(size=(3, 3)), rng.normal(size=(3, 2))
    problem, P = quadratic(A, B, dt=1)
    K = np.linalg.solve(1.05 * np.eye(2) + B.T @ P @ B, B.T @ P @ A)
    A, noise = A + 0.03 * rng.normal(size=(3, 3)), rng.normal(size=(3, 12))
    names = ["u[0]", "u[1]", "a", "b", "c"]
    plant = ct.ss(A, np.c_[B, np.eye(3)], np.eye(3), 0, dt=1, inputs=names)
    found = run(plant, ioc.predictive_controller(problem, horizon), [0, 0, 0], 12, "abc", noise)
    expected = ct.forced_response(ct.ss(A - B @ K, np.eye(3), -K, 0, dt=1), None, noise)
    assert_allclose(found.y[3:], expected.y, atol=1e-7)


@pytest.mark.parametrize("fastest", [1, 6, 40, 3000])
@pytest.mark.parametrize("horizon", [1, 6])
def test_a_continuous_problem_gives_the_sampled_regulator_however_stiff(
    quadratic, fastest, horizon
):
    A, B = np.array([[0.3, 1], [0, -fastest]]), np.array([[0], [fastest]])
    block = ioc.predictive_controller(quadratic(A, B)[0], horizon, dt=0.4)
    assert block.dt == 0.4
    assert_allclose(first_move(block, [1, -2]), -sampled_gain(A, B, 0.05, 0.4) @ [1, -2], rtol=2e-5)


@pytest.mark.parametrize(
    ("share", "optimum", "lost"), [(0.4, -26.105545, 1e-4), (3, -19.507610, 1.2e-3)]
)
def test_a_short_horizon_is_nearly_optimal_for_an_economic_payoff(share, optimum, lost):
    plant = ct.nlsys(lambda t, k, c, _: k**0.33 + 0.94 * k - c, states=1, inputs=1, dt=1)
    problem = ioc.InfiniteHorizonProblem(
        plant, lambda k, c, _: -1 / c, 0.03, constraints=lambda k, c, _: k**0.33 - c
    )
    found = ioc.welfare(problem, ioc.predictive_controller(problem, 10), share * 6.95338)
    assert -1e-7 < found / optimum - 1 < lost


@pytest.mark.parametrize("seed", range(4))
def test_a_constrained_plan_is_the_one_that_slsqp_finds(seed):
    rng = np.random.default_rng(seed)
    A, B, start = 0.5 * rng.normal(size=(2, 2)), rng.normal(size=(2, 2)), rng.normal(size=2)

    def update(t, x, u, params):
        return A @ x + B @ u + 0.1 * np.sin(x[::-1])

    def payoff(x, u, params):
        return -(x - 2) @ (x - 2) - u @ u

    def limits(x, u, params):
        return [1.5 - x @ x, 1 - u[0] - u[1] * x[0]]

    def path(flat):
        states = [0.2 * start]
        for u in flat.reshape(5, 2):
            states.append(update(0, states[-1], u, {}))
        return np.array(states), flat.reshape(5, 2)

    def cost(flat):
        x, u = path(flat)
        terms = [*map(payoff, x, u, [{}] * 5), -x[-1] @ x[-1]]
        return -np.dot(terms, 1.1 ** -np.arange(6))

    def room(flat):
        x, u = path(flat)
        return np.r_[
            1.5 - (x[1:] ** 2).sum(axis=1), 1 - u[:, 0] - u[:, 1] * x[:-1, 0], 0.8 - x[1:, 1]
        ]

    options = {"bounds": [(-1, 1)] * 10, "constraints": {"type": "ineq", "fun": room}, "tol": 1e-13}
    best = minimize(cost, np.zeros(10), method="SLSQP", **options)
    assert best.success
    problem = ioc.FiniteHorizonProblem(
        ct.nlsys(update, states=2, inputs=2, dt=1),
        *(payoff, 0.1, (-1, 1), (None, [np.inf, 0.8]), limits),
        terminal_payoff=lambda x, params: -x @ x,
    )
    plan = ioc.predictive_controller(problem, 5).predict(0.2 * start)
    assert_allclose(plan.states.T, path(best.x)[0], atol=1e-5)


def test_the_tanks_follow_their_plan_and_keep_below_a_brim(tanks):
    problem, start = tanks(state_bounds={"h3": (None, 5.5), "h4": (None, 5.5)}), [5, 5, 2, 2]
    block = ioc.predictive_controller(problem, 25, dt=10)
    plan = block.predict(start)
    assert plan.states[2:].max() == pytest.approx(5.5, abs=1e-6)
    x = start
    for u, expected in zip(plan.inputs.T, plan.states.T[1:], strict=False):
        x = solve_ivp(problem.plant.dynamics, (0, 10), x, args=[u], rtol=1e-10).y[:, -1]
        assert_allclose(x, expected, rtol=1e-5)


def test_a_problem_on_a_sampled_plant_has_the_gains_of_dlqr(pendulum):
    continuous = pendulum()
    problem = ioc.InfiniteHorizonProblem(
        ioc.discretize(continuous.plant, 0.1), continuous.payoff, 0
    )
    linear = ct.ss([[0, 1], [9.81, -0.1]], [[0], [1]], np.eye(2), 0).sample(0.1)
    K, x = ct.dlqr(linear, np.diag([1, 0.1]), 0.01)[0], np.array([1e-3, 2e-3])
    assert_allclose(first_move(ioc.predictive_controller(problem, 3), x), -K @ x, rtol=1e-5)
    assert_allclose(ioc.saddle_stabilizer(problem, "linear", steady_state=x)(x), -K @ x, rtol=1e-5)


def test_a_weak_motor_swings_a_pendulum_up(pendulum):
    problem = pendulum(input_bounds=(-6, 6))
    block = ioc.predictive_controller(problem, 25, dt=0.1)
    angle, _, torque = run(ioc.discretize(problem.plant, 0.1), block, [3 + 4 * np.pi, 0], 50).y
    assert np.cos(angle[-1]) > 0.9999 and angle[-1] > 10 and np.abs(torque).max() == 6


@pytest.mark.parametrize("unit", [1e-7, 1e11])
@pytest.mark.parametrize("finite", [False, True])
def test_units_do_not_matter(unit, finite):
    def move(unit):
        plant = ct.nlsys(lambda t, k, c, _: unit**0.7 * k**0.3 - 0.1 * k - c, states=1, inputs=1)
        kind = ioc.FiniteHorizonProblem if finite else ioc.InfiniteHorizonProblem
        problem = kind(plant, lambda k, c, _: -1 / c, 0.05, state_bounds=(unit, 2 * unit))
        return ioc.predictive_controller(problem, 15, dt=1).predict([1.5 * unit]).inputs / unit

    assert_allclose(move(unit), move(1.0), rtol=2e-5)


def test_a_finite_problem_foresees_its_paths_and_ends_in_its_terminal_state(servo):
    endless, price = servo(dt=1), pd.Series([1.0, -1.0], [3, 6])
    problem = ioc.FiniteHorizonProblem(
        endless.plant, endless.payoff, disturbances=["d"], terminal_state=1, paths={"r": price}
    )
    plan = ioc.predictive_controller(problem, 7).predict([0.5], time=2)
    assert_allclose(plan.states, ioc.optimal_response(problem, plan.time, 0.5).states, atol=1e-7)


def test_with_no_saddle_the_horizon_ends_at_rest():
    # The catch is linear in the harvest, so the optimum rushes to Clark's singular stock.
    plant = ct.nlsys(lambda t, x, h, _: 0.71 * x * (1 - x / 80.5) - h, states=1, inputs=1)
    problem = ioc.InfiniteHorizonProblem(plant, lambda x, h, _: (1 - 17.5 / x) * h, 0.05, (0, 20))
    stock, harvest = run(
        ioc.discretize(plant, 1), ioc.predictive_controller(problem, 6, 1), 70, 9
    ).y
    assert harvest[0] == 20 and stock[-1] == pytest.approx(47.216065, rel=1e-4)


def test_a_model_that_grows_for_ever_ends_at_rest_only_if_it_has_limits():
    plant = ct.nlsys(lambda t, k, c, _: 0.1 * k - c, states=1, inputs=1)
    problem = partial(ioc.InfiniteHorizonProblem, plant, lambda k, c, _: np.log(c), 0.05)
    block = ioc.predictive_controller(problem(state_bounds=(0.1, None)), 5, dt=1)
    # A period takes k to a k - b c, and log utility consumes the share 1 - beta of a k / b.
    a, b = np.exp(0.1), np.expm1(0.1) / 0.1
    assert_allclose(first_move(block, [1]), -np.expm1(-0.05) * a / b, rtol=1e-5)
    with pytest.raises(ValueError, match="No steady state"):
        ioc.predictive_controller(problem(), 5, dt=1)


# Limits


def test_a_noisy_loop_rides_a_bound_in_silence():
    problem, shocks = (
        cart(state_bounds={"v": (-2, 2)}),
        np.random.default_rng(0).normal(0, 0.01, 25),
    )
    plant = ct.ss(problem.plant.A, [[0.5, 0], [1, 1]], np.eye(2), 0, 1)
    plant.update_names(inputs=["u", "w"], outputs=["x", "v"])
    x, v, u = run(plant, ioc.predictive_controller(problem, 8), [30, -2.0001], 25, "w", shocks).y
    assert_allclose((v + u)[:10], -2, atol=1e-7)  # what the block expects
    assert v.min() < -2.001 and abs(x[-1]) < 0.1


def test_a_bound_that_cannot_hold_gives_way_as_little_as_it_can():
    problem = cart(state_bounds={"v": (-2, 2)})
    block = ioc.predictive_controller(problem, 8)
    with pytest.warns(ioc.IoctrlWarning, match="At time 0 .* bounds of 'v'.* by 1.5") as caught:
        response = run(problem.plant, block, [60, -4.5], 6)
    assert len(caught) == 1
    assert_allclose(response.y[1], [-4.5, -3.5, -2.5, -2, -2, -2], atol=1e-6)
    history = block.history(response)
    assert history["status"].tolist() == ["softened"] * 2 + ["solved"] * 3
    assert_allclose(history["the bounds of 'v'"], [1.5, 0.5, 0, 0, 0], atol=1e-6)
    assert_allclose(block.planned(response, 1).states[:, :3], response.y[:2, 1:4], atol=1e-6)


@pytest.mark.parametrize("kind", [ioc.InfiniteHorizonProblem, ioc.FiniteHorizonProblem])
def test_a_wild_measurement_leaves_later_plans_exact(kind):
    problem = kind(
        ct.ss(1, 1, 1, 0, dt=1), lambda x, u, _: -x @ x - u @ u, 0, state_bounds=(1, None)
    )
    block = ioc.predictive_controller(problem, 30)
    assert_allclose(
        ct.input_output_response(block, np.arange(4), [2, 1e9, 1.5, 1.5]).y[0, 2:], -0.5, 1e-7
    )


@pytest.mark.parametrize("seed", range(6))
def test_a_noisy_loop_is_the_same_in_any_units_and_from_any_origin(seed):
    rng = np.random.default_rng(seed)
    A, B, goal = 0.5 * rng.normal(size=(2, 2)), rng.normal(size=(2, 2)), rng.normal(size=2)
    kind, shocks = (ioc.InfiniteHorizonProblem, ioc.FiniteHorizonProblem)[seed % 2], rng.random(5)

    def moves(x_unit, u_unit, origin, worth):
        def update(t, x, u, params):
            x = x / x_unit - origin
            return x_unit * (origin + A @ x + B @ (u / u_unit) + 0.05 * np.sin(x + shocks[0]))

        def payoff(x, u, params):
            return -worth * np.sum((x / x_unit - origin - goal) ** 2 + 0.1 * (u / u_unit) ** 2)

        bounds = {f"u[{j}]": (-unit, unit) for j, unit in enumerate(u_unit)}
        problem = kind(
            ct.nlsys(update, states=2, inputs=2, dt=1),
            *(payoff, 0.02, bounds),
            state_bounds=(x_unit * (origin - 0.7), x_unit * (origin + 0.7)),
        )
        states = np.outer(x_unit, origin + 0.3 * shocks)
        block = ioc.predictive_controller(problem, 8)
        return ct.input_output_response(block, np.arange(5), states).y.T / u_unit

    other = *10 ** rng.uniform(-6, 7, (2, 2)), 10.0 ** (seed - 2), 10 ** rng.uniform(-8, 8)
    assert_allclose(moves(*other), moves(np.ones(2), np.ones(2), 0, 1), atol=1e-5)


def test_a_bound_holds_though_it_is_dear():
    # So weak an input must be 2,000, and that costs far more than anything else at stake.
    plant = ct.ss(1.2, 1e-4, 1, 0, dt=1)
    problem = ioc.FiniteHorizonProblem(plant, lambda x, u, _: -u @ u, state_bounds=(None, 1))
    assert_allclose(first_move(ioc.predictive_controller(problem, 1), [1]), -2000, rtol=1e-6)


@pytest.mark.parametrize("fastest", [1, 3000])
def test_a_constraint_holds_as_the_like_bound_does_however_stiff_the_plant(quadratic, fastest):
    def plan(**limit):
        problem = quadratic([[0.3, 1], [0, -fastest]], [[0], [fastest]])[0]
        problem = ioc.FiniteHorizonProblem(problem.plant, problem.payoff, **limit)
        return ioc.predictive_controller(problem, 6, dt=0.4).predict([2, 0]).inputs

    bounded = plan(input_bounds=(-0.8, 0.8))
    assert bounded.min() == -0.8
    assert_allclose(plan(constraints=lambda x, u, _: 0.64 - u**2), bounded, atol=1e-5)


def test_a_bound_that_is_dear_does_not_hide_a_sampling_time_that_is_too_long():
    plant = ct.nlsys(lambda t, x, u, _: 1 + 50 * np.cos(900 * t) + 1e-4 * u, states=1, inputs=1)
    problem = ioc.FiniteHorizonProblem(plant, lambda x, u, _: -u @ u, state_bounds=(None, -9))
    with pytest.warns(ioc.IoctrlWarning, match="predicted over a sample only to"):
        first_move(ioc.predictive_controller(problem, 1, 1), [-9])


def test_a_tank_that_nearly_drains_within_a_sample_is_predicted():
    # Newton's method for the collocation points steps below zero here, where the root is undefined.
    plant = ct.nlsys(lambda t, h, q, _: q - 3 * np.sqrt(h), states=1, inputs=1)
    problem = ioc.InfiniteHorizonProblem(plant, lambda h, q, _: -((q - 0.6) ** 2), 0)
    exact = solve_ivp(plant.dynamics, (0, 1), [1], args=[[0.6]], rtol=1e-10, atol=0).y[0, -1]
    plan = ioc.predictive_controller(problem, 2, dt=1).predict([1])
    assert_allclose(plan.states[0, 1], exact, rtol=1e-4)


def test_a_saddle_on_an_input_bound_ends_the_horizon(scalar):
    problem = scalar(lambda x, u: u - x, lambda x, u: -((x - 5) ** 2) - u**2, (0, 1))
    plan = ioc.predictive_controller(problem, 3, dt=1).predict([0.5])
    assert_allclose(plan.states[0], 1 - 0.5 * np.exp(-plan.time), rtol=1e-5)


def test_a_set_point_beyond_a_bound_is_approached_up_to_it(servo):
    problem = servo(dt=1, state_bounds=(None, 1))
    assert_allclose(
        run(problem.plant, ioc.predictive_controller(problem, 5), 0, 4, "d").y[0, 1:], 1
    )


# Signals


def test_a_measured_set_point_and_disturbance_give_the_stabilizers_rule(servo):
    block = ioc.predictive_controller(servo(dt=1), 4, measured=["r", "d"])
    assert (block.input_labels, block.output_labels) == (["x", "r", "d"], ["u"])
    gain = ct.dlqr(0.8, 1, 1, 0.4)[0].item()
    r, d = np.repeat([[0, 0, 1e6, -2], [0, 1, 0, 0.5]], 3, axis=1)
    x, u = run(servo(dt=1).plant, block, 0, 12, "rd", [r, d]).y
    steady = (25 * (0.2 * r - d)) / (25 + 0.4)
    assert_allclose(u, steady - gain * (x - 5 * (steady + d)), rtol=1e-7, atol=1e-9)
    assert abs(u[0]) < 1e-12


def test_with_an_observer_a_constant_disturbance_leaves_no_offset():
    def lag(gain, load, output):
        def update(t, x, u, params):
            return 0.9 * x + gain * np.tanh(u) + params.get("load", load)

        signals = {"states": "x", "inputs": "u", "outputs": output}
        return ct.nlsys(update, dt=1, params={"load": 0.0} if output == "y" else {}, **signals)

    def tracking(x, u, params):  # the input that holds the set point is free
        return -((x - 2) ** 2) - (np.tanh(u) + params["load"] - 0.2) ** 2

    model = lag(1.0, 0.0, "y")
    problem = ioc.InfiniteHorizonProblem(model, tracking, 0, (-1, 1))
    block = ioc.predictive_controller(problem, 5, adapt=["load"])
    observer = ioc.output_observer(model, {"load": 0.0}, noise=0.01, drift=0.002)
    sensor, errors = (
        ct.summing_junction(["true", "e"], "y"),
        np.random.default_rng(0).normal(size=80),
    )
    plant = ct.nlsys(
        lambda t, x, u, _: 0.9 * x + 0.8 * np.tanh(u) - 0.3,
        states=1,
        dt=1,
        inputs="u",
        outputs="true",
    )
    x = run(plant, block, 0, 80, "e", 0.01 * errors, [sensor, observer]).y[0]
    assert abs(x[40:].mean() - 2) < 0.005


# Failures


def test_a_failed_solve_follows_the_last_plan_and_says_when_and_why(tanks):
    block, start = ioc.predictive_controller(tanks(), 5, dt=10), [5, 5, 2, 2]
    signals = np.column_stack([start, [5, 5, -1, 2], [5, np.nan, 2, 2], start, start])
    with pytest.warns(ioc.IoctrlWarning) as caught:
        first = block.dynamics(0, np.zeros(block.nstates), start)
        second = block.dynamics(10, first, signals[:, 1])
        moves = block.output(10, first, signals[:, 1]), block.output(20, second, signals[:, 2])
    assert_array_equal(np.transpose(moves), block.predict(start).inputs[:, 1:3])
    assert "At time 10" in str(caught[0].message) and "undefined" in str(caught[0].message)
    assert "At time 20" in str(caught[-1].message) and "not finite" in str(caught[-1].message)
    with pytest.warns(ioc.IoctrlWarning, match="no earlier plan"):
        assert (np.abs(first_move(block, signals[:, 1]) - 5) <= 5).all()


def test_a_sampling_time_that_is_too_long_warns(quadratic):
    # Sampled at each half turn, an oscillator has a mode that no held input reaches.
    problem = quadratic([[0.1, 1], [-1, 0.1]], [[0], [1]], discount=0)[0]
    with pytest.warns(ioc.IoctrlWarning, match="cannot steady the plant. Shorten dt"):
        first_move(ioc.predictive_controller(problem, 2, np.pi), [1, 0])
    plant = ct.nlsys(lambda t, x, u, _: 500 * np.cos(900 * t) + u, states=1, inputs=1)
    problem = ioc.FiniteHorizonProblem(plant, lambda x, u, _: -x @ x - u @ u)
    with pytest.warns(ioc.IoctrlWarning, match="predicted over a sample only to"):
        first_move(ioc.predictive_controller(problem, 2, 1), [1])


@pytest.mark.parametrize("start", [0, 1])
def test_a_payoff_with_no_maximum_warns(start):
    problem = ioc.FiniteHorizonProblem(ct.ss(1, 1, 1, 0, dt=1), lambda x, u, _: x @ x + u @ u)
    with pytest.warns(ioc.IoctrlWarning, match="found no plan"):
        assert np.isfinite(first_move(ioc.predictive_controller(problem, 3), [start]))


@pytest.mark.parametrize(
    ("dt", "arguments", "message"),
    [
        (0, (5,), r"give dt.*ioc.discretize"),
        (0, (5, -1), "dt must be"),
        (1, (5, 2), "the plant's is 1"),
        (1, (0,), "horizon must be"),
        (1, (5, None, ["q"]), "adapt names 'q'"),
    ],
)
def test_bad_arguments_name_the_cause(servo, dt, arguments, message):
    with pytest.raises(ValueError, match=message):
        ioc.predictive_controller(servo(dt), *arguments)


def test_a_block_refuses_what_is_not_its_own():
    problem = cart()
    with pytest.raises(ValueError, match="leave out steady_state"):
        finite = ioc.FiniteHorizonProblem(problem.plant, problem.payoff)
        ioc.predictive_controller(finite, 3, steady_state=[0, 0])
    block = ioc.predictive_controller(problem, 3)
    with pytest.raises(ValueError, match=r"reads 'x', 'v'. It was given \d+ and 1"):
        first_move(block, [1])
    with pytest.raises(ValueError, match="before its last, not 2"):
        block.planned(run(problem.plant, block, [1, 0], 3), 2)
    with pytest.raises(ValueError, match="holds no states of the block"):
        block.history(ct.input_output_response(problem.plant, np.arange(2), 0))


@pytest.mark.parametrize("dt", [0, 1])
def test_a_model_that_cannot_be_traced_gives_the_same_plan(scalar, dt):
    def plan(log):
        problem = scalar(lambda k, c: k**0.3 + (dt - 0.1) * k - c, lambda k, c: log(c), dt=dt)
        return ioc.predictive_controller(problem, 4, 1).predict([1]).inputs

    with pytest.warns(ioc.IoctrlWarning, match="cannot be traced"):
        assert_allclose(plan(lambda c: special.xlogy(1, c)), plan(np.log), rtol=1e-5)


def test_the_users_own_function_has_the_last_word(scalar):
    def payoff(x, u):
        return -((u - (2 if np.isscalar(x) and 500 < x < 700 else 1)) ** 2)

    endless = scalar(lambda x, u: 0 * u, payoff)
    block = ioc.predictive_controller(ioc.FiniteHorizonProblem(endless.plant, endless.payoff), 3, 1)
    assert_allclose(first_move(block, [5]), 1)
    with pytest.warns(ioc.IoctrlWarning, match="other values than its trace"):
        assert_allclose(first_move(block, [600]), 2, rtol=1e-6)


# A block like any other


def test_the_block_is_pure_and_silent_in_any_order_thread_or_copy(two_sector, capfd):
    block = ioc.predictive_controller(two_sector, 6, dt=2)
    state = block.dynamics(0, np.zeros(block.nstates), [1, 1])
    cases = list(np.random.default_rng(0).uniform(1, 9, (10, 2)))
    expected = [block.dynamics(10, state, x) for x in cases]
    other = pickle.loads(pickle.dumps(block))
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda x: other.dynamics(10, state, x), cases[::-1]))
    assert_array_equal(found[::-1], expected)
    assert capfd.readouterr() == ("", "")


def test_an_interrupt_ends_a_solve_and_leaves_the_block_whole(scalar, ctrl_c):
    armed = []

    def payoff(k, c):
        if armed and armed.pop():
            signal.raise_signal(signal.SIGINT)
        return special.xlogy(1, c)

    with pytest.warns(ioc.IoctrlWarning, match="cannot be traced"):
        problem = scalar(lambda k, c: k**0.3 - c, payoff, dt=1)
    block = ioc.predictive_controller(problem, 12)
    armed += [True] + [False] * 300
    with pytest.raises(KeyboardInterrupt):
        first_move(block, [0.1])
    assert_allclose(first_move(block, [0.1]), (1 - 0.3 / 1.05) * 0.1**0.3, rtol=1e-5)
