"""Plots of adaptive laws and of the observer."""

import control as ct

from .._plotting import MOST_NAMED, plot_panels
from .._signals import label_text
from .response import AdaptiveResponse, StocksResponse

_GAP = "gap from the reference, %"


def plot_adaptation(response: AdaptiveResponse, title: str | None) -> ct.ControlPlot:
    """Plot the gap, and the coefficient that moved most in each of the rows that moved most."""
    cells = response._most_moved(MOST_NAMED, one_per_row=len(response.sectors) > 2)
    names = [_short(sector) for sector in response.sectors]
    labels = [f"{'AB'[m]}[{names[i]}, {names[j]}]" for m, i, j in zip(*cells, strict=True)]
    panels = {
        _GAP: (100 * response.gap, list(response.sectors)),
        "change in coefficient, %": (100 * response._changes_of(cells), labels),
    }
    return plot_panels(response.t, panels, title)


def plot_stocks(response: StocksResponse, title: str | None) -> ct.ControlPlot:
    """Plot the gap, stocks and trade."""
    sectors = list(response.sectors)
    panels = {
        _GAP: (100 * response.gap, sectors),
        "stocks K": (response.K, sectors),
        "exports less imports EM": (response._trade(), sectors),
    }
    return plot_panels(response.t, panels, title)


def _short(label: object) -> str:
    text = label_text(label)
    return text if len(text) <= 15 else text[:14].rstrip() + "…"
