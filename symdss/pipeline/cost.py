"""Predicted time and memory of each solver, from a problem's structure."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symdss.core.cones import FREE, PSD, SOC
from symdss.core.problem import Problem


class Cost(NamedTuple):
    seconds: float
    memory: float


def estimate(problem: Problem, solver: str) -> Cost:
    cones, m = problem.cones, float(problem.constraints)
    n = (cones.size * cones.degree)[cones.kind == PSD].astype(float)
    d = n * (n + 1) / 2
    if solver == "highs":
        return Cost(0.003 + 1e-5 * problem.A.nnz, 1e3 * problem.A.nnz)
    if solver == "clarabel":
        return Cost(1e-3 + 1e-9 * np.sum(d**3) + 1e-5 * problem.A.nnz, 100 * np.sum(d**2))
    extra = np.sum(cones.kind == SOC) + np.sum(cones.size[cones.kind == FREE])
    seconds = 0.02 + 3e-10 * m**3 + 2e-8 * np.sum(n**3) + 1e-3 * (len(n) + extra)
    factor = {"cvxopt": 1.0, "csdp": 0.8 + 10 * (extra > 0)}.get(solver, 20.0)
    return Cost(factor * seconds, 20 * m**2 + 300 * np.sum(n**2))
