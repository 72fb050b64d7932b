"""Formulas with the endogenous regressors in brackets, evaluated by statsmodels.

Only the caller's formula is ever evaluated. No label or value of the data becomes part of one.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import Model, Results

from .._core.checks import Array
from .._core.errors import listing, warn
from .._core.frames import as_frame
from .._core.periods import calendar, is_panel
from .._core.series import gather_rows
from .panel import ROUNDING
from .sample import Sample

INTERCEPT = "Intercept"
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|[][(){}~]""")  # quoted text is one token
# statsmodels looks names up this many frames out: `_evaluated`, `DesignMatrix`, `read_formula`,
# `from_formula`, and the code that called it.
_CALLER = 5
_ALONG_ROWS = re.compile(r"\.(shift|diff|pct_change|rolling|ewm|expanding|cumsum|roll)\(")
_LEVEL = re.compile(r"\[(?:T\.)?([^]]*)\]")  # as in the dummy g[T.north]
_ASKED_FOR = re.compile(r"(^|:)C\(.*?\)\[[^]]*\]")  # a dummy of C(...), in a term
_MOST_CODES = 12  # so few whole numbers, such as months, are categories to working programs
_NUMBER = r"[-+\u2212(\s$€£]*[.,]?\d[\d.,'\s]*(?:[eE][-+]?\d+)?[)%\s$€£]*"  # as tables print them
_LONGEST_LAG = 100  # periods; the most empty rows that a hole gets


def read_formula(
    text: str, data: pd.DataFrame, weights: Any, missing: str, has_effects: bool = False
) -> tuple[DesignMatrix, list[pd.DataFrame], pd.DataFrame]:
    """Return the regressors' design, the columns of endog, exog and instruments, and plain data."""
    data, absorbed = as_frame(data), [INTERCEPT] * has_effects
    calendar(data.index)  # a faulty index is to be named before any fault of the formula
    equation, first_stage, endogenous = _without_brackets(text)
    design = DesignMatrix(equation, data, absorbed)
    stage = DesignMatrix(first_stage, data, absorbed)
    if not design.names:
        raise ValueError(
            "The formula has no regressor" + " but for the effects" * has_effects + "."
        )
    _require_no_numbers_as_text(design.names + stage.names, data)
    for part in (design, stage) if is_panel(data.index) else ():
        _require_inside_firms(part, data, absorbed)
    complete = design.complete & stage.complete
    if missing == "raise":
        _require_no_gap(text, data, pd.Series(~complete, data.index))
    if weights is not None:
        _, tables = gather_rows(data, rows=data.iloc[:, :0], weights=weights)
        complete &= (np.abs(tables["weights"].values) > 0).all(axis=1)
    if not complete.all() and any("[" in name for name in design.names + stage.names):
        # A category that only incomplete rows have, such as the first year, must get no dummy.
        with suppress(ValueError):  # series from outside the data no longer line up
            inner = DesignMatrix(equation, as_frame(data[complete]), absorbed)
            inner_stage = DesignMatrix(first_stage, as_frame(data[complete]), absorbed)
            if (inner.complete & inner_stage.complete).all():
                design = inner if len(inner.names) < len(design.names) else design
                stage = inner_stage if len(inner_stage.names) < len(stage.names) else stage
    instruments = {_factors(term) for name in stage.names for term in (name, _LEVEL.sub("", name))}
    if both := [term.strip() for term in endogenous.split("+") if _factors(term) in instruments]:
        raise ValueError(f"The formula makes {listing(both)} both endogenous and an instrument.")
    columns = design.endog, design.exog, stage.exog
    return design, [frame.reindex(data.index) for frame in columns], data


def _factors(term: str) -> frozenset[str]:
    """Return what a term multiplies, however it is spaced, quoted or marked as a category."""
    factors = re.sub(r"[\s`]", "", term).split(":")
    return frozenset(re.sub(r"^C?\((\w+)(,.*)?\)$", r"\1", factor) for factor in factors)


