"""From a point on a face to one of the whole problem."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from symdss.chordal import clique_tree
from symdss.chordal.graph import from_edges
from symdss.core import vectorize
from symdss.core.check import slack_sizes
from symdss.core.cones import Cones
from symdss.core.faces import Entries, Face, as_row, entries_at, joined, mapped
from symdss.core.outside import dual_outside, primal_outside
from symdss.core.point import Cover, Exposing, Partial, Point, slack, take, usable
from symdss.core.problem import Problem
from symdss.linalg.types import Array, Sparse, largest, magnitudes
from symdss.reductions.completion import block_matrix, gram_factor
from symdss.tolerances import ORTHOGONALITY

# A step of t natural units along an exposing vector leaves a violation near 1 / t, and rounding
# errors near t times the machine's precision. They meet at its square root.
_LEAST_STEP, _LONGEST_STEP, _TARGET = 1.0, 1 / ORTHOGONALITY, ORTHOGONALITY
_USEFUL = 1e-4  # a multiplier that stays further outside the cone is left on its face


@dataclass(frozen=True, eq=False)
class FaceLift:
    """`vectors[k]` exposes `faces[k]` in the problem that the faces before it leave of `source`.

    The restricted side lifts exactly. The other is moved along the exposing vectors toward the
    whole cone, which it may never reach. So the point carries those vectors with it.
    """

    source: Problem
    faces: tuple[Face, ...]
    vectors: tuple[Exposing, ...]

    @cached_property
    def problems(self) -> list[Problem]:
        problems = [self.source]
        for face in self.faces:
            problems.append(face.restrict(problems[-1]))
        return problems

    @cached_property
    def exposing(self) -> tuple[Exposing, ...]:
        """The vectors in the coordinates of `source`."""
        if self.faces[0].side == "primal":
            return self.vectors
        rows = sp.csr_array((0, self.faces[-1].target.dim))
        for face, vector in zip(self.faces[::-1], self.vectors[::-1], strict=True):
            own = as_row(vector.positions, vector.values, face.cones.dim)
            later = mapped(rows, partial(_from_restriction, face), face.cones.dim)
            rows = sp.vstack([own, later], format="csr")
        parts = (np.split(v, rows.indptr[1:-1]) for v in (rows.indices.astype(np.int64), rows.data))
        return tuple(Exposing("dual", *fields) for fields in zip(*parts, strict=True))

    def __call__(self, point: Point) -> Point:
        lifted = self._lifted(point, extend=True) or self._lifted(point, extend=False)
        assert lifted is not None
        return replace(lifted, faces=self.exposing + tuple(map(self._later, point.faces)))

    def _lifted(self, point: Point, extend: bool) -> Point | None:
        levels = zip(self.problems, self.faces, self.vectors, strict=False)
        for problem, face, vector in reversed(list(levels)):
            point = _raised(problem, face, point)
            if extend:
                if (extended := _extended(problem, vector, point)) is None:
                    return None
                point = extended
        return point

    def _later(self, vector: Exposing) -> Exposing:
        if vector.side == "primal":
            return vector
        lifted = self._lifted(vector.as_ray(self.problems[-1]), extend=False)
        assert lifted is not None
        return Exposing.of_ray(lifted)


def _from_restriction(face: Face, positions: Array) -> Entries:
    """The x that each of these coordinates of a problem on a dual face stands for."""
    cut = int(np.searchsorted(positions, face.inner.dim))
    equations = face.equations[positions[cut:] - face.inner.dim]
    row, inner, values = face.embedding(equations)
    columns = np.concatenate([face.outward(positions[:cut]), equations])
    own = np.arange(len(positions)), columns, np.ones(len(positions))
    return joined(own, (cut + row, face.outward(inner), -values))


def _raised(problem: Problem, face: Face, point: Point) -> Point:
    """The point in the coordinates of `problem`."""
    cones, x, primal = face.cones, point.x, face.side == "primal"
    covers = {int(face.blocks[t]): c for t, c in x.covers.items()} if isinstance(x, Partial) else {}
    regrown = [k for k in covers if face.changed[k]]
    covers |= {k: _cover(problem, face, x, k) for k in regrown}
    whole = ~np.isin(np.arange(len(cones)), list(covers))
    known = cones.coordinates(whole)
    if covers:
        cliques = [_coordinates(cones, k, c) for k in covers for _, c in covers[k].batches()]
        known = np.unique(np.concatenate([known, *(c.ravel() for c in cliques)]))
    moved, values = face.inward(known), np.zeros(len(known))
    values[moved >= 0] = take(x, moved[moved >= 0])

    tied = np.diff(face.basis.indptr) > 0
    tied[face.kept] = False
    rotated = np.unique(np.searchsorted(cones.first, np.flatnonzero(tied & primal), "right") - 1)
    for k in np.union1d(rotated, regrown).astype(int).tolist():
        t, degree = int(np.searchsorted(face.blocks, k)), int(cones.degree[k])
        span = slice(*face.inner.first[t : t + 2])
        basis = face.basis if primal else sp.eye_array(len(tied), format="csr")[:, face.kept]
        V = basis[cones.first[k] : cones.first[k + 1], span]
        V = V.real if degree == 1 else V
        if k in covers:
            assert isinstance(x, Partial)
            factor = V @ gram_factor(face.inner, x, t, problem.units.x[face.kept[span]])
            for _, rows in covers[k].batches():
                products = factor[rows] @ factor[rows].conj().swapaxes(1, 2)
                slots = np.searchsorted(known, _coordinates(cones, k, rows))
                values[slots] = vectorize.to_vector(products, degree)
        else:
            matrix = V @ (V @ block_matrix(face.inner, x, t)).conj().T
            start = np.searchsorted(known, cones.offsets[k])
            values[start : start + cones.dims[k]] = vectorize.to_vector(matrix, degree)
    if primal:
        row, head, direction = face.embedding(face.rays.indices.astype(np.int64))
        values[np.searchsorted(known, face.rays.indices[row])] = direction * take(x, head)
    else:
        free = face.inner.dim + np.arange(len(face.equations))
        multipliers = as_row(free, take(x, free), face.target.dim)
        values += entries_at(
            mapped(multipliers, partial(_from_restriction, face), cones.dim), known
        )
    signs = None
    if point.signs is not None:
        signs, used = np.zeros(cones.dim), np.flatnonzero(point.signs[: face.inner.dim])
        signs[face.outward(used)] = point.signs[used]
    return Point(Partial(known, values, covers) if covers else values, point.y, point.ray, signs)


def _coordinates(cones: Cones, k: int, cliques: Array) -> Array:
    i, j, part = vectorize.layout(cliques.shape[1], int(cones.degree[k]))
    return cones.position(k, cliques[:, i], cliques[:, j], part)


def _cover(problem: Problem, face: Face, x: Array | Partial, k: int) -> Cover:
    """A chordal cover of the data's pattern in block k and of the cliques on the face."""
    assert isinstance(x, Partial)
    own = face.outward(x.positions[x.positions < face.inner.dim])
    block, i, j, _ = face.cones.locate(np.hstack([own, problem.support.positions, face.equations]))
    return clique_tree(from_edges(int(face.cones.size[k]), i[block == k], j[block == k]))


