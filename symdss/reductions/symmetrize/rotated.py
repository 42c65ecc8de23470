"""Symmetry that an orthogonal change of basis hides, so that no two entries are equal.

A few elements of the admissible subspace are decomposed as a *-algebra, block by block, and
equivalent components of different blocks are merged. Elements are added until the result is
admissible itself. No basis of the subspace is ever built.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symdss import deadline
from symdss.algebra.fields import real_matrix
from symdss.algebra.splitting import Splitting
from symdss.algebra.wedderburn import Unverified, reference
from symdss.core import vectorize
from symdss.core.cones import PSD
from symdss.linalg.types import Array, largest
from symdss.reductions.symmetrize.admissible import LEAST_SHARE, Geometry, unit
from symdss.reductions.symmetrize.embedding import Embedding
from symdss.reductions.symmetrize.frames import Piece, Rest, assemble, localised
from symdss.reductions.symmetrize.partition import clusters
from symdss.tolerances import ORTHOGONALITY

# An eigenvector's error is the noise over its gap. So an entry of 100 times the noise is real, in
# an eigenbasis whose gaps are 100 times that again, unless the noise is near its limit.
_CLEAR_LINK = 100 * ORTHOGONALITY
_CLEAR_GAP = 100 * _CLEAR_LINK
_DOUBTFUL = 1e3 * ORTHOGONALITY  # fainter structure may be noise, amplified by an unlucky draw
_SMALL_ORDER = 100  # up to here a block costs more in calls than in arithmetic
_DENSE = 0.9  # data with this share of nonzeros has no pattern that a basis could keep
# Attempts, and elements added in each. Two generic elements generate most algebras, and each
# further one is needed only where the projection on the kernel has brought something new.
_QUICK, _FULL = (1, 3), (3, 40)


class Found(NamedTuple):
    """An admissible subalgebra, and whether it holds the data itself."""

    embedding: Embedding
    inside: bool


def admissible_algebra(
    geometry: Geometry, rng: np.random.Generator, origin: int | None, quick: bool
) -> Found | None:
    """The admissible *-algebra; None if it is everything.

    Only the verification uses `rng`. A search that met very faint structure is repeated with other
    elements, since that may have been noise; a `quick` one is not, and adds few elements.
    `origin` is as in `assemble`.
    """
    results: list[Found | None] = []
    attempts, rounds = _QUICK if quick else _FULL
    for attempt in range(attempts):
        search = _Search(geometry, reference(attempt))
        try:
            results.append(search.run(rng, origin, rounds))
        except Unverified:
            if attempt == attempts - 1 and not results:
                raise
            continue
        if all(s.weakest > _DOUBTFUL for s in search.splittings.values()):
            break
    return min(results, key=lambda found: found.embedding.cones.dim if found else np.inf)


def admissibility_probe(
    geometry: Geometry, embedding: Embedding, rng: np.random.Generator
) -> Array:
    """A random vector that the subalgebra holds if, and almost only if, it is admissible."""
    x = embedding.sample(rng)
    normal = x - geometry.rows.kernel_part(x)
    return unit(normal, LEAST_SHARE * largest(x)) + geometry.seed(rng)


def holds_data(geometry: Geometry, embedding: Embedding, rng: np.random.Generator) -> bool:
    """Whether the subalgebra holds c and every row, which makes it admissible."""
    return embedding.holds(unit(geometry.rows.sample(rng)) + unit(geometry.problem.c), rng)


def keeping_sparsity(geometry: Geometry, components: list[list[Piece]]) -> list[list[Piece]]:
    """The components in localised bases, unless the data has no sparsity to keep."""
    problem = geometry.problem
    if problem.A.nnz + problem.c_sparse.nnz > _DENSE * problem.constraints * problem.cones.dim > 0:
        return components
    return [localised(pieces) if pieces[0].frame.shape[1] > 1 else pieces for pieces in components]


class _Search:
    """The *-algebra of some elements of the admissible subspace, to which `run` adds more.

    Each PSD block has its own `Splitting`, until it is seen to be `whole`: one simple component.
    """

    def __init__(self, geometry: Geometry, choices: np.random.Generator) -> None:
        self.geometry, self.choices, self.cones = geometry, choices, geometry.problem.cones
        matrix = (self.cones.kind == PSD) & (self.cones.size > 1)
        self.blocks, self.rest = np.flatnonzero(matrix), Rest(self.cones, ~matrix)
        self.elements: list[Array] = []
        self.splittings: dict[int, Splitting] = {}
        x = geometry.algebra.identity()
        for step in range(2):
            deadline.check()
            x = unit(x) + geometry.seed(choices)
            # Squares make an element more generic. In a large block, one is cost enough.
            linear = step == 0 and self.cones.size[self.blocks].max() > _SMALL_ORDER
            x = 0.5 * x + (
                geometry.rows.kernel_part(x) if linear else geometry.successor(x, choices)
            )
            self.elements.append(self._scaled(x))
        self.whole = self._irreducible(*self.elements)
        for k in self.blocks[~self.whole[self.blocks]].tolist():
            self.splittings[k] = Splitting(
                self._matrix(self.elements[0], k), ORTHOGONALITY, choices
            )
            self.splittings[k].absorb(self._matrix(self.elements[1], k))

    def run(self, rng: np.random.Generator, origin: int | None, rounds: int) -> Found | None:
        """Decompose, test admissibility on a random vector, and add that vector if it fails."""
        geometry, before = self.geometry, -1
        for x in self.elements:
            self.rest.absorb(unit(x), ORTHOGONALITY, rng)
        for _ in range(rounds):
            deadline.check()
            whole, components = self._components()
            if not components:
                return None
            components = keeping_sparsity(geometry, components)
            embedding = assemble(self.cones, self.rest, whole, components, rng, origin)
            inside = holds_data(geometry, embedding, rng)
            if inside or embedding.holds(admissibility_probe(geometry, embedding, rng), rng):
                return Found(embedding, inside)
            if embedding.cones.dim <= before:
                raise Unverified("the data is nearly symmetric, but not to working accuracy")
            before = embedding.cones.dim
            x = self._scaled(admissibility_probe(geometry, embedding, self.choices))
            self.elements.append(x)
            self.rest.absorb(unit(x), ORTHOGONALITY, rng)
            for k, splitting in self.splittings.items():
                if not self.whole[k]:
                    splitting.absorb(self._matrix(x, k))
        raise Unverified(f"the subalgebra was still growing after {rounds} elements")

    def _scaled(self, x: Array) -> Array:
        """x with eigenvalues of about one, as `Splitting` expects."""
        norm = np.linalg.norm(x)
        return x * (len(self.geometry.algebra.block) ** 0.5 / norm) if norm else x

    def _matrix(self, x: Array, k: int) -> Array:
        cones = self.cones
        return real_matrix(x[cones.span(k)], int(cones.size[k]), int(cones.degree[k]))

    def _irreducible(self, x: Array, y: Array) -> Array:
        """Which small real blocks two elements are seen to generate, all of a size at once.

        They do if x has distinct eigenvalues, and y links one eigenvector to all the others.
        """
        cones, whole = self.cones, np.zeros(len(self.cones), dtype=bool)
        for block, members in cones.batches():
            if block.kind == "psd" and block.field == "real" and 1 < block.size <= _SMALL_ORDER:
                where = cones.offsets[members, None] + np.arange(block.dim)
                values, vectors = np.linalg.eigh(vectorize.to_matrix(x[where], block.size))
                links = vectors.swapaxes(1, 2) @ vectorize.to_matrix(y[where], block.size) @ vectors
                star = (np.abs(links) > _CLEAR_LINK).all(axis=1).any(axis=1)
                whole[members] = star & (np.diff(values).min(axis=1) > _CLEAR_GAP)
        return whole

    def _components(self) -> tuple[Array, list[list[Piece]]]:
        """The blocks that stay as they are, and the components of the others."""
        cones, pieces = self.cones, []
        for k, splitting in self.splittings.items():
            if not self.whole[k]:
                algebra = splitting.decomposition()
                self.whole[k] = algebra.shapes.tolist() == [[1, cones.size[k], cones.degree[k]]]
                pieces += [Piece(k, c.frame) for c in algebra.components if not self.whole[k]]
        whole = np.flatnonzero(self.whole)
        if len(self.blocks) < 2:
            return whole, [[piece] for piece in pieces]
        alike = defaultdict(list)
        for item, name in enumerate(self._signatures(whole, pieces).tolist()):
            alike[name].append(item)
        kept, components = [], []
        for items in alike.values():
            if len(items) == 1 and items[0] < len(whole):
                kept.append(whole[items[0]])
                continue
            candidates = [
                self._own_basis(whole[i]) if i < len(whole) else pieces[i - len(whole)]
                for i in items
            ]
            components += self._merged(candidates) if len(items) > 1 else [candidates]
        return np.array(kept, dtype=np.int64), components

    def _own_basis(self, k: int) -> Piece:
        size, degree = self.cones.size[k], self.cones.degree[k]
        return Piece(int(k), np.eye(size * degree).reshape(1, size, degree, -1))

    def _signatures(self, whole: Array, pieces: Sequence[Piece]) -> Array:
        """Names that equivalent components share: the shape, and a mean of eigenvalues."""
        cones, algebra = self.cones, self.geometry.algebra
        x = self.choices.uniform(0.5, 1, len(self.elements)) @ np.array(self.elements)
        x += unit(algebra.square(x))
        means = list(np.bincount(algebra.block, x[algebra.diagonal])[whole] / cones.size[whole])
        shapes = list(8 * cones.size[whole] + cones.degree[whole])
        matrices = {k: self._matrix(x, k) for k in {piece.block for piece in pieces}}
        for k, frame in pieces:
            rows = frame[0, :, 0]
            means.append(np.vdot(rows @ matrices[k], rows) / len(rows))
            shapes.append(8 * frame.shape[1] + frame.shape[2])
        return clusters(np.array(means), ORTHOGONALITY, np.array(shapes))

    def _merged(self, pieces: Sequence[Piece]) -> list[list[Piece]]:
        """Pieces of one shape, grouped by equivalence and written in common bases."""
        groups: list[tuple[Array, list[Piece]]] = []
        for piece in pieces:
            rows = piece.frame[0].reshape(-1, piece.frame.shape[-1])
            images = np.array([rows @ self._matrix(x, piece.block) @ rows.T for x in self.elements])
            # Equivalent inputs give equal outputs, so a second decomposition is a normal form.
            splitting = Splitting(images[0], ORTHOGONALITY, reference())
            for image in images[1:]:
                splitting.absorb(image)
            algebra = splitting.decomposition()
            if algebra.shapes.tolist() != [[1, *piece.frame.shape[1:3]]]:
                raise Unverified("a component did not stay simple when decomposed again")
            images, piece = algebra.basis.T @ images @ algebra.basis, piece.turned(algebra.basis.T)
            twins = [g for known, g in groups if np.abs(known - images).max() <= 10 * ORTHOGONALITY]
            if twins:
                twins[0].append(piece)
            else:
                groups.append((images, [piece]))
        return [group for _, group in groups]
