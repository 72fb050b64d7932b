"""Weighted least squares on an optimal path, where some parameter values may have no path."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.optimize import OptimizeResult

from .._core.checks import Array
from .._core.errors import ConvergenceError
from .._fitting import least_squares
from ..optimal.optimal_path import OptimalPath
from ..optimal.solution import UNSEARCHED
from .scenario import Study, reason, require_signals

Tick: TypeAlias = Callable[[], Any]  # called after each step

_MOST_STEPS = 100
_MOST_BLOCKED, _CREEPING = 2, 0.95  # steps that a failure cut short, with this share of cost left
_ERROR = 100  # times tol: a safe bound on the error in a path
_FIRST_SIZE = 1e-4  # of a parameter's typical size: the least that a first difference is scaled by
_KNEE, _ROUGHLY = 1e-2, 1e-3  # a logarithmic fit is linear below this size, and ends at this gain
_SMALL_STEP = 1e-2  # of each parameter: a step that should gain nothing at the end
_MOST_ROUNDS = 6
_FAR = 4  # a ratio of sizes
_MOST_CONTRAST = 100  # between the estimated noise of two series, each relative to its size
FEWEST = 8  # observations, from which a series can tell its own noise
_NEAR_ZERO = 0.1  # of a parameter's typical size: a smaller value says nothing of its scale
_ROUNDING = 1e-13  # of a series' size
_LONGEST_STEP = 0.03  # of a parameter's size, in a finite difference
CLEAR_CHANGE = 300  # times the solver's error, for a difference that is good to two digits
_NO_CHANGE = 3  # times the solver's error
_SETTLED_WEIGHTS = 1.2  # the ratio within which a new round of weights changes nothing


@dataclass(frozen=True, eq=False)
class Trial:
    """Values of the parameters, their solution, and its (series, times) paths."""

    values: Array
    solution: OptimalPath
    fitted: Array


@dataclass(frozen=True, eq=False)
class Misfit:
    """What is fitted to what. Arrays of observations are (series, times), with NaN for a gap."""

    scenario: Study
    observed: pd.DataFrame
    names: list[str]
    first: Array
    lower: Array
    upper: Array
    local: bool = True  # whether a trial follows its neighbor's optimum, and seeks no other

    @cached_property
    def data(self) -> Array:
        return self.observed.to_numpy().T

    @cached_property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.data)

    @cached_property
    def sizes(self) -> Array:
        """The root mean square of each series, as a column. A series of zeros has size one."""
        sizes = root_mean_square(self.data)
        return np.where(sizes > 0, sizes, 1.0)[:, None]

    def sizes_of(self, fitted: Array) -> Array:
        """Return the same of fitted paths. One that is only rounding takes its data's size."""
        sizes = root_mean_square(np.where(self.seen, fitted, np.nan))[:, None]
        return np.where(sizes > _ROUNDING * self.sizes, sizes, self.sizes)

    @cached_property
    def typical(self) -> Array:
        """The size of each parameter, for when its own value is too near zero to tell.

        It is that of its first value, or for an initial state, of its series.
        """
        series = {
            f"initial_{k}": size for k, (size,) in zip(self.observed, self.sizes, strict=True)
        }
        sizes = np.maximum(np.abs(self.first), [series.get(name, 0) for name in self.names])
        return np.where(sizes > 0, sizes, np.minimum(self.upper - self.lower, 1.0))

    @property
    def least_sizes(self) -> Array:
        """The size that stands in for each parameter's value, where that is smaller."""
        return _NEAR_ZERO * self.typical

    def at(self, values: Array, near: Trial | None = None) -> Trial:
        """Solve for these values. A ValueError says why they give no path."""
        case = dict(zip(self.names, values.tolist(), strict=True))
        neighbor = near.solution if near else None
        solution = self.scenario.solve(case, neighbor, self.local and near is not None)
        signals = self.scenario.signals(solution)
        require_signals(self.observed.columns, signals, "data")
        fitted = np.array([signals[name] for name in self.observed])
        for row, column in np.argwhere(self.seen & ~np.isfinite(fitted))[:1]:
            raise ValueError(
                f"The model's {self.observed.columns[row]!r} is not finite at time "
                f"{self.observed.index[column]:g}."
            )
        return Trial(values, solution, fitted)

    def jacobian(self, point: Trial, *, central: bool = False) -> tuple[Array, str]:
        """Return the (series, times, parameters) derivatives, by differences, and zero at gaps.

        A parameter that cannot move either way gets zeros, and the text then says why.
        """
        derivatives, failure = np.zeros((*self.data.shape, len(self.names))), ""
        for j in range(len(self.names)):
            try:
                derivatives[..., j] = self._derivative(point, j, central)
            except ConvergenceError as error:
                failure = str(error)
        return derivatives, failure

    def rounding(self, noise: Array) -> float:
        """Return about what the solver's error adds to a squared residual in units of `noise`."""
        return float(np.sum((_ERROR * self.scenario.tol * self.sizes / noise) ** 2))

    def _derivative(self, point: Trial, j: int, central: bool) -> Array:
        """Lengthen the step until the paths move by well more than the solver's error."""
        value, tol = abs(point.values[j]), self.scenario.tol
        longest = min(
            _LONGEST_STEP * max(value, self.typical[j]), (self.upper[j] - self.lower[j]) / 4
        )
        step = min(np.sqrt(tol) * max(value, _FIRST_SIZE * self.typical[j]), longest)
        while True:
            ahead, behind = self._pair(point, j, step, central)
            change = np.where(self.seen, ahead.fitted - behind.fitted, 0.0)
            moved = np.abs(change / self.sizes_of(point.fitted)).max()
            if moved > CLEAR_CHANGE * tol or step >= longest:
                return (moved > _NO_CHANGE * tol) * change / (ahead.values[j] - behind.values[j])
            step = min(30 * step, longest)

    def _pair(self, point: Trial, j: int, step: float, central: bool) -> list[Trial]:
        """Return two points for a difference. It is one-sided at a bound, or where paths end."""
        pair, failure = [] if central else [point], ""
        for shift in (step, -step):
            values = point.values + shift * np.eye(len(self.names))[j]
            if len(pair) < 2 and self.lower[j] < values[j] < self.upper[j]:
                try:
                    pair.append(self.at(values, point))
                except (ArithmeticError, ValueError) as error:
                    failure = reason(error)
        if not (moved := [other for other in pair if other is not point]):
            raise ConvergenceError(f"No path lies on either side of {self.names[j]!r}. {failure}")
        return [*moved, point][:2]


