"""Plan the exact reductions of a problem, and solve what they leave."""

from __future__ import annotations

import logging
from collections import Counter
from dataclasses import replace

from symdss.core.problem import Problem
from symdss.pipeline.planning.plan import Plan, plan, priced
from symdss.pipeline.results.result import Result
from symdss.pipeline.settings import Settings
from symdss.pipeline.solving.attempt import attempt
from symdss.pipeline.solving.policy import Budget
from symdss.pipeline.solving.threads import suited_to

log = logging.getLogger(__name__)


def planned(problem: Problem, settings: Settings) -> Plan:
    """The reductions and the solver that are predicted to be fastest."""
    with settings.enforced(), suited_to(problem):
        chosen = plan(problem, settings)
    log.info("%s", chosen.reason)
    return chosen


def solve_exactly(problem: Problem, settings: Settings, chosen: Plan | None = None) -> Result:
    """Solve the planned chain; if the check fails, the less reduced ones."""
    chosen = chosen or planned(problem, settings)
    planning = settings.elapsed - sum(step.seconds for step in chosen.reduced.steps)
    budget = Budget()
    best = attempt(chosen.reduced, settings, chosen.shape, budget)
    seconds = Counter({"plan": max(planning, 0.0)} | best.result.seconds)
    for fallback in chosen.fallbacks:
        if best.error <= settings.tolerance or settings.remaining <= 0:
            break
        if not budget.admits(priced(fallback, settings).seconds, best.error):
            break
        found = attempt(fallback, settings, None, budget)
        seconds.update({k: v for k, v in found.result.seconds.items() if k in ("solve", "check")})
        best = found if found.rank < best.rank else best
    return replace(best.result, seconds=dict(seconds))
