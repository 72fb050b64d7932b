"""Linear systems whose entries are rational in unknown parameters."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import control as ct
import numpy as np
import pandas as pd

from .._core.blocks import state_space
from .._core.checks import Array, aligned, as_array, as_number, as_vector, is_number, require_known
from .._core.errors import listing, warn
from .._core.signals import numbered, signal_names
from .matrices import (
    FEEDTHROUGH_HINT,
    Structure,
    evaluated,
    identity,
    names_in,
    read_table,
    row_labels,
    zeros,
)

Names: TypeAlias = Sequence[str] | None

_SINGULAR, _NEARLY_SINGULAR = 1e14, 1e10  # condition numbers that leave two digits, and six
_IF_NONLINEAR = "Write it as a ct.nlsys, which fit_system takes too."


class StructuredSystem:
    r"""A linear system whose matrices depend on unknown parameters.

    .. math:: E x(k+1) = A x(k) + B u(k), \qquad y(k) = C x(k) + D u(k), \qquad x(0) = x_0

    Parameters
    ----------
    A, B, C, E : matrices
        Each entry is a number, a SymPy expression, or text such as ``"1 - p*q"``, and is rational
        in the parameters. Text is parsed, never run, and every name in it is a parameter. `B` is
        None for a model with no input. `C` and `E` default to the identity, and `E` must be
        invertible. DataFrames lend their labels. Unlike in `ct.ss`, the fourth matrix is not `D`.
    dt : float
        The sampling time. With 0, ``dx/dt`` takes the place of ``x(k+1)``.
    D : matrix, optional
        The direct feedthrough from the inputs to the outputs. By default it is zero.
    x0 : vector or "unknown", optional
        The start, with entries as in the matrices. If it is left out, `fit_system` estimates it,
        and `identifiability` takes it as zero, or as unknown if there is no input.
    name : str, optional
    states, inputs, outputs : lists of str, optional
        The signal names that `to_ss` gives. By default they follow the labels.

    Attributes
    ----------
    parameters : tuple of str
        The names, in order of first appearance in A, B, C, E, D and x0.
    A, B, C, D, E : sympy.ImmutableMatrix
    x0 : sympy.ImmutableMatrix, "unknown" or None

    See Also
    --------
    identifiability : Whether data could determine the parameters.
    fit_system : The parameters from a record.

    Examples
    --------
    >>> import ioctrl as ioc
    >>> model = ioc.StructuredSystem([[0, 1], ["-gamma", "1 + gamma - beta"]], [0, 1])
    >>> model.parameters
    ('gamma', 'beta')
    >>> model.to_ss({"gamma": 0.5, "beta": 0.25}).A.tolist()
    [[0.0, 1.0], [-0.5, 1.25]]
    """

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any = None,
        E: Any = None,
        dt: float = 1,
        *,
        D: Any = None,
        x0: Any = None,
        name: str | None = None,
        states: Names = None,
        inputs: Names = None,
        outputs: Names = None,
    ) -> None:
        self._dt = dt if dt is True else as_number(dt, "dt", at_least=0)
        self._name = name
        self._unknown_start = isinstance(x0, str) and x0 == "unknown"
        tables = _read_tables(A, B, C, E, D, None if self._unknown_start else x0)
        self._signals = {
            "states": _signal_names("state", states, tables["A"].index),
            "inputs": _signal_names("input", inputs, tables["B"].columns),
            "outputs": _signal_names("output", outputs, tables["C"].index),
        }
        self._reported = {key: tables[key] for key in tables if key != "D" or D is not None}
        self._structure = structure = Structure(tables)
        _check_linear(
            structure,
            [] if states is None else self._signals["states"],
            [] if inputs is None else self._signals["inputs"],
        )
        structure.require_defined(structure.generic_point(), "for all values of the parameters")

    @property
    def A(self) -> Any:
        return self._structure.symbolic("A")

    @property
    def B(self) -> Any:
        return self._structure.symbolic("B")

    @property
    def C(self) -> Any:
        return self._structure.symbolic("C")

    @property
    def D(self) -> Any:
        return self._structure.symbolic("D")

    @property
    def x0(self) -> Any:
        if "x0" in self._structure.tables:
            return self._structure.symbolic("x0")
        return "unknown" if self._unknown_start else None

    @property
    def E(self) -> Any:
        return self._structure.symbolic("E")

    @property
    def dt(self) -> float:
        return self._dt

    @property
    def name(self) -> str | None:
        return self._name

    @property
    def parameters(self) -> tuple[str, ...]:
        return self._structure.parameters

    @property
    def nstates(self) -> int:
        return self._structure.nstates

    @property
    def ninputs(self) -> int:
        return self._structure.ninputs

    @property
    def noutputs(self) -> int:
        return self._structure.noutputs

    def matrices(self, params: Any) -> dict[str, pd.DataFrame]:
        """Return the model's matrices by name, at the given values of the parameters.

        Parameters
        ----------
        params : dict, Series or array_like
            A value for each parameter, by name or in the order of `parameters`.

        Returns
        -------
        dict of DataFrame

        Examples
        --------
        >>> import ioctrl as ioc
        >>> ioc.StructuredSystem("1 - d", "s").matrices({"d": 0.25, "s": 0.2})["A"].to_numpy()
        array([[0.75]])
        """
        point = self._point(params)
        return {key: evaluated(table, point, key) for key, table in self._reported.items()}

    def to_ss(self, params: Any) -> ct.StateSpace:
        """Return the system ``(E^-1 A, E^-1 B, C, D)`` at a dict or Series of values.

        A model with no input gets one that has no effect, since `ct.StateSpace` needs it.

        Parameters
        ----------
        params : dict, Series or array_like
            A value for each parameter, by name or in the order of `parameters`.

        Returns
        -------
        ct.StateSpace

        Examples
        --------
        >>> import ioctrl as ioc
        >>> float(ioc.StructuredSystem("1 - d", "s").to_ss({"d": 0.25, "s": 0.5}).dcgain())
        2.0
        """
        point = self._point(params)
        A, B, C, E, D = (evaluated(self._structure.tables[k], point, k).to_numpy() for k in "ABCED")
        if (condition := _condition(E)) > _SINGULAR:
            raise ValueError("E is singular at these values of the parameters.")
        if condition > _NEARLY_SINGULAR:
            warn(f"E is nearly singular: its inverse loses {np.log10(condition):.0f} of 16 digits.")
        F, G = np.linalg.solve(E, A), np.linalg.solve(E, B)
        signals = self._signals
        if not self.ninputs:
            G, D = np.zeros((len(F), 1)), np.zeros((len(C), 1))
            signals = signals | {"inputs": ["unused"]}
        return state_space(F, G, C, D, self.dt, name=self.name, **signals)

    def __repr__(self) -> str:
        return (
            f"<StructuredSystem{f' {self.name}' if self.name else ''}: {self.nstates} states, "
            f"{self.ninputs} inputs, {self.noutputs} outputs, dt={self.dt:g}, "
            f"parameters {listing(self.parameters) or 'none'}>"
        )

    def _point(self, params: Any) -> dict[str, float]:
        return dict(zip(self.parameters, self._structure.values(params).tolist(), strict=True))


def structure_of(model: object) -> Structure:
    """Return the matrices of a model, which must be a `StructuredSystem`."""
    if not isinstance(model, StructuredSystem):
        raise ValueError(f"model must be a StructuredSystem, not {type(model).__name__}.")
    return model._structure


def signals_of(model: StructuredSystem) -> dict[str, list[str]]:
    """Return the names of a model's "states", "inputs" and "outputs"."""
    return model._signals


