import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS, IVGMM
from numpy.testing import assert_allclose
from statsmodels.tsa.arima.model import ARIMA

import ioctrl as ioc

pytestmark = pytest.mark.filterwarnings("ignore:Hansen's J")
EXOG, INSTRUMENTS = ["w", "x1", "x2"], ["w", "z1", "z2", "z3"]


def regression(seed=0, n=300, ma=-0.8):
    rng = np.random.default_rng(seed)
    u, (w, z1, z2, z3) = rng.normal(size=n + 1), rng.normal(size=(4, n))
    z1 = np.convolve(z1, np.ones(4) / 2, "same")
    x1, x2 = z1 + z2 + w + u[1:], z3 - z2 + rng.normal(size=n) + 0.5 * u[:-1]
    y = 3 + 0.5 * w + 2 * x1 - x2 + u[:-1] + ma * u[1:]
    return pd.DataFrame({"y": y, "w": w, "x1": x1, "x2": x2, "z1": z1, "z2": z2, "z3": z3})


def ours(data):
    return ioc.LinearIV("y", EXOG, INSTRUMENTS, constant=True, data=data)


def theirs(kind, data, **options):
    exog = data[["w"]].assign(const=1.0)
    return kind(data["y"], exog, data[["x1", "x2"]], data[["z1", "z2", "z3"]], **options)


def assert_same(fit, peer):
    names = fit.params.index
    assert_allclose(fit.params, peer.params[names], rtol=1e-10)
    assert_allclose(fit.cov_params(), peer.cov.loc[names, names], rtol=1e-8)


def test_white_errors_match_linearmodels():
    data = regression()
    fit = ours(data).fit("2sls", ma=0)
    peer = theirs(IV2SLS, data).fit(cov_type="unadjusted", debiased=True)
    assert_same(fit, peer)
    assert_allclose(fit.resid, peer.resids, atol=1e-10)
    assert fit.rsquared_adj == pytest.approx(peer.rsquared_adj)
    assert fit.j_test().statistic == pytest.approx(peer.sargan.stat * fit.df_resid / fit.nobs)
    first = peer.first_stage.diagnostics
    assert_allclose(fit.first_stage["partial_rsquared"], first["partial.rsquared"].astype(float))


def test_hac_uses_the_projected_regressors():
    data = regression()
    peer = theirs(IV2SLS, data).fit(cov_type="kernel", bandwidth=3, debiased=True)
    assert_same(ours(data).fit("2sls", cov_type="hac", maxlags=3), peer)


def test_kernel_gmm_matches_linearmodels():
    data = regression()
    fit = ours(data).fit(cov_type="HAC", maxlags=3, windmeijer=False)
    model = theirs(IVGMM, data, weight_type="kernel", bandwidth=3, debiased=True)
    peer = model.fit(cov_type="kernel", bandwidth=3, debiased=True)
    assert_same(fit, peer)
    assert fit.j_test().statistic == pytest.approx(peer.j_stat.stat)
    assert fit.j_test().pvalue == pytest.approx(peer.j_stat.pval)


@pytest.mark.parametrize("ma", [-1.0, -0.8, 0.8])
def test_gmm_matches_the_dense_formula(band, ma):
    data = regression(n=60, ma=ma)
    X, Z = (data[names].assign(const=1.0).to_numpy() for names in (EXOG, INSTRUMENTS))
    A = X.T @ Z @ np.linalg.inv(Z.T @ band(60, ma) @ Z) @ Z.T
    params = np.linalg.solve(A @ X, A @ data["y"])
    variance = np.sum((data["y"] - X @ params) ** 2) / (60 - 4) / (1 + ma**2)
    fit = ours(data).fit(ma=ma)
    assert_allclose(fit.params, params)
    assert_allclose(fit.cov_params(), variance * np.linalg.inv(A @ X))


