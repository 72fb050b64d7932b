"""Seeded random models, against other methods: 600 digits, the linear test, and SymPy's algebra."""

import control as ct
import numpy as np
import pytest
import sympy as sp

import ioctrl as ioc
from ioctrl.identify.structural import problem

# Each family's terms are related among themselves, so a verdict often turns on an identity.
FAMILIES = {
    "rational": "{x} {z} {x}*{z} {x}**2 1 {x}/(1+{x}) 1/(1+{x}) {z}/({p}+{x}) u u*{x} t",
    "exp": "exp({x}) exp(-{x}) exp({x}/2)**2 exp({x}-1) exp({p}*{x}) cosh({x}) tanh({x}) 2**{x} 1",
    "trig": "sin({x})**2 cos({x})**2 cos(2*{x}) 1 sin({x}+{p}) sin({x}) cos({x}) atan({z}) sin(t)",
    "power": "{x}**{p} {x}*{x}**({p}-1) {x}**0.3*{x}**0.7 {x} sqrt({x}) sqrt(x*(1+{z})) {z}**(1/3)",
    "log": "log(2+{x}) log((2+{x})**2) log(4+2*{x}) 1 log((2+{x})*(2+{z})) (2+{x})**{p} {z}",
}
COEFFICIENTS = ["{p}", "{p}", "{p}", "{p}*{q}", "({p}+{q})", "{p}/(1+{q})", "0.1", "1/3"]


def random_equations(seed, family, names="abcd"):
    """One or two states, each of which moves by a positive sum of terms."""
    random = np.random.default_rng(seed)
    states = ["x", "z"][: random.integers(1, 3)]

    def terms(count):
        x, z = random.choice(states, 2)
        for _ in range(count):
            p, q, inner = random.choice(list(names), 3)
            weight, term = random.choice(COEFFICIENTS), random.choice(FAMILIES[family].split())
            yield f"{weight.format(p=p, q=q)}*{term.format(x=x, z=z, p=inner)}"

    lines = [f"{x}' = ({' + '.join(terms(4 - len(states)))})/4" for x in states]
    output = random.choice(["x", "x", f"{names[0]}*x", f"x + {next(terms(1))}"])
    return "; ".join([*lines, f"y = {output}"])


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(3))
def test_local_verdicts_states_and_combinations(seed, family, dt, typed):
    model = typed(random_equations([seed, dt, len(family)], family), dt)
    model.assert_agrees(ioc.identifiability(model.nlsys(), budget=0))


@pytest.mark.parametrize("seed", range(10))
def test_verdicts_from_a_given_start(seed, typed):
    family = list(FAMILIES)[seed % 5]
    model = typed(random_equations([seed, 1], family), seed % 2)
    start = {"x": 1 if family == "power" else 0}
    report = ioc.identifiability(model.nlsys(), initial_state=start, budget=0)
    model.assert_agrees(report, start, orders=10)


def as_nlsys(matrices, names, dt):
    """The same model, as a function that solves for the next state."""
    symbols = sp.symbols(names)
    A, B, C, E = (sp.lambdify(symbols, sp.sympify(matrix), "math") for matrix in matrices)

    def update(t, x, u, params):
        a, b, e = (np.array(matrix(**params)) for matrix in (A, B, E))
        drive = a @ x + b @ u
        return [(drive[0] - e[0, 1:] @ drive[1:]) / e[0, 0], *drive[1:]]  # E differs in one row

    shape = {"states": len(matrices[0]), "inputs": len(matrices[1][0]), "outputs": len(matrices[2])}
    output = lambda t, x, u, params: np.array(C(**params)) @ x  # noqa: E731
    return ct.nlsys(update, output, params=dict.fromkeys(names, 0.7), dt=dt, **shape)


@pytest.mark.parametrize("by_series", [False, True])
@pytest.mark.parametrize("seed", range(1, 17))
def test_a_linear_nlsys_is_its_structured_system(seed, by_series, random_matrices, monkeypatch):
    if by_series:  # as if its linearity had gone unnoticed
        monkeypatch.setattr(problem, "linear_structure", lambda circuit: None)
    matrices, dt, start = random_matrices(seed), seed // 2 % 2, [0, "unknown"][seed % 5 > 1]
    structured = ioc.StructuredSystem(*matrices, dt=dt, x0=start)
    expected = ioc.identifiability(structured)
    nlsys = as_nlsys(matrices, structured.parameters, dt)
    report = ioc.identifiability(nlsys, initial_state=start)
    for field in ("verdicts", "observable", "to_fix", "n_solutions"):
        assert getattr(report, field) == getattr(expected, field)


def by_elimination(model):
    """Count each param's values by SymPy's Groebner basis of the output's Lie derivatives."""
    params, states = sp.symbols(model.params), sp.symbols(list(model.update))
    unknowns = [*states, *params]
    point = {x: sp.Rational(sp.prime(6 + k), 7) for k, x in enumerate(unknowns)}
    f = [sp.sympify(formula) for formula in model.update.values()]
    y, equations = sp.sympify(model.outputs[0]), []
    for _ in range(len(unknowns) + 1):
        equations.append(y - y.subs(point))
        y = sp.expand(sum(y.diff(x) * rate for x, rate in zip(states, f, strict=True)))
    basis, verdicts = sp.groebner(equations, *unknowns, order="grevlex").exprs, {}
    for p in params:
        last = sp.groebner(basis, *(x for x in unknowns if x != p), p, order="lex").exprs[-1]
        count = sp.degree(sp.sqf_part(last), p) if last.free_symbols == {p} else None
        verdicts[p.name] = {None: "unidentifiable", 1: "global"}.get(count, "local")
    return verdicts


def random_polynomials(seed):
    random = np.random.default_rng(seed)

    def terms(*monomials):
        weights = random.choice(["a", "b", "a**2", "a*b", "(a + b)", "1"], 2)
        return " + ".join(map("{}*{}".format, weights, random.choice(monomials, 2, replace=False)))

    output = random.choice(["x", "x + z", "x**2"])
    return f"x' = {terms('x', 'z', 'x*z')}; z' = {terms('x', 'z', '1')}; y = {output}"


@pytest.mark.parametrize("seed", range(5))
def test_global_verdicts(seed, typed):
    model = typed(random_polynomials(seed))
    assert ioc.identifiability(model.nlsys()).verdicts == by_elimination(model)
