"""Read a `LocalOptimum` from an accurate extremal."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._core.checks import ROUNDING, Array
from ..local_optimum import Arc, LocalOptimum
from ..model import DynamicModel
from .junctions import Junction, boundary_arcs
from .mesh import Collocation
from .trajectory import NO_PAYOFF, Ending, Extremal


def as_path(
    model: DynamicModel, path: Extremal, junctions: list[Junction], error: float, until: float
) -> LocalOptimum:
    """Return the path, which the cut-off of an infinite horizon may spoil after `until`."""
    arcs, rests = boundary_arcs(path, junctions, until), path.ending is Ending.AT_REST
    final = path.values[-1, 0] if rests and not model.discount else 0.0
    points = slice(len(path.z) - (not model.finite))
    return LocalOptimum(
        model=model,
        solver="direct transcription",
        times=path.mesh.model_times[points],
        z=path.z[points],
        sizes=path.scales.z[points],
        adjoints=path.adjoints[points],
        prices=path.multipliers[points],
        knots=path.mesh.edges,
        arcs=arcs,
        sample=partial(_sample, path, arcs, until),
        multipliers=partial(_multipliers, path, arcs),
        welfare=path.welfare,
        error=error,
        rests=rests,
        final_payoff=float(final) * bool(abs(final) > NO_PAYOFF * path.scales.payoff[-1]),
        until=until,
    )


def _sample(
    path: Extremal, arcs: list[Arc], until: float, times: Array
) -> tuple[Array, Array, Array]:
    model, mesh, n, width = path.model, path.mesh, path.model.n, path.z.shape[1]
    if times[-1] > until + ROUNDING * mesh.times[-1]:
        raise ValueError(f"The path was solved for only until time {model.origin + until:g}.")
    x = mesh.interpolate(path.x, times, model.start)
    x[times == 0] = model.start
    # Nothing is chosen at the end of a finite horizon, so the last choice is shown there.
    z = np.hstack([x, mesh.interpolate(path.z[:-1, n:], times)]).clip(model.lower, model.upper)
    bounds = np.append(model.lower, model.upper)
    for limit, during in _on_limits(model, arcs, times):
        if limit < 2 * width:
            z[during, limit % width] = bounds[limit]
    return z[:, :n].T, z[:, n:].T, mesh.interpolate(path.costates, times).T


def _multipliers(path: Extremal, arcs: list[Arc], times: Array) -> Array:
    rates = path.multipliers.copy()
    if isinstance(path.mesh, Collocation):  # a limit on states has an impulse at the end
        rates[-2] -= path.mesh.final_spike(rates) * path.model.on_states
    found = path.mesh.interpolate(rates, times).clip(0)
    binds = np.zeros(found.shape, bool)
    for limit, during in _on_limits(path.model, arcs, times):
        binds[during, limit] = True
    return np.where(binds, found, 0.0).T


def _on_limits(
    model: DynamicModel, arcs: list[Arc], times: Array
) -> Iterator[tuple[int, np.ndarray]]:
    times = times + model.period / 2
    for limit, start, stop in arcs:
        to_the_end = model.finite and not model.period and stop == model.times[-1]
        yield limit, (start <= times) & ((times < stop) | to_the_end)
