"""The causal state-space form of an economy whose capital matrix may be singular.

With B = U W of rank r, L = (I - A)^-1 and M = W L U, capital s = W x obeys

    s(t+1) = s(t) + M^-1 (s(t) - W L h(t)),      x(t) = L (U (s(t+1) - s(t)) + h(t)).

Luenberger and Arbel (1977) reduce the singular model likewise.
"""

from functools import cached_property
from typing import NamedTuple

import control as ct
import numpy as np
import pandas as pd
from scipy.linalg import qr

from .._core.blocks import state_space
from .._core.checks import Array
from .._core.signals import signal_names
from .inverse import LeontiefInverse

# Published matrices carry about eight digits, so anything smaller than this is rounding.
RANK_TOLERANCE = 1e-7
_NO_ROOT = 1e-11  # an eigenvalue of M is in periods, whatever the units; this small, it is zero
_NO_CELL, _NO_RANK = 1e-14, 1e-12  # M is computed, so only what floats lose is dropped from it
_DEPENDENT = 0.1  # a row with less than this of its own all but repeats the earlier ones


class Matrices(NamedTuple):
    """s(t+1) = A s + B h and x = C s + D h."""

    A: Array
    B: Array
    C: Array
    D: Array


class Realization:
    """The factors U, W and M of an economy, and the plant and signal names that follow."""

    def __init__(self, A: Array, B: Array, inverse: LeontiefInverse, sectors: pd.Index) -> None:
        self._A, self._inverse, self._sectors = A, inverse, sectors
        rows, self.U, self.W = factor_capital(B)
        self.goods = sectors[rows]
        self.LU = inverse.solve(self.U)
        self.M = self.W @ self.LU
        self.capital_names = signal_names("capital", self.goods)
        self.demand_names = signal_names("demand", sectors)
        self.output_names = signal_names("output", sectors)

    @cached_property
    def poles(self) -> np.ndarray:
        """The finite poles, smallest first: 1 + 1 / m for each nonzero eigenvalue m of M."""
        M = self.M
        while len(M) and _is_singular(M):  # U W and W U have the same nonzero eigenvalues
            _, U, W = factor_capital(np.where(np.abs(M) > _NO_CELL, M, 0), _NO_RANK)
            if len(W) == len(M):
                break
            M = W @ U
        roots = np.linalg.eigvals(M)
        return smallest_first(1 + 1 / roots[np.abs(roots) > _NO_ROOT])

    @cached_property
    def matrices(self) -> Matrices:
        """The plant from demand to output."""
        r, n = self.W.shape
        identity = np.eye(n)
        if r == n:
            B = -np.linalg.inv(self.U)
            return Matrices(identity - B @ (identity - self._A), B, identity, np.zeros((n, n)))
        if _is_singular(self.M):
            raise ValueError(
                "This economy has no causal state-space form: some capital is made by sectors "
                "that need none themselves, so output depends on future demand (W L U is "
                "singular). Use demand_response, which looks ahead."
            )
        L, speed = self._inverse.solve(identity), np.linalg.inv(self.M)
        B = -speed @ (self.W @ L)
        return Matrices(np.eye(r) + speed, B, self.LU @ speed, L + self.LU @ B)

    def to_ss(self, name: str | None) -> ct.StateSpace:
        """Return the plant, with capital as further outputs."""
        A, B, C, D = self.matrices
        return state_space(
            A,
            B,
            np.vstack([C, np.eye(len(A))]),
            np.vstack([D, np.zeros_like(B)]),
            dt=1,
            name=name,
            inputs=self.demand_names,
            outputs=self.output_names + self.capital_names,
            states=self.capital_names,
        )


def smallest_first(poles: np.ndarray) -> np.ndarray:
    """Sort poles by modulus along the last axis. They are real numbers if none is complex."""
    poles = np.take_along_axis(poles, np.lexsort((poles.imag, np.abs(poles))), axis=-1)
    return poles if poles.imag.any() else poles.real


def factor_capital(B: Array, tol: float = RANK_TOLERANCE) -> tuple[np.ndarray, Array, Array]:
    """Return rows, U and W, where B = U W and W spans those rows of B (or is I, at full rank)."""
    n = len(B)
    goods = np.flatnonzero(B.any(axis=1))
    if len(goods) == 0:
        return goods, np.zeros((n, 0)), np.zeros((0, n))
    # Scaling rows and columns to 1 keeps the sectors' units out of the decision on the rank.
    size = np.abs(B[goods]).max(axis=1, keepdims=True)
    width = np.abs(B[goods] / size).max(axis=0)
    scaled = B[goods] / size / np.where(width > 0, width, 1)
    left, values, _ = np.linalg.svd(scaled, full_matrices=False)
    rank = int((values > tol * values[0]).sum())
    if rank == n:
        return goods, B, np.eye(n)
    # Among rows that serve equally well, the pivoting takes the goods with the largest stocks.
    preference = 1 + 0.5 * size.T / size.max()
    chosen = np.sort(qr(left[:, :rank].T * preference, mode="r", pivoting=True)[1][:rank])
    # A row that all but repeats the others would lose its own part to rounding. Keep just that.
    basis, triangle = np.linalg.qr(scaled[chosen].T)
    own = np.diag(triangle)[:, None]
    rows = np.where(np.abs(own) < _DEPENDENT, own * basis.T, scaled[chosen])
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    U = np.zeros((n, rank))
    U[goods] = (
        size * np.linalg.lstsq((rows / lengths).T, scaled.T)[0].T / (size[chosen] * lengths).T
    )
    return goods[chosen], U, size[chosen] * rows * width


def _is_singular(M: Array) -> bool:
    if np.abs(np.linalg.eigvals(M)).min() <= _NO_ROOT:
        return True
    # Rounding moves a repeated zero root far from zero. Bauer's condition number sees it, and
    # does not depend on units.
    try:
        condition = np.abs(np.linalg.eigvals(np.abs(np.linalg.inv(M)) @ np.abs(M))).max()
    except np.linalg.LinAlgError:
        return True
    return bool(condition > 1 / _NO_RANK)
