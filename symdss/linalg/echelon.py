"""The reduced echelon form of homogeneous equations that fall into small, redundant systems.

An invariance such as P X P = X or U X U* = X is many equations with many terms each. But each
touches only one orbit of the entries of X, and on that orbit they leave few degrees of freedom.
So each connected system is solved densely, and systems with equal coefficients only once.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from symdss import deadline
from symdss.linalg.types import Array, Sparse, boundaries
from symdss.machine import require_memory
from symdss.tolerances import CANCELLATION, RANK

# A connected system is taken whole if this share of its matrix is nonzero. In a sparser one a few
# long equations, such as those of a partial trace, may link many orbits.
_DENSE = 0.25
# Below this share a sparse factorisation is cheaper. Links x[i] = x[j] have it at 100 unknowns.
_SPARSE = 0.02
# A pivoted QR factorisation of this many columns takes seconds, and cannot be interrupted.
_WIDEST = 3000


class Echelon(NamedTuple):
    """Equations `rows` with the kernel of E, and the matrix for which they are `weights @ E`."""

    rows: Sparse
    weights: Sparse


class _Systems(NamedTuple):
    """The connected system of each row and column, and the shape and the entries of each system."""

    of_row: Array
    of_column: Array
    height: Array
    width: Array
    entries: Array

    def filled(self, share: float) -> Array:
        """Which systems have so many nonzeros, and two equations for every three unknowns."""
        nearly_square = 3 * self.height >= 2 * self.width
        return nearly_square & (self.entries >= share * self.height * self.width)


def echelon(E: Sparse, homogeneous: Array) -> Echelon | None:
    """Replace the systems among the `homogeneous` rows of E that shrink. None if there are none.

    The other rows come first, in their order. A system whose rank is in doubt stays as it is.
    """
    rows = np.flatnonzero(homogeneous & (np.diff(E.indptr) > 0))
    if len(rows) < 2:
        return None
    part = E[rows]
    whole = _systems(part)
    if not (chosen := whole.filled(_DENSE)[whole.of_row] | _crowded(part)).all():
        rows, part = rows[chosen], part[chosen]
    systems = whole if chosen.all() else _systems(part)
    # Equations in one or two unknowns are as sparse as they can be.
    wanted = systems.filled(_SPARSE) & (systems.width > 2) & (systems.width <= _WIDEST)
    kept, new_rows, weights = np.ones(E.shape[0], dtype=bool), [], []
    for matrix, equations, unknowns in _distinct(part, systems, wanted):
        deadline.check()
        if (solved := _solved(matrix)) is not None:
            kept[rows[equations]] = False
            new_rows.append(_copies(solved.rows, unknowns, E.shape[1]))
            weights.append(_copies(solved.weights, rows[equations], E.shape[0]))
    if kept.all():
        return None
    rest = sp.eye_array(E.shape[0], format="csr")[kept]
    return Echelon(sp.vstack([E[kept], *new_rows], "csr"), sp.vstack([rest, *weights], "csr"))


def _systems(E: Sparse) -> _Systems:
    from scipy.sparse.csgraph import connected_components

    m, n = E.shape
    starts = np.r_[E.indptr, np.full(n, E.nnz)].astype(np.int32)
    graph = sp.csr_array((E.data, (E.indices + m).astype(np.int32), starts), (m + n, m + n))
    count, label = connected_components(graph, connection="weak")
    height, width = (np.bincount(side, minlength=count) for side in (label[:m], label[m:]))
    entries = np.bincount(label[:m], np.diff(E.indptr), minlength=count)
    return _Systems(label[:m], label[m:], height, width, entries)


def _crowded(E: Sparse) -> Array:
    """The rows whose unknowns, k in number, are those of at least k / 2 rows."""
    marks = np.random.default_rng(0).integers(2**40, size=E.shape[1])
    support = np.add.reduceat(marks[E.indices], E.indptr[:-1])
    _, which, count = np.unique(support, return_inverse=True, return_counts=True)
    return 2 * count[which] >= np.diff(E.indptr)


def _distinct(E: Sparse, systems: _Systems, wanted: Array) -> list[tuple[Array, Array, Array]]:
    """Each distinct matrix of a wanted system, with the rows and the columns of its copies."""
    if not wanted.any():
        return []
    row_order, row_starts, row_place = _grouped(systems.of_row, systems.height)
    column_order, column_starts, column_place = _grouped(systems.of_column, systems.width)
    starts = boundaries(systems.height * systems.width * wanted)
    require_memory(40.0 * starts[-1], "solving the equations")
    inside = wanted[systems.of_row]
    first = (starts[systems.of_row] + row_place * systems.width[systems.of_row])[inside]
    E, flat = E if inside.all() else E[inside], np.zeros(starts[-1])
    flat[np.repeat(first, np.diff(E.indptr)) + column_place[E.indices]] = E.data
    copies = defaultdict(list)
    for k in np.flatnonzero(wanted).tolist():
        copies[systems.width[k], flat[starts[k] : starts[k + 1]].tobytes()].append(k)
    found = []
    for (width, content), members in copies.items():
        matrix = np.frombuffer(content).reshape(-1, width)
        equations = row_order[row_starts[members, None] + np.arange(len(matrix))]
        unknowns = column_order[column_starts[members, None] + np.arange(width)]
        found.append((matrix, equations, unknowns))
    return found


def _grouped(labels: Array, counts: Array) -> tuple[Array, Array, Array]:
    """The items sorted by label, where each label starts, and each item's place within its own."""
    order, starts = np.argsort(labels, kind="stable"), boundaries(counts)
    place = np.empty(len(labels), dtype=np.int64)
    place[order] = np.arange(len(labels)) - starts[labels[order]]
    return order, starts, place


