"""The balanced mode (I - A) v = g B v, where 1 / g is the Frobenius root of (I - A)^-1 B.

Sectors that supply each other, directly or not, form a class. In a reducible economy each class
with capital of its own has a root, and the largest root, the slowest growth, governs
(Berman and Plemmons 1994, chapter 2).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from .._core.checks import Array
from .._core.errors import ConvergenceError
from .inverse import LeontiefInverse

_SMALL = 100  # sectors up to which a full eigendecomposition is as quick as iteration
_TIE = 1e-10  # the relative difference between two classes' roots that is only rounding
_TOLERANCE = 1e-9  # of the residual, and of a real root's imaginary part


class BalancedMode(NamedTuple):
    growth_rate: float
    ray: Array  # sums to 1
    unique: bool  # no other ray has this growth rate
    left_out: np.ndarray  # sectors off the ray that could grow on their own, and faster


def balanced_mode(
    A: Array, B: Array, solve: Callable[[Array], Array] | None = None
) -> BalancedMode:
    """Return the balanced mode. `solve` applies (I - A)^-1, if that is already at hand."""
    supplies = A != 0
    supplies |= B != 0
    cores = [c for c in _classes(supplies) if any(B[i, c].any() for i in c)]
    if not cores:
        raise ValueError(
            "No balanced growth path exists: the sectors that make capital need none, directly "
            "or through their suppliers, so nothing limits growth."
        )
    if len(cores) == 1:
        root, ray = _dominant(A, B, solve)
        ray = np.where(_suppliers(supplies, cores[0]), ray, 0.0)
        rays: list[Array] = [ray / ray.sum()]
    else:
        modes = [_dominant(A[np.ix_(c, c)], B[np.ix_(c, c)]) for c in cores]
        root = max(own_root for own_root, _ in modes)
        slowest = [(c, v) for c, (r, v) in zip(cores, modes, strict=True) if r > root * (1 - _TIE)]
        heads = [core[0] for core, _ in slowest]
        rays = []
        for core, own_ray in slowest:
            upstream = _suppliers(supplies, core)
            if upstream[heads].sum() == 1:  # a supplier that is as slow has nothing to spare
                rays.append(_extend(A + B / root, core, own_ray, upstream))
    ray = np.mean(rays, axis=0)

    terms = ray, A @ ray, B @ ray / root
    residual = np.abs(terms[0] - terms[1] - terms[2]).max() / np.abs(terms).max()
    if not residual < _TOLERANCE:
        raise ConvergenceError(f"The balanced growth path has a residual of {residual:.1e}.")
    left_out = np.array([i for core in cores for i in core if not ray[core].any()], dtype=int)
    return BalancedMode(1 / root, ray, len(rays) == 1, left_out)


def _dominant(
    A: Array, B: Array, solve: Callable[[Array], Array] | None = None
) -> tuple[float, Array]:
    """Return the rightmost eigenvalue of (I - A)^-1 B, and its vector."""
    solve = solve or LeontiefInverse(A).solve
    roots = None
    if len(A) > _SMALL:
        operator = LinearOperator(A.shape, lambda v: solve(B @ v), dtype=float)
        try:
            start = np.ones(len(A))
            roots, vectors = eigs(operator, 1, which="LR", v0=start, ncv=8, maxiter=50)
        except ArpackError:
            pass
    if roots is None:
        roots, vectors = np.linalg.eig(solve(B))
    best = int(np.argmax(roots.real))
    root, vector = roots[best], vectors[:, best]
    if root.real <= 0 or abs(root.imag) > _TOLERANCE * root.real:
        raise ValueError(
            f"No balanced growth path exists: the leading root of (I - A)^-1 B is {root:.4g}, "
            "and must be real and positive. Look for large negative cells in A and B."
        )
    return float(root.real), (vector / vector.sum()).real


def _extend(needs: Array, core: np.ndarray, own_ray: Array, upstream: np.ndarray) -> Array:
    """Add to a class's own ray the output that it needs of its suppliers."""
    ray = np.zeros(len(needs))
    ray[core] = own_ray
    others = np.setdiff1d(np.flatnonzero(upstream), core)
    if len(others):
        ray[others] = LeontiefInverse(needs[np.ix_(others, others)]).solve(needs[others] @ ray)
    return ray / ray.sum()


def _suppliers(supplies: np.ndarray, buyers: np.ndarray) -> np.ndarray:
    """Mark the buyers and every sector that supplies them, directly or not."""
    reached = np.zeros(len(supplies), bool)
    reached[buyers] = True
    new = np.asarray(buyers)
    while len(new) and not reached.all():
        rest = np.flatnonzero(~reached)
        new = rest[supplies[np.ix_(rest, new)].any(axis=1)]
        reached[new] = True
    return reached


def _classes(supplies: np.ndarray) -> list[np.ndarray]:
    """Return the classes. The main one is found first, which spares a dense table a graph."""
    hub = np.array([np.argmax(supplies.sum(axis=0) * supplies.sum(axis=1))])
    main = _suppliers(supplies, hub) & _suppliers(supplies.T, hub)
    rest = np.flatnonzero(~main)
    graph = csr_array(supplies[np.ix_(rest, rest)])
    count, labels = connected_components(graph, connection="strong")
    return [np.flatnonzero(main), *(rest[labels == k] for k in range(count))]
