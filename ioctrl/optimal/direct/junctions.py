"""Junctions, the times at which a limit starts or stops binding, and the arcs between them."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval

from ..._core.checks import TINY, Array
from ..local_optimum import Arc
from .mesh import ORDER, Collocation
from .trajectory import Extremal
from .transcription import runs

_BLUR = 3e-4  # of the path's time scale: the barrier hides whether a limit binds this near its end
_HIGHER_ORDER_BLUR = 1e-2  # a state that no input moves directly leaves its limit far more slowly
_ON_EDGE = 1e-5  # of that scale
_NARROW = 2e-2  # of that scale: the arcs on both sides can be continued across this much
_JUMP = 0.3  # of their widest gap: inputs whose two arcs never come closer jump


@dataclass(frozen=True)
class Junction:
    """A change of the binding limits, within the mesh's intervals `first` to `last`."""

    first: int
    last: int
    time: float
    doubt: float  # how far off the time may be, where the arcs beside it cannot tell
    located: bool  # whether the mesh is fine enough here to trust the time


def time_scale(path: Extremal) -> float:
    """Return the time in which the fastest state would move by its own size."""
    speeds = np.abs(path.model.drift(path.z, path.values)) / path.scales.z[:, : path.model.n]
    typical = np.abs(path.x).max(axis=0) / path.scales.z[:, : path.model.n].max(axis=0)
    recent = np.maximum.accumulate(path.scales.z[::-1, : path.model.n])[::-1]
    speeds = (speeds * path.scales.z[:, : path.model.n] / recent * typical)[:-1]
    return 1 / max(1 / path.scales.time, speeds.max())


def find_junctions(path: Extremal, mesh: Collocation) -> list[Junction]:
    """Return the junctions in order of time."""
    times, scale = mesh.times, time_scale(path)
    before, limits = np.nonzero(np.diff(path.active[:-1], axis=0))
    blurs = scale * np.where(path.model.higher_order[limits], _HIGHER_ORDER_BLUR, _BLUR)
    firsts = mesh.interval_of(times[before] - blurs)
    lasts = mesh.interval_of(times[before + 1] + blurs)
    near = np.zeros(len(mesh.widths), bool)
    for first, last in zip(firsts, lasts, strict=True):
        near[first : last + 1] = True

    junctions, hard = [], np.r_[mesh.edges[0], mesh.breaks, mesh.edges[-1]]
    zones = runs(near)
    walls = np.append(hard, mesh.edges[zones])  # across which the path is not smooth
    for first, after in zones:
        own = (first <= firsts) & (lasts < after)
        changes, blur = before[own], blurs[own].max()
        early, late = times[changes[0]], times[changes[-1] + 1]
        start, stop = mesh.edges[first], mesh.edges[after]
        time, doubt, located = (early + late) / 2, late - early, stop - start <= 4 * blur
        if len(on_break := hard[(early <= hard) & (hard <= late)]):
            time, doubt, located = on_break[0], 0.0, late - early <= 10 * blur
        elif not ((start <= hard) & (hard <= stop)).any():
            smooth = walls[walls < start].max(), walls[walls > stop].min()
            located = stop - start <= _NARROW * scale + 10 * blur
            corner, jumps = _corner(path, mesh, (start, stop), smooth, scale)
            if start - blur < corner < stop + blur:
                time, doubt = corner, 0.0
            if jumps:  # then the states err in proportion to how far the nearest edge is
                located &= np.abs(mesh.edges - time).min() <= _ON_EDGE * scale
        junctions.append(
            Junction(int(first), int(after) - 1, float(time), float(doubt), bool(located))
        )
    return junctions


def _corner(
    path: Extremal,
    mesh: Collocation,
    zone: tuple[float, float],
    smooth: tuple[float, float],
    scale: float,
) -> tuple[float, bool]:
    """Return when the arcs beside a zone meet, and whether the inputs jump, so only states do.

    Each arc is a polynomial, fitted over as long a time as the zone if it is `smooth` that far.
    """
    (start, stop), n = zone, path.model.n
    width, edges, nodes = stop - start, mesh.edges, mesh.times[:-1]
    earliest = max(edges[mesh.interval_of(np.array(start - width))], smooth[0])
    latest = min(edges[mesh.interval_of(np.array(stop + width)) + 1], smooth[1])
    z = path.z[:-1] / path.scales.z[np.searchsorted(nodes, start)]
    shares = np.linspace(0, 1, 33)

    def gap(signals: Array, degree: int) -> Array:
        """Return the coefficients of the left arc less the right, in shares of the zone."""
        arcs = np.zeros((2, degree + 1, signals.shape[1]))
        for arc, (low, high) in zip(arcs, ((earliest, start), (stop, latest)), strict=True):
            own = (low < nodes) & (nodes <= high)
            terms = degree + 1 if 2 * (high - low) > width else min(degree + 1, 3)
            powers = np.vander((nodes[own] - start) / width, terms, increasing=True)
            sizes = np.abs(powers).max(axis=0)
            arc[:terms] = np.linalg.lstsq(powers / sizes, signals[own])[0] / sizes[:, None]
        return arcs[0] - arcs[1]

    # The input of a singular arc rings near its ends, and a high degree would magnify that.
    distances = np.linalg.norm(polyval(shares, gap(z[:, n:], 1)), axis=0)
    jumps = bool(distances.min() > _JUMP * distances.max())
    needed = int(np.log(_ON_EDGE / 100) / np.log(min(2 * width / scale, 0.5)))
    series = gap(z[:, :n] if jumps else z[:, n:], np.clip(needed, 1, 3 if jumps else 5))
    share = shares[np.linalg.norm(polyval(shares, series), axis=0).argmin()]
    powers = np.arange(len(series))
    for _ in range(3):  # Gauss-Newton
        slope = (powers[1:] * share ** powers[:-1]) @ series[1:]
        share -= share**powers @ series @ slope / (slope @ slope + TINY)
    return float(start + share * width), jumps


@np.errstate(all="ignore")
def boundary_arcs(path: Extremal, junctions: list[Junction], until: float) -> list[Arc]:
    """Return each stretch on a limit that starts before `until`.

    The stop is infinite if an infinite path is still on the limit then.
    """
    mesh, model = path.mesh, path.model
    # When the limits change, if that is just before each point.
    if isinstance(mesh, Collocation):
        active, changes = path.active[:-1], np.append(mesh.edges[0], mesh.times[1:])
        for junction in junctions:
            changes[max(junction.first * ORDER, 1) : (junction.last + 1) * ORDER] = junction.time
    else:
        active, changes = path.active.copy(), np.append(mesh.times, mesh.times[-1] + model.period)
        starts_on = np.append(
            model.start == model.lower[: model.n], model.start == model.upper[: model.n]
        )
        states = np.r_[: model.n, len(model.lower) : len(model.lower) + model.n]
        active[0, states] = starts_on & active[1, states]

    arcs: list[tuple[int, float, float]] = []
    for limit, column in enumerate(active.T):
        for first, after in runs(column):
            start, stop = changes[first], changes[after]
            if arcs and arcs[-1][0] == limit and arcs[-1][2] == start:
                start = arcs.pop()[1]
            arcs.append((limit, float(start), float(stop)))
    return sorted(
        (
            Arc(limit, start, stop if model.finite or stop < until else np.inf)
            for limit, start, stop in arcs
            if (model.finite or start < until) and (start < stop or model.on_states[limit])
        ),
        key=lambda arc: arc[1],
    )
