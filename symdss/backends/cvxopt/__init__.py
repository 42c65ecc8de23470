"""CVXOPT's cone solver, on the LMI side."""

from __future__ import annotations

import cvxopt
import numpy as np
import scipy.sparse as sp

from symdss.backends.interface import Options, Outcome, candidate
from symdss.core.cones import FREE, NONNEGATIVE, PSD, SOC
from symdss.core.problem import Problem


def solve(problem: Problem, options: Options) -> Outcome:
    cones = problem.cones
    order = np.concatenate([np.flatnonzero(cones.kind == k) for k in (NONNEGATIVE, SOC, PSD)])
    lengths = np.where(cones.kind == PSD, cones.size**2, cones.size)[order]
    start = np.zeros(len(cones), dtype=np.int64)
    start[order] = np.cumsum(lengths) - lengths
    inside, free = cones.coordinates(order), cones.coordinates(cones.kind == FREE)
    k, i, j, _ = cones.locate(inside)
    place = start[k] + np.where(cones.kind[k] == PSD, i * cones.size[k] + j, i)
    weight = np.where(i == j, 1.0, np.sqrt(2.0))
    unpack = sp.csr_array((1 / weight, (place, inside)), (lengths.sum(), cones.dim))
    dims = {
        "l": int(cones.size[cones.kind == NONNEGATIVE].sum()),
        "q": cones.size[cones.kind == SOC].tolist(),
        "s": cones.size[cones.kind == PSD].tolist(),
    }
    settings = dict.fromkeys(("abstol", "reltol", "feastol"), options.accuracy)
    found = cvxopt.solvers.conelp(
        cvxopt.matrix(-problem.b),
        cvxopt.matrix((unpack @ problem.A.T).toarray()),
        cvxopt.matrix(unpack @ problem.c),
        dims,
        cvxopt.matrix(problem.A[:, free].T.toarray()),
        cvxopt.matrix(problem.c[free]),
        options=settings | {"show_progress": False},
    )
    x, y = np.zeros(cones.dim), np.zeros(problem.constraints)
    if found["z"] is not None:
        x[inside], x[free] = np.ravel(found["z"])[place] * weight, np.ravel(found["y"])
    if found["x"] is not None:
        y = np.ravel(found["x"])
    side = {"primal infeasible": "dual", "dual infeasible": "primal"}.get(found["status"])
    return Outcome(candidate(x, y, side), found["status"])
