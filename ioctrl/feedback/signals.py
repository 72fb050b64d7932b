"""The signals that a block made from a problem reads, and how they reach the model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._core.checks import Array, is_number
from .._core.errors import listing, warn
from .._tracing.differentiable import Differentiable
from ..optimal.plant import measured_states
from ..optimal.problem_data import ProblemData


@dataclass(frozen=True, eq=False)
class Signals:
    """A block's inputs: the states, then the params and disturbances that it reads, its `values`.

    The model takes those in a row of data: (time, disturbances, params that may vary).
    """

    stated: ProblemData
    labels: list[str]
    nominal: dict[str, float]  # the problem's own values

    @property
    def free(self) -> dict[str, float]:
        """The params that may vary, by a signal or by a path of the problem's."""
        params = self.stated.plant.params
        return {key: params[key] for key in [*self.nominal, *self.stated.paths] if key in params}

    def trace(self, part: str) -> Differentiable:
        """Return the problem's "stage" or "terminal" function, of (x, u, data)."""
        return self.stated.trace(
            part, self.free, 0.0, np.zeros(len(self.stated.disturbance_labels))
        )

    def data(self, values: Array, times: Array) -> Array:
        """Return a row of data for each time. What is read is taken to last."""
        stated, own = self.stated, self.stated.own_values
        read = dict(zip(self.nominal, values, strict=True))
        names = [*stated.disturbance_labels, *self.free]
        rows = np.empty((len(times), 1 + len(names)))
        rows[:, 0] = times
        for column, name in zip(rows.T[1:], names, strict=True):
            foreseen = name in stated.paths and name not in read
            path = stated.paths[name].at(times, own[name], stated.period) if foreseen else None
            column[:] = read.get(name, own[name]) if path is None else path
        return rows


def block_signals(
    stated: ProblemData, adapt: Sequence[str] | None, measured: Sequence[str] | None
) -> Signals:
    """Check the names that a block is to read, and name its inputs."""
    plant, own = stated.plant, stated.own_values
    estimated, given = _names(stated, adapt, "adapt"), _names(stated, measured, "measured")
    if both := [name for name in estimated if name in given]:
        raise ValueError(f"{listing(both)} is in both adapt and measured. Choose one.")
    if adapt is None:
        labels = measured_states(plant, stated.samples(8))
    else:
        labels = [f"{label}_hat" for label in (*plant.state_labels, *estimated)]
    if clash := [name for name in given if name in (*labels, *stated.choice_labels)]:
        raise ValueError(f"{listing(clash)} is both a signal of the plant and a param. Rename one.")
    nominal = {name: float(own[name]) for name in (*estimated, *given)}
    signals = Signals(stated, [*labels, *given], nominal)
    if params := [name for name in nominal if name in plant.params]:
        parts = ("stage", "terminal")[: 1 + stated.finite]
        read = frozenset().union(*(signals.trace(part).params_read for part in parts))
        if unread := [name for name in params if name not in read]:
            warn(f"Neither the plant's update nor the payoff reads {listing(unread)}.")
    return signals


def _names(stated: ProblemData, given: Sequence[str] | None, argument: str) -> list[str]:
    names = [given] if isinstance(given, str) else [] if given is None else list(given)
    numbers = [name for name, value in stated.own_values.items() if is_number(value)]
    if unknown := [name for name in names if name not in numbers]:
        known = f"Those are {listing(numbers, 20)}." if numbers else "The problem has none."
        raise ValueError(
            f"{argument} names {listing(unknown)}, not a number in the plant's params and not one "
            f"of the problem's disturbances. {known}"
        )
    if clash := [name for name in names if name in stated.plant.state_labels]:
        raise ValueError(f"{listing(clash)} is both a state and a param. Rename one.")
    return list(dict.fromkeys(names))
