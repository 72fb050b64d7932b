import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import ioctrl as ioc


@pytest.fixture
def fits(draw, equation):
    def both(seed=0, **options):
        """The same seed gives the two equations the same shocks, so their errors correlate."""
        investment = equation(draw(seed=seed, kappa=0.9 / 1.05))
        labor = equation(draw(seed=seed, kappa=1 / 1.05, gamma=4, labor=True), labor=True)
        return investment.fit(**options), labor.fit(**options)

    return both


def test_values_and_delta_method(fits):
    investment, labor = fits()
    (k1, g1), (k2, g2) = investment.params, labor.params
    table = ioc.structural_parameters(investment, labor)
    assert_allclose(table["params"], [1 / g1, 1 / g2, 1 / k2 - 1, 1 - k1 / k2])
    errors = [investment.bse.gamma / g1**2, labor.bse.gamma / g2**2, labor.bse.kappa / k2**2]
    assert_allclose(table["bse"][:3], errors)
    assert list(ioc.structural_parameters(investment).index) == ["alpha"]
    assert list(ioc.structural_parameters(labor=labor).index) == ["beta", "rho"]


@pytest.mark.parametrize("cov_type", ["model", "ma1", "hac"])
def test_one_sample_in_both_roles_leaves_sigma_no_error(draw, equation, cov_type):
    """At zero prices the equations coincide, so their kappas are perfectly correlated."""
    table = draw(labor=True).assign(M=lambda t: t.M - t.G, G=0.0)
    pair = [equation(table, labor).fit(cov_type=cov_type) for labor in (False, True)]
    assert_allclose(ioc.structural_parameters(*pair).loc["sigma"][:2], 0, atol=1e-9)


@pytest.mark.filterwarnings("ignore::ioctrl.IoctrlWarning")
def test_error_of_sigma_matches_its_spread(fits):
    rows = pd.DataFrame(ioc.structural_parameters(*fits(seed)).loc["sigma"] for seed in range(100))
    assert ((rows["params"] - 0.1) / rows["bse"]).std() == pytest.approx(1, abs=0.15)


def test_impossible_values_warn(draw, equation):
    labor = equation(draw(kappa=0.7, labor=True), labor=True).fit()
    with pytest.warns(ioc.IoctrlWarning, match="sigma = -0\\.[12].* is outside"):
        ioc.structural_parameters(equation(draw()).fit(), labor)


def test_errors(fits, draw, equation):
    investment, labor = fits()
    with pytest.raises(ValueError, match="investment must be the result of InvestmentEquation"):
        ioc.structural_parameters(labor, investment)
    with pytest.raises(ValueError, match="Pass the fit"):
        ioc.structural_parameters()
    with pytest.raises(ValueError, match="labor and investment do not line up"):
        ioc.structural_parameters(equation(draw(199)).fit(), labor)


def test_average_product_is_exact_for_cobb_douglas():
    K, L = pd.Series([4.0, 9.0], [1990, 1991]), np.array([1.0, 4.0])
    proxy = ioc.average_product(np.sqrt(K * L), K, price=[2, 3], elasticity=0.5)
    pd.testing.assert_series_equal(proxy, [2, 3] * np.sqrt(L / K) / 2)
    assert ioc.average_product(2, L, elasticity=K / 10).to_dict() == {1990: 0.8, 1991: 0.45}
    with pytest.raises(ValueError, match="positive, but is 0 at period 1990"):
        ioc.average_product(K, K - 4)


def test_fitted_instruments_are_least_squares(table):
    home, abroad = table[["y", "M"]], table[["b", "a"]].set_axis(["M", "y"], axis=1)
    fitted = ioc.fitted_instruments(home, abroad)
    for name in home:
        assert_allclose(
            fitted[name], sm.OLS(home[name], sm.add_constant(abroad[name])).fit().predict()
        )
    assert fitted.index.equals(table.index)
    by_position = ioc.fitted_instruments(home.to_numpy(), table[["a", "b"]].to_numpy())
    assert_allclose(by_position, fitted)
    on_both = sm.OLS(table.y, sm.add_constant(abroad)).fit().predict()
    assert_allclose(ioc.fitted_instruments(table.y, abroad), on_both)
    with pytest.raises(ValueError, match="one column for each of the 2 series"):
        ioc.fitted_instruments(home, table.a)
