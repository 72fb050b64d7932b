"""From users' series to the rows that a fit uses, and the basis of its instruments."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core.checks import Array, as_choice, is_number
from .._core.errors import listing
from .._core.frames import as_frame, is_foreign, plain
from .._core.periods import Codes, calendar, is_panel
from .._core.series import gather_rows, require_finite, single
from .gmm import instrument_basis
from .lags import invalid_lags
from .panel import Panel

_DROP = "Pass missing='drop' to fit around the hole."


class Sample:
    """The rows with every value that an equation needs, in the order of firm and time.

    The series in `now` are needed in a row's own period, and those in `ahead` in the next.
    Incomplete rows at either end of a firm are trimmed. One between complete rows, or a period
    with no row, is a hole: an error, unless `missing` is "drop". A weight of zero drops its row.
    """

    def __init__(
        self,
        data: pd.DataFrame | None,
        series: Mapping[str, Any],
        now: Collection[str],
        ahead: Collection[str] = (),
        entity_effects: bool | str = False,
        time_effects: bool = False,
        weights: Any = None,
        missing: str = "raise",
    ) -> None:
        self.missing = as_choice(missing, "missing", ("raise", "drop"))
        if weights is not None:
            series, now = {**series, "weights": weights}, [*now, "weights"]
        self._data = None if data is None else as_frame(data)
        self.index, self.tables = gather_rows(self._data, **series)
        _check_effects(self.index, entity_effects, time_effects)
        self.numbers = {name: value for name, value in series.items() if is_number(value)}
        self.forward, self.is_panel = entity_effects == "forward", is_panel(self.index)
        self._calendar = calendar(self.index)
        if missing == "raise":
            self._calendar.require_no_gap(self.index, _DROP)
        self._order, firm, period, steps = self._calendar
        time = steps.cumsum() - steps
        self._left_out: dict[str, str] = {}
        weights = self._weights()
        self._kept = kept = self._complete_rows(now, ahead, weights != 0)
        self.rows = self._order[kept]
        codes = _renumbered(firm[kept]), _renumbered(period[kept]), time[kept]
        effects = bool(entity_effects), bool(time_effects)
        self.panel = Panel(_labels(self.index, self.rows), *codes, weights[kept] ** 0.5, *effects)

    def _weights(self) -> Array:
        """Return the weights of the sorted rows."""
        if "weights" not in self.tables:
            return np.ones(len(self.index))
        weights = single(self.tables["weights"], "weights")
        if len(at := np.flatnonzero(weights < 0)):
            raise ValueError(
                f"weights must not be negative, but is {weights[at[0]]:g} at {self.index[at[0]]}."
            )
        return weights[self._order]

    def _complete_rows(
        self, now: Collection[str], ahead: Collection[str], counts: np.ndarray
    ) -> Codes:
        """Return the sorted rows that count and have their values, and note the others."""
        steps, order = self._calendar.steps, self._order
        needs = [
            (name, lead)
            for name, table in self.tables.items()
            for lead, names in enumerate((now, ahead))
            if name in names and not np.isfinite(table.values).all()
        ]
        usable = counts & (steps > 0) if ahead else counts
        complete = counts & (steps == 1) if ahead else counts.copy()
        for name, lead in needs:
            complete &= ~np.roll(np.isnan(self.tables[name].values[order]).any(axis=1), -lead)
        if not complete.any():
            raise ValueError("There are too few observations: no row has every value it needs.")
        inside, kept = usable & _between(complete, self._calendar.unit), np.flatnonzero(complete)
        for name, lead in needs:
            if self.missing == "raise":
                rows = order[np.flatnonzero(inside) + lead]
                rows = rows[np.isnan(self.tables[name].values[rows]).any(axis=1)]
                require_finite(self.tables[name], name, self.index, rows, _DROP)
            require_finite(self.tables[name], name, self.index, order[kept + lead], "Make it NaN.")
        for fact, marked, reason in (
            ("Trimmed", usable & ~inside, "with missing values at the ends"),
            ("Dropped", inside & ~complete, "with missing values, at {}"),
            ("Left out", ~counts, "with a weight of zero"),
            ("Gaps", steps > 1, "followed by missing periods, at {}"),
        ):
            if count := int(marked.sum()):
                where = listing(self.index[order[marked]], 3) if "{}" in reason else ""
                self._left_out[fact] = f"{count} row{'s' * (count > 1)} {reason.format(where)}"
        return kept

    def series(self, name: str, lead: int = 0) -> Array:
        """Return one series at the rows of the fit, or a period later."""
        return single(self.tables[name], name)[self._order[self._kept + lead]]

    def takes_constant(self, constant: bool, constant_instrument: bool) -> bool:
        """Return whether the equation gets a constant term, which effects would absorb."""
        if constant and not constant_instrument:
            raise ValueError(
                "A constant term is its own instrument: keep constant_instrument=True."
            )
        return bool(constant) and not self.panel.has_effects

    def basis(self, constant: bool) -> Array:
        """Return an orthonormal basis of the instruments, with or without a constant among them."""
        table, panel = self.tables["instruments"], self.panel
        values, names = table.values[self.rows], table.names
        if not panel.has_effects:
            return instrument_basis(values, names, constant, panel.root)
        varies = np.ptp(values, axis=0) > 0
        values, names = values[:, varies], [n for n, v in zip(names, varies, strict=True) if v]
        if self.forward:
            # Forward deviations keep instruments in levels, so the constant is one of them.
            level = panel.forward_instruments(np.ones((len(values), 1)))
            values = panel.forward_instruments(values)
            if constant and panel.within(level).any():
                values, names = np.hstack([level, values]), ["const", *names]
        return instrument_basis(self.within(values, names), names, False, absorbed=panel.absorbed)

    def within(self, columns: Array, names: Sequence[str]) -> Array:
        """Weight the columns, less their effects, and refuse one of which nothing is left."""
        left = self.panel.within(columns)
        if self.panel.has_effects and not (varies := left.any(axis=0)).all():
            raise ValueError(
                f"The effects absorb {listing(np.array(names)[~varies])}: nothing varies once they "
                "are removed. Leave out one or the other."
            )
        return left

    def groups(self, groups: Any) -> tuple[Codes, ...]:
        """Return each row's cluster, in one way or two: from names, or from labels for each row."""
        groups = np.asarray(plain(groups), object) if is_foreign(groups) else plain(groups)
        if isinstance(groups, pd.MultiIndex):
            groups = [groups.get_level_values(level) for level in range(groups.nlevels)]
        elif isinstance(groups, pd.DataFrame):
            groups = [column for _, column in groups.items()]
        elif isinstance(groups, np.ndarray | list) and len(groups) == len(self.index):
            groups = list(np.transpose(groups)) if np.ndim(groups) == 2 else [groups]
        is_list_of_ways = isinstance(groups, list | tuple) and len(groups) < len(self.index)
        ways = groups if is_list_of_ways else [groups]
        if len(ways) not in (1, 2):
            raise ValueError(
                "groups must give one way to cluster or two, each as a name or as one label for "
                f"each of the {len(self.index)} rows of data."
            )
        return tuple(self._clusters(way if is_foreign(way) else plain(way)) for way in ways)

    def _clusters(self, labels: Any) -> Codes:
        if isinstance(labels, str):
            if labels in self.index.names:
                labels = self.index.get_level_values(labels)
            elif self._data is not None and labels in self._data:
                labels = self._data[labels]
            else:
                raise ValueError(f"groups names {labels!r}: no level of the index, and no column.")
        if isinstance(labels, pd.Series) and not labels.index.equals(self.index):
            labels = labels.reindex(self.index)
        if np.shape(labels) != (len(self.index),):
            raise ValueError(
                f"groups needs one label for each of the {len(self.index)} rows of data."
            )
        codes = pd.factorize(np.asarray(labels, object)[self.rows])[0]
        if (codes < 0).any():
            raise ValueError(f"groups has no label at {self.panel.index[np.argmax(codes < 0)]}.")
        return codes

    def lag_doubts(self) -> list[str]:
        """Find series that are lags of the others, and not valid in this panel."""
        if not self.is_panel and self._calendar.steps.max() <= 1:
            return []
        # A lag's source need not be in the equation.
        lined_up = self._data is not None and self._data.index.equals(self.index)
        removes_means = self.panel.firm_effects and not self.forward
        data = self._data if lined_up else None
        return invalid_lags(self.tables, data, self._calendar, self._kept[0], removes_means)

    def facts(self) -> dict[str, str]:
        """Describe the rows, for a summary."""
        panel, lengths = self.panel, self.panel.lengths
        count = f"({len(self.rows)} observations)"
        facts = {"Periods": f"{panel.index[0]} to {panel.index[-1]} {count}"}
        if self.is_panel:
            span = " to ".join(map(str, sorted({lengths.min(), lengths.max()})))
            facts = {"Panel": f"{len(lengths)} firms of {span} periods {count}"}
        facts |= self._left_out
        if "weights" in self.tables:
            facts["Weights"] = self.tables["weights"].names[0]
        if panel.has_effects:
            firm = "firm (forward deviations)" if self.forward else "firm"
            effects = [firm] * panel.firm_effects + ["period"] * panel.period_effects
            facts["Effects"] = ", ".join(effects)
        return facts


def _check_effects(index: pd.Index, entity_effects: bool | str, time_effects: bool) -> None:
    if entity_effects not in (False, True, "forward") or time_effects not in (False, True):
        raise ValueError(
            "entity_effects must be False, True or 'forward', and time_effects False or True."
        )
    if (entity_effects or time_effects) and not is_panel(index):
        raise ValueError("Effects need a panel: index the data by (firm, time).")


def _between(complete: np.ndarray, firm: Codes) -> np.ndarray:
    """Mark the rows from each firm's first complete row to its last."""
    before, totals = complete.cumsum(), np.bincount(firm, complete)
    upto = totals.cumsum()[firm]
    return (before > upto - totals[firm]) & (before - complete < upto)


def _renumbered(codes: Codes) -> Codes:
    """Close the holes that trimming left among the numbers."""
    return (np.bincount(codes) > 0).cumsum()[codes] - 1


def _labels(index: pd.Index, rows: Codes) -> pd.Index:
    """Return the labels of some rows. A slice, where one will do, keeps the index's frequency."""
    return index[rows[0] : rows[-1] + 1] if (np.diff(rows) == 1).all() else index[rows]
