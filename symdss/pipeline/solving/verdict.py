"""From a point of a reduced problem to a status on the original."""

from __future__ import annotations

import logging
import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from symdss.core.check import MARGIN_ALLOWANCE, Check, check
from symdss.core.point import Partial, Point, usable
from symdss.core.problem import Problem
from symdss.core.projection import projected
from symdss.core.rays import refuted
from symdss.core.reduction import Reduction
from symdss.errors import LimitError, SymdssError
from symdss.pipeline.results.result import Result
from symdss.pipeline.results.stages import stages
from symdss.pipeline.solving.regularity import has_interior, well_posed
from symdss.tolerances import TOLERANCE

log = logging.getLogger(__name__)

_USABLE = 0.1  # a point that misses by more than this tells the user nothing
_NEARLY = 1e-4  # a point with this error outweighs a ray that passes narrowly
_CLEARLY = 1e-4  # of the tolerance: what holds this tightly leaves no doubt
_BOUND_ALLOWANCE = 10.0  # an approximation's own gap may be this many tolerances
_BRIEF = 5.0  # predicted seconds that are worth spending to trust the bound from a rough point
_ON_A_FACE = (
    "; with no interior point, this rests on a face of the cone that is shown to hold every "
    "feasible point, and the multiplier need not be feasible outside it"
)


class Verdict(NamedTuple):
    """A result, the point of the reduced problem behind it, and how far it is from final.

    `error` is at most the tolerance when no other solver could do better. `ray_is_tight` is false
    for a ray that passes narrowly, as it may on a problem whose solutions are all huge.
    """

    result: Result
    point: Point | None = None
    error: float = math.inf
    ray_is_tight: bool = True

    @property
    def rank(self) -> tuple[int, float]:
        """Less is better. A point that is nearly optimal outweighs a narrow ray."""
        if not self.ray_is_tight:
            return 1, _NEARLY
        return {"failed": 2, "inaccurate": 1}.get(self.result.status, 0), self.error


def described(reduction: Reduction, status: str, message: str) -> Result:
    """A result without a point, which tells what `reduction` did."""
    cones = reduction.problem.cones
    return Result(
        reduction.original,
        status,
        message=message,
        blocks=tuple(cones.size[cones.psd].tolist()),
        constraints=reduction.problem.constraints,
        stages=stages(reduction),
    )


def judge(reduction: Reduction, point: Point, tolerance: float = TOLERANCE) -> Result:
    """Lift a point or a ray of `reduction.problem`, and check it on the original."""
    return replace(verdict(reduction, point, tolerance).result, tolerance=tolerance)


def verdict(reduction: Reduction, point: Point, tolerance: float) -> Verdict:
    """Lift a point, check it on the original problem, and say what its errors allow."""
    try:
        lifted = reduction.lift(point)
    except SymdssError:
        raise
    except Exception as cause:
        message = f"the lift met an internal error, {type(cause).__name__}: {cause}"
        log.warning("%s", message, exc_info=True)
        return Verdict(described(reduction, "failed", message))
    if point.ray:
        return _of_ray(reduction, point, lifted, tolerance)
    problem = reduction.original
    lifted, found = _polished(problem, lifted, tolerance)
    # An approximation is solved when its own errors are small.
    own = check(reduction.problem, point) if reduction.bound and found.worst > tolerance else found
    doubted = _doubted(reduction, point, lifted, found, own.worst, tolerance)
    trusted = replace(found, **dict.fromkeys(doubted, math.inf))  # type: ignore[arg-type]
    lower, upper = held_bounds(problem, trusted, tolerance)
    value = problem.sign * (found.primal_value if problem.form == "primal" else found.dual_value)
    held = {"lower": lower, "upper": upper}.get(reduction.bound or "", math.inf)
    if (error := trusted.worst) <= tolerance:
        status, message = "optimal", f"all errors are within {tolerance:g} on the original problem"
        message += _ON_A_FACE * bool(lifted.faces)
    elif math.isfinite(held):
        status, value = "bound", held
        message = f"a feasible point of the original problem gives the {reduction.bound} bound"
        # The bound holds either way; a better solve of the approximation only tightens it.
        error = own.gap / _BOUND_ALLOWANCE
    elif (error := _shortfall(reduction, found)) <= _USABLE:
        status, message = "inaccurate", _complaint(found, doubted, tolerance)
    else:
        message = f"the best point has an error of {error:.1e}"
        return Verdict(described(reduction, "failed", message), point, error)
    result = replace(
        described(reduction, status, message),
        value=value + 0.0,  # never -0
        lower=lower,
        upper=upper,
        errors=found.errors,
        point=lifted,
    )
    return Verdict(result, point, error)


def _complaint(found: Check, doubted: list[str], tolerance: float) -> str:
    errors = f"primal error {found.primal:.1e}, dual error {found.dual:.1e}, gap {found.gap:.1e}"
    if not doubted:
        return f"the best point misses the tolerance {tolerance:g}: {errors}"
    names = " or ".join({"primal": "X", "dual": "Z"}[side] for side in doubted)
    return (
        f"the problem seems ill-posed: no interior point was found for {names}, nor a face that "
        f"has one, so the value may be far off ({errors})"
    )


