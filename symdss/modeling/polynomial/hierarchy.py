"""Lasserre's hierarchy: tighten relaxations and search for points until the two bounds meet."""

from __future__ import annotations

import logging
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy

from symdss import deadline
from symdss.errors import LimitError
from symdss.linalg.types import Array, largest
from symdss.modeling.polynomial import cliques, curves, exact, symbolic
from symdss.modeling.polynomial.box import enclosing_box
from symdss.modeling.polynomial.certificate import Certificate, as_typed
from symdss.modeling.polynomial.certifier import Certified, Certifier
from symdss.modeling.polynomial.cliques import Cover
from symdss.modeling.polynomial.exact import Program
from symdss.modeling.polynomial.existence import proved_value
from symdss.modeling.polynomial.local import Search
from symdss.modeling.polynomial.method import Method, Solved
from symdss.modeling.polynomial.moments import Moments
from symdss.modeling.polynomial.relaxation import Relaxation, relax
from symdss.modeling.polynomial.results import Coordinates, Minimum, Round
from symdss.modeling.polynomial.scaling import ScaledProgram

log = logging.getLogger(__name__)

_ROUNDS = 6  # a gap that so many relaxations leave open seldom closes
_GROWTH = 3  # a round that costs at most so many times the last one is always affordable
_FEW = 16  # more minimizers than this may be a continuum


@dataclass
class _Attempt:
    """One relaxation in one scaling. `unresolved` cliques have no flat moment matrix."""

    relaxation: Relaxation
    solved: Solved
    bound: Certified | None = None
    unresolved: tuple[int, ...] = ()


