import pickle

import control as ct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear
from scipy.signal import lfilter

import ioctrl as ioc

A, B = np.array([[0.5, 0.2], [0, -0.4]]), np.array([[1.0], [0.5]])
TRUTH = np.hstack([A, B])
unidentified = pytest.mark.filterwarnings("ignore:The plant's technology")


def record(periods=100, noise=0.0, drift=0.0):
    rng = np.random.default_rng(0)
    x, u = np.zeros((2, periods)), rng.normal(size=(1, periods))
    for t in range(periods - 1):
        now = A + drift * (t > periods / 2)
        x[:, t + 1] = now @ x[:, t] + B @ u[:, t] + noise * rng.normal(size=2)
    return x, u


def observe(x, u, **settings):
    observer = ioc.adaptive_observer(len(x), len(u), **settings)
    return ioc.observer_response(observer, range(x.shape[1]), x, u)


def last(response):
    return np.hstack([response.A[..., -1], response.B[..., -1]])


def regulated(economy, periods, dither, observer=None):
    """Run the plant under its regulator, with noise of relative size `dither` added to demand."""
    plant, regulator = economy.to_ss(), ioc.turnpike_regulator(economy)
    demand, n = plant.input_labels, plant.ninputs
    planned, added = [f"planned_{i}" for i in range(n)], [f"dither_{i}" for i in range(n)]
    regulator.update_names(outputs=planned)
    total = ct.ss([], [], [], np.tile(np.eye(n), 2), 1, inputs=planned + added, outputs=demand)
    blocks, outputs = [plant, regulator, total], plant.output_labels + demand
    if observer is not None:
        blocks, outputs = [*blocks, observer], outputs + observer.output_labels
    loop = ct.interconnect(blocks, inputs=added, outputs=outputs)
    x = ioc.turnpike(economy).stationary.to_numpy()
    noise = dither * x[:, None] * np.random.default_rng(1).normal(size=(n, periods))
    state = [economy.capital(x + (0 if dither else 5)), np.zeros(loop.nstates - plant.nstates)]
    y = ct.input_output_response(loop, np.arange(periods), noise, state).outputs
    return np.split(np.asarray(y), np.cumsum([n, plant.nstates, n]))


def test_the_block_recovers_a_stabilized_leontief_plant(paper):
    plant = paper.to_ss()
    observer = ioc.adaptive_observer(plant.state_labels, plant.input_labels)
    _, capital, demand, out = regulated(paper, 30, 0.1, pickle.loads(pickle.dumps(observer)))
    C, D = out[:8, -1].reshape(2, 2, 2)
    capital_matrix = -np.linalg.inv(D)
    assert_allclose(capital_matrix, paper.B, atol=1e-9)
    assert_allclose(np.eye(2) + capital_matrix @ (np.eye(2) - C), paper.A, atol=1e-9)
    r = ioc.observer_response(observer, range(30), capital, demand)
    assert_allclose(out[:-1], np.vstack([*r.A, *r.B, r.outputs, r.excitation]), atol=1e-9)
    assert out[-1].tolist() == [0] * 5 + [1] * 25


def test_constant_demand_tracks_but_does_not_identify(paper):
    _, capital, demand, _ = regulated(paper, 30, 0)
    with pytest.warns(ioc.IoctrlWarning, match="technology .* is not identified.*do not excite"):
        r = observe(capital, demand)
    assert np.abs(r.outputs[:, 10:]).max() < 1e-8
    assert not r.identified
    assert "not identified" in repr(r)


def test_measurement_noise_does_not_pass_for_excitation(paper):
    _, capital, demand, _ = regulated(paper, 30, 0)
    noise = 1e-3 * np.random.default_rng(0).normal(size=(2, 2, 30))
    with pytest.warns(ioc.IoctrlWarning, match="uncertain by"):
        observe(capital + noise[0], demand + noise[1])


def test_a_singular_B_is_recovered_from_the_balance(random_case):
    economy = random_case(0, n=4).economy
    x, _, h, _ = regulated(economy, 30, 0.1)
    pattern = np.tile(np.arange(12) >= 4, (4, 1))  # h(t) = (I - A + B) x(t) - B x(t+1)
    now, then = np.hsplit(
        observe(h[:, :-2], np.vstack([x[:, 1:-1], x[:, 2:]]), pattern=pattern).B[..., -1], 2
    )
    assert_allclose(-then, economy.B, atol=1e-6)
    assert_allclose(np.eye(4) - now - then, economy.A, atol=1e-6)


@pytest.mark.filterwarnings("ignore:The regulator")  # its margin is thin, and the dither large
def test_the_17_sector_plant(us_case):
    economy = us_case(17).economy
    _, capital, demand, _ = regulated(economy, 40, 0.01)
    r, plant = observe(capital, demand), economy.to_ss()
    assert_allclose(last(r), np.hstack([plant.A, plant.B]), atol=1e-6)


