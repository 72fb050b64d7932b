import math
import pickle
from functools import partial

import casadi as ca
import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from ioctrl._tracing.systems import output, output_path, trace_system, update, uses_time

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot be traced")
POINTS = np.array([[2.0, 0.5], [0.7, 1.5], [9.0, 0.2]])
LOGS = {"traced": math.log, "untraced": lambda k: special.xlogy(1, k)}


def economy(log):
    """k' = k^a - d k - c, wired so that python-control's first pass takes the log of zero."""
    production = ct.nlsys(
        None,
        lambda t, x, k, params: np.exp(params["a"] * log(k[0])),
        inputs="k",
        outputs="y",
        params={"a": 0.3},
    )
    net = ct.nlsys(
        None,
        lambda t, x, u, params: u[0] - params["d"] * u[1] - u[2],
        inputs=["y", "k", "c"],
        outputs="i",
        params={"d": 0.1},
    )
    stock = ct.ss(0, 1, 1, 0, inputs="i", outputs="k")
    inner = ct.interconnect([net, production], inputs=["k", "c"], outputs=["i", "y"])
    return ct.interconnect([inner, stock], inputs="c", outputs=["y", "k"])


@pytest.mark.parametrize("kind", LOGS)
def test_an_interconnection_has_its_closed_form_derivatives(kind):
    traced = trace_system(economy(LOGS[kind]), "update", POINTS, free={"d": 0.1})
    assert traced.exact == (kind == "traced")
    assert (traced.params_read, traced.reads_time) == ({"a", "d"}, False)
    z = ca.MX.sym("z", 3)
    rate = traced.to_casadi()(0, z[0], z[1], z[2])
    found = ca.Function("f", [z], [rate, *ca.hessian(rate, z)])([2, 0.5, 0.2])
    assert_allclose(found[0].full(), 2**0.3 - 0.9)
    assert_allclose(found[2].full().ravel(), [0.3 * 2**-0.7 - 0.2, -1, -2])
    assert_allclose(found[1].full(), [[-0.21 * 2**-1.7, 0, -1], [0, 0, 0], [-1, 0, 0]], atol=1e-6)
    assert np.isnan(traced.values(np.array([[0, -1, 0.5, 0.1]]))).all()
    outputs = trace_system(economy(LOGS[kind]), "output", POINTS).to_casadi
    assert_allclose(outputs()(0, 2, 0.5, []).full().ravel(), [2**0.3, 2])


@pytest.mark.parametrize("kind", LOGS)
@pytest.mark.parametrize("count", [5, 50])
def test_outputs_follow_a_path_of_params(kind, count):
    k, a = np.linspace(1, 3, count), np.linspace(0.2, 0.4, count)
    assert_allclose(output_path(economy(LOGS[kind]), k, k[None], k[None], {"a": a}), [k**a, k])


def test_a_loop_with_saturations_agrees_with_python_control():
    plant = ct.nlsys(lambda t, x, u, _: np.sin(x) + u * t, states=1, inputs=1, outputs=1)
    limit = ct.nlsys(None, lambda t, x, u, _: max(-1, min(u[0], 1)), inputs=1, outputs=1)
    loop = ct.feedback(plant * limit, ct.ss(-1, 1, 2, 0.5))
    points = np.random.default_rng(0).normal(size=(20, 4))
    for part, ours, theirs in (("update", update, loop.dynamics), ("output", output, loop.output)):
        traced = trace_system(loop, part, points[:, 1:])
        expected = [theirs(z[0], z[1:3], z[3:]) for z in points]
        assert traced.exact
        assert_allclose(traced.values(points), expected)
        assert_allclose([ours(loop, z[0], z[1:3], z[3:], {}) for z in points], expected)


def test_a_true_algebraic_loop_is_named():
    gain = ct.nlsys(None, lambda t, x, u, _: 2 * u, inputs=1, outputs=1)
    with pytest.raises(ValueError, match="algebraic loop"):
        trace_system(ct.ss(-1, 1, 1, 0) * ct.feedback(gain, 1), "update", POINTS)


def test_a_linear_system_traces_without_inputs_and_pickles():
    system = ct.ss([[1, 2], [0, 3]], np.zeros((2, 0)), np.eye(2), np.zeros((2, 0)))
    function = pickle.loads(pickle.dumps(trace_system(system, "update", POINTS).to_casadi()))
    assert_allclose(function(0, [1, 1], [], []).full().ravel(), [3, 3])


def forgiving(t, k):
    try:
        return {2026: 0.5}[t]
    except Exception:
        return 1.0


@pytest.mark.parametrize("kind", LOGS)
@pytest.mark.parametrize(
    "productivity",
    [
        lambda t, k: 0.5 if 2026 <= t <= 2028 else 1,
        lambda t, k: np.where(abs(t - 12345.6) < 1e-3, 2, 1),
        lambda t, k: 0.5 if t in {2026, 2027} else 1,
        lambda t, k: [1, 2, 3][int(t) - 2020],
        lambda t, k: np.interp(t, [2020, 2030], [1, 2]),
        lambda t, k: t if k > 5 else 1,
        forgiving,
    ],
)
def test_a_use_of_time_is_found(productivity, kind):
    log = LOGS[kind]
    plant = ct.nlsys(lambda t, k, c, _: productivity(t, k[0]) * log(k[0]) - c, states=1, inputs=1)
    assert uses_time(plant, POINTS)
    bound = partial(lambda idle, t, *rest: (lambda: plant.updfcn(t, *rest))(), None)
    assert uses_time(ct.nlsys(bound, states=1, inputs=1), POINTS)
    assert uses_time(plant * ct.ss([], [], [], 2), POINTS)
    assert trace_system(plant, "update", POINTS, times=2020).reads_time


@pytest.mark.parametrize("kind", LOGS)
def test_passing_time_on_is_no_use(kind):
    assert not uses_time(economy(LOGS[kind]), np.vstack([POINTS, -POINTS]))


def test_a_long_path_of_outputs_does_not_follow_a_trace_that_is_false_late_in_it():
    def sensor(t, x, u, params):
        return 2 * u if np.isscalar(u[0]) and u[0] > 50 else u

    parts = [
        ct.ss(-1, 1, 1, 0, inputs="u", outputs="x"),
        ct.nlsys(None, sensor, inputs="x", outputs="y"),
    ]
    loop, x = ct.interconnect(parts, inputs="u", outputs="y"), np.arange(100.0)
    assert_allclose(output_path(loop, x, x[None], 0 * x[None], {})[0], np.where(x > 50, 2 * x, x))
