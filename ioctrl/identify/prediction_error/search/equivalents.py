"""Other params that give the same outputs as a fit to records.

Exact algebra lists them for a linear model with rational entries. For others, probes find some.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from ...._core.checks import Array
from ...algebra.expressions import Expression, as_fraction
from ...matrices import Structure, identity
from ...structural.equivalents import all_equivalents
from ...structural.nonlinear.linearity import rational_entries
from ...structural.verdicts import AT_LEAST_LOCAL, LOCAL, generic_decision
from ..experiments import Experiments
from ..simulation.linear import LinearModel
from .candidate import FitCandidate
from .guesses import rough_fit

# Probes come after every fit of a nonlinear model and mostly fail, so each is kept cheap.
_PROBE_SAMPLES, _SAMPLES_PER_VALUE, _PROBE_STEPS, _MOST_SWAPS = 60, 5, 12, 6
_SWAP_FTOL, _PROBE_FTOL = 1e-3, 0.05
# As shares of an output's size:
_MOVED = 0.5  # how far it moves in the stretch that a probe must reproduce
_NEAR = 0.1  # the misfit of a probe that is worth pursuing
_MATCH = 1e-3  # the misfit of one that has succeeded


def structure_of_fit(experiments: Experiments) -> Structure | None:
    """Return a linear model's matrices, if rational. An `nlsys` gains an input, a one."""
    model, dynamics = experiments.model, experiments.dynamics
    if dynamics.structure or not isinstance(model, LinearModel):
        return dynamics.structure
    if (found := rational_entries(model.function, dynamics.parameters)) is None:
        return None
    entries = np.array(found, object).reshape(model.function.size_out(0), order="F")
    n = model.nstates
    blocks = {
        "A": entries[:n, :n],
        "B": entries[:n, n:],
        "C": entries[n:, :n],
        "D": entries[n:, n:],
    }
    tables = {key: pd.DataFrame(block, dtype=object) for key, block in blocks.items()}
    return Structure(tables | {"E": identity(pd.RangeIndex(n))}, dynamics.parameters)


def by_algebra(best: FitCandidate, stated: Structure) -> list[Array] | None:
    """Return the params, within bounds, that give the same response from the same kind of start.

    It is None if the algebra is out of reach.
    """
    experiments, values = best.experiments, best.likelihood.for_simulation(best.values)
    starts: dict[tuple[Expression | None, ...], Array] = {}
    for k, start in enumerate(experiments.initial_states(values)):
        unknown = experiments.unknown[k]
        known = [None if u else as_fraction(x) for x, u in zip(start, unknown, strict=True)]
        entries = stated.tables["x0"][0].tolist() if experiments.starts is None else known
        starts.setdefault(tuple(entries), start[unknown])
    used = tuple(bool(row.any()) for row in np.hstack([r.inputs for r in experiments.records]))
    structure = stated.with_starts(tuple(starts), (*used, True)[: stated.ninputs])
    decision = generic_decision(structure)
    verdicts = decision.without(structure.auxiliary).verdicts.values()
    if AT_LEAST_LOCAL in verdicts:
        return None
    if LOCAL not in verdicts:
        return []
    point = np.concatenate([best.params, *starts.values()])
    found = all_equivalents(structure, decision, point)
    if found is None:
        return None
    q, (lower, upper) = len(best.params), best.likelihood.bounds
    return [v[:q] for v in found if ((lower[:q] <= v[:q]) & (v[:q] <= upper[:q])).all()]


def by_probes(best: FitCandidate) -> list[Array]:
    """Look for equivalent solutions where no algebra lists them: by swaps and changes of sign.

    A probe must reproduce the first stretch of the best solution's own outputs. The result
    holds the params and unknown starts of each that does.
    """
    likelihood, q = best.likelihood, len(best.params)
    rough, values = rough_fit(likelihood, likelihood.for_simulation(best.values))
    copy = replace(rough, experiments=_own_response(rough.experiments, values))
    flips = [np.where(np.arange(len(values)) == k, -values, values) for k in range(q)]
    probes = [FitCandidate(copy, copy.completed(flipped)) for flipped in flips]
    # Params that can trade places, such as two rates, are often of one magnitude.
    pairs = sorted(combinations(range(q), 2), key=lambda ij: np.ptp(np.log(values[[*ij]] ** 2)))
    for i, j in pairs[:_MOST_SWAPS] if likelihood.experiments.dynamics.exact else []:
        swapped = values.copy()
        swapped[[i, j]] = np.copysign(values[[j, i]], values[[i, j]])
        probe = FitCandidate(copy, copy.completed(swapped))
        if probe.deviance < np.inf:
            near = copy.approach(probe.values, _PROBE_STEPS, _SWAP_FTOL, held=(i, j))
            probe = FitCandidate(copy, near)
            if (probe.misfits <= _NEAR).all():
                probes.append(probe.descended(_PROBE_STEPS, _PROBE_FTOL))
    return [probe.values for probe in probes if (probe.misfits <= _MATCH).all()]


def _own_response(experiments: Experiments, values: Array) -> Experiments:
    """Return short experiments whose outputs are the model's own, until they have moved enough."""
    records, count = (
        [],
        max(_PROBE_SAMPLES // len(experiments.records), _SAMPLES_PER_VALUE * len(values)),
    )
    paths = experiments.split(experiments.path(values).outputs)
    for record, path in zip(experiments.records, paths, strict=True):
        moved = int((np.abs(path - path[0]) > _MOVED * experiments.sizes).any(axis=1).argmax())
        outputs = np.where(np.isnan(record.outputs).all(axis=1, keepdims=True), np.nan, path.T)
        records.append(replace(record, outputs=outputs, noise=None).head(moved + count))
    return replace(experiments, records=records)
