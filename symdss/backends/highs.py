"""HiGHS, through SciPy, for linear programs."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import scipy.sparse as sp

from symdss.backends.cost import CostModel, Work, kkt_work
from symdss.backends.interface import Backend, Options, Outcome, candidate
from symdss.core.cones import FREE
from symdss.core.problem import Problem
from symdss.linalg.types import Array, Sparse

_OPTIMAL, _LIMIT = 0, 1


def solve(problem: Problem, options: Options) -> Outcome:
    from scipy.optimize import linprog

    A, b, c = problem.A, problem.b, problem.c
    lower = np.repeat(np.where(problem.cones.kind == FREE, -np.inf, 0.0), problem.cones.dims)
    deadline = time.monotonic() + (options.time_limit or np.inf)
    tolerance = float(np.clip(options.accuracy, 1e-10, 1e-7))  # HiGHS's least, and its default

    def minimize(cost: Array, rows: Sparse, sides: Array, low: Array, high: float) -> Any:
        settings = {
            "primal_feasibility_tolerance": tolerance,
            "dual_feasibility_tolerance": tolerance,
            "time_limit": max(deadline - time.monotonic(), 1e-3),
        }
        bounds = np.column_stack([low, np.full(len(low), high)])
        return linprog(cost, A_eq=rows, b_eq=sides, bounds=bounds, options=settings)

    found = minimize(c, A, b, lower, np.inf)
    if found.status == _OPTIMAL:
        return Outcome(candidate(found.x, found.eqlin.marginals), "optimal", converged=True)
    if found.status != _LIMIT:
        # SciPy passes on no rays. The multipliers of min |Ax - b|_1 are one if there is no x.
        slack, zeros = sp.eye_array(len(b)), np.zeros(2 * len(b))
        cost, rows = np.append(0 * c, zeros + 1), sp.hstack([A, slack, -slack])
        nearest = minimize(cost, rows, b, np.append(lower, zeros), np.inf)
        if nearest.status == _OPTIMAL and nearest.fun > tolerance:
            return Outcome(candidate(c, nearest.eqlin.marginals, "primal"), "infeasible")
        steepest = minimize(c, A, 0 * b, np.maximum(lower, -1.0), 1.0)
        if steepest.status == _OPTIMAL and steepest.fun < 0:
            return Outcome(candidate(steepest.x, b, "dual"), "unbounded")
    return Outcome(None, found.message, time.monotonic() >= deadline)


BACKEND = Backend(
    "highs",
    frozenset({"free", "nonnegative"}),
    "pip install scipy",
    "MIT",
    package="scipy.optimize",
    solve=solve,
    automatic=True,
    cost=CostModel(
        kkt_work,
        seconds=Work(0.15, 0, 1.5e-6, 1e-6, 0, 0, 0, 7e-9),  # the start is mostly the import
        memory=Work(entries=100, squares=300),
        either_form=True,
    ),
)
