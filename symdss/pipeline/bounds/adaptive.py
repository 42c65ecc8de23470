"""Widen the cones of the blocks that keep a bound from being the optimum."""

from __future__ import annotations

import math

import numpy as np

from symdss.core.point import Partial, Point, slack
from symdss.core.problem import Problem
from symdss.core.spectrum import violations
from symdss.linalg.types import Array
from symdss.pipeline.bounds.refine import BasisRefinement
from symdss.pipeline.bounds.side import Side
from symdss.pipeline.settings import Settings
from symdss.reductions.approximate.subsets import Assignment, Subset

START = "sdd"


class Widening:
    """Each call doubles the parts of some blocks, after `refine` changes of basis at each width.

    It ends with the whole cones, or where a solve is predicted to take more than `seconds`.
    """

    def __init__(
        self, side: Side, refine: float, settings: Settings, seconds: float = math.inf
    ) -> None:
        self.side, self.refine, self.settings, self.seconds = side, refine, settings, seconds
        self.change_basis = BasisRefinement(side, refine, settings)

    def __call__(self) -> bool:
        side, settings = self.side, self.settings
        if self.change_basis():
            return True
        cones = side.problem.cones
        narrow = side.cones.approximated(cones)
        if not narrow.any():
            return False
        point = side.point()
        if point is not None:
            blamed = narrow & _indefinite(side.problem, point, side.primal, settings.tolerance)
            narrow = blamed if blamed.any() else narrow
        subsets = [side.cones.subsets[k] for k in side.cones.index]
        for k in np.flatnonzero(narrow[cones.psd]):
            subsets[k] = Subset("b", 2 * subsets[k].width)
        side.rebuild(Assignment.of(subsets), side.bases)
        self.change_basis = BasisRefinement(side, self.refine, settings)
        return side.affordable(settings, self.seconds)


def _indefinite(problem: Problem, point: Point, primal: bool, tolerance: float) -> Array:
    """The blocks in which the side that was not restricted leaves the PSD cone.

    Were there none, the point would be optimal, or the ray would show the problem infeasible.
    """
    cones, x = problem.cones, point.x
    if not primal:
        distance, trace = violations(cones, x)
    else:
        known = x.positions if isinstance(x, Partial) else np.arange(cones.dim)
        z = np.zeros(len(known))
        z[np.searchsorted(known, problem.support.positions)] = slack(problem, point)
        covers = x.covers if isinstance(x, Partial) else {}
        distance, trace = violations(cones, Partial(known, z, covers), sparse=True)
    return distance > tolerance * np.max(trace / cones.size)
