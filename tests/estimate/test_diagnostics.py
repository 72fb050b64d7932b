import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.stats import f as fisher

import ioctrl as ioc

quiet = pytest.mark.filterwarnings("ignore::ioctrl.IoctrlWarning")


def words(fit):
    return " ".join(str(fit.summary()).split())


def explosive(table):
    """Solve the equation forward, with kappa = 1.2 and no error."""
    margin = table.M - table.G.shift(fill_value=6) + 1.2 * table.G
    return table.assign(y=lfilter([-2], [1.2, -1], margin))


def test_a_sound_fit_raises_no_doubt(table, equation):
    text = words(equation(table).fit())
    assert "Cragg-Donald" in text
    assert float(re.search(r"alpha = 1 / gamma (\S+)", text)[1]) == pytest.approx(0.5, rel=0.02)
    assert "*" not in text


@quiet
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(y=-t.y), r"gamma = -[\d.]+ is negative"),
        (explosive, r"kappa = 1.2 is outside \(0, 1\)"),
        (lambda t: t.assign(**{k: t[k].to_numpy()[::-1] for k in "abc"}), "instruments are weak"),
        (lambda t: t.assign(y=t.y + 5 * t.d), "Hansen's J rejects"),
    ],
)
def test_doubts_warn_and_reach_the_summary(table, equation, change, message):
    with pytest.warns(ioc.IoctrlWarning, match=message):
        fit = equation(change(table), constant=True).fit()
    assert re.search(message, words(fit))


def test_persistent_errors_are_noticed(draw, equation):
    table = draw(1000, u=lambda rng, n: lfilter([1, 0, 0.9], [1, -0.7], rng.normal(size=n)))
    fit = equation(table).fit(cov_type="hac")
    assert fit.ma_test().pvalue < 1e-4
    assert "more than MA(1)" in words(fit)


@pytest.mark.filterwarnings("ignore:Hansen")
def test_white_errors_contradict_the_models_covariance(draw, equation):
    """With u(t) = 0.85 u(t+1) + noise, the errors are MA(1), but with coefficient zero."""
    table = draw(u=lambda rng, n: lfilter([1], [1, -0.85], rng.normal(size=n))[::-1])
    with pytest.warns(ioc.IoctrlWarning, match="first autocorrelation is .* not the model's -0.49"):
        equation(table).fit()
    assert abs(equation(table).fit(cov_type="ma1").ma) < 0.2


@quiet
def test_tests_have_their_size():
    fits = [ioc.InvestmentEquation.simulate(seed=seed).fit() for seed in range(400)]
    for test in ("j_test", "ma_test"):
        pvalues = np.array([getattr(fit, test)().pvalue for fit in fits])
        assert np.mean(pvalues < 0.05) == pytest.approx(0.05, abs=0.025)
        assert np.mean(pvalues < 0.5) == pytest.approx(0.5, abs=0.06)


@quiet
def test_anderson_rubin_covers_where_wald_intervals_fail():
    fits = [ioc.InvestmentEquation.simulate(strength=0.02, seed=s).fit() for s in range(300)]
    assert np.mean([abs(f.params["gamma"] - 2) < 1.96 * f.bse["gamma"] for f in fits]) < 0.85
    covered = [fit.anderson_rubin().contains(0.85, 2) for fit in fits]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.025)


def test_at_kappa_zero_the_set_is_the_classical_one(draw, equation, dense):
    """With white errors, its ends are where the F test of the instruments has p = 0.05."""
    table = draw(kappa=0.0)
    y, _, a, _, Z = dense(table)
    with pytest.warns(ioc.IoctrlWarning, match="outside"):
        fit = equation(table, constant=True).fit(kappa=0)
    for gamma in fit.anderson_rubin().conf_int().loc["gamma"]:
        e = y - gamma * a
        missed = np.linalg.lstsq(Z, e)[1][0]
        statistic = (200 * e.var() - missed) / 4 / (missed / 195)
        assert fisher.sf(statistic, 4, 195) == pytest.approx(0.05)


