"""What a fit and an observer say of params that a record leaves undetermined."""

import re

import control as ct
import numpy as np
import pytest

import ioctrl as ioc

TIMES = np.linspace(0, 12, 60)
NOISE = 0.01 * np.random.default_rng(0).normal(size=60)
CATCH = 2 / (1 + 9 * np.exp(-0.8 * TIMES)) + NOISE  # logistic growth, with r = 0.8 and q K = 2
GUESS = {"r": 0.7, "K": 9.0, "q": 0.2}


def stock(floor=None):
    def update(t, x, u, p):
        return p["r"] * (x if floor is None else np.maximum(x, floor)) * (1 - x / p["K"])

    return ct.nlsys(update, lambda t, x, u, p: p["q"] * x, states=1, outputs=1, params=GUESS)


def warning_of(call, *arguments, **options):
    with pytest.warns(ioc.IoctrlWarning) as caught:
        call(*arguments, **options)
    return " ".join(str(warning.message) for warning in caught)


def assert_fixes(text, formula, true):
    value, error = re.search(
        rf"{re.escape(formula)} = (\S+) \(standard error (\S+)\)", text
    ).groups()
    assert abs(float(value) - true) < 3 * float(error) < 0.3 * true


def test_a_fit_says_that_no_record_would_do_and_what_this_one_fixes():
    text = warning_of(ioc.fit_system, stock(), TIMES, CATCH, guess=GUESS, starts=1)
    assert "No record could fix 'K', 'q' unless it starts from a known state" in text
    assert "Knowing 'K' would make the rest identifiable." in text
    assert_fixes(text, "K*q", 2)
    fit = ioc.fit_system(stock(), TIMES, CATCH, guess=GUESS, initial_state=1)  # the remedy works
    assert not fit.undetermined


def test_a_fit_says_that_a_better_record_would_do():
    lag, rise = ioc.StructuredSystem("-1/T", "K/T", dt=0, x0=0), 20 * (1 - np.exp(-TIMES / 400))
    text = warning_of(
        ioc.fit_system, lag, TIMES, rise + NOISE, 1, guess={"T": 400, "K": 20}, starts=1
    )
    assert "record could fix 'T', 'K'" in text
    assert "No record" not in text
    assert_fixes(text, "T/K", 20)


def test_params_that_no_start_would_reveal():
    model, decay = ioc.StructuredSystem("-a - b", None, dt=0), np.exp(-0.5 * TIMES) + NOISE
    text = warning_of(ioc.fit_system, model, TIMES, decay, guess={"a": 0.2, "b": 0.2}, starts=1)
    assert "No record could fix 'a', 'b': other values fit exactly alike." in text
    assert_fixes(text, "a + b", 0.5)


def test_a_start_at_rest_hides_what_another_would_show():
    gains, step = ioc.StructuredSystem("-a", "b", "c", dt=0), 2 * (1 - np.exp(-TIMES)) + NOISE
    text = warning_of(ioc.fit_system, gains, TIMES, step, 1, initial_state=0, starts=2)
    assert (
        "No record could fix 'b', 'c' unless it starts from a known state, away from rest" in text
    )
    assert_fixes(text, "b*c", 2)
    sampled = ioc.StructuredSystem("a", "b", "c")
    assert "Data can fix b*c." in warning_of(ioc.recover_parameters, sampled, [0, 2, 1, 0.5, 0.25])


def test_a_model_with_a_kink_gets_no_claim_about_other_records():
    text = warning_of(ioc.fit_system, stock(floor=0), TIMES, CATCH, guess=GUESS, starts=1)
    assert "could fix" not in text
    assert_fixes(text, "K*q", 2)


def test_an_observer_says_so_too():
    observer = ioc.output_observer(stock(), GUESS, noise=0.01)
    assert "No record could fix 'K', 'q'" in warning_of(
        ioc.observer_response, observer, TIMES, CATCH
    )
