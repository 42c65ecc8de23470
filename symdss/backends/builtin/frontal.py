"""Multifrontal factorisation of a sum of overlapping dense blocks (Duff and Reid 1983).

Each clique of the filled pattern is one dense front, so all the work is done by the BLAS. A matrix
that is too small or too full to gain from that is a single front. The order of the pivots is fixed
in advance, except at the root, which holds the indefinite part and is factorised by LU.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from symdss import deadline
from symdss.backends.builtin import dense
from symdss.backends.builtin.schur import INDEFINITE, NEGATIVE, POSITIVE, Schur
from symdss.chordal.elimination import clique_tree
from symdss.chordal.merging import merged
from symdss.chordal.tree import CliqueTree, assembled, disjoint
from symdss.linalg.types import Array, Sparse, boundaries, ranges
from symdss.machine import require_memory

Inverse = Callable[[Array], Array]

# In floating-point operations of the BLAS: a front's turn in Python loops, and moving one entry.
_FRONT, _ENTRY = 1e7, 300.0
SMALL = 600  # up to this order, twenty dense factorisations cost less than finding an ordering
_FULL = 0.6  # a pattern with this share of nonzeros fills in almost completely


class _Panel(NamedTuple):
    """Columns of the factor. The matrix has sign L L' on `pivots` and sign below L' under it."""

    pivots: slice
    rest: Array
    sign: float
    L: Array
    below: Array


class Fronts:
    """The fronts of a Schur complement, whose own entries lie end to end in one array.

    `work` is that of a factorisation, in floating-point operations of the BLAS.
    """

    def __init__(self, schur: Schur) -> None:
        self._schur = schur
        clique, unknown, parent, front = _postponed(_clique_tree(schur), schur)
        # In the order of elimination, each front has its pivots first and its separator last.
        self._order = np.lexsort((schur.kinds, -front))
        self._rank = np.argsort(self._order)
        self.tree = tree = assembled(clique, self._rank[unknown], parent, np.arange(len(parent)))
        self._pivots = np.bincount(3 * front + schur.kinds, minlength=3 * len(tree)).reshape(-1, 3)
        sizes, shared = tree.sizes.astype(float), tree.separators.astype(float)
        self.work = float(np.sum((sizes**3 - shared**3) / 3 + _FRONT))
        self._offsets = boundaries(tree.sizes**2)
        require_memory(24.0 * self._offsets[-1], f"a Schur complement of order {len(front)}")
        # Fresh pages are slow to touch, so the same two arrays serve every iteration.
        self._values, self._work = np.zeros((2, self._offsets[-1]))
        self._places = [self._locate(summand.rows) for summand in schur.summands]
        local = np.arange(len(tree.vertices)) - tree.starts[tree.clique]
        self._diagonal = self._offsets[tree.clique] + local * (tree.sizes[tree.clique] + 1)

    def _locate(self, rows: Array) -> tuple[Array, Array]:
        """For a batch of blocks, where each row starts in the array, and its column there."""
        rows = self._rank[rows]
        front = self.tree.top[rows].max(axis=1, keepdims=True)
        local = self.tree.find(front, rows)
        return self._offsets[front] + local * self.tree.sizes[front], local

    def assemble(self) -> Array:
        """Add up the matrix at the present scalings, and return its diagonal."""
        values = self._values
        values[:] = 0.0
        for (starts, local), summand in zip(self._places, self._schur.summands, strict=True):
            for i, j, half in summand.halves():
                deadline.check()
                places = starts[: len(half), i, None] + local[: len(half), None, j]
                np.add.at(values, places.ravel(), half.ravel())
        return 2 * np.bincount(self._order[self.tree.vertices], values[self._diagonal])

    def factor(self, shift: float, sizes: Array) -> Inverse | None:
        """A solver for the matrix with its diagonal enlarged by shift * sizes, or None."""
        tree, sizes = self.tree, sizes[self._order]
        updates: dict[int, list[tuple[Array, Array]]] = {}
        panels = []
        for k in reversed(range(len(tree))):
            deadline.check()
            rows = tree[k]
            own, shape = slice(*self._offsets[k : k + 2]), (len(rows), len(rows))
            front = self._work[own].reshape(shape)
            dense.plus_adjoint(self._values[own].reshape(shape), upper_of=front)
            for separator, update in updates.pop(k, ()):
                local = np.searchsorted(rows, separator)
                places = local[:, None] * len(rows) + local
                np.add.at(front.ravel(), places.ravel(), update.T.ravel())
            front = front.T  # It is column-major now, and only its lower triangle counts.
            for kind, sign in ((NEGATIVE, -1.0), (POSITIVE, 1.0)):
                if not (p := self._pivots[k, kind]):
                    continue
                pivots = front[:p, :p] if sign > 0 else -front[:p, :p]
                dense.diagonal(pivots)[:] += shift * sizes[rows[:p]]
                L, failed = lapack.dpotrf(pivots, lower=1, clean=0, overwrite_a=1)
                if failed:
                    return None
                below, front = front[p:, :p], front[p:, p:]
                if len(below):
                    below = blas.dtrsm(sign, L, below, side=1, lower=1, trans_a=1)
                    front = blas.dsyrk(-sign, below, 1.0, front, lower=1)
                panels.append(_Panel(slice(rows[0], rows[0] + p), rows[p:], sign, L, below))
                rows = rows[p:]
            updates.setdefault(tree.parent[k], []).append((rows, front))
        root = _lu(front, shift, sizes[rows], self._schur.free[self._order[rows]])
        return root and partial(self._substitute, panels, rows, root)

    def _substitute(self, panels: list[_Panel], last: Array, root: Inverse, sides: Array) -> Array:
        x = sides[self._order]
        for pivots, rest, sign, L, below in panels:
            solved = blas.dtrsv(L, x[pivots], lower=1)
            x[pivots] = sign * solved
            if len(rest):
                x[rest] -= blas.dgemv(1.0, below, solved)
        x[last] = root(x[last])
        for pivots, rest, _, L, below in reversed(panels):
            if len(rest):
                x[pivots] -= blas.dgemv(1.0, below, x[rest], trans=1)
            x[pivots] = blas.dtrsv(L, x[pivots], lower=1, trans=1)
        return x[self._rank]


def equilibration(K: Array | Sparse, sizes: Array, free: Array) -> Array:
    """The scaling that gives the rows' diagonal unit `sizes`, and the `free` columns unit norm."""
    squares = np.where(sizes > 0, sizes, 1.0)
    if free.any():
        columns = (K * K) @ (~free / squares) + sizes
        squares[free] = np.where(columns > 0, columns, 1.0)[free]
    return squares**-0.5