def test_hac_set_ends_where_the_statistic_is_critical(table, equation, dense):
    y, lead, a, b, Z = dense(table)
    slices = equation(table).fit(cov_type="hac", maxlags=1).anderson_rubin().to_pandas()
    for kappa, *gammas in slices.iloc[::25].to_numpy():
        for gamma in gammas:
            g = Z * (y - kappa * lead - gamma * (a + kappa * b))[:, None]
            S = g.T @ g + (g[1:].T @ g[:-1] + g[:-1].T @ g[1:]) / 2
            assert g.sum(0) @ np.linalg.solve(S, g.sum(0)) == pytest.approx(11.0705, rel=1e-5)


def test_box_is_tight_and_survives_pickling(table, equation):
    fit = equation(table).fit()
    found = pickle.loads(pickle.dumps(fit.anderson_rubin()))
    low, high = found.conf_int().loc["kappa"]
    assert found.is_bounded
    assert found.contains(*fit.params)
    assert fit.anderson_rubin(kappa_range=(high + 1e-6, 1)).is_empty
    assert fit.anderson_rubin(kappa_range=(0, low - 1e-6)).is_empty
    assert_allclose(found.plot().axes[0, 0].lines[-1].get_xydata()[0], fit.params)


@quiet
def test_useless_instruments_leave_gamma_unbounded(draw, equation):
    fit = equation(draw(strength=0), constant=True).fit()
    found = fit.anderson_rubin()
    assert found.contains(0.85, 1e9)
    assert_allclose(found.conf_int().loc["gamma"], [-np.inf, np.inf])
    assert "unbounded" in words(fit)
    assert np.isfinite(found.plot().axes[0, 0].get_ylim()).all()


@quiet
def test_a_false_kappa_gives_an_empty_set(table, equation):
    fit = equation(table).fit(kappa=0.3)
    assert fit.anderson_rubin().conf_int().isna().all(axis=None)
    assert "the data reject the model" in words(fit)
    assert (
        "nothing accepted" in fit.anderson_rubin().plot().axes[0, 0].get_legend_handles_labels()[1]
    )


@quiet
def test_a_region_with_a_hole_is_drawn_as_bars_that_leave_it_open(draw, equation):
    found = equation(draw(strength=0.02, seed=0), constant=True).fit().anderson_rubin()
    slices, panel = found.to_pandas(), found.plot().axes[0, 0]
    assert slices["kappa"].duplicated().any()
    assert len(panel.patches) == len(slices)


def test_an_exact_fit_is_its_own_confidence_set(D):
    exact = ioc.LinearIV.from_formula("I(1 + 2 * x) ~ [x ~ z1 + z2]", D).fit(ma_order=2)
    found = exact.anderson_rubin()
    assert_allclose(found.conf_int().loc["x"], 2)
    assert [found.contains(2), found.contains(2.001)] == [True, False]
    assert str(found) == "x in [2, 2]"
    assert found.plot().axes.shape == (1, 1)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [("y ~ w", {}, "its own instrument"), ("y ~ [x ~ z1]", {"use_f": True}, "constant variance")],
)
def test_sets_that_do_not_apply_are_refused(D, formula, options, message):
    with pytest.raises(ValueError, match=message):
        ioc.LinearIV.from_formula(formula, D).fit(cov_type="hac").anderson_rubin(**options)


@quiet
def test_the_summary_notes_a_false_ma_and_a_covariance_that_effects_bias(D, P):
    """The errors' coefficient is 0.6, so their first autocorrelation is 0.6 / 1.36."""
    model = ioc.LinearIV.from_formula("y ~ w + [x ~ z1 + z2]", D)
    assert re.search(r"autocorrelation is 0\.4\d, not ma's -0\.40", words(model.fit(ma=-0.5)))
    assert "autocorrelation" not in words(model.fit(ma=0.6))
    model = ioc.LinearIV.from_formula("y ~ w + [x ~ z1 + z2]", P, entity_effects=True)
    assert "only cov_type='cluster' is robust" in words(model.fit(cov_type="hac"))


@quiet
def test_clusters_are_matched_by_label_and_need_one_for_each_row(D):
    model = ioc.LinearIV.from_formula("y ~ w + [x ~ z1 + z2]", D)
    groups = D.index.to_series() // 7
    fits = [model.fit(cov_type="cluster", groups=g) for g in (groups.to_numpy(), groups[::-1])]
    assert_allclose(fits[0].bse, fits[1].bse)
    with pytest.raises(ValueError, match="groups has no label at 5"):
        model.fit(cov_type="cluster", groups=groups.drop(5))
