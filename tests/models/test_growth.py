"""The figures of Tarasyev and Usova (2011) and Reshmin (1999), recomputed from their equations."""

import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_bvp, solve_ivp
from scipy.optimize import approx_fprime, brentq, fsolve

import ioctrl as ioc
from ioctrl.optimal.indirect.continuation import solve_path
from ioctrl.optimal.problem import autonomous_of
from ioctrl.optimal.solution import solve
from ioctrl.optimal.steady.states import saddles

A1, A2 = 0.5 * 0.09 / 0.91, 0.4 * 0.09 / 0.91
P0, X1, X2, OMEGA, G = (1 + A1 + A2) / 0.033, 9.411771, 31.864579, 0.058958, 0.6
SLOPES = np.array([[0.156060, -0.076552], [-0.052007, 0.509079]])


@pytest.fixture(scope="module")
def two_sector():
    return ioc.models.two_sector()


@pytest.fixture(scope="module")
def research():
    return ioc.models.research()


def z_slopes(point):
    return point.states[:, None] * point.slopes + np.diag(point.costates)


def test_two_sector_steady_state(two_sector):
    (point,) = ioc.find_steady_states(two_sector)
    assert_allclose(point.states, [5.515136, 3.746818], atol=1e-6)
    assert_allclose(point.states * point.costates, [1.819696, 2.985502], atol=1e-6)
    assert_allclose(point.inputs, [0.279329, 0.037361], atol=1e-6)
    assert_allclose(point.eigenvalues, [-0.257432, -0.111434, 0.141434, 0.287432], atol=1e-6)
    assert_allclose(z_slopes(point), SLOPES, atol=1e-6)
    assert point.concavity["states"]  # their Proposition 3


def test_the_parameters_that_give_the_printed_steady_state():
    (point,) = ioc.find_steady_states(ioc.models.two_sector(b=0.415, rho=0.01327))
    assert_allclose(point.states, [5.750, 5.201], atol=1e-3)
    assert_allclose(point.states * point.costates, [1.8188, 2.9687], atol=1e-4)
    assert_allclose(point.inputs, [0.2795, 0.0379], atol=1e-4)
    assert_allclose(point.eigenvalues, [-0.258, -0.112, 0.142, 0.288], atol=1e-3)


def test_two_sector_path(two_sector):
    path = ioc.optimal_response(two_sector, [0, 5, 10, 20], [1, 1])
    expected = [[1, 2.975561, 4.265632, 5.429039], [1, 1.490263, 2.119435, 3.058200]]
    assert_allclose(path.states, expected, atol=1e-6)
    assert_allclose(path.costates[:, 0], [1.112516, 1.559995], atol=1e-6)
    assert path.welfare == pytest.approx(30.342756, abs=1e-6)
    assert path.binding.round(2).to_numpy().tolist() == [["s", "upper", 0, 16.81]]
    assert path.error < 1e-6 and path.threshold is None


@pytest.mark.filterwarnings("ignore:From these states")  # from (6, 9) the regulator earns more
def test_the_plane_is_stabilizer_14(two_sector):
    block = ioc.saddle_stabilizer(two_sector)
    for x in np.array([[1, 1], [5, 3], [8, 2], [6, 9]]):
        z = [1.819696, 2.985502] + SLOPES @ (x - [5.515136, 3.746818])
        f = 2.19942 * x[0] ** 0.31 * x[1] ** 0.09
        assert_allclose(block(x), np.clip(1 - x / (z * f * [1, 0.31]), 0, [0.3, 0.2]), atol=3e-6)
    assert ioc.welfare(two_sector, block, [1, 1]) == pytest.approx(30.311874, abs=1e-6)


def ces(capital, labor, params):
    power = params["power"]
    return 2.19942 * (0.775 * capital**power + 0.225 * labor**power) ** (0.4 / power)


def test_any_production_function_serves():
    problem = pickle.loads(pickle.dumps(ioc.models.two_sector(ces, power=1e-6)))
    # As the power goes to zero, this is the Cobb-Douglas function of the paper.
    assert ioc.optimal_response(problem, [0], [1, 1]).welfare == pytest.approx(30.342756, abs=1e-5)


def test_research_steady_state(research):
    (point,) = ioc.find_steady_states(research)
    assert_allclose([point.states, point.states * point.costates], [[X1], [X2]], atol=1e-6)
    assert_allclose(point.eigenvalues, [-0.073989, 0.106989], atol=1e-6)
    assert_allclose([z_slopes(point)[0], point.inputs], [[OMEGA], [0.044171]], atol=1e-6)


