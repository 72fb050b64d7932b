"""Fits to records. Expected values are closed forms, SciPy's curve_fit and statsmodels."""

import pickle

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit

import ioctrl as ioc

LAG = ioc.StructuredSystem("-1/T", "K/T", dt=0, states=["x"], inputs=["u"], outputs=["y"])
FIRST_ORDER = ioc.StructuredSystem("a", "b")
TIMES = np.linspace(0, 20, 41)
STEP = 2 * (1 - np.exp(-TIMES / 5))
DOSE_TIMES = np.array([0, 0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24])


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def one_state(update, **options):
    return ct.nlsys(update, **{"states": ["x"], "inputs": 0} | options)


def dose(t, ka, ke, V):
    return 4 * ka / (V * (ka - ke)) * (np.exp(-ke * t) - np.exp(-ka * t))


def logistic(t, r, K, x0):
    return K / (1 + (K / x0 - 1) * np.exp(-r * t))


@pytest.mark.parametrize("ka", [1.5, 6])
@pytest.mark.parametrize("structured", [True, False])
def test_a_dose_at_uneven_times_and_its_swapped_rates(structured, ka):
    y = dose(DOSE_TIMES, ka, 0.1, 0.5) + 0.2 * noise(11)
    if structured:
        A = [["-ka", 0], ["ka", "-ke"]]
        model, options = ioc.StructuredSystem(A, None, [0, "1/V"], dt=0, x0=[4, 0]), {}
    else:
        model = ct.nlsys(
            lambda t, x, u, p: [-p["ka"] * x[0], p["ka"] * x[0] - p["ke"] * x[1]],
            lambda t, x, u, p: x[1] / p["V"],
            states=2,
            outputs=1,
        )
        options = {"guess": {"ka": 1, "ke": 0.2, "V": 1}, "initial_state": [4, 0]}
    with pytest.warns(ioc.IoctrlWarning, match="Other solutions fit equally well"):
        fit = ioc.fit_system(model, DOSE_TIMES, y, **options)
    (ka, ke, V), cov = curve_fit(dose, DOSE_TIMES, y, [ka, 0.1, 0.5], xtol=1e-12, ftol=1e-12)
    assert_allclose(fit.params, [ka, ke, V], rtol=1e-5)
    assert_allclose(fit.cov_params(), cov, rtol=1e-3)
    assert_allclose(fit.alternatives, [[ke, ka, V * ke / ka]], rtol=1e-5)


@pytest.mark.parametrize("linear", [True, False])
def test_equivalent_solutions_of_an_nlsys(linear):
    # Two lags in series can trade places, whatever is done to their input.
    def update(t, x, u, p):
        return [(p["K"] * (u[0] if linear else u[0] ** 3) - x[0]) / p["a"], (x[0] - x[1]) / p["b"]]

    model = ct.nlsys(update, lambda t, x, u, p: x[1], states=2, inputs=1, outputs=1)
    y = 2 * (1 - (5 * np.exp(-TIMES / 5) - np.exp(-TIMES)) / 4)
    with pytest.warns(ioc.IoctrlWarning, match="equally well"):
        fit = ioc.fit_system(model, TIMES, y, 1, {"K": 1, "a": 3, "b": 2}, initial_state=0)
    assert_allclose([fit.params, fit.alternatives.iloc[0]], [[2, 5, 1], [2, 1, 5]], rtol=1e-6)


def test_a_linear_nlsys_has_its_solutions_listed_by_algebra():
    model = one_state(lambda t, x, u, p: -(p["a"] ** 2) * x + p["a"] * p["b"])
    with pytest.warns(ioc.IoctrlWarning, match="equally well"):
        fit = ioc.fit_system(model, TIMES, STEP, guess={"a": 1, "b": 1})
    assert_allclose(fit.alternatives, [-np.sqrt([0.2, 0.8])])


@pytest.mark.parametrize(("unit", "gain"), [(1, 2), (1e5, -3e-7), (1e-4, 5e8)])
def test_a_step_in_any_units_needs_no_guess(unit, gain):
    fit = ioc.fit_system(LAG, unit * TIMES + 1e3 * unit, gain / 2 * (STEP + np.exp(-TIMES / 5)), 1)
    assert_allclose([*fit.params, *fit.initial_state], [5 * unit, gain, gain / 2], rtol=1e-7)


