"""Optimal control problems, with an infinite horizon or a finite one."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from numbers import Real
from types import MappingProxyType
from typing import Any, Self, TypeVar

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, aligned, as_array, as_number, frozen
from .._core.errors import listing, warn
from .._fitting.bounds import as_bounds
from .._tracing.replay import Result, TraceMismatch, replayed
from .._tracing.systems import uses_time
from .autonomous import AutonomousProblem, as_autonomous
from .constraints import Box, as_box, as_constraints, ranges_as_bounds
from .exogenous import Paths, as_paths
from .plant import for_loops, own_copy, require_payoff, require_plant
from .problem_data import Payoff, ProblemData, TerminalPayoff, UserFunctions
from .sampling import wide_samples

Bounds = tuple[ArrayLike | None, ArrayLike | None] | Mapping[str, tuple[float | None, float | None]]

AnyProblem = TypeVar("AnyProblem", bound="Problem")


class Problem:
    """What a problem has with either horizon."""

    _data: ProblemData
    _constraints: Any

    @property
    def plant(self) -> ct.NonlinearIOSystem:
        """A copy of the plant, with the problem's params."""
        return for_loops(self._data.plant)

    @property
    def payoff(self) -> Payoff:
        """The function `payoff(x, u, params)`."""
        return self._data.functions.payoff

    @property
    def params(self) -> Mapping[str, Any]:
        """The params of the plant, the payoff and the constraints."""
        return MappingProxyType(self._data.plant.params)

    @property
    def discount(self) -> float:
        """The discount rate."""
        return self._data.discount

    @property
    def input_bounds(self) -> tuple[Array, Array]:
        """The lower and upper bounds of the inputs that are chosen, infinite where open."""
        return self._data.input_bounds

    @property
    def state_bounds(self) -> tuple[Array, Array]:
        """The lower and upper bounds of the states, infinite where open."""
        return self._data.state_bounds

    @property
    def constraints(self) -> Any:
        """The constraints as they were given, or None."""
        return copy(self._constraints)

    @property
    def disturbances(self) -> tuple[str, ...]:
        """The names of the inputs that are not chosen."""
        return tuple(self._data.disturbance_labels)

    def with_params(self, params: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        """Return the problem with some params changed, without tracing it again.

        Parameters
        ----------
        params : dict, optional
            The new values, by name. The name "discount" sets the discount rate, and the param of
            that name if there is one.
        **more
            The same, as keywords.

        Returns
        -------
        InfiniteHorizonProblem or FiniteHorizonProblem
            A copy. The problem itself stays as it is.

        Examples
        --------
        >>> import ioctrl as ioc
        >>> ioc.models.ramsey().with_params(alpha=0.4, discount=0.02).params["alpha"]
        0.4
        """
        changes = {**dict({} if params is None else params), **more}
        other = restated(self, changes)
        if "discount" in changes:
            _as_discount(other.discount, self._data.plant)
        return other

    def _restate(self, stated: ProblemData) -> None:
        self._data = stated

    def _traced_afresh(self) -> Self:
        """Return a copy that keeps no trace of this one's, and nothing that was found with them."""
        other = copy(self)
        other._restate(replace(self._data, traces={}))
        return other

    def __repr__(self) -> str:
        stated, plant = self._data, self._data.plant
        parts = [f"states {listing(plant.state_labels)}", f"inputs {listing(stated.choice_labels)}"]
        parts += [f"disturbances {listing(self.disturbances)}"] * bool(self.disturbances)
        parts.append(f"dt={plant.dt}" if stated.period else "continuous time")
        return f"<{type(self).__name__}: {'; '.join(parts)}; discount {self.discount:g}>"


class InfiniteHorizonProblem(Problem):
    """Maximize the discounted payoff of a plant, for ever.

    Welfare is the integral of `exp(-discount t) payoff` in continuous time, and the sum of
    `payoff / (1 + discount)**period` in discrete time, whatever the length `dt` of a period.

    Parameters
    ----------
    plant : ct.NonlinearIOSystem or ct.StateSpace
        Its `params` reach the payoff and the constraints too.
    payoff : callable
        `payoff(x, u, params)`, where `u` holds all the plant's inputs.
    discount : float
        A rate, which may be zero. The discount factor `beta` is the rate `1 / beta - 1`.
    input_bounds : (lower, upper) or dict, optional
        Each side is a number, or one for each input. None or infinity leaves a side open. A dict
        gives `(lower, upper)` by name.
    region : (lower, upper) or dict, optional
        The box of states in which to seek steady states, and which a global stabilizer covers.
        It does not constrain a path.
    state_bounds : (lower, upper) or dict, optional
        The box that the states may not leave.
    constraints : callable, constraint object or list, optional
        `constraints(x, u, params)` gives one value or several, which may not be negative. The
        constraints of `control.optimal`, and SciPy's on `(x, u)`, are read as python-control does.
    disturbances : list of str, optional
        The inputs that are not chosen. They are zero unless `optimal_response` is given a path.

    See Also
    --------
    FiniteHorizonProblem, optimal_response, find_steady_states, saddle_stabilizer

    Examples
    --------
    >>> import control as ct
    >>> import numpy as np
    >>> import ioctrl as ioc
    >>> plant = ct.nlsys(lambda t, k, c, params: k**0.3 - 0.1 * k - c, states="k", inputs="c")
    >>> ioc.InfiniteHorizonProblem(plant, lambda k, c, params: np.log(c), discount=0.05)
    <InfiniteHorizonProblem: states 'k'; inputs 'c'; continuous time; discount 0.05>
    """

    _published = False

    def __init__(
        self,
        plant: ct.NonlinearIOSystem,
        payoff: Payoff,
        discount: float,
        input_bounds: Bounds | None = None,
        region: Bounds | None = None,
        state_bounds: Bounds | None = None,
        constraints: Any = None,
        disturbances: Sequence[str] | None = None,
    ) -> None:
        self._constraints = copy(constraints)
        self._data = stated = _stated(
            plant, payoff, discount, input_bounds, state_bounds, constraints, disturbances, region
        )
        self._autonomous = None if stated.timed else as_autonomous(stated)
        if stated.functions.constraints:
            stated.check_functions()

    @property
    def region(self) -> tuple[Array, Array]:
        """The box of states in which steady states are sought, infinite where open."""
        return self._data.region

    def hamiltonian_system(self, *, name: str | None = None) -> ct.NonlinearIOSystem:
        """Return Pontryagin's canonical equations as a system with no inputs.

        Its states are the plant's and then their current-value costates, `costate_<state>`. Its
        outputs are those, and then the inputs that maximize the Hamiltonian. With state bounds or
        constraints, the equations hold where none of them binds.

        Parameters
        ----------
        name : str, optional
            The system's name.

        Returns
        -------
        ct.NonlinearIOSystem

        Examples
        --------
        >>> import ioctrl as ioc
        >>> ioc.models.ramsey().hamiltonian_system().output_labels
        ['capital', 'costate_capital', 'consumption']
        """
        return autonomous_of(self).canonical_system(name)

    def _restate(self, stated: ProblemData) -> None:
        self._data, self._autonomous = (
            stated,
            self._autonomous and self._autonomous.restated(stated),
        )


class FiniteHorizonProblem(Problem):
    """Maximize the discounted payoff of a plant, up to the last time that is asked for.

    The horizon is `timepts[-1]` of `optimal_response`. In discrete time the payoff is summed over
    `timepts[:-1]`, and discounted by `1 + discount` for each period.

    Parameters
    ----------
    plant, payoff, discount, input_bounds, state_bounds, constraints, disturbances
        As for `InfiniteHorizonProblem`.
    terminal_payoff : callable, optional
        `terminal_payoff(x, params)`, the worth of the final states. It is discounted like the rest.
    terminal_state : array, dict or Series, optional
        Where the states must end. A state that is None, or that a dict leaves out, is free.
    paths : dict, optional
        Paths of params and disturbances that belong to the model, such as its population. They
        are as for `optimal_response`, whose own `paths` take their place.

    See Also
    --------
    InfiniteHorizonProblem, optimal_response

    Examples
    --------
    >>> import control as ct
    >>> import numpy as np
    >>> import ioctrl as ioc
    >>> plant = ct.nlsys(lambda t, x, c, params: x - c, states="cake", inputs="bite", dt=1)
    >>> problem = ioc.FiniteHorizonProblem(plant, lambda x, c, params: np.log(c), terminal_state=0)
    >>> ioc.optimal_response(problem, range(5), 8).states.round(6)
    array([[8., 6., 4., 2., 0.]])
    """

    def __init__(
        self,
        plant: ct.NonlinearIOSystem,
        payoff: Payoff,
        discount: float = 0.0,
        input_bounds: Bounds | None = None,
        state_bounds: Bounds | None = None,
        constraints: Any = None,
        disturbances: Sequence[str] | None = None,
        terminal_payoff: TerminalPayoff | None = None,
        terminal_state: ArrayLike | Mapping[str, float | None] | None = None,
        *,
        paths: Paths | None = None,
    ) -> None:
        if terminal_payoff is not None and not callable(terminal_payoff):
            raise ValueError("terminal_payoff must be a function, terminal_payoff(x, params).")
        stated = _stated(
            plant, payoff, discount, input_bounds, state_bounds, constraints, disturbances, None
        )
        self._constraints = copy(constraints)
        self._data = replace(
            stated,
            functions=replace(stated.functions, terminal_payoff=terminal_payoff),
            finite=True,
            terminal_state=_as_terminal_state(terminal_state, stated),
            paths=as_paths(paths, stated.own_values),
        )
        self._data.check_functions()

    @property
    def terminal_payoff(self) -> TerminalPayoff | None:
        """The function `terminal_payoff(x, params)`, or None."""
        return self._data.functions.terminal_payoff

    @property
    def terminal_state(self) -> Array | None:
        """Where the states must end, with NaN for one that is free, or None."""
        return self._data.terminal_state


def restated(problem: AnyProblem, changes: Mapping[str, Any]) -> AnyProblem:
    """Do what `with_params` does, for values that a search chose: none is taken for a slip."""
    require_known(changes, {**problem.params, "discount": problem.discount})
    discount = as_number(changes.get("discount", problem.discount), "discount", at_least=0)
    changes = {name: value for name, value in changes.items() if name in problem.params}
    for name, value in changes.items():
        if isinstance(problem.params[name], Real) and not isinstance(value, bool):
            as_number(value, name)
    other = copy(problem)
    other._restate(problem._data.with_params(changes, discount))
    return other


def replaying(problem: AnyProblem, solve: Callable[[AnyProblem], Result]) -> Result:
    """Return `solve(problem)`, which checks its result, and solve again if a trace proves false."""
    try:
        for trace in list(data_of(problem).traces.values()):
            trace.check()
    except TraceMismatch as mismatch:
        warn(f"{mismatch} It was traced again.")
        problem = problem._traced_afresh()
    return replayed(lambda traced: solve(problem if traced else problem._traced_afresh()))


def data_of(problem: Problem) -> ProblemData:
    """Return a problem as it was stated. Refuse a first argument that is not a problem."""
    if not isinstance(problem, Problem):
        raise ValueError(
            "problem must be an InfiniteHorizonProblem or a FiniteHorizonProblem, not "
            f"{type(problem).__name__}."
        )
    return problem._data


def autonomous_of(problem: Problem) -> AutonomousProblem:
    """Return a problem that can have steady states, as the saddle-path solvers see it."""
    if not isinstance(problem, InfiniteHorizonProblem):
        raise ValueError(
            f"problem must be an InfiniteHorizonProblem, not {type(problem).__name__}."
        )
    if problem._autonomous is None:
        raise ValueError(
            "The plant depends on time, so it has no steady state and no fixed feedback rule. "
            "optimal_response solves it as it is. Or make what changes a param, and give that "
            "to optimal_response in `paths`."
        )
    return problem._autonomous


def published(problem: InfiniteHorizonProblem) -> InfiniteHorizonProblem:
    """Mark a model whose default stabilizer keeps the papers' form, and so its published figures.

    The form is then not chosen by what it earns, but it is checked wherever its loop goes.
    """
    problem._published = True
    return problem


def is_published(problem: InfiniteHorizonProblem) -> bool:
    return problem._published


def require_known(given: Mapping[str, Any], known: Mapping[str, Any]) -> None:
    """Refuse the name of a parameter that the model does not have."""
    if unknown := [name for name in given if name not in known]:
        raise ValueError(f"Unknown parameter {listing(unknown)}: use {listing(known, 20)}.")


def _stated(
    plant: ct.NonlinearIOSystem,
    payoff: Payoff,
    discount: float,
    input_bounds: Bounds | None,
    state_bounds: Bounds | None,
    constraints: Any,
    disturbances: Sequence[str] | None,
    region: Bounds | None,
) -> ProblemData:
    """Check the arguments that both kinds of problem take."""
    require_plant(plant)
    require_payoff(payoff)
    discount, plant, n = _as_discount(discount, plant), own_copy(plant, plant.params), plant.nstates
    choices = _choices(plant, disturbances)
    box = np.hstack(
        [
            as_box(state_bounds, "state_bounds", plant.state_labels),
            _input_box(input_bounds, plant.input_labels, choices),
        ]
    )
    limits, (lower, upper) = ranges_as_bounds(as_constraints(constraints, box.shape[1]), (*box,))
    states = as_bounds(region, "region", plant.state_labels)
    if (np.maximum(states[0], lower[:n]) >= np.minimum(states[1], upper[:n])).any():
        raise ValueError("region and state_bounds must overlap.")
    likely = np.clip(states, lower[:n], upper[:n])
    points = wide_samples(np.r_[likely[0], lower[n:]], np.r_[likely[1], upper[n:]], n, 32)
    return ProblemData(
        plant=plant,
        functions=UserFunctions(plant, payoff, limits, choices),
        discount=discount,
        input_bounds=(frozen(lower[n + choices]), frozen(upper[n + choices])),
        state_bounds=(lower[:n], upper[:n]),
        region=states,
        timed=uses_time(plant, points),
    )


def _as_discount(discount: float, plant: ct.NonlinearIOSystem) -> float:
    rate = as_number(discount, "discount", at_least=0)
    if plant.isdtime(strict=True) and 0.5 < rate <= 1:
        warn(
            f"discount={rate:g} is a rate, so each period counts {1 / (1 + rate):.3g} times as "
            f"much as the one before. For the discount factor {rate:g}, give "
            f"discount=1/{rate:g} - 1."
        )
    return rate


def _choices(plant: ct.NonlinearIOSystem, disturbances: Sequence[str] | None) -> np.ndarray:
    """Return the positions of the inputs that are not disturbances."""
    labels = plant.input_labels
    names = [] if disturbances is None else np.ravel(np.array(disturbances, object)).tolist()
    if unknown := [name for name in names if name not in labels]:
        raise ValueError(
            f"disturbances names {listing(unknown)}, but the inputs are {listing(labels, 20)}."
        )
    if shared := [name for name in names if name in plant.params]:
        raise ValueError(f"{listing(shared)} is both a disturbance and a param. Rename one.")
    if set(names) == set(labels):
        raise ValueError("Every input is a disturbance, so there is nothing to choose.")
    return np.flatnonzero([label not in names for label in labels])


def _input_box(bounds: Bounds | None, labels: list[str], choices: np.ndarray) -> Box:
    """Return bounds for all the inputs, from those of the choices or of them all."""
    box = np.full((2, len(labels)), [[-np.inf], [np.inf]])
    try:
        box[:, choices] = as_box(bounds, "input_bounds", [labels[j] for j in choices])
    except ValueError as error:
        try:
            box[:, choices] = np.array(as_bounds(bounds, "input_bounds", labels))[:, choices]
        except ValueError:
            raise error from None
    return box[0], box[1]


def _as_terminal_state(given: Any, stated: ProblemData) -> Array | None:
    if given is None:
        return None
    labels = stated.plant.state_labels
    if isinstance(given, Mapping):
        if unknown := [name for name in given if name not in labels]:
            raise ValueError(
                f"terminal_state names {listing(unknown)}, but the states are {listing(labels)}."
            )
        given = [given.get(label) for label in labels]
    entries = np.array(aligned(given, "terminal_state", labels), object).ravel()
    if len(entries) not in (1, len(labels)):
        raise ValueError(f"terminal_state must have {len(labels)} values, not {len(entries)}.")
    free = np.array([entry is None for entry in entries])
    end = np.resize(
        np.where(free, np.nan, as_array(np.where(free, 0, entries), "terminal_state")), len(labels)
    )
    if (outside := (end < stated.state_bounds[0]) | (end > stated.state_bounds[1])).any():
        raise ValueError(
            f"terminal_state is outside state_bounds, for {listing(np.array(labels)[outside])}."
        )
    return frozen(end)
