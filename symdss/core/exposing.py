"""The check of an exposing vector, and the face that it exposes.

On a problem with no interior point the least error can change the optimum by any amount. So a
vector counts only if it holds to rounding, and it exposes only what it is clearly positive on.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from symdss import deadline
from symdss.core import vectorize
from symdss.core.cones import FREE, PSD, SOC, Cones
from symdss.core.faces import Face, as_row, entries_at
from symdss.core.point import Exposing, Point
from symdss.core.problem import Problem
from symdss.linalg.definite import is_definite
from symdss.linalg.types import Array, Sparse, largest
from symdss.tolerances import CANCELLATION, RANK

_DENSE_ORDER = 3000  # of a connected part whose kernel is computed
_ENTRIES = 3e7  # of the map to a face, beyond which the check does without it


class _NotInCone(Exception):
    pass


def exposed(problem: Problem, vector: Exposing) -> Face | None:
    """The face that a vector exposes. None if it does not hold, or exposes nothing."""
    cones, units = problem.cones, problem.units
    if (found := _in_natural_units(problem, vector)) is None:
        return None
    roots = np.sqrt(units.x if vector.side == "primal" else units.z)
    try:
        removed, kernel, rays = _kernel(cones, *found, vector.side)
    except _NotInCone:
        return None
    if not (removed.any() or rays.nnz):
        return None
    kept = np.flatnonzero(~removed)
    basis = sp.diags_array(roots) @ kernel @ sp.diags_array(1 / roots) + sp.eye_array(len(roots))
    face = Face(vector.side, cones, kept, sp.csr_array(basis)[:, kept], rays, kept[:0])
    return face if vector.side == "primal" else replace(face, equations=_equations(problem, face))


def on_face(problem: Problem, point: Point) -> tuple[Problem, Point] | None:
    """The problem on the last of a point's faces, and the point there. None if there is none.

    A vector that exposes nothing is passed over: the face is then larger, which is safe.
    """
    sides, start = [vector.side for vector in point.faces], problem
    dims = {"primal": problem.constraints, "dual": problem.cones.dim}
    if not sides or any(largest(v.positions) >= dims[v.side] for v in point.faces):
        return None
    rows = [as_row(v.positions, v.values, dims["dual"]) for v in point.faces if v.side == "dual"]
    waiting = sp.vstack(rows, format="csr") if rows else None
    for vector in point.faces:
        deadline.check()
        if vector.side == "dual" and waiting is not None:
            row, waiting = waiting[:1], waiting[1:]
            vector = Exposing("dual", row.indices.astype(np.int64), row.data)
        face = exposed(problem, vector)
        if face is not None and face.lengths(problem.support.positions).sum() <= _ENTRIES:
            problem, point = face.restrict(problem), face.lower(point)
            waiting = None if waiting is None else face.lowered(waiting)
    return None if problem is start else (problem, replace(point, faces=()))


def _in_natural_units(problem: Problem, vector: Exposing) -> tuple[Array, Array] | None:
    """The positions and values of what should lie in the cone, if the linear conditions hold.

    A number counts as zero if it has cancelled, or is rounding beside the rest of the vector both
    in natural units and in the user's. Either alone may be fooled by noise or by a loose bound.
    """
    cones, units, (positions, c, A) = problem.cones, problem.units, problem.support
    if vector.side == "primal":
        y = np.bincount(vector.positions, vector.values, problem.constraints)
        given = _without_cancellation(-A.T, y)
        values, costs = given * units.of_x(problem.ends), -problem.b * y
        proper = cones.kind[cones.block_of(positions)] != FREE
        misses, miss_units = given[~proper], 1 / units.of_x(problem.ends[:, ~proper])
        scales = largest(given), largest(problem.b) * largest(y)
        cost_unit = 1.0
    else:
        x = entries_at(as_row(vector.positions, vector.values, cones.dim), positions)
        positions, given, costs = vector.positions, vector.values, c * x
        values = given / units.of_x(cones.ends(positions))
        proper = cones.kind[cones.block_of(positions)] != FREE
        misses, miss_units = _without_cancellation(A, x), units.rows
        scales = largest(A.data) * largest(x), largest(c) * largest(x)
        cost_unit = units.value
    size = largest(values[proper])
    holds = np.all(np.abs(misses) <= CANCELLATION * np.minimum(size * miss_units, scales[0]))
    allowed = CANCELLATION * (np.abs(costs).sum() + min(size * cost_unit, scales[1]))
    if not (size > 0 and holds and costs.sum() <= allowed):
        return None
    real = (np.abs(values) > CANCELLATION * size) | (np.abs(given) > CANCELLATION * largest(given))
    return positions[proper & real], values[proper & real] / size


def _without_cancellation(matrix: Sparse, v: Array) -> Array:
    product = matrix @ v
    return np.where(np.abs(product) > CANCELLATION * (abs(matrix) @ np.abs(v)), product, 0.0)


def _kernel(
    cones: Cones, positions: Array, values: Array, side: str
) -> tuple[Array, Sparse, Sparse]:
    """The diagonal entries that go, their rows in a basis of the kernel, and the rays."""
    block, ends, count = cones.block_of(positions), cones.ends(positions), int(cones.first[-1])
    on_diagonal = cones.diagonal[ends[0]] == positions
    diagonal = np.bincount(ends[0, on_diagonal], values[on_diagonal], count)
    if np.any(diagonal < 0) or not diagonal[ends].all():
        raise _NotInCone
    removed = diagonal > RANK
    # The dual of a doubly nonnegative cone may have a zero diagonal entry in a nonzero row.
    if side == "dual" and np.any(cones.nonnegative[block]):
        raise _NotInCone

    tail = ~on_diagonal & (cones.kind[block] == SOC)
    radii = np.sqrt(np.bincount(ends[0, tail], values[tail] ** 2, count))
    if np.any(radii > diagonal * (1 + CANCELLATION)):
        raise _NotInCone
    boundary = removed & (radii >= diagonal * (1 - CANCELLATION))
    removed &= diagonal - radii > RANK
    along = boundary[ends[0]]
    direction = np.where(tail, -1.0, 1.0)[along] * values[along] / diagonal[ends[0, along]]

    matrix, entries = cones.kind[block] == PSD, [np.zeros((3, 0))]
    for vertices, part in connected_parts(cones, positions[matrix], values[matrix]):
        k = np.searchsorted(cones.first, vertices[0], "right") - 1
        pivots, rest, rows = _pivots(part)
        removed[vertices] = False
        if cones.nonnegative[k] and len(rest):  # a new basis would not keep X >= 0
            continue
        removed[vertices[pivots]] = True
        i, j = np.nonzero(rows)
        entries.append(np.array([vertices[pivots[i]], vertices[rest[j]], rows[i, j]]))
    i, j, data = np.hstack(entries)
    kernel = sp.csr_array((data, (i.real.astype(int), j.real.astype(int))), (count, count))
    return removed, kernel, as_row(positions[along], direction, cones.dim)


def connected_parts(
    cones: Cones, positions: Array, values: Array
) -> Iterator[tuple[Array, Sparse]]:
    """The diagonal entries and the matrix of each connected part of order two or more."""
    from scipy.sparse.csgraph import connected_components

    (p, q), (block, _, _, part), count = (
        cones.ends(positions),
        cones.locate(positions),
        cones.first[-1],
    )
    if np.all(p == q):
        return
    if np.any(cones.degree[block[p != q]] == 4):
        raise _NotInCone
    entries = values / np.where(p == q, 2.0, vectorize.SQRT2)
    half = sp.csr_array((entries * 1j**part if part.any() else entries, (p, q)), (count, count))
    matrix = sp.csr_array(half + half.conj().T)
    labels = connected_components(abs(matrix), directed=False)[1]
    order = np.argsort(labels, kind="stable")
    starts = np.searchsorted(labels[order], np.arange(labels.max() + 2))
    matrix = matrix[order][:, order]
    for k in np.flatnonzero(np.diff(starts) > 1):
        span = slice(starts[k], starts[k + 1])
        yield order[span], matrix[span, span]


def _pivots(part: Sparse) -> tuple[Array, Array, Array]:
    """The rows of a PSD matrix that span its range, the rest, and W for the kernel [W; I].

    There are no pivots if some eigenvalue is neither clearly positive nor zero to rounding.
    """
    n = part.shape[0]
    every, nothing = np.arange(n), np.arange(0)
    if n > _DENSE_ORDER:
        if np.iscomplexobj(part.data) or not is_definite(part - RANK * sp.eye_array(n)):
            raise _NotInCone
        return every, nothing, np.zeros((n, 0))
    matrix = part.toarray()
    if np.iscomplexobj(matrix) and not matrix.imag.any():
        matrix = matrix.real
    (factorise,) = scipy.linalg.get_lapack_funcs(["pstrf"], [matrix])
    R, order, rank, _ = factorise(matrix, tol=RANK)
    rank *= matrix.diagonal().real.max() > RANK
    pivots, rest, across = order[:rank] - 1, order[rank:] - 1, R[:rank, rank:]
    remainder = matrix[np.ix_(rest, rest)] - across.conj().T @ across
    if largest(remainder) > CANCELLATION:
        if np.linalg.eigvalsh(remainder)[0] < -CANCELLATION:
            raise _NotInCone
        return nothing, every, np.zeros((0, n))
    rows = -scipy.linalg.solve_triangular(R[:rank, :rank], across) if rank else across
    return pivots, rest, np.where(np.abs(rows) > CANCELLATION, rows, 0.0)


def _equations(problem: Problem, face: Face) -> Array:
    """The coordinates outside the kept submatrix at which Z, or V Z V', may be other than zero."""
    cones, wanted = face.cones, [problem.support.positions, face.rays.indices]
    tied = np.diff(face.basis.indptr) > 0
    tied[face.kept] = False
    for entry in np.flatnonzero(tied):
        k = np.searchsorted(cones.first, entry, "right") - 1
        i, j = entry - cones.first[k], np.arange(cones.size[k])
        for part in range(cones.degree[k]):
            others = j[j != i] if part else j
            wanted.append(cones.position(k, np.minimum(i, others), np.maximum(i, others), part))
    positions = np.unique(np.concatenate(wanted)).astype(np.int64)
    return positions[face.inward(positions) < 0]