def _doubted(
    reduction: Reduction, point: Point, lifted: Point, found: Check, error: float, tolerance: float
) -> list[str]:
    """The nearly feasible sides whose value need not be near that of a feasible point.

    `error` is the point's as a solution of the reduced problem. A face of the multiplier's side
    relaxes the stated side, and keeps its value only if the relaxation has an interior point.
    """
    problem, stated = reduction.problem, reduction.original.form
    sides = [side for side in ("primal", "dual") if getattr(found, side) <= tolerance]
    relaxed = any(vector.side != stated for vector in lifted.faces)
    if stated in sides and relaxed and not has_interior(problem, problem.form, point):
        return sides
    if sides and error <= tolerance:
        return [] if well_posed(problem, point, error) else sides
    flipped = problem.form != stated
    own = {side: "primal" if (side == "primal") != flipped else "dual" for side in sides}
    return [side for side in sides if not has_interior(problem, own[side], point, _BRIEF)]


def _polished(problem: Problem, point: Point, tolerance: float) -> tuple[Point, Check]:
    """The point and its check, after the corrections that it needs and that need no solver."""
    if point.faces:
        whole, found = _polished(problem, replace(point, faces=()), tolerance)
        if found.worst <= tolerance:
            return replace(whole, faces=point.faces), found
    found = check(problem, point)
    if tolerance < found.primal < math.inf and problem.b.any():
        with suppress(LimitError):
            moved = projected(problem, point)
            if (again := check(problem, moved)).primal < found.primal:
                point, found = moved, again
    if found.worst > tolerance and (simple := _without_objective(problem, point, found, tolerance)):
        return simple, check(problem, simple)
    return point, found


def _without_objective(
    problem: Problem, point: Point, found: Check, tolerance: float
) -> Point | None:
    """If the pair only asks for a feasible x, or y, the point with the exact multiplier, zero.

    The solver's own multiplier may be the only sign that the problem is just infeasible, so it
    gives way only where the point is feasible by a wide margin.
    """
    x, limit = point.x, _CLEARLY * tolerance
    if not problem.c_sparse.nnz and found.primal <= limit:
        return Point(x, np.zeros_like(point.y))
    if not problem.b.any() and found.dual <= limit:
        zero = replace(x, values=0 * x.values) if isinstance(x, Partial) else 0 * x
        return replace(point, x=zero)
    return None


def _shortfall(reduction: Reduction, found: Check) -> float:
    """The error that matters: of an approximation, only its restricted side can be feasible."""
    if reduction.bound is None:
        return found.worst
    primal = (reduction.bound == "upper") == (reduction.original.sign > 0)
    return found.primal if primal else found.dual


def held_bounds(problem: Problem, found: Check, tolerance: float) -> tuple[float, float]:
    """The lower and upper bound, in the user's sense, that the feasible sides of a point prove."""
    above, below = found.primal_margin, found.dual_margin
    if found.worst > tolerance:
        # A margin is an estimate for an optimal point of natural size, so only a small one is
        # believed. A large one comes from a huge point, whose own terms excuse its errors.
        values = found.primal_value, found.dual_value
        most = [MARGIN_ALLOWANCE * tolerance * (abs(v) + problem.units.value) for v in values]
        margins = np.maximum([above, below], found.wide_margins)
        above, below = np.where(margins <= most, margins, math.inf).tolist()
    low = found.dual_value - below if found.dual <= tolerance else -math.inf
    high = found.primal_value + above if found.primal <= tolerance else math.inf
    if found.worst <= tolerance:
        low, high = min(low, found.primal_value), max(high, found.dual_value)
    elif low > high:  # weak duality forbids this, so neither is to be trusted
        low, high = -math.inf, math.inf
    return (low, high) if problem.sign > 0 else (-high, -low)


def _of_ray(reduction: Reduction, ray: Point, lifted: Point, tolerance: float) -> Verdict:
    problem = reduction.original
    side, x = refuted(problem, lifted, _CLEARLY * tolerance), lifted.x
    if (
        not (side or reduction.bound or isinstance(x, Partial))
        and usable(problem, lifted)
        and x.any()
    ):
        # A ray well inside the cone stays there when its residual is projected away.
        polished = projected(problem, lifted)
        if side := refuted(problem, polished, _CLEARLY * tolerance):
            lifted = polished
    ray_is_tight = side is not None
    if side := side or refuted(problem, lifted, tolerance):
        status = "infeasible" if side == problem.form else "unbounded"
        value = math.inf if (status == "infeasible") == (problem.sense == "min") else -math.inf
        if lifted.faces and refuted(problem, whole := replace(lifted, faces=()), tolerance):
            lifted = whole
        message = "a ray that shows it passes the check" + _ON_A_FACE * bool(lifted.faces)
        result = described(reduction, status, message)
        result = replace(result, value=value, lower=value, upper=value, point=lifted)
        return Verdict(result, ray, 0.0, ray_is_tight)
    if reduction.bound and refuted(reduction.problem, ray, tolerance):
        return Verdict(no_bound(reduction), ray, 0.0)
    message = "the solver's certificate of infeasibility fails the check"
    return Verdict(described(reduction, "failed", message))


def no_bound(reduction: Reduction) -> Result:
    """The infinite bound of a restriction that has no feasible point."""
    message = f"the cone is too small to give a finite {reduction.bound} bound; try a wider one"
    value = math.inf if reduction.bound == "upper" else -math.inf
    return replace(described(reduction, "bound", message), value=value)
