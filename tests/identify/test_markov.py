import copy
import pickle

import control as ct
import numpy as np
import pandas as pd
import pytest

import ioctrl as ioc

PLANT = ct.ss([[1.03, 1], [0, 0.5]], [[1], [1]], [[1, 0]], 2, dt=1)
TIME = np.arange(100.0)


def white(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def test_the_order_is_python_controls_and_dt_does_not_scale():
    system = ct.ss(white(3, 3), white(3, 2), white(4, 3), white(4, 2), dt=0.25)
    impulse = ct.impulse_response(system, 0.25 * np.arange(6)).outputs
    np.testing.assert_allclose(ioc.markov_parameters(system, 6), 0.25 * np.asarray(impulse))


def test_a_continuous_transfer_function_expands_in_one_over_s():
    np.testing.assert_allclose(ioc.markov_parameters(ct.tf(3, [1, 2]), 4), [[[0, 3, -6, 12]]])


def test_bad_systems():
    with pytest.raises(ValueError, match=r"not StructuredSystem.*to_ss"):
        ioc.markov_parameters(ioc.companion_structure(2), 3)
    with pytest.raises(ValueError, match="Markov parameter 5 overflows"):
        ioc.markov_parameters(ct.ss(1e100, 1, 1, 0, dt=1), 9)
    with pytest.raises(ValueError, match="count must be a whole number"):
        ioc.markov_parameters(PLANT, 0)


def test_a_growing_plant_that_misleads_python_control(simulate):
    u = white(200)
    y = simulate(ct.ss(1.03, 1, 1, 2, dt=1), u, 5)[0]
    assert np.abs(ct.markov(y, u, 3) - [2, 1, 1.03]).max() > 1
    np.testing.assert_allclose(ioc.estimate_markov(y, u, 3), [[[2, 1, 1.03]]], rtol=1e-11)


@pytest.mark.parametrize("seed", range(30))
def test_exact_for_any_size_growth_start_and_units(seed, simulate):
    random = np.random.default_rng(seed)
    n, m, p = random.integers(1, [6, 4, 4])
    A = random.normal(size=(n, n))
    A *= random.choice([0.5, 1, 1.03, 1.3]) / np.abs(np.linalg.eigvals(A)).max()
    inputs, outputs = (10.0 ** random.integers(-6, 10, (k, 1)) for k in (m, p))
    B, C, D = (random.normal(size=shape) for shape in [(n, m), (p, n), (p, m)])
    system = ct.ss(A, B / inputs.T, outputs * C, outputs * D / inputs.T, dt=1)
    u = inputs * (10 + random.normal(size=(m, 300)))
    estimate = ioc.estimate_markov(simulate(system, u, 100 * random.normal(size=n)), u, 12)
    true = ioc.markov_parameters(system, 12)
    assert (np.abs(estimate - true) < 1e-7 * np.abs(true).max(axis=2, keepdims=True)).all()


def test_an_explosive_economy_from_several_short_runs(simulate):
    system, u = ct.ss([[3.55, -2.45], [-2.45, 3.55]], np.eye(2), np.eye(2), 0, dt=1), white(2, 8, 5)
    y = np.stack([simulate(system, u[:, k], white(2, seed=k)) for k in range(8)], axis=1)
    true = ioc.markov_parameters(system, 4)
    np.testing.assert_allclose(ioc.estimate_markov(y, u, 4), true, atol=1e-9)


def test_a_long_delay():
    estimate = ioc.estimate_markov(np.roll(white(300), 45), white(300), 50)
    np.testing.assert_allclose(estimate[0, 0], np.eye(50)[45], atol=1e-10)


def test_the_estimate_feeds_eigensys_realization(simulate):
    estimate = ioc.estimate_markov(simulate(PLANT, white(60), [3, 4]), white(60), 12)
    realized, _ = ct.eigensys_realization(estimate, r=2)
    np.testing.assert_allclose(sorted(realized.poles().real), [0.5, 1.03])


def test_the_covariance_matches_the_scatter(simulate):
    true, distances = ioc.markov_parameters(PLANT, 4), []
    for seed in range(1, 101):
        u, noise = white(2, 150, seed=seed)
        estimate = ioc.estimate_markov(simulate(PLANT, u, [3, 4]) + 0.2 * noise, u, 4)
        error = (estimate - true).ravel()
        distances.append(error @ np.linalg.solve(estimate.cov, error))
    assert 3 < np.mean(distances) < 5  # chi-squared with 4 degrees of freedom


def test_without_feedthrough_d_is_exactly_zero(simulate):
    y = simulate(PLANT - 2, white(100)) + 0.01 * white(100, seed=1)
    estimate = ioc.estimate_markov(y, white(100), 3, feedthrough=False, order=8)
    assert (estimate[0, 0, 0], estimate.bse[0, 0, 0], estimate.order) == (0, 0, 8)
    np.testing.assert_allclose(estimate[0, 0, 1:], [1, 2.03], atol=0.01)


def test_slices_and_copies_keep_the_uncertainty_and_arithmetic_drops_it(simulate):
    estimate = ioc.estimate_markov(simulate(PLANT, white(100)) + white(100, seed=1), white(100), 5)
    np.testing.assert_array_equal(estimate[..., 1:3].cov, estimate.cov[1:3, 1:3])
    np.testing.assert_array_equal(np.squeeze(estimate).bse, estimate.bse[0, 0])
    for twin in (pickle.loads(pickle.dumps(estimate)), copy.deepcopy(estimate), estimate.copy()):
        np.testing.assert_array_equal(twin.bse, estimate.bse)
    assert type(2 * estimate) is np.ndarray
    with pytest.raises(AttributeError, match="loses its uncertainty"):
        _ = estimate.T.bse


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("u", [0 * TIME, 0 * TIME + 1, TIME, 1.02**TIME, np.sin(TIME), TIME == 0])
def test_dull_inputs_are_refused(u, noise, simulate):
    y = simulate(PLANT, u * 1.0, [1, 2]) + noise * white(100)
    with pytest.raises(ValueError, match="do not excite"):
        ioc.estimate_markov(y, u, 4)


def test_copied_inputs_and_pure_feedback_are_refused(simulate):
    y = simulate(PLANT, white(100))
    with pytest.raises(ValueError, match="do not excite"):
        ioc.estimate_markov(y, [white(100), 2 * white(100)], 4)
    with pytest.raises(ValueError, match="do not excite"):
        ioc.estimate_markov(white(100), -0.5 * white(100), 4, order=2, feedthrough=False)


@pytest.mark.parametrize(
    ("y", "u", "message"),
    [
        (white(50), white(49), "must cover the same times"),
        (white(50, 2), white(50, 1), "transpose"),
        (white(4), white(4), "too short"),
        (np.append(white(49), np.nan), white(50), r"outputs has a missing value \(NaN\) at \[49\]"),
        (pd.Series(white(50)), pd.Series(white(50), range(1, 51)), "different times"),
        (1.0, white(50), "must have shape"),
    ],
)
def test_bad_data(y, u, message):
    with pytest.raises(ValueError, match=message):
        ioc.estimate_markov(y, u, 3)


def test_very_few_noisy_data_warn():
    with pytest.warns(ioc.IoctrlWarning, match="degrees of freedom"):
        ioc.estimate_markov(white(9, seed=1), white(9), 3)