def test_a_nonlinear_model_with_gaps_and_an_estimated_start():
    y = logistic(TIMES, 0.5, 10, 0.3) + 0.1 * noise(41)
    y[[0, 7, 8, 30]] = np.nan
    model = one_state(lambda t, x, u, p: p["r"] * x * (1 - x / p["K"]), params={"r": 9, "K": 9})
    fit = ioc.fit_system(model, TIMES, y, guess={"r": 0.1, "K": 30})
    best, cov = curve_fit(logistic, TIMES, y, [0.5, 10, 0.3], nan_policy="omit")
    assert_allclose([*fit.params, *fit.initial_state], best, rtol=1e-5)
    assert_allclose(fit.bse, np.sqrt(np.diag(cov))[:2], rtol=1e-4)
    assert_allclose(fit.fitted[0], logistic(TIMES, *best), rtol=1e-5)
    assert fit.system.params == fit.params.to_dict() and model.params == {"r": 9, "K": 9}


@pytest.mark.parametrize("interpolation", ["hold", "linear"])
@pytest.mark.parametrize("linear", [True, False])
def test_the_record_shows_how_inputs_move_between_samples(interpolation, linear):
    times, u = np.cumsum(np.random.default_rng(1).uniform(0.2, 1, 40)), noise(40)

    def rate(t, x, u, p):
        return (p["K"] * u - (x if linear else x + x**3)) / p["T"]

    y = [0.0]
    for k in range(39):
        ends = [u[k], u[k + (interpolation == "linear")]]

        def piece(t, x, span=times[k : k + 2], ends=ends):
            return rate(t, x, np.interp(t, span, ends), {"T": 2, "K": 3})

        y.append(solve_ivp(piece, times[k : k + 2], y[-1:], rtol=1e-10, atol=1e-12).y[0, -1])
    model = LAG if linear else one_state(rate, inputs=1)
    for given in (None, interpolation):
        fit = ioc.fit_system(model, times, y, u, {"T": 1, "K": 1}, interpolation=given)
        assert_allclose(fit.params, [2, 3], rtol=1e-6)
        assert f"inputs {interpolation.replace('hold', 'held')}" in fit.summary()


def test_a_sine_of_many_cycles_from_a_poor_guess():
    times = np.arange(200) / 5
    model = ct.nlsys(
        lambda t, x, u, p: [x[1], -p["k"] * np.sin(x[0])],
        lambda t, x, u, p: x[0],
        states=2,
        outputs=1,
    )
    y = 2 * np.arcsin(
        np.sin(0.5) * special.ellipj(2 * times + special.ellipk(m := np.sin(0.5) ** 2), m)[0]
    )
    fit = ioc.fit_system(
        model, times, y + 0.01 * noise(200), guess={"k": 1.5}, initial_state=[1, 0]
    )
    assert fit.params["k"] == pytest.approx(4, rel=1e-3)


def test_a_stiff_model_and_one_that_reads_time():
    # The fast state follows cos t at once, so x' = -a x + cos(t)**2.
    model = ct.nlsys(
        lambda t, x, u, p: [-p["a"] * x[0] + x[1] ** 2, 1e7 * (np.cos(t) - x[1])],
        lambda t, x, u, p: x[0],
        states=2,
        outputs=1,
    )
    t = TIMES[:12]
    y = 1 + (0.5 * np.cos(2 * t) + 2 * np.sin(2 * t)) / 8.5
    fit = ioc.fit_system(model, t, y, guess={"a": 0.6}, initial_state=[y[0], 1], starts=1)
    assert fit.params["a"] == pytest.approx(0.5, rel=1e-5)


def test_a_model_that_cannot_be_traced():
    model = one_state(lambda t, x, u, p: p["r"] * x * (1 - np.exp(special.xlogy(1, x)) / 10))
    with pytest.warns(ioc.IoctrlWarning, match="cannot be traced"):
        fit = ioc.fit_system(
            model, TIMES[:4], logistic(TIMES[:4], 0.5, 10, 1), None, {"r": 0.4}, None, 1
        )
    assert fit.params["r"] == pytest.approx(0.5, rel=1e-6)


def test_a_discrete_nonlinear_model_with_skipped_periods():
    times = np.arange(40)
    y = ct.input_output_response(ioc.models.puu(0.25, 0.9), times, 0, [0, 0.5]).outputs
    kept = times % 3 != 1
    guess = {"alpha2": 0.7, "alpha3": -0.8, "alpha4": 0.7}
    fit = ioc.fit_system(ioc.models.puu(), 1990 + times[kept], y[kept], 0, guess, None, [0, 0.5])
    assert_allclose(fit.params, [0.75, -0.9, 0.9], rtol=1e-6)
    assert_allclose(fit.fitted[0], y[kept], atol=1e-8)


