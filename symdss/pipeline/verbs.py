"""The three verbs: thin faces on the reductions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from symdss.core.reduction import Reduction
from symdss.pipeline.reduced import Reduced, Solvable, as_reduced
from symdss.pipeline.settings import Settings


def extended(source: Solvable, reduce: Callable[..., Reduction], **options: Any) -> Reduced:
    """`source` followed by an exact reduction, on both sides of a two-sided approximation."""
    reduced = as_reduced(source)
    opposite = reduced.opposite and extended(reduced.opposite, reduce, **options)
    return replace(reduced.then(reduce, **options), opposite=opposite, request=None)


def symmetrize(source: Solvable, group: Any = None, seed: int = 0) -> Reduced:
    from symdss.reductions.symmetrize import symmetrize as reduce

    return extended(source, reduce, group=group, seed=Settings(seed=seed).seed)


def sparsify(source: Solvable, **options: Any) -> Reduced:
    from symdss.reductions.sparsify import sparsify as reduce

    return extended(source, reduce, **options)
