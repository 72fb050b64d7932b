"""Say what speaks against a path, or why none was found."""

import numpy as np

from .._core.checks import Array
from .._core.errors import listing
from .hamiltonian import NOT_CONCAVE, show
from .local_optimum import LocalOptimum
from .model import DynamicModel
from .optima import LocalOptima
from .optimality import OptimalityTest

_LINEAR = 1e-7  # of its slope: a smaller bend in an input is rounding
_KINKS = (
    "The model has kinks, such as those of interp, abs, maximum or an if, and the optimum may rest "
    "on one. Smooth them, or split the variable into parts that have bounds."
)


def doubt_of_emptied_stock(
    model: DynamicModel, best: LocalOptimum, at_saddle: LocalOptimum
) -> str | None:
    """Say so if the best path runs a stock down to a bound that the user did not state."""
    floors = np.flatnonzero(best.model.lower > model.lower)
    if not (stocks := {model.labels[arc.limit] for arc in best.arcs if arc.limit in floors}):
        return None
    return (
        f"Running {listing(sorted(stocks))} down to zero gives more welfare than this path to a "
        f"saddle: {best.welfare:.6g} against {at_saddle.welfare:.6g}. The region does not "
        "constrain a path. To get that one, give the zero in state_bounds."
    )


def doubts_of_path(test: OptimalityTest, region: tuple[Array, Array], tol: float) -> list[str]:
    """Return what speaks against a path, whichever solver or search gave it."""
    path, model, doubts = test.path, test.path.model, []
    from_grid = path.solver == "dynamic programming"  # which has said what is wrong with it
    if test.may_diverge:
        doubts.append(
            "The plant has an unstable mode that the payoff does not penalize. This path "
            "stabilizes it, but one that lets it diverge may give more welfare."
        )
    elif not (test.certified or from_grid or model.period):
        if (point := test.better_inputs) is not None:
            x, u = np.split(point, [model.n])
            doubts.append(
                f"{NOT_CONCAVE}: at the states {show(x)} the inputs {show(u)} give a higher "
                "Hamiltonian than the path's, so it is not the optimum. Bound the inputs to where "
                "it is concave."
            )
        if test.crosses_jump:
            doubts.append(
                "The path crosses a jump of the model, and its costates leave out what crossing "
                "sooner or later is worth. It may not be the optimum. Smooth the jump."
            )
    margin = 10 * tol * np.abs(path.x).max(axis=0)
    inside = (region[0] - margin <= path.x) & (path.x <= region[1] + margin)
    if (leaves := (np.logical_or.accumulate(inside) & ~inside).any(axis=0) | ~inside[-1]).any():
        doubts.append(
            f"The path of {listing(np.array(model.labels[: model.n])[leaves])} leaves the region, "
            "which does not constrain it. Widen the region, or give state_bounds if its ends are "
            "limits."
        )
    if not (from_grid or path.error <= 10 * tol):
        doubts.append(f"The path is accurate only to about {path.error:.1g}, not to tol.")
    return doubts


def why_none(optima: LocalOptima) -> str:
    """Return the one cause that the failed starts point to."""
    model, solver = optima.model, optima.solver
    if not optima.errors and 2 * sum(solver.infeasible) > len(solver.infeasible):
        goal = "" if model.terminal_state is None else " and reaches terminal_state"
        rest = "" if model.finite or model.discount else " and comes to rest"
        return f"No path was found that keeps within the bounds and constraints{goal}{rest}."
    if cause := _fault_of_inputs(optima):
        return f"Welfare has no maximum. {cause}"
    if optima.errors:
        return f"{optima.errors[0]} {_KINKS * model.stage.has_kinks}".strip()
    if solver.runaway:
        return runs_away(model, *solver.runaway)
    if solver.not_maxima:
        return (
            "The only paths found that meet the first-order conditions are no maximum, so welfare "
            "may have none. Bound the states and inputs."
        )
    advice = "Give a `guess` that is near the path, or bounds that the path keeps."
    return (
        f"No optimal path was found: IPOPT did not converge from any of {optima.starts} starts. "
        f"{_KINKS if model.stage.has_kinks else advice}"
    )


def runs_away(model: DynamicModel, variable: int, way: float) -> str:
    """Say that it pays to move a state or an input without limit."""
    remedy = "input_bounds" if variable >= model.n else "state_bounds"
    remedy += " or a terminal_state" * (variable < model.n and model.finite)
    return (
        f"Welfare seems to have no maximum: it rises as {model.labels[variable]!r} "
        f"{'grows' if way > 0 else 'falls'} without limit. If it may not, give {remedy}."
    )


def _fault_of_inputs(optima: LocalOptima) -> str | None:
    """Name an unbounded input in which the payoff is convex or the model linear, if that told."""
    model, units, solver = optima.model, optima.units, optima.solver
    if not (solver.runaway or solver.not_maxima or solver.too_coarse):
        return None
    point = np.where(units.point == 0, units.z / 2, units.point).clip(model.lower, model.upper)
    each = np.eye(len(model.sparsity[0]))
    _, slopes, hessians = model.derivatives(
        np.tile(point, (len(each), 1)), np.zeros(len(each)), each
    )
    bends = hessians.diagonal(axis1=1, axis2=2) * units.z**2
    flat = np.abs(bends) <= _LINEAR * np.abs(slopes[0]) * units.z
    for j in model.n + np.flatnonzero(np.isinf(model.upper - model.lower)[model.n :]):
        if bends[0, j] > 0 and not flat[0, j]:
            return (
                f"The payoff is convex in {model.labels[j]!r}. It is maximized, so a cost needs a "
                "minus sign."
            )
        if flat[:, j].all() and not slopes[0, 1 + model.n :, j].any():
            name = model.labels[j]
            return (
                f"An input that enters linearly needs bounds on both sides, and {name!r} lacks one."
            )
    return None
