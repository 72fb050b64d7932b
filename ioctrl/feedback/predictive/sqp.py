"""Sequential quadratic programming, which is quick from the last sample's plan.

Each step maximizes the Lagrangian's quadratic model under the linearized rows. While the same
limits bind, that takes one banded factorization. If they change, the sparse solver PIQP (Schwan,
Jiang, Kuhn and Jones 2023) takes it, with a Hessian that is shifted until it is concave along the
dynamics. A step must raise the exact penalty function, or halve the residual (Nocedal and Wright
2006, chapter 18).
"""

from functools import partial
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs

from ..._core.checks import Array
from ..._numerics.backtracking import Backtracking
from ..._tracing.runner import Runner
from ...optimal.direct.transcription import Transcription

# All are in the program's units, in which the unknowns and the payoff are of order one.
_SOLVED = 1e-7  # the residual of the conditions of optimality
_CANCELS = 1e-3  # of its terms: the least that a condition is measured against
_STIFFNESS = 1e7  # stands for a row that must hold
_RIGID = 1e30  # and for a bound that must
_FLAT = 1e-7  # a curvature this small counts as none
_ON_LIMIT, _PRICED = 1e-7, 1e-6  # a limit binds if it is so near, or its multiplier so high
_HOLD = 1e3  # the curvature that keeps a step on the limits that bind, where it is not concave
_SHIFTS = 10.0 ** np.arange(-5, 9, 0.5)  # of the Hessian's diagonal, tried from the least
_FAR = 1e7  # a limit this far away is left out of a step's program
_ROUNDING = 1e-13  # of the merit function
_MOST_STEPS = 40
_SEARCH = Backtracking(divisor=3, shortest=1e-4)
_PIQP = {"eps_abs": 1e-10, "eps_rel": 1e-13, "eps_duality_gap_abs": 1e-10, "max_iter": 80}
_PIQP |= {"preconditioner_iter": 0}  # the program is scaled


class SQPIterate(NamedTuple):
    """The unknowns and the rows' multipliers, in present value, with the derivatives there."""

    z: Array
    y: Array
    gradient: Array
    rows: Array
    jacobian: Array
    hessian: Array
    residual: float


