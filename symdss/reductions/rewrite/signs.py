"""Entrywise nonnegativity as explicit rows, for the stages that know plain PSD blocks only."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from symdss.core.cones import NONNEGATIVE, Cones
from symdss.core.problem import Problem, derived
from symdss.core.reduction import Affine, Reduction, reduced
from symdss.machine import require_memory
from symdss.reductions.affine import AffineLift


def explicit_signs(problem: Problem) -> Reduction:
    """Write X >= 0 as a row X[i, j] - s = 0 for each i < j, with s in a new last block."""
    cones = problem.cones
    if not cones.nonnegative.any():
        return Reduction(problem)
    require_memory(200.0 * cones.dims[cones.nonnegative].sum(), "writing out X >= 0")
    positions = cones.coordinates(cones.nonnegative)
    _, i, j, _ = cones.locate(positions)
    positions = positions[i < j]
    count, m, dim = len(positions), problem.constraints, cones.dim
    plain = Cones(*cones.table[:4])
    target = Cones.join([plain, Cones(NONNEGATIVE, count)]) if count else plain
    pick = sp.csr_array((np.ones(count), (np.arange(count), positions)), shape=(count, dim))
    smaller = derived(
        problem,
        c=np.concatenate([problem.c, np.zeros(count)]),
        A=sp.block_array([[problem.A, None], [pick, -sp.eye_array(count)]], format="csr"),
        b=np.concatenate([problem.b, np.zeros(count)]),
        cones=target,
    )
    lift = AffineLift(
        target,
        x=Affine(of_x=sp.eye_array(dim, dim + count, format="csr")),
        y=Affine(of_y=sp.eye_array(m, m + count, format="csr")),
        signs=Affine(of_y=sp.hstack([sp.csr_array((dim, m)), pick.T], format="csr")),
    )
    return reduced(problem, "signs", smaller, lift, f"{count} sign constraints")
