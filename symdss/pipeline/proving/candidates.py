"""Ever more costly points for one side of a proof to try.

They are the solver's own point, that point repaired with a margin, and the same with the help of
further solves that keep a margin. A margin is sized by what it costs the bound.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sized
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from symdss import deadline
from symdss.backends import Options, run
from symdss.core.cones import FREE
from symdss.core.point import Point, usable
from symdss.core.problem import Problem, derived
from symdss.core.projection import projected
from symdss.core.reduction import Reduction
from symdss.core.spectrum import violations
from symdss.linalg.types import Array, largest
from symdss.pipeline.bounds.margins import WithMargin
from symdss.pipeline.bounds.repair import Repair, natural_diagonals
from symdss.pipeline.planning import routes
from symdss.pipeline.planning.shape import shape_of
from symdss.pipeline.proving.witnesses import diagonal
from symdss.pipeline.settings import Settings
from symdss.pipeline.solving import threads
from symdss.pipeline.solving.trivial import by_inspection
from symdss.reductions.presolve import independent
from symdss.reductions.rewrite.signs import explicit_signs
from symdss.tolerances import CANCELLATION

log = logging.getLogger(__name__)

# Margins, as shares of the allowance. The second is tried if the first was not enough, and the
# third if it was too costly or left no feasible point. A repair has only rounding to outweigh.
_REPAIR_MARGINS = (0.02, 0.5, 1e-4)
# A solve has the solver's errors to outweigh, but only a short step is taken toward its point.
_SOLVE_MARGINS = (10.0, 1000.0, 0.5)
# A solve is asked for this share of the tolerance, so that it errs by less than its margin.
_ACCURACY = 1e-3
# Where a margin costs nothing, this share of the point's size stands for the whole allowance.
_FREE_MARGIN = 1e-6
# What a solver leaves of an entry that the constraints force to zero.
_SOLVER_NOISE = 1e-7
# Repairs go on for these seconds after a time limit, which the solver has usually used up.
_GRACE_SECONDS = 1.0

#: A point, and the share of its size below which an entry is taken for zero.
Candidate = tuple[Point, float]


@dataclass(frozen=True)
class Candidates:
    """The points for one `side`, whose bound may lose the `allowance`.

    Further solves are those of the problem of `chain()`, and may take so many `seconds` together.
    """

    problem: Problem
    side: str
    settings: Settings
    chain: Callable[[], Reduction]
    seconds: float
    allowance: float

    def near(self, point: Point, proved: Sized) -> Iterator[Candidate]:
        """The candidates in order. The caller adds those that succeed to `proved`."""
        problem, own, point = self.problem, point, self._projected(point)
        # An X outside the cone can be proved only by setting entries to zero, which comes last.
        outside = self.side == "primal" and violations(problem.cones, point.x)[0].any()
        if not outside:
            yield own, 0.0
        if point.ray:
            problem = derived(problem, b=0 * problem.b, c=0 * problem.c_sparse, units=problem.units)
        repair, margin = Repair(problem), self._repair_margin(point)
        first, larger, smaller = (share * margin for share in _REPAIR_MARGINS)
        found = self._repaired(repair, point, first, rough=True)
        yield from found
        if proved:
            yield from self._repaired(repair, point, first)
        yield from self._repaired(repair, point, larger if found and not proved else smaller)
        if not point.ray:
            yield from self._after_solves(repair, point, margin, proved)
        # Zeros in Z are equations that y can meet only nearly, so zeros are the last resort.
        yield from () if proved else [(own, CANCELLATION), (own, _SOLVER_NOISE)]

    def _after_solves(
        self, repair: Repair, point: Point, margin: Array, proved: Sized
    ) -> Iterator[Candidate]:
        end = self.settings.elapsed + min(self.seconds, self.settings.remaining)
        unit, size = self._solve_margin(point)
        # The repair steps only toward points that have its margin, so that is below the solve's.
        slight, ample = (share * np.minimum(margin, size * unit) for share in _REPAIR_MARGINS[:2])
        share, larger, smaller = _SOLVE_MARGINS
        for trial in range(2):
            inner = None
            with suppress(deadline.OutOfTime), deadline.within(end - self.settings.elapsed):
                deadline.check()
                # If nothing has been proved after one solve, the next is another solver's.
                inner = self._solved(point, share * size, trial * (not proved))
            if inner:
                # The repair remembers a feasible point, and steps toward it from later ones.
                remembered = self._repaired(repair, inner, slight)
                yield from self._repaired(repair, point, slight)
                yield from remembered
                for start in (point, inner):
                    yield from self._repaired(repair, start, ample)
                yield from () if proved else [(inner, 0.0), (inner, CANCELLATION)]
            share = larger if inner and not proved else smaller

    def _projected(self, point: Point) -> Point:
        """A projection on Ax = b that spares the small entries, as that of a repair does not."""
        return projected(self.problem, point) if self.side == "primal" else point

    def _repair_margin(self, point: Point) -> Array:
        """A margin in the shape of the rounding errors, of which no entry costs over its part."""
        values, bound = diagonal(self.problem, point, self.side)
        margin = self._in_cones(_FREE_MARGIN * bound * np.sqrt(abs(values) / bound + _SOLVER_NOISE))
        return margin / np.maximum(1.0, len(margin) * margin * self._prices(point) / self.allowance)

    def _solve_margin(self, point: Point) -> tuple[Array, float]:
        """The natural unit, in which a solver errs, and the multiple that costs the allowance."""
        unit = natural_diagonals(self.problem)[self.side == "dual"]
        bound = self._in_cones(diagonal(self.problem, point, self.side)[1])
        cost = _FREE_MARGIN * float(bound @ self._prices(point))
        return unit, _FREE_MARGIN * largest(bound / unit) / max(1.0, cost / self.allowance)

    def _prices(self, point: Point) -> Array:
        """What a unit of margin at each diagonal entry costs: the other side's entry there."""
        other = "dual" if self.side == "primal" else "primal"
        return self._in_cones(np.abs(diagonal(self.problem, point, other)[0]))

    def _repaired(
        self, repair: Repair, point: Point, margin: Array, rough: bool = False
    ) -> list[Candidate]:
        moved, seconds = None, max(self.settings.remaining, _GRACE_SECONDS)
        with suppress(deadline.OutOfTime), deadline.within(seconds):
            if self.side == "dual":
                moved = repair.dual(point, margin, rough=rough)
            elif (x := repair.primal(point.x, margin, rough=rough)) is not None:
                moved = replace(point, x=x)
        return [] if moved is None else [(self._with_side(point, moved), 0.0)]

    def _for_solver(self, choice: int) -> tuple[str, Reduction]:
        """The solver in that place of the ranking, and the chain to the problem that it takes."""
        chain = self.chain().then(explicit_signs).then(independent)
        ranked = routes.ranked(shape_of(chain.problem), self.settings)
        if np.any(chain.problem.cones.kind == FREE):  # Split in two, they would leave no interior.
            ranked.sort(key=lambda route: "free" not in route.backend.kinds)
        route = ranked[min(choice, len(ranked) - 1)]
        return route.solver, chain.then(routes.prepare, route)

    def _solved(self, point: Point, size: float, choice: int) -> Point | None:
        """The point with this side from one run of a solver, with a margin of `size` natural units.

        The margin comes last. Its tiny entries would mislead any stage that fits units to the data.
        """
        log.info("solving again with a margin")
        solver, chain = self._for_solver(choice)
        x_unit, z_unit = natural_diagonals(chain.problem)
        margins = (size * x_unit, 0.0) if is_primal(chain, self.side) else (0.0, size * z_unit)
        shifted = WithMargin(chain.problem, *margins)
        options = Options(_ACCURACY * self.settings.tolerance, deadline.remaining())
        with threads.suited_to(chain.problem):
            found = by_inspection(shifted.problem) or run(solver, shifted.problem, options).point
        if found is None or found.ray or not usable(shifted.problem, found):
            return None
        return self._projected(self._with_side(point, chain.lift(shifted.lift(found))))

    def _with_side(self, point: Point, other: Point) -> Point:
        if self.side == "primal":
            return replace(point, x=other.x)
        return replace(point, y=other.y, signs=other.signs)

    def _in_cones(self, values: Array) -> Array:
        """Those of the values at the diagonal entries that are not in a free block."""
        cones = self.problem.cones
        return values[np.repeat(cones.kind != FREE, cones.orders)]


def is_primal(chain: Reduction, side: str) -> bool:
    """Whether a side of the original is the primal of the last problem, as stages may swap them."""
    return (side == "primal") == (chain.problem.form == chain.original.form)