def _solved(matrix: Array) -> Echelon | None:
    """The echelon form of one dense system, if its rank is clear and it has fewer entries.

    A small column is either rounding or an unknown in large units. Nothing here can tell which, so
    the rank must be the same with the columns as they are and with each at unit size.
    """
    row_units = 1 / np.abs(matrix).max(axis=1)
    given = matrix * row_units[:, None]
    column_units = 1 / np.abs(given).max(axis=0)
    Q, R, order = scipy.linalg.qr(given * column_units, mode="economic", pivoting=True)
    rank = _clear_rank(R)
    if rank is None:
        return None
    if column_units.max() > 1 / np.sqrt(RANK):
        plain = scipy.linalg.qr(given, mode="r", pivoting=True)[0]
        if np.sum(np.abs(np.diag(plain)) > CANCELLATION) != rank:
            return None
    rest = scipy.linalg.solve_triangular(R[:rank, :rank], R[:rank, rank:])
    rest[np.abs(rest) <= CANCELLATION] = 0.0
    if rank + np.count_nonzero(rest) >= np.count_nonzero(matrix):
        return None
    pivot_units = column_units[order[:rank], None]
    rows = np.hstack([np.eye(rank), rest])[:, np.argsort(order)] * pivot_units / column_units
    # The pseudoinverse spreads a multiplier evenly over equations that say the same.
    weights = scipy.linalg.solve_triangular(R[:rank, :rank], Q[:, :rank].T)
    return Echelon(sp.csr_array(rows), sp.csr_array(weights * pivot_units * row_units))


def _clear_rank(R: Array) -> int | None:
    """The rank by a pivoted QR factor, if every pivot is either large or mere rounding."""
    pivots = np.abs(np.diag(R) / R[0, 0])
    rank = int(np.sum(pivots > RANK))
    return None if np.any(pivots[rank:] > CANCELLATION) else rank


def _copies(matrix: Sparse, columns: Array, width: int) -> Sparse:
    """Copies of a matrix one below another, copy k in the columns `columns[k]`."""
    count = len(columns)
    starts = boundaries(np.tile(np.diff(matrix.indptr), count))
    entries = (np.tile(matrix.data, count), columns[:, matrix.indices].ravel(), starts)
    return sp.csr_array(entries, (count * matrix.shape[0], width))
