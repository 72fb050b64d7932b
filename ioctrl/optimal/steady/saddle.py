"""A steady state, its linearization, and its stable plane.

    p - p* = G (x - x*),    G = U2 U1^-1

where (U1; U2) are the Schur vectors of the Hamiltonian system's stable roots (Laub, 1979).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.linalg import expm, matrix_balance, ordqz, schur

from ..._core.checks import Array, frozen
from ..._core.display import html_table
from ..._numerics.box_qp import all_curve_below, diagonal
from ..hamiltonian import Hamiltonian, Maximum, show

_NEUTRAL = 1e-9  # a root this close to the border of stability, relatively, is on it
_ROUNDING = 1e-14  # of the largest root: the error in any other
_DEFECTIVE = 1e6  # the condition number of eigenvectors whose roots are as good as repeated
_FULL_RANK = 1e-10  # the least singular value of the states in an orthonormal stable basis
FLAT = 1e-5  # a curvature this small, beside a unit diagonal, counts as none


@dataclass(frozen=True, eq=False)
class SteadyState:
    """A rest point of the optimality conditions, as `find_steady_states` returns it.

    Attributes
    ----------
    states, inputs, costates : arrays
        In the plant's order. Costates are current-value.
    eigenvalues : (2n,) array
        Of the Hamiltonian system, the most stable first.
    is_saddle : bool
        Whether n roots are stable and n unstable. They may be real, complex or repeated.
    has_full_rank : bool
        Whether the stable plane gives one costate for every state.
    slopes : (n, n) array or None
        G in `costates - costates* = G (states - states*)` on that plane, if both of these hold.
    concavity : dict
        Whether the Hamiltonian is concave here in the "inputs", in the "states" once it is
        maximized (Arrow's condition), and "jointly" in both (Mangasarian's).
    welfare : float
        Of staying here for ever.

    See Also
    --------
    find_steady_states, saddle_portrait

    Examples
    --------
    >>> import ioctrl as ioc
    >>> (point,) = ioc.find_steady_states(ioc.models.ramsey())
    >>> point.is_saddle, point.eigenvalues.round(3).tolist()
    (True, [-0.098, 0.138])
    """

    states: Array
    inputs: Array
    costates: Array
    eigenvalues: np.ndarray
    is_saddle: bool
    has_full_rank: bool
    slopes: Array | None
    concavity: dict[str, bool]
    welfare: float
    _labels: tuple[str, ...] = field(repr=False)  # of the states, and then the inputs

    def __repr__(self) -> str:
        values = [f"{name}={x:.6g}" for name, x in zip(self._labels, self.states, strict=False)]
        shown = ", ".join(values[:4]) + (", ..." if len(values) > 4 else "")
        return f"<SteadyState {shown}: {'a' if self.is_saddle else 'not a'} saddle>"

    def _repr_html_(self) -> str:
        costates = np.append(self.costates, np.full_like(self.inputs, np.nan))
        columns = {"value": np.append(self.states, self.inputs), "costate": costates}
        notes = [f"Eigenvalues {show(self.eigenvalues)}.", f"Welfare {self.welfare:.6g}."]
        return html_table(repr(self).strip("<>"), pd.DataFrame(columns, list(self._labels)), notes)


@dataclass(frozen=True, eq=False)
class StablePlane:
    """The tangent to the stable manifold of a saddle y = (x, p).

    A path that ends on it meets the transversality condition. Its states then follow the matrix
    `closed_loop`.
    """

    hamiltonian: Hamiltonian
    steady_state: SteadyState
    y: Array
    maximum: Maximum
    slopes: Array  # of the costates
    closed_loop: Array
    sign_definite: np.ndarray  # the states that keep their sign, as the model or the region demands

    @property
    def beta(self) -> float:
        return self.hamiltonian.beta

    @property
    def discrete(self) -> bool:
        return self.hamiltonian.discrete

    @property
    def states(self) -> Array:
        return self.y[: len(self.slopes)]

    @property
    def adjoint_slopes(self) -> Array:
        return self.beta * self.slopes @ self.closed_loop if self.discrete else self.slopes

    @cached_property
    def modes(self) -> tuple[np.ndarray, np.ndarray, Array]:
        """The stable roots, their vectors in balanced units, and those units."""
        balanced, units = _balance(self.closed_loop)
        return *np.linalg.eig(balanced), units

    @cached_property
    def gain(self) -> Array:
        """The slopes of the inputs in the states: minus the gain of the linear regulator."""
        return self.maximum.gain[0] @ np.vstack([np.eye(len(self.slopes)), self.adjoint_slopes])

    @cached_property
    def coefficients(self) -> tuple[Array, Array]:
        """The value at the saddle, and the slopes, of what the papers' plane makes linear."""
        steady, costates = self.states, self.y[len(self.slopes) :] / self.beta
        z_slopes = steady[:, None] * self.slopes + np.diag(costates)
        center = np.where(self.sign_definite, steady * costates, costates)
        return center, np.where(self.sign_definite[:, None], z_slopes, self.slopes)

    def linearized(self) -> StablePlane:
        """Return the plane on which the costates themselves are linear in the states."""
        return replace(self, sign_definite=np.zeros_like(self.sign_definite))

    def costates(self, x: Array) -> tuple[Array, Array]:
        """Return the papers' plane at rows of x, and the Jacobian at each.

        For a state that keeps its sign, it is state times costate that is linear in x.
        """
        steady, (center, slopes) = self.states, self.coefficients
        divisor = np.where(self.sign_definite, x, 1.0)
        values = (center + (x - steady) @ slopes.T) / divisor
        own = (self.sign_definite * values)[:, :, None] * np.eye(len(steady))
        return values, (slopes - own) / divisor[:, :, None]

    def adjoints_along(self, x: Array) -> Array:
        """Return the adjoints of the papers' plane along a path. Discrete ones look ahead."""
        return self.beta * self.costates(np.vstack([x[1:], x[-1:]]) if self.discrete else x)[0]

    def motion(self, start: Array, times: Array) -> Array:
        """Return the states at `times` (in periods, if discrete) on the linearized path."""
        roots, vectors, units = self.modes
        gap = (start - self.states) / units
        if np.linalg.cond(vectors) < _DEFECTIVE:
            growth = roots ** times[:, None] if self.discrete else np.exp(np.outer(times, roots))
            gaps = ((growth * np.linalg.solve(vectors, gap)) @ vectors.T).real
        else:  # repeated roots
            A = self.closed_loop * units / units[:, None]
            powers = [
                np.linalg.matrix_power(A, int(t)) if self.discrete else expm(t * A) for t in times
            ]
            gaps = np.reshape(powers, (len(times), *A.shape)) @ gap
        return self.states + gaps * units

    def linear(self, x: Array) -> tuple[Array, Array]:
        """Return y and the inputs at rows of x, to first order."""
        gaps = np.concatenate([x - self.states, (x - self.states) @ self.adjoint_slopes.T], axis=1)
        return self.y + gaps, self.maximum.inputs + gaps @ self.maximum.gain[0].T

    def moved(self, hamiltonian: Hamiltonian, y: Array, maximum: Maximum) -> StablePlane | None:
        """Return the plane of a similar Hamiltonian that rests at y, if it has one."""
        signed = self.sign_definite & (y[: hamiltonian.n] * self.states > 0)
        return linearize(hamiltonian, y, maximum, signed, self.steady_state._labels)[1]


