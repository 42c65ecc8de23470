"""Bounds from a first-order solver, which needs no Schur complement.

Its iterates are repaired into bounds. Now and then a short solve with a margin, X >= eps I or
Z >= eps I, gives the repair an interior point near the optimum. A step toward that point costs
about the iterate's distance from the cone times the trace of the other side.
"""

from __future__ import annotations

import copy
import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from symdss import deadline, machine
from symdss.backends import BACKENDS
from symdss.backends.scs import SHORTEST, Restarts, iteration_seconds
from symdss.core.point import Point
from symdss.core.spectrum import violations
from symdss.linalg.rowspace import RowSpace
from symdss.linalg.types import largest
from symdss.pipeline.bounds.bracket import reported
from symdss.pipeline.bounds.margins import WithMargin
from symdss.pipeline.bounds.recovery import Recovery
from symdss.pipeline.planning import routes
from symdss.pipeline.planning.plan import Plan
from symdss.pipeline.results.reduced import Reduced
from symdss.pipeline.results.result import Result
from symdss.pipeline.results.stages import Stage
from symdss.pipeline.settings import Settings
from symdss.pipeline.solving.trivial import by_inspection
from symdss.pipeline.solving.verdict import described, verdict
from symdss.reductions.approximate import restricts_primal
from symdss.reductions.rewrite.signs import explicit_signs

SOLVER = "scs"

_REPAIR_EVERY, _REPAIR_COST = 100, 10  # both in iterations
# The first solve with a margin comes after so many iterations. The next comes after twice as many
# while a side has no bound, and otherwise after four times as many.
_FIRST_MARGIN = 200
_BIASES = (10.0, 100.0, 1000.0)
_FAILURES = 3  # slices that may end without a point
_MOST_ITERATIONS = 20_000  # where no time limit ends the run


def first_order_fits(plan: Plan, settings: Settings, seconds: float) -> bool:
    """Whether SCS is allowed, fits in memory, and has time for a slice on the planned problem."""
    problem = plan.reduced.problem
    return (
        SOLVER in settings.solvers
        and BACKENDS[SOLVER].cost(plan.shape).memory <= machine.memory()
        and 2 * SHORTEST * iteration_seconds(problem) <= seconds
        and by_inspection(problem) is None
    )


