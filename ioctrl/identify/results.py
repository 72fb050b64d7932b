"""The result of fitting a system's parameters."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import control as ct
import numpy as np
import pandas as pd

from .._core.blocks import picklable
from .._core.checks import Array, AxesLike, as_choice, as_number
from .._core.errors import listing
from .._fitting.estimates import Estimates, Optimum
from .._fitting.profile import Profile
from .matrices import Structure
from .structured import StructuredSystem

INCOMPLETE = "The model is too large to list every solution, so others may exist."
_DISTORTED = 1.2  # the factor by which a profile may miss the ends of the usual interval
_EXACT = 1e-5  # of an estimate: so small an error is that of a simulation, and has no profile
_NO_RECORD = "A fit to Markov parameters has no record. Use fit_system, or simulate `system`."


class Postestimation(ABC):
    """What is worked out after a fit, when it is asked for. By default there is no record."""

    @property
    @abstractmethod
    def log_likelihood(self) -> tuple[float, int, int]:
        """The log likelihood, and the numbers of estimated values and of observations."""

    @property
    @abstractmethod
    def profile(self) -> Profile:
        """The profile likelihood of the params."""

    @abstractmethod
    def draw(self, title: str | None, ax: AxesLike | None) -> ct.ControlPlot:
        """Plot the fit against the data."""

    def details(self) -> list[str]:
        return []

    def predict(self, timepts: Any, inputs: Any, experiment: int | None) -> pd.DataFrame:
        raise ValueError(_NO_RECORD)

    def smooth(self, experiment: int | None) -> pd.DataFrame:
        raise ValueError(_NO_RECORD)


@dataclass(frozen=True, eq=False)
class Findings:
    """What a method of fitting reports besides the estimates."""

    headline: str
    fitted: Array | list[Array]
    resid: Array | list[Array]
    misfit: float
    pvalue: float
    mismatch: str  # why the model does not fit, or else empty
    undetermined: tuple[str, ...]
    doubts: Sequence[str]  # the warnings that are this method's own
    postestimation: Postestimation
    advice: str = ""  # on the undetermined params
    initial_state: pd.Series | pd.DataFrame | None = None
    noise: pd.Series | None = None
    process_covariance: pd.DataFrame | None = None


class ParameterFit(Estimates):
    """The parameters that fit the data best, from `fit_system` or `recover_parameters`.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The estimates, their standard errors (infinite where the data say nothing), and the test
        that each is zero.
    system : ct.StateSpace or ct.NonlinearIOSystem
        The fitted system. For an `nlsys` it is a copy with the fitted params.
    matrices : dict of DataFrame
        A structured system's A, B, C and E, with D and x0 if it has them. For a Leontief
        structure, P and D are its technical and demand coefficients.
    fitted, resid : array or list of arrays
        The fitted Markov parameters or (outputs, time) paths, and the data less those. Several
        experiments give a list. With process noise the paths are one-step predictions, from
        the likeliest start if that is diffuse.
    misfit : float
        The size of the residuals: relative to the weighted Markov parameters, or to the outputs'
        variation about their means.
    pvalue : float
        The chance that noise alone leaves such residuals: as large, if the noise is known, and in
        a record, as correlated with their own past and the inputs'.
        It is NaN if there is nothing to test.
    consistent : bool
        Whether the model fits: `pvalue` is not below 0.001, and the search of a record reached a
        minimum. For Markov parameters with unknown noise, `misfit` must be at most 0.01.
    initial_state : Series, DataFrame or None
        The start of the record, given or estimated, with a row for each of several experiments.
    llf, aic, bic : float
        The normal log likelihood at its maximum, and Akaike's and Schwarz's criteria, which count
        every estimated value, noise levels too. With a diffuse start, `llf` is the exact diffuse
        one, which compares only models that have the same unknown states.
    noise, process_noise : Series or None
        The standard deviations of a record's noise: on each output, and if asked for, on each state
        over one period or unit of time.
    process_covariance : DataFrame or None
        The covariance of the noise on the states, over one period or unit of time.
    undetermined, at_bound : tuple of str
        The parameters that the data do not determine, and those that a bound holds.
    alternatives : DataFrame
        Other solutions that fit equally well, one to a row.
    diagnostics : tuple of str
        The warnings that the fit gave.

    See Also
    --------
    fit_system, recover_parameters
    """

    def __init__(
        self, model: StructuredSystem | ct.NonlinearIOSystem, optimum: Optimum, findings: Findings
    ) -> None:
        super().__init__(optimum)
        self._findings, self._after, self._model = findings, findings.postestimation, model
        if not isinstance(model, StructuredSystem):
            self._model = _with_params(model, self.params.to_dict())

    @property
    def system(self) -> ct.NonlinearIOSystem:
        if isinstance(self._model, StructuredSystem):
            return self._model.to_ss(self.params)
        return _with_params(self._model, {})

    @property
    def matrices(self) -> dict[str, pd.DataFrame]:
        if not isinstance(self._model, StructuredSystem):
            raise AttributeError("Only the fit of a StructuredSystem has matrices. See `system`.")
        return self._model.matrices(self.params)

    @property
    def fitted(self) -> Any:
        return deepcopy(self._findings.fitted)

    @property
    def resid(self) -> Any:
        return deepcopy(self._findings.resid)

    @property
    def initial_state(self) -> pd.Series | pd.DataFrame | None:
        return deepcopy(self._findings.initial_state)

    @property
    def noise(self) -> pd.Series | None:
        return deepcopy(self._findings.noise)

    @property
    def process_noise(self) -> pd.Series | None:
        if (covariance := self.process_covariance) is None:
            return None
        return pd.Series(np.sqrt(np.diag(covariance)), covariance.index, name="process_noise")

    @property
    def process_covariance(self) -> pd.DataFrame | None:
        return deepcopy(self._findings.process_covariance)

    @property
    @np.errstate(all="ignore")
    def llf(self) -> float:
        return self._after.log_likelihood[0]

    @property
    def aic(self) -> float:
        return -2 * self.llf + 2 * self._after.log_likelihood[1]

    @property
    def bic(self) -> float:
        llf, (_, estimated, count) = self.llf, self._after.log_likelihood
        return -2 * llf + estimated * float(np.log(count))

    @property
    def consistent(self) -> bool:
        return not self._findings.mismatch

    @property
    def misfit(self) -> float:
        return self._findings.misfit

    @property
    def pvalue(self) -> float:
        return self._findings.pvalue

    @property
    def undetermined(self) -> tuple[str, ...]:
        return self._findings.undetermined

    @property
    def diagnostics(self) -> tuple[str, ...]:
        found = [self._findings.mismatch, *super().diagnostics, *self._findings.doubts]
        return tuple(filter(None, found))

    @np.errstate(all="ignore")
    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """Return the `lower` and `upper` ends of the 1 - `alpha` confidence intervals.

        Parameters
        ----------
        alpha : float
            The chance that an interval misses the true value.
        method : {"wald", "profile"}
            A Wald interval is a multiple of `bse` on each side. A profile interval holds each value
            that a likelihood ratio test accepts, with the other params fitted again. It is slower,
            and better where the model is far from linear in its params. An end that the data do
            not set is the param's bound, or infinite.

        Returns
        -------
        DataFrame
            A row for each parameter.

        Examples
        --------
        >>> import ioctrl as ioc
        >>> lag = ioc.StructuredSystem("-1/T", "K/T", dt=0, x0=0)
        >>> fit = ioc.fit_system(lag, range(6), [0, 0.8, 1.25, 1.56, 1.72, 1.84], inputs=1)
        >>> fit.conf_int(0.1, method="profile").round(1).loc["K"].tolist()
        [2.0, 2.0]
        """
        table = super().conf_int(alpha)
        if as_choice(method, "method", ["wald", "profile"]) == "profile":
            for k, quantile in enumerate(self._quantiles(as_number(alpha, "alpha"))):
                if not np.isnan(quantile):
                    table.iloc[k] = self._after.profile.interval(k, quantile)
        return table

    @np.errstate(all="ignore")
    def predict(
        self, timepts: Any, inputs: Any = None, *, experiment: int | None = None
    ) -> pd.DataFrame:
        """Predict the outputs, with a 95% band for a new measurement.

        The band allows for the noise, the disturbances, and the errors of the params and the start.

        Parameters
        ----------
        timepts : array_like
            Increasing times, within the record or beyond it.
        inputs : array_like or DataFrame, optional
            Those at `timepts`, which are needed beyond the record. If they differ from the record's
            own, the prediction leaves the record at the first of `timepts`, from the state there.
        experiment : int, optional
            Which of several records to continue. By default each is, and the index says which.

        Returns
        -------
        DataFrame
            By time, the columns ``<output>``, ``<output>_lower`` and ``<output>_upper``.

        Examples
        --------
        >>> import ioctrl as ioc
        >>> lag = ioc.StructuredSystem("-1/T", "K/T", dt=0, x0=0, outputs=["y"])
        >>> fit = ioc.fit_system(lag, range(6), [0, 0.8, 1.25, 1.56, 1.72, 1.84], inputs=1)
        >>> fit.predict([50], inputs=1).round(1).to_dict("list")
        {'y': [2.0], 'y_lower': [1.9], 'y_upper': [2.1]}
        """
        return self._after.predict(timepts, inputs, experiment)

    @np.errstate(all="ignore")
    def smooth(self, *, experiment: int | None = None) -> pd.DataFrame:
        """Estimate the states at each time of the record, given all of it, with a 95% band.

        Parameters
        ----------
        experiment : int, optional
            Which of several records. By default all are given, and the index says which.

        Returns
        -------
        DataFrame
            By time, the columns ``<state>``, ``<state>_lower`` and ``<state>_upper``.

        Examples
        --------
        >>> import ioctrl as ioc
        >>> lag = ioc.StructuredSystem("-1/T", "K/T", dt=0, states=["x"])
        >>> fit = ioc.fit_system(lag, range(6), [0, 0.8, 1.25, 1.56, 1.72, 1.84], inputs=1)
        >>> list(fit.smooth())
        ['x', 'x_lower', 'x_upper']
        """
        return self._after.smooth(experiment)

    @np.errstate(all="ignore")
    def plot(self, *, title: str | None = None, ax: AxesLike | None = None) -> ct.ControlPlot:
        """Plot the fit against the data, and the residuals, with a record's 95% band.

        Parameters
        ----------
        title : str, optional
        ax : array of Axes, optional
            Two axes, or for a record, a row of two for each output.

        Returns
        -------
        ct.ControlPlot

        Examples
        --------
        >>> import ioctrl as ioc
        >>> lag = ioc.StructuredSystem("-1/T", "K/T", dt=0, x0=0)
        >>> fit = ioc.fit_system(lag, range(6), [0, 0.8, 1.25, 1.56, 1.72, 1.84], inputs=1)
        >>> fit.plot().axes.shape
        (1, 2)
        """
        return self._after.draw(title, ax)

    def _advice(self) -> str:
        return self._findings.advice

    def _headline(self) -> str:
        return self._findings.headline

    @np.errstate(all="ignore")
    def _details(self) -> Sequence[str]:
        lines = self._after.details()
        if names := self._distorted:
            lines.append(
                f"The profile likelihood of {listing(names)} is far from quadratic, so bse "
                'misleads. Use conf_int(method="profile").'
            )
        return lines

    @cached_property
    def _distorted(self) -> list[str]:
        clear = np.isfinite(self.bse) & (self.bse > _EXACT * self.params.abs())
        quantiles = self._quantiles(0.05)
        return [
            self._names[k]
            for k in np.flatnonzero(clear).tolist()
            if any(abs(np.log(self._after.profile.reach(k, quantiles[k]))) > np.log(_DISTORTED))
        ]

    def _quantiles(self, alpha: float) -> Array:
        """Return the root of the rise in deviance at the ends of each interval.

        It is Student's quantile, times any factor by which `bse` exceeds that of the curvature.
        """
        optimum = self._optimum
        plain = np.sqrt(np.diag(self._after.profile.covariance))[: len(optimum.values)]
        return optimum.quantiles(alpha) * np.where(np.isinf(optimum.bse), 1, optimum.bse / plain)


def _with_params(system: ct.NonlinearIOSystem, params: dict[Any, float]) -> ct.NonlinearIOSystem:
    system = picklable(system)
    system.params = {**system.params, **params}
    return system


def too_wide(optimum: Optimum, scales: Array) -> tuple[str, ...]:
    """Return the params of which two standard errors exceed the scale."""
    return tuple(compress(optimum.names, 2 * optimum.bse > scales))


def matrix_scales(structure: Structure, optimum: Optimum) -> Array:
    """Return each estimate's size, or if larger, the smallest clear one in the same matrix."""
    sizes = np.abs(optimum.values)
    clear, scales = 2 * optimum.bse <= sizes / 2, sizes.copy()
    members: dict[str, set[int]] = defaultdict(set)
    for cell in structure.cells:
        members[cell.matrix] |= cell.parameters
    for group in map(list, members.values()):
        if clear[group].any():
            scales[group] = np.maximum(scales[group], sizes[group][clear[group]].min())
    return scales
