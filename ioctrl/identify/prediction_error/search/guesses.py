"""Initial guesses of the params, and of the unknown starts that suit them."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from ...._core.checks import Array
from ...._core.errors import silenced
from ...._fitting.least_squares import Box, capped
from ...._fitting.multistart import scatter
from ...._numerics.scaling import unit_columns
from ...markov.estimation import estimate_markov
from ...recovery.recover import first_solution
from ..experiments import Experiments
from ..likelihood.base import Likelihood
from ..likelihood.output_error import OutputError
from ..simulation.linear import LinearModel

_MOST_SAMPLES = 600  # of a record, for its Markov parameters: a start need not be more accurate
_SPARE_LAGS = 4  # beyond the two for each state that determine a response
_EVEN = 0.05  # the relative spread of steps that a start can ignore
_PULL = 0.1  # of each parameter toward its random draw, against a misfit in the logarithms
_FAINT_PULL = 1e-7  # the same while placing a pole: it only keeps what has no effect from moving
_LARGEST_LOG = 100.0  # of a factor on a param, and the misfit where the model is undefined
_POLE_STEPS, _SCALING_STEPS, _SCALING_FTOL = 30, 10, 1e-2  # a guess needs few digits
_LEAST_CYCLES = 3  # in a record: a slower peak of its periodogram is a transient
_CELLS_PER_STEP, _MOST_CELLS = 8, 2**16  # of the grid of a periodogram
_PADDING = 4  # times the record's length: the periodogram's grid of frequencies is that much finer
_MOST_RECORDS = 30  # for a rough fit that is wanted for its params alone
_NEWTON_STEPS, _CONVERGED = 8, 1e-3  # for the starts of a nonlinear model, to a few digits
_SHARES = (1, 0.5, 0.1)  # of such a step, of which the first within the model's domain is taken
_MOST_GROWTH = 1e6  # of the response to a start, past which its first part counts for nothing
_RANK = 1e-7  # the accuracy of a simulation


def markov_start(experiments: Experiments, bounds: Box, seed: int) -> Array | None:
    """Return the params by way of Markov parameters, if a record is even, whole and exciting."""
    structure, dt = experiments.dynamics.structure, experiments.dynamics.dt
    record = max(experiments.records, key=lambda r: len(r.times)).head(_MOST_SAMPLES)
    steps, inputs = np.diff(record.times), record.inputs
    if structure is None or not len(inputs) or np.ptp(steps) > _EVEN * steps.mean():
        return None
    if experiments.interpolate and not dt:  # hold each step's mean
        inputs = (inputs + np.c_[inputs[:, 1:], inputs[:, -1]]) / 2
    with suppress(ValueError), silenced():
        count, direct = 2 * structure.nstates + _SPARE_LAGS, bool(structure.entries["D"])
        markov = estimate_markov(record.outputs, inputs, count, feedthrough=direct)
        interval = None if dt else steps.mean()
        return first_solution(structure.from_rest, markov, bounds, interval, seed)
    return None


def scaled(
    experiments: Experiments, bounds: Box, random: np.random.Generator, positive: bool = True
) -> Array:
    """Draw params about the guess, or where there is none, of sizes that suit the records."""
    guess = experiments.dynamics.guess
    signed = np.nan_to_num(guess) != 0
    draws = scatter(np.where(signed, guess, 0.5), signed | positive, bounds, random)
    if (free := np.isnan(guess)).any():
        draws = _scaled(experiments, draws, free, random)
    return draws


def of_any_sign(experiments: Experiments, bounds: Box, random: np.random.Generator) -> Array:
    """Draw params as `scaled` does, but let each that has no guess take either sign."""
    return scaled(experiments, bounds, random, positive=False)


def oscillating(experiments: Experiments, bounds: Box, random: np.random.Generator) -> Array:
    """Draw params as `scaled` does, and give the model the frequency that the outputs show."""
    draws, free = scaled(experiments, bounds, random), np.isnan(experiments.dynamics.guess)
    if free.any() and (pole := _strongest_pole(experiments)) is not None:
        return _with_pole(experiments, draws, free, pole)
    return draws


def with_best_starts(experiments: Experiments, values: Array) -> Array:
    """Return the values with unknown starts that suit the params.

    For a linear model these fit the record best. Otherwise they match its first outputs.
    """
    if not experiments.unknown.any():
        return values
    if experiments.dynamics.linear:
        values = np.where(np.arange(len(values)) < experiments.n_params, values, 0)
        return values + _start_step(experiments, values, experiments.seen)
    first = max(int(np.isfinite(r.outputs).any(axis=0).argmax()) for r in experiments.records)
    heads = [record.head(first + 2) for record in experiments.records]
    part = replace(experiments, records=heads, rough=True)
    early = np.concatenate([np.arange(len(r.times)) <= first for r in heads])
    for _ in range(_NEWTON_STEPS):
        step = _start_step(part, values, part.seen & early[:, None])
        trials = (values + share * step for share in _SHARES)
        values = next((v for v in trials if np.isfinite(part.path(v).outputs).all()), values)
        if (np.abs(step) <= _CONVERGED * np.abs(values)).all():
            break
    return values


def rough_fit(likelihood: Likelihood, values: Array) -> tuple[OutputError, Array]:
    """Return the output error of a rough simulation, and its share of the experiments' values.

    Its Jacobian has a column for every start, so grows with the square of the records' number.
    Under process noise the starts are no values of the fit, and a few records will do.
    """
    experiments, kept = likelihood.experiments, list(range(len(likelihood.experiments.records)))
    if not isinstance(likelihood, OutputError):
        kept = kept[:: -(-len(kept) // _MOST_RECORDS)]
    is_kept = np.isin(experiments.unknown.nonzero()[0], kept)
    own = np.append(np.ones(experiments.n_params, bool), is_kept)
    rough = replace(experiments.only(kept), rough=True)
    return OutputError(rough, likelihood.lower[own], likelihood.upper[own]), values[own]


def _strongest_pole(experiments: Experiments) -> complex | None:
    """Return a lightly damped pole at the peak of the periodogram, if the outputs oscillate.

    A search finds an oscillation only from near its frequency. Times are rounded to a fine grid.
    """
    record = max(experiments.records, key=lambda r: len(r.times))
    step, span = np.median(np.diff(record.times)), np.ptp(record.times)
    cells = np.rint((record.times - record.times[0]) / step * _CELLS_PER_STEP).astype(int)
    size = min(_PADDING * cells[-1], _MOST_CELLS)
    power = np.zeros(size // 2 + 1)
    for series in record.outputs / experiments.sizes[:, None]:
        if (used := ~np.isnan(series) & (cells < size)).any():
            gridded = np.bincount(cells[used], series[used] - series[used].mean(), size)
            power += np.abs(np.fft.rfft(gridded)) ** 2
    below_nyquist = power[: size // (2 * _CELLS_PER_STEP) + 1]
    frequency = below_nyquist.argmax() * _CELLS_PER_STEP / (size * step)
    if frequency * span < _LEAST_CYCLES or len(experiments.dynamics.state_labels) < 2:
        return None
    pole = complex(-2 / span, 2 * np.pi * frequency)
    return complex(np.exp(pole * step)) if experiments.dynamics.dt else pole


def _with_pole(experiments: Experiments, draws: Array, free: np.ndarray, pole: complex) -> Array:
    """Move the `free` params toward values at which the model has this pole."""
    model = experiments.model
    assert isinstance(model, LinearModel)
    n = model.nstates

    def moved(shares: Array) -> Array:
        params = draws.copy()
        params[free] *= 1 + shares
        return params

    def gaps(shares: Array) -> Array:
        characteristic = np.linalg.det(np.eye(n) - model.matrix(moved(shares))[:n, :n] / pole)
        return capped(np.r_[characteristic.real, characteristic.imag, _FAINT_PULL * shares])

    return moved(least_squares(gaps, np.zeros(free.sum()), method="lm", max_nfev=_POLE_STEPS).x)


def _scaled(
    experiments: Experiments, draws: Array, free: np.ndarray, random: np.random.Generator
) -> Array:
    """Rescale the `free` params, to random rates that the records can show, and to their size.

    In logarithms this fit is nearly linear, so it crosses many orders of magnitude.
    """
    model, records = experiments.model, experiments.records
    assert isinstance(model, LinearModel)
    n, times = model.nstates, max((record.times for record in records), key=len)
    step = 1.0 if model.dt else np.median(np.diff(times))
    span = len(times) if model.dt else np.ptp(times)
    rates = np.sort(random.uniform(np.log(min(2 / span, 0.1 / step)), np.log(1 / step), n))
    inputs = np.sqrt(np.mean(np.hstack([record.inputs for record in records]) ** 2, axis=1))
    frequency, padding = 1j * np.exp(rates[0]), np.zeros(experiments.n_values - len(draws))

    def rescaled(logs: Array) -> Array:
        params = draws.copy()
        params[free] *= np.exp(logs.clip(-_LARGEST_LOG, _LARGEST_LOG))
        return params

    def gaps(logs: Array) -> Array:
        matrix = model.matrix(params := rescaled(logs))
        F = matrix[:n, :n] - bool(model.dt) * np.eye(n)
        start = experiments.initial_states(np.append(params, padding))[0]
        if not (inputs.any() or start.any()) and np.isfinite(matrix).all():
            # Only an unknown start moves the outputs, so it is of their size.
            start = np.linalg.lstsq(matrix[n:, :n], experiments.sizes)[0] * experiments.unknown[0]
        causes = np.c_[matrix[:, n:-1] * inputs, np.append(frequency * start, 0 * matrix[n:, 0])]
        try:
            poles = np.sort(np.abs(np.linalg.eigvals(F)))
            states = np.linalg.solve(frequency * np.eye(n) - F, causes[:n])
        except np.linalg.LinAlgError:
            poles, states = np.full(n, np.nan), np.nan * causes[:n]
        gains = np.abs(matrix[n:, :n] @ states + causes[n:]) / experiments.sizes[:, None]
        poles[poles < np.sqrt(np.finfo(float).eps) * poles[-1]] = 0  # an integrator has no rate
        misses = np.r_[np.log(poles) - rates, np.log(gains.max(axis=0)), np.log(gains.max(axis=1))]
        misses = np.nan_to_num(misses, nan=_LARGEST_LOG, neginf=0, posinf=_LARGEST_LOG)
        return np.append(misses, _PULL * logs)

    zeros = np.zeros(free.sum())
    found = least_squares(gaps, zeros, method="lm", ftol=_SCALING_FTOL, max_nfev=_SCALING_STEPS)
    return rescaled(found.x)


def _start_step(experiments: Experiments, values: Array, used: np.ndarray) -> Array:
    """Return the shortest Gauss-Newton step in the unknown starts, record by record."""
    q, sizes = experiments.n_params, experiments.sizes
    slopes = experiments.slopes(values)[..., q:] / sizes[:, None]
    misses = (experiments.data - experiments.path(values).outputs) / sizes
    steps, parts = [np.zeros(q)], map(experiments.split, (slopes, misses, used))
    for unknown, slope, miss, seen in zip(experiments.unknown, *parts, strict=True):
        jacobian, errors = slope[seen][:, np.flatnonzero(unknown)], miss[seen]
        effects = np.abs(jacobian).max(axis=1, initial=0)
        early = np.nan_to_num(effects[: 2 * len(unknown) * len(sizes)], posinf=0)
        rows = (effects <= _MOST_GROWTH * early.max(initial=0)) & np.isfinite(errors)
        columns, lengths = unit_columns(jacobian[rows])
        steps.append(np.linalg.lstsq(columns, errors[rows], rcond=_RANK)[0] / lengths)
    return np.concatenate(steps)
