"""The stabilizer and welfare on an engineer's plants, beside Riccati's equation."""

import pickle
import warnings

import control as ct
import control.optimal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_continuous_are, solve_discrete_are, solve_discrete_lyapunov

import ioctrl as ioc


def clipped_lqr(problem, x, u, Q, R):
    """Return python-control's regulator at an operating point, within the input bounds."""
    A, B, _, _ = ct.ssdata(ct.linearize(problem.plant, x, u))
    K = ct.lqr(A - problem.discount / 2 * np.eye(len(A)), B, Q, R)[0]
    return ct.nlsys(
        None,
        lambda t, _, states, params: np.clip(u - K @ (states - x), *problem.input_bounds),
        inputs=len(x),
        outputs=len(u),
    )


@pytest.mark.parametrize("seed", range(6))
def test_a_linear_quadratic_problem_gives_the_regulator_whatever_its_region(seed):
    rng, dt = np.random.default_rng(seed), seed % 2
    A, B, goal = 0.6 * rng.normal(size=(2, 2)), rng.normal(size=(2, 2)), rng.uniform(5, 30, 2)
    plant = ct.nlsys(
        lambda t, x, u, _: A @ (x - goal) + B @ u + dt * goal, states=2, inputs=2, dt=dt
    )
    problem = ioc.InfiniteHorizonProblem(
        plant, lambda x, u, _: -(x - goal) @ (x - goal) - u @ u, 0.05, region=(1, 50)
    )
    if dt:
        P = solve_discrete_are(A / 1.05**0.5, B / 1.05**0.5, np.eye(2), np.eye(2))
        K = np.linalg.solve(1.05 * np.eye(2) + B.T @ P @ B, B.T @ P @ A)
    else:
        K = B.T @ solve_continuous_are(A - 0.025 * np.eye(2), B, np.eye(2), np.eye(2))
    block = ioc.saddle_stabilizer(problem)
    for x in rng.uniform(-20, 80, (3, 2)):
        assert_allclose(block(x), -K @ (x - goal), rtol=1e-8)


