"""A second look at a solve that may have met a problem with no interior point."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile

from symdss import deadline
from symdss.core.reduction import Reduction
from symdss.errors import LimitError
from symdss.pipeline.planning.plan import plan
from symdss.pipeline.settings import Settings
from symdss.pipeline.solving.regularity import has_interior, is_regular
from symdss.pipeline.solving.verdict import Verdict, described, verdict
from symdss.reductions.presolve.faces import faces

_FINAL = ("optimal", "infeasible", "unbounded")
_AGREEMENT = 10.0  # two values that each passed the check may be this many tolerances apart

Solve = Callable[[Reduction], Verdict]


def reconsidered(reduction: Reduction, first: Verdict, settings: Settings, solve: Solve) -> Verdict:
    """The verdict on a chain, after a thorough search for faces if the solve looks ill-posed.

    `solve` solves a chain as it stands. The stated side is restricted first, since only that is
    sure to keep the user's value.
    """
    best, chain = first, reduction
    with suppress(deadline.OutOfTime, LimitError):
        for start, rest in _starts(reduction, settings):
            if not _in_doubt(chain, best) or settings.remaining <= 0:
                break
            chain, best = _on_faces(start, chain, best, rest, solve)
    return _unless_unbounded_in_the_limit(chain, best)


def _starts(reduction: Reduction, settings: Settings) -> Iterator[tuple[Reduction, Settings]]:
    """Where in a chain to look for faces, and the settings for what follows.

    Symmetry can make an exposing vector diagonal, and can also mix up one that was. Cliques hide
    that a row is semidefinite, so the search stays before those.
    """
    early = tuple(takewhile(lambda step: step.name in ("faces", "units"), reduction.steps))
    late = tuple(takewhile(lambda step: step.name != "sparsify", reduction.steps))
    symmetric = any(step.name == "symmetrize" and step.lift is not None for step in late)
    if symmetric and settings.group is None:
        yield Reduction(reduction.original, early), settings
    yield Reduction(reduction.original, late), replace(settings, symmetry=False, group=None)


def _in_doubt(reduction: Reduction, found: Verdict) -> bool:
    problem, result = reduction.problem, found.result
    if reduction.bound or not problem.cones.curved.any():
        return False
    if result.status == "unbounded":
        return not has_interior(problem, problem.form)
    return result.status != "infeasible"


def _on_faces(
    start: Reduction, reduction: Reduction, first: Verdict, settings: Settings, solve: Solve
) -> tuple[Reduction, Verdict]:
    """The best verdict and its chain, after the faces that `start` has on either side."""
    best, stated = first, start.problem.form

    def restricted(side: str) -> Reduction | None:
        """One side on its face, unless there is none or the best point is beyond doubt."""
        optimal = best.result.status == "optimal"
        chain = start.then(faces, side, thorough=not optimal)
        if chain.problem is start.problem:
            return None
        regular = optimal and best.point and is_regular(reduction.problem, best.point, best.error)
        return None if regular else chain

    def planned(chain: Reduction) -> Reduction:
        return chain.then(lambda problem: plan(problem, settings).reduced)

    if (chain := restricted(stated)) is not None:
        start, chain = chain, planned(chain)
        second = solve(chain)
        if second.result.status in _FINAL or second.rank < first.rank:
            reduction, best = chain, _after(first, second)
    other = "dual" if stated == "primal" else "primal"
    if best.result.status not in ("infeasible", "unbounded") and (chain := restricted(other)):
        chain = planned(chain)
        best = _against_relaxation(chain, best, settings, solve)
        reduction = chain if best.result.status == "unbounded" else reduction
    return reduction, best


def _after(first: Verdict, second: Verdict) -> Verdict:
    """The second verdict, with the time that the first one took."""
    seconds = dict(second.result.seconds)
    for name in ("solve", "check"):
        seconds[name] = seconds.get(name, 0.0) + first.result.seconds.get(name, 0.0)
    return second._replace(result=replace(second.result, seconds=seconds))


def _against_relaxation(
    chain: Reduction, first: Verdict, settings: Settings, solve: Solve
) -> Verdict:
    """Compare with a chain that restricts the multiplier's side, and so relaxes the stated one.

    If the relaxation has an interior point, so has the problem, and their values are equal. The
    value may then be approached only by points too large to compute.
    """
    problem, tolerance, claim = chain.problem, settings.tolerance, first.result
    own = solve(Reduction(problem))
    result, value = own.result, own.result.value
    if result.status == "failed" or own.point is None:
        return first
    slack = _AGREEMENT * max(tolerance, own.error) * (1 + abs(value)) if math.isfinite(value) else 0
    agrees = claim.lower - slack <= value <= claim.upper + slack
    if agrees and claim.status == "optimal":
        return first
    if result.status in _FINAL and has_interior(problem, problem.form, own.point):
        lifted = verdict(chain, own.point, tolerance)
        if lifted.result.status == result.status:
            stages = lifted.result.stages + result.stages[1:]
            answer = replace(lifted.result, solver=result.solver, stages=stages)
            return _after(first, lifted._replace(result=answer))
    if agrees:
        return first
    message = (
        f"the problem is ill-posed: a point with the value {claim.value:.8g} has small errors, but "
        f"on the face of the cone that holds its multiplier the optimum is {value:.8g}, which may "
        "not be attained"
    )
    # A relaxation bounds a minimum from below, and a maximum from above.
    minimum = chain.original.sense == "min"
    lower, upper = (result.lower, math.inf) if minimum else (-math.inf, result.upper)
    claim = replace(claim, status="inaccurate", message=message, lower=lower, upper=upper)
    return first._replace(result=claim)


def _unless_unbounded_in_the_limit(reduction: Reduction, found: Verdict) -> Verdict:
    """A ray that holds to a tolerance shows a problem unbounded only under Slater's condition."""
    problem = reduction.problem
    if found.result.status != "unbounded" or has_interior(problem, problem.form):
        return found
    if reduction.bound and has_interior(faces(problem).problem, problem.form):
        return found
    message = (
        "the problem is ill-posed: a direction improves the objective within the tolerance, but "
        "there is no interior point, and no face of the cone that holds the feasible ones was found"
    )
    result = described(reduction, "inaccurate", message)
    kept = {name: getattr(found.result, name) for name in ("solver", "seconds", "stages")}
    return Verdict(replace(result, **kept), None, 0.0)
