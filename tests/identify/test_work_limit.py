"""The algebra stops by a count, so a slow or busy machine gives the same result."""

from itertools import count, permutations
from types import SimpleNamespace

import control as ct
import numpy as np
import pytest
from scipy.linalg import expm

import ioctrl as ioc
from ioctrl.identify.algebra import work_limit

FIVE = "k01 k21 k31 k41 k51 k12 k13 k14 k15"


@pytest.fixture(autouse=True)
def slow_machine(monkeypatch):
    """An hour passes between two readings of the algebra's clock."""
    monkeypatch.setattr(work_limit, "time", SimpleNamespace(monotonic=count(0, 3600).__next__))


def test_a_fit_lists_every_order_of_four_compartments(compartments):
    model, out, back = compartments(FIVE), np.array([4, 1.5, 0.5, 0.1]), np.array([9, 2, 0.4, 0.05])
    true = dict(zip(FIVE.split(), [0.3, *out, *back], strict=True))
    times, A = np.r_[0, np.geomspace(0.01, 100, 60)], model.to_ss(true).A
    y = [expm(A * t)[0, 0] for t in times] + 1e-5 * np.random.default_rng(0).normal(size=61)
    with pytest.warns(ioc.IoctrlWarning, match="the 23 in `alternatives`"):
        fit = ioc.fit_system(model, times, y, 0, initial_state=np.eye(5)[0], guess=true, noise=1e-5)
    found = fit.alternatives[["k21", "k31", "k41", "k51"]].to_numpy()
    nearest = {tuple(out[np.abs(row[:, None] - out).argmin(axis=1)]) for row in found}
    assert nearest == set(permutations(out)) - {tuple(out)}


def test_only_a_budget_reads_the_clock_and_its_verdict_is_not_kept(compartments):
    model = compartments("k01 k21 k12 k31 k13")
    hurried = ioc.identifiability(model, budget=60)
    assert set(hurried.verdicts.values()) == {"at least local"}
    assert "ran out of time" in repr(hurried)
    assert ioc.identifiability(model).n_solutions == 2


def test_a_report_that_reached_the_count_says_so(compartments, monkeypatch):
    monkeypatch.setattr(work_limit, "_OPERATIONS", 1e4)
    report = ioc.identifiability(compartments(FIVE))
    assert "at least local" in report.verdicts.values()
    assert "reached its limit of work. A `budget`" in repr(report)


@pytest.mark.parametrize("as_nlsys", [False, True])
def test_a_fit_whose_solutions_cannot_be_listed_says_so(as_nlsys, monkeypatch):
    monkeypatch.setattr(work_limit, "_OPERATIONS", 1)
    model, times = ioc.StructuredSystem("-a**2", None, dt=0), np.arange(6.0)
    if as_nlsys:
        model = ct.nlsys(lambda t, x, u, p: -(p["a"] ** 2) * x, states=1)
    with pytest.warns(ioc.IoctrlWarning, match="too large to list every solution"):
        ioc.fit_system(model, times, np.exp(-times / 4), guess={"a": 1}, starts=1)
