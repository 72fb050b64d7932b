"""Find the steady states of a problem, and pick out the saddles.

There dx/dt = 0, dH/du = 0 and dH/dx = discount p. Newton's method solves these from many starts.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._core.checks import ROUNDING, Array
from ..._core.errors import listing, warn
from ..._fitting.solutions import distinct
from ..._numerics.box_qp import all_curve_below, diagonal, is_strictly_concave
from ..autonomous import AutonomousProblem, as_autonomous
from ..hamiltonian import NOT_CONCAVE, Hamiltonian, Maximum, show
from ..problem import InfiniteHorizonProblem, autonomous_of, replaying
from ..sampling import samples_around, samples_beyond, wide_samples
from ..scaling import Units
from .roots import Roots, find_roots, root_near
from .saddle import FLAT, StablePlane, SteadyState, linearize, undefined_at_zero

_MANY = 8  # steady states: with more, a quick search may well have missed some
_ENDLESS = 100  # steady states: in an open region, a longer search would only find yet more
_ON_VERGE = 1e-12  # of its terms: dH/du is zero
_APART = 1e-3  # of their states: two points of a continuum are both worth showing
# The fewest and the most of Newton's steps in a search.
_BRIEF, _USUAL, _FROM_AFAR, _LONG = range(6, 20), range(8, 30), range(12, 30), range(15, 80)
_NEAR_STARTS = 48  # inputs that are tried with a state that the user gives
_SHOWN = 3  # the points that stand for a continuum

_CONTINUUM = "There is a continuum of steady states, as with a unit root or a constant state."


def find_steady_states(problem: InfiniteHorizonProblem) -> list[SteadyState]:
    """Return the steady states in the problem's region, in order of their states.

    Newton's method runs from many starts over the region, or over all magnitudes from 1e-7 to
    1e10 if there is none. If it finds no steady state, a ValueError says why.

    Parameters
    ----------
    problem : InfiniteHorizonProblem

    Returns
    -------
    list of SteadyState
        The rest points of Pontryagin's conditions, whether or not they are saddles.

    See Also
    --------
    optimal_response, saddle_portrait

    Examples
    --------
    >>> import ioctrl as ioc
    >>> for point in ioc.find_steady_states(ioc.models.shallow_lake()):
    ...     print(point)
    <SteadyState phosphorus=0.45301: a saddle>
    <SteadyState phosphorus=0.873419: not a saddle>
    <SteadyState phosphorus=1.43696: a saddle>
    """
    autonomous_of(problem)
    return replaying(problem, _checked_steady_states)


def _checked_steady_states(problem: InfiniteHorizonProblem) -> list[SteadyState]:
    points = list(steady_states(autonomous := autonomous_of(problem)))
    autonomous.hamiltonian.model.check(np.array([np.append(p.states, p.inputs) for p in points]))
    for doubt in doubts_of_search(autonomous):
        warn(doubt)
    if autonomous.cache["continuum"]:
        warn(f"{_CONTINUUM} Only a few of its points are listed.")
    return points


def steady_states(
    autonomous: AutonomousProblem, near: tuple[SteadyState, ...] = (), units: Units | None = None
) -> dict[SteadyState, StablePlane | None]:
    """Return each steady state, with its plane if an optimal path can end there. Search only once.

    The steady states `near`, of a similar problem, tell the search where to look. It looks in
    the `units` of a start, if there is one.
    """
    if "steady states" not in autonomous.cache:
        _require_curvature(autonomous)
        roots = _multistart(autonomous, near, units)
        maxima = _maxima(
            autonomous.hamiltonian, roots.isolated[_in_region(autonomous, roots.isolated)]
        )
        continuum = _maxima(autonomous.hamiltonian, _of_continuum(autonomous, roots, units))[
            :_SHOWN
        ]
        if not (maxima := sorted(maxima + continuum, key=lambda pair: pair[0].tolist())):
            raise ValueError(_why_none(autonomous, roots))
        autonomous.cache["continuum"] = bool(continuum)
        autonomous.cache["steady states"] = _described(autonomous, maxima)
    return autonomous.cache["steady states"]


def steady_states_near(
    autonomous: AutonomousProblem, x: Array, u: Array | None = None
) -> dict[SteadyState, StablePlane | None]:
    """Return those that Newton's method reaches from the states x, in the region or not."""
    _require_curvature(autonomous)
    maxima = _maxima(autonomous.hamiltonian, _roots_near(autonomous, x, u).isolated)
    return _described(autonomous, maxima) if maxima else {}


