"""Which searches for symmetry are run, and in what order."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from symdss.algebra.wedderburn import Unverified, stream
from symdss.core.cones import PSD, Cones
from symdss.core.problem import Problem
from symdss.core.reduction import Reduction, unchanged
from symdss.errors import LimitError
from symdss.machine import require_memory
from symdss.reductions.presolve.rows import independent_rows
from symdss.reductions.symmetrize import families
from symdss.reductions.symmetrize.admissible import Geometry, closure
from symdss.reductions.symmetrize.partition import Partition
from symdss.reductions.symmetrize.pattern import NotReversible
from symdss.reductions.symmetrize.restriction import NAME, restrict
from symdss.reductions.symmetrize.rotated import rotated
from symdss.reductions.symmetrize.screen import promising

_PAYS = 0.7  # of the work, at most, may be left by a reduction that nobody asked for
_PAYS_IF_SPARSE = 0.02  # a large sparse block would otherwise go to cliques, which is cheap too
_SMALL = 10_000  # coordinates: dense work on so few costs no more than a sparse test
# Orders of a sparse block above which dense work is costly, is for an explicit call only, and is
# never done.
_LARGE, _HUGE, _BEYOND = 300, 3000, 8000
_ROUNDS, _PATIENCE = 50, 10**9  # rounds of refinement; coordinates times rounds, when asked
_BYTES = 120  # of work space for each coordinate


def symmetrize(
    problem: Problem, group: Any = None, seed: int | None = 0, *, quick: bool = False
) -> Reduction:
    """Reduce by the symmetry that the data shows, or by that of a given `group`.

    The search looks for entries that are equal up to sign, and then for structure in a rotated
    basis. With `quick` it gives up as soon as a reduction cannot pay. `seed` draws the samples that
    refine and verify; the reduced problem does not depend on it.
    """
    rng = stream(seed)
    if (order := _largest_sparse(problem)) > (_HUGE if quick and group is None else _BEYOND):
        return unchanged(problem, NAME, f"a sparse block of order {order:,} needs sparsify first")
    if group is not None:
        return _given(problem, group, rng)
    if not problem.cones.dim:
        return unchanged(problem, NAME, "there are no variables")
    try:
        require_memory(_BYTES * float(problem.cones.dim), "the search for symmetry")
        return _consistent(problem, lambda geometry: _search(geometry, rng, quick))
    except (LimitError, Unverified) as error:
        return unchanged(problem, NAME, str(error))


def _given(problem: Problem, group: Any, rng: np.random.Generator) -> Reduction:
    from symdss.reductions.symmetrize import known

    found, linear = known.read(problem.cones, group)
    if not found:
        return unchanged(problem, NAME, "the group has no generators")
    require_memory(_BYTES * float(problem.cones.dim), "reducing by a group")

    def reduce(geometry: Geometry) -> Reduction:
        return known.by_group(geometry, found, linear, rng)

    start = known.complexified(problem, found)
    try:
        try:
            return start.then(_consistent, reduce)
        except known.Broken:
            scaled = start.then(known.equilibrated)
            if scaled.problem is start.problem:
                raise
            return scaled.then(_consistent, reduce)
    except Unverified as error:
        return unchanged(problem, NAME, str(error))


def _consistent(problem: Problem, reduce: Callable[[Geometry], Reduction]) -> Reduction:
    """Apply `reduce`, after a contradiction among the rows has been moved to a row 0 = 1."""
    geometry = Geometry(problem)
    if geometry.rows.meets_each(geometry.solution, problem.b):
        return reduce(geometry)
    start = independent_rows(problem)
    if not (geometry := Geometry(start.problem)).consistent:
        raise Unverified("the rows are too nearly dependent to project on")
    return Reduction(problem, start.steps + reduce(geometry).steps)


def _search(geometry: Geometry, rng: np.random.Generator, quick: bool) -> Reduction:
    problem = geometry.problem
    reduction, reason = Reduction(problem), "none found that would pay" if quick else "none found"
    try:
        reduction = _equal_entries(geometry, rng, quick) or reduction
    except (LimitError, Unverified) as error:
        reason = str(error)
    try:
        if rest := _rotated_basis(geometry, reduction.problem, rng, quick):
            reduction = Reduction(problem, reduction.steps + rest.steps)
    except (LimitError, Unverified) as error:
        reason = str(error)
    return reduction if reduction.changed else unchanged(problem, NAME, reason)


def _equal_entries(geometry: Geometry, rng: np.random.Generator, quick: bool) -> Reduction | None:
    problem, algebra = geometry.problem, geometry.algebra
    cones, order = problem.cones, _largest_sparse(problem)
    # Distinct vertices settle the matter for real blocks; Hermitian ones may still be real.
    share = 1.0 if cones.degree.max() == 1 else np.inf
    if quick:
        share = _PAYS_IF_SPARSE if order > _LARGE else _PAYS
    sparse = cones.dim > _SMALL and _entries(problem) < cones.dim / 8
    screened = (sparse or order > _LARGE) if quick else order > _HUGE
    if screened and not promising(geometry, min(share, _PAYS), 16 if quick else order, rng):
        return None
    # Along a chain of small blocks a difference travels one block a round: that is quadratic.
    rounds = _ROUNDS + (0 if quick else _PATIENCE // cones.dim)
    partition = closure(geometry, Partition.coarsest(algebra), rng, share=share, rounds=rounds)
    if partition is not None and (faint := geometry.faint()).any():
        partition = closure(geometry, partition.refined(faint), rng, share=share)
    if partition is None:
        return None
    try:
        embedding = families.embedding(algebra, partition, rng)
    except NotReversible:
        partition = closure(geometry, partition, rng, tetrads=True)
        assert partition is not None
        embedding = families.embedding(algebra, partition, rng)
    if not 0 < embedding.cones.dim < cones.dim:
        return None
    return restrict(geometry, embedding, rng, "equal entries")


def _rotated_basis(
    start: Geometry, problem: Problem, rng: np.random.Generator, quick: bool
) -> Reduction | None:
    """Search `problem`, which is that of `start` or what its equal entries have left of it."""
    cones, first = problem.cones, problem is start.problem
    order = cones.size[cones.psd].max(initial=0)
    if order < 2 or cones.nonnegative.any():  # a rotation does not keep X >= 0
        return None
    if _largest_sparse(problem) > (_LARGE if quick else _HUGE):
        return None
    if quick and (order < (3 if first else 12) or not _looks_rotated(problem)):
        return None
    geometry = start if first else Geometry(problem)
    origin = None if first else int(start.problem.cones.degree.max())
    found = rotated(geometry, rng, origin, quick)
    if found is None or (dim := found.embedding.cones.dim) >= cones.dim:
        return None
    # A new basis may fill sparse data, which a small gain does not make up for.
    share, limit = _work(found.embedding.cones) / _work(cones), 10 * _entries(problem) + 1e5
    if quick and share > (0.1 if min(problem.constraints, dim) * dim > limit else _PAYS):
        return None
    reduction = restrict(geometry, found.embedding, rng, "rotated basis", found.inside)
    return None if share > _PAYS and _entries(reduction.problem) > limit else reduction


def _looks_rotated(problem: Problem) -> bool:
    """Whether c or the longest row is dense, with unequal entries, in one of the larger blocks."""
    cones, A = problem.cones, problem.A
    large = (cones.kind == PSD) & (2 * cones.size >= cones.size[cones.psd].max())
    rows = [(problem.c_sparse.indices, problem.c_sparse.data)]
    if A.nnz:
        k = np.diff(A.indptr).argmax()
        rows.append((A.indices[A.indptr[k] : A.indptr[k + 1]], A.data[A.indptr[k] :]))
    for columns, values in rows:
        ends = np.searchsorted(columns, cones.offsets)
        for k in np.flatnonzero(large & (3 * np.diff(ends) >= cones.dims))[:1]:
            sample = np.abs(values[ends[k] : ends[k + 1]][-200:]).astype(np.float32)
            if 4 * len(np.unique(sample)) > len(sample):
                return True
    return False


def _work(cones: Cones) -> float:
    return float(np.where(cones.kind == PSD, cones.size**3.0 * cones.degree**2, cones.size).sum())


def _entries(problem: Problem) -> int:
    return int(problem.A.nnz + problem.c_sparse.nnz)


def _largest_sparse(problem: Problem) -> int:
    """The order of the largest PSD block if it is large and the data touches little of it."""
    cones = problem.cones
    if cones.size[cones.psd].max(initial=0) <= _LARGE:
        return 0
    k = cones.psd[cones.size[cones.psd].argmax()]
    longest = np.diff(problem.A.indptr).max(initial=problem.c_sparse.nnz)
    if longest >= cones.dim / 8:
        return 0
    touched = _entries(problem)
    if touched >= cones.dims[k] / 8:
        start, end = np.searchsorted(problem.support.positions, cones.offsets[k : k + 2])
        touched = end - start
    return int(cones.size[k]) if touched < cones.dims[k] / 8 else 0
