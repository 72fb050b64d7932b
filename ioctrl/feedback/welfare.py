"""The welfare that a feedback block earns.

    welfare = the integral over t >= 0 of exp(-discount t) payoff(x(t), block(x(t)))

In discrete time it is the like sum. SciPy integrates the user's own functions, with no trace, so
this can check the solvers. The loop runs until the remainder, taken as the last payoff for ever,
no longer changes the total.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import control as ct
import numpy as np
from numpy.linalg import eigvals
from numpy.typing import ArrayLike
from scipy.integrate import DOP853, OdeSolver, Radau, solve_ivp

from .._core.checks import Array, as_vector, is_number
from .._core.errors import ConvergenceError, listing, warn
from .._core.loops import clock_label
from .._tracing.jumps import jump_dates
from .._tracing.recording import reads_time
from .._tracing.systems import output, update
from ..optimal.autonomous import AutonomousProblem
from ..optimal.hamiltonian import show
from ..optimal.plant import measured_states
from ..optimal.problem import InfiniteHorizonProblem, autonomous_of

_TOL = 1e-11  # of a step, so that the whole is good to about 1e-9
_SETTLED = 10 * _TOL  # of the total: a smaller change may be the integration's error
_FLOOR = 0.1  # of a signal's peak: its size while it passes zero
_FIRST_PEAK = 1e-6  # of what its first rate adds in a unit of time, for a signal that starts at 0
_NO_PEAK = 1e-12  # and for one that has no rate either
_NEVER_ZERO = 1e-250  # the floor of a state that keeps its sign
_DIFFERENCE = 1e-7  # of a state's size: the step of a Jacobian, about the root of the rounding
_EASED_EVERY, _MOST_EASED = 100, 9  # the steps in which the tolerance grows e-fold, and how often
_STIFFNESS_EVERY = 200  # steps between tests of stiffness, each of which costs a Jacobian
_LOOSEST = 1e-6  # the tolerance late in the path, where an error is discounted away
_STALE = 4  # the factor by which a tolerance may drift before the integrator restarts with it
_MOST_PERIODS, _MOST_STEPS = 200_000, 20_000
_LAP = 1000  # steps, over which the pace is measured
_OVERFLOW = 1e100
_CLIPPED = 1e-9  # relatively: an input that is less than this beyond its bound is on it
_BROKEN = 1e-6  # the same for a state bound or a constraint, which a solver meets less exactly
_AT_REST = 1e-8  # of a state's peak: the most that it has moved while the time doubled
_STILL_ADDS = 1e3 * _AT_REST  # of the total: more than a loop at rest adds, if its payoff is zero
_DOUBLINGS = 60  # of the time, if there is no discount
# These are in units of 1 / discount.
_EARLIEST_END, _LATEST_END = 7, 600
_NEGLIGIBLE = 25  # nothing that a block does after this can matter
_CHECK_EVERY = 2
_SHORTEST_PULSE = 2e-4  # at first: it lengthens as the payoff is discounted
_LONGEST_STEP = 0.05  # under a block that reads the time


def welfare(
    problem: InfiniteHorizonProblem, block: ct.NonlinearIOSystem, initial_state: ArrayLike
) -> float:
    """Return the discounted payoff of the plant under a state-feedback block, for ever.

    Parameters
    ----------
    problem : InfiniteHorizonProblem
        Its disturbances are zero. With no discount, the payoff must tend to zero.
    block : control.NonlinearIOSystem
        A rule from the plant's states to the inputs that are chosen, matched by name or else by
        position. It may read the time, which starts at zero, and so do any states of its own. If it
        reads params, disturbances or ``<name>_hat``, it is given the problem's true values. A block
        with a sampling time holds the inputs of a continuous plant between its samples.
    initial_state : array_like
        The plant's states.

    Returns
    -------
    float
        It is good to about 1e-9 of the size of the payoff. Inputs beyond their bounds are clipped,
        and that warns, as does a loop that breaks a state bound or a constraint.

    See Also
    --------
    saddle_stabilizer, optimal_response

    Examples
    --------
    >>> import control as ct
    >>> import ioctrl as ioc
    >>> problem = ioc.models.two_sector()
    >>> fixed = ct.nlsys(None, lambda t, x, u, params: [0.28, 0.04], inputs=2, outputs=2)
    >>> round(ioc.welfare(problem, fixed, [1, 1]), 4)
    29.7704
    """
    block = ct.ss(block) if isinstance(block, ct.TransferFunction) else block
    autonomous = autonomous_of(problem)
    start = as_vector(initial_state, "initial_state", autonomous.plant.state_labels)
    loop = _Loop(autonomous, block)
    state = np.r_[start, np.zeros(block.nstates or 0)]
    with np.errstate(all="ignore"):
        if autonomous.period:
            total = _sum(loop, state, loop, autonomous.period, autonomous.hamiltonian.beta)
        elif loop.sampling_time:
            factor = np.exp(-problem.discount * loop.sampling_time)
            total = _sum(loop, state, loop.held, loop.sampling_time, factor)
        else:
            total = _Integral(loop, state).total()
    if loop.clipped.any():
        names = listing(np.array(autonomous.choice_labels)[loop.clipped])
        warn(f"The block sets {names} beyond the bounds, so it was scored clipped to them.")
    if loop.infeasible_at is not None:
        warn(
            f"At time {loop.infeasible_at:g} the closed loop breaks a state bound or a constraint, "
            "so this welfare cannot really be had."
        )
    return total


class LoopFailure(ConvergenceError):
    """The closed loop leaves the model's domain, or its payoff does not add up."""


