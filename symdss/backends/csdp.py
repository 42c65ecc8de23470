"""The program CSDP."""

from __future__ import annotations

from symdss.backends.external import PROBLEM, SOLUTION, workspace
from symdss.backends.interface import Options, Outcome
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
    with workspace(problem, options) as space:
        tolerances = "".join(f"{k}tol={options.accuracy:e}\n" for k in ("ax", "aty", "obj"))
        (space.folder / "param.csdp").write_text(tolerances)
        code, _ = space.run("csdp", PROBLEM, SOLUTION)
        return space.outcome(_ENDINGS[code] if code < len(_ENDINGS) else f"exit code {code}")
