"""The plant whose state is capacity k, and whose output x may differ from it.

k(t+1) = k(t) + v(t),        x(t) = A x(t) + R k(t) + B v(t) + h(t)
"""

from __future__ import annotations

from dataclasses import dataclass

import control as ct
import numpy as np
import pandas as pd

from .._core.blocks import state_space
from .._core.checks import Array
from .._core.signals import signal_names
from ..leontief.economy import Economy, arrays_of
from ..leontief.frobenius import balanced_mode
from ..leontief.inverse import UnproductiveError, require_productive


@dataclass(frozen=True, eq=False)
class Technology:
    """Current inputs A for a unit of output; capital B and replacement R for one of capacity."""

    sectors: pd.Index
    A: Array
    B: Array
    R: Array

    @classmethod
    def of(cls, economy: Economy) -> Technology:
        arrays = arrays_of(economy)
        B = arrays.require_capital()
        R = np.zeros_like(B) if arrays.R is None else arrays.R
        return cls(arrays.sectors, arrays.current_inputs, B, R)

    @property
    def depreciation(self) -> Array:
        """The fastest that each capacity can shrink with no cell of R k + B v below zero."""
        rates = np.divide(self.R, self.B, out=np.ones_like(self.B), where=self.B > 0)
        return rates.min(axis=0).clip(0, 1)

    def demand(self, output: Array, capacity: Array, expansion: Array) -> Array:
        """Return the final demand h that the balance leaves."""
        return output - self.A @ output - self.R @ capacity - self.B @ expansion

    def net_output(self, rate: float, name: str) -> Array:
        """Return I - A - R - rate B: what a unit of output leaves when capacity grows at `rate`."""
        needs = self.A + self.R + rate * self.B
        try:
            require_productive(self.A + self.R + max(rate, 0) * self.B, self.sectors)
        except UnproductiveError:
            fastest = balanced_mode(self.A + self.R, self.B).growth_rate
            raise ValueError(
                f"{name} must be below {fastest:.4g}, the rate at which this economy grows when "
                f"nothing is consumed, not {rate:.4g}."
            ) from None
        return np.eye(len(needs)) - needs

    def signals(self, *kinds: str) -> list[str]:
        """Return the names of the signals of each kind, sector by sector."""
        return [name for kind in kinds for name in signal_names(kind, self.sectors)]


def capacity_plant(economy: Economy, *, name: str | None = None) -> ct.StateSpace:
    r"""Return the economy as a plant whose state is each sector's capacity.

    .. math:: k(t+1) = k(t) + v(t), \qquad x(t) = A x(t) + R k(t) + B v(t) + h(t)

    Capacity k is in units of output, and v is its expansion. Output x is whatever demand and
    investment call for, so it may exceed capacity: a controller's job is to see that it does not.
    A holds current inputs only, R is what `Economy.with_replacement` was given, and h is all final
    demand but investment, in a closed economy too.

    Parameters
    ----------
    economy : Economy
        It needs a capital matrix, of any rank.
    name : str, optional

    Returns
    -------
    control.StateSpace
        With dt = 1. Its inputs are `expansion_<sector>` and then `demand_<sector>`. Its outputs
        are `output_<sector>` and then `capacity_<sector>`. Its state is capacity, and actual
        output is the usual start.

    See Also
    --------
    capacity_regulator, capacity_planner : Blocks that wire to it.
    Economy.to_ss : The plant whose output always equals capacity.

    Examples
    --------
    >>> import ioctrl as ioc
    >>> plant = ioc.capacity_plant(ioc.Economy([[0.5]], [[2.0]], sectors=["corn"]))
    >>> plant.input_labels, plant.output_labels
    (['expansion_corn', 'demand_corn'], ['output_corn', 'capacity_corn'])
    >>> plant.D[0].tolist()
    [4.0, 2.0]
    """
    technology = Technology.of(economy)
    identity, zero = np.eye(len(technology.A)), np.zeros_like(technology.A)
    L = np.linalg.inv(identity - technology.A)
    return state_space(
        identity,
        np.hstack([identity, zero]),
        np.vstack([L @ technology.R, identity]),
        np.block([[L @ technology.B, L], [zero, zero]]),
        dt=1,
        name=name,
        inputs=technology.signals("expansion", "demand"),
        outputs=technology.signals("output", "capacity"),
        states=technology.signals("capacity"),
    )
