"""Linear maps that link each period to the one before, and their Riccati factorization.

A path z has one row for each period. The first entries of a row are the state s, and the path maps
to y(t) = J [z(t); s(t-1)]. Least squares in y is then block tridiagonal in z, so its cost is linear
in the number of periods (Rao, Wright and Rawlings, 1998).
"""

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dsyrk, dtpsv, dtrsm
from scipy.linalg.lapack import dpotrf, dtrttp

from .._core.checks import Array

_DAMPING = 1e-15  # a few roundings, which keep a pivot positive under the barrier's large weights


class StageMap:
    """The matrix J: sparse rows, and below them dense rows."""

    def __init__(self, sparse_rows: sparse.csr_array, dense_rows: Array, n_states: int) -> None:
        self.sparse, self.dense, self.n_states = sparse_rows, dense_rows, n_states
        self.split, self.size = sparse_rows.shape[0], sparse_rows.shape[1] - n_states

    def apply(self, z: Array, state: Array | None = None) -> Array:
        """Return y, from z and from the state s(-1) if that is not zero."""
        first = np.zeros(self.n_states) if state is None else state
        pairs = np.hstack([z, np.vstack([first, z[:-1, : self.n_states]])])
        return np.hstack([(self.sparse @ pairs.T).T, pairs @ self.dense.T])

    def adjoint(self, prices: Array, beta: float) -> Array:
        """Return the gradient in z of the sum of beta^t prices(t) y(t), in current values."""
        pairs = prices[:, self.split :] @ self.dense + prices[:, : self.split] @ self.sparse
        pairs[:-1, : self.n_states] += beta * pairs[1:, self.size :]
        return pairs[:, : self.size]


class Gram:
    """J' diag(curvature + weights) J for one period, where only the `weighted` rows have weights.

    Most dense rows have none, so their share is computed once for all periods and all steps.
    """

    def __init__(self, stages: StageMap, curvature: Array, weighted: np.ndarray) -> None:
        self.stages, rows, split = stages, stages.sparse, stages.split
        self._fixed = np.asfortranarray(stages.dense.T * curvature[split:] @ stages.dense)
        self._fixed += (rows.T * curvature[:split] @ rows).toarray()
        self._weighted = split + np.flatnonzero(weighted[split:])
        self._dense = stages.dense[weighted[split:]]
        self._cells = sparse.tril(abs(rows).T @ abs(rows)).nonzero()
        self._products = rows[:, self._cells[0]].multiply(rows[:, self._cells[1]]).T.tocsr()

    def __call__(self, weights: Array) -> Array:
        """Return the matrix. Only its lower triangle is complete."""
        scaled = np.sqrt(weights[self._weighted, None]) * self._dense
        gram = dsyrk(1.0, scaled.T, beta=1.0, c=self._fixed, lower=True)
        gram[self._cells] += self._products @ weights[: self.stages.split]
        return gram


class Riccati:
    """Solves J' D J z = gradient, by a block Cholesky factorization from the last period back."""

    def __init__(self, gram: Gram, weights: Array, beta: float) -> None:
        m, s = gram.stages.size, gram.stages.n_states
        self._beta, self._n_states = beta, s
        self._factors: list[tuple[Array, Array]] = []
        cost_to_go, diagonal = np.zeros((s, s)), np.diag_indices(m)
        for period in weights[::-1]:
            hessian = gram(period)
            hessian[:s, :s] += beta * cost_to_go
            hessian[diagonal] *= 1 + _DAMPING
            root, failed = dpotrf(hessian[:m, :m], lower=True, clean=False)
            if failed:
                raise np.linalg.LinAlgError("A period's Hessian is not positive definite.")
            link = dtrsm(1.0, root, hessian[m:, :m], side=1, lower=True, trans_a=1)
            cost_to_go = dsyrk(-1.0, link, beta=1.0, c=hessian[m:, m:], lower=True)
            self._factors.append((dtrttp(root, uplo="L")[0], link))  # packed, in half the memory

    def solve(self, gradient: Array) -> Array:
        m, s = gradient.shape[1], self._n_states
        z, carried = gradient.copy(), np.zeros(s)
        for (root, link), own in zip(self._factors, z[::-1], strict=True):
            own[:s] -= self._beta * carried
            own[:] = dtpsv(m, root, own, lower=True)
            carried = link @ own
        state = np.zeros(s)
        for (root, link), own in zip(self._factors[::-1], z, strict=True):
            own[:] = dtpsv(m, root, own - state @ link, lower=True, trans=1)
            state = own[:s]
        return z
