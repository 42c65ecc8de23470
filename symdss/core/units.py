"""The natural units of a problem: those in which the entries of its data are nearest to one.

A problem stays the same when a row, the objective or b is scaled, or a block is taken through a
positive diagonal congruence. Least squares on the logarithms of the entries (Curtis and Reid)
commutes with all of these, so the data in natural units does not depend on how it was stated.

Rounding noise and loose bounds fit no units, and no rule that commutes with scaling can tell which
side of such a conflict is real. There the user's units decide: the fit starts by believing the
entries that are of ordinary size in them, and is then reweighted by what it leaves.

The data is one matrix, with c as its last row and b as its last column. An entry in row r, at a
coordinate whose ends are the diagonal entries p and q, is multiplied by exp(u[r] + v[p] + v[q]).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from symdss.core import vectorize
from symdss.core.cones import FREE, PSD, Cones
from symdss.linalg.dependence import only_rounding
from symdss.linalg.types import Array, Sparse, largest
from symdss.tolerances import RANK, ROUNDING

# An entry that the fit leaves far below one says little about the units, and one that it leaves far
# above cannot be ignored. So outside this range of logarithms an entry's weight follows its size.
_TYPICAL = (-5.0, 3.0)
# An entry that alone ties two parts of the data together fixes their units at any weight.
_LOG_WEIGHTS = (-18.0, 9.0)
# In the first fit an entry loses weight beyond this logarithm of its size in the user's units, and
# by at most as much. With less weight, conjugate gradients would not notice it.
_ORDINARY = 7.0
_NOISE = float(np.log(16 * ROUNDING))  # beside its neighbours: what a few products leave of a zero
_LARGEST_NEIGHBOUR = -float(np.log(RANK))  # a larger number, such as 1e20, may stand for infinity
_ROUNDS = 8  # of reweighting; noise is found in two or three
# Conjugate gradients take at most so many iterations. On large data they take only so many passes
# over an entry in all, since each reweighting goes on from where the last fit stopped.
_ITERATIONS, _LEAST_ITERATIONS, _PASSES = 300, 12, 1e7
_SETTLED = 0.25  # the reweighting ends when no logarithm of a unit moves further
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
    *,
    impartial: bool = False,
) -> Units:
    """Fit the units until the mean logarithm at each diagonal entry is within `accuracy` of zero.

    `support` and `ends` are those of the problem. An `impartial` fit pays no heed to the user's
    units, and so commutes with every scaling exactly.
    """
    stated = np.diff(support[2].indptr) > 0  # a row 0 = b says nothing of the units of b
    data = _Entries(cones, support, ends, b * stated)
    emphasis = np.zeros(len(data.logs)) if impartial else data.first_emphasis()
    most = max(int(_PASSES / max(data.cut, 1)), _LEAST_ITERATIONS)
    fit = partial(data.fit, accuracy=accuracy, iterations=min(most, _ITERATIONS))
    u, v = fit(emphasis, np.zeros(data.count))
    for _ in range(_ROUNDS):
        before, logs = np.append(u, v), data.scaled(u, v)
        if loosened := data.with_loose_bounds(logs, u, v):
            u, v = loosened
            logs = data.scaled(u, v)
        excess = np.clip(logs - np.clip(logs, *_TYPICAL), *_LOG_WEIGHTS)
        if not (excess.any() or emphasis.any()):
            break
        # A large entry keeps its weight while that holds it near one, or it would come back. Noise
        # stays out until the rest of the data shows it to be of a typical size.
        small = np.where(np.isinf(emphasis), emphasis, excess)
        emphasis = np.where(excess >= 0, np.maximum(emphasis, excess), small)
        u, v = fit(emphasis, v)
        if largest(np.append(u, v) - before) <= (accuracy if impartial else _SETTLED):
            break
    # Only u + v + v is determined. Without b or without c, one more scale is free.
    if not len(data.rhs):
        v[-1] = -u[-1] / 2
    if not data.lengths[-1]:
        u[-1] = -2 * v[-1]
    x, rows, value = (
        np.exp(np.clip(logs, -_LOG_RANGE, _LOG_RANGE))
        for logs in (2 * (v[:-1] - v[-1]), -u[:-1] - 2 * v[-1], -u[-1] - 2 * v[-1])
    )
    rows[~stated] = largest(b[stated]) or 1.0
    units = Units(x, rows, float(value))
    if only_rounding(support[2], b * stated, units.of_x(ends)):
        return fit_units(cones, support, ends, b * ~stated, accuracy, impartial=impartial)
    return units


class _Entries:
    """The logarithms of the data's entries: `cut` of A and c by rows, and then those of b."""

    def __init__(
        self, cones: Cones, support: tuple[Array, Array, Sparse], ends: Array, b: Array
    ) -> None:
        _, c, A = support
        self.cones, self.support, self.b = cones, support, b
        costs, self.rhs, self.count = np.flatnonzero(c), np.flatnonzero(b), cones.first[-1] + 1
        self.ends = np.append(ends, np.full((2, 1), self.count - 1), axis=1)
        self.columns = np.concatenate([A.indices, costs])
        self.cut = len(self.columns)
        self.starts = np.append(A.indptr, self.cut)
        self.lengths = np.diff(self.starts)
        sizes = np.abs(np.concatenate([A.data, c[costs], b[self.rhs]]))
        sizes[: self.cut] /= vectorize.weight(*ends)[self.columns]
        self.logs = np.log(sizes)
        # Each row has the same say however long it is, and its entry of b as much again.
        self.shares = np.append(self._each(1 / np.maximum(self.lengths, 1)), np.ones(len(self.rhs)))

    def _each(self, of_rows: Array) -> Array:
        return np.repeat(of_rows, self.lengths)

    def _row_peaks(self, values: Array) -> Array:
        peaks, filled = np.zeros(len(self.lengths)), self.lengths > 0
        peaks[filled] = np.maximum.reduceat(values[: self.cut], self.starts[:-1][filled])
        return peaks

    def _rows_of(self, entries: Array) -> Array:
        return np.searchsorted(self.starts, entries, "right") - 1

    def first_emphasis(self) -> Array:
        """The logarithm of each entry's first weight, from its size in the user's units.

        A is measured against its own row, and b and c against one.
        """
        if largest(self.logs) <= _ORDINARY / 2:
            return np.zeros(len(self.logs))
        peaks, costs = self._row_peaks(self.logs), slice(self.starts[-2], self.cut)
        depths, given = self._each(peaks) - self.logs[: self.cut], self.logs[self.cut :]
        rhs = given - peaks[self.rhs]
        distances = np.concatenate([depths[: costs.start], self.logs[costs], rhs])
        emphasis = np.subtract(_ORDINARY, np.abs(distances, out=distances), out=distances)
        np.clip(emphasis, -_ORDINARY, 0.0, out=emphasis)
        if len(rhs):  # noise in b is so in the user's rows and in unit rows
            noise = given < _NOISE + min(given.max(), _LARGEST_NEIGHBOUR)
            emphasis[self.cut :][noise & (rhs < _NOISE + rhs.max())] = -np.inf
        if np.any(depths > -_NOISE):
            emphasis[self._noise_in_matrices()] = -np.inf
        return emphasis

    def _noise_in_matrices(self) -> Array:
        """The entries of A and C that are the rounding of a zero, beside the rest of their matrix.

        A diagonal entry that is as small in several matrices shows a small unit instead.
        """
        cones, logs, (p, q) = self.cones, self.logs[: self.cut], self.ends[:, self.columns]
        block = np.searchsorted(cones.first, p, "right") - 1
        matrix = self._each(np.arange(len(self.lengths))) * len(cones) + block
        starts = np.flatnonzero(np.diff(matrix, prepend=-1))
        peaks = np.repeat(np.maximum.reduceat(logs, starts), np.diff(starts, append=self.cut))
        noise = (cones.kind[block] == PSD) & (logs < _NOISE + np.minimum(peaks, _LARGEST_NEIGHBOUR))
        repeated = np.bincount(p[noise & (p == q)], minlength=self.count) > 1
        return np.flatnonzero(noise & ~(repeated[p] & repeated[q]))

    @cached_property
    def _bounds(self) -> tuple[Array, Array, Array]:
        """The entries that x = 0 or y = 0 satisfies with room to spare, and so may be loose.

        They are those of b in a row with a slack of the same sign, and the positive costs on the
        diagonal. Each comes with its diagonal entry, and with 1 for a slack and -1 for a cost.
        """
        cones, (positions, c, A), p = self.cones, self.support, self.ends[0, :-1]
        diagonal = (cones.diagonal[p] == positions) & np.repeat(cones.kind != FREE, cones.orders)[p]
        single = diagonal & (np.bincount(A.indices, minlength=len(c)) == 1) & (c == 0)
        slacks = np.flatnonzero(single[A.indices])
        slacks = slacks[A.data[slacks] * self.b[self._rows_of(slacks)] > 0]
        costs = A.nnz + np.flatnonzero((diagonal & (c > 0))[self.columns[A.nnz :]])
        entries = np.append(self.cut + np.searchsorted(self.rhs, self._rows_of(slacks)), costs)
        signs = np.repeat([1.0, -1.0], [len(slacks), len(costs)])
        return entries, p[self.columns[np.append(slacks, costs)]], signs

    def with_loose_bounds(self, logs: Array, u: Array, v: Array) -> tuple[Array, Array] | None:
        """The units in which each bound that is left large is met by its slack, if there is one.

        The other variables then keep their units, and count for little in that inequality.
        """
        if logs.max(initial=0.0) <= _TYPICAL[1]:
            return None
        entries, diagonal, signs = self._bounds
        if not (large := logs[entries] > _TYPICAL[1]).any():
            return None
        move = np.zeros(self.count)
        move[diagonal[large]] = (signs * logs[entries] / 2)[large]
        raised = np.maximum(move, 0.0)[self.ends].sum(axis=0)
        return u - self._row_peaks(raised[self.columns]), v + move

    def scaled(self, u: Array, v: Array) -> Array:
        """The logarithms of the entries in these units.

        A row cannot be negligible as a whole, so one whose entries are all small is raised to one.
        """
        of_columns = v[self.ends[0]] + v[self.ends[1]]
        logs = self.logs + np.append(of_columns[self.columns], u[self.rhs] + of_columns[-1])
        logs[: self.cut] += self._each(np.maximum(u, -self._row_peaks(logs)))
        return logs

    def _operator(self, values: Array) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """Products with the matrix that has these entries, from the right and from the left."""
        shape = len(self.lengths), self.ends.shape[1]
        matrix = sp.csr_array((values[: self.cut], self.columns, self.starts), shape)
        transpose, last = matrix.T, np.zeros(shape[0])
        last[self.rhs] = values[self.cut :]

        def left(u: Array) -> Array:
            product = transpose @ u
            product[-1] = last @ u
            return product

        return lambda g: matrix @ g + last * g[-1], left

    def _gathered(self, of_columns: Array) -> Array:
        p, q = self.ends
        return np.bincount(p, of_columns, self.count) + np.bincount(q, of_columns, self.count)

    def fit(
        self, emphasis: Array, v: Array, accuracy: float, iterations: int
    ) -> tuple[Array, Array]:
        """The weighted least-squares u and v, starting from this v.

        u is eliminated, and conjugate gradients solve the normal equations for v.
        """
        if not self.logs.any():
            return np.zeros(len(self.lengths)), v
        (p, q), weights = self.ends, self.shares * np.exp(emphasis)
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
        direction, product = np.zeros(len(v)), 1.0
        for _ in range(iterations):
            if largest(step := residual / scale) <= accuracy:
                break
            before, product = product, residual @ step
            direction = step + product / before * direction
            image = normal(direction)
            if (curvature := direction @ image) <= 0:
                break
            v = v + product / curvature * direction
            residual = residual - product / curvature * image
        return -means - right(v[p] + v[q]) / by_row, v
