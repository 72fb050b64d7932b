import numpy as np
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc


def test_scan_follows_the_papers_formulas(table, equation, dense, band):
    y, lead, a, b, Z = dense(table)
    fit = equation(table).fit("scan")
    for kappa, row in fit.scan_table.iloc[::40].iterrows():
        y_star, x = y - kappa * lead, a + kappa * b
        z = Z @ np.linalg.lstsq(Z, x)[0]
        gamma = z @ y_star / (z @ x)  # (3-5)
        e = y_star - gamma * x
        variance = e @ e / 199
        V = variance / (1 + kappa**2) * band(200, -kappa)  # (3-3)
        bse = np.sqrt(z @ V @ z) / abs(z @ x)  # (3-6)
        durbin_watson = np.sum(np.diff(e) ** 2) / (e @ e)
        assert_allclose(
            row, [gamma, bse, variance, 1 - variance / y_star.var(ddof=1), durbin_watson]
        )
    best = fit.scan_table.loc[fit.scan_table["variance"].idxmin()]
    assert_allclose(fit.params, [best.name, best["gamma"]])
    assert_allclose(fit.bse, [np.nan, best["gamma_bse"]])
    assert (fit.rsquared_adj, fit.durbin_watson) == pytest.approx(tuple(best.iloc[-2:]))


def test_scan_is_inconsistent_and_says_so():
    model = ioc.InvestmentEquation.simulate(5000, seed=0)
    scan, gmm = model.fit("scan", grid=np.linspace(0.8, 0.95, 31)), model.fit()
    assert abs(scan.params["gamma"] - 2) > 10 * gmm.bse["gamma"] > 3 * abs(gmm.params["gamma"] - 2)
    assert "inconsistent" in str(scan.summary())
    assert "inconsistent" not in str(gmm.summary())


@pytest.mark.parametrize("method", ["scan", "iterate"])
def test_the_papers_intervals_warn_that_they_are_too_narrow(table, equation, method):
    fit = equation(table).fit(method)
    assert fit.bse["gamma"] < equation(table).fit().bse["gamma"] / 2
    for intervals in fit.conf_int, fit.to_pandas, lambda: ioc.structural_parameters(fit):
        with pytest.warns(ioc.IoctrlWarning, match="treat '?kappa'? as known"):
            intervals()


def test_scan_needs_an_instrument_for_gamma_alone(draw, equation):
    """The paper's labor equation has a constant and one instrument."""
    model = equation(draw(labor=True, const=5), labor=True, instruments="b", constant=True)
    fit = model.fit("scan")
    assert_allclose(fit.params[:2], [0.85, 2], rtol=0.15)
    assert "const_bse" in fit.scan_table
    with pytest.raises(ValueError, match="too few instruments"):
        model.fit()


def test_scan_warns_of_an_edge(table, equation):
    with pytest.warns(ioc.IoctrlWarning, match="edge of the grid, at kappa = 0.6"):
        fit = equation(table).fit("scan", grid=[0.4, 0.5, 0.6])
    assert "edge" in str(fit.summary())


@pytest.mark.filterwarnings("ignore:The (instruments|scan's minimum)")
def test_scan_warns_of_a_flat_profile(draw, equation):
    table = draw(23, gamma=0.1, kappa=0.5)
    with pytest.warns(ioc.IoctrlWarning, match="profile is flat"):
        equation(table, constant=True).fit("scan")


def test_scan_plot(table, equation):
    fit = equation(table).fit("scan")
    variance, gamma = fit.plot(title="$a$").axes[:, 0]
    assert_allclose(variance.lines[0].get_ydata(), fit.scan_table["variance"])
    assert (gamma.get_xlabel(), gamma.get_ylabel()) == ("kappa", "gamma")
    assert variance.figure.get_suptitle() == r"\$a\$"
    with pytest.raises(ValueError, match=r"Only fit\(method='scan'\)"):
        equation(table).fit().plot()


@pytest.mark.parametrize("start", [0.1, 0.9])
@pytest.mark.parametrize("constant", [False, True])
def test_iteration_meets_both_of_the_papers_equations(table, equation, dense, start, constant):
    y, lead, a, b, Z = dense(table)
    fit = equation(table, constant=constant).fit("iterate", start=start)
    kappa, gamma, *const = fit.params
    z1, z2 = (Z @ np.linalg.lstsq(Z, x)[0] for x in (a + kappa * b, lead + gamma * b))
    y = y - sum(const)
    assert gamma == pytest.approx(z1 @ (y - kappa * lead) / (z1 @ (a + kappa * b)))  # (3-5)
    assert kappa == pytest.approx(z2 @ (y - gamma * a) / (z2 @ (lead + gamma * b)))  # (3-7)
    assert_allclose([kappa, gamma], [0.85, 2], rtol=0.05)


@pytest.mark.filterwarnings("ignore:gamma")
def test_iteration_warns_without_convergence(table, equation):
    with pytest.warns(ioc.IoctrlWarning, match="did not converge in 2 steps"):
        equation(table).fit("iterate", maxiter=2)
