"""The steady-state target: the saddle that a block steers to.

As measured or estimated values move, the target follows by continuation from the problem's own
values. This is the target calculation of offset-free control (Muske and Badgwell, 2002).
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, as_vector
from .._core.errors import listing, warn
from .._tracing.differentiable import Differentiable
from ..optimal.autonomous import AutonomousProblem
from ..optimal.hamiltonian import show
from ..optimal.indirect.skiba import basins
from ..optimal.problem_data import UserFunctions
from ..optimal.steady.saddle import StablePlane, SteadyState
from ..optimal.steady.states import follow_saddle, saddles, steady_states, steady_states_near
from .signals import Signals

TURN = 2 * np.pi

_ONE_TURN = (-3.0, TURN - 3.0)  # holds both 0 and pi, once each
_REPEATS = 1e-7  # of the change over a radian: what rounding leaves after a whole turn
_SAME_POINT = 1e-8  # two solves for one steady state differ by less
_FAR = 0.5  # of a saddle's size: a point that is farther from it may not have meant it
_SHORTEST_STRIDE = 2**-8  # of the way from the problem's own values to those that are read
_LENGTHEN = 1.5  # a stride after one that succeeded
_MOST_STRIDES = 40


class Targets(NamedTuple):
    """The saddles, the Skiba points between them, and the states in which they repeat each turn."""

    planes: list[StablePlane]
    skiba_points: list[float]
    angles: np.ndarray

    def basin(self, x: Array) -> int:
        return int(np.searchsorted(self.skiba_points, x[0])) if self.skiba_points else 0

    def turns(self, x: Array, steady: Array) -> Array:
        """Return the whole turns by which x is beyond the saddle."""
        return self.angles * TURN * np.rint((x - steady) / TURN)


def choose_targets(
    autonomous: AutonomousProblem, chosen: SteadyState | ArrayLike | None, only_one: bool
) -> Targets:
    """Return the saddle that the user chose, or else those that are best from some state."""
    none = np.zeros(autonomous.hamiltonian.n, bool)
    if chosen is not None:
        return Targets(saddles(autonomous, _meant(autonomous, chosen)), [], none)
    if (angles := _angles(autonomous)).any():
        low, high = np.where(angles, np.c_[_ONE_TURN].T, autonomous.stated.region)
        turn = AutonomousProblem(
            replace(autonomous.stated, region=(low, high)), autonomous.hamiltonian
        )
        if len(planes := _unless_stalled(saddles(turn))) == 1:
            return Targets(planes, [], angles)
    if len(planes := saddles(autonomous)) > 1 and (only_one or autonomous.hamiltonian.n > 1):
        if len(planes := _unless_stalled(planes)) == 1:
            return Targets(planes, [], none)
        nearest = sorted(planes, key=lambda plane: np.abs(plane.states).sum())[:2]
        raise ValueError(
            f"There are saddles at {' and '.join(show(plane.states) for plane in nearest)}. "
            "Choose one with steady_state=, as a point or from find_steady_states(problem)."
        )
    return Targets(*basins(autonomous), none)


def _unless_stalled(planes: list[StablePlane]) -> list[StablePlane]:
    """Drop the saddles at which the plant stalls short of a better one, with every input bound."""
    best = max(plane.maximum.payoff[0] for plane in planes)
    return [one for one in planes if one.maximum.gain.any() or one.maximum.payoff[0] == best]


def _meant(autonomous: AutonomousProblem, chosen: Any) -> dict[SteadyState, StablePlane | None]:
    """Return the steady state that is given, or the one nearest to a point, with its plane."""
    labels, (low, high) = autonomous.plant.state_labels, autonomous.region
    if isinstance(chosen, SteadyState):
        y = np.r_[chosen.states, chosen.costates]
        if len(y) == 2 * len(labels):
            for point, plane in steady_states_near(
                autonomous, chosen.states, chosen.inputs
            ).items():
                if np.allclose(y, np.r_[point.states, point.costates], rtol=_SAME_POINT, atol=0):
                    return {point: plane}
        raise ValueError(
            "steady_state must be one that find_steady_states(problem) returned, or a point. This "
            "one is another problem's: give its `states` to find the saddle near it."
        )
    x = as_vector(chosen, "steady_state", labels)
    found = steady_states_near(autonomous, x) or steady_states(autonomous)
    unit = np.where(np.isfinite(high - low), high - low, 1.0)  # for a state that rests at zero

    def distance(point: SteadyState) -> float:
        return np.abs((x - point.states) / np.where(point.states, point.states, unit)).max()

    sizes = np.where(x, x, unit)
    nearest = min(found, key=lambda point: np.abs((x - point.states) / sizes).sum())
    if distance(nearest) > _FAR and found[nearest]:
        warn(
            f"steady_state={show(x)} is no steady state of the problem, so the block steers to the "
            f"nearest, at {show(nearest.states)}. A set point belongs in the payoff."
        )
    return {nearest: found[nearest]}


@np.errstate(all="ignore")
def _angles(autonomous: AutonomousProblem) -> np.ndarray:
    """Tell in which unbounded states a whole turn changes nothing, though one radian does."""
    model, n = autonomous.hamiltonian.model, autonomous.hamiltonian.n

    def changes(angle: float) -> Array:
        turns = angle * np.eye(n, model.checked.shape[1])
        turned = np.array([model.values(model.checked + turn) for turn in turns])
        turned[:, :, 1:] -= autonomous.hamiltonian.discrete * turns[:, None, :n]
        return np.abs(turned - model.values(model.checked)).max(axis=1)

    whole, radian = changes(TURN), changes(1.0)
    periodic = (whole <= _REPEATS * radian.max(axis=1, keepdims=True)).all(axis=1)
    return periodic & radian.any(axis=1) & np.isinf(autonomous.region).all(axis=0)


class MovingTarget:
    """The saddle that other values of some params and disturbances imply."""

    def __init__(self, plane: StablePlane, signals: Signals) -> None:
        stated, model = signals.stated, plane.hamiltonian.model
        if set(signals.nominal) & set(stated.disturbance_labels):
            function = partial(_disturbed, stated.functions, stated.disturbance_labels)
            sizes, name = (
                [plane.hamiltonian.n, len(stated.choice_labels)],
                "the plant or the payoff",
            )
            model = Differentiable(
                function, sizes, model.checked, name, stated.own_values, quiet=True
            )
        self.plane, self.model, self.nominal = plane, model, signals.nominal

    def __call__(self, values: Array) -> tuple[StablePlane, Array, str]:
        """Return the plane, the values that it is for, and any reason to warn.

        It is followed from the problem's own each time, which keeps the block pure.
        """
        first = np.array(list(self.nominal.values()))
        plane, reached, done, stride = self.plane, first, float((values == first).all()), 1.0
        for _ in range(_MOST_STRIDES):
            if done == 1 or stride < _SHORTEST_STRIDE:
                break
            share = min(done + stride, 1.0)
            trial = values if share == 1 else first + share * (values - first)
            model = self.model.with_params(dict(zip(self.nominal, trial, strict=True)))
            if moved := follow_saddle(plane, replace(self.plane.hamiltonian, model=model)):
                plane, reached, done, stride = moved, trial, share, _LENGTHEN * stride
            else:
                stride = (share - done) / 3
        doubt = (
            f"The problem has no saddle at the estimates or measurements of {listing(self.nominal)}"
            ", so the block aims at that of values nearer the problem's own. Give the observer "
            "bounds, or keep set points within reach."
        )
        return plane, reached, doubt * (done < 1)


def _disturbed(
    functions: UserFunctions, names: list[str], x: Array, u: Array, values: dict[str, Any]
) -> list[Any]:
    """Return (payoff, *update), where the disturbances come with the params."""
    params = {key: value for key, value in values.items() if key not in names}
    d = np.array([values[name] for name in names])
    return functions.stage(x, u, 0.0, d, params)[: 1 + len(x)]
