"""Measures of infeasibility that a change of units leaves as they are.

The DIMACS errors divide by 1 + the largest entry of b or c, which lets anything pass on tiny data,
or on one tiny row or inequality. These measures close that gap.
"""

from __future__ import annotations

import numpy as np

from symdss.core.cones import FREE, NONNEGATIVE, SOC
from symdss.core.point import Partial, Point, take
from symdss.core.problem import Problem
from symdss.linalg.types import Array, boundaries, largest, row_norms

# Error times size, in the data's units, is near one at an asymptotic solution: [[e, 1], [1, 1/e]]
# meets X[0, 0] = 0 to any tolerance. At the default tolerance this allows a hundredth of that.
_ASYMPTOTE_ALLOWANCE = 1e4
_ROW_ALLOWANCE = 1e2  # solvers bound a residual against the largest row, not against its own
_RESOLUTION = 1e-7  # of the largest entry of b: no row is held to a smaller size
_LOOSE_BOUND = 1e-4  # of the largest cost: the least size of y in a cone with costs of its own
_ROUNDING = 1e-12  # of the largest entry of b or c: anything smaller may stand for zero


class Units:
    """The natural sizes of a problem. Vectors are given on its support.

    `rows` holds the norms of the rows of A, with one for a zero row. Every feasible x reaches the
    size `x`, and `z` is that of c; either may be zero.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        positions, c, A = problem.support
        rows = row_norms(A)
        self.rows = np.where(rows > 0, rows, 1.0)
        self.x, self.z = largest(problem.b / self.rows), largest(c)
        self._counts = np.diff(np.searchsorted(positions, problem.cones.offsets))
        self._kinds = np.repeat(problem.cones.kind, self._counts)

    def relative(
        self, residual: Array, distance: Array, trace: Array, size: float, unit: float
    ) -> float:
        """One side's residual and its blocks' distances from the cone, against its own size."""
        unit, cones = unit or 1.0, self._problem.cones
        error = max(largest(residual), largest(distance))
        if np.isinf(error):
            return error
        # Only a curved cone has asymptotes.
        length = np.where((cones.kind >= SOC) & (cones.size > 1), trace / cones.size, 0.0)
        asymptote = largest(np.maximum(distance, largest(residual)) * length) / unit / unit
        return max(error / (2 * max(unit, size)), asymptote / _ASYMPTOTE_ALLOWANCE)

    def by_inequality(self, point: Point, z: Array, distance: Array) -> float:
        """Dual infeasibility, with each equation, inequality and LMI in units of its own."""
        _, c, A = self._problem.support
        c, columns = np.abs(c) * (not point.ray), self._column_peaks(A.data)
        least = 0.0 if point.ray else self.z / (largest(columns) or 1.0) or 1.0
        c, columns = self._by_cone(c), self._by_cone(columns)
        # The largest cost may be a loose bound, which says little about a cone with its own.
        floor = least * np.where(c > _ROUNDING * self.z, _LOOSE_BOUND, 1.0)
        sizes = np.maximum(c, columns * np.maximum(largest(point.y), floor))
        linear = np.where(self._kinds == FREE, np.abs(z), np.maximum(-z, 0.0))[self._kinds < SOC]
        errors = np.concatenate([linear, distance[self._problem.cones.kind >= SOC]])
        return largest(errors[sizes > 0] / sizes[sizes > 0]) / 2

    def by_row(self, x: Array | Partial) -> float:
        """The residual of each row with a small b, against the row's own terms.

        The leading coefficient of a polynomial counts, however large the constant term is.
        """
        b = self._problem.b
        sizes = np.abs(b) / self.rows
        small = np.flatnonzero((sizes > _ROUNDING * self.x) & (sizes < self.x / _ROW_ALLOWANCE))
        if not len(small):
            return 0.0
        positions, _, A = self._problem.support
        A, reach = A[small], np.zeros(len(positions))
        used = np.flatnonzero(np.bincount(A.indices))
        # An entry off the diagonal is as large as its two diagonal entries allow it to be.
        left, right = (take(x, p) for p in self._problem.cones.diagonals(positions[used]))
        reach[used] = np.sqrt(np.abs(left * right))
        terms = (abs(A) @ reach) / self.rows[small] + sizes[small] + _RESOLUTION * self.x
        residual = (A @ take(x, positions) - b[small]) / self.rows[small]
        return largest(residual / terms) / _ROW_ALLOWANCE

    def hidden_residual(self, x: Array) -> float:
        """What the rows gain from slightly negative variables with large coefficients."""
        negative = np.minimum(x, 0.0) * (self._kinds == NONNEGATIVE)
        return largest(self._problem.support.A @ negative) if negative.any() else 0.0

    def felt_size(self, x: Array) -> float:
        """The size of x as the unit rows feel it, cone by cone. A cone they miss counts in full."""
        A = self._problem.support.A
        weights = self._by_cone(
            self._column_peaks(A.data / np.repeat(self.rows, np.diff(A.indptr)))
        )
        return largest(np.where(weights > 0, weights, 1.0) * self._by_cone(np.abs(x)))

    def _column_peaks(self, data: Array) -> Array:
        peaks = np.zeros(len(self._kinds))
        np.maximum.at(peaks, self._problem.support.A.indices, np.abs(data))
        return peaks

    def _by_cone(self, values: Array) -> Array:
        """The values at the linear coordinates, then their largest in each other block."""
        peaks, used = np.zeros(len(self._counts)), self._counts > 0
        if len(values):
            peaks[used] = np.maximum.reduceat(values, boundaries(self._counts)[:-1][used])
        return np.concatenate([values[self._kinds < SOC], peaks[self._problem.cones.kind >= SOC]])
