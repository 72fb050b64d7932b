"""Find equivalent parameters: the other real sets that share the Markov parameters of a point.

The Groebner basis is computed modulo a prime so large that its rational coefficients can be read
back. The solutions are then the eigenvectors of a multiplication matrix (Stickelberger's theorem).
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import islice, product

import numpy as np

from ..._core.checks import Array
from ..algebra.expressions import as_fraction
from ..algebra.groebner import Ideal
from ..algebra.modular import Field, Row
from ..algebra.work_limit import OutOfReach, WorkLimit
from ..markov.misfit import EXACT, MarkovMisfit, envelope
from ..matrices import Structure
from .decomposition import PartSystem, split
from .equations import Equations
from .verdicts import GLOBAL, LOCAL, UNIDENTIFIABLE, Verdicts

_MERSENNE_EXPONENTS = (521, 2203, 9689, 21701)  # of primes, tried until the fractions can be read
_MOST_SOLUTIONS = 500  # of one part: the size of its eigenvalue problem
MOST_EQUIVALENTS = 120  # to list, since each is polished: all the orders of five compartments
_POSITIVE_TRIES = _SIGNED_TRIES = 6  # first sets, since some have only complex equivalents
_HUGE = 1e100  # a Markov parameter whose square is still finite
_MOVED = 1e-4  # the relative difference that is no error of an eigenvalue
_STEPS = 30  # of a descent from nearby
_REAL = 1e-6  # a smaller imaginary part, relative to the unknown's size, is rounding
_DIFFERENT = 1e-3  # the relative change that makes a second set worth showing
_MOST_WORK = 1e10  # operations in a step of descent


def equivalent_pair(
    model: Structure, decision: Verdicts, at: Array | None, work: WorkLimit
) -> tuple[Array, Array] | None:
    """Return two real parameter sets with the same Markov parameters, if any are found.

    The first is `at`, if given.
    """
    if not {LOCAL, UNIDENTIFIABLE} & set(decision.without(model.auxiliary).verdicts.values()):
        return None
    random = np.random.default_rng(0)
    size = len(model.parameters)
    grid = 100 if size < 20 else 10 ** len(str(5 * size))  # short decimals, all different
    for attempt in range(_POSITIVE_TRIES + _SIGNED_TRIES if at is None else 1):
        first = at
        if first is None:
            first = random.choice(np.arange(grid // 10, grid), size, replace=False) / grid
            first *= random.choice([-1, 1], size) if attempt >= _POSITIVE_TRIES else 1
        if (second := _equivalent(model, decision, first, work)) is not None:
            return first, second
        if work.is_spent:
            break
    return None


def all_equivalents(model: Structure, decision: Verdicts, values: Array) -> list[Array] | None:
    """Return points very near all the real equivalents of `values`, or None if out of reach."""
    point = {k: Fraction(f"{v:.8g}") for k, v in zip(model.parameters, values, strict=True)}
    held = {name: point[name] for name in decision.free}
    doubtful = {name for name, verdict in decision.verdicts.items() if verdict == LOCAL}
    parts = _real_solutions(model, point, held, doubtful, WorkLimit.of())
    if parts is None:
        return None
    return [_merged(point, *choice) for choice in islice(product(*parts), MOST_EQUIVALENTS)]


def _equivalent(
    model: Structure, decision: Verdicts, first: Array, work: WorkLimit
) -> Array | None:
    point = dict(zip(model.parameters, map(as_fraction, first), strict=True))
    held = {name: _nudged(point[name], k) for k, name in enumerate(decision.free)}
    doubtful = {name for name, verdict in decision.verdicts.items() if verdict != GLOBAL}
    shape = (model.noutputs, model.ninputs, 2 * model.nstates + 1)
    target = MarkovMisfit(model, np.zeros(shape), np.ones(0))
    markov = target.predict(first)
    markov = markov[..., (np.abs(markov) < _HUGE).all(axis=(0, 1)).cumprod(dtype=bool)]
    if markov.shape[-1] < 2:
        return None
    target = replace(target, data=markov, weights=1 / envelope(markov).ravel())

    def changes(solution: Mapping[str, float]) -> tuple[int, int]:
        solution = {k: v for k, v in solution.items() if k not in model.auxiliary}
        moved = sum(not np.isclose(v, float(point[k]), _MOVED, 0) for k, v in solution.items())
        return moved, sum(v * point[k] > 0 for k, v in solution.items())

    parts = _real_solutions(model, point, held, doubtful, work)
    if parts is not None:
        second = _merged(point, *(max(part, key=changes, default={}) for part in parts))
    else:  # the algebra is out of reach, so step aside and descend to another solution
        second = _merged(point, held)
    if np.abs(target.residuals(second)).max() > EXACT and target.work < _MOST_WORK:
        second = target.minimize(second, _STEPS)
    same = np.abs(target.residuals(second)).max() <= EXACT
    own = slice(len(first) - len(model.auxiliary))
    moved = not np.allclose(second[own], first[own], _DIFFERENT, _DIFFERENT**2 * min(abs(first)))
    return second if same and moved else None


def _merged(point: Mapping[str, Fraction], *changes: Mapping[str, Fraction | float]) -> Array:
    merged: dict[str, Fraction | float] = dict(point)
    for change in changes:
        merged.update(change)
    return np.array([float(value) for value in merged.values()])


def _real_solutions(
    model: Structure,
    point: Mapping[str, Fraction],
    held: Mapping[str, Fraction],
    doubtful: set[str],
    work: WorkLimit,
) -> list[list[dict[str, float]]] | None:
    """Return the real solutions of each part with a doubtful parameter, or None if out of reach.

    The `held` parameters take the given values. Any freedom that is left is spent on a short step
    away from the point.
    """
    for exponent in _MERSENNE_EXPONENTS:
        field = Field(2**exponent - 1, work)
        try:
            equations = Equations(model, point, field)
            return [
                _solve(PartSystem(equations, part, held, field), held)
                for part in split(equations)
                if doubtful.intersection(part.names)
            ]
        except (OverflowError, ZeroDivisionError):
            continue
        except OutOfReach:
            break
    return None


def _nudged(value: Fraction, index: int) -> Fraction:
    """Return a nearby value. The step varies with `index`, so that no ratio is kept."""
    step = Fraction(10 + 7 * index % 11, 100)
    return value * (1 + step) if value else step


def _solve(system: PartSystem, held: Mapping[str, Fraction]) -> list[dict[str, float]]:
    ideal, point = system.solve(), system.equations.point
    for index, name in enumerate(system.unknowns):
        if not all(map(ideal.bounds, system.ring.variables)):
            sliced = ideal.with_equation(system.offset(name, _nudged(point[name], index)).terms)
            ideal = sliced if sliced.has_solutions else ideal
    if not ideal.has_solutions:
        return []
    # Each unknown weighs about the same in the mixture, whatever its units.
    mixture = system.ring.constant(0)
    for index, (name, unknown) in enumerate(system.unknowns.items()):
        unit = Fraction(10) ** round(math.log10(abs(point[name]) or 1))
        mixture += unknown * system.ring.constant((pow(7, index + 2, 101) + index) / unit)
    values = _eigenvalues(ideal, mixture.terms, [x.terms for x in system.unknowns.values()])
    sizes = np.abs(values).max(axis=0, initial=0)
    real = values[(np.abs(values.imag) <= _REAL * sizes).all(axis=1)].real
    given = {name: float(held[name]) for name in system.part.names if name in held}
    return [given | dict(zip(system.unknowns, row, strict=True)) for row in real.tolist()]


def _eigenvalues(ideal: Ideal, mixture: Row, unknowns: list[Row]) -> np.ndarray:
    """Return the unknowns' complex values, with one row for each solution."""
    monomials = ideal.standard_monomials()
    if len(monomials) > _MOST_SOLUTIONS:
        raise OutOfReach

    def coordinates(polynomials: list[Row]) -> Array:
        fraction, forms = ideal.ring.field.fraction, map(ideal.remainder, polynomials)
        rows = [[float(fraction(form.get(m, 0))) for m in monomials] for form in forms]
        return np.reshape(rows, (len(polynomials), len(monomials)))

    products = [{term + m: value for term, value in mixture.items()} for m in monomials]
    # An eigenvector lists the monomials' values at one solution, and the first monomial is 1.
    vectors = np.linalg.eig(coordinates(products)).eigenvectors
    vectors = vectors[:, vectors[0] != 0]
    return (coordinates(unknowns) @ (vectors / vectors[0])).T
