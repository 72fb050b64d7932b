"""Predictions, smoothed states, profile intervals and criteria, against regression's own."""

import control as ct
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, signal, stats

import ioctrl as ioc

LINE = ioc.StructuredSystem(0, "b", dt=0, states=["x"], inputs=["u"], outputs=["y"])
LAG = ioc.StructuredSystem("-1/T", "K/T", dt=0, x0=0, outputs=["y"])
TIMES = np.arange(9.0)


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


@pytest.mark.parametrize("linear", [True, False])
def test_a_straight_line_has_the_bands_and_criteria_of_ordinary_least_squares(linear):
    y = 1 + 2 * TIMES + 0.3 * noise(9)
    signals = {"states": ["x"], "inputs": 1, "outputs": ["y"]}
    model = LINE if linear else ct.nlsys(lambda t, x, u, p: p["b"] * u**3, **signals)
    fit, peer = (
        ioc.fit_system(model, TIMES, y, 1, {"b": 1}),
        sm.OLS(y, sm.add_constant(TIMES)).fit(),
    )
    new = np.array([0, 2.5, 8, 11, 30])
    frame = peer.get_prediction(sm.add_constant(new)).summary_frame()
    expected = frame[["mean", "obs_ci_lower", "obs_ci_upper"]]
    assert_allclose(fit.predict(new, 1), expected, rtol=1e-6)
    assert_allclose(fit.predict(new[:3]), expected[:3], rtol=1e-6)
    assert list(fit.predict(new, 1)) == ["y", "y_lower", "y_upper"]
    frame = peer.get_prediction().summary_frame()
    assert_allclose(fit.smooth(), frame[["mean", "mean_ci_lower", "mean_ci_upper"]], rtol=1e-6)
    assert_allclose(fit.conf_int(method="profile"), peer.conf_int()[1:], rtol=1e-4)
    # statsmodels does not count the noise level.
    assert_allclose([fit.llf, fit.aic, fit.bic], [peer.llf, peer.aic + 2, peer.bic + np.log(9)])
    assert "misleads" not in fit.summary()


def test_other_inputs_leave_the_record_at_the_first_of_the_new_times():
    y = 1 + 2 * TIMES + 0.3 * noise(9)
    fit, peer = ioc.fit_system(LINE, TIMES, y, 1), sm.OLS(y, sm.add_constant(TIMES)).fit()
    # The input is 1 up to time 2, then -1 up to time 5, and then 3.
    frame = peer.get_prediction(sm.add_constant([2, -1, 14])).summary_frame()
    found = fit.predict([2, 5, 10], [-1, 3, 3])
    assert_allclose(found, frame[["mean", "obs_ci_lower", "obs_ci_upper"]], rtol=1e-6)


def test_a_disturbed_plant_is_forecast_with_its_inputs_and_the_errors_of_its_params():
    u = noise(203)
    y = signal.lfilter([0, 1], [1, -0.7], 2 * u + noise(203, 1))
    options = {"process_noise": True, "noise": 1e-4, "starts": 1}
    model = ioc.StructuredSystem("a", "b", outputs=["y"])
    fit = ioc.fit_system(model, range(200), y[:200], u[:200], [0.5, 1], None, "diffuse", **options)
    # With the state measured, this is a regression on the last state and input.
    peer = sm.OLS(y[1:200], np.c_[y, u][:199]).fit()
    step = peer.get_prediction([y[199], u[199]])
    half = stats.norm.ppf(0.975) * step.se_obs[0] * np.sqrt(197 / 199)
    found = fit.predict([200, 201], u[200:202])
    assert_allclose(found.loc[200], step.predicted_mean + half * np.array([0, -1, 1]), 1e-4)
    assert found.loc[201, "y"] == pytest.approx(peer.params @ [found.loc[200, "y"], u[200]], 1e-4)
    assert_allclose(fit.predict(range(202), u[:202]).loc[200:], found)


def test_the_profile_of_a_rise_that_is_cut_short():
    y = 2 * (1 - np.exp(-TIMES / 10)) + 0.03 * noise(9)
    fit = ioc.fit_system(LAG, TIMES, y, 1, noise=0.03)

    def squares(T):  # given T, the gain is linear
        return sm.OLS(y, 1 - np.exp(-TIMES / T)).fit().ssr / 0.03**2

    level, T = squares(fit.params["T"]) + stats.chi2.ppf(0.95, 1), fit.params["T"]
    ends = [optimize.brentq(lambda T: squares(T) - level, T, far) for far in (1, 100)]
    assert_allclose(fit.conf_int(method="profile").loc["T"], ends, rtol=1e-3)
    assert "'T', 'K' is far from quadratic, so bse misleads" in fit.summary()


def test_a_profile_ends_at_a_bound_or_nowhere():
    y = 2 * (1 - np.exp(-TIMES / 40)) + 0.03 * noise(9, 2)
    for upper in (np.inf, 500):
        with pytest.warns(ioc.IoctrlWarning):
            fit = ioc.fit_system(LAG, TIMES, y, 1, [20, 1], {"T": (0, upper)}, noise=0.03, starts=1)
        assert fit.conf_int(method="profile").loc["T", "upper"] == upper


