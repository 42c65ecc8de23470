"""What the blocks add to H = AGG'A', each in the way that is cheapest."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from symdss.backends.builtin import dense
from symdss.backends.builtin.pieces import Elimination, Pieces
from symdss.backends.builtin.scalings import SecondOrder, Semidefinite, boost
from symdss.backends.builtin.terms import SparseBlock
from symdss.core import vectorize
from symdss.linalg.types import Array, Sparse, boundaries
from symdss.machine import require_memory
from symdss.tolerances import CANCELLATION

_WORKING_SET = 1 << 18  # numbers of a batch that stay in the cache
_FULL_COLUMN = 0.1  # of the rows: the BLAS is a hundred times faster than placing entries
_WORTH_TERMS = 6e5  # nanoseconds an iteration: below them, finding terms costs more than it saves
_ALL = slice(None)


class Summand(NamedTuple):
    """A batch of symmetric blocks T + T', of which block k lies on the unknowns `rows[k]`.

    `halves()` gives the T at the present scalings, in rectangles (i, j, T[:, i, j]).
    """

    rows: Array
    halves: Callable[[], Iterable[tuple[slice, slice, Array]]]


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

        def halves() -> Iterator[tuple[slice, slice, Array]]:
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
        nanoseconds = counts * (n * n * (3 + 0.1 * n + 0.015 * counts) + 6 * counts)
        for k in np.flatnonzero((nanoseconds > _WORTH_TERMS) & (parts.private == 0)).tolist():
            own = slice(parts.starts[k], parts.starts[k + 1])
            data = parts.data if w.count == 1 else parts.data[own]
            if 4 * entries[k] > counts[k] * w.block.dim and not _seems_low_rank(data):
                continue
            block = SparseBlock(data, n, w.block.degree)
            if block.nanoseconds < nanoseconds[k]:
                unpacked[k] = False
                yield Summand(parts.rows[own][block.rows][None], partial(_bands, block, w, k)), None
    grade = _grades(counts) + 128 * parts.private
    require_memory(1.0 * w.point[0].nbytes * counts[unpacked].sum(), f"the rows on {w.block}")
    for level in np.unique(grade[unpacked]):
        members = np.flatnonzero(unpacked & (grade == level))
        width = int(counts[members].max())
        at_once = max(1, max(_WORKING_SET, 4 * width * width) // (width * w.point[0].size))
        for first in range(0, len(members), at_once):
            yield _gram_summand(w, members[first : first + at_once], parts, pieces)


def _seems_low_rank(data: Sparse) -> bool:
    """Whether the leading 2 by 2 minor of the middle constraint vanishes."""
    middle = data.shape[0] // 2
    a, b, c = data[middle : middle + 1, :3].toarray().ravel()
    return bool(abs(a * c - b * b / 2) <= CANCELLATION * b * b)


def _bands(block: SparseBlock, w: Semidefinite, k: int) -> Iterator[tuple[slice, slice, Array]]:
    return ((i, j, band[None]) for i, j, band in block.halves(w.W[k]))


def _gram_summand(
    w: SecondOrder | Semidefinite, members: Array, parts: Parts, pieces: Pieces
) -> tuple[Summand, Elimination | None]:
    """The Gram matrices of the scaled rows, which are held dense."""
    (picks, real), p = _padded(parts.starts, members), int(parts.private[members[0]])
    data = parts.data[picks.ravel()].toarray().reshape(*picks.shape, -1)
    data *= real[:, :, None] / vectorize.SQRT2
    rows = parts.rows[picks]
    if isinstance(w, Semidefinite):
        data = np.moveaxis(w.matrices(data).reshape(*picks.shape, *w.R.shape[1:]), 1, -1).copy()
    alike = bool(np.all(rows == rows[0]))  # Then one product also adds the blocks up.
    elimination = Elimination(rows[:, :p], rows[:, p:], real[:, p:], pieces) if p else None

    def halves() -> Iterator[tuple[slice, slice, Array]]:
        if isinstance(w, Semidefinite):
            scaled = _congruent(w.R[members], data)
        else:
            scaled = (boost(w.w[members, None], data) * w.beta[members, None]).swapaxes(1, 2)
        H = dense.gram((scaled.reshape(1, -1, picks.shape[1]) if alike else scaled).swapaxes(1, 2))
        yield _ALL, _ALL, elimination(H) if elimination else H

    rows = elimination.others if elimination else rows[:1] if alike else rows
    return Summand(rows, halves), elimination


def _congruent(R: Array, data: Array) -> Array:
    """The coordinates of R* A R for each A = data[k, :, :, r]. Only one triangle is computed."""
    count, n, _, width = data.shape
    Rt = np.ascontiguousarray(R.swapaxes(1, 2))
    left = dense.product(Rt.conj(), data.reshape(count, n, -1)).reshape(data.shape)
    scaled = np.empty((count, vectorize.dimension(n), width), R.dtype)
    for j in range(n):
        factor = Rt[:, : j + 1] * vectorize.weight(np.arange(j + 1), j)[:, None]
        scaled[:, j * (j + 1) // 2 : (j + 1) * (j + 2) // 2] = dense.product(factor, left[:, j])
    return np.hstack([scaled.real, scaled.imag]) if np.iscomplexobj(R) else scaled
