"""Arithmetic in fractions that shares no code with the proofs."""

from fractions import Fraction

import numpy as np


def rational(array):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(array, dtype=float))


def semidefinite(matrix):
    """By symmetric elimination on the largest diagonal entry."""
    while len(matrix):
        k = int(np.argmax(matrix.diagonal()))
        if matrix[k, k] <= 0:
            return not matrix.any()
        matrix = matrix - np.outer(matrix[k], matrix[k]) / matrix[k, k]
        matrix = np.delete(np.delete(matrix, k, 0), k, 1)
    return True


def real_form(matrix):
    """A Hermitian matrix as a real one in fractions, of twice the order."""
    return rational(np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]))


def nearest_solution(A, b, x):
    """The orthogonal projection of x on Ax = b, whose rows may be dependent."""
    rows, right = list(A), list(b)
    for k, row in enumerate(rows):
        if not row.any():
            assert right[k] == 0
            continue
        x = x + row * ((right[k] - row @ x) / (row @ row))
        for later in range(k + 1, len(rows)):
            share = rows[later] @ row / (row @ row)
            rows[later], right[later] = rows[later] - share * row, right[later] - share * right[k]
    return x
