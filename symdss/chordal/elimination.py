"""From a graph, or from a list of cliques, to a clique tree."""

from __future__ import annotations

from array import array
from typing import Any

import numpy as np
import scipy.sparse as sp

from symdss import deadline
from symdss.chordal.graph import from_pattern
from symdss.chordal.ordering import elimination_order, heuristic, later_neighbours
from symdss.chordal.tree import CliqueTree, assembled, chained
from symdss.errors import InputError
from symdss.linalg.types import Array, Sparse, boundaries


def clique_tree(adjacency: Any, ordering: str | None = None) -> CliqueTree:
    """The maximal cliques of a chordal extension of a graph, as a tree.

    Parameters
    ----------
    adjacency : array_like or sparse matrix
        A square matrix. One triangle is enough, and the diagonal is ignored.
    ordering : {"min-degree", "min-fill"}, optional
        How to fill the components that are not chordal. A chordal one gains no edge.

    Returns
    -------
    CliqueTree
        ``list(tree)`` gives the cliques.

    Examples
    --------
    >>> import numpy as np
    >>> from symdss.chordal import clique_tree
    >>> square = np.roll(np.eye(4), 1, axis=0)
    >>> clique_tree(square).sizes.tolist()
    [3, 3]
    """
    graph = from_pattern(adjacency)
    return _eliminate(graph, elimination_order(graph, heuristic(ordering)))


def _eliminate(graph: Sparse, order: Array) -> CliqueTree:
    """Symbolic Cholesky factorisation that keeps one column for each maximal clique."""
    rows, columns = later_neighbours(graph, order)
    starts = boundaries(np.bincount(rows, minlength=len(order))).data
    later = columns.data  # slices of a memoryview give plain integers, at no cost in memory
    members, sizes, parent, last = (array("q") for _ in range(4))
    # What is left of a clique waits, with the clique's number, for the first of its vertices.
    waiting: dict[int, list[tuple[int, int, set[int]]]] = {}
    for v in range(len(order)):
        deadline.check()
        children = waiting.pop(v, [])
        size, k, clique = max(children) if children else (0, -1, {v})
        clique.update(later[starts[v] : starts[v + 1]])
        for _, child, rest in children:
            if child != k:
                clique |= rest
        if len(clique) > size:  # else the column of v lies in its child's clique (Pothen and Sun)
            k = len(sizes)
            members.extend(clique)
            sizes.append(len(clique))
            parent.append(-1)
            last.append(v)
        for _, child, _ in children:
            if child != k:
                parent[child] = k
        last[k] = v
        clique.remove(v)
        if clique:
            follower = v + 1 if v + 1 in clique else min(clique)
            waiting.setdefault(follower, []).append((len(clique), k, clique))
    numbers = np.repeat(np.arange(len(sizes)), np.asarray(sizes))
    vertices = order[np.asarray(members)]
    return chained(assembled(numbers, vertices, np.asarray(parent), np.argsort(last)[::-1]))


def tree_of_cover(cliques: Any, n: int, name: str = "cliques") -> CliqueTree:
    """The tree of the maximal sets among `cliques`, which must be those of a chordal graph.

    Parameters
    ----------
    cliques : list of lists of int
        Sets that together hold every vertex.
    n : int
        The number of vertices.
    name : str
        What error messages call the sets.

    Returns
    -------
    CliqueTree

    Examples
    --------
    >>> from symdss.chordal import tree_of_cover
    >>> tree_of_cover([[0, 1, 2], [1, 2, 3], [3]], 4).separators.tolist()
    [0, 2]
    """
    sets = index_sets(cliques, n, name)
    vertices, starts = np.concatenate(sets), boundaries(np.array([len(s) for s in sets]))
    if len(missing := np.setdiff1d(np.arange(n), vertices)):
        raise InputError(f"{name} leave out index {missing[0]}")
    incidence = sp.csr_array((np.ones(len(vertices)), vertices, starts), (len(sets), n))
    graph = from_pattern(incidence.T @ incidence)
    tree = _eliminate(graph, elimination_order(graph))
    given = {s.tobytes() for s in sets}
    if any(tree[k].tobytes() not in given for k in range(len(tree))):
        raise InputError(
            f"{name} are not the cliques of a chordal graph, so the decomposition would not be "
            "exact; join the sets that form a cycle, or leave them to be found"
        )
    return tree


def index_sets(cliques: Any, n: int, name: str) -> list[Array]:
    """A user's list of subsets of range(n), validated, each ascending."""
    if isinstance(cliques, str) or not np.iterable(cliques) or not (cliques := list(cliques)):
        raise InputError(f"{name} must be a list of lists of indices")
    sets = []
    for k, clique in enumerate(cliques):
        indices = list(clique) if np.iterable(clique) else []
        if not indices or not all(np.issubdtype(type(v), np.integer) for v in indices):
            raise InputError(f"set {k} of {name} must be a list of integers, and not empty")
        if not 0 <= min(indices) <= max(indices) < n:
            raise InputError(f"set {k} of {name} has an index outside 0 to {n - 1}")
        sets.append(np.array(sorted(set(indices)), dtype=np.int64))
    return sets
