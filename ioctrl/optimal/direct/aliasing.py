"""Take from the objective what an input would gain by ringing between collocation points.

If the Hamiltonian has a term in both a state and an input, Radau's quadrature errs on it by

    h**2 c**2 H_ux f_u / (2 (2 N - 1)**2)

in an interval of width h with N points, where c is the input's last Legendre coefficient. Where
that is positive and H is nearly linear in the input, as on a singular arc, the optimizer takes the
error for a gain, and the input jumps between its bounds. A penalty of the same form turns its sign.
It is of the order of the mesh's own error.
"""

import numpy as np

from ..._core.checks import Array
from .mesh import Collocation
from .trajectory import Trajectory

_MARGIN = 3.0  # times the error at the guess, since the multipliers will change


class AliasingPenalty:
    """The penalty in a program's units. `unknown` numbers the entries of the points.

    Each interval's counts as a payoff of its last point. `rows` and `columns` place its Hessian.
    """

    def __init__(
        self, path: Trajectory, mesh: Collocation, unknown: np.ndarray, log_weights: Array
    ) -> None:
        n, scales, order = path.model.n, path.scales, mesh.order
        errors = _gain_of_ringing(path)[:-1].reshape(len(mesh.widths), order, -1).max(axis=1)
        interval, j = np.nonzero(errors > 0)
        points = order * interval[:, None] + np.arange(order)
        self._last, self._unknowns = points[:, -1], unknown[points, n + j[:, None]]
        self._terms = mesh.rule.input_series[-1] * scales.z[points, n + j[:, None]]
        factors = _MARGIN * errors[interval, j] * mesh.widths[interval] ** 2
        factors /= 2 * (2 * order - 1) ** 2 * (mesh.quadrature * scales.payoff[:-1])[self._last]
        self._factors, self._count = factors, len(log_weights)
        current = np.exp(log_weights[self._last, None] - log_weights[points])
        self._slopes = -2 * factors[:, None] * current * self._terms
        self._hessian = (self._slopes[:, :, None] * self._terms[:, None]).ravel()
        self._point_of_row = points.repeat(order)
        self.rows = self._unknowns.repeat(order)
        self.columns = np.tile(self._unknowns, order).ravel()

    def payoffs(self, z: Array) -> Array:
        penalties = self._factors * self._coefficients(z) ** 2
        return -np.bincount(self._last, penalties, self._count).astype(float)

    def gradient(self, z: Array) -> Array:
        slopes = self._slopes * self._coefficients(z)[:, None]
        return np.bincount(self._unknowns.ravel(), slopes.ravel(), len(z)).astype(float)

    def hessian(self, payoff_weights: Array | float) -> Array:
        return self._hessian * np.broadcast_to(payoff_weights, self._count)[self._point_of_row]

    def _coefficients(self, z: Array) -> Array:
        return np.vecdot(self._terms, z[self._unknowns])


def _gain_of_ringing(path: Trajectory) -> Array:
    """Return H_ux f_u for each point and input. A guess with no adjoints gets a likely size."""
    n, scales, known = path.model.n, path.scales, path.adjoints.any()
    likely = scales.time * scales.payoff[:, None] / scales.z[:, :n]
    constraints = path.multipliers[:, 2 * path.z.shape[1] :]
    weights = np.c_[np.ones(len(path.z)), path.adjoints if known else likely, constraints]
    _, jacobian, hessian = path.model.derivatives(path.z, path.mesh.model_times, weights)
    terms = np.nan_to_num(hessian[:, :n, n:] * jacobian[:, 1 : 1 + n, n:], posinf=0, neginf=0)
    return (terms if known else np.abs(terms)).sum(axis=1)
