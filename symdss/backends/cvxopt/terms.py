"""The Schur complement of one large PSD block, from sparse and low-rank constraints.

Each constraint matrix is written as a sum of terms u v' + v u'. A matrix of rank one is one term.
In any other, each term is a star: u is a unit vector and v holds the entries that meet there. A
single entry is then one term, and a matrix of a Lyapunov inequality two, however full its rows.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from symdss.backends.cvxopt.dense import compact, product
from symdss.core import vectorize
from symdss.core.types import Array, Sparse, boundaries

_CACHE = 1 << 16  # numbers in each working array
_LEAST_WIDTH = 32


class Terms(NamedTuple):
    """Term t is U[t] V[t]' + V[t] U[t]', and belongs to constraint `owner[t]`."""

    owner: Array
    U: Sparse
    V: Sparse


def as_terms(A: Sparse, n: int) -> Terms:
    """The terms of the vectorised matrices in the rows of A."""
    row = np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))
    i, j = (
        (index[A.indices] for index in vectorize.layout(n)[:2])
        if A.nnz > n * n
        else (vectorize.entry(A.indices)[:2])
    )
    value = A.data / vectorize.weight(i, j)
    outer = _rank_one(row, i, j, value, A.shape[0], n)
    rest = ~np.isin(row, outer.owner)
    stars = _stars(row[rest], i[rest], j[rest], value[rest], A.shape[0], n)
    return Terms(
        np.append(outer.owner, stars.owner),
        sp.vstack([outer.U, stars.U], format="csr"),
        sp.vstack([outer.V, stars.V], format="csr"),
    )


def _rank_one(row: Array, i: Array, j: Array, value: Array, m: int, n: int) -> Terms:
    """The matrices that are their first row's outer product, over its first entry."""
    width = np.bincount(row[i == j], minlength=m)
    full = (width > 2) & (np.bincount(row, minlength=m) == vectorize.dimension(width))
    row, i, j, value = (column[full[row]] for column in (row, i, j, value))
    owner, first, local = np.unique(row, return_index=True, return_inverse=True)
    top = i == i[first][local]
    vectors = np.zeros((len(owner), n))
    vectors[local[top], j[top]] = value[top]
    error = np.abs(vectors[local, i] * vectors[local, j] / value[first][local] - value)
    exact = np.bincount(local, error > 1e-14 * np.abs(value), len(owner)) == 0
    exact &= np.count_nonzero(vectors, axis=1) == width[owner]
    halves = vectors[exact] / (2 * value[first][exact, None])
    return Terms(owner[exact], sp.csr_array(vectors[exact]), sp.csr_array(halves))


def _stars(row: Array, i: Array, j: Array, value: Array, m: int, n: int) -> Terms:
    """Give each entry to the end at which more entries of its matrix meet."""
    ends, where, degree = np.unique(
        np.append(row * n + i, row * n + j), return_inverse=True, return_counts=True
    )
    at_i, at_j = where[: len(row)], where[len(row) :]
    to_i = degree[at_i] >= degree[at_j]
    used, term = np.unique(np.where(to_i, at_i, at_j), return_inverse=True)
    owner, centre = np.divmod(ends[used], n)
    shape = (len(used), n)
    U = sp.csr_array((np.ones(len(used)), centre, np.arange(len(used) + 1)), shape)
    V = sp.csr_array((np.where(i == j, value / 2, value), (term, np.where(to_i, j, i))), shape)
    return Terms(owner, U, V)


class SparseBlock:
    """The numbers <A[i], P A[j] P> for the constraints of one block, in the order `rows`.

    As in SDPA (Fujisawa, Kojima and Nakata 1997) the constraints are sorted by weight. For each
    heavy one P A[j] P is formed; the light ones meet term by term. `seconds` is the estimated cost
    of the best such split.
    """

    def __init__(self, A: Sparse, n: int) -> None:
        terms = as_terms(A, n)
        counts = np.bincount(terms.owner)
        entries = np.bincount(terms.owner, np.diff(terms.U.indptr) + np.diff(terms.V.indptr))
        self.rows = np.lexsort((-entries, -counts))
        counts, entries = counts[self.rows], entries[self.rows]
        order = np.argsort(np.argsort(self.rows)[terms.owner], kind="stable")
        self._U, self._V = compact(terms.U[order]), compact(terms.V[order])
        self._starts = boundaries(counts)

        used, columns = np.unique(A.indices, return_inverse=True)
        i, j, _ = vectorize.entry(used)
        self._upper, self._lower = i * n + j, j * n + i
        weighted = A.data * vectorize.weight(i, j)[columns]
        self._A = compact(sp.csr_array((weighted, columns, A.indptr))[self.rows])

        # In nanoseconds.
        per_entry = 0.1 if isinstance(self._V, np.ndarray) else 0.8
        paired = counts * np.cumsum((4 * counts + per_entry * entries)[::-1])[::-1]
        formed = 2e4 + n * n * (0.5 + 0.05 * counts) + 4 * len(used) + 0.4 * A.nnz
        costs = boundaries(formed) + boundaries(paired[::-1])[::-1] + 0.4 * n * entries.sum()
        self._heavy = int(np.argmin(costs))
        self.seconds = 1e-9 * float(costs[self._heavy]) + 2e-4
        self._bands = list(self._cut(len(counts)))

    def _cut(self, count: int) -> Iterator[tuple[int, int]]:
        """Runs of constraints, all heavy or all light, whose working arrays stay in the cache."""
        first, starts = 0, self._starts
        while first < count:
            end = self._heavy if first < self._heavy else count
            width = max(_CACHE // int(starts[-1] - starts[first]), _LEAST_WIDTH)
            last = int(np.searchsorted(starts, starts[first] + width, side="right")) - 1
            last = min(max(last, first + (8 if first < self._heavy else 1)), end)
            yield first, last
            first = last

    def schur(self, P: Array) -> Array:
        count = len(self.rows)
        H = np.empty((count, count))
        for first, last in self._bands:
            terms = slice(self._starts[first], self._starts[last])
            UP, VP = product(self._U[terms], P), product(self._V[terms], P)
            band = (self._formed if first < self._heavy else self._paired)(UP, VP, first, last)
            H[first:, first:last] = band
            H[first:last, first:] = band.T
        return H

    def _formed(self, UP: Array, VP: Array, first: int, last: int) -> Array:
        samples = np.empty((last - first, len(self._upper)))
        cuts = pairwise(self._starts[first : last + 1] - self._starts[first])
        for sample, (start, stop) in zip(samples, cuts, strict=True):
            half = product(UP[start:stop].T, VP[start:stop]).ravel()
            np.add(half.take(self._upper), half.take(self._lower), out=sample)
        return product(self._A, samples.T)[first:]

    def _paired(self, UP: Array, VP: Array, first: int, last: int) -> Array:
        start = self._starts[first]
        U, V = self._U[start:], self._V[start:]
        PU, PV = np.ascontiguousarray(UP.T), np.ascontiguousarray(2 * VP.T)
        pairs = product(U, PU)
        pairs *= product(V, PV)
        crossed = product(U, PV)
        crossed *= product(V, PU)
        pairs += crossed
        cuts = self._starts[first:] - start
        if len(pairs) == len(cuts) - 1:
            return pairs
        sums = sp.csr_array((np.ones(len(pairs)), np.arange(len(pairs)), cuts))
        return np.add.reduceat(sums @ pairs, cuts[: last - first], axis=1)
