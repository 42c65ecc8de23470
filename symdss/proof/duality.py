"""Bounds on a problem's optimum from points that are proved feasible.

The pair is min c'x with Ax = b, x in K, and max b'y with z = c - A'y in the dual cone. If x and y
are both feasible, then c'x - b'y = z'x >= 0 (weak duality). So a feasible x bounds both optima
from above, and a feasible y bounds both from below.

A ray is a feasible point of the pair with b = 0, or with c = 0, whose objective is better than
zero. By the same inequality the other side then has no feasible point (Farkas's lemma), and the
ray's own side is unbounded if it has one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from symdss.core import vectorize
from symdss.core.cones import FREE, PSD
from symdss.core.point import Partial, Point
from symdss.core.problem import Problem
from symdss.linalg.types import Array, Sparse, largest
from symdss.proof.balls import EPSILON, TINY, Ball, product
from symdss.proof.claims import Theorem, Unproved, decimal_above
from symdss.proof.equations import DATA_ERROR, Correction, solution_near
from symdss.proof.membership import Vector, require_in_cone


@dataclass(frozen=True, eq=False)
class Witness:
    """How to prove one `side` of a point feasible, "primal" or "dual".

    The primal equations are Ax = b. The dual ones are z = 0 on the free blocks and at the `active`
    columns of the support. `point` is None for the result's own.
    """

    side: str
    correction: Correction
    active: Array
    point: Point | None = None


class Feasible(NamedTuple):
    """Within `distance` of a `side` of a point or `ray` is a feasible one, with this `value`."""

    side: str
    ray: bool
    value: Ball
    distance: float


@dataclass(frozen=True, eq=False)
class Certificate:
    """The proof of a result's bounds. `imported` says that a model was rewritten as the problem."""

    lower: float
    upper: float
    witnesses: tuple[Witness, ...]
    imported: bool = False

    def verify(self, result: Any) -> Theorem:
        problem = result.problem
        found = [feasible(problem, w.point or result.point, w) for w in self.witnesses]
        lower, upper = bounds(problem, found)
        remarks = self._remarks(problem, found)
        if lower == upper and math.isinf(lower):
            empty = (lower > 0) == (problem.sense == "min")
            remarks = (f"The problem is {'infeasible' if empty else 'unbounded'}.", *remarks)
        rows = "constraints" if problem.form == "primal" else "LMI variables"
        subject = (
            f"a {problem.sense}imisation with {problem.constraints} {rows} and {problem.cones}"
        )
        return Theorem(lower, upper, subject, remarks)

    def _remarks(self, problem: Problem, found: list[Feasible]) -> tuple[str, ...]:
        remarks = []
        for witness, (side, ray, _, distance) in zip(self.witnesses, found, strict=True):
            name = "A further stored " * bool(witness.point) + ("X" if side == "primal" else "y")
            what = "an improving ray" if ray else "a feasible point"
            near = f"within {decimal_above(distance, 2)} of {what}, entry by entry"
            remarks.append(f"{name} is {near if distance else what + ' as it stands'}.")
        remarks.append("Each float in the data is read as the rational number that it is.")
        if self.imported:
            remarks.append("The data is a model's conic form. Its import is not part of the proof.")
        if problem.entries is None and any(len(w.correction.spanning) for w in self.witnesses):
            remarks.append(
                "Equations were shown to be dependent in the stored data, where entries off the "
                "diagonal are multiplied by sqrt(2) and rounded, as rotated cones are."
            )
        return tuple(remarks)


def bounds(problem: Problem, found: Sequence[Feasible]) -> tuple[float, float]:
    """The lower and upper bound on the optimum as the user stated it."""
    low, high = -math.inf, math.inf
    inhabited = {each.side for each in found if not each.ray}
    for side, ray, value, _ in found:
        if not ray and side == "primal":
            high = min(high, float(value.upper))
        elif not ray:
            low = max(low, float(value.lower))
        elif side != problem.form or side in inhabited:
            low = high = -math.inf if side == "primal" else math.inf
            break
    return (low, high) if problem.sign > 0 else (0.0 - high, 0.0 - low)


