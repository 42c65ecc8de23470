"""Blocks in the order that solvers want them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from symdss.backends.interface import Outcome
from symdss.core.cones import FREE, NONNEGATIVE, Cones
from symdss.core.problem import Problem, derived
from symdss.linalg.types import Array


def arranged(problem: Problem, *, linear_last: bool = False) -> tuple[Problem, Array]:
    """The problem with its blocks sorted by kind, size and field, and each coordinate's origin.

    The free blocks become one, and so do the nonnegative ones and the cones of size one.
    `linear_last` reverses the order of the kinds.
    """
    cones, direction = problem.cones, -1 if linear_last else 1
    kind = np.where((cones.size == 1) & (cones.kind != FREE), NONNEGATIVE, cones.kind)
    order = np.lexsort((cones.degree, cones.size * (kind > NONNEGATIVE), direction * kind))
    merged = [Cones(k, n) for k in (FREE, NONNEGATIVE) if (n := cones.size[kind == k].sum())]
    target = Cones.join([*merged, cones.select(order[kind[order] > NONNEGATIVE])][::direction])
    origin = cones.coordinates(order)
    if target == cones:
        return problem, origin
    return derived(problem, c=problem.c[origin], A=problem.A[:, origin], cones=target), origin


def restored(outcome: Outcome, origin: Array) -> Outcome:
    """An outcome whose coordinate k belongs at `origin[k]`, with each in its place."""
    if outcome.point is None:
        return outcome
    x = np.empty(len(origin))
    x[origin] = np.asarray(outcome.point.x)
    return replace(outcome, point=replace(outcome.point, x=x))
