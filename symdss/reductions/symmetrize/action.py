"""How a generator of a group acts on the coordinates of a cone."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from symdss import deadline
from symdss.algebra.generator import Generator, significant
from symdss.core import vectorize
from symdss.core.cones import NONNEGATIVE, PSD, Cones
from symdss.errors import InputError
from symdss.linalg.types import Array, Sparse, boundaries
from symdss.tolerances import ORTHOGONALITY

_DENSE = 0.05  # the share of nonzeros from which the BLAS multiplies a dense matrix faster


class Domain:
    """The PSD blocks that a group acts on, and if it covers them, the nonnegative coordinates.

    In `cones` each such coordinate is a PSD block of order 1. `blocks` are those acted on, and
    `names` gives their numbers in the user's problem. The group's points are the diagonal entries
    `points` of that problem.
    """

    def __init__(self, source: Cones, linear: bool) -> None:
        split = (source.kind == NONNEGATIVE) & linear
        origin = np.repeat(np.arange(len(source)), np.where(split, source.size, 1))
        table = source.table[:, origin]
        table[:2, split[origin]] = [[PSD], [1]]
        self.cones = Cones(*table)
        self.blocks, self.names = self.cones.psd, origin[self.cones.psd]
        self.sizes = self.cones.size[self.blocks]
        self.starts = boundaries(self.sizes)
        self.owner = np.repeat(np.arange(len(self.blocks)), self.sizes)  # of each point
        self.doubly_nonnegative = self.cones.nonnegative[self.blocks] & (self.sizes > 1)
        self.points = np.flatnonzero(np.repeat((source.kind == PSD) | split, source.orders))

    @cached_property
    def covered(self) -> Array:
        """Which coordinates the group acts on."""
        return np.repeat(self.cones.kind == PSD, self.cones.dims)

    def admit_matrices(self) -> None:
        """Raise if only signed permutations can act here."""
        if (self.cones.degree == 4).any():
            raise InputError("only signed permutations can act on quaternionic blocks")

    def targets(self, matrix: Sparse, name: str) -> Array:
        """Where each block goes. The cone is preserved only if blocks go to like blocks."""
        entries, large = matrix.tocoo(), significant(matrix, ORTHOGONALITY)
        source, image = self.owner[entries.col[large]], self.owner[entries.row[large]]
        targets = np.zeros(len(self.blocks), dtype=np.int64)
        targets[source] = image
        fault = f"{name} does not preserve the cone: it"
        for k in source[targets[source] != image][:1]:
            raise InputError(
                f"{fault} spreads the rows of block {self.names[k]} over several blocks"
            )
        shapes = np.array([self.sizes, self.cones.degree[self.blocks], self.doubly_nonnegative])
        for k in np.flatnonzero((shapes != shapes[:, targets]).any(axis=0))[:1]:
            this, that = (
                f"block {self.names[b]} {self.cones[self.blocks[b]]}" for b in (k, targets[k])
            )
            raise InputError(f"{fault} maps {this} to {that}")
        return targets


class Action:
    """X -> U X U* on the coordinates, for a unitary U. Those outside the domain are set to zero."""

    def __init__(self, domain: Domain, generator: Generator, name: str) -> None:
        deadline.check()
        self.domain, self.generator, self.name = domain, generator, name
        self.matrix: Sparse = generator.sparse()
        self.targets = domain.targets(self.matrix, name)
        for k in np.flatnonzero(domain.doubly_nonnegative):
            signs = [1] if generator.signs is None else generator.signs[domain.owner == k]
            if generator.permutation is None or min(signs) != max(signs):
                raise InputError(
                    f"{name} does not preserve the cone: it is not a plain permutation, so it "
                    f"breaks X >= 0 in block {domain.names[k]}"
                )
        self.moves = None if generator.permutation is None else self._moves()

    def _moves(self) -> tuple[Array, Array]:
        """Coordinate p goes to `images[p]`, times `signs[p]`."""
        domain, cones, generator = self.domain, self.domain.cones, self.generator
        assert generator.permutation is not None
        images, signs = np.arange(cones.dim), domain.covered.astype(np.int8)
        for shape, members in cones.select(domain.blocks).batches():
            i, j, part = vectorize.layout(shape.size, shape.degree)
            points = domain.starts[members, None] + np.arange(shape.size)
            moved = generator.permutation[points] - domain.starts[self.targets[members], None]
            a, b = moved[:, i], moved[:, j]
            where = cones.offsets[domain.blocks[members], None] + np.arange(shape.dim)
            inside = vectorize.index(np.minimum(a, b), np.maximum(a, b), shape.size, part)
            images[where] = cones.offsets[domain.blocks[self.targets[members]], None] + inside
            if generator.signs is not None:
                signs[where] = generator.signs[points][:, i] * generator.signs[points][:, j]
            if shape.degree > 1:
                signs[where] *= np.where((a > b) & (part > 0), -1, 1).astype(np.int8)
        return images, signs

    def __call__(self, x: Array) -> Array:
        out, domain, cones = np.zeros_like(x), self.domain, self.domain.cones
        if self.moves is not None:
            images, signs = self.moves
            out[images] = signs * x
            return out
        for k, target in enumerate(self.targets):
            deadline.check()
            block = cones[domain.blocks[k]]
            rows, columns = (slice(*domain.starts[b : b + 2]) for b in (target, k))
            U = self.matrix[rows, columns]
            U = U.toarray() if U.nnz > _DENSE * block.size**2 else sp.csr_array(U)
            X = vectorize.to_matrix(x[cones.span(domain.blocks[k])], block.size, block.degree)
            image = U @ (U @ X).conj().T
            out[cones.span(domain.blocks[target])] = vectorize.to_vector(image, block.degree)
        return out
