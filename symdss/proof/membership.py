"""Proofs that every vector in a ball lies in a product of cones."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from symdss.core import vectorize
from symdss.core.cones import Block, Cones
from symdss.core.point import Cover
from symdss.linalg.types import Array, Sparse
from symdss.proof.balls import EPSILON, Ball, norm_above
from symdss.proof.claims import Unproved
from symdss.proof.definite import is_semidefinite, suits_dense


class Vector(NamedTuple):
    """A ball of vectors that have `values` at the ascending `positions`, and zeros elsewhere."""

    positions: Array
    values: Ball

    def at(self, where: Array) -> Ball:
        if not len(self.positions):
            return Ball.of(np.zeros(where.shape))
        found = np.searchsorted(self.positions[:-1], where)
        values, present = self.values[found], self.positions[found] == where
        return Ball(np.where(present, values.mid, 0.0), np.where(present, values.radius, 0.0))


def require_in_cone(name: str, cones: Cones, v: Vector, covers: Mapping[int, Cover]) -> None:
    """Raise `Unproved` unless each block of v that is not free lies in its cone.

    Of a PSD block with a cover, it is shown instead that its entries can be kept and the others
    chosen so as to make it PSD.
    """
    # A matrix entry is a coordinate over sqrt(2), and that division rounds twice.
    v = Vector(v.positions, v.values * Ball.of(1.0, 2 * EPSILON))
    counts = np.diff(np.searchsorted(v.positions, cones.offsets))
    for block, members in cones.batches():
        if block.kind == "free":
            continue
        covered = np.isin(members, list(covers)) & (block.kind == "psd")
        sparse = ~covered & (block.kind == "psd") & ~suits_dense(block.size, 2 * counts[members])
        starts = cones.offsets[members[~covered & ~sparse], None]
        if not (
            (not len(starts) or _holds(block, v.at(starts + np.arange(block.dim))))
            and all(_is_sparse_psd(block, _part(cones, v, k)) for k in members[sparse])
            and all(_completes(block, _part(cones, v, k), covers[k]) for k in members[covered])
        ):
            raise Unproved(f"{name} is not strictly inside the cone, in a block {block}")


def _part(cones: Cones, v: Vector, k: int) -> Vector:
    span = slice(*np.searchsorted(v.positions, cones.offsets[k : k + 2]))
    return Vector(v.positions[span] - cones.offsets[k], v.values[span])


def _holds(block: Block, rows: Ball) -> bool:
    """Whether each row, as the coordinates of such a block, lies in its cone."""
    if block.kind == "nonnegative":
        return bool(np.all(rows.lower >= 0))
    if block.kind == "soc":
        return bool(np.all(rows[:, 0].lower >= norm_above(rows[:, 1:])))
    mid, radius = (
        vectorize.to_matrix(a, block.size, block.degree) for a in (rows.mid, rows.radius)
    )
    if block.degree > 1:  # A + iB is PSD exactly if [[A, -B], [B, A]] is.
        mid, radius = (np.block([[a.real, -a.imag], [a.imag, a.real]]) for a in (mid, radius))
    return is_semidefinite(mid, radius)


def _is_sparse_psd(block: Block, v: Vector) -> bool:
    n, degree = block.size, block.degree
    i, j, part = vectorize.entry(v.positions, n)

    def lower_triangle(coordinates: Array) -> Sparse:
        # Each unit of the field becomes its real matrix, which keeps the eigenvalues.
        entries = coordinates / vectorize.weight(i, j)
        upper: Sparse = sum(
            sp.kron(sp.coo_array((entries * (part == p), (i, j)), (n, n)), unit, format="csr")
            for p, unit in enumerate(vectorize.UNITS[:degree, :degree, :degree])
        )
        return upper.T

    return is_semidefinite(lower_triangle(v.values.mid), lower_triangle(v.values.radius))


def _completes(block: Block, v: Vector, cover: Cover) -> bool:
    """A matrix given on cliques with the running intersection property has a PSD completion if
    each clique's submatrix is PSD (Grone, Johnson, Sá and Wolkowicz, 1984, Theorem 7).
    """
    if not _has_running_intersections(cover, block.size):
        return False
    reached = []
    for _, cliques in cover.batches():
        piece = Block("psd", cliques.shape[1], block.field)
        i, j, part = vectorize.layout(piece.size, piece.degree)
        where = vectorize.index(cliques[:, i], cliques[:, j], block.size, part)
        if not _holds(piece, v.at(where)):
            return False
        reached.append(where.ravel())
    return bool(np.isin(v.positions, np.concatenate(reached)).all())


def _has_running_intersections(cover: Cover, n: int) -> bool:
    """Whether all that each clique shares with earlier ones lies in its parent, an earlier one."""
    vertices, starts = cover.vertices.astype(np.int64), cover.starts
    if starts[0] != 0 or np.any(cover.sizes < 1) or np.any((vertices < 0) | (vertices >= n)):
        return False
    clique = np.repeat(np.arange(len(cover)), cover.sizes)
    pairs, parent = clique * n + vertices, cover.parent.astype(np.int64)[clique]
    seen = np.ones(len(vertices), dtype=bool)
    seen[np.unique(vertices, return_index=True)[1]] = False
    return bool(
        np.all(np.diff(pairs) > 0)
        and np.all((parent >= -1) & (parent < clique))
        and np.isin((parent * n + vertices)[seen], pairs).all()
    )
