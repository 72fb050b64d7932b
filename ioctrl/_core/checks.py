"""Turn what users pass into checked float arrays, aligned by label where there are labels."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .errors import listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Array: TypeAlias = NDArray[np.floating]
Labels: TypeAlias = Sequence[Hashable] | pd.Index
AxesLike: TypeAlias = "Axes | Sequence[Axes] | np.ndarray"

TINY = 1e-300  # added to a divisor that may be zero
ROUNDING = 1e-9  # of its terms: what a user's arithmetic may leave of a difference that is zero
SAME_TIME = 1e-9  # the relative difference of two sampling times that is rounding


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """Make an array of our own read-only, and return it."""
    array.flags.writeable = False
    return array


def as_array(values: ArrayLike, name: str, *axes: Labels, finite: bool = True) -> Array:
    """Return a new float array. An error names the bad cell, by the labels in `axes` if given."""
    if isinstance(values, pd.Series | pd.DataFrame):
        axes = axes or tuple(values.axes)
    try:
        raw = np.asarray(values)
        if isinstance(values, np.ma.MaskedArray):
            raw = np.where(values.mask, np.nan, raw)
        if raw.dtype.kind in "cmM":
            raise TypeError(f"found {raw.dtype}")
        array = np.array(np.where(pd.isna(raw), np.nan, raw) if raw.dtype == object else raw, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}.") from None
    if finite and not np.isfinite(array).all():
        cell = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        fault = "a missing value (NaN)" if np.isnan(array[cell]) else "an infinite value"
        labelled = array.shape == tuple(len(axis) for axis in axes)
        where = [repr(str(axes[k][i])) if labelled else str(i) for k, i in enumerate(cell)]
        raise ValueError(f"{name} has {fault}" + (f" at [{', '.join(where)}]." if cell else "."))
    return array


def is_number(value: object) -> TypeGuard[float]:
    """Tell a real number from an array, a text or a switch."""
    return isinstance(value, Real) and not isinstance(value, bool)


def as_number(
    value: object,
    name: str,
    *,
    above: float = -np.inf,
    at_least: float = -np.inf,
    below: float = np.inf,
    at_most: float = np.inf,
) -> float:
    """Return a finite float within the given limits."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not is_number(value) or not np.isfinite(float(value)):
        raise ValueError(f"{name} must be a finite number, not {value!r}.")
    number = float(value)
    for holds, words, limit in (
        (number > above, "above", above),
        (number >= at_least, "at least", at_least),
        (number < below, "below", below),
        (number <= at_most, "at most", at_most),
    ):
        if not holds:
            raise ValueError(f"{name} must be {words} {limit:g}, not {number:g}.")
    return number


def as_count(value: object, name: str, *, at_least: int = 1) -> int:
    """Return a whole number of at least `at_least`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < at_least:
        raise ValueError(f"{name} must be a whole number of at least {at_least}, not {value!r}.")
    return int(value)


def as_choice(value: object, name: str, choices: Sequence[str]) -> str:
    """Return `value` if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {listing(choices, len(choices))}, not {value!r}.")
    return value


def as_vector(values: ArrayLike, name: str, labels: Labels, *, fill: bool = False) -> Array:
    """Return one value for each label. With `fill`, a single number stands for them all."""
    if isinstance(values, dict):
        values = pd.Series(values)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    vector = as_array(aligned(values, name, labels), name, labels)
    if vector.ndim == 0 and (fill or len(labels) == 1):
        return np.full(len(labels), vector)
    if vector.shape not in ((len(labels),), (len(labels), 1)):
        raise ValueError(f"{name} must have {len(labels)} values, but has shape {vector.shape}.")
    return vector.reshape(-1)


def as_matrix(values: ArrayLike, name: str, rows: Labels, columns: Labels) -> Array:
    """Return a matrix with the given rows and columns."""
    matrix = as_array(aligned(values, name, rows, columns), name, rows, columns)
    if matrix.shape != (shape := (len(rows), len(columns))):
        raise ValueError(f"{name} must have shape {shape}, but has shape {matrix.shape}.")
    return matrix


def as_path(values: ArrayLike, name: str, labels: Labels, n_times: int) -> Array:
    """Return an (n, T) path, from an (n, T) array or from a vector that holds at all times."""
    if isinstance(values, dict) or as_array(values, name, finite=False).shape[1:] in ((), (1,)):
        if len(labels) > 1 or np.size(values) == 1:
            return np.tile(as_vector(values, name, labels)[:, None], n_times)
        values = np.reshape(values, (1, -1))
    if np.shape(values) != (shape := (len(labels), n_times)):
        raise ValueError(
            f"{name} must be a vector of {len(labels)} values or have shape {shape}, with time "
            f"on the last axis, but has shape {np.shape(values)}."
        )
    return as_array(aligned(values, name, labels), name, labels, range(n_times))


def as_timepts(timepts: ArrayLike, dt: float = 0) -> Array:
    """Return increasing times. With a sampling time `dt`, they must be consecutive periods."""
    times = as_array(timepts, "timepts")
    if times.ndim != 1 or times.size == 0:
        raise ValueError("timepts must be a sequence of times, such as np.arange(20).")
    if (np.diff(times) <= 0).any():
        raise ValueError("timepts must increase.")
    if dt and not np.allclose(np.diff(times), dt, rtol=SAME_TIME, atol=0):
        raise ValueError(f"timepts must be consecutive periods, {dt:g} apart.")
    return times


def aligned(values: Any, name: str, *axes: Labels) -> Any:
    """Put a pandas object's axes in the order of `axes`. Anything else is taken by position.

    Labels 0, 1, 2, ... in order, which pandas gives by default, count as no labels.
    """
    if not isinstance(values, pd.Series | pd.DataFrame):
        return values
    for axis, (given, wanted) in enumerate(zip(values.axes, axes, strict=False)):
        labels = wanted if isinstance(wanted, pd.Index) else pd.Index(wanted)
        if given.equals(labels):
            continue
        require_unique(given, name)
        order = given.get_indexer(labels)
        if len(given) == len(labels) and (order >= 0).all():
            values = values.take(order, axis=axis)
        elif not (_is_default(given) or _is_default(labels)):
            faults = {"lacks": labels[order < 0], "has the unknown": given[~given.isin(labels)]}
            found = " and ".join(f"{k} {listing(v)}" for k, v in faults.items() if len(v))
            raise ValueError(f"The labels of {name} do not match: it {found}.")
    return values


def require_unique(labels: pd.Index, name: str) -> None:
    """Refuse labels that occur twice."""
    if labels.has_duplicates:
        raise ValueError(f"{name} repeats the label {listing(labels[labels.duplicated()])}.")


def require_known(names: Iterable[Hashable], name: str, known: Collection[Hashable]) -> None:
    """Refuse an argument, called `name`, that names something which the model does not have."""
    if unknown := [one for one in names if one not in known]:
        raise ValueError(
            f"{name} names {listing(unknown)}, but the model has {listing(known, 20) or 'none'}."
        )


def _is_default(labels: pd.Index) -> bool:
    return bool(labels.equals(pd.RangeIndex(len(labels))))
