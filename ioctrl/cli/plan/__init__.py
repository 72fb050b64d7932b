"""`ioctrl plan`: the best feasible path to the turnpike, and what a scenario costs.

`model` reads the table and `scenario` the what-if. The plans make an `outcome`, which `report`,
`picture` and the CSV files show.
"""

import sys
import warnings
from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._core.checks import as_count
from ..._core.errors import IoctrlWarning
from ...capacity import plan_response
from ...capacity.arguments import require_plannable
from ...capacity.plant import Technology
from ...capacity.response import PlanResponse
from ..arguments import PLAN_SETTINGS
from ..model import build_model
from ..writing import write_files
from .outcome import Outcome
from .picture import picture
from .report import report
from .scenario import read_scenario

_RANGE = {"halved": 0.5, "doubled": 2.0}  # the elasticities at the ends of a cost's range


def run(options: Namespace) -> str:
    """Write the files, and return the report."""
    model, count = build_model(options), as_count(options.periods, "--periods") + 1
    require_plannable(len(model.economy.sectors), count)
    years = options.first_year + np.arange(count)
    scenario = read_scenario(model, years, options)

    settings = {name: getattr(options, name) for name in PLAN_SETTINGS}
    settings = {name: value for name, value in settings.items() if value is not None}
    rate = model.growth_rate if options.baseline_growth is None else options.baseline_growth
    if rate is not None:
        Technology.of(model.economy).net_output(rate, "--baseline-growth")

    def plan(what_if: dict[str, Any], scale: float = 1.0) -> PlanResponse:
        keywords: dict[str, Any] = {"growth_rate": rate, "progress": sys.stderr.isatty()}
        keywords |= settings | what_if
        elasticities = {kind: scale * value for kind, value in scenario.elasticities.items()}
        return plan_response(model.economy, years, elasticities=elasticities, **keywords)

    # The scenario comes first, so that a remedy for it serves the baseline too.
    outcome = Outcome(model, plan(scenario.keywords), scenario)
    if scenario.keywords:
        with warnings.catch_warnings():  # the report gives these doubts, each in its place
            warnings.simplefilter("ignore", IoctrlWarning)
            try:
                baseline = replace(outcome, plan=plan({}))
            except ValueError as error:
                raise ValueError(f"The baseline, without the what-if, fails. {error}") from None
            costs, rough = pd.DataFrame({"cost": outcome.plan.cost(baseline.plan)}), []
            for word, scale in _RANGE.items():
                end = plan(scenario.keywords, scale)
                costs[f"cost: elasticities {word}"] = end.cost(plan({}, scale))
                rough += [word] * bool(end.diagnostics)
        outcome = replace(outcome, baseline=baseline, costs=costs, rough_ends=tuple(rough))

    text = report(outcome, options.baseline_growth is not None, settings)
    drawing, sources = ("plan.png", partial(picture, outcome)), model.sources + scenario.sources
    return f"{text}\n\n{write_files(options.out, outcome.files(), drawing, sources)}"
