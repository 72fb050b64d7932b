"""The equations of a structured or a nonlinear system, as functions of its unknown parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import copy
from functools import cached_property, partial
from typing import Any

import casadi as ca
import control as ct
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.checks import Array, as_number, as_vector, require_known
from .._core.errors import listing
from .._tracing.differentiable import Differentiable
from .._tracing.systems import trace_system
from .algebra.expressions import evaluate
from .matrices import Structure
from .structured import StructuredSystem, signals_of, structure_of

_CHECKS = 24  # points at which to try the functions, of which some may be outside their domain


class Dynamics:
    """x' = f(t, x, u, p) and y = h(t, x, u, p), where x' is the rate of change or the next state.

    `initial_state`, (m, T) `inputs` and `times` are typical values, at which a trace is checked.

    Attributes
    ----------
    parameters : tuple of str
        The names in p: all those of a structured system, or else the keys of `guess`.
    guess : array
        NaN where a structured system's parameter was not given.
    f, h : casadi.Function
        Unless they are `exact`, they call back into this object and must be called on MX.
    dt : float or True
        Zero in continuous time.
    structure : Structure or None
    """

    def __init__(
        self,
        model: StructuredSystem | ct.NonlinearIOSystem,
        guess: Any = None,
        initial_state: ArrayLike | None = None,
        inputs: Array | None = None,
        times: ArrayLike = 0.0,
    ) -> None:
        self.state_labels, self.input_labels, self.output_labels = labels_of(model)
        self.dt = model.dt or 0
        self.structure = structure_of(model) if isinstance(model, StructuredSystem) else None
        self._traces: list[Differentiable] = []
        given = as_guess(guess, self.structure)
        self.parameters = self.structure.parameters if self.structure else tuple(given)
        self.guess = np.array([given.get(name, np.nan) for name in self.parameters])
        if self.structure:
            require_known(given, "guess", self.parameters)
        else:
            points = _typical_points(model, initial_state, inputs)
            self._traces = _traced(model, given, points, times)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("f", "h", "start")}

    @property
    def exact(self) -> bool:
        """Whether f and h are expressions, with exact derivatives."""
        return all(trace.exact for trace in self._traces)

    @cached_property
    def f(self) -> ca.Function:
        return self._traces[0].to_casadi() if self._traces else self._structured("A", "B")

    @cached_property
    def h(self) -> ca.Function:
        return self._traces[1].to_casadi() if self._traces else self._structured("C", "D")

    @cached_property
    def start(self) -> ca.Function | None:
        """The initial state as a function of p, if the model states it."""
        if self.structure is None or "x0" not in self.structure.tables:
            return None
        p = self.symbols()[-1]
        return ca.Function("start", [p], [ca.densify(_matrix(self.structure, "x0", p))])

    @cached_property
    def linear(self) -> bool:
        """Whether f and h are affine in x and u, with coefficients that do not change in time."""
        if self.structure:
            return True
        if not self.exact or any(trace.has_kinks for trace in self._traces):
            return False
        t, x, u, p = self.symbols()
        both, signals = ca.vertcat(self.f(t, x, u, p), self.h(t, x, u, p)), ca.vertcat(x, u)
        return not (ca.depends_on(both, t) or ca.depends_on(ca.jacobian(both, signals), signals))

    @cached_property
    def switches_in_time(self) -> bool:
        """Whether f reads the time and has branches, as for a dose that lasts from t0 to t1."""
        if not (self._traces and self.exact and self._traces[0].has_kinks):
            return False
        t, x, u, p = self.symbols()
        return bool(ca.depends_on(self.f(t, x, u, p), t))

    def check(
        self, times: Array, states: Array, inputs: Array, params: Array, of: str = "fh"
    ) -> None:
        """Run the user's own f and h along a path, with time first, to check their traces."""
        params = np.broadcast_to(params, (len(times), params.shape[-1]))
        points = np.column_stack([times, states, inputs, params])
        for name, trace in zip("fh", self._traces, strict=False):
            if name in of:
                trace.check(points[np.isfinite(points).all(axis=1)])

    def untraced(self) -> Dynamics:
        """Return a copy that calls the user's own functions, and has numerical derivatives."""
        other = copy(self)  # which leaves out f and h
        for name in ("linear", "switches_in_time"):
            vars(other).pop(name, None)
        other._traces = [trace.untraced() for trace in self._traces]
        return other

    def symbols(self) -> list[Any]:
        """Return new t, x, u and p, of the kind on which f and h can be called."""
        kind: Any = ca.SX if self.exact else ca.MX
        sizes = (1, len(self.state_labels), len(self.input_labels), len(self.parameters))
        return [kind.sym(name, size) for name, size in zip("txup", sizes, strict=True)]

    def _structured(self, on_x: str, on_u: str) -> ca.Function:
        assert self.structure
        t, x, u, p = self.symbols()
        matrix: Callable[[str], Any] = partial(_matrix, self.structure, p=p)
        value = matrix(on_x) @ x + matrix(on_u) @ u
        if on_x == "A":
            value = ca.solve(matrix("E"), value)
        return ca.Function("structured", [t, x, u, p], [ca.densify(value)])


