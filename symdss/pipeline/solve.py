"""Reduce, solve, lift and check."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from symdss.errors import InputError
from symdss.pipeline.planning.plan import decomposed
from symdss.pipeline.results.reduced import Reduced, Solvable, as_reduced
from symdss.pipeline.results.result import Result
from symdss.pipeline.settings import Settings
from symdss.pipeline.solving.attempt import attempt
from symdss.pipeline.solving.exact import solve_exactly
from symdss.tolerances import TOLERANCE


@dataclass(frozen=True)
class Deferred:
    """A model that `solve` imports once its clock runs, so that the time limit counts that."""

    load: Callable[[], Solvable]


def solve(
    problem: Any,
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
    """Solve a problem, lift the answer and check it on the original data.

    Parameters
    ----------
    problem : Problem, Reduced, InvariantProblem, or a PICOS or CVXPY model
        A `Reduced` is solved as it stands. Anything else first gets the exact reductions that are
        predicted to pay.
    solver : str, optional
        The back end. By default the fastest is predicted, and others are tried if its answer
        fails the check.
    tolerance : float
        The relative error that the check allows.
    time_limit : float, optional
        Seconds for the whole call, the import of a model included.
    symmetry, sparsity : bool, optional
        True forces the stage, and False skips it.
    group : optional
        A known symmetry group, as `symmetrize` takes it.
    seed : int
        The seed of the randomised algorithms.
    cone : optional
        Bound the optimum instead of finding it: the blocks that both decompositions leave are
        approximated as by `approximate`. "auto" chooses the method as it goes.
    bound : {"both", "upper", "lower"}
        With a cone, the bounds to compute.
    psd_up_to : int
        With a cone, the largest order of the blocks that stay PSD.
    refine : int or math.inf
        With a cone, the number of changes of basis on each side.
    gap : float, optional
        With a cone, tighten the bounds until their relative gap is this small.

    Returns
    -------
    Result
        The status, the value, the bounds and the solution. A model also gets its values back.

    Examples
    --------
    >>> import numpy as np
    >>> import symdss as sd
    >>> result = sd.solve(sd.Problem([[2, 1], [1, 2]], [np.eye(2)], [1]))
    >>> result.status, round(result.value, 4)
    ('optimal', 1.0)
    """
    settings = Settings(solver, tolerance, time_limit, symmetry, sparsity, group, seed)
    source = problem.load() if isinstance(problem, Deferred) else problem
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
