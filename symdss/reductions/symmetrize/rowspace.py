"""Projections and least squares with the rows of A, which may be dependent."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from symdss.core.machine import require_memory
from symdss.core.types import Array, Sparse, largest

_SHIFT = 1e-12  # makes AA' definite; refinement then removes its effect
_REFINEMENTS = 30

Solve = Callable[[Array], Array]


def row_norms(A: Sparse) -> Array:
    norms, filled = np.zeros(A.shape[0]), np.diff(A.indptr) > 0
    norms[filled] = np.add.reduceat(A.data * A.data, A.indptr[:-1][filled])
    return np.sqrt(norms)


class RowSpace:
    """One factorisation of AA'. The attribute `A` keeps only the `columns` that are not zero."""

    def __init__(self, A: Sparse) -> None:
        self.dim, self.norms = A.shape[1], row_norms(A)
        self.columns, self.A = _packed(A)
        self._units = np.divide(1, self.norms, out=np.zeros(A.shape[0]), where=self.norms > 0)
        self._orthogonal = self.A.nnz == len(self.columns)
        self._solve = np.asarray if self._orthogonal else _gram_solver(self.A, self._units)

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


def _gram_solver(A: Sparse, units: Array) -> Solve:
    """A solver for the shifted Gram matrix of unit rows. Dense rows go in a Schur complement."""
    heavy = np.diff(A.indptr) >= A.shape[1] / 8
    if A.shape[0] * A.shape[1] <= 1e5 and A.shape[0] <= 200:
        heavy[:] = True
    if heavy.all():
        full = A.nnz == A.shape[0] * A.shape[1]
        dense = A.data.reshape(A.shape) if full and A.has_sorted_indices else A.toarray()
        return _dense_solver(dense @ dense.T * units * units[:, None])
    light = A[~heavy] if heavy.any() else A.copy()
    light.data *= np.repeat(units[~heavy], np.diff(light.indptr))
    inner = _sparse_solver(light)
    if not heavy.any():
        return inner
    dense = A[heavy].toarray() * units[heavy, None]
    coupling = light @ dense.T
    solved = inner(coupling)
    outer = _dense_solver(dense @ dense.T - coupling.T @ solved)

    def solve(r: Array) -> Array:
        y = np.empty(len(r))
        y[heavy] = outer(r[heavy] - r[~heavy] @ solved)
        y[~heavy] = inner(r[~heavy]) - solved @ y[heavy]
        return y

    return solve


def _dense_solver(gram: Array) -> Solve:
    diagonal, shift = np.einsum("ii->i", gram), _SHIFT
    while True:
        diagonal += shift
        factor, failed = scipy.linalg.lapack.dpotrf(gram.T, clean=False)
        if not failed:
            return lambda r: scipy.linalg.lapack.dpotrs(factor, r)[0]
        shift *= 30


def _sparse_solver(A: Sparse) -> Solve:
    from scipy.sparse.linalg import splu

    m, counts = A.shape[0], np.bincount(A.indices, minlength=A.shape[1])
    if counts.max() <= 1:
        return np.array
    # A column that many rows share would fill AA', so it borders the matrix instead.
    crowded = counts > 48
    crowded &= m > 500 and 16 * crowded.sum() < m
    require_memory(16 * min(m * m, np.sum(counts[~crowded] ** 2.0)), "the matrix AA'")
    rest, border = (A[:, ~crowded], A[:, crowded]) if crowded.any() else (A, None)
    gram, extra = rest @ rest.T, int(crowded.sum())
    if not extra and (m <= 200 or gram.nnz > 0.05 * m * m):
        return _dense_solver(gram.toarray())
    gram += _SHIFT * sp.eye_array(m)
    if border is not None:
        gram = sp.block_array([[gram, border], [border.T, -sp.eye_array(extra)]])
    factor = splu(
        sp.csc_array(gram),
        "MMD_AT_PLUS_A",
        diag_pivot_thresh=1e-4 * bool(extra),
        relax=1,
        panel_size=2,
        options={"SymmetricMode": True},
    )
    return lambda r: factor.solve(np.concatenate([r, np.zeros((extra, *r.shape[1:]))]))[:m]
