"""The likelihood of a linear model with process noise, by the Kalman filter.

    dx = (F x + G u) dt + dw,    y = C x + D u + v,    cov(dw) = L D L' dt

The deviance is the sum of e^2 + 2 log s, over innovations e in units of their deviations s. Its
slope is 2 (e de + d log s), and Fisher's information is the sum of squares of de and d log s. So
the method of scoring is Gauss and Newton's (Harvey, 1989, section 3.4). The derivatives are exact,
by a complex step.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, compress
from typing import Any, NamedTuple

import numpy as np

from ...._core.checks import Array
from ...._fitting.least_squares import capped, identifiable_subspace
from ...._fitting.marquardt import LocalModel, marquardt
from ..experiments import Experiments, keeps_last
from ..simulation.linear import LinearSimulation
from ..simulation.recursion import Path, visible_sizes
from .base import Likelihood, Precision, Prediction
from .kalman import AugmentedFilter, Filtered

_STEP = 1e-30  # relative to a value; nothing is subtracted, so it can be this small
_RANK = 1e-8  # the accuracy of the derivatives' columns
_PROBE = 0.003  # standard errors: the step of a difference
_LEAST_CURVATURE = 0.1  # relative to Fisher's information, below which differences are not trusted
_NOMINAL_DEVIANCE = 1e4  # for `ftol`: a small share of a short record's own is not worth the steps
_MOST_DOUBLINGS = 40  # of a horizon, over which a stable plant must forget its start
_FORGOTTEN = 1e-30  # a transition's entries, in any units


class _System(NamedTuple):
    """The arrays of `AugmentedFilter`, and the inputs' (T, p) direct effect on the outputs."""

    transitions: Array
    disturbances: Array
    designs: Array
    variances: Array
    forcing: Array
    direct: Array


