"""From a checked result to a proved one.

Each side tries ever more costly points until one is proved at little loss: the solver's own, that
point repaired with a margin, and then the same with the help of a second solve that keeps a margin.
"""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from symdss import deadline
from symdss.core.check import check
from symdss.core.cones import FREE
from symdss.core.point import Point, take
from symdss.core.problem import Problem, derived
from symdss.core.projection import projected
from symdss.core.reduction import Reduction, Step
from symdss.errors import LimitError
from symdss.linalg.types import Array, largest
from symdss.pipeline.bounds.margins import solve_with_margin
from symdss.pipeline.bounds.repair import Repair, natural_diagonals
from symdss.pipeline.planning.plan import plan
from symdss.pipeline.proving.witnesses import diagonal, with_equations, witness
from symdss.pipeline.results.result import Result
from symdss.pipeline.settings import Settings
from symdss.proof.balls import Ball
from symdss.proof.claims import Proof, Unproved
from symdss.proof.duality import Certificate, Feasible, Witness, bounds, feasible
from symdss.proof.equations import Dependent
from symdss.tolerances import CANCELLATION

log = logging.getLogger(__name__)

# A bound may lose so many tolerances before more work is done. Both sides together then stay below
# ten tolerances.
_LOSS = 3.0
# A margin is named by its cost to the bound, as a share of that loss. Those of a repair must
# outweigh only rounding errors, and the last is for a thin interior.
_REPAIR_MARGINS = (0.02, 0.5, 1e-4)
# Those of a solve must outweigh the solver's errors. Only a short step is taken toward the first
# one's point. The second solve gets a smaller margin if that was too costly or left no feasible
# point, and a larger one if it was not enough.
_FIRST_MARGIN, _SMALLER_MARGIN, _LARGER_MARGIN = 10.0, 0.5, 1000.0
# Where a margin costs nothing, this share of the point's size stands for the whole loss.
_FREE_MARGIN = 1e-6
# What a solver leaves of an entry that the constraints force to zero.
_SOLVER_NOISE = 1e-7
# The share of an approximation's gap that is not worth another solve.
_GAP_SHARE = 0.01
# A side without an interior makes solvers crawl, so its solves may take this many times as long as
# all before the proof, or these seconds.
_PATIENCE, _PATIENT_SECONDS = 3.0, 5.0
# Repairs go on for these seconds after a time limit, which the solver has usually used up.
_GRACE_SECONDS = 1.0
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
        search = _Search(stated, side, settings, checker, reduction, seconds, allowance)
        try:
            proved.append(search.best(point))
            point = proved[-1].point
            if result.status == "unbounded":
                proved.append(search.any_point())
        except Unproved as reason:
            what = f"{_bound_of(problem, side)} bound"
            notes.append(
                f"no proof of the {result.status + ' status' if point.ray else what}: {reason}"
            )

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
    if result.status == "optimal":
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


