"""A block that generates the turnpike, for other blocks to follow."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.blocks import Block, SystemFunction
from .._core.checks import Array, as_array, as_number, as_vector
from .._core.errors import warn
from .._core.signals import signal_names
from .economy import Economy
from .growth import NO_GROWTH, turnpike


def turnpike_reference(
    economy: Economy,
    initial_output: ArrayLike | None = None,
    *,
    growth_rate: ArrayLike | Callable[[float], float] | str | None = None,
    name: str | None = None,
) -> Block:
    """Return a block whose outputs `reference_<sector>` move along the turnpike.

    Its one state is the growth so far, so start it at zero. It holds no other mode, and so
    cannot drift off the turnpike as a simulation of the plant does.

    Parameters
    ----------
    economy : Economy
    initial_output : (n,) array_like, optional
        The path starts at the point of the turnpike nearest to this output. By default it is the
        economy's actual output, or else the stationary point plus the ray.
    growth_rate : float, sequence, callable or "input", optional
        The growth along the ray from t to t + 1, by default the turnpike's own. A sequence gives
        it for each period from the start of the run (or from t = 0, if that is later), and its
        last value holds from then on. A callable takes t. With "input" the block reads it from
        the signal `growth_rate`.
    name : str, optional

    Returns
    -------
    control.NonlinearIOSystem

    See Also
    --------
    turnpike : The same path's growth rate and proportions.
    adaptive_response : Steers an economy to a reference.

    Examples
    --------
    >>> import numpy as np
    >>> import ioctrl as ioc
    >>> import control as ct
    >>> economy = ioc.Economy([[0.3, 0.3], [0.2, 0.2]], [[1.9, 2.1], [2.6, 3.4]], demand=[10, 10])
    >>> reference = ioc.turnpike_reference(economy, [32, 28])
    >>> ct.input_output_response(reference, np.arange(3)).outputs[0].round(6).tolist()
    [32.0, 33.0, 34.1]
    """
    pike = turnpike(economy)
    stationary, ray = pike.stationary.to_numpy(), pike.ray.to_numpy()
    initial_output = economy.output if initial_output is None else initial_output
    offset = ray
    if initial_output is not None:
        start = as_vector(initial_output, "initial_output", economy.sectors)
        offset = pike.project(start) - stationary
        if offset.sum() <= NO_GROWTH * np.abs(start).sum():
            warn(
                "The start is not above the stationary point, so the reference does not grow. "
                "Check that demand leaves out investment."
            )
    grow = _growth_law(pike.growth_rate if growth_rate is None else growth_rate)
    return Block(
        grow,
        partial(_position, stationary, offset),
        dt=1,
        name=name,
        states=["growth"],
        inputs=["growth_rate"] if grow is _grow_by_input else 0,
        outputs=signal_names("reference", economy.sectors),
    )


def _growth_law(growth_rate: ArrayLike | Callable[[float], float] | str) -> SystemFunction:
    """Return the update of the growth so far."""
    if callable(growth_rate):
        return partial(_grow_by_time, growth_rate)
    if isinstance(growth_rate, str) and growth_rate == "input":
        return _grow_by_input
    rates = np.atleast_1d(as_array(growth_rate, "growth_rate"))
    if rates.ndim != 1 or rates.size == 0 or (rates <= -1).any():
        raise ValueError("growth_rate must be a rate above -1, or a sequence of such rates.")
    return _Schedule(rates)


def _compound(growth: float, rate: object, t: float) -> float:
    return (1 + growth) * (1 + as_number(rate, f"growth_rate({t:g})", above=-1)) - 1


def _grow_by_time(
    rate: Callable[[float], float], t: float, growth: Array, u: Array, params: Any
) -> Array:
    return np.array([_compound(growth[0], rate(t), t)])


def _grow_by_input(t: float, growth: Array, u: Array, params: Any) -> Array:
    return np.array([_compound(growth[0], float(u[0]), t)])


class _Schedule:
    """Growth at listed rates, the first of which serves the first period of a run.

    A block is not told when its run began, and a counter would be a second state, which moves
    every later state of a loop. So the growth so far names the period: where a value would recur,
    as after a rate of zero, it moves on to the next float.
    """

    def __init__(self, rates: Array) -> None:
        self._rates = rates
        self._successors: dict[float, float] = {}
        growth = 0.0
        for period, rate in enumerate(rates[:-1]):
            self._successors[growth] = growth  # taken from now on
            following = self._unused(_compound(growth, rate, period))
            self._successors[growth], growth = following, following

    def __call__(self, t: float, growth: Array, u: Array, params: Any) -> Array:
        if t >= 0 and growth[0] in self._successors:
            return np.array([self._successors[growth[0]]])
        # Past the list, or in a run that began from some other growth, the time names the period.
        following = _compound(growth[0], self._rates[np.clip(round(t), 0, len(self._rates) - 1)], t)
        return np.array([following if t < 0 else self._unused(following)])

    def _unused(self, growth: float) -> float:
        while growth in self._successors:
            growth = np.nextafter(growth, np.inf)
        return growth


def _position(
    stationary: Array, offset: Array, t: float, growth: Array, u: Array, params: Any
) -> Array:
    return stationary + (1 + growth[0]) * offset
