"""Exchange the two sides of the pair."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from symdss.core.cones import FREE, Cones
from symdss.core.problem import Problem, derived
from symdss.core.reduction import Affine, Reduction, reduced
from symdss.machine import require_memory
from symdss.reductions.affine import AffineLift
from symdss.reductions.rewrite.signs import explicit_signs


def dualize(problem: Problem) -> Reduction:
    """The pair min -b'y, -A'y - z = -c, with y free and z in the cone. Its multiplier is x.

    Eliminating y then leaves one row for each degree of freedom of x, which pays when the
    constraints are more than half of the coordinates.
    """
    if problem.cones.nonnegative.any():
        return explicit_signs(problem).then(dualize)
    cones, m = problem.cones, problem.constraints
    require_memory(100.0 * cones.dim, f"the dual form of {cones}", "sparsify first")
    proper = cones.kind != FREE
    target = Cones.join([cones.select(proper)] + [Cones(FREE, m)] if m else [cones.select(proper)])
    slack = sp.eye_array(cones.dim, format="csc")[:, cones.coordinates(proper)]
    flipped = derived(
        problem,
        flipped=True,
        c=np.concatenate([np.zeros(slack.shape[1]), -problem.b]),
        A=-sp.hstack([slack, problem.A.T], format="csr"),
        b=-problem.c,
        cones=target,
    )
    lift = AffineLift(
        target,
        x=Affine(of_y=sp.eye_array(cones.dim, format="csr")),
        y=Affine(of_x=sp.eye_array(m, target.dim, k=slack.shape[1], format="csr")),
    )
    return reduced(problem, "dualize", flipped, lift, "primal and dual exchanged")
