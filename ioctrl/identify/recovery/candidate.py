"""A candidate solution: parameter values, with the statistics of their fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from ..._core.checks import Array
from ..._fitting.estimates import NORMAL_DOF
from ..._fitting.least_squares import covariance, identifiable_subspace
from ..._fitting.whiteness import LEVEL
from ..markov.misfit import MarkovMisfit
from ..structural.verdicts import UNIDENTIFIABLE, Verdicts
from .noise import Noise

LARGEST_MISFIT = 0.01  # relative to the data, where the noise is unknown
_LEAST = 1e-300  # a cost or a variance that stands for zero
_LAST_DIGIT = 1e-16  # of the data, which no standard error may claim to beat
_ROUNDING = 1e-14  # of the Jacobian's columns


@dataclass(frozen=True)
class MarkovCandidate:
    """Parameter values, and how well they fit under the objective's weights."""

    objective: MarkovMisfit
    params: Array
    noise: Noise | None
    decision: Verdicts
    is_exact: bool = False  # whether the data are met to rounding, where the noise is unknown

    @cached_property
    def deviance(self) -> float:
        """-2 log likelihood, less a constant. All exact fits tie."""
        if self.noise:
            return self.cost
        dof = np.count_nonzero(self.objective.data) - len(self.params) + len(self.decision.free)
        return max(int(dof), 1) * float(np.log(_LEAST if self.is_exact else max(self.cost, _LEAST)))

    @cached_property
    def errors(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @cached_property
    def cost(self) -> float:
        return self.objective.cost(self.params)

    @cached_property
    def used(self) -> np.ndarray:
        """Which data count. A zero that the model also gives is no datum."""
        objective = self.objective
        used = ((objective.data != 0) | (objective.predict(self.params) != 0)).ravel()
        return used & (objective.weights.ndim == 2 or objective.weights > 0)

    @cached_property
    def dof(self) -> int:
        weights = self.objective.weights
        count = len(weights) if weights.ndim == 2 else int(self.used.sum())
        return max(count - len(self.params) + len(self.decision.free), 0)

    @cached_property
    def variance(self) -> float:
        """Return the variance of a weighted residual."""
        if self.noise:
            return 1.0
        rounding = _LAST_DIGIT * np.abs(self.objective.weigh(self.objective.data.ravel())).max()
        return max(self.cost / max(self.dof, 1), rounding**2, _LEAST)

    @cached_property
    def misfit(self) -> float:
        size = np.linalg.norm(self.objective.weigh(self.objective.data.ravel()))
        return float(np.sqrt(self.cost) / (size or 1))

    @cached_property
    def pvalue(self) -> float:
        if not self.noise:
            return np.nan
        dof = max(self.dof, 1)
        return float(stats.f.sf(self.cost / dof, dof, min(self.noise.dof, NORMAL_DOF)))

    @cached_property
    def fits(self) -> bool:
        return self.pvalue >= LEVEL if self.noise else self.misfit <= LARGEST_MISFIT

    @cached_property
    def covariance(self) -> Array:
        """Return variance * (J'J)^-1, with infinite variance along J's null space."""
        kept = ~np.isin(list(self.decision.verdicts), self.decision.free)
        unknown = np.array(list(self.decision.verdicts.values())) == UNIDENTIFIABLE
        jacobian = self.objective.jacobian(self.params)[:, kept]
        directions, in_null_space = identifiable_subspace(jacobian, _ROUNDING)
        root = np.zeros((len(kept), directions.shape[1]))
        root[kept] = directions
        unknown[kept] |= in_null_space
        return covariance(root, unknown, self.variance if self.noise or self.dof else np.nan)
