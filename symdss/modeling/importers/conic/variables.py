"""Find the matrix variables in Gv + h in K, and choose the side of the pair that states it."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from symdss.core.cones import FREE, NONNEGATIVE, PSD, SOC, Cones
from symdss.core.problem import Problem, derived
from symdss.core.reduction import Affine, Reduction, reduced
from symdss.linalg.types import Array, Sparse
from symdss.modeling.importers.conic.rewrite import picking, slack_map, split_skew_parts
from symdss.modeling.importers.conic.rounding import peaks
from symdss.modeling.importers.conic.signs import implicit_signs
from symdss.reductions.affine import AffineLift
from symdss.reductions.equations import substitute_equations
from symdss.reductions.presolve import eliminate_free

# A block is a matrix variable if this share of its entries are variables of their own. That
# admits [[1, x'], [x, X]], and no LMI in a few scalars.
_SHARE = 0.75
# A pivot this small beside the variable's other coefficients would cost them half their digits.
_SMALLEST_PIVOT = 1e-8


def natural_form(problem: Problem, noise: float, invariant: bool) -> Reduction:
    """The primal form for matrix variables, the dual for LMIs, and the smaller for a mixture.

    `invariant` says that the equations held redundant systems, as an invariance of a matrix does.
    """
    dual, skew = split_skew_parts(problem, noise)
    problem, cones = dual.problem, problem.cones
    G = slack_map(problem)
    pivots = _pivots(problem, G)
    owned = np.bincount(cones.block_of(pivots), minlength=len(cones))[cones.psd]
    dims = cones.dims[cones.psd]
    if len(dims) and not np.any(owned >= _SHARE * dims):
        return dual.then(substitute_equations) if invariant else dual
    primal = dual.then(_substitute, G, pivots)
    if skew:
        primal = primal.then(eliminate_free)
    # The two forms have complementary affine spaces, so their sizes add up to the cone's.
    freedom = primal.problem.cones.dim - primal.problem.constraints
    primal = primal.then(implicit_signs)
    target = primal.problem.cones
    standard = (
        owned.sum() == dims.sum() == problem.constraints - skew
        and not _length(target, SOC)
        and _length(target, NONNEGATIVE) <= dims.sum()
    )
    if standard or primal.problem.constraints - _length(target, FREE) < freedom:
        return primal
    if invariant:
        return dual.then(substitute_equations)
    # An equation that only names a matrix, Z = F(y), would hide the sparsity of F.
    return dual.then(eliminate_free) if len(dims) else dual


def _length(cones: Cones, kind: int) -> int:
    return int(cones.dims[cones.kind == kind].sum())


def _pivots(problem: Problem, G: Sparse) -> Array:
    """Coordinates of the cone that are each one variable, no two the same.

    PSD blocks choose first, and among them the one with most such coordinates. Only their
    entries may be shifted: a remote bound on a scalar would cost it its digits.
    """
    cones, h = problem.cones, problem.c
    proper = cones.coordinates(cones.kind != FREE)
    rows = proper[np.diff(G.indptr)[proper] == 1]
    if not len(rows):
        return rows
    block = cones.block_of(rows)
    matrix, plain = cones.kind[block] == PSD, h[rows] == 0
    fit = matrix | plain
    if np.any(small := fit & _small_pivots(G, proper, rows)):
        natural = sp.diags_array(problem.units.of_x(cones.ends(np.arange(cones.dim)))) @ G
        fit &= ~(small & _small_pivots(natural, proper, rows))
    merit = np.bincount(block, weights=plain)[block]
    order = np.lexsort((-merit, ~matrix))
    rows = rows[order[fit[order]]]
    return np.sort(rows[np.unique(G.indices[G.indptr[rows]], return_index=True)[1]])


def _small_pivots(G: Sparse, proper: Array, rows: Array) -> Array:
    """Which `rows` have their only entry small beside the rest of its column in `proper`."""
    entries = G[rows]
    return np.abs(entries.data) < _SMALLEST_PIVOT * peaks(G[proper].T)[entries.indices]


def _substitute(problem: Problem, G: Sparse, pivots: Array) -> Reduction:
    """Take x = Gv + h as the unknown, followed by the variables that no pivot determines.

    Each other coordinate of the cone, and each equality, becomes a row. The equalities must be
    the last block.
    """
    cones, h, cost, m = problem.cones, problem.c, -problem.b, problem.constraints
    kept = cones.select(cones.kind != FREE)
    solved, scale = G.indices[G.indptr[pivots]], G.data[G.indptr[pivots]]
    free = np.delete(np.arange(m), solved)
    target = Cones.join([kept, Cones(FREE, len(free))]) if len(free) else kept
    # v = Tx + shift
    places = (np.r_[solved, free], np.r_[pivots, kept.dim + np.arange(len(free))])
    T = sp.csr_array((np.r_[1 / scale, np.ones(len(free))], places), (m, target.dim))
    shift = np.zeros(m)
    shift[solved] = -h[pivots] / scale
    rest = np.delete(np.arange(cones.dim), pivots)
    slack, rows = picking(rest[rest < kept.dim], target.dim), G[rest]
    slack.resize(len(rest), target.dim)
    c, A = T.T @ cost, rows @ T - slack
    b, offset = -h[rest] - rows @ shift, cost @ shift - problem.offset
    primal = derived(problem, flipped=True, c=c, A=A, b=b, cones=target, offset=offset)
    # The multiplier of a row is its y, and that of a pivot is its dual slack.
    put = picking(pivots, cones.dim)
    multipliers = picking(rest, cones.dim) - A[:, pivots] @ put
    lift = AffineLift(
        target,
        x=Affine(of_y=multipliers.T, constant=c[pivots] @ put),
        y=Affine(of_x=T, constant=shift),
    )
    return reduced(problem, "variables", primal, lift, "")
