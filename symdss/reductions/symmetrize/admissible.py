"""Admissible subspaces, and the smallest one that a signed partition spans.

A subspace is admissible if it holds the least-norm solution of Ax = b and the projection of c on
L = ker A, and is closed under squaring and under projection on L. It then holds a primal-dual
optimal pair, or a ray (Permenter and Parrilo, arXiv:1608.02090). The partition form is that of
Brosch and de Klerk (arXiv:2001.11348), here with signs.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from symdss import deadline
from symdss.core.problem import Problem
from symdss.errors import LimitError
from symdss.linalg.rowspace import RowSpace
from symdss.linalg.types import Array, largest
from symdss.reductions.symmetrize.jordan import Jordan
from symdss.reductions.symmetrize.partition import Partition
from symdss.tolerances import DATA_NOISE, TOLERANCE

# A projection is scaled up by at most the reciprocal of this. Its rounding errors, which are about
# 1e-14 of its source, then stay a digit below DATA_NOISE.
LEAST_SHARE = 1e-3
# A smaller residual of the least-norm solution is rounding in the data, and is left to the check.
_CONSISTENT = TOLERANCE / 10


def unit(x: Array, floor: float = 0.0) -> Array:
    """x scaled so that its largest entry is one, or less if that entry is below `floor`."""
    return x * (1 / scale) if (scale := max(x.max(initial=floor), -x.min(initial=0.0))) else x


def cost_in_kernel(rows: RowSpace, c: Array, places: Array | None = None) -> Array:
    """The projection of c on the kernel, scaled to one unless little but rounding is left."""
    return unit(rows.kernel_part(c, places), LEAST_SHARE * largest(c))


class Geometry:
    """What admissibility depends on: the algebra, the kernel of A and two vectors."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.algebra = problem, Jordan(problem.cones)
        self.rows = RowSpace(problem.A)
        self.solution = self.rows.least_norm(problem.b)
        self.consistent = self.rows.mismatch(self.solution, problem.b) < _CONSISTENT

    @cached_property
    def seeds(self) -> tuple[Array, Array]:
        """The least-norm solution and the cost on the kernel, at unit scale."""
        return self.rows.spread(unit(self.solution)), cost_in_kernel(self.rows, self.problem.c)

    def seed(self, rng: np.random.Generator) -> Array:
        """A random combination of the `seeds`, in which neither is small."""
        a, b = rng.uniform(0.5, 1, 2)
        return a * self.seeds[0] + b * self.seeds[1]

    def successor(self, x: Array, rng: np.random.Generator) -> Array:
        """A random vector that every admissible subspace holds if it holds x.

        It combines the square of x with the projections of both on L, so that a subspace that
        holds it for a generic x is closed under squaring and under projection.
        """
        a, b = rng.uniform(0.3, 0.7, 2)
        square = unit(self.algebra.square(x))
        return a * square + self.rows.kernel_part(square + b * x)


def closure(
    geometry: Geometry,
    partition: Partition,
    rng: np.random.Generator,
    *,
    share: float = np.inf,
    rounds: float = np.inf,
    tetrads: bool = False,
    tolerance: float = DATA_NOISE,
) -> Partition | None:
    """The coarsest admissible refinement; None once it leaves `share` of the work or more.

    The partition is refined by a random vector that the subspace must hold, until one changes
    nothing. With probability one it then holds them all. With `tetrads` it also holds wxyz + zyxw,
    and is the whole Hermitian part of the *-algebra that it generates (Cohn's theorem).
    """
    algebra, x, seeded = geometry.algebra, geometry.seed(rng), False
    while (rounds := rounds - 1) >= 0:
        deadline.check()
        if _leaves_too_much(algebra, partition, x, share, tolerance):
            return None
        partition, before = partition.refined(x, tolerance), partition
        if seeded and partition is before:
            return partition
        x, seeded = geometry.successor(partition.sample(rng), rng), True
        if tetrads:
            x += unit(algebra.word([partition.sample(rng) for _ in range(4)]))
    raise LimitError("the search for equal entries takes too many rounds to settle")


def _leaves_too_much(
    algebra: Jordan, partition: Partition, x: Array, share: float, tolerance: float
) -> bool:
    """Whether refining by x is sure to leave too much, judged without refining every entry."""
    cells = partition.select(algebra.diagonal).refined(x[algebra.diagonal], tolerance).colours
    if algebra.share(cells) < share:
        return False
    live = (partition.signs != 0) | (np.abs(x) > tolerance)
    return algebra.share(cells, algebra.components(live)) >= share
