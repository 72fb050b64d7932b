"""The nonlinear program of a path: its points are the unknowns, and the dynamics constrain them.

    maximize   sum_i weight_i payoff(z_i)
    subject to f(z_i) = sum_j difference[i, j] x_j,   g(z_i) >= 0,   lower <= z_i <= upper

Everything here is scaled to be of order one. The weights, which hold the discount, are kept apart
as logarithms, so that the conditions of optimality can be written in current value. In continuous
time this is Radau collocation (Garg and others, 2010), whose multipliers are the costates.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core.checks import Array
from .aliasing import AliasingPenalty
from .mesh import Collocation
from .trajectory import Ending, Extremal, Trajectory

_UNDISCOUNTED_TAIL = 1e10  # horizons: with no discount, the final state is the best steady one
_FEEBLE = 100.0  # an input's effect that is this much smaller than its row sets the row's size
_NO_SLACK = 1e-9, 1e-6  # a limit this close is reached: on states, which creep off, or inputs
_NO_PRICE = 1e-7  # a scaled multiplier this small is only the barrier's
# So many of the model's operations, or entries of its Hessians, double an evaluation's work.
_OPERATIONS, _ENTRIES = 80_000, 1500
_UNTRACED = 40  # how many times as much an entry counts if it is a numerical derivative


class Point(NamedTuple):
    """A program's scaled unknowns, and the multipliers of its rows and of its (lower, upper)."""

    z: Array
    y: Array
    bounds: Array


