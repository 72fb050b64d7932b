"""What every instrumental-variable fit offers, as a statsmodels result."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri
from statsmodels.base.model import LikelihoodModelResults, Model
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.iolib.summary2 import Summary
from statsmodels.regression._prediction import PredictionResults
from statsmodels.tools.numdiff import approx_fprime_cs
from statsmodels.tools.tools import nan_dot

from .._core.checks import Array, as_choice, as_number
from .._core.display import html_table
from .._core.errors import listing, warn
from .._core.frames import labels
from . import doubts
from .covariance import ERROR_OPTIONS, Covariance, MovingAverage
from .first_stage import FirstStage
from .formula import DesignMatrix
from .gmm import GMMEstimate, count_instruments
from .specification import NOTE_AT, WARN_AT, ChiSquareTest, CumbyHuizinga, hansen
from .summary import FitSummary


@dataclass(frozen=True, eq=False)
class ModelInfo:
    """What a model tells its results."""

    title: str
    model: Model
    facts: dict[str, str]
    doubts: list[str]
    if_weak: str  # what to do about weak instruments
    coefficients: Callable[[Array], Array]  # of the model's `exog`, given the parameters
    regressors_at: Callable[[Any], pd.DataFrame]  # the model's `exog` on new data
    refit: Callable[..., GMMResults]  # by the same method, with other options for the errors
    design: DesignMatrix | None  # the formula's, if its columns are the parameters


@dataclass(frozen=True, eq=False)
class Fit:
    """What lies behind a result: the estimate, the model of its errors, and its doubts."""

    info: ModelInfo
    covariance: Covariance
    estimate: GMMEstimate
    efficient: GMMEstimate  # the GMM estimate, at which the diagnostics are taken
    held: Mapping[str, float] = field(default_factory=dict)  # what the errors treat as known
    is_fixed: bool = True  # whether the user chose those values

    @cached_property
    def _is_free(self) -> np.ndarray:
        return np.array([name not in self.held for name in self.info.model.exog_names])

    @property
    def params(self) -> Array:
        values = np.array([self.held.get(name, np.nan) for name in self.info.model.exog_names])
        values[self._is_free] = self.estimate.params
        return values

    def cov(self, held: float | None = None) -> Array:
        """Return the covariance. A held value's is 0 if the user fixed it, and otherwise NaN."""
        default = 0.0 if self.is_fixed else np.nan
        cov = np.full((len(self._is_free),) * 2, default if held is None else held)
        cov[np.outer(self._is_free, self._is_free)] = self.estimate.cov.ravel()
        return cov

    @cached_property
    def stage(self) -> FirstStage:
        return FirstStage(self.efficient, self.covariance)

    def doubts(self, level: float = WARN_AT) -> list[str]:
        """Return what `fit` warns of. A test counts if it rejects at `level`."""
        found, choice, efficient = list(self.info.doubts), self.covariance, self.efficient
        if efficient.is_exact:  # with no errors, nothing is biased
            return found
        if choice.cov_type == "model":
            found += doubts.of_imposed_coefficient(efficient, "the model's", level)
        reported = efficient if self.held and not self.is_fixed else self.estimate
        found += doubts.of_instruments(reported, self.stage, choice, self.info.if_weak)
        found += doubts.of_residuals(efficient, choice, level)
        if choice.is_robust:
            is_weighted = self.estimate is efficient or self.estimate.first is not None
            found += doubts.of_sandwich(reported, choice, is_weighted)
        return found


class _Inference(LikelihoodModelResults):
    """statsmodels' tests, on the bare arrays that they need."""

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Array:
        if r_matrix is None or column is not None or other is not None:
            return super().cov_params(r_matrix, column, scale, cov_p, other)
        # A parameter with no standard error must spoil only the tests that involve it.
        R = np.atleast_2d(r_matrix)
        return nan_dot(R, nan_dot(np.asarray(super().cov_params(scale=scale, cov_p=cov_p)), R.T))


