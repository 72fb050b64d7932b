"""What every instrumental-variable model shares, as a statsmodels model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar, Generic, Self, TypeVar

import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import Model

from .._core.checks import Array, as_array, frozen
from .._core.errors import warn
from .._core.frames import named_columns
from .covariance import COV_TYPES, ERROR_OPTIONS, Covariance, IndefiniteError
from .formula import DesignMatrix, read_formula
from .results import GMMResults, ModelInfo, fit_of
from .sample import Sample
from .specification import NOTE_AT, heteroskedastic

Results = TypeVar("Results", bound=GMMResults)


class IVModel(Model, Generic[Results]):
    """An equation ``endog = exog @ coefficients(params) + e``, with instruments."""

    _estimate: Callable[..., Results]  # of a Covariance, and the options that are not about errors
    _cov_types: ClassVar[tuple[str, ...]] = COV_TYPES[1:]  # the first is the default
    _if_weak: ClassVar[str] = "The set from anderson_rubin() stays valid."
    _design: DesignMatrix | None = None  # if it came from a formula

    def __init__(
        self, title: str, sample: Sample, endog: pd.Series, exog: pd.DataFrame, names: Sequence[str]
    ) -> None:
        super().__init__(endog, exog)
        frozen(self.endog), frozen(self.exog)
        self.data.param_names = list(names)
        self._title, self._sample = title, sample

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        *,
        entity_effects: bool | str = False,
        time_effects: bool = False,
        weights: ArrayLike | str | None = None,
        missing: str = "raise",
    ) -> Self:
        """Build the model from a formula such as ``"y ~ 1 + w + [x ~ z1 + z2]"``.

        A formula is Python code, and can run anything that the caller can. Never build one from
        text that you do not trust.

        Parameters
        ----------
        formula : str
            The brackets hold the endogenous regressors, and after ``~`` the excluded instruments.
            The other terms are their own instruments. As in statsmodels, there is an ``Intercept``
            unless the formula has ``0 +``, which leaves it out of the instruments too. Tsurumi's
            equations take two regressors, marginal revenue and then the price, and lead them
            themselves: ``"I ~ 0 + [M + G ~ 1 + z1 + z2]"``. Their `predict` needs plain columns.
        data : DataFrame
            Names that are not its columns are looked up where `from_formula` is called.
        entity_effects, time_effects, weights, missing
            As for `LinearIV`.

        Returns
        -------
        A model of this class.

        Examples
        --------
        >>> import numpy as np
        >>> import pandas as pd
        >>> import ioctrl as ioc
        >>> z, u = np.random.default_rng(0).normal(size=(2, 5000))
        >>> data = pd.DataFrame({"y": 1 + 2 * (z + u) + u, "x": z + u, "z": z})
        >>> ioc.LinearIV.from_formula("y ~ 1 + [x ~ z]", data).fit().params.round(1).to_dict()
        {'Intercept': 1.0, 'x': 2.0}
        """
        has_effects = bool(entity_effects or time_effects)
        design, columns, data = read_formula(formula, data, weights, missing, has_effects)
        effects = {"entity_effects": entity_effects, "time_effects": time_effects}
        rows = {"data": data, "weights": weights, "missing": missing, **effects}
        model = cls._from_columns(*columns, constant_instrument=has_effects, **rows)
        model._design, model.formula = design, formula
        return model

    @classmethod
    def _from_columns(cls, *columns: Any, **options: Any) -> Self:
        """Build the model from a formula's dependent variable, regressors and instruments."""
        return cls(*columns, **options)

    @property
    def exog_names(self) -> list[str]:
        """The names of the parameters."""
        return list(self.data.param_names)

    def predict(self, params: ArrayLike, exog: ArrayLike | None = None) -> Array:
        """Return the equation's value at `params`, on rows like `exog`, with no effects.

        Parameters
        ----------
        params : array_like
            In the order of `exog_names`.
        exog : array_like, optional
            By default the model's own.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import numpy as np
        >>> from ioctrl import LinearIV
        >>> x = np.arange(9.0)
        >>> LinearIV(x**2, x, x).predict([2.0], [[1.0], [3.0]])
        array([2., 6.])
        """
        regressors = self.exog if exog is None else as_array(exog, "exog", finite=False)
        return regressors @ self._coefficients(as_array(params, "params"))

    def _coefficients(self, params: Array) -> Array:
        """Return those of `exog`. Complex parameters must pass, for exact derivatives."""
        return params

    def _regressors_at(self, new: Any) -> pd.DataFrame:
        raise NotImplementedError

    def _series_at(self, new: Any, ahead: Sequence[str], now: Sequence[str]) -> Sample:
        """Find the model's series in new data by their labels. One that was a number stays so."""
        sample = self._sample
        labels = {k: sample.tables[k].names[0] for k in ahead if k not in sample.numbers}
        table = named_columns(new, list(dict.fromkeys(labels.values())))
        series = {k: table[labels[k]] if k in labels else sample.numbers[k] for k in ahead}
        return Sample(None, series, now, ahead, missing=sample.missing)

    def _info(
        self, doubts: Sequence[str], design: DesignMatrix | None = None, **how: Any
    ) -> ModelInfo:
        """Describe a fit that `_estimate` made with the options `how`."""
        words = self._sample.facts(), [*doubts, *self._sample.lag_doubts()], self._if_weak
        calls = self._coefficients, self._regressors_at, partial(self._fit, **how)
        return ModelInfo(self._title, self, *words, *calls, design)

    def _fit_and_warn(self, *errors: Any, **options: Any) -> Results:
        """Fit with the options of the `errors`, which come in the order of `ERROR_OPTIONS`."""
        results = self._fit(**dict(zip(ERROR_OPTIONS, errors, strict=False)), **options)
        for doubt in fit_of(results).doubts():
            warn(doubt)
        return results

    def _fit(self, **options: Any) -> Results:
        options = {name: value for name, value in options.items() if value is not None}
        errors = {name: options.pop(name) for name in ERROR_OPTIONS if name in options}
        results = self._estimate(self._covariance(**errors), **options)
        fit = fit_of(results)
        if fit.covariance.picks_lags:
            scores = fit.estimate.sensitivity * fit.estimate.resid[:, None]
            if (longer := fit.covariance.with_lags_for(scores)) is not fit.covariance:
                return self._estimate(longer, **options)
        # Overlapping data seldom have a constant variance, and ma_order alone does not claim one.
        is_open = errors.get("ma_order", 0) > 1 and not errors.keys() & {"cov_type", "ma"}
        if is_open and heteroskedastic(fit.efficient, fit.covariance, NOTE_AT):
            with suppress(IndefiniteError):
                return self._estimate(self._covariance("HC1", **errors), **options)
        return results

    def _covariance(
        self, cov_type: str | None = None, groups: Any = None, **rest: Any
    ) -> Covariance:
        if cov_type is None:
            cov_type = "ma" if "ma_order" in rest else self._cov_types[0]
        rest["groups"] = None if groups is None else self._sample.groups(groups)
        return Covariance.checked(self._sample.panel, cov_type, self._cov_types, **rest)


def fit_quietly(model: IVModel[Any], **options: Any) -> tuple[GMMResults, list[str]]:
    """Return a fit, and the warnings that it would give."""
    results = model._fit(**options)
    return results, fit_of(results).doubts()
