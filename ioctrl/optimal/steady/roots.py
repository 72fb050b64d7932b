"""Solve the steady-state equations from many starts at once, by projected Newton steps.

dH/dx = discount p,    dH/du = 0 or u on a bound,    dx/dt = 0
"""

from typing import NamedTuple

import numpy as np

from ..._core.checks import Array
from ..._fitting.solutions import distinct
from ..hamiltonian import Hamiltonian

# Each residual is judged against the terms of its own equation, so that units do not matter.
_SOLVED = 1e-8  # one more step follows, which squares it
_CLOSING = 1e-2  # Newton's method is about to converge
_VANISHED = 1e-10  # against the terms at the start, for an equation whose terms all go to zero
_LINEAR = 1e-6  # the change of the Jacobian over a step, if the equations are as good as linear
_SETTLED_STEPS = 3  # in a row, to accept a root at zero
# The rest are relative to each variable.
_SAME = 1e-6  # two roots are one
_LANDS, _LANDS_OF_STEP = 1e-4, 0.02  # a step ends all but on a known root
_ROUNDING = 1e-13
_DIFFERENCING = 1e-10  # stands for rounding where derivatives are numerical
_PROBE = 1e-7  # a shift of the states, over which the equations must be linear at a true root
_BENT = 0.1  # of the change over that shift: what may be left unexplained
_MARGIN = 100.0  # on an estimate of rounding
_NEAR_ZERO = 1e-8  # a smaller value may be a zero, which no relative test can match
_LARGEST_FALL = 0.1  # a variable that is positive at every start keeps this share in a step
_RETREAT = 0.3  # the share that is kept of a step that left the model's domain
_NEAR_STEPS = 12  # from the root of a similar problem
_DIVERGED = 1e100
_SINGULAR = 1e10  # the condition number, in any units, from which a root is not isolated


class Roots(NamedTuple):
    """Rows z = (x, u, p). A unit root or a constant state gives a continuum of degenerate ones."""

    isolated: Array
    degenerate: Array


class _Iterates(NamedTuple):
    """The starts that are still being followed, one row z = (x, u, p) for each."""

    z: Array
    first_size: Array
    previous: Array  # the last iterate in the model's domain
    previous_jacobian: Array
    settled_steps: np.ndarray


class _NewtonStep:
    """The equations, linearized at some iterates, and the tests of how far each has come."""

    def __init__(self, hamiltonian: Hamiltonian, iterates: _Iterates) -> None:
        residual, jacobian = _equations(hamiltonian, iterates.z)
        self.defined = np.isfinite(residual.sum(axis=1) + jacobian.sum(axis=(1, 2)))
        residual[~self.defined], jacobian[~self.defined] = 1.0, np.eye(residual.shape[1])
        self.iterates, self.jacobian, self.sizes = iterates, jacobian, np.abs(jacobian)
        self.misses = np.abs(residual)
        self.terms = np.matvec(self.sizes, np.abs(iterates.z))
        self.first_terms = np.matvec(self.sizes, iterates.first_size)
        self.solved = self.misses <= _SOLVED * self.terms
        self.row_sizes = self.terms + _SOLVED * self.first_terms
        self.step = -_solve(jacobian, residual, self.row_sizes)
        self.target = iterates.z + self.step

    def is_settled(self) -> np.ndarray:
        """Tell where each equation is solved, or is linear and tiny, as near a root at zero."""
        settled = (self.solved | (self.misses <= _VANISHED * self.first_terms)).all(axis=1)
        if settled.any():
            last = self.iterates.z - self.iterates.previous
            curvature = np.abs(np.matvec(self.jacobian - self.iterates.previous_jacobian, last))
            linear = curvature <= _LINEAR * np.matvec(self.sizes, np.abs(last))
            settled &= (self.solved | linear).all(axis=1)
        return settled

    def is_closing(self) -> np.ndarray:
        return self.defined & (self.misses <= _CLOSING * self.terms).all(axis=1)

    def lands_on(self, roots: Array) -> np.ndarray:
        near = _LANDS_OF_STEP * np.abs(self.step[:, None]) + _LANDS * np.abs(roots)
        return np.all(np.abs(self.target[:, None] - roots) <= near, axis=2).any(axis=1)

    def noise(self, rows: np.ndarray, step: Array, n: int) -> Array:
        """Return the rounding that shows in a last step, or in a model written in deviations."""
        noise, first = _MARGIN * np.abs(step), self.iterates.first_size[rows, :-n]
        noise[:, :-n] += _ROUNDING * np.where(first > 0, first.clip(max=1), 1)
        return noise

    def taken(
        self, hamiltonian: Hamiltonian, positive: np.ndarray, settled_steps: np.ndarray
    ) -> _Iterates:
        """Project the step on the bounds. Where the model is undefined, go most of the way back."""
        (z, first_size, previous, _, _), n = self.iterates, hamiltonian.n
        after = np.where(positive, np.maximum(self.target, _LARGEST_FALL * z), self.target)
        after[:, n:-n] = hamiltonian.clip(after[:, n:-n])
        after = np.where(self.defined[:, None], after, previous + _RETREAT * (z - previous))
        previous = np.where(self.defined[:, None], z, previous)
        return _Iterates(after, first_size, previous, self.jacobian, settled_steps)


