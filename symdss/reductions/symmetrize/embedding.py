"""An isometry from the coordinates of small blocks onto a subalgebra of the original ones."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from symdss import deadline
from symdss.algebra.components import Decomposition, compress, distance, expand
from symdss.algebra.entries import Entries
from symdss.algebra.fields import real_matrix, real_vector
from symdss.core import vectorize
from symdss.core.cones import Cones
from symdss.linalg.types import Array, Sparse, largest, ranges, row_norms, with_entries
from symdss.machine import require_memory
from symdss.tolerances import CANCELLATION, ORTHOGONALITY

# A computed basis is ten times less exact than arithmetic on the data. A sum in that basis which is
# this small beside its terms is zero.
BASIS_NOISE = 10 * CANCELLATION
# Three tests are added up in a vector that `holds` is given, and each may be off by ORTHOGONALITY.
_FITS = 3 * ORTHOGONALITY
_CHUNK = 4_000_000  # entries of dense work space
# What the two ways to rotate rows cost on one core. Only the ratios matter.
_SECONDS_TO_START, _SECONDS_PER_ENTRY = 1e-3, 3e-8
_SECONDS_PER_FLOP, _SECONDS_PER_PRODUCT = 1e-10, 5e-9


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

    @property
    def coordinates(self) -> Array:
        """Those of all components, laid end to end."""
        return ranges(self.starts, self.dims)

    def adjoint(self, x: Array, inside: bool = False) -> Array:
        """The adjoint of `expand` along the last axis, on `coordinates`.

        If x is `inside` the algebra, one copy of each component is read in place of their mean.
        """
        copies, _, parts = self.algebra.shapes.T
        algebra = self.algebra
        if inside and copies.max() > 1:
            algebra = Decomposition.of([c.frame[:1] for c in algebra.components])
        blocks = compress(algebra, real_matrix(x, self.size, self.degree))
        weights = self.scales * copies * parts / self.degree
        vectors = zip(weights, blocks, parts, strict=True)
        return np.concatenate([w * vectorize.to_vector(B, d) for w, B, d in vectors], axis=-1)

    def adjoint_rows(self, A: Sparse, inside: bool) -> Sparse:
        """`adjoint` of each row as COO, by matrix products or by entries, whichever is cheaper."""
        rows, order = np.flatnonzero(np.diff(A.indptr)), self.size * self.degree
        by_matrices = len(rows) * order**2 * (_SECONDS_PER_ENTRY + order * _SECONDS_PER_FLOP)
        least = _SECONDS_TO_START + (order**2 + A.nnz) * _SECONDS_PER_ENTRY
        if by_matrices > least:
            entries = Entries(self.algebra)
            if by_matrices > least + A.nnz * entries.work * _SECONDS_PER_PRODUCT:
                return self._by_entries(A.tocoo(), entries)
        require_memory(40.0 * len(rows) * self.dims.sum(), "the data in a rotated basis")
        dense, step = np.empty((len(rows), self.dims.sum())), max(1, _CHUNK // order**2)
        for k in range(0, len(rows), step):
            deadline.check()
            x = A[rows[k : k + step]].toarray() if step > 1 else _dense_row(A, rows[k])
            dense[k : k + step] = self.adjoint(x, inside)
        found = sp.coo_array(dense)
        return sp.coo_array((found.data, (rows[found.row], found.col)), (A.shape[0], len(dense.T)))

    def _by_entries(self, A: Sparse, entries: Entries) -> Sparse:
        i, j, part = vectorize.entry(A.col, self.size)
        weights = A.data * vectorize.weight(i, j)
        found = entries.sums(A.row, i * self.degree + part, j * self.degree, weights, A.shape[0])
        found.data *= np.repeat(self.scales, self.dims)[found.col]
        return found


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
            np.add.at(t, rotation.coordinates, rotation.adjoint(x[rotation.span], inside))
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
        found = []
        columns = sp.csc_array(A) if len(self.rotations) > 8 else A  # repays the conversion
        for rotation in self.rotations:
            deadline.check()
            whole = rotation.span == slice(0, A.shape[1])
            part = A if whole else sp.csr_array(columns[:, rotation.span])
            images = rotation.adjoint_rows(part, inside)
            noise = BASIS_NOISE * row_norms(part)[images.row]
            found.append((images.row, rotation.coordinates[images.col], images.data + 1j * noise))
        # The imaginary part adds up the noise of just those blocks that an entry comes from.
        row, column, values = (np.concatenate(side) for side in zip(*found, strict=True))
        rotated = sp.csr_array((values, (row, column)), shape=plain.shape)
        sums, noise = rotated.data.real, rotated.data.imag
        rotated = with_entries(rotated, np.where(np.abs(sums) > noise, sums, 0.0))
        return plain + rotated

    def ordered(self) -> Embedding:
        """The same with the largest PSD blocks first, and other kinds last."""
        cones = self.cones
        order = np.lexsort((-cones.multiplicity, -cones.degree, -cones.size, -cones.kind))
        mix = sp.csc_array(self.mix)[:, cones.coordinates(order)]
        return replace(self, cones=cones.select(order), mix=sp.csr_array(mix))


def product(left: Sparse, right: Sparse) -> Sparse:
    """A sparse product in which sums that cancel to rounding are exact zeros."""
    result = left @ right
    # No sum has terms beyond this, so the terms themselves are seldom needed.
    most = largest(left.data) * largest(right.data) * np.diff(left.indptr).max(initial=0)
    if np.any(np.abs(result.data) <= BASIS_NOISE * most):
        result = result * (abs(result) > BASIS_NOISE * (abs(left) @ abs(right)))
    return sp.csr_array(result)
