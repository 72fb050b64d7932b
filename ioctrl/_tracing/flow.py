"""The flow of dx/ds = rates(s, x, data) over an interval, as a CasADi function with error control.

A step is kept if each entry's error is below the tolerance times its size, and the next step
is lengthened or shortened by the error's fifth root (Hairer, Nørsett and Wanner, 1993, II.4).

The loop runs inside CasADi, so an interval costs microseconds. CasADi's own CVODES is a multistep
method, which must start again wherever an input jumps or bends, and it prints when it fails.
"""

from typing import Any

import casadi as ca
import numpy as np

from .runner import is_expression
from .steps import ORDER, Method, dormand_prince, extrapolated_euler

NEAR_ZERO = 1e-3  # of an entry's largest value: its size while it passes zero
_UNBORN = 1e-12  # of the largest entry: the size of one that has only been zero
_SAFETY, _SHRINK, _GROW = 0.8, 0.1, 6.0  # of the next step: its margin, and its limits
_STRETCH = 1.15  # of a step, to reach the end. It is within the margin, so a retry is shorter.
_SHORTEST = 1e-14  # of the interval: a step that rounding can still tell from none
_RUNGS = 16  # lengths of a step that are allowed, within a factor of e
_RADIX = 8  # attempts are grouped by 1, 8, 64, ... and a group is skipped once the end is reached
_MOST_SCALARS = 200  # in a system, past which matrix operations beat scalar ones


def flow(rates: ca.Function, explicit: int | None = None) -> ca.Function:
    """Return (x, sizes, effort, length, data, accuracy) -> (x, sizes, effort) after `length`.

    `sizes` are floors for the sizes of x, and grow with it. `effort` holds the step to try first
    and the number of attempts that are left. `accuracy` holds the tolerance and the longest step.
    x is NaN if it escapes, leaves the domain of `rates` or runs out of attempts.

    If `explicit` is a number, the flow gives up after so many explicit attempts. If not, it goes on
    by the method for stiff models, which takes longer to build. Its forward derivatives are those
    of the steps that it took.
    """
    n, first = rates.numel_in(1), _attempt(rates, dormand_prince)
    single = _unless_ended(first)
    group = single if explicit else _unless_ended(_attempt(rates, extrapolated_euler))
    rest = [single] * (_RADIX - 2)
    for _ in range(3 if explicit else 4):  # which allows 4,096 attempts, or 32,768
        group = _unless_ended(_chained([group] * _RADIX))
        rest += [group] * (_RADIX - 1)

    widths = (n, n, 2, 1, rates.numel_in(2), 2)
    x, sizes, effort, length, data, accuracy = (ca.MX.sym("argument", w) for w in widths)
    allowed = ca.fmin(effort[1], explicit or np.inf)
    state: Any
    ended, state = first(ca.vertcat(0, x, sizes, effort[0], allowed, length, data, accuracy))
    _, state = _unless_ended(_chained(rest))(*single(ended, state))
    elapsed, end, grown, step, left, *_ = _parts(state, n)
    failure = ca.if_else(elapsed < length, np.nan, 0)
    results = [end + failure, ca.fmax(sizes, grown + failure)]  # an escape leaves no size
    results.append(ca.vertcat(step, effort[1] - allowed + left))
    return ca.Function("flow", [x, sizes, effort, length, data, accuracy], results)


def patience(size: int) -> int:
    """Return the explicit attempts after which the stiff method pays, on a system of this size."""
    return 64 + 2 * size


def symbol_kind(function: ca.Function, size: int = 0) -> Any:
    """Return the symbols on which to build a system of `size` entries that calls `function`."""
    return ca.SX if is_expression(function) and size <= _MOST_SCALARS else ca.MX


def finite(slopes: Any) -> Any:
    """Return a Jacobian with zeros for what is not finite, as a root's is where a state rests."""
    return ca.project(ca.if_else(ca.fabs(slopes) < np.inf, slopes, 0), slopes.sparsity())


def _parts(state: Any, n: int) -> list[Any]:
    """Split the state: elapsed, x, sizes, step, attempts, length, data, tolerance and longest."""
    ends, size = np.cumsum([0, 1, n, n, 1, 1, 1]).tolist(), state.numel()
    return list(ca.vertsplit(state, [*ends, size - 2, size - 1, size]))


def _attempt(rates: ca.Function, method: Method) -> ca.Function:
    """Return state -> (ended, state), by one step that is kept or rejected."""
    n, kind = rates.numel_in(1), symbol_kind(rates)
    state = kind.sym("state", 2 * n + 6 + rates.numel_in(2))
    elapsed, x, sizes, step, left, length, data, tolerance, longest = _parts(state, n)
    remaining = length - elapsed
    h = ca.fmin(ca.if_else(_STRETCH * step < remaining, step, remaining), longest)
    after, error = method(lambda share, z: h * rates(elapsed + share * h, z, data), x)

    size, error = ca.fabs(after), ca.fabs(error)
    larger = ca.fmax(ca.fabs(x), size)
    floor = _UNBORN * ca.mmax(larger) + np.finfo(float).tiny
    excess = ca.mmax(error / (larger + sizes + floor)) / tolerance
    # No step that crosses a jump in the rates is accurate relative to an entry of zero. So the
    # shortest is kept, unless it moves the state, as it does on the way to infinity.
    shortest, scale = h <= _SHORTEST * length, ca.mmax(ca.fabs(x) + sizes)
    crossing = shortest * ((scale == 0) + (ca.mmax(ca.fabs(after - x)) <= NEAR_ZERO * scale))
    excess = ca.if_else(ca.sum1(error + size) < np.inf, ca.if_else(crossing, 0, excess), np.inf)
    kept = excess <= 1
    arrived = kept * (h >= remaining)
    wanted = h * ca.fmin(ca.fmax(_SAFETY * excess ** (-1 / ORDER), _SHRINK), _GROW)
    wanted = ca.if_else(arrived, ca.fmax(ca.fmin(step, longest), wanted), wanted)
    step = ca.exp(
        ca.floor(_RUNGS * ca.log(wanted)) / _RUNGS
    )  # rounded, so that it has no derivative

    x, elapsed = ca.if_else(kept, after, x), ca.if_else(arrived, length, elapsed + kept * h)
    ended = arrived + (left <= 1) + shortest * (1 - kept) > 0
    sizes = ca.fmax(sizes, NEAR_ZERO * ca.fabs(x))
    following = ca.vertcat(elapsed, x, sizes, step, left - 1, length, data, tolerance, longest)
    return ca.Function("attempt", [state], [ended, ca.densify(following)], {"cse": kind is ca.SX})


def _unless_ended(attempts: ca.Function) -> ca.Function:
    """Return (ended, state) -> (ended, state), which makes the attempts only if not ended."""
    state = ca.MX.sym("state", attempts.numel_in(0))
    return ca.Function.if_else("unless_ended", ca.Function("same", [state], [1, state]), attempts)


def _chained(groups: list[ca.Function]) -> ca.Function:
    """Return state -> (ended, state), through each group in turn."""
    start = ca.MX.sym("state", groups[0].numel_in(1))
    results = [ca.MX(0), start]
    for group in groups:
        results = group.call(results)
    return ca.Function("chained", [start], results)
