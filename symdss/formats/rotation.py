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
    second = np.isin(position, heads + 1)
    pair = second | np.isin(position, heads)
    places, which = np.unique([other[pair], (position - second)[pair]], axis=1, return_inverse=True)
    # Adding before dividing keeps the relative error small where u and v cancel, as proofs need.
    turned = np.zeros((2, places.shape[1]), dtype=value.dtype)
    np.add.at(turned[0], which.ravel(), value[pair])
    np.add.at(turned[1], which.ravel(), np.where(second, -value, value)[pair])
    return (
        np.concatenate([other[~pair], places[0], places[0]]),
        np.concatenate([position[~pair], places[1], places[1] + 1]),
        np.concatenate([value[~pair], turned.ravel() / SQRT2]),
    )
