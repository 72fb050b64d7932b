"""Exogenous paths: params and disturbances whose whole future is known from the start."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._core.checks import ROUNDING, Array, as_array, is_number
from .._core.errors import listing

Paths: TypeAlias = Mapping[str, Callable[[float], float] | pd.Series] | pd.DataFrame


@dataclass(frozen=True, eq=False)
class Steps:
    """A path in which each level holds from its date until the next."""

    dates: Array
    levels: Array

    def at(self, times: Array, before: float, period: float) -> Array:
        # Periods such as 0.1 do not add up exactly to the dates that they stand for.
        steps = self.dates.searchsorted(times + ROUNDING * period, "right")
        return np.concatenate([[before], self.levels])[steps]


@dataclass(frozen=True, eq=False)
class Curve:
    """A path that is a function of time."""

    name: str
    function: Callable[[float], float]

    def at(self, times: Array, before: float, period: float) -> Array:
        levels = np.empty(len(times))
        for i, t in enumerate(times.tolist()):
            try:
                (levels[i],) = np.ravel(self.function(t))
            except (ArithmeticError, LookupError, TypeError, ValueError) as error:
                raise self._undefined(t, f"raises {error!r}") from error
        if not np.isfinite(levels).all():
            raise self._undefined(times[np.isfinite(levels).argmin()], "is not finite")
        return levels

    def _undefined(self, time: float, fault: str) -> ValueError:
        return ValueError(
            f"The path of {self.name!r} {fault} at time {time:g}. It must give one number at each "
            "time of the horizon, which may be infinite. A Series holds its last value for ever."
        )


@dataclass(frozen=True, eq=False)
class ExogenousPaths:
    """The `paths` of a problem whose disturbances and params have these `own` values otherwise."""

    paths: Mapping[str, Steps | Curve]
    own: Mapping[str, Any]
    disturbances: list[str]
    period: float

    @property
    def params(self) -> list[str]:
        return [name for name in self.paths if name not in self.disturbances]

    @property
    def dates(self) -> Array:
        """When the paths that are steps jump."""
        steps = [path.dates for path in self.paths.values() if isinstance(path, Steps)]
        return np.unique(np.concatenate([[], *steps]))

    @property
    def curves(self) -> list[Curve]:
        return [path for path in self.paths.values() if isinstance(path, Curve)]

    def at(self, times: Array) -> dict[str, Array]:
        """Return all the disturbances, and then the params that follow paths."""
        return {
            name: self.paths[name].at(times, self.own[name], self.period)
            if name in self.paths
            else np.zeros(len(times))
            for name in [*self.disturbances, *self.params]
        }


def as_paths(paths: Paths | None, known: Mapping[str, Any]) -> dict[str, Steps | Curve]:
    """Check the paths of some of the `known` params and disturbances."""
    if paths is None:
        return {}
    if not isinstance(paths, Mapping | pd.DataFrame):
        raise ValueError("paths must be a dict, from a name to a Series or a function of time.")
    if unknown := [name for name in paths if name not in known]:
        offer = f"use {listing(known, 20)}" if known else "the problem has none"
        raise ValueError(
            f"paths names {listing(unknown)}, which is no param and no disturbance: {offer}. An "
            "input is a disturbance if the problem lists it in `disturbances`."
        )
    return {name: _as_path(name, path, known[name]) for name, path in paths.items()}


def _as_path(name: str, path: Any, own: Any) -> Steps | Curve:
    what = f"The path of {name!r}"
    if not is_number(own):
        raise ValueError(f"Only a param that is one number can follow a path, and {name!r} is not.")
    if callable(path):
        return Curve(name, path)
    if not isinstance(path, pd.Series):
        raise ValueError(
            f"{what} must be a function of time or a Series indexed by time, such as "
            f"pd.Series(values, index=timepts), not {type(path).__name__}."
        )
    if not pd.api.types.is_any_real_numeric_dtype(path.index):
        raise ValueError(f"{what} must be indexed by numbers, in the units of timepts.")
    path = path.sort_index()
    dates, levels = as_array(path.index.to_numpy(), f"The index of {name!r}"), as_array(path, what)
    if (repeated := np.diff(dates) == 0).any():
        raise ValueError(f"{what} has two values for time {dates[repeated.argmax()]:g}.")
    changes = np.diff(levels, prepend=np.nan) != 0
    return Steps(dates[changes], levels[changes])