def linearize(
    hamiltonian: Hamiltonian,
    y: Array,
    maximum: Maximum,
    sign_definite: np.ndarray,
    labels: Sequence[str],
) -> tuple[SteadyState, StablePlane | None]:
    """Describe the steady state y. Return its plane too, if an optimal path can end there."""
    n = hamiltonian.n
    eigenvalues, is_saddle, slopes = _stable_subspace(hamiltonian, maximum.jacobian[0])
    point = SteadyState(
        states=frozen(y[:n].copy()),
        inputs=frozen(maximum.inputs[0].copy()),
        costates=frozen(y[n:] / hamiltonian.beta),
        eigenvalues=frozen(eigenvalues),
        is_saddle=is_saddle,
        has_full_rank=slopes is not None,
        slopes=None if slopes is None else frozen(slopes),
        concavity=concavity(maximum, n),
        welfare=_welfare_at_rest(hamiltonian, y, maximum),
        _labels=tuple(labels),
    )
    if slopes is None or (loop := _closed_loop(hamiltonian, maximum, slopes)) is None:
        return point, None
    return point, StablePlane(hamiltonian, point, y, maximum, slopes, loop, sign_definite)


def _welfare_at_rest(hamiltonian: Hamiltonian, y: Array, maximum: Maximum) -> float:
    """With no discount, a payoff that is zero but for rounding adds up to zero."""
    payoff = maximum.payoff[0]
    if not hamiltonian.discount:
        gradient = hamiltonian.expand(y[None], maximum.inputs).model[0, 0, 1:]
        terms = np.abs(gradient) @ np.abs(np.append(y[: hamiltonian.n], maximum.inputs))
        payoff *= abs(payoff) > _NEUTRAL * terms
    return hamiltonian.for_ever(payoff)


