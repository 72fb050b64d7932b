"""The optimal path, as a time response."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import control as ct
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.checks import (
    Array,
    AxesLike,
    as_array,
    as_choice,
    as_number,
    as_timepts,
    as_vector,
    frozen,
)
from .._core.errors import ConvergenceError, warn
from .._core.response import Response
from .._core.signals import numbered
from .exogenous import Paths
from .indirect.reverse import solve_in_reverse
from .indirect.saddles import TO_SADDLE, as_path
from .indirect.skiba import nearest_skiba_point
from .optimal_path import OptimalPath
from .plots import plot_path
from .problem import FiniteHorizonProblem, InfiniteHorizonProblem, autonomous_of, data_of
from .problem_data import ProblemData
from .solution import solve
from .steady.states import saddles


class OptimalResponse(Response):
    """What `optimal_response` returns: a `ct.TimeResponseData` with these further attributes.

    Its inputs are all the plant's, disturbances included. At the end of a finite horizon in
    discrete time nothing is chosen, so the last column of the inputs repeats the last choice.

    Attributes
    ----------
    costates : (n, T) array
        Current-value: the derivative of welfare from each time on, with respect to each state.
    welfare : float
        Over the whole horizon, discounted to the first time. With an infinite horizon and no
        discount, it is infinite unless the payoff tends to zero.
    optimality : {"certified", "checked", "doubtful"}
        Whether the path meets a sufficiency condition at every date. Or else whether it is the
        best that a search found: dynamic programming with one or two states, and a multistart
        with more. A doubtful path comes with a warning that says why.
    diagnostics : tuple of str
        The text of each such warning.
    solver : str
        The method that gave the path: "saddle path", "direct transcription", "reverse shooting",
        "dynamic programming, polished", or "dynamic programming" if it is the grid's own.
    starts, starts_solved, optima : int
        How many initial guesses were tried, how many of them led to a local optimum, and how many
        different optima those were.
    binding : pandas.DataFrame
        One row for each stretch of time on a bound or a constraint: `input` (the name of an
        input, of a state, or "constraint[i]"), `bound` ("lower" or "upper"), `start` and `stop`.
        The limit is slack again at `stop`, which is infinite if it never is.
    multipliers : dict
        For each finite bound and each constraint, by (name, "lower" or "upper"), a (T,) array:
        the current value of loosening it by one unit, for one period or unit of time.
    steady_state : SteadyState or None
        The steady state that the path approaches. It is None if there is none, or if it is held
        by a state bound, a constraint or a disturbance.
    error : float
        An estimate of the largest relative error in states, costates and inputs, from the mesh
        and from cutting off an infinite horizon.
    concavity : dict
        As for a steady state, but all along the path.
    threshold : float or None
        With one state and several saddles, the nearest Skiba point, where the best saddle changes.
        It is None with state bounds, constraints or paths.
    handover, error_bound : float or None
        For method "reverse": when the feedback takes over, and Reshmin's (1999) bound on how far
        the welfare earned from then on is from that of the steady state. The optimum obeys it
        too, so the feedback loses at most twice as much.

    See Also
    --------
    optimal_response

    Examples
    --------
    >>> import ioctrl as ioc
    >>> path = ioc.optimal_response(ioc.models.two_sector(), [0, 30], [1, 1])
    >>> path.optimality, path.multipliers["s", "upper"] > 0
    ('certified', array([ True, False]))
    """

    def __init__(
        self,
        solution: OptimalPath,
        times: Array,
        threshold: float | None = None,
        handover: float | None = None,
        error_bound: float | None = None,
    ) -> None:
        stated, path = data_of(solution.problem), solution.path
        plant, (measured, states, inputs, costates) = stated.plant, solution.along(times)
        super().__init__(
            times,
            measured,
            states,
            inputs,
            output_labels=plant.output_labels or numbered(y=len(measured)),
            state_labels=plant.state_labels,
            input_labels=plant.input_labels,
            sysname=plant.name,
            title="Optimal path",
        )
        self.costates = frozen(costates)
        self.welfare, self.error, self.solver = solution.welfare, path.error, path.solver
        self.optimality, self.diagnostics = solution.optimality, solution.doubts
        self.starts, self.starts_solved, self.optima = solution.counts
        self.steady_state, self.threshold = solution.steady_state, threshold
        self.handover, self.error_bound = handover, error_bound
        self._arcs, self._solution = solution.arcs(), solution
        self._costate_labels, self._discrete = stated.costate_labels, bool(stated.period)

    @cached_property
    def concavity(self) -> dict[str, bool]:
        return self._solution.test.concavity

    @cached_property
    def multipliers(self) -> dict[tuple[str, str], Array]:
        return self._solution.multipliers(self.t)

    def __getstate__(self) -> dict[str, Any]:
        """Leave the solution behind, since a user's functions may not pickle."""
        state = vars(self) | {"concavity": self.concavity, "multipliers": self.multipliers}
        return {name: value for name, value in state.items() if name != "_solution"}

    @property
    def binding(self) -> pd.DataFrame:
        table = pd.DataFrame(self._arcs, columns=["input", "bound", "start", "stop"])
        return table.astype({"start": float, "stop": float})

    def _signals(self) -> dict[str, Array]:
        return super()._signals() | dict(zip(self._costate_labels, self.costates, strict=True))

    def plot(
        self,
        *fmt: str,
        ax: AxesLike | None = None,
        title: str | None = None,
        compare: Any = None,
        **keywords: Any,
    ) -> ct.ControlPlot:
        """Plot the states and inputs, shaded where a bound or a constraint binds.

        Parameters
        ----------
        *fmt : str, optional
            A matplotlib format, such as "--".
        ax : array of matplotlib axes, optional
            Where to draw: a column for the states and one for the inputs.
        title : str, optional
            The title, in place of the response's own.
        compare : ct.TimeResponseData or dict, optional
            A simulated closed loop, or several by name, to draw dashed. Signals match by name.
        **keywords
            Those of `control.time_response_plot`.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> import ioctrl as ioc
        >>> ioc.optimal_response(ioc.models.two_sector(), range(40), [1, 1]).plot().axes.shape
        (2, 2)
        """
        draw = partial(plot_path, self, self.binding, self._discrete, compare)
        return self._plot_with(draw, fmt, ax, title, keywords)


