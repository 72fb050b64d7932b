"""Recognize a linear model in a circuit, so that the far stronger linear test can have it."""

from collections.abc import Sequence
from fractions import Fraction
from typing import TypeAlias

import casadi as ca
import pandas as pd

from ...algebra.circuits import Gate, as_written, in_order
from ...algebra.expressions import Expression, as_fraction, combine, power
from ...matrices import Structure, identity
from .from_trace import read_graph
from .series import Circuit

Form: TypeAlias = dict[Gate | None, Expression]  # coefficients by state or input, and a constant


def linear_structure(circuit: Circuit) -> Structure | None:
    """Return the structure, with its start, if the model as written is linear and rational."""
    forms: dict[Gate, Form] = {x: {x: Fraction(1)} for x in [*circuit.states, *circuit.inputs]}
    forms |= {gate: {None: name} for name, gate in circuit.params.items()}
    roots = [*circuit.update, *circuit.outputs]
    try:
        _add_forms([*roots, *filter(None, circuit.start)], forms)
    except ValueError:  # it is not linear, or an entry is too long
        return None
    if any(forms[gate].get(None, 0) != 0 for gate in roots):
        return None

    def table(rows: list[Gate], columns: list[Gate]) -> pd.DataFrame:
        grid = [[forms[row].get(column, Fraction(0)) for column in columns] for row in rows]
        return pd.DataFrame(grid, pd.RangeIndex(len(rows)), dtype=object)

    tables = {
        "A": table(circuit.update, circuit.states),
        "B": table(circuit.update, circuit.inputs),
        "C": table(circuit.outputs, circuit.states),
        "E": identity(pd.RangeIndex(len(circuit.states))),
        "D": table(circuit.outputs, circuit.inputs),
    }
    start = tuple(forms[gate][None] if gate else None for gate in circuit.start)
    return Structure(tables, list(circuit.params)).with_starts((start,))


def rational_entries(function: ca.Function, names: Sequence[str]) -> list[Expression] | None:
    """Return the results of a function of the named params, if all are rational in them."""
    symbols = [Gate("symbol", label=name) for name in names]
    forms: dict[Gate, Form] = {gate: {None: gate.label} for gate in symbols}
    try:
        _add_forms(roots := read_graph(function, symbols, as_fraction), forms)
    except (ValueError, ZeroDivisionError):
        return None
    return [forms[gate][None] for gate in roots]


def _add_forms(roots: list[Gate], forms: dict[Gate, Form]) -> None:
    for gate in in_order(roots, as_written):
        forms[gate] = forms.get(gate) or _form(gate, [forms[g] for g in as_written(gate)])


def _form(gate: Gate, operands: list[Form]) -> Form:
    if gate.op in ("number", "rounded"):
        return {None: as_fraction(gate.label)}
    if gate.written or not operands:
        raise ValueError
    if gate.op == "+":
        a, b = operands
        return a | b | {key: combine("+", a[key], b[key]) for key in a.keys() & b.keys()}
    factor, *others = sorted(operands, key=lambda form: form.keys() != {None})
    if factor.keys() != {None}:
        raise ValueError
    if gate.op == "inverse":
        return {None: power(factor[None], Fraction(-1))}
    return {key: combine("*", factor[None], entry) for key, entry in others[0].items()}
