"""Cut off a long or infinite horizon, and lengthen it until the path settles.

If each doubling shrinks the change in the path by a ratio r, the error that is left after a change
d is the rest of the geometric series, d r / (1 - r).
"""

import numpy as np

from ..._core.errors import ConvergenceError
from ..model import DynamicModel
from .guesses import lengthened
from .local import LocalSolver
from .newton import FAR
from .refinement import MOST_POINTS, first_mesh
from .trajectory import NO_PAYOFF, Ending, Extremal

_MOST_DISCOUNT = 10.0  # in logarithms: IPOPT cannot see what is discounted by more
# A first horizon lasts until this much is discounted, or for so many of the model's units of time.
_FIRST_DISCOUNT, _FIRST_TIMES, _FEWEST_PERIODS = 4.0, 40.0, 8
_NEARLY, _LAST_STEP = 1.5, 1.2  # a first horizon, or a step, is stretched so far to reach the end
_RATIOS = 0.1, 0.9  # the least r that a part of a doubling is believed, and the most of any
_CANCELS = 1e-2  # of its payoffs' sum: a smaller welfare is no unit for its own error
_EARLY_AND_LATE = np.array([0.4, 0.8])  # of the horizon, both clear of the start and the ending
_MOST_DOUBLINGS = 9
_MOST_RETREATS = 3  # to a shorter step, in one doubling
_FAIR_SHARE = 0.25  # of a doubling: less says little of how far the path has settled
_PARKED = 1e-3  # of welfare's size: states that are worth less at the end are as good as gone
_UNSETTLED = 0.1  # a path with this error is no answer


class DeadEnd(ConvergenceError):
    """A path cannot be continued, which may be the fault of its ending or of its guess."""


def last_event(solver: LocalSolver, after: float = 0.0) -> float:
    """Return when the model last changes, with any effect on the path until the time `after`."""
    model = solver.model
    forgotten = after - np.log(solver.tol) / model.rate if model.rate else np.inf
    last_change = min(model.variation.last_change, forgotten) if model.variation else 0.0
    return float(max(after, model.dates[model.dates < forgotten].max(initial=0), last_change))


def first_horizon(solver: LocalSolver) -> float:
    """Return when a first path ends. If the horizon is infinite, `timepts` have no say in this."""
    model = solver.model
    patience = 1 / model.rate if model.rate else np.inf
    shortest = _FEWEST_PERIODS * model.period
    farthest = max(_MOST_DISCOUNT * patience, shortest)
    if model.finite:
        return float(model.times[-1] if model.times[-1] < _NEARLY * farthest else farthest)
    margin = max(min(_FIRST_DISCOUNT * patience, _FIRST_TIMES * solver.units.time), shortest)
    return min(last_event(solver) + margin, farthest)


def endings(model: DynamicModel) -> list[Ending]:
    """Return the ways to end a first path, in the order in which to try them."""
    if model.finite or not model.rate:
        return [Ending.TERMINAL if model.finite else Ending.AT_REST]
    may_owe = ((model.start >= 0) & (model.lower[: model.n] < 0)).any()
    return [Ending.AT_REST, Ending.FREE, Ending.NO_PONZI][: 3 if may_owe else 2]


def on_whole_horizon(solver: LocalSolver, path: Extremal) -> tuple[Extremal, float, float]:
    """Return a path on the true horizon, or on one that is long enough.

    With it come the error from cutting the horizon off, and the time until which that holds.
    """
    model = solver.model
    if model.finite:
        if _falls_short(whole := _extended(solver, path, model.times[-1]), model.times[-1]):
            raise _stuck(solver, whole)
        return whole, 0.0, np.inf

    event, error, change, doublings = last_event(solver, model.times[-1]), np.inf, 0.0, 0
    while error > solver.tol / 2 and doublings < _MOST_DOUBLINGS:
        horizon = path.mesh.times[-1]
        longer = _extended(solver, path, 2 * horizon)
        # Rounding cuts short a path whose variables grow far apart, by when it may have settled.
        share = (longer.mesh.times[-1] - horizon) / horizon
        cut_short = _falls_short(longer, 2 * horizon)
        if share > _FAIR_SHARE:
            before, change, path = change, _change(path, longer), longer
            if horizon > event:
                # What is left is the sum of the further changes, if they go on shrinking so.
                ratio = change / before if before and (doublings or cut_short) else 0.5
                ratio = max(ratio ** np.log2(1 + share), _RATIOS[0]) if cut_short else ratio
                ratio = min(ratio, _RATIOS[1])
                error, doublings = change * ratio / (1 - ratio), doublings + 1
        if cut_short:
            if error > _UNSETTLED or solver.infeasible[-1:] == [True]:
                raise _diverges(path) if _grows(path) else _stuck(solver, path)
            break
    if error > _UNSETTLED:
        raise _diverges(path)
    if _is_parked(path):
        raise DeadEnd("The only path that was found keeps what it has for ever, to no purpose.")
    return path, error, (event + path.mesh.times[-1]) / 2