def optimal_response(
    problem: InfiniteHorizonProblem | FiniteHorizonProblem,
    timepts: ArrayLike,
    initial_state: ArrayLike,
    *,
    paths: Paths | None = None,
    guess: ct.TimeResponseData | tuple[ArrayLike, ArrayLike] | None = None,
    method: str = "boundary",
    tol: float = 1e-6,
    epsilon: float | None = None,
) -> OptimalResponse:
    """Return the path from `initial_state` that gives the most welfare.

    Parameters
    ----------
    problem : InfiniteHorizonProblem or FiniteHorizonProblem
    timepts : array
        When to report the path, which starts at `timepts[0]`. A finite horizon ends at
        `timepts[-1]`. With an infinite one they change the path by no more than `tol`.
    initial_state : array, dict or Series
    paths : dict, optional
        For some params and disturbances, by name, a path that is foreseen from the start: a
        function of time, or a Series indexed by time. Each entry of a Series holds until the
        next, the last holds for ever, and before the first the problem's own value holds.
    guess : ct.TimeResponseData or (states, inputs), optional
        Where the search starts: an earlier response, or arrays with a column for each of
        `timepts`, or with one value for each signal. It is one more start, and spares no check.
    method : {"boundary", "reverse"}
        "boundary" solves Pontryagin's conditions, as a path to a saddle if that will do, and else
        by direct transcription. "reverse" is reverse shooting (Reshmin, 1999), for one state in
        continuous time: it integrates backward from `epsilon` off the saddle, and uses the stable
        plane's feedback from there.
    tol : float
        The relative accuracy.
    epsilon : float, optional
        In the state's units. By default, 1e-4 of the distance from the start to the saddle.

    Returns
    -------
    OptimalResponse
        States, inputs and costates, welfare, the limits that bind, and how sure the optimum is.

    See Also
    --------
    find_steady_states, saddle_stabilizer, sweep, calibrate

    Examples
    --------
    >>> import pandas as pd
    >>> import ioctrl as ioc
    >>> path = ioc.optimal_response(ioc.models.two_sector(), range(50), [1, 1])
    >>> round(path.welfare, 6)
    30.342756
    >>> path.binding.round(2)
      input  bound  start   stop
    0     s  upper    0.0  16.81

    News that productivity will be a tenth higher from time 10:

    >>> news = {"A": pd.Series({10: 1.1})}
    >>> ioc.optimal_response(ioc.models.ramsey(), range(50), 3.7, paths=news).steady_state
    <SteadyState capital=4.24246: a saddle>
    """
    stated = data_of(problem)
    times = as_timepts(timepts, stated.period)
    start = as_vector(initial_state, "initial_state", stated.plant.state_labels)
    tol = as_number(tol, "tol", at_least=1e-11, at_most=1e-2)
    reverse = as_choice(method, "method", ("boundary", "reverse")) == "reverse"
    if reverse:
        if stated.constrained or paths is not None:
            raise ValueError("method='reverse' takes no state bounds, constraints or paths.")
        if autonomous_of(problem).period or len(start) != 1:
            raise ValueError("method='reverse' needs a problem with one state, in continuous time.")
        epsilon = None if epsilon is None else as_number(epsilon, "epsilon", above=0)
    elif epsilon is not None:
        raise ValueError("epsilon belongs to method='reverse'.")
    rows = None if guess is None else _as_guess(guess, stated, times)
    solution = solve(problem, start, tol, times=times, paths=paths, guess=rows)
    if reverse:
        return _in_reverse(solution, times, epsilon, tol)
    return OptimalResponse(solution, times, _nearest_skiba_point(solution))


