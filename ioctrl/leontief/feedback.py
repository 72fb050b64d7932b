"""Feedback from capital to demand, and the one that makes balanced growth exist.

Under h = g D F x, the path x(t) = (1 + g)^t v needs (I - A) v = g (B + D F) v, so 1 / g is the
Frobenius root of (I - A)^-1 (B + D F) (Cantó, Coll and Sánchez 2010, proposition 4.1).
"""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.blocks import Block, state_space
from .._core.checks import Array, as_array, as_matrix, as_number, frozen
from .arrays import Arrays
from .economy import Economy, arrays_of
from .frobenius import balanced_mode
from .growth import warn_if_doubtful

_SINGULAR = 1e-10  # an eigenvalue of the algebraic loop, which has no units, that counts as zero


class DemandFeedback(Block):
    """The static block demand = offset + gain @ capital, which wires to `economy.to_ss()`.

    It never changes. For another gain, build a block from `to_ss()`.
    """

    def __init__(
        self,
        arrays: Arrays,
        offset: Array,
        gain: Array,
        growth_rate: float,
        ray: Array,
        name: str | None,
    ) -> None:
        plant = arrays.realization
        super().__init__(
            None,
            self._demand,
            dt=1,
            name=name,
            inputs=plant.capital_names,
            outputs=plant.demand_names,
        )
        self._sectors, self._goods, self._growth_rate = arrays.sectors, plant.goods, growth_rate
        self._offset, self._gain, self._ray = (frozen(np.array(a)) for a in (offset, gain, ray))

    @property
    def offset(self) -> pd.Series:
        """Demand when there is no capital."""
        return pd.Series(self._offset, self._sectors.copy(), name="offset", copy=False)

    @property
    def gain(self) -> pd.DataFrame:
        """The change in each sector's demand for a unit of each kind of capital."""
        return pd.DataFrame(self._gain, self._sectors.copy(), self._goods.copy(), copy=False)

    @property
    def growth_rate(self) -> float:
        """The rate at which the economy can grow under this feedback."""
        return self._growth_rate

    @property
    def ray(self) -> pd.Series:
        """The sectors' shares in that growth."""
        return pd.Series(self._ray, self._sectors.copy(), name="ray", copy=False)

    def to_ss(self, *, name: str | None = None) -> ct.StateSpace:
        """Return the exact linear form, which is the gain without the offset.

        Wired to the plant, it gives the loop's poles. `ct.linearize` does not: its fixed step is
        lost in the rounding of a large stock of capital.

        Parameters
        ----------
        name : str, optional
            The system's name.

        Returns
        -------
        control.StateSpace
            A static gain from capital to demand.

        Examples
        --------
        >>> import ioctrl as ioc
        >>> economy = ioc.models.miyata_yamamura_economy()
        >>> ioc.turnpike_regulator(economy).to_ss().D.shape
        (2, 2)
        """
        n, r = self._gain.shape
        empty = np.zeros((0, 0)), np.zeros((0, r)), np.zeros((n, 0))
        signals = {"inputs": self.input_labels, "outputs": self.output_labels}
        return state_space(*empty, self._gain, dt=1, name=name, **signals)

    def _demand(self, t: float, x: Array, capital: Array, params: Any) -> Array:
        return self._offset + self._gain @ capital


def balanced_growth_feedback(
    economy: Economy,
    F: ArrayLike | None = None,
    *,
    D: ArrayLike | None = None,
    growth_rate: float | None = None,
    name: str | None = None,
) -> DemandFeedback:
    r"""Return a feedback from output to demand, under which all sectors can grow at one rate.

    With demand :math:`h = g D F x`, output can follow :math:`x(t) = (1 + g)^t \, \text{ray}`. Here
    :math:`1 / g` is the largest eigenvalue of :math:`(I - A)^{-1} (B + D F)`, as in Cantó, Coll and
    Sánchez (2010). The feedback sets the whole of demand. An economy that starts off that path need
    not approach it: for that, use `turnpike_regulator`.

    Parameters
    ----------
    economy : Economy
    F : (m, n) array_like, optional
        How demand follows output. With a `growth_rate`, the default keeps the make-up of the
        economy's demand and ties its size to total output.
    D : (n, m) array_like, optional
        The goods that each of m kinds of demand takes. By default the identity.
    growth_rate : float, optional
        A target below the turnpike's rate. F is scaled to meet it.
    name : str, optional

    Returns
    -------
    ioctrl.results.DemandFeedback
        A block from capital to demand, with the fields `growth_rate`, `ray` and `gain`.

    See Also
    --------
    turnpike_regulator : A feedback that also brings the economy to its balanced path.

    Examples
    --------
    >>> import ioctrl as ioc
    >>> economy = ioc.Economy([[0.5]], [[2.0]])
    >>> round(ioc.balanced_growth_feedback(economy, [[3.0]]).growth_rate, 9)
    0.1
    """
    arrays = arrays_of(economy)
    A, B = arrays.A, arrays.require_capital()
    if F is None and (growth_rate is None or D is not None):
        raise ValueError("Give F, or a growth_rate alone.")
    pattern = _default_pattern(arrays) if F is None else _pattern(arrays, F, D)
    if growth_rate is not None:
        pattern = pattern * _scale_for(arrays, pattern, growth_rate)
    mode = balanced_mode(A, B + pattern, arrays.inverse.solve)
    warn_if_doubtful(mode, arrays.sectors)

    # Output depends on the same period's demand, so solve h = law (C s + D h) for h.
    law, plant = mode.growth_rate * pattern, arrays.realization.matrices
    loop = np.eye(len(A)) - law @ plant.D
    if np.abs(np.linalg.eigvals(loop)).min() < _SINGULAR:
        raise ValueError("With this F, capital does not determine output. Choose another F.")
    gain = np.linalg.solve(loop, law @ plant.C)
    return DemandFeedback(arrays, np.zeros(len(A)), gain, mode.growth_rate, mode.ray, name)


def _default_pattern(arrays: Arrays) -> Array:
    demand, n = arrays.demand, len(arrays.A)
    return np.outer(demand, np.ones(n)) / demand.sum() if demand.sum() > 0 else np.eye(n)


def _pattern(arrays: Arrays, F: ArrayLike, D: ArrayLike | None) -> Array:
    """Return D F."""
    sectors = arrays.sectors
    if D is None:
        return as_matrix(F, "F", sectors, sectors)
    shares = pd.DataFrame(D)
    rule = F if isinstance(F, pd.DataFrame) else np.atleast_2d(as_array(F, "F"))
    if isinstance(F, pd.Series):
        rule = F.to_frame(shares.columns[0]).T
    return as_matrix(shares, "D", sectors, shares.columns) @ as_matrix(
        rule, "F", shares.columns, sectors
    )


def _scale_for(arrays: Arrays, pattern: Array, growth_rate: float) -> float:
    """Return the k for which (I - A - g B) v = g k D F v has a balanced solution."""
    A, B = arrays.A, arrays.require_capital()
    target = as_number(growth_rate, "growth_rate", above=0)
    fastest = balanced_mode(A, B, arrays.inverse.solve).growth_rate
    if target >= fastest:
        raise ValueError(
            f"growth_rate must be below {fastest:.6g}, the rate at which this economy grows when "
            f"demand takes nothing, not {target:g}."
        )
    try:
        return balanced_mode(A + target * B, pattern).growth_rate / target
    except ValueError:
        raise ValueError(
            "No multiple of F gives that growth_rate: F does not slow growth."
        ) from None