def test_the_profile_under_process_noise_is_that_of_statsmodels():
    y = signal.lfilter([1], [1, -0.8], noise(80)) + noise(80, 1)
    model = ioc.StructuredSystem("a", None)
    fit = ioc.fit_system(model, range(80), y, None, [0.5], process_noise=True, starts=1)
    peer = sm.tsa.SARIMAX(y, order=(1, 0, 0), measurement_error=True, enforce_stationarity=False)
    peer.ssm.initialize_stationary()
    peer.loglikelihood_burn = 0
    for end in fit.conf_int(method="profile").loc["a"]:
        held = peer.fit_constrained({"ar.L1": end}, disp=False)
        assert 2 * (fit.llf - held.llf) == pytest.approx(stats.t.ppf(0.975, 77) ** 2, abs=0.02)


def test_a_fit_to_markov_parameters_has_a_likelihood_and_a_profile_but_no_record():
    X, y = np.array([0, 1, 0.5, 0.25]), np.array([0.01, 2.1, 0.9, 0.55])
    fit = ioc.recover_parameters(ioc.StructuredSystem(0.5, "b"), y, 0.1)
    assert fit.llf == pytest.approx(stats.norm.logpdf(y, X * fit.params["b"], 0.1).sum())
    assert_allclose(fit.conf_int(method="profile"), fit.conf_int(), rtol=1e-4)
    for call in (fit.smooth, lambda: fit.predict([1])):
        with pytest.raises(ValueError, match="has no record"):
            call()


def test_the_plot_shows_the_band():
    fit = ioc.fit_system(LINE, TIMES, 1 + 2 * TIMES + 0.3 * noise(9), 1)
    corners = fit.plot().axes[0, 0].collections[0].get_paths()[0].vertices
    assert corners[:, 1].max() == pytest.approx(fit.predict(TIMES)["y_upper"].max())


def test_the_plot_of_a_disturbed_plant_shows_the_one_step_band_of_statsmodels():
    y = signal.lfilter([1], [1, -0.8], noise(200)) + noise(200, 1)
    times, model = np.delete(np.arange(200), 7), ioc.StructuredSystem("a", None)
    fit = ioc.fit_system(model, times, y[times], None, [0.5], process_noise=True, starts=1)
    y[7] = np.nan
    peer = sm.tsa.SARIMAX(y, order=(1, 0, 0), measurement_error=True)
    peer = peer.filter(np.r_[fit.params, fit.noise**2, fit.process_noise**2])
    corners = fit.plot().axes[0, 0].collections[0].get_paths()[0].vertices
    for time in (0, 8, 199):
        ends = np.unique(corners[corners[:, 0] == time, 1])
        assert_allclose(ends, peer.get_prediction().conf_int()[time], 1e-6)


def test_a_prediction_between_samples_follows_linear_inputs():
    # With u = t, the state is 1 + t**2 if b is 2.
    fit = ioc.fit_system(LINE, TIMES, 1 + TIMES**2, TIMES, [1], interpolation="linear")
    assert_allclose(fit.predict([0.5, 7.25])["y"], [1.25, 1 + 7.25**2])


def test_bands_that_leave_something_out_warn():
    with pytest.warns(ioc.IoctrlWarning, match="do not determine 'K'"):
        y = np.exp(-TIMES / 5) + 0.01 * noise(9)
        fit = ioc.fit_system(LAG, TIMES, y, 0, [4, 1], None, 1, starts=1)
    with pytest.warns(ioc.IoctrlWarning, match="say nothing of 'K'"):
        fit.predict([9, 10], 1)
    with pytest.warns(ioc.IoctrlWarning, match="inputs change at some time between"):
        ioc.fit_system(LINE, TIMES, TIMES + 0.1 * noise(9), 1, [1]).predict([50], 3)
    times = np.arange(150.0)
    fit = ioc.fit_system(LINE, times, (1 + 0.5 * times) * (1 + 0.02 * noise(150)), 1)
    with pytest.warns(ioc.IoctrlWarning, match="one noise for all"):
        fit.predict(times)
    escaping = ct.nlsys(lambda t, x, u, p: p["a"] * x**2, states=1)
    fit = ioc.fit_system(escaping, TIMES, 1 / (10 - TIMES), guess={"a": 0.9}, starts=1)
    with pytest.warns(ioc.IoctrlWarning, match="overflows or is undefined on the way"):
        assert fit.predict([9, 11]).iloc[:, 0].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"timepts": [3, 12]}, "To predict beyond it, give `inputs`"),
        ({"timepts": [-1, 2]}, "begins before the record"),
        ({"timepts": [2.5]}, "not a whole number of periods"),
        ({"timepts": [9, 10], "inputs": [1, 2, 3]}, "inputs must have shape"),
        ({"timepts": [1], "experiment": 1}, "must be below 1"),
    ],
)
def test_a_bad_request_names_its_cause(arguments, message):
    fit = ioc.fit_system(ioc.StructuredSystem(1, "b"), TIMES, TIMES + 0.1 * noise(9), 1, [1])
    with pytest.raises(ValueError, match=message):
        fit.predict(**arguments)


def test_a_band_warns_if_it_rests_on_a_noise_of_zero():
    """statsmodels too finds no measurement noise in this record, which was made with some."""
    y = signal.lfilter([1], [1, -0.8], noise(200, 1))[50:] + 0.1 * noise(150, 2)
    peer = sm.tsa.SARIMAX(y, order=(1, 0, 0), measurement_error=True).fit(disp=False)
    assert peer.params[1] < 1e-6
    model = ioc.StructuredSystem("a", None, outputs=["y"])
    fit = ioc.fit_system(model, range(150), y, guess={"a": 0.5}, process_noise=True, starts=1)
    for band in (fit.smooth, lambda: fit.predict([50])):
        with pytest.warns(ioc.IoctrlWarning, match="noise of 'y' came out as zero"):
            band()
