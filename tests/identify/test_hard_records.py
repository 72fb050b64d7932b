"""Records on which a fit can go wrong while its residuals look right. Data are closed forms."""

import control as ct
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import signal

import ioctrl as ioc

LAG = ioc.StructuredSystem("-1/T", "K/T", dt=0)


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def test_held_and_linear_inputs_that_fit_alike_are_reported():
    times, u = 5.0 * np.arange(200), noise(200, 1)
    y = signal.lsim((-1 / 30, 1 / 2000, 1, 0.01), u, times, interp=False)[1] + 2e-4 * noise(200)
    cell = ioc.StructuredSystem("-1/(R1*C1)", "1/C1", 1, dt=0, D="R0")
    with pytest.warns(ioc.IoctrlWarning, match="at least as well if the inputs are"):
        ioc.fit_system(cell, times, y, u)
    fit = ioc.fit_system(cell, times, y, u, interpolation="hold")
    assert_allclose(fit.params, [0.015, 2000, 0.01], rtol=0.02)


def test_a_coarsely_sampled_sine_is_reported_and_finer_inputs_mend_it():
    times = np.arange(473) / 8
    y = np.full(473, np.nan)
    y[::8] = (2 / 26 * (np.sin(times) - 5 * np.cos(times)))[::8] + 0.002 * noise(60)
    with pytest.warns(ioc.IoctrlWarning, match=r"curve smoothly .* 'K' is (1\.99|2\.0)"):
        ioc.fit_system(LAG, times[::8], y[::8], np.sin(times[::8]))
    assert_allclose(ioc.fit_system(LAG, times, y, np.sin(times)).params, [5, 2], rtol=0.01)


def test_a_dose_given_before_the_first_row_is_reported():
    times = np.array([0.5, 1, 2, 4, 6, 8, 12])
    y = 4 / 0.5 * np.exp(-0.3 * times) + 0.02 * noise(7)
    model = ioc.StructuredSystem("-k", None, "1/V", dt=0, x0=[4])
    with pytest.warns(ioc.IoctrlWarning, match=r"state at time 0.* 'V' is 0\.(49|5)"):
        ioc.fit_system(model, times, y)
    fit = ioc.fit_system(model, np.r_[0, times], np.r_[np.nan, y])
    assert_allclose(fit.params, [0.3, 0.5], rtol=0.01)


@pytest.mark.parametrize("frequency", [3, 7, 10])
def test_a_free_oscillation_at_uneven_times_needs_no_guess(frequency):
    times = np.sort(np.random.default_rng(frequency).uniform(0, 30, 120))
    y = np.exp(-0.05 * times) * np.cos(frequency * times) + 0.02 * noise(120)
    spring = ioc.StructuredSystem([[0, 1], ["-k", "-c"]], None, [1, 0], dt=0)
    assert_allclose(ioc.fit_system(spring, times, y).params, [frequency**2, 0.1], rtol=0.05)


def test_a_negative_time_constant_needs_a_start_of_that_sign():
    times = np.arange(20.0)
    model = ioc.StructuredSystem("-1/T", None, dt=0, x0=1)
    assert ioc.fit_system(model, times, np.exp(times / 8)).params["T"] == pytest.approx(-8)


def test_a_negative_gain_needs_its_sign_tried():
    times = np.linspace(0, 20, 41)
    model = ioc.StructuredSystem("-1/T", 1, "1/C", dt=0, x0=0)
    fit = ioc.fit_system(model, times, -2 * (1 - np.exp(-times / 5)), 1, starts=1)
    assert_allclose(fit.params, [5, -2.5])


def test_an_unknown_start_in_very_different_units_from_a_table_of_states():
    times = np.linspace(0, 20, 41)
    big = 1e6 * np.exp(-0.3 * times) + 1e3 * noise(41)
    small = 1.5e-6 * (np.exp(-0.1 * times) - np.exp(-0.3 * times)) + 1e-9 * noise(41, 1)
    model = ioc.StructuredSystem([["-a", 0], ["a*g", "-b"]], None, dt=0, states=["big", "small"])
    fit = ioc.fit_system(model, times, pd.DataFrame({"small": small, "big": big}))
    assert_allclose(fit.params, [0.3, 1e-12, 0.1], rtol=0.01)
    with pytest.raises(ValueError, match="lacks 'big'"):
        ioc.fit_system(model, times, {"small": small, "Big": big})


def test_a_brief_pulse_in_the_model_is_not_stepped_over():
    model = ct.nlsys(lambda t, x, u, p: -p["k"] * x + p["b"] * (t > 5) * (t < 5.1), states=1)
    times = np.array([0, 2, 4, 6, 8, 10, 12, 15, 20])
    y = (times > 5) * 50 / 0.3 * (np.exp(-0.3 * (times - 5.1)) - np.exp(-0.3 * (times - 5)))
    fit = ioc.fit_system(model, times, y, guess={"k": 0.5, "b": 30}, initial_state=0)
    assert_allclose(fit.params, [0.3, 50], rtol=1e-4)


def test_the_model_itself_has_the_last_word_over_its_trace():
    def update(t, x, u, p):
        return x + p["b"] * (2 if np.isscalar(x[0]) and x[0] > 500 else 1)

    model, y = ct.nlsys(update, states=1, dt=1), [1, 201, 401, 601, 1001, 1401]
    with pytest.warns(ioc.IoctrlWarning, match="other values than its trace"):
        fit = ioc.fit_system(model, range(6), y, guess={"b": 190}, initial_state=1)
    assert fit.params["b"] == pytest.approx(200)


def test_errors_in_percent_get_robust_standard_errors():
    times = np.arange(150.0)
    y = (1 + 0.5 * times) * (1 + 0.02 * noise(150))
    fit = ioc.fit_system(ioc.StructuredSystem(0, "b", dt=0), times, y, 1)
    expected = sm.OLS(y, sm.add_constant(times)).fit(cov_type="HC3")
    assert_allclose([fit.params["b"], fit.bse["b"]], [expected.params[1], expected.bse[1]], 1e-6)
    assert "standard errors allow for that" in fit.summary()


def test_inputs_that_changed_in_skipped_periods_warn_and_are_held():
    u = np.array([1, 1, 3, 3, 3, 2, 2, 5.0])
    y, kept = signal.lfilter([0, 2], [1, -0.5], u), [0, 2, 3, 5, 6, 7]
    with pytest.warns(ioc.IoctrlWarning, match="skips periods after row 0.* taken as held"):
        fit = ioc.fit_system(ioc.StructuredSystem("a", "b"), kept, y[kept], u[kept])
    assert_allclose(fit.params, [0.5, 2])


def test_a_root_in_the_output_has_no_slope_where_the_state_rests():
    # x = b t from zero, so y = sqrt(b t).
    model = ct.nlsys(
        lambda t, x, u, p: p["b"] + 0 * x, lambda t, x, u, p: np.sqrt(x), states=1, outputs=1
    )
    times = np.arange(12.0)
    y = np.sqrt(4 * times) + 0.01 * noise(12)
    fit = ioc.fit_system(model, times, y, guess={"b": 3}, initial_state=0, starts=1)
    peer = sm.OLS(y, np.sqrt(times)).fit()
    expected = [peer.params[0] ** 2, 2 * peer.params[0] * peer.bse[0]]
    assert_allclose([*fit.params, *fit.bse], expected, 1e-5)
