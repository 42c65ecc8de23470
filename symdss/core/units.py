"""The natural units of a problem: those in which the entries of its data are nearest to one.

A problem stays the same when a row, the objective or b is scaled, or a block is taken through a
positive diagonal congruence. Least squares on the logarithms of the entries (Curtis and Reid)
commutes with all of these, so the data in natural units does not depend on how it was stated.

The data is one matrix, with c as its last row and b as its last column. An entry in row r, at a
coordinate whose ends are the diagonal entries p and q, is multiplied by exp(u[r] + v[p] + v[q]).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from symdss.core import vectorize
from symdss.core.cones import FREE, Cones
from symdss.linalg.types import Array, Sparse, largest, row_norms
from symdss.tolerances import RANK, ROUNDING

# An entry that the fit leaves far below one says little about the units, and one that it leaves far
# above cannot be ignored. So outside this range of logarithms an entry's weight follows its size.
_TYPICAL = (-5.0, 3.0)
# An entry that alone ties two parts of the data together fixes their units at any weight.
_LOG_WEIGHTS = (-18.0, 9.0)
_INEQUALITY = 1e-2  # the weight of an inequality's entries: its bound may be far from the solution
_NOISE = 16 * ROUNDING
_ROUNDS = 8  # of reweighting; noise is found in two or three
_ITERATIONS = 300
_LOG_RANGE = 300.0  # so that the product of two units is finite


class Units(NamedTuple):
    """The size in the user's terms of one natural unit.

    `x` holds that of each diagonal entry of X, `rows` that of each entry of b, and `value` is the
    objective's. An entry off the diagonal has the geometric mean of its ends.
    """

    x: Array
    rows: Array
    value: float

    @property
    def z(self) -> Array:
        return self.value / self.x

    @property
    def y(self) -> Array:
        return self.value / self.rows

    def of_x(self, ends: Array) -> Array:
        """The unit of the coordinates of x that have these ends."""
        roots = np.sqrt(self.x)
        return roots[ends[0]] * roots[ends[1]]


def fit_units(
    cones: Cones,
    support: tuple[Array, Array, Sparse],
    ends: Array,
    b: Array,
    accuracy: float = 1e-3,
) -> Units:
    """Fit the units until the mean logarithm at each diagonal entry is within `accuracy` of zero.

    `support` and `ends` are those of the problem.
    """
    _, c, A = support
    count = int(cones.first[-1])
    stated = np.diff(A.indptr) > 0  # a row 0 = b says nothing of the units of b
    rhs = _without_noise(A, b * stated)
    data = _Entries(A, c, rhs, np.append(ends, [[count], [count]], axis=1), count + 1)
    data.discount(*_inequalities(cones, support, ends))
    v, emphasis = np.zeros(count + 1), np.zeros(len(data.logs))
    u, v, _ = data.fit(data.shares, v, accuracy)
    for _ in range(_ROUNDS):
        logs = data.scaled(u, v)
        excess = np.clip(logs - np.clip(logs, *_TYPICAL), *_LOG_WEIGHTS)
        if not (excess.any() or emphasis.any()):
            break
        # A large entry keeps its weight while that holds it near one, or it would come back.
        emphasis = np.where(excess >= 0, np.maximum(emphasis, excess), excess)
        before = u
        u, v, moved = data.fit(data.shares * np.exp(emphasis), v, accuracy)
        if not moved and largest(u - before) <= accuracy:
            break
    # Only u + v + v is determined. Without b or without c, one more scale is free.
    if not rhs.any():
        v[-1] = -u[-1] / 2
    if not c.any():
        u[-1] = -2 * v[-1]
    x, rows, value = (
        np.exp(np.clip(logs, -_LOG_RANGE, _LOG_RANGE))
        for logs in (2 * (v[:-1] - v[-1]), -u[:-1] - 2 * v[-1], -u[-1] - 2 * v[-1])
    )
    rows[~stated] = largest(b[stated]) or 1.0
    return Units(x, rows, float(value))


def _inequalities(
    cones: Cones, support: tuple[Array, Array, Sparse], ends: Array
) -> tuple[Array, Array]:
    """The rows that have a slack, and the nonnegative coordinates that have a cost."""
    _, c, A = support
    rows, columns = np.zeros(A.shape[0], dtype=bool), np.zeros(len(c), dtype=bool)
    if (scalar := ~cones.curved & (cones.kind != FREE)).any():
        columns = np.repeat(scalar, cones.orders)[ends[0]]
        slacks = columns & (np.bincount(A.indices, minlength=len(c)) == 1) & (c == 0)
        rows[np.searchsorted(A.indptr, np.flatnonzero(slacks[A.indices]), "right") - 1] = True
    return rows, columns & (c != 0)


def _without_noise(A: Sparse, b: Array) -> Array:
    """b without the entries that are the rounding of a zero, in the user's rows and in unit rows.

    No fit can tell X[0, 0] = 1e-17 from a small unit, so here the user's units are believed.
    """
    sizes = np.abs(b)
    noise = sizes < _NOISE * min(largest(sizes), 1 / RANK)  # a bound of 1e20 stands for infinity
    if b[noise].any():
        sizes = sizes / np.where(b != 0, row_norms(A), 1.0)
        return np.where(noise & (sizes < _NOISE * largest(sizes)), 0.0, b)
    return b


class _Entries:
    """The logarithms of the data's entries: those of A and c by rows, and then those of b."""

    def __init__(self, A: Sparse, c: Array, b: Array, ends: Array, count: int) -> None:
        costs = np.flatnonzero(c)
        self.ends, self.count, self.rhs = ends, count, np.flatnonzero(b)
        self.columns = np.concatenate([A.indices, costs])
        self.starts = np.append(A.indptr, len(self.columns))
        self.lengths = np.diff(self.starts)
        sizes = np.abs(np.concatenate([A.data, c[costs], b[self.rhs]]))
        sizes[: len(self.columns)] /= vectorize.weight(*ends)[self.columns]
        self.logs = np.log(sizes)
        # Each row has the same say however long it is, and its entry of b as much again.
        self.shares = np.append(self._each(1 / np.maximum(self.lengths, 1)), np.ones(len(self.rhs)))

    def discount(self, rows: Array, columns: Array) -> None:
        """Give less weight to the entries in masks of rows and columns."""
        if rows.any() or columns.any():
            among = self._each(np.append(rows, False)) | columns[self.columns]
            self.shares[np.append(among, rows[self.rhs])] *= _INEQUALITY

    def _each(self, of_rows: Array) -> Array:
        return np.repeat(of_rows, self.lengths)

    def _operator(self, values: Array) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """Products with the matrix that has these entries, from the right and from the left."""
        shape, cut = (len(self.lengths), self.ends.shape[1]), len(self.columns)
        matrix = sp.csr_array((values[:cut], self.columns, self.starts), shape)
        transpose, last = matrix.T, np.zeros(shape[0])
        last[self.rhs] = values[cut:]

        def left(u: Array) -> Array:
            product = transpose @ u
            product[-1] = last @ u
            return product

        return lambda g: matrix @ g + last * g[-1], left

    def _gathered(self, of_columns: Array) -> Array:
        p, q = self.ends
        return np.bincount(p, of_columns, self.count) + np.bincount(q, of_columns, self.count)

    def fit(self, weights: Array, v: Array, accuracy: float) -> tuple[Array, Array, bool]:
        """The weighted least-squares u and v, starting from this v, and whether v has moved.

        u is eliminated, and conjugate gradients solve the normal equations for v.
        """
        p, q = self.ends
        right, left = self._operator(weights)
        by_row, by_column = right(np.ones(len(p))), left(np.ones(len(self.lengths)))
        by_row[by_row == 0] = 1.0
        log_right, log_left = self._operator(weights * self.logs)
        means = log_right(np.ones(len(p))) / by_row

        def normal(v: Array) -> Array:
            g = v[p] + v[q]
            return self._gathered(by_column * g - left(right(g) / by_row))

        # The diagonal of the normal equations, in which a row absorbs most of a dominant entry.
        absorbed = self._operator(weights * weights)[1](1 / by_row)
        scale = self._gathered(by_column - (1 - RANK) * absorbed)
        scale[scale == 0] = 1.0
        residual = self._gathered(left(means) - log_left(np.ones(len(by_row)))) - normal(v)
        direction, product, moved = np.zeros(len(v)), 1.0, False
        for _ in range(_ITERATIONS):
            if largest(step := residual / scale) <= accuracy:
                break
            before, product = product, residual @ step
            direction = step + product / before * direction
            image = normal(direction)
            if (curvature := direction @ image) <= 0:
                break
            v, moved = v + product / curvature * direction, True
            residual = residual - product / curvature * image
        return -means - right(v[p] + v[q]) / by_row, v, moved

    def scaled(self, u: Array, v: Array) -> Array:
        """The logarithms of the entries in these units.

        A row cannot be negligible as a whole, so one whose entries are all small is raised to one.
        """
        of_columns = v[self.ends[0]] + v[self.ends[1]]
        logs = self.logs + np.append(of_columns[self.columns], u[self.rhs] + of_columns[-1])
        of_rows, filled = logs[: len(self.columns)], self.lengths > 0
        shifts = u.copy()
        shifts[filled] = np.maximum(
            u[filled], -np.maximum.reduceat(of_rows, self.starts[:-1][filled])
        )
        of_rows += self._each(shifts)
        return logs
