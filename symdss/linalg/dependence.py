"""Which equations of a sparse linear system follow from the others, and which contradict them."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from symdss import deadline
from symdss.linalg.definite import symmetric_lu
from symdss.linalg.gram import DENSE_ORDER, Solve, envelope_work
from symdss.linalg.rank import by_gram, by_qr
from symdss.linalg.types import Array, Sparse, largest, row_norms, with_entries
from symdss.tolerances import CANCELLATION, DATA_NOISE, EPSILON, RANK, TOLERANCE

_CONTRADICTION = TOLERANCE / 10  # a smaller mismatch is rounding in the data, and left to the check
_NOISE = 64 * EPSILON  # of a unit row: all of b may be the rounding of zeros
# A pivot of the unpivoted factorisation that is this far above its shift shows an independent row.
_SHIFT, _PIVOT = 1e-14, 1e-8
_QR_WORK, _DENSE_ENTRIES = 3e5, 5e7  # what costs nothing, and what fits in memory with ease


class Dependence(NamedTuple):
    """`kept` ascends. `contradiction`, if any, is a w with w'A = 0 and w'b = 1."""

    kept: Array
    contradiction: Array | None


def dependence(A: Sparse, b: Array) -> Dependence:
    """A basis of the rows of Ax = b. A row in doubt is kept."""
    norms = row_norms(A)
    units = 1 / np.where(norms > 0, norms, 1.0)
    A = with_entries(A, A.data * np.repeat(units, np.diff(A.indptr)))
    b = b * units
    floor = max(DATA_NOISE * largest(b), _NOISE)
    kept, rows = np.ones(len(b), dtype=bool), np.arange(len(b))
    contradiction = None
    for find in (_repeats, _combinations):
        rows = rows[kept[rows]]
        rows = rows[_without_private_columns(A[rows])]
        if len(rows):
            redundant, w = find(A[rows], b[rows], floor)
            kept[rows[redundant]] = False
            if w is not None and contradiction is None:
                contradiction = np.zeros(len(b))
                contradiction[rows] = w * units[rows] / (w @ b[rows])
    return Dependence(np.flatnonzero(kept), contradiction)


def only_rounding(A: Sparse, b: Array, units: Array) -> bool:
    """Whether all of b is the rounding of zeros.

    Its size alone could be that of a small unit, so it must also contradict itself. That is judged
    in the `units` of the unknowns, since one huge column makes all rows look parallel.
    """
    if not 0 < _size(A, b) <= _NOISE:
        return False
    A = with_entries(A, A.data * units[A.indices])
    return dependence(A, b / _size(A, b)).contradiction is not None


def _size(A: Sparse, b: Array) -> float:
    """The largest entry of b once the rows have unit length."""
    norms = row_norms(A)
    return largest(b[norms > 0] / norms[norms > 0])


def _without_private_columns(A: Sparse) -> Array:
    """The rows that remain after peeling off those with a column to themselves."""
    rows = np.arange(A.shape[0])
    while len(rows):
        alone = np.bincount(A.indices, minlength=A.shape[1])[A.indices] == 1
        private = np.flatnonzero(alone & (np.abs(A.data) > RANK))
        rest = np.ones(len(rows), dtype=bool)
        rest[np.searchsorted(A.indptr, private, side="right") - 1] = False
        rows = rows[rest]
        if np.mean(rest) > 0.95:  # a chain peels two rows a round
            break
        A = A[rest]
    return rows


def _repeats(A: Sparse, b: Array, floor: float) -> tuple[Array, Array | None]:
    """Zero rows, and rows equal up to sign, found by a random hash and then compared."""
    m = len(b)
    key = A @ np.random.default_rng(0).standard_normal(A.shape[1])
    order = np.argsort(np.abs(key), kind="stable")
    starts = np.flatnonzero(np.diff(np.abs(key[order]), prepend=-1.0) > CANCELLATION)
    twin = np.empty(m, dtype=np.int64)
    twin[order] = np.repeat(np.minimum.reduceat(order, starts), np.diff(starts, append=m))
    empty = np.diff(A.indptr) == 0
    rows = np.flatnonzero((twin != np.arange(m)) | empty)
    twin, sign = twin[rows], np.sign(key[rows] * key[twin[rows]])
    equal = (A[rows] - A[twin] * sign[:, None]).power(2).sum(axis=1) <= DATA_NOISE**2
    rows, twin, sign = rows[equal], twin[equal], sign[equal]
    excess = np.abs(b[rows] - sign * b[twin]) - _CONTRADICTION * np.abs(b[rows]) - floor
    if not np.any(excess > 0):
        return rows, None
    k, w = np.argmax(excess), np.zeros(m)
    w[twin[k]] = -sign[k]
    w[rows[k]] = 1.0
    return rows, w


def _combinations(A: Sparse, b: Array, floor: float) -> tuple[Array, Array | None]:
    used, columns = np.unique(A.indices, return_inverse=True)
    A = sp.csr_array((A.data, columns, A.indptr), (len(b), len(used)))
    basis, solve = _basis(A)
    rest = np.setdiff1d(np.arange(len(b)), basis)
    if not len(rest):
        return rest, None
    B = A[basis]

    def nearest(x: Array, target: Array | float) -> Array:
        for _ in range(3):  # refinement makes up for the normal equations
            x = x + B.T @ solve(target - B @ x)
        return x

    # A row is in the span exactly if it annihilates a random vector of the kernel.
    kernel = nearest(np.random.default_rng(0).standard_normal(len(used)), 0.0)
    rest = rest[np.abs(A[rest] @ kernel) <= DATA_NOISE]
    x, R = nearest(np.zeros(len(used)), b[basis]), A[rest]
    excess = np.abs(b[rest] - R @ x) - _CONTRADICTION * (abs(R) @ np.abs(x)) - floor
    if not np.any(excess > 0):
        return rest, None
    w = np.zeros(len(b))
    w[rest[np.argmax(excess)]] = 1.0
    for _ in range(3):
        w[basis] -= solve(B @ (A.T @ w))
    return rest, w


def _basis(A: Sparse) -> tuple[Array, Solve]:
    """Clearly independent rows B that span the others nearly, and a solver for BB'."""
    deadline.check()
    m, n = A.shape
    if m * n * min(m, n) <= _QR_WORK or (2 * n < m and m * n <= _DENSE_ENTRIES):
        rows, R = by_qr(A.toarray())
        return rows, _by_cholesky(R)
    products = float(np.square(np.bincount(A.indices), dtype=float).sum())
    if m <= 500 or (
        m <= DENSE_ORDER and products > m * min(m / 10, 100) and not _banded(A, products)
    ):
        dense = m * n <= _DENSE_ENTRIES and 100 * products > m * m * n
        gram = (D := A.toarray()) @ D.T if dense else (A @ A.T).toarray()
        rows, R = by_gram(gram)
        return rows, _by_cholesky(R)
    # Long columns fill the factor of a large AA'. Sparse solvers regularise what is left.
    if m > DENSE_ORDER and products > min(2e8, 30 * A.nnz):
        return np.arange(m), lambda r: r
    # Without pivoting, a dependent row shows as a pivot near the shift.
    factor = _gram_factor(A)
    basis = np.flatnonzero(factor.U.diagonal()[factor.perm_c] > _PIVOT)
    return basis, (factor if len(basis) == m else _gram_factor(A[basis])).solve


def _banded(A: Sparse, products: float) -> bool:
    """Whether the envelope of AA' shows that a sparse factor costs less than a dense one."""
    m = A.shape[0]
    if m < 2000 or products > m * m:  # the dense factor is cheap, or AA' is not sparse
        return False
    # SuperLU is about ten times slower an operation than LAPACK.
    return 10 * envelope_work(sp.csr_array(abs(A) @ abs(A).T)) < m**3 / 3


def _by_cholesky(R: Array) -> Solve:
    return partial(scipy.linalg.cho_solve, (np.asfortranarray(R), False), check_finite=False)


def _gram_factor(A: Sparse) -> Any:
    return symmetric_lu(A @ A.T + _SHIFT * sp.eye_array(A.shape[0]))
