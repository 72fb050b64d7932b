"""Tsurumi's (1971) equations of demand for investment and for labor."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.signal import lfilter

from ..._core.checks import Array, as_choice, as_count, as_number, frozen
from ..._core.frames import labels
from ..covariance import COV_TYPES, Covariance
from ..formula import INTERCEPT
from ..model import IVModel
from ..results import Fit
from ..sample import Sample
from .moments import EulerEquation, contradictions, gmm_given, joint_gmm
from .results import EquationResults
from .searches import iterate, scan

Seed: TypeAlias = int | np.random.Generator | None

# The instruments differ in persistence, which is what tells kappa from gamma.
_PERSISTENCE = (0.9, 0.3, 0.8, 0.0)
_BURN_IN = 100  # periods that a simulation drops at each end, since it also looks ahead
_OPTIONS = {
    "gmm": ("kappa", "cov_type", "maxlags", "ma_order", "groups", "debiased", "windmeijer"),
    "scan": ("grid",),
    "iterate": ("start", "tol", "maxiter"),
}


class FactorEquation(IVModel[EquationResults]):
    """The demand for a factor that is costly to adjust."""

    _cov_types = COV_TYPES
    _cost: ClassVar[str]
    _pays_now: ClassVar[bool]  # whether this period's price enters, as well as the next one's

    @staticmethod
    def _margin(next_revenue: Array, price: Array, next_price: Array) -> tuple[Array, Array]:
        """Return a and b, where gamma multiplies a + kappa b."""
        raise NotImplementedError

    def __init__(
        self,
        series: dict[str, Any],
        instruments: Any,
        data: pd.DataFrame | None,
        constant: bool,
        constant_instrument: bool,
        rows: tuple[bool | str, bool, Any, str],
    ) -> None:
        self._names = factor, _, price = list(series)
        now = [factor, "instruments"] + [price] * self._pays_now
        sample = Sample(data, series | {"instruments": instruments}, now, series, *rows)
        self._constant = sample.takes_constant(constant, constant_instrument)
        y, exog = sample.series(factor), self._regressors(sample)
        basis = sample.basis(constant_instrument)
        columns = sample.panel.within(np.column_stack([y, exog.to_numpy()[:, :3]]))
        if not columns[:, :2].any() or not np.ptp([y, exog.to_numpy()[:, 0]]):
            raise ValueError(f"{factor} does not vary, so there is nothing to fit.")
        level = sample.panel.root if self._constant else None
        self._euler = EulerEquation(frozen(columns), basis, level)
        endog = pd.Series(y, exog.index, name=sample.tables[factor].names[0])
        super().__init__(self._title, sample, endog, exog, ["kappa", *self._euler.linear_names])

    def _regressors(self, sample: Sample) -> pd.DataFrame:
        """Return what kappa, gamma, their product and the constant multiply."""
        lead, revenue, price = (sample.series(name, lead=1) for name in self._names)
        columns = [lead, *self._margin(revenue, sample.series(self._names[2]), price)]
        columns += [np.ones(len(lead))] * self._constant
        names = ["kappa", "gamma", "kappa gamma", "const"][: len(columns)]
        return pd.DataFrame(np.column_stack(columns), sample.panel.index, labels(names))

    def _coefficients(self, params: Array) -> Array:
        return np.insert(params, 2, params[0] * params[1])

    def _regressors_at(self, new: Any) -> pd.DataFrame:
        return self._regressors(self._series_at(new, self._names, self._names[2:] * self._pays_now))

    @classmethod
    def _from_columns(cls, *columns: Any, **options: Any) -> Self:
        endog, exog, instruments = columns
        regressors = exog.drop(columns=INTERCEPT, errors="ignore")
        if regressors.shape[1] != 2:
            raise ValueError(
                "The formula needs two regressors, marginal revenue and then the price, but has "
                f"{regressors.shape[1]}."
            )
        if INTERCEPT in exog:
            options |= {"constant": True, "constant_instrument": True}
        series = (column for _, column in regressors.items())
        return super()._from_columns(endog, *series, instruments, **options)

    def fit(
        self,
        method: str = "gmm",
        *,
        kappa: float | None = None,
        cov_type: str | None = None,
        maxlags: int | None = None,
        ma_order: int | None = None,
        groups: ArrayLike | str | None = None,
        debiased: bool | None = None,
        windmeijer: bool | None = None,
        grid: ArrayLike | None = None,
        start: float | None = None,
        tol: float | None = None,
        maxiter: int | None = None,
    ) -> EquationResults:
        """Estimate kappa and gamma. A doubtful result gives a warning, and a note in `summary`.

        Parameters
        ----------
        method : {"gmm", "scan", "iterate"}
            Two-step GMM in both parameters, or one of Tsurumi's searches, whose standard errors
            treat kappa as known. The scan is inconsistent.
        kappa : float, optional
            For "gmm": hold kappa at this value.
        cov_type : str, optional
            For "gmm": by default "model", MA(1) errors with the model's coefficient, -kappa. With
            "ma1" the coefficient is estimated freely. The others are those of `LinearIV.fit`.
        maxlags, ma_order, groups, debiased, windmeijer : optional
            For "gmm": as for `LinearIV.fit`.
        grid : array_like, optional
            For "scan": the values of kappa, by default 0.005 to 0.995 in steps of 0.005.
        start, tol, maxiter : optional
            For "iterate": the first kappa (0.9), the relative change in it at which to stop
            (1e-11), and the most steps (200,000).

        Returns
        -------
        EquationResults

        Examples
        --------
        >>> import ioctrl as ioc
        >>> fit = ioc.InvestmentEquation.simulate(gamma=2.0, seed=0).fit(kappa=0.85)
        >>> print(f"{fit.params['gamma']:.1f}")
        2.0
        """
        errors = cov_type, maxlags, ma_order, groups, debiased, windmeijer
        search = {"grid": grid, "start": start, "tol": tol, "maxiter": maxiter}
        return self._fit_and_warn(*errors, method=method, kappa=kappa, **search)

    def _fit(self, method: str = "gmm", **options: Any) -> EquationResults:
        allowed = _OPTIONS[as_choice(method, "method", tuple(_OPTIONS))]
        if foreign := [k for k, value in options.items() if value is not None and k not in allowed]:
            raise ValueError(f"{foreign[0]} does not apply to method={method!r}.")
        return super()._fit(method=method, **options)

    def _estimate(self, covariance: Covariance, method: str, **options: Any) -> EquationResults:
        euler, held, table = self._euler, None, None
        covariance.require_clusters(euler.basis.shape[1])
        if is_fixed := "kappa" in options:
            held, doubts = as_number(options["kappa"], "kappa"), list[str]()
            efficient = gmm_given(euler, held, covariance)
        elif method == "scan":
            held, table, doubts = scan(euler, covariance, **options)
            try:
                efficient, _ = joint_gmm(euler, covariance)
            except ValueError:  # the scan needs instruments for gamma alone
                efficient = gmm_given(euler, held, covariance)
        else:
            efficient, doubts = joint_gmm(euler, covariance)
            if method == "iterate":
                held, doubts = iterate(euler, **options)
        estimate = efficient if held is None or is_fixed else euler.given(held, covariance)
        known = {} if held is None else {"kappa": held}
        doubts = contradictions(*[*known.values(), *estimate.params][:2]) + doubts
        info = self._info(doubts, kappa=held if is_fixed else None)
        fit = Fit(info, covariance, estimate, efficient, known, is_fixed)
        return EquationResults(method, fit, euler, self._cost, table)

    @classmethod
    def simulate(
        cls,
        nobs: int = 200,
        *,
        kappa: float = 0.85,
        gamma: float = 2.0,
        strength: float = 1.0,
        seed: Seed = None,
    ) -> Self:
        """Return the equation on artificial data, with endogenous regressors and 4 instruments.

        Parameters
        ----------
        nobs : int
            The number of equations; the series are one period longer.
        kappa, gamma : float
            The true parameters. The constant is zero.
        strength : float
            How much the instruments move marginal revenue and the price. At 0 they are useless.
        seed : int or numpy.random.Generator, optional

        Returns
        -------
        InvestmentEquation or LaborEquation

        Examples
        --------
        >>> import ioctrl as ioc
        >>> ioc.LaborEquation.simulate(50, kappa=0.95, seed=0)
        <LaborEquation: 50 observations, 5 instruments>
        """
        series: tuple[Any, ...] = _simulate_series(cls._margin, nobs, kappa, gamma, strength, seed)
        return cls(*series)

    def __repr__(self) -> str:
        nobs, count = self._euler.basis.shape
        return f"<{type(self).__name__}: {nobs} observations, {count} instruments>"


class InvestmentEquation(FactorEquation):
    r"""The investment equation of Tsurumi (1971), to estimate by instrumental variables.

    .. math::

        I(t) - \kappa I(t+1) = \gamma (M(t+1) - G(t) + \kappa G(t+1)) + u(t) - \kappa u(t+1)

    Here :math:`\kappa = (1 - \sigma) / (1 + \rho)` and :math:`\gamma = 1 / \alpha`, for the rates
    of depreciation and discount, and the cost of adjusting capital.

    Parameters
    ----------
    investment, marginal_revenue, capital_price : array_like or str
        Gross investment I, the marginal revenue product of capital M, and the price G paid for
        capital goods, over the same consecutive periods. A number stands for a constant series.
    instruments : array_like, str or list of str
        One row for each period; row t serves the equation that links t and t + 1. Rows that
        lags have left empty are trimmed.
    constant : bool
        Whether the equation has a constant term, ``const``.
    data : DataFrame, optional
        Where to find the columns that are given by name. A (firm, time) MultiIndex is a panel.
    constant_instrument, entity_effects, time_effects, weights, missing
        As for `LinearIV`.

    See Also
    --------
    FirmEquations : The equations of a `Firm`, which differ from the paper's.

    References
    ----------
    Tsurumi (1971).

    Examples
    --------
    >>> import ioctrl as ioc
    >>> fit = ioc.InvestmentEquation.simulate(5000, kappa=0.85, gamma=2.0, seed=0).fit()
    >>> print(f"{fit.params['kappa']:.2f} {fit.params['gamma']:.1f}")
    0.85 2.0
    """

    _title, _cost, _pays_now = "Investment equation", "alpha", True

    def __init__(
        self,
        investment: ArrayLike | str,
        marginal_revenue: ArrayLike | str,
        capital_price: ArrayLike | str,
        instruments: ArrayLike | str,
        *,
        constant: bool = False,
        data: pd.DataFrame | None = None,
        constant_instrument: bool = True,
        entity_effects: bool | str = False,
        time_effects: bool = False,
        weights: ArrayLike | str | None = None,
        missing: str = "raise",
    ) -> None:
        series = {
            "investment": investment,
            "marginal_revenue": marginal_revenue,
            "capital_price": capital_price,
        }
        rows = entity_effects, time_effects, weights, missing
        super().__init__(series, instruments, data, constant, constant_instrument, rows)

    @staticmethod
    def _margin(next_revenue: Array, price: Array, next_price: Array) -> tuple[Array, Array]:
        return next_revenue - price, next_price


class LaborEquation(FactorEquation):
    r"""The labor equation of Tsurumi (1971), to estimate by instrumental variables.

    .. math:: L(t) - \kappa L(t+1) = \gamma (M(t+1) - W(t+1)) + u(t) - \kappa u(t+1)

    Here :math:`\kappa = 1 / (1 + \rho)` and :math:`\gamma = 1 / \beta`, for the discount rate and
    the premium that hiring adds to the wage.

    Parameters
    ----------
    employment, marginal_revenue, wage : array_like or str
        Employment L, the marginal revenue product of labor M, and the wage paid W, over the same
        consecutive periods.
    instruments, constant, data, constant_instrument, entity_effects, time_effects, weights, missing
        As for `InvestmentEquation`.

    See Also
    --------
    FirmEquations : The equations of a `Firm`. Its plans do not obey this one.

    Examples
    --------
    >>> import ioctrl as ioc
    >>> fit = ioc.LaborEquation.simulate(5000, kappa=0.95, seed=0).fit()
    >>> print(f"{fit.params['kappa']:.2f}")
    0.95
    """

    _title, _cost, _pays_now = "Labor equation", "beta", False

    def __init__(
        self,
        employment: ArrayLike | str,
        marginal_revenue: ArrayLike | str,
        wage: ArrayLike | str,
        instruments: ArrayLike | str,
        *,
        constant: bool = False,
        data: pd.DataFrame | None = None,
        constant_instrument: bool = True,
        entity_effects: bool | str = False,
        time_effects: bool = False,
        weights: ArrayLike | str | None = None,
        missing: str = "raise",
    ) -> None:
        series = {"employment": employment, "marginal_revenue": marginal_revenue, "wage": wage}
        rows = entity_effects, time_effects, weights, missing
        super().__init__(series, instruments, data, constant, constant_instrument, rows)

    @staticmethod
    def _margin(next_revenue: Array, price: Array, next_price: Array) -> tuple[Array, Array]:
        return next_revenue - next_price, np.zeros(len(price))


def _simulate_series(
    margin: Callable[[Array, Array, Array], tuple[Array, Array]],
    nobs: int,
    kappa: float,
    gamma: float,
    strength: float,
    seed: Seed,
) -> tuple[Array, Array, Array, Array]:
    """Return the factor, its marginal revenue, its price and the instruments."""
    nobs, kappa = as_count(nobs, "nobs"), as_number(kappa, "kappa", above=0, below=1)
    gamma, strength = as_number(gamma, "gamma"), as_number(strength, "strength")
    shocks = np.random.default_rng(seed).normal(size=(7, nobs + 2 * _BURN_IN + 1))
    u, revenue_noise, price_noise = shocks[:3]
    pairs = zip(_PERSISTENCE, shocks[3:], strict=True)
    z = np.array([lfilter([np.sqrt(1 - root**2)], [1, -root], shock) for root, shock in pairs])
    # Instruments act a period later. The error u acts at once, so the regressors are endogenous.
    drive = strength * np.roll(z, 1, axis=1)
    price = 10 + (drive[2] + drive[3]) / 2 + (price_noise + u) / 4
    marginal_revenue = 11 + drive[0] + drive[1] + (revenue_noise + u) / 2
    a, b = margin(marginal_revenue[1:], price[:-1], price[1:])
    # The factor is the discounted sum of the margins to come.
    factor = gamma * lfilter([1], [1, -kappa], (a + kappa * b)[::-1])[::-1] + u[:-1]
    kept = slice(_BURN_IN, _BURN_IN + nobs + 1)
    return factor[kept], marginal_revenue[kept], price[kept], z.T[kept]
