"""Tighten relaxations and search for points until the two bounds meet."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy

from symdss.errors import LimitError
from symdss.linalg.types import Array, largest
from symdss.modeling.polynomial import cliques, curves, exact, monomials, symbolic
from symdss.modeling.polynomial.box import enclosing_box
from symdss.modeling.polynomial.certificate import Certificate
from symdss.modeling.polynomial.cliques import Cover
from symdss.modeling.polynomial.exact import Program
from symdss.modeling.polynomial.frame import Frame
from symdss.modeling.polynomial.local import Search
from symdss.modeling.polynomial.method import Method, Solved
from symdss.modeling.polynomial.moments import Moments
from symdss.modeling.polynomial.relaxation import Relaxation, relax
from symdss.modeling.polynomial.repair import ROUNDING, Identity
from symdss.modeling.polynomial.results import Coordinates, Minimum, Round

log = logging.getLogger(__name__)

_ROUNDS = 6
_DISTANT = 100  # in the units of the first frame
_FEW = 16  # more minimizers than this may be a continuum
_NOISE = 1e-4  # a gap this small beside the coefficients may be the solver's, not the relaxation's


@dataclass
class _Bound:
    """What one relaxation gave in one frame. `lower` is finite only with an `identity`."""

    relaxation: Relaxation
    solved: Solved
    lower: float = -math.inf
    identity: Identity | None = None
    unresolved: tuple[int, ...] = ()


class Hierarchy:
    """The state of one call of `minimize`."""

    def __init__(self, program: Program, method: Method) -> None:
        self.program, self.method, self.settings = program, method, method.settings
        self.box, self.rng = enclosing_box(program), np.random.default_rng(self.settings.seed)
        self.search = Search(self.box, self.rng, lambda: self.settings.remaining)
        self.frame = self.first_frame = method.first_frame(program, self.box)
        self.bounds: list[_Bound] = []
        # The tolerance is absolute near zero, unless the whole objective is tiny.
        sizes = [abs(exact.rounded(c)) for word, c in program.objective.items() if word]
        self.unit = min(1.0, max(sizes, default=1.0))

    def climb(self, cover: Cover, *, merge: bool, lift: bool) -> Minimum:
        """Start from `cover`; `merge` and `lift` say how it may be tightened."""
        self.search.explore(self.frame)
        if self.search.escapes and (unbounded := self._unbounded()):
            return unbounded
        lowers: list[float] = []
        try:
            while len(lowers) < _ROUNDS:
                bound = self._best_frame(cover, first=not lowers)
                if isinstance(bound, Minimum):
                    return bound
                if self._closed() or self.settings.remaining <= 0:
                    break
                if self.search.best is None and (empty := self._emptiness(cover, bound)):
                    return empty
                lowers.append(bound.lower)
                stuck = len(lowers) > 2 and not lowers[-1] - lowers[-3] > self._allowed(lowers[-1])
                budget = (
                    cliques.CHEAP if stuck else max(cliques.AFFORDABLE, 3 * cliques.work(cover))
                )
                tighter = cliques.tighter(cover, bound.unresolved, budget, merge=merge, lift=lift)
                if tighter is None:
                    break
                cover = tighter
        except LimitError as error:
            if not self.bounds:
                return self._unbounded() or self._result("failed", str(error))
        return self._conclusion()

    def _best_frame(self, cover: Cover, first: bool) -> _Bound | Minimum:
        """Solve one relaxation, in further frames for as long as its accuracy is in doubt."""
        best = self._bound(self.frame, cover)
        if first and not self._valid(best) and cliques.work(cover) <= cliques.AFFORDABLE:
            best = self._by_another_solver(best, cover)
        if first and self._coarse(best):
            self.search.settle(self.program)
        if (self._best() is None or (first and self.search.escapes)) and (end := self._unbounded()):
            return end
        # Where no frame gave a certificate at first, none is likely to at a higher order.
        futile = not first and not self._valid(best)
        if futile or not self._doubtful(best) or cliques.work(cover) > cliques.AFFORDABLE:
            return best
        tried = [best]
        for frame in self.method.other_frames(self.first_frame, lambda: self.search.best):
            self.search.polish(frame, [frame.inward(c.x) for c in self.search.leaders()])
            tried.append(self._bound(frame, cover))
            if not self._doubtful(tried[-1]):
                break
        else:
            self._withdraw(tried)
        best = max(tried, key=lambda bound: bound.lower if self._valid(bound) else -math.inf)
        self.frame = best.relaxation.frame
        return best

    def _by_another_solver(self, bound: _Bound, cover: Cover) -> _Bound:
        """Without an interior, whether Gram matrices can be repaired depends on the solver's path.

        A solver that succeeds where the first did not is kept for the rounds that follow.
        """
        settings, result, method = self.settings, bound.solved.result, self.method
        used = result.solver if result and bound.solved.x is not None else None
        if used != "clarabel" or "cvxopt" not in settings.solvers or settings.remaining <= 0:
            return bound
        self.method = replace(method, settings=replace(settings, solver="cvxopt"))
        if self._valid(second := self._bound(self.frame, cover)):
            return second
        self.method = method
        return bound

    def _coarse(self, bound: _Bound) -> bool:
        """Whether terms that matter to the answer can hide in the rounding of a bound's frame."""
        return ROUNDING * bound.relaxation.frame.unit > self._allowed(0.0)

    def _withdraw(self, tried: list[_Bound]) -> None:
        """Drop coarse frames' bounds if the finest has none: they may have missed a descent."""
        finest = min(tried, key=lambda bound: bound.relaxation.frame.unit)
        if not (self._valid(finest) or self.box.bounded.all()):
            for bound in filter(self._coarse, tried):
                bound.lower, bound.identity = -math.inf, None

    def _doubtful(self, bound: _Bound) -> bool:
        if self._closed() or self.settings.remaining <= 0 or bound.relaxation.hopeless:
            return False
        return not self._valid(bound) or self._within_noise(bound)

    def _within_noise(self, bound: _Bound) -> bool:
        if math.isinf(bound.lower):
            return False
        frame = bound.relaxation.frame
        noise = _NOISE * frame.unit * (1 + abs(frame.level(bound.lower)))
        return self.search.upper - bound.lower <= noise

    def _bound(self, frame: Frame, cover: Cover) -> _Bound:
        relaxation = relax(frame, cover, self.method.structure)
        solved = self.method.solve(relaxation)
        bound = _Bound(relaxation, solved)
        if solved.x is not None and solved.y is not None:
            moments = Moments(relaxation, solved.y)
            starts, unresolved = moments.candidates(self.search.samples, self.rng)
            self.search.polish(frame, starts)
            bound.unresolved = tuple(unresolved)
            self._certify(bound, solved.x, moments.radius())
        log.info("%s: %.10g <= infimum <= %.10g", relaxation.cones, bound.lower, self.search.upper)
        self.bounds.append(bound)
        return bound

    def _certify(self, bound: _Bound, x: Array, radius: Array) -> None:
        """Record the bound that x proves once it is repaired.

        If only the solver's error seems to part it from `upper`, a level just below that is tried.
        """
        relaxation, upper = bound.relaxation, self.search.upper
        allowed = self._allowed(upper)

        def improvable() -> bool:
            return upper - bound.lower > allowed / 10 and self._within_noise(bound)

        aim = [relaxation.frame.level(upper - allowed / 20)] if math.isfinite(upper) else []
        for level in [None, *aim]:
            for identity in self.method.repairs(relaxation, x, level):
                if (lower := self._lower(relaxation, identity, radius)) > bound.lower:
                    bound.lower, bound.identity = lower, identity
                if identity.exact and not improvable():
                    return
            if not improvable():
                return

    def _lower(self, relaxation: Relaxation, identity: Identity, radius: Array) -> float:
        """The level, less what the residual can be worth.

        A residual beyond rounding counts on the whole box, so there must be one. Rounding counts
        as far out as the moments and the best point reach.
        """
        frame = relaxation.frame
        if not identity.exact:
            radius = np.maximum(-frame.inward(self.box.low), frame.inward(self.box.high))
        elif (best := self.search.best) is not None:
            radius = np.maximum(radius, np.abs(frame.inward(best.x)))
        reach = monomials.evaluate(relaxation.words, np.maximum(radius, 1.0))
        level = identity.level - float(identity.error @ reach)
        return frame.value(level) if math.isfinite(level) else -math.inf

    def _allowed(self, value: float) -> float:
        return self.settings.tolerance * (self.unit + abs(value))

    def _valid(self, bound: _Bound) -> bool:
        """A feasible point below a bound refutes it."""
        upper = self.search.upper
        return bound.identity is not None and bound.lower <= upper + self._allowed(upper)

    def _best(self) -> _Bound | None:
        return max(filter(self._valid, self.bounds), key=lambda bound: bound.lower, default=None)

    def _closed(self) -> bool:
        best, upper = self._best(), self.search.upper
        return best is not None and upper - best.lower <= self._allowed(upper) < math.inf

    def _unbounded(self) -> Minimum | None:
        if self.box.bounded.all():
            return None
        points = sorted((candidate.x for candidate in self.search.found), key=largest)
        escapes = [leader.x for leader in self.search.leaders()[:1]] + self.search.escapes
        curve = curves.descending_curve(self.frame, points, escapes, self.rng)
        if curve is None:
            return None
        t = sympy.Dummy("t") if "t" in map(str, self.program.variables) else sympy.Symbol("t")
        path = {
            x: symbolic.expression(p, (t, 1 / t))
            for x, p in zip(self.program.variables, curve, strict=True)
        }
        message = "the objective falls without bound along a feasible curve"
        return self._result("unbounded", message, lower=-math.inf, upper=-math.inf, curve=path)

    def _emptiness(self, cover: Cover, bound: _Bound) -> Minimum | None:
        """The Positivstellensatz: no point is feasible if -1 is a sum of nonnegative terms."""
        if bound.solved.result is not None and bound.solved.result.status == "optimal":
            return None  # the moments satisfy the relaxed constraints
        frame = self.method.first_frame(replace(self.program, objective={}), self.box)
        relaxation = relax(frame, cover, self.method.structure)
        if (x := self.method.solve(relaxation, 1.0).x) is None:
            return None
        for identity in self.method.repairs(relaxation, x, 1.0):
            if self._lower(relaxation, identity, np.ones(len(frame.scale))) > 0.5:
                fields = {"lower": math.inf, "certificate": Certificate(relaxation, identity)}
                return self._result("infeasible", "the constraints imply 0 >= 1", **fields)
        return None

    def _conclusion(self) -> Minimum:
        if (best := self._best()) is None:
            return self._unbounded() or self._without_bound()
        assert best.identity is not None
        points = self._minimizers(best) if self._closed() else []
        fields = {
            "lower": min(best.lower, self._trusted()),
            "certificate": Certificate(best.relaxation, best.identity),
            "minimizers": tuple(Coordinates(x, self.program.variables) for x in points),
        }
        if self._closed():
            return self._result("optimal", "a feasible point attains the lower bound", **fields)
        message = "no point was found at the lower bound; a higher order may close the gap"
        if self._within_noise(best):
            message = "the gap is within the solver's accuracy for coefficients of this size"
        elif self.method.cone is not None or self.method.structure.terms:
            message = "the gap is open; a wider cone, less sparsity or a higher order may close it"
        elif not self.program.constraints:
            message = "no point was found at the lower bound; confining x to a ball may raise it"
        return self._result("bound", message, **fields)

    def _trusted(self) -> float:
        """The highest lower bound to report.

        A distant best point suggests an infimum at infinity, where rounding in a certificate grows
        without bound. Half the tolerance is then conceded.
        """
        if (best := self.search.best) is None:
            return math.inf
        distant = largest(self.first_frame.inward(best.x)) > _DISTANT
        return best.value - distant * self._allowed(best.value) / 2

    def _minimizers(self, best: _Bound) -> list[Array]:
        """Where the moments did not list them, a few are sampled for until no new one turns up."""
        frame, search = best.relaxation.frame, self.search
        scale = np.maximum(frame.scale, np.minimum(self.first_frame.scale, 1))
        ceiling, known = best.lower + self._allowed(search.upper), 2
        while True:
            points = search.distinct(self.program.objective, scale, ceiling)
            if best.solved.y is None or not (best.unresolved and known < len(points) <= _FEW):
                return points
            moments, known = Moments(best.relaxation, best.solved.y), len(points)
            search.polish(frame, moments.candidates(2 * search.samples, self.rng)[0])

    def _without_bound(self) -> Minimum:
        if self.settings.remaining <= 0:
            message = f"the time limit of {self.settings.time_limit:g} s ran out; raise it, or "
            return self._result("failed", message + "use term sparsity or a cheaper cone")
        advice = "; the objective may be unbounded, and bounds on the variables would help"
        if self.method.cone is not None:
            advice = "; try a wider cone"
        if any(bound.solved.refuted for bound in self.bounds):
            return self._result(
                "bound", "no certificate of this form gives a finite bound" + advice
            )
        if any(bound.solved.x is not None for bound in self.bounds):
            return self._result("inaccurate", "the solver's Gram matrices prove no bound" + advice)
        last = self.bounds[-1].solved.result
        return self._result("failed", f"no bound was found{advice} ({last and last.message})")

    def _result(self, status: str, message: str, **fields: Any) -> Minimum:
        variables, point = self.program.variables, self.search.best
        history = tuple(
            Round(
                tuple(clique.order for clique in bound.relaxation.cover),
                tuple(len(clique.variables) for clique in bound.relaxation.cover),
                bound.lower if self._valid(bound) else -math.inf,
            )
            for bound in self.bounds
        )
        found = Minimum(
            variables,
            status,
            message,
            upper=self.search.upper,
            point=point and Coordinates(point.x, variables),
            history=history,
            seconds=self.settings.elapsed,
        )
        if shown := self._best() or (self.bounds[-1] if self.bounds else None):
            fields["order"] = max(clique.order for clique in shown.relaxation.cover)
            if sdp := shown.solved.result:
                fields |= {
                    "blocks": sdp.blocks,
                    "constraints": sdp.constraints,
                    "solver": sdp.solver,
                }
        return replace(found, **fields)


def of_constant(program: Program) -> Minimum:
    """The answer to a program without variables."""
    g, h = ([p.get((), 0) for p in group] for group in (program.inequalities, program.equalities))
    if min(g, default=0) < 0 or any(h):
        return Minimum((), "infeasible", "a constant constraint is false", lower=math.inf)
    value, point = exact.rounded(program.objective.get((), 0)), Coordinates(())
    return Minimum((), "optimal", "the objective is constant", value, value, (point,), point)
