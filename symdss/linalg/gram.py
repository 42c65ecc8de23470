"""Solvers for AA', chosen by the structure of A. A small shift stands in for a rank decision."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from symdss import deadline
from symdss.linalg.definite import symmetric_lu
from symdss.linalg.types import Array, Sparse
from symdss.machine import require_memory
from symdss.tolerances import DATA_NOISE, RANK

_SHIFT = RANK**2  # makes AA' definite; the caller's refinement removes its effect
_CHEAP = 2e8  # operations of a sparse factorisation that need no second thought
DENSE_ORDER = 10_000  # a larger dense AA' takes gigabytes
_HUB = 4  # times the mean degree: a row that borders the band of the others
_STRIP = 256  # rows between two looks at the deadline, which is still enough for the BLAS

Solve = Callable[[Array], Array]


def gram_solver(A: Sparse, units: Array) -> Solve:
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
        if (factor := _cholesky(gram)) is not None:
            return lambda r: scipy.linalg.lapack.dpotrs(factor, r)[0]
        shift *= 30


def _dense_gram(A: Sparse) -> Array:
    gram, transpose = np.empty((A.shape[0],) * 2), sp.csr_array(A.T)
    for k in range(0, len(gram), _STRIP):
        deadline.check()
        gram[k : k + _STRIP] = (A[k : k + _STRIP] @ transpose).toarray()
    return gram


def _cholesky(gram: Array) -> Array | None:
    """The upper factor, if there is one. A large one goes by strips, to heed the deadline."""
    if len(gram) <= 8 * _STRIP:
        factor, failed = scipy.linalg.lapack.dpotrf(gram.T, clean=False)
        return None if failed else factor
    lower = np.zeros_like(gram)
    for k in range(0, len(gram), _STRIP):
        deadline.check()
        strip = slice(k, k + _STRIP)
        columns = gram[k:, strip] - lower[k:, :k] @ lower[strip, :k].T
        corner, failed = scipy.linalg.lapack.dpotrf(columns[:_STRIP], lower=True)
        if failed:
            return None
        lower[k:, strip] = scipy.linalg.solve_triangular(corner, columns.T, lower=True).T
    return lower.T


def _sparse_solver(A: Sparse) -> Solve:
    m, counts = A.shape[0], np.bincount(A.indices, minlength=A.shape[1])
    if counts.max() <= 1:
        return np.array
    # A column that many rows share would fill AA', so it borders the matrix instead.
    crowded = counts > max(48, np.sqrt(m) / 4)
    crowded &= m > 500 and 16 * crowded.sum() < m
    require_memory(16 * min(m * m, np.sum(counts[~crowded] ** 2.0)), "the matrix AA'")
    extra, rest = int(crowded.sum()), A[:, ~crowded] if crowded.any() else A
    if _STRIP * 8 < m <= DENSE_ORDER and 4 * (rest[:: m // 16] @ rest.T).nnz > 16 * m:
        # A sample of rows shows that AA' is a quarter full, so sparse storage would only cost.
        return _iterative_solver(A) or _dense_solver(_dense_gram(A))
    gram = rest @ rest.T
    if not extra and (m <= 200 or (m <= 2000 and gram.nnz > 0.05 * m * m)):
        return _dense_solver(gram.toarray())
    gram += _SHIFT * sp.eye_array(m)
    costly = m**3 / 3 > _CHEAP and gram.nnz > 3 * m  # a tree has no fill
    if costly and (work := envelope_work(gram)) > _CHEAP:
        # Rows that meet at random fill any factor, but they are usually well conditioned.
        if iterative := _iterative_solver(A):
            return iterative
        if m <= DENSE_ORDER and work > m**3 / 50:
            return _dense_solver((A @ A.T if extra else gram).toarray())
    factor = _factor(gram, "MMD_AT_PLUS_A", 0.0)
    if not extra:
        return factor.solve
    # Minimum degree takes quadratic time on dense rows, so they are simply put last.
    places, order = factor.perm_c, np.argsort(factor.perm_c)
    border = A[:, crowded][order]
    corner = -sp.eye_array(extra)
    factor = _factor(
        sp.block_array([[gram[order][:, order], border], [border.T, corner]]), "NATURAL", RANK
    )
    return lambda r: factor.solve(np.concatenate([r[order], np.zeros((extra, *r.shape[1:]))]))[
        places
    ]


def envelope_work(gram: Sparse) -> float:
    """An upper bound on the operations of a well-ordered factorisation, from the envelope."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    m, degrees = gram.shape[0], np.diff(gram.indptr)
    # A few rows that meet many others would widen the whole band, so they are put last.
    hub = degrees > _HUB * degrees.mean()
    rest = np.flatnonzero(~hub)
    inner = sp.csr_matrix(gram[rest][:, rest] if hub.any() else gram)
    order = rest[reverse_cuthill_mckee(inner, symmetric_mode=True)]
    rank = np.argsort(np.append(order, np.flatnonzero(hub)))
    first = np.minimum.reduceat(rank[gram.indices], gram.indptr[:-1])
    # A column of the factor holds the later rows whose envelope has begun.
    heights = np.cumsum(np.bincount(first, minlength=m)) - np.arange(m)
    return float(np.square(heights, dtype=float).sum())


def _iterative_solver(A: Sparse) -> Solve | None:
    """Conjugate gradients, if they converge quickly on a trial."""
    from scipy.sparse.linalg import LinearOperator, cg

    m, transpose = A.shape[0], sp.csr_array(A.T)
    gram = LinearOperator((m, m), lambda y: A @ (transpose @ y) + _SHIFT * y, dtype=float)
    trial = A @ np.random.default_rng(0).standard_normal(A.shape[1])
    if cg(gram, trial, rtol=DATA_NOISE, maxiter=100)[1]:
        return None
    return lambda r: np.apply_along_axis(
        lambda v: cg(gram, v, rtol=DATA_NOISE, maxiter=150)[0], 0, r
    )


def _factor(matrix: Sparse, ordering: str, threshold: float) -> Any:
    return symmetric_lu(matrix, ordering, threshold, relax=1, panel_size=2)
