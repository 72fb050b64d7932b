"""The three fits of examples/fit_records.py, against closed forms, statsmodels and pySIP."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.optimize import minimize
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import ioctrl as ioc

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def fit(data, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    cases = runpy.run_path(str(EXAMPLES / "fit_records.py"))
    return lambda name: cases[name](data / "records")


def test_theophylline(fit):
    with pytest.warns(ioc.IoctrlWarning, match="equally well"):
        found = fit("theophylline")
    assert_allclose(found.params, [1.7774, 0.053954, 0.36926], rtol=5e-5)
    assert_allclose(found.bse, [0.307, 0.0092, 0.022], rtol=0.02)
    assert_allclose(found.alternatives[["ke", "ka"]], [found.params[:2]], rtol=1e-4)


def test_heater(fit):
    with pytest.warns(ioc.IoctrlWarning, match=r"equally well|not white"):
        found = fit("heater")
    assert_allclose(found.params, [142.95, 28.51, 0.64115], rtol=2e-4)
    assert_allclose(found.bse, [1.7, 0.90, 0.0014], rtol=0.04)


def building_by_statsmodels(record, start):
    """Return (Ro, Ri, Cw, Ci) and the log likelihood at its maximum, from a diffuse start."""
    u, step = record[["T_ext", "P_hea"]].to_numpy().T, 1800 / 86400
    kalman = KalmanFilter(1, 2, design=[[0, 1]], selection=np.eye(2), initialization="diffuse")
    kalman.bind(record["T_int"].to_numpy().copy())
    drive = np.vstack([u, np.diff(u, append=0) / step])

    def cost(logs):
        Ro, Ri, Cw, Ci, process, noise = start * np.exp(logs)
        M = np.eye(6, k=2)  # moves the states, the inputs and their rates
        M[:2, :4] = [[-1 / Ro - 1 / Ri, 1 / Ri, 1 / Ro, 0], [1 / Ri, -1 / Ri, 0, 1]]
        M[:2] /= [[Cw], [Ci]]
        A, sampled = M[:2, :2], expm(step * M)[:2]
        loan = expm(step * np.block([[-A, np.diag([process**2, 0])], [0 * A, A.T]]))
        kalman["transition"], kalman["state_intercept"] = sampled[:, :2], sampled[:, 2:] @ drive
        kalman["state_cov"], kalman["obs_cov"] = sampled[:, :2] @ loan[:2, 2:], [[noise**2]]
        return -kalman.loglike()

    found = minimize(cost, np.zeros(6), jac="3-point", tol=1e-3)
    return (start * np.exp(found.x))[:4], -found.fun


def test_building(fit, data):
    """pySIP fits the start, so its published estimates only begin the search of statsmodels."""
    found, published = fit("building"), [0.01759, 0.001984, 169.6, 18.95]
    record = pd.read_csv(data / "records/armadillo_data_H2.csv").iloc[:-1]
    params, llf = building_by_statsmodels(record, np.array([*published, 0.5, 0.03]))
    assert_allclose(found.params, params, rtol=3e-5)
    assert_allclose(found.params, published, rtol=5e-4)
    assert_allclose(found.llf, llf, atol=1e-4)
    assert_allclose(found.bse, [0.00093, 0.000075, 7.7, 0.77], rtol=0.1)
