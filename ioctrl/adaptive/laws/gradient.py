"""The gradient law of Miyata and Yamamura (1987), on x(t+1) = C(t+1) x(t) + D(t+1) h(t).

    e = (r(t+1) - C x - D h) / (1 + Kc x^2 + Kd h^2),    C += Kc * e x',    D += Kd * e h'

Squares, the division and the product * are taken entry by entry.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self, TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import solve_discrete_lyapunov
from scipy.linalg.blas import dger

from ..._core.checks import Array, aligned, as_array, frozen
from ..._core.errors import warn
from ...leontief import Economy
from ...leontief.arrays import Arrays
from ...leontief.economy import arrays_of
from ...leontief.realization import RANK_TOLERANCE, factor_capital, smallest_first
from .law import Law, Period, Step
from .response import AdaptiveResponse

Gain: TypeAlias = ArrayLike | Callable[[float], ArrayLike]

_ON_PATH = 1e-6  # the relative residual up to which a reference counts as a path of a technology


@dataclass(frozen=True, eq=False)
class GradientMove:
    """C += Kc * (error x') and D += Kd * (error h'), in place."""

    gains: tuple[Array, Array]
    error: Array
    signals: tuple[Array, Array]

    def __call__(self, state: Array) -> Array:
        for matrix, gain, signal in zip(state, self.gains, self.signals, strict=True):
            if gain.ndim:
                matrix += gain * np.outer(self.error, signal)
            else:  # BLAS adds to the transpose without a temporary
                dger(gain, signal, self.error, a=matrix.T, overwrite_a=True)
        return state


class GradientLaw(Law):
    """Move the state (C, D) along the gradient of the next period's squared gap."""

    def __init__(self, economy: Arrays, kc: Gain = 1.0, kd: Gain = 1.0) -> None:
        super().__init__(economy)
        self.initial = reduced_form(self.A, self.B)
        self._gains = _schedule(kc, "kc", self.sectors), _schedule(kd, "kd", self.sectors)

    def step(self, state: Array, period: Period) -> Step:
        """Leave the share 1 / (1 + Gamma) of the gap that the old C and D would leave."""
        (C, D), x, h, aim = state, period.output, period.demand[0], period.reference[1]
        kc, kd = (gain(period) for gain in self._gains)
        gamma = _gamma_part(kc, x) + _gamma_part(kd, h)
        error = (aim - C @ x - D @ h) / (1 + gamma)
        move = GradientMove((kc, kd), error, (x, h))
        return Step(aim - error, move(state), move)

    def technologies(self, states: Iterable[Array]) -> Iterator[tuple[Array, Array]]:
        """Yield A(t - 1) = I + B(t - 1) - B(t) C(t) and B(t) = -D(t)^-1."""
        before = self.B
        for C, D in states:
            B = -np.linalg.inv(D)
            yield np.eye(len(B)) + before - B @ C, B
            before = B

    def for_replay(self) -> Self:
        """Drop the gains: the moves hold their values, and a user's function may not pickle."""
        law = copy(self)
        del law._gains
        return law


class GradientLawResponse(AdaptiveResponse):
    """The path under the law of Miyata and Yamamura (1987).

    It has all that an `AdaptiveResponse` has, and the paper's two diagnostics.

    Attributes
    ----------
    eigenvalues : (n, T) array
        The poles: the eigenvalues of C(t) in each period, smallest first.

    See Also
    --------
    adaptive_response : Returns this for ``law="gradient"``.
    """

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        """The (n, T) poles: the eigenvalues of C(t) in each period, smallest first."""
        poles = np.array([np.linalg.eigvals(C) for C, _ in self._run.states()])
        return frozen(smallest_first(poles).T)

    def lyapunov(self, technology: Economy) -> Array:
        r"""Return the Lyapunov function in each period, given the reference's own technology.

        .. math::

            V = e' P e + \operatorname{tr}(F' P F) + \operatorname{tr}(G' P G), \qquad
            F = \frac{C_m - C}{\sqrt{K_c}}, \quad G = \frac{D_m - D}{\sqrt{K_d}}

        Here e is the gap, and :math:`C_m` and :math:`D_m` are the reference's C and D. With scalar
        gains P solves :math:`C_m' P C_m / k - P = -I`, where k is the least value on the path of
        :math:`1 + K_c x'x + K_d h'h`. With matrix gains P is the identity. V never rises if no gain
        falls and the conditions for stability of Miyata and Yamamura (1987) hold. This warns if
        they do not.

        Parameters
        ----------
        technology : Economy
            The economy of which the reference is a path.

        Returns
        -------
        (T,) array

        Examples
        --------
        >>> import numpy as np
        >>> import ioctrl as ioc
        >>> target = ioc.Economy([[0.2]], [[8.0]], demand=[10])
        >>> reference = 12.5 + 2 * 1.1 ** np.arange(6)[None]
        >>> economy = ioc.Economy([[0.25]], [[7.0]], demand=[10])
        >>> response = ioc.adaptive_response(economy, range(6), reference, [14], law="gradient")
        >>> response.lyapunov(target).shape
        (6,)
        """
        if len(arrays_of(technology).sectors) != len(self.sectors):
            raise ValueError(f"technology must have {len(self.sectors)} sectors.")
        if not (moves := cast(list[GradientMove], self._run.moves)):
            raise ValueError("The Lyapunov function needs at least two periods.")
        arrays_of(technology).require_capital()
        A, B = (
            aligned(matrix, "technology", self.sectors, self.sectors).to_numpy()
            for matrix in (technology.A, technology.B)
        )
        Cm, Dm = model = reduced_form(A, B)
        follows = Cm @ self.reference[:, :-1] + Dm @ self.u[:, :-1]
        if np.abs(follows - self.reference[:, 1:]).max() > _ON_PATH * np.abs(self.reference).max():
            warn("The reference is not a path of this technology, so V need not fall.")

        P = _lyapunov_weight(Cm, moves)
        values = []
        gaps = (self.reference - self.y).T
        for gap, state, move in zip(gaps, self._run.states(), [moves[0], *moves], strict=True):
            F, G = (part / np.sqrt(k) for part, k in zip(model - state, move.gains, strict=True))
            errors = np.column_stack([gap, F, G])
            values.append((errors * (P @ errors)).sum())
        return np.array(values)


