"""One side of a bracket: a restriction that is solved, tightened, and solved again."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from symdss.core.point import Point
from symdss.core.problem import Problem, derived
from symdss.core.reduction import Reduction
from symdss.core.units import Units
from symdss.linalg.types import row_norms
from symdss.pipeline.planning.plan import decomposed, priced
from symdss.pipeline.results.reduced import Reduced
from symdss.pipeline.settings import Settings
from symdss.pipeline.solving.attempt import attempt
from symdss.pipeline.solving.verdict import Verdict, described, no_bound, verdict
from symdss.reductions.approximate import approximate, restricts_primal
from symdss.reductions.approximate.basis import Bases, change_basis
from symdss.reductions.approximate.cover import SearchLift
from symdss.reductions.approximate.subsets import Assignment, Subset, assign, subset
from symdss.reductions.presolve import eliminate_free
from symdss.reductions.presolve.units import badly_scaled, balance, natural
from symdss.reductions.rewrite.dualize import dualize
from symdss.reductions.rewrite.signs import explicit_signs

_FILL = 5.0  # the factor by which the dual form may have more entries


@dataclass(frozen=True, eq=False)
class Request:
    """The first `depth` steps of a chain leave the blocks that get `cones`."""

    depth: int
    cones: Assignment


def base_for(problem: Problem, cone: Any, settings: Settings) -> Reduced:
    """Both decompositions, after a change of units if the data needs one and the cone allows it."""
    invariant = isinstance(cone, str | Subset) and subset(cone).kind != "dd"
    start = Reduced(problem)
    # A group of matrices is stated in the user's units.
    if invariant and settings.group is None:
        start = start.then(balance)
    return start.then(decomposed, settings)


def restricted(
    base: Reduced, cone: Any, bound: str, psd_up_to: int = 0, bases: tuple[Bases, ...] = ()
) -> Reduced:
    """`base` followed by a change of basis, if any, and an approximation."""
    cones = assign(base.problem.cones, cone, psd_up_to)
    if cones.approximated(base.problem.cones).any():
        base = base.then(explicit_signs)
    rotated = base.then(change_basis, bases) if bases else base
    request = Request(len(base.steps), cones)
    return replace(rotated.then(approximate, cones, bound), opposite=None, request=request)


def _with_fewer_rows(base: Reduced) -> Reduced:
    """`base`, or its dual form if that has fewer rows. The PSD blocks keep their order.

    A change of basis makes every row dense on each block that it touches. After a chordal
    conversion most rows only tie the cliques together, and the dual form has none of those.
    """
    problem = base.problem
    if 2 * problem.constraints <= problem.cones.dim:
        return base
    flipped = base.then(dualize).then(eliminate_free, fill=_FILL * problem.A.nnz)
    return flipped if flipped.problem.constraints < problem.constraints else base


def _with_unit_variables(chain: Reduced, source: Units) -> Reduced:
    """Declare the natural units that an orthogonal basis keeps, to save a fit on its dense data."""
    *steps, last = chain.steps
    problem, size = last.problem, float(np.exp(np.log(source.x).mean()))
    norms = row_norms(problem.A)
    x = np.full(problem.cones.orders.sum(), size)
    units = Units(x, size * np.where(norms > 0, norms, 1.0), source.value)
    return replace(chain, steps=(*steps, replace(last, problem=derived(problem, units=units))))


class Side:
    """`chain` is the restriction to solve next, and `value` the bound that the last one gave."""

    def __init__(self, chain: Reduced) -> None:
        self.chain, self.bound = chain, str(chain.bound)
        self.bases: tuple[Bases, ...] = ()
        self.units: Units | None = None  # those of the bases, where the problem is in others
        self._natural = False  # whether the problem itself is in natural units
        self.value = math.inf if self.bound == "upper" else -math.inf
        self._solved: tuple[Reduced, Point] | None = None

    @property
    def cones(self) -> Assignment:
        return self.chain.request.cones

    @property
    def base(self) -> Reduced:
        return replace(self.chain, steps=self.chain.steps[: self.chain.request.depth])

    @property
    def problem(self) -> Problem:
        """The problem whose blocks are approximated."""
        return self.base.problem

    @property
    def primal(self) -> bool:
        return restricts_primal(self.problem, self.bound)

    @property
    def exact(self) -> bool:
        """Whether nothing is restricted, so that a solve speaks for both sides."""
        return not any(step.bound and step.lift is not None for step in self.chain.steps)

    @property
    def note(self) -> str:
        return next(step.note for step in reversed(self.chain.steps) if step.bound)

    def affordable(self, settings: Settings, seconds: float) -> bool:
        """Whether the next solve fits in memory, and is predicted to end within so many seconds."""
        plan = priced(self.chain, settings)
        return plan.solver is not None and plan.seconds <= min(seconds, settings.remaining)

    def solve(self, settings: Settings) -> Verdict:
        chain = self.chain
        searched = any(isinstance(step.lift, SearchLift) for step in chain.steps)
        found = _searched(chain, settings) if searched else attempt(chain, settings)
        self.value = getattr(found.result, self.bound)
        self._solved = None if found.point is None else (chain, found.point)
        return found

    def point(self) -> Point | None:
        """The last point or ray, as one of `problem`."""
        if self._solved is None:
            return None
        chain, point = self._solved
        return Reduction(self.problem, chain.steps[chain.request.depth :]).lift(point)

    def prepare_refinement(self) -> None:
        """Before any solve, restate the problem for changes of basis.

        Eigenvectors depend on the units, so they are taken in natural ones. DD is another cone
        there, so with DD the problem stays as it is. Its bases hold the units only if the data is
        badly scaled: a mild change would spoil an eigenbasis that is right as stated.
        """
        groups = [one for one, _ in self.cones.groups(self.problem.cones)]
        if any(one.kind == "dd" for one in groups):
            self.units = self.problem.units if badly_scaled(self.problem) else None
        elif groups:
            base = _with_fewer_rows(self.base.then(natural))
            self.chain, self._natural = restricted(base, self.cones, self.bound), True

    def rebuild(self, cones: Assignment, bases: tuple[Bases, ...]) -> None:
        self.chain, self.bases = restricted(self.base, cones, self.bound, bases=bases), bases
        if bases and self._natural:
            self.chain = _with_unit_variables(self.chain, self.problem.units)


def _searched(chain: Reduced, settings: Settings) -> Verdict:
    """Solve a chain whose good points may have no PSD completion: no other solver would help."""
    own = attempt(Reduction(chain.problem), settings)
    if own.point is None:
        return Verdict(described(chain, "failed", own.result.message))
    found = verdict(chain, own.point, settings.tolerance)
    result = found.result
    if result.status in ("inaccurate", "failed"):
        message = "no PSD completion was found, since the cover is not chordal; use fill='zero'"
        result = replace(no_bound(chain), message=message)
    return found._replace(
        result=replace(result, solver=own.result.solver, seconds=own.result.seconds)
    )
