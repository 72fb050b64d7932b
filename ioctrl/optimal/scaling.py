"""Find the units of a model, which users never state, from its start, its bounds and its payoff.

This is done once, before any solver. Each then seeks, steps and judges in these units.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._core.checks import TINY, Array
from .hamiltonian import show
from .model import DynamicModel
from .sampling import wide_samples

_RUNGS = 10.0 ** np.arange(-24, 24, 0.25)  # the sizes that are tried for an input
_NEGLIGIBLE = 1e-6  # of what drives a state: a start this small says nothing of its size
_BESIDE = 1e-3  # of a variable's value: a point beside its zero
_WITHIN_REACH = 10.0  # sizes: a solver gets this far with no change of units
_NEAR = 30.0  # sizes: a point further off needs a grid or a start in units of its own
_REACH_IF_SAMPLED = 50.0  # sizes: further out, a sampled plant's integrator may take minutes
_SETTLING = 10.0  # units of time: how long the payoff counts, where nothing else says


@dataclass(frozen=True, eq=False)
class Units:
    """A plausible first point, and the sizes there of each variable, the payoff and time."""

    point: Array
    z: Array
    payoff: float  # by how much it changes if the variables do by their sizes
    welfare: float  # the same, over the horizon
    time: float
    sign_definite: np.ndarray  # the variables at whose zero the model has no derivative
    reach: float = np.inf  # in sizes: how far from a path the model may be evaluated

    def is_near(self, point: Array) -> bool:
        """Tell whether a search can reach a row (x, u) in these units."""
        return bool((np.abs(point - self.point) <= _NEAR * self.z).all())


@np.errstate(all="ignore")
def scaled(model: DynamicModel) -> tuple[DynamicModel, Units]:
    """Return the model with a bound at zero wherever no path can pass it, and its units.

    An input's size is that at which it moves the states about as fast as they move anyway.
    """
    n, span = model.n, model.times[-1]
    patience = max(model.rate, 1 / span if model.finite else 0.0)
    slowest = patience or _SETTLING / (span or _SETTLING)
    point = _admissible_point(model)
    sizes = np.abs(point)
    if not sizes[:n].all():
        sizes[:n] = np.where(sizes[:n] > 0, sizes[:n], _sizes_of_zero_states(model, point))
    for j in range(n, len(point)):
        point[j], sizes[j] = _sized_input(model, point, j, sizes[:j], slowest)

    drift, slopes, payoff_terms = _linearized(model, point)
    time = max(1 / max(slowest, np.abs(np.linalg.eigvals(slopes[:, :n])).max()), model.period)
    # A state with no size yet goes as far as it is driven, unless that would swamp the payoff.
    swamping = np.sqrt((payoff_terms[0] @ sizes + payoff_terms[1] @ sizes**2) / payoff_terms[1, :n])
    for _ in range(n):
        driven = time * (np.abs(drift) + np.abs(slopes) @ sizes)
        driven = np.where(swamping > 0, np.minimum(driven, swamping), driven)
        sizes[:n] = np.where(sizes[:n] > _NEGLIGIBLE * driven, sizes[:n], driven)
    sizes = np.where(sizes > 0, sizes, 1.0)
    periods = time / (model.period or 1.0)
    payoff_terms += _terminal_terms(model, point) / periods
    payoff = float(payoff_terms[0] @ sizes + payoff_terms[1] @ sizes**2) or 1.0
    duration = max(1 / (patience * time), 1.0) if patience else _SETTLING

    singular, ends = _at_zero(model, point)
    within = replace(
        model,
        lower=np.where(ends & (point > 0), model.lower.clip(0), model.lower),
        upper=np.where(ends & (point < 0), model.upper.clip(max=0), model.upper),
    )
    return within, Units(point, sizes, payoff, payoff * periods * duration, time, singular)


def scaled_like(model: DynamicModel, continuous: DynamicModel) -> tuple[DynamicModel, Units]:
    """Scale a sampled model by its continuous one. Far out, its integrator would take minutes."""
    within, units = scaled(continuous)
    time, welfare = max(units.time, model.period), units.welfare / model.period
    units = replace(units, time=time, welfare=welfare, reach=_REACH_IF_SAMPLED)
    return replace(model, lower=within.lower, upper=within.upper), units


def _admissible_point(model: DynamicModel) -> Array:
    """Return the start, with inputs at which the model is finite."""
    for count, size in ((16, 1.0), (4096, np.abs(model.start).max() or 1.0)):
        points = wide_samples(model.lower, model.upper, model.n, count, size)
        points[:, : model.n] = model.start
        if (finite := model.defined(points, np.zeros(count))).any():
            return points[finite.argmax()]
    raise ValueError(
        f"initial_state {show(model.start)} is outside the domain of the payoff or the plant: they "
        "are not finite there for any input within the bounds."
    )


def _sizes_of_zero_states(model: DynamicModel, point: Array) -> Array:
    """Return how far each state is from its terminal value or the payoff's peak, or else zero."""
    peaks = _distances_to_peak(model, point)[: model.n]
    peaks *= peaks > np.sqrt(_NEGLIGIBLE) * np.abs(model.start).max()  # or it is on the peak
    ends = 0 * peaks if model.terminal_state is None else np.abs(model.terminal_state)
    return np.where(ends > 0, ends, peaks)


