"""The Schur complement of one large PSD block, from sparse and low-rank constraints.

Each constraint matrix is written as a sum of terms u* v + v* u, for row vectors u and v. A matrix
of rank one is one term. In any other, each term is a star: u is a unit vector and v holds the
entries that meet there. A single entry is then one term, and a matrix of a Lyapunov inequality two,
however full its rows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from symdss.backends.builtin.dense import adjoint, compact, product
from symdss.core import vectorize
from symdss.linalg.types import Array, Sparse, boundaries

_CACHE = 1 << 16  # numbers in each working array
_LEAST_WIDTH = 32
_TAILS = 8


class Terms(NamedTuple):
    """Term t is U[t]* V[t] + V[t]* U[t], and belongs to constraint `owner[t]`."""

    owner: Array
    U: Sparse
    V: Sparse


def _upper_triangles(A: Sparse, n: int, degree: int) -> Sparse:
    """Vectorised matrices with the real and imaginary part of each entry in one column."""
    if degree == 1:
        return A
    i, j, part = vectorize.entry(A.indices, n)
    entries = A.data * 1j**part, vectorize.index(i, j), A.indptr.copy()
    merged = sp.csr_array(entries, (A.shape[0], vectorize.dimension(n)))
    merged.sum_duplicates()
    return merged


def as_terms(A: Sparse, n: int) -> Terms:
    """The terms of the matrices whose weighted upper triangles are the rows of A."""
    row = np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))
    i, j, _ = vectorize.entry(A.indices)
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
    vectors = np.zeros((len(owner), n), value.dtype)
    vectors[local[top], j[top]] = value[top]
    error = np.abs(vectors[local, i].conj() * vectors[local, j] / value[first][local] - value)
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
    value = np.where(to_i, value, value.conj())
    V = sp.csr_array((np.where(i == j, value / 2, value), (term, np.where(to_i, j, i))), shape)
    return Terms(owner, U, V)


def _multiplier(matrix: Sparse) -> Callable[[Array], Array]:
    """The map X -> matrix @ X, which is a mere gathering if each row has one entry."""
    if np.any(np.diff(matrix.indptr) != 1):
        return partial(product, compact(matrix))
    picks, weights = matrix.indices, matrix.data[:, None]
    if np.all(weights == 1):
        return lambda X: X.take(picks, axis=0)

    def weighted(X: Array) -> Array:
        rows = X.take(picks, axis=0)
        rows *= weights
        return rows

    return weighted


class _Run:
    """The terms of the constraints from `first` to `last`, as maps."""

    def __init__(self, terms: Terms, starts: Array, first: int, last: int) -> None:
        own = slice(starts[first], starts[last])
        self.first, self.last, self.cuts = first, last, starts[first : last + 1] - starts[first]
        self.U, self.V = _multiplier(terms.U[own]), _multiplier(terms.V[own])
        count = int(self.cuts[-1])
        self._sums = None
        if count > last - first:
            self._sums = sp.csr_array((np.ones(count), np.arange(count), self.cuts))

    def summed(self, by_term: Array) -> Array:
        return by_term if self._sums is None else self._sums @ by_term


class SparseBlock:
    """The numbers <A[i], P A[j] P> for the constraints of one block, in the order `rows`.

    As in SDPA (Fujisawa, Kojima and Nakata 1997) the constraints are sorted by weight. For each
    heavy one P A[j] P is formed; the light ones meet term by term. `seconds` is the estimated cost
    of the best such split.
    """

    def __init__(self, A: Sparse, n: int, degree: int) -> None:
        A = _upper_triangles(A, n, degree)
        owner, U, V = as_terms(A, n)
        counts = np.bincount(owner)
        entries = np.bincount(owner, np.diff(U.indptr) + np.diff(V.indptr))
        self.rows = np.lexsort((-entries, -counts))
        counts, entries = counts[self.rows], entries[self.rows]
        order = np.argsort(np.argsort(self.rows)[owner], kind="stable")
        self._terms, self._starts = Terms(owner[order], U[order], V[order]), boundaries(counts)
        self._data, self._n = A, n

        # In nanoseconds.
        paired = (
            counts
            * np.cumsum((4 * counts + np.minimum(0.8 * entries, 0.15 * n * counts))[::-1])[::-1]
        )
        formed = 2e4 + n * n * (0.5 + 0.05 * counts) + 4 * min(A.nnz, A.shape[1]) + 0.4 * A.nnz
        costs = boundaries(formed) + boundaries(paired[::-1])[::-1]
        self._heavy = int(np.argmin(costs))
        self.seconds = 1e-9 * float(
            costs.min() + n * min(0.4 * entries.sum(), 0.1 * n * len(owner)) + 1e5
        )

    def schur(self, P: Array) -> Array:
        H = np.empty((len(self.rows), len(self.rows)))
        for run, tail in self._bands:
            UP, VP = run.U(P), run.V(P)
            band = self._formed(UP, VP, run) if tail is None else _paired(UP, VP, run, tail)
            H[run.first :, run.first : run.last] = band
            H[run.first : run.last, run.first :] = band.T
        return H

    @cached_property
    def _bands(self) -> list[tuple[_Run, _Run | None]]:
        """Each run, and if it is light a run that reaches from it to the end."""
        starts, count = self._starts, len(self.rows)
        bands: list[tuple[_Run, _Run | None]] = []
        tail = None
        for first, last in self._cut():
            # H is symmetric, but a tail for every run would take too much memory.
            passed = tail is None or _TAILS * (starts[first] - starts[tail.first]) > starts[-1]
            if first >= self._heavy and passed:
                tail = _Run(self._terms, starts, first, count)
            bands.append((_Run(self._terms, starts, first, last), tail))
        return bands

    def _cut(self) -> Iterator[tuple[int, int]]:
        """Runs of constraints, all heavy or all light, whose working arrays stay in the cache."""
        first, starts, count = 0, self._starts, len(self.rows)
        while first < count:
            heavy = first < self._heavy
            width = max(_CACHE // int(starts[-1] - starts[first]), _LEAST_WIDTH)
            last = int(np.searchsorted(starts, starts[first] + width, side="right")) - 1
            last = min(max(last, first + (8 if heavy else 1)), self._heavy if heavy else count)
            yield first, last
            first = last

    @cached_property
    def _reader(self) -> tuple[Array, Array, Array | Sparse]:
        """Where the constraints read a matrix in either triangle, and with what weights."""
        A, n = self._data, self._n
        used, columns = np.unique(A.indices, return_inverse=True)
        i, j, _ = vectorize.entry(used)
        weighted = sp.csr_array(
            (A.data.conj() * vectorize.weight(i, j)[columns], columns, A.indptr)
        )
        return i * n + j, j * n + i, compact(weighted[self.rows])

    def _formed(self, UP: Array, VP: Array, run: _Run) -> Array:
        upper, lower, A = self._reader
        samples = np.empty((run.last - run.first, len(upper)), UP.dtype)
        for sample, (start, stop) in zip(samples, pairwise(run.cuts), strict=True):
            half = product(adjoint(UP[start:stop]), VP[start:stop]).ravel()
            np.add(half.take(upper), half.take(lower).conj(), out=sample)
        return product(A, samples.T)[run.first :].real


def _paired(UP: Array, VP: Array, run: _Run, tail: _Run) -> Array:
    """Two terms meet in twice the real part of (u P u*)(v P v*)* + (u P v*)(v P u*)*."""
    PU, PV = np.ascontiguousarray(adjoint(UP)), np.multiply(adjoint(VP), 2.0, order="C")
    pairs = tail.U(PU)
    pairs *= tail.V(PV).conj()
    crossed = tail.U(PV)
    crossed *= tail.V(PU).conj()
    pairs += crossed
    return run.summed(tail.summed(pairs.real)[run.first - tail.first :].T).T
