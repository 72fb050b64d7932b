"""Where a model ends or breaks: at the poles of its formulas, and at its jumps.

A search that looks far from a path must know both. Beyond its pole at c = 0, the payoff -1 / c is
finite again and large, though nobody means that. And no derivative shows a jump.
"""

from collections.abc import Callable, Iterator

import casadi as ca
import numpy as np

from .._core.checks import TINY, Array
from .._tracing.branches import entries
from .._tracing.differentiable import Differentiable
from .._tracing.runner import Runner

_CELLS, _HALVINGS = 8, 45  # of a segment that is searched, and of each cell
_SMOOTH = 1e-2  # a bend that shrinks to this share as its cell is halved is no jump
_NOISE = 1e-6  # of a function's size: a smaller jump may be the tolerance of a solver inside it
_POLE = 100.0  # a bend that grows by this factor


def within_poles(
    function: Differentiable, inside: Array, n: int, width: int
) -> Callable[[Array], Array]:
    """Return the function's values, but NaN wherever a pole parts a row from the row `inside`.

    A row starts with `width` variables, of which the first n are states. The floor of a guard on
    the inputs in the payoff, as in log(max(c, 1e-10)), lies beyond a pole too.
    """
    if not function.exact:
        return function.values
    traced, row = function.to_casadi(), ca.SX.sym("row", len(inside))
    values = traced(*ca.vertsplit(row, np.cumsum([0, *map(traced.numel_in, range(traced.n_in()))])))
    z, (payoff, *others) = row[:width], entries(ca.densify(values))
    walls = [f for e in _singular_at([payoff, *others], z, False) for f in _factors(e, False)]
    guards = [f for e in _singular_at([payoff], z, True) for f in _factors(e, True)]
    walls = [wall for wall in walls if ca.depends_on(wall, z)]
    walls += [guard for guard in guards if ca.depends_on(guard, z[n:])]
    if not walls:
        return function.values
    signs = ca.sign(ca.Function("walls", [row], [ca.vcat(walls)])(inside))
    beyond = ca.mmin(signs * ca.vcat(walls)) < 0
    runner = Runner(ca.Function("within", [row], [values + ca.if_else(beyond, np.nan, 0)]))
    return lambda rows: runner.rows(rows)[0]


def _singular_at(roots: list[ca.SX], z: ca.SX, steep: bool) -> Iterator[ca.SX]:
    """Yield each expression at whose zero there is a pole, or if `steep` an infinite slope.

    A branch that the variables z choose is left out, since it may be taken only far from its pole.
    """
    seen, stack = set[int](), list(roots)
    while stack:
        if (node := stack.pop()).element_hash() in seen or node.is_leaf():
            continue
        seen.add(node.element_hash())
        op, operands = node.op(), [node.dep(i) for i in range(node.n_dep())]
        if op == ca.OP_IF_ELSE_ZERO and ca.depends_on(_both_sides(operands[0]), z):
            continue
        stack += operands
        if op in (ca.OP_DIV, ca.OP_INV) or (steep and op in (ca.OP_LOG, ca.OP_SQRT)):
            yield operands[-1]
        elif op in (ca.OP_POW, ca.OP_CONSTPOW) and not (
            operands[1].is_constant() and float(operands[1]) >= steep
        ):
            yield operands[0]


def _both_sides(test: ca.SX) -> ca.SX:
    """Return the symbols of a test, whose own derivative in them is zero."""
    return ca.vcat([ca.SX(0), *ca.symvar(test)])


def _factors(node: ca.SX, unguarded: bool) -> Iterator[ca.SX]:
    """Yield expressions that change sign where this one is zero, or if `unguarded` would be."""
    op = None if node.is_leaf() else node.op()
    if op == ca.OP_MUL or (unguarded and op == ca.OP_FMAX):
        for operand in (node.dep(0), node.dep(1)):
            yield from _factors(operand, unguarded)
    elif op in (ca.OP_SQ, ca.OP_NEG, ca.OP_DIV, ca.OP_POW, ca.OP_CONSTPOW):
        yield from _factors(node.dep(0), unguarded)
    else:
        yield node


@np.errstate(all="ignore")
def discontinuities(
    values: Callable[[Array], Array], starts: Array, ends: Array, terms: Array
) -> tuple[np.ndarray, np.ndarray]:
    """Tell on which segments between rows a function jumps, and on which it has a pole.

    Each cell of a segment is halved toward its larger second difference. That shrinks where the
    function is continuous, stays at a jump, and grows at a pole. `terms` are the sizes of the
    terms that make up the values on each segment.
    """
    segment, cell = np.divmod(np.arange(len(starts) * _CELLS), _CELLS)
    left, width = cell / _CELLS, 1 / _CELLS
    for halving in range(_HALVINGS):
        shares = left[:, None, None] + width * np.linspace(0, 1, 5)[:, None]
        rows = starts[segment, None] + shares * (ends - starts)[segment, None]
        levels = values(rows.reshape(-1, rows.shape[2])).reshape(len(rows), 5, -1)
        if not halving:
            sizes = np.abs(levels).max(axis=1, keepdims=True) + terms[segment, None] + TINY
        bends = (np.abs(np.diff(levels, 2, axis=1))[:, ::2] / sizes).max(axis=2)
        if not halving:
            first = bends.max(axis=1)
        left, width, bend = left + width / 2 * bends.argmax(axis=1), width / 2, bends.max(axis=1)
        kept = bend > np.maximum(_SMOOTH * first, _NOISE)
        segment, left, sizes, first, bend = (a[kept] for a in (segment, left, sizes, first, bend))
        if not kept.any():
            break
    poles = np.isin(np.arange(len(starts)), segment[bend > _POLE * first])
    return np.isin(np.arange(len(starts)), segment) & ~poles, poles
