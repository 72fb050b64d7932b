"""A block that estimates a model's states and unknown params from its inputs and outputs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from itertools import compress
from typing import Any, NamedTuple

import control as ct
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.blocks import Block
from .._core.checks import Array, as_array, as_number, as_vector, require_known
from .._core.errors import listing, warn
from .._core.loops import clock_label, states_in
from .._core.signals import numbered
from .._fitting.bounds import as_bounds
from .._tracing.replay import replayed
from ..identify.dynamics import Dynamics
from ..identify.structural.advice import advice
from ..identify.structured import StructuredSystem
from .augmented import AugmentedModel
from .continuous import KalmanBucy
from .diagnostics import DETERMINED, REMEDY, too_large, warn_unconverged
from .discrete import DiscreteKalman
from .kalman import Gaussian, KalmanFilter, undefined

_VARY = "Vary the inputs more, measure more or for longer, or leave fewer params unknown."
_DIFFUSE = 100  # a state that starts at zero may be this many times the noise
_KNOWN = 1e-6  # of its scale: the uncertainty of what is known, since the block keeps logarithms
_WARNING_RATIO = 3  # times their predicted size: innovations of which a block warns while it runs


def output_observer(
    model: StructuredSystem | ct.NonlinearIOSystem,
    guess: Mapping[str, float] | None = None,
    initial_state: ArrayLike | None = None,
    noise: ArrayLike | Mapping[str, float] = 0.01,
    *,
    process_noise: ArrayLike | Mapping[str, float] = 0.0,
    drift: ArrayLike | Mapping[str, float] = 0.0,
    initial_uncertainty: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    name: str | None = None,
) -> OutputObserver:
    """Return a block that estimates a model's states and unknown params from measured outputs.

    It is an extended Kalman filter in which the params are further states. Its inputs are the
    model's outputs and then its inputs, and its outputs are ``<state>_hat`` and then
    ``<param>_hat``. It has the model's time base and no feedthrough, and its own state starts at
    zero. In discrete time a period's estimate uses the measurements before that period.

    Parameters
    ----------
    model : StructuredSystem or ct.NonlinearIOSystem
    guess : dict, optional
        The first estimate of each unknown param: all those of a `StructuredSystem`, or any of an
        `nlsys`. With none, the block is the Kalman filter of the states.
    initial_state : (n,) array_like or dict, optional
        The first estimate of the states. By default the model's `x0`, or else zero.
    noise : float, (p,) array_like or dict
        The standard deviation of each measurement. A continuous block counts one measurement in
        each unit of time, so ``noise**2`` is the spectral density of `control.lqe`.
    process_noise : float, (n,) array_like or dict
        The standard deviation of the shock to each state, in a period or a unit of time.
    drift : float, array_like or dict
        The same for the params, which then follow random walks.
    initial_uncertainty : dict, optional
        The standard deviation of the first estimate, by the name of a state or a param. By default
        it is as large as the estimate itself, or at least 1 where that is zero.
    bounds : dict, optional
        ``{name: (lower, upper)}`` for states and params. None leaves a side open.
    name : str, optional

    Returns
    -------
    OutputObserver

    See Also
    --------
    observer_response : Runs the block on a record, and judges its estimates.
    fit_system : Fits the params to a whole record at once.
    saddle_stabilizer : With ``adapt=``, steers by the block's estimates.

    References
    ----------
    Ljung (1979), for the extended Kalman filter as an estimator of params.

    Examples
    --------
    >>> import control as ct
    >>> import numpy as np
    >>> import ioctrl as ioc
    >>> model = ioc.StructuredSystem([["a"]], [[1]], inputs=["u"], outputs=["y"], states=["x"])
    >>> block = ioc.output_observer(model, guess={"a": 0.5}, noise=0.01)
    >>> plant = model.to_ss({"a": 0.9})
    >>> loop = ct.interconnect([plant, block], inputs="u", outputs=["x_hat", "a_hat"])
    >>> ct.input_output_response(loop, np.arange(90), 1).outputs[:, -1].round(2).tolist()
    [10.0, 0.9]
    """
    dynamics = Dynamics(model, guess, initial_state)
    states, parameters = dynamics.state_labels, list(dynamics.parameters)
    _check_names(dynamics)
    if unguessed := [key for key, g in zip(parameters, dynamics.guess, strict=True) if np.isnan(g)]:
        raise ValueError(
            f"guess needs a value of {listing(unguessed)}. fit_system finds one from a record."
        )
    if not (errors := _deviations(noise, "noise", dynamics.output_labels)).all():
        raise ValueError("noise must be positive for every output. For exact ones, make it small.")
    shocks = np.append(
        _deviations(process_noise, "process_noise", states), _deviations(drift, "drift", parameters)
    )
    lower, upper = _limits(bounds, states, parameters)
    start, scale = _first_estimate(
        dynamics, initial_state, initial_uncertainty, errors, lower, upper
    )
    augmented = AugmentedModel(dynamics, start.mean)
    limits = map(augmented.coordinates, (lower, upper))
    kalman = KalmanFilter(augmented, errors, shocks, scale, *limits)
    stated = initial_state is None and dynamics.start is not None
    known = np.where(start.deviations <= 2 * _KNOWN * scale, start.mean, np.nan)[: len(states)]
    asked = partial(advice, model, start=None if stated else known, disturbed=bool(shocks.any()))
    advise = asked if parameters else None
    return OutputObserver(ObserverDesign(kalman, start, advise), name)


class ObserverDesign(NamedTuple):
    """A filter, its first estimate, and what says which params any record could fix."""

    kalman: KalmanFilter
    start: Gaussian
    advise: Callable[..., str] | None

    def warn_undetermined(self, z: Array, names: list[str], root: Array | None = None) -> None:
        """Warn of these params. `root` is that of all the params' covariance, from the signals."""
        assert self.advise
        model = self.kalman.model
        values, slopes = (part[model.nstates :] for part in model.natural(z))
        estimates = dict(zip(model.dynamics.parameters, values.tolist(), strict=True))
        jacobian = None if root is None else np.linalg.pinv(root, 0).T / slopes
        remedy = self.advise(estimates, names, jacobian) or _VARY
        warn(
            f"The signals do not reveal {listing(names)}, so those estimates, and the states that "
            f"depend on them, rest on the guess. {remedy}"
        )


