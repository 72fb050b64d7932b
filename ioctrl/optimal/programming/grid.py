"""Solve a model on one wide lattice, and refine the path that it gives where no polish is possible.

The refinement is discrete differential dynamic programming (Heidari and others, 1971): the same
recursion in a tube around the path, which follows the path and narrows.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import maximum_filter

from ..._core.checks import Array
from ..direct.transcription import runs
from ..domain import within_poles
from ..local_optimum import Arc, LocalOptimum
from ..model import DynamicModel
from ..sampling import even_points
from ..scaling import Units
from .bellman import Bellman, Rollout, ValueFunction
from .lattice import Lattice, axis, input_rows, product, scattered, shared, spread

MOST_STATES = 2

# By the number of states: nodes, and rows of one input and of several.
_NODES, _ONE_INPUT, _INPUTS = (1, 500, 3000), (1000, 300, 41), (4096, 400, 121)
_CONTINUOUS = 0.2  # of one state's pairs: in continuous time no optima differ by a period's timing
_EVALUATIONS = {True: 3e6, False: 2e4}  # the most for all tables, of a quick model or another
_IN_ROLLOUTS = {True: 400_000, False: 2000}  # the same for the paths' further inputs
_IDLE = 0.05  # the weight of a variable that does not move, against one that moves by its size
WIDE = 100.0  # times a variable's size: how far a grid goes where no bound stops it
_PROBES = 256  # points that tell which steps are alike
_STEPS_IN_TIME_SCALE, _FEWEST_STEPS, _MOST_STEPS = 8, 60, 300  # in continuous time
_MOST_PERIODS = 2000  # that are simulated of an infinite horizon
_NEIGHBOR = 0.02  # of a state's size: starts this far off show the optima that nearly tie
_EDGE = 0.9  # of the way from the start to the open end of an axis
_TUBE, _TUBE_NODES, _TUBE_INPUTS = (0.05, 1e-5), (1, 13, 7), (25, 49)  # first and last half-width
_TUBE_IN_STEPS = 1e-3  # the last in continuous time, where the steps limit the accuracy
_MOST_TUBES = {True: 30, False: 6}
_SUBSTEPS = 2  # in a refined step of continuous time
_FORGOTTEN = 1e-7  # a discount factor, down to which a refined path is simulated


class GridSolution:
    """The value function on a lattice that is finest around the `expected` rows (x, u).

    It goes far beyond them if it is `wide`, and stays even for a `detour` of so many sizes.

    `paths` are its rollouts until `horizon`: from the start, and then from its neighbors. The
    first expected row is in the model's domain, and in continuous time the states move by their
    size in the time `pace`.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        model: DynamicModel,
        units: Units,
        expected: Array,
        horizon: float,
        pace: float,
        wide: bool,
        detour: float = 0.0,
    ) -> None:
        n, free = model.n, np.flatnonzero(~model.exogenous)
        self.model, self._sizes = model, np.maximum(units.z, np.ptp(expected, axis=0))
        self.bellman = bellman = _in_steps(model, units, expected, horizon, pace)
        samples = _samples(model, units, expected, wide)
        bold = np.vstack([expected, _bold_moves(model, units, expected, pace)])
        if detour:
            samples = _with_detours(model, samples, bold, self._sizes, detour)

        probes = scattered([samples[j] for j in np.flatnonzero(model.movable)], _PROBES)
        keys = bellman.fingerprints(*np.hsplit(probes, [len(free)]))
        changes = [k + 1 for k in range(len(keys) - 1) if keys[k] != keys[k + 1]]
        dated = len(keys) if model.finite else max(changes, default=0)
        # A close lattice gives fewer values to a variable that hardly moves.
        weights = np.ones(len(samples)) if wide else np.ptp(expected, axis=0) / self._sizes + _IDLE
        lattice = _lattice(model, samples, weights, len(changes) + 1)
        self.value = bellman.backward([lattice] * (dated + 1), bellman.final_values(lattice), keys)

        shifts = np.diag(_NEIGHBOR * self._sizes[:n])[free if model.is_quick else []]
        starts = model.start + np.vstack([np.zeros(n), shifts, -shifts])
        starts = starts.clip(model.lower[:n], model.upper[:n])
        # A path visits few states, so at each it can try far more inputs than the tables hold.
        steps = len(bellman.times) - 1
        evaluations = steps * len(starts) * (1 if model.period else 3)
        columns = _samples(model, units, bold, wide=True)[n:]
        count = min(_IN_ROLLOUTS[model.is_quick] // evaluations, _ONE_INPUT[1] ** len(columns))
        further = input_rows(columns, count, weights[n:])
        self.paths = bellman.rollouts(self.value, starts, steps, np.r_[lattice.inputs, further])

    @property
    def times(self) -> Array:
        return self.bellman.times

    def peaks(self) -> Array:
        """Return the states at the value function's inner local maxima, the highest first."""
        lattice, values = self.value[0]
        table = values.reshape([len(nodes) for nodes in lattice.axes])
        around = np.arange(3**table.ndim).reshape([3] * table.ndim) != 3**table.ndim // 2
        highest = maximum_filter(table, footprint=around, mode="constant", cval=np.inf)
        tops = np.flatnonzero(table > highest)
        x = np.tile(self.model.start, (len(tops), 1))
        x[:, self.bellman.free] = lattice.nodes[tops[np.argsort(-values[tops])]]
        return x

    def runaway(self, path: Rollout) -> tuple[int, float] | None:
        """Return a variable that goes to the lattice's end where no bound is, and which way."""
        model, lattice = self.model, self.value[0][0]
        z, origin = np.hstack([path.x[1:], path.u]), self.bellman.units.point
        columns = [*lattice.axes, *lattice.inputs.T]
        for j, values in zip(np.flatnonzero(model.movable), columns, strict=True):
            for end, bound in ((values.min(), model.lower[j]), (values.max(), model.upper[j])):
                reach = (z[:, j] - origin[j]) / (end - origin[j])
                if end != bound and end != 0 and reach.max() > _EDGE:
                    return int(j), float(np.sign(end - origin[j]))
        return None

    @np.errstate(all="ignore")
    def refined(self) -> tuple[LocalOptimum, float]:
        """Return the path from the start after refinement, and its violation of the limits."""
        model, count, (width, last) = self.model, len(self.times) - 1, _TUBE
        bellman, start = replace(self.bellman, substeps=_SUBSTEPS), model.start[None]
        best, value, moved = bellman.rollouts(self.value, start, count)[0], self.value, width
        for _ in range(_MOST_TUBES[model.is_quick]):
            tube = self._tube(bellman, best, width)
            (trial,) = bellman.rollouts(tube, start, count)
            step = np.abs((trial.x - best.x) / self._sizes[: model.n]).max()
            if better := trial.merit > best.merit:
                best, value, moved = trial, tube, max(step, moved / 2)
            if not (better and step > width / 2):
                width /= 2
                if model.terminal_state is not None:  # the miss should shrink with the tube
                    bellman = replace(bellman, terminal_penalty=2 * bellman.terminal_penalty)
                    best = replace(best, merit=2 * best.merit - best.welfare)
            if width < (last if model.period else _TUBE_IN_STEPS):
                break
        lengths = bellman.lengths[:count]
        if not model.finite:
            beyond = max(model.times[-1], -np.log(_FORGOTTEN) / model.rate) - self.times[-1]
            more = int(np.clip(beyond / bellman.lengths[-1] + 1, 0, _MOST_PERIODS))
            (best,) = bellman.rollouts(value, start, count + more)
            lengths = np.append(lengths, np.full(more, bellman.lengths[-1]))
        path = self._as_path(best, np.append(0, lengths.cumsum()), max(moved, width))
        return path, best.violation

    def _tube(self, bellman: Bellman, path: Rollout, width: float) -> ValueFunction:
        """Solve on lattices that reach `width` times each variable's size from a path."""
        model, n, free = self.model, self.model.n, np.flatnonzero(bellman.free)
        z = path.z.clip(model.lower, model.upper)
        reach = width * self._sizes
        m = z.shape[1] - n
        each = int(_TUBE_INPUTS[m > 1] ** (1 / m)) | 1
        shares = product([np.linspace(-2, 2, each)] * m) if m < 4 else 4 * even_points(64, m) - 2
        shares, offsets = (
            np.vstack([np.zeros(m), shares]),
            np.linspace(-1, 1, _TUBE_NODES[len(free)]),
        )
        lattices = [
            Lattice(
                [
                    np.unique((row[i] + reach[i] * offsets).clip(model.lower[i], model.upper[i]))
                    for i in free
                ],
                (row[n:] + reach[n:] * shares).clip(model.lower[n:], model.upper[n:]),
            )
            for row in z
        ]
        if model.finite:
            return bellman.backward(lattices, bellman.final_values(lattices[-1]))
        lattices[-1], last = self.value[len(z)]
        return bellman.backward(lattices, last)

    def _as_path(self, path: Rollout, times: Array, error: float) -> LocalOptimum:
        model, n = self.model, self.model.n
        z = path.z.clip(model.lower, model.upper)
        if not model.period:  # an input that is held misses by half its change in a step
            error = max(error, np.abs(np.diff(z / self._sizes, axis=0)).mean(axis=0).max() / 2)
        slacks = np.hstack([z - model.lower, model.upper - z]) / np.tile(self._sizes, 2)
        rows = model.values(z, times)[:, 1 + n :] / self.bellman.sizes[n:]
        binding = np.hstack([slacks, rows])[:-1] <= 10 * _TUBE[1]
        ends = np.append(times[:-1], times[-1] if model.finite else np.inf)
        arcs = [Arc(k, *ends[run].tolist()) for k, on in enumerate(binding.T) for run in runs(on)]
        prices = np.where(np.vstack([binding, binding[-1]]), np.nan, 0.0)
        costates = self._costates(path.x)
        return LocalOptimum(
            model=model,
            solver="dynamic programming",
            times=times,
            z=z,
            sizes=np.tile(self._sizes, (len(z), 1)),
            adjoints=np.nan_to_num(costates),
            prices=np.nan_to_num(prices),
            knots=times,
            arcs=sorted(arcs, key=lambda arc: arc.start),
            sample=partial(_sample, model, times, z, costates),
            multipliers=partial(_held, model, times, prices),
            welfare=float(path.welfare),
            error=float(max(error, path.violation)),
        )

    def _costates(self, x: Array) -> Array:
        """Return the slopes of the value function along rows of states, and NaN where unknown."""
        free, costates = self.bellman.free, np.full(x.shape, np.nan)
        shifts = np.diag(_NEIGHBOR / 2 * self._sizes[: self.model.n][free])
        for k, row in enumerate(x[:, free]):
            lattice, values = self.value[k]
            weights, outside = lattice.interpolation(np.vstack([row + shifts, row - shifts]))
            levels = (weights @ values).reshape(2, -1)
            spans = 2 * shifts.diagonal() - outside.sum(axis=1).reshape(2, -1).sum(axis=0)
            costates[k, free] = (levels[0] - levels[1]) / spans
        return costates


def _samples(model: DynamicModel, units: Units, expected: Array, wide: bool) -> list[Array]:
    """Return for each state and input a sorted sample, whose quantiles make its axis."""
    columns = zip(expected.T, units.z, model.lower, model.upper, units.sign_definite, strict=True)
    return [spread(*column, wide * min(WIDE, units.reach)) for column in columns]


def _bold_moves(model: DynamicModel, units: Units, expected: Array, pace: float) -> Array:
    """Return two rows whose inputs move a state by its size, in a period or in the time `pace`."""
    n, first = model.n, expected[:1]
    gains = np.abs(model.derivatives(first, np.zeros(1), None)[1][0, 1 : 1 + n, n:])
    sizes = np.maximum(units.z, np.ptp(expected, axis=0))
    needed = np.fmin.reduce(sizes[:n, None] / gains) / (1 if model.period else pace)
    moves = np.append(np.zeros(n), np.where(np.isfinite(needed), needed, 0))
    return (first + np.outer([-1, 1], moves)).clip(model.lower, model.upper)


def _with_detours(
    model: DynamicModel, samples: list[Array], bold: Array, sizes: Array, detour: float
) -> list[Array]:
    """Give half of each sample to the states that a detour may visit, and to inputs that go there.

    Short axes would otherwise leap from the expected values to those far beyond any path.
    """
    reach = np.abs(bold - bold[0]).max(axis=0) * (1 if model.period else detour)
    reach[: model.n] = detour * sizes[: model.n]
    mixed = []
    for j, sample in enumerate(samples):
        even = np.linspace(-1, 1, len(sample))
        # A detour's speed is known only roughly, so inputs crowd toward the slow ones.
        values = bold[0, j] + reach[j] * (even if j < model.n else even * np.abs(even))
        inside = (sample[0] < values) & (values < sample[-1])
        mixed.append(np.sort(np.append(sample, values[inside])))
    return mixed


def _in_steps(
    model: DynamicModel, units: Units, expected: Array, horizon: float, pace: float
) -> Bellman:
    """Return the model in periods, or in steps that end on each of its dates."""
    n, width = model.n, len(model.lower)
    if model.period:
        count = round(horizon / model.period)
        lengths = np.full(1 + (count if model.finite else min(count, _MOST_PERIODS)), model.period)
    else:
        most = _MOST_STEPS if model.is_quick else _FEWEST_STEPS
        step = min(pace / _STEPS_IN_TIME_SCALE, horizon / _FEWEST_STEPS)
        if not (model.finite or model.dated):  # the first part of a path then tells where it goes
            horizon = np.clip(most * step, horizon / 8, horizon)
        step = max(step, horizon / most)
        dates = model.dates[(model.dates > 0) & (model.dates < horizon)]
        spans = np.diff([0, *dates, horizon])
        counts = np.ceil(spans / step).astype(int)
        lengths = np.repeat(spans / counts, counts)
        lengths = np.append(lengths, lengths[-1] if 2 * lengths[-1] > step else step)
    first, last = model.rows(expected[[0, 0]], np.array([0, model.times[-1]]))
    values, jacobian, _ = model.stage.derivatives(first[None])
    limits = np.abs(values[0]) + np.nan_to_num(np.abs(jacobian[0]), posinf=0) @ units.z
    sizes = np.append(np.maximum(units.z, np.ptp(expected, axis=0))[:n], limits[1 + n :])
    terminal = None
    if model.terminal is not None:
        last[:width] = expected[-1]
        terminal = within_poles(model.terminal, last, n, width)
    stage = within_poles(model.stage, first, n, width)
    return Bellman(model, units, stage, terminal, lengths, np.where(sizes > 0, sizes, 1.0))


def _lattice(model: DynamicModel, samples: list[Array], weights: Array, tables: int) -> Lattice:
    """Return as fine a lattice as the limit on evaluations allows, for so many tables."""
    n, free = model.n, np.flatnonzero(~model.exogenous)
    nodes, rows = _NODES[len(free)], (_ONE_INPUT if len(samples) == n + 1 else _INPUTS)[len(free)]
    wanted = tables * nodes * rows * (1 if model.period else 3)
    most = 1.0 if model.period or len(free) > 1 else _CONTINUOUS
    share = min(_EVALUATIONS[model.is_quick] / wanted, most) ** (1 / (len(free) + 1))
    ends = model.start if model.terminal_state is None else model.terminal_state
    counts = zip(free, shared(nodes * share ** len(free), weights[free]), strict=True)
    axes = [axis(samples[i], count, [model.start[i], ends[i]]) for i, count in counts]
    return Lattice(axes, input_rows(samples[n:], int(share * rows), weights[n:]))


def _held(model: DynamicModel, knots: Array, values: Array, times: Array) -> Array:
    """Return the rows of the steps that these times are in, with time last."""
    return values[np.searchsorted(knots, times + model.period / 2, "right") - 1].T


def _sample(
    model: DynamicModel, knots: Array, z: Array, costates: Array, times: Array
) -> tuple[Array, Array, Array]:
    x, u = np.vsplit(_held(model, knots, z, times), [model.n])
    if not model.period:
        x = np.array([np.interp(times, knots, state) for state in z[:, : model.n].T])
    return x, u, _held(model, knots, costates, times)
