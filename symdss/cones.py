"""Structured subsets of the PSD cone as objects: give them to `approximate`, or ask them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from symdss.errors import InputError
from symdss.linalg.types import Array
from symdss.pipeline.summands import (
    MEMBERSHIP_TOLERANCE,
    PAIRWISE,
    Summand,
    fitted,
    hermitian,
    in_closed_form,
    pairwise_summands,
    with_diagonal_rest,
    with_tolerance,
)
from symdss.reductions.approximate.subsets import Subset, subset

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

    def contains(self, matrix: Any, tolerance: float = MEMBERSHIP_TOLERANCE) -> bool:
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
        matrix = with_tolerance(hermitian(matrix), tolerance)
        if self._closed(len(matrix)):
            return in_closed_form(self, matrix, tolerance)
        return fitted(self, matrix, np.ones(matrix.shape, dtype=bool)) is not None

    def __contains__(self, matrix: Any) -> bool:
        return self.contains(matrix)

    def summands(
        self, matrix: Any, tolerance: float = MEMBERSHIP_TOLERANCE
    ) -> list[Summand] | None:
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
        matrix = hermitian(matrix)
        padded, n = with_tolerance(matrix, tolerance), len(matrix)
        if not self._closed(n):
            found = fitted(self, padded, np.ones(matrix.shape, dtype=bool))
            return found and with_diagonal_rest(found.summands, matrix)
        if not in_closed_form(self, padded, tolerance):
            return None
        if self.kind in PAIRWISE:
            return with_diagonal_rest(pairwise_summands(self.kind, matrix, padded), matrix)
        return [Summand(np.arange(n), matrix)]

    def completion(self, partial: Any, tolerance: float = MEMBERSHIP_TOLERANCE) -> Array | None:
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
        matrix = hermitian(np.where(known, partial, 0.0))
        if not (np.array_equal(known, known.T) and known.diagonal().all()):
            raise InputError("the unknown entries must lie off the diagonal, in symmetric places")
        if self.kind in PAIRWISE or known.all():
            return matrix if self.contains(matrix, tolerance) else None
        found = fitted(self, with_tolerance(matrix, tolerance), known)
        return None if found is None else np.where(known, matrix, found.matrix)

    def _closed(self, n: int) -> bool:
        """Whether membership is decided without a solver."""
        return self.outer or self.kind in PAIRWISE or self.exact(n)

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
