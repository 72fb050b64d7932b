"""Run an adaptive law along a reference."""

from __future__ import annotations

from contextlib import suppress
from inspect import signature
from typing import Any

import control as ct
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._core.checks import Array, as_choice, as_path, as_timepts
from ..._core.errors import warn
from ..._core.signals import label_text
from ...leontief import Economy
from ...leontief.arrays import Arrays
from ...leontief.economy import arrays_of
from ...leontief.response import first_negative
from .forecast import extrapolate, reference_path
from .gradient import Gain, GradientLaw, GradientLawResponse
from .law import OVERFLOW, BreakdownError, Law, Period
from .response import AdaptiveResponse, Run, relative
from .stocks import StocksLaw, StocksLawResponse
from .structural import StructuralLaw

_LAWS: dict[str, tuple[type[Law], type[AdaptiveResponse], str]] = {
    "structural": (StructuralLaw, AdaptiveResponse, "Steering by technology"),
    "gradient": (GradientLaw, GradientLawResponse, "Steering by the gradient law"),
    "stocks": (StocksLaw, StocksLawResponse, "Steering by stocks and trade"),
}
_SETTINGS = ("speed", "max_change", "freeze_A", "freeze_B", "kc", "kd")
_BISECTIONS = 8  # of the first gap, which finds a feasible start to 1% of it
_SAME_START = 1e-6  # a smaller relative shift of the first output is rounding
_NEAR_REFERENCE = 0.01  # a gap that needs no warning, even if it began smaller
_LARGE_FACTOR = 10  # a coefficient at this many times its start is another technology


def adaptive_response(
    economy: Economy,
    timepts: ArrayLike,
    reference: ArrayLike | ct.NonlinearIOSystem,
    initial_state: ArrayLike | None = None,
    *,
    demand: ArrayLike | None = None,
    law: str = "structural",
    speed: float | None = None,
    max_change: float | None = None,
    freeze_A: ArrayLike | None = None,
    freeze_B: ArrayLike | None = None,
    kc: Gain | None = None,
    kd: Gain | None = None,
) -> AdaptiveResponse:
    """Steer output to a reference, by changing technology or by stocks and trade.

    Output x meets final demand h in every period, while the coefficients A and B may change:

    .. math:: x(t) = A(t) x(t) + B(t+1) x(t+1) - B(t) x(t) + h(t)

    Parameters
    ----------
    economy : Economy
        Its A and B are the starting technology.
    timepts : array_like
        Consecutive periods.
    reference : (n, T) array_like or block
        The path to follow, such as `turnpike_reference`. A block starts from the state zero.
    initial_state : (n,) array_like, optional
        Output in the first period, by default the economy's actual output.
    demand : (n,) or (n, T) array_like, optional
        By default the economy's own, held constant.
    law : {"structural", "gradient", "stocks"}
        "structural" makes the least relative change of A and B. It keeps signs and zeros, and
        keeps column sums of A below 1 if they began so. "gradient" is the law of Miyata and
        Yamamura (1987), which keeps none of these and needs an invertible B. "stocks" leaves
        technology alone, and adjusts through stocks and temporary trade.
    speed : float, optional
        The share of the gap to close in each period: 0.5 for "structural", 1 for "stocks".
    max_change : float, optional
        The most that a coefficient may change in a period, as a share of its last value.
    freeze_A, freeze_B : bool or (n, n) array_like of bool, optional
        True for the coefficients that must not change.
    kc, kd : float, array_like or callable, optional
        The gains of the gradient law, by default 1. Each is a number or an (n, n) matrix. To vary
        one, add a last axis with an entry for each period, or give a function of time.

    Returns
    -------
    AdaptiveResponse
        With `outputs`, `gap`, `A`, `B`, `movement` and `largest_changes()`. The gradient law adds
        `eigenvalues` and `lyapunov()`, and stocks and trade add `K`, `EM`, `S` and `W`.

    See Also
    --------
    adaptive_controller : The same law as a block.
    plan_response : A path that leaves technology as it is, and respects capacity.

    References
    ----------
    Miyata and Yamamura (1987).

    Examples
    --------
    >>> import ioctrl as ioc
    >>> from ioctrl import turnpike_reference
    >>> economy = ioc.Economy([[0.3, 0.3], [0.2, 0.2]], [[1.9, 2.1], [2.6, 3.4]], demand=[10, 10])
    >>> reference = turnpike_reference(economy, [32, 28])
    >>> response = ioc.adaptive_response(economy, range(4), reference, [31, 19])
    >>> (response.outputs - response.reference)[1].round(6).tolist()
    [-9.0, -4.5, -2.25, -1.125]
    """
    arrays = arrays_of(economy)
    rule = make_law(arrays, law, speed, max_change, freeze_A, freeze_B, kc, kd)
    sectors, times = rule.sectors, as_timepts(timepts, dt=1)
    h = as_path(arrays.demand if demand is None else demand, "demand", sectors, len(times))
    given = arrays.first_output(initial_state)
    r = reference_path(reference, sectors, times)
    _warn_if_negative(r, sectors, times)
    run: Run | None
    try:
        run = _run(rule, times, r, given, h)
    except BreakdownError:
        run = _run_from_nearer(rule, times, r, given, h) if rule.restricted else None
        if run is None:
            raise
    _, result, title = _LAWS[law]
    response = result(run, title)
    _warn_if_start_moved(response, given)
    _warn_if_off_reference(response)
    if law == "structural":
        _warn_if_changed_tenfold(rule, run.last_state)
    return response


