"""Remove free variables: drop dependent ones, and substitute others out of the rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from symdss.core.cones import FREE, Cones
from symdss.core.point import Partial, Point, take
from symdss.core.problem import Problem, derived, spread
from symdss.core.reduction import Reduction, reduced
from symdss.linalg.dependence import dependence
from symdss.linalg.elimination import eliminate
from symdss.linalg.types import Array, with_entries
from symdss.tolerances import RANK


def eliminate_free(problem: Problem, *, fill: float = 0.0) -> Reduction:
    """Leave independent free columns, and substitute out those that are cheap to.

    With `fill`, A may grow to that many entries. If free variables alone improve the objective
    for ever, some with a cost and an empty column stay.
    """
    cones = problem.cones
    if not np.any(cones.kind == FREE):
        return Reduction(problem)
    positions, c, A = problem.support
    free = np.flatnonzero(cones.kind[cones.block_of(positions)] == FREE)
    equations = sp.csr_array(A[:, free].T)
    if (sizes := np.abs(equations.data)).min(initial=np.inf) < np.sqrt(RANK) * sizes.max(
        initial=0.0
    ):
        # The rank depends on the units of y, which `balance` does not look at.
        equations = with_entries(equations, equations.data * problem.units.y[equations.indices])
    independent, contradiction = dependence(equations, c[free])
    candidates = staying = free[independent]
    if contradiction is not None:
        # With the basis gone, the columns of the improving direction are empty.
        staying, fill = np.union1d(candidates, free[contradiction != 0]), np.inf
    # The objective is a last row, with the offset as its right-hand side in a last column.
    tableau = sp.block_array(
        [[A, sp.csr_array(problem.b[:, None])], [c[None], np.array([[-problem.offset]])]],
        format="csr",
    )
    tableau, rows, pivots = eliminate(tableau, candidates, fill)
    every = cones.coordinates(cones.kind == FREE)
    removed = np.setdiff1d(every, positions[np.setdiff1d(staying, pivots)])
    if not len(removed):
        return Reduction(problem)
    columns = np.flatnonzero(~np.isin(positions, removed))
    target = _shrunk(cones, removed)[0]
    moved = positions[columns] - np.searchsorted(removed, positions[columns])
    data = spread(tableau[:, columns], moved, target.dim)
    right = tableau[:, [len(positions)]].toarray().ravel()
    smaller = derived(
        problem, c=data[-1:], A=data[:-1], b=right[:-1], cones=target, offset=-right[-1]
    )
    lift = FreeLift(problem, removed, rows, positions[pivots])
    return reduced(problem, "free", smaller, lift, f"{len(removed)} free variables removed")


def _shrunk(cones: Cones, removed: Array) -> tuple[Cones, Array]:
    """The cone without some free coordinates, and the blocks that are left."""
    table = cones.table
    table[1] -= np.bincount(cones.block_of(removed), minlength=len(cones))
    blocks = np.flatnonzero(table[1])
    return Cones(*table[:, blocks]), blocks


@dataclass(frozen=True, eq=False)
class FreeLift:
    """Put back the `removed` coordinates: `pivots` solve the equations `rows`, the rest are zero.

    The multipliers of those rows make the slack vanish at the pivots.
    """

    source: Problem
    removed: Array
    rows: Array
    pivots: Array

    def __call__(self, point: Point) -> Point:
        from scipy.sparse.linalg import splu

        positions, c, A = self.source.support
        gaps = self.removed - np.arange(len(self.removed))
        x: Array | Partial
        if isinstance(point.x, Partial):
            old, blocks = point.x.positions, _shrunk(self.source.cones, self.removed)[1]
            at = np.searchsorted(old, gaps)
            known = np.insert(old + np.searchsorted(gaps, old, side="right"), at, self.removed)
            values = np.insert(point.x.values, at, 0.0)
            x = Partial(known, values, {int(blocks[k]): v for k, v in point.x.covers.items()})
            slots = np.searchsorted(known, self.pivots)
        else:
            x = values = np.insert(point.x, gaps, 0.0)
            slots = self.pivots
        y = np.zeros(self.source.constraints)
        y[np.setdiff1d(np.arange(len(y)), self.rows)] = point.y
        if len(self.rows):
            columns, weight = np.searchsorted(positions, self.pivots), 0.0 if point.ray else 1.0
            equations = A[self.rows]
            factor = splu(sp.csc_array(equations[:, columns]))
            right = weight * self.source.b[self.rows] - equations @ take(x, positions)
            values[slots] = factor.solve(right)
            y[self.rows] = factor.solve((weight * c - A.T @ y)[columns], trans="T")
        signs = None if point.signs is None else np.insert(point.signs, gaps, 0.0)
        return Point(x, y, point.ray, signs)
