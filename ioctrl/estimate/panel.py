"""The rows of a fit as a panel of firms: lags inside a firm, weights, and firm and period effects.

One time series is a panel of one firm, and an unweighted one has weights of 1, so the estimators
need no second case. They see every row times the root of its weight.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import pinvh

from .._core.checks import Array
from .._core.errors import listing
from .._core.periods import Codes
from .._numerics.scaling import ratio

ROUNDING = 1e-10  # what is this small, relative to the data, counts as zero


@dataclass(frozen=True, eq=False)
class Panel:
    """Rows sorted by firm and then by time. Firms and periods are numbered from zero."""

    index: pd.Index
    firm: Codes
    period: Codes
    time: Codes  # inside a firm it counts the periods, those of a hole too
    root: Array  # of each row's weight
    firm_effects: bool = False
    period_effects: bool = False
    stacked: bool = False  # whether the first level of the index names an equation

    @cached_property
    def lengths(self) -> Codes:
        """The number of rows of each firm."""
        return np.bincount(self.firm)

    @cached_property
    def steps(self) -> Array:
        """The periods since the firm's row before, which are infinite at its first."""
        return np.append(np.inf, np.where(np.diff(self.firm), np.inf, np.diff(self.time)))

    def twice(self, index: pd.Index) -> "Panel":
        """Return the rows of two equations, one below the other, each with effects of its own."""
        firm, period = (np.r_[c, c + c.max() + 1] for c in (self.firm, self.period))
        time, root = np.tile(self.time, 2), np.tile(self.root, 2)
        return Panel(index, firm, period, time, root, self.firm_effects, self.period_effects, True)

    @cached_property
    def _slots(self) -> dict[int, Codes]:
        return {}

    def slots(self, reach: int) -> Codes:
        """Place the rows on one line, where distances up to `reach` are true and others longer."""
        if reach not in self._slots:
            self._slots[reach] = np.minimum(self.steps, reach + 1).astype(int).cumsum() - reach - 1
        return self._slots[reach]

    def spaced(self, values: Array, reach: int) -> Array:
        """Return that line, with zeros in the holes and after each firm."""
        slots = self.slots(reach)
        line = np.zeros((slots[-1] + 1 + reach, *values.shape[1:]))
        line[slots] = values
        return line

    def lag(self, values: Array, by: int = 1) -> Array:
        """Return the values `by` periods earlier, or later if negative; zero if there is no row."""
        return self.spaced(values, abs(by))[self.slots(abs(by)) - by]

    def difference(self, values: Array) -> Array:
        """Return first differences, and zero where the period before has no row."""
        changes = values - self.lag(values)
        changes[self.steps > 1] = 0
        return changes

    @property
    def has_effects(self) -> bool:
        return self.firm_effects or self.period_effects

    @cached_property
    def _dummies(self) -> "_Dummies":
        groups = [self.firm] * self.firm_effects + [self.period] * self.period_effects
        return _Dummies(groups, self.root)

    @property
    def absorbed(self) -> int:
        """The degrees of freedom that the effects use."""
        return self._dummies.rank if self.has_effects else 0

    def within(self, columns: Array) -> Array:
        """Weight the columns, less their effects. One that the effects explain becomes zero."""
        weighted = self.root[:, None] * columns
        if not self.has_effects:
            return weighted
        centered = columns - columns.mean(axis=0)
        left = self.root[:, None] * (centered - sum(self._dummies.parts(centered)))
        return left * (np.linalg.norm(left, axis=0) > ROUNDING * np.linalg.norm(weighted, axis=0))

    def centered(self, weighted: Array) -> Array:
        """Return weighted rows less their weighted mean."""
        return weighted - np.multiply.outer(self.root, self.root @ weighted) / np.sum(self.root**2)

    def effects_at(self, index: pd.Index, effects: Array) -> Array:
        """Return the sum of the effects at other rows, given it at these. An unknown one is NaN."""
        if index.nlevels != self.index.nlevels:
            raise ValueError("With effects, the new rows need the fit's (firm, time) index.")
        levels = list(range(index.nlevels))
        dropped = [levels[-1:]] * self.firm_effects
        dropped += [levels[self.stacked : -1]] * self.period_effects
        total = np.zeros(len(index))
        for drop, part in zip(dropped, self._dummies.parts(effects[:, None]), strict=True):
            known, wanted = pd.Series(part[:, 0], self.index.droplevel(drop)), index.droplevel(drop)
            found = known[~known.index.duplicated()].reindex(wanted)
            if found.isna().all():
                unknown = listing(wanted.unique())
                raise ValueError(f"The fit estimated no effect for {unknown}.")
            total += found.to_numpy()
        return total

    def forward_instruments(self, instruments: Array) -> Array:
        """Return A'Z, where A takes forward orthogonal deviations (Arellano and Bover, 1995).

        A e sets each error against the mean of the firm's later ones. The moments Z'(A e) are
        (A'Z)'e, so these instruments serve the same rows as any others.
        """
        weights = self.root[:, None] ** 2
        later = _sum_before(weights[::-1], self.firm[::-1])[::-1]
        scaled = instruments * np.sqrt(later / (later + weights))
        return scaled - _sum_before(ratio(scaled * weights, later), self.firm)

    def expected_squares(self, autocovariances: Array) -> float:
        """Return the expected sum of squares of such errors, once the effects are removed."""
        rows, taken = len(self.firm), 0.0
        if self.firm_effects:
            # A firm's mean takes more than one row's variance with it if the errors are correlated.
            shares = self.root / np.bincount(self.firm, self.root**2)[self.firm]
            pairs = [shares @ self.lag(self.root, by) for by in range(1, len(autocovariances))]
            taken = 2 * float(pairs @ autocovariances[1:]) / (rows - len(self.lengths))
        return float((autocovariances[0] - taken) * (rows - self.absorbed))


def _sum_before(values: Array, firm: Codes) -> Array:
    """Return the sum of the firm's earlier rows."""
    sums = pd.DataFrame(values).groupby(firm).cumsum().to_numpy()
    return np.roll(sums, 1, axis=0) * (np.diff(firm, prepend=-1) == 0)[:, None]


class _Dummies:
    """Weighted least squares on one or two sets of dummies, exact in an unbalanced panel too.

    The larger set is removed by group means, which leaves a small system for the other.
    """

    def __init__(self, groups: list[Codes], root: Array) -> None:
        self._swapped = groups[0].max() < groups[-1].max()
        rows, self._weights = np.arange(len(root)), sparse.diags_array(root**2 / np.mean(root**2))
        self._many, *self._few = (
            sparse.csr_array((np.ones(len(rows)), (rows, codes)))
            for codes in (groups[::-1] if self._swapped else groups)
        )
        sums = self._many.T @ self._weights
        self._means = sparse.diags_array(1 / sums.sum(axis=1)) @ sums
        self.rank = int(self._many.shape[1])
        for few in self._few:
            sums = few.T @ self._weights
            gram = (sums @ few - (sums @ self._many) @ (self._means @ few)).toarray()
            self._inverse, rank = pinvh(gram, atol=ROUNDING, rtol=ROUNDING, return_rank=True)
            self.rank += int(rank)

    def parts(self, columns: Array) -> list[Array]:
        """Return what each set of dummies contributes to the fitted values."""
        means = self._many @ (self._means @ columns)
        if not self._few:
            return [means]
        sums = self._few[0].T @ (self._weights @ (columns - means))
        few = self._few[0] @ (self._inverse @ sums)
        parts = [means - self._many @ (self._means @ few), few]
        return parts[::-1] if self._swapped else parts
