"""The check on the original data, from which every status comes.

A point is measured twice. The DIMACS errors take the data as it was stated. They divide by its
largest entries, so they overlook whatever is stated in small units. The second measure is a
backward error that no change of units alters: each row and each diagonal entry is held to the size
of its own terms, and where those vanish, to its natural unit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from symdss.core import vectorize
from symdss.core.cones import FREE
from symdss.core.exposing import on_face
from symdss.core.outside import dual_outside, primal_outside
from symdss.core.point import Point, take, usable
from symdss.core.problem import Problem
from symdss.core.rays import refuted as refuted
from symdss.linalg.types import Array, largest, magnitudes
from symdss.tolerances import CANCELLATION, ROUNDING

# The shift into the cone times the opposite diagonal bounds its effect on the objective. That
# overstates it, since few eigenvalues need the whole shift.
_DRIFT_ALLOWANCE = 10.0
# Solvers bound a residual against the largest row. So a row with a small b is held to this many
# times b, and to no less than `_RESOLUTION` natural units. The same goes for a small cost.
_SMALL_DATUM_ALLOWANCE, _RESOLUTION = 100.0, 1e-5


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

    `primal`, `dual` and `gap` are the figures to hold against a tolerance: each is the worse of the
    two measures. The values are the pair's, offset included.

    Each margin is what that side's value may owe to its infeasibility, to first order. That takes
    the point's other side for optimal. The `wide_margins` are for a point that is not: they let the
    optimal one be as large as a natural unit too.
    """

    errors: Errors
    primal: float
    dual: float
    gap: float
    primal_value: float
    dual_value: float
    primal_margin: float = 0.0
    dual_margin: float = 0.0
    wide_margins: tuple[float, float] = (0.0, 0.0)

    @property
    def worst(self) -> float:
        return max(self.primal, self.dual, self.gap)


def check(problem: Problem, point: Point) -> Check:
    """Measure a primal-dual point against a problem.

    If the point has faces, the side that the user stated is measured on the whole problem. Its
    multiplier and the gap are measured on the last face, once each exposing vector is verified.
    """
    whole = _check(problem, point)
    if not (point.faces and usable(problem, point)) or (found := on_face(problem, point)) is None:
        return whole
    inner = _check(*found)
    if problem.form == "dual":
        errors = Errors(*inner.errors[:2], *whole.errors[2:4], *inner.errors[4:])
        return replace(inner, errors=errors, dual=max(whole.dual, inner.dual))
    errors = Errors(*whole.errors[:2], *inner.errors[2:])
    off_face = abs(whole.primal_value - inner.primal_value) / (1 + abs(inner.primal_value))
    return replace(inner, errors=errors, primal=max(whole.primal, inner.primal, off_face))


def _check(problem: Problem, point: Point) -> Check:
    if not usable(problem, point):
        return Check(Errors(*[np.inf] * 6), np.inf, np.inf, np.inf, np.nan, np.nan)
    cones, units, (positions, c, A), b = problem.cones, problem.units, problem.support, problem.b
    x, y, weights = take(point.x, positions), point.y, magnitudes(A)
    z, residual = c - A.T @ y, A @ x - b
    x_diagonal, z_diagonal = np.abs(take(point.x, cones.diagonal)), np.abs(problem.diagonal_of(z))
    x_sizes = np.maximum(x_diagonal, units.x)
    z_sizes = slack_sizes(problem, np.abs(c) + weights.T @ np.abs(y))
    x_outside, z_outside = (
        primal_outside(cones, point.x, x_sizes),
        dual_outside(problem, point, z, z_sizes),
    )
    free = np.repeat(cones.kind == FREE, cones.orders)

    primal, dual = float(c @ x), float(b @ y)
    b_scale = 1 + largest(b)
    c_scale = 1 + largest(c / vectorize.weight(*problem.ends))
    value_scale = 1 + abs(primal) + abs(dual)
    errors = Errors(
        float(np.linalg.norm(residual)) / b_scale,
        largest(x_outside.distance) / b_scale,
        float(np.linalg.norm(z_diagonal[free])) / c_scale,
        largest(z_outside.distance) / c_scale,
        (primal - dual) / value_scale,
        float(x @ z) / value_scale,
    )

    # In the cone, an entry can be as large as the geometric mean of its ends.
    roots = np.sqrt(x_diagonal)
    terms = weights @ (roots[problem.ends[0]] * roots[problem.ends[1]]) + np.abs(b)
    misses = np.abs(residual)
    if x_outside.shift.any():
        misses = misses + weights @ problem.on_support(x_outside.shift)
    primal_error = max(
        largest(x_outside.relative),
        largest(misses / np.maximum(terms, _least_size(np.abs(b), units.rows))),
        # Rounding alone can make a DIMACS error large, in a row that is stated in huge units.
        float(np.linalg.norm(residual[np.abs(residual) > ROUNDING * terms])) / b_scale,
        x_outside.beyond_rounding(cones) / b_scale,
    )
    dual_error = max(
        largest(z_outside.relative),
        largest(z_diagonal[free] / z_sizes[free]),
        float(np.linalg.norm(z_diagonal[free & (z_diagonal > ROUNDING * z_sizes)])) / c_scale,
        z_outside.beyond_rounding(cones) / c_scale,
    )
    if np.isinf(primal_error + dual_error):
        return Check(errors, primal_error, dual_error, np.inf, np.nan, np.nan)

    # A small cone error against a huge opposite block still moves the objective.
    drifts = float(x_outside.shift @ z_diagonal), float(z_outside.shift @ x_diagonal)
    x_free, z_free = take(point.x, cones.diagonal[free]), problem.diagonal_of(z)[free]
    summands = float(np.abs(c) @ np.abs(x) + np.abs(b) @ np.abs(y))
    objective = min(1.0, units.value + summands) + min(
        abs(primal) + abs(dual), abs(primal + problem.offset) + abs(dual + problem.offset)
    )
    gap = max(abs(primal - dual), abs(x @ z), sum(drifts) / _DRIFT_ALLOWANCE) / objective
    wide = (
        x_outside.shift @ np.maximum(z_diagonal, units.z)
        + np.abs(residual) @ np.maximum(np.abs(y), units.y),
        (z_outside.shift + free * z_diagonal) @ x_sizes,
    )
    return Check(
        errors,
        primal_error,
        dual_error,
        float(gap),
        primal + problem.offset,
        dual + problem.offset,
        drifts[0] + abs(float(y @ residual)),
        drifts[1] + abs(float(x_free @ z_free)),
        (float(wide[0]), float(wide[1])),
    )


def slack_sizes(problem: Problem, terms: Array) -> Array:
    """What each diagonal entry of Z is measured against, given |c| + |A|'|y| on the support."""
    units, c = problem.units, problem.support.c
    costs, used = np.zeros(len(units.x)), np.flatnonzero(c)
    ends = problem.ends[:, used]
    natural = np.abs(c[used]) * units.of_x(ends)
    for end in ends:
        np.maximum.at(costs, end, natural)
    return np.maximum(problem.diagonal_of(terms), _least_size(costs / units.x, units.z))


def _least_size(datum: Array, unit: Array) -> Array:
    """The natural unit, or less where a right-hand side or a cost is small and yet not noise."""
    share = np.clip(_SMALL_DATUM_ALLOWANCE * datum / unit, _RESOLUTION, 1.0)
    return unit * np.where(datum > CANCELLATION * unit, share, 1.0)