class _Loop:
    """The closed loop, whose state is the plant's and then the block's.

    It runs the user's own functions, and no trace of them.
    """

    def __init__(self, autonomous: AutonomousProblem, block: ct.NonlinearIOSystem) -> None:
        plant, self.hamiltonian = autonomous.plant, autonomous.hamiltonian
        if not isinstance(block, ct.NonlinearIOSystem):
            raise ValueError(f"block must be a ct.nlsys or a ct.ss, not {type(block).__name__}.")
        n, m, self.model = (
            plant.nstates,
            len(autonomous.choices),
            autonomous.hamiltonian.model.untraced(),
        )
        self.reads, self.constants = _wiring(autonomous, block.input_labels)
        if block.ninputs not in (None, len(self.reads)) or block.noutputs not in (None, m):
            raise ValueError(
                f"The block must map {n} states to {m} inputs, but it has "
                f"{block.ninputs} inputs and {block.noutputs} outputs."
            )
        self.sampling_time = (
            float(block.dt) if is_number(block.dt) and not autonomous.period else 0.0
        )
        if block.nstates and not self.sampling_time:
            ct.common_timebase(block.dt, plant.dt)
        self.writes = np.argsort(_order(block.output_labels, autonomous.choice_labels))
        # As in `interconnect`, a block sees the plant's params behind its own.
        self.autonomous, self.block, self.params = autonomous, block, plant.params | block.params
        self.clipped, self.peaks = np.zeros(m, bool), np.zeros(1 + n)
        clocks = {clock_label(None), clock_label(block.name)}
        self.can_rest = np.array([True] * n + [name not in clocks for name in block.state_labels])
        self.infeasible_at: float | None = None

    def __call__(self, t: float, state: Array) -> tuple[float, Array]:
        """Return the payoff, and the rate of change or the next state."""
        x, (u, change) = state[: self.hamiltonian.n], self._act(t, state)
        values = self._values(t, x, u)
        return values[0], np.concatenate([values[1:], change])

    def held(self, t: float, state: Array) -> tuple[float, Array]:
        """Return the discounted payoff of a continuous plant over a sample, and the next state."""
        x, (u, following) = state[: self.hamiltonian.n], self._act(t, state)
        discount, length = self.hamiltonian.discount, self.sampling_time

        def rates(elapsed: float, y: Array) -> Array:
            values = self._values(t + elapsed, y[1:], u)
            values[0] *= np.exp(-discount * elapsed)
            return values

        y = np.append(0.0, x)
        self.peaks = np.maximum(self.peaks, np.abs(y) + length * np.abs(rates(0.0, y)))
        atol = _FLOOR * _TOL * np.where(self.peaks > 0, self.peaks, self.peaks.max() or 1.0)
        if not (run := solve_ivp(rates, (0, length), y, "LSODA", rtol=_TOL, atol=atol)).success:
            raise _diverges()
        return run.y[0, -1], np.concatenate([run.y[1:, -1], following])

    def _values(self, t: float, x: Array, u: Array) -> Array:
        values = self.model.values(np.concatenate([x, u])[None])[0]
        if not np.isfinite(values).all():
            raise _Undefined(
                f"At time {t:g} the closed loop is outside the domain of the payoff or the plant, "
                f"with the states {show(x)} and the inputs {show(u)}."
            )
        return values

    def rule(self, t: float, state: Array) -> Array:
        """Return the block's outputs, and then its update."""
        n = self.hamiltonian.n
        x, own = np.concatenate([state[:n], self.constants])[self.reads], state[n:]
        wanted = output(self.block, t, own, x, self.params)
        if len(wanted) != len(self.writes):
            raise ValueError(f"The block gives {len(wanted)} values for {len(self.writes)} inputs.")
        change = update(self.block, t, own, x, self.params) if len(own) else own
        return np.concatenate([wanted[self.writes], change])

    def reads_time(self, t: float, state: Array) -> bool:
        return reads_time(
            lambda t, state, _: self.rule(t, state), [None, len(state)], np.r_[t, state][None], {}
        )

    def visit(self, t: float, state: Array) -> None:
        """Note the limits that are broken at a point which the loop really passes."""
        wanted = self.rule(t, state)[: len(self.writes)].astype(float)
        x, u = state[: self.hamiltonian.n], self.hamiltonian.clip(wanted)
        self.clipped |= np.abs(wanted - u) > _CLIPPED * np.abs(u)
        if self.autonomous.constrained and self.infeasible_at is None:
            size = np.abs(np.append(x, u)).max()
            self.infeasible_at = t if self.autonomous.slack(x, u).min() < -_BROKEN * size else None

    def keeps_sign(self, state: Array) -> np.ndarray:
        """Tell for each state whether the model is undefined if it, or the inputs, change sign."""
        x, own = np.split(state, [self.hamiltonian.n])
        u = np.tile(self._act(0.0, state)[0], (len(x), 1))
        flipped = x - 2 * np.diag(x)
        values = self.model.values(np.block([[flipped, u], [flipped, -u]]))
        undefined = ~np.isfinite(values.reshape(2, len(x), -1).sum(axis=(0, 2)))
        return np.append(undefined & (x != 0), np.zeros(len(own), bool))

    def _act(self, t: float, state: Array) -> tuple[Array, Array]:
        values, m = self.rule(t, state).astype(float), len(self.writes)
        return self.hamiltonian.clip(values[:m]), values[m:]


