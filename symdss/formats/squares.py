"""Vectors that hold each PSD block as a full square, column by column."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from symdss.core import vectorize
from symdss.core.arrays import pack_entries
from symdss.core.cones import PSD, Cones
from symdss.linalg.types import Array, Sparse, boundaries


def starts(cones: Cones) -> Array:
    """Where each block starts, and last the vector's length."""
    return boundaries(np.where(cones.kind == PSD, cones.size**2, cones.size))


def locate(cones: Cones, positions: Array) -> tuple[Array, Array, Array]:
    """(block, i, j) of positions. Outside PSD blocks i == j."""
    first = starts(cones)
    block = np.searchsorted(first, positions, side="right") - 1
    local = positions - first[block]
    j, i = np.where(cones.kind[block] == PSD, np.divmod(local, cones.size[block]), local)
    return block, i, j


def position(cones: Cones, block: Array, i: Array, j: Array) -> Array:
    """The inverse of `locate`."""
    return starts(cones)[block] + i + j * np.where(cones.kind == PSD, cones.size, 0)[block]


def hermitian_part(cones: Cones, count: int, row: Array, column: Array, value: Array) -> Sparse:
    """The upper entries of the Hermitian parts of `count` squares, without the factor sqrt(2).

    Real blocks keep the real part.
    """
    block, i, j = locate(cones, column)
    if np.iscomplexobj(value):
        value = np.where(cones.degree[block] == 1, value.real, np.where(i < j, value, value.conj()))
    value = np.where(i == j, value, value / 2)
    return pack_entries(cones, count, row, block, np.minimum(i, j), np.maximum(i, j), value)


def expand(cones: Cones, rows: Sparse) -> Sparse:
    """Vectorised matrices as squares, for real and complex blocks."""
    rows = rows.tocoo()
    block, i, j, part = cones.locate(rows.col.astype(np.int64))
    value, off = rows.data / vectorize.weight(i, j), i != j
    if part.any():
        value = np.where(part == 1, 1j * value, value)
    column = [position(cones, block, i, j), position(cones, block[off], j[off], i[off])]
    where = (np.concatenate([rows.row, rows.row[off]]), np.concatenate(column))
    shape = (rows.shape[0], int(starts(cones)[-1]))
    return sp.csr_array((np.concatenate([value, value[off].conj()]), where), shape)
