"""Clarabel, on the LMI side: maximise b'y subject to A'y + z = c, z in the dual cone."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401  (Clarabel takes LAPACK from it; load it once, before any fork)
import scipy.sparse as sp

from symdss.backends.cost import CostModel, Work, kkt_work
from symdss.backends.interface import ALL_KINDS, Backend, Options, Outcome, candidate
from symdss.backends.isolation import asked_to_stop, in_child
from symdss.core.problem import Problem
from symdss.linalg.types import largest
from symdss.tolerances import DATA_NOISE

# Clarabel's primal is the pair's dual.
_REFUTED = {"PrimalInfeasible": "dual", "DualInfeasible": "primal"}
_LEAST_REGULARIZATION = 1e-13  # Clarabel's own threshold for a pivot that is too small
_STOPPED = ("MaxTime", "CallbackTerminated")


def solve(problem: Problem, options: Options) -> Outcome:
    return solve_with(problem, _settings(options))


def solve_with(problem: Problem, settings: Any) -> Outcome:
    """Solve with these `clarabel.DefaultSettings`."""
    import clarabel

    # By kind. Clarabel's triangle is ours: the upper one by columns, scaled by sqrt(2).
    dual_cones = (
        clarabel.ZeroConeT,
        clarabel.NonnegativeConeT,
        clarabel.SecondOrderConeT,
        clarabel.PSDTriangleConeT,
    )
    m, cones = problem.constraints, problem.cones
    began = time.monotonic()
    solver = clarabel.DefaultSolver(
        sp.csc_matrix((m, m)),
        -problem.b,
        sp.csc_matrix(problem.A.T),
        problem.c,
        [dual_cones[k](n) for k, n in zip(cones.kind.tolist(), cones.size.tolist(), strict=True)],
        settings,
    )
    ticks = [time.monotonic()]

    def must_stop(_: Any) -> bool:
        """After Ctrl-C, or if an iteration as long as the last would pass the time limit."""
        ticks.append(time.monotonic())
        return 2 * ticks[-1] - ticks[-2] - began > settings.time_limit or asked_to_stop()

    if in_child():  # in the caller's process Clarabel would swallow a Ctrl-C raised in there
        solver.set_termination_callback(must_stop)
    solution = solver.solve()
    status = str(solution.status)
    side = _REFUTED.get(status.removeprefix("Almost"))
    point = candidate(np.array(solution.z), np.array(solution.x), side)
    message = f"{status} after {solution.iterations} iterations"
    return Outcome(point, message, timed_out=status in _STOPPED, converged=status == "Solved")


def _settings(options: Options) -> Any:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.chordal_decomposition_enable = False  # it calls control1 solved at a wrong value
    settings.presolve_enable = False  # it drops rows whose bound passes 1e20
    settings.max_threads = 1  # a forked child would wait for ever on its parent's thread pool
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = options.accuracy
    settings.tol_infeas_rel = min(options.accuracy, DATA_NOISE)  # a ray must hold more tightly
    if options.start is not None:
        # Regularisation by e leaves a residual of e times the solution, whose size is now known.
        size = max(largest(options.start.y), largest(np.asarray(options.start.x)), 1.0)
        settings.static_regularization_constant = float(
            np.clip(
                options.accuracy / size,
                _LEAST_REGULARIZATION,
                settings.static_regularization_constant,
            )
        )
    if options.time_limit is not None:
        settings.time_limit = options.time_limit
    return settings


BACKEND = Backend(
    "clarabel",
    ALL_KINDS,
    "pip install clarabel",
    "Apache-2.0",
    package="clarabel",
    solve=solve,
    anytime=True,
    self_dual=True,
    automatic=True,
    accuracy=1e-3,
    cost=CostModel(
        kkt_work,
        seconds=Work(0.012, 6.4e-6, 1.1e-6, 2.7e-6, 7.4e-9, 5.5e-7, 5e-8, 1e-10),
        memory=Work(entries=100, squares=300, assembly=60, storage=16),
        either_form=True,
    ),
)
