import pickle

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.optimize import lsq_linear
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import ioctrl as ioc

NAMES = {"states": ["x", "v"], "inputs": ["u"], "outputs": ["y"]}
OSCILLATOR = ioc.StructuredSystem([[0, 1], ["-k", "-c"]], [0, 1], [[1, 0]], dt=0, **NAMES)
TRUTH, GUESS = {"k": 4.0, "c": 0.4}, {"k": 2.0, "c": 1.0}
TIME = np.arange(300) * 0.05
FORCE = np.sin(1.3 * TIME) + np.sin(3.1 * TIME)
PERIODS = np.arange(300)
WHITE = np.random.default_rng(7).normal(size=300)


def first_order(a="a", b="b", c=1, dt=1, **more):
    signals = {"states": ["x"], "inputs": ["u"], "outputs": ["y"]}
    return ioc.StructuredSystem([[a]], [[b]], [[c]], dt=dt, **signals, **more)


def measure(plant, time, u, start=0, noise=0.01, seed=0):
    y = ct.forced_response(plant, time, u, start).y
    return y + noise * np.random.default_rng(seed).normal(size=y.shape)


def within(r, truth, errors=3):
    return ((r.params - pd.Series(truth)).abs() < errors * r.bse).all()


def statsmodels_filter(A, B, C, D, Q, R, y, u, start, P):
    peer = KalmanFilter(len(C), len(A), tolerance=0)
    peer.bind(np.ascontiguousarray(y.T))
    peer["transition"], peer["design"], peer["selection"] = A, C, np.eye(len(A))
    peer["state_intercept"], peer["obs_intercept"] = B @ u, D @ u
    peer["state_cov"], peer["obs_cov"] = Q, R
    peer.initialize_known(start, P)
    return peer.filter()


def test_with_nothing_unknown_it_is_the_kalman_filter():
    rng = np.random.default_rng(0)
    A, (B, C, D) = np.array([[1.05, 0.2], [-0.1, 0.7]]), rng.normal(size=(3, 2, 2))
    plant, u, x, y = ct.ss(A, B, C, D, 1), rng.normal(size=(2, 60)), np.ones(2), np.empty((2, 60))
    for t in range(60):
        y[:, t] = C @ x + D @ u[:, t] + [0.1, 0.3] * rng.normal(size=2)
        x = A @ x + B @ u[:, t] + [0.2, 0.05] * rng.normal(size=2)
    y[0, 5], y[:, 9] = np.nan, np.nan
    block = ioc.output_observer(plant, None, [2, 3], [0.1, 0.3], process_noise=[0.2, 0.05])
    r = ioc.observer_response(block, range(60), y, u)
    Q, R = np.diag([0.2, 0.05]) ** 2, np.diag([0.1, 0.3]) ** 2
    peer = statsmodels_filter(A, B, C, D, Q, R, y, u, np.array([2, 3]), np.diag([4, 9]))
    assert_allclose(r.outputs, peer.predicted_state[:, :-1], atol=1e-11)
    assert_allclose(r.uncertainty**2, np.diagonal(peer.predicted_state_cov)[:-1].T, rtol=1e-10)
    assert_allclose(r.innovations[:, 10:], peer.standardized_forecasts_error[:, 10:], atol=1e-9)
    assert_allclose(r.uncertainty[:, -1] ** 2, np.diag(ct.dlqe(A, np.eye(2), C, Q, R)[1]))
    assert r.identified


