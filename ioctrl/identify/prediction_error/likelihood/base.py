"""What a fit to records maximizes: a normal likelihood, of which there are three forms.

`OutputError` has noise on the outputs alone. `MultipleShooting` is the same likelihood, for a model
that cannot be simulated for long. `KalmanLikelihood` has noise on the states too. Each gives the
deviance, which is -2 log likelihood less its constant.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ...._core.checks import Array
from ...._fitting.least_squares import covariance
from ...._fitting.marquardt import LocalModel
from ..experiments import Experiments
from ..simulation.recursion import Path


class Prediction(NamedTuple):
    """(T, p) predictions, and the deviance, which is inf where the model is undefined."""

    outputs: Array
    deviance: float


@dataclass(frozen=True, eq=False)
class Precision:
    """How well the data fix the values. Nearby, the deviance is |resid + jacobian step|^2.

    `root` is a square root of the values' covariance, but for those that are `unknown`. `dof` holds
    the degrees of freedom of each value's t statistic, and `noise_dof` those of each output's
    `noise`. If the model is right, the (T, p) `innovations` are independent and standard normal.
    """

    resid: Array
    jacobian: Array
    root: Array
    unknown: np.ndarray
    dof: Array
    noise: Array
    noise_dof: Array
    innovations: Array

    @property
    def covariance(self) -> Array:
        return covariance(self.root, self.unknown)


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """A likelihood. `lower` and `upper` bound the experiments' values: params and unknown starts.

    Its own values begin with the params.
    """

    method: ClassVar[str]  # its name in a summary
    experiments: Experiments
    lower: Array
    upper: Array

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The bounds of those of its own values that have a covariance, which come first."""
        return self.lower, self.upper

    @property
    def n_estimated(self) -> int:
        """How many values are estimated, noise levels too."""
        noise = self.experiments.seen.any(axis=0).sum() * (self.experiments.noise is None)
        return self.experiments.n_values + int(noise)

    @property
    def dof(self) -> int:
        return int(self.experiments.seen.sum()) - self.experiments.n_values

    @property
    def sum_of_squares(self) -> float:
        """The deviance of which `ftol` is a share."""
        return float(self.experiments.seen.sum())

    @property
    def diffuse(self) -> np.ndarray:
        """Which states of which records have a start of which nothing is assumed."""
        return self.experiments.unknown

    def moved(self, experiments: Experiments, values: Array) -> tuple[Self, Array]:
        """Return the likelihood and its values on records that have these rows, and maybe more."""
        return replace(self, experiments=experiments), values

    def holding(self, k: int, value: float) -> Self:
        """Return the likelihood with param k held at a value."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[k] = upper[k] = value
        return replace(self, lower=lower, upper=upper)

    def completed(self, values: Array) -> Array:
        """Return its own values to start from, given the experiments'."""
        return values.clip(*self.bounds)

    def for_simulation(self, values: Array) -> Array:
        """Return the experiments' values, given its own."""
        experiments = self.experiments
        starts = self.path(values).states[experiments.samples.firsts]
        return np.append(values[: experiments.n_params], starts[experiments.unknown])

    def local_model(self, values: Array, precision: Precision) -> LocalModel:
        """Return the deviance's quadratic model, in the values that have bounds."""
        return LocalModel(precision.resid, precision.jacobian)

    def process_noise(self, values: Array, experiments: Experiments) -> Array:
        """Return the (T, n, n) covariances that disturbances add over the steps of any records."""
        n = len(experiments.dynamics.state_labels)
        return np.zeros((len(experiments.data), n, n))

    @abstractmethod
    def path(self, values: Array) -> Path:
        """Return the likeliest path of the states."""

    @abstractmethod
    def disturbances(self, values: Array, noise: Array) -> Array:
        """Return the (T, n, n) covariances that the steps add, and those of the starts."""

    @abstractmethod
    def predict(self, values: Array) -> Prediction:
        """Return the predictions of the outputs, and the deviance."""

    @abstractmethod
    def precision(self, values: Array) -> Precision:
        """Return the covariance of the values, and the noise."""

    @abstractmethod
    def minimize(self, values: Array, steps: int, ftol: float) -> Array:
        """Descend from `values`, until the squared errors would fall by under the share `ftol`."""

    @abstractmethod
    def reported_deviance(self, values: Array) -> float:
        """Return the deviance of which `llf` is made, given the estimates."""
