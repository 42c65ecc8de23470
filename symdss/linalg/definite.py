"""The sparse symmetric factorisation, and tests of positive definiteness by it."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from symdss.linalg.types import Sparse, largest
from symdss.tolerances import ROUNDING


def symmetric_lu(
    matrix: Sparse, ordering: str = "MMD_AT_PLUS_A", threshold: float = 0.0, **tuning: int
) -> Any:
    """SuperLU's factors, with diagonal pivots down to `threshold` of their columns."""
    from scipy.sparse.linalg import splu

    options = {"SymmetricMode": True}
    return splu(sp.csc_array(matrix), ordering, threshold, options=options, **tuning)


def is_definite(matrix: Sparse, ordering: str = "MMD_AT_PLUS_A") -> bool:
    """Whether a sparse symmetric matrix is positive definite. `ordering` is SuperLU's."""
    try:
        factor = symmetric_lu(matrix, ordering)
    except RuntimeError:
        return False
    # With diagonal pivots only, LU is LDL', and positive pivots make it Cholesky.
    return np.array_equal(factor.perm_r, factor.perm_c) and factor.U.diagonal().min() > 0


def least_shift(matrix: Sparse) -> float:
    """A shift that makes a sparse matrix positive definite, at most 1.5 times the least one."""
    identity = sp.eye_array(matrix.shape[0], format="csc")

    def definite(shift: float) -> bool:
        return is_definite(matrix + shift * identity, "NATURAL")

    high = 1.01 * largest(abs(matrix).sum(axis=0))  # Gershgorin
    low = ROUNDING * high
    if high == 0 or definite(low):
        return 0.0
    while high > 1.5 * low:
        middle = float(np.sqrt(low) * np.sqrt(high))
        low, high = (low, middle) if definite(middle) else (middle, high)
    return high
