"""Clarabel, on the LMI side: maximise b'y subject to A'y + z = c, z in the dual cone."""

from __future__ import annotations

import clarabel
import numpy as np
import scipy.linalg  # noqa: F401  (Clarabel takes LAPACK from it; load it once, before any fork)
import scipy.sparse as sp

from symdss.backends.interface import Options, Outcome, candidate
from symdss.core.problem import Problem

# By kind. Clarabel's triangle is ours: the upper one by columns, scaled by sqrt(2).
_DUAL_CONES = (
    clarabel.ZeroConeT,
    clarabel.NonnegativeConeT,
    clarabel.SecondOrderConeT,
    clarabel.PSDTriangleConeT,
)
# Clarabel's primal is the pair's dual.
_REFUTED = {"PrimalInfeasible": "dual", "DualInfeasible": "primal"}


def solve(problem: Problem, options: Options) -> Outcome:
    return solve_with(problem, _settings(options))


def solve_with(problem: Problem, settings: clarabel.DefaultSettings) -> Outcome:
    m, cones = problem.constraints, problem.cones
    solution = clarabel.DefaultSolver(
        sp.csc_matrix((m, m)),
        -problem.b,
        sp.csc_matrix(problem.A.T),
        problem.c,
        [_DUAL_CONES[k](n) for k, n in zip(cones.kind.tolist(), cones.size.tolist(), strict=True)],
        settings,
    ).solve()
    status = str(solution.status)
    side = _REFUTED.get(status.removeprefix("Almost"))
    point = candidate(np.array(solution.z), np.array(solution.x), side)
    message = f"{status} after {solution.iterations} iterations"
    return Outcome(point, message, timed_out=status == "MaxTime", converged=status == "Solved")


def _settings(options: Options) -> clarabel.DefaultSettings:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.chordal_decomposition_enable = False  # it calls control1 solved at a wrong value
    settings.presolve_enable = False  # it drops rows whose bound passes 1e20
    settings.max_threads = 1  # a forked child would wait for ever on its parent's thread pool
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = options.accuracy
    settings.tol_infeas_rel = min(options.accuracy, 1e-8)
    if options.time_limit is not None:
        settings.time_limit = options.time_limit
    return settings
