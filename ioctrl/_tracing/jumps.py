"""Find where a function of time jumps, so that no mesh or integrator steps over it."""

from collections.abc import Callable

import numpy as np

from .._core.checks import Array

_JUMP = 1e-9  # a change below this share of a signal, between neighboring floats, is rounding
_SUDDEN = 1.5  # times the speed of a neighboring change: a smooth signal seldom gains so much
_REMAINS = 0.1  # of a change: a jump keeps this much however often it is bisected
_BISECTIONS = 60  # more than a float has bits of precision


def jump_dates(
    signals: Callable[[Array], Array], probes: Array, levels: Array, *, ramps: bool = False
) -> Array:
    """Return the times at which some signals jump, given their `levels` at the probes.

    A change that is far quicker than a neighboring one is bisected down to neighboring floats. If
    it proves continuous it is dropped, unless `ramps` are wanted too. A change that is undone
    between two probes goes unseen.
    """
    sizes = np.abs(levels).max(axis=0)
    steps = np.abs(np.diff(levels, axis=0))
    speeds = np.pad(steps / np.diff(probes)[:, None], [(1, 1), (0, 0)], constant_values=np.inf)
    sudden = (speeds[1:-1] > _SUDDEN * np.minimum(speeds[:-2], speeds[2:])) & (
        steps > _JUMP * sizes
    )
    at, signal = np.nonzero(sudden)
    early, late, before, after = (
        probes[at],
        probes[at + 1],
        levels[at, signal],
        levels[at + 1, signal],
    )
    least = np.maximum(_REMAINS * steps[at, signal], _JUMP * sizes[signal])
    for _ in range(_BISECTIONS):
        if not len(signal):
            break
        middle = (early + late) / 2
        level = signals(middle)[np.arange(len(signal)), signal]
        first = np.abs(level - before) > np.abs(after - level)
        late, after = np.where(first, middle, late), np.where(first, level, after)
        early, before = np.where(first, early, middle), np.where(first, before, level)
        keep = ramps | (np.abs(after - before) > least)
        early, late, before, after, signal, least = (
            array[keep] for array in (early, late, before, after, signal, least)
        )
    return np.unique(late)
