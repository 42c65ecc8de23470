"""The best bounds so far, and the result that they make together."""

from __future__ import annotations

import logging
import math
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

from symdss.core.point import Point
from symdss.core.problem import Problem
from symdss.core.reduction import Reduction, Step
from symdss.pipeline.results.result import Result
from symdss.pipeline.settings import Settings
from symdss.pipeline.solving.verdict import judge

log = logging.getLogger(__name__)

_FINAL = ("optimal", "infeasible", "unbounded")
_OWN_STAGES = ("cover", "basis", "approximate", "presolve", "solve", "check")


class Round(NamedTuple):
    """The best bracket after so many refinements, the time until then, and the cones in use."""

    iteration: int
    lower: float
    upper: float
    seconds: float
    cones: str


class Bracket:
    """Collects checked results. `final` is set once one of them, or a pair, settles the problem."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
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
    def empty(self) -> bool:
        return not self._best and self.final is None

    def add(self, bound: str, result: Result) -> None:
        # The decompositions are part of every chain, but were done once.
        shared = bool(self._last)
        self._seconds.update(
            {k: v for k, v in result.seconds.items() if k in _OWN_STAGES or not shared}
        )
        self._last[bound] = result
        if result.status in _FINAL:
            self.final, self.lower, self.upper = result, result.lower, result.upper
            return
        self._useful[bound] = min(result, self._useful.get(bound, result), key=_rank)
        if result.lower > self.lower:
            self._best["lower"], self.lower = result, result.lower
        if result.upper < self.upper:
            self._best["upper"], self.upper = result, result.upper
        if self.gap <= 10 * self.settings.tolerance and (pair := self._pair()).status in _FINAL:
            self.final, self.lower, self.upper = pair, pair.lower, pair.upper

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
            result = min(self._useful.values(), key=_rank)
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
        """Check the X of one bound with the y of the other: they are the two certificates."""
        problem = self.problem
        names = ("upper", "lower") if problem.sign > 0 else ("lower", "upper")
        primal, dual = (self._best[name] for name in names)
        assert primal.point is not None and dual.point is not None
        point = Point(primal.point.x, dual.point.y, signs=dual.point.signs)
        stated = "upper" if problem.sense == "min" else "lower"
        chain = Reduction(problem, (Step("pair", problem, None, bound=stated),))
        result = judge(chain, point, self.settings.tolerance)
        if result.status == "bound":
            message = "a feasible point on each side of the original problem gives the bracket"
            result = replace(result, message=message, lower=self.lower, upper=self.upper)
            result = replace(result, value=getattr(self, stated))
        elif result.status != "optimal":
            message = "the two bounds cross, so one of them is inaccurate; rescale the data"
            result = replace(result, message=message)
        first, second = self._best[stated], self._best[names[stated == names[0]]]
        return replace(
            result,
            solver=first.solver,
            blocks=first.blocks,
            constraints=first.constraints,
            stages=first.stages + tuple(s for s in second.stages if s not in first.stages),
        )


def _rank(result: Result) -> int:
    return ("bound", "inaccurate", "failed").index(result.status)
