"""Sums and products of floating-point matrices with no rounding error.

Each matrix is cut into digits so short that their products are exact in machine arithmetic (Ozaki,
Ogita, Oishi and Rump, Error-free transformations of matrix multiplication, 2012).
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from symdss import deadline
from symdss.linalg.types import Array, Sparse, largest
from symdss.modeling.control.system import blas_pays
from symdss.tolerances import EPSILON

_BITS = 20
# A product of two digits is at most 2**38. So many of them add up exactly in a double.
_EXACT_TERMS = 2**15

#: The relative error of `rounded`. Only the last two additions matter, and each errs by at most
#: half an EPSILON of the result.
ROUNDED_ERROR = 2 * EPSILON


@dataclass(frozen=True, eq=False)
class Dyadic:
    """The sum of `digits[k] * 2**(20 k)`, for sparse integer matrices of entries up to 2**19."""

    digits: dict[int, Sparse]
    shape: tuple[int, int]

    @classmethod
    def of(cls, matrix: Sparse) -> Dyadic:
        """The exact value of a finite floating-point matrix."""
        matrix = sp.csr_array(matrix)
        rest, digits = matrix.data.astype(float), {}
        while top := largest(rest):
            place = (int(np.frexp(top)[1]) - 1) // _BITS
            leading = np.trunc(np.ldexp(rest, -_BITS * place))
            rest -= np.ldexp(leading, _BITS * place)
            digits[place] = _with_data(matrix, leading.astype(np.int64))
        return _carried(digits, matrix.shape)

    @property
    def T(self) -> Dyadic:
        return Dyadic({k: d.T.tocsr() for k, d in self.digits.items()}, self.shape[::-1])

    def __add__(self, other: Dyadic) -> Dyadic:
        sums = dict(self.digits)
        for k, digit in other.digits.items():
            sums[k] = sums[k] + digit if k in sums else digit
        return _carried(sums, self.shape)

    def __matmul__(self, other: Dyadic) -> Dyadic:
        pairs = itertools.product(self.digits.values(), other.digits.values())
        dense = self.shape[1] <= _EXACT_TERMS and any(itertools.starmap(blas_pays, pairs))
        left, right = (
            {k: d.toarray().astype(float) if dense else d for k, d in factor.digits.items()}
            for factor in (self, other)
        )
        sums: dict[int, Any] = {}
        for j, first in left.items():
            deadline.check()
            for k, second in right.items():
                term = (first @ second).astype(np.int64, copy=False)
                sums[j + k] = sums[j + k] + term if j + k in sums else term
        shape = self.shape[0], other.shape[1]
        return _carried({k: sp.csr_array(total) for k, total in sums.items()}, shape)

    def rounded(self) -> Sparse:
        """In floating point, with each entry within ROUNDED_ERROR unless it underflows."""
        total = sp.csr_array(self.shape)
        for k, digit in sorted(self.digits.items()):
            total = total + _with_data(digit, np.ldexp(digit.data.astype(float), _BITS * k))
        return total

    def fractions(self) -> Array:
        """A dense array of `Fraction`s."""
        lowest, total = min(self.digits, default=0), np.zeros(self.shape, dtype=object)
        for k, digit in self.digits.items():
            entries = digit.tocoo()
            total[entries.row, entries.col] += entries.data.astype(object) << _BITS * (k - lowest)
        return total * Fraction(2) ** (_BITS * lowest)


def _with_data(matrix: Sparse, data: Array) -> Sparse:
    result = sp.csr_array((data, matrix.indices, matrix.indptr), matrix.shape, copy=True)
    result.eliminate_zeros()
    return result


def _carried(sums: dict[int, Sparse], shape: tuple[int, int]) -> Dyadic:
    """The same value, with the excess of each place carried to the next."""
    digits = {}
    while sums:
        total = sums.pop(place := min(sums))
        excess = (total.data + (1 << _BITS - 1)) >> _BITS
        if (digit := _with_data(total, total.data - (excess << _BITS))).nnz:
            digits[place] = digit
        if (carry := _with_data(total, excess)).nnz:
            sums[place + 1] = sums[place + 1] + carry if place + 1 in sums else carry
    return Dyadic(digits, shape)
