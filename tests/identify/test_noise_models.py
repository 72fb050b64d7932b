"""Each kind of noise and of start, against statsmodels and against likelihoods written out."""

import pickle
import tracemalloc

import control as ct
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import linalg, optimize, signal, stats

import ioctrl as ioc

AR = ioc.StructuredSystem("a", None, outputs=["y"], states=["x"])
LINE = ioc.StructuredSystem(0, "b", dt=0, outputs=["y"], states=["x"])
PAIR = ioc.StructuredSystem([["a", "b"], [0, "c"]], None)
CHAIN = ioc.StructuredSystem([["-a", 0], ["a", "-b"]], None, dt=0, x0=[10, 0])
ONE_START = {"process_noise": True, "starts": 1}


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def autoregression(count, seed=0):
    return signal.lfilter([1], [1, -0.8], noise(count + 50, seed))[50:] + noise(count, seed + 1000)


def chain(t, a, b):
    return 10 * np.array([np.exp(-a * t), a / (b - a) * (np.exp(-a * t) - np.exp(-b * t))])


def pair(loadings, seed=0):
    plant = ([[0.5, 0.4], [0, 0.7]], loadings, np.eye(2), np.zeros((2, 2)), 1)
    return signal.dlsim(plant, noise((350, 2), seed))[1][50:].T + 0.5 * noise((2, 300), seed + 1)


def test_a_short_output_has_its_own_noise():
    t, sigma = np.arange(8.0), np.array([[0.001], [0.5]])
    y = np.where(t > 0, chain(t, 0.5, 0.2) + sigma * noise((2, 8)), np.nan)
    fit = ioc.fit_system(CHAIN, t, y)
    assert abs(fit.params["a"] - 0.5) < 2e-4 and fit.bse["a"] < 1e-4
    assert_allclose(fit.noise, sigma[:, 0], rtol=0.4)
    # Each param rests on one output, which has 7 values less that param.
    half = (fit.conf_int()["upper"] - fit.params) / fit.bse
    assert_allclose(half, stats.t.ppf(0.975, 6), rtol=1e-3)


def test_the_likelihood_of_several_outputs_is_that_at_its_maximum():
    t = np.arange(1.0, 8)
    y = chain(t, 0.5, 0.2) + [[0.2], [0.3]] * noise((2, 7))
    fit = ioc.fit_system(CHAIN, np.r_[0, t], np.c_[[np.nan] * 2, y])
    peer = optimize.minimize(
        lambda v: -stats.norm.logpdf(y, chain(t, *v[:2]), np.exp(v[2:, None])).sum(),
        [0.5, 0.2, -1, -1],
    )
    expected = [-peer.fun, 2 * peer.fun + 8, 2 * peer.fun + 4 * np.log(14)]
    assert_allclose([fit.llf, fit.aic, fit.bic], expected, atol=1e-4)


def test_an_output_that_is_fitted_exactly_cannot_tell_its_noise():
    t = np.arange(8.0)
    y = chain(t, 0.5, 0.2) + 0.05 * noise((2, 8))
    y[1, t != 4] = np.nan
    with pytest.warns(ioc.IoctrlWarning, match=r"too little of 'y\[1\]'"):
        fit = ioc.fit_system(CHAIN, t, y, guess={"a": 0.4, "b": 0.3})
    assert abs(fit.params["b"] - 0.2) < 3 * fit.bse["b"]


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("linear", [True, False])
def test_noise_for_each_sample_at_times_that_repeat_is_weighted_least_squares(linear, dt):
    t = np.array([0, 0, 1, 3, 3, 3, 4, 7, 7.0])
    sigma = np.linspace(0.1, 0.5, 9)
    y = 1 + 2 * t + sigma * noise(9)
    model = ct.nlsys(lambda t, x, u, p: dt * x + p["b"] * np.abs(u), states=1, inputs=1, dt=dt)
    model = ioc.StructuredSystem(dt, "b", dt=dt) if linear else model
    fit = ioc.fit_system(model, t, y, 1, {"b": 1}, noise=sigma)
    peer = sm.WLS(y, sm.add_constant(t), sigma**-2).fit(cov_type="fixed scale")
    assert_allclose([*fit.initial_state, *fit.params, *fit.bse], [*peer.params, peer.bse[1]], 1e-6)
    assert_allclose(fit.fitted[0], peer.fittedvalues, 1e-6)
    assert fit.llf == pytest.approx(stats.norm.logpdf(y, peer.fittedvalues, sigma).sum())


def test_noise_comes_in_the_form_of_the_outputs():
    t, sigma = np.arange(8.0), np.outer([0.1, 0.3], np.linspace(1, 2, 8))
    y, options = chain(t, 0.5, 0.2) + sigma * noise((2, 8)), {"guess": [0.4, 0.3], "starts": 1}
    plain = ioc.fit_system(CHAIN, t, y, noise=sigma, **options)
    table = pd.DataFrame({"y[1]": sigma[1], "y[0]": sigma[0]})
    assert_allclose(ioc.fit_system(CHAIN, t, y, noise=table, **options).bse, plain.bse)
    for given in (sigma, [sigma, table]):
        twice = ioc.fit_system(CHAIN, t, [y, y], noise=given, **options)
        assert_allclose(twice.bse, plain.bse / np.sqrt(2), 1e-5)
    with pytest.raises(ValueError, match=r"positive and finite, but is not in 'y\[0\]' at row 0"):
        ioc.fit_system(CHAIN, t, y, noise=sigma * t)
    with pytest.raises(ValueError, match="noise is given for 3 experiments"):
        ioc.fit_system(CHAIN, t, [y, y], noise=[sigma] * 3)


