"""Linear instrumental variables, for any regressors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.checks import as_array, as_choice, as_number, require_unique
from .._core.errors import listing
from .._core.frames import as_rows, labels, named_columns
from .anderson_rubin import AndersonRubinSet, AndersonRubinTest
from .covariance import Covariance
from .gmm import two_stage, two_step
from .model import IVModel
from .results import Fit, GMMResults
from .sample import Sample


@dataclass(frozen=True, eq=False, repr=False)
class IVResults(GMMResults):
    """The fit of a `LinearIV`: a statsmodels result, with tests of the instruments and errors.

    `t_test`, `wald_test`, `f_test` and statsmodels' `summary_col` work on it. Inference uses the
    normal distribution.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        By the regressors' names.
    resid, fittedvalues : Series
        By the labels of the rows that were used.
    first_stage : DataFrame
        How well the instruments predict each endogenous regressor.

    See Also
    --------
    LinearIV.fit

    Examples
    --------
    >>> import numpy as np
    >>> import ioctrl as ioc
    >>> z, u = np.random.default_rng(0).normal(size=(2, 500))
    >>> fit = ioc.LinearIV(2 * (z + u) + u, z + u, z).fit(cov_type="HC1")
    >>> bool(fit.t_test("exog = 2").pvalue > 0.05)
    True
    """

    def anderson_rubin(self, alpha: float = 0.05, *, use_f: bool = False) -> AndersonRubinSet:
        """Return a confidence set for the endogenous regressors, valid under weak instruments.

        Parameters
        ----------
        alpha : float
            The chance that the set misses the true coefficients.
        use_f : bool
            Take the critical value from the F distribution in place of the chi-squared. That is
            exact for white normal errors, and better in short samples. It needs errors of
            constant variance.

        Returns
        -------
        AndersonRubinSet
            It uses the fit's model of the errors, fitted anew under each hypothesis. Under
            ``entity_effects="forward"`` every regressor counts as endogenous.

        Examples
        --------
        >>> import numpy as np
        >>> import ioctrl as ioc
        >>> z, u = np.random.default_rng(0).normal(size=(2, 500))
        >>> ioc.LinearIV(2 * (z + u) + u, z + u, z).fit().anderson_rubin().contains(2)
        True
        """
        alpha = as_number(alpha, "alpha", above=0, below=1)
        test = AndersonRubinTest(self._fit.efficient, self._fit.covariance, alpha, use_f)
        return AndersonRubinSet(alpha, test)


class LinearIV(IVModel[IVResults]):
    """The regression ``y(t) = x(t)'b + e(t)``, with instruments z(t) and moving-average errors.

    Data with a (firm, time) MultiIndex are a panel. Rows with missing values are trimmed from both
    ends of each series.

    Parameters
    ----------
    endog : array_like or str
        The dependent variable y.
    exog : array_like, str or list of str
        The regressors, endogenous or not, with one row for each period.
    instruments : array_like, str or list of str
        All the instruments, the exogenous regressors among them.
    constant : bool
        Whether to add the regressor ``const``. Effects take its place.
    data : DataFrame, optional
        Where to find the columns that are given by name. It may come from polars or Arrow.
    constant_instrument : bool
        Whether to add a constant to the instruments, unless they hold one.
    entity_effects : bool or "forward"
        Give each firm a constant of its own. True removes the firms' means, which needs strictly
        exogenous instruments. "forward" takes forward orthogonal deviations, under which lags of
        the model's own series stay valid.
    time_effects : bool
        Give each period a constant of its own.
    weights : array_like or str, optional
        Each row's weight, as in weighted least squares. A row of weight zero is left out.
    missing : {"raise", "drop"}
        What to do about a hole: a missing value or period inside a series. With "drop" the fit
        goes on without it, and the rows on either side keep their distance in time.

    See Also
    --------
    LinearIV.from_formula

    Examples
    --------
    >>> import numpy as np
    >>> import ioctrl as ioc
    >>> z, u = np.random.default_rng(0).normal(size=(2, 5001))
    >>> x, e = z[1:] + u[1:], u[:-1] - 0.8 * u[1:]
    >>> fit = ioc.LinearIV(2 * x + e, x, z[1:]).fit()
    >>> print(f"{fit.params['exog']:.1f} {fit.ma:.1f}")
    2.0 -0.8
    """

    def __init__(
        self,
        endog: ArrayLike | str,
        exog: ArrayLike | str,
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
        series = {"endog": endog, "exog": exog, "instruments": instruments}
        sample = Sample(data, series, series, (), entity_effects, time_effects, weights, missing)
        y, (name,) = sample.series("endog"), sample.tables["endog"].names
        X, names = sample.tables["exog"].values[sample.rows], sample.tables["exog"].names
        self._added = sample.takes_constant(constant, constant_instrument)
        if self._added:
            X, names = np.column_stack([X, np.ones(len(y))]), [*names, "const"]
        require_unique(labels(names), "exog")
        if not y.any():
            raise ValueError("endog is zero in every period.")
        self._Z = sample.basis(constant_instrument)
        self._y, self._X = sample.within(y[:, None], [name])[:, 0], sample.within(X, names)
        index = sample.panel.index
        columns = pd.Series(y, index, name=name), pd.DataFrame(X, index, labels(names))
        super().__init__(f"IV regression of {name}", sample, *columns, names)

    def fit(
        self,
        method: str = "gmm",
        *,
        cov_type: str | None = None,
        ma: ArrayLike | None = None,
        maxlags: int | None = None,
        ma_order: int | None = None,
        groups: ArrayLike | str | None = None,
        debiased: bool = True,
        windmeijer: bool | None = None,
    ) -> IVResults:
        """Estimate the coefficients. A doubtful result gives a warning, and a note in `summary`.

        Parameters
        ----------
        method : {"gmm", "2sls"}
            Two-step efficient GMM, or two-stage least squares with sandwich errors.
        cov_type : {"ma", "nonrobust", "HC0", "HC1", "hac", "cluster"}, optional
            Moving-average errors of constant variance (the default, also called "ma1"), white
            errors, White's covariance, Newey and West's, or clusters.
        ma : float or array_like, optional
            The coefficients in ``e(t) = u(t) + ma[0] u(t+1) + ...``. By default they are
            estimated from the residuals, by maximum likelihood.
        maxlags : int, optional
            For "hac": the last lag of the Bartlett kernel. By default it grows with the
            residuals' persistence, by Andrews's rule.
        ma_order : int, optional
            The order q of the moving average, by default 1. With "HC0", "HC1" or "hac" it gives
            Hansen and Hodrick's covariance, which allows any variance. An order above 1 with no
            `cov_type` gives that too, if the residuals prove heteroskedastic.
        groups : str, array_like or a list of two, optional
            For "cluster": a column of the data, a level of their index, or a label for each row.
            Two cluster in both ways. By default the clusters are the firms.
        debiased : bool
            Whether to correct for the degrees of freedom, which scales Hansen's J by (n - k) / n.
        windmeijer : bool, optional
            For GMM with a robust covariance: whether the errors count that the weights were
            estimated (Windmeijer, 2005). By default they do, unless `debiased` is off.

        Returns
        -------
        IVResults

        Examples
        --------
        >>> import numpy as np
        >>> import ioctrl as ioc
        >>> z, u = np.random.default_rng(0).normal(size=(2, 500))
        >>> ioc.LinearIV(2 * (z + u) + u, z + u, z).fit(ma_order=2).ma.shape
        (2,)
        """
        errors = cov_type, maxlags, ma_order, groups, debiased, windmeijer, ma
        return self._fit_and_warn(*errors, method=method)

    def _estimate(self, covariance: Covariance, method: str = "gmm") -> IVResults:
        as_choice(method, "method", ("gmm", "2sls"))
        names, count = self.exog_names, self._Z.shape[1]
        first = two_stage(self._y, self._X, self._Z, names, covariance)
        # With too few clusters there are no efficient weights, and so no J.
        efficient = replace(first, weight=np.nan * first.weight)
        if covariance.n_clusters > count or (method == "gmm" and count > len(names)):
            covariance.require_clusters(count)
            efficient = two_step(first, covariance)
        info = self._info((), self._design, method=method)
        estimate = efficient if method == "gmm" else first
        return IVResults(method, Fit(info, covariance, estimate, efficient))

    def _regressors_at(self, new: Any) -> pd.DataFrame:
        names = self.exog_names
        given = names[: len(names) - self._added]
        if isinstance(new := as_rows(new), pd.DataFrame):
            new = new if self._design is None else self._design.at(new)
            table = named_columns(new, given)
        else:
            values = as_array(new, "exog", finite=False)
            values = values[:, None] if values.ndim == 1 == len(given) else np.atleast_2d(values)
            if values.ndim > 2 or values.shape[1] not in (len(given), len(names)):
                raise ValueError(f"exog needs {len(given)} columns, but has shape {values.shape}.")
            table = pd.DataFrame(values)
            at = self.data.const_idx if values.shape[1] == len(names) else None
            if at is not None and (values[:, at] != self.exog[0, at]).any():
                raise ValueError(f"exog needs the columns {listing(names, 10)}, in that order.")
        return table.assign(const=1.0) if table.shape[1] < len(names) else table

    def __repr__(self) -> str:
        (nobs, count), regressors = self._Z.shape, self._X.shape[1]
        return f"<LinearIV: {regressors} regressors, {count} instruments, {nobs} observations>"
