"""The second-order condition, which tells a maximum from other stationary points.

    d' W d < 0  for all d with J d = 0,    or for a large penalty c:    c J'J - W > 0

W is the Lagrangian's Hessian, and J the Jacobian of the dynamics and the binding limits. The two
are the same by the lemma of Debreu (1952), and a banded Cholesky factorization tests the second.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dpbtrf
from scipy.sparse import csr_array, diags_array

from ..._core.checks import TINY
from ..scaling import Units
from .trajectory import Extremal
from .transcription import Transcription

_PENALTY, _CONVEX = 1e10, 1e-3  # on leaving the rows, and the least scaled curvature that counts
_ON_LIMIT = 1e-6  # a scaled slack


@np.errstate(all="ignore")
def is_local_maximum(path: Extremal, units: Units) -> bool:
    """Tell whether welfare is concave along all changes that keep the dynamics and binding limits.

    It is if the Lagrangian's Hessian, less a heavy penalty on other changes, is negative definite.
    """
    # A variable that stays at zero has a tiny scale, which would hide its curvature.
    sizes = np.maximum(path.scales.z, np.where(units.sign_definite, 0.0, units.z))
    program = Transcription(replace(path, scales=replace(path.scales, z=sizes)))
    z, y, prices = program.start()
    _, rows, slopes, curvatures = program.derivatives(z, 1.0, y)
    if not np.isfinite(slopes.sum() + curvatures.sum()):
        return True
    own, other = program.hessian_rows, program.hessian_columns
    row, column = program.jacobian_rows, program.jacobian_columns
    if ((own == other) & (curvatures <= 0)).all():
        return True
    norms = (1 + np.bincount(own, np.abs(curvatures), len(z))) ** -0.5
    # Each unknown is measured by the root of its weight, which leaves the Hessian in current value.
    halves = program.log_weights[program.point_of_unknown] / 2
    curvatures = curvatures * norms[own] * norms[other] * np.exp(halves[own] - halves[other])
    hessian = csr_array((curvatures, (own, other)), (len(z), len(z)))
    discounts = program.log_row_weights[row] - program.log_weights[program.point_of_unknown[column]]
    slopes = slopes * norms[column] * np.exp(discounts / 2)
    binds = ~program.is_inequality | (rows < y + _ON_LIMIT)
    slopes *= (binds / np.sqrt(np.bincount(row, slopes**2, len(y)) + TINY))[row]
    jacobian = csr_array((slopes, (row, column)), (len(y), len(z)))
    held = (np.array([z - program.lower, program.upper - z]) < prices + _ON_LIMIT).any(axis=0)
    matrix = _PENALTY * (jacobian.T @ jacobian) + diags_array(_PENALTY * held + _CONVEX) - hessian
    entries = matrix.tocoo()
    below = entries.row >= entries.col
    offsets = (entries.row - entries.col)[below]
    banded = np.zeros((offsets.max() + 1, len(z)))
    banded[offsets, entries.col[below]] = entries.data[below]
    return bool(dpbtrf(banded, lower=1)[1] == 0)
