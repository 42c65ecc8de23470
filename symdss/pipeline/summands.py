"""Whether a matrix lies in a structured subset, and the small PSD matrices that show it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from symdss.core import vectorize
from symdss.core.arrays import noise_level, numeric
from symdss.core.cones import FREE, PSD, Cones
from symdss.core.point import take
from symdss.core.problem import Problem, conic, spread
from symdss.core.reduction import Reduction
from symdss.core.spectrum import negativity
from symdss.errors import InputError, SolverError
from symdss.linalg.types import Array, largest
from symdss.pipeline.settings import Settings
from symdss.pipeline.solving.attempt import attempt
from symdss.reductions.approximate.forms import inner, outer
from symdss.reductions.approximate.pieces import Pieces, generators, pieces_of
from symdss.reductions.approximate.subsets import Subset
from symdss.reductions.completion import block_matrix
from symdss.tolerances import CANCELLATION, TOLERANCE

MEMBERSHIP_TOLERANCE = TOLERANCE / 10  # a solver that decides membership is asked for it too
PAIRWISE = ("diagonal", "dd", "sdd")  # zeros complete these, and their duals, if anything does
_TINY = 1e-8  # a diagonal entry counts as at least this share of the largest entry


class Summand(NamedTuple):
    """A PSD `matrix` that stands on the rows and columns `indices` of a larger one.

    Attributes
    ----------
    indices : ndarray
        The rows and columns.
    matrix : ndarray
        The entries there.

    Examples
    --------
    >>> import symdss as sd
    >>> indices, matrix = sd.cones.dd.summands([[1, 0, 1], [0, 0, 0], [1, 0, 1]])[0]
    >>> indices.tolist(), matrix.tolist()
    ([0, 2], [[1.0, 1.0], [1.0, 1.0]])
    """

    indices: Array
    matrix: Array


def hermitian(matrix: Any) -> Array:
    noise, matrix = noise_level(matrix), numeric(matrix, "the matrix")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"the matrix has shape {matrix.shape}; it must be square")
    for i, j in np.argwhere(np.abs(matrix - matrix.conj().T) > noise * largest(matrix))[:1]:
        raise InputError(f"the matrix is not Hermitian: compare entries ({i}, {j}) and ({j}, {i})")
    return (matrix + matrix.conj().T) / 2


def _lengths(matrix: Array) -> Array:
    """What to divide the rows and the columns by, for a unit diagonal."""
    return np.sqrt(np.maximum(matrix.diagonal().real, _TINY * (largest(matrix) or 1.0)))


def with_tolerance(matrix: Array, tolerance: float) -> Array:
    if not 0 <= tolerance < 1:
        raise InputError(f"tolerance must lie between 0 and 1, not {tolerance!r}")
    return matrix + np.diag(tolerance * _lengths(matrix) ** 2)


def _comparison(matrix: Array) -> Array:
    """The matrix with each entry off the diagonal made negative."""
    return np.where(np.eye(len(matrix), dtype=bool), matrix.real, -np.abs(matrix))


def in_closed_form(cone: Subset, matrix: Array, tolerance: float) -> bool:
    """Membership in closed form."""
    entries, across = matrix.diagonal().real, np.abs(matrix - np.diag(matrix.diagonal()))
    unit = matrix / np.outer(lengths := _lengths(matrix), lengths)
    if entries.min() < 0:
        return False
    if cone.kind == "diagonal":
        return cone.outer or largest(unit - np.diag(unit.diagonal())) <= tolerance
    if cone.kind == "dd":
        room = entries + entries[:, None] - 2 * across if cone.outer else entries - across.sum(1)
        return bool(room.min() >= 0)
    if cone.outer:
        stacks = [unit[p.rows[:, :, None], p.rows[:, None, :]] for p in _pieces(cone, unit)]
    else:  # a matrix is SDD exactly if its comparison matrix is PSD (Boman, Chen, Parekh, Toledo)
        stacks = [(_comparison(unit) if cone.kind == "sdd" else unit)[None]]
    return not any(negativity(stack).any() for stack in stacks if len(stack))


def _pieces(cone: Subset, matrix: Array) -> list[Pieces]:
    """The cone's pieces for a matrix of this order, field and pattern."""
    if cone.exact(len(matrix)):
        return [Pieces("psd", np.array([0]), np.arange(len(matrix))[None])]
    return list(pieces_of(Problem(matrix, [], []), cone, np.array([0])))


