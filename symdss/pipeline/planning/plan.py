"""Choose the exact reductions that pay."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from symdss import deadline
from symdss.core.problem import Problem
from symdss.core.reduction import Reduction, unchanged
from symdss.errors import LimitError, SymdssError
from symdss.pipeline.planning import routes
from symdss.pipeline.planning.cliques import cheapest
from symdss.pipeline.planning.shape import Shape, filled_share, shape_of
from symdss.pipeline.results.reduced import Reduced
from symdss.pipeline.settings import Settings
from symdss.reductions.presolve import presolve
from symdss.reductions.presolve.faces import plain_faces
from symdss.reductions.presolve.units import balance
from symdss.reductions.sparsify import analyze, decompose, sparsify
from symdss.reductions.symmetrize import symmetrize

log = logging.getLogger(__name__)

_NEGLIGIBLE = 0.02  # seconds that no analysis could win back
_CHORDAL_MARGIN = 1.3  # overlap rows also cost accuracy, so a near tie goes to the whole block


@dataclass(frozen=True)
class Plan:
    """The chain to solve, the solver and why; then the chains to fall back on.

    `solver` is None, and `seconds` and `memory` are infinite, if nothing fits in memory. The
    stages of `reduced` say what was found, and why it was used or left.
    """

    reduced: Reduced
    solver: str | None
    seconds: float
    memory: float
    reason: str
    shape: Shape
    fallbacks: tuple[Reduced, ...] = ()


def priced(reduced: Reduced, settings: Settings, shape: Shape | None = None) -> Plan:
    shape = shape or shape_of(reduced.problem)
    try:
        best, *others = routes.ranked(shape, settings)
    except LimitError as error:
        return Plan(reduced, None, math.inf, math.inf, str(error), shape)
    rivals = ", ".join(f"{route} {route.cost.seconds:.2g} s" for route in others[:3])
    reason = f"{best} is predicted to take {best.cost.seconds:.2g} s"
    return Plan(reduced, best.solver, *best.cost, reason + f" ({rivals})" * bool(others), shape)


def decomposed(problem: Problem, settings: Settings) -> Reduced:
    """Both decompositions, unless turned off, and no merging: the base for an approximation."""
    reduced = Reduced(problem)
    if settings.symmetry is not False:
        quick = not settings.symmetry and settings.group is None and _large_and_sparse(problem)
        reduced = reduced.then(symmetrize, settings.group, settings.seed, quick=quick)
    return reduced if settings.sparsity is False else reduced.then(sparsify)


def plan(problem: Problem, settings: Settings) -> Plan:
    """Symmetry, presolve and chordal conversion, each where it is predicted to save time."""
    # A given group acts on the user's coordinates, so it comes before any change of them.
    start = Reduced(problem)
    if settings.group is None:
        start = _guarded(_guarded(start, "faces", plain_faces), "units", balance)
    symmetric = _guarded(start, "symmetrize", _with_symmetry_first, settings)
    whole = _guarded(symmetric, "presolve", presolve)
    shape = shape_of(whole.problem)

    def chordal(problem: Problem) -> Reduction:
        nonlocal shape
        chain, shape = _with_cliques(problem, shape, settings)
        return chain

    sparse = whole if settings.sparsity is False else _guarded(whole, "sparsify", chordal)
    # Each less reduced problem is a second chance, should the check fail.
    fallbacks = [whole] * (sparse.problem is not whole.problem)
    fallbacks += [start] * (symmetric.problem is not start.problem)
    fallbacks += [Reduced(problem)] * any(step.name == "faces" for step in start.steps)
    return replace(priced(sparse, settings, shape), fallbacks=tuple(fallbacks))


def _guarded(chain: Reduced, name: str, reduce: Callable[..., Reduction], *args: Any) -> Reduced:
    """The chain followed by a reduction, or without it if that meets an internal error."""
    deadline.check()
    try:
        return chain.then(reduce, *args)
    except SymdssError:
        raise
    except Exception as error:
        note = f"skipped after an internal error, {type(error).__name__}: {error}"
        log.warning("%s was %s", name, note, exc_info=True)
        return chain.then(unchanged, name, note)


def _with_symmetry_first(problem: Problem, settings: Settings) -> Reduction:
    start = Reduced(problem)
    return _symmetry_of_cliques(start, settings) or _with_symmetry(start, settings)


def _large_and_sparse(problem: Problem) -> bool:
    return problem.cones.dim > max(1e5, 10 * len(problem.support.positions))


def _seconds(shape: Shape, settings: Settings) -> float:
    try:
        return routes.ranked(shape, settings)[0].cost.seconds
    except LimitError:
        return math.inf


def _with_symmetry(reduced: Reduced, settings: Settings) -> Reduced:
    if settings.symmetry is False:
        return reduced
    log.info("looking for symmetry")
    # With no cliques to fall back on, even a small gain is worth the full search.
    full = bool(settings.symmetry) or settings.sparsity is False
    return reduced.then(symmetrize, settings.group, settings.seed, quick=not full)


def _symmetry_of_cliques(start: Reduced, settings: Settings) -> Reduced | None:
    """Cliques first and symmetry second, where that is the cheaper order and finds some.

    A symmetry permutes the maximal cliques of a chordal pattern, and among them it is found in
    linear time, where the whole block would take cubic.
    """
    problem = start.problem
    allowed = settings.symmetry is not False and settings.sparsity is not False
    if not allowed or not _large_and_sparse(problem):
        return None
    costs = np.abs(problem.c_sparse.data).astype(np.float32)
    if not settings.symmetry and 2 * len(np.unique(costs)) > len(costs) > 0:
        return None  # too few equal entries
    trees = analyze(problem)
    filled = sum(tree.entries for tree in trees.values())
    if not 0 < filled <= len(problem.support.positions) + problem.cones.size.sum():
        return None
    if settings.group is not None:
        from symdss.reductions.symmetrize.known import permutes_data

        if not permutes_data(problem, settings.group):
            return None
    found = _with_symmetry(start.then(decompose, trees), replace(settings, group=None))
    return found if found.steps[-1].lift is not None else None


def _with_cliques(problem: Problem, shape: Shape, settings: Settings) -> tuple[Reduction, Shape]:
    """The best decomposition if that pays, and the shape of what it leaves."""
    if not settings.sparsity and _seconds(shape, settings) < _NEGLIGIBLE:
        return unchanged(problem, "sparsify", "not tried: the problem is small already"), shape
    log.info("looking for sparsity")
    if not (trees := analyze(problem, ordering="min-degree")):
        return unchanged(problem, "sparsify", "no block is sparse"), shape
    shape = replace(shape, filled=filled_share(shape, trees))
    before = _seconds(shape, settings)
    choice = cheapest(problem, shape, trees, partial(_seconds, settings=settings))
    forecast = f"{choice.method}: {choice.seconds:.2g} s predicted, {before:.2g} s without"
    if not settings.sparsity and _CHORDAL_MARGIN * choice.seconds > before:
        return unchanged(problem, "sparsify", f"does not pay; {forecast}"), shape
    chosen = {k: tree for k, tree in choice.trees.items() if len(tree) > 1}
    (step,) = decompose(problem, chosen or trees).steps
    step = replace(step, note=f"{step.note}; {forecast}")
    return Reduction(problem, (step,)), shape_of(step.problem)
