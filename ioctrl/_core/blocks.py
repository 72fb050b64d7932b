"""Build python-control systems that pickle and keep their own settings.

python-control merges the `params` of all systems in a loop, so a block of ours never keeps a
setting there. It binds its settings to its functions, with a bound method or `functools.partial`.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any, Generic, TypeAlias, TypeVar

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .checks import Array

SystemFunction: TypeAlias = Callable[[float, Array, Array, Any], Array]
Answer = TypeVar("Answer")

_REMEMBERED = 6  # answers: `interconnect` asks several times at each instant, as its wires fill


class Block(ct.NonlinearIOSystem):
    """A `ct.NonlinearIOSystem` that pickles. A block with no `update` function is static."""

    def __init__(
        self,
        update: SystemFunction | None,
        output: SystemFunction | None,
        *,
        dt: float | bool | None,
        **signals: Any,
    ) -> None:
        super().__init__(update, output, dt=dt, **signals)
        if update is None:
            self.updfcn = _no_update

    def __repr__(self) -> str:
        inputs, outputs = _abridged(self.input_labels), _abridged(self.output_labels)
        kind = type(self).__name__
        return f"<{kind} {self.name}: {inputs} -> {outputs}, {self.nstates} states, dt={self.dt}>"


class Memo(Generic[Answer]):
    """A pure function of a vector, which remembers the answers that it gave last."""

    def __init__(self, function: Callable[[Array], Answer]) -> None:
        self._function, self._recent = function, dict[bytes, Answer]()

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_recent": {}}

    def __call__(self, vector: Array) -> Answer:
        key, recent = vector.tobytes(), self._recent
        if (answer := recent.pop(key, None)) is None:
            answer = self._function(vector)
            for old in list(recent)[:-_REMEMBERED]:
                recent.pop(old, None)
        recent[key] = answer
        return answer


def state_space(
    A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike, dt: float | bool | None, **signals: Any
) -> ct.StateSpace:
    """Return a plain `ct.StateSpace` that pickles."""
    return picklable(ct.StateSpace(A, B, C, D, dt, remove_useless_states=False, **signals))


def picklable(system: ct.NonlinearIOSystem) -> ct.NonlinearIOSystem:
    """Return a copy of `system` without the lambdas that python-control puts in it."""
    system = copy(system)
    if isinstance(system, ct.StateSpace):
        system.updfcn = partial(_linear, system, "A", "B")
        system.outfcn = partial(_linear, system, "C", "D")
    elif system.nstates == 0:
        system.updfcn = _no_update
    return system


def _linear(
    system: ct.StateSpace, on_x: str, on_u: str, t: float, x: Array, u: Array, params: Any
) -> Array:
    return getattr(system, on_x) @ np.atleast_1d(x) + getattr(system, on_u) @ np.atleast_1d(u)


def _no_update(t: float, x: Array, u: Array, params: Any) -> Array:
    return np.zeros(0)


def _abridged(names: list[str]) -> str:
    shown = names if len(names) <= 4 else [*names[:2], f"... {len(names) - 3} more", names[-1]]
    return f"[{', '.join(shown)}]"
