"""Fit a system's parameters to records of its inputs and outputs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._core.blocks import picklable
from ..._core.checks import Array, as_choice, as_count
from ..._core.errors import ConvergenceError, listing, warn
from ..._core.parallel import progress_bar
from ..._fitting.bounds import as_bounds
from ..._fitting.estimates import warn_of
from ..._tracing.replay import replayed
from ..dynamics import Dynamics, as_guess, labels_of
from ..records import Record, as_record, interpolates, split_experiments, split_noise, with_noise
from ..results import ParameterFit
from ..structured import StructuredSystem, as_start, structure_of
from .experiments import Experiments
from .likelihood.base import Likelihood
from .likelihood.output_error import OutputError
from .likelihood.process_noise import KalmanLikelihood
from .report.findings import report
from .search.candidate import FitCandidate
from .search.multistart import FitSearch
from .simulation.linear import LinearModel
from .simulation.nonlinear import NonlinearModel

_KINDS_OF_START = ("unknown", "stationary", "diffuse")


def fit_system(
    model: StructuredSystem | ct.NonlinearIOSystem,
    timepts: ArrayLike | Sequence[ArrayLike],
    outputs: Any,
    inputs: Any = None,
    guess: Mapping[str, float] | pd.Series | None = None,
    bounds: Any = None,
    initial_state: Any = None,
    *,
    interpolation: str | None = None,
    noise: Any = None,
    process_noise: bool | str | Sequence[str | int] = False,
    starts: int = 30,
    seed: int = 0,
    progress: bool = True,
) -> ParameterFit:
    """Estimate a model's parameters, with their standard errors, from measured signals.

    It maximizes a normal likelihood. By default that is least squares on the simulated outputs,
    each weighted by its own noise, with multiple shooting where a simulation cannot follow the
    record. It warns of residuals that are not white, of parameters that the record does not
    determine, of a bound that binds, and of other solutions or assumptions that fit as well.

    Parameters
    ----------
    model : StructuredSystem or ct.NonlinearIOSystem
    timepts : array_like
        Times in order, which may be uneven and may repeat. For a discrete model they are whole
        periods apart.
    outputs : array_like or DataFrame
        Of shape (outputs, time), with NaN for a missing value. A DataFrame or a dict has a column
        for each signal. For several experiments, give lists of `timepts`, `outputs` and `inputs`,
        or arrays of shape (signals, traces, time).
    inputs : array_like or DataFrame, optional
        Of shape (inputs, time), or one constant for each input.
    guess : dict, optional
        Values to start from. Its keys are the unknown params of an `nlsys`; a `StructuredSystem`
        needs none. The key "initial_<state>" guesses an unknown start. Of solutions that fit
        equally well, the nearest to the guess is reported.
    bounds : dict or pair, optional
        ``{name: (lower, upper)}``, with the names of `guess`, or one pair for all the params. None
        leaves a side open.
    initial_state : array_like, dict, "stationary" or "diffuse", optional
        The state at the first time, or a list with one for each experiment. NaN, or a state that a
        dict leaves out, is unknown. By default it is the model's `x0`, or else all is unknown.
        An unknown start is estimated. Under process noise it is instead "stationary", a draw from
        the plant's long-run distribution at the first inputs, if the plant is stable and the data
        allow that, or else "diffuse", which assumes nothing. Give either word to choose.
    interpolation : {"hold", "linear"}, optional
        How a continuous model's inputs move between samples. By default, inputs that mostly stand
        still are held and others are linear, unless the other way fits clearly better.
    noise : float, array_like, dict or DataFrame, optional
        The standard deviation of the noise: one for all, one for each output, or one for each
        sample, in the form of `outputs`. By default each output's is estimated.
    process_noise : bool, "full" or list of states
        Let white noise of unknown size drive all or some states of a linear model, and maximize
        the Kalman filter's likelihood. The disturbances are independent, unless "full".
    starts : int
        The most starts to try. The search ends sooner once its best fit is confirmed.
    seed : int
        Seeds the random starts.
    progress : bool
        Whether a fit that runs long shows a count of its simulations.

    Returns
    -------
    ParameterFit

    See Also
    --------
    identifiability : Whether any record could determine the parameters.
    recover_parameters : The same kind of fit, to Markov parameters.

    Examples
    --------
    >>> import numpy as np
    >>> import ioctrl as ioc
    >>> times = np.array([0, 1, 2, 4, 7, 11])
    >>> lag = ioc.StructuredSystem("-1/T", "K/T", dt=0)
    >>> fit = ioc.fit_system(lag, times, 2 * (1 - np.exp(-times / 5)), inputs=1)
    >>> fit.params.round(6).to_dict()
    {'T': 5.0, 'K': 2.0}
    """
    _, input_labels, output_labels = labels_of(model)
    several = split_experiments(timepts, outputs, inputs, len(output_labels), len(input_labels))
    parts = several or [(timepts, outputs, inputs)]
    noises = split_noise(noise, len(parts), len(output_labels)) if several else [noise]
    records = _as_records(parts, noises, model, several is not None)
    kind = initial_state if isinstance(initial_state, str) else "unknown"
    kind = as_choice(kind, "initial_state, as a word,", _KINDS_OF_START)
    starts, seed = as_count(starts, "starts"), as_count(seed, "seed", at_least=0)

    is_undisturbed = process_noise is None or process_noise is False
    if guess is None and getattr(model, "params", None) and is_undisturbed:
        raise ValueError("The model has no parameters to fit. Name the unknown params in `guess`.")

    def solve(_: bool) -> ParameterFit:
        experiments, values = _experiments(model, records, guess, initial_state, interpolation)
        experiments = replace(experiments, tick=bar.update)
        likelihood = _likelihood(experiments, _bounds(experiments, bounds), process_noise, kind)
        optima, complete = FitSearch(likelihood, values, starts, seed, kind == "unknown").run()
        _require_defined(best := optima[0], kind)
        samples, states = best.experiments.samples, best.likelihood.path(best.values).states
        best.experiments.dynamics.check(samples.times, states, samples.inputs, best.params)
        return report(model, optima, complete, kind == "unknown", records, several is not None)

    with np.errstate(all="ignore"), progress_bar("Simulations", None, progress) as bar:
        fit = replayed(solve)
    warn_of(fit)
    return fit


def _require_defined(best: FitCandidate, kind: str) -> None:
    if best.deviance < np.inf:
        return
    if kind == "stationary":
        raise ConvergenceError(
            "A stationary start needs a stable plant, and no start of the search gave one. Give a "
            'stable guess, or initial_state="diffuse".'
        )
    raise ConvergenceError(
        "At every start of the search the model overflows, is undefined, or takes too many steps "
        "to integrate. Give a better guess, bounds or initial_state."
    )


def _as_records(
    parts: list[tuple[Any, Any, Any]], noises: list[Any], model: Any, several: bool
) -> list[Record]:
    _, input_labels, _ = labels_of(model)
    records = []
    for k, ((times, outputs, inputs), noise) in enumerate(zip(parts, noises, strict=True)):
        try:
            names = _output_names(model, outputs)
            record = as_record(times, outputs, inputs, names, input_labels, model.dt or 0, True)
            if not np.ptp(record.times):
                raise ValueError("timepts must hold at least two times.")
            if np.isnan(record.outputs).all():
                raise ValueError("outputs has no value that is not missing.")
            if noise is not None:
                record = with_noise(record, noise, _output_names(model, noise))
        except ValueError as error:
            raise ValueError(f"In experiment {k}: {error}" if several else str(error)) from None
        records.append(record)
    return records


def _output_names(model: Any, outputs: Any) -> list[str]:
    """Return the outputs' names. Where the outputs are the states, a table may use theirs."""
    states, _, names = labels_of(model)
    columns = set(outputs) if isinstance(outputs, pd.DataFrame | Mapping) else set()
    if columns.isdisjoint(states) or not columns.isdisjoint(names):
        return names
    if isinstance(model, StructuredSystem):
        C, D = (structure_of(model).entries[key] for key in "CD")
        are_states = not D and {(k, k): 1 for k in range(len(names))} == C
    else:
        are_states = model.outfcn is None
    return states if are_states and len(names) == len(states) else names


