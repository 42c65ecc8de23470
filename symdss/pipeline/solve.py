"""Reduce, solve, lift and check."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from symdss import deadline
from symdss.deadline import OutOfTime
from symdss.errors import InputError
from symdss.pipeline.bounds.anytime import solve_or_bound
from symdss.pipeline.bounds.goal import Goal
from symdss.pipeline.bounds.side import base_for
from symdss.pipeline.bounds.tighten import solve_approximations
from symdss.pipeline.results.reduced import Reduced, Solvable, as_reduced
from symdss.pipeline.results.result import Result
from symdss.pipeline.settings import Settings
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
    proof: bool = False,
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
        Seconds for the whole call, the import of a model included. If they do not suffice, the
        result holds the bounds that they allow.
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
    proof : bool
        Prove `lower` and `upper` in exact arithmetic. A side that cannot be proved is infinite.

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
    if not isinstance(proof, bool | np.bool_):
        raise InputError(f"proof must be True or False, not {proof!r}")
    with deadline.within(time_limit):  # An import that runs out of time stops simplifying.
        source = problem.load() if isinstance(problem, Deferred) else problem
    reduced = as_reduced(source)
    model, given = reduced.model, isinstance(source, Reduced)
    settings = replace(settings, confirm=getattr(model, "error", None))
    if given and (symmetry or sparsity or group is not None):
        raise InputError("a Reduced is solved as it stands: call symmetrize or sparsify on it")
    goal = Goal(cone, bound, psd_up_to, refine, gap)
    exact = cone is None and reduced.bound is None
    if exact and (refine or gap is not None or psd_up_to or bound != "both"):
        raise InputError("bound, psd_up_to, refine and gap need a cone; cone='auto' picks one")
    goal.validate(reduced)
    if exact or (goal.automatic and reduced.bound is None):
        result = solve_or_bound(reduced, given, settings, goal)
    else:
        try:
            with settings.enforced():
                reduced = reduced if given else base_for(reduced.original, cone, settings)
                result = solve_approximations(reduced, settings, goal)
        except OutOfTime as error:
            result = Result(reduced.original, "failed", message=str(error))
    result = replace(result, tolerance=tolerance)
    if proof:
        from symdss.pipeline.proving import prove_solve

        chain = reduced if given or cone is not None else None
        result = prove_solve(result, settings, chain, model, cone, psd_up_to)
    elif model is not None:
        result = model.finish(result)
    return replace(result, seconds=result.seconds | {"total": settings.elapsed})
