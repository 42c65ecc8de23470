"""Clique trees, kept as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symdss.core.point import Cover
from symdss.linalg.types import Array, boundaries, ranges

_HUB = 16  # children from which a clique's are worth rearranging
_WINDOW = 4096  # siblings among which a parent is sought, which keeps the work linear


@dataclass(frozen=True, eq=False, repr=False)
class CliqueTree(Cover):
    """The maximal cliques of a chordal graph, parents first; one root for each component.

    `tree[k]` is clique k, ascending. `sizes[k]` counts its vertices and `separators[k]` those it
    shares with clique `parent[k]`.

    Parameters
    ----------
    vertices, starts : ndarray
        Clique k is ``vertices[starts[k] : starts[k + 1]]``.
    parent : ndarray
        The clique that each hangs on, or -1 for a root.

    Examples
    --------
    >>> import numpy as np
    >>> from symdss.chordal import clique_tree
    >>> path = clique_tree(np.eye(3, k=1))
    >>> sorted(clique.tolist() for clique in path), path.parent.tolist()
    ([[0, 1], [1, 2]], [-1, 0])
    """

    @cached_property
    def order(self) -> int:
        """The number of vertices of the graph."""
        return int(self.vertices.max(initial=-1)) + 1

    @cached_property
    def clique(self) -> Array:
        """The clique of each entry of `vertices`."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @cached_property
    def top(self) -> Array:
        """For each vertex, the first clique that holds it. The others descend from that one."""
        top = np.full(self.order, len(self))
        np.minimum.at(top, self.vertices, self.clique)
        return top

    @cached_property
    def shared(self) -> Array:
        """Which entries of `vertices` lie in their clique's separator."""
        return self.top[self.vertices] != self.clique

    @cached_property
    def separators(self) -> Array:
        return np.bincount(self.clique[self.shared], minlength=len(self))

    @property
    def entries(self) -> int:
        """The vertices and edges of the graph: the entries of its Cholesky factor."""
        sizes, shared = self.sizes, self.separators
        return int(sizes @ (sizes + 1) - shared @ (shared + 1)) // 2

    @cached_property
    def _keys(self) -> Array:
        return self.clique * self.order + self.vertices

    def find(self, clique: Array, vertex: Array) -> Array:
        """Where each vertex stands within each clique, or -1."""
        wanted = clique * self.order + vertex
        found = np.minimum(np.searchsorted(self._keys, wanted), len(self._keys) - 1)
        return np.where(self._keys[found] == wanted, found - self.starts[clique], -1)

    def owner(self, i: Array, j: Array) -> Array:
        """The first clique that holds both i and j, if any does."""
        return np.maximum(self.top[i], self.top[j])

    def holds(self, i: Array, j: Array) -> Array:
        """Whether i and j lie in a common clique."""
        owner = self.owner(i, j)
        return (self.find(owner, i) >= 0) & (self.find(owner, j) >= 0)

    def __repr__(self) -> str:
        return (
            f"<CliqueTree: {self.order} vertices in {len(self)} cliques "
            f"of up to {self.sizes.max(initial=0)}>"
        )


def assembled(clique: Array, vertex: Array, parent: Array, order: Array) -> CliqueTree:
    """The tree in which `vertex[e]` lies in `clique[e]`, with its cliques listed in `order`.

    `order` puts parents first. Repeated pairs count once.
    """
    rank = np.full(len(parent) + 1, -1)  # the last entry keeps a root's parent at -1
    rank[order] = np.arange(len(order))
    n = int(vertex.max(initial=0)) + 1
    keys = np.sort(rank[clique] * n + vertex)
    clique, vertex = np.divmod(keys[np.diff(keys, prepend=-1) > 0], n)
    starts = boundaries(np.bincount(clique, minlength=len(order)))
    return CliqueTree(vertex, starts, rank[parent[order]])


def chained(tree: CliqueTree) -> CliqueTree:
    """The same cliques, in a tree with paths in place of stars where the separators allow.

    A star of p cliques couples all p separators at its centre, which makes whatever is factorised
    along the tree dense. Any earlier clique that holds a separator can serve as the parent.
    """
    return _nested(_equal_in_paths(tree))


