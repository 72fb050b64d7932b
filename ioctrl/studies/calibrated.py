"""The result of a calibration: the estimates, their covariance and their diagnostics."""

from __future__ import annotations

from dataclasses import replace

import control as ct
import numpy as np
import pandas as pd
from scipy import stats

from .._core.checks import Array, AxesLike
from .._fitting.estimates import CHI2_95, Estimates, Optimum
from .._fitting.least_squares import covariance, identifiable_subspace
from .._fitting.plots import plot_fit
from .._fitting.solutions import distinct
from .._fitting.whiteness import LEVEL
from ..optimal.problem import Problem, data_of
from .autocorrelation import ErrorModel, estimate_errors
from .objective import Descent, Misfit, remaining_fall, root_mean_square

_SYSTEMATIC = 0.9  # errors this persistent are the model's own, not noise
_NEGLIGIBLE_MISFIT = 1e-4  # of a series' size, however persistent
_LARGE_MISFIT = 0.1  # of a series that is too short to show its persistence
_GROSS_MISFIT, _SYSTEMATIC_IF_GROSS = 0.25, 0.5  # a miss this large needs less persistence
_STALLED = 0.1  # of a residual's variance: the fall in cost that a finished search leaves
_SAME_VALUE = 1e-3  # of a parameter's typical size, where its interval has no width


class CalibrationResult(Estimates):
    """The parameters whose optimal path fits the data best. It prints as a table.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The estimates, their standard errors (infinite where the data say nothing), and the test
        that each is zero.
    problem : InfiniteHorizonProblem or FiniteHorizonProblem
        With the fitted params.
    initial_state : Series
        Where the fitted path starts.
    fitted, resid : DataFrame
        The fitted path of each series, and the data less that.
    misfit : Series
        Each series' residuals as a share of its data, both as root mean squares.
    consistent : bool
        Whether the misfit looks like noise: within `noise` if given, and else not persistent.
    undetermined, at_bound : tuple of str
        The parameters that the data do not determine, and those that a bound holds.
    alternatives : DataFrame
        Solutions from other `starts` that fit equally well, one to a row.
    diagnostics : tuple of str
        The warnings that the fit gave.

    See Also
    --------
    calibrate
    """

    def __init__(
        self, objective: Misfit, best: Descent, descents: list[Descent], noise_is_known: bool
    ) -> None:
        self._objective, self._best, self._noise_is_known = objective, best, noise_is_known
        jacobian, stuck = objective.jacobian(best.point, central=True)
        cov, self._errors = _covariance(objective, best, jacobian, noise_is_known)
        self._optimum = Optimum(
            objective.names,
            best.point.values,
            cov,
            self._errors.dof,
            (objective.lower, objective.upper),
            typical=objective.least_sizes,
        )
        super().__init__(replace(self._optimum, alternatives=self._local_optima(descents)))
        could_fall = remaining_fall(objective, best, jacobian) > _STALLED * self._variance(best)
        self._stalled = stuck or could_fall
        self._failure = stuck or best.failure

    @property
    def problem(self) -> Problem:
        return self._best.point.solution.problem

    @property
    def initial_state(self) -> pd.Series:
        start = self._best.point.solution.start
        return pd.Series(
            start, data_of(self.problem).plant.state_labels, name="initial_state", copy=True
        )

    @property
    def fitted(self) -> pd.DataFrame:
        return pd.DataFrame(self._best.point.fitted.T, *self._objective.observed.axes, copy=True)

    @property
    def resid(self) -> pd.DataFrame:
        return self._objective.observed - self.fitted

    @property
    def misfit(self) -> pd.Series:
        shares = root_mean_square(self.resid.to_numpy().T / self._objective.sizes)
        return pd.Series(shares, self._objective.observed.columns, name="misfit")

    @property
    def consistent(self) -> bool:
        return not self._mismatch()

    @property
    def undetermined(self) -> tuple[str, ...]:
        """Name the parameters whose 95% interval is too wide to tell even their size.

        So is one that is wider than its bounds. An estimate near zero is judged by its start.
        """
        lower, upper = self._optimum.bounds
        limits = np.minimum(self._optimum.sizes, (upper - lower) / 2)
        return tuple(self.params.index[self._optimum.half_widths() > limits])

    @property
    def diagnostics(self) -> tuple[str, ...]:
        """Each reason to doubt the estimates, as the fit gave it in a warning."""
        found = []
        if self._stalled:
            found.append(
                "The search stopped short of the best fit. Try other starting values or bounds."
                + (f" A step beyond failed: {self._failure}" if self._failure else "")
            )
        if mismatch := self._mismatch():
            found.append(f"The model does not fit the data: the best fit found misses {mismatch}")
        found += self._best.point.solution.doubts
        return (*found, *super().diagnostics)

    def plot(self, *, title: str | None = None, ax: AxesLike | None = None) -> ct.ControlPlot:
        """Plot each fitted path against its data, with the residuals beside it.

        Parameters
        ----------
        title : str, optional
        ax : array of Axes, optional
            A row of two for each series.

        Returns
        -------
        ct.ControlPlot

        Examples
        --------
        >>> import ioctrl as ioc
        >>> data = ioc.optimal_response(ioc.models.ramsey(), range(9), 1).to_pandas()
        >>> fit = ioc.calibrate(ioc.models.ramsey(), data[["time", "capital"]], ["alpha"])
        >>> fit.plot().axes.shape
        (1, 2)
        """
        runs = [(self._objective.observed, self.fitted)]
        return plot_fit(runs, "optimal path", title or "Calibration", ax)

    def _headline(self) -> str:
        return f"Calibration: it misses {_shares(self.misfit)}"

    def _variance(self, descent: Descent) -> float:
        """Return the variance of a weighted residual, and at least what the solver's error adds."""
        rounding = self._objective.rounding(descent.noise)
        return rounding + (1.0 if self._noise_is_known else descent.cost / max(self._df_resid, 1))

    @property
    def _df_resid(self) -> int:
        return int(self._objective.seen.sum()) - len(self._objective.names)

    def _local_optima(self, descents: list[Descent]) -> list[Array]:
        """Return where the searches ended that fit as well as the first, but lie elsewhere."""
        limit = descents[0].cost + CHI2_95 * self._variance(descents[0])
        ends = np.array([descent.point.values for descent in descents if descent.cost <= limit])
        widths = np.nan_to_num(self._optimum.half_widths(), posinf=np.inf)
        return list(ends[distinct(ends, widths + _SAME_VALUE * self._objective.typical)[1:]])

    def _mismatch(self) -> str:
        misfit, persistence = self.misfit, self._errors.persistence
        if self._noise_is_known:
            pvalue = stats.chi2.sf(self._best.cost, max(self._df_resid, 1))
            text = f"{_shares(misfit)}, more than the noise explains (p-value {pvalue:.1g})."
            return text if pvalue < LEVEL else ""
        # The error model does not see what a bound keeps the fit from removing. The residuals do.
        resid = self._best.resid
        allowed = np.where(misfit > _GROSS_MISFIT, _SYSTEMATIC_IF_GROSS, _SYSTEMATIC)
        runs = (resid[:, 1:] * resid[:, :-1]).sum(axis=1) > allowed * (resid**2).sum(axis=1)
        # A series too short to show its persistence is judged by the size of the miss.
        systematic = (runs | (persistence > _SYSTEMATIC)) & (misfit > _NEGLIGIBLE_MISFIT)
        missed = misfit[systematic | (np.isnan(persistence) & (misfit > _LARGE_MISFIT))]
        text = f"{_shares(missed)}, and not at random. The intervals are only a guide."
        return text if len(missed) else ""


