"""Multiple shooting (Bock, 1983): the state at every sample is an unknown, tied by the model.

A simulation of a chaotic or unstable model forgets the record, and one of an oscillation drifts out
of phase. Here no simulation is longer than a step. The cost is

    sum |y(t) - h(x(t), p)|^2 / noise^2  +  sum |x(t) - step(x(t-1), p)|^2 / slack^2

and the slack is tightened until the path has no gaps. Its Gauss-Newton step in the states is a
Kalman smoother (Bell, 1994), so it is stable and takes time linear in the record.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...._core.checks import Array
from ...._fitting.marquardt import LocalModel, marquardt
from ..experiments import Experiments
from ..simulation.recursion import Path, visible_sizes
from .base import Likelihood, Precision, Prediction
from .kalman import linearized
from .output_error import OutputError

# A slack is relative to the noise, and ties together about its reciprocal of samples.
_LOOSE, _TIGHT = (1, 0.2, 0.04, 0.008), (1e-3, 1e-4, 1e-5)
_FREE = 10  # a slack at which the states simply follow the data
_OUTLYING = 3  # times the median gap
_STEPS, _FTOL = 12, 1e-3  # at each slack but the last
_START_MOVES = 10  # sizes of a state: the spread within which a step moves a poorly known start
_LARGEST_GAP = 1e-6  # of a state's size, in a path that counts as the model's


@dataclass(frozen=True, eq=False)
class MultipleShooting(OutputError):
    """Its values are the params, and then the states at every sample."""

    method = "Output error by multiple shooting"

    @property
    def bounds(self) -> tuple[Array, Array]:
        return self.lower[: self.experiments.n_params], self.upper[: self.experiments.n_params]

    def path(self, values: Array) -> Path:
        experiments, q = self.experiments, self.experiments.n_params
        return experiments.through(values[:q], values[q:].reshape(len(experiments.data), -1))

    def for_simulation(self, values: Array) -> Array:
        return Likelihood.for_simulation(self, values)

    def moved(self, experiments: Experiments, values: Array) -> tuple[Self, Array]:
        pairs = zip(experiments.records, self.experiments.records, strict=True)
        kept = np.concatenate([np.isin(new.times, old.times) for new, old in pairs])
        old, params = self.path(values).states, values[: experiments.n_params]
        states = np.full((len(kept), old.shape[1]), np.nan)
        states[kept], states[experiments.samples.firsts] = old, old[self.experiments.samples.firsts]
        states = experiments.through(params, states).states
        return replace(self, experiments=experiments), np.append(params, states)

    def completed(self, values: Array) -> Array:
        """Let the states follow the data, and then tighten the slack part of the way."""
        if not self.experiments.rough:
            rough = replace(self, experiments=replace(self.experiments, rough=True))
            return rough.completed(values)
        experiments, params = self.experiments, values[: self.experiments.n_params]
        simulated = experiments.path(values).states
        resting = simulated[experiments.samples.firsts][experiments.samples.owners]
        tries = [np.append(params, states) for states in (resting, simulated)]
        values = min(tries, key=lambda tried: OutputError.predict(self, tried).deviance)
        steps, outputs = (part[..., len(params) :] for part in self.path(values).jacobians)
        sizes = visible_sizes(steps, outputs / experiments.sizes[:, None])
        held = replace(self, lower=params, upper=params)
        values = held._relaxed(values, experiments.sizes, _FREE * sizes, sizes, _STEPS, _FTOL)
        return self._tightened(values, experiments.sizes, _LOOSE, _STEPS, _FTOL)

    def disturbances(self, values: Array, noise: Array) -> Array:
        sizes = self._state_noise(values, noise)
        return self._covariances(_TIGHT[-1] * sizes, sizes)

    def predict(self, values: Array) -> Prediction:
        starts = self.for_simulation(values)
        if self._is_whole(values) and (starts.clip(self.lower, self.upper) == starts).all():
            return super().predict(values)
        return Prediction(self.path(values).outputs, np.inf)

    def local_model(self, values: Array, precision: Precision) -> LocalModel:
        noise, q = precision.noise, self.experiments.n_params
        model = self.path(values), self.disturbances(values, noise), noise, self.diffuse
        columns = linearized(self.experiments, *model)[1].innovations[self.experiments.seen]
        return LocalModel(columns[:, q], columns[:, :q])

    def sensitivities(self, values: Array, noise: Array) -> Array:
        """Return the derivatives of the outputs by the params, as the states follow them."""
        path, experiments, q = self.path(values), self.experiments, self.experiments.n_params
        disturbances = self.disturbances(values, noise)
        kalman, filtered = linearized(experiments, path, disturbances, noise, self.diffuse)
        states = kalman.smoothed(filtered.states, filtered.innovations)[..., :q]
        return path.jacobians[1][..., :q] + path.jacobians[1][..., q:] @ states

    def _descend(self, values: Array, noise: Array, steps: int, ftol: float) -> Array:
        if not self._is_whole(values):
            values = self._tightened(values, noise, _TIGHT[:-1], min(steps, _STEPS), ftol)
        return self._tightened(values, noise, _TIGHT[-1:], min(steps, 2 * _STEPS), ftol)

    def _is_whole(self, values: Array) -> bool:
        path = self.path(values)
        return bool((np.abs(path.arrivals - path.states) <= _LARGEST_GAP * path.sizes).all())

    def _tightened(
        self, values: Array, noise: Array, slacks: Sequence[float], steps: int, ftol: float
    ) -> Array:
        if self.experiments.noise is not None:
            noise = self.experiments.root_mean_squares(self.experiments.noise)
        for slack in slacks:
            sizes = self._state_noise(values, noise)
            gaps = slack * sizes * (_outliers(self.path(values)) if slack in _LOOSE else 1)
            values = self._relaxed(values, noise, gaps, sizes, steps, ftol)
        return values

    def _relaxed(
        self, values: Array, noise: Array, gaps: Array, sizes: Array, steps: int, ftol: float
    ) -> Array:
        """Minimize the cost at one slack, given as the size of each state's gaps."""
        experiments, seen, q = self.experiments, self.experiments.seen, self.experiments.n_params
        disturbances = self._covariances(gaps, _START_MOVES * sizes)
        by_sample = experiments.noise_by_sample(noise)

        def cost(values: Array) -> float:
            path = self.path(values)
            errors = ((experiments.data - path.outputs) / by_sample)[seen]
            total = errors @ errors + np.sum(((path.arrivals - path.states) / gaps) ** 2)
            return total if total < np.inf else np.inf

        def model(values: Array) -> LocalModel:
            none = np.zeros_like(self.diffuse)
            kalman, filtered = linearized(experiments, self.path(values), disturbances, noise, none)
            moves = kalman.smoothed(filtered.states, filtered.innovations)
            resid = filtered.innovations[seen][:, q]
            return LocalModel(
                resid,
                filtered.innovations[seen][:, :q],
                cost(values) - resid @ resid,
                lambda step, share: np.ravel(moves @ np.append(step, share)),
            )

        return marquardt(cost, model, values, self.bounds, steps, ftol, self._least_cost(noise))

    def _covariances(self, gaps: Array, start: Array) -> Array:
        experiments = self.experiments
        variances = gaps**2 * np.ones((len(experiments.data), 1))
        variances[experiments.samples.firsts] = experiments.unknown * start**2
        return variances[..., None] * np.eye(len(start))


def _outliers(path: Path) -> Array:
    """Return by how much to widen each step's slack, so that a few vast gaps cannot lead the fit.

    A step across a spike misses by far more than the rest, and its derivatives are no guide.
    """
    gaps = np.linalg.norm((path.arrivals - path.states) / path.sizes, axis=1, keepdims=True)
    return np.hypot(1, gaps / (_OUTLYING * np.median(gaps) or np.inf)) ** 2
