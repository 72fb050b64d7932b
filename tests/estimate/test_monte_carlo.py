import pickle

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config

import ioctrl as ioc

TRUTH = {"kappa": 0.85, "gamma": 2.0}
SIMULATE = ioc.InvestmentEquation.simulate


@pytest.mark.parametrize(
    ("kind", "kappa"), [(ioc.InvestmentEquation, 0.85), (ioc.LaborEquation, 0.95)]
)
def test_gmm_is_unbiased_and_covers(kind, kappa):
    runs = ioc.monte_carlo(kind.simulate, TRUTH | {"kappa": kappa}, 500, seed=0, progress=False)
    summary = runs.summary()
    assert (abs(summary["median_bias"]) < 0.01 * summary["true"]).all()
    assert summary["coverage"].between(0.93, 0.97).all()


def test_simulated_regressors_are_endogenous():
    """The scan is least squares in kappa, so it is biased just when they are."""
    runs = ioc.monte_carlo(SIMULATE, TRUTH, 5, seed=0, method="scan", progress=False)
    assert (runs.to_pandas()["kappa"] > 0.85).all()
    assert np.isnan(runs.summary().loc["kappa", "coverage"])


def test_seed_fixes_the_result_for_any_number_of_workers():
    simulate = pickle.loads(pickle.dumps(SIMULATE))  # as a worker in another process gets it
    with parallel_config("threading"):
        one, two = (ioc.monte_carlo(simulate, TRUTH, 12, seed=3, n_jobs=n) for n in (1, 2))
    pd.testing.assert_frame_equal(one.to_pandas(), two.to_pandas(), check_exact=True)
    other = pickle.loads(pickle.dumps(ioc.monte_carlo(SIMULATE, TRUTH, 12, seed=4)))
    assert not np.isin(other.to_pandas()["kappa"], one.to_pandas()["kappa"]).any()


def test_failures_and_doubts_are_recorded():
    def simulate(kappa, gamma, seed):
        nobs = 3 if seed.random() < 0.3 else 50
        return SIMULATE(nobs, kappa=kappa, gamma=gamma, strength=0, seed=seed)

    with pytest.warns(ioc.IoctrlWarning, match=r"\d of 20 fits failed.*too few observations"):
        runs = ioc.monte_carlo(simulate, TRUTH, 20, seed=0)
    draws = runs.to_pandas()
    assert draws["kappa"].isna().equals(draws["failure"] != "")
    assert draws["doubts"].dropna().str.contains("weak").all()
    assert runs.summary().loc["gamma", "median"] == draws["gamma"].median()


@pytest.mark.parametrize(
    ("simulate", "params", "options", "message"),
    [
        (SIMULATE, TRUTH, {"method": "ols"}, "Every fit failed.*method must be one of"),
        (SIMULATE, {"strength": 1}, {}, "'strength', which the fit does not estimate"),
        (lambda **_: None, TRUTH, {}, "simulate must return a model"),
        (SIMULATE, TRUTH, {"seed": -1}, "seed must be a whole number"),
    ],
)
def test_errors(simulate, params, options, message):
    with pytest.raises(ValueError, match=message):
        ioc.monte_carlo(simulate, params, 2, **options)
