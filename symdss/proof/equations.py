"""A proof that Ax = b has an exact solution near a given x.

Let W be a diagonal matrix of weights, R one that scales the rows, and B = RAW. If the least
singular value of B is at least s > 0, then B has full row rank, and x + W pinv(B) R(b - Ax) solves
the equations. It differs from x in entry j by at most W[j, j] * |R(b - Ax)| / s. This is the
enclosure on which Jansson, Chaykin and Keil rest their upper bound ("Rigorous error bounds for the
optimal value in semidefinite programming", SIAM J. Numer. Anal. 46, 2007).

Rows that are left out of B must be combinations of the others, which is decided in rationals.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from symdss.linalg.types import Array, Sparse
from symdss.proof import rational
from symdss.proof.balls import EPSILON, TINY, Ball, norm_above, product
from symdss.proof.claims import Unproved
from symdss.proof.definite import least_singular_value

#: How far a stored coefficient may be from the true one, relatively: eight roundings. An entry off
#: the diagonal takes three, for a mean with its mirror image, for sqrt(2) and for their product.
DATA_ERROR = 4 * EPSILON
#: The same for an entry of B, which takes two more roundings.
SCALED_ERROR = DATA_ERROR + 2 * EPSILON


class Dependent(Unproved):
    """Equations were left out that are not combinations of the others. No margin mends that."""


@dataclass(frozen=True, eq=False)
class Correction:
    """The choices in the proof. None is trusted: with a bad one the proof fails.

    `weights` is the diagonal of W, and an unknown of weight zero stays as it is. `rows` are those
    of B, and `singular_value` is s. The other rows are combinations of `rows[spanning]`.
    """

    weights: Array
    rows: Array
    spanning: Array
    singular_value: float


def solution_near(A: Sparse, b: Array, x: Array, how: Correction, entries: Sparse) -> Ball:
    """A ball around x that holds an exact solution.

    `entries` is the true A without rounding, but for factors that do not affect which rows of
    [A, b] are dependent.
    """
    if how.weights.shape != x.shape or not np.all(how.weights >= 0):
        raise Unproved("the weights do not fit the point")
    residual = product(A, x, DATA_ERROR) - Ball.of(b, DATA_ERROR)
    if not residual.magnitude.any():
        return Ball.of(x)

    # An unknown that is zero and stays zero takes no part in any equation.
    present = (x != 0) | (how.weights != 0)
    augmented = sp.hstack([entries[:, present], sp.csr_array(b[:, None])], format="csr")
    others = np.delete(np.arange(len(b)), how.rows)
    if not rational.in_span(_rows(augmented[others]), _rows(augmented[how.rows[how.spanning]])):
        raise Dependent("some equations are dependent to rounding, but not exactly")

    B, scales = scaled_rows(A[how.rows], how.weights)
    least = least_singular_value(B, SCALED_ERROR, [how.singular_value])
    if not least:
        raise Unproved("the equations are too nearly dependent")
    distance = Ball.of(norm_above(residual[how.rows] * scales)) * Ball.of(1 / least, EPSILON)
    return Ball(x, (distance * how.weights).magnitude)


def scaled_rows(A: Sparse, weights: Array) -> tuple[Sparse, Array]:
    """B = RAW with rows of about unit length, and the diagonal of R."""
    B = sp.csr_array(A[:, weights > 0])
    weighted = B.data * weights[weights > 0][B.indices]
    B.data = weighted
    lengths = np.sqrt(B.power(2).sum(axis=1))
    scales = 1 / np.where(lengths > 0, lengths, 1.0)
    B.data = weighted * np.repeat(scales, np.diff(B.indptr))
    if not all(np.all((abs(v) > TINY) & np.isfinite(v)) for v in (weighted, B.data)):
        raise Unproved("the equations leave the range of floating point")
    return B, scales


def _rows(matrix: Sparse) -> Iterator[dict[int, float]]:
    for k in np.flatnonzero(np.diff(matrix.indptr)):
        span = slice(*matrix.indptr[k : k + 2])
        yield dict(zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True))
