"""The program of a fixed number of periods, which is built once and solved from many starts."""

import numpy as np

from ..._core.checks import Array
from ..._tracing.differentiable import Differentiable
from ..model import DynamicModel
from .ipopt import CONVERGED, climb
from .mesh import PeriodMesh
from .newton import FAR, polish
from .trajectory import Ending, Scales, Trajectory
from .transcription import Point, Transcription


@np.errstate(all="ignore")
def receding_program(
    stage: Differentiable,
    terminal: Differentiable,
    bounds: tuple[Array, Array],
    discount: float,
    guess: tuple[Array, Array],
    data: Array,
    sizes: Array,
    payoff_size: float,
) -> Transcription:
    """Return a program whose `aim` changes the start and the data, and nothing else.

    Both functions map a row (x, u, data) to (payoff, *update, *constraints). The `guess` (x, u)
    and the `data` have a row for each period and one for the end. `bounds` and `sizes` are those
    of (x, u).
    """
    x, z = guess[0], np.hstack(guess)
    times, constraints = np.arange(float(len(z))), len(stage.sparsity[0]) - 1 - x.shape[1]
    model = DynamicModel(
        stage=stage,
        terminal=terminal,
        data=lambda times: data[times.astype(int)],
        lower=bounds[0],
        upper=bounds[1],
        discount=discount,
        period=1.0,
        start=x[0],
        times=times,
        simulates=False,
    )
    scales = Scales(np.tile(sizes, (len(z), 1)), np.full(len(z), payoff_size), 1.0)
    prices = np.zeros((len(z), 2 * z.shape[1] + constraints))
    return Transcription(
        Trajectory(model, PeriodMesh(times), Ending.TERMINAL, z, 0 * x, prices, scales)
    )


@np.errstate(all="ignore")
def solve_locally(program: Transcription, start: Point, *, warm: bool) -> tuple[Point, str]:
    """Return a point that meets the first-order conditions and "", or else IPOPT's last and why.

    From a `warm` start, which has multipliers, Newton's method is tried before IPOPT.
    """
    if warm and (point := polish(program, start, FAR)):
        return point, ""
    point, status = climb(program, start)
    return (polish(program, point, FAR) or point, "") if status in CONVERGED else (point, status)
