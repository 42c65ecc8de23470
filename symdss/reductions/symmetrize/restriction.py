"""A problem restricted to an admissible subalgebra, and the lift of its answers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from symdss.algebra.wedderburn import reference
from symdss.core.cones import NONNEGATIVE, Cones
from symdss.core.point import Partial, Point
from symdss.core.problem import Problem, derived
from symdss.core.reduction import Reduction, reduced
from symdss.linalg.dependence import dependence
from symdss.linalg.rank import row_basis
from symdss.linalg.rowspace import RowSpace
from symdss.linalg.types import Array, Sparse, row_norms
from symdss.reductions.symmetrize.admissible import Geometry
from symdss.reductions.symmetrize.embedding import BASIS_NOISE, Embedding, product
from symdss.reductions.symmetrize.partition import Partition
from symdss.reductions.symmetrize.verification import verify
from symdss.tolerances import DATA_NOISE, RANK

NAME = "symmetrize"
# With fewer rows than this, restricting them all costs less than finding the equal ones first.
_FEW_ROWS = 100
# Rows are pivoted on as a dense array if that takes at most so many operations, or, in a rotated
# basis, where their noise makes it necessary, if it has at most so many entries.
_DENSE_WORK, _DENSE_ENTRIES = 2e8, 1e7


@dataclass(frozen=True, eq=False)
class SymmetryLift:
    """The reduced rows are `rows` of the source, then one sign row for each of `sign_classes`."""

    source: Problem
    embedding: Embedding
    cones: Cones
    rows: Array
    sign_classes: Array

    @cached_property
    def rowspace(self) -> RowSpace:
        return RowSpace(self.source.A)

    def __getstate__(self) -> dict[str, Any]:
        # A sparse factorisation cannot be sent to another process; it is made again there.
        return {name: value for name, value in vars(self).items() if name != "rowspace"}

    def __call__(self, point: Point) -> Point:
        embedding, source, x = self.embedding, self.source, point.x
        if isinstance(x, Partial):
            from symdss.reductions.completion import completed

            x = completed(self.cones, x)
        y = np.zeros(source.constraints)
        y[self.rows] = point.y[: len(self.rows)]
        # The true slack is the projection of this one, and differs from it by a sum of rows.
        slack = (0.0 if point.ray else source.c) - source.A.T @ y
        excess = embedding.remainder(slack)
        excess[np.abs(excess) <= BASIS_NOISE * np.abs(slack)] = 0  # rounding, which would spread
        if excess.any():
            y += self.rowspace.coefficients(excess)
        signs = None
        if source.cones.nonnegative.any():
            t = np.zeros(embedding.cones.dim)
            t[self.sign_classes] = point.y[len(self.rows) :]
            signs = embedding.classes @ t
        return Point(
            embedding.expand(embedding.mix @ x[: embedding.cones.dim]), y, point.ray, signs
        )


def restrict(
    geometry: Geometry,
    embedding: Embedding,
    rng: np.random.Generator,
    how: str,
    inside: bool = False,
) -> Reduction:
    """The problem on the range of `embedding`. `inside` says that the data lies in that range."""
    problem, embedding = geometry.problem, embedding.ordered()
    rows = _distinct_rows(geometry, embedding)
    c, A = (embedding.compress_rows(data, inside) for data in (problem.c_sparse, problem.A[rows]))
    kept = _independent_rows(geometry, embedding, A, geometry.rows.norms[rows], rng)
    rows, A, cones = rows[kept], A[kept], embedding.cones
    verify(geometry, embedding, c, A, problem.b[rows], rng)
    # A row 0 = b is the proof that the problem is infeasible.
    rows = np.concatenate([rows, np.flatnonzero((geometry.rows.norms == 0) & (problem.b != 0))[:1]])
    A.resize(len(rows), cones.dim)
    b = problem.b[rows]
    signs = _sign_classes(geometry, embedding, A, b)
    c, A = product(c, embedding.mix), product(A, embedding.mix)
    if count := len(signs):
        c = sp.hstack([c, sp.csr_array((1, count))])
        A = sp.block_array([[A, None], [embedding.mix[signs], -sp.eye_array(count)]], format="csr")
        b, cones = np.append(b, np.zeros(count)), Cones.join([cones, Cones(NONNEGATIVE, count)])
    lift = SymmetryLift(problem, embedding, cones, rows, signs)
    vars(lift)["rowspace"] = geometry.rows
    note = f"{how}: dimension {problem.cones.dim:,} to {embedding.cones.dim:,}"
    return reduced(problem, NAME, derived(problem, c=c, A=A, b=b, cones=cones), lift, note)


def _distinct_rows(geometry: Geometry, embedding: Embedding) -> Array:
    """The first of each set of rows that restrict to the same row, up to its sign and length.

    Two random elements of the subalgebra tell such rows, at one product with A each, so that only
    one row of an orbit is ever restricted. Rows that restrict to zero are left out.
    """
    A, norms = geometry.problem.A, geometry.rows.norms
    if len(norms) < _FEW_ROWS:
        return np.arange(len(norms))
    classes = Partition(np.zeros(len(norms), np.int64), np.zeros(len(norms), np.int8), 1)
    choices, lengths = reference(), np.where(norms > 0, norms, 1.0)
    for _ in range(2):
        classes = classes.refined(A @ embedding.sample(choices) / lengths)
    return classes.canonical()[1]


def _independent_rows(
    geometry: Geometry, embedding: Embedding, A: Sparse, lengths: Array, rng: np.random.Generator
) -> Array:
    """A basis of the restricted rows A, whose `lengths` were those given before the restriction.

    They carry the noise of the symmetry, and a dependent row that is kept for its noise would be a
    false constraint. So rows are dropped at the loose tolerance RANK where that is affordable, and
    the kernel then shows whether that was right.
    """

    def exactly(rows: Array) -> Array:
        return rows[dependence(A[rows], np.zeros(len(rows))).kept]

    rows, dim = np.flatnonzero(row_norms(A) > DATA_NOISE * lengths), A.shape[1]
    dense = bool(embedding.rotations) and len(rows) * dim <= max(2 * A.nnz, _DENSE_ENTRIES)
    if not dense:
        rows = exactly(rows)
    if not len(rows) or not (dense or len(rows) * dim * min(len(rows), dim) <= _DENSE_WORK):
        return rows
    kept = np.sort(rows[row_basis(A[rows].toarray() / lengths[rows, None]).rows])
    if len(kept) < len(rows):
        x = embedding.expand(RowSpace(A[kept]).kernel_part(rng.standard_normal(dim)))
        if np.linalg.norm(x - geometry.rows.kernel_part(x)) > 10 * RANK * dim**0.5:
            return exactly(rows) if dense else rows
    return kept


def _sign_classes(geometry: Geometry, embedding: Embedding, A: Sparse, b: Array) -> Array:
    """The classes of doubly nonnegative entries, less those that a row fixes at a good value."""
    algebra, cones = geometry.algebra, geometry.problem.cones
    if not cones.nonnegative.any():
        return np.zeros(0, dtype=np.int64)
    entries = np.repeat(cones.nonnegative, cones.dims)
    entries[algebra.diagonal] = False
    needed = embedding.classes.T @ entries.astype(float) != 0
    single = np.flatnonzero(np.diff(A.indptr) == 1)
    single = single[b[single] * A.data[A.indptr[single]] >= 0]
    needed[A.indices[A.indptr[single]]] = False
    return np.flatnonzero(needed)
