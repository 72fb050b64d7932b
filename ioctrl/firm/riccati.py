"""Newton's method for discrete two-point boundary-value problems, by Riccati recursion.

The problem is x(t+1) = f(t, x(t), p(t+1)) and p(t) = h(t, x(t), p(t+1)), with x(0) given and
p(T) = terminal(x(T)). Here time is the first axis, and a path z has the rows (x(t), p(t)).
One Newton step, a backward recursion and a forward run, is called a sweep. Its cost is linear in T.
The recursion is the invariant imbedding of Tsurumi (1971), and steps are damped as in Deuflhard
(2004).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dgesv

from .._core.checks import Array
from .._core.errors import ConvergenceError
from .._numerics.backtracking import Backtracking

_MOST_SWEEPS = 100  # near a solution a handful will do, so the rest are damped ones
_KEPT = 0.1  # of an entry: what a step must leave of it, if it is to keep its sign
_DECAYED = 1e-14  # an entry this far below the largest that it has been is judged against that
_BACKTRACKING = Backtracking(shortest=0.5**19)  # a Newton step that must be shorter is at a kink


@dataclass(frozen=True, eq=False)
class Linearization:
    """The maps (f, h) and the terminal condition along a path, with their Jacobians."""

    path: Array  # (T + 1, 2n)
    values: Array  # (T, 2n)
    jacobians: Array  # (T, 2n, 2n), in (x(t), p(t+1))
    terminal: Array  # (n,)
    terminal_jacobian: Array  # (n, n)
    canceled_terms: Array | float = 0.0  # the size of terms that cancel inside the values

    @property
    def is_finite(self) -> bool:
        parts = self.values, self.jacobians, self.terminal, self.terminal_jacobian
        return all(np.isfinite(part).all() for part in parts)

    def defects(self) -> Array:
        """Return what the equations ask of each entry of the path, less that entry."""
        return self._by_entry(self.values, self.path[0], self.terminal) - self.path

    def terms(self) -> Array:
        """Return the size of the terms in each equation, which sets its rounding error."""
        z, n = np.abs(self.path), len(self.terminal)
        inner = np.matvec(np.abs(self.jacobians), stage_arguments(z)) + self.canceled_terms
        return z + self._by_entry(inner, z[0], np.abs(self.terminal_jacobian) @ z[-1, :n])

    def residual(self, least: Array) -> float:
        """Return the largest defect, relative to its terms or at `least` these sizes."""
        return float(np.max(np.abs(self.defects()) / (self.terms() + least)))

    def _by_entry(self, stages: Array, first: Array, last: Array) -> Array:
        n = len(last)
        return np.hstack([np.vstack([first[:n], stages[:, :n]]), np.vstack([stages[:, n:], last])])


Linearize = Callable[[Array], Linearization]


def stage_arguments(path: Array) -> Array:
    """Return the rows (x(t), p(t+1))."""
    n = path.shape[1] // 2
    return np.hstack([path[:-1, :n], path[1:, n:]])


def riccati_step(linear: Linearization) -> tuple[Array, Array]:
    """Return the change of path that solves the linearized problem, and U.

    With x' = A x + B p' + a and p = C x + D p' + c, and p' = d' - U' x',

        x' = (I + B U')^-1 (A x + B d' + a),    p = C x + D (d' - U' x') + c = d - U x.
    """
    defects, T, n = linear.defects(), len(linear.values), len(linear.terminal)
    # A last column carries the constants, so that each period is one solve.
    state = np.dstack([linear.jacobians[:, :n, :n], defects[1:, :n]])  # [A, a]
    costate = np.dstack([linear.jacobians[:, n:, :n], defects[:-1, n:]])  # [C, c]
    B, D = linear.jacobians[:, :n, n:], linear.jacobians[:, n:, n:]
    plane = np.empty((T + 1, n, n + 1))  # [-U, d]
    plane[T] = np.column_stack([linear.terminal_jacobian, defects[T, n:]])
    identity = np.eye(n)
    for t in reversed(range(T)):
        to_state, to_costate = B[t] @ plane[t + 1], D[t] @ plane[t + 1]
        state[t, :, n] += to_state[:, n]
        *_, state[t], singular = dgesv(identity - to_state[:, :n], state[t])
        if singular:
            raise ConvergenceError(
                f"The sweep is singular in period {t}: from there, the state does not determine "
                "the costate."
            )
        plane[t] = costate[t] + to_costate[:, :n] @ state[t]
        plane[t, :, n] += to_costate[:, n]
    x = np.ones((T + 1, n + 1))
    x[0, :n] = 0
    for t in range(T):
        x[t + 1, :n] = state[t] @ x[t]
    return np.hstack([x[:, :n], np.matvec(plane, x)]), -plane[:, :, :n]


@dataclass(frozen=True, eq=False)
class Iterate:
    """A path, the Riccati matrices U of its last sweep, and its largest relative residual."""

    path: Array
    U: Array
    sweeps: int
    residual: float


@np.errstate(all="ignore")
def newton(
    linearize: Linearize,
    guess: Array,
    tol: float,
    sweeps: int | None = None,
    *,
    keep_signs: bool = False,
) -> Iterate:
    """Sweep until the residual is below `tol`, or else exactly `sweeps` times with full steps.

    With `keep_signs`, steps are not halved, but no entry goes all the way to zero.
    """
    linear = linearize(guess)
    if not linear.is_finite:
        raise ValueError("The equations or their derivatives are not finite at the first guess.")
    least = np.full(guess.shape[1], np.finfo(float).tiny)
    for count in range(1, (sweeps or _MOST_SWEEPS) + 1):
        step, U = riccati_step(linear)
        least = np.maximum(least, _DECAYED * linear.terms().max(axis=0))
        if keep_signs:
            z = linear.path
            linear = linearize(np.where(z * (z + step) < _KEPT * z * z, _KEPT * z, z + step))
        elif sweeps is None:
            linear = _damped(linearize, linear, step, least, tol)
        else:
            linear = linearize(linear.path + step)
        residual = linear.residual(least)
        if count == sweeps or (sweeps is None and residual <= tol):
            return Iterate(linear.path, U, count, residual if residual >= 0 else np.inf)
        if not linear.is_finite:
            raise ConvergenceError(f"Sweep {count} left the domain of the equations.")
    raise ConvergenceError(
        f"The relative residual is still {residual:.2g} after {_MOST_SWEEPS} sweeps."
    )


def _damped(
    linearize: Linearize, linear: Linearization, step: Array, least: Array, tol: float
) -> Linearization:
    """Halve the step until the correction that would follow it is smaller (Deuflhard's test)."""
    sizes = np.abs(linear.path).max(axis=0)
    scale = np.where(sizes > 0, sizes, np.abs(step).max(axis=0)) + least

    def attempt(length: float) -> Linearization | None:
        trial = linearize(linear.path + length * step)
        if not trial.is_finite:
            return None
        if trial.residual(least) <= tol:
            return trial
        rest, _ = riccati_step(
            replace(trial, jacobians=linear.jacobians, terminal_jacobian=linear.terminal_jacobian)
        )
        contracts = np.linalg.norm(rest / scale) <= (1 - length / 4) * np.linalg.norm(step / scale)
        return trial if contracts else None

    trial, _ = _BACKTRACKING.search(attempt)
    if trial is None:
        raise ConvergenceError(
            f"The sweeps stalled at a relative residual of {linear.residual(least):.2g}. The "
            "equations may have a kink, or no solution near this path."
        )
    return trial