def test_correlated_noise_on_the_outputs_gets_standard_errors_clustered_by_time():
    model = ioc.StructuredSystem(0, None, [["m"], ["m"]], dt=0, x0=1)
    y = 3 + noise(200) + 0.1 * noise((2, 200), 1)
    fit = ioc.fit_system(model, range(200), y)
    assert fit.bse["m"] == pytest.approx(stats.sem(y.mean(axis=0)), rel=0.02)
    assert "noises are correlated" in fit.summary()


@pytest.mark.parametrize("as_nlsys", [False, True])
def test_the_nile_has_only_noise_levels_to_estimate(as_nlsys):
    nile = sm.datasets.nile.load_pandas().data
    model = ioc.StructuredSystem(1, None, states=["x"], outputs=["y"])
    if as_nlsys:
        model = ct.nlsys(lambda t, x, u, p: x, states=["x"], outputs=["y"], dt=1)
    fit = ioc.fit_system(model, nile["year"], nile["volume"], process_noise=True)
    # Durbin and Koopman (2012), chapter 2, give the variances 15099 and 1469.1.
    assert_allclose([*fit.noise**2, *fit.process_noise**2], [15099, 1469.1], rtol=1e-3)
    peer = sm.tsa.UnobservedComponents(nile["volume"], "llevel", use_exact_diffuse=True)
    peer = peer.smooth([*fit.noise**2, *fit.process_noise**2])
    half = stats.norm.ppf(0.975) * np.sqrt(peer.smoothed_state_cov[0, 0])
    assert_allclose(fit.smooth().T, peer.smoothed_state[0] + np.outer([0, -1, 1], half), 1e-8)
    forecast = peer.get_forecast(3).summary_frame().drop(columns="mean_se")
    assert_allclose(fit.predict([1971, 1973]), forecast.iloc[::2], 1e-8)
    assert fit.llf == pytest.approx(peer.llf) and "diffuse" in fit.summary()


def test_a_stationary_start_is_the_default_as_in_statsmodels():
    y = autoregression(300)
    y[[0, 40, 41]] = np.nan
    peer = sm.tsa.SARIMAX(y, order=(1, 0, 0), measurement_error=True)
    peer = peer.fit(disp=False, cov_type="approx", pgtol=1e-10, factr=10)
    fit = pickle.loads(pickle.dumps(ioc.fit_system(AR, range(300), y, None, [0.5], **ONE_START)))
    assert_allclose([*fit.params, *fit.bse], [peer.params[0], peer.bse[0]], rtol=1e-3)
    assert_allclose([fit.llf, fit.aic], [peer.llf, peer.aic], atol=1e-5)
    assert_allclose(fit.fitted[0], peer.fittedvalues, atol=1e-3)
    assert_allclose(fit.smooth()["x"], peer.smoothed_state[0], atol=1e-3)


@pytest.mark.filterwarnings("ignore:The likelihood of .a. is far from quadratic")
@pytest.mark.parametrize("start", ["stationary", "diffuse"])
def test_many_short_runs_share_one_likelihood(start):
    runs = [autoregression(6, seed) for seed in range(8)]

    def loglike(v):
        peers = [sm.tsa.SARIMAX(y, order=(1, 0, 0), measurement_error=True) for y in runs]
        for peer in peers:
            peer.ssm.initialization.set(None, start)
        return sum(peer.loglike(v) for peer in peers)

    fit = ioc.fit_system(AR, range(6), runs, None, [0.5], None, start, **ONE_START)
    found = np.r_[fit.params, fit.noise**2, fit.process_noise**2]
    assert fit.llf == pytest.approx(loglike(found))
    assert all(loglike(found * (1 + 0.01 * step)) < fit.llf for step in [*np.eye(3), *-np.eye(3)])
    assert fit.smooth().index.names == ["experiment", "time"]
    assert pickle.loads(pickle.dumps(fit)).smooth().equals(fit.smooth())


@pytest.mark.parametrize("count", [30, 200])
def test_a_start_far_from_equilibrium_is_not_taken_as_stationary(count):
    y = autoregression(count) + 50 * 0.8 ** np.arange(count)
    fit = ioc.fit_system(AR, range(count), y, None, [0.5], **ONE_START)
    assert "The start is diffuse" in fit.summary() and abs(fit.params["a"] - 0.8) < 0.04
    assert fit.initial_state["x"] == pytest.approx(y[0], abs=2)


