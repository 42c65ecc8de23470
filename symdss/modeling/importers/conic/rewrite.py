"""Undo what a modelling library adds: real embeddings, repeats, and matrices that lack symmetry.

All but `narrow_to_real` read the problem as Gv + h in K, with G = -A' and h = c.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from symdss.core import vectorize
from symdss.core.cones import FREE, NONNEGATIVE, SOC, Cones
from symdss.core.point import Point
from symdss.core.problem import Problem, derived
from symdss.core.reduction import Affine, Reduction, reduced
from symdss.linalg.types import Array, Sparse, ranges, with_entries
from symdss.modeling.importers.conic.rounding import peaks, significant, with_constant
from symdss.reductions.affine import AffineLift
from symdss.tolerances import CANCELLATION, DATA_NOISE


def slack_map(problem: Problem) -> Sparse:
    """G, by rows."""
    return sp.csr_array(-problem.A.T)


def picking(positions: Array, dim: int) -> Sparse:
    """The matrix that takes `positions` from a vector of length `dim`."""
    count = len(positions)
    return sp.csr_array((np.ones(count), positions, np.arange(count + 1)), (count, dim))


@dataclass(frozen=True, eq=False)
class _Adjoint:
    """The lift of `_mapped`."""

    back: Sparse

    def __call__(self, point: Point) -> Point:
        signs = None if point.signs is None else self.back @ point.signs
        return Point(self.back @ point.x, point.y, point.ray, signs)


def _mapped(problem: Problem, name: str, R: Sparse, cones: Cones) -> Reduction:
    """Ask R(Gv + h) to lie in `cones` instead. A multiplier goes back by the adjoint of R."""
    back = sp.csr_array(R.T)
    target = derived(problem, c=R @ problem.c, A=problem.A @ back, cones=cones)
    return reduced(problem, name, target, _Adjoint(back), "")


def fold_embeddings(problem: Problem, candidates: Sequence[int]) -> Reduction:
    """Replace each candidate PSD block of the form [[A, -B], [B, A]] by A + iB."""
    cones, table = problem.cones, problem.cones.table
    if not len(candidates):
        return Reduction(problem)
    data = with_constant(slack_map(problem), problem.c)
    maps, done = [], 0
    for k in cones.psd[list(candidates)]:
        if cones.size[k] % 2:
            continue
        fold, span = _fold(int(cones.size[k]) // 2), cones.span(k)
        block = data[span]
        # 2 fold' fold is the orthogonal projection on the embeddings.
        defect = abs(block - 2 * (fold.T @ (fold @ block))) - CANCELLATION * abs(block)
        if not np.any(defect.data > 0):
            maps += [sp.eye_array(span.start - done), fold]
            done, table[1, k], table[2, k] = span.stop, cones.size[k] // 2, 2
    if not maps:
        return Reduction(problem)
    R = sp.block_diag([*maps, sp.eye_array(cones.dim - done)], format="csr")
    return _mapped(problem, "complex", R, Cones(*table))


def _fold(n: int) -> Sparse:
    """The mean of the two copies of each coordinate of A + iB in its embedding."""
    i, j, part = vectorize.layout(n, 2)
    first = np.where(part, vectorize.index(j, n + i), vectorize.index(i, j))
    second = np.where(part, vectorize.index(i, n + j), vectorize.index(n + i, n + j))
    dim = vectorize.dimension(2 * n)
    return (picking(first, dim) + sp.diags_array(1.0 - 2 * part) @ picking(second, dim)) / 2


def drop_repeated_blocks(problem: Problem) -> Reduction:
    """Of equal PSD blocks keep the last, and drop the real part of a Hermitian one.

    A variable that is declared PSD comes first, so a constraint that says so again gets the dual.
    """
    cones = problem.cones
    if len(cones.psd) < 2:
        return Reduction(problem)
    data = with_constant(slack_map(problem), problem.c)
    data.sort_indices()
    keep, seen = np.ones(len(cones), dtype=bool), set()
    for k in sorted(cones.psd, key=lambda k: (cones.degree[k], k), reverse=True):
        start, size = cones.offsets[k], cones.size[k]
        whole = _content(data, start, start + cones.dims[k])
        keep[k] = (size, whole) not in seen
        seen |= {(size, whole), (size, _content(data, start, start + vectorize.dimension(size)))}
    if keep.all():
        return Reduction(problem)
    R = picking(cones.coordinates(keep), cones.dim)
    return _mapped(problem, "blocks", R, cones.select(keep))


def _content(matrix: Sparse, start: int, stop: int) -> tuple[bytes, ...]:
    """Some rows of a canonical matrix, as a key that equal rows share."""
    ends = matrix.indptr[start : stop + 1]
    span = slice(ends[0], ends[-1])
    return np.diff(ends).tobytes(), matrix.indices[span].tobytes(), matrix.data[span].tobytes()


def merge_repeated_rows(problem: Problem, noise: float) -> Reduction:
    """Leave the PSD blocks, the second-order ones, the inequalities and the equalities, in order.

    Rows that hold trivially go. Multiples of one row, such as the two halves of an equation
    between symmetric matrices, become one and share its multiplier evenly.
    """
    cones, G, h = problem.cones, slack_map(problem), problem.c
    proper = np.concatenate([cones.psd, np.flatnonzero(cones.kind == SOC)])
    maps, blocks = [picking(cones.coordinates(proper), cones.dim)], [cones.select(proper)]
    constant = np.diff(G.indptr) == 0
    for kind, trivial in ((NONNEGATIVE, h >= 0), (FREE, h == 0)):
        rows = cones.coordinates(cones.kind == kind)
        rows = rows[~(constant & trivial)[rows]]
        if len(rows):
            means = _means(problem, G[rows], h[rows], noise, equations=kind == FREE)
            maps.append(means @ picking(rows, cones.dim))
            blocks.append(Cones(kind, means.shape[0]))
    return _mapped(problem, "rows", sp.vstack(maps, format="csr"), Cones.join(blocks))


def _means(problem: Problem, G: Sparse, h: Array, noise: float, equations: bool) -> Sparse:
    """One row for each class of proportional rows: their mean, at the scale of the first.

    Rows are sorted by their product with a random vector, and neighbours are then compared.
    """
    m = len(h)
    size = peaks(G)
    scale = np.where(size > 0, size, 1.0)
    key = G @ np.random.default_rng(0).standard_normal(G.shape[1]) / scale
    if equations:
        # The constant stays out of the key, since rounding in it would be a contradiction.
        scale, key = np.where(key < 0, -scale, scale), np.abs(key)
    else:
        key += np.arcsinh(h / scale)
    order = np.argsort(key)
    starts = np.flatnonzero(np.diff(key[order], prepend=-np.inf) > DATA_NOISE)
    first = np.empty(m, dtype=np.int64)
    first[order] = np.repeat(np.minimum.reduceat(order, starts), np.diff(starts, append=m))
    later = np.flatnonzero(first != np.arange(m))
    own, other = (_divided(with_constant(G[k], h[k]), scale[k]) for k in (later, first[later]))
    differences = significant(own - other, own, problem, noise if equations else CANCELLATION)
    different = later[np.diff(differences.indptr) > 0]
    first[different] = different
    _, member, count = np.unique(first, return_inverse=True, return_counts=True)
    weights = scale[first] / scale / count[member]
    return sp.csr_array((weights, (member, np.arange(m))), (len(count), m))


def _divided(matrix: Sparse, divisors: Array) -> Sparse:
    return with_entries(matrix, matrix.data / np.repeat(divisors, np.diff(matrix.indptr)))


def split_skew_parts(problem: Problem, noise: float) -> tuple[Reduction, int]:
    """Write a square variable as S + K, symmetric and skew, and count the entries of K.

    A PSD block sees only S, as the sum or difference of two variables. Where nothing else
    determines K it will be zero.
    """
    cones, G, m = problem.cones, slack_map(problem), problem.constraints
    rows = cones.coordinates(cones.psd)
    width = np.diff(G.indptr)
    alone = np.zeros(m, dtype=bool)
    alone[G.indices[G.indptr[rows[width[rows] == 1]]]] = True
    rows = rows[width[rows] == 2]
    _, i, j, _ = cones.locate(rows)
    at = G.indptr[rows[i != j]]
    at = at[np.abs(G.data[at]) == np.abs(G.data[at + 1])]
    at = at[np.unique(G.indices[at] * np.int64(m) + G.indices[at + 1], return_index=True)[1]]
    a, b = G.indices[at], G.indices[at + 1]
    taken = alone | (np.bincount(np.concatenate([a, b]), minlength=m) > 1)
    at = at[~taken[a] & ~taken[b]]
    if not len(at):
        return Reduction(problem), 0
    a, b, sign = G.indices[at], G.indices[at + 1], G.data[at + 1] / G.data[at]
    # S takes the place of a and K that of b: v[a] = S + K and v[b] = sign (S - K).
    diagonal = np.ones(m)
    diagonal[b] = -sign
    mixing = (np.concatenate([np.ones(len(a)), sign]), (np.r_[a, b], np.r_[b, a]))
    T = sp.csr_array(sp.diags_array(diagonal) + sp.csr_array(mixing, (m, m)))
    # The rows are the coordinates and then the cost, and the last column is for constants.
    data = sp.vstack([G, sp.csr_array(problem.b[None])], format="csr") @ T
    data = with_constant(data, np.zeros(cones.dim + 1))
    skew = data @ sp.diags_array(1.0 * np.isin(np.arange(m + 1), b))
    # Rounding in the coefficients of K must go: as a cost, however small, it would be unbounded.
    rest = data - skew
    beside = sp.csr_array((np.ones(len(a)), (a, b)), (m + 1, m + 1))
    data = (rest + significant(skew, rest + rest @ beside, problem, noise))[:, :m]
    target = derived(problem, A=-data[:-1].T, b=data[-1:].toarray())
    return reduced(problem, "skew", target, AffineLift(cones, y=Affine(of_y=T)), ""), len(a)


def narrow_to_real(problem: Problem) -> Reduction:
    """Make real each complex block whose imaginary part no data touches."""
    cones = problem.cones
    if np.all(cones.degree == 1):
        return Reduction(problem)
    block, _, _, part = cones.locate(problem.support.positions)
    table = cones.table
    table[2] = 1 + np.isin(np.arange(len(cones)), block[part > 0])
    target = Cones(*table)
    if target == cones:
        return Reduction(problem)
    R = picking(ranges(cones.offsets[:-1], target.dims), cones.dim)
    return _mapped(problem, "real", R, target)