def _by_statsmodels(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def call(self: GMMResults, *args: Any, **kwargs: Any) -> Any:
        try:
            return method(self._inference, *args, **kwargs)
        except ValueError as error:
            if not (held := listing(self._fit.held)):
                raise
            raise ValueError(f"{error}. No test can involve {held}, which this fit held.") from None

    return call


@dataclass(frozen=True, eq=False, repr=False)
class GMMResults(LikelihoodModelResults, ResultsWrapper):
    """Estimates, their errors and their diagnostics. Inference uses the normal distribution."""

    method: str
    _fit: Fit

    # Stargazer knows labelled results as wrappers. These are labelled, with nothing to wrap.
    __getattribute__, __dir__ = object.__getattribute__, object.__dir__
    scale, use_t = 1.0, False
    t_test = _by_statsmodels(LikelihoodModelResults.t_test)
    f_test = _by_statsmodels(LikelihoodModelResults.f_test)
    wald_test = _by_statsmodels(LikelihoodModelResults.wald_test)

    @wraps(LikelihoodModelResults.wald_test_terms)
    def wald_test_terms(self, *args: Any, **kwargs: Any) -> Any:
        if (design := self._fit.info.design) is None:
            free = self._fit.estimate  # a held value has no test
            model = Model(free.endog, pd.DataFrame(free.regressors, columns=free.names))
            return _Inference(model, free.params, free.cov).wald_test_terms(*args, **kwargs)
        tests = self._inference_on(design.model).wald_test_terms(*args, **kwargs)
        tests.table = tests.table.rename(index=design.named)
        return tests

    @wraps(LikelihoodModelResults.t_test_pairwise)
    def t_test_pairwise(self, term_name: str, *args: Any, **kwargs: Any) -> Any:
        if (design := self._fit.info.design) is None:
            raise ValueError(
                "t_test_pairwise does not apply: it compares the levels of a category, which only "
                "LinearIV.from_formula knows."
            )
        inference = self._inference_on(design.model)
        return inference.t_test_pairwise(design.aliased(term_name), *args, **kwargs)

    @cached_property
    def _inference(self) -> _Inference:
        return self._inference_on(self.model)

    def _inference_on(self, model: Model) -> _Inference:
        inference = _Inference(model, self._fit.params, self._fit.cov(held=np.nan))
        inference.df_resid = self.df_resid
        return inference

    def _by_name(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, labels(self.model.exog_names), name=name, copy=True)

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self._fit.info.model

    @property
    def params(self) -> pd.Series:
        """The estimates, by name."""
        return self._by_name(self._fit.params, "params")

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates, since `scale` is 1."""
        names = self.model.exog_names
        return pd.DataFrame(self._fit.cov(), names, names)

    def cov_params(self, *args: Any, **kwargs: Any) -> pd.DataFrame | Array:
        """Return the covariance of the estimates. Any arguments are those of statsmodels.

        Parameters
        ----------
        *args, **kwargs
            Such as `r_matrix`, for the covariance of linear combinations.

        Returns
        -------
        DataFrame or ndarray
            It has labels only if there are no arguments.

        Examples
        --------
        >>> from ioctrl import InvestmentEquation
        >>> fit = InvestmentEquation.simulate(kappa=0.85, gamma=2.0, seed=0).fit()
        >>> list(fit.cov_params().columns)
        ['kappa', 'gamma']
        """
        if args or kwargs:
            return self._inference.cov_params(*args, **kwargs)
        return self.normalized_cov_params

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._by_name(np.sqrt(np.diag(self._fit.cov())), "bse")

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error."""
        return self._by_name(self._inference.tvalues, "tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of the hypotheses that each parameter is zero."""
        return self._by_name(self._inference.pvalues, "pvalues")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the `lower` and `upper` limits of 1 - `alpha` confidence intervals.

        Parameters
        ----------
        alpha : float
            The chance that an interval misses the true value.

        Returns
        -------
        DataFrame
            As in statsmodels, ``[0]`` and ``[1]`` give its columns too.

        Examples
        --------
        >>> from ioctrl import InvestmentEquation
        >>> fit = InvestmentEquation.simulate(kappa=0.85, gamma=2.0, seed=0).fit()
        >>> fit.conf_int(0.01).loc["gamma"].round().tolist()
        [2.0, 2.0]
        """
        if not self._fit.is_fixed and (held := listing(self._fit.held)):
            warn(
                f"These intervals treat {held} as known, so they are too narrow. Use method='gmm'."
            )
        return _Limits(normal_interval(self.params, self.bse, alpha))

    def to_pandas(self) -> pd.DataFrame:
        """Return one row for each parameter: the estimate, its standard error and 95% interval."""
        return pd.DataFrame({"estimate": self.params, "bse": self.bse}).join(self.conf_int())

    @property
    def resid(self) -> pd.Series:
        """The residuals, by period, and not weighted."""
        estimate = self._fit.estimate
        return pd.Series(estimate.resid / estimate.panel.root, estimate.panel.index, name="resid")

    @property
    def fittedvalues(self) -> pd.Series:
        """The dependent variable less the residuals, so with any effects in it."""
        return (self.model.endog - self.resid).rename("fittedvalues")

    def predict(self, exog: Any = None) -> pd.Series:
        """Return the equation's value on new data, or by default `fittedvalues`.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            The columns that the model or its formula names. `LinearIV` also takes an array of its
            regressors. With effects, a firm or period that the fit did not see gives NaN.

        Returns
        -------
        Series

        Examples
        --------
        >>> import numpy as np
        >>> from ioctrl import LinearIV
        >>> z, u = np.random.default_rng(0).normal(size=(2, 500))
        >>> LinearIV(2 * (z + u) + u, z + u, z).fit().predict({"exog": [1, 2]}).round().tolist()
        [2.0, 4.0]
        """
        if exog is None:
            return self.fittedvalues
        regressors, panel = self._fit.info.regressors_at(exog), self._fit.estimate.panel
        values = self.model.predict(self._fit.params, regressors.to_numpy())
        if panel.has_effects:
            effects = self.fittedvalues.to_numpy() - self.model.predict(self._fit.params)
            values = values + panel.effects_at(regressors.index, effects)
        return pd.Series(values, regressors.index)

    def get_prediction(self, exog: Any = None) -> PredictionResults:
        """Return `predict` with its standard errors, as a statsmodels prediction.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            As for `predict`.

        Returns
        -------
        statsmodels PredictionResults
            With `summary_frame()` and `conf_int()`. The interval for a new observation adds the
            variance of the residuals, so it holds on average over rows like those of the fit.

        Examples
        --------
        >>> from ioctrl import InvestmentEquation
        >>> InvestmentEquation.simulate(seed=0).fit().get_prediction().se_mean.shape
        (200,)
        """
        fit, panel = self._fit, self._fit.estimate.panel
        if panel.has_effects:
            raise ValueError(
                "get_prediction does not apply with effects, which are removed and have no "
                "standard errors. Use predict, or put them in the formula, as C(firm)."
            )
        rows = self.model.data.orig_exog if exog is None else fit.info.regressors_at(exog)
        X, coefficients = rows.to_numpy(float), fit.info.coefficients
        slopes = X @ np.reshape(approx_fprime_cs(fit.params, coefficients), (X.shape[1], -1))
        squares = self.resid.to_numpy() ** 2 * self.nobs / self.df_resid
        noise = squares.reshape(1 + panel.stacked, -1).mean(axis=1)  # of each equation
        mean, variance = X @ coefficients(fit.params), np.sum(slopes @ fit.cov() * slopes, axis=1)
        noise = np.repeat(noise, len(X) // len(noise))
        return PredictionResults(mean, variance, noise, row_labels=rows.index)

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **options: Any
    ) -> Self:
        """Return the same estimates, with errors and diagnostics under another covariance.

        Parameters
        ----------
        cov_type : str
            As for `fit`. GMM keeps its weights, which may then not be the efficient ones.
        use_t : bool, optional
            It cannot be True: inference uses the normal distribution.
        **options
            The other options of `fit` for the errors, such as `groups` or `maxlags`.

        Returns
        -------
        A result of the same kind.

        Examples
        --------
        >>> from ioctrl import InvestmentEquation
        >>> fit = InvestmentEquation.simulate(seed=0).fit()
        >>> fit.get_robustcov_results("hac", maxlags=2).params.equals(fit.params)
        True
        """
        if use_t:
            raise ValueError("use_t does not apply: inference uses the normal distribution.")
        for name in options:
            as_choice(name, "An option of the errors", ERROR_OPTIONS[1:])
        old, new = self._fit, self._fit.info.refit(cov_type=cov_type, **options)._fit
        estimate = old.estimate.under(new.covariance, self.params.get("kappa", np.nan))
        fit = replace(old, covariance=new.covariance, estimate=estimate, efficient=new.efficient)
        for doubt in fit.doubts():
            warn(doubt)
        return replace(self, _fit=fit)

    @property
    def nobs(self) -> int:
        """The number of residuals."""
        return len(self._fit.estimate.resid)

    @property
    def k_constant(self) -> int:
        """1 if the regressors hold a constant, and otherwise 0."""
        return int(self.model.k_constant)

    @property
    def df_model(self) -> int:
        """The parameters that have a standard error, but for a constant."""
        return len(self._fit.estimate.names) - self.k_constant

    @property
    def df_resid(self) -> int:
        """The observations less the effects and the parameters that have a standard error."""
        return self._fit.estimate.df_resid

    @property
    def rsquared(self) -> float:
        """R squared, about the mean or the effects. With instruments it can be negative."""
        return self._fit.estimate.rsquared

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for the degrees of freedom."""
        return self._fit.estimate.rsquared_adj

    @property
    def durbin_watson(self) -> float:
        """The Durbin-Watson statistic. An MA coefficient near -1 puts it near 3."""
        return self._fit.estimate.durbin_watson

    @property
    def llf(self) -> NoReturn:
        """Refuse: GMM has no likelihood."""
        raise AttributeError("A GMM fit has no likelihood. Test restrictions with wald_test.")

    @property
    def cov_type(self) -> str:
        """The model of the errors that was used."""
        return self._fit.covariance.cov_type

    @property
    def ma(self) -> float | Array:
        """The MA(1) coefficient, or the q of an MA(q). It is NaN under a robust covariance."""
        errors = self._fit.estimate.errors
        if not isinstance(errors, MovingAverage):
            return np.nan
        coefficients = errors.polynomial[1:]
        return coefficients.copy() if len(coefficients) > 1 else float(coefficients.sum())

    @property
    def first_stage(self) -> pd.DataFrame:
        """The `partial_rsquared` and `fvalue` of each endogenous regressor, by its parameter."""
        return self._fit.stage.table()

    @property
    def cragg_donald(self) -> float:
        """The Cragg-Donald F, which measures the instruments' strength if all errors are white."""
        return self._fit.stage.strength.cragg_donald

    @property
    def kleibergen_paap(self) -> float:
        """The rk Wald F, under the fit's kind of covariance. Below 10 the instruments are weak."""
        return self._fit.stage.strength.kleibergen_paap

    @property
    def effective_f(self) -> float:
        """The F of Montiel Olea and Pflueger, or NaN with several endogenous regressors."""
        return self._fit.stage.strength.effective if len(self._fit.stage.names) < 2 else np.nan

    def j_test(self) -> ChiSquareTest:
        """Return Hansen's test of the overidentifying restrictions, at the GMM estimate."""
        return hansen(self._fit.efficient)

    def ma_test(self, lags: int | None = None) -> ChiSquareTest:
        """Test that the errors are no more than MA(q): the Cumby-Huizinga test.

        The null is that autocorrelations q + 1 to `lags` are zero, where q is the order that the
        fit assumes, or 1 if it assumes none.

        Parameters
        ----------
        lags : int, optional
            By default q + 3, or fewer in a very short sample.

        Returns
        -------
        ChiSquareTest

        Examples
        --------
        >>> from ioctrl import InvestmentEquation
        >>> fit = InvestmentEquation.simulate(kappa=0.85, gamma=2.0, seed=0).fit()
        >>> fit.ma_test(5).df
        4
        """
        return CumbyHuizinga(self._fit.efficient, self._fit.covariance, lags).test

    def summary(self, *, title: str | None = None, alpha: float = 0.05) -> Summary:
        """Return the estimates, the diagnostics, and in words every reason for doubt.

        Parameters
        ----------
        title : str, optional
        alpha : float
            The chance that an interval misses the true value.

        Returns
        -------
        statsmodels Summary
            With `as_text`, `as_html` and `as_latex`. `summary2` is the same call.

        Examples
        --------
        >>> from ioctrl import InvestmentEquation
        >>> "Kleibergen-Paap" in InvestmentEquation.simulate(seed=0).fit().summary().as_text()
        True
        """
        limits = normal_interval(self.params, self.bse, alpha)
        columns = [self.params, self.bse, self.tvalues, self.pvalues, limits]
        names = ["coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        table = pd.concat(columns, axis=1).set_axis(names, axis=1)
        return FitSummary(title or self._fit.info.title, self._facts(), table, self._notes())

    summary2 = summary

    def initialize(self, model: Model, params: Array, **kwargs: Any) -> NoReturn:
        """Refuse: a result does not change."""
        raise ValueError("initialize does not apply: a fit does not change. Call model.fit().")

    def remove_data(self) -> None:
        """Refuse: a result does not change, and its diagnostics need the data."""
        raise ValueError("A fit keeps its data. To store the estimates alone, use to_pandas().")

    def _facts(self) -> dict[str, str]:
        fit, estimate = self._fit, self._fit.estimate
        strength = {"Cragg-Donald F": self.cragg_donald, "Kleibergen-Paap F": self.kleibergen_paap}
        strength["Effective F"] = self.effective_f
        return {
            "Method": self.method,
            **fit.info.facts,
            "Instruments": count_instruments(estimate.basis, estimate.panel),
            "Errors": f"{estimate.errors}{', Windmeijer-corrected' * bool(estimate.first)}",
            "Adj. R-squared": f"{self.rsquared_adj:.3f}",
            "Durbin-Watson": f"{self.durbin_watson:.3f}",
            **{name: f"{value:.4g}" for name, value in strength.items() if not np.isnan(value)},
            "Hansen's J": str(self.j_test()),
            f"MA({fit.covariance.null_order}) test": str(self.ma_test()),
        }

    def _notes(self) -> list[str]:
        fit, choice = self._fit, self._fit.covariance
        notes = fit.doubts(NOTE_AT)
        if choice.order is None and (test := self.ma_test()).pvalue < NOTE_AT:
            notes.append(f"The residuals are more than MA(1) ({test}).")
        if choice.coefficients is not None and choice.order == 1:
            notes += doubts.of_imposed_coefficient(fit.efficient, "ma's", NOTE_AT)
        if fit.is_fixed:
            notes += [f"{name} is fixed, not estimated." for name in fit.held]
        if choice.panel.firm_effects and choice.is_robust and not choice.groups:
            notes.append("With firm effects and short series, only cov_type='cluster' is robust.")
        return notes

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.4g}" for name, value in self.params.items())
        return f"<{type(self).__name__} by {self.method}: {values}; {self.nobs} observations>"

    def _repr_html_(self) -> str:
        return html_table(self._fit.info.title, self.to_pandas(), self._fit.doubts())


class _Limits(pd.DataFrame):
    """The columns `lower` and `upper`, which also answer to statsmodels' names, 0 and 1."""

    def __getitem__(self, key: Any) -> Any:
        is_place = isinstance(key, int | np.integer) and key in (0, 1) and key not in self.columns
        return super().__getitem__(self.columns[key] if is_place else key)


def fit_of(results: GMMResults) -> Fit:
    """Return what lies behind a result, for the library's own use."""
    return results._fit


def normal_interval(params: pd.Series, bse: pd.Series, alpha: float) -> pd.DataFrame:
    """Return the `lower` and `upper` limits that miss the truth with chance `alpha`."""
    half_width = ndtri(1 - as_number(alpha, "alpha", above=0, below=1) / 2) * bse
    return pd.DataFrame({"lower": params - half_width, "upper": params + half_width})
