"""The few counts of a problem that decide what it costs, known before it is built."""

from __future__ import annotations

import numpy as np

from symdss.backends.cost import Shape
from symdss.chordal.tree import CliqueTree
from symdss.core import vectorize
from symdss.core.cones import FREE, NONNEGATIVE, PSD, SOC
from symdss.core.problem import Problem

_LONG = 12  # a row that meets more cones than this is eliminated last, in a dense border


def shape_of(problem: Problem) -> Shape:
    cones, (positions, _, A) = problem.cones, problem.support
    count = len(cones)
    owner = cones.block_of(positions)
    linear = cones.kind < SOC
    cone = np.where(linear[owner], count + np.arange(len(owner)), owner)[A.indices]
    first = np.diff(cone, prepend=-1) != 0
    first[A.indptr[:-1][np.diff(A.indptr) > 0]] = True
    meetings = np.flatnonzero(first)
    block, met = owner[A.indices[meetings]], np.diff(np.searchsorted(meetings, A.indptr))
    pieces = np.diff(meetings, append=A.nnz)
    entries, capped = (
        np.bincount(block, w, count) for w in (pieces, np.minimum(pieces, cones.size[block]))
    )
    copies = np.where(linear, cones.size, 1)
    rows, long = (
        np.bincount(block, w, count) / copies for w in (None, np.repeat(met > _LONG, met))
    )
    # Each sign constraint is a row with one entry in its block and one in a slack.
    signs = np.where(cones.nonnegative, cones.dims - cones.size, 0)
    table = np.vstack([cones.table[:3], entries + signs, capped + signs, rows + signs, long])
    if total := signs.sum():
        table = np.column_stack([table, [NONNEGATIVE, total, 1, total, total, 1, 0]])
    return Shape(float(problem.constraints + total), float(np.sum(met > _LONG)), *table)


def filled_share(shape: Shape, trees: dict[int, CliqueTree]) -> float:
    whole = np.where(shape.matrices, vectorize.dimension(shape.size), 0.0)
    filled = whole.copy()
    for k, tree in trees.items():
        filled[k] = tree.entries
    return float(filled.sum() / whole.sum())


def decomposed(shape: Shape, trees: dict[int, CliqueTree], reach: float) -> Shape:
    """The shape after Grone's decomposition, if the data spreads evenly over the cliques.

    `reach` is how many cliques of a block a row meets.
    """
    blocks = np.array(list(trees), dtype=np.int64)
    counts = np.array([len(tree) for tree in trees.values()], dtype=np.int64)
    source = np.repeat(np.arange(len(blocks)), counts)
    sizes, separators, parent = (
        np.concatenate([getattr(tree, name) for tree in trees.values()])
        for name in ("sizes", "separators", "parent")
    )
    _, _, degree, entries, capped, rows, long = shape.table[:, blocks[source]]
    shared = vectorize.dimension(separators, degree)
    own = vectorize.dimension(sizes, degree) - shared
    above = np.maximum(parent, 0) + (np.cumsum(counts) - counts)[source]
    links = shared + np.bincount(above, shared, len(sizes))
    share = own / np.bincount(source, own)[source]
    met, border = np.minimum(1.0, reach * share), shape.border
    if reach > _LONG:
        long, border = rows, max(border, float(rows.max()))
    kind = np.full(len(sizes), PSD)
    capped = np.minimum(entries * share, np.maximum(capped, rows * reach * sizes) * share)
    new = [
        kind,
        sizes,
        degree,
        entries * share + links,
        capped + links,
        rows * met + links,
        long * met,
    ]
    table = np.hstack([np.delete(shape.table, blocks, axis=1), new])
    return Shape(shape.constraints + shared.sum(), border, *table)


def dualized(shape: Shape) -> Shape:
    """The shape of the dual form without its free variables: a row for each degree of freedom."""
    dims = shape.dims
    m = max(float(dims.sum()) - shape.constraints, 1.0)
    # A coordinate is a combination of about as many parameters as a row had entries.
    spread = min(m, max(1.0, float(shape.entries.sum()) / max(shape.constraints, 1.0) - 1))
    entries = dims + np.minimum(shape.rows * shape.copies, dims) * (spread - 1)
    rows = np.minimum(m, entries / shape.copies)
    capped = np.minimum(entries, rows * shape.size)
    # Nothing says that the new rows stay apart, so all count as long.
    table = np.array([shape.kind, shape.size, shape.degree, entries, capped, rows, rows])
    return Shape(m, m, *table[:, shape.kind != FREE])
