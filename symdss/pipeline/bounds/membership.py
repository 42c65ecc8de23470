"""Whether the points of a line lie in the cone, decided by Cholesky factorisations.

No tolerance enters beyond the rounding of each diagonal entry, so no change of units changes the
answer. A block that is known on cliques, or is large and sparse, is never made dense.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from symdss import deadline
from symdss.core import vectorize
from symdss.core.cones import FREE, PSD, Cones
from symdss.core.point import Cover
from symdss.linalg.definite import is_definite
from symdss.linalg.types import Array, Sparse
from symdss.tolerances import ROUNDING

# Up to this order, or above this share of nonzeros, a dense factorisation beats a sparse one.
_DENSE_ORDER, _DENSE_SHARE = 300, 0.05
_TINY = 1e-300  # On the diagonal, this lets a row of zeros pass.

Part = tuple[Callable[[Array], bool], Array]  # a test, and the data that it takes


def identity_positions(cones: Cones) -> Array:
    """Where the cone's identity is one: PSD diagonals, nonnegative entries and SOC heads."""
    return cones.identity(cones.kind != FREE)


@dataclass(frozen=True, eq=False)
class Layout:
    """The ascending coordinates that a vector holds.

    It holds every block whole, except that those in `covers` are known on their cliques, and those
    in `sparse` are zero elsewhere.
    """

    cones: Cones
    positions: Array
    covers: dict[int, Cover] = field(default_factory=dict)
    sparse: tuple[int, ...] = ()

    @classmethod
    def around(cls, cones: Cones, used: Array) -> Layout:
        """The layout of a vector that is zero outside the ascending `used` and the diagonals."""
        counts = np.diff(np.searchsorted(used, cones.offsets))
        large = (cones.kind == PSD) & (cones.size > _DENSE_ORDER) & ~cones.nonnegative
        sparse = large & (counts < _DENSE_SHARE * cones.dims)
        positions = cones.coordinates(~sparse)
        if sparse.any():
            positions = np.unique(np.concatenate([positions, used, identity_positions(cones)]))
        return cls(cones, positions, sparse=tuple(np.flatnonzero(sparse).tolist()))

    def slots(self, positions: Array) -> Array:
        """Where the vector holds these coordinates."""
        if len(self.positions) == self.cones.dim:
            return positions
        return np.searchsorted(self.positions, positions)

    def parts(self, values: Array) -> Iterator[Part]:
        """Tests that all pass if the vector is in the cone. Their data is linear in the vector."""
        cones, starts = self.cones, self.slots(self.cones.offsets)
        whole = ~np.isin(np.arange(len(cones)), [*self.covers, *self.sparse])
        for block, members in cones.batches():
            if block.kind == "free" or not len(members := members[whole[members]]):
                continue
            rows = values[starts[members, None] + np.arange(block.dim)]
            if block.kind == "psd":
                yield _semidefinite, vectorize.to_matrix(rows, block.size, block.degree)
            else:
                yield (_second_order if block.kind == "soc" else nonnegative), rows
        # A matrix on a chordal pattern has a PSD completion if its cliques are PSD (Grone et al.).
        for k, cover in self.covers.items():
            degree = int(cones.degree[k])
            for _, cliques in cover.batches():
                i, j, part = vectorize.layout(cliques.shape[1], degree)
                rows = values[self.slots(cones.position(k, cliques[:, i], cliques[:, j], part))]
                yield _semidefinite, vectorize.to_matrix(rows, cliques.shape[1], degree)
        for k in self.sparse:
            held = slice(starts[k], starts[k + 1])
            yield _sparse_semidefinite, _real_matrix(cones, k, self.positions[held], values[held])


def along(start: list[Part], direction: list[Part]) -> Callable[[float], bool]:
    """The function of t that says whether start + t direction is in the cone."""

    def inside(t: float) -> bool:
        deadline.check()
        return all(test(a + t * b) for (test, a), (_, b) in zip(start, direction, strict=True))

    return inside


def nonnegative(values: Array) -> bool:
    return bool(np.all(values >= 0))


def _second_order(rows: Array) -> bool:
    return nonnegative(rows[:, 0] * (1 + ROUNDING) - np.linalg.norm(rows[:, 1:], axis=1))


def _semidefinite(matrices: Array) -> bool:
    """The test overwrites the diagonals."""
    diagonals = np.einsum("kii->ki", matrices)
    diagonals[...] = diagonals * (1 + ROUNDING) + _TINY
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrices)[:, -1, -1]).all())
    except np.linalg.LinAlgError:
        return False


def _sparse_semidefinite(matrix: Sparse) -> bool:
    diagonal = matrix.diagonal()
    return nonnegative(diagonal) and is_definite(
        matrix + sp.diags_array(ROUNDING * diagonal + _TINY)
    )


def _real_matrix(cones: Cones, k: int, positions: Array, values: Array) -> Sparse:
    """Block k as a real sparse matrix, in which each complex or quaternionic entry is a block."""
    n, degree = int(cones.size[k]), int(cones.degree[k])
    _, i, j, part = cones.locate(positions)
    entries = values / np.where(i == j, 2.0, vectorize.SQRT2)
    half: Sparse = sum(
        sp.kron(sp.coo_array((entries * (part == p), (i, j)), (n, n)), unit, format="csc")
        for p, unit in enumerate(vectorize.UNITS[:degree, :degree, :degree])
    )
    return half + half.T