@np.errstate(all="ignore")
def find_roots(hamiltonian: Hamiltonian, starts: Array, roots: Roots, steps: range) -> Roots:
    """Return the known `roots`, and those that Newton's method reaches from (x, u).

    Once it has a root and has taken `steps.start` steps, the search goes on only while some start
    is closing in on another.
    """
    z = _with_adjoints(hamiltonian, starts)
    positive = np.append((starts > 0).all(axis=0), np.zeros(hamiltonian.n, bool))
    iterates = _Iterates(z, np.abs(z), z, np.full((len(z), 1, 1), np.nan), np.zeros(len(z), int))
    for count in range(1, steps.stop):
        newton = _NewtonStep(hamiltonian, iterates)
        settled, closing = newton.is_settled(), newton.is_closing()
        settled_steps = (iterates.settled_steps + 1) * settled
        done = newton.defined & (newton.solved.all(axis=1) | (settled_steps >= _SETTLED_STEPS))
        if done.any():
            roots = _with_new_roots(hamiltonian, roots, newton, done)

        iterates = newton.taken(hamiltonian, positive, settled_steps)
        going = ~done & ~(closing & newton.lands_on(roots.isolated))
        going &= np.abs(iterates.z).sum(axis=1) < _DIVERGED
        satisfied = count >= steps.start and len(roots.isolated)
        hopeful = going & (closing | settled) if satisfied else going
        if not hopeful.any():
            break
        iterates = _Iterates(*(array[going] for array in iterates))
    return roots


@np.errstate(all="ignore")
def root_near(hamiltonian: Hamiltonian, z: Array) -> Array:
    """Return, as a row, the root to which Newton's steps from z = (x, u, p) contract, if they do.

    Steps that grow could end on another branch, and a continuation then takes a shorter stride.
    """
    z, n, first, longest = z[None].copy(), hamiltonian.n, np.abs(z), np.inf
    for _ in range(_NEAR_STEPS):
        residual, jacobian = _equations(hamiltonian, z)
        if not np.isfinite(residual.sum() + jacobian.sum()):
            break
        terms = np.matvec(np.abs(jacobian), np.abs(z) + _LANDS * first)
        step = -_solve(jacobian, residual, terms)
        z, before = z + step, z
        z[:, n:-n] = hamiltonian.clip(z[:, n:-n])
        if (np.abs(residual) <= _SOLVED * terms).all():
            return z
        first = np.where(first > 0, first, np.abs(z[0]))
        length = np.abs((z - before)[0, :n] / np.where(first > 0, first, 1)[:n]).max()
        if length > max(longest, _CLOSING):
            break
        longest = length
    return z[:0]


