"""Seek a path to each saddle of a problem, and read a `LocalOptimum` from it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._core.checks import Array
from ..._core.errors import ConvergenceError
from ..._numerics.scaling import ratio
from ..autonomous import AutonomousProblem
from ..hamiltonian import Hamiltonian, show
from ..local_optimum import Arc, LocalOptimum
from ..model import DynamicModel
from ..scaling import Units
from ..steady.saddle import StablePlane, SteadyState
from ..steady.states import saddles, steady_states
from .boundary import Budget
from .continuation import solve_path
from .saddle_path import SaddlePath

TO_SADDLE = "saddle path", "reverse shooting"  # the solvers whose paths end on a stable plane

_MOST_SADDLES = 12  # to which a path is sought


@dataclass(frozen=True, eq=False)
class SaddlePaths:
    """What the indirect method makes of a problem.

    Attributes
    ----------
    steady_states : tuple of SteadyState
        All those of the region.
    paths : tuple of SaddlePath
        Those that reach a saddle, the best first.
    missed : tuple of SteadyState
        The saddles to which no path was found, the most promising first.
    failure : str
        Why there is no path, if there is none.
    """

    steady_states: tuple[SteadyState, ...]
    paths: tuple[SaddlePath, ...] = ()
    missed: tuple[SteadyState, ...] = ()
    failure: str = ""

    @property
    def best(self) -> SaddlePath | None:
        return self.paths[0] if self.paths else None


def saddle_paths(
    autonomous: AutonomousProblem,
    start: Array,
    units: Units | None,
    tol: float,
    near: SaddlePaths | None = None,
) -> SaddlePaths:
    """Seek the paths from the states `start`. Only a start outside the domain raises.

    What was found `near`, for a similar problem or start, only saves work.
    """
    points: tuple[SteadyState, ...] = ()
    try:
        points = tuple(steady_states(autonomous, near.steady_states if near else (), units))
        planes = _by_promise(saddles(autonomous), start)
    except ValueError as failure:
        return SaddlePaths(points, failure=str(failure))
    if not all(np.isfinite(plane.steady_state.welfare) for plane in planes):
        cause = (
            "With no discount, welfare is finite only if the payoff is zero at the steady state. "
            f"At {show(planes[0].states)} it is {planes[0].maximum.payoff[0]:.9g}."
        )
        return SaddlePaths(points, failure=cause)
    require_in_domain(planes[0].hamiltonian, start)

    paths, errors = _paths_to(planes[:_MOST_SADDLES], start, tol, near.best if near else None)
    reached = sorted((p for p in paths if p.starts_at(start)), key=lambda path: -path.welfare)
    missed = [p.steady_state for p in planes if all(path.plane is not p for path in reached)]
    cause = "" if reached else str(errors[0]) if errors else _too_far(paths, start)
    return SaddlePaths(points, tuple(reached), tuple(missed), cause)


def as_path(model: DynamicModel, path: SaddlePath, solver: str = "saddle path") -> LocalOptimum:
    """Return a path to a saddle in the model's time. Only the inputs' bounds bind on it."""
    n, width, period = model.n, len(model.lower), model.period or 1.0
    times, grid = period * path.grid.times, path.grid
    arcs = [
        Arc(n + j + width * (side == "upper"), period * start, period * stop)
        for j, side, start, stop in path.boundary_arcs()
    ]
    return LocalOptimum(
        model=model,
        solver=solver,
        times=times,
        z=np.hstack([path.y[:, :n], path.maximum.inputs]),
        sizes=np.delete(path.scales, np.s_[n : 2 * n], axis=1),
        adjoints=path.y[:, n:],
        prices=np.zeros((len(times), len(model.on_states))),
        knots=getattr(grid, "edges", times),
        arcs=arcs,
        sample=partial(_sample, path, period),
        multipliers=partial(_multipliers, model, path),
        welfare=path.welfare,
        error=path.error,
        rests=True,
    )


def _sample(path: SaddlePath, period: float, times: Array) -> tuple[Array, Array, Array]:
    return path.sample(times / period)


def _multipliers(model: DynamicModel, path: SaddlePath, times: Array) -> Array:
    """That of an input's bound is the slope of the Hamiltonian."""
    n, width, hamiltonian = model.n, len(model.lower), path.hamiltonian
    y, guess = path.at(times / (model.period or 1.0))
    inputs = hamiltonian.maximize(y, guess).inputs
    slopes = hamiltonian.expand(y, inputs).gradient[:, n:]
    prices = np.zeros((len(times), len(model.on_states)))
    prices[:, n:width] = np.where(inputs == hamiltonian.lower, -slopes, 0.0)
    prices[:, width + n : 2 * width] = np.where(inputs == hamiltonian.upper, slopes, 0.0)
    return prices.clip(0).T


def require_in_domain(hamiltonian: Hamiltonian, start: Array) -> None:
    """Refuse a start at which no admissible input gives a finite payoff and finite derivatives."""
    for u in np.split(hamiltonian.candidates, [1]):
        y = np.tile(np.r_[start, np.ones_like(start)], (len(u), 1))
        with np.errstate(all="ignore"):
            H, gradient, _, _ = hamiltonian.expand(y, u)
            if np.isfinite(H + gradient.sum(axis=1)).any():
                return
    raise ValueError(
        f"initial_state {show(start)} is outside the domain of the payoff or the plant: they, or "
        "their derivatives, are not finite there for any input within the bounds."
    )


def _by_promise(planes: list[StablePlane], start: Array) -> list[StablePlane]:
    """Order saddles so that the nearest and the most rewarding ones come first."""
    if len(planes) == 1:
        return planes
    gaps = np.abs([plane.states - start for plane in planes])
    distances = ratio(gaps, np.median(gaps, axis=0)).sum(axis=1)
    welfares = np.array([plane.steady_state.welfare for plane in planes])
    orders = zip(distances.argsort(), np.lexsort([distances, -welfares]), strict=True)
    return [planes[i] for i in dict.fromkeys(i for pair in orders for i in pair)]


def _paths_to(
    planes: list[StablePlane], start: Array, tol: float, near: SaddlePath | None
) -> tuple[list[SaddlePath], list[ConvergenceError]]:
    """Go toward each saddle, for a bounded amount of work in all. Return the paths and errors.

    The path `near` is a guess only for the saddle most like its own.
    """
    alike = near and min(planes, key=lambda plane: _distance(plane.states, near.plane.states))
    paths, errors, share = [], [], 1.0
    for plane in planes:
        # Each saddle leaves half of what remains to the later ones, and what it does not use.
        budget = Budget(plane, allowed := share if plane is planes[-1] else share / 2)
        try:
            paths.append(solve_path(plane, start, tol, near if plane is alike else None, budget))
        except ConvergenceError as error:
            errors.append(error)
        share -= allowed - budget.share_left
    return paths, errors


def _too_far(paths: list[SaddlePath], start: Array) -> str:
    last = min(paths, key=lambda path: _distance(path.start, start))
    found = f"No path was found from {show(start)} to the saddle at {show(last.plane.states)}"
    if not last.starts_at(last.plane.states):
        found += f". It can be reached from {show(last.start)}, but no further start was solved"
    return f"{found}."


def _distance(one: Array, other: Array) -> float:
    return float(np.abs(one - other).max())
