"""Recursive estimates of [A B] in x(t+1) = A x(t) + B u(t), and how well the data bear them out.

The data are kept as the triangular factor R of the regressors (x, u). Givens rotations add a
sample in quadratic time, and what they leave of its error is the recursive residual: the error of
predicting it from the samples before it. Those residuals are white if the model is right
(Brown, Durbin and Evans, 1975). The estimate's rows move by error * P phi, or for the normalized
gradient by error * gain * phi / phi'phi (Goodwin and Sin, 1984).

A period's work is quadratic in the regressors, for each distinct row of the pattern and each active
bound. It is cubic until the data have full rank.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, qr_insert, solve_triangular, svdvals
from scipy.linalg.lapack import dtrcon
from scipy.sparse.linalg import LinearOperator, eigsh
from scipy.special import chdtrc

from .._core.checks import Array
from .._fitting.whiteness import LEVEL, bonferroni, ljung_box
from .._numerics.box_qp import project
from .._numerics.scaling import ratio, unit_columns

UNEXCITED = 1e-8  # an excitation this small may be rounding alone
CERTAIN = 0.05  # the largest uncertainty of an estimate that counts as identified
LAGS = 10  # of the test for whiteness
_RANK_TOLERANCE = UNEXCITED / 100  # the estimate does not move in a direction less excited
_FULL_RANK = 1e-5  # a reciprocal condition number above which a ridge of UNEXCITED changes nothing
_ROUNDING = 1e-14  # of a factor whose columns have length 1
_EXACT = 1e-12  # of a state: residuals this small are rounding, which need not be white
_ERRORS = 3  # standard errors that the bound on the estimate's error allows
_LANCZOS_FROM = 150  # regressors. With fewer, the whole SVD is quicker.


class Residuals(NamedTuple):
    """Running sums of each state's recursive residuals e, with old samples faded."""

    norm: Array  # of e
    size: Array  # the norm of the state itself
    motion: Array  # the norm of its changes
    past: Array  # (n, LAGS + n + m): e(t), e(t - 1), ..., and then the last regressors
    products: Array  # the sum of each e times what was then past, and times its own regressors
    spreads: Array  # the norm of the terms of that sum

    def extended(self, e: Array, regressor: Array, state: Array, forgetting: float) -> "Residuals":
        """Add one period."""
        fade, n = np.sqrt(forgetting), len(e)
        regressors = np.tile(regressor, (n, 1))
        terms = e[:, None] * np.hstack([self.past, regressors])
        return Residuals(
            np.hypot(fade * self.norm, e),
            np.hypot(fade * self.size, state),
            np.hypot(fade * self.motion, state - regressor[:n]),
            np.column_stack([e, self.past[:, : LAGS - 1], regressors]),
            forgetting * self.products + terms,
            np.hypot(forgetting * self.spreads, terms),
        )

    def white(self, count: int) -> bool:
        """Tell whether `count` residuals are uncorrelated with their past and the regressors.

        They go with their own period's regressors if the plant changes, since the estimate lags.
        Each sum is scaled by its own terms, since shocks grow with an economy.
        """
        if (lags := min(LAGS, count // 2)) < 1:
            return True
        inexact = (self.norm > _EXACT * self.size)[:, None]
        own, crossed = np.hsplit(inexact * ratio(self.products, self.spreads), [LAGS])
        serial = ljung_box(own[:, :lags] / np.sqrt(count + 2), count)
        return bonferroni(np.array([serial, crossed.size * chdtrc(1, (crossed**2).max())])) >= LEVEL


class RLSState(NamedTuple):
    """The estimate [A B], and what is kept of the data.

    Rows of [A B] with the same free columns share a factor. Beside R it holds those rows' errors,
    rotated with it: under the estimate, and with leakage under the guess too.
    """

    samples: int
    estimate: Array
    factors: list[Array]
    residuals: Residuals


class Verdict(NamedTuple):
    """Whether the data excite every direction, and the estimate's relative uncertainty."""

    excitation: float
    uncertainty: float
    white: bool

    @property
    def identified(self) -> bool:
        """Whether the estimate can be taken for the plant."""
        return self.excitation > UNEXCITED and self.uncertainty < CERTAIN


@dataclass(frozen=True, eq=False)
class RecursiveEstimator:
    """The settings of `adaptive_observer`. A `gain` of None stands for least squares."""

    guess: Array
    lower: Array
    upper: Array
    gain: float | None
    forgetting: float
    leakage: float
    dead_zone: Array

    def start(self) -> RLSState:
        """Return the state before any data."""
        (n, p), errors = self.guess.shape, 2 if self.leakage else 1
        factors: list[Array] = [
            np.zeros((len(f), len(f) + errors * len(rows))) for rows, f in self._groups
        ]
        norms, sums = np.zeros((3, n)), np.zeros((2, n, LAGS + 2 * p))
        residuals = Residuals._make([*norms, np.zeros((n, LAGS + p)), *sums])
        return RLSState(0, self.guess, factors, residuals)

    def update(self, rls: RLSState, regressor: Array, measured: Array) -> tuple[RLSState, Array]:
        """Take in one transition. Also return the error of the prediction made before it."""
        error = measured - rls.estimate @ regressor
        estimate = rls.estimate - self.leakage * (rls.estimate - self.guess)
        errors = [measured - estimate @ regressor]
        errors += [measured - self.guess @ regressor] if self.leakage else []
        innovation = np.where(np.abs(error) > self.dead_zone, errors[0], 0.0)
        factors, residual = [], np.zeros_like(error)
        for (rows, free), factor in zip(self._groups, rls.factors, strict=True):
            sample = np.concatenate([regressor[free], *(e[rows] for e in errors)])
            factor, newest, leftover = _with_row(self._faded(factor), sample)
            R, misfit, _ = np.hsplit(factor, [len(free), len(free) + len(rows)])
            direction, cells = self._direction(R, newest, regressor[free]), np.ix_(rows, free)
            estimate[cells] += np.outer(innovation[rows], direction)
            misfit -= np.outer(R @ direction, innovation[rows])
            self._project(estimate, rows, free, R, misfit)
            factors.append(factor)
            residual[rows] = leftover[: len(rows)]
        residuals = rls.residuals.extended(residual, regressor, measured, self.forgetting)
        return RLSState(rls.samples + 1, estimate, factors, residuals), error

    def verdict(self, rls: RLSState) -> Verdict:
        """Judge the estimate on the data so far, with every signal scaled to length 1.

        Excitation is the least singular value of the regressors. Uncertainty is the misfit that
        the best estimate would remove, plus three standard errors, over the excitation. Residuals
        that are not white do not average out, so they count in full, against the state's changes.
        """
        sums = rls.residuals
        size = np.where(sums.size > 0, sums.size, 1.0)
        weight = (self.forgetting ** np.arange(rls.samples)).sum()
        white = sums.white(rls.samples - max(map(len, rls.factors), default=0))
        bias = np.zeros_like(size) if white else ratio(sums.norm, np.minimum(sums.motion, size))
        excitation, uncertainty = 1.0, 0.0
        for (rows, free), factor in zip(self._groups, rls.factors, strict=True):
            R, misfit, _ = np.hsplit(factor, [len(free), len(free) + len(rows)])
            least = _least_singular_value(unit_columns(R)[0])
            standard_error = sums.norm[rows] / np.sqrt(max(weight - len(free), 1))
            error = (np.linalg.norm(misfit, axis=0) + _ERRORS * standard_error) / size[rows]
            testable = least > UNEXCITED and rls.samples > len(free)
            worst = np.maximum(error, bias[rows]).max() / least if testable else np.inf
            excitation, uncertainty = min(excitation, least), max(uncertainty, worst)
        return Verdict(float(excitation), float(uncertainty), white)

    @cached_property
    def _groups(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The rows that have the same free columns, with those columns."""
        patterns, kind = np.unique(self.lower < self.upper, axis=0, return_inverse=True)
        return [
            (np.flatnonzero(kind == k), np.flatnonzero(pattern))
            for k, pattern in enumerate(patterns)
            if pattern.any()
        ]

    def _faded(self, factor: Array) -> Array:
        """Return a factor one period on: faded, and with the errors of the leaked estimate."""
        factor = np.sqrt(self.forgetting) * factor
        if self.leakage:
            of_estimate, of_guess = np.hsplit(factor[:, len(factor) :], 2)
            of_estimate += self.leakage * (of_guess - of_estimate)
        return factor

    def _direction(self, R: Array, newest: Array, regressor: Array) -> Array:
        """Return the change in a row of the estimate for each unit of its innovation."""
        if self.gain is not None:
            return self.gain * regressor / (regressor @ regressor or 1.0)
        # This is P phi, without P: a direction that no data have reached keeps its guess, so
        # there is no prior to bias the estimate, and no covariance to wind up.
        scaled, size = unit_columns(R)
        return _minimum_norm_solution(scaled, newest) / size

    def _project(
        self, estimate: Array, rows: np.ndarray, free: np.ndarray, R: Array, misfit: Array
    ) -> None:
        """Project onto the bounds in place, in the metric in which the method converges."""
        outside = (estimate[rows] < self.lower[rows]) | (estimate[rows] > self.upper[rows])
        if not outside.any():
            return
        root = _covariance_root(R) if self.gain is None else None
        for k in np.flatnonzero(outside.any(axis=1)):
            row, low, high = (m[rows[k], free] for m in (estimate, self.lower, self.upper))
            nearest = np.clip(row, low, high) if root is None else project(row, root, low, high)
            estimate[rows[k], free] = nearest
            misfit[:, k] -= R @ (nearest - row)


def _with_row(factor: Array, row: Array) -> tuple[Array, Array, Array]:
    """Rotate a row into [R E]. Return the new factor, the row's part in Q, and its residuals."""
    p = len(factor)
    Q, rotated = qr_insert(np.eye(p), factor, row, p, check_finite=False)
    return rotated[:p], Q[p, :p], np.sign(Q[p, p]) * rotated[p, p:]


def _covariance_root(R: Array) -> LinearOperator:
    """Return the inverse of R'. Where the data leave a direction free, a ridge keeps it finite."""
    scaled, size = unit_columns(R)
    if dtrcon(scaled)[0] <= _FULL_RANK:
        R = qr(np.vstack([scaled, UNEXCITED * np.eye(len(R))]), mode="r")[0][: len(R)] * size
    solve = partial(solve_triangular, R, check_finite=False)
    transposed = partial(solve, trans="T")
    return LinearOperator(R.shape, transposed, solve, transposed, float)


def _minimum_norm_solution(R: Array, target: Array) -> Array:
    """Return the shortest least-squares solution of R g = target, for a triangular R."""
    if dtrcon(R)[0] > _RANK_TOLERANCE:
        return solve_triangular(R, target, check_finite=False)
    filled = np.abs(R).max(axis=1) > _ROUNDING  # as many rows as the data have independent samples
    if 0 < filled.sum() < len(R):
        Q, T = qr(R[filled].T, mode="economic", check_finite=False)
        if dtrcon(T)[0] > _RANK_TOLERANCE:
            return Q @ solve_triangular(T, target[filled], trans="T", check_finite=False)
    return np.linalg.lstsq(R[filled], target[filled], rcond=_RANK_TOLERANCE)[0]


def _least_singular_value(R: Array) -> float:
    """Return it for a triangular R, by Lanczos' method on the inverse if R is large."""
    if len(R) < _LANCZOS_FROM:
        return svdvals(R)[-1]
    if (bound := np.abs(np.diag(R)).min()) < _ROUNDING or dtrcon(R)[0] < _ROUNDING / len(R):
        return min(bound, _ROUNDING)

    def solve(v: Array) -> Array:
        w = solve_triangular(R, v, trans="T", check_finite=False)
        return solve_triangular(R, w, check_finite=False)

    start = np.random.default_rng(0).normal(size=len(R))  # the same each time, as a block must be
    inverse = LinearOperator(R.shape, solve, dtype=float)
    return eigsh(inverse, 1, v0=start, tol=UNEXCITED, return_eigenvectors=False)[0] ** -0.5
