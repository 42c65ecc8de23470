"""Solves that keep a margin from the cone's boundary, so that a rough answer can be repaired."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from symdss.core.point import Partial, Point
from symdss.core.problem import Problem, derived
from symdss.linalg.types import Sparse
from symdss.pipeline.bounds.repair import Margin, margin_entries
from symdss.pipeline.settings import Settings
from symdss.pipeline.solving.exact import solve_exactly


class WithMargin:
    """The `problem` in X - diag(x_margin) and Z - diag(z_margin), and the way back."""

    def __init__(self, source: Problem, x_margin: Margin = 0.0, z_margin: Margin = 0.0) -> None:
        self._shift = _row(source, x_margin, primal=True)
        positions, _, A = source.support
        shift = np.zeros(len(positions))
        _, used, held = np.intersect1d(positions, self._shift.indices, True, return_indices=True)
        shift[used] = self._shift.data[held]
        c = source.c_sparse - _row(source, z_margin, primal=False)
        # Zeros of b and c become tiny numbers, which a new fit would take for small units.
        self.problem = derived(source, c=c, b=source.b - A @ shift, units=source.units)

    def lift(self, point: Point) -> Point:
        x, where = point.x, self._shift.indices
        if isinstance(x, Partial):
            x = Partial(x.positions, x.values.copy(), x.covers)
            x.values[np.searchsorted(x.positions, where)] += self._shift.data
        else:
            x = x.copy()
            x[where] += self._shift.data
        return Point(x, point.y, signs=point.signs)


def _row(problem: Problem, margin: Margin, primal: bool) -> Sparse:
    positions, values = margin_entries(problem, margin, primal)
    return sp.csr_array((values, (np.zeros_like(positions), positions)), (1, problem.cones.dim))


def solve_with_margin(
    problem: Problem, settings: Settings, x_margin: Margin = 0.0, z_margin: Margin = 0.0
) -> Point | None:
    """A solver's unchecked point with X - diag(x_margin) and Z - diag(z_margin) in the cone."""
    shifted = WithMargin(problem, x_margin, z_margin)
    # A margin need not have the symmetry of a given group, and a model cannot judge its points.
    settings = replace(settings, group=None, confirm=None)
    point = solve_exactly(shifted.problem, settings).point
    return None if point is None or point.ray else shifted.lift(point)