@dataclass(frozen=True, eq=False)
class KalmanLikelihood(Likelihood):
    """Its values are the params, D for the `driven` states, the outputs' variances, and L.

    The variances are absent if the noise is known, and L is the identity unless `correlated`. An
    unknown start is `stationary` or else diffuse. If both `stationary` and `shifted`, it has the
    stationary covariance about a mean of which nothing is assumed. A diffuse likelihood is that
    `conditional` on the first outputs, which a search needs, or else the exact one.
    """

    method = "Kalman likelihood"
    driven: np.ndarray
    correlated: bool = False
    stationary: bool = False
    shifted: bool = False
    conditional: bool = True

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        experiments, q, k = self.experiments, self.experiments.n_params, self.driven.sum()
        loadings = np.full(self.correlated * k * (k - 1) // 2, -np.inf)
        least = np.r_[np.zeros(k), experiments.least_noise[self._unknown_noise] ** 2, loadings]
        return np.r_[self.lower[:q], least], np.r_[self.upper[:q], np.full(len(least), np.inf)]

    @property
    def n_estimated(self) -> int:
        return len(self.bounds[0])

    @property
    def dof(self) -> int:
        return int(self.experiments.seen.sum() - self.diffuse.sum()) - self.n_estimated

    @property
    def sum_of_squares(self) -> float:
        return _NOMINAL_DEVIANCE

    @property
    def diffuse(self) -> np.ndarray:
        return self.experiments.unknown & (self.shifted or not self.stationary)

    def completed(self, values: Array) -> Array:
        """Add variances with which each source of noise explains a part of the outputs' changes."""
        params, run = values[: self.experiments.n_params], self._run
        matrix = run.model.matrix(params)
        sizes = self._state_sizes(matrix, run.sampled(matrix))[self.driven]
        rates = sizes**2 / run.steps[self._usual]
        variances = np.r_[rates, self._changes[self._unknown_noise] ** 2]
        loadings = np.zeros(self.n_estimated - len(params) - len(variances))
        return np.r_[params, variances, loadings].clip(*self.bounds)

    @keeps_last
    def path(self, values: Array) -> Path:
        kalman, filtered, _ = self._filter(values)
        states = kalman.smoothed(filtered.states, filtered.innovations)[..., 0]
        return self.experiments.through(values[: self.experiments.n_params], states)

    @keeps_last
    def disturbances(self, values: Array, noise: Array) -> Array:
        return self._system(values).disturbances

    def process_noise(self, values: Array, experiments: Experiments) -> Array:
        run = replace(self, experiments=experiments)._run
        matrix = run.model.matrix(values[: experiments.n_params])
        return run.disturbances(matrix, self.process_covariance(values))[run.kinds]

    def predict(self, values: Array) -> Prediction:
        kalman, filtered, system = self._filter(values)
        outputs = filtered.states[..., 0] @ system.designs[0].T + system.direct
        logs = self._log_deviations(kalman, filtered)
        deviance = np.sum(filtered.innovations**2) + 2 * logs.sum()
        return Prediction(outputs, deviance if abs(deviance) < np.inf else np.inf)

    def deviations(self, values: Array) -> Array:
        """Return the (T, p) standard deviations of the one-step predictions' errors."""
        kalman, filtered, system = self._filter(values)
        C, starts = system.designs, system.designs @ filtered.start_states
        variances = np.sum(C @ kalman.covariances * C, axis=2) + np.sum(starts**2, axis=2)
        noise = self._noise(values) if self.experiments.noise is None else self.experiments.noise**2
        return np.sqrt(variances + noise)

    def concentrated_deviance(self, values: Array) -> float:
        """Return the deviance at the likeliest value of a diffuse start."""
        kalman, filtered, _ = self._filter(values)
        return np.sum(filtered.innovations**2) + 2 * kalman.log_deviations.sum()

    def reported_deviance(self, values: Array) -> float:
        """It is Durbin and Koopman's exact diffuse one, as statsmodels gives it."""
        return replace(self, conditional=False).predict(values).deviance

    def minimize(self, values: Array, steps: int, ftol: float) -> Array:
        def deviance(values: Array) -> float:
            return self.predict(values).deviance

        atol = ftol * self.sum_of_squares
        return marquardt(deviance, self._scoring, values, self.bounds, steps, 0, atol)

    def precision(self, values: Array) -> Precision:
        experiments, (resid, jacobian, *_) = self.experiments, self._scoring(values)
        root, unknown = identifiable_subspace(jacobian := capped(jacobian), _RANK)
        kalman, filtered, _ = self._filter(values)
        # Fresh noise in the directions that the starts took from the innovations makes them white.
        fresh = kalman.start_part(filtered, experiments.fresh_noise)
        innovations = np.where(experiments.seen, filtered.innovations[..., 0] + fresh, np.nan)
        noise = np.sqrt(self._noise(values))
        if experiments.noise is not None:
            noise = experiments.root_mean_squares(experiments.noise)
        dof, noise_dof = np.full(len(values), max(self.dof, 1)), np.full(len(noise), np.inf)
        return Precision(resid, jacobian, root, unknown, dof, noise, noise_dof, innovations)

    def observed(self, values: Array, precision: Precision) -> Precision:
        """Return the precision by the log likelihood's own curvature, if that is a maximum's.

        It is taken by differences, along the axes that make Fisher's information the identity.
        """
        axes, least = _PROBE * precision.root.T, self.predict(values).deviance
        if not (values - 2 * np.abs(axes).max(axis=0, initial=0) > self.bounds[0]).all():
            return precision

        def bend(step: Array) -> float:
            rises = [self.predict(values + side * step).deviance - least for side in (-1, 1)]
            return sum(rises) / 2 / _PROBE**2

        curvature = np.diag(bends := [bend(axis) for axis in axes])
        for i, j in combinations(range(len(axes)), 2):
            curvature[i, j] = curvature[j, i] = (bend(axes[i] + axes[j]) - bends[i] - bends[j]) / 2
        principal, directions = np.linalg.eigh(np.where(np.isfinite(curvature).all(), curvature, 0))
        if (principal < _LEAST_CURVATURE).any():
            return precision
        return replace(precision, root=precision.root @ directions / np.sqrt(principal))

    def process_covariance(self, values: Array) -> Array:
        """Return the covariance of the noise on the states, over one period or unit of time."""
        q, k = self.experiments.n_params, self.driven.sum()
        L = np.eye(k, dtype=values.dtype)
        if self.correlated:
            L[np.tril_indices(k, -1)] = values[q + k + self._unknown_noise.sum() :]
        L = np.eye(len(self.driven))[:, self.driven] @ L
        return L * values[q : q + k] @ L.T

    def lost(self, values: Array) -> list[str]:
        """Name the noises that have no variance of their own."""
        dynamics, q = self.experiments.dynamics, self.experiments.n_params
        names = [f"process noise of {x!r}" for x in compress(dynamics.state_labels, self.driven)]
        names += [f"noise of {y!r}" for y in compress(dynamics.output_labels, self._unknown_noise)]
        return list(compress(names, (values <= self.bounds[0])[q:]))

    def is_stable(self, params: Array) -> bool:
        """Tell whether the plant forgets its start."""
        step = self._run.sampled(self._run.model.matrix(params))[-1, :, : len(self.driven)]
        return bool(np.isfinite(_stationary_covariance(step, 0 * step)).all())

    @cached_property
    def _run(self) -> LinearSimulation:
        run = self.experiments.simulation
        assert isinstance(run, LinearSimulation)
        return run

    @cached_property
    def _usual(self) -> int:
        """The kind of step of the median length."""
        kinds = self._run.kinds[self.experiments.samples.lengths > 0]
        return int(np.sort(kinds)[len(kinds) // 2]) if len(kinds) else 0

    @cached_property
    def _unknown_noise(self) -> np.ndarray:
        return np.asarray(self.experiments.seen.any(axis=0)) & (self.experiments.noise is None)

    @cached_property
    def _changes(self) -> Array:
        """Half of each output's typical change from one sample to the next."""
        changes = [np.diff(y[~np.isnan(y)]) for y in self.experiments.data.T]
        typical = [np.median(np.abs(dy[dy != 0])) / 2 if dy.any() else 0 for dy in changes]
        least, sizes = self.experiments.least_noise, self.experiments.sizes
        return np.where(typical, np.maximum(typical, least), sizes)

    def _state_sizes(self, matrix: Array, sampled: Array) -> Array:
        n, measured = len(self.driven), self.experiments.seen.any(axis=0)
        design = matrix.real[n:, :n] / self._changes[:, None]
        return visible_sizes(sampled.real[self._usual, :, :n], design[measured])

    def _noise(self, values: Array) -> Array:
        first = self.experiments.n_params + self.driven.sum()
        variances = np.zeros(len(self._unknown_noise), values.dtype)
        variances[self._unknown_noise] = values[first : first + self._unknown_noise.sum()]
        return variances

    def _log_deviations(self, kalman: AugmentedFilter, filtered: Filtered) -> Array:
        if self.conditional:
            return kalman.conditional_log_deviations(filtered)
        share = filtered.log_determinant / 2 / kalman.seen.sum()
        return kalman.log_deviations + kalman.seen * share

    @keeps_last
    def _scoring(self, values: Array) -> LocalModel:
        seen, columns = self.experiments.seen, []
        for step in np.diag(sizes := _STEP * np.where(values == 0, 1, np.abs(values))):
            kalman, filtered, _ = self._filter(values + 1j * step)
            logs = self._log_deviations(kalman, filtered)
            columns.append(np.append(filtered.innovations[seen], logs[seen]))
        resid = np.append(columns[0].real[: seen.sum()], np.ones(seen.sum()))
        return LocalModel(resid, np.transpose(columns).imag / sizes)

    def _filter(self, values: Array) -> tuple[AugmentedFilter, Filtered, _System]:
        experiments, system = self.experiments, self._system(values)
        experiments.tick()
        kalman = AugmentedFilter(*system[:4], experiments.samples.firsts)
        data = experiments.data - system.direct
        return kalman, kalman.run(system.forcing[..., None], data[..., None], self.diffuse), system

    def _system(self, values: Array) -> _System:
        experiments, run, n = self.experiments, self._run, len(self.driven)
        params, firsts = values[: experiments.n_params], experiments.samples.firsts
        matrix: Any = run.model.matrix(params.real).astype(values.dtype)  # complex, for a slope
        starts: Any = experiments.known_starts(params.real).astype(values.dtype)
        if params.imag.any():
            matrix = matrix + 1j * np.tensordot(params.imag, run.model.derivatives(params.real), 1)
            starts = starts + 1j * experiments.start_slopes(params.real) @ params.imag
        sampled = run.sampled(matrix)
        added = run.disturbances(matrix, self.process_covariance(values))
        if self.stationary:
            spread = _stationary_covariance(sampled[-1, :, :n], added[-1])
            means = _equilibria(matrix[:n], run.inputs[firsts], bool(run.model.dt))
        else:  # The likelihood does not depend on these, but its rounding does.
            spread, means = np.diag(self._state_sizes(matrix, sampled) ** 2), np.zeros(n)
        disturbances, forcing = added[run.kinds], run.each_step(sampled[..., n:], run.drive)
        unknown = experiments.unknown
        disturbances[firsts] = spread * unknown[:, :, None] * unknown[:, None]
        forcing[firsts] = np.where(unknown, means, starts)
        variances = self._noise(values) if experiments.noise is None else experiments.noise**2
        return _System(
            sampled[run.kinds, :, :n],
            disturbances,
            np.broadcast_to(matrix[n:, :n], (len(firsts), len(matrix) - n, n)),
            np.where(experiments.seen, variances, np.nan),
            forcing,
            run.inputs @ matrix[n:, n:].T,
        )


def _stationary_covariance(transition: Array, added: Array) -> Array:
    """Solve P = Phi P Phi' + Q by doubling, which takes no conjugate. It is NaN if unstable."""
    for _ in range(_MOST_DOUBLINGS):
        added, transition = added + transition @ added @ transition.T, transition @ transition
        if np.abs(transition).max() < _FORGOTTEN:
            return added
    return np.nan * added


def _equilibria(rows: Array, inputs: Array, discrete: bool) -> Array:
    """Return the state at which [F, G] rests, for each row of inputs."""
    n = len(rows)
    try:
        return np.linalg.solve(discrete * np.eye(n) - rows[:, :n], rows[:, n:] @ inputs.T).T
    except np.linalg.LinAlgError:
        return np.full((len(inputs), n), np.nan)
