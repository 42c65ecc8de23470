"""Choose the ordering and the merging under which a chordal decomposition is cheapest."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from symdss import deadline
from symdss.backends.cost import Shape
from symdss.chordal.merging import Gain, merged
from symdss.chordal.tree import CliqueTree
from symdss.core.problem import Problem
from symdss.linalg.types import Array
from symdss.pipeline.planning.shape import decomposed
from symdss.reductions.sparsify import analyze

Trees = dict[int, CliqueTree]

# A finer method is tried only if its own time is a small share of the best solve so far, and of the
# time that is left.
_SHARE = 0.03
_MIN_FILL_SECONDS = 1e-6  # for each vertex and each entry of its clique
_CLIQUE_GRAPH_SECONDS = 4e-4  # for each clique
_SAMPLE = 20_000  # entries of A that tell how many cliques a row meets

# A gain only proposes a merging, which the cost model then prices. So these prices need to be right
# to a small factor only, and each set stands for one kind of solver.
#
# For a KKT solver a block of dimension d is a dense d by d matrix, and the unit is the assembly of
# one of its entries. The BLAS does so many operations of its factorisation in that time.
_KKT_FLOPS = 1000.0
_KKT_ROW, _KKT_BLOCK = 20.0, 50.0  # a coordinate or an overlap row, and a block by being there
# For a Schur solver the unit is the n cubed of a block of order n, which stands for so many flops.
_BLOCK_FLOPS = 30.0
# If the Schur complement is sparse, the overlap rows are assembled against the larger clique.
_SPARSE_OVERLAP, _SPARSE_BLOCK = 60.0, 2e3
# If it is dense, each entry of a block is passed over many times, and the rows are m or, once the
# overlaps are counted, up to three times that. They are at least ten times the largest clique.
_DENSE_ENTRY, _DENSE_BLOCK = 500.0, 2e4
_ROW_GROWTH, _ROWS_PER_ORDER = (1, 3), 10
_MOST_DENSE_ROWS = 30_000  # 7 GB for the matrix alone


class Choice(NamedTuple):
    seconds: float
    trees: Trees
    method: str


def cheapest(
    problem: Problem, shape: Shape, trees: Trees, price: Callable[[Shape], float]
) -> Choice:
    """The decomposition of least predicted time, starting from the minimum-degree `trees`."""
    largest = max(trees, key=lambda k: shape.size[k])
    row, i, j = _sample(problem, largest)

    def choice(trees: Trees, method: str) -> Choice:
        deadline.check()
        tree = trees[largest]
        reach = len(np.unique(row * len(tree) + tree.owner(i, j))) / max(len(np.unique(row)), 1)
        return Choice(price(decomposed(shape, trees, reach)), trees, method)

    def mergers(base: Choice, strategy: str) -> Iterator[Choice]:
        for gain in _gains(shape, base.trees):
            trees = {k: merged(tree, strategy, gain) for k, tree in base.trees.items()}
            yield choice(trees, f"{base.method}, {strategy} merging")

    whole, base = price(shape), choice(trees, "minimum degree")
    best = min(base, *mergers(base, "parent-child"), key=lambda c: c.seconds)
    if best.seconds > whole:
        return best
    budget = _SHARE * min(whole, best.seconds, deadline.remaining())
    options = [best]
    entries = sum(float((t.sizes - t.separators) @ t.sizes**2) for t in trees.values())
    if _MIN_FILL_SECONDS * entries < budget:
        finer = choice(trees | analyze(problem, ordering="min-fill"), "minimum fill")
        if finer.seconds < base.seconds:
            base = finer
            options += [base, *mergers(base, "parent-child")]
    if _CLIQUE_GRAPH_SECONDS * sum(map(len, base.trees.values())) < budget:
        options += mergers(base, "clique-graph")
    return min(options, key=lambda c: c.seconds)


def _sample(problem: Problem, block: int) -> tuple[Array, Array, Array]:
    """(row, i, j) of the entries that some evenly spaced rows have in a block."""
    entries = problem.A[:: 1 + problem.A.nnz // _SAMPLE].tocoo()
    owner, i, j, _ = problem.cones.locate(entries.col)
    return entries.row[owner == block], i[owner == block], j[owner == block]


def _gains(shape: Shape, trees: Trees) -> Iterator[Gain]:
    """What a merge saves a KKT solver, a sparse Schur solver, and a dense one at two sizes."""
    yield from (_kkt_gain, _sparse_schur_gain)
    if shape.constraints <= _MOST_DENSE_ROWS:
        largest = max(int(tree.sizes.max()) for tree in trees.values())
        rows = max(shape.constraints, _ROWS_PER_ORDER * largest)
        yield from (partial(_dense_schur_gain, m=growth * rows) for growth in _ROW_GROWTH)


def _kkt_gain(a: int, b: int, shared: int) -> float:
    def block(n: int) -> float:
        d = _triangle(n)
        return d**3 / _KKT_FLOPS + d**2 + _KKT_ROW * d + _KKT_BLOCK

    return block(a) + block(b) + _KKT_ROW * _triangle(shared) - block(a + b - shared)


def _sparse_schur_gain(a: int, b: int, shared: int) -> float:
    overlap = _SPARSE_OVERLAP * shared**2 * max(a, b)
    return a**3 + b**3 + _SPARSE_BLOCK + overlap - (a + b - shared) ** 3


def _dense_schur_gain(a: int, b: int, shared: int, m: float) -> float:
    def block(n: int) -> float:
        return n**3 + _DENSE_ENTRY * n**2 + _DENSE_BLOCK

    # The Cholesky factorisation takes m**3 / 3 flops, to which one more row adds m**2.
    overlap = _triangle(shared) * m**2 / _BLOCK_FLOPS
    return block(a) + block(b) + overlap - block(a + b - shared)


def _triangle(n: int) -> float:
    return n * (n + 1) / 2