@np.errstate(all="ignore")
def undefined_at_zero(hamiltonian: Hamiltonian, y: Array, u: Array) -> np.ndarray:
    """Tell for each state of a steady state whether the model has no derivatives if it is zero."""
    n = hamiltonian.n
    zeroed = np.where(np.eye(n, 2 * n, dtype=bool), 0.0, y)
    gradient = hamiltonian.expand(zeroed, np.repeat(u, n, axis=0)).gradient
    return ~np.isfinite(gradient.sum(axis=1)) & (y[:n] != 0)


def _closed_loop(hamiltonian: Hamiltonian, maximum: Maximum, slopes: Array) -> Array | None:
    """Return the matrix that the states follow on the plane, unless that motion is no maximum."""
    A, R = np.hsplit(maximum.jacobian[0, : hamiltonian.n], 2)
    if not hamiltonian.discrete:
        return A + R @ slopes
    # Unless this is positive, the inputs minimize today's payoff plus tomorrow's value.
    curvature = np.eye(hamiltonian.n) - hamiltonian.beta * R @ slopes
    return np.linalg.solve(curvature, A) if (np.linalg.eigvals(curvature).real > 0).all() else None


def outgrowing_modes(A: Array, discount: float, discrete: float) -> np.ndarray:
    """Return, as columns, the modes whose squares grow faster than they are discounted."""
    roots, vectors = np.linalg.eig(A)
    return vectors[:, np.abs(roots) ** 2 > 1 + discount if discrete else 2 * roots.real > discount]


def concavity(maximum: Maximum, n: int) -> dict[str, bool]:
    """Tell which conditions of concavity hold at all the points."""
    own, maximized = np.abs(diagonal(maximum.hessian)), maximum.jacobian[:, n:, :n]
    return {
        "inputs": bool(maximum.found.all()),
        "states": all_curve_below(maximized, own[:, :n] + np.abs(diagonal(maximized)), FLAT),
        "jointly": all_curve_below(maximum.hessian, own, FLAT),
    }


def _stable_subspace(
    hamiltonian: Hamiltonian, jacobian: Array
) -> tuple[np.ndarray, bool, Array | None]:
    """Return the roots, whether they make a saddle, and the slopes of the stable plane."""
    n, beta = hamiltonian.n, hamiltonian.beta
    (A, R), Q = np.hsplit(jacobian[:n], 2), jacobian[n:, :n]
    one, zero = np.eye(n), np.zeros((n, n))
    # Schur vectors stay well conditioned where roots repeat or are complex.
    if hamiltonian.discrete:  # ahead @ (x, costate)(t + 1) = now @ (x, costate)(t)
        now = np.block([[A, zero], [-Q, one]])
        ahead = np.block([[one, -beta * R], [zero, beta * A.T]])
        _, units = _balance(np.abs(now) + np.abs(ahead))
        ratios = units / units[:, None]
        _, _, top, bottom, _, basis = ordqz(now * ratios, ahead * ratios, sort="iuc")
        roots = np.divide(top, bottom, out=np.full(2 * n, np.inf + 0j), where=bottom != 0)
        growth, margin = np.abs(roots) - 1, _NEUTRAL
    else:
        matrix = np.block([[A, R], [-Q, hamiltonian.discount * one - A.T]])
        balanced, units = _balance(matrix)
        roots = np.linalg.eigvals(balanced)
        fastest, growth = np.abs(roots).max(), roots.real
        margin = _NEUTRAL * (hamiltonian.discount or fastest) + _ROUNDING * fastest
        triangle_and_basis = schur(balanced, sort=lambda real, _: real < -margin)
        basis = triangle_and_basis[1]
    roots = roots[np.argsort(growth, kind="stable")]
    roots = roots if roots.imag.any() else roots.real
    is_saddle = bool((growth < -margin).sum() == n == (growth > margin).sum())
    states, costates = basis[:n, :n], basis[n:, :n]
    if not is_saddle or np.linalg.svd(states, compute_uv=False)[-1] < _FULL_RANK:
        return roots, is_saddle, None
    return roots, True, np.linalg.solve(states.T, costates.T).T * units[n:, None] / units[:n]


@np.errstate(invalid="ignore")  # SciPy casts the units to integers, which overflow unused
def _balance(matrix: Array) -> tuple[Array, Array]:
    """Return the matrix in the units that balance its rows and columns, and those units."""
    balanced, (units, _) = matrix_balance(matrix, permute=False, separate=True)
    return balanced, units
