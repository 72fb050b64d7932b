"""Feedback from output and capacity to investment, with a disturbance observer.

The shortfall q is the capacity that balanced growth at the rate g needs, less the capacity k that
there is. The model's balance reveals it, whatever demand is:

    (I - A - R - g B) q = (I - A) (x - k) - B (v - g k).

An observer filters that reading, and expansion is v = g k + speed q. On a balanced path v = g k,
so q = 0 and x = k, whatever the model gets wrong in A, B and R.

If the needed capacity drifts from that trend by w a period, the observer may estimate w too. Then
v = g k + w + speed (q + (I - A - R - g B)^-1 B w), which at v = g k + w again makes x = k.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import control as ct
import numpy as np
import pandas as pd
from scipy.linalg import eig

from .._core.blocks import Block, state_space
from .._core.checks import Array, as_number
from .._core.display import html_table
from .._core.errors import listing, warn
from ..leontief.economy import Economy, arrays_of
from .plant import Technology, capacity_plant

# If cells of B and R are off by 10%, capital may wear out at only 0.9 / 1.1 of the model's rate.
_SCRAPPING_SHARE = 0.8
_FREQUENCIES = np.pi * np.geomspace(0.001, 1, 100)
_MARGIN_ACCURACY = 0.005  # a frequency that could lower the margin by less than this is skipped
_WIDE_GAP = 0.05  # of a sector's capacity
_PATIENCE = 40  # the count at which it warns. A period with a wide gap adds one of these:
_IDLE, _WIDE, _EXPLODING = 1, 2, 8
_EXPLOSION = 5.0  # a gap as wide as this, or negative output, is a loop that explodes
_TINY = 1e-9  # keeps a capacity, or a cell of a matrix that must be irreducible, off zero
_UNSETTLED = 0.04  # expansion this far off trend, over capacity, is no mere drift
_TREND_GAIN = 0.03  # the one to advise: it holds the US plants with a further period's delay


class DiskMargin(NamedTuple):
    """How far the gain and phase of all channels may vary at once, with the loop still stable.

    Attributes
    ----------
    disk : float
        The size of the disk. It is zero for a loop that is unstable.
    gain : float
        The gain margin of that disk, in decibels, up or down.
    phase : float
        Its phase margin, in degrees.
    """

    disk: float
    gain: float
    phase: float

    def _repr_html_(self) -> str:
        return html_table("Disk margin", pd.DataFrame([self], [""]))


@dataclass(frozen=True, eq=False)
class _ControlLaw:
    """The block's equations. Its state is expansion less `first`, the estimates, and a count."""

    A: Array
    B: Array
    first: Array
    scrapping: Array
    growth_rate: float
    sectors: pd.Index

    @property
    def learns_trend(self) -> bool:
        return len(self.A) > 2 * len(self.first)

    def expansion(self, t: float, state: Array, measured: Array, params: Any) -> Array:
        return self.first + state[: len(self.first)]

    def update(self, t: float, state: Array, measured: Array, params: Any) -> Array:
        n = len(self.first)
        now = self.expansion(t, state, measured, params)
        wanted, estimates = np.split(self.A @ np.r_[now, state[n:-1]] + self.B @ measured, [n])
        least = -self.scrapping * (measured[n:] + now)
        count = self.watch(t, round(state[-1]), measured, now, wanted < least)
        return np.r_[np.maximum(wanted, least) - self.first, estimates, count]

    def watch(
        self, t: float, count: int, measured: Array, expansion: Array, at_limit: np.ndarray
    ) -> int:
        """Count the periods in which output is far from capacity, and warn once if they last."""
        if count >= _PATIENCE:
            return count
        output, capacity = np.split(measured, 2)
        gaps = (output - capacity) / (np.abs(capacity) + (_TINY * np.abs(capacity).max() or 1))
        gap = gaps[worst := np.abs(gaps).argmax()]
        if not abs(gap) > _WIDE_GAP:
            return max(count - _WIDE, 0)
        # Idle capacity gets longer to wear out, and a loop that explodes gets less.
        is_idle = at_limit[worst] and -1 <= gap < 0
        step = _WIDE if -1 <= gap < _EXPLOSION else _EXPLODING
        count += _IDLE if is_idle and self.scrapping.any() else step
        if count >= _PATIENCE:
            warn(
                f"Output is not settling at capacity: in period {t:g}, that of "
                f"{listing([self.sectors[worst]])} is {100 * abs(gap):.0f}% "
                f"{'above' if gap > 0 else 'below'} it. "
                + self.likely_cause(capacity, expansion, is_idle)
            )
        return count

    def likely_cause(self, capacity: Array, expansion: Array, is_idle: bool) -> str:
        g, total = self.growth_rate, np.abs(capacity).sum()
        if is_idle and not self.scrapping.any():
            return "Idle capacity cannot shrink, since nothing wears out. Add with_replacement()."
        if is_idle:
            return "Demand is too low for it, and idle capacity shrinks only as it wears out."
        if self.learns_trend or not np.abs(expansion - g * capacity).sum() < _UNSETTLED * total:
            gains = "trend_gain" if self.learns_trend else "speed and observer_gain"
            return (
                "The loop may diverge. Likely causes are a plant too unlike the model, a "
                "growth_rate far from demand's, a long delay, much noise, or a start with no "
                f"capacity. See disk_margin(plant), and try a lower {gains}."
            )
        return (
            f"Capacity grows {expansion.sum() / total:.1%} a period and growth_rate is {g:.1%}, so "
            "demand likely grows at another rate, or the plant's technology drifts. Correct "
            f"growth_rate. With trend_gain={_TREND_GAIN} the regulator learns an error of up to "
            "about one point."
        )


