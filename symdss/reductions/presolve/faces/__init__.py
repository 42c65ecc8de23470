"""Facial reduction: restrict a side with no interior point to the face that holds it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from symdss import deadline
from symdss.core.exposing import exposed
from symdss.core.faces import Face
from symdss.core.point import Exposing
from symdss.core.problem import Problem
from symdss.core.reduction import Reduction, reduced
from symdss.reductions.presolve.faces.combinations import dominant_combinations
from symdss.reductions.presolve.faces.lift import FaceLift
from symdss.reductions.presolve.faces.sieve import constant_diagonals, semidefinite_rows

NAME = "faces"
# A kernel may multiply the work on the entries by this much, which <J, X> = 0 needs, or leave this
# many.
_FILL, _SMALL = 10, 200_000

Search = Callable[[Problem], Iterator[Exposing]]


def faces(problem: Problem, side: str | None = None, *, thorough: bool = False) -> Reduction:
    """Restrict one side, by default the one that the user stated, for as long as a face is found.

    That side keeps its feasible set and its value. The other is relaxed, which closes any duality
    gap. A pass over the data finds the faces that single rows show; `thorough` adds a linear
    program for those that combinations do.
    """
    side = side or problem.form
    sieve = semidefinite_rows if side == "primal" else constant_diagonals
    problems, found, vectors = [problem], [], []
    while True:
        deadline.check()
        last = problems[-1]
        candidates = chain(sieve(last), dominant_combinations(last, side) if thorough else ())
        for vector in candidates:
            if (face := exposed(last, vector)) is not None and _stays_sparse(last, face):
                break
        else:
            break
        problems.append(face.restrict(last))
        found.append(face)
        vectors.append(vector)
    if not found:
        return Reduction(problem)
    lift = FaceLift(problem, tuple(found), tuple(vectors))
    vars(lift)["problems"] = problems
    count = problem.cones.first[-1] - found[-1].inner.first[-1]
    count += sum(len(face.equations) for face in found[:-1])
    note = (
        f"{'X' if side == 'primal' else 'Z'} has no interior point; "
        f"{len(found)} exposing vector{'s' * (len(found) > 1)}, rank lowered by {count}"
    )
    return reduced(problem, NAME, problems[-1], lift, note)


def plain_faces(problem: Problem) -> Reduction:
    """The faces that a pass over the data shows, and that lose nothing of the user's answer.

    Those of the stated side never do. In an LMI, a variable with a semidefinite matrix and no cost
    may be taken out as well, and put back as large as need be. That is not done where other
    variables would go with it, since their values would be arbitrary.
    """
    stated = faces(problem)
    if stated.changed or problem.form == "primal":
        return stated
    relaxed = faces(problem, "primal")
    if relaxed.changed and isinstance(lift := relaxed.steps[0].lift, FaceLift):
        before, after = (np.diff(p.A.indptr) > 0 for p in (problem, relaxed.problem))
        if len(lift.faces) == 1 and np.sum(before & ~after) == len(lift.vectors[0].positions):
            return relaxed
    return stated


def _stays_sparse(problem: Problem, face: Face) -> bool:
    positions, c, A = problem.support
    uses = np.bincount(A.indices, minlength=len(c)) + (c != 0)
    entries = uses @ face.lengths(positions) + face.lengths(face.equations).sum()
    return bool(entries <= max(_FILL * uses.sum(), _SMALL))
