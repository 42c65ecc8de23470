"""Solve a reduced problem as it stands, going from solver to solver until the check passes."""

from __future__ import annotations

import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from symdss import backends
from symdss.backends.interface import Options, Outcome
from symdss.core.check import check
from symdss.core.cones import FREE, SOC, Cones
from symdss.core.point import Point
from symdss.core.problem import Problem, derived, spread
from symdss.core.reduction import Reduction
from symdss.errors import LimitError
from symdss.linalg.types import Sparse, ranges
from symdss.pipeline.planning import routes
from symdss.pipeline.planning.shape import Shape, shape_of
from symdss.pipeline.results.reduced import Stage
from symdss.pipeline.settings import Settings
from symdss.pipeline.solving.threads import suited_to
from symdss.pipeline.solving.trivial import by_inspection
from symdss.pipeline.solving.verdict import Verdict, described, no_bound, verdict
from symdss.reductions.presolve import eliminate_free, independent_rows
from symdss.reductions.presolve.rows import without_empty_rows
from symdss.reductions.presolve.scale import rebalance
from symdss.reductions.rewrite.signs import explicit_signs

log = logging.getLogger(__name__)

_STAGE_OF = {"rows": "presolve", "free": "presolve", "components": "presolve"}
_OPINIONS = 2  # further runs that may overturn a narrow ray with a solution
_SPARE = 30.0  # a solver stops at a whole iteration, often well inside what it was asked for


def attempt(reduction: Reduction, settings: Settings, shape: Shape | None = None) -> Verdict:
    """The best checked answer to `reduction.original` that its reduced problem gives.

    A plan gives the `shape` of its problem, whose rows and free columns are independent.
    """
    seconds: Counter[str] = Counter()
    for step in reduction.steps:
        seconds[_STAGE_OF.get(step.name, step.name)] += step.seconds  # type: ignore[assignment]

    def judge(point: Point) -> Verdict:
        found = verdict(reduction, point, settings.tolerance)
        if settings.confirm and found.result.status == "optimal" and found.result.point:
            return found._replace(error=max(found.error, settings.confirm(found.result.point)))
        return found

    best, lines = _search(reduction, reduction.problem, judge, settings, seconds, shape)
    if best.result.status == "unbounded":
        best = _confirm_unbounded(reduction, best, settings, seconds)
    result = replace(best.result, stages=best.result.stages + lines, seconds=dict(seconds))
    return best._replace(result=result)


@contextmanager
def _timed(seconds: Counter[str], name: str) -> Iterator[None]:
    start = time.perf_counter()
    try:
        yield
    finally:
        seconds[name] += time.perf_counter() - start  # type: ignore[assignment]


def _search(
    reduction: Reduction,
    problem: Problem,
    judge: Callable[[Point], Verdict],
    settings: Settings,
    seconds: Counter[str],
    shape: Shape | None = None,
) -> tuple[Verdict, tuple[Stage, ...]]:
    """The best verdict over the routes, and a line of the report for each one tried."""
    best: Verdict | None = None
    lines, failures = [], []

    def error() -> float:
        return math.inf if best is None else best.error

    try:
        with _timed(seconds, "presolve"):
            clean = Reduction(problem).then(explicit_signs)
            if shape is None:
                clean = clean.then(independent_rows).then(eliminate_free)
        for solver, solved, outcome, took in _runs(clean, shape, settings, seconds, error):
            log.info("lifting and checking")
            with _timed(seconds, "check"), suited_to(reduction.original):
                found = None if outcome.point is None else judge(outcome.point)
            word = outcome.message if found is None else found.result.status
            log.info("%s: %s", solver, word)
            lines.append(Stage(solver, repr(solved.cones), solved.constraints, took, word))
            failures.append(f"{solver}: {word if found is None else found.result.message}")
            if found is not None and (best is None or found.rank < best.rank):
                best = found._replace(result=replace(found.result, solver=solver))
            doubted = best and not best.firm and solver != "presolve" and len(lines) <= _OPINIONS
            if (error() <= settings.tolerance and not doubted) or outcome.timed_out:
                break
    except (LimitError, MemoryError) as limit:
        failures.append(str(limit) or "out of memory")
    late = settings.remaining <= 0 and error() > settings.tolerance
    if best is None or best.result.status == "failed" or (late and best.result.status != "bound"):
        message = "; ".join(dict.fromkeys(failures)) + "; try another solver, or rescale the data"
        if late:
            message = (
                f"the time limit of {settings.time_limit:g} s ran out; raise it, or ask for "
                "bounds with a cheaper cone"
            )
        elif not lines:
            message = failures[0]
        best = Verdict(described(reduction, "failed", message))
    return best, tuple(lines)


