"""Sparse Gaussian elimination of chosen columns, many pivots at a time."""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from symdss.linalg.types import Array, Sparse
from symdss.tolerances import CANCELLATION

_THRESHOLD = 0.1  # a pivot's least size beside its column, as in threshold partial pivoting
_SMALL_IN_ROW = 1e-3  # a smaller pivot would magnify the row's other entries too much
_WORK = 3e7  # entries passed over, after which what is left stays


def eliminate(tableau: Sparse, columns: Array, fill: float) -> tuple[Sparse, Array, Array]:
    """Pivot on as many of the independent `columns` as is safe, never in the last row.

    A pivot that adds entries is taken only while the tableau stays within `fill` of them. Returns
    the other rows, in order, and the rows and columns of the pivots.
    """
    names, work = np.arange(tableau.shape[0]), 0.0
    done = [np.empty((2, 0), dtype=np.int64)]
    rng = np.random.default_rng(0)
    while len(columns) and (work < _WORK or np.isinf(fill)):
        if _is_dense(tableau, columns, fill):
            tableau, rows = _dense_pivots(tableau, columns)
            done.append(np.array([names[rows], columns]))
            break
        rows, picked, values = _pivots(tableau, columns, fill, rng)
        if not len(rows):
            break
        rest = np.ones(len(names), dtype=bool)
        rest[rows] = False
        equations, others = tableau[rows], tableau[rest]
        multipliers = sp.csr_array(others[:, picked] / values)
        tableau = others - multipliers @ equations
        noise = CANCELLATION * (abs(others) + abs(multipliers) @ abs(equations))
        tableau = sp.csr_array(tableau.multiply(abs(tableau) > noise))
        done.append(np.array([names[rows], picked]))
        names, columns = names[rest], np.setdiff1d(columns, picked)
        work += tableau.nnz + 30_000
    rows, picked = np.hstack(done)
    return tableau, rows, picked


def _is_dense(tableau: Sparse, columns: Array, fill: float) -> bool:
    """Whether the columns would yield one pivot a round, and all may fill in."""
    height, width = tableau.shape
    return (
        8 < len(columns) < height
        and (height - len(columns)) * (width - len(columns)) <= max(fill, tableau.nnz)
        and height * width <= 5e7
        and 10 * tableau[:, columns].nnz > height * len(columns)
    )


def _dense_pivots(tableau: Sparse, columns: Array) -> tuple[Sparse, Array]:
    """Eliminate all the columns by one LU factorisation: the other rows, and the pivots' rows."""
    full, k = tableau.toarray(), len(columns)
    scales = np.abs(full[:-1, :-1]).max(axis=1, keepdims=True)
    places = scipy.linalg.lu(full[:-1, columns] / np.maximum(scales, 1e-300), p_indices=True)[0]
    rows = np.argsort(places)[:k]
    equations, others = full[rows], np.delete(full, rows, axis=0)
    multipliers = np.linalg.solve(equations[:, columns].T, others[:, columns].T).T
    result = others - multipliers @ equations
    result[:, columns] = 0.0
    noise = CANCELLATION * (np.abs(others) + np.abs(multipliers) @ np.abs(equations))
    return sp.csr_array(result * (np.abs(result) > noise)), rows


def _pivots(
    tableau: Sparse, columns: Array, fill: float, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Stable pivots of low Markowitz count, no two of which meet each other's row and column."""
    body = tableau[:-1, :-1]
    entries = body[:, columns].tocoo()
    row, column, value = entries.row, entries.col, entries.data
    if not len(row):
        return row, row, value
    size = np.abs(value) / abs(body).max(axis=1).toarray().ravel()[row]
    peak = np.zeros(len(columns))
    np.maximum.at(peak, column, size)
    across, down = np.diff(body.indptr)[row].astype(float), np.bincount(column)[column]
    growth = (across - 1) * (down - 1) - (across + down - 1)
    stable = (size >= _THRESHOLD * peak[column]) & ((size >= _SMALL_IN_ROW) | (fill > 0))
    good = np.flatnonzero(stable & (growth <= max(0.0, fill - tableau.nnz)))
    # Ties go to the shorter row and then by chance, or a star or a chain would take many rounds.
    good = good[np.lexsort((rng.random(len(good)), across[good], growth[good]))]
    for line in (column, row):
        good = good[np.sort(np.unique(line[good], return_index=True)[1])]
    count = len(good)
    of_row, of_column = np.full(body.shape[0], count), np.full(len(columns), count)
    of_row[row[good]] = of_column[column[good]] = np.arange(count)
    p, q = of_row[row], of_column[column]
    good = np.delete(good, np.maximum(p, q)[(p != q) & (p < count) & (q < count)])
    good = good[np.cumsum(growth[good]) <= max(0.0, fill - tableau.nnz)]
    return row[good], columns[column[good]], value[good]
