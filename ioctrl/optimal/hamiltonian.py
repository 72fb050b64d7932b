"""The Hamiltonian of Pontryagin's maximum principle, and its maximum over the bounded inputs.

It is `H = payoff(x, u) + p f(x, u)`. The adjoints p are the current-value costates in continuous
time, and next period's discounted costates in discrete time. Every array holds one point in each
row, and `y` stands for the row (x, p).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._core.checks import TINY, Array
from .._numerics.backtracking import Backtracking
from .._numerics.box_qp import box_maximum, diagonal, is_strictly_concave, solve_free
from .._tracing.differentiable import Differentiable

NOT_CONCAVE = "The payoff does not make the Hamiltonian strictly concave in the inputs"

_DAMPING = Backtracking(divisor=2.5)
_SHRUNK = 1e-6  # an input that falls to this share of its guess counts as zero
_NO_GAIN = 1e-20  # of the payoff: a step that gains less is only rounding
_CURVED = 1e-9  # of a function's terms: the least curvature that central differences resolve
_HIGHER = 1e-7  # of the terms of H: the least rise that counts against a maximum
_SOLVED = {True: 1e-11, False: 1e-8}  # of its terms: an equation's residual, if traced or not
_ROUNDING, _SLACK = 1e-12, 1e-3  # of H, and of its slope along a step: the error in a rise
_LEVEL = 1e-2  # of its first slope: H is at its top where a step ends
_CLIFF = 20  # times the mean slope of H between two inputs
_STRIDES = np.outer([-1, 1], 1.7 ** np.arange(-5, 14))  # in units of an input's size


class Expansion(NamedTuple):
    """H to second order in (x, u), at some points."""

    H: Array
    gradient: Array
    hessian: Array
    model: Array  # (payoff, f): the values in the first column, and then their Jacobian


@dataclass(frozen=True)
class Maximum:
    """The maximized Hamiltonian at some points. Where there is no maximum, `found` is False."""

    found: np.ndarray
    inputs: Array
    unprojected: Array  # equals the inputs where they are free, and is beyond any active bound
    step: Array  # the last Newton step, which is already in the other fields
    payoff: Array
    flow: Array  # (f, dH/dx)
    jacobian: Array  # of the flow, with respect to y
    gain: Array  # of the inputs, with respect to y
    hessian: Array  # of H before it is maximized, with respect to (x, u)

    def moved(self, y: Array, step: Array) -> "Maximum":
        """Return the maximum at `y + step`, to first order."""
        n = y.shape[1] // 2
        flow, inputs = np.matvec(self.jacobian, step), np.matvec(self.gain, step)
        payoff = (self.flow[:, n:] * step[:, :n] - y[:, n:] * flow[:, :n]).sum(axis=1)
        return replace(
            self,
            inputs=self.inputs + inputs,
            unprojected=self.unprojected + inputs,
            payoff=self.payoff + payoff,
            flow=self.flow + flow,
        )


@dataclass(frozen=True)
class Hamiltonian:
    """`model` maps (x, u) to (payoff, f). `candidates` are inputs to try when a guess fails."""

    model: Differentiable
    n: int
    lower: Array
    upper: Array
    discount: float
    discrete: bool
    candidates: Array
    penalty: tuple[Array, Array] | None = None  # (c, w): the payoff loses w (u - c)**2 / 2

    @property
    def beta(self) -> float:
        """Adjoints divided by costates, at a steady state."""
        return 1 / (1 + self.discount) if self.discrete else 1.0

    def for_ever(self, payoff: float) -> float:
        """Return the welfare of a constant payoff."""
        if not self.discount:
            return float(np.copysign(np.inf, payoff)) if payoff else 0.0
        return float(payoff / (self.discount * self.beta))

    def clip(self, u: Array) -> Array:
        """Return the nearest inputs within the bounds."""
        return np.minimum(np.maximum(u, self.lower), self.upper)

    def expand(self, y: Array, u: Array) -> Expansion:
        """Return H and its derivatives at rows of y and u."""
        weights = y[:, self.n - 1 :].copy()
        weights[:, 0] = 1
        points = np.concatenate([y[:, : self.n], u], axis=1)
        values, jacobian, hessian = self.model.derivatives(points, weights)
        model = np.concatenate([values[:, :, None], jacobian], axis=2)
        if self.penalty is not None:
            gap, weight = u - self.penalty[0], self.penalty[1]
            model[:, 0, 0] -= (weight * gap**2).sum(axis=1) / 2
            model[:, 0, 1 + self.n :] -= weight * gap
            hessian[:, self.n :, self.n :] -= np.diag(weight[0])
        total = (weights[:, None] @ model)[:, 0]
        return Expansion(total[:, 0], total[:, 1:], hessian, model)

    def expand_where_concave(self, y: Array, u: Array) -> tuple[np.ndarray, Expansion]:
        """Return where H is defined and strictly concave in u, and its expansion."""
        H, gradient, hessian, _ = expansion = self.expand(y, u)

        def is_valid() -> np.ndarray:
            finite = np.isfinite(H + gradient.sum(axis=1) + hessian.sum(axis=(1, 2)))
            return finite & is_strictly_concave(hessian[:, self.n :, self.n :])

        if not (valid := is_valid()).all():
            self.mend_curvature(u, gradient, hessian)
            valid = is_valid()
            hessian[~valid] = -np.eye(hessian.shape[1])  # keeps the batch solvable
        return valid, expansion

    def mend_curvature(self, u: Array, gradient: Array, hessian: Array) -> None:
        """Replace, in place, the curvature of inputs that press on a bound where they have none.

        A cost such as u**2.6 or u**1.5 has zero or infinite curvature at u = 0. While that bound
        binds, the curvature does not matter.
        """
        H_u, curvature = gradient[:, self.n :], diagonal(hessian)[:, self.n :]
        pressed = ((u <= self.lower) & (H_u <= 0)) | ((u >= self.upper) & (H_u >= 0))
        rows, inputs = np.nonzero(pressed & ((curvature == 0) | ~np.isfinite(curvature)))
        typical = np.abs(self.candidates[:8, inputs] - u[rows, inputs]).max(axis=0)
        own = self.n + inputs
        hessian[rows, own], hessian[rows, :, own] = 0.0, 0.0
        hessian[rows, own, own] = -(np.abs(H_u[rows, inputs]) + TINY ** (1 / 3)) / typical

    @np.errstate(all="ignore")
    def linear_inputs(self) -> np.ndarray:
        """Tell in which inputs H is linear, whatever the adjoints."""
        if self.model.exact:  # one sum of all the functions is usually enough
            curvatures = diagonal(self.model.derivatives(self.model.checked)[2])[:, self.n :]
            if curvatures.any(axis=0).all():
                return np.zeros(len(self.lower), bool)
        # The payoff and each update have units of their own, so each is judged by itself.
        weights = np.tile(np.eye(self.n + 1), (len(self.model.checked), 1))
        points = np.repeat(self.model.checked, self.n + 1, axis=0)
        values, jacobian, hessian = self.model.derivatives(points, weights)
        own = weights > 0
        terms = np.abs(values[own, None]) + np.abs(jacobian[own] * points)
        noise = 0.0 if self.model.exact else _CURVED * terms / points**2
        return np.all((np.abs(diagonal(hessian)) <= noise)[:, self.n :], axis=0)

    @np.errstate(all="ignore")
    def maximize(self, y: Array, guess: Array, *, tol: float = 1e-6, tries: int = 80) -> Maximum:
        """Climb from `guess` by projected Newton steps. The last, below `tol`, leaves tol**2."""
        n, u = self.n, self.clip(guess)
        valid, here = self.expand_where_concave(y, u)
        if not valid.all():
            u[~valid] = self.admissible_inputs(y[~valid], u[~valid])
            valid, here = self.expand_where_concave(y, u)

        damping, floor = np.ones(len(y)), _SHRUNK * np.abs(u)
        for tries_left in range(tries, -1, -1):
            H_u, H_uu = here.gradient[:, n:], here.hessian[:, n:, n:]
            H_uy = np.concatenate([here.hessian[:, n:, :n], here.model[:, 1:, 1 + n :].mT], axis=2)
            step, unprojected = box_maximum(H_u, H_uu, self.lower - u, self.upper - u)
            # An input's size: itself, or how far one term of dH/du alone would move it.
            curvature = -diagonal(H_uu)
            size = np.abs(u) + floor + np.matvec(np.abs(H_uy), np.abs(y)) / curvature
            gains = curvature * step**2 > _NO_GAIN * np.abs(here.model[:, 0, :1])
            moving = valid & ((np.abs(step) > tol * size) & gains).any(axis=1)
            if not tries_left or not moving.any():
                break
            rows = np.flatnonzero(moving)
            rose = self._climb(y, u, here, rows, damping[rows, None] * step[rows])
            damping[rows] = _DAMPING.next_length(damping[rows], rose)
        found = valid & ~moving & np.isfinite(size + step).all(axis=1)
        return self._envelope(here, H_uy, found, u + unprojected, step)

    def _climb(
        self, y: Array, u: Array, here: Expansion, rows: np.ndarray, step: Array
    ) -> np.ndarray:
        """Move `rows` of u and `here` in place, where the step raises H. Return where it does."""
        n, trial = self.n, self.clip(u[rows] + step)
        defined, there = self.expand_where_concave(y[rows], trial)
        slopes = here.gradient[rows, n:], there.gradient[:, n:]
        rose = defined & _is_concave_rise(trial - u[rows], here.H[rows], there.H, *slopes)
        for kept, new in zip((u, *here), (trial, *there), strict=True):
            kept[rows[rose]] = new[rose]
        return rose

    def _envelope(
        self, here: Expansion, H_uy: Array, found: np.ndarray, unprojected: Array, step: Array
    ) -> Maximum:
        """Return the maximum one `step` on, whose free inputs keep dH/du at zero as y moves."""
        n, (_, gradient, hessian, model) = self.n, here
        free = (self.lower <= unprojected) & (unprojected <= self.upper)
        gain = solve_free(hessian[:, n:, n:], free, H_uy)
        by_input = np.concatenate([model[:, 1:, 1 + n :], hessian[:, :n, n:]], axis=1)
        jacobian = by_input @ gain
        jacobian[:, :n, :n] += model[:, 1:, 1 : 1 + n]
        jacobian[:, n:, :n] += hessian[:, :n, :n]
        jacobian[:, n:, n:] += model[:, 1:, 1 : 1 + n].mT
        flow = np.concatenate([model[:, 1:, 0], gradient[:, :n]], axis=1)
        return Maximum(
            found=found,
            inputs=self.clip(unprojected),
            unprojected=unprojected,
            step=step,
            payoff=model[:, 0, 0] + (model[:, 0, 1 + n :] * step).sum(axis=1),
            flow=flow + np.matvec(by_input, step),
            jacobian=jacobian,
            gain=gain,
            hessian=hessian,
        )

    @np.errstate(all="ignore")
    def admissible_inputs(self, y: Array, guess: Array) -> Array:
        """Return for each point the first candidate at which H is concave, or else the guess."""
        u, lacking = guess.copy(), np.arange(len(y))
        for group in np.split(self.candidates, [1, 8, 48]):
            pairs = np.repeat(y[lacking], len(group), axis=0), np.tile(group, (len(lacking), 1))
            valid = self.expand_where_concave(*pairs)[0].reshape(len(lacking), len(group))
            if (some := valid.any(axis=1)).any():
                u[lacking[some]] = group[valid[some].argmax(axis=1)]
            if (lacking := lacking[~some]).size == 0:
                break
        return u

    @np.errstate(all="ignore")
    def solve_adjoints(
        self, y: Array, guess: Array, equation: Callable[[Array, Maximum], tuple[Array, Array]]
    ) -> tuple[Array, Maximum] | None:
        """From one point y, find the adjoints where `equation` (residual, Jacobian) is zero."""
        n, step, longest = self.n, np.zeros_like(y), np.inf
        tol = _SOLVED[self.model.exact]
        for _ in range(100):
            maximum = self.maximize(trial := y + step, guess)
            residual, jacobian = equation(trial, maximum)
            if maximum.found[0] and np.isfinite(residual).all():
                terms = np.abs(trial[0, n:]) + np.abs(maximum.jacobian[0, n:]) @ np.abs(trial[0])
                if (np.abs(residual) <= tol * terms).all():
                    return trial, maximum
                length = np.linalg.norm(residual / (terms + np.abs(residual) + TINY))
                if length < max(longest, 0.5) and np.linalg.slogdet(jacobian)[0]:
                    y, guess, longest = trial, maximum.inputs, 2 * length
                    step[0, n:] = -np.linalg.solve(jacobian, residual)
                    continue
            if not step.any():
                break
            step /= _DAMPING.divisor
        return None

    @np.errstate(all="ignore")
    def require_global_maximum(self, y: Array, u: Array, sizes: Array) -> None:
        """At rows of y, look both ways along each input for a higher H than at the local maximum.

        The maximum principle asks for the global one.
        """
        axes = np.diag(np.where(sizes > 0, sizes, 1.0))
        # Indexed by time, input, direction and stride.
        trials = self.clip(u[:, None, None, None] + _STRIDES[..., None] * axes[:, None, None])
        own, others = self.terms(y, u[:, None]), self.terms(y, trials)
        higher = (others - own).sum(axis=2) > _HIGHER * (np.abs(own) + np.abs(others)).sum(axis=2)
        higher = higher.reshape(trials.shape[:-1])
        for ray in zip(*np.nonzero(higher.any(axis=-1)), strict=True):
            time, other = ray[0], trials[ray][higher[ray].argmax()]
            if not self._are_parted(y[time], u[time], other):
                raise ValueError(
                    f"{NOT_CONCAVE}: at the states {show(y[time, : self.n])} it has a local "
                    f"maximum at {show(u[time])}, but is higher at {show(other)}. Bound the inputs "
                    "to where it is concave."
                )

    def terms(self, y: Array, inputs: Array) -> Array:
        """Return the terms of H for each row of y, and each of its trial inputs."""
        n, inputs = self.n, inputs.reshape(len(y), -1, inputs.shape[-1])
        points = np.concatenate([np.repeat(y[:, None, :n], inputs.shape[1], 1), inputs], axis=2)
        terms = self.model.values(points.reshape(-1, points.shape[2])).reshape(len(y), -1, n + 1)
        terms[:, :, 1:] *= y[:, None, n:]
        return terms

    def _are_parted(self, y: Array, one: Array, other: Array) -> bool:
        """Tell whether `other` is outside the payoff's domain, as seen from the inputs `one`.

        It is if a gap or a pole parts them, as zero does for the payoff -1/c. It is too if it lies
        on the flat floor that guards a pole, as in log(maximum(c, 1e-10)). Zoom in on the lowest
        point between them: a valley levels out, a pole deepens, and a guard ends in a cliff.
        """
        shares, depths, slopes = np.linspace(0, 1, 33)[:, None], [], []
        probes = np.array([[one, other, other + 0.01 * (other - one)]])
        own, floor, beside = self.terms(y[None], probes)[0, :, 0]
        for _ in range(6):
            line = one + shares * (other - one)
            H = self.terms(y[None], line[None])[0].sum(axis=1)
            if not np.isfinite(H).all():
                return True
            depths.append(np.ptp(H))
            slopes.append(depths[-1] / np.abs(other - one).max())
            one, other = line[max(H.argmin() - 1, 0)], line[min(H.argmin() + 1, 32)]
        is_guard = floor == beside < own and slopes[-1] > _CLIFF * slopes[0]
        return bool(depths[-1] > depths[0] or is_guard)


def _is_concave_rise(
    step: Array, H: Array, new_H: Array, gradient: Array, new_gradient: Array
) -> np.ndarray:
    """Tell where H rose, and as a concave function could: not by a jump across a pole."""
    before, after = (gradient * step).sum(axis=1), (new_gradient * step).sum(axis=1)
    slack = _ROUNDING * np.abs(H) + _SLACK * np.abs(before)
    rise = new_H - H
    settled = np.abs(after) <= _LEVEL * before  # where the rise may be lost in rounding
    within = (rise >= np.maximum(after, 0) - slack) & (rise <= 4 * before + slack)
    return settled | (within & (after <= before + slack))


def show(values: np.ndarray) -> str:
    """Write a vector for a message."""
    shown = ", ".join(f"{value:.6g}" for value in values[:8])
    return f"({shown}{', ...' if len(values) > 8 else ''})"
