"""The part of the report on a scenario: its cost, the causes of that, and what else changes."""

import numpy as np

from ..._core.checks import Array
from ..text import amount, columns, footnote, paragraphs, spans
from .causes import LEFT
from .outcome import ACCOUNTS, MOST_ROWS, Outcome, ratio

_UNSEEN = 1e-4  # a change in output that hardly shows at two decimals of a percent
_DEFERRED = 0.02  # the share of a cost that is worth a remark, if it falls after the last year


def cost(outcome: Outcome, baseline: Outcome) -> str:
    """State the cost and its range, and how to read it."""
    costs, years = outcome.costs.sum(), outcome.years
    total, usual = costs["cost"], baseline.summary["home consumption"]
    if not len(outcome.causes):
        return "Nothing: the plan is as in the baseline, the same plan without the what-if."
    low, high = (amount(end, total) for end in sorted(np.sign(total) * costs.agg(["min", "max"])))
    deferred = -outcome.causes.get(LEFT, 0)
    gain = "No true gain: using up capital yields " if -total < deferred else "A gain of "
    sentences = [
        f"{gain * bool(total < 0)}{amount(abs(total))}, in a range from {low} to {high} "
        "with the elasticities halved and doubled. They are assumed, not estimated.",
        f"That is the present value over years {spans(years)}, at "
        f"{baseline.plan.interest_rate:.1%} a year, of the consumption that is "
        f"{'gained' if total < 0 else 'given up'} against the baseline, the same plan without the "
        "what-if, counting the losses of adjusting.",
    ]
    if usual.iloc[0] > 0:
        sentences.append(
            f"It equals {_share(abs(total) / usual.iloc[0])} of the first year's consumption."
        )
    if outcome.rough_ends:
        sentences.append(
            f"With the elasticities {' or '.join(outcome.rough_ends)}, the plan strays too far for "
            "its quadratic terms to hold, so the range is rough."
        )
    if outcome.causes.get("further demand", 0) < 0:
        sentences.append(
            "The cut in demand counts as a gain only because the plan keeps labor employed, and "
            "puts what was not sold to other uses. It leaves out the buyers' loss, and any slump."
        )
    if outcome.scenario.lasts:
        sentences.append(f"The what-if lasts beyond year {years[-1]}, and that is not counted.")
    if deferred > _DEFERRED * abs(total):
        sentences.append(
            f"The plan leaves {amount(deferred, total)} less capital, in present value, a cost "
            f"that falls after year {years[-1]}. More --periods bring that into view."
        )
    return " ".join(sentences)


def causes(outcome: Outcome) -> str:
    """Return the table of the cost's causes."""
    parts, total = outcome.causes, outcome.costs["cost"].sum()
    if not len(parts):
        return ""
    rows = [
        [name, amount(value, parts.abs().max())]
        for name, value in [*parts.items(), ("in all", total)]
    ]
    return columns(["Causes of the cost", "present value"], rows)


def changes(outcome: Outcome, baseline: Outcome) -> list[str]:
    """Return the tables of what changes: the accounts, what is counted beside them, and output."""
    if not len(outcome.causes):
        return []
    usual, now = (
        plan.summary[["home consumption", "net output", "losses"]].sum()
        for plan in (baseline, outcome)
    )
    consumption, net = map(_comparison, now.iloc[:2], usual.iloc[:2])
    losses = amount(now["losses"] - usual["losses"], sign="+")
    words = (
        f"Over years {spans(outcome.years)}, undiscounted, consumption is {consumption} than in "
        f"the baseline, and net output is {net}. Neither deducts the losses of adjusting, which "
        f"change by {losses}."
    )
    tables = (
        _differences(outcome, baseline),
        _counted(outcome, baseline),
        _sectors(outcome, baseline),
    )
    return [paragraphs({"Effect": words}), *tables]


def _differences(outcome: Outcome, baseline: Outcome) -> str:
    usual = baseline.summary[[*ACCOUNTS]]
    change = outcome.summary[[*ACCOUNTS]] - usual
    shares, largest = change / usual.where(usual > 0), change.abs().max(axis=None)

    def cell(year: int, name: str) -> str:
        share = shares.loc[year, name]
        percent = "" if np.isnan(share) else f"({_signed(share)})"
        return f"{amount(change.loc[year, name], largest, '+')} {percent:>9}"

    rows = ([str(year), *(cell(year, name) for name in ACCOUNTS)] for year in outcome.landmarks)
    return columns(["Against baseline", *ACCOUNTS.values()], rows)


def _counted(outcome: Outcome, baseline: Outcome) -> str:
    rows = []
    for name, totals in [*outcome.counted.items()][:MOST_ROWS]:
        now, usual = (plan.summary[f"total: {name}"].to_numpy() for plan in (outcome, baseline))
        shares = ratio(now - usual, np.abs(usual))
        peak, overall = np.abs(shares).argmax(), ratio(now.sum() - usual.sum(), np.abs(usual).sum())
        change = amount((now - usual)[peak], sign="+")
        figures = str(outcome.years[peak]), change, _signed(shares[peak]), _signed(float(overall))
        rows.append([name, amount(totals.sum()), *figures])
    if not rows:
        return ""
    header = ["Also counted", "in the table", "peak year", "change", "of baseline", "all years"]
    note = (
        "Each is in its own units, and in the table's proportion to home output, less any "
        "abatement. The plan employs all the labor that it can, so jobs move more than they change."
    )
    return f"{columns(header, rows)}\n{footnote(note)}"


def _sectors(outcome: Outcome, baseline: Outcome) -> str:
    change = outcome.plan.y - baseline.plan.y
    shares: Array = ratio(change, baseline.plan.y)
    periods = np.abs(shares).argmax(axis=1)
    sectors = np.argsort(-np.abs(change / baseline.trend).max(axis=1))[:MOST_ROWS]
    rows = [
        [
            outcome.names[i],
            str(outcome.years[periods[i]]),
            amount(change[i, periods[i]], np.abs(change).max(), "+"),
            _signed(shares[i, periods[i]]),
        ]
        for i in sectors
        if abs(shares[i, periods[i]]) > _UNSEEN
    ]
    header = ["Output that changes most", "peak year", "change", "of baseline"]
    return columns(header, rows) if rows else ""


def _comparison(value: float, usual: float) -> str:
    change = abs(value - usual)
    return (
        f"{amount(change)} ({_share(change / abs(usual))}) {'lower' if value < usual else 'higher'}"
    )


def _signed(share: float) -> str:
    return f"{share:+.2%}" if round(share, 4) else "0.00%"


def _share(value: float) -> str:
    return f"{value:.2%}" if abs(value) >= 1e-3 else f"{value:.4%}"
