"""Partitions from the data: rows that the data couples strongly share a part."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from symdss import deadline
from symdss.core.problem import Problem
from symdss.linalg.types import Array, Sparse, row_norms

# How much more weight new parts must hold. With no such margin, they are looser than the given
# order on two problems of benchmarks/bounds_partitions.py.
_CLEARLY = 1.25


def entry_weights(problem: Problem) -> Array:
    """How much the data uses each coordinate of the support.

    Each row of A has the weight one, shared among its entries by their squares. The cost counts as
    much as all rows together. A row that only equates two entries, as those between cliques do,
    says nothing about their size.
    """
    _, c, A = problem.support
    norms = row_norms(A)
    telling = (norms > 0) & ~((np.diff(A.indptr) == 2) & (problem.b == 0))
    weights = A.multiply(A).T @ np.divide(1, norms**2, out=np.zeros(len(norms)), where=telling)
    return np.sqrt(weights + max(telling.sum(), 1) * c**2 / (c @ c or 1.0))


def coupled_labels(problem: Problem, weights: Array, k: int, consecutive: Array) -> Array:
    """The part of each row of block k, in parts as large as those of the `consecutive` labels.

    The given order often follows the structure already, so it stays unless it is clearly worse.
    """
    cones, positions = problem.cones, problem.support.positions
    inside = slice(*np.searchsorted(positions, cones.offsets[k : k + 2]))
    _, i, j, _ = cones.locate(positions[inside])
    weights = weights[inside] * (i != j)
    half = sp.csr_array((weights, (i, j)), (cones.size[k],) * 2)
    grown = _grown(sp.csr_array(half + half.T), np.bincount(consecutive))
    new, old = (weights @ (labels[i] == labels[j]) for labels in (grown, consecutive))
    return grown if new > _CLEARLY * old else consecutive


def _grown(graph: Sparse, sizes: Array) -> Array:
    """Greedy graph growing: a part takes the row that is most tied to it, until it is full.

    Parts start at the rows of least weight, which would otherwise be stranded.
    """
    labels, ties = np.full(graph.shape[0], -1), np.zeros(graph.shape[0])
    seeds = (row for row in np.argsort(graph.sum(axis=1), kind="stable") if labels[row] < 0)
    for part, size in enumerate(sizes):
        deadline.check()
        near = np.zeros(0, dtype=np.int64)
        for _ in range(size):
            row = near[np.argmax(ties[near])] if len(near) else next(seeds)
            edges = slice(graph.indptr[row], graph.indptr[row + 1])
            labels[row] = part
            ties[graph.indices[edges]] += graph.data[edges]
            near = np.union1d(near, graph.indices[edges])
            near = near[labels[near] < 0]
        ties[near] = 0.0
    return labels
