"""Problems that presolve leaves with nothing for a solver to do."""

from __future__ import annotations

import numpy as np

from symdss.core import vectorize
from symdss.core.cones import FREE, Block
from symdss.core.point import Point
from symdss.core.problem import Problem
from symdss.linalg.types import Array, largest
from symdss.tolerances import DATA_NOISE


def by_inspection(problem: Problem) -> Point | None:
    """The answer if a row reads 0 = 1, a free variable has only a cost, or no row or cone is left.

    The rows and the free columns must be independent otherwise.
    """
    cones, (positions, c, A), b = problem.cones, problem.support, problem.b
    empty = np.diff(A.indptr) == 0
    free = cones.kind[cones.block_of(positions)] == FREE
    idle = free & (np.bincount(A.indices, minlength=len(c)) == 0)
    if not (np.any(b[empty]) or idle.any() or not len(b) or np.all(cones.kind == FREE)):
        return None
    x, y = np.zeros(cones.dim), np.zeros(len(b))
    if np.any(b[empty]):
        return Point(x, np.where(empty, b, 0.0), ray=True)
    if idle.any():
        x[positions[idle]] = -c[idle]
        return Point(x, y, ray=True)
    if len(b):
        x[positions] = np.linalg.lstsq(A.toarray(), b)[0]
        return Point(x, np.linalg.lstsq(A.toarray().T, c)[0])
    # Without rows, zero is optimal unless c has a part outside the cone.
    for block, members in cones.batches():
        where = cones.coordinates(members).reshape(len(members), -1)
        x[where] = _descent(block, problem.c[where])
    descends = problem.c @ x < -DATA_NOISE * largest(c) * largest(x)
    return Point(x if descends else 0 * x, y, ray=bool(descends))


def _descent(block: Block, costs: Array) -> Array:
    """For each row of costs, an element of the cone with a negative cost, or zero."""
    if block.kind == "psd":
        values, vectors = np.linalg.eigh(vectorize.to_matrix(costs, block.size, block.degree))
        parts = vectors * np.maximum(-values, 0.0)[:, None, :]
        return vectorize.to_vector(parts @ vectors.conj().swapaxes(1, 2), block.degree)
    if block.kind == "soc":
        radius = np.linalg.norm(costs[:, 1:], axis=1, keepdims=True)
        head = np.where(radius > 0, radius, -costs[:, :1])
        return np.hstack([head, -costs[:, 1:]]) * (radius > costs[:, :1])
    return np.maximum(-costs, 0.0)
