"""Dense kernels on stacks of matrices: NumPy's batched loops if small, SciPy's BLAS if large.

NumPy and SciPy each ship an OpenBLAS, and their threads spin against each other when calls
alternate. So all the work that deserves threads goes to SciPy's, which has the triangular kernels.
BLAS is column-major, and reads a C-ordered matrix as its transpose.
"""

from __future__ import annotations

import contextlib

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError, blas, lapack
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from symdss.linalg.types import Array, Sparse

LARGE = 48  # the order from which a call a matrix beats a batch
_LANCZOS = 160  # the order from which Lanczos beats a reduction to tridiagonal form
_SAMPLES_AT_ONCE = 64
_MARGIN = 1.005  # CVXOPT stops 1% short of the boundary, and an estimate may use half of that


def compact(matrix: Sparse) -> Array | Sparse:
    """The matrix in the storage that multiplies faster."""
    rows, columns = matrix.shape
    return matrix.toarray() if 6 * matrix.nnz > rows * columns else sp.csr_array(matrix)


def product(a: Array | Sparse, b: Array) -> Array:
    """a @ b, for a matrix or a stack `a`."""
    if not isinstance(a, np.ndarray) or a.shape[-2] * a.shape[-1] < LARGE**2:
        return a @ b
    if a.ndim == 3:
        pairs = [product(*pair) for pair in zip(a, b, strict=True)]
        return pairs[0][None] if len(pairs) == 1 else np.array(pairs)
    right, flip_right = _operand(a.T)
    if b.ndim == 1:
        return blas.dgemv(1.0, right, b, trans=not flip_right)
    left, flip_left = _operand(b.T)
    return blas.dgemm(1.0, left, right, trans_a=flip_left, trans_b=flip_right).T


def _operand(matrix: Array) -> tuple[Array, bool]:
    """What to hand BLAS so that nothing is copied, and whether BLAS must transpose it."""
    return (matrix, False) if matrix.flags.f_contiguous else (matrix.T, True)


def gram(rows: Array) -> Array:
    """rows @ rows', for a matrix or a stack."""
    if rows.shape[-2] < 4 * LARGE:
        return product(rows, rows.swapaxes(-1, -2))
    if rows.ndim == 3:
        return gram(rows[0])[None] if len(rows) == 1 else np.array([gram(r) for r in rows])
    operand, flip = _operand(rows)
    half = blas.dsyrk(1.0, operand, trans=flip).T
    _diagonal(half)[:] /= 2
    return half + half.T


def _diagonal(matrices: Array) -> Array:
    return np.einsum("...ii->...i", matrices)


def diagonal_matrices(values: Array) -> Array:
    matrices = np.zeros((*values.shape, values.shape[-1]))
    _diagonal(matrices)[:] = values
    return matrices


def congruence(factors: Array, matrices: Array) -> None:
    """Overwrite each symmetric X by F X F', which comes out exactly symmetric."""
    if matrices.shape[-1] < LARGE:
        half = factors @ matrices @ factors.swapaxes(1, 2)
        np.add(half, half.swapaxes(1, 2), out=matrices)
        matrices /= 2
        return
    for F, X in zip(factors, matrices, strict=True):
        diagonal = _diagonal(X)
        if not _is_diagonal(X):
            diagonal /= 2  # X = L + L'
            if F.flags.f_contiguous:
                left = blas.dtrmm(1.0, X.T, F, side=1)
            else:
                left = blas.dtrmm(1.0, X.T, F.T).T
        elif diagonal.min() >= 0:
            X[:] = gram(F * np.sqrt(diagonal))
            continue
        else:
            left = F * (diagonal / 2)
        half = product(left, F.T)
        np.add(half, half.T, out=X)


def sampled_congruence(F: Array, X: Array, i: Array, j: Array) -> Array:
    """The entries (i, j) of F X F', which for a few entries is less work than all of it."""
    left = F * X.diagonal() if _is_diagonal(X) else product(F, X)
    cuts = range(0, len(i), _SAMPLES_AT_ONCE)
    parts = [slice(cut, cut + _SAMPLES_AT_ONCE) for cut in cuts]
    return np.concatenate([np.einsum("ek,ek->e", left[i[part]], F[j[part]]) for part in parts])


