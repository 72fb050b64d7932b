"""A candidate solution: values of a likelihood, and the tests of their residuals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from ...._core.checks import Array
from ...._fitting.whiteness import LEVEL, bonferroni, even_size, independence, whiteness
from ..experiments import Experiments
from ..likelihood.base import Likelihood, Precision, Prediction
from ..likelihood.output_error import OutputError

_NO_EFFECT = 100  # a standard error, relative to its estimate, of a param that has lost its effect
_STEPS, _FTOL = 60, 1e-7  # of a descent that is good enough to rank two candidates


@dataclass(frozen=True, eq=False)
class FitCandidate:
    """An likelihood's values, and how well they fit."""

    likelihood: Likelihood
    values: Array

    @cached_property
    def prediction(self) -> Prediction:
        return self.likelihood.predict(self.values)

    @cached_property
    def precision(self) -> Precision:
        return self.likelihood.precision(self.values)

    @property
    def experiments(self) -> Experiments:
        return self.likelihood.experiments

    @property
    def deviance(self) -> float:
        return self.prediction.deviance

    @property
    def params(self) -> Array:
        return self.values[: self.experiments.n_params]

    @cached_property
    def errors(self) -> Array:
        """The standard errors of the params."""
        return np.sqrt(np.diag(self.precision.covariance))[: len(self.params)]

    @cached_property
    def misfits(self) -> Array:
        """The root mean square of each output's residuals, as a share of its size."""
        experiments = self.experiments
        errors = experiments.data - self.prediction.outputs
        return experiments.root_mean_squares(errors) / experiments.sizes

    @property
    def unexplained(self) -> Array:
        """Each measured output's residuals, as a share of its variation about its mean."""
        measured = self.experiments.seen.any(axis=0)
        data, sizes = self.experiments.data[:, measured], self.experiments.sizes[measured]
        return self.misfits[measured] * sizes / np.maximum(np.nanstd(data, axis=0), sizes)

    @cached_property
    def noisy(self) -> np.ndarray:
        """Which outputs have residuals beyond the error of a simulation."""
        experiments = self.experiments
        errors = (experiments.data - self.prediction.outputs) / experiments.negligible
        return ~(experiments.root_mean_squares(errors) <= 1)

    @property
    def innovations(self) -> Array:
        """The standardized residuals of the `noisy` outputs, as rows."""
        return self.precision.innovations.T[self.noisy]

    @property
    def has_uneven_noise(self) -> bool:
        """Whether the residuals grow or shrink with the outputs."""
        return even_size(self.innovations, self.prediction.outputs.T[self.noisy]) < LEVEL

    @cached_property
    def tests(self) -> dict[str, float]:
        """The p-value of each fault that residuals may have, where they are not negligible."""
        resid = self.innovations
        tests = {
            "are not white": whiteness(resid),
            "are correlated with past inputs": independence(resid, self.experiments.past_inputs),
        }
        if self.experiments.noise is not None and isinstance(self.likelihood, OutputError):
            squares = np.sum(self.precision.resid**2)
            tests["are larger than `noise` explains"] = chdtrc(max(self.likelihood.dof, 1), squares)
        return tests

    @property
    def pvalue(self) -> float:
        return bonferroni(np.array([*self.tests.values()]))

    @property
    def passes(self) -> bool:
        """Whether the residuals pass their tests, or leave nothing to test."""
        return self.deviance < np.inf and not self.pvalue < LEVEL

    @property
    def is_determined(self) -> bool:
        """Whether each param's standard error is finite, and no vast multiple of its value."""
        return bool((self.errors <= _NO_EFFECT * np.abs(self.params))[self.params != 0].all())

    def on(self, experiments: Experiments) -> FitCandidate:
        """Return the same values on records that have these rows, and maybe more."""
        return FitCandidate(*self.likelihood.moved(experiments, self.values))

    def descended(self, steps: int = _STEPS, ftol: float = _FTOL) -> FitCandidate:
        if not np.isfinite(self.prediction.outputs[self.experiments.seen]).all():
            return self
        values = self.likelihood.minimize(self.values, steps, ftol)
        return self if np.array_equal(values, self.values) else replace(self, values=values)
