"""An isometry from the coordinates of small blocks onto a subalgebra of the original ones."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from symdss.algebra.components import Decomposition, compress, distance, expand
from symdss.algebra.fields import real_matrix, real_vector
from symdss.core import vectorize
from symdss.core.cones import Cones
from symdss.core.problem import spread
from symdss.linalg.types import Array, Sparse, row_norms
from symdss.machine import require_memory
from symdss.reductions.symmetrize.units import matrix_units

_ROUNDING = 1e-11  # of the terms of a sum: a smaller result is an exact zero
_FITS = 3e-8
_CHUNK = 4e6  # entries of dense work space


@dataclass(frozen=True, eq=False)
class Rotation:
    """A PSD block of the source whose real form lies in `algebra`.

    Component c is `scales[c]` times the matrix whose coordinates begin at `starts[c]`.
    """

    offset: int
    size: int
    degree: int
    algebra: Decomposition
    starts: Array
    scales: Array

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + vectorize.dimension(self.size, self.degree))

    @property
    def dims(self) -> Array:
        return vectorize.dimension(self.algebra.shapes[:, 1], self.algebra.shapes[:, 2])

    def expand(self, t: Array) -> Array:
        blocks = [
            vectorize.to_matrix(scale * t[start : start + dim], c.size, c.parts)
            for c, start, dim, scale in zip(
                self.algebra.components, self.starts, self.dims, self.scales, strict=True
            )
        ]
        return real_vector(expand(self.algebra, blocks), self.degree)

    def add_adjoint(self, x: Array, out: Array, inside: bool = False) -> None:
        """Add the adjoint of `expand`, along the last axis. `inside`: x is in the algebra."""
        copies, _, parts = self.algebra.shapes.T
        algebra = self.algebra
        if inside and copies.max() > 1:
            algebra = Decomposition.of([c.frame[:1] for c in algebra.components])
        blocks = compress(algebra, real_matrix(x, self.size, self.degree))
        weights = self.scales * copies * parts / self.degree
        for block, start, weight, degree in zip(blocks, self.starts, weights, parts, strict=True):
            vector = vectorize.to_vector(block, degree)
            out[..., start : start + vector.shape[-1]] += weight * vector

    def add_rows(self, A: Sparse, out: Array, inside: bool) -> None:
        """Add A times the matrix of `expand`, by rows or by entries, whichever is cheaper."""
        rows, order = np.flatnonzero(np.diff(A.indptr)), self.size * self.degree
        by_entry = self.dims @ (1000.0 + self.algebra.shapes[:, 0]) * min(A.nnz, A.shape[1])
        if len(rows) * order**2.0 * (order + 400) <= by_entry:
            for chunk in _chunks(rows, order**2):
                part = np.zeros((len(chunk), out.shape[1]))
                dense = A[chunk].toarray() if len(chunk) > 1 else _dense_row(A, chunk[0])
                self.add_adjoint(dense, part if len(chunk) > 1 else part[0], inside)
                out[chunk] += part
            return
        A, cells = sp.csc_array(A), np.zeros(order, dtype=np.int64)
        for chunk in _chunks(np.flatnonzero(np.diff(A.indptr)), int(self.dims.max())):
            i, j, part = vectorize.entry(chunk, self.size)
            weighted, i, j = A[:, chunk] * vectorize.weight(i, j), i * self.degree, j * self.degree
            for c, start, scale in zip(
                self.algebra.components, self.starts, self.scales, strict=True
            ):
                units = matrix_units(c.frame, cells, i + part, j).toarray()
                out[:, start : start + units.shape[1]] += scale * (weighted @ units)


def _chunks(items: Array, weight: int) -> list[Array]:
    step = max(1, int(_CHUNK // weight))
    return [items[k : k + step] for k in range(0, len(items), step)]


def _dense_row(A: Sparse, row: int) -> Array:
    span, dense = slice(A.indptr[row], A.indptr[row + 1]), np.zeros(A.shape[1])
    dense[A.indices[span]] = A.data[span]
    return dense


@dataclass(frozen=True, eq=False)
class Embedding:
    """Maps a vector of `cones` to one of the source, and the cone onto its part of the source's.

    The way leads through coordinates t = `mix` @ x of the subalgebra, in which `mix` is
    orthogonal. The source vector is `classes` @ t, except on the blocks of `rotations`.
    """

    cones: Cones
    classes: Sparse
    mix: Sparse
    rotations: tuple[Rotation, ...] = ()

    def expand(self, t: Array) -> Array:
        x = self.classes @ t
        for rotation in self.rotations:
            x[rotation.span] = rotation.expand(t)
        return x

    def compress(self, x: Array, inside: bool = False) -> Array:
        """The adjoint of `expand`. If x is `inside` the subalgebra, one copy of a block will do."""
        t = self.classes.T @ x
        for rotation in self.rotations:
            rotation.add_adjoint(x[rotation.span], t, inside)
        return t

    def remainder(self, x: Array) -> Array:
        """What x has outside the subalgebra."""
        return x - self.expand(self.compress(x))

    def holds(self, x: Array, rng: np.random.Generator) -> bool:
        """Whether x is in the subalgebra, to working accuracy."""
        starts = [start for rotation in self.rotations for start in rotation.starts.tolist()]
        if len(set(starts)) < len(starts):
            error = np.linalg.norm(x - self.expand(self.compress(x, inside=True)))
        else:  # No component ties two blocks together, so each is tested without a matrix product.
            errors = x - self.classes @ (self.classes.T @ x)
            for r in self.rotations:
                matrix = real_matrix(x[r.span], r.size, r.degree)
                errors[r.span] = 0
                errors[r.offset] = distance(r.algebra, matrix, rng) * r.size**0.5 / 2
            error = np.linalg.norm(errors)
        return bool(error <= _FITS * np.linalg.norm(x))

    def sample(self, rng: np.random.Generator) -> Array:
        return self.expand(rng.standard_normal(self.cones.dim))

    def compress_rows(self, A: Sparse, inside: bool = False) -> Sparse:
        """`compress` of each row, less rounding noise. `inside`: the rows are in the subalgebra."""
        dim = self.cones.dim
        plain = product(A, self.classes) if self.classes.nnz else sp.csr_array((A.shape[0], dim))
        if not self.rotations:
            return plain
        begin = min(int(r.starts.min()) for r in self.rotations)  # their coordinates come last
        require_memory(40.0 * A.shape[0] * (dim - begin), "the data in a rotated basis")
        dense, peak = np.zeros((A.shape[0], dim - begin)), np.zeros(A.shape[0])
        columns = sp.csc_array(A) if len(self.rotations) > 8 else A
        for rotation in self.rotations:
            whole = rotation.span == slice(0, A.shape[1])
            part = A if whole else sp.csr_array(columns[:, rotation.span])
            replace(rotation, starts=rotation.starts - begin).add_rows(part, dense, inside)
            peak = np.hypot(peak, row_norms(part))
        dense[np.abs(dense) <= _ROUNDING * peak[:, None]] = 0
        return plain + spread(sp.csr_array(dense), np.arange(begin, dim), dim)

    def ordered(self) -> Embedding:
        """The same with the largest PSD blocks first, and other kinds last."""
        cones = self.cones
        order = np.lexsort((-cones.multiplicity, -cones.degree, -cones.size, -cones.kind))
        mix = sp.csc_array(self.mix)[:, cones.coordinates(order)]
        return replace(self, cones=cones.select(order), mix=sp.csr_array(mix))


def product(left: Sparse, right: Sparse) -> Sparse:
    """A sparse product in which sums that cancel to rounding are exact zeros."""
    result = left @ right
    if result.nnz and (left.data.min() < 0 or right.data.min() < 0):
        result = result * (abs(result) > _ROUNDING * (abs(left) @ abs(right)))
    return sp.csr_array(result)