def test_the_four_tanks_earn_what_a_clipped_regulator_does(tanks):
    block = ioc.saddle_stabilizer(problem := tanks())
    (point,) = block.steady_states
    lqr = clipped_lqr(problem, point.states, point.inputs, np.diag([1, 1, 0, 0]), np.eye(2))
    for x in ([5, 5, 2, 2], [19, 1, 9, 0.0]):
        assert_allclose(block(x), lqr(x), rtol=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_no_loss_to_the_regulator_passes_unannounced(seed):
    rng = np.random.default_rng(seed)
    power, gain, goal, effort = rng.uniform([0.5, -0.7, 2, 0.05], [2, 1, 6, 2])

    def update(t, x, u, params):  # it rests at the goal with no input
        return 1 - (x / goal) ** power + u * (x / goal) ** gain

    plant = ct.nlsys(update, states=1, inputs=1)
    problem = ioc.InfiniteHorizonProblem(
        plant, lambda x, u, _: -((x - goal) ** 2) - effort * u**2, 0.5, (-3, 3), (0.5, 12)
    )
    lqr = clipped_lqr(problem, np.array([goal]), np.zeros(1), 1, effort)
    with warnings.catch_warnings(record=True) as announced:
        warnings.simplefilter("always")
        block = ioc.saddle_stabilizer(problem)
    lead = [ioc.welfare(problem, block, x) / ioc.welfare(problem, lqr, x) for x in (0.6, 10)]
    assert max(lead) < 1.03 or "to the linear regulator" in str(announced[0].message)


def test_a_start_from_which_the_regulator_does_better_is_announced(scalar):
    problem = scalar(lambda x, u: u * np.exp(x) - x, lambda x, u: -(x**2) - u**2, region=(-2, 2))
    with pytest.warns(ioc.IoctrlWarning, match="welfare at stake to the linear regulator"):
        block = ioc.saddle_stabilizer(problem, steady_state=[0])
    lqr = clipped_lqr(problem, np.zeros(1), np.zeros(1), 1, 1)
    assert ioc.welfare(problem, block, 1.78) / ioc.welfare(problem, lqr, 1.78) > 1.05


def test_a_loss_to_the_regulator_is_announced_for_a_utility_too(scalar):
    problem = scalar(lambda x, u: x * (1 - x / 10) - u, lambda x, u: np.log(u), (1e-6, 9))
    with pytest.warns(ioc.IoctrlWarning, match="welfare at stake to the linear regulator"):
        block = ioc.saddle_stabilizer(problem, steady_state=[4.75])
    assert block([0.9]) > 0.9 * (1 - 0.09)  # it would fish the stock out


def test_a_model_of_the_user_s_own_gets_the_form_that_earns_more():
    lake = ioc.models.shallow_lake()
    own = ioc.InfiniteHorizonProblem(
        lake.plant, lake.payoff, lake.discount, lake.input_bounds, lake.region
    )
    assert ioc.saddle_stabilizer(own).welfare_loss([0.1])["loss"].item() < 1e-2


@pytest.mark.parametrize(
    ("model", "params", "near", "far"),
    [("two_sector", {}, [1, 1], [3, 15]), ("ramsey", {"sigma": 0.5}, [1], [50])],
)
def test_a_ready_made_model_warns_where_the_regulator_beats_its_form(model, params, near, far):
    problem = getattr(ioc.models, model)(**params)
    block = ioc.saddle_stabilizer(problem)
    (point,) = block.steady_states
    gain = ct.linearize(block, [], point.states).D  # every form has the regulator's at the saddle
    lqr = ct.nlsys(
        None,
        lambda t, _, x, p: np.clip(point.inputs + gain @ (x - point.states), *problem.input_bounds),
        inputs=len(near),
        outputs=len(near),
    )

    def lost(start):
        """Return the regulator's lead, over what is at stake beyond the costates' own worth."""
        ours, at_stake = ioc.welfare(problem, block, start), point.costates @ (start - point.states)
        return (ioc.welfare(problem, lqr, start) - ours) / (point.welfare + at_stake - ours)

    assert lost(near) < 0.1
    with pytest.warns(ioc.IoctrlWarning, match="10% or more of the welfare at stake"):
        assert lost(far) > 0.1


def test_a_sampled_plant_gets_the_form_of_its_continuous_one():
    lag = ct.nlsys(lambda t, x, u, _: u + 20 - x, states=1, inputs=1)
    problem = ioc.InfiniteHorizonProblem(
        ioc.discretize(lag, 0.5), lambda x, u, _: -((x - 20) ** 2) - u**2, 0, region=(1, 50)
    )
    K = ct.dlqr(np.exp(-0.5), 1 - np.exp(-0.5), 1, 1)[0].item()
    assert_allclose(ioc.saddle_stabilizer(problem)([2]), 18 * K, rtol=1e-5)


def test_the_linear_method_makes_the_costate_linear():
    problem = ioc.models.ramsey()
    (point,) = ioc.find_steady_states(problem)
    costate = point.costates + point.slopes[0] * (2 - point.states)
    assert_allclose(ioc.saddle_stabilizer(problem, "linear")([2]), costate**-0.5, rtol=1e-9)


def test_coupled_inputs_meet_their_bounds_at_the_least_cost(quadratic):
    R, bounds = np.array([[1, 0.9, 0], [0.9, 1, 0.3], [0, 0.3, 2]]), (-0.5, 0.5)
    problem, P = quadratic(-np.eye(3), np.eye(3), R=R, input_bounds=bounds)
    block = ioc.saddle_stabilizer(problem)
    for x in np.random.default_rng(0).normal(size=(30, 3)) * 2:
        u = block(x)
        assert_allclose(np.clip(u - (R @ u + P @ x), *bounds), u, atol=1e-9)  # the KKT conditions


@pytest.mark.parametrize("invests", [False, True])
def test_no_input_crosses_the_pole_of_a_payoff(scalar, invests):
    # Below zero the payoff is concave again, and a linear guess or a Newton step can land there.
    def consumption(k, u):
        return k**0.3 - u if invests else u

    problem = scalar(
        lambda k, u: k**0.3 - 0.1 * k - consumption(k, u),
        lambda k, u: -0.5 / consumption(k, u) ** 2,
        (-9, 9),
    )
    block = ioc.saddle_stabilizer(problem, steady_state=[2.7])
    (point,) = block.steady_states
    (steady,), (costate,), slope = point.states, point.costates, point.slopes.item()
    for k in np.geomspace(1e-4, 3, 20):
        product = steady * costate + (costate + steady * slope) * (k - steady)
        assert_allclose(consumption(k, block([k])), (product / k) ** (-1 / 3), rtol=1e-9)


@pytest.mark.parametrize("point", [None, [0, 0], [0.1, -0.2]])
def test_a_pendulum_has_the_gains_of_lqr(pendulum, point):
    block = ioc.saddle_stabilizer(pendulum(), steady_state=point)
    K = ct.lqr([[-0.005, 1], [9.81, -0.105]], [[0], [1]], np.diag([1, 0.1]), 0.01)[0]
    assert_allclose(-ct.linearize(block, [], [0, 0]).D, K, rtol=1e-6)
    turn = 2 * np.pi * (point is None)  # unless one is chosen, the nearest turn will do
    assert_allclose(block([6, 0]), -K @ [6 - turn, 0], rtol=1e-9)


def test_a_point_must_be_near_a_saddle(pendulum, two_sector):
    (point,) = ioc.saddle_stabilizer(two_sector, steady_state=[5, 3]).steady_states
    assert_allclose(point.states, [5.515136, 3.746818], rtol=1e-6)
    with pytest.warns(ioc.IoctrlWarning, match="A set point belongs in the payoff"):
        ioc.saddle_stabilizer(two_sector, steady_state=[1, 9])
    with pytest.raises(ValueError, match="No steady state is a saddle"):
        ioc.saddle_stabilizer(ioc.models.shallow_lake(), steady_state=[0.87])


@pytest.mark.parametrize("how", ["adapt", "measured"])
def test_set_points_and_disturbances_of_any_sign_are_ordinary_signals(servo, how):
    block = ioc.saddle_stabilizer(servo(), **{how: ["r", "d"]})
    assert block.input_labels == [name + "_hat" * (how == "adapt") for name in "xrd"]
    gain = ct.lqr(-1, 1, 1, 0.4)[0].item()
    for x, r, d in [(0, 0, 0), (0, 2, 0), (1, -3, 0.5), (0, 0, 1), (-4, 500, -70)]:
        u = (r - d) / 1.4  # the best steady input
        assert_allclose(block([x, r, d]), u - gain * (x - u - d), rtol=1e-9, atol=1e-12)
    slopes = np.array([-gain, (1 + gain) / 1.4, gain - (1 + gain) / 1.4])
    assert_allclose(ct.linearize(block, [], [0, 0, 0]).D[0], slopes, rtol=1e-6)


def test_a_noisy_loop_follows_a_measured_set_point_on_another_plant(servo):
    block = ioc.saddle_stabilizer(servo(dt=1, effort=1e-4), measured=["r", "d"])
    plant = ct.ss(0.75, [[1.1, 1]], 1, 0, dt=1, inputs=["u", "d"], outputs="x")
    loop = ct.interconnect([plant, block], inputs=["r", "d"], outputs="x")
    r, d = np.repeat([1, -2, 0], 20), np.random.default_rng(0).normal(0, 0.1, 60)
    x, expected = ct.input_output_response(loop, np.arange(60), [r, d]).y[0], [0.0]
    for k in range(59):  # so cheap an input all but cancels the model
        expected.append(0.75 * expected[k] + 1.1 * (r[k] - 0.8 * expected[k] - d[k]) + d[k])
    assert_allclose(x, expected, atol=2e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measured": ["u"]}, "measured names 'u', not a number.*'r', 'd'"),
        ({"measured": ["r"], "adapt": ["r"]}, "in both adapt and measured"),
        ({"steady_state": [1, 2]}, "steady_state"),
    ],
)
def test_bad_signals_name_the_cause(servo, options, message):
    with pytest.raises(ValueError, match=message):
        ioc.saddle_stabilizer(servo(), **options)


