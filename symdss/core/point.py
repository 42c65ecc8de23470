"""Primal-dual points and rays, as back ends return them and reductions lift them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from symdss.core.problem import Problem
from symdss.linalg.types import Array, largest


@dataclass(frozen=True, eq=False)
class Cover:
    """Cliques of one PSD block, in running-intersection order.

    Clique k is `vertices[starts[k] : starts[k + 1]]`, ascending. What it shares with the cliques
    before it lies in clique `parent[k] < k`; a root has parent -1.
    """

    vertices: Array
    starts: Array
    parent: Array

    def __len__(self) -> int:
        return len(self.parent)

    def __getitem__(self, k: int) -> Array:
        return self.vertices[self.starts[k] : self.starts[k + 1]]

    @property
    def sizes(self) -> Array:
        return np.diff(self.starts)

    def batches(self) -> Iterator[tuple[Array, Array]]:
        """For each size, the indices of its cliques and their vertices, one clique a row."""
        sizes = self.sizes
        for size in np.unique(sizes):
            members = np.flatnonzero(sizes == size)
            yield members, self.vertices[self.starts[members, None] + np.arange(size)]


@dataclass(frozen=True, eq=False)
class Partial:
    """A primal vector of which some PSD blocks are known on their cliques only.

    `positions` ascends, and holds every coordinate of a block without a cover and exactly the
    cliques' coordinates of a block with one. The rest is left to PSD completion.
    """

    positions: Array
    values: Array
    covers: dict[int, Cover]


def take(x: Array | Partial, positions: Array) -> Array:
    """The coordinates of x at `positions`; NaN where a partial x does not know them."""
    if not isinstance(x, Partial):
        return x[positions]
    found = np.minimum(np.searchsorted(x.positions, positions), len(x.positions) - 1)
    return np.where(x.positions[found] == positions, x.values[found], np.nan)


def plus(x: Array | Partial, positions: Array, values: Array) -> Array | Partial:
    """A copy of x with `values` added at distinct `positions`, which it must know."""
    if isinstance(x, Partial):
        total = x.values.copy()
        total[np.searchsorted(x.positions, positions)] += values
        return Partial(x.positions, total, x.covers)
    total = x.copy()
    total[positions] += values
    return total


@dataclass(frozen=True, eq=False)
class Exposing:
    """A sparse vector which shows that every feasible point of one side lies in a face of the cone.

    For the `side` "primal" it is a y with b'y >= 0 and -A'y in the dual cone, so every feasible x
    is orthogonal to A'y. For "dual" it is an x in the cone with Ax = 0 and c'x <= 0, so every
    feasible z is orthogonal to x.
    """

    side: str
    positions: Array
    values: Array

    def as_ray(self, problem: Problem) -> Point:
        x, y = np.zeros(problem.cones.dim), np.zeros(problem.constraints)
        (y if self.side == "primal" else x)[self.positions] = self.values
        return Point(x, y, ray=True)

    @classmethod
    def of_ray(cls, ray: Point) -> Exposing:
        if ray.y.any():
            return cls("primal", np.flatnonzero(ray.y), ray.y[ray.y != 0])
        x = ray.x if isinstance(ray.x, Partial) else Partial(np.arange(len(ray.x)), ray.x, {})
        return cls("dual", x.positions[x.values != 0], x.values[x.values != 0])


@dataclass(frozen=True, eq=False)
class Point:
    """A candidate (x, y) for a problem's pair. The dual slack is always z = c - A'y.

    With `ray`, it is a direction instead: a y with b'y > 0 and -A'y in the dual cone shows the
    primal infeasible, and an x in the cone with Ax = 0 and c'x < 0 shows the dual infeasible. The
    side that is not in use is zero.

    `signs` is the multiplier of X >= 0 on doubly nonnegative blocks, a vector as long as x and
    zero elsewhere: it is nonnegative and z - signs is PSD. None stands for zero.

    Each of `faces` exposes a face of the one before. The point is then optimal on the last face,
    and its multiplier need not lie in the whole dual cone.
    """

    x: Array | Partial
    y: Array
    ray: bool = False
    signs: Array | None = None
    faces: tuple[Exposing, ...] = ()


def usable(problem: Problem, point: Point) -> bool:
    """Whether a point has the problem's shape, and moderate numbers wherever they matter."""
    x = point.x.values if isinstance(point.x, Partial) else point.x
    length = len(point.x.positions) if isinstance(point.x, Partial) else problem.cones.dim
    signs = np.zeros(0) if point.signs is None else point.signs
    needed = problem.support.positions, problem.cones.diagonal
    return (
        x.shape == (length,)
        and point.y.shape == problem.b.shape
        and all(largest(v) < 1e150 for v in (x, point.y, signs))  # false for NaN too
        and not (isinstance(point.x, Partial) and np.isnan(take(point.x, np.hstack(needed))).any())
    )


def slack(problem: Problem, point: Point) -> Array:
    """z at the positions of the problem's support."""
    _, c, A = problem.support
    return (0.0 if point.ray else c) - A.T @ point.y