class SQP:
    """The solver of all programs with one layout."""

    def __init__(self, program: Transcription) -> None:
        self.size, self.inequality = len(program.lower), program.is_inequality
        self.weights = np.exp(program.log_weights - program.log_weights[0])
        self.row_weights = np.exp(program.log_row_weights - program.log_weights[0])
        self.row, self.column = program.jacobian_rows, program.jacobian_columns
        # The Hessian, and the products of the entries of each row, are kept as a lower band.
        order = np.argsort(self.row, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(self.row[order])) + 1)
        one, other = np.hstack([np.reshape(np.meshgrid(g, g), (2, -1)) for g in groups])
        self.pairs = np.array([one, other])[:, self.column[one] >= self.column[other]]
        self.lower_half = program.hessian_rows >= program.hessian_columns
        curved = np.array([program.hessian_rows, program.hessian_columns])[:, self.lower_half]
        paired = self.column[self.pairs]
        self.band = 1 + int(np.ptp(np.hstack([curved, paired]), axis=0).max())
        self.curved, self.paired = self._cells(*curved), self._cells(*paired)
        limits = paired[:, self.inequality[self.row[self.pairs[0]]]]
        cells = np.hstack([curved, limits, np.tile(np.arange(self.size), (2, 1))])
        self._build(np.hstack([cells, cells[::-1]]))

    def _cells(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.minimum(rows, columns) * self.band + np.abs(rows - columns)

    def _build(self, cells: np.ndarray) -> None:
        size, count = self.size, len(self.inequality)
        H = ca.Sparsity.triplet(size, size, *cells.tolist())
        A = ca.Sparsity.triplet(count, size, self.row.tolist(), self.column.tolist())
        self.in_band = self._cells(*np.array(H.get_triplet()))
        self.by_column = np.lexsort((self.row, self.column))
        options: dict[str, Any] = {"error_on_fail": False, "print_time": False, "piqp": _PIQP}
        solver = ca.conic("step", "piqp", {"h": H, "a": A}, options)
        lengths = {"h": H.nnz(), "a": A.nnz(), "g": size, "lbx": size, "ubx": size}
        given = {k: ca.MX.sym(k, n) for k, n in (lengths | {"lba": count, "uba": count}).items()}
        matrices = {"h": ca.sparsity_cast(given["h"], H), "a": ca.sparsity_cast(given["a"], A)}
        found = solver.call(given | matrices)
        self.qp = Runner(ca.Function("qp", list(given.values()), [found["x"], found["lam_a"]]))

    def start(self, program: Transcription, z: Array, y: Array) -> SQPIterate | None:
        """Return the iterate at z, unless the model is undefined there."""
        z = z.clip(program.lower, program.upper)
        gradient, rows, jacobian, hessian = program.derivatives(z, self.weights, y)
        gradient = gradient * self.weights[program.point_of_unknown]
        pulls = jacobian * y[self.row]
        slope = gradient + np.bincount(self.column, pulls, self.size)
        slope /= 1 + _CANCELS * np.bincount(self.column, np.abs(pulls), self.size)
        room = np.minimum(np.where(slope > 0, program.upper - z, z - program.lower), 1)
        misses = np.where(self.inequality & (rows > 0), y * np.minimum(rows, 1), rows)
        residual = max(np.abs(slope * room).max(), np.abs(misses).max())
        if not np.isfinite(residual + rows.sum() + hessian.sum()):
            return None
        return SQPIterate(z, y, gradient, rows, jacobian, hessian, residual)

    def solve(self, program: Transcription, here: SQPIterate) -> SQPIterate | None:
        """Return the point that the steps lead to, if it meets the first-order conditions."""
        lowest, price = here.residual, 0.0
        for _ in range(_MOST_STEPS):
            if not (found := self._on_same_limits(program, here) or self._step(program, here)):
                return None
            step, y = found
            price = max(price / 2, 2 * np.abs(y).max())
            attempt = partial(self._accepted, program, here, step, y, price, lowest)
            if (there := _SEARCH.search(attempt)[0]) is None:
                return None
            if there.residual <= _SOLVED:
                return there
            here, lowest = there, min(lowest, there.residual)
        return None

    def is_maximum(self, program: Transcription, here: SQPIterate) -> bool:
        """Tell whether the Lagrangian is concave along the rows and the bounds that bind."""
        hessian, dynamics = self._curvature(here)
        return self._is_definite(hessian + dynamics) or self._is_definite(
            hessian + dynamics + _STIFFNESS * self._binding(program, here)
        )

    def _accepted(
        self,
        program: Transcription,
        here: SQPIterate,
        step: Array,
        y: Array,
        price: float,
        lowest: float,
        length: float,
    ) -> SQPIterate | None:
        there = self.start(program, here.z + length * step, here.y + length * (y - here.y))
        if there is None or (length == 1 and there.residual <= max(lowest / 2, _SOLVED)):
            return there
        before, after = (self._merit(program, one.z, price) for one in (here, there))
        return there if after >= before - _ROUNDING * (1 + abs(before)) else None

    def _merit(self, program: Transcription, z: Array, price: float) -> float:
        payoffs, rows = program.values(z)
        misses = np.where(self.inequality, np.minimum(rows, 0), rows)
        return self.weights @ payoffs - price * np.abs(misses).sum()

    def _on_same_limits(
        self, program: Transcription, here: SQPIterate
    ) -> tuple[Array, Array] | None:
        """Return the step that keeps to the limits that bind, if it is the best of all steps.

        It is by the method of multipliers, whose second pass leaves only rounding.
        """
        held = ~self.inequality | (here.y > _PRICED)
        low, high = program.lower - here.z, program.upper - here.z
        side = 1.0 * (high < _ON_LIMIT) - (low > -_ON_LIMIT)
        band = self._hessian(here) + _STIFFNESS * self._normals(here, held)
        band[:: self.band] += _RIGID * np.abs(side)
        factor, indefinite = dpbtrf(band.reshape(self.size, self.band).T, lower=True)
        if indefinite:
            return None
        y = here.y * held
        for _ in range(2):
            pulls = here.jacobian * (y - _STIFFNESS * held * here.rows)[self.row]
            slope = here.gradient + np.bincount(self.column, pulls, self.size)
            step = dpbtrs(factor, slope, lower=True)[0]
            rows = here.rows + np.bincount(self.row, here.jacobian * step[self.column], len(y))
            y = y - _STIFFNESS * held * rows
        within = np.where(side, side * step >= 0, (low <= step) & (step <= high)).all()
        if not (within and (np.where(held, y, rows)[self.inequality] >= 0).all()):
            return None
        return np.where(side > 0, high, np.where(side < 0, low, step)), y

    def _hessian(self, here: SQPIterate) -> Array:
        return -self._banded(self.curved, here.hessian[self.lower_half])

    def _step(self, program: Transcription, here: SQPIterate) -> tuple[Array, Array] | None:
        hessian, dynamics = self._curvature(here)
        if not self._is_definite(hessian + dynamics):
            hessian = hessian + _HOLD * self._binding(program, here)
            shifts = (s for s in (0, *_SHIFTS) if self._is_definite(hessian + dynamics, s))
            hessian[:: self.band] += 2 * next(shifts, _SHIFTS[-1])
        ends = [program.lower - here.z, program.upper - here.z, -here.rows]
        low, high, least = (np.where(np.abs(end) < _FAR, end, end * np.inf) for end in ends)
        least = np.where(self.inequality & (least < 0), least, -here.rows)
        most = np.where(self.inequality, np.inf, least)
        matrices = hessian[self.in_band], here.jacobian[self.by_column]
        found = self.qp(*matrices, -here.gradient, low, high, least, most)
        return (found[0].copy(), -found[1]) if found else None

    def _curvature(self, here: SQPIterate) -> tuple[Array, Array]:
        """Return minus the Hessian, and a stiffness against leaving the dynamics."""
        return self._hessian(here), _STIFFNESS * self._normals(here, ~self.inequality)

    def _binding(self, program: Transcription, here: SQPIterate) -> Array:
        """Return a unit stiffness against leaving the limits that bind."""
        stiffness = self._normals(here, self.inequality & (np.abs(here.rows) < _ON_LIMIT))
        room = np.minimum(here.z - program.lower, program.upper - here.z)
        stiffness[:: self.band] += room < _ON_LIMIT
        return stiffness

    def _normals(self, here: SQPIterate, rows: np.ndarray) -> Array:
        entries = here.jacobian * rows[self.row]
        return self._banded(self.paired, entries[self.pairs].prod(axis=0))

    def _banded(self, cells: np.ndarray, entries: Array) -> Array:
        return np.bincount(cells, entries, self.size * self.band).astype(float, copy=False)

    def _is_definite(self, band: Array, shift: float = 0.0) -> bool:
        band = band.reshape(self.size, self.band).T.copy("F")
        band[0] += shift + _FLAT
        return not dpbtrf(band, lower=True, overwrite_ab=True)[1]
