"""The forward-looking path that meets a given demand.

The stocks s of the goods that serve as capital obey s(t) = f(t) + M (s(t+1) - s(t)), where f is
the capital that demand alone calls for. A mode that explodes forward in time dies out backward, so
it is solved backward from the end. The rare mode that dies out forward is solved forward.
This is the dynamic inverse of Leontief (1970), with the modes split by a Schur decomposition.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import matrix_balance, schur, solve_triangular

from .._core.checks import Array, as_number, as_path, as_timepts
from .._core.errors import ConvergenceError
from .economy import Economy, arrays_of
from .response import EconomyResponse

_TOLERANCE = 1e-9  # of the residual, and of a root that rounding may move across its boundary


def demand_response(
    economy: Economy,
    timepts: ArrayLike,
    demand: ArrayLike | None = None,
    terminal_growth: float = 0.0,
) -> EconomyResponse:
    """Return the path of output that meets `demand` and builds just the capital that it needs.

    Output in each period depends on later demand, so the path has no initial condition. It needs
    no causal form, and does not explode as a forward simulation of a real table does. A stable
    mode, which is rare, starts on the balanced path of the first period's demand.

    Parameters
    ----------
    economy : Economy
    timepts : array_like
        Consecutive periods.
    demand : (n,) or (n, T) array_like, optional
        By default the economy's own, held constant.
    terminal_growth : float
        The rate at which demand grows after the last period. It must be below the turnpike's.

    Returns
    -------
    ioctrl.results.EconomyResponse

    See Also
    --------
    plan_response : A path that starts from actual capacity, and keeps within it.

    Examples
    --------
    >>> import ioctrl as ioc
    >>> economy = ioc.Economy([[0.5]], [[1.0]])
    >>> ioc.demand_response(economy, [0, 1, 2], [[3, 3, 6]]).outputs[0].round(3).tolist()
    [8.667, 10.0, 12.0]
    """
    arrays = arrays_of(economy)
    B = arrays.require_capital()
    times = as_timepts(timepts, dt=1)
    h = as_path(arrays.demand if demand is None else demand, "demand", economy.sectors, len(times))
    growth = as_number(terminal_growth, "terminal_growth", above=-1)

    goods = np.flatnonzero(B.any(axis=1))
    static = arrays.inverse.solve(h)
    per_stock = arrays.inverse.solve(np.eye(len(B))[:, goods])
    stocks = _bounded_stocks(B[goods] @ per_stock, B[goods] @ static, growth)
    outputs = static + per_stock @ np.diff(stocks)

    residual = np.abs(B[goods] @ outputs - stocks[:, :-1]).max()
    if not residual <= _TOLERANCE * max(np.abs(stocks).max(), np.abs(outputs).max()):
        raise ConvergenceError(f"The path misses the balance equation by {residual:.1e}.")
    return EconomyResponse(economy.sectors, times, outputs, h, title="Output that meets demand")


def _bounded_stocks(M: Array, f: Array, growth: float) -> Array:
    """Solve s(t) = f(t) + M (s(t+1) - s(t)) for T + 1 periods, with f growing outside them."""
    M, (scale, _) = matrix_balance(M, permute=False, separate=True)
    # A root m gives the pole 1 + 1 / m, which is inside the unit circle if Re m < -1/2.
    T, Q, n_stable = schur(M, output="complex", sort=lambda m: m.real < -0.5 - _TOLERANCE)
    if (root := np.diag(T).real.max()) * growth >= 1 - _TOLERANCE and root > 0:
        raise ValueError(
            f"terminal_growth is {growth:.6g}, but this economy cannot meet a demand that grows "
            f"for ever at its turnpike rate {1 / root:.6g} or faster."
        )
    f = Q.conj().T @ (np.column_stack([f, (1 + growth) * f[:, -1]]) / scale[:, None])
    identity = np.eye(len(T))
    z = solve_triangular(identity - growth * T, f)  # balanced growth gives both end conditions
    ahead, behind = slice(n_stable), slice(n_stable, None)

    backward = (identity + T)[behind, behind]
    for t in reversed(range(f.shape[1] - 1)):
        z[behind, t] = solve_triangular(
            backward, f[behind, t] + T[behind, behind] @ z[behind, t + 1]
        )
    driven = f[ahead, :-1] + T[ahead, behind] @ np.diff(z[behind])
    for t in range(f.shape[1] - 1):
        z[ahead, t + 1] = z[ahead, t] + solve_triangular(
            T[ahead, ahead], z[ahead, t] - driven[:, t]
        )
    return scale[:, None] * (Q @ z).real
