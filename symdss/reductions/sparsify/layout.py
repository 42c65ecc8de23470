"""Where the entries of decomposed blocks stand among the clique blocks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symdss.chordal.tree import CliqueTree, joined, parted
from symdss.core import vectorize
from symdss.core.cones import Cones
from symdss.core.point import Cover
from symdss.linalg.types import Array, boundaries, ranges


@dataclass(frozen=True, eq=False)
class Layout:
    """The cone `source` with each of its `blocks` replaced, in place, by its cliques.

    `cover` holds all the cliques, block by block, on the rows of `blocks` laid end to end.
    """

    source: Cones
    blocks: Array
    cover: Cover

    @classmethod
    def of(cls, source: Cones, trees: dict[int, CliqueTree]) -> Layout:
        blocks = np.array(sorted(trees))
        forest = joined([trees[k] for k in blocks.tolist()], boundaries(source.size[blocks])[:-1])
        return cls(source, blocks, Cover(forest.vertices, forest.starts, forest.parent))

    @cached_property
    def forest(self) -> CliqueTree:
        return CliqueTree(self.cover.vertices, self.cover.starts, self.cover.parent)

    @cached_property
    def split(self) -> Array:
        """Which source blocks are decomposed."""
        return np.isin(np.arange(len(self.source)), self.blocks)

    @cached_property
    def base(self) -> Array:
        """The first vertex of each source block in the forest."""
        return boundaries(self.source.size * self.split)

    @cached_property
    def origin(self) -> Array:
        """The source block of each target block."""
        least = self.cover.vertices[self.cover.starts[:-1]]
        counts = np.bincount(np.searchsorted(self.base, least, "right") - 1, None, len(self.source))
        return np.repeat(np.arange(len(self.source)), np.maximum(counts, 1))

    @cached_property
    def block(self) -> Array:
        """The target block of each clique."""
        return np.flatnonzero(self.split[self.origin])

    @cached_property
    def target(self) -> Cones:
        kind, size, degree, multiplicity, nonnegative = self.source.table[:, self.origin]
        size[self.block] = self.cover.sizes
        scalars = self.block[self.cover.sizes == 1]
        degree[scalars], nonnegative[scalars] = 1, False
        return Cones(kind, size, degree, multiplicity, nonnegative)

    def covers(self) -> dict[int, Cover]:
        """The cliques of each decomposed block, in its own numbering."""
        trees = parted(self.forest, boundaries(self.source.size[self.blocks]))
        return {
            k: Cover(tree.vertices, tree.starts, tree.parent)
            for k, tree in zip(self.blocks.tolist(), trees, strict=True)
        }

    def position(self, clique: Array, i: Array, j: Array, part: Array) -> Array:
        """The target coordinate of entry (i, j) of the forest, within a clique that holds it."""
        find = self.forest.find
        return self.target.position(self.block[clique], find(clique, i), find(clique, j), part)

    def forward(self, positions: Array, rows: Array) -> Array:
        """A target coordinate for each nonzero of some data, sorted by row and then by position.

        Any clique that holds an entry may take its data. A row that fits into one clique goes
        there whole: otherwise all rows that touch a separator would meet in the clique at its top,
        and make the Schur complement dense.
        """
        source, forest = self.source, self.forest
        block = source.block_of(positions)
        first = np.searchsorted(self.origin, np.arange(len(source)))
        moved = positions + (self.target.offsets[first] - source.offsets[:-1])[block]
        inside = self.split[block]
        if not inside.any():
            return moved
        block, i, j, part = source.locate(positions[inside])
        i, j = i + self.base[block], j + self.base[block]
        owner = forest.owner(i, j)
        runs = np.flatnonzero(np.diff(rows[inside] * len(source) + block, prepend=-1))
        deepest = np.repeat(np.maximum.reduceat(owner, runs), np.diff(runs, append=len(owner)))
        fits = (forest.find(deepest, i) >= 0) & (forest.find(deepest, j) >= 0)
        moved[inside] = self.position(np.where(fits, deepest, owner), i, j, part)
        return moved

    def backward(self, positions: Array) -> tuple[Array, Array]:
        """The source coordinate of target coordinates, and whether each is its first copy."""
        source, target, forest = self.source, self.target, self.forest
        block = target.block_of(positions)
        moved = positions + (source.offsets[self.origin] - target.offsets[:-1])[block]
        inside = self.split[self.origin][block]
        block, i, j, part = target.locate(positions[inside])
        start = forest.starts[np.searchsorted(self.block, block)]
        i, j, k = start + i, start + j, self.origin[block]
        moved[inside] = source.position(
            k, forest.vertices[i] - self.base[k], forest.vertices[j] - self.base[k], part
        )
        first = np.ones(len(positions), dtype=bool)
        first[inside] = ~(forest.shared[i] & forest.shared[j])
        return moved, first

    def overlaps(self) -> tuple[Array, Array]:
        """The target coordinates of each separator's entries, in its clique and in the parent."""
        forest = self.forest
        sizes, vertices = forest.separators, forest.vertices[forest.shared]
        counts = vectorize.dimension(sizes, self.target.degree[self.block])
        clique = np.repeat(np.arange(len(forest)), counts)
        i, j, part = vectorize.entry(ranges(np.zeros_like(counts), counts), sizes[clique])
        start = boundaries(sizes)[clique]
        copies = []
        for holder in (np.arange(len(forest)), forest.parent):
            place = forest.find(np.repeat(holder, sizes), vertices)
            block = self.block[holder[clique]]
            copies.append(self.target.position(block, place[start + i], place[start + j], part))
        return copies[0], copies[1]
