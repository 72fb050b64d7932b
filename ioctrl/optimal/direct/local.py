"""Find the local maximum that a guess leads to on its own mesh: by Newton's method, or by IPOPT."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from ..._core.checks import Array
from ..model import DynamicModel
from ..scaling import Units
from .ipopt import CONVERGED, DIVERGED, INFEASIBLE, MOST_ITERATIONS, STOPPED, climb
from .newton import COLD, NEAR, ROUGH, polish
from .refinement import is_resolved
from .second_order import is_local_maximum
from .trajectory import Ending, Extremal, Scales, Trajectory, scales_along
from .transcription import Transcription

_PATIENCE = 24_000  # a Transcription's work, for all attempts that come to nothing: some seconds
_RUNAWAY = 1e8  # times its size: a variable that ends a failed run this far out has no limit
_COLLAPSE, _LATE = 1e-6, 8  # a variable that falls to this share over the last points is gone


StatesTest: TypeAlias = Callable[[Array], bool]  # of the states at the points of a mesh


@dataclass(eq=False)
class LocalSolver:
    """The solves of one problem from one start, which share a limit on the work that they waste.

    Attributes
    ----------
    infeasible : list of bool
        For each run of IPOPT that came to nothing, whether it found no admissible path.
    unfinished : list of (Ending, float)
        The ending and the welfare of each path that IPOPT accepted and Newton's method did not.
    too_coarse : bool
        Whether an attempt has come to nothing on a path that its mesh could not follow.
    runaway : (int, float) or None
        A variable that a run took beyond all limits, and which way.
    not_maxima : int
        How many runs ended at a stationary point that is no maximum.
    """

    model: DynamicModel
    units: Units
    tol: float
    infeasible: list[bool] = field(default_factory=list)
    unfinished: list[tuple[Ending, float]] = field(default_factory=list)
    too_coarse: bool = False
    runaway: tuple[int, float] | None = None
    not_maxima: int = 0
    _wasted: float = 0.0

    @property
    def exhausted(self) -> bool:
        return self._wasted > _PATIENCE

    def maximum(self, guess: Trajectory, known: StatesTest | None) -> Extremal | None:
        """Return the local maximum that a guess leads to, or the first `known` path on the way."""
        for method in (partial(self.polished, barrier=COLD), self.climbed):
            if not (found := method(guess, known=known)) or self._collapses(found):
                continue
            if (known and known(found.x)) or is_local_maximum(found, self.units):
                return found
            self.not_maxima += 1
        return None

    def solved(self, guess: Trajectory, barrier: float) -> Extremal | None:
        """Return the extremal near a guess, by Newton's method alone if that will do."""
        return self.polished(guess, barrier) or self.climbed(guess)

    def polished(
        self, guess: Trajectory, barrier: float, known: StatesTest | None = None
    ) -> Extremal | None:
        """Return the extremal that Newton's method finds from a guess.

        A guess that proves worse than the `barrier` takes it for is tried as a rough one.
        """
        for first in sorted({barrier, max(barrier, ROUGH)}):
            program = Transcription(guess)
            if point := polish(program, program.start(), first, _of_unknowns(known, program)):
                found = program.extremal(*point)
                return replace(found, scales=scales_along(found, found.jacobian, self.units))
            self._wasted += program.work
            if self.exhausted:
                break
        return None

    def climbed(self, guess: Trajectory, known: StatesTest | None = None) -> Extremal | None:
        """Return the extremal that IPOPT leads to, or note why there is none."""
        if self.exhausted:
            return None
        program = Transcription(guess)
        enough = _of_unknowns(known, program)
        end, status = climb(program, program.start(), self._allowance(program), enough)
        if status == STOPPED:
            return program.extremal(*end)
        reached = program.path_at(*end)
        reached = replace(reached, scales=self._scales(reached))
        if status in CONVERGED and not self._collapses(reached):
            if found := self.polished(reached, NEAR):
                return found
            if is_resolved(reached):
                self.unfinished.append((reached.ending, Transcription(reached).welfare()))
        self._wasted += program.work
        self.infeasible.append(status == INFEASIBLE)
        far = (reached.z / self.units.z).flat
        if abs(far[i := np.abs(far).argmax()]) > _RUNAWAY or status == DIVERGED:
            self.runaway = self.runaway or (int(i % len(self.units.z)), np.sign(far[i]))
        self.too_coarse |= status not in (INFEASIBLE, DIVERGED) and not is_resolved(reached)
        return None

    def _allowance(self, program: Transcription) -> float:
        """Return the work for a run of IPOPT. A large program may take much, and succeed."""
        return max(
            (_PATIENCE - self._wasted) / 2, 2 * MOST_ITERATIONS * program.work_of_derivatives
        )

    def _collapses(self, path: Trajectory) -> bool:
        """Tell whether a path comes to rest only by leaving the domain, as when a cake is gone."""
        vanished = np.abs(path.z[-1]) < _COLLAPSE * np.abs(path.z[-_LATE:-1]).max(axis=0)
        return path.ending is Ending.AT_REST and bool((vanished & self.units.sign_definite).any())

    def _scales(self, path: Trajectory) -> Scales:
        return scales_along(path, Transcription(path).slopes(path.z)[1], self.units)


def _of_unknowns(
    known: StatesTest | None, program: Transcription
) -> Callable[[Array], bool] | None:
    return known and (lambda z: known(program.states(z)))
