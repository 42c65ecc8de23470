"""Dense kernels, real or complex: NumPy's batched loops if small, SciPy's BLAS if large.

NumPy and SciPy each ship an OpenBLAS, and their threads spin against each other when calls
alternate. So all the work that deserves threads goes to SciPy's, which has the triangular kernels.
BLAS is column-major, and reads a C-ordered matrix as its transpose.
"""

from __future__ import annotations

import itertools

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.linalg import blas, get_blas_funcs, get_lapack_funcs

from symdss.linalg.types import Array, Sparse
from symdss.tolerances import ORTHOGONALITY

# The crossovers below were measured with OpenBLAS.
LARGE = 48  # the order from which one call for each matrix beats a batch
_LANCZOS_STEPS = 16
_LANCZOS = 96  # the order from which Lanczos beats a reduction to tridiagonal form
_DENSE_SHARE = 1 / 6  # of nonzeros, from which a dense product beats a sparse one
_PANEL = 64  # columns on which the BLAS is near its full speed
_TILE = 256  # a square of this side can be transposed within the cache
# A Ritz value lies above the least eigenvalue. Lowered by these factors it usually lies below.
_RITZ_MARGINS = 1.002, 1.05
# The least ratio of eigenvalues at which the smallest still has seven correct digits.
_RESOLVED = 1e-9


def compact(matrix: Sparse) -> Array | Sparse:
    """The matrix in the storage that multiplies faster."""
    rows, columns = matrix.shape
    return matrix.toarray() if matrix.nnz > _DENSE_SHARE * rows * columns else sp.csr_array(matrix)


def adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def diagonal(matrices: Array) -> Array:
    """A writable view of the diagonals."""
    return np.einsum("...ii->...i", matrices)


def product(a: Array | Sparse, b: Array) -> Array:
    """a @ b, for a matrix or a stack `a`."""
    if not isinstance(a, np.ndarray) or a.shape[-2] * a.shape[-1] < LARGE**2:
        return a @ b
    if a.ndim == 3:
        return product(a[0], b[0])[None] if len(a) == 1 else a @ b
    right, flip_right = _operand(a.T)
    if b.ndim == 1:
        return get_blas_funcs("gemv", (a, b))(1.0, right, b, trans=not flip_right)
    left, flip_left = _operand(b.T)
    gemm = get_blas_funcs("gemm", (a, b))
    return gemm(1.0, left, right, trans_a=flip_left, trans_b=flip_right).T


def _operand(matrix: Array) -> tuple[Array, bool]:
    """What to hand BLAS so that nothing is copied, and whether BLAS must transpose it."""
    return (matrix, False) if matrix.flags.f_contiguous else (matrix.T, True)


def gram(rows: Array) -> Array:
    """rows @ rows*, for a matrix or a stack."""
    is_complex = np.iscomplexobj(rows)
    if rows.shape[-2] < (1 if is_complex else 4) * LARGE:
        return product(rows, adjoint(rows))
    if rows.ndim == 3:
        return gram(rows[0])[None] if len(rows) == 1 else rows @ adjoint(rows)
    operand, flip = _operand(rows)
    # From the transpose of a complex matrix BLAS gets the transposed product.
    half = (blas.zherk if is_complex else blas.dsyrk)(1.0, operand, trans=2 * flip)
    diagonal(half)[:] /= 2
    return plus_adjoint(half.T if flip else half)


def plus_adjoint(matrices: Array, upper_of: Array | None = None) -> Array:
    """M + M*, for a matrix or a stack. Of an array `upper_of`, little but that triangle is set."""
    total = np.empty(matrices.shape, matrices.dtype) if upper_of is None else upper_of
    if (n := matrices.shape[-1]) <= 2 * _TILE:
        return np.add(matrices, adjoint(matrices), out=total)
    for i, j in itertools.product([slice(k, k + _TILE) for k in range(0, n, _TILE)], repeat=2):
        if upper_of is None or i.start <= j.start:
            np.add(matrices[..., i, j], adjoint(matrices[..., j, i]), out=total[..., i, j])
    return total