@pytest.mark.parametrize("fast", [3, 3000])
def test_a_continuous_model_on_samples_is_the_kalman_filter_of_its_exact_discretization(fast):
    A, B, C = np.array([[-fast, fast], [0, -0.5]]), np.array([[0], [1.0]]), np.array([[1.0, 0]])
    plant, time, u = ct.ss(A, B, C, 0), np.arange(12) * 0.5, WHITE[None, :12]
    sampled = plant.sample(0.5)
    y = measure(sampled, time, u, noise=0.1)
    block = ioc.output_observer(plant, None, [1, 1], 0.1, process_noise={"x[1]": 0.3})
    r = ioc.observer_response(block, time, y, u, interpolation="hold")
    steady = solve_continuous_lyapunov(A, -np.diag([0, 0.09]))
    Q = steady - expm(A / 2) @ steady @ expm(A / 2).T
    peer = statsmodels_filter(
        sampled.A, sampled.B, C, np.zeros((1, 1)), Q, [[0.01]], y, u, np.ones(2), np.eye(2)
    )
    assert_allclose(r.outputs, peer.filtered_state, atol=1e-5)
    assert_allclose(r.uncertainty**2, np.diagonal(peer.filtered_state_cov).T, rtol=1e-4)


def test_a_large_continuous_model_follows_its_exact_path():
    A = np.diag(np.ones(14), -1) - np.eye(15)  # a chain of lags
    plant = ct.ss(A, np.eye(15, 1), np.eye(15)[-1], 0)
    exact = ct.forced_response(plant, TIME[:100:5], FORCE[:100:5], np.ones(15))
    r = ioc.observer_response(ioc.output_observer(plant, None, 1), exact.t, exact.y, exact.u)
    assert_allclose(r.outputs, exact.x, atol=1e-6)


def test_the_continuous_block_is_the_kalman_bucy_filter():
    plant = OSCILLATOR.to_ss(TRUTH)
    block = ioc.output_observer(plant, noise=0.1, process_noise=[0.1, 0.3])
    gain, P, _ = ct.lqe(plant.A, np.eye(2), plant.C, np.diag([0.01, 0.09]), 0.01)
    signals = np.vstack([0.1 * np.cos(TIME), 0.1 * FORCE])
    ours = ct.input_output_response(block, TIME, signals, solve_ivp_kwargs={"rtol": 1e-7})
    steady = ct.ss(plant.A - gain @ plant.C, np.hstack([gain, plant.B]), np.eye(2), 0)
    assert_allclose(
        ours.outputs[:, -20:], ct.forced_response(steady, TIME, signals).y[:, -20:], atol=1e-4
    )
    assert_allclose(block.uncertainty(ours)[:, -1] ** 2, np.diag(P), rtol=1e-4)


def test_it_finds_stiffness_and_damping_from_position_alone():
    observer, scores = ioc.output_observer(OSCILLATOR, GUESS, noise=0.01), []
    for seed in range(10):
        y = measure(OSCILLATOR.to_ss(TRUTH), TIME, FORCE, [1, 0], seed=seed)
        r = ioc.observer_response(observer, TIME, y, FORCE)
        assert r.identified
        assert_allclose(r.params, [4, 0.4], rtol=0.02)
        scores.append((r.params - pd.Series(TRUTH)) / r.bse)
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4  # the bands have the right width


def test_the_continuous_block_finds_them_in_a_loop():
    block = pickle.loads(pickle.dumps(ioc.output_observer(OSCILLATOR, GUESS)))
    assert block.input_labels == ["y", "u"]
    assert block.output_labels == ["x_hat", "v_hat", "k_hat", "c_hat"]
    assert_allclose(block.output(0, np.zeros(block.nstates), [0, 0]), [0, 0, 2, 1])
    loop = ct.interconnect(
        [OSCILLATOR.to_ss(TRUTH), block], inputs="u", outputs=block.output_labels
    )
    r = ct.input_output_response(loop, TIME, FORCE, [[1, 0], np.zeros(block.nstates)])
    assert_allclose(r.outputs[:, -1], [*r.states[:2, -1], 4, 0.4], atol=0.005)
    assert (np.abs(r.outputs[2:] - [[4], [0.4]]) < 3 * block.uncertainty(r)[2:]).all()


