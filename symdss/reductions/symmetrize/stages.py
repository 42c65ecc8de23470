"""The reduction as a whole: by a given group or by a search, in the user's units or in others."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from symdss.algebra.wedderburn import Unverified, stream
from symdss.core.problem import Problem
from symdss.core.reduction import Reduction, unchanged
from symdss.errors import LimitError
from symdss.reductions.equations import past_equations
from symdss.reductions.presolve.rows import independent_rows
from symdss.reductions.presolve.units import balance
from symdss.reductions.symmetrize.admissible import Geometry
from symdss.reductions.symmetrize.budget import Budget, reserve_memory
from symdss.reductions.symmetrize.restriction import NAME
from symdss.reductions.symmetrize.search import search
from symdss.reductions.symmetrize.verification import Broken, Inexact

Reduce = Callable[[Geometry], Reduction]


def symmetrize(
    problem: Problem, group: Any = None, seed: int | None = 0, *, quick: bool = False
) -> Reduction:
    """Reduce by the symmetry that the data shows, or by that of a given `group`.

    With `quick` the search gives up as soon as a reduction cannot pay. `seed` draws the samples
    that refine and verify; the reduced problem does not depend on it.
    """
    rng, budget = stream(seed), Budget(quick and group is None)
    if refusal := budget.refusal(problem):
        return unchanged(problem, NAME, refusal)
    if group is not None:
        return _given(problem, group, rng)
    if not problem.cones.dim:
        return unchanged(problem, NAME, "there are no variables")
    reduce = partial(search, budget=budget, rng=rng)
    try:
        reserve_memory(problem, "the search for symmetry")
        return past_equations(problem, lambda p: _in_either_units(p, reduce, balance), quick)
    except LimitError as error:
        return unchanged(problem, NAME, str(error))


def _given(problem: Problem, group: Any, rng: np.random.Generator) -> Reduction:
    # These load SciPy's graph routines, which a plain solve can do without.
    from symdss.reductions.symmetrize import known, restating

    generators, linear = known.read(problem.cones, group)
    if not generators:
        return unchanged(problem, NAME, "the group has no generators")
    reserve_memory(problem, "reducing by a group")
    start, unitaries = restating.unitary_form(problem, generators, linear)
    reduce = partial(known.by_group, generators=unitaries, linear=linear, rng=rng)
    rescale = partial(restating.invariant_units, generators=unitaries, linear=linear)
    return _unless_fruitless(start.then(_in_either_units, reduce, rescale))


def _in_either_units(
    problem: Problem, reduce: Reduce, rescale: Callable[[Problem], Reduction]
) -> Reduction:
    """Reduce the problem as it is stated, or after `rescale` if its data then fails a test."""
    try:
        try:
            return _with_consistent_rows(problem, reduce)
        except (Broken, Inexact):
            if not (scaled := rescale(problem)).changed:
                raise
        return _unless_fruitless(scaled.then(_with_consistent_rows, reduce))
    except Unverified as error:
        return unchanged(problem, NAME, str(error))


def _unless_fruitless(chain: Reduction) -> Reduction:
    """The chain, or the problem as it was if the last stage, for which the rest prepare, failed."""
    last = chain.steps[-1]
    return chain if last.lift is not None else unchanged(chain.original, NAME, last.note)


def _with_consistent_rows(problem: Problem, reduce: Reduce) -> Reduction:
    """Apply `reduce`, after a contradiction among the rows has been moved to a row 0 = 1."""
    geometry = Geometry(problem)
    if geometry.rows.meets_each(geometry.solution, problem.b):
        return reduce(geometry)
    start = independent_rows(problem)
    if not (geometry := Geometry(start.problem)).consistent:
        raise Inexact("the rows are too nearly dependent to project on")
    return Reduction(problem, start.steps + reduce(geometry).steps)