class Hierarchy:
    """The state of one call of `minimize`."""

    def __init__(self, program: Program, method: Method) -> None:
        self.program, self.method, self.settings = program, method, method.settings
        self.box, self.rng = enclosing_box(program), np.random.default_rng(self.settings.seed)
        self.search = Search(self.box, self.rng)
        self.scaled = self.first_scaling = method.first_scaling(program, self.box)
        self.certifier = Certifier(self.first_scaling, self.box, self.search, method)
        self.attempts: list[_Attempt] = []
        typed = None if method.restricted else as_typed(program)
        self.typed = typed and Certified.exactly(typed)

    def run(self, cover: Cover, *, merge: bool, lift: bool) -> Minimum:
        """Start from `cover`; `merge` and `lift` say how it may be tightened."""
        try:
            try:
                if ending := self._raise_order(cover, merge, lift):
                    return ending
                reason = None
            except LimitError as error:
                reason = None if self.attempts else str(error)
            if self._best() is None and (unbounded := self._unbounded()):
                return unbounded
        except deadline.OutOfTime:
            reason = None
        if deadline.remaining() <= 0:
            reason = f"{deadline.ran_out()}; raise it, or use term sparsity or a cheaper cone"
        return self._conclusion(reason)

    def _raise_order(self, cover: Cover, merge: bool, lift: bool) -> Minimum | None:
        """Solve ever tighter relaxations. There is a result only if no minimum exists."""
        self.search.explore(self.scaled)
        if self.search.escapes and (unbounded := self._unbounded()):
            return unbounded
        lowers: list[float] = []
        while len(lowers) < _ROUNDS:
            attempt = self._attempt(self.scaled, cover)
            if not lowers and self.certifier.is_coarse(self.scaled):
                self.search.settle(self.program)
            suspect = self._best() is None or (not lowers and self.search.escapes)
            if suspect and (unbounded := self._unbounded()):
                return unbounded
            # Where no scaling gave a certificate at first, none is likely to at a higher order.
            if not lowers or self._lower(attempt) > -math.inf:
                attempt = self._rescaled(attempt)
            if self._closed():
                break
            if self.search.best is None and (empty := self._emptiness(attempt)):
                return empty
            lowers.append(self._lower(attempt))
            budget = max(cliques.AFFORDABLE, _GROWTH * cliques.work(cover))
            if len(lowers) > 2 and not lowers[-1] - lowers[-3] > self.certifier.allowed(lowers[-1]):
                budget = cliques.CHEAP  # two rounds have gained nothing
            tighter = cliques.tighter(cover, attempt.unresolved, budget, merge=merge, lift=lift)
            if tighter is None:
                break
            cover = tighter
        return None

    def _attempt(self, scaled: ScaledProgram, cover: Cover) -> _Attempt:
        relaxation = relax(scaled, cover, self.method.structure)
        solved = self.method.solve(relaxation)
        self.attempts.append(attempt := _Attempt(relaxation, solved))
        if solved.x is not None and solved.y is not None:
            moments = Moments(relaxation, solved.y)
            starts, unresolved = moments.candidates(self.search.samples, self.rng)
            attempt.unresolved = tuple(unresolved)
            with suppress(deadline.OutOfTime):  # the Gram matrices may still give a bound
                self.search.polish(scaled, starts)
            attempt.bound = self.certifier.bound(relaxation, solved.x, moments.radius())
        lower, upper = self._lower(attempt), self.search.upper
        log.info("%s: %.10g <= infimum <= %.10g", relaxation.cones, lower, upper)
        return attempt

    def _rescaled(self, first: _Attempt) -> _Attempt:
        """The best attempt at one relaxation, in further scalings while accuracy falls short."""
        tried, cover, search = [first], first.relaxation.cover, self.search
        if self._needs_rescaling(first) and cliques.work(cover) <= cliques.AFFORDABLE:
            for scaled in self.method.other_scalings(
                self.first_scaling, lambda: search.roundest(self.program)
            ):
                search.polish(scaled, [scaled.inward(c.x) for c in search.leaders()])
                tried.append(self._attempt(scaled, cover))
                if not self._needs_rescaling(tried[-1]):
                    break
        best = max(tried, key=self._lower)
        self.scaled = best.relaxation.scaled
        return best

    def _needs_rescaling(self, attempt: _Attempt) -> bool:
        if self._closed() or attempt.relaxation.hopeless:
            return False
        lower, x = self._lower(attempt), attempt.solved.x
        if x is None or lower == -math.inf:
            return True
        return self.certifier.falls_short(attempt.relaxation, x, lower)

    def _lower(self, attempt: _Attempt) -> float:
        bound = attempt.bound
        return bound.lower if bound and self.certifier.stands(bound) else -math.inf

    def _best(self) -> Certified | None:
        bounds = [self.typed, *(attempt.bound for attempt in self.attempts)]
        standing = [bound for bound in bounds if bound and self.certifier.stands(bound)]
        return max(standing, key=lambda bound: bound.lower, default=None)

    def _closed(self) -> bool:
        best = self._best()
        return best is not None and self.certifier.meet(best.lower, self.search.upper)

    def _unbounded(self) -> Minimum | None:
        if self.box.bounded.all() or self.typed:
            return None
        points = sorted((candidate.x for candidate in self.search.found), key=largest)
        escapes = [leader.x for leader in self.search.leaders()[:1]] + self.search.escapes
        curve = curves.descending_curve(self.scaled, points, escapes, self.rng)
        if curve is None:
            return None
        t = sympy.Dummy("t") if "t" in map(str, self.program.variables) else sympy.Symbol("t")
        path = {
            x: symbolic.expression(p, (t, 1 / t))
            for x, p in zip(self.program.variables, curve, strict=True)
        }
        message = "the objective falls without bound along a feasible curve"
        return self._result("unbounded", message, upper=-math.inf, curve=path)

    def _emptiness(self, attempt: _Attempt) -> Minimum | None:
        """The Positivstellensatz: no point is feasible if -1 is a sum of nonnegative terms."""
        if attempt.solved.result is not None and attempt.solved.result.status == "optimal":
            return None  # the moments satisfy the relaxed constraints
        scaled = self.method.first_scaling(replace(self.program, objective={}), self.box)
        relaxation = relax(scaled, attempt.relaxation.cover, self.method.structure)
        x = self.method.solve(relaxation, 1.0).x
        if x is None or (found := self.certifier.contradiction(relaxation, x)) is None:
            return None
        fields = {"lower": math.inf, "certificate": Certificate(found, self.method.proof)}
        return self._result("infeasible", "the constraints imply 0 >= 1", **fields)

    def _conclusion(self, limit: str | None) -> Minimum:
        """The result of the best bound, or the `limit` that left none."""
        best, point, upper = self._best(), self.search.best, self.search.upper
        if self.method.proof and point is not None:
            with deadline.suspended():
                upper = proved_value(self.program, point.x)
        if best is None:
            return self._result(*(("failed", limit) if limit else self._no_bound()), upper=upper)
        certificate = Certificate(best.decomposition, self.method.proof)
        fields = {"lower": min(best.lower, upper), "upper": upper, "certificate": certificate}
        if self.certifier.meet(best.lower, upper):
            points = tuple(Coordinates(x, self.program.variables) for x in self._minimizers(best))
            message = "a feasible point attains the lower bound"
            return self._result("optimal", message, minimizers=points, **fields)
        message = "no point was found at the lower bound; a higher order may close the gap"
        if limit:
            message = limit
        elif self._closed():
            message = "the best point is nearly feasible, but no feasible one was proved near it"
        elif best is not self.typed and self.certifier.is_noise(
            best.decomposition.scaled, best.lower
        ):
            message = "the gap is within the solver's accuracy for coefficients of this size"
        elif self.method.restricted:
            message = "the gap is open; a wider cone, less sparsity or a higher order may close it"
        elif not self.program.constraints:
            message = "no point was found at the lower bound; confining x to a ball may raise it"
        return self._result("bound", message, **fields)

    def _behind(self, bound: Certified | None) -> _Attempt | None:
        """The attempt that gave a bound, or else the last one."""
        own = (attempt for attempt in self.attempts if bound and attempt.bound is bound)
        return next(own, self.attempts[-1] if self.attempts else None)

    def _minimizers(self, best: Certified) -> list[Array]:
        """Where the moments did not list them, a few are sampled for until no new one turns up."""
        attempt, search = self._behind(best), self.search
        scaled = self.scaled if attempt is None else attempt.relaxation.scaled
        scale = np.maximum(scaled.scale, np.minimum(self.first_scaling.scale, 1))
        ceiling, known = best.lower + self.certifier.allowed(search.upper), 2
        while True:
            points = search.distinct(self.program.objective, scale, ceiling)
            if not (attempt and attempt.unresolved and known < len(points) <= _FEW):
                return points
            assert attempt.solved.y is not None
            moments, known = Moments(attempt.relaxation, attempt.solved.y), len(points)
            with suppress(deadline.OutOfTime):
                search.polish(scaled, moments.candidates(2 * search.samples, self.rng)[0])

    def _no_bound(self) -> tuple[str, str]:
        advice = "; the objective may be unbounded, and bounds on the variables would help"
        if self.method.cone is not None:
            advice = "; try a wider cone"
        if any(attempt.solved.refuted for attempt in self.attempts):
            return "bound", "no certificate of this form gives a finite bound" + advice
        if any(attempt.solved.x is not None for attempt in self.attempts):
            exactly = " in exact arithmetic" * self.method.proof
            return "inaccurate", f"the solver's Gram matrices prove no bound{exactly}{advice}"
        last = self.attempts[-1].solved.result
        return "failed", f"no bound was found{advice} ({last and last.message})"

    def _result(self, status: str, message: str, **fields: Any) -> Minimum:
        variables, point = self.program.variables, self.search.best
        fields["history"] = tuple(
            Round(
                tuple(clique.order for clique in attempt.relaxation.cover),
                tuple(len(clique.variables) for clique in attempt.relaxation.cover),
                self._lower(attempt),
            )
            for attempt in self.attempts
        )
        if shown := self._behind(self._best()):
            fields["order"] = max(clique.order for clique in shown.relaxation.cover)
            if sdp := shown.solved.result:
                fields.update(blocks=sdp.blocks, constraints=sdp.constraints, solver=sdp.solver)
        return Minimum(
            variables,
            status,
            message,
            point=point and Coordinates(point.x, variables),
            seconds=self.settings.elapsed,
            proved=self.method.proof and ("certificate" in fields or "curve" in fields),
            **fields,
        )


def of_constant(program: Program, proof: bool) -> Minimum:
    """The answer to a program without variables."""
    if not program.admits(()):
        message = "a constant constraint is false"
        return Minimum((), "infeasible", message, lower=math.inf, proved=proof)
    value, point, typed = program.objective.get((), 0), Coordinates(()), as_typed(program)
    lower, upper = (exact.below(value), exact.above(value)) if proof else [exact.rounded(value)] * 2
    certificate = Certificate(typed, proof) if typed and proof else None
    message = "the objective is constant"
    return Minimum((), "optimal", message, lower, upper, (point,), point, certificate, proved=proof)
