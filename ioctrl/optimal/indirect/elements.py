"""Gauss elements, and the linear collocation equations that each Newton step solves.

The unknowns d sit at each element's left edge and Gauss points, and at the last edge. At a Gauss
point the slope of d is `J d` plus a residual, and each element's polynomial ends where the next
one starts. Slopes are per half of the element's width.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy.sparse.linalg import LinearOperator, gmres

from ..._core.checks import Array
from .grid import BandedSystem

DEGREE = 8
GAUSS, WEIGHTS = legendre.leggauss(DEGREE)
NODES = np.r_[-1.0, GAUSS]
# From the values at the nodes: Legendre coefficients, slopes, and the value at the right edge.
COEFFICIENTS: Array = np.linalg.inv(legendre.legvander(NODES, DEGREE))
SLOPES = legendre.legvander(np.r_[NODES, 1.0], DEGREE - 1) @ legendre.legder(COEFFICIENTS)
RIGHT_EDGE = COEFFICIENTS.sum(axis=0)

_BY_EDGE, _BY_GAUSS = SLOPES[1:-1, 0], SLOPES[1:-1, 1:]
# The eigenvalues of the last come in conjugate pairs, so one of each pair is enough.
_ROOTS, _VECTORS = np.linalg.eig(_BY_GAUSS)
_UPPER = _ROOTS.imag > 0
_TO_MODES, _FROM_MODES = np.linalg.inv(_VECTORS)[_UPPER], 2 * _VECTORS[:, _UPPER]

_LARGE = 16  # unknowns at a point, from which iteration beats elimination
_INEXACT = 1e-3  # the relative residual of an iterative solve
_MOST_ITERATIONS = 40


def by_element(values: Array) -> Array:
    """Index values at the grid's times by element and node, leaving out the last edge."""
    return values[:-1].reshape(-1, DEGREE + 1, *values.shape[1:])


def solve_elements(
    jacobians: Array, residuals: Array, jumps: Array, last: Array, ends: Array
) -> Array:
    """Return d at every node. `last` and `ends` are the boundary conditions of a `BandedSystem`."""
    try:
        d = _iterate(jacobians, residuals, jumps, last, ends) if len(ends) >= _LARGE else None
        return _eliminate(jacobians, residuals, jumps, last, ends) if d is None else d
    except np.linalg.LinAlgError:
        return np.full((len(jumps) * (DEGREE + 1) + 1, jumps.shape[1]), np.nan)


def _eliminate(jacobians: Array, residuals: Array, jumps: Array, last: Array, ends: Array) -> Array:
    """Express the Gauss points of each element by its left edge, and solve for the edges."""
    count, size = jumps.shape
    one, width = np.eye(size), DEGREE * size
    matrix = np.empty((count, DEGREE, size, DEGREE, size))
    matrix[:] = _BY_GAUSS[:, None, :, None] * one[:, None]
    np.einsum("eiaib->eiab", matrix)[:] -= jacobians
    right = np.empty((count, DEGREE, size, size + 1))
    right[..., :-1], right[..., -1] = -_BY_EDGE[:, None, None] * one, residuals
    inner = np.linalg.solve(matrix.reshape(-1, width, width), right.reshape(count, width, -1))

    across = (RIGHT_EDGE[1:] @ inner.reshape(count, DEGREE, -1)).reshape(count, size, -1)
    chain = BandedSystem(-RIGHT_EDGE[0] * one - across[..., :-1], one, last)
    edges = chain.solve(jumps + across[..., -1], ends)
    return _joined(edges, np.matvec(inner[..., :-1], edges[:-1]) + inner[..., -1])


def _iterate(
    jacobians: Array, residuals: Array, jumps: Array, last: Array, ends: Array
) -> Array | None:
    """Solve by GMRES, preconditioned with one Jacobian for each element. Return None if it stalls.

    With one Jacobian, the eight Gauss points part into four complex systems (Butcher, 1976), which
    cost a fiftieth of the whole.
    """
    count, size = jumps.shape
    one, means = np.eye(size), (WEIGHTS / 2 @ jacobians.reshape(count, DEGREE, -1))
    means = means.reshape(count, 1, size, size)
    inverses = np.linalg.inv(_ROOTS[_UPPER, None, None] * one - means)
    by_edge, to_edge = -(_TO_MODES @ _BY_EDGE), RIGHT_EDGE[1:] @ _FROM_MODES
    across = ((to_edge * by_edge) @ inverses.reshape(count, len(by_edge), -1)).real
    chain = BandedSystem(-RIGHT_EDGE[0] * one - across.reshape(count, size, size), one, last)

    def frozen(residuals: Array, jumps: Array | float, ends: Array) -> Array:
        modes = np.matvec(inverses, _TO_MODES @ residuals)
        edges = chain.solve(jumps + (to_edge @ modes).real, ends)
        modes += by_edge[:, None] * np.matvec(inverses, edges[:-1, None] + 0j)
        return _joined(edges, (_FROM_MODES @ modes).real).ravel()

    def operator(d: Array) -> Array:
        inside = by_element(d.reshape(-1, size))[:, 1:]
        neglected = np.matvec(jacobians, inside) - inside @ means[:, 0].mT
        return d - frozen(neglected, 0.0, 0 * ends)

    if not np.isfinite(first := frozen(residuals, jumps, ends)).all():
        return None
    system = LinearOperator((len(first), len(first)), operator, dtype=float)
    d, stalled = gmres(system, first, rtol=_INEXACT, restart=_MOST_ITERATIONS, maxiter=1)
    return None if stalled else d.reshape(-1, size)


def _joined(edges: Array, inside: Array) -> Array:
    nodes = np.concatenate([edges[:-1], inside.reshape(len(inside), -1)], axis=1)
    return np.append(nodes, edges[-1]).reshape(-1, edges.shape[1])
