"""MOSEK, through a PICOS model of the primal, whose PSD variables MOSEK takes as they are."""

from __future__ import annotations

import time
from typing import Any

import mosek
import numpy as np
import scipy.sparse as sp

from symdss.backends.interface import Options, Outcome, candidate
from symdss.backends.picos_model import primal_model
from symdss.core import vectorize
from symdss.core.cones import NONNEGATIVE, Cones
from symdss.core.problem import Problem, conic
from symdss.errors import SolverError
from symdss.linalg.types import Array


def solve(problem: Problem, options: Options) -> Outcome:
    _require_licence()
    return solve_model(problem, options, "mosek")


def _require_licence() -> None:
    """PICOS lists MOSEK as soon as it imports, and would build the whole model before failing."""
    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error as error:
        raise SolverError(
            "MOSEK is installed but has no usable licence. Put the license file at "
            "~/mosek/mosek.lic, or set MOSEKLM_LICENSE_FILE, or choose another solver. "
            f"MOSEK says: {str(error).splitlines()[0]}"
        ) from None


def solve_model(problem: Problem, options: Options, solver: str) -> Outcome:
    """Solve the PICOS model with one of PICOS's solvers.

    PICOS passes on no rays, so one is found from a second model.
    """
    deadline = time.monotonic() + (options.time_limit or np.inf)
    names = ("abs_prim_fsb_tol", "abs_dual_fsb_tol", "rel_ipm_opt_tol")
    tolerances = dict.fromkeys(names, max(options.accuracy, 1e-9))  # the least that MOSEK takes

    def optimum(pair: Problem) -> tuple[str, Array | None, Array | None]:
        model, variables, rows = primal_model(pair)
        left = deadline - time.monotonic()
        solution = model.solve(
            solver=solver,
            primals=None,
            duals=None,
            verbosity=-1,
            timelimit=max(1, int(left)) if left < np.inf else None,
            **tolerances,
        )
        if rows.dual is None or not all(variable.valued for variable in variables):
            return solution.problemStatus, None, None
        x = np.concatenate([_coordinates(variable) for variable in variables])
        return solution.problemStatus, x, np.ravel(rows.dual)

    status, x, y = optimum(problem)
    side = {"infeasible": "primal", "unbounded": "dual"}.get(status)
    if side is not None:
        _, x, y = optimum(_homogeneous(problem, side))
    point = None
    if x is not None and y is not None:
        point = candidate(x[: problem.cones.dim], y[: problem.constraints], side)
    return Outcome(point, status, time.monotonic() >= deadline)


def _coordinates(variable: Any) -> Array:
    value = np.array(variable.value_as_matrix)
    return value.ravel() if value.shape[1] == 1 else vectorize.to_vector(value)


def _homogeneous(problem: Problem, side: str) -> Problem:
    """A solvable pair whose solution starts with a ray that refutes `side`."""
    A, b, cones, m = problem.A, problem.b, problem.cones, problem.constraints
    if side == "primal":
        # min t with Ax + tb = b and t >= 0 has the dual max b'y with b'y <= 1, -A'y in the cone.
        cost = np.append(np.zeros(cones.dim), 1.0)
        rows, sides = sp.hstack([A, b[:, None]]), b
    else:
        # min c'x with Ax = 0 and c'x >= -1.
        cost = np.append(problem.c, 0.0)
        rows = sp.block_array([[A, None], [problem.c_sparse, -sp.eye_array(1)]])
        sides = np.append(np.zeros(m), -1.0)
    return conic(cost, rows, sides, Cones.join([cones, Cones(NONNEGATIVE, 1)]))