def _equal_in_paths(tree: CliqueTree) -> CliqueTree:
    sizes, vertices = tree.separators, tree.vertices[tree.shared]
    starts, children = boundaries(sizes), np.flatnonzero(sizes)
    if len(children) < 2:
        return tree
    marks = np.random.default_rng(0).integers(2**63, size=tree.order, dtype=np.uint64)
    hashes = np.add.reduceat(marks[vertices], starts[children])
    order = np.argsort(hashes, kind="stable")
    before, after = children[order[:-1]], children[order[1:]]
    equal = (np.diff(hashes[order]) == 0) & (sizes[before] == sizes[after])
    before, after = before[equal], after[equal]
    left, right = (vertices[ranges(starts[k], sizes[k])] for k in (before, after))
    collisions = np.repeat(after, sizes[after])[left != right]
    parent = tree.parent.copy()
    parent[after] = before
    parent[collisions] = tree.parent[collisions]
    return CliqueTree(tree.vertices, tree.starts, parent)


def _nested(tree: CliqueTree) -> CliqueTree:
    """Hang each child of a hub on the least sibling whose separator contains its own."""
    counts = np.bincount(tree.parent + 1, minlength=1)
    crowded = np.flatnonzero((tree.parent >= 0) & (counts[tree.parent + 1] > _HUB))
    if not len(crowded):
        return tree
    crowded = crowded[np.lexsort((-tree.separators[crowded], tree.parent[crowded]))]
    starts, vertices = (
        boundaries(tree.separators).data,
        tree.vertices[tree.shared].data,
    )
    parent = tree.parent.copy()
    cuts = np.flatnonzero(np.diff(tree.parent[crowded])) + 1
    for siblings in np.split(crowded, np.union1d(cuts, np.arange(0, len(crowded), _WINDOW))):
        holders: dict[int, int] = {}  # for each vertex, a bit for each sibling that has it
        for bit, k in enumerate(siblings.tolist()):
            containing = -1
            for v in vertices[starts[k] : starts[k + 1]]:
                containing &= holders.get(v, 0)
                holders[v] = holders.get(v, 0) | 1 << bit
            if containing:
                parent[k] = siblings[containing.bit_length() - 1]
    return assembled(tree.clique, tree.vertices, parent, np.argsort(_depth(parent), kind="stable"))


def _depth(parent: Array) -> Array:
    depth = (parent >= 0).astype(np.int64)
    above = np.where(parent < 0, np.arange(len(parent)), parent)
    while depth[above].any():
        depth, above = depth + depth[above], above[above]
    return depth


def disjoint(labels: Array) -> CliqueTree:
    """The forest whose cliques are the classes of a labelling by 0, 1, 2, ..."""
    sizes = np.bincount(labels)
    return CliqueTree(np.argsort(labels, kind="stable"), boundaries(sizes), np.full(len(sizes), -1))


def joined(trees: Sequence[Cover], offsets: Array) -> CliqueTree:
    """One forest, in which the vertices of tree t count from `offsets[t]`."""
    counts = np.array([len(tree) for tree in trees])
    lengths = np.array([len(tree.vertices) for tree in trees])
    vertices = np.concatenate([tree.vertices for tree in trees]) + np.repeat(offsets, lengths)
    starts = np.concatenate([tree.starts[:-1] for tree in trees])
    starts = np.append(starts + np.repeat(boundaries(lengths)[:-1], counts), len(vertices))
    parent = np.concatenate([tree.parent for tree in trees])
    parent = np.where(parent < 0, -1, parent + np.repeat(boundaries(counts)[:-1], counts))
    return CliqueTree(vertices, starts, parent)


def parted(forest: CliqueTree, offsets: Array) -> list[CliqueTree]:
    """The inverse of `joined`: tree t has the vertices `offsets[t] : offsets[t + 1]`."""
    if len(offsets) == 2:
        return [forest]
    part = np.searchsorted(offsets, forest.vertices[forest.starts[:-1]], side="right") - 1
    order = np.argsort(part, kind="stable")
    forest, part = assembled(forest.clique, forest.vertices, forest.parent, order), part[order]
    first = np.searchsorted(part, np.arange(len(offsets)))
    vertices, starts = forest.vertices - offsets[part[forest.clique]], forest.starts
    parent = np.where(forest.parent < 0, -1, forest.parent - first[part])
    return [
        CliqueTree(vertices[starts[a] : starts[b]], starts[a : b + 1] - starts[a], parent[a:b])
        for a, b in zip(first[:-1].tolist(), first[1:].tolist(), strict=True)
    ]
