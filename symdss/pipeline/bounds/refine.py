"""Change of basis (Ahmadi and Hall): rotate each block's cone so that the best point lies inside.

The new basis is the point's eigenbasis, not its Cholesky factor. The point is diagonal there, so
it lies in every structured subset, and the basis is orthogonal however singular the point is.
"""

from __future__ import annotations

import math

import numpy as np

from symdss.core import vectorize
from symdss.core.cones import Block
from symdss.core.point import Point, slack
from symdss.linalg.types import Array
from symdss.machine import require_memory
from symdss.pipeline.bounds.side import Side
from symdss.pipeline.settings import Settings
from symdss.reductions.approximate.basis import Bases, adjoint
from symdss.reductions.approximate.subsets import Subset
from symdss.reductions.completion import completed
from symdss.tolerances import TOLERANCE

_PATIENCE = 5  # Refinement stops after so many rounds without improvement.
_IMPROVEMENT = 0.1  # of the tolerance: a smaller relative gain is the solver's noise
# The other side's matrix is the objective's gradient. Taking the eigenbasis after a gradient step,
# of this share of the last round's move, about halves the rounds. The shortest step only picks a
# basis within each eigenspace.
_GRADIENT_STEP, _SHORTEST_STEP = 0.3, 1e-9
_BACKTRACKING = 0.03  # what is left of the gradient step after a round that it made worse
_FIRST_MOVE = 0.5  # stands in for the last move, between unit matrices, while there is none
# DD is not invariant under scaling, and a basis vector of length zero would freeze its direction.
# So each squared length is at least this share of the last move, and at least the second number.
# The other side's matrix ends about that far outside the cone, which the check must not notice.
_LENGTH_SHARE, _LEAST_LENGTH = 0.05, TOLERANCE / 10
_BYTES = 200.0  # for each coordinate, to hold a point's blocks as matrices with their bases


class BasisRefinement:
    """Each call gives a side a new basis from its best point so far, at most `refine` times."""

    def __init__(self, side: Side, refine: float, settings: Settings) -> None:
        self.side, self.rounds_left, self.tolerance = side, refine, settings.tolerance
        self.best: Point | None = None
        self.previous: Point | None = None
        self.cost, self.step, self.stalled = math.inf, _GRADIENT_STEP, 0

    def __call__(self) -> bool:
        side = self.side
        if self.rounds_left <= 0 or not side.cones.approximated(side.problem.cones).any():
            return False
        self.rounds_left -= 1
        step = self._next_step()
        if self.best is None or self.stalled >= _PATIENCE:
            return False
        side.rebuild(side.cones, _bases(side, self.best, self.previous, step))
        return True

    def _next_step(self) -> float:
        """Take in the last solve, and choose the next gradient step.

        With a step of zero the best point stays feasible, so the next bound cannot be worse.
        """
        cost = self.side.value if self.side.bound == "upper" else -self.side.value
        gain, noise = self.cost - cost, _IMPROVEMENT * self.tolerance * abs(cost)
        self.stalled = 0 if gain > noise else self.stalled + 1
        # A tie is taken too. Once this side is optimal, only further rounds bring the other side's
        # matrix into the cone, and the solver's noise must not decide whether they do.
        if gain > -noise:
            self.previous = self.best if math.isfinite(gain) else None
            self.best, self.cost = self.side.point(), cost
            return self.step if math.isfinite(gain) else 0.0
        if math.isinf(self.cost):
            # No feasible point yet. In its own eigenbasis the ray that shows this stops being one.
            self.best = self.side.point()
        else:
            self.step *= _BACKTRACKING
        return 0.0


def _bases(side: Side, point: Point, previous: Point | None, step: float) -> tuple[Bases, ...]:
    cones = side.problem.cones
    require_memory(_BYTES * cones.dim, f"a change of basis on {cones}", "sparsify first")
    own, opposite = _vectors(side, point)
    before = None if previous is None else _vectors(side, previous)[0]
    bases = []
    for subset, members in side.cones.groups(cones):
        block = cones[members[0]]
        where = cones.coordinates(members).reshape(len(members), -1)
        here, move = _unit(own[where]), np.full((len(members), 1), _FIRST_MOVE)
        if before is not None:
            move = np.linalg.norm(here - _unit(before[where]), axis=1, keepdims=True)
        aim = here - np.maximum(step * move, _SHORTEST_STEP) * _unit(opposite[where])
        basis = _eigenbasis(block, aim, subset)
        if subset.kind == "dd":
            matrices = vectorize.to_matrix(here, block.size, block.degree)
            values = np.diagonal(adjoint(basis) @ matrices @ basis, axis1=1, axis2=2).real
            squares = np.maximum(values, 0.0) + np.maximum(_LENGTH_SHARE * move, _LEAST_LENGTH)
            lengths = np.sqrt(squares / squares.max(axis=1, keepdims=True))[:, None, :]
            basis = basis * lengths if side.primal else basis / lengths
        if side.units is not None:
            rows = cones.first[members, None] + np.repeat(
                np.arange(block.size), 1 + block.degree // 4
            )
            basis = np.sqrt(side.units.x[rows])[:, :, None] * basis
        bases.append(Bases(members, basis))
    return tuple(bases)


def _vectors(side: Side, point: Point) -> tuple[Array, Array]:
    """The restricted one of x and z, then the other."""
    problem = side.problem
    x, z = completed(problem.cones, point.x), np.zeros(problem.cones.dim)
    z[problem.support.positions] = slack(problem, point)
    if side.units is not None:
        sizes = side.units.of_x(problem.cones.ends(np.arange(problem.cones.dim)))
        x, z = x / sizes, z * sizes
    return (x, z) if side.primal else (z, x)


def _unit(rows: Array) -> Array:
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(norms > 0, norms, 1.0)


def _eigenbasis(block: Block, vectors: Array, subset: Subset) -> Array:
    """Orthonormal eigenvectors over the block's field, given to the parts in rotation.

    Each part then holds large and small eigenvalues, which converges faster than sorted parts.
    """
    n = block.size
    basis = np.linalg.eigh(vectorize.to_matrix(vectors, n, block.degree))[1]
    labels = subset.partition(n)
    by_part = np.argsort(labels, kind="stable")
    place = np.arange(n) - np.searchsorted(labels[by_part], labels[by_part])
    order = np.argsort(by_part[np.argsort(place, kind="stable")])
    if block.degree < 4:
        return basis[:, :, order]
    pairs = (2 * order[:, None] + np.arange(2)).ravel()
    return np.array([_quaternionic(one) for one in basis])[:, :, pairs]


def _quaternionic(vectors: Array) -> Array:
    """From complex eigenvectors to pairs v, vj, by Gram-Schmidt over the quaternions."""
    basis, count = np.zeros_like(vectors), 0
    for v in vectors.T:
        v = v - basis @ (basis.conj().T @ v)
        # An eigenspace that is not yet spanned always has a later vector with this much left.
        if (norm := np.linalg.norm(v)) ** 2 > 1 / len(v):
            basis[:, count] = v = v / norm
            basis[0::2, count + 1], basis[1::2, count + 1] = -v[1::2].conj(), v[0::2].conj()
            count += 2
    return basis