def _with_new_roots(
    hamiltonian: Hamiltonian, roots: Roots, newton: _NewtonStep, done: np.ndarray
) -> Roots:
    """Add the true roots that differ from the others. What is only rounding becomes zero."""

    def unseen(new: Array, errors: Array) -> list[int]:
        both, known = np.concatenate([roots.isolated, new]), len(roots.isolated)
        tolerances = _SAME * np.abs(both)
        tolerances[known:] += errors
        return [row - known for row in distinct(both, tolerances, known)[known:]]

    # Most are plain copies, which spares their error analysis.
    new, n = newton.target[done], hamiltonian.n
    noise = newton.noise(done, newton.step[done], n)
    if not (kept := unseen(new, _MARGIN**2 * noise * (np.abs(new) < _NEAR_ZERO))):
        return roots
    # One more step is all rounding, and so shows how large that is.
    new, rows = new[kept], np.flatnonzero(done)[kept]
    jacobians, residuals = newton.jacobian[rows], _equations(hamiltonian, new)[0]
    step = -_solve(jacobians, np.nan_to_num(residuals), newton.row_sizes[rows])
    new, noise = new + step, newton.noise(rows, step, n)
    errors, isolated = _rounding_errors(hamiltonian, new, noise, jacobians)
    new = np.where(np.abs(new) <= errors, 0.0, new)
    true = _are_roots(hamiltonian, new, np.where(new == 0, errors, 0.0))
    degenerate = np.concatenate([roots.degenerate, new[true & ~isolated]])
    new, errors = new[true & isolated], errors[true & isolated]
    return Roots(np.concatenate([roots.isolated, new[unseen(new, errors)]]), degenerate)


def _are_roots(hamiltonian: Hamiltonian, z: Array, errors: Array) -> np.ndarray:
    """Tell where the equations hold, but for `errors` in z, and change as their Jacobian says.

    Far out, a term such as x cos(x) is so large that a residual of order one looks small.
    """
    shift = _PROBE * z * (np.arange(z.shape[1]) < hamiltonian.n)
    residuals, jacobians = _equations(hamiltonian, np.concatenate([z, z + shift, z - shift]))
    (own, above, below), jacobian = np.split(residuals, 3), jacobians[: len(z)]
    terms, change = np.matvec(np.abs(jacobian), np.abs(z)), np.matvec(jacobian, shift)
    floor = _MARGIN * np.matvec(np.abs(jacobian), errors)
    solved = np.all(np.abs(own) <= _SOLVED * terms + floor, axis=1)
    # Only one side need agree, since a root may be on a kink.
    allowed = _BENT * _PROBE * terms + floor
    linear = [np.all(np.abs(miss) <= allowed, axis=1) for miss in (above - change, below + change)]
    return solved & (linear[0] | linear[1])


def _rounding_errors(
    hamiltonian: Hamiltonian, z: Array, noise: Array, jacobians: Array
) -> tuple[Array, np.ndarray]:
    """Bound each variable's error by the rounding of the terms (Skeel). Tell which are isolated.

    A variable that is all noise passes it on: an input of zero, say, to a costate of zero.
    """
    n, rounding = hamiltonian.n, _ROUNDING if hamiltonian.model.exact else _DIFFERENCING
    misses = np.matvec(np.abs(jacobians), rounding * np.abs(z) + noise * (np.abs(z) <= noise))
    if hamiltonian.discrete:  # the terms that cancel in f - x and in dH/dx - p
        misses[:, -n:] += rounding * np.abs(z[:, :n])
        misses[:, :n] += rounding * np.abs(z[:, -n:])
    inverses, regular = np.full_like(jacobians, np.nan), np.linalg.slogdet(jacobians)[0] != 0
    inverses[regular] = np.abs(np.linalg.inv(jacobians[regular]))
    isolated = np.vecdot(inverses, np.abs(jacobians).mT).max(axis=1) < _SINGULAR
    return noise + np.where(isolated[:, None], np.matvec(inverses, misses), 0.0), isolated


