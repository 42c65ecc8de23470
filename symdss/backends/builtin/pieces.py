"""Rows that belong to one small block, and their elimination from the Newton system.

A structured subset is a sum of many small pieces. In one of its forms most rows touch one piece
only. In the other most are links, which tie a copy of an entry to its first copy, and so join all
the pieces that hold it. With a free variable u for the entry, the links a'x + s f'x = r become

    a'x + s u = r    for each copy,        f'x - u = 0    for the first,

and each of these touches one piece. Such private rows are eliminated in batches. What remains is a
quasidefinite system in the other rows and the u. The solver iterates on the problem so rewritten:
if u were only a device of the linear algebra, its rounding errors would return magnified by GG'.
"""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.csgraph import maximum_bipartite_matching

from symdss.backends.builtin import dense
from symdss.core.cones import FREE, PSD, SOC, Cones
from symdss.core.problem import Problem, derived, spread
from symdss.linalg.types import Array, Sparse, boundaries, ranges
from symdss.tolerances import ROUNDING

#: What is added to a unit diagonal, in turn, until its matrix can be factorised.
SHIFTS = (0.0, 1e-15, 1e-14, 1e-13, 1e-12, 1e-10, 1e-8, 1e-6)

LARGEST_PIECE = 900  # coordinates, or order 41: beyond it the dense rows take too much memory
_TINY = 10  # private rows up to which a call for each piece costs more than a batched loop
# Elimination pays if it saves this many unknowns, this share of them, and has a batch to work on.
LEAST_SAVED, LEAST_SHARE, _LEAST_PIECES = 200, 1 / 4, 6


class Pieces(NamedTuple):
    """A `problem` with split links, which has new rows at the end and the u as its last free
    variables, at `added`. Row g of `copies` marks the coordinates that stand for the g-th u."""

    problem: Problem
    F: Sparse  # the columns of all free variables
    added: slice
    private: Array
    copies: Sparse


class _Parts:
    """The runs of a row's entries within one block, other than the block of free variables."""

    def __init__(self, problem: Problem) -> None:
        cones, self._A = problem.cones, problem.A
        row = np.repeat(np.arange(problem.constraints), np.diff(self._A.indptr))
        block = cones.block_of(self._A.indices)
        start = np.flatnonzero(np.diff(row * len(cones) + block, prepend=-1))
        bound = cones.kind[block[start]] != FREE
        self.start, self.length = start[bound], np.diff(start, append=len(row))[bound]
        self.row, self.block = row[self.start], block[self.start]
        self.in_row = np.bincount(self.row)[self.row]

    def entries(self, chosen: Array) -> Array:
        return ranges(self.start[chosen], self.length[chosen])

    def matrix(self, chosen: Array) -> Sparse:
        """One row for each of the chosen parts."""
        A, entries = self._A, self.entries(chosen)
        rows = A.data[entries], A.indices[entries], boundaries(self.length[chosen])
        return sp.csr_array(rows, (len(chosen), A.shape[1]))

    def overlapping(self, chosen: Array) -> Array:
        """The blocks in which the chosen parts are too many for the coordinates that they use."""
        matched = maximum_bipartite_matching(self.matrix(chosen), perm_type="column")
        return self.block[chosen[matched < 0]]


def find_pieces(problem: Problem) -> Pieces:
    """Split the links of an arranged problem and find its private rows, if there are enough."""
    cones, A, m = problem.cones, problem.A, problem.constraints
    free = int(cones.size[cones.kind == FREE].sum())
    plain = Pieces(
        problem, A[:, :free], slice(0, 0), np.zeros(m, dtype=bool), sp.csr_array((0, cones.dim))
    )
    small = np.isin(cones.kind, (SOC, PSD)) & (cones.dims <= LARGEST_PIECE)
    if m < LEAST_SAVED or small.sum() < _LEAST_PIECES:
        return plain
    parts = _Parts(problem)
    copy, first, label = _links(A, parts, small)
    _, models, u = np.unique(label, return_index=True, return_inverse=True)
    count, sides = len(models), np.append(copy, first[models])

    # Beside a link, another row of the same piece could be dependent on it, and so stays.
    alone = (parts.in_row == 1) & small[parts.block] & ~np.isin(parts.block, parts.block[sides])
    private = np.zeros(m, dtype=bool)
    private[parts.row[alone]] = private[parts.row[copy]] = True
    private[-1] &= count > 0  # At least one unknown must remain.
    saved = private.sum() - count
    if saved < max(LEAST_SAVED, LEAST_SHARE * m) or len(parts.overlapping(sides)):
        return plain

    rest = A.copy()
    rest.data[parts.entries(first)] = 0.0
    rest.eliminate_zeros()
    leading = A.data[parts.start[first]]
    rows, columns = np.append(parts.row[copy], m + np.arange(count)), np.append(u, u[models])
    weights = np.append(leading / leading[models][u], -np.ones(count))
    links = sp.csr_array((weights, (rows, columns)), (m + count, count))
    rest = sp.vstack([rest, parts.matrix(first[models])], format="csr")
    F = sp.hstack([rest[:, :free], links], format="csr")
    split = derived(
        problem,
        c=np.insert(problem.c, np.full(count, free), 0.0),
        A=sp.hstack([F, rest[:, free:]], format="csr"),
        b=np.pad(problem.b, (0, count)),
        cones=Cones.join([Cones(FREE, free + count), cones.select(cones.kind != FREE)])
        if count
        else cones,
    )
    copies = sp.csr_array(abs(links[rows]).T @ abs(parts.matrix(sides)))
    copies = spread(copies, count + np.arange(cones.dim), split.cones.dim)
    return Pieces(
        split, F, slice(free, free + count), np.append(private, np.ones(count, bool)), copies
    )


