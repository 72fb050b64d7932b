"""Direct model reference adaptive control of a plant whose states are measured.

The plant is x' = A x + B (L u + W phi), with phi = (x, r, regressor(x)). W is unknown, and so is
the positive definite L. Some gain K* in u = K phi makes it the reference, x' = Am x + Bm r. With
P Am + Am' P = -I and the error e = x - x_ref, the law

    dK/dt = -gain s phi',    s = B' P e

makes V = e' P e + trace((K - K*)' L (K - K*)) / gain fall at the rate |e|^2 (Narendra and
Annaswamy, 1989). In discrete time s = pinv(B) (x(t+1) - Am x(t) - Bm r(t)), and the step is
normalized, so that the trace alone falls (Goodwin and Sin, 1984).

The input that bounds cut off is no fault of K. So its effect is estimated too, by the same law, and
taken out of s (Kárason and Annaswamy, 1994). Leakage in proportion to |s| keeps noise from carrying
K away, and vanishes with the error: the e-modification of Narendra and Annaswamy (1987).

Each input is measured in the unit that gives its column of B length one. In its own units, a force
in newtons would learn a million times slower than one in kilonewtons, and leak all that it learned.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_continuous_lyapunov

from .._core.blocks import Block
from .._core.checks import Array, as_array, as_number
from .._core.errors import listing, warn
from .._core.loops import clock_label, states_in
from .._core.signals import numbered
from .._fitting.bounds import as_bounds
from .._numerics.scaling import unit_columns

_MATCHED = 1e-8  # of an equation's coefficients: a mismatch this small is rounding
_STEP = 0.5  # of the discrete step that is exact for L = I. It is stable while L < 2 / _STEP.


def model_reference_controller(
    plant: ct.StateSpace,
    reference: ct.StateSpace,
    gain: float = 1.0,
    regressor: Callable[[Array], ArrayLike] | None = None,
    *,
    input_bounds: Any = None,
    leakage: float = 0.02,
    name: str | None = None,
) -> ModelReferenceController:
    """Return a block that adapts its gains until a plant's states follow a reference model.

    It starts from the gains that would make `plant` the `reference`. The real plant may differ by
    any terms that enter with the inputs, and each input may be stronger or weaker than believed,
    though not of the other sign. In discrete time it may be less than four times as strong.

    Parameters
    ----------
    plant : ct.StateSpace
        The plant as it is believed to be, continuous or discrete.
    reference : ct.StateSpace
        The loop as it should be: stable, with the plant's states, and the commands as its inputs.
    gain : float
        The rate of adaptation. For states and commands that are c times as large, divide it by c
        squared. The units of the inputs do not matter.
    regressor : callable, optional
        ``regressor(x)`` gives further terms, whose unknown weights enter with the inputs. A term
        that is always 1 removes a constant disturbance.
    input_bounds : (lower, upper) or dict, optional
        The inputs stay within these, and the gains do not wind up meanwhile.
    leakage : float
        How strongly an error draws the gains back to the first ones, so that noise cannot make them
        drift. With zero the law is the plain Lyapunov law.
    name : str, optional

    Returns
    -------
    ModelReferenceController
        It reads the plant's states, then the reference's inputs, which are called ``r[i]`` if they
        have no names. It writes the plant's inputs, then ``<state>_ref``.

    Raises
    ------
    ValueError
        If the reference is unstable, or no gains can match it.

    See Also
    --------
    output_observer : Estimates params, for indirect adaptive control from noisy outputs.
    adaptive_controller : Steers a Leontief economy.

    References
    ----------
    Narendra and Annaswamy (1987, 1989); Goodwin and Sin (1984); Kárason and Annaswamy (1994).

    Examples
    --------
    >>> import control as ct
    >>> import numpy as np
    >>> import ioctrl as ioc
    >>> names = {"dt": 1, "states": "x", "outputs": "x"}
    >>> believed = ct.ss(0.9, 1, 1, 0, inputs="u", **names)
    >>> actual = ct.ss(1.2, 0.7, 1, 0, inputs="u", **names)
    >>> block = ioc.model_reference_controller(believed, ct.ss(0.5, 0.5, 1, 0, inputs="r", **names))
    >>> loop = ct.interconnect([actual, block], inputs="r", outputs=["x", "x_ref"])
    >>> ct.input_output_response(loop, np.arange(80), 1).outputs[:, -1].round(3).tolist()
    [1.0, 1.0]
    """
    dt = _time_base(plant, reference)
    A, B = as_array(plant.A, "The plant's A"), as_array(plant.B, "The plant's B")
    Am, Bm, Cm = _in_plants_order(reference, plant.state_labels)
    _require_stable(Am, bool(dt))
    B, strengths = unit_columns(B)
    first = _matching_gains(B, A, Am, Bm, plant.state_labels)
    _warn_of_other_outputs(plant.C, Cm)
    law = _GainLaw(
        Am,
        Bm,
        B,
        strengths,
        np.linalg.pinv(B) if dt else B.T @ solve_continuous_lyapunov(Am.T, -np.eye(len(A))),
        np.pad(first, [(0, 0), (0, _count_terms(regressor, len(A)))]),
        regressor,
        as_number(gain, "gain", at_least=0),
        as_number(leakage, "leakage", at_least=0),
        *as_bounds(input_bounds, "input_bounds", plant.input_labels),
    )
    commands = reference.input_labels
    if commands == numbered(u=len(commands)):
        commands = numbered(r=len(commands))
    inputs = [*plant.state_labels, *commands]
    outputs = [*plant.input_labels, *(f"{label}_ref" for label in plant.state_labels)]
    if twice := [signal for signal in inputs if (inputs + outputs).count(signal) > 1]:
        raise ValueError(
            f"Two of the block's signals would be called {listing(twice[:1])}. Give the plant's "
            "states, its inputs and the reference's inputs names that differ."
        )
    return ModelReferenceController(law, dt, inputs, outputs, name)


@dataclass(frozen=True, eq=False)
class _GainLaw:
    """The settings. `change` is [K, -L] less its first value, with L as it is estimated."""

    Am: Array
    Bm: Array
    B: Array
    strengths: Array  # the lengths that B's columns had
    weights: Array  # which turn an error into s
    first: Array
    regressor: Callable[[Array], ArrayLike] | None
    gain: float
    leakage: float
    lower: Array
    upper: Array

    def control(self, change: Array, measured: Array) -> tuple[Array, Array]:
        """Return the input, and what `change` multiplies: phi, then the input that is cut off."""
        phi = measured
        if self.regressor is not None:
            phi = np.append(measured, _terms(self.regressor, measured[: len(self.B)]))
        wanted = (self.first + change[:, : len(phi)]) @ phi / self.strengths
        applied = np.clip(wanted, self.lower, self.upper)
        return applied, np.append(phi, (applied - wanted) * self.strengths)

    def saturation(self, change: Array, signals: Array) -> Array:
        """Return the estimated effect on x' of the input that is cut off."""
        cut = signals[-len(change) :]
        return self.B @ (cut - change[:, -len(change) :] @ cut)

    def descent(self, error: Array, signals: Array) -> tuple[Array, float]:
        """Return the rate of `change` that lowers V, and the rate at which it leaks."""
        s = self.weights @ error
        return -self.gain * np.outer(s, signals), self.leakage * float(self.gain * s @ s) ** 0.5