def _require_no_numbers_as_text(names: Sequence[str], data: pd.DataFrame) -> None:
    """Refuse dummies that nobody asked for: of text that is mostly numbers, or is made from it."""
    terms = [_ASKED_FOR.sub("", name) for name in names]
    for name, column in data.loc[:, data.dtypes == np.dtype(object)].items():
        dummy = rf"(?<!\w){re.escape(str(name))}(?!\w)[^:[]*{_LEVEL.pattern}"
        levels = {level for term in terms for level in re.findall(dummy, term)}
        if not any(re.match(_NUMBER, level) for level in levels):  # such as True, of a comparison
            continue
        # Each value counts once, so that a mark for missing ones cannot outvote the numbers.
        text = pd.Series(column.dropna().unique()).astype(str)
        numbers = text[text.str.fullmatch(_NUMBER)]
        if 2 * len(numbers) < len(text):
            continue
        doubt = (
            f"The column {name!r} holds numbers as text, such as {numbers.iloc[0]!r}. Convert it "
            f"with pd.to_numeric, or write C({name}) for a dummy of each value."
        )
        is_computed = not text.isin(levels).any()  # as two columns are, joined into one code
        if not text.str.isdigit().all() or (len(text) > _MOST_CODES and not is_computed):
            raise ValueError(doubt)
        warn(f"{doubt} Its values are taken for codes, and get dummies.")


def _require_inside_firms(
    design: DesignMatrix, data: pd.DataFrame, absorbed: Sequence[str]
) -> None:
    """Refuse lags and the like that would take their values from the wrong rows of a panel."""
    if not (lags := [term for term in design.columns if _ALONG_ROWS.search(term)]):
        return
    order, firm, *_ = calendar(data.index)
    if not (crossing := [term for term in lags if "groupby" not in term]):
        if (np.diff(order)[np.diff(firm) == 0] < 0).any():
            raise ValueError(f"For {listing(lags)}, sort each firm's rows by time first.")
        # What stays inside a firm cannot depend on the order of the firms.
        with suppress(ValueError):  # series from outside the data do not line up with fewer rows
            rows, turn = order[:-1], np.argsort(-firm[:-1], kind="stable")
            one = DesignMatrix(design.text, data.iloc[rows], absorbed, _CALLER + 1).columns
            two = DesignMatrix(design.text, data.iloc[rows[turn]], absorbed, _CALLER + 1).columns
            known = [term for term in lags if term in one and term in two]
            crossing = [t for t in known if not _is_same(one[t].iloc[turn], two[t])]
    if crossing:
        raise ValueError(
            f"In a panel, {listing(crossing)} would run from one firm into the next. Keep each "
            "step inside a firm, as x.groupby(level=0).diff().groupby(level=0).shift() does."
        )


def _is_same(one: pd.Series, two: pd.Series) -> bool:
    return np.allclose(one, two, atol=ROUNDING * np.nanmax(np.abs(one), initial=0), equal_nan=True)


def _require_no_gap(text: str, data: pd.DataFrame, dropped: pd.Series) -> None:
    """Refuse an incomplete row inside a series, and name the column if the data are at fault."""
    if dropped.any():
        words = set(re.findall(r"\w+", text))
        missing = data.loc[:, data.columns.isin(words)].isna()
        missing = pd.concat([missing, dropped.rename("The formula")], axis=1)
        marked = missing.astype(float).mask(missing & dropped.to_numpy()[:, None])
        Sample(None, {"The formula": marked}, ["The formula"])


