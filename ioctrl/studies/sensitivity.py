"""Split the spread of a cluster among its parameters, by an additive model.

Each value on the paths is regressed on a polynomial in each parameter. On a full grid with up to
six values of each, the terms are exactly the main effects of an analysis of variance.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander

from .._core.checks import Array
from .._core.errors import listing, warn
from .cases import coordinates

_HIGHEST_DEGREE = 5
_NO_VARIANCE = 1e-10  # paths that agree to the solver's accuracy do not vary
_COLLINEAR = 1e-8  # of the largest singular value: the terms are dependent but for rounding
_MOST_UNEXPLAINED = 0.25  # of the cluster's variance


class Effects(NamedTuple):
    """The spread that each parameter causes, and the share of variance that none explains alone."""

    spread: pd.Series
    unexplained: float


def rank_parameters(params: pd.DataFrame, paths: list[Array]) -> pd.DataFrame:
    """Return each parameter's `spread` and `elasticity`, given (cases, times) paths."""
    spread, unexplained = main_effects(params, paths)
    if unexplained > _MOST_UNEXPLAINED:
        warn(
            f"The parameters act together, or through jumps: their separate effects leave "
            f"{unexplained:.0%} of the cluster's variance unexplained. The ranking is only a guide."
        )
    elasticity = spread / [_relative_spread(params[name]) for name in spread.index]
    table = pd.DataFrame({"spread": spread, "elasticity": elasticity}).rename_axis("parameter")
    return table.sort_values("spread", ascending=False, kind="stable")


def main_effects(params: pd.DataFrame, paths: list[Array]) -> Effects:
    """Fit the additive model. An effect's spread is taken over the parameter's distinct values."""
    levels = {name: np.unique(coordinates(params[name]), return_inverse=True) for name in params}
    levels = {name: found for name, found in levels.items() if len(found[0]) > 1}
    if not levels:
        raise ValueError("No parameter varies among the cases that were solved.")

    terms, design = _design(params, levels)
    relative = _relative(paths)
    slopes = np.linalg.lstsq(design, relative)[0]
    blocks = np.split(slopes, np.cumsum([term.shape[1] for term in terms.values()])[:-1])
    pairs = zip(terms.items(), blocks, strict=True)
    spread = {name: np.sqrt((term @ block).var(axis=0).sum()) for (name, term), block in pairs}
    total = np.sum(relative**2) + _NO_VARIANCE * len(relative)
    return Effects(pd.Series(spread), float(np.sum((relative - design @ slopes) ** 2) / total))


def _design(
    params: pd.DataFrame, levels: dict[str, tuple[Array, np.ndarray]]
) -> tuple[dict[str, Array], Array]:
    """Return each parameter's terms at its distinct values, and all the terms at each case."""
    # A grid repeats its values. A sample does not, and needs three cases for each term.
    sampled = len(levels) > 1 and any(len(values) == len(params) for values, _ in levels.values())
    affordable = max(len(params) // (3 * len(levels)), 1) if sampled else _HIGHEST_DEGREE
    for degree in range(min(affordable, _HIGHEST_DEGREE), 0, -1):
        terms = {
            name: _polynomials(values, min(degree, len(values) - 1))
            if params[name].dtype.kind in "iuf"
            else np.eye(len(values))[:, 1:]
            for name, (values, _) in levels.items()
        }
        design = np.hstack([terms[name][rows] for name, (_, rows) in levels.items()])
        design -= design.mean(axis=0)
        if np.linalg.matrix_rank(design, rtol=_COLLINEAR) == design.shape[1]:
            return terms, design
    raise ValueError(
        f"The solved cases do not separate the effects of {listing(levels)}: they are too few, "
        "or some parameters move together."
    )


def _polynomials(values: Array, degree: int) -> Array:
    """Return polynomials at sorted values, in their logarithm where that spaces them better."""
    axes = [values, np.log(values)] if values[0] > 0 else [values]
    places = min(((x - x[0]) / np.ptp(x) for x in axes), key=lambda x: np.diff(x).max())
    return legvander(2 * places - 1, degree)[:, 1:]


def _relative(paths: list[Array]) -> Array:
    """Return each case's gap from the mean path, scaled so that squares sum to a mean square."""
    gaps = []
    for path in paths:
        defined = path[:, np.isfinite(path).all(axis=0)]
        if defined.any():
            size = np.sqrt(np.mean(defined**2) * defined.shape[1])
            gaps.append((defined - defined.mean(axis=0)) / size)
    return np.hstack(gaps) / np.sqrt(len(gaps)) if gaps else np.zeros((len(paths[0]), 1))


def _relative_spread(column: pd.Series) -> float:
    """Return the standard deviation of the distinct values, as a share of their mean size."""
    if column.dtype.kind not in "iuf":
        return np.nan
    values = np.unique(coordinates(column))
    return values.std() / np.abs(values).mean()
