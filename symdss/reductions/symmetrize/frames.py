"""Simple components in a rotated basis, which may span several blocks, and their embedding."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from symdss import deadline
from symdss.algebra import fields
from symdss.algebra.components import Decomposition
from symdss.algebra.wedderburn import reference
from symdss.core.cones import PSD, Cones
from symdss.linalg.types import Array
from symdss.reductions.symmetrize import families
from symdss.reductions.symmetrize.embedding import Embedding, Rotation
from symdss.reductions.symmetrize.jordan import Jordan
from symdss.reductions.symmetrize.partition import Partition
from symdss.tolerances import CANCELLATION


class Piece(NamedTuple):
    """The copies of one component that lie in one block, as a frame in its real form."""

    block: int
    frame: Array

    def turned(self, rows: Array) -> Piece:
        """The piece in another basis of the component, given in the real form."""
        copies, n = len(self.frame), self.frame.shape[-1]
        return Piece(
            self.block, (rows @ self.frame.reshape(copies, -1, n)).reshape(self.frame.shape)
        )


def localised(pieces: Sequence[Piece]) -> list[Piece]:
    """The basis of a component that diagonalises position within its first block.

    Position commutes with every diagonal idempotent of the algebra. Each basis vector therefore
    lives on as few rows as it can, and they come in the order of the rows.
    """
    deadline.check()
    copies, size, degree, n = pieces[0].frame.shape
    rows = pieces[0].frame.reshape(copies, -1, n)
    position = np.arange(n) + reference().uniform(0, 0.5, n)
    operator = ((rows * position) @ rows.swapaxes(1, 2)).mean(axis=0)
    vectors = np.linalg.eigh(fields.as_real(fields.nearest_parts(operator, degree)))[1]
    turn = fields.as_real(vectors[:, ::degree].reshape(size, degree, size).swapaxes(0, 1)).T
    if not np.allclose(turn @ turn.T, np.eye(len(turn)), rtol=0, atol=CANCELLATION):
        return list(pieces)  # repeated positions do not single out a basis over this field
    return [piece.turned(turn) for piece in pieces]


class Rest:
    """The blocks that are not rotated as matrices, with a partition of their coordinates."""

    def __init__(self, cones: Cones, blocks: Array) -> None:
        self.positions, self.algebra = cones.coordinates(blocks), Jordan(cones.select(blocks))
        self.partition = Partition.coarsest(self.algebra)

    def absorb(self, x: Array, tolerance: float, rng: np.random.Generator) -> None:
        """Refine by a vector of the whole cone, and close under squaring."""
        self.partition, before = self.partition.refined(x[self.positions], tolerance), None
        while self.partition is not before:
            deadline.check()
            square, before = self.algebra.square(self.partition.sample(rng)), self.partition
            self.partition = before.refined(square)


def assemble(
    cones: Cones,
    rest: Rest,
    whole: Array,
    components: Sequence[Sequence[Piece]],
    rng: np.random.Generator,
    origin: int | None = None,
) -> Embedding:
    """The embedding that keeps the blocks `whole` and writes `components` in their frames.

    Multiplicities count copies in a matrix of degree `origin`, or else in the blocks themselves.
    """
    products, mixes = [cones.select(whole)], [sp.eye_array(int(cones.dims[whole].sum()))]
    rows = cones.coordinates(whole)
    columns, values = np.arange(len(rows)), np.ones(len(rows))
    if len(rest.positions):
        vectors = families.embedding(rest.algebra, rest.partition, rng)
        classes = vectors.classes.tocoo()
        columns = np.concatenate([columns, len(rows) + classes.col])
        rows = np.concatenate([rows, rest.positions[classes.row]])
        values = np.concatenate([values, classes.data])
        products, mixes = [*products, vectors.cones], [*mixes, vectors.mix]
    target, rotations = _rotations(cones, components, sum(p.dim for p in products), origin)
    total = Cones.join([*products, target])
    classes = sp.csr_array((values, (rows, columns)), shape=(cones.dim, total.dim))
    mix = sp.block_diag([*mixes, sp.eye_array(target.dim)], format="csr")
    return Embedding(total, classes, mix, rotations)


def _rotations(
    cones: Cones, components: Sequence[Sequence[Piece]], offset: int, origin: int | None
) -> tuple[Cones, tuple[Rotation, ...]]:
    shapes, weights = np.zeros((3, len(components)), dtype=np.int64), np.zeros(len(components))
    by_block = defaultdict(list)
    for c, pieces in enumerate(components):
        _, size, degree, _ = pieces[0].frame.shape
        blocks, copies = np.array([(piece.block, len(piece.frame)) for piece in pieces]).T
        own = cones.degree[blocks]
        weights[c] = copies @ (degree / own)
        # In the real form of a larger field, each copy appears several times.
        repeats = np.maximum(own, origin or own) / np.maximum(degree, origin or own) * degree / own
        multiplicity = (copies * cones.multiplicity[blocks]) @ repeats
        shapes[:, c] = size, degree, max(1, round(multiplicity))
        for piece in pieces:
            by_block[piece.block].append((c, piece.frame))
    target, rotations = Cones(PSD, *shapes), []
    for k, held in by_block.items():
        names = np.array([c for c, _ in held])
        algebra = Decomposition.of([frame for _, frame in held])
        block = int(cones.offsets[k]), int(cones.size[k]), int(cones.degree[k])
        starts = offset + target.offsets[names]
        rotations.append(Rotation(*block, algebra, starts, weights[names] ** -0.5))
    return target, tuple(rotations)