def _as_guess(guess: Any, stated: ProblemData, times: Array) -> tuple[Array, Array]:
    """Return times since the start, and a row of states and chosen inputs for each."""
    if isinstance(guess, ct.TimeResponseData):
        times, guess = guess.t, (guess.x, guess.u)
    if not isinstance(guess, tuple | list) or len(guess) != 2 or any(g is None for g in guess):
        raise ValueError("guess must be a response with states and inputs, or (states, inputs).")
    plant, choices, parts = stated.plant, stated.functions.choices, []
    counts = {"states": [plant.nstates], "inputs": [len(choices), plant.ninputs]}
    for (name, allowed), given in zip(counts.items(), guess, strict=True):
        part = np.atleast_1d(as_array(given, f"The guess of the {name}"))
        part = part.reshape(1 if part.ndim == 1 and len(part) not in allowed else len(part), -1)
        # In discrete time nothing is chosen at the end, so that column may be missing.
        if len(part) not in allowed or part.shape[1] not in (1, len(times) - 1, len(times)):
            raise ValueError(
                f"The guess of the {name} must have shape ({allowed[0]}, {len(times)}), with time "
                f"last, or {allowed[0]} values, but has shape {np.shape(given)}."
            )
        part = part if len(part) == allowed[0] else part[choices]
        parts.append(np.pad(part, [(0, 0), (0, len(times) - part.shape[1])], "edge"))
    return times - times[0], np.vstack(parts).T


def _in_reverse(
    best: OptimalPath, times: Array, epsilon: float | None, tol: float
) -> OptimalResponse:
    """Return the path by reverse shooting, with the verdict on the `best` that it stands for."""
    found, duration, bound = solve_in_reverse(autonomous_of(best.problem), best.start, epsilon, tol)
    doubts = best.doubts
    if best.path.solver != "saddle path":
        doubt = f"Another path gives more welfare, {best.welfare:.6g}. method='boundary' finds it."
        doubts += (doubt,)
        warn(doubt)
    path = as_path(best.path.model, found, "reverse shooting")
    saddles = best.saddles and replace(best.saddles, paths=(found,))
    solution = replace(best, path=path, doubts=doubts, saddles=saddles)
    threshold = _nearest_skiba_point(solution)
    return OptimalResponse(solution, times, threshold, times[0] + duration, bound)


def _nearest_skiba_point(solution: OptimalPath) -> float | None:
    if len(solution.start) > 1 or solution.path.solver not in TO_SADDLE:
        return None
    if len(saddles(autonomous := autonomous_of(solution.problem))) == 1:
        return None
    try:
        return nearest_skiba_point(autonomous, solution.start[0])
    except ConvergenceError as error:
        warn(f"The Skiba point between the saddles was not found. {error}")
        return None