def _distances_to_peak(model: DynamicModel, point: Array) -> Array:
    slopes, curvatures = _linearized(model, point)[2] + _terminal_terms(model, point)
    return _finite(slopes / curvatures)


def enlarged(model: DynamicModel, units: Units, points: Array) -> Units:
    """Return units in which these rows are near, and the inputs can move the states to them."""
    n, far = model.n, np.abs(points - units.point).max(axis=0)
    if (far[:n] <= _WITHIN_REACH * units.z[:n]).all():
        return units
    pulls = np.abs(_linearized(model, units.point)[1][:, n:]) * units.time
    needed = _finite(far[:n, None] / pulls).max(axis=0)
    payoffs = _finite(
        model.values(np.vstack([units.point, points]), np.zeros(1 + len(points)))[:, 0]
    )
    factor = max(float(np.ptp(payoffs)) / units.payoff, 1.0)
    sizes = np.maximum(units.z, np.append(far[:n], needed) / _WITHIN_REACH)
    return replace(units, z=sizes, payoff=factor * units.payoff, welfare=factor * units.welfare)


def _sized_input(
    model: DynamicModel, point: Array, j: int, sized: Array, slowest: float
) -> tuple[float, float]:
    """Return a guess of input j and its size, from a ladder that rises from zero or a bound."""
    n, low, high = model.n, model.lower[j], model.upper[j]
    origin = min(max(0.0, low), high)
    room = (high if point[j] > origin else low) - origin
    rungs = np.sign(room) * np.append(_RUNGS[abs(room) / 2 > _RUNGS], abs(room) / 2)
    rungs = np.append(0.0, rungs[np.isfinite(rungs)])
    trials = np.tile(point, (2 * len(rungs) + 1, 1))
    trials[:, j] = origin + np.concatenate([rungs, 1.9 * rungs, -rungs[1:2]])
    values = model.values(trials, np.zeros(len(trials)))
    finite = np.isfinite(values.sum(axis=1))
    usable = np.flatnonzero(finite[: len(rungs)] & finite[len(rungs) : -1])
    # Past the bottom of a valley in the payoff, the ladder may have crossed a pole.
    rises = np.diff(values[usable, 0]) / np.abs(values[usable[1:], 0]).clip(TINY)
    bottoms = np.flatnonzero((rises[:-1] < -_NEGLIGIBLE) & (rises[1:] > _NEGLIGIBLE))
    usable = usable[: bottoms[0] + 1] if len(bottoms) else usable
    if len(usable) < 2:
        return point[j], abs(point[j])

    # Its effect on the states is held against their own motion, or else that on the payoff.
    _, slopes, payoff_terms = _linearized(model, trials[usable[0]])
    drifts, payoffs = model.drift(trials, values)[usable], values[usable, :1]
    x = sized[:n]
    motion = slowest * x + np.abs(drifts[0]) + np.abs(slopes[:, :n]) @ x
    for levels, own in ((drifts, motion), (payoffs, payoff_terms[:1, :j] @ sized)):
        gentle = (np.abs(levels - levels[0]) <= own)[:, own > 0].all(axis=1).cumprod().sum()
        if 2 < gentle < len(usable):
            rung = rungs[usable[gentle - 1]]
            break
    else:  # the payoff's peak tells, or else where the bounds or the domain end
        is_open = np.isinf(room) and not usable[0]
        peak = _distances_to_peak(model, trials[0])[j] if is_open else 0.0
        wanted = peak or (1.0 if usable[-1] == len(_RUNGS) else abs(rungs[usable[-1]]))
        rung = rungs[usable[np.abs(np.log(np.abs(rungs[usable]) / wanted)).argmin()]]
    moved = np.where(np.arange(len(point)) == j, origin + rung, point)
    two_sided = low < 0 < high and finite[0] and finite[-1] and not _guarded(model, moved)[j]
    return (0.0 if two_sided else origin + rung), abs(origin + rung)


