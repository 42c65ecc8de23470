"""Factorisations of K = [H F; F' 0], for the Schur complement H and the free columns F."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from symdss.backends.builtin.schur import Schur
from symdss.chordal.frontal import FrontalMatrix
from symdss.linalg.types import Array, Sparse

Inverse = Callable[[Array], Array]

_SHIFTS = (0.0, 1e-15, 1e-14, 1e-13, 1e-12, 1e-10, 1e-8, 1e-6)  # of a unit diagonal
_MOST_FILL = 0.15  # beyond it a dense factorisation is faster


class Factoriser:
    """Near the optimum H is singular to rounding, and gets the least shift that lets it through."""

    def __init__(self, schur: Schur, F: Sparse) -> None:
        self._schur, self._F, self._level = schur, F, 0
        self._signs = np.repeat([1.0, -1.0], F.shape)

    def inverse(self) -> Inverse:
        """A solver for K at the present scalings. Raises `ArithmeticError` if there is none."""
        H = self._schur()
        scale, signs = _equilibration(H.diagonal(), self._F), self._signs
        attempt: Callable[[Array], Inverse | None]
        if isinstance(H, FrontalMatrix):
            # Cholesky's errors do not depend on a diagonal scaling, so only the shift is scaled.
            attempt, signs, scale = H.cholesky, scale**-2.0, np.ones(len(scale))
        elif isinstance(H, np.ndarray):
            attempt = partial(_lu if self._F.shape[1] else _cholesky, self._dense(H, scale))
        else:
            D = sp.diags_array(scale)
            attempt = partial(
                self._sparse, D @ sp.block_array([[H, self._F], [self._F.T, None]]) @ D
            )
        for level in range(max(self._level - 1, 0), len(_SHIFTS)):
            if (solve := attempt(_SHIFTS[level] * signs)) is not None:
                self._level = level
                return partial(_scaled, solve, scale)
        raise ArithmeticError("the Schur complement is singular")

    def _dense(self, K: Array, scale: Array) -> Array:
        m, free = self._F.shape
        if free:
            K = np.pad(K, (0, free))
            K[:m, m:] = self._F.toarray()
            K[m:, :m] = K[:m, m:].T
        K *= scale
        K *= scale[:, None]
        return K

    def _sparse(self, K: Sparse, shift: Array) -> Inverse | None:
        # Shifted, K is quasidefinite, so the pivots can stay on the diagonal and keep the order.
        shift = shift + np.where(self._signs > 0, 1e-15, -1e-12)
        try:
            factor = splu(
                sp.csc_array(K + sp.diags_array(shift)),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=1e-6 if self._F.shape[1] else 0.0,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            return None
        self._schur.sparse = factor.nnz < _MOST_FILL * len(shift) ** 2
        return factor.solve


def _scaled(solve: Inverse, scale: Array, sides: Array) -> Array:
    return scale * solve(scale * sides)


def _equilibration(diagonal: Array, F: Sparse) -> Array:
    """The scaling that gives H a unit diagonal and F unit columns."""
    if not np.isfinite(diagonal).all():
        raise ArithmeticError("the Schur complement overflows")
    # A row that holds free variables only is zero in H.
    positive = diagonal[diagonal > 0]
    rows = np.where(diagonal > 0, diagonal, np.median(positive) if len(positive) else 1.0) ** -0.5
    if not F.shape[1]:
        return rows
    return np.append(rows, np.maximum(F.power(2).T @ rows**2, 1e-300) ** -0.5)


def _shifted(K: Array, shift: Array) -> Array:
    K = K.copy()
    K.flat[:: len(K) + 1] += shift
    return K.T


def _cholesky(K: Array, shift: Array) -> Inverse | None:
    L, failed = lapack.dpotrf(_shifted(K, shift), lower=1, clean=0, overwrite_a=1)
    return None if failed else lambda sides: lapack.dpotrs(L, sides, lower=1)[0]


def _lu(K: Array, shift: Array) -> Inverse | None:
    LU, pivots, failed = lapack.dgetrf(_shifted(K, shift), overwrite_a=1)
    return None if failed else lambda sides: lapack.dgetrs(LU, pivots, sides)[0]