class ModelReferenceController(Block):
    """The block of `model_reference_controller`.

    Its state is the time elapsed, the reference's state, the change in its gains, and what it needs
    to tell their error from the effect of the bounds. All start at zero.

    Attributes
    ----------
    input_labels : list of str
        The plant's states, then the reference's inputs.
    output_labels : list of str
        The plant's inputs, then ``<state>_ref``.

    See Also
    --------
    model_reference_controller : Builds this block.
    """

    def __init__(
        self,
        law: _GainLaw,
        dt: float | bool,
        inputs: list[str],
        outputs: list[str],
        name: str | None,
    ) -> None:
        (n, m), terms = law.B.shape, law.first.shape[1]
        self._law, self._shape = law, (m, terms + m)
        memory = {"expected": n, "last": terms + m} if dt else {"saturation": n}
        super().__init__(
            self._step if dt else self._rates,
            self._output,
            dt=dt,
            name=name,
            inputs=inputs,
            outputs=outputs,
            states=[clock_label(name), *outputs[m:], *numbered(change=m * (terms + m), **memory)],
        )

    def gains(self, response: ct.TimeResponseData) -> Array:
        """Return K in ``u = K @ [x, r, regressor(x)]``, from the response of the block's loop.

        The gains reach those that match the real plant only if the commands vary enough. In
        discrete time each is the gain that the period began with, before its measurement.

        Parameters
        ----------
        response : ct.TimeResponseData
            From `ct.input_output_response`, on a loop that holds this block.

        Returns
        -------
        (inputs, terms, T) array

        Examples
        --------
        >>> import control as ct
        >>> import ioctrl as ioc
        >>> block = ioc.model_reference_controller(ct.ss(0, 1, 1, 0), ct.ss(-2, 2, 1, 0))
        >>> block.gains(ct.input_output_response(block, [0, 1], 0))[:, :, 0].tolist()
        [[-2.0, 2.0]]
        """
        first = self._law.first
        states = states_in(response, self).T
        changes = np.apply_along_axis(lambda x: self._parts(x)[1].T[: first.shape[1]], -1, states)
        return ((first.T + changes) / self._law.strengths).T

    def _parts(self, state: Array) -> tuple[Array, Array, Array]:
        """Return the reference's state, the change in the gains, and the rest."""
        start = 1 + len(self._law.B)
        end = start + self._shape[0] * self._shape[1]
        return state[1:start], state[start:end].reshape(self._shape), state[end:]

    def _output(self, t: float, state: Array, inputs: Array, params: Any) -> Array:
        reference, change, rest = self._parts(np.asarray(state, float))
        measured = np.asarray(inputs, float)
        if self.dt:
            change = self._learned(change, rest, measured)
        return np.append(self._law.control(change, measured)[0], reference)

    def _rates(self, t: float, state: Array, inputs: Array, params: Any) -> Array:
        law, measured = self._law, np.asarray(inputs, float)
        reference, change, lag = self._parts(np.asarray(state, float))
        x, r = measured[: len(lag)], measured[len(lag) :]
        signals = law.control(change, measured)[1]
        descent, leak = law.descent(x - reference - lag, signals)
        lag_rate = law.Am @ lag + law.saturation(change, signals)
        rates = [1, law.Am @ reference + law.Bm @ r, descent - leak * change, lag_rate]
        return np.concatenate(rates, axis=None)

    def _step(self, t: float, state: Array, inputs: Array, params: Any) -> Array:
        law = self._law
        measured = as_array(inputs, f"At time {t:g} the input of {self.name!r}", self.input_labels)
        reference, change, rest = self._parts(np.asarray(state, float))
        x, r = np.split(measured, [len(reference)])
        change = self._learned(change, rest, measured)
        signals = law.control(change, measured)[1]
        expected = law.Am @ x + law.Bm @ r + law.saturation(change, signals)
        later = [state[0] + 1, law.Am @ reference + law.Bm @ r, change, expected, signals]
        return np.concatenate(later, axis=None)

    def _learned(self, change: Array, rest: Array, measured: Array) -> Array:
        """Return the change in the gains, once the last period's outcome is measured."""
        n = len(self._law.B)
        expected, signals = rest[:n], rest[n:]
        descent, leak = self._law.descent(measured[:n] - expected, signals)
        length = _STEP / (1 + self._law.gain * signals @ signals)
        return (change + length * descent) / (1 + length * leak)


