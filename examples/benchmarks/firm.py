"""The cost of a firm's plan as its horizon grows."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from _measure import Scaling, scaling

import ioctrl as ioc


def scalings() -> Iterator[Scaling]:
    firm = ioc.Firm(lambda K, L: K**0.3 * L**0.6, investment_cost=0.5, hiring_cost=0.5)

    def prepare(horizon: int) -> Callable[[], Any]:
        price = 1 + 0.1 * np.sin(np.arange(horizon + 1) / 5)
        return lambda: firm.plan(2.0, 2.0, price=price, capital_price=1.0, wage=0.5)

    yield scaling("Firm's plan, by horizon", prepare, 100, 1_000)