class _Undefined(LoopFailure):
    """The closed loop has left the model's domain."""


def _wiring(autonomous: AutonomousProblem, labels: list[str]) -> tuple[np.ndarray, Array]:
    """Return where a block's inputs are among the states and some constants, and those."""
    states = autonomous.plant.state_labels
    constants = {
        key: value for key, value in autonomous.stated.own_values.items() if is_number(value)
    }
    values = np.array(list(constants.values()), float)
    for names in (states, measured_states(autonomous.plant, autonomous.hamiltonian.model.checked)):
        places = {name: k for k, name in reversed(list(enumerate([*names, *constants])))}
        places = {f"{name}_hat": k for name, k in places.items()} | places
        if {places.get(label, -1) for label in labels} >= set(range(len(states))) and all(
            label in places for label in labels
        ):
            return np.array([places[label] for label in labels]), values
    return np.arange(len(states)), values


def _order(labels: list[str], names: list[str]) -> np.ndarray:
    """Return where each label is among the names, if they match, or else 0, 1, ..."""
    matched = sorted(labels) == sorted(names)
    return np.array([names.index(label) for label in labels]) if matched else np.arange(len(names))


def _sum(
    loop: _Loop,
    state: Array,
    advance: Callable[[float, Array], tuple[float, Array]],
    length: float,
    beta: float,
) -> float:
    """Add up periods of this length, until the remainder is negligible or the loop is at rest.

    Rest is tested each time that the time has doubled, so that a slow drift does not pass for it.
    """
    total, size, recent, n = 0.0, 0.0, 0.0, loop.hamiltonian.n
    earliest_end, peaks = _EARLIEST_END, np.abs(state)
    tested, last_state, last_estimate = 0, state, np.nan
    for period in range(_MOST_PERIODS):
        t, weight = period * length, beta**period
        payoff, following = advance(t, state)
        loop.visit(t, state)
        term, peaks = weight * payoff, np.maximum(peaks, np.abs(following) * loop.can_rest)
        total, size = total + term, size + abs(term)
        estimate = total + (term * beta / (1 - beta) if beta < 1 else 0.0)
        recent = max(beta * recent, abs(term))
        done = recent <= _TOL * size * (1 - beta) and weight < np.exp(-earliest_end)
        if period == 2 * tested + 1 and earliest_end < _NEGLIGIBLE:
            sizes = np.append(peaks[:n], np.full(len(state) - n, peaks[n:].max(initial=0)))
            moves = np.abs([state, last_state] - following) * loop.can_rest
            rests = (moves <= _AT_REST * sizes).all()
            done |= rests and abs(estimate - last_estimate) <= _SETTLED * size
            if rests and beta == 1 and abs(term) > _STILL_ADDS * size / period:
                raise _unbounded(payoff)
            tested, last_state, last_estimate = period, following, estimate
        if done:
            if earliest_end == _NEGLIGIBLE or beta == 1 or not loop.reads_time(t, state):
                return float(estimate)
            earliest_end = _NEGLIGIBLE
        if np.abs(state := following).max() > _OVERFLOW:
            break
    raise _diverges()


