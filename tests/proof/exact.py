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
