"""The report of a plan, for an economist."""

from collections.abc import Mapping

import numpy as np

from ..._core.errors import listing
from ..arguments import flag
from ..text import amount, columns, footnote, in_years, paragraphs, spans
from . import cost_report
from .outcome import DEAR, MOST_ROWS, Outcome, ratio

_NEAR = 0.01  # a gap from the turnpike that counts as closed
_IDLE = 0.05  # a share of capacity that is worth a remark
_RUNNING = 1e-3  # of the table's output: a sector with less has no rate of growth worth showing
_UNSEEN = 5e-4  # a share that prints as 0.0%
_METHOD = (
    "The cost of uneven growth is assumed too (--adjustment-cost). The plan is a planner's best "
    "response with fixed coefficients, and not a forecast."
)


def report(outcome: Outcome, growth_is_given: bool, settings: Mapping[str, float]) -> str:
    """Return the whole report: what a scenario costs, what was assumed, and the plan."""
    model, baseline, doubts = outcome.model, outcome.baseline, " ".join(outcome.plan.diagnostics)
    economy = (
        f"{model.title}, {len(outcome.names)} sectors. Amounts are in the table's units, and year "
        f"{outcome.years[0]} is the table's."
    )
    assumed = {
        "Closure": f"{model.closure} {_exports(outcome)}".strip(),
        "Capital": model.assumptions,
        "Growth": _growth(baseline or outcome, growth_is_given),
        "Response": f"{_elasticities(outcome)} {_METHOD}",
        "Settings": " ".join(_setting(name, value) for name, value in settings.items()),
    }
    plan = paragraphs({"Plan": _path(outcome), "Limits": _limits(outcome)})
    if baseline is None:
        opening = paragraphs({"Economy": economy} | assumed | {"Warning": doubts})
        return "\n\n".join([opening, plan, _accounts(outcome), _prices(outcome)])
    if baseline.plan.diagnostics:
        doubts += f" In the baseline: {' '.join(baseline.plan.diagnostics)}"
    lead = {"What if": outcome.scenario.words, "Cost": cost_report.cost(outcome, baseline)}
    parts = [paragraphs(lead | {"Warning": doubts.strip(), "Economy": economy})]
    parts += [
        cost_report.causes(outcome),
        _prices(outcome),
        *cost_report.changes(outcome, baseline),
    ]
    return "\n\n".join(filter(None, [*parts, paragraphs(assumed), plan, _accounts(outcome)]))


def _setting(name: str, value: float) -> str:
    return f"{flag(name)} is " + (
        f"{value:g}." if name == "adjustment_cost" else f"{100 * value:g}%."
    )


def _exports(outcome: Outcome) -> str:
    if not (share := outcome.basket_exports / outcome.plan.basket.sum()):
        return ""
    return (
        f"Net exports are {share:.1%} of that. The tables show them apart from consumption, but a "
        "cost counts them, since they pay for imports."
    )


def _elasticities(outcome: Outcome) -> str:
    trade, final, intermediate = (
        f"{np.min(values):g}" + f" to {np.max(values):g}" * bool(np.ptp(values))
        for values in outcome.scenario.elasticities.values()
    )
    users = f"are assumed to be {final} for final use and {intermediate} for use by sectors"
    known = outcome.model.economy.trade
    if known is None or not known.any(axis=None):
        return (
            f"Price elasticities {users}. The table shows no exports or imports by product, so "
            "nothing is assumed to be traded, which overstates the cost of a shortage."
        )
    unknown = "".join(
        f" It shows no {side} by product, so none are assumed."
        for side in known
        if not known[side].any()
    )
    return f"Price elasticities {users}, and {trade} for the trade that the table shows.{unknown}"


def _growth(baseline: Outcome, is_given: bool) -> str:
    rate = f"Effective labor is assumed to grow {baseline.plan.growth_rate:.2%} a year"
    is_round = baseline.model.growth_is_assumed
    usual = "a round figure" if is_round else "the rate that the table's investment can sustain"
    source = (
        "as --baseline-growth says."
        if is_given
        else f"{usual}. Give --baseline-growth for another."
    )
    return f"{rate}, {source} The trend is the table growing at that rate."


def _path(outcome: Outcome) -> str:
    years, gap, y = outcome.years, outcome.plan.gap, outcome.plan.y
    text = f"Output starts {gap[0]:.1%} from the turnpike, the path of balanced growth, and "
    if gap[-1] >= _NEAR:
        text += f"ends {gap[-1]:.1%} from it."
    else:
        far = np.flatnonzero(gap >= _NEAR)
        since = f"from year {years[far[-1] + 1]} on" if len(far) else "throughout"
        text += f"is within {_NEAR:.0%} {since}."

    level = outcome.plan.consumption / outcome.trend
    low, high = f"{level.min():.1%}", f"{level.max():.1%}"
    span = f"at {low}" if low == high else f"between {low} and {high}"
    text += f" Consumption stays {span} of trend."
    is_running = outcome.relative_output[:, :-1] > _RUNNING
    growth = np.where(is_running, ratio(y[:, 1:], y[:, :-1]) - 1, np.nan)
    if not is_running.any():
        return text

    if np.nanmax(growth) - np.nanmin(growth) < _UNSEEN:
        return f"{text} Every sector grows {np.nanmax(growth):z.1%} a year."

    def extreme(cell: np.intp) -> str:
        sector, period = np.unravel_index(cell, growth.shape)
        return f"{growth[sector, period]:z.1%} ({outcome.names[sector]}, year {years[period + 1]})"

    ends = f"{extreme(np.nanargmin(growth))} to {extreme(np.nanargmax(growth))}"
    return f"{text} Sectors' yearly growth runs from {ends}."


