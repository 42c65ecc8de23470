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
from symdss.tolerances import DATA_NOISE

_BYTES = 200.0  # for each coordinate of a point, through its repair and its check
# The solvers get the whole time limit. The repair of their last iterate may overrun it by this
# share plus these seconds, since without it their work is lost.
_GRACE_SHARE, _GRACE_SECONDS = 0.1, 0.7
# This margin, relative to the point's size, lets the check see that a repaired point is interior.
# Without one, the huge iterates of a weakly infeasible problem could pass for feasible.
_CLEARANCE = DATA_NOISE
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
        self._end = time.perf_counter() + left + _GRACE_SHARE * left + _GRACE_SECONDS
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
        # A solve may run others on the side, whose points belong to other problems.
        if not point.ray and chain.original is self.bracket.problem:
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
        problem, wanted = self.bracket.problem, list(self.bounds if bounds is None else bounds)
        with suited_to(problem), self.overtime():
            found = self._add(Reduction(problem), self._repair, chain.lift(point), report, wanted)
            if chain.changed and (missing := [bound for bound in wanted if bound not in found]):
                # The reduced problem may have an interior point where the original has none.
                if self._reduced_repair.problem is not chain.problem:
                    self._reduced_repair = Repair(chain.problem, _CLEARANCE)
                found += self._add(chain, self._reduced_repair, point, report, missing)
        return found

    def _add(
        self, chain: Reduction, repair: Repair, point: Point, report: Result, bounds: list[str]
    ) -> list[str]:
        """Repair a point of `chain.problem`, and add the bounds that then pass the check."""
        start, bracket, repaired = time.perf_counter(), self.bracket, []
        for bound in bounds:
            if feasible := _repaired(repair, point, restricts_primal(chain.problem, bound)):
                point = feasible
                repaired.append(bound)
        # A restriction's other side says nothing about the original problem.
        aims = [bound for bound in repaired if chain.bound in (None, bound)]
        results = (judged(chain, point, bound, bracket.settings) for bound in aims)
        result = next((r for r in results if r.status in ("bound", "optimal")), None)
        seconds = time.perf_counter() - start
        bracket.spend({"repair": seconds})
        if result is None:
            return []
        found = [bound for bound in repaired if np.isfinite(getattr(result, bound))]
        cones, rows = repr(chain.problem.cones), chain.problem.constraints
        line = Stage("repair", cones, rows, seconds, f"{' and '.join(found)} bound")
        bracket.add(aims[0], reported(result, replace(report, stages=(*report.stages, line))))
        return found


def _repaired(repair: Repair, point: Point, primal: bool) -> Point | None:
    if not primal:
        return repair.dual(point)
    x = repair.primal(point.x)
    return None if x is None else replace(point, x=x)