@dataclass(frozen=True)
class _Search:
    """The search on one `side`. Further solves may take so many `seconds` together."""

    problem: Problem
    side: str
    settings: Settings
    checker: Checker
    reduction: Callable[[str], Reduction]
    seconds: float
    allowance: float

    def best(self, point: Point) -> _Proved:
        """The first proved point that gives up at most the allowance, or else the best one."""
        proved: list[_Proved] = []
        failures: list[Unproved] = []
        goal = self._cost(point) + self.allowance
        try:
            for candidate, negligible in self._candidates(point, proved):
                try:
                    with np.errstate(all="ignore"):
                        candidate, how = witness(self.problem, candidate, self.side, negligible)
                    proved.append(_Proved(candidate, *self.checker.attempt(candidate, how)))
                    log.debug("proved at a loss of %.1e", proved[-1].cost - self._cost(point))
                except Unproved as failure:
                    log.debug("%s", failure)
                    failures.append(failure)
                if proved and proved[-1].cost <= goal:
                    break
                if len(failures) == 2 and all(isinstance(f, Dependent) for f in failures):
                    break
        except (LimitError, MemoryError):
            if not proved:
                raise Unproved("there is not enough memory") from None
        if proved:
            return min(proved, key=lambda each: each.cost)
        if all(isinstance(failure, Dependent) for failure in failures):
            raise failures[0]
        if self.settings.remaining <= 0:
            raise Unproved("the time limit ran out before a strictly feasible point was found")
        raise Unproved("no strictly feasible point was found, so that side may have no interior")

    def any_point(self) -> _Proved:
        """Some feasible point, which the witness holds."""
        zero = Point(np.zeros(self.problem.cones.dim), np.zeros(self.problem.constraints))
        # Without an objective, a second solve cannot end in a ray again.
        search = replace(self, reduction=lambda bound: _aimless(self.reduction(bound), self.side))
        found = search.best(zero)
        point = found.witness.point or found.point
        return found._replace(witness=replace(found.witness, point=point))

    def _cost(self, point: Point) -> float:
        positions, c, _ = self.problem.support
        if self.side == "primal":
            return float(c @ take(point.x, positions)) + self.problem.offset
        return -float(self.problem.b @ point.y) - self.problem.offset

    def _candidates(self, point: Point, proved: list[_Proved]) -> Iterator[tuple[Point, float]]:
        """Points to try, each with the share of its size below which an entry is taken for zero.

        `proved` collects those that succeed.
        """
        yield point, 0.0
        problem = self.problem
        if point.ray:
            problem = derived(problem, b=0 * problem.b, c=0 * problem.c_sparse)
        repair, point = Repair(problem), self._projected(point)
        margin = self._repair_margin(point)
        yield from self._repaired(repair, point, [share * margin for share in _REPAIR_MARGINS])
        # Zeros in Z are equations that y can meet only nearly, so they are the last resort.
        rounded = [(point, CANCELLATION), (point, _SOLVER_NOISE)]
        yield from rounded if self.side == "primal" else ()
        end = min(self.settings.elapsed + self.seconds, self.settings.time_limit or math.inf)
        unit, size = self._solve_margin(point)
        share = _FIRST_MARGIN
        for _ in range(0 if point.ray else 2):
            if inner := self._solved(point, share * size, end):
                # The repair remembers a feasible point, and steps toward it from later ones.
                near = np.minimum(margin, size * unit)
                margins = [share * near for share in _REPAIR_MARGINS[:2]]
                anchor = list(self._repaired(repair, inner, margins[:1]))
                yield from self._repaired(repair, point, margins)
                yield from [*anchor, (inner, 0.0), (inner, CANCELLATION)]
                yield from self._repaired(repair, inner, margins[1:])
            share = _LARGER_MARGIN if inner and not proved else _SMALLER_MARGIN
        yield from rounded if self.side == "dual" else ()

    def _projected(self, point: Point) -> Point:
        """A projection on Ax = b that spares the small entries, as that of a repair does not."""
        return projected(self.problem, point) if self.side == "primal" else point

    def _repair_margin(self, point: Point) -> Array:
        """A margin in the shape of the rounding errors, of which no entry costs over its part."""
        values, bound = diagonal(self.problem, point, self.side)
        shape = _FREE_MARGIN * bound * np.sqrt(np.abs(values) / bound + _SOLVER_NOISE)
        margin = _in_cones(self.problem, shape)
        return margin / np.maximum(1.0, len(margin) * margin * self._prices(point) / self.allowance)

    def _solve_margin(self, point: Point) -> tuple[Array, float]:
        """The natural unit, in which a solver errs, and the multiple that costs the allowance."""
        unit = natural_diagonals(self.problem)[self.side == "dual"]
        bound = _in_cones(self.problem, diagonal(self.problem, point, self.side)[1])
        cost = _FREE_MARGIN * bound @ self._prices(point)
        return unit, _FREE_MARGIN * largest(bound / unit) / max(1.0, cost / self.allowance)

    def _repaired(
        self, repair: Repair, point: Point, margins: list[Array]
    ) -> Iterator[tuple[Point, float]]:
        for margin in margins:
            moved = None
            seconds = max(self.settings.remaining, _GRACE_SECONDS)
            with suppress(deadline.OutOfTime), deadline.within(seconds):
                if self.side == "dual":
                    moved = repair.dual(point, margin)
                elif (x := repair.primal(point.x, margin)) is not None:
                    moved = replace(point, x=x)
            if moved is not None:
                yield self._with_side(point, moved), 0.0

    def _solved(self, point: Point, size: float, end: float) -> Point | None:
        """The point with this side from a solve with a margin of `size` natural units."""
        if self.settings.elapsed >= end:
            return None
        settings = replace(
            self.settings, time_limit=end, group=None, symmetry=False, sparsity=False
        )
        log.info("solving again with a margin")
        with suppress(deadline.OutOfTime), settings.enforced():
            chain = self.reduction(_bound_of(self.problem, self.side))
            x_unit, z_unit = natural_diagonals(chain.problem)
            margins = (size * x_unit, 0.0) if _is_primal(chain, self.side) else (0.0, size * z_unit)
            if found := solve_with_margin(chain.problem, settings, *margins):
                return self._projected(self._with_side(point, chain.lift(found)))
        return None

    def _prices(self, point: Point) -> Array:
        """What a unit of margin at each diagonal entry costs: the other side's entry there."""
        other = "dual" if self.side == "primal" else "primal"
        return _in_cones(self.problem, np.abs(diagonal(self.problem, point, other)[0]))

    def _with_side(self, point: Point, other: Point) -> Point:
        if self.side == "primal":
            return replace(point, x=other.x)
        return replace(point, y=other.y, signs=other.signs)


def _in_cones(problem: Problem, values: Array) -> Array:
    """Those of the values at the diagonal entries that are not in a free block."""
    return values[np.repeat(problem.cones.kind != FREE, problem.cones.orders)]


def _is_primal(chain: Reduction, side: str) -> bool:
    """Whether a side of the original is the primal of the last problem, as stages may swap them."""
    return (side == "primal") == (chain.problem.form == chain.original.form)


def _aimless(chain: Reduction, side: str) -> Reduction:
    """The chain with no objective on one side of its last problem."""
    small = chain.problem
    zero = {"c": 0 * small.c_sparse} if _is_primal(chain, side) else {"b": 0 * small.b}
    return Reduction(chain.original, (*chain.steps, Step("aimless", derived(small, **zero), None)))