class FirstOrder:
    """A run of SCS on the problem that a plan leaves. It can be stopped and resumed."""

    def __init__(self, plan: Plan, recovery: Recovery) -> None:
        self.exact, self.recovery, self.bracket = plan.reduced, recovery, recovery.bracket
        route = routes.Route(SOLVER, BACKENDS[SOLVER].cost(plan.shape))
        self.chain = self.exact.then(explicit_signs).then(routes.prepare, route)
        self.problem, self.solver = self.chain.problem, Restarts(self.chain.problem)
        self._failures, self._repaired_at, self._next_margin = 0, 0, _FIRST_MARGIN
        self._repair_seconds = _REPAIR_COST * self.solver.pace

    def run(self, seconds: float, stop: Callable[[], bool]) -> None:
        """Tighten the bracket for so many seconds, or until `stop()`."""
        solver, before = self.solver, self.solver.seconds
        most = _MOST_ITERATIONS if math.isinf(seconds) else math.inf
        try:
            with deadline.within(seconds):
                while not stop() and self._failures < _FAILURES and solver.iterations < most:
                    if (count := int(min(solver.length, self._affordable()))) < SHORTEST / 2:
                        break
                    self._advance(count)
                if solver.iterations > self._repaired_at and not self.bracket.closed:
                    self._solve_with_margins()
                    self._repair()
        except deadline.OutOfTime:
            pass
        finally:
            self.bracket.spend({"solve": solver.seconds - before})

    def _affordable(self) -> float:
        """The iterations that leave time for a last solve with a margin on each side."""
        solver, left = self.solver, deadline.remaining()
        closing = 2 * (2 * SHORTEST * solver.pace + self._repair_seconds)
        # When time is short from the start, the plain iterations get at least half of it.
        return (
            (left - min(closing, (left + solver.seconds) / 2)) / solver.pace
            if left < math.inf
            else left
        )

    def _advance(self, count: int) -> None:
        """Run one slice, and then whatever is due."""
        found, done = self.solver.advance(count), self.solver.iterations
        if found is not None and (
            found.ray or self.solver.error <= self.bracket.settings.tolerance
        ):
            self._settle(found)
        if found is None or found.ray:
            self._failures += 1
            return
        self.recovery.observe(self.chain, found)
        due = self._repaired_at + max(_REPAIR_EVERY, self._repaired_at // _REPAIR_COST)
        if self.bracket.final is None and done >= due:
            if done >= self._next_margin:
                self._solve_with_margins()
                self._next_margin *= 4 if math.isfinite(self.bracket.gap) else 2
            self._repair()

    def _settle(self, point: Point) -> None:
        """End the search if the check finds this point optimal, or this ray conclusive."""
        bracket = self.bracket
        chain, lifted = self.chain, self.chain.lift(point)
        if not (point.ray or lifted.faces or math.isinf(bracket.gap)):
            # The repairs have shown that the original has interior points, which saves a solve.
            chain, point = Reduced(bracket.problem), lifted
        result = verdict(chain, point, bracket.settings.tolerance).result
        # An improving ray shows a problem unbounded only if it has a feasible point.
        feasible = math.isfinite(getattr(bracket, bracket.stated))
        if result.status in ("optimal", "infeasible", *["unbounded"] * feasible):
            bracket.add(bracket.stated, reported(result, self._report()))
            bracket.record(self._note())

    def _solve_with_margins(self) -> None:
        for bound in self.recovery.bounds:
            if interior := self._interior(restricts_primal(self.bracket.problem, bound)):
                self.recovery.offer(self.chain, interior, self._report(), [bound])

    def _interior(self, primal: bool) -> Point | None:
        """An interior point of one side, near the iterate.

        The margin is the iterate's distance from the cone. Each slice weights that side's residual
        more than the last, until the margin absorbs it.
        """
        if not (margin := self._violation(self.solver.point, primal)):
            return None
        shifted = WithMargin(self.problem, margin * primal, margin * (not primal))
        aside = copy.copy(self.solver)
        for bias in _BIASES:
            if deadline.remaining() < SHORTEST * aside.pace:
                break
            found = aside.branch(shifted.problem, 1 / bias if primal else bias, SHORTEST)
            self.solver.seconds = aside.seconds
            if found is None or found.ray:
                break
            aside.point, interior = found, shifted.lift(found)
            if not self._violation(interior, primal):
                return interior
        return None

    def _violation(self, point: Point, primal: bool) -> float:
        """How far one side of a point lies outside the cone, once it meets its equations."""
        problem = self.problem
        if primal:
            side = np.array(point.x)
            side[self._rows.columns] += self._rows.least_norm(problem.b - problem.A @ side)
        else:
            side = problem.c - problem.A.T @ point.y
        return largest(violations(problem.cones, side)[0])

    @cached_property
    def _rows(self) -> RowSpace:
        return RowSpace(self.problem.A)

    def _repair(self) -> None:
        began = time.perf_counter()
        self.recovery.offer(self.chain, self.solver.point, self._report())
        self.recovery.iterates.clear()
        self.bracket.record(self._note())
        self._repair_seconds, self._repaired_at = (
            time.perf_counter() - began,
            self.solver.iterations,
        )

    def _note(self) -> str:
        return f"{SOLVER}, {self.solver.iterations} iterations"

    def _report(self) -> Result:
        report, problem = described(self.exact, "bound", ""), self.problem
        line = Stage(
            SOLVER, repr(problem.cones), problem.constraints, self.solver.seconds, self._note()
        )
        return replace(report, solver=SOLVER, stages=(*report.stages, line))
