import pickle
import warnings

import control as ct
import numpy as np
import pandas as pd
import pytest

import ioctrl as ioc

# Example 3.5 of Canto, Coll and Sanchez (2010). Its data have the opposite sign to (3.10).
TOURISM = ioc.leontief_structure([3.8, 8.2, 10, 12.5], "companion")
TRUE = [0.3111, 0.1430, 0.1740, 0.3310, 5]
PRINTED = -np.array(
    [
        [0, 0, 0, 0, -0.0013, -0.0058],
        [0, 0, 0, 0.0049, 0.0160, 0.0349],
        [0, 0, -0.0400, -0.0861, -0.1392, -0.2001],
        [0, 0.4000, 0.4214, 0.4445, 0.4695, 0.4964],
    ]
)
ROUNDING = 1e-4 / np.sqrt(12)
FIRST_ORDER = ioc.StructuredSystem("a", "b")


def exact(model, values, count=None):
    return ioc.markov_parameters(model.to_ss(values), count or 2 * model.nstates + 2)


@pytest.mark.parametrize("pattern", ["companion", "chain"])
def test_example_3_5_from_exact_data(pattern):
    markov = exact(TOURISM, TRUE, 6)
    np.testing.assert_allclose(markov[:, 0], PRINTED, atol=5e-5)
    fit = ioc.recover_parameters(ioc.leontief_structure([3.8, 8.2, 10, 12.5], pattern), markov)
    np.testing.assert_allclose(fit.matrices["P"], [*np.eye(4)[1:], TRUE[:4]], atol=1e-9)
    np.testing.assert_allclose(fit.matrices["D"], [[0], [0], [0], [5]])
    assert fit.system.A[3, 3] == pytest.approx(1.05352)


def test_example_3_5_as_printed_does_not_determine_the_parameters():
    with pytest.warns(ioc.IoctrlWarning, match="do not determine 'p4_1', 'p4_2':"):
        fit = ioc.recover_parameters(TOURISM, PRINTED, ROUNDING)
    np.testing.assert_allclose(fit.params[:4], [-2.119, -0.040, 0.1747, 0.3313], atol=5e-4)
    np.testing.assert_allclose(fit.bse[:4], [2.76, 0.366, 0.0233, 0.00131], rtol=3e-3)
    assert fit.consistent


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (ioc.companion_structure(5, dt=0), [0.3, -0.2, 0, 0.5, -1, 2e6]),
        (ioc.leslie_structure(3), [0.9, 0.5, 0.8, 0.4, 0.1, 0.2, 0.3, 1e-6]),
        (ioc.StructuredSystem([["a", "b"], ["c", "d"]], ["e", 1]), [0.5, 2e8, -3e-10, 1.1, 1e9]),
        (ioc.StructuredSystem([[0, 1], ["a", "b"]], [0, "g"], [1, "c"]), [-0.5, 1.2, 1e9, 0.3]),
        (ioc.StructuredSystem([["1 - 1/T", 0], ["T*k", 0.5]], [1, 0], E=[[1, 0], [0, 2]]), [20, 3]),
        (ioc.StructuredSystem([[1, "a"], [0.3, 0]], [1, 0], [1, 0], [["e", 0], [0, 1]]), [-2, 40]),
    ],
)
def test_exact_data_need_no_guess(model, values):
    fit = ioc.recover_parameters(model, exact(model, values))
    np.testing.assert_allclose(fit.params, values, rtol=1e-8, atol=1e-13)
    assert fit.alternatives.empty


@pytest.mark.parametrize("unit", [1e-6, 1, 1e4])
def test_both_solutions_of_a_mammillary_model(unit, compartments):
    model = compartments("k01 k21 k12 k31 k13")
    true = unit * pd.Series({"k01": 0.3, "k21": 0.2, "k12": 0.7, "k31": 1.1, "k13": 0.1})
    with pytest.warns(ioc.IoctrlWarning, match="Other solutions fit equally well"):
        fit = ioc.recover_parameters(model, exact(model, true))
    found = pd.DataFrame([fit.params, fit.alternatives.iloc[0]]).sort_values("k21")[true.index]
    np.testing.assert_allclose(found, [true, true.iloc[[0, 3, 4, 1, 2]]], rtol=1e-7)
    assert len(fit.alternatives) == 1


def test_a_guess_or_a_bound_chooses_among_twins():
    model, markov = ioc.StructuredSystem("p**2", 1), [0, 1, 0.25, 0.0625]
    for guess, expected in [(None, 0.5), ({"p": -3}, -0.5)]:
        with pytest.warns(ioc.IoctrlWarning, match="equally well"):
            fit = ioc.recover_parameters(model, markov, guess=guess)
        assert (fit.params["p"], *fit.alternatives["p"]) == pytest.approx((expected, -expected))
    fit = ioc.recover_parameters(model, markov, bounds={"p": (None, 0)})
    assert fit.params["p"] == pytest.approx(-0.5)