def _extended(problem: Problem, vector: Exposing, point: Point) -> Point | None:
    """The point moved along an exposing vector until its multiplier is in the cone, if it gets so.

    That changes neither the feasibility of the point nor its value.
    """
    if not usable(problem, point):
        return None
    cones, units, (_, c, A) = problem.cones, problem.units, problem.support
    x, y = point.x, point.y
    if vector.side == "primal":
        step: Array = np.bincount(vector.positions, vector.values, len(y))
        step /= largest(step / units.y)
        sizes = slack_sizes(problem, np.abs(c) * (not point.ray) + magnitudes(A).T @ np.abs(y))

        def moved(t: float) -> tuple[Point, float]:
            at = replace(point, y=y + t * step)
            return at, largest(dual_outside(problem, at, slack(problem, at), sizes).relative)
    else:
        known = x.positions if isinstance(x, Partial) else np.arange(cones.dim)
        row: Sparse = as_row(vector.positions, vector.values, cones.dim)
        step = entries_at(row, known) / largest(row.data / units.of_x(cones.ends(vector.positions)))
        sizes = np.maximum(np.abs(take(x, cones.diagonal)), units.x)

        def moved(t: float) -> tuple[Point, float]:
            there = (
                replace(x, values=x.values + t * step) if isinstance(x, Partial) else x + t * step
            )
            return replace(point, x=there), largest(primal_outside(cones, there, sizes).relative)

    t, (best, least) = _LEAST_STEP, moved(_LEAST_STEP)
    while least > _TARGET and t < _LONGEST_STEP:
        # The violation may also vanish at a finite step, so the steps grow by a hundred.
        t *= 100
        candidate, violation = moved(t)
        if violation < least / 2:
            best, least = candidate, violation
    return best if least <= _USEFUL else None
