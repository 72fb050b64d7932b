"""Short runs of the coverage benchmark: an interval covers the truth, or its fit warns."""

from functools import partial
from pathlib import Path
from runpy import run_path

import numpy as np
import pytest

import ioctrl as ioc

BENCHMARK = run_path(str(Path(__file__).parents[2] / "examples/benchmarks/fit_coverage.py"))


@pytest.mark.parametrize(
    ("cell", "records"),
    [("linear, two outputs", 50), ("nonlinear, one output", 25), ("process noise, runs of 6", 14)],
)
def test_short_records_cover_or_warn_and_raise_no_false_alarm(cell, records):
    """A true coverage of 95% shows as less than 85% about once in fifty."""
    study, short, *_ = BENCHMARK["CELLS"][cell]
    shares = BENCHMARK["shares"](partial(study, short), records)
    assert shares["or warns"] >= 0.85 and shares["misfit"] == 0


@pytest.mark.parametrize("seed", [20, 27])
def test_a_short_record_that_loses_a_noise_warns(seed):
    """The estimate of `a` is ten standard errors from the truth in one, and four in the other."""
    true, arguments = BENCHMARK["pair"](40, 0, True, np.random.default_rng(seed))
    guess = {name: 0.9 * value for name, value in true.items()}
    with pytest.warns(ioc.IoctrlWarning, match=r"noise of 'x\[0\]'.* zero.* far too short"):
        fit = ioc.fit_system(**arguments, guess=guess, starts=1, progress=False)
    assert fit.conf_int().loc["a", "lower"] > true["a"]


def test_a_profile_that_levels_off_warns_and_covers():
    true, arguments = BENCHMARK["disturbed"](40, 1, np.random.default_rng(20))
    with pytest.warns(ioc.IoctrlWarning, match="'a' is far from quadratic"):
        fit = ioc.fit_system(**arguments, guess={"a": 0.72}, starts=1, progress=False)
    assert fit.conf_int(method="profile").loc["a", "lower"] < true["a"]
    assert fit.conf_int().loc["a", "lower"] > true["a"]
