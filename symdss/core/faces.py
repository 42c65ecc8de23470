"""Faces of the cone, and a problem's restriction to one (Borwein and Wolkowicz).

A face of a PSD block is the set of V X V' with X PSD. Here V has an identity in the rows that are
kept, so X is a principal submatrix and sparse data stays sparse. If the primal lies in the face,
that is substituted for its variable. If the dual does, Z = V Z[kept, kept] V' is a set of
equations, whose multipliers are a new free block.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from symdss.core import vectorize
from symdss.core.cones import FREE, NONNEGATIVE, PSD, SOC, Cones
from symdss.core.point import Cover, Partial, Point
from symdss.core.problem import Problem, derived, spread
from symdss.linalg.types import Array, Sparse, boundaries, ranges, row_norms, with_entries
from symdss.tolerances import CANCELLATION

Entries = tuple[Array, Array, Array]  # the rows, columns and values of a sparse matrix


@dataclass(frozen=True, eq=False)
class Face:
    """A face of `cones` that holds every feasible point of one `side`.

    `basis` is V for all blocks at once, with a row for each diagonal entry and a column for each of
    those `kept`. A second-order block that shrinks to a ray keeps its head, and has its direction
    in the one row of `rays`. For the dual side, `equations` are the coordinates that get one.
    """

    side: str
    cones: Cones
    kept: Array
    basis: Sparse
    rays: Sparse
    equations: Array

    @cached_property
    def _counts(self) -> Array:
        return np.diff(np.searchsorted(self.kept, self.cones.first))

    @cached_property
    def blocks(self) -> Array:
        """The blocks that are left."""
        return np.flatnonzero(self._counts)

    @cached_property
    def is_ray(self) -> Array:
        return np.bincount(self.cones.block_of(self.rays.indices), minlength=len(self.cones)) > 0

    @cached_property
    def changed(self) -> Array:
        return (self._counts < self.cones.orders) | self.is_ray

    @cached_property
    def inner(self) -> Cones:
        """The cone that the face is a copy of."""
        table = self.cones.table
        table[1] = np.where(self.changed, self._counts, table[1])
        table[0, self.is_ray] = NONNEGATIVE
        return Cones(*table[:, self.blocks])

    @cached_property
    def target(self) -> Cones:
        """The cone of the restricted problem."""
        count = len(self.equations)
        return Cones.join([self.inner, Cones(FREE, count)]) if count else self.inner

    @cached_property
    def _number(self) -> Array:
        """Each block's index in `inner`."""
        return np.cumsum(self._counts > 0) - 1

    @cached_property
    def _rank(self) -> Array:
        """Each diagonal entry's index within its block of `inner`, or -1."""
        rank = np.full(self.cones.first[-1], -1)
        rank[self.kept] = ranges(0 * self._counts, self._counts)
        return rank

    def inward(self, positions: Array) -> Array:
        """Where coordinates stand in `inner`; -1 for those outside the kept principal submatrix."""
        cones = self.cones
        block, i, j, part = cones.locate(positions)
        vector = cones.kind[block] == SOC
        left, right = (self._rank[cones.first[block] + k * ~vector] for k in (i, j))
        inside = (left >= 0) & (right >= 0) & ~(self.is_ray[block] & (i > 0))
        fields = self._number[block], np.where(vector, i, left), np.where(vector, j, right), part
        moved = np.full(len(positions), -1)
        moved[inside] = self.inner.position(*(field[inside] for field in fields))
        return moved

    def outward(self, positions: Array) -> Array:
        """The inverse of `inward`."""
        number, i, j, part = self.inner.locate(positions)
        block, start = self.blocks[number], self.inner.first[number]
        vector = self.cones.kind[block] == SOC
        i, j = (
            np.where(vector, k, self.kept[start + k * ~vector] - self.cones.first[block])
            for k in (i, j)
        )
        return self.cones.position(block, i, j, part)

    def lengths(self, positions: Array) -> Array:
        """About how many coordinates of `inner` each of these depends on."""
        return np.diff(self.basis.indptr).astype(np.int64)[self.cones.ends(positions)].prod(axis=0)

    def embedding(self, positions: Array) -> Entries:
        """These coordinates of V X V', one a row, as combinations of those of X."""
        cones, V, moved = self.cones, self.basis, self.inward(positions)
        inside, block = np.flatnonzero(moved >= 0), cones.block_of(positions)
        parts = [(inside, moved[inside], np.ones(len(inside)))]
        _, rows, at = np.intersect1d(positions, self.rays.indices, return_indices=True)
        rows, at = rows[moved[rows] < 0], at[moved[rows] < 0]
        parts.append((rows, self.inner.offsets[self._number[block[rows]]], self.rays.data[at]))
        rows = np.flatnonzero((moved < 0) & (cones.kind[block] == PSD))
        counts = self.lengths(positions[rows])
        row, step = np.repeat(rows, counts), ranges(0 * counts, counts)
        block, i, j, part = (np.repeat(v, counts) for v in cones.locate(positions[rows]))
        p, q = cones.first[block] + i, cones.first[block] + j
        across = np.diff(V.indptr)[q]
        left, right = V.indptr[p] + step // across, V.indptr[q] + step % across
        a, b = (self._rank[self.kept[V.indices[end]]] for end in (left, right))
        terms = V.data[left] * V.data[right].conj() * np.where(part, -1j, 1.0)
        terms *= vectorize.weight(i, j) / vectorize.weight(a, b)
        number, low, high = self._number[block], np.minimum(a, b), np.maximum(a, b)
        parts.append((row, self.inner.position(number, low, high), terms.real))
        imaginary = (cones.degree[block] == 2) & (a != b)
        columns = self.inner.position(number[imaginary], low[imaginary], high[imaginary], 1)
        parts.append((row[imaginary], columns, (np.sign(a - b) * terms.imag)[imaginary]))
        return joined(*parts)

    def multipliers(self, positions: Array) -> Entries:
        """These coordinates of x, as the multipliers of the equations."""
        _, rows, at = np.intersect1d(positions, self.equations, return_indices=True)
        return rows, self.inner.dim + at, np.ones(len(rows))

    def principal(self, positions: Array) -> Entries:
        """These coordinates, where they lie in the kept principal submatrix."""
        rows = np.flatnonzero((moved := self.inward(positions)) >= 0)
        return rows, moved[rows], np.ones(len(rows))

    def substitution(self, positions: Array) -> Entries:
        """These coordinates of x, as combinations of the restricted problem's."""
        if self.side == "primal":
            return self.embedding(positions)
        equation, inner, values = self.embedding(self.equations)
        wanted = self.outward(inner)
        present = np.isin(wanted, positions)
        shared = np.searchsorted(positions, wanted[present]), self.inner.dim + equation[present]
        parts = self.principal(positions), self.multipliers(positions), (*shared, -values[present])
        return joined(*parts)

    def lowered(self, vectors: Sparse) -> Sparse:
        """Primal vectors, one a row, as those of the restricted problem."""
        if self.side == "primal":
            return mapped(vectors, self.principal, self.target.dim)
        return mapped(
            vectors, lambda at: joined(self.embedding(at), self.multipliers(at)), self.target.dim
        )

    def restrict(self, problem: Problem) -> Problem:
        """The problem on this face. It has the same rows, and keeps the natural units."""
        data = sp.vstack([problem.c_sparse, problem.A], format="csr")
        data = mapped(data, self.substitution, self.target.dim)
        units = problem.units
        x = np.concatenate([units.x[self.kept], units.of_x(self.cones.ends(self.equations))])
        units, A = units._replace(x=x), data[1:]
        # What is left of a row may be only the rounding of its zeros, which constrains nothing.
        lengths = row_norms(A)
        if np.any(noise := (lengths > 0) & (lengths <= CANCELLATION * row_norms(problem.A))):
            natural = with_entries(A, A.data * units.of_x(self.target.ends(A.indices)))
            noise &= row_norms(natural) <= CANCELLATION * units.rows
            A = with_entries(A, A.data * np.repeat(~noise, np.diff(A.indptr)))
        return derived(problem, c=data[:1], A=A, cones=self.target, units=units)

    def lower(self, point: Point) -> Point:
        """A point of the problem as one of its restriction."""
        x = point.x
        known, values = (
            (x.positions, x.values) if isinstance(x, Partial) else (np.arange(len(x)), x)
        )
        inside = (moved := self.inward(known)) >= 0
        positions = np.concatenate([moved[inside], self.inner.dim + np.arange(len(self.equations))])
        if self.side == "primal":
            values = values[inside]
        else:
            row = self.lowered(as_row(known, values, self.cones.dim))
            values = entries_at(row, positions)
        signs = None
        if point.signs is not None:
            signs = np.zeros(self.target.dim)
            signs[moved[inside]] = point.signs[known[inside]]
        if not isinstance(x, Partial):
            return replace(point, x=values, signs=signs)
        left = (k for k in x.covers if self._counts[k])
        covers = {int(self._number[k]): self._induced(k, x.covers[k]) for k in left}
        return replace(point, x=Partial(positions, values, covers), signs=signs)

    def _induced(self, k: int, cover: Cover) -> Cover:
        """The cover of a block's kept rows. The child of a clique that has none becomes a root."""
        vertices = self._rank[self.cones.first[k] + cover.vertices]
        sizes = np.add.reduceat(vertices >= 0, cover.starts[:-1], dtype=np.int64)
        names = np.append(np.where(sizes > 0, np.cumsum(sizes > 0) - 1, -1), -1)
        parent = names[cover.parent[sizes > 0]]
        return Cover(vertices[vertices >= 0], boundaries(sizes[sizes > 0]), parent)


