"""SCS, on the LMI side: maximise b'y subject to A'y + z = c, z in the dual cone."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
import scs

from symdss.backends.arrangement import arranged, restored
from symdss.backends.interface import Options, Outcome, candidate
from symdss.core.cones import FREE, NONNEGATIVE, PSD, SOC
from symdss.core.problem import Problem

# By status code, exact or inaccurate. SCS's primal is the pair's dual.
_REFUTED = {-1: "primal", -6: "primal", -2: "dual", -7: "dual"}


def solve(problem: Problem, options: Options) -> Outcome:
    problem, origin = arranged(problem)
    cones = problem.cones
    block, i, j, _ = cones.locate(np.arange(cones.dim))
    order = np.lexsort((j, i, block))  # SCS walks the upper triangle by rows
    sizes = [cones.size[cones.kind == kind].tolist() for kind in (FREE, NONNEGATIVE, SOC, PSD)]
    found = scs.SCS(
        {"A": sp.csc_matrix(problem.A[:, order].T), "b": problem.c[order], "c": -problem.b},
        {"z": sum(sizes[FREE]), "l": sum(sizes[NONNEGATIVE]), "q": sizes[SOC], "s": sizes[PSD]},
        eps_abs=options.accuracy,
        eps_rel=options.accuracy,
        eps_infeas=min(options.accuracy, 1e-9),
        time_limit_secs=options.time_limit or 0.0,
        verbose=False,
    ).solve()
    info = found["info"]
    point = candidate(found["y"], found["x"], _REFUTED.get(info["status_val"]))
    message = f"{info['status']} after {info['iter']} iterations"
    return restored(Outcome(point, message, "time_limit" in message), origin[order])
