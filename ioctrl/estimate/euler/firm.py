"""The two Euler equations of a `Firm`, estimated together in the firm's own parameters.

The first step takes them one at a time, which needs no starting value. The second is efficient GMM
on their stacked moments (Hansen, 1982), by Levenberg-Marquardt from the first estimate.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import block_diag
from scipy.optimize import least_squares
from statsmodels.tools.numdiff import approx_fprime_cs

from ..._core.checks import Array, as_choice, as_number
from ..._core.errors import ConvergenceError
from ..covariance import Covariance, MovingAveragePair
from ..gmm import (
    GMMEstimate,
    require_enough,
    require_identified,
    sensitivity,
    two_stage,
    whitener,
    windmeijer,
)
from ..model import IVModel
from ..results import Fit, GMMResults
from ..sample import Sample
from .moments import EulerEquation, joint_gmm

_NAMES = ["investment_cost", "hiring_cost", "depreciation", "discount"]
_FLOWS = ["investment", "hiring"]
_SERIES = [*_FLOWS, "capital_revenue", "labor_revenue", "capital_price", "wage"]
_COLUMNS = ["I(t+1)", "MK(t+1)", "-g(t)", "g(t+1)", "J(t+1)", "ML(t+1) - w(t+1)"]
_FIRST_STEP = np.array([[1, 0, 1, 0], [0, 1, 0, 1]])  # which equation alone gives which parameter
_LEAST_NOISE = 1e-6  # of a flow's size, so that an exact equation gets no infinite weight
_DIGITS = 12  # of a rate, so that rounding cannot put an exact 0 or 1 outside the range of a `Firm`
_TOLERANCE = 1e-14  # of the second step, since exact data must give the parameters back


def _slopes(params: Array) -> Array:
    """Return 1 / (2 alpha), 1 / (2 beta), 1 - sigma and delta. The equations are linear in each."""
    alpha, beta, sigma, rho = params
    return np.array([1 / (2 * alpha), 1 / (2 * beta), 1 - sigma, 1 / (1 + rho)])


def _params(slopes: Array) -> Array:
    a, b, kept, delta = slopes
    return np.array([1 / (2 * a), 1 / (2 * b), *np.round([1 - kept, 1 / delta - 1], _DIGITS) + 0.0])


def _multipliers(slopes: Array) -> Array:
    """Return the coefficients of `_COLUMNS`."""
    a, b, kept, delta = slopes
    return np.array([kept * delta, a * delta, a, a * kept * delta, delta, b * delta])


def _out_of_range(params: Array, least_discount: float) -> list[str]:
    """Say which of the values the model does not allow. NaN stands for no value."""
    alpha, beta, sigma, rho = params
    faults = alpha <= 0, beta <= 0, sigma < 0 or sigma > 1, rho <= -1 or rho < least_discount
    return [
        f"{name} = {value:.4g} is outside the range that the model allows"
        for name, value, is_outside in zip(_NAMES, params, faults, strict=True)
        if is_outside
    ]


@dataclass(frozen=True, eq=False, repr=False)
class FirmResults(GMMResults):
    """The fit of `FirmEquations`, as a statsmodels result.

    The diagnostics pool the two equations, each in units of its own residuals.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        For `investment_cost`, `hiring_cost`, `depreciation` and `discount`, so that
        ``Firm(production, **fit.params)`` is the estimated firm. A fixed one has a standard
        error of zero.
    resid, fittedvalues : Series
        The rows of ``"investment"``, and then those of ``"hiring"``. `nobs` counts both.

    See Also
    --------
    FirmEquations : With an example.
    """

    @property
    def ma(self) -> Array:
        """The MA coefficients, in a row for each equation, or NaN under a robust covariance."""
        if not isinstance(pair := self._fit.estimate.errors, MovingAveragePair):
            return np.full((2, 1), np.nan)
        return np.array([pair.first.polynomial[1:], pair.second.polynomial[1:]])


class FirmEquations(IVModel[FirmResults]):
    r"""The first-order conditions of `Firm.plan`, as two equations to estimate together.

    With :math:`\delta = 1 / (1 + \rho)` and :math:`\kappa = (1 - \sigma) \delta`, they are

    .. math::

        I(t) &= \kappa I(t+1) + e_1(t) \\
        &\quad + \frac{\delta M_K(t+1) - g(t) + \kappa g(t+1)}{2 \alpha} \\
        J(t) &= \delta J(t+1) + e_2(t) \\
        &\quad + \frac{\delta (M_L(t+1) - w(t+1))}{2 \beta}

    Parameters
    ----------
    investment, hiring : array_like or str
        Gross investment I, and the change in employment J(t) = L(t+1) - L(t).
    capital_revenue, labor_revenue : array_like or str
        The marginal revenue products MK and ML, as from `average_product`.
    capital_price, wage : array_like or str
        The prices g and w before costs of adjustment, as `Firm.plan` takes them. A number stands
        for a constant series.
    instruments : array_like, str or list of str
        They serve both equations, and row t those that link t and t + 1. A constant is added.
    data : DataFrame, optional
        Where to find the columns that are given by name. A (firm, time) MultiIndex is a panel.
    entity_effects, time_effects, weights, missing
        As for `LinearIV`.

    See Also
    --------
    Firm, InvestmentEquation, LaborEquation

    Examples
    --------
    >>> import numpy as np
    >>> import ioctrl as ioc
    >>> from ioctrl import Firm
    >>> price = 1 + 0.1 * np.random.default_rng(0).random(41)
    >>> firm = Firm(lambda K, L: K**0.3 * L**0.5, investment_cost=0.5, hiring_cost=0.8)
    >>> data = firm.plan(2, 2, price, capital_price=1, wage=0.4).to_pandas()
    >>> sales = price * data.capital**0.3 * data.labor**0.5
    >>> MK, ML = 0.3 * sales / data.capital, 0.5 * sales / data.labor
    >>> instruments = [MK.shift(-1), ML.shift(-1), data.investment, data.hiring]
    >>> model = ioc.FirmEquations("investment", "hiring", MK, ML, 1, 0.4, instruments, data=data)
    >>> fit = model.fit()
    >>> fit.params.round(6).to_dict()
    {'investment_cost': 0.5, 'hiring_cost': 0.8, 'depreciation': 0.1, 'discount': 0.05}
    """

    _if_weak = "Hold the rates that you know with fixed=, or find better instruments."

    def __init__(
        self,
        investment: ArrayLike | str,
        hiring: ArrayLike | str,
        capital_revenue: ArrayLike | str,
        labor_revenue: ArrayLike | str,
        capital_price: ArrayLike | str,
        wage: ArrayLike | str,
        instruments: ArrayLike | str,
        *,
        data: pd.DataFrame | None = None,
        entity_effects: bool | str = False,
        time_effects: bool = False,
        weights: ArrayLike | str | None = None,
        missing: str = "raise",
    ) -> None:
        given = investment, hiring, capital_revenue, labor_revenue, capital_price, wage
        series = dict(zip(_SERIES, given, strict=True)) | {"instruments": instruments}
        now = [*_FLOWS, "capital_price", "instruments"]
        sample = Sample(data, series, now, _SERIES, entity_effects, time_effects, weights, missing)
        exog, self._Z = _regressors(sample), sample.basis(constant=True)
        flows = np.concatenate([sample.series(flow) for flow in _FLOWS])
        endog = pd.Series(flows, exog.index, name="flows")
        self._panel = sample.panel.twice(exog.index)
        self._columns = self._panel.within(np.column_stack([endog, exog]))
        for flow, values in zip(_FLOWS, np.split(self._columns[:, 0], 2), strict=True):
            if not values.any() or not np.ptp(sample.series(flow)):
                raise ValueError(f"{flow} does not vary, so there is nothing to fit.")
        super().__init__("The firm's Euler equations", sample, endog, exog, _NAMES)

    @classmethod
    def from_formula(cls, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse: a formula has one equation, and this model has two."""
        raise ValueError("FirmEquations takes no formula. Name its columns, and pass data.")

    def fit(
        self,
        *,
        fixed: Mapping[str, float] | None = None,
        cov_type: str | None = None,
        maxlags: int | None = None,
        ma_order: int | None = None,
        groups: ArrayLike | str | None = None,
        debiased: bool = True,
        windmeijer: bool | None = None,
    ) -> FirmResults:
        """Estimate the firm's four parameters by two-step GMM. A doubtful result gives a warning.

        Parameters
        ----------
        fixed : mapping, optional
            Parameters to hold at known values, such as ``{"discount": 0.05}``. They stay in
            `params`. Data seldom tell the rates from the costs, so this sharpens the rest.
        cov_type, maxlags, ma_order, groups, debiased, windmeijer : optional
            As for `LinearIV.fit`. By default each equation has MA(1) errors of its own: surprises
            make them white, and errors in the measured flows add a lag. The two may be correlated.

        Returns
        -------
        FirmResults

        Examples
        --------
        >>> import numpy as np
        >>> import ioctrl as ioc
        >>> g, w, I, J = 1 + np.random.default_rng(0).random((4, 50))
        >>> I0, J0, g0 = np.roll([I, J, g], 1, axis=1)  # the values of the period before
        >>> MK, ML = 1.05 * (I0 + g0) - 0.9 * (I + g), w + 1.6 * (1.05 * J0 - J)
        >>> known = np.roll([I, J, g], -1, axis=1).T + np.c_[J, g, I]
        >>> fit = ioc.FirmEquations(I, J, MK, ML, g, w, known).fit(cov_type="HC1")
        >>> fit.params.round(6).tolist()
        [0.5, 0.8, 0.1, 0.05]
        """
        errors = cov_type, maxlags, ma_order, groups, debiased, windmeijer
        return self._fit_and_warn(*errors, fixed=fixed)

    def _estimate(self, covariance: Covariance, fixed: Any = None) -> FirmResults:
        held, Z = _checked(fixed), block_diag(self._Z, self._Z)
        free = np.array([name not in held for name in _NAMES])
        names, known = [n for n in _NAMES if n not in held], [held.get(n, np.nan) for n in _NAMES]
        covariance.require_clusters(Z.shape[1])
        require_enough(Z, names, self._panel)
        start, doubts = self._one_at_a_time(_slopes(np.array(known)), covariance)
        y, X = self._columns[:, 0], self._columns[:, 1:]
        # Each equation is put in units of its own residuals, so that the two can be pooled.
        flows, misfit = (
            covariance.panel.centered(v.reshape(2, -1).T) for v in (y, y - X @ _multipliers(start))
        )
        noise = np.sqrt(np.maximum(np.mean(misfit**2, 0), _LEAST_NOISE**2 * np.mean(flows**2, 0)))
        units, centered = np.repeat(noise, len(self._Z)), (flows / noise).T.ravel()
        y, X = y / units, X / units[:, None]
        panel = replace(self._panel, root=self._panel.root / units)

        def estimate_at(slopes: Array, weight: Array, used: Array | int = 1) -> GMMEstimate:
            params, resid = _params(slopes), y - X @ _multipliers(slopes)
            regressors = X @ approx_fprime_cs(params, self._coefficients)[:, free]
            require_identified(Z, regressors, names)
            H = sensitivity(Z, regressors * used, weight)
            H = H @ np.linalg.inv(regressors.T @ H)  # one equation's estimates enter the other
            errors = covariance.errors(resid, len(names))
            fitted = params[free], centered, resid, Z, regressors, weight, H, errors
            return GMMEstimate(panel, names, *fitted)

        used = np.repeat(_FIRST_STEP[:, free], len(self._Z), axis=0)
        first = estimate_at(start, np.eye(Z.shape[1]), used)
        weight = whitener(Z, first.errors, y)
        best = _minimum(weight @ (Z.T @ y), weight @ (Z.T @ X), start, free)
        estimate = windmeijer(first, estimate_at(best, weight))
        if faults := _out_of_range(np.where(free, _params(best), np.nan), least_discount=0):
            rates = {n: v for n, v in (("discount", 0.05), ("depreciation", 0.1)) if n not in held}
            hint = f" If you know the rates, hold them, as in fixed={rates}." * bool(rates)
            doubts.append(f"{', and '.join(faults)}.{hint}")
        info = self._info(doubts, fixed=held)
        info = replace(info, facts=info.facts | {"Equations": "investment and hiring"})
        return FirmResults("gmm", Fit(info, covariance, estimate, estimate, held))

    def _one_at_a_time(self, known: Array, covariance: Covariance) -> tuple[Array, list[str]]:
        """Fill in the slopes that are NaN, with no starting value: hiring gives delta first."""
        white = Covariance.checked(covariance.panel, "nonrobust")

        def solved(columns: list[Array], kappa: float, gamma: float) -> tuple[float, float, bool]:
            y, lead, a, b = columns
            euler = EulerEquation(np.column_stack(columns), self._Z)
            if np.isnan(kappa) and np.isnan(gamma):
                estimate, ties = joint_gmm(euler, white)
                return estimate.params[0], estimate.params[1], bool(ties)
            if np.isnan(gamma):
                gamma = euler.given(kappa, white).params[0]
            elif np.isnan(kappa):
                sides = y - gamma * a, (lead + gamma * b)[:, None]
                kappa = two_stage(*sides, self._Z, ["kappa"], white).params[0]
            return kappa, gamma, False

        (a, b, kept, delta), (capital, labor) = known, np.split(self._columns, 2)
        hiring, (lead, margin) = labor[:, 0], labor[:, -2:].T
        if np.isnan(b):
            delta, product, _ = solved([hiring, lead, margin, 0 * margin], delta, b)
            b = product / delta
        else:
            delta, _, _ = solved([hiring, lead, 0 * margin, margin], delta, b)
        investment, lead, revenue, minus_g, next_g = capital[:, :5].T
        columns = [investment, lead, delta * revenue + minus_g, next_g]
        kappa, a, is_tied = solved(columns, kept * delta, a)
        doubts = ["A second solution fits about as well. More instruments may tell the two apart."]
        return np.array([a, b, kappa / delta, delta]), doubts * is_tied

    def _coefficients(self, params: Array) -> Array:
        return _multipliers(_slopes(params))

    def _regressors_at(self, new: Any) -> pd.DataFrame:
        return _regressors(self._series_at(new, _SERIES, ["capital_price"]))

    def __repr__(self) -> str:
        nobs, count = self._Z.shape
        return f"<FirmEquations: {nobs} observations of each, {count} instruments>"


