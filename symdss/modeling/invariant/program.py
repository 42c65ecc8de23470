"""The data of a problem on orbits, exactly as the user's functions gave it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symdss.linalg.types import Array, Sparse, boundaries
from symdss.modeling.invariant.orbitals import Orbitals


@dataclass(frozen=True, eq=False)
class Program:
    """A primal-dual pair of invariant matrices, each kept as one entry for each orbital.

        minimise <C, X> + offset  subject to  <A[i], X> = counts[i] b[i],  X in K
        maximise sum counts[i] b[i] y[i] + offset  subject to  C - sum y[i] A[i] in the dual of K

    K has a PSD block for each of `matrices`, then `inequalities` nonnegative numbers, then
    `equalities` free ones. With `nonnegative`, the PSD blocks are also nonnegative entry by entry.
    `counts[i]` is 1, except in a row that fixes the entries of an orbital and its mirror image,
    where it is their number. `sense` and `form` are as in `Problem`. `remarks` say, in sentences,
    how far these matrices are known to be the user's.
    """

    matrices: tuple[Orbitals, ...]
    inequalities: int
    equalities: int
    nonnegative: bool
    c: Array
    A: Sparse
    b: Array
    counts: Array
    offset: float
    sense: str
    form: str
    remarks: tuple[str, ...]

    @property
    def sign(self) -> float:
        """The user's objective is this times the pair's."""
        return 1.0 if (self.form == "primal") == (self.sense == "min") else -1.0

    def blocks(self) -> Iterator[tuple[Orbitals, slice]]:
        """Each matrix with the place of its entries."""
        starts = boundaries(np.array([orbitals.dimension for orbitals in self.matrices])).tolist()
        return zip(self.matrices, map(slice, starts, starts[1:]), strict=False)

    @property
    def entries(self) -> slice:
        """The place of the entries of all matrices."""
        return slice(0, sum(orbitals.dimension for orbitals in self.matrices))

    @property
    def linear(self) -> slice:
        """The place of the nonnegative numbers."""
        return slice(self.entries.stop, self.entries.stop + self.inequalities)

    @property
    def free(self) -> slice:
        """The place of the free numbers."""
        return slice(self.linear.stop, self.linear.stop + self.equalities)

    @cached_property
    def sizes(self) -> Array:
        """How many entries of X each coordinate stands for."""
        scalars = np.ones(self.inequalities + self.equalities, dtype=np.int64)
        return np.concatenate([*(orbitals.sizes for orbitals in self.matrices), scalars])

    @cached_property
    def transpose(self) -> Array:
        """The coordinate of each one's mirror image."""
        mirrors = [orbitals.transpose + span.start for orbitals, span in self.blocks()]
        return np.concatenate([*mirrors, np.arange(self.entries.stop, self.free.stop)])

    @cached_property
    def diagonals(self) -> Array:
        """Two rows: the coordinates of (i, i) and (j, j) for each (i, j). A number is its own."""
        ends = [
            orbitals.label(*[np.array([orbitals.first, orbitals.second])] * 2) + span.start
            for orbitals, span in self.blocks()
        ]
        return np.hstack([*ends, np.tile(np.arange(self.entries.stop, self.free.stop), (2, 1))])
