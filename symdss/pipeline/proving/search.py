"""From a checked result to a proved one: each side tries points until one is proved."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple, Protocol

import numpy as np

from symdss.core.check import check
from symdss.core.point import Point, take
from symdss.core.problem import Problem, derived
from symdss.core.reduction import Reduction, Step
from symdss.errors import LimitError
from symdss.pipeline.planning.plan import plan
from symdss.pipeline.proving.candidates import Candidates, is_primal
from symdss.pipeline.proving.witnesses import with_equations, witness
from symdss.pipeline.results.result import Result
from symdss.pipeline.settings import Settings
from symdss.proof.balls import Ball
from symdss.proof.claims import Proof, Unproved
from symdss.proof.duality import Certificate, Feasible, Witness, bounds, feasible
from symdss.proof.equations import Dependent

log = logging.getLogger(__name__)

# A bound may lose so many tolerances before more work is done. Both sides together then stay below
# ten tolerances.
_LOSS = 3.0
# The share of an approximation's gap that is not worth another solve.
_GAP_SHARE = 0.01
# A side without an interior makes solvers crawl, so its solves may take this many times as long as
# all before the proof, or these seconds.
_PATIENCE, _PATIENT_SECONDS = 3.0, 5.0
# Another machine's enclosure holds the same exact value, so it ends within three radii.
_RADII = 4.0


class _Proved(NamedTuple):
    point: Point
    witness: Witness
    feasible: Feasible

    @property
    def cost(self) -> float:
        """The bound, signed so that less is better."""
        value = self.feasible.value
        return float(value.upper if self.witness.side == "primal" else -value.lower)


class Checker(Protocol):
    """The last step of a proof. A model that is not stated as a `Problem` may bring its own."""

    def attempt(self, point: Point, how: Witness) -> tuple[Witness, Feasible]:
        """What to store for one side of the point, and what that proves; or raise `Unproved`."""

    def certificate(self, lower: float, upper: float, witnesses: tuple[Witness, ...]) -> Proof:
        """The proof that the result carries."""


@dataclass(frozen=True)
class OnProblem:
    """The checker of `symdss.proof.duality`. `imported` says that the problem came from a model."""

    problem: Problem
    imported: bool = False

    def attempt(self, point: Point, how: Witness) -> tuple[Witness, Feasible]:
        return how, feasible(self.problem, point, how)

    def certificate(self, lower: float, upper: float, witnesses: tuple[Witness, ...]) -> Proof:
        return Certificate(lower, upper, witnesses, self.imported)


def prove(
    result: Result,
    settings: Settings,
    reduction: Callable[[str], Reduction] | None = None,
    checker: Checker | None = None,
) -> Result:
    """The result with bounds that are theorems. A side that cannot be proved becomes infinite.

    `reduction(bound)` is the chain whose problem is solved again if the "lower" or "upper" bound
    needs a margin. By default it is that of an exact solve.
    """
    start, problem, point = time.perf_counter(), result.problem, result.point
    if point is None:
        message = f"{result.message}; there is no point to prove"
        return replace(result, lower=-math.inf, upper=math.inf, message=message, proof=None)
    planned = cache(lambda: plan(problem, settings).reduced)
    seconds = max(_PATIENT_SECONDS, _PATIENCE * settings.elapsed)
    checker = checker or OnProblem(problem)
    reduction = reduction or (lambda _: planned())
    allowance = _allowance(result, settings)
    proved, notes = [], []
    for side in _sides(result):
        log.info("proving the %s side", side)
        stated = problem if side == "primal" else with_equations(problem)
        bound = _bound_of(problem, side)
        chain = cache(partial(reduction, bound))
        candidates = Candidates(stated, side, settings, chain, seconds, allowance)
        try:
            proved.append(_best(candidates, checker, point))
            point = proved[-1].point
            if result.status == "unbounded":
                proved.append(_any_point(candidates, checker))
        except Unproved as reason:
            claim = f"{result.status} status" if point.ray else f"{bound} bound"
            notes.append(f"no proof of the {claim}: {reason}")

    found = [each.feasible for each in proved]
    widened = [f._replace(value=Ball(f.value.mid, _RADII * f.value.radius)) for f in found]
    lower, upper = bounds(problem, widened)
    answer = replace(result, lower=lower, upper=upper, proof=None)
    if lower > -math.inf or upper < math.inf:
        proof = checker.certificate(lower, upper, tuple(each.witness for each in proved))
        answer = replace(answer, proof=proof, point=point)
        if not point.ray:
            answer = replace(answer, errors=check(problem, point).errors, value=_value(answer))
        notes.insert(0, "proved in exact arithmetic: " + _what_is_proved(answer))
    seconds_taken = result.seconds | {"proof": time.perf_counter() - start}
    return replace(answer, message="; ".join([result.message, *notes]), seconds=seconds_taken)


def _sides(result: Result) -> list[str]:
    """The sides of the pair that the result makes a claim about."""
    problem, sides = result.problem, ["primal", "dual"]
    if result.status in ("infeasible", "unbounded"):
        return [s for s in sides if (s == problem.form) == (result.status == "unbounded")]
    if result.status == "bound":
        return [s for s in sides if math.isfinite(getattr(result, _bound_of(problem, s)))]
    return sides


def _bound_of(problem: Problem, side: str) -> str:
    """The bound, in the user's sense, that a feasible point of this side gives."""
    return "upper" if (side == "primal") == (problem.sign > 0) else "lower"


