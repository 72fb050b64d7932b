"""Choose the form of a stabilizer's plane by what it earns, and hold it against the regulator.

Each rule runs from a few starts, until its loop is near the saddle (x*, u*) with costates c. What
it earns is measured by the rotated payoff of Diehl, Amrit and Rawlings (2011),

    payoff(x, u) - payoff(x*, u*) + c (f(x, u) - discount (x - x*)),

whose sum differs from welfare only by terms that no rule can change. It is of second order in the
distance from the saddle, so a rough integration tells the rules apart, and its size is the welfare
at stake: for a linear plant with a quadratic cost, the cost itself.
"""

from dataclasses import replace
from math import copysign, log
from operator import truediv

import numpy as np
from scipy.integrate import RK45, Radau

from ..._core.checks import TINY, Array
from ..._core.errors import warn
from ...optimal.hamiltonian import show
from ...optimal.sampling import even_points
from ...optimal.steady.saddle import StablePlane
from .policy import SaddlePolicy

_STARTS = 8  # and one more for each state
_NEARER = 0.1  # of the way from the saddle, since every rule may fail at the edge of a region
_TIME_CONSTANTS = 4  # after so many, the saddle's quadratic value stands for the rest
_TOL = 1e-4  # of the integration
_STIFF = 300  # the horizon, in time constants of the fastest mode
_MOST_STEPS, _MOST_PERIODS = 80, 1000
_MOST_REFUSALS = 10  # trial states at which a rule gives up: then its loop is at a wall
_TIE = 1e-3  # of the welfare at stake: so small a lead may be the integration's error
_MATERIAL = 0.02  # of the welfare at stake: a loss that may not pass unannounced
_MATERIAL_TO_UTILITY = 0.1  # on textbook growth models, a far start loses up to half of this
_SAME = 1e-9  # inputs that differ by rounding
_SAME_CURVATURE = 1e-3  # more than the error of a numerical Hessian
_CELLS = (2**-1, 2**-3, 2**-5)  # sides in the logarithms, exact so that cells share their corners
_REMEDY = 'use method="global" or predictive_controller.'


def spread_starts(plane: StablePlane, low: Array, high: Array) -> Array:
    """Return states that fill a box, evenly in the logarithms of those that keep their sign."""
    count = _STARTS + len(low)
    ranks = even_points(count, len(low)).argsort(axis=0).argsort(axis=0)  # a Latin hypercube
    shares = (ranks + 0.5) / count
    with np.errstate(all="ignore"):
        return np.where(low * high > 0, low * (high / low) ** shares, low + shares * (high - low))


def best_form(product: SaddlePolicy, starts: Array) -> SaddlePolicy:
    """Return the rule that earns most from these and nearer starts. Warn if the regulator leads."""
    plane = product.plane
    starts = np.vstack([starts, plane.states + _NEARER * (starts[::2] - plane.states)])
    linear = replace(product, plane=plane.linearized())
    regulator = replace(linear, affine=True)
    if all(np.allclose(linear.attempt(x), regulator.attempt(x), _SAME, 0) for x in starts):
        regulator = linear
    product = product if plane.sign_definite.any() else linear
    # The first wins a tie. Inputs that are linear in the states would leave a utility's domain.
    policies = [linear, product, regulator] if _is_quadratic(plane) else [product, linear]
    if len(compared := dict.fromkeys([*policies, regulator])) == 1:
        return linear
    earned = {policy: earnings(policy, starts) for policy in compared}
    table = np.array([earned[policy] for policy in policies])
    regrets = shortfall(table, table.max(axis=0)).mean(axis=1)
    best = policies[np.argmax(regrets <= regrets.min() + _TIE)]
    behind = shortfall(earned[best], earned[regulator])
    if behind.max() > _material(plane):
        warn(
            f"From {show(starts[behind.argmax()])} this stabilizer loses {behind.max():.0%} of the "
            f"welfare at stake to the linear regulator. Narrow the region, or {_REMEDY}"
        )
    return best


class LocalComparison:
    """Holds a policy whose form was not chosen against the regulator, where its loop really goes.

    Its states are positive, and are judged by the nearest and the farthest corner of their cell in
    a logarithmic grid, or of a finer cell if those disagree. So few loops are run, and the verdict
    does not depend on the order of the calls.
    """

    def __init__(self, policy: SaddlePolicy) -> None:
        self._policy, self._limit = policy, _material(policy.plane)
        self._regulator = replace(policy, plane=policy.plane.linearized(), affine=True)
        self._steady = policy.plane.states.tolist()
        self._verdicts = {(0.0,) * len(self._steady): False}

    def __call__(self, x: Array) -> str:
        """Return any reason to warn at x."""
        ratios = list(map(truediv, x.tolist(), self._steady))
        if not all(0 < ratio < np.inf for ratio in ratios):
            return ""
        gaps = list(map(log, ratios))
        for side in _CELLS:
            near = tuple(side * int(gap / side) for gap in gaps)
            far = tuple(end + copysign(side, gap) for end, gap in zip(near, gaps, strict=True))
            if self._loses(near) == self._loses(far):
                break
        return (self._loses(near) or self._loses(far)) * (
            f"From these states the stabilizer loses about {self._limit:.0%} or more of the "
            f"welfare at stake to the linear regulator. See welfare_loss(), or {_REMEDY}"
        )

    def _loses(self, corner: tuple[float, ...]) -> bool:
        if corner not in self._verdicts:
            start = self._steady * np.exp([corner])
            ours, theirs = earnings(self._policy, start), earnings(self._regulator, start)
            self._verdicts[corner] = shortfall(ours, theirs).item() > self._limit
        return self._verdicts[corner]


