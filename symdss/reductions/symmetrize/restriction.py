"""A problem restricted to an admissible subalgebra, and the lift of its answers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from symdss.core.cones import NONNEGATIVE, Cones
from symdss.core.point import Partial, Point
from symdss.core.problem import Problem, derived
from symdss.core.reduction import Reduction, reduced
from symdss.core.types import Array, Sparse, largest
from symdss.reductions.presolve.dependence import dependence
from symdss.reductions.symmetrize.admissible import Geometry
from symdss.reductions.symmetrize.embedding import Embedding, product
from symdss.reductions.symmetrize.rowspace import RowSpace

NAME = "symmetrize"
_NOISE = 1e-6  # of a row's length: what an inexact symmetry may add to a dependent row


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
    *,
    exact: bool = True,
    inside: bool = False,
) -> Reduction:
    """The problem on the range of `embedding`, with independent rows.

    `exact` says that equal rows are equal to rounding; `inside`, that the data is in the range.
    """
    problem, embedding = geometry.problem, embedding.ordered()
    c, A = (embedding.compress_rows(data, inside) for data in (problem.c_sparse, problem.A))
    rows = None if exact else _clearly_independent(geometry, embedding, A, rng)
    if rows is None:
        rows = dependence(A, np.zeros(problem.constraints)).kept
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


def _clearly_independent(
    geometry: Geometry, embedding: Embedding, A: Sparse, rng: np.random.Generator
) -> Array | None:
    """A basis of rows that carry noise; None if that is too costly, or if it loses a constraint."""
    m, dim = A.shape
    if not m or m * dim > max(2 * A.nnz, 1e7):
        return None
    dense = A.toarray() / np.where(geometry.rows.norms > 0, geometry.rows.norms, 1.0)[:, None]
    if m <= dim:
        gram = dense @ dense.T
        _, order, rank, _ = scipy.linalg.lapack.dpstrf(gram, tol=_NOISE**2)
        kept = np.sort(order[: rank * (gram.max() > _NOISE**2)] - 1)
    else:
        R, order = scipy.linalg.qr(dense.T, mode="r", pivoting=True)
        kept = np.sort(order[: np.sum(np.abs(np.diag(R)) > _NOISE)])
    if len(kept) == m:
        return kept
    x = embedding.expand(RowSpace(A[kept]).kernel_part(rng.standard_normal(dim)))
    moved = np.linalg.norm(x - geometry.rows.kernel_part(x))
    return kept if moved <= 1e-5 * dim**0.5 else None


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
