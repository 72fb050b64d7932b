"""The structures of Canto, Coll and Sanchez (2010), at any size."""

from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from .._core.checks import as_choice, as_count
from .._core.signals import signal_names
from .algebra.expressions import combine, negative
from .matrices import diagonal, read_table, row_labels
from .structured import StructuredSystem, reporting


def companion_structure(n_states: int, *, dt: float = 1) -> StructuredSystem:
    """Return a companion system whose state is measured.

    `A` has ones above the diagonal and the last row ``a1, a2, ...``. One input enters the last
    state, with the coefficient ``b``.

    Parameters
    ----------
    n_states : int
    dt : float
        The sampling time, or 0 for continuous time.

    Returns
    -------
    StructuredSystem

    See Also
    --------
    StructuredSystem : A structure of your own.
    identifiability : Whether data can reveal its parameters.

    Examples
    --------
    >>> import ioctrl as ioc
    >>> ioc.companion_structure(3).A
    Matrix([
    [ 0,  1,  0],
    [ 0,  0,  1],
    [a1, a2, a3]])
    """
    n = as_count(n_states, "n_states")
    A = _pattern("companion", "a", n)
    A[-1] = [f"a{j + 1}" for j in range(n)]
    return StructuredSystem(A, _last("b", n), dt=dt, name="companion")


def leslie_structure(n_states: int, *, dt: float = 1) -> StructuredSystem:
    """Return a modified Leslie (Lefkovitch) system whose state is measured.

    `A` is unknown on the diagonal, just above it, and in the last row. One input enters the last
    state, with the coefficient ``b``.

    Parameters
    ----------
    n_states : int
    dt : float
        The sampling time, or 0 for continuous time.

    Returns
    -------
    StructuredSystem

    See Also
    --------
    StructuredSystem : A structure of your own.
    identifiability : Whether data can reveal its parameters.

    Examples
    --------
    >>> import ioctrl as ioc
    >>> ioc.leslie_structure(3).A
    Matrix([
    [a1_1, a1_2,    0],
    [   0, a2_2, a2_3],
    [a3_1, a3_2, a3_3]])
    """
    n = as_count(n_states, "n_states")
    return StructuredSystem(_pattern("chain", "a", n), _last("b", n), dt=dt, name="leslie")


def leontief_structure(capital: Any, P: Any = "chain", D: Any = None) -> StructuredSystem:
    """Return an input-output economy with unknown coefficients, and every output measured.

    For output x and demand u, with the capital matrix K and the input coefficients P, it is

    .. math:: K x(k+1) = (I - P + K) x(k) - D u(k)

    Its `matrices`, and so those of a fit, include ``"P"`` and ``"D"``. That is the paper's
    name for the demand coefficients; the model has no feedthrough.

    Parameters
    ----------
    capital : matrix, or the vector of its diagonal
        The capital coefficients K, which must be invertible.
    P : {"chain", "companion", "full"} or matrix
        The technical coefficients, with the unknowns named ``p1_1, p1_2, ...``. A chain is
        unknown on the diagonal, just above it, and in the last row. A companion has ones above the
        diagonal and an unknown last row. In a matrix, you name the unknowns yourself.
    D : matrix, optional
        The demand coefficients. By default one demand falls on the last sector, with the unknown
        coefficient ``d``. Give the identity for one demand on each sector.

    Returns
    -------
    StructuredSystem

    See Also
    --------
    StructuredSystem : A structure of your own.
    identifiability : Whether data can reveal its parameters.

    Examples
    --------
    >>> import ioctrl as ioc
    >>> ioc.leontief_structure([3.8, 8.2, 10], "companion").parameters
    ('p3_1', 'p3_2', 'p3_3', 'd')
    """
    sectors = row_labels(capital, "capital")
    if isinstance(P, pd.DataFrame) and isinstance(sectors, pd.RangeIndex):
        sectors = P.index if len(P) == len(sectors) else sectors
    n = len(sectors)
    if np.ndim(np.array(capital, dtype=object)) < 2:
        capital = diagonal(list(np.array(capital, dtype=object, ndmin=1)), sectors)
    if isinstance(P, str):
        P = _pattern(as_choice(P, "P", ["chain", "companion", "full"]), "p", n)
    K = read_table(capital, "capital", sectors, sectors)
    P = read_table(P, "P", sectors, sectors)
    D = read_table(_last("d", n) if D is None else D, "D", sectors, None)
    A = K.to_numpy(copy=True)
    for (i, j), entry in np.ndenumerate(P.to_numpy()):
        if i == j or entry != 0:
            A[i, j] = combine("+", combine("+", A[i, j], Fraction(i == j)), negative(entry))
    A = pd.DataFrame(A, sectors, sectors, dtype=object)
    if isinstance(D.columns, pd.RangeIndex) and D.shape == (n, n):
        D.columns = sectors
    inputs, outputs = signal_names("demand", D.columns), signal_names("output", sectors)
    B = D.map(negative)
    model = StructuredSystem(A, B, E=K, name="leontief", inputs=inputs, outputs=outputs)
    return reporting(model, {"P": P, "D": D})


def _pattern(kind: str, letter: str, n: int) -> np.ndarray:
    matrix = np.zeros((n, n), dtype=object)
    for i, j in np.ndindex(n, n):
        if kind == "full" or i == n - 1 or (kind == "chain" and j - i in (0, 1)):
            matrix[i, j] = f"{letter}{i + 1}_{j + 1}"
        elif j == i + 1:
            matrix[i, j] = 1
    return matrix


def _last(name: str, n: int) -> list[list[int | str]]:
    return [[name if i == n - 1 else 0] for i in range(n)]