class OutputObserver(Block):
    """The block of `output_observer`.

    Its state is the time elapsed, the sum of its squared normalized innovations, and how far its
    estimate and covariance have moved from the first ones. A discrete block on a nonlinear model,
    or with unknown params, also holds its recent samples.

    Attributes
    ----------
    input_labels : list of str
        The model's outputs, then its inputs.
    output_labels : list of str
        ``<state>_hat``, then ``<param>_hat``.

    See Also
    --------
    output_observer : Builds this block.
    observer_response : Runs it on a record.
    """

    def __init__(self, design: ObserverDesign, name: str | None) -> None:
        self._design, dynamics = design, design.kalman.model.dynamics
        self._form = self._form_of(design.kalman)
        super().__init__(
            self._update,
            self._output,
            dt=dynamics.dt,
            name=name,
            inputs=dynamics.output_labels + dynamics.input_labels,
            outputs=[f"{label}_hat" for label in (*dynamics.state_labels, *dynamics.parameters)],
            states=[clock_label(name), "misfit", *numbered(**self._form.sizes)],
        )

    def uncertainty(self, response: ct.TimeResponseData) -> Array:
        """Return the standard deviation of each estimate, from the response of the block's loop.

        It warns if the innovations were larger than these imply, or if a param is still unknown.
        `observer_response`, on the loop's signals, also tests the innovations' whiteness, and finds
        the params that the signals reveal only together.

        Parameters
        ----------
        response : ct.TimeResponseData
            From `ct.input_output_response`, on a loop that holds this block.

        Returns
        -------
        (noutputs, T) array
            Or (noutputs, ntraces, T), for a step response.

        Examples
        --------
        >>> import control as ct
        >>> import numpy as np
        >>> import ioctrl as ioc
        >>> plant = ct.ss(0.5, 1, 1, 0, dt=1)
        >>> block = ioc.output_observer(plant, process_noise=0.1)
        >>> loop = ct.interconnect([plant, block], inputs="u[0]", outputs=block.output_labels)
        >>> block.uncertainty(ct.input_output_response(loop, np.arange(3), 1)).round(2).tolist()
        [[1.0, 0.1, 0.1]]
        """
        states = states_in(response, self)
        if states.ndim == 2:
            return self._uncertainty(states)
        return np.stack([self._uncertainty(trace) for trace in states.swapaxes(0, 1)], axis=1)

    def _uncertainty(self, states: Array) -> Array:
        kalman, estimates = self._design.kalman, [self._form.estimate(x[2:]) for x in states.T]
        last, model = estimates[-1], kalman.model
        unknown = (last.deviations >= DETERMINED * kalman.scale_at(last.mean))[model.nstates :]
        consistent = self._check_innovations(states[:, -1])
        if unknown.any():
            names = list(compress(model.dynamics.parameters, unknown))
            self._design.warn_undetermined(kalman.project(*last), names)
        elif consistent and not self._form.converged(states[2:, -1]):
            warn_unconverged()
        return np.transpose([kalman.reported(found)[1] for found in estimates])

    @np.errstate(all="ignore")
    def _output(self, t: float, state: Array, inputs: Array, params: Any) -> Array:
        estimate = self._form.estimate(state[2:])
        if np.isfinite(estimate.mean + estimate.variances).all():
            values = self._design.kalman.reported(estimate)[0]
            if np.isfinite(values).all():
                return values
        return self._design.start.mean.copy()  # in a trial step, which the integrator will reject

    @np.errstate(all="ignore")
    def _update(self, t: float, state: Array, inputs: Array, params: Any) -> Array:
        measured, u = np.split(np.array(inputs, float), [len(self._design.kalman.noise)])
        if self.dt:
            self._check_innovations(state, _WARNING_RATIO)
            as_array(u, "The observer's input", self.input_labels[len(measured) :])
        if (found := replayed(partial(self._advance, t, state[2:], measured, u))) is None:
            if not state.any():
                raise undefined(t)
            return np.full(self.nstates, np.nan)  # so that the integrator shortens its step
        totals = np.array([1, np.nansum(found[1] ** 2)])
        return np.concatenate([state[:2] + totals if self.dt else totals, found[0]])

    def _advance(
        self, t: float, state: Array, measured: Array, u: Array, traced: bool
    ) -> tuple[Array, Array] | None:
        """Return the next state or its rate, and the innovation. Each form checks the traces."""
        return (self._form if traced else self._untraced).advance(t, state, measured, u)

    def _form_of(self, kalman: KalmanFilter) -> KalmanBucy | DiscreteKalman:
        form = KalmanBucy if kalman.model.continuous else DiscreteKalman
        return form(kalman, self._design.start)

    @cached_property
    def _untraced(self) -> KalmanBucy | DiscreteKalman:
        return self._form_of(self._design.kalman.untraced)

    def _check_innovations(self, state: Array, margin: float = 1) -> bool:
        elapsed, misfit = state[:2]
        if large := too_large(misfit / margin**2, elapsed * len(self._design.kalman.noise)):
            warn(f"The innovations of {self.name!r} are larger than its uncertainty. {REMEDY}")
        return not large