class DesignMatrix:
    """A formula's columns, with the levels and transforms that the fitted data gave them.

    A name in backticks reaches statsmodels only as an alias, since it would run the name as code.
    """

    def __init__(
        self, text: str, data: pd.DataFrame, absorbed: Sequence[str], frames: int = _CALLER
    ) -> None:
        self.text = text
        quoted = [token for token in _TOKEN.findall(text) if token[0] == "`"]
        self._names = {f"_quoted_{i}_": token[1:-1] for i, token in enumerate(quoted)}
        if absent := [name for name in self._names.values() if name not in data.columns]:
            raise ValueError(f"data has no column {listing(absent)}.")
        text = self.aliased(text)
        (frame, rows), left = self._prepared(data), text.split("~")[0].strip()
        if left in frame and np.asarray(frame[left]).dtype.kind in "bO":
            if pd.api.types.infer_dtype(frame[left]) != "boolean":
                raise ValueError(f"The column {self.named(left)!r} holds text, and needs numbers.")
            frame[left] = frame[left].astype(float)  # one series, and not two dummies
        self._arguments = text, frame, absorbed
        self._model: Model | None = _evaluated(*self._arguments, frames=frames)
        # statsmodels drops incomplete rows. They are put back, for the sample to account for.
        self.endog, self.exog = (
            part.reindex(rows).set_axis(data.index).rename(columns=self.named)
            for part in (self.model.data.orig_endog, self.model.data.orig_exog)
        )
        self.names, self.complete = list(self.exog.columns), rows.isin(self.model.data.row_labels)

    @property
    def columns(self) -> pd.DataFrame:
        """Both sides of the formula."""
        return pd.concat([self.endog, self.exog], axis=1)

    def aliased(self, text: str) -> str:
        """Return a formula or a term as statsmodels knows it."""
        aliases = {f"`{name}`": alias for alias, name in self._names.items()}
        return _TOKEN.sub(lambda m: aliases.get(m[0], m[0]), text)

    def named(self, label: str) -> str:
        """Return one of statsmodels' labels as the user knows it."""
        return re.sub(r"_quoted_\d+_", lambda m: self._names.get(m[0], m[0]), label)

    def _prepared(self, data: pd.DataFrame) -> tuple[pd.DataFrame, pd.Index]:
        """Return the frame to evaluate, with empty rows in holes that lags would cross.

        The labels that the rows of `data` have in it come second.
        """
        text = self.aliased(self.text)
        frame = data.assign(**{a: data[name] for a, name in self._names.items() if name in data})
        if not _ALONG_ROWS.search(text) or (dates := calendar(data.index)).steps.max() <= 1:
            return frame, frame.index
        copies = dates.steps.clip(1, _LONGEST_LAG)
        source, places = np.repeat(dates.order, copies), np.empty_like(copies)
        places[dates.order] = copies.cumsum() - copies
        labels = data.index[source].to_frame(index=False)
        labels.isetitem(labels.shape[1] - 1, np.arange(len(source)))
        index = pd.MultiIndex.from_frame(labels) if labels.shape[1] > 1 else labels.index
        # An empty row must still belong to its group.
        words = re.findall(r"\w+", " ".join(re.findall(r"groupby\((.*?)\)", text)))
        keys = {word: frame[word].to_numpy()[source] for word in words if word in frame}
        return frame.set_axis(index[places]).reindex(index).assign(**keys), index[places]

    def __getstate__(self) -> dict[str, Any]:
        # statsmodels would evaluate the formula while unpickling, and fail in a shallow stack.
        return self.__dict__ | {"_model": None}

    @property
    def model(self) -> Model:
        """The model that knows the terms. Once unpickled, it sees only `np`, `pd` and the data."""
        if self._model is None:
            self._model = _evaluated(*self._arguments, frames=1)
        return self._model

    def at(self, new: pd.DataFrame) -> pd.DataFrame:
        """Return the regressors on new data, whose categories need not be listed as in the fit."""
        frame, rows = self._prepared(new)
        frame = frame.astype(dict.fromkeys(frame.select_dtypes("category"), object))
        with _explained():
            values = Results(self.model, np.eye(len(self.names))).predict(frame)
        values = values if len(values) == len(rows) else values.reindex(rows)
        return values.set_axis(self.names, axis=1).set_axis(new.index)


class _Linear(Model):
    def predict(self, params: Array, exog: Array) -> Array:
        return exog @ params


def _evaluated(text: str, data: pd.DataFrame, absorbed: Sequence[str], frames: int) -> Model:
    with _explained():
        return _Linear.from_formula(text, data, drop_cols=absorbed, eval_env=frames, hasconst=False)


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each of statsmodels' formula engines has errors of its own
        raise ValueError(f"Cannot evaluate the formula: {error}") from error


def _without_brackets(text: str) -> tuple[str, str, str]:
    """Return the formulas of the regressors and of the instruments, and the endogenous terms."""
    marks, opened = list[int](), list[int]()
    for token in _TOKEN.finditer(text) if isinstance(text, str) else ():
        if token[0] in "[({":
            opened.append(token.start())
        elif token[0] in "])}" and opened:
            start = opened.pop()
            if not opened and marks and start < marks[-1]:
                marks += [start, token.start()]
        elif token[0] == "~" and (not opened or [text[at] for at in opened] == ["["]):
            marks.append(token.start())
    if len(marks) == 1 and text[: marks[0]].strip():
        return text, text, ""
    if len(marks) != 4 or marks[0] > marks[2]:
        raise ValueError(
            "A formula has the form 'y ~ 1 + w + [x1 + x2 ~ z1 + z2]', with one pair of brackets "
            f"around the endogenous regressors and their instruments, not {text!r}."
        )
    _, tilde, start, end = marks
    before, after = text[:start], text[end + 1 :]
    endogenous, excluded = text[start + 1 : tilde], text[tilde + 1 : end]
    return f"{before}({endogenous}){after}", f"{before}({excluded}){after}", endogenous
