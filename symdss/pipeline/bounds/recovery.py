"""Checked bounds from the iterates of a solve that did not finish."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from symdss import deadline
from symdss.core.point import Point
from symdss.core.reduction import Reduction
from symdss.machine import require_memory
from symdss.pipeline.bounds.bracket import Bracket, judged, reported
from symdss.pipeline.bounds.repair import Repair
from symdss.pipeline.results.result import Result
from symdss.pipeline.results.stages import Stage
from symdss.pipeline.solving.threads import suited_to
from symdss.reductions.approximate import restricts_primal
from symdss.tolerances import CANCELLATION

_BYTES = 200.0  # for each coordinate of a point, through its repair and its check
# The solvers get the whole time limit. The repair of their last iterate may overrun it by this
# share, or by these seconds if they are more, since without it their work is lost.
_GRACE_SHARE, _GRACE_SECONDS = 0.1, 2.0
# A margin above the rounding errors of the point's size. Without one, the huge iterates of a weakly
# infeasible problem could pass for feasible.
_CLEARANCE = CANCELLATION
_KEPT = 3  # iterates: a solver that stalls may have spoilt its last two


class Recovery:
    """Repairs points on the original problem, checks them, and adds their bounds to a bracket."""

    def __init__(self, bracket: Bracket, bounds: list[str]) -> None:
        problem = bracket.problem
        # Where one side has no objective, zero is feasible on the other, and its bound is no news.
        objective = {True: problem.b.any(), False: problem.c_sparse.nnz > 0}
        self.bracket = bracket
        self.bounds = [bound for bound in bounds if objective[restricts_primal(problem, bound)]]
        left = bracket.settings.remaining
        self._end = time.perf_counter() + left + max(_GRACE_SHARE * left, _GRACE_SECONDS)
        self.iterates: deque[tuple[Reduction, Point]] = deque(maxlen=_KEPT)
        self._repair = Repair(problem, _CLEARANCE)
        self._reduced_repair = self._repair

    @contextmanager
    def overtime(self) -> Iterator[None]:
        """Let the enclosed work run a little past the time limit."""
        with deadline.suspended(), deadline.within(self._end - time.perf_counter()):
            yield

    def observe(self, chain: Reduction, point: Point) -> None:
        """Keep a solver's iterate, a point of `chain.problem`, in case the solve is stopped."""
        if not point.ray:
            self.iterates.append((chain, point))

    def recover(self, report: Result, bounds: Sequence[str] | None = None) -> None:
        """Offer the iterates that were kept, the latest first, until each side has a bound."""
        wanted = [bound for bound in self.bounds if bounds is None or bound in bounds]
        while self.iterates and wanted:
            found = self.offer(*self.iterates.pop(), report, wanted)
            wanted = [bound for bound in wanted if bound not in found]
        self.iterates.clear()

    def offer_origin(self, chain: Reduction, report: Result) -> list[str]:
        """Offer the zero point, whose repair gives the bounds that need no solver."""
        problem = chain.problem
        require_memory(_BYTES * problem.cones.dim, "a point of the problem")
        origin = Point(np.zeros(problem.cones.dim), np.zeros(problem.constraints))
        return self.offer(chain, origin, report)

    def offer(
        self, chain: Reduction, point: Point, report: Result, bounds: Sequence[str] | None = None
    ) -> list[str]:
        """Add the `bounds` that a point of `chain.problem` gives once repaired, and name them.

        `report` says which stages and which solver the point came from.
        """
        start, problem, bracket = time.perf_counter(), self.bracket.problem, self.bracket
        with suited_to(problem), self.overtime():
            lifted, found = chain.lift(point), []
            for bound in bounds or self.bounds:
                primal = restricts_primal(problem, bound)
                if side := self._feasible(chain, point, lifted, primal):
                    lifted = replace(lifted, x=side.x) if primal else replace(side, x=lifted.x)
                    found.append(bound)
            results = (judged(problem, lifted, bound, bracket.settings) for bound in found)
            result = next((r for r in results if r.status in ("bound", "optimal")), None)
        if result is None:
            return []
        seconds = time.perf_counter() - start
        note = "a feasible point for " + " and for ".join(f"the {bound} bound" for bound in found)
        stage = Stage("repair", repr(problem.cones), problem.constraints, seconds, note)
        report = replace(report, stages=(*report.stages, stage))
        bracket.spend({"repair": seconds})
        bracket.add(found[0], reported(result, report))
        return [bound for bound in found if np.isfinite(getattr(result, bound))]

    def _feasible(
        self, chain: Reduction, point: Point, lifted: Point, primal: bool
    ) -> Point | None:
        """A point of the original problem that is feasible on one side."""
        if (found := _repaired(self._repair, lifted, primal)) or not chain.changed:
            return found
        # The reduced problem may have an interior point where the original has none.
        if self._reduced_repair.problem is not chain.problem:
            self._reduced_repair = Repair(chain.problem, _CLEARANCE)
        flipped = chain.problem.form != chain.original.form
        found = _repaired(self._reduced_repair, point, primal != flipped)
        return found and chain.lift(found)


def _repaired(repair: Repair, point: Point, primal: bool) -> Point | None:
    if not primal:
        return repair.dual(point)
    x = repair.primal(point.x)
    return None if x is None else replace(point, x=x)