@pytest.mark.parametrize(
    "bounds", [{"a": (0, 0.5)}, (0, [0.5, 9]), (None, pd.Series({"b": 9, "a": 0.5}))]
)
def test_a_bound_that_binds(bounds):
    markov = exact(FIRST_ORDER, [0.51, 2], 5)
    with pytest.warns(ioc.IoctrlWarning, match="A bound holds 'a'"):
        fit = ioc.recover_parameters(FIRST_ORDER, markov, 0.1, bounds=bounds)
    powers = 0.5 ** np.arange(4)
    assert fit.params["a"] == 0.5
    assert fit.params["b"] == pytest.approx(markov[0, 0, 1:] @ powers / (powers @ powers))


def test_a_linear_case_is_generalized_least_squares():
    model, X = ioc.StructuredSystem(0.5, "b"), np.array([0, 1, 0.5, 0.25])
    y, cov = np.array([0.01, 2.1, 0.9, 0.55]), 0.01 * (np.eye(4) + 0.5)
    for noise, weight in [
        (cov, np.linalg.inv(cov)),
        ([1, 0.1, 0.2, 0.3], np.diag([1, 100, 25, 1 / 0.09])),
    ]:
        fit = ioc.recover_parameters(model, y, noise)
        assert fit.params["b"] == pytest.approx(X @ weight @ y / (X @ weight @ X))
        assert fit.bse["b"] == pytest.approx((X @ weight @ X) ** -0.5)


def test_unidentifiable_parameters_get_infinite_errors():
    with pytest.warns(ioc.IoctrlWarning, match="do not determine 'b', 'c'"):
        fit = ioc.recover_parameters(ioc.StructuredSystem("a", "b", "c"), [0, 6, 3, 1.5], 0.01)
    assert (fit.params["a"], fit.params["b"] * fit.params["c"]) == pytest.approx((0.5, 6))
    assert np.isinf(fit.bse).tolist() == [False, True, True]


def test_a_broken_chain_or_too_few_data_leave_parameters_undetermined():
    model = ioc.leslie_structure(2)
    for markov, names in [
        (exact(model, [0.9, 0, 0.2, 0.3, 1]), "'a1_1', 'a2_1':"),
        (exact(model, [0.9, 0.5, 0.2, 0.3, 1], 3), "'a1_1', 'a2_1':"),
    ]:
        with pytest.warns(ioc.IoctrlWarning, match=f"do not determine {names}"):
            fit = ioc.recover_parameters(model, markov, 1e-6)
        assert fit.params["a2_2"] == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("markov", "noise", "message"),
    [
        ([0, 1, 0.9, 0.3, 0.4, 0.1], None, "give `noise`"),
        ([0, 1, 0.5, 0.25, 0.126], 1e-5, "more than the noise explains"),
        ([1, 0.5, 0.25, 0.125], 1e-3, "The first Markov parameter is D"),
    ],
)
def test_data_that_the_structure_cannot_fit(markov, noise, message):
    with pytest.warns(ioc.IoctrlWarning, match=f"does not fit the data.*{message}"):
        assert not ioc.recover_parameters(FIRST_ORDER, markov, noise).consistent


def test_a_reshaped_estimate_warns(simulate):
    u = np.random.default_rng(0).normal(size=30)
    estimate = ioc.estimate_markov(simulate(FIRST_ORDER.to_ss([0.5, 2]), u), u, 5)
    with pytest.warns(ioc.IoctrlWarning, match="lost its covariance"):
        ioc.recover_parameters(FIRST_ORDER, estimate.reshape(5))


def test_as_many_data_as_parameters_give_no_standard_errors():
    with pytest.warns(ioc.IoctrlWarning, match="No data are left"):
        fit = ioc.recover_parameters(FIRST_ORDER, [0, 2, 1])
    assert fit.params.tolist() == pytest.approx([0.5, 2])
    assert fit.bse.isna().all()


def test_more_twins_than_can_be_listed_warn():
    A = [[f"p{i}**2" if i == j else 0 for j in range(7)] for i in range(7)]
    model = ioc.StructuredSystem(A, np.ones(7))
    with pytest.warns(ioc.IoctrlWarning, match="equally well|others may exist"):
        fit = ioc.recover_parameters(model, exact(model, np.linspace(0.3, 0.9, 7), 4))
    assert "others may exist" in repr(fit)
    np.testing.assert_allclose(fit.params, np.linspace(0.3, 0.9, 7))


def test_a_continuous_model_from_sampled_data(compartments, simulate):
    model, true = compartments("k01 k21 k12"), [0.3, 0.8, 0.5]
    u = np.random.default_rng(0).normal(size=60)
    estimate = ioc.estimate_markov(simulate(ct.c2d(model.to_ss(true), 0.5), u, [1, 2]), u, 8)
    np.testing.assert_allclose(ioc.recover_parameters(model, estimate, dt=0.5).params, true)
    with pytest.raises(ValueError, match="the data were sampled"):
        ioc.recover_parameters(model, estimate)


