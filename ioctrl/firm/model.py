"""A firm with costs of adjusting its capital and its labor."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.blocks import Block
from .._core.checks import Array, as_choice, as_count, as_number
from .._core.errors import listing
from .._core.series import gather, single
from .._tracing.differentiable import Differentiable
from .._tracing.replay import replayed
from .optimum import best_plan
from .paper import paper_plan
from .plan import FirmPlan
from .problem import FACTORS, SETTINGS, FirmProblem, FirmTechnology

FLOWS = ("investment", "hiring")
PRICES = ("price", "capital_price", "wage")

_METHODS = {"optimal": best_plan, "paper": paper_plan}
# Where the trace of the production function is checked: the units are not yet known.
_SAMPLES = np.kron(10.0 ** np.c_[[0, 2, -2, 4, 6, 9, 12, -4, -6]], [[1.3, 0.8], [0.6, 1.7]])


class Firm(Block):
    r"""A firm that plans its investment I and hiring J, and a discrete system that they drive.

    Capital K wears out at the rate :math:`\sigma`, and labor L stays:

    .. math:: K(t+1) = (1 - \sigma) K(t) + I(t), \qquad L(t+1) = L(t) + J(t)

    As a `ct.NonlinearIOSystem` it has the inputs `investment` and `hiring`, and the states and
    outputs `capital` and `labor`. Its `params` hold `depreciation`, which an observer can estimate.

    Parameters
    ----------
    production : callable
        ``production(K, L)``, a smooth NumPy function of two numbers.
    investment_cost, hiring_cost : float
        alpha and beta, in the costs of adjustment ``alpha I^2`` and ``beta J^2``.
    depreciation : float
        sigma, from 0 to 1.
    discount : float
        The rate rho: a period weighs ``1 / (1 + rho)`` of the one before.
    inverse_demand : callable, optional
        With it, output Q sells at ``price * inverse_demand(Q)``. By default the firm takes the
        price as given.
    params : dict, optional
        Numbers that production reads. With them it is ``production(K, L, params)``, and the system
        has them among its `params`, and a third output, `output`, which reveals them.
    dt : float or True
        The sampling time of the system. Rates and prices are per period, whatever it is.
    name : str, optional
        The name of the system.

    See Also
    --------
    planning_controller : Receding-horizon control of a firm.

    References
    ----------
    Tsurumi (1971), for the firm and its first-order conditions.

    Examples
    --------
    >>> import ioctrl as ioc
    >>> firm = ioc.Firm(lambda K, L: K**0.3 * L**0.6, investment_cost=0.5, hiring_cost=0.5)
    >>> firm.plan(2, 2, price=1, capital_price=1, wage=0.5, horizon=20).investment.shape
    (20,)
    """

    def __init__(
        self,
        production: Callable[..., Any],
        investment_cost: float,
        hiring_cost: float,
        depreciation: float = 0.1,
        discount: float = 0.05,
        *,
        inverse_demand: Callable[[Any], Any] | None = None,
        params: Mapping[str, float] | None = None,
        dt: float | bool = 1,
        name: str | None = None,
    ) -> None:
        if dt is not True:
            as_number(dt, "dt", above=0)
        own = None if params is None else _production_params(params)
        self._technology = FirmTechnology(
            _traced_sales(production, inverse_demand, own),
            *(investment_cost, hiring_cost, depreciation, discount),
        )
        defaults = {"depreciation": self.depreciation, **(own or {})}
        super().__init__(
            partial(_accumulate, defaults),
            None if own is None else partial(_measure, production, own),
            dt=dt,
            inputs=list(FLOWS),
            states=list(FACTORS),
            outputs=list(FACTORS) if own is None else [*FACTORS, "output"],
            params={name: _Default(value) for name, value in defaults.items()},
            name=name,
        )

    @property
    def investment_cost(self) -> float:
        """alpha."""
        return self._technology.investment_cost

    @property
    def hiring_cost(self) -> float:
        """beta."""
        return self._technology.hiring_cost

    @property
    def depreciation(self) -> float:
        """sigma."""
        return self._technology.depreciation

    @property
    def discount(self) -> float:
        """rho."""
        return self._technology.discount

    def plan(
        self,
        capital: float,
        labor: float,
        price: ArrayLike,
        capital_price: ArrayLike,
        wage: ArrayLike,
        *,
        horizon: int | None = None,
        method: str = "optimal",
        sweeps: int | None = None,
    ) -> FirmPlan:
        """Maximize the present value of the cash flow, and of the capital that is left.

        The cash flow is ``P F(K, L) - (g + alpha I) I - w L - beta J^2``. Capital and labor
        stay at or above zero. A plan that is no maximum gives a warning.

        Parameters
        ----------
        capital, labor : float
            The stocks in the first period.
        price, capital_price, wage : array_like
            P, g and w: series of T + 1 values, or numbers that hold throughout.
        horizon : int, optional
            T, needed only if all three prices are numbers.
        method : {"optimal", "paper"}
            The maximizer, or the solution of Tsurumi's conditions as printed, where the wage
            is ``w + beta J`` in place of the cost ``beta J^2``. That is never a maximum.
        sweeps : int, optional
            Stop after this many sweeps. One is Tsurumi's approximation, which expands F about the
            starting stocks. By default the plan is exact.

        Returns
        -------
        FirmPlan
            With `capital`, `labor`, `investment`, `hiring`, `value`, `to_pandas` and `plot`.

        Examples
        --------
        >>> import ioctrl as ioc
        >>> firm = ioc.Firm(lambda K, L: K**0.3 * L**0.5, investment_cost=0.5, hiring_cost=0.5)
        >>> plan = firm.plan(2, 2, price=1, capital_price=1, wage=0.4, horizon=10)
        >>> plan.capital.shape, plan.investment.shape
        ((11,), (10,))
        """
        planner = _METHODS[as_choice(method, "method", tuple(_METHODS))]
        sweeps = None if sweeps is None else as_count(sweeps, "sweeps")
        start = np.array(
            [as_number(capital, "capital", at_least=0), as_number(labor, "labor", at_least=0)]
        )
        periods, paths = _price_paths(
            dict(zip(PRICES, (price, capital_price, wage), strict=True)), horizon
        )

        def solve(traced: bool) -> FirmPlan:
            technology = self._technology
            if not traced:
                technology = replace(technology, sales=technology.sales.untraced())
            technology.sales.check()
            if not np.isfinite(technology.sales_at(start[None])).all():
                raise ValueError(
                    f"Revenue is not finite at capital {start[0]:g} and labor {start[1]:g}."
                )
            return planner(FirmProblem(technology, start, *paths), periods, sweeps)

        return replayed(solve)

    def __repr__(self) -> str:
        return f"<Firm {self.name}: {', '.join(f'{n}={getattr(self, n):g}' for n in SETTINGS)}>"


def as_believed(firm: Firm, params: Mapping[str, float]) -> Firm:
    """Return a firm that plans with other settings or params. As a system it is unchanged."""
    other = copy(firm)
    other._technology = firm._technology.with_params(params)
    return other


def sample_sales(firm: Firm) -> bytes:
    """Return what the user's functions give now at fixed points, which shows a changed global."""
    sales = firm._technology.sales
    return sales.untraced().values(sales.checked).tobytes()