def hermitian_product(a: Array, b: Array) -> Array:
    """a @ b* for matrices or stacks, if that is Hermitian. The result is so exactly."""
    n = a.shape[-2]
    if n < 2 * _PANEL:
        return plus_adjoint(product(a, adjoint(b) / 2))
    if a.ndim == 3:
        return hermitian_product(a[0], b[0])[None]
    a, b, total = np.ascontiguousarray(a), np.ascontiguousarray(b.conj()), np.empty((n, n), a.dtype)
    width = max(_PANEL, n // 8)
    for first in range(0, n, width):
        rows = slice(first, first + width)
        panel = product(b[first:], a[rows].T)
        total[first:, rows], total[rows, first:] = panel.conj(), panel.T
        total[rows, rows] = plus_adjoint(total[rows, rows]) / 2
    return total


def congruence(F: Array, X: Array) -> Array:
    """F X F* for stacks of matrices with X Hermitian."""
    return hermitian_product(product(F, X), F)


def simultaneous(X: Array, Z: Array) -> tuple[Array, Array]:
    """F and d with X = F diag(d) F* and F* Z F = diag(d), for stacks of definite matrices.

    Near the central path d is well conditioned, so the eigenvectors of L* Z L, where X = L L*,
    are as good as the singular vectors that cost three times as much.
    """
    if X.shape[-1] < LARGE:
        L = np.linalg.cholesky(X)
        squares, V = np.linalg.eigh(adjoint(L) @ Z @ L)
        F = L @ V
    else:  # LAPACK takes the same three steps
        squares, F = scipy.linalg.eigh(Z[0], X[0], type=3, driver="gvd", check_finite=False)
        squares, F = squares[None], F[None]
    if np.all(squares[:, 0] > _RESOLVED * squares[:, -1]):
        d = np.sqrt(squares)
    else:
        L = np.linalg.cholesky(X)
        V, d, _ = np.linalg.svd(adjoint(L) @ np.linalg.cholesky(Z))
        F = L @ V
    return F / np.sqrt(d)[:, None, :], d


def _iterative(matrices: Array) -> bool:
    """Whether Lanczos is the faster method. A complex reduction takes four times the operations."""
    return bool(matrices.shape[-1] * (1.6 if np.iscomplexobj(matrices) else 1) >= _LANCZOS)


def extreme_eigenvalues(matrices: Array) -> tuple[float, float]:
    """The least and the largest eigenvalue in a stack; of one large matrix, Lanczos's estimates.

    ARPACK takes several times as long at the orders that matter, for digits that are not needed.
    """
    if not _iterative(matrices):
        values = np.linalg.eigvalsh(matrices)
        return float(values[:, 0].min()), float(values[:, -1].max())
    (X,) = matrices
    gemv, norm = get_blas_funcs(("gemv", "nrm2"), (X,))
    basis, images = np.zeros((2, _LANCZOS_STEPS, len(X)), X.dtype)
    v = np.sin(np.arange(1.0, len(X) + 1) ** 2)  # any vector without a pattern
    length = norm(v)
    for k in range(_LANCZOS_STEPS):
        basis[k] = v / length
        images[k] = v = gemv(1.0, X.T, basis[k], trans=1)
        size = norm(v)
        for _ in range(2):  # Gram-Schmidt twice keeps the basis orthonormal to rounding.
            v = gemv(-1.0, basis.T, gemv(1.0, basis.T, v, trans=2), 1.0, v)
        if not (length := norm(v)) > ORTHOGONALITY * size:
            break
    values = np.linalg.eigvalsh(basis[: k + 1].conj() @ images[: k + 1].T)
    return float(values[0]), float(values[-1])


def least_eigenvalue(matrices: Array, ceiling: float) -> float:
    """A close lower bound on the least of `ceiling` < 0 and the eigenvalues of a stack."""
    estimate = extreme_eigenvalues(matrices)[0]
    if not _iterative(matrices):
        return min(estimate, ceiling)
    for margin in _RITZ_MARGINS:
        if _exceeds(matrices[0], bound := min(margin * estimate, ceiling)):
            return bound
    least = scipy.linalg.eigvalsh(matrices[0].T, subset_by_index=(0, 0), check_finite=False)
    return min(float(least[0]), ceiling)


def _exceeds(X: Array, bound: float) -> bool:
    """Whether X - bound I is definite."""
    shifted = X.copy()
    diagonal(shifted)[:] -= bound
    return not get_lapack_funcs("potrf", (X,))(shifted.T, lower=1, clean=0, overwrite_a=1)[1]
