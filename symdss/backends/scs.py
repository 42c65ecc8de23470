"""SCS, on the LMI side: maximise b'y subject to A'y + z = c, z in the dual cone."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from symdss.backends.arrangement import arranged, restored
from symdss.backends.cost import INTERIOR_POINT, CostModel, Work
from symdss.backends.interface import ALL_KINDS, Backend, Options, Outcome, candidate
from symdss.core.cones import FREE, NONNEGATIVE, PSD, SOC
from symdss.core.problem import Problem

# By status code. SCS's primal is the pair's dual.
_REFUTED = {-1: "primal", -2: "dual"}
_INTERRUPTED = -5


def solve(problem: Problem, options: Options) -> Outcome:
    import scs

    problem, origin = arranged(problem)
    cones = problem.cones
    block, i, j, _ = cones.locate(np.arange(cones.dim))
    order = np.lexsort((j, i, block))  # SCS walks the upper triangle by rows
    sizes = [cones.size[cones.kind == kind].tolist() for kind in (FREE, NONNEGATIVE, SOC, PSD)]
    settings: dict[str, float] = {"max_iters": options.iterations} if options.iterations else {}
    if options.as_scaled:
        settings |= {"normalize": False, "adaptive_scale": False, "scale": 1.0}
    start = {}
    if (point := options.start) is not None:
        slack = problem.c - problem.A.T @ point.y
        start = {"x": point.y, "y": np.asarray(point.x)[origin[order]], "s": slack[order]}
    found = scs.SCS(
        {"A": sp.csc_matrix(problem.A[:, order].T), "b": problem.c[order], "c": -problem.b},
        {"z": sum(sizes[FREE]), "l": sum(sizes[NONNEGATIVE]), "q": sizes[SOC], "s": sizes[PSD]},
        eps_abs=options.accuracy,
        eps_rel=options.accuracy,
        eps_infeas=min(options.accuracy, 1e-9),
        time_limit_secs=options.time_limit or 0.0,
        verbose=False,
        **settings,
    ).solve(bool(start), **start)
    info = found["info"]
    if info["status_val"] == _INTERRUPTED:
        raise KeyboardInterrupt
    point = candidate(found["y"], found["x"], _REFUTED.get(info["status_val"]))
    message = f"{info['status']} after {info['iter']} iterations"
    outcome = Outcome(point, message, "time_limit" in message, info["status_val"] == 1)
    return restored(outcome, origin[order])


BACKEND = Backend(
    "scs",
    ALL_KINDS,
    "pip install scs",
    "MIT",
    package="scs",
    solve=solve,
    in_process=True,
    anytime=True,
    self_dual=True,
    cost=CostModel(
        INTERIOR_POINT.count, INTERIOR_POINT.seconds, Work(entries=100, squares=300), True
    ),
)
