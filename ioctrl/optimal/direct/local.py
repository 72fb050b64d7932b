"""Find the extremal that a guess leads to on its own mesh: by IPOPT, and then Newton's method."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from ..._core.checks import Array
from ..model import DynamicModel
from ..scaling import Units
from .ipopt import CONVERGED, DIVERGED, INFEASIBLE, STOPPED, climb
from .newton import COLD, NEAR, ROUGH, polish
from .refinement import is_resolved
from .second_order import is_local_maximum
from .trajectory import Ending, Extremal, Scales, Trajectory, scales_along
from .transcription import Transcription

_PATIENCE = (
    24_000  # a Transcription's work, for all the attempts that come to nothing: some seconds
)
_ITERATIONS = 150  # of IPOPT, in one attempt
_RUNAWAY = 1e8  # times its size: a variable that ends a failed run this far out has no limit
_COLLAPSE = 1e-6  # a variable that falls to this share of itself at the horizon has become zero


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
        """Return the extremal that Newton's method finds from a guess."""
        work, barriers = 0.0, sorted({barrier, max(barrier, ROUGH)})
        for _ in range(4):
            program = Transcription(guess)
            point = polish(program, program.start(), barriers[0], _of_unknowns(known, program))
            work += program.work
            if point is None:
                if not (barriers := barriers[1:]) or self.exhausted:
                    break
                continue
            found = program.extremal(*point)
            if known and known(found.x):
                return found
            found = replace(found, scales=scales_along(found, found.jacobian, self.units))
            if _mismatch(found, guess) < 100:  # or else its residuals were in the wrong units
                return found
            guess, barriers = found, [NEAR, ROUGH]
        self._wasted += work
        return None

    def climbed(self, guess: Trajectory, known: StatesTest | None = None) -> Extremal | None:
        """Return the extremal that IPOPT leads to."""
        for second_run in (False, True):
            if self.exhausted:
                break
            program = Transcription(guess)
            enough = _of_unknowns(known, program)
            end, status = climb(
                program, program.start(), _ITERATIONS, self._allowance(program), enough
            )
            if status == STOPPED:
                return program.extremal(*end)
            reached = program.path_at(*end)
            collapsed = self._collapses(reached)
            reached = replace(reached, scales=self._scales(reached))
            accepted = status in CONVERGED and not collapsed
            if accepted and (found := self.polished(reached, NEAR)):
                return found
            self._wasted += program.work
            self.infeasible.append(status == INFEASIBLE)
            far = (reached.z / self.units.z).flat
            if abs(far[i := np.abs(far).argmax()]) > _RUNAWAY or status == DIVERGED:
                self.runaway = self.runaway or (int(i % len(self.units.z)), np.sign(far[i]))
            self.too_coarse |= status not in (INFEASIBLE, DIVERGED) and not is_resolved(reached)
            if (
                second_run
                or collapsed
                or status == INFEASIBLE
                or not 30 < _mismatch(reached, guess) < 1e6
            ):
                if accepted and is_resolved(reached):
                    self.unfinished.append((reached.ending, Transcription(reached).welfare()))
                break
            guess = reached  # the scales were far off, which may be all that was wrong
        return None

    def _allowance(self, program: Transcription) -> float:
        """Return the work for a run of IPOPT. A large program may take much, and succeed."""
        return max((_PATIENCE - self._wasted) / 2, 2 * _ITERATIONS * program.work_of_derivatives)

    def _collapses(self, path: Trajectory) -> bool:
        """Tell whether a path comes to rest only by leaving the domain, as when a cake is gone."""
        last, earlier = np.abs(path.z[-1]), np.abs(path.z[:-1]).max(axis=0)
        vanished = last < _COLLAPSE * np.minimum(earlier, np.abs(path.z[-8:-1]).max(axis=0))
        vanished |= last < _COLLAPSE**2 * earlier
        return path.ending is Ending.AT_REST and bool((vanished & self.units.sign_definite).any())

    def _scales(self, path: Trajectory) -> Scales:
        return scales_along(path, Transcription(path).slopes(path.z)[1], self.units)


def _of_unknowns(
    known: StatesTest | None, program: Transcription
) -> Callable[[Array], bool] | None:
    return known and (lambda z: known(program.states(z)))


def _mismatch(path: Trajectory, other: Trajectory) -> float:
    """Return the largest factor between the scales of two paths on one mesh."""
    ratios = np.append(path.scales.z / other.scales.z, path.scales.payoff / other.scales.payoff)
    return float(np.exp(np.abs(np.log(ratios)).max()))
