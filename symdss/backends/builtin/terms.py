"""The Schur complement of one large PSD block, from sparse and low-rank constraints.

Each constraint matrix is written as a sum of terms u* v + v* u, for row vectors u and v. A matrix
of rank one is one term. In any other, each term is a star: u is a unit vector and v holds the
entries that meet there. A single entry is then one term, and a matrix of a Lyapunov inequality two,
however full its rows.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from symdss.backends.builtin.dense import adjoint, compact, product
from symdss.core import vectorize
from symdss.linalg.types import Array, Sparse, boundaries
from symdss.tolerances import ROUNDING

_EXACT = 10 * ROUNDING  # what building and rescaling an outer product leaves in its entries
_CACHE = 1 << 16  # numbers in each working array
_LEAST_WIDTH = 48  # terms in a run: the BLAS is slow on fewer columns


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
    exact = np.bincount(local, error > _EXACT * np.abs(value), len(owner)) == 0
    exact &= np.count_nonzero(vectors, axis=1) == width[owner]
    halves = vectors[exact] / (2 * value[first][exact, None])
    return Terms(owner[exact], sp.csr_array(vectors[exact]), sp.csr_array(halves))


def _stars(row: Array, i: Array, j: Array, value: Array, m: int, n: int) -> Terms:
    """Give each entry to the end at which more entries of its matrix meet."""
    at_i, at_j = row * n + i, row * n + j
    degree = np.bincount(at_i, minlength=m * n) + np.bincount(at_j, minlength=m * n)
    to_i = degree[at_i] >= degree[at_j]
    ends = np.where(to_i, at_i, at_j)
    is_centre = np.bincount(ends, minlength=m * n) > 0
    used, term = np.flatnonzero(is_centre), (np.cumsum(is_centre) - 1)[ends]
    owner, centre = np.divmod(used, n)
    shape = (len(used), n)
    U = sp.csr_array((np.ones(len(used)), centre, np.arange(len(used) + 1)), shape)
    value = np.where(to_i, value, value.conj())
    V = sp.csr_array((np.where(i == j, value / 2, value), (term, np.where(to_i, j, i))), shape)
    return Terms(owner, U, V)


class _Vectors:
    """Row vectors. From `cut` on each has one entry, which goes to `weights`, so that what is left
    is a unit vector and only picks a row."""

    def __init__(self, vectors: Sparse) -> None:
        several = np.flatnonzero(np.diff(vectors.indptr) > 1)
        self.cut = cut = int(several[-1]) + 1 if len(several) else 0
        self._general = compact(vectors[:cut]) if cut else np.empty(0)
        self.picks = vectors.indices[vectors.indptr[cut] :]
        self.weights = np.append(np.ones(cut), vectors.data[vectors.indptr[cut] :])

    def times(self, X: Array, first: int = 0) -> Array:
        """The vectors from `first` on, times X."""
        picked = X.take(self.picks[max(first - self.cut, 0) :], axis=0)
        if first >= self.cut:
            return picked
        rows = self._general
        if isinstance(rows, np.ndarray):
            rows = rows[first:]
        elif first:  # Slicing would search the entries.
            start = rows.indptr[first]
            entries = rows.data[start:], rows.indices[start:], rows.indptr[first:] - start
            rows = sp.csr_array(entries, (self.cut - first, rows.shape[1]))
        return np.vstack([product(rows, X), picked]) if len(picked) else product(rows, X)


def _inner(
    left: tuple[_Vectors, Array], right: tuple[_Vectors, Array], run: slice, weights: Array | float
) -> Array:
    """l P (w r)* for the vectors r in `run` and l from it on. Each side comes with its rows l P."""
    (L, LP), (R, RP) = left, right
    if R.cut <= run.start < L.cut:
        picks = R.picks[run.start - R.cut : run.stop - R.cut]
        return LP[run.start :].take(picks, axis=1) * np.conj(weights)
    return L.times(np.multiply(adjoint(RP[run]), np.conj(weights), order="C"), run.start)


class SparseBlock:
    """The numbers <A[i], P A[j] P> for the constraints of one block, in the order `rows`.

    As in SDPA (Fujisawa, Kojima and Nakata 1997) the constraints are sorted by weight. For each
    heavy one P A[j] P is formed; the light ones meet term by term. `nanoseconds` is the
    estimated cost of the best such split.
    """

    def __init__(self, A: Sparse, n: int, degree: int) -> None:
        A = _upper_triangles(A, n, degree)
        owner, U, V = as_terms(A, n)
        counts = np.bincount(owner)
        entries = np.bincount(owner, np.diff(U.indptr) + np.diff(V.indptr))
        self.rows = np.lexsort((-entries, -counts))
        counts, entries = counts[self.rows], entries[self.rows]
        order = np.argsort(np.argsort(self.rows)[owner], kind="stable")
        self._U, self._V, self._starts = _Vectors(U[order]), _Vectors(V[order]), boundaries(counts)
        self._weights = self._U.weights.conj() * self._V.weights
        self._data, self._n = A, n

        # Measured nanoseconds for each constraint: to pair its terms with all lighter ones, at a
        # price for the pair and for a sparse or dense product; or to form P A P and read it.
        partners = 4 * counts + np.minimum(0.8 * entries, 0.15 * n * counts)
        paired = counts * np.cumsum(partners[::-1])[::-1]
        formed = 2e4 + n * n * (0.5 + 0.05 * counts) + 4 * min(A.nnz, A.shape[1]) + 0.4 * A.nnz
        costs = boundaries(formed) + boundaries(paired[::-1])[::-1]
        self._heavy = int(np.argmin(costs))
        self.nanoseconds = float(
            costs.min() + n * min(0.4 * entries.sum(), 0.1 * n * len(owner)) + 1e5
        )

    def halves(self, P: Array) -> Iterator[tuple[slice, slice, Array]]:
        """Rectangles (i, j, T[i, j]) of a T for which T + T' is the matrix."""
        UP, VP = self._U.times(P), self._V.times(P)
        for first, last, sums in self._runs:
            if sums is None:
                band = self._formed(UP, VP, first, last)
            else:
                band = self._paired(UP, VP, slice(*self._starts[[first, last]]), *sums)
            band[:, : last - first] /= 2
            yield slice(first, last), slice(first, None), band

    @cached_property
    def _runs(self) -> list[tuple[int, int, tuple[Sparse | None, Sparse | None] | None]]:
        """Each run of constraints. A light one has the matrices that add up terms: those of the
        run, and with their weights those from it on. None stands for one term a constraint."""

        def adding(starts: Array, weights: Array) -> Sparse | None:
            entries = weights[starts[0] : starts[-1]], terms[: starts[-1] - starts[0]]
            single = starts[1] - starts[0] == 1
            return None if single else sp.csr_array((*entries, starts - starts[0]))

        starts, terms = self._starts, np.arange(self._starts[-1])
        ones, weights = np.ones(len(terms)), self._weights.conj()
        runs = []
        for first, last in self._cut():
            sums = adding(starts[first : last + 1], ones), adding(starts[first:], weights)
            runs.append((first, last, None if first < self._heavy else sums))
        return runs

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

    def _formed(self, UP: Array, VP: Array, first: int, last: int) -> Array:
        upper, lower, A = self._reader
        samples = np.empty((last - first, len(upper)), UP.dtype)
        for sample, ends in zip(samples, pairwise(self._starts[first : last + 1]), strict=True):
            own = slice(*ends)
            half = product(adjoint(UP[own]), self._weights[own, None] * VP[own]).ravel()
            np.add(half.take(upper), half.take(lower).conj(), out=sample)
        return product(A, samples.T)[first:].real.T

    def _paired(
        self, UP: Array, VP: Array, run: slice, run_sums: Sparse | None, tail_sums: Sparse | None
    ) -> Array:
        """Two terms meet in twice the real part of (u P u*)(v P v*)* + (u P v*)(v P u*)*."""
        U, V, weights = (self._U, UP), (self._V, VP), 2 * self._weights[run]
        pairs = _inner(U, U, run, 1.0)
        pairs *= _inner(V, V, run, weights).conj()
        crossed = _inner(U, V, run, weights)
        crossed *= _inner(V, U, run, 1.0).conj()
        pairs += crossed
        if tail_sums is None or run_sums is None:
            pairs *= self._weights[run.start :, None].conj()
            return pairs.real.T
        return run_sums @ (tail_sums @ pairs).real.T
