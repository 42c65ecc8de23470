"""Cheap exact reductions: redundant rows, free variables and blocks that fall apart."""

from __future__ import annotations

from symdss.core.problem import Problem
from symdss.core.reduction import Reduction
from symdss.reductions.presolve.free import eliminate_free
from symdss.reductions.presolve.rows import independent_rows
from symdss.reductions.presolve.units import balance


def independent(problem: Problem) -> Reduction:
    """Leave independent rows and free columns. Rank depends on the units, so those come first."""
    return balance(problem).then(independent_rows).then(eliminate_free)


def presolve(problem: Problem) -> Reduction:
    """Leave independent rows, independent free columns and connected blocks."""
    from symdss.reductions.sparsify import split_components

    return independent(problem).then(split_components)