class _Default(float):
    """A firm's own value of a param. A loop merges params, and this must not reach another firm."""


def _current(defaults: dict[str, float], params: Any, name: str) -> Any:
    value = params.get(name, defaults[name])
    return defaults[name] if isinstance(value, _Default) else value


def _accumulate(defaults: dict[str, float], t: float, x: Array, u: Array, params: Any) -> Array:
    return np.array([1 - _current(defaults, params, "depreciation"), 1]) * x + u


def _measure(
    production: Callable[..., Any],
    defaults: dict[str, float],
    t: float,
    x: Array,
    u: Array,
    params: Any,
) -> Array:
    own = {name: _current(defaults, params, name) for name in defaults}
    return np.hstack([x, production(*np.maximum(x, 0), own)])


def _production_params(params: Mapping[str, float]) -> dict[str, float]:
    if not isinstance(params, Mapping):
        raise ValueError(f"params must be a dict of numbers, not {params!r}.")
    if taken := [name for name in params if name in (*SETTINGS, *FACTORS)]:
        raise ValueError(f"The firm itself has {listing(taken)}: give the param another name.")
    return {name: as_number(value, name) for name, value in params.items()}


def _sales(production: Callable[..., Any], inverse_demand: Callable[..., Any], *args: Any) -> Any:
    output = production(*args)
    return output * inverse_demand(output)


def _traced_sales(
    production: Callable[..., Any],
    inverse_demand: Callable[..., Any] | None,
    params: dict[str, float] | None,
) -> Differentiable:
    sales, name = production, "production(K, L)" if params is None else "production(K, L, params)"
    if inverse_demand is not None:
        sales, name = partial(_sales, production, inverse_demand), f"{name} with inverse_demand(Q)"
    try:
        traced = Differentiable(sales, [None, None], _SAMPLES, f"the function {name}", params)
    except (KeyError, TypeError) as error:
        raise ValueError(f"Cannot call {name}: {error!r}.") from error
    if (count := traced.values(_SAMPLES[:1]).size) != 1:
        raise ValueError(f"{name} must return one number, not {count}.")
    return traced


def _price_paths(prices: dict[str, Any], horizon: int | None) -> tuple[pd.Index, list[Array]]:
    """Return the T + 1 periods, and each price over them."""
    if all(np.ndim(value) == 0 for value in prices.values()):
        if horizon is None:
            raise ValueError("Every price is a single number, so pass the horizon.")
        constants = [as_number(value, name, at_least=0) for name, value in prices.items()]
        periods = pd.RangeIndex(as_count(horizon, "horizon") + 1)
        return periods, [np.full(len(periods), value) for value in constants]
    # python-control's signals have shape (1, T + 1).
    rows = {k: np.ravel(v) for k, v in prices.items() if np.shape(v)[:-1] == (1,)}
    periods, tables = gather(None, **prices | rows)
    if len(periods) < 2:
        raise ValueError("The prices need T + 1 values for a horizon T, so at least two.")
    if horizon is not None and as_count(horizon, "horizon") != len(periods) - 1:
        raise ValueError(f"A horizon of {horizon} needs {horizon + 1} prices, not {len(periods)}.")
    paths = [single(table, name) for name, table in tables.items()]
    for name, path in zip(prices, paths, strict=True):
        if (path < 0).any():
            raise ValueError(f"{name} is negative in period {periods[np.argmax(path < 0)]}.")
    return periods, paths