def make_law(economy: Arrays, law: str, *settings: Any) -> Law:
    """Build a law from those of `_SETTINGS` that are not None, and refuse those of another law."""
    kind = _LAWS[as_choice(law, "law", list(_LAWS))][0]
    given = {k: value for k, value in zip(_SETTINGS, settings, strict=True) if value is not None}
    for name in given:
        owners = [key for key, (other, *_) in _LAWS.items() if name in signature(other).parameters]
        if law not in owners:
            raise ValueError(f"{name} is a setting of law={owners[0]!r}, not of law={law!r}.")
    return kind(economy, **given)


@np.errstate(over="ignore", invalid="ignore")
def _run(law: Law, times: Array, reference: Array, start: Array, demand: Array) -> Run:
    start = law.admissible(law.initial, start, demand[:, 0])
    state, outputs, moves, limited = law.initial.copy(), [start], [], [False]
    h, r = demand.T.copy(), extrapolate(reference.T, 1)
    for t, time in enumerate(times[:-1]):
        step = law.step(state, Period(t, time, outputs[t], h[t : t + 2], r[t : t + 3]))
        if not np.abs([outputs[t], step.output]).max() < OVERFLOW:
            raise BreakdownError(f"Output overflows in period {time + 1:g}.")
        state = step.state
        outputs.append(step.output)
        moves.append(step.move)
        limited.append(step.limited)
    paths = np.transpose(outputs), demand, reference
    return Run(law.for_replay(), times, *paths, moves, np.array(limited), state)


def _run_from_nearer(
    law: Law, times: Array, reference: Array, given: Array, demand: Array
) -> Run | None:
    """Bisect for the largest share of the first gap that the user's limits can cope with."""
    best, share, step = None, 0.0, 0.0
    for halvings in range(1, _BISECTIONS + 1):
        start = reference[:, 0] + (share + step) * (given - reference[:, 0])
        with suppress(BreakdownError):
            run = _run(law, times, reference, start, demand)
            if (run.outputs >= 0).all():
                best, share = run, share + step
        if best is None:
            break
        step = 0.5**halvings
    return best


def _warn_if_negative(reference: Array, sectors: pd.Index, times: Array) -> None:
    """Warn of a reference that no output can follow."""
    if found := first_negative(reference):
        t, i = found
        warn(f"The reference of {label_text(sectors[i])!r} turns negative in period {times[t]:g}.")


def _warn_if_start_moved(response: AdaptiveResponse, given: Array) -> None:
    """Warn if the path does not start where the user asked."""
    start = response.y[:, 0]
    shift = np.abs(relative(start, given))
    if shift[worst := np.argmax(shift)] > _SAME_START:
        warn(
            "The limits allow no balanced path from the given first output, so the start was "
            f"moved. Sector {label_text(response.sectors[worst])!r} moved most, "
            f"from {given[worst]:.7g} to {start[worst]:.7g}."
        )


def _warn_if_off_reference(response: AdaptiveResponse) -> None:
    """Warn if limits held output back, or if the gradient law ends further off than it began."""
    gap = np.abs(response.gap)
    worst, at_start = np.argmax(gap[:, -1]), max(gap[:, 0].max(), _NEAR_REFERENCE)
    ends = f"Sector {label_text(response.sectors[worst])!r} ends {gap[worst, -1]:.2%} from it."
    if response.limited.any():
        periods = response.t[response.limited]
        warn(
            f"The limits put the reference out of reach in {len(periods)} of {len(response.t) - 1} "
            f"periods, first in period {periods[0]:g}. {ends}"
        )
    elif isinstance(response, GradientLawResponse) and gap[worst, -1] > at_start:
        warn(
            f"The gradient law has not closed in on the reference. {ends} Its gains depend on "
            "units: raise kc and kd, or use law='structural'."
        )


def _warn_if_changed_tenfold(law: Law, technology: Array) -> None:
    """Warn if the structural law has left a coefficient at over ten times its starting value."""
    factor = 1 + relative(technology, law.initial)
    i, j = np.unravel_index(np.argmax(factor), factor.shape)
    if factor[i, j] > _LARGE_FACTOR:
        warn(
            f"A coefficient of the good {label_text(law.sectors[i])!r} ends at {factor[i, j]:.3g} "
            "times its starting value. Check the reference against demand, or set max_change."
        )
