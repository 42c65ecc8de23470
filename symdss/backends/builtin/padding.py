"""Small PSD blocks of nearly equal order, enlarged so that they share a batch.

A batch costs some hundred calls an iteration, whatever its size. A block that gains rows and
columns which no constraint reads, with a positive cost on their diagonal, leaves the problem as it
was: its leading corner is the old block, and the rest is zero at the optimum.
"""

from __future__ import annotations

import numpy as np

from symdss.backends.builtin.dense import LARGE
from symdss.core.cones import Cones
from symdss.core.problem import Problem, derived, spread
from symdss.linalg.types import Array, largest, ranges

# Microseconds in an iteration: for a batch, for an entry of a block, and for that entry and a row.
_BATCH, _ENTRY, _ROW_ENTRY = 400.0, 0.5, 0.01


def padded(problem: Problem) -> tuple[Problem, Array]:
    """The problem with fewer orders of blocks, and where each of its old coordinates went."""
    cones, size = problem.cones, problem.cones.size.copy()
    entries = np.bincount(problem.A.indices, minlength=cones.dim)
    met = np.minimum(np.add.reduceat(entries, cones.offsets[:-1]), problem.constraints)
    targets: dict[int, int] = {}
    for block, members in reversed(list(cones.batches())):
        if block.kind == "psd" and 1 < block.size < LARGE:
            added = (targets.get(block.degree, LARGE**2) ** 2 - block.size**2) * block.degree
            if added * np.sum(_ENTRY + _ROW_ENTRY * met[members]) > _BATCH:
                targets[block.degree] = block.size
            size[members] = targets[block.degree]
    if not (grown := size - cones.size).any():
        return problem, np.arange(cones.dim)
    larger = Cones(cones.kind, size, cones.degree)
    places = larger.position(*cones.locate(np.arange(cones.dim)))
    c, new = np.zeros(larger.dim), ranges(cones.size, grown)
    c[places] = problem.c
    c[larger.position(np.repeat(np.arange(len(size)), grown), new, new)] = largest(problem.c) or 1.0
    A = spread(problem.A, places, larger.dim)
    return derived(problem, c=c, A=A, cones=larger), places