def _links(A: Sparse, parts: _Parts, small: Array) -> tuple[Array, Array, Array]:
    """For each link, the part that is its own, the part that others repeat, and that one's label.

    An entry of a piece is one coordinate, or two if the piece is written as a second-order cone.
    """
    short = small[parts.block] & (parts.length <= 2) & (parts.in_row == 2)
    ends = np.flatnonzero(short & (np.bincount(parts.row, short)[parts.row] == 2)).reshape(-1, 2)
    label = _labels(A, parts.start[ends], parts.length[ends])
    repeated = np.bincount(label.ravel())[label] > 1
    mixed = repeated[:, :1] != repeated[:, 1:]
    copy, first, label = ends[mixed & ~repeated], ends[mixed & repeated], label[mixed & repeated]
    # A row of the data can look like a link, and then its piece has more links than it can hold.
    crowded = parts.overlapping(np.append(copy, first[np.unique(label, return_index=True)[1]]))
    kept = ~np.isin(parts.block[copy], crowded)
    return copy[kept], first[kept], label[kept]


def _labels(A: Sparse, start: Array, length: Array) -> Array:
    """Numbers that are equal for parts of one or two entries that are multiples of each other."""
    first, last = start.ravel(), (start + length - 1).ravel()
    keys = np.array([A.data[last] / A.data[first], A.indices[last], A.indices[first]])
    order = np.lexsort(keys)
    keys = keys[:, order]
    differs = (np.abs(np.diff(keys)) > ROUNDING * np.abs(keys[:, 1:])).any(axis=0)
    label = np.zeros(len(first), dtype=np.int64)
    label[order[1:]] = np.cumsum(differs)
    return label.reshape(start.shape)


class Elimination:
    """The elimination of the `private` rows of a batch of pieces, which have equally many.

    Piece k also meets the rows `shared[k]`, of which those not marked `real` are
    padding. It is left with a block on the unknowns `others[k]`: those rows, then its columns of F,
    which are numbered after all rows.
    """

    def __init__(self, private: Array, shared: Array, real: Array, pieces: Pieces) -> None:
        self.private, (k, p), (m, columns) = private, private.shape, pieces.F.shape
        entries = sp.coo_array(pieces.F[private.ravel()])
        piece, slot = np.divmod(entries.row.astype(np.int64), p)
        used, column = np.unique(piece * columns + entries.col, return_inverse=True)
        owner = used // max(columns, 1)
        place = np.arange(len(used)) - np.searchsorted(owner, owner)
        self._F = np.zeros((k, p, place.max(initial=0) + 1))
        self._F[piece, slot, place[column]] = entries.data / 2
        free = np.full((k, self._F.shape[2]), -1)
        free[owner, place] = m + used - owner * columns
        others = np.hstack([np.where(real, shared, -1), free])
        # Padding has zero values, and repeats an unknown of its piece, or else any that remains.
        filler = others.max(axis=1, keepdims=True)
        filler[filler < 0] = m if columns else np.argmin(pieces.private)
        self.others = np.where(others < 0, filler, others)

    def __call__(self, scaled: Array) -> tuple[Array, Array, Array]:
        """From the scaled rows over the root of two, private ones first, the remaining T.

        Its corner on the shared rows is the Gram matrix of their parts orthogonal to the private
        ones, which come first. Then come its rectangles with the columns of F.
        """
        own, shared = np.split(scaled, [self.private.shape[1]], axis=1)
        self._inverse = _inverse_cholesky(dense.gram(own))
        basis, free = self._inverse @ own, self._inverse @ self._F
        along = shared @ basis.swapaxes(1, 2)
        self._below = np.concatenate([along.swapaxes(1, 2), free], axis=2)
        self.cancelled = np.zeros(self.others.shape)
        self.cancelled[:, : shared.shape[1]] = 2 * np.einsum("krd,krd->kr", shared, shared)
        return shared - along @ basis, along @ (-2 * free), -free.swapaxes(1, 2) @ free

    def forward(self, x: Array) -> None:
        solved = self._inverse @ x[self.private][:, :, None]
        x[self.private] = solved[:, :, 0] / 2
        np.subtract.at(x, self.others.ravel(), (solved.swapaxes(1, 2) @ self._below).ravel())

    def backward(self, x: Array) -> None:
        rest = x[self.private][:, :, None] - self._below @ x[self.others][:, :, None]
        x[self.private] = (rest.swapaxes(1, 2) @ self._inverse)[:, 0]


def _inverse_cholesky(H: Array) -> Array:
    """The inverses of the Cholesky factors of a stack, under the least shift that gives them."""
    for shift in SHIFTS:
        with contextlib.suppress(np.linalg.LinAlgError):
            L = np.linalg.cholesky(H * (1 + shift * np.eye(H.shape[1])))
            break
    else:
        raise ArithmeticError("the rows of a piece are dependent")
    # NumPy has no batched triangular solver, so loop over the blocks, or the rows if tiny.
    if L.shape[1] > _TINY:
        return np.array([lapack.dtrtri(factor.T)[0].T for factor in L])
    inverse = np.zeros(L.shape)
    for i in range(L.shape[1]):
        inverse[:, i, :i] = -(L[:, i, None, :i] @ inverse[:, :i, :i])[:, 0] / L[:, i, i, None]
        inverse[:, i, i] = 1 / L[:, i, i]
    return inverse
