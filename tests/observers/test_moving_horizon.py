"""The observer from a poor guess: against least squares, by its coverage, and in a loop."""

import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import ioctrl as ioc
from ioctrl.observers import moving_horizon

STEP, SAMPLES, NOISE = 0.2, 150, 0.3


def van_der_pol(t, x, u, params):
    return np.array([x[1], params["mu"] * (1 - x[0] ** 2) * x[1] - x[0]])


def stepped(t, x, u, params):
    """Two steps of the midpoint rule."""
    for _ in range(2):
        x = x + STEP / 2 * van_der_pol(t, x + STEP / 4 * van_der_pol(t, x, u, params), u, params)
    return x


def position(t, x, u, params):
    return x[:1]


def model(update, dt):
    return ct.nlsys(update, position, states=2, inputs=0, outputs=1, dt=dt)


def positions(unknowns, samples=SAMPLES):
    path = [np.array(unknowns[:2], float)]
    for _ in range(samples - 1):
        path.append(stepped(0, path[-1], [], {"mu": unknowns[2]}))
    return np.array(path)[:, 0]


def record(seed, samples=SAMPLES):
    return positions([2, 0, 2], samples) + np.random.default_rng(seed).normal(0, NOISE, samples)


@pytest.fixture(scope="module")
def observer():
    return ioc.output_observer(model(stepped, 1), {"mu": 1}, [1, 1], NOISE)


@pytest.mark.parametrize("seed", range(2))
def test_it_ends_where_least_squares_does(observer, seed):
    y = record(seed)
    r = ioc.observer_response(observer, range(SAMPLES), y)
    peer = least_squares(lambda z: np.append((positions(z) - y) / NOISE, z - 1), [2, 0, 2])
    error = np.sqrt(np.linalg.inv(peer.jac.T @ peer.jac)[2, 2])
    assert r.params["mu"] == pytest.approx(peer.x[2], abs=0.2 * error)
    assert r.bse["mu"] == pytest.approx(error, rel=0.05)


def test_the_bands_cover_with_no_warning(observer):
    """A plain extended filter covers mu in under half of these records."""
    runs = [ioc.observer_response(observer, range(SAMPLES), record(seed)) for seed in range(20)]
    assert np.mean([abs(r.params["mu"] - 2) < 1.96 * r.bse["mu"] for r in runs]) >= 0.85
    x = positions([2, 0, 2])
    assert np.mean([np.abs(r.y[0] - x) < 1.96 * r.uncertainty[0] for r in runs]) >= 0.9


def test_the_block_is_the_response_after_its_window_has_moved_on():
    block = ioc.output_observer(model(stepped, 1), {"mu": 1}, [1, 1], NOISE, process_noise=0.1)
    time, y = np.arange(400), record(0, 400)
    run = ct.input_output_response(pickle.loads(pickle.dumps(block)), time, y)
    assert run.x[block.state_index["window[0]"], -1] == 399 - 2 * moving_horizon.LONGEST_WINDOW // 2
    r = ioc.observer_response(block, time, y)
    assert_allclose(run.y, r.y, atol=1e-8)
    assert_allclose(block.uncertainty(run), r.uncertainty, rtol=1e-6)


def test_shocks_neither_bias_a_param_nor_hide_it():
    """An AR(1) seen through noise of its shocks' size. The jointly likeliest path would bias a."""
    ar = ioc.StructuredSystem([["a"]], None)
    observer, scores = ioc.output_observer(ar, {"a": 0.5}, noise=1, process_noise=1), []
    for seed in range(12):
        shocks, errors = np.random.default_rng(seed).normal(size=(2, 200))
        x = ct.forced_response(ct.ss(0.8, 1, 1, 0, 1), None, shocks).y[0]
        r = ioc.observer_response(observer, range(200), x + errors)
        scores.append((r.params["a"] - 0.8) / r.bse["a"])
    assert abs(np.mean(scores)) < 2.5 / np.sqrt(12)


def test_a_guess_that_is_far_too_small_does_not_drag_the_estimate():
    u = np.random.default_rng(0).normal(size=60)
    plant = ioc.StructuredSystem([["a"]], [["b"]])
    y = ct.forced_response(plant.to_ss({"a": 0.5, "b": 10}), None, u).y[0]
    y = y + np.random.default_rng(1).normal(0, 5, 60)
    observer = ioc.output_observer(plant, {"a": 0.4, "b": 1}, [1], noise=5)
    r = ioc.observer_response(observer, range(60), y, u)
    assert abs(r.params["b"] - 10) < 2.5 * r.bse["b"]


def test_passes_that_do_not_converge_warn(observer, monkeypatch):
    monkeypatch.setattr(moving_horizon, "_MOST_PASSES", 1)
    with pytest.warns(ioc.IoctrlWarning, match="did not converge"):
        assert not ioc.observer_response(observer, range(40), record(0, 40)).identified
    with pytest.warns(ioc.IoctrlWarning, match="did not converge"):
        observer.uncertainty(ct.input_output_response(observer, np.arange(40), record(0, 40)))


def test_the_continuous_block_allows_for_curvature():
    """Without the second-order terms it is about 2.4 errors low."""
    time, scores = np.arange(100) * STEP, []
    plant = model(van_der_pol, 0)
    x = ct.input_output_response(plant, time, 0, [2, 0], {"mu": 2}, solve_ivp_kwargs={"rtol": 1e-7})
    block = ioc.output_observer(plant, {"mu": 1}, [1, 1], NOISE * np.sqrt(STEP))
    for seed in range(2):
        y = x.y[0] + np.random.default_rng(seed).normal(0, NOISE, 100)
        run = ct.input_output_response(block, time, y)
        scores.append((run.y[2, -1] - 2) / block.uncertainty(run)[2, -1])
    assert np.abs(scores).max() < 1.96


