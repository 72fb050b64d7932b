"""The search for the best fit to Markov parameters, and for every other fit that is as good."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle, islice

import numpy as np

from ..._core.checks import Array
from ..._fitting.multistart import as_good, explore, ranked, scatter, with_new
from ..markov.misfit import EXACT, MarkovMisfit
from ..structural.equivalents import MOST_EQUIVALENTS, all_equivalents
from ..structural.verdicts import AT_LEAST_LOCAL, LOCAL, Verdicts
from .candidate import MarkovCandidate
from .guesses import CoefficientMatch, direct_solution, likely_sizes, plain_start
from .noise import Noise

_MOST_STARTS = 90  # random ones, before a misfit is put down to the model
_FEW_STARTS = 3  # where the result is only the start of another fit
# The starts that confirm a fit. More are needed if no test of the misfit can show a false minimum,
# or if only further starts can find the equivalent solutions.
_SOME_STARTS, _MANY_STARTS = 6, 30
_AGREEING = 3  # of those, that must reach the best fit
_MOST_WORK = 1e8  # operations in one step from every start
_STEPS, _FINAL_STEPS = 60, 1000  # from each start, and from the best
_ROUNDING = 1e-13  # of the envelope: a start that fits this well needs no descent
_STRONG_EVIDENCE = 20  # twice a log likelihood ratio
# In standard errors. Equivalent sets are known to differ, but a flat valley holds many near optima.
_EQUIVALENTS_APART, _OPTIMA_APART = 0.01, 3


@dataclass(frozen=True)
class MarkovSearch:
    """Each start descends first on `balanced`, which has fewer false minima, then on `final`."""

    balanced: MarkovMisfit
    final: MarkovMisfit
    noise: Noise | None
    decision: Verdicts

    def run(self, guess: Array | None, seed: int) -> tuple[list[MarkovCandidate], bool]:
        """Return the distinct solutions that fit about equally well, the one to report first.

        The flag says whether the algebra listed every equivalent set.
        """
        first = guess is not None

        def is_settled(found: list[MarkovCandidate]) -> bool:
            good = as_good(found)
            if not self._is_decided and len(found) < _MANY_STARTS:
                return False
            is_direct = self._is_direct and self.final.model.is_affine and len(found) == first + 1
            enough = len(found) >= (_SOME_STARTS if self.noise else _MANY_STARTS)
            confirmed = is_direct or (enough and len(good) >= _AGREEING)
            return (confirmed and good[0].fits) or self._is_exact(good[0].params)

        best, *others = explore(map(self._descent, self._starts(guess, seed)), is_settled)
        best = self._finish(best)
        equivalents: list[Array] | None = []
        if LOCAL in self.decision.verdicts.values():
            equivalents = all_equivalents(self.final.model, self.decision, best.params)

        def polish(other: MarkovCandidate) -> MarkovCandidate:
            return self._descended(best.objective, other.params, _FINAL_STEPS)

        twins = (replace(best, params=params) for params in equivalents or [])
        kept = with_new([best], twins, polish, _EQUIVALENTS_APART)
        kept = with_new(kept, others, polish, _OPTIMA_APART)
        listed = equivalents is not None and len(equivalents) < MOST_EQUIVALENTS
        return ranked(kept, guess), listed and self._is_decided

    def first(self, seed: int) -> Array:
        """Return the best values from a few starts."""
        descents = map(self._descent, islice(self._starts(None, seed), _FEW_STARTS))
        return explore(descents, lambda found: found[-1].fits)[0].params

    def _starts(self, guess: Array | None, seed: int) -> Iterator[Array]:
        """Yield the guess, the direct solution, and then a start by each strategy in turn."""
        if guess is not None:
            yield guess
        if self._is_direct:
            yield direct_solution(self.balanced, plain_start(len(self._free)), self._free)
        random, count = np.random.default_rng(seed), int(_MOST_WORK / self.final.work)
        strategies = cycle([self._matched, self._drawn])
        for strategy in islice(strategies, np.clip(count, 1, _MOST_STARTS)):
            yield strategy(random)

    def _matched(self, random: np.random.Generator) -> Array:
        """Match the transfer function's coefficients, which show a mode that a faster one hides."""
        return self._match(self._drawn(random))

    def _drawn(self, random: np.random.Generator) -> Array:
        """Draw params of likely sizes. Matching can lead every draw to the same false minimum."""
        positive = random.choice([True, False])  # as most params are
        return scatter(self._sizes, positive, self.balanced.bounds, random)

    @cached_property
    def _match(self) -> CoefficientMatch:
        return CoefficientMatch(self.balanced)

    @cached_property
    def _sizes(self) -> Array:
        return likely_sizes(self.balanced)

    @cached_property
    def _free(self) -> np.ndarray:
        return np.isin(self.final.model.parameters, self.decision.free)

    @property
    def _is_direct(self) -> bool:
        model = self.final.model
        return model.measures_state and not self.final.dt and not model.cells_of("D")

    @property
    def _is_decided(self) -> bool:
        return AT_LEAST_LOCAL not in self.decision.verdicts.values()

    def _descent(self, start: Array) -> MarkovCandidate:
        rough = self._descended(self.balanced, start, _STEPS)
        return self._descended(self.final, rough.params, 0 if rough.is_exact else _STEPS)

    def _descended(self, objective: MarkovMisfit, start: Array, steps: int) -> MarkovCandidate:
        params = np.clip(start, *objective.bounds)
        if steps and not self._is_exact(params, _ROUNDING):
            params = objective.minimize(params, steps)
        is_exact = not self.noise and self._is_exact(params)
        return MarkovCandidate(objective, params, self.noise, self.decision, is_exact)

    def _is_exact(self, values: Array, tol: float = EXACT) -> bool:
        return bool(np.abs(self.balanced.residuals(values)).max() <= tol)

    def _finish(self, best: MarkovCandidate) -> MarkovCandidate:
        """End the descent. Unknown noise counts as uniform, unless it plainly follows the data."""
        if self.noise:
            return self._descended(self.final, best.params, _FINAL_STEPS)
        relative = self._descended(self.balanced, best.params, _FINAL_STEPS)
        if relative.is_exact:
            return relative
        uniform = self._descended(self.final, best.params, _FINAL_STEPS)
        used = self.final.data.ravel() != 0
        evidence = used.sum() * np.log(uniform.variance / relative.variance)
        evidence += 2 * np.log(self.balanced.weights[used]).sum()  # twice the log likelihood ratio
        return relative if evidence > _STRONG_EVIDENCE else uniform