def _material(plane: StablePlane) -> float:
    return _MATERIAL if _is_quadratic(plane) else _MATERIAL_TO_UTILITY


def shortfall(ours: Array, theirs: Array) -> Array:
    """Return the share of the welfare at stake that is lost, from 0 to 1 for a loop that fails."""
    with np.errstate(all="ignore"):
        share = (theirs - ours) / np.maximum(np.abs(ours), np.abs(theirs))
    return np.where(theirs > ours, np.nan_to_num(share, nan=1.0).clip(max=1), 0.0)


def _is_quadratic(plane: StablePlane) -> bool:
    """Tell whether the payoff has the same curvature in the inputs everywhere, as in LQR."""
    model, n = plane.hamiltonian.model, plane.hamiltonian.n
    only_payoff = np.tile(np.eye(1, 1 + n), (len(model.checked), 1))
    curvatures = model.derivatives(model.checked, only_payoff)[2][:, n:, n:]
    return np.allclose(curvatures, curvatures[0], rtol=_SAME_CURVATURE, atol=0)


@np.errstate(all="ignore")
def earnings(policy: SaddlePolicy, starts: Array) -> Array:
    """Return the rotated welfare from each start, or minus infinity if the loop breaks down."""
    run = _run_periods if policy.plane.discrete else _run_continuously
    return np.nan_to_num([run(policy, x) for x in starts], nan=-np.inf, neginf=-np.inf)


def _rotated(policy: SaddlePolicy, x: Array) -> tuple[float, Array]:
    """Return the rotated payoff and the plant's update. They are NaN where the rule gives up."""
    plane, hamiltonian = policy.plane, policy.plane.hamiltonian
    values = hamiltonian.model.values(np.concatenate([x, policy.attempt(x)])[None])[0]
    change = values[1:] - plane.discrete * x - hamiltonian.discount * (x - plane.states)
    return values[0] - plane.maximum.payoff[0] + plane.y[len(x) :] @ change, values[1:]


def _rest(plane: StablePlane, x: Array) -> float:
    """Return the size of the rotated welfare from x on. It counts against a loop that strays."""
    return -abs(float((x - plane.states) @ plane.slopes @ (x - plane.states))) / 2


def _run_periods(policy: SaddlePolicy, x: Array) -> float:
    plane = policy.plane
    decay = -np.log(max(np.abs(plane.modes[0]).max(), 0.5) * plane.beta**0.5)
    total, weight = 0.0, 1.0
    for _ in range(min(int(_TIME_CONSTANTS / decay) + 1, _MOST_PERIODS)):
        payoff, x = _rotated(policy, x)
        if not np.isfinite(total := total + weight * payoff):
            return np.nan
        weight *= plane.beta
    return total + weight * _rest(plane, x)


def _run_continuously(policy: SaddlePolicy, x: Array) -> float:
    plane = policy.plane
    roots, discount = plane.modes[0], plane.hamiltonian.discount
    end = _TIME_CONSTANTS / (discount / 2 - roots.real.max())

    refusals = 0

    def rates(t: float, y: Array) -> Array:
        nonlocal refusals
        if refusals > _MOST_REFUSALS or not np.isfinite(y).all():
            return np.nan * y
        payoff, change = _rotated(policy, y[:-1])
        refusals += not np.isfinite(payoff)
        return np.append(change, np.exp(-discount * t) * payoff)

    y = np.append(x, 0.0)
    if not np.isfinite(first := rates(0.0, y)).all():
        return np.nan
    moves = np.abs(first) / np.abs(roots).max()
    sizes = np.append(np.abs(x - plane.states), -_rest(plane, x)) + _TOL * moves + TINY
    method = Radau if end * np.abs(roots).max() > _STIFF else RK45
    try:
        solver = method(rates, 0.0, y, end, rtol=_TOL, atol=_TOL * sizes)
        for _ in range(_MOST_STEPS):
            if solver.step() or solver.status == "finished":
                break
    except ValueError:  # a Jacobian that is not finite
        return np.nan
    rest = np.exp(-discount * solver.t) * _rest(plane, solver.y[:-1])
    return np.nan if solver.status == "failed" else solver.y[-1] + rest