@pytest.mark.parametrize("method", ["boundary", "reverse"])
def test_research_path(research, method):
    path = ioc.optimal_response(research, [1970, 1992], 28, method=method)
    assert path.inputs[0, 0] == pytest.approx(0.33836, abs=1e-5)
    assert path.states[0, 1] == pytest.approx(404621 / 38966, rel=2e-5)
    assert path.welfare == pytest.approx(143.42657, abs=1e-5)


def test_research_in_levels(research):
    levels = ioc.models.research_response(research, [1970, 1992]).to_pandas()
    assert_allclose(levels[["output", "technology"]], [[157360, 5620], [404621, 38966]], atol=0.5)
    assert levels.research[0] == pytest.approx(0.33836 * 5620, rel=2e-5)
    assert ioc.models.research_response(research, [1970]).outputs[1, 0] == 5620


def test_the_plane_is_feedback_3_2(research):
    block = ioc.saddle_stabilizer(research)
    d, k = G * X2 - (P0 - X2) * X1, (X1 + G) * OMEGA - (P0 - X2)
    for x in (5, 15, 28):
        assert_allclose(block([x]), A2 * x / (d + k * (x - X1) + OMEGA * (x - X1) ** 2), rtol=5e-5)
    assert_allclose(block([28]), 0.05936, atol=1e-5)
    assert 143.42657 - ioc.welfare(research, block, 28) == pytest.approx(0.25231, abs=1e-5)


def test_the_error_bound_5_7(research):
    epsilon = 0.5
    path = ioc.optimal_response(research, [0], 28, method="reverse", epsilon=epsilon)
    D, d1, d2 = (X1 + G) * X2 - P0 * X1, epsilon, OMEGA * epsilon
    # The paper has x2 for x1 in the term with d2, which is a misprint: v = a2 x1 / D.
    bracket = P0 * A2 * (X2 * G * d1 + X1 * (X1 + G) * d2) / D**2 + (1 + A2) * d1 / X1
    bracket += A2 * (d1 * (P0 - X2) + d2 * (X1 + G)) / D
    factor = np.exp(-0.033 * path.handover) / 0.033
    assert path.error_bound == pytest.approx(factor * bracket, rel=1e-4)

    optimal = solve(research, np.array([28.0]))
    assert optimal.sample(np.array([path.handover]))[0] == pytest.approx(X1 + epsilon, rel=1e-3)
    assert 0 < optimal.welfare - path.welfare < 2 * path.error_bound

    def excess(t):
        x, v, _ = optimal.sample(np.array([t]))
        steady = 0.033 * optimal.steady_state.welfare
        return np.exp(-0.033 * t) * (np.log(x) + A2 * np.log(v) + P0 * v - steady).item()

    assert abs(quad(excess, path.handover, 300, epsabs=1e-4)[0]) < path.error_bound


def test_shallow_lake():
    lake = ioc.models.shallow_lake()
    assert [point.is_saddle for point in ioc.find_steady_states(lake)] == [True, False, True]
    for start, welfare, goal in ((0.79, -76.32701, 0.453010), (0.85, -76.79653, 1.436961)):
        path = ioc.optimal_response(lake, [0, 300], start)
        assert path.welfare == pytest.approx(welfare, abs=1e-5)
        assert path.states[0, -1] == pytest.approx(goal, abs=1e-6)
        assert path.threshold == pytest.approx(0.81836, abs=1e-5)


def test_a_lake_whose_clear_saddle_is_always_better_has_no_threshold():
    lake = ioc.models.shallow_lake(c=0.58)
    clear, _, turbid = ioc.find_steady_states(lake)
    path = ioc.optimal_response(lake, [0], turbid.states)
    assert path.welfare > turbid.welfare
    assert path.steady_state is clear and path.threshold is None


def test_ramsey_with_log_utility_is_the_limit_of_the_others():
    logarithm, close = (ioc.models.ramsey().with_params(sigma=sigma) for sigma in (1, 1 + 1e-6))
    paths = [ioc.optimal_response(problem, range(9), 1).inputs for problem in (logarithm, close)]
    assert_allclose(*paths, rtol=1e-5)


