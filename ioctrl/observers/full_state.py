"""A block that estimates the matrices of a discrete linear plant as it runs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import control as ct
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.blocks import Block, state_space
from .._core.checks import (
    Array,
    AxesLike,
    as_array,
    as_choice,
    as_count,
    as_number,
    as_path,
    as_timepts,
    as_vector,
    frozen,
)
from .._core.errors import warn
from .._core.plotting import MOST_NAMED, control_plot, plot_panels, side_legend
from .._core.response import Response
from .._core.signals import label_text, numbered
from .._fitting.bounds import as_bounds
from .least_squares import UNEXCITED, RecursiveEstimator, RLSState


def adaptive_observer(
    n_states: int | Sequence[str],
    n_inputs: int | Sequence[str],
    *,
    method: str = "rls",
    gain: float | None = None,
    forgetting: float = 1.0,
    leakage: float = 0.0,
    dead_zone: ArrayLike = 0.0,
    bounds: tuple[ArrayLike, ArrayLike] = (-np.inf, np.inf),
    pattern: ArrayLike = True,
    initial_guess: ArrayLike | ct.StateSpace = 0.0,
    dt: float | bool = True,
    name: str | None = None,
) -> AdaptiveObserver:
    """Return a block that estimates A and B in x(t+1) = A x(t) + B u(t), from x and u.

    Its inputs are the plant's states and then its inputs. Its outputs are `A[k]` and `B[k]`, row
    by row, the one-step `error[i]`, the `excitation`, and `identified` (0 or 1). Start its state
    at zero. `observer_response` runs it on recorded data.

    Parameters
    ----------
    n_states, n_inputs : int or sequence of str
        How many signals there are (`x[i]` and `u[i]`), or their names, such as a plant's
        `state_labels` and `input_labels`.
    method : {"rls", "gradient"}
        Recursive least squares, or the normalized gradient.
    gain : float, optional
        The share of each error that the gradient method removes, in (0, 2). By default 1.
    forgetting : float
        The weight of a sample against the next, in least squares and in the excitation.
    leakage : float
        The share of its distance from `initial_guess` that the estimate loses in each period.
    dead_zone : float or (n,) array_like
        A state's error of at most this size is put down to noise, and ignored.
    bounds : (lower, upper)
        Each is a number, or has the shape (n, n + m) of [A B].
    pattern : (n, n + m) array_like of bool
        False where [A B] is known to be zero.
    initial_guess : (n, n + m) array_like or ct.StateSpace
    dt : float or True
        By default the block joins a discrete plant of any sampling time.
    name : str, optional

    Returns
    -------
    AdaptiveObserver

    See Also
    --------
    output_observer : For states that are measured with noise, or not all measured.
    observer_response : Runs the block on a record.

    References
    ----------
    Miyata and Yamamura (1987).

    Examples
    --------
    >>> import control as ct
    >>> import numpy as np
    >>> import ioctrl as ioc
    >>> observer = ioc.adaptive_observer(1, 1)
    >>> x, u = [0, 2, 1, 2.5], [1, 0, 1, 0]
    >>> response = ct.input_output_response(observer, np.arange(4), np.array([x, u]))
    >>> response.outputs[:2, -1].round(9).tolist()
    [0.5, 2.0]
    """
    states, inputs = _names(n_states, "n_states", "x", 1), _names(n_inputs, "n_inputs", "u", 0)
    if len({*states, *inputs}) < len(states) + len(inputs):
        raise ValueError("The names of the states and inputs must all differ.")
    if as_choice(method, "method", ["rls", "gradient"]) == "gradient":
        gain = as_number(1 if gain is None else gain, "gain", above=0, below=2)
    elif gain is not None:
        raise ValueError("gain is a setting of method='gradient'. Least squares needs none.")
    shape = len(states), len(states) + len(inputs)
    lower, upper = _region(bounds, pattern, shape)
    if isinstance(initial_guess, ct.StateSpace):
        initial_guess = np.hstack([initial_guess.A, initial_guess.B])
    guess = _cells(as_array(initial_guess, "initial_guess"), "initial_guess", shape)
    if ((zone := as_vector(dead_zone, "dead_zone", states, fill=True)) < 0).any():
        raise ValueError("dead_zone must not be negative.")
    estimator = RecursiveEstimator(
        np.clip(guess, lower, upper),
        lower,
        upper,
        gain,
        as_number(forgetting, "forgetting", above=0, at_most=1),
        as_number(leakage, "leakage", at_least=0, below=1),
        zone,
    )
    dt = dt if dt is True else as_number(dt, "dt", above=0)
    return AdaptiveObserver(estimator, states + inputs, dt, name)


class AdaptiveObserver(Block):
    """The block of `adaptive_observer`.

    Its state is the periods elapsed, the last inputs, the estimate less the guess, the triangular
    factors of the data, and running sums of the residuals.

    Attributes
    ----------
    input_labels : list of str
        The plant's states, then its inputs.
    output_labels : list of str
        ``A[k]``, ``B[k]``, ``error[i]``, ``excitation`` and ``identified``.

    See Also
    --------
    adaptive_observer : Builds this block.
    observer_response : Runs it on a record.
    """

    def __init__(
        self, estimator: RecursiveEstimator, inputs: list[str], dt: float | bool, name: str | None
    ) -> None:
        (n, p), start = estimator.guess.shape, estimator.start()
        self._estimator = estimator
        self._upper = [np.triu(np.ones(factor.shape, bool)) for factor in start.factors]
        factors = sum(upper.sum() for upper in self._upper)
        sums = sum(part.size for part in start.residuals)
        super().__init__(
            self._update,
            self._output,
            dt=dt,
            name=name,
            inputs=inputs,
            outputs=[*numbered(A=n * n, B=n * (p - n), error=n), "excitation", "identified"],
            states=numbered(elapsed=1, last=p, change=n * p, factor=factors, residual=sums),
        )

    def _output(self, t: float, state: Array, inputs: Array, params: Any) -> Array:
        rls, error = self._next_estimate(state, inputs)
        A, B = np.hsplit(rls.estimate, [len(error)])
        verdict = self._estimator.verdict(rls)
        return np.concatenate([A, B, error, [verdict.excitation, verdict.identified]], axis=None)

    def _update(self, t: float, state: Array, inputs: Array, params: Any) -> Array:
        rls = self._next_estimate(state, inputs)[0]
        change = rls.estimate - self._estimator.guess
        factors = [factor[upper] for factor, upper in zip(rls.factors, self._upper, strict=True)]
        return np.concatenate([state[0] + 1, inputs, change, *factors, *rls.residuals], axis=None)

    def _next_estimate(self, state: Array, inputs: Array) -> tuple[RLSState, Array]:
        """Take in the transition that ends at these inputs, if there has been one."""
        rls = self._estimator.start()
        n, p = rls.estimate.shape
        measured = as_array(inputs, "The observer's input", self.input_labels)[:n]
        (elapsed,), last, change, rest = np.split(np.asarray(state), np.cumsum([1, p, n * p]))
        if elapsed == 0:
            return rls, np.zeros(n)
        for factor, upper in zip(rls.factors, self._upper, strict=True):
            factor[upper], rest = np.split(rest, [upper.sum()])
        for sums in rls.residuals:
            sums.reshape(-1)[:], rest = np.split(rest, [sums.size])
        estimate = rls.estimate + change.reshape(n, p)
        rls = RLSState(round(elapsed) - 1, estimate, rls.factors, rls.residuals)
        return self._estimator.update(rls, last, measured)


def full_state_response(
    observer: AdaptiveObserver, timepts: ArrayLike, states: ArrayLike, inputs: ArrayLike | None
) -> AdaptiveObserverResponse:
    """Run the observer on a record, and warn if the plant is not identified at the end."""
    step = float(np.diff(as_timepts(timepts)).min(initial=np.inf))
    times = as_timepts(timepts, step if observer.dt is True else observer.dt)
    n, names = len(observer._estimator.guess), observer.input_labels
    if inputs is None and len(names) > n:
        raise ValueError(f"The observer needs {len(names) - n} inputs.")
    x, state_labels = _recorded(states, "states", names[:n], len(times))
    inputs = x[:0] if inputs is None else inputs
    u, input_labels = _recorded(inputs, "inputs", names[n:], len(times))
    response = AdaptiveObserverResponse(observer, times, x, u, state_labels + input_labels)
    if not response.identified:
        excitation, uncertainty, white = response._verdict
        cause = f"the estimate is uncertain by {uncertainty:.2g} of the states' size"
        if excitation <= UNEXCITED:
            cause = (
                "the data do not excite every direction, as under a constant input or pure feedback"
            )
        elif not white:
            cause = (
                "its residuals are not white, so the estimate may be far off. Noise or an offset "
                "in the measurements does this, as does a missing state (see output_observer) or "
                "a plant that changes (see `forgetting`)"
            )
        warn(
            f"The plant's technology (A, B) is not identified, though the observer may track it: "
            f"{cause} (excitation {excitation:.2g})."
        )
    return response


class AdaptiveObserverResponse(Response):
    """What an observer made of the data. Its outputs are the errors of its one-step predictions.

    Attributes
    ----------
    A : (n, n, T) array
    B : (n, m, T) array
        The estimates in each period. They are built when first read.
    excitation : (T,) array
        From 0, if some mix of states and inputs has never varied, to 1, if all vary independently.
    uncertainty : float
        A bound on the last estimate's error, as a share of the states' size. Residuals that are
        not white count in full, as a share of the states' changes.
    identified : bool
        Whether there is excitation, and the uncertainty is below 5%.

    See Also
    --------
    observer_response : Returns this for an `adaptive_observer`.
    """

    def __init__(
        self, observer: AdaptiveObserver, time: Array, x: Array, u: Array, labels: list[str]
    ) -> None:
        self._estimator, self._data, self._labels = observer._estimator, np.vstack([x, u]), labels
        errors = np.zeros_like(x)
        for t, (rls, error) in enumerate(self._replay()):
            self._last, errors[:, t] = rls, error
        n, names, error_names = len(x), observer.input_labels, numbered(error=len(x))
        captions = labels + [f"error: {label}" for label in labels[:n]]
        super().__init__(
            time,
            errors,
            x,
            u if len(u) else None,
            output_labels=error_names,
            state_labels=names[:n],
            input_labels=names[n:] or None,
            captions=dict(zip(names + error_names, captions, strict=True)),
            title="Adaptive observer",
        )
        self._dt, self._verdict = observer.dt, self._estimator.verdict(self._last)
        self.identified, self.uncertainty = self._verdict.identified, self._verdict.uncertainty

    @property
    def A(self) -> Array:
        """The estimate of A in each period."""
        return self._estimates[:, : self.nstates]

    @property
    def B(self) -> Array:
        """The estimate of B in each period."""
        return self._estimates[:, self.nstates :]

    @cached_property
    def excitation(self) -> Array:
        """The excitation of the data up to each period."""
        return frozen(np.array([self._estimator.verdict(m).excitation for m, _ in self._replay()]))

    def to_ss(self) -> ct.StateSpace:
        """Return the last estimate as a plant whose outputs are its states."""
        A, B = np.hsplit(self._last.estimate.copy(), [self.nstates])
        states, inputs = self.state_labels, self.input_labels or 0
        C, D = np.eye(len(A)), np.zeros_like(B)
        return state_space(A, B, C, D, self._dt, states=states, inputs=inputs, outputs=states)

    def _draw(self, ax: AxesLike | None, title: str | None) -> ct.ControlPlot:
        """Plot the one-step errors, the estimates that moved most, and the excitation."""
        n, names = self.nstates, [label_text(label, 15) for label in self._labels]
        moved = np.abs(self._estimates[..., -1] - self._estimates[..., 0])
        cells = np.unravel_index(np.argsort(-moved, axis=None)[:MOST_NAMED], moved.shape)
        labels = [f"{'AB'[int(j >= n)]}[{names[i]}, {names[j]}]" for i, j in np.transpose(cells)]
        panels = {
            "one-step error": (self.y, self._labels[:n]),
            "estimate": (self._estimates[cells], labels),
            "excitation": (self.excitation.clip(np.spacing(1))[None], ["excitation"]),
        }
        last = (axes := plot_panels(self.t, panels, title, ax).axes).flat[-1]
        last.axhline(UNEXCITED, color="0.4", linestyle="--", label="none below this")
        last.set_yscale("log")
        side_legend(last)
        return control_plot(axes)

    def __repr__(self) -> str:
        verdict = "identified" if self.identified else "not identified"
        return f"{super().__repr__()[:-1]}, {verdict}>"

    def _signals(self) -> dict[str, Array]:
        return super()._signals() | {"excitation": self.excitation}

    def _replay(self) -> Iterator[tuple[RLSState, Array]]:
        rls = self._estimator.start()
        n, samples = len(rls.estimate), self._data.T
        yield rls, np.zeros(n)
        for before, now in pairwise(samples):
            rls, error = self._estimator.update(rls, before, now[:n])
            yield rls, error

    @cached_property
    def _estimates(self) -> Array:
        return frozen(np.stack([rls.estimate for rls, _ in self._replay()], axis=-1))


def _recorded(
    values: ArrayLike, name: str, signals: list[str], count: int
) -> tuple[Array, list[str]]:
    """Return a path and its labels. A table with none of the signals' names keeps its order."""
    labels = signals
    table = values if isinstance(values, pd.DataFrame) and len(values) == len(signals) else None
    if table is not None and not table.index.isin(signals).any():
        labels, values = list(map(label_text, table.index)), table.reset_index(drop=True)
    return as_path(values, name, signals, count), labels


def _names(given: int | Sequence[str], name: str, prefix: str, at_least: int) -> list[str]:
    if np.ndim(given) != 1:
        return numbered(**{prefix: as_count(given, name, at_least=at_least)})
    names = np.asarray(given, object).tolist()
    if len(names) < at_least or not all(isinstance(n, str) and "." not in n for n in names):
        raise ValueError(f"{name} must be a count, or a list of signal names with no dots.")
    return names


def _region(bounds: Any, pattern: ArrayLike, shape: tuple[int, int]) -> tuple[Array, Array]:
    """Return the bounds on [A B], which meet at zero outside the pattern."""
    lower, upper = as_bounds(bounds, "bounds", *map(range, shape), allow_equal=True)
    free = _cells(as_array(pattern, "pattern"), "pattern", shape) != 0
    return np.where(free, lower, 0.0), np.where(free, upper, 0.0)


def _cells(values: Array, name: str, shape: tuple[int, int]) -> Array:
    if values.shape not in ((), shape):
        raise ValueError(f"{name} must have the shape {shape} of [A B], not {values.shape}.")
    return np.broadcast_to(values, shape)
