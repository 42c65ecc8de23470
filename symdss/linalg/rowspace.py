"""Projections and least squares with the rows of A, which may be dependent."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from symdss.linalg.gram import gram_solver
from symdss.linalg.types import Array, Sparse, largest, row_norms

_REFINEMENTS = 30


class RowSpace:
    """One factorisation of AA'. The attribute `A` keeps only the `columns` that are not zero."""

    def __init__(self, A: Sparse) -> None:
        self.dim, self.norms = A.shape[1], row_norms(A)
        self.columns, self.A = _packed(A)
        self._units = np.divide(1, self.norms, out=np.zeros(A.shape[0]), where=self.norms > 0)
        self._orthogonal = self.A.nnz == len(self.columns)
        self._solve = np.asarray if self._orthogonal else gram_solver(self.A, self._units)
        if self.A.nnz == A.shape[0] * len(self.columns) and self.A.has_sorted_indices:
            self.A = self.A.data.reshape(self.A.shape)

    def _nearest(self, x: Array, b: Array | float) -> tuple[Array, Array]:
        """The point nearest to x that solves Ax = b, and the y for which it is x + A'y."""
        y, before, scale = np.zeros(len(self.norms)), np.inf, largest(x)
        for round_ in range(1 if self._orthogonal else _REFINEMENTS):
            dy = self._units * self._solve(self._units * (b - self.A @ x))
            dx = self.A.T @ dy
            x, y, size = x + dx, y + dy, largest(dx)
            scale = max(scale, size)
            if not 0 < size < 0.7 * before or (round_ and size / before * size < 1e-15 * scale):
                break
            before = size
        return x, y

    def least_norm(self, b: Array) -> Array:
        """The shortest solution of Ax = b, on `columns`."""
        return self._nearest(np.zeros(len(self.columns)), b)[0]

    def mismatch(self, x: Array, b: Array) -> float:
        """The relative residual of x, given on `columns`, in the rows that are not zero."""
        scale = largest(self._units * b)
        return largest(self._units * (self.A @ x - b)) / scale if scale else 0.0

    def meets_each(self, x: Array, b: Array) -> bool:
        """Whether x meets every row in that row's own size, which a large b elsewhere hides."""
        residual, target = (np.abs(self._units * v) for v in (self.A @ x - b, b))
        return bool(np.all(residual <= 1e-7 * target + 1e-10 * largest(target)))

    def kernel_part(self, x: Array, places: Array | None = None) -> Array:
        """The projection of x on the kernel of A. `places` says where x holds `columns`."""
        places = self.columns if places is None else places
        if len(places) == len(x):
            return self._nearest(x, 0.0)[0]
        x = x.copy()
        x[places] = self._nearest(x[places], 0.0)[0]
        return x

    def coefficients(self, x: Array) -> Array:
        """A y for which A'y is nearest to x."""
        return -self._nearest(x[self.columns], 0.0)[1]

    def spread(self, values: Array) -> Array:
        """The whole vector that has these values on `columns`."""
        x = np.zeros(self.dim)
        x[self.columns] = values
        return x

    def sample(self, rng: np.random.Generator) -> Array:
        """A random combination of the rows, each at unit length."""
        return self.spread(self.A.T @ (self._units * rng.standard_normal(len(self.norms))))


def _packed(A: Sparse) -> tuple[Array, Sparse]:
    m, dim = A.shape
    if m and np.diff(A.indptr).max() == dim:
        return np.arange(dim), A
    if dim > 50 * A.nnz:
        columns, indices = np.unique(A.indices, return_inverse=True)
    else:
        used = np.zeros(dim, dtype=bool)
        used[A.indices] = True
        columns, names = np.flatnonzero(used), np.empty(dim, dtype=np.int64)
        names[columns] = np.arange(len(columns))
        indices = names[A.indices]
    return columns, sp.csr_array((A.data, indices, A.indptr), (m, len(columns)))
