"""From clique blocks back to partial matrices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from symdss.chordal.tree import CliqueTree, assembled, joined
from symdss.core.cones import Cones
from symdss.core.point import Cover, Partial, Point, take
from symdss.linalg.types import Array
from symdss.machine import require_memory
from symdss.reductions.completion import completed_block
from symdss.reductions.sparsify.layout import Layout


@dataclass(frozen=True, eq=False)
class GroneLift:
    """Each entry of X comes from the first clique that holds it, and y loses the overlap rows.

    The source blocks in `padded` have disjoint cliques, and come back whole with zeros between.
    """

    layout: Layout
    constraints: int
    padded: Array

    def __call__(self, point: Point) -> Point:
        layout, x = self.layout, point.x
        if not isinstance(x, Partial):
            x = Partial(np.arange(len(x)), x, {})
        x = _completed_where_glued(layout, x)
        positions, first = layout.backward(x.positions)
        padded = np.setdiff1d(self.padded, layout.origin[list(x.covers)])
        lifted = _primal(
            layout.source, positions[first], x.values[first], _covers(layout, x), padded
        )
        signs = None
        if point.signs is not None:
            where = layout.target.coordinates(layout.target.nonnegative)
            signs = _scattered(layout.source, layout.backward(where)[0], point.signs[where])
        return Point(lifted, point.y[: self.constraints], point.ray, signs)


@dataclass(frozen=True, eq=False)
class AglerLift:
    """Row r of the flipped pair equates coordinate `positions[r]` of Z; its multiplier is -X there.

    The flipped pair's x holds y at the coordinates `y`, and at `slacks` the multipliers of X >= 0
    for the coordinates `signed`.
    """

    layout: Layout
    positions: Array
    y: Array
    slacks: Array
    signed: Array

    def __call__(self, point: Point) -> Point:
        source, blocks = self.layout.source, self.layout.blocks
        padded = blocks[source.nonnegative[blocks]]
        x = _primal(source, self.positions, -point.y, self.layout.covers(), padded)
        signs = None
        if len(self.signed):
            signs = _scattered(source, self.signed, take(point.x, self.slacks))
        return Point(x, take(point.x, self.y), point.ray, signs)


def _scattered(cones: Cones, positions: Array, values: Array) -> Array:
    require_memory(8.0 * cones.dim, "the multiplier of X >= 0")
    full = np.zeros(cones.dim)
    full[positions] = values
    return full


def _primal(
    cones: Cones, positions: Array, values: Array, covers: dict[int, Cover], padded: Array
) -> Array | Partial:
    """The vector with these entries, and zeros in the rest of the `padded` blocks."""
    require_memory(40.0 * cones.dims[padded].sum(), "a doubly nonnegative X")
    for k in padded.tolist():
        del covers[k]
    if not covers:
        return _scattered(cones, positions, values)
    zeros = cones.coordinates(padded)
    positions, first = np.unique(np.concatenate([positions, zeros]), return_index=True)
    return Partial(positions, np.concatenate([values, np.zeros(len(zeros))])[first], covers)


def _completed_where_glued(layout: Layout, x: Partial) -> Partial:
    """Complete the partial clique blocks that overlap others, whose covers may not fit."""
    parent = layout.cover.parent
    glued = layout.block[np.union1d(np.flatnonzero(parent >= 0), parent[parent >= 0])]
    blocks = np.intersect1d(glued, np.array(list(x.covers), dtype=np.int64))
    if not len(blocks):
        return x
    cones, whole = layout.target, set(blocks.tolist())
    kept = ~np.isin(cones.block_of(x.positions), blocks)
    positions = np.concatenate([x.positions[kept], cones.coordinates(blocks)])
    values = np.concatenate([x.values[kept], *(completed_block(cones, x, int(k)) for k in blocks)])
    order = np.argsort(positions, kind="stable")
    covers = {k: cover for k, cover in x.covers.items() if k not in whole}
    return Partial(positions[order], values[order], covers)


def _covers(layout: Layout, x: Partial) -> dict[int, Cover]:
    """The source's covers: a partial clique block gives way to the cliques of its own cover."""
    origin, split = layout.origin, layout.split
    passed = {int(origin[k]): cover for k, cover in x.covers.items() if not split[origin[k]]}
    inner = sorted(k for k in x.covers if split[origin[k]])
    if inner:
        cliques = np.searchsorted(layout.block, inner)
        forest = _spliced(layout.forest, cliques, [x.covers[k] for k in inner])
        layout = Layout(layout.source, layout.blocks, forest)
    return layout.covers() | passed


def _spliced(forest: CliqueTree, cliques: Array, covers: list[Cover]) -> CliqueTree:
    """The forest with each of `cliques`, which overlap no other, replaced by a cover of it."""
    inner = joined(covers, forest.starts[cliques])  # its vertices index `forest.vertices`
    count, kept = len(forest), ~np.isin(forest.clique, cliques)
    slot = np.concatenate([np.arange(count), np.repeat(cliques, [len(c) for c in covers])])
    numbers = np.delete(np.arange(len(slot)), cliques)
    return assembled(
        np.concatenate([forest.clique[kept], count + inner.clique]),
        np.concatenate([forest.vertices[kept], forest.vertices[inner.vertices]]),
        np.concatenate([forest.parent, np.where(inner.parent < 0, -1, count + inner.parent)]),
        numbers[np.argsort(slot[numbers], kind="stable")],
    )
