"""What the blocks add to H = AGG'A', each in the way that is cheapest."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from symdss.backends.builtin import dense
from symdss.backends.builtin.pieces import Elimination, Pieces
from symdss.backends.builtin.scalings import SecondOrder, Semidefinite
from symdss.backends.builtin.terms import SparseBlock
from symdss.core import vectorize
from symdss.linalg.types import Array, Sparse, boundaries
from symdss.machine import require_memory
from symdss.tolerances import CANCELLATION

_WORKING_SET = 1 << 18  # numbers of a batch that stay in the cache
_FULL_COLUMN = 0.1  # of the rows: the BLAS is a hundred times faster than placing entries
_WORTH_TERMS = 8e5  # nanoseconds an iteration: below them, finding terms costs more than it saves
_WIDE = 128  # rows from which a block's work outweighs a turn in Python
_BLAS_RATE, _PLACING = 30.0, 5.0  # operations in a nanosecond, and nanoseconds to place an entry
_ALL = slice(None)

Rectangle = tuple[slice, slice, Array]


class Summand(NamedTuple):
    """A batch of symmetric blocks T + T', of which block k lies on the unknowns `rows[k]`.

    `halves()` gives the T at the present scalings, in rectangles (i, j, T[:, i, j]). Where all
    blocks have the same unknowns there, a rectangle may be their sum, as a batch of one.
    """

    rows: Array
    halves: Callable[[], Iterable[Rectangle]]


def edge_summand(i: Array, j: Array, values: Callable[[], Array]) -> Summand:
    """Single entries T[i, j]."""
    return Summand(
        np.column_stack([i, j]), lambda: [(slice(1), slice(1, 2), values()[:, None, None])]
    )


def _grades(counts: Array) -> Array:
    """Blocks that meet about as many rows have one grade, and are padded to share a batch."""
    return np.where(counts > 4, np.ceil(3 * np.log2(np.maximum(counts, 4))), counts)


def _padded(starts: Array, members: Array) -> tuple[Array, Array]:
    """The ranges of some members as rows, padded with their last index, and which are real."""
    counts = (starts[members + 1] - starts[members])[:, None]
    slots = np.arange(counts.max())
    return starts[members, None] + np.minimum(slots, counts - 1), slots < counts


def diagonal_summands(A: Sparse, root: Callable[[], Array]) -> list[Summand]:
    """A diag(root)^2 A', from the outer products of the sparse columns and one dense product."""

    def outer(members: Array) -> Summand:
        picks, real = _padded(columns.indptr, members)
        data = columns.data[picks] * real / vectorize.SQRT2

        def halves() -> Iterator[Rectangle]:
            scaled = data * root()[members, None]
            yield _ALL, _ALL, scaled[:, :, None] * scaled[:, None, :]

        return Summand(columns.indices[picks], halves)

    columns = sp.csc_array(A)
    counts, found = np.diff(columns.indptr), []
    full = np.flatnonzero(counts > _FULL_COLUMN * np.count_nonzero(np.diff(A.indptr)))
    rows = np.unique(columns[:, full].indices)
    if np.sum(counts[full] ** 2.0) > len(rows) ** 2:
        data, counts[full] = columns[:, full][rows].toarray() / vectorize.SQRT2, 0
        found = [Summand(rows[None], lambda: [(_ALL, _ALL, dense.gram(data * root()[full])[None])])]
    grade = _grades(counts)
    for level in np.unique(grade[counts > 0]):
        members = np.flatnonzero(grade == level)
        batches = min(len(members), 1 + int(np.sum(counts[members] ** 2.0)) // _WORKING_SET)
        found += map(outer, np.array_split(members, batches))
    return found


def long_cone_summands(
    A: Sparse, w: SecondOrder, k: int, border: Array
) -> tuple[list[Summand], Summand]:
    """GG' = beta^2 (I + 2 ww' - 2 ee') for the identity e: the first term, and a border of two
    unknowns whose elimination would add the others."""
    rows = np.flatnonzero(np.diff(A.indptr))
    met, head = A[rows], sp.coo_array(A[:, :1])
    i, j = np.concatenate([rows, head.row, border]), np.repeat(border, [len(rows), head.nnz])

    def values() -> Array:
        return np.append(w.beta[k] * np.append(met @ w.w[k], head.data), [-1 / 4, 1 / 4])

    diagonal = diagonal_summands(A, lambda: np.broadcast_to(w.beta[k], A.shape[1]))
    return diagonal, edge_summand(i, np.append(j, border), values)


class Parts(NamedTuple):
    """A by blocks. Block k has the parts `starts[k] : starts[k + 1]`, its `private[k]` private
    ones first, and row p of `data` is the part that row `rows[p]` has in that block."""

    data: Sparse
    rows: Array
    starts: Array
    private: Array


def parts_of(A: Sparse, count: int, private: Array) -> Parts:
    """The parts of the rows in `count` equal blocks."""
    m, dim = A.shape[0], A.shape[1] // count
    block = A.indices // dim
    key = np.repeat(np.arange(m) * count, np.diff(A.indptr)) + block
    cuts = np.flatnonzero(np.diff(key, prepend=-1))  # Rows are sorted, so a part is a run.
    entries = A.data, A.indices - block * dim, np.append(cuts, A.nnz)
    data, rows, block = sp.csr_array(entries, (len(cuts), dim)), key[cuts] // count, block[cuts]
    order = np.lexsort((~private[rows], block))
    return Parts(
        data[order] if np.any(np.diff(order) < 0) else data,
        rows[order],
        boundaries(np.bincount(block, minlength=count)),
        np.bincount(block[private[rows]], minlength=count),
    )


def summands(
    w: SecondOrder | Semidefinite, parts: Parts, wanted: Array, pieces: Pieces
) -> Iterator[tuple[Summand, Elimination | None]]:
    """The summands of the `wanted` blocks, each with the elimination of private rows behind it."""
    counts = np.diff(parts.starts)
    unpacked = wanted & (counts > 0)
    if isinstance(w, Semidefinite):
        n, entries = w.block.size, np.diff(parts.data.indptr[parts.starts])
        scaling = np.minimum(*_scaling_costs(w, counts, entries))
        nanoseconds = scaling + counts**2 * (w.block.dim / _BLAS_RATE + _PLACING)
        for k in np.flatnonzero((nanoseconds > _WORTH_TERMS) & (parts.private == 0)).tolist():
            own = slice(parts.starts[k], parts.starts[k + 1])
            data = parts.data if w.count == 1 else parts.data[own]
            if 4 * entries[k] > counts[k] * w.block.dim and not _seems_low_rank(data, w):
                continue
            block = SparseBlock(data, n, w.block.degree)
            if block.nanoseconds < nanoseconds[k]:
                unpacked[k] = False
                yield Summand(parts.rows[own][block.rows][None], partial(_bands, block, w, k)), None
    grade = _grades(counts) + 128 * parts.private
    for level in np.unique(grade[unpacked]):
        members = np.flatnonzero(unpacked & (grade == level))
        width = int(counts[members].max())
        at_once = max(1, max(_WORKING_SET, 8 * width * width) // (width * w.block.dim))
        for first in range(0, len(members), at_once):
            for batch in _batches(members[first : first + at_once], parts, w.block.dim):
                yield _gram_summand(w, *batch, parts, pieces)


def _seems_low_rank(data: Sparse, w: Semidefinite) -> bool:
    """Whether the leading 2 by 2 minor of the middle constraint vanishes."""
    (a, b), (_, c) = w.matrices(data[[data.shape[0] // 2]].toarray())[0, :2, :2]
    return bool(abs(a * c - abs(b) ** 2) <= CANCELLATION * abs(b) ** 2)


def _bands(block: SparseBlock, w: Semidefinite, k: int) -> Iterator[Rectangle]:
    return ((i, j, band[None]) for i, j, band in block.halves(w.W[k]))


def _batches(members: Array, parts: Parts, dim: int) -> Iterator[tuple[Array, Array | None]]:
    """The blocks in batches. One whose blocks meet much the same shared rows has their union."""
    shared = parts.rows[_padded(parts.starts, members)[0][:, parts.private[members[0]] :]]
    if (width := shared.shape[1]) < _WIDE:
        yield members, np.unique(shared[0]) if width and np.all(shared == shared[0]) else None
        return
    # Up to this size, a product on the union costs less than placing each block's entries.
    limit, first, union = width * (1 + _PLACING * _BLAS_RATE / dim) ** 0.5, 0, shared[0]
    for k, rows in enumerate(shared):
        if len(joined := np.union1d(union, rows)) > limit:
            yield members[first:k], union
            first, joined = k, np.unique(rows)
        union = joined
    yield members[first:], union


def _gram_summand(
    w: SecondOrder | Semidefinite, members: Array, union: Array | None, parts: Parts, pieces: Pieces
) -> tuple[Summand, Elimination | None]:
    """The Gram matrices of the scaled rows. On a `union` of rows, one product also adds them up."""
    (picks, real), p = _padded(parts.starts, members), int(parts.private[members[0]])
    rows, (block, slot) = parts.rows[picks], np.nonzero(real)
    entries = sp.coo_array(parts.data[picks[real]])
    if union is not None:
        slot = np.where(slot < p, slot, p + np.searchsorted(union, rows[real]))
        rows = np.hstack([rows[:, :p], np.tile(union, (len(members), 1))])
        real = np.ones(rows.shape, dtype=bool)
    where = block[entries.row], slot[entries.row], entries.col
    scaled_rows = _scaler(w, members, rows.shape[1], where, entries.data / vectorize.SQRT2)
    elimination = Elimination(rows[:, :p], rows[:, p:], real[:, p:], pieces) if p else None

    def halves() -> Iterator[Rectangle]:
        scaled, shared = scaled_rows(), slice(rows.shape[1] - p)
        if elimination:
            scaled, crossed, free = elimination(scaled)
            yield shared, slice(shared.stop, None), crossed
            yield slice(shared.stop, None), slice(shared.stop, None), free
        if union is not None:
            scaled = scaled.swapaxes(0, 1).reshape(1, len(union), -1)
        yield shared, shared, dense.gram(scaled)

    return Summand(elimination.others if elimination else rows, halves), elimination


def _scaling_costs(w: Semidefinite, rows: Any, entries: Any) -> tuple[Array, Array]:
    """The nanoseconds to scale a block's rows by congruences, and by the matrix of the scaling."""
    n, degree, dim = w.block.size, w.block.degree, float(w.block.dim)
    congruences = rows * n * n * degree * (5 + 4 * n * degree / _BLAS_RATE)
    return congruences, dim * (
        5 * degree * dim + np.minimum(entries / 2, 2 * rows * dim / _BLAS_RATE)
    )


def _scaler(
    w: SecondOrder | Semidefinite,
    members: Array,
    width: int,
    where: tuple[Array, ...],
    values: Array,
) -> Callable[[], Array]:
    """A function that gives G' times each row. The entries are at (block, row, column)."""
    k, dim, (block, row, column) = len(members), w.block.dim, where
    if isinstance(w, Semidefinite) and np.greater(*_scaling_costs(w, width, len(row) / k)):
        if len(row) / 2 < 2 * k * width * dim / _BLAS_RATE:
            places = block * width + row, block * dim + column
            A = sp.csr_array((values, places), (k * width, k * dim))
            return lambda: (A @ w.matrix(members).reshape(-1, dim)).reshape(k, width, dim)
        scale = lambda rows: dense.product(rows, w.matrix(members))  # noqa: E731
    else:
        scale = partial(w.scale_rows, members)
    require_memory(16.0 * k * width * dim, f"holding {width} rows on {w.block} dense")
    data = np.zeros((k, width, dim))
    data[where] = values
    return partial(scale, data)
