"""Which searches for symmetry are run, and in what order."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from symdss.algebra.wedderburn import Unverified, stream
from symdss.core.cones import PSD, Cones
from symdss.core.errors import LimitError
from symdss.core.machine import require_memory
from symdss.core.problem import Problem
from symdss.core.reduction import Reduction, unchanged
from symdss.reductions.presolve.rows import independent_rows
from symdss.reductions.symmetrize import families
from symdss.reductions.symmetrize.admissible import Geometry, closure
from symdss.reductions.symmetrize.partition import Partition
from symdss.reductions.symmetrize.restriction import NAME, restrict
from symdss.reductions.symmetrize.rotated import rotated
from symdss.reductions.symmetrize.screen import promising

_PAYS = 0.7  # of the work, at most, may be left by a reduction that nobody asked for
_PAYS_IF_SPARSE = 0.02  # a large sparse block would otherwise go to cliques, which is cheap too
_SMALL = 10_000  # coordinates: dense work on so few costs no more than a sparse test
_LARGE, _HUGE = 300, 3000  # orders of sparse blocks: dense work is costly, and then refused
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
    if group is not None:
        return _given(problem, group, rng)
    if not problem.cones.dim:
        return unchanged(problem, NAME, "there are no variables")
    if (order := _largest_sparse(problem)) > _HUGE:
        return unchanged(problem, NAME, f"a sparse block of order {order:,} needs sparsify first")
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
    if geometry.consistent:
        return reduce(geometry)
    start = independent_rows(problem)
    if not (geometry := Geometry(start.problem)).consistent:
        raise Unverified("the rows are too nearly dependent to project on")
    return Reduction(problem, start.steps + reduce(geometry).steps)


def _search(geometry: Geometry, rng: np.random.Generator, quick: bool) -> Reduction:
    problem, steps, reason = geometry.problem, [], "no symmetry found"
    for stage in (_equal_entries, _rotated_basis):
        try:
            found = stage(geometry, rng, quick, steps[-1].problem if steps else problem)
        except (LimitError, Unverified) as error:
            found, reason = None, str(error)
        steps += found.steps if found else ()
    if steps:
        return Reduction(problem, tuple(steps))
    return unchanged(problem, NAME, "none found that would pay" if quick else reason)


def _equal_entries(
    geometry: Geometry, rng: np.random.Generator, quick: bool, problem: Problem
) -> Reduction | None:
    cones, algebra = problem.cones, geometry.algebra
    # Distinct vertices settle the matter for real blocks; Hermitian ones may still be real.
    share = _PAYS if quick else 1.0 if cones.degree.max() == 1 else np.inf
    if quick and cones.dim > _SMALL and _fill(problem) < 1 / 8:
        share = _PAYS_IF_SPARSE if _largest_sparse(problem) > _LARGE else _PAYS
        if not promising(geometry, share, 16, rng):
            return None
    partition = closure(geometry, Partition.coarsest(algebra), rng, share=share)
    if partition is None:
        return None
    try:
        embedding = families.embedding(algebra, partition, rng)
    except families.NotReversible:
        partition = closure(geometry, partition, rng, tetrads=True)
        assert partition is not None
        embedding = families.embedding(algebra, partition, rng)
    if not 0 < embedding.cones.dim < cones.dim:
        return None
    return restrict(geometry, embedding, rng, "equal entries")


def _rotated_basis(
    geometry: Geometry, rng: np.random.Generator, quick: bool, problem: Problem
) -> Reduction | None:
    cones, first = problem.cones, problem is geometry.problem
    order = cones.size[cones.psd].max(initial=0)
    if order < 2 or cones.nonnegative.any():  # a rotation does not keep X >= 0
        return None
    if quick and (order < (3 if first else 40) or (_fill(problem) < 0.25 and order > 40)):
        return None
    geometry = geometry if first else Geometry(problem)
    found = rotated(geometry, rng, attempts=1 if quick else 3)
    if found is None or found.embedding.cones.dim >= cones.dim:
        return None
    share, dim = _work(found.embedding.cones) / _work(cones), found.embedding.cones.dim
    limit = 10 * (problem.A.nnz + problem.c_sparse.nnz) + 1e5
    if quick and (share > _PAYS or (share > 0.1 and min(problem.constraints, dim) * dim > limit)):
        return None
    reduction = restrict(
        geometry, found.embedding, rng, "rotated basis", exact=False, inside=found.inside
    )
    filled = reduction.problem.A.nnz + reduction.problem.c_sparse.nnz > limit
    return None if filled and share > _PAYS else reduction


def _work(cones: Cones) -> float:
    return float(np.where(cones.kind == PSD, cones.size**3.0 * cones.degree**2, cones.size).sum())


def _fill(problem: Problem) -> float:
    """At least the share of the coordinates that the data touches."""
    return (problem.A.nnz + problem.c_sparse.nnz) / problem.cones.dim


def _largest_sparse(problem: Problem) -> int:
    """The order of the largest PSD block, if the data touches little of the cone."""
    cones = problem.cones
    if not len(cones.psd):
        return 0
    k = cones.psd[cones.size[cones.psd].argmax()]
    touched = problem.A.nnz + problem.c_sparse.nnz
    if (
        touched >= cones.dims[k] / 8
        and cones.size[k] > _LARGE
        and np.diff(problem.A.indptr).max(initial=0) < cones.dims[k] / 8
    ):
        touched = len(problem.support.positions)
    return int(cones.size[k]) if touched < cones.dims[k] / 8 else 0
