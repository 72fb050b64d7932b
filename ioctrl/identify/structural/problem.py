"""The problem that `identifiability` is given: a model, and what is known of params and start."""

from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any

import control as ct
import numpy as np
import pandas as pd

from ..._core.checks import Array, as_number, as_vector, is_number, require_known
from ..._core.errors import listing, warn
from ..._tracing.sampled import HeldUpdate
from ..._tracing.systems import update
from ..algebra.exponentials import CONSTANTS
from ..algebra.expressions import as_fraction
from ..algebra.modular import Echelon
from ..algebra.work_limit import WorkLimit
from ..dynamics import labels_of
from ..matrices import FEEDTHROUGH_HINT, Structure
from ..structured import StructuredSystem, as_start, structure_of
from .nonlinear.from_trace import read_by_default, read_model
from .nonlinear.linearity import linear_structure
from .nonlinear.rounding import rounded_jacobian
from .nonlinear.series import Circuit
from .response_maps import MarkovMap, ResponseMap, TaylorMap

_SAMPLED = (
    "These are the continuous plant's local verdicts, which hold for almost every sampling time. "
    "Aliasing may allow further solutions."
)


@dataclass(frozen=True)
class IdentifiabilityProblem:
    """The map from the unknowns to the response, and what a report must say of how it was made."""

    response: ResponseMap
    start: str
    values: Array | None = None  # of the map's params, if the test is at one point
    measured: Collection[str] = ()  # params that are known, though their values were not given
    circuit: Circuit | None = None  # of an nlsys, centered on the `values` if there are any
    hint: str = ""

    @property
    def inexact(self) -> list[float]:
        """The constants that are taken at face value. The linear test knows no closed forms."""
        is_linear = isinstance(self.response, MarkovMap)
        rounded = self.circuit.rounded if self.circuit else []
        return [gate.label for gate in rounded if is_linear or not gate.operands]

    def lowered_jacobian(self, work: WorkLimit) -> Echelon | None:
        """Return the Jacobian's pattern, if the exact values of the constants lower its rank."""
        if (circuit := self.circuit) is None or not (self.inexact or circuit.transcendental):
            return None
        exact = self.response.generic
        if not (self.inexact or CONSTANTS in exact.doubts):
            return None
        orders = exact.last_gain + 2 * len(circuit.states) + len(circuit.unknowns) + 2
        zeros = [] if self.values is None else list(circuit.params.values())
        return rounded_jacobian(circuit, len(exact.jacobian), orders, zeros, work)


def read_problem(model: Any, params: Any, known: Any, initial_state: Any) -> IdentifiabilityProblem:
    """Check the arguments of `identifiability`."""
    if not isinstance(model, StructuredSystem | ct.NonlinearIOSystem):
        kind = type(model).__name__
        raise ValueError(f"model must be a StructuredSystem, not {kind}, or else a ct.nlsys.")
    start = None if initial_state is None else as_start(initial_state, labels_of(model)[0])
    if isinstance(known, Mapping | pd.Series):
        given = {str(k): as_number(v, f"The known value of {str(k)!r}") for k, v in known.items()}
        names = list(given)
    elif np.iterable(known := () if known is None else known):
        given, names = {}, [known] if isinstance(known, str) else list(known)
    else:
        raise ValueError(f"known must hold the names of params, not {known!r}.")
    if isinstance(model, StructuredSystem):
        require_known(names, "known", model.parameters)
        return structured_problem(model, start, given, [n for n in names if n not in given], params)
    require_known(names, "known", list(model.params))
    unknown = _unknown_params(model, names)
    given |= {} if params is None else _values(params, unknown, list(model.params))
    problem = traced_problem(model, start, given, unknown, at_values=params is not None)
    if absent := read_by_default(model):
        warn(
            f"The model reads {listing(absent)} with a default, which is taken as known. To test "
            "a param, list it in the `params` of ct.nlsys."
        )
    return problem


def structured_problem(
    model: StructuredSystem,
    start: Array | None,
    given: Mapping[str, float],
    measured: Collection[str] = (),
    params: Any = None,
) -> IdentifiabilityProblem:
    """The `given` params have these values, and the `measured` ones any that are known."""
    stated = structure_of(model).with_values(given)
    stated.require_defined(stated.generic_point(), "at the known values")
    entries: tuple[Any, ...] | None = None
    if start is not None:
        kind, entries = _kind(start), tuple(None if np.isnan(x) else as_fraction(x) for x in start)
    elif "x0" in stated.tables:
        kind = "symbolic" if stated.cells_of("x0") else "known" if stated.entries["x0"] else "zero"
        entries = tuple(stated.tables["x0"][0])
    elif model.x0 == "unknown" or not stated.ninputs:
        kind, entries = "unknown", (None,) * stated.nstates
    else:
        kind = "zero"
    structure = stated if entries is None else stated.with_starts((entries,))
    return IdentifiabilityProblem(
        MarkovMap(structure.measuring(measured)),
        kind,
        None if params is None else stated.values(params),
        measured,
        hint=FEEDTHROUGH_HINT if _may_mean_feedthrough(stated) else "",
    )


def traced_problem(
    model: ct.NonlinearIOSystem,
    start: Array | None,
    given: Mapping[str, float],
    unknown: list[str],
    at_values: bool = False,
) -> IdentifiabilityProblem:
    """The `given` values take the place of the model's own."""
    start = np.full(len(labels_of(model)[0]), np.nan) if start is None else start
    if is_sampled := isinstance(held := model.updfcn, HeldUpdate):
        model = copy(model)
        model.updfcn, model.dt = partial(update, held.plant), 0
    circuit = read_model(model, given, unknown, start)
    values = np.array([{**model.params, **given}[k] for k in unknown], float) if at_values else None
    centered = read_model(model, given, unknown, start, centered=True) if at_values else None
    response: ResponseMap
    if structure := None if is_sampled else linear_structure(circuit):
        response = MarkovMap(structure)
    else:
        response = TaylorMap(circuit, centered, is_local=is_sampled)
    hint = _SAMPLED if is_sampled else ""
    return IdentifiabilityProblem(response, _kind(start), values, (), centered or circuit, hint)


def _unknown_params(model: ct.NonlinearIOSystem, known: Collection[str]) -> list[str]:
    """Return the other params that are numbers. Texts, switches and functions are settings."""
    others = {k: v for k, v in model.params.items() if k not in known and not isinstance(v, str)}
    if arrays := [name for name, value in others.items() if isinstance(value, Collection)]:
        raise ValueError(
            f"Only a param that is one number can be unknown, not {listing(arrays)}. Name it in "
            "`known`, or make each of its entries a param."
        )
    return [name for name, value in others.items() if is_number(value)]


def _values(params: Any, unknown: list[str], names: list[str]) -> dict[str, float]:
    """Return values by name, from a mapping or from a vector of all the unknown params."""
    if not isinstance(params, Mapping | pd.Series):
        return dict(zip(unknown, as_vector(params, "params", unknown).tolist(), strict=True))
    require_known(dict(params), "params", names)
    return {name: as_number(v, f"The value of {name!r}") for name, v in dict(params).items()}


def _kind(start: Array) -> str:
    if np.isnan(start).any():
        return "unknown" if np.isnan(start).all() else "partly known"
    return "known" if start.any() else "zero"


def _may_mean_feedthrough(structure: Structure) -> bool:
    """Tell whether E could be a D that was passed fourth, as to `ct.ss`."""
    fits = structure.tables["E"].shape == structure.tables["D"].shape
    return fits and bool(structure.cells_of("E")) and not structure.entries["D"]
