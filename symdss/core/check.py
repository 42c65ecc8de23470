"""The check on the original data, from which every status comes.

A point is measured twice. The DIMACS errors take the data as it was stated. They divide by its
largest entries, so they overlook whatever is stated in small units. The second measure is a
backward error that no change of units alters: each row and each diagonal entry is held to the size
of its own terms, and where those vanish, to its natural unit.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from symdss.core import vectorize
from symdss.core.cones import FREE
from symdss.core.exposing import on_face
from symdss.core.outside import dual_outside, primal_outside, whole_slack
from symdss.core.point import Point, take, usable
from symdss.core.problem import Problem
from symdss.core.spectrum import exceeds, rounding_margins
from symdss.linalg.types import Array, largest, magnitudes
from symdss.tolerances import CANCELLATION, ROUNDING, TOLERANCE

# The shift into the cone times the opposite diagonal bounds its effect on the objective. That
# overstates it, since few eigenvalues need the whole shift.
_DRIFT_ALLOWANCE = 10.0
# Solvers bound a residual against the largest row. So a row with a small b is held to this many
# times b, and to no less than `_RESOLUTION` natural units. The same goes for a small cost.
_SMALL_DATUM_ALLOWANCE, _RESOLUTION = 100.0, 1e-7
# Where an optimum is not attained, an error e moves the value by e ** (1 / 2 ** k), with k the
# singularity degree (Sturm). That is 2 ** k times the first-order estimate; this covers k <= 2.
_SINGULARITY_FACTOR = 4.0
#: The margin, in tolerances of the value, that the drift of an optimal point may leave.
MARGIN_ALLOWANCE = _DRIFT_ALLOWANCE * _SINGULARITY_FACTOR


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

    Each margin is what that side's value may owe to its infeasibility. That takes the point's other
    side for optimal. The `wide_margins` are for a point that is not: they let the optimal one be as
    large as a natural unit too.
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


class _Side(NamedTuple):
    """One side's DIMACS errors and the figure to hold against a tolerance.

    `misses` are the residuals of its equations. Adding `shift` to its `diagonal` would bring it
    into the cone.
    """

    dimacs: tuple[float, float]
    error: float
    misses: Array
    diagonal: Array
    shift: Array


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
        inner = replace(inner, errors=errors, dual=max(whole.dual, inner.dual))
    else:
        errors = Errors(*whole.errors[:2], *inner.errors[2:])
        off_face = abs(whole.primal_value - inner.primal_value) / (1 + abs(inner.primal_value))
        inner = replace(inner, errors=errors, primal=max(whole.primal, inner.primal, off_face))
    return whole if whole.worst < inner.worst else inner


def _check(problem: Problem, point: Point) -> Check:
    if not usable(problem, point):
        return Check(Errors(*[np.inf] * 6), np.inf, np.inf, np.inf, np.nan, np.nan)
    cones, units, (positions, c, A), b = problem.cones, problem.units, problem.support, problem.b
    x, y = take(point.x, positions), point.y
    z = c - A.T @ y
    primal, dual = _primal_side(problem, point, x), _dual_side(problem, point, z)
    p, d = float(c @ x), float(b @ y)
    scale = 1 + abs(p) + abs(d)
    errors = Errors(*primal.dimacs, *dual.dimacs, (p - d) / scale, float(x @ z) / scale)
    if np.isinf(primal.error + dual.error):
        return Check(errors, primal.error, dual.error, np.inf, np.nan, np.nan)

    # A small cone error against a huge opposite block still moves the objective.
    drifts = np.array([primal.shift @ dual.diagonal, dual.shift @ primal.diagonal])
    summands = float(np.abs(c) @ np.abs(x) + np.abs(b) @ np.abs(y))
    objective = min(1.0, units.value + summands) + min(
        abs(p) + abs(d), abs(p + problem.offset) + abs(d + problem.offset)
    )
    gap = max(abs(p - d), abs(x @ z), drifts.sum() / _DRIFT_ALLOWANCE) / objective

    free = cones.diagonal[np.repeat(cones.kind == FREE, cones.orders)]
    x_free, free_units = take(point.x, free), units.x[np.repeat(cones.kind == FREE, cones.orders)]
    rounding = ROUNDING * (primal.diagonal @ dual.diagonal)
    margins = drifts + np.abs([y @ primal.misses, x_free @ dual.misses]) + rounding
    wide = np.array(
        [
            (primal.shift + ROUNDING * primal.diagonal) @ np.maximum(dual.diagonal, units.z)
            + np.abs(primal.misses) @ np.maximum(np.abs(y), units.y),
            (dual.shift + ROUNDING * dual.diagonal) @ np.maximum(primal.diagonal, units.x)
            + np.abs(dual.misses) @ np.maximum(np.abs(x_free), free_units),
        ]
    )
    above, below, wide_above, wide_below = (_SINGULARITY_FACTOR * np.append(margins, wide)).tolist()
    values = p + problem.offset, d + problem.offset
    return Check(
        errors,
        primal.error,
        dual.error,
        float(gap),
        *values,
        above,
        below,
        (wide_above, wide_below),
    )


def _primal_side(problem: Problem, point: Point, x: Array) -> _Side:
    """`x` is the point's, on the support."""
    cones, units, A, b = problem.cones, problem.units, problem.support.A, problem.b
    diagonal, residual, weights = np.abs(take(point.x, cones.diagonal)), A @ x - b, magnitudes(A)
    outside = primal_outside(cones, point.x, np.maximum(diagonal, units.x))
    # In the cone, an entry can be as large as the geometric mean of its ends.
    roots = np.sqrt(diagonal)
    terms = weights @ (roots[problem.ends[0]] * roots[problem.ends[1]]) + np.abs(b)
    misses = np.abs(residual)
    if outside.shift.any():  # the rows must also hold once x is brought into the cone
        misses = misses + weights @ problem.on_support(outside.shift)
    scale = 1 + largest(b)
    error = max(
        largest(outside.relative),
        largest(misses / np.maximum(terms, _least_size(np.abs(b), units.rows))),
        _norm_beyond_rounding(residual, terms) / scale,
        outside.beyond_rounding(cones) / scale,
    )
    dimacs = float(np.linalg.norm(residual)) / scale, largest(outside.distance) / scale
    return _Side(dimacs, error, residual, diagonal, outside.shift)


