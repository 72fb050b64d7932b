"""Tell a user whose record leaves params undetermined whether any record could fix them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import combinations
from typing import Any

import control as ct
import numpy as np

from ..._core.checks import Array
from ..._core.errors import listing, silenced
from ..algebra.modular import Echelon
from ..algebra.work_limit import BRIEF, OutOfReach, WorkLimit
from ..dynamics import labels_of
from ..structured import StructuredSystem, as_start, structure_of
from .problem import structured_problem, traced_problem
from .response_maps import ResponseMap
from .verdicts import UNIDENTIFIABLE

_PRECISE = 0.1  # the largest relative standard error of a combination that is worth naming
_UNSEEN = 1e-8  # a singular value below this share of the largest is an integrator's error
_MOST_PAIRED = 8  # params, of which to try each pair


def advice(
    model: StructuredSystem | ct.NonlinearIOSystem,
    estimates: Mapping[str, float],
    undetermined: Sequence[str],
    jacobian: Array | None = None,
    start: Array | None = None,
    disturbed: bool = False,
) -> str:
    """Return sentences for a warning. What cannot be had in about a second is left out.

    `estimates` holds every estimated param, and J'J is the record's information, for a `jacobian`
    J whose first columns are theirs. `start` has NaN for an unknown state, and is by default the
    model's `x0`. If the plant is `disturbed`, the noise may show what the equations alone do not.
    """
    estimates = dict(estimates)
    sentences, hidden, formulas = list[str](), list[str](), list[Any]()
    # The test may refuse the model, and it runs the user's code far from the record. Neither
    # must cost the user a fit.
    with suppress(Exception), silenced():
        response, jacobian_anywhere = _response(model, estimates, start)
        decision = response.decide_locally(jacobian_anywhere)
        hidden = [name for name in undetermined if decision.verdicts[name] == UNIDENTIFIABLE]
        always = hidden and _hidden_from_any_start(*_response(model, estimates, "unknown"), hidden)
        to_fix = decision.without(response.auxiliary).free
        sentences = _sentences(undetermined, hidden, always, to_fix, disturbed)
        if hidden and jacobian_anywhere is response.generic.jacobian:
            formulas = list(response.combinations().found)
    formulas = [f for f in formulas if {s.name for s in f.free_symbols} & {*undetermined}]
    if jacobian is None and formulas:
        sentences.append(f"Data can fix {', '.join(map(str, formulas))}.")
    elif jacobian is not None:
        guesses = _pairs([name for name in undetermined if name not in hidden])
        with suppress(TypeError, np.linalg.LinAlgError):  # something is not finite
            if fixed := _fixed_by_record(formulas, guesses, estimates, np.asarray(jacobian)):
                sentences.append(f"Near the estimates, this record does fix {', '.join(fixed)}.")
    return " ".join(sentences)


def _response(model: Any, estimates: dict[str, float], start: Any) -> tuple[ResponseMap, Echelon]:
    is_structured = isinstance(model, StructuredSystem)
    if not (start is None and is_structured and "x0" in structure_of(model).tables):
        start = as_start(start, labels_of(model)[0])
    if is_structured:
        problem = structured_problem(model, start, {})
    else:
        problem = traced_problem(model, start, estimates, list(estimates))
    problem.response.work.limit = WorkLimit.of(share=BRIEF).limit
    lowered = None
    with suppress(OutOfReach):
        lowered = problem.lowered_jacobian(WorkLimit.of(share=BRIEF))
    return problem.response, problem.response.generic.jacobian if lowered is None else lowered


def _hidden_from_any_start(response: ResponseMap, jacobian: Echelon, names: list[str]) -> list[str]:
    """Return those of the params that stay unidentifiable once a start, any start, is known."""
    starts = ({k: 1} for k in range(len(response.params), len(response.names)))
    rows = Echelon(jacobian.field, [*jacobian.rows.values(), *starts])
    return [name for name in names if rows.remainder({response.names.index(name): 1})]


def _sentences(
    names: Sequence[str],
    hidden: list[str],
    always: list[str],
    to_fix: Sequence[str],
    disturbed: bool,
) -> list[str]:
    none = "Disturbances aside, no record" if disturbed else "No record"
    by_start = [name for name in hidden if name not in always]
    weak = [name for name in names if name not in hidden]
    texts = {
        none + " could fix {}: other values fit exactly alike.": always,
        none + " could fix {} unless it starts from a known state, away from rest.": by_start,
        "Knowing {} would make the rest identifiable.": to_fix if hidden else (),
        "A longer, richer or less noisy record could fix {}.": weak,
    }
    return [text.format(listing(group, 10)) for text, group in texts.items() if group]


def _pairs(names: Sequence[str]) -> Iterator[Any]:
    from sympy import Symbol

    for a, b in combinations(map(Symbol, names[:_MOST_PAIRED]), 2):
        yield from (a * b, a / b, a + b, a - b)


@np.errstate(all="ignore")
def _fixed_by_record(
    exact: Iterable[Any], guesses: Iterable[Any], estimates: dict[str, float], jacobian: Array
) -> list[str]:
    """Describe the formulas that have small standard errors, by the delta method."""
    from sympy import Float, Symbol

    norms = np.linalg.norm(jacobian, axis=0)
    norms[norms == 0] = 1
    square = np.linalg.qr(np.vstack([jacobian / norms, 0 * np.diag(norms)]), "r")
    _, singular, directions = np.linalg.svd(square)
    spread = directions / np.maximum(singular, _UNSEEN * singular[0])[:, None] / norms
    at = {Symbol(name): Float(value) for name, value in estimates.items()}

    def assess(formula: Any) -> tuple[float, str]:
        terms = [formula, *(formula.diff(symbol) for symbol in at)]
        numbers = np.array([complex(term.xreplace(at)) for term in terms])
        value, *slopes = np.where(numbers.imag == 0, numbers.real, np.nan)
        error = np.linalg.norm(spread[:, : len(at)] @ slopes)
        text = f"{formula} = {value:.4g} (standard error {error:.2g})"
        return np.nan_to_num(error / abs(value), nan=np.inf), text

    texts, paired = [], set[Any]()
    for formula in exact:
        if (found := assess(formula))[0] <= _PRECISE:
            texts.append(found[1])
    ranked = sorted(((assess(f), f.free_symbols) for f in guesses), key=lambda pair: pair[0][0])
    for (error, text), symbols in ranked:
        if error <= _PRECISE and not symbols <= paired:
            paired |= symbols
            texts.append(text)
    return texts
