"""The checked result of a reduced problem that the user has solved as a PICOS model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import picos

from symdss.backends import picos_model
from symdss.backends.picos import REFUTES_ITSELF, find_ray, runner, solve_model
from symdss.core.check import check
from symdss.core.problem import derived
from symdss.core.reduction import Reduction
from symdss.errors import InputError
from symdss.pipeline.results.result import Result
from symdss.pipeline.solving.verdict import described, judge


def from_picos(reduction: Reduction, model: Any, tolerance: float) -> Result:
    """Lift the values and the duals in a solved model, and check them on the original problem."""
    if not isinstance(model, picos.Problem):
        raise InputError(f"expected the picos.Problem from to_picos(), not {type(model).__name__}")
    plain = picos_model.plain(reduction.problem)
    point = picos_model.point_of(model, plain.problem, plain.problem.form)
    solution = model.last_solution
    if solution is not None and solution.problemStatus in REFUTES_ITSELF:
        result = _refutation(reduction, plain, solution, tolerance)
    elif point is not None:
        result = judge(reduction, plain.lift(point), tolerance)
    elif solution is None:
        raise InputError(
            "the model has not been solved; if its solve raised a SolutionFailure, "
            "solve it with primals=None"
        )
    elif solution.claimedStatus == "optimal":
        raise InputError("the check needs the model's values and its duals; solve it for both")
    else:
        result = described(reduction, "failed", f"{solution.solver} left no point in the model")
    seconds = {"solve": solution.searchTime or 0.0} if solution is not None else {}
    return replace(result, solver="picos", seconds=seconds, tolerance=tolerance)


def _refutation(reduction: Reduction, plain: Reduction, solution: Any, tolerance: float) -> Result:
    """Make the solver that called the model infeasible or unbounded show it."""
    problem, status = plain.problem, solution.problemStatus
    run = runner(solution.solver if solution.solver in picos.available_solvers() else "cvxopt")
    claim = f"{solution.solver} calls the model {status}"
    if (ray := find_ray(problem, problem.form, status, run)) is None:
        return described(reduction, "failed", f"{claim}, but finds no ray that shows it")
    result = judge(reduction, plain.lift(ray), tolerance)
    if result.status != "unbounded":
        return result
    # An improving ray shows a problem unbounded only if it has a feasible point.
    primal = problem.form == "primal"
    aimless = derived(problem, c=0 * problem.c) if primal else derived(problem, b=0 * problem.b)
    if (point := solve_model(aimless, problem.form, run).point) is not None:
        if point.ray:
            return judge(reduction, plain.lift(point), tolerance)
        found = check(reduction.original, reduction.lift(plain.lift(point)))
        if (found.primal if reduction.original.form == "primal" else found.dual) <= tolerance:
            return result
    return described(reduction, "failed", f"{claim}, but finds no feasible point")