class CapacityRegulator(Block):
    """The block that `capacity_regulator` returns, from output and capacity to expansion.

    It is linear but for its limit on scrapping: see `to_ss` and `disk_margin`.

    Attributes
    ----------
    input_labels, output_labels : list of str
        `output_<sector>` and then `capacity_<sector>`; and `expansion_<sector>`.
    """

    def __init__(self, economy: Economy, law: _ControlLaw, name: str | None) -> None:
        signals = Technology.of(economy).signals
        super().__init__(
            law.update,
            law.expansion,
            dt=1,
            name=name,
            inputs=signals("output", "capacity"),
            outputs=signals("expansion"),
            states=[*signals("expansion", "shortfall", *["drift"] * law.learns_trend), "gap_count"],
        )
        self._economy, self._law = economy, law

    def to_ss(self) -> ct.StateSpace:
        """Return the exact linear form, which holds while no sector scraps at its limit.

        Returns
        -------
        control.StateSpace
            With the block's signals. Its state is expansion, the estimated shortfall of capacity
            and, with a `trend_gain`, its estimated drift. The block's own state counts expansion
            from that of its first period, and ends with a count that serves only its warning.
        """
        n = self.noutputs
        return state_space(
            self._law.A,
            self._law.B,
            np.eye(n, self.nstates - 1),
            np.zeros((n, 2 * n)),
            dt=1,
            inputs=self.input_labels,
            outputs=self.output_labels,
            states=self.state_labels[:-1],
        )

    def disk_margin(self, plant: ct.StateSpace | None = None) -> DiskMargin:
        """Return the loop's disk margin at the plant's inputs of expansion, all at once.

        It comes from `control.disk_margins`, whose time grows with the fourth power of the number
        of sectors.

        Parameters
        ----------
        plant : control.StateSpace, optional
            A `capacity_plant` with the same sectors. By default that of the regulator's own model.

        Returns
        -------
        DiskMargin

        Examples
        --------
        >>> import ioctrl as ioc
        >>> regulator = ioc.capacity_regulator(ioc.Economy([[0.5]], [[1.0]]))
        >>> regulator.disk_margin().gain > 6
        True
        """
        plant = capacity_plant(self._economy) if plant is None else plant
        if not (
            isinstance(plant, ct.StateSpace)
            and set(self.input_labels) <= set(plant.output_labels)
            and set(self.output_labels) <= set(plant.input_labels)
        ):
            raise ValueError("plant must be a capacity_plant with the regulator's sectors.")
        loop = -self.to_ss() * plant[self.input_labels, self.output_labels]
        # `disk_margins` takes stability for granted.
        if np.abs(np.linalg.eigvals(loop.A - loop.B @ loop.C)).max() >= 1:
            return DiskMargin(0.0, 0.0, 0.0)
        # The structured singular value is slow, so a quick bound first rules out most frequencies.
        identity = np.eye(self.noutputs)
        responses = loop(np.exp(1j * _FREQUENCIES), squeeze=False).transpose(2, 0, 1)
        bounds = [_scaled_norm(np.linalg.inv(identity + L) - identity / 2) for L in responses]
        least = DiskMargin(np.inf, np.inf, np.inf)
        for bound, frequency in sorted(zip(bounds, _FREQUENCIES, strict=True), reverse=True):
            if bound * least.disk > 1 + _MARGIN_ACCURACY:
                margin = ct.disk_margins(loop, np.array([frequency]))
                least = min(least, DiskMargin(*map(float, margin)))
        return least