class Transcription:
    """The unknowns z are the free entries of the points, and the rows c are those that apply.

    Rows come in blocks of (dynamics, constraints): one for each point, and a last one that ties
    the point at the horizon to the collocation point there.

    `work` counts the evaluations so far, in those of a small program. It stands in for the time
    spent, so that no result depends on the machine or its load.
    """

    def __init__(self, path: Trajectory) -> None:
        self.path, self.model, self.mesh = path, path.model, path.mesh
        self._data = self.model.data(self.mesh.model_times)
        self._width = width = path.z.shape[1]
        self._outputs = 1 + self.model.n + path.multipliers.shape[1] - 2 * width
        self._span = path.scales.time / (self.model.period or 1.0)  # in periods, if there are any
        stage, self.work = self.model.stage, 0.0
        entries = path.z.size * width * (1 if stage.exact else _UNTRACED) / _ENTRIES
        least = 1 + len(path.z) * stage.operations / _OPERATIONS
        self._work_of_values = least + entries / (4 * width)
        self.work_of_derivatives = 2 * (least + entries)
        self._lay_out_unknowns()
        self._lay_out_rows()
        self._scale_rows()
        self._weigh()
        self._lay_out_entries()

    def _lay_out_unknowns(self) -> None:
        path, model, n = self.path, self.model, self.model.n
        lower, upper = (np.tile(side, (len(path.z), 1)) for side in (model.lower, model.upper))
        if path.ending is Ending.NO_PONZI:
            lower[-1, :n] = np.where(model.start >= 0, lower[-1, :n].clip(0), lower[-1, :n])
        self._points = path.z.clip(lower, upper)
        fixed = np.zeros(path.z.shape, bool)
        fixed[-1, n:] = path.ending is not Ending.AT_REST
        if model.period:
            # Exogenous states keep their simulated values exactly: a clock must not be rounded.
            fixed[:, :n] = model.exogenous
            fixed[0, :n], self._points[0, :n] = True, model.start
        if model.terminal_state is not None:
            given = np.flatnonzero(~np.isnan(model.terminal_state))
            last = slice(-1 if model.period else -2, None)
            fixed[last, given], self._points[last, given] = True, model.terminal_state[given]
        self._free = free = ~fixed
        self._box = lower[free], upper[free]
        self._units = path.scales.z[free]
        self.lower, self.upper = lower[free] / self._units, upper[free] / self._units
        self.point_of_unknown = np.nonzero(free)[0]

    def _lay_out_rows(self) -> None:
        model, n, count = self.model, self.model.n, len(self._points)
        kept = np.ones((count + 1, self._outputs - 1), bool)
        kept[-2:] = False
        if self.path.ending is Ending.AT_REST:
            kept[-2] = ~np.append(model.exogenous, model.state_constraints)
        if model.period:  # a constraint on states is idle at the start, and holds at the end
            kept[:, :n] &= ~model.exogenous
            kept[0, n:] = ~model.state_constraints
            kept[-2, n:] |= model.state_constraints
        else:
            kept[-1, :n] = self._free[-1, :n]
        self._kept, (self._block_of_row, kinds) = kept, np.nonzero(kept)
        self.point_of_row, self.is_inequality = self._block_of_row.clip(max=count - 1), kinds >= n

    def _scale_rows(self) -> None:
        """Find the size of each row, and of its multiplier."""
        scales, n, span = self.path.scales, self.model.n, self._span
        sizes = np.ones(self._kept.shape)
        sizes[:-1, :n] = scales.z[:, :n] / span
        growth = scales.z[-2] / scales.z[0]
        dwindles = growth[n:].min() < max(growth[:n].max(), 1) / _FEEBLE
        if self.is_inequality.any() or dwindles:
            values, jacobian = self.slopes(self._points)
            terms = np.nan_to_num(np.abs(jacobian[:, 1:]), posinf=0) * scales.z[:, None]
            limits = np.abs(values[:, 1 + n :]) + terms[:, n:].sum(axis=2)
            sizes[:-1, n:] = np.where(limits > 0, limits, 1.0)
            # An input may dwindle beside its state, as consumption does when debt nears its limit,
            # or grows with the wage.
            pull = _FEEBLE * terms[:, :n, n:].sum(axis=2) * dwindles
            sizes[:-1, :n] = np.where(pull > 0, np.minimum(sizes[:-1, :n], pull), sizes[:-1, :n])
        sizes[-1, :n] = span * sizes[-2, :n]
        worth = np.append(scales.payoff, span * scales.payoff[-1])
        self._sizes, self._row_sizes = sizes, sizes[self._kept]
        self._prices = worth[self._block_of_row] / self._row_sizes

    def _weigh(self) -> None:
        """Find how long each point lasts, and what it counts for in welfare."""
        model, scales, span = self.model, self.path.scales, self._span
        elapsed = self.mesh.times
        if self.path.ending is not Ending.AT_REST:
            tail = span
        elif model.discount:
            tail = 1 / model.discount + bool(model.period)
        else:
            tail = _UNDISCOUNTED_TAIL * elapsed[-1] / (model.period or 1.0)
        durations, log_discount = np.append(self.mesh.quadrature, tail), -model.rate * elapsed
        self._discounted = durations * np.exp(log_discount)
        # A terminal payoff is a stock, so it is spread over the duration of its point.
        self._worth = 1 / scales.payoff
        self._worth[-1] /= span if model.finite else 1.0
        self._gradient_scale = self._units * self._worth[self.point_of_unknown]
        self.log_weights = np.log(durations * scales.payoff) + log_discount
        link = np.log(span * scales.payoff[-1]) + log_discount[-1]
        self.log_row_weights = np.append(self.log_weights, link)[self._block_of_row]
        shares = np.append(durations / span, 1).clip(max=1)
        self.durations, self.row_durations = (
            shares[self.point_of_unknown],
            shares[self._block_of_row],
        )
        # The dynamics are scaled to the fastest motion, but their errors add up over the slowest.
        self.pace = min(scales.time * max(model.rate, 1 / elapsed[-1]), 1.0)

    def _lay_out_entries(self) -> None:
        """Find where the Jacobian and the Hessian are not zero, and the linear part of the rows."""
        model, n, free, kept = self.model, self.model.n, self._free, self._kept
        last, units = len(free) - 1, self.path.scales.z
        unknown = np.cumsum(free).reshape(free.shape) - 1
        row = np.cumsum(kept).reshape(kept.shape) - 1

        blocks, points, slopes = self.mesh.difference()
        if isinstance(self.mesh, Collocation):
            ending = np.array([[last + 1, last + 1], [last - 1, last], [-1, 1]])
        else:
            ending = np.array([[last], [last], [1]])
        blocks, points, slopes = map(np.append, (blocks, points, slopes), ending)
        # For each term of each state's difference: its row, and the places of x and of x's own.
        places = blocks * kept.shape[1], points * n, np.minimum(blocks, last) * n
        self._terms = [np.add.outer(place, np.arange(n)).ravel() for place in places]
        self._slopes = slopes.repeat(n)
        entry, state = np.nonzero(kept[blocks, :n] & free[points, :n] & (points >= 0)[:, None])
        at, of = (blocks[entry], state), (points[entry], state)
        self._linear = -slopes[entry] * units[of] / self._sizes[at]

        reads, bends = model.sparsity
        i, j, k = np.nonzero(reads[1:] & kept[:-1, :, None] & free[:, None])
        self._first = (i * self._outputs + 1 + j) * self._width + k
        self._first_scale = units[i, k] / self._sizes[i, j]
        self.jacobian_rows = np.append(row[i, j], row[at])
        self.jacobian_columns = np.append(unknown[i, k], unknown[of])

        curved = bends & free[:, :, None] & free[:, None]
        if model.terminal is not None:
            curved[-1] = model.terminal.sparsity[1] & np.outer(free[-1], free[-1])
        self._second, (i, j, k) = np.flatnonzero(curved), np.nonzero(curved)
        self._second_scale = units[i, j] * units[i, k]
        self.hessian_rows, self.hessian_columns = unknown[i, j], unknown[i, k]
        self._penalty = None
        if isinstance(self.mesh, Collocation) and model.is_bilinear:
            self._penalty = AliasingPenalty(self.path, self.mesh, unknown, self.log_weights)
            self.hessian_rows = np.append(self.hessian_rows, self._penalty.rows)
            self.hessian_columns = np.append(self.hessian_columns, self._penalty.columns)

    def aim(self, start: Array, data: Array) -> None:
        """Give a program in discrete time another start, and other data at each point."""
        self._points[0, : len(start)], self._data = start, data

    def start(self) -> Point:
        """Return the path's own unknowns and multipliers."""
        path, width = self.path, self._width
        rows = np.hstack([path.adjoints, path.multipliers[:, 2 * width :]])
        y = np.vstack([rows, rows[-2]])[self._kept] / self._prices
        bounds = np.array(
            [side[self._free] for side in np.hsplit(path.multipliers[:, : 2 * width], 2)]
        )
        return Point(self._points[self._free] / self._units, y, bounds / self._bound_prices)

    def values(self, z: Array) -> tuple[Array, Array]:
        """Return the payoff of each point, and the rows."""
        self.work += self._work_of_values
        points = self._unscaled(z)
        rows = np.concatenate([points, self._data], axis=1)
        values = self.model.stage.values(rows)
        if self.path.ending is not Ending.AT_REST:
            terminal = self.model.terminal
            values[-1, 0] = 0.0
            if terminal is not None:
                values[-1] = terminal.values(rows[-1:])[0]
        payoffs = self._worth * values[:, 0]
        if self._penalty:
            payoffs += self._penalty.payoffs(z)
        return payoffs, self._rows(points, values)

    def derivatives(
        self, z: Array, payoff_weights: Array | float, y: Array
    ) -> tuple[Array, Array, Array, Array]:
        """Return the payoffs' gradient, the rows, their Jacobian, and the Lagrangian's Hessian."""
        self.work += self.work_of_derivatives
        points, weights = self._unscaled(z), np.zeros((len(self._kept), self._outputs))
        weights[:-1, 0], weights[:, 1:][self._kept] = (
            payoff_weights * self._worth,
            y / self._row_sizes,
        )
        values, first, second = self._derivatives(points, weights[:-1])
        gradient = first[:, 0][self._free] * self._gradient_scale
        jacobian = np.concatenate([first.ravel()[self._first] * self._first_scale, self._linear])
        hessian = second.ravel()[self._second] * self._second_scale
        if self._penalty:
            gradient += self._penalty.gradient(z)
            hessian = np.append(hessian, self._penalty.hessian(payoff_weights))
        return gradient, self._rows(points, values), jacobian, hessian

    def welfare(self, payoffs: Array | None = None) -> float:
        """Return the welfare of the points' scaled payoffs, by default the path's own."""
        payoffs = self.values(self.start().z)[0] if payoffs is None else payoffs
        payoffs = payoffs * self.path.scales.payoff
        if self.path.ending is Ending.AT_REST and not self.model.discount:
            payoffs -= payoffs[-1]
        return float(payoffs @ self._discounted)

    def states(self, z: Array) -> Array:
        """Return the states at each point, unscaled."""
        return self._unscaled(z)[:, : self.model.n]

    def slopes(self, points: Array) -> tuple[Array, Array]:
        """Return the model's own values and Jacobian at points, unscaled."""
        return self._derivatives(points, np.zeros((len(points), self._outputs)))[:2]

    def path_at(self, z: Array, y: Array, bounds: Array) -> Trajectory:
        """Return the path of scaled unknowns and multipliers."""
        n, rows = self.model.n, np.zeros(self._kept.shape)
        rows[self._kept] = y * self._prices
        sides = np.zeros((2, *self._free.shape))
        sides[:, self._free] = bounds * self._bound_prices
        adjoints, multipliers = rows[:-1, :n], np.hstack([*sides, rows[:-1, n:]])
        if self.path.ending is not Ending.AT_REST:
            adjoints[-1] = adjoints[-2]
        scales = self.path.scales
        points = self._unscaled(z)
        return Trajectory(
            self.model, self.mesh, self.path.ending, points, adjoints, multipliers, scales
        )

    def extremal(self, z: Array, y: Array, bounds: Array) -> Extremal:
        """Return the solution, with its costates, its welfare and the limits that bind."""
        model, path = self.model, self.path_at(z, y, bounds)
        (values, jacobian), costates = self.slopes(path.z), path.adjoints
        if model.period:
            costates = self._discrete_costates(path, jacobian)
            ahead = np.vstack([costates[1:], costates[-1]])
            path = replace(path, adjoints=ahead / (1 + model.discount))
        payoffs, rows = self.values(z)
        slacks = self._by_limit(np.array([z - self.lower, self.upper - z]), rows)
        prices = self._by_limit(bounds, y)
        active = _priced_runs(slacks < prices + np.where(model.on_states, *_NO_SLACK), prices)
        return Extremal(
            **vars(path),
            values=values,
            jacobian=jacobian,
            costates=costates,
            active=active,
            welfare=self.welfare(payoffs),
        )

    def _by_limit(self, of_bounds: Array, of_rows: Array) -> Array:
        """Return a column for each limit and a row for each point, infinite where none applies."""
        sides, rows = np.full((2, *self._free.shape), np.inf), np.full(self._kept.shape, np.inf)
        sides[:, self._free], rows[self._kept] = of_bounds, of_rows
        return np.hstack([*sides, rows[:-1, self.model.n :]])

    def _discrete_costates(self, path: Trajectory, jacobian: Array) -> Array:
        """Return the slope of the remaining welfare in each period's states."""
        model, n, exogenous = self.model, self.model.n, self.model.exogenous
        costates = np.vstack([np.zeros(n), (1 + model.discount) * path.adjoints[:-1]])
        slopes = np.nan_to_num(jacobian[:, :, :n], posinf=0, neginf=0)
        weights = np.c_[np.ones(len(slopes)), path.adjoints, path.multipliers[:, 2 * self._width :]]
        direct = (weights[:, None] @ slopes)[:, 0]
        costates[0] = direct[0]
        if exogenous.any():  # they have no rows, so they follow the costate equation backward
            own = slopes[:, 1 : 1 + n][:, exogenous][:, :, exogenous] / (1 + model.discount)
            ahead = (
                direct[-1, exogenous] if path.ending is Ending.AT_REST else slopes[-1, 0, exogenous]
            )
            costates[-1, exogenous] = ahead
            for t in range(len(slopes) - 2, -1, -1):
                ahead = costates[t, exogenous] = direct[t, exogenous] + ahead @ own[t]
        return costates

    @property
    def _bound_prices(self) -> Array:
        return self.path.scales.payoff[self.point_of_unknown] / self._units

    def _unscaled(self, z: Array) -> Array:
        points = self._points.copy()
        points[self._free] = np.minimum(np.maximum(z * self._units, self._box[0]), self._box[1])
        return points

    def _derivatives(self, points: Array, weights: Array) -> tuple[Array, Array, Array]:
        rows, terminal = np.concatenate([points, self._data], axis=1), self.model.terminal
        values, first, second = self.model.stage.derivatives(rows, weights)
        if terminal is not None:
            values[-1:], first[-1:], second[-1:] = terminal.derivatives(rows[-1:], weights[-1:])
        elif self.path.ending is not Ending.AT_REST:
            values[-1, 0], first[-1, 0], second[-1] = 0.0, 0.0, 0.0
        return values, first, second

    def _rows(self, points: Array, values: Array) -> Array:
        n, (cells, sources, bases) = self.model.n, self._terms
        x = np.concatenate([points[:, :n].ravel(), self.model.start])
        rows = np.zeros(self._kept.shape)
        # Slopes ignore a constant. Taking it off first keeps short intervals free of rounding.
        terms = self._slopes * (x[sources] if self.model.period else x[sources] - x[bases])
        rows[:-1] = values[:, 1:]
        rows -= np.bincount(cells, terms, rows.size).reshape(rows.shape)
        return rows[self._kept] / self._row_sizes


def _priced_runs(reached: np.ndarray, prices: Array) -> np.ndarray:
    """Keep the runs of points on a limit in which it has a price. A path may merely tend to it."""
    active = reached & np.isfinite(prices)
    for k in np.flatnonzero(active.any(axis=0)):
        for first, after in runs(active[:, k]):
            active[first:after, k] = prices[first:after, k].max() > _NO_PRICE
    return active


def runs(flags: np.ndarray) -> np.ndarray:
    """Return the first position of each run of true flags, and the one after its last."""
    padded = np.concatenate([[False], flags, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)