def joined(*parts: Entries) -> Entries:
    rows, columns, values = (np.concatenate(field) for field in zip(*parts, strict=True))
    return rows, columns, values


def mapped(vectors: Sparse, images: Callable[[Array], Entries], dim: int) -> Sparse:
    """The rows under a linear map, given by the images of coordinates. What cancels is zero.

    Only the coordinates in use are touched, since there may be 10**10 of them.
    """
    used, packed = np.unique(vectors.indices, return_inverse=True)
    left = sp.csr_array((vectors.data, packed, vectors.indptr), (vectors.shape[0], len(used)))
    rows, columns, values = images(used.astype(np.int64))
    columns, packed = np.unique(columns, return_inverse=True)
    right = sp.csr_array((values, (rows, packed)), (len(used), len(columns)))
    product = left @ right
    if right.nnz > len(columns):
        product = product.multiply(abs(product) > CANCELLATION * (abs(left) @ abs(right)))
    product = spread(product, columns, dim)
    product.sort_indices()
    return product


def as_row(positions: Array, values: Array, dim: int) -> Sparse:
    return sp.csr_array((values, positions, [0, len(values)]), (1, dim))


def entries_at(row: Sparse, positions: Array) -> Array:
    """The entries of a sparse row at ascending positions."""
    values = np.zeros(len(positions))
    _, wanted, held = np.intersect1d(positions, row.indices, True, return_indices=True)
    values[wanted] = row.data[held]
    return values
