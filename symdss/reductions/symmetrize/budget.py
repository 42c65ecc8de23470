"""When a search for symmetry is worth its time. Nothing here bears on what is correct.

A search is *quick* if nobody asked for it, and *full* otherwise. Both work on dense blocks. Work is
counted as for an interior-point step: the cube of a block's order. `benchmarks/symmetry.py`
measures what the searches cost.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from symdss import deadline
from symdss.core.cones import PSD, Cones
from symdss.core.problem import Problem
from symdss.machine import require_memory

# A reduction pays for its search and its lift if it leaves less than this share of the work. A
# large sparse block would otherwise go to cliques, so it must shrink about four times in order.
_WORK_LEFT, _WORK_LEFT_OF_SPARSE_BLOCK = 0.7, 0.02
# A new basis may fill sparse data. Ten times the entries must then buy a tenth of the work, unless
# they are too few to matter.
_FILL, _FEW_ENTRIES = 10, 100_000

# With less than this share of nonzeros, indexing costs less than dense passes.
_SPARSE = 1 / 8
# Up to this order a matrix product takes about a millisecond, so every block counts as dense.
_DENSE_ORDER = 300
# Up to so many coordinates, a round of the dense search costs no more than the sparse test.
_DENSE_COORDINATES = 10_000
# Orders of a sparse block at which the dense search takes some seconds, and some minutes.
_ORDER_OF_SECONDS, _ORDER_OF_MINUTES = 3000, 8000

_BYTES_PER_COORDINATE = 120  # some fifteen vectors are alive at once
_SECONDS_PER_WORK = 1e-10  # of an eigendecomposition, the longest step that cannot be interrupted

# Within a block a difference doubles its reach in each round, so 50 are ample. Along a chain of
# blocks it travels one block a round, for which a full search may pass over 1e9 coordinates.
_ROUNDS, _COORDINATE_PASSES = 50, 10**9
_QUICK_COLOUR_ROUNDS = 16  # a graph with no symmetry has mostly distinct colours well before

# A quick search rotates no block of order 2, and none below 12 that equal entries have left over:
# the solver is done with those sooner than the search.
_LEAST_ROTATED_ORDER, _LEAST_LEFTOVER_ORDER = 3, 12
_SAMPLE = 200  # entries that are looked at to tell whether they differ


@dataclass(frozen=True)
class Budget:
    """The decisions of a quick search or of a full one."""

    quick: bool

    def refusal(self, problem: Problem) -> str | None:
        """Why the problem must be left alone, if it must."""
        order = _sparse_order(problem)
        if order > (_ORDER_OF_SECONDS if self.quick else _ORDER_OF_MINUTES):
            return f"a sparse block of order {order:,} needs sparsify first"
        if order and _SECONDS_PER_WORK * order**3 > deadline.remaining():
            return f"the time limit is too short for a sparse block of order {order:,}"
        return None

    def work_left(self, problem: Problem) -> float:
        """The share of the work at which the search for equal entries gives up."""
        if self.quick:
            return _WORK_LEFT_OF_SPARSE_BLOCK if _sparse_order(problem) else _WORK_LEFT
        # With distinct diagonal entries a real block is done. A Hermitian one may still be real.
        return 1.0 if problem.cones.degree.max() == 1 else math.inf

    def rounds(self, problem: Problem) -> int:
        """How many rounds the search for equal entries may take."""
        return _ROUNDS + (0 if self.quick else _COORDINATE_PASSES // problem.cones.dim)

    def colour_refinement(self, problem: Problem) -> tuple[float, int] | None:
        """The share of the work and the rounds for the sparse test, if it should come first."""
        order, dim = _sparse_order(problem), problem.cones.dim
        if not self.quick:
            return (_WORK_LEFT, order) if order > _ORDER_OF_SECONDS else None
        if order or (dim > _DENSE_COORDINATES and _entries(problem) < _SPARSE * dim):
            return self.work_left(problem), _QUICK_COLOUR_ROUNDS
        return None

    def tries_rotation(self, problem: Problem, leftover: bool) -> bool:
        """Whether to seek a rotated basis. `leftover`: equal entries have reduced the problem."""
        if not self.quick:
            return _sparse_order(problem) <= _ORDER_OF_SECONDS
        least = _LEAST_LEFTOVER_ORDER if leftover else _LEAST_ROTATED_ORDER
        large = problem.cones.size[problem.cones.psd].max() >= least
        return bool(large) and not _sparse_order(problem) and _looks_rotated(problem)

    def rotates_data(self, problem: Problem, cones: Cones) -> bool:
        """Whether to write the data in a basis with these blocks, where it may be dense."""
        fills = min(problem.constraints, cones.dim) * cones.dim > _most_entries(problem)
        most = 1 / _FILL if fills else _WORK_LEFT
        return not self.quick or _work(cones) <= most * _work(problem.cones)

    def keeps_rotation(self, problem: Problem, rotated: Problem) -> bool:
        """Whether the rotated problem gains more by its blocks than it loses by its fill."""
        smaller = _work(rotated.cones) <= _WORK_LEFT * _work(problem.cones)
        return smaller or _entries(rotated) <= _most_entries(problem)


def reserve_memory(problem: Problem, what: str) -> None:
    """Raise `LimitError` unless the dense vectors of the work fit."""
    require_memory(_BYTES_PER_COORDINATE * float(problem.cones.dim), what)


def _looks_rotated(problem: Problem) -> bool:
    """Whether c or the longest row is dense, with unequal entries, in one of the larger blocks.

    A generic rotation leaves all entries nonzero and distinct. A third nonzero, and a quarter of
    those distinct, allow for one that is local or has some structure.
    """
    cones, A = problem.cones, problem.A
    large = (cones.kind == PSD) & (2 * cones.size >= cones.size[cones.psd].max())
    rows = [(problem.c_sparse.indices, problem.c_sparse.data)]
    if A.nnz:
        k = np.diff(A.indptr).argmax()
        rows.append((A.indices[A.indptr[k] : A.indptr[k + 1]], A.data[A.indptr[k] :]))
    for columns, values in rows:
        ends = np.searchsorted(columns, cones.offsets)
        for k in np.flatnonzero(large & (3 * np.diff(ends) >= cones.dims))[:1]:
            sample = np.abs(values[ends[k] : ends[k + 1]][-_SAMPLE:]).astype(np.float32)
            if 4 * len(np.unique(sample)) > len(sample):
                return True
    return False


def _work(cones: Cones) -> float:
    return float(np.where(cones.kind == PSD, cones.size**3.0 * cones.degree**2, cones.size).sum())


def _entries(problem: Problem) -> int:
    return int(problem.A.nnz + problem.c_sparse.nnz)


def _most_entries(problem: Problem) -> int:
    return _FILL * _entries(problem) + _FEW_ENTRIES


def _sparse_order(problem: Problem) -> int:
    """The order of the largest PSD block if it is large and sparse, and otherwise zero."""
    cones = problem.cones
    if cones.size[cones.psd].max(initial=0) <= _DENSE_ORDER:
        return 0
    if np.diff(problem.A.indptr).max(initial=problem.c_sparse.nnz) >= _SPARSE * cones.dim:
        return 0
    k = cones.psd[cones.size[cones.psd].argmax()]
    touched = _entries(problem)
    if touched >= _SPARSE * cones.dims[k]:
        start, end = np.searchsorted(problem.support.positions, cones.offsets[k : k + 2])
        touched = end - start
    return int(cones.size[k]) if touched < _SPARSE * cones.dims[k] else 0
