"""The result of fitting the investment or the labor equation, and its structural parameters."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import control as ct
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from ..._core.checks import AxesLike, as_array, as_number
from ..._core.errors import warn
from ..._core.periods import require_same_periods
from ..anderson_rubin import NEAR_ESTIMATE
from ..covariance import joined
from ..results import GMMResults, fit_of, normal_interval
from .moments import EulerEquation
from .region import SLICES, AndersonRubinRegion, RegionTest
from .searches import plot_scan

_METHOD_NOTES = {
    "scan": "Scanning is inconsistent: its bias does not shrink as the sample grows. Its standard "
    "errors treat kappa as known. Use method='gmm' for inference.",
    "iterate": "The standard errors treat kappa as known, and can be far too small. Use "
    "method='gmm' for inference.",
}


@dataclass(frozen=True, eq=False, repr=False)
class EquationResults(GMMResults):
    """The fit of an `InvestmentEquation` or a `LaborEquation`, as a statsmodels result.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        For `kappa`, `gamma` and perhaps `const`. A fixed kappa has a standard error of zero. The
        scan and the iteration give it none (NaN).
    resid, fittedvalues : Series
        They add up to the factor y(t). `rsquared` is that of y(t) - kappa y(t+1).
    first_stage : DataFrame
        How well the instruments predict the regressor of each parameter.

    See Also
    --------
    structural_parameters

    Examples
    --------
    >>> from ioctrl import InvestmentEquation
    >>> fit = InvestmentEquation.simulate(kappa=0.85, seed=0).fit()
    >>> bool(fit.t_test("kappa = 0.85").pvalue > 0.05)
    True
    """

    _euler: EulerEquation
    _cost: str  # the name of 1 / gamma
    _scan: pd.DataFrame | None

    @property
    def scan_table(self) -> pd.DataFrame:
        """The fit at every kappa of the scan, like Tsurumi's Table 3.1."""
        if self._scan is None:
            raise _NoScanError("Only fit(method='scan') has a scan table to show or plot.")
        return self._scan.copy()

    def plot(self, *, title: str | None = None, ax: AxesLike | None = None) -> ct.ControlPlot:
        """Plot the scan: the residual variance and gamma against kappa.

        Parameters
        ----------
        title : str, optional
            The figure's title.
        ax : Axes or sequence of Axes, optional
            Where to draw, by default in a new figure.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> from ioctrl import InvestmentEquation
        >>> drawn = InvestmentEquation.simulate(seed=0).fit("scan").plot()
        """
        title = title or self._fit.info.title
        return plot_scan(self.scan_table, self.params["kappa"], title, ax)

    def anderson_rubin(
        self, alpha: float = 0.05, *, kappa_range: ArrayLike | None = None
    ) -> AndersonRubinRegion:
        """Return a confidence set for (kappa, gamma) that is valid under weak instruments.

        Parameters
        ----------
        alpha : float
            The chance that the set misses the true pair.
        kappa_range : (lower, upper), optional
            Where to search: by default from 0 to 1, or at the fixed kappa.

        Returns
        -------
        AndersonRubinRegion
            With `contains`, `conf_int`, `is_empty`, `is_bounded`, `to_pandas` and `plot`. It
            uses the fit's covariance, but Newey and West's in place of a freely estimated MA.

        Examples
        --------
        >>> from ioctrl import InvestmentEquation
        >>> fit = InvestmentEquation.simulate(kappa=0.85, gamma=2.0, seed=0).fit()
        >>> fit.anderson_rubin().is_bounded
        True
        """
        alpha = as_number(alpha, "alpha", above=0, below=1)
        kappa, gamma = self.params.iloc[:2]
        if kappa_range is None:
            kappa_range = (kappa, kappa) if self._fit.is_fixed else (0, 1)
        limits = as_array(kappa_range, "kappa_range")
        if limits.shape != (2,) or limits[0] > limits[1]:
            raise ValueError(f"kappa_range must be (lower, upper), not {kappa_range!r}.")
        trials = np.linspace(limits[0], limits[1], SLICES)
        # A small set lies between those trials, but near the efficient estimate.
        if "kappa" in (joint := self._fit.efficient).names:
            trials = np.r_[trials, joint.params[0] + joint.cov[0, 0] ** 0.5 * NEAR_ESTIMATE]
        test = RegionTest(self._euler, self._fit.covariance, alpha)
        return AndersonRubinRegion(alpha, test, np.unique(trials.clip(*limits)), (kappa, gamma))

    @cached_property
    def _region(self) -> AndersonRubinRegion:
        return self.anderson_rubin()

    def _adjustment_cost(self) -> tuple[float, float]:
        """Return 1 / gamma and its delta-method error."""
        gamma = self.params["gamma"]
        return 1 / gamma, self.bse["gamma"] / gamma**2

    def _facts(self) -> dict[str, str]:
        cost, error = self._adjustment_cost()
        return super()._facts() | {
            "Anderson-Rubin 95%": str(self._region),
            f"{self._cost} = 1 / gamma": f"{cost:.5g} (std err {error:.4g})",
        }

    def _notes(self) -> list[str]:
        notes = super()._notes()
        if self._region.is_empty:
            notes.append(f"The Anderson-Rubin set is {self._region}: the data reject the model.")
        elif not self._region.is_bounded:
            notes.append("The Anderson-Rubin set is unbounded: the data set no limit to gamma.")
        if not self._fit.is_fixed and self._region.conf_int().loc["kappa"].isin([0, 1]).any():
            notes.append("The Anderson-Rubin set is cut off where kappa leaves [0, 1].")
        return notes + ([_METHOD_NOTES[self.method]] if self.method in _METHOD_NOTES else [])