def test_a_block_reports_what_it_loses_and_pickles(two_sector):
    block = pickle.loads(pickle.dumps(ioc.saddle_stabilizer(two_sector)))
    table = block.welfare_loss([1, 1])
    assert_allclose(table.iloc[0], [1, 1, 30.342756, 30.311874, 0.030882], atol=2e-6)


def test_a_linear_rule_loses_nothing_anywhere_in_its_region(quadratic):
    table = ioc.saddle_stabilizer(quadratic(1, 1, dt=1, region=(-4, 4))[0]).welfare_loss()
    assert table["x[0]"].min() < -3 and table["x[0]"].max() > 3
    assert_allclose(table["loss"], 0, atol=1e-7)


# The user's own function has the last word


def test_a_changed_global_is_not_passed_over(scalar):
    setting = {"goal": 1.0}
    problem = scalar(lambda x, u: u, lambda x, u: -((x - setting["goal"]) ** 2) - u**2)
    old = ioc.saddle_stabilizer(problem)
    setting["goal"] = 3.0
    with pytest.warns(ioc.IoctrlWarning, match="traced again"):
        assert_allclose(ioc.saddle_stabilizer(problem)([3]), 0, atol=1e-9)
    with pytest.warns(ioc.IoctrlWarning, match="build it again"):
        old([0.5])
    rest = ct.ss([], [], [], [[0.0]])
    assert ioc.welfare(problem, rest, 1) == pytest.approx(-4 / 0.05)


