"""The exact solve if there is time for it, and otherwise the best bounds that there is time for."""

from __future__ import annotations

import logging
import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

from symdss import deadline
from symdss.backends import BACKENDS
from symdss.backends.scs import SHORTEST, iteration_seconds
from symdss.core.reduction import Reduction
from symdss.errors import LimitError
from symdss.pipeline.bounds.adaptive import START, Widening
from symdss.pipeline.bounds.first_order import FirstOrder, first_order_fits
from symdss.pipeline.bounds.goal import Goal, best_found
from symdss.pipeline.bounds.margins import solve_with_margin
from symdss.pipeline.bounds.recovery import Recovery
from symdss.pipeline.bounds.repair import natural_diagonals
from symdss.pipeline.bounds.rounds import run_rounds
from symdss.pipeline.bounds.side import Side, base_for, restricted
from symdss.pipeline.planning.plan import Plan, priced
from symdss.pipeline.results.reduced import Reduced
from symdss.pipeline.results.result import Result
from symdss.pipeline.settings import Settings
from symdss.pipeline.solving.attempt import attempt
from symdss.pipeline.solving.exact import planned, solve_exactly
from symdss.pipeline.solving.verdict import described
from symdss.reductions.approximate import restricts_primal
from symdss.reductions.sparsify import sparsify
from symdss.tolerances import DATA_NOISE

log = logging.getLogger(__name__)

_UNCERTAINTY = 2.0  # the factor by which a predicted time is often wrong
# An interior-point method that is stopped after a fifth of its time has made a few iterations.
_STOPPED_EARLY = 5.0
_LONGEST_ROUND = 60.0  # seconds for a round of subsets that the user has not asked for
# Before an exact solve that is within reach, another method may take this share of its time.
_SHARE = 0.25
_NEGLIGIBLE = 0.1  # seconds that any method may take
_SLOW = 1.0  # seconds from which an exact solve is worth a first-order attempt
_CLIQUE_GAIN = 5.0  # A first-order solver needs about so many times more iterations on cliques.
_STALL_MARGIN = 1e-4  # natural units: far above the errors at which solvers stall
# An answer with errors below this says more about the optimum than a bracket does, so it stays
# `inaccurate`, and only takes over the bracket's bounds.
_NEAR = 1e-3


def solve_or_bound(source: Reduced, as_given: bool, settings: Settings, goal: Goal) -> Result:
    """The optimum, or the best bracket. With `as_given`, `source` gets no further reductions."""
    return best_found(
        lambda recovery: _Search(source, as_given, goal, recovery).run(), source, settings, goal
    )


