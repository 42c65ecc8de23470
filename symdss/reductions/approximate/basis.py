"""Change of basis: X = B Q B* in some blocks. It is exact, but it moves every structured subset."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from symdss.core import vectorize
from symdss.core.cones import Block, Cones
from symdss.core.point import Point
from symdss.core.problem import Problem, derived
from symdss.core.reduction import Reduction, reduced
from symdss.linalg.types import Array
from symdss.machine import require_memory
from symdss.reductions.completion import completed

_CHUNK = 2_000_000  # coordinates transformed at a time


@dataclass(frozen=True, eq=False)
class Bases:
    """An invertible matrix for each of some ascending blocks of one order and field."""

    blocks: Array
    matrices: Array


def change_basis(problem: Problem, bases: tuple[Bases, ...]) -> Reduction:
    """The problem in Q, whose data is B* A[i] B and dense. No block is doubly nonnegative."""
    cones = problem.cones
    data = sp.vstack([problem.c_sparse, problem.A], format="coo")
    owner = cones.block_of(data.col)
    same = ~np.isin(owner, np.concatenate([batch.blocks for batch in bases]))
    rows, columns, values = [data.row[same]], [data.col[same]], [data.data[same]]
    for batch in bases:
        block, inside = cones[batch.blocks[0]], np.isin(owner, batch.blocks)
        keys = data.row[inside].astype(np.int64) * len(cones) + owner[inside]
        keys, slot = np.unique(keys, return_inverse=True)
        row, member = np.divmod(keys, len(cones))
        require_memory(150.0 * len(keys) * block.dim, f"a change of basis in order {block.size}")
        vectors = np.zeros((len(keys), block.dim))
        vectors[slot, data.col[inside] - cones.offsets[owner[inside]]] = data.data[inside]
        step = max(1, _CHUNK // block.dim)
        for chunk in (slice(k, k + step) for k in range(0, len(keys), step)):
            B = batch.matrices[np.searchsorted(batch.blocks, member[chunk])]
            vectors[chunk] = _congruent(block, vectors[chunk], adjoint(B))
        rows.append(np.repeat(row, block.dim))
        columns.append(cones.coordinates(member))
        values.append(vectors.ravel())
    where = (np.concatenate(rows), np.concatenate(columns))
    data = sp.csr_array((np.concatenate(values), where), data.shape)
    rotated = derived(problem, c=data[:1], A=data[1:])
    count = sum(len(batch.blocks) for batch in bases)
    return reduced(problem, "basis", rotated, BasisLift(cones, bases), f"{count} new bases")


@dataclass(frozen=True, eq=False)
class BasisLift:
    cones: Cones
    bases: tuple[Bases, ...]

    def __call__(self, point: Point) -> Point:
        x = completed(self.cones, point.x).copy()
        for batch in self.bases:
            block = self.cones[batch.blocks[0]]
            where = self.cones.coordinates(batch.blocks).reshape(-1, block.dim)
            x[where] = _congruent(block, x[where], batch.matrices)
        return replace(point, x=x)


def adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def _congruent(block: Block, vectors: Array, B: Array) -> Array:
    matrices = vectorize.to_matrix(vectors, block.size, block.degree)
    return vectorize.to_vector(B @ matrices @ adjoint(B), block.degree)
