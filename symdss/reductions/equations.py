"""Use the equations of an LMI to shrink it, so that they hide nothing from the search for symmetry.

The equations are the pair's free block, which the search never rotates. Once they are substituted,
a block that they confine to a symmetric or an antisymmetric subspace shows repeated rows.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from symdss.core import vectorize
from symdss.core.cones import FREE, PSD, Cones
from symdss.core.problem import Problem, derived
from symdss.core.reduction import Affine, Reduction, reduced
from symdss.linalg.echelon import echelon
from symdss.linalg.types import Array, Sparse, boundaries, row_norms
from symdss.reductions.affine import AffineLift
from symdss.reductions.presolve import eliminate_free
from symdss.tolerances import DATA_NOISE

# Substitution may multiply the entries by this much. An unknown that stands in k blocks carries
# its equation into each of them, and models seldom have more than ten.
_GROWTH = 10.0
# The maps below are as long as the cone. A cone this much longer than its data is for `sparsify`.
_LONGEST = 50


def past_equations(
    problem: Problem, search: Callable[[Problem], Reduction], quick: bool
) -> Reduction:
    """`search` for symmetry in what the equations leave of the problem.

    Redundant equations, as those of an invariance are, are always substituted. Others may fill the
    data, so they are substituted only if that leads to smaller blocks, and never with `quick`.
    """
    chain = Reduction(problem).then(shorten_equations)
    if chain.changed:
        return _searched(chain.then(substitute_equations), search)
    plain = _searched(chain, search) if problem.form == "dual" else search(problem)
    if quick or not len(problem.cones.psd) or not (chain := substitute_equations(problem)).changed:
        return plain
    return min(plain, _searched(chain, search), key=_matrix_entries)


def _searched(chain: Reduction, search: Callable[[Problem], Reduction]) -> Reduction:
    chain = chain.then(compress_blocks)
    return chain.then(search) if chain.problem.cones.dim else chain


def _matrix_entries(chain: Reduction) -> int:
    cones = chain.problem.cones
    return int(cones.dims[cones.psd].sum())


def shorten_equations(problem: Problem) -> Reduction:
    """Put redundant systems of homogeneous equations in echelon form, in one last free block."""
    cones = problem.cones
    if not np.any(cones.kind == FREE) or cones.nonnegative.any() or _too_long(problem):
        return Reduction(problem)
    free, proper = (cones.coordinates(k) for k in (cones.kind == FREE, cones.kind != FREE))
    columns = sp.csr_array(problem.A.T)
    found = echelon(columns[free], problem.c[free] == 0)
    if found is None:
        return Reduction(problem)
    rows, weights = found
    count = rows.shape[0]
    target = derived(
        problem,
        c=np.r_[problem.c[proper], weights @ problem.c[free]],
        A=sp.vstack([columns[proper], rows], format="csr").T,
        cones=Cones.join([cones.select(cones.kind != FREE), Cones(FREE, count)]),
    )
    placed = sp.csr_array((weights.data, free[weights.indices], weights.indptr), (count, cones.dim))
    back = sp.vstack([sp.eye_array(cones.dim, format="csr")[proper], placed], format="csr").T
    lift = AffineLift(target.cones, x=Affine(of_x=sp.csr_array(back)))
    return reduced(problem, "equations", target, lift, f"{len(free)} equations written as {count}")


def substitute_equations(problem: Problem) -> Reduction:
    """Substitute every equation that leaves the data reasonably sparse."""
    return eliminate_free(problem, fill=_GROWTH * (problem.A.nnz + problem.c_sparse.nnz))


def compress_blocks(problem: Problem) -> Reduction:
    """Replace Z by V'ZV, where the columns of V are the unit vectors of its proportional rows.

    All the data then has the form V M V', and V has orthonormal columns. So Z is PSD exactly if
    V'ZV is, X is V X' V', and a symmetry that was orthogonal stays so.
    """
    cones = problem.cones
    if not len(cones.psd) or cones.nonnegative.any() or _too_long(problem):
        return Reduction(problem)
    first, factor = _proportional_rows(problem)
    if np.array_equal(first, np.arange(len(first))):
        return Reduction(problem)
    # The guess came from a sample. It stands in the blocks where it holds for every entry.
    data = sp.vstack([problem.c_sparse, problem.A], format="csr")
    _, R = _compression(cones, first, factor)
    defect = sp.csr_array(abs(data - data @ R.T @ R) - DATA_NOISE * abs(data))
    wrong = np.isin(np.arange(len(cones)), cones.block_of(defect.indices[defect.data > 0]))
    alone = np.repeat(wrong, cones.size)
    first[alone], factor[alone] = np.flatnonzero(alone), 1.0
    smaller, R = _compression(cones, first, factor)
    if smaller == cones:
        return Reduction(problem)
    back = sp.csr_array(R.T)
    target = derived(problem, c=problem.c_sparse @ back, A=problem.A @ back, cones=smaller)
    note = f"{cones.size.sum() - smaller.size.sum()} rows of blocks repeat others"
    return reduced(problem, "repeats", target, AffineLift(smaller, x=Affine(of_x=back)), note)


def _too_long(problem: Problem) -> bool:
    return problem.cones.dim > _LONGEST * (problem.A.nnz + problem.c_sparse.nnz)


def _proportional_rows(problem: Problem) -> tuple[Array, Array]:
    """For each row of the blocks laid end to end, the first that it seems a multiple of, and which.

    The rows of a random combination of the data are compared by their products with three vectors.
    """
    cones, rng = problem.cones, np.random.default_rng(0)
    positions, c, A = problem.support
    norms = row_norms(A)
    z = (rng.uniform(1, 2, len(norms)) / np.where(norms > 0, norms, 1.0)) @ A
    z += c / (np.linalg.norm(c) or 1.0)
    block, i, j, part = cones.locate(positions)
    z *= (cones.kind[block] == PSD) / vectorize.weight(i, j)
    starts = boundaries(cones.size)
    n, i, j = int(starts[-1]), starts[block] + i, starts[block] + j
    mirrored = np.where(part > 0, -z, z) * (i != j)
    places = (np.r_[i, j], np.r_[j + n * part, i + n * part])
    Z = sp.coo_array((np.r_[z, mirrored], places), (n, n * int(cones.degree.max())))
    marks = Z @ rng.standard_normal((Z.shape[1], 3))
    length = np.linalg.norm(marks, axis=1) * np.sign(marks[:, 0])
    rows = np.flatnonzero(length)
    marks = marks[rows] / length[rows, None]
    order = np.argsort(marks[:, 0])
    rows, marks = rows[order], marks[order]
    # Rows of different blocks have no column in common, so their marks differ.
    steps = np.abs(np.diff(marks, axis=0, prepend=np.inf)).max(axis=1, initial=0.0)
    heads, first, factor = np.flatnonzero(steps > DATA_NOISE), np.arange(n), np.ones(n)
    if len(rows):
        first[rows] = np.repeat(np.minimum.reduceat(rows, heads), np.diff(heads, append=len(rows)))
        factor[rows] = length[rows] / length[first[rows]]
    return first, factor


def _compression(cones: Cones, first: Array, factor: Array) -> tuple[Cones, Sparse]:
    """The smaller cone, and the map from Z to V'ZV in coordinates."""
    leads, starts = first == np.arange(len(first)), boundaries(cones.size)
    before = boundaries(leads)
    table = cones.table
    table[1] = np.diff(before[starts])
    smaller = Cones(*table)
    v = factor / np.sqrt(np.bincount(first, factor**2)[first])
    block, i, j, part = cones.locate(np.arange(cones.dim))
    row, column = starts[block] + i, starts[block] + j
    p, q = (before[first[k]] - before[starts[block]] for k in (row, column))
    # An entry that lands on the diagonal brings its mirror image along.
    value = v[row] * v[column] * vectorize.weight(i, j) / vectorize.weight(p, q)
    value = np.where(part > 0, np.sign(q - p) * value, value)
    k = np.flatnonzero(value)
    target = smaller.position(block[k], np.minimum(p, q)[k], np.maximum(p, q)[k], part[k])
    return smaller, sp.csr_array((value[k], (target, k)), (smaller.dim, cones.dim))