def _equations(hamiltonian: Hamiltonian, z: Array) -> tuple[Array, Array]:
    """Return the residuals and Jacobian of dH/dx = rate p, dH/du = 0 and no change in x.

    An input that presses on its bound has the equation "stay there" instead.
    """
    n, width = hamiltonian.n, z.shape[1] - hamiltonian.n
    x, u, p = z[:, :n], z[:, n:width], z[:, width:]
    _, gradient, hessian, model = hamiltonian.expand(np.concatenate([x, p], axis=1), u)
    if not np.isfinite(hessian).all():
        hamiltonian.mend_curvature(u, gradient, hessian)
    rate = hamiltonian.discount + hamiltonian.discrete
    residual = np.concatenate([gradient, model[:, 1:, 0] - hamiltonian.discrete * x], axis=1)
    residual[:, :n] += 0 * model[:, 0, :1] - rate * p  # the payoff itself must be defined
    jacobian = np.zeros((len(z), width + n, width + n))
    jacobian[:, :width, :width], jacobian[:, width:, :width] = hessian, model[:, 1:, 1:]
    jacobian[:, :width, width:] = model[:, 1:, 1:].mT
    states = np.arange(n)
    jacobian[:, states, width + states] -= rate
    jacobian[:, width + states, states] -= hamiltonian.discrete

    H_u = gradient[:, n:]
    pressed = ((u <= hamiltonian.lower) & (H_u < 0)) | ((u >= hamiltonian.upper) & (H_u > 0))
    rows, inputs = np.nonzero(pressed)
    residual[rows, n + inputs], jacobian[rows, n + inputs] = 0.0, 0.0
    jacobian[rows, n + inputs, n + inputs] = 1.0
    return residual, jacobian


def _with_adjoints(hamiltonian: Hamiltonian, points: Array) -> Array:
    """Append the adjoints that best fit the first-order conditions, each in units of payoff."""
    n, width = hamiltonian.n, points.shape[1]
    x, u = points[:, :n], points[:, n:]
    _, gradient, _, model = hamiltonian.expand(np.concatenate([x, np.zeros_like(x)], axis=1), u)
    rate = hamiltonian.discount + hamiltonian.discrete
    free = np.c_[np.ones_like(x), (hamiltonian.lower < u) & (u < hamiltonian.upper)]
    weights = free * np.where(points == 0, 1.0, np.abs(points))
    design = (model[:, 1:, 1:].mT - rate * np.eye(width, n)) * weights[:, :, None]
    normal, right = design.mT @ design, np.matvec(design.mT, gradient * weights)
    defined = np.isfinite(normal.sum(axis=(1, 2)) + right.sum(axis=1) + model[:, 0, 0])
    normal, right = normal[defined], right[defined]
    adjoints = -_solve(normal, right, np.sqrt(normal.diagonal(axis1=1, axis2=2)))
    return np.concatenate([points[defined], adjoints], axis=1)[np.isfinite(adjoints).all(axis=1)]


def _solve(matrices: Array, right: Array, row_sizes: Array) -> Array:
    """Solve each system, by least squares where it is singular."""
    rows = np.where(row_sizes > 0, row_sizes, 1.0)[:, :, None]
    matrices, columns = matrices / rows, right[:, :, None] / rows
    try:
        return np.linalg.solve(matrices, columns)[:, :, 0]
    except np.linalg.LinAlgError:
        singular = np.linalg.slogdet(matrices)[0] == 0
    solution = np.empty_like(columns)
    solution[~singular] = np.linalg.solve(matrices[~singular], columns[~singular])
    solution[singular] = np.linalg.pinv(np.nan_to_num(matrices[singular])) @ columns[singular]
    return solution[:, :, 0]
