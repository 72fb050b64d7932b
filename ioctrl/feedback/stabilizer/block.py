"""Feedback blocks that steer a plant to a saddle."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._core.blocks import Block, Memo
from ..._core.checks import Array, as_array, as_choice
from ..._core.errors import listing, warn
from ...optimal.autonomous import AutonomousProblem, as_autonomous
from ...optimal.hamiltonian import show
from ...optimal.problem import InfiniteHorizonProblem, autonomous_of, is_published, replaying
from ...optimal.response import optimal_response
from ...optimal.steady.saddle import SteadyState
from ...optimal.steady.states import covered, steady_states_near, undefined_at_zero
from ..signals import Signals, block_signals
from ..targets import MovingTarget, Targets, choose_targets
from ..welfare import LoopFailure, welfare
from .lqr_comparison import LocalComparison, best_form, spread_starts
from .manifold import fit_manifold
from .maximizer import compile_maximizer
from .policy import Decision, SaddlePolicy

_SAME_SADDLE, _AT_ZERO = 0.2, 1e-8  # sampling moves a discounted saddle a little
_NEAREST_ZERO = 1e-3  # of the saddle: where a region ends, if the model is undefined at zero
_ON_EDGE = 1e-9  # of a region's width: a state that is so little outside it is rounding


def saddle_stabilizer(
    problem: InfiniteHorizonProblem,
    method: str = "plane",
    *,
    steady_state: SteadyState | ArrayLike | None = None,
    adapt: Sequence[str] | None = None,
    measured: Sequence[str] | None = None,
    name: str | None = None,
) -> Stabilizer:
    """Return a static block from the plant's states to inputs within their bounds.

    The block estimates the costates from the states, and maximizes the Hamiltonian with them.
    It keeps the problem's params: those given to a simulation reach the plant and not the block.

    Parameters
    ----------
    problem : InfiniteHorizonProblem
        It may have bounds on its inputs, but no other constraints. The block leaves its
        disturbances alone, and expects those that it does not read to be zero.
    method : {"plane", "linear", "global"}
        "linear" makes the costates linear in the states. For a linear plant with a quadratic payoff
        that is the linear-quadratic regulator. "plane" is that or, if it earns more over the
        region, the stabilizer of Tarasyev and Usova (2011) and Reshmin (1999), in which state times
        costate is linear. It warns if the regulator does clearly better. The ready-made models keep
        the papers' form, and warn when their loop is at such a state.
        "global" fits the stable manifold over the region, and warns outside it.
        Where the region is open, it is a tenth to five times the saddle.
    steady_state : array_like or SteadyState, optional
        The saddle to steer to, or a point near it. With one state, the default is the best one from
        each state. An angle goes to its nearest turn.
    adapt : list of str, optional
        Params or disturbances that an observer estimates. The block then reads ``<state>_hat`` and
        ``<name>_hat``, and steers to the saddle that the estimates imply. With an empty list it
        reads estimates of the states alone.
    measured : list of str, optional
        Params or disturbances, such as a set point, that the block reads under their own names,
        after its other inputs. It takes them to last.
    name : str, optional
        The block's name.

    Returns
    -------
    Stabilizer
        Its outputs are named after the inputs that are chosen.

    See Also
    --------
    predictive_controller : Honors state bounds and constraints too.
    welfare : What a block earns.
    output_observer : Estimates of states and params, from measured outputs.

    Examples
    --------
    >>> import control as ct, ioctrl as ioc
    >>> problem = ioc.models.two_sector()
    >>> block = ioc.saddle_stabilizer(problem)
    >>> loop = ct.interconnect([problem.plant, block], inplist=[], outlist=["k", "l"])
    >>> ct.input_output_response(loop, [0, 200], 0, [1, 1]).states[:, -1].round(1).tolist()
    [5.5, 3.7]
    """
    method = as_choice(method, "method", ("plane", "linear", "global"))
    if autonomous_of(problem).constrained:
        raise ValueError(
            "A stabilizer honors bounds on the inputs only, and this problem has state bounds or "
            "constraints. predictive_controller honors them. If they never bind, leave them out."
        )
    return replaying(problem, partial(_designed, method, steady_state, adapt, measured, name))


def _designed(
    method: str,
    steady_state: SteadyState | ArrayLike | None,
    adapt: Sequence[str] | None,
    measured: Sequence[str] | None,
    name: str | None,
    problem: InfiniteHorizonProblem,
) -> Stabilizer:
    autonomous = autonomous_of(problem)
    signals = block_signals(autonomous.stated, adapt, measured)
    if signals.nominal and method == "global":
        raise ValueError(
            'The global stabilizer is fitted to fixed params. Adapt with method="plane".'
        )
    targets = choose_targets(autonomous, steady_state, only_one=bool(signals.nominal))
    maximizer = compile_maximizer(signals.trace("stage"), autonomous.hamiltonian)
    fixed_form = method == "plane" and is_published(problem)
    values, policies, starts = np.array(list(signals.nominal.values())), [], []
    basins = pairwise([-np.inf, *targets.skiba_points, np.inf])
    for plane, basin in zip(targets.planes, basins, strict=True):
        u = plane.maximum.inputs
        plane.hamiltonian.model.check(np.c_[plane.states[None], u])
        plane.hamiltonian.require_global_maximum(plane.y[None], u, np.abs(u[0]))
        policy = SaddlePolicy(plane, signals, values, maximizer)
        policy, box = _on_basin(autonomous, targets, policy, basin, method)
        starts.append(spread_starts(plane, *box))
        if method == "plane" and not fixed_form:
            best = best_form(_unsampled(policy), starts[-1])
            kept = plane if best.plane.sign_definite.any() else plane.linearized()
            policy = replace(policy, plane=kept, affine=best.affine)
        policies.append(replace(policy, plane=plane.linearized()) if method == "linear" else policy)
    comparisons = [LocalComparison(policy) for policy in policies if fixed_form]
    feedback = _Feedback(policies, comparisons, targets, signals)
    return Stabilizer(problem, feedback, np.vstack(starts), name)


def _unsampled(policy: SaddlePolicy) -> SaddlePolicy:
    """Return the like rule in continuous time for a plant of `discretize`: it runs far faster."""
    if (stated := policy.signals.stated.unsampled) is None:
        return policy
    autonomous, signals = as_autonomous(stated), replace(policy.signals, stated=stated)
    for plane in steady_states_near(
        autonomous, policy.plane.states, *policy.plane.maximum.inputs
    ).values():
        if plane and np.allclose(plane.states, policy.plane.states, _SAME_SADDLE, _AT_ZERO):
            maximizer = compile_maximizer(signals.trace("stage"), autonomous.hamiltonian)
            return SaddlePolicy(plane, signals, policy.values, maximizer)
    return policy


def _on_basin(
    autonomous: AutonomousProblem,
    targets: Targets,
    policy: SaddlePolicy,
    basin: tuple[float, float],
    method: str,
) -> tuple[SaddlePolicy, tuple[Array, Array]]:
    """Return the rule, with its manifold if it is global, and its own part of the region."""
    plane = policy.plane
    low, high = np.clip(
        covered(autonomous, targets.planes, None if method == "global" else 1.0), *basin
    )
    if method != "global":
        low, high = np.where(targets.angles, [plane.states - 1, plane.states + 1], [low, high])
    # The region may reach to zero, though the model does not.
    signed = undefined_at_zero(autonomous.hamiltonian, plane.y, plane.maximum.inputs)
    signed &= ~plane.sign_definite
    low = np.where(signed & (plane.states > 0), np.maximum(low, plane.states * _NEAREST_ZERO), low)
    high = np.where(
        signed & (plane.states < 0), np.minimum(high, plane.states * _NEAREST_ZERO), high
    )
    if method == "global":
        plane = replace(plane, sign_definite=plane.sign_definite | signed)
        policy = replace(policy, plane=plane, manifold=fit_manifold(plane, low, high))
    return policy, (low, high)


class Stabilizer(Block):
    """The static block that `saddle_stabilizer` returns.

    Attributes
    ----------
    steady_states : tuple of SteadyState
        The saddles that it steers to, under the problem's own params.
    """

    def __init__(
        self, problem: InfiniteHorizonProblem, feedback: _Feedback, starts: Array, name: str | None
    ) -> None:
        stated, labels = feedback.signals.stated, feedback.signals.labels
        super().__init__(
            None,
            feedback,
            dt=stated.plant.dt,
            name=name,
            inputs=labels,
            outputs=stated.choice_labels,
        )
        self.steady_states = tuple(policy.plane.steady_state for policy in feedback.policies)
        self._problem, self._starts = problem, starts

    def welfare_loss(self, initial_states: ArrayLike | None = None) -> pd.DataFrame:
        """Return how far the block falls short of the optimum, from several starts.

        Parameters
        ----------
        initial_states : (k, n) array_like, optional
            One start in each row. By default about ten, spread over the problem's region.

        Returns
        -------
        pandas.DataFrame
            A row for each start: its states, the "optimal" welfare by `optimal_response`, the
            block's "welfare", and the "loss". A loop that breaks down earns minus infinity.

        Examples
        --------
        >>> import ioctrl as ioc
        >>> block = ioc.saddle_stabilizer(ioc.models.two_sector())
        >>> block.welfare_loss([[1, 1]])["loss"].round(4).tolist()
        [0.0309]
        """
        problem, labels = self._problem, self._problem.plant.state_labels
        starts = as_array(
            self._starts if initial_states is None else initial_states, "initial_states"
        )
        if starts.shape[1:] != (len(labels),) and (
            starts.ndim > 1 or len(labels) not in (1, starts.size)
        ):
            raise ValueError(f"initial_states must have {len(labels)} columns, one for each state.")
        starts = starts.reshape(-1, len(labels))
        best = np.array([optimal_response(problem, [0], x).welfare for x in starts])
        earned = np.array([self._earned(x) for x in starts])
        table = np.column_stack([starts, best, earned, best - earned])
        return pd.DataFrame(table, columns=[*labels, "optimal", "welfare", "loss"])

    def _earned(self, start: Array) -> float:
        try:
            return welfare(self._problem, self, start)
        except LoopFailure:
            return -np.inf


class _Feedback:
    """The output function of a stabilizer. It is pure: what it remembers only saves time."""

    def __init__(
        self,
        policies: list[SaddlePolicy],
        comparisons: list[LocalComparison],
        targets: Targets,
        signals: Signals,
    ) -> None:
        self.policies, self.comparisons = (
            policies,
            comparisons,
        )  # one of each for each basin, if any
        self.targets, self.signals = targets, signals
        self._saddle = MovingTarget(policies[0].plane, signals) if signals.nominal else None
        self._policy_at, self._decision = Memo(self._moved), Memo(self._decide)
        self._n, self._wraps = len(targets.angles), bool(targets.angles.any())

    def __call__(self, t: float, state: Array, signals: ArrayLike, params: Any) -> Array:
        inputs, doubt = self._decision(np.asarray(signals, float))
        if doubt:
            warn(doubt)
        return inputs.copy()

    def _decide(self, signals: Array) -> Decision:
        signals = signals.ravel()
        if len(signals) != len(self.signals.labels):
            raise ValueError(
                f"The stabilizer reads {listing(self.signals.labels, 20)}, but was given "
                f"{len(signals)} values."
            )
        if not all(map(math.isfinite, signals.tolist())):
            raise ValueError(
                f"The stabilizer was given the states {show(signals)}, which are not finite. The "
                "loop, or just a trial step of its solver, has left the model's domain. Wire "
                "`problem.plant`, which lets the solver shorten such a step, or limit the step "
                "with solve_ivp_kwargs={'max_step': ...}."
            )
        x, doubt = signals[: self._n], ""
        if self._saddle is None:
            policy = self.policies[self.targets.basin(x)]
        else:
            policy, doubt = self._policy_at(signals[self._n :])
        inputs, own = policy(x - self.targets.turns(x, policy.plane.states) if self._wraps else x)
        doubt = doubt or self._outside(x) or own
        if self.comparisons and not doubt:
            doubt = self.comparisons[self.targets.basin(x)](x)
        # `interconnect` begins every evaluation with states of zero, which need not be valid.
        return Decision(inputs, doubt if doubt and x.any() else "")

    def _moved(self, values: Array) -> tuple[SaddlePolicy, str]:
        """Take the values to be true (certainty equivalence)."""
        assert self._saddle is not None
        plane, reached, doubt = self._saddle(values)
        return replace(self.policies[0], plane=plane, values=reached.copy()), doubt

    def _outside(self, x: Array) -> str:
        if not ((first := self.policies[0].manifold) and (last := self.policies[-1].manifold)):
            return ""
        slack = _ON_EDGE * (last.high - first.low)
        if ((x >= first.low - slack) & (x <= last.high + slack)).all():
            return ""
        return (
            f"The state is outside the region from {show(first.low)} to {show(last.high)} that the "
            "global stabilizer covers, so its inputs may be far from optimal."
        )