def _roots_near(autonomous: AutonomousProblem, x: Array, u: Array | None) -> Roots:
    if unsampled := autonomous.stated.unsampled:
        return _sampled(autonomous, _roots_near(as_autonomous(unsampled), x, u))
    (low, high), n = autonomous.box, len(x)
    starts = wide_samples(low, high, n, _NEAR_STARTS)
    starts[:, :n] = x
    if u is not None and len(u) == len(low) - n:
        starts[0, n:] = u
    none = Roots(*np.empty((2, 0, len(low) + n)))
    return find_roots(autonomous.hamiltonian, starts, none, _USUAL)


def _sampled(autonomous: AutonomousProblem, continuous: Roots) -> Roots:
    """Return a sampled plant's roots near its continuous one's, where a search costs far less."""
    n, none = autonomous.hamiltonian.n, Roots(*(part[:0] for part in continuous))
    nearest = (part[np.abs(part[:, :n]).sum(axis=1).argsort()[: 2 * _MANY]] for part in continuous)
    starts = np.vstack(list(nearest))[:, :-n]
    return find_roots(autonomous.hamiltonian, starts, none, _USUAL) if len(starts) else none


def _described(
    autonomous: AutonomousProblem, maxima: list[tuple[Array, Maximum]]
) -> dict[SteadyState, StablePlane | None]:
    hamiltonian = _with_candidates_near(autonomous.hamiltonian, [each for _, each in maxima[:4]])
    labels = [*autonomous.plant.state_labels, *autonomous.plant.input_labels]
    return dict(
        linearize(hamiltonian, y, maximum, _sign_definite(autonomous, y, maximum.inputs), labels)
        for y, maximum in maxima
    )


def saddles(
    autonomous: AutonomousProblem, among: dict[SteadyState, StablePlane | None] | None = None
) -> list[StablePlane]:
    """Return the planes on which an optimal path can end, or say why there are none."""
    points = among or steady_states(autonomous)
    if usable := [plane for plane in points.values() if plane]:
        return usable
    point = max(points, key=lambda point: point.is_saddle)
    place = f"The steady state at {show(point.states)}"
    if not point.is_saddle and autonomous.cache.get("continuum"):
        raise ValueError(f"No steady state is a saddle. {_CONTINUUM}")
    if not point.is_saddle:
        raise ValueError(
            f"No steady state is a saddle. {place} has the eigenvalues "
            f"{show(point.eigenvalues)}, but half must be stable and half unstable."
        )
    if not point.has_full_rank:
        raise ValueError(
            f"{place} is a saddle, but fails the rank condition: its stable plane does not cover "
            "every state. The inputs cannot stabilize some unstable mode of the plant."
        )
    raise ValueError(f"{place} is a saddle, but not a maximum: the problem is not concave there.")


def follow_saddle(plane: StablePlane, hamiltonian: Hamiltonian) -> StablePlane | None:
    """Return the plane of the same saddle under a Hamiltonian with slightly other params.

    Newton's method runs from that saddle alone. The result is None if it finds no usable saddle.
    """
    hamiltonian = replace(hamiltonian, candidates=plane.hamiltonian.candidates)
    start = np.concatenate([plane.states, *plane.maximum.inputs, plane.y[hamiltonian.n :]])
    maxima = _maxima(hamiltonian, root_near(hamiltonian, start))
    return plane.moved(hamiltonian, *maxima[0]) if maxima else None


def doubts_of_search(autonomous: AutonomousProblem) -> list[str]:
    """Warn that the search may have missed saddles, if they seem to go on without end."""
    if _is_open(autonomous) and sum(point.is_saddle for point in steady_states(autonomous)) > _MANY:
        return ["There are many saddles, and may be more that are better. Give a finite region."]
    return []


def _is_open(autonomous: AutonomousProblem) -> bool:
    return bool(np.isinf(autonomous.region[1] - autonomous.region[0]).any())


def _require_curvature(autonomous: AutonomousProblem) -> None:
    if (linear := autonomous.hamiltonian.linear_inputs()).any():
        raise ValueError(
            "The payoff and the plant are linear in the input "
            f"{listing(np.array(autonomous.plant.input_labels)[linear])}, so the optimum is "
            "bang-bang or singular, and has no stable plane."
        )


