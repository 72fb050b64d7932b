"""The result that every least-squares fit shares: estimates, their tests, and their diagnostics."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from .._core.checks import Array, as_number
from .._core.display import html_table, html_text
from .._core.errors import listing, warn
from .least_squares import Box

CHI2_95 = 3.841458820694124  # the rise in chi-squared that a 5% test can tell from none
_NEAR_BOUND = 1e-4  # of a parameter's size: a search that stays inside its bounds ends this near
_WITHIN_ERRORS = 10  # standard errors, beyond which the data tell an estimate from its bound
NORMAL_DOF = 1e9  # Student's law is the normal one here


@dataclass(frozen=True, eq=False)
class Optimum:
    """What a fit found. `typical` sizes stand in for values that are too near zero to have one."""

    names: Sequence[str]
    values: Array
    covariance: Array
    dof: Array | float  # of Student's law, for all the values or for each
    bounds: Box
    alternatives: Sequence[Array] = ()
    typical: Array | float = 0.0

    @property
    def bse(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @property
    def sizes(self) -> Array:
        return np.maximum(np.abs(self.values), self.typical)

    def quantiles(self, alpha: float) -> Array:
        """Return half the width of the 1 - `alpha` intervals, in standard errors."""
        return -stdtrit(np.minimum(self.dof, NORMAL_DOF), alpha / 2)

    def half_widths(self, alpha: float = 0.05) -> Array:
        """Return half the width of each 1 - `alpha` confidence interval."""
        return self.quantiles(alpha) * self.bse

    def at_bound(self) -> np.ndarray:
        """Tell which values are on a bound, as far as the search and the data can tell."""
        lower, upper = self.bounds
        gaps = np.minimum(self.values - lower, upper - self.values)
        near = _NEAR_BOUND * np.minimum(self.sizes, upper - lower)
        return gaps <= np.fmin(near, _WITHIN_ERRORS * self.bse)


class Summary(str):
    """A fit's report. It is text, and shows as it stands at a prompt and in a notebook."""

    def as_text(self) -> str:
        """Return the report as a plain string, as a statsmodels summary does."""
        return str(self)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return html_text(self)


class Estimates(ABC):
    """Named estimates with their covariance, and any others that fit as well."""

    def __init__(self, optimum: Optimum) -> None:
        self._optimum = optimum
        self._names = pd.Index(list(optimum.names))

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return pd.Series(self._optimum.values, self._names, name="params", copy=True)

    @property
    def bse(self) -> pd.Series:
        """The standard errors, which are infinite where the data say nothing."""
        return pd.Series(self._optimum.bse, self._names, name="bse")

    @property
    def tvalues(self) -> pd.Series:
        """The estimates in units of their standard errors."""
        return (self.params / self.bse).rename("tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-value of the test that each parameter is zero."""
        dof = np.minimum(self._optimum.dof, NORMAL_DOF)
        return pd.Series(2 * stdtr(dof, -self.tvalues.abs()), self._names, name="pvalues")

    @property
    def alternatives(self) -> pd.DataFrame:
        """Other solutions that fit equally well, one to a row."""
        return pd.DataFrame(list(self._optimum.alternatives), columns=self._names, dtype=float)

    @property
    def at_bound(self) -> tuple[str, ...]:
        """The parameters that lie on a bound, as far as the search and the data can tell."""
        return tuple(self._names[self._optimum.at_bound()])

    @property
    @abstractmethod
    def undetermined(self) -> tuple[str, ...]:
        """The parameters whose 95% interval is too wide to tell even their size."""

    @property
    def diagnostics(self) -> tuple[str, ...]:
        """Each reason to doubt the estimates, as the fit gave it in a warning."""
        found = []
        if names := self.undetermined:
            text = f"The data do not determine {listing(names, 10)}: see the standard errors."
            found.append(f"{text} {self._advice()}".strip())
        if self.bse.isna().any():
            found.append("No data are left to check the fit. For standard errors, give `noise`.")
        if names := self.at_bound:
            found.append(f"A bound holds {listing(names)}, so the intervals are only a guide.")
        if count := len(self._optimum.alternatives):
            found.append(f"Other solutions fit equally well: see the {count} in `alternatives`.")
        return tuple(found)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the estimates."""
        return pd.DataFrame(self._optimum.covariance, self._names, self._names, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the `lower` and `upper` ends of the 1 - `alpha` confidence intervals.

        Parameters
        ----------
        alpha : float
            The chance that an interval misses the true value.

        Returns
        -------
        DataFrame
            A row for each parameter.

        Examples
        --------
        >>> import ioctrl as ioc
        >>> lag = ioc.StructuredSystem("-1/T", "K/T", dt=0, x0=0)
        >>> fit = ioc.fit_system(lag, range(6), [0, 0.8, 1.25, 1.56, 1.72, 1.84], inputs=1)
        >>> fit.conf_int(0.1).round(1).loc["K"].tolist()
        [2.0, 2.0]
        """
        half = self._optimum.half_widths(as_number(alpha, "alpha", above=0, below=1))
        return pd.DataFrame({"lower": self.params - half, "upper": self.params + half})

    def to_pandas(self) -> pd.DataFrame:
        """Return one row for each parameter: the estimate, its standard error and 95% interval."""
        return pd.DataFrame({"estimate": self.params, "bse": self.bse}).join(self.conf_int())

    def summary(self) -> Summary:
        """Return the full report: the estimates with their tests, and what is doubtful."""
        table = self.to_pandas()
        table.insert(2, "t", self.tvalues.map("{:.3g}".format))
        table.insert(3, "P>|t|", self.pvalues.map("{:.3f}".format))
        parts = [self._headline(), *[as_text(table, None)][: len(table)], *self._details()]
        if len(self.alternatives):
            parts += ["Other solutions:", as_text(self.alternatives)]
        return Summary("\n".join([*parts, *self.diagnostics]))

    def __repr__(self) -> str:
        estimates = [as_text(self.to_pandas())] if len(self._names) else self._details()
        return "\n".join([self._headline(), *estimates, *self.diagnostics])

    def _repr_html_(self) -> str:
        return html_table(self._headline(), self.to_pandas(), self.diagnostics)

    @abstractmethod
    def _headline(self) -> str:
        """Return one line that says what was fitted, and how well."""

    def _advice(self) -> str:
        """Return what could be done about the undetermined parameters."""
        return ""

    def _details(self) -> Sequence[str]:
        """Return what the summary says besides the estimates."""
        return ()


def warn_of(fit: Estimates) -> None:
    """Give each of a fit's diagnostics as a warning."""
    for message in fit.diagnostics:
        warn(message)


def as_text(table: pd.DataFrame, most_rows: int | None = 40) -> str:
    """Return a table with five digits to a number."""
    return table.to_string(max_rows=most_rows, float_format="{:.5g}".format)