def test_shocks_do_not_seem_to_separate_a_product():
    model = ioc.StructuredSystem([["a"]], [["b"]], [["c"]])
    u, shocks, errors = np.random.default_rng(0).normal(size=(3, 200))
    y = ct.forced_response(ct.ss(0.8, 1, 2, 0, 1), None, u + 0.3 * shocks).y[0] + 0.1 * errors
    guess = {"a": 0.6, "b": 0.7, "c": 1.5}
    observer = ioc.output_observer(model, guess, noise=0.1, process_noise=0.3)
    with pytest.warns(ioc.IoctrlWarning, match="do not reveal 'b', 'c'"):
        ioc.observer_response(observer, range(200), y, u)


def test_shocks_on_a_curved_model_do_not_bias_a_param():
    """y is c + cos x, for a shock x. Taking cos E x for E cos x would put c five errors low."""

    def update(t, x, u, params):
        return [0, params["c"] + np.cos(x[0])]

    rng = np.random.default_rng(0)
    y = 1 + np.cos(rng.normal(0, 0.4, 200)) + rng.normal(0, 0.2, 200)
    plant = ct.nlsys(update, lambda t, x, u, _: x[1:], states=2, inputs=0, outputs=1, dt=1)
    observer = ioc.output_observer(plant, {"c": 0.5}, noise=0.23, process_noise=[0.4, 0])
    r = ioc.observer_response(observer, range(200), y)
    assert r.params["c"] == pytest.approx(y[1:].mean() - np.exp(-0.08), abs=0.3 * r.bse["c"])


def test_one_early_transient_determines_the_params():
    """An epidemic is over long before its record ends."""

    def update(t, x, u, params):
        return x + params["b"] * x[0] * x[1] * np.array([1, -1]) - [params["g"] * x[0], 0]

    plant, time = model(update, 1), np.arange(80)
    y = ct.input_output_response(plant, time, 0, [0.01, 0.99], {"b": 0.4, "g": 0.125}).y[0]
    observer = ioc.output_observer(plant, {"b": 0.25, "g": 0.08}, [0.02, 0.9], 0.01)
    for errors in np.random.default_rng(0).normal(0, 0.01, (6, 80)):
        r = ioc.observer_response(observer, time, y + errors)
        assert r.identified
        assert (abs(r.params - [0.4, 0.125]) < 3 * r.bse).all()


def score_and_information(y, mu, shocks):
    """Those of mu in a textbook extended filter of the states, with its gain taken as given."""
    x, P, slope, total = np.array([2.0, 0]), np.zeros((2, 2)), np.zeros(2), 0
    for measured in y:
        variance, innovation = P[0, 0] + NOISE**2, measured - x[0]
        total += slope[0] * np.array([innovation, slope[0]]) / variance
        gain = P[0] / variance
        x, slope, P = x + gain * innovation, slope - gain * slope[0], P - np.outer(gain, P[0])
        z = np.append(x, mu)[:, None] + 1e-20j * np.eye(3)
        later = stepped(0, z[:2], [], {"mu": z[2]})
        x, F, by_mu = later.real[:, 0], 1e20 * later.imag[:, :2], 1e20 * later.imag[:, 2]
        slope, P = F @ slope + by_mu, F @ P @ F.T + shocks**2 * np.eye(2)
    return total


def test_shocks_on_a_curved_model_get_the_sandwich_error():
    """The score falls with mu more slowly than the information says, which widens the band."""
    rng, x = np.random.default_rng(0), [np.array([2.0, 0])]
    for shock in rng.normal(0, 0.05, (127, 2)):
        x.append(stepped(0, x[-1], [], {"mu": 2}) + shock)
    y, known = np.array(x)[:, 0] + rng.normal(0, NOISE, 128), {"x[0]": 0, "x[1]": 0}
    observer = ioc.output_observer(
        model(stepped, 1), {"mu": 2}, [2, 0], NOISE, process_noise=0.05, initial_uncertainty=known
    )
    r = ioc.observer_response(observer, range(128), y)
    mu, error = r.params["mu"], r.bse["mu"]
    below, at, above = (score_and_information(y, mu + k * error, 0.05) for k in (-1, 0, 1))
    sandwich = np.sqrt(at[1]) * 2 * error / (below[0] - above[0])
    assert sandwich > 1.1 / np.sqrt(at[1])
    assert error == pytest.approx(sandwich, rel=0.05)


def test_a_continuous_block_takes_fine_samples_of_the_stated_density_for_no_misfit():
    time, plant = np.arange(200) * 0.02, ct.ss(-1, 1, 1, 0)
    block = ioc.output_observer(plant, initial_state=[1], noise=0.1 * np.sqrt(0.02))
    y = np.exp(-time) + np.random.default_rng(0).normal(0, 0.1, 200)
    run = ct.input_output_response(block, time, [y, 0 * y])
    assert abs(run.y[0, -1] - np.exp(-time[-1])) < 3 * block.uncertainty(run)[0, -1]
    with pytest.warns(ioc.IoctrlWarning, match="larger than its uncertainty"):
        block.uncertainty(ct.input_output_response(block, time, [y + 0.2, 0 * y]))