@pytest.mark.parametrize(("noise", "tol"), [(0, 1e-8), (1e-3, 0.01)])
def test_an_economy_from_its_own_history(noise, tol, simulate):
    K = [[8, 1, 0.5], [1, 9, 2], [0.5, 1, 7]]
    A = np.array([[0.2, 0.1, 0], [0.15, 0.25, 0.1], [0.1, 0.05, 0.3]])
    model, random = ioc.leontief_structure(K, "full", np.eye(3)), np.random.default_rng(1)
    demand = 1e6 * (10 + random.normal(size=(3, 100)))
    output = simulate(model.to_ss(A.ravel()), demand, [2e7, 2e7, 2e7])
    output = output + 1e6 * noise * random.normal(size=output.shape)
    fit = ioc.recover_parameters(model, ioc.estimate_markov(output, demand, 5))
    np.testing.assert_allclose(fit.matrices["P"], A, atol=tol)


@pytest.mark.parametrize(
    ("model", "true"), [(FIRST_ORDER, [1.02, 1]), (ioc.companion_structure(2), [-0.4, 0.9, 1.5])]
)
def test_intervals_cover(model, true, simulate):
    random, covered = np.random.default_rng(0), []
    for _ in range(100):
        u = random.normal(size=250)
        y = simulate(model.to_ss(true), u, 1)
        estimate = ioc.estimate_markov(y + 0.1 * random.normal(size=y.shape), u, 6)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The structure does not fit")  # once in 1,000
            lower, upper = ioc.recover_parameters(model, estimate).conf_int().to_numpy().T
        covered.append((lower < true) & (true < upper))
    assert 0.90 <= np.mean(covered) <= 0.98


def test_the_fit_prints_pickles_and_plots():
    sectors = ["$a$", "_b"]
    model = ioc.leontief_structure(pd.Series([2, 3], sectors), "companion")
    markov = exact(model, [0.2, 0.3, 1])
    shuffled = pd.DataFrame(markov[:, 0], sectors).iloc[::-1]
    fit = pickle.loads(pickle.dumps(ioc.recover_parameters(model, shuffled, 1e-4)))
    assert repr(fit).splitlines()[2].split()[:2] == ["p2_1", "0.2"]
    assert fit.matrices["P"].loc["_b", "$a$"] == pytest.approx(0.2)
    plot = fit.plot(title="Tourism")
    np.testing.assert_allclose(plot.lines[0, 0][0].get_ydata(), markov[0, 0], atol=1e-12)
    assert [text.get_text() for text in plot.axes[0, 0].get_legend().texts] == [r"\$a\$", " _b"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"markov": np.zeros((2, 1, 4))}, r"must have shape \(outputs, inputs, count\) = \(1, 1,"),
        ({"markov": [0]}, "at least CB"),
        ({"markov": [0, np.nan]}, "missing value"),
        ({"noise": 0}, "noise must be positive"),
        ({"noise": [1, 0, 1]}, "positive wherever markov is not zero"),
        ({"noise": [1, 2]}, "noise must be a standard deviation"),
        ({"noise": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}, "positive semidefinite"),
        ({"bounds": {"z": (0, 1)}}, "bounds names 'z'"),
        ({"bounds": {"a": 1}}, "must be a pair"),
        ({"bounds": (1, 1)}, "lower below upper"),
        ({"guess": {"a": 1}}, "lacks 'b'"),
        ({"dt": 0.1}, "this one is discrete"),
        ({"model": ioc.StructuredSystem(1, 1)}, "no parameters"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        ioc.recover_parameters(**{"model": FIRST_ORDER, "markov": [0, 1, 0.5], **arguments})


def test_a_false_minimum_of_the_coefficients_needs_a_start_that_is_not_matched():
    A = [[0.25, "s", 0], ["r/(t + 1)", -0.7, 0], [0, "1/q", "t"]]
    model = ioc.StructuredSystem(A, [["r", 1], [0, 0], [1, -0.7]], [0.25, "r**2", 0.1])
    true = [5.67, -1.18, -1.38, 2.85]
    np.testing.assert_allclose(ioc.recover_parameters(model, exact(model, true)).params, true)


def test_a_guess_at_which_the_model_is_undefined_is_passed_over():
    model = ioc.StructuredSystem(0.5, 1, E="e")  # its Markov parameters are 1/e, 0.5/e**2, ...
    assert ioc.recover_parameters(model, [0, 0.5, 0.125], guess=[0]).params["e"] == pytest.approx(2)


def test_a_model_that_overflows_within_its_bounds_says_so():
    with pytest.raises(ioc.ConvergenceError, match="overflows or is undefined at every start"):
        ioc.recover_parameters(ioc.StructuredSystem("a", 1), [0, 1, 1, 1, 1], bounds=(1e200, 1e201))