def test_bad_models_name_the_cause(two_sector, research):
    with pytest.raises(ValueError, match="Unknown parameter 'alfa'"):
        ioc.models.two_sector(alfa=0.3)
    with pytest.raises(ValueError, match="sigma must be a finite number"):
        ioc.models.ramsey(sigma="2")
    with pytest.raises(ValueError, match=r"ioc\.models\.research\(\) made"):
        ioc.models.research_response(two_sector, [1970])
    with pytest.raises(ValueError, match="technology must be above 0"):
        ioc.models.research_response(research, [1970], technology=0)
    with pytest.raises(ValueError, match="overflows"):
        ioc.models.research_response(research, [0, 1e6])


def test_both_saddles_of_the_lake_can_be_reached_from_061_to_114():
    lake = ioc.models.shallow_lake()
    clear, turbid = saddles(autonomous_of(lake))
    first, last = (
        solve_path(goal, other.states, 1e-6).start[0]
        for goal, other in ((turbid, clear), (clear, turbid))
    )
    assert 0.60 < first <= 0.61 and 1.14 <= last < 1.15


# The tests below give the welfare figures of this suite a source, with SciPy alone. Each solves
# Pontryagin's conditions, derived by hand. Welfare is then H / discount at the start.


def test_source_of_the_two_sector_welfare():
    def conditions(y):
        capital, labor, p, q = y
        f = 2.19942 * capital**0.31 * labor**0.09
        s, r = np.clip(1 - 1 / (p * f), 0, 0.3), np.clip(1 - 1 / (0.31 * q * f), 0, 0.2)
        worth = 1 + f * (p * s + 0.31 * q * r)
        dk, dl = s * f - 0.213 * capital, 0.31 * r * f - 0.013 * labor
        rates = [dk, dl, 0.243 * p - worth * 0.31 / capital, 0.043 * q - worth * 0.09 / labor]
        return np.array(rates), np.log((1 - s) * (1 - r) * f) + p * dk + q * dl

    steady, t = fsolve(lambda y: conditions(y)[0], [5.5, 3.7, 0.33, 0.8]), np.linspace(0, 150, 40)
    solution = solve_bvp(
        lambda t, y: conditions(y)[0],
        lambda first, last: np.r_[first[:2] - 1, last[2:] - steady[2:]],
        t,
        steady[:, None] + np.outer([1, 1, 1.1, 1.5] - steady, np.exp(-0.2 * t)),
        tol=1e-7,
    )
    assert conditions(solution.y[:, 0])[1] / 0.03 == pytest.approx(30.342756, abs=1e-6)


def welfare_by_reverse_shooting(conditions, discount, guess, start):
    """Follow the stable manifold of the saddle near `guess`, back in time to the state `start`."""

    def arrives(t, y):
        return y[0] - start

    arrives.terminal = True
    y = fsolve(lambda y: conditions(*y)[:2], guess, xtol=1e-12)
    roots, vectors = np.linalg.eig(approx_fprime(y, lambda y: conditions(*y)[:2]))
    stable = vectors[:, roots.real.argmin()].real
    y += 1e-6 * np.sign(start - y[0]) * stable / stable[0]
    options = {"method": "DOP853", "events": arrives, "rtol": 1e-11, "atol": 1e-13}
    path = solve_ivp(lambda t, y: conditions(*y)[:2], (0, -1000), y, **options)
    return conditions(*path.y_events[0][0])[2] / discount


def test_source_of_the_research_welfare():
    def conditions(x, p):
        v, drift = A2 / (p * (x + G) - P0), 0.035 * x + 0.015 * x**0.9
        dx, H_x = drift - (x + G) * v, 1 / x + p * (0.035 + 0.0135 * x**-0.1 - v)
        return dx, 0.033 * p - H_x, np.log(x) + A2 * np.log(v) + P0 * v + p * dx

    found = welfare_by_reverse_shooting(conditions, 0.033, [X1, X2 / X1], 28)
    assert found == pytest.approx(143.42657, abs=1e-5)


def test_source_of_the_lakes_welfare_and_skiba_point():
    def conditions(x, p):
        dx, H_x = -1 / p - 0.65 * x + x**2 / (1 + x**2), -x + p * (2 * x / (1 + x**2) ** 2 - 0.65)
        return dx, 0.03 * p - H_x, np.log(-1 / p) - x**2 / 2 + p * dx

    clear, turbid = (
        partial(welfare_by_reverse_shooting, conditions, 0.03, guess)
        for guess in ([0.45, -8], [1.44, -4])
    )
    assert_allclose([clear(0.79), turbid(0.85)], [-76.32701, -76.79653], atol=1e-5)
    skiba_point = brentq(lambda x: clear(x) - turbid(x), 0.79, 0.85, xtol=1e-7)
    assert skiba_point == pytest.approx(0.81836, abs=1e-5)