def _checked(fixed: Any) -> dict[str, float]:
    if fixed is not None and not isinstance(fixed, Mapping | pd.Series):
        raise ValueError(
            f"fixed must map names to values, as in {{'discount': 0.05}}, not {fixed!r}."
        )
    held = {
        as_choice(name, "A name in fixed", _NAMES): as_number(value, f"fixed[{name!r}]")
        for name, value in ({} if fixed is None else fixed).items()
    }
    values = np.array([held.get(name, np.nan) for name in _NAMES])
    if faults := _out_of_range(values, least_discount=-1):
        raise ValueError(f"In fixed, {faults[0]}.")
    if len(held) == len(_NAMES):
        raise ValueError("fixed holds all four parameters, so there is nothing to estimate.")
    return held


def _minimum(target: Array, design: Array, start: Array, free: np.ndarray) -> Array:
    """Return the slopes that minimize |design multipliers - target|, moving the `free` ones."""
    axes = np.eye(len(start))[:, free]

    def misfit(values: Array) -> Array:
        return design @ _multipliers(start * ~free + axes @ values) - target

    found = least_squares(
        misfit, start[free], "cs", method="lm", x_scale="jac", xtol=_TOLERANCE, ftol=_TOLERANCE
    )
    if not found.success:
        raise ConvergenceError("GMM found no minimum, so the instruments may be too weak.")
    return start * ~free + axes @ found.x


def _regressors(sample: Sample) -> pd.DataFrame:
    """Return `_COLUMNS`, with the rows of investment above those of hiring."""
    investment, hiring, MK, ML, g, w = (sample.series(name, lead=1) for name in _SERIES)
    blocks = np.c_[investment, MK, -sample.series("capital_price"), g], np.c_[hiring, ML - w]
    rows = pd.Series(0, sample.panel.index)
    index = pd.concat(dict.fromkeys(_FLOWS, rows), names=["equation"]).index
    return pd.DataFrame(block_diag(*blocks), index, _COLUMNS)
