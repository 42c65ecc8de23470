"""Multifrontal Cholesky factorisation of a sum of overlapping dense blocks (Duff and Reid).

Each clique of the filled pattern is one dense front, so all the work is done by the BLAS. That
beats a general sparse factorisation by far once the cliques have a few hundred rows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from symdss.chordal.elimination import clique_tree
from symdss.chordal.graph import classes
from symdss.chordal.merging import merged
from symdss.chordal.tree import CliqueTree, assembled
from symdss.linalg.types import Array, Sparse, boundaries, ranges

# In floating-point operations of the BLAS: a front's turn in Python loops, and moving one entry.
_FRONT, _ENTRY = 1e7, 500.0
_CACHED = 1 << 18  # indices that fit into a 2 MB cache


def _gain(a: int, b: int, shared: int) -> float:
    """The work saved if a front of b rows joins its parent of a rows."""
    own, union = b - shared, a + b - shared
    return (
        _FRONT
        + _ENTRY * (a * a + b * b + shared * shared - union * union)
        - own * (union**2 - b * b)
    )


class Fronts:
    """The structure of a matrix of order m that is a sum of blocks, and of `extra` if given.

    Each array in `elements` lists, one block a row, the indices on which a batch of blocks lies.
    An index may repeat within a block. `extra` is a sparse matrix whose columns' supports are
    further blocks. `entries` is the storage and `work` the cost, in operations of the BLAS.
    """

    def __init__(self, m: int, elements: Sequence[Array], extra: Sparse | None = None) -> None:
        tree = merged(_row_tree(_incidence(m, elements, extra)), "parent-child", _gain)
        # In the order of elimination, each front has its pivots first and its separator last.
        self.order = tree.vertices[~tree.shared][::-1]
        self.rank = np.argsort(self.order)
        self.tree = assembled(
            tree.clique, self.rank[tree.vertices], tree.parent, np.arange(len(tree))
        )
        self.elements = elements
        self.offsets = boundaries(tree.sizes**2)
        self.entries = int(self.offsets[-1])
        sizes, shared = tree.sizes.astype(float), tree.separators.astype(float)
        self.work = float(np.sum((sizes**3 - shared**3) / 3 + _ENTRY * sizes**2 + _FRONT))

    def assemble(self, blocks: Iterable[Array], extra: Sparse | None = None) -> FrontalMatrix:
        """The sum of one batch of blocks for each of `elements`, and a sparse matrix."""
        tree, values = self.tree, np.zeros(self.entries)
        for rows, batch in zip(self.elements, blocks, strict=True):
            rows = self.rank[rows]
            front = tree.top[rows].max(axis=1, keepdims=True)
            local = tree.find(front, rows)
            starts = self.offsets[front] + local * tree.sizes[front]
            batch = batch.reshape(*rows.shape, -1)
            step = max(1, _CACHED // rows.size)
            for first in range(0, rows.shape[1], step):
                places = starts[:, first : first + step, None] + local[:, None, :]
                np.add.at(values, places.ravel(), batch[:, first : first + step].ravel())
        if extra is not None:
            extra = sp.coo_array(extra)
            i, j = self.rank[extra.row], self.rank[extra.col]
            front = tree.owner(i, j)
            places = self.offsets[front] + tree.find(front, i) * tree.sizes[front]
            np.add.at(values, places + tree.find(front, j), extra.data)
        return FrontalMatrix(self, values)


@dataclass(frozen=True, eq=False)
class FrontalMatrix:
    """A symmetric matrix as the sum of its fronts, which lie end to end in `values`."""

    fronts: Fronts
    values: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.fronts.order), len(self.fronts.order)

    def diagonal(self) -> Array:
        tree = self.fronts.tree
        local = np.arange(len(tree.vertices)) - tree.starts[tree.clique]
        places = self.fronts.offsets[tree.clique] + local * (tree.sizes[tree.clique] + 1)
        return np.bincount(self.fronts.order[tree.vertices], self.values[places])

    def cholesky(self, shift: Array) -> Callable[[Array], Array] | None:
        """A solver for this matrix plus diag(`shift`), or None if that is not definite."""
        tree, offsets, shift = self.fronts.tree, self.fronts.offsets, shift[self.fronts.order]
        updates: dict[int, list[tuple[Array, Array]]] = {}
        columns = []
        pivots = (tree.sizes - tree.separators).tolist()
        for k in reversed(range(len(tree))):
            rows, p = tree[k], pivots[k]
            front = self.values[offsets[k] : offsets[k + 1]].reshape(len(rows), -1).copy()
            for separator, update in updates.pop(k, ()):
                local = np.searchsorted(rows, separator)
                np.add.at(
                    front.ravel(), (local[:, None] * len(rows) + local).ravel(), update.ravel()
                )
            front[np.arange(p), np.arange(p)] += shift[rows[:p]]
            front = front.T  # column-major, and only its lower triangle counts
            L, failed = lapack.dpotrf(front[:p, :p], lower=1, clean=0, overwrite_a=1)
            if failed:
                return None
            below = front[p:, :p]
            if len(below):
                below = blas.dtrsm(1.0, L, below, side=1, lower=1, trans_a=1)
                update = blas.dsyrk(-1.0, below, 1.0, front[p:, p:], lower=1)
                updates.setdefault(tree.parent[k], []).append((rows[p:], update.T))
            columns.append((slice(rows[0], rows[0] + p), rows[p:], L, below))
        return lambda sides: _substitute(columns, sides[self.fronts.order])[self.fronts.rank]


def _substitute(columns: list[tuple[slice, Array, Array, Array]], x: Array) -> Array:
    for pivots, separator, L, below in columns:
        x[pivots] = blas.dtrsv(L, x[pivots], lower=1)
        if len(separator):
            x[separator] -= blas.dgemv(1.0, below, x[pivots])
    for pivots, separator, L, below in reversed(columns):
        if len(separator):
            x[pivots] -= blas.dgemv(1.0, below, x[separator], trans=1)
        x[pivots] = blas.dtrsv(L, x[pivots], lower=1, trans=1)
    return x


def _incidence(m: int, elements: Sequence[Array], extra: Sparse | None) -> Sparse:
    """Which blocks each index lies in."""
    parts = [sp.csc_array((m, 0) if extra is None else extra != 0, dtype=bool)]
    for rows in elements:
        starts = rows.shape[1] * np.arange(len(rows) + 1)
        parts.append(sp.csc_array((np.ones(rows.size, bool), rows.ravel(), starts), (m, len(rows))))
    incidence = sp.csr_array(sp.hstack(parts))
    incidence.sum_duplicates()
    return incidence


def _row_tree(incidence: Sparse) -> CliqueTree:
    """The clique tree of the rows, found on classes of rows that lie in the same blocks."""
    label = classes(incidence)
    members, counts = np.argsort(label, kind="stable"), np.bincount(label)
    starts = boundaries(counts)
    quotient = sp.csr_array((np.ones(len(label), dtype=bool), members, starts)) @ incidence
    tree = clique_tree(quotient @ quotient.T)
    rows = members[ranges(starts[tree.vertices], counts[tree.vertices])]
    clique = np.repeat(tree.clique, counts[tree.vertices])
    return assembled(clique, rows, tree.parent, np.arange(len(tree)))