def _limits(outcome: Outcome) -> str:
    """Say what binds, other than capacity."""
    plan, years, sentences = outcome.plan, outcome.years, []
    for name in outcome.scenario.limits:
        prices = plan.shadow_prices[name]
        sentences.append(
            f"The ceiling on {name} binds {in_years(years[prices > 0])}. One more unit of it is "
            f"worth up to {amount(prices.max())} of consumption, in year {prices.idxmax()}. "
            f"{_abated(outcome, name)}".strip()
            if prices.any()
            else f"The ceiling on {name} never binds."
        )
    if (at_floor := plan.binding["floor"]).any():
        level = "at its floor (--floor)" if plan.consumption[at_floor].max() > _NEAR else "zero"
        sentences.append(f"Consumption is {level} {in_years(years[at_floor])}.")
    if (at_limit := plan.binding["trade"]).any(axis=None):
        goods = listing(np.array(outcome.names)[at_limit.any(axis=1)], 3)
        when = in_years(years[at_limit.any()])
        sentences.append(f"Trade and substitution in {goods} are at their limit (--trade) {when}.")
    idle = outcome.scenario.keywords.get("labor", 1) - outcome.summary["employment"]
    sentences.append(
        f"Up to {idle.max():.1%} of the trend's labor is idle {in_years(years[idle > _UNSEEN])}."
        if idle.max() > _UNSEEN
        else "Labor is fully employed."
    )
    if (spare := 1 - plan.y[:, -1].sum() / plan.x[:, -1].sum()) > _IDLE:
        sentences.append(
            f"{spare:.0%} of capacity is idle in the last year."
            + " The plan must leave the turnpike's capacity: lower --terminal to spare that cost."
            * bool(plan.binding["terminal"].any(axis=None))
        )
    return " ".join(sentences)


def _abated(outcome: Outcome, name: str) -> str:
    if (cut := outcome.plan.abatement.get(name)) is None:
        advice = "It is met by making less: give --abatement if it can also be cut at a price."
        return "" if name.startswith("output of ") else advice
    shares = cut / (cut + outcome.summary[f"total: {name}"])
    return f"Up to {shares.max():.0%} of it is abated."


def _accounts(outcome: Outcome) -> str:
    summary, names = outcome.summary, ["home consumption", "investment", "net exports"]
    net = summary["net output"]
    growth = net.pct_change()
    rows = [
        [
            str(year),
            amount(net[year], net.max()),
            "" if np.isnan(growth[year]) else f"{growth[year]:z.2%}",
            *(amount(value, net.max()) for value in summary.loc[year, names]),
            f"{summary.loc[year, 'gap']:.2%}",
        ]
        for year in outcome.landmarks
    ]
    header = ["Year", "net output", "growth", "consumption", "investment", "net exports", "gap"]
    note = (
        "Net output is GDP at the table's prices, plus any imported inputs that the table sets "
        "apart. Net exports do not deduct those. The rest of it is other demand and substitution."
    )
    return f"{columns(header, rows)}\n{footnote(note)}"


def _prices(outcome: Outcome) -> str:
    plan, baseline, rises = outcome.plan, outcome.baseline, outcome.price_rise
    usual = "the turnpike's" if baseline is None else "the baseline's"
    shifts = [
        getattr(plan, name) - (0 if baseline is None else getattr(baseline.plan, name))
        for name in ("trade", "substitution")
    ]
    dear = [i for i in np.argsort(-rises.max(axis=1)) if rises[i].max() > DEAR]
    if not dear:
        return paragraphs({"Prices": f"No good's price is ever {DEAR:.0%} above {usual}."})
    rows = []
    for i in dear[:MOST_ROWS]:
        peak, years = rises[i].argmax(), spans(outcome.years[rises[i] >= rises[i].max() / 2])
        eased = (amount(-shift[i, peak], np.abs(shifts).max()) for shift in shifts)
        rows.append([outcome.names[i], years, f"{rises[i, peak]:+.1%}", *eased])
    header = ["Prices that rise most", "years", "peak", "by trade", "going without"]
    note = (
        f"The rise is over {usual} price, and is at least half its peak in those years. The last "
        "two columns say how the shortage is met at the peak."
    )
    return f"{columns(header, rows)}\n{footnote(note)}"
