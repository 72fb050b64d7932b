"""Steer a model onto its turnpike, and measure the gap and the effort."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from ..._core.checks import Array, as_count
from ...adaptive import adaptive_response
from ...capacity.plant import Technology
from ...leontief import regulator_response, turnpike, turnpike_reference
from ...leontief.balance import FLOAT_ERROR
from ...leontief.economy import arrays_of
from ...leontief.growth import NO_GROWTH, Turnpike
from ...leontief.response import EconomyResponse
from ..model import Model

EXAMPLE_GAP = 0.05


@dataclass(frozen=True)
class Steering:
    """A path onto the turnpike, by changing "demand" or "technology"."""

    model: Model
    means: str
    pike: Turnpike
    response: EconomyResponse

    @cached_property
    def sector_gaps(self) -> Array:
        """Each sector's output over that of the turnpike's nearest point, less 1."""
        x, nearest = self.response.y, self.pike.project(self.response)
        size = np.abs(nearest)
        return np.divide(
            x - nearest, size, out=np.zeros_like(x), where=size > FLOAT_ERROR * size.max(axis=0)
        )

    @cached_property
    def demand_change(self) -> Array:
        """What the steering adds to each sector's final demand."""
        return self.response.u - self.pike.economy.demand.to_numpy()[:, None]

    @cached_property
    def usual_demand(self) -> Array:
        """Each sector's final demand but investment, with what households buy, before that."""
        arrays, x = arrays_of(self.pike.economy), self.response.y
        households = arrays.A - Technology.of(self.pike.economy).R - arrays.current_inputs
        return arrays.demand[:, None] + households @ x

    @cached_property
    def negative_investment(self) -> Array:
        """By investing sector and period: the size of the cells of R x + B dx that are below 0."""
        technology, x = Technology.of(self.pike.economy), self.response.y
        cells = (technology.R * now + technology.B * (then - now) for now, then in pairwise(x.T))
        return np.column_stack([-investment.clip(max=0).sum(axis=0) for investment in cells])

    @cached_property
    def progress(self) -> pd.DataFrame:
        """By period: the distance from the turnpike and the change in demand, against output."""
        x, change = self.response.y, self.demand_change
        size = np.linalg.norm(x, axis=0)
        columns = {"gap": self.pike.distance(x), "demand change": np.linalg.norm(change, axis=0)}
        return pd.DataFrame(columns).div(size, axis=0).rename_axis("period")

    @cached_property
    def sectors(self) -> pd.DataFrame:
        """By sector: where it starts, and the turnpike."""
        start, pike = self.response.y[:, 0], self.pike
        columns = {
            "output": start,
            "share of output": start / start.sum(),
            "share of ray": pike.ray,
            "gap": self.sector_gaps[:, 0],
            "stationary": pike.stationary,
            "price": pike.prices,
        }
        return pd.DataFrame(columns).rename_axis("sector")

    def furthest(self, count: int) -> pd.DataFrame:
        """The sectors whose share of output differs most from their share of the ray."""
        table = self.sectors
        difference = (table["share of output"] - table["share of ray"]).abs()
        return table.loc[difference.nlargest(count).index]


def steer(model: Model, means: str, periods: int) -> Steering:
    """Close the loop, and run it from the actual output."""
    economy, pike = model.economy, turnpike(model.economy)
    time = np.arange(as_count(periods, "--periods") + 1)
    start = economy.output
    if start is None:
        start = (pike.stationary + pike.ray) * (
            1 + EXAMPLE_GAP * (-1.0) ** np.arange(len(pike.ray))
        )
    if (pike.project(start) - pike.stationary).sum() < -NO_GROWTH * start.sum():
        raise ValueError(
            "This economy cannot grow: its output is below the level that demand and the "
            "replacement of capital need. Lower --depreciation or --capital-output-ratio."
        )
    if means == "demand":
        response = regulator_response(economy, time, start)
    else:
        response = adaptive_response(economy, time, turnpike_reference(economy, start), start)
    return Steering(model, means, pike, response)
