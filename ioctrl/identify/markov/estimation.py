"""Markov parameters from input-output data, with their covariance."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._core.checks import Array, as_array, as_count, frozen
from ..._core.display import html_table
from ..._core.errors import warn
from ..._core.periods import require_consecutive
from ..._numerics.scaling import ratio, unit_columns
from .arx import Arx, Traces, lagged
from .parameters import require_finite

_ORDERS: tuple[int, ...] = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 26, 32, 40)
_LONGEST = 100  # lags, to bound the size of the regression
_LEAST_DOF = 10  # for a covariance to rely on
_GROWS = 30  # times: outputs that grow by more may have noise that grows too
_DEPENDENT = 1e-9  # the relative singular value at which the inputs' lags repeat each other
_KNEES = (1, 1e1, 1e2, 1e3, 1e4, 1e6, 1e8)  # past the last, rounding would swamp the early data


class MarkovEstimate(np.ndarray):
    """A read-only array of estimated Markov parameters, which knows its uncertainty.

    Slices, copies and `squeeze` keep the uncertainty. Arithmetic gives a plain array.

    Attributes
    ----------
    bse : array
        The standard errors, in the same shape.
    cov : array
        The covariance of the entries, in the order of ``ravel()``.
    order : int
        The number of lags in the regression.
    """

    _source: tuple[Arx, int, np.ndarray] | None = None  # the fit, the count, our flat positions

    @property
    def order(self) -> int:
        return self._origin()[0].order

    @property
    def bse(self) -> Array:
        root, variances = self._root()
        return np.sqrt(np.sum(root**2, axis=1) + variances).reshape(self.shape)

    @property
    def cov(self) -> Array:
        root, variances = self._root()
        return root @ root.T + np.diag(variances)

    def copy(self, order: Any = "C") -> Self:
        return _attach(super().copy(order), self._source)

    def squeeze(self, axis: Any = None) -> Any:
        axes = range(self.ndim) if axis is None else np.atleast_1d(axis) % self.ndim
        dropped = [k in axes and n == 1 for k, n in enumerate(self.shape)]
        return self[tuple(0 if drop else np.s_[:] for drop in dropped)]

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, memo: Any) -> Self:
        return self.copy()

    def __getitem__(self, key: Any) -> Any:
        part = np.asarray(self)[key]
        if self._source is None or not isinstance(part, np.ndarray):
            return part
        return _attach(part, (*self._source[:2], self._source[2][key]))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def __reduce__(self) -> tuple[Any, ...]:
        return _attach, (np.array(self), self._source)

    def _repr_html_(self) -> str:
        rows = np.atleast_2d(np.asarray(self))
        channels = pd.MultiIndex.from_product(list(map(range, rows.shape[:-1])))
        channels.names = ["output", "input"] if self.ndim == 3 else [None] * channels.nlevels
        table = pd.DataFrame(rows.reshape(len(channels), rows.shape[-1]), channels)
        return html_table("Estimated Markov parameters", table)

    def _origin(self) -> tuple[Arx, int, np.ndarray]:
        if self._source is None:
            raise AttributeError("An estimate loses its uncertainty when it is reshaped.")
        return self._source

    def _root(self) -> tuple[Array, Array]:
        fit, count, positions = self._origin()
        with np.errstate(all="ignore"):
            root, variances = fit.covariance_root(count)
        return root[positions.ravel()], variances[positions.ravel()]


def estimate_markov(
    outputs: ArrayLike,
    inputs: ArrayLike,
    count: int,
    *,
    order: int | None = None,
    feedthrough: bool = True,
) -> MarkovEstimate:
    """Estimate ``D, CB, CAB, ...`` from data. The plant may grow, and may start in any state.

    Parameters
    ----------
    outputs, inputs : arrays
        Of shape (time,), (signals, time), or (signals, traces, time) for several experiments.
        The times must be evenly spaced, and a pandas index with a gap is refused.
    count : int
        How many Markov parameters to return.
    order : int, optional
        The number of lags to regress on. By default it is the least that fits noise-free data
        exactly. For noisy data it exceeds Akaike's choice, to keep the bias small.
    feedthrough : bool
        Whether to estimate D. Give False if D is zero and the inputs react to the outputs.

    Returns
    -------
    MarkovEstimate
        An array of shape (outputs, inputs, count), with the attributes `bse` and `cov`. It is the
        response to a pulse of height one, whatever the sampling time.

    See Also
    --------
    recover_parameters : A structured system's parameters from the estimate.
    fit_system : For steps, uneven times and missing values.

    Examples
    --------
    >>> import numpy as np
    >>> import ioctrl as ioc
    >>> import control as ct
    >>> u = np.random.default_rng(0).normal(size=50)
    >>> y = ct.forced_response(ct.ss(1.03, 1, 1, 2, dt=1), None, u, 100).outputs
    >>> ioc.estimate_markov(y, u, 3).round(9).tolist()
    [[[2.0, 1.0, 1.03]]]
    """
    count = as_count(count, "count")
    record = Traces(_signals(outputs, "outputs"), _signals(inputs, "inputs"), bool(feedthrough))
    if record.y.shape[1:] != record.u.shape[1:]:
        raise ValueError(
            f"outputs and inputs must cover the same times, on the last axis, but have shapes "
            f"{np.shape(outputs)} and {np.shape(inputs)}. Pass a table's transpose."
        )
    times = [z.axes[-1] for z in (outputs, inputs) if isinstance(z, pd.Series | pd.DataFrame)]
    if len(times) == 2 and not times[0].equals(times[1]):
        raise ValueError("outputs and inputs are labelled with different times. Align them first.")
    if times:
        _require_even(times[0])
    orders = (*_ORDERS, count - 1) if _ORDERS[-1] < count - 1 <= _LONGEST else _ORDERS
    orders = orders if order is None else (as_count(order, "order"),)
    if record.n_rows(orders[0]) < (needed := record.n_regressors(orders[0]) + 2):
        raise ValueError(
            f"The data are too short: {max(record.n_rows(orders[0]), 0)} usable times, where "
            f"{needed} are needed. Time must be the last axis."
        )
    with np.errstate(all="ignore"):
        fit = _select(record, orders, count)
        _require_excitation(record, fit)
        markov = fit.markov(count)
    require_finite(markov)
    if not fit.is_exact and fit.dof < _LEAST_DOF:
        warn(f"Only {fit.dof} degrees of freedom are left, so the standard errors are unreliable.")
    return _attach(markov, (fit, count, np.arange(markov.size).reshape(markov.shape)))


def regression_of(estimate: MarkovEstimate) -> Arx | None:
    """Return the regression behind an estimate, or None if a reshaping lost it."""
    return None if estimate._source is None else estimate._source[0]


def _signals(values: ArrayLike, name: str) -> Array:
    array = as_array(values, name)
    if not 1 <= array.ndim <= 3 or array.size == 0:
        raise ValueError(f"{name} must have shape (signals, time), but has shape {array.shape}.")
    return array if array.ndim == 3 else np.atleast_2d(array)[:, None]


def _require_even(times: pd.Index) -> None:
    """Refuse an index in which one row is not the period after the last."""
    try:
        require_consecutive(times)
    except ValueError as error:
        raise ValueError(f"{error} fit_system takes uneven times and missing values.") from None


def _select(record: Traces, orders: tuple[int, ...], count: int) -> Arx:
    """Return the shortest exact fit, or else a fit long enough that its bias is small."""

    def leaves(order: int, share: float) -> bool:
        return order == orders[0] or record.n_rows(order) >= share * record.n_regressors(order) + 2

    def best(fits: list[Arx]) -> Arx:
        return min((fit for fit in fits if leaves(fit.order, 2)), key=lambda fit: fit.criterion)

    # Rounding is in proportion to the outputs, so an exact fit weighs by their size.
    grows = record.growth.max() > _GROWS
    fits = []
    for order in (order for order in orders if leaves(order, 1)):
        fits.append(Arx(record, order, 1 if grows else np.inf))
        if fits[-1].is_exact:
            return fits[-1]
    knee, chosen = np.inf, best(fits)
    if grows:
        knee = min(_KNEES, key=lambda knee: Arx(record, chosen.order, knee).deviance)
        chosen = best([Arx(record, fit.order, knee) for fit in fits if leaves(fit.order, 2)])
    if len(orders) == 1:
        return chosen
    longer = range(chosen.order, max(2 * chosen.order, min(count - 1, _LONGEST)) + 1)
    return Arx(record, max((k for k in longer if leaves(k, 3)), default=chosen.order), knee)


def _require_excitation(record: Traces, fit: Arx) -> None:
    """Refuse data that another plant, of this order or the next, would explain as well."""
    lags = range(fit.order + 2)
    if record.n_rows(lags[-1]) < len(lags) * len(record.u):
        lags = lags[:-1]
    shifts = lagged(ratio(record.u, np.abs(record.u).max(axis=(1, 2), keepdims=True)), lags)
    shifts = unit_columns(unit_columns(shifts.T, np.inf)[0].T, np.inf)[0]
    rank = np.linalg.matrix_rank(shifts, rtol=_DEPENDENT)
    if rank < shifts.shape[1] or not fit.is_determined():
        raise ValueError(
            "The inputs do not excite the plant, so the data do not determine its Markov "
            "parameters. Each input must vary richly after the start: not as a constant, a trend, "
            "a few sinusoids, a copy of another input or a pure feedback."
        )


def _attach(array: Any, source: tuple[Arx, int, np.ndarray] | None) -> Any:
    estimate = np.asarray(array).view(MarkovEstimate)
    estimate._source = source
    return frozen(estimate)
