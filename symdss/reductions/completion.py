"""Whole vectors and matrices from primal points that are known on cliques only."""

from __future__ import annotations

import numpy as np

from symdss.chordal.completion import complete
from symdss.chordal.tree import CliqueTree
from symdss.core import vectorize
from symdss.core.cones import PSD, Cones
from symdss.core.point import Partial, take
from symdss.core.spectrum import negativity
from symdss.linalg.types import Array, largest
from symdss.machine import require_memory
from symdss.tolerances import CANCELLATION, RANK

_ADVICE = "read the entries on the cliques instead"


def completed(cones: Cones, x: Array | Partial, units: Array | None = None) -> Array:
    """x as a dense vector, with every partial block PSD-completed. See `block_matrix`."""
    if not isinstance(x, Partial):
        return x
    require_memory(8.0 * cones.dim, "the completed X", _ADVICE)
    full = np.zeros(cones.dim)
    full[x.positions] = x.values
    for k, cover in x.covers.items():
        if np.any(cover.parent >= 0):
            full[cones.span(k)] = completed_block(cones, x, k, units)
    return full


def block_matrix(cones: Cones, x: Array | Partial, k: int, units: Array | None = None) -> Array:
    """Block k of x as a new array: a matrix, completed if need be, or a vector if it is not PSD.

    A quaternionic block comes as a complex matrix of twice its order. A completion spreads the
    cliques' least eigenvalue over all rows, so it is made in the `units` of the diagonal entries.
    """
    if cones.kind[k] != PSD:
        return _known(cones, x, k)
    n, degree = int(cones.size[k]), int(cones.degree[k])
    require_memory(32.0 * degree * n * n * (1 + degree // 4), f"block {k}, of order {n},", _ADVICE)
    matrix = vectorize.to_matrix(_known(cones, x, k), n, degree)
    if not isinstance(x, Partial) or k not in x.covers:
        return matrix
    cover, copies = x.covers[k], 1 + degree // 4
    rows = (copies * cover.vertices[:, None] + np.arange(copies)).ravel()
    tree, scale = CliqueTree(rows, copies * cover.starts, cover.parent), np.ones((1, 1))
    if units is not None:  # powers of two leave the known entries exactly as they are
        sizes = np.maximum(
            units[cones.first[k] : cones.first[k + 1]], matrix.diagonal().real[::copies]
        )
        roots = np.repeat(2.0 ** np.rint(np.log2(sizes) / 2), copies)
        scale = np.outer(roots, roots)
    matrix /= scale
    matrix = complete(matrix, tree)
    matrix *= scale
    return _quaternionic(matrix) if degree == 4 else matrix


def completed_block(cones: Cones, x: Partial, k: int, units: Array | None = None) -> Array:
    """The coordinates of PSD block k, completed."""
    return vectorize.to_vector(block_matrix(cones, x, k, units), int(cones.degree[k]))


def gram_factor(cones: Cones, x: Partial, k: int, units: Array) -> Array:
    """A U for which U U' completes real or complex block k, with the largest clique's width.

    Each clique's Cholesky factor is turned to agree with the rows that its parent has fixed. The
    diagonal grows by the least share of itself, or of `units`, that makes the cliques definite.
    """
    cover, degree, n = x.covers[k], int(cones.degree[k]), int(cones.size[k])
    diagonal = take(x, cones.diagonal[cones.first[k] : cones.first[k + 1]])
    roots, stacks = np.sqrt(np.maximum(np.abs(diagonal), units)), []
    for members, cliques in cover.batches():
        i, j, part = vectorize.layout(cliques.shape[1], degree)
        entries = take(x, cones.position(k, cliques[:, i], cliques[:, j], part))
        entries /= roots[cliques[:, i]] * roots[cliques[:, j]]
        stacks.append(
            (members, vectorize.to_matrix(np.nan_to_num(entries), cliques.shape[1], degree))
        )
    shift = max(largest(negativity(stack)) for _, stack in stacks) * (1 + RANK) + CANCELLATION
    factors: dict[int, Array] = {}
    for members, stack in stacks:
        shifted = stack + shift * np.eye(stack.shape[1])
        factors.update(zip(members.tolist(), np.linalg.cholesky(shifted), strict=True))
    U = np.zeros((n, cover.sizes.max()), dtype=complex if degree == 2 else float)
    fixed = np.zeros(n, dtype=bool)
    for clique in range(len(cover)):
        rows, L = cover[clique], factors[clique]
        old = fixed[rows]
        left, _, right = np.linalg.svd(L[old].conj().T @ U[rows[old]], full_matrices=False)
        U[rows[~old]], fixed[rows] = L[~old] @ left @ right, True
    return U * roots[:, None]


def _known(cones: Cones, x: Array | Partial, k: int) -> Array:
    """The coordinates of block k, zero where they are unknown."""
    span = cones.span(k)
    if not isinstance(x, Partial):
        return x[span].copy()
    start, stop = np.searchsorted(x.positions, [span.start, span.stop])
    vector = np.zeros(cones.dims[k])
    vector[x.positions[start:stop] - span.start] = x.values[start:stop]
    return vector


def _quaternionic(matrix: Array) -> Array:
    """The mean of a matrix and its conjugate by j, which is as definite and is quaternionic."""
    z = (matrix[0::2, 0::2] + matrix[1::2, 1::2].conj()) / 2
    w = (matrix[0::2, 1::2] - matrix[1::2, 0::2].conj()) / 2
    matrix[0::2, 0::2], matrix[1::2, 1::2] = z, z.conj()
    matrix[0::2, 1::2], matrix[1::2, 0::2] = w, -w.conj()
    return matrix
