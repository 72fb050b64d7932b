import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc


def simulate(block, table, noise=0.0, late="", drift=0.0, start=1.0, growth=0.03, seed=0):
    """Run the block on the table's own equations. Return output over capacity, k and v."""
    n, rng = len(table.x), np.random.default_rng(seed)
    k, state, earlier = start * table.x, np.zeros(block.nstates), None
    history = []
    for t in range(60):
        chosen = block.output(t, state, np.zeros(2 * n))
        v = earlier[0] if earlier and late == "expansion" else chosen
        uses = table.R @ k + table.B @ v + table.c * (1 + growth) ** t
        x = np.linalg.solve(np.eye(n) - table.A * (1 + drift) ** t, uses)
        measured = np.r_[x * (1 + noise * rng.normal(size=n)), k]
        seen = earlier[1] if earlier and late == "measurement" else measured
        history.append((x / k, k, v))
        state, earlier, k = block.dynamics(t, state, seen), (chosen, measured), k + v
    return np.transpose(history, (1, 2, 0))


@pytest.mark.parametrize(
    ("trouble", "bound"),
    [
        ({}, 0.01),
        ({"noise": 0.01}, 0.05),
        ({"late": "measurement"}, 0.05),
        ({"late": "expansion"}, 0.05),
    ],
    ids=str,
)
def test_it_holds_real_plants_that_are_off_by_a_tenth(us, trouble, bound):
    block = ioc.capacity_regulator(us.economy())
    for seed in range(5):
        plant = us.off_by(0.1, seed)
        use, k, v = simulate(block, plant, seed=seed, **trouble)
        assert np.abs(use[:, 25:] - 1).max() < bound
        assert (plant.R[..., None] * k + plant.B[..., None] * v).min() >= 0


def test_it_stays_bounded_as_technology_drifts(us):
    for drift in (-0.005, 0.005):
        with pytest.warns(ioc.IoctrlWarning, match="technology drifts"):
            use, _, _ = simulate(ioc.capacity_regulator(us.economy()), us, drift=drift)
        gap = np.abs(use - 1).max(axis=0)
        assert gap[25:].max() < 0.5 and gap[-1] < 2 * gap[25]


@pytest.mark.parametrize("growth", [0.02, 0.04])
def test_a_wrong_growth_rate_warns_once_and_the_advice_works(small, growth):
    plant = small.off_by(0.1, 0)
    with pytest.warns(ioc.IoctrlWarning, match=f"grows {growth:.1%}.*trend_gain=0.03") as caught:
        simulate(ioc.capacity_regulator(small.economy()), plant, growth=growth)
    assert len(caught) == 1
    block = ioc.capacity_regulator(small.economy(), trend_gain=0.03)
    assert_allclose(simulate(block, plant, growth=growth)[0][:, 40:], 1, atol=0.03)
    assert block.disk_margin().gain > 3


def test_a_loop_that_diverges_blames_the_mismatch(small):
    block, small.B = ioc.capacity_regulator(small.economy()), 5 * small.B
    with pytest.warns(ioc.IoctrlWarning, match="plant too unlike the model"):
        simulate(block, small)


def test_a_wired_loop_reaches_the_plants_own_balanced_path(small):
    true, time = small.off_by(0.1, 1), np.arange(80)
    plant = ioc.capacity_plant(true.economy())
    block = ioc.capacity_regulator(small.economy(), growth_rate=0.02)
    loop = ct.interconnect(
        [plant, block], inputs=plant.input_labels[3:], outputs=plant.output_labels
    )
    y = ct.input_output_response(loop, time, np.outer(true.c, 1.02**time), [small.x, 0]).y
    own = np.linalg.solve(np.eye(3) - true.A - true.R - 0.02 * true.B, true.c)
    assert_allclose(y[:, -1] / 1.02**79, np.r_[own, own], rtol=1e-6)


def test_idle_capacity_only_wears_out(small):
    use, k, v = simulate(ioc.capacity_regulator(small.economy()), small, start=2.0)
    assert -0.03 <= (v / k).min() < -0.02
    assert_allclose(use[:, -1], 1, atol=1e-3)


@pytest.mark.parametrize("trend_gain", [0, 0.03])
def test_the_linear_form_is_the_block_at_any_scale(small, trend_gain):
    economy = ioc.Economy(small.A, small.B).with_replacement(small.R)
    block, time = ioc.capacity_regulator(economy, trend_gain=trend_gain), np.arange(8)
    measured = 1e9 * np.outer(np.r_[small.x * 1.01, small.x], 1.03**time)
    linear = ct.forced_response(block.to_ss(), time, measured)
    assert_allclose(ct.input_output_response(block, time, measured).y, linear.y)


def test_the_margin_is_python_controls_on_a_fine_grid_and_holds(small):
    plant, block = ioc.capacity_plant(small.economy()), ioc.capacity_regulator(small.economy())
    loop, margin = -block.to_ss() * plant[:, :3], block.disk_margin()
    assert_allclose(margin, ct.disk_margins(loop, np.geomspace(1e-3, np.pi, 500)), rtol=0.005)
    for signs in ([1, 1, 1], [-1, -1, -1], [1, -1, 1]):
        gains = np.diag(10 ** (0.99 * margin.gain * np.array(signs) / 20))
        assert np.abs(ct.feedback(loop * gains, np.eye(3)).poles()).max() < 1


def test_an_unstable_loop_has_no_margin(small):
    heavy = ioc.capacity_plant(ioc.Economy(small.A, 10 * small.B, sectors=small.sectors))
    assert ioc.capacity_regulator(small.economy()).disk_margin(heavy) == (0, 0, 0)


def test_bad_input_is_named(small):
    with pytest.raises(ValueError, match=r"growth_rate must be below 0\.\d+"):
        ioc.capacity_regulator(small.economy(), growth_rate=3)
    with pytest.raises(ValueError, match="regulator's sectors"):
        ioc.capacity_regulator(small.economy()).disk_margin(small.economy().to_ss())


def test_idle_capacity_that_never_wears_out_is_named():
    economy = ioc.Economy([[0.5]], [[1.0]])
    blocks = [ioc.capacity_plant(economy), ioc.capacity_regulator(economy, growth_rate=0)]
    loop = ct.interconnect(blocks, inputs="demand_0", outputs="output_0")
    with pytest.warns(ioc.IoctrlWarning, match="50% below.*with_replacement"):
        ct.input_output_response(loop, np.arange(25), 1, [4, 0])


def test_idle_capacity_that_wears_out_too_slowly_is_named(small):
    with pytest.warns(ioc.IoctrlWarning, match="below it. Demand is too low"):
        simulate(ioc.capacity_regulator(small.economy()), small, start=30.0)