class _Search:
    """Chooses among the exact problem, a first-order solver and structured subsets."""

    def __init__(self, source: Reduced, as_given: bool, goal: Goal, recovery: Recovery) -> None:
        self.source, self.as_given, self.goal, self.recovery = source, as_given, goal, recovery
        self.bracket, self.settings = recovery.bracket, recovery.bracket.settings

    def run(self) -> str:
        """Fill the bracket. Returns what kept it from closing, if that is known."""
        settings, bracket, automatic = self.settings, self.bracket, self.goal.automatic
        plan, left = self.plan, settings.remaining
        # A solver that the user names for the exact problem is always tried.
        free = automatic or settings.solver is None
        # One that leaves an iterate when it is stopped gets the benefit of the doubt.
        doubt = _UNCERTAINTY if plan.solver and BACKENDS[plan.solver].anytime else 1.0
        if free and (plan.solver is None or plan.seconds > doubt * left):
            first_order = self._first_order(left)
            if first_order or plan.solver is None or plan.seconds > _STOPPED_EARLY * left:
                return self._without_exact_solve(first_order)
            self._from_origin()  # The solver may well be stopped before its first iterate.
            left = settings.remaining
        # What goes before the exact solve leaves it the time that it is predicted to need.
        budget = min(_SHARE * plan.seconds, (left - plan.seconds) / 2)
        doubtful = _UNCERTAINTY * plan.seconds > left
        worthwhile = free and budget > 0 and (doubtful or (automatic and plan.seconds > _SLOW))
        if worthwhile and (first_order := self._first_order(budget)):
            first_order.run(budget, lambda: bracket.closed)
        if automatic and bracket.empty:
            self._subsets(max(budget, _NEGLIGIBLE), self.recovery.bounds)
        return "" if bracket.closed else self._exact()

    @cached_property
    def plan(self) -> Plan:
        """How the exact problem would be solved."""
        if self.as_given:
            return priced(self.source, self.settings)
        return planned(self.source.original, self.settings)

    @cached_property
    def _lightest(self) -> Plan:
        """The plan, on cliques if that makes the blocks far cheaper to factorise."""
        whole = self.plan.reduced
        on_cliques = any(step.name == "sparsify" and step.lift is not None for step in whole.steps)
        if self.as_given or on_cliques or self.settings.sparsity is False:
            return self.plan
        if (seconds := iteration_seconds(whole.problem)) * SHORTEST <= _NEGLIGIBLE:
            return self.plan
        cliques = whole.then(sparsify, merge="parent-child")
        if _CLIQUE_GAIN * iteration_seconds(cliques.problem) > seconds:
            return self.plan
        return priced(cliques, self.settings)

    def _without_exact_solve(self, first_order: FirstOrder | None) -> str:
        """A first-order run. If a side has no bound after half the time, subsets get a turn."""
        settings, bracket = self.settings, self.bracket
        reason = f"the exact problem was not tried: {self.plan.reason}"
        bracket.add(bracket.stated, described(self.plan.reduced, "failed", reason))
        deadline.check()
        halfway = settings.remaining / 2
        if first_order:
            first_order.run(
                settings.remaining,
                lambda: bracket.closed or (settings.remaining < halfway and bool(self._missing())),
            )
        if self._missing():
            self._from_origin()
        if not bracket.closed and (self.goal.automatic or not self.as_given):
            unhurried = not first_order or math.isinf(settings.remaining)
            bounds = self.recovery.bounds if unhurried else self._missing()
            longest = math.inf if self.goal.automatic else _LONGEST_ROUND
            self._subsets(min(_SHARE * settings.remaining, longest), bounds)
        if first_order and 0 < settings.remaining < halfway:
            first_order.run(settings.remaining, lambda: bracket.closed)
        return reason

    def _missing(self) -> list[str]:
        return [bound for bound in self.recovery.bounds if math.isinf(getattr(self.bracket, bound))]

    def _first_order(self, seconds: float) -> FirstOrder | None:
        try:
            if first_order_fits(self._lightest, self.settings, seconds):
                return FirstOrder(self._lightest, self.recovery)
        except LimitError as error:
            log.info("no first-order run: %s", error)
        return None

    def _from_origin(self) -> None:
        """The bounds that need no solver."""
        try:
            with self.recovery.overtime():
                chain = self._lightest.reduced
            if self.recovery.offer_origin(chain, described(chain, "bound", "")):
                self.bracket.record("no solver")
        except LimitError as error:
            log.info("no bounds from the origin: %s", error)

    def _subsets(self, seconds: float, bounds: list[str]) -> None:
        """Widen structured subsets for as long as a round is predicted to take so many seconds."""
        settings, goal = self.settings, self.goal
        if not bounds or min(seconds, settings.remaining) <= 0:
            return
        try:
            base = self.source if self.as_given else base_for(self.source.original, START, settings)
            sides = [Side(restricted(base, START, bound, goal.psd_up_to)) for bound in bounds]
            for side in sides if goal.refine else ():
                side.prepare_refinement()
        except LimitError:
            return
        sides = [side for side in sides if not side.exact and side.affordable(settings, seconds)]
        widening = partial(Widening, refine=goal.refine, settings=settings, seconds=seconds)
        run_rounds(sides, widening, self.recovery)

    def _exact(self) -> str:
        """Solve the exact problem. If that ends short of an answer, repair it and say why."""
        recovery, bracket = self.recovery, self.bracket
        settings = replace(self.settings, observer=recovery.observe)
        in_time = settings.remaining > 0
        if self.as_given:
            result = attempt(self.source, settings).result
        else:
            result = solve_exactly(self.source.original, settings, self.plan)
        stopped = settings.remaining <= 0 or deadline.ran_out() in result.message
        stalled = bool(recovery.iterates)
        if result.status == "inaccurate" and not stopped and bracket.empty:
            self._improve(result)
            return result.message
        bracket.add(bracket.stated, result)
        if bracket.final is None:
            recovery.recover(result)
            if stalled and not stopped and self._missing():
                self._with_margins(result)
            if in_time and (stopped or stalled) and self._missing():
                self._from_origin()
        if self.goal.automatic or not (bracket.final or bracket.empty):
            bracket.record("the exact problem")
        return deadline.ran_out() if stopped else result.message

    def _improve(self, inaccurate: Result) -> None:
        """Repair an answer that just misses the tolerance, which may close or bound it."""
        recovery, bracket = self.recovery, self.bracket
        assert inaccurate.point is not None and inaccurate.errors is not None
        bracket.add(bracket.stated, replace(inaccurate, lower=-math.inf, upper=math.inf))
        if self.settings.tolerance >= DATA_NOISE:  # No repair is more accurate than this.
            recovery.offer(Reduction(bracket.problem), inaccurate.point, inaccurate)
        near = max(map(abs, inaccurate.errors)) <= _NEAR
        if bracket.final is None and (near or math.isinf(bracket.gap)):
            lower, upper = (
                max(inaccurate.lower, bracket.lower),
                min(inaccurate.upper, bracket.upper),
            )
            if lower > upper:
                lower, upper = bracket.lower, bracket.upper
            bracket.settle(replace(inaccurate, lower=lower, upper=upper))

    def _with_margins(self, report: Result) -> None:
        """Solve once more, with a margin on each side that the stalled solver did not reach."""
        problem = self.bracket.problem
        missing = {restricts_primal(problem, bound) for bound in self._missing()}
        x_unit, z_unit = natural_diagonals(problem)
        margins = (
            _STALL_MARGIN * (True in missing) * x_unit,
            _STALL_MARGIN * (False in missing) * z_unit,
        )
        with suppress(deadline.OutOfTime), deadline.within(max(self.settings.elapsed, _SLOW)):
            found = solve_with_margin(problem, self.settings, *margins)
            if found is None:
                return
            self.recovery.offer(Reduction(problem), found, report)