def test_experiments_share_the_parameters_and_have_their_own_starts():
    decay = 3 * np.exp(-DOSE_TIMES / 5)
    fit = ioc.fit_system(LAG, [TIMES, DOSE_TIMES], [STEP, decay], [1, 0])
    assert_allclose(fit.params, [5, 2])
    assert_allclose(fit.initial_state["x"], [0, 3], atol=1e-8)
    assert [path.shape for path in fit.fitted] == [(1, 41), (1, 11)]
    again = ioc.fit_system(
        LAG, [TIMES, DOSE_TIMES], [STEP, decay], [1, 0], [4, 1], None, fit.initial_state
    )
    assert_allclose(again.params, [5, 2])
    stacked = np.array([[STEP, 2 * STEP + np.exp(-TIMES / 5)]])
    inputs = np.array([[np.ones(41), np.full(41, 2)]])
    assert_allclose(
        ioc.fit_system(LAG, TIMES, stacked, inputs, initial_state=[0, 1]).params, [5, 2]
    )


def test_outputs_are_weighted_by_their_own_noise_and_read_by_name():
    model = ioc.StructuredSystem(-1, None, [["a"], ["a"]], dt=0, x0=1, outputs=["fine", "coarse"])
    t = TIMES / 10
    data = pd.DataFrame(
        {"coarse": 2 * np.exp(-t) + noise(41, 1), "fine": 2 * np.exp(-t) + 0.01 * noise(41)}
    )
    wls = sm.WLS(data.to_numpy().T.ravel(), np.tile(np.exp(-t), 2), np.repeat([1, 1e4], 41))
    wls = wls.fit(cov_type="fixed scale")
    known = ioc.fit_system(model, t, data, noise={"coarse": 1, "fine": 0.01})
    assert_allclose([known.params, known.bse], [wls.params, wls.bse])
    estimated = ioc.fit_system(model, t, data)
    assert_allclose(estimated.noise, [0.01, 1], rtol=0.25)
    assert abs(estimated.params["a"] - wls.params[0]) < 0.05 * wls.bse[0]
    with pytest.warns(ioc.IoctrlWarning, match="larger than `noise` explains"):
        ioc.fit_system(model, t, data, noise=0.01)


def test_a_symbolic_start_a_feedthrough_and_a_start_that_is_partly_known():
    model = ioc.StructuredSystem("-1/T", 0.4, dt=0, D="d", x0="c")
    fit = ioc.fit_system(model, TIMES, STEP + 0.7 + 3 * np.exp(-TIMES / 5), 1)
    assert fit.params.to_dict() == pytest.approx({"T": 5, "d": 0.7, "c": 3})
    two = ioc.StructuredSystem(
        [["-ka", 0], ["ka", -0.1]], None, [0, 2], dt=0, states=["gut", "blood"]
    )
    fit = ioc.fit_system(
        two, DOSE_TIMES, dose(DOSE_TIMES, 1.5, 0.1, 0.5), initial_state={"blood": 0}
    )
    assert_allclose([*fit.params, *fit.initial_state], [1.5, 4, 0])


def test_process_noise_equals_statsmodels_state_space_model():
    # Sampled, dx = -k x dt + dw is an AR(1) with coefficient exp(-k h). Only the start differs.
    h, x = 0.5, np.zeros(400)
    for k, shock in enumerate(noise(399)):
        x[k + 1] = 0.8 * x[k] + shock
    y = x + 0.7 * noise(400, 1)
    y[[5, 50, 51]] = np.nan
    peer = sm.tsa.SARIMAX(y, order=(1, 0, 0), measurement_error=True)
    peer.initialize_known([0.0], [[0.0]])
    peer = peer.fit(disp=False, cov_type="approx", pgtol=1e-10, factr=10)
    (a, R, Q), model = peer.params, ioc.StructuredSystem("-k", None, dt=0, x0=0)
    fit = ioc.fit_system(model, h * np.arange(400), y, process_noise=True)
    k = -np.log(a) / h
    assert_allclose([fit.params["k"], fit.bse["k"]], [k, peer.bse[0] / (a * h)], rtol=1e-3)
    assert_allclose([*fit.noise**2, *fit.process_noise**2], [R, 2 * k * Q / (1 - a**2)], rtol=1e-3)


