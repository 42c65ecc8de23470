"""The numerical rank of dense rows that have at most unit length, by pivoting."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from symdss.linalg.types import Array
from symdss.tolerances import RANK


class RowBasis(NamedTuple):
    """Rows B that span all others to within RANK, in the order of the pivots. BB' is R'R."""

    rows: Array
    R: Array


def by_qr(rows: Array) -> RowBasis:
    """By QR with pivoting, which is the cheaper way if there are more rows than columns."""
    R, order = scipy.linalg.qr(rows.T, mode="r", pivoting=True, check_finite=False)
    rank = int(np.sum(np.abs(np.diag(R)) > RANK))
    return RowBasis(order[:rank], R[:rank, :rank])


def by_gram(gram: Array) -> RowBasis:
    """By Cholesky with pivoting of the rows' Gram matrix, which is overwritten."""
    nonzero = gram.diagonal().max() > RANK**2  # LAPACK does not test the first pivot
    R, order, rank, _ = scipy.linalg.lapack.dpstrf(gram.T, tol=RANK**2, overwrite_a=True)
    rank *= bool(nonzero)
    return RowBasis(order[:rank] - 1, R[:rank, :rank])


def row_basis(rows: Array) -> RowBasis:
    """By the cheaper of the two."""
    return by_qr(rows) if len(rows) > rows.shape[1] else by_gram(rows @ rows.T)
