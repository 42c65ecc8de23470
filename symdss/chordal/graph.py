"""Undirected graphs, as symmetric CSR arrays without a diagonal."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from symdss.errors import InputError
from symdss.linalg.types import Array, Sparse


def from_edges(n: int, i: Array, j: Array) -> Sparse:
    """The graph on n vertices with these edges, which may repeat or be loops."""
    i, j = i[i != j], j[i != j]
    half = sp.csr_array((np.ones(len(i), dtype=bool), (i, j)), shape=(n, n))
    return sp.csr_array(half + half.T)


def from_pattern(matrix: Any) -> Sparse:
    """The graph with an edge wherever a square matrix or its transpose is nonzero."""
    matrix = sp.coo_array(matrix)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"an adjacency matrix must be square, not of shape {matrix.shape}")
    nonzero = matrix.data != 0
    return from_edges(matrix.shape[0], matrix.row[nonzero], matrix.col[nonzero])


def edges(graph: Sparse) -> tuple[Array, Array]:
    """(i, j) of each edge, i < j."""
    i = np.repeat(np.arange(graph.shape[0]), np.diff(graph.indptr))
    upper = i < graph.indices
    return i[upper], graph.indices[upper].astype(np.int64)


def induced(graph: Sparse, vertices: Array) -> Sparse:
    """The subgraph on ascending `vertices`."""
    return graph if len(vertices) == graph.shape[0] else graph[vertices][:, vertices]


def components(graph: Sparse) -> Array:
    """Each vertex's connected component, numbered in the order of their least vertices."""
    # Hooking and pointer jumping take O(log n) rounds, and spare every solve the import of
    # scipy.sparse.csgraph, which costs more than this function.
    root = np.arange(graph.shape[0])
    i, j = edges(graph)
    while len(i):
        np.minimum.at(root, np.maximum(i, j), np.minimum(i, j))
        while not np.array_equal(above := root[root], root):
            root = above
        i, j = root[i], root[j]
        i, j = i[i != j], j[i != j]
    return (np.cumsum(root == np.arange(len(root))) - 1)[root]


def classes(matrix: Sparse) -> Array:
    """A label 0, 1, 2, ... for each row of a Boolean matrix, which equal rows share.

    Rows are compared by a random hash of 64 bits. A collision costs fill, never correctness.
    """
    marks = np.random.default_rng(0).integers(2**63, size=matrix.shape[1], dtype=np.uint64)
    return np.unique(matrix.astype(np.uint64) @ marks, return_inverse=True)[1]