def _multistart(
    autonomous: AutonomousProblem, near: tuple[SteadyState, ...], units: Units | None
) -> Roots:
    """Return roots (x, u, p), searching harder for as long as no isolated one is in the region."""
    hamiltonian, (low, high), n = autonomous.hamiltonian, autonomous.box, autonomous.hamiltonian.n
    if unsampled := autonomous.stated.unsampled:
        return _sampled(autonomous, _multistart(as_autonomous(unsampled), near, units))
    roots = Roots(*np.empty((2, 0, len(low) + n)))
    count = 48 if hamiltonian.model.exact else 24
    sizes = 1.0 if units is None else units.z

    def search(starts: Array, count: int, steps: range) -> bool:
        nonlocal roots
        starts = starts[np.isfinite(hamiltonian.model.values(starts)).all(axis=1)][:count]
        roots = find_roots(hamiltonian, starts, roots, steps)
        return bool(_in_region(autonomous, roots.isolated).any())

    def search_around(centers: Array) -> bool:
        starts = np.vstack([centers, samples_around(low, high, centers, 3 * count)])
        return search(starts, count + len(centers), _BRIEF)

    if not (near and search_around(np.array([np.r_[p.states, p.inputs] for p in near]))):
        found = search(wide_samples(low, high, n, 4 * count, sizes), count, _USUAL)
        if not found or len(roots.isolated) > _MANY:
            starts = wide_samples(low, high, n, 4096, sizes)
            # A step's cost grows with the cube of n, so a large problem gets fewer starts.
            most = max(10000 // (n + 8) // max(n // 4, 1) ** 2, 24)
            search(starts, most if hamiltonian.model.exact else min(most, 100), _LONG)
        if len(roots.isolated) and not np.isfinite(high - low).all():
            search_around(roots.isolated[:16, : len(low)])

    # Known roots tell the inputs' size, so further starts can now span the states.
    known = 0
    for _ in range(3):
        if len(isolated := roots.isolated) == known or (
            len(isolated) > _ENDLESS and _is_open(autonomous)
        ):
            break
        known, beyond = len(isolated), partial(samples_beyond, low, high, n, isolated[:, :-n])
        if n == 1 or known > 1 or not _is_concave(hamiltonian, isolated[0], beyond(3 * count)):
            search(beyond(8 * count), 8 * count, _FROM_AFAR)
    return roots


def _of_continuum(autonomous: AutonomousProblem, roots: Roots, units: Units | None) -> Array:
    """Return a few degenerate roots of the region, those nearest to the start or to zero."""
    n, known = autonomous.hamiltonian.n, len(roots.isolated)
    if not len(inside := roots.degenerate[_in_region(autonomous, roots.degenerate)]):
        return inside
    distances = np.abs(inside[:, :n] - (0 if units is None else units.point[:n])).sum(axis=1)
    both = np.concatenate([roots.isolated, inside[distances.argsort()[:100]]])
    return both[distinct(both[:, :n], _APART * np.abs(both[:, :n]), known)[known:][: 4 * _SHOWN]]


@np.errstate(all="ignore")
def _is_concave(hamiltonian: Hamiltonian, root: Array, points: Array) -> bool:
    """Tell whether H is concave at all these points' states, under a root's inputs and adjoints.

    Increasing returns, the usual cause of a second and better saddle, show here.
    """
    n = hamiltonian.n
    u, p = np.hsplit(np.tile(root[n:], (len(points), 1)), [-n])
    curvatures = hamiltonian.expand(np.c_[points[:, :n], p], u).hessian[:, :n, :n]
    curvatures = curvatures[np.isfinite(curvatures).all(axis=(1, 2))]
    return all_curve_below(curvatures, np.abs(diagonal(curvatures)), FLAT)


def _in_region(autonomous: AutonomousProblem, roots: Array) -> np.ndarray:
    x, (low, high) = roots[:, : autonomous.hamiltonian.n], autonomous.region
    return np.all((low <= x + ROUNDING * np.abs(x)) & (x - ROUNDING * np.abs(x) <= high), axis=1)


@np.errstate(all="ignore")
def _maxima(hamiltonian: Hamiltonian, roots: Array) -> list[tuple[Array, Maximum]]:
    """Return y and the maximum at each root whose inputs do maximize the Hamiltonian."""
    n, maxima = hamiltonian.n, []
    for root in roots:
        y, u = np.append(root[:n], root[-n:]), root[None, n:-n]
        (valid,), (_, gradient, hessian, model) = hamiltonian.expand_where_concave(y[None], u)
        # An input that rests on its bound without pressing counts as free, whatever the rounding.
        H_yu = np.concatenate([hessian[0, :n, n:], model[0, 1:, 1 + n :]])
        free = np.abs(gradient[0, n:]) < _ON_VERGE * np.abs(y) @ np.abs(H_yu)
        lower, upper = np.where(free, [[-np.inf], [np.inf]], [hamiltonian.lower, hamiltonian.upper])
        relaxed = replace(hamiltonian, lower=lower, upper=upper)
        if valid and (maximum := relaxed.maximize(y[None], u)).found[0]:
            inputs = np.where(u == 0, 0.0, hamiltonian.clip(maximum.inputs))
            maxima.append((y, replace(maximum, inputs=inputs)))
    return maxima


def _with_candidates_near(hamiltonian: Hamiltonian, maxima: list[Maximum]) -> Hamiltonian:
    """Return the Hamiltonian that first tries inputs of the steady states' magnitude."""
    steady = np.concatenate([maximum.inputs for maximum in maxima])
    ladder = np.kron(3.0 ** np.c_[-1:-21:-1, 1:21].reshape(-1, 1), steady[0])
    candidates = hamiltonian.clip(np.vstack([steady, ladder, hamiltonian.candidates]))
    return replace(hamiltonian, candidates=candidates)


def _sign_definite(autonomous: AutonomousProblem, y: Array, u: Array) -> np.ndarray:
    """Tell which states the region keeps from zero, or the model where the region has no end."""
    low, high = autonomous.region
    signed, is_open = (low > 0) | (high < 0), np.isinf(np.where(y[: len(low)] > 0, low, high))
    if is_open.any():
        signed |= is_open & undefined_at_zero(autonomous.hamiltonian, y, u)
    return signed


def _why_none(autonomous: AutonomousProblem, roots: Roots) -> str:
    """Say why the region has no steady state, by what the search did find."""
    hamiltonian, model, n = (
        autonomous.hamiltonian,
        autonomous.hamiltonian.model,
        autonomous.hamiltonian.n,
    )
    if len(inside := roots.isolated[_in_region(autonomous, roots.isolated)]):
        return (
            f"{NOT_CONCAVE} at {show(inside[0, :n])}, where the first-order conditions are at "
            "rest but give no maximum. The payoff is maximized, so a cost needs a minus sign."
        )
    if outside := _maxima(hamiltonian, roots.isolated[:_MANY]):
        return f"There is no steady state in the region. There is one at {show(outside[0][0][:n])}."
    only_payoff = np.tile(np.eye(1, n + 1), (len(model.checked), 1))
    curvatures = model.derivatives(model.checked, only_payoff)[2][:, n:, n:]
    if curvatures.any() and not is_strictly_concave(curvatures).any():
        return f"{NOT_CONCAVE}, and no steady state was found."
    causes = "A model that runs a stock down, or grows for ever, has none."
    if model.has_kinks:
        causes += (
            " This one has kinks, as np.interp, np.maximum and np.where make, and none can be "
            "found that lies on a kink. If it does, put a smooth function in their place."
        )
    return f"No steady state was found. {causes}"


def covered(
    autonomous: AutonomousProblem, planes: list[StablePlane], reach: float | None = None
) -> tuple[Array, Array]:
    """Return a finite box: the region, or a range around the saddles where the region is open.

    A state that rests at zero gives no scale, and needs a `reach`.
    """
    (low, high), steady = autonomous.region, np.array([plane.states for plane in planes])
    is_open = np.isinf(high - low)
    signed = (steady > 0).all(axis=0) | (steady < 0).all(axis=0)
    if reach is None and (is_open & ~signed).any():
        raise ValueError(
            "The problem needs a finite region to cover, since a steady state at zero gives no "
            "scale: give it region=(lower, upper)."
        )
    around = np.vstack([steady - (reach or 0), steady + (reach or 0)])
    ends = np.where(signed, np.vstack([steady / 10, steady * 5]), around)
    return (
        np.where(is_open, np.maximum(low, ends.min(axis=0)), low),
        np.where(is_open, np.minimum(high, ends.max(axis=0)), high),
    )