def _is_parked(path: Extremal) -> bool:
    """Tell whether a path breaks the transversality condition, only so that it can end at rest.

    The discounted worth of its states then does not tend to zero.
    """
    times, rate = path.mesh.times, path.model.rate
    if path.ending is not Ending.AT_REST or rate * times[-1] < _FIRST_DISCOUNT:
        return False
    rows = np.searchsorted(times, times[-1] * _EARLY_AND_LATE)
    early, late = np.abs(path.costates * path.x)[rows].sum(axis=1) * np.exp(-rate * times[rows])
    return bool(late > max(early / 2, _PARKED * path.scales.payoff[0] / rate))


def _falls_short(path: Extremal, horizon: float) -> bool:
    return bool(path.mesh.times[-1] < horizon - path.model.period / 2)


def _extended(solver: LocalSolver, path: Extremal, horizon: float) -> Extremal:
    """Lengthen a path toward a horizon, as far as it can be solved.

    It grows by as much again at a time, or by less where Newton's method needs that.
    """
    model, share, retreats = solver.model, 1.0, 0
    while _falls_short(path, horizon):
        end = path.mesh.times[-1]
        step = max(share * end, model.period)
        mesh = first_mesh(
            model,
            horizon if end + _LAST_STEP * step > horizon else end + step,
            solver.units.time,
            path.mesh,
        )
        if len(mesh.times) > MOST_POINTS or solver.exhausted:
            break
        guess = lengthened(path, mesh)
        if longer := solver.polished(guess, FAR):
            path, share = longer, min(2 * share, 1.0)
        elif model.rate * end > _MOST_DISCOUNT / 2 and retreats < _MOST_RETREATS:
            share, retreats = share / 3, retreats + 1
        elif climbed := solver.climbed(guess):
            path = climbed
        else:
            break
    return path


def _change(path: Extremal, longer: Extremal) -> float:
    """Return the relative change in welfare, and in the path up to the last reported time."""
    model, n = path.model, path.model.n
    count = min(np.searchsorted(path.mesh.times, model.times[-1]) + 1, len(path.z) - 1)
    units, payoff = longer.scales.z[:count, :n], longer.scales.payoff[:count, None]
    prices = np.abs(longer.costates[:count]) + payoff / units
    unique = longer.determined[:count] & path.determined[:count]
    return max(
        (np.abs(longer.x[:count] - path.x[:count]) / units).max(),
        (np.abs(longer.costates[:count] - path.costates[:count]) / prices * unique).max(),
        abs(longer.welfare - path.welfare)
        / max(abs(longer.welfare), _CANCELS * path.worth, NO_PAYOFF * payoff[0, 0]),
    )


def _grows(path: Extremal) -> bool:
    """Tell whether the discounted payoff is larger late than early."""
    times = path.mesh.times[:-1]
    flows = np.abs(path.values[:-1, 0]) * np.exp(path.model.rate * (times[0] - times))
    late = times > (times[0] + times[-1]) / 2
    return bool(flows[late].max() > flows[~late].max())


def _diverges(path: Extremal) -> ConvergenceError:
    return ConvergenceError(
        "The path and its welfare do not settle as the horizon lengthens, up to time "
        f"{path.model.origin + path.mesh.times[-1]:g}. "
        + (
            "Welfare is infinite, because the payoff grows faster than it is discounted."
            if _grows(path)
            else "It may always pay to wait longer."
        )
        + " State a FiniteHorizonProblem."
    )


def _stuck(solver: LocalSolver, path: Extremal) -> DeadEnd:
    beyond = f"much beyond time {path.model.origin + path.mesh.times[-1]:g}"
    if solver.infeasible[-1:] == [True]:
        return DeadEnd(f"No path was found that keeps within the limits {beyond}.")
    return DeadEnd(f"No optimal path was found {beyond}.")
