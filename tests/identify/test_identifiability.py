import pickle
from concurrent.futures import ThreadPoolExecutor
from math import factorial

import numpy as np
import pytest

import ioctrl as ioc


def named(report, verdict):
    return {name for name, found in report.verdicts.items() if found == verdict}


def mammillary(n):
    return "k01 " + " ".join(f"k{j}1 k1{j}" for j in range(2, n + 1))


@pytest.mark.parametrize(
    ("rates", "verdicts", "count"),
    [
        ("k01 k21 k12", ["global"] * 3, 1),
        ("k01 k02 k21 k12", ["unidentifiable"] * 4, np.inf),
        ("k01 k21 k12 k31 k13", ["global"] + ["local"] * 4, 2),
        ("k01 k21 k12 k32 k23", ["global"] * 5, 1),
        (mammillary(4), ["global"] + ["local"] * 6, factorial(3)),
    ],
)
def test_compartment_models(rates, verdicts, count, compartments):
    report = ioc.identifiability(compartments(rates))
    assert report.verdicts == dict(zip(rates.split(), verdicts, strict=True))
    assert report.n_solutions == count


def test_the_twin_of_a_mammillary_model_swaps_its_compartments(compartments):
    report = ioc.identifiability(compartments(mammillary(3)))
    first, second = report.twins["first"], report.twins["second"]
    np.testing.assert_allclose(first[["k01", "k21", "k12"]], second[["k01", "k31", "k13"]])
    assert [set(group) for group in report.entangled] == [{"k21", "k12", "k31", "k13"}]


@pytest.mark.parametrize(
    "model",
    [
        *(ioc.companion_structure(n, dt=dt) for n in (1, 2, 6) for dt in (0, 1)),
        *(ioc.leslie_structure(n) for n in (2, 7)),
        *(ioc.leontief_structure([3.8, 8.2, 10, 12.5], P) for P in ("chain", "companion", "full")),
    ],
    ids=repr,
)
def test_propositions_2_2_to_3_4(model):
    assert named(ioc.identifiability(model), "global") == set(model.parameters)


def test_a_chain_of_100_sectors():
    report = ioc.identifiability(ioc.leontief_structure(np.linspace(3, 9, 100)), budget=60)
    assert len(named(report, "global")) == 299


def test_unknown_capital_is_entangled_with_its_own_row_only():
    model = ioc.leontief_structure(["c1", 2, "c3"], D=[0, 0, 1])
    report = ioc.identifiability(model)
    assert report.entangled == (("c1", "p1_1", "p1_2"),)
    first, second = (model.to_ss(report.twins[column]) for column in ("first", "second"))
    np.testing.assert_allclose(first.A, second.A)
    assert report.twins.loc["c1", "first"] != report.twins.loc["c1", "second"]


def test_a_zero_input_or_a_broken_chain_loses_identifiability():
    model = ioc.leslie_structure(3)
    point = dict(zip(model.parameters, [0.9, 0.5, 0.8, 0.4, 0.1, 0.2, 0.3, 2], strict=True))
    assert ioc.identifiability(model, point).n_solutions == 1
    assert named(ioc.identifiability(model, point | {"b": 0}), "global") == {"b"}
    broken = ioc.identifiability(model, point | {"a1_2": 0})
    assert named(broken, "unidentifiable") == {"a1_1", "a3_1"}
    assert broken.twins["first"].to_dict() == point | {"a1_2": 0}


@pytest.mark.parametrize(
    ("entry", "value", "verdict"),
    [("p**2", 0, "global"), ("p**2", 1, "local"), ("p**2*(p - 1)", 0, "local")],
)
def test_a_singular_jacobian_does_not_decide_a_point(entry, value, verdict):
    report = ioc.identifiability(ioc.StructuredSystem(entry, 1), {"p": value})
    assert report.verdicts == {"p": verdict}


def test_a_twin_at_which_the_model_is_undefined_does_not_count():
    for extra in ({"A": [["p**2", 0], [0, "1/(1 + p)"]]}, {"E": [[1, 0], [0, "1 + p"]]}):
        model = ioc.StructuredSystem(**{"A": [["p**2", 0], [0, 1]], "B": [1, 0], **extra})
        assert ioc.identifiability(model, {"p": 1}).verdicts == {"p": "global"}
        assert ioc.identifiability(model, {"p": 2}).verdicts == {"p": "local"}


@pytest.mark.parametrize("pole", [0.3, 0.1 + 0.2, "0.1 + 0.2", "3/10"])
def test_decimals_cancel_exactly(pole):
    # With equal poles the two paths cannot be told apart. A gap of 1e-12 is no longer equal.
    def verdicts(other):
        model = ioc.StructuredSystem([[pole, 0], [0, other]], ["p", "q"], [1, 1])
        return set(ioc.identifiability(model).verdicts.values())

    assert (verdicts(0.3), verdicts(0.300000000001)) == ({"unidentifiable"}, {"global"})


def test_complex_twins_are_counted_and_said_to_be_missing():
    report = ioc.identifiability(ioc.StructuredSystem("p**3", 1))
    assert (report.verdicts, report.n_solutions, report.twins) == ({"p": "local"}, 3, None)
    assert "No second real set" in repr(report)


@pytest.mark.parametrize("budget", [0, 0.2])
def test_the_budget_holds_in_another_thread(budget, compartments):
    with ThreadPoolExecutor(1) as pool:
        report = pool.submit(
            ioc.identifiability, compartments(mammillary(9)), budget=budget
        ).result()
    assert len(named(report, "at least local")) >= 16
    assert report.n_solutions is None
    assert "ran out of time" in repr(report)


def test_the_budget_holds_against_a_huge_expansion():
    model = ioc.StructuredSystem(
        [["(a + b + c + d + e)**300", "a"], ["b", "c"]], ["d", "e"], [1, 0]
    )
    assert set(ioc.identifiability(model, budget=0.1).verdicts.values()) != {"global"}


def test_without_a_budget_the_local_test_still_explains(compartments):
    model = compartments("k01 k02 k21 k12")
    report = ioc.identifiability(model, budget=0)
    assert len(named(report, "unidentifiable")) == 4
    markov = [ioc.markov_parameters(model.to_ss(set_), 5) for _, set_ in report.twins.items()]
    np.testing.assert_allclose(*markov)
    assert named(ioc.identifiability(model, [1, 2, 3, 4], budget=0), "undecided")


def test_the_report_prints_as_a_table_and_pickles():
    report = ioc.identifiability(ioc.StructuredSystem("a", "b", "c"))
    lines = repr(pickle.loads(pickle.dumps(report))).splitlines()
    assert lines[0] == "Identifiability for generic values: 1 global, 2 unidentifiable"
    assert lines[1].split() == ["verdict", "group", "first", "second"]
    assert lines[3].split()[:3] == ["b", "unidentifiable", "1"]
    assert "no parameters" in repr(ioc.identifiability(ioc.StructuredSystem(1, 1)))


def test_bad_arguments():
    with pytest.raises(ValueError, match="model must be a StructuredSystem, not list"):
        ioc.identifiability([[1]])
    with pytest.raises(ValueError, match="budget must be at least 0"):
        ioc.identifiability(ioc.companion_structure(1), budget=-1)
