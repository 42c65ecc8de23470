"""The commutant of a permutation group, handled without a matrix of the group's degree.

An element is a vector of coordinates in the orthonormal basis of scaled orbital matrices. The
regular *-representation (de Klerk, Pasechnik and Schrijver, 2007) is left multiplication in that
basis. It is faithful, so a symmetric element has the same eigenvalues there as it has itself.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from symdss.algebra import fields
from symdss.algebra.components import Component
from symdss.algebra.groups import Group
from symdss.algebra.orbitals import merged
from symdss.algebra.wedderburn import decompose
from symdss.core import vectorize
from symdss.core.cones import Block, Cones
from symdss.linalg.types import Array
from symdss.machine import require_memory

# A uniform element lies outside a proper subgroup with probability at least one half. The orbits
# of the stabilisers are taken as complete once this many random ones in a row join no two.
_CONFIRMATIONS = 48
_ADVICE = "the group is too small for a problem on orbits; state it as a Problem"


def random_elements(generators: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Nearly uniform elements, by product replacement with an accumulator."""
    slots = list(itertools.islice(itertools.cycle(generators), max(10, 2 * len(generators))))
    product = np.arange(generators.shape[1])
    for step in itertools.count():
        a, b = rng.choice(len(slots), 2, replace=False)
        slots[a] = slots[a][slots[b]]
        product = product[slots[a]]
        if step >= 16 * len(slots):
            yield product


class Commutant:
    """The matrices that a permutation group leaves invariant.

    Orbital k holds the pair (`first[k]`, `second[k]`), and `sizes[k]` pairs in all; its mirror
    image is orbital `transpose[k]`. One row of labels is kept for each orbit of points, and a
    Schreier tree carries every other row to it.
    """

    def __init__(self, group: Group, rng: np.random.Generator) -> None:
        self.generators, self.n, self._orbit = group.permutations(), group.degree, group.orbits()
        _, self._roots, lengths = np.unique(self._orbit, return_index=True, return_counts=True)
        orbits = len(lengths)
        require_memory(8.0 * self.n * (8 * orbits + 3 * len(self.generators) + 80), "the orbitals")
        require_memory(8.0 * orbits**4, f"an algebra with {orbits} orbits of points", _ADVICE)
        elements = random_elements(self.generators, rng)
        # Random elements keep the tree shallow: a cycle alone would make it a path.
        self._grow_tree([*self.generators, *itertools.islice(elements, self.n.bit_length())])
        self._label_rows(elements)
        _, places, counts = np.unique(self._rows, return_index=True, return_counts=True)
        orbit, self.second = np.divmod(places, self.n)
        self.first, self.sizes = self._roots[orbit], counts * lengths[orbit]
        self.transpose = self.label(self.second, self.first)
        self.dimension = len(places)
        self.norms = np.sqrt(self.sizes)
        self.identity = self.norms * (self.first == self.second)
        require_memory(100.0 * self.dimension**2, f"an algebra of {len(places)} orbitals", _ADVICE)

    def _grow_tree(self, moves: list[Array]) -> None:
        """`_back[_via[i]]` takes point i one step towards its root; move 0 is the identity."""
        self._back = np.argsort([np.arange(self.n), *moves], axis=1)
        self._via = np.full(self.n, -1)
        frontier = self._roots
        self._via[frontier] = 0
        while len(frontier):
            reached = []
            for k, move in enumerate(moves, start=1):
                images = move[frontier]
                reached.append(images[self._via[images] < 0])
                self._via[reached[-1]] = k
            frontier = np.concatenate(reached)

    def _label_rows(self, elements: Iterator[Array]) -> None:
        """Label the row of each root by the orbits of its stabiliser (Schreier's lemma)."""
        count = len(self._roots) * self.n
        self._rows = np.arange(count).reshape(-1, self.n)
        quiet = -len(self.generators)
        for g in itertools.chain(self.generators, elements):
            images = np.array([self.row(g[root])[g] for root in self._roots])
            if np.array_equal(images, self._rows):
                quiet += 1
                if quiet >= _CONFIRMATIONS:
                    return
            else:
                self._rows = merged(count, self._rows, images).astype(np.int64)[self._rows]
                count, quiet = int(self._rows.max()) + 1, min(quiet, 0)

    def row(self, i: int) -> Array:
        """The orbital of (i, j) for every j."""
        columns = np.arange(self.n)
        while move := self._via[i]:
            i, columns = self._back[move, i], self._back[move][columns]
        return self._rows[self._orbit[i]][columns]

    def label(self, i: Array, j: Array) -> Array:
        """The orbital of each pair; the arguments broadcast."""
        while np.any(move := self._via[i]):
            i, j = self._back[move, i], self._back[move, j]
        return self._rows[self._orbit[i], j]

    def regular(self, elements: Array) -> Array:
        """The matrix of left multiplication by each element, given one a row.

        Entry (p, q) of XY is the sum over z of X[p, z] Y[z, q], so one pair of each orbital and
        two rows of labels give every structure constant that is needed. None is stored.
        """
        d, entries = self.dimension, elements / self.norms
        matrices = np.empty((len(elements), d, d))
        for root, labels in zip(self._roots, self._rows, strict=True):
            rows = entries[:, labels]
            for k in np.flatnonzero(self.first == root):
                mirrored = self.row(self.second[k])
                if d * d <= self.n:  # long sums of equal terms lose digits, so count them instead
                    sums = entries @ np.bincount(labels * d + mirrored, None, d * d).reshape(d, d)
                else:
                    sums = np.array([np.bincount(mirrored, row, d) for row in rows])
                matrices[:, k] = sums[:, self.transpose]
        matrices *= self.norms[:, None]
        matrices /= self.norms
        return matrices

    def hermitian_basis(self, rng: np.random.Generator) -> tuple[Cones, Array]:
        """The simple components as PSD blocks, and the element that each coordinate stands for.

        The elements, one a row, are an orthonormal basis of the symmetric part of the algebra. A
        combination of them is PSD exactly when its coefficients lie in the cone.
        """

        def sample(source: np.random.Generator) -> Array:
            return self.regular(source.standard_normal((1, self.dimension)))[0]

        found = decompose(sample, rng, self._orbit[self.first]).components
        parts = [self._matrix_units(c) for c in sorted(found, key=lambda c: (-c.size, -c.parts))]
        return Cones.of(block for block, _ in parts), np.vstack([rows for _, rows in parts])

    def _matrix_units(self, component: Component) -> tuple[Block, Array]:
        """An element is its own regular matrix applied to the identity, so no product is needed."""
        frame, size, degree = component.frame, component.size, component.parts
        weights = np.einsum("ups,cbs->ubcp", fields.units(degree), frame @ self.identity)
        units = np.tensordot(weights, frame, ((2, 3), (0, 2)))  # by part, column, row
        i, j, part = vectorize.layout(size, degree)
        rows = units[part, j, i] + np.where(part == 0, 1, -1)[:, None] * units[part, i, j]
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        # The trace of a minimal idempotent counts the copies in the space that the group acts on.
        copies = round(units[0, 0, 0] @ self.identity / degree)
        return Block("psd", size, component.field, copies), rows
