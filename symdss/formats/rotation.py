"""Rotated second-order cones as plain ones."""

from __future__ import annotations

import numpy as np

from symdss.core.vectorize import SQRT2
from symdss.linalg.types import Array


def unrotated(
    heads: Array, other: Array, position: Array, value: Array
) -> tuple[Array, Array, Array]:
    """Sparse entries after (u, v) -> (u + v, u - v) / sqrt(2) at each head and its successor.

    The map is orthogonal and its own inverse, so it serves points and coefficients alike, and it
    takes 2uv >= |w|^2, u >= 0 to the second-order cone. `other` is each entry's second index.
    """
    if not len(heads):
        return other, position, value
    first, second = np.isin(position, heads), np.isin(position, heads + 1)
    pair = first | second
    value = np.where(pair, value / SQRT2, value)
    return (
        np.concatenate([other, other[pair]]),
        np.concatenate([position, np.where(first, position + 1, position - 1)[pair]]),
        np.concatenate([np.where(second, -value, value), value[pair]]),
    )