def test_an_unstable_plant_under_feedback_needs_the_filter():
    x, y, u, (v, w, r) = 0.0, np.zeros(300), np.zeros(300), noise((3, 300))
    for k in range(300):
        y[k] = x + 0.5 * v[k]
        u[k] = -0.6 * y[k] + r[k]
        x = 1.1 * x + u[k] + 0.2 * w[k]
    fit = ioc.fit_system(FIRST_ORDER, range(300), y, u, process_noise=True)
    assert (np.abs(fit.params - [1.1, 1]) < 3 * fit.bse).all() and (fit.bse < 0.06).all()
    with pytest.warns(ioc.IoctrlWarning) as caught:
        assert not ioc.fit_system(FIRST_ORDER, range(300), y, u, starts=3).consistent
    assert "process_noise=True" in str(caught[0].message)


@pytest.mark.parametrize("fault", ["second lag", "offset", "delay"])
def test_a_record_that_the_model_did_not_make(fault):
    times, u = np.arange(300.0), noise(300)
    plant = {"second lag": [1, -1.5, 0.7], "offset": [1, -0.5], "delay": [1, -0.5, 0]}[fault]
    y = ct.forced_response(ct.tf(1, plant, dt=1), times, u).outputs + 2 * (fault == "offset")
    with pytest.warns(ioc.IoctrlWarning) as caught:
        fit = ioc.fit_system(FIRST_ORDER, times, y + 0.05 * noise(300, 1), u, starts=3)
    sign = "correlated with past inputs" if fault == "delay" else "not white"
    assert not fit.consistent and sign in str(caught[0].message)


def test_inputs_that_changed_in_a_gap_are_named_as_a_cause():
    times, u = np.arange(100.0), noise(100)
    y = ct.forced_response(ct.c2d(LAG.to_ss([20, 2]), 1), times, u).outputs
    kept = times % 10 != 4
    with pytest.warns(ioc.IoctrlWarning, match="not white.*gap after time 3"):
        ioc.fit_system(LAG, times[kept], y[kept], u[kept], starts=2)
    assert_allclose(ioc.fit_system(LAG, times, np.where(kept, y, np.nan), u).params, [20, 2])


def test_a_first_sample_outside_the_domain_does_not_stop_the_fit():
    # x' = c sqrt(x) gives x = (sqrt(x0) + c t / 2)**2.
    y = changed((0.1 + 0.2 * TIMES) ** 2 + 0.02 * noise(41), 0, -0.01)
    fit = ioc.fit_system(
        one_state(lambda t, x, u, p: p["c"] * np.sqrt(x)), TIMES, y, guess={"c": 1}
    )
    assert fit.params["c"] == pytest.approx(0.4, rel=0.01)


def test_a_search_that_the_domain_blocks_says_so():
    model = one_state(lambda t, x, u, p: -p["a"] * x + 1e-30 * np.log(0.2 - p["a"]))
    with pytest.warns(ioc.IoctrlWarning, match="stopped short"):
        y = np.exp(-0.21 * TIMES) + 0.03 * noise(41)
        ioc.fit_system(model, TIMES, y, guess={"a": 0.1}, initial_state=1, starts=1)


def test_what_the_record_does_not_determine():
    with pytest.warns(ioc.IoctrlWarning, match="do not determine 'K'"):
        fit = ioc.fit_system(LAG, TIMES, np.exp(-TIMES / 5) + 0.01 * noise(41), 0, starts=3)
    assert fit.params["T"] == pytest.approx(5, rel=0.05) and fit.bse["K"] == np.inf
    product = one_state(lambda t, x, u, p: -p["a"] * p["b"] * x**2)
    with pytest.warns(ioc.IoctrlWarning, match="do not determine 'a', 'b'"):
        fit = ioc.fit_system(
            product, TIMES, 1 / (1 + 0.3 * TIMES), guess={"a": 1, "b": 2}, starts=2
        )
    assert fit.params.prod() == pytest.approx(0.3)


def test_a_bound_binds_and_chooses_among_equivalent_solutions():
    with pytest.warns(ioc.IoctrlWarning, match="A bound holds 'T'"):
        fit = ioc.fit_system(LAG, TIMES, STEP + 0.1 * noise(41), 1, None, {"T": (0, 4.5)}, 0)
    assert fit.params["T"] == 4.5
    model = one_state(lambda t, x, u, p: -(p["w"] ** 2) * x**2)
    with pytest.warns(ioc.IoctrlWarning, match="equally well"):
        fit = ioc.fit_system(model, TIMES, 1 / (1 + TIMES / 4), guess={"w": 1})
    assert_allclose([fit.params["w"], *fit.alternatives["w"]], [0.5, -0.5])
    fit = ioc.fit_system(model, TIMES, 1 / (1 + TIMES / 4), guess={"w": -1}, bounds=(None, 0))
    assert fit.params["w"] == pytest.approx(-0.5)


