import pickle

import control as ct
import numpy as np
import pandas as pd
import pytest
import sympy as sp

import ioctrl as ioc


def test_special_names_are_parameters():
    model = ioc.StructuredSystem([["gamma", "lambda"], ["I", "E"]], ["S", "pi"], dt=0)
    assert model.parameters == ("gamma", "lambda", "I", "E", "S", "pi")
    system = model.to_ss(dict(zip(model.parameters, range(1, 7), strict=True)))
    assert (system.A.tolist(), system.B.tolist(), system.dt) == ([[1, 2], [3, 4]], [[5], [6]], 0)


def test_sympy_text_and_numbers_mix():
    p, q = sp.symbols("p q")
    model = ioc.StructuredSystem(sp.Matrix([[1 - p * q, 0.1], [0, 1 / q]]), [["p"], [np.int64(2)]])
    assert sp.Matrix([[1 - p * q, sp.Rational(1, 10)], [0, 1 / q]]) == model.A
    assert model.to_ss({p: 2, q: 4}).A.tolist() == [[-7, 0.1], [0, 0.25]]


def test_the_system_solves_for_the_next_state():
    model = ioc.StructuredSystem([["a", 1], [0, 2]], [1, 4], [1, "c"], [["e", 0], [0, 4]], dt=0.25)
    system = model.to_ss(pd.Series({"e": 2, "c": 3, "a": 1}))
    assert type(system) is ct.StateSpace
    assert system.A.tolist() == [[0.5, 0.5], [0, 0.5]]
    assert (system.B.tolist(), system.C.tolist(), system.dt) == ([[0.5], [1]], [[1, 3]], 0.25)


def test_labels_align_and_become_safe_signal_names():
    sectors = ["Mining n.e.c.", "Trade"]
    A = pd.DataFrame([["a", 1], [2, "b"]], sectors, sectors)
    model = ioc.StructuredSystem(A[sectors[::-1]], pd.Series({"Trade": 1, sectors[0]: 0}))
    assert model.matrices({"a": 3, "b": 4})["A"].loc[sectors[0]].to_dict() == {
        sectors[0]: 3,
        "Trade": 1,
    }
    system = model.to_ss({"a": 3, "b": 4})
    assert system.B.tolist() == [[0], [1]]
    assert system.output_labels == ["output_Mining_n_e_c", "output_Trade"]


def test_leontief_structure_obeys_the_balance_equation():
    K, P = np.array([[2, 0.5], [0.25, 3]]), np.array([[0.1, 0.2], [0.3, 0.4]])
    model = ioc.leontief_structure(K, "full", np.eye(2))
    system, x, demand = model.to_ss(P.ravel()), np.array([10, 20]), np.array([1, 2])
    np.testing.assert_allclose(P @ x + K @ (system.dynamics(0, x, demand) - x) + demand, x)
    assert (model.matrices(P.ravel())["P"] == P).all(axis=None)


def test_a_labelled_vector_of_capital_follows_the_labels_of_p():
    P = pd.DataFrame([["a", 0], [0, "b"]], ["x", "y"], ["x", "y"])
    tables = ioc.leontief_structure(pd.Series({"y": 5, "x": 2}), P).matrices([0.5, 0.25, 1])
    assert tables["A"].loc["x", "x"] == 2 + 1 - tables["P"].loc["x", "x"]


def test_models_pickle_and_are_read_only():
    model = pickle.loads(pickle.dumps(ioc.leontief_structure([2, 3])))
    assert "2 states, 1 inputs, 2 outputs" in repr(model)
    assert pickle.loads(pickle.dumps(model.to_ss([0, 0, 0, 0, 6]))).B.tolist() == [[0], [-2]]
    with pytest.raises(AttributeError):
        model.dt = 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": [[1, 2]]}, r"A must have shape \(1, 1\)"),
        ({"A": [[1, 2], [3]]}, "rows of one length"),
        ({"A": []}, "not empty"),
        ({"B": [1, 2, 3]}, r"B must have shape \(2, 1\)"),
        ({"C": [[1, 2, 3]]}, r"C must have shape \(1, 2\)"),
        ({"E": [["e", "2*e"], [0.1, 0.2]]}, "E is singular for all values.*rank 1"),
        ({"dt": -1}, "dt must be at least 0"),
        ({"outputs": ["y", "y"]}, "outputs must be 2 different names"),
    ],
)
def test_bad_models(arguments, message):
    with pytest.raises(ValueError, match=message):
        ioc.StructuredSystem(**{"A": [["p", 0], [0, 1]], "B": [1, 0], **arguments})


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"p": 1}, "lacks 'e'"),
        ({}, "lacks 'p', 'e'"),
        ({"p": 1, "e": 1, "z": 2}, "unknown 'z'"),
        ({"p": np.nan, "e": 1}, "missing value"),
        ({"p": 0, "e": 1}, r"A\[0, 0\] divides by zero"),
        ({"p": 1, "e": 0}, "E is singular"),
    ],
)
@pytest.mark.parametrize("call", [ioc.StructuredSystem.to_ss, ioc.identifiability])
def test_bad_values(call, params, message):
    with pytest.raises(ValueError, match=message):
        call(ioc.StructuredSystem("1/p", 1, E="e"), params)


def test_a_nearly_singular_e_warns_but_mixed_units_do_not():
    model = ioc.StructuredSystem(np.eye(2), [1, 0], E=[[1, "e"], ["f", 1]])
    assert model.to_ss({"e": 1e9, "f": 0.5e-9}).A[0, 0] == pytest.approx(2)
    with pytest.warns(ioc.IoctrlWarning, match="nearly singular"):
        model.to_ss({"e": 1, "f": 1 + 1e-12})