def _lu(lower: Array, shift: float, sizes: Array, free: Array) -> Inverse | None:
    if not len(lower):
        return lambda sides: sides
    K = np.tril(lower) + np.tril(lower, -1).T
    scale = equilibration(K, sizes, free)
    K *= scale * scale[:, None]
    dense.diagonal(K)[:] += np.where(free, -shift, shift)
    LU, pivots, failed = lapack.dgetrf(K.T, overwrite_a=1)
    return None if failed else lambda sides: scale * lapack.dgetrs(LU, pivots, scale * sides)[0]


def _gain(a: int, b: int, shared: int) -> float:
    """The work saved if a front of b rows joins its parent of a rows."""
    own, union = b - shared, a + b - shared
    return _FRONT + _ENTRY * (a * a + b * b + shared**2 - union**2) - own * (union**2 - b * b)


def _incidence(n: int, cliques: list[Array]) -> Sparse:
    """Which cliques each unknown lies in."""
    starts = boundaries(np.concatenate([np.full(len(rows), rows.shape[1]) for rows in cliques]))
    entries = np.ones(starts[-1], dtype=bool), np.concatenate(cliques, axis=None), starts
    incidence = sp.csr_array(sp.csc_array(entries, (n, len(starts) - 1)))
    incidence.sum_duplicates()
    return incidence


def _clique_tree(schur: Schur) -> CliqueTree:
    """The clique tree of the unknowns, found on classes of those that lie in the same blocks."""
    n = len(schur.kinds)
    whole = disjoint(np.zeros(n, dtype=np.int64))
    if n <= SMALL or any(rows.shape[1] ** 2 > _FULL * n * n for rows in schur.cliques):
        return whole
    incidence = _incidence(n, schur.cliques)
    # A collision of these hashes would only join two classes, and so add zeros to a front.
    marks = np.random.default_rng(0).integers(2**63, size=incidence.shape[1], dtype=np.uint64)
    label = np.unique(incidence.astype(np.uint64) @ marks, return_inverse=True)[1]
    members, counts = np.argsort(label, kind="stable"), np.bincount(label)
    starts = boundaries(counts)
    classes = sp.csr_array((np.ones(n, dtype=bool), members, starts)) @ incidence
    graph = classes @ classes.T
    if counts @ (graph @ counts) > _FULL * n * n:
        return whole
    tree = clique_tree(graph)
    rows = members[ranges(starts[tree.vertices], counts[tree.vertices])]
    clique = np.repeat(tree.clique, counts[tree.vertices])
    return merged(assembled(clique, rows, tree.parent, np.arange(len(tree))), "parent-child", _gain)


def _postponed(tree: CliqueTree, schur: Schur) -> tuple[Array, Array, Array, Array]:
    """The tree under a new root, with each unknown carried up to where it can be a pivot.

    Returns pairs of a front and an unknown in it, the fronts' parents, and each unknown's front.
    """
    parent, top = np.append(-1, tree.parent + 1), tree.top + 1
    front = np.where(schur.kinds == INDEFINITE, 0, top)
    later, earlier = schur.precedence
    np.minimum.at(front, later, top[earlier])
    everywhere = np.meshgrid(np.arange(len(parent)), schur.border)
    pairs = [(tree.clique + 1, tree.vertices), (everywhere[0].ravel(), everywhere[1].ravel())]
    moving, at = np.arange(len(top)), top
    while (below := at > front[moving]).any():
        moving, at = moving[below], parent[at[below]]
        pairs.append((at, moving))
    clique, unknown = np.hstack(pairs)
    return clique, unknown, parent, front
