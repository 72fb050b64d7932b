"""A stabilizer's inputs in microseconds: Newton's method, unrolled into one CasADi function.

It solves `dH/du (x, u, p) = 0` within the bounds, where the adjoints p are the plane's costates at
x, or in discrete time its discounted costates at the next state. It gives an answer only if the
steps settled and H was concave along them. `Hamiltonian.maximize` takes the other cases.
"""

from typing import Any

import casadi as ca
import numpy as np

from ..._core.checks import Array
from ..._tracing.differentiable import Differentiable
from ..._tracing.runner import Runner
from ...optimal.hamiltonian import Hamiltonian
from ...optimal.steady.saddle import StablePlane

_STEPS = 8  # from the linear rule's guess, a logarithm takes about five
_SETTLED = 1e-7  # of an input: the last step, which leaves an error of its square
_CANCELS = 1e-6  # of the terms of its guess: the least size of an input
_AGREES = 1e-10  # of its terms: a value that is so near its trace needs no closer look
_RISES = 1e-3  # of a slope: more than the error of a numerical one
_STEEPEST = 1e100  # stands for an infinite slope, which a zero would turn into NaN
_LARGEST = 200_000  # operations: past this, to unroll costs more than it saves


def coefficients(plane: StablePlane, data: Array, adjoints: Array | None = None) -> Array:
    """Return what the function needs of a plane, or of `adjoints` that take its place."""
    center, slopes = plane.coefficients
    product = plane.sign_definite
    if adjoints is not None:
        center, slopes, product = adjoints / plane.beta, 0 * slopes, 0 * product
    matrices = [matrix.ravel("F") for matrix in (slopes, plane.gain)]
    return np.concatenate([data, plane.states, center, product, *plane.maximum.inputs, *matrices])


def crosses_pole(first: Any, second: Any) -> Any:
    """Tell it from the payoff's (value, slope, curvature) at the two ends of a segment.

    Beyond an even pole, as of `-1 / c**2`, a payoff is concave again, but its slope has risen
    though it began by falling. A smooth payoff may do that too, but not on a short segment.
    """
    noise = sum(_RISES * ca.fabs(end[1]) + _AGREES * ca.fabs(end[0]) for end in (first, second))
    return (first[2] < 0) * (second[1] - first[1] > noise)


def compile_maximizer(stage: Differentiable, hamiltonian: Hamiltonian) -> Runner | None:
    """Return a function of (x, coefficients), if the model has a trace of moderate size.

    It gives the inputs, which are NaN if it failed, and the lowest and highest values of the model
    there that agree with the trace.
    """
    n, m = hamiltonian.n, len(hamiltonian.lower)
    if not stage.exact or (stage.operations * m + m**3) * _STEPS > _LARGEST:
        return None
    model = stage.to_casadi()
    n_data = sum(model.numel_in(k) for k in range(2, model.n_in()))
    x, u, p = ca.SX.sym("x", n), ca.SX.sym("u", m), ca.SX.sym("p", n)
    parts = [ca.SX.sym("given", size) for size in (n_data, n, n, n, m, n * n, m * n)]
    data, steady, center, product, at_rest, slopes, gain = parts
    given, gain = ca.vcat(parts), gain.reshape((m, n))

    edges = np.cumsum([0] + [model.numel_in(k) for k in range(2, model.n_in())]).tolist()
    values = model(x, u, *ca.vertsplit(data, edges))
    where = values[1:] if hamiltonian.discrete else x
    costates = (center + slopes.reshape((n, n)) @ (where - steady)) / ca.if_else(product, where, 1)
    H_uu, H_u = ca.hessian(values[0] + ca.dot(p, values[1:]), u)
    H_uu, H_u = ca.substitute([H_uu, H_u], [p], [hamiltonian.beta * costates])
    valid = ca.logic_all(ca.if_else(product, where * steady > 0, 1)) * _is_concave(H_uu)
    step, linear = _newton_step(H_u, u, hamiltonian), not ca.depends_on(ca.jacobian(H_u, u), u)
    newton = ca.Function("newton", [x, u, given], [step, H_u, valid], {"cse": True})

    def clip(inputs: Any) -> Any:
        return ca.fmin(ca.fmax(inputs, hamiltonian.lower), hamiltonian.upper)

    inputs = clip(at_rest + gain @ (x - steady))
    least = _CANCELS * (ca.fabs(at_rest) + ca.fabs(gain) @ ca.fabs(x - steady))
    found, move, slope = ca.SX(1), ca.SX.zeros(m), ca.SX.zeros(m)
    for _ in range(min(1 + m, _STEPS) if linear else _STEPS):
        last, (step, slope, valid) = slope, newton(x, inputs, given)
        small = _SETTLED * (ca.fabs(inputs) + least)
        # The slope of a concave function falls along a step. Across a pole it need not.
        falls = ca.logic_or(ca.dot(slope - last, move) <= 0, ca.logic_all(ca.fabs(move) <= small))
        found *= valid * falls
        move = clip(inputs + step) - inputs
        inputs = clip(inputs + step)
    found *= ca.logic_all(ca.fabs(step) <= small)
    if not linear:
        share, rest = ca.SX.sym("share"), ca.vertcat(steady, at_rest)
        between = rest + share * (ca.vertcat(x, inputs) - rest)
        payoff = ca.substitute(values[0], ca.vertcat(x, u), between)
        shape = ca.vertcat(payoff, *ca.hessian(payoff, share)[::-1])
        found *= ca.logic_not(crosses_pole(*(ca.substitute(shape, share, end) for end in (0, 1))))

    z = ca.vertcat(x, u)
    terms = ca.fabs(values) + ca.fmin(ca.fabs(ca.jacobian(values, z)), _STEEPEST) @ ca.fabs(z)
    ends = ca.substitute([values - _AGREES * terms, values + _AGREES * terms], [u], [inputs])
    outputs = [ca.if_else(found, inputs, np.nan), *ends]
    return Runner(ca.Function("maximizer", [x, given], outputs, {"cse": True}))


def _is_concave(hessian: Any) -> Any:
    """Tell whether every pivot of a symmetric matrix is negative."""
    return ca.logic_all(ca.ldl(ca.densify(ca.triu2symm(ca.triu(hessian))), False)[0] < 0)


def _newton_step(H_u: Any, u: Any, hamiltonian: Hamiltonian) -> Any:
    """Return the step of the inputs that do not press on a bound."""
    pressed = (u <= hamiltonian.lower) * (H_u < 0) + (u >= hamiltonian.upper) * (H_u > 0)
    free, jacobian = ca.logic_not(pressed), ca.jacobian(H_u, u)
    scale = free / ca.sqrt(ca.fabs(ca.diag(jacobian)))  # so that units do not matter
    matrix = ca.diag(pressed) - jacobian * (scale @ scale.T)
    return scale * ca.solve(matrix, scale * H_u)