def _dual_side(problem: Problem, point: Point, z: Array) -> _Side:
    """`z` is the point's slack, on the support. Its equations are the free blocks."""
    cones, (_, c, A) = problem.cones, problem.support
    sizes = slack_sizes(problem, np.abs(c) + magnitudes(A).T @ np.abs(point.y))
    outside, diagonal = dual_outside(problem, point, z, sizes), problem.diagonal_of(z)
    free = np.repeat(cones.kind == FREE, cones.orders)
    scale = 1 + largest(c / vectorize.weight(*problem.ends))
    error = max(
        largest(outside.relative),
        largest(diagonal[free] / sizes[free]),
        _norm_beyond_rounding(diagonal[free], sizes[free]) / scale,
        outside.beyond_rounding(cones) / scale,
    )
    if error**2 <= TOLERANCE:  # A Z that fails anyway is spared the further test.
        error = max(error, _hidden_violation(problem, point, z, outside.shift, sizes) ** 2)
    dimacs = float(np.linalg.norm(diagonal[free])) / scale, largest(outside.distance) / scale
    return _Side(dimacs, error, diagonal[free], np.abs(diagonal), outside.shift)


def _hidden_violation(
    problem: Problem, point: Point, z: Array, shift: Array, sizes: Array
) -> float:
    """How far Z may lie outside its curved blocks, in natural units and with its rounding.

    Z may be huge in a few directions only, as along a semidefinite row with b = 0. Its terms then
    excuse a violation in the others, so this figure is held to the root of the tolerance.
    """
    cones, unit = problem.cones, problem.units.z
    rounding = rounding_margins(cones, sizes)
    worst = largest(((shift + rounding) / unit)[np.repeat(cones.curved, cones.orders)])
    if worst**2 > TOLERANCE:  # Huge diagonal entries alone hide nothing, which a test can show.
        margins = rounding - math.sqrt(TOLERANCE) * unit
        if exceeds(cones, whole_slack(problem, point, z), margins, cones.curved, sparse=True):
            return 0.0
    return worst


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


def _norm_beyond_rounding(residual: Array, terms: Array) -> float:
    """Rounding alone can make a DIMACS error large, in an equation stated in huge units."""
    return float(np.linalg.norm(residual[np.abs(residual) > ROUNDING * terms]))