def labels_of(model: object) -> tuple[list[str], list[str], list[str]]:
    """Return the names of a model's states, inputs and outputs."""
    if isinstance(model, StructuredSystem):
        signals = signals_of(model)
        return list(signals["states"]), list(signals["inputs"]), list(signals["outputs"])
    if not isinstance(model, ct.NonlinearIOSystem):
        raise ValueError(
            f"model must be a StructuredSystem or a ct.nlsys, not {type(model).__name__}."
        )
    if not model.nstates:
        raise ValueError("The model has no states. Give their number or names to ct.nlsys.")
    if model.noutputs is None and model.outfcn is not None:
        raise ValueError("The model does not say what its outputs are. Give `outputs` to ct.nlsys.")
    return model.state_labels, model.input_labels, model.output_labels or model.state_labels


def as_guess(guess: Any, structure: Structure | None) -> dict[str, float]:
    """Return the guess by name. For a structured system it may be a vector."""
    if guess is None:
        return {}
    if isinstance(guess, Mapping | pd.Series):
        return {str(k): as_number(value, f"The guess of {str(k)!r}") for k, value in guess.items()}
    if structure is None:
        raise ValueError("guess must be a dict of the unknown params, each with its first value.")
    return dict(zip(structure.parameters, structure.values(guess, "guess").tolist(), strict=True))


def _traced(
    model: ct.NonlinearIOSystem, guess: dict[str, float], points: Array, times: ArrayLike
) -> list[Differentiable]:
    if arrays := [name for name in guess if np.size(model.params.get(name, 0)) != 1]:
        raise ValueError(f"Only a param that is one number can be unknown, not {listing(arrays)}.")
    try:
        f = trace_system(model, "update", points, times, guess)
        h = trace_system(model, "output", points, times, guess)
    except KeyError as error:
        raise ValueError(
            f"The model reads the param {error}, which is neither in its params nor in guess."
        ) from error
    unlisted = (f.params_read | h.params_read) - {*model.params}
    require_known(guess, "guess", (*model.params, *sorted(unlisted)))
    states, _, outputs = labels_of(model)
    for trace, part, labels in ((f, "update", states), (h, "output", outputs)):
        if (count := trace.values(trace.checked[:1]).shape[1]) != len(labels):
            raise ValueError(
                f"The model's {part} function gives {count} values, not {len(labels)}."
            )
    return [f, h]


def _typical_points(
    model: ct.NonlinearIOSystem, state: ArrayLike | None, inputs: Array | None
) -> Array:
    """Return rows (x, u): the given values, and others scattered about them."""
    x = as_vector(1 if state is None else state, "initial_state", model.state_labels, fill=True)
    u = np.ones((model.ninputs or 0, 1)) if inputs is None else inputs
    times = np.linspace(0, u.shape[1] - 1, _CHECKS).astype(int)
    points = np.c_[np.tile(x, (_CHECKS, 1)), u[:, times].T]
    scatter = np.random.default_rng(0).lognormal(-0.5, 1, points.shape)
    points[1:] = (np.where(points == 0, 1, points) * scatter)[1:]
    return points


def _matrix(structure: Structure, key: str, p: Any) -> Any:
    """Return one of a structure's matrices as a sparse expression in p."""
    values = {name: p[k] for name, k in structure.index.items()}
    matrix = ca.SX(*structure.tables[key].shape)
    for (i, j), entry in structure.entries[key].items():
        matrix[i, j] = evaluate(entry, values, float)
    return matrix
