"""Solve a reduced problem as it stands: run what the policy asks for, and check each answer."""

from __future__ import annotations

import logging
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from symdss import backends, deadline
from symdss.backends import Outcome
from symdss.backends.cost import Shape
from symdss.backends.registry import load
from symdss.core.check import check
from symdss.core.cones import Cones
from symdss.core.point import Point
from symdss.core.problem import Problem, derived, spread
from symdss.core.reduction import Reduction
from symdss.errors import LimitError
from symdss.linalg.types import Sparse
from symdss.pipeline.planning import routes
from symdss.pipeline.planning.shape import shape_of
from symdss.pipeline.results.stages import Stage
from symdss.pipeline.settings import Settings
from symdss.pipeline.solving import threads
from symdss.pipeline.solving.illposed import reconsidered
from symdss.pipeline.solving.policy import Budget, Policy, Run
from symdss.pipeline.solving.trivial import by_inspection
from symdss.pipeline.solving.verdict import Verdict, described, no_bound, verdict
from symdss.reductions.presolve import independent
from symdss.reductions.presolve.rows import without_empty_rows
from symdss.reductions.rewrite.signs import explicit_signs

log = logging.getLogger(__name__)

_STAGE_OF = {"rows": "presolve", "free": "presolve", "components": "presolve"}


def attempt(
    reduction: Reduction,
    settings: Settings,
    shape: Shape | None = None,
    budget: Budget | None = None,
) -> Verdict:
    """The best checked answer to `reduction.original` that its reduced problem gives.

    A plan gives the `shape` of its problem, whose rows and free columns are independent. Attempts
    that belong to one solve share a `budget`. A limit of time or memory gives a verdict too.
    """
    budget = budget or Budget()
    first = _as_it_stands(reduction, settings, shape, budget)
    with settings.enforced():
        return reconsidered(
            reduction, first, settings, lambda chain: _as_it_stands(chain, settings, None, Budget())
        )


def _as_it_stands(
    reduction: Reduction, settings: Settings, shape: Shape | None, budget: Budget
) -> Verdict:
    def judge(point: Point) -> Verdict:
        found = verdict(reduction, point, settings.tolerance)
        if settings.confirm and found.result.status == "optimal" and found.result.point:
            return found._replace(error=max(found.error, settings.confirm(found.result.point)))
        return found

    seconds: dict[str, float] = defaultdict(float)
    for step in reduction.steps:
        seconds[_STAGE_OF.get(step.name, step.name)] += step.seconds
    with settings.enforced():
        search = _Search(reduction, judge, settings, seconds)
        best = search.solve(reduction.problem, shape, budget)
        if best.result.status == "unbounded":
            best = _confirm_unbounded(reduction, best, settings, seconds)
    stages = (*best.result.stages, *search.lines)
    return best._replace(result=replace(best.result, stages=stages, seconds=dict(seconds)))


