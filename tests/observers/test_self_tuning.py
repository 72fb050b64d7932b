"""An observer and a stabilizer in one loop, on an economy that is not what they believe."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc


def with_output_measured(problem):
    return ct.nlsys(
        problem.plant.updfcn,
        lambda t, k, c, params: params["A"] * k ** params["alpha"],
        params=problem.plant.params,
        dt=problem.plant.dt,
        states="capital",
        inputs="consumption",
        outputs="output",
    )


def settled(believed, true, start, guess, time, **settings):
    """Return the last capital and estimate of depreciation."""
    observer = ioc.output_observer(
        with_output_measured(believed), {"delta": 0.08}, guess, noise=0.01, **settings
    )
    blocks = [
        with_output_measured(true),
        observer,
        ioc.saddle_stabilizer(believed, adapt=["delta"]),
    ]
    loop = ct.interconnect(blocks, inputs=[], outputs="delta_hat")
    r = ct.input_output_response(loop, time, 0, [start, np.zeros(observer.nstates)])
    assert abs(r.y[0, -1] - 0.15) < 3 * observer.uncertainty(r)[1, -1]
    return r.x[0, -1], r.y[0, -1]


@pytest.mark.parametrize(("start", "guess"), [(1, 1), (3.7, 5)])
def test_ramsey_settles_at_its_true_optimum(start, guess):
    believed, true = ioc.models.ramsey(delta=0.08), ioc.models.ramsey(delta=0.15)
    golden_rule = (0.3 / (0.04 + 0.15)) ** (1 / 0.7)  # alpha k^(alpha - 1) = discount + delta
    last = settled(believed, true, start, guess, np.linspace(0, 80, 9))
    assert_allclose(last, [golden_rule, 0.15], rtol=0.01)


def test_the_same_in_discrete_time():
    def problem(delta):
        plant = ct.nlsys(
            lambda t, k, c, p: p["A"] * k ** p["alpha"] + (1 - p["delta"]) * k - c,
            params={"A": 1.0, "alpha": 0.3, "delta": delta},
            dt=1,
            states="capital",
            inputs="consumption",
            outputs="capital",
        )
        return ioc.InfiniteHorizonProblem(
            plant, lambda k, c, _: np.log(c), 0.04, (0, None), (0.1, 9)
        )

    golden_rule = (0.3 / (0.04 + 0.15)) ** (1 / 0.7)
    last = settled(problem(0.08), problem(0.15), 1, 1.2, np.arange(60))
    assert_allclose(last, [golden_rule, 0.15], rtol=0.01)
