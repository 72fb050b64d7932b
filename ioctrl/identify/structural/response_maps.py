"""The map from a model's unknowns to its response, which is one to one if they are identifiable."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import count

import numpy as np

from ..._core.checks import Array
from ..algebra.circuits import Gate, as_gate
from ..algebra.exponentials import Assignment
from ..algebra.expressions import as_fraction, evaluate
from ..algebra.jets import Jets
from ..algebra.modular import Echelon, Field
from ..algebra.work_limit import BRIEF, WorkLimit
from ..matrices import Structure
from .combinations import Combinations, find_combinations
from .equations import Equations
from .equivalents import equivalent_pair
from .nonlinear.rank import SeriesSensitivity, sensitivities
from .nonlinear.series import Circuit
from .nonlinear.uniqueness import SeriesSystem
from .sensitivity import Sensitivity
from .verdicts import UNDECIDED, Verdicts, decide, decide_at, decide_generic

_FEWEST_POINTS = 3  # that the search for combinations may use, however large the model


class ResponseMap(ABC):
    """`params` come first among the unknowns, and the `auxiliary` ones stand for the start."""

    share_of_work = 1.0  # of the usual count, for the global test

    def __init__(self, params: dict[str, Gate], auxiliary: Sequence[str]) -> None:
        self.params, self.auxiliary, self.names = params, auxiliary, [*params, *auxiliary]
        self.work = WorkLimit()  # for the Jacobians
        self._points = self._random_points()

    @cached_property
    def generic(self) -> Sensitivity:
        """The Jacobian at a random point."""
        return next(self._points)

    def combinations(self) -> Combinations:
        self.generic.jacobian.reduced()
        self.work.limit = _FEWEST_POINTS * self.work.used + WorkLimit.of(share=BRIEF).limit
        found = find_combinations(self.params, self._formulas(), self.generic, self._points)
        self.work.limit = math.inf
        return found

    def decide_locally(self, jacobian: Echelon) -> Verdicts:
        return decide(self.names, self.auxiliary, jacobian, lambda free: ())

    @abstractmethod
    def decide(self, work: WorkLimit) -> Verdicts:
        """Decide for almost all values."""

    @abstractmethod
    def decide_at(self, values: Array, work: WorkLimit) -> tuple[Verdicts, Sensitivity | None]:
        """Decide at given values of the params. Return the Jacobian too, if it is a usual one."""

    def twins(
        self, decision: Verdicts, values: Array | None, work: WorkLimit
    ) -> tuple[Array, Array] | None:
        """Return two real sets of the unknowns with the same response, if any are found."""
        return None

    @abstractmethod
    def _formulas(self) -> list[Gate]:
        """Return the model's own formulas, whose parts suggest combinations."""

    @abstractmethod
    def _random_points(self) -> Iterator[Sensitivity]: ...

    def _is_regular(self, at: Sensitivity) -> bool:
        """Tell whether a point has the rank and the null space's pattern that almost all have."""
        if len(at.jacobian) == len(self.names):
            return True
        return len(at.jacobian) == len(self.generic.jacobian) and at.fixed() == self.generic.fixed()


@dataclass(frozen=True)
class MarkovSensitivity(Sensitivity):
    equations: Equations

    def observable(self) -> list[bool]:
        basis = self.jacobian.null_space(range(len(self.equations.point)))
        weights = {k: self.equations.draw() for k in range(len(basis))}
        direction = self.jacobian.field.combination(weights, basis)
        return [not moved for moved in self.equations.states_moved(direction)]


class MarkovMap(ResponseMap):
    """From a linear model's unknowns to its Markov parameters."""

    def __init__(self, structure: Structure) -> None:
        self.structure, names = structure, structure.parameters
        self._symbols = {name: Gate("symbol", label=name) for name in names}
        params = {name: self._symbols[name] for name in names if name not in structure.auxiliary}
        super().__init__(params, names[len(params) :])

    def decide(self, work: WorkLimit) -> Verdicts:
        return decide_generic(self.structure, work)

    def decide_at(self, values: Array, work: WorkLimit) -> tuple[Verdicts, Sensitivity | None]:
        point = dict(zip(self.names, map(as_fraction, self._with_start(values)), strict=True))
        self.structure.require_defined(point, "at the given values")
        at = self._at(point)
        return decide_at(self.structure, point, work), at if self._is_regular(at) else None

    @np.errstate(all="ignore")
    def twins(
        self, decision: Verdicts, values: Array | None, work: WorkLimit
    ) -> tuple[Array, Array] | None:
        first = None if values is None else self._with_start(values)
        return equivalent_pair(self.structure, decision, first, work)

    def _formulas(self) -> list[Gate]:
        cells = self.structure.cells
        return [as_gate(evaluate(cell.expression, self._symbols, Fraction)) for cell in cells]

    def _with_start(self, values: Array) -> Array:
        generic = np.random.default_rng(0).uniform(1, 2, len(self.auxiliary)).round(6)
        return np.append(values, generic)

    def _random_points(self) -> Iterator[Sensitivity]:
        return (self._at(self.structure.generic_point(seed)) for seed in count())

    def _at(self, values: Mapping[str, Fraction]) -> Sensitivity:
        field = Field(work=self.work)
        equations, point = Equations(self.structure, values, field), Assignment(field, 0)
        point.update({(self._symbols[name], 0): field.residue(v) for name, v in values.items()})
        jets = Jets(point, list(self.params.values()))
        return MarkovSensitivity(equations.jacobian(), jets, equations)


class TaylorMap(ResponseMap):
    """From a nonlinear model's unknowns to its outputs' Taylor coefficients, or their iterates."""

    share_of_work = BRIEF / 2  # most large models are out of reach, and a user would wait in vain

    def __init__(self, circuit: Circuit, centered: Circuit | None, is_local: bool) -> None:
        """In `centered`, each param's symbol stands for its distance from a given value."""
        self.circuit, self._centered = circuit, centered
        self.doubts: set[str] = set()  # of the points that decided
        self._is_local = is_local or not circuit.is_rational
        unknown = [f"x0[{i}]" for i, start in enumerate(circuit.start) if start is None]
        super().__init__(circuit.params, unknown)

    def decide(self, work: WorkLimit) -> Verdicts:
        at = self.generic
        assert isinstance(at, SeriesSensitivity)
        self.doubts |= at.doubts
        if self._is_local:
            return self.decide_locally(at.jacobian)
        return decide(
            self.names,
            self.auxiliary,
            at.jacobian,
            lambda free: [SeriesSystem(self.circuit, self.names, at, free, work)],
        )

    def decide_at(self, values: Array, work: WorkLimit) -> tuple[Verdicts, Sensitivity | None]:
        """Where the rank is lower than nearby, the Jacobian decides nothing: see p**2 at zero."""
        assert self._centered
        at = next(sensitivities(self._centered, self.work, list(self._centered.params.values())))
        self.doubts |= at.doubts
        if self._is_regular(at):
            return self.decide_locally(at.jacobian), at
        return Verdicts(dict.fromkeys(self.names, UNDECIDED), (), (), None), None

    def _formulas(self) -> list[Gate]:
        return [*self.circuit.update, *self.circuit.outputs]

    def _random_points(self) -> Iterator[Sensitivity]:
        return sensitivities(self.circuit, self.work)
