"""Positive semidefinite completion along a clique tree."""

from __future__ import annotations

import numpy as np

from symdss.chordal.tree import CliqueTree
from symdss.core.spectrum import negativity
from symdss.linalg.types import Array, boundaries, largest
from symdss.tolerances import ROUNDING


def complete(matrix: Array, tree: CliqueTree) -> Array:
    """A Hermitian matrix that agrees with `matrix` on the cliques; the rest must come as zeros.

    Its least eigenvalue is the least of the cliques' or zero, up to rounding (Grone, Johnson, Sá
    and Wolkowicz). With definite cliques it is the completion of greatest determinant.
    """
    scale = largest(matrix)
    if not (tree.separators.any() and 0 < scale < np.inf):
        return matrix
    order = tree.vertices[~tree.shared]  # what is complete so far is then a leading block
    rank = np.argsort(order)
    work = matrix[np.ix_(order, order)] / scale
    shift = max(
        largest(negativity(work[rank[cliques][:, :, None], rank[cliques][:, None, :]]))
        for _, cliques in tree.batches()
    )
    new, old = boundaries(tree.sizes - tree.separators), boundaries(tree.separators)
    separators = rank[tree.vertices[tree.shared]]
    for k in np.flatnonzero(tree.separators):
        # The shift outgrows each step's rounding, so what is complete stays definite under it and
        # no error is amplified by a singular separator.
        margin = ROUNDING * (tree.starts[k + 1] - tree.starts[k])
        shift += margin
        _extend(work, separators[old[k] : old[k + 1]], new[k], new[k + 1], shift, margin)
    work *= scale
    return work[np.ix_(rank, rank)]


def _extend(
    work: Array, separator: Array, start: int, stop: int, shift: float, margin: float
) -> None:
    """Fill X[N, R] = X[N, S] inv(X[S, S] + shift) X[S, R] for the new vertices N = start:stop."""
    rows = work[separator, :stop]
    values, vectors = np.linalg.eigh(rows[:, separator])
    # Half of the inverse goes to each side: both factors are then bounded, while the inverse isn't.
    half = (vectors.conj().T @ rows) / np.sqrt(np.maximum(values + shift, margin))[:, None]
    fill = half[:, :start].conj().T @ half[:, start:]
    fill[separator] = rows[:, start:]
    work[:start, start:stop] = fill
    work[start:stop, :start] = fill.conj().T
