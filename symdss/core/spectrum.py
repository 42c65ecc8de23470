"""How far vectors lie outside the cone, block by block."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from symdss.core import vectorize
from symdss.core.cones import Block, Cones
from symdss.core.point import Cover, Partial, plus, take
from symdss.linalg.definite import least_shift
from symdss.linalg.types import Array, Sparse, largest
from symdss.tolerances import ROUNDING

_DENSE_ORDER = 150  # below this a dense factorisation beats a sparse one


def negativity(matrices: Array) -> Array:
    """max(0, -least eigenvalue) of each Hermitian matrix in a stack, to rounding."""
    n = matrices.shape[-1]
    if n > 8:
        # Cholesky costs a fraction of an eigenvalue, and succeeds on almost every answer.
        shifted, diagonal = matrices.copy(), np.arange(n)
        shifted[:, diagonal, diagonal] *= 1 + n * ROUNDING
        shifted[:, diagonal, diagonal] += 1e-300
        if _all_definite(shifted):
            return np.zeros(len(matrices))
    return np.maximum(0.0, -np.linalg.eigvalsh(matrices)[:, 0])


def _all_definite(matrices: Array) -> bool:
    """By Cholesky, which may overwrite the matrices."""
    if len(matrices) == 1:  # in place, LAPACK takes a third of the time that NumPy does
        (factor,) = scipy.linalg.get_lapack_funcs(["potrf"], [matrices])
        upper, failed = factor(matrices[0].T, lower=True, clean=False, overwrite_a=True)
        return not failed and bool(np.isfinite(upper.diagonal()).all())
    try:
        np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return False
    return True


def violations(
    cones: Cones,
    v: Array | Partial,
    *,
    sparse: bool = False,
    sizes: Array | None = None,
    among: Array | None = None,
) -> tuple[Array, Array]:
    """For each block, the least t for which v + tI lies in its cone, and the trace of v.

    Entries that a partial v lacks are to be completed, or are zero if `sparse`. With `sizes`, one
    for each diagonal entry, v is first taken through the congruence that divides its diagonal by
    them. Free blocks, and those outside the mask `among`, give zeros.
    """
    distance, trace = np.zeros(len(cones)), np.zeros(len(cones))
    among = np.ones(len(cones), dtype=bool) if among is None else among
    whole, values, starts = np.ones(len(cones), dtype=bool), v, cones.offsets
    roots = None if sizes is None else np.sqrt(sizes)
    if isinstance(v, Partial):
        if roots is not None:
            v, roots = replace(v, values=v.values / roots[cones.ends(v.positions)].prod(0)), None
        whole[list(v.covers)] = False
        values, starts = v.values, np.searchsorted(v.positions, cones.offsets)
        if np.any(np.diff(starts)[whole] != cones.dims[whole]):
            return distance + np.inf, trace
        for k, cover in v.covers.items():
            if not among[k]:
                continue
            span, diagonal = slice(starts[k], starts[k + 1]), np.arange(cones.size[k])
            local = Partial(v.positions[span] - cones.offsets[k], v.values[span], {})
            measure = _sparse_negativity if sparse else _completion_negativity
            distance[k] = measure(local, cover, int(cones.size[k]), int(cones.degree[k]))
            trace[k] = np.abs(take(local, vectorize.index(diagonal, diagonal))).sum()
    assert not isinstance(values, Partial)
    for block, members in cones.batches():
        members = members[whole[members] & among[members]]
        if block.kind == "free" or not len(members):
            continue
        rows = values[starts[members, None] + np.arange(block.dim)]
        order = np.arange(cones.orders[members[0]])
        own = None if roots is None else roots[cones.first[members, None] + order]
        distance[members], trace[members] = _of_batch(block, rows, own)
    return np.maximum(distance, 0.0), trace


def rounding_margins(cones: Cones, terms: Array) -> Array:
    """Margins that outweigh the rounding of a vector whose diagonal sums terms of these sizes."""
    return 4 * ROUNDING * np.repeat(cones.orders, cones.orders) * terms


def exceeds(
    cones: Cones, v: Array | Partial, margins: Array, among: Array, *, sparse: bool = False
) -> bool:
    """Whether the blocks in a mask stay in their cones when `margins` leave the diagonal."""
    v = plus(v, cones.diagonal, -margins)
    sizes = np.where(np.repeat(among, cones.orders), take(v, cones.diagonal), 1.0)
    if not np.all(sizes > 0):
        return False
    return not violations(cones, v, sparse=sparse, sizes=sizes, among=among)[0].any()


def _of_batch(block: Block, rows: Array, roots: Array | None) -> tuple[Array, Array]:
    if block.kind != "psd":
        rows = rows if roots is None else rows / roots**2
        if block.kind == "nonnegative":
            return -rows.min(axis=1), np.abs(rows).sum(axis=1)
        return np.linalg.norm(rows[:, 1:], axis=1) - rows[:, 0], np.abs(rows[:, 0])
    matrices = vectorize.to_matrix(rows[0] if len(rows) == 1 else rows, block.size, block.degree)
    matrices = matrices.reshape(-1, *matrices.shape[-2:])
    copies = matrices.shape[-1] // block.size  # a quaternion takes two complex rows
    if roots is not None:
        roots = np.repeat(roots, copies, axis=1)
        matrices /= roots[:, :, None]
        matrices /= roots[:, None, :]
    return negativity(matrices), np.abs(np.einsum("kii->ki", matrices)).sum(axis=1) / copies


def _first_appearances(cover: Cover, n: int) -> Array | None:
    """Mark where each vertex is new, if the cover is whole and has running intersections."""
    clique = np.repeat(np.arange(len(cover)), cover.sizes)
    keys = clique * n + cover.vertices
    vertices, first = np.unique(cover.vertices, return_index=True)
    new = np.zeros(len(keys), dtype=bool)
    new[first] = True
    valid = (
        np.array_equal(vertices, np.arange(n))
        and np.all(np.diff(keys) > 0)
        and np.all(cover.parent < np.arange(len(cover)))
        and np.all(np.isin(cover.parent[clique[~new]] * n + cover.vertices[~new], keys))
    )
    return new if valid else None


def _completion_negativity(x: Partial, cover: Cover, n: int, degree: int) -> float:
    # Grone: on a chordal pattern the best completion's least eigenvalue is that of the cliques.
    # Neither chordality nor the extent of the cliques is taken on trust.
    new = _first_appearances(cover, n)
    if new is None:
        return np.inf
    shared = np.add.reduceat(~new, cover.starts[:-1], dtype=np.int64)
    known = vectorize.dimension(cover.sizes, degree) - vectorize.dimension(shared, degree)
    if known.sum() != len(x.positions):
        return np.inf
    worst = 0.0
    for _, cliques in cover.batches():
        size = cliques.shape[1]
        i, j, part = vectorize.layout(size, degree)
        rows = take(x, vectorize.index(cliques[:, i], cliques[:, j], n, part))
        if np.isnan(rows).any():
            return np.inf
        worst = max(worst, largest(negativity(vectorize.to_matrix(rows, size, degree))))
    return worst


def _sparse_negativity(z: Partial, cover: Cover, n: int, degree: int) -> float:
    if n <= _DENSE_ORDER or 8 * len(z.values) > vectorize.dimension(n, degree):
        dense = np.zeros(vectorize.dimension(n, degree))
        dense[z.positions] = z.values
        return float(negativity(vectorize.to_matrix(dense, n, degree)[None])[0])
    new = _first_appearances(cover, n)
    if new is None:
        return np.inf
    # Vertices in reverse order of first appearance are eliminated without fill.
    rank = np.argsort(cover.vertices[new][::-1])
    i, j, part = vectorize.entry(z.positions, n)
    entries = z.values / np.where(i == j, 2.0, vectorize.SQRT2)
    half: Sparse = sum(
        sp.kron(sp.coo_array((entries[k], (rank[i[k]], rank[j[k]])), (n, n)), unit, format="csc")
        for k, unit in ((part == p, vectorize.UNITS[p, :degree, :degree]) for p in range(degree))
    )
    return least_shift(half + half.T)
