"""Removing the residual of Ax = b from a primal point."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from symdss.core.point import Point, plus, take
from symdss.core.problem import Problem
from symdss.linalg.rowspace import RowSpace
from symdss.linalg.types import with_entries
from symdss.tolerances import RANK


def projected(problem: Problem, point: Point) -> Point:
    """The point with its x moved onto Ax = b, or onto Ax = 0 if it is a ray.

    Each coordinate moves in proportion to the square root of its size, which off the diagonal is
    the geometric mean of its ends, in natural units. So the large entries take up the residual, and
    small ones tend to stay in the cone.
    """
    units, (positions, _, A) = problem.units, problem.support
    diagonal = np.abs(take(point.x, problem.cones.diagonal)) / units.x
    diagonal = np.maximum(diagonal / (diagonal.max(initial=0.0) or 1.0), RANK)
    weights = units.of_x(problem.ends) * (diagonal**0.25)[problem.ends].prod(axis=0)
    rows = RowSpace(with_entries(A, A.data * weights[A.indices]))
    residual = (0.0 if point.ray else problem.b) - A @ take(point.x, positions)
    step = weights * rows.spread(rows.least_norm(residual))
    return replace(point, x=plus(point.x, positions, step))
