"""A product of cones as one Jordan algebra."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np
import scipy.sparse as sp

from symdss.core import vectorize
from symdss.core.cones import FREE, PSD, SOC, Cones
from symdss.linalg.types import Array, boundaries, ranges


class Jordan:
    """The identity, products and sparsity graph of the vectors of a cone.

    A *vertex* is a row of a PSD block or a coordinate of any other block. Those of block k are
    `starts[k] : starts[k + 1]`, and vertex v has the coordinate `diagonal[v]`.
    """

    def __init__(self, cones: Cones) -> None:
        self.cones, self.starts = cones, boundaries(cones.size)
        self.block = np.repeat(np.arange(len(cones)), cones.size)
        self.local = np.arange(len(self.block)) - self.starts[self.block]
        self.kind = cones.kind[self.block]
        self.diagonal = cones.position(self.block, self.local, self.local)
        # The identity is 1 on these vertices. The others may change sign, or vanish.
        self.unit = (self.kind != FREE) & ((self.kind != SOC) | (self.local == 0))

    def identity(self) -> Array:
        x = np.zeros(self.cones.dim)
        x[self.diagonal[self.unit]] = 1.0
        return x

    def ends(self, positions: Array) -> tuple[Array, Array, Array]:
        """The two vertices of each coordinate, and its part."""
        block, i, j, part = self.cones.locate(positions)
        return self.starts[block] + i, self.starts[block] + j, part

    @cached_property
    def batches(self) -> list[tuple[str, int, int, Array | slice]]:
        """(kind, size, degree, coordinates) for each shape, one block a line unless it is alone."""
        offsets = self.cones.offsets
        return [
            (b.kind, b.size, b.degree, self.cones.span(members[0]))
            if len(members) == 1
            else (b.kind, b.size, b.degree, offsets[members, None] + np.arange(b.dim))
            for b, members in self.cones.batches()
        ]

    def square(self, x: Array) -> Array:
        """The Jordan square; zero on free blocks."""
        out = np.zeros_like(x)
        for kind, size, degree, where in self.batches:
            rows = x[where]
            if kind == "psd" and size > 1:
                matrix = vectorize.to_matrix(rows, size, degree)
                if degree == 1:  # with the transposes, half the products and no copy are made
                    square = (matrix @ matrix.swapaxes(-1, -2)).swapaxes(-1, -2)
                else:
                    square = matrix @ matrix
                out[where] = vectorize.to_vector(square, degree)
            elif kind == "soc":
                squares = 2 * rows[..., :1] * rows
                squares[..., 0] = (rows * rows).sum(axis=-1)
                out[where] = squares
            elif kind != "free":
                out[where] = rows * rows
        return out

    def word(self, factors: Sequence[Array]) -> Array:
        """A product of matrices plus its adjoint; zero outside PSD blocks."""
        out = np.zeros(self.cones.dim)
        for kind, size, degree, where in self.batches:
            if kind == "psd":
                matrices = (vectorize.to_matrix(x[where], size, degree) for x in factors)
                product = reduce(np.matmul, matrices)
                out[where] = vectorize.to_vector(product + product.conj().swapaxes(-1, -2), degree)
        return out

    def components(self, live: Array) -> Array:
        """For each vertex, the first one that the `live` coordinates connect it to.

        A second-order block is one component.
        """
        cones = self.cones
        dead = cones.dims - np.add.reduceat(live, cones.offsets[:-1], dtype=np.int64)
        doubtful = (cones.kind == PSD) & (dead >= (cones.size - 1) * cones.degree) & (dead > 0)
        vertices = np.arange(len(self.block))
        joined = (self.kind == PSD) | (self.kind == SOC)
        first = np.where(joined, self.starts[self.block], vertices)
        if doubtful.any():
            from scipy.sparse.csgraph import connected_components

            u, v, _ = self.ends(np.flatnonzero(live & np.repeat(doubtful, cones.dims)))
            graph = sp.csr_array((np.ones(len(u)), (u, v)), shape=(len(vertices),) * 2)
            names = connected_components(graph, directed=False)[1]
            inside = ranges(self.starts[:-1][doubtful], cones.size[doubtful])
            first[inside] = np.unique(names, return_index=True)[1][names[inside]]
        return first

    def share(self, colours: Array, components: Array | None = None) -> float:
        """About what share of the work is left if vertices of one colour become one.

        A block of order n counts n**3. Negative colours mark vertices that vanish.
        """
        kept = np.flatnonzero(colours >= 0)
        kept = kept[np.unique(colours[kept], return_index=True)[1]]
        groups = self.block if components is None else components
        matrix = self.kind[kept] == PSD
        after = np.sum(np.bincount(groups[kept[matrix]]) ** 3.0) + np.sum(~matrix)
        size = self.cones.size
        return float(after / np.where(self.cones.kind == PSD, size**3.0, size).sum())
