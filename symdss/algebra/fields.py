"""Matrices over the reals, the complex numbers and the quaternions, in three notations.

*Parts* are the coefficients of 1, i, j and k, along the third axis from the end. *Numbers* are
what `vectorize.to_matrix` gives. The *real* form replaces each entry by the matrix of left
multiplication with it. Leading axes are a batch, and the matrices need not be square.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from symdss.core import vectorize
from symdss.linalg.types import Array


def units(degree: int) -> Array:
    """The real forms of the field's units."""
    return vectorize.UNITS[:degree, :degree, :degree]


def as_real(parts: Array) -> Array:
    *batch, degree, height, width = parts.shape
    if degree == 1:
        return parts[..., 0, :, :]
    entries = np.tensordot(parts, units(degree), axes=(-3, 0))
    return entries.swapaxes(-2, -3).reshape(*batch, height * degree, width * degree)


def nearest_parts(real: Array, degree: int) -> Array:
    """The parts of the matrix over the field whose real form is nearest to `real`."""
    if degree == 1:
        return real[..., None, :, :]
    *batch, height, width = real.shape
    entries = real.reshape(*batch, height // degree, degree, width // degree, degree)
    return np.moveaxis(np.tensordot(entries, units(degree) / degree, ((-3, -1), (1, 2))), -1, -3)


def as_numbers(parts: Array) -> Array:
    a, *imaginary = np.moveaxis(parts, -3, 0)
    if not imaginary:
        return a
    z = a + 1j * imaginary[0]
    if len(imaginary) == 1:
        return z
    w = imaginary[1] + 1j * imaginary[2]
    matrix = np.empty((*z.shape[:-2], 2 * z.shape[-2], 2 * z.shape[-1]), dtype=complex)
    matrix[..., 0::2, 0::2], matrix[..., 0::2, 1::2] = z, w
    matrix[..., 1::2, 0::2], matrix[..., 1::2, 1::2] = -w.conj(), z.conj()
    return matrix


def parts_of(numbers: Array, degree: int) -> Array:
    if degree == 1:
        return numbers[..., None, :, :]
    halves = [numbers] if degree == 2 else [numbers[..., 0::2, 0::2], numbers[..., 0::2, 1::2]]
    return np.stack([part for half in halves for part in (half.real, half.imag)], axis=-3)


def real_matrix(vector: Array, n: int, degree: int) -> Array:
    """The real form of a vectorised Hermitian matrix."""
    return as_real(parts_of(vectorize.to_matrix(vector, n, degree), degree))


def real_vector(real: Array, degree: int) -> Array:
    """The inverse of `real_matrix`."""
    return vectorize.to_vector(as_numbers(nearest_parts(real, degree)), degree)


def real_entry(row: Array, column: Array, n: Any, degree: Any) -> tuple[Array, Array]:
    """(k, factor): that entry of `real_matrix(x, n, degree)` is `factor * x[k]`. All broadcast."""
    if np.all(degree == 1):
        where = vectorize.index(np.minimum(row, column), np.maximum(row, column))
        return where, 1 / vectorize.weight(row, column)
    (i, r), (j, s) = np.divmod(row, degree), np.divmod(column, degree)
    # The product of units r and s is unit r ^ s, up to sign. Imaginary parts are skew.
    factor = vectorize.UNITS[r ^ s, r, s] * np.where(r == s, 1, np.sign(j - i))
    where = vectorize.index(np.minimum(i, j), np.maximum(i, j), n, (r ^ s) * (i != j))
    return where, factor / vectorize.weight(i, j)