@np.errstate(all="ignore")
def feasible(problem: Problem, point: Point | None, witness: Witness) -> Feasible:
    """Prove that a feasible point lies near one side of `point`, or raise `Unproved`."""
    if point is None:
        raise Unproved("there is no point")
    if any(np.any(np.abs(data) < TINY) for data in (problem.A.data, problem.c_sparse.data)):
        raise Unproved("the data holds numbers so small that they have lost digits")
    prove = {"primal": _primal, "dual": _dual}[witness.side]
    value, distance = prove(problem, point, witness)
    offset = Ball.of(problem.offset, DATA_ERROR)
    return with_objective(Feasible(witness.side, point.ray, value, distance), offset)


def with_objective(found: Feasible, offset: Ball | float) -> Feasible:
    """Add the offset to a point's value. A ray has none, and must improve the objective."""
    value = found.value
    if not found.ray:
        value += offset
    elif not (value.upper < 0 if found.side == "primal" else value.lower > 0):
        raise Unproved("the ray does not improve the objective")
    if not np.isfinite(value.magnitude):
        raise Unproved("the objective leaves the range of floating point")
    return found._replace(value=value)


def _primal(problem: Problem, point: Point, witness: Witness) -> tuple[Ball, float]:
    cones, (support, c, A), x = problem.cones, problem.support, point.x
    x = x if isinstance(x, Partial) else Partial(np.arange(cones.dim), x, {})
    used = np.searchsorted(x.positions, support)
    if np.any(np.diff(x.positions) <= 0) or not np.array_equal(x.positions[used], support):
        raise Unproved("X lacks entries that the data uses")
    whole = Ball.of(x.values)
    b = 0 * problem.b if point.ray else problem.b
    solution = solution_near(A, b, whole.mid[used], witness.correction, _entries(problem))
    whole.radius[used] = solution.radius

    require_in_cone("X", cones, Vector(x.positions, whole), x.covers)
    signed = cones.nonnegative & (cones.kind == PSD)
    if signed[list(x.covers)].any() or not np.all(
        Vector(x.positions, whole).at(cones.coordinates(signed)).lower >= 0
    ):
        raise Unproved("X is not positive entry by entry")
    # The matrices that the user sees are divided by sqrt(2), which rounds.
    distance = largest(whole.radius + 2 * EPSILON * whole.magnitude)
    return product(sp.csr_array(c[None]), solution, DATA_ERROR)[0], distance


def _dual(problem: Problem, point: Point, witness: Witness) -> tuple[Ball, float]:
    cones, (support, c, A) = problem.cones, problem.support
    c, columns = 0 * c if point.ray else c, sp.csr_array(A.T)
    zero = dual_equations(problem, witness.active)
    _, i, j, _ = cones.locate(support[zero])
    if np.any(c[zero][i != j]):  # Such a cost is known only to rounding.
        raise Unproved("Z is not strictly inside the cone")
    entries = sp.csr_array(_entries(problem)[:, zero].T) if len(zero) else columns[zero]
    y = solution_near(columns[zero], c[zero], point.y, witness.correction, entries)

    z = Ball.of(c, DATA_ERROR) - product(columns, y, DATA_ERROR)
    z.mid[zero] = z.radius[zero] = 0.0
    slack = Vector(support, z)
    if point.signs is not None:
        # The dual of the doubly nonnegative cone holds the sums of a PSD and a nonnegative matrix.
        signed = cones.coordinates(cones.nonnegative & (cones.kind == PSD))
        signs = Vector(signed, Ball.of(np.maximum(point.signs[signed], 0.0)))
        both = np.union1d(support, signed)
        slack = Vector(both, slack.at(both) - signs.at(both))
    require_in_cone("Z", cones, slack, {})
    return product(sp.csr_array(problem.b[None]), y, DATA_ERROR)[0], largest(y.radius)


def dual_equations(problem: Problem, active: Array) -> Array:
    """The columns of the support where z is made to vanish."""
    cones = problem.cones
    free = cones.kind[cones.block_of(problem.support.positions)] == FREE
    return np.union1d(np.flatnonzero(free), active)


def _entries(problem: Problem) -> Sparse:
    """The support's A with the user's own entries, if the problem has kept them."""
    support, _, A = problem.support
    if problem.entries is None:
        return A
    _, i, j, _ = problem.cones.locate(support)
    if not np.array_equal(problem.entries * vectorize.weight(i, j)[A.indices], A.data):
        raise Unproved("the problem's entries are not those of its matrices")
    return sp.csr_array((problem.entries, A.indices, A.indptr), A.shape)
