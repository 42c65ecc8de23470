"""The program DSDP."""

from __future__ import annotations

import re
from functools import partial

from symdss.backends.cost import CostModel, Work, schur_work
from symdss.backends.external import KINDS, PROBLEM, SOLUTION, workspace
from symdss.backends.interface import Backend, Options, Outcome
from symdss.core.point import take
from symdss.core.problem import Problem
from symdss.linalg.types import largest


def solve(problem: Problem, options: Options) -> Outcome:
    b_size, c_size = max(1.0, largest(problem.b)), max(1.0, largest(problem.c_sparse.data))
    with workspace(problem, options) as space:
        # DSDP confines y to a box. Where the optimal y are unbounded it ends near the box's wall,
        # and multiplies the error in X by that much, so the box starts small.
        for box in (1e4 * c_size, 1e7 * c_size, 1e10 * c_size):
            settings = {
                # It ends well inside this gap, and its X gets worse the further it is pushed.
                "-gaptol": 10 * options.accuracy,
                "-boundy": box,
                "-penalty": max(1e8, 10 * box / c_size) * b_size,
            }
            if (ceiling := 1e3 * box * b_size) > 1e10:  # naming one costs a third more iterations
                settings["-zbar"] = ceiling
            if box > 1e4 * c_size:
                settings["-r0"] = -1  # DSDP's guess at a feasible start may have been the fault
            flags = [word for name, value in settings.items() for word in (name, f"{value:e}")]
            _, output = space.run("dsdp5", PROBLEM, "-save", SOLUTION, *flags)
            words = re.findall(r"^DSDP ((?:Conv|Term|Fini|Dual|Prim).*?)\.? *$", output, re.M)
            outcome = space.outcome("; ".join(words) or "no status")
            if not _confined(problem, outcome, box):
                break
        return outcome


def _confined(problem: Problem, outcome: Outcome, box: float) -> bool:
    """Whether DSDP's own bounds shaped the answer."""
    point = outcome.point
    if point is not None and point.ray:
        return False
    if point is None or "Infeasible" in outcome.message:
        return "Infeasible" in outcome.message
    positions, _, A = problem.support
    residual = largest(A @ take(point.x, positions) - problem.b)
    return largest(point.y) > 0.9 * box and residual > 1e-7 * largest(problem.b)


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
