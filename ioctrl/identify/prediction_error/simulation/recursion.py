"""The samples of several records end to end, and the recursion that runs through them.

    x(t) = step(t, x(t-1), params),    y(t) = h(t, x(t), params)

Arrays have time first. Row t of a step's array belongs to the step that ends at sample t. No step
ends at the first sample of a record, so there its transition is zero, and one recursion runs
through all the records.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import get_lapack_funcs

from ...._core.checks import Array
from ...records import Record

_STILL = 1e-3  # of a state's magnitude: its size, if it varies by less


class Samples:
    """The times and inputs of records, and the step that leads to each sample.

    A step's length is zero at a time that repeats, and in discrete time is counted in periods.
    """

    def __init__(self, records: list[Record], discrete: bool, interpolate: bool) -> None:
        self.times = np.concatenate([record.times for record in records])
        self.inputs = np.vstack([record.inputs.T for record in records])
        self.firsts = np.concatenate([np.arange(len(record.times)) == 0 for record in records])
        self.owners = self.firsts.cumsum() - 1  # the record of each sample
        steps = [np.diff(record.times, prepend=record.times[0]) for record in records]
        self.lengths = np.concatenate([1.0 * (s > s.max() / 2) if discrete else s for s in steps])
        self.interpolate = interpolate and not discrete
        self.previous_inputs = np.roll(self.inputs, 1, axis=0)
        rises, lengths = self.inputs - self.previous_inputs, self.lengths[:, None]
        self.rates = self.interpolate * rises / np.where(lengths > 0, lengths, np.inf)


@dataclass(frozen=True, eq=False)
class Path:
    """States and outputs. Where a path restarts, its state is not where the step arrives."""

    states: Array
    arrivals: Array
    outputs: Array
    differentiate: Callable[[], tuple[Array, Array]]

    @cached_property
    def jacobians(self) -> tuple[Array, Array]:
        """The (T, n, q + n) and (T, p, q + n) derivatives of the arrivals and of the outputs.

        They are by the params, and by the state from which the step leaves or that is measured.
        """
        return self.differentiate()

    @cached_property
    def sizes(self) -> Array:
        """How much each state varies, or if it does not, its magnitude."""
        spread, level = self.states.std(axis=0), np.abs(self.states).max(axis=0)
        return np.where(level > 0, np.maximum(spread, _STILL * level), 1)


def propagate(transitions: Array, forcing: Array) -> Array:
    """Return the (T, n, c) X with X(0) = forcing(0) and X(t) = transitions(t) X(t-1) + forcing(t).

    This is a banded triangular system, so LAPACK runs the recursion, in time linear in its length.
    """
    count, n, width = forcing.shape
    if not width:  # LAPACK's wrapper would write out of bounds
        return forcing
    band = np.zeros((count, n, 2 * n), np.result_type(transitions, forcing))
    for j in range(n):
        band[:-1, j, n - j : 2 * n - j] = -transitions[1:, :, j]
    solve = get_lapack_funcs("tbtrs", [band])
    solution, _ = solve(band.reshape(-1, 2 * n).T, forcing.reshape(count * n, width), "L", diag="U")
    return solution.reshape(forcing.shape)


def visible_sizes(transitions: Array, designs: Array) -> Array:
    """Return the change in each state that as a rule soon moves some output by one, or else one."""
    effects = np.zeros(designs.shape[-1])
    for _ in effects:
        effects = np.fmax(effects, np.median(np.atleast_2d(np.abs(designs).max(axis=-2)), axis=0))
        designs = designs @ transitions
    return 1 / np.where(effects > 0, effects, 1)