def test_it_follows_a_param_that_drifts():
    a, x = 0.5 + 0.4 * PERIODS / 300, np.zeros(300)
    for t in PERIODS[:-1]:
        x[t + 1] = a[t] * x[t] + WHITE[t]
    y, model = x + 0.01 * np.random.default_rng(0).normal(size=300), first_order(b=1)
    r = ioc.observer_response(
        ioc.output_observer(model, {"a": 0.3}, drift=0.004), PERIODS, y, WHITE
    )
    miss = np.abs(r.outputs["a_hat"] - a)[20:]
    assert miss.max() < 0.03
    assert (miss < 1.96 * r.uncertainty[1, 20:]).mean() > 0.9
    with pytest.warns(ioc.IoctrlWarning, match="times as large as predicted.*drift"):
        ioc.observer_response(ioc.output_observer(model, {"a": 0.3}), PERIODS, y, WHITE)


@pytest.mark.parametrize("guess", [{"T": 3, "K": 1}, {"T": 0.3, "K": 5}])
@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
def test_a_time_constant_from_far_off_in_any_unit(guess, unit):
    # A plain extended filter crosses the pole at T = 0, or settles 40 standard errors away.
    lag, truth = first_order("-1/T", "K/T", dt=0), {"T": 1, "K": 2}
    y = measure(lag.to_ss(truth), TIME, FORCE)
    observer = ioc.output_observer(lag, guess, noise=0.01 * unit)
    r = ioc.observer_response(observer, TIME, y * unit, FORCE * unit)
    assert within(r, truth)
    assert r.bse.max() < 0.01


def test_a_discrete_loop_with_feedthrough_is_the_response():
    model, truth = first_order(D=[["d"]]), {"a": 1.1, "b": 1.0, "d": 0.5}
    block = ioc.output_observer(model, {"a": 0.8, "b": 0.7, "d": 1.0})
    law = ct.ss([], [], [], [[-0.8, 1]], 1, inputs=["x_hat", "r"], outputs="u")
    signals = ["y", "u", *block.output_labels]
    loop = ct.interconnect(
        [block, model.to_ss(truth), law], inputs="r", outputs=signals, check_unused=False
    )
    closed = ct.input_output_response(loop, PERIODS[:60], WHITE[:60])
    r = ioc.observer_response(block, PERIODS[:60], outputs=closed.y[0], inputs=closed.y[1])
    assert_allclose(closed.y[2:], r.outputs, atol=1e-9)
    assert_allclose(block.uncertainty(closed), r.uncertainty, rtol=1e-7)
    assert_allclose(r.params, list(truth.values()), atol=2e-3)


@pytest.mark.parametrize(
    ("model", "truth", "u", "start", "undetermined"),
    [
        (first_order(c="c"), {"a": 0.8, "b": 1, "c": 2}, WHITE, 0, ("b", "c")),  # only b c shows
        (first_order(), {"a": 0.8, "b": 1}, 0, 1, ("b",)),  # no input
        (first_order(), {"a": 0.8, "b": 1}, 1, 5, ("a", "b")),  # a steady state
        (first_order(), {"a": 0.8, "b": 1}, 0, 0, ("a", "b")),  # at rest
        (first_order("-1/(R*C)", "1/(R*C)", dt=0), {"R": 2, "C": 3}, FORCE, 0, ("R", "C")),
    ],
)
def test_params_that_the_signals_do_not_reveal(model, truth, u, start, undetermined):
    y = measure(model.to_ss(truth), PERIODS, u, start)
    observer = ioc.output_observer(model, {key: 0.8 * value for key, value in truth.items()})
    with pytest.warns(ioc.IoctrlWarning, match="do not reveal"):
        r = ioc.observer_response(observer, PERIODS, y, u)
    assert r.undetermined == undetermined
    assert within(r, truth)
    assert not r.identified


def test_a_block_reports_a_param_that_its_loop_left_unknown():
    block = ioc.output_observer(first_order(), {"a": 0.6, "b": 2})
    run = ct.input_output_response(block, PERIODS[:30], [0.8 ** PERIODS[:30], np.zeros(30)])
    with pytest.warns(ioc.IoctrlWarning, match="do not reveal 'b',"):
        assert block.uncertainty(run)[2, -1] >= 2


