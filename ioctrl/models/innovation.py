"""The model of optimal investment in R&D, as Reshmin (1999) solves it."""

from __future__ import annotations

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike

from .._core.checks import Array, as_number, as_timepts
from .._core.response import Response
from ..optimal import InfiniteHorizonProblem
from ..optimal.optimal_path import OptimalPath
from ..optimal.problem import Bounds, published
from ..optimal.solution import solve
from .growth import POSITIVE, Params, one_state_plant, overridden

__all__ = ["research", "research_response"]


def research(
    *, discount: float = 0.033, region: Bounds = POSITIVE, **params: float
) -> InfiniteHorizonProblem:
    r"""Return the R&D model of Reshmin (1999), with his parameters for Japanese manufacturing.

    Output y and technology T grow for ever. So the state is their ratio, the productivity
    x = y / T, and the input is the growth rate of technology, v = r / T, where r is R&D:

    .. math::

        \dot x = f_1 x + f_2 x^{1 - \gamma} - (x + g) v

        \text{payoff} = \ln x + a_2 \ln v + v (1 + a_1 + a_2) / \text{discount}

    where :math:`a_i = \beta_i (1 - \alpha) / \alpha`.

    Parameters
    ----------
    discount, region
        As for `InfiniteHorizonProblem`.
    **params
        `alpha=0.91`, `beta1=0.5`, `beta2=0.4`, `gamma=0.1`, `f1=0.035`, `f2=0.015` and `g=0.6`.

    Returns
    -------
    InfiniteHorizonProblem
        Its `params` hold `discount` too, since the payoff depends on it.

    See Also
    --------
    research_response : The optimal path in levels.

    Examples
    --------
    >>> import ioctrl as ioc
    >>> ioc.find_steady_states(ioc.models.research())
    [<SteadyState productivity=9.41177: a saddle>]
    """
    utility = {"alpha": 0.91, "beta1": 0.5, "beta2": 0.4, "discount": discount}
    params = overridden(utility | {"gamma": 0.1, "f1": 0.035, "f2": 0.015, "g": 0.6}, params)
    plant = one_state_plant(_update, "productivity", "technology_growth", params, "research")
    return published(InfiniteHorizonProblem(plant, _payoff, discount, (0, None), region))


def _update(t: float, x: Array, v: Array, params: Params) -> Array:
    return params["f1"] * x + params["f2"] * x ** (1 - params["gamma"]) - (x + params["g"]) * v


def _payoff(x: Array, v: Array, params: Params) -> Array:
    a1, a2 = (params[beta] * (1 / params["alpha"] - 1) for beta in ("beta1", "beta2"))
    return np.log(x) + a2 * np.log(v) + v * (1 + a1 + a2) / params["discount"]


def research_response(
    problem: InfiniteHorizonProblem,
    timepts: ArrayLike,
    output: float = 157360.0,
    technology: float = 5620.0,
) -> Response:
    """Return the optimal path of a `research` model in levels, by calendar year.

    Parameters
    ----------
    problem : InfiniteHorizonProblem
        A model that `research` made.
    timepts : array_like
        The years.
    output, technology : float
        Their levels at `timepts[0]`. By default Japan's in 1970, in billions of yen.

    Returns
    -------
    control.TimeResponseData
        Its outputs are `output`, `technology` and `research`.

    Examples
    --------
    >>> import ioctrl as ioc
    >>> path = ioc.models.research_response(ioc.models.research(), [1970, 1992])
    >>> path.outputs["output"].round().tolist()
    [157360.0, 404621.0]
    """
    times = as_timepts(timepts)
    technology = as_number(technology, "technology", above=0)
    start = np.array([as_number(output, "output", above=0) / technology])
    if getattr(problem, "payoff", None) is not _payoff:
        raise ValueError("problem must be a model that ioc.models.research() made.")
    return in_levels(solve(problem, start, times=times), times, technology)


def in_levels(solution: OptimalPath, times: Array, technology: float) -> Response:
    """Return output, technology and R&D along a solution, given technology at the first time."""
    elapsed, grid = times - times[0], solution.path.knots
    x, v, _ = solution.sample(elapsed)

    # ln T is the integral of v, taken between all the times at which the path is known.
    edges = np.union1d(elapsed, grid[grid < elapsed[-1]])
    (nodes, weights), halves = leggauss(4), np.diff(edges)[:, None] / 2
    rates = solution.sample((edges[:-1, None] + halves * (nodes + 1)).ravel())[1]
    growth = np.r_[0.0, ((halves * rates.reshape(-1, 4)) @ weights).cumsum()]
    if growth[-1] > 600:
        raise ValueError(f"Technology overflows before the year {times[-1]:g}.")
    T = technology * np.exp(growth[np.searchsorted(edges, elapsed)])
    return Response(
        times,
        np.array([x[0] * T, T, v[0] * T]),
        x,
        v,
        output_labels=["output", "technology", "research"],
        state_labels=["productivity"],
        input_labels=["technology_growth"],
        title="Optimal R&D",
    )
