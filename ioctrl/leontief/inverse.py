"""Apply the Leontief inverse L = (I - A)^-1 without forming it, and check that it makes sense."""

import numpy as np
import pandas as pd
from scipy.linalg import get_lapack_funcs, lu_solve
from scipy.sparse.linalg import ArpackError, eigs

from .._core.checks import Array
from .._core.signals import label_text

_LARGE = 1000  # sectors from which single precision and iteration pay
_MOST_REFINEMENTS, _REFINED = 6, 2e-15  # each gains up to seven digits, down to a few roundings
_PRODUCTIVE = 1 - 1e-10  # a spectral radius above this is 1, but for rounding
_MAIN_PRODUCT = 0.6  # in a make table, at least this share of output is on the diagonal


class UnproductiveError(ValueError):
    """No output covers the inputs that it needs."""


class LeontiefInverse:
    """Solves (I - A) x = h, from a factorization that is made once.

    For one vector and a large A, it factors in single precision, which halves time and memory,
    and refines the solution iteratively. Where that stalls it factors again in double.
    """

    def __init__(self, A: Array) -> None:
        self._A = A
        self._factors: dict[type, tuple[Array, Array]] = {}

    def solve(self, h: Array, *, transposed: bool = False) -> Array:
        """Return L h, or L' h."""
        if h.ndim == 1 and len(h) >= _LARGE and np.float64 not in self._factors:
            if (x := self._refine(h, transposed)) is not None:
                return x
            del self._factors[np.float32]
        return self._substitute(h, np.float64, transposed)

    @np.errstate(all="ignore")
    def _refine(self, h: Array, transposed: bool) -> Array | None:
        A = self._A.T if transposed else self._A
        x, residual = np.zeros_like(h), h
        for _ in range(_MOST_REFINEMENTS):
            size = np.abs(residual).max() or 1.0
            x = x + size * self._substitute(residual / size, np.float32, transposed).astype(float)
            used = A @ x
            residual = h - x + used
            if (np.abs(residual) <= _REFINED * (np.abs(h) + np.abs(x) + np.abs(used))).all():
                return x
        return None

    def _substitute(self, h: Array, precision: type, transposed: bool) -> Array:
        # LAPACK sees a C-ordered matrix as its transpose, so factoring that one saves a copy.
        if precision not in self._factors:
            net = np.negative(self._A, dtype=precision, order="C").T
            net[np.diag_indices_from(net)] += 1
            self._factors[precision] = get_lapack_funcs("getrf", [net])(net, overwrite_a=True)[:2]
        factors = self._factors[precision]
        return lu_solve(factors, h.astype(precision), int(not transposed), check_finite=False)


def require_productive(A: Array, sectors: pd.Index) -> None:
    """Refuse an A whose spectral radius is 1 or more: no output would cover its own inputs."""
    if (radius := _radius_bound(A)) < _PRODUCTIVE:
        return
    inputs = A.sum(axis=0)
    worst = int(np.argmax(np.abs(inputs)))
    uses = f"Sector {label_text(sectors[worst])!r} uses {inputs[worst]:.4g} units of input"
    if radius > 2:
        raise UnproductiveError(
            f"{uses} per unit of output. If these are flows, use Economy.from_flows."
        )
    if (
        np.allclose(inputs[inputs != 0], 1, atol=0.01)
        and np.trace(A) > _MAIN_PRODUCT * inputs.sum()
    ):
        raise UnproductiveError(
            f"{uses} per unit of output, as all do, and mostly its own product. This looks like "
            "a make (supply) table, where a symmetric input-output table is needed."
        )
    raise UnproductiveError(
        f"A is not productive: its spectral radius is {radius:.6g}, and must be below 1. "
        f"{uses} per unit of output."
    )


def _radius_bound(A: Array) -> float:
    """Return the spectral radius, or a bound on it if a cheap one is below 1."""
    norm = sum(np.abs(rows).sum(axis=0) for rows in np.array_split(A, 1 + len(A) // 64))
    if np.max(norm) < _PRODUCTIVE:
        return float(np.max(norm))
    if len(A) >= _LARGE:
        try:
            root = eigs(A, k=1, v0=np.ones(len(A)), maxiter=30, return_eigenvectors=False)
            return float(abs(root[0]))
        except ArpackError:
            pass
    return float(np.abs(np.linalg.eigvals(A)).max())
