import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc
from ioctrl.optimal.problem import autonomous_of
from ioctrl.optimal.steady.states import follow_saddle, saddles


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
@pytest.mark.parametrize("sigma", [0.5, 2, 3])
def test_the_modified_golden_rule_is_found_with_no_region(scalar, unit, sigma):
    problem = scalar(
        lambda k, c: unit**0.7 * k**0.3 - 0.1 * k - c, lambda k, c: c ** (1 - sigma) / (1 - sigma)
    )
    (point,) = ioc.find_steady_states(problem)
    assert_allclose(point.states, unit * 2 ** (1 / 0.7), rtol=1e-12)
    assert_allclose(point.costates, point.inputs**-sigma, rtol=1e-12)
    assert point.is_saddle and point.has_full_rank
    assert point.concavity == {"inputs": True, "states": True, "jointly": True}


@pytest.mark.parametrize(
    ("region", "expected"),
    [
        (None, [0.453010, 0.873419, 1.436961]),
        ((0, 100), [0.453010, 0.873419, 1.436961]),
        ((1, 2), [1.436961]),
    ],
)
def test_all_steady_states_of_the_region_are_found(region, expected):
    points = ioc.find_steady_states(ioc.models.shallow_lake(region=region))
    assert_allclose([point.states[0] for point in points], expected, atol=1e-6)


def test_the_lake_is_not_concave_at_its_turbid_saddle(lake):
    clear, _, turbid = ioc.find_steady_states(lake)
    for point in (clear, turbid):
        x = point.states[0]
        H_xx = -1 + point.costates[0] * (2 - 6 * x**2) / (1 + x**2) ** 3
        assert point.concavity["states"] == (H_xx < 0)
    assert ioc.optimal_response(lake, [0], 0.85).concavity["states"] is False


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize(
    ("A", "B"),
    [
        ([[0, 1], [-4, 0]], [[0], [1]]),  # complex roots
        ([[-0.5, 0], [0, -0.5]], [[1, 0], [0, 1]]),  # repeated roots
        ([[-0.5, 1, 0], [0, -0.5, 0], [0, 0, 2]], [[0], [0], [1]]),  # a Jordan block
    ],
)
def test_the_stable_plane_solves_the_riccati_equation(quadratic, A, B, dt):
    problem, P = quadratic(A, B, dt=dt)
    (point,) = ioc.find_steady_states(problem)
    assert not point.states.any()
    assert_allclose(point.slopes, -2 * P, atol=1e-9)
    start = np.ones(len(A))
    assert ioc.optimal_response(problem, [0], start).welfare == pytest.approx(-start @ P @ start)


def test_a_periodic_payoff_needs_a_region(scalar):
    def problem(region):
        return scalar(lambda x, u: u, lambda x, u: np.cos(3 * x) - u**2, region=region)

    found = [point.states[0] for point in ioc.find_steady_states(problem((-10, 10)))]
    assert_allclose(found, np.arange(-9, 10) * np.pi / 3, atol=1e-9)
    with pytest.warns(ioc.IoctrlWarning, match="many saddles"):
        ioc.find_steady_states(problem(None))


@pytest.mark.parametrize("c", np.linspace(0.3, 0.75, 10))
def test_the_search_finds_every_root_of_the_lake(c):
    # At rest, u = b x - h(x) and 1 / u = 2 c x / (discount + b - h'(x)).
    x = np.linspace(0.05, 4, 40001)
    miss = 2 * c * x * (0.65 * x - x**2 / (1 + x**2)) - (0.68 - 2 * x / (1 + x**2) ** 2)
    found = [point.states[0] for point in ioc.find_steady_states(ioc.models.shallow_lake(c=c))]
    assert_allclose(found, x[:-1][np.diff(miss > 0)], atol=2e-4)


def test_a_steady_state_on_a_bound():
    (point,) = ioc.find_steady_states(ioc.models.two_sector(input_bounds=(0, [0.2, 0.2])))
    capital, labor = point.states
    assert point.inputs[0] == 0.2 and point.is_saddle
    assert 0.2 * 2.19942 * capital**0.31 * labor**0.09 == pytest.approx(0.213 * capital)


def test_a_model_in_deviations_has_one_steady_state_at_zero(scalar):
    k = 2 ** (1 / 0.7)
    c = k**0.3 - 0.1 * k
    problem = scalar(
        lambda x, u: (k + x) ** 0.3 - 0.1 * (k + x) - c - u, lambda x, u: np.log(c + u)
    )
    assert [point.states[0] for point in ioc.find_steady_states(problem)] == [0]


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("unit", [1e-4, 1, 1e6])
@pytest.mark.parametrize("cost", [lambda u: u**2 / 2, lambda u: np.exp(u) - 1 - u])
def test_a_costate_of_zero_gives_one_steady_state(scalar, dt, unit, cost):
    # Moving is free at the margin, so the state rests at the peak of sqrt(x) - 0.4 x.
    def payoff(x, u):
        return np.sqrt(x / unit) - 0.4 * x / unit - cost(u / unit)

    (point,) = ioc.find_steady_states(scalar(lambda x, u: dt * x + u, payoff, dt=dt))
    assert_allclose([point.states, point.costates], [[1.5625 * unit], [0]], rtol=1e-10)


def test_a_steady_state_shows_as_a_table(two_sector):
    html = ioc.find_steady_states(two_sector)[0]._repr_html_()
    assert all(text in html for text in ("<th>k</th>", "5.5151", "<th>s</th>", "0.27933"))


