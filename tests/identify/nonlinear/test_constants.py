"""Verdicts that hang on the exact values of floats. Each expected value follows by hand."""

import control as ct
import numpy as np
import pytest
from numpy import cos, pi, sin

import ioctrl as ioc


def model(update, names, states=1, dt=0, **known):
    params = dict.fromkeys(names.split(), 0.5) | known
    return ct.nlsys(
        lambda t, x, u, p: update(t, x, **p),
        lambda t, x, u, p: x[0],
        states=states,
        outputs=1,
        params=params,
        dt=dt,
    )


def hidden(report):
    return " ".join(k for k, v in report.verdicts.items() if v == "unidentifiable")


def seasons(period):
    """Two harmonics, of which the second is at the Nyquist frequency."""

    def update(t, x, r, a, b, c, d):
        angle = 2 * pi * t / period
        last = angle * period / 2
        return r * x + a * cos(angle) + b * sin(angle) + c * cos(last) + d * sin(last)

    return model(update, "r a b c d", dt=1)


@pytest.mark.parametrize("start", [None, [1]])
@pytest.mark.parametrize("period", [4, 12, 52])
def test_the_sine_at_the_nyquist_frequency_is_zero_in_every_period(period, start):
    report = ioc.identifiability(seasons(period), initial_state=start)
    assert (hidden(report), report.to_fix) == ("d", ("d",))
    assert "these verdicts are numerical" in repr(report)


@pytest.mark.parametrize(
    "second",
    [
        lambda x: np.exp(1.2345678901 * x) ** (1 / 1.2345678901),
        lambda x: np.exp((1 + np.e / 7) * x) / np.exp(np.e / 7 * x),
        lambda x: np.exp(x) * ((cos(0.7) * x) ** 2 + (sin(0.7) * x) ** 2) / x**2,
    ],
    ids=["reciprocal", "difference", "sine and cosine"],
)
def test_constants_that_are_made_of_each_other_still_cancel(second):
    report = ioc.identifiability(model(lambda t, x, a, b: a * np.exp(x) + b * second(x), "a b"))
    assert hidden(report) == "a b"


def test_a_shift_by_pi_leaves_only_a_difference():
    report = ioc.identifiability(model(lambda t, x, a, b: a * sin(t) + b * sin(t + pi), "a b"))
    assert (report.entangled, report.n_missing) == ((("a", "b"),), 1)


@pytest.mark.parametrize(("angle", "expected"), [(pi, "g c"), (pi - 1e-9, ""), (pi / 3, "")])
def test_a_pendulum_that_stands_upright_shows_nothing(angle, expected):
    pendulum = model(lambda t, x, g, c: [x[1], -g * sin(x[0]) - c * x[1]], "g c", states=2)
    assert hidden(ioc.identifiability(pendulum, initial_state=[angle, 0])) == expected


def test_a_start_at_a_computed_steady_state_hides_the_speed():
    solow = model(lambda t, k, speed: speed * (0.2 * k**0.3 - 0.05 * k), "speed")
    assert hidden(ioc.identifiability(solow, initial_state=[4 ** (1 / 0.7)])) == "speed"
    assert hidden(ioc.identifiability(solow, initial_state=[4 ** (1 / 0.6)])) == ""


def test_friction_on_a_vertical_wall_is_not_seen():
    def fall(t, v, mu, c, angle):
        return 9.81 * (sin(angle) - mu * cos(angle)) - c * v * v

    wall = model(fall, "mu c", angle=pi / 2)
    folded = model(lambda t, v, mu, c: fall(t, v, mu, c, pi / 2), "mu c")
    assert hidden(ioc.identifiability(wall, known=["angle"])) == "mu"
    assert hidden(ioc.identifiability(folded)) == "mu"


def test_a_linear_model_whose_two_paths_cancel_by_a_root():
    root = np.sqrt(2)
    paths = ct.nlsys(
        lambda t, x, u, p: [root * p["b"] * u[0] - x[0], 2 * p["b"] * u[0] - x[1]],
        lambda t, x, u, p: root * x[0] - x[1],
        states=2,
        inputs=1,
        outputs=1,
        params={"b": 1},
    )
    assert hidden(ioc.identifiability(paths)) == "b"


def test_given_values_may_be_special_too():
    forced = model(lambda t, x, b, w: x / 2 + b * sin(w * t), "b w", dt=1)
    assert ioc.identifiability(forced, {"w": pi}).verdicts["b"] == "undecided"
    assert ioc.identifiability(forced, {"w": pi / 3}).verdicts["b"] == "at least local"


@pytest.mark.parametrize("seed", range(8))
def test_floats_with_no_relation_get_the_verdicts_of_short_decimals(seed):
    random = np.random.default_rng(seed)
    weights = random.normal(size=(2, 4)) * (random.random((2, 4)) < 0.8)
    start = np.where(random.random(2) < 0.5, np.nan, random.random(2))

    def verdicts(w, start):
        def update(t, x, a, b, c):
            return w @ [a * x[0] * x[1], b * x[1], c * sin(x[0]), a * b]

        plant = model(update, "a b c", states=2, dt=seed % 2)
        report = ioc.identifiability(plant, initial_state=start)
        return hidden(report), report.observable

    assert verdicts(weights, start) == verdicts(weights.round(3), start.round(3))


def test_a_model_that_is_too_large_to_check_warns(monkeypatch):
    monkeypatch.setattr("ioctrl.identify.structural.nonlinear.rounding._COST", 1e9)
    with pytest.warns(ioc.IoctrlWarning, match="checking them is out of reach"):
        ioc.identifiability(seasons(4))


def test_a_fit_does_not_promise_that_a_longer_record_would_help():
    plant, t = seasons(4), np.arange(40.0)
    y = ct.input_output_response(plant, t, 0, [1]).outputs
    y = y + np.random.default_rng(0).normal(0, 0.01, y.shape)
    with pytest.warns(ioc.IoctrlWarning, match="No record could fix 'd'"):
        ioc.fit_system(plant, t, y, guess=plant.params, starts=1, progress=False)
