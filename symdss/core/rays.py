"""The check of a ray, which shows one side of the pair to be infeasible (Farkas's lemma).

A ray with a gain g and an error e excludes the solutions smaller than g / e, which must be far
beyond one natural unit. That alone would refute a problem whose solutions are huge, or one that is
infeasible in the limit only. Their rays owe all their gain to entries that break their own row or
cone outright. So the ray must also hold entry by entry, once its negligible entries are zero.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from symdss.core.cones import FREE
from symdss.core.exposing import on_face
from symdss.core.outside import dual_outside, primal_outside
from symdss.core.point import Partial, Point, take, usable
from symdss.core.problem import Problem
from symdss.core.projection import projected
from symdss.linalg.types import Array, largest, magnitudes
from symdss.tolerances import CANCELLATION, DATA_NOISE, EPSILON, ORTHOGONALITY, TOLERANCE

_MARGIN = 0.1  # a ray holds to this share of the tolerance
# A solver leaves the entries that should vanish near its accuracy, or near the square root of that.
_NEGLIGIBLE = (0.0, 1e-9, 1e-7, 1e-5, 1e-3)
_ENTRYWISE = 1e-3  # this far from breaking a row outright is enough, beside the other test


def refuted(problem: Problem, ray: Point, tolerance: float = TOLERANCE) -> str | None:
    """The side of the pair, "primal" or "dual", that a ray shows to be infeasible, if any."""
    if not usable(problem, ray):
        return None
    if problem.b @ ray.y > 0 and _refutes_primal(problem, ray, tolerance):
        return "primal"
    positions, c, _ = problem.support
    if c @ take(ray.x, positions) < 0 and _refutes_dual(problem, ray, tolerance):
        return "dual"
    # A weakly infeasible side has no ray in the whole cone, but it has one on its face.
    if (found := on_face(problem, ray)) is not None:
        return refuted(*found, tolerance)
    return None


def as_ray(problem: Problem, x: Array, y: Array, tolerance: float = TOLERANCE) -> Point | None:
    """The ray that x or y is, if either is one. Solvers' files store rays as they do solutions.

    A solver stops once Ax is small in its own units, so x is also tried after a projection.
    """
    if refuted(problem, ray := Point(np.zeros_like(x), y, ray=True), tolerance):
        return ray
    ray = Point(x, np.zeros_like(y), ray=True)
    if not (usable(problem, ray) and problem.c @ x < 0):
        return None
    if refuted(problem, ray, tolerance) or refuted(
        problem, ray := projected(problem, ray), tolerance
    ):
        return ray
    return None


def _excludes(gains: Array, error: float, size: float, length: float, tolerance: float) -> bool:
    """`size` is the least that a solution could have, and `length` the ray's. Units are natural."""
    gain, size = float(gains.sum()), max(size, 1.0)
    # Nearly feasible problems have long rays of tiny gain, whose errors rounding can hide.
    robust = gain >= (ORTHOGONALITY * size if error else CANCELLATION) * length
    clear = gain > DATA_NOISE * np.abs(gains).sum()
    return bool(robust and clear and error * size <= _MARGIN * tolerance * gain)


def _refutes_primal(problem: Problem, ray: Point, tolerance: float) -> bool:
    cones, units, A, b = problem.cones, problem.units, problem.support.A, problem.b
    free = np.repeat(cones.kind == FREE, cones.orders)

    def error(z: Array, sizes: Array) -> float:
        outside = dual_outside(problem, ray, z, sizes)
        return max(largest(outside.relative), largest((problem.diagonal_of(z) / sizes)[free]))

    lengths = np.abs(ray.y / units.y)
    length, gains = largest(lengths), b * ray.y / units.value
    size = largest(b / units.rows)
    if not _excludes(gains, error(-(A.T @ ray.y), units.z), size, length, tolerance):
        return False
    for share in _NEGLIGIBLE:
        y = np.where(lengths > share * length, ray.y, 0.0)
        z, terms = -(A.T @ y), magnitudes(A).T @ np.abs(y)
        z[np.abs(z) <= tolerance * terms] = 0.0
        sizes = np.maximum(problem.diagonal_of(terms), EPSILON**2 * length * units.z)
        if 2 * (b @ y) > b @ ray.y and error(z, sizes) <= _ENTRYWISE:
            return True
    return False


def _refutes_dual(problem: Problem, ray: Point, tolerance: float) -> bool:
    cones, units, (positions, c, A) = problem.cones, problem.units, problem.support
    x, of_x = take(ray.x, positions), units.of_x(problem.ends)
    error = largest(primal_outside(cones, ray.x, units.x).relative)
    error = max(error, largest(A @ x / units.rows))
    length, size = largest(x / of_x), largest(c * of_x) / units.value
    if not _excludes(-c * x / units.value, error, size, length, tolerance):
        return False
    diagonal = np.abs(take(ray.x, cones.diagonal))
    known = ray.x.positions if isinstance(ray.x, Partial) else np.arange(cones.dim)
    ends = cones.ends(known)
    for share in _NEGLIGIBLE:
        kept = diagonal > share * length * units.x
        values = take(ray.x, known) * kept[ends].all(axis=0)
        cleaned = replace(ray.x, values=values) if isinstance(ray.x, Partial) else values
        terms = magnitudes(A) @ np.sqrt(diagonal * kept)[problem.ends].prod(axis=0)
        part = take(cleaned, positions)
        if 2 * (c @ part) < c @ x and np.all(np.abs(A @ part) <= _ENTRYWISE * terms):
            outside = primal_outside(cones, cleaned, np.where(kept, diagonal, units.x))
            if largest(outside.relative) <= _ENTRYWISE:
                return True
    return False