def ramsey(k, c):
    return k**0.3 - 0.1 * k - c


@pytest.mark.parametrize(
    ("update", "payoff", "options", "message"),
    [
        (lambda k, c: 0.1 * k - c, lambda k, c: np.log(c), {}, "No steady state was found"),
        (ramsey, lambda k, c: np.log(c), {"region": (9, 20)}, r"in the region.*one at \(2.6918"),
        (lambda x, u: u, lambda x, u: x**2 - u**2, {}, "No steady state is a saddle"),
        (lambda a, c: 0.05 * a + 1 - c, lambda a, c: np.log(c), {}, "No steady state is a saddle"),
        (lambda x, u: u - x, lambda x, u: x**2 + u**2, {}, "not make.*concave.*minus sign"),
        (ramsey, lambda k, c: c**2, {"bounds": (0, 5)}, "not make.*concave"),
        (lambda x, u: u - x, lambda x, u: u**4 / 100 - u**2 - x**2, {}, "concave.*is higher at"),
        (lambda x, u: u, lambda x, u: 3 * x**2 - u**2, {"dt": 1}, "saddle, but not a maximum"),
    ],
)
def test_problems_with_no_saddle_path_name_the_cause(scalar, update, payoff, options, message):
    with pytest.raises(ValueError, match=message):
        ioc.saddle_stabilizer(scalar(update, payoff, **options))


def test_an_unstable_mode_out_of_reach_fails_the_rank_condition():
    plant = ct.ss(np.diag([1, -1]), [[0], [1]], np.eye(2), 0)
    problem = ioc.InfiniteHorizonProblem(plant, lambda x, u, _: -x @ x - u @ u, 0.05)
    (point,) = ioc.find_steady_states(problem)
    assert point.is_saddle and not point.has_full_rank
    with pytest.raises(ValueError, match="rank condition"):
        ioc.saddle_stabilizer(problem)


@pytest.mark.parametrize("region", [None, (1e-3, 2000)])
@pytest.mark.parametrize(("threshold", "boost"), [(60, 3.5), (200, 5.5), (200, 11)])
def test_a_distant_saddle_beyond_a_poverty_trap_is_found(scalar, region, threshold, boost):
    def net_output(k):
        return k**0.3 * (1 + boost * k**4 / (threshold**4 + k**4)) - 0.08 * k

    # The modified golden rule on a fine grid, wherever something is left to consume.
    k = np.geomspace(1, 2000, 200_001)
    excess = np.gradient(net_output(k), k) - 0.04
    expected = k[1:][(excess[1:] * excess[:-1] < 0) & (net_output(k[1:]) > 0)]
    problem = scalar(lambda k, c: net_output(k) - c, lambda k, c: np.log(c), None, region, 0.04)
    found = [point.states[0] for point in ioc.find_steady_states(problem)]
    assert len(expected) > 1
    assert found == pytest.approx(expected, rel=1e-4)


def test_a_state_that_does_not_matter_has_a_costate_of_zero(scalar):
    problem = scalar(lambda x, u: u - x, lambda x, u: -((u - 1) ** 2))
    response = ioc.optimal_response(problem, [0, 1], 0.00628651)
    assert response.states[0, 1] == pytest.approx(1 - (1 - 0.00628651) / np.e)
    assert np.abs(response.costates).max() < 1e-12


def test_a_saddle_is_followed_to_the_golden_rule_of_other_params():
    problem = ioc.models.ramsey()
    other = autonomous_of(problem.with_params(delta=0.1)).hamiltonian
    plane = follow_saddle(saddles(autonomous_of(problem))[0], other)
    assert_allclose(plane.states, (0.3 / 0.14) ** (1 / 0.7), rtol=1e-12)


@pytest.mark.parametrize("dt", [0, 1])
def test_a_continuum_of_steady_states_is_named(scalar, dt):
    problem = scalar(lambda a, c: (dt + 0.05) * a + 1 - c, lambda a, c: np.log(c), dt=dt)
    with pytest.warns(ioc.IoctrlWarning, match="continuum of steady states"):
        points = ioc.find_steady_states(problem)
    assert 1 < len(points) < 10
    for point in points:
        assert not point.is_saddle
        assert_allclose(point.inputs, 1 + 0.05 * point.states)


def test_no_steady_state_is_invented(scalar):
    # Extraction pays until the reserves are at -40, and nothing else is at rest.
    problem = scalar(
        lambda s, q: -q, lambda s, q: 10 * q - q**2 / 2 - (8 - 0.05 * s) * q, (0, None), (0, 200)
    )
    with pytest.raises(ValueError, match=r"no steady state in the region.*one at \(-40\)"):
        ioc.find_steady_states(problem)
    # At rest u = -sin x, and x + sin x cos x = 0.05 sin x holds only at zero.
    problem = scalar(lambda x, u: np.sin(x) + u, lambda x, u: -(x**2) - u**2)
    assert [point.states[0] for point in ioc.find_steady_states(problem)] == [0]


def test_a_steady_state_on_a_kink_is_refused_by_name(scalar):
    knots = np.linspace(0.01, 10, 200)
    problem = scalar(
        lambda k, c: np.interp(k, knots, knots**0.3) - 0.1 * k - c, lambda k, c: np.log(c)
    )
    with pytest.raises(ValueError, match=r"kinks, as np\.interp"):
        ioc.find_steady_states(problem)