def test_a_trace_that_is_false_far_from_the_saddle_is_caught_there(scalar):
    def payoff(x, u):
        return -(x**2) - (u - (2 if np.isscalar(x) and 500 < x < 700 else 0)) ** 2

    block = ioc.saddle_stabilizer(scalar(lambda x, u: u, payoff, region=(-5, 5)))
    with pytest.warns(ioc.IoctrlWarning, match="other values than its trace"):
        assert_allclose(block([600]), 2 + 600 * block([1]), rtol=1e-7)


# The host's habits


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("pace", [1e-3, 1, 1e4])
def test_welfare_with_no_discount_is_the_cost_of_lqr(quadratic, dt, pace):
    A, B = np.array([[0.5, 1], [-1, 0.2]]), np.array([[0], [1]])
    problem, P = quadratic(*(A, B) if dt else (pace * A, pace * B), dt=dt, discount=0)
    start = np.array([1, -2]) * pace
    found = ioc.welfare(problem, ioc.saddle_stabilizer(problem), start)
    assert found == pytest.approx(-start @ P @ start, rel=1e-8)


@pytest.mark.parametrize("dt", [0, 1])
def test_a_payoff_that_rests_off_zero_needs_a_discount(servo, dt):
    with pytest.raises(ValueError, match=r"rest with a payoff of -.*subtract"):
        ioc.welfare(servo(dt), ioc.saddle_stabilizer(servo(dt)), 0)


def test_welfare_holds_the_inputs_of_a_sampled_block(quadratic):
    # Under x' = u and u = -x at each sample, x falls linearly, to half.
    problem, h = quadratic(0, 1, discount=0)[0], 0.5
    cost = h - h**2 + h**3 / 3 + h
    expected = -solve_discrete_lyapunov([[1 - h]], [[cost]]).item()
    assert ioc.welfare(problem, ct.ss([], [], [], -1, dt=h), 1) == pytest.approx(expected, rel=1e-9)


def test_welfare_takes_a_transfer_function(quadratic):
    expected = -ct.lyap(np.array([[-1, 1], [-1, -2.0]]), np.eye(2))[0, 0]  # the loop in (x, u)
    found = ioc.welfare(quadratic(-1, 1, discount=0)[0], ct.tf(-1, [1, 2]), 1)
    assert found == pytest.approx(expected, rel=1e-8)


def test_welfare_gives_a_block_the_true_values_that_it_reads(servo):
    problem = servo(discount=0.1)
    block = ioc.saddle_stabilizer(problem.with_params(r=5), adapt=["r"], measured=["d"])
    best = ioc.optimal_response(problem, [0], 1).welfare
    assert ioc.welfare(problem, block, 1) == pytest.approx(best, rel=1e-7)