def test_process_noise_alone_reveals_a_param():
    model = first_order(b=1)
    y = measure(model.to_ss({"a": 0.8}), PERIODS, WHITE)
    observer = ioc.output_observer(model, {"a": 0.5}, process_noise=1)
    r = ioc.observer_response(observer, PERIODS, y, 0)
    assert within(r, {"a": 0.8})
    assert_allclose(r.bse, np.sqrt((1 - 0.8**2) / 300), rtol=0.25)  # that of an AR(1) fit


@pytest.mark.parametrize(
    ("plant", "offset", "noise", "fault"),
    [
        (ct.tf([1, 0], [1, -1.5, 0.7], 1), 0, 0.01, "times as large"),  # a missing state
        (ct.tf(1, [1, -0.5], 1), 0.2, 0.01, "times as large"),
        (ct.tf(1, [1, -0.5], 1), 0.2, 0.3, "not white"),  # within the stated noise
    ],
)
def test_a_wrong_model_is_not_certified(plant, offset, noise, fault):
    observer = ioc.output_observer(first_order(), {"a": 0.6, "b": 0.8}, noise=noise)
    with pytest.warns(ioc.IoctrlWarning, match=fault):
        r = ioc.observer_response(observer, PERIODS, measure(plant, PERIODS, WHITE) + offset, WHITE)
    assert not r.consistent
    assert "not identified" in repr(r)


def test_a_block_warns_of_a_plant_that_is_not_its_model():
    discrete = ioc.output_observer(first_order(b=1), {"a": 0.6})
    loop = ct.interconnect(
        [first_order().to_ss([0.6, 2]), discrete], inputs="u", outputs="y", check_unused=False
    )
    with pytest.warns(ioc.IoctrlWarning, match="larger than its uncertainty"):
        ct.input_output_response(loop, PERIODS[:20], WHITE[:20])
    continuous = ioc.output_observer(first_order(dt=0), {"a": -1, "b": 1})
    loop = ct.interconnect(
        [OSCILLATOR.to_ss(TRUTH), continuous], inputs="u", outputs="y", check_unused=False
    )
    r = ct.input_output_response(loop, TIME, FORCE)
    with pytest.warns(ioc.IoctrlWarning, match="larger than its uncertainty"):
        continuous.uncertainty(r)


def test_bounds_hold_and_say_when_the_data_press_on_them():
    gains = ioc.StructuredSystem([[0]], [["p", "q"]])
    u = np.vstack([WHITE, WHITE + np.roll(WHITE, 1)])
    y = measure(gains.to_ss({"p": 1, "q": 2}), PERIODS, u)
    observer = ioc.output_observer(gains, {"p": 0.5, "q": 0.5}, bounds={"q": (0, 1)})
    with pytest.warns(ioc.IoctrlWarning, match="'q' beyond the bounds"):
        r = ioc.observer_response(observer, PERIODS, y, u)
    assert 0 <= r.outputs["q_hat"].min() <= r.outputs["q_hat"].max() <= 1
    held = np.linalg.lstsq(u[:1, :-1].T, y[0, 1:] - u[1, :-1])[0]  # least squares with q = 1
    assert_allclose(r.params, [*held, 1], rtol=0.01)


def test_the_continuous_block_keeps_its_bounds():
    block = ioc.output_observer(OSCILLATOR, GUESS, bounds={"c": (0.3, 1.1), "k": (1.9, None)})
    loop = ct.interconnect(
        [OSCILLATOR.to_ss(TRUTH), block], inputs="u", outputs=["k_hat", "c_hat"], check_unused=False
    )
    k, c = ct.input_output_response(loop, TIME, FORCE, [[1, 0], np.zeros(block.nstates)]).outputs
    assert k.min() >= 1.9 and c.min() >= 0.3 and c.max() <= 1.1
    assert_allclose([k[-1], c[-1]], [4, 0.4], atol=0.005)