def _runs(
    clean: Reduction,
    shape: Shape | None,
    settings: Settings,
    seconds: Counter[str],
    error: Callable[[], float],
) -> Iterator[tuple[str, Problem, Outcome, float]]:
    """Run each route in turn: its solver, the problem it saw, its lifted point, and its time.

    `error()` is that of the best answer so far, which decides how much more is worth trying.
    """
    if (point := by_inspection(clean.problem)) is not None:
        yield "presolve", clean.problem, Outcome(clean.lift(point), ""), 0.0
        # Nearly dependent rows can seem to contradict each other. The check has said they do not.
        if (rest := without_empty_rows(clean.problem)).changed:
            yield from _runs(clean.then(lambda _: rest), None, settings, seconds, error)
        return
    ranked, spent = routes.ranked(shape or shape_of(clean.problem), settings), 0.0
    waiting = _schedule(list(routes.ladder(ranked, clean.problem)))
    guess: Point | None = None
    for count, (route, guided) in enumerate(waiting):
        if count == 1:
            settings = settings.for_retry()
        if settings.remaining <= 0:
            return
        before, start = error(), time.perf_counter()
        if count and spent + route.cost.seconds > routes.patience(ranked[0].cost.seconds, before):
            continue
        if guided and guess is None:
            continue
        spent += route.cost.seconds
        with _timed(seconds, "solve"):
            chain = Reduction(clean.problem)
            if guided:
                chain = chain.then(rebalance, guess)
            chain = chain.then(routes.prepare, route)
            log.info("%s: solving %s", route.solver, chain.problem)
            outcome = _run(chain.problem, route, settings)
            if point := outcome.point and chain.lift(outcome.point):
                outcome = replace(outcome, point=clean.lift(point))
        yield route.solver, chain.problem, outcome, time.perf_counter() - start
        if point and not point.ray and error() < before:
            guess = point
        if not count and outcome.converged and 0 < error() < math.inf:
            # The lift adds up the errors of many cliques. Ask again for what it took away.
            loss = _SPARE * error() / settings.tolerance
            waiting.insert(1, (replace(route, accuracy=route.accuracy / loss), False))


def _schedule(ladder: list[routes.Route]) -> list[tuple[routes.Route, bool]]:
    """The routes, each with whether it is guided: run in the units of the best point so far."""
    plain = [(route, False) for route in ladder]
    guided = [(replace(route, scaling="rows"), True) for route in ladder[:2]]
    return plain[:2] + guided + plain[2:] + guided


def _run(problem: Problem, route: routes.Route, settings: Settings) -> Outcome:
    if (point := by_inspection(problem)) is not None:
        return Outcome(point, "")
    limit = None if math.isinf(settings.remaining) else max(settings.remaining, 1e-3)
    options = Options(accuracy=max(route.accuracy * settings.tolerance, 1e-13), time_limit=limit)
    return backends.run(route.solver, problem, options)


def _confirm_unbounded(
    reduction: Reduction, claim: Verdict, settings: Settings, seconds: Counter[str]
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

    found, _ = _search(reduction, aimless, judge, settings, seconds)
    if found.result.status != "failed":
        return found
    if reduction.bound:
        return Verdict(no_bound(reduction), claim.point, 0.0)
    message = "the problem is unbounded or infeasible: a ray improves the objective, but no "
    return Verdict(described(reduction, "failed", message + "feasible point was found"))


def _trace(cones: Cones) -> Sparse:
    """The identity of the cone, as one row."""
    counts = np.select([cones.kind == FREE, cones.kind == SOC], [0, 1], cones.size)
    i = ranges(np.zeros_like(counts), counts)
    positions = cones.position(np.repeat(np.arange(len(cones)), counts), i, i)
    return spread(sp.csr_array(np.ones((1, len(i)))), positions, cones.dim)
