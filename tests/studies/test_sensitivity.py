import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc


def test_spreads_on_a_grid_are_the_main_effects(tracker):
    a, c = np.array([9.0, 10, 11]), np.array([1.0, 2, 4])
    table = ioc.sweep(tracker, [0, 1], 0, {"a": a, "b": 2, "c": c}).sensitivity("u")
    size = np.sqrt(np.mean(np.add.outer(a, 2 * c) ** 2))
    assert table.index.tolist() == ["c", "a"]
    assert_allclose(table["spread"], [2 * c.std() / size, a.std() / size], rtol=1e-6)


def test_elasticities_one_at_a_time_are_those_of_the_closed_form(growth):
    # Consumption at the start is (1 - alpha / (1 + discount)) A k**alpha.
    near = np.array([0.999, 1.001])
    each = [{"A": 2 * near}, {"initial_k": 1e6 * near}, {"discount": 0.05 * near}]
    table = ioc.sweep(growth, [0], 1e6, each, tol=1e-9).sensitivity("c")
    expected = {"A": 1, "initial_k": 0.3, "discount": 0.3 * 0.05 / 1.05 / 0.75}
    assert table["elasticity"].to_dict() == pytest.approx(expected, rel=1e-3)


def test_a_sample_shows_an_effect_that_is_not_monotone(tracker):
    def measure(response, params):
        return {"bowl": 1 + params["c"] ** 2}

    ranges = {"a": (1, 2), "c": (-1, 1)}
    runs = ioc.sweep(tracker, [0], 0, ranges, samples=15, seed=0, measure=measure)
    bowl = 1 + runs.cases["c"].to_numpy() ** 2
    expected = {"c": bowl.std() / np.sqrt(np.mean(bowl**2)), "a": 0}
    assert runs.sensitivity("bowl")["spread"].to_dict() == pytest.approx(expected, abs=1e-9)


def test_parameters_that_act_only_together_warn(tracker):
    runs = ioc.sweep(tracker, [0, 1], 0, {"b": [-1, 1], "c": [-2, 2]})
    with pytest.warns(ioc.IoctrlWarning, match="leave 100% of the cluster's variance"):
        runs.sensitivity()


@pytest.mark.parametrize(
    ("cases", "message"),
    [({"a": [1]}, "No parameter varies"), ({"a": [1, 2, 3], "c": [2, 4, 6]}, "move together")],
)
def test_cases_that_cannot_tell_are_refused_but_still_plot(tracker, cases, message):
    runs = ioc.sweep(tracker, [0, 1], 0, pd.DataFrame(cases))
    with pytest.raises(ValueError, match=message):
        runs.sensitivity()
    assert len(runs.plot("x").lines[0, 0]) == len(cases["a"])