def _time_base(plant: Any, reference: Any) -> float | bool:
    for name, system in (("plant", plant), ("reference", reference)):
        if not isinstance(system, ct.StateSpace):
            raise ValueError(
                f"{name} must be a ct.StateSpace whose states are those that are measured, not "
                f"{type(system).__name__}. Write it with ct.ss(A, B, C, D), or use ct.linearize."
            )
    if not (plant.nstates and plant.ninputs):
        raise ValueError("The plant must have states and inputs.")
    try:
        return ct.common_timebase(plant.dt, reference.dt) or 0
    except ValueError:
        raise ValueError(
            f"The plant has dt={plant.dt} and the reference dt={reference.dt}. Give them the same."
        ) from None


def _in_plants_order(reference: ct.StateSpace, states: list[str]) -> tuple[Array, Array, Array]:
    """Return its A, B and C. States with the plant's names are found by name, others by place."""
    if reference.nstates != len(states):
        raise ValueError(
            f"The reference must have the plant's {len(states)} states, not {reference.nstates}."
        )
    own = reference.state_labels
    order = [own.index(state) for state in states] if {*own} == {*states} else range(len(own))
    Am, Bm = as_array(reference.A, "The reference's A"), as_array(reference.B, "The reference's B")
    return Am[np.ix_(order, order)], Bm[order], reference.C[:, order]


