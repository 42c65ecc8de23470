"""Arrays of intervals in midpoint-radius form, with every rounding error counted.

The arithmetic is assumed to be IEEE 754 double precision, rounding to nearest. With u = 2**-53,
one operation then has a relative error of at most u, or underflows by less than `TINY`. Every bound
here follows from that by one lemma (Higham, Accuracy and Stability of Numerical Algorithms,
section 3.1):

    A sum of k nonzero products, taken in any order, is computed with an error of at most
    ku / (1 - ku) times the sum of their absolute values.

`EPSILON` is 2u, so k * EPSILON exceeds that factor with room for the rounding of the bound itself.
Overflow leaves an infinity or a NaN, with which every test fails. Exact zeros stay exact.
"""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from symdss.linalg.types import Array

EPSILON = sys.float_info.epsilon
TINY = sys.float_info.min

# A sum of more terms goes through math.fsum, or the lemma would cost it well over a digit.
_LONG_SUM = 32


def above(value: Any, roundings: Any) -> Any:
    """An upper bound on a sum of nonnegative terms, each computed with so many roundings."""
    return value * (1 + (roundings + 2) * EPSILON)


@dataclass(frozen=True, eq=False)
class Ball:
    """All real arrays that differ from `mid` by at most `radius`, entry by entry.

    The result of `+`, `-`, `*` and `@` contains the exact result for every choice of members. The
    right operand may be a plain array of floats.
    """

    mid: Array
    radius: Array

    __array_ufunc__ = None  # NumPy must not treat a ball as one element of an array.

    @classmethod
    def of(cls, value: Any, relative: float = 0.0) -> Ball:
        """The numbers within a `relative` distance of these floats. A ball stays as it is."""
        if isinstance(value, Ball):
            return value
        mid = np.asarray(value).astype(float, casting="same_kind", copy=False)
        if not relative:
            return cls(mid, np.zeros(mid.shape))
        return cls(mid, above(relative * np.abs(mid), 1) + TINY * (mid != 0))

    @property
    def lower(self) -> Array:
        """Floats at or below every member."""
        return np.where(self.radius == 0, self.mid, np.nextafter(self.mid - self.radius, -np.inf))

    @property
    def upper(self) -> Array:
        """Floats at or above every member."""
        return -(-self).lower

    @property
    def magnitude(self) -> Array:
        """Floats at or above the absolute value of every member."""
        return above(np.abs(self.mid) + self.radius, 1)

    @property
    def T(self) -> Ball:
        return Ball(self.mid.T, self.radius.T)

    def __getitem__(self, where: Any) -> Ball:
        return Ball(self.mid[where], self.radius[where])

    def __neg__(self) -> Ball:
        return Ball(-self.mid, self.radius)

    def __add__(self, other: Any) -> Ball:
        other = Ball.of(other)
        mid = self.mid + other.mid
        radius = above(self.radius + other.radius + EPSILON * np.abs(mid), 3)
        return Ball(mid, radius + TINY * (self._nonzero | other._nonzero))

    def __sub__(self, other: Any) -> Ball:
        return self + -Ball.of(other)

    def __mul__(self, other: Any) -> Ball:
        other = Ball.of(other)
        mid = self.mid * other.mid
        spread = self.radius * other.magnitude + np.abs(self.mid) * other.radius
        radius = above(spread + EPSILON * np.abs(mid), 3)
        return Ball(mid, radius + 4 * TINY * (self._nonzero & other._nonzero))

    def __matmul__(self, other: Any) -> Ball:
        other = Ball.of(other)
        central, spread = product(self.mid, other), product(self.radius, other.magnitude)
        return Ball(central.mid, above(central.radius + spread.magnitude, 1))

    @property
    def _nonzero(self) -> Array:
        return (self.mid != 0) | (self.radius != 0)


def product(matrix: Any, x: Ball | Array, relative: float = 0.0) -> Ball:
    """A ball around Mv, for every v in x and every M within a `relative` distance of `matrix`.

    The matrix is dense or sparse.
    """
    x = Ball.of(x)
    matrix = sp.csr_array(matrix) if sp.issparse(matrix) else np.asarray(matrix)
    matrix = matrix.astype(float, casting="same_kind", copy=False)
    absolute = abs(matrix)
    mid, size = matrix @ x.mid, absolute @ np.abs(x.mid)
    terms = (matrix != 0).astype(float) @ x._nonzero.astype(float)
    roundings = np.array(terms)
    if sp.issparse(matrix) and x.mid.ndim == 1:
        for row in np.flatnonzero((terms > _LONG_SUM) & (size < sys.float_info.max / 2)):
            span = slice(*matrix.indptr[row : row + 2])
            mid[row] = math.fsum((matrix.data[span] * x.mid[matrix.indices[span]]).tolist())
            roundings[row] = 3  # one in each product, and at most two in fsum
    radius = (roundings * EPSILON + relative) * size + (1 + relative) * (absolute @ x.radius)
    return Ball(mid, above(radius, terms + 4) + 4 * (1 + relative) * TINY * terms)


def norm_above(x: Ball) -> Array:
    """An upper bound on the Euclidean norm of every member, along the last axis."""
    sizes = x.magnitude
    # Dividing by a power of two keeps the squares in range. The largest is then at least 1/4,
    # so a square that underflows loses less than one more rounding would.
    exponent = np.frexp(sizes.max(axis=-1, initial=0.0))[1]
    squares = np.square(np.ldexp(sizes, -exponent[..., None])).sum(axis=-1)
    norm = above(np.sqrt(squares), 2 * sizes.shape[-1] + 2)
    return np.ldexp(norm, exponent) + TINY * (squares != 0)
