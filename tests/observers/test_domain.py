"""A tank that runs nearly dry, so that the estimates reach the edge of sqrt's domain."""

import control as ct
import numpy as np
import pytest

import ioctrl as ioc

NOISE, SHOCKS, OUTFLOW, SAMPLES = 0.1, 0.08, 0.3, 32


def tank(dt):
    def update(t, x, u, params):
        return dt * x + u - params["k"] * params.get("scale", 1) * np.sqrt(x)

    return ct.nlsys(update, lambda t, x, u, _: np.sqrt(x), states=1, inputs=1, outputs=1, dt=dt)


def record(dt):
    """Return the measured outflow and the inflow, by Euler's method in continuous time."""
    rng, levels, steps = np.random.default_rng(0), [1.0], 1 if dt else 50
    inflow = np.repeat(rng.uniform(0.05, 0.2, SAMPLES // 4), 4)
    for u in inflow[:-1]:
        level = levels[-1]
        for _ in range(steps):
            level += (u - OUTFLOW * np.sqrt(level)) / steps
        levels.append(abs(level + SHOCKS * rng.normal()))
    return np.sqrt(levels) + NOISE * rng.normal(size=SAMPLES), inflow


@pytest.mark.parametrize("dt", [0, 1])
def test_the_band_holds_the_truth(dt):
    observer = ioc.output_observer(tank(dt), {"k": 0.1}, [2], NOISE, process_noise=SHOCKS)
    r = ioc.observer_response(observer, range(SAMPLES), *record(dt))
    assert r.identified
    assert abs(r.params["k"] - OUTFLOW) < 1.96 * r.bse["k"] < 0.1


def test_a_product_stays_undetermined_where_its_path_leaves_the_domain():
    guess = {"k": 0.5, "scale": 1.5}
    observer = ioc.output_observer(tank(1), guess, [1], NOISE, process_noise=SHOCKS)
    with pytest.warns(ioc.IoctrlWarning, match="do not reveal 'k', 'scale'"):
        ioc.observer_response(observer, range(SAMPLES), *record(1))


def test_an_estimate_that_no_shorter_correction_keeps_inside_is_an_error():
    observer = ioc.output_observer(tank(1), {"k": 0.6, "scale": 1.5}, [0.2], noise=0.5)
    with pytest.raises(ioc.ConvergenceError, match="give bounds that keep the estimate"):
        ioc.observer_response(observer, range(SAMPLES), *record(1))


def test_a_continuous_block_makes_its_integrator_reject_a_step_outside():
    block = ioc.output_observer(tank(0), {"k": 0.1}, [1], NOISE)
    for mean in -5, np.inf:
        state = np.zeros(block.nstates)
        state[block.state_index["mean[0]"]] = mean
        assert np.isnan(block.dynamics(0, state, [1, 0.1])).all()
        assert np.isfinite(block.output(0, state, [1, 0.1])).all()


def test_a_continuous_block_that_starts_on_the_edge_says_so():
    block = ioc.output_observer(tank(0), {"k": 0.1}, noise=NOISE)  # at zero the slope is infinite
    with pytest.raises(ioc.ConvergenceError, match="Check guess and initial_state"):
        block.dynamics(0, np.zeros(block.nstates), [1, 0.1])
