"""Choose the ordering and the merging under which a chordal decomposition is cheapest."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from symdss.chordal.merging import Gain, merged
from symdss.chordal.tree import CliqueTree
from symdss.core.problem import Problem
from symdss.linalg.types import Array
from symdss.pipeline.planning.shape import Shape, decomposed
from symdss.reductions.sparsify import analyze

Trees = dict[int, CliqueTree]

# A finer method is tried only if its own time is a small share of the best solve so far.
_SHARE = 0.03
_MIN_FILL_SECONDS = 1e-6  # for each vertex and each entry of its clique
_CLIQUE_GRAPH_SECONDS = 4e-4  # for each clique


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
    budget = _SHARE * min(whole, best.seconds)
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
    entries = problem.A[:: 1 + problem.A.nnz // 20_000].tocoo()
    owner, i, j, _ = problem.cones.locate(entries.col)
    return entries.row[owner == block], i[owner == block], j[owner == block]


def _gains(shape: Shape, trees: Trees) -> Iterator[Gain]:
    """What a merge saves a KKT solver, a sparse Schur solver, and a dense one at two prices."""

    def kkt(a: int, b: int, shared: int) -> float:
        def cost(n: int) -> float:
            d = n * (n + 1) / 2
            return d * (d * (1 + d / 1000) + 20) + 50

        return cost(a) + cost(b) + 10 * shared * (shared + 1) - cost(a + b - shared)

    def frontal(a: int, b: int, shared: int) -> float:
        return a**3 + b**3 + 2e3 - (a + b - shared) ** 3 + 60 * shared**2 * max(a, b)

    yield from (kkt, frontal)
    if shape.constraints > 30_000:  # no dense Schur complement is in reach
        return
    largest = max(int(tree.sizes.max()) for tree in trees.values())
    for rows in (1, 3):
        # One more row adds m**2 / 3 flops to the factorisation; a block takes some 30 n**3.
        row = (rows * max(shape.constraints, 10 * largest)) ** 2 / 30

        def schur(a: int, b: int, shared: int, row: float = row) -> float:
            def cost(n: int) -> float:
                return n * n * (n + 500.0) + 2e4

            return cost(a) + cost(b) + row * shared * (shared + 1) / 2 - cost(a + b - shared)

        yield schur
