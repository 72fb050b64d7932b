"""Weighted least squares on simulated outputs, each of which has white noise of its own size.

    deviance = sum over samples and outputs of (y - simulated y)^2 / noise^2 + 2 log noise

Where the sizes are not known, each is estimated by restricted maximum likelihood (Patterson and
Thompson, 1971): an output's sum of squares is divided by its count less its leverage. The standard
errors allow for the weights' being estimated (Kenward and Roger, 1997), and their degrees of
freedom are Satterthwaite's (1946).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...._core.checks import Array
from ...._fitting.least_squares import capped, descend, identifiable_subspace
from ...._fitting.marquardt import LocalModel, marquardt
from ...._numerics.scaling import ratio
from ..simulation.recursion import Path
from .base import Likelihood, Precision, Prediction

_MOST_ROUNDS = 15  # of new weights, which as a rule settle in a few
_SETTLED_WEIGHTS = 1.005  # the ratio within which a new round of weights changes nothing
_LOOSENESS = 100  # a rough descent is content with rough weights
_RANK = 1e-10  # the accuracy of the sensitivities' columns
_INTEGRATED = 1e-9  # the share of a sum of squares that an integrator's error hides
_UNSEEN = 1e-4  # of the square of the least noise
_MOST_INFLATION = 1e3  # of a variance by its weights' error, which is vast with no dof
_EXACT_STEPS, _EXACT_FTOL = 100, 1e-9  # from the estimates to the maximum, for `llf`
_MOST_LEVERAGE = 0.999  # a sample that is fitted exactly says nothing of its noise
LEAST_DOF = 0.5  # an output that is left with less cannot tell its own noise


@dataclass(frozen=True, eq=False)
class OutputError(Likelihood):
    """Its values are the experiments'."""

    method = "Output error"

    def path(self, values: Array) -> Path:
        return self.experiments.path(values)

    def for_simulation(self, values: Array) -> Array:
        return values

    def disturbances(self, values: Array, noise: Array) -> Array:
        """A diffuse start may be given any covariance, and some keeps an unstable filter finite."""
        experiments, sizes = self.experiments, self._state_noise(values, noise)
        variances = np.zeros((len(experiments.data), len(sizes)))
        variances[experiments.samples.firsts] = experiments.unknown * sizes**2
        return variances[..., None] * np.eye(len(sizes))

    def predict(self, values: Array) -> Prediction:
        experiments, outputs = self.experiments, self.path(values).outputs
        noise = experiments.noise_by_sample(self._likeliest_noise(outputs))[experiments.seen]
        errors = (experiments.data - outputs)[experiments.seen]
        deviance = np.sum((errors / noise) ** 2 + 2 * np.log(noise))
        return Prediction(outputs, deviance if deviance < np.inf else np.inf)

    def minimize(self, values: Array, steps: int, ftol: float, restricted: bool = True) -> Array:
        """Weigh each output by its own residuals and descend, until the weights settle."""
        experiments = self.experiments
        if len(experiments.sizes) == 1 or experiments.noise is not None:
            return self._descend(values, experiments.sizes, steps, ftol)
        settled = _SETTLED_WEIGHTS + np.sqrt(_LOOSENESS * ftol)
        used = np.full(len(experiments.sizes), np.nan)
        for _ in range(_MOST_ROUNDS):
            noise = self._likeliest_noise(self.path(values).outputs)
            if restricted and np.isfinite(noise).all():
                noise, _ = self._restricted_noise(noise, self.sensitivities(values, noise))
            change = (noise / used)[experiments.seen.any(axis=0)]
            if not np.isfinite(noise).all() or change.max() < settled * change.min():
                break
            values, used = self._descend(values, noise, steps, ftol), noise
        return values

    def reported_deviance(self, values: Array) -> float:
        """The fit weighs several outputs by their restricted noises, so is short of the maximum."""
        if len(self.experiments.sizes) == 1:
            return self.predict(values).deviance
        likeliest = self.minimize(values, _EXACT_STEPS, _EXACT_FTOL, restricted=False)
        return min(self.predict(v).deviance for v in (values, likeliest))

    def approach(self, values: Array, steps: int, ftol: float, held: Sequence[int] = ()) -> Array:
        """Descend roughly in the logarithms of the params, which crosses orders of magnitude."""
        residuals, jacobian = self._squares(self.experiments.sizes)
        logarithmic = values != 0
        logarithmic[self.experiments.n_params :] = False
        effects = np.linalg.norm(capped(jacobian(values)), axis=0)
        length = np.linalg.norm(capped(residuals(values))) or 1.0
        units = np.where(logarithmic, values, length / np.where(effects > 0, effects, length))
        logarithmic[list(held)], units[list(held)] = False, 0

        def point(z: Array) -> Array:
            return np.where(logarithmic, values * np.exp(z), values + units * z).clip(*self.bounds)

        def chain(z: Array) -> Array:
            return jacobian(point(z)) * np.where(logarithmic, point(z), units) / length

        def scaled(z: Array) -> Array:
            return residuals(point(z)) / length

        zero, box = np.zeros(len(values)), (-np.inf, np.inf)
        return point(descend(scaled, chain, zero, box, steps, ftol=ftol, units=zero + 1))

    def sensitivities(self, values: Array, noise: Array) -> Array:
        """Return the (T, p, values) derivatives of the outputs."""
        return self.experiments.sensitivities(values)

    def precision(self, values: Array) -> Precision:
        experiments, seen = self.experiments, self.experiments.seen
        outputs = self.path(values).outputs
        noise, noise_dof = self._likeliest_noise(outputs), np.full(seen.shape[1], np.inf)
        sensitivities = self.sensitivities(values, noise)
        if experiments.noise is None:
            noise, noise_dof = self._restricted_noise(noise, sensitivities)
        weights = 1 / experiments.noise_by_sample(noise)
        resid = capped(((outputs - experiments.data) * weights)[seen])
        jacobian = capped((sensitivities * weights[..., None])[seen])
        root, unknown = identifiable_subspace(jacobian, _RANK)
        parts = _information_by_output(basis := jacobian @ root, seen)

        shares = np.einsum("kr,irs,ks->ik", root, parts, root)  # of each output in each variance
        dof = 1 / (1 / noise_dof.clip(1) @ ratio(shares, shares.sum(axis=0) + 0 * shares) ** 2)
        inflation = 4 * np.tensordot(1 / noise_dof.clip(1), parts - parts @ parts, 1)
        inflation = inflation.clip(-_MOST_INFLATION, _MOST_INFLATION)
        root = root @ np.linalg.cholesky(np.eye(len(inflation)) + inflation)
        if not noise_dof.max() >= LEAST_DOF:
            root = np.nan * root

        # The fit leaves its residuals correlated, most of all in short records with starts of
        # their own. Fresh noise in the directions that it took from them makes them white again.
        fresh, innovations = experiments.fresh_noise[seen], np.full(seen.shape, np.nan)
        innovations[seen] = basis @ (fresh @ basis) - resid
        return Precision(resid, jacobian, root, unknown, dof, noise, noise_dof, innovations)

    def robust(self, precision: Precision) -> Precision:
        """Return the sandwich HC3, which allows the errors at each time their own covariance."""
        root, _ = identifiable_subspace(precision.jacobian, _RANK)
        basis, (times, _) = precision.jacobian @ root, np.nonzero(self.experiments.seen)
        leverage = np.bincount(times, np.sum(basis**2, axis=1)).clip(max=_MOST_LEVERAGE)
        scores = np.zeros((len(leverage), basis.shape[1]))
        np.add.at(scores, times, basis * (precision.resid / (1 - leverage[times]))[:, None])
        return replace(precision, root=root @ np.transpose(np.linalg.qr(scores, "r")))

    def weighted_by(self, noise: Array) -> Self:
        """Return the likelihood in which each output's noise is known to be this."""
        if (experiments := self.experiments).noise is not None:
            return self
        records = [replace(r, noise=noise[:, None] + 0 * r.times) for r in experiments.records]
        return replace(self, experiments=replace(experiments, records=records))

    def _descend(self, values: Array, noise: Array, steps: int, ftol: float) -> Array:
        residuals, jacobian = self._squares(noise)

        def cost(values: Array) -> float:
            return float(np.nan_to_num(np.sum(residuals(values) ** 2), nan=np.inf, posinf=np.inf))

        def model(values: Array) -> LocalModel:
            return LocalModel(residuals(values), jacobian(values))

        if not self.experiments.dynamics.linear:
            ftol = max(ftol, _INTEGRATED)
        return marquardt(cost, model, values, self.bounds, steps, ftol, self._least_cost(noise))

    def _least_cost(self, noise: Array) -> float:
        """Return a change in the weighted sum of squares that no simulation can tell from none."""
        experiments = self.experiments
        errors = experiments.least_noise / experiments.noise_by_sample(noise)
        return _UNSEEN * float(np.sum(errors[experiments.seen] ** 2))

    def _squares(self, noise: Array) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """Return the weighted residuals and their Jacobian, as functions of the values."""
        experiments, seen = self.experiments, self.experiments.seen
        by_sample = experiments.noise_by_sample(noise)
        return (
            lambda values: ((self.path(values).outputs - experiments.data) / by_sample)[seen],
            lambda values: (self.sensitivities(values, noise) / by_sample[..., None])[seen],
        )

    def _state_noise(self, values: Array, noise: Array) -> Array:
        """Return as large a share of each state's size as the best output's noise is of its own."""
        measured = self.experiments.seen.any(axis=0)
        return self.path(values).sizes * (noise / self.experiments.sizes)[measured].min()

    def _likeliest_noise(self, outputs: Array) -> Array:
        """Return the root mean square of each output's noise if known, or else of its errors."""
        experiments = self.experiments
        if experiments.noise is not None:
            return experiments.root_mean_squares(experiments.noise)
        errors = experiments.root_mean_squares(experiments.data - outputs)
        return np.maximum(errors, experiments.least_noise)

    def _restricted_noise(self, likeliest: Array, sensitivities: Array) -> tuple[Array, Array]:
        """Return each output's noise and degrees of freedom. One with none takes the worst's."""
        seen, sizes = self.experiments.seen, self.experiments.sizes
        jacobian, counts = capped((sensitivities / likeliest[:, None])[seen]), seen.sum(axis=0)
        parts = _information_by_output(jacobian @ identifiable_subspace(jacobian, _RANK)[0], seen)
        # Starts that have no column of their own take their share from every output.
        spare = counts * (self.experiments.n_values - jacobian.shape[1]) / counts.sum()
        weights = np.ones(len(counts))
        for _ in range(_MOST_ROUNDS if len(counts) > 1 else 1):
            inverse = np.linalg.inv(np.tensordot(weights, parts, 1))
            dof = counts - spare - weights * np.tensordot(parts, inverse, 2)
            wanted = (dof / counts.clip(1)).clip(1 - _MOST_LEVERAGE)
            weights = np.sqrt(weights * wanted)  # half a step, since whole ones can oscillate
        noise, enough = likeliest / np.sqrt(wanted), dof >= LEAST_DOF
        worst = (noise / sizes)[enough].max(initial=0) * sizes
        return np.where(enough, noise, np.maximum(likeliest, worst)), dof


def _information_by_output(basis: Array, seen: np.ndarray) -> Array:
    """Return B'B over the rows of each output. For an orthonormal B these sum to the identity."""
    _, outputs = np.nonzero(seen)
    return np.array([(rows := basis[outputs == i]).T @ rows for i in range(seen.shape[1])])
