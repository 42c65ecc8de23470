"""Restate a problem in its natural units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from symdss.core.cones import Cones
from symdss.core.point import Partial, Point
from symdss.core.problem import Problem, derived
from symdss.core.reduction import Reduction, reduced
from symdss.core.units import Units, fit_units
from symdss.linalg.types import Array, largest, row_norms, with_entries
from symdss.tolerances import DATA_NOISE

NAME = "units"
# Rank decisions and the search for symmetry tell 1e-10 from zero, which leaves them six digits on
# variables whose units are this far apart. Below that the user's basis is kept, since a diagonal
# congruence hides a rotated symmetry.
_BADLY_SCALED = 1e4
# Within this range b and c are left alone: solvers stop on errors relative to 1 + their size, as
# the check does, and shrinking the data would loosen that.
_COMFORTABLE = (1.0, 1e3)


@dataclass(frozen=True, eq=False)
class UnitsLift:
    """X is D X D with D the square root of `x`, and y is multiplied by `y`.

    `value` is what the objective was divided by.
    """

    cones: Cones
    x: Array
    y: Array
    value: float

    def __call__(self, point: Point) -> Point:
        x, signs = point.x, point.signs
        if signs is not None:
            signs = signs * self.value / self.cones.means(self.x)
        if isinstance(x, Partial):
            means = np.sqrt(self.x)[self.cones.ends(x.positions)].prod(axis=0)
            x = replace(x, values=x.values * means)
        else:
            x = x * self.cones.means(self.x)
        return Point(x, point.y * self.y, point.ray, signs)


def spread(problem: Problem) -> float:
    """The largest ratio between the natural units of two variables that the data uses."""
    used = problem.units.x[np.flatnonzero(np.bincount(problem.ends.ravel()))]
    return float(used.max() / used.min()) if len(used) else 1.0


def badly_scaled(problem: Problem) -> bool:
    """Whether the variables' units are too far apart to work in the user's basis."""
    return spread(problem) > _BADLY_SCALED


def balance(problem: Problem) -> Reduction:
    """Natural units, if the variables' are far apart. The objective keeps its value.

    The factors are powers of two. So the data is not rounded, and entries that a permutation
    symmetry makes equal stay equal.
    """
    if not badly_scaled(problem):
        return Reduction(problem)
    units = problem.units
    # Data with a symmetry often has logarithms at exact halves, which the offset keeps together.
    x, rows = (2.0 ** np.floor(np.log2(v) + 0.4711) for v in (np.sqrt(units.x), units.rows))
    note = f"the variables' units were {spread(problem):.0e} apart"
    return restated(problem, Units(x * x, rows, 1.0), note)


def natural(problem: Problem) -> Reduction:
    """Natural units to full accuracy. The objective keeps its value.

    Problems that differ only in their units then have the same A, and b and c up to one factor.
    """
    units = fit_units(
        problem.cones, problem.support, problem.ends, problem.b, DATA_NOISE, impartial=True
    )
    return restated(problem, units._replace(value=1.0), "natural units")


def scale(problem: Problem) -> Reduction:
    """Natural units, then unit rows, and b and c of the size that solvers assume.

    The objective's unit changes, so this is for the last stage before a solver only.
    """
    units, (_, c, A) = problem.units, problem.support
    weights = units.of_x(problem.ends)
    rows = row_norms(with_entries(A, A.data * weights[A.indices]))
    rows = np.where(rows > 0, rows, units.rows)
    size = _excess(largest(problem.b / rows))
    value = size * units.value * _excess(largest(c * weights) / units.value)
    scaled = Units(size * units.x, size * rows, value)
    return restated(problem, scaled, "natural units, unit rows")


def _excess(size: float) -> float:
    return size / float(np.clip(size, *_COMFORTABLE)) if size else 1.0


def restated(problem: Problem, units: Units, note: str) -> Reduction:
    """The problem in these units."""
    (_, c, packed), A, weights = problem.support, problem.A, units.of_x(problem.ends)
    entries = A.data * weights[packed.indices] / np.repeat(units.rows, np.diff(A.indptr))
    cost = problem.c_sparse.copy()
    cost.data *= weights[c != 0] / units.value
    own = problem.units
    target = derived(
        problem,
        c=cost,
        A=with_entries(A, entries),
        b=problem.b / units.rows,
        offset=problem.offset / units.value,
        units=Units(own.x / units.x, own.rows / units.rows, own.value / units.value),
    )
    lift = UnitsLift(problem.cones, units.x, units.y, units.value)
    return reduced(problem, NAME, target, lift, note)