class _NoScanError(ValueError, AttributeError):
    """Also an AttributeError, so that `hasattr` and tab completion pass over the property."""


def structural_parameters(
    investment: EquationResults | None = None,
    labor: EquationResults | None = None,
    *,
    alpha: float = 0.05,
) -> pd.DataFrame:
    r"""Return the adjustment costs, discount rate and depreciation, with delta-method errors.

    .. math::

        \alpha = 1 / \gamma_I, \quad \beta = 1 / \gamma_L, \quad \rho = 1 / \kappa_L - 1, \quad
        \sigma = 1 - \kappa_I / \kappa_L

    These are the parameters of Tsurumi's (1971) conditions, where beta is a premium on the wage.

    Parameters
    ----------
    investment, labor : results of `fit`, optional
        Either alone gives the rows that it determines. Together they must cover the same
        periods, since the error of sigma allows for the correlation between the equations.
    alpha : float
        One less the coverage of the intervals.

    Returns
    -------
    DataFrame
        The columns are `params`, `bse`, `lower` and `upper`.

    See Also
    --------
    FirmEquations : The equations whose estimates are the arguments of a `Firm`.

    Examples
    --------
    >>> import ioctrl as ioc
    >>> from ioctrl import InvestmentEquation, LaborEquation
    >>> investment = InvestmentEquation.simulate(5000, kappa=0.9 / 1.05, seed=0).fit()
    >>> labor = LaborEquation.simulate(5000, kappa=1 / 1.05, gamma=4, seed=1).fit()
    >>> ioc.structural_parameters(investment, labor)["params"].round(2).to_dict()
    {'alpha': 0.5, 'beta': 0.25, 'rho': 0.05, 'sigma': 0.1}
    """
    rows = {}
    for name, fit, cost in (("investment", investment, "alpha"), ("labor", labor, "beta")):
        if fit is None:
            continue
        if not isinstance(fit, EquationResults) or fit._cost != cost:
            raise ValueError(f"{name} must be the result of {name.title()}Equation(...).fit().")
        if fit.method in _METHOD_NOTES:
            warn(_METHOD_NOTES[fit.method])
        rows[cost] = fit._adjustment_cost()
    if not rows:
        raise ValueError("Pass the fit of the investment equation, the labor equation or both.")
    if labor is not None:
        kappa, error = labor.params["kappa"], labor.bse["kappa"]
        rows["rho"] = 1 / kappa - 1, error / kappa**2
        if investment is not None:
            rows["sigma"] = _depreciation(investment, labor)
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["params", "bse"])
    for name, value in table["params"].items():
        if value < 0 or (name == "sigma" and value > 1):
            hint = " For a firm that plans as Firm does, use FirmEquations." * (name == "beta")
            warn(f"{name} = {value:.4g} is outside the range that the model allows.{hint}")
    return table.join(normal_interval(table["params"], table["bse"], alpha))


def _depreciation(investment: EquationResults, labor: EquationResults) -> tuple[float, float]:
    require_same_periods({"investment": investment.resid.index, "labor": labor.resid.index})
    ratio = investment.params["kappa"] / labor.params["kappa"]
    first, second = investment.bse["kappa"], ratio * labor.bse["kappa"]
    r = _kappa_correlation(investment, labor) if first > 0 and second > 0 else 0.0
    spread = np.sqrt((first - second) ** 2 + 2 * (1 - r) * first * second)
    return 1 - ratio, spread / abs(labor.params["kappa"])


def _kappa_correlation(investment: EquationResults, labor: EquationResults) -> float:
    """Return the correlation between the errors h'e of the two estimates of kappa."""
    one, two = fit_of(investment).estimate, fit_of(labor).estimate
    H = block_diag(one.sensitivity[:, :1], two.sensitivity[:, :1])
    cov = joined(one.errors, two.errors).cov(H)
    return float(np.clip(cov[0, 1] / np.sqrt(cov[0, 0] * cov[1, 1]), -1, 1))
