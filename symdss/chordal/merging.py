"""Clique merging: fewer, larger cliques with less overlap.

Contracting an edge of a clique tree leaves a clique tree and changes no other separator. Both
strategies contract edges while a gain is positive, and differ in the edges they look at.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable
from itertools import islice

import numpy as np

from symdss import deadline
from symdss.chordal.tree import CliqueTree, assembled, chained
from symdss.errors import InputError
from symdss.linalg.types import Array

Gain = Callable[[int, int, int], float]
Merge = bool | str | Gain | None

_OVERHEAD = 64  # what a block costs by being there, in the units of its order cubed
_SEARCH = 24  # tree edges looked at for a better partner, which keeps the work linear


def cubic_gain(a: int, b: int, shared: int) -> float:
    """The work saved by merging cliques of a and b vertices, if a block costs its order cubed."""
    return a**3 + b**3 + _OVERHEAD - (a + b - shared) ** 3


def merged(tree: CliqueTree, merge: Merge = True, gain: Gain = cubic_gain) -> CliqueTree:
    """Merge the cliques of a tree wherever that is predicted to save work.

    Parameters
    ----------
    tree : CliqueTree
        The cliques to merge.
    merge : bool, {"parent-child", "clique-graph"} or callable
        The strategy. True means "clique-graph", and a function is the gain of that strategy.
    gain : callable
        Cliques of a and b vertices that share s are merged if ``gain(a, b, s)`` is positive. It
        should not grow with a or b.

    Returns
    -------
    CliqueTree

    Examples
    --------
    >>> from symdss.chordal import merged, tree_of_cover
    >>> merged(tree_of_cover([[0, 1, 2], [1, 2, 3]], 4)).sizes.tolist()
    [4]
    """
    if merge in (None, False):
        return tree
    if callable(merge):
        return _clique_graph(tree, merge)
    if merge in (True, "clique-graph"):
        return _clique_graph(tree, gain)
    if merge == "parent-child":
        return _parent_child(tree, gain)
    raise InputError(
        f"merge must be True, False, 'parent-child', 'clique-graph' or a function, not {merge!r}"
    )


def _parent_child(tree: CliqueTree, gain: Gain) -> CliqueTree:
    """One pass from the leaves, in which a clique may join its parent."""
    sizes, shared, parent = tree.sizes.tolist(), tree.separators.tolist(), tree.parent.tolist()
    into = list(range(len(tree)))
    for k in reversed(range(len(tree))):
        if (p := parent[k]) >= 0 and gain(sizes[p], sizes[k], shared[k]) > 0:
            sizes[p] += sizes[k] - shared[k]
            into[k] = p
    group = _groups(into)
    above = np.where(tree.parent < 0, -1, group[tree.parent])
    return chained(assembled(group[tree.clique], tree.vertices, above, np.unique(group)))


def _groups(into: list[int]) -> Array:
    """Where each clique ends up, if clique k was merged into `into[k]`."""
    group = np.array(into, dtype=np.int64)
    while not np.array_equal(further := group[group], group):
        group = further
    return group


class _Forest:
    """A clique tree that can change. An edge is named by the clique that it first led up from."""

    def __init__(self, tree: CliqueTree) -> None:
        vertices, starts = tree.vertices.tolist(), tree.starts.tolist()
        self.cliques = [set(vertices[a:b]) for a, b in zip(starts, starts[1:], strict=False)]
        self.ends = {k: (k, p) for k, p in enumerate(tree.parent.tolist()) if p >= 0}
        self.links: list[dict[int, int]] = [{} for _ in self.cliques]  # edge -> its other end
        for edge, (a, b) in self.ends.items():
            self.links[a][edge], self.links[b][edge] = b, a
        self.into = list(range(len(tree)))

    def best_pair(self, edge: int) -> tuple[int, int, int]:
        """The smallest cliques that the edge could join instead, and its separator's size."""
        a, b = self.ends[edge]
        separator = self.cliques[a] & self.cliques[b]
        return self._least(a, edge, separator), self._least(b, edge, separator), len(separator)

    def _least(self, start: int, edge: int, separator: set[int]) -> int:
        cliques, best, budget = self.cliques, start, _SEARCH
        queue = [(start, edge)]
        for k, arrival in queue:
            if len(cliques[k]) < len(cliques[best]):
                best = k
            if budget <= 0 or len(cliques[best]) == len(separator) + 1:
                break
            for link, other in islice(self.links[k].items(), budget):
                if link != arrival and separator <= cliques[other]:
                    queue.append((other, link))
            budget -= len(self.links[k])
        return best

    def contract(self, edge: int, a: int, b: int) -> None:
        """Move the edge to join a and b, and make them one clique."""
        for end in self.ends.pop(edge):
            del self.links[end][edge]
        if len(self.links[a]) < len(self.links[b]):
            a, b = b, a
        self.cliques[a] |= self.cliques[b]
        for link, other in self.links[b].items():
            self.links[a][link], self.links[other][link], self.ends[link] = other, a, (a, other)
        self.into[b] = a

    def rooted(self) -> tuple[list[int], list[int]]:
        """Each clique's parent, and the remaining cliques with parents first."""
        parent, order = [-2] * len(self.into), []
        for root, into in enumerate(self.into):
            if into == root and parent[root] == -2:
                parent[root], queue = -1, [root]
                for k in queue:
                    for child in self.links[k].values():
                        if parent[child] == -2:
                            parent[child] = k
                            queue.append(child)
                order += queue
        return parent, order


def _clique_graph(tree: CliqueTree, gain: Gain) -> CliqueTree:
    """Greedy merging on the reduced clique graph (Garstka, Cannon and Goulart).

    That graph is the union of all clique trees and may have quadratically many edges, so it is
    never built. Its edges are the pairs on opposite sides of a tree edge that both hold the edge's
    separator. Gains only fall as cliques grow, so a stale one is an upper bound.
    """
    shared = tree.separators.tolist()
    hope = {s: float(gain(s + 1, s + 1, s)) for s in set(shared) - {0}}
    heap = sorted((-hope[s], edge) for edge, s in enumerate(shared) if s and hope[s] > 0)
    if not heap:
        return tree
    forest = _Forest(tree)
    while heap:
        deadline.check()
        _, edge = heapq.heappop(heap)
        a, b, size = forest.best_pair(edge)
        saved = float(gain(len(forest.cliques[a]), len(forest.cliques[b]), size))
        if saved > 0 and heap and saved < -heap[0][0]:
            heapq.heappush(heap, (-saved, edge))
        elif saved > 0:
            forest.contract(edge, a, b)
    parent, order = map(np.array, forest.rooted())
    return chained(assembled(_groups(forest.into)[tree.clique], tree.vertices, parent, order))
