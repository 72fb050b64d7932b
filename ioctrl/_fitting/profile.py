"""Confidence intervals by profile likelihood.

The profile of a param is the least deviance with that param held. An interval holds the values at
which it rises by less than the square of a quantile. The rise's square root is linear in a linear
model, where the interval is the usual one (Bates and Watts, 1988, chapter 6).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq

from .._core.checks import Array

_DOUBLINGS = 14  # of the distance from the estimate, after which an interval has no end
_ACCURACY = 1e-4  # of an end, relative to its distance from the estimate
_FINE, _ROUGH = 1e-4, 0.05  # accuracies in deviance: for an end, and for a check
_QUADRATIC = 0.1  # a straight line whose rise is this near to the usual one needs no further fit
_FAR = 100.0  # stands for the root of the rise, where the model is undefined


@dataclass(frozen=True, eq=False)
class Profile:
    """`refit(values, k, accuracy)` holds value k and fits the rest, to that accuracy in deviance.

    It returns the values and the deviance's rise. With an infinite accuracy it takes no step.
    `covariance` is that of the first values, by the deviance's curvature.
    """

    refit: Callable[[Array, int, float], tuple[Array, float]]
    values: Array
    covariance: Array
    bounds: tuple[Array, Array]

    def interval(self, k: int, quantile: float) -> tuple[float, float]:
        """Return the ends of value k's interval, which are its bounds if the data set none."""
        return self._end(k, quantile, -1), self._end(k, quantile, 1)

    def reach(self, k: int, quantile: float) -> list[float]:
        """Return the root of the rise at the usual interval's ends, as a share of `quantile`.

        It is one where the profile is quadratic, and less where the interval is too short. The
        other values are fitted again, unless a straight line suits them and no bound is near.
        """
        shares, distances = [], quantile * np.sqrt(self.covariance.diagonal())
        rooms = np.abs(np.array(self.bounds) - self.values[: len(distances)])
        distance, is_free = distances[k], not (rooms < distances).any()
        for side in (side for side in (-1, 1) if distance < self._room(k, side)):
            share = self._root(k, side, np.inf)(distance) / quantile if is_free else np.nan
            if not abs(share - 1) < _QUADRATIC:
                share = self._root(k, side, _ROUGH)(distance) / quantile
            shares.append(share)
        return shares

    def _end(self, k: int, quantile: float, side: int) -> float:
        root, room = self._root(k, side, _FINE), self._room(k, side)
        inner, outer = 0.0, quantile * np.sqrt(self.covariance[k, k])
        if not 0 < outer < np.inf:
            outer = abs(self.values[k]) / 2 or 1.0
        for _ in range(_DOUBLINGS):
            if root(outer := min(outer, room)) >= quantile:
                end = brentq(lambda d: root(d) - quantile, inner, outer, xtol=_ACCURACY * outer)
                return float(self.values[k] + side * end)
            inner, outer = outer, 2 * outer
        return float(self.bounds[side > 0][k])

    def _room(self, k: int, side: int) -> float:
        return float(abs(self.bounds[side > 0][k] - self.values[k]))

    def _root(self, k: int, side: int, accuracy: float) -> Callable[[float], float]:
        """Return the root of the rise, by distance. Each fit starts from the nearest one inside."""
        slope = np.zeros(len(self.values))
        slope[: len(self.covariance)] = np.nan_to_num(self.covariance[k] / self.covariance[k, k])
        fitted = {0.0: self.values}

        @cache
        def root(distance: float) -> float:
            if not distance:
                return 0.0
            known, best = max(d for d in fitted if d < distance), np.inf
            # The others may follow a straight line, unless it leaves the model's domain.
            along = (fitted[known] - self.values) / known if known else side * slope
            for start in (self.values + distance * along, fitted[known].copy()):
                start[k] = self.values[k] + side * distance
                values, rise = self.refit(start, k, accuracy)
                if rise < best:
                    fitted[distance], best = values, rise
                if best <= 2 * distance**2 / self.covariance[k, k]:
                    break
            return float(min(np.sqrt(max(best, 0)), _FAR))

        return root