def _covariance(
    objective: Misfit, descent: Descent, jacobian: Array, noise_is_known: bool
) -> tuple[Array, ErrorModel]:
    """Return the covariance, which is infinite along the Jacobian's null space, and its errors."""
    seen, tol = objective.seen, objective.scenario.tol
    accuracy = np.sqrt(tol) / 10  # of differences of paths that are solved to `tol`
    directions, unknown = identifiable_subspace(
        (jacobian / objective.sizes[..., None])[seen], accuracy
    )
    basis = np.zeros((*seen.shape, directions.shape[1]))
    basis[seen], triangle = np.linalg.qr((jacobian / descent.noise[..., None])[seen] @ directions)
    if noise_is_known:
        errors = ErrorModel(np.eye(len(triangle)), np.full(len(seen), np.nan), np.inf)
    else:
        floors = (tol * objective.sizes / descent.noise)[:, 0]
        errors = estimate_errors(descent.resid, basis, descent.point.fitted, seen, floors)
    return covariance(directions @ np.linalg.inv(triangle), unknown, errors.covariance), errors


def _shares(misfit: pd.Series) -> str:
    worst = misfit.nlargest(6)
    text = ", ".join(f"{name!r} by {100 * share:.3g}%" for name, share in worst.items())
    return text + (f" and {len(misfit) - len(worst)} more" if len(misfit) > len(worst) else "")
