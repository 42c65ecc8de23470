"""Which solver runs first, and when another run is worth its time. docs/solvers.md states it."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace

from symdss import machine
from symdss.backends import Options, Outcome
from symdss.backends.cost import TRIAL_ITERATIONS, TRIAL_SHARE, Shape
from symdss.backends.scs import SHORTEST
from symdss.core.problem import Problem
from symdss.errors import LimitError
from symdss.pipeline.planning import routes
from symdss.pipeline.planning.routes import Route
from symdss.pipeline.settings import Settings
from symdss.pipeline.solving.verdict import Verdict

MOST_RETRIES = 3  # on one problem
# The budget is a multiple of the first run, and at least so many seconds. An answer within `_NEAR`
# is worth having, and not worth a long wait.
_NEAR = 1e-3
_WITH_AN_ANSWER, _WITHOUT = (8.0, 1.0), (20.0, 30.0)
_OVERDRAFT = 5.0  # seconds, so that a busy machine does not cut short the retries of small solves

_SLOW = 1.0  # seconds from which a solve is worth a trial that may well be in vain
_LONGEST_TRIAL = 30_000  # iterations, where nothing else fits in memory
_INSTANT = 0.02  # seconds: in such a solve one more digit costs next to nothing
_SPARE = 30.0  # a solver stops at a whole iteration, often well inside what it was asked for
_FINEST = 1e-13  # no solver in double precision reaches more
_WIDENING = 1e4  # of a solver's own bound on the solution; twice that spans half of the digits
_ITERATIONS = 20  # of a typical interior-point solve
_OVERRUN = 0.25  # a time limit holds to a tenth plus a second; an iteration may take this share


class Budget:
    """The time for all retries of one solve.

    A retry is admitted by its predicted time, so the same runs are made on a busy machine as on an
    idle one. The clock only stops those that crawl.
    """

    def __init__(self) -> None:
        self._predicted: float | None = None  # of the first run
        self._measured, self._spent, self._opened = 0.0, 0.0, 0.0
        self._error = math.inf

    def admits(self, seconds: float, error: float) -> bool:
        """Whether a run of so many predicted seconds may follow an answer with this error."""
        self._error = error
        if self._predicted is None:
            return math.isfinite(seconds)
        return self._spent + seconds <= self._allowance(self._predicted) and self.left > 0

    def charge(self, predicted: float, measured: float) -> None:
        if self._predicted is None:
            self._predicted, self._measured, self._opened = predicted, measured, time.monotonic()
        else:
            self._spent += predicted

    @property
    def left(self) -> float:
        """The seconds on the clock that the next run may take."""
        if self._predicted is None:
            return math.inf
        total = self._allowance(max(self._predicted, self._measured)) + _OVERDRAFT
        return self._opened + total - time.monotonic()

    def _allowance(self, first: float) -> float:
        factor, least = _WITH_AN_ANSWER if self._error < _NEAR else _WITHOUT
        return max(factor * first, least)


@dataclass(frozen=True)
class Run:
    """A route, what its solver is asked for, and why it is run."""

    route: Route
    options: Options
    reason: str


class Policy:
    """The runs on one problem. `refusal` says why no interior-point solver fits, if none does."""

    def __init__(self, shape: Shape, settings: Settings, budget: Budget) -> None:
        self._settings, self._budget = settings, budget
        self.refusal: LimitError | None = None
        try:
            self._routes = routes.ranked(shape, settings)
        except LimitError as error:
            self._routes, self.refusal = [], error
        self._splitting = routes.first_order(shape, settings)
        self._fastest = self._routes[0].cost.seconds if self._routes else math.inf
        self._retries = 0
        self._tried: set[Route] = set()
        self._tightened: set[Route] = set()
        self._stalled: set[tuple[bool, ...]] = set()

    def first(self, problem: Problem) -> Run | None:
        """A first-order trial, if that is cheap beside the alternative; else the fastest route."""
        trial = self._splitting
        if trial is None or trial in self._routes:
            return self._fastest_run()
        # The alternative's time, in iterations of the trial.
        patience = TRIAL_ITERATIONS * self._fastest / trial.cost.seconds
        # With no objective the first feasible point is the answer, and it often comes early.
        aimless = not (problem.b.any() and problem.c_sparse.nnz) and self._fastest > _SLOW
        if TRIAL_SHARE * patience < (SHORTEST if aimless else TRIAL_ITERATIONS):
            return self._fastest_run()
        run = self._run(trial, "no interior-point solver would be fast")
        return replace(
            run, options=replace(run.options, patience=int(min(patience, _LONGEST_TRIAL)))
        )

    def abandons(self, run: Run, outcome: Outcome) -> bool:
        """Whether this was a trial that came to nothing, so that the first run is still to come."""
        ended = outcome.converged or outcome.timed_out or (outcome.point and outcome.point.ray)
        return run.options.patience is not None and not ended and bool(self._routes)

    def after(self, run: Run, outcome: Outcome, seconds: float, best: Verdict) -> Run | None:
        """The next run, given the best verdict so far, or None if there is no reason for one."""
        route, error = run.route, best.error
        if self.abandons(run, outcome):
            return self._fastest_run()
        # A trial takes the place of the fastest route, so that route's time sets the budget.
        standing_in = run.options.patience is not None and bool(self._routes)
        self._budget.charge(self._fastest if standing_in else route.cost.seconds, seconds)
        self._tried.add(route)
        if outcome.point is not None:
            self._stalled.add(_method(route))
        if self._settled(best) or outcome.timed_out or self._retries >= MOST_RETRIES:
            return None
        for retry in self._with_a_reason(run, outcome, best):
            if self._budget.admits(
                retry.route.cost.seconds, error if best.ray_is_tight else math.inf
            ):
                self._retries += 1
                return retry
        return None

    def _settled(self, best: Verdict) -> bool:
        return best.error <= self._settings.tolerance and best.ray_is_tight

    def _with_a_reason(self, run: Run, outcome: Outcome, best: Verdict) -> list[Run]:
        """The runs that could do better than `run`, the likeliest first."""
        route, options, found = run.route, run.options, []
        if outcome.confined and options.radius < _WIDENING**2:
            wider = replace(options, radius=_WIDENING * options.radius)
            found.append(Run(route, wider, "its own bound on the solution was in the way"))
        miss = best.error / self._settings.tolerance
        can_tighten = route not in self._tightened and options.accuracy > _FINEST
        if outcome.converged and 1 < miss < math.inf and can_tighten:
            self._tightened.add(route)
            accuracy = max(options.accuracy / (_SPARE * miss), _FINEST)
            finer = replace(options, accuracy=accuracy, start=outcome.point)
            found.append(Run(route, finer, "lifting amplified the error"))
        # Solvers of one method stall on the same problems. One that crashed says nothing of others.
        others = [
            r for r in self._routes if r not in self._tried and _method(r) not in self._stalled
        ]
        # A stall suggests that there is no interior point, which a self-dual method does not need.
        others.sort(key=lambda other: not other.backend.self_dual)
        return found + [self._run(other, f"{route} did not settle it") for other in others]

    def _fastest_run(self) -> Run | None:
        return self._run(self._routes[0], "it is predicted to be fastest") if self._routes else None

    def _run(self, route: Route, reason: str) -> Run:
        settings, cost = self._settings, route.cost
        accuracy = route.backend.accuracy * settings.tolerance
        # A factorisation cannot be interrupted, and one that exhausts the memory ends its process.
        step = (self._fastest if route.backend.first_order else cost.seconds) / _ITERATIONS
        options = Options(
            accuracy=max(accuracy / (10 if cost.seconds < _INSTANT else 1), _FINEST),
            isolate=step > _OVERRUN * (settings.remaining / 10 + 1)
            or cost.memory > machine.memory() / 2,
        )
        return Run(route, options, reason)


def _method(route: Route) -> tuple[bool, ...]:
    """What tells methods apart: the embedding, the linear system, and the form of the problem."""
    backend = route.backend
    return backend.self_dual, backend.first_order, backend.cost.either_form, route.dual