def _allowance(result: Result, settings: Settings) -> float:
    """How much of a bound may be given up for its proof before more work is done."""
    if result.status in ("infeasible", "unbounded"):
        return math.inf
    allowance = (
        _LOSS * settings.tolerance * (abs(result.value) + min(1.0, result.problem.units.value))
    )
    if result.status != "bound":
        return allowance
    width = result.upper - result.lower
    return max(allowance, _GAP_SHARE * min(width, abs(result.value)))


def _value(result: Result) -> float:
    """The value of an approximation is its bound. Any other is moved into the bracket."""
    ends = [end for end in (result.lower, result.upper) if math.isfinite(end)]
    if result.status == "bound":
        return min(ends, key=lambda end: abs(end - result.value))
    return min(max(result.value, result.lower), result.upper)


def _what_is_proved(result: Result) -> str:
    finite = [name for name in ("lower", "upper") if math.isfinite(getattr(result, name))]
    if not finite:
        return f"the problem is {result.status}"
    return "both bounds" if len(finite) == 2 else f"the {finite[0]} bound"


def _best(candidates: Candidates, checker: Checker, point: Point) -> _Proved:
    """The first proved point that loses at most the allowance, or else the best one."""
    problem, side = candidates.problem, candidates.side
    positions, c, _ = problem.support
    if side == "primal":
        start = c @ take(point.x, positions) + problem.offset
    else:
        start = -(problem.b @ point.y + problem.offset)
    proved: list[_Proved] = []
    failures: list[Unproved] = []
    try:
        for candidate, negligible in candidates.near(point, proved):
            try:
                with np.errstate(all="ignore"):
                    candidate, how = witness(problem, candidate, side, negligible)
                proved.append(_Proved(candidate, *checker.attempt(candidate, how)))
            except Unproved as failure:
                log.debug("%s", failure)
                failures.append(failure)
                # One point may have zeros that make rows dependent, but a repaired one has none.
                if len(failures) == 2 and all(isinstance(f, Dependent) for f in failures):
                    break
            else:
                log.debug("proved at a loss of %.1e", proved[-1].cost - start)
                if proved[-1].cost <= start + candidates.allowance:
                    break
    except (LimitError, MemoryError):
        if not proved:
            raise Unproved("there is not enough memory") from None
    if proved:
        return min(proved, key=lambda each: each.cost)
    if all(isinstance(failure, Dependent) for failure in failures):
        raise failures[0]
    if candidates.settings.remaining <= 0:
        raise Unproved("the time limit ran out before a strictly feasible point was found")
    raise Unproved("no strictly feasible point was found, so that side may have no interior")


def _any_point(candidates: Candidates, checker: Checker) -> _Proved:
    """Some feasible point on the side of a ray. Its witness holds it."""

    def aimless() -> Reduction:
        # Without an objective, a further solve cannot end in the ray again.
        chain = candidates.chain()
        small, primal = chain.problem, is_primal(chain, candidates.side)
        small = derived(small, c=0 * small.c_sparse) if primal else derived(small, b=0 * small.b)
        return Reduction(chain.original, (*chain.steps, Step("aimless", small, None)))

    zero = Point(np.zeros(candidates.problem.cones.dim), np.zeros(candidates.problem.constraints))
    found = _best(replace(candidates, chain=aimless), checker, zero)
    return found._replace(witness=replace(found.witness, point=found.witness.point or found.point))
