"""A structured subset as a sum of small cones, each placed on a few rows of its block."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from symdss.core import vectorize
from symdss.core.cones import NONNEGATIVE, PSD, SOC, Cones
from symdss.core.problem import Problem
from symdss.errors import LimitError
from symdss.linalg.types import Array, Sparse, boundaries, ranges
from symdss.machine import require_memory
from symdss.reductions.approximate.coupling import coupled_labels, entry_weights
from symdss.reductions.approximate.subsets import Subset

_BYTES = 500.0  # for each coordinate of a piece, from here to the solver's input
_ADVICE = "use a narrower cone, or larger parts"

Triplets = tuple[Array, ...]  # the rows, columns and values of a sparse matrix


class Pieces(NamedTuple):
    """Equal small cones. Piece p lies on the ascending `rows[p]` of block `block[p]`.

    A piece of `kind` "psd" is a PSD matrix. So is a "cheap" one, written as a scalar or a
    second-order cone if its order is one or two. A "dd" piece is [[t, z], [z*, t]] with t >= |z|.
    """

    kind: str
    block: Array
    rows: Array


class Generators(NamedTuple):
    """The sum of some pieces is `placement @ rotation @ w` at `positions`, for w in `cones`.

    `rotation` is orthogonal. A column of `placement` copies one entry, or else spreads over the
    two diagonal entries of a "dd" piece.
    """

    cones: Cones
    positions: Array
    placement: Sparse
    rotation: Sparse


def pieces_of(problem: Problem, subset: Subset, members: Array) -> Iterator[Pieces]:
    """The pieces of a subset on blocks of one order and field.

    A pair of parts between which the data is zero is left out. In X its piece could be made block
    diagonal at no cost, in Z it must be, and other pieces then absorb it.
    """
    n, degree = int(problem.cones.size[members[0]]), int(problem.cones.degree[members[0]])
    if subset.kind == "fw":
        yield _all_subsets(members, n, degree, subset)
        return
    if subset.kind in ("diagonal", "dd"):
        yield Pieces("cheap", np.repeat(members, n), np.tile(np.arange(n), len(members))[:, None])
    if subset.kind == "diagonal":
        return
    labels = subset.partition(n)
    if subset.kind != "c":
        yield from _on_pairs(problem, subset, members, labels)
        return
    weights = entry_weights(problem)
    for k in members:
        own = coupled_labels(problem, weights, k, labels)
        yield from _on_pairs(problem, subset, np.array([k]), own)


def _on_pairs(problem: Problem, subset: Subset, members: Array, labels: Array) -> Iterator[Pieces]:
    """A piece on each two parts that the data joins, and on each part that it joins to none."""
    n, degree, sizes = len(labels), int(problem.cones.degree[members[0]]), np.bincount(labels)
    member, p, q = _coupled(problem, members, labels)
    needed = _BYTES * vectorize.dimension(sizes[p] + sizes[q], degree).sum()
    require_memory(needed, f"{subset.name} on order {n}, with {len(p)} cones,", _ADVICE)
    if subset.kind == "dd":
        yield Pieces("dd", members[member], np.column_stack([p, q]))
        return
    yield from _unions(members[member], labels, np.column_stack([p, q]))
    alone = np.ones((len(members), len(sizes)), dtype=bool)
    alone[member, p] = alone[member, q] = False
    member, p = np.nonzero(alone)
    yield from _unions(members[member], labels, p[:, None])


def _all_subsets(members: Array, n: int, degree: int, subset: Subset) -> Pieces:
    k = subset.width
    count = math.comb(n, k) * len(members)
    shown = str(count) if count < 1e30 else f"about 1e{math.log10(count):.0f}"
    what = f"{subset.name} on order {n}, with {shown} PSD blocks of order {k},"
    if count > 1e12:
        raise LimitError(f"{what} is out of reach; use 'b{max(k // 2, 1)}', which has far fewer")
    require_memory(_BYTES * count * vectorize.dimension(k, degree), what, _ADVICE)
    rows = np.fromiter(itertools.combinations(range(n), k), np.dtype((np.int64, k)))
    return Pieces("cheap", np.repeat(members, len(rows)), np.tile(rows, (len(members), 1)))


def _coupled(problem: Problem, members: Array, labels: Array) -> tuple[Array, ...]:
    """(member, p, q) for the parts p < q of each member that some entry of the data joins."""
    cones, positions = problem.cones, problem.support.positions
    starts, stops = (np.searchsorted(positions, cones.offsets[members + k]) for k in (0, 1))
    _, i, j, _ = cones.locate(positions[ranges(starts, stops - starts)])
    member = np.repeat(np.arange(len(members)), stops - starts)
    p, q = np.minimum(labels[i], labels[j]), np.maximum(labels[i], labels[j])
    shape = (len(members), len(labels), len(labels))
    return np.unravel_index(np.unique(np.ravel_multi_index((member, p, q), shape)[p < q]), shape)


def _unions(block: Array, labels: Array, parts: Array) -> Iterator[Pieces]:
    """A piece on the union of each row of `parts`."""
    sizes = np.bincount(labels)
    by_part, starts = np.argsort(labels, kind="stable"), boundaries(sizes)
    orders = sizes[parts].sum(axis=1)
    for order in np.unique(orders)[::-1]:
        chosen = parts[orders == order].ravel()
        rows = by_part[ranges(starts[chosen], sizes[chosen])].reshape(-1, order)
        yield Pieces("cheap", block[orders == order], np.sort(rows, axis=1))


def generators(source: Cones, batches: list[Pieces]) -> Generators:
    """The variables of all the pieces, in order, and the map onto their blocks."""
    cones, placed, rotated, offset = [], [], [], 0
    for kind, block, rows in batches:
        count, order = rows.shape
        if not count:
            continue
        degree = int(source.degree[block[0]]) if order > 1 else 1
        i, j, part = vectorize.layout(order, degree)
        entries = source.position(block[:, None], rows[:, i], rows[:, j], part)
        code, (entry, column, weight), rotation = _shape(kind, order, degree)
        width = column.max() + 1
        first = offset + width * np.arange(count)[:, None]
        placed.append((entries[:, entry], first + column, np.tile(weight, count)))
        rotated.append((first + rotation[0], first + rotation[1], np.tile(rotation[2], count)))
        offset += width * count
        if code == NONNEGATIVE:
            cones.append(Cones(code, width * count))
        else:
            size, degree = (order, degree) if code == PSD else (width, 1)
            cones.append(Cones(code, size, degree, source.multiplicity[block]))
    entry, column, weight = _joined(placed)
    positions, entry = np.unique(entry, return_inverse=True)
    placement = sp.csc_array((weight, (entry, column)), (len(positions), offset))
    down, across, weight = _joined(rotated)
    rotation = sp.csr_array((weight, (down, across)), (offset, offset))
    return Generators(Cones.join(cones), positions, placement, rotation)


def _joined(triplets: Sequence[Triplets]) -> Triplets:
    return tuple(np.concatenate([t[k].ravel() for t in triplets]) for k in range(3))


def _shape(kind: str, order: int, degree: int) -> tuple[int, Triplets, Triplets]:
    """One piece's kind of cone, placement and rotation. Its entries are (a, z, b, imaginary z)."""
    dim, half = vectorize.dimension(order, degree), 1 / vectorize.SQRT2
    identity = (np.arange(dim), np.arange(dim), np.ones(dim))
    if kind == "psd" or order > 2:
        return PSD, identity, identity
    if order == 1:
        return NONNEGATIVE, identity, identity
    if kind == "cheap":
        rotation = np.eye(dim)
        rotation[:3, :3] = np.array([[half, half, 0], [0, 0, 1], [half, -half, 0]])
        return SOC, identity, _triplets(rotation)
    placement = np.delete(np.eye(dim), 2, axis=1)
    placement[[0, 2], 0] = half
    if degree > 1:
        return SOC, _triplets(placement), _triplets(np.eye(dim - 1))
    return NONNEGATIVE, _triplets(placement), _triplets(half * np.array([[1, 1], [1, -1]]))


def _triplets(matrix: Array) -> Triplets:
    return (*np.nonzero(matrix), matrix[matrix != 0])