@pytest.mark.parametrize("forgetting", [1, 0.9])
def test_least_squares_is_the_weighted_batch_fit(forgetting):
    x, u = record(noise=0.01)
    weights = forgetting ** (np.arange(99)[::-1] / 2)
    batch = np.linalg.lstsq((np.vstack([x, u])[:, :-1] * weights).T, (x[:, 1:] * weights).T)[0].T
    assert_allclose(last(observe(x, u, forgetting=forgetting)), batch, atol=1e-10)


def test_least_squares_in_any_units():
    x, u = record(10)
    units = np.array([1e-6, 1e9, 1e3])
    r = observe(x * units[:2, None], u * units[2])
    assert_allclose(last(r) / units[:2, None] * units, TRUTH, atol=1e-9)
    assert_allclose(r.excitation, observe(x, u).excitation, atol=1e-12)


@pytest.mark.parametrize("settings", [{}, {"bounds": (-0.5, 1)}, {"pattern": TRUTH != 0}])
def test_the_gradient_never_moves_away_from_the_truth(settings):
    r = observe(*record(800), method="gradient", **settings)
    distance = np.linalg.norm(np.hstack([r.A, r.B]) - TRUTH[..., None], axis=(0, 1))
    assert (np.diff(distance) < 1e-14).all()
    assert distance[-1] < 1e-6


def test_an_unfinished_gradient_is_not_identified():
    with pytest.warns(ioc.IoctrlWarning, match="uncertain by"):
        observe(*record(), method="gradient", gain=0.01)


def test_forgetting_follows_a_change():
    r = observe(*record(300, drift=0.2), forgetting=0.8)
    assert_allclose(r.to_ss().A, A + 0.2, atol=1e-9)


def test_a_long_quiet_spell_does_not_wind_up():
    x, u = record(20)
    quiet = ct.forced_response(ct.ss(A, B, np.eye(2), 0, 1), np.arange(600), u[0, -1], x[:, -1])
    x, u = np.hstack([x, quiet.x[:, 1:]]), np.hstack([u, quiet.u[:, 1:]])
    with pytest.warns(ioc.IoctrlWarning, match="do not excite"):
        assert_allclose(last(observe(x, u, forgetting=0.8)), TRUTH, atol=1e-5)


@unidentified
@pytest.mark.parametrize("method", ["rls", "gradient"])
def test_leakage_returns_to_the_guess(method):
    x, u = (np.pad(signal, [(0, 0), (0, 10)]) for signal in record(30))
    r = observe(x, u, method=method, leakage=0.1, initial_guess=ct.ss(2 * A, B, np.eye(2), 0))
    assert_allclose(r.A[..., -1] - 2 * A, 0.9**5 * (r.A[..., -6] - 2 * A))


@pytest.mark.parametrize("method", ["rls", "gradient"])
def test_a_dead_zone_ignores_noise(method):
    r = observe(*record(noise=0.001), method=method, dead_zone=[0.01, 0], initial_guess=TRUTH)
    assert (last(r) == TRUTH).all(axis=1).tolist() == [True, False]


@unidentified
def test_least_squares_is_projected_in_its_own_metric():
    x, u = record(400)
    r = observe(x, u, bounds=(-0.2, 2))
    assert r.A.min() >= -0.2
    batch = lsq_linear(np.vstack([x, u])[:, :-1].T, x[1, 1:], (-0.2, 2)).x
    assert_allclose(last(r), [TRUTH[0], batch], atol=0.02)


def test_a_plant_that_has_changed_is_not_identified():
    u, x = np.random.default_rng(1).normal(size=(1, 200)), np.zeros((1, 200))
    for t in range(199):
        x[:, t + 1] = 0.8 * x[:, t] + (1 if t < 100 else 0.8) * u[:, t]
    with pytest.warns(ioc.IoctrlWarning, match="a plant that changes"):
        assert not observe(x, u).identified
    assert_allclose(last(observe(x, u, forgetting=0.6)), [[0.8, 0.8]], atol=1e-6)


def test_a_pattern_identifies_what_the_data_alone_do_not():
    x = 0.9 ** np.arange(10) * np.array([[1], [2]])
    assert_allclose(last(observe(x, x[:0], pattern=np.eye(2))), 0.9 * np.eye(2))


