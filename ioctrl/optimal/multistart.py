"""Multistart: solve from several initial guesses, and keep the best local optimum.

It proves nothing, so the response counts its starts, and any sign of further optima is a doubt.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from .._core.checks import Array
from .direct.guesses import InitialGuess, following, heading_for, holding
from .direct.horizon import first_horizon
from .direct.trajectory import Ending
from .hamiltonian import show
from .optima import LocalOptima
from .optimality import OptimalityTest
from .sampling import even_points
from .scaling import enlarged
from .steady.saddle import SteadyState

# Few starts suffice while all agree. After 16 a third optimum is unlikely (Boender and Rinnooy Kan,
# 1987), and one that does turn up is taken to mean that there are more.
_STARTS, _STARTS_IF_SEVERAL, _MANY_OPTIMA = 6, 16, 3
_SPREAD = 4.0  # sizes: how far from the best path a start may head

ONLY_LOCAL = "The path may be only a local optimum. The problem is not concave, and"


def multistart(
    optima: LocalOptima, test: OptimalityTest | None, saddles: Sequence[SteadyState]
) -> list[str]:
    """Head for the saddles, for where the sufficiency condition fails, for bounds, and anywhere."""
    model, units = optima.model, optima.units
    violations = list(test.violations[:3]) if test else []
    gaining = [point[: model.n] for point in violations if units.is_near(point)]
    far = [point for point in violations if not units.is_near(point)][:1]
    missed = [
        s for s in saddles if not optima.solve_from(heading_for(model, units, s.states, s.inputs))
    ]
    aims = [*gaining, *_on_bounds(optima)]
    guesses = chain((heading_for(model, units, x) for x in aims), _scattered(optima))
    for starts, guess in enumerate(guesses, 1 + len(saddles) + len(far)):
        if starts >= (_STARTS if optima.count < 2 else _STARTS_IF_SEVERAL):
            break
        optima.solve_from(guess)
    for point in far:  # last, since it needs units of its own, and may use up the work allowed
        units = optima.solver.units = enlarged(model, units, point[None])
        ending = Ending.AT_REST if optima.best and optima.best.rests else None
        optima.solve_from(heading_for(model, units, point[: model.n]), ending=ending)
    sooner_and_later(optima)

    if optima.best is None:
        return []
    if optima.unfinished:
        cause = "a start that seemed to give more welfare could not be solved accurately"
    elif 2 * optima.solved < optima.starts:
        cause = f"only {optima.solved} of {optima.starts} starts could be solved"
    elif optima.count >= _MANY_OPTIMA:
        cause = f"{optima.solved} starts led to {optima.count} local optima, so there may be more"
    elif missed:
        cause = f"no path to the saddle at {show(missed[0].states)} was found"
    else:
        return []
    return [f"{ONLY_LOCAL} {cause}."]


def sooner_and_later(optima: LocalOptima) -> None:
    """Where there are several optima, shift the best in time for as long as that gains."""
    for way in (-1, 1) if optima.count > 1 else ():
        before, step = None, optima.model.period or optima.pace / 2
        while (best := optima.best) is not before and best:
            before = best
            optima.solve_from(following(best.times + way * step, best.z))


def _on_bounds(optima: LocalOptima) -> list[Array]:
    """Return the start with its stocks run down, and with them full, where bounds allow that."""
    model, units, n = optima.model, optima.units, optima.model.n
    free = ~model.exogenous & ~units.sign_definite[:n]
    ends = [
        np.where(free & (np.abs(side - model.start) <= _SPREAD * units.z[:n]), side, model.start)
        for side in (model.lower[:n], model.upper[:n])
    ]
    return [x for x in ends if (x != model.start).any()]


def _scattered(optima: LocalOptima) -> Iterator[InitialGuess]:
    """Yield quasi-random guesses, which hold their inputs if they can, or head for their states."""
    model, units, n, best = optima.model, optima.units, optima.model.n, optima.best
    center, sizes = units.point, units.z
    if best is not None:
        center, sizes = np.median(best.z, axis=0), np.maximum(np.abs(best.z).max(axis=0), sizes)
    low, high = np.maximum(model.lower, center - sizes), np.minimum(model.upper, center + sizes)
    low[:n] = np.maximum(model.lower, center - _SPREAD * sizes)[:n]
    high[:n] = np.minimum(model.upper, center + _SPREAD * sizes)[:n]
    for shares in even_points(_STARTS_IF_SEVERAL, len(sizes)):
        point = low + (0.05 + 0.9 * shares) * (high - low)
        held = holding(model, replace(units, z=sizes), point[n:], first_horizon(optima.solver))
        yield held or heading_for(model, units, np.where(model.exogenous, model.start, point[:n]))
