"""Exposing vectors that one pass over the data shows (Zhu, Pataki and Tran-Dinh, Sieve-SDP)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from symdss.core import vectorize
from symdss.core.cones import FREE, PSD, Cones
from symdss.core.point import Exposing
from symdss.core.problem import Problem
from symdss.core.spectrum import violations
from symdss.linalg.types import Array, Sparse, largest, magnitudes
from symdss.tolerances import CANCELLATION, RANK

_DENSE_ENTRIES = 2e7  # of the matrices of all the rows that are tested together


def semidefinite_rows(problem: Problem) -> Iterator[Exposing]:
    """Sums of the rows <A, X> = b with A in the dual cone and b <= 0, or the negative of that.

    Definite rows come first. They only delete rows of X, which fills nothing.
    """
    cones, A = problem.cones, problem.support.A
    is_diagonal = problem.on_support(np.ones(len(cones.diagonal))) > 0
    at = np.flatnonzero(is_diagonal[A.indices])
    row = np.searchsorted(A.indptr, at, "right") - 1
    counts, balance = (np.bincount(row, w, A.shape[0]) for w in (None, np.sign(A.data[at])))
    signs = np.sign(balance) * (np.abs(balance) == counts)
    free = problem.on_support(np.repeat(cones.kind == FREE, cones.orders)) > 0
    signs[row[free[A.indices[at]]]] = 0
    units = problem.units.rows
    noise = CANCELLATION * np.minimum(units, largest(problem.b))
    rows = np.flatnonzero((signs != 0) & (signs * problem.b <= noise))
    if not len(rows):
        return
    least = _least_eigenvalues(problem, sp.csr_array(A[rows] * signs[rows, None]))
    # An eigenvalue's error grows with the norm, which a unit diagonal bounds by the order.
    singular = np.abs(least) <= CANCELLATION * counts[rows]
    for chosen in (rows[least > RANK], rows[singular]):
        if len(chosen):
            yield Exposing("primal", chosen, -signs[chosen] / units[chosen])


def _least_eigenvalues(problem: Problem, rows: Sparse) -> Array:
    """The least eigenvalue of each row on its support, with the diagonal scaled to one.

    A clearly positive one may be given as 1, and a negative one as -1. The rows have
    positive diagonal entries and no free ones.
    """
    cones, count = problem.cones, int(problem.cones.first[-1])
    row, positions = rows.tocoo().row.astype(np.int64), problem.support.positions[rows.indices]
    keys = row * count + problem.ends[:, rows.indices]
    on_diagonal = cones.diagonal[problem.ends[0, rows.indices]] == positions
    names, sizes = keys[0, on_diagonal], rows.data[on_diagonal]
    places = np.minimum(np.searchsorted(names, keys), len(names) - 1)
    entries = rows.data / np.sqrt(sizes[places]).prod(axis=0)
    least = np.ones(rows.shape[0])
    # A PSD matrix has no entry beyond the geometric mean of its ends.
    beyond = np.abs(entries) > vectorize.weight(*keys) * (1 + CANCELLATION)
    least[row[beyond | np.any(names[places] != keys, axis=0)]] = -1.0
    mixed = np.isin(row, row[~on_diagonal]) & (least[row] > 0)
    if not mixed.any():
        return least

    # Each block of each remaining row, on the entries that it has, becomes a block of a new cone.
    block, i, j, part = cones.locate(positions[mixed])
    pairs, number = np.unique(row[mixed] * len(cones) + block, return_inverse=True)
    owner, source = np.divmod(pairs, len(cones))
    start, stop = (np.searchsorted(names, owner * count + cones.first[source + k]) for k in (0, 1))
    matrix = cones.kind[source] == PSD
    lengths = np.where(matrix, stop - start, np.bincount(number))
    parts = Cones(cones.kind[source], lengths, cones.degree[source])
    if parts.dim > _DENSE_ENTRIES:
        least[row[mixed]] = -1.0
        return least
    order = np.argsort(number, kind="stable")
    within = np.empty(len(number), dtype=np.int64)
    within[order] = np.arange(len(number)) - np.searchsorted(number[order], number[order])
    i, j = (np.where(matrix[number], end[mixed] - start[number], within) for end in places)
    v = np.zeros(parts.dim)
    v[parts.position(number, i, j, part)] = entries[mixed]
    v[parts.diagonal] -= 2 * RANK
    distance = violations(parts, v)[0]
    np.minimum.at(least, owner, np.where(distance > 0, 2 * RANK - distance, 1.0))
    return least


def constant_diagonals(problem: Problem) -> Iterator[Exposing]:
    """The diagonal entries of Z that are zero or negative whatever y is.

    An entry may hold variables that an equation fixes, as earlier faces leave them.
    """
    cones, (positions, c, A) = problem.cones, problem.support
    kind, doubly = (np.repeat(v, cones.orders) for v in (cones.kind, cones.nonnegative))
    uses = np.bincount(A.indices, minlength=len(c))
    single = (problem.on_support(kind == FREE) > 0) & (uses == 1)
    at = np.flatnonzero(single[A.indices]) if single.any() else np.arange(0)
    rows, first = np.unique(np.searchsorted(A.indptr, at, "right") - 1, return_index=True)
    columns, pivots = A.indices[at[first]], A.data[at[first]]
    fixed, values = A[rows], c[columns] / pivots
    varying = problem.diagonal_of(uses - np.bincount(fixed.indices, minlength=len(c))) > 0
    slack, terms = c - fixed.T @ values, np.abs(c) + magnitudes(fixed).T @ np.abs(values)
    chosen = ~varying & (problem.diagonal_of(slack - CANCELLATION * terms) <= 0)
    # A variable that the data never mentions is harmless in a polyhedral block.
    relevant = np.repeat(cones.curved, cones.orders) | (problem.diagonal_of(np.ones(len(c))) > 0)
    chosen &= relevant & (kind != FREE) & ~doubly
    if chosen.any():
        x = np.where(chosen, problem.units.x, 0.0)
        where = np.concatenate([cones.diagonal[chosen], positions[columns]])
        entries = np.concatenate([x[chosen], -(fixed @ problem.on_support(x)) / pivots])
        order = np.argsort(where)[entries[np.argsort(where)] != 0]
        yield Exposing("dual", where[order], entries[order])
