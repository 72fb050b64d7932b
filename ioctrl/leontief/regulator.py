"""The linear-quadratic regulator (Anderson and Moore 1990) that makes the turnpike attract.

    minimize  the sum over t of |x(t) - its nearest point of the turnpike|² + effort |h(t) - h|²,

with each sector in units of its size, and with the value of h(t) at the turnpike's prices fixed.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space
from scipy.optimize import brentq

from .._core.checks import Array, as_number, as_timepts
from .._core.errors import ConvergenceError, warn
from .._numerics.scaling import unit_columns
from .economy import Economy, arrays_of
from .feedback import DemandFeedback
from .growth import Turnpike, turnpike
from .response import EconomyResponse

_ROBUST = "capacity_plant and capacity_regulator need no exact model."
_FRAGILE = 0.01  # a margin below this is finer than any published coefficient
_MARGIN_ACCURACY = 1e-6  # relative: far more digits than are shown
_TRIED_ERRORS = np.geomspace(1e-12, 1, 49)  # relative errors in the gain, to bracket the margin
_NEGATIVE = -0.01  # of the largest stock; rounding in B may leave a small stock just below zero


class TurnpikeRegulator(DemandFeedback):
    """The block that `turnpike_regulator` returns. It warns if its loop diverges.

    Attributes
    ----------
    gain : pandas.DataFrame
        The change in each sector's demand for a unit of each kind of capital.
    offset : pandas.Series
        Demand when there is no capital.
    margin : float
        The gain margin: the least relative error in the gain that destabilizes the loop.
    """

    def __init__(self, pike: Turnpike, effort: float, name: str | None = None) -> None:
        arrays, gain = arrays_of(pike.economy), _gain(pike, as_number(effort, "effort", above=0))
        plant, ray = arrays.realization, pike.ray.to_numpy()
        stationary = plant.W @ pike.stationary.to_numpy()
        self._plant = plant
        self._stationary_stocks, self._ray_stocks = plant.U @ stationary, plant.U @ (plant.W @ ray)
        offset = arrays.demand - gain @ stationary
        super().__init__(arrays, offset, gain, pike.growth_rate, ray, name)

    @cached_property
    def margin(self) -> float:
        """The gain margin: the least relative error in the gain that destabilizes the loop.

        An error of about this size in the plant's coefficients can do the same. It is 1 if the
        loop survives both twice the gain and none.
        """
        (A, B, _, _), W = self._plant.matrices, self._plant.W
        # The gain leaves the growth along the ray alone, so look only at what lies across it.
        sizes = np.abs(W) @ np.abs(self._ray)
        sizes = np.where(sizes > 0, sizes, 1.0)
        across = null_space((W @ self._ray / sizes)[None, :])
        read, write = across.T / sizes, sizes[:, None] * across
        free, feedback = read @ A @ write, read @ B @ self._gain @ write

        def excess(error: float) -> float:
            loops = [free + (1 + sign * error) * feedback for sign in (-1, 1)]
            return float(np.abs(np.linalg.eigvals(loops)).max(initial=0)) - 1

        stable = 0.0
        for error in _TRIED_ERRORS:
            if excess(error) >= 0:
                return brentq(excess, stable, error, rtol=_MARGIN_ACCURACY) if stable else 0.0
            stable = error
        return 1.0

    def _demand(self, t: float, x: Array, capital: Array, params: Any) -> Array:
        # On its own model the gap shrinks, so it never grows to make a stock negative.
        stocks, along = self._plant.U @ capital, self._ray_stocks
        gap = stocks - self._stationary_stocks
        gap -= along * (along @ gap) / (along @ along)
        if (
            stocks.min() < _NEGATIVE * np.abs(stocks).max()
            and np.abs(gap).max() > -stocks.min() / 2
        ):
            warn(
                "The regulator's loop diverges, or is thrown far off by a disturbance: a stock of "
                "capital is negative. The likely cause is a mismatch between the plant and the "
                f"economy that the regulator was built from. {_ROBUST}"
            )
        return super()._demand(t, x, capital, params)


def turnpike_regulator(
    economy: Economy, *, effort: float = 1.0, name: str | None = None
) -> TurnpikeRegulator:
    """Return the feedback that steers the economy onto its turnpike by changing demand.

    It minimizes the sum over all periods of the squared gap from the turnpike, plus `effort` times
    the squared change in demand. Each sector's gap and change count as a share of its actual output
    (or of the ray, if that is unknown), so units do not matter.

    It changes the make-up of demand and keeps its value at turnpike prices, so the value of capital
    grows as it would have anyway. The loop keeps the pole 1 + growth rate, all its other poles are
    stable, and it needs no reference.

    It needs the exact plant, and warns if its gain margin is under 1%, as on most real tables.

    Parameters
    ----------
    economy : Economy
    effort : float
        A larger weight closes the gap more slowly, with smaller changes in demand.
    name : str, optional

    Returns
    -------
    ioctrl.results.TurnpikeRegulator
        A block from capital to demand, with `gain`, `offset`, `margin` and `to_ss()`.

    See Also
    --------
    capacity_regulator : A regulator that holds a plant which differs from its model.

    Examples
    --------
    >>> import ioctrl as ioc
    >>> economy = ioc.Economy([[0.3, 0.3], [0.2, 0.2]], [[1.9, 2.1], [2.6, 3.4]], demand=[10, 10])
    >>> regulator = ioc.turnpike_regulator(economy)
    >>> regulator.gain.shape, regulator.margin > 0.1
    ((2, 2), True)
    """
    regulator = TurnpikeRegulator(turnpike(economy), effort, name)
    if regulator.margin < _FRAGILE:
        warn(
            f"The regulator's gain margin is only {100 * regulator.margin:.2g}%, so it holds only "
            f"a plant that matches this economy about that closely. {_ROBUST}"
        )
    return regulator


def regulator_response(
    economy: Economy,
    timepts: ArrayLike,
    initial_state: ArrayLike | None = None,
    *,
    effort: float = 1.0,
) -> EconomyResponse:
    """Return the path under `turnpike_regulator`, from the output `initial_state`.

    That is the economy's actual output by default. The feedback starts from its capital, and sets
    investment from the first period on. First-period demand is whatever that output leaves over;
    in later periods, output and demand are those of the loop that `ct.interconnect` builds.

    Parameters
    ----------
    economy : Economy
        Both the plant and the regulator's model of it.
    timepts : array_like
        Consecutive periods.
    initial_state : (n,) array_like, optional
        Output in the first period.
    effort : float
        A larger weight closes the gap more slowly, with smaller changes in demand.

    Returns
    -------
    ioctrl.results.EconomyResponse

    See Also
    --------
    plan_response : A path that respects capacity, and never disinvests.

    Examples
    --------
    >>> import ioctrl as ioc
    >>> economy = ioc.Economy([[0.3, 0.3], [0.2, 0.2]], [[1.9, 2.1], [2.6, 3.4]], demand=[10, 10])
    >>> response = ioc.regulator_response(economy, range(10), [31, 19])
    >>> ioc.turnpike(economy).distance(response)[[0, -1]].round(4).tolist()
    [5.6569, 0.0]
    """
    regulator = TurnpikeRegulator(turnpike(economy), effort)
    times = as_timepts(timepts, dt=1)
    arrays = arrays_of(economy)
    start = arrays.first_output(initial_state)
    plant = arrays.realization
    A, B, C, D = plant.matrices

    capital, demand = np.empty((len(A), len(times) + 1)), np.empty((len(start), len(times)))
    capital[:, 0] = plant.W @ start
    with np.errstate(over="ignore", invalid="ignore"):
        for t, time in enumerate(times):
            demand[:, t] = regulator.output(time, [], capital[:, t])
            capital[:, t + 1] = A @ capital[:, t] + B @ demand[:, t]
        outputs = C @ capital[:, :-1] + D @ demand
    outputs[:, 0] = start
    demand[:, 0] = start - arrays.A @ start - plant.U @ (capital[:, 1] - capital[:, 0])
    return EconomyResponse(economy.sectors, times, outputs, demand, title="Steering by demand")


def _gain(pike: Turnpike, effort: float) -> Array:
    """Solve the LQ problem across the ray, with each sector in units of its size.

    Write output as level ray + Q z + N y, where z is capital out of proportion and y holds none.
    The choice is of y and the next z, and demand follows from the balance. Posed so, the problem
    never meets the plant's huge poles.
    """
    arrays = arrays_of(pike.economy)
    plant, shares, prices = arrays.realization, pike.ray.to_numpy(), pike.prices.to_numpy()
    size = np.abs(shares) if arrays.output is None else arrays.output
    size = np.where(size > 0, size, size[size > 0].min(initial=size.max() or 1.0))
    W, stock = unit_columns((plant.W * size).T)
    W, ray, identity = W.T, shares / size, np.eye(len(size))
    net, B = (M * size / size[:, None] for M in (identity - arrays.A, plant.U @ plant.W))

    # The level is capital's value at turnpike prices. Where the ray is free, any measure will do.
    level = (prices * size) @ B if prices @ shares else (W @ ray) @ W
    N = null_space(W)
    Q = null_space(np.vstack([level / np.linalg.norm(level), N.T]))
    level, output = level / (level @ ray), np.linalg.pinv(W) / stock

    # U W differs from B by the table's rounding, which the fast poles would magnify. Demand makes
    # up the difference along the ray, so that the loop's turnpike is exactly the economy's.
    rounding = (arrays.require_capital() - plant.U @ plant.W) @ shares
    along = np.outer(pike.growth_rate * rounding, level @ output)
    if (count := Q.shape[1]) == 0:  # one kind of capital is never out of proportion
        return along

    # Each of these maps (z, y, next z) to what it costs.
    gap = null_space(ray[None, :]).T @ np.hstack([Q, N, 0 * Q])
    demand = np.hstack([(net + B) @ Q, net @ N, -B @ Q])
    cost = _gram(np.vstack([gap, np.sqrt(effort) * demand]))
    z, choice = slice(count), slice(count, None)
    step = np.eye(len(cost))[-count:]
    try:
        weights = cost[z, z], cost[choice, choice], cost[z, choice]
        K, _, poles = ct.dlqr(step[:, z], step[:, choice], *weights, method="scipy")
    except (ValueError, ArithmeticError) as error:
        raise ConvergenceError(
            f"The regulator's Riccati equation has no solution: {error}"
        ) from None
    if (radius := np.abs(poles).max()) >= 1:
        raise ConvergenceError(
            f"The regulator does not stabilize: a pole has modulus {radius:.4g}."
        )
    read = Q.T @ (identity - np.outer(ray, level)) @ output
    return along + size[:, None] * (demand[:, z] - demand[:, choice] @ K) @ read


def _gram(M: Array) -> Array:
    """Return M' M, exactly symmetric, as python-control demands."""
    product = M.T @ M
    return (product + product.T) / 2
