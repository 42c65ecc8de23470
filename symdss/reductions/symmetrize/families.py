"""From an admissible partition to its blocks.

The live entries split the vertices into connected components. Two components have the same
classes or none in common, so one *representative* speaks for each *family* of equal ones, and the
work is linear in the number of blocks. A representative without equal entries keeps its basis.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from symdss import deadline
from symdss.algebra.wedderburn import Unverified
from symdss.core import vectorize
from symdss.core.cones import FREE, NONNEGATIVE, PSD, SOC, Cones
from symdss.linalg.types import Array, boundaries, largest
from symdss.reductions.symmetrize.embedding import Embedding
from symdss.reductions.symmetrize.jordan import Jordan
from symdss.reductions.symmetrize.partition import Partition
from symdss.reductions.symmetrize.pattern import Blocks, Pattern, blocks
from symdss.tolerances import CANCELLATION, ORTHOGONALITY

_SHARED_ORDER = 100  # up to here, comparing patterns costs little beside decomposing them


class _Part(NamedTuple):
    """Some reduced blocks, and the entries of their columns of `Embedding.mix`."""

    cones: Cones
    classes: Array
    columns: Array
    values: Array


def embedding(algebra: Jordan, partition: Partition, rng: np.random.Generator) -> Embedding:
    """The blocks of the Jordan algebra that a partition spans."""
    families = _Families(algebra, partition)
    parts = [families.vectors(), families.plain(), *families.decomposed(rng)]
    cones, count = Cones.join(part.cones for part in parts), len(families.first)
    if cones.dim != count:
        raise Unverified(f"{count} classes of entries gave blocks of dimension {cones.dim}")
    offsets = boundaries(np.array([part.cones.dim for part in parts]))
    columns = np.concatenate([part.columns + k for part, k in zip(parts, offsets, strict=False)])
    rows, values = (np.concatenate([part[k] for part in parts]) for k in (1, 3))
    mix = sp.csr_array((values, (rows, columns)), shape=(count, count))
    mix.data[np.abs(mix.data) < CANCELLATION] = 0
    mix.eliminate_zeros()
    probe = rng.standard_normal(count)
    if not (error := largest(mix @ (mix.T @ probe) - probe)) < 10 * ORTHOGONALITY:
        raise Unverified(f"the change of basis is not orthogonal: it is off by {error:.1e}")
    return Embedding(cones, families.basis, mix)


class _Families:
    """The families of a partition, each named after its first vertex.

    Indexed by name: `matrix` says that the family has a PSD member; `order` and `degree` are those
    of its representative, whose vertices begin at `starts` in `members`; and `full` says that no
    two of its entries are tied.
    """

    def __init__(self, algebra: Jordan, partition: Partition) -> None:
        partition, self.first = partition.canonical()
        self.algebra, self.labels, self.signs = algebra, partition.labels, partition.signs
        self.basis, self.owner = partition.basis(), algebra.ends(self.first)[0]
        component, live = algebra.components(self.signs != 0), self.signs[algebra.diagonal] != 0
        n = len(component)
        earliest = np.arange(n)
        np.minimum.at(earliest, component[live], self.owner[self.labels[algebra.diagonal[live]]])
        self.family = earliest[component]

        members = np.flatnonzero((component == self.family) & live)
        self.members = members[np.argsort(self.family[members], kind="stable")]
        self.order = np.bincount(self.family[members], minlength=n)
        self.starts = boundaries(self.order)
        own = algebra.cones.degree[algebra.block]
        self.degree = np.where(self.order > 1, own, 1)
        self.matrix = np.bincount(self.family[(algebra.kind == PSD) & live], minlength=n) > 0
        dimension = np.bincount(self.family[self.owner], minlength=n)
        self.full = dimension == vectorize.dimension(self.order, self.degree)
        # A family's rows, counted over each field: a complex entry fills two real rows.
        copies = algebra.cones.multiplicity[algebra.block]
        self.rows = {
            d: np.bincount(self.family, copies * np.minimum(own, d) / d) for d in (1, 2, 4)
        }

    def vectors(self) -> _Part:
        """Second-order, nonnegative and free blocks, which need no change of basis."""
        family = self.family[self.owner]
        classes = np.flatnonzero(~self.matrix[family])
        kind, family = self.algebra.kind[self.owner[classes]], family[classes]
        kind[(kind == SOC) & (np.bincount(family)[family] == 1)] = NONNEGATIVE
        block = np.select([kind == FREE, kind == NONNEGATIVE], [-2, -1], family)
        _, first, sizes = np.unique(block, return_index=True, return_counts=True)
        classes = classes[np.argsort(block, kind="stable")]
        return _Part(
            Cones(kind[first], sizes), classes, np.arange(len(classes)), np.ones(len(kind))
        )

    def plain(self) -> _Part:
        """The PSD representatives whose entries are all free."""
        names = np.flatnonzero(self.matrix & self.full)
        order, degree = self.order[names], self.degree[names]
        rows = np.select([degree == d for d in self.rows], [r[names] for r in self.rows.values()])
        cones = Cones(PSD, order, degree, np.maximum(np.rint(rows / order), 1))
        block, i, j, part = cones.locate(np.arange(cones.dim))
        start = self.starts[names[block]]
        where = self._position(self.members[start + i], self.members[start + j], part)
        return _Part(cones, self.labels[where], np.arange(cones.dim), self.signs[where] * 1.0)

    def _position(self, u: Array, v: Array, part: Array) -> Array:
        algebra = self.algebra
        return algebra.cones.position(algebra.block[u], algebra.local[u], algebra.local[v], part)

    def decomposed(self, rng: np.random.Generator) -> list[_Part]:
        """The other PSD representatives. Those with the same pattern share the work."""
        family, local = self.family[self.owner], np.zeros(len(self.first), dtype=np.int64)
        by_family, ends = np.argsort(family, kind="stable"), boundaries(np.bincount(family))
        lengths = 1 / np.abs(self.basis.data[self.basis.indptr[self.first]])
        known: dict[object, Blocks] = {}
        parts = []
        for name in np.flatnonzero(self.matrix & ~self.full):
            deadline.check()
            n, degree = int(self.order[name]), int(self.degree[name])
            classes = by_family[ends[name] : ends[name + 1]]
            local[classes] = np.arange(len(classes))
            where = self._coordinates(self.members[self.starts[name] :][:n], degree)
            signs = self.signs[where]
            partition = Partition(local[self.labels[where]] * (signs != 0), signs, len(classes))
            key = (
                (degree, partition.labels.tobytes(), signs.tobytes())
                if n <= _SHARED_ORDER
                else name
            )
            if key not in known:
                known[key] = blocks(Pattern(partition, n, degree, lengths[classes]), rng)
            size, field, share, mix = known[key]
            rows = np.array([self.rows[d][name] for d in field.tolist()])
            cones = Cones(PSD, size, field, np.maximum(np.rint(rows * share), 1))
            parts.append(_Part(cones, classes[mix.row], mix.col, mix.data))
        return parts

    def _coordinates(self, vertices: Array, degree: int) -> Array | slice:
        block = int(self.algebra.block[vertices[0]])
        if len(vertices) == self.algebra.cones.size[block]:
            return self.algebra.cones.span(block)
        i, j, part = vectorize.layout(len(vertices), degree)
        return self._position(vertices[i], vertices[j], part)
