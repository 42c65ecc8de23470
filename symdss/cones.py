"""Structured subsets of the PSD cone as objects: give them to `approximate`, or ask them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Integral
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
from symdss.reductions.approximate.subsets import Subset, subset
from symdss.reductions.completion import block_matrix
from symdss.tolerances import CANCELLATION, TOLERANCE

__all__ = [
    "Cone",
    "Summand",
    "block_factor_width",
    "dd",
    "diagonal",
    "factor_width",
    "named",
    "psd",
    "sdd",
]

_TOLERANCE = TOLERANCE / 10  # A solver that decides membership is asked for this accuracy too.
_PAIRWISE = ("diagonal", "dd", "sdd")  # zeros complete these, and their duals, if anything does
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


@dataclass(frozen=True, repr=False)
class Cone(Subset):
    """A cone of symmetric or Hermitian matrices, of any order.

    Get one from this module's constants and functions. A matrix counts as inside if adding
    `tolerance` times its own diagonal puts it there.

    Attributes
    ----------
    kind : str
        The family, such as "dd", "sdd" or "fw".
    width : int
        The factor width, or the size or the number of the parts.
    labels : tuple of int
        The part of each row, if a partition was given.
    outer : bool
        Whether this is the dual of that cone, which contains the PSD cone.

    Examples
    --------
    >>> import symdss as sd
    >>> [[1, 2], [2, 5]] in sd.cones.sdd, [[1, 2], [2, 5]] in sd.cones.dd
    (True, False)
    """

    @property
    def dual(self) -> Cone:
        """The cone of the matrices whose inner product with every member is nonnegative.

        Examples
        --------
        >>> import symdss as sd
        >>> [[1, 9], [9, 1]] in sd.cones.diagonal.dual
        True
        """
        return replace(self, outer=not self.outer and self.kind != "psd")

    def contains(self, matrix: Any, tolerance: float = _TOLERANCE) -> bool:
        """Whether a matrix is in the cone, as `matrix in cone` also tells.

        Parameters
        ----------
        matrix : array_like
            A symmetric or Hermitian matrix.
        tolerance : float
            The share of the diagonal that may be added to reach the cone.

        Returns
        -------
        bool
            Diagonal, DD and SDD cones answer in closed form. Wider ones may call a solver.

        Examples
        --------
        >>> import symdss as sd
        >>> sd.cones.dd.contains([[1, 1.01], [1.01, 2]], tolerance=0.02)
        True
        """
        matrix = _padded(_hermitian(matrix), tolerance)
        if self._closed(len(matrix)):
            return _holds(self, matrix, tolerance)
        return _fit(self, matrix, np.ones(matrix.shape, dtype=bool)) is not None

    def __contains__(self, matrix: Any) -> bool:
        return self.contains(matrix)

    def summands(self, matrix: Any, tolerance: float = _TOLERANCE) -> list[Summand] | None:
        """Small PSD matrices that add up to a matrix, and so show that it is in the cone.

        Parameters
        ----------
        matrix : array_like
            A symmetric or Hermitian matrix.
        tolerance : float
            The share of the diagonal that may be added to reach the cone.

        Returns
        -------
        list of Summand, or None
            None if the matrix is not in the cone.

        Examples
        --------
        >>> import symdss as sd
        >>> pieces = sd.cones.sdd.summands([[1, 1, 0], [1, 3, 1], [0, 1, 1]])
        >>> [piece.indices.tolist() for piece in pieces[:2]]
        [[0, 1], [1, 2]]
        """
        if self.outer:
            raise InputError(f"{self.name} is a dual cone, whose members are no sums of pieces")
        matrix = _hermitian(matrix)
        padded, n = _padded(matrix, tolerance), len(matrix)
        if not self._closed(n):
            found = _fit(self, padded, np.ones(matrix.shape, dtype=bool))
            return found and _with_diagonal_rest(found.summands, matrix)
        if not _holds(self, padded, tolerance):
            return None
        if self.kind in _PAIRWISE:
            return _with_diagonal_rest(_pairs(self.kind, matrix, padded), matrix)
        return [Summand(np.arange(n), matrix)]

    def completion(self, partial: Any, tolerance: float = _TOLERANCE) -> Array | None:
        """A member of the cone that agrees with a partial matrix.

        Parameters
        ----------
        partial : array_like
            A symmetric or Hermitian matrix with NaN where an entry off the diagonal is unknown.
        tolerance : float
            The share of the diagonal that may be added to reach the cone.

        Returns
        -------
        ndarray or None
            None if there is no such member.

        Examples
        --------
        >>> import symdss as sd
        >>> nan = float("nan")
        >>> sd.cones.dd.completion([[1, nan], [nan, 2]]).tolist()
        [[1.0, 0.0], [0.0, 2.0]]
        """
        try:
            known = ~np.isnan(partial := np.asarray(partial) + 0.0)
        except (TypeError, ValueError):
            raise InputError("the matrix is not an array of numbers and NaNs") from None
        matrix = _hermitian(np.where(known, partial, 0.0))
        if not (np.array_equal(known, known.T) and known.diagonal().all()):
            raise InputError("the unknown entries must lie off the diagonal, in symmetric places")
        if self.kind in _PAIRWISE or known.all():
            return matrix if self.contains(matrix, tolerance) else None
        found = _fit(self, _padded(matrix, tolerance), known)
        return None if found is None else np.where(known, matrix, found.matrix)

    def _closed(self, n: int) -> bool:
        """Whether membership is decided without a solver."""
        return self.outer or self.kind in _PAIRWISE or self.exact(n)

    def __repr__(self) -> str:
        return f"<Cone: {self.name}>"


#: The positive semidefinite matrices.
psd = Cone("psd")
#: The diagonal matrices with nonnegative entries.
diagonal = Cone("diagonal")
#: The diagonally dominant matrices with a nonnegative diagonal.
dd = Cone("dd")
#: The scaled diagonally dominant matrices: sums of PSD matrices on two rows.
sdd = Cone("sdd")


def named(name: str | Subset) -> Cone:
    """The cone with this name.

    Parameters
    ----------
    name : str or Cone
        "psd", "diagonal", "dd", "sdd", "fwK" or "bK", with a positive integer for K.

    Returns
    -------
    Cone

    Examples
    --------
    >>> import symdss as sd
    >>> sd.cones.named("fw2")
    <Cone: sdd>
    """
    found = subset(name, "the name")
    if found.kind == "c":
        raise InputError(f"{found.name} takes its parts from a problem, so give it to approximate")
    return Cone(**vars(found))


def factor_width(k: int) -> Cone:
    """The sums of PSD matrices that each stand on k rows.

    Parameters
    ----------
    k : int
        The factor width. One gives the diagonal cone, and two gives SDD.

    Returns
    -------
    Cone

    Examples
    --------
    >>> import symdss as sd
    >>> sd.cones.factor_width(3)
    <Cone: fw3>
    """
    return named(f"fw{_positive(k, 'k')}")


def block_factor_width(
    size: int | None = None, *, parts: int | None = None, partition: Any = None
) -> Cone:
    """The sums of PSD matrices that each stand on two parts of a partition of the rows.

    Give exactly one of the three arguments.

    Parameters
    ----------
    size : int, optional
        The size of the parts, as in "bK".
    parts : int, optional
        The number of even, consecutive parts.
    partition : list, optional
        Your own parts, as index lists or as the sizes of consecutive parts.

    Returns
    -------
    Cone

    Examples
    --------
    >>> import symdss as sd
    >>> sd.cones.block_factor_width(partition=[[0, 3], [1], [2]])
    <Cone: 3 given parts>
    """
    if sum(given is not None for given in (size, parts, partition)) != 1:
        raise InputError("give exactly one of size, parts and partition")
    if size is not None:
        return named(f"b{_positive(size, 'size')}")
    if parts is not None:
        return Cone("parts", _positive(parts, "parts"))
    if not np.iterable(partition) or not (partition := list(partition)):
        raise InputError("partition must be a list of index lists, or of sizes")
    if not all(np.iterable(part) for part in partition):
        sizes = [_positive(part, f"partition[{k}]") for k, part in enumerate(partition)]
        rows = list(range(sum(sizes)))
    else:
        sizes, rows = [len(part) for part in partition], [i for part in partition for i in part]
    whole = all(isinstance(i, Integral) for i in rows) and sorted(rows) == list(range(len(rows)))
    if not (whole and all(sizes)):
        raise InputError(
            f"partition must hold each of 0 to {len(rows) - 1} once, and have no empty part"
        )
    labels = np.repeat(np.arange(len(sizes)), sizes)[np.argsort(rows)]
    return Cone("partition", len(sizes), tuple(labels.tolist()))


def _positive(count: Any, name: str) -> int:
    if not isinstance(count, Integral) or count < 1:
        raise InputError(f"{name} must be a positive integer, not {count!r}")
    return int(count)


def _hermitian(matrix: Any) -> Array:
    noise, matrix = noise_level(matrix), numeric(matrix, "the matrix")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"the matrix has shape {matrix.shape}; it must be square")
    for i, j in np.argwhere(np.abs(matrix - matrix.conj().T) > noise * largest(matrix))[:1]:
        raise InputError(f"the matrix is not Hermitian: compare entries ({i}, {j}) and ({j}, {i})")
    return (matrix + matrix.conj().T) / 2


def _lengths(matrix: Array) -> Array:
    """What to divide the rows and the columns by, for a unit diagonal."""
    return np.sqrt(np.maximum(matrix.diagonal().real, _TINY * (largest(matrix) or 1.0)))


def _padded(matrix: Array, tolerance: float) -> Array:
    if not 0 <= tolerance < 1:
        raise InputError(f"tolerance must lie between 0 and 1, not {tolerance!r}")
    return matrix + np.diag(tolerance * _lengths(matrix) ** 2)


def _comparison(matrix: Array) -> Array:
    """The matrix with each entry off the diagonal made negative."""
    return np.where(np.eye(len(matrix), dtype=bool), matrix.real, -np.abs(matrix))


def _holds(cone: Subset, matrix: Array, tolerance: float) -> bool:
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


def _pairs(kind: str, matrix: Array, padded: Array) -> list[Summand]:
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


def _with_diagonal_rest(summands: list[Summand], matrix: Array) -> list[Summand]:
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


def _fit(cone: Subset, matrix: Array, known: Array) -> _Fit | None:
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
    result = attempt(Reduction(smaller), Settings(tolerance=_TOLERANCE)).result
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
