"""The program DSDP."""

from __future__ import annotations

import re
from functools import partial

from symdss.backends.cost import CostModel, Work, schur_work
from symdss.backends.external import KINDS, PROBLEM, SOLUTION, run_program
from symdss.backends.interface import Backend, Options, Outcome
from symdss.core.point import Point, take
from symdss.core.problem import Problem
from symdss.linalg.types import largest

# DSDP confines y to a box, of so many times the size of c. Where the optimal y are unbounded it
# ends near the wall, and multiplies the error in X by that much, so the box is small.
_BOX = 1e4
_PENALTY, _CEILING = 1e8, 1e10  # DSDP's defaults for the price of infeasibility and the objective
_NEAR_THE_WALL, _RESIDUAL = 0.9, 1e-7  # the wall matters if X misses Ax = b by more than DSDP does


def solve(problem: Problem, options: Options) -> Outcome:
    b_size, c_size = max(1.0, largest(problem.b)), max(1.0, largest(problem.c_sparse.data))
    box = _BOX * options.radius * c_size
    settings = {
        # It ends well inside this gap, and its X gets worse the further it is pushed.
        "-gaptol": 10 * options.accuracy,
        "-boundy": box,
        "-penalty": max(_PENALTY, 10 * box / c_size) * b_size,
    }
    if (ceiling := 1e3 * box * b_size) > _CEILING:  # naming one costs a third more iterations
        settings["-zbar"] = ceiling
    if options.radius > 1:
        settings["-r0"] = -1  # DSDP's guess at a feasible start may have been the fault
    flags = [word for name, value in settings.items() for word in (name, f"{value:e}")]
    ending = run_program(["dsdp5", PROBLEM, "-save", SOLUTION, *flags], problem, options)
    words = re.findall(r"^DSDP ((?:Conv|Term|Fini|Dual|Prim).*?)\.? *$", ending.output, re.M)
    status = "; ".join(words) or "no status"
    return ending.outcome(status, confined=_confined(problem, ending.point, status, box))


def _confined(problem: Problem, point: Point | None, status: str, box: float) -> bool:
    """Whether DSDP's own bounds shaped the answer."""
    if point is not None and point.ray:
        return False
    if point is None or "Infeasible" in status:
        return "Infeasible" in status
    positions, _, A = problem.support
    residual = largest(A @ take(point.x, positions) - problem.b)
    return largest(point.y) > _NEAR_THE_WALL * box and residual > _RESIDUAL * largest(problem.b)


BACKEND = Backend(
    "dsdp",
    KINDS,
    "apt install dsdp",
    "DSDP (permissive)",
    program="dsdp5",
    solve=solve,
    automatic=True,
    accuracy=3e-2,
    cost=CostModel(
        partial(schur_work, all_kinds=False, dual_scaling=True),
        seconds=Work(0.021, 8.2e-4, 5.8e-6, 6e-6, 2e-9, 7.1e-8, 3.5e-7, 5e-11),
    ),
)