def _is_diagonal(X: Array) -> bool:
    n = len(X)
    return not (X[0, 1:].any() or X.reshape(-1)[1:].reshape(n - 1, n + 1)[:, :n].any())


def simultaneous(S: Array, Z: Array) -> tuple[Array, Array, Array]:
    """F, its inverse transposed, and d, with S = F diag(d) F' and F' Z F = diag(d).

    Near the central path d is well conditioned, so the eigenvectors of L' Z L, where S = L L',
    are as good as the singular vectors that cost three times as much.
    """
    if S.shape[-1] < LARGE:
        L = np.linalg.cholesky(S)
        squares, V = np.linalg.eigh(L.swapaxes(1, 2) @ Z @ L)
        d, V = _roots(squares, V, L, Z)
        root = np.sqrt(d)[:, None, :]
        return L @ V / root, np.linalg.solve(L.swapaxes(1, 2), V) * root, d
    parts = [_simultaneous_large(*pair) for pair in zip(S, Z, strict=True)]
    F, inverse, d = (np.stack(column) for column in zip(*parts, strict=True))
    return F, inverse, d


def _simultaneous_large(S: Array, Z: Array) -> tuple[Array, Array, Array]:
    L, failed = lapack.dpotrf(S.T, lower=1)
    inner = blas.dtrmm(1.0, L, Z.T, side=1, lower=1)
    inner = blas.dtrmm(1.0, L, inner, lower=1, trans_a=1, overwrite_b=1)
    squares, V, unconverged = lapack.dsyevd(inner, lower=1, overwrite_a=1)
    if failed or unconverged:
        raise LinAlgError("the iterate left the cone")
    d, V = _roots(squares, V, L, Z)
    root = np.sqrt(d)
    F = blas.dtrmm(1.0, L, V / root, lower=1, overwrite_b=1)
    return F, blas.dtrsm(1.0, L, V * root, lower=1, trans_a=1, overwrite_b=1), d


def _roots(squares: Array, V: Array, L: Array, Z: Array) -> tuple[Array, Array]:
    if np.all(squares[..., 0] > 1e-9 * squares[..., -1]):
        return np.sqrt(squares), V
    V, d, _ = np.linalg.svd(L.swapaxes(-1, -2) @ np.linalg.cholesky(Z))
    return d, V


def least_eigenvalue(matrices: Array) -> float:
    """The least eigenvalue in a stack of symmetric matrices."""
    if matrices.shape[-1] < LARGE:
        return float(np.linalg.eigvalsh(matrices)[:, 0].min())
    return min(lapack.dsyevr(X.T, compute_v=0, range="I", il=1, iu=1)[0][0] for X in matrices)


def least_eigenvalue_estimate(matrices: Array, *, safe: bool) -> float:
    """The same, roughly. If `safe`, I + tX is definite up to t = min(1, -0.99 / estimate)."""
    n = matrices.shape[-1]
    if n < _LANCZOS:
        return least_eigenvalue(matrices)
    estimate = min(_lanczos(X) for X in matrices)
    for X in matrices if safe else ():
        shifted = X.copy()
        _diagonal(shifted)[:] += _MARGIN * max(-estimate, 0.99)
        if lapack.dpotrf(shifted.T, lower=1, clean=0, overwrite_a=1)[1]:
            estimate = min(estimate, least_eigenvalue(X[None]))
    return estimate


def _lanczos(X: Array) -> float:
    operator = LinearOperator(X.shape, lambda v: blas.dsymv(1.0, X.T, v), dtype=float)
    start = np.random.default_rng(0).standard_normal(len(X))
    with contextlib.suppress(ArpackError):
        return float(eigsh(operator, 1, which="SA", v0=start, tol=1e-2, maxiter=8)[0][0])
    return least_eigenvalue(X[None])
