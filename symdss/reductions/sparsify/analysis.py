"""The aggregate sparsity pattern and its clique trees. All blocks are analysed as one graph."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from symdss.chordal.elimination import clique_tree, tree_of_cover
from symdss.chordal.graph import components, edges, from_edges
from symdss.chordal.merging import Merge, merged
from symdss.chordal.tree import CliqueTree, disjoint, parted
from symdss.core.cones import PSD, Cones
from symdss.core.problem import Problem
from symdss.errors import InputError
from symdss.linalg.types import Array, Sparse, boundaries, ranges


def analyze(
    problem: Problem, *, merge: Merge = None, ordering: str | None = None, cliques: Any = None
) -> dict[int, CliqueTree]:
    """The clique tree of each PSD block that has more than one clique.

    `ordering` is that of `chordal.clique_tree` and `merge` that of `chordal.merged`. `cliques` is
    a chordal cover to use instead: a list of index lists if there is one PSD block, or a dict of
    such lists by block. A doubly nonnegative block is split into connected components only.
    """
    cones = problem.cones
    given = _given_trees(problem, cliques)
    sparse = _unused(problem) > 0
    sparse[list(given)] = False
    blocks = np.flatnonzero(sparse & ~cones.nonnegative)
    forest = merged(clique_tree(pattern(problem, blocks), ordering), merge)
    trees = _by_block(cones, blocks, forest) | component_trees(problem, sparse & cones.nonnegative)
    trees |= {k: merged(tree, merge) for k, tree in given.items()}
    return {k: trees[k] for k in sorted(trees) if len(trees[k]) > 1}


def component_trees(problem: Problem, among: Array) -> dict[int, CliqueTree]:
    """The connected components of each PSD block in a mask that has several."""
    cones = problem.cones
    # A disconnected pattern lacks at least the n - 1 edges of one vertex.
    loose = _unused(problem) >= np.maximum(cones.degree * (cones.size - 1), 1)
    blocks = np.flatnonzero(among & loose)
    if not len(blocks):
        return {}
    forest = disjoint(components(pattern(problem, blocks)))
    if len(forest) == len(blocks):
        return {}
    return {k: tree for k, tree in _by_block(cones, blocks, forest).items() if len(tree) > 1}


def pattern(problem: Problem, blocks: Array) -> Sparse:
    """The graph of the entries that the data uses in ascending PSD `blocks`, laid end to end."""
    cones, positions = problem.cones, problem.support.positions
    starts = np.searchsorted(positions, cones.offsets)
    counts = np.diff(starts)[blocks]
    _, i, j, _ = cones.locate(positions[ranges(starts[blocks], counts)])
    offsets = boundaries(cones.size[blocks])
    shift = np.repeat(offsets[:-1], counts)
    return from_edges(int(offsets[-1]), i + shift, j + shift)


def _unused(problem: Problem) -> Array:
    """How many coordinates off the diagonal of each PSD block the data leaves out.

    It looks at no such coordinate, so a dense block costs next to nothing.
    """
    cones, positions = problem.cones, problem.support.positions
    orders = cones.size * (cones.kind == PSD)
    block, i = np.repeat(np.arange(len(cones)), orders), ranges(0 * orders, orders)
    diagonal = cones.position(block, i, i)
    present = np.searchsorted(positions, diagonal, "right") - np.searchsorted(positions, diagonal)
    used = np.diff(np.searchsorted(positions, cones.offsets))
    used -= np.bincount(block[present > 0], minlength=len(cones))
    return np.where(orders > 0, cones.dims - orders - used, 0)


def _by_block(cones: Cones, blocks: Array, forest: CliqueTree) -> dict[int, CliqueTree]:
    return dict(zip(blocks.tolist(), parted(forest, boundaries(cones.size[blocks])), strict=True))


def _given_trees(problem: Problem, cliques: Any) -> dict[int, CliqueTree]:
    cones = problem.cones
    if cliques is None:
        return {}
    if not isinstance(cliques, Mapping):
        if len(cones.psd) != 1:
            raise InputError(
                f"the problem has {len(cones.psd)} PSD blocks, so cliques must be a dict by block"
            )
        cliques = {cones.psd[0]: cliques}
    trees = {}
    for k, cover in cliques.items():
        if not np.issubdtype(type(k), np.integer) or k not in cones.psd:
            raise InputError(f"cliques names block {k!r}, which is not a PSD block")
        name = f"the cliques of block {k}"
        trees[int(k)] = tree = tree_of_cover(cover, int(cones.size[k]), name)
        i, j = edges(pattern(problem, np.array([k])))
        for e in np.flatnonzero(~tree.holds(i, j))[:1]:
            raise InputError(f"{name} leave out entry ({i[e]}, {j[e]}), which the data uses")
        if cones.nonnegative[k] and tree.separators.any():
            raise InputError(
                f"{name} overlap, but the block is doubly nonnegative: "
                "a completion need not be nonnegative"
            )
    return trees