def test_short_runs_warn_where_their_intervals_cannot_be_trusted():
    runs = [autoregression(6, seed) + 10 * 0.8 ** np.arange(6) for seed in range(12)]
    with pytest.warns(ioc.IoctrlWarning, match="a diffuse start can bias"):
        ioc.fit_system(AR, range(6), runs, None, [0.5], **ONE_START)
    # Levels that hardly move put the estimate near one, where the likelihood is lopsided.
    runs = list(2 * noise((8, 1)) + 0.3 * noise((8, 6), 1).cumsum(axis=1) + noise((8, 6), 2))
    with pytest.warns(ioc.IoctrlWarning, match="intervals are too short"):
        fit = ioc.fit_system(AR, range(6), runs, None, [0.5], None, "stationary", **ONE_START)
    assert fit.conf_int(method="profile").loc["a", "lower"] < fit.params["a"] - 3 * fit.bse["a"]


@pytest.mark.filterwarnings("ignore:The process noise of .x.0.. came out as zero")
def test_a_diffuse_start_gives_no_reward_for_hiding_a_state():
    # The exact diffuse likelihood holds -log|b|, so it is largest where the trend is unseen.
    model = ioc.StructuredSystem([[0.5, "b"], [0, 1]], [0, 1], [1, 0])
    u = noise(40)
    y = ct.forced_response(model.to_ss([0.02]), None, u).outputs + 0.15 * noise(40, 1)
    options = {"process_noise": [0], "noise": 0.15, "starts": 1}
    fit = ioc.fit_system(model, range(40), y, u, [0.001], **options)
    assert abs(fit.params["b"] - 0.02) < 2 * fit.bse["b"] < 0.02


def test_correlated_disturbances_against_the_normal_density_of_the_whole_record():
    y = pair([[1, 0], [0.8, 0.6]])[:, :150]
    options = {"guess": [0.4, 0.3, 0.6], "starts": 1, "noise": 0.5}
    fit = ioc.fit_system(PAIR, range(150), y, process_noise="full", **options)

    def loglike(v):
        A, Q = np.array([v[:2], [0, v[2]]]), np.array([v[3:5], v[4:]])
        lags = [linalg.solve_discrete_lyapunov(A, Q)]
        for _ in range(149):
            lags.append(A @ lags[-1])
        blocks = np.array(lags)[np.abs(np.subtract.outer(*[np.arange(150)] * 2))]
        lower = np.tril(blocks.transpose(0, 2, 1, 3).reshape(300, 300))
        cov = lower + np.tril(lower, -1).T + 0.25 * np.eye(300)
        return stats.multivariate_normal(cov=cov).logpdf(y.T.ravel())

    found = np.r_[fit.params, fit.process_covariance.to_numpy()[np.tril_indices(2)]]
    assert fit.llf == pytest.approx(loglike(found))
    assert_allclose(optimize.approx_fprime(found, loglike, 1e-6), 0, atol=0.05)


def test_a_diagonal_fit_warns_only_if_the_disturbances_are_correlated():
    with pytest.warns(ioc.IoctrlWarning) as caught:
        y = pair([[1, 0], [0.8, 0.6]])
        ioc.fit_system(PAIR, range(300), y, None, [0.4, 0.3, 0.6], **ONE_START)
    assert 'process_noise="full"' in str(caught[-1].message)
    assert not any("search" in str(warning.message) for warning in caught)
    fit = ioc.fit_system(PAIR, range(300), pair(np.eye(2)), None, [0.4, 0.3, 0.6], **ONE_START)
    assert (np.abs(fit.params - [0.5, 0.4, 0.7]) < 3 * fit.bse).all()


@pytest.mark.filterwarnings("ignore:The likelihood of .a. is far from quadratic")
def test_starts_that_do_not_suit_the_noise_say_so():
    y = autoregression(60)
    with pytest.raises(ValueError, match="Give process_noise"):
        ioc.fit_system(AR, range(60), y, initial_state="stationary")
    with pytest.raises(ioc.ConvergenceError, match="needs a stable plant"):
        ioc.fit_system(AR, range(60), y, None, [1.5], None, "stationary", **ONE_START)
    with pytest.warns(ioc.IoctrlWarning, match="its bounds are not used"):
        ioc.fit_system(AR, range(60), y, None, [0.5], {"initial_x": (0, 1)}, **ONE_START)


def test_many_short_records_with_starts_of_their_own_raise_no_false_alarm():
    # Each record's residuals sum to zero, which makes neighbors correlated.
    y = 2 * np.arange(3) + noise((150, 1)) + 0.1 * noise((150, 3), 1)
    assert ioc.fit_system(LINE, range(3), list(y), 1, [1]).pvalue > 0.01


def test_many_disturbed_experiments_take_memory_in_proportion_to_their_number():
    x = signal.lfilter([1], [1, -0.8], noise((500, 54)))[:, 50:]
    runs = list(x + noise(x.shape, 1))
    tracemalloc.start()
    try:
        fit = ioc.fit_system(AR, range(4), runs, None, [0.5], process_noise=True, starts=2)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert abs(fit.params["a"] - 0.8) < 3 * fit.bse["a"]
    assert peak < 8 * x.size * len(x)  # the bytes of one Jacobian with a column for each start
