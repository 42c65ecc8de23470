"""Recognise X >= 0 where it is written as rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from symdss.core.cones import NONNEGATIVE, PSD, Cones
from symdss.core.point import Point
from symdss.core.problem import Problem, derived
from symdss.core.reduction import Reduction, reduced
from symdss.linalg.types import Array, Sparse
from symdss.modeling.importers.conic.rewrite import picking


def implicit_signs(problem: Problem) -> Reduction:
    """Mark as doubly nonnegative each block whose rows keep all its entries nonnegative.

    Those rows go with their slacks. An entry that is fixed at a nonnegative value needs none.
    """
    cones, A, m = problem.cones, problem.A, problem.constraints
    if not (len(cones.psd) and np.any(cones.kind == NONNEGATIVE)):
        return Reduction(problem)
    slack = np.repeat(cones.kind == NONNEGATIVE, cones.dims) & (problem.c == 0)
    slack &= np.bincount(A.indices, minlength=cones.dim) == 1
    slacks, body = _columns(A, slack), _columns(A, ~slack)
    count, width = np.diff(slacks.indptr), np.diff(body.indptr)
    side = slacks.sign().sum(axis=1)
    signed = (count > 0) & (np.abs(side) == count) & (problem.b == 0)

    # A witness is a row with one entry of X, which it bounds below by zero or fixes.
    rows = np.flatnonzero(width == 1)
    entry, factor = body.indices[body.indptr[rows]], body.data[body.indptr[rows]]
    block, i, j, _ = cones.locate(entry)
    bounds = signed[rows] & (factor * side[rows] < 0) & (cones.kind[block] == PSD)
    witness = (bounds | ((count[rows] == 0) & (factor * problem.b[rows] >= 0))) & (i != j)
    covered = np.bincount(
        cones.block_of(np.flatnonzero(np.bincount(entry[witness]))), minlength=len(cones)
    )
    marked = (covered == cones.dims - cones.size) & (cones.degree == 1)
    marked &= np.isin(np.arange(len(cones)), block[bounds & (i != j)])
    gone = signed & (width == 0)  # what is left of X[i, j] >= 0 beside X[i, j] = 0
    gone[rows[bounds & (marked[block] | (i == j))]] = True
    if not gone.any():
        return Reduction(problem)

    # The inequalities on an entry share its multiplier. Without any, its equations do.
    witness &= marked[block] & (bounds | ~np.isin(entry, entry[bounds]))
    rows, entry, factor = rows[witness], entry[witness], factor[witness]
    shares = 1 / (factor * np.bincount(entry)[entry])
    multipliers = sp.csr_array((shares, (rows, entry)), (m, cones.dim))
    dropped = slacks[gone].tocoo()
    parts = -1 / (dropped.data * count[gone][dropped.row])
    values = sp.csr_array((parts, (dropped.col, dropped.row)), dropped.shape[::-1]) @ body[gone]
    columns = picking(np.delete(np.arange(cones.dim), dropped.col), cones.dim).T
    table = cones.table
    table[1] -= np.bincount(cones.block_of(dropped.col), minlength=len(cones))
    table[4] = marked
    target = derived(
        problem,
        c=problem.c @ columns,
        A=A[~gone] @ columns,
        b=problem.b[~gone],
        cones=Cones(*table[:, table[1] > 0]),
    )
    lift = _SignLift(
        columns + values @ columns, picking(np.flatnonzero(~gone), m).T, multipliers @ columns
    )
    return reduced(problem, "signs", target, lift, "")


def _columns(A: Sparse, mask: Array) -> Sparse:
    """A with the other columns zeroed."""
    part = sp.csr_array((A.data * mask[A.indices], A.indices, A.indptr), A.shape, copy=True)
    part.eliminate_zeros()
    return part


@dataclass(frozen=True, eq=False)
class _SignLift:
    """The slacks follow from X, and the multiplier of X >= 0 moves into y."""

    x: Sparse
    y: Sparse
    y_of_signs: Sparse

    def __call__(self, point: Point) -> Point:
        y = self.y @ point.y
        if point.signs is not None:
            y += self.y_of_signs @ np.maximum(point.signs, 0.0)
        return Point(self.x @ point.x, y, point.ray)
