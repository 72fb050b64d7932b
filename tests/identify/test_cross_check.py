"""Verdicts against elimination by SymPy, over the rationals, on the Markov parameters."""

import numpy as np
import pytest
import sympy as sp
from sympy.polys.matrices import DomainMatrix

import ioctrl as ioc

GENERIC = {"p": sp.Rational(17, 13), "q": sp.Rational(-23, 7), "r": sp.Rational(31, 11)}


def by_elimination(matrices, point):
    """Count each parameter's values by the polynomial in it alone that the equations imply."""
    A, B, C, E = (sp.Matrix(sp.sympify(matrix, rational=True)) for matrix in matrices)
    w, symbols = sp.Symbol("w"), sp.symbols(list(point))
    at = dict(zip(symbols, point.values(), strict=True))
    entries = [sp.sympify(text, rational=True) for m in matrices for row in m for text in row]
    forbidden = {sp.denom(sp.together(e)) for e in entries} | {sp.numer(sp.together(E.det()))}
    field = sp.QQ.frac_field(*symbols)
    A, B, C, E = (DomainMatrix.from_Matrix(m).convert_to(field) for m in (A, B, C, E))
    equations, state = [w * sp.prod(forbidden) - 1], E.inv() * B
    for _ in range(2 * A.shape[0]):
        for top, bottom in map(sp.fraction, (C * state).to_Matrix()):
            equations.append(top - bottom * (top / bottom).subs(at))
        state = E.inv() * A * state
    basis = sp.groebner(equations, w, *symbols, order="grevlex").exprs
    verdicts = {}
    for x in symbols:
        last = sp.groebner(basis, w, *(s for s in symbols if s != x), x, order="lex").exprs[-1]
        count = sp.degree(sp.sqf_part(last), x) if last.free_symbols == {x} else None
        verdicts[x.name] = {None: "unidentifiable", 1: "global"}.get(count, "local")
    return verdicts


def assert_twins(model, report):
    first, second = (model.to_ss(report.twins[column]) for column in ("first", "second"))
    markov = [ioc.markov_parameters(system, 2 * model.nstates + 1) for system in (first, second)]
    np.testing.assert_allclose(*markov, atol=1e-8 * np.abs(markov[0]).max() + 1e-15)
    moved = ~np.isclose(report.twins["first"], report.twins["second"], rtol=1e-6)
    assert moved.any()
    assert "global" not in {report.verdicts[name] for name in report.twins.index[moved]}


@pytest.mark.parametrize("seed", range(1, 41))
def test_generic_verdicts(seed, random_matrices):
    matrices = random_matrices(seed)
    model = ioc.StructuredSystem(*matrices)
    report = ioc.identifiability(model)
    point = {name: GENERIC[name] for name in model.parameters}
    assert report.verdicts == (by_elimination(matrices, point) if point else {})
    if "unidentifiable" in report.verdicts.values() or report.twins is not None:
        assert_twins(model, report)


@pytest.mark.parametrize("seed", range(100, 130))
def test_verdicts_at_special_points(seed, random_matrices):
    matrices = random_matrices(seed)
    model = ioc.StructuredSystem(*matrices)
    random = np.random.default_rng(seed)
    for _ in range(50):
        point = {k: sp.Rational(random.choice(["0", "0", "1", "0.3"])) for k in model.parameters}
        try:
            model.to_ss(point)
            break
        except ValueError:
            continue
    report = ioc.identifiability(model, point)
    assert report.verdicts == (by_elimination(matrices, point) if point else {})
    if report.twins is not None:
        assert_twins(model, report)
