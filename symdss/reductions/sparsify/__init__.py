"""Chordal decomposition: a sparse PSD block becomes one block for each clique of its pattern."""

from __future__ import annotations

from typing import Any

from symdss.chordal.merging import Merge
from symdss.core.problem import Problem
from symdss.core.reduction import Reduction
from symdss.reductions.sparsify.analysis import analyze
from symdss.reductions.sparsify.forms import decompose, split_components

__all__ = ["analyze", "decompose", "sparsify", "split_components"]


def sparsify(
    problem: Problem,
    *,
    merge: Merge = None,
    form: str = "grone",
    ordering: str | None = None,
    cliques: Any = None,
) -> Reduction:
    """Replace each sparse PSD block by the cliques of a chordal extension of its pattern.

    The optimum is unchanged. See `analyze` for `merge`, `ordering` and `cliques`, and `decompose`
    for `form`.
    """
    trees = analyze(problem, merge=merge, ordering=ordering, cliques=cliques)
    return decompose(problem, trees, form)
