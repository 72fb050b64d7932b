"""Choose the mesh: a first one from the model's time scale, and finer ones from a path's errors.

A smooth signal's Legendre coefficients fall geometrically, so the last few of an interval tell the
first that is left out. A path is not smooth at a junction, which therefore gets an edge.
"""

import numpy as np

from ..._core.checks import ROUNDING, TINY, Array
from ..model import DynamicModel
from .junctions import Junction, time_scale
from .mesh import ORDER, Collocation, Mesh, PeriodMesh
from .trajectory import Extremal, Trajectory

MOST_POINTS = 40_000

_UNRESOLVED = 0.01  # the last Legendre term of a state that its mesh cannot follow
_GROWTH = 1.5  # of each interval over the one before it, while nothing happens
_FINE_INTERVALS = 40  # about the most in a fine first mesh
_MOST_DISCOUNT = 2.0  # over one interval, in logarithms: a polynomial must follow it
_SHORT = 0.03  # of the time scale: in shorter intervals only the effect of an error counts
_INSTANT = 1e-5  # of the time scale: a constraint that tightens at a date holds from this soon
_SHORTEST = 1e-8  # of the time scale: a shorter interval is all rounding, and is not split
_LAST_WIDTH = 1.3  # an interval is stretched by up to this factor, to reach a date
_SAME_DATE = 1e-12  # two times that differ by this share are one, but for rounding
_MISSED = 1e-2  # of its range: a first mesh follows what changes with time this closely
_BESIDE = 5e-3  # of the time scale: how far from a junction its two further edges are, if they fit
_DECAY = 1.5, 0.05  # a margin on the decay of Legendre terms, and the fastest that is believed
_LEAST_PRICE = 1e-2  # of the costate that would match the payoff: the unit of a smaller one


def first_mesh(
    model: DynamicModel, horizon: float, time: float, old: Mesh | None = None, *, fine: bool = False
) -> Mesh:
    """Return a mesh up to the horizon, which continues the `old` one if there is one.

    Its intervals widen as a path would settle, unless it is to be `fine` throughout.
    """
    if model.period:
        count = round(horizon / model.period)
        return PeriodMesh(model.period * np.arange(count + 1))
    breaks = model.dates[(model.dates > 0) & (model.dates < horizon)]
    widest = min(_MOST_DISCOUNT / (model.rate or TINY), horizon / 6)
    if fine:
        widest = min(widest / 2, max(time, horizon / _FINE_INTERVALS))
    edges = [0.0] if old is None else list(old.edges)
    width = time / 2 if old is None else max(np.diff(old.edges).max(), time)
    for stop in np.append(breaks[breaks > edges[-1]], horizon):
        while edges[-1] + _LAST_WIDTH * (width := min(width, widest)) < stop:
            edges.append(edges[-1] + width)
            width *= _GROWTH
        edges.append(stop)
        if stop < horizon and model.state_constraints.any():  # they may tighten, and hold at once
            edges.append(
                stop + min(_INSTANT * time, (breaks[breaks > stop].min(initial=horizon) - stop) / 2)
            )
        width = time / 2
    return _following_data(model, Collocation(np.array(edges), breaks))


def _following_data(model: DynamicModel, mesh: Collocation) -> Collocation:
    """Halve the intervals whose points miss something that the model does between them."""
    if (variation := model.variation) is None:
        return mesh
    within = (mesh.edges[0] < variation.probes) & (variation.probes < mesh.edges[-1])
    within &= ~np.isclose(variation.probes[:, None], mesh.breaks, rtol=_SAME_DATE, atol=0).any(
        axis=1
    )
    if not within.any():
        return mesh
    probes, wanted = variation.probes[within], variation.levels[within]
    for _ in range(12):
        misses = np.abs(mesh.interpolate(variation.signals(mesh.model_times), probes) - wanted)
        rough = np.unique(
            mesh.interval_of(
                probes[
                    (misses > _MISSED * np.ptp(wanted, axis=0) + ROUNDING * np.abs(wanted)).any(
                        axis=1
                    )
                ]
            )
        )
        if not len(rough):
            break
        mesh = Collocation(
            np.union1d(mesh.edges, mesh.edges[rough] + mesh.widths[rough] / 2), mesh.breaks
        )
    return mesh


def is_resolved(path: Trajectory) -> bool:
    """Tell whether a path is roughly what its inputs would give, and no artefact of its mesh."""
    if not isinstance(path.mesh, Collocation):
        return True
    last_terms = path.mesh.series(path.x, path.model.start)[:, -1]
    sizes = path.scales.z[:, : path.model.n].max(axis=0)
    return bool((np.abs(last_terms) <= _UNRESOLVED * sizes).all())


