"""The test of optimality, which every path takes, whichever solver gave it.

A path (x*, u*) that meets Pontryagin's conditions is the optimum if, at every date and for every
admissible (x, u),

    gain = H(x, u) - H(x*, u*) - dL/dx (x - x*) <= 0

where the Hamiltonian H and the Lagrangian L have the path's own multipliers (Leitmann and Stalford,
1971). The concavity that Mangasarian and Arrow ask for implies this. Here the curvature is tested
at every point of the path, and the inequality at samples around every point, near and far.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from .._core.checks import TINY, Array
from .._fitting.solutions import distinct
from .._numerics.box_qp import diagonal
from .domain import discontinuities, within_poles
from .local_optimum import LocalOptimum
from .sampling import even_points
from .scaling import Units
from .steady.saddle import outgrowing_modes

_SAMPLES = 2048  # the fewest in all
# The fewest at each point. Where the model stays the same, each date's also serve its neighbors.
_EACH, _EACH_DATED_INSTANT, _EACH_DATED_PERIOD = 4, 64, 512
_UNTRACED = 8  # times fewer, where each costs a call of the user's function
_REACH = (0, 0.1, 0.8, 1), (-1.5, -0.5, 1.3, 3)  # quantiles of a sample's distance, in decades
_OTHER_SIZES = (-10, 18)  # in decades, for half the samples of a state whose size is a guess
_ANYWHERE = 0.25  # the share of samples that are spread evenly between finite bounds
_MAXIMIZED = 128  # samples whose inputs then climb the Hamiltonian
_SEGMENTS = 64  # from the path to a sample, which are searched for jumps
_FLAT = {True: 1e-7, False: 1e-4}  # a relative curvature or gain that is rounding, if traced or not
_ROUNDING = 1e-14
_FAR = np.array([1.0, 10.0, 100.0])  # multiples of a state's size, along an unstable mode


class OptimalityTest:
    """What the sufficiency condition says of one path. Each part is computed when first asked for.

    No sample goes below `floors`. A path `at_saddle` was made to stabilize every mode.
    """

    @np.errstate(all="ignore")
    def __init__(
        self, path: LocalOptimum, units: Units, floors: Array, at_saddle: bool = False
    ) -> None:
        self.path, self.units, self._at_saddle = path, units, at_saddle
        self._model = model = path.model
        self._lower, self._flat = np.maximum(model.lower, floors), _FLAT[model.stage.exact]
        self._rows, self._weights = model.rows(path.z, path.times), path.weights
        self._values, jacobian, hessian = model.stage.derivatives(self._rows, self._weights)
        n, width = model.n, path.z.shape[1]
        bounds = path.prices[:, :n] - path.prices[:, width : width + n]
        if model.terminal is not None:  # it is the terminal payoff alone that must be concave
            self._weights[-1, 1:], bounds[-1] = 0.0, 0.0
            last = model.terminal.derivatives(self._rows[-1:], self._weights[-1:])
            self._values[-1:], jacobian[-1:], hessian[-1:] = last
        self._jacobian = jacobian = np.where(np.isfinite(jacobian), jacobian, 0.0)
        self._payoff = np.vecdot(np.abs(jacobian[:, 0]), path.sizes)
        # The slope in a free input should be zero. What is left of it is the solver's error.
        self._slopes = np.vecmat(self._weights, jacobian)
        self._slopes[:, :n] += bounds
        self._slopes[:, n:] *= ~self._on_bound[:, n:]
        # A variable that stays at zero has a tiny size, which would hide its curvature.
        self._sizes = sizes = np.maximum(path.sizes, np.where(units.sign_definite, 0.0, units.z))
        self._hessian = hessian * sizes[:, :, None] * sizes[:, None]
        # The terms of an update may be far larger than any change in it, as beside a growing debt.
        self._terms = np.abs(self._values) + np.matvec(np.abs(jacobian), np.abs(path.z))
        # A limit with a price is met only to a tolerance, and that much may seem to be gained.
        slacks = np.hstack([path.z - model.lower, model.upper - path.z, self._values[:, 1 + n :]])
        self._floor = self._flat * self._payoff + 2 * np.nansum(
            np.abs(path.prices * slacks), axis=1
        )
        self._floor += _ROUNDING * np.vecdot(np.abs(self._weights), self._terms)

    @cached_property
    def certified(self) -> bool:
        """Whether the path meets the condition, as far as samples can tell."""
        concave = self._concave_in("states")
        return concave and not (len(self.violations) or self.jumps or self.may_diverge)

    @property
    def concavity(self) -> dict[str, bool]:
        """Whether H is concave all along: in the inputs, in the states once maximized, jointly."""
        return {which: self._concave_in(which) for which in ("inputs", "states", "jointly")}

    @cached_property
    def violations(self) -> Array:
        """Distinct points (x, u) that break the condition, by their gain for their distance."""
        at, points = self._samples
        return self._best(*self._gaining(at, points))[1]

    @cached_property
    def better_inputs(self) -> Array | None:
        """A point with the path's states and a higher Hamiltonian, if there is one."""
        at, points = self._samples
        at, points = at[:_SAMPLES], points[:_SAMPLES].copy()
        points[:, : self._model.n] = self.path.z[at, : self._model.n]
        return next(iter(self._best(*self._gaining(at, points))[1]), None)

    @cached_property
    def jumps(self) -> bool:
        """Whether the model jumps somewhere between the path and the samples."""
        stage, (at, points) = self._model.stage, self._samples
        if stage.exact and not stage.has_kinks:
            return False
        count = _SEGMENTS // (1 if stage.exact else _UNTRACED)
        gaining = self._best(*self._gaining(at[:_SAMPLES], points[:_SAMPLES]))
        at, points = np.append(at[:count], gaining[0]), np.vstack([points[:count], gaining[1]])
        return bool(self._discontinuities(at, points)[0].any()) or self.crosses_jump

    @cached_property
    def crosses_jump(self) -> bool:
        """Whether the model jumps on the path, between two of its points in continuous time."""
        stage, z = self._model.stage, self.path.z
        if self._model.period or (stage.exact and not stage.has_kinks):
            return False
        stride = 1 if stage.exact else _UNTRACED
        at = np.arange(0, len(z) - 2, stride)
        return bool(self._discontinuities(at, z[(at + stride).clip(max=len(z) - 2)])[0].any())

    @cached_property
    @np.errstate(all="ignore")
    def may_diverge(self) -> bool:
        """Whether the path ends by holding an unstable mode that it would pay to let go.

        Along such a mode H is not below its tangent, however far out. A path that follows it breaks
        the transversality condition, so coming to rest hides it. Where H is on its tangent the
        mode is a debt, which may not be rolled over, unless only a saddle made the path hold it.
        """
        model, n, sizes = self._model, self._model.n, self._sizes[-1]
        hessian, jacobian = (
            self._hessian[-1],
            self._jacobian[-1, 1 : 1 + n] * sizes / sizes[:n, None],
        )
        if not (self.path.rests and np.isfinite(hessian).all()):
            return False
        free = ~self._on_bound[-1, n:]
        gain = -np.linalg.pinv(hessian[n:, n:] * np.outer(free, free)) @ hessian[n:, :n]
        modes = outgrowing_modes(
            jacobian[:, :n] + jacobian[:, n:] @ gain, model.discount, model.period
        )
        for mode in modes.real.T:
            ray = np.append(mode, gain @ mode) * sizes / np.abs(mode).max()
            for points in self.path.z[-1] + np.multiply.outer([_FAR, -_FAR], ray):
                gains, noise = self._gains(np.full(len(_FAR), len(self._rows) - 1), points)
                inside = (self._lower <= points) & (points <= model.upper)
                if inside.all() and (gains > (-noise if self._at_saddle else noise)).all():
                    return True
        return False

    @cached_property
    def _on_bound(self) -> np.ndarray:
        z, model, near = self.path.z, self._model, self._flat * self.path.sizes
        return (z - model.lower <= near) | (model.upper - z <= near)

    @np.errstate(all="ignore")
    def _concave_in(self, which: str) -> bool:
        model, stages = self._model, slice(len(self._rows) - self._model.finite)
        is_input = np.arange(len(model.lower)) >= model.n
        chosen = model.movable & np.isfinite(diagonal(self._hessian[stages]))
        if which != "jointly":  # H once maximized is concave if H is in the states and free inputs
            chosen &= is_input if which == "inputs" else ~(self._on_bound[stages] & is_input)
        block = np.where(chosen[:, :, None] & chosen[:, None], self._hessian[stages], 0.0)
        flat = self._flat * (self._payoff[stages] + np.abs(block).max(axis=(1, 2))) + TINY
        try:
            roots = np.linalg.cholesky(np.eye(len(is_input)) - block / flat[:, None, None])
        except np.linalg.LinAlgError:
            return False
        return bool(np.isfinite(roots).all())

    @cached_property
    @np.errstate(all="ignore")
    def _samples(self) -> tuple[np.ndarray, Array]:
        """The point of the path that each sample belongs to, and the samples, within the bounds.

        Every leading run of them is spread over the whole path.
        """
        model, count = self._model, len(self._rows)
        each = _EACH
        if (model.dated or model.exogenous.any()) and self._concave_in("states"):
            each = _EACH_DATED_PERIOD if model.period else _EACH_DATED_INSTANT
        each = max(each, -(-_SAMPLES * (1 if model.start.all() else 4) // count))
        each = each if model.stage.exact else max(each // _UNTRACED, 1)
        at, draws = _dealt(count, each)
        if model.finite:  # the terminal payoff is a model of its own
            extra = np.arange(_EACH_DATED_PERIOD)
            at, draws = np.append(at, 0 * extra + count - 1), np.append(draws, extra)
        reach, factors, shares, magnitudes = (
            table[draws] for table in _offsets(int(draws.max()).bit_length(), len(model.lower))
        )
        z, (low, high) = self.path.z[at], self._box
        # A state that starts at zero has only a guessed size, so it is tried at others too.
        reach[:, : model.n] *= np.where(model.start == 0, magnitudes, 1.0)
        reach[::2, : model.n] *= self._leeway
        points = np.where(self.units.sign_definite, z * factors, z + reach * self._sizes[at])
        anywhere = low + shares * (high - low)
        points = np.where(model.movable, np.where(np.isfinite(anywhere), anywhere, points), z)
        far = self.units.reach * np.maximum(self._sizes[at], self.units.point == 0)
        points = points.clip(z - far, z + far).clip(self._lower, model.upper)
        few = _MAXIMIZED // (1 if model.stage.exact else _UNTRACED)
        return np.append(at, at[:few]), np.vstack([points, self._climbed(at[:few], points[:few])])

    @property
    def _leeway(self) -> Array:
        """How many sizes each state can move before its curvature costs as much as the payoff.

        That is many if it happens to stay near zero, which then says nothing of where a gain lies.
        """
        model, payoff = self._model, self._payoff.max()
        bends = np.abs(diagonal(self._hessian)[:, : model.n]).max(axis=0)
        curved = (bends > 0) & (model.start != 0)
        return np.where(curved, np.sqrt(payoff / bends), 1.0).clip(1)

    @property
    def _box(self) -> tuple[Array, Array]:
        """The bounds, or the region where they are open."""
        model = self._model
        low, high = self._lower.copy(), model.upper.copy()
        for side, edge in zip((low[: model.n], high[: model.n]), model.region, strict=True):
            side[:] = np.where(np.isfinite(side), side, edge)
        return low, high

    def _climbed(self, at: np.ndarray, points: Array) -> Array:
        """Return the samples' states, with inputs that are two Newton steps up from the path's."""
        model, n, width = self._model, self._model.n, points.shape[1]
        rows, weights = self._rows[at], self._weights[at]
        rows[:, :n], weights[:, 1 + n :] = points[:, :n], 0.0
        for _ in range(2):
            _, jacobian, hessian = model.stage.derivatives(rows, weights)
            u, slopes = rows[:, n:width], np.vecmat(weights, jacobian[:, :, n:])
            moved = u + np.nan_to_num(slopes / np.abs(diagonal(hessian)[:, n:]))
            far = _FAR[1] * (np.abs(u) + self._sizes[at, n:])
            moved = np.where(self.units.sign_definite[n:] & (moved * u <= 0), u / 4, moved)
            u[:] = moved.clip(u - far, u + far).clip(model.lower[n:], model.upper[n:])
        return rows[:, :width]

    @np.errstate(all="ignore")
    def _gains(self, at: np.ndarray, points: Array, *, within: bool = False) -> tuple[Array, Array]:
        """Return each point's gain, or NaN if it is not admissible, and the rounding in that."""
        n = self._model.n
        values = self._evaluate(at, points, within)
        changes = self._weights[at, : 1 + n] * (values - self._values[at])[:, : 1 + n]
        tangent = self._slopes[at] * (points - self.path.z[at])
        gains = changes.sum(axis=1) - tangent.sum(axis=1)
        noise = self._flat * (np.abs(changes).sum(axis=1) + np.abs(tangent).sum(axis=1))
        admissible = (values[:, 1 + n :] >= 0).all(axis=1) & np.isfinite(gains)
        return np.where(admissible, gains, np.nan), noise + self._floor[at]

    def _evaluate(self, at: np.ndarray, points: Array, within: bool) -> Array:
        model, rows = self._model, self._rows[at]
        rows[:, : points.shape[1]] = points
        values = (self._within_poles[0] if within else model.stage.values)(rows)
        if model.terminal is not None and (last := at == len(self._rows) - 1).any():
            values[last] = (self._within_poles[1] if within else model.terminal.values)(rows[last])
        return values

    @cached_property
    def _within_poles(self) -> list[Callable[[Array], Array]]:
        model = self._model
        pairs = (model.stage, self._rows[0]), (model.terminal, self._rows[-1])
        return [within_poles(f, row, model.n, len(model.lower)) for f, row in pairs if f]

    def _gaining(self, at: np.ndarray, points: Array) -> tuple[np.ndarray, Array, Array]:
        """Keep the samples that gain, with their gains. Poles are looked for only if some do."""
        for within in (False, True):
            gains, noise = self._gains(at, points, within=within)
            at, points, gains = (array[gains > noise] for array in (at, points, gains))
            if not len(at):
                break
        return at, points, gains

    def _best(self, at: np.ndarray, points: Array, gains: Array) -> tuple[np.ndarray, Array]:
        """Return the few that gain most for their distance, whose square a detour costs."""
        moves = (points - self.path.z[at]) / np.maximum(self._sizes[at], self.units.point == 0)
        discounted = gains * np.exp(-self._model.rate * self.path.times[at])
        order = np.argsort(-discounted / (1 + np.square(moves).sum(axis=1)))[:_SEGMENTS]
        at, points = at[order], points[order]
        kept = distinct(points[:, : self._model.n], self._sizes[at, : self._model.n])[:4]
        at, points = at[kept], points[kept]
        if len(at) and not self._model.stage.exact:
            parted = self._discontinuities(at, points)[1]
            at, points = at[~parted], points[~parted]
        return at, points

    def _discontinuities(self, at: np.ndarray, points: Array) -> tuple[np.ndarray, np.ndarray]:
        """Tell which segments from the path to these points have a jump, and which a pole."""
        starts, width = np.c_[self.path.z[at], at], points.shape[1]

        def values(rows: Array) -> Array:
            return self._evaluate(rows[:, width].astype(int), rows[:, :width], within=False)

        return discontinuities(values, starts, np.c_[points, at], self._terms[at])


def _dealt(count: int, each: int) -> tuple[np.ndarray, np.ndarray]:
    """Deal `each` consecutive draws to every point. Return points and draws in a mixed order."""
    turn, point = np.divmod(np.arange(count * each), count)
    point = np.argsort(even_points(count, 1)[:, 0])[point]
    return point, point * each + turn


@lru_cache(maxsize=8)
def _offsets(exponent: int, width: int) -> tuple[Array, Array, Array, Array]:
    """Return quasi-random moves in sizes, as factors and as shares of a box, and other magnitudes.

    Each moves a random subset of the variables, since a gain often lies along a few of them, and
    the others would hide it.
    """
    draws = even_points(2**exponent, 2 * width + 3)
    (distance, kind, crowd), (shares, lots) = draws[:, :3].T, np.hsplit(draws[:, 3:], 2)
    moved = lots <= np.maximum(crowd**2, lots.min(axis=1))[:, None]
    reach = moved * 10.0 ** np.interp(distance, *_REACH)[:, None] * (2 * shares - 1)
    anywhere = moved & (kind < _ANYWHERE)[:, None]
    magnitudes = np.where(kind > 0.5, 10.0 ** np.interp(kind, (0.5, 1), _OTHER_SIZES), 1.0)
    factors = (1 + np.abs(reach)) ** np.sign(reach)
    return reach, factors, np.where(anywhere, shares, np.nan), magnitudes[:, None]
