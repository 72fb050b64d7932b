"""The linear-quadratic feedback that makes the turnpike attract."""

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space

from .._checks import Array, as_number, as_timepts
from .._errors import ConvergenceError
from .economy import Economy
from .feedback import DemandFeedback
from .flows import as_output
from .growth import Turnpike, turnpike
from .response import EconomyResponse


def turnpike_regulator(
    economy: Economy, *, effort: float = 1.0, name: str | None = None
) -> DemandFeedback:
    """Return the feedback that steers the economy onto its turnpike by changing demand.

    It minimizes the sum over all periods of |gap from the turnpike|² + effort |change in
    demand|². Each sector's gap and change count as a share of its actual output (or of the ray, if
    that is unknown), so units do not matter. It changes the make-up of demand and keeps its value
    at turnpike prices, so the value of capital grows as it would have anyway. The loop keeps the
    pole 1 + growth rate, all its other poles are stable, and it needs no reference.

    Parameters
    ----------
    economy : Economy
    effort : float
        A larger weight closes the gap more slowly, with smaller changes in demand.
    name : str, optional

    Returns
    -------
    ct.NonlinearIOSystem
        From capital to demand, with the fields `gain` and `offset`.
    """
    pike = turnpike(economy)
    plant = economy._realization
    ray = plant.W @ pike._ray
    gain = _transverse_gain(pike, as_number(effort, "effort", above=0))

    # U W differs from B by the table's rounding, which the fast poles would magnify. Demand makes
    # up the difference along the ray, so that the loop's turnpike is exactly the economy's.
    rounding = pike.growth_rate * (economy._require_capital() @ pike._ray - plant.U @ ray)
    gain = gain + np.outer(rounding, ray / (ray @ ray))
    offset = economy._demand - gain @ (plant.W @ pike._stationary)
    return DemandFeedback(economy, offset, gain, pike.growth_rate, pike._ray, name)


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

    Examples
    --------
    >>> economy = Economy([[0.3, 0.3], [0.2, 0.2]], [[1.9, 2.1], [2.6, 3.4]], demand=[10, 10])
    >>> response = regulator_response(economy, range(10), [31, 19])
    >>> turnpike(economy).distance(response)[[0, -1]].round(4).tolist()
    [5.6569, 0.0]
    """
    regulator = turnpike_regulator(economy, effort=effort)
    times = as_timepts(timepts, dt=1)
    if initial_state is None:
        initial_state = economy._require_output("A response with no initial_state")
    start = as_output(initial_state, economy.sectors, "initial_state")
    plant = economy._realization
    A, B, C, D = plant.matrices

    capital, demand = np.empty((len(A), len(times) + 1)), np.empty((len(start), len(times)))
    capital[:, 0] = plant.W @ start
    with np.errstate(over="ignore", invalid="ignore"):
        for t, time in enumerate(times):
            demand[:, t] = regulator.output(time, [], capital[:, t])
            capital[:, t + 1] = A @ capital[:, t] + B @ demand[:, t]
        outputs = C @ capital[:, :-1] + D @ demand
    outputs[:, 0] = start
    demand[:, 0] = start - economy._A @ start - plant.U @ (capital[:, 1] - capital[:, 0])
    return EconomyResponse(economy.sectors, times, outputs, demand, title="Steering by demand")


def _transverse_gain(pike: Turnpike, effort: float) -> Array:
    """Solve the LQ problem in the directions across the ray, in relative units."""
    economy, plant = pike.economy, pike.economy._realization
    A, B, C, D = plant.matrices
    size = np.abs(pike._ray) if economy._output is None else economy._output
    size = np.where(size > 0, size, size[size > 0].min(initial=size.max() or 1.0))
    stock = np.abs(plant.W) @ size

    across = null_space((plant.W @ pike._ray / stock)[None, :])
    if across.size == 0:  # one kind of capital is never out of proportion
        return np.zeros_like(B.T)
    read, place = across.T / stock, stock[:, None] * across
    gap = null_space((pike._ray / size)[None, :]).T / size
    # Changes that are worth nothing at turnpike prices. Where the ray is free, any change will do.
    value = pike._prices * size
    swaps = null_space(value[None, :]) if pike._prices @ pike._ray else np.eye(len(size))
    change = size[:, None] * swaps
    A, B, C, D = read @ A @ place, read @ B @ change, gap @ C @ place, gap @ D @ change
    R = _gram(D) + effort * np.eye(change.shape[1])
    try:
        K, _, _ = ct.dlqr(A, B, _gram(C), R, C.T @ D, method="scipy")
    except (ValueError, ArithmeticError) as error:
        raise ConvergenceError(
            f"The regulator's Riccati equation has no solution: {error}"
        ) from None
    if (radius := np.abs(np.linalg.eigvals(A - B @ K)).max()) >= 1:
        raise ConvergenceError(
            f"The regulator does not stabilize: a pole has modulus {radius:.4g}."
        )
    return -change @ K @ read


def _gram(M: Array) -> Array:
    """Return M' M, exactly symmetric, as python-control demands."""
    product = M.T @ M
    return (product + product.T) / 2
