import pickle
import re
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from scipy.signal import lfilter

import ioctrl as ioc

TRUE = {"investment_cost": 0.5, "hiring_cost": 0.8, "depreciation": 0.1, "discount": 0.05}
SERIES = "investment", "hiring", "MK", "ML", "g", "w"


def production(K, L):
    return K**0.3 * L**0.5


def records(params, periods=60, seed=0):
    moves = lfilter([0.05], [1, -0.7], np.random.default_rng(seed).normal(size=(3, periods + 1)))
    P, g, w = np.exp(moves) * [[1], [1], [0.4]]
    data = ioc.Firm(production, **params).plan(3.0, 3.0, P, g, w).to_pandas().assign(P=P, g=g, w=w)
    output = production(data.capital, data.labor)
    data["MK"] = ioc.average_product(output, data.capital, price=P, elasticity=0.3)
    data["ML"] = ioc.average_product(output, data.labor, price=P, elasticity=0.5)
    return data


def equations(data, **options):
    prices = pd.concat([data[["P", "g", "w"]].shift(-k).add_suffix(k) for k in range(4)], axis=1)
    return ioc.FirmEquations(*SERIES, prices, data=data, **options)


@pytest.mark.parametrize("values", [TRUE.values(), (5, 0.1, 0, 0), (2, 30, 0.5, 0.2)])
def test_from_a_plan_to_estimates_to_the_same_plan(values):
    params = dict(zip(TRUE, values, strict=True))
    data = records(params)
    fit = pickle.loads(pickle.dumps(equations(data).fit()))
    assert fit.params.to_dict() == pytest.approx(params, abs=1e-8)
    plan = ioc.Firm(production, **fit.params).plan(3.0, 3.0, data.P, data.g, data.w)
    assert_allclose(plan.capital, data.capital, rtol=1e-8)
    assert_allclose(plan.labor, data.labor, rtol=1e-8)
    assert_allclose(fit.predict(data)["hiring"], data.hiring[:-2], atol=1e-9)


def test_a_panel_whose_flows_are_each_off_by_a_constant():
    data = pd.concat({i: records(TRUE, 15, seed=i) for i in range(5)})
    data["investment"] += data.index.get_level_values(0)
    fit = ioc.FirmEquations(*SERIES, ["P", "g", "w"], data=data, entity_effects=True).fit()
    assert fit.params.to_dict() == pytest.approx(TRUE)


@pytest.mark.filterwarnings("ignore::ioctrl.IoctrlWarning")
def test_errors_match_the_spread_when_the_equations_are_correlated():
    data, rng = records(TRUE, 250)[:230], np.random.default_rng(0)

    prices = np.hstack([data[["P", "g", "w"]].shift(-k) for k in range(4)])
    investment, hiring, *others = data[list(SERIES)].to_numpy().T

    def noisy():
        first, second = 0.004 * rng.normal(size=(2, len(data)))
        return ioc.FirmEquations(investment + first, hiring + first + second / 2, *others, prices)

    fits = [noisy().fit() for _ in range(120)]
    scores = pd.DataFrame([(fit.params - pd.Series(TRUE)) / fit.bse for fit in fits])
    assert_allclose(scores.std(), 1, atol=0.25)
    assert np.mean([fit.j_test().pvalue for fit in fits]) == pytest.approx(0.5, abs=0.15)


def test_data_that_another_model_made_are_rejected():
    """Here each flow follows its own past price, which no firm that looks ahead would do."""
    data, noise = records(TRUE, 200), np.random.default_rng(0).normal(size=(2, 201)) / 100
    data = data.assign(investment=data.P + noise[0], hiring=-data.w + noise[1] / 10)
    with pytest.warns(ioc.IoctrlWarning) as caught:
        equations(data).fit()
    assert any("Hansen's J rejects" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("names", [c for k in (1, 2, 3) for c in combinations(TRUE, k)], ids=str)
@pytest.mark.filterwarnings("ignore::ioctrl.IoctrlWarning")
def test_fixed_values_stay_and_the_rest_minimize_the_criterion(noisy, names):
    """Exact data give the truth. On noisy data, fixing values at their estimates moves little."""
    fixed, model = {name: TRUE[name] for name in names}, equations(noisy[1])
    assert equations(noisy[0]).fit(fixed=fixed).params.to_dict() == pytest.approx(TRUE)
    free, fit = model.fit(cov_type="nonrobust"), model.fit(fixed=fixed, cov_type="nonrobust")
    assert fit.params[list(names)].to_dict() == fixed
    assert list(fit.bse == 0) == [name in fixed for name in TRUE]
    assert fit.j_test().df == free.j_test().df + len(names)
    # A minimum under restrictions is the free one, moved along its covariance.
    held, cov = list(names), free.cov_params()
    gain = cov[held] @ np.linalg.inv(cov.loc[held, held])
    moved = free.params + gain.to_numpy() @ (fit.params - free.params)[held]
    assert ((fit.params - moved).abs() < 0.1 * free.bse).all()
    left = np.diag(cov - gain.to_numpy() @ cov.loc[held].to_numpy())
    assert_allclose(fit.bse**2, left, rtol=0.1, atol=1e-12)


@pytest.fixture(scope="module")
def noisy():
    data, noise = records(TRUE, 200), np.random.default_rng(1).normal(size=(2, 201)) / 1000
    return data, data.assign(investment=data.investment + noise[0], hiring=data.hiring + noise[1])


def test_estimates_that_no_firm_accepts_suggest_fixing_the_rates(noisy):
    data = noisy[1].assign(ML=lambda t: t.w + 1.6 * (0.9 * t.hiring.shift() - t.hiring))
    with pytest.warns(ioc.IoctrlWarning) as caught:
        equations(data).fit()
    assert any(re.match("discount = -0.1.*outside.*fixed=", str(w.message)) for w in caught)


def test_a_search_that_does_not_end_raises(noisy, monkeypatch):
    monkeypatch.setattr(
        "ioctrl.estimate.euler.firm.least_squares", partial(least_squares, max_nfev=1)
    )
    with pytest.raises(ioc.ConvergenceError, match="GMM found no minimum"):
        equations(noisy[1]).fit()


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"rho": 0.05}, "must be one of 'investment_cost'"),
        ({"depreciation": 10}, "depreciation = 10 is outside"),
        ({"discount": np.nan}, "must be a finite number"),
        (["discount"], "fixed must map names to values"),
        (TRUE, "nothing to estimate"),
    ],
)
def test_bad_fixed_values(noisy, fixed, message):
    with pytest.raises(ValueError, match=message):
        equations(noisy[0]).fit(fixed=fixed)
