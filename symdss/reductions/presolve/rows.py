"""Drop zero, repeated and dependent rows."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from symdss.core.problem import Problem, derived
from symdss.core.reduction import Affine, Reduction, reduced
from symdss.linalg.dependence import dependence
from symdss.linalg.types import largest, row_norms
from symdss.reductions.affine import AffineLift


def independent_rows(problem: Problem) -> Reduction:
    """Keep a basis of the rows. If they contradict each other, a last row reads 0 = 1."""
    m = problem.constraints
    rows, b = problem.support.A, problem.b
    # A row 0 = b has no length to measure b by, so it takes the natural unit.
    empty, factors = np.diff(rows.indptr) == 0, np.ones(m)
    if b[empty].any():
        size = largest(b[~empty] / row_norms(rows)[~empty]) or 1.0
        factors[empty] = size / problem.units.rows[empty]
    kept, contradiction = dependence(rows, factors * b)
    if len(kept) == m:
        return Reduction(problem)
    A, b = problem.A[kept], problem.b[kept]
    back = sp.csc_array((np.ones(len(kept)), kept, np.arange(len(kept) + 1)), (m, len(kept)))
    note = f"{m - len(kept)} dependent rows dropped"
    if contradiction is not None:
        A, b = sp.vstack([A, sp.csr_array((1, A.shape[1]))], format="csr"), np.append(b, 1.0)
        back = sp.hstack([back, sp.csc_array((factors * contradiction)[:, None])])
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
