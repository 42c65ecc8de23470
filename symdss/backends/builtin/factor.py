"""The choice of a factorisation for the Schur complement, and its regularisation."""

from __future__ import annotations

from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from symdss.backends.builtin.frontal import SMALL, Fronts, Inverse, equilibration
from symdss.backends.builtin.pieces import SHIFTS
from symdss.backends.builtin.schur import INDEFINITE, Schur
from symdss.linalg.types import Array, Sparse
from symdss.tolerances import CANCELLATION, ROUNDING

# Up to so many entries in a column, on average, SuperLU is faster than dense fronts: in the matrix
# itself, and in its two factors.
_THIN_MATRIX, _THIN_FACTORS = 100, 200
_SPARSE_ROOT = 0.1  # It also beats a dense LU factorisation up to this share of its entries
# The BLAS does this many operations while an entry is assembled, or SuperLU makes one.
_ENTRY_WORK, _FILL_WORK = 400.0, 2e3
# SuperLU leaves the diagonal, and so its ordering, only for a pivot this much larger.
_PIVOT_THRESHOLD = 1e-6


class SparseLU:
    """A Schur complement as a sparse matrix, for SuperLU. `fill` counts its factors' entries."""

    def __init__(self, schur: Schur) -> None:
        self._schur, self.fill, self.work = schur, 0, 0.0
        self._K: Sparse = None

    def assemble(self) -> Array:
        """Add up the matrix at the present scalings, and return its diagonal."""
        n, parts = (
            len(self._schur.kinds),
            [
                (rows[: len(half)], i, j, half)
                for rows, halves in self._schur.summands
                for i, j, half in halves()
            ],
        )
        if self._K is None:
            pairs = [
                np.broadcast_arrays(rows[:, i, None], rows[:, None, j]) for rows, i, j, _ in parts
            ]
            i, j = (np.concatenate(column, axis=None) for column in zip(*pairs, strict=True))
            keys = np.concatenate([i * n + j, j * n + i, np.arange(n) * (n + 1)])
            keys, self._places = np.unique(keys, return_inverse=True)
            starts = np.searchsorted(keys, n * np.arange(n + 1))
            self._K = sp.csc_array((np.zeros(len(keys)), keys % n, starts), (n, n))
        values = np.concatenate([half for *_, half in parts] * 2 + [np.zeros(n)], axis=None)
        self._K.data = np.bincount(self._places, values)
        return self._K.diagonal()

    def factor(self, shift: float, sizes: Array) -> Inverse | None:
        """A solver for the matrix with its diagonal enlarged by shift * sizes, or None."""
        K, free = self._K.copy(), self._schur.free
        scale = equilibration(K, sizes, free)
        K.data *= scale[K.indices] * np.repeat(scale, np.diff(K.indptr))
        # Shifted, K is quasidefinite, so nearly all pivots can stay on the diagonal.
        K.data[self._places[-len(free) :]] += np.where(
            free, -shift - CANCELLATION, shift + ROUNDING
        )
        try:
            factor = splu(
                K,
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=_PIVOT_THRESHOLD * free.any(),
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            return None
        self.fill, self.work = factor.nnz, _FILL_WORK * factor.nnz
        return lambda sides: scale * factor.solve(scale * sides)


class Factoriser:
    """Near the optimum H is singular to rounding, and gets the least shift that lets it through."""

    def __init__(self, schur: Schur) -> None:
        self._schur, self._level, self._order = schur, 0, len(schur.kinds)
        self._entries = sum(rows.size * rows.shape[1] for rows, _ in schur.summands)
        thin = self._order > SMALL and self._stays_sparse(self._entries, _THIN_MATRIX)
        self.matrix = SparseLU(schur) if thin else Fronts(schur)

    def _stays_sparse(self, entries: int, thin: int) -> bool:
        """Whether columns are thin, or the dense root of the fronts would be too large."""
        root = np.count_nonzero(self._schur.kinds == INDEFINITE)
        return bool(entries < thin * self._order or entries < _SPARSE_ROOT * root**2)

    @property
    def work(self) -> float:
        """That of the last `inverse`, in floating-point operations of the BLAS."""
        return _ENTRY_WORK * self._entries + self.matrix.work

    def inverse(self) -> Inverse:
        """A solver for [H F; F' 0] at the present scalings, or else an `ArithmeticError`."""
        if isinstance(self.matrix, SparseLU) and not self._stays_sparse(
            self.matrix.fill, _THIN_FACTORS
        ):
            self.matrix = Fronts(self._schur)
        sizes = np.abs(self.matrix.assemble()) + self._schur.cancelled()
        if not np.isfinite(sizes).all():
            raise ArithmeticError("the Schur complement overflows")
        rows = ~self._schur.free
        if np.any(empty := rows & (sizes == 0)):  # Such a row holds free variables only.
            sizes[empty] = np.median(sizes[rows & ~empty]) if np.any(rows & ~empty) else 1.0
        # A failure wastes a factorisation, so only a shift above rounding is lowered again.
        first = self._level - (SHIFTS[self._level] > 2 * ROUNDING)
        for level in range(first, len(SHIFTS)):
            if (solve := self.matrix.factor(SHIFTS[level], sizes)) is not None:
                self._level = level
                return partial(self._schur.solve, solve)
        raise ArithmeticError("the Schur complement is singular")