def test_labels_tables_and_the_plot():
    x, u = record()
    r = observe(pd.DataFrame(x, ["$a$", "b"]), u)
    columns = ["time", "error: $a$", "error: b", "u[0]", "$a$", "b", "excitation"]
    assert list(pickle.loads(pickle.dumps(r)).to_pandas()) == columns
    plot = r.plot()
    assert isinstance(plot, ct.ControlPlot)
    assert_allclose(plot.lines[0, 0][1].get_ydata(), r.outputs[1])
    swapped = pd.DataFrame(x[::-1], ["b", "a"])
    named = ioc.observer_response(ioc.adaptive_observer(["a", "b"], 1), range(100), swapped, u)
    assert_allclose(last(named), TRUTH, atol=1e-12)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_states": 0}, "n_states must be a whole number"),
        ({"n_states": ["a.b"]}, "no dots"),
        ({"n_states": ["u[0]"]}, "must all differ"),
        ({"method": "lms"}, "method must be one of"),
        ({"gain": 1}, "gain is a setting of method='gradient'"),
        ({"method": "gradient", "gain": 2}, "gain must be below 2"),
        ({"forgetting": 0}, "forgetting must be above 0"),
        ({"leakage": 1}, "leakage must be below 1"),
        ({"dead_zone": -1}, "must not be negative"),
        ({"bounds": 1}, "must be a pair"),
        ({"bounds": (1, 0)}, "lower <= upper"),
        ({"pattern": np.eye(2)}, r"shape \(2, 3\) of \[A B\]"),
        ({"dt": 0}, "dt must be above 0"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        ioc.adaptive_observer(**({"n_states": 2, "n_inputs": 1} | settings))


def test_bad_data():
    (x, u), observer = record(10), ioc.adaptive_observer(2, 1)
    for arguments, message in [
        ((None, range(10), x, u), "must come from adaptive_observer"),
        ((observer, [*range(9), 10], x, u), "consecutive periods"),
        ((observer, range(10), x), "needs 1 inputs"),
        ((observer, range(10), x.T, u), "time on the last axis"),
        ((observer, range(10), x, u * np.nan), "missing value"),
    ]:
        with pytest.raises(ValueError, match=message):
            ioc.observer_response(*arguments)


def wrong_plant(kind, periods, rng):
    """Records that x(t+1) = A x(t) + B u(t), with white errors, did not make."""
    u, noise = rng.normal(size=(2, periods))
    if kind == "noisy sensor":
        u = np.repeat(rng.choice([-1.0, 1.0], periods // 25), 25)
        x = lfilter([0, 0.1], [1, -0.9], u)
        return x + 0.2 * x.std() * noise, u
    if kind == "offset":
        return lfilter([0, 1], [1, -0.5], u) + 20, u
    if kind == "missing state":
        return lfilter([0, 1], [1, -1.5, 0.7], u), u
    if kind == "delay":
        return lfilter([0, 1, 0.5], [1, -0.9], u), u
    y = lfilter([0, 1], [1, -0.5], u - 0.3 * noise) + 0.5 * noise  # x+ = 1.1 x + u, with feedback
    return y, u - 0.6 * y


@pytest.mark.parametrize("kind", ["noisy sensor", "offset", "missing state", "delay", "feedback"])
def test_a_wrong_plant_is_not_identified(kind):
    x, u = wrong_plant(kind, 1000, np.random.default_rng(0))
    with pytest.warns(ioc.IoctrlWarning, match="residuals are not white"):
        assert not observe(x[None], u[None]).identified


def test_the_block_withholds_its_verdict_too():
    signals = wrong_plant("offset", 200, np.random.default_rng(0))
    out = ct.input_output_response(ioc.adaptive_observer(1, 1), np.arange(200), np.array(signals))
    assert not out.outputs["identified"][100:].any()


@pytest.mark.parametrize(("growth", "sensor"), [(1, 0), (1.03, 0), (1, 0.005)])
def test_a_right_model_is_identified(growth, sensor):
    # Shocks that grow with the plant are still white, and slight sensor noise does no harm.
    for seed in range(8):
        u, shocks, noise = np.random.default_rng(seed).normal(size=(3, 300)) * growth ** np.arange(
            300
        )
        x = lfilter([0, 1], [1, -0.8], u + (0 if sensor else 0.05) * shocks) + sensor * noise
        assert observe(x[None], u[None]).identified


def test_a_large_plant_is_solved_without_a_full_decomposition(monkeypatch):
    rng, n = np.random.default_rng(0), 75
    plant = ct.ss(rng.normal(size=(n, n)) / 20, rng.normal(size=(n, n)), np.eye(n), 0, 1)
    u = rng.normal(size=(n, 180))
    x = ct.forced_response(plant, None, u).states
    with monkeypatch.context() as patch:
        patch.delattr(np.linalg, "lstsq")
        patch.delattr("ioctrl.observers.least_squares.svdvals")
        r = observe(x, u)
        excitation = r.excitation[-1]
    assert_allclose(last(r), np.hstack([plant.A, plant.B]), atol=1e-9)
    data = np.vstack([x, u])[:, :-1].T
    assert_allclose(excitation, np.linalg.svdvals(data / np.linalg.norm(data, axis=0))[-1])
