import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

import ioctrl as ioc


def closed(problem, block):
    plant = problem.plant
    return ct.interconnect([plant, block], inplist=[], outlist=plant.output_labels)


def loss(problem, block, start):
    best = ioc.optimal_response(problem, [0], start, tol=1e-8).welfare
    return best - ioc.welfare(problem, block, start)


def static(rule, inputs=1, outputs=1):
    return ct.nlsys(None, lambda t, _, x, params: rule(x), inputs=inputs, outputs=outputs)


@pytest.fixture(scope="module")
def global_block(two_sector):
    return ioc.saddle_stabilizer(two_sector, "global")


def test_the_closed_loop_of_the_plane_has_the_stable_eigenvalues(two_sector):
    (point,) = ioc.find_steady_states(two_sector)
    block = ioc.saddle_stabilizer(two_sector)
    assert (block.nstates, block.input_labels, block.output_labels) == (0, ["k", "l"], ["s", "r"])
    poles = ct.linearize(closed(two_sector, block), point.states, []).poles()
    assert_allclose(np.sort(poles.real), [-0.257432, -0.111434], atol=2e-6)


@pytest.mark.parametrize("method", ["plane", "global"])
@pytest.mark.parametrize("dt", [0, 0.5])
def test_both_methods_are_lqr_for_a_linear_plant(quadratic, method, dt):
    A, B = np.array([[0.5, 1], [-1, 0.2]]), np.array([[0], [1]])
    problem, P = quadratic(A, B, dt=dt, region=(-5, 5))
    K = np.linalg.solve(1.05 + B.T @ P @ B, B.T @ P @ A) if dt else B.T @ P
    block = ioc.saddle_stabilizer(problem, method)
    assert_allclose(block([1, -2]), -K @ [1, -2], rtol=1e-6)
    assert_allclose(ct.linearize(closed(problem, block), [0, 0], []).A, A - B @ K, atol=1e-5)


@pytest.mark.parametrize("method", ["plane", "global"])
def test_both_methods_are_exact_for_brock_mirman(brock_mirman, method):
    block = ioc.saddle_stabilizer(brock_mirman(1e9), method)
    for k in (0.02, 0.7):
        assert_allclose(block([1e9 * k]), 1e9 * 0.3 / 1.05 * k**0.3, rtol=1e-6)


def test_the_plane_is_linear_in_the_costate_where_the_region_includes_zero():
    problem = ioc.models.ramsey(region=(0, 10))
    (point,) = ioc.find_steady_states(problem)
    costate = point.costates + point.slopes[0] * (2 - point.states)
    assert_allclose(ioc.saddle_stabilizer(problem)([2]), costate**-0.5, rtol=1e-9)


@pytest.mark.parametrize("start", [[1, 1], [9, 1], [5, 3]])
def test_the_global_stabilizer_loses_a_thousandth_of_the_plane(two_sector, global_block, start):
    plane = ioc.saddle_stabilizer(two_sector)
    assert abs(loss(two_sector, global_block, start)) < 1e-3 * loss(two_sector, plane, start)


def test_the_global_stabilizer_on_the_research_model():
    problem = ioc.models.research()
    assert abs(loss(problem, ioc.saddle_stabilizer(problem, "global"), 28)) < 1e-3 * 0.25231


def test_the_global_stabilizer_covers_a_region_that_reaches_to_zero():
    block = ioc.saddle_stabilizer(ioc.models.ramsey(sigma=0.3, region=(0, 10)), "global")
    assert_allclose([block([k]) / k for k in (0.01, 9)], 0.12 / 0.3 - 0.08, rtol=1e-5)


def test_the_global_stabilizer_with_three_states():
    def update(t, x, u, params):
        return np.array([x[1] - x[0], x[2] - x[1] - x[0] ** 3 / 2, u[0] - np.sin(x[2])])

    plant = ct.nlsys(update, states=3, inputs=1)
    problem = ioc.InfiniteHorizonProblem(plant, lambda x, u, _: -x @ x - u @ u, 0.1, region=(-1, 1))
    plane, fitted = (ioc.saddle_stabilizer(problem, method) for method in ("plane", "global"))
    start = [0.9, -0.6, 0.8]
    assert abs(loss(problem, fitted, start)) < 1e-3 * loss(problem, plane, start)


