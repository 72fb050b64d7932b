import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from scipy.stats import norm

import ioctrl as ioc


@pytest.mark.parametrize("constant", [False, True])
def test_matches_a_dense_numerical_gmm(table, equation, dense, band, constant):
    y, lead, a, b, Z = dense(table)

    def resid(p):
        return y - p[0] * lead - p[1] * (a + p[0] * b) - p[2:].sum()

    def spread(p):
        e = resid(p)
        return e @ e / (200 - len(p)) / (1 + p[0] ** 2) * Z.T @ band(200, -p[0]) @ Z

    def minimize(S, start):
        W = np.linalg.inv(np.linalg.cholesky(S))
        tols = dict.fromkeys(["xtol", "ftol", "gtol"], 1e-15)
        return least_squares(lambda p: W @ Z.T @ resid(p), start, jac="cs", **tols), W

    first, _ = minimize(Z.T @ Z, [0.8, 1.5, 0.0][: 2 + constant])
    second, W = minimize(spread(first.x), first.x)
    bread = np.linalg.pinv(second.jac) @ W
    fit = equation(table, constant=constant).fit()
    assert_allclose(fit.params, second.x, rtol=1e-7, atol=1e-7)
    assert_allclose(fit.cov_params(), bread @ spread(second.x) @ bread.T, rtol=1e-6)
    assert_allclose(fit.resid, resid(second.x), atol=1e-6)
    assert fit.j_test().statistic == pytest.approx(2 * second.cost, rel=1e-6)
    assert fit.j_test().df == 3 - constant
    assert_allclose(fit.pvalues, 2 * norm.sf(abs(fit.params / fit.bse)))
    assert_allclose(fit.conf_int(0.1).T, norm.interval(0.9, fit.params, fit.bse))


@pytest.mark.filterwarnings("ignore:The instruments are weak")
@pytest.mark.parametrize("labor", [False, True])
@pytest.mark.parametrize("kappa", [0.05, 0.85, 0.999])
@pytest.mark.parametrize("cov_type", ["model", "ma1", "hac"])
def test_data_without_error_give_the_truth(draw, equation, labor, kappa, cov_type):
    table = draw(kappa=kappa, const=3, labor=labor, u=lambda rng, n: np.zeros(n))
    fit = equation(table, labor, constant=True).fit(cov_type=cov_type)
    assert_allclose(fit.params, [kappa, 2, 3], rtol=1e-8)
    assert fit.anderson_rubin().contains(kappa, 2)


@pytest.mark.parametrize("cov_type", ["model", "ma1", "hac"])
@pytest.mark.parametrize(("quantity", "money"), [(1e9, 1e-6), (1e-6, 1e9)])
def test_units_do_not_matter(table, equation, cov_type, quantity, money):
    scaled = table * [quantity, money, money, 1e9, 1e-6, 1, -7] + [0, 0, 0, 0, 0, 1e6, 0]
    fit, other = (equation(t).fit(cov_type=cov_type) for t in (table, scaled))
    assert_allclose(other.params, fit.params * [1, quantity / money], rtol=1e-7)
    assert_allclose(other.tvalues, fit.tvalues, rtol=1e-5)
    assert other.cragg_donald == pytest.approx(fit.cragg_donald)


def test_a_constant_absorbs_a_huge_level(table, equation):
    fit, other = (equation(t, constant=True).fit() for t in (table, table.assign(y=table.y + 1e7)))
    assert_allclose(other.params[:2], fit.params[:2], rtol=1e-7)


def test_fixed_kappa_is_the_linear_core(table, equation, dense):
    y, lead, a, b, Z = dense(table)
    core = ioc.LinearIV(y - 0.85 * lead, a + 0.85 * b, Z).fit(ma=-0.85)
    fit = equation(table).fit(kappa=0.85)
    assert_allclose(fit.params, [0.85, core.params.iloc[0]])
    assert_allclose(fit.bse, [0, core.bse.iloc[0]])
    assert "kappa is fixed" in str(fit.summary())