class _Search:
    """The runs on one problem: the `best` verdict so far, and a line of the report for each."""

    def __init__(
        self,
        reduction: Reduction,
        judge: Callable[[Point], Verdict],
        settings: Settings,
        seconds: dict[str, float],
    ) -> None:
        self.reduction, self.judge, self.settings = reduction, judge, settings
        self.seconds = seconds
        self.best = Verdict(described(reduction, "failed", ""))
        self.lines: list[Stage] = []
        self.failures: list[str] = []

    def solve(self, problem: Problem, shape: Shape | None, budget: Budget) -> Verdict:
        """Solve a problem whose points `judge` takes."""
        advice = "try another solver"
        try:
            with self._timed("presolve"), threads.suited_to(problem):
                clean = Reduction(problem).then(explicit_signs)
                clean = clean if shape else clean.then(independent)
            self._follow_policy(clean, shape, budget)
        except (LimitError, MemoryError) as limit:
            advice = str(limit) or "out of memory"
        except deadline.OutOfTime:
            return self._late()
        if self.best.result.status != "failed":
            return self.best
        message = "; ".join(dict.fromkeys([*self.failures, advice]))
        return Verdict(described(self.reduction, "failed", message))

    def _follow_policy(self, clean: Reduction, shape: Shape | None, budget: Budget) -> None:
        tolerance = self.settings.tolerance
        while (point := by_inspection(clean.problem)) is not None:
            self._record("presolve", clean, Outcome(point, ""), 0.0)
            if self.best.error <= tolerance:
                return
            # Nearly dependent rows can seem to contradict each other. The check says they do not.
            if not (rest := without_empty_rows(clean.problem)).changed:
                return
            clean, shape = replace(clean, steps=clean.steps + rest.steps), None
        policy = Policy(shape or shape_of(clean.problem), self.settings, budget)
        run = policy.first(clean.problem)
        while run is not None:
            deadline.check()
            began, by_the_user = time.perf_counter(), deadline.remaining() <= budget.left
            with self._timed("solve"):
                with threads.suited_to(clean.problem):
                    chain = clean.then(routes.prepare, run.route)
                outcome = self._run(run, chain, budget.left)
            seconds = time.perf_counter() - began
            if policy.abandons(run, outcome):  # its point is not worth a check
                outcome = replace(outcome, point=None)
            self._record(run.route.solver, chain, outcome, seconds)
            if outcome.timed_out and by_the_user and self.best.error > tolerance:
                raise deadline.OutOfTime
            run = policy.after(run, outcome, seconds, self.best)
        if policy.refusal is not None:
            raise policy.refusal

    def _run(self, run: Run, chain: Reduction, seconds: float) -> Outcome:
        problem, solver, observer = chain.problem, run.route.solver, self.settings.observer
        if (point := by_inspection(problem)) is not None:
            return Outcome(point, "")
        log.info("%s: solving %s, as %s", solver, problem, run.reason)
        whole = Reduction(self.reduction.original, self.reduction.steps + chain.steps)
        load(solver)  # it may bring a BLAS of its own
        with threads.for_solver(problem) as adjust:

            def observe(point: Point) -> None:
                adjust()
                if observer is not None:
                    observer(whole, point)

            limit = None if math.isinf(seconds) else seconds
            options = replace(run.options, time_limit=limit, callback=observe, threads=adjust())
            outcome = backends.run(solver, problem, options)
        if observer is not None and outcome.point is not None:
            observer(whole, outcome.point)
        return outcome

    def _record(self, solver: str, chain: Reduction, outcome: Outcome, seconds: float) -> None:
        """Lift and check an outcome of `chain.problem`, and keep it if it is the best."""
        word = message = outcome.message
        if outcome.point is not None:
            log.info("lifting and checking")
            original = self.reduction.original
            with self._timed("check"), threads.suited_to(original), deadline.suspended():
                found = self.judge(chain.lift(outcome.point))
            word, message = found.result.status, found.result.message
            if found.rank < self.best.rank:
                self.best = found._replace(result=replace(found.result, solver=solver))
        log.info("%s: %s (%s)", solver, word, outcome.message)
        problem = chain.problem
        self.lines.append(Stage(solver, repr(problem.cones), problem.constraints, seconds, word))
        self.failures.append(f"{solver}: {message}")

    def _late(self) -> Verdict:
        """The best verdict when time has run out, which its message then says."""
        best, result = self.best, self.best.result
        if result.status == "failed":
            message = f"{deadline.ran_out()}; raise it, or ask for bounds with cone='auto'"
            return best._replace(result=described(self.reduction, "failed", message))
        if best.error <= self.settings.tolerance or result.status == "optimal":
            return best
        message = f"{deadline.ran_out()}; {result.message}"
        return best._replace(result=replace(result, message=message))

    @contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[stage] += time.perf_counter() - start


def _confirm_unbounded(
    reduction: Reduction, claim: Verdict, settings: Settings, seconds: dict[str, float]
) -> Verdict:
    """An improving ray shows a problem unbounded only if it has a feasible point: look for one."""
    problem, original = reduction.problem, reduction.original
    if problem.form == "primal":
        # The least trace, since with no cost the dual has no interior, which some solvers need.
        aimless = derived(problem, c=_trace(problem.cones))
    else:
        aimless = derived(problem, b=0 * problem.b)

    def judge(point: Point) -> Verdict:
        if point.ray:
            return verdict(reduction, point, settings.tolerance)
        error = getattr(check(original, reduction.lift(point)), original.form)
        if error <= settings.tolerance:
            return claim
        return Verdict(described(reduction, "failed", f"infeasible by {error:.1e}"))

    search = _Search(reduction, judge, replace(settings, observer=None), seconds)
    found = search.solve(aimless, None, Budget())
    if found.result.status != "failed":
        return found
    if reduction.bound:
        return Verdict(no_bound(reduction), claim.point, 0.0)
    message = "the problem is unbounded or infeasible: a ray improves the objective, but no "
    return Verdict(described(reduction, "failed", message + "feasible point was found"))


def _trace(cones: Cones) -> Sparse:
    """The identity of the cone, as one row."""
    positions = cones.identity(np.ones(len(cones), dtype=bool))
    return spread(sp.csr_array(np.ones((1, len(positions)))), positions, cones.dim)
