"""The search for the best fit, and for every other fit that is as good."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np
from scipy import stats

from .._checks import Array
from .noise import Noise
from .objective import EXACT, Objective
from .starts import direct_solution, random_starts
from .twins import algebraic_twins
from .verdicts import AT_LEAST_LOCAL, LOCAL, Decision

LEVEL = 1e-3  # of the test that the structure fits
LARGEST_MISFIT = 0.01  # relative to the data, where the noise is unknown
_AS_GOOD = 3.84  # the rise in chi-squared that a 5% test cannot tell from none


@dataclass(frozen=True)
class Solution:
    """Parameter values, and how well they fit under the objective's weights."""

    objective: Objective
    values: Array
    noise: Noise | None
    n_free: int

    @property
    def cost(self) -> float:
        return self.objective.cost(self.values)

    @property
    def dof(self) -> int:
        """Count the data less the parameters. A zero that the model also gives is no datum."""
        objective = self.objective
        used = ((objective.data != 0) | (objective.predict(self.values) != 0)).ravel()
        count = len(objective.weights)
        if objective.weights.ndim == 1:
            count = int((used & (objective.weights > 0)).sum())
        return max(count - len(self.values) + self.n_free, 0)

    @property
    def variance(self) -> float:
        """Return the variance of a weighted residual."""
        if self.noise:
            return 1.0
        rounding = 1e-16 * np.abs(self.objective.weigh(self.objective.data.ravel())).max()
        return max(self.cost / max(self.dof, 1), rounding**2, 1e-300)

    @property
    def misfit(self) -> float:
        size = np.linalg.norm(self.objective.weigh(self.objective.data.ravel()))
        return float(np.sqrt(self.cost) / (size or 1))

    @property
    def pvalue(self) -> float:
        if not self.noise:
            return np.nan
        dof = max(self.dof, 1)
        return float(stats.f.sf(self.cost / dof, dof, min(self.noise.dof, 1e9)))

    @property
    def fits(self) -> bool:
        return self.pvalue >= LEVEL if self.noise else self.misfit <= LARGEST_MISFIT


@dataclass(frozen=True)
class Search:
    """Each start descends first on `balanced`, which has few false minima, then on `final`."""

    balanced: Objective
    final: Objective
    noise: Noise | None
    decision: Decision

    def run(self, guess: Array | None, seed: int) -> list[Solution]:
        """Return the distinct solutions that fit about equally well."""
        model = self.final.model
        direct = self._direct(guess)
        given = [start for start in (guess, direct) if start is not None]
        # A large model gets fewer starts, by the cost of one step.
        work = len(model.parameters) ** 2 * self.final.data.size
        starts = islice(random_starts(self.balanced, seed), int(np.clip(2e8 / work, 1, 80)))
        unique = AT_LEAST_LOCAL not in self.decision.verdicts.values()
        found: list[Solution] = []
        for start in chain(given, starts):
            found.append(self._descend(start))
            good = self._as_good(found)
            exact = self._is_exact(good[0].values)
            confirmed = len(found) >= 8 and len(good) >= 3
            settled = exact or (good[0].fits and (start is direct or confirmed))
            if settled and (unique or len(found) >= 30):
                break
        best = self._best_weights(self._as_good(found)[0])
        others = [solution.values for solution in self._as_good(found)[1:]]
        twins = (best.objective.minimize(values) for values in chain(others, self._twins(best)))
        return self._distinct(self._as_good([best, *(replace(best, values=v) for v in twins)]))

    def _direct(self, guess: Array | None) -> Array | None:
        names = self.final.model.parameters
        start = np.random.default_rng(0).uniform(0.3, 0.7, len(names)) if guess is None else guess
        return direct_solution(self.balanced, start, np.isin(names, self.decision.free))

    def _descend(self, start: Array) -> Solution:
        values = self.balanced.minimize(start, 60)
        if self._is_exact(values) and not self.noise:
            return Solution(self.final, values, None, len(self.decision.free))
        return Solution(
            self.final, self.final.minimize(values), self.noise, len(self.decision.free)
        )

    def _is_exact(self, values: Array) -> bool:
        return bool(np.abs(self.balanced.residuals(values)).max() <= EXACT)

    def _best_weights(self, solution: Solution) -> Solution:
        """Finish the descent. Unknown noise is uniform, unless it plainly follows the data."""
        uniform = replace(solution, values=self.final.minimize(solution.values, 500))
        if self.noise:
            return uniform
        values = self.balanced.minimize(solution.values, 500)
        relative = replace(solution, objective=self.balanced, values=values)
        used = self.final.data.ravel() != 0
        evidence = used.sum() * np.log(uniform.variance / relative.variance)
        evidence += 2 * np.log(self.balanced.weights[used]).sum()
        return relative if self._is_exact(values) or evidence > 20 else uniform

    def _twins(self, best: Solution) -> Iterator[Array]:
        if LOCAL in self.decision.verdicts.values():
            deadline = time.monotonic() + 5
            yield from algebraic_twins(self.final.model, self.decision, best.values, deadline)

    def _as_good(self, found: list[Solution]) -> list[Solution]:
        """Return the solutions that the data cannot tell from the best, which comes first."""
        exact = [solution for solution in found if self._is_exact(solution.values)]
        if exact and not self.noise:
            return exact
        ranked = sorted(found, key=lambda solution: solution.cost)
        limit = ranked[0].cost + _AS_GOOD * ranked[0].variance
        return [solution for solution in ranked if solution.cost <= limit]

    def _distinct(self, good: list[Solution]) -> list[Solution]:
        """Keep one solution from each valley. Unidentifiable parameters do not tell them apart."""
        finite = [verdict != "unidentifiable" for verdict in self.decision.verdicts.values()]
        kept: list[Solution] = []
        for solution in good:
            if not any(_same_valley(solution, other, np.array(finite)) for other in kept):
                kept.append(solution)
        return kept


def _same_valley(first: Solution, second: Solution, finite: np.ndarray) -> bool:
    if np.allclose(first.values[finite], second.values[finite], rtol=1e-4, atol=0):
        return True
    middle = first.objective.cost((first.values + second.values) / 2)
    return middle <= max(first.cost, second.cost) * (1 + 1e-6) + 1e-3 * first.variance
