"""The check on the original data, from which every status comes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from symdss.core.cones import FREE, PSD
from symdss.core.point import Partial, Point, take
from symdss.core.problem import Problem
from symdss.core.spectrum import violations
from symdss.core.units import Units
from symdss.linalg.types import Array, largest
from symdss.tolerances import TOLERANCE

# A ray must hold this much more tightly than a point: it excludes only the solutions whose norm
# is below the reciprocal of its error.
_RAY_FACTOR = 0.1
# Violation times trace bounds a cone error's effect on the objective, and overstates it.
_DRIFT_ALLOWANCE = 10.0


class Errors(NamedTuple):
    """The six DIMACS errors, in their usual order. The last two carry a sign."""

    primal_residual: float
    primal_cone: float
    dual_residual: float
    dual_cone: float
    gap: float
    complementarity: float


@dataclass(frozen=True)
class Check:
    """What a point is worth on a problem.

    `primal`, `dual` and `gap` are the figures to hold against a tolerance: each is the worst of
    its DIMACS errors and of their counterparts that do not depend on the data's units. The values
    are the pair's, offset included. Each margin is what that side's value may owe to its
    infeasibility, to first order.
    """

    errors: Errors
    primal: float
    dual: float
    gap: float
    primal_value: float
    dual_value: float
    primal_margin: float = 0.0
    dual_margin: float = 0.0

    @property
    def worst(self) -> float:
        return max(self.primal, self.dual, self.gap)


def _entrywise_largest(problem: Problem) -> float:
    """The largest entry of C as a matrix, which DIMACS scales by."""
    _, i, j, _ = problem.cones.locate(problem.c_sparse.indices)
    return largest(problem.c_sparse.data / np.where(i == j, 1.0, np.sqrt(2.0)))


def _usable(problem: Problem, point: Point) -> bool:
    x = point.x.values if isinstance(point.x, Partial) else point.x
    length = len(point.x.positions) if isinstance(point.x, Partial) else problem.cones.dim
    signs = np.zeros(0) if point.signs is None else point.signs
    return (
        x.shape == (length,)
        and point.y.shape == problem.b.shape
        and all(largest(v) < 1e150 for v in (x, point.y, signs))  # false for NaN too
        and not np.isnan(take(point.x, problem.support.positions)).any()
    )


def _primal_cone(problem: Problem, x: Array | Partial) -> tuple[Array, Array]:
    cones = problem.cones
    distance, trace = violations(cones, x)
    for k in np.flatnonzero(cones.nonnegative):
        entries = take(x, cones.coordinates(np.array([k])))
        # A completion need not be nonnegative, so an unknown entry fails.
        distance[k] = max(distance[k], -np.nan_to_num(entries, nan=-np.inf).min() / np.sqrt(2.0))
    return distance, trace


def _dual_cone(problem: Problem, point: Point, z: Array) -> tuple[Array, Array, Array]:
    """Cone distances and traces of a slack given on the support, and its part on free blocks."""
    cones, positions, x = problem.cones, problem.support.positions, point.x
    known = x.positions if isinstance(x, Partial) else None
    full = np.zeros(cones.dim if known is None else len(known))
    full[positions if known is None else np.searchsorted(known, positions)] = z
    if point.signs is not None:
        where = cones.coordinates(cones.nonnegative & (cones.kind == PSD))
        signs = np.maximum(point.signs[where], 0.0)
        full[where if known is None else np.searchsorted(known, where)] -= signs
    slack = Partial(x.positions, full, x.covers) if isinstance(x, Partial) else full
    distance, trace = violations(cones, slack, sparse=True)
    return distance, trace, take(slack, cones.coordinates(cones.kind == FREE))


def check(problem: Problem, point: Point) -> Check:
    """Measure a primal-dual point against a problem."""
    if not _usable(problem, point):
        return Check(Errors(*[np.inf] * 6), np.inf, np.inf, np.inf, np.nan, np.nan)
    positions, c, A = problem.support
    x, y, b = take(point.x, positions), point.y, problem.b
    z, residual = c - A.T @ y, A @ x - b
    x_distance, x_trace = _primal_cone(problem, point.x)
    z_distance, z_trace, z_free = _dual_cone(problem, point, z)
    primal, dual = float(c @ x), float(b @ y)
    b_scale, c_scale = 1 + largest(b), 1 + _entrywise_largest(problem)
    value_scale = 1 + abs(primal) + abs(dual)
    errors = Errors(
        float(np.linalg.norm(residual)) / b_scale,
        largest(x_distance) / b_scale,
        float(np.linalg.norm(z_free)) / c_scale,
        largest(z_distance) / c_scale,
        (primal - dual) / value_scale,
        float(x @ z) / value_scale,
    )

    units = Units(problem)
    terms = float(np.abs(c) @ np.abs(x) + np.abs(b) @ np.abs(y))
    objective = min(1.0, (units.x or 1.0) * (units.z or 1.0) + terms) + min(
        abs(primal) + abs(dual), abs(primal + problem.offset) + abs(dual + problem.offset)
    )
    # A small cone error against a huge opposite block still moves the objective.
    with np.errstate(invalid="ignore"):
        x_drift, z_drift = np.nan_to_num(
            [x_distance @ z_trace, z_distance @ x_trace], nan=1e300, posinf=1e300
        )
    x_free = take(point.x, problem.cones.coordinates(problem.cones.kind == FREE))
    margins = float(x_drift + abs(y @ residual)), float(z_drift + abs(x_free @ z_free))
    residual = residual / units.rows
    x_error = units.relative(residual, x_distance, x_trace, largest(x), units.x)
    z_error = units.relative(z_free, z_distance, z_trace, largest(z), units.z)
    return Check(
        errors,
        max(*errors[:2], x_error, units.by_row(point.x), units.hidden_residual(x) / b_scale),
        max(*errors[2:4], z_error, units.by_inequality(point, z, z_distance)),
        float(max(abs(primal - dual), abs(x @ z), (x_drift + z_drift) / _DRIFT_ALLOWANCE))
        / objective,
        primal + problem.offset,
        dual + problem.offset,
        *margins,
    )


def refuted(problem: Problem, ray: Point, tolerance: float = TOLERANCE) -> str | None:
    """The side of the pair, "primal" or "dual", that a ray shows to be infeasible, if any."""
    if not _usable(problem, ray):
        return None
    positions, c, A = problem.support
    units, limit = Units(problem), _RAY_FACTOR * tolerance

    def holds(gain: float, terms: Array, error: float, size: float, length: float) -> bool:
        # Nearly feasible problems have long rays of tiny gain, whose errors rounding can hide.
        robust = gain >= 1e-8 * size * length or error == 0
        return robust and gain > 1e-10 * np.abs(terms).sum() and error * size <= limit * gain

    y = ray.y
    if (gain := float(problem.b @ y)) > 0:
        z = -(A.T @ y)
        distance, _, free = _dual_cone(problem, ray, z)
        error = max(largest(distance), largest(free))
        fits = units.by_inequality(ray, z, distance) <= tolerance
        if fits and holds(gain, problem.b * y, error, units.x, largest(y * units.rows)):
            return "primal"
    x = take(ray.x, positions)
    if (gain := -float(c @ x)) > 0:
        error = max(largest(_primal_cone(problem, ray.x)[0]), largest(A @ x / units.rows))
        fits = error <= tolerance * units.felt_size(x)
        if fits and holds(gain, c * x, error, units.z, largest(x)):
            return "dual"
    return None
