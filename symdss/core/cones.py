"""Products of free, nonnegative, second-order and PSD blocks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from symdss.core import vectorize
from symdss.errors import InputError
from symdss.linalg.types import Array, boundaries, frozen, ranges

KINDS = ("free", "nonnegative", "soc", "psd")
FREE, NONNEGATIVE, SOC, PSD = range(4)


@dataclass(frozen=True)
class Block:
    """One factor of the cone.

    `size` is a PSD block's order over its `field`, and the length of any other block. A "soc"
    block is x[0] >= |x[1:]|. `multiplicity` counts the copies that symmetry merged into this one;
    the data already carries its weight. `nonnegative` adds X >= 0 entrywise to a real PSD block.
    """

    kind: str
    size: int
    field: str = "real"
    multiplicity: int = 1
    nonnegative: bool = False

    @property
    def degree(self) -> int:
        return vectorize.DEGREES[self.field]

    @property
    def dim(self) -> int:
        """How many coordinates the block takes."""
        return vectorize.dimension(self.size, self.degree) if self.kind == "psd" else self.size

    def __repr__(self) -> str:
        words = [self.kind, str(self.size)]
        words += [self.field] * (self.field != "real") + ["nonnegative"] * self.nonnegative
        words += [f"x{self.multiplicity}"] * (self.multiplicity > 1)
        return f"<{' '.join(words)}>"


class Cones:
    """A sequence of blocks in any order, kept as arrays: a product may have a million factors.

    Block k holds the coordinates `offsets[k] : offsets[k + 1]`. The arguments broadcast.
    """

    def __init__(
        self, kind: Any, size: Any, degree: Any = 1, multiplicity: Any = 1, nonnegative: Any = False
    ) -> None:
        columns = np.broadcast_arrays(kind, np.atleast_1d(size), degree, multiplicity, nonnegative)
        self.kind, self.size, self.degree, self.multiplicity = (
            frozen(column.astype(np.int64)) for column in columns[:4]
        )
        self.nonnegative = frozen(columns[4].astype(bool))
        if np.any(self.size < 1):
            raise InputError(f"block {np.argmax(self.size < 1)} is empty")
        self.dims = frozen(
            np.where(self.kind == PSD, vectorize.dimension(self.size, self.degree), self.size)
        )
        self.offsets = frozen(boundaries(self.dims))
        self.dim = int(self.offsets[-1])

    @classmethod
    def of(cls, blocks: Iterable[Block]) -> Cones:
        rows = [
            (KINDS.index(b.kind), b.size, b.degree, b.multiplicity, b.nonnegative) for b in blocks
        ]
        return cls(*np.array(rows, dtype=np.int64).reshape(-1, 5).T)

    @classmethod
    def join(cls, products: Iterable[Cones]) -> Cones:
        """The products laid end to end."""
        return cls(*np.hstack([np.empty((5, 0), dtype=np.int64)] + [p.table for p in products]))

    @property
    def table(self) -> Array:
        """The constructor's arguments as five rows."""
        return np.array([self.kind, self.size, self.degree, self.multiplicity, self.nonnegative])

    def select(self, blocks: Array) -> Cones:
        """The product of the blocks that an index array or a mask picks."""
        return Cones(*self.table[:, blocks])

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, k: int) -> Block:
        return Block(
            KINDS[self.kind[k]],
            int(self.size[k]),
            vectorize.FIELDS[int(self.degree[k])],
            int(self.multiplicity[k]),
            bool(self.nonnegative[k]),
        )

    def __iter__(self) -> Iterator[Block]:
        return (self[k] for k in range(len(self)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Cones) and np.array_equal(self.table, other.table)

    @cached_property
    def psd(self) -> Array:
        """The indices of the PSD blocks."""
        return frozen(np.flatnonzero(self.kind == PSD))

    def span(self, k: int) -> slice:
        return slice(int(self.offsets[k]), int(self.offsets[k + 1]))

    def coordinates(self, blocks: Array) -> Array:
        """Every coordinate of the blocks that an index array or a mask picks."""
        return ranges(self.offsets[:-1][blocks], self.dims[blocks])

    def batches(self) -> Iterator[tuple[Block, Array]]:
        """Each shape (kind, size and field) with the indices of its blocks, for batched work."""
        key = (self.kind << 56) + (self.size << 3) + self.degree
        order = np.argsort(key, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(key[order])) + 1):
            if len(members):
                first = self[members[0]]
                yield Block(first.kind, first.size, first.field), members

    def block_of(self, positions: Array) -> Array:
        return np.searchsorted(self.offsets, positions, side="right") - 1

    def locate(self, positions: Array) -> tuple[Array, Array, Array, Array]:
        """(block, i, j, part) of coordinates, i <= j. Outside PSD blocks i == j."""
        block = self.block_of(positions)
        local = positions - self.offsets[block]
        matrix = self.kind[block] == PSD
        orders = self.size[block] if np.any(self.degree > 1) else None
        i, j, part = vectorize.entry(local, orders)
        return block, np.where(matrix, i, local), np.where(matrix, j, local), part

    def position(self, block: Any, i: Any, j: Any, part: Any = 0) -> Array:
        """The inverse of `locate`."""
        inside = vectorize.index(i, j, self.size[block], part)
        return self.offsets[block] + np.where(self.kind[block] == PSD, inside, i)

    @cached_property
    def orders(self) -> Array:
        """How many diagonal entries each block has.

        Those of a linear block are its coordinates, and that of a second-order block is its head.
        """
        return frozen(np.where(self.kind == SOC, 1, self.size))

    @cached_property
    def first(self) -> Array:
        """Block k holds the diagonal entries `first[k] : first[k + 1]`."""
        return frozen(boundaries(self.orders))

    @cached_property
    def diagonal(self) -> Array:
        """The coordinate of each diagonal entry."""
        block = np.repeat(np.arange(len(self)), self.orders)
        i = np.arange(len(block)) - self.first[block]
        return frozen(self.position(block, i, i))

    def ends(self, positions: Array) -> Array:
        """Two rows of diagonal entries whose geometric mean bounds these coordinates in the cone.

        They are (i, i) and (j, j) for entry (i, j) of a matrix, and equal in any other block.
        """
        block, i, j, _ = self.locate(positions)
        ends = np.array([i, j])
        if np.any(self.kind == SOC):
            ends *= self.kind[block] != SOC
        return ends + self.first[block]

    def means(self, diagonal: Array) -> Array:
        """For every coordinate, the geometric mean of the positive values at its `ends`."""
        means = np.repeat(diagonal[self.first[:-1]], self.dims)
        if np.array_equal(diagonal, np.repeat(diagonal[self.first[:-1]], self.orders)):
            return means
        for block, members in self.batches():
            if block.kind != "soc":
                roots = np.sqrt(diagonal[self.first[members, None] + np.arange(block.size)])
                i = j = np.arange(block.size)
                if block.kind == "psd":
                    i, j, _ = vectorize.layout(block.size, block.degree)
                means[self.coordinates(members)] = (roots[:, i] * roots[:, j]).ravel()
        return means

    def diagonals(self, positions: Array) -> Array:
        """The coordinates of the `ends` of these coordinates."""
        return self.diagonal[self.ends(positions)]

    def identity(self, blocks: Array) -> Array:
        """The coordinates at which the identity of the blocks in a mask is one."""
        return self.diagonal[np.repeat(blocks & (self.kind != FREE), self.orders)]

    @property
    def curved(self) -> Array:
        """Which blocks are not polyhedral."""
        return np.where(self.kind == PSD, self.size > 1, (self.kind == SOC) & (self.size > 2))

    def __repr__(self) -> str:
        words = []
        shapes = [(b, len(members)) for b, members in self.batches() if b.kind == "psd"][::-1]
        if shapes:
            marks = {"real": "", "complex": "C", "quaternion": "H"}
            shown = [f"{n}x" * (n > 1) + f"{b.size}{marks[b.field]}" for b, n in shapes[:5]]
            rest = sum(n for _, n in shapes[5:])
            words.append("psd " + ", ".join(shown) + f" and {rest} smaller" * (rest > 0))
        if np.any(self.kind == SOC):
            words.append(f"{np.sum(self.kind == SOC)} soc")
        for kind in (NONNEGATIVE, FREE):
            if total := self.size[self.kind == kind].sum():
                words.append(f"{total} {KINDS[kind]}")
        return "; ".join(words) or "no variables"
