"""The orbitals of a permutation group of large degree, and their structure constants.

An orbital is an orbit of ordered pairs of points. The 0/1 matrices B_k of the orbitals are a basis
of the invariant matrices, and B_a B_b is the sum of p[a, b, k] B_k with integers p. Proofs on
orbits rest on this file, so it is all in integers and uses no reduction and no solver.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from symdss import deadline
from symdss.errors import InputError
from symdss.linalg.types import Array, boundaries
from symdss.machine import require_memory

# A uniform element lies outside a proper subgroup with probability at least one half. The orbits
# of the stabilisers are taken as complete once this many random ones in a row join no two.
_CONFIRMATIONS = 48
# Structure constants are kept up to this number, about 200 MB, and computed anew beyond it.
_STORED = 2**23
_PAIRS_AT_ONCE = 2**18
_ADVICE = "the group is too small for a problem on orbits; state it as a Problem"


class Constants(NamedTuple):
    """The structure constants of orbital k: p[a[r], b[r], k] is `counts[r]`. Repeats add up."""

    k: int
    a: Array
    b: Array
    counts: Array


class Orbitals:
    """The orbitals of the group that some permutations generate, given one a row.

    Orbital k holds the pair (`first[k]`, `second[k]`), and `sizes[k]` pairs in all; its mirror
    image is orbital `transpose[k]`. They are numbered in order of appearance, row by row. `orbit`
    numbers the orbits of points. One row of labels is kept for the first point of each, its root,
    and a Schreier tree carries every other row to it.

    Two pairs get one label only if a product of generators takes one to the other, so each class
    of labels lies within an orbital. That it is the whole orbital is very likely, and `verified`
    makes sure.
    """

    def __init__(self, generators: Array, seed: int = 0) -> None:
        self.generators, self.seed, self.n = generators, seed, generators.shape[1]
        points = np.arange(self.n)
        if generators.dtype.kind != "i" or np.any(np.sort(generators) != points):
            raise InputError("the generators are not permutations")
        self.orbit = _joined(np.tile(points, len(generators)), generators.ravel(), self.n)
        _, self._roots, lengths = np.unique(self.orbit, return_index=True, return_counts=True)
        orbits, moves = len(lengths), len(generators) + self.n.bit_length()
        require_memory(8.0 * self.n * (orbits + 4 * moves + 20), "the orbitals")
        require_memory(8.0 * orbits**4, f"an algebra with {orbits} orbits of points", _ADVICE)
        elements = _random_elements(generators, np.random.default_rng(seed))
        # Random elements keep the tree shallow: a cycle alone would make it a path.
        self._grow_tree([*generators, *itertools.islice(elements, self.n.bit_length())])
        self._label_rows(elements)
        self.dimension = d = int(self._starts[-1])
        require_memory(100.0 * d * d, f"an algebra of {d} orbitals", _ADVICE)
        found = [np.unique(row, return_index=True, return_counts=True)[1:] for row in self._rows]
        self.second, valencies = np.hstack(found)
        self.first = np.repeat(self._roots, np.diff(self._starts))
        self.sizes = valencies * lengths[self.orbit[self.first]]
        self.transpose = self.label(self.second, self.first)

    def _grow_tree(self, moves: list[Array]) -> None:
        """`_back[_via[i]]` takes point i one step towards its root; move 0 is the identity."""
        self._back = _inverses(np.array([np.arange(self.n), *moves]))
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
        self._rows = np.tile(np.arange(self.n, dtype=np.int32), (len(self._roots), 1))
        quiet = -len(self.generators)
        for g in itertools.chain(self.generators, elements):
            quiet += 1
            for root, labels in zip(self._roots, self._rows, strict=True):
                deadline.check()
                images = self.row(g[root], g)
                if np.any(differ := images != labels):
                    labels[:] = _joined(labels[differ], images[differ], labels.max() + 1)[labels]
                    quiet = min(quiet, 0)
            if quiet >= _CONFIRMATIONS:
                break
        self._starts = boundaries(self._rows.max(axis=1) + 1)
        self._rows += self._starts[:-1, None]

    def row(self, i: int, columns: Array | None = None) -> Array:
        """The orbital of (i, j) for each j in `columns`, by default for all."""
        columns = np.arange(self.n) if columns is None else columns
        while move := self._via[i]:
            i, columns = self._back[move, i], self._back[move].take(columns)
        return self._rows[self.orbit[i]].take(columns)

    def label(self, i: Array, j: Array) -> Array:
        """The orbital of each pair; the arguments broadcast."""
        while np.any(move := self._via[i]):
            i, j = self._back[move, i], self._back[move, j]
        return self._rows[self.orbit[i], j]

    @cached_property
    def ideals(self) -> list[Array]:
        """For each orbit of points, the orbitals that end in it. They span a left ideal."""
        return [np.flatnonzero(self.orbit[self.second] == t) for t in range(len(self._roots))]

    def constants(self) -> Iterator[Constants]:
        """The structure constants of every orbital, in no particular order."""
        yield from self._stored
        yield from self._counted({constants.k for constants in self._stored})

    @cached_property
    def _stored(self) -> list[Constants]:
        stored, total = [], 0
        for constants in self._counted(set()):
            if (total := total + len(constants.a)) > _STORED:
                break
            stored.append(constants)
        return stored

    def _counted(self, known: set[int]) -> Iterator[Constants]:
        """For (i, j) in orbital k, p[a, b, k] counts the z with (i, z) in a and (z, j) in b."""
        widths = np.diff(self._starts)
        for wanted, j in enumerate(self.second):
            if wanted in known:
                continue
            mirrored, t = self.row(j), self.orbit[j]
            # The labels of column j serve every root.
            for s, labels in enumerate(self._rows):
                if (k := int(labels[j])) in known:
                    continue
                deadline.check()
                known.add(k)
                a, b, count = labels, mirrored, np.broadcast_to(1, self.n)
                if widths[s] * widths[t] <= self.n:
                    origin = self._starts[s] * widths[t] + self._starts[t]
                    table = np.bincount(labels * widths[t] + (mirrored - origin))
                    a, b = np.divmod(np.flatnonzero(table), widths[t])
                    a, b, count = a + self._starts[s], b + self._starts[t], table[table > 0]
                yield Constants(k, a, self.transpose[b], count)

    @cached_property
    def verified(self) -> bool:
        """Whether it is proved that no two classes of labels lie in one orbital.

        The classes are coloured so that the colours form an invariant matrix, at first by the
        orbits of both ends and by the diagonal. Transposes and products of invariant matrices are
        invariant, so they refine the colours (Weisfeiler and Leman). Where that stalls, the
        smallest class that still shares its colour is tested pair by pair, and gets its own. Once
        all colours differ, each class is invariant.
        """
        rng, d = np.random.default_rng(0), self.dimension
        ends = self.orbit[self.first], self.orbit[self.second]
        colours = _numbered(*ends, self.first == self.second)
        while colours.max() + 1 < d:
            # The product of two matrices with a random entry for each colour, modulo 2**64.
            left, right = rng.integers(2**64, size=(2, d), dtype=np.uint64)[:, colours]
            entries = np.zeros(d, dtype=np.uint64)
            for k, a, b, count in self.constants():
                entries[k] = np.sum(left[a] * right[b] * count.astype(np.uint64))
            refined = _numbered(colours, colours[self.transpose], entries.view(np.int64))
            if refined.max() == colours.max():
                shared = np.flatnonzero(np.bincount(colours)[colours] > 1)
                k = int(shared[np.argmin(self.sizes[shared])])
                if not self._is_invariant(k):
                    return False
                refined = _numbered(colours, np.arange(d) == k)
            colours = refined
        return True

    def _is_invariant(self, k: int) -> bool:
        """Whether each generator takes every pair of class k to one of class k."""
        orbit, forward = self.orbit[self.first[k]], _inverses(self._back)
        points, ends = np.flatnonzero(self.orbit == orbit), np.flatnonzero(self._rows[orbit] == k)
        step = max(1, _PAIRS_AT_ONCE // len(ends))
        for start in range(0, len(points), step):
            deadline.check()
            i = walker = points[start : start + step, None]
            path, j = [], ends
            while np.any(move := self._via[walker]):
                path.append(move)
                walker = self._back[move, walker]
            for move in reversed(path):
                j = forward[move, j]
            if any(np.any(self.label(g[i], g[j]) != k) for g in self.generators):
                return False
        return True


def _random_elements(generators: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Nearly uniform elements, by product replacement with an accumulator."""
    slots = list(itertools.islice(itertools.cycle(generators), max(10, 2 * len(generators))))
    product = np.arange(generators.shape[1])
    for step in itertools.count():
        a, b = rng.choice(len(slots), 2, replace=False)
        slots[a] = slots[a][slots[b]]
        product = product[slots[a]]
        if step >= 16 * len(slots):
            yield product


def _inverses(permutations: Array) -> Array:
    inverses = np.empty_like(permutations)
    np.put_along_axis(inverses, permutations, np.arange(permutations.shape[1]), axis=1)
    return inverses


def _joined(left: Array, right: Array, count: int) -> Array:
    """The component of each of `count` nodes under these edges, in order of appearance."""
    graph = sp.coo_array((np.ones(len(left), dtype=bool), (left, right)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def _numbered(*keys: Array) -> Array:
    """One number for each distinct combination of the keys, from zero."""
    return np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()