def pairwise_summands(kind: str, matrix: Array, padded: Array) -> list[Summand]:
    """A singular PSD matrix of order two for each entry above the diagonal."""
    if kind == "diagonal":
        return []
    d = np.ones(len(matrix))
    if kind == "sdd":  # the inverse of a definite comparison matrix is nonnegative
        lengths = _lengths(padded)
        unit = _comparison(padded) / np.outer(lengths, lengths)
        d = np.linalg.solve(unit + CANCELLATION / 10 * np.eye(len(d)), d) / lengths
    summands = []
    for i, j in np.argwhere(np.triu(matrix, 1)):
        a, ratio = matrix[i, j], d[j] / d[i]
        piece = np.array([[abs(a) * ratio, a], [np.conj(a), abs(a) / ratio]])
        summands.append(Summand(np.array([i, j]), piece))
    return summands


def with_diagonal_rest(summands: list[Summand], matrix: Array) -> list[Summand]:
    """The summands, and one of order one for each diagonal entry that they fall short of."""
    rest = matrix.diagonal().real.copy()
    for indices, piece in summands:
        rest[indices] -= piece.diagonal().real
    return summands + [
        Summand(np.array([i]), rest[i, None, None]) for i in np.flatnonzero(rest > 0)
    ]


class _Fit(NamedTuple):
    matrix: Array
    summands: list[Summand]


def fitted(cone: Subset, matrix: Array, known: Array) -> _Fit | None:
    """A member that has the known entries, but perhaps a smaller diagonal, if there is one.

    The cone is invariant under scaling. With a unit diagonal, the greatest t such that some member
    plus tI has those entries is finite, and its sign decides.
    """
    n, degree = len(matrix), 1 + np.iscomplexobj(matrix)
    scale = np.outer(lengths := _lengths(matrix), lengths)
    i, j, _ = vectorize.layout(n, degree)
    rows, cones = np.flatnonzero(known[i, j]), Cones([PSD, FREE], [n, 1], [degree, 1])
    A = spread(sp.eye_array(len(rows)), rows, cones.dim - 1)
    A = sp.hstack([A, sp.csr_array((i == j)[rows, None].astype(float))], format="csr")
    entries = vectorize.to_vector(matrix / scale, degree)[rows]
    problem = conic(-1.0 * (np.arange(cones.dim) == cones.dim - 1), A, entries, cones)
    batches = _pieces(cone, known.astype(float))
    sums = generators(cones, batches)
    smaller, lift = (outer if cone.outer else inner)(problem, cones.kind == PSD, sums)
    result = attempt(Reduction(smaller), Settings(tolerance=MEMBERSHIP_TOLERANCE)).result
    if result.point is None or result.status not in ("optimal", "inaccurate"):
        raise SolverError(f"membership in {cone.name} is undecided: {result.message}")
    if result.value > 0:
        return None
    w = sums.rotation @ take(result.point.x, 1 + np.arange(sums.cones.dim))
    summands = []
    for batch in batches:
        count, order = batch.rows.shape
        field = degree if order > 1 else 1
        vectors, w = np.split(w, [count * vectorize.dimension(order, field)])
        for indices, piece in zip(batch.rows, vectors.reshape(count, -1), strict=True):
            piece = vectorize.to_matrix(piece, order, field) * scale[np.ix_(indices, indices)]
            summands.append(Summand(indices, piece))
    return _Fit(block_matrix(cones, lift(result.point).x, 0) * scale, summands)
