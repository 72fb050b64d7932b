"""The extended Kalman filter on sampled measurements, in square-root form.

    correct:  z += K (y - h(z)),  P -= K H P,  with K = P H' (H P H' + R)^-1
    predict:  z = f(z),           P = F P F' + Q

The covariance is kept as a matrix S with P = S' S, so it cannot turn indefinite. A prediction adds
rows to S, and a correction makes it triangular again, by one QR decomposition (Kailath, Sayed and
Hassibi, 2000).
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf, dtrtrs

from .._core.checks import Array
from .._core.errors import ConvergenceError
from .._numerics.backtracking import Backtracking
from .._numerics.box_qp import project
from .._numerics.scaling import ratio
from .augmented import AugmentedModel
from .flow import Flow, Interval

_BACKTRACKING = Backtracking(shortest=1e-3)  # of a correction that leaves the model's domain
_TOWARD_ZERO = 0.5  # the most of a sign-definite state that one correction may take away
_CAUSES = (
    "An estimate runs away if noise is far below the real errors of the measurements, or if the "
    "model is wrong."
)


class Gaussian(NamedTuple):
    """The mean of z = (x, p), and a root S of its covariance S' S."""

    mean: Array
    root: Array

    @property
    def variances(self) -> Array:
        return np.vecdot(self.root.T, self.root.T)

    @property
    def deviations(self) -> Array:
        return np.sqrt(self.variances)