def test_a_global_stabilizer_that_fits_badly_warns(monkeypatch):
    monkeypatch.setattr("ioctrl.feedback.stabilizer.manifold._MOST_ROUNDS", 1)
    with pytest.warns(ioc.IoctrlWarning, match="global stabilizer is rough"):
        ioc.saddle_stabilizer(ioc.models.ramsey(), "global")


def test_outside_its_region_the_global_stabilizer_is_finite_and_warns(two_sector, global_block):
    for x in ([100, 1], [1e-9, 1e9], [-1, 3], [0, 2]):
        with pytest.warns(ioc.IoctrlWarning, match="outside the region"):
            u = global_block(x)
        assert (u >= 0).all() and (u <= [0.3, 0.2]).all()
    path = ct.input_output_response(closed(two_sector, global_block), [0, 5], 0, [1, 1])
    assert_allclose(path.states[:, -1], [2.975561, 1.490263], rtol=5e-3)


def test_blocks_are_pure_and_finite_at_zero(two_sector, global_block):
    for block in (ioc.saddle_stabilizer(two_sector), global_block):
        first = block([2, 3])
        assert np.isfinite(block([0, 0])).all()
        block([2, 3])[:] = 0
        block([7, 1])
        assert (block([2, 3]) == first).all()


def test_two_stabilizers_in_one_loop_keep_their_own_settings():
    parts, goals = [], []
    for name, alpha in (("a", 0.2), ("b", 0.4)):
        plant = ct.nlsys(
            lambda t, k, c, _, alpha=alpha: k**alpha - 0.1 * k - c,
            states=f"k{name}",
            inputs=f"c{name}",
            params={"alpha": alpha},
        )
        problem = ioc.InfiniteHorizonProblem(plant, lambda k, c, _: np.log(c), 0.05)
        parts += [plant, ioc.saddle_stabilizer(problem)]
        goals.append((alpha / 0.15) ** (1 / (1 - alpha)))
    loop = ct.interconnect(parts, inputs=[], outputs=["ka", "kb"])
    assert_allclose(loop.dynamics(0, goals, []), 0, atol=1e-10)


def test_an_untraceable_discrete_plane_is_still_exact(scalar):
    with pytest.warns(ioc.IoctrlWarning, match="cannot be traced"):
        problem = scalar(lambda k, u: u, lambda k, u: special.xlogy(1, k**0.3 - u), dt=1)
    assert_allclose(ioc.saddle_stabilizer(problem)([0.05]), 0.3 / 1.05 * 0.05**0.3, rtol=1e-5)


def test_a_plane_that_gives_no_maximum_warns(lake):
    with pytest.warns(ioc.IoctrlWarning, match="has a maximum"):
        assert np.isfinite(ioc.saddle_stabilizer(lake)([0.1]))


def test_with_two_saddles_each_side_of_the_threshold_gets_its_own(lake):
    block = ioc.saddle_stabilizer(lake, "global")
    assert ioc.welfare(lake, block, 0.79) == pytest.approx(-76.32701, abs=1e-5)
    assert ioc.welfare(lake, block, 0.85) == pytest.approx(-76.79653, abs=1e-5)
    clear, middle, _ = ioc.find_steady_states(lake)
    loop = closed(lake, ioc.saddle_stabilizer(lake, steady_state=clear))
    path = ct.input_output_response(loop, [0, 60], 0, 0.85, solve_ivp_kwargs={"max_step": 2})
    assert path.states[0, -1] == pytest.approx(clear.states[0], abs=1e-3)
    with pytest.raises(ValueError, match="No steady state is a saddle"):
        ioc.saddle_stabilizer(lake, steady_state=middle)


def test_bad_stabilizers_name_the_cause(quadratic, scalar, two_sector):
    with pytest.raises(ValueError, match=r"concave.*is higher at"):
        ioc.saddle_stabilizer(scalar(lambda x, u: u - x, lambda x, u: u**4 / 100 - u**2 - x**2))
    with pytest.raises(ValueError, match="needs a finite region"):
        ioc.saddle_stabilizer(quadratic(1, 1)[0], "global")
    with pytest.raises(ValueError, match="smaller region"):
        ioc.saddle_stabilizer(quadratic(1, 1, input_bounds=(-1, 1), region=(-2, 2))[0], "global")
    with pytest.raises(ValueError, match="steady_state must be one"):
        ioc.saddle_stabilizer(
            two_sector, steady_state=ioc.find_steady_states(ioc.models.ramsey())[0]
        )
    with pytest.raises(ValueError, match="problem must be an InfiniteHorizonProblem"):
        ioc.saddle_stabilizer(two_sector.plant)


