"""A problem as a receding-horizon block."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import control as ct
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._core.blocks import Block, Memo
from ..._core.checks import SAME_TIME, Array, as_count, as_number, as_vector
from ..._core.errors import listing, warn
from ..._core.loops import clock_label, states_in
from ..._core.response import Response
from ..._core.signals import numbered
from ...optimal.problem import Problem, autonomous_of, data_of, replaying
from ...optimal.steady.saddle import SteadyState
from ..signals import block_signals
from .horizon import Horizon
from .planner import Planner
from .state import RecedingPlan, Status
from .terminal_cost import TerminalCosts, terminal_targets

_ON_SAMPLE = 1e-6  # of a period: rounding, in a time that the user computed


def predictive_controller(
    problem: Problem,
    horizon: int,
    dt: float | None = None,
    adapt: Sequence[str] | None = None,
    measured: Sequence[str] | None = None,
    *,
    steady_state: SteadyState | ArrayLike | None = None,
    name: str | None = None,
) -> PredictiveController:
    """Return a model predictive controller (MPC): a block that solves a problem at each sample.

    It plans `horizon` periods ahead from the states that it reads, and applies the first inputs.
    Their bounds always hold. State bounds and constraints hold at the samples whenever they can,
    and otherwise give way as little as they can, with a warning. If no plan is found, it warns and
    follows the last one.

    Parameters
    ----------
    problem : InfiniteHorizonProblem or FiniteHorizonProblem
        The horizon of the first ends on the value function of its saddle. It ends at rest if the
        model is linear in an input, or has limits and no saddle. That of the second ends on its own
        terminal payoff and state, and recedes too.
    horizon : int
        How many periods each plan looks ahead.
    dt : float, optional
        The sampling time, which a continuous problem needs. The inputs are held between samples.
    adapt : list of str, optional
        Params or disturbances that an observer estimates. The block then reads ``<state>_hat`` and
        ``<name>_hat``, and takes them to be true. With an empty list it reads estimates of the
        states alone.
    measured : list of str, optional
        Params or disturbances, such as a set point, that the block reads under their own names,
        after its other inputs. It takes them to last. Other disturbances it expects to be zero.
    steady_state : array_like or SteadyState, optional
        The saddle at which the horizon ends, or a point near it, if there are several.
    name : str, optional
        The block's name.

    Returns
    -------
    PredictiveController
        A discrete block from the plant's states to the inputs that are chosen. Its own state is its
        last plan, and starts at zero.

    See Also
    --------
    saddle_stabilizer : A static rule, for a problem with bounds on its inputs alone.
    discretize : The sampled plant that the block of a continuous problem is wired to.
    output_observer : Estimates of states and params, from measured outputs.

    Examples
    --------
    >>> import control as ct, ioctrl as ioc
    >>> cart = ct.ss([[1, 1], [0, 1]], [[0], [1]], [[1, 0], [0, 1]], 0, dt=1, states=["x", "v"])
    >>> problem = ioc.InfiniteHorizonProblem(
    ...     cart, lambda x, u, params: -x @ x - u @ u, 0, (-1, 1), state_bounds={"v": (-2, 2)}
    ... )
    >>> block = ioc.predictive_controller(problem, 10)
    >>> block.predict([10, 0]).states[1, :5].round(6).tolist()
    [0.0, -1.0, -2.0, -2.0, -2.0]
    """
    stated, periods = data_of(problem), as_count(horizon, "horizon")
    if dt is None and not stated.period:
        raise ValueError(
            "The problem is continuous, so give dt, the time between samples. Then wire the block "
            "to ioc.discretize(problem.plant, dt)."
        )
    length = stated.period if dt is None else as_number(dt, "dt", above=0)
    if stated.period and not np.isclose(length, stated.period, rtol=SAME_TIME, atol=0):
        raise ValueError(f"dt is {length:g}, but the plant's is {stated.plant.dt}. Leave it out.")
    if stated.finite and steady_state is not None:
        raise ValueError("A finite problem ends on its terminal payoff, so leave out steady_state.")
    design = partial(_horizon, periods, length, adapt, measured, steady_state)
    return PredictiveController(replaying(problem, design), stated.plant.dt or length, name)


def _horizon(
    periods: int,
    length: float,
    adapt: Sequence[str] | None,
    measured: Sequence[str] | None,
    steady_state: SteadyState | ArrayLike | None,
    problem: Problem,
) -> Horizon:
    stated = data_of(problem)
    autonomous = None if stated.finite else autonomous_of(problem)
    signals = block_signals(stated, adapt, measured)
    targets = (
        terminal_targets(autonomous, steady_state, only_one=bool(signals.nominal))
        if autonomous
        else None
    )
    for plane in targets.planes if targets else []:
        plane.hamiltonian.model.check(np.c_[plane.states[None], plane.maximum.inputs])
    return Horizon(
        signals, periods, length, TerminalCosts(targets, signals, length) if targets else None
    )


class PredictiveController(Block):
    """The block that `predictive_controller` returns.

    Attributes
    ----------
    horizon : int
        How many periods each plan looks ahead.
    """

    def __init__(self, horizon: Horizon, dt: float | bool, name: str | None) -> None:
        self.horizon, self._horizon, self._planner = horizon.periods, horizon, Planner(horizon)
        self._timed = horizon.stated.timed or bool(horizon.stated.paths)
        self._remembered = Memo(self._solve)
        super().__init__(
            self._next_state,
            self._first_inputs,
            dt=dt,
            name=name,
            inputs=horizon.signals.labels,
            outputs=horizon.stated.choice_labels,
            states=[clock_label(name), *numbered(plan=len(horizon.no_plan.vector()))],
        )

    def output(self, t: float, x: ArrayLike, u: ArrayLike, params: Any = None) -> Array:
        self._announce(t, np.ravel(x), self._plan(t, x, u))
        return super().output(t, x, u, params)

    def predict(self, signals: ArrayLike, time: float = 0.0) -> Response:
        """Return the path that the block would plan from these inputs, with no earlier plan.

        Parameters
        ----------
        signals : array_like or dict
            A value for each of the block's inputs.
        time : float, optional
            When the plan starts.

        Returns
        -------
        control.TimeResponseData
            The states at each sample of the horizon, and the inputs that are held from then on.

        Examples
        --------
        >>> import ioctrl as ioc
        >>> block = ioc.predictive_controller(ioc.models.ramsey(), 3, dt=5)
        >>> block.predict([1]).time.tolist()
        [0.0, 5.0, 10.0, 15.0]
        """
        time, state = as_number(time, "time"), np.zeros(self.nstates)
        plan = self._plan(time, state, as_vector(signals, "signals", self.input_labels))
        self._announce(time, state, plan)
        return self._response(time, plan)

    def planned(self, response: ct.TimeResponseData, time: float) -> Response:
        """Return the path that the block planned at one time of a simulation.

        Parameters
        ----------
        response : control.TimeResponseData
            Of the block, or of a loop that holds it.
        time : float
            Any of its times but the last, whose plan it does not keep.

        Returns
        -------
        control.TimeResponseData
            As from `predict`.

        Examples
        --------
        >>> import control as ct, numpy as np, ioctrl as ioc
        >>> block = ioc.predictive_controller(ioc.models.ramsey(), 3, dt=5)
        >>> run = ct.input_output_response(block, 5 * np.arange(3), [1, 2, 3])
        >>> block.planned(run, 5).time.tolist()
        [5.0, 10.0, 15.0, 20.0]
        """
        states, time = states_in(response, self), as_number(time, "time")
        matches = np.flatnonzero(
            np.abs(response.t[:-1] - time) <= _ON_SAMPLE * self._horizon.length
        )
        if not len(matches):
            raise ValueError(f"time must be one of the response's, before its last, not {time:g}.")
        return self._response(time, self._horizon.no_plan.like(states[1:, matches[0] + 1]))

    def history(self, response: ct.TimeResponseData) -> pd.DataFrame:
        """Return what became of each solve in a simulation.

        Parameters
        ----------
        response : control.TimeResponseData
            Of the block, or of a loop that holds it.

        Returns
        -------
        pandas.DataFrame
            A row for each time but the last. "status" is "solved", "softened" or "failed". Each
            limit has a column with the most by which the plan breaks it.

        Examples
        --------
        >>> import control as ct, numpy as np, ioctrl as ioc
        >>> block = ioc.predictive_controller(ioc.models.ramsey(), 3, dt=5)
        >>> run = ct.input_output_response(block, 5 * np.arange(3), [1, 2, 3])
        >>> block.history(run)["status"].tolist()
        ['solved', 'solved']
        """
        plans = [self._horizon.no_plan.like(state) for state in states_in(response, self)[1:, 1:].T]
        times = pd.Index(response.t[:-1], name="time")
        table = pd.DataFrame([plan.slacks for plan in plans], times, self._horizon.limits.names)
        table.insert(0, "status", [plan.status.name.lower() for plan in plans])
        return table

    def _first_inputs(self, t: float, state: Array, signals: Array, params: Any) -> Array:
        # It is silent, since `interconnect` also calls it while its wires are still filling.
        return self._plan(t, state, signals).z[0, self._horizon.n :].copy()

    def _next_state(self, t: float, state: Array, signals: Array, params: Any) -> Array:
        self._announce(t, state, plan := self._plan(t, state, signals))
        return np.append(state[0] + self._horizon.length, plan.vector())

    def _plan(self, t: float, state: ArrayLike, signals: ArrayLike) -> RecedingPlan:
        state, signals = (np.asarray(given, float).ravel() for given in (state, signals))
        if (len(state), len(signals)) != (self.nstates, self.ninputs):
            raise ValueError(
                f"The block has {self.nstates} states, which start at zero, and reads "
                f"{listing(self.input_labels, 20)}. It was given {len(state)} and {len(signals)}."
            )
        # `interconnect` begins each sample with zeros. With no last plan, one solve serves.
        last = state[1:] if signals[: self._horizon.n].any() else np.zeros(len(state) - 1)
        return self._remembered(np.concatenate([[t if self._timed else 0.0], signals, last]))

    def _solve(self, arguments: Array) -> RecedingPlan:
        signals, last = arguments[1 : 1 + self.ninputs], arguments[1 + self.ninputs :]
        return self._planner.plan(arguments[0], signals, self._horizon.no_plan.like(last))

    def _announce(self, t: float, state: Array, plan: RecedingPlan) -> None:
        for doubt in plan.doubts:
            warn(f"At time {t:g} {doubt}" if doubt[0].islower() else doubt)
        if plan.status is Status.SOFTENED:
            before = self._horizon.no_plan.like(np.asarray(state, float)[1:]).slacks
            for k in np.flatnonzero((plan.slacks > 0) & (before == 0)):
                warn(
                    f"At time {t:g} the predictive controller cannot keep to "
                    f"{self._horizon.limits.names[k]}: its plan gives way by {plan.slacks[k]:.3g}. "
                    "The block's history() tells for how long."
                )

    def _response(self, time: float, plan: RecedingPlan) -> Response:
        stated, (x, u) = self._horizon.stated, np.vsplit(plan.z.T, [self._horizon.n])
        return Response(
            time + self._horizon.length * np.arange(self.horizon + 1),
            x.copy(),
            x.copy(),
            np.column_stack([u[:, :-1], u[:, -2]]),
            output_labels=stated.plant.state_labels,
            state_labels=stated.plant.state_labels,
            input_labels=stated.choice_labels,
            title=f"Plan at time {time:g}",
        )
