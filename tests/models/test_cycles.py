import pickle

import control as ct
import numpy as np
import pytest

import ioctrl as ioc


def income(system, periods, start, spending=0.0, **keywords):
    time = np.arange(periods)
    return ct.input_output_response(system, time, spending, start, **keywords).outputs


def test_income_follows_equation_3_1():
    a1, a2, a3, a4 = 0.1, 0.7, -1.2, 0.9
    model = pickle.loads(pickle.dumps(ioc.models.business_cycle(a1, a2, a3)))
    y = income(model, 30, [0.2, 0.5], params={"alpha4": a4})
    last, before = y[1:-1], y[:-2]
    expected = a1 + (a2 - a3) * last + a3 * before - a4 * (last - before) ** 3
    np.testing.assert_allclose(y[2:], expected)


def test_spending_has_the_keynesian_multiplier():
    assert income(ioc.models.business_cycle(2, 0.75), 400, [0, 0], 3.0)[-1] == pytest.approx(20)
    assert ioc.models.keynes().to_ss({"alpha2": 0.75, "beta": 0.2}).dcgain() == pytest.approx(4)


def test_puus_cubic_term_turns_an_explosion_into_a_cycle():
    assert np.abs(income(ioc.models.business_cycle(0, 0.75, -1.5), 100, [0, 0.1])).max() > 1e6
    y = income(ioc.models.puu(), 500, [0, 0.1])[300:]
    assert 0.5 < y.max() < 5
    assert -5 < y.min() < -0.5


@pytest.mark.parametrize(
    ("model", "params", "A", "alphas"),
    [
        (ioc.models.hicks_samuelson(), {"gamma": 0.8, "beta": 0.3}, [-0.8, 1.5], (0, 0.7, -0.8)),
        (ioc.models.keynes(), {"beta": 0.2, "alpha2": 0.7}, [0.2, 0.5], (0, 0.7, 0.2)),
    ],
)
def test_the_linear_cases_are_recovered_from_income_alone(model, params, A, alphas):
    np.testing.assert_allclose(model.to_ss(params).A, [[0, 1], A])
    assert set(ioc.identifiability(model).verdicts.values()) == {"global"}
    spending = np.random.default_rng(0).normal(size=40)
    y = income(ioc.models.business_cycle(*alphas), 40, [5, 6], spending)
    fit = ioc.recover_parameters(model, ioc.estimate_markov(y, spending, 6))
    assert fit.params.to_dict() == pytest.approx(params)


@pytest.mark.parametrize("cut", [1, 2, 3, 4])
@pytest.mark.parametrize("broken", ["chain", "last row"])
def test_proposition_3_1(broken, cut):
    """A cut after state i puts the first i diagonal entries in the spectrum, and n - 1 puts all."""
    model = ioc.leslie_structure(5)
    params = dict(zip(model.parameters, np.random.default_rng(cut).random(14), strict=True))
    zeros = [f"a{cut}_{cut + 1}"] if broken == "chain" else [f"a5_{j + 1}" for j in range(cut)]
    system = model.to_ss(params | dict.fromkeys(zeros, 0))
    gaps = np.abs(np.diag(system.A)[:, None] - system.poles()).min(axis=1)
    assert (gaps < 1e-9).tolist() == [i < cut or cut == 4 for i in range(5)]


def test_bad_coefficients():
    with pytest.raises(ValueError, match="alpha2 must be a finite number"):
        ioc.models.business_cycle(alpha2=np.nan)
    with pytest.raises(ValueError, match="saving must be at most 1"):
        ioc.models.puu(saving=25)
