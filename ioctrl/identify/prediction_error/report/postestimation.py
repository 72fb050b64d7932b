"""After a fit to records: its likelihood, profile, predictions, plot and summary, on demand."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import control as ct
import numpy as np
import pandas as pd

from ...._core.checks import Array, AxesLike, as_count
from ...._core.errors import listing, silenced, warn
from ...._fitting.estimates import CHI2_95, as_text
from ...._fitting.plots import plot_fit
from ...._fitting.profile import Profile
from ...records import Record
from ...results import Postestimation
from ..likelihood.base import Precision
from ..likelihood.output_error import OutputError
from ..likelihood.process_noise import KalmanLikelihood
from ..likelihood.shooting import MultipleShooting
from ..search.candidate import FitCandidate
from .bands import Bands
from .diagnostics import UNEVEN, lost_noise


@dataclass(frozen=True, eq=False)
class RecordPostestimation(Postestimation):
    """The best fit, the precision that was reported, and the `faults` for which that allows.

    `records` are as the user gave them, with no rows for the periods that they skip.
    """

    best: FitCandidate
    precision: Precision
    faults: list[str]
    records: list[Record]
    several: bool

    def as_given(self, joined: Array) -> list[Array]:
        """Take an array over time apart into the user's records."""
        experiments = self.best.experiments
        parts = zip(experiments.split(joined), experiments.records, self.records, strict=True)
        return [part[np.isin(every.times, given.times)] for part, every, given in parts]

    @cached_property
    def log_likelihood(self) -> tuple[float, int, int]:
        likelihood, count = self.best.likelihood, int(self.best.experiments.seen.sum())
        deviance = likelihood.reported_deviance(self.best.values)
        return float(-deviance - count * np.log(2 * np.pi)) / 2, likelihood.n_estimated, count

    @cached_property
    def profile(self) -> Profile:
        """With no process noise the weights stay as they are, as in the F test of a regression."""
        likelihood, values, precision = self.best.likelihood, self.best.values, self.precision
        if isinstance(likelihood, OutputError):
            likelihood = likelihood.weighted_by(precision.noise)
            precision = replace(precision, root=likelihood.precision(values).root)
        refit = partial(_refit, FitCandidate(likelihood, values))
        return Profile(refit, values, precision.covariance, likelihood.bounds)

    def predict(self, timepts: Any, inputs: Any, experiment: int | None) -> pd.DataFrame:
        if UNEVEN in self.faults:
            warn(f"{UNEVEN}, and the band has one noise for all. Give `noise` for each sample.")
        table = self._tables(lambda k: self._bands.outputs(k, timepts, inputs), experiment)
        self._warn_of_lost_noise()
        return table

    def smooth(self, experiment: int | None) -> pd.DataFrame:
        self._warn_of_lost_noise()
        return self._tables(self._bands.states, experiment)

    def draw(self, title: str | None, ax: AxesLike | None) -> ct.ControlPlot:
        best, labels = self.best, self.best.experiments.dynamics.output_labels
        runs = [
            (pd.DataFrame(r.outputs.T, r.times, labels), pd.DataFrame(path, r.times, labels))
            for r, path in zip(self.records, self.as_given(best.prediction.outputs), strict=True)
        ]
        if isinstance(best.likelihood, KalmanLikelihood):
            bands = self.as_given(np.sqrt(CHI2_95) * best.likelihood.deviations(best.values))
            return plot_fit(runs, "one-step prediction", title or "System fit", ax, bands)
        with silenced():
            tables = [self._bands.outputs(k, r.times, None) for k, r in enumerate(self.records)]
        bands = [(t.iloc[:, 2::3].to_numpy() - t.iloc[:, ::3].to_numpy()) for t in tables]
        return plot_fit(runs, "simulation", title or "System fit", ax, bands)

    def details(self) -> list[str]:
        experiments, (llf, estimated, values) = self.best.experiments, self.log_likelihood
        likelihood, dynamics = self.best.likelihood, experiments.dynamics
        facts = f"{likelihood.method} on {values} values"
        if len(self.records) > 1:
            facts += f" from {len(self.records)} experiments"
        if not dynamics.dt and experiments.inputs_move:
            kind = "linear" if experiments.interpolate else "held"
            facts += f", with inputs {kind} between samples"
        lines = [f"{facts}.", f"Log likelihood {llf:.2f}, with {estimated} estimated values."]
        lines.append(f"Noise: {_figures(dynamics.output_labels, self.precision.noise)}.")
        if isinstance(likelihood, KalmanLikelihood):
            deviations = np.diag(likelihood.process_covariance(self.best.values)) ** 0.5
            lines.append(f"Process noise: {_figures(dynamics.state_labels, deviations)}.")
        if experiments.unknown.any():
            lines += self._start()
        return lines + [f"{text}, and the standard errors allow for that." for text in self.faults]

    def _warn_of_lost_noise(self) -> None:
        if lost := lost_noise(self.best):
            warn(
                f"{lost} The band takes that as certain, and may be much too narrow. Give `noise`, "
                "or list only the disturbed states in process_noise."
            )

    def _start(self) -> list[str]:
        likelihood, experiments = self.best.likelihood, self.best.experiments
        if isinstance(likelihood, KalmanLikelihood):
            return [f"The start is {'stationary' if likelihood.stationary else 'diffuse'}."]
        if isinstance(likelihood, MultipleShooting):
            return ["The start is estimated: see smooth()."]
        labels, q = experiments.dynamics.state_labels, experiments.n_params
        names = [
            labels[i] + (f", experiment {k}" if len(self.records) > 1 else "")
            for k, i in np.argwhere(experiments.unknown)
        ]
        errors = np.sqrt(np.diag(self.precision.covariance))
        table = pd.DataFrame({"estimate": self.best.values[q:], "bse": errors[q:]}, names)
        return ["Estimated start:", as_text(table)]

    @cached_property
    def _bands(self) -> Bands:
        return Bands(self.best, self.precision, [record.times for record in self.records])

    def _tables(self, table: Callable[[int], pd.DataFrame], experiment: int | None) -> pd.DataFrame:
        count = len(self.records)
        if experiment is None and self.several:
            return pd.concat(map(table, range(count)), keys=range(count), names=["experiment"])
        if (k := as_count(experiment or 0, "experiment", at_least=0)) >= count:
            raise ValueError(f"experiment must be below {count}, the number of records, not {k}.")
        return table(k)


def _refit(best: FitCandidate, values: Array, k: int, accuracy: float) -> tuple[Array, float]:
    """Fit again with param k held, and return the values and the rise in deviance."""
    likelihood = best.likelihood.holding(k, values[k])
    bounded = slice(len(likelihood.bounds[0]))
    values[bounded] = values[bounded].clip(*likelihood.bounds)
    found = FitCandidate(likelihood, values)
    if accuracy < np.inf:
        found = found.descended(ftol=accuracy / likelihood.sum_of_squares)
    return found.values, found.deviance - best.deviance


def _figures(names: list[str], sizes: Array) -> str:
    return ", ".join(f"{listing([k])} {size:.4g}" for k, size in zip(names, sizes, strict=True))
