"""The few counts of a problem that decide what it costs, known before it is built."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from symdss.chordal.tree import CliqueTree
from symdss.core import vectorize
from symdss.core.cones import FREE, NONNEGATIVE, PSD, SOC
from symdss.core.problem import Problem
from symdss.core.types import Array


@dataclass(frozen=True, eq=False)
class Shape:
    """For each block: its kind, size and degree, the rows that meet it, and their entries in it."""

    constraints: float
    kind: Array
    size: Array
    degree: Array
    rows: Array
    entries: Array

    @property
    def dims(self) -> Array:
        return np.where(self.kind == PSD, vectorize.dimension(self.size, self.degree), self.size)

    @property
    def matrices(self) -> Array:
        """Which blocks are PSD and more than a scalar."""
        return (self.kind == PSD) & (self.size > 1)

    @property
    def lorentz(self) -> Array:
        return (self.kind == SOC) & (self.size > 1)

    @property
    def free(self) -> float:
        return float(self.size[self.kind == FREE].sum())


def shape_of(problem: Problem) -> Shape:
    cones, (positions, _, A) = problem.cones, problem.support
    block = cones.block_of(positions)[A.indices]
    first = np.diff(block, prepend=-1) != 0
    first[A.indptr[:-1][np.diff(A.indptr) > 0]] = True
    rows, entries = (np.bincount(k, minlength=len(cones)) for k in (block[first], block))
    # Each sign constraint is a row with one entry in its block and one in a slack.
    signs = np.where(cones.nonnegative, cones.dims - cones.size, 0)
    total = signs.sum()
    columns = np.array([cones.kind, cones.size, cones.degree, rows + signs, entries + signs], float)
    if total:
        columns = np.column_stack([columns, [NONNEGATIVE, total, 1, total, total]])
    return Shape(float(problem.constraints + total), *columns)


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
    degree = shape.degree[blocks][source]
    shared = vectorize.dimension(separators, degree)
    own = vectorize.dimension(sizes, degree) - shared
    above = np.maximum(parent, 0) + (np.cumsum(counts) - counts)[source]
    links = shared + np.bincount(above, shared, len(sizes))
    share = own / np.bincount(source, own)[source]
    entries = shape.entries[blocks][source] * share
    rows = shape.rows[blocks][source] * np.minimum(1.0, reach * share)
    old = np.array([shape.kind, shape.size, shape.degree, shape.rows, shape.entries])
    new = np.array([np.full(len(sizes), PSD), sizes, degree, rows + links, entries + links])
    return Shape(shape.constraints + shared.sum(), *np.hstack([np.delete(old, blocks, 1), new]))


def dualized(shape: Shape) -> Shape:
    """The shape of the dual form without its free variables: a row for each degree of freedom."""
    dims = shape.dims
    m = max(float(dims.sum()) - shape.constraints, 1.0)
    # A coordinate is a combination of about as many parameters as a row had entries.
    spread = min(m, max(1.0, float(shape.entries.sum()) / max(shape.constraints, 1.0) - 1))
    entries = dims + np.minimum(shape.rows, dims) * (spread - 1)
    proper = shape.kind != FREE
    columns = np.array([shape.kind, shape.size, shape.degree, np.minimum(m, entries), entries])
    return Shape(m, *columns[:, proper])
