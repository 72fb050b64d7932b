"""Whether a table's totals hold, to within the rounding of its published numbers."""

import numpy as np
import pandas as pd

from .._core.checks import Array
from .._core.errors import warn
from .._core.signals import label_text
from .labels import SYMMETRIC

DOUBTFUL, WRONG = 0.002, 0.02  # gaps beyond rounding, as shares of a total: one warns, one fails
FLOAT_ERROR = 1e-12  # the relative error that a sum of floats may gather
SMALL = 0.01  # of the mean total: a smaller total is allowed the gap of one of this size
_FINE = 0.01  # of all output; numbers that are coarser, as in a textbook, are meant exactly
_HIDDEN = 0.15  # units of rounding that a small flow loses on average, when it is printed as zero
_SAMPLE, _MOST_DECIMALS = 20_000, 6
_CAUSE = f"Part of final demand is missing, or this is a use table. {SYMMETRIC}"


def rounding_unit(values: Array) -> float:
    """Return the step to which values were rounded, or zero if they show none."""
    sample = values.ravel()[:: 1 + values.size // _SAMPLE]
    sample = sample[np.isfinite(sample)]
    for decimals in range(_MOST_DECIMALS + 1):
        scaled = sample * 10.0**decimals
        if np.allclose(scaled, scaled.round(), rtol=FLOAT_ERROR, atol=0):
            return 10.0**-decimals
    return 0.0


def most_rounding(terms: int) -> float:
    """Return how many units of rounding may set a total apart from the sum of its `terms`.

    It is the worst case for a few terms, and four standard deviations for many. A trace more
    lets a gap of exactly that size pass.
    """
    return 1.000001 * min(0.5 * (terms + 1), 0.5 + 1.2 * np.sqrt(terms))


def sizes(totals: Array) -> Array:
    """Return what a gap in each total is a share of."""
    return np.abs(totals) + SMALL * np.abs(totals).mean()


def check_sales(
    flows: Array, final: Array, output: Array, sectors: pd.Index, cause: str = _CAUSE
) -> None:
    """Check that each sector sells what it makes."""
    sales = flows.sum(axis=1) + final.sum(axis=1)
    unit, terms = min(map(rounding_unit, (flows, final))), len(flows) + final.shape[1]
    # Errors of rounding cancel, but for the small flows that are all rounded down to zero.
    rounding = 0.5 * np.sqrt(terms) + _HIDDEN * (flows == 0).sum(axis=1) * (sales < output)
    if unit * terms < _FINE * output.sum():
        rounding = np.maximum(rounding, most_rounding(terms))
    excess, size = np.abs(sales - output) - unit * rounding, sizes(output)
    worst = int(np.argmax(excess / np.where(size > 0, size, 1.0)))
    fault = (
        f"Sector {label_text(sectors[worst])!r} sells {sales[worst]:.7g} to industries and final "
        f"demand, but its output is {output[worst]:.7g}."
    )
    if excess[worst] > WRONG * size[worst]:
        raise ValueError(f"{fault} {cause}")
    if excess[worst] > DOUBTFUL * size[worst]:
        warn(f"{fault} The table does not quite balance.")
