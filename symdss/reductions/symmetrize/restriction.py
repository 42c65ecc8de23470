"""A problem restricted to an admissible subalgebra, and the lift of its answers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from symdss.algebra.wedderburn import Unverified
from symdss.core.cones import NONNEGATIVE, Cones
from symdss.core.point import Partial, Point
from symdss.core.problem import Problem, derived
from symdss.core.reduction import Reduction, reduced
from symdss.linalg.dependence import dependence
from symdss.linalg.rowspace import RowSpace
from symdss.linalg.types import Array, Sparse, largest, row_norms
from symdss.reductions.symmetrize.admissible import Geometry
from symdss.reductions.symmetrize.embedding import Embedding, product

NAME = "symmetrize"
_VANISHED = 1e-10  # of a row's length: a shorter restriction is zero
_NOISE = 1e-6  # of a row's length: what an inexact symmetry may add to a dependent row
_FAINT, _ROUNDING = 1e-2, 1e-11  # of the largest entry of b or c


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
        if largest(excess := embedding.remainder(slack)) > 1e-11 * largest(slack):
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
    if _drowns_a_row(geometry, embedding) or _drowns_a_cost(geometry, embedding):
        raise Unverified("the symmetry fits the large data only; rescale it, or lower a big bound")
    c, A = (embedding.compress_rows(data, inside) for data in (problem.c_sparse, problem.A))
    rows = _independent(geometry, embedding, A, rng)
    # A row 0 = b is the proof that the problem is infeasible.
    rows = np.concatenate([rows, np.flatnonzero((geometry.rows.norms == 0) & (problem.b != 0))[:1]])
    A, b, cones = A[rows], problem.b[rows], embedding.cones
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


def _faint(sizes: Array) -> Array:
    """The sizes that are small beside the largest, and yet more than its rounding."""
    return (sizes < _FAINT * largest(sizes)) & (sizes > _ROUNDING * largest(sizes))


def _drowned(errors: Array, sizes: Array) -> bool:
    return bool(np.any(_faint(sizes) & (errors > _NOISE * sizes + _ROUNDING * largest(sizes))))


def _drowns_a_row(geometry: Geometry, embedding: Embedding) -> bool:
    """Whether a small entry of b breaks a symmetry that was judged against a large one."""
    rows, problem = geometry.rows, geometry.problem
    norms = np.where(rows.norms > 0, rows.norms, np.inf)
    if not _faint(sizes := np.abs(problem.b) / norms).any():
        return False
    lost = problem.A @ embedding.remainder(rows.spread(geometry.solution))
    return _drowned(np.abs(lost) / norms, sizes)


def _drowns_a_cost(geometry: Geometry, embedding: Embedding) -> bool:
    """The same for a block of small costs, as in an LMI beside a bound of 1e8."""
    problem = geometry.problem
    starts = problem.cones.offsets[:-1]
    if len(starts) < 2 or not _faint(sizes := np.maximum.reduceat(np.abs(problem.c), starts)).any():
        return False
    lost = embedding.remainder(geometry.rows.kernel_part(problem.c))
    return _drowned(np.maximum.reduceat(np.abs(lost), starts), sizes)


def _independent(
    geometry: Geometry, embedding: Embedding, A: Sparse, rng: np.random.Generator
) -> Array:
    """A basis of the restricted rows, which carry the noise of the symmetry.

    A dependent row that is kept for its noise would be a false constraint. So rows are dropped at
    a loose tolerance where that is affordable, and the kernel then shows whether that was right.
    """
    lengths, dim = geometry.rows.norms, A.shape[1]

    def exactly(rows: Array) -> Array:
        return rows[dependence(A[rows], np.zeros(len(rows))).kept]

    rows = np.flatnonzero(row_norms(A) > _VANISHED * lengths)
    dense = bool(embedding.rotations) and len(rows) * dim <= max(2 * A.nnz, 1e7)
    if not dense:
        rows = exactly(rows)
    if not len(rows) or not (dense or len(rows) * dim * min(len(rows), dim) <= 2e8):
        return rows
    kept = rows[_pivots(A[rows].toarray() / lengths[rows, None])]
    if len(kept) < len(rows):
        x = embedding.expand(RowSpace(A[kept]).kernel_part(rng.standard_normal(dim)))
        if np.linalg.norm(x - geometry.rows.kernel_part(x)) > 1e-5 * dim**0.5:
            return exactly(rows) if dense else rows
    return kept


def _pivots(rows: Array) -> Array:
    """Ascending indices of rows that span all the others to within the noise."""
    if len(rows) > rows.shape[1]:
        R, order = scipy.linalg.qr(rows.T, mode="r", pivoting=True)
        return np.sort(order[: np.sum(np.abs(np.diag(R)) > _NOISE)])
    gram = rows @ rows.T
    _, order, rank, _ = scipy.linalg.lapack.dpstrf(gram, tol=_NOISE**2)
    return np.sort(order[: rank * (gram.max() > _NOISE**2)] - 1)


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
