"""The best bounds so far, and the result that they make together."""

from __future__ import annotations

import logging
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from symdss.core.check import check
from symdss.core.point import Point
from symdss.core.problem import Problem
from symdss.core.reduction import Reduction, Step
from symdss.pipeline.results.result import Result
from symdss.pipeline.settings import Settings
from symdss.pipeline.solving.verdict import judge

log = logging.getLogger(__name__)

_FINAL = ("optimal", "infeasible", "unbounded")
_NEARLY_CLOSED = 10.0  # tolerances; each bound has given away a margin, so such a pair may pass
_OWN_STAGES = ("cover", "basis", "approximate", "presolve", "plan", "solve", "check")


class Round(NamedTuple):
    """The best bracket after so many refinements, the time until then, and the cones in use."""

    iteration: int
    lower: float
    upper: float
    seconds: float
    cones: str


class Bracket:
    """Collects checked results. `final` is set once one of them, or a pair, settles the problem.

    `goal` is the gap that is small enough, if any is.
    """

    def __init__(self, problem: Problem, settings: Settings, goal: float | None = None) -> None:
        self.problem, self.settings, self.goal = problem, settings, goal
        self.lower, self.upper = -math.inf, math.inf
        self.final: Result | None = None
        self.history: list[Round] = []
        self._best: dict[str, Result] = {}  # the results that hold the two finite bounds
        self._last: dict[str, Result] = {}  # for each side, the last result
        self._useful: dict[str, Result] = {}  # and the last of those with the best status
        self._seconds: Counter[str] = Counter()

    @property
    def gap(self) -> float:
        return Result(self.problem, "bound", lower=self.lower, upper=self.upper).gap

    @property
    def closed(self) -> bool:
        """Whether there is nothing left to look for."""
        return self.final is not None or (self.goal is not None and self.gap <= self.goal)

    @property
    def stated(self) -> str:
        """The bound that a feasible point of the problem gives, as the user stated it."""
        return "upper" if self.problem.sense == "min" else "lower"

    @property
    def empty(self) -> bool:
        return not self._best and self.final is None

    def add(self, bound: str, result: Result) -> None:
        """Take in a result that aimed at this bound. A final answer stays as it is."""
        # The decompositions are part of every chain, but were done once.
        shared = bool(self._last)
        self._seconds.update(
            {k: v for k, v in result.seconds.items() if k in _OWN_STAGES or not shared}
        )
        if self.final is not None:
            return
        self._last[bound] = result
        if result.status in _FINAL:
            self.settle(result)
            return
        self._useful[bound] = min(result, self._useful.get(bound, result), key=_rank)
        if result.lower > self.lower:
            self._best["lower"], self.lower = result, result.lower
        if result.upper < self.upper:
            self._best["upper"], self.upper = result, result.upper
        if self.gap <= _NEARLY_CLOSED * self.settings.tolerance:
            self._try_to_close()

    def _try_to_close(self) -> None:
        """Settle the problem if the two certificates together pass the whole check."""
        pair = self._pair()
        assert pair.point is not None
        found = reported(
            judged(Reduction(self.problem), pair.point, self.stated, self.settings), pair
        )
        if found.status == "optimal":
            self.settle(found)
        elif self.lower > self.upper:
            # Weak duality forbids this, so only what the check of the pair allows is kept.
            self.settle(replace(found, message=f"the two bounds crossed; {found.message}"))

    def settle(self, result: Result) -> None:
        """Make this the answer."""
        self.final, self.lower, self.upper = result, result.lower, result.upper

    def spend(self, seconds: Mapping[str, float]) -> None:
        """Count time that is in no result."""
        self._seconds.update(seconds)

    def record(self, cones: str) -> None:
        """End a round."""
        now = Round(len(self.history), self.lower, self.upper, self.settings.elapsed, cones)
        log.info("round %d: %.8g <= optimum <= %.8g (%s)", *now[:3], cones)
        self.history.append(now)

    def result(self, ending: str = "") -> Result:
        """The best answer. `ending` says why the work stopped early, if it did."""
        result = self.final or self._unsettled(ending)
        return replace(result, seconds=dict(self._seconds), history=tuple(self.history))

    def _unsettled(self, ending: str) -> Result:
        if len(self._best) == 2:
            result = self._pair()
        elif self._best:
            ((bound, result),) = self._best.items()
            result = replace(result, status="bound", value=getattr(result, bound))
        else:
            nothing = Result(self.problem, "failed", message=ending)
            result = min(self._useful.values(), key=_rank, default=nothing)
            ending = "" if ending in result.message else ending
        notes = [
            found.message if found.status == "bound" else f"no {bound} bound: {found.message}"
            for bound, found in self._useful.items()
            if bound not in self._best and found is not result
        ]
        notes += [
            f"the last solve for the {bound} bound was of no use: {found.message}"
            for bound, found in self._last.items()
            if bound in self._best and found.status != "bound" and not ending
        ]
        words = [ending, result.message, *notes]
        return replace(result, message="; ".join(dict.fromkeys(filter(None, words))))

    def _pair(self) -> Result:
        """The two bounds, with the X of one and the y of the other as their certificates."""
        names = ("upper", "lower") if self.problem.sign > 0 else ("lower", "upper")
        primal, dual = (self._best[name].point for name in names)
        assert primal is not None and dual is not None
        point = replace(dual, x=primal.x, faces=dual.faces or primal.faces)
        first, second = self._best[self.stated], self._best[names[self.stated == names[0]]]
        return replace(
            first,
            status="bound",
            message="a feasible point on each side of the original problem gives the bracket",
            value=getattr(self, self.stated),
            lower=self.lower,
            upper=self.upper,
            point=point,
            errors=check(self.problem, point).errors,
            stages=first.stages + tuple(s for s in second.stages if s not in first.stages),
        )


def judged(chain: Reduction, point: Point, bound: str, settings: Settings) -> Result:
    """Check a point of `chain.problem` that should be feasible on the side that gives `bound`."""
    steps = (*chain.steps, Step("point", chain.problem, None, bound=bound))
    return judge(Reduction(chain.original, steps), point, settings.tolerance)


def reported(result: Result, report: Result) -> Result:
    """`result`, with the solver and the stages of `report`."""
    return replace(
        result,
        solver=report.solver,
        blocks=report.blocks,
        constraints=report.constraints,
        stages=report.stages,
    )


def _rank(result: Result) -> int:
    return ("bound", "inaccurate", "failed").index(result.status)