def reporting(model: StructuredSystem, tables: Mapping[str, pd.DataFrame]) -> StructuredSystem:
    """Add to the `matrices` of a new model the tables from which it was built, and return it."""
    model._reported = {**model._reported, **tables}
    return model


def as_start(given: Any, states: list[str]) -> Array:
    """Return an `initial_state` with NaN for each state that is unknown."""
    if given is None or (isinstance(given, str) and given == "unknown"):
        return np.full(len(states), np.nan)
    if isinstance(given, Mapping):
        require_known(given, "initial_state", states)
        given = [given.get(state) for state in states]
    start = as_array(aligned(given, "initial_state", states), "initial_state", finite=False)
    known = as_vector(np.where(np.isnan(start), 0, start), "initial_state", states, fill=True)
    return np.where(np.isnan(start).ravel(), np.nan, known)


def _read_tables(A: Any, B: Any, C: Any, E: Any, D: Any, x0: Any) -> dict[str, pd.DataFrame]:
    states = row_labels(A, "A")
    tables = {
        "A": read_table(A, "A", states, states),
        "B": zeros(states, pd.RangeIndex(0)) if B is None else read_table(B, "B", states, None),
        "C": read_table(identity(states) if C is None else C, "C", None, states),
    }
    try:
        tables["E"] = read_table(identity(states) if E is None else E, "E", states, states)
    except ValueError as error:
        raise ValueError(f"{error} {FEEDTHROUGH_HINT}") from None
    outputs, inputs = tables["C"].index, tables["B"].columns
    if D is None or (is_number(D) and D == 0):
        tables["D"] = zeros(outputs, inputs)
    elif B is None:
        raise ValueError(
            "D needs inputs, but B is None. For inputs that move no state, give zeros."
        )
    else:
        tables["D"] = read_table(D, "D", outputs, inputs)
    if x0 is not None:
        x0 = [0] * len(states) if is_number(x0) and x0 == 0 else x0
        tables["x0"] = read_table(x0, "x0", states, pd.RangeIndex(1))
    return tables


def _check_linear(structure: Structure, states: list[str], inputs: list[str]) -> None:
    """Refuse a state's name in an entry, and doubt an input's. Either passes for a parameter."""
    doubts = []
    for cell in structure.cells:
        where = f"{cell.matrix}[{cell.row}, {cell.column}]"
        for name in names_in(cell.expression) if cell.matrix != "x0" else ():
            if name in states:
                raise ValueError(
                    f"{where} holds {name!r}, which is one of the states, so the model is not "
                    f"linear. {_IF_NONLINEAR} If it is a parameter, give it another name."
                )
            if name in inputs:
                doubts.append(f"{where} holds {name!r}, which is also the name of an input.")
    if doubts:
        warn(
            f"{doubts[0]} It is taken as a constant parameter. If it is the input, the model is "
            f"not linear. {_IF_NONLINEAR}"
        )


def _signal_names(kind: str, names: Names, labels: pd.Index) -> list[str]:
    if names is None:
        if not isinstance(labels, pd.RangeIndex):
            return signal_names(kind, labels)
        letter = {"state": "x", "input": "u", "output": "y"}[kind]
        return numbered(**{letter: len(labels)})
    names = [names] if isinstance(names, str) else list(names)
    if not len(set(names)) == len(names) == len(labels):
        raise ValueError(f"{kind}s must be {len(labels)} different names, not {listing(names)}.")
    return names


def _condition(matrix: Array) -> float:
    """Return the condition number once the units of rows and columns are taken out."""
    for axis in (1, 0):
        sizes = np.abs(matrix).max(axis=axis, keepdims=True)
        if not sizes.all():
            return np.inf
        matrix = matrix / sizes
    return float(np.linalg.cond(matrix))