def test_the_result_is_that_of_recover_parameters_and_pickles_and_plots():
    y = STEP + 0.01 * noise(41)
    before, fit = y.copy(), pickle.loads(pickle.dumps(ioc.fit_system(LAG, TIMES, y, 1)))
    assert type(fit) is type(ioc.recover_parameters(FIRST_ORDER, [0, 2, 1, 0.5]))
    assert_allclose(fit.fitted + fit.resid, [before])
    assert_allclose(ct.dcgain(fit.system), fit.params["K"])
    assert "Estimated start" in fit.summary() and y.flags.writeable
    axes = plt.subplots(1, 2)[1]
    fit.plot(ax=axes)
    assert_allclose(axes[0].lines[0].get_ydata(), fit.fitted[0])


def changed(array, row, value):
    return np.where(np.arange(len(array)) == row, value, array)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"timepts": changed(TIMES, 7, 2)}, "must increase, but row 7 is at 2"),
        ({"timepts": changed(TIMES, 7, np.nan)}, "timepts is missing .* row 7"),
        ({"timepts": pd.date_range("2020", periods=41)}, "Give times in the model's unit"),
        ({"outputs": STEP[:-1]}, "Row 40 has no outputs"),
        ({"outputs": STEP[:, None]}, "pass the transpose"),
        ({"outputs": changed(STEP, 3, np.inf)}, "infinite value in 'y' at row 3"),
        ({"outputs": np.nan * STEP}, "no value that is not missing"),
        ({"outputs": pd.Series(STEP, TIMES), "inputs": pd.Series(1, TIMES + 1)}, "do not line up"),
        ({"inputs": changed(np.ones(41), 9, np.nan)}, r"missing value \(NaN\) in 'u' at row 9"),
        ({"inputs": None}, "has the inputs 'u'"),
        ({"timepts": [TIMES, TIMES[::-1]], "outputs": [STEP, STEP]}, "In experiment 1: .* row 1"),
        ({"timepts": [TIMES] * 3, "outputs": [STEP] * 2}, "timepts has 3, outputs has 2"),
        ({"timepts": TIMES[:2], "outputs": STEP[:2]}, "too few for 3 unknowns"),
        ({"model": FIRST_ORDER}, "whole periods of 1 apart, but row 1.*its period as dt"),
        ({"model": ct.tf(1, [1, 1])}, "StructuredSystem or a ct.nlsys"),
        ({"model": ioc.models.puu(), "timepts": range(41)}, "Name the unknown params in `guess`"),
        ({"model": one_state(lambda t, x, u, p: p["a"], inputs=1), "guess": {"b": 1}}, "param 'a'"),
        ({"guess": {"tau": 1}}, "guess names 'tau'"),
        ({"bounds": {"tau": (0, 1)}}, "bounds names 'tau'"),
        ({"initial_state": {"z": 0}}, "initial_state names 'z'"),
        ({"initial_state": [0, 0]}, "must have 1 values"),
        ({"interpolation": "cubic"}, "must be one of"),
        ({"timepts": [TIMES[0]] * 41}, "at least two times"),
        ({"timepts": []}, "must be a sequence of times"),
        ({"model": FIRST_ORDER, "timepts": 1e4 * TIMES}, "Check their unit"),
        ({"outputs": {"y": STEP, "z": STEP[1:]}}, "series in outputs do not line up"),
        ({"outputs": [STEP] * 2, "initial_state": [0, 0, 0]}, "3 starts, for 2 experiments"),
        ({"model": ioc.StructuredSystem("a", None, dt=0)}, "no input, so leave `inputs` out"),
        ({"model": ct.nlsys(None, lambda t, x, u, p: u, inputs=1, outputs=1)}, "has no states"),
        ({"model": ct.nlsys(lambda *_: 0, lambda *_: 0, states=1)}, "what its outputs are"),
        ({"model": one_state(lambda t, x, u, p: x, inputs=1), "guess": [1]}, "must be a dict"),
        ({"noise": 0}, "noise must be positive"),
        ({"process_noise": 0.1}, "must be True, or list"),
        (
            {
                "model": one_state(lambda t, x, u, p: p["a"] * np.sign(x), inputs=1),
                "guess": {"a": 1},
                "process_noise": True,
            },
            "needs a model that is linear",
        ),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        ioc.fit_system(
            **{"model": LAG, "timepts": TIMES, "outputs": STEP, "inputs": 1, **arguments}
        )
