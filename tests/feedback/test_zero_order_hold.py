"""`discretize` against SciPy's integrators, and against python-control's exact sampling."""

import math
import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special
from scipy.integrate import solve_ivp

import ioctrl as ioc
from ioctrl._tracing.systems import trace_system


def van_der_pol(t, x, u, p):
    return [x[1], p["mu"] * (1 - x[0] ** 2) * x[1] - x[0] + u[0]]


def pendulum(t, x, u, p):
    return [x[1], u[0] * np.cos(t) - p["mu"] * math.sin(x[0]) - 0.1 * x[1] * abs(x[1])]


def untraceable(t, x, u, p):
    return [x[1], u[0] - p["mu"] * special.dawsn(x[0]) - x[1]]


def with_a_count(t, x, u, p):
    return [x[1], u[0] - p["mu"] * sum(x[0] ** (2 * k + 1) for k in range(p["terms"])) - x[1]]


def system(update, mu):
    params = {"mu": mu, "terms": 2}
    return ct.nlsys(update, states=["a", "v"], inputs="push", params=params, name="plant")


def held(plant, dt, inputs, start, **params):
    path = [np.array(start, float)]
    for k, u in enumerate(inputs[:-1]):
        options = {"args": ([u], plant.params | params), "rtol": 1e-12, "atol": 1e-13}
        path.append(
            solve_ivp(plant.updfcn, (k * dt, (k + 1) * dt), path[-1], "LSODA", **options).y[:, -1]
        )
    return np.transpose(path)


@pytest.mark.parametrize(
    ("update", "mu", "dt"),
    [
        (van_der_pol, 1, 0.3),
        (van_der_pol, 1e3, 120),
        (pendulum, 9.8, 0.5),
        (untraceable, 2, 1),
        (with_a_count, 1, 1),
    ],
)
def test_it_is_the_plant_with_its_inputs_held(update, mu, dt):
    plant, u = system(update, mu), 0.3 * np.random.default_rng(0).normal(size=9)
    sampled = pickle.loads(pickle.dumps(ioc.discretize(plant, dt)))
    assert (sampled.name, sampled.dt, sampled.params) == ("plant", dt, plant.params)
    assert (sampled.input_labels, sampled.output_labels) == (["push"], plant.output_labels)
    for params in ({}, {"mu": 0.9 * mu, "terms": 1}):
        run = ct.input_output_response(sampled, dt * np.arange(9), u, [2, 0], params=params)
        assert_allclose(run.states, held(plant, dt, u, [2, 0], **params), rtol=1e-6, atol=1e-8)


def lagging(fast):
    """Return a plant with a fast actuator as a `ct.nlsys`, and its exact samples."""
    linear = ct.ss([[0.2, 1], [0, -fast]], [[0], [fast]], np.eye(2), 0)
    plant = ct.nlsys(lambda t, x, u, _: linear.A @ x + linear.B @ u, states=2, inputs=1)
    return plant, ioc.discretize(linear, 1)


@pytest.mark.parametrize("fast", [3, 1e5])
def test_its_slopes_are_those_of_the_exact_samples_at_rest_too(fast):
    plant, exact = lagging(fast)
    trace = trace_system(ioc.discretize(plant, 1), "update", [[1, 2, 3]])
    slopes = trace.derivatives(np.array([[0, 0, 0, 0], [0, 1, -2, 3.0]]))[1]
    assert_allclose(slopes[..., 1:], [np.c_[exact.A, exact.B]] * 2, atol=1e-7)


def test_its_second_derivatives_are_those_of_the_closed_form():
    plant = ct.nlsys(lambda t, x, u, _: -u * x**2, states=1, inputs=1)  # x / (1 + u x) after 1
    trace = trace_system(ioc.discretize(plant, 1), "update", [[1, 1]])
    (hessian,) = trace.derivatives(np.array([[0, 2, 0.5]]))[2]
    assert_allclose(hessian[1:, 1:], np.array([[-1, -4], [-4, 16]]) / 8, rtol=1e-4)


def test_a_problem_on_it_follows_the_riccati_recursion():
    (plant, exact), P = lagging(3), np.zeros((2, 2))
    for _ in range(4):
        gain = np.linalg.solve(1 + exact.B.T @ P @ exact.B, exact.B.T @ P @ exact.A)
        P = np.eye(2) + exact.A.T @ P @ (exact.A - exact.B @ gain)
    problem = ioc.FiniteHorizonProblem(ioc.discretize(plant, 1), lambda x, u, _: -x @ x - u @ u)
    path = ioc.optimal_response(problem, range(5), [1, 0])
    assert_allclose(path.u[:, 0], -gain[:, 0], rtol=1e-6)


