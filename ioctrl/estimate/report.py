"""Lay a fit out as a statsmodels summary."""

from collections.abc import Mapping, Sequence
from html import escape

import pandas as pd
from statsmodels.iolib.summary2 import Summary

_HEADINGS = ["coef", "std err", "z", "P>|z|", "[0.025", "0.975]"]
_FORMATS = [".6g", ".4g", ".3f", ".3f", ".5g", ".5g"]


class _Summary(Summary):
    def _repr_html_(self) -> str:
        # statsmodels would pass users' labels to a notebook as markup.
        return f"<pre>{escape(self.as_text())}</pre>"

    def _repr_latex_(self) -> None:
        return None


def summarize(
    title: str, facts: Mapping[str, str], table: pd.DataFrame, notes: Sequence[str]
) -> Summary:
    """Return the facts, the table of estimates and the notes. Missing figures are left blank."""
    cells = [
        ["" if pd.isna(x) else format(x, spec) for x, spec in zip(row, _FORMATS, strict=True)]
        for row in table.to_numpy()
    ]
    summary = _Summary()
    summary.add_title(title)
    summary.add_df(pd.Series(facts).to_frame(), header=False, align="l")
    summary.add_df(pd.DataFrame(cells, table.index, _HEADINGS))
    for note in notes:
        summary.add_text(f"* {note}")
    return summary
