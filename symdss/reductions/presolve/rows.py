"""Drop zero, repeated and dependent rows."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from symdss.core.problem import Problem, derived
from symdss.core.reduction import Affine, Reduction, reduced
from symdss.linalg.dependence import dependence
from symdss.reductions.affine import AffineLift


def independent_rows(problem: Problem) -> Reduction:
    """Keep a basis of the rows. If they contradict each other, a last row reads 0 = 1."""
    m = problem.constraints
    kept, contradiction = dependence(problem.support.A, problem.b)
    if len(kept) == m:
        return Reduction(problem)
    A, b = problem.A[kept], problem.b[kept]
    back = sp.csc_array((np.ones(len(kept)), kept, np.arange(len(kept) + 1)), (m, len(kept)))
    note = f"{m - len(kept)} dependent rows dropped"
    if contradiction is not None:
        A, b = sp.vstack([A, sp.csr_array((1, A.shape[1]))], format="csr"), np.append(b, 1.0)
        back = sp.hstack([back, sp.csc_array(contradiction[:, None])])
        note = "the rows contradict each other"
    lift = AffineLift(problem.cones, y=Affine(of_y=sp.csr_array(back)))
    return reduced(problem, "rows", derived(problem, A=A, b=b), lift, note)


def without_empty_rows(problem: Problem) -> Reduction:
    """Drop the rows 0 = b whatever b is, which leaves the verdict on them to the check."""
    kept = np.diff(problem.A.indptr) > 0
    if kept.all():
        return Reduction(problem)
    back = sp.eye_array(len(kept), format="csr")[:, kept]
    smaller = derived(problem, A=problem.A[kept], b=problem.b[kept])
    lift = AffineLift(problem.cones, y=Affine(of_y=back))
    return reduced(problem, "rows", smaller, lift, "empty rows dropped")