def design_of(observer: OutputObserver) -> ObserverDesign:
    """Return what a block was built from."""
    return observer._design


def _check_names(dynamics: Dynamics) -> None:
    for names, kinds in (
        ([*dynamics.state_labels, *dynamics.parameters], "a state and a param"),
        (dynamics.output_labels + dynamics.input_labels, "an input and an output"),
    ):
        if twice := sorted({name for name in names if names.count(name) > 1}):
            raise ValueError(f"The model has {kinds} named {listing(twice)}. Rename one of them.")
    if dotted := [name for name in dynamics.parameters if "." in name]:
        raise ValueError(
            f"A signal's name cannot hold a dot, so rename the param {listing(dotted)}."
        )


def _deviations(given: Any, name: str, labels: list[str], default: ArrayLike = 0.0) -> Array:
    """Return a standard deviation for each label. A dict may name only some of them."""
    if isinstance(given, Mapping | pd.Series):
        values = np.array(np.broadcast_to(default, len(labels)), float)
        require_known(given.keys(), name, labels)
        for key, value in given.items():
            values[labels.index(str(key))] = as_number(value, f"The {name} of {key!r}")
    else:
        values = as_vector(given, name, labels, fill=True)
    if (values < 0).any():
        raise ValueError(f"{name} is a standard deviation, so it must not be negative.")
    return values


def _limits(bounds: Any, states: list[str], parameters: list[str]) -> tuple[Array, Array]:
    """Return the bounds on z. A pair (lower, upper) bounds the params, as it does in a fit."""
    if bounds is None or isinstance(bounds, Mapping):
        return as_bounds(bounds, "bounds", states + parameters)
    (lower, upper), free = as_bounds(bounds, "bounds", parameters), np.full(len(states), np.inf)
    return np.append(-free, lower), np.append(free, upper)


def _first_estimate(
    dynamics: Dynamics,
    initial_state: ArrayLike | None,
    uncertainty: Any,
    noise: Array,
    lower: Array,
    upper: Array,
) -> tuple[Gaussian, Array]:
    """Return it, and z's scale. A start that the model states is as uncertain as its params."""
    n = len(dynamics.state_labels)
    names = [*dynamics.state_labels, *dynamics.parameters]
    stated = dynamics.start if initial_state is None else None
    if stated is None:
        given = 0.0 if initial_state is None else initial_state
        x = as_vector(given, "initial_state", dynamics.state_labels, fill=True)
    else:
        x = stated(dynamics.guess).full()[:, 0]
    mean = np.append(x, dynamics.guess)
    outside = (mean < lower) | (mean > upper)
    if outside[n if initial_state is None else 0 :].any():
        raise ValueError(
            f"The first estimate of {listing(np.array(names)[outside])} is outside its bounds."
        )
    scale = np.where(mean != 0, np.abs(mean), 1.0)
    scale[:n][x == 0] = max(1, np.abs(x).max(), _DIFFUSE * noise.max())
    default = np.minimum(scale, (upper - lower) / 2)
    default[: 0 if stated is None else n] = 0
    named = {} if uncertainty is None else uncertainty
    deviations = _deviations(named, "initial_uncertainty", names, default)
    root = np.diag(np.maximum(deviations, _KNOWN * scale))
    if stated is not None:
        root[n:, :n] = root[n:, n:] @ stated.jacobian()(dynamics.guess, x).full().T
    return Gaussian(mean, root), np.maximum(scale, np.diag(root))