def test_a_start_that_the_model_states_at_uneven_times():
    decay = ioc.StructuredSystem([["-k"]], None, dt=0, x0=["dose"])
    time = np.append(0, np.sort(np.random.default_rng(0).uniform(0, 5, 40)))
    observer = ioc.output_observer(decay, {"k": 1, "dose": 2})
    r = ioc.observer_response(observer, time, 3 * np.exp(-0.7 * time))
    assert_allclose(r.params, [0.7, 3], rtol=2e-3)


def test_held_inputs_are_told_from_interpolated_ones():
    lag, u = first_order(dt=0), np.repeat(np.sign(WHITE[:20]), 5)
    plant, observer = lag.to_ss([-1, 2]), ioc.output_observer(lag, {"a": -2, "b": 1})
    for made_by in (plant, plant.sample(0.25)):
        y = measure(made_by, PERIODS[:100] / 4, u)
        assert within(ioc.observer_response(observer, PERIODS[:100] / 4, y, u), {"a": -1, "b": 2})


def growth(log, delta=0.15):
    def output(t, k, c, params):
        return np.exp(0.3 * log(k))

    def update(t, k, c, params):
        return k + output(t, k, c, params) - params["delta"] * k - c

    return ct.nlsys(update, output, states=1, inputs=1, outputs=1, params={"delta": delta}, dt=1)


def test_a_first_correction_that_would_leave_the_domain_with_and_without_a_trace():
    y = ct.input_output_response(growth(np.log), PERIODS[:40], 0.7, 1).outputs
    with pytest.warns(ioc.IoctrlWarning, match="cannot be traced"):
        untraced = ioc.output_observer(growth(lambda k: special.xlogy(1, k)), {"delta": 0.08}, 5)
    for observer in (ioc.output_observer(growth(np.log), {"delta": 0.08}, 5), untraced):
        r = ioc.observer_response(observer, PERIODS[:40], y, 0.7)
        assert_allclose(r.params, 0.15, rtol=0.01)
    with pytest.raises(
        ValueError, match=r"not finite at the observer's estimate at time 0.*initial"
    ):
        ioc.observer_response(ioc.output_observer(growth(np.log)), PERIODS[:40], y, 0.7)