def _warn_of_other_outputs(C: Array, Cm: Array) -> None:
    """Two transfer functions, each made a `ct.ss`, have states that are scaled differently."""
    if C.shape == Cm.shape and not all(any(np.allclose(a, b, atol=0) for a in C) for b in Cm):
        warn(
            "The plant and the reference have different C. The states will follow the reference's, "
            "so the outputs will not. Give the reference the plant's C, and put its gain in B."
        )


def _require_stable(Am: Array, discrete: bool) -> None:
    poles = np.linalg.eigvals(Am)
    growth = np.abs(poles) - 1 if discrete else poles.real
    if growth.max() >= -np.finfo(float).eps * len(Am) * np.abs(poles).max():
        raise ValueError(
            f"The reference must be stable, but has a pole at {poles[growth.argmax()]:.4g}."
        )


def _matching_gains(B: Array, A: Array, Am: Array, Bm: Array, states: list[str]) -> Array:
    """Return [Kx, Kr] with A + B Kx = Am and B Kr = Bm, in any units."""
    by_row, rows = unit_columns(B.T)
    scaled, columns = unit_columns(by_row.T)
    wanted = np.hstack([Am - A, Bm])
    gains = np.linalg.lstsq(scaled, wanted / rows[:, None])[0] / columns[:, None]
    terms = np.abs(np.hstack([A, 0 * Bm])) + np.abs(wanted) + np.abs(B) @ np.abs(gains)
    unmatched = np.abs(B @ gains - wanted) > _MATCHED * terms.max(axis=1, keepdims=True)
    if unmatched.any():
        wrong, names = unmatched.any(axis=1), np.array(states)
        unreached = wrong & ~B.any(axis=1)
        cause = (
            f"no input enters the equation of {listing(names[unreached])}, so the reference must "
            "have the plant's own equation there, with no command in it"
            if unreached.any()
            else f"the inputs enter the equations of {listing(names[wrong])} in fixed proportions, "
            "and the reference changes them in others, as it does if each system is sampled apart"
        )
        raise ValueError(
            f"No gains can match the reference: {cause}. Write it as a loop around the plant, "
            "ct.ss(A - B @ K, B @ Kr, C, 0, dt), with K from ct.place or ct.lqr."
        )
    return gains


def _count_terms(regressor: Any, n: int) -> int:
    if regressor is None:
        return 0
    if not callable(regressor):
        raise ValueError(f"regressor must be a function of the states, not {regressor!r}.")
    return len(_terms(regressor, np.ones(n), checked=False))


@np.errstate(all="ignore")
def _terms(regressor: Callable[[Array], ArrayLike], x: Array, checked: bool = True) -> Array:
    """Return the terms. `ct.interconnect` probes at zero, where they may be undefined."""
    terms = np.array(regressor(x.copy()), float).ravel()
    if checked and not np.isfinite(terms).all() and np.isfinite(x).all():
        if x.any():
            raise ValueError(f"The regressor is not finite at the states {x.tolist()}.")
        terms[~np.isfinite(terms)] = 0
    return terms