@pytest.mark.parametrize("unit", [1e-6, 1e9])
@pytest.mark.parametrize("dt", [0, 2])
def test_welfare_of_a_linear_rule_solves_the_lyapunov_equation(quadratic, dt, unit):
    A, B, K = np.array([[0, 1], [-1, 0]]), np.array([[0], [1]]), np.array([[-0.3, 0.4]])
    F, Q, start = A - B @ K, np.eye(2) + K.T @ K, np.array([unit, 0])
    if dt:
        P = solve_discrete_lyapunov(F.T / 1.05**0.5, Q)
    else:
        P = solve_continuous_lyapunov(F.T - 0.025 * np.eye(2), -Q)
    found = ioc.welfare(quadratic(A, B, dt=dt)[0], ct.ss([], [], [], -K), start)
    assert found == pytest.approx(-start @ P @ start, rel=1e-9, abs=0)


def test_welfare_matches_signals_by_name_and_runs_a_dynamic_block(two_sector, quadratic):
    ordered = static(lambda x: [0.02 * x[0], 0.01 * x[1]], 2, 2)
    swapped = static(lambda x: [0.01 * x[0], 0.02 * x[1]], ["l", "k"], ["r", "s"])
    assert ioc.welfare(two_sector, ordered, [3, 2]) == ioc.welfare(two_sector, swapped, [3, 2])

    F = np.array([[-1, -1], [1, -2]])
    P = solve_continuous_lyapunov(F.T - 0.025 * np.eye(2), -np.eye(2))
    assert ioc.welfare(quadratic(-1, 1)[0], ct.ss(-2, 1, -1, 0), 1) == pytest.approx(-P[0, 0])


def test_welfare_of_a_rule_that_runs_capital_down_for_ever(scalar):
    problem = scalar(lambda k, c: 0.02 * k - c, lambda k, c: np.log(c))
    expected = np.log(0.3) / 0.05 - 0.28 / 0.05**2
    assert ioc.welfare(problem, static(lambda k: 0.3 * k), 1) == pytest.approx(expected, rel=1e-9)


def test_welfare_clips_a_rule_to_the_bounds_and_warns(scalar):
    problem = scalar(lambda x, u: u - x, lambda x, u: x - u**2, (0, 1))
    with pytest.warns(ioc.IoctrlWarning, match="'u' beyond the bounds"):
        assert ioc.welfare(problem, static(lambda x: 5), 0) == pytest.approx(-1 / 1.05)


def test_bad_rules_name_the_cause(quadratic, two_sector):
    for dt in (0, 1):
        with pytest.raises(ValueError, match="does not converge"):
            ioc.welfare(quadratic(2, 1, dt=dt)[0], static(lambda x: 0), 1)
    with pytest.raises(ValueError, match="chatters"):
        ioc.welfare(quadratic(-1, 1, dt=0)[0], static(lambda x: -np.sign(x)), 1)
    with pytest.raises(ValueError, match="leaves the domain of the payoff"):
        ioc.welfare(ioc.models.ramsey(), static(lambda k: 2), 1)
    with pytest.raises(ValueError, match="must map 2 states to 2 inputs"):
        ioc.welfare(two_sector, static(lambda x: 0), [1, 1])
    with pytest.raises(ValueError, match="block must be a"):
        ioc.welfare(two_sector, np.eye(2), [1, 1])


def test_the_discrete_plane_is_exact_far_below_the_steady_state(scalar):
    block = ioc.saddle_stabilizer(
        scalar(lambda k, c: 3 * k**0.36 - c, lambda k, c: np.log(c), dt=1)
    )
    for k in (1e-6, 1e-3, 100):
        assert_allclose(block([k]), (1 - 0.36 / 1.05) * 3 * k**0.36, rtol=1e-8)