def refined(
    path: Extremal, mesh: Collocation, junctions: list[Junction], tol: float, until: float
) -> tuple[float, Collocation | None]:
    """Return the path's error, and a finer mesh unless it is within `tol`.

    Junctions after `until` are left alone.
    """
    scale = time_scale(path)
    errors = _errors(path, mesh, scale, junctions)
    rough = (errors > tol) & (mesh.widths > _SHORTEST * scale)
    pieces = np.where(rough, np.ceil((2 * errors / tol) ** (1 / (ORDER - 1))).clip(2, 5), 1)
    edges, more = mesh.edges.copy(), []
    for junction in junctions:
        zone = slice(junction.first, junction.last + 1)
        if rough[zone].any() or (not junction.located and junction.time < until):
            pieces[zone] = pieces[zone].clip(max=2)
            more += _around(junction, mesh, edges, scale)
            own = mesh.interval_of(np.array(junction.time))
            pieces[own] = min(pieces[own], 1)
    for i in np.flatnonzero(pieces > 1):
        more += list(np.linspace(edges[i], edges[i + 1], int(pieces[i]) + 1)[1:-1])
    return float(errors.max()), Collocation(np.union1d(edges, more), mesh.breaks) if more else None


def _around(junction: Junction, mesh: Collocation, edges: Array, scale: float) -> list[float]:
    """Return an edge at a junction, and one close by on each side. It may move one of `edges`."""
    time, i = junction.time, int(mesh.interval_of(np.array(junction.time)))
    nearest = i + int(time > edges[i] + mesh.widths[i] / 2)
    beside = mesh.widths[max(nearest - 1, 0) : nearest + 1]
    width = beside.max() if abs(edges[nearest] - time) < beside.min() / 16 else mesh.widths[i]
    margin = max(np.clip(_BESIDE * scale, width / 64, width / 12), min(junction.doubt, width / 4))
    movable = 0 < nearest < len(edges) - 1 and edges[nearest] not in mesh.breaks
    if movable and abs(edges[nearest] - time) < min(margin, beside.min()) / 3:
        edges[nearest] = time
    wanted = [time - margin, time, time + margin]
    return [t for t in wanted if edges[0] < t < edges[-1] and np.abs(edges - t).min() > margin / 4]


def _errors(path: Extremal, mesh: Collocation, scale: float, junctions: list[Junction]) -> Array:
    """Estimate each interval's relative error, from its last Legendre terms and its jumps.

    The costates and the Hamiltonian are continuous wherever the model is.
    """
    model, n, count = path.model, path.model.n, len(mesh.widths)

    def largest(values: Array) -> Array:
        return values[:-1].reshape(count, ORDER, -1).max(axis=1)

    def tail(series: Array, damped: bool = False) -> Array:
        # The first term that is left out, from the decay of the last ones, counts twice at an edge.
        earlier, before, last = np.abs(series[:, -3:]).transpose(1, 0, 2)
        if damped:  # by the aliasing penalty, so that the two before it tell more
            last = np.fmax(last, before * np.fmin(before / earlier, 1.0))
        decay = np.fmin(last / before, np.sqrt(last / earlier))
        return 2 * last * np.nan_to_num(_DECAY[0] * decay).clip(_DECAY[1], 1.0)

    def jumps(series: Array) -> Array:
        signs = (-1.0) ** np.arange(series.shape[1])
        steps = np.abs(signs @ series[1:] - series[:-1].sum(axis=1))
        steps[np.isin(mesh.edges[1:-1], mesh.breaks)] = 0
        return np.vstack([0 * steps[:1], steps]) / 4

    units = largest(path.scales.z)
    prices = (
        np.abs(path.costates)
        + _LEAST_PRICE * scale * path.scales.payoff[:, None] / path.scales.z[:, :n]
    )
    terms = path.costates * path.values[:, 1 : 1 + n]
    hamiltonian = (path.values[:, 0] + terms.sum(axis=1))[:, None]
    worth = path.scales.payoff + (prices * path.scales.z[:, :n]).sum(axis=1) / scale
    costates, effect = mesh.series(path.costates), (mesh.widths / (_SHORT * scale)).clip(max=1)
    determined = path.determined
    for junction in junctions:  # costates jump on a higher-order limit, or one that tightens
        zone = slice(junction.first * ORDER, (junction.last + 1) * ORDER + 1)
        limits = model.on_states if junction.time in mesh.breaks else model.higher_order
        determined[zone] &= ~path.active[zone][:, limits].any()
    unique_prices = np.where(determined, prices, np.inf)
    unique_worth = np.where(determined.any(axis=1), worth, np.inf)
    parts = [
        tail(mesh.series(path.x, model.start)) / units[:, :n],
        effect[:, None] ** 2 * tail(mesh.series(path.z[:, n:]), model.is_bilinear) / units[:, n:],
        effect[:, None] * np.maximum(tail(costates), jumps(costates)) / largest(unique_prices),
        jumps(mesh.series(hamiltonian)) / largest(unique_worth[:, None]),
    ]
    errors = np.nan_to_num(np.hstack(parts)).max(axis=1)
    if model.finite:
        return errors
    # What happens after the last reported time matters only as much as it is worth then.
    later = (mesh.edges[:-1] - model.times[-1]).clip(0)
    worth = largest(worth[:, None])[:, 0]
    now = worth[mesh.interval_of(model.times[-1])]
    return errors * np.where(later > 0, np.exp(-model.rate * later) * worth / now, 1.0).clip(max=1)
