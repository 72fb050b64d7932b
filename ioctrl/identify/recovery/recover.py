"""Recover a structured system's parameters from its Markov parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np
import pandas as pd

from ..._core.checks import Array, AxesLike, aligned, as_array, as_count, as_number
from ..._core.errors import ConvergenceError
from ..._fitting.bounds import as_bounds
from ..._fitting.estimates import Optimum, warn_of
from ..._fitting.least_squares import Box
from ..._fitting.profile import Profile
from ..markov.estimation import MarkovEstimate
from ..markov.misfit import MarkovMisfit, envelope
from ..matrices import Structure
from ..results import INCOMPLETE, Findings, ParameterFit, Postestimation, matrix_scales, too_wide
from ..structural.advice import advice
from ..structural.verdicts import generic_decision
from ..structured import StructuredSystem, signals_of, structure_of
from .candidate import MarkovCandidate
from .noise import Noise, as_noise
from .plots import plot_markov
from .search import MarkovSearch

_EXACT_MISFIT = 1e-9  # below this, an estimate of the same size is a clear zero
_CLEAR = 3  # standard errors: a smaller Markov parameter says nothing of the response's size
_CLEAR_D, _LARGE_D = 5, 0.1  # a D worth a hint: in standard errors, or with none, as a share of CB
_UNDEFINED = "The model overflows or is undefined at every start. Give a guess."


def recover_parameters(
    model: StructuredSystem,
    markov: Any,
    noise: Any = None,
    *,
    bounds: Any = None,
    guess: Any = None,
    dt: float | None = None,
    seed: int = 0,
) -> ParameterFit:
    """Fit the model's parameters to Markov parameters, by weighted least squares.

    It warns if the model cannot fit the data, if the data leave a parameter undetermined, if a
    bound binds, and if other values fit equally well.

    Parameters
    ----------
    model : StructuredSystem
    markov : array
        ``D, CB, CAB, ...`` in the shape (outputs, inputs, count). Axes of length one may be absent.
    noise : float or array, optional
        The standard deviation of the errors in `markov`, one for all or one for each, or the
        covariance of ``markov.ravel()``. By default it is that of `estimate_markov`'s result, and
        for a plain array it is estimated from the residuals.
    bounds : dict or pair, optional
        ``{name: (lower, upper)}``, or one ``(lower, upper)`` of numbers or vectors for all.
        None leaves a side open.
    guess : dict or Series, optional
        A start to try first. Of solutions that fit equally well, the nearest to it is reported.
    dt : float, optional
        For a continuous model: the data were sampled at this interval, with the input held.
    seed : int
        Seeds the random starts.

    Returns
    -------
    ParameterFit

    See Also
    --------
    estimate_markov : Markov parameters from a record, with their covariance.
    fit_system : The parameters straight from a record.
    identifiability : Whether any data could determine the parameters.

    References
    ----------
    Canto, Coll and Sanchez (2010) give the solution for a measured state, which is the first start.

    Examples
    --------
    >>> import ioctrl as ioc
    >>> model = ioc.StructuredSystem([["1 - p"]], [["b"]])
    >>> ioc.recover_parameters(model, [0, 2, 1.5, 1.125]).params.round(9).to_dict()
    {'p': 0.25, 'b': 2.0}
    """
    structure = structure_of(model).from_rest
    if not model.parameters:
        raise ValueError("The model has no parameters to recover.")
    if not model.ninputs:
        raise ValueError("The model has no input, and so no Markov parameters. Use fit_system.")
    data = _as_markov(markov, structure)
    errors = as_noise(noise, markov, data.shape)
    if noise is not None and errors and data[errors.bse == 0].any():
        raise ValueError("noise must be positive wherever markov is not zero.")
    start = None if guess is None else structure.values(guess, "guess")
    seed = as_count(seed, "seed", at_least=0)
    box = as_bounds(bounds, "bounds", model.parameters)
    with np.errstate(all="ignore"):
        search = _search(structure, data, errors, box, _as_dt(dt, model, markov))
        solutions, complete = search.run(start, seed)
        if not np.isfinite(search.final.predict(solutions[0].params)).all():
            raise ConvergenceError(_UNDEFINED)
        fit = _result(model, solutions, complete)
    warn_of(fit)
    return fit


def first_solution(
    structure: Structure, markov: MarkovEstimate, bounds: Box, dt: float | None, seed: int
) -> Array:
    """Return values that fit an estimate, from a short search, as a start for another fit."""
    noise = as_noise(None, markov, markov.shape)
    return _search(structure, np.array(markov), noise, bounds, dt).first(seed)


def _search(
    structure: Structure, data: Array, noise: Noise | None, bounds: Box, dt: float | None
) -> MarkovSearch:
    weights = noise.weights if noise else np.ones(data.size)
    final = MarkovMisfit(structure, data, weights, bounds, dt)
    sizes = envelope(np.where(np.abs(data) > _CLEAR * noise.bse, data, 0) if noise else data)
    balanced = replace(final, weights=1 / (sizes + (noise.bse if noise else 0)).ravel())
    return MarkovSearch(balanced, final, noise, generic_decision(structure))


def _result(
    model: StructuredSystem, solutions: list[MarkovCandidate], complete: bool
) -> ParameterFit:
    best, *others = solutions
    objective = best.objective
    optimum = Optimum(
        model.parameters,
        best.params,
        best.covariance,
        best.noise.dof if best.noise else max(best.dof, 1),
        objective.bounds,
        [other.params for other in others],
    )
    test = "" if np.isnan(best.pvalue) else f", p-value {best.pvalue:.2g}"
    fitted, floor = objective.predict(best.params), _EXACT_MISFIT * (best.misfit < _EXACT_MISFIT)
    undetermined = too_wide(optimum, np.maximum(matrix_scales(objective.model, optimum), floor))
    estimates, rest = dict(zip(model.parameters, best.params, strict=True)), np.zeros(model.nstates)
    findings = Findings(
        headline=f"Parameter fit: misfit {best.misfit:.2g}{test}",
        fitted=fitted,
        resid=objective.data - fitted,
        misfit=best.misfit,
        pvalue=best.pvalue,
        mismatch="" if best.fits else _mismatch(best),
        undetermined=undetermined,
        advice=advice(model, estimates, undetermined, start=rest) if undetermined else "",
        doubts=[] if complete else [INCOMPLETE],
        postestimation=_MarkovPostestimation(best, signals_of(model)),
    )
    return ParameterFit(model, optimum, findings)


@dataclass(frozen=True, eq=False)
class _MarkovPostestimation(Postestimation):
    best: MarkovCandidate
    signals: dict[str, list[str]]

    @property
    def log_likelihood(self) -> tuple[float, int, int]:
        best, weights = self.best, self.best.objective.weights
        scales = np.linalg.svdvals(weights) if weights.ndim == 2 else weights[best.used]
        count = len(scales)
        with np.errstate(divide="ignore"):  # an exact fit has no bound on its likelihood
            squares = best.cost if best.noise else count * (1 + np.log(best.cost / count))
        llf = np.log(scales).sum() - (squares + count * np.log(2 * np.pi)) / 2
        return float(llf), len(best.params) + (best.noise is None), count

    @property
    def profile(self) -> Profile:
        lower, upper = map(np.asarray, self.best.objective.bounds)
        return Profile(self._refit, self.best.params, self.best.covariance, (lower, upper))

    def draw(self, title: str | None, ax: AxesLike | None) -> ct.ControlPlot:
        return plot_markov(self.best, self.signals, title, ax)

    def _refit(self, params: Array, k: int, accuracy: float) -> tuple[Array, float]:
        lower, upper = map(np.array, self.profile.bounds)
        lower[k] = upper[k] = params[k]
        held = replace(self.best.objective, bounds=(lower, upper))
        params = held.minimize(params) if accuracy < np.inf else params.clip(lower, upper)
        return params, (held.cost(params) - self.best.cost) / self.best.variance


def _mismatch(best: MarkovCandidate) -> str:
    text = f"The structure does not fit the data: the best fit found misses by {best.misfit:.2%}"
    if best.noise:
        text += f", more than the noise explains (p-value {best.pvalue:.1g})."
    else:
        text += ". If the data are that noisy, give `noise`."
    direct, first = np.abs(best.objective.data[..., :2]).transpose(2, 0, 1)
    clear = direct > (_CLEAR_D * best.noise.bse[..., 0] if best.noise else _LARGE_D * first.max())
    if clear.any() and not best.objective.model.entries["D"]:
        text += " The first Markov parameter is D, which is zero in the model. CB comes second."
    return text


def _as_markov(markov: Any, model: Structure) -> Array:
    if isinstance(markov, pd.DataFrame) and model.ninputs == 1:
        markov = aligned(markov, "markov", model.tables["C"].index)
    data = as_array(markov, "markov")
    signals = (model.noutputs, model.ninputs)
    if (
        data.ndim == 0
        or [k for k in data.shape[:-1] if k != 1] != [k for k in signals if k != 1]
        or (data.ndim > 2 and data.shape[:-1] != signals)
    ):
        raise ValueError(
            f"markov must have shape (outputs, inputs, count) = ({signals[0]}, {signals[1]}, "
            f"count), but has shape {data.shape}."
        )
    if data.shape[-1] < 2:
        raise ValueError("markov must hold D and at least CB, along its last axis.")
    return data.reshape(*signals, -1)


def _as_dt(dt: float | None, model: StructuredSystem, markov: Any) -> float | None:
    if dt is None:
        if model.dt == 0 and isinstance(markov, MarkovEstimate):
            raise ValueError("The model is continuous, but the data were sampled. Give their dt.")
        return None
    if model.dt != 0:
        raise ValueError(
            "dt is for sampled data from a continuous model, and this one is discrete."
        )
    return as_number(dt, "dt", above=0)
