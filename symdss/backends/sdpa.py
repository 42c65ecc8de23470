"""The program SDPA."""

from __future__ import annotations

import re
from functools import partial

from symdss.backends.cost import CostModel, Work, schur_work
from symdss.backends.external import KINDS, PROBLEM, SOLUTION, run_program
from symdss.backends.interface import Backend, Options, Outcome
from symdss.core.problem import Problem
from symdss.linalg.types import largest, row_norms

# SDPA reads these by position. It gives up once the objective passes a bound, so the bounds lie
# where only a ray can reach them.
PARAMETERS = """\
100 maxIteration
{accuracy:e} epsilonStar
{start:e} lambdaStar
2.0 omegaStar
-{bound:e} lowerBound
{bound:e} upperBound
0.1 betaStar
0.2 betaBar
0.9 gammaStar
{accuracy:e} epsilonDash
%+.16e xPrint
NOPRINT XPrint
%+.16e YPrint
%+.16e infPrint
"""
# Multiples of the data's size. SDPA looks for solutions no larger than its starting point, and
# calls the problem infeasible if there is none. This start is its default: more costs iterations.
_START, _OBJECTIVE = 1e2, 1e30


def solve(problem: Problem, options: Options) -> Outcome:
    rows = row_norms(problem.A)
    size = max(1.0, largest(problem.b / rows), largest(problem.c_sparse.data))
    start, bound = _START * options.radius * size, _OBJECTIVE * size**2
    parameters = PARAMETERS.format(accuracy=options.accuracy, start=start, bound=bound)
    command = ["sdpa", "-ds", PROBLEM, "-o", SOLUTION, "-p", "parameters"]
    ending = run_program(command, problem, options, {"parameters": parameters})
    found = re.search(r"phase\.value\s*=\s*(\w+)", ending.output)
    status = found[1] if found else "no status"
    refuted = ending.point is not None and ending.point.ray
    return ending.outcome(status, confined=bool(re.search("[pd]INF$|INF_", status)) and not refuted)


BACKEND = Backend(
    "sdpa",
    KINDS,
    "apt install sdpa",
    "GPL-2.0-or-later",
    program="sdpa",
    solve=solve,
    automatic=True,
    accuracy=1e-1,
    cost=CostModel(
        partial(schur_work, all_kinds=False, sparse=True),
        seconds=Work(0.025, 9.3e-4, 3.5e-6, 3.2e-6, 2e-9, 4.9e-8, 3e-7, 5e-11),
    ),
)