def root_mean_square(rows: Array) -> Array:
    """Return the size of each row, without its gaps."""
    return np.sqrt(np.nanmean(rows**2, axis=1))


@dataclass(frozen=True, eq=False)
class Descent:
    """Where a search ended, the noise that weighed it, and the failure that blocked it, if any."""

    point: Trial
    noise: Array
    resid: Array  # in units of the noise, and zero at gaps
    failure: str
    derivatives: Array  # of the paths at the point

    @property
    def cost(self) -> float:
        return float(np.sum(self.resid**2))


def approach(objective: Misfit, point: Trial, tick: Tick | None) -> Trial:
    """If a path is of another magnitude than its data, first fit them on a logarithmic scale."""
    sizes = np.hstack([objective.sizes, objective.sizes_of(point.fitted)])
    if (sizes.max(axis=1) < _FAR * sizes.min(axis=1)).all():
        return point
    knees = _KNEE * sizes.min(axis=1, keepdims=True)
    return descend(objective, point, knees, tick, logarithmic=True).point


def descend(
    objective: Misfit,
    point: Trial,
    noise: Array,
    tick: Tick | None,
    *,
    logarithmic: bool = False,
    derivatives: Array | None = None,
) -> Descent:
    """Minimize the squared residuals in units of `noise`, from a point and any known derivatives.

    If `logarithmic`, they are differences of arcsinh, which is a logarithm of either sign.
    """
    seen, failure, cost = objective.seen, "", np.inf
    blocks: list[str] = []
    tol, units = objective.scenario.tol, np.maximum(np.abs(point.values), objective.least_sizes)
    known_at = point.values
    scale = np.arcsinh if logarithmic else np.positive
    target = scale(objective.data / noise)
    whole = np.linalg.norm(target[seen]) or 1.0  # keeps the tolerances free of units

    def visit(values: Array) -> Trial:
        nonlocal point
        if not np.array_equal(values, point.values):
            point = objective.at(values, point)
        return point

    def resid(at: Trial) -> Array:
        return np.where(seen, target - scale(at.fitted / noise), 0.0)

    def residuals(values: Array) -> Array:
        nonlocal failure
        try:
            return resid(visit(values))[seen] / whole
        except (ArithmeticError, ValueError) as error:
            failure = reason(error)
            return np.full(seen.sum(), np.nan)  # the next step is then shorter

    def differentiate(values: Array) -> Array:
        nonlocal failure, derivatives, known_at
        if derivatives is None or (np.abs(values - known_at) > tol * units).any():
            derivatives, stuck = objective.jacobian(visit(values))
            failure, known_at = stuck or failure, values
        return derivatives

    def jacobian(values: Array) -> Array:
        divisor = np.hypot(noise, visit(values).fitted) if logarithmic else noise
        return -(differentiate(values) / divisor[..., None])[seen] / whole

    def after_step(intermediate_result: OptimizeResult) -> None:
        # Paths are slowest to solve at the edge of where they exist, so do not creep along it.
        nonlocal failure, cost
        if failure and intermediate_result.cost > _CREEPING * cost:
            blocks.append(failure)
        failure, cost = "", intermediate_result.cost
        if tick is not None:
            tick()
        if len(blocks) == _MOST_BLOCKED:
            raise StopIteration

    found = least_squares.descend(
        residuals,
        jacobian,
        point.values,
        (objective.lower, objective.upper),
        _MOST_STEPS,
        ftol=_ROUGHLY if logarithmic else _ERROR * tol,
        xtol=tol,
        units=units,
        callback=after_step,
    )
    blocked = blocks[-1] if blocks else ""
    return Descent(visit(found), noise, resid(point), blocked, differentiate(found))


