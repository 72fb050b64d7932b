"""Receding-horizon (model predictive) control of a firm: Tsurumi's suboptimal adaptive control."""

from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np

from .._core.blocks import Block
from .._core.checks import Array, as_choice, as_count
from .model import FLOWS, PRICES, Firm, as_believed, sample_sales
from .problem import FACTORS, SETTINGS

_REMEMBERED = 4  # plans: `interconnect` asks several times in a period, as its wires fill


def planning_controller(
    firm: Firm,
    horizon: int,
    *,
    sweeps: int | None = None,
    adapt: Sequence[str] | None = None,
    name: str | None = None,
) -> ct.NonlinearIOSystem:
    """Return a receding-horizon controller (MPC) for a firm.

    In each period it plans from the current stocks, expecting the current prices to last, and
    applies the plan's first step.

    Parameters
    ----------
    firm : Firm
        The firm as the planner sees it, which need not be the plant in the loop.
    horizon : int
        How many periods each plan looks ahead.
    sweeps : int, optional
        As in `Firm.plan`. One is the paper's own approximation.
    adapt : list of str, optional
        What to read from an observer in place of the firm's own values: any of its `params`,
        `investment_cost`, `hiring_cost` and `discount`. The block then reads `capital_hat` and
        `labor_hat` for the stocks, and `<name>_hat` for each name.
    name : str, optional
        The name of the block.

    Returns
    -------
    ct.NonlinearIOSystem
        A static block from `capital`, `labor`, `price`, `capital_price` and `wage` to `investment`
        and `hiring`. It first makes good a stock below zero. It gives zeros if there is no plan at
        a `price` or at stocks of exactly zero, because `ct.interconnect` probes blocks with zeros.

    See Also
    --------
    Firm.plan : One plan, with foresight of the prices.
    output_observer : Estimates the stocks and params that `adapt` reads.

    Examples
    --------
    >>> import control as ct
    >>> import numpy as np
    >>> import ioctrl as ioc
    >>> firm = ioc.Firm(lambda K, L: K**0.3 * L**0.6, investment_cost=0.5, hiring_cost=0.5)
    >>> signals = {"inputs": ["price", "capital_price", "wage"], "outputs": ["capital", "labor"]}
    >>> loop = ct.interconnect([firm, ioc.planning_controller(firm, 20)], **signals)
    >>> ct.input_output_response(loop, np.arange(5), [1, 1, 0.5], [2, 2]).outputs.shape
    (2, 5)
    """
    if not isinstance(firm, Firm):
        raise ValueError(f"firm must be a Firm, not a {type(firm).__name__}.")
    sweeps = None if sweeps is None else as_count(sweeps, "sweeps")
    known = list(dict.fromkeys([*firm.params, *SETTINGS]))
    names = [adapt] if isinstance(adapt, str) else dict.fromkeys(() if adapt is None else adapt)
    adapted = [as_choice(param, "Each name in adapt", known) for param in names]
    estimates = [f"{signal}_hat" for signal in (*FACTORS, *adapted)]
    inputs = [*FACTORS, *PRICES] if adapt is None else [*estimates[:2], *PRICES, *estimates[2:]]
    planner = _RecedingHorizon(firm, as_count(horizon, "horizon"), sweeps, adapted)
    return Block(None, planner, dt=firm.dt, name=name, inputs=inputs, outputs=list(FLOWS))


class _RecedingHorizon:
    """A pure output function, which remembers its last few answers."""

    def __init__(self, firm: Firm, horizon: int, sweeps: int | None, adapted: list[str]) -> None:
        self._firm, self._horizon, self._sweeps, self._adapted = firm, horizon, sweeps, adapted
        self._recent: dict[tuple[tuple[float, ...], bytes], Array] = {}

    def __call__(self, t: float, x: Array, u: Array, params: Any) -> Array:
        signals, recent = tuple(map(float, u)), self._recent
        if (key := (signals, sample_sales(self._firm))) not in recent:
            recent = dict([*recent.items(), (key, self._flows(t, signals))][-_REMEMBERED:])
            self._recent = recent
        return recent[key].copy()

    def _flows(self, t: float, signals: tuple[float, ...]) -> Array:
        stocks, prices, estimates = np.array(signals[:2]), signals[2:5], signals[5:]
        # `interconnect` starts each period with zeros on the wires that it has yet to fill.
        if not stocks.any() and not any(estimates or prices[:1]):
            return np.zeros(2)
        params = dict(zip(self._adapted, estimates, strict=True))
        if "depreciation" in params:  # noise may carry an estimate out of range
            params["depreciation"] = float(np.clip(params["depreciation"], 0, 1))
        try:
            firm = as_believed(self._firm, params)
            capital, labor = np.maximum(stocks, 0)
            plan = firm.plan(capital, labor, *prices, horizon=self._horizon, sweeps=self._sweeps)
        except ValueError as error:
            if prices[0] == 0 or not stocks.any():
                return np.zeros(2)
            raise type(error)(f"Planning from time {t:g}, as period 0: {error}") from error
        shortfall = np.array([1 - firm.depreciation, 1]) * np.maximum(-stocks, 0)
        return np.array([plan.investment[0], plan.hiring[0]]) + shortfall
