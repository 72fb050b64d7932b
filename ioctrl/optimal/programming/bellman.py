"""Bellman's equation on lattices of states and inputs, and the paths that its solution gives.

    V_k(x) = max_u  reward_k(x, u) + beta_k V_k+1(next_k(x, u))

V is interpolated linearly between the nodes. A step is a period, or in continuous time a step of
Kutta's third-order rule with the inputs held: the semi-Lagrangian scheme (Falcone and Ferretti,
2014). Limits enter by a penalty, so that V stays finite. A finite horizon is solved backward. An
infinite one ends on a model that no longer changes, and that by policy iteration (Howard, 1960).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import spsolve

from ..._core.checks import Array
from ..model import DynamicModel
from ..scaling import Units
from .lattice import Lattice

# These are in units of welfare, for a miss of one size.
_PENALTY = 100.0  # on breaking a limit or leaving the lattice: more than any limit's price
_UNDEFINED = 1e3  # on a step out of the model's domain
_TRUSTED = 0.1  # of a state's size: a step that differs from Euler's by more is too long
_AT_REST = 16, 2e-3  # in so many steps, the states move by less than this share of their sizes
_ALIKE = 1e-5  # of the sizes: steps that differ by less share a table
_SIMPSON = np.array([1, 4, 1]) / 6
_INSIDE = 1e-6  # of a step: its data are read this far from its ends, where they may jump
_ROUNDING = 1e-12  # of the values that a sparse solve gives
_MOST_POLICIES = 100
_SETTLED = 1e-7  # of welfare: a policy that gains less anywhere is the best


@dataclass(frozen=True, eq=False)
class ValueFunction:
    """The lattice of each step, and the values at its nodes. The last holds from then on."""

    lattices: list[Lattice]
    values: list[Array]

    def __getitem__(self, k: int) -> tuple[Lattice, Array]:
        k = min(k, len(self.lattices) - 1)
        return self.lattices[k], self.values[k]


@dataclass(frozen=True, eq=False)
class Rollout:
    """States at the ends of the steps, the inputs that are held in each, and what they earn."""

    x: Array
    u: Array
    welfare: float
    merit: float  # the welfare, less the penalties
    violation: float  # the largest miss of a limit or of the terminal state, relative to its size

    @property
    def z(self) -> Array:
        """Rows (x, u), of which the last repeats the last inputs."""
        return np.hstack([self.x, np.vstack([self.u, self.u[-1]])])


@dataclass(frozen=True, eq=False)
class Bellman:
    """A model in steps of these `lengths`. The last stands for the end, or for all later steps.

    `stage` and `terminal` are the model's, but NaN beyond its poles. `sizes` are those of the
    states and then of the constraints. The terminal state is kept by a quadratic penalty.
    """

    model: DynamicModel
    units: Units
    stage: Callable[[Array], Array]
    terminal: Callable[[Array], Array] | None
    lengths: Array
    sizes: Array
    substeps: int = 1
    terminal_penalty: float = _PENALTY

    @cached_property
    def times(self) -> Array:
        return np.append(0.0, self.lengths[:-1].cumsum())

    @cached_property
    def free(self) -> np.ndarray:
        """The states that lattices have. The others are simulated, and are data like the time."""
        return ~self.model.exogenous

    @cached_property
    def _data(self) -> Array:
        """The data of each step, at the start, the middle and the end of each substep."""
        within = np.array([0.0] if self.model.period else [_INSIDE, 0.5, 1 - _INSIDE])
        count = 1 if self.model.period else self.substeps
        shares = np.add.outer(np.arange(count), within).ravel() / count
        times = self.times[:, None] + self.lengths[:, None] * shares
        times[-1] = self.model.times[-1] if self.model.finite else times[-1, 0]
        return self.model.data(times.ravel()).reshape(
            *times.shape, self.model.data(times[0, :1]).shape[1]
        )

    @cached_property
    def _exogenous(self) -> Array:
        """A row of states for each step, of which only the exogenous ones count."""
        x = np.tile(self.model.start, (len(self.times), 1))
        for k in range(len(x) - 1) if not self.free.all() else ():
            moved = self._move(k, x[k : k + 1], self.units.point[None, self.model.n :], raw=True)[1]
            x[k + 1, ~self.free] = moved[0, ~self.free]
        return x

    def step(self, k: int, x: Array, u: Array) -> tuple[Array, Array, Array]:
        """Return the reward, the next states and the violation, for rows of states and inputs.

        The reward is NaN where the step leaves the domain. Then the states stay as they are.
        """
        model, n = self.model, self.model.n
        reward, after, slacks = self._move(min(k, len(self.times) - 1), x, u)
        defined = np.isfinite(reward + after.sum(axis=1) + slacks.sum(axis=1))
        misses = np.hstack([np.maximum(model.lower[:n] - after, after - model.upper[:n]), -slacks])
        violation = np.where(defined, (misses / self.sizes).max(axis=1, initial=0), 0.0)
        return np.where(defined, reward, np.nan), np.where(defined[:, None], after, x), violation

    def _move(self, k: int, x: Array, u: Array, raw: bool = False) -> tuple[Array, Array, Array]:
        model, n, width = self.model, self.model.n, len(self.model.lower)
        rows, stage = np.empty((len(x), width + self._data.shape[2])), self.stage
        rows[:, n:width] = u

        def values(x: Array, i: int) -> Array:
            rows[:, :n], rows[:, width:] = x, self._data[k, i]
            return (model.stage.values if raw else stage)(rows)

        if model.period:
            reward, after, slacks = np.hsplit(values(x, 0), [1, 1 + n])
            return reward[:, 0], after, slacks
        h, reward, slacks = self.lengths[k] / self.substeps, np.zeros(len(x)), np.array(np.inf)
        least = self.sizes[:n] * np.where(self.units.sign_definite[:n], _TRUSTED**2, 1.0)
        low, high = model.lower[:n], model.upper[:n]
        for i in range(self.substeps):
            first = values(x, 3 * i)
            middle = values((x + h / 2 * first[:, 1 : 1 + n]).clip(low, high), 3 * i + 1)
            last = values((x + h * (2 * middle - first)[:, 1 : 1 + n]).clip(low, high), 3 * i + 2)
            bend = h * np.abs(middle - first)[:, 1 : 1 + n] / (least + np.abs(x))
            weights = h * _SIMPSON * np.exp(-model.rate * h * (i + np.array([0, 0.5, 1])))
            earned = weights @ [first[:, 0], middle[:, 0], last[:, 0]]
            reward += np.where(bend.max(axis=1) <= _TRUSTED, earned, np.nan)
            x = x + h / 6 * (first + 4 * middle + last)[:, 1 : 1 + n]
            slacks = np.minimum(slacks, middle[:, 1 + n :])
        return reward, x, slacks

    def _end(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the terminal payoff, the same less its penalties, and the violation."""
        model, n, welfare = self.model, self.model.n, self.units.welfare
        assert self.terminal is not None
        rest = np.append(self.units.point[n:], self._data[-1, 0])
        values = self.terminal(np.hstack([x, np.tile(rest, (len(x), 1))]))
        slacks = (values[:, 1 + n :] / self.sizes[n:])[:, model.state_constraints]
        violation = -slacks.min(axis=1, initial=0)
        wanted = np.nan if model.terminal_state is None else model.terminal_state
        misses = np.nan_to_num(np.abs(x - wanted) / self.sizes[:n]).max(axis=1)
        penalty = welfare * (_PENALTY * violation + self.terminal_penalty * misses**2)
        return values[:, 0], values[:, 0] - penalty, np.maximum(violation, misses)

    def _beta(self, k: int) -> float:
        return float(np.exp(-self.model.rate * self.lengths[min(k, len(self.lengths) - 1)]))

    def _states(self, k: int, nodes: Array) -> Array:
        x = np.tile(self._exogenous[min(k, len(self.times) - 1)], (len(nodes), 1))
        x[:, self.free] = nodes
        return x

    def fingerprints(self, nodes: Array, inputs: Array) -> list[bytes]:
        """Return for each step a key that two steps share if they agree at these points."""
        count = len(self.times) - self.model.finite
        if not self.model.dated and self.free.all():
            return [length.tobytes() for length in self.lengths[:count]]
        steps = (self.step(k, self._states(k, nodes), inputs) for k in range(count))
        sizes = _ALIKE * np.r_[self.units.payoff, self.sizes[: self.model.n][self.free], 1]
        tables = (np.c_[reward, x[:, self.free], miss] for reward, x, miss in steps)
        return [np.nan_to_num(np.rint(table / sizes) + 0.0).tobytes() for table in tables]

    def _table(self, k: int, now: Lattice, ahead: Lattice) -> tuple[Array, csr_array]:
        """Return the reward of each input at each node, and the discounted weights ahead."""
        shape = len(now.nodes), len(now.inputs)
        x = self._states(k, now.nodes).repeat(shape[1], axis=0)
        reward, after, violation = self.step(k, x, np.tile(now.inputs, (shape[0], 1)))
        weights, outside = ahead.interpolation(after[:, self.free])
        reward = self._floored(reward) - self._penalty(violation, outside)
        return reward.reshape(shape), self._beta(k) * weights

    def _floored(self, rewards: Array) -> Array:
        known = rewards[np.isfinite(rewards)]
        floor = (np.median(known) if len(known) else 0.0) - _UNDEFINED * self.units.welfare
        return np.where(np.isfinite(rewards), rewards.clip(floor), floor)

    def _penalty(self, violation: Array, outside: Array) -> Array:
        beyond = (outside / self.sizes[: self.model.n][self.free]).max(axis=1, initial=0)
        return _PENALTY * self.units.welfare * np.maximum(violation, beyond)

    def final_values(self, lattice: Lattice) -> Array:
        """Return the terminal payoff at the nodes, or the value of the last step for ever."""
        last = len(self.times) - 1
        if self.model.finite:
            return self._floored(self._end(self._states(last, lattice.nodes))[1])
        reward, weights = self._table(last, lattice, lattice)
        values, nodes = np.zeros(len(reward)), np.arange(len(reward))
        for count in range(_MOST_POLICIES):
            worth = reward + (weights @ values).reshape(reward.shape)
            best = worth.argmax(axis=1)
            gains = worth[nodes, best] - values - _ROUNDING * np.abs(values)
            if count and gains.max() <= _SETTLED * self.units.welfare:
                break
            chosen = weights[nodes * reward.shape[1] + best]
            values = spsolve((eye_array(len(nodes)) - chosen).tocsc(), reward[nodes, best])
        return values

    def backward(
        self, lattices: list[Lattice], last: Array, keys: list[bytes] | None = None
    ) -> ValueFunction:
        """Step back from the `last` lattice's values. Neighbors with equal `keys` share a table."""
        values = [last]
        for k in reversed(range(len(lattices) - 1)):
            if len(values) == 1 or keys is None or keys[k] != keys[k + 1]:
                reward, weights = self._table(k, lattices[k], lattices[k + 1])
            values.append((reward + (weights @ values[-1]).reshape(reward.shape)).max(axis=1))
        return ValueFunction(lattices, values[::-1])

    def rollouts(
        self, value: ValueFunction, starts: Array, count: int, choices: Array | None = None
    ) -> list[Rollout]:
        """Simulate `count` steps from rows of states, each with the input that then seems best.

        That is one of the lattice's own, unless other `choices` are given.

        In continuous time, paths that have all come to rest for good are taken to stay there.
        """
        x, u, each = [starts], [], np.arange(len(starts))
        welfare, penalties, worst, discount = *np.zeros((3, len(starts))), 1.0
        may_stop = not (self.model.finite or self.model.period or self.substeps > 1)
        for k in range(count):
            inputs, (ahead, values) = (
                value[k][0].inputs if choices is None else choices,
                value[k + 1],
            )
            pairs = x[-1].repeat(len(inputs), axis=0), np.tile(inputs, (len(starts), 1))
            reward, after, violation = self.step(k, *pairs)
            weights, outside = ahead.interpolation(after[:, self.free])
            future = merit = weights @ values
            if self.model.finite and k == count - 1:
                future, merit, missed = self._end(after)
                worth = reward - self._penalty(violation, 0 * outside) + self._beta(k) * merit
            else:
                worth = reward - self._penalty(violation, outside) + self._beta(k) * merit
                missed = 0 * violation
            worth = np.where(np.isnan(worth), -np.inf, worth).reshape(len(starts), -1)
            chosen = each * len(inputs) + (best := worth.argmax(axis=1))
            x.append(after[chosen])
            u.append(inputs[best])
            welfare += discount * reward[chosen]
            penalties += discount * _PENALTY * self.units.welfare * violation[chosen]
            worst = np.maximum(worst, np.maximum(violation, missed)[chosen])
            discount *= self._beta(k)
            if may_stop and k >= len(value.values) + _AT_REST[0]:
                moved = np.abs(x[-1] - x[-_AT_REST[0]]) / self.sizes[: self.model.n]
                if moved.max() < _AT_REST[1]:
                    break
        x, u = x + x[-1:] * (count - len(u)), u + u[-1:] * (count - len(u))
        merits = np.nan_to_num(welfare - penalties + discount * merit[chosen], nan=-np.inf)
        welfare += discount * future[chosen]
        worst[~np.isfinite(welfare)] = np.inf
        states, inputs = np.stack(x, axis=1), np.stack(u, axis=1)
        return list(map(Rollout, states, inputs, welfare, merits, worst))