def _as_starts(given: Any, states: list[str], count: int) -> Array:
    """Return a row for each experiment, with NaN for what is to be estimated."""
    if isinstance(given, pd.DataFrame):
        given = [row for _, row in given.iterrows()]
    each = [None if isinstance(given, str) else given] * count
    if isinstance(given, list | tuple | np.ndarray) and np.iterable(given) and count > 1:
        if len(states) == 1 < len(given) or any(np.iterable(v) for v in given):
            each = list(given)
        if len(each) != count:
            raise ValueError(f"initial_state has {len(each)} starts, for {count} experiments.")
    return np.array([as_start(start, states) for start in each])


def _experiments(
    model: Any, records: list[Record], guess: Any, initial_state: Any, interpolation: str | None
) -> tuple[Experiments, Array]:
    """Return the model on its records, and the guess of each unknown, or NaN where it has none."""
    states, _, _ = labels_of(model)
    structure = structure_of(model) if isinstance(model, StructuredSystem) else None
    params = structure.parameters if structure else tuple(model.params)
    guessed, names = as_guess(guess, structure), _start_names(states)
    guessed_state = np.array([np.nan if k in params else guessed.pop(k, np.nan) for k in names])
    starts = _as_starts(initial_state, states, len(records))
    typical = np.where(np.isnan(starts[0]), guessed_state, starts[0])
    from_x0 = initial_state is None and structure and "x0" in structure.tables
    first = records[0]
    model = model if structure else picklable(model)
    dynamics = Dynamics(model, guessed, np.nan_to_num(typical, nan=1), first.inputs, first.times)
    experiments = Experiments(
        dynamics,
        LinearModel(dynamics) if dynamics.linear else NonlinearModel(dynamics),
        [record.every_period(dynamics.dt) for record in records],
        None if from_x0 else starts,
        interpolates(interpolation, records),
        interpolation,
    )
    return experiments, np.append(dynamics.guess, guessed_state[experiments.unknown.nonzero()[1]])