def test_free_coefficient_is_the_arima_estimate():
    fit = ours(regression()).fit()
    arima = ARIMA(fit.resid.to_numpy(), order=(0, 0, 1), trend="n").fit()
    assert fit.ma == pytest.approx(arima.params[0], abs=1e-4)


@pytest.mark.filterwarnings("ignore:The residuals are more")  # as one fit in 1,000 will say
@pytest.mark.parametrize("ma", [-0.8, 0.8])
def test_covariance_is_definite_and_covers(ma):
    """The truncated kernel is indefinite at -0.8, and Bartlett's under-covers at 0.8."""
    fits = [ours(regression(seed, 200, ma)).fit() for seed in range(100)]
    assert min(np.linalg.eigvalsh(fit.cov_params())[0] for fit in fits) > 0
    hits = [(fit.params - [0.5, 2, -1, 3]).abs() < 1.96 * fit.bse for fit in fits]
    assert np.mean(hits) == pytest.approx(0.95, abs=0.03)


@pytest.mark.filterwarnings("ignore:The residuals are more")
def test_cragg_donald_is_the_least_eigenvalue():
    data = regression()

    def less(names, controls):
        W = data[controls].assign(const=1.0).to_numpy()
        return data[names].to_numpy() - W @ np.linalg.lstsq(W, data[names])[0]

    Y, V = less(["x1", "x2"], ["w"]), less(["x1", "x2"], INSTRUMENTS)
    ratio = np.linalg.solve(V.T @ V / (300 - 5), (Y.T @ Y - V.T @ V) / 3)
    fit = ours(data).fit(cov_type="nonrobust")
    assert fit.cragg_donald == pytest.approx(np.linalg.eigvals(ratio).real.min())
    assert fit.kleibergen_paap == pytest.approx(fit.cragg_donald)
    assert ours(data).fit().cragg_donald == pytest.approx(fit.cragg_donald)
    assert_allclose(
        fit.first_stage["fvalue"], np.diag(Y.T @ Y - V.T @ V) / np.diag(V.T @ V) * 295 / 3
    )


def test_exogenous_regressors_give_least_squares():
    data = regression()
    fit = ioc.LinearIV("y", EXOG, EXOG, constant=True, data=data).fit()
    assert_allclose(fit.params, np.linalg.lstsq(data[EXOG].assign(c=1.0), data["y"])[0])
    assert fit.cragg_donald == np.inf
    assert np.isnan(fit.j_test().pvalue)


def test_labels_stay_text_in_a_notebook():
    data = regression().rename(columns={"x1": "<b>x</b>"})
    fit = ioc.LinearIV("y", ["w", "<b>x</b>", "x2"], INSTRUMENTS, constant=True, data=data).fit()
    assert "&lt;b&gt;x" in fit.summary()._repr_html_()


@pytest.mark.parametrize(
    ("exog", "instruments", "options", "message"),
    [
        (EXOG, ["z1"], {}, "too few instruments: 2, the constant included, for the 3"),
        (["x1", "double"], INSTRUMENTS, {}, "do not identify 'double'"),
        (["x1", "x1"], INSTRUMENTS, {}, "exog repeats the label 'x1'"),
        (EXOG, INSTRUMENTS, {"method": "ols"}, "method must be one of 'gmm', '2sls'"),
        (EXOG, INSTRUMENTS, {"cov_type": "hac", "ma": 0.5}, "ma applies only"),
        (EXOG, INSTRUMENTS, {"maxlags": 2}, "maxlags applies only"),
        (EXOG, INSTRUMENTS, {"cov_type": "hac", "maxlags": 300}, "below the 300 observations"),
    ],
)
def test_errors(exog, instruments, options, message):
    data = regression().assign(double=lambda d: 2 * d["x1"])
    with pytest.raises(ValueError, match=message):
        ioc.LinearIV("y", exog, instruments, data=data).fit(**options)


def test_zero_endog_is_refused():
    with pytest.raises(ValueError, match="endog is zero in every period"):
        ours(regression().assign(y=0.0))