class _Integral:
    """Integrates y, the loop's state followed by the discounted payoff so far.

    An error is measured against the signal's peak so far, or against a state itself if it may not
    change sign. Such a state can decay for ever, under a logarithm.
    """

    def __init__(self, loop: _Loop, state: Array) -> None:
        self.loop, self.discount = loop, loop.hamiltonian.discount
        self.t, self.y = 0.0, np.append(state, 0.0)
        payoff, change = loop(0.0, state)
        # With no discount, the unit of time is the first in which a state changes by its size.
        rates = np.abs(change[state != 0] / state[state != 0])
        self.unit = 1 / (self.discount or rates.max(initial=0) or 1.0)
        peaks = np.abs(self.y) + _FIRST_PEAK * np.abs(np.append(change, payoff)) * self.unit
        self.peaks = np.where(peaks > 0, peaks, _NO_PEAK)
        self.signs = np.append(loop.keeps_sign(state), False) * np.sign(self.y)
        self.stiff, self.steps = False, 0
        self.milestones = [0.0]  # the time at every _LAP-th step since the rule's last jump
        self.step_size: float | None = None

    def total(self) -> float:
        """Integrate stretch by stretch, until the remainder is negligible."""
        estimate, earliest_end = np.nan, _EARLIEST_END
        self.loop.visit(0.0, self.y[:-1])
        if not self.discount:
            return self._undiscounted()
        for end in range(_CHECK_EVERY, _LATEST_END, _CHECK_EVERY):
            if end <= _NEGLIGIBLE + _CHECK_EVERY and self.loop.reads_time(self.t, self.y[:-1]):
                earliest_end = _NEGLIGIBLE
                self._advance_by_pieces(end / self.discount)
            else:
                self._advance(end / self.discount)
            previous, estimate = (
                estimate,
                self.y[-1] + self._rates(self.t, self.y)[-1] / self.discount,
            )
            if abs(estimate - previous) <= _SETTLED * self.peaks[-1] and end > earliest_end:
                return float(estimate)
        raise _diverges()

    def _undiscounted(self) -> float:
        """Double the time until the loop is at rest, and the payoff adds nothing more."""
        if self.loop.reads_time(0.0, self.y[:-1]):
            raise ValueError(
                "Under a block that reads the time, welfare needs a positive discount."
            )
        for doubling in range(_DOUBLINGS):
            before = self.y
            self._advance(self.unit * 2.0**doubling)
            moved = np.abs(self.y - before) / self.peaks
            slow = (
                np.abs(self._rates(self.t, self.y))[:-1] <= _AT_REST * self.peaks[:-1] / self.unit
            )
            if moved[-1] <= _SETTLED and (doubling > _DOUBLINGS / 4 or slow.all()):
                return float(self.y[-1])
            if moved[:-1].max() <= _AT_REST and moved[-1] > _STILL_ADDS:
                raise _unbounded(self._rates(self.t, self.y)[-1])
        raise _diverges()

    def _advance_by_pieces(self, end: float) -> None:
        """Stop at each jump of a rule that reads the time: a long step would pass over a pulse."""
        spacing = _SHORTEST_PULSE * np.exp(self.discount * self.t / 4) / self.discount
        times = np.linspace(self.t, end, int((end - self.t) / spacing) + 3)
        state = self.y[:-1]

        def rule(times: Array) -> Array:
            return np.nan_to_num([self.loop.rule(t, state) for t in times])

        for date in jump_dates(rule, times, rule(times), ramps=True):
            self._advance(np.nextafter(date, -np.inf), _LONGEST_STEP / self.discount)
            self.t, self.steps, self.milestones = date, 0, [date]
        self._advance(end, _LONGEST_STEP / self.discount)

    def _advance(self, end: float, max_step: float = np.inf) -> None:
        """Integrate up to `end`, with a new solver whenever the method or a tolerance changes."""
        while self.t < end:
            (rtol, atol), was_stiff = self._tolerances(), self.stiff
            method = partial(Radau, jac=self._jacobian) if self.stiff else DOP853
            first = self.step_size and min(self.step_size, end - self.t, max_step)
            options = {"rtol": rtol, "atol": atol, "max_step": max_step, "first_step": first}
            solver = method(self._rates, self.t, self.y, end, **options)
            while solver.status == "running" and self.stiff == was_stiff:
                self._step(solver)
                drift = np.append(*self._tolerances()) / np.append(rtol, atol)
                if drift.max() > _STALE or drift.min() < 1 / _STALE:
                    break

    def _step(self, solver: OdeSolver) -> None:
        solver.step()
        self.t, self.y, self.steps = solver.t, solver.y, self.steps + 1
        self.peaks = np.maximum(self.peaks, np.abs(self.y))
        if self._stalls() or self.peaks.max() > _OVERFLOW:
            raise _diverges()
        if solver.status == "failed":
            raise LoopFailure(
                f"The closed loop cannot be followed beyond time {self.t:g}, with the states "
                f"{show(self.y[:-1])}: it leaves the domain of the payoff or the plant, "
                "or blows up."
            )
        if solver.status == "running":  # a last step is cut short
            self.step_size = solver.step_size
        self.signs = np.where(self.signs * self.y > 0, self.signs, 0)
        self.loop.visit(self.t, self.y[:-1])
        if self.steps % _STIFFNESS_EVERY == 0 and not self.stiff:
            fastest = np.abs(eigvals(self._jacobian(self.t, self.y))).max()
            self.stiff = solver.step_size * fastest > 2

    def _stalls(self) -> bool:
        """Tell whether the steps are used up, or so short that the rest would gain little time."""
        if self.steps % _LAP:
            return False
        self.milestones.append(self.t)
        laps_left = (_MOST_STEPS - self.steps) / _LAP
        return laps_left * (self.t - self.milestones[-2]) <= (self.t - self.milestones[0]) / 4

    def _tolerances(self) -> tuple[float, Array]:
        # A late error is discounted. And many steps mean a noisy block, so less is asked of it.
        rtol = min(
            _TOL * np.exp(self.discount * self.t / 2 + min(self.steps / _EASED_EVERY, _MOST_EASED)),
            _LOOSEST,
        )
        return rtol, _FLOOR * rtol * np.where(self.signs, _NEVER_ZERO, self.peaks)

    def _rates(self, t: float, y: Array) -> Array:
        if not np.isfinite(y).all():
            return y
        try:
            payoff, change = self.loop(t, y[:-1])
        except _Undefined:  # perhaps by a trial step, which the solver will shorten
            return np.full_like(y, np.nan)
        return np.append(change, np.exp(-self.discount * t) * payoff)

    def _jacobian(self, t: float, y: Array) -> Array:
        steps = _DIFFERENCE * np.where(self.signs, np.abs(y), self.peaks)
        changes = np.array([self._rates(t, y + step) for step in np.diag(steps)])
        return np.nan_to_num((changes - self._rates(t, y)).T / steps)


def _unbounded(payoff: float) -> ValueError:
    return ValueError(
        f"The loop comes to rest with a payoff of {payoff:.12g}, which adds up without end. Give "
        "the problem a positive discount rate, or subtract that number from the payoff."
    )


def _diverges() -> LoopFailure:
    return LoopFailure(
        "The discounted payoff does not converge under this block: the closed loop grows faster "
        "than it is discounted, or chatters."
    )