def test_the_table_and_the_plot():
    y = measure(OSCILLATOR.to_ss(TRUTH), TIME, FORCE, [1, 0])
    r = ioc.observer_response(ioc.output_observer(OSCILLATOR, GUESS), TIME, y, FORCE)
    table = pickle.loads(pickle.dumps(r)).to_pandas()
    assert_allclose(table[["k_hat", "uncertainty: k_hat"]].iloc[-1], [r.params["k"], r.bse["k"]])
    assert_allclose(table["innovation: y"], r.innovations[0])
    plot = r.plot()
    assert_allclose(plot.lines[1, 0][0].get_ydata(), r.outputs["k_hat"])
    band = plot.axes[1, 0].collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(band.max(), (r.y[2] + 1.96 * r.uncertainty[2]).max())
    assert r.plot(ax=plot.axes).figure is plot.figure
    plt.close(plot.figure)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": np.eye(2)}, "StructuredSystem or a ct.nlsys"),
        ({"guess": {"k": 1}}, "needs a value of 'c'"),
        ({"guess": GUESS | {"m": 1}}, "guess names 'm'"),
        ({"initial_state": [1, 2, 3]}, "initial_state must have 2 values"),
        ({"noise": 0}, "noise must be positive"),
        ({"noise": {"z": 1}}, "noise names 'z'"),
        ({"drift": {"k": -1}}, "must not be negative"),
        ({"process_noise": np.nan}, "missing value"),
        ({"initial_uncertainty": {"w": 1}}, "initial_uncertainty names 'w'"),
        ({"bounds": {"k": (3, 5)}}, "first estimate of 'k' is outside its bounds"),
        ({"model": ct.ss(-1, 1, 1, 0, inputs="y", outputs="y"), "guess": {}}, "an output named"),
        ({"model": growth(np.log), "guess": {"beta": 1}}, "guess names 'beta'"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        ioc.output_observer(**({"model": OSCILLATOR, "guess": GUESS} | settings))


def test_bad_records():
    observer = ioc.output_observer(OSCILLATOR, GUESS)
    for arguments, message in [
        ((TIME,), "Give the measurements once"),
        ((TIME, FORCE), "give `inputs`"),
        ((TIME[::-1], FORCE, FORCE), "must increase, but row 1"),
        ((TIME, FORCE * np.nan, FORCE), "holds no measurement"),
    ]:
        with pytest.raises(ValueError, match=message):
            ioc.observer_response(observer, *arguments)


def test_a_guess_that_is_far_too_large_does_not_keep_the_filter_unsure():
    y = measure(OSCILLATOR.to_ss(TRUTH), TIME, FORCE, [1, 0])
    r = ioc.observer_response(ioc.output_observer(OSCILLATOR, {"k": 400, "c": 1}), TIME, y, FORCE)
    assert within(r, TRUTH)
    assert r.bse["k"] < 0.01 * TRUTH["k"]


def test_innovations_between_gaps_are_drawn():
    y = measure(OSCILLATOR.to_ss(TRUTH), TIME, FORCE, [1, 0])
    y[:, ::2] = np.nan
    r = ioc.observer_response(ioc.output_observer(OSCILLATOR, GUESS), TIME, y, FORCE)
    assert r.plot().axes.flat[4].lines[0].get_marker() == "."
    plt.close("all")


def test_a_runaway_estimate_is_put_down_to_too_little_noise():
    y = measure(OSCILLATOR.to_ss(TRUTH), TIME, FORCE, [1, 0])
    with pytest.raises(ioc.ConvergenceError, match="noise is far below"):
        ioc.observer_response(ioc.output_observer(OSCILLATOR, GUESS, noise=1e-9), TIME, y, FORCE)


@pytest.mark.filterwarnings("ignore::ioctrl.IoctrlWarning")
def test_the_bounded_estimate_is_that_of_bounded_least_squares():
    """The regressors are correlated, so holding one param often frees another."""
    rng, names = np.random.default_rng(0), list("pqrs")
    gains = ioc.StructuredSystem([[0]], [[0] * 4], [[0]], D=[names])
    observer = ioc.output_observer(gains, dict.fromkeys(names, 0.5), noise=1e-4, bounds=(0, 1))
    for _ in range(10):
        u = rng.normal(size=(4, 4)) @ rng.normal(size=(4, 12))
        y = rng.normal(0.5, 1, 4) @ u
        peer = lsq_linear(u.T, y, (0, 1), "bvls").x
        assert_allclose(ioc.observer_response(observer, range(12), y, u).params, peer, atol=1e-4)


def test_the_bands_of_a_step_response_have_a_trace_for_each_input():
    block = ioc.output_observer(ct.ss(0.5, 1, 1, 0, dt=1), noise=1, process_noise=1)
    response = ct.step_response(block, np.arange(30))
    bands = block.uncertainty(response)
    assert bands.shape == response.y.shape == (1, 2, 30)
    assert_allclose(bands[0, :, -1] ** 2, ct.dlqe(0.5, 1, 1, 1, 1)[1][0, 0])


def test_the_warning_names_what_the_record_does_fix():
    model, guess = first_order(c="c"), {"a": 0.6, "b": 0.8, "c": 1.6}
    y = measure(model.to_ss({"a": 0.8, "b": 1, "c": 2}), PERIODS, WHITE)
    with pytest.warns(
        ioc.IoctrlWarning, match=r"No record could fix 'b', 'c'.*b\*c = (2 |2\.00|1\.99)"
    ):
        ioc.observer_response(ioc.output_observer(model, guess), PERIODS, y, WHITE)
