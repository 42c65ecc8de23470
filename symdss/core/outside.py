"""How far the two sides of a point lie outside the cone, in the user's units and in given ones."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from symdss.core import vectorize
from symdss.core.cones import PSD, SOC, Cones
from symdss.core.point import Partial, Point, take
from symdss.core.problem import Problem
from symdss.core.spectrum import violations
from symdss.linalg.types import Array, largest
from symdss.tolerances import ROUNDING

_UNIFORM = 4.0  # sizes within this factor share one eigenvalue computation


class Outside(NamedTuple):
    """For each block, `distance` is in the user's units and `relative` against the sizes given.

    Adding `shift` to the diagonal brings the vector inside.
    """

    distance: Array
    relative: Array
    shift: Array

    def beyond_rounding(self, cones: Cones) -> float:
        """The largest distance that the rounding of the entries cannot explain."""
        return largest(self.distance[self.relative > ROUNDING * np.sqrt(cones.orders)])


def primal_outside(cones: Cones, x: Array | Partial, sizes: Array) -> Outside:
    """Of x, with `sizes` for its diagonal entries."""
    outside = _outside(cones, x, sizes, sparse=False)
    for k in np.flatnonzero(cones.nonnegative):
        positions = cones.coordinates(np.array([k]))
        # A completion need not be nonnegative, so an unknown entry fails.
        entries = np.nan_to_num(take(x, positions), nan=-np.inf) / vectorize.SQRT2
        negative = entries < 0
        scale = np.sqrt(sizes[cones.ends(positions[negative])]).prod(axis=0)
        outside.distance[k] = max(outside.distance[k], largest(entries[negative]))
        outside.relative[k] = max(outside.relative[k], largest(entries[negative] / scale))
    return outside


def dual_outside(problem: Problem, point: Point, z: Array, sizes: Array) -> Outside:
    """Of a slack that is given on the support, less the point's multiplier of X >= 0."""
    return _outside(problem.cones, whole_slack(problem, point, z), sizes, sparse=True)


def whole_slack(problem: Problem, point: Point, z: Array) -> Array | Partial:
    """That slack at the coordinates where the point's x is known."""
    cones, positions, x = problem.cones, problem.support.positions, point.x
    known = x.positions if isinstance(x, Partial) else None
    full = np.zeros(cones.dim if known is None else len(known))
    full[positions if known is None else np.searchsorted(known, positions)] = z
    if point.signs is not None:
        where = cones.coordinates(cones.nonnegative & (cones.kind == PSD))
        signs = np.maximum(point.signs[where], 0.0)
        full[where if known is None else np.searchsorted(known, where)] -= signs
    return replace(x, values=full) if isinstance(x, Partial) else full


def _outside(cones: Cones, v: Array | Partial, sizes: Array, sparse: bool) -> Outside:
    if not len(cones):
        return Outside(*np.zeros((3, 0)))
    distance = violations(cones, v, sparse=sparse)[0]
    least, most = (f.reduceat(sizes, cones.first[:-1]) for f in (np.minimum, np.maximum))
    relative, uneven = distance / least, most > _UNIFORM * least
    shift = np.repeat(distance, cones.orders)
    if uneven.any():
        again = violations(cones, v, sparse=sparse, sizes=sizes, among=uneven)[0]
        relative = np.where(uneven, again, relative)
        # An eigenvalue of the unscaled matrix is known only to the rounding of its largest entry.
        distance = np.minimum(distance, relative * most)
        scaled = np.repeat(again, cones.orders) * sizes
        shift = np.where(np.repeat(uneven, cones.orders), scaled, shift)
    linear = np.repeat(cones.kind < SOC, cones.orders)
    shift[linear] = np.clip(-take(v, cones.diagonal[linear]), 0.0, shift[linear])
    return Outside(distance, relative, shift)