def _start_names(states: list[str]) -> list[str]:
    """Return what `guess` and `bounds` call the start, unless a param has that name."""
    return [f"initial_{state}" for state in states]


def _bounds(experiments: Experiments, bounds: Any) -> tuple[Array, Array]:
    """Return the bounds of the params and of the unknown starts. Only a dict bounds a start."""
    params, q = list(experiments.dynamics.parameters), experiments.n_params
    start_names = _start_names(experiments.dynamics.state_labels)
    named = [k for k in start_names if k not in params] if isinstance(bounds, Mapping) else []
    pairs = np.transpose(as_bounds(bounds, "bounds", params + named))
    by_name = dict(zip(named, pairs[q:], strict=True))
    unknown = [start_names[k] for k in experiments.unknown.nonzero()[1]]
    lower, upper = np.vstack([pairs[:q], *(by_name.get(k, (-np.inf, np.inf)) for k in unknown)]).T
    return lower, upper


def _likelihood(
    experiments: Experiments, bounds: tuple[Array, Array], process_noise: Any, kind: str
) -> Likelihood:
    dynamics, q = experiments.dynamics, experiments.n_params
    likelihood: Likelihood = OutputError(experiments, *bounds)
    is_full = isinstance(process_noise, str) and process_noise == "full"
    correlated = is_full and "full" not in dynamics.state_labels
    if (driven := _driven_states(correlated or process_noise, dynamics.state_labels)).any():
        if not dynamics.linear:
            raise ValueError(
                "process_noise needs a model that is linear in its states and inputs, and does not "
                "depend on time. Leave it out, or estimate the params with output_observer."
            )
        if np.isfinite(np.array(bounds)[:, q:]).any():
            warn("Under process noise the start is no parameter, so its bounds are not used.")
        stationary = kind == "stationary"
        likelihood = KalmanLikelihood(experiments, *bounds, driven, correlated, stationary)
        if likelihood.dof < 1 and kind == "unknown":  # only a stationary start leaves enough data
            likelihood = replace(likelihood, stationary=True)
    elif kind == "stationary":
        raise ValueError("A stationary start is one that disturbances made. Give process_noise.")
    if likelihood.dof < 0:
        count, estimated = int(experiments.seen.sum()), likelihood.diffuse.any()
        raise ValueError(
            f"outputs has {count} values, which is too few for {count - likelihood.dof} unknowns."
            + (" These include the start, which initial_state can give." if estimated else "")
        )
    return likelihood


def _driven_states(process_noise: Any, states: list[str]) -> np.ndarray:
    if process_noise is None or isinstance(process_noise, bool | np.bool_):
        return np.full(len(states), bool(process_noise))
    listed = [process_noise] if isinstance(process_noise, str) else process_noise
    known = {*states, *range(len(states))}
    if not np.iterable(listed) or not all(type(k) in (str, int) and k in known for k in listed):
        raise ValueError(
            f"process_noise must be True, or list some of the states {listing(states, 20)} by name "
            f'or position, or be "full", not {process_noise!r}. The size of the noise is estimated.'
        )
    return np.array([state in listed or k in listed for k, state in enumerate(states)])