def _lyapunov_weight(Cm: Array, moves: list[GradientMove]) -> Array:
    """Return P, and warn if the gains are too small for V to fall."""
    identity = np.eye(len(Cm))
    k = np.min(
        [1 + sum(map(_gamma_part, move.gains, move.signals)) + 0 * Cm[0] for move in moves], 0
    )
    damped = Cm / np.sqrt(k)[:, None]
    scalar = all(np.ptp(gain) == 0 for move in moves for gain in move.gains)
    if (np.abs(np.linalg.eigvals(damped)).max() if scalar else np.linalg.norm(damped, 2)) >= 1:
        warn("The gains are too small for the theorem, so the gap need not fall. Raise kc or kd.")
        return identity
    return solve_discrete_lyapunov(damped.T, identity) if scalar else identity


def _gamma_part(gain: Array, signal: Array) -> Array:
    """Return one signal's term, K @ signal**2, of the gradient law's normalizing divisor."""
    return gain @ signal**2 if gain.ndim else gain * (signal @ signal)


def reduced_form(A: Array, B: Array) -> Array:
    """Return C = B^-1 (I - A + B) and D = -B^-1, stacked."""
    n, inverse = len(B), None
    with suppress(np.linalg.LinAlgError):
        inverse = np.linalg.inv(B)
    # A cheap bound on the condition number spares most tables the SVD that finds the rank.
    if inverse is None or not np.linalg.norm(B) * np.linalg.norm(inverse) < 1 / RANK_TOLERANCE:
        rank = len(factor_capital(B)[0])
        if inverse is None or rank < n:
            raise ValueError(
                f"The gradient law needs an invertible B, and this one is singular: its rank is "
                f"{rank} of {n}. Use law='structural', which works with any B."
            )
    return np.array([np.eye(n) + inverse - inverse @ A, -inverse], order="C")


def _schedule(gain: Gain, name: str, sectors: pd.Index) -> Callable[[Period], Array]:
    """Return the gain as a function of the period."""
    if callable(gain):
        return partial(_called, gain, name, sectors)
    return partial(_listed, _as_gain(gain, name, sectors, by_period=True), name)


def _called(gain: Callable[[float], ArrayLike], name: str, sectors: pd.Index, now: Period) -> Array:
    return _as_gain(gain(now.time), f"{name}({now.time:g})", sectors, by_period=False)


def _listed(gains: Array, name: str, now: Period) -> Array:
    if gains.ndim in (0, 2):
        return gains
    if now.elapsed >= (count := gains.shape[-1]):
        raise ValueError(f"{name} lists gains by period, and runs out after {count} periods.")
    return gains[..., now.elapsed]


def _as_gain(gain: ArrayLike, name: str, sectors: pd.Index, *, by_period: bool) -> Array:
    if isinstance(gain, pd.DataFrame):
        gain = aligned(gain, name, sectors, sectors)
    values, n = as_array(gain, name), len(sectors)
    shape = values.shape[:-1] if by_period and values.ndim % 2 else values.shape
    if shape not in ((), (n, n)) or values.size == 0:
        extra = ", or either with time on a last axis" if by_period else ""
        raise ValueError(
            f"{name} must be a number or have shape {(n, n)}{extra}, but has shape {values.shape}."
        )
    if (values <= 0).any():
        raise ValueError(f"{name} must be positive.")
    return values
