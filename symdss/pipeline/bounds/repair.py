"""From any iterate to a feasible point on each side, without calling a solver.

Each side is an affine set cut by a cone. The iterate is projected on the affine set, and then moved
within it until it enters the cone: toward an interior point, or along the projection of the cone's
identity. Where the rows bound the trace, the latter gives the bound b'y + trace * min(0, least
eigenvalue of Z) of Jansson, Chaykin and Keil. A last step downhill gives back what was not needed.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from symdss import deadline
from symdss.core.cones import FREE
from symdss.core.point import Partial, Point
from symdss.core.problem import Problem
from symdss.linalg.rowspace import RowSpace
from symdss.linalg.types import Array, largest
from symdss.pipeline.bounds.membership import Layout, Part, along, identity_positions, nonnegative
from symdss.reductions.presolve.units import restated
from symdss.tolerances import CANCELLATION, DATA_NOISE, EPSILON

Margin = float | Array  # one number, or one for each of `identity_positions`

_PRECISION = 1.01  # A step is found to this ratio, so it costs 1% more than the best one.
_ROUGH_PRECISION = 2.0
_SCAN = 4.0 ** np.arange(-24, 9)  # the steps tried along a direction, relative to the point's size
_ANCHORS = 2  # the number of earlier feasible iterates that are kept as interior points


class Repair:
    """Makes points of one problem feasible. It keeps those that already are, to step toward.

    It works in natural units. Every margin grows by `clearance` times the point's size in them.
    A `rough` repair returns the first feasible point that it finds, in a third of the time.
    """

    def __init__(self, problem: Problem, clearance: float = 0.0) -> None:
        self.problem, self.clearance = problem, clearance
        self._primal: _Primal | None = None
        self._x_units = np.zeros(0)

    @cached_property
    def _natural(self) -> Problem:
        return restated(self.problem, self.problem.units, "").problem

    @cached_property
    def _rows(self) -> RowSpace:
        return RowSpace(self._natural.support.A)

    @cached_property
    def _dual(self) -> _Dual:
        return _Dual(self._natural, self._rows)

    def primal(
        self, x: Array | Partial, margin: Margin = 0.0, rough: bool = False
    ) -> Array | Partial | None:
        """A point near x with Ax = b and X - diag(margin) in the cone, on the same cliques."""
        cones, units = self.problem.cones, self.problem.units
        if isinstance(x, Partial):
            layout, values = Layout(cones, x.positions, x.covers), x.values
        else:
            layout, values = Layout(cones, np.arange(cones.dim)), x
        if not (self._primal and np.array_equal(self._primal.layout.positions, layout.positions)):
            self._primal = _Primal(self._natural, self._rows, layout)
            self._x_units = units.of_x(cones.ends(layout.positions))
        margin = margin / natural_diagonals(self.problem)[0]
        found = self._primal.repaired(values / self._x_units, margin, self.clearance, rough)
        if found is None:
            return None
        values = found * self._x_units
        return replace(x, values=values) if isinstance(x, Partial) else values

    def dual(self, point: Point, margin: Margin = 0.0, rough: bool = False) -> Point | None:
        """`point` with a nearby y, for which Z - diag(margin) is in the dual cone."""
        side, cones, units = self._dual, self.problem.cones, self.problem.units
        signs = np.zeros(len(side.signed)) if point.signs is None else point.signs[side.signed]
        sizes = np.concatenate([units.y, units.value / units.of_x(cones.ends(side.signed))])
        v = np.concatenate([point.y, np.maximum(signs, 0.0)]) / sizes
        found = side.repaired(v, margin / natural_diagonals(self.problem)[1], self.clearance, rough)
        if found is None:
            return None
        y, signs = np.split(found * sizes, [len(point.y)])
        whole = np.bincount(side.signed, signs, cones.dim) if len(signs) else None
        return Point(point.x, y, signs=whole)


def natural_diagonals(problem: Problem) -> tuple[Array, Array]:
    """The natural units of X and of Z at each of `identity_positions`."""
    proper = np.repeat(problem.cones.kind != FREE, problem.cones.orders)
    return problem.units.x[proper], problem.units.z[proper]


def margin_entries(problem: Problem, margin: Margin, primal: bool) -> tuple[Array, Array]:
    """The positions and values of diag(margin). Positions may repeat, and their values add up.

    The entries of a doubly nonnegative X need a margin too, unless a row fixes them at zero. Its
    blocks therefore also get a scaled diagonally dominant matrix with positive entries.
    """
    cones = problem.cones
    positions = identity_positions(cones)
    values = np.broadcast_to(margin, positions.shape).astype(float)
    if not (primal and cones.nonnegative.any()):
        return positions, values
    signed = cones.coordinates(cones.nonnegative)
    signed = np.setdiff1d(signed, _fixed_at_zero(problem, signed), assume_unique=True)
    ends = cones.diagonals(signed)
    products = np.sqrt(values[np.searchsorted(positions, ends)]).prod(axis=0)
    products *= np.where(ends[0] == ends[1], 1.0, math.sqrt(2) / cones.size[cones.block_of(signed)])
    return np.concatenate([positions, signed]), np.concatenate([values, products])


def _fixed_at_zero(problem: Problem, signed: Array) -> Array:
    """The nonnegative coordinates in rows that sum only such, with one sign, to zero."""
    positions, _, A = problem.support
    balance = A.sign() @ np.isin(positions, signed).astype(float)
    return positions[A[(np.abs(balance) == np.diff(A.indptr)) & (problem.b == 0)].indices]


class _Side(ABC):
    """Minimise `cost @ v`, with `constant + image(v)` in the cone, over an affine set.

    That set is `equations.A @ v[unknowns] = right`.
    """

    primal: bool
    cost: Array
    constant: Array
    equations: RowSpace
    unknowns: Array
    right: Array

    def __init__(self, problem: Problem, rows: RowSpace, layout: Layout) -> None:
        self.problem, self.rows, self.layout = problem, rows, layout
        self.signed = problem.cones.coordinates(problem.cones.nonnegative)
        self._precision = _PRECISION
        self._feasible: deque[Array] = deque(maxlen=_ANCHORS)

    @abstractmethod
    def image(self, v: Array) -> Array:
        """The linear part of the map to the cone's space."""

    @abstractmethod
    def preimage(self, values: Array) -> Array:
        """A v whose image is nearest to these values."""

    @abstractmethod
    def signs(self, v: Array, values: Array) -> Array:
        """What doubly nonnegative blocks add: entries that must not be negative."""

    def projected(self, v: Array, affine: bool) -> Array:
        """The nearest point of the affine set, or else of the subspace parallel to it."""
        v, equations = v.copy(), self.equations
        residual = affine * self.right - equations.A @ v[self.unknowns]
        v[self.unknowns] += equations.least_norm(residual)
        return v

    def repaired(self, v: Array, margin: Margin, clearance: float, rough: bool) -> Array | None:
        """A feasible point near v, with that margin in the cone."""
        if not largest(v) < 1e150:  # This also refuses NaN.
            return None
        v = self.projected(v, affine=True)
        offset = self.constant - self._diagonal(margin + clearance * self._size(v))
        if not _solves(self.equations, v[self.unknowns], self.right):
            return None
        self._precision = _ROUGH_PRECISION if rough else _PRECISION
        if self._line(v, 0 * v, offset)(0.0):
            self._feasible.append(v)
            found = self._away_from_centre(v, offset)
        else:
            found = (step for step in self._steps(v, offset) if step is not None)
        best = next(found, None)
        if best is None or rough:
            return best
        # Half of the time is left for the other side and the check.
        with suppress(deadline.OutOfTime), deadline.within(deadline.remaining() / 2):
            for other in found:
                best = min(best, other, key=lambda point: self.cost @ point)
            best = self._descended(best, self._size(best) * self._downhill, offset)
        return best

    def _away_from_centre(self, v: Array, offset: Array) -> Iterator[Array]:
        """A feasible v, and where a step away from an interior point meets the boundary."""
        yield v
        yield from (self._descended(v, v - anchor, offset) for anchor in self._centre)

    def _steps(self, v: Array, offset: Array) -> Iterator[Array | None]:
        """The ways from v into the cone, the cheapest to compute first."""
        yield from (self._blended(v, anchor, offset) for anchor in reversed(self._feasible))
        yield self._entered(v, self._inward, offset)
        yield from (self._blended(v, anchor, offset) for anchor in self._centre)

    def _blended(self, v: Array, anchor: Array, offset: Array) -> Array | None:
        """The first point in the cone on the segment from v to `anchor`."""
        inside = self._line(v, anchor - v, offset)
        return (
            v + _boundary(inside, 1.0, EPSILON, self._precision) * (anchor - v)
            if inside(1.0)
            else None
        )

    def _entered(self, v: Array, direction: Array, offset: Array) -> Array | None:
        """The first point in the cone on the ray from v."""
        if not direction.any():
            return None
        direction = self._size(v) * direction
        inside = self._line(v, direction, offset)
        # A direction in the cone never leaves it again, and bisection alone finds the step.
        t = _SCAN[-1] if inside(_SCAN[-1]) else next((t for t in _SCAN if inside(t)), None)
        return None if t is None else v + _boundary(inside, t, EPSILON, self._precision) * direction

    def _descended(self, v: Array, step: Array, offset: Array) -> Array:
        """The last point in the cone on the segment from a feasible v to v + step, if cheaper."""
        if not self.cost @ step < 0:
            return v
        inside = self._line(v, step, offset)
        if not inside(CANCELLATION):
            return v
        return v + (1.0 if inside(1.0) else _boundary(inside, CANCELLATION, 1.0, _PRECISION)) * step

    def _line(self, v: Array, direction: Array, offset: Array) -> Callable[[float], bool]:
        def parts(w: Array, values: Array) -> list[Part]:
            return [(nonnegative, self.signs(w, values)), *self.layout.parts(values)]

        return along(parts(v, offset + self.image(v)), parts(direction, self.image(direction)))

    def _diagonal(self, margin: Margin) -> Array:
        positions, values = margin_entries(self.problem, margin, self.primal)
        return np.bincount(self.layout.slots(positions), values, len(self.layout.positions))

    def _size(self, v: Array) -> float:
        return largest(self.constant + self.image(v)) or largest(self.constant) or 1.0

    def _direction(self, v: Array) -> Array:
        """The part of v within the affine set, with an image of size one; zero if it has none."""
        part = self.projected(v, affine=False)
        if (size := largest(self.image(part))) <= DATA_NOISE * largest(self.image(v)):
            return 0 * v
        # The first projection leaves errors in proportion to v, which may be far longer.
        return self.projected(part / size, affine=False)

    @cached_property
    def _inward(self) -> Array:
        identity = self._diagonal(1.0)
        nearest = self.preimage(identity)
        felt = largest(self.image(nearest)) > DATA_NOISE * largest(identity)
        return self._direction(felt * nearest)

    @cached_property
    def _downhill(self) -> Array:
        return self._direction(-self.cost)

    @cached_property
    def _centre(self) -> list[Array]:
        """An interior point among the projections of multiples of the identity, if there is one."""
        least = self.projected(self.preimage(-self.constant), affine=True)
        direction = self._size(least) * self._inward
        inside = self._line(least, direction, self.constant)
        scan = _SCAN[_SCAN > 1e-3] if direction.any() else _SCAN[:1]
        steps = [t for t in scan if inside(t)]
        if not steps:
            return []
        # The middle of the interval is deep inside. If that has no end, stay near its start.
        t = 2 * steps[0] if steps[-1] == scan[-1] else (steps[0] + steps[-1]) / 2
        return [least + t * direction]


