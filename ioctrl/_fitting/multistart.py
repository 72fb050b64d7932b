"""Multistart: descend from one start after another, and keep each optimum that fits as well.

A fit supplies its strategies for a start, and its rule for when to stop. Optima are compared by
their deviance, -2 log likelihood, so that the likelihood ratio test says which fit equally well.
"""

from collections.abc import Callable, Iterable
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array
from .estimates import CHI2_95
from .least_squares import Box
from .solutions import distinct

_TIE = 0.01  # a difference in deviance that does not rank two optima
_SAME = 1e-5  # the relative difference within which two descents have ended at one optimum
_ROUNDING = 1e-13  # the same, as an absolute one, for a param that is zero
_SPREADS = (0.5, 1, 2)  # of the logarithm of a draw: within a factor of about 3, 7 or 50


class Candidate(Protocol):
    """Params, how well they fit, and their standard errors."""

    @property
    def params(self) -> Array: ...
    @property
    def deviance(self) -> float: ...
    @property
    def errors(self) -> Array: ...


C = TypeVar("C", bound=Candidate)


def explore(descents: Iterable[C], is_settled: Callable[[list[C]], bool]) -> list[C]:
    """Take descents until those so far settle the matter. Return the good ones, the best first."""
    found = []
    for descent in descents:
        found.append(descent)
        if is_settled(found):
            break
    return as_good(found)


def as_good(found: list[C]) -> list[C]:
    """Return the candidates that the data cannot tell from the best, which comes first."""
    ranked = sorted(found, key=lambda candidate: candidate.deviance)
    return [c for c in ranked if c.deviance <= ranked[0].deviance + CHI2_95]


def with_new(kept: list[C], others: Iterable[C], polish: Callable[[C], C], apart: float) -> list[C]:
    """Add each other optimum that, once polished, is `apart` standard errors from all so far."""
    kept = list(kept)
    for other in others:
        if _is_new(other, kept, apart) and _is_new(other := polish(other), kept, apart):
            kept.append(other)
    return kept


def ranked(optima: list[C], guess: Array | None) -> list[C]:
    """Return the optima that fit equally well, with the one to report first.

    That is the nearest to the guess, in which NaN is no guess. With none, it is the best fit, and
    among ties the one with the fewest negative values, and then with the largest first values.
    """
    good = as_good(optima)

    def rank(optimum: C) -> tuple[float, ...]:
        params = optimum.params
        if guess is None or np.isnan(guess).all():
            order: list[Any] = [
                max(optimum.deviance - good[0].deviance - _TIE, 0),
                np.sum(params < 0),
            ]
        else:
            order = [np.nansum(np.abs(params - guess) / (np.abs(params) + np.abs(guess)))]
        return *order, *(-float(f"{value:.3g}") for value in params)

    return sorted(good, key=rank)


def scatter(center: Array, signed: ArrayLike, bounds: Box, random: np.random.Generator) -> Array:
    """Draw lognormally about `center`, within the bounds.

    Params that are not `signed` take either sign. A draw that is out of bounds moves to its own
    size inside one, or else to anywhere between them.
    """
    lower, upper = (np.broadcast_to(bound, center.shape) for bound in bounds)
    draws = center * random.lognormal(0, random.choice(_SPREADS), center.shape)
    draws *= np.where(signed, 1, random.choice([-1, 1], center.shape))
    draws = np.where(lower >= 0, np.abs(draws), np.where(upper <= 0, -np.abs(draws), draws))
    inside = np.where(np.isfinite(lower), lower + np.abs(draws), upper - np.abs(draws))
    between = lower + random.random(center.shape) * (upper - lower)
    inside = np.where(inside < upper, inside, between)
    return np.where((lower < draws) & (draws < upper), draws, inside)


def _is_new(candidate: Candidate, kept: list[C], apart: float) -> bool:
    params = candidate.params
    errors = np.nan_to_num([apart * other.errors for other in kept], posinf=np.inf)
    tolerances = np.vstack([errors, 0 * params]) + _SAME * np.abs(params) + _ROUNDING
    points = np.vstack([*(other.params for other in kept), params])
    return len(kept) in distinct(points, tolerances, known=len(kept))
