"""Entries of an algebra's Hermitian elements, as linear forms in the coordinates of their blocks.

With the basis F[k] of each copy k of a component, the element with the block T is the sum of
F[k] T F[k]'. A weighted sum of its entries (i, j) is therefore <T, G>, where G is the weighted sum
of the outer products of rows i and j of each F[k]. One sparse product gives every G, so the work
follows the nonzeros of the basis, and no matrix of the algebra's order is formed.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from symdss import deadline
from symdss.algebra.components import Decomposition
from symdss.algebra.fields import real_entry
from symdss.core import vectorize
from symdss.linalg.types import Array, Sparse, boundaries, ranges
from symdss.machine import require_memory
from symdss.tolerances import CANCELLATION

_GATHER = 10.0  # multiplications that take as long as fetching one nonzero of the basis
_CHUNK = 1e7  # multiplications at a time: at most some hundreds of megabytes
_BYTES = 40.0  # for each entry of the result, while it is assembled


class Entries:
    """The nonzeros of a real decomposition's basis, arranged for `sums`."""

    def __init__(self, algebra: Decomposition) -> None:
        copies, size, degree = algebra.shapes.T
        orders, self.copies = size * degree, int(copies.sum())
        self.offsets = boundaries(vectorize.dimension(size, degree))
        # The rows of the blocks' real forms are laid end to end, and called slots.
        self.shapes = np.repeat([size, degree, self.offsets[:-1]], orders, axis=1)
        self.local = ranges(0 * orders, orders)
        slot = ranges(np.repeat(boundaries(orders)[:-1], copies), np.repeat(orders, copies))
        copy = np.repeat(np.arange(self.copies), np.repeat(orders, copies))
        point, column = np.nonzero(np.abs(algebra.basis) > CANCELLATION)
        self.copy = copy[column]
        counts = np.bincount(point * self.copies + self.copy, None, len(slot) * self.copies)
        # Row `point * copies + k` is row `point` of F[k].
        self.basis = sp.csr_array(
            (algebra.basis[point, column], slot[column], boundaries(counts)),
            shape=(len(counts), len(self.local)),
        )
        #: About how many multiplications one entry takes.
        self.work = float(counts @ (counts + _GATHER)) / len(slot)

    def sums(self, rows: Array, i: Array, j: Array, weights: Array, count: int) -> Sparse:
        """The map from the blocks' coordinates to `count` weighted sums of entries, as COO.

        Entry (i[e], j[e]) counts `weights[e]` times in sum `rows[e]`, and `rows` ascends.
        """
        step, found, total = max(1, int(_CHUNK / self.work)), [], 0
        for start in range(0, len(rows), step):
            deadline.check()
            chunk = slice(start, start + step)
            found.append(self._terms(rows[chunk], i[chunk], j[chunk], weights[chunk]))
            total += len(found[-1][0])
            require_memory(_BYTES * total, "the data in a rotated basis")
        row, column, values = (np.concatenate(side) for side in zip(*found, strict=True))
        return sp.coo_array((values, (row, column)), shape=(count, self.offsets[-1]))

    def _terms(self, rows: Array, i: Array, j: Array, weights: Array) -> tuple[Array, Array, Array]:
        basis, slots = self.basis, len(self.local)
        starts = basis.indptr[i * self.copies]
        counts = basis.indptr[(i + 1) * self.copies] - starts
        taken = ranges(starts, counts)
        # Each pair of a sum and a slot is one row of the stacked matrices G.
        keys = np.repeat((rows - rows[0]).astype(np.int64) * slots, counts) + basis.indices[taken]
        if (height := int(rows[-1] - rows[0] + 1) * slots) > 8 * len(keys):  # a sort is cheaper
            pairs, keys = np.unique(keys, return_inverse=True)
        else:
            pairs = np.arange(height)
        partners = np.repeat(j * self.copies, counts) + self.copy[taken]
        left = basis.data[taken] * np.repeat(weights, counts)
        stacked = sp.csr_array((left, (keys, partners)), (len(pairs), basis.shape[0])) @ basis
        row, slot = np.divmod(np.repeat(pairs, np.diff(stacked.indptr)), slots)
        size, degree, offset = self.shapes[:, slot]
        where, factor = real_entry(self.local[slot], self.local[stacked.indices], size, degree)
        return rows[0] + row, offset + where, factor * stacked.data
