"""Choose the ordering and the merging under which a chordal decomposition is cheapest."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

from symdss.chordal.merging import Gain, merged
from symdss.chordal.tree import CliqueTree
from symdss.core.problem import Problem
from symdss.pipeline.shape import Shape, decomposed
from symdss.reductions.sparsify import analyze

Trees = dict[int, CliqueTree]

# A finer method is tried only if its own time is a small share of the best solve so far.
_SHARE = 0.03
_MIN_FILL_SECONDS = 3e-7  # for each vertex and each entry of its clique
_CLIQUE_GRAPH_SECONDS = 3e-5  # for each clique


class Choice(NamedTuple):
    seconds: float
    trees: Trees
    method: str


def cheapest(problem: Problem, shape: Shape, price: Callable[[Shape], float]) -> Choice | None:
    """The decomposition of least predicted time, or None if no block is sparse."""
    trees = analyze(problem, ordering="min-degree")
    if not trees:
        return None

    def choice(trees: Trees, method: str) -> Choice:
        return Choice(price(decomposed(shape, trees)), trees, method)

    def mergers(base: Choice, strategy: str) -> Iterator[Choice]:
        for gain in _gains(shape, base.trees):
            trees = {k: merged(tree, strategy, gain) for k, tree in base.trees.items()}
            yield choice(trees, f"{base.method}, {strategy} merging")

    whole, base = price(shape), choice(trees, "minimum degree")
    best = min(base, *mergers(base, "parent-child"), key=lambda c: c.seconds)
    if best.seconds > 2 * whole:
        return best
    budget = _SHARE * min(whole, best.seconds)
    options = [best]
    entries = sum(float((t.sizes - t.separators) @ t.sizes**2) for t in trees.values())
    if _MIN_FILL_SECONDS * entries < budget and (finer := analyze(problem, ordering="min-fill")):
        base = min(base, choice(finer, "minimum fill"), key=lambda c: c.seconds)
        options += [base, *mergers(base, "parent-child")]
    if _CLIQUE_GRAPH_SECONDS * sum(map(len, base.trees.values())) < budget:
        options += mergers(base, "clique-graph")
    return min(options, key=lambda c: c.seconds)


def _gains(shape: Shape, trees: Trees) -> Iterator[Gain]:
    """What a merge saves a KKT solver, then a Schur solver at several prices of a row."""

    def kkt(a: int, b: int, shared: int) -> float:
        def cost(n: int) -> float:
            d = n * (n + 1) / 2
            return d * (d * (1 + d / 1000) + 20) + 50

        return cost(a) + cost(b) + 10 * shared * (shared + 1) - cost(a + b - shared)

    yield kkt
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
