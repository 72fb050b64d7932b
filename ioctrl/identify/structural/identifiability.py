"""The identifiability test.

`problem` reads the arguments as one of the `response_maps`, whose Jacobian and polynomial equations
give the `verdicts`. Then come a second set of `equivalents`, and the `combinations` that are fixed.
"""

import math
from dataclasses import replace
from typing import Any

import control as ct
import pandas as pd

from ..._core.checks import as_number
from ..._core.errors import warn
from ..algebra.exponentials import ROOTS
from ..algebra.modular import Echelon
from ..algebra.work_limit import OutOfReach, WorkLimit
from ..dynamics import labels_of
from ..structured import StructuredSystem
from .combinations import Combinations
from .problem import IdentifiabilityProblem, read_problem
from .report import IdentifiabilityReport
from .response_maps import MarkovMap, TaylorMap
from .verdicts import AT_LEAST_LOCAL, GLOBAL, UNDECIDED, Verdicts

_ROUNDING_SHARE = 0.5  # of the usual count of operations, for the check of inexact constants
_UNCHECKED = (
    "The model holds constants that are no simple fractions, and checking them is out of reach. If "
    "they obey an identity, as pi or a steady state does, a param that it hides passes as "
    "identifiable."
)
_NUMERICAL = (
    "The model's constants or its start obey an identity, as sin(pi) = 0 is, that hides more than "
    "other numbers would. It holds to twelve digits, so these verdicts are numerical."
)


def identifiability(
    model: StructuredSystem | ct.NonlinearIOSystem,
    params: Any = None,
    *,
    known: Any = None,
    initial_state: Any = None,
    budget: float | None = None,
) -> IdentifiabilityReport:
    """Decide, for each parameter, whether inputs and outputs without noise determine it.

    The arithmetic is exact. As is usual, solutions are counted over the complex numbers.

    Parameters
    ----------
    model : StructuredSystem or ct.NonlinearIOSystem
        An `nlsys` must be smooth, and each number in its `params` is a parameter.
    params : dict or Series, optional
        Decide at these values. By default the verdicts are those for almost all values.
    known : list of str or dict, optional
        The parameters that are known. They have the model's own values, or those in the dict. A
        `StructuredSystem` has none of its own, so names alone stand for almost any values.
    initial_state : array_like or dict, optional
        The start, with NaN or no key for a state that is unknown. By default an `nlsys` has an
        unknown start. A `StructuredSystem` starts at its `x0`, or else at zero, or if it has no
        input, in an unknown state.
    budget : float, optional
        Seconds for the global test, past which a verdict is "at least local". The search for a
        second parameter set may take as long again. By default each has a fixed count of
        operations, so that every machine gives the same report: about ten seconds' worth for a
        linear model, and half a second's for a nonlinear one.

    Returns
    -------
    IdentifiabilityReport

    See Also
    --------
    fit_system : How well one record determines the parameters.

    Examples
    --------
    >>> import control as ct
    >>> import ioctrl as ioc
    >>> model = ioc.StructuredSystem([["p**2"]], [["b"]])
    >>> ioc.identifiability(model).verdicts
    {'p': 'local', 'b': 'global'}
    >>> ioc.identifiability(model, {"p": 0.5, "b": 0}).verdicts
    {'p': 'unidentifiable', 'b': 'global'}
    >>> stock = ct.nlsys(
    ...     lambda t, x, u, p: p["r"] * x * (1 - x / p["K"]),
    ...     lambda t, x, u, p: p["q"] * x,
    ...     states=1, outputs=1, params={"r": 0.5, "K": 10, "q": 0.1},
    ... )
    >>> report = ioc.identifiability(stock)
    >>> report.verdicts, report.combinations
    ({'r': 'global', 'K': 'unidentifiable', 'q': 'unidentifiable'}, (K*q,))
    """
    budget = None if budget is None else as_number(budget, "budget", at_least=0)
    problem = read_problem(model, params, known, initial_state)
    response, values, states = problem.response, problem.values, labels_of(model)[0]
    start = problem.start
    where = "for generic values" if values is None else "at the given values"
    test = WorkLimit.of(budget, response.share_of_work)
    if values is None:
        decision = response.decide(test)
        at = response.generic if decision.free else None
    else:
        decision, at = response.decide_at(values, test)

    lowered, unchecked = None, ""
    try:
        if values is None or at is not None:
            lowered = problem.lowered_jacobian(WorkLimit.of(share=_ROUNDING_SHARE))
    except OutOfReach:
        unchecked = _UNCHECKED
    if lowered is not None:
        return _numerical_report(problem, lowered, where)

    twins, search = None, WorkLimit.of(budget)
    if pair := response.twins(decision, values, search):
        twins = pd.DataFrame({"first": pair[0], "second": pair[1]}, response.names)
        twins = twins.drop([*response.auxiliary, *problem.measured])

    observable: dict[str, bool] | None = dict.fromkeys(states, True)
    combinations = Combinations()
    if at is None and values is not None:
        observable, combinations = None, Combinations((), None)
    elif at is not None and (free := response.decide_locally(at.jacobian).free):
        observable = dict(zip(states, at.observable(), strict=True))
        decision, combinations = replace(decision, free=free), response.combinations()

    decision = decision.without([*response.auxiliary, *problem.measured])
    remarks = _remarks(problem, decision, twins is not None, test, search)
    remarks += (unchecked,) if unchecked else ()
    for doubt in (ROOTS, _UNCHECKED):
        if doubt in remarks and isinstance(response, TaylorMap):
            warn(doubt)
    return IdentifiabilityReport(decision, twins, combinations, observable, where, start, remarks)