def reweighted(objective: Misfit, descent: Descent, tick: Tick) -> Descent:
    """Weigh each series by its own residuals and fit again, until the weights settle."""
    for _ in range(_MOST_ROUNDS):
        noise = _estimated_noise(objective, descent.point)
        ratios = noise / descent.noise
        if ratios.max() < _SETTLED_WEIGHTS * ratios.min():
            break
        descent = descend(objective, descent.point, noise, tick, derivatives=descent.derivatives)
        if descent.failure:
            break
    return descent


def confirmed(objective: Misfit, descend_on: Callable[[Misfit], Descent]) -> Descent:
    """Descend on local optima, and solve the last trial in full.

    If its optimum is then another path, descend again, and solve every trial in full.
    """
    descent, thorough = descend_on(objective), replace(objective, local=False)
    if UNSEARCHED not in descent.point.solution.doubts:
        return descent
    with suppress(ArithmeticError, ValueError):
        point = thorough.at(descent.point.values, descent.point)
        gaps = (point.fitted - descent.point.fitted) / objective.sizes_of(point.fitted)
        if np.abs(gaps[objective.seen]).max() <= CLEAR_CHANGE * objective.scenario.tol:
            return replace(descent, point=point)
    return descend_on(thorough)


def remaining_fall(objective: Misfit, descent: Descent, derivatives: Array) -> float:
    """Return by how much a step of up to 1% in each parameter would still lower the cost."""
    values = descent.point.values
    largest_step = _SMALL_STEP * np.maximum(np.abs(values), objective.least_sizes)
    room = np.array([objective.lower, objective.upper]) - values
    jacobian = (derivatives / descent.noise[..., None])[objective.seen]
    resid = descent.resid[objective.seen]
    return descent.cost * least_squares.share_to_gain(resid, jacobian, room, largest_step)


def _estimated_noise(objective: Misfit, point: Trial) -> Array:
    """Return each series' noise. One that is short, and so easily fitted, takes the largest."""
    shares = root_mean_square((objective.data - point.fitted) / objective.sizes)
    short = objective.seen.sum(axis=1) < max(FEWEST, 2 * len(objective.names))
    floor = max(float(shares.max()) / _MOST_CONTRAST, _ERROR * objective.scenario.tol)
    return np.where(short, shares.max(), shares).clip(floor)[:, None] * objective.sizes