def test_free_coefficient_finds_minus_kappa(draw, equation):
    assert equation(draw(3000)).fit(cov_type="ma1").ma == pytest.approx(-0.85, abs=0.03)


@pytest.mark.filterwarnings("ignore:The instruments are weak")
def test_exact_identification_solves_the_moments(table, equation, dense):
    fit = equation(table, instruments="a").fit()
    assert_allclose(dense(table)[-1][:, :2].T @ fit.resid, 0, atol=1e-8)
    assert_allclose(fit.params, [0.85, 2], rtol=0.05)


def roots_at(first, second):
    """Return a model whose two moment conditions hold at both pairs (kappa, gamma)."""
    rng = np.random.default_rng(0)
    (y, M, G), z = rng.normal(size=(3, 41)), rng.normal(size=41)
    # Residuals are linear in M(t+1) and y(t), so shift those until both pairs fit.
    Z = np.column_stack([np.ones(40), z[:-1]])
    rows, sides = [], []
    for kappa, gamma in (first, second):
        shift = np.eye(40, 41) - kappa * np.eye(40, 41, 1)
        rows.append(Z.T @ np.hstack([shift, -gamma * np.eye(40, 41, 1)]))
        sides.append(-gamma * Z.T @ shift @ G)
    A, start = np.vstack(rows), np.r_[y, M]
    y, M = np.split(start + np.linalg.lstsq(A, np.concatenate(sides) - A @ start)[0], 2)
    return ioc.InvestmentEquation(y, M, G, z)


@pytest.mark.filterwarnings("ignore:The (instruments|residuals)")
def test_of_two_solutions_the_admissible_one_is_taken():
    assert_allclose(roots_at((0.8, 2), (0.3, -1)).fit().params, [0.8, 2])
    with pytest.warns(ioc.IoctrlWarning, match=r"second solution, kappa = 0\.[83] and gamma"):
        roots_at((0.8, 2), (0.3, 1)).fit()


def test_no_real_solution_is_an_error():
    def discriminant(y, M, G, z):
        moments = np.c_[np.ones(29), z[:-1]].T @ np.c_[y[:-1], y[1:], M[1:] - G[:-1], G[1:]]
        y, lead, a, b = moments.T

        def det(u, v):
            return u[0] * v[1] - u[1] * v[0]

        return (det(y, b) - det(lead, a)) ** 2 + 4 * det(lead, b) * det(y, a)

    samples = np.random.default_rng(0).normal(size=(50, 4, 30))
    series = next(sample for sample in samples if discriminant(*sample) < 0)
    with pytest.raises(ValueError, match="no real root"):
        ioc.InvestmentEquation(*series).fit()


def test_long_samples_need_no_square_matrix():
    model = ioc.InvestmentEquation.simulate(50_000, seed=0)
    tracemalloc.start()
    fit = model.fit()
    fit.summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * 8 * 50_000
    assert_allclose(fit.params, [0.85, 2], rtol=0.005)


def test_results_keep_labels_pickle_and_stay_unchanged(table, equation):
    before = table.copy()
    model = equation(table)
    fit = model.fit()
    pd.testing.assert_frame_equal(table, before)
    pd.testing.assert_index_equal(fit.resid.index, table.index[:-1])
    params, resid = fit.params, fit.resid
    params[:], resid[:], table.iloc[:] = 0.0, 0.0, 0.0
    again, copy = pickle.loads(pickle.dumps((model, fit)))
    pd.testing.assert_series_equal(again.fit().params, fit.params)
    pd.testing.assert_series_equal(copy.resid, again.fit().resid)
    assert repr(model) == "<InvestmentEquation: 200 observations, 5 instruments>"
    assert repr(fit).startswith("<EquationResults by gmm: kappa=0.8")
    with pytest.raises(AttributeError):
        fit.method = "scan"