@pytest.mark.parametrize("update", [pendulum, with_a_count])
def test_a_fit_and_an_observer_take_it(update):
    rng, times = np.random.default_rng(1), 0.2 * np.arange(25)
    u = rng.normal(size=25)
    y = held(system(update, 2), 0.2, u, [1, 0]) + 1e-3 * rng.normal(size=(2, 25))
    model = ioc.discretize(system(update, 1.8), 0.2)
    fit = ioc.fit_system(model, times, y, u, {"mu": 1.8}, initial_state=[1, 0], starts=1)
    observer = ioc.output_observer(model, {"mu": 1.8}, [1, 0], noise=1e-3)
    for result in (fit, ioc.observer_response(observer, times, y, u)):
        assert_allclose(result.params, 2, atol=0.01)


def test_it_follows_a_value_that_changes_and_sees_a_brief_pulse():
    rate = 1.0
    plant = ct.nlsys(lambda t, x, u, _: [-rate * x[0], 0.52 < t < 0.55], states=2, inputs=0)
    sampled = ioc.discretize(plant, 1)
    assert_allclose(sampled.dynamics(0, [1, 0], []), [np.exp(-1), 0.03])
    rate = 2.0
    for _ in range(2):
        assert_allclose(sampled.dynamics(0, [1, 0], []), [np.exp(-2), 0.03])


def test_an_interconnection_keeps_its_signals():
    lag = ct.ss(-1, 1, 1, 0, inputs="w", outputs="y")
    square = ct.nlsys(None, lambda t, x, u, _: u**2, inputs="u", outputs="w")
    sampled = ioc.discretize(ct.interconnect([lag, square], inputs="u", outputs="y"), 0.5)
    times = 0.5 * np.arange(5)
    run = ct.input_output_response(sampled, times, 2)
    assert run.output_labels == ["y"]
    assert_allclose(run.outputs, 4 - 4 * np.exp(-times))


def test_what_cannot_be_sampled_says_why():
    escaping = ct.nlsys(lambda t, x, u, _: x**2, states=1, inputs=0)
    with pytest.raises(ioc.ConvergenceError, match="from time 3: its state escapes"):
        ioc.discretize(escaping, 2).dynamics(3, [1], [])
    for plant, dt, message in [
        (escaping, 0, "dt"),
        (ct.ss(0.5, 1, 1, 0, dt=1), 1, "discrete already"),
        (np.eye(2), 1, "not ndarray"),
    ]:
        with pytest.raises(ValueError, match=message):
            ioc.discretize(plant, dt)


def saturated(t, x, u, params):
    return np.clip(u, -1, 1) - x


def test_its_kinks_show_in_a_trace_that_pickles():
    plant = ct.nlsys(saturated, states=1, inputs=1)
    trace = pickle.loads(pickle.dumps(trace_system(ioc.discretize(plant, 1), "update", [[1, 0]])))
    assert trace.has_kinks and not trace.reads_time
    slopes = trace.derivatives(np.array([[0, 1, 0.5], [0, 1, 2]]))[1]
    assert_allclose(slopes[:, 0, 2], [1 - np.exp(-1), 0], atol=1e-7)
    assert not np.isnan(trace.constants).any()


def test_a_transfer_function_is_sampled_and_a_plant_must_count_its_signals():
    sampled = ioc.discretize(ct.tf(1, [1, 1]), 0.5)
    assert_allclose([sampled.poles().item(), sampled.dcgain()], [np.exp(-0.5), 1])
    with pytest.raises(ValueError, match="the plant's `states` and `inputs`"):
        ioc.discretize(ct.nlsys(lambda t, x, u, _: -x, states=1), 1)


def test_a_plant_that_cannot_be_traced_says_when_it_leaves_its_domain():
    plant = ct.nlsys(lambda t, x, u, _: special.xlogy(1, x) - 1, states=1, inputs=0)
    with pytest.raises(ioc.ConvergenceError, match="from time 3: its state escapes"):
        ioc.discretize(plant, 5).dynamics(3, [1], [])
