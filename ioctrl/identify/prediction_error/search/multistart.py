"""The search for the best fit to records, and for every other fit that is as good.

It descends from the user's guess, then from the Markov parameters, and then from random params of
three kinds in turn, until further starts are unlikely to fit better. The best is then polished, and
its equivalent solutions are listed.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import cycle, islice
from typing import TypeAlias

import numpy as np

from ...._core.checks import Array
from ...._fitting.estimates import CHI2_95
from ...._fitting.least_squares import Box
from ...._fitting.multistart import as_good, explore, ranked, with_new
from ...structural.equivalents import MOST_EQUIVALENTS
from ..experiments import Experiments
from ..likelihood.base import Likelihood
from ..likelihood.output_error import OutputError
from ..likelihood.process_noise import KalmanLikelihood
from ..likelihood.shooting import MultipleShooting
from ..simulation.linear import LinearModel
from .candidate import FitCandidate
from .equivalents import by_algebra, by_probes, structure_of_fit
from .guesses import markov_start, of_any_sign, oscillating, rough_fit, scaled, with_best_starts
from .stationarity import exactly_diffuse, with_suitable_start

Draw: TypeAlias = Callable[[Experiments, Box, np.random.Generator], Array]
Descent: TypeAlias = Callable[[Array], FitCandidate]

_ROUGH_STEPS, _ROUGH_FTOL = 25, 1e-3  # enough to tell whether a start is any good
_FINAL_STEPS, _FINAL_FTOL = 400, 1e-10  # the estimates move by far less than their errors
_TRIAL_STEPS, _TRIAL_FALL = 3, 0.1  # the least fall in deviance that is worth a further step
_TELLING = 30  # residuals, with which passing the test of whiteness means something
_AGREEING = 2  # other starts that must reach a fit which its residuals do not confirm
_LEAST_STARTS = 10  # before a misfit is put down to the model
# Residuals, as a share of an output's variation. Small ones leave no room for a much better fit,
# and large ones may be a signal that was missed.
_SMALL, _LARGE = 0.2, 0.7
_MOST_SIGNS = 6  # of gains, to try both ways


@dataclass(eq=False)
class FitSearch:
    """`guess` holds the experiments' values, with NaN where none is given.

    If the user left them open, the search chooses how inputs move between samples, and whether an
    unknown start is stationary.
    """

    likelihood: Likelihood
    guess: Array
    starts: int
    seed: int
    choose_start: bool
    _tried: list[Array] = field(default_factory=list)
    _informed: int = 0  # how many of those came from the user or from the data
    _least: float = np.inf  # deviance so far

    def run(self) -> tuple[list[FitCandidate], bool]:
        """Return the distinct solutions that fit about equally well, the one to report first.

        The flag is false if the algebra could not list every equivalent solution.
        """
        best, *others = explore(self._descents(), self._is_settled)
        if best.deviance == np.inf:
            return [best], True
        if self.choose_start:
            best = with_suitable_start(best, self._tried)
        best = as_good([best.descended(_FINAL_STEPS, _FINAL_FTOL), best])[0]
        if not len(best.params):
            return [best], True
        likelihood, structure = best.likelihood, structure_of_fit(best.experiments)
        equivalents = by_algebra(best, structure) if structure else None
        is_listed = equivalents is not None and len(equivalents) < MOST_EQUIVALENTS
        points = [self._with_starts(params) for params in equivalents or []]
        points += by_probes(best) if self.starts > 1 and not is_listed else []
        others += [FitCandidate(likelihood, likelihood.completed(point)) for point in points]

        def polish(other: FitCandidate) -> FitCandidate:
            values = other.values
            if type(other.likelihood) is not type(likelihood):
                values = likelihood.completed(other.likelihood.for_simulation(values))
            return FitCandidate(likelihood, values).descended(ftol=_FINAL_FTOL)

        optima = with_new([best], others, polish, apart=1)
        best, *others = ranked(optima, best.experiments.dynamics.guess)
        return [exactly_diffuse(best), *others], is_listed or not structure

    def _descents(self) -> Iterator[FitCandidate]:
        for params, descent in islice(self._strategies(), self.starts):
            self._tried.append(params)
            found = descent(params)
            if found.experiments.inputs_are_open and found.deviance < self._least - 1:
                found = _better_interpolated(found)
                self.likelihood = replace(self.likelihood, experiments=found.experiments)
            self._least = min(self._least, found.deviance)
            yield found

    def _strategies(self) -> Iterator[tuple[Array, Descent]]:
        """Yield params to start from, each with the way to descend from them."""
        experiments, q = self.likelihood.experiments, self.likelihood.experiments.n_params
        box, guess = (self.likelihood.lower[:q], self.likelihood.upper[:q]), self.guess[:q]
        if not np.isnan(guess).any():
            self._informed += 1
            yield guess, self._from_near
        if not q:
            return
        if (params := markov_start(experiments, box, self.seed)) is not None:
            self._informed += 1
            yield params, self._from_near
        random = np.random.default_rng(self.seed)
        strategies: list[tuple[Draw, Descent]] = [
            (oscillating, self._in_logarithms),
            (scaled, self._by_shooting),  # for a chaotic or unstable plant
            (of_any_sign, self._in_logarithms),  # for a growth
        ]
        for draw, descent in cycle(strategies):
            yield draw(experiments, box, random), descent

    def _from_near(self, params: Array) -> FitCandidate:
        """Descend straight from a good start, and by multiple shooting too if that leaves doubt."""
        found = self._candidate(self._with_starts(params))
        if isinstance(self.likelihood, KalmanLikelihood):
            return found.descended()
        found = found.descended(_ROUGH_STEPS, _ROUGH_FTOL)
        if found.unexplained.min() <= _SMALL:
            found = found.descended(ftol=_FINAL_FTOL)
        if not _is_convincing(found, _SMALL):
            found = as_good([found, self._by_shooting(params)])[0]
        return found.descended()

    def _in_logarithms(self, params: Array) -> FitCandidate:
        """First fit the simulation roughly, in the params' logarithms, which finds their sizes."""
        rough, values = rough_fit(self.likelihood, self._with_signs_of_gains(params))
        if rough.dof > 0 and rough.predict(values).deviance < np.inf:
            values = rough.approach(values, _ROUGH_STEPS, _ROUGH_FTOL)
        return self._candidate(values).descended()

    def _by_shooting(self, params: Array) -> FitCandidate:
        """Fit by multiple shooting, and go back to a plain simulation if that fits as well."""
        likelihood = self.likelihood
        shooting = MultipleShooting(likelihood.experiments, likelihood.lower, likelihood.upper)
        found = FitCandidate(shooting, shooting.completed(self._with_signs_of_gains(params)))
        if isinstance(likelihood, KalmanLikelihood):
            return self._candidate(found.params).descended()
        if OutputError.predict(shooting, found.values).deviance > self._least + CHI2_95:
            return found  # with its gaps closed it could only fit worse
        found = found.descended()
        plain = self._candidate(shooting.for_simulation(found.values))
        if plain.deviance <= found.deviance + 1 or not plain.noisy.any():
            plain = plain.descended()
            if found.deviance == np.inf or plain.is_determined or not found.is_determined:
                return plain
        return found

    def _candidate(self, values: Array) -> FitCandidate:
        return FitCandidate(self.likelihood, self.likelihood.completed(values))

    def _with_starts(self, params: Array) -> Array:
        """Return the params within their bounds, with starts that suit them."""
        likelihood, q = self.likelihood, len(params)
        box = likelihood.lower, likelihood.upper
        values = np.append(params, np.nan_to_num(self.guess[q:], nan=1))
        values = with_best_starts(likelihood.experiments, values.clip(*box))
        values[q:] = np.where(np.isnan(self.guess[q:]), values[q:], self.guess[q:])
        return values.clip(*box)

    def _with_signs_of_gains(self, params: Array) -> Array:
        """Give each param that moves no pole, and that has no guess, the sign that fits better."""
        model, tries = self.likelihood.experiments.model, [self._with_starts(params)]
        if isinstance(model, LinearModel):
            gains = ~model.derivatives(params)[:, : model.nstates, : model.nstates].any(axis=(1, 2))
            for k in np.flatnonzero(gains & np.isnan(self.guess[: len(params)]))[:_MOST_SIGNS]:
                flipped = tries[0][: len(params)] * np.where(np.arange(len(params)) == k, -1, 1)
                tries.append(self._with_starts(flipped))
                tries.sort(key=lambda values: self._candidate(values).deviance)
                del tries[1]
        return tries[0]

    def _is_settled(self, found: list[FitCandidate]) -> bool:
        """Tell whether further starts are unlikely to fit better.

        A short record can hide a false minimum, and so can a filter, which whitens a poor model's
        errors. Then other starts must agree.
        """
        best, *same = as_good(found)
        if best.deviance == np.inf or not best.noisy.any():
            return best.deviance < np.inf
        is_filtered = isinstance(best.likelihood, KalmanLikelihood)
        if not _is_convincing(best, np.inf if is_filtered else _LARGE):
            return len(same) >= _AGREEING and len(found) >= _LEAST_STARTS
        if best.likelihood.dof < _TELLING:
            return len(same) >= _AGREEING
        return bool(same) or (len(found) <= self._informed and not is_filtered)


def _is_convincing(found: FitCandidate, largest: float) -> bool:
    """Tell whether a fit is exact, or has no sign of a false minimum.

    The signs are residuals that are large or not white, and params that have lost their effect.
    A known noise tells what is large.
    """
    if found.deviance == np.inf or not found.noisy.any():
        return found.deviance < np.inf
    is_small = found.experiments.noise is not None or found.unexplained.min() <= largest
    return is_small and found.passes and found.is_determined


def _better_interpolated(found: FitCandidate) -> FitCandidate:
    """Treat the inputs the other way between samples, if that fits clearly better."""
    ftol = _TRIAL_FALL / found.likelihood.sum_of_squares
    other = replace(found.experiments, interpolate=not found.experiments.interpolate)
    trial = found.on(other).descended(_TRIAL_STEPS, ftol)
    return trial.descended() if trial.deviance < found.deviance - CHI2_95 else found
