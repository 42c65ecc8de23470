"""Proofs that every symmetric matrix near a given one is positive definite.

If M = GG' + E for any matrix G, and each diagonal entry of E exceeds the sum of the other absolute
values in its row, then E is positive definite by Gershgorin's theorem, and so is M. G is a
floating-point Cholesky factor of M less a small diagonal, as in Rump's "Verification of positive
definiteness" (BIT 46, 2006). Here E is then computed, so the factorisation need not be trusted.

True is a theorem. False means only that no proof was found.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from symdss.linalg.types import Array, Sparse
from symdss.proof.balls import EPSILON, TINY, above, product

# Beside a diagonal near one, this exceeds all that underflow can lose in a row.
_UNDERFLOW = 2.0**-400
# The first shift allows for the worst rounding errors. If the matrix cannot spare that much, the
# second factorisation measures them, and the others allow for what was measured.
_FACTORISATIONS = 4
# Dense arithmetic is faster up to this order, and from this share of nonzero entries.
_DENSE_ORDER, _DENSE_SHARE = 200, 0.05
# Shares of the shortest row's length. The square of the last is near what rounding leaves of BB'.
_TRIALS = np.array([0.05, 4e-3, 3e-4, 2e-5, 1e-6, 1e-7])


def is_definite(matrix: Array | Sparse, radius: Array | Sparse | None = None) -> bool:
    """Whether every symmetric matrix within `radius` of `matrix` is proved positive definite.

    `matrix` is a real sparse matrix, a dense one, or a stack of dense ones, and `radius` has the
    same form. Only the lower triangles are read. Test a Hermitian A + iB as [[A, -B], [B, A]].
    """
    return _is_positive(*_symmetric(matrix, radius))


def is_semidefinite(matrix: Array | Sparse, radius: Array | Sparse | None = None) -> bool:
    """The same as `is_definite`, but for rows and columns that are exactly zero."""
    matrix, radius = _symmetric(matrix, radius)
    vanishing = _row_sums(abs(matrix) + radius) == 0
    return _is_positive(_plus_diagonal(matrix, 1.0 * vanishing), radius)


def least_singular_value(
    matrix: Array | Sparse, relative: float = 0.0, trials: Iterable[float] | None = None
) -> float:
    """A proved lower bound on the least singular value of a wide matrix B, or zero.

    It holds for all matrices within a `relative` distance of B, entry by entry, and is the first
    of `trials` whose square can be taken from BB' and leave it positive definite. The default
    trials suit rows of about equal length.
    """
    B = sp.csr_array(matrix).astype(float, casting="same_kind")
    terms, absolute = np.diff(B.indptr), abs(B)
    if B.nnz >= _DENSE_SHARE * B.shape[0] * B.shape[1]:
        B = B.toarray()
    gram = B @ B.T
    # Rounding and the distance from B change BB' by at most a multiple of |B||B'|, whose row sums
    # are taken from the diagonal (Gershgorin).
    sizes = product(absolute, product(absolute.T, np.ones(len(terms)))).upper
    share = terms * EPSILON + relative * (2 + relative)
    errors = above(share * sizes, 5) + TINY * terms * len(terms)
    if trials is None:
        trials = np.sqrt(_diagonal(gram).min()) * _TRIALS
    for value in trials:
        shifted = _plus_diagonal(gram, -above(errors + value * value + EPSILON * sizes, 3))
        if value > 0 and is_definite(shifted):
            return float(value)
    return 0.0


@np.errstate(all="ignore")
def _is_positive(matrix: Any, radius: Any) -> bool:
    diagonal = _diagonal(matrix)
    if not np.all((diagonal > 0) & np.isfinite(diagonal)):
        return False
    # A congruence by powers of two is exact, and brings the diagonal near one in any units.
    scale = np.ldexp(1.0, -(np.frexp(diagonal)[1] // 2))
    matrix, order = _congruent(matrix, scale), matrix.shape[-1]
    spread = _row_sums(radius @ scale[..., None]) * scale + _UNDERFLOW
    shift = 2 * spread + 4 * order * (order + 2) * EPSILON
    for trial in range(_FACTORISATIONS):
        if (G := _cholesky(_plus_diagonal(matrix, -shift))) is None:
            if trial:
                return False
            shift = spread
            continue
        E = matrix - G @ _transposed(G)
        pivots = _diagonal(E)
        # By the lemma in balls.py, row i of GG' errs by at most k_i * EPSILON * |G||G'|, where
        # k_i counts the entries in row i of G. The subtraction is one of the roundings below.
        sizes = _row_sums(abs(G) @ _row_sums(_transposed(abs(G)))[..., None])
        errors = _row_sums(abs(_plus_diagonal(E, -pivots))) + _row_sums(G != 0) * EPSILON * sizes
        needed = above(errors + spread, 2 * order + 8)
        if np.all(pivots > needed):
            return True
        shift = needed + errors + 2 * EPSILON
    return False


def _cholesky(matrix: Any) -> Any:
    """Some G with GG' near the matrix, or None. Nothing depends on how near it is."""
    if not sp.issparse(matrix):
        try:
            return np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            return None
    from scipy.sparse.linalg import splu

    try:
        factor = splu(sp.csc_array(matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    pivots = factor.U.diagonal()
    if not np.all(pivots > 0):
        return None
    G = sp.csr_array(sp.csr_array(factor.L) * np.sqrt(pivots))[factor.perm_r]
    return G.toarray() if suits_dense(G.shape[0], G.nnz) else G


def _symmetric(matrix: Any, radius: Any) -> tuple[Any, Any]:
    """The symmetric matrices that have these lower triangles, both dense or both sparse."""
    dense = not sp.issparse(matrix) or suits_dense(matrix.shape[0], matrix.nnz)

    def mirrored(M: Any) -> Any:
        if not dense:
            M = sp.csr_array(M).astype(float, casting="same_kind")
            return sp.csr_array(sp.tril(M) + sp.tril(M, -1).T)
        M = np.asarray(M.toarray() if sp.issparse(M) else M).astype(
            float, casting="same_kind", copy=False
        )
        return np.where(np.tri(M.shape[-1], dtype=bool), M, _transposed(M))

    matrix = mirrored(matrix)
    if radius is None:
        return matrix, np.zeros(matrix.shape) if dense else sp.csr_array(matrix.shape)
    return matrix, abs(mirrored(radius))


def suits_dense(order: int, entries: Any) -> Any:
    """Whether a square matrix with so many entries is better stored in full."""
    return (order <= _DENSE_ORDER) | (entries >= _DENSE_SHARE * order * order)


def _row_sums(matrix: Any) -> Array:
    return np.asarray(matrix.sum(axis=-1))


def _transposed(matrix: Any) -> Any:
    return matrix.T if sp.issparse(matrix) else matrix.swapaxes(-1, -2)


def _diagonal(matrix: Any) -> Array:
    return matrix.diagonal() if sp.issparse(matrix) else matrix.diagonal(0, -2, -1)


def _plus_diagonal(matrix: Any, values: Array) -> Any:
    if sp.issparse(matrix):
        return matrix + sp.diags_array(values)
    total, index = matrix.copy(), np.arange(matrix.shape[-1])
    total[..., index, index] += values
    return total


def _congruent(matrix: Any, scale: Array) -> Any:
    scaled = matrix * scale[..., :, None] * scale[..., None, :]
    return sp.csr_array(scaled) if sp.issparse(matrix) else scaled