def _solves(equations: RowSpace, v: Array, right: Array) -> bool:
    """Whether a projection has met its equations, as it cannot if they contradict each other."""
    residual = np.abs(equations.A @ v - right)
    return bool(np.all(residual <= DATA_NOISE * (np.abs(right) + equations.norms * largest(v))))


def _boundary(inside: Callable[[float], bool], good: float, bad: float, precision: float) -> float:
    """Bisect geometrically between a step that is inside and one that is not."""
    while max(good / bad, bad / good) > precision:
        middle = math.sqrt(good * bad)
        good, bad = (middle, bad) if inside(middle) else (good, middle)
    return good


class _Primal(_Side):
    """v holds x on the layout, and the affine set is Ax = b.

    A row that sums nonnegative entries to zero stands for one equation on each of them, since the
    sum alone would let them leave the cone with opposite signs.
    """

    primal = True

    def __init__(self, problem: Problem, rows: RowSpace, layout: Layout) -> None:
        super().__init__(problem, rows, layout)
        positions, c, A = problem.support
        zero = _fixed_at_zero(problem, self.signed)
        if len(zero):
            rows = RowSpace(sp.csr_array(A @ sp.diags_array(1.0 - np.isin(positions, zero))))
        self.equations, self.right, self._zero = rows, problem.b, layout.slots(zero)
        self.unknowns = layout.slots(positions)[rows.columns]
        self.constant, self.cost = np.zeros((2, len(layout.positions)))
        self.cost[layout.slots(positions)] = c

    def projected(self, v: Array, affine: bool) -> Array:
        v = super().projected(v, affine)
        v[self._zero] = 0.0
        return v

    def image(self, v: Array) -> Array:
        return v

    def preimage(self, values: Array) -> Array:
        return values

    def signs(self, v: Array, values: Array) -> Array:
        # An entry that several rows fix at zero comes out of the projection with either sign.
        entries = values[self.layout.slots(self.signed)]
        return entries + CANCELLATION * self._scales(values)

    def _scales(self, values: Array) -> Array:
        """The mean of the two diagonal entries of each entry of a doubly nonnegative block."""
        return values[self.layout.slots(self.problem.cones.diagonals(self.signed))].mean(axis=0)


