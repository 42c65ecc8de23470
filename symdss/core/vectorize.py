"""The one convention by which a Hermitian matrix becomes a vector.

The real part comes first: the upper triangle, column by column. Each imaginary part (one for
complex matrices, three for quaternionic ones) follows as a strict upper triangle in the same order.
Entries off the diagonal are scaled by sqrt(2), so the dot product is Re tr(XY).

`degree` is the dimension of the field over the reals: 1, 2 or 4. `part` counts 0 for the real
part, then 1, 2, 3 for i, j, k. Index functions take scalars or arrays.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import lapack

from symdss.linalg.types import Array, frozen

SQRT2 = float(np.sqrt(2.0))
_TILE = 32
DEGREES = {"real": 1, "complex": 2, "quaternion": 4}
FIELDS = {degree: field for field, degree in DEGREES.items()}

# Left multiplication by 1, i, j and k; the leading corners serve the real and complex numbers.
_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])
_I, _J = np.kron(np.eye(2), _TURN), np.kron(_TURN, np.diag([1.0, -1.0]))
UNITS = frozen(np.array([np.eye(4), _I, _J, _I @ _J]))


def dimension(n: Any, degree: Any = 1) -> Any:
    """The length of the vector of a matrix of order n."""
    return n + degree * (n * (n - 1) // 2)


def index(i: Any, j: Any, n: Any = 0, part: Any = 0) -> Any:
    """Where one part of entry (i, j), i <= j, stands. `n` matters for imaginary parts only."""
    i, j = np.asarray(i, dtype=np.int64), np.asarray(j, dtype=np.int64)
    real = j * (j + 1) // 2 + i
    if not np.any(part):
        return real
    return np.where(part == 0, real, n + part * (n * (n - 1) // 2) + real - j)


def entry(position: Array, n: Any = None) -> tuple[Array, Array, Array]:
    """The inverse of `index`: (i, j, part). Leave `n` out for real matrices."""
    position = np.asarray(position, dtype=np.int64)
    part = np.zeros_like(position)
    if n is not None and np.any(imaginary := position >= dimension(n)):
        strict = np.maximum(n * (n - 1) // 2, 1)
        part = np.where(imaginary, (position - n) // strict, 0)
        position = np.where(imaginary, (position - n) % strict, position)
    j = ((np.sqrt(8.0 * position + 1) - 1) / 2).astype(np.int64)
    j -= j * (j + 1) // 2 > position  # the square root may round up past 2**53
    return position - j * (j + 1) // 2, j + (part > 0), part


def weight(i: Any, j: Any) -> Array:
    """What entry (i, j) is multiplied by in the vector."""
    return np.where(i == j, 1.0, SQRT2)


@lru_cache(maxsize=256)
def _small_layout(n: int, degree: int) -> tuple[Array, ...]:
    return tuple(frozen(a) for a in _layout(n, degree))


def _layout(n: int, degree: int) -> tuple[Array, ...]:
    j, i = np.tril_indices(n)
    if degree == 1:
        return i, j, np.zeros(len(i), dtype=np.int64)
    strict = i < j
    return (
        np.concatenate([i] + [i[strict]] * (degree - 1)),
        np.concatenate([j] + [j[strict]] * (degree - 1)),
        np.repeat(np.arange(degree), [len(i)] + [len(i) - n] * (degree - 1)),
    )


def layout(n: int, degree: int = 1) -> tuple[Array, ...]:
    """(i, j, part) of every coordinate, in order."""
    return _small_layout(n, degree) if n <= 128 else _layout(n, degree)


def _symmetric(vector: Array, n: int) -> Array:
    batch, diagonal = vector.shape[:-1], np.arange(n)
    # The upper triangle by columns is LAPACK's packed storage, and the lower one by rows.
    if batch:
        matrix = np.zeros((*batch, n, n))
        matrix[..., np.tri(n, dtype=bool)] = vector / SQRT2
    else:
        matrix = lapack.dtpttr(n, vector / SQRT2)[0].T
    for start in range(0, n, _TILE):  # a strip at a time, so that the transpose stays in cache
        strip = slice(start, start + _TILE)
        matrix[..., :start, strip] = matrix[..., strip, :start].swapaxes(-1, -2)
        matrix[..., strip, strip] += matrix[..., strip, strip].swapaxes(-1, -2)
    matrix[..., diagonal, diagonal] = vector[..., index(diagonal, diagonal)]
    return matrix


def to_matrix(vector: Array, n: int, degree: int = 1) -> Array:
    """Matrices from vectors along the last axis.

    A quaternionic matrix comes as a complex one of order 2n, in which a + bi + cj + dk is the
    2 by 2 block [[a + bi, c + di], [-c + di, a - bi]].
    """
    batch, real = vector.shape[:-1], dimension(n)
    a = _symmetric(vector[..., :real], n)
    if degree == 1:
        return a
    half = np.zeros((*batch, degree - 1, n, n))
    half[..., np.tri(n, k=-1, dtype=bool)] = vector[..., real:].reshape(
        *batch, degree - 1, real - n
    )
    skew = np.moveaxis(half.swapaxes(-1, -2) - half, -3, 0) / SQRT2
    if degree == 2:
        return a + 1j * skew[0]
    matrix = np.empty((*batch, 2 * n, 2 * n), dtype=complex)
    matrix[..., 0::2, 0::2] = a + 1j * skew[0]
    matrix[..., 1::2, 1::2] = a - 1j * skew[0]
    matrix[..., 0::2, 1::2] = skew[1] + 1j * skew[2]
    matrix[..., 1::2, 0::2] = -skew[1] + 1j * skew[2]
    return matrix


def to_vector(matrix: Array, degree: int = 1) -> Array:
    """The inverse of `to_matrix`. It reads the upper triangle only."""
    if degree == 4:
        z, w = matrix[..., 0::2, 0::2], matrix[..., 0::2, 1::2]
        parts = [z.real, z.imag, w.real, w.imag]
    else:
        parts = [matrix.real, matrix.imag] if degree == 2 else [matrix.real]
    n = parts[0].shape[-1]
    diagonal, upper = np.arange(n), parts[0]
    if matrix.ndim > 2:
        real = SQRT2 * upper.swapaxes(-1, -2)[..., np.tri(n, dtype=bool)]
    else:
        real = SQRT2 * lapack.dtrttp(upper)[0]
    real[..., index(diagonal, diagonal)] = parts[0][..., diagonal, diagonal]
    if degree == 1:
        return real
    strict = np.tri(n, k=-1, dtype=bool)
    return np.concatenate([real] + [SQRT2 * p.swapaxes(-1, -2)[..., strict] for p in parts[1:]], -1)