def _numerical_report(
    problem: IdentifiabilityProblem, jacobian: Echelon, where: str
) -> IdentifiabilityReport:
    """Report on a Jacobian whose rank the exact values of the constants lower."""
    response, start = problem.response, problem.start
    decision = response.decide_locally(jacobian).without(response.auxiliary)
    ties = [row for row in jacobian.reduced() if len(row) > 1 and max(row) < len(response.params)]
    combinations = Combinations((), len(ties))
    if problem.values is not None:  # a singular point
        decision = Verdicts(dict.fromkeys(response.params, UNDECIDED), (), (), None)
        combinations = Combinations((), None)
    return IdentifiabilityReport(decision, None, combinations, None, where, start, (_NUMERICAL,))


def _remarks(
    problem: IdentifiabilityProblem,
    decision: Verdicts,
    has_twins: bool,
    test: WorkLimit,
    search: WorkLimit,
) -> tuple[str, ...]:
    """Say what was left open, and why."""
    response, verdicts, remarks = problem.response, set(decision.verdicts.values()), []
    if isinstance(response, MarkovMap) and decision.entangled and not has_twins:
        remarks.append("No second real set was found: the others are complex, or out of reach.")
    if test.is_spent or search.is_spent:
        work = "The global test" if test.is_spent else "The search for a second set"
        timed = f"{work} ran out of time. A larger budget may settle it."
        counted = f"{work} reached its limit of work. A `budget` in seconds lets it go on."
        remarks.append(counted if test.deadline == math.inf else timed)
    elif UNDECIDED in verdicts:
        remarks.append("The Jacobian loses rank at these values, so it decides nothing.")
    elif AT_LEAST_LOCAL in verdicts and not problem.hint:
        remarks.append(
            "The global test of a nonlinear model is for rational equations, at generic values."
        )
    if problem.inexact and GLOBAL in verdicts:
        remarks.append(
            f"Constants such as {problem.inexact[0]!r} are no simple fractions, and the global "
            "test does not see an identity that needs their exact values."
        )
    if isinstance(response, TaylorMap):
        remarks += sorted(response.doubts)
    return tuple(filter(None, [*remarks, problem.hint]))
