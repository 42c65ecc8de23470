"""A convex quadratic objective as a second-order cone.

CVXPY's own factorisation refuses a matrix that rounding has made slightly indefinite, and drops
every pivot below 1e-10 of the largest, whatever the units of the variables.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from symdss.core.cones import FREE, SOC, Cones
from symdss.core.problem import Problem, derived
from symdss.errors import InputError
from symdss.linalg.definite import symmetric_lu
from symdss.linalg.types import Array, Sparse
from symdss.machine import require_memory
from symdss.tolerances import DATA_NOISE, ROUNDING

# A negative eigenvalue beyond this share of the largest is no rounding, even in single precision.
_INDEFINITE = 1e-5
# An s below |Lv| by up to this factor costs the solvers little accuracy. One above it costs more.
_MOST_BELOW = 3e3


def with_quadratic(problem: Problem, P: Sparse) -> Problem:
    """The model with v'Pv / 2 added to its cost, through a last variable and a last block.

    With L'L = P / 2, the block says |Lv|^2 <= st, and st is added to the cost. It is well scaled
    if the constant s is near |Lv|.
    """
    if not np.isfinite(P.data).all():
        raise InputError("there is NaN or infinity in the model's objective")
    L = square_root(sp.csr_array(P + P.T) / 4)
    if not L.shape[0]:
        return problem
    # As the residual of a fit, |Lv| may be far below its natural size. Below one the check no
    # longer asks for relative accuracy.
    natural = _natural_length(problem, L)
    s = float(np.clip(1.0, natural / _MOST_BELOW, natural))
    head = sp.csr_array([[1.0, 1.0]])
    A = sp.block_array([[problem.A, None, -2 * L.T], [None, -head, None]], format="csr")
    return derived(
        problem,
        c=np.r_[problem.c, s, -s, np.zeros(L.shape[0])],
        A=A,
        b=np.r_[problem.b, -s],
        cones=Cones.join([problem.cones, Cones(SOC, L.shape[0] + 2)]),
    )


def _natural_length(problem: Problem, L: Sparse) -> float:
    """The size of |Lv| where v has its natural units.

    Those come from the constraints, and from where each variable alone would minimise the cost.
    """
    curvature = 2 * L.power(2).sum(axis=0)
    pulled = np.flatnonzero((curvature > 0) & (problem.b != 0))
    if len(pulled):
        problem = derived(
            problem,
            c=np.r_[problem.c, problem.b[pulled]],
            A=sp.hstack([problem.A, sp.diags_array(curvature, format="csc")[:, pulled]]),
            cones=Cones.join([problem.cones, Cones(FREE, len(pulled))]),
        )
    sizes = (problem.units.y * np.sqrt(curvature))[curvature > 0]
    return float(np.sqrt(len(sizes)) * np.exp(np.log(sizes).mean()))


def square_root(P: Sparse) -> Sparse:
    """An L with L'L = P up to rounding, which keeps the sparsity of a definite P."""
    from scipy.sparse.csgraph import connected_components

    count, label = connected_components(P, directed=False)
    order = np.argsort(label, kind="stable")
    sizes = np.bincount(label, minlength=count)
    alone, coupled = order[sizes[label[order]] == 1], order[sizes[label[order]] > 1]
    diagonal = P.diagonal()
    if np.any(diagonal[alone] < -_INDEFINITE * np.abs(diagonal).max()):
        raise _not_convex()
    alone = alone[diagonal[alone] > 0]
    identity = sp.eye_array(P.shape[0], format="csr")
    parts = [sp.diags_array(np.sqrt(diagonal[alone])) @ identity[alone]]
    if len(coupled):
        P, ends = P[coupled][:, coupled], np.cumsum(sizes[sizes > 1])
        if (root := _cholesky(P)) is None:
            spans = map(slice, ends - sizes[sizes > 1], ends)
            root = sp.block_diag([_spectral_root(P[span, span]) for span in spans], format="csr")
        parts.append(root @ identity[coupled])
    return sp.vstack(parts, format="csr")


def _cholesky(P: Sparse) -> Sparse | None:
    """A sparse Cholesky factor, unless a pivot is near zero beside its diagonal entry."""
    try:
        factor = symmetric_lu(P)
    except RuntimeError:
        return None
    pivots, places = factor.U.diagonal(), factor.perm_c
    definite = np.all(pivots[places] > DATA_NOISE * np.abs(P.diagonal()))
    if not (definite and np.array_equal(factor.perm_r, places)):
        return None
    return sp.csr_array(sp.diags_array(pivots**-0.5) @ factor.U)[:, places]


def _spectral_root(P: Sparse) -> Sparse:
    """The root from the eigenvalues that exceed the rounding.

    A unit diagonal makes that choice independent of the variables' units. It fails only where a
    diagonal entry is rounding itself, and then the matrix is taken as it stands.
    """
    n, diagonal = P.shape[0], P.diagonal()
    require_memory(32.0 * n * n, "the root of the quadratic objective")
    scalings: list[Array] = [np.sqrt(diagonal)] if diagonal.min() > 0 else []
    for roots in [*scalings, np.ones(n)]:
        values, vectors = np.linalg.eigh(P.toarray() / np.outer(roots, roots))
        if values[0] >= -_INDEFINITE * values[-1]:
            kept = values > max(-2 * values[0], ROUNDING * np.sqrt(n) * values[-1])
            return sp.csr_array((vectors[:, kept] * np.sqrt(values[kept])).T * roots)
    raise _not_convex()


def _not_convex() -> InputError:
    return InputError("the quadratic objective is not convex: its matrix has a negative eigenvalue")
