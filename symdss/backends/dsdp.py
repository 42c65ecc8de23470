"""The program DSDP."""

from __future__ import annotations

import re

from symdss.backends.external import PROBLEM, SOLUTION, workspace
from symdss.backends.interface import Options, Outcome
from symdss.core.problem import Problem


def solve(problem: Problem, options: Options) -> Outcome:
    with workspace(problem, options) as space:
        settings = ["-gaptol", f"{options.accuracy:e}"]
        _, output = space.run("dsdp5", PROBLEM, "-save", SOLUTION, *settings)
        words = re.findall(r"^DSDP ((?:Conv|Term|Fini|Dual|Prim).*?)\.? *$", output, re.MULTILINE)
        return space.outcome("; ".join(words) or "no status")
