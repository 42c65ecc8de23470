"""CVXOPT through a PICOS model, and the way to any other solver of PICOS's."""

from __future__ import annotations

import inspect
import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from symdss.backends import picos_model
from symdss.backends.interface import ALL_KINDS, Backend, Options, Outcome, candidate
from symdss.core.cones import NONNEGATIVE, Cones
from symdss.core.point import Point
from symdss.core.problem import Problem, conic, derived
from symdss.linalg.types import largest

# Left alone, PICOS lets CVXOPT run for a million iterations. This is CVXOPT's own limit.
_ITERATIONS = 100
#: For the status that PICOS gives a model, whether the side refuted is the one that it states.
REFUTES_ITSELF = {"infeasible": True, "unbounded": False}

#: Solves a model, given as the only argument.
Run = Callable[[Any], Any]


def solve(problem: Problem, options: Options) -> Outcome:
    """CVXOPT's linear systems have a row for each of the model's variables, so it gets the LMI."""
    names = ("rel_prim_fsb_tol", "rel_dual_fsb_tol", "abs_ipm_opt_tol", "rel_ipm_opt_tol")
    settings = dict.fromkeys(names, options.accuracy) | {"max_iterations": _ITERATIONS}
    # CVXOPT's start and its tests for infeasibility take b and c to be of about unit size.
    b_unit, c_unit = largest(problem.b) or 1.0, largest(problem.c) or 1.0
    scaled = derived(problem, b=problem.b / b_unit, c=problem.c_sparse / c_unit, offset=0.0)
    found = solve_model(scaled, "dual", runner("cvxopt", **settings))
    point = found.point
    return replace(
        found, point=point and replace(point, x=b_unit * np.asarray(point.x), y=c_unit * point.y)
    )


def runner(solver: str, time_limit: float | None = None, **settings: Any) -> Run:
    """A quiet run that accepts any outcome. All its calls together keep the time limit."""
    end = time.monotonic() + (time_limit or math.inf)

    def run(model: Any) -> Any:
        left = max(1, int(end - time.monotonic())) if time_limit else None
        # Inside `as_default`, the wrapped method would hand the model back to symdss.
        return inspect.unwrap(type(model).solve)(
            model, solver=solver, primals=None, duals=None, verbosity=-1, timelimit=left, **settings
        )

    return run


def solve_model(problem: Problem, form: str, run: Run) -> Outcome:
    """Solve the model that states the side `form` of the pair."""
    status, point = _solved(problem, form, run)
    if status in REFUTES_ITSELF:
        point = find_ray(problem, form, status, run)
    return Outcome(point, status, converged=status == "feasible")


def find_ray(problem: Problem, form: str, status: str, run: Run) -> Point | None:
    """The ray behind a model's `status`, from a second model, since PICOS passes on none."""
    side = "primal" if REFUTES_ITSELF[status] == (form == "primal") else "dual"
    _, point = _solved(_homogeneous(problem, side), form, run)
    if point is None:
        return None
    return candidate(np.asarray(point.x)[: problem.cones.dim], point.y[: problem.constraints], side)


def _solved(problem: Problem, form: str, run: Run) -> tuple[str, Point | None]:
    model = picos_model.model_of(problem, form)
    return run(model).problemStatus, picos_model.point_of(model, problem, form)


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


BACKEND = Backend(
    "picos",
    ALL_KINDS,
    "pip install picos",
    "GPL-3.0-or-later",
    package="picos",
    solve=solve,
    self_dual=True,
)
