"""A basis in which a compact group of matrices is unitary, as sparse as the group's own pattern.

Every invariant positive definite form gives such a basis, by Weyl's unitarian trick, but most of
them are dense. So the form is built in two steps. The strong components of the generators' pattern
make each element T block triangular, and its block diagonal D is a representation too.

1. The mean P of D D* is invariant. With its Cholesky factor L, each U = inv(L) D L is unitary.
2. The mean K of T L U* satisfies T K = K U, as in Maschke's theorem. It is block triangular with
   the diagonal blocks of L, and hence invertible.

A change of 0/1 variables p to 1 - p thus gives the basis of the variables 2p - 1, and becomes a
signed permutation.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from symdss import deadline
from symdss.algebra.generator import Generator, from_matrix
from symdss.algebra.wedderburn import reference
from symdss.errors import InputError
from symdss.linalg.types import Array, Sparse, boundaries
from symdss.tolerances import CANCELLATION, ORTHOGONALITY, ROUNDING

# Words of 2**16 letters mix a cycle as long as any block that can be stored. A shear grows with the
# length of the word, and so seems invariant to its reciprocal, which is far above ORTHOGONALITY.
_DOUBLINGS = 16
# Averaging with a uniform element halves the error, so this is what three of them achieve.
_MIXING = 1 / 8
_DENSE = 0.1  # the share of nonzeros from which the BLAS multiplies faster than sparse code

_NOT_COMPACT = (
    "the generators do not generate a finite or compact group: no positive definite form is kept "
    f"by all of them to within {ORTHOGONALITY:g}"
)


def unitarised(matrices: Sequence[Sparse]) -> tuple[Sparse, list[Generator]]:
    """K with a positive diagonal, and for each matrix T the unitary generator U with T K = K U."""
    from scipy.sparse.csgraph import connected_components

    strong = connected_components(sum(abs(T) for T in matrices), connection="strong")[1]
    diagonals = [_block_diagonal(T, strong) for T in matrices]
    form = _mean(sp.eye_array(len(strong), format="csr"), [(D, D) for D in diagonals])
    factor, inverse = _cholesky(form)
    unitaries = [from_matrix(_pruned(_stored(inverse) @ D @ _stored(factor))) for D in diagonals]
    if any(U.oblique is not None for U in unitaries):
        raise InputError(_NOT_COMPACT)
    pairs = [(T, U.sparse()) for T, U in zip(matrices, unitaries, strict=True)]
    return _mean(factor, pairs), unitaries


def _mean(start: Sparse, pairs: list[tuple[Sparse, Sparse]]) -> Sparse:
    """The mean of T M U* over the group that the pairs (T, U) generate, for M = `start`.

    Replacing M by (M + T M U*) / 2 keeps that mean, and converges to it. Where the generators mix
    slowly, as a long cycle does, words of doubling length join them.
    """
    generators = [(_stored(T), _stored(U)) for T, U in pairs]
    words: list[tuple[Any, Any]] = []
    rng, mean = reference(), _stored(start)
    best, least = mean, _defect(mean, generators)
    with np.errstate(all="ignore"):  # a group that is not compact may overflow
        while least > ROUNDING and len(words) <= _DOUBLINGS:
            for T, U in generators + words:
                deadline.check()
                mean = _stored((mean + T @ mean @ U.conj().T) / 2)
            defect = _defect(mean, generators)
            if not defect < least and least <= ORTHOGONALITY:
                break  # only the generators' own errors are left
            if not defect <= _MIXING * least:
                letter = generators[rng.integers(len(generators))]
                word = words[-1] if words else generators[0]
                T, U = (_stored(w @ g @ w) for w, g in zip(word, letter, strict=True))
                words.append((T, U))
            if defect < least:
                best, least = mean, defect
    if not least <= ORTHOGONALITY:
        raise InputError(_NOT_COMPACT)
    return _pruned(best)


def _defect(matrix: Any, generators: list[tuple[Any, Any]]) -> float:
    """How far the generators move any row of the matrix, relative to that row."""
    sizes = abs(matrix).sum(axis=1)
    moves = [abs(T @ matrix @ U.conj().T - matrix).sum(axis=1) / sizes for T, U in generators]
    return float(np.max(moves))


def _stored(matrix: Any) -> Any:
    """The matrix, dense or sparse, whichever multiplies faster."""
    dense = sp.issparse(matrix) and matrix.nnz > _DENSE * matrix.shape[0] ** 2
    return matrix.toarray() if dense else matrix


def _pruned(matrix: Any) -> Sparse:
    """The matrix as CSR, without the entries that cancellation has left. No row is zero."""
    matrix = sp.csr_array(matrix, copy=True)
    sizes = np.abs(matrix.data)
    peaks = np.repeat(np.maximum.reduceat(sizes, matrix.indptr[:-1]), np.diff(matrix.indptr))
    matrix.data[sizes <= CANCELLATION * peaks] = 0
    matrix.eliminate_zeros()
    return matrix


def _block_diagonal(matrix: Sparse, labels: Array) -> Sparse:
    entries = matrix.tocoo()
    kept = labels[entries.row] == labels[entries.col]
    return sp.csr_array((entries.data[kept], (entries.row[kept], entries.col[kept])), matrix.shape)


def _cholesky(form: Sparse) -> tuple[Sparse, Sparse]:
    """The Cholesky factor and its inverse. Connected components of one order go in one batch."""
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(abs(form), directed=False)[1]
    orders, points = np.bincount(labels), np.argsort(labels, kind="stable")
    found = []
    for order in np.unique(orders):
        members = points[boundaries(orders)[:-1][orders == order, None] + np.arange(order)]
        rows, columns = (
            a.ravel() for a in np.broadcast_arrays(members[..., None], members[:, None])
        )
        try:
            factors = np.linalg.cholesky(form[rows, columns].reshape(-1, order, order))
        except np.linalg.LinAlgError:
            raise InputError(_NOT_COMPACT) from None
        found.append((rows, columns, factors.ravel(), np.linalg.inv(factors).ravel()))
    rows, columns, *values = (np.concatenate(side) for side in zip(*found, strict=True))
    factor, inverse = (_pruned(sp.coo_array((v, (rows, columns)), form.shape)) for v in values)
    return factor, inverse
