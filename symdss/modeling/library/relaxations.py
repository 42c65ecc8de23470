"""The semidefinite relaxations of stable sets, cuts and quadratic assignments."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import scipy.sparse as sp

from symdss.core import arrays, vectorize
from symdss.core.cones import PSD, Cones
from symdss.core.problem import Problem, conic
from symdss.errors import InputError
from symdss.linalg.types import Array, Sparse
from symdss.machine import require_memory


def theta(graph: Any) -> Problem:
    """State Lovász's upper bound on the size of a stable set.

    Parameters
    ----------
    graph : networkx.Graph or array_like
        A NetworkX graph of any kind, or an adjacency matrix. Row k of X is its k-th node, and loops
        are ignored.

    Returns
    -------
    Problem
        Maximise <J, X> over PSD X of trace 1 that vanish on the edges.

    Examples
    --------
    >>> import networkx as nx
    >>> import symdss as sd
    >>> round(sd.solve(sd.relaxations.theta(nx.cycle_graph(5))).value, 4)
    2.2361
    """
    n, i, j = _edges(graph)
    rows = np.concatenate([np.zeros(n, dtype=np.int64), 1 + np.arange(len(i))])
    return _stable_set(Cones(PSD, n), rows, i, j)


def theta_prime(graph: Any) -> Problem:
    """State Schrijver's upper bound on the size of a stable set.

    Parameters
    ----------
    graph : networkx.Graph or array_like
        A NetworkX graph of any kind, or an adjacency matrix. Row k of X is its k-th node, and loops
        are ignored.

    Returns
    -------
    Problem
        That of `theta` with X >= 0 entrywise. One constraint then makes X vanish on all edges: that
        their entries sum to zero.

    Examples
    --------
    >>> import networkx as nx
    >>> import symdss as sd
    >>> round(sd.solve(sd.relaxations.theta_prime(nx.petersen_graph())).value, 4)
    4.0
    """
    n, i, j = _edges(graph)
    return _stable_set(Cones(PSD, n, nonnegative=True), np.repeat([0, 1], [n, len(i)]), i, j)


def max_cut(graph: Any, weight: str | None = "weight") -> Problem:
    """State the Goemans-Williamson upper bound on the weight of a cut.

    Parameters
    ----------
    graph : networkx.Graph or array_like
        A NetworkX graph of any kind, or an adjacency matrix. Row k of X is its k-th node, and loops
        are ignored.
    weight : str or None
        The edge attribute that holds the weight. An edge without it counts 1, and with None every
        edge does. Parallel or opposite edges add up.

    Returns
    -------
    Problem
        Maximise <L, X> / 4 over PSD X with unit diagonal, where L is the Laplacian.

    Examples
    --------
    >>> import networkx as nx
    >>> import symdss as sd
    >>> round(sd.solve(sd.relaxations.max_cut(nx.petersen_graph())).value, 3)
    12.5
    """
    if isinstance(weight, bool) or not isinstance(weight, Hashable):
        raise InputError(f"weight must be the name of an edge attribute or None, not {weight!r}")
    n, i, j, w = _weighted_edges(graph, weight)
    cones, nodes = Cones(PSD, n), np.arange(n)
    values = np.concatenate([w, -w, -w]) / 4
    cost = _rows(cones, np.zeros(len(values), dtype=np.int64), [i, i, j], [j, i, j], values, 1)
    diagonal = _rows(cones, nodes, [nodes], [nodes], np.ones(n), n)
    return conic(cost, diagonal, np.ones(n), cones, sense="max")


def qap(A: Any, B: Any, linear: Any = None) -> Problem:
    """State a lower bound on a quadratic assignment problem (Povh and Rendl, 2009).

    The problem is to minimise ``sum A[i, k] B[p(i), p(k)] + sum linear[i, p(i)]`` over
    permutations p.

    Parameters
    ----------
    A, B : array_like
        Real square matrices of one order n.
    linear : array_like, optional
        The cost of each single assignment, of the same shape.

    Returns
    -------
    Problem
        Its variable is doubly nonnegative, and row i n + j stands for p(i) = j.

    Examples
    --------
    >>> import symdss as sd
    >>> round(sd.solve(sd.relaxations.qap([[0, 1], [2, 0]], [[0, 3], [4, 0]])).value, 3)
    10.0
    """
    A, B = _square(A, "A"), _square(B, "B")
    linear = np.zeros_like(A) if linear is None else _square(linear, "linear")
    for name, matrix in (("B", B), ("linear", linear)):
        if matrix.shape != A.shape:
            raise InputError(f"{name} has shape {matrix.shape}, but A has {A.shape}")
    n = len(A)
    require_memory(300.0 * n**4, f"the relaxation of an assignment of {n} items")
    cost = np.kron(A, B) + np.diag(linear.ravel())
    one, others = sp.eye_array(n), sp.csr_array(1 - np.eye(n))
    units = [sp.diags_array(unit) for unit in np.eye(n)]
    sums = [sp.kron(one, unit) for unit in units] + [sp.kron(unit, one) for unit in units]
    clashes = sp.kron(one, others) + sp.kron(others, one)
    rows, b = [*sums, clashes, np.ones_like(cost)], [*[1] * (2 * n), 0, n * n]
    return Problem((cost + cost.T) / 2, rows, b, nonnegative=True)


def _stable_set(cones: Cones, rows: Array, i: Array, j: Array) -> Problem:
    """`rows` gives the constraint that holds each diagonal entry, and then each edge."""
    n, count = int(cones.size[0]), int(rows[-1]) + 1
    require_memory(40.0 * n * n, f"the all-ones matrix of order {n}")
    nodes = np.arange(n)
    A = _rows(cones, rows, [nodes, i], [nodes, j], np.ones(len(rows)), count)
    cost = -vectorize.to_vector(np.ones((n, n)))
    return conic(cost, A, np.arange(count) == 0, cones, sense="max")


def _rows(
    cones: Cones, row: Array, i: list[Array], j: list[Array], values: Array, count: int
) -> Sparse:
    block = np.zeros_like(row)
    return arrays.pack(cones, count, row, block, np.concatenate(i), np.concatenate(j), values)


def _square(value: Any, name: str) -> Array:
    matrix = arrays.numeric(value, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"{name} has shape {matrix.shape}; it must be a square matrix")
    if np.iscomplexobj(matrix):
        raise InputError(f"{name} must be real")
    return matrix


def _edges(graph: Any) -> tuple[int, Array, Array]:
    """The order, and the ends i < j of each edge once."""
    n, i, j, _ = _weighted_edges(graph, None)
    return n, *np.divmod(np.unique(i * n + j), n)


def _weighted_edges(graph: Any, weight: str | None) -> tuple[int, Array, Array, Array]:
    if hasattr(graph, "edges") and hasattr(graph, "nodes"):
        index = {node: k for k, node in enumerate(graph.nodes)}
        edges = list(graph.edges(data=True))
        n = len(index)
        i, j = (np.array([index[edge[end]] for edge in edges], dtype=np.int64) for end in (0, 1))
        w = np.ones(len(edges))
        for k, (u, v, data) in enumerate(edges):
            if weight in data:
                w[k] = arrays.scalar(data[weight], f"the weight of edge ({u!r}, {v!r})")
    else:
        n, i, j, w = _adjacency(graph)
        w = np.ones(len(w)) if weight is None else w
    if n == 0:
        raise InputError("the graph has no nodes")
    proper = i != j
    return n, np.minimum(i, j)[proper], np.maximum(i, j)[proper], w[proper]


def _adjacency(graph: Any) -> tuple[int, Array, Array, Array]:
    name = "the adjacency matrix"
    if not sp.issparse(graph) and not isinstance(graph, np.ndarray | list | tuple):
        raise InputError(f"a graph is a NetworkX graph or a matrix, not {type(graph).__name__}")
    cones, data, _ = arrays.assemble_entries(graph, [], [], (name, "", ""), None, False)
    if len(cones) != 1 or cones[0].kind != "psd" or cones[0].field != "real":
        raise InputError(f"{name} must be one real square matrix")
    data.eliminate_zeros()
    _, i, j, _ = cones.locate(data.indices)
    return cones[0].size, i, j, data.data
