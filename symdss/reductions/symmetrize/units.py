"""Single entries of a component's Hermitian matrix units, without forming the matrices."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from symdss.algebra import fields
from symdss.core import vectorize
from symdss.linalg.types import Array, Sparse


def matrix_units(frame: Array, cells: Array, i: Array, j: Array) -> Sparse:
    """The map from a block's coordinates to the entries (i, j) of the matrix with its copies.

    Each basis vector lives on one of the `cells`, in their order. An entry then depends only on
    the part of the block that joins its two cells.
    """
    copies, size, degree, _ = frame.shape
    home = cells[np.abs(frame[0, :, 0]).argmax(axis=1)]
    counts = np.bincount(home, minlength=cells.max() + 1)
    starts = np.cumsum(counts) - counts
    shapes = counts[cells[i]] * (size + 1) + counts[cells[j]]
    by_vertex = frame.transpose(3, 1, 2, 0)
    rows, columns, values = [], [], []
    for shape in np.flatnonzero(np.bincount(shapes)):
        height, width = divmod(int(shape), size + 1)
        if not height or not width:
            continue
        k = np.flatnonzero(shapes == shape)
        a, b = (
            starts[cells[i[k], None]] + np.arange(height),
            starts[cells[j[k], None]] + np.arange(width),
        )
        left = by_vertex[i[k, None], a].reshape(len(k), -1, copies)
        right = by_vertex[j[k, None], b].reshape(len(k), -1, copies)
        parts = degree * fields.nearest_parts(left @ right.swapaxes(1, 2), degree)
        # Below the diagonal stands the conjugate of the entry above it.
        a, b, part = a[:, None, :, None], b[:, None, None, :], np.arange(degree)[:, None, None]
        weight = np.where(part == 0, 1.0, np.sign(b - a)) / vectorize.weight(a, b)
        column = vectorize.index(np.minimum(a, b), np.maximum(a, b), size, part * (a != b))
        rows.append(np.repeat(k, degree * height * width))
        columns.append(np.broadcast_to(column, parts.shape).ravel())
        values.append((weight * parts).ravel())
    where = np.concatenate(rows), np.concatenate(columns)
    return sp.coo_array(
        (np.concatenate(values), where), (len(i), vectorize.dimension(size, degree))
    )
