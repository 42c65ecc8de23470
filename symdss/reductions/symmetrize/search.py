"""Find symmetry in the data: first as equal entries, and then in a rotated basis.

Each search follows Permenter and Parrilo (arXiv:1608.02090): grow the smallest admissible subspace
of its kind, split that algebra into simple blocks, and restrict the problem to it.
"""

from __future__ import annotations

import numpy as np

from symdss.algebra.wedderburn import Unverified
from symdss.core.problem import Problem
from symdss.core.reduction import Reduction, Step, unchanged
from symdss.errors import LimitError
from symdss.reductions.symmetrize import families
from symdss.reductions.symmetrize.admissible import Geometry, closure
from symdss.reductions.symmetrize.budget import Budget
from symdss.reductions.symmetrize.partition import Partition
from symdss.reductions.symmetrize.pattern import NotReversible
from symdss.reductions.symmetrize.restriction import NAME, restrict
from symdss.reductions.symmetrize.rotated import admissible_algebra
from symdss.reductions.symmetrize.screen import promising
from symdss.reductions.symmetrize.verification import Inexact


def search(geometry: Geometry, budget: Budget, rng: np.random.Generator) -> Reduction:
    """Run both searches in turn. If one cannot be completed, the other's result stands.

    `Inexact` is passed on if it leaves no reduction, since other units may do better.
    """
    problem, failures = geometry.problem, list[Exception]()
    steps: tuple[Step, ...] = ()
    try:
        steps += _equal_entries(geometry, budget, rng)
    except (LimitError, Unverified) as error:
        failures.append(error)
    try:
        steps += _rotated_basis(geometry, Reduction(problem, steps).problem, budget, rng)
    except (LimitError, Unverified) as error:
        failures.append(error)
    if steps:
        return Reduction(problem, steps)
    for failure in failures:
        if isinstance(failure, Inexact):
            raise failure
    reason = "none found that would pay" if budget.quick else "none found"
    return unchanged(problem, NAME, str(failures[-1]) if failures else reason)


def _equal_entries(
    geometry: Geometry, budget: Budget, rng: np.random.Generator
) -> tuple[Step, ...]:
    """The partition algorithm of Brosch and de Klerk (arXiv:2001.11348), with signs."""
    problem, algebra = geometry.problem, geometry.algebra
    if (limits := budget.colour_refinement(problem)) and not promising(geometry, *limits, rng):
        return ()
    share, rounds = budget.work_left(problem), budget.rounds(problem)
    partition = closure(geometry, Partition.coarsest(algebra), rng, share=share, rounds=rounds)
    if partition is None:
        return ()
    try:
        embedding = families.embedding(algebra, partition, rng)
    except NotReversible:
        # A spin factor is no cone of matrices, so it is completed to the algebra that it generates.
        partition = closure(geometry, partition, rng, tetrads=True)
        assert partition is not None
        embedding = families.embedding(algebra, partition, rng)
    if not 0 < embedding.cones.dim < problem.cones.dim:
        return ()
    return restrict(geometry, embedding, rng, "equal entries").steps


def _rotated_basis(
    start: Geometry, problem: Problem, budget: Budget, rng: np.random.Generator
) -> tuple[Step, ...]:
    """Search `problem`, which is that of `start` or what its equal entries have left of it."""
    cones, leftover = problem.cones, problem is not start.problem
    if cones.size[cones.psd].max(initial=0) < 2 or cones.nonnegative.any():
        return ()  # there is nothing to rotate, or a rotation would not keep X >= 0
    if not budget.tries_rotation(problem, leftover):
        return ()
    geometry = Geometry(problem) if leftover else start
    origin = int(start.problem.cones.degree.max()) if leftover else None
    found = admissible_algebra(geometry, rng, origin, budget.quick)
    if found is None or found.embedding.cones.dim >= cones.dim:
        return ()
    if not budget.rotates_data(problem, found.embedding.cones):
        return ()
    reduction = restrict(geometry, found.embedding, rng, "rotated basis", found.inside)
    return reduction.steps if budget.keeps_rotation(problem, reduction.problem) else ()
