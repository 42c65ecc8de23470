"""Reduce, solve, lift and check."""

from __future__ import annotations

import logging
from collections import Counter
from dataclasses import replace
from typing import Any

from symdss.core.check import TOLERANCE
from symdss.core.problem import Problem
from symdss.errors import InputError
from symdss.pipeline.planning import routes
from symdss.pipeline.planning.plan import decomposed, plan, priced
from symdss.pipeline.results.reduced import Reduced, Solvable, as_reduced
from symdss.pipeline.results.result import Result
from symdss.pipeline.settings import Settings
from symdss.pipeline.solving.attempt import attempt
from symdss.pipeline.solving.threads import suited_to

log = logging.getLogger(__name__)


def solve(
    source: Solvable,
    solver: str | None = None,
    *,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    symmetry: bool | None = None,
    sparsity: bool | None = None,
    group: Any = None,
    seed: int = 0,
    cone: Any = None,
    bound: str = "both",
    psd_up_to: int = 0,
    refine: int = 0,
    gap: float | None = None,
) -> Result:
    settings = Settings(solver, tolerance, time_limit, symmetry, sparsity, group, seed)
    reduced = as_reduced(source)
    model, given = reduced.model, isinstance(source, Reduced)
    settings = replace(settings, confirm=getattr(model, "error", None))
    if given and (symmetry or sparsity or group is not None):
        raise InputError("a Reduced is solved as it stands: call symmetrize or sparsify on it")
    if cone is None and reduced.bound is None:
        if refine or gap is not None or psd_up_to or bound != "both":
            raise InputError("bound, psd_up_to, refine and gap need a cone; cone='auto' picks one")
        result = attempt(reduced, settings).result if given else _exact(reduced.original, settings)
    else:
        from symdss.pipeline.bounds.tighten import solve_bounds

        if not given:
            reduced = decomposed(reduced.original, settings)
        result = solve_bounds(
            reduced, settings, cone=cone, bound=bound, psd_up_to=psd_up_to, refine=refine, gap=gap
        )
    result = replace(result, tolerance=tolerance)
    if model is not None:
        result = model.finish(result)
    return replace(result, seconds=result.seconds | {"total": settings.elapsed})


def _exact(problem: Problem, settings: Settings) -> Result:
    """Solve the planned chain; if the check fails, the less reduced ones."""
    with suited_to(problem):
        chosen = plan(problem, settings)
    log.info("%s", chosen.reason)
    planning = settings.elapsed - sum(step.seconds for step in chosen.reduced.steps)
    best = attempt(chosen.reduced, settings, chosen.shape)
    seconds = Counter({"plan": max(planning, 0.0)} | best.result.seconds)
    for fallback in chosen.fallbacks:
        if best.error <= settings.tolerance or settings.remaining <= 0:
            break
        if priced(fallback, settings).seconds > routes.patience(chosen.seconds, best.error):
            break
        found = attempt(fallback, settings.for_retry())
        seconds.update({k: v for k, v in found.result.seconds.items() if k in ("solve", "check")})
        best = found if found.rank < best.rank else best
    return replace(best.result, seconds=dict(seconds))