class _Dual(_Side):
    """v holds y and then the multipliers of X >= 0. The affine set is z = 0 on the free blocks."""

    primal = False

    def __init__(self, problem: Problem, rows: RowSpace) -> None:
        cones, (positions, c, A) = problem.cones, problem.support
        super().__init__(problem, rows, Layout.around(cones, positions))
        self._support = self.layout.slots(positions)
        self.constant = np.bincount(self._support, c, len(self.layout.positions)).astype(float)
        self.cost = np.concatenate([-problem.b, np.zeros(len(self.signed))])
        free = cones.kind[cones.block_of(positions)] == FREE
        self.equations, self.right = RowSpace(sp.csr_array(A[:, free].T)), c[free]
        self.unknowns = self.equations.columns

    def image(self, v: Array) -> Array:
        y, signs = np.split(v, [self.problem.constraints])
        values = np.zeros(len(self.constant))
        values[self._support] = -(self.problem.support.A.T @ y)
        values[self.layout.slots(self.signed)] -= signs
        return values

    def preimage(self, values: Array) -> Array:
        y = self.rows.coefficients(values[self._support])
        return np.concatenate([-y, np.zeros(len(self.signed))])

    def signs(self, v: Array, values: Array) -> Array:
        return v[self.problem.constraints :]
