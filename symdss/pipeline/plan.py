"""Choose the exact reductions that pay."""

from __future__ import annotations

import math
from dataclasses import dataclass

from symdss.core.errors import LimitError
from symdss.core.problem import Problem
from symdss.core.reduction import unchanged
from symdss.pipeline import routes
from symdss.pipeline.reduced import Reduced
from symdss.pipeline.settings import Settings
from symdss.reductions.presolve import presolve


@dataclass(frozen=True)
class Plan:
    """The chain to solve, the solver and why; then the chains to fall back on.

    `solver` is None, and `seconds` and `memory` are infinite, if nothing fits in memory. The
    stages of `reduced` say what was found, and why it was used or left.
    """

    reduced: Reduced
    solver: str | None
    seconds: float
    memory: float
    reason: str
    fallbacks: tuple[Reduced, ...] = ()


def priced(reduced: Reduced, settings: Settings) -> Plan:
    try:
        best, *others = routes.ranked(reduced.problem, settings)
    except LimitError as error:
        return Plan(reduced, None, math.inf, math.inf, str(error))
    rivals = ", ".join(f"{route.solver} {route.cost.seconds:.2g} s" for route in others[:3])
    reason = f"{best.solver} is predicted to take {best.cost.seconds:.2g} s"
    return Plan(reduced, best.solver, *best.cost, reason + f" ({rivals})" * bool(others))


def decomposed(problem: Problem, settings: Settings) -> Reduced:
    """Both decompositions, unless turned off, and no merging: the base for an approximation."""
    from symdss.reductions.sparsify import sparsify
    from symdss.reductions.symmetrize import symmetrize

    reduced = Reduced(problem)
    if settings.symmetry is not False:
        reduced = reduced.then(symmetrize, settings.group, settings.seed)
    return reduced if settings.sparsity is False else reduced.then(sparsify)


def plan(problem: Problem, settings: Settings) -> Plan:
    reduced = Reduced(problem)
    if settings.symmetry is not False:
        from symdss.reductions.symmetrize import symmetrize

        reduced = reduced.then(
            symmetrize, settings.group, settings.seed, quick=not settings.symmetry
        )
    best = priced(reduced.then(presolve), settings)
    if settings.sparsity is not False:
        from symdss.reductions.sparsify import sparsify

        sparse = priced(best.reduced.then(sparsify), settings)
        if settings.sparsity or sparse.seconds < best.seconds:
            return sparse
        return priced(best.reduced.then(unchanged, "sparsify", "does not pay"), settings)
    return best
