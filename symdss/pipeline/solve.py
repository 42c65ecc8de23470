"""Reduce, solve, lift and check."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from symdss.errors import InputError
from symdss.pipeline.planning.plan import decomposed
from symdss.pipeline.results.reduced import Reduced, Solvable, as_reduced
from symdss.pipeline.results.result import Result
from symdss.pipeline.settings import Settings
from symdss.pipeline.solving.attempt import attempt
from symdss.pipeline.solving.exact import solve_exactly
from symdss.tolerances import TOLERANCE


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
        if given:
            result = attempt(reduced, settings).result
        else:
            result = solve_exactly(reduced.original, settings)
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