def _at_zero(model: DynamicModel, point: Array) -> tuple[np.ndarray, np.ndarray]:
    """Tell at which variables' zero the model has no derivative, and at which its domain ends."""
    each, guarded = np.eye(len(point), dtype=bool), _guarded(model, point)
    trials = np.vstack([np.where(each, 0.0, point), np.where(each, -_BESIDE * point, point)])
    values, jacobian, _ = _at_start(model, trials)
    at_zero, beyond = np.vsplit(values, 2)
    smooth = np.isfinite(at_zero.sum(axis=1) + jacobian[: len(point)].sum(axis=(1, 2)))
    ends = np.isinf(at_zero).any(axis=1) | np.isnan(beyond).any(axis=1)
    return (~smooth | guarded) & (point != 0), ends | guarded


def _guarded(model: DynamicModel, point: Array) -> np.ndarray:
    """Tell in which variables the payoff has a pole behind a guard, like `log(max(c, 1e-10))`."""
    if not model.stage.has_kinks:
        return np.zeros(len(point), bool)
    each = np.eye(len(point), dtype=bool)
    here, near, beyond = (
        np.abs(_at_start(model, np.where(each, share * point, point))[1][:, 0].diagonal())
        for share in (1, _BESIDE, -1)
    )
    return (near > 10 * here) & (beyond == 0)


def _linearized(model: DynamicModel, point: Array) -> tuple[Array, Array, Array]:
    """Return the states' drift and its Jacobian, and the payoff's slopes and curvatures."""
    values, jacobian, hessian = _at_start(model, point[None])
    slopes = model.drift(np.eye(len(point)), jacobian[0].T).T
    payoff_terms = np.abs([jacobian[0, 0], hessian[0].diagonal()])
    return model.drift(point, values[0]), _finite(slopes), _finite(payoff_terms)


def _terminal_terms(model: DynamicModel, point: Array) -> Array:
    """Return the slopes and curvatures of the terminal payoff."""
    if model.terminal is None:
        return np.zeros((2, len(point)))
    last = model.rows(point[None], model.times[-1:])
    _, first, second = model.terminal.derivatives(last, np.eye(1, len(model.sparsity[0])))
    return _finite(np.abs([first[0, 0], second[0].diagonal()]))


def _at_start(model: DynamicModel, points: Array) -> tuple[Array, Array, Array]:
    only_payoff = np.zeros((len(points), len(model.sparsity[0])))
    only_payoff[:, 0] = 1
    return model.derivatives(points, np.zeros(len(points)), only_payoff)


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)
