"""Identifiability verdicts for a Leontief chain, against the rank of the Markov Jacobian."""

import random
from collections.abc import Callable, Iterator

import numpy as np
import sympy as sp
from _measure import Comparison, Scaling, scaling, timed
from sympy.polys.matrices import DomainMatrix

import ioctrl as ioc


def capital(n: int) -> list[int]:
    return list(range(3, 3 + n))


def wrong_verdicts(n: int) -> int:
    """Build the chain and decide it. By the paper's Proposition 3.3 every parameter is global."""
    verdicts = ioc.identifiability(ioc.leontief_structure(capital(n))).verdicts
    return sum(verdict != "global" for verdict in verdicts.values())


def missing_rank(n: int) -> int:
    """Differentiate B, AB, ..., A^n B in SymPy, and take the exact rank at a random point.

    SymPy's polynomial rings and DomainMatrix are used, as they are far faster than its Matrix.
    """
    cells = [(i, j) for i, j in np.ndindex(n, n) if i == n - 1 or j - i in (0, 1)]
    ring, *unknowns = sp.ring([f"p{i}_{j}" for i, j in cells] + ["d"], sp.QQ)
    domain, K = ring.to_domain(), capital(n)
    A = [[ring(1 + sp.QQ(1, K[i])) * (i == j) for j in range(n)] for i in range(n)]
    for (i, j), p in zip(cells, unknowns, strict=False):
        A[i][j] -= p / K[i]
    step = DomainMatrix(A, (n, n), domain).to_sparse()
    state = DomainMatrix({n - 1: {0: -unknowns[-1] / K[-1]}}, (n, 1), domain)
    markov = []
    for _ in range(n + 1):
        markov += state.to_list_flat()
        state = step * state
    draw = random.Random(0).randrange
    point = [(p, draw(1, 1000)) for p in unknowns]
    jacobian = [[v.diff(p).subs(point).const() for p in unknowns] for v in markov if v]
    shape = len(jacobian), len(unknowns)
    return len(unknowns) - DomainMatrix(jacobian, shape, sp.QQ).rank()


def comparisons() -> Iterator[Comparison]:
    ours, peer = timed(lambda: wrong_verdicts(8), 20), timed(lambda: missing_rank(8), 3)
    yield Comparison(
        "Verdicts for an 8-sector Leontief chain",
        "SymPy's rank of the Markov Jacobian at a random point",
        ours.seconds,
        peer.seconds,
        ours.value,
        peer.value,
        target=1 / 20,
    )


def scalings() -> Iterator[Scaling]:
    def prepare(n: int) -> Callable[[], int]:
        return lambda: wrong_verdicts(n)

    yield scaling("Global verdicts for a Leontief chain, by sectors", prepare, 10, 100)
