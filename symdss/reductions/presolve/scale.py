"""The former names of the scalings."""

from __future__ import annotations

from symdss.core.point import Point
from symdss.core.problem import Problem
from symdss.core.reduction import Reduction
from symdss.reductions.presolve import units


def scale(problem: Problem, *, columns: bool = False) -> Reduction:
    return units.scale(problem)


def rebalance(problem: Problem, guess: Point) -> Reduction:
    return Reduction(problem)


def lopsided(problem: Problem) -> bool:
    return False
