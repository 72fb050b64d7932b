"""The turnpike of Miyata and Yamamura (1987): x(t) = stationary + level (1 + g)^t ray.

Here stationary = (I - A)^-1 h, and (I - A) ray = g B ray, which `frobenius` solves.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import control as ct
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.checks import Array, as_path, frozen
from .._core.display import html_table
from .._core.errors import listing, warn
from .arrays import Arrays
from .balance import FLOAT_ERROR
from .economy import Economy, arrays_of
from .frobenius import BalancedMode, balanced_mode

NO_GROWTH = 1e-9  # of output: a start this near the stationary point is at it
_TIE = 1e-6  # a pole this near 1 + g is as large: rounding splits a double pole by about 1e-8


@dataclass(frozen=True, eq=False, repr=False)
class Turnpike:
    """The line of balanced growth of an economy under constant demand. See `turnpike`.

    Attributes
    ----------
    economy : Economy
    growth_rate : float
        The rate at which output beyond the stationary point grows in each period.
    """

    economy: Economy
    growth_rate: float
    _ray: Array
    _stationary: Array

    @property
    def ray(self) -> pd.Series:
        """The sectors' shares in growth, which sum to 1."""
        return self._arrays.series(self._ray, "ray")

    @property
    def stationary(self) -> pd.Series:
        """The output (I - A)^-1 h that meets demand with no growth."""
        return self._arrays.series(self._stationary, "stationary")

    @property
    def prices(self) -> pd.Series:
        """Prices at which every sector earns the growth rate on its capital: p (I - A) = g p B.

        They value the ray at 1, so in a table of values 1 is an unchanged price.
        """
        return self._arrays.series(self._prices, "prices")

    @property
    def eigenvalues(self) -> np.ndarray:
        """The plant's finite poles, smallest first. They are computed on first use."""
        return self._arrays.realization.poles.copy()

    @property
    def relatively_stable(self) -> bool:
        """Whether the turnpike outgrows every other mode, so that proportions tend to the ray."""
        return bool((np.abs(self.eigenvalues) > (1 + self.growth_rate) * (1 - _TIE)).sum() <= 1)

    def project(self, path: ArrayLike | ct.TimeResponseData) -> Array:
        """Return the nearest point of the turnpike to an output, or to each one of a path.

        Parameters
        ----------
        path : array_like or control.TimeResponseData
            One output, an (n, T) array, or a response whose first outputs are the sectors'.

        Returns
        -------
        (n,) or (n, T) ndarray

        Examples
        --------
        >>> import ioctrl as ioc
        >>> economy = ioc.models.miyata_yamamura_economy()
        >>> ioc.turnpike(economy).project([31, 19]).round(6).tolist()
        [27.0, 23.0]
        """
        outputs = self._outputs(path)
        level = self._ray @ (outputs.T - self._stationary).T / (self._ray @ self._ray)
        return (self._stationary + np.multiply.outer(level, self._ray)).T

    def distance(self, path: ArrayLike | ct.TimeResponseData) -> Array:
        """Return the Euclidean distance from an output to its nearest point of the turnpike.

        Parameters
        ----------
        path : array_like or control.TimeResponseData
            One output, an (n, T) array, or a response whose first outputs are the sectors'.

        Returns
        -------
        float or (T,) ndarray

        Examples
        --------
        >>> import ioctrl as ioc
        >>> economy = ioc.models.miyata_yamamura_economy()
        >>> print(ioc.turnpike(economy).distance([31, 19]).round(3))  # from (27, 23)
        5.657
        """
        return np.linalg.norm(self._outputs(path) - self.project(path), axis=0)

    def __repr__(self) -> str:
        kind = "closed" if self.economy.closed else "open"
        return f"<Turnpike of {len(self._ray)} sectors, {kind}: growth {self.growth_rate:.4%}>"

    def _repr_html_(self) -> str:
        table = pd.concat([self.ray, self.stationary, self.prices], axis=1)
        return html_table(repr(self).strip("<>"), table)

    @property
    def _arrays(self) -> Arrays:
        return arrays_of(self.economy)

    def _outputs(self, path: ArrayLike | ct.TimeResponseData) -> Array:
        sectors = self.economy.sectors
        values = path.y[: len(sectors)] if isinstance(path, ct.TimeResponseData) else path
        times = np.shape(values)[1:2]
        return as_path(values, "path", sectors, *(times or (1,))).reshape(-1, *times)

    @cached_property
    def _prices(self) -> Array:
        arrays = self._arrays
        solve = partial(arrays.inverse.solve, transposed=True)
        prices = balanced_mode(arrays.A.T, arrays.require_capital().T, solve).ray
        # Where two linked classes are equally slow, all that is on the ray is free.
        return prices / (prices @ self._ray or prices.max())


def turnpike(economy: Economy) -> Turnpike:
    """Return the economy's turnpike: its growth rate, its ray and its stationary point.

    The growth rate of an open economy supposes that nothing more is consumed, and is far above
    any that is observed. Close it with `Economy.with_households` for a rate to compare with data.

    Parameters
    ----------
    economy : Economy
        An economy with a capital matrix.

    Returns
    -------
    ioctrl.results.Turnpike

    See Also
    --------
    plan_response : The best feasible path to the turnpike.

    References
    ----------
    Miyata and Yamamura (1987).

    Examples
    --------
    >>> import ioctrl as ioc
    >>> economy = ioc.Economy([[0.3, 0.3], [0.2, 0.2]], [[1.9, 2.1], [2.6, 3.4]], demand=[10, 10])
    >>> pike = ioc.turnpike(economy)
    >>> pike
    <Turnpike of 2 sectors, open: growth 10.0000%>
    >>> pike.stationary.round(6).tolist(), pike.eigenvalues.round(6).tolist()
    ([22.0, 18.0], [1.1, 6.0])
    """
    arrays = arrays_of(economy)
    solve = arrays.inverse.solve
    mode = balanced_mode(arrays.A, arrays.require_capital(), solve)
    warn_if_doubtful(mode, economy.sectors)
    return Turnpike(economy, mode.growth_rate, frozen(mode.ray), frozen(solve(arrays.demand)))


def warn_if_doubtful(mode: BalancedMode, sectors: pd.Index) -> None:
    """Warn of a ray that is negative, is one of many, or leaves part of the economy behind."""
    if (negative := mode.ray < -FLOAT_ERROR).any():
        warn(f"Negative cells make the ray negative in sector {listing(sectors[negative])}.")
    if not mode.unique:
        warn(
            "The ray is not unique: independent groups of sectors grow at the same rate. "
            "This ray gives each group an equal share."
        )
    if len(mode.left_out):
        warn(
            f"The economy is reducible, and the ray leaves out {listing(sectors[mode.left_out])}: "
            "the slowest group of sectors sets the growth rate, and buys nothing from these."
        )