def test_the_remedies_for_a_transfer_function_and_a_cost_work():
    lag = ct.tf(2, [1, 1])
    with pytest.raises(ValueError, match=r"ct.ss\(plant\)"):
        ioc.InfiniteHorizonProblem(lag, lambda x, u, params: 0, 0)
    plant = ct.ss(lag)
    cost = control.optimal.quadratic_cost(plant, plant.C.T @ plant.C, 1)
    with pytest.raises(ValueError, match=r"lambda x, u, params: -cost\(x, u\)"):
        ioc.InfiniteHorizonProblem(plant, cost, 0)
    block = ioc.saddle_stabilizer(ioc.InfiniteHorizonProblem(plant, lambda x, u, _: -cost(x, u), 0))
    assert_allclose(block([1]), -ct.lqr(plant, plant.C.T @ plant.C, 1)[0].item(), rtol=1e-9)


def two_wells(limit):
    """Return a problem that may rest near x = -1 or x = 1, and prefers the second."""
    plant = ct.nlsys(lambda t, x, u, _: [x[0] - x[0] ** 3 + u[0], -x[1]], states=2, inputs=1)

    def payoff(x, u, params):
        return -0.2 * (x[0] - 1) ** 2 - x[1] ** 2 - u[0] ** 2

    return ioc.InfiniteHorizonProblem(plant, payoff, 0.5, (-limit, limit), (-2, 2))


def test_of_two_saddles_the_user_must_choose_unless_the_plant_only_stalls_at_one():
    with pytest.raises(ValueError, match=r"There are saddles at .* steady_state="):
        ioc.saddle_stabilizer(two_wells(1), "linear")
    (target,) = ioc.saddle_stabilizer(two_wells(0.1), "linear").steady_states
    assert_allclose(target.states, [1, 0], atol=1e-9)


def test_names_that_clash_or_do_nothing_are_announced():
    params = {"x": 1.0, "u": 1.0, "idle": 1.0}
    plant = ct.nlsys(lambda t, x, u, _: u - x, states="x", inputs="u", params=params)
    problem = ioc.InfiniteHorizonProblem(plant, lambda x, u, _: -x @ x - u @ u, 0)
    with pytest.raises(ValueError, match="'x' is both a state and a param"):
        ioc.saddle_stabilizer(problem, measured="x")
    with pytest.raises(ValueError, match="'u' is both a signal of the plant and a param"):
        ioc.saddle_stabilizer(problem, measured="u")
    with pytest.warns(ioc.IoctrlWarning, match="nor the payoff reads 'idle'"):
        ioc.saddle_stabilizer(problem, measured="idle")


def test_a_stabilizer_refuses_states_that_it_cannot_read(two_sector):
    block = ioc.saddle_stabilizer(two_sector)
    with pytest.raises(ValueError, match="reads 'k', 'l', but was given 3"):
        block.output(0, [], [1, 2, 3])
    with pytest.raises(ValueError, match="not finite"):
        block([1, np.nan])
    with pytest.raises(ValueError, match="must have 2 columns"):
        block.welfare_loss([1, 2, 3])


def test_a_loop_that_breaks_down_earns_minus_infinity():
    block = ioc.saddle_stabilizer(ioc.models.ramsey(), "linear")
    assert block([0.3]) > 0.3**0.3  # it consumes more than is made, and capital runs out
    assert block.welfare_loss([0.3])["welfare"].item() == -np.inf


def test_what_welfare_cannot_add_up_is_refused(quadratic):
    def block(rule, dt=0):
        return ct.nlsys(None, lambda t, _, x, params: rule(t, x), inputs=1, outputs=1, dt=dt)

    problem = quadratic(-1, 1, discount=0)[0]
    with pytest.raises(ValueError, match="reads the time, welfare needs a positive discount"):
        ioc.welfare(problem, block(lambda t, x: np.exp(-t)), 1)
    with pytest.raises(ValueError, match="gives 2 values for 1 inputs"):
        ioc.welfare(problem, block(lambda t, x: [0, 0]), 1)
