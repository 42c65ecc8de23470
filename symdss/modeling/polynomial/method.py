"""How relaxations are scaled, solved and made exact."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from symdss import deadline
from symdss.core.point import take
from symdss.linalg.types import Array, largest
from symdss.modeling.polynomial import cliques, scaling
from symdss.modeling.polynomial.action import Action
from symdss.modeling.polynomial.bases import Structure
from symdss.modeling.polynomial.box import Box
from symdss.modeling.polynomial.certificate import Decomposition
from symdss.modeling.polynomial.exact import Program, Rational
from symdss.modeling.polynomial.faces import Face, likely_faces
from symdss.modeling.polynomial.local import Candidate
from symdss.modeling.polynomial.relaxation import Relaxation
from symdss.modeling.polynomial.repair import LEAST_EIGENVALUE, Identity, inside, repairs
from symdss.modeling.polynomial.rounding import rounded
from symdss.modeling.polynomial.scaling import ScaledProgram
from symdss.pipeline.bounds.goal import INTERRUPTED
from symdss.pipeline.results.reduced import Solvable
from symdss.pipeline.results.result import Result
from symdss.pipeline.settings import Settings
from symdss.pipeline.solve import solve
from symdss.tolerances import CANCELLATION

# The least eigenvalues with which a Gram matrix is rounded. The first is a hundred times the
# residual that a repair leaves. The second serves a graded matrix, whose small entries are more
# accurate than that, and the third a projection that amplifies the residual.
_MARGINS = (CANCELLATION, LEAST_EIGENVALUE, 1000 * CANCELLATION)


class Solved(NamedTuple):
    """A relaxation's unverified solution, which has no `x` or `y` unless the solver found a point.

    `refuted` says that there is no certificate of the form sought.
    """

    result: Result | None = None
    x: Array | None = None
    y: Array | None = None
    refuted: bool = False


@dataclass(frozen=True)
class Method:
    """The options of one call."""

    settings: Settings
    structure: Structure
    cone: Any = None
    psd_up_to: int = 0
    action: Action | None = None
    proof: bool = False

    @property
    def restricted(self) -> bool:
        """Whether a cone or term sparsity confines the Gram matrices."""
        return self.cone is not None or self.structure.terms is not None

    @property
    def may_shift(self) -> bool:
        """A shift would change a cone, term sparsity or a group, which all depend on the basis."""
        return not self.restricted and self.action is None

    def first_scaling(self, program: Program, box: Box) -> ScaledProgram:
        if self.cone is not None:
            return scaling.plain(program)
        return scaling.natural(program, box, shift=self.may_shift, uniform=self.action is not None)

    def other_scalings(
        self, first: ScaledProgram, best: Callable[[], Candidate | None]
    ) -> Iterator[ScaledProgram]:
        """Scalings for a second try, each around the best point known when it is asked for.

        Both kinds come twice, because the first pair may lead to a better point.
        """
        tried, program = [first], first.program
        for by_rise in (False, True, False, True) if self.may_shift else ():
            if (point := best()) is not None:
                scaled = scaling.centred(
                    program, point.x, 1 + abs(point.value) if by_rise else None
                )
                if not any(scaled.resembles(old) for old in tried):
                    tried.append(scaled)
                    yield replace(scaled, reference=first)
        scaled = scaling.plain(program)
        if not any(scaled.resembles(old) for old in tried):
            yield replace(scaled, reference=first)

    def solve(self, relaxation: Relaxation, level: float | None = None) -> Solved:
        """Seek multipliers for the given level, or else for the highest."""
        deadline.check()
        if relaxation.hopeless:
            return Solved(refuted=True)
        problem = relaxation.highest_level() if level is None else relaxation.at_level(level)
        settings, factors = self.settings, np.ones(problem.cones.dim)
        source: Solvable = problem
        options: dict[str, Any] = {"symmetry": relaxation.structure.symmetry, "sparsity": False}
        if self.action is not None:
            source, factors = self.action.reduced(relaxation, problem, settings.seed)
            options = {}
        if self.cone is not None:
            options |= {"cone": self.cone, "bound": "lower", "psd_up_to": self.psd_up_to}
        options |= {"tolerance": settings.tolerance, "seed": settings.seed}
        result = solve(source, settings.solver, **options)
        if result.message.startswith(INTERRUPTED):
            raise KeyboardInterrupt
        point = result.point
        if point is None or point.ray:
            in_time = deadline.remaining() > 0
            cone_is_empty = self.cone is not None and result.status == "bound" and in_time
            return Solved(result, refuted=result.status == "infeasible" or cone_is_empty)
        x = take(point.x, np.arange(len(factors))) * factors
        return Solved(result, x, point.y) if np.isfinite(x).all() else Solved(result)

    def exact_near(
        self, relaxation: Relaxation, x: Array, repaired: Identity | None
    ) -> Iterator[Decomposition]:
        """Exact identities at nearly the level of an optimal x, the cheapest to find first.

        Last comes a search for the face that holds all certificates. It is read off a much lower
        level, since the minimizers make x more singular still.
        """
        if repaired is not None:
            yield from _rounded_inside(Face.whole(relaxation), repaired.x, None)
        if repaired is not None or self.proof:  # what cannot be repaired can seldom be rounded
            yield from _rounded_inside(Face.whole(relaxation), x, None)
        for _, found in _on_faces(relaxation, [repaired] if repaired else [], None):
            yield found
        affordable = self.proof or cliques.work(relaxation.cover) <= cliques.AFFORDABLE
        level = relaxation.level(x)
        level = float(np.floor(level - max(1.0, abs(level))))
        if self.cone is not None or not affordable:
            return
        if (centre := self.solve(relaxation, level).x) is None:
            return
        for face, _ in _on_faces(relaxation, repairs(relaxation, centre, level), Fraction(level)):
            if (best := replace(self, action=None).solve(face.relaxation).x) is not None:
                yield from _rounded_inside(face, best, None)


def exact_at(relaxation: Relaxation, x: Array, level: Rational) -> Decomposition | None:
    """An exact identity at a given level, near a solver's x."""
    identities = repairs(relaxation, x, float(level))
    first = next(identities)
    if found := rounded(Face.whole(relaxation), first.x, level):
        return found
    for _, found in _on_faces(relaxation, itertools.chain([first], identities), level):
        return found
    return next(_rounded_inside(Face.whole(relaxation), x, level), None)


def _rounded_inside(face: Face, x: Array, level: Rational | None) -> Iterator[Decomposition]:
    for margin in _MARGINS:
        identity = inside(face.relaxation, x, None if level is None else float(level), margin)
        accurate = identity.converged or largest(identity.error) < margin
        if accurate and (found := rounded(face, identity.x, level)):
            yield found


def _on_faces(
    relaxation: Relaxation, identities: Iterable[Identity], level: Rational | None
) -> Iterator[tuple[Face, Decomposition]]:
    """The faces near these identities that do hold an exact one."""
    for face, x in likely_faces(relaxation, identities):
        if found := rounded(face, x, level):
            yield face, found
