"""Seeded random data with known structure. Each SDP is strictly feasible on both sides."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from symdss.algebra.wedderburn import stream
from symdss.core import vectorize
from symdss.core.arrays import whole
from symdss.core.cones import PSD, Cones
from symdss.core.problem import Problem, conic, spread
from symdss.errors import InputError
from symdss.linalg.types import Array


def block_arrow(
    blocks: int = 15, size: int = 10, head: int = 10, constraints: int = 80, seed: int = 0
) -> Problem:
    """Draw a random SDP whose data has a block-arrow pattern.

    Parameters
    ----------
    blocks : int
        The number of dense diagonal blocks.
    size : int
        The order of each.
    head : int
        The order of the head, which comes last and is coupled to every block.
    constraints : int
        The number of random constraints.
    seed : int
        The seed of the data.

    Returns
    -------
    Problem
        One PSD block of order ``blocks * size + head``, strictly feasible on both sides.

    Examples
    --------
    >>> import symdss as sd
    >>> sd.generators.block_arrow(blocks=3, size=2, head=1, constraints=4)
    <Problem: min; 4 constraints; psd 7>
    """
    _counts(blocks=blocks, size=size, head=head, constraints=constraints)
    i, j = _arrow(blocks, size, head)
    return _random(blocks * size + head, i, j, np.arange(len(i)), constraints, seed)


def invariant_block_arrow(
    copies: int = 4, size: int = 10, head: int = 10, constraints: int = 80, seed: int = 0
) -> Problem:
    """Draw a random block-arrow SDP that a permutation group leaves invariant.

    This is the problem of Appendix B in Miller, Zheng, Sznaier and Papachristodoulou. The first
    `copies` blocks are permuted, and each swaps its halves: the wreath product of Z_2 by the
    symmetric group. The next block is fixed, the one after swaps its halves, and the last two swap
    with each other.

    Parameters
    ----------
    copies : int
        The number of blocks that are permuted.
    size : int
        The order of each block, an even number.
    head : int
        The order of the head, which comes last and is coupled to every block.
    constraints : int
        The number of random constraints.
    seed : int
        The seed of the data.

    Returns
    -------
    Problem
        One PSD block of order ``(copies + 4) * size + head``, strictly feasible on both sides.

    Examples
    --------
    >>> import symdss as sd
    >>> sd.generators.invariant_block_arrow(copies=2, size=2, head=1, constraints=4)
    <Problem: min; 4 constraints; psd 13>
    """
    _counts(copies=copies, size=size, head=head, constraints=constraints)
    if size % 2:
        raise InputError(f"size must be even, for blocks to swap their halves; it is {size}")
    blocks, half = copies + 4, size // 2
    n = blocks * size + head
    i, j = _arrow(blocks, size, head)
    block, place = np.divmod(np.arange(n), size)
    halved = (block < copies) | (block == copies + 1)
    first = np.where(block < copies, 0, np.where(block == copies + 3, copies + 2, block))
    orbit = first * size + np.where(halved, place % half, place)
    # An entry's orbit is given by those of its ends, and by whether it joins two halves.
    across = halved[i] & halved[j] & (place[i] // half != place[j] // half)
    key = 2 * vectorize.index(np.minimum(orbit[i], orbit[j]), np.maximum(orbit[i], orbit[j]))
    return _random(n, i, j, np.unique(key + across, return_inverse=True)[1], constraints, seed)


def banded(order: int, bandwidth: int = 3, seed: int = 0) -> Problem:
    """Draw a random banded cost, to be minimised over PSD matrices with a unit diagonal.

    Parameters
    ----------
    order : int
        The order of the matrix.
    bandwidth : int
        The number of diagonals above the main one.
    seed : int
        The seed of the data.

    Returns
    -------
    Problem
        One PSD block, strictly feasible on both sides.

    Examples
    --------
    >>> import symdss as sd
    >>> sd.generators.banded(8, bandwidth=2)
    <Problem: min; 8 constraints; psd 8>
    """
    _counts(order=order, bandwidth=bandwidth)
    cones, k = Cones(PSD, order), np.arange(order)
    i, j = np.repeat(k, bandwidth + 1), (k[:, None] + np.arange(bandwidth + 1)).ravel()
    positions = vectorize.index(i, j)[j < order]
    cost = stream(seed).standard_normal((1, len(positions)))
    A = spread(sp.eye_array(order), vectorize.index(k, k), cones.dim)
    return conic(spread(cost, positions, cones.dim), A, np.ones(order), cones)


def _counts(**counts: int) -> None:
    for name, count in counts.items():
        whole(count, name)


def _arrow(blocks: int, size: int, head: int) -> tuple[Array, Array]:
    """The entries i <= j of the block-arrow pattern, in the order of their coordinates."""
    body = blocks * size
    starts = size * np.arange(blocks)[:, None]
    i, j, _ = vectorize.layout(size)
    columns = range(body, body + head)
    return (
        np.concatenate([(starts + i).ravel(), *(np.arange(k + 1) for k in columns)]),
        np.concatenate([(starts + j).ravel(), *(np.full(k + 1, k) for k in columns)]),
    )


def _random(n: int, i: Array, j: Array, orbit: Array, m: int, seed: int) -> Problem:
    """Gaussian data, constant on each orbit of entries, around interior points X and Z."""
    rng = stream(seed)
    weight, diagonal, count = vectorize.weight(i, j), i == j, orbit.max() + 1
    degree = np.bincount(i, minlength=n) + np.bincount(j, minlength=n)

    def interior() -> Array:
        # Entry (i, j) is below 1 / sqrt(degree i * degree j), which keeps the matrix definite.
        values = rng.uniform(-1, 1, count)[orbit] / np.sqrt(degree[i] * degree[j])
        return weight * np.where(diagonal, 1 + np.abs(values), values)

    A = rng.standard_normal((m, count))[:, orbit] * weight
    c = interior() + rng.standard_normal(m) @ A / np.sqrt(m)
    cones, positions = Cones(PSD, n), vectorize.index(i, j)
    data = spread(np.vstack([c, A]), positions, cones.dim)
    return conic(data[:1], data[1:], A @ interior(), cones)
