"""The Wedderburn decomposition of one connected pattern of equal entries."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from symdss import deadline
from symdss.algebra.entries import Entries
from symdss.algebra.fields import real_entry, real_matrix
from symdss.algebra.wedderburn import Unverified, decompose
from symdss.core import vectorize
from symdss.linalg.types import Array, Sparse
from symdss.reductions.symmetrize.admissible import unit
from symdss.reductions.symmetrize.partition import Partition

# A smaller module is not sought in a block that is decomposed in a millisecond, nor where the cells
# are so short that the roots alone set most points apart.
_SMALL_ORDER, _SHORT_CELL = 100, 4


class NotReversible(Unverified):
    """The partition spans less than the Hermitian part of the *-algebra that it generates."""


class Blocks(NamedTuple):
    """Simple components, and the orthogonal map from their coordinates to the classes'."""

    size: Array
    degree: Array
    share: Array  # of the rows of the pattern, that one row of the component stands for
    mix: Sparse


class Pattern(NamedTuple):
    """A partition of the coordinates of a PSD block, and the lengths of its classes."""

    partition: Partition
    order: int
    degree: int
    lengths: Array

    def rows(self, points: Array) -> tuple[Array, Array]:
        """Rows of the real form, as the class of each entry and the factor on its coordinate."""
        columns = np.arange(self.order * self.degree)
        where, factor = real_entry(points[:, None], columns, self.order, self.degree)
        labels = self.partition.labels[where]
        return labels, factor * self.partition.signs[where] / self.lengths[labels]


def blocks(pattern: Pattern, rng: np.random.Generator) -> Blocks:
    """Decompose the pattern's algebra, and express each block's coordinates by the classes.

    A *cell* is a class of the diagonal, and its first point is its *root*.
    """
    count, diagonal = pattern.partition.count, np.arange(pattern.order)
    cells = np.repeat(pattern.partition.labels[vectorize.index(diagonal, diagonal)], pattern.degree)
    _, roots, cells = np.unique(cells, return_index=True, return_inverse=True)
    module = _module(pattern, cells, roots, rng)
    points = module.indices[module.indptr[:-1]]  # one of each basis vector
    labels, factors = pattern.rows(points)
    factors = factors / module.data[module.indptr[:-1], None]

    def sample(source: np.random.Generator) -> Array:
        rows = factors * source.standard_normal(count)[labels]
        return rows if len(rows) == len(cells) else module @ rows.T

    algebra = decompose(sample, rng, cells[points])
    _, size, degree = algebra.shapes.T
    dims = vectorize.dimension(size, degree)
    if dims.sum() != count:
        raise NotReversible(f"{count} classes of entries gave blocks of dimension {dims.sum()}")

    # The matrix units are then constant on classes, and the rows of the roots meet every class.
    i = np.searchsorted(points, roots)
    labels, factors = labels[i], factors[i]
    member, live = np.full(count, -1), np.flatnonzero(factors)
    member[labels.ravel()[live]] = live
    if member.min() < 0:
        raise Unverified("the rows of a cell do not all have the same classes of entries")
    row, point = np.divmod(member, len(cells))
    owner = sp.csc_array(module)
    entry = owner.indptr[point]
    weights = owner.data[entry] / factors[row, point]
    mix = Entries(algebra).sums(np.arange(count), i[row], owner.indices[entry], weights, count)
    mix.sum_duplicates()
    component = np.repeat(np.arange(len(dims)), dims)[mix.col]
    weight = np.bincount(component, mix.data**2, len(dims)) / dims
    mix.data /= np.sqrt(weight)[component]
    return Blocks(size, degree, weight / (weight @ size), mix)


def _module(pattern: Pattern, cells: Array, roots: Array, rng: np.random.Generator) -> Sparse:
    """Orthonormal rows, with disjoint supports, whose span holds the roots and is invariant.

    This is the coarsest equitable partition that sets apart one root in each cell. The algebra
    acts faithfully on it, and under a large group it is far smaller than the block.
    """
    n = len(cells)
    if n <= _SMALL_ORDER or _SHORT_CELL * len(roots) > n:
        return sp.eye_array(n, format="csr")
    matrix = real_matrix(pattern.partition.sample(rng), pattern.order, pattern.degree)
    labels, signs = cells.copy(), np.zeros(n, dtype=np.int8)
    labels[roots], signs[roots] = len(roots) + np.arange(len(roots)), 1
    points, before = Partition(labels, signs, 2 * len(roots)), None
    while points is not before:
        deadline.check()
        points, before = points.refined(unit(matrix @ points.sample(rng))), points
    module = sp.csr_array(points.canonical()[0].basis().T)
    return module if module.shape[0] < n else sp.eye_array(n, format="csr")
