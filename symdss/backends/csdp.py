"""The program CSDP."""

from __future__ import annotations

from functools import partial

from symdss.backends.cost import CostModel, Work, schur_work
from symdss.backends.external import KINDS, PROBLEM, SOLUTION, run_program
from symdss.backends.interface import Backend, Options, Outcome
from symdss.core.problem import Problem

# By exit code.
_ENDINGS = (
    "solved",
    "primal infeasible",
    "dual infeasible",
    "solved with reduced accuracy",
    "too many iterations",
    "stuck at the edge of primal feasibility",
    "stuck at the edge of dual feasibility",
    "no progress",
    "a singular matrix",
    "NaN or infinity",
)


def solve(problem: Problem, options: Options) -> Outcome:
    tolerances = "".join(f"{k}tol={options.accuracy:e}\n" for k in ("ax", "aty", "obj"))
    ending = run_program(["csdp", PROBLEM, SOLUTION], problem, options, {"param.csdp": tolerances})
    code = ending.code
    status = _ENDINGS[code] if code < len(_ENDINGS) else f"exit code {code}"
    return ending.outcome(status, converged=code == 0)


BACKEND = Backend(
    "csdp",
    KINDS,
    "apt install coinor-csdp",
    "CPL-1.0",
    program="csdp",
    solve=solve,
    automatic=True,
    cost=CostModel(
        partial(schur_work, all_kinds=False),
        seconds=Work(0.016, 4.2e-4, 4.4e-6, 3.3e-6, 2e-9, 4.5e-8, 2.6e-7, 6.5e-11),
    ),
)