@dataclass(frozen=True, eq=False)
class KalmanFilter:
    """A model, the standard deviations of its measurements and shocks, and z's scale and bounds.

    The mean ignores the bounds, so it loses nothing that the data said. What is reported, and where
    the model is linearized, is its projection onto them.
    """

    model: AugmentedModel
    noise: Array
    shocks: Array
    scale: Array
    lower: Array
    upper: Array

    def project(self, mean: Array, root: Array) -> Array:
        """Return the likeliest z within the bounds."""
        return project(mean, root, self.lower, self.upper) if self._bounded else mean

    def reported(self, estimate: Gaussian) -> tuple[Array, Array]:
        """Return the values and the standard deviations that the user sees."""
        values, slopes = self.model.natural(self.project(*estimate))
        return values, slopes * estimate.deviations

    def check(self, times: Array, predicted: Array, corrected: Array, inputs: Array) -> None:
        """Run the user's own h and f at the rows of z where the filter did, to check the traces."""
        n = self.model.nstates
        for name, points in (("h", predicted), ("f", corrected)):
            values = self.model.natural(points)[0]
            self.model.dynamics.check(times, values[:, :n], inputs, values[:, n:], name)

    @cached_property
    def untraced(self) -> "KalmanFilter":
        """The same filter, in the same coordinates, on the user's own functions."""
        return replace(self, model=self.model.untraced())

    def check_step(self, t: float, predicted: Array, corrected: Array, inputs: Array) -> None:
        """Do so for one time."""
        self.check(np.array([t]), predicted[None], corrected[None], inputs[None])

    def scale_at(self, z: Array) -> Array:
        """Return the size against which the error of each entry of z is judged."""
        return np.maximum(self.scale, np.abs(ratio(*self.model.natural(z))))

    def curvature(
        self, t: float, z: Array, root: Array, inputs: Array, most: Array
    ) -> tuple[Array, Array]:
        """Return the mean of e' g'' e / 2, and a root of its covariance, for a normal error e of z.

        g is the motion, or that and then the outputs. The term grows with the square of e, and
        would make a large e infinite, so the size of each entry is kept below `most`.
        """
        if not (hessians := self.model.hessians(t, z, inputs)):
            return np.zeros(len(most)), np.zeros((0, len(most)))
        terms = root @ hessians[0][: len(most)] @ root.T
        rows = terms.reshape(len(most), -1).T / math.sqrt(2)
        share = np.minimum(ratio(most, np.linalg.norm(rows, axis=0)), 1)
        return share * np.linalg.trace(terms) / 2, share * rows

    def step(
        self, estimate: Gaussian, measured: Array, interval: Interval, second_order: bool
    ) -> tuple[Gaussian, Gaussian, Array]:
        """Return the corrected estimate, the prediction from it, and the normalized innovation.

        With `second_order`, the motion's curvature counts as a further shock.
        """
        if not (result := self.correct(estimate, interval.start, measured, interval.first)):
            raise undefined(interval.start)
        corrected, innovation = result
        longest = self._step_limit(estimate.mean, corrected.mean)
        if longest == 1 and (predicted := self._prediction(corrected, interval, second_order)):
            return corrected, predicted, innovation

        def attempt(length: float) -> tuple[Gaussian, Gaussian] | None:
            withheld = (1 - length) * (corrected.mean - estimate.mean)  # is then part of the error
            shorter = Gaussian(corrected.mean - withheld, np.vstack([corrected.root, withheld]))
            predicted = self._prediction(shorter, interval, second_order)
            return None if predicted is None else (shorter, predicted)

        if (found := _BACKTRACKING.search(attempt, longest)[0]) is None:
            raise undefined(interval.end)
        return *found, innovation

    def correct(
        self,
        estimate: Gaussian,
        t: float,
        measured: Array,
        inputs: Array,
        about: Array | None = None,
    ) -> tuple[Gaussian, Array] | None:
        """Take in a measurement, in which NaN is missing. Also return the normalized innovation.

        Like `predict`, it returns None if the model is not finite where it is linearized. If that
        is `about` another z, the estimate may have constants behind z, which are smoothed.
        """
        (mean, root), m, N = estimate, len(measured), self.model.size
        point = self.project(mean, root) if about is None else about
        if not (linear := self.model.measurement(t, point, inputs)):
            return None
        outputs, H = linear
        innovation = measured - outputs
        if point is not mean:
            innovation -= H @ (mean[:N] - point)
        if gaps := math.isnan(innovation @ innovation):
            missing = np.isnan(measured)
            innovation[missing] = H[missing] = 0
        before = np.zeros((m + len(root), m + len(mean)), order="F")
        before[:m, :m], before[m:, :m], before[m:, m:] = self._noise_rows, root[:, :N] @ H.T, root
        after = dgeqrf(before, overwrite_a=True)[0][: m + len(mean)]
        normalized = dtrtrs(after[:m, :m], innovation, trans=1)[0]
        root = after[m:, m:]
        corrected = Gaussian(mean + normalized @ after[:m, m:], root * _triangle(*root.shape))
        if gaps:
            normalized[missing] = np.nan
        return corrected, normalized

    def predict(
        self, estimate: Gaussian, interval: Interval, about: Array | None = None
    ) -> Gaussian | None:
        """Carry an estimate over an interval. That after a record's last sample has no length."""
        if interval.end == interval.start:
            return estimate
        (mean, root), N = estimate, self.model.size
        point = self.project(mean, root) if about is None else about
        if self.model.continuous:
            size = estimate.deviations[:N]
            if not (transition := self._flow(point, interval, self.shocks, size)):
                return None
            end, jacobian, added = transition
        elif linear := self.model.motion(interval.start, point, interval.first):
            end, jacobian, added = linear[0].copy(), linear[1], self._shock_rows
        else:
            return None
        if point is not mean:
            end += jacobian @ (mean[:N] - point)
        moved = root[:, :N] @ jacobian.T
        if len(added):
            moved = np.concatenate([moved, added])
        if len(mean) > N:
            constants = np.concatenate([root[:, N:], np.zeros((len(added), len(mean) - N))])
            end, moved = np.concatenate([end, mean[N:]]), np.concatenate([moved, constants], axis=1)
        return Gaussian(end, moved)

    def _step_limit(self, mean: Array, corrected: Array) -> float:
        """Return the share of a correction that keeps each sign-definite state clear of zero."""
        if not len(kept := self.model.sign_definite):
            return 1.0
        return _TOWARD_ZERO / max(_TOWARD_ZERO, 1 - (corrected[kept] / mean[kept]).min())

    def _prediction(
        self, corrected: Gaussian, interval: Interval, second_order: bool
    ) -> Gaussian | None:
        """Return the prediction, if the model's outputs are defined there."""
        predicted, length = self.predict(corrected, interval), interval.end - interval.start
        if predicted and second_order and length:
            z, length = self.project(*corrected), length if self.model.continuous else 1
            most = self.scale_at(z) / length
            rows = self.curvature(interval.start, z, corrected.root, interval.first, most)[1]
            predicted = Gaussian(predicted.mean, np.concatenate([predicted.root, length * rows]))
        if predicted is None or self.model.dynamics.linear:
            return predicted
        defined = self.model.measurement(interval.end, self.project(*predicted), interval.last)
        return predicted if defined else None

    @cached_property
    def _flow(self) -> Flow:
        return Flow(self.model)

    @cached_property
    def _bounded(self) -> bool:
        return bool(np.isfinite([self.lower, self.upper]).any())

    @cached_property
    def _shock_rows(self) -> Array:
        return np.diag(self.shocks)[self.shocks > 0]

    @cached_property
    def _noise_rows(self) -> Array:
        """Negative, so that the reflections of QR leave the innovations their sign."""
        return -np.diag(self.noise)


@cache
def _triangle(rows: int, columns: int) -> Array:
    return np.triu(np.ones((rows, columns)))


def runaway(t: float) -> ConvergenceError:
    """Return the error for an estimate that the measurements no longer hold."""
    return ConvergenceError(f"The observer's estimate has run away by time {t:g}. {_CAUSES}")


def undefined(t: float) -> ConvergenceError:
    """Return the error for an estimate that has left the model's domain."""
    return ConvergenceError(
        f"The model, or its slope, is not finite at the observer's estimate at time {t:g}. Check "
        "guess and initial_state (zero unless it is given), and give bounds that keep the estimate "
        f"where the model holds. {_CAUSES}"
    )