def _scaled_norm(M: np.ndarray) -> float:
    """Bound the structured singular value from above, by Perron scaling."""
    roots, left, right = eig(np.abs(M) + _TINY, left=True)
    perron = roots.real.argmax()
    scale = np.sqrt(np.abs(left[:, perron] / right[:, perron]))
    return float(np.linalg.norm(scale[:, None] * M / scale, 2))


def capacity_regulator(
    economy: Economy,
    growth_rate: float = 0.03,
    *,
    speed: float = 0.3,
    observer_gain: float = 0.25,
    trend_gain: float = 0.0,
    name: str | None = None,
) -> CapacityRegulator:
    """Return the feedback that brings capacity into line with output, by investment.

    It estimates demand and the errors of its model together, so it brings the plant that it is
    wired to onto that plant's own balanced path. It never scraps capital faster than it wears out.
    It acts on the last period's measurements; in the first period it expands the economy's actual
    output at `growth_rate`. It warns if a sector's output stays over 5% from its capacity.

    Parameters
    ----------
    economy : Economy
        The model. The plant may differ from it.
    growth_rate : float
        The rate at which demand grows. Without a `trend_gain`, any other leaves a lasting gap.
    speed : float
        The share of the shortfall of capacity that is made up in a period.
    observer_gain : float
        The share of each prediction error that enters the estimate. Lower it under noise.
    trend_gain : float
        The share of that error which is taken for a change of trend. About 0.03 follows demand
        that grows up to a point faster or slower, or technology that drifts, but settles later.
    name : str, optional

    Returns
    -------
    CapacityRegulator
        A `control.NonlinearIOSystem` from `output_<sector>` and `capacity_<sector>` to
        `expansion_<sector>`. `to_ss()` is its exact linear form, and `disk_margin()` its margin.

    See Also
    --------
    capacity_plant, capacity_planner

    Examples
    --------
    The model has the wrong A and B, and output still comes to equal capacity:

    >>> import control as ct
    >>> import numpy as np
    >>> import ioctrl as ioc
    >>> plant = ioc.capacity_plant(ioc.Economy([[0.55]], [[1.1]]))
    >>> regulator = ioc.capacity_regulator(ioc.Economy([[0.5]], [[1.0]]), growth_rate=0.03)
    >>> loop = ct.interconnect([plant, regulator], inputs="demand_0", outputs=plant.output_labels)
    >>> time = np.arange(60)
    >>> response = ct.input_output_response(loop, time, 1.03**time, [2, 0, 0])
    >>> output, capacity = response.outputs[:, -1]
    >>> print(round(output / capacity, 4))
    1.0
    """
    technology, output = Technology.of(economy), arrays_of(economy).output
    g = as_number(growth_rate, "growth_rate", above=-1)
    speed = as_number(speed, "speed", above=0, at_most=1)
    gain = as_number(observer_gain, "observer_gain", above=0, at_most=1)
    trend_gain = as_number(trend_gain, "trend_gain", at_least=0, at_most=gain)

    # Each of these is a map from (v, estimates of q and w, x, k).
    n, net = len(technology.A), technology.net_output(g, "growth_rate")
    v, shortfall, drift, x, k = np.split(np.eye(5 * n), 5)
    beyond_trend = v - g * k
    imbalance = (np.eye(n) - technology.A) @ (x - k) - technology.B @ beyond_trend
    innovation = np.linalg.solve(net, imbalance) - shortfall
    next_drift = (1 + g) * (drift + trend_gain * innovation)
    next_shortfall = (1 + g) * (shortfall + gain * innovation) + next_drift - beyond_trend
    needed = next_shortfall + np.linalg.solve(net, technology.B @ next_drift)
    next_v = g * (k + v) + next_drift + speed * needed

    law, states = np.vstack([next_v, next_shortfall, next_drift]), (3 if trend_gain else 2) * n
    A, B = law[:states, :states], law[:states, 3 * n :]
    scrapping = _SCRAPPING_SHARE * technology.depreciation
    first = np.zeros(n) if output is None else np.maximum(g, -scrapping) * output
    return CapacityRegulator(
        economy, _ControlLaw(A, B, first, scrapping, g, technology.sectors), name
    )
