"""The local optima of one problem from one start, and the initial guesses that led to them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .._core.checks import Array
from .._core.errors import ConvergenceError
from .direct.accuracy import accurate
from .direct.guesses import InitialGuess, following, on_mesh
from .direct.horizon import DeadEnd, endings, first_horizon, last_event
from .direct.local import LocalSolver, StatesTest
from .direct.mesh import Collocation, Mesh
from .direct.refinement import first_mesh, is_resolved
from .direct.trajectory import Ending, Extremal
from .local_optimum import LocalOptimum
from .model import DynamicModel
from .scaling import Units

_LARGE, _ROUGH_ORDER = 10, 3  # with more states and inputs, later starts first take this order
_SAME = 0.02  # of the states' sizes: paths that never differ by more are one
_UNSPOILED = 0.8  # of a horizon that is cut off: the rest of a path shows its ending
_COARSE = 0.05  # of its size: the error that welfare may have on a first mesh
_LEAST = 0.01  # of what the start's units say: the least size of welfare
_BETTER = 1e-3  # of its size: welfare that is higher by this much on a first mesh may be higher


@dataclass(eq=False)
class LocalOptima:
    """What has been found so far.

    Attributes
    ----------
    best : LocalOptimum or None
    starts, solved, count : int
        How many guesses were tried, how many led to a local optimum, and how many of those differ.
    errors : list of ConvergenceError
        Why local optima on a first mesh could not be made accurate.
    diverges : bool
        Whether the welfare of one of them does not settle as the horizon lengthens.
    """

    solver: LocalSolver
    best: LocalOptimum | None = None
    starts: int = 0
    solved: int = 0
    count: int = 0
    errors: list[ConvergenceError] = field(default_factory=list)
    diverges: bool = False
    _known: list[Callable[[Array], Array]] = field(default_factory=list)  # the states of each
    _ending: Ending | None = None  # that of the best path, if it came from here

    @property
    def model(self) -> DynamicModel:
        return self.solver.model

    @property
    def units(self) -> Units:
        return self.solver.units

    @property
    def pace(self) -> float:
        """The time in which the states move by their size, by themselves or along the best path."""
        model, units, best, n = self.model, self.units, self.best, self.model.n
        if best is None or model.period or best.error > _COARSE:
            return units.time
        values, jacobian, hessian = model.derivatives(best.z, best.times, best.weights)
        speeds = np.abs(values[:-1, 1 : 1 + n]) / np.maximum(
            np.abs(best.x).max(axis=0), units.z[:n]
        )
        # The rate at which the regulator of one state by one input would close a gap.
        bends = np.sqrt(np.abs(hessian[0].diagonal()))
        rates = np.append(speeds, np.abs(jacobian[0, 1 : 1 + n, n:]) * bends[:n, None] / bends[n:])
        return float(1 / rates[np.isfinite(rates)].max(initial=1 / units.time))

    @property
    @np.errstate(all="ignore")
    def welfare_size(self) -> float:
        """How far the payoff varies along the best path, and would if the path doubled."""
        model, best = self.model, self.best
        if best is None:
            return self.units.welfare
        values, jacobian, _ = model.derivatives(best.z, best.times, None)
        terms = np.c_[values[:, 0] - values[0, 0], jacobian[:, 0] * best.z]
        stakes = np.abs(np.nan_to_num(terms, posinf=0, neginf=0)).sum(axis=1)
        weights = np.gradient(best.times / (model.period or 1)) * np.exp(-model.rate * best.times)
        return max(float(weights @ stakes), _LEAST * self.units.welfare)

    @property
    def margin(self) -> float:
        """The least difference in welfare that is more than the error of two paths."""
        return 10 * self.solver.tol * self.welfare_size

    @property
    def unfinished(self) -> bool:
        """Whether a start seemed to do better than the best path, but could not be finished."""
        assert self.best is not None
        enough = self.best.welfare + _BETTER * self.welfare_size
        ending = self._ending or endings(self.model)[0]
        return any(way is ending and welfare > enough for way, welfare in self.solver.unfinished)

    def add(self, path: LocalOptimum) -> None:
        """Count a start that another solver took to this path."""
        self.starts, self.solved = self.starts + 1, self.solved + 1
        self._keep(path)

    @np.errstate(all="ignore")
    def solve_from(
        self, guess: InitialGuess, *, fine: bool = False, ending: Ending | None = None
    ) -> bool:
        """Climb from a guess to a local optimum, and tell whether one was reached.

        The first mesh is `fine` if asked. The `ending` is by default that of the best path, or
        else the first that works.
        """
        self.starts += 1
        for way in [own] if (own := ending or self._ending) else endings(self.model):
            if self._solve(guess, way, fine):
                self.solved += 1
                return True
        return False

    def _solve(self, guess: InitialGuess, ending: Ending, fine: bool) -> bool:
        solver, model = self.solver, self.model
        if solver.exhausted or (self.diverges and not self.best):
            return False
        mesh = first_mesh(
            model, first_horizon(solver), min(self.units.time, 2 * self.pace), fine=fine
        )
        if isinstance(mesh, Collocation) and self.best and len(model.lower) > _LARGE:
            # A step's cost grows with the cube of the order, and most starts end on a known path.
            rough, is_known = self._on(replace(mesh, order=_ROUGH_ORDER), guess, ending)
            if rough and is_known(rough.x):
                return True
            guess = following(rough.mesh.times, rough.z) if rough else guess
        found, is_known = self._on(mesh, guess, ending)
        if found is None or is_known(found.x):
            return found is not None
        states = partial(mesh.interpolate, found.x, start=model.start)
        size = max(found.worth, self.welfare_size)
        whole = ending in (Ending.TERMINAL, Ending.AT_REST) and (model.finite or model.discount)
        if self.best and whole and found.welfare < self.best.welfare - _COARSE * size:
            self.count += is_resolved(found)
        else:
            try:
                path = accurate(solver, found)
            except ConvergenceError as error:
                self.errors.append(error)
                self.diverges |= not isinstance(error, DeadEnd)
                solver.unfinished.append(
                    (ending, found.welfare if isinstance(error, DeadEnd) else np.inf)
                )
                return False
            if self._keep(path, is_known(path.states(mesh.times))):
                self._ending = ending
        self._known.append(states)
        return True

    def _keep(self, path: LocalOptimum, known: bool = False) -> bool:
        """Record a local optimum, and tell whether it is the best so far."""
        self._known.append(path.states)
        self.count += not known
        if better := self.best is None or path.beats(self.best, self.margin):
            self.best = path
        return better

    def _on(
        self, mesh: Mesh, guess: InitialGuess, ending: Ending
    ) -> tuple[Extremal | None, StatesTest]:
        """Return where a guess leads on a mesh, and the test of whether a path there is known."""
        start, is_known = on_mesh(guess, self.model, mesh, ending, self.units), self._matcher(mesh)
        return self.solver.maximum(start, is_known if self._known else None), is_known

    def _matcher(self, mesh: Mesh) -> StatesTest:
        """Return the test of whether states on this mesh follow a known path."""
        if not self._known:
            return lambda x: False
        model, times = self.model, mesh.times
        if not model.finite or times[-1] < model.times[-1] - model.period / 2:
            times = times[
                times <= (min(last_event(self.solver), _UNSPOILED * times[-1]) + times[-1]) / 2
            ]
        known = np.array([states(times) for states in self._known])
        sizes = np.maximum(
            np.abs(known).max(axis=1, keepdims=True), _SAME * self.units.z[: model.n]
        )

        return lambda x: bool((np.abs(x[: len(times)] - known) <= _SAME * sizes).all((1, 2)).any())
